"""A constant potential."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp

from ...numerics.expressions.special import Hyp0F1
from ..calculus.exponentials import ExponentialSum
from .members import DarbouxFamily, Family, Terms, either_root, remembered, with_slope


class Canonical:
    """The family with slope 0, by variation of parameters in the ring of exponential sums."""

    def __init__(self, even: ExponentialSum, odd: ExponentialSum, measure: ExponentialSum) -> None:
        self.even = even
        self.odd = odd
        self.measure = measure

    def __getitem__(self, k: int) -> ExponentialSum:
        for n in range(k % 2, k, 2):  # fills the cache upwards, so that nothing recurses deeply
            _member(self, n)
        return _member(self, k)


@lru_cache(maxsize=8192)
def _member(family: Canonical, n: int) -> ExponentialSum:
    even, odd = family.even, family.odd
    if n < 2:
        return odd if n else even
    source = _member(family, n - 2).scaled(n * (n - 1)) * family.measure
    return odd * (even * source).integral() - even * (odd * source).integral()


@lru_cache(maxsize=1)
def _hyperbolic() -> Canonical:
    one = sp.QQ(1)
    half = sp.QQ(1, 2)
    cosh, sinh = (ExponentialSum([(one, 0, half), (-one, 0, sign * half)]) for sign in (1, -1))
    return Canonical(cosh, sinh, ExponentialSum([(0 * one, 0, one)]))


@dataclass(frozen=True)
class ConstantFamily:
    """The family for a constant V = μ²: polynomials times exponential, hyperbolic or trigonometric functions."""

    potential: sp.Expr
    slope: sp.Expr

    @property
    def _is_exponential(self) -> bool:
        return sp.expand(self.slope**2 - self.potential) == 0

    def dual(self) -> Family:
        return ConstantFamily(self.potential, -self.slope) if self._is_exponential else DarbouxFamily(self)

    def terms(self, k: int, offset: sp.Expr) -> Terms:
        return list(remembered(_constant_terms, self, k, offset))

    def stable(self, k: int, offset: sp.Expr) -> sp.Expr:
        """Write φ_k with τ^k ₀F₁(; b; V τ²/4), a form in which nothing cancels."""

        def member(n: int) -> sp.Expr:
            return offset**n * Hyp0F1((n + 1) // 2 + sp.S.Half, self.potential * offset**2 / 4)

        return sp.Add(*(weight * function for weight, function in with_slope(k, self.slope, member)))


def _constant_terms(family: ConstantFamily, k: int, offset: sp.Expr) -> Terms:
    if family.potential == 0:
        return [(sp.S.One, weight * offset**n, sp.S.One) for weight, n in with_slope(k, family.slope, int)]
    mu = family.slope if family._is_exponential else either_root(family.potential)
    angle = mu * offset
    # Each row writes e^(μτ) and e^(-μτ) in the two carriers.
    if offset.has(sp.log) and not mu.has(sp.I):
        carriers = (sp.exp(sp.expand_mul(angle)), sp.exp(sp.expand_mul(-angle)))
        rows = {1: (1, 0), -1: (0, 1)}
    elif family._is_exponential:
        carriers = (sp.exp(angle), sp.sinh(angle))
        rows = {1: (1, 0), -1: (1, -2)}
    else:
        carriers = (sp.cosh(angle), sp.sinh(angle))
        rows = {1: (1, 1), -1: (1, -1)}
    sums: dict[tuple[int, int, sp.Expr], Any] = {}
    slope = sp.S.One if family._is_exponential else family.slope / mu
    for weight, member in with_slope(k, slope, _hyperbolic().__getitem__):
        number, symbolic = weight.as_coeff_Mul()
        for rate, power, c in member:
            for which, factor in enumerate(rows[int(rate)]):
                key = which, power, symbolic
                sums[key] = sums.get(key, 0) + c * factor * sp.QQ.convert(number)
    terms = []
    for (which, power, symbolic), c in sums.items():
        if c != 0:
            unit, carrier = (
                carriers[which].as_independent(sp.Function, sp.Pow, as_Add=False)
                if mu.has(sp.I)
                else carriers[which].as_coeff_Mul()
            )
            number, monomial = (unit * symbolic * mu ** (power - k)).as_coeff_Mul()
            terms.append((carrier, monomial * offset**power, number * sp.QQ.to_sympy(c)))
    return terms
