"""One kernel for the solutions of w_ZZ̄ = v w with every exponent, about one centre.

The solution that starts as Z^α has coefficients that are rational in α, with simple poles at -1, -2, … So

    w_α = Z^α (1 + Σ_i K_i(Z, Z̄) / (α + i)),    K_i = Σ K_ijl Z^j Z̄^l over j ≥ i ≥ 1 and l ≥ 1,

with the same K for all α. It is the Riemann function of Vekua's integral operator, which takes Z^α to w_α.
With s_ijl the coefficient of Z^(j-1) Z̄^(l-1) in v K_i,

    K_ijl = s_ijl / ((j - i) l)  for i < j,        K_jjl = (v_(j-1,l-1) - Σ_(i<j) s_ijl / (j - i)) / l.

A solution with a source f, which starts at zero, obeys the first formula with i = 0 and with f added to v K_0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..errors import OutOfReachError
from ..limits import MAX_SERIES_DEGREE
from ..numerics import budget
from ..numerics.arithmetic import DOUBLE, Arithmetic, Array
from ..numerics.convolution import convolution
from ..numerics.polynomials import TAIL_BITS, Polynomials, Table, has_tail

_SPARE_BITS = 4  # below the working precision, from which the last columns of a part are left out
_ENTRIES = 1 << 19  # about the most coefficients of the cells that share one run of the recursion
_SHORTEST = 24  # degrees that a kernel has, about, however short the series of v

# From the part of degree n - 2 of v times the series, and that of the right side: the rows 0 < l < n of part n.
_Step = Callable[[Arithmetic, Array, Array], Array]


def _reciprocals(ar: Arithmetic, count: int) -> Array:
    """0, and then 1 / k for 0 < k < count."""
    return np.append(ar.full(1), 1 / ar.array(np.arange(1, count)))


def _kernel_step(ar: Arithmetic, sums: Array, potential: Array) -> Array:
    """Column i - 1 is that of K_i."""
    n, width = len(sums) + 1, sums.shape[2]
    l = np.arange(1, n)
    j = n - l
    reciprocals = _reciprocals(ar, n)
    quotients = sums * reciprocals[np.maximum(j[:, None] - np.arange(1, width + 1), 0)][:, None]
    rows = ar.full((n - 1, sums.shape[1], n - 1), 0j)
    rows[..., :width] = quotients
    rows[l - 1, :, j - 1] = potential - quotients.sum(axis=2) if width else potential
    return rows * reciprocals[l, None, None]


def _source_step(ar: Arithmetic, sums: Array, source: Array) -> Array:
    n = len(sums) + 1
    l = np.arange(1, n)
    total = sums + source[..., None] if sums.shape[2] else source[..., None]
    return total / ((n - l) * l)[:, None, None]


def _side_by_side(ar: Arithmetic, squares: Sequence[Array]) -> Array:
    length = max(map(len, squares))
    result = ar.full((len(squares), length, length), 0j)
    for cell, square in enumerate(squares):
        result[cell, : len(square), : len(square)] = square
    return result


def _part(ar: Arithmetic, squares: Array, degree: int) -> Array:
    """[l, cell]"""
    if degree >= squares.shape[1]:
        return ar.full((degree + 1, len(squares)), 0j)
    l = np.arange(degree + 1)
    return squares[:, degree - l, l].T


def _largest_from(ar: Arithmetic, squares: Array, length: int) -> Array:
    """For each degree below `length` and each cell: about log2 of the size of the largest part from there on."""
    sizes = np.full((max(length, 2 * squares.shape[1]), len(squares)), -np.inf)
    degrees = np.add.outer(np.arange(squares.shape[1]), np.arange(squares.shape[1]))
    np.maximum.at(sizes, degrees, ar.log2(squares).transpose(1, 2, 0))
    sizes += np.log2(np.arange(len(sizes)) + 1)[:, None]
    return np.maximum.accumulate(sizes[::-1])[::-1]


def _recursion(
    ar: Arithmetic, potentials: Array, right_sides: Array, step: _Step, size: float
) -> list[Array]:
    """The parts of the series, as `convolution.py` lays them out, until the rest is below the working precision.

    That refers to the largest part of each cell, or to 2^size if that is larger. The last parts are in float64.
    """
    bits, cells = ar.bits, len(potentials)
    last_degree = 2 * MAX_SERIES_DEGREE + right_sides.shape[1] + 4 * bits
    strengths = _largest_from(ar, potentials, last_degree)
    pushes = _largest_from(ar, right_sides, last_degree)
    parts = [ar.full((n + 1, cells, 0), 0j) for n in range(2)]
    levels = np.full((last_degree, cells), -np.inf)
    peaks = np.full(cells, size)
    product = convolution(ar, potentials)
    for n in range(2, last_degree):
        budget.check()
        # What the parts so far, and the right side, have still to add to this part or a later one.
        pending = np.maximum(
            (levels[:n] + strengths[np.maximum(n - 2 - np.arange(n), 0)]).max(axis=0), pushes[n - 2]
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
    """For each cell: a table of the parts in the working arithmetic, and one of those in float64."""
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
    ar: Arithmetic, potentials: Sequence[Array], right_sides: Sequence[Array], step: _Step, size: float
) -> Iterator[Polynomials]:
    length = max([_SHORTEST, *map(len, potentials)])
    count = max(_ENTRIES // length**3, 1)
    for start in range(0, len(potentials), count):
        chosen = slice(start, start + count)
        parts = _recursion(
            ar, _side_by_side(ar, potentials[chosen]), _side_by_side(ar, right_sides[chosen]), step, size
        )
        for tables in _tables(ar, parts):
            yield Polynomials(ar, tables, size)


def kernels(ar: Arithmetic, potentials: Sequence[Array]) -> Iterator[Polynomials]:
    """For the series of v in each of several cells: K_1, K_2, …, to the working precision for |Z| <= 1."""
    return _series(ar, potentials, potentials, _kernel_step, 0.0)


def particular_solutions(
    ar: Arithmetic, potentials: Sequence[Array], sources: Sequence[Array]
) -> Iterator[Polynomials]:
    """In each cell, the solution of w_ZZ̄ = v w + f that vanishes for Z = 0 and for Z̄ = 0."""
    return _series(ar, potentials, sources, _source_step, -math.inf)


def cauchy_matrix(ar: Arithmetic, exponents: Array, ranks: Array, width: int) -> Array:
    """Row k holds the Taylor coefficient of order ranks[k] of 1 / (α + i) at α = exponents[k], for i = 1 … width.

    At a pole it holds the finite part, 0.
    """
    distances = exponents[:, None] + np.arange(1, width + 1)
    is_pole = distances == 0
    inverses = 1 / np.where(is_pole, ar.constant(1), distances)
    inverses[is_pole] = ar.constant(0)
    matrix = inverses.copy()
    for rank in range(1, ranks.max() + 1):
        matrix[ranks >= rank] *= -inverses[ranks >= rank]
    return matrix
