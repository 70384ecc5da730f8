"""Several shapes drawn over each other: the edges between the points where they meet, and loops of those edges."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.conversion import fraction
from ..numerics.numbers.precision import arithmetic
from .crossings import NEAR, carrier, crossings, parameter, recognised
from .curves import Side
from .outline import BULGE, Outline, project

_WORKING_BITS = 400  # so that what is only computed still passes for exact where an angle is recognised
_SAME_BITS = 160  # points that agree so well are one; the breaks of data are found more closely
_PROBE = 0.4371  # a fraction of an edge at which nothing special happens
# fractions of an edge that show the way in which it leaves a vertex, on all scales
_RAY = np.geomspace(1e-12, 1e-2, 41)
_RAY_LENGTH = 1e-3  # of the shortest of those rays: far enough for the curvature to tell tangent ones apart
_Mark = tuple[Fraction, int, sp.Expr]  # on a side: the fraction, the vertex and the value of t


class Stretch(NamedTuple):
    """The part of a side of a shape between two fractions. `sense` is -1 if it runs against its edge."""

    shape: int
    side: int
    span: tuple[Fraction, Fraction]
    sense: int


class Edge(NamedTuple):
    """A curve between two vertices, with the sides of the shapes that run along it."""

    curve: Side
    vertices: tuple[int, int]
    stretches: list[Stretch]


class Half(NamedTuple):
    """An edge, walked forwards (1) or backwards (-1). It stands for what lies on the left."""

    edge: int
    sense: int


class Overlay:
    """The `edges` and vertices of several `shapes` that share the `origin`.

    Ends of sides may miss each other by `gap`. Points within `rounding` of each other, or of a side, are taken to
    meet; `gap` then grows to the largest such miss. The sides of the first shape are also cut at the fractions
    `cuts`, and every side at those of the exact `points` that lie on it. `inexact` is a place where a general curve is
    cut at a point that is not known exactly, but only to well beyond `bits` bits.
    """

    def __init__(
        self,
        shapes: Sequence[Outline],
        origin: sp.Expr,
        gap: float,
        rounding: float,
        bits: float = 0,
        cuts: Sequence[Sequence[Fraction]] = (),
        points: Sequence[sp.Expr] = (),
    ) -> None:
        self.shapes = shapes
        self.origin = origin
        self.size = min(s.size for s in shapes)
        self.inexact = ""
        self.gap = gap
        self._rounding = rounding
        spread = math.log2(max(abs(s.origin) + abs(s.hub) + s.size for s in shapes) / self.size)
        self.ar = arithmetic(bits + _WORKING_BITS + spread)
        self.points: list[sp.Expr] = []
        self._values: list[Any] = []
        self._rough = np.zeros(0, complex)
        self._sides = [(k, j) for k, shape in enumerate(shapes) for j in range(len(shape.sides))]
        self._boxes = np.array([self._box(*key) for key in self._sides])
        with self.ar as ar:
            self._same = ar.ldexp(ar.array([self.size]), -int(bits + _SAME_BITS))[0] + 4 * gap
            ends = [[self._vertex(end) for end in shapes[k].sides[j].ends] for k, j in self._sides]
            for point in points:
                self._vertex(point)
            marks = [[self._mark(side, where) for where in cut] for side, cut in zip(shapes[0].sides, cuts)]
            self._add_crossings()
            self.edges: list[Edge] = []
            self._joining: dict[frozenset[int], list[Edge]] = defaultdict(list)
            for number, (first, last) in enumerate(ends):
                self._add_edges(number, first, last, marks[number] if number < len(marks) else [])

    def _box(self, shape: int, side: int) -> list[float]:
        """Return the largest x, y, -x and -y of a side, with room for its bulge."""
        outline = self.shapes[shape]
        on_side = outline.side == side
        points = np.append(outline.tail[on_side], outline.head[on_side])
        room = BULGE * outline.lengths[on_side].max()
        return [(part * sign).max() + room for sign in (1, -1) for part in (points.real, points.imag)]

    def place(self, vertex: int) -> str:
        return self.shapes[0].place(self._rough[vertex])

    def _meets(self, miss: Any, where: complex) -> bool:
        """Whether points that `miss` each other by so much are one. A near miss is refused."""
        if self._same < abs(miss) <= self._rounding:
            self.gap = max(self.gap, float(abs(miss)))
            return True
        if self._same < abs(miss) < NEAR * self.size:
            raise InputError(
                f"two boundaries nearly meet at {self.shapes[0].place(where)}, but miss by {float(abs(miss)):.1g}. "
                "Give their points exactly, as text such as 'sqrt(2)/2', or let them overlap"
            )
        return bool(abs(miss) <= self._same)

    def _vertex(self, point: sp.Expr) -> int:
        """Return the number of the vertex at an exact point, which is added if it is new."""
        value = self.ar.constant(point - self.origin)
        for k in np.flatnonzero(np.abs(self._rough - complex(value)) < 2 * NEAR * self.size).tolist():
            if self._meets(self._values[k] - value, complex(value)):
                return k
        self.points.append(point)
        self._values.append(value)
        self._rough = np.append(self._rough, complex(value))
        return len(self.points) - 1

    def _mark(self, side: Side, where: Fraction) -> _Mark:
        part = side.part(sp.S.Zero, sp.Rational(where))
        return where, self._vertex(part.ends[1]), side.t0 + (side.t1 - side.t0) * sp.Rational(where)

    def _foot(self, shape: int, number: int, value: Any, strict: bool = True) -> tuple[Any, Any] | None:
        """Project a point onto a side. Return the fraction and the offset from there; or None if that is large."""
        outline = self.shapes[shape]
        ar = self.ar
        side = outline.sides[number]
        edges = np.flatnonzero(outline.side == number)
        parts, distances = project(np.array(complex(value)), outline.tail[edges], outline.head[edges])
        k = distances.argmin()
        bulge = 0 if outline.straight[edges[k]] else BULGE * outline.lengths[edges[k]]
        if distances[k] > 2 * NEAR * self.size + bulge:
            return None
        where = np.array([outline.low[edges[k]] + parts[k] * (outline.high - outline.low)[edges[k]]])
        for step_ar in (DOUBLE, ar) if strict else (DOUBLE,):
            offset = ar.array([value]) - ar.constant(side.ends[0] - self.origin)
            where, miss, _ = side.foot(step_ar, 0, step_ar.array(offset), where)
            if not abs(miss[0]) < 2 * NEAR * self.size:
                return None
        return where[0], miss[0]

    def _add_crossings(self) -> None:
        """Add a vertex wherever two sides cross. A shape has been checked against itself, but for its slits."""
        shapes, numbers = np.array(self._sides).T
        twins = np.concatenate([shape.twins for shape in self.shapes])
        for k, (shape, side) in enumerate(self._sides):
            overlaps = (self._boxes[:k] + np.roll(self._boxes[k], 2) >= 0).all(axis=1)
            others = overlaps & ((shapes != shape) | (twins >= 0) | (twins[k] >= 0))[:k]
            first_faces = ~((twins >= 0) & (twins < numbers))
            for j in np.flatnonzero(others & first_faces[:k] & first_faces[k]).tolist():
                pair = (shape, side), self._sides[j]
                first, second = ((self.shapes[owner], number) for owner, number in pair)
                for point in crossings(first, second, self.ar):
                    if all(self._foot(*key, self.ar.constant(point - self.origin), False) for key in pair):
                        self._vertex(point)

    def _add_edges(self, number: int, first: int, last: int, cuts: list[_Mark]) -> None:
        """Cut one side at the vertices that lie on it, and add its parts as edges."""
        shape, k = self._sides[number]
        side = self.shapes[shape].sides[k]
        rough = self._rough
        box = self._boxes[number]
        marks = [(Fraction(0), first, side.t0), (Fraction(1), last, side.t1), *cuts]
        near = box >= np.array([rough.real, rough.imag, -rough.real, -rough.imag]).T
        for vertex in set(np.flatnonzero(near.all(axis=1)).tolist()) - {mark[1] for mark in marks}:
            foot = self._foot(shape, k, self._values[vertex])
            if foot and self._meets(foot[1], rough[vertex]):
                marks.append(
                    (fraction(foot[0]), vertex, parameter(side, self.points[vertex], foot[0], self.ar))
                )
                if carrier(side) is None and recognised(foot[0], self.ar) is None:
                    self.inexact = self.place(vertex)
        for (low, tail, t0), (high, head, t1) in pairwise(sorted(marks, key=lambda mark: mark[0])):
            curve = side.between(t0, t1, (self.points[tail], self.points[head])) if len(marks) > 2 else side
            self._add(Edge(curve, (tail, head), [Stretch(shape, k, (low, high), 1)]))

    def probe(self, curve: Side) -> tuple[complex, complex]:
        """Return the local position of some point of a curve, and the velocity there."""
        offsets, velocities = curve.trace(DOUBLE, 0, np.array([_PROBE]))
        return offsets[0] + DOUBLE.constant(curve.ends[0] - self.origin), velocities[0]

    def _add(self, new: Edge) -> None:
        """Add an edge; or only its stretch, if it lies on an edge that is known."""
        known = self._joining[frozenset(new.vertices)]
        for edge in known:
            point, velocity = self.probe(new.curve)
            other = edge.stretches[0]
            foot = self._foot(other.shape, other.side, self.ar.constant(complex(point)), False)
            if foot and other.span[0] < foot[0] < other.span[1]:
                along = self.shapes[other.shape].trace(other.side, np.array([foot[0]]))[1][0]
                edge.stretches.append(
                    new.stretches[0]._replace(sense=1 if (velocity / along).real > 0 else -1)
                )
                return
        known.append(new)
        self.edges.append(new)

    @property
    def meet(self) -> bool:
        """Whether two shapes have a vertex in common."""
        visits = {
            (v, stretch.shape) for edge in self.edges for v in edge.vertices for stretch in edge.stretches
        }
        return len(visits) > len({vertex for vertex, _ in visits})

    def facing(self, half: Half, shape: int) -> list[Stretch]:
        """Return the sides of a shape that run along a half, and have their domain on its left."""
        orientation = self.shapes[shape].orientation
        return [
            stretch
            for stretch in self.edges[half.edge].stretches
            if stretch.shape == shape and orientation[stretch.side] * stretch.sense == half.sense
        ]

    def inside(self, shape: int) -> set[Half]:
        """Return the halves that have this shape on their left, whatever its slits."""
        outline = self.shapes[shape]
        found = set()
        probes = np.array([self.probe(edge.curve)[0] for edge in self.edges])
        for k, within in enumerate(((outline.hull or outline).clearance(probes) > 0).tolist()):
            walls = [
                stretch
                for stretch in self.edges[k].stretches
                if stretch.shape == shape and outline.twins[stretch.side] < 0
            ]
            senses = [outline.orientation[stretch.side] * stretch.sense for stretch in walls]
            if within and not walls:
                senses = [1, -1]
            found |= {Half(k, int(sense)) for sense in senses}
        return found

    def tail(self, half: Half) -> int:
        """Return the vertex at which a half begins."""
        return self.edges[half.edge].vertices[half.sense < 0]

    def _angles(self, halves: Sequence[Half]) -> list[float]:
        """Return the directions of halves that leave one vertex, at one short distance from it."""
        rays = [self.edges[k].curve.trace(DOUBLE, int(sense < 0), _RAY, True)[0] for k, sense in halves]
        radius = _RAY_LENGTH * min(abs(ray[-1]) for ray in rays)
        return [np.interp(radius, np.abs(ray), np.unwrap(np.angle(ray))) for ray in rays]

    def loops(self, halves: Iterable[Half]) -> list[list[Half]]:
        """Chain these halves into loops, each around one part of the plane. Each begins with its first edge."""
        waiting = dict.fromkeys(sorted(halves, key=lambda h: (h.edge, -h.sense)))
        leaving = defaultdict(list)
        loops = []
        for half in waiting:
            leaving[self.tail(half)].append(half)
        while waiting:
            half = next(iter(waiting))
            loop = []
            while half in waiting:
                del waiting[half]
                loop.append(half)
                back = Half(half.edge, -half.sense)
                choices = [other for other in leaving[self.tail(back)] if other != back] or [back]
                if len(choices) > 1:  # the first that lies clockwise from the way back
                    start, *angles = self._angles([back, *choices])
                    choices = [choices[int(np.argmin((start - np.array(angles)) % (2 * math.pi)))]]
                half = choices[0]
            loops.append(loop)
        return loops

    def walked(self, half: Half) -> Side:
        """Return the curve of a half, in its direction."""
        curve = self.edges[half.edge].curve
        return curve if half.sense > 0 else curve.reversed()

    def is_outer(self, loop: Sequence[Half]) -> bool:
        """Whether a loop runs around a part of the plane, rather than around a hole in it."""
        lone = [half for half in loop if Half(half.edge, -half.sense) not in loop]
        if not lone:
            return False
        outline = Outline([[self.walked(half) for half in lone]], self.origin)
        return bool(outline.senses[0] > 0)
