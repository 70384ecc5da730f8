"""The equation of a cell in its own variable Z, as series in Z and Z̄."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....numerics.expressions.expansions import added
from ....numerics.numbers.arithmetic import Arithmetic
from ....numerics.numbers.limbs import Array


class Operator(NamedTuple):
    """The equation w_ZZ̄ = v w + a w_Z + b w_Z̄. Its `drift` is (a, b), or empty. It `is_real` if Re w solves it too."""

    v: Array
    drift: tuple[Array, ...] = ()
    is_real: bool = True

    @property
    def c(self) -> Array:
        """The c of the form (w_Z̄ - a w)_Z = b w_Z̄ + c w, in which the recursions solve it."""
        if not self.drift or len(self.drift[0]) == 1:
            return self.v
        a = self.drift[0]
        return added(self.v, -a[1:, :-1] * np.arange(1, len(a))[:, None])

    def without_envelope(self, has_constant_drift: bool) -> Operator:
        """Return the equation of w over its envelope exp(b(0) Z + a(0) Z̄). That has no drift at the centre."""
        if not self.drift:
            return self
        a, b = self.drift
        a0, b0 = a[:1, :1], b[:1, :1]
        v = added(added(self.v, -a0 * b0), added(a * b0, b * a0))
        return Operator(v, () if has_constant_drift else (added(a, -a0), added(b, -b0)), self.is_real)


def complex_drift(ar: Arithmetic, along_x: Array, along_y: Array, unit: Any) -> tuple[Array, Array]:
    """Return the a and b for which 4 (a w_Z + b w_Z̄) is |unit|² drift · grad w, from the series of the drift."""
    turned = along_y * ar.constant(1j)
    return added(along_x, turned) * (ar.conj(unit) / 4), added(along_x, -turned) * (unit / 4)


def homogeneous_part(ar: Arithmetic, squares: Array, degree: int) -> Array:
    """Take the coefficients of one total degree from stacked series: [l, series]."""
    if degree >= squares.shape[1]:
        return ar.full((degree + 1, len(squares)), 0j)
    l = np.arange(degree + 1)
    return squares[:, degree - l, l].T


def side_by_side(ar: Arithmetic, squares: Any) -> Array:
    """Stack several series, padded with zeros to one size."""
    length = max(map(len, squares))
    result = ar.full((len(squares), length, length), 0j)
    for k, square in enumerate(squares):
        result[k, : len(square), : len(square)] = square
    return result


def largest_from(ar: Arithmetic, squares: Array, length: int) -> Array:
    """Estimate log2 of the size of the largest part from each degree on, for stacked series: [degree, series]."""
    sizes = np.full((max(length, 2 * squares.shape[1]), len(squares)), -np.inf)
    degrees = np.add.outer(np.arange(squares.shape[1]), np.arange(squares.shape[1]))
    np.maximum.at(sizes, degrees, ar.log2(squares).transpose(1, 2, 0))
    sizes += np.log2(np.arange(len(sizes)) + 1)[:, None]
    return np.maximum.accumulate(sizes[::-1])[::-1]
