"""Least squares for a matrix of dense blocks that share rows, at any precision.

All ill-conditioning is inside the blocks. Once each is orthonormal, the normal equations can be factored in
float64, and refinement at the working precision brings the other digits.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from itertools import repeat
from typing import NamedTuple

import numpy as np

from .. import budget
from ..numbers.arithmetic import DOUBLE, Arithmetic
from ..numbers.limbs import Array
from ..workers import mapped, threads_for
from .cholesky import SHIFT, BlockCholesky
from .mixed import adjoint_times, times
from .orthonormal import Columns, StaleFactors, orthonormalised

_NEARLY_SINGULAR = 2.0**14 * SHIFT  # an eigenvalue of the normal equations that slows refinement down
_WEAK_DIRECTIONS = 4  # that are looked for at first; a resonance is seldom more multiple
_SINGULAR = 2.0**-46  # a singular value that float64 cannot tell from zero
_OBSERVERS = 12  # whose amplification is computed in full; each costs a solve, and the trials rank them well
# bits in a step of refinement; with fewer, new factors are quicker than those of another matrix
_STALE_GAIN = 12
_LAST_BITS = 16  # of the working precision: a step this small leaves only rounding to the next


class Block(NamedTuple):
    """Real or complex columns that differ from zero only in `rows`."""

    rows: Array
    columns: Columns


def block(ar: Arithmetic, rows: Array, matrix: Array, noise: Array) -> Block:
    """Make the columns of one block orthonormal. `noise` is log2 of the rounding error of one entry of each."""
    return Block(rows, orthonormalised(ar, matrix, noise))


class LeastSquares:
    """The factors of a matrix of blocks. No row belongs to more than two. A real block costs no more for the others."""

    def __init__(self, ar: Arithmetic, blocks: Sequence[Block], height: int, held: float = 0) -> None:
        self.ar = ar
        self.parts = [b.columns for b in blocks]
        self.is_complex = any(np.iscomplexobj(part.q) for part in self.parts)
        self.height = height
        sizes = [part.q.shape[1] for part in self.parts]
        borders = np.cumsum([0, *sizes])
        self.spans = list(map(slice, borders, borders[1:]))
        self.width = int(borders[-1])
        # The rows of the damping come after all others.
        self.rows = [
            np.append(b.rows, self.height + np.arange(s.start, s.stop)) for b, s in zip(blocks, self.spans)
        ]
        overlaps = self._overlaps(blocks)
        self.cholesky = BlockCholesky(sizes, overlaps, held) if overlaps else None
        self.weak = np.zeros((self.width, 0))
        self._is_borrowed = False
        self.is_singular = False  # to float64: the factors then show less amplification than there is
        if self.cholesky is not None:
            self._add_weak_directions()

    def for_nearby(self, matrices: Sequence[Array]) -> LeastSquares:
        """Return the problem for nearby blocks with these factors. This or `solve` may raise StaleFactors."""
        squares = copy.copy(self)
        squares.parts = [part.for_nearby(matrix) for part, matrix in zip(self.parts, matrices, strict=True)]
        squares._is_borrowed = True
        return squares

    @property
    def size(self) -> float:
        """The bytes that the factor of the normal equations takes in memory."""
        return 0 if self.cholesky is None else self.cholesky.size

    def _overlaps(self, blocks: Sequence[Block]) -> dict[tuple[int, int], Array]:
        """Compute the blocks Q_iᴴ Q_j of the normal equations, for all i < j that share rows."""
        owner = np.full(self.height, -1)
        place = np.zeros(self.height, int)
        overlaps = {}
        for j, (rows, columns) in enumerate(blocks):
            earlier = owner[rows]
            for i in set(earlier.tolist()) - {-1}:
                shared = np.flatnonzero(earlier == i)
                overlaps[i, j] = adjoint_times(self.parts[i].q[place[rows[shared]]], columns.q[shared])
            owner[rows] = j
            place[rows] = np.arange(len(rows))
        return overlaps

    def _rough_product(self, steps: Array) -> Array:
        """Multiply by the orthonormal blocks, in float64."""
        total = np.zeros(
            (self.height + self.width, steps.shape[1]), complex if self.is_complex else steps.dtype
        )
        for part, rows, span in zip(self.parts, self.rows, self.spans):
            total[rows] += times(part.q, steps[span])
        return total

    def _rough_gradient(self, residual: Array) -> Array:
        """Multiply by the adjoints of the orthonormal blocks, in float64."""
        return np.concatenate(
            [adjoint_times(part.q, residual[rows]) for part, rows in zip(self.parts, self.rows)]
        )

    def _step(self, gradient: Array) -> Array:
        """Solve the normal equations approximately, in float64."""
        if self.cholesky is None:
            return gradient
        # Outside the weak directions the factors are accurate; along them, the images measure what they miss.
        return self.cholesky.solve(gradient) + times(self.weak, adjoint_times(self.weak, gradient))

    def _least_singular(self, count: int) -> tuple[Array, Array]:
        """Find the `count` least singular values and their vectors by inverse iteration; none if all are harmless."""
        vectors = np.random.default_rng(0).normal(size=(self.width, count))
        response = self._step(vectors)
        if np.linalg.norm(response, axis=0).max() * _NEARLY_SINGULAR < 1:
            return np.zeros(0), vectors[:, :0]
        vectors, _ = np.linalg.qr(self._step(response))
        for _ in range(3):
            vectors, _ = np.linalg.qr(
                vectors - self._step(self._rough_gradient(self._rough_product(vectors)))
            )
        _, sizes, mixing = np.linalg.svd(self._rough_product(vectors), full_matrices=False)
        return sizes, vectors @ mixing.conj().T

    def _add_weak_directions(self) -> None:
        """Find the directions in which the shifted factors fall short, and scale them to make up for that.

        A resonance has them, and so has each stiff inclusion. All are found once some that are found are not weak.
        """
        count = _WEAK_DIRECTIONS
        sizes, vectors = self._least_singular(count)
        while len(sizes) and sizes.max() ** 2 < _NEARLY_SINGULAR and count < self.width:
            budget.check()
            count = min(2 * count, self.width)
            budget.reserve(32 * count * (self.height + self.width))
            sizes, vectors = self._least_singular(count)
        weak = sizes**2 < _NEARLY_SINGULAR
        self.weak = vectors[:, weak] * np.sqrt(SHIFT / (sizes[weak] ** 2 + SHIFT)) / sizes[weak]
        self.is_singular = bool((sizes < _SINGULAR).any())

    def _weights(self, rhs: Array, threads: Executor | None) -> list[Array]:
        """Solve for the weights of each block by iterative refinement, until the steps reach the rounding or stall."""
        ar = self.ar
        count = rhs.shape[1]
        zero = 0j if ar.is_complex(rhs) else 0.0
        residual = np.concatenate([rhs, ar.full((self.width, count), zero)])
        weights = [ar.full((span.stop - span.start, count), zero) for span in self.spans]
        previous = np.inf
        size = exponents = ar.exponent(residual, axis=0)

        def gradient_of(part: Columns, rows: Array) -> Array:
            with ar:
                return part.gradient(residual[rows], exponents)

        while True:
            gradient = np.concatenate(mapped(threads, gradient_of, self.parts, self.rows))
            step = self._step(gradient)
            changes = [part.weights(step[span], exponents) for part, span in zip(self.parts, self.spans)]
            weights = [total + change_of_block for total, change_of_block in zip(weights, changes)]
            # By how much the step changes the fit; along a weak direction that is far less than its length.
            change = np.sqrt(np.abs((step.conj() * gradient).sum(axis=0)))
            exponents = exponents + DOUBLE.exponent(change[None], axis=0)
            progress = np.where(change > 0, exponents - size, -np.inf).max()
            is_slow = not progress < previous - _STALE_GAIN
            if self._is_borrowed and is_slow and not progress < 2 * _LAST_BITS - ar.bits:
                raise StaleFactors
            leaves_rounding = (
                previous < np.inf and 2 * progress - previous < -ar.bits
            )  # if the next gains as much
            if progress < _LAST_BITS - ar.bits or leaves_rounding or not progress < previous - 1:
                return weights
            previous = progress
            images = mapped(threads, type(self.parts[0]).times, self.parts, changes, repeat(progress))
            for rows, image in zip(self.rows, images):
                residual[rows] = residual[rows] - image  # which has more bits

    def rough_weights(self, rhs: Array) -> Array:
        """Fit each column of a real `rhs` in float64, with one step of refinement. A block has the rows of its span."""
        residual = np.concatenate([rhs, np.zeros((self.width, rhs.shape[1]))])
        first = self._step(self._rough_gradient(residual))
        return first + self._step(self._rough_gradient(residual - self._rough_product(first)))

    def solve(self, rhs: Array) -> list[tuple[Array, Array]]:
        """Fit each column of `rhs`. Return for each block its coefficients, and the `shares` of its columns."""
        ar = self.ar
        if self.is_complex and not ar.is_complex(rhs):
            rhs = ar.complex(rhs, ar.full(rhs.shape))
        with threads_for(ar, len(self.parts)) as threads:
            all_weights = self._weights(rhs, threads)
        return [
            (part.coefficients(weights), part.shares(weights))
            for part, weights in zip(self.parts, all_weights)
        ]

    def influence(self, observers: Sequence[Array], sizes: Array) -> Array:
        """Compute by how much each row moves those observers that a change of the right side moves most.

        An observer is a further row of one block. The likely worst ones for changes like the columns of `sizes`
        are found by trial, as in W. W. Hager's estimate of a norm.
        """
        coordinates = [part.coordinates(rows) for part, rows in zip(self.parts, observers)]
        sizes = np.concatenate([sizes, np.zeros((self.width, sizes.shape[1]))])
        signs = np.random.default_rng(0).choice([-1, 1], sizes.shape)
        steps = self._step(self._rough_gradient(np.concatenate([sizes, sizes * signs], axis=1)))
        responses = np.abs(
            np.concatenate([times(rows, steps[span]) for rows, span in zip(coordinates, self.spans)])
        )
        chosen = np.unique(np.argsort(-responses, axis=0)[: math.ceil(_OBSERVERS / steps.shape[1])])
        borders = np.cumsum([0, *map(len, coordinates)])
        probes = np.zeros((self.width, len(chosen)), steps.dtype)
        for column, (k, index) in enumerate(zip(np.searchsorted(borders, chosen, "right") - 1, chosen)):
            probes[self.spans[k], column] = coordinates[k][index - borders[k]].conj()
        return np.abs(self._rough_product(self._step(probes)))[: self.height]


def least_squares(ar: Arithmetic, matrix: Array, noise: Array, rhs: Array) -> Array:
    """Solve a damped least squares problem with one dense matrix."""
    only = block(ar, np.arange(len(matrix)), matrix, noise)
    return LeastSquares(ar, [only], len(matrix)).solve(rhs)[0][0]
