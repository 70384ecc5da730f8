"""The function ₀F₁(; b; w), which is every Bessel function with its power of r taken out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .arithmetic import DOUBLE, Arithmetic, Array


def _over(jets: Array, b: Any) -> Array:
    """jets / (b + ε), for Taylor coefficients in ε along the first axis."""
    inverse = 1 / b
    result = jets * inverse
    for i in range(1, len(jets)):
        result[i] -= result[i - 1] * inverse
    return result


def _series(ar: Arithmetic, b: Any, w: Array, reach: float, depth: int) -> Array:
    """By Horner's rule, for |w| <= reach."""
    lowest, size, top, terms = float(np.min(DOUBLE.array(b))), 0.0, 0.0, 0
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
            total = _over(total / k, b + (k - 1))
            total[0] += 1
    return total


def hyp0f1_jets(ar: Arithmetic, b: Any, w: Array, count: int, depth: int) -> Array:
    """result[j, i] is the coefficient of ε^i in ₀F₁(; b + j + ε; w); b > 0 broadcasts against w.

    The series is summed at so large a b that it does not cancel. From there the recurrence
    F(b - 1) = F(b) + w F(b + 1) / (b (b - 1)) runs downwards, its stable direction.
    """
    rough = DOUBLE.array(w)
    reach = float(np.abs(rough).max(initial=0.0))
    oscillation = reach if np.iscomplexobj(rough) else float(-rough.min(initial=0.0))
    top = max(count - 1, math.ceil(oscillation), 1)
    upper, current = _series(ar, b + top, w, reach, depth), _series(ar, b + (top - 1), w, reach, depth)
    rows = np.empty((max(count, 2), *upper.shape), upper.dtype)
    for j in range(top, 0, -1):
        if j < len(rows):
            rows[j] = upper
        if j > 1:
            step = upper * w
            if depth == 1:
                step *= 1 / ((b + (j - 1)) * (b + (j - 2)))
            else:
                step = _over(_over(step, b + (j - 1)), b + (j - 2))
            step += current
            upper, current = current, step
    rows[0] = current
    return rows[:count]


def hyp0f1_ladder(ar: Arithmetic, b: Any, w: Array, count: int) -> Array:
    """₀F₁(; b + j; w) for j < count, along a new first axis."""
    return hyp0f1_jets(ar, b, w, count, 1)[:, 0]
