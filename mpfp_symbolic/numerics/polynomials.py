"""Polynomials in Z and Z̄, many at once, and their values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arithmetic import DOUBLE, Arithmetic, Array

_ENTRIES = 1 << 21  # monomials times points, held at once


class Table(NamedTuple):
    """Row r holds the coefficients of Z^j[r] Z̄^l[r], one column for each polynomial."""

    j: Array
    l: Array
    rows: Array

    def derivatives(self) -> list[Table]:
        """Those of ∂/∂Z and ∂/∂Z̄."""
        j, l, rows = self
        return [
            Table(np.maximum(j - 1, 0), l, rows * j[:, None]),
            Table(j, np.maximum(l - 1, 0), rows * l[:, None]),
        ]

    def majorant(self, ar: Arithmetic) -> tuple[Array, Array]:
        """The degrees, and for each about log2 of the sum of the sizes of its coefficients."""
        degrees = self.j + self.l
        starts = np.flatnonzero(np.diff(degrees, prepend=-1))
        return degrees[starts], np.logaddexp2.reduceat(ar.log2(self.rows), starts, axis=0)


class Polynomials:
    """Tables side by side, ready to be evaluated. The monomials take the real form r^2m (Re, Im) Z^d."""

    def __init__(self, ar: Arithmetic, tables: list[Table]) -> None:
        width = max(int(np.maximum(table.j, table.l).max()) for table in tables) + 1
        keys = [abs(j - l) * width + np.minimum(j, l) for j, l, _ in tables]
        distinct = np.unique(np.concatenate(keys))
        d, m = np.divmod(distinct, width)
        self.ar, self.degree, turning = ar, d.max(), d > 0
        self.radial, self.angular = np.append(m, m[turning]), np.append(d, d[turning] + d.max() + 1)
        blocks = []
        for key, (j, l, rows) in zip(keys, tables):
            where, off = np.searchsorted(distinct, key), j != l
            folded = np.full((len(self.radial), rows.shape[1]), rows[0, 0] * (0j if off.any() else 0))
            for half in (j >= l, j < l):
                folded[where[half]] += rows[half]
                if (chosen := half & off).any():
                    folded[where[chosen] + turning.sum()] += rows[chosen] * (
                        1j if (j > l)[chosen][0] else -1j
                    )
            blocks.append(folded)
        matrix = np.concatenate(blocks, axis=1).T
        self.is_complex = ar.is_complex(matrix)
        self.matrix = ar.prepared(
            np.concatenate([ar.real(matrix), ar.imag(matrix)]) if self.is_complex else matrix
        )

    def __call__(self, Z: Array) -> Array:
        """One row for each point."""
        ar, step, chunks = self.ar, max(_ENTRIES // len(self.radial), 64), []
        for start in range(0, len(Z), step):
            part = DOUBLE.array(Z[start : start + step]) if ar is DOUBLE else Z[start : start + step]
            x, y, turns = (
                ar.real(part),
                ar.imag(part),
                ar.powers(part, self.degree + 1) if self.degree else part[None] * 0 + 1,
            )
            factors = (
                ar.powers(x * x + y * y, self.radial.max() + 1),
                np.concatenate([ar.real(turns), ar.imag(turns)]),
            )
            chunks.append(ar.dots(ar.prepared_products(*factors, self.radial, self.angular), self.matrix))
        values = np.concatenate(chunks)
        return ar.complex(*np.split(values, 2, axis=1)) if self.is_complex else values
