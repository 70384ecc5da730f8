"""Columns of any conditioning, made orthonormal at the working precision."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from . import budget, limbs
from .arithmetic import DOUBLE, Arithmetic, Array
from .multiprecision import FixedMatrix, Multiprecision, widened

_PASS_BITS = 42  # how much conditioning one float64 factorisation removes
_PASS_LIMBS = 4  # a preconditioner is an integer matrix over 2^16, with entries below 2^46
_WELL_CONDITIONED = 2.0**7
_COLUMN_BITS = 3  # columns are kept at norm 2^-3, inside the range of a fixed-point fraction
_PANEL = 32  # columns that LAPACK reflects at once


def _triangular_factor(matrix: Array) -> tuple[Array, Array, Array]:
    """R, and the reflections that make Q."""
    packed, blocks, _ = lapack.dgeqrt(min(_PANEL, matrix.shape[1]), matrix)
    return np.triu(packed[: matrix.shape[1]]), packed, blocks


class Columns:
    """A real matrix A, stacked on the diagonal matrix D of its rounding noise, as Q R.

    Minimising |A c - b|² + |D c|² gives a unique answer for dependent columns, and never trades a smaller
    residual for coefficients whose cancellation would cost more than that. `q` is Q in float64. A solver
    works on weights, from which `coefficients` gives c; in float64 they are those of the columns of Q.
    """

    def __init__(self, ar: Arithmetic, matrix: Array, noise: Array) -> None:
        """`noise` is log2 of the rounding error of one entry of each column."""
        noise = np.where(np.isfinite(noise), noise, -ar.bits) + max(np.log2(len(matrix)) / 2 - 1.5, 0)
        self.ar, self.exponents = ar, np.maximum(ar.exponent(matrix, axis=0), np.ceil(noise).astype(int))
        self._factorise(matrix, np.maximum(noise - self.exponents, -ar.bits))

    def _factorise(self, matrix: Array, damping: Array) -> None:
        damped = np.concatenate([self.ar.ldexp(matrix, -self.exponents), np.diag(2.0**damping)])
        self.r, packed, blocks = _triangular_factor(damped)
        self.q = lapack.dgemqrt(
            packed, blocks, np.eye(len(damped), len(damping), order="F"), overwrite_c=True
        )[0]

    def times(self, weights: Array) -> Array:
        """A c, and below it D c."""
        return self.q @ weights

    def gradient(self, residual: Array, exponents: Array) -> Array:
        """Qᵀ residual / 2^exponents, in float64."""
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


class _FixedPointColumns(Columns):
    """Made well conditioned by exact products with float64 preconditioners.

    Each pass multiplies by the inverse of the triangular factor of the rounded matrix. That inverse is
    wrong in every digit, yet it lowers the condition number by 2^42 (the idea is from S. M. Rump's
    inversion of extremely ill-conditioned matrices).
    """

    ar: Multiprecision

    def _factorise(self, matrix: Array, damping: Array) -> None:
        ar, (rows, columns), count = self.ar, matrix.shape, self.ar.count + 2
        shift = _COLUMN_BITS + (rows.bit_length() + 1) // 2
        self.exponents = self.exponents + shift
        weights = ar.ldexp(ar.full(columns, 1.0), np.ceil(damping).astype(int))
        fixed = np.zeros((count, rows + columns, columns), np.int16)
        fixed[:, :rows] = ar.to_limbs(matrix, self.exponents, count)
        fixed[:, rows + np.arange(columns), np.arange(columns)] = ar.to_limbs(weights, shift, count)
        self.passes: list[Array] = []
        floor = np.eye(columns) * 2.0 ** -(_PASS_BITS + _COLUMN_BITS)
        cancelled = limbs.HEADROOM + _PASS_LIMBS - 2  # leading limbs of a product, which are zero
        while True:
            budget.check()
            floats = limbs.to_floats(fixed)
            self.inverse = lapack.dtrtrs(
                _triangular_factor(np.concatenate([floats, floor]))[0], np.eye(columns)
            )[0]
            if (
                np.abs(self.inverse).max() < _WELL_CONDITIONED * 2**shift
                or len(self.passes) > ar.bits // _PASS_BITS + 2
            ):
                break
            step = np.rint(self.inverse * 2.0 ** (limbs.WIDTH - _COLUMN_BITS))
            self.passes.append(limbs.carry(np.stack([np.zeros_like(step), step])))
            fixed = limbs.matmul(fixed, self.passes[-1], count + _PASS_LIMBS - 1)[
                cancelled : cancelled + count
            ]
        self.fixed, self.q = fixed, floats @ self.inverse

    def times(self, weights: Array) -> Array:
        return self.ar.matmul(FixedMatrix(self.fixed, np.zeros(self.fixed.shape[1], int)), weights)

    def gradient(self, residual: Array, exponents: Array) -> Array:
        transpose = FixedMatrix(self.fixed.transpose(0, 2, 1), np.zeros(self.fixed.shape[2], int))
        return self.inverse.T @ DOUBLE.array(self.ar.ldexp(self.ar.matmul(transpose, residual), -exponents))

    def weights(self, step: Array, exponents: Array) -> Array:
        return self.ar.ldexp(self.ar.array(self.inverse @ step), exponents)

    @staticmethod
    def _as_matrix(step: Array) -> FixedMatrix:
        return FixedMatrix(step, np.full(step.shape[1], limbs.WIDTH * (_PASS_LIMBS - 1)))

    def coefficients(self, weights: Array) -> Array:
        with widened(self.ar, _PASS_BITS) as wide:  # these products cancel
            for step in reversed(self.passes):
                weights = wide.matmul(self._as_matrix(step), weights)
        return self.ar.ldexp(weights, -self.exponents[:, None])

    def coordinates(self, rows: Array) -> Array:
        columns = self.ar.ldexp(rows, -self.exponents).T
        for step in self.passes:
            columns = self.ar.matmul(self._as_matrix(step.transpose(0, 2, 1)), columns)
        return DOUBLE.array(columns.T) @ self.inverse

    def shares(self, weights: Array) -> Array:
        return super().shares(weights) - np.log2(np.abs(np.diag(self.inverse)))[:, None]


def orthonormalised(ar: Arithmetic, matrix: Array, noise: Array) -> Columns:
    return (_FixedPointColumns if isinstance(ar, Multiprecision) else Columns)(ar, matrix, noise)
