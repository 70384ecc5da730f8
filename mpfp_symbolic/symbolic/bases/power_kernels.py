"""The formal powers Z^(n)(1) and Z^(n)(i) as a NumPy function of arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import public
from ...numerics.expressions.points import Points, float_arrays, relative_floats
from ...numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ...protocol import Medium
from ...text.expressions import ExprLike
from ..powers.separation import Separation
from .basis import with_values
from .formal import FormalBasis

_ENTRIES = 1 << 16  # points times powers in one chunk, so that the work arrays stay in the cache
_TOLERATED_BITS = 8  # that a binomial sum may lose in float64; that of degree n loses n / 2


class Parts(NamedTuple):
    """The two complex parts of bicomplex values."""

    scalar: Array
    vector: Array


@public
@dataclass(frozen=True)
class PowerKernel:
    """`kernel(X, Y)[..., 2 * n]` is Z^(n)(1), and the next entry is Z^(n)(i). `_functions` reach one degree further."""

    _functions: FormalBasis

    def __call__(self, X: Any, Y: Any) -> Array | Parts:
        X, Y = float_arrays(X, Y)
        center = self._functions.center
        degree = self._functions.highest_degree
        offsets = relative_floats(X.ravel(), Y.ravel(), center)
        rows = np.flatnonzero(np.isfinite(offsets))
        first, second = np.full((2, X.size, 2 * degree), np.nan + 0j)
        if len(rows):
            functions = self._functions.covering(Points.around(DOUBLE, center, offsets[rows]))
            ar = DOUBLE if degree / 2 <= _TOLERATED_BITS else arithmetic(DOUBLE_BITS + degree / 2)
            for chunk in np.array_split(rows, len(rows) * degree // _ENTRIES + 1):
                parts = functions.whole_powers(Points.around(ar, center, offsets[chunk]))
                first[chunk], second[chunk] = (DOUBLE.array(part).reshape(-1, len(chunk)).T for part in parts)
        first, second = (part.reshape(*X.shape, 2 * degree) for part in (first, second))
        return Parts(first, second) if self._functions.is_complex else first + 1j * second


def power_kernel(separation: Separation, order: int, parameters: Mapping[str, ExprLike]) -> PowerKernel:
    """Build the kernel of the powers up to this order, for these values of the parameters."""
    functions = with_values(FormalBasis(separation, Medium(separation.potential), 2 * order + 2), parameters)
    assert isinstance(functions, FormalBasis)
    return PowerKernel(functions)
