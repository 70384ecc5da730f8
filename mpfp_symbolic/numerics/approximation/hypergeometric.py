"""Hypergeometric series; above all ₀F₁(; b; w), which is every Bessel function with its power of r taken out.

Single values come from mpmath. The fit needs ₀F₁ at thousands of points, for a whole ladder of b, and with its
derivatives in b. No library offers that on arrays, so it is summed here.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from mpmath.libmp import NoConvergence

from ..numbers.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic, frozen
from ..numbers.conversion import export
from ..numbers.limbs import Array
from ..numbers.precision import arithmetic
from ..numbers.scalars import Scalars
from . import chebyshev, jets

_GUARD = 24  # bits for mpmath's values, so that their Chebyshev series is right to float64
_NODES = 24  # of a panel: enough for about a wave at the precision of float64
_STRETCHES = 3  # of a panel; each has a crest, if the function oscillates
_RANGE = 8  # by which the size of a function may vary on a panel, and so its rounding exceed that of float64
_FEW = 8  # points, which are quicker one by one


def _series(ar: Arithmetic, b: Any, w: Array, reach: float, depth: int) -> Array:
    """Sum the series by Horner's rule, for |w| <= reach."""
    lowest = float(np.min(DOUBLE.array(b)))
    size = 0.0
    top = 0.0
    terms = 0
    while reach and size > top - ar.bits - 3:
        terms += 1
        size += math.log2(reach / (terms * (lowest + terms - 1)))
        top = max(top, size)
    total = np.array([w * 0 + b * 0] * depth)
    total[0] += 1
    for k in range(terms, 0, -1):
        total *= w
        if depth == 1:
            total *= 1 / ((b + (k - 1)) * k)
            total += 1
        else:
            total = jets.over(total / k, b + (k - 1))
            total[0] += 1
    return total


def hyp0f1_jets(ar: Arithmetic, b: Any, w: Array, count: int, depth: int) -> Array:
    """Compute as result[j, i] the coefficient of ε^i in ₀F₁(; b + j + ε; w). b > 0 broadcasts against w.

    The series is summed at so large a b that it does not cancel. From there the recurrence
    F(b - 1) = F(b) + w F(b + 1) / (b (b - 1)) runs downwards, its stable direction.
    """
    rough = DOUBLE.array(w)
    reach = float(np.abs(rough).max(initial=0.0))
    oscillation = reach if np.iscomplexobj(rough) else float(-rough.min(initial=0.0))
    top = max(count - 1, math.ceil(oscillation), 1)
    upper = _series(ar, b + top, w, reach, depth)
    current = _series(ar, b + (top - 1), w, reach, depth)
    rows = np.empty((max(count, 2), *upper.shape), upper.dtype)
    for j in range(top, 0, -1):
        if j < len(rows):
            rows[j] = upper
        if j > 1:
            step = upper * w
            if depth == 1:  # the usual case, which works in place
                step *= 1 / ((b + (j - 1)) * (b + (j - 2)))
            else:
                step = jets.over(jets.over(step, b + (j - 1)), b + (j - 2))
            step += current
            upper = current
            current = step
    rows[0] = current
    return rows[:count]


def hyp0f1_ladder(ar: Arithmetic, b: Any, w: Array, count: int) -> Array:
    """Compute ₀F₁(; b + j; w) for j < count, along a new first axis."""
    return hyp0f1_jets(ar, b, w, count, 1)[:, 0]


def _exactly(above: tuple[Any, ...], below: tuple[Any, ...], w: Array, bits: int) -> Array:
    """Evaluate pFq by mpmath, point by point."""
    # A context of its own: mpmath's special functions change the precision while they run.
    context = Scalars(bits + _GUARD).context
    with arithmetic(bits + _GUARD) as wide:
        parameters = [[export(wide.constant(value)) for value in side] for side in (above, below)]

    def one(value: Any) -> Any:
        try:
            return context.hyper(*parameters, export(value), zeroprec=4 * bits)
        except (ValueError, ZeroDivisionError, NoConvergence):
            return math.nan

    return np.frompyfunc(one, 1, 1)(w)


@lru_cache(maxsize=4096)
def _panel(above: tuple[Any, ...], below: tuple[Any, ...], middle: complex, half: complex) -> Array | None:
    """Compute the Chebyshev series on a segment; None unless it converges, and the function is about level there."""
    with arithmetic(DOUBLE_BITS + _GUARD) as wide:
        nodes, transform = chebyshev.grid(wide, _NODES)
        values = wide.array(_exactly(above, below, nodes * half + middle, DOUBLE_BITS))
        if not wide.finite(values).all():
            return None
        series = DOUBLE.array(wide.matmul(transform, values))
        sizes = np.abs(DOUBLE.array(values))
    least = min(part.max() for part in np.split(sizes, _STRETCHES))
    level = np.abs(series[-3:]).max() * 2.0**DOUBLE_BITS <= least and sizes.max() <= _RANGE * least
    return frozen(series) if level else None


def hyper(ar: Arithmetic, above: tuple[Any, ...], below: tuple[Any, ...], w: Array) -> Array:
    """Evaluate pFq with exact parameters. In float64, many points on an axis are interpolated from mpmath's values.

    The panels are halves of halves of fixed intervals, so a value hardly depends on the other points.
    """
    if np.ndim(w) > 1:
        return hyper(ar, above, below, w.ravel()).reshape(w.shape)
    w = np.atleast_1d(w)
    unit = 1j if ar.is_complex(w) else 1
    if ar is not DOUBLE or (w / unit).imag.any():
        return ar.array(_exactly(above, below, w, ar.bits))
    line = (w / unit).real
    result = np.full(len(w), np.nan + 0j)
    octaves = np.maximum(np.frexp(line)[1], 0)
    starts = np.where(octaves > 0, 0.75 * 2.0**octaves, 0.5) * np.where(line < 0, -1, 1)
    pending = [
        (middle, max(abs(middle) / 3, 0.5), np.flatnonzero((starts == middle) & np.isfinite(line)))
        for middle in np.unique(starts).tolist()
    ]
    while pending:
        middle, half, chosen = pending.pop()
        if len(np.unique(line[chosen])) <= _FEW:
            distinct, back = np.unique(w[chosen], return_inverse=True)
            result[chosen] = ar.array(_exactly(above, below, distinct, ar.bits))[back]
        elif (series := _panel(above, below, middle * unit, half * unit)) is not None:
            result[chosen] = np.polynomial.chebyshev.chebval((line[chosen] - middle) / half, series)
        else:
            upper = line[chosen] > middle
            pending += [
                (middle + half / 2, half / 2, chosen[upper]),
                (middle - half / 2, half / 2, chosen[~upper]),
            ]
    return result if result.imag.any() else result.real
