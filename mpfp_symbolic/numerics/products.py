"""The product of two matrices of limbs: compiled, and its plain twin."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import budget
from .accelerators import PRODUCTS
from .limbs import BLOCK, HEADROOM, Array, carry

_LONG_SUM = 400  # terms, from which it pays to look for small ones, as in a series
_THIN = 8  # columns, below which that search costs more than the product
_AT_ONCE = 1 << 33  # products of two limbs in one compiled call, which can be stopped only between calls


def _zeros_before(used: Array) -> Array:
    return np.where(used.any(axis=0), used.argmax(axis=0), len(used))


def _bands(a: Array, b: Array) -> list[tuple[int, int, Any]]:
    """The inner indices, grouped by how many leading limbs of `a` and of `b` are zero there."""
    if a.shape[2] < _LONG_SUM or b.shape[2] < _THIN:
        return [(0, 0, slice(None))]
    left, right = (_zeros_before(np.bitwise_or.reduce(c, axis) != 0) for c, axis in ((a, 1), (b, 2)))
    base = len(b) + 1
    keys = left * base + right
    return [(key // base, key % base, np.flatnonzero(keys == key)) for key in np.unique(keys).tolist()]


def plain_matmul(a: Array, b: Array, count: int) -> Array:
    """`matmul` by float64 BLAS, from the pairs of limbs (i, j) with i + j < count."""
    rows, columns = a.shape[1], b.shape[2]
    while len(b) > 1 and not b[-1].any():  # a correction has few digits
        b = b[:-1]
    bands = [
        (i, j, inner, np.ascontiguousarray(b[j : count - i, inner].transpose(0, 2, 1), dtype=float))
        for i, j, inner in _bands(a, b)
        if i + j < count and j < len(b)
    ]
    result = np.empty((count + HEADROOM, rows, columns), np.int16)
    step = max(64, BLOCK // max(count * columns, 16 * a.shape[2]))
    for start in range(0, rows, step):
        budget.check()
        block = a[:, start : start + step]
        sums = np.zeros((count * columns, block.shape[1]))
        for i, j, inner, right in bands:
            for k, limb in enumerate(block[i : count - j, :, inner], i + j):
                used = right[: count - k].reshape(-1, right.shape[2])
                sums[k * columns : k * columns + len(used)] += used @ limb.astype(float).T
        result[:, start : start + step] = carry(sums.reshape(count, columns, -1)).transpose(0, 2, 1)
    return result


def matmul(a: Array, b: Array, count: int) -> Array:
    """The product of two matrices of fractions, to `count` limbs.

    The result is HEADROOM limbs longer, and spells the product over 2^16.
    """
    if PRODUCTS is None:
        return plain_matmul(a, b, count)
    a, b = a[:count], b[:count]
    result = np.empty((count + HEADROOM, a.shape[1], b.shape[2]), np.int16)
    step = max(_AT_ONCE // max(len(a) * b.size, 1), 64)
    for start in range(0, a.shape[1], step):
        budget.check()
        PRODUCTS.matmul(a[:, start : start + step], b, result[:, start : start + step])
    return result
