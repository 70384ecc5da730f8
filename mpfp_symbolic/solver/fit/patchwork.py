"""The layout with many cells: a seed at each singular point, and others at the local size."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...errors import OutOfReachError
from ...geometry.corners import Corner
from ...geometry.outline import Nearest, first_alike
from ...limits import MAX_CELLS
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...problems.problem import Problem
from ..cells import sizing
from ..cells.singularities import Singularity
from ..cells.spacing import SMALLEST, Rim, Spacing, inner_trials, rim_of, thinned
from ..cells.tiling import Seeds, Tiling, tiled
from ..functions.choice import furnished
from .layout import Layout

# The radius of a corner's cell, in distances to the next singular point and to a side that mirrors the corner.
_TO_CORNER, _TO_SIDE = 0.36, 0.6
_CORNER_SIZES = 0.6  # and in the local size
_CUSP_SIZES = 0.15
_CORNER_REACH = 1.0  # of a corner's cell, in its radius, as far as its series are concerned
_RING = 1.48  # radii from a corner to the seeds around it
# Around a cone, a cell must keep clear of the tip or of the axis, so its size grows more slowly with the distance.
_CONE_SLOPE, _CONE_STEP = 0.36, 1.3
_INSET = 0.35  # sizes from the boundary to a seed beside it, so that its cell is round
_LLOYD_STEPS = 3
_JITTER = 1e-3  # of the size: it keeps four seeds off one circle
_SPLIT = 0.55  # the size of the parts of a cell
_CORNER_SPLIT = 0.3
_TIP_SPLIT = 0.03  # at a cone with no functions, where the error falls only like a low power of the size
_MOST_ROUNDS = 12  # of splitting the cells whose series do not reach


def _corner_radii(problem: Problem, found: tuple[Singularity, ...], places: Array, spacing: Spacing) -> Array:
    """Wedges at one place get the same."""
    domain, outline, first = problem.domain, problem.domain.outline, first_alike(places, problem.domain.size)
    radii = spacing(places) * np.array([_CUSP_SIZES if s.is_cusp else _CORNER_SIZES for s in found])
    if len(distinct := np.unique(first)) > 1:
        radii = np.minimum(radii, _TO_CORNER * Nearest(places[distinct])(places, 2)[0][:, 1])
    joints = first_alike(
        np.append(places, [domain.local(joint.location) for joint in domain.joints]), domain.size
    )
    sides = np.array([joint.sides for joint in domain.joints])
    for k in distinct.tolist():
        others = outline.middle[~np.isin(outline.side, sides[joints[len(places) :] == k])]
        radii[k] = min(radii[first == k].min(), _TO_SIDE * np.abs(others - places[k]).min(initial=np.inf))
    if problem.axis is not None:  # the pole of V limits the series of a corner
        heights = np.abs(problem.axis.turned(places).imag) * sizing.series_share(problem.bits) / _CORNER_REACH
        radii = np.minimum(radii, np.where(heights > SMALLEST * domain.size, heights, np.inf))
    return radii[first]


def _beside(rim: Rim, spacing: Spacing, is_twin: Array) -> tuple[Array, Array, Array]:
    """Trial seeds along the boundary, as far inside as there is room for; the sizes there; and which may move.

    Those of a slit or an interface stay on it, so that it cuts no sliver off a cell.
    """
    points, along = (rim.tail + rim.head) / 2, rim.head - rim.tail
    sizes, near = spacing(points), Nearest(rim.tail)
    steps = 1j * along / np.abs(along) * _INSET * sizes
    steps *= (
        np.clip(near(points + steps)[0] / np.abs(steps), 0, 1) ** 2 * rim.encloses(points + steps) * ~is_twin
    )
    order = np.lexsort((np.round(4 * np.log2(sizes)), ~is_twin))
    return (points + steps)[order], spacing(points + steps)[order], ~is_twin[order]


def _ring(corner: Corner, twins: Array, size: float) -> Array:
    """The directions of the seeds around a corner, about `size` radians apart."""
    angle, (first, last) = DOUBLE.constant(corner.angle), 0.5 * (twins[list(corner.sides)] < 0)
    count = max(math.ceil(angle / size - 0.5 - first - last), int(first + last == 0))
    return DOUBLE.constant(corner.direction) * np.exp(
        1j * angle * (np.arange(count + 1) + first) / (count + first + last)
    )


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


def _tiling(problem: Problem, found: tuple[Singularity, ...], spacing: Spacing) -> Tiling:
    domain, twins = problem.domain, problem.domain.outline.twins
    corners = np.array([domain.local(s.corner.location) for s in found], complex)
    radii = _corner_radii(problem, found, corners, spacing) if found else np.zeros(0)
    ring_size = 2 * (_RING - 1)
    rings = [
        place
        + _RING
        * radius
        * _ring(singularity.corner, twins, _CONE_SLOPE if singularity.is_axial else ring_size / _RING)
        for singularity, place, radius in zip(found, corners, radii)
    ]
    tips = [own for own in zip(found, corners, radii) if own[0].is_axial]
    distinct = np.unique(first_alike(corners, domain.size))
    corners, radii, ring = corners[distinct], radii[distinct], np.concatenate([corners[:0], *rings])
    spacing = spacing.lowered(corners, (ring_size - spacing.slope * _RING) * radii + radii / 10)
    for singularity, place, radius in tips:
        distances = (
            _RING
            * radius
            * _CONE_STEP ** np.arange(math.log(spacing.largest / radius / _CONE_SLOPE, _CONE_STEP))
        )
        places = place + np.outer(distances, _ring(singularity.corner, twins, _CONE_SLOPE))
        spacing = spacing.lowered(places.ravel(), _CONE_SLOPE * np.abs(places.ravel() - place))
    rim = rim_of(domain.outline, spacing)
    inner, inner_sizes, depths = inner_trials(domain.outline, rim, spacing)
    groups = (
        (ring, spacing(ring), np.zeros(len(ring), bool)),
        _beside(rim, spacing, twins[rim.side] >= 0),
        [part[depths > _INSET] for part in (inner, inner_sizes, depths > 0)],
    )
    trials, sizes, movable = map(np.concatenate, zip(*groups))
    free, near = np.ones(len(trials), bool), Nearest(trials)
    for place, radius in zip(corners, radii):
        free[near.within(place, 0.9 * _RING * radius)] = False
    # The seeds of one ring stand at about their size from each other, and must not remove one another.
    kept = thinned(trials, sizes * np.where(np.arange(len(trials)) < len(ring), 0.75, 1), free)
    if len(kept) > MAX_CELLS:
        raise OutOfReachError(f"the problem would take more than {MAX_CELLS} cells")
    weights = np.append(radii**2 * (1 - (_RING - 1) ** 2), np.zeros(len(kept)))
    points = _rounder(
        np.append(corners, trials[kept]), weights, np.append(radii < 0, movable[kept]), inner, inner_sizes
    )
    sizes = np.append(radii, sizes[kept])
    points = points + _JITTER * sizes * np.exp(1j * np.arange(len(points)) ** 2)
    return tiled(domain.outline, rim, Seeds(points, weights))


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
            singularity = layout.singularities[own[0]]
            share = _CUSP_SIZES if singularity.is_cusp else _CORNER_SIZES
            factor = _TIP_SPLIT if singularity.is_cusp and singularity.is_axial else _CORNER_SPLIT
            spacing = spacing.lowered(corners[own], factor * layout.reaches[k] / share)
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
        layout, failures = furnished(problem, found, eigenvalue, spacing, _tiling(problem, found, spacing))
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
    return _tiling(problem, found, sizing.first_spacing(problem, eigenvalue))
