"""The eigenvalues outside the unit circle of a large real operator, by the block Arnoldi method in float64.

ARPACK works on one vector at a time. That finds a multiple eigenvalue only by chance, and is slow for an operator
whose cost is mostly the overhead of its calls.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eig

from .. import budget
from ..numbers.limbs import Array

# Measured for eigenvalues that fall like 1/n: the vectors that each wanted one takes, and the steps beyond those.
_VECTORS_EACH = 1.5
_FEWEST_STEPS = 20
_MOST_STEPS = 2  # times as many as are expected
_LOOK_EVERY = 6  # steps; the eigenvalues of the small matrix cost about as much as two


def _orthonormalised(block: Array, basis: Array) -> tuple[Array, Array]:
    """Split the rows of a block into combinations of those of the basis and of new orthonormal rows.

    Return the new rows, and the coefficients of all, with a column for each row of the block.
    """
    known = np.zeros((len(basis), len(block)))
    factor = np.eye(len(block))
    for _ in range(2):  # twice is enough
        parts = basis @ block.T
        columns, triangle = np.linalg.qr((block - parts.T @ basis).T)
        block = columns.T
        known += parts @ factor
        factor = triangle @ factor
    return block, np.concatenate([known, factor])


def outer_eigenpairs(
    operator: Callable[[Array], Array], start: Array, expected: int, tolerance: float
) -> tuple[Array, Array]:
    """Find the eigenvalues of modulus above 1, and their vectors as rows. About so many are `expected`.

    The operator maps each row of an array. `start` has as many rows as an eigenvalue may count times. The search ends
    once the residuals are below `tolerance`, or else after a while; the caller must judge what it returns.
    """
    width, length = start.shape
    likely_steps = int(_VECTORS_EACH * expected / width) + _FEWEST_STEPS
    most_steps = min(_MOST_STEPS * likely_steps, length // width - 1)
    budget.reserve(8 * (most_steps + 1) * width * length)
    basis = np.empty(((most_steps + 1) * width, length))
    projected = np.zeros((len(basis), len(basis) - width))
    basis[:width] = _orthonormalised(start, basis[:0])[0]
    for step in range(1, most_steps + 1):
        budget.check()
        size = step * width
        last = slice(size - width, size)
        basis[size : size + width], projected[: size + width, last] = _orthonormalised(
            operator(basis[last]), basis[:size]
        )
        if step == most_steps or (step >= likely_steps and (step - likely_steps) % _LOOK_EVERY == 0):
            values, vectors = eig(projected[:size, :size])
            is_outer = np.abs(values) > 1
            values = values[is_outer]
            vectors = vectors[:, is_outer]
            residuals = np.linalg.norm(projected[size : size + width, :size] @ vectors, axis=0)
            if (residuals < tolerance).sum() >= max(expected, len(values)):
                break
    return values, vectors.real.T @ basis[:size] + 1j * (vectors.imag.T @ basis[:size])
