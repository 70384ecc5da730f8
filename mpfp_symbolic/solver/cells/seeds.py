"""The seeds of the cells: one at each singular point, a ring around it, and others at the local size.

Each cell is then the part of the domain that is nearest to one seed; see `tiling.py`.
"""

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
from . import sizing
from .singularities import Singularity
from .spacing import SMALLEST, Rim, Spacing, inner_trials, rim_of, thinned
from .tiling import Seeds, Tiling, tiled, with_outer_cell

# The radius of a corner's cell, in distances to the next singular point and to a side that mirrors the corner. Its
# series then converge about as fast as those of a plain cell.
_TO_CORNER = 0.36
_TO_SIDE = 0.6
# Up to a dozen digits a cell costs more in overhead than in arithmetic. So for these bits asked, the cells of corners
# are so many times larger. Nearly flat corners, as those of a map or an airfoil table, are singular so weakly that
# their cells may even touch each other.
_LEEWAY_BITS = (34, 40, 47)
_LEEWAY = (1.5, 1.0, 1.0)
_WEAK_LEEWAY = (2.1, 1.6, 1.0)
# the same radius in the local size, so that the cell's reach is no more than a plain one's
CORNER_SIZES = 0.6
CUSP_SIZES = 0.15  # a cusp has no singular functions, so only a small cell keeps its error down
_RING = 1.48  # radii from a corner to the seeds around it; their cells then keep well clear of the corner
# Around the tip of a cone, a cell must keep clear of the tip or of the axis. So its size grows more slowly with the
# distance than elsewhere, and that is imposed at distances which grow by the second factor.
_CONE_SLOPE = 0.36
_GRADING_STEP = 1.3
_LONG_AXIS_SLOPE = 1.2  # over the aspect of a tensor; a thin cell sees a corner better than a round one would
_MOST_ASPECT = 50  # of a tensor at a corner, which then takes some thousand cells
_INSET = 0.35  # sizes from the boundary to a seed beside it, so that its cell is round
_LLOYD_STEPS = 3  # further ones hardly make the cells rounder
_JITTER = 1e-3  # of the size: it keeps four seeds off one circle, where an edge would have no length


def _isotropic_room(problem: Problem, singularity: Singularity, own_sides: Array) -> float:
    """Return the radius of a round cell that reaches the other sides of its material in the isotropic coordinates."""
    outline = problem.domain.outline
    is_other = problem.beside[outline.side] == problem.beside[singularity.corner.sides[0]]
    offsets = outline.middle[is_other & ~np.isin(outline.side, own_sides)] - problem.domain.local(
        singularity.corner.location
    )
    distances = np.abs(singularity.anisotropy.to_isotropic(DOUBLE, offsets))
    return distances.min(initial=np.inf) / math.sqrt(singularity.anisotropy.aspect)


def _corner_radii(problem: Problem, found: tuple[Singularity, ...], places: Array, spacing: Spacing) -> Array:
    """Return the radius of the cell at each singular point. The wedges of a junction get the same."""
    domain = problem.domain
    outline = domain.outline
    first = first_alike(places, domain.size)
    distinct = np.unique(first)
    radii = spacing(places) * np.array([CUSP_SIZES if s.is_cusp else CORNER_SIZES for s in found])
    is_weak = np.array([s.is_weak for s in found])
    usual, weak = (np.interp(problem.bits, _LEEWAY_BITS, factors) for factors in (_LEEWAY, _WEAK_LEEWAY))
    leeway = np.where(is_weak, weak, usual)
    if len(distinct) > 1:
        radii = np.minimum(radii, _TO_CORNER * leeway * Nearest(places[distinct])(places, 2)[0][:, 1])
    if is_weak.any() and not is_weak.all():
        to_strong = Nearest(places[~is_weak])(places[is_weak])[0]
        radii[is_weak] = np.minimum(radii[is_weak], _TO_CORNER * usual * to_strong)
    joint_places = [domain.local(joint.location) for joint in domain.joints]
    corner_of_joint = first_alike(np.append(places, joint_places), domain.size)[len(places) :]
    sides = np.array([joint.sides for joint in domain.joints])
    for k in distinct.tolist():
        other_sides = outline.middle[~np.isin(outline.side, sides[corner_of_joint == k])]
        room = leeway[k] * np.abs(other_sides - places[k]).min(initial=np.inf)
        if found[k].is_inner:
            room = abs(outline.clearance(places[k : k + 1])[0])
        radii[k] = min(radii[first == k].min(), _TO_SIDE * room)
    for k, singularity in enumerate(found):
        if not singularity.anisotropy.is_identity:
            room = _isotropic_room(problem, singularity, sides[corner_of_joint == first[k]])
            radii[first[k]] = min(radii[first[k]], _TO_SIDE * leeway[k] * room)
    if problem.axis is not None:  # the pole of V limits the series of a corner
        heights = np.abs(problem.axis.turned(places).imag) * sizing.series_share(problem.bits)
        radii = np.minimum(radii, np.where(heights > SMALLEST * domain.size, heights, np.inf))
    return radii[first]


