"""The kinks, jumps, poles and narrow features of a function along one side.

An expression is enclosed, so that none escapes. A Python function can only be sampled.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.curves import Side
from ..geometry.domain import Domain
from ..geometry.sampling import Run, is_smooth_loop, realise
from ..limits import MAX_BREAKS
from ..numerics.approximation import chebyshev
from ..numerics.expressions.algebra import PIECEWISE, real_parts, vanishes
from ..numerics.expressions.evaluation import evaluate, literal_bits
from ..numerics.expressions.intervals import Ball, Balls, Interval, Intervals
from ..numerics.expressions.subdivision import (
    MARGIN,
    Boxes,
    Tameness,
    between,
    is_featureless,
    joined,
    subdivide,
)
from ..numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ..numerics.numbers.conversion import as_size, export, fraction
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..symbols import nx, ny, t, x, y
from .branches import one_branch, singular_places, switches
from .data import Datum
from .zeros import TooManyZeros, Zeros, simplest, zeros

_FIRST_BOXES = 16  # on a side; arrays of so many cost no more than one box
_SIGN_BOX = 2.0**-20  # of a side: the smallest box on which a sign is looked for
_MOST_BOXES = 4096  # undecided at once; beyond that, the enclosures are too coarse to be of use
_INSIDE = Fraction(4371, 10000)  # a fraction of a side at which nothing special happens
_END_ZONE = 8  # boxes within this many of their own widths from a singular end only show that end
# On the whole boundary; in each box; of the nodes over a box.
# A Python function is sampled by Chebyshev series in boxes.
_SAMPLED_BOXES = 256  # on the whole boundary at first; each node is a call of the function
_NODES = 16  # in each box
_OVERLAP = 1.25  # of the nodes over their box, so that a break at its end shows too
_SAMPLED_TAIL = 2.0**-42  # of the size of a function: a Chebyshev coefficient that may be rounding
# Bits of distance from a break, over which a pole or a logarithm keeps growing.
_APPROACH = (
    30.0,
    60.0,
    120.0,
)
_MOST_ROOT = 12  # the highest n for which data in powers of 1/n gets functions; they are 4n for each order
_SIGN_BITS = 128  # with which the sign of a switch is read, besides those that its numbers can cancel


class Survey(NamedTuple):
    """The narrow features of one function on one side.

    `narrow` holds intervals of the fraction, each about as wide as a feature in it. `rough` says for both ends
    whether the function fails to be analytic there. It `is_sure` if no feature can have been missed.
    """

    narrow: Boxes
    rough: tuple[bool, bool]
    is_sure: bool


_NO_BOXES = Boxes(np.zeros(0), np.zeros(0))


@lru_cache(maxsize=256)
def _course(side: Side) -> dict[sp.Symbol, sp.Expr]:
    """Return x and y of a side as functions of t, which now is the fraction of the side; and its parameter."""
    where = {t: side.t0 + (side.t1 - side.t0) * t}
    return where | {x: side.x.xreplace(where), y: side.y.xreplace(where)}


def _along(expr: sp.Expr, domain: Domain, number: int) -> sp.Expr:
    """Write an expression on one side as a function of t, which now is the fraction of the side."""
    side = domain.sides[number]
    values = _course(side)
    if expr.has(nx, ny):
        dx, dy = (
            part.xreplace({t: values[t]}) * int(domain.outline.orientation[number]) for part in side.velocity
        )
        values = values | {nx: dy / sp.sqrt(dx**2 + dy**2), ny: -dx / sp.sqrt(dx**2 + dy**2)}
    return expr.xreplace(values).replace(lambda part: part.is_Add and part.has(sp.sin), _constant_or_same)


def _constant_or_same(total: sp.Expr) -> sp.Expr:
    """Return the value of a sum if cos² + sin² = 1 makes it constant, as it does r² on a circle; else the sum itself.

    An enclosure cannot see that, and would find features of every width in log r.
    """
    squares = (power for power in total.atoms(sp.Pow) if power.exp == 2 and isinstance(power.base, sp.sin))
    reduced = total.xreplace({square: 1 - sp.cos(*square.base.args) ** 2 for square in squares})
    return reduced if reduced.is_number else total


def _values(datum: Datum, ar: Arithmetic, fractions: Array) -> Array:
    """Evaluate a datum at fractions of its side. On a smooth loop they may go on beyond 0 and 1."""
    is_loop = is_smooth_loop(datum.domain, datum.side)
    wrapped = fractions - np.floor(DOUBLE.array(fractions)) if is_loop else fractions
    return datum.values(realise(datum.domain, ar, [Run(datum.side, 0, wrapped)]), checked=False)


def _require_defined(datum: Datum, fractions: Array, values: Array) -> None:
    """Refuse a datum that has no value at several nodes of one box, and not only in float64."""
    missing = ~np.isfinite(values)
    if missing.sum(axis=0).max() > 1:
        box = missing.sum(axis=0).argmax()
        wrapped = fractions[missing[:, box], box] % 1
        with arithmetic(2 * DOUBLE.bits) as ar:
            datum.values(realise(datum.domain, ar, [Run(datum.side, 0, wrapped)]))


def _sampled(datum: Datum) -> tuple[Boxes, Boxes]:
    """Sample a datum. Return the boxes that had to be narrowed for a series to converge, and those where none does."""
    lengths = datum.domain.outline.side_lengths
    nodes, transform = chebyshev.grid(DOUBLE, _NODES)
    start = between(np.linspace(0, 1, 5 + int(_SAMPLED_BOXES * lengths[datum.side] / lengths.sum())))
    size = 0.0
    tail = _SAMPLED_TAIL * (2**datum.domain.guard if datum.only_doubles else 1)

    def converges(boxes: Boxes) -> Array:
        nonlocal size
        reach = _OVERLAP * boxes.halves
        middles = (
            boxes.middles
            if is_smooth_loop(datum.domain, datum.side)
            else np.clip(boxes.middles, reach, 1 - reach)
        )
        with DOUBLE:
            fractions = middles + np.outer(nodes, reach)
            values = _values(datum, DOUBLE, fractions.ravel()).reshape(_NODES, -1)
            _require_defined(datum, fractions, values)
            size = np.abs(values[np.isfinite(values)]).max(initial=size)
            # The rounding of a point changes the value in proportion to the slope.
            noise = np.minimum(np.ptp(np.abs(values), axis=0) * 2.0**-48 / boxes.halves, size / 2**20)
            return np.abs(transform[-3:] @ values).max(axis=0) <= tail * size + noise

    settled, rest = subdivide(start, converges, finest=2.0**-32, most_boxes=2 * _SAMPLED_BOXES)
    return settled.chosen(settled.halves < start.halves[0] * 0.75), rest


def _sampled_breaks(datum: Datum, ar: Arithmetic) -> Zeros:
    """Find the jumps that samples show, each by halving. Samples never show that there are no others."""
    _, rest = _sampled(datum)
    if not 0 < len(rest.halves) <= 2 * _SAMPLED_BOXES:
        return Zeros(is_complete=False)
    middles = np.sort(rest.middles)
    half = rest.halves[0]
    found = []
    for cluster in np.split(middles, np.flatnonzero(np.diff(middles) > 9 * half) + 1):
        low, high = ar.array([cluster[0] - 2 * half, cluster[-1] + 2 * half])
        if not is_smooth_loop(datum.domain, datum.side) and (low <= 0 or high >= 1):
            continue
        for _ in range(ar.bits - 48):
            middle = (low + high) / 2
            left, right = ar.log2(np.diff(_values(datum, ar, ar.array([low, middle, high]))))
            low, high = (low, middle) if left > right else (middle, high)
        found.append(simplest(low, ar))
    return Zeros(frozenset(where for where in found if 0 <= where <= 1), is_complete=False)


def _require_bounded(datum: Datum, ar: Arithmetic, where: Fraction) -> None:
    """Refuse a datum that keeps growing towards this fraction of its side."""
    for way in (-1, 1):
        if 0 < where + Fraction(way, 2**30) < 1:
            fractions = ar.constant(where) + ar.array(way * 2.0 ** -np.array(_APPROACH))
            values = _values(datum, ar, fractions)
            far, near, nearest = abs(values)
            if not ar.finite(values).all() or nearest > 1.3 * near > 1.6 * far:
                raise datum.not_finite(realise(datum.domain, ar, [Run(datum.side, 0, fractions)]).place(2))


def _causes(expr: sp.Expr) -> list[sp.Expr]:
    """List the real expressions at whose zeros alone `expr` may fail to be analytic."""
    turned = (a for a in expr.atoms(sp.atan2) if not vanishes(expr - expr.xreplace({a: a + 2 * sp.pi})))
    causes = dict.fromkeys([*switches(expr), *singular_places(expr), *(a.args[0] for a in turned)])
    return [
        sp.Add(*(part**2 for part in real_parts(cause))) if _is_complex(cause) else cause
        for cause in causes
        if cause.free_symbols
    ]


def _is_complex(expr: sp.Expr) -> bool:
    real_parts_of = expr.atoms(sp.Abs, sp.re, sp.im)
    return expr.xreplace({part: sp.Dummy() for part in real_parts_of}).has(sp.I)


def _enclosed_breaks(expr: sp.Expr, domain: Domain, number: int, bits: float) -> Zeros:
    """Find the zeros of all causes of a break along a side. A cause is analytic between the breaks that it has."""

    def breaks_of(part: sp.Expr) -> Zeros:
        found = Zeros()
        for cause in _causes(part):
            found |= zeros_of(cause)
        return found

    @cache
    def zeros_of(cause: sp.Expr) -> Zeros:
        inner = breaks_of(cause)
        found = Zeros(is_complete=inner.is_complete)
        for low, high in pairwise([Fraction(0), *distinct(inner.places, bits), Fraction(1)]):
            where = low + (high - low) * _INSIDE
            if not mpmath.isfinite(_value(cause, domain, number, where, bits)):
                found |= Zeros(is_complete=False)
                continue
            line = _along(branch(cause, domain, number, where), domain, number)
            if line.has(t):
                found |= zeros(line, bits, low, high)
            if len(found.places) > 2 * MAX_BREAKS:  # each may have been found from both of its sides
                raise TooManyZeros
        return found

    return breaks_of(expr.replace(sp.arg, lambda w: sp.atan2(*real_parts(w)[::-1])))


def distinct(fractions: Iterable[Fraction], bits: float) -> list[Fraction]:
    """Sort the fractions that lie inside a side, and drop those that two searches found alike."""
    ordered = sorted(set(fractions) - {0, 1})
    least_gap = Fraction(1, 2 ** int(bits // 4))
    return [where for before, where in pairwise([Fraction(-1), *ordered]) if where - before > least_gap]


def breaks(datum: Datum, bits: float) -> Zeros:
    """Find the fractions of its side at which a datum may jump or kink, to `bits` bits. A pole is an error."""
    if datum.is_entire:
        return Zeros()
    with arithmetic(bits) as ar:
        if not datum.is_expression:
            found = _sampled_breaks(datum, ar)
        else:
            try:
                found = _enclosed_breaks(datum.given, datum.domain, datum.side, bits)
            except TooManyZeros:
                raise InputError(
                    f"{datum.what} has too many kinks or jumps on side {datum.side}: the limit is {MAX_BREAKS}"
                ) from None
        is_loop = is_smooth_loop(datum.domain, datum.side)
        for where in found.places if is_loop else found.places - {0, 1}:
            _require_bounded(datum, ar, where)
    return found


def stops(domain: Domain, number: int, bits: float) -> Zeros:
    """Find the fractions at which a curve stands still, as it does at a cusp."""
    outline = domain.outline
    on_side = outline.side == number
    speeds = np.abs(outline.trace(number, np.append(outline.low[on_side], 1))[1])
    if speeds.min() > speeds.max() / _FIRST_BOXES:  # the outline follows a curve to where it is far slower
        return Zeros()
    square = sp.Add(*(part**2 for part in domain.sides[number].velocity))
    return zeros(_along(square, domain, number), bits)


def _value(expr: sp.Expr, domain: Domain, number: int, where: Fraction, bits: float) -> Any:
    """Evaluate an expression at one fraction of a side, as an mpmath number."""
    with arithmetic(bits + domain.guard) as ar:
        return export(evaluate(_along(expr, domain, number), ar, {t: ar.constants([where])})[0])


def branch(given: Any, domain: Domain, number: int, where: Fraction = _INSIDE) -> Any:
    """Remove the cases of a datum, as it reads around a fraction of a side that is no break."""
    if not isinstance(given, sp.Expr) or not given.has(*PIECEWISE):
        return given
    bits = _SIGN_BITS + 2 * literal_bits(given)

    def sign(switch: sp.Expr) -> int:
        rough, fine = (_value(switch, domain, number, where, precision) for precision in (bits, 2 * bits))
        if not as_size(fine) > as_size(rough) / 2:  # what shrinks with the rounding is zero
            return 0
        return 1 if fine > 0 else -1

    def whole_value(part: sp.Expr) -> sp.Expr:
        value = _value(part, domain, number, where, 2 * bits)
        return sp.Integer(round(fraction(value))) if mpmath.isfinite(value) else part

    return one_branch(given, sign, whole_value)


def _tameness(line: sp.Basic) -> Tameness:
    return Tameness([line], lambda boxes: {t: Ball(boxes.middles, MARGIN * boxes.halves)})


def _enclosable_parts(line: sp.Basic) -> list[sp.Basic]:
    """List the largest parts of an expression in which no function has to be estimated."""
    parts = []
    for part in (argument for argument in line.args if argument.has(t)):
        tameness = _tameness(part)
        tameness(between(np.array([0.0, 1.0])))
        parts += [part] if tameness.is_sure else _enclosable_parts(part)
    return parts


def _enclosed(line: sp.Basic) -> tuple[Boxes, Boxes, bool]:
    """Enclose a function. Return the boxes that had to be narrowed, those where it is not tame, and if that is sure.

    Where the enclosures of the whole are too coarse, those of its parts still show their features.
    """
    start = between(np.linspace(0, 1, _FIRST_BOXES + 1))
    tameness = _tameness(line)
    settled, rest = subdivide(start, tameness, finest=2.0**-36, most_boxes=_MOST_BOXES)
    if len(rest.halves) <= _MOST_BOXES:
        return settled.chosen(settled.halves < start.halves[0] * 0.75), rest, tameness.is_sure
    found = [(_NO_BOXES, _NO_BOXES, False), *map(_enclosed, _enclosable_parts(line))]
    return joined([part[0] for part in found]), joined([part[1] for part in found]), False


def _is_plainly_smooth(datum: Datum) -> bool:
    """Whether a datum is a short polynomial, or is entire and tame on the first boxes of its side.

    That spares most data the substitution of the curve, which takes SymPy longer than the enclosures.
    """
    if not datum.is_entire or datum.given.has(nx, ny):
        return datum.is_expression and is_featureless(datum.given)
    side = datum.domain.sides[datum.side]

    def place(boxes: Boxes) -> dict[sp.Symbol, Ball]:
        balls = Balls(side.disks(boxes))
        return {x: balls(side.x), y: balls(side.y)}

    tameness = Tameness([datum.given], place)
    return bool(tameness(between(np.linspace(0, 1, _FIRST_BOXES + 1))).all()) and tameness.is_sure


def survey(datum: Datum) -> Survey:
    """Find the narrow features and the rough ends of a datum that has no break."""
    if _is_plainly_smooth(datum):
        return Survey(_NO_BOXES, (False, False), True)
    narrow = _NO_BOXES
    rest = _NO_BOXES
    is_sure = False
    if datum.is_expression:
        narrow, rest, is_sure = _enclosed(_along(datum.given, datum.domain, datum.side))
    if not is_sure:
        narrow, rest = map(joined, zip((narrow, rest), _sampled(datum)))
    rough = []
    for end in (0, 1):
        distances = np.abs(rest.middles - end)
        rough.append(
            bool((distances < 2 * rest.halves).any()) and not is_smooth_loop(datum.domain, datum.side)
        )
        if rough[-1]:
            # Where an enclosure loses its digits to rounding, the boxes pile up, and show the end as well.
            zone = distances[distances < 2.0**-20].max(initial=0)
            rest = rest.chosen(distances > zone)
            narrow = narrow.chosen(
                np.abs(narrow.middles - end) > np.maximum(2 * _END_ZONE * narrow.halves, 8 * zone)
            )
    return Survey(joined([narrow, rest]), (rough[0], rough[1]), is_sure and not len(rest.halves))


def root_of(given: Any) -> int:
    """Find the n for which the powers in a datum are multiples of 1 / n; 2 for a Python function."""
    if not isinstance(given, sp.Expr):
        return 2
    roots = (
        power.exp.q for power in given.atoms(sp.Pow) if power.exp.is_Rational and power.base.free_symbols
    )
    return min(math.lcm(*roots, 2 if given.has(sp.asin, sp.acos) else 1), _MOST_ROOT)


def is_nonnegative(a: Datum, b: Datum) -> bool:
    """Whether it is proved that a b ≥ 0 on the whole side."""
    if not (a.is_expression and b.is_expression) or a.given.has(sp.I) or b.given.has(sp.I):
        return False
    line = _along(a.given * b.given, a.domain, a.side)

    def holds(boxes: Boxes) -> Array:
        return (
            Intervals({t: Interval(boxes.middles - boxes.halves, boxes.middles + boxes.halves)})(line).low
            >= 0
        )

    return not len(
        subdivide(between(np.linspace(0, 1, 2)), holds, finest=_SIGN_BOX, most_boxes=_SAMPLED_BOXES)[1].halves
    )
