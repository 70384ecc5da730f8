"""Enclosures of an expression in float64: over real intervals, and over disks of the complex plane.

Intervals decide signs and zeros. A finite enclosure over a disk shows that the expression is analytic there,
and bounds how fast it can vary. What cannot be enclosed is infinite or NaN, and so decides nothing.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .arithmetic import DOUBLE, Array
from .evaluation import evaluate

_ROUNDING = 2.0**-50  # a few units in the last place, which covers NumPy's elementary functions
_LARGEST_LOG = 700.0
_RISING = (
    sp.exp,
    sp.log,
    sp.atan,
    sp.tanh,
    sp.sinh,
    sp.asinh,
    sp.asin,
    sp.atanh,
    sp.acosh,
    sp.erf,
    sp.sign,
    sp.floor,
)
_BY_DERIVATIVE = (sp.log, sp.atan, sp.asin, sp.acos, sp.asinh, sp.acosh, sp.atanh, sp.erf, sp.erfc, sp.atan2)
_A, _B = sp.symbols("a b", cls=sp.Dummy)
_IN_SIMPLER_TERMS = {
    sp.sinh: (sp.exp(_A) - sp.exp(-_A)) / 2,
    sp.cosh: (sp.exp(_A) + sp.exp(-_A)) / 2,
    sp.tanh: 1 - 2 / (1 + sp.exp(2 * _A)),
    sp.coth: 1 - 2 / (1 - sp.exp(2 * _A)),
    sp.sech: 2 / (sp.exp(_A) + sp.exp(-_A)),
    sp.csch: 2 / (sp.exp(_A) - sp.exp(-_A)),
    sp.tan: sp.sin(_A) / sp.cos(_A),
    sp.cot: sp.cos(_A) / sp.sin(_A),
    sp.sec: 1 / sp.cos(_A),
    sp.csc: 1 / sp.sin(_A),
}


class Ball(NamedTuple):
    """The numbers within `radius` of `middle`, none of which is smaller in size than `least`."""

    middle: Any
    radius: Any
    least: Any = 0.0

    @property
    def most(self) -> Array:
        return abs(self.middle) + self.radius


class Interval(NamedTuple):
    low: Any
    high: Any


def _ball(middle: Any, radius: Any, least: Any = 0.0) -> Ball:
    radius = (radius + abs(middle) * _ROUNDING) * (1 + _ROUNDING)
    known = np.isfinite(radius)
    middle, radius = np.where(known, middle, 0), np.where(known, radius, np.inf)
    return Ball(middle, radius, np.fmax(np.fmax(least * (1 - _ROUNDING), abs(middle) - radius), 0))


def _sum(a: Ball, b: Ball) -> Ball:
    return _ball(a.middle + b.middle, a.radius + b.radius, np.fmax(a.least - b.most, b.least - a.most))


def _product(a: Ball, b: Ball) -> Ball:
    return _ball(a.middle * b.middle, a.most * b.radius + abs(b.middle) * a.radius, a.least * b.least)


def _reciprocal(a: Ball) -> Ball:
    size = abs(a.middle)
    clear, share = size > a.radius * (1 + _ROUNDING), a.radius / size
    middle = 1 / (a.middle * (1 - share) * (1 + share))
    radius = abs(middle) * (share + _ROUNDING / (1 - share))
    return _ball(np.where(clear, middle, 0), np.where(clear, radius, 1 / a.least), 1 / a.most)


def _exp(a: Ball) -> Ball:
    top, bottom = np.real(a.middle) + a.radius, np.real(a.middle) - a.radius
    radius = -np.exp(top) * np.expm1(-a.radius)
    return _ball(np.exp(a.middle), radius, np.exp(np.minimum(bottom, _LARGEST_LOG)))


class Balls:
    """Call it on an expression. `known` keeps every part; `is_sure` turns false if one was only estimated."""

    def __init__(self, values: Mapping[sp.Symbol, Ball]) -> None:
        self.known: dict[sp.Expr, Ball] = {symbol: _ball(*ball) for symbol, ball in values.items()}
        self.is_sure = True

    def __call__(self, expr: sp.Expr) -> Ball:
        if expr not in self.known:
            with DOUBLE:
                self.known[expr] = self._compute(expr)
        return self.known[expr]

    def _compute(self, expr: sp.Expr) -> Ball:
        if expr.is_number:
            return _ball(DOUBLE.constant(expr), 0.0)
        if expr.is_Add or expr.is_Mul:
            return reduce(_sum if expr.is_Add else _product, map(self, expr.args))
        if expr.is_Pow:
            return self._power(self(expr.base), expr.exp)
        if expr.func is sp.Piecewise:
            self.is_sure = False
            return _ball(self(expr.args[0][0]).middle, np.inf)
        return self.function(expr, *map(self, expr.args))

    def _power(self, base: Ball, exponent: sp.Expr) -> Ball:
        if exponent.is_Integer:
            base, n = _reciprocal(base) if exponent < 0 else base, abs(int(exponent))
            radius = base.most**n * -np.expm1(n * np.log1p(-base.radius / base.most))
            middle = base.middle**n
            return _ball(
                middle, np.where(base.most == 0, 0, radius) + n * _ROUNDING * abs(middle), base.least**n
            )
        logarithm = _ball(np.log(base.middle), -np.log1p(-base.radius / abs(base.middle)))
        return _exp(_product(self(exponent), logarithm))

    def function(self, expr: sp.Expr, *arguments: Ball) -> Ball:
        head, last = expr.func, arguments[-1]
        if head is sp.exp:
            return _exp(last)
        if head in (sp.sin, sp.cos):
            value, slope = (np.sin(last.middle), np.cos(last.middle))[:: 1 if head is sp.sin else -1]
            return _ball(
                value, abs(slope) * np.sinh(last.radius) + abs(value) * 2 * np.sinh(last.radius / 2) ** 2
            )
        named = dict(zip((_A, _B), arguments))
        if head in _IN_SIMPLER_TERMS:
            return Balls(named)(_IN_SIMPLER_TERMS[head])
        middles = np.broadcast_arrays(*(np.atleast_1d(ball.middle) for ball in arguments))
        places = sp.symbols(f"w:{len(middles)}", cls=sp.Dummy)
        value = evaluate(head(*places, evaluate=False), DOUBLE, dict(zip(places, middles)))
        if head in _BY_DERIVATIVE:
            slopes = (Balls(named)(head(*named).diff(symbol)).most for symbol in named)
            return _ball(value, sum(slope * ball.radius for slope, ball in zip(slopes, arguments)))
        if head in (sp.besselj, sp.besseli) and expr.args[0].is_Integer:  # by Bessel's integral
            growth = abs((np.imag if head is sp.besselj else np.real)(last.middle)) + last.radius
            return _ball(value, np.exp(growth) * last.radius)
        self.is_sure = False
        return _ball(value, (abs(value) + 1) * sum(ball.radius for ball in arguments))


def _interval(low: Any, high: Any) -> Interval:
    """Rounded outwards by a factor, so that a zero stays one."""
    return Interval(
        np.fmax(low * (1 - np.sign(low) * _ROUNDING), -np.inf),
        np.fmin(high * (1 + np.sign(high) * _ROUNDING), np.inf),
    )


def _hull(*values: Any) -> Interval:
    return _interval(reduce(np.minimum, values), reduce(np.maximum, values))


def _size(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


class Intervals:
    """As `Balls`, for real expressions. Even powers and monotone functions keep their exact range."""

    def __init__(self, values: Mapping[sp.Symbol, Interval]) -> None:
        self.known: dict[sp.Expr, Interval] = dict(values)
        self.balls = Balls({})

    def __call__(self, expr: sp.Expr) -> Interval:
        if expr not in self.known:
            with DOUBLE:
                self.known[expr] = self._compute(expr)
        return self.known[expr]

    def _compute(self, expr: sp.Expr) -> Interval:
        if expr.is_number:
            return _hull(np.real(DOUBLE.constant(expr)))
        if expr.func is sp.Piecewise:
            return _hull(*(end for value, _ in expr.args for end in self(value)))
        parts = list(map(self, expr.args))
        if expr.is_Add:
            return reduce(lambda a, b: _interval(a.low + b.low, a.high + b.high), parts)
        if expr.is_Mul:
            return reduce(lambda a, b: _hull(*(u * v for u in a for v in b)), parts)
        if expr.is_Pow:
            return self._power(parts[0], expr.exp, parts[1])
        if expr.func is sp.Abs:
            return _size(parts[0])
        if expr.func in (sp.Max, sp.Min):
            return Interval(
                *(reduce(np.maximum if expr.func is sp.Max else np.minimum, ends) for ends in zip(*parts))
            )
        if expr.func is sp.Heaviside:
            return Interval(1.0 * (parts[0].low > 0), 1.0 * (parts[0].high >= 0))
        if expr.func in _RISING:
            return _interval(*(evaluate(expr.func(_A), DOUBLE, {_A: np.atleast_1d(end)}) for end in parts[0]))
        ball = self.balls.function(expr, *(_ball((a + b) / 2, (b - a) / 2) for a, b in parts))
        ends = _interval(ball.middle.real - ball.radius, ball.middle.real + ball.radius)
        return Interval(*(np.clip(end, -1, 1) for end in ends)) if expr.func in (sp.sin, sp.cos) else ends

    @staticmethod
    def _power(base: Interval, exponent: sp.Expr, powers: Interval) -> Interval:
        if not exponent.is_Integer:  # it is real only where its base is not negative
            return _hull(*(np.maximum(u, 0) ** v for u in base for v in powers))
        low, high = _size(base) if exponent.is_even else base
        pole = (low <= 0) & (high >= 0) & bool(exponent < 0)
        return _hull(*(np.where(pole, np.nan, end ** float(exponent)) for end in (low, high)))
