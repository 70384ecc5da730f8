"""Taylor series of an expression along straight lines, by arithmetic on truncated series.

A series is a list of coefficients, with None for one that vanishes. They are arrays, for many lines at once,
or exact SymPy expressions.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...errors import OutOfReachError
from ...symbols import r, x, y
from ...text.printer import brief
from .. import budget
from ..numbers.arithmetic import Arithmetic
from ..numbers.limbs import Array
from .anisotropy import ISOTROPIC, Anisotropy
from .points import Points
from .special import Hyp0F1, as_hyp0f1
from .walker import QUOTIENTS, WITH_SIMPLER_DERIVATIVE, Walker, folded

Series = list[Any]


def _plus(a: Array | None, b: Array | None) -> Array | None:
    return b if a is None else a if b is None else a + b


def _part(a: Series, b: Series, n: int, weight: Callable[[int], Any] | None = None) -> Array | None:
    """Return the sum over k of weight(k) a_k b_(n-k). The series b may still be shorter than n + 1."""
    budget.check()
    total = None
    for k in range(n + 1 - min(len(b), n + 1), n + 1):
        left, right = a[k], b[n - k]
        if left is not None and right is not None:
            total = _plus(total, (left if weight is None else left * weight(k)) * right)
    return sp.expand(total) if isinstance(total, sp.Basic) else total


def _divided(part: Array | None, divisor: Any) -> Array | None:
    return None if part is None else part / divisor


def _series_sum(series: _Expansion, expr: sp.Add) -> Series:
    columns = list(zip(*map(series, expr.args)))
    return [series.value(expr), *(reduce(_plus, column) for column in columns[1:])]


def _product(a: Series, b: Series) -> Series:
    return [_part(a, b, n) for n in range(len(a))]


def _exponential(series: _Expansion, expr: sp.Expr) -> Series:
    """Expand E = e^a, from E' = a' E."""
    inner = series(expr.exp if expr.func is sp.exp else expr.exp * sp.log(expr.base))
    result: Series = [series.value(expr)]
    for n in series.orders:
        result.append(_divided(_part(inner, result, n, int), n))
    return result


def _power(series: _Expansion, expr: sp.Pow) -> Series:
    """Expand E = base^a: by squaring if a is a positive whole number, and else from base · E' = a · base' · E."""
    exponent = expr.exp
    if exponent.has(x, y, r):
        return _exponential(series, expr)
    base = series(expr.base)
    if exponent.is_Integer and exponent > 0:
        half = series(expr.base ** (exponent // 2))
        square = _product(half, half)
        return _product(square, base) if exponent % 2 else square
    inverse = series.value(1 / expr.base)
    a = series.value(exponent)
    result: Series = [series.value(expr)]
    for n in series.orders:
        part = _part(base, result, n, lambda k, n=n: (a + 1) * k - n)  # type: ignore[misc]
        result.append(None if part is None else part * inverse / n)
    return result


def _wave(series: _Expansion, expr: sp.Expr) -> Series:
    """Expand a sine and a cosine together, circular or hyperbolic: each is the derivative of the other."""
    odd, even, sign = (sp.sin, sp.cos, -1) if expr.func in (sp.sin, sp.cos) else (sp.sinh, sp.cosh, 1)
    inner = series(expr.args[0])
    sine: Series = [series.value(odd(expr.args[0]))]
    cosine: Series = [series.value(even(expr.args[0]))]
    for n in series.orders:
        of_sine = _part(inner, cosine, n, int)
        of_cosine = _part(inner, sine, n, int)
        sine.append(_divided(of_sine, n))
        cosine.append(_divided(of_cosine, sign * n))
    return sine if expr.func is odd else cosine


def _quotient(series: _Expansion, expr: sp.Expr) -> Series:
    above, below = QUOTIENTS[expr.func]
    return series((above(*expr.args) if above else 1) / below(*expr.args))


def _by_derivative(series: _Expansion, expr: sp.Expr) -> Series:
    """Expand a function by integrating the chain rule."""
    factors = [(series(argument), series(expr.fdiff(k + 1))) for k, argument in enumerate(expr.args)]
    sums = (reduce(_plus, (_part(inner, outer, n, int) for inner, outer in factors)) for n in series.orders)
    return [series.value(expr), *map(_divided, sums, series.orders)]


def _hyp0f1(series: _Expansion, expr: Hyp0F1) -> Series:
    """Expand ₀F₁(; b; w) by Horner's rule in w - w(0). Its k-th derivative is ₀F₁(; b + k; w) / (b)_k."""
    b, w = expr.args
    rest = series(w)[1:]
    result: Series = []
    for k in range(series.degree, -1, -1):
        shifted = [_part(rest, result, n) for n in range(len(result))]
        scale = series.value(1 / ((b + k) * (k + 1)))
        result = [
            series.value(Hyp0F1(b + k, w)),
            *(part if part is None else part * scale for part in shifted),
        ]
    return result


