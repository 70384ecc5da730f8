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


def rank_of(value: Any) -> Any:
    """Return the key by which close eigenvalues are ordered. It is slanted, so that a conjugate pair has no tie."""
    return value.real + value.imag * 5 / 8


def eigenspaces(
    ar: Arithmetic, matrix: Array, members: range, blur: Callable[[Any], Any]
) -> list[tuple[range, Any, Array]]:
    """Group the eigenvalues with these ranks of a small matrix, as far as they can be told apart.

    Each group comes with its mean, and a unitary matrix whose last columns span it. `blur(size)` is the uncertainty of
    one of that size. The eigenvalues of a real matrix must be real but for its errors.
    """
    if len(matrix) == 1:
        return [(members, matrix[0, 0], ar.full((1, 1), 1.0))]
    context = Scalars(ar.bits + _SPARE_BITS).context
    square = context.matrix([[export(entry) for entry in row] for row in matrix])
    unit = context.mnorm(square, 1) or 1  # mpmath's routines take small numbers for zero
    is_complex = ar.is_complex(matrix)
    values = [
        (value if is_complex else value.real) * unit for value in context.eig(square / unit, right=False)
    ]
    values.sort(key=rank_of)
    sizes = list(map(as_size, values))
    starts = [k for k in members[1:] if abs(values[k] - values[k - 1]) > blur(max(sizes[k], sizes[k - 1]))]
    groups = []
    for group in map(range, [members.start, *starts], [*starts, members.stop]):
        mean = context.fsum(values[k] for k in group) / len(group)
        vectors = context.eye(len(matrix))
        if len(group) < len(matrix):
            svd = context.svd_c if is_complex else context.svd_r
            vectors = svd((square - mean * vectors) / unit)[2].H
        groups.append((group, export(mean), ar.array(np.array(vectors.tolist(), dtype=object))))
    return groups
