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
from sympy.logic.boolalg import Boolean

from ..numbers.arithmetic import DOUBLE
from ..numbers.limbs import Array
from .evaluation import evaluate
from .special import Hyp0F1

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
    sp.erfi,
    sp.sign,
    sp.floor,
)
_BY_DERIVATIVE = (sp.log, sp.atan, sp.asin, sp.acos, sp.asinh, sp.acosh, sp.atanh, sp.erf, sp.erfc, sp.atan2)
_FALLING, _EVEN = (sp.acos, sp.erfc), (sp.cosh, sp.sech)
_REAL_VALUED = (sp.Abs, sp.re, sp.im, sp.arg)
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
        return self.function(expr, *map(self, (expr.argument,) if isinstance(expr, sp.hyper) else expr.args))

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
        if head is Hyp0F1:  # its derivative is at most exp(2 Re √w) / b
            b = float(expr.args[0])
            root = np.sqrt(last.middle + 0j)
            growth = 2 * (root.real + np.fmin(np.sqrt(last.radius), last.radius / abs(root)))
            value = Hyp0F1.on_arrays(DOUBLE, b, np.atleast_1d(last.middle))
            return _ball(value, np.exp(growth) * (last.radius + _ROUNDING) / b)
        middles = np.broadcast_arrays(*(np.atleast_1d(ball.middle) for ball in arguments))
        places = sp.symbols(f"w:{len(middles)}", cls=sp.Dummy)
        parameters = expr.args[:2] if head is sp.hyper else ()
        value = evaluate(head(*parameters, *places, evaluate=False), DOUBLE, dict(zip(places, middles)))
        if head in _BY_DERIVATIVE:
            slopes = (Balls(named)(head(*named).diff(symbol)).most for symbol in named)
            return _ball(value, sum(slope * ball.radius for slope, ball in zip(slopes, arguments)))
        if head is sp.sinc or head in (sp.besselj, sp.besseli) and expr.args[0].is_Integer:  # means of waves
            growth = abs((np.real if head is sp.besseli else np.imag)(last.middle)) + last.radius
            return _ball(value, np.exp(growth) * last.radius)
        self.is_sure = False
        if head in (sp.Abs, sp.re, sp.im, sp.conjugate):  # enclosed, but not analytic
            return _ball(value, last.radius)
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


def _at_ends(function: Any, argument: Interval) -> list[Array]:
    return [evaluate(function(_A), DOUBLE, {_A: np.atleast_1d(end)}) for end in argument]


def as_ball(enclosure: Interval | Ball) -> Ball:
    if isinstance(enclosure, Ball):
        return enclosure
    low, high = enclosure
    return _ball((low + high) / 2, (high - low) / 2)


def has_exact_range(function: sp.Expr) -> bool:
    """Whether `Intervals` gives the very range of this function over intervals of its arguments."""
    return function.func in (*_RISING, *_FALLING, *_EVEN, sp.Pow, sp.Heaviside)


def _real_part(ball: Ball) -> Interval:
    return _interval(ball.middle.real - ball.radius, ball.middle.real + ball.radius)


