"""The coefficients of the solutions Z^α (1 + ...) of -Δw + V w = 0, for any analytic V and any exponent α.

With V = Σ V_ab Z^a Z̄^b and L the logarithm, a solution with m logarithms is

    Z^α Σ_i L^(m-i) / (m-i)! · g_i,    g_i = Σ a^i_jl Z^j Z̄^l,
    4 [l p a^i_jl + (l + κ p) a^(i-1)_jl] = Σ V_ab a^i_(j-1-a, l-1-b),    p = α + j.

L is log Z (κ = 0) at a corner, where g_i is the i-th Taylor coefficient of g_0 in α. It is the single-valued
log Z Z̄ (κ = 1) around a hole, where p = 0 occurs and starts the logarithmic part.

This recursion defines the functions. It is run as it stands only where it has few rows: for formulas, for the first
terms at a corner, and for a constant V. All other numbers come from the kernel of `riemann.py`. `chains.py` extends it
to a drift and to singular coefficients.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ....errors import OutOfReachError
from ....limits import MAX_SERIES_DEGREE
from ....numerics import budget
from ....numerics.approximation.polynomials import Table
from ....numerics.numbers.arithmetic import Arithmetic
from ....numerics.numbers.limbs import Array


class _Exact(Arithmetic):
    """SymPy's numbers, for the formulas that users see."""

    is_exact = True

    def constant(self, value: Any) -> Any:
        return (
            value if isinstance(value, sp.Basic) else sp.Rational(value.real) + sp.I * sp.Rational(value.imag)
        )

    def conj(self, values: Any) -> Any:
        return sp.conjugate(values)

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


def _row(columns: Columns, j: int, l: int, sums: Array) -> Array:
    """Solve the recursion for the coefficients a_jl, given the sums on its right."""
    p = columns.exponents + j
    is_pole = (p == 0) & columns.single_valued
    inverse = 1 / (np.where(is_pole, p + 1, p) * l)
    row = sums * inverse
    # At a pole the equation of g_1 gives the coefficient of g_0. That of g_1 is free, and is set to zero.
    starts = np.flatnonzero(is_pole & (columns.ranks == 1))
    row[starts - 1] = sums[starts] / l
    for rank in range(1, columns.ranks.max() + 1):
        now = np.flatnonzero(columns.ranks == rank)
        row[now] -= row[now - 1] * ((l + p[now] if columns.single_valued else l) * inverse[now])
    row[starts] = row[starts] * 0
    return row


def series_table(
    ar: Arithmetic, potential: Array, columns: Columns, degree: int, forcing: Array | None = None
) -> Table:
    """Compute the rows up to `degree` that may not be zero. `potential` holds V_ab / 4, `forcing` a source."""
    terms = [(a, b, potential[a, b]) for a, b in np.argwhere(potential[:degree, :degree] != 0).tolist()]
    sums: defaultdict[int, dict[int, Array]] = defaultdict(dict)  # by the degree, and then by l
    zero = columns.seeds * potential[0, 0] * 0

    def add(j: int, l: int, term: Any) -> None:
        sums[j + l][l] = sums[j + l].get(l, zero) + term

    if forcing is not None:
        for a, b in np.argwhere(forcing != 0).tolist():
            add(a + 1, b + 1, forcing[a, b])
    found = []
    for n in range(degree + 1):
        budget.check()
        for l, total in sorted(sums.pop(n, {}).items()) if n else [(0, zero)]:
            row = ar.array(_row(columns, n - l, l, total) if n else columns.seeds + zero)
            found.append((n - l, l, row))
            for a, b, v in terms:
                if n + 2 + a + b <= degree:
                    add(n - l + 1 + a, l + 1 + b, row * v)
    return Table(*map(np.array, zip(*found)))


def bessel_degree(ar: Arithmetic, quarter: Any) -> int:
    """Find a degree beyond which the terms for the constant V = 4 quarter are negligible, for |Z| <= 1.

    That of degree 2k is at most k² |2 quarter|^k / k!², even for a negative α.
    """
    rate = float(ar.top(ar.array([quarter]))) + 1
    size = 0.0
    for k in range(1, MAX_SERIES_DEGREE + 2 * ar.bits):
        size += rate - 2 * math.log2(k)
        if size + 2 * math.log2(k) < -ar.bits:
            return 2 * k
    raise OutOfReachError("the series of the solutions does not reach across the domain")


def descending_table(ar: Arithmetic, potential: Any, forcing: Array) -> Table:
    """Compute the polynomial that solves the recursion with `forcing` for a constant V, from its highest degree down.

    It is about forcing / V, while the solution that starts at zero grows like e^(√V |Z|).
    """
    square = forcing * 0
    factors = np.arange(1, len(forcing))
    for j in reversed(range(len(forcing))):
        square[j] = -forcing[j] / potential
        if j + 1 < len(forcing):
            square[j, :-1] += square[j + 1, 1:] * factors * (j + 1) / potential
    j, l = np.array([(n - l, l) for n in range(len(forcing)) for l in range(n + 1)]).T
    return Table(j, l, ar.array(square[j, l][:, None]))