class _Expansion(Walker):
    """Gives the series of expressions along lines. `value` evaluates an expression where the lines start."""

    operations = {
        sp.Add: _series_sum,
        sp.Mul: folded(_product),
        sp.Pow: _power,
        sp.exp: _exponential,
        **dict.fromkeys((sp.sin, sp.cos, sp.sinh, sp.cosh), _wave),
        **dict.fromkeys(QUOTIENTS, _quotient),
        **dict.fromkeys(WITH_SIMPLER_DERIVATIVE, _by_derivative),
        Hyp0F1: _hyp0f1,
    }

    def __init__(self, value: Callable[[sp.Expr], Any], slopes: dict[sp.Symbol, Any], degree: int) -> None:
        super().__init__(
            {
                symbol: [value(symbol), slope, *[None] * degree][: degree + 1]
                for symbol, slope in slopes.items()
            }
        )
        self.value = value
        self.degree = degree
        self.orders = range(1, degree + 1)

    def is_constant(self, expr: sp.Basic) -> bool:
        return not expr.has(x, y, r)

    def constant(self, expr: sp.Expr) -> Series:
        return [self.value(expr), *[None] * self.degree]

    def otherwise(self, expr: sp.Basic) -> Series:
        written_out = as_hyp0f1(expr)
        if written_out is None:
            raise OutOfReachError(f"no series is known for {expr.func.__name__}")
        return self(written_out)


def _size(ar: Arithmetic, series: Series) -> Array:
    """Return log2 of the largest coefficient at each start, over all of its lines."""
    sizes = (ar.top(np.atleast_2d(part), 1) for part in series if part is not None)
    return reduce(np.maximum, sizes, np.array(-np.inf))


def _term_sizes(ar: Arithmetic, known: dict[sp.Expr, Series], expr: sp.Expr) -> Array:
    """Return log2 of the size of the terms from which a series was summed. Its rounding is in proportion to that."""
    parts = [part for part in expr.args if part in known] if expr.has(x, y, r) else []
    terms = [_term_sizes(ar, known, part) for part in parts]
    if expr.is_Add and terms:
        return reduce(np.maximum, terms)
    if expr.is_Mul and terms:
        return reduce(np.add, terms)
    # A function hands on what its argument has lost.
    losses = (np.nan_to_num(size - _size(ar, known[part]), posinf=0) for size, part in zip(terms, parts))
    return _size(ar, known[expr]) + reduce(np.maximum, losses, 0.0)


def _tail_sizes(ar: Arithmetic, known: dict[sp.Expr, Series], expr: sp.Expr) -> Array:
    """Return `_term_sizes` for the orders from 1 on, if the value of each part at the start is right to rounding."""
    parts = [part for part in expr.args if part in known] if expr.has(x, y, r) else []
    tails = [_tail_sizes(ar, known, part) for part in parts]
    if expr.is_Add and tails:
        return reduce(np.maximum, tails)
    if expr.is_Mul and tails:
        wholes = [np.maximum(tail, _size(ar, known[part][:1])) for tail, part in zip(tails, parts)]
        terms = (reduce(np.add, wholes[:k] + wholes[k + 1 :], tail) for k, tail in enumerate(tails))
        return reduce(np.maximum, terms)
    losses = (
        np.where(tail > -np.inf, tail - _size(ar, known[part][1:]), 0) for tail, part in zip(tails, parts)
    )
    return _size(ar, known[expr][1:]) + reduce(np.maximum, losses, np.array(0.0))


