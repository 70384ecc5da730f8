"""The product of two real matrices of many-word numbers, in fixed point: compiled, and its plain twin.

The factors hold records (see `records.py`) or float64. The error of entry (i, j) is about 2^-bits times the largest
of the terms max_i |a_ik| |b_kj|. Where the columns of b have like shapes, as a single one has, it is about 2^-bits
times the largest |a_ik b_kj|, as in floating point.
"""

from __future__ import annotations

import numpy as np

from .. import budget
from . import limbs, records
from .accelerators import PRODUCTS
from .limbs import BLOCK, Array

NO_FLOOR = -(1 << 40)  # far below the exponent of any number
_AT_ONCE = 1 << 41  # products of two bits in one compiled call, which can be stopped only between calls
_FEWEST_ROWS = 64  # in one call, since each call reads all of b


def _scales(a: Array, b: Array, floor: int) -> tuple[Array, Array, Array]:
    """Choose exponents for the rows of a, the summed index and the columns of b, from those of the entries.

    a_ik 2^(inner_k - rows_i) and b_kj 2^(-inner_k - columns_j) are less than 1 in size. A column of b is measured
    by its largest term, and then each row of b is brought up to size 1.
    """
    columns = np.max(b + a.max(axis=0, initial=NO_FLOOR)[:, None], axis=0, initial=NO_FLOOR)
    inner = np.max(b - columns, axis=1, initial=NO_FLOOR)
    return np.max(a + inner, axis=1, initial=max(floor - columns.max(), NO_FLOOR)), inner, columns


def _used_limbs(digits: Array) -> list[int]:
    return np.flatnonzero(digits.any(axis=(1, 2))).tolist()


def plain_product(a: Array, b: Array, bits: int, floor: int = NO_FLOOR) -> Array:
    """Compute `product` by float64 BLAS, in which sums of products of 16-bit limbs are exact."""
    a, b = (records.from_floats(factor) if factor.dtype == float else factor for factor in (a, b))
    rows, inner, columns = _scales(records.exponents(a), records.exponents(b), floor)
    count = bits // limbs.WIDTH + 2
    # Each factor is divided by 4, and the last limb of their product counts 2^(-16 (count + 1)).
    right = records.to_limbs(b, inner[:, None] + columns + 2, count)
    right = right[: max(_used_limbs(right), default=0) + 1].transpose(0, 2, 1).astype(float, order="C")
    shifts = (rows[:, None] + columns + 4 - limbs.WIDTH * (count + 1)).astype(int)
    result = np.empty(shifts.shape, records.dtype(records.words_for(bits)))
    step = max(_FEWEST_ROWS, BLOCK // (count * max(b.shape)))
    for chosen in (slice(start, start + step) for start in range(0, len(a), step)):
        budget.check()
        left = records.to_limbs(a[chosen], rows[chosen, None] - inner + 2, count)
        sums = np.zeros((count, b.shape[1], left.shape[1]))
        for k in _used_limbs(left):
            used = right[: count - k]
            pairs = used.reshape(-1, len(b)) @ left[k].astype(float).T
            sums[k : k + len(used)] += pairs.reshape(len(used), *sums.shape[1:])
        result[chosen] = records.from_integers(limbs.join(limbs.carry(sums)).T, shifts[chosen], bits)
    undefined = records.undefined(records.words_for(bits))
    result[(records.fields(a)["kind"] > records.FINITE).any(axis=1)] = undefined
    result[:, (records.fields(b)["kind"] > records.FINITE).any(axis=0)] = undefined
    return result


def product(a: Array, b: Array, bits: int, floor: int = NO_FLOOR) -> Array:
    """Compute a b as records of `bits` bits. A row of a or a column of b that is not finite gives NaN.

    A row of the result that is smaller than 2^floor is only as accurate as one of that size, which is quicker.
    """
    result = np.zeros((len(a), b.shape[1]), records.dtype(records.words_for(bits)))
    if not (a.size and b.size):
        return result
    if PRODUCTS is None:
        return plain_product(a, b, bits, floor)
    step = max(_AT_ONCE // (bits * bits * b.size), _FEWEST_ROWS)
    for start in range(0, len(a), step):
        budget.check()
        PRODUCTS.product(a[start : start + step], b, result[start : start + step], bits, floor)
    return result
