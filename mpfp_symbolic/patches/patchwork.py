"""The layout with many cells: a seed at each singular point, others at the local size, and powers about each."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..bases.expansions import Atlas, Frame
from ..bases.powers import PowerBasis
from ..bases.terms import integer_terms
from ..errors import OutOfReachError
from ..geometry.outline import Nearest
from ..geometry.spacing import SMALLEST, Rim, Spacing, inner_trials, rim_of, thinned
from ..geometry.tiling import Seeds, Tiling, tiled
from ..limits import MAX_CELLS
from ..numerics import budget
from ..numerics.arithmetic import DOUBLE, Array
from ..numerics.points import exact
from ..problems.problem import Problem
from . import sizing
from .kits import Kit, few_bits, particular
from .layout import Layout
from .singularities import Singularity

# The radius of a corner's cell, in distances to the next singular point and to a side that mirrors the corner.
_TO_CORNER, _TO_SIDE = 0.36, 0.6
_CORNER_SIZES = 0.6  # and in the local size
_CUSP_SIZES = 0.15
_RING = 1.48  # radii from a corner to the seeds around it
_INSET = 0.35  # sizes from the boundary to a seed beside it, so that its cell is round
_LLOYD_STEPS = 3
_JITTER = 1e-3  # of the size: it keeps four seeds off one circle
_BULGE = 1.01  # of the reach, for a curve between the points of the rim
_DARK = 5.0  # e-folds within the reach, from which a cell gets no functions if u has decayed to nothing there
_DARK_BITS = 4  # beyond those asked, by which it must have decayed
_STEEPEST, _STEEPEST_CONSTANT = (
    16.0,
    150.0,
)  # e-folds within the reach that a series can hold, and a Bessel function
_SPLIT = 0.55  # the size of the parts of a cell
_CORNER_SPLIT = 0.3
_MOST_ROUNDS = 12  # of splitting the cells whose series do not reach


def _corner_radii(problem: Problem, found: tuple[Singularity, ...], places: Array, spacing: Spacing) -> Array:
    outline = problem.domain.outline
    radii = spacing(places) * np.array([_CUSP_SIZES if s.is_cusp else _CORNER_SIZES for s in found])
    if len(places) > 1:
        radii = np.minimum(radii, _TO_CORNER * Nearest(places)(places, 2)[0][:, 1])
    for k, singularity in enumerate(found):
        others = outline.middle[
            (outline.side != singularity.corner.sides[0]) & (outline.side != singularity.corner.sides[1])
        ]
        radii[k] = min(radii[k], _TO_SIDE * np.abs(others - places[k]).min(initial=np.inf))
    return radii


def _beside(rim: Rim, spacing: Spacing) -> tuple[Array, Array]:
    """Trial seeds along the boundary, as far inside as there is room for, and the sizes there."""
    points, along = (rim.tail + rim.head) / 2, rim.head - rim.tail
    sizes, near = spacing(points), Nearest(rim.tail)
    steps = 1j * along / np.abs(along) * _INSET * sizes
    steps *= np.clip(near(points + steps)[0] / np.abs(steps), 0, 1) ** 2 * rim.encloses(points + steps)
    order = np.argsort(np.round(4 * np.log2(sizes)), kind="stable")
    return (points + steps)[order], spacing(points + steps)[order]


def _rounder(seeds: Array, weights: Array, movable: Array, points: Array, sizes: Array) -> Array:
    """Lloyd's steps: each seed moves to the mean of the points that it owns, the more so of those in small cells."""
    for _ in range(_LLOYD_STEPS if len(points) else 0):
        owners = Seeds(seeds, weights).owners(points)
        pull, offsets = 1 / sizes, points - seeds[owners]
        total, real, imag = (
            np.bincount(owners, pull * part, len(seeds)) for part in (1, offsets.real, offsets.imag)
        )
        seeds = seeds + movable * (real + 1j * imag) / np.where(total > 0, total, 1)
    return seeds


