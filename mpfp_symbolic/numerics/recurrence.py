"""Products for a convolution recurrence, in which every new row depends on all the rows before it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from . import limbs, products
from .arithmetic import Arithmetic, Array, frozen
from .multiprecision import Multiprecision
from .polynomials import Table

_SUM_BITS = 4  # that the roundings of a sum of products add up to
_RAYS = 1.3  # for each degree of a kernel, since its solutions are seldom longer than that
_RAY_STEP = 8  # to which their number is rounded up, so that many cells share their waves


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
        product = products.matmul(gathered, rows, self.count)
        shift = np.array(self.exponent + self.top - limbs.WIDTH * (self.count + 1))
        if not self.is_complex:
            return ar.from_limbs(product, shift)
        (rr, ri), (ir, ii) = (np.split(half, 2, axis=2) for half in np.split(product.astype(int), 2, axis=1))
        return ar.complex(*(ar.from_limbs(limbs.carry(part, 0), shift) for part in (rr - ii, ri + ir)))


@lru_cache(maxsize=16)
def _waves(size: int) -> tuple[Array, Array]:
    """e^(ikθ) at `size` angles in [0, π), in row `size` - k; and what takes values there back to coefficients."""
    turns = np.outer(np.arange(size, -size, -1), np.arange(size)) % (2 * size)
    quarters, rest = np.divmod(2 * turns + size // 2, size)  # small angles keep every digit
    waves = np.exp(0.5j * np.pi / size * (rest - size // 2)) * np.array([1, 1j, -1, -1j])[quarters % 4]
    return frozen(waves), frozen(waves.conj() / size)


class Spectra:
    """The same in float64 for the full series of a real function, where it pays to multiply values on rays."""

    def __init__(self, kernel: Array) -> None:
        self.series, self.size, self.count = kernel, 0, 0

    def _resize(self, size: int, columns: int) -> None:
        self.size, self.count, self.rows = size, 0, np.zeros((size, size, columns), complex)
        self.waves, self.back = _waves(size)
        length = len(self.series)
        j, l = np.nonzero(np.add.outer(*[np.arange(length)] * 2) < length)
        parts = np.zeros((length, 2 * size), complex)
        parts[j + l, size - j + l] = self.series[j, l]
        self.kernel = np.ascontiguousarray((parts @ self.waves).real.T[:, None])

    def product(self, blocks: Sequence[Table], degree: int) -> Array:
        """The coefficients of that degree in the kernel times the sum of `blocks`, by the power of Z̄."""
        if degree + 2 > self.size:
            wanted = max(len(self.series), degree) * _RAYS
            self._resize(_RAY_STEP * math.ceil(wanted / _RAY_STEP), blocks[0].rows.shape[1])
        size = self.size
        for j, l, rows in blocks[self.count :]:
            self.rows[:, -1 - j[0] - l[0]] = self.waves[l - j + size].T @ rows
        self.count, used = len(blocks), min(degree + 1, self.kernel.shape[2])
        start = size - 1 - degree
        values = self.kernel[..., :used] @ self.rows[:, start : start + used].view(float)
        return self.back[size - degree : size + degree + 1 : 2] @ values[:, 0].view(complex)
