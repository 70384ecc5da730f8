"""The zeros of a real analytic function of t between two fractions, and whether they are all of them.

If interval arithmetic shows that the k-th derivative has no zero in a box, then by Rolle's theorem the function has at
most k there. They are found from the top down: between two zeros of one derivative, the next lower one is monotone.
So a multiple zero is found as the simple zero of a derivative, to the full precision.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.crossings import recognised
from ..limits import MAX_BREAKS
from ..numerics.expressions.algebra import vanishes
from ..numerics.expressions.evaluation import evaluate
from ..numerics.expressions.intervals import Interval, Intervals
from ..numerics.expressions.subdivision import Boxes, between, joined
from ..numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ..numerics.numbers.conversion import fraction
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..symbols import t

_FIRST_BOXES = 16  # arrays of so many cost no more than one box
_MOST_HALVINGS = 38  # float64 cannot place smaller boxes
_MOST_BOXES = 8 * MAX_BREAKS  # undecided at once; a simple zero takes a few
_PLAIN_HALVINGS = 2  # before a second derivative is formed; most zeros are simple, and need none
_HIGHEST_DERIVATIVE = 12  # a zero of a higher order is left undecided, and the search says so
_LONGEST_DERIVATIVE = 3000  # operations; the next one would take SymPy seconds


class Zeros(NamedTuple):
    """The `places` that a search found. Unless it `is_complete`, it gave up or only sampled, and may lack some."""

    places: frozenset[Fraction] = frozenset()
    is_complete: bool = True

    def __or__(self, other: Zeros) -> Zeros:
        return Zeros(self.places | other.places, self.is_complete and other.is_complete)


class TooManyZeros(Exception):
    """There are more than MAX_BREAKS."""


class _Cover(NamedTuple):
    """The boxes that may hold a zero, and the most that each holds. `derivatives` begin with the function."""

    boxes: Boxes
    most_zeros: Array
    derivatives: list[sp.Expr]
    is_complete: bool


def _lowest_clear_order(derivatives: list[sp.Expr], boxes: Boxes) -> tuple[Array, bool]:
    """Find for each box the first derivative that has no zero there, or -1; and whether that is proved."""
    enclosure = Intervals({t: Interval(boxes.middles - boxes.halves, boxes.middles + boxes.halves)})
    orders = np.full(len(boxes.halves), -1)
    for order, derivative in enumerate(derivatives):
        low, high = enclosure(derivative)
        orders[(orders < 0) & ((low > 0) | (high < 0))] = order
        if orders.min() >= 0:
            break
    return orders, enclosure.is_sure


def _next_derivative(derivatives: list[sp.Expr]) -> list[sp.Expr]:
    """Return the next derivative in a list, which is empty if it is too costly or cannot be evaluated."""
    if len(derivatives) > _HIGHEST_DERIVATIVE or sp.count_ops(derivatives[-1]) > _LONGEST_DERIVATIVE:
        return []
    derivative = derivatives[-1].diff(t)
    try:
        evaluate(derivative, DOUBLE, {t: np.array([0.5])})
    except InputError:
        return []
    return [derivative]


def _cover(expr: sp.Expr) -> _Cover | None:
    """Halve the boxes from 0 to 1 until a derivative is clear of zero in each. None if `expr` is zero everywhere."""
    boxes = between(np.linspace(0, 1, _FIRST_BOXES + 1))
    derivatives = [expr, *_next_derivative([expr])]
    kept = []
    most_zeros = []
    is_proved = True
    for halvings in range(_MOST_HALVINGS + 1):
        orders, is_sure = _lowest_clear_order(derivatives, boxes)
        is_proved &= is_sure
        if halvings == 0 and orders.max() < 0 and vanishes(expr.xreplace({t: t / 2})):
            return None
        kept.append(boxes.chosen(orders > 0))
        most_zeros.append(orders[orders > 0])
        boxes = boxes.chosen(orders < 0)
        if not 0 < len(boxes.halves) <= _MOST_BOXES or halvings == _MOST_HALVINGS:
            break
        boxes = boxes.split()
        if halvings >= _PLAIN_HALVINGS:
            derivatives += _next_derivative(derivatives)
    # In a box that is still undecided, a change of sign is all that can be looked for.
    most_zeros.append(np.ones(len(boxes.halves), int))
    is_complete = is_proved and not len(boxes.halves)
    return _Cover(joined([*kept, boxes]), np.concatenate(most_zeros), derivatives, is_complete)


def _bracketed(function: Callable[[Array], Array], ar: Arithmetic, low: Any, high: Any) -> Any | None:
    """Locate a change of sign between `low` and `high`, by trials that crowd around the secant's guess."""
    shares = ar.ldexp(ar.full(ar.bits.bit_length(), 1.0), -(2 ** np.arange(ar.bits.bit_length())))
    trials = ar.array([low, high])
    for _ in range(ar.bits):
        values = function(trials)
        if not ar.finite(values).all():
            return None
        changes = np.flatnonzero(values[:-1] * values[1:] <= 0)
        if not len(changes):
            return None
        low, high = trials[changes[0] :][:2]
        before, after = values[changes[0] :][:2]
        guess = low if before == after else low + (high - low) * before / (before - after)
        if not before or not after or ar.log2(ar.array([high - low]))[0] < 8 - ar.bits:
            break
        inner = np.concatenate([guess + (low - guess) * shares, guess + (high - guess) * shares[::-1]])
        trials = np.sort(np.concatenate([[low, (low + high) / 2, high], inner]))
    return guess


