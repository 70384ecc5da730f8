"""Which functions each of many cells gets, and about which centre."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...errors import OutOfReachError
from ...numerics import budget
from ...numerics.expressions.expansions import Atlas
from ...numerics.expressions.points import exact
from ...numerics.numbers.limbs import Array
from ...problems.materials import Material
from ...problems.problem import Problem
from ..cells import sizing
from ..cells.singularities import Singularity
from ..cells.spacing import Spacing
from ..cells.terms import integer_terms
from ..cells.tiling import Tiling
from ..fit.layout import Layout
from .axial import AxialBasis
from .local_basis import BULGING, Kit, axial_kit, axial_model, few_bits, particular
from .powers import PowerBasis

_DARK = 5.0  # e-folds within the reach, from which a cell gets no functions if u has decayed to nothing there
_DARK_BITS = 4  # beyond those asked, by which it must have decayed
# e-folds within the reach that a series can hold, and a Bessel function
_STEEPEST, _STEEPEST_CONSTANT = 16.0, 150.0
_OFF_AXIS = 1.15  # times the share of the series: a cell that reaches nearer to the axis takes its functions from there
_NEAREST = 1.7  # and this is the nearest that it may reach if it cannot
_CLEAR = 1.3  # reaches from the centre of such functions to the tip of a cone
_Model = PowerBasis | AxialBasis


def _corner_cells(
    problem: Problem, found: tuple[Singularity, ...], cells: Tiling
) -> dict[int, tuple[Singularity, sp.Expr]]:
    """With the middle of the angle of each. The two halves at the tip of a slit have half of it each."""
    result = {}
    for s in (s for s in found if not s.is_cusp):
        sides, ends = np.array(problem.domain.ends_at(s.corner)).T
        own = cells.cells_at(sides, ends).tolist()
        halves = own[0] != own[1] and problem.domain.outline.twins[sides[0]] == sides[1]
        for cell, quarters in zip(own, (1, 3) if halves else (2,)):
            result[cell] = s, s.corner.angle * quarters / 4
    return result


def _axial(
    problem: Problem, material: Material, rim: Array, hub: complex, reach: float, tips: Array
) -> AxialBasis | None:
    """For a cell too near the axis for the series of V to be short. Beside a cone, a long one does better."""
    assert material.axis is not None
    outline, place = problem.domain.outline, material.axis.turned(hub)
    feet = material.axis.turned(outline.middle[problem.on_axis[outline.side]]).real
    share = reach / (sizing.series_share(problem.bits) * max(place.imag, 1e-300))
    if share < _OFF_AXIS or np.abs(feet - place.real).min() > reach + outline.lengths.max():
        return None
    model = axial_model(material, rim)
    clear = np.abs(tips - problem.domain.local(model.center)).min(initial=np.inf) > _CLEAR * model.reach
    return model if clear or share > _NEAREST else None


def _model(
    problem: Problem,
    material: Material,
    rim: Array,
    hub: complex,
    corner: tuple[Singularity, sp.Expr] | None,
    tips: Array,
) -> _Model:
    reach = few_bits(BULGING * np.abs(rim - hub).max())
    if corner and corner[0].is_axial:
        return axial_model(material, rim, corner[0].corner.location)
    if material.axis and not corner and (axial := _axial(problem, material, rim, hub, float(reach), tips)):
        return axial
    model = PowerBasis(
        material.medium, exact(hub, problem.domain.origin), integer_terms(range(1)), reach, reach
    )
    if corner is None:
        return model
    own = corner[0].corner
    return replace(
        model, center=own.location, step=corner[0].step, direction=own.direction, bisector=corner[1]
    )


def _dark(problem: Problem, cells: Tiling, rates: Array, reaches: Array) -> Array:
    """The cells that lie so deep in a region of decay that u, less its particular solution, is negligible."""
    steep, pairs = rates * reaches > _DARK, cells.ridges.cells
    lit = rates == 0
    lit[cells.chord_cells] |= sizing.has_layers(problem)
    if not (steep.any() and lit.any()) or (problem.has_source and not problem.is_uniform):
        return steep & False
    pairs = np.unique(np.sort(pairs), axis=0).astype(np.intc)
    folds = rates[pairs].mean(axis=1) * np.abs(np.diff(cells.middles[pairs]))[:, 0] + 1e-9
    graph = csr_array((folds, tuple(pairs.T)), (len(cells),) * 2)
    depths = dijkstra(graph, directed=False, indices=np.flatnonzero(lit), min_only=True)
    return steep & (depths - rates * reaches > (problem.bits + _DARK_BITS) * math.log(2))


def _potentials(problem: Problem, cells: Tiling, kinds: Array, eigenvalue: float) -> tuple[Array, Array]:
    """The least and the largest V of each cell, on its edges and at the points of the survey."""
    low, high = np.full(len(cells), np.inf), np.full(len(cells), -np.inf)
    for k, material in enumerate(problem.materials):
        own = np.flatnonzero(kinds == k)
        rims, held = [cells.edges[cell][0] for cell in own], cells.locate(material.points)
        owners = np.append(np.repeat(own, list(map(len, rims))), held[kinds[held] == k])
        values = material.local_potential(
            eigenvalue, np.concatenate([*rims, material.points[kinds[held] == k]])
        )
        np.minimum.at(low, owners, values)
        np.maximum.at(high, owners, values)
    return low, high


def _along_boundary(problem: Problem, cells: Tiling, eigenvalue: float) -> Array:
    """The rate at which Steklov's or Robin's condition lets the solution oscillate along the boundary of each cell."""
    rates = np.zeros(len(cells))
    np.maximum.at(rates, cells.chord_cells, problem.surface_waves_at(cells.rim.tail, eigenvalue))
    return rates


def _kit(
    problem: Problem,
    material: Material,
    model: _Model,
    singularity: Singularity | None,
    eigenvalue: float,
    folds: float,
) -> Kit:
    """`folds` are those of growth within the reach, at the highest V."""
    if folds > (_STEEPEST_CONSTANT if material.is_uniform else _STEEPEST):
        raise OutOfReachError("the solution varies too fast for the smallest cells")
    if isinstance(model, AxialBasis):
        return axial_kit(material, model, eigenvalue, singularity)
    if material.axis:
        height = abs(material.axis.turned(problem.domain.local(model.center)).imag)
        if model.reach > _NEAREST * sizing.series_share(problem.bits) * height:
            raise OutOfReachError("a patch is too near the axis for its series")
    model.series_length(problem.spectral)
    return Kit(
        model, ((singularity, model),) if singularity else (), (), particular(material, model, problem.bits)
    )


def furnished(
    problem: Problem, found: tuple[Singularity, ...], eigenvalue: float, spacing: Spacing, cells: Tiling
) -> tuple[Layout, dict[int, str]]:
    """With degrees of 0; and the cells that can have no functions, with the reasons."""
    domain, corners, kinds = (
        problem.domain,
        _corner_cells(problem, found, cells),
        problem.beside[cells.beside],
    )
    rims, materials = [tails for tails, _ in cells.edges], [problem.materials[kind] for kind in kinds]
    units = 2.0 ** np.floor(
        np.log2([np.abs(rim - middle).max() / 32 for rim, middle in zip(rims, cells.middles)])
    )
    hubs = np.round(cells.middles / units) * units  # short in formulas
    hubs[list(corners)] = [domain.local(s.corner.location) for s, _ in corners.values()]
    reaches = np.array([few_bits(BULGING * np.abs(rim - hub).max()) for rim, hub in zip(rims, hubs)], float)
    tips = np.array([domain.local(s.corner.location) for s in found if s.is_axial], complex)
    models = [
        _model(problem, materials[k], rims[k], hubs[k], corners.get(k), tips) for k in range(len(cells))
    ]
    keys = [(material, type(model)) for material, model in zip(materials, models)]
    atlases = {
        key: Atlas([model.frame for model, own in zip(models, keys) if own == key], key[0].unit_sizes)
        for key in set(keys)
    }
    low, high = _potentials(problem, cells, kinds, eigenvalue)
    dark, folds = (
        _dark(problem, cells, np.sqrt(np.maximum(low, 0)), reaches),
        np.sqrt(np.maximum(high, 0)) * reaches,
    )
    kits, failures = [], {}
    for k, material in enumerate(materials):
        budget.check()
        model = replace(models[k], atlas=atlases[keys[k]].page(models[k].frame))
        try:
            if dark[k]:
                kits.append(Kit(None, particular=particular(material, model, problem.bits)))  # type: ignore[arg-type]
            else:
                kits.append(_kit(problem, material, model, corners.get(k, [None])[0], eigenvalue, folds[k]))
        except OutOfReachError as error:
            kits.append(Kit(None))
            failures[k] = str(error)
    waves = np.maximum(np.sqrt(np.maximum(high, -low)), _along_boundary(problem, cells, eigenvalue)) * reaches
    centers, ones = tuple(model.center for model in models), np.ones(len(models))
    return Layout(
        problem, found, eigenvalue, spacing, cells, centers, hubs, reaches, waves, tuple(kits), 0 * ones, ones
    ), failures
