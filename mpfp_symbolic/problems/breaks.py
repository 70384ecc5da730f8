"""The kinks, jumps, poles and narrow features of a function along one side.

An expression is enclosed, so that none escapes. A Python function can only be sampled.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..geometry.crossings import recognised
from ..geometry.domain import Domain
from ..geometry.sampling import Run, is_smooth_loop, realise
from ..numerics import chebyshev
from ..numerics.arithmetic import DOUBLE, Arithmetic, Array
from ..numerics.conversion import fraction
from ..numerics.evaluation import evaluate
from ..numerics.intervals import Ball, Interval, Intervals
from ..numerics.multiprecision import arithmetic
from ..numerics.subdivision import MARGIN, Boxes, Tameness, between, is_featureless, joined, subdivide
from ..symbols import nx, ny, t, x, y
from ..theory.algebra import real_parts, vanishes
from .branches import one_branch, singular_places, switches
from .data import Datum
from .equation import PIECEWISE

_FIRST_BOXES = 16
_ROOT_BOX = 2.0**-20  # of a first box; a double root still fills only a few of these in float64
_MOST_ROOT_BOXES = 4096
_INSIDE = 0.4371  # a fraction of a side at which nothing special happens
_END_ZONE = 8  # boxes within this many of their own widths from a singular end only show that end
_SAMPLED_BOXES, _NODES, _OVERLAP = (
    256,
    16,
    1.25,
)  # on the whole boundary; in each box; of the nodes over a box
_SAMPLED_TAIL = 2.0**-42  # of the size of a function: a Chebyshev coefficient that may be rounding
_APPROACH = (
    30.0,
    60.0,
    120.0,
)  # bits of distance from a break, over which a pole or a logarithm keeps growing
_MOST_ROOT = 12


class Survey(NamedTuple):
    """`narrow` holds intervals of the fraction, each about as wide as a feature in it.

    `rough` says for both ends whether the function fails to be analytic there.
    """

    narrow: Boxes
    rough: tuple[bool, bool]
    is_sure: bool


_NO_BOXES = Boxes(np.zeros(0), np.zeros(0))


def _along(expr: sp.Expr, domain: Domain, number: int) -> sp.Expr:
    """As a function of t, which now is the fraction of the side."""
    side = domain.sides[number]
    values = {x: side.x, y: side.y}
    if expr.has(nx, ny):
        dx, dy = (part * int(domain.outline.orientation[number]) for part in side.velocity)
        values |= {nx: dy / sp.sqrt(dx**2 + dy**2), ny: -dx / sp.sqrt(dx**2 + dy**2)}
    where = {t: side.t0 + (side.t1 - side.t0) * t}
    return expr.xreplace(where | {symbol: value.xreplace(where) for symbol, value in values.items()})


def _bracketed(function: Callable[[Array], Array], ar: Arithmetic, low: Any, high: Any) -> Any | None:
    """A change of sign, by trials that crowd around the secant's guess."""
    shares = ar.ldexp(ar.full(ar.bits.bit_length(), 1.0), -(2 ** np.arange(ar.bits.bit_length())))
    trials = ar.array([low, high])
    for _ in range(ar.bits):
        values = function(trials)
        if not ar.finite(values).all() or not len(changes := np.flatnonzero(values[:-1] * values[1:] <= 0)):
            return None
        (low, high), (before, after) = trials[changes[0] :][:2], values[changes[0] :][:2]
        guess = low if before == after else low + (high - low) * before / (before - after)
        if not before or not after or ar.log2(ar.array([high - low]))[0] < 8 - ar.bits:
            break
        inner = np.concatenate([guess + (low - guess) * shares, guess + (high - guess) * shares[::-1]])
        trials = np.sort(np.concatenate([[low, (low + high) / 2, high], inner]))
    return guess


