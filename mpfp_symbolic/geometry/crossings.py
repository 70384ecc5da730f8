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

_BITS = 320  # with which the sign of an exact number is read; enough to tell one of size _ZERO
_ZERO = 2.0**-256  # of its terms: an exact sum that is this small is zero
NEAR = 1e-11  # of the size of a shape: float64 cannot lay out cells in a narrower gap
_SLACK = 0.3  # of a chord: curves may cross this far beyond where their chords do
_PARALLEL = 1e-6  # the sine of the angle at which general curves are taken to lie on each other
# of a fraction of a side that is recognised as exact; users write no larger ones
_LARGEST_DENOMINATOR = 10_000


class Line(NamedTuple):
    point: sp.Expr
    direction: sp.Expr


class Circle(NamedTuple):
    center: sp.Expr
    radius: sp.Expr


def carrier(side: Side) -> Line | Circle | None:
    """Return the line or the circle on which a side lies; or None for a general curve."""
    if isinstance(side, Segment):
        return Line(side.ends[0], as_complex(side.velocity))
    return Circle(as_complex(side.center), side.radius) if isinstance(side, Arc) else None


def inner(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """Return the dot product of two exact complex numbers."""
    return sp.expand(sp.Add(*(u * v for u, v in zip(real_parts(a), real_parts(b)))))


def _size(value: sp.Expr) -> float:
    with arithmetic(_BITS) as ar:
        return float(ar.constant(value))


def _about(middle: sp.Expr, direction: sp.Expr, square: sp.Expr) -> list[sp.Expr]:
    """Return middle ± √square direction; the middle alone for curves that touch, or all but touch."""
    size = _size(square)
    if size <= -NEAR:
        return []
    if size < _ZERO:
        return [middle]
    return [middle + sign * sp.sqrt(square) * direction for sign in (1, -1)]


def meetings(first: Line | Circle, second: Line | Circle) -> list[sp.Expr]:
    """Find the exact common points of two lines or circles; none if the two are the same."""
    if isinstance(first, Circle) and isinstance(second, Line):
        first, second = second, first
    if isinstance(first, Line) and isinstance(second, Line):
        normal = sp.I * second.direction
        rate = inner(first.direction, normal)
        scale = DOUBLE.constant(first.direction * normal)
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
        length = inner(across, across)
        if _size(length / first.radius**2) < _ZERO:
            return []
        share = (first.radius**2 - second.radius**2 + length) / (2 * length)
        square = sp.expand(1 - share**2 * length / first.radius**2)
        found = _about(first.center + share * across, sp.I * across * first.radius / sp.sqrt(length), square)
    return [as_complex(real_parts(sp.expand(point))) for point in found]


def recognised(value: Any, ar: Arithmetic) -> Fraction | None:
    """Return the simple fraction that a number is, as closely as a fourfold root can be found; or None."""
    exact = fraction(value)
    simple = exact.limit_denominator(_LARGEST_DENOMINATOR)
    return simple if abs(simple - exact) < Fraction(1, 2 ** (ar.bits // 4)) else None


def parameter(side: Side, point: sp.Expr, where: Any, ar: Arithmetic) -> sp.Expr:
    """Return the t of a point at the fraction `where` of a side. It is exact on an arc, or at a simple fraction."""
    simple = recognised(where, ar)
    if simple is None and isinstance(side, Arc):
        angle = opening((sp.S.One, sp.S.Zero), real_parts(point - as_complex(side.center)))
        rough = DOUBLE.constant(side.t0 - angle) + DOUBLE.constant(side.t1 - side.t0) * float(where)
        return angle + 2 * sp.pi * round(rough / (2 * np.pi))
    return side.t0 + (side.t1 - side.t0) * sp.Rational(fraction(where) if simple is None else simple)


def _chord_crossings(first: tuple[Outline, int], second: tuple[Outline, int]) -> list[Array]:
    """Guess where two sides cross, as fractions of each, from the crossings of their chords."""
    (a, i), (b, j) = ((outline, np.flatnonzero(outline.side == side)) for outline, side in (first, second))
    along = (a.head - a.tail)[i, None]
    other = (b.head - b.tail)[j]
    offsets = b.tail[j] - a.tail[i, None]
    with DOUBLE:
        parts = [cross(offsets, chords) / cross(along, other) for chords in (other, along)]
        hits = np.nonzero((np.abs(parts[0] - 0.5) < 0.5 + _SLACK) & (np.abs(parts[1] - 0.5) < 0.5 + _SLACK))
    return [
        outline.low[edges] + part[hits] * (outline.high - outline.low)[edges]
        for outline, edges, part in ((a, i[hits[0]], parts[0]), (b, j[hits[1]], parts[1]))
    ]


def _newton(sides: list[Side], ar: Arithmetic, guesses: list[Array]) -> list[Array]:
    """Refine guesses at crossings by Newton's method. Keep those that converge to a crossing at an angle."""
    with ar:
        first, second = map(ar.array, guesses)
        gap = ar.constant(sides[1].ends[0] - sides[0].ends[0])
        is_settled = np.zeros(len(first), bool)
        for _ in range(ar.bits.bit_length() + 2):
            if not len(first):
                break
            a, u = sides[0].trace(ar, 0, first)
            b, v = sides[1].trace(ar, 0, second)
            turn = u * ar.conj(v)
            step = ar.imag((b + gap - a) * ar.conj(v)) / ar.imag(turn)
            first, second = first + step, second + ar.imag((b + gap - a) * ar.conj(u)) / ar.imag(turn)
            is_on_sides = (np.abs(DOUBLE.array(np.array([first, second])) - 0.5) < 0.5 + _SLACK).all(axis=0)
            turn = DOUBLE.array(turn)
            is_kept = is_on_sides & (abs(turn.imag) > _PARALLEL * abs(turn))
            first, second = first[is_kept], second[is_kept]
            is_settled = abs(DOUBLE.array(step[is_kept])) < NEAR
        return [first[is_settled], second[is_settled]]


def crossings(first: tuple[Outline, int], second: tuple[Outline, int], ar: Arithmetic) -> list[sp.Expr]:
    """Find the points at which two sides, or their continuations, cross. General curves must do so at an angle."""
    sides = [outline.sides[side] for outline, side in (first, second)]
    one, other = map(carrier, sides)
    if one and other:
        return meetings(one, other)
    rough = _newton(sides, DOUBLE, _chord_crossings(first, second))
    distinct = np.unique(np.round(rough[0], 9), return_index=True)[1]
    general = 1 if one else 0
    fractions = _newton(sides, ar, [part[distinct] for part in rough])[general]
    return [_point_at(sides[general], where, ar) for where in fractions]


def _point_at(side: Side, where: Any, ar: Arithmetic) -> sp.Expr:
    """Return the point at a fraction of a side: exactly if that fraction is simple, and else rounded."""
    simple = recognised(where, ar)
    if simple is not None:
        return as_complex((side.x, side.y)).subs(t, side.t0 + (side.t1 - side.t0) * sp.Rational(simple))
    with ar:
        value = side.trace(ar, 0, ar.array([where]))[0][0] + ar.constant(side.ends[0])
        return as_complex((sp.Rational(fraction(value.real)), sp.Rational(fraction(value.imag))))
