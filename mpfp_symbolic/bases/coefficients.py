"""The coefficients of the solutions Z^α (1 + ...) of -Δw + V w = 0, for any analytic V and any exponent α.

With V = Σ V_ab Z^a Z̄^b and L the logarithm, a solution with m logarithms is

    Z^α Σ_i L^(m-i) / (m-i)! · g_i,    g_i = Σ a^i_jl Z^j Z̄^l,
    4 [l p a^i_jl + (l + κ p) a^(i-1)_jl] = Σ V_ab a^i_(j-1-a, l-1-b),    p = α + j.

L is log Z (κ = 0) at a corner, where g_i is the i-th Taylor coefficient of g_0 in α. It is the single-valued
log Z Z̄ (κ = 1) around a hole, where p = 0 occurs and starts the logarithmic part.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import OutOfReachError
from ..limits import MAX_SERIES_DEGREE
from ..numerics import budget
from ..numerics.arithmetic import DOUBLE, Arithmetic, Array, frozen
from ..numerics.polynomials import Table
from ..numerics.recurrence import History, Spectra

_SHORT_KERNEL = 6  # degrees of V, up to which gathering is quicker than values on rays
_SHORT_SERIES = 48  # degrees
_TAIL_BITS = 47  # of the smallest rows, which float64 can supply
_TAIL_RANGE = 900  # bits of precision, beyond which those rows would underflow


class _Exact(Arithmetic):
    """SymPy's numbers, for the formulas that users see."""

    def constant(self, value: Any) -> Any:
        return sp.Rational(value) if not isinstance(value, sp.Basic) else value

    def array(self, values: Any) -> Array:
        return np.frompyfunc(sp.expand, 1, 1)(np.asarray(values, dtype=object))

    def full(self, shape: int | tuple[int, ...], value: complex = 0) -> Array:
        return np.full(shape, sp.Integer(int(value.real)), dtype=object)

    def log2(self, values: Array) -> Array:
        return np.where(values == 0, -np.inf, 0.0)

    def top(self, values: Array, axis: int | None = None) -> Any:
        return self.log2(values).max(axis=axis)


EXACT = _Exact()


class Columns(NamedTuple):
    """For each g: its exponent, its number i, and its constant term. g_i directly follows g_(i-1)."""

    exponents: Array
    ranks: Array
    seeds: Array
    single_valued: bool


def _block(columns: Columns, ranked: list[Array], j: Array, l: Array, sums: Array) -> Array:
    """The rows (j, l), from the sums on the right of the recursion. `ranked` are the columns of g_1, g_2, ..."""
    p, l = columns.exponents + j[:, None], l[:, None]
    poles = p == 0 if columns.single_valued else None
    inverse = 1 / ((p if poles is None else np.where(poles, p + 1, p)) * l)
    rows = sums * inverse
    if poles is not None:
        logs = ranked[0] - 1
        rows[:, logs] = np.where(poles[:, logs], sums[:, logs + 1] / l, rows[:, logs])
    for now in ranked:
        rows[:, now] -= rows[:, now - 1] * ((l + p[:, now] if columns.single_valued else l) * inverse[:, now])
        if poles is not None:
            rows[:, now] = np.where(poles[:, now], rows[:, now] * 0, rows[:, now])
    return rows


def degree_sizes(sizes: Array) -> Array:
    """The largest log2 size on each antidiagonal."""
    result = np.full(2 * len(sizes) - 1, -np.inf)
    np.maximum.at(result, np.add.outer(*[np.arange(len(sizes))] * 2), sizes)
    return result[: len(sizes)]


def _gathering(n: int, length: int, earlier: bytes, support: bytes | None) -> tuple[Array, Array, Array]:
    """The rows (j, l) of degree n that can differ from zero, and which V_ab links each to each earlier row.

    Many centres share these indices, and they cost more than the product itself.
    """
    l = np.arange(1, n)
    a, b = (
        now[:, None] - 1 - before
        for now, before in zip((n - l, l), np.frombuffer(earlier, int).reshape(2, -1))
    )
    index = np.where((a >= 0) & (b >= 0) & (a + b < length), a * length + b, -1).astype(np.int32)
    alive = slice(None) if support is None else np.frombuffer(support, bool)[index].any(axis=1)
    return frozen(n - l[alive]), frozen(l[alive]), frozen(index[alive])


# Only those of short series are kept: they serve every cell of a layout, and the others are large.
_short_gathering = lru_cache(maxsize=256)(_gathering)


