"""A basis as a NumPy function of arrays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import public
from ...numerics.expressions.points import Points, float_arrays, relative_floats
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array

_ENTRIES = 1 << 16  # points times functions in one chunk, so that the work arrays stay in the cache


@public
@dataclass(frozen=True)
class Kernel:
    """`kernel(X, Y)[..., k]` is u_k in float64. Beyond its result it needs a few megabytes."""

    basis: Any

    def __call__(self, X: Any, Y: Any) -> Array:
        return self._tables(X, Y, ("u",))[0]

    def gradient(self, X: Any, Y: Any) -> tuple[Array, Array]:
        """The derivatives in x and in y, each shaped like the values."""
        along_x, along_y = self._tables(X, Y, ("dx", "dy"))
        return along_x, along_y

    def _chunks(self, X: Array, Y: Array, step: int) -> Iterator[tuple[Array, Points]]:
        center = self.basis._center
        for start in range(0, X.size, step):
            offsets = relative_floats(X.flat[start : start + step], Y.flat[start : start + step], center)
            if (finite := np.isfinite(offsets)).any():
                yield start + np.flatnonzero(finite), Points.around(DOUBLE, center, offsets[finite])

    def _tables(self, X: Any, Y: Any, parts: tuple[str, ...]) -> list[Array]:
        X, Y = float_arrays(X, Y)
        basis = self.basis
        for _, points in self._chunks(X, Y, _ENTRIES):
            basis = basis.covering(points)
        results = [np.full((X.size, len(basis)), np.nan) for _ in parts]
        for rows, points in self._chunks(X, Y, max(_ENTRIES // len(basis), 64)):
            table = basis.tabulate(points, gradient=len(parts) > 1)
            for k, part in enumerate(parts):
                values = getattr(table, part)
                results[k] = results[k].astype(np.result_type(results[k], values), copy=False)
                results[k][rows] = values
        return [result.reshape(*X.shape, len(basis)) for result in results]
