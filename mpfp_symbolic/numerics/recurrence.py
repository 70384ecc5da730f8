"""Products for a convolution recurrence, in which every new row depends on all the rows before it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from . import limbs
from .arithmetic import Arithmetic, Array
from .multiprecision import Multiprecision
from .polynomials import Table

_SUM_BITS = 4  # that the roundings of a sum of products add up to


class History:
    """The rows found so far, and their products with matrices gathered from one kernel.

    In high precision both stay in fixed point, so that each number is converted once and not once for each
    product. All rows must be below 2^top.
    """

    def __init__(self, ar: Arithmetic, kernel: Array, columns: int, top: int) -> None:
        self.ar, self.top, self.columns = ar, top + 2, columns
        self.is_complex = ar.is_complex(kernel)
        self.blocks: list[Array] = []
        if isinstance(ar, Multiprecision):
            self.exponent = int(ar.exponent(kernel)) + 2
            self.count = -(-(ar.bits + self.top + max(self.exponent, 0) + _SUM_BITS) // limbs.WIDTH)
            planes = [ar.real(kernel), ar.imag(kernel)] if self.is_complex else [kernel]
            kernel = ar.to_limbs(np.array(planes), self.exponent, self.count)
        self.kernel = kernel

    def append(self, rows: Array) -> None:
        ar = self.ar
        if isinstance(ar, Multiprecision):
            flat = np.concatenate([ar.real(rows), ar.imag(rows)], axis=1) if self.is_complex else rows
            rows = ar.to_limbs(flat, self.top, self.count)
        self.blocks.append(rows)

    def product(self, index: Array, first: int) -> Array:
        """kernel[index] @ (the blocks of rows from block `first` on)."""
        ar, rows = self.ar, np.concatenate(self.blocks[first:], axis=-2)
        if not isinstance(ar, Multiprecision):
            return self.kernel.take(index) @ rows
        gathered = self.kernel.take(index, axis=2).reshape(self.count, -1, index.shape[1])
        product = limbs.matmul(gathered, rows, self.count)
        shift = np.array(self.exponent + self.top - limbs.WIDTH * (self.count + 1))
        if not self.is_complex:
            return ar.from_limbs(product, shift)
        (rr, ri), (ir, ii) = (np.split(half, 2, axis=2) for half in np.split(product.astype(int), 2, axis=1))
        return ar.complex(*(ar.from_limbs(limbs.carry(part, 0), shift) for part in (rr - ii, ri + ir)))


class Spectra:
    """The same for a full kernel in float64, where it pays to multiply the homogeneous parts by the FFT."""

    def __init__(self, kernel: Array) -> None:
        degree, l = np.ogrid[: len(kernel), : len(kernel)]
        self.parts = np.where(l <= degree, kernel[degree - l, l], 0)
        self.size = self.count = 0

    def product(self, blocks: Sequence[Table], degree: int) -> Array:
        """The coefficients of that degree in the kernel times the sum of `blocks`, by the power of Z̄."""
        if degree + 2 >= self.size:
            self.size, self.count = 32 * (degree // 24 + 2), 0
            self.kernel = np.fft.fft(self.parts[: self.size, : self.size], self.size).T[:, None]
            self.rows = np.zeros((self.size, self.size, blocks[0].rows.shape[1]), complex)
        for j, l, rows in blocks[self.count :]:
            full = np.zeros(self.rows.shape[1:], complex)
            full[l] = rows
            self.rows[:, -1 - j[0] - l[0]] = np.fft.fft(full, axis=0)
        self.count, used = len(blocks), min(degree + 1, self.kernel.shape[2])
        start = self.size - 1 - degree
        return np.fft.ifft((self.kernel[..., :used] @ self.rows[:, start : start + used])[:, 0], axis=0)[
            : degree + 1
        ]