def _zeros(expr: sp.Expr, ar: Arithmetic) -> list[Any]:
    """Those of a real function of t from 0 to 1."""

    def is_clear(boxes: Boxes) -> Array:
        low, high = Intervals({t: Interval(boxes.middles - boxes.halves, boxes.middles + boxes.halves)})(expr)
        return (low > 0) | (high < 0)

    def function(of: sp.Expr) -> Callable[[Array], Array]:
        return lambda fractions: evaluate(of, ar, {t: fractions})

    _, rest = subdivide(
        between(np.linspace(0, 1, _FIRST_BOXES + 1)), is_clear, finest=_ROOT_BOX, most=_MOST_ROOT_BOXES
    )
    if not 0 < len(rest.halves) <= _MOST_ROOT_BOXES:
        return []
    middles, half, found = np.sort(rest.middles), rest.halves[0], []
    for cluster in np.split(middles, np.flatnonzero(np.diff(middles) > 5 * half) + 1):
        low, high = ar.array([cluster[0] - 2 * half, cluster[-1] + 2 * half])
        if (root := _bracketed(function(expr), ar, low, high)) is not None:
            found.append(root)
        elif (turn := _bracketed(function(expr.diff(t)), ar, low, high)) is not None:
            beside, at = ar.log2(function(expr)(ar.array([low, turn])))
            sides = (_bracketed(function(expr), ar, *pair) for pair in ((low, turn), (turn, high)))
            found += [turn] if at < beside - ar.bits / 2 else [root for root in sides if root is not None]
    return found


def _recognised(value: Any, ar: Arithmetic) -> Fraction:
    return fraction(value) if (simple := recognised(value, ar)) is None else simple


def _values(datum: Datum, ar: Arithmetic, fractions: Array) -> Array:
    wrapped = fractions - np.floor(DOUBLE.array(fractions)) * is_smooth_loop(datum.domain, datum.side)
    return datum.values(realise(datum.domain, ar, [Run(datum.side, 0, wrapped)]), checked=False)


def _sampled(datum: Datum) -> tuple[Boxes, Boxes]:
    """The boxes that had to be narrowed for a Chebyshev series to converge, and those in which none does."""
    lengths, (nodes, transform) = datum.domain.outline.side_lengths, chebyshev.grid(DOUBLE, _NODES)
    start = between(np.linspace(0, 1, 5 + int(_SAMPLED_BOXES * lengths[datum.side] / lengths.sum())))
    size, tail = 0.0, _SAMPLED_TAIL * 2 ** (datum.domain.guard * datum.only_doubles)

    def converges(boxes: Boxes) -> Array:
        nonlocal size
        reach = _OVERLAP * boxes.halves
        middles = (
            boxes.middles
            if is_smooth_loop(datum.domain, datum.side)
            else np.clip(boxes.middles, reach, 1 - reach)
        )
        with DOUBLE:
            values = _values(datum, DOUBLE, (middles + np.outer(nodes, reach)).ravel()).reshape(_NODES, -1)
            size = np.abs(values[np.isfinite(values)]).max(initial=size)
            # The rounding of a point changes the value in proportion to the slope.
            noise = np.minimum(np.ptp(np.abs(values), axis=0) * 2.0**-48 / boxes.halves, size / 2**20)
            return np.abs(transform[-3:] @ values).max(axis=0) <= tail * size + noise

    settled, rest = subdivide(start, converges, finest=2.0**-32, most=2 * _SAMPLED_BOXES)
    return settled.chosen(settled.halves < start.halves[0] * 0.75), rest


def _sampled_breaks(datum: Datum, ar: Arithmetic) -> list[Any]:
    """A jump is closed in on by halving, towards the larger step."""
    _, rest = _sampled(datum)
    if not 0 < len(rest.halves) <= 2 * _SAMPLED_BOXES:
        return []
    middles, half, found = np.sort(rest.middles), rest.halves[0], []
    for cluster in np.split(middles, np.flatnonzero(np.diff(middles) > 9 * half) + 1):
        low, high = ar.array([cluster[0] - 2 * half, cluster[-1] + 2 * half])
        if not is_smooth_loop(datum.domain, datum.side) and (low <= 0 or high >= 1):
            continue
        for _ in range(ar.bits - 48):
            middle = (low + high) / 2
            left, right = ar.log2(np.diff(_values(datum, ar, ar.array([low, middle, high]))))
            low, high = (low, middle) if left > right else (middle, high)
        found.append(low)
    return found


def _require_bounded(datum: Datum, ar: Arithmetic, where: Fraction) -> None:
    for way in (-1, 1):
        if 0 < where + Fraction(way, 2**30) < 1:
            fractions = ar.constant(where) + ar.array(way * 2.0 ** -np.array(_APPROACH))
            values = _values(datum, ar, fractions)
            far, near, nearest = abs(values)
            if not ar.finite(values).all() or nearest > 1.3 * near > 1.6 * far:
                raise datum.not_finite(realise(datum.domain, ar, [Run(datum.side, 0, fractions)]).place(2))


