"""Enclosures of an expression in float64: over real intervals, and over disks of the complex plane.

Intervals decide signs and zeros. A finite enclosure over a disk shows that the expression is analytic there,
and bounds how fast it can vary. What cannot be enclosed is infinite or NaN, and so decides nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.logic.boolalg import Boolean

from ..numbers.arithmetic import DOUBLE
from ..numbers.limbs import Array
from .evaluation import evaluate
from .special import Hyp0F1
from .walker import WITH_SIMPLER_DERIVATIVE, Operation, Walker, folded, operands

_ROUNDING = 2.0**-50  # a few units in the last place, which covers NumPy's elementary functions
_LARGEST_LOG = 700.0  # of a number that float64 still holds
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
_FALLING = (sp.acos, sp.erfc)
_EVEN = (sp.cosh, sp.sech)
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
    """Build a ball that also covers the rounding of its middle and its radius."""
    radius = (radius + abs(middle) * _ROUNDING) * (1 + _ROUNDING)
    known = np.isfinite(radius)
    middle = np.where(known, middle, 0)
    radius = np.where(known, radius, np.inf)
    return Ball(middle, radius, np.fmax(np.fmax(least * (1 - _ROUNDING), abs(middle) - radius), 0))


def _sum(a: Ball, b: Ball) -> Ball:
    return _ball(a.middle + b.middle, a.radius + b.radius, np.fmax(a.least - b.most, b.least - a.most))


def _product(a: Ball, b: Ball) -> Ball:
    return _ball(a.middle * b.middle, a.most * b.radius + abs(b.middle) * a.radius, a.least * b.least)


def _reciprocal(a: Ball) -> Ball:
    size = abs(a.middle)
    clear = size > a.radius * (1 + _ROUNDING)
    share = a.radius / size
    middle = 1 / (a.middle * (1 - share) * (1 + share))
    radius = abs(middle) * (share + _ROUNDING / (1 - share))
    return _ball(np.where(clear, middle, 0), np.where(clear, radius, 1 / a.least), 1 / a.most)


def _exp(a: Ball) -> Ball:
    top = np.real(a.middle) + a.radius
    bottom = np.real(a.middle) - a.radius
    radius = -np.exp(top) * np.expm1(-a.radius)
    return _ball(np.exp(a.middle), radius, np.exp(np.minimum(bottom, _LARGEST_LOG)))


def _ball_power(balls: Balls, expr: sp.Pow) -> Ball:
    base = balls(expr.base)
    if not expr.exp.is_Integer:
        logarithm = _ball(np.log(base.middle), -np.log1p(-base.radius / abs(base.middle)))
        return _exp(_product(balls(expr.exp), logarithm))
    if expr.exp < 0:
        base = _reciprocal(base)
    n = abs(int(expr.exp))
    radius = base.most**n * -np.expm1(n * np.log1p(-base.radius / base.most))
    middle = base.middle**n
    return _ball(middle, np.where(base.most == 0, 0, radius) + n * _ROUNDING * abs(middle), base.least**n)


def _ball_wave(balls: Balls, expr: sp.Expr) -> Ball:
    """Enclose a sine or a cosine, by the addition theorem."""
    middle, radius, _ = balls(expr.args[0])
    value, slope = (
        (np.sin(middle), np.cos(middle)) if expr.func is sp.sin else (np.cos(middle), np.sin(middle))
    )
    return _ball(value, abs(slope) * np.sinh(radius) + abs(value) * 2 * np.sinh(radius / 2) ** 2)


def _ball_in_simpler_terms(balls: Balls, expr: sp.Expr) -> Ball:
    return Balls({_A: balls(expr.args[0])})(_IN_SIMPLER_TERMS[expr.func])


def _ball_hyp0f1(balls: Balls, expr: Hyp0F1) -> Ball:
    """Enclose ₀F₁(; b; w), whose derivative is at most exp(2 Re √w) / b."""
    b = float(expr.args[0])
    middle, radius, _ = balls(expr.args[1])
    root = np.sqrt(middle + 0j)
    growth = 2 * (root.real + np.fmin(np.sqrt(radius), radius / abs(root)))
    return _ball(
        Hyp0F1.on_arrays(DOUBLE, b, np.atleast_1d(middle)), np.exp(growth) * (radius + _ROUNDING) / b
    )


def _at_middles(balls: Balls, expr: sp.Expr) -> Array:
    """Evaluate a function at the middles of the balls of its arguments."""
    middles = np.broadcast_arrays(*(np.atleast_1d(balls(part).middle) for part in operands(expr)))
    places = sp.symbols(f"w:{len(middles)}", cls=sp.Dummy)
    parameters = expr.args[:2] if expr.func is sp.hyper else ()
    return evaluate(expr.func(*parameters, *places, evaluate=False), DOUBLE, dict(zip(places, middles)))


@lru_cache(maxsize=64)
def _derivatives(function: type[sp.Function], symbols: tuple[sp.Symbol, ...]) -> list[sp.Expr]:
    return [function(*symbols).diff(symbol) for symbol in symbols]


def _ball_by_derivative(balls: Balls, expr: sp.Expr) -> Ball:
    """Enclose a function by the mean value theorem."""
    arguments = dict(zip((_A, _B), map(balls, expr.args)))
    derivatives = _derivatives(expr.func, tuple(arguments))
    changes = (
        Balls(arguments)(rate).most * ball.radius for rate, ball in zip(derivatives, arguments.values())
    )
    return _ball(_at_middles(balls, expr), sum(changes))


def _ball_mean_of_waves(balls: Balls, expr: sp.Expr) -> Ball:
    """Enclose sinc, or a Bessel function of whole order. Each is a mean of waves, and grows no faster than they do."""
    if expr.func is not sp.sinc and not expr.args[0].is_Integer:
        return balls.otherwise(expr)
    middle, radius, _ = balls(expr.args[-1])
    growth = abs(np.real(middle) if expr.func is sp.besseli else np.imag(middle)) + radius
    return _ball(_at_middles(balls, expr), np.exp(growth) * radius)


def _ball_not_analytic(balls: Balls, expr: sp.Expr) -> Ball:
    """Enclose a function that changes no faster than its argument, but is not analytic."""
    balls.is_sure = False
    return _ball(_at_middles(balls, expr), balls(expr.args[0]).radius)


def _ball_cases(balls: Balls, expr: sp.Piecewise) -> Ball:
    balls.is_sure = False
    return _ball(balls(expr.args[0][0]).middle, np.inf)


class Balls(Walker):
    """Encloses expressions over disks of their variables. `is_sure` turns false once a part was only estimated."""

    operations = {
        sp.Add: folded(_sum),
        sp.Mul: folded(_product),
        sp.Pow: _ball_power,
        sp.exp: lambda balls, expr: _exp(balls(expr.args[0])),
        sp.sin: _ball_wave,
        sp.cos: _ball_wave,
        **dict.fromkeys(_IN_SIMPLER_TERMS, _ball_in_simpler_terms),
        **dict.fromkeys(WITH_SIMPLER_DERIVATIVE, _ball_by_derivative),
        **dict.fromkeys((sp.sinc, sp.besselj, sp.besseli), _ball_mean_of_waves),
        **dict.fromkeys((sp.Abs, sp.re, sp.im, sp.conjugate), _ball_not_analytic),
        Hyp0F1: _ball_hyp0f1,
        sp.Piecewise: _ball_cases,
    }

    def __init__(self, values: Mapping[sp.Symbol, Ball]) -> None:
        super().__init__({symbol: _ball(*ball) for symbol, ball in values.items()})
        self.is_sure = True

    def compute(self, expr: sp.Basic) -> Ball:
        with DOUBLE:
            return super().compute(expr)

    def constant(self, expr: sp.Expr) -> Ball:
        return _ball(DOUBLE.constant(expr), 0.0)

    def otherwise(self, expr: sp.Basic) -> Ball:
        """Estimate a function as if it changed about as fast as an exponential."""
        self.is_sure = False
        value = _at_middles(self, expr)
        return _ball(value, (abs(value) + 1) * sum(self(part).radius for part in operands(expr)))


def _interval(low: Any, high: Any) -> Interval:
    """Build an interval that is rounded outwards by a factor, so that a zero stays one."""
    return Interval(
        np.fmax(low * (1 - np.sign(low) * _ROUNDING), -np.inf),
        np.fmin(high * (1 + np.sign(high) * _ROUNDING), np.inf),
    )


def _hull(*values: Any) -> Interval:
    return _interval(reduce(np.minimum, values), reduce(np.maximum, values))


def _size(a: Interval) -> Interval:
    """Return the range of the absolute value."""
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


def _truth(is_certain: Any, is_possible: Any) -> Interval:
    """Return the interval of a condition's truth, with 0 for false and 1 for true."""
    return Interval(np.where(is_certain, 1.0, 0.0), np.where(is_possible, 1.0, 0.0))


