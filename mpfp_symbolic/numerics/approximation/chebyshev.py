"""Chebyshev series on [-1, 1]. Coefficients run along the first axis."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..numbers.arithmetic import Arithmetic, frozen
from ..numbers.limbs import Array

MAX_LENGTH = 2048  # of a series; the matrix of its transform takes the square
_NOISE_BITS = 5  # coefficients this close to the rounding level count as zero


@lru_cache(maxsize=16)
def grid(ar: Arithmetic, length: int) -> tuple[Array, Any]:
    """Return the roots of T_length, and the matrix that takes values there to coefficients."""
    with ar:
        cosines = ar.call("cos", ar.array(np.arange(4.0 * length)) * ar.constant(sp.pi / (2 * length)))
        k = np.arange(length)
        matrix = (cosines * 2 / length)[np.outer(k, 2 * k + 1) % (4 * length)]
        matrix[0] = matrix[0] / 2
        return frozen(cosines[2 * k + 1]), ar.compact(frozen(matrix))


def significant_length(ar: Arithmetic, series: Array, bits: float | None = None) -> int:
    """Find the length after which all of each column is below 2^-bits of its largest coefficient."""
    sizes = ar.log2(series).reshape(len(series), -1)
    alive = (sizes > sizes.max(axis=0) - (bits or ar.bits - _NOISE_BITS)).any(axis=1)
    return int(np.flatnonzero(alive).max(initial=0)) + 1


def fit(ar: Arithmetic, function: Callable[[Array], Array], grain: float = 1.0) -> Array | None:
    """Compute the series of `function` to the working precision; or None if it is not smooth enough for one.

    `grain` is the width of its narrowest feature, which must not fall between the first nodes.
    """
    length = max(32, 2 ** math.ceil(math.log2(4 / grain)))
    while length <= MAX_LENGTH:
        nodes, transform = grid(ar, length)
        values = function(nodes)
        if not ar.finite(values).all():
            return None
        series = ar.matmul(transform, values)
        used = significant_length(ar, series, ar.bits - _NOISE_BITS - 2)
        if used < length * 3 // 4:
            return series[: used + 2 if used > 1 else 1]
        length *= 2
    return None


def vandermonde(points: Array, length: int) -> Array:
    """Tabulate T_k(points), with k along the first axis."""
    rows = np.empty((max(length, 2), *points.shape), points.dtype)
    twice = points * 2
    rows[0], rows[1] = points * 0 + 1, points
    for k in range(2, length):
        np.multiply(twice, rows[k - 1], out=rows[k])
        rows[k] -= rows[k - 2]
    return rows[:length]


def padded(ar: Arithmetic, series: Array, length: int) -> Array:
    return np.concatenate([series, ar.full((max(length - len(series), 0), *series.shape[1:]))])[:length]


def product_matrix(ar: Arithmetic, series: Array, length: int) -> Array:
    """Build the matrix of multiplication by `series`, from 2 T_i T_j = T_(i+j) + T_|i-j|."""
    half = padded(ar, series, 2 * length) / 2
    i, j = np.ogrid[:length, :length]
    matrix = half[np.abs(i - j)] + half[i + j]
    matrix[0] = half[:length]
    matrix[np.arange(length), np.arange(length)] += half[0]
    return matrix


def derivative(series: Array) -> Array:
    result = np.concatenate([series, series[:1]]) * 0
    for k in range(len(series) - 1, 0, -1):
        result[k - 1] = result[k + 1] + series[k] * (2 * k)
    result[0] = result[0] / 2
    return result[:-1]


def integral(ar: Arithmetic, series: Array, start: Array) -> Array:
    """Integrate the columns, from the point at which the T_k have the values `start`."""
    length = len(series)
    below, above = series[:-1].copy(), padded(ar, series[2:], length - 1)
    below[0] = below[0] * 2
    rest = (below - above) / (2 * np.arange(1, length))[:, None]
    return np.concatenate([-ar.matmul(start[None, 1:], rest), rest])


def mean(series: Array, origin: Any, m: int) -> list[Any]:
    """Compute the series of g(ξ) = ∫ τ^(m-1) f(origin + τ (ξ - origin)) dτ over [0, 1], from that of f.

    It solves (ξ - origin) g' + m g = f, which has three diagonals between first- and second-kind series.
    """
    f = [*series.tolist(), 0, 0]
    origin = np.asarray(origin).item()  # Python's floats are quicker than NumPy's
    g: list[Any] = [0] * len(f)
    for i in range(len(series) - 1, -1, -1):
        rest = f[i] - f[i + 2] + origin * g[i + 1] * (2 * i + 2) - g[i + 2] * (i + 2 - m)
        g[i] = rest / (i + m) if i else (rest + f[0]) / (2 * m)
    return g[:-2]
