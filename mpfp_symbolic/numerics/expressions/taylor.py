"""Taylor series of an expression along straight lines, by arithmetic on truncated series.

A series is a list of coefficients, with None for one that vanishes. They are arrays, for many lines at once,
or exact SymPy expressions.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from ...errors import OutOfReachError
from ...symbols import x, y
from ...text.printer import brief
from .. import budget
from ..numbers.arithmetic import Arithmetic
from ..numbers.limbs import Array
from .points import Points
from .special import Hyp0F1, as_hyp0f1

Series = list[Any]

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
            total = _plus(total, (left if weight is None else left * weight(k)) * right)
    return sp.expand(total) if isinstance(total, sp.Basic) else total


def _divided(part: Array | None, divisor: Any) -> Array | None:
    return None if part is None else part / divisor


class _Expansion:
    def __init__(self, value: Callable[[sp.Expr], Any], slopes: dict[sp.Symbol, Any], degree: int) -> None:
        """`value` gives an expression where the lines start."""
        self.value, self.degree = value, degree
        self.known: dict[sp.Expr, Series] = {
            symbol: [value(symbol), slope, *[None] * degree][: degree + 1] for symbol, slope in slopes.items()
        }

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
        if head is Hyp0F1:
            return self.hyp0f1(*expr.args)
        if (plain := as_hyp0f1(expr)) is not None:
            return self(plain)
        raise OutOfReachError(f"no series is known for {head.__name__}")

    def hyp0f1(self, b: sp.Expr, w: sp.Expr) -> Series:
        """By Horner's rule in w - w(0). The k-th derivative of ₀F₁(; b; w) is ₀F₁(; b + k; w) / (b)_k."""
        rest = self(w)[1:]
        result: Series = []
        for k in range(self.degree, -1, -1):
            shifted = [_part(rest, result, n) for n in range(len(result))]
            scale = self.value(1 / ((b + k) * (k + 1)))
            result = [
                self.value(Hyp0F1(b + k, w)),
                *(part if part is None else part * scale for part in shifted),
            ]
        return result

    def power(self, expr: sp.Pow) -> Series:
        base, exponent = self(expr.base), expr.exp
        if exponent.is_Integer and exponent > 0:
            half = self(expr.base ** (exponent // 2))
            square = self.product(half, half)
            return self.product(square, base) if exponent % 2 else square
        inverse, a = self.value(1 / expr.base), self.value(exponent)
        result: Series = [self.value(expr)]
        for n in range(1, self.degree + 1):  # from base * E' = a * base' * E
            part = _part(base, result, n, lambda k, n=n: (a + 1) * k - n)  # type: ignore[misc]
            result.append(None if part is None else part * inverse / n)
        return result


def _size(ar: Arithmetic, series: Series) -> Array:
    """log2 of the largest coefficient of each start, over all of its lines."""
    return reduce(np.maximum, (ar.top(np.atleast_2d(part), 1) for part in series if part is not None))


def _term_sizes(ar: Arithmetic, known: dict[sp.Expr, Series], expr: sp.Expr) -> Array:
    """log2 of the size of the terms from which a series was summed. It is rounded in proportion to that."""
    parts = [part for part in expr.args if part in known] if expr.has(x, y) else []
    terms = [_term_sizes(ar, known, part) for part in parts]
    if expr.is_Add and terms:
        return reduce(np.maximum, terms)
    if expr.is_Mul and terms:
        return reduce(np.add, terms)
    # A function hands on what its argument has lost.
    losses = (np.nan_to_num(size - _size(ar, known[part]), posinf=0) for size, part in zip(terms, parts))
    return _size(ar, known[expr]) + reduce(np.maximum, losses, 0.0)


def along_lines(expr: sp.Expr, starts: Points, steps: Array, degree: int) -> tuple[Series, Array]:
    """The series in τ of `expr` at starts[k] + τ steps[k, j]. Where it is singular, they are not finite.

    The second result is, for each start, log2 of the size of the terms that were added up for them.
    """
    evaluated, ar = starts.evaluator(), starts.ar
    with ar:
        slopes = {x: ar.real(steps), y: ar.imag(steps)}
        expansion = _Expansion(lambda part: evaluated(part)[:, None], slopes, degree)
        return expansion(expr), _term_sizes(ar, expansion.known, expr)


def _exactly(expr: sp.Expr, start: dict[sp.Symbol, sp.Expr], slopes: dict, degree: int) -> list[sp.Expr]:
    def value(part: sp.Expr) -> sp.Expr:
        if (found := part.xreplace(start)).has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise OutOfReachError(f"{brief(expr)} is not analytic there")
        return sp.expand(found)

    return [
        sp.S.Zero if part is None else sp.expand(part) for part in _Expansion(value, slopes, degree)(expr)
    ]


def taylor(expr: sp.Expr, center: sp.Expr, unit: sp.Expr, degree: int) -> Array:
    """The exact coefficient of Z^j Z̄^l, for x + iy = center + unit Z, in row j and column l."""
    ratio, square = sp.Dummy("ratio"), np.full((degree + 1, degree + 1), sp.S.Zero, dtype=object)  # Z̄ / Z
    slopes = {symbol: c + sp.conjugate(c) * ratio for symbol, c in ((x, unit / 2), (y, -sp.I * unit / 2))}
    for n, part in enumerate(_exactly(expr, dict(zip((x, y), center.as_real_imag())), slopes, degree)):
        for l in range(n + 1):
            square[n - l, l] = part.coeff(ratio, l)
    return square


def taylor_in_x(expr: sp.Expr, degree: int) -> list[sp.Expr]:
    """The exact coefficients of a function of x alone, about x = 0."""
    return _exactly(expr, {x: sp.S.Zero}, {x: sp.S.One}, degree)