def _trials_beside_rim(rim: Rim, spacing: Spacing, is_twin: Array) -> tuple[Array, Array, Array]:
    """Return trial seeds along the boundary, as far inside as there is room for; their sizes; and which may move.

    Those of a slit or an interface stay on it, so that it cuts no sliver off a cell.
    """
    points = (rim.tail + rim.head) / 2
    along = rim.head - rim.tail
    sizes = spacing(points)
    steps = 1j * along / np.abs(along) * _INSET * sizes
    room = np.clip(Nearest(rim.tail)(points + steps)[0] / np.abs(steps), 0, 1)
    steps = np.where(rim.encloses(points + steps) & ~is_twin, steps * room**2, 0)
    order = np.lexsort((np.round(4 * np.log2(sizes)), ~is_twin))
    return (points + steps)[order], spacing(points + steps)[order], ~is_twin[order]


def _ring_directions(corner: Corner, twins: Array, step: float) -> Array:
    """Return the directions of the seeds around a corner, about `step` radians apart.

    A slit or an interface gets a seed on it; from any other side the seeds keep half a step.
    """
    angle = DOUBLE.constant(corner.angle)
    if not corner.sides:
        return np.exp(1j * np.linspace(0, angle, math.ceil(angle / step), endpoint=False))
    first, last = np.where(twins[list(corner.sides)] < 0, 0.5, 0.0)
    count = max(math.ceil(angle / step - 0.5 - first - last), 0 if first + last else 1)
    return DOUBLE.constant(corner.direction) * np.exp(
        1j * angle * (np.arange(count + 1) + first) / (count + first + last)
    )


def _graded_from(spacing: Spacing, place: complex, radius: float, directions: Array, slope: float) -> Spacing:
    """Lower the sizes along rays from a point, to `slope` times the distance."""
    count = math.log(spacing.largest / radius / slope, _GRADING_STEP)
    places = (place + np.outer(_RING * radius * _GRADING_STEP ** np.arange(count), directions)).ravel()
    return spacing.lowered(places, slope * np.abs(places - place))


def _along_long_axis(problem: Problem, singularity: Singularity, spacing: Spacing, radius: float) -> Spacing:
    """Lower the sizes along the line on which a tensor brings a corner near to the cells, and makes those long."""
    anisotropy = singularity.anisotropy
    slope = _LONG_AXIS_SLOPE / anisotropy.aspect
    if anisotropy.aspect > _MOST_ASPECT:
        raise OutOfReachError(
            f"the tensor p is too anisotropic for the corner at {problem.domain.place(singularity.corner.location)}: "
            f"its eigenvalues differ by the factor {anisotropy.aspect**2:.3g}, and round cells can follow "
            f"{_MOST_ASPECT**2}. Stretch the coordinates to share that factor among the materials"
        )
    if slope >= spacing.slope:
        return spacing
    distances = (
        _RING * radius * (1 + slope) ** np.arange(math.log(spacing.largest / slope / radius, 1 + slope))
    )
    offsets = np.outer([1, -1], distances * anisotropy.long_axis).ravel()
    places = problem.domain.local(singularity.corner.location) + offsets
    sizes = slope * np.abs(offsets)
    is_near = problem.material(singularity.corner.sides[0]).region.outline.clearance(places) > -sizes
    return spacing.lowered(places[is_near], sizes[is_near])


def _slope_around(singularity: Singularity, bits: float) -> float | None:
    """Return the size of the cells around a point over their distance from it, if that is less than usual."""
    if singularity.is_axial:
        return _CONE_SLOPE
    return sizing.series_share(bits) / sizing.REACH if singularity.point else None


