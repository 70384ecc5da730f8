"""Enclosures of expressions, on balls of numbers and on balls of series. A finite one proves analyticity."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache, reduce
from operator import add, methodcaller, mul
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, acb_series, arb, ctx, fmpq

from ..errors import NotProvedError
from ..numerics.numbers.decimals import clipped
from .series import Series, Unresolved, bits, lifted

_TERMS = 12  # of a Taylor series, for each bit; more would take too long
_RATIOS = [
    2 ** (1.3**k / 12) for k in range(25)
]  # the radii that are tried in Cauchy's estimate, over the least
# The points in each variable from which a root is guessed, and the least coefficient of the guess.
_GRID, _GUESSED = 256, 1e-9
_WIDEST = 128  # of an exponent, beyond which its series would be too long
_ROOTS = 8  # the highest for which that pays
_ENTIRE = {sp.sin: "sin", sp.cos: "cos", sp.erf: "erf", sp.erfc: "erfc", sp.erfi: "erfi"}
_ENTIRE |= {sp.airyai: "airy_ai", sp.airybi: "airy_bi"}
_I = acb(0, 1)


def _taylor_coefficients(function: Callable[[Any], Any], center: acb, radius: arb, count: int) -> list[acb]:
    """The first `count`, of function(center + radius τ).

    python-flint cuts every series at its global `ctx.cap`, and lists no trailing zeros. So a missing coefficient is
    zero only if the series is known to be long enough.
    """
    if not count:
        return []
    ctx.cap = count
    series = function(acb_series([center, radius], count))
    if series.prec < count:
        raise Unresolved
    coefficients = series.coeffs()
    return coefficients + [acb(0)] * (count - len(coefficients))


def _composed(function: Callable[[Any], Any], value: Any) -> Any:
    """`function` takes a ball or a Taylor series, and is not finite on a ball where it is not analytic.

    With value = a + h, the Taylor series about a is summed in h. Cauchy's estimate |c_k| ≤ M / R^k bounds the rest.
    """
    if not isinstance(value, Series):
        return function(value)
    a = value.coefficient(0, 0).mid()
    h = value - a
    if not h.norm > 0:
        return lifted(function(a))
    choices: list[tuple[int, arb, float]] = []
    for ratio in _RATIOS:
        R = h.norm * ratio
        if not (M := abs(function(a + acb(arb(0, R), arb(0, R)))).upper()).is_finite():
            break
        excess = bits(M) - bits(choices[0][1]) if choices else 0
        choices.append((math.ceil(min(ctx.prec + excess + 4, 1 << 40) / math.log2(ratio)), M, ratio))
    if not choices:
        raise Unresolved
    count, M, ratio = min(choices, key=lambda choice: choice[0])
    if count > _TERMS * ctx.prec:
        count, (_, M, ratio) = 0, choices[0]
    count = max(count, 0)
    coefficients = _taylor_coefficients(function, a, h.norm, count)
    total, h = lifted(0).widened(M / arb(ratio) ** count / (1 - 1 / arb(ratio))), h * (1 / h.norm)
    for k in reversed(range(count)):
        total = total * h + coefficients[k]
    return total


def _principal_log(value: Any) -> Any:
    return value.log(analytic=True) if isinstance(value, acb) else value.log()


def exp(value: Any) -> Any:
    """Of a wide series, as a square. That takes far fewer products."""
    if isinstance(value, Series) and 1 < (value - value.coefficient(0, 0).mid()).norm < _WIDEST:
        return power(exp(value * 0.5), 2)
    return _composed(methodcaller("exp"), value)


def log(value: Any) -> Any:
    return _composed(_principal_log, value)


def power(base: Any, exponent: Any) -> Any:
    """`exponent` is an int, or a ball for the principal branch."""
    if not isinstance(exponent, int):
        return _composed(lambda v: (_principal_log(v) * exponent).exp(), base)
    if exponent < 0:
        return power(_composed(lambda v: 1 / v, base), -exponent)
    return powers(base)(exponent) if isinstance(base, Series) else base**exponent


def _inverse_root(f: Series, d: int) -> Series:
    """f^(-1/d) on a disk; for d > 1 of a real f. Any g gives it as g (f g^d)^(-1/d), and a good one makes that quick.

    Both sides are positive at the centre, so they are the same root.
    """
    if not ((a := f.coefficient(0, 0)).real > f.radius or d == 1):
        raise Unresolved
    table = np.array(
        [
            [complex(f.coefficient(j, l) / a) for l in range(f.indices(1).stop)]
            for j in range(f.indices(0).stop)
        ]
    )
    with np.errstate(all="ignore"):
        guess = np.fft.ifft2(np.fft.fft2(table, (_GRID, _GRID)) ** (-1 / d))[: _GRID // 2, : _GRID // 2]
    guess[0, 0] = 1
    rows, columns = (own.max() + 1 for own in np.nonzero(np.abs(guess) > _GUESSED))
    g = Series.of(guess[:rows, :columns]).center * (1 / a if d == 1 else a.real ** fmpq(-1, d)).mid()
    return g * power(f * power(g, d), acb(fmpq(-1, d)))


def _raised(base: Any, expr: sp.Pow) -> Any:
    """The power `expr`, whose exponent is a number."""
    n, d = expr.exp.as_numer_denom()
    on_disk = isinstance(base, Series) and len(base.indices(0)) > 1
    if on_disk and expr.exp.is_Rational and d <= _ROOTS and (n < 0 if d == 1 else not expr.base.has(sp.I)):
        whole = max(int(sp.ceiling(expr.exp)), 0)
        return power(base, whole) * power(_inverse_root(base, int(d)), int(whole * d - n))
    return power(base, int(n) if expr.exp.is_Integer else enclosure(expr.exp))


def powers(base: Series) -> Callable[[int], Series]:
    """By halves, so that the radii grow slowly. A negative power is that of the conjugate."""

    @cache
    def own(n: int) -> Series:
        if n < 0:
            return own(-n).conjugate()
        return (lifted(1), base)[n] if n < 2 else own(n // 2) * own(n - n // 2)

    return own


def chebyshev(base: Series) -> Callable[[int], Series]:
    @cache
    def own(n: int) -> Series:
        if n < 0:
            return own(-n)
        return (lifted(1), base)[n] if n < 2 else own(n // 2) * own(n - n // 2) * 2 - own(n % 2)

    return own


def _root(value: Any) -> Any:
    return power(value, acb(0.5))


def _asin(a: Any) -> Any:
    return log(a * _I + _root(-a * a + 1)) * -_I


_DERIVED: dict[Any, Callable[..., Any]] = {
    sp.exp: exp,
    sp.log: log,
    sp.sinh: lambda a: (exp(a) - exp(-a)) * 0.5,
    sp.cosh: lambda a: (exp(a) + exp(-a)) * 0.5,
    sp.asin: _asin,
    sp.acos: lambda a: -_asin(a) + acb.pi() / 2,
    sp.atan: lambda a: (log(a * _I + 1) - log(-a * _I + 1)) * (-_I / 2),
    sp.atan2: lambda b, a: (log(a + b * _I) - log(a - b * _I)) * (-_I / 2),
    sp.asinh: lambda a: log(a + _root(a * a + 1)),
    sp.acosh: lambda a: log(a + _root(a + 1) * _root(a - 1)),
    sp.atanh: lambda a: (log(a + 1) - log(-a + 1)) * 0.5,
}
# A quotient, by its numerator and its denominator.
_QUOTIENTS = {
    sp.tan: (sp.sin, sp.cos),
    sp.cot: (sp.cos, sp.sin),
    sp.sec: (None, sp.cos),
    sp.csc: (None, sp.sin),
}
_QUOTIENTS |= {sp.tanh: (sp.sinh, sp.cosh), sp.coth: (sp.cosh, sp.sinh)}
_QUOTIENTS |= {sp.sech: (None, sp.cosh), sp.csch: (None, sp.sinh)}


def _applied(function: Any, *values: Any) -> Any:
    if function in _ENTIRE:
        return _composed(methodcaller(_ENTIRE[function]), *values)
    if function in _QUOTIENTS:
        above, below = _QUOTIENTS[function]
        return power(_applied(below, *values), -1) * (_applied(above, *values) if above else 1)
    return _DERIVED[function](*values)


def enclosure(expr: sp.Expr, values: Mapping[sp.Symbol, Any] | None = None) -> Any:
    """A series if one of the values that it needs is, and else a complex ball."""

    @cache
    def own(expr: sp.Expr) -> Any:
        if expr.is_Rational:
            return acb(fmpq(expr.p, expr.q))
        if values and expr in values:
            return values[expr]
        if expr in (sp.I, sp.pi, sp.E):
            return {sp.I: _I, sp.pi: acb.pi(), sp.E: acb(1).exp()}[expr]
        if expr.is_Add or expr.is_Mul:
            parts = sorted(map(own, expr.args), key=lambda part: not isinstance(part, Series))
            return reduce(add if expr.is_Add else mul, parts)
        if expr.is_Pow and expr.exp.is_number:
            return _raised(own(expr.base), expr)
        if expr.is_Pow:
            return exp(own(expr.exp) * log(own(expr.base)))
        if expr.func in _ENTIRE or expr.func in _DERIVED or expr.func in _QUOTIENTS:
            return _applied(expr.func, *map(own, expr.args))
        raise NotProvedError(
            f"every function must have an analytic enclosure, and {clipped(str(expr))} has none"
        )

    return own(expr)


def real(expr: sp.Expr) -> arb:
    """Of a real constant."""
    return enclosure(expr).real


def vanishes(expr: sp.Expr) -> bool:
    """Whether exact algebra shows that it is zero."""
    waves = (sp.functions.elementary.trigonometric.TrigonometricFunction, sp.sinh, sp.cosh, sp.tanh, sp.sech)
    return expr == 0 or sp.expand(sp.numer(sp.together(expr.rewrite(waves, sp.exp)))) == 0