def _inequality(intervals: Intervals, condition: sp.Basic) -> Interval:
    low, high = intervals(condition.gts - condition.lts)
    return _truth(low > 0, high >= 0)


def _without_negation(intervals: Intervals, condition: sp.Basic) -> Interval | Ball:
    plain = condition.to_nnf()
    return intervals.otherwise(condition) if plain == condition else intervals(plain)


def _interval_cases(intervals: Intervals, expr: sp.Piecewise) -> Interval | Ball:
    """Return the hull of the cases that may apply."""
    values = [intervals(value) for value, _ in expr.args]
    applies = []
    may_get_here = np.True_
    for _, condition in expr.args:
        applies.append(may_get_here & (intervals(condition).high > 0))
        may_get_here = may_get_here & (intervals(condition).low == 0)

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


def _on_reals(rule: Callable[..., Any]) -> Operation:
    """Return the operation that applies rule(expr, *intervals), unless an argument is complex."""

    def operation(intervals: Intervals, expr: sp.Expr) -> Interval | Ball:
        arguments = list(map(intervals, expr.args))
        is_real = all(isinstance(argument, Interval) for argument in arguments)
        return rule(expr, *arguments) if is_real else intervals.otherwise(expr)

    return operation


def _interval_sum(expr: sp.Add, *terms: Interval) -> Interval:
    return reduce(lambda a, b: _interval(a.low + b.low, a.high + b.high), terms)


