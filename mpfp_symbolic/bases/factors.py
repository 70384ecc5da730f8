"""The factors g of the solutions Z^α Σ_i L^(m-i) / (m-i)! · g_i, for all the columns that some terms need.

`coefficients.py` defines them. They come from the kernel of `riemann.py`, from Bessel ladders if V is constant, or
from a table that holds each as a polynomial.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arithmetic import DOUBLE, Arithmetic, Array
from ..numerics.hypergeometric import hyp0f1_jets
from ..numerics.polynomials import Polynomials, Table, stacked
from .coefficients import Columns
from .riemann import cauchy_matrix
from .terms import Step, Term, arranged, ladders


class Factors(NamedTuple):
    """`values` are g, and then its derivative along each direction: [kind][column, point].

    `bound` is about log2 of the sum of the sizes of the terms of g, at a few radii: [radius, column].
    """

    values: Sequence[Array]
    bound: Array


def from_table(series: Polynomials, Z: Array, directions: Sequence[Array], radii: Array) -> Factors:
    return Factors(list(series(Z, directions)), series.bound(radii))


def from_ladders(
    ar: Arithmetic, terms: tuple[Term, ...], step: Step, quarter: Any, Z: Array, directions: Sequence[Array]
) -> list[Array]:
    """For a constant V, g_0 = ₀F₁(; α + 1; quarter |Z|²). Exponents that differ by whole numbers share a ladder."""
    ranks = arranged(terms).ranks
    exponents, starts, ladder, rungs = ladders(terms, step, ar)
    X, Y, quarter = ar.real(Z), ar.imag(Z), ar.real(quarter)
    argument = (X**2 + Y**2)[None] * quarter
    b = starts[:, None] if len(starts) > 1 else starts[0]
    jets = hyp0f1_jets(ar, b, argument, rungs.max() + 2, ranks.max() + 1)
    g = jets[rungs, ranks, ladder]
    if not directions:
        return [g]
    inverses = (1 / (exponents + 1))[:, None]
    rate = jets[rungs + 1, ranks, ladder] * inverses  # in the argument
    for rank in range(1, ranks.max() + 1):
        now = np.flatnonzero(ranks == rank)
        rate[now] -= rate[now - 1] * inverses[now]
    return [g, *(rate * ((X * ar.real(step) + Y * ar.imag(step)) * (2 * quarter)) for step in directions)]


def _weights(ar: Arithmetic, columns: Columns, width: int) -> Array:
    """g is its seed plus these multiples of K_1, K_2, …; around a hole, but for `_single_valued_rest`."""
    if not columns.single_valued:
        return cauchy_matrix(ar, columns.exponents, columns.ranks, width)
    # At α = -n the residue K_n goes with the logarithm, and the finite part follows it.
    orders = -DOUBLE.array(columns.exponents).astype(int)
    weights = cauchy_matrix(ar, columns.exponents, np.where(orders > 0, 0, columns.ranks), width)
    has_logarithm = np.append(columns.ranks[1:] > 0, False)
    for k in np.flatnonzero((orders > 0) & has_logarithm):
        weights[k] = ar.array(np.arange(1, width + 1) == orders[k])
    return weights


def _single_valued_rest(
    kernel: Polynomials, K: Array, orders: Array, Z: Array, directions: Sequence[Array]
) -> Array:
    """What g_1 lacks at α = -n, for these `orders` n, if its logarithm is to be log Z + log Z̄ and not log Z.

    The factor of log Z is a solution Σ c_l conj(w_l), where c_l = K_nnl. So Σ c_l conj(∂w/∂α at α = l) brings
    the log Z̄. The finite part holds the powers Σ d_l Z̄^l, which by definition g_1 does not; Σ d_l conj(w_l) takes
    them away.
    """
    ar, table = kernel.ar, kernel.table()
    count = table.l.max(initial=0) + 1
    l = np.arange(count)
    finite_parts = cauchy_matrix(ar, ar.array(-orders), 0 * orders, kernel.width)
    mixture = ar.full((len(orders), 2, count), 0j)  # -d and c
    mixture[orders == 0, 1, 0] = ar.constant(1)
    for k, n in enumerate(orders.tolist()):
        row = table.chosen(table.j == n)
        mixture[k, 0, row.l] = -ar.matmul(row.rows, finite_parts[k])
        if 0 < n <= kernel.width:
            mixture[k, 1, row.l] = row.rows[:, n - 1]
    cauchy = cauchy_matrix(ar, ar.array(np.tile(l, 2)), np.repeat([0, 1], count), kernel.width)
    g, *slopes = (ar.matmul(cauchy, part, 0).reshape(2, count, -1) for part in K)
    g[0] += 1
    powers = ar.powers(Z, max(count, orders.max() + 1))

    def mixed(factors: Array) -> Array:
        solutions = ar.conj(factors * powers[:count]).reshape(2 * count, -1)
        return ar.matmul(mixture.reshape(len(orders), -1), solutions) * powers[orders]

    rest = mixed(g)
    rates = [direction / Z for direction in directions]  # of log Z
    slopes = [
        mixed(slope + g * np.outer(l, rate)) + rest * np.outer(orders, rate)
        for slope, rate in zip(slopes, rates)
    ]
    return np.array([rest, *slopes])


def from_kernel(
    kernel: Polynomials, columns: Columns, Z: Array, directions: Sequence[Array], radii: Array
) -> Factors:
    """The kernel at the points, times the Cauchy matrix."""
    ar = kernel.ar
    K, weights = kernel(Z, directions), _weights(ar, columns, kernel.width)
    values = [ar.matmul(weights, part) for part in K]
    values[0] += columns.seeds[:, None]
    if columns.single_valued:
        now = np.flatnonzero(columns.ranks == 1)
        orders = -DOUBLE.array(columns.exponents[now]).astype(int)
        for part, rest in zip(values, _single_valued_rest(kernel, K, orders, Z, directions)):
            part[now] += rest
    # The partial fractions may cancel, and each has a rounding error of its own.
    squares = 2 * (kernel.bound(radii)[:, None] + ar.log2(weights))
    bound = np.logaddexp2(np.logaddexp2.reduce(squares, axis=2) / 2, np.log2(DOUBLE.array(columns.seeds)))
    return Factors(values, bound)


def table_from_kernel(kernel: Polynomials, columns: Columns) -> Table:
    """The coefficients of each g, at a centre that is not a hole."""
    ar, (j, l, rows) = kernel.ar, kernel.table()
    seeds = Table(np.zeros(1, int), np.zeros(1, int), columns.seeds[None])
    return stacked(ar, [seeds, Table(j, l, ar.matmul(rows, _weights(ar, columns, kernel.width).T))])
