"""What the sum misses on one edge: the data on the boundary, or its neighbour across a ridge."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp
from flint import acb, arb, ctx

from .claims import coordinates
from .functions import enclosure
from .lines import Line
from .local import Local
from .series import ZERO, Series, lifted
from .shapes import Edge, below_or_near, highest, partition
from .substitution import Ladder, substituted
from .traces import Trace

_SPLITS = 2000  # of one edge, after which its bound stands as it is
_STALLED = 0.8  # a radius that keeps this share of itself when its piece is split is rounding
_MOST_ROUNDING = 2**16  # times the goal; a larger radius belongs to a piece that is still too long


class _Balls:
    """Sums up the series on the pieces of one edge, for `partition`."""

    def __init__(self, goal: arb) -> None:
        self._goal = goal
        self._before_split: dict[Edge, arb] = {}

    def __call__(self, piece: Edge, terms: list[Series], loose: arb = ZERO) -> arb:
        """Return a ball whose upper end bounds the sum of their sizes. Splitting would not remove its lower end."""
        size = sum((term.size for term in terms), ZERO)
        radius = sum((term.radius for term in terms), ZERO)
        before = self._before_split.get(piece, arb("inf"))
        self._before_split |= dict.fromkeys(piece.parts, radius)
        is_rounding = _STALLED * before < radius < _MOST_ROUNDING * self._goal
        lasting = (size - loose).max(0) + radius if is_rounding else (size - radius - loose).max(0)
        return lasting.union(size + radius + loose)


def on_boundary(local: Local, factor: sp.Expr, data: sp.Expr, turn: acb, edge: Edge, goal: arb) -> arb:
    """Bound |factor w - Re(turn data)| on an edge."""
    ball = _Balls(goal)

    def enclose(piece: Edge) -> arb:
        trace = Trace.of(piece.reversed() if piece.corners[0] is None else piece)
        F, g = (lifted(enclosure(expr, coordinates(trace.z))) for expr in (factor, data))
        w, loose, _ = local.on(trace)
        miss = (w * F - g * turn).real
        if trace.corner is not None:  # into Chebyshev's polynomials, whose coefficients do not cancel
            (miss,) = substituted([miss], Ladder(lifted(1)), Ladder(Series.of([0.25, 0.5, 0.25], (0, -1))))
        return ball(piece, [miss], loose * F.norm)

    with ctx.workprec(local.bits):
        return highest(edge.with_one_corner_each(), enclose, below_or_near(goal), "the data", _SPLITS)


class Jump(NamedTuple):
    """On a straight piece: bounds of the jump of w, of that of ∂w/∂n, and of a primitive of the latter."""

    ends: tuple[acb, acb]
    value: arb
    slope: arb
    primitive: arb


def across(left: Local, right: Local, edge: Edge, goal: arb) -> list[Jump]:
    """Bound the jumps on the pieces of a ridge."""
    jumps = {}
    ball = _Balls(goal)

    def enclose(piece: Edge) -> arb:
        trace = Trace.of(piece)
        step = piece.at(acb(piece.stop)) - piece.at(acb(piece.start))
        a, b = (local.on(trace, step.sgn() * acb(0, 1)) for local in (left, right))
        gap = a.w - b.w
        kink = a.slope - b.slope
        primitive = Line(arb(-1), arb(1)).integral(ZERO)(kink) * (abs(step) / 2)
        jumps[piece] = Jump(piece.ends, gap.norm, kink.norm, primitive.norm)
        return ball(piece, [gap, primitive])

    with ctx.workprec(max(left.bits, right.bits)):
        pieces = partition([edge], enclose, below_or_near(goal), "each function", _SPLITS)
    return [jumps[piece] for _, piece in pieces]
