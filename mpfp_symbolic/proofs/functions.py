"""Enclosures of expressions, on balls of numbers and on balls of series. A finite one proves analyticity."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from operator import add, methodcaller, mul
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, acb_series, arb, ctx, fmpq

from ..errors import NotProvedError
from ..numerics.expressions.walker import QUOTIENTS, Operation, Walker
from ..text.printer import clipped
from .series import Series, Unresolved, bits, lifted
from .substitution import polynomial, powers

_TERMS = 12  # of a Taylor series, for each bit; more would take too long
# the radii that are tried in Cauchy's estimate, over the least; they only decide how long a series is
_RATIOS = [2 ** (1.3**k / 12) for k in range(25)]
_GRIDS = (64, 128, 256)  # points in each variable from which a root is guessed, with half as many terms
_GUESSED = 34  # bits of that guess, which needs only a few digits
_WIDEST = 128  # of an exponent, beyond which its series would be too long
# the highest root that is found through a guess; for a higher one the power of the guess costs too much
_ROOTS = 8
_ENTIRE = {sp.sin: "sin", sp.cos: "cos", sp.erf: "erf", sp.erfc: "erfc", sp.erfi: "erfi"}
_ENTIRE |= {sp.airyai: "airy_ai", sp.airybi: "airy_bi"}
_I = acb(0, 1)


def _taylor_coefficients(function: Callable[[Any], Any], center: acb, radius: arb, count: int) -> list[acb]:
    """Return the first `count` Taylor coefficients of function(center + radius τ).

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


