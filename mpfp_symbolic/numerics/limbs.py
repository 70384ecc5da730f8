"""Exact products of big-integer arrays at the speed of float64 BLAS.

An integer is cut into signed 16-bit limbs, most significant first, along a new leading axis. A product of
two limbs has 30 bits, so float64 adds 2^23 of them with no rounding.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import budget

Array = NDArray[Any]

WIDTH = 16
_HALF = 1 << (WIDTH - 1)
HEADROOM = 2  # leading limbs that take the carries out of a sum of products
# C. Percival's bound (Math. Comp. 72, 2003) has about 13 for radix 2; the rest is room for other radices.
_FFT_ROUNDINGS = 16
_LONG_SUM = 400  # terms, from which it pays to look for small ones, as in a series
_BLOCK = 1 << 21  # float64 entries in one accumulator: large enough for BLAS, small enough for the cache


def _bias(count: int) -> int:
    return int.from_bytes(b"\x80\x00" * count, "big")


def split(integers: Sequence[int], shape: tuple[int, ...], count: int) -> Array:
    """The limbs of integers that are below 2^(16 count - 2) in size."""
    bias, size = _bias(count), 2 * count
    raw = b"".join([(value + bias).to_bytes(size, "big") for value in integers])
    digits = (np.frombuffer(raw, ">u2") ^ np.uint16(_HALF)).view(np.int16)
    return np.ascontiguousarray(digits.reshape(-1, count).T).reshape(count, *shape)


def join(limbs: Array) -> Array:
    """The inverse of `split`, as an object array."""
    count = len(limbs)
    bias, from_bytes = _bias(count), int.from_bytes
    digits = (limbs.reshape(count, -1).T.view(np.uint16) ^ np.uint16(_HALF)).astype(">u2", order="C")
    result = np.empty(len(digits), dtype=object)
    result[:] = [from_bytes(raw, "big") - bias for raw in digits.view(f"V{2 * count}").ravel().tolist()]
    return result.reshape(limbs.shape[1:])


def carry(sums: Array) -> Array:
    """Limbs of the number whose digits are the integers `sums`; HEADROOM limbs longer."""
    result = np.empty((len(sums) + HEADROOM, *sums.shape[1:]), np.int16)
    running = np.zeros(sums.shape[1:], np.int64)
    for k in range(len(result) - 1, -1, -1):
        if k >= HEADROOM:
            running += sums[k - HEADROOM].astype(np.int64)
        result[k] = running  # keeps the low 16 bits, signed
        running += _HALF
        running >>= WIDTH
    return result


def _bands(a: Array, b: Array) -> list[tuple[int, int, Any]]:
    """The inner indices, grouped by how many leading limbs of `a` and of `b` are zero there."""
    if a.shape[2] < _LONG_SUM:
        return [(0, 0, slice(None))]
    left, right = ((used.cumsum(axis=0) == 0).sum(axis=0) for used in (a.any(axis=1), b.any(axis=2)))
    base = len(b) + 1
    keys = left * base + right
    return [(key // base, key % base, np.flatnonzero(keys == key)) for key in np.unique(keys).tolist()]


def matmul(a: Array, b: Array, count: int) -> Array:
    """The matrix product, from the pairs of limbs (i, j) with i + j < count."""
    rows, columns = a.shape[1], b.shape[2]
    bands = [
        (i, j, inner, np.ascontiguousarray(b[j : count - i, inner].transpose(0, 2, 1), dtype=float))
        for i, j, inner in _bands(a, b)
        if i + j < count and j < len(b)
    ]
    result = np.empty((count + HEADROOM, rows, columns), np.int16)
    step = max(64, _BLOCK // (count * columns))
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


def products(a: Array, b: Array, first: Array, second: Array) -> Array:
    """a[:, point, first] * b[:, point, second], in as many leading limbs as `a` has and the headroom."""
    count, points, length = a.shape
    result = np.empty((count + HEADROOM, points, len(first)), np.int16)
    step, index = max(1, _BLOCK // (8 * count * length * b.shape[2])), first * b.shape[2] + second
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    for start in range(0, points, step):
        left = a[:, start : start + step].astype(float)[lags] * (lags >= 0)[:, :, None, None]
        right = b[:, start : start + step].astype(float).transpose(1, 0, 2)
        sums = (left.transpose(0, 2, 3, 1) @ right).reshape(count, len(right), -1)
        result[:, start : start + step] = carry(sums.take(index, axis=2))
    return result


def convolve(a: Array, b: Array) -> Array:
    """Truncated products of polynomials, in their leading limbs.

    The axes are limb, point, polynomial, coefficient. Each polynomial of `a` meets each of `b` at its point.
    """
    count, points, _, length = a.shape
    shape = (_smooth(2 * count - 1), _smooth(2 * length - 1))
    result = np.empty((count + HEADROOM, points, a.shape[2], b.shape[2], length), np.int16)
    step = max(1, _BLOCK // (64 * shape[0] * shape[1]))
    width = _exact_width(count * length, shape[0] * shape[1])
    for start in range(0, points, step):
        budget.check()
        left, right = (np.moveaxis(c[:, start : start + step], 0, 2).astype(float) for c in (a, b))
        right, total = np.fft.rfft2(right, shape), np.zeros((), np.int64)
        for shift in range(0, WIDTH, width):
            higher = np.rint(left / 2**width) if shift + width < WIDTH else 0 * left
            piece, left = np.fft.rfft2(left - higher * 2**width, shape), higher
            sums = np.fft.ifft(piece[:, :, None] * right[:, None], axis=-2)[..., :count, :]
            total = total + (np.rint(np.fft.irfft(sums, shape[1])[..., :length]).astype(np.int64) << shift)
        result[:, start : start + step] = carry(np.moveaxis(total, 3, 0))
    return result


def _exact_width(terms: int, size: int) -> int:
    """The bits of a limb that may enter one FFT product of `terms` limbs, so that rounding it is exact.

    The error of a product is below |a| |b| times _FFT_ROUNDINGS roundings for each level of the transform.
    """
    worst = terms * _HALF * _FFT_ROUNDINGS * size.bit_length() * 2.0**-53  # for pieces of size 1
    return min(WIDTH, math.floor(-math.log2(worst)))


def _smooth(n: int) -> int:
    """A length of at least n that the FFT is quick at."""
    return min(k << (-(-n // k) - 1).bit_length() for k in (1, 3, 5, 9, 15))


def to_floats(limbs: Array) -> Array:
    """The value, read as a fraction: the first limb counts 2^-16."""
    total = np.zeros(limbs.shape[1:])
    for limb in limbs[:6][::-1]:
        total = (total + limb) / (1 << WIDTH)
    return total