def _around_corners(
    problem: Problem, found: tuple[Singularity, ...], spacing: Spacing
) -> tuple[Array, Array, Array, Spacing]:
    """Return the distinct singular points, the radii of their cells, the seeds around them, and the graded spacing."""
    domain = problem.domain
    places = np.array([domain.local(s.corner.location) for s in found], complex)
    radii = _corner_radii(problem, found, places, spacing) if found else np.zeros(0)
    distinct = np.unique(first_alike(places, domain.size))
    ring_size = 2 * (_RING - 1)  # of a cell of the ring, in radii
    spacing = spacing.lowered(
        places[distinct], (ring_size - spacing.slope * _RING) * radii[distinct] + radii[distinct] / 10
    )
    rings = [np.zeros(0, complex)]
    for singularity, place, radius in zip(found, places, radii):
        slope = _slope_around(singularity, problem.bits)
        directions = _ring_directions(singularity.corner, domain.outline.twins, slope or ring_size / _RING)
        rings.append(place + _RING * radius * directions)
        if not singularity.anisotropy.is_identity:
            spacing = _along_long_axis(problem, singularity, spacing, radius)
        if slope:
            spacing = _graded_from(spacing, place, radius, directions, slope)
    return places[distinct], radii[distinct], np.concatenate(rings), spacing


def _after_lloyd_steps(seeds: Array, weights: Array, is_movable: Array, points: Array, sizes: Array) -> Array:
    """Make the cells rounder: move each seed to the mean of the `points` that it owns, weighted by 1 / size."""
    for _ in range(_LLOYD_STEPS if len(points) else 0):
        owners = Seeds(seeds, weights).owners(points)
        pull = 1 / sizes
        offsets = points - seeds[owners]
        total, real, imag = (
            np.bincount(owners, pull * part, len(seeds)) for part in (1, offsets.real, offsets.imag)
        )
        seeds = np.where(is_movable, seeds + (real + 1j * imag) / np.where(total > 0, total, 1), seeds)
    return seeds


def _is_within_circle(problem: Problem, points: Array) -> Array:
    """Tell which local positions lie where the domain is cut into patches."""
    if problem.closure is None:
        return np.ones(len(points), bool)
    return np.abs(points - problem.domain.local(problem.closure.circle.center)) < problem.closure.radius


def tiling_for(problem: Problem, found: tuple[Singularity, ...], spacing: Spacing) -> Tiling:
    """Cut the domain into cells of about the sizes of `spacing`, with one centred at each of the singular points."""
    outline = problem.domain.outline
    corners, radii, ring, spacing = _around_corners(problem, found, spacing)
    spacing = sizing.for_periods(problem, spacing)
    rim = rim_of(outline, spacing)
    candidates = inner_trials(outline, rim, spacing)
    inner, inner_sizes, depths = (part[_is_within_circle(problem, candidates[0])] for part in candidates)
    is_twin = (outline.twins >= 0) & ~problem.on_circle
    groups = (  # in the order in which they get their places
        (ring, spacing(ring), np.zeros(len(ring), bool)),
        _trials_beside_rim(rim, spacing, is_twin[rim.side]),
        [part[depths > _INSET] for part in (inner, inner_sizes, depths > 0)],
    )
    trials, sizes, is_movable = map(np.concatenate, zip(*groups))
    is_free = _is_within_circle(problem, trials)
    nearest = Nearest(trials)
    for place, radius in zip(corners, radii):
        is_free[nearest.within(place, 0.9 * _RING * radius)] = False
    # The seeds of one ring stand at about their size from each other, and must not remove one another.
    kept = thinned(trials, sizes * np.where(np.arange(len(trials)) < len(ring), 0.75, 1), is_free)
    if len(kept) > MAX_CELLS:
        raise OutOfReachError(f"the problem would take more than {MAX_CELLS} cells")
    # With this weight, the edge between a corner and a seed of its ring lies at the corner's radius.
    weights = np.append(radii**2 * (1 - (_RING - 1) ** 2), np.zeros(len(kept)))
    is_movable = np.append(np.zeros(len(corners), bool), is_movable[kept])
    seeds = _after_lloyd_steps(np.append(corners, trials[kept]), weights, is_movable, inner, inner_sizes)
    seeds = seeds + _JITTER * np.append(radii, sizes[kept]) * np.exp(1j * np.arange(len(seeds)) ** 2)
    tiling = tiled(outline, rim, Seeds(seeds, weights))
    if problem.closure is not None:
        tiling = with_outer_cell(
            tiling, problem.domain, problem.closure.circle, int(problem.at_infinity.argmax())
        )
    return (
        replace(tiling, pairing=problem.pairing)
        if (problem.is_periodic | problem.on_circle).any()
        else tiling
    )


def resolving(problem: Problem, found: tuple[Singularity, ...] = (), eigenvalue: complex = 0.0) -> Tiling:
    """Return cells for a quadrature: on each, the data and the solution are smooth but for these singular points."""
    return tiling_for(problem, found, sizing.first_spacing(problem, eigenvalue))
