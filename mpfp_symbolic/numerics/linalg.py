"""Dense least squares and determinants, at any precision and any conditioning."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import limbs
from .arithmetic import DOUBLE, Arithmetic, Array, FixedMatrix, Multiprecision

_PASS_BITS = 42  # how much conditioning one float64 factorisation removes
_PASS_LIMBS = 4  # a preconditioner is an integer matrix over 2^16, with entries below 2^46
_WELL_CONDITIONED = 2.0**7
_EVEN_COLUMNS = 10  # bits of imbalance that the spare limb of a product absorbs
_COLUMN_BITS = 3  # columns are kept at norm 2^-3, inside the range of a fixed-point fraction


class _DoubleFactors:
    def __init__(self, matrix: Array, damping: Array, once: bool) -> None:
        damped = np.concatenate([matrix, np.diag(2.0**damping)])
        self.damped = damped if once else None
        if not once:
            q, self.r = np.linalg.qr(damped)
            self.q = q[: len(matrix)]

    def solve(self, rhs: Array) -> Array:
        if self.damped is None:
            return np.linalg.solve(self.r, self.q.T @ rhs)
        columns = self.damped.shape[1]
        padded = np.concatenate([rhs, np.zeros((columns, rhs.shape[1]))])
        r = np.asarray(np.linalg.qr(np.concatenate([self.damped, padded], axis=1), mode="r"))[:columns]
        return np.linalg.solve(r[:, :columns], r[:, columns:])

    def coordinates(self, rows: Array) -> Array:
        return np.linalg.solve(self.r.T, rows.T).T


class _FixedPointFactors:
    """Make the matrix well conditioned by exact products with float64 preconditioners, then refine.

    Each pass multiplies by the inverse of the triangular factor of the rounded matrix. That inverse is
    wrong in every digit, yet it lowers the condition number by 2^42 (the idea is from S. M. Rump's
    inversion of extremely ill-conditioned matrices).
    """

    def __init__(self, ar: Multiprecision, matrix: Array, damping: Array) -> None:
        self.ar, self.count = ar, ar.count + 2
        rows, columns = matrix.shape
        self.shift = _COLUMN_BITS + (rows.bit_length() + 1) // 2
        weights = ar.ldexp(ar.full(columns, 1.0), np.ceil(damping).astype(int))
        fixed = np.zeros((self.count, rows + columns, columns), np.int16)
        fixed[:, :rows] = ar.to_limbs(matrix, self.shift, self.count)
        fixed[:, rows + np.arange(columns), np.arange(columns)] = ar.to_limbs(weights, self.shift, self.count)
        self.passes: list[Array] = []
        floor = np.eye(columns) * 2.0 ** -(_PASS_BITS + _COLUMN_BITS)
        while True:
            floats = limbs.to_floats(fixed)
            self.inverse = np.linalg.inv(np.linalg.qr(np.concatenate([floats, floor]), mode="r"))
            largest = np.abs(self.inverse).max() / 2**self.shift
            if largest < _WELL_CONDITIONED or len(self.passes) > ar.bits // _PASS_BITS + 2:
                break
            step = np.rint(self.inverse * 2.0 ** (limbs.WIDTH - _COLUMN_BITS))
            self.passes.append(limbs.carry(np.stack([np.zeros_like(step), step])))
            fixed = self._precondition(fixed, self.passes[-1])
        self.fixed = fixed
        self.q = floats[:rows] @ self.inverse

    def _precondition(self, fixed: Array, step: Array) -> Array:
        leading = limbs.HEADROOM + _PASS_LIMBS - 2  # these cancel exactly
        return limbs.matmul(fixed, step, self.count + _PASS_LIMBS - 1)[leading : leading + self.count]

    def solve(self, rhs: Array) -> Array:
        ar, (_, rows, columns) = self.ar, self.fixed.shape
        matrix = FixedMatrix(self.fixed, np.zeros(rows, int))
        transpose = FixedMatrix(self.fixed.transpose(0, 2, 1), np.zeros(columns, int))
        residual = rhs = np.concatenate([rhs, ar.full((columns, rhs.shape[1]))])
        solution, previous = ar.full((columns, rhs.shape[1])), np.inf
        size = ar.exponent(rhs, axis=0)
        while True:
            gradient = ar.matmul(transpose, residual)
            exponents = ar.exponent(gradient, axis=0)
            step = self.inverse @ (self.inverse.T @ DOUBLE.array(ar.ldexp(gradient, -exponents)))
            solution = solution + ar.ldexp(ar.array(step), exponents)
            progress = (np.log2(np.abs(step).max(axis=0)) + exponents - size).max()
            if progress < 20 - ar.bits or progress > previous - 4:
                break
            residual, previous = rhs - ar.matmul(matrix, solution), progress
        with ar.widened(_PASS_BITS) as wide:  # these products cancel
            for step in reversed(self.passes):
                solution = wide.matmul(self._as_matrix(step), solution)
        return ar.ldexp(solution, -self.shift)

    @staticmethod
    def _as_matrix(step: Array) -> FixedMatrix:
        return FixedMatrix(step, np.full(step.shape[1], limbs.WIDTH * (_PASS_LIMBS - 1)))

    def coordinates(self, rows: Array) -> Array:
        columns = self.ar.ldexp(rows.T, -self.shift)
        for step in self.passes:
            columns = self.ar.matmul(self._as_matrix(step.transpose(0, 2, 1)), columns)
        return DOUBLE.array(columns.T) @ self.inverse


class LeastSquares:
    """Minimises |A c - b|² + |D c|², where D is the rounding noise of each column of A.

    `noise` is log2 of it for one entry. The damping gives a unique answer for dependent columns, and never
    trades a smaller residual for coefficients whose cancellation would cost more than that. With `once`, it
    serves one call of `solve` and nothing else, at half the cost in float64.
    """

    def __init__(self, ar: Arithmetic, matrix: Array, noise: Array, once: bool = False) -> None:
        self.ar, self.is_complex = ar, ar.is_complex(matrix)
        if self.is_complex:
            matrix, noise = self._embedded(matrix), np.tile(noise, 2)
        noise = np.where(np.isfinite(noise), noise, -ar.bits) + max(np.log2(len(matrix)) / 2 - 1.5, 0)
        self.exponents = np.maximum(ar.exponent(matrix, axis=0), np.ceil(noise).astype(int))
        matrix, damping = ar.ldexp(matrix, -self.exponents), np.maximum(noise - self.exponents, -ar.bits)
        self.factors: _DoubleFactors | _FixedPointFactors = (
            _FixedPointFactors(ar, matrix, damping)
            if isinstance(ar, Multiprecision)
            else _DoubleFactors(matrix, damping, once)
        )

    def _embedded(self, matrix: Array) -> Array:
        real, imag = self.ar.real(matrix), self.ar.imag(matrix)
        return np.block([[real, -imag], [imag, real]])

    def solve(self, rhs: Array) -> Array:
        """The coefficients, one column for each column of `rhs`."""
        ar = self.ar
        if not (self.is_complex or ar.is_complex(rhs)):
            return self._solve_real(rhs)
        axis = 0 if self.is_complex else 1
        both = self._solve_real(np.concatenate([ar.real(rhs), ar.imag(rhs)], axis=axis))
        return ar.complex(*np.split(both, 2, axis=axis))

    def _solve_real(self, rhs: Array) -> Array:
        return self.ar.ldexp(self.factors.solve(rhs), -self.exponents[:, None])

    @property
    def orthonormal(self) -> Array:
        """In float64, orthonormal columns with the span of A; those that are only noise have shrunk away."""
        return self.factors.q

    def influence(self, rows: Array) -> Array:
        """In float64, the matrix that takes a right-hand side b to `rows @ solve(b)`."""
        if self.is_complex:
            rows = self._embedded(rows)
        return self.factors.coordinates(self.ar.ldexp(rows, -self.exponents)) @ self.factors.q.T


class Combinations:
    """A matrix, ready for many linear combinations of its columns. `noise` is log2 of their rounding errors.

    A product in fixed point is accurate only to the largest entry times the largest coefficient, so the
    columns are brought to one size first.
    """

    def __init__(self, ar: Arithmetic, matrix: Array, noise: Array) -> None:
        self.ar, self.exponents = ar, None
        if ar is not DOUBLE:
            exponents = np.where(np.isfinite(noise), np.ceil(noise) + ar.bits, 0).astype(int)
            if np.ptp(exponents) > _EVEN_COLUMNS:
                matrix, self.exponents = ar.ldexp(matrix, -exponents), exponents
        self.matrix = matrix if ar.is_complex(matrix) else ar.prepared(matrix)

    def __matmul__(self, coefficients: Array) -> Array:
        if self.exponents is not None:
            coefficients = self.ar.ldexp(coefficients.T, self.exponents).T
        return self.ar.matmul(self.matrix, coefficients)


def solve_pencil(ar: Arithmetic, fixed: Array, rising: Array, factors: Array, rhs: Array) -> Array | None:
    """Column k solves (fixed + factors[k] rising) c = rhs[:, k]. None if they are too ill-conditioned.

    Float64 solves them all at once, and refinement brings the other digits.
    """
    rough = DOUBLE.array(fixed) + factors[:, None, None] * DOUBLE.array(rising)
    if ar is DOUBLE:
        return np.linalg.solve(rough, rhs.T[..., None])[..., 0].T
    inverses, both = np.linalg.inv(rough), ar.prepared(np.concatenate([fixed, rising]))
    solution, residual, previous = rhs * 0, rhs, np.inf
    while True:
        exponents = ar.exponent(residual, axis=0)
        step = (inverses @ DOUBLE.array(ar.ldexp(residual, -exponents)).T[..., None])[..., 0].T
        solution = solution + ar.ldexp(ar.array(step), exponents)
        first, second = np.split(ar.matmul(both, solution), 2)
        residual = rhs - first - second * factors
        size = (
            ar.log2(residual).max(axis=0)
            - np.maximum(ar.exponent(first, axis=0), ar.exponent(solution, axis=0))
        ).max()
        if size < 4 - ar.bits or size > previous - 2:
            return solution if size < 14 - ar.bits else None
        previous = size


def determinant(ar: Arithmetic, matrix: Array) -> Any:
    """By elimination with partial pivoting. No entry is ever taken for zero because it is small."""
    matrix, product = matrix.copy(), ar.constant(1)
    for k in range(len(matrix)):
        pivot = k + int(np.argmax(ar.log2(matrix[k:, k])))
        if pivot != k:
            matrix[[k, pivot]], product = matrix[[pivot, k]], -product
        product = product * matrix[k, k]
        if product == 0:
            break
        matrix[k + 1 :, k:] -= np.outer(matrix[k + 1 :, k] / matrix[k, k], matrix[k, k:])
    return product