def breaks(datum: Datum, bits: float) -> set[Fraction]:
    """The fractions of its side at which a datum may jump or kink, to `bits` bits. A pole is an error."""
    expr = datum.given
    if datum.is_entire:
        return set()
    with arithmetic(bits) as ar:
        if not datum.is_expression:
            roots = _sampled_breaks(datum, ar)
        else:
            expr = expr.replace(sp.arg, lambda w: sp.atan2(*real_parts(w)[::-1]))
            turned = (
                a for a in expr.atoms(sp.atan2) if not vanishes(expr - expr.xreplace({a: a + 2 * sp.pi}))
            )
            causes = dict.fromkeys([*switches(expr), *singular_places(expr), *(a.args[0] for a in turned)])
            reals = (sp.Add(*(part**2 for part in real_parts(c))) if c.has(sp.I) else c for c in causes)
            lines = (_along(cause, datum.domain, datum.side) for cause in reals)
            roots = [root for line in lines if line.has(t) for root in _zeros(line, ar)]
        found = {where for root in roots if 0 <= (where := _recognised(root, ar)) <= 1}
        for where in found if is_smooth_loop(datum.domain, datum.side) else found - {0, 1}:
            _require_bounded(datum, ar, where)
    return found


def stops(domain: Domain, number: int, bits: float) -> set[Fraction]:
    """The fractions at which a curve stands still, as it does at a cusp."""
    outline = domain.outline
    own = outline.side == number
    speeds = outline.lengths[own] / (outline.high - outline.low)[own]
    if speeds.min() > speeds.max() / _FIRST_BOXES:  # the outline follows a curve to where it is far slower
        return set()
    square = _along(sp.Add(*(part**2 for part in domain.sides[number].velocity)), domain, number)
    with arithmetic(bits) as ar:
        return {where for root in _zeros(square, ar) if 0 <= (where := _recognised(root, ar)) <= 1}


def branch(given: Any, domain: Domain, number: int) -> Any:
    """A datum without its case distinctions, on a side that has no break."""
    if not isinstance(given, sp.Expr) or not given.has(*PIECEWISE):
        return given

    def value(part: sp.Expr, bits: int) -> Any:
        with arithmetic(bits + domain.guard) as ar:
            return evaluate(_along(part, domain, number), ar, {t: ar.array([_INSIDE])})[0]

    def sign(switch: sp.Expr) -> int:
        rough, fine = value(switch, 128), value(switch, 256)  # what shrinks with the rounding is zero
        return (int(fine > 0) - int(fine < 0)) * (
            abs(float(fine)) > abs(float(rough)) / 2 or not rough and bool(fine)
        )

    return one_branch(given, sign, lambda part: sp.Integer(round(float(value(part, 128)))))


def survey(datum: Datum) -> Survey:
    """Of a datum with no break."""
    if datum.is_expression and is_featureless(datum.given):
        return Survey(_NO_BOXES, (False, False), True)
    start, rest, is_sure = between(np.linspace(0, 1, _FIRST_BOXES + 1)), _NO_BOXES, False
    if datum.is_expression:
        line = _along(datum.given, datum.domain, datum.side)
        tameness = Tameness([line], lambda boxes: {t: Ball(boxes.middles, MARGIN * boxes.halves)})
        settled, rest = subdivide(start, tameness, finest=2.0**-36, most=_MOST_ROOT_BOXES)
        narrow, is_sure = settled.chosen(settled.halves < start.halves[0] * 0.75), tameness.is_sure
    if not is_sure or len(rest.halves) > _MOST_ROOT_BOXES:
        (narrow, rest), is_sure = _sampled(datum), False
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
    """The n for which the powers in a datum are multiples of 1 / n; a square root, if there is no telling."""
    if not isinstance(given, sp.Expr):
        return 2
    roots = (
        power.exp.q for power in given.atoms(sp.Pow) if power.exp.is_Rational and power.base.free_symbols
    )
    return min(math.lcm(*roots, 1 + given.has(sp.asin, sp.acos)), _MOST_ROOT)


def is_nonnegative(a: Datum, b: Datum) -> bool:
    """True only if it is proved that a b ≥ 0 on the whole side."""
    if not (a.is_expression and b.is_expression):
        return False
    line = _along(a.given * b.given, a.domain, a.side)

    def holds(boxes: Boxes) -> Array:
        return (
            Intervals({t: Interval(boxes.middles - boxes.halves, boxes.middles + boxes.halves)})(line).low
            >= 0
        )

    return not len(
        subdivide(between(np.linspace(0, 1, 2)), holds, finest=_ROOT_BOX, most=_SAMPLED_BOXES)[1].halves
    )