class Intervals:
    """As `Balls`, for real expressions. Even powers and monotone functions keep their exact range.

    A complex part gets a ball. A condition gets the interval of its truth, with 0 for false and 1 for true.
    """

    def __init__(self, values: Mapping[sp.Symbol, Interval | Ball]) -> None:
        self.known: dict[sp.Basic, Any] = dict(values)
        self._balls = Balls({})

    @property
    def is_sure(self) -> bool:
        """False once a function has only been estimated."""
        return self._balls.is_sure

    def __call__(self, expr: sp.Basic) -> Any:
        if expr not in self.known:
            with DOUBLE:
                self.known[expr] = self._truth(expr) if isinstance(expr, Boolean) else self._compute(expr)
        return self.known[expr]

    def _truth(self, condition: sp.Basic) -> Interval:
        if isinstance(condition, (sp.Lt, sp.Le, sp.Gt, sp.Ge)):
            low, high = self(condition.gts - condition.lts)
            return Interval(1.0 * (low > 0), 1.0 * (high >= 0))
        if condition.func in (sp.And, sp.Or):
            pick = np.minimum if condition.func is sp.And else np.maximum
            return Interval(*(reduce(pick, ends) for ends in zip(*map(self, condition.args))))
        if condition.func in (sp.Not, sp.ITE) and (plain := condition.to_nnf()) != condition:
            return self(plain)
        return Interval(1.0 * (condition is sp.true), 1.0 * (condition is not sp.false))

    def _cases(self, expr: sp.Piecewise) -> Interval | Ball:
        """The hull of the cases that may apply."""
        values = [self(value) for value, _ in expr.args]
        applies, may_get_here = [], np.True_
        for _, condition in expr.args:
            applies.append(may_get_here & (self(condition).high > 0))
            may_get_here = may_get_here & (self(condition).low == 0)

        def hull(parts: list[Interval]) -> Interval:
            lows = (np.where(used, part.low, np.inf) for used, part in zip(applies, parts))
            highs = (np.where(used, part.high, -np.inf) for used, part in zip(applies, parts))
            return Interval(reduce(np.minimum, lows), reduce(np.maximum, highs))

        if all(isinstance(value, Interval) for value in values):
            return hull(values)
        balls = list(map(as_ball, values))
        real = as_ball(hull([_real_part(ball) for ball in balls]))
        imag = as_ball(hull([_real_part(Ball(ball.middle.imag, ball.radius)) for ball in balls]))
        return _ball(real.middle + 1j * imag.middle, np.hypot(real.radius, imag.radius))

    def _compute(self, expr: sp.Expr) -> Interval | Ball:
        if expr.is_number:
            value = DOUBLE.constant(expr)
            return _ball(value, 0.0) if np.iscomplexobj(value) else _hull(value)
        if expr.func is sp.Piecewise:
            return self._cases(expr)
        arguments = (expr.argument,) if isinstance(expr, sp.hyper) else expr.args
        parts = list(map(self, arguments))
        is_complex = any(isinstance(part, Ball) for part in parts)
        if not is_complex and (found := self._of_reals(expr, parts)) is not None:
            return found
        self._balls.known.update(zip(arguments, map(as_ball, parts)))
        ball = self._balls(expr)
        if is_complex and expr.func not in _REAL_VALUED:
            return ball
        ends = _real_part(ball)
        return Interval(*(np.clip(end, -1, 1) for end in ends)) if expr.func in (sp.sin, sp.cos) else ends

    def _of_reals(self, expr: sp.Expr, parts: list[Interval]) -> Interval | None:
        """None for a function that has no rule on intervals."""
        if expr.is_Add:
            return reduce(lambda a, b: _interval(a.low + b.low, a.high + b.high), parts)
        if expr.is_Mul:
            return reduce(lambda a, b: _hull(*(u * v for u in a for v in b)), parts)
        if expr.is_Pow:
            return self._power(parts[0], expr.exp, parts[1])
        if expr.func in (sp.re, sp.conjugate):
            return parts[0]
        if expr.func is sp.Abs:
            return _size(parts[0])
        if expr.func in (sp.Max, sp.Min):
            pick = np.maximum if expr.func is sp.Max else np.minimum
            return Interval(*(reduce(pick, ends) for ends in zip(*parts)))
        if expr.func is sp.Heaviside:
            return Interval(1.0 * (parts[0].low > 0), 1.0 * (parts[0].high >= 0))
        if expr.func in _EVEN:
            return _hull(*_at_ends(expr.func, _size(parts[0])))
        if expr.func in _FALLING:
            return _interval(*_at_ends(expr.func, parts[0])[::-1])
        if expr.func in _RISING:
            return _interval(*_at_ends(expr.func, parts[0]))
        return None

    @staticmethod
    def _power(base: Interval, exponent: sp.Expr, powers: Interval) -> Interval:
        if not exponent.is_Integer:  # it is real only where its base is not negative
            return _hull(*(np.maximum(u, 0) ** v for u in base for v in powers))
        low, high = _size(base) if exponent.is_even else base
        pole = (low <= 0) & (high >= 0) & bool(exponent < 0)
        return _hull(*(np.where(pole, np.nan, end ** float(exponent)) for end in (low, high)))
