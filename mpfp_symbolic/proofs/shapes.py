"""Edges and boxes that can be halved, what can be proved about their places, and bounds by subdivision."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce
from itertools import combinations, count
from typing import Any, TypeVar

import sympy as sp
from flint import acb, arb, fmpq

from ..errors import NotProvedError
from ..symbols import t
from .functions import enclosure
from .series import Unresolved

_DEEPEST = 64  # halvings, after which a place that still has no enclosure counts as singular
_MOST_SPLITS = 20_000  # after which a bound stands as it is; they take about a second
_LOOSE = 1.5  # a bound may exceed the largest value that was seen by this factor
_GRADING = fmpq(1, 6)  # of an edge, the part at a corner. A logarithm still has a short series on the rest
_FAIR = 4  # times its length, which a hull may span before it is made from those of the parts
_FAIR_DEPTH = 8  # halvings, after which any finite hull will do
# a range exceeds that of the domain by about one part in this many, which hardly lengthens a series
TIGHT = 128
Part = TypeVar("Part", "Edge", "Box")


@lru_cache(maxsize=1024)
def _derivative(path: sp.Expr) -> sp.Expr:
    return path.diff(t)


def _extent(ball: acb) -> arb:
    return (ball.real.rad() + ball.imag.rad()).mid() if ball.is_finite() else arb("inf")


@dataclass(frozen=True, eq=False)
class Edge:
    """The curve z = `path`, for t from `start` to `stop`. Edges meet where their `nodes` have the same name.

    It is a part of that `side` of the domain, or with none a straight interior edge between two cells.
    """

    path: sp.Expr
    start: fmpq
    stop: fmpq
    nodes: tuple[Hashable, Hashable]
    side: int | None = None
    depth: int = 0
    corners: tuple[Any, Any] = (None, None)  # the ends at which a function is singular
    constants: dict[sp.Symbol, acb] = field(default_factory=dict)  # balls for other symbols of the path

    def at(self, parameter: Any) -> Any:
        return enclosure(self.path, self.constants | {t: parameter})

    def slope(self, parameter: Any) -> Any:
        """Enclose dz/dt."""
        return enclosure(_derivative(self.path), self.constants | {t: parameter})

    def reversed(self) -> Edge:
        return replace(
            self, start=self.stop, stop=self.start, nodes=self.nodes[::-1], corners=self.corners[::-1]
        )

    def with_one_corner_each(self) -> tuple[Edge, ...]:
        return (self,) if None in self.corners else self.parts

    @cached_property
    def ends(self) -> tuple[acb, acb]:
        return self.at(acb(self.start)), self.at(acb(self.stop))

    @cached_property
    def hull(self) -> acb:
        return self.at(acb(self.start).union(acb(self.stop)))

    @cached_property
    def velocity(self) -> acb:
        return self.slope(acb(self.start).union(acb(self.stop))) * (self.stop - self.start)

    @cached_property
    def fair_hull(self) -> acb:
        """A hull that is not much larger than the edge. That of a whole curve may be far too large, or infinite."""
        first, second = self.parts
        length = sum(abs(part.ends[1] - part.ends[0]) for part in self.parts)
        if self.hull.is_finite() and (_extent(self.hull) < _FAIR * length or self.depth > _FAIR_DEPTH):
            return self.hull
        if self.depth > _DEEPEST:
            raise NotProvedError(f"each side must be analytic, and one has no enclosure near {place(self)}")
        return first.fair_hull.union(second.fair_hull)

    @cached_property
    def parts(self) -> tuple[Edge, Edge]:
        """Its two halves; or next to one corner, a short part there and the rest."""
        at_start, at_stop = (corner is not None for corner in self.corners)
        share = fmpq(1, 2)
        if at_start != at_stop:
            share = _GRADING if at_start else 1 - _GRADING
        middle = self.start + (self.stop - self.start) * share
        node = object()
        deeper = replace(self, depth=self.depth + 1)
        return (
            replace(deeper, stop=middle, nodes=(self.nodes[0], node), corners=(self.corners[0], None)),
            replace(deeper, start=middle, nodes=(node, self.nodes[1]), corners=(None, self.corners[1])),
        )


def place(where: Edge | Box | sp.Expr) -> str:
    point = complex(
        where.ends[0] if isinstance(where, Edge) else where.center if isinstance(where, Box) else where
    )
    return f"({round(point.real, 12) + 0:.6g}, {round(point.imag, 12) + 0:.6g})"


def winding(edges: Sequence[Edge], ball: acb) -> int | None:
    """Find the winding number of closed curves around every point of the ball; None if they may meet it.

    A piece whose hull misses the ball can be replaced by its chord.
    """
    total = arb(0)
    pending = list(edges)
    point = ball.mid()
    while pending:
        edge = pending.pop()
        if edge.hull.is_finite() and not edge.hull.overlaps(ball):
            total += ((edge.ends[1] - point) / (edge.ends[0] - point)).arg()
        elif _extent(edge.hull) < _extent(ball) or edge.depth > _DEEPEST:
            return None
        else:
            pending += edge.parts
    turns = (total / (2 * arb.pi())).unique_fmpz()
    return None if turns is None else int(turns)


def is_outside(edges: Sequence[Edge], ball: acb) -> bool:
    """Whether it is proved that the whole ball lies outside the region within these closed curves."""
    turns = winding(edges, ball)
    return turns is not None and turns % 2 == 0


def _advance(*edges: Edge) -> bool:
    """Whether all move forwards in one direction."""
    direction = sum((edge.velocity.mid().sgn() for edge in edges), acb(0)).mid().conjugate()
    return all((edge.velocity * direction).real > 0 for edge in edges)


def _are_apart(*pair: Edge) -> bool:
    """Whether they are shown to share no point but a node. At a cusp that never ends."""
    pending = [pair]
    for _ in range(_MOST_SPLITS):
        if not pending:
            return True
        a, b = sorted(pending.pop(), key=lambda edge: _extent(edge.hull))
        follow = a.nodes[1] == b.nodes[0] or b.nodes[1] == a.nodes[0]
        may_meet = not b.hull.is_finite() or a.hull.overlaps(b.hull)
        if may_meet and not (follow and _advance(a, b)):
            pending += [(a, part) for part in b.parts]
    return False


def _is_simple(edge: Edge) -> bool:
    return _advance(edge) or (
        edge.depth < _DEEPEST and all(map(_is_simple, edge.parts)) and _are_apart(*edge.parts)
    )


def runs_anticlockwise(edges: Sequence[Edge]) -> bool:
    """Whether closed curves wind once around some point to the left of the first edge."""
    half = edges[0].parts[0]
    tangent = half.slope(acb(half.stop)) * (half.stop - half.start)
    step = tangent.mid().sgn() * abs(half.ends[1] - half.ends[0]) * acb(0, 1)
    return any(winding(edges, (half.ends[1] + step / 2**k).mid()) == 1 for k in range(2, _DEEPEST // 2, 2))


def is_cell(edges: Sequence[Edge]) -> bool:
    """Whether they form one closed curve that does not meet itself, and has its inside on the left."""
    following = dict(edge.nodes for edge in edges)
    node = edges[0].nodes[0]
    visited = set()
    while node in following and node not in visited:
        visited.add(node)
        node = following[node]
    if node != edges[0].nodes[0] or len(visited) != len(edges):
        return False
    simple = all(map(_is_simple, edges)) and all(_are_apart(*pair) for pair in combinations(edges, 2))
    return simple and runs_anticlockwise(edges)


@dataclass(frozen=True, eq=False)
class Box:
    """A square that may meet the region within the `edges`. Its parts are those of its quarters that may."""

    edges: Sequence[Edge]
    center: acb
    half: arb
    depth: int = 0

    @classmethod
    def around(cls, edges: Sequence[Edge]) -> Box:
        hull = reduce(acb.union, (edge.fair_hull for edge in edges))
        return cls(edges, hull.mid(), (hull.real.rad().max(hull.imag.rad())).upper())

    @cached_property
    def hull(self) -> acb:
        return self.center + acb(arb(0, self.half), arb(0, self.half))

    @cached_property
    def turns(self) -> int | None:
        return winding(self.edges, self.hull)

    @cached_property
    def parts(self) -> list[Box]:
        half = self.half / 2
        corners = (acb(1, 1), acb(1, -1), acb(-1, 1), acb(-1, -1))
        quarters = (Box(self.edges, self.center + corner * half, half, self.depth + 1) for corner in corners)
        return [box for box in quarters if box.turns is None or box.turns % 2]


def partition(
    parts: Iterable[Part],
    enclose: Callable[[Part], arb],
    enough: Callable[[arb], arb],
    what: str,
    most_splits: int = _MOST_SPLITS,
) -> list[tuple[arb, Part]]:
    """Bound a function from above on each member of a partition, which is refined where the bounds are largest.

    That ends when none exceeds `enough` of the largest lower end, or after `most_splits`. So the lower ends, and
    `enough`, only decide how tight the bounds are.
    """
    heap: list[tuple[arb, int, Part]] = []
    best = arb("-inf")
    numbers = count(0, -1)
    for splits in count():
        for part in parts:
            try:
                ball = enclose(part)
            except Unresolved:
                ball = arb("nan")
            best = max(best, ball.lower()) if ball.is_finite() else best
            heapq.heappush(heap, (-ball.upper() if ball.is_finite() else arb("-inf"), next(numbers), part))
        top, _, part = heap[0]
        if not top.is_finite() and (part.depth > _DEEPEST or splits >= most_splits):
            raise NotProvedError(f"{what} must be analytic, and has no enclosure near {place(part)}")
        if top.is_finite() and (-top <= enough(best) or splits >= most_splits):
            break
        parts = heapq.heappop(heap)[2].parts
    return [(-top, part) for top, _, part in heap]


def highest(
    parts: Iterable[Part],
    enclose: Callable[[Part], arb],
    enough: Callable[[arb], arb],
    what: str,
    most_splits: int = _MOST_SPLITS,
) -> arb:
    """Return the largest bound of that `partition`."""
    return max(bound for bound, _ in partition(parts, enclose, enough, what, most_splits))


def below_or_near(goal: arb) -> Callable[[arb], arb]:
    """Return the rule that a bound is good enough if it is below the goal, or near the largest value."""
    return lambda largest_value: max(goal.mid(), (largest_value * _LOOSE).mid())


def farthest(edges: Sequence[Edge], function: Callable[[acb], arb], tolerance: arb) -> arb:
    """Bound a function of z on the edges from above, within about the tolerance."""
    return highest(edges, lambda edge: function(edge.hull), lambda best: best + tolerance, "the boundary")


def extents(edges: Sequence[Edge], function: Callable[[acb], acb]) -> list[list[arb]]:
    """Bound -v and v from above, by at least 0, for the real and the imaginary part v of an analytic function of z.

    They hold on the edges, and so within them.
    """
    size = highest(edges, lambda edge: abs(function(edge.hull)), lambda best: 2 * best, "the boundary")

    def bound(turn: acb) -> arb:
        return farthest(edges, lambda point: (function(point) * turn).real, size / TIGHT).max(0)

    return [[bound(-turn), bound(turn)] for turn in (acb(1), acb(0, -1))]
