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
from ...protocol import Functions

_ENTRIES = 1 << 16  # points times functions in one chunk, so that the work arrays stay in the cache


@public
@dataclass(frozen=True)
class Kernel:
    """A basis as a NumPy function: `kernel(X, Y)[..., k]` is u_k in float64.

    It works in chunks, so beyond its result it needs only a few megabytes.
    """

    _functions: Functions

    def __call__(self, X: Any, Y: Any) -> Array:
        return self._tables(X, Y, ("u",))[0]

    def gradient(self, X: Any, Y: Any) -> tuple[Array, Array]:
        """Return the derivatives in x and in y, each shaped like the values."""
        along_x, along_y = self._tables(X, Y, ("dx", "dy"))
        return along_x, along_y

    def _chunks(self, X: Array, Y: Array, step: int) -> Iterator[tuple[Array, Points]]:
        """Yield the flat indices and the points, `step` at a time. Points that are not finite are left out."""
        center = self._functions.center
        for start in range(0, X.size, step):
            offsets = relative_floats(X.flat[start : start + step], Y.flat[start : start + step], center)
            finite = np.isfinite(offsets)
            if finite.any():
                yield start + np.flatnonzero(finite), Points.around(DOUBLE, center, offsets[finite])

    def _tables(self, X: Any, Y: Any, parts: tuple[str, ...]) -> list[Array]:
        """Compute these fields of `Values` at all points."""
        X, Y = float_arrays(X, Y)
        functions = self._functions
        for _, points in self._chunks(X, Y, _ENTRIES):
            functions = functions.covering(points)
        results = [np.full((X.size, len(functions)), np.nan) for _ in parts]
        for rows, points in self._chunks(X, Y, max(_ENTRIES // len(functions), 64)):
            table = functions.tabulate(points, gradient=len(parts) > 1)
            for k, part in enumerate(parts):
                values = getattr(table, part)
                results[k] = results[k].astype(np.result_type(results[k], values), copy=False)
                results[k][rows] = values
        return [result.reshape(*X.shape, len(functions)) for result in results]
