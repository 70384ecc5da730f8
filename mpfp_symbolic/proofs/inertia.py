"""A bound of the number of eigenvalues of a sparse symmetric matrix that are not positive."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_UNIT = 2.0**-52  # twice the rounding of one operation in float64
# of the sum of the moduli of its terms: an entry has at most 32, of a few operations each
_ASSEMBLY = 2.0**-44
_MARGIN = 2.0**-24  # by which the scaled matrix is lowered; it must exceed the residual of the factors


def most_not_positive(matrix: Any, moduli: Any) -> int:
    """Bound that number for the exact matrix, of which `matrix` is the rounded sum of terms with these `moduli`.

    If A - margin = L D Lᵀ + R with ‖R‖ < margin, then A exceeds L D Lᵀ. So it has no more such eigenvalues than D has
    negative entries. That holds for any L, so the factorisation is only a guess.
    """
    size = matrix.shape[0]
    if not size or not np.isfinite(moduli.data).all() or not moduli.diagonal().min() > 0:
        return int(size)
    scale = sparse.diags(2.0 ** -np.round(np.log2(moduli.diagonal()) / 2))  # exact, and it keeps the inertia
    lowered = (scale @ matrix @ scale - _MARGIN * sparse.identity(size)).tocsc()
    try:
        factors = splu(lowered, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot is 0
        return int(size)
    order = np.argsort(factors.perm_c)
    lower = factors.L.tocsr()
    pivots = factors.U.diagonal()
    residual = lowered[order][:, order].tocsr() - (lower @ sparse.diags(pivots)) @ lower.T
    ones = np.ones(size)
    sizes = abs(lower)
    of_product = (np.diff(lower.indptr).max() + 4) * _UNIT * (sizes @ (np.abs(pivots) * (sizes.T @ ones)))
    of_assembly = _ASSEMBLY * (scale @ moduli @ scale @ ones + _MARGIN)[order]
    # The exact R is symmetric, so its norm is at most its largest sum along a row. The 2 covers the rounding of that.
    is_verified = 2 * (abs(residual) @ ones + of_product + of_assembly).max() < _MARGIN
    return int((pivots < 0).sum() if is_verified else size)
