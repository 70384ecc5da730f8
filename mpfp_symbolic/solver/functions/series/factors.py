"""The factors g of the solutions Z^α Σ_i L^(m-i) / (m-i)! · g_i, for all the columns that some terms need.

`coefficients.py` defines them. They come from the kernel of `riemann.py`, from Bessel ladders if V is constant, or
from a table that holds each as a polynomial.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ....numerics.approximation.hypergeometric import hyp0f1_jets
from ....numerics.approximation.polynomials import Polynomials, Table, stacked
from ....numerics.numbers.arithmetic import DOUBLE, Arithmetic, frozen
from ....numerics.numbers.limbs import Array
from ...cells.terms import ExponentStep, Term
from .arrangement import arranged, exponents_of, ladders
from .riemann import legendre_moments


class Factors(NamedTuple):
    """The factors g at some points, and about log2 of the sum of the sizes of their terms.

    `values` are g, and then its derivative along each direction: [kind][column, point]. `bound` is taken at a few
    radii: [radius, column].
    """

    values: Sequence[Array]
    bound: Array


def from_ladders(
    ar: Arithmetic,
    terms: tuple[Term, ...],
    step: ExponentStep,
    quarter: Any,
    Z: Array,
    directions: Sequence[Array],
) -> list[Array]:
    """Evaluate g_0 = ₀F₁(; α + 1; quarter |Z|²), its Taylor coefficients in α, and their slopes, for a constant V."""
    ranks = arranged(terms).ranks
    if quarter == 0:  # the powers are harmonic
        g = ar.array(np.outer(ranks == 0, np.ones(len(Z))))
        return [g, *(g * 0 for _ in directions)]
    exponents, starts, ladder, rungs = ladders(terms, step, ar)
    X = ar.real(Z)
    Y = ar.imag(Z)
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


@lru_cache(maxsize=64)
def _moments(ar: Arithmetic, terms: tuple[Term, ...], step: ExponentStep, width: int) -> Array:
    return frozen(legendre_moments(ar, exponents_of(terms, step, ar), arranged(terms).ranks, width))


def moments(kernel: Polynomials, terms: tuple[Term, ...], step: ExponentStep) -> Array:
    """Return the multiples of the kernel's columns that each g has beside its seed. Many cells share them."""
    return _moments(kernel.ar, terms, step, 1 << kernel.width.bit_length())[:, : kernel.width]


def from_kernel(kernel: Polynomials, K: Array, weights: Array, seeds: Array, radii: Array) -> Factors:
    """Evaluate the factors from `K`, which holds the kernel and its derivatives at the points."""
    ar = kernel.ar
    values = [ar.matmul(weights, part) for part in K]
    values[0] += seeds[:, None]
    # Each column of the kernel has a rounding error of its own.
    squares = 2 * (kernel.bound(radii)[:, None] + ar.log2(weights))
    bound = np.logaddexp2(np.logaddexp2.reduce(squares, axis=2) / 2, np.log2(DOUBLE.array(seeds)))
    return Factors(values, bound)


def table_from_kernel(kernel: Polynomials, weights: Array, seeds: Array) -> Table:
    """Compute the coefficients of each g from those of the kernel."""
    j, l, rows = kernel.table()
    first = Table(np.zeros(1, int), np.zeros(1, int), seeds[None])
    return stacked(kernel.ar, [first, Table(j, l, kernel.ar.matmul(rows, weights.T))])
