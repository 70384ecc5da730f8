"""Solutions of (w_Z̄ - a w)_Z = b w_Z̄ + (c + Σ |Z|^2σ c_σ) w + f, column by column, where no kernel serves.

If the σ are multiples of 1/d, a solution is

    Z^P Z̄^Q Σ_i L^(m-i) / (m-i)! Σ_k |Z|^(2k/d) g_ik(Z, Z̄),    0 ≤ k < d.

Each degree takes two integrations: in Z for y = Z̄ (w_Z̄ - a w), and in Z̄ for w. Where an exponent is 0, they start a
logarithm. With P = α, Q = 0 and no σ, these are the functions of the kernel in `riemann.py`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ....errors import OutOfReachError
from ....limits import MAX_SERIES_DEGREE
from ....numerics import budget
from ....numerics.approximation.convolution import ByTerms, OnRays, convolution
from ....numerics.approximation.polynomials import Polynomials, Table
from ....numerics.numbers.arithmetic import Arithmetic
from ....numerics.numbers.limbs import Array
from .coefficients import Columns
from .factors import Factors
from .operator import Operator, homogeneous_part, largest_from, side_by_side

_ZERO = -30  # log2 of an exponent that is a rounded 0; no other comes near it


class Chains(NamedTuple):
    """What defines the columns. `columns` holds each P, and `conjugates` each Q.

    `forcing` holds for each column the series f / (Z^(P-1) Z̄^(Q-1)).
    """

    columns: Columns
    conjugates: Array
    forcing: Array


def _lower_ranks(values: Array, ranks: Array) -> Array:
    """Return for each column the values of the one whose rank is lower by 1: the derivative in L."""
    return np.where(ranks > 0, np.roll(values, 1, axis=1), values * 0)


def _integrated(ar: Arithmetic, values: Array, exponents: Array, ranks: Array, with_logarithm: bool) -> Array:
    """Solve (exponents + ∂/∂L) y = values, or unless it is `with_logarithm` exponents · y = values."""
    is_pole = ar.log2(exponents) < _ZERO
    inverses = np.where(is_pole, exponents * 0, 1 / np.where(is_pole, exponents + 1, exponents))
    result = values * inverses
    if with_logarithm:
        for rank in range(1, ranks.max() + 1):
            now = np.flatnonzero(ranks == rank)
            result[:, now] -= result[:, now - 1] * inverses[:, now]
            result[:, now - 1] += np.where(is_pole[:, now], values[:, now], values[:, now] * 0)
    return result


def _part(product: ByTerms | OnRays, parts: list[Array], degree: int) -> Array | int:
    """Return a part of a product, or 0 if no term reaches that degree."""
    part = product.part(parts, degree)
    return part[:, 0] if part.size else 0


class _Recursion:
    """The parts of all g_k. Entry [l, 0, column] of parts[k][n] is the coefficient of Z^(n-l) Z̄^l."""

    def __init__(
        self, ar: Arithmetic, operator: Operator, singular: Mapping[Fraction, Array], chains: Chains
    ) -> None:
        self.ar = ar
        self.chains = chains
        self.count = math.lcm(*(power.denominator for power in singular))
        classes = range(self.count)
        self.parts: list[list[Array]] = [[] for _ in classes]
        self.rates: list[list[Array]] = [[] for _ in classes]  # the parts of Z̄ w_Z̄
        self.with_drift = [
            [convolution(ar, square[None], False) for square in operator.drift] for _ in classes
        ]
        # A term of the potential leads from one class to another, and so many degrees up in both Z and Z̄.
        self.links: list[list[tuple]] = [[] for _ in classes]
        for power, square in [(Fraction(0), operator.c), *singular.items()]:
            for origin in classes if (square != 0).any() else ():
                rise, k = divmod(origin + int((power + 1) * self.count), self.count)
                self.links[k].append((origin, rise, convolution(ar, square[None], False)))

    def advance(self, k: int, n: int) -> Array:
        """Compute part n of class k, from all lower degrees and the lower classes of this degree."""
        ar = self.ar
        (exponents, ranks, seeds, is_single_valued), conjugates, forcing = self.chains
        sums = ar.full((n + 1, len(ranks)), 0j)
        carried = sums.copy()
        if k == 0:
            sums += homogeneous_part(ar, forcing, n)
        for origin, rise, product in self.links[k]:
            if n >= 2 * rise:
                sums[rise : n + 1 - rise] += _part(product, self.parts[origin], n - 2 * rise)
        if n and self.with_drift[k]:
            with_a, with_b = self.with_drift[k]
            sums[:-1] += _part(with_b, self.rates[k], n - 1)
            carried[1:] += _part(with_a, self.parts[k], n - 1)
        l = np.arange(n + 1)[:, None]
        offset = ar.constant(Fraction(k, self.count))
        Q = conjugates + offset + l
        carried += _integrated(ar, sums, exponents + offset + (n - l), ranks, with_logarithm=True)
        part = _integrated(ar, carried, Q, ranks, is_single_valued)
        part = ar.array(part + seeds if n == k == 0 else part)
        rate = part * Q + _lower_ranks(part, ranks) if is_single_valued else part * Q
        self.parts[k].append(part[:, None])
        self.rates[k].append(rate[:, None])
        return part

    def tables(self) -> list[Table]:
        j, l = np.array([(n - l, l) for n in range(len(self.parts[0])) for l in range(n + 1)]).T
        return [Table(j, l, np.concatenate(parts)[:, 0]) for parts in self.parts]


def chain_tables(
    ar: Arithmetic,
    operator: Operator,
    singular: Mapping[Fraction, Array],
    chains: Chains,
    degree: int | None = None,
) -> list[Table]:
    """Compute the table of each g_k: up to a `degree`, or else to the working precision for |Z| <= 1.

    `singular` holds each σ > -1 with its series c_σ.
    """
    recursion = _Recursion(ar, operator, singular, chains)
    last_degree = 2 * MAX_SERIES_DEGREE + 4 * ar.bits if degree is None else degree
    coefficients = side_by_side(ar, [operator.c, *operator.drift, *singular.values()])
    strengths = largest_from(ar, coefficients, last_degree + 1).max(axis=1)
    delay = 2 * math.ceil(max(singular, default=0) + 1)  # the most degrees by which a term acts later
    levels = []
    for n in range(last_degree + 1):
        budget.check()
        levels.append(max(ar.top(recursion.advance(k, n)) for k in range(recursion.count)))
        pending = (levels + strengths[np.maximum(n + 1 - delay - np.arange(n + 1), 0)]).max()
        is_done = n + 1 >= chains.forcing.shape[1] and not pending > max(levels) - ar.bits - 2
        if n == degree or (degree is None and is_done):
            return recursion.tables()
    raise OutOfReachError("the series of the solutions does not reach across the domain")


def summed_classes(
    classes: Sequence[Polynomials], Z: Array, directions: Sequence[Array], radii: Array
) -> Factors:
    """Evaluate Σ |Z|^(2k/d) g_k and its derivatives along the directions. `radii` are log2 |Z| at a few points."""
    ar = classes[0].ar
    is_central = Z == 0
    away = np.where(is_central, Z + 1, Z)
    logarithm = ar.call("log", abs(away))
    rates = np.array([ar.full(len(Z)), *(ar.real(direction / away) for direction in directions)])[:, None]
    total = classes[0](Z, directions)
    bound = classes[0].bound(radii)
    for k, series in enumerate(classes[1:], 1):
        exponent = Fraction(2 * k, len(classes))
        power = np.where(is_central, ar.constant(0), ar.call("exp", logarithm * ar.constant(exponent)))
        values = series(Z, directions)
        total = total + (values + values[0] * rates * ar.constant(exponent)) * power
        bound = np.logaddexp2(bound, series.bound(radii) + float(exponent) * radii[:, None])
    return Factors(list(total), bound)
