"""Dense products, systems and determinants, at any precision and any conditioning."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..numbers.arithmetic import DOUBLE, Arithmetic
from ..numbers.conversion import as_size, export
from ..numbers.limbs import Array
from ..numbers.scalars import Scalars

_SPARE_BITS = 20  # for mpmath's eigenvalues and singular vectors, which lose a few


def solve_pencil(ar: Arithmetic, fixed: Array, rising: Array, factors: Array, rhs: Array) -> Array | None:
    """Solve (fixed + factors[k] rising) c = rhs[:, k] for each k; or return None if they are too ill-conditioned.

    Float64 solves them all at once, and refinement brings the other digits.
    """
    rough = DOUBLE.array(fixed) + factors[:, None, None] * DOUBLE.array(rising)
    if ar is DOUBLE:
        return np.linalg.solve(rough, rhs.T[..., None])[..., 0].T
    inverses = np.linalg.inv(rough)
    both = ar.compact(np.concatenate([fixed, rising]))
    solution = rhs * 0
    residual = rhs
    previous = np.inf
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
    """Compute it by elimination with partial pivoting. No entry is ever taken for zero because it is small."""
    matrix = matrix.copy()
    product = ar.constant(1)
    for k in range(len(matrix)):
        pivot = k + int(np.argmax(ar.log2(matrix[k:, k])))
        if pivot != k:
            matrix[[k, pivot]] = matrix[[pivot, k]]
            product = -product
        product = product * matrix[k, k]
        if product == 0:
            break
        matrix[k + 1 :, k:] -= np.outer(matrix[k + 1 :, k] / matrix[k, k], matrix[k, k:])
    return product


def eigenspaces(
    ar: Arithmetic, matrix: Array, members: range, blur: Callable[[Any], Any]
) -> list[tuple[range, Any, Array]]:
    """Group the eigenvalues with these ranks of a small, nearly symmetric matrix, as far as they can be told apart.

    Each group comes with its mean, and an orthogonal matrix whose last columns span it.
    `blur(size)` is the uncertainty of one of that size.
    """
    if len(matrix) == 1:
        return [(members, matrix[0, 0], ar.full((1, 1), 1.0))]
    context = Scalars(ar.bits + _SPARE_BITS).context
    square = context.matrix([[export(entry) for entry in row] for row in matrix])
    unit = context.mnorm(square, 1) or 1  # mpmath's routines take small numbers for zero
    values = sorted(value.real * unit for value in context.eig(square / unit, right=False))
    starts = [
        k for k in members[1:] if values[k] - values[k - 1] > blur(as_size(max(values[k], -values[k - 1])))
    ]
    groups = []
    for group in map(range, [members.start, *starts], [*starts, members.stop]):
        mean = context.fsum(values[k] for k in group) / len(group)
        vectors = (
            context.svd_r((square - mean * context.eye(len(matrix))) / unit)[2]
            if len(group) < len(matrix)
            else context.eye(len(matrix))
        )
        groups.append((group, export(mean), ar.array(np.array(vectors.tolist(), dtype=object).T)))
    return groups
