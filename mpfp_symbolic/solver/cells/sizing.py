"""How large the cells of a problem may be, as far as that can be told before a fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...geometry.outline import Outline
from ...numerics.expressions.evaluation import is_entire
from ...numerics.expressions.expansions import radii
from ...numerics.expressions.subdivision import is_featureless
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...problems.materials import Material
from ...problems.problem import Problem
from .spacing import Spacing, for_shape, require_few_cells

SLOPE = 0.6  # of the size with the distance from a singular point; a cell then sees it from twice its reach
REACH = 0.75  # of a cell over its size: half the diagonal of a square, and a little for uneven seeds
_LARGEST = 0.9  # cell, over the size of the domain; a larger one would converge as slowly as the whole
# Radians by which the boundary may turn in one cell. Behind a concave side, u has singularities near it.
_CONVEX = 1.3
_CONCAVE = 0.8
# of a coefficient's radius of convergence that a cell reaches: its terms fall by 1.5 bits each
_SERIES_SHARE = 0.36
_ENTIRE = 1.15  # times as much for an entire coefficient, whose terms fall ever faster
# at most, of the series of a coefficient; the work of a kernel grows like its fourth power
_SERIES_DEGREE = 120
# The size of a cell in halves of a box of the survey, within which a function is smooth.
_BOX_SIZES = 5.0  # for a coefficient
_DATA_SIZES = 2.5  # for data, which the functions of the cell must fit themselves
# Radians or e-folds within the reach. A series in Z and Z̄ loses as many e-folds to cancellation; Bessel functions
# lose none as they oscillate.
_SERIES_WAVES = 3.8
_BESSEL_WAVES = 8.0
_LAYER_WAVES = 8.0
# A drift loses its e-folds twice, in the terms and in the envelope. Cells with the first number stay in float64.
# Where those would be too many, far fewer and larger ones in a higher precision cost less.
_DRIFT_WAVES = (2.6, 14.0)
_MOST_DRIFT_CELLS = 1500
_PER_PERIOD = 0.55  # the largest size in periods, so that no cell is glued to itself
# Times |grad V|^(2/3): the V - Λ out to which an eigenfunction still varies, beyond the rim of its well.
_AIRY = 8.0
_NUDGE = 1e-6  # of the size of a material: the step of the difference that gives that gradient
# Of the distance from a singular point: a radius of convergence that this point alone explains.
_BY_THE_POINT = 0.5
_MOST_TRIALS = 40_000  # points at which a wavelength is sampled; a layout has far fewer cells
_RIM_TRIALS = 64  # points of the boundary at which a radius of convergence is estimated, which is costly


def for_data(problem: Problem, spacing: Spacing) -> Spacing:
    """Lower the spacing at the narrow features of the boundary data."""
    for side, surveys in enumerate(problem.surveys):
        for boxes in (survey.narrow for survey in surveys if len(survey.narrow.halves)):
            points, velocities = problem.domain.outline.trace(side, boxes.middles)
            spacing = spacing.lowered(points, _DATA_SIZES * boxes.halves * np.abs(velocities))
    return spacing


def for_periods(problem: Problem, spacing: Spacing) -> Spacing:
    """Lower the spacing to the periods, and to what the copies of the cell around it ask."""
    shifts = np.unique([complex(period.shift) for period in problem.periods if period.shift != 0])
    if not len(shifts):
        return spacing
    return replace(spacing, largest=min(spacing.largest, _PER_PERIOD * np.abs(shifts).min())).repeated(shifts)


def series_share(bits: float) -> float:
    """Return the share of the radius of convergence of a coefficient that a cell may reach, for so many bits."""
    return min(_SERIES_SHARE, 2 ** (-(bits + 30) / _SERIES_DEGREE))


def _for_series(material: Material, spacing: Spacing, share: float) -> Spacing:
    """Lower the spacing so that the series of a material's coefficients converge well in each cell."""
    domain = material.region
    boxes = material.features
    narrow = boxes.chosen(boxes.halves < 0.2 * domain.size)
    spacing = spacing.lowered(narrow.middles, _BOX_SIZES * narrow.halves)
    rim = domain.outline.tail[:: max(len(domain.outline.tail) // _RIM_TRIALS, 1)]
    places = np.append(rim, material.points[len(domain.outline.tail) :])
    for expr, scale in material.scales.items():
        if not is_featureless(expr):
            found = radii(expr, domain.points(DOUBLE, places), spacing(places), scale)
            found = np.nan_to_num(found, nan=np.inf, posinf=np.inf) * (_ENTIRE if is_entire(expr) else 1)
            # Around a singular point the seeds are graded, and its own cell takes the series that belong there.
            found[found > _BY_THE_POINT * material.distances_to_singular_points(places)] = np.inf
            spacing = spacing.lowered(
                places, found * share / REACH / np.sqrt(material.equation.anisotropy.aspect)
            )
    return spacing


def _along_rim(outline: Outline, step: float) -> Array:
    """Place points along the boundary, about `step` apart."""
    counts = np.ceil(outline.lengths / max(step, outline.lengths.sum() / _MOST_TRIALS)).astype(int)
    edges = np.repeat(np.arange(len(counts)), counts)
    parts = (np.arange(len(edges)) - np.repeat(np.cumsum(counts) - counts, counts) + 0.5) / counts[edges]
    return outline.locate(
        outline.side[edges], outline.low[edges] + parts * (outline.high - outline.low)[edges]
    )[0]


def for_waves(
    problem: Problem, material: Material, spacing: Spacing, eigenvalue: complex, radians: float, folds: float
) -> Spacing:
    """Lower the spacing to so many radians where u oscillates, and to so many e-folds where it starts to decay.

    OutOfReachError if the cells would be hopelessly small.
    """
    spacing = _for_surface_waves(problem, spacing, eigenvalue, radians)
    potentials = material.squared_rates(eigenvalue)
    if np.ptp(potentials) == 0 and potentials[0] < 0 and len(problem.inner_materials) == 1:
        spacing = replace(spacing, largest=min(spacing.largest, radians / np.sqrt(-potentials[0])))
    else:
        spacing = _for_potential(problem, material, spacing, eigenvalue, radians, folds)
    require_few_cells(material.region.outline, spacing, material.points[material.inside])
    return spacing


def _for_surface_waves(problem: Problem, spacing: Spacing, eigenvalue: complex, radians: float) -> Spacing:
    """Lower the spacing along sides on which Steklov's or Robin's condition lets u oscillate."""
    places, wavenumbers = problem.surface_waves(eigenvalue)
    if not wavenumbers.any():
        return spacing
    rim = _along_rim(problem.domain.outline, radians / wavenumbers.max() / 2)
    wavenumbers = np.append(wavenumbers, problem.surface_waves_at(rim, eigenvalue))
    with DOUBLE:
        return spacing.lowered(np.append(places, rim), radians / wavenumbers)


def _steepness(material: Material, eigenvalue: complex, points: Array) -> Array:
    """Estimate the size of the gradient of the squared rates at these local positions."""
    step = _NUDGE * material.region.size
    here, *beside = (material.squared_rates(eigenvalue, points + way) for way in (0, step, 1j * step))
    return np.hypot(*(there - here for there in beside)) / step


def _for_potential(
    problem: Problem, material: Material, spacing: Spacing, eigenvalue: complex, radians: float, folds: float
) -> Spacing:
    """Lower the spacing by samples of the potential: inside the material, and in a layer along its boundary."""
    domain = material.region
    potentials = material.squared_rates(eigenvalue)
    # A polynomial solves for a source where V is constant; elsewhere the source must be followed everywhere.
    is_driven = material.source != 0 and (np.ptp(potentials) > 0 or material.axis is not None)
    is_driven |= bool(material.speeds.any()) or problem.incident != 0  # these carry u everywhere
    steepest = potentials.max() if is_driven else 0
    step = min(radians / np.sqrt(max(-potentials.min(), 1e-300)), folds / np.sqrt(max(steepest, 1e-300)))
    count = int(min(2 * domain.outline.area / step / step, _MOST_TRIALS))
    points = material.points
    if count > len(points) / 4:
        points = np.append(points, domain.scattered(count))
    with DOUBLE:
        inside = material.squared_rates(eigenvalue, points)
        sizes = np.where(inside < 0, radians, folds if is_driven else np.inf) / np.sqrt(np.abs(inside))
        if problem.spectral:  # around the rim of its well an eigenfunction varies like Airy's function
            depths = np.maximum(-inside, 0) + _AIRY * _steepness(material, eigenvalue, points) ** (2 / 3)
            depths = np.fmin(depths, max(-potentials.min(), 0))
            sizes = np.where(inside < depths, np.minimum(sizes, 0.7 * radians / np.sqrt(depths)), sizes)
        spacing = spacing.lowered(points, np.nan_to_num(sizes, nan=np.inf, posinf=np.inf))
        if potentials.max() * spacing.largest**2 > folds**2 and has_layers(problem):
            rim = _along_rim(domain.outline, folds / np.sqrt(potentials.max()) / 2)
            if problem.closure is not None:  # nothing begins at the circle, or beyond it
                distances = np.abs(rim - domain.local(problem.closure.circle.center))
                rim = rim[distances < (1 - _NUDGE) * problem.closure.radius]
            spacing = spacing.lowered(rim, folds / np.sqrt(np.abs(material.squared_rates(eigenvalue, rim))))
    return spacing


def has_layers(problem: Problem) -> bool:
    """Whether u may have a layer at the boundary: from data, an interface, or a condition that pulls a mode there."""
    has_interface = (problem.glued & ~problem.on_circle).any()
    return bool(
        not problem.spectral or problem.is_steklov or has_interface or (problem.ratios.real < 0).any()
    )


def _for_special_points(
    problem: Problem, material: Material, spacing: Spacing, eigenvalue: complex
) -> Spacing:
    """Lower the spacing at point sources and singular points, whose functions are series however fast u decays."""
    sources = np.array([problem.domain.local(location) for location in problem.point_sources], complex)
    places = np.append(sources[material.region.holds(sources)], material.singular_places)
    if not len(places):
        return spacing
    with DOUBLE:
        rates = np.sqrt(np.abs(material.squared_rates(eigenvalue, places)))
        return spacing.lowered(places, _SERIES_WAVES / REACH / rates)


def _folds_in_cell(material: Material) -> float:
    """Return the e-folds of growth within the reach of a cell."""
    if not material.speeds.any():
        return _LAYER_WAVES
    few, many = _DRIFT_WAVES
    count = material.region.outline.area * np.mean((material.speeds[material.inside] / 2 * REACH / few) ** 2)
    return few if count < _MOST_DRIFT_CELLS else many


def usual_waves(material: Material, size: float, eigenvalue: complex) -> tuple[float, float]:
    """Return the radians or e-folds within the reach of a cell of this size, and those of them that a drift causes."""
    drift = np.median(material.speeds[material.inside]) / 2
    return material.waves(eigenvalue) * REACH * size, float(drift) * REACH * size


def first_spacing(problem: Problem, eigenvalue: complex) -> Spacing:
    """Size the cells for the shape, the data, the series of the coefficients, and the waves; not for the corners."""
    domain = problem.domain
    aspect = max(
        material.equation.anisotropy.aspect for material in problem.materials
    )  # it sharpens the bends
    spacing = Spacing.even(_LARGEST * domain.size, SLOPE)
    spacing = for_shape(domain.outline, spacing, _CONVEX / aspect, _CONCAVE / aspect)
    spacing = for_data(problem, spacing)
    for material in problem.inner_materials:
        spacing = _for_series(material, spacing, series_share(problem.bits))
        radians = (
            _BESSEL_WAVES
            if material.is_uniform and material.source.is_polynomial() and not material.medium.drift
            else _SERIES_WAVES
        )
        spacing = for_waves(
            problem, material, spacing, eigenvalue, radians / REACH, _folds_in_cell(material) / REACH
        )
        if problem.has_special_points:
            spacing = _for_special_points(problem, material, spacing, eigenvalue)
    return spacing
