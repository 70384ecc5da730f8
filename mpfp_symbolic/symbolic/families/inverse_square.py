"""A multiple of 1/ξ², which is a constant potential in log ξ."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

import sympy as sp

from ...numerics.expressions.algebra import real_parts, tidy, vanishes
from ..calculus.exponentials import ExponentialSum
from .constant import Canonical
from .members import DarbouxFamily, Family, Terms, either_root, remembered, total, with_slope


@lru_cache(maxsize=32)
def _resonant(m: sp.Rational) -> Canonical:
    """Return the family for V = m (m - 1) / ξ² about ξ = 1, as sums in log ξ. For half an odd m it has logarithms."""
    one = sp.QQ(1)
    up = sp.QQ.convert(m)
    down = one - up
    if up == down:
        even, odd = [(up, 0, one), (up, 1, -up)], [(up, 1, one)]
    else:
        gap = up - down
        even, odd = [(up, 0, -down / gap), (down, 0, up / gap)], [(up, 0, one / gap), (down, 0, -one / gap)]
    return Canonical(ExponentialSum(even), ExponentialSum(odd), ExponentialSum([(one, 0, one)]))


def _frobenius(m: sp.Expr, slope: sp.Expr, k: int) -> Iterator[tuple[sp.Expr, int, sp.Expr]]:
    """Yield the terms of φ_k for any other m, from ξ^a ₀F₁(; a + 1/2; λ ξ²/4) for a = m and a = 1 - m."""

    def linear(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        number, rest = sp.expand(expr).as_content_primitive()
        return (-number, -rest) if rest.could_extract_minus_sign() else (number, rest)

    for a, b in ((m, 1 - m), (1 - m, m)):
        below = [
            [linear(2 * n * (2 * exponent + 2 * n - 1)) for n in range(1, k // 2 + 1)] for exponent in (a, b)
        ]
        for i in range(k // 2 + 1):
            start = linear(sp.S.NegativeOne if k % 2 else b + 2 * (k // 2 - i) - slope)
            factors = chain(linear(b - a), *below[0][:i], *below[1][: k // 2 - i])
            yield sp.expand(a + 2 * i), 0, sp.Mul(sp.factorial(k), *start, *(1 / f for f in factors))


@dataclass(frozen=True)
class PowerFamily:
    """The family for V = strength / (τ + distance)²: powers and logarithms of ξ = 1 + τ / distance."""

    strength: sp.Expr
    distance: sp.Expr
    slope: sp.Expr

    @property
    def _pure_power(self) -> sp.Expr | None:
        m = tidy(self.slope * self.distance)
        return m if vanishes(m * (m - 1) - self.strength) else None

    def dual(self) -> Family:
        m = self._pure_power
        return DarbouxFamily(self) if m is None else PowerFamily(m * (m + 1), self.distance, -self.slope)

    def terms(self, k: int, offset: sp.Expr) -> Terms:
        return list(remembered(_power_terms, self, k, offset))


def _power_terms(family: PowerFamily, k: int, offset: sp.Expr) -> Terms:
    m = family._pure_power
    m = sp.S.Half + either_root(sp.factor(family.strength + sp.Rational(1, 4))) if m is None else m
    ratio = 1 + offset / family.distance
    slope = family.slope * family.distance
    terms = []
    powers = _frobenius(m, slope, k)
    if m.is_Rational and m.q == 2:
        parts = with_slope(k, slope, _resonant(m).__getitem__)
        powers = (
            (sp.QQ.to_sympy(a), j, weight * sp.QQ.to_sympy(c))
            for weight, member in parts
            for a, j, c in member
        )
    for exponent, logs, c in powers:
        if c != 0:
            whole, rest = exponent.as_coeff_Add()
            number, c = c.as_coeff_Mul()
            carrier = ratio ** (rest + whole % 1) * sp.log(ratio) ** logs
            terms.append((carrier, ratio ** (whole // 1) * c * family.distance**k, number))
    is_real = not sp.Tuple(family.slope, family.strength, family.distance).has(sp.I)
    if is_real and m.has(sp.I):  # conjugate powers: cosines and sines of log ξ
        log = sp.Dummy(real=True)
        real = real_parts(
            total(terms)
            .xreplace({sp.log(ratio): log})
            .replace(lambda e: e.is_Pow and e.base == ratio, lambda e: sp.exp(e.exp * log))
        )[0]
        return [(real.xreplace({log: sp.log(ratio)}), sp.S.One, sp.S.One)]
    return terms
