"""Columns of any conditioning, made orthonormal at the working precision."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from . import budget, limbs, products
from .arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic, Array
from .multiprecision import FixedMatrix, Multiprecision
from .packed import COLUMN_BITS, Packed
from .precision import arithmetic, widened

_PASS_BITS = 42  # how much conditioning one float64 factorisation removes
_PASS_SPARE = 6  # bits by which the entries of a pass may exceed that
_PASS_LIMBS = 4  # a preconditioner is an integer matrix over 2^16, with entries below 2^46
_SPENT_LIMBS = 2  # fewer than a pass gains, so that the later passes can do without them
_WELL_CONDITIONED = 2.0**10
_PANEL = 32  # columns that LAPACK reflects at once
_STRIP = 96  # columns of a triangular factor that are multiplied at once


def _triangular_factor(matrix: Array) -> tuple[Array, Array, Array]:
    """R, and the reflections that make Q."""
    reflections, blocks, _ = lapack.dgeqrt(min(_PANEL, matrix.shape[1]), matrix, overwrite_a=True)
    return np.triu(reflections[: matrix.shape[1]]), reflections, blocks


def damping_of(noise: Array, height: int) -> Array:
    """log2 of the norm of the rounding errors of a column, from that of one entry."""
    return noise + max(np.log2(height) / 2 - 1.5, 0)


class Columns:
    """A real matrix A, stacked on the diagonal matrix D of its rounding noise, as Q R.

    Minimising |A c - b|² + |D c|² gives a unique answer for dependent columns, and never trades a smaller
    residual for coefficients whose cancellation would cost more than that. `q` is Q in float64. A solver
    works on weights, from which `coefficients` gives c; in float64 they are those of the columns of Q.
    """

    def __init__(self, matrix: Packed, noise: Array) -> None:
        """`noise` is log2 of the rounding error of one entry of each column."""
        self.ar = matrix.ar
        noise = np.repeat(np.where(np.isfinite(noise), noise, -self.ar.bits), 1 + matrix.is_complex)
        self._factorise(matrix, damping_of(noise, matrix.digits.shape[1]))

    def _factorise(self, matrix: Packed, damping: Array) -> None:
        (values,), count = matrix.digits, len(damping)
        self.exponents = np.maximum(DOUBLE.exponent(values, axis=0), np.ceil(damping).astype(int))
        damped = np.empty((len(values) + count, count), order="F")
        damped[:-count] = DOUBLE.ldexp(values, -self.exponents)
        damped[-count:] = np.diag(2.0 ** np.maximum(damping - self.exponents, -DOUBLE_BITS))
        self.r, reflections, blocks = _triangular_factor(damped)
        self.q = lapack.dgemqrt(reflections, blocks, np.eye(*damped.shape, order="F"), overwrite_c=True)[0]

    def times(self, weights: Array, progress: float) -> Array:
        """A c, and below it D c, for weights that are 2^progress of the whole."""
        return self.q @ weights

    def gradient(self, residual: Array, exponents: Array) -> Array:
        """Qᵀ residual in float64, where that is at most about 2^exponents; and over that."""
        return self.ar.ldexp(self.q.T @ residual, -exponents)

    def weights(self, step: Array, exponents: Array) -> Array:
        """Those of the combination 2^exponents Q step."""
        return self.ar.ldexp(step, exponents)

    def coefficients(self, weights: Array) -> Array:
        return self.ar.ldexp(lapack.dtrtrs(self.r, weights)[0], -self.exponents[:, None])

    def coordinates(self, rows: Array) -> Array:
        """In float64, further rows of Q, from further rows of A."""
        return lapack.dtrtrs(self.r, self.ar.ldexp(rows, -self.exponents).T, trans=1)[0].T

    def shares(self, weights: Array) -> Array:
        """About log2 of what each column adds to the fit of the columns before it, for each right side."""
        return self.ar.log2(weights)


def _preconditioned(fixed: Array, step: Array) -> Array:
    """The product with one pass, which is upper triangular."""
    cancelled, count = limbs.HEADROOM + _PASS_LIMBS - 2, len(fixed)  # the leading limbs of a product are zero
    result = np.empty((max(count - _SPENT_LIMBS, _PASS_LIMBS + 2), *fixed.shape[1:]), np.int16)
    for start in range(0, fixed.shape[2], _STRIP):
        stop = start + _STRIP
        product = products.matmul(
            fixed[..., :stop], step[:, :stop, start:stop], len(result) + _PASS_LIMBS - 1
        )
        result[..., start:stop] = product[cancelled : cancelled + len(result)]
    return result


class _FixedPointColumns(Columns):
    """Made well conditioned by exact products with float64 preconditioners.

    Each pass multiplies by the inverse of the triangular factor of the rounded matrix. That inverse is
    wrong in every digit, yet it lowers the condition number by 2^42 (the idea is from S. M. Rump's
    inversion of extremely ill-conditioned matrices). Only A and the passes are kept.
    """

    ar: Multiprecision

    def _factorise(self, matrix: Packed, damping: Array) -> None:
        ar, self.fixed, self.exponents, count = self.ar, matrix.digits, matrix.exponents, len(damping)
        lowest = ar.bits + COLUMN_BITS + (self.fixed.shape[1].bit_length() + 1) // 2
        self.damping = np.clip(np.ceil(damping).astype(int) - self.exponents, -lowest, -COLUMN_BITS)
        self.passes: list[Array] = []
        floats, fixed = np.concatenate([limbs.to_floats(self.fixed), np.diag(2.0**self.damping)]), None
        floor = np.eye(count) * 2.0 ** -(_PASS_BITS + COLUMN_BITS)
        while True:
            budget.check()
            factor = _triangular_factor(np.concatenate([floats, floor]))[0]
            self.inverse = lapack.dtrtrs(factor, np.eye(count))[0]  # a right inverse, which dtrtri's is not
            if (
                np.abs(self.inverse).max() < _WELL_CONDITIONED * np.sqrt(len(floats))
                or len(self.passes) > ar.bits // _PASS_BITS + 2
            ):
                break
            if fixed is None:
                budget.reserve(3 * self.fixed.nbytes * len(floats) / self.fixed.shape[1])
                fixed = np.concatenate([self.fixed, np.zeros((len(self.fixed), count, count), np.int16)], 1)
                diagonal = ar.to_limbs(ar.full(count, 1.0), -self.damping, len(fixed))
                fixed[:, np.arange(-count, 0), np.arange(count)] = diagonal
            step = np.rint(self.inverse * 2.0 ** (limbs.WIDTH - COLUMN_BITS))
            self.passes.append(limbs.carry(np.stack([np.zeros_like(step), step])))
            fixed = _preconditioned(fixed, self.passes[-1])
            floats = limbs.to_floats(fixed)
        self.q = floats @ self.inverse

    @staticmethod
    def _as_matrix(digits: Array, exponent: int = limbs.WIDTH * (_PASS_LIMBS - 1)) -> FixedMatrix:
        return FixedMatrix(digits, np.full(digits.shape[1], exponent))

    @property
    def _wide(self) -> Arithmetic:
        """A step may have huge coefficients, which later steps take back."""
        return widened(self.ar, (_PASS_BITS + _PASS_SPARE) * len(self.passes))

    def _unscaled(self, weights: Array) -> Array:
        with self._wide as wide:
            for step in reversed(self.passes):
                weights = wide.matmul(self._as_matrix(step), weights)
        return weights

    def times(self, weights: Array, progress: float) -> Array:
        with arithmetic(self._wide.bits + min(progress + DOUBLE_BITS, 0)) as wide:
            found = self._unscaled(weights)
            return np.concatenate(
                [wide.matmul(self._as_matrix(self.fixed, 0), found), wide.ldexp(found, self.damping[:, None])]
            )

    def gradient(self, residual: Array, exponents: Array) -> Array:
        ar, height = self.ar, self.fixed.shape[1]
        # It cancels down to the last step and as far again, and the passes magnify its errors.
        cancelled = min(max((ar.top(residual, 0) - exponents).max(), 0) + DOUBLE_BITS, ar.bits)
        with arithmetic(cancelled + DOUBLE_BITS + (_PASS_BITS + _PASS_SPARE) * len(self.passes)) as own:
            total = own.matmul(self._as_matrix(self.fixed.transpose(0, 2, 1), 0), residual[:height])
            total = total + own.ldexp(residual[height:], self.damping[:, None])
            for step in self.passes:
                total = own.matmul(self._as_matrix(step.transpose(0, 2, 1)), total)
            return self.inverse.T @ DOUBLE.array(own.ldexp(total, -exponents))

    def weights(self, step: Array, exponents: Array) -> Array:
        """Each has few digits, which makes `times` quick."""
        weights = self.inverse @ step
        grid = DOUBLE.exponent(weights, axis=0) - DOUBLE_BITS
        return self.ar.ldexp(self.ar.array(np.rint(DOUBLE.ldexp(weights, -grid))), exponents + grid)

    def coefficients(self, weights: Array) -> Array:
        return self.ar.ldexp(self._unscaled(weights), -self.exponents[:, None])

    def coordinates(self, rows: Array) -> Array:
        columns = self.ar.ldexp(rows, -self.exponents).T
        for step in self.passes:
            columns = self.ar.matmul(self._as_matrix(step.transpose(0, 2, 1)), columns)
        return DOUBLE.array(columns.T) @ self.inverse

    def shares(self, weights: Array) -> Array:
        return super().shares(weights) - np.log2(np.abs(np.diag(self.inverse)))[:, None]


def orthonormalised(matrix: Packed, noise: Array) -> Columns:
    return (Columns if matrix.ar is DOUBLE else _FixedPointColumns)(matrix, noise)
