"""Legendre's polynomials, and Gauss's rule."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..numbers.arithmetic import DOUBLE_BITS, Arithmetic, frozen
from ..numbers.limbs import Array


@lru_cache(maxsize=32)
def gauss(ar: Arithmetic, count: int) -> tuple[Array, Array]:
    """Compute Gauss's nodes and weights on [0, 1], by Newton's method from those of float64."""
    with ar:
        nodes = ar.array(np.polynomial.legendre.leggauss(count)[0])
        for _ in range(2 + max(math.ceil(math.log2(ar.bits / DOUBLE_BITS)), 0)):
            before = nodes * 0 + 1
            value = nodes
            for n in range(2, count + 1):
                before, value = value, (nodes * value * (2 * n - 1) - before * (n - 1)) / n
            slope = (nodes * value - before) * count / (nodes * nodes - 1)
            nodes = nodes - value / slope
        return frozen((nodes + 1) / 2), frozen(1 / ((1 - nodes * nodes) * slope * slope))


def coefficients(ar: Arithmetic, count: int) -> Array:
    """Tabulate as entry [k, j] the coefficient of τ^k in P_j."""
    table = np.zeros((count, count), object)
    for j in range(count):
        for i in range(j // 2 + 1):
            table[j - 2 * i, j] = (-1) ** i * math.comb(j, i) * math.comb(2 * j - 2 * i, j)
    return ar.ldexp(ar.array(table), -np.arange(count))
