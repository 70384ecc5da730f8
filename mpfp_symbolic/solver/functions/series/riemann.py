"""One kernel for the solutions of w_ZZ̄ = v w with every exponent, about one centre.

The solution that starts as Z^α is

    w_α = Z^α (1 + ∫₀¹ t^α K(Z, Z̄, t) dt),    K = Σ K_jl(t) Z^j Z̄^l over j, l ≥ 1,

with the same K for all α. This is Vekua's integral operator, and K is a derivative of its Riemann function.
With s_jl(t) the coefficient of Z^(j-1) Z̄^(l-1) in v K, each K_jl is the polynomial of degree j - 1 with

    (j - 1) K_jl - t K_jl' = s_jl / l,    K_jl(1) = v_(j-1,l-1) / l.

It is kept as its coefficients in the Legendre polynomials on [0, 1], or, for a negative α, in the powers of t.
A solution with a source comes from the same recursion, with a number in place of each polynomial.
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


def _side_by_side(ar: Arithmetic, squares: Sequence[Array]) -> Array:
    """Stack the series of several cells, padded with zeros to one size."""
    length = max(map(len, squares))
    result = ar.full((len(squares), length, length), 0j)
    for cell, square in enumerate(squares):
        result[cell, : len(square), : len(square)] = square
    return result


def _part(ar: Arithmetic, squares: Array, degree: int) -> Array:
    """Take the coefficients of one total degree from stacked series: [l, cell]."""
    if degree >= squares.shape[1]:
        return ar.full((degree + 1, len(squares)), 0j)
    l = np.arange(degree + 1)
    return squares[:, degree - l, l].T


def _largest_from(ar: Arithmetic, squares: Array, length: int) -> Array:
    """Estimate log2 of the size of the largest part from each degree on, for each cell: [degree, cell]."""
    sizes = np.full((max(length, 2 * squares.shape[1]), len(squares)), -np.inf)
    degrees = np.add.outer(np.arange(squares.shape[1]), np.arange(squares.shape[1]))
    np.maximum.at(sizes, degrees, ar.log2(squares).transpose(1, 2, 0))
    sizes += np.log2(np.arange(len(sizes)) + 1)[:, None]
    return np.maximum.accumulate(sizes[::-1])[::-1]


def _recursion(ar: Arithmetic, potentials: Array, right_sides: Array, step: Step, size: float) -> list[Array]:
    """Compute the series degree by degree, as `convolution.py` lays it out, until the rest is negligible.

    The rest is compared with the largest part of each cell, or with 2^size if that is larger. The last parts are so
    small that float64 serves for them.
    """
    bits = ar.bits
    cells = len(potentials)
    last_degree = 2 * MAX_SERIES_DEGREE + right_sides.shape[1] + 4 * bits
    strengths = _largest_from(ar, potentials, last_degree)
    forcings = _largest_from(ar, right_sides, last_degree)
    parts = [ar.full((n + 1, cells, 0), 0j) for n in range(2)]
    levels = np.full((last_degree, cells), -np.inf)
    peaks = np.full(cells, size)
    product = convolution(ar, potentials)
    for n in range(2, last_degree):
        budget.check()
        # What the parts so far, and the right side, have still to add to this part or a later one.
        pending = np.maximum(
            (levels[:n] + strengths[np.maximum(n - 2 - np.arange(n), 0)]).max(axis=0), forcings[n - 2]
        )
        drop = np.fmin.reduce(peaks + math.log2(n) - pending)  # NaN where a source is zero
        if not drop < bits:
            return parts
        if drop > bits - TAIL_BITS and has_tail(ar, np.abs(peaks).max()):
            ar = DOUBLE
            right_sides = ar.array(right_sides)
            product = convolution(ar, ar.array(potentials))
        rows = step(ar, product.part(parts, n - 2), _part(ar, right_sides, n - 2))
        sizes = ar.top(rows, 0)
        levels[n] = sizes.max(axis=1)
        peaks = np.maximum(peaks, levels[n])
        is_negligible = (sizes <= peaks[:, None] - bits - _SPARE_BITS - math.log2(n)).all(axis=0)
        width = np.flatnonzero(~is_negligible).max(initial=-1) + 1
        parts.append(ar.full((n + 1, cells, width), 0j))
        parts[n][1:n] = rows[..., :width]
        if not (levels[n] < np.inf).all():  # the overflow shows in the values
            return parts
    raise OutOfReachError("the series of the solutions does not reach across the domain")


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
    ar: Arithmetic, potentials: Sequence[Array], right_sides: Sequence[Array], step: Step, size: float
) -> Iterator[Polynomials]:
    for start in range(0, len(potentials), _CELLS):
        chosen = slice(start, start + _CELLS)
        parts = _recursion(
            ar, _side_by_side(ar, potentials[chosen]), _side_by_side(ar, right_sides[chosen]), step, size
        )
        for tables in _tables(ar, parts):
            yield Polynomials(ar, tables, size)


def kernels(ar: Arithmetic, potentials: Sequence[Array], step: Step) -> Iterator[Polynomials]:
    """Compute the columns of K for the series of v in each cell, to the working precision for |Z| <= 1."""
    return _series(ar, potentials, potentials, step, 0.0)


def particular_solutions(
    ar: Arithmetic, potentials: Sequence[Array], sources: Sequence[Array]
) -> Iterator[Polynomials]:
    """Compute in each cell the solution of w_ZZ̄ = v w + f that vanishes for Z = 0 and for Z̄ = 0."""
    return _series(ar, potentials, sources, _source_step, -math.inf)