def _interval_product(expr: sp.Mul, *factors: Interval) -> Interval:
    return reduce(lambda a, b: _hull(*(u * v for u in a for v in b)), factors)


def _interval_power(expr: sp.Pow, base: Interval, exponents: Interval) -> Interval:
    if not expr.exp.is_Integer:  # it is real only where its base is not negative
        return _hull(*(np.maximum(u, 0) ** v for u in base for v in exponents))
    low, high = _size(base) if expr.exp.is_even else base
    has_pole = (low <= 0) & (high >= 0) & bool(expr.exp < 0)
    return _hull(*(np.where(has_pole, np.nan, end ** float(expr.exp)) for end in (low, high)))


def _endwise(pick: Callable[[Any, Any], Any]) -> Operation:
    return _on_reals(lambda expr, *parts: Interval(*(reduce(pick, ends) for ends in zip(*parts))))


class Intervals(Walker):
    """Encloses real expressions over intervals. Even powers and monotone functions keep their exact range.

    A complex part gets a ball. A condition gets the interval of its truth, with 0 for false and 1 for true.
    """

    operations = {
        sp.Add: _on_reals(_interval_sum),
        sp.Mul: _on_reals(_interval_product),
        sp.Pow: _on_reals(_interval_power),
        **dict.fromkeys(_RISING, _on_reals(lambda expr, a: _interval(*_at_ends(expr.func, a)))),
        **dict.fromkeys(_FALLING, _on_reals(lambda expr, a: _interval(*_at_ends(expr.func, a)[::-1]))),
        **dict.fromkeys(_EVEN, _on_reals(lambda expr, a: _hull(*_at_ends(expr.func, _size(a))))),
        **dict.fromkeys((sp.re, sp.conjugate), _on_reals(lambda expr, a: a)),
        sp.Abs: _on_reals(lambda expr, a: _size(a)),
        sp.Heaviside: _on_reals(lambda expr, a, at_zero: _truth(a.low > 0, a.high >= 0)),
        sp.Piecewise: _interval_cases,
        **dict.fromkeys((sp.Max, sp.Or), _endwise(np.maximum)),
        **dict.fromkeys((sp.Min, sp.And), _endwise(np.minimum)),
        **dict.fromkeys((sp.Lt, sp.Le, sp.Gt, sp.Ge), _inequality),
        **dict.fromkeys((sp.Not, sp.ITE), _without_negation),
    }

    def __init__(self, values: Mapping[sp.Symbol, Interval | Ball]) -> None:
        super().__init__(values)
        self._balls = Balls({})

    @property
    def is_sure(self) -> bool:
        """False once a function has only been estimated."""
        return self._balls.is_sure

    def compute(self, expr: sp.Basic) -> Interval | Ball:
        with DOUBLE:
            return super().compute(expr)

    def constant(self, expr: sp.Expr) -> Interval | Ball:
        value = DOUBLE.constant(expr)
        return _ball(value, 0.0) if np.iscomplexobj(value) else _hull(value)

    def otherwise(self, expr: sp.Basic) -> Interval | Ball:
        """Enclose a function through balls. Of any other condition nothing is known, unless it is true or false."""
        if isinstance(expr, Boolean):
            return _truth(expr is sp.true, expr is not sp.false)
        arguments = list(map(self, operands(expr)))
        self._balls.known.update(zip(operands(expr), map(as_ball, arguments)))
        ball = self._balls(expr)
        if any(isinstance(argument, Ball) for argument in arguments) and expr.func not in _REAL_VALUED:
            return ball
        ends = _real_part(ball)
        return Interval(*(np.clip(end, -1, 1) for end in ends)) if expr.func in (sp.sin, sp.cos) else ends
