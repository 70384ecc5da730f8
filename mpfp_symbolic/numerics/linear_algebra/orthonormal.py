"""Columns of any conditioning, made orthonormal at the working precision."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import get_lapack_funcs

from .. import budget
from ..numbers import products
from ..numbers.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic
from ..numbers.limbs import Array
from ..numbers.precision import arithmetic, widened
from .mixed import adjoint_times, solve_upper, times

_PASS_BITS = 42  # of conditioning that one float64 factorisation removes; the other 11 cover its rounding
_PASS_SPARE = 6  # bits by which the entries of a pass may exceed that
_PASS_PRECISION = 50  # bits of a column of a pass; with fewer than two digits of a product hold, it is quick
_GUARD = 24  # bits beyond the working precision, so that the rounding in a pass lies far below the damping
_SPENT = 36  # bits: fewer than a pass gains, so that the later passes can do without them
_LAST_PRECISION = 80  # bits that a pass needs to leave a matrix that is right to 2^-35
_MORE_PASSES = 3  # times those so far, that are planned while no end is in sight
_WELL_CONDITIONED = 2.0**10  # a condition number at which Q keeps enough bits for refinement to converge fast
_PANEL = 32  # columns that LAPACK reflects at once; its usual block size
_BLOCK_BYTES = 1 << 23  # of the rows that go through a pass at once; their product takes as much again


class StaleFactors(Exception):
    """The factors of one matrix do not serve another. Whoever has tried them factors that one anew."""


def _factored(matrix: Array) -> tuple[Array, Array]:
    """Factor a matrix as Q R, and overwrite it."""
    factor, reflect = get_lapack_funcs(("geqrt", "gemqrt"), (matrix,))
    reflections, blocks, _ = factor(min(_PANEL, matrix.shape[1]), matrix, overwrite_a=True)
    identity = np.eye(*matrix.shape, dtype=matrix.dtype, order="F")
    return reflect(reflections, blocks, identity, overwrite_c=True)[0], np.triu(
        reflections[: matrix.shape[1]]
    )


def damping_of(noise: Array, height: int) -> Array:
    """Return log2 of the norm of the rounding errors of a column, from that of one entry."""
    return noise + max(np.log2(height) / 2 - 1.5, 0)


class Columns:
    """A real or complex matrix A, stacked on the diagonal matrix D of its rounding noise, as Q R.

    Minimising |A c - b|² + |D c|² gives a unique answer for dependent columns, and never trades a smaller
    residual for coefficients whose cancellation would cost more than that. `q` is Q in float64. A solver
    works on weights, from which `coefficients` gives c; in float64 they are those of the columns of Q.
    """

    def __init__(self, ar: Arithmetic, matrix: Array, noise: Array) -> None:
        """Factor the matrix, which may be `compact`. `noise` is log2 of the rounding of one entry of each column."""
        self.ar = ar
        noise = np.where(np.isfinite(noise), noise, -ar.bits)
        self._factorise(matrix, damping_of(noise, len(matrix)))

    def _factorise(self, values: Array, damping: Array) -> None:
        count = len(damping)
        self.exponents = np.maximum(DOUBLE.exponent(values, axis=0), np.ceil(damping).astype(int))
        damped = np.empty((len(values) + count, count), values.dtype, order="F")
        damped[:-count] = DOUBLE.ldexp(values, -self.exponents)
        damped[-count:] = np.diag(2.0 ** np.maximum(damping - self.exponents, -DOUBLE_BITS))
        self.q, self.r = _factored(damped)

    def for_nearby(self, matrix: Array) -> Columns:
        """Return the columns of a nearby matrix, with these factors as a preconditioner.

        In float64 that is refused, since new factors cost no more than the further refinement would.
        """
        raise StaleFactors

    def times(self, weights: Array, progress: float) -> Array:
        """Compute A c, and below it D c, for weights that are 2^progress of the whole."""
        return times(self.q, weights)

    def gradient(self, residual: Array, exponents: Array) -> Array:
        """Compute Qᴴ residual / 2^exponents in float64, where that is at most about 1."""
        return self.ar.ldexp(adjoint_times(self.q, residual), -exponents)

    def weights(self, step: Array, exponents: Array) -> Array:
        """Return the weights of the combination 2^exponents Q step."""
        return self.ar.ldexp(step, exponents)

    def coefficients(self, weights: Array) -> Array:
        """Return the coefficients c of the combination with these weights."""
        return self.ar.ldexp(solve_upper(self.r, weights), -self.exponents[:, None])

    def coordinates(self, rows: Array) -> Array:
        """Turn further rows of A into further rows of Q, in float64."""
        return solve_upper(self.r, self.ar.ldexp(rows, -self.exponents).T, transposed=True).T

    def shares(self, weights: Array) -> Array:
        """Estimate log2 of what each column adds to the fit of the columns before it, for each right side."""
        return self.ar.log2(weights)


def _rounded_columns(matrix: Array, bits: int) -> Array:
    """Round each column to so many bits of its largest entry."""
    grid = DOUBLE.exponent(matrix, axis=0) - bits
    return DOUBLE.ldexp(np.rint(DOUBLE.ldexp(matrix, -grid)), grid)


def _for_pairs(matrix: Array) -> Array:
    """Return the real matrix that acts on rows of real and imaginary parts as this one does on complex rows."""
    if not np.iscomplexobj(matrix):
        return matrix
    return DOUBLE.pairs(np.stack([matrix, 1j * matrix], axis=1).reshape(2 * len(matrix), -1))


def _adjoint_product(ar: Arithmetic, matrix: Array, columns: Array) -> Array:
    if ar.is_complex(matrix):
        return ar.conj(ar.matmul(matrix.T, ar.conj(columns)))
    return ar.matmul(matrix.T, columns)


class _PreconditionedColumns(Columns):
    """Columns beyond float64, made well conditioned by accurate products with float64 preconditioners.

    Each pass multiplies by the inverse of the triangular factor of the rounded matrix. That inverse is
    wrong in every digit, yet it lowers the condition number by 2^42 (the idea is from S. M. Rump's
    inversion of extremely ill-conditioned matrices). Only A and the passes are kept.
    """

    def _factorise(self, values: Array, damping: Array) -> None:
        ar = self.ar
        count = len(damping)
        self.matrix = values = ar.compact(values)
        self._is_complex = ar.is_complex(values)
        # The columns are scaled to a norm of at most 1.
        root_of_height = (len(values).bit_length() + 1) // 2
        self.exponents = np.ceil(np.maximum(ar.top(values, 0), damping)).astype(int) + root_of_height
        self.damping = np.maximum(np.ceil(damping).astype(int), self.exponents - ar.bits - root_of_height)
        self.passes: list[Array] = []
        planned = 0
        damped: list[Array] = []  # after the passes so far
        floor = np.eye(count) * 2.0**-_PASS_BITS
        while True:
            budget.check()
            floats = np.concatenate([self._as_floats(rows) for rows in damped or self._damped()])
            # Unlike SciPy's, NumPy's factorisation lets other threads run.
            factor = np.asarray(np.linalg.qr(np.concatenate([floats, floor]), "r"))
            self.inverse = solve_upper(factor, np.eye(count))  # a right inverse, which that of trtri is not
            size = np.abs(self.inverse).max()
            if (
                size < _WELL_CONDITIONED * np.sqrt(len(floats))
                or len(self.passes) > ar.bits // _PASS_BITS + 2
            ):
                break
            budget.reserve(2 * floats.size * self.matrix.itemsize)
            self.passes.append(_rounded_columns(self.inverse, _PASS_PRECISION))
            first = len(self.passes) - 1
            if len(self.passes) > planned:
                # A pass needs the bits of those that follow it. Where more follow than were planned, all are run again.
                is_last = size < 2.0 ** (_PASS_BITS - _PASS_SPARE)
                planned = len(self.passes) if is_last else _MORE_PASSES * len(self.passes)
                if first and self._precision(first - 1, first) < self._precision(first - 1, math.inf):
                    first = 0
                    damped = []
            damped = damped or list(self._damped())
            for k in range(first, len(self.passes)):
                for j, rows in enumerate(damped):
                    damped[j] = products.product(
                        rows, _for_pairs(self.passes[k]), self._precision(k, planned)
                    )
        self.q = floats @ self.inverse

    def _as_real(self, rows: Array) -> Array:
        """Bring rows of A into the form that a pass works on: compact, and with the parts of an entry side by side."""
        return self.ar.compact(self.ar.pairs(rows) if self._is_complex else rows)

    def _as_floats(self, rows: Array) -> Array:
        return DOUBLE.from_pairs(DOUBLE.array(rows)) if self._is_complex else DOUBLE.array(rows)

    def _damped(self) -> Iterator[Array]:
        """Stack A on D, with scaled columns. It comes in blocks of rows, so that a pass can replace one at a time."""
        ar = self.ar
        height, count = self.matrix.shape
        diagonal = ar.compact(ar.ldexp(ar.full(count, 1.0), self.damping - self.exponents))
        parts = 2 if self._is_complex else 1
        step = max(_BLOCK_BYTES // (parts * count * diagonal.itemsize), 1)
        for start in range(0, height + count, step):
            of_matrix = self.matrix[start : start + step]
            rows = np.zeros((min(step, height + count - start), parts * count), diagonal.dtype)
            if len(of_matrix):
                rows[: len(of_matrix)] = self._as_real(ar.ldexp(of_matrix, -self.exponents))
            below = np.arange(len(of_matrix), len(rows))
            rows[below, parts * (below + start - height)] = diagonal[below + start - height]
            yield rows

    def _precision(self, k: int, planned: float) -> int:
        """Return the bits that pass k of so many needs. The damping limits what they can magnify together."""
        enough = (_PASS_BITS + _PASS_SPARE) * (planned - k + 1)
        return int(max(min(enough, self.ar.bits + _GUARD - _SPENT * k), _LAST_PRECISION))

    @property
    def _growth(self) -> int:
        """The bits by which the passes may magnify a vector, or its errors."""
        return (_PASS_BITS + _PASS_SPARE) * len(self.passes)

    def _through_passes(self, wide: Arithmetic, weights: Array) -> Array:
        """Turn weights into coefficients. Those of one step may be huge, and later steps take them back."""
        for step in reversed(self.passes):
            weights = wide.matmul(step, weights)
        return wide.ldexp(weights, -self.exponents[:, None])

    def for_nearby(self, matrix: Array) -> Columns:
        if self.ar.is_complex(matrix) != self._is_complex:
            raise StaleFactors
        columns = copy.copy(self)
        columns.matrix = self.ar.compact(matrix)
        return columns

    def times(self, weights: Array, progress: float) -> Array:
        with widened(self.ar, self._growth + min(progress + DOUBLE_BITS, 0)) as wide:
            found = self._through_passes(wide, weights)
            return np.concatenate([wide.matmul(self.matrix, found), wide.ldexp(found, self.damping[:, None])])

    def gradient(self, residual: Array, exponents: Array) -> Array:
        ar = self.ar
        height = len(self.matrix)
        # It cancels down to the last step and as far again, and the passes magnify its errors.
        cancelled = min(max((ar.top(residual, 0) - exponents).max(), 0) + DOUBLE_BITS, ar.bits)
        with arithmetic(cancelled + DOUBLE_BITS + self._growth) as wide:
            total = _adjoint_product(wide, self.matrix, residual[:height])
            total = total + wide.ldexp(residual[height:], self.damping[:, None])
            total = wide.ldexp(total, -self.exponents[:, None])
            for step in self.passes:
                total = wide.matmul(step.conj().T, total)
            return adjoint_times(self.inverse, DOUBLE.array(wide.ldexp(total, -exponents)))

    def weights(self, step: Array, exponents: Array) -> Array:
        return self.ar.ldexp(self.ar.array(times(self.inverse, step)), exponents)

    def coefficients(self, weights: Array) -> Array:
        with widened(self.ar, self._growth) as wide:
            found = self._through_passes(wide, weights)
        return self.ar.array(found)

    def coordinates(self, rows: Array) -> Array:
        rows = self._as_real(self.ar.ldexp(self.ar.compact(rows), -self.exponents))
        for step in self.passes:
            rows = products.product(rows, _for_pairs(step), self.ar.bits)
        return self._as_floats(rows) @ self.inverse

    def shares(self, weights: Array) -> Array:
        return super().shares(weights) - np.log2(np.abs(np.diag(self.inverse)))[:, None]


def orthonormalised(ar: Arithmetic, matrix: Array, noise: Array) -> Columns:
    """Factor a damped matrix in the way that suits the arithmetic."""
    return (Columns if ar is DOUBLE else _PreconditionedColumns)(ar, matrix, noise)
