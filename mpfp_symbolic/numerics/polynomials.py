"""Polynomials in Z and Z̄, many at once, and their values."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .arithmetic import DOUBLE, Arithmetic, Array

_ENTRIES = 1 << 21  # monomials times points, held at once
_LONG = 300  # monomials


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

    def __init__(self, ar: Arithmetic, tables: list[Table], bits: int) -> None:
        """Terms below 2^-bits do not count."""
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
        degrees = 2 * self.radial + self.angular % (self.degree + 1)
        order = np.argsort(degrees, kind="stable")
        self.radial, self.angular, self.degrees = self.radial[order], self.angular[order], degrees[order]
        matrix = np.concatenate(blocks, axis=1)[order].T
        self.is_complex, self.bits = ar.is_complex(matrix), bits
        matrix = np.concatenate([ar.real(matrix), ar.imag(matrix)]) if self.is_complex else matrix
        self.matrix = ar.prepared(matrix)
        self.sizes = (
            DOUBLE.log2(DOUBLE.array(matrix)).max(axis=0) if len(order) > _LONG and bits < 1000 else None
        )

    def _leading(self, count: int, Z: Array) -> Array:
        """From the first `count` monomials."""
        ar, radial = self.ar, self.radial[:count]
        imaginary, turns = np.divmod(self.angular[:count], self.degree + 1)
        x, y, powers = ar.real(Z), ar.imag(Z), ar.powers(Z, turns.max() + 1)
        factors = (
            ar.powers(x * x + y * y, radial.max() + 1),
            np.concatenate([ar.real(powers), ar.imag(powers)]),
        )
        matrix = (
            self.matrix[:, :count]
            if ar is DOUBLE
            else replace(self.matrix, limbs=self.matrix.limbs[..., :count])
        )
        return ar.dots(ar.prepared_products(*factors, radial, turns + imaginary * len(powers)), matrix)

    def __call__(self, Z: Array) -> Array:
        """One row for each point. Near the origin a long series needs only its beginning."""
        ar, step, chunks = self.ar, max(_ENTRIES // len(self.radial), 64), []
        Z, order = DOUBLE.array(Z) if ar is DOUBLE else Z, np.arange(len(Z))
        if self.sizes is not None:
            radii = np.log2(np.abs(DOUBLE.array(Z)) + 1e-300)
            order, step = np.argsort(radii), min(step, max(len(Z) // 8, 64))
        for start in range(0, len(Z), step):
            chosen, count = order[start : start + step], len(self.radial)
            if self.sizes is not None:
                count = (
                    np.flatnonzero(self.sizes + self.degrees * radii[chosen[-1]] > -self.bits - 5).max(
                        initial=0
                    )
                    + 1
                )
            chunks.append(self._leading(count, Z[chosen]))
        values = np.concatenate(chunks) if self.sizes is None else np.concatenate(chunks)[np.argsort(order)]
        return ar.complex(*np.split(values, 2, axis=1)) if self.is_complex else values
