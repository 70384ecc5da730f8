"""The function ₀F₁(; b; w), which is every Bessel function with its power of r taken out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .arithmetic import DOUBLE, Arithmetic, Array


def _series(ar: Arithmetic, b: Any, w: Array, reach: float) -> Array:
    """By Horner's rule, for |w| <= reach."""
    lowest, size, top, terms = float(np.min(DOUBLE.array(b))), 0.0, 0.0, 0
    while reach and size > top - ar.bits - 3:
        terms += 1
        size += math.log2(reach / (terms * (lowest + terms - 1)))
        top = max(top, size)
    total = w * 0 + (b * 0 + 1)
    for k in range(terms, 0, -1):
        total = total * w * (1 / ((b + (k - 1)) * k)) + 1
    return total


def hyp0f1_ladder(ar: Arithmetic, b: Any, w: Array, count: int) -> Array:
    """₀F₁(; b + j; w) for j < count, along a new first axis; b > 0 broadcasts against w.

    The series is summed at so large a b that it does not cancel. From there the recurrence
    F(b - 1) = F(b) + w F(b + 1) / (b (b - 1)) runs downwards, its stable direction.
    """
    rough = DOUBLE.array(w)
    reach = float(np.abs(rough).max(initial=0.0))
    oscillation = reach if np.iscomplexobj(rough) else float(-rough.min(initial=0.0))
    top = max(count - 1, math.ceil(oscillation), 1)
    upper, current = _series(ar, b + top, w, reach), _series(ar, b + (top - 1), w, reach)
    rows = [upper, current]
    for j in range(top - 1, 0, -1):
        upper, current = current, current + w * upper * (1 / ((b + j) * (b + (j - 1))))
        rows = [*rows[-count:], current]
    return np.array(rows[::-1][:count])
