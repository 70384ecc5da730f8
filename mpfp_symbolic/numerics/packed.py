"""A matrix in the form in which it is kept and multiplied: float64 as it is, and more bits as limbs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from . import limbs
from .arithmetic import DOUBLE, Arithmetic, Array
from .multiprecision import FixedMatrix, Multiprecision

COLUMN_BITS = 3  # a column in limbs has a norm below 2^-3, so that its preconditioned form stays a fraction
_SPARE_LIMBS = 2  # for that, and so that the rounding lies far below the damping of a fit


@dataclass(frozen=True)
class Packed:
    """Column j is 2^exponents[j] times the fractions that digits[:, :, j] spell; float64 has one digit.

    A complex matrix is held as a real one, with a block of 2 × 2 for each entry.
    """

    ar: Arithmetic
    digits: Array
    exponents: Array
    is_complex: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size // (1 + self.is_complex) for size in self.digits.shape[1:])

    def part(self, start: int, stop: int | None = None, columns: int | None = None) -> Packed:
        """These rows, and the first `columns`. Nothing is copied."""
        start, stop, columns = (k and k * (1 + self.is_complex) for k in (start, stop, columns))  # type: ignore[assignment]
        return replace(self, digits=self.digits[:, start:stop, :columns], exponents=self.exponents[:columns])

    def numbers(self) -> Array:
        """The real matrix."""
        if not isinstance(self.ar, Multiprecision):
            return self.digits[0]
        shifts = self.exponents - limbs.WIDTH * len(self.digits)
        return self.ar.from_limbs(self.digits, shifts)

    def __matmul__(self, coefficients: Array) -> Array:
        ar, count = self.ar, coefficients.shape[1]
        if self.is_complex:
            coefficients = np.stack([ar.real(coefficients), ar.imag(coefficients)], axis=1).reshape(-1, count)
        if ar is DOUBLE:
            product = self.digits[0] @ coefficients
        else:
            matrix = FixedMatrix(self.digits, np.zeros(self.digits.shape[1], int))
            product = ar.matmul(matrix, ar.ldexp(coefficients, self.exponents[:, None]))
        return ar.complex(product[::2], product[1::2]) if self.is_complex else product


def packed(ar: Arithmetic, matrix: Array, is_complex: bool, height: int, sizes: Array) -> Packed:
    """As a piece of a matrix with `height` rows. No entry of a column may exceed 2^sizes."""
    if is_complex:
        real, imag = ar.real(matrix), ar.imag(matrix)
        matrix = np.array([[real, -imag], [imag, real]]).transpose(2, 0, 3, 1).reshape(2 * len(matrix), -1)
    if not isinstance(ar, Multiprecision):
        return Packed(ar, matrix[None], np.zeros(matrix.shape[1], int), is_complex)
    sizes = np.repeat(sizes, 1 + is_complex)
    exponents = np.where(np.isfinite(sizes), np.ceil(sizes), -ar.bits).astype(int)
    exponents += COLUMN_BITS + ((height << is_complex).bit_length() + 1) // 2
    return Packed(ar, ar.to_limbs(matrix, exponents, ar.count + _SPARE_LIMBS), exponents, is_complex)


def doubled(numbers: Array) -> Array:
    """The real rows or columns of these complex ones."""
    return (2 * numbers[:, None] + [0, 1]).ravel()


def assembled(shape: tuple[int, int], pieces: Iterable[tuple[Array, Array, Packed]]) -> Packed:
    """From pieces with their rows and columns. Each is let go before the next is asked for."""
    digits, placed = None, []
    for rows, columns, piece in pieces:
        if digits is None:
            digits = np.empty(
                (len(piece.digits), *np.left_shift(shape, piece.is_complex)), piece.digits.dtype
            )
            exponents = np.full(digits.shape[2], np.iinfo(int).min)
        rows, columns = (doubled(rows), doubled(columns)) if piece.is_complex else (rows, columns)
        _put(digits, rows, columns, piece.digits)
        exponents[columns] = np.maximum(exponents[columns], piece.exponents)
        placed.append((rows, columns, piece.exponents))
    assert digits is not None
    for rows, columns, own in placed:
        if (behind := own < exponents[columns]).any():
            columns, bits = columns[behind], (exponents[columns] - own)[behind]
            _put(digits, rows, columns, limbs.lowered(digits[:, rows].take(columns, axis=2), bits))
    return replace(piece, digits=digits, exponents=exponents)


def _put(digits: Array, rows: Array, columns: Array, values: Array) -> None:
    if len(columns) == digits.shape[2]:  # whole rows are copied many times as fast
        digits[:, rows] = values.take(np.argsort(columns), axis=2)
    else:
        digits[:, rows[:, None], columns] = values
