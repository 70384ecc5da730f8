"""A coarse triangulation of a domain, in float64."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..errors import OutOfReachError
from ..numerics.arithmetic import DOUBLE, Array
from .corners import Corner
from .domain import Domain

_GRADING = 0.7  # how fast the size of the triangles may grow along the boundary
_SHRINKING = 0.35  # from one layer at a corner to the next
_SKINNY = 1.6  # the circumradius over the shortest edge
_JITTER = 1e-5  # of the local size; it keeps four points off one circle
_MOST_SPLITS = 30


class Mesh(NamedTuple):
    """Triangles run anticlockwise. Boundary edge e joins the vertices edges[e] with the domain on its left,
    and covers the fractions spans[e] of the side sides[e]."""

    vertices: Array
    triangles: Array
    edges: Array
    sides: Array
    spans: Array


class _Delaunay:
    """Bowyer and Watson's insertion, inside a large triangle with the vertices 0, 1 and 2."""

    def __init__(self, hub: complex, size: float) -> None:
        self.true = [hub + 12 * size * np.exp(2j * np.pi * (k / 3 + 0.02)) for k in range(3)]
        self.points = list(self.true)
        self.triangles = [(0, 1, 2)]
        self.centers, self.radii = np.full(64, hub), np.zeros(64)
        self.radii[0] = 12 * size

    def insert(self, point: complex, size: float) -> int:
        new = len(self.points)
        self.true.append(point)
        point = complex(point + _JITTER * size * np.exp(1j * new * new))
        self.points.append(point)
        slots = np.flatnonzero(np.abs(self.centers - point) < self.radii).tolist()
        edges = {(t[k - 1], t[k]) for t in map(self.triangles.__getitem__, slots) for k in range(3)}
        for a, b in sorted(edge for edge in edges if edge[::-1] not in edges):
            if not slots:
                slots.append(len(self.triangles))
                self.triangles.append((a, b, new))
                if slots[0] == len(self.radii):
                    self.centers, self.radii = np.tile(self.centers, 2), np.append(self.radii, 0 * self.radii)
            slot, u, v = slots.pop(), self.points[a] - point, self.points[b] - point
            offset = (u * abs(v) ** 2 - v * abs(u) ** 2) / (2j * (u * v.conjugate()).imag)
            self.triangles[slot], self.centers[slot], self.radii[slot] = (
                (a, b, new),
                point + offset,
                abs(offset),
            )
        return new


def _sizes(domain: Domain, size: float, bend: float) -> Array:
    """For each edge of the outline: small where the boundary bends, and where a bend is near another side."""
    outline = domain.outline
    following = outline.following
    turn = np.abs(np.angle(outline.normal[following] / outline.normal)) * (
        outline.side[following] == outline.side
    )
    curvature = np.maximum(turn / outline.lengths, 1e-3 / size)
    sizes = np.minimum(
        np.minimum(bend / curvature, size), bend * 3 * np.sqrt(outline.free_radius(False) / curvature)
    )
    return outline.graded(sizes, _GRADING)


def _breaks(domain: Domain, size: float, bend: float, layers: Mapping[Corner, int]) -> list[Array]:
    outline, density, breaks = domain.outline, 1 / _sizes(domain, size, bend), []
    for side, count in enumerate(np.bincount(outline.side, density * outline.lengths)):
        count = max(math.ceil(count - 0.2), 1 if outline.straight[outline.side == side].all() else 3)
        breaks.append(outline.spread(side, density, np.linspace(0, 1, count + 1)))
    for corner, count in layers.items():
        ends = domain.ends_at(corner)
        reach = min(
            abs(end - breaks[side][-2 if end else 1]) * outline.side_lengths[side] for side, end in ends
        )
        for side, end in ends:
            near = reach / outline.side_lengths[side] * _SHRINKING ** np.arange(1, count + 1)
            breaks[side] = np.union1d(breaks[side], abs(end - near))
    return breaks