def _values(expr: sp.Expr, ar: Arithmetic, places: Array) -> Array:
    return evaluate(expr, ar, {t: places})


def _monotone_zeros(expr: sp.Expr, ar: Arithmetic, nodes: list[list[Any]]) -> list[list[Any]]:
    """Find the zeros in each box, given its rising nodes, between which `expr` is monotone."""
    values = _values(expr, ar, ar.array([node for box in nodes for node in box]))
    starts = np.cumsum([0, *map(len, nodes)])
    sizes = np.where(ar.finite(values), ar.log2(values), np.nan)
    largest = np.repeat(np.fmax.reduceat(sizes, starts[:-1]), np.diff(starts))
    is_zero = sizes < largest - ar.bits / 2
    signs = np.select([is_zero, values > 0, values < 0], [0, 1, -1])
    found = []
    for box, start in zip(nodes, starts):
        roots = [node for k, node in enumerate(box) if is_zero[start + k]]
        for k in range(len(box) - 1):
            if signs[start + k] * signs[start + k + 1] < 0:
                roots.append(_bracketed(partial(_values, expr, ar), ar, box[k], box[k + 1]))
        found.append([root for root in roots if root is not None])
    return found


def _roots(cover: _Cover, ar: Arithmetic) -> list[Any]:
    """Locate the zeros in all boxes of a cover, from the highest derivative down."""
    middles, halves = cover.boxes
    rough = _values(cover.derivatives[0], DOUBLE, np.array([middles - halves, middles + halves]))
    if (np.sign(rough).prod(axis=0) < 0).sum() > MAX_BREAKS:
        raise TooManyZeros
    # The function may have a pole at an end. A zero there still shows at this distance.
    inset = ar.ldexp(ar.full(1, 1.0), -(2 * ar.bits // 3))[0]
    starts = np.maximum(ar.array(middles - halves), inset)
    stops = np.minimum(ar.array(middles + halves), 1 - inset)
    roots: list[list[Any]] = [[] for _ in middles]
    for order in reversed(range(cover.most_zeros.max())):
        boxes = np.flatnonzero(cover.most_zeros > order).tolist()
        nodes = [sorted([starts[k], *roots[k], stops[k]]) for k in boxes]
        for k, found in zip(boxes, _monotone_zeros(cover.derivatives[order], ar, nodes)):
            roots[k] = found
    return [root for found in roots for root in found]


def simplest(value: Any, ar: Arithmetic) -> Fraction:
    """Return the simple fraction that a computed place is, or else that place."""
    simple = recognised(value, ar)
    return fraction(value) if simple is None else simple


def zeros(expr: sp.Expr, bits: float, low: Fraction = Fraction(0), high: Fraction = Fraction(1)) -> Zeros:
    """Find the isolated zeros from `low` to `high`, to `bits` bits. `expr` must be analytic between the two.

    >>> zeros(sp.sin(2 * t - 1) - (2 * t - 1), 200)
    Zeros(places=frozenset({Fraction(1, 2)}), is_complete=True)
    """
    cover = _cover(expr.xreplace({t: sp.Rational(low) + sp.Rational(high - low) * t}))
    if cover is None:
        return Zeros()
    if not len(cover.most_zeros):
        return Zeros(is_complete=cover.is_complete)
    with arithmetic(2 * bits) as ar:  # half of the bits tell a zero from a small value
        roots = [ar.constant(low) + ar.constant(high - low) * root for root in _roots(cover, ar)]
    with arithmetic(bits) as ar:
        return Zeros(frozenset(simplest(ar.constant(root), ar) for root in roots), cover.is_complete)