class TermSizes(NamedTuple):
    """For each start, log2 of the size of the terms that were added up: in `all` orders, and in the `tail` alone."""

    all: Array
    tail: Callable[[], Array]


def along_lines(expr: sp.Expr, starts: Points, steps: Array, degree: int) -> tuple[Series, TermSizes]:
    """Return the series in τ of `expr` at starts[k] + τ steps[k, j]. Where it is singular, they are not finite.

    The symbol r stands for the distance from the start.
    """
    evaluated = starts.evaluator()
    ar = starts.ar
    with ar:
        slopes = {x: ar.real(steps), y: ar.imag(steps)}
        at_start = {}
        if expr.has(r):
            slopes[r] = abs(steps)
            at_start[r] = sp.S.Zero
        expansion = _Expansion(lambda part: evaluated(part.xreplace(at_start))[:, None], slopes, degree)
        series = expansion(expr)
        known = expansion.known
        return series, TermSizes(_term_sizes(ar, known, expr), lambda: _tail_sizes(ar, known, expr))


def _exactly(expr: sp.Expr, start: dict[sp.Symbol, sp.Expr], slopes: dict, degree: int) -> list[sp.Expr]:
    """Return the exact series along one line, which leaves `start` with these `slopes`."""

    def value(part: sp.Expr) -> sp.Expr:
        found = part.xreplace(start)
        if found.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise OutOfReachError(f"{brief(expr)} is not analytic there")
        return sp.expand(found)

    return [
        sp.S.Zero if part is None else sp.expand(part) for part in _Expansion(value, slopes, degree)(expr)
    ]


def taylor(
    expr: sp.Expr, center: sp.Expr, unit: sp.Expr, degree: int, anisotropy: Anisotropy = ISOTROPIC
) -> Array:
    """Return the exact series in Z and Z̄, where x + iy = center + unit Z. Entry [j, l] goes with Z^j Z̄^l.

    With an `anisotropy`, unit Z is the offset in its isotropic coordinates.
    """
    ratio = sp.Dummy("ratio")  # Z̄ / Z
    square = np.full((degree + 1, degree + 1), sp.S.Zero, dtype=object)
    along_x, along_y = (c + sp.conjugate(c) * ratio for c in (unit / 2, -sp.I * unit / 2))
    slopes = dict(zip((x, y), anisotropy.exactly_times(anisotropy.exactly_to_isotropic((along_x, along_y)))))
    for n, part in enumerate(_exactly(expr, dict(zip((x, y), center.as_real_imag())), slopes, degree)):
        for l in range(n + 1):
            square[n - l, l] = part.coeff(ratio, l)
    return square


def taylor_in_x(expr: sp.Expr, degree: int) -> list[sp.Expr]:
    """Return the exact Taylor coefficients of a function of x alone, about x = 0."""
    return _exactly(expr, {x: sp.S.Zero}, {x: sp.S.One}, degree)


def taylor_members(potential: list[sp.Expr], slope: sp.Expr, count: int, degree: int) -> list[list[sp.Expr]]:
    """Compute the Taylor coefficients of φ_0 … φ_(count-1) up to `degree`, from those of V."""
    members: list[list[sp.Expr]] = []
    for k in range(count):
        series = [sp.S.One, slope] if k == 0 else [sp.S.Zero, sp.Integer(int(k == 1))]
        for j in range(degree - 1):
            source = k * (k - 1) * members[k - 2][j] if k > 1 else 0
            series.append(
                sp.expand(
                    (source + sum(potential[i] * series[j - i] for i in range(j + 1))) / ((j + 1) * (j + 2))
                )
            )
        members.append(series[: degree + 1])
    return members