def _composed(
    function: Callable[[Any], Any], value: Any, on_disk: Callable[[acb, arb], arb] | None = None
) -> Any:
    """Apply an analytic function to a ball or to a ball of series.

    `function` takes a ball or a Taylor series, and is not finite on a ball where it is not analytic. With value = a
    + h, the Taylor series about a is summed in h. Cauchy's estimate |c_k| ≤ M / R^k bounds the rest.
    M comes from a ball around that disk, or from `on_disk(a, R)`.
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
        M = (on_disk(a, R) if on_disk else abs(function(a + acb(arb(0, R), arb(0, R))))).upper()
        if not M.is_finite():
            break
        excess = bits(M) - bits(choices[0][1]) if choices else 0
        choices.append((math.ceil(min(ctx.prec + excess + 4, 1 << 40) / math.log2(ratio)), M, ratio))
    if not choices:
        raise Unresolved
    count, M, ratio = min(choices, key=lambda choice: choice[0])
    if count > _TERMS * ctx.prec:
        count = 0
        _, M, ratio = choices[0]
    count = max(count, 0)
    coefficients = _taylor_coefficients(function, a, h.norm, count)
    total = polynomial(coefficients, h * (1 / h.norm)) if count else lifted(0)
    return total.widened(M / arb(ratio) ** count / (1 - 1 / arb(ratio)))


def _principal_log(value: Any) -> Any:
    return value.log(analytic=True) if isinstance(value, acb) else value.log()


def exp(value: Any) -> Any:
    """Return the exponential. That of a wide series is taken as a square, which needs far fewer products."""
    if isinstance(value, Series) and 1 < (value - value.coefficient(0, 0).mid()).norm < _WIDEST:
        return power(exp(value * 0.5), 2)
    return _composed(methodcaller("exp"), value)


def _change_of_log(a: acb, R: arb) -> arb:
    """Bound |log v - log a| for |v - a| ≤ R. It is not finite if that disk may meet the cut."""
    clearance = abs(a) if a.real > 0 else abs(a.imag)
    return -(1 - R / abs(a)).log() if clearance > R else arb("inf")


def log(value: Any) -> Any:
    return _composed(_principal_log, value, lambda a, R: abs(a.log()) + _change_of_log(a, R))


def power(base: Any, exponent: Any) -> Any:
    """Return base^exponent, where `exponent` is an int, or a ball for the principal branch."""
    if not isinstance(exponent, int):

        def on_disk(a: acb, R: arb) -> arb:
            return ((a.log() * exponent).real + abs(exponent) * _change_of_log(a, R)).exp()

        return _composed(lambda v: (_principal_log(v) * exponent).exp(), base, on_disk)
    if exponent < 0:
        inverse = _composed(
            lambda v: 1 / v, base, lambda a, R: 1 / (abs(a) - R) if abs(a) > R else arb("inf")
        )
        return power(inverse, -exponent)
    return powers(base)(exponent) if isinstance(base, Series) else base**exponent


def _inverse_root(f: Series, d: int) -> Series:
    """Return f^(-1/d) on a disk; for d > 1, f must be real.

    Any g gives it as g (f g^d)^(-1/d), and a good guess g makes that quick. Both sides are positive at the centre,
    so they are the same root.
    """
    a = f.coefficient(0, 0)
    if d != 1 and not a.real > f.radius:
        raise Unresolved
    table = np.array(
        [
            [complex(f.coefficient(j, l) / a) for l in range(f.indices(1).stop)]
            for j in range(f.indices(0).stop)
        ]
    )
    for grid in _GRIDS:
        with np.errstate(all="ignore"):
            guess = np.nan_to_num(np.fft.ifft2(np.fft.fft2(table, (grid, grid)) ** (-1 / d)))[
                : grid // 2, : grid // 2
            ]
        guess[0, 0] = 1
        rows, columns = (indices.max() + 1 for indices in np.nonzero(np.abs(guess) > 2.0**-_GUESSED))
        if max(rows, columns, *table.shape) < grid // 2:
            break
    integers = np.frompyfunc(int, 1, 1)(
        np.array([guess.real, guess.imag])[:, :rows, :columns] * 2.0**_GUESSED
    )
    g = Series(integers, -_GUESSED).center * (1 / a if d == 1 else a.real ** fmpq(-1, d)).mid()
    return g * power(f * power(g, d), acb(fmpq(-1, d)))


def _raised(base: Any, expr: sp.Pow) -> Any:
    """Return the power `expr`, whose exponent is a number, from the enclosure of its base."""
    n, d = expr.exp.as_numer_denom()
    on_disk = isinstance(base, Series) and len(base.indices(0)) > 1 and base.start == (0, 0)
    if on_disk and expr.exp.is_Rational and d <= _ROOTS and (n < 0 if d == 1 else not expr.base.has(sp.I)):
        whole = max(int(sp.ceiling(expr.exp)), 0)
        return power(base, whole) * power(_inverse_root(base, int(d)), int(whole * d - n))
    return power(base, int(n) if expr.exp.is_Integer else enclosure(expr.exp))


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


def _applied(function: Any, *values: Any) -> Any:
    if function in _ENTIRE:
        return _composed(methodcaller(_ENTIRE[function]), *values)
    if function in QUOTIENTS:
        above, below = QUOTIENTS[function]
        return power(_applied(below, *values), -1) * (_applied(above, *values) if above else 1)
    return _DERIVED[function](*values)


def _series_first(combine: Callable[[Any, Any], Any]) -> Operation:
    """Return the operation for a sum or a product. A ball cannot take a series as its right operand."""
    return lambda enclosures, expr: reduce(
        combine, sorted(map(enclosures, expr.args), key=lambda part: not isinstance(part, Series))
    )


def _any_power(enclosures: _Enclosures, expr: sp.Pow) -> Any:
    if expr.exp.is_number:
        return _raised(enclosures(expr.base), expr)
    return exp(enclosures(expr.exp) * log(enclosures(expr.base)))


def _function(enclosures: _Enclosures, expr: sp.Expr) -> Any:
    return _applied(expr.func, *map(enclosures, expr.args))


class _Enclosures(Walker):
    """Encloses expressions rigorously. Even a constant is built up from fractions, i, π and e."""

    operations = {
        sp.Add: _series_first(add),
        sp.Mul: _series_first(mul),
        sp.Pow: _any_power,
        type(sp.I): lambda enclosures, expr: _I,
        type(sp.pi): lambda enclosures, expr: acb.pi(),
        type(sp.E): lambda enclosures, expr: acb(1).exp(),
        **dict.fromkeys((*_ENTIRE, *_DERIVED, *QUOTIENTS), _function),
    }

    def is_constant(self, expr: sp.Basic) -> bool:
        return expr.is_Rational

    def constant(self, expr: sp.Expr) -> acb:
        return acb(fmpq(expr.p, expr.q))

    def otherwise(self, expr: sp.Basic) -> Any:
        raise NotProvedError(
            f"every function must have an analytic enclosure, and {clipped(str(expr))} has none"
        )


def enclosure(expr: sp.Expr, values: Mapping[sp.Symbol, Any] | None = None) -> Any:
    """Enclose an expression: by a series if one of the values that it needs is one, and else by a complex ball."""
    return _Enclosures(values or {})(expr)


def real(expr: sp.Expr) -> arb:
    """Enclose a real constant."""
    return enclosure(expr).real


def vanishes(expr: sp.Expr) -> bool:
    """Whether exact algebra shows that an expression is zero."""
    waves = (sp.functions.elementary.trigonometric.TrigonometricFunction, sp.sinh, sp.cosh, sp.tanh, sp.sech)
    return expr == 0 or sp.expand(sp.numer(sp.together(expr.rewrite(waves, sp.exp)))) == 0
