"""One kernel for the solutions of w_ZZ̄ = v w with every exponent, about one centre.

The solution that starts as Z^α is

    w_α = Z^α (1 + ∫₀¹ t^α K(Z, Z̄, t) dt),    K = Σ K_jl(t) Z^j Z̄^l over j, l ≥ 1,

with the same K for all α. This is Vekua's integral operator, and K is a derivative of its Riemann function.
With s_jl(t) the coefficient of Z^(j-1) Z̄^(l-1) in v K, each K_jl is the polynomial of degree j - 1 with

    (j - 1) K_jl - t K_jl' = s_jl / l,    K_jl(1) = v_(j-1,l-1) / l.

It is kept as its coefficients in the Legendre polynomials on [0, 1], or, for a negative α, in the powers of t.
A solution with a source comes from the same recursion, with a number in place of each polynomial.

With a drift, write w_α = Z^α G for the equation (w_Z̄ - a w)_Z = b w_Z̄ + c w. Then b G_Z̄ + c G takes the place of v G,
and each G_jl gains (a G)_(j,l-1) / l. That has no pole in α, so the 1 above becomes a series E(Z, Z̄) of its own. The
first column of such a kernel is E - 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from ....errors import OutOfReachError
from ....limits import MAX_SERIES_DEGREE
from ....numerics import budget
from ....numerics.approximation import jets
from ....numerics.approximation.convolution import convolution
from ....numerics.approximation.polynomials import TAIL_BITS, Polynomials, Table, has_tail
from ....numerics.numbers.arithmetic import DOUBLE, Arithmetic, frozen
from ....numerics.numbers.limbs import Array
from .operator import Operator, homogeneous_part, largest_from, side_by_side

_SPARE_BITS = 4  # below the working precision: the last columns of a part are left out from there, unnoticed
_CELLS = 8  # in one run of the recursion: enough to share its overhead, and few enough for the cache

# From the part of degree n - 2 of v times the series, and that of the right side: the rows 0 < l < n of part n.
Step = Callable[[Arithmetic, Array, Array], Array]


@lru_cache(maxsize=16)
def _legendre_factors(ar: Arithmetic, size: int) -> tuple[Array, Array]:
    """Tabulate P_jk = Π_(r<k) (j - 1 - r) / (j + r), and 1 / ((j + k) P_(j,k+1)) or else 0, for j, k < size."""
    j, r = np.ogrid[:size, :size]
    with ar:
        ratios = ar.array(np.maximum(j - 1 - r, 0)) / np.maximum(j + r, 1)
        products = np.cumprod(np.hstack([ar.full((size, 1), 1.0), ratios]), axis=1)
        vanishes = products[:, 1:] == 0
        inverses = 1 / np.where(vanishes, ar.constant(1), products[:, 1:] * (j + r))
        return frozen(products[:, :-1]), frozen(np.where(vanishes, ar.constant(0), inverses))


def legendre_step(ar: Arithmetic, sums: Array, potential: Array) -> Array:
    """Solve one degree of the recursion, for the coefficients x_k of the Legendre polynomials P_k(2t - 1).

    These fall quickly with k, and do not cancel in the integral. Their tails X_k = x_k + x_(k+1) + … start with the
    value at t = 1, and obey the stable recurrence (j + k) X_(k+1) = (j - 1 - k) X_k - s_k.
    """
    n = len(sums) + 1
    width = sums.shape[2]
    l = np.arange(1, n)
    products, inverses = (table[n - l, None] for table in _legendre_factors(ar, 1 << n.bit_length()))
    totals = np.cumsum(np.concatenate([potential[..., None], sums * -inverses[..., :width]], axis=2), axis=2)
    tails = totals[..., np.minimum(np.arange(n), width)] * (
        products[..., :n] * (1 / ar.array(l))[:, None, None]
    )
    return tails[..., :-1] - tails[..., 1:]


def legendre_moments(ar: Arithmetic, exponents: Array, ranks: Array, width: int) -> Array:
    """Compute ∫₀¹ t^α P_k(2t - 1) dt = α (α - 1) … (α - k + 1) / ((α + 1) … (α + k + 1)) in column k < width.

    Row r holds its Taylor coefficient of order ranks[r] at α = exponents[r].
    """
    moments = [jets.over(jets.unit(ar, ranks.max() + 1, len(ranks)), exponents + 1)]
    for k in range(1, width):
        moments.append(moments[-1] - jets.over(moments[-1], exponents + (k + 1)) * (2 * k))
    return np.array(moments)[:, ranks, np.arange(len(ranks))].T


def _source_step(ar: Arithmetic, sums: Array, source: Array) -> Array:
    """Solve one degree of the recursion for a particular solution: a_jl = (s_jl + f_(j-1,l-1)) / (j l)."""
    n = len(sums) + 1
    l = np.arange(1, n)
    total = sums + source[..., None] if sums.shape[2] else source[..., None]
    return total / ((n - l) * l)[:, None, None]


def _drift_step(ar: Arithmetic, sums: Array, _: Array) -> Array:
    """Solve one degree of the recursion for a kernel whose first column is E."""
    rows = ar.full((len(sums), sums.shape[1], len(sums) + 1), 0j)
    if sums.shape[2]:
        rows[..., 1:] = legendre_step(ar, sums[..., 1 : len(sums)], sums[..., 0])
    return rows


def _sum(first: Array, second: Array) -> Array:
    """Add two parts, either of which may leave out its last columns."""
    wider, narrower = (first, second) if first.shape[2] >= second.shape[2] else (second, first)
    wider[..., : narrower.shape[2]] += narrower
    return wider


class _Products:
    """Multiplies a series by the coefficients of the equations of several cells, as its parts arrive."""

    def __init__(self, ar: Arithmetic, c: Array, drift: Sequence[Array], is_real: bool) -> None:
        self.ar = ar
        self.with_c = convolution(ar, ar.array(c), is_real)
        self.with_drift = [convolution(ar, ar.array(squares), False) for squares in drift]
        self.slopes: list[Array] = []  # the parts of G_Z̄

    def next_rows(self, parts: list[Array], step: Step, right_side: Array) -> Array:
        """Compute the next part from its row l = 1 on. Without a drift its last row is zero, and is left out."""
        n = len(parts)
        sums = self.with_c.part(parts, n - 2)
        if not self.with_drift:
            return step(self.ar, sums, right_side)
        with_a, with_b = self.with_drift
        for m in range(len(self.slopes) + 1, n):
            self.slopes.append(self.ar.array(parts[m][1:]) * np.arange(1, m + 1)[:, None, None])
        rows = step(self.ar, _sum(sums, with_b.part(self.slopes, n - 2)), right_side)
        rows = np.concatenate([rows, self.ar.full((1, *rows.shape[1:]), 0j)])
        return _sum(rows, with_a.part(parts, n - 1) / np.arange(1, n + 1)[:, None, None])


def _recursion(
    ar: Arithmetic, operators: Sequence[Operator], sources: Sequence[Array] | None, step: Step
) -> list[Array]:
    """Compute the series degree by degree, as `convolution.py` lays it out, until the rest is negligible.

    The rest is compared with the largest part of each cell, and for a kernel with 1. The last parts are so small that
    float64 serves for them.
    """
    bits = ar.bits
    cells = len(operators)
    c = side_by_side(ar, [operator.c for operator in operators])
    drift = [side_by_side(ar, squares) for squares in zip(*(operator.drift for operator in operators))]
    is_real = operators[0].is_real and not any(squares.shape[1] > 1 for squares in drift)
    right_sides = c if sources is None else side_by_side(ar, sources)
    last_degree = 2 * MAX_SERIES_DEGREE + right_sides.shape[1] + 4 * bits
    strengths, forcings, *speeds = (largest_from(ar, part, last_degree) for part in (c, right_sides, *drift))
    parts = [ar.full((n + 1, cells, 0), 0j) for n in range(2)]
    levels = np.full((last_degree, cells), -np.inf)
    peaks = np.full(cells, 0.0 if sources is None else -math.inf)
    if drift and sources is None:  # E starts as 1
        parts[0] = ar.full((1, cells, 1), 1 + 0j)
        levels[0] = 0
    products = _Products(ar, c, drift, is_real)
    for n in range(2, last_degree):
        budget.check()
        # What the parts so far, and the right side, have still to add to this part or a later one.
        pending = np.maximum(
            (levels[:n] + strengths[np.maximum(n - 2 - np.arange(n), 0)]).max(axis=0), forcings[n - 2]
        )
        for sizes in speeds:
            pending = np.maximum(pending, (levels[:n] + sizes[n - 1 :: -1]).max(axis=0) + math.log2(n))
        drop = np.fmin.reduce(peaks + math.log2(n) - pending)  # NaN where a source is zero
        if not drop < bits:
            break
        if drop > bits - TAIL_BITS and has_tail(ar, np.abs(peaks).max()):
            ar = DOUBLE
            right_sides = ar.array(right_sides)
            products = _Products(ar, c, drift, is_real)
        rows = products.next_rows(parts, step, homogeneous_part(ar, right_sides, n - 2))
        sizes = ar.top(rows, 0)
        levels[n] = sizes.max(axis=1)
        peaks = np.maximum(peaks, levels[n])
        is_negligible = (sizes <= peaks[:, None] - bits - _SPARE_BITS - math.log2(n)).all(axis=0)
        width = np.flatnonzero(~is_negligible).max(initial=-1) + 1
        parts.append(ar.full((n + 1, cells, width), 0j))
        parts[n][1 : 1 + len(rows)] = rows[..., :width]
        if not (levels[n] < np.inf).all():  # the overflow shows in the values
            break
    else:
        raise OutOfReachError("the series of the solutions does not reach across the domain")
    return [parts[0][..., :0], *parts[1:]]


def _tables(ar: Arithmetic, parts: list[Array]) -> Iterator[list[Table]]:
    """Yield for each cell a table of the parts in the working arithmetic, and one of those in float64."""
    width = max(1, *(part.shape[2] for part in parts))
    groups = []
    for arithmetic in dict.fromkeys([ar, DOUBLE]):
        kind = arithmetic.full(1, 0j).dtype
        degrees = [n for n, part in enumerate(parts) if part.dtype == kind and (part.size or n == 0)]
        if not degrees:
            continue
        starts = np.cumsum([0, *(n + 1 for n in degrees)])
        rows = arithmetic.full((parts[0].shape[1], starts[-1], width), 0j)
        for n, start in zip(degrees, starts):
            rows[:, start : start + n + 1, : parts[n].shape[2]] = parts[n].swapaxes(0, 1)
        l = np.concatenate([np.arange(n + 1) for n in degrees])
        groups.append((np.repeat(degrees, np.diff(starts)) - l, l, rows))
    for cell in range(parts[0].shape[1]):
        yield [Table(j, l, rows[cell]) for j, l, rows in groups]


def _series(
    ar: Arithmetic, operators: Sequence[Operator], sources: Sequence[Array] | None, step: Step
) -> Iterator[Polynomials]:
    for start in range(0, len(operators), _CELLS):
        chosen = slice(start, start + _CELLS)
        parts = _recursion(ar, operators[chosen], sources and sources[chosen], step)
        for tables in _tables(ar, parts):
            yield Polynomials(ar, tables, 0.0 if sources is None else -math.inf)


def kernels(ar: Arithmetic, operators: Sequence[Operator], step: Step) -> Iterator[Polynomials]:
    """Compute the columns of K in each cell, to the working precision for |Z| <= 1. The operators are of one kind."""
    return _series(ar, operators, None, _drift_step if operators[0].drift else step)


def particular_solutions(
    ar: Arithmetic, operators: Sequence[Operator], sources: Sequence[Array]
) -> Iterator[Polynomials]:
    """Compute in each cell the solution for the right side f that vanishes for Z = 0 and for Z̄ = 0."""
    return _series(ar, operators, sources, _source_step)
