"""Taylor series of an expression in Z and Z̄, by arithmetic on truncated series.

A series is a list of homogeneous parts: part n holds the coefficients of Z^(n-l) Z̄^l, or is None if it
vanishes. The coefficients are numbers of an arithmetic, or exact SymPy numbers.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from ..errors import OutOfReachError
from ..symbols import x, y
from . import budget
from .arithmetic import Array

Series = list["Array | None"]

_AS_QUOTIENT = {
    sp.tan: (sp.sin, sp.cos),
    sp.cot: (sp.cos, sp.sin),
    sp.tanh: (sp.sinh, sp.cosh),
    sp.coth: (sp.cosh, sp.sinh),
    sp.sec: (None, sp.cos),
    sp.csc: (None, sp.sin),
    sp.sech: (None, sp.cosh),
    sp.csch: (None, sp.sinh),
}
_PAIRS = {
    sp.sin: (sp.sin, sp.cos, -1),
    sp.cos: (sp.sin, sp.cos, -1),
    sp.sinh: (sp.sinh, sp.cosh, 1),
    sp.cosh: (sp.sinh, sp.cosh, 1),
}
_BY_DERIVATIVE = (sp.log, sp.atan, sp.asin, sp.acos, sp.asinh, sp.acosh, sp.atanh, sp.erf, sp.erfc, sp.atan2)


def _plus(a: Array | None, b: Array | None) -> Array | None:
    return b if a is None else a if b is None else a + b


def _part(a: Series, b: Series, n: int, weight: Callable[[int], Any] | None = None) -> Array | None:
    """The sum over k of weight(k) a_k b_(n-k); b may still be shorter than n + 1."""
    budget.check()
    total = None
    for k in range(n + 1 - min(len(b), n + 1), n + 1):
        left, right = a[k], b[n - k]
        if left is not None and right is not None:
            total = _plus(total, np.convolve(left if weight is None else left * weight(k), right))
    if total is not None and isinstance(total[0], sp.Basic):
        return np.array([sp.expand(c) for c in total])
    return total


def _divided(part: Array | None, divisor: Any) -> Array | None:
    return None if part is None else part / divisor


class _Expansion:
    def __init__(self, center: dict, slopes: dict, degree: int, constant: Callable[[sp.Expr], Any]) -> None:
        self.center, self.degree, self.constant = center, degree, constant
        self.known: dict[sp.Expr, Series] = {}
        for symbol, slope in slopes.items():
            linear = np.array([constant(c) for c in slope])
            self.known[symbol] = [self.value(symbol), linear, *[None] * degree][: degree + 1]

    def value(self, expr: sp.Expr) -> Array:
        """The constant term, from the exact value: nothing cancels, even far from the origin."""
        value = expr.xreplace(self.center)
        if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise OutOfReachError(f"{expr} is singular")
        return np.array([self.constant(value)])

    def __call__(self, expr: sp.Expr) -> Series:
        if expr not in self.known:
            self.known[expr] = self.compute(expr)
        return self.known[expr]

    def product(self, a: Series, b: Series) -> Series:
        return [_part(a, b, n) for n in range(self.degree + 1)]

    def compute(self, expr: sp.Expr) -> Series:
        head, orders = expr.func, range(1, self.degree + 1)
        if not expr.has(x, y):
            return [self.value(expr), *[None] * self.degree]
        if head is sp.Add:
            parts = list(zip(*map(self, expr.args)))
            return [self.value(expr), *(reduce(_plus, column) for column in parts[1:])]
        if head is sp.Mul:
            return reduce(self.product, map(self, expr.args))
        if head is sp.Pow and not expr.exp.has(x, y):
            return self.power(expr)
        if head is sp.exp or head is sp.Pow:
            inner = self(expr.exp if head is sp.exp else expr.exp * sp.log(expr.base))
            result: Series = [self.value(expr)]
            for n in orders:
                result.append(_divided(_part(inner, result, n, int), n))
            return result
        if head in _PAIRS:
            odd, even, sign = _PAIRS[head]
            inner = self(expr.args[0])
            sine: Series = [self.value(odd(expr.args[0]))]
            cosine: Series = [self.value(even(expr.args[0]))]
            for n in orders:
                rising, falling = _part(inner, cosine, n, int), _part(inner, sine, n, int)
                sine.append(_divided(rising, n))
                cosine.append(_divided(falling, sign * n))
            return sine if head is odd else cosine
        if head in _AS_QUOTIENT:
            above, below = _AS_QUOTIENT[head]
            return self((above(*expr.args) if above else 1) / below(*expr.args))
        if head in _BY_DERIVATIVE:
            slopes = [(self(argument), self(expr.fdiff(k + 1))) for k, argument in enumerate(expr.args)]
            sums = (reduce(_plus, (_part(inner, outer, n, int) for inner, outer in slopes)) for n in orders)
            return [self.value(expr), *map(_divided, sums, orders)]
        raise OutOfReachError(f"no series is known for {head.__name__}")

    def power(self, expr: sp.Pow) -> Series:
        base, exponent = self(expr.base), expr.exp
        if exponent.is_Integer and exponent > 0:
            half = self(expr.base ** (exponent // 2))
            square = self.product(half, half)
            return self.product(square, base) if exponent % 2 else square
        if expr.base.xreplace(self.center) == 0:
            raise OutOfReachError(f"{expr} is not analytic")
        first, a = self.value(expr.base)[0], self.constant(exponent)
        result: Series = [self.value(expr)]
        for n in range(1, self.degree + 1):  # from base * E' = a * base' * E
            result.append(_divided(_part(base, result, n, lambda k, n=n: (a + 1) * k - n), first * n))  # type: ignore[misc]
        return result


def taylor(
    expr: sp.Expr, center: sp.Expr, unit: sp.Expr, degree: int, constant: Callable[[sp.Expr], Any]
) -> Series:
    """The series of `expr` at x + iy = center + unit Z. `constant` converts an exact number."""
    real, imag = center.as_real_imag()
    slopes = {symbol: (c, sp.conjugate(c)) for symbol, c in ((x, unit / 2), (y, -sp.I * unit / 2))}
    return _Expansion({x: real, y: imag}, slopes, degree, constant)(expr)


def taylor_in_x(expr: sp.Expr, degree: int) -> list[sp.Expr]:
    """The exact coefficients of a function of x alone, about x = 0."""
    series = _Expansion({x: sp.S.Zero}, {x: (sp.S.One,)}, degree, sp.expand)(expr)
    return [sp.S.Zero if part is None else part[0] for part in series]
