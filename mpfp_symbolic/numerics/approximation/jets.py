"""Special functions of a degree ν + ε, as jets: their Taylor coefficients in ε, along the first axis.

The logarithmic solutions need these derivatives in the degree, on arrays. Neither mpmath nor FLINT offers them.
"""

from __future__ import annotations

import math

import numpy as np

from ..numbers.arithmetic import DOUBLE, Arithmetic
from ..numbers.limbs import Array


def product(a: Array, b: Array) -> Array:
    """Multiply two jets."""
    return np.array([sum(a[i] * b[m - i] for i in range(m + 1)) for m in range(len(a))])


def times(a: Array, value: Array, sign: int = 1) -> Array:
    """Multiply a jet by value + sign · ε."""
    result = a * value
    result[1:] += a[:-1] * sign
    return result


def over(a: Array, value: Array) -> Array:
    """Divide a jet by value + ε."""
    inverse = 1 / value
    result = a * inverse
    for m in range(1, len(a)):
        result[m] -= result[m - 1] * inverse
    return result


def unit(ar: Arithmetic, depth: int, count: int) -> Array:
    """Return `count` jets of the number 1."""
    return np.concatenate([ar.full((1, count), 1.0), ar.full((depth - 1, count))])


def summed(ar: Arithmetic, terms: list[Array], argument: Array) -> tuple[Array, Array]:
    """Sum power series with these coefficients, and their derivatives. The points run along a new last axis."""
    rates = [term * k for k, term in enumerate(terms)][1:] + [terms[0] * 0]
    table = np.array([terms, rates]).transpose(0, 2, 3, 1)
    values = ar.matmul(table.reshape(-1, len(terms)), ar.powers(argument, len(terms)))
    first, second = values.reshape(*table.shape[:-1], len(argument))
    return first, second


def legendre(ar: Arithmetic, degrees: Array, s: Array, depth: int) -> tuple[Array, Array]:
    """Compute P_ν(t) and its derivative in t, for each ν ≥ 0 of `degrees` and each s = (1 - t) / 2 in [0, 1).

    The hypergeometric series does not cancel for ν < 1, and the recurrence from there is stable.
    """
    rungs = np.floor(DOUBLE.array(degrees)).astype(int)
    nu = degrees - rungs
    terms = [unit(ar, depth, len(degrees))]
    for k in range(math.ceil((ar.bits + 8) / -math.log2(max(DOUBLE.array(s).max(), 1 / 16)))):
        terms.append(times(times(terms[-1], k - nu, -1), nu + (k + 1)) / (k + 1) ** 2)
    P, slope = summed(ar, terms, s)
    t = 1 - 2 * s
    square = 4 * s * (1 - s)
    slope = slope / -2
    for rung in range(1, rungs.max() + 1):
        goes_on = rungs >= rung
        below = P[:, goes_on]
        rate = slope[:, goes_on]
        step = nu[goes_on, None] + rung
        P[:, goes_on] = below * t - over(rate * square, step)
        slope[:, goes_on] = rate * t + times(below, step)
    return P, slope