class _Products:
    """The right side of the recursion, for one degree after another."""

    def __init__(self, ar: Arithmetic, potential: Array, seeds: Array, growth: float) -> None:
        sizes, self.potential = ar.log2(potential), potential
        self.support = np.append(sizes.ravel() > sizes.max() - ar.bits - 4, False)
        self.is_full = 8 * self.support.sum() > potential.size
        self.spectra = (
            Spectra(potential) if ar is DOUBLE and self.is_full and len(potential) > _SHORT_KERNEL else None
        )
        self.history = History(
            ar, np.append(potential.ravel(), seeds[0] * 0) + seeds[0] * 0, len(seeds), int(growth)
        )

    def __call__(
        self, blocks: list[Table], n: int, first: int, every_row: bool
    ) -> tuple[Array, Array, Array]:
        """The rows (j, l) that can differ from zero, and their sums. The blocks before `first` do not count."""
        if self.spectra is not None:
            l = np.arange(1, n)
            return n - l, l, self.spectra.product(blocks, n - 2)
        if (
            self.potential.size == 1
            and not every_row
            and blocks[-1].j.tolist() == [n // 2 - 1] == blocks[-1].l.tolist()
        ):
            j = np.array([n // 2][n % 2 :], int)
            return j, j, blocks[-1].rows * self.potential[0, 0]
        for block in blocks[len(self.history.blocks) :]:
            self.history.append(block.rows)
        earlier = np.concatenate(
            [block.j for block in blocks[first:]] + [block.l for block in blocks[first:]]
        )
        support = None if every_row or (self.is_full and self.potential.size > 1) else self.support.tobytes()
        budget.reserve(n * len(earlier) * self.history.ar.bits)
        j, l, index = (_short_gathering if n <= _SHORT_SERIES else _gathering)(
            n, len(self.potential), earlier.tobytes(), support
        )
        return j, l, self.history.product(index, first) if len(j) else index


def solve_table(
    ar: Arithmetic,
    potential: Array,
    columns: Columns,
    forcing: Array | None = None,
    degree: int | None = None,
    later: Array | None = None,
) -> list[Table]:
    """Run the recursion, degree by degree, until the rest is below the working precision or `degree` is met.

    `forcing` is added to its right side. Row j - 1 of `later` holds a_j0, for a sum of solutions whose exponents
    differ by whole numbers. Only rows that can differ from zero are kept. A second table
    holds the rows that are small enough for float64, which in high precision are most of them.
    """
    length, bits = len(potential), ar.bits
    strengths = degree_sizes(ar.log2(potential)) + np.log2(np.arange(length) + 1)
    strongest = np.maximum.accumulate(strengths[::-1])[::-1].tolist() + [-math.inf]
    pushes = [] if forcing is None else degree_sizes(ar.log2(forcing)).tolist()
    seeds = columns.seeds + potential[0, 0] * 0 + (0 if forcing is None else forcing[0, 0] * 0)
    growth = 2 * math.sqrt(np.exp2(strengths).sum()) / math.log(2) + 12 + max([0, *pushes])
    products, radial = (
        _Products(ar, potential, seeds, growth),
        length == 1 and forcing is None and later is None,
    )
    blocks = [Table(np.zeros(1, int), np.zeros(1, int), seeds[None])]
    degrees, levels, tables, stored = [0], [ar.top(seeds)], [], 0
    ranked = [np.flatnonzero(columns.ranks == rank) for rank in range(1, columns.ranks.max() + 1)]
    if later is not None:
        blocks.append(Table(np.ones(1, int), np.zeros(1, int), later[:1]))
        degrees, levels, pushes = [0, 1], [*levels, ar.top(later[0])], ar.top(later[1:], 1).tolist()
    for n in range(
        2, (2 * MAX_SERIES_DEGREE + len(pushes) + 4 * bits if degree is None else degree) + 1, 1 + radial
    ):
        budget.check()
        first = bisect_left(degrees, n - 1 - length)
        if degree is None:
            # What the rows so far, and the forcing, still have to add. The last row mostly settles it.
            peak = max(levels) + math.log2(n)
            drop = peak - levels[-1] - strongest[min(max(n - 2 - degrees[-1], 0), length)]
            if not drop < bits - _TAIL_BITS * (ar is not DOUBLE):
                rows_so_far = zip(degrees[first:], levels[first:])
                pending = [level + strongest[max(n - 2 - own, 0)] for own, level in rows_so_far]
                drop = peak - max(pending + pushes[n - 2 :], default=-math.inf)
            if not drop < bits:  # NaN if a source is zero here
                break
            if not radial and ar is not DOUBLE and bits - _TAIL_BITS < drop and bits < _TAIL_RANGE:
                ar, stored, tables = DOUBLE, len(blocks), [_stacked(blocks)]
                blocks = [block._replace(rows=ar.array(block.rows)) for block in blocks]
                columns = columns._replace(exponents=ar.array(columns.exponents))
                products = _Products(ar, ar.array(potential), ar.array(seeds), 0)
                forcing = None if forcing is None else ar.array(forcing)
        pushed = forcing is not None and n - 2 < len(forcing)
        j, l, sums = products(blocks, n, min(first, len(blocks) - 1), pushed)
        seeded = None if later is None or n > len(later) else ar.array(later[n - 1 : n])
        if not len(j) and seeded is None:
            continue
        if pushed and forcing is not None:
            sums = sums + forcing[j - 1, l - 1][:, None]
            if not (alive := (sums != 0).any(axis=1)).any():
                continue
            j, l, sums = j[alive], l[alive], sums[alive]
        rows = _block(columns, ranked, j, l, sums) if len(j) else blocks[0].rows[:0]
        if seeded is not None:
            j, l, rows = np.append(n, j), np.append(0, l), np.concatenate([seeded, rows])
        blocks.append(Table(j, l, ar.array(rows) if ar is EXACT else rows))
        degrees.append(n)
        levels.append(ar.top(rows))
        if not levels[-1] < np.inf:
            break
    else:
        if degree is None:
            raise OutOfReachError("the series of the solutions does not reach across the domain")
    return [*tables, _stacked(blocks[stored:])] if blocks[stored:] else tables


def _stacked(blocks: list[Table]) -> Table:
    return Table(*(np.concatenate(parts) for parts in zip(*blocks)))


def descending_table(ar: Arithmetic, potential: Any, forcing: Array) -> Table:
    """For a constant V, the polynomial that solves the recursion with `forcing`, from its highest degree down.

    It is about forcing / V, while the solution that starts at zero grows like e^(√V |Z|).
    """
    square, factors = forcing * 0, np.arange(1, len(forcing))
    for j in reversed(range(len(forcing))):
        square[j] = -forcing[j] / potential
        if j + 1 < len(forcing):
            square[j, :-1] += square[j + 1, 1:] * factors * (j + 1) / potential
    j, l = np.array([(n - l, l) for n in range(len(forcing)) for l in range(n + 1)]).T
    return Table(j, l, ar.array(square[j, l][:, None]))
