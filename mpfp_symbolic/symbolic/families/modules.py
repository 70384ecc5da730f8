"""Families that stay in a ring of polynomials in τ and a few functions.

φ_2j / (2j)! and φ_(2j+1) / (2j+1)! are the coefficients of λ^j in the two solutions of φ'' = (V + λ) φ that start
as 1 and as τ. So any two independent solutions will do, as series in λ: their central values normalise them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp

from ...symbols import tau
from .members import DarbouxFamily, Family, Terms, remembered, with_slope

Series = list[Any]
_FIRST_ORDER = 3  # in λ; it doubles as longer tables ask for more


class Ring:
    """Polynomials in `functions` of τ, over the field of `constants`.

    The first function is τ itself. A family fills in their `rates` of change and their `central` values.
    """

    def __init__(self, functions: Sequence[sp.Expr], constants: Sequence[sp.Expr]) -> None:
        units: list[sp.Expr] = []
        for value in constants:
            if not any(sp.cancel(value / unit).is_Rational for unit in [sp.S.One, *units]):
                units.append(value)
        self.units = {sp.Dummy(): unit for unit in units}
        self.field = sp.QQ.frac_field(*self.units) if units else sp.QQ
        self.functions = (tau, *functions)
        self.ring, *self.generators = sp.ring([sp.Dummy() for _ in self.functions], self.field)
        self.constants = [self._element(value) for value in constants]
        self.rates: Sequence[Any] = ()
        self.central: Sequence[Any] = ()

    def _element(self, value: sp.Expr) -> Any:
        ratios = (
            (sp.cancel(value / unit), name) for name, unit in {sp.S.One: sp.S.One, **self.units}.items()
        )
        return self.field.convert(next(ratio * name for ratio, name in ratios if ratio.is_Rational))

    def derivative(self, polynomial: Any) -> Any:
        parts = (polynomial.diff(g) * rate for g, rate in zip(self.generators, (1, *self.rates)))
        return sum(parts, self.ring.zero)

    def at_center(self, polynomial: Any) -> Any:
        central = (0, *self.central)
        total = self.field.zero
        for powers, c in polynomial.items():
            if all(value or not power for value, power in zip(central, powers)):
                total += c * math.prod(value**power for value, power in zip(central, powers) if power)
        return total

    def _coefficients(self, c: Any) -> list[sp.Expr]:
        """Write a constant as monomials if its denominator is one, and else as a quotient over factors."""
        if not self.units:
            return [self.field.to_sympy(c)]
        number, factors = c.denom.factor_list()
        below = sp.Mul(*(f.as_expr(*self.units.values()) ** -power for f, power in factors)) / sp.QQ.to_sympy(
            number
        )
        if len(c.denom) == 1:
            return [
                c.numer.ring({key: value}).as_expr(*self.units.values()) * below
                for key, value in c.numer.items()
            ]
        content, above = c.numer.primitive()
        return [sp.Mul(sp.QQ.to_sympy(content), above.as_expr(*self.units.values()), below)]

    def terms(self, polynomial: Any, offset: sp.Expr, weight: sp.Expr) -> Terms:
        parts = [f.as_independent(tau, as_Add=False) for f in self.functions[1:]]
        parts = [(factor, carrier.xreplace({tau: offset})) for factor, carrier in parts]
        terms = []
        for (degree, *powers), c in polynomial.items():
            factor, carrier = (sp.Mul(*(part[k] ** n for part, n in zip(parts, powers))) for k in (0, 1))
            for coefficient in self._coefficients(c):
                number, rest = (coefficient * factor * weight).as_coeff_Mul()
                terms.append((carrier, rest * offset**degree, number))
        return terms


@dataclass(frozen=True)
class Module(ABC):
    """A family in a `Ring`. A subclass says what that ring and its two solutions are."""

    slope: sp.Expr

    @abstractmethod
    def solutions(self, order: int) -> tuple[Ring, Series, Series]:
        """Return the ring, and two solutions as series to λ^order. Their Wronskian may have a simple zero at λ = 0."""

    def dual(self) -> Family:
        return DarbouxFamily(self)

    def terms(self, k: int, offset: sp.Expr) -> Terms:
        return list(remembered(_terms, self, k, offset))


def _product(a: Series, b: Series) -> Series:
    return [sum((a[j] * b[n - j] for j in range(1, n + 1)), a[0] * b[n]) for n in range(min(len(a), len(b)))]


def _crossed(a: Series, b: Series, c: Series, d: Series) -> Series:
    return [left - right for left, right in zip(_product(a, b), _product(c, d))]


@lru_cache(maxsize=32)
def _normalised(family: Module, order: int) -> tuple[Ring, Mapping[int, Any]]:
    """Compute the members up to 2 order + 1, from the two solutions and their values at the centre."""
    ring, F, G = family.solutions(order + 1)
    f, g = ([ring.at_center(part) for part in series] for series in (F, G))
    df, dg = ([ring.at_center(ring.derivative(part)) for part in series] for series in (F, G))
    wronskian = _crossed(f, dg, g, df)
    inverse = list[Any]()
    low = 0 if wronskian[0] else 1
    for n in range(order + 1):
        inverse.append(
            ((1 if n == 0 else 0) - sum(inverse[j] * wronskian[low + n - j] for j in range(n)))
            / wronskian[low]
        )
    inverse.append(ring.field.zero)  # it only meets a term that is zero
    f, g, df, dg = (_product(series, inverse) for series in (f, g, df, dg))
    both = _crossed(F, dg, G, df)[low:], _crossed(G, f, F, g)[low:]
    return ring, {k: both[k % 2][k // 2] * math.factorial(k) for k in range(2 * order + 2)}


def _terms(family: Module, k: int, offset: sp.Expr) -> Terms:
    ring, members = _normalised(family, _FIRST_ORDER << (max(k - 1, 0) // (2 * _FIRST_ORDER)).bit_length())
    parts = with_slope(k, family.slope, members.__getitem__)
    return [term for weight, member in parts for term in ring.terms(member, offset, weight)]
