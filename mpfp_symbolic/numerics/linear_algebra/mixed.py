"""Products and triangular systems in float64, for real and complex operands. No real matrix is ever made complex."""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..numbers.arithmetic import DOUBLE
from ..numbers.limbs import Array


def _is_mixed(matrix: Array, columns: Array) -> bool:
    return np.iscomplexobj(columns) and not np.iscomplexobj(matrix)


def times(matrix: Array, columns: Array) -> Array:
    """Compute matrix · columns."""
    if _is_mixed(matrix, columns):
        return DOUBLE.from_pairs(matrix @ DOUBLE.pairs(np.ascontiguousarray(columns)))
    return matrix @ columns


def adjoint_times(matrix: Array, columns: Array) -> Array:
    """Compute matrixᴴ · columns."""
    return (matrix.T @ columns.conj()).conj() if np.iscomplexobj(matrix) else times(matrix.T, columns)


def solve_upper(upper: Array, columns: Array, transposed: bool = False) -> Array:
    """Solve a system with an upper triangular matrix, or with its transpose."""
    if _is_mixed(upper, columns):
        return DOUBLE.from_pairs(solve_upper(upper, DOUBLE.pairs(np.ascontiguousarray(columns)), transposed))
    return get_lapack_funcs("trtrs", (upper,))(upper, columns, trans=int(transposed))[0]