def _tiling(problem: Problem, found: tuple[Singularity, ...], spacing: Spacing) -> tuple[Tiling, Array]:
    """The cells, and for each singular point its cell."""
    domain = problem.domain
    corners = np.array([domain.local(s.corner.location) for s in found], complex)
    radii = _corner_radii(problem, found, corners, spacing) if found else np.zeros(0)
    ring_size = 2 * (_RING - 1)
    spacing = spacing.lowered(corners, (ring_size - spacing.slope * _RING) * radii + radii / 10)
    rim, rings = rim_of(domain.outline, spacing), [np.zeros(0, complex)]
    for singularity, place, radius in zip(found, corners, radii):
        angle, direction = (
            DOUBLE.constant(value) for value in (singularity.corner.angle, singularity.corner.direction)
        )
        count = max(math.ceil(angle * _RING / ring_size - 0.5), 1)
        rings.append(
            place + direction * _RING * radius * np.exp(1j * angle * (np.arange(count) + 0.5) / count)
        )
    ring = np.concatenate(rings)
    *inside, depths = inner_trials(domain.outline, rim, spacing)
    groups = (ring, spacing(ring)), _beside(rim, spacing), [part[depths > _INSET] for part in inside]
    trials, sizes = map(np.concatenate, zip(*groups))
    free, near = np.ones(len(trials), bool), Nearest(trials)
    for place, radius in zip(corners, radii):
        free[near.within(place, 0.9 * _RING * radius)] = False
    # The seeds of one ring stand at about their size from each other, and must not remove one another.
    kept = thinned(trials, sizes * np.where(np.arange(len(trials)) < len(ring), 0.75, 1), free)
    if len(kept) > MAX_CELLS:
        raise OutOfReachError(f"the problem would take more than {MAX_CELLS} cells")
    weights = np.append(radii**2 * (1 - (_RING - 1) ** 2), np.zeros(len(kept)))
    points = _rounder(
        np.append(corners, trials[kept]), weights, np.append(radii < 0, kept >= len(ring)), *inside
    )
    sizes = np.append(radii, sizes[kept])
    points = points + _JITTER * sizes * np.exp(1j * np.arange(len(points)) ** 2)
    cells = tiled(domain.outline, rim, Seeds(points, weights))
    ends = [domain.ends_at(s.corner)[0] for s in found]
    own = (
        np.flatnonzero((cells.rim.side == side) & ((cells.rim.start == end) | (cells.rim.stop == end)))
        for side, end in ends
    )
    return cells, np.array([cells.chord_cells[chords[0]] for chords in own], int)


def _dark(problem: Problem, cells: Tiling, rates: Array, reaches: Array) -> Array:
    """The cells that lie so deep in a region of decay that u, less its particular solution, is negligible."""
    steep, pairs = rates * reaches > _DARK, cells.ridges.cells
    lit = rates == 0
    lit[cells.chord_cells] |= not problem.spectral or bool((problem.ratios < 0).any())
    if not (steep.any() and lit.any()) or (problem.source != 0 and not problem.is_uniform):
        return steep & False
    pairs = np.unique(np.sort(pairs), axis=0).astype(np.intc)
    folds = rates[pairs].mean(axis=1) * np.abs(np.diff(cells.middles[pairs]))[:, 0] + 1e-9
    graph = csr_array((folds, tuple(pairs.T)), (len(cells),) * 2)
    depths = dijkstra(graph, directed=False, indices=np.flatnonzero(lit), min_only=True)
    return steep & (depths - rates * reaches > (problem.bits + _DARK_BITS) * math.log(2))


def _kit(
    problem: Problem, model: PowerBasis, singularity: Singularity | None, dark: bool, folds: float
) -> Kit:
    """`folds` are those of growth within the reach, at the highest V."""
    if dark:
        return Kit(None, particular=particular(problem, model))
    if folds > (_STEEPEST_CONSTANT if problem.is_uniform else _STEEPEST):
        raise OutOfReachError("the solution varies too fast for the smallest cells")
    model.series_length(problem.spectral)
    return Kit(model, ((singularity, model),) if singularity else (), (), particular(problem, model))


