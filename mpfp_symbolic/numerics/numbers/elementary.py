"""The exponential, the logarithm, the sine and the cosine of whole arrays, from sums and products alone.

On compiled arrays that is many times as quick as a library's function, number by number. A result is accurate
relative to its modulus. `ar` must have `GUARD_BITS` more than are wanted.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from .arithmetic import DOUBLE, Arithmetic
from .limbs import Array

_LARGEST_BITS = 8  # of the modulus of an exponent; larger ones are rare, and left to the library
_SMALL_BITS = 5  # below 1, to which an exponent is halved; each halving costs a product, and saves a few
_START_BITS = 44  # to which float64 gives a logarithm of that size, after the point
_SMALLEST = 2.0**-8  # a smaller logarithm, sine or cosine would lose more than the guard bits
GUARD_BITS = _LARGEST_BITS + _SMALL_BITS + 11  # each squaring loses one


def suits(name: str, values: Array) -> Array:
    """Tell at which values the function of this name is accurate."""
    with DOUBLE:
        rough = DOUBLE.array(values)
        results = np.abs(DOUBLE.call(name, rough))
    if name == "log":
        return (results < 2**_LARGEST_BITS) & (results >= _SMALLEST)
    is_moderate = np.abs(rough) < 2**_LARGEST_BITS
    if name == "exp":
        return is_moderate
    # The squarings keep the digits of the sine of a small angle, but not of one near a multiple of π.
    return is_moderate & np.isrealobj(rough) & ((results >= _SMALLEST) | (np.abs(rough) < 1))


def _polynomial(ar: Arithmetic, coefficients: list[Fraction], values: Array) -> Array:
    total = values * ar.constant(coefficients[-1])
    for coefficient in coefficients[-2:0:-1]:
        total = (total + ar.constant(coefficient)) * values
    return total + ar.constant(coefficients[0])


def exp(ar: Arithmetic, values: Array) -> Array:
    """Sum Taylor's series at values / 2^n, and square the result n times."""
    halvings = _LARGEST_BITS + _SMALL_BITS
    coefficients = [Fraction(1)]
    while coefficients[-1] * 2**ar.bits > 2 ** (_SMALL_BITS * (len(coefficients) - 1)):
        coefficients.append(coefficients[-1] / len(coefficients))
    result = _polynomial(ar, coefficients[:-1], ar.ldexp(values, -halvings))
    for _ in range(halvings):
        result = result * result
    return result


def log(ar: Arithmetic, values: Array) -> Array:
    """Take the logarithm in float64, and add the series of log(1 + δ) for the factor 1 + δ that it misses."""
    start = ar.array(np.log(DOUBLE.array(values)))
    coefficients = [Fraction((-1) ** (k + 1), k) for k in range(1, math.ceil(ar.bits / _START_BITS) + 1)]
    return start + _polynomial(ar, [Fraction(0), *coefficients], values * exp(ar, -start) - 1)


def sin(ar: Arithmetic, values: Array) -> Array:
    return ar.imag(exp(ar, ar.times_i(values)))


def cos(ar: Arithmetic, values: Array) -> Array:
    return ar.real(exp(ar, ar.times_i(values)))


FUNCTIONS = {function.__name__: function for function in (exp, log, sin, cos)}
