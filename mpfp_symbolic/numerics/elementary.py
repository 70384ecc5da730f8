"""The exponential and the logarithm of whole arrays, from sums and products alone.

On compiled arrays that is many times as quick as a library's function, number by number. A result is accurate
relative to its modulus. `ar` must have `GUARD_BITS` more than are wanted.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from .arithmetic import DOUBLE, Arithmetic, Array

_LARGEST_BITS = 8  # of the modulus of an exponent
_SMALL_BITS = 5  # below 1, to which an exponent is halved; each halving costs a product, and saves a few
_START_BITS = 44  # to which float64 gives a logarithm of that size, after the point
_SMALLEST_LOGARITHM = 2.0**-8  # a smaller one would lose more than the guard bits
GUARD_BITS = _LARGEST_BITS + _SMALL_BITS + 11  # each squaring loses one


def suits(name: str, values: Array) -> Array:
    """Where the function of this name, "exp" or "log", is accurate."""
    with DOUBLE:
        rough = DOUBLE.array(values)
        sizes = np.abs(rough if name == "exp" else np.log(rough))
    return (sizes < 2**_LARGEST_BITS) & (sizes >= (0 if name == "exp" else _SMALLEST_LOGARITHM))


def _polynomial(ar: Arithmetic, coefficients: list[Fraction], values: Array) -> Array:
    total = values * ar.constant(coefficients[-1])
    for coefficient in coefficients[-2:0:-1]:
        total = (total + ar.constant(coefficient)) * values
    return total + ar.constant(coefficients[0])


def exp(ar: Arithmetic, values: Array) -> Array:
    """By Taylor's series at values / 2^n, and n squarings."""
    halvings = _LARGEST_BITS + _SMALL_BITS
    coefficients = [Fraction(1)]
    while coefficients[-1] * 2**ar.bits > 2 ** (_SMALL_BITS * (len(coefficients) - 1)):
        coefficients.append(coefficients[-1] / len(coefficients))
    result = _polynomial(ar, coefficients[:-1], ar.ldexp(values, -halvings))
    for _ in range(halvings):
        result = result * result
    return result


def log(ar: Arithmetic, values: Array) -> Array:
    """That of float64, plus the series of log(1 + δ) for the factor 1 + δ which it misses."""
    start = ar.array(np.log(DOUBLE.array(values)))
    coefficients = [Fraction((-1) ** (k + 1), k) for k in range(1, math.ceil(ar.bits / _START_BITS) + 1)]
    return start + _polynomial(ar, [Fraction(0), *coefficients], values * exp(ar, -start) - 1)
