"""Polynomials in Z and Z̄, many at once, and their values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numbers.arithmetic import DOUBLE, Arithmetic
from ..numbers.limbs import Array

# the last bits of a working precision, which float64 can supply with room for the rounding of long sums
TAIL_BITS = 47
_ENTRIES = 1 << 18  # monomials times points that are held at once, so that they stay in the cache
_LONG = 300  # monomials, from which it pays to leave out the small ones near the origin
_SPARE_BITS = 5  # below the working precision, so that the terms left out do not add up to a rounding error
_NOTHING = -1e9  # stands for log2 of zero, so that differences stay finite


class Table(NamedTuple):
    """Polynomials in Z and Z̄: row r holds the coefficients of Z^j[r] Z̄^l[r], with a column for each polynomial."""

    j: Array
    l: Array
    rows: Array

    def chosen(self, rows: Array) -> Table:
        return Table(self.j[rows], self.l[rows], self.rows[rows])


def stacked(ar: Arithmetic, tables: Sequence[Table]) -> Table:
    """Join the rows of several tables, in this arithmetic."""
    j, l, rows = zip(*tables)
    return Table(np.concatenate(j), np.concatenate(l), np.concatenate([ar.array(part) for part in rows]))


def has_tail(ar: Arithmetic, peak: float) -> bool:
    """Whether float64 has the range for the last bits of a sum whose largest term is 2^peak."""
    return ar is not DOUBLE and abs(peak) + ar.bits < DOUBLE.exponent_range


def _gradient(table: Table) -> list[Table]:
    """Return the tables of ∂/∂Z and ∂/∂Z̄."""
    along = table.chosen(table.j > 0)
    across = table.chosen(table.l > 0)
    return [
        Table(along.j - 1, along.l, along.rows * along.j[:, None]),
        Table(across.j, across.l - 1, across.rows * across.l[:, None]),
    ]


class _RealForm:
    """A table on the real monomials r^2m Re Z^d and r^2m Im Z^d, ordered by degree.

    `matrix` has the axes: the polynomial and, with `gradient`, its derivatives in X = Re Z and Y = Im Z; the real
    and, if there is one, the imaginary part; the column of the table; the monomial.
    """

    def __init__(self, ar: Arithmetic, table: Table, gradient: bool) -> None:
        self.ar = ar
        tables = [table, *(_gradient(table) if gradient else ())]
        places, cosines = self._arrange(tables)
        is_complex = bool(len(cosines)) or ar.is_complex(table.rows)
        folded = ar.full((len(tables), len(self.turns), table.rows.shape[1]), 0j if is_complex else 0.0)
        for k, (place, part) in enumerate(zip(places, tables)):
            folded[k, place] = part.rows
        if len(cosines):
            # a Z^d + b Z̄^d = (a + b) Re Z^d + i (a - b) Im Z^d
            forwards, backwards = folded[:, cosines], folded[:, cosines + 1]
            folded[:, cosines] = forwards + backwards
            folded[:, cosines + 1] = ar.times_i(forwards - backwards)
        if gradient and is_complex:
            folded[1], folded[2] = folded[1] + folded[2], ar.times_i(folded[1] - folded[2])
        parts = [ar.real(folded), ar.imag(folded)] if is_complex else [folded]
        self.matrix = ar.compact(np.stack([part.swapaxes(1, 2) for part in parts], axis=1))

    def _arrange(self, tables: list[Table]) -> tuple[list[Array], Array]:
        """Order the monomials by degree, each sine after its cosine.

        Returns the place of each Z^j Z̄^l, which is that of the sine if j < l; and the cosines that have a sine.
        """
        top = int((tables[0].j + tables[0].l).max())
        is_used = np.zeros((top + 1, top + 1), bool)
        for j, l, _ in tables:
            is_used[j + l, np.abs(j - l)] = True
        degrees, turns = np.nonzero(is_used)
        counts = np.where(turns > 0, 2, 1)
        first = np.cumsum(counts) - counts
        self.degrees = np.repeat(degrees, counts)
        self.turns = np.repeat(turns, counts)
        self.is_sine = np.ones(counts.sum(), bool)
        self.is_sine[first] = False
        place = np.zeros(is_used.shape, int)
        place[is_used] = first
        return [place[j + l, np.abs(j - l)] + np.where(j < l, 1, 0) for j, l, _ in tables], first[turns > 0]

    def _monomials(self, count: int, Z: Array) -> Array:
        ar = self.ar
        turns = self.turns[:count]
        halves = (self.degrees[:count] - turns) // 2
        powers = ar.powers(Z, turns.max() + 1)
        radial = ar.powers(ar.real(Z) ** 2 + ar.imag(Z) ** 2, halves.max() + 1)
        angular = np.concatenate([ar.real(powers), ar.imag(powers)])
        monomials = radial[halves]
        monomials *= angular[np.where(self.is_sine[:count], turns + len(powers), turns)]
        return monomials

    def __call__(self, Z: Array, directions: Sequence[Array], degree: int, size: float) -> Array:
        """Sum the terms up to `degree`. The axes are those of `matrix`, with the directions and the points."""
        ar = self.ar
        count = max(int(np.searchsorted(self.degrees, degree, "right")), 1)
        matrix = self.matrix[: 3 if directions else 1, ..., :count]
        sums = ar.matmul(matrix.reshape(-1, count), self._monomials(count, ar.array(Z)), size)
        sums = sums.reshape(*matrix.shape[:-1], len(Z))
        steps = map(ar.array, directions)
        return np.array([sums[0], *(sums[1] * ar.real(step) + sums[2] * ar.imag(step) for step in steps)])


class Polynomials:
    """The sum of some tables with the same columns, for |Z| <= 1. Each table may be in a lower arithmetic.

    A term counts beside the largest of its column up to its degree, or beside 2^size if that is larger. Terms below
    the working precision are left out, and those within its last bits are summed in float64.
    """

    def __init__(self, ar: Arithmetic, tables: Sequence[Table], size: float = -math.inf) -> None:
        self.ar = ar
        self.size = size
        self.width = tables[0].rows.shape[1]
        degrees = [table.j + table.l for table in tables]
        kinds = [DOUBLE if table.rows.dtype.kind in "fc" else ar for table in tables]
        sizes = [kind.log2(table.rows) for kind, table in zip(kinds, tables)]
        largest = _largest_by_degree(np.concatenate(degrees), np.concatenate(sizes))
        counts = np.bincount(np.concatenate(degrees))
        # About log2 of the size of the part of each degree and column, at |Z| = 1.
        self.majorant = largest + np.log2(np.maximum(counts, 1))[:, None] / 2
        peaks = np.maximum(np.maximum.accumulate(largest), max(size, _NOTHING))
        # A derivative multiplies a term by its degree.
        peaks -= np.log2(np.arange(len(peaks)) + 1)[:, None]
        self._depths = (peaks - largest).min(axis=1)
        depths = [(peaks[n] - of_rows).min(axis=1) for n, of_rows in zip(degrees, sizes)]
        # What is not finite is kept, so that it shows in the values.
        depths = [
            np.where(kind.finite(table.rows).all(axis=1), depth, 0)
            for kind, table, depth in zip(kinds, tables, depths)
        ]
        end = ar.bits + _SPARE_BITS
        is_split = has_tail(ar, np.abs(peaks[peaks > _NOTHING / 2]).max(initial=0))
        middle = ar.bits - TAIL_BITS if is_split else end
        self.tables: list[tuple[Arithmetic, Table]] = []
        for arithmetic, low, high in ((ar, -math.inf, middle), (DOUBLE, middle, end)):
            parts = [table.chosen((low < depth) & (depth <= high)) for table, depth in zip(tables, depths)]
            if any(len(part.j) for part in parts):
                self.tables.append((arithmetic, stacked(arithmetic, parts)))

    def table(self) -> Table:
        """Return all rows that count, in the working arithmetic."""
        nothing = Table(np.zeros(0, int), np.zeros(0, int), self.ar.full((0, self.width)))
        return stacked(self.ar, [nothing, *(table for _, table in self.tables)])

    def bound(self, radii: Array) -> Array:
        """Estimate log2 of the sum of the sizes of the terms of each polynomial, at these log2 |Z| <= 0."""
        sizes = self.majorant + radii[:, None, None] * np.arange(len(self.majorant))[:, None]
        top = np.maximum(sizes.max(axis=1), _NOTHING)
        return np.log2(np.exp2(sizes - top[:, None]).sum(axis=1)) + top

    def __call__(self, Z: Array, directions: Sequence[Array] = ()) -> Array:
        """Evaluate them once. An `Evaluator` takes several times the memory of the tables, and so is not kept."""
        return Evaluator(self, bool(directions))(Z, directions)

    def degree_within(self, radius: float) -> int:
        """Find the last degree that counts for log2 |Z| <= radius. A derivative falls by one power less."""
        degrees = np.arange(len(self._depths))
        is_negligible = self._depths - (degrees - 1) * radius > self.ar.bits + _SPARE_BITS
        return int(degrees[~is_negligible].max(initial=0))


class Evaluator:
    """Polynomials, made ready for their values at many points; with `gradient`, for their derivatives too."""

    def __init__(self, series: Polynomials, gradient: bool) -> None:
        self.series = series
        self.forms = [_RealForm(ar, table, gradient) for ar, table in series.tables]

    def _sum(self, Z: Array, directions: Sequence[Array], radius: float) -> Array:
        ar = self.series.ar
        degree = self.series.degree_within(radius)
        head, *tails = (form(Z, directions, degree, self.series.size) for form in self.forms)
        head = ar.array(head) if self.forms[0].ar is not ar else head
        for tail in tails:
            if tail.shape[1] > head.shape[1]:
                head = np.concatenate([head, ar.full(head.shape)], axis=1)
            head[:, : tail.shape[1]] += tail
        return ar.complex(head[:, 0], head[:, 1]) if head.shape[1] > 1 else head[:, 0]

    def __call__(self, Z: Array, directions: Sequence[Array] = ()) -> Array:
        """Compute the values, and then the derivatives along each direction: [kind, column, point].

        A direction holds the rate of change of Z at each point.
        """
        if not self.forms:
            return self.series.ar.full((1 + len(directions), self.series.width, len(Z)))
        radii = np.minimum(np.log2(np.abs(DOUBLE.array(Z)) + 1e-300), 0)
        length = sum(len(form.turns) for form in self.forms)
        step = max(_ENTRIES // length, 64)
        if length > _LONG:  # near the origin a long series needs only its beginning
            step = min(step, max(len(Z) // 3, 200))
        if len(Z) <= step:
            return self._sum(Z, directions, radii.max())
        order = np.argsort(radii)
        chunks = [
            self._sum(Z[chosen], [direction[chosen] for direction in directions], radii[chosen[-1]])
            for chosen in np.array_split(order, math.ceil(len(Z) / step))
        ]
        return np.concatenate(chunks, axis=2).take(np.argsort(order), axis=2)


def _largest_by_degree(degrees: Array, sizes: Array) -> Array:
    order = np.argsort(degrees, kind="stable")
    present, starts = np.unique(degrees[order], return_index=True)
    largest = np.full((present[-1] + 1, sizes.shape[1]), -np.inf)
    largest[present] = np.maximum.reduceat(sizes[order], starts, axis=0)
    return largest