def _laid_out(
    problem: Problem, found: tuple[Singularity, ...], eigenvalue: float, spacing: Spacing
) -> tuple[Layout, dict[int, str]]:
    """With degrees of 0; and the cells that can have no functions, with the reasons."""
    domain, (cells, corner_cells) = problem.domain, _tiling(problem, found, spacing)
    at_corner = {k: s for k, s in zip(corner_cells.tolist(), found) if not s.is_cusp}
    rims = [tails for tails, _ in cells.edges]
    units = 2.0 ** np.floor(
        np.log2([np.abs(rim - middle).max() / 32 for rim, middle in zip(rims, cells.middles)])
    )
    hubs = np.round(cells.middles / units) * units  # short in formulas
    hubs[list(at_corner)] = [domain.local(s.corner.location) for s in at_corner.values()]
    reaches = [few_bits(_BULGE * np.abs(rim - hub).max()) for rim, hub in zip(rims, hubs)]
    models, rough = [], np.array(reaches, float)
    for k, (hub, reach) in enumerate(zip(hubs, reaches)):
        model = PowerBasis(problem.medium, domain.origin + exact(hub), integer_terms(range(1)), reach, reach)
        if (s := at_corner.get(k)) is not None:
            corner = s.corner
            model = replace(
                model,
                center=corner.location,
                step=s.step,
                direction=corner.direction,
                bisector=corner.angle / 2,
            )
        models.append(model)
    atlas = Atlas([Frame(m.center, m.reach * m.direction) for m in models], problem.scales)
    # V on the edges and in the middle of each cell, and at every point of the survey.
    owners = np.concatenate(
        [np.repeat(np.arange(len(rims)), list(map(len, rims))), cells.locate(problem.points)]
    )
    values = sizing.local_potential(problem, eigenvalue, np.concatenate([*rims, problem.points]))
    low, high = np.full(len(rims), np.inf), np.full(len(rims), -np.inf)
    np.minimum.at(low, owners, values)
    np.maximum.at(high, owners, values)
    dark, folds = (
        _dark(problem, cells, np.sqrt(np.maximum(low, 0)), rough),
        np.sqrt(np.maximum(high, 0)) * rough,
    )
    kits, failures = [], {}
    for k, model in enumerate(models):
        budget.check()
        try:
            kits.append(_kit(problem, replace(model, atlas=atlas), at_corner.get(k), dark[k], folds[k]))
        except OutOfReachError as error:
            kits.append(Kit(None))
            failures[k] = str(error)
    centers, waves = tuple(model.center for model in models), np.sqrt(np.maximum(high, -low)) * rough
    ones = np.ones(len(models))
    return Layout(
        problem, found, eigenvalue, spacing, cells, centers, hubs, rough, waves, tuple(kits), 0 * ones, ones
    ), failures


def _finer(layout: Layout, cells: Array) -> Spacing:
    spacing, domain = layout.spacing, layout.problem.domain
    assert spacing is not None
    corners = np.array([domain.local(s.corner.location) for s in layout.singularities], complex)
    for k in cells.tolist():
        size, rim = layout.reaches[k] / sizing.REACH, layout.tiling.edges[k][0]
        if size < 4 * SMALLEST * domain.size:
            continue
        if len(
            own := np.flatnonzero(np.abs(corners[:, None] - rim).min(axis=1, initial=np.inf) < 1e-3 * size)
        ):
            share = _CUSP_SIZES if layout.singularities[own[0]].is_cusp else _CORNER_SIZES
            spacing = spacing.lowered(corners[own], _CORNER_SPLIT * layout.reaches[k] / share)
        else:
            places = np.append((rim[:: -(-len(rim) // 6)] + layout.hubs[k]) / 2, layout.hubs[k])
            spacing = spacing.lowered(places, _SPLIT * min(size, spacing(layout.hubs[k : k + 1])[0]))
    return spacing


def patchwork(
    problem: Problem, found: tuple[Singularity, ...], eigenvalue: float, spacing: Spacing | None = None
) -> Layout:
    """Cells within `spacing`, or within the first one that the problem suggests. Their degrees are 0."""
    spacing = spacing or sizing.first_spacing(problem, eigenvalue)
    for _ in range(_MOST_ROUNDS):
        layout, failures = _laid_out(problem, found, eigenvalue, spacing)
        if not failures:
            return layout
        spacing = _finer(layout, np.array(list(failures)))
    raise OutOfReachError(next(iter(failures.values())))


def split(layout: Layout, cells: Array) -> Layout:
    """With smaller cells in place of these. Each new cell has the degree of the old one at its place."""
    finer = patchwork(layout.problem, layout.singularities, layout.eigenvalue, _finer(layout, cells))
    old = layout.tiling.seeds.owners(finer.tiling.middles)
    degrees = np.zeros(len(layout.tiling.seeds.points), int) + int(np.median(layout.degrees))
    degrees[layout.tiling.cell_seeds] = layout.degrees
    return replace(finer, degrees=degrees[old])


def resolving(problem: Problem, found: tuple[Singularity, ...] = (), eigenvalue: float = 0.0) -> Tiling:
    """Cells on which the data and the solution are smooth but for the singular points, as a quadrature needs them."""
    return _tiling(problem, found, sizing.first_spacing(problem, eigenvalue))[0]
