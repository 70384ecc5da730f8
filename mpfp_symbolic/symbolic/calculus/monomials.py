"""Long sums of monomials, in SymPy's canonical form but without its questions about every coefficient."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cmp_to_key, lru_cache
from types import MappingProxyType

import sympy as sp

_CANONICAL = cmp_to_key(sp.Basic.compare)


@lru_cache(maxsize=8192)
def _powers(monomial: sp.Expr) -> MappingProxyType[sp.Symbol, int] | None:
    """Map each symbol of a monomial to its power; or return None unless it is a product of whole powers of symbols."""
    pairs = [factor.as_base_exp() for factor in sp.Mul.make_args(monomial) if factor is not sp.S.One]
    plain = all(base.is_Symbol and power.is_Integer for base, power in pairs)
    return MappingProxyType({base: int(power) for base, power in pairs}) if plain else None


def is_plain(monomial: sp.Expr) -> bool:
    return _powers(monomial) is not None


@lru_cache(maxsize=4096)
def _power(base: sp.Symbol, exponent: int) -> sp.Expr:
    return base**exponent


def sum_of_products(terms: Sequence[tuple[sp.Expr, sp.Expr, sp.Expr]]) -> sp.Expr:
    """Add up number · first · second over the terms."""
    sums: dict[frozenset[tuple[sp.Symbol, int]], sp.Rational] = {}
    for number, first, second in terms:
        left, right = _powers(first), _powers(second)
        if left is None or right is None or not number.is_Rational:
            return sp.Add(*(sp.Mul(*term) for term in terms))
        merged = left | {base: power + left.get(base, 0) for base, power in right.items()}
        key = frozenset(item for item in merged.items() if item[1])
        sums[key] = sums[key] + number if key in sums else number
    constant = sums.pop(frozenset(), sp.S.Zero)
    products = []
    for key, number in sums.items():
        if number.p:
            factors = sorted((_power(*item) for item in key), key=_CANONICAL)
            if number is not sp.S.One:
                factors.insert(0, number)
            products.append(sp.Mul(*factors, evaluate=False))
    products.sort(key=_CANONICAL)
    if constant.p:
        products.insert(0, constant)
    return sp.Add(*products, evaluate=False)
