"""What a family is, and how two of them make formal powers.

With τ the distance from the centre along one coordinate, φ_0 and φ_1 solve φ'' = V φ, and

    φ_k'' - V φ_k = k (k - 1) φ_(k-2),    φ_k(0) = φ_k'(0) = 0.

φ_0 starts with the value 1 and the slope h; φ_1 starts with 0 and 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, Protocol

import sympy as sp

from ...symbols import tau
from ..calculus.monomials import is_plain, sum_of_products

# A sum of carrier * monomial * number. Formulas are grouped by their carriers, such as e^(cy).
Terms = list[tuple[sp.Expr, sp.Expr, sp.Expr]]


class Family(Protocol):
    @property
    def slope(self) -> sp.Expr: ...

    def terms(self, k: int, offset: sp.Expr) -> Terms:
        """Return φ_k at τ = offset."""

    def dual(self) -> Family:
        """Return the family of 1/φ_0."""


@lru_cache(maxsize=8192)
def remembered(terms: Callable[..., Terms], *arguments: Any) -> tuple[tuple[sp.Expr, sp.Expr, sp.Expr], ...]:
    """Call `terms` through a cache, since each member of a family enters every later formal power."""
    return tuple(terms(*arguments))


def total(terms: Terms) -> sp.Expr:
    return sp.Add(*(carrier * monomial * number for carrier, monomial, number in terms))


def as_terms(expr: sp.Expr, offset: sp.Expr) -> Terms:
    return [(expr.xreplace({tau: offset}), sp.S.One, sp.S.One)] if expr != 0 else []


def with_slope(k: int, slope: Any, member: Callable[[int], Any]) -> list[tuple[Any, Any]]:
    """Write φ_k as a combination of the members with slope 0, in pairs of a weight and a member."""
    return [(sp.S.One, member(k))] + ([(slope / (k + 1), member(k + 1))] if k % 2 == 0 and slope != 0 else [])


def either_root(value: sp.Expr) -> sp.Expr:
    """Return either square root, with no absolute value in it."""
    if value.could_extract_minus_sign():
        return sp.I * either_root(-value)
    return sp.powdenest(sp.sqrt(sp.factor_terms(value)), force=True).replace(sp.Abs, lambda a: a)


@dataclass(frozen=True)
class DarbouxFamily:
    """The family of 1/S from that of S, by (k + 1) φ̂_k = S (φ_(k+1) / S)'."""

    partner: Family

    @property
    def slope(self) -> sp.Expr:
        return -self.partner.slope

    def dual(self) -> Family:
        return self.partner

    def terms(self, k: int, offset: sp.Expr) -> Terms:
        S = total(self.partner.terms(0, tau))
        if k == 0:
            return as_terms(1 / S, offset)
        following = total(self.partner.terms(k + 1, tau))
        return as_terms((following.diff(tau) - S.diff(tau) / S * following) / (k + 1), offset)


@lru_cache(maxsize=1024)
def _by_carrier(
    terms: tuple[tuple[sp.Expr, sp.Expr, sp.Expr], ...],
) -> tuple[tuple[sp.Expr, tuple, sp.Expr], ...]:
    """Group terms by their carrier. Each group has its pairs of monomial and number, and their sum."""
    groups: dict[sp.Expr, list[tuple[sp.Expr, sp.Expr]]] = {}
    for carrier, monomial, number in terms:
        groups.setdefault(carrier, []).append((monomial, number))
    return tuple(
        (carrier, tuple(pairs), sum_of_products([(number, monomial, sp.S.One) for monomial, number in pairs]))
        for carrier, pairs in groups.items()
    )


def product_sum(
    first: Callable[[int], Terms], second: Callable[[int], Terms], n: int, imaginary: bool
) -> sp.Expr:
    """Compute Σ C(n,k) Re(a i^k) φ_(n-k) ψ_k, grouped by carriers, for a = i if `imaginary` and else a = 1.

    A product of two sums is left as it is, since multiplying it out would only make it longer.
    """
    groups: dict[tuple[sp.Expr, sp.Expr], tuple[list, list]] = {}
    for k, weight in binomial_weights(n, imaginary):
        for left, right in product(_by_carrier(tuple(first(n - k))), _by_carrier(tuple(second(k)))):
            left_carrier, left_pairs, left_sum = left
            right_carrier, right_pairs, right_sum = right
            plain, bracketed = groups.setdefault((left_carrier, right_carrier), ([], []))
            shorter, longer = sorted((len(left_pairs), len(right_pairs)))
            if longer == 1 or (
                shorter == 1 and all(is_plain(monomial) for monomial, _ in left_pairs + right_pairs)
            ):
                plain += [(a * b * weight, f, g) for (f, a), (g, b) in product(left_pairs, right_pairs)]
            else:
                bracketed.append(sp.Mul(weight, left_sum, right_sum))
    terms = []
    for carriers, (plain, bracketed) in groups.items():
        factor = sp.Add(sum_of_products(plain), *bracketed) if bracketed else sum_of_products(plain)
        terms.append(sp.Mul(factor, *carriers))
    return sp.Add(*terms)


def binomial_weights(n: int, imaginary: bool) -> list[tuple[int, int]]:
    """List the pairs (k, C(n,k) Re(a i^k)) that are not zero."""
    return [(k, math.comb(n, k) * (-1) ** ((k + 1) // 2)) for k in range(int(imaginary), n + 1, 2)]