def triangulate(domain: Domain, size: float, bend: float, layers: Mapping[Corner, int]) -> Mesh:
    """Edges are about `size` long and turn by at most `bend` radians. `layers` of smaller ones ring a corner."""
    outline = domain.outline
    net, breaks = _Delaunay(outline.hub, outline.size), _breaks(domain, size, bend, layers)
    pieces: list[tuple[int, int, int, float, float]] = []
    for loop in range(len(domain.loops)):
        spans = [
            (side, low, high)
            for side in np.flatnonzero(outline.loop_of_side == loop).tolist()
            for low, high in zip(breaks[side], breaks[side][1:])
        ]
        sides, lows, _ = map(np.array, zip(*spans))
        points = outline.locate(sides, lows)[0]
        gaps = np.abs(points - np.roll(points, 1))
        numbers = [net.insert(point, gap) for point, gap in zip(points, np.minimum(gaps, np.roll(gaps, -1)))]
        for a, b, (side, low, high) in zip(numbers, numbers[1:] + numbers[:1], spans):
            pieces.append(
                (a, b, side, low, high) if outline.orientation[side] > 0 else (b, a, side, high, low)
            )
    for _ in range(_MOST_SPLITS):
        present = {(t[k - 1], t[k]) for t in net.triangles for k in range(3)}
        if not (missing := [piece for piece in pieces if piece[:2] not in present]):
            break
        for a, b, side, low, high in missing:
            half = (low + high) / 2
            new = net.insert(outline.trace(side, np.array([half]))[0][0], abs(net.true[a] - net.true[b]))
            pieces.remove((a, b, side, low, high))
            pieces += [(a, new, side, low, half), (new, b, side, half, high)]
        if len(pieces) > 20 * len(outline.tail):
            break
    if missing:
        raise OutOfReachError("the domain is too narrow to be triangulated")
    edges = np.array([piece[:2] for piece in pieces])
    triangles = _filled(net, edges, size)
    rest = np.array([piece[2:] for piece in pieces])
    return Mesh(np.array(net.true), triangles, edges, rest[:, 0].astype(int), rest[:, 1:])


def _filled(net: _Delaunay, edges: Array, size: float) -> Array:
    """Insert the circumcentres of large and skinny triangles, if they keep off the boundary; return those inside."""
    tail, head = np.array(net.points)[edges].T

    def inside(points: Array) -> Array:
        with DOUBLE:
            return np.angle((head - points[:, None]) / (tail - points[:, None])).sum(axis=1) > np.pi

    while True:
        triangles = np.array(net.triangles)
        corners, count = np.array(net.points)[triangles], len(triangles)
        kept, centers, radii = (
            inside(corners.mean(axis=1)),
            net.centers[:count].copy(),
            net.radii[:count].copy(),
        )
        shortest = np.abs(corners - np.roll(corners, 1, axis=1)).min(axis=1)
        poor = np.flatnonzero(kept & (radii > np.minimum(0.68 * size, _SKINNY * shortest)))
        clear = (np.abs(centers[poor, None] - (head + tail) / 2) > 0.51 * np.abs(head - tail)).all(axis=1)
        poor = poor[clear & inside(centers[poor])]
        if not len(poor):
            return triangles[kept]
        for k in poor[np.argsort(-radii[poor])].tolist():
            if net.centers[k] == centers[k] and not _removes_edge(net, centers[k], edges):
                net.insert(centers[k], radii[k])
        if len(net.triangles) == count:
            return triangles[kept]


def _removes_edge(net: _Delaunay, point: complex, edges: Array) -> bool:
    """Whether inserting `point` would take away the triangles on both sides of a boundary edge."""
    lost = [
        net.triangles[k] for k in np.flatnonzero(np.abs(net.centers - point) < net.radii * 1.001).tolist()
    ]
    own = {(t[k - 1], t[k]) for t in lost for k in range(3)}
    return any((b, a) in own and (edges[edges[:, 0] == a, 1] == b).any() for a, b in own)
