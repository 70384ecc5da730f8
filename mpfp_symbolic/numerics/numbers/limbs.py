"""Exact products of big integers in NumPy alone: for the plain twin of the matrix product, and for long series.

An integer is cut into signed 16-bit limbs, most significant first, along a new leading axis. A product of
two limbs has 30 bits, so float64 adds 2^23 of them with no rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import repeat
from operator import sub
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from .. import budget

Array = NDArray[Any]

WIDTH = 16  # bits of a limb: the most for which float64 adds millions of products exactly
_HALF = 1 << (WIDTH - 1)
_HEADROOM = 2  # leading limbs that take the carries out of a sum of products
# C. Percival's bound (Math. Comp. 72, 2003) has about 13 for radix 2; the rest is room for other radices.
_FFT_ROUNDINGS = 16
BLOCK = 1 << 21  # float64 entries in one accumulator: large enough for BLAS, small enough for the cache


def _bias(count: int, from_bytes: Callable[..., Any] = int.from_bytes) -> Any:
    return from_bytes(b"\x80\x00" * count, "big")


def join(limbs: Array, from_bytes: Callable[..., Any] = int.from_bytes) -> Array:
    """Return the integers that the limbs spell, as an object array."""
    words = (limbs.reshape(len(limbs), -1).view(np.uint16) ^ np.uint16(_HALF)).T.astype(">u2", order="C")
    raws = words.view(f"V{2 * len(limbs)}").ravel().tolist()
    bias = _bias(len(limbs), from_bytes)
    biased = map(from_bytes, raws, repeat("big"))
    return np.fromiter(map(sub, biased, repeat(bias)), object, len(raws)).reshape(limbs.shape[1:])


def carry(sums: Array, headroom: int = _HEADROOM) -> Array:
    """Turn sums of any size into limbs, by carrying. The result is `headroom` limbs longer."""
    result = np.empty((len(sums) + headroom, *sums.shape[1:]), np.int16)
    running = np.zeros(sums.shape[1:], np.int64)
    for k in range(len(result) - 1, -1, -1):
        if k >= headroom:
            running += sums[k - headroom].astype(np.int64, copy=False)
        result[k] = running  # keeps the low 16 bits, signed
        running += _HALF
        running >>= WIDTH
    return result


def from_words(words: Array, signs: Array, shifts: Array, count: int) -> Array:
    """Return the limbs of signs · m / 2^shifts, where each row of `words` spells a fraction m, least word first."""
    size = words.shape[1]
    padded = np.zeros((len(words), size + 2 * count + 2), np.uint16)
    padded[:, count + 1 : count + 1 + size] = words
    whole = np.clip(-(-shifts // WIDTH), -size, count + 1)
    windows = sliding_window_view(padded.ravel(), count + 1)[
        np.arange(len(words)) * padded.shape[1] + size + whole
    ]
    return carry(windows.T[::-1].astype(np.int64, order="C") * (signs << (-shifts % WIDTH)), 0)[:count]


def convolve(a: Array, b: Array) -> Array:
    """Multiply polynomials by the FFT, and keep their first coefficients in their leading limbs.

    The axes are limb, point, polynomial, coefficient. Each polynomial of `a` meets each of `b` at its point.
    """
    count, points, _, length = a.shape
    high, wide = (fft.next_fast_len(2 * size - 1, real) for size, real in ((count, False), (length, True)))
    totals = np.empty((count, points, a.shape[2], b.shape[2], length), np.int64)
    step = max(1, BLOCK // (64 * high * wide))

    def spectra(c: Array) -> Array:
        return fft.fft(fft.rfft(c, wide), high, axis=-2)

    for start in range(0, points, step):
        budget.check()
        left, right = (np.moveaxis(c[:, start : start + step], 0, 2).astype(float, order="C") for c in (a, b))
        norms = [math.sqrt(np.einsum("...ij,...ij", c, c).max()) for c in (left, right)]
        width = _exact_width(norms[0], norms[1], count * length, high * wide)
        right = spectra(right)
        total = None
        for shift in range(0, WIDTH, width):
            piece = left
            if shift + width < WIDTH:
                left = np.rint(left / 2**width)
                piece = piece - left * 2**width
            sums = fft.ifft(spectra(piece)[:, :, None] * right[:, None], axis=-2, overwrite_x=True)
            sums = np.rint(fft.irfft(sums[..., :count, :], wide)[..., :length]).astype(np.int64)
            total = sums if total is None else total + (sums << shift)
        assert total is not None
        totals[:, start : start + step] = np.moveaxis(total, 3, 0)
    return carry(totals)


def _exact_width(left: float, right: float, terms: int, size: int) -> int:
    """Return the bits of a left limb that may enter one FFT product, so that rounding it is exact.

    Its error is below the product of the Euclidean norms, times _FFT_ROUNDINGS roundings for each level.
    """
    allowed = 2.0**52 / (_FFT_ROUNDINGS * size.bit_length() * max(right, 1))  # as the left norm
    return WIDTH if left < allowed else min(WIDTH - 1, math.floor(math.log2(allowed / math.sqrt(terms))))
