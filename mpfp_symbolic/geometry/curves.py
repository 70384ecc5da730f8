"""The sides of a domain: segments, circular arcs and parametrised curves, all exact."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from ..errors import InputError, public
from ..frozen import set_fields
from ..numerics.expressions.algebra import derivative, real_parts
from ..numerics.expressions.evaluation import evaluate_all, literal_bits, lost_bits
from ..numerics.expressions.intervals import Ball
from ..numerics.expressions.subdivision import MARGIN, Boxes
from ..numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import widened
from ..symbols import t
from ..text.expressions import (
    ExprLike,
    PointLike,
    as_complex,
    expression,
    floats_among,
    number,
    pair,
    point,
    positive_number,
    require_values,
)
from ..text.printer import brief

_MOST_STOPS = 4  # derivatives of a curve that may vanish at a cusp
_STANDSTILL = 1e-20  # of the usual speed; a cusp is located far better than that
_PROBES = np.array([0.137, 0.411, 0.793])  # fractions of a side with no symmetry between them


def curve_formula(value: ExprLike, what: str) -> sp.Expr:
    """Read an expression in t, for which `theta` may be written."""
    expr = expression(value, what, (t,), {"theta": t})
    require_values(what, expr)
    return expr


@dataclass(frozen=True)
class Side:
    """The curve (x(t), y(t)) for t from t0 to t1."""

    x: sp.Expr
    y: sp.Expr
    t0: sp.Expr
    t1: sp.Expr

    @cached_property
    def floats(self) -> frozenset[sp.Expr]:
        """The numbers of the side that were given as Python floats."""
        return frozenset()

    @cached_property
    def ends(self) -> tuple[sp.Expr, sp.Expr]:
        """The first and the last point, as complex numbers."""
        first, last = (as_complex((self.x.subs(t, end), self.y.subs(t, end))) for end in (self.t0, self.t1))
        if first.has(sp.zoo, sp.nan, sp.oo, -sp.oo) or last.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise InputError(f"the curve {brief((self.x, self.y))} is not finite at an end")
        return first, last

    @cached_property
    def velocity(self) -> tuple[sp.Expr, sp.Expr]:
        """The derivative with respect to the fraction of the side."""
        return derivative(self.x, t) * (self.t1 - self.t0), derivative(self.y, t) * (self.t1 - self.t0)

    @property
    def way(self) -> int:
        """1 if t rises along the side, and else -1."""
        return -1 if DOUBLE.constant(self.t1 - self.t0) < 0 else 1

    def tangent(self, end: int) -> tuple[sp.Expr, sp.Expr]:
        """Return a vector along the side at its first (0) or its last (1) point, even if the curve stops there."""
        where = (self.t0, self.t1)[end]
        dx, dy = (part.diff(t) * self.way for part in (self.x, self.y))
        speed = np.abs(self.trace(DOUBLE, 0, _PROBES)[1]).max() / abs(DOUBLE.constant(self.t1 - self.t0))
        for _ in range(_MOST_STOPS):
            if abs(DOUBLE.constant(as_complex((dx, dy)).subs(t, where))) > _STANDSTILL * speed:
                break
            dx, dy = (part.diff(t) * self.way * (-1) ** end for part in (dx, dy))
        return dx.subs(t, where), dy.subs(t, where)

    def part(self, start: sp.Expr, end: sp.Expr) -> Side:
        """Return the same curve between two fractions of it."""
        return self.between(*(self.t0 + (self.t1 - self.t0) * fraction for fraction in (start, end)))

    def between(self, t0: sp.Expr, t1: sp.Expr, ends: tuple[sp.Expr, sp.Expr] | None = None) -> Side:
        """Return the same curve between two values of t. `ends` are its points there, if known in a shorter form."""
        side = object.__new__(type(self))
        shape = {name: value for name, value in vars(self).items() if name in ("x", "y", "center", "radius")}
        set_fields(side, **shape, t0=t0, t1=t1)
        if ends:
            set_fields(side, ends=ends)
        return side

    def reversed(self) -> Side:
        return self.between(self.t1, self.t0, self.ends[::-1])

    def foot(self, ar: Arithmetic, end: int, offsets: Array, fractions: Array) -> tuple[Array, Array, Array]:
        """Project points onto the side, by Newton's method from guesses at the `fractions` of their nearest points.

        The points are `offsets` from one end. Return the fractions, the offsets from there, and the velocities there.
        """
        with ar:
            fractions = ar.array(fractions)
            steps = 1 if isinstance(self, Segment) else ar.bits.bit_length()
            for step in range(steps + 1):
                feet, velocities = self.trace(ar, end, fractions, closely=True)
                if step < steps:
                    moves = ar.real((offsets - feet) / velocities)
                    fractions = fractions + np.where(ar.finite(moves), moves, 0) * (-1 if end else 1)
                    fractions = ar.array(np.where(fractions < 0, 0, np.where(fractions > 1, 1, fractions)))
            return fractions, offsets - feet, velocities

    def disks(self, boxes: Boxes) -> dict[sp.Symbol, Ball]:
        """Return complex disks of t around these intervals of the fraction."""
        start = DOUBLE.constant(self.t0)
        span = DOUBLE.constant(self.t1 - self.t0)
        return {t: Ball(start + span * boxes.middles, MARGIN * abs(span) * boxes.halves)}

    @cached_property
    def _relative(self) -> tuple[tuple[sp.Expr, sp.Expr], ...]:
        """The coordinates relative to the first end, and to the last."""
        return tuple(
            (self.x - self.x.subs(t, end), self.y - self.y.subs(t, end)) for end in (self.t0, self.t1)
        )

    @cached_property
    def _guard(self) -> int:
        """The bits that the formulas of the curve lose to cancellation."""
        depth = literal_bits(self.x, self.y)
        return lost_bits(lambda ar: self._trace(ar, 0, _PROBES)[0], depth) or 0

    def _trace(self, ar: Arithmetic, end: int, fractions: Array) -> tuple[Array, Array]:
        with ar:
            start = ar.constant((self.t0, self.t1)[end])
            span = ar.constant(self.t1) - ar.constant(self.t0)
            where = {t: ar.array(fractions) * (-span if end else span) + start}
            parts = evaluate_all((*self._relative[end], *self.velocity), ar, where)
            if any(map(ar.is_complex, parts)):
                raise InputError(f"the curve {brief((self.x, self.y))} must be real")
            return ar.complex(*parts[:2]), ar.complex(*parts[2:])

    def trace(self, ar: Arithmetic, end: int, fractions: Array, closely: bool = False) -> tuple[Array, Array]:
        """Compute the points at `fractions` of the side from one end, relative to that end; and the velocities.

        With `closely`, offsets near the end are accurate relative to themselves, not to the side's length.
        """
        nearest = (
            np.min(DOUBLE.array(fractions), initial=1.0, where=DOUBLE.array(fractions) > 0)
            if closely
            else 1.0
        )
        wide = widened(ar, self._guard + (-math.log2(nearest) if nearest < 1e-3 else 0))
        offsets, velocities = self._trace(wide, end, fractions)
        with ar:
            return (offsets, velocities) if wide is ar else (ar.array(offsets), ar.array(velocities))

    @property
    def swept_area(self) -> sp.Expr:
        """The integral of x dy along the side."""
        return sp.Integral(self.x * self.y.diff(t), (t, self.t0, self.t1))


@public
class Segment(Side):
    """The straight side from the point `start` to the point `end`.

    >>> from mpfp_symbolic import Disk, Segment
    >>> len((Disk() - Segment((0, 0), (1, 0))).sides)  # a slit has two faces
    3
    """

    def __init__(self, start: PointLike, end: PointLike) -> None:
        start, end = pair(start, "the start of a segment"), pair(end, "the end of a segment")
        x0, y0 = point(start, "the start of a segment")
        x1, y1 = point(end, "the end of a segment")
        super().__init__(x0 + (x1 - x0) * t, y0 + (y1 - y0) * t, sp.S.Zero, sp.S.One)
        ends = as_complex((x0, y0)), as_complex((x1, y1))
        set_fields(self, ends=ends, velocity=(x1 - x0, y1 - y0), floats=floats_among(*start, *end))

    def trace(self, ar: Arithmetic, end: int, fractions: Array, closely: bool = False) -> tuple[Array, Array]:
        with ar:
            step = ar.complex(*map(ar.constant, self.velocity))
            return ar.array(fractions) * (-step if end else step), np.full(len(fractions), step)

    def tangent(self, end: int) -> tuple[sp.Expr, sp.Expr]:
        return self.velocity

    def between(self, t0: sp.Expr, t1: sp.Expr, ends: tuple[sp.Expr, sp.Expr] | None = None) -> Side:
        points = ends or [as_complex((self.x.subs(t, end), self.y.subs(t, end))) for end in (t0, t1)]
        return Segment(*map(real_parts, points))

    @property
    def swept_area(self) -> sp.Expr:
        return self.x.subs(t, sp.S.Half) * self.velocity[1]

    def __repr__(self) -> str:
        return "Segment({}, {})".format(*((self.x.subs(t, end), self.y.subs(t, end)) for end in (0, 1)))


@public
class Arc(Side):
    """The circular arc from the angle `start` to the angle `end`, in radians; clockwise if end < start.

    >>> from mpfp_symbolic import Arc, Domain, Segment
    >>> Domain([Segment((0, 0), (2, 0)), Arc((0, 0), 2, 0, "pi/2"), Segment((0, 2), (0, 0))]).area
    pi
    """

    center: tuple[sp.Expr, sp.Expr]
    radius: sp.Expr

    def __init__(self, center: PointLike, radius: ExprLike, start: ExprLike, end: ExprLike) -> None:
        center = pair(center, "the centre")
        x0, y0 = point(center, "the centre")
        r = positive_number(radius, "the radius")
        angles = number(start, "the start angle"), number(end, "the end angle")
        super().__init__(x0 + r * sp.cos(t), y0 + r * sp.sin(t), *angles)
        set_fields(self, center=(x0, y0), radius=r, floats=floats_among(*center, radius))

    def trace(self, ar: Arithmetic, end: int, fractions: Array, closely: bool = False) -> tuple[Array, Array]:
        with ar:
            span = ar.constant(self.t1 - self.t0)
            angle = (self.t0, self.t1)[end]
            spoke = ar.complex(*(ar.constant(self.radius * f(angle)) for f in (sp.cos, sp.sin)))
            angles = ar.array(fractions) * (-span if end else span)
            cos, sin = ar.call("cos", angles), ar.call("sin", angles)
            sag = np.where(cos > 0, -sin * sin / (abs(cos) + 1), cos - 1)  # with no cancellation
            return ar.complex(sag, sin) * spoke, ar.complex(-sin, cos) * (spoke * span)

    def tangent(self, end: int) -> tuple[sp.Expr, sp.Expr]:
        dx, dy = (a - b for a, b in zip(real_parts(self.ends[end]), self.center))
        return -dy * self.way, dx * self.way

    @property
    def swept_area(self) -> sp.Expr:
        primitive = (
            self.center[0] * self.radius * sp.sin(t) + self.radius**2 * (t + sp.sin(t) * sp.cos(t)) / 2
        )
        return primitive.subs(t, self.t1) - primitive.subs(t, self.t0)

    def __repr__(self) -> str:
        return f"Arc({self.center}, {self.radius}, {self.t0}, {self.t1})"


@public
class Curve(Side):
    """The curve (x(t), y(t)) for t in `interval`, which is (0, 2π) unless given.

    >>> from mpfp_symbolic import Curve, Domain, Segment
    >>> Domain([Curve("t", "t^2", (-1, 1)), Segment((1, 1), (-1, 1))]).area.doit()
    4/3
    """

    def __init__(
        self, x: ExprLike, y: ExprLike, interval: tuple[ExprLike, ExprLike] = (0, 2 * sp.pi)
    ) -> None:
        ends = (number(end, "an end of the interval") for end in pair(interval, "the interval"))
        super().__init__(curve_formula(x, "x(t)"), curve_formula(y, "y(t)"), *ends)

    def __repr__(self) -> str:
        return f"Curve({self.x}, {self.y}, ({self.t0}, {self.t1}))"
