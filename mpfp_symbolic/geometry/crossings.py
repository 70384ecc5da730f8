"""Where two sides meet: exactly for lines and circles, and by Newton's method for other curves."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..numerics.expressions.algebra import real_parts
from ..numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ..numerics.numbers.conversion import fraction
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..symbols import t
from ..text.expressions import as_complex
from .corners import opening
from .curves import Arc, Segment, Side
from .outline import Outline, cross

_BITS = 320
_ZERO = 2.0**-256  # of its terms: an exact sum that is this small is zero
NEAR = 1e-11  # of the size of a shape: float64 cannot lay out cells in a narrower gap
_SLACK = 0.3  # of a chord: curves may cross this far beyond where their chords do
_PARALLEL = 1e-6  # the sine of the angle at which general curves are taken to lie on each other
_LARGEST_DENOMINATOR = 10_000  # of a fraction of a side that is recognised as exact


class Line(NamedTuple):
    point: sp.Expr
    direction: sp.Expr


class Circle(NamedTuple):
    center: sp.Expr
    radius: sp.Expr


def carrier(side: Side) -> Line | Circle | None:
    if isinstance(side, Segment):
        return Line(side.ends[0], as_complex(side.velocity))
    return Circle(as_complex(side.center), side.radius) if isinstance(side, Arc) else None


def inner(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """The dot product of two exact complex numbers."""
    return sp.expand(sp.Add(*(u * v for u, v in zip(real_parts(a), real_parts(b)))))


def _size(value: sp.Expr) -> float:
    with arithmetic(_BITS) as ar:
        return float(ar.constant(value))


def _about(middle: sp.Expr, direction: sp.Expr, square: sp.Expr) -> list[sp.Expr]:
    """middle ± √square direction; the middle alone for curves that touch, or all but touch."""
    if -NEAR < (size := _size(square)) < _ZERO:
        return [middle]
    return [middle + sign * sp.sqrt(square) * direction for sign in (1, -1) if size > 0]


def meetings(first: Line | Circle, second: Line | Circle) -> list[sp.Expr]:
    """The common points; none if the two are the same."""
    if isinstance(first, Circle) and isinstance(second, Line):
        first, second = second, first
    if isinstance(first, Line) and isinstance(second, Line):
        normal = sp.I * second.direction
        rate, scale = inner(first.direction, normal), DOUBLE.constant(first.direction * normal)
        if abs(_size(rate)) <= _ZERO * abs(scale):
            return []
        found = [first.point + inner(second.point - first.point, normal) / rate * first.direction]
    elif isinstance(first, Line):
        assert isinstance(second, Circle)
        length = inner(first.direction, first.direction)
        middle = first.point + inner(second.center - first.point, first.direction) / length * first.direction
        square = 1 - inner(middle - second.center, middle - second.center) / second.radius**2
        found = _about(middle, first.direction * second.radius / sp.sqrt(length), square)
    else:
        assert isinstance(second, Circle)
        across = second.center - first.center
        if _size((length := inner(across, across)) / first.radius**2) < _ZERO:
            return []
        share = (first.radius**2 - second.radius**2 + length) / (2 * length)
        square = sp.expand(1 - share**2 * length / first.radius**2)
        found = _about(first.center + share * across, sp.I * across * first.radius / sp.sqrt(length), square)
    return [as_complex(real_parts(sp.expand(point))) for point in found]


def recognised(value: Any, ar: Arithmetic) -> Fraction | None:
    """The simple fraction that a number is, as closely as a fourfold root can be found."""
    exact = fraction(value)
    simple = exact.limit_denominator(_LARGEST_DENOMINATOR)
    return simple if abs(simple - exact) < Fraction(1, 2 ** (ar.bits // 4)) else None


def parameter(side: Side, point: sp.Expr, where: Any, ar: Arithmetic) -> sp.Expr:
    """The t of a point at the fraction `where` of a side. It is exact on an arc, or where the fraction is simple."""
    simple = recognised(where, ar)
    if simple is None and isinstance(side, Arc):
        angle = opening((sp.S.One, sp.S.Zero), real_parts(point - as_complex(side.center)))
        rough = DOUBLE.constant(side.t0 - angle) + DOUBLE.constant(side.t1 - side.t0) * float(where)
        return angle + 2 * sp.pi * round(rough / (2 * np.pi))
    return side.t0 + (side.t1 - side.t0) * sp.Rational(fraction(where) if simple is None else simple)


def _chord_crossings(first: tuple[Outline, int], second: tuple[Outline, int]) -> list[Array]:
    """The fractions of both sides, about."""
    (a, i), (b, j) = ((outline, np.flatnonzero(outline.side == side)) for outline, side in (first, second))
    along, other, offsets = (a.head - a.tail)[i, None], (b.head - b.tail)[j], b.tail[j] - a.tail[i, None]
    with DOUBLE:
        parts = [cross(offsets, own) / cross(along, other) for own in (other, along)]
        hits = np.nonzero((np.abs(parts[0] - 0.5) < 0.5 + _SLACK) & (np.abs(parts[1] - 0.5) < 0.5 + _SLACK))
    return [
        outline.low[edges] + part[hits] * (outline.high - outline.low)[edges]
        for outline, edges, part in ((a, i[hits[0]], parts[0]), (b, j[hits[1]], parts[1]))
    ]


def _newton(sides: list[Side], ar: Arithmetic, fractions: list[Array]) -> list[Array]:
    """Those that converge to a crossing at an angle."""
    with ar:
        fractions, gap = (
            [ar.array(own) for own in fractions],
            ar.constant(sides[1].ends[0] - sides[0].ends[0]),
        )
        for _ in range(ar.bits.bit_length() + 2):
            (a, u), (b, v) = (side.trace(ar, 0, own) for side, own in zip(sides, fractions))
            turn = u * ar.conj(v)
            steps = [ar.imag((b + gap - a) * ar.conj(own)) / ar.imag(turn) for own in (v, u)]
            fractions = [own + step for own, step in zip(fractions, steps)]
            rough, turn = DOUBLE.array(np.array(fractions)), DOUBLE.array(turn)
            kept = (np.abs(rough - 0.5) < 0.5 + _SLACK).all(axis=0) & (abs(turn.imag) > _PARALLEL * abs(turn))
            fractions, settled = [own[kept] for own in fractions], abs(DOUBLE.array(steps[0][kept])) < NEAR
            if not kept.any():
                break
        return [own[settled] for own in fractions]


def crossings(first: tuple[Outline, int], second: tuple[Outline, int], ar: Arithmetic) -> list[sp.Expr]:
    """Points at which two sides, or their continuations, cross. General curves must do so at an angle."""
    sides = [outline.sides[side] for outline, side in (first, second)]
    one, other = map(carrier, sides)
    if one and other:
        return meetings(one, other)
    if not len((rough := _chord_crossings(first, second))[0]) or not len(
        (rough := _newton(sides, DOUBLE, rough))[0]
    ):
        return []
    distinct = np.unique(np.round(rough[0], 9), return_index=True)[1]
    side, k = (sides[1], 1) if one else (sides[0], 0)
    return [
        as_complex((side.x, side.y)).subs(t, side.t0 + (side.t1 - side.t0) * sp.Rational(simple))
        if (simple := recognised(where, ar)) is not None
        else _rounded_point(side, where, ar)
        for where in _newton(sides, ar, [own[distinct] for own in rough])[k]
    ]


def _rounded_point(side: Side, where: Any, ar: Arithmetic) -> sp.Expr:
    with ar:
        value = side.trace(ar, 0, ar.array([where]))[0][0] + ar.constant(side.ends[0])
        return as_complex((sp.Rational(fraction(value.real)), sp.Rational(fraction(value.imag))))
