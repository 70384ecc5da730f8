"""A float64 polygon that follows the boundary closely, for questions of position and shape."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.spatial import cKDTree

from ..errors import InputError
from ..numerics.expressions.subdivision import Tameness, between, subdivide
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..text.expressions import place
from .curves import Segment, Side
from .raster import Raster

# on the whole boundary before curves are refined, so that it shows features of 1 % of its length
_EDGES = 256
# radians between neighbouring edges of a curve, which then strays from an edge by less than BULGE
_TURN = 0.06
_MOST_EDGES = 4096  # on one side; the check that it does not cross itself takes their square
_NEAR_STOP = 1e-7  # of the size: how closely the polygon follows a curve into a cusp
_SHRINKINGS = 12  # of a tangent disk, each to the nearest point of the boundary in it; it settles in a few
_ALIKE = 3e-12  # of the size: above the gaps that sides may have, and below those between vertices
BULGE = 0.02  # of its length: how far a curve may stray from an edge
_RIVALS = 4  # edges with the nearest middles; beside the outline, the nearest edge is mostly one of them
_PAIRS = 1 << 20  # of points and edges that are compared at once, in some tens of megabytes


def cross(a: Array, b: Array) -> Array:
    return a.real * b.imag - a.imag * b.real


def dot(a: Array, b: Array) -> Array:
    return a.real * b.real + a.imag * b.imag


def _blocks(count: int, partners: int) -> Iterator[slice]:
    step = max(1, _PAIRS // max(partners, 1))
    return (slice(k, k + step) for k in range(0, count, step))


def enclosing_circle(points: Array) -> tuple[complex, float]:
    """Find the centre and the radius of the smallest circle around `points`, to about a thousandth."""
    box = complex(np.ptp(points.real), np.ptp(points.imag))
    best = complex(points.real.min(), points.imag.min()) + box / 2
    steps = np.array([0, -1, 1, -2, 2]) / 8
    stencil = (steps[:, None] * box.real + 1j * steps * box.imag).ravel()
    for level in range(8):
        trials = best + stencil / 2**level
        radii = np.abs(trials[:, None] - points).max(axis=1)
        best = trials[radii.argmin()]
    return complex(best), float(radii.min())


def project(points: Array, tail: Array, head: Array) -> tuple[Array, Array]:
    """Return the fraction of each edge that is nearest to each point, and the distance."""
    along = head - tail
    offset = points - tail
    fraction = np.clip(dot(offset, along) / dot(along, along), 0, 1)
    return fraction, np.abs(offset - fraction * along)


def polygon_crossing(
    tail: Array, head: Array, following: Array, excused: Array | None = None
) -> tuple[int, complex] | None:
    """Find an edge that crosses or touches another that is not its neighbour, and the point where it does.

    Two `excused` edges may cross: at a cusp the chords of two curves can, though the curves do not.
    """
    along = head - tail
    middle = (head + tail) / 2
    edges = np.arange(len(tail))
    lengths = np.abs(along)
    for block in _blocks(len(edges), len(edges)):
        i, j = np.nonzero(np.abs(middle[block, None] - middle) < lengths[block, None] + lengths)
        i = edges[block][i]
        apart = (i != j) & (following[i] != j) & (following[j] != i)
        if excused is not None:
            apart &= ~(excused[i] & excused[j])
        i, j = i[apart], j[apart]
        before, after = cross(along[i], tail[j] - tail[i]), cross(along[i], head[j] - tail[i])
        through = (before * after < 0) & (np.abs(before - after) > 1e-9 * lengths[i] * lengths[j])
        through &= cross(along[j], tail[i] - tail[j]) * cross(along[j], head[i] - tail[j]) < 0
        if through.any():
            k = through.argmax()
            return int(j[k]), complex(tail[j[k]] + along[j[k]] * before[k] / (before[k] - after[k]))
        touching = project(tail[j], tail[i], head[i])[1] < 1e-14 * lengths.sum()
        if touching.any():
            return int(j[touching.argmax()]), complex(tail[j[touching.argmax()]])
    return None


def polygon_encloses(tail: Array, head: Array, points: Array) -> Array:
    """Tell which points a polygon encloses, by counting its crossings with a horizontal ray from each."""
    order = np.argsort(points.imag)
    sorted_points = points[order]
    first, last = np.sort([np.searchsorted(sorted_points.imag, end.imag) for end in (tail, head)], axis=0)
    edge = np.repeat(np.arange(len(tail)), last - first)
    index = np.arange(len(edge)) - np.repeat(np.cumsum(last - first) - last, last - first)
    along = (head - tail)[edge]
    to_the_left = cross(along, sorted_points[index] - tail[edge]) * along.imag > 0
    inside = np.empty(len(points), bool)
    inside[order] = np.bincount(index[to_the_left], minlength=len(points)) % 2 == 1
    return inside


class Nearest:
    """A search among complex points."""

    def __init__(self, points: Array) -> None:
        self.tree = cKDTree(np.column_stack([points.real, points.imag]))

    def __call__(self, points: Array, count: int = 1) -> tuple[Array, Array]:
        """Return the distances and the indices of the `count` nearest, with an axis for them if they are several."""
        return self.tree.query(np.column_stack([points.real, points.imag]), count)

    def within(self, point: complex, radius: float) -> list[int]:
        return self.tree.query_ball_point((point.real, point.imag), radius)


def first_alike(points: Array, size: float) -> Array:
    """Return for each point the number of the first that is the same but for rounding."""
    near = Nearest(points)
    return np.array([min(near.within(point, _ALIKE * size)) for point in points], int)


class Faces(NamedTuple):
    """The side of each curve on which the domain lies, for loops that do not show that by themselves.

    `senses` is 1 for a loop that has the domain on its left when its sides are walked in their order, and else -1;
    `orientation` says the same of each side, walked forwards. A slit or an interface is one curve that counts as
    two sides, with opposite orientations; each has the number of the other in `twins`, where all others have -1.
    `hull` is the outline without them.
    """

    senses: Array
    orientation: Array
    twins: Array
    hull: Outline | None = None


class Outline:
    """The boundary as a polygon: edge e runs from tail[e] to head[e], over the fractions low[e] to high[e] of side[e].

    All positions are complex and relative to `origin`. Without `faces`, the largest loop is the outer one.
    """

    def __init__(self, loops: Sequence[Sequence[Side]], origin: sp.Expr, faces: Faces | None = None) -> None:
        self.sides = [side for loop in loops for side in loop]
        self.origin = complex(DOUBLE.constant(origin))
        self.starts = np.array([DOUBLE.constant(side.ends[0] - origin) for side in self.sides], complex)
        self.loop_of_side = np.repeat(np.arange(len(loops)), [len(loop) for loop in loops])
        self._place_edges(has_twins=bool(faces and faces.hull))
        self.loop = self.loop_of_side[self.side]
        self.lengths = np.abs(self.head - self.tail)
        self.straight = np.array([isinstance(side, Segment) for side in self.sides])[self.side]
        self.side_lengths = np.bincount(self.side, self.lengths)

        swept = cross(self.tail, self.head) / 2
        if faces is None:
            areas = np.bincount(self.loop, swept)
            senses = np.where(areas < 0, 1, -1)  # the domain lies outside a hole
            senses[np.abs(areas).argmax()] *= -1
            faces = Faces(senses, senses[self.loop_of_side], np.full(len(self.sides), -1))
        self.senses, self.orientation, self.twins, self.hull = faces
        self.is_twin = self.twins[self.side] >= 0
        self.area = float(swept @ self.orientation[self.side])
        self.middle, velocities = self.locate(self.side, (self.low + self.high) / 2)
        with DOUBLE:
            self.normal = -1j * self.orientation[self.side] * velocities / np.abs(velocities)
        rim = (self.hull or self).tail
        self.lower = complex(rim.real.min(), rim.imag.min())
        self.upper = complex(rim.real.max(), rim.imag.max())
        self.hub, self.size = enclosing_circle(rim)

    def _place_edges(self, has_twins: bool) -> None:
        """Cut each side into nearly straight edges, in proportion to its length."""
        probes = np.linspace(0, 1, 33)
        lengths = [np.abs(np.diff(self.trace(k, probes)[0])).sum() for k in range(len(self.sides))]
        self.scale = sum(lengths) / 6 or 1.0  # about the radius
        breaks = [
            self._breaks(k, max(4, round(_EDGES * length / 6 / self.scale)))
            for k, length in enumerate(lengths)
        ]
        self.side = np.repeat(np.arange(len(breaks)), [len(fractions) - 1 for fractions in breaks])
        self.low = np.concatenate([fractions[:-1] for fractions in breaks])
        self.high = np.concatenate([fractions[1:] for fractions in breaks])
        vertices = [self.trace(k, fractions)[0] for k, fractions in enumerate(breaks)]
        if has_twins:  # both faces of a curve must see the very same ends
            ends = np.array([chain[[0, -1]] for chain in vertices]).ravel()
            for chain, pair in zip(vertices, ends[first_alike(ends, self.scale)].reshape(-1, 2)):
                chain[[0, -1]] = pair
        self.tail = np.concatenate([chain[:-1] for chain in vertices])
        self.head = np.concatenate([chain[1:] for chain in vertices])

    def trace(self, side: int, fractions: Array) -> tuple[Array, Array]:
        """Compute the local positions and the velocities at fractions of one side."""
        offsets, velocities = self.sides[side].trace(DOUBLE, 0, fractions)
        if not np.isfinite(offsets).all():
            curve = self.sides[side]
            where = float(curve.t0 + (curve.t1 - curve.t0) * fractions[~np.isfinite(offsets)][0])
            raise InputError(f"side {side} of the boundary is not real and finite at t = {where:.4g}")
        return offsets + self.starts[side], velocities

    def locate(self, sides: Array, fractions: Array) -> tuple[Array, Array]:
        """Compute the local positions and the velocities at fractions of several sides."""
        points, velocities = np.empty((2, len(sides)), complex)
        for side in np.unique(sides):
            chosen = sides == side
            points[chosen], velocities[chosen] = self.trace(side, fractions[chosen])
        return points, velocities

    def place(self, location: complex) -> str:
        """Word a local position for a message."""
        return place(location + self.origin, self.scale)

    def _breaks(self, side: int, count: int) -> Array:
        """Find fractions of a side between which it is nearly straight."""
        if isinstance(self.sides[side], Segment):
            return np.linspace(0, 1, count + 1)
        curve = self.sides[side]
        fractions = np.linspace(0, 1, max(count, 32) + 1)
        # A narrow bump of the curve must not fall between two points.
        boxes, _ = subdivide(
            between(fractions),
            Tameness((curve.x, curve.y), curve.disks),
            finest=_NEAR_STOP,
            most_boxes=_MOST_EDGES,
        )
        narrow = boxes.chosen(boxes.halves < boxes.halves.max(initial=0) * 0.75)
        fractions = np.union1d(fractions, narrow.middles)
        while True:
            points, velocities = self.trace(side, fractions)
            if not np.isfinite(velocities).all():
                where = self.place(points[np.isfinite(velocities).argmin()])
                raise InputError(
                    f"the boundary is degenerate at {where}: side {side} has no finite velocity there"
                )
            # A probe off the middle, so that a wiggle cannot hide between equally spaced points.
            probes = self.trace(side, fractions[:-1] + 0.382 * np.diff(fractions))[1]
            turn = np.abs(np.angle(velocities[1:] * probes.conj())) + np.abs(
                np.angle(probes * velocities[:-1].conj())
            )
            bent = (
                ~(turn <= _TURN)
                & (np.abs(np.diff(points)) > _NEAR_STOP * self.scale)
                & (np.diff(fractions) > 1e-9)
            )
            if not bent.any():
                return fractions
            if len(fractions) > _MOST_EDGES:
                raise InputError(
                    f"side {side} of the boundary has too many bends; the limit is about 200 radians"
                )
            fractions = np.union1d(fractions, (fractions[:-1] + fractions[1:])[bent] / 2)

    @cached_property
    def following(self) -> Array:
        """The number of the next edge in the same loop."""
        following = np.arange(1, len(self.loop) + 1)
        last = np.flatnonzero(np.diff(self.loop, append=-1))
        following[last] = np.append(0, last[:-1] + 1)
        return following

    def _nearest_edges(self, points: Array) -> Array:
        """Find the nearest edge to each point. It is one with a near middle, unless a long one may pass nearer."""
        edges = np.zeros(len(points), int)
        unsure = np.arange(len(points))
        if len(points) * len(self.tail) > _PAIRS and len(self.tail) > _RIVALS:
            reach, rivals = self.nearest_edge(points, _RIVALS)
            distances = project(points[:, None], self.tail[rivals], self.head[rivals])[1]
            edges = rivals[unsure, distances.argmin(axis=1)]
            unsure = np.flatnonzero(distances.min(axis=1) > reach[:, -1] - self.lengths.max())
        for block in _blocks(len(unsure), len(self.tail)):
            edges[unsure[block]] = project(points[unsure[block], None], self.tail, self.head)[1].argmin(
                axis=1
            )
        return edges

    def clearance(self, points: Array) -> Array:
        """Compute the distance from the true boundary, positive inside the domain. That from a twin is rough."""
        if self.hull is not None:
            result = self.hull.clearance(points)
            tail = self.tail[self.is_twin]
            head = self.head[self.is_twin]
            for block in _blocks(len(points), len(tail)):
                distances = project(points[block, None], tail, head)[1].min(axis=1, initial=np.inf)
                result[block] = np.minimum(result[block], distances)
            return result
        edges = self._nearest_edges(points)
        sides = self.side[edges]
        fractions = (
            self.low[edges]
            + project(points, self.tail[edges], self.head[edges])[0] * (self.high - self.low)[edges]
        )
        slack = 2 * (self.high - self.low)[edges]
        low, high = np.maximum(fractions - slack, 0), np.minimum(fractions + slack, 1)
        for _ in range(4):
            feet, velocities = self.locate(sides, fractions)
            velocities = np.where(velocities == 0, (self.head - self.tail)[edges], velocities)  # at a cusp
            step = dot(points - feet, velocities) / np.abs(velocities) ** 2
            fractions = np.clip(fractions + step, low, high)
        normals = -1j * self.orientation[sides] * velocities / np.abs(velocities)
        offsets = points - feet
        distances = np.abs(dot(offsets, normals))
        # Beyond the end of a side, the sum of the two normals at the corner tells inside from outside.
        for end, neighbours in ((0, np.argsort(self.following)), (1, self.following)):
            beyond = (fractions == end) & (self.side[neighbours[edges]] != sides)
            normals[beyond] += self.normal[neighbours[edges[beyond]]]
            distances[beyond] = np.abs(offsets[beyond])
        return np.where(dot(offsets, normals) > 0, -distances, distances)

    def encloses(self, points: Array, loop: int | None = None) -> Array:
        """Whether the polygon (or one loop of it) encloses each point."""
        if self.hull is not None:
            return self.hull.encloses(points, loop)
        edges = slice(None) if loop is None else self.loop == loop
        return polygon_encloses(self.tail[edges], self.tail[self.following][edges], points)

    @cached_property
    def _raster(self) -> Raster:
        return Raster(self.tail, self.head, self.lower, 2 * self.size)

    def contains(self, points: Array, tolerance: float) -> Array:
        """Whether each point lies in the domain, or at most `tolerance` outside its true boundary."""
        if self.hull is not None:
            return self.hull.contains(points, tolerance)

        def exactly(points: Array) -> Array:
            # Only near the polygon may it disagree with the true boundary.
            inside = self.encloses(points)
            near = self._raster.near[self._raster.pixels(points)]
            if near.any():
                inside[near] = self.clearance(points[near]) >= -tolerance
            return inside

        return self._raster.classified(points, exactly)

    @property
    def lines(self) -> list[Array]:
        """The absolute positions along each slit and interface."""
        edges = (self.side == side for side in np.flatnonzero(self.twins > np.arange(len(self.twins))))
        return [
            np.append(self.tail[is_on_line], self.head[is_on_line][-1]) + self.origin for is_on_line in edges
        ]

    @cached_property
    def nearest_edge(self) -> Nearest:
        return Nearest(self.middle)

    def touches(self, points: Array, radii: Array) -> Array:
        """Whether disks meet the closed domain."""
        result = self.encloses(points)
        distances = self.nearest_edge(points)[0]
        unclear = (distances < radii + self.lengths.max()) & (distances > radii)
        result |= distances <= radii
        if unclear.any():
            result[unclear] = self.clearance(points[unclear]) >= -radii[unclear]
        return result

    @cached_property
    def curvature(self) -> Array:
        """The curvature at each edge; positive where the domain is convex."""
        turns = np.angle(
            self.locate(self.side, 0.25 * self.low + 0.75 * self.high)[1]
            * self.normal.conj()
            * -1j
            * self.orientation[self.side]
        )
        return np.where(self.straight, 0, 4 * turns * self.orientation[self.side] / self.lengths)

    def gaps(self, outward: bool) -> Array:
        """Find at the middle of each edge the diameter of the largest tangent disk that misses the boundary."""
        normal = self.normal * (1 if outward else -1)
        radii = np.full(len(self.middle), self.size)
        moving = np.arange(len(radii))
        for _ in range(_SHRINKINGS):
            distances, index = self.nearest_edge(self.middle[moving] + normal[moving] * radii[moving])
            inside = distances < 0.99 * radii[moving]
            moving = moving[inside]
            if not len(moving):
                break
            chords = self.middle[index[inside]] - self.middle[moving]
            radii[moving] = np.abs(chords) ** 2 / (2 * dot(chords, normal[moving]))
        return 2 * radii
