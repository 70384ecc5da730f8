"""Symbolic steps that always end: conjugates, real and imaginary parts, derivatives, and a test for zero."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from ...symbols import x, y
from ..numbers.arithmetic import DOUBLE, Arithmetic
from ..numbers.limbs import Array
from .evaluation import evaluate, literal_bits, lost_bits
from .time_limit import time_limited

_TIDY_SECONDS = 0.5  # for a step that only shortens a formula, and that can be done without
# a point at which no usual formula is zero or singular
GENERIC_POINT = sp.Rational(5, 7) + sp.Rational(3, 7) * sp.I
# The functions that have cases.
PIECEWISE = (
    sp.Piecewise,
    sp.Abs,
    sp.sign,
    sp.Heaviside,
    sp.Max,
    sp.Min,
    sp.floor,
)
_PROBES = 6  # random points for the test for zero; a function that is not zero vanishes at none of them
_DEEPEST = 2000  # bits of cancellation that the test for zero looks through; more would take seconds
_BITS_PER_FOLD = 3  # that a steep function hides for each unit of its argument: 1 - tanh a is about 2^-3a


def tidy(expr: sp.Expr) -> sp.Expr:
    """Return a simpler form of `expr` if SymPy finds one quickly, and else `expr` itself."""
    is_monomial = expr.is_Mul and all(part.is_Atom for factor in expr.args for part in factor.as_base_exp())
    if expr.is_Atom or is_monomial:
        return expr
    simpler = time_limited(lambda: sp.simplify(expr, doit=False), seconds=_TIDY_SECONDS)
    return expr if simpler is None or simpler.has(sp.Piecewise) else simpler


def conjugate(expr: sp.Expr) -> sp.Expr:
    """Return the complex conjugate. Symbols, and functions of real arguments, count as real."""
    return expr.xreplace({sp.I: -sp.I})


def real_parts(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the real and the imaginary part. Symbols, and functions of real arguments, count as real."""
    hidden: dict[sp.Expr, sp.Dummy] = {}

    def hide(part: sp.Expr) -> sp.Expr:
        if part.is_Number or part is sp.I:
            return part
        if not part.has(sp.I):
            return part if part.is_number and part.is_real else hidden.setdefault(part, sp.Dummy(real=True))
        return part.func(*map(hide, part.args))

    if not expr.has(sp.I):
        return expr, sp.S.Zero
    real, rest = expr.as_independent(sp.I, as_Add=True)
    imag = rest.as_coefficient(sp.I)
    if imag is not None and real.is_Rational and imag.is_Rational:
        return real, imag
    parts = (
        None
        if expr.has(sp.Integral)
        else time_limited(lambda: hide(expr).as_real_imag(), seconds=_TIDY_SECONDS)
    )
    if parts is None or any(part.has(sp.re, sp.im) for part in parts):
        return (expr + conjugate(expr)) / 2, (expr - conjugate(expr)) / (2 * sp.I)
    back = {dummy: part for part, dummy in hidden.items()}
    real, imag = (
        part.replace(sp.arg, lambda w: sp.atan2(*w.as_real_imag()[::-1])).xreplace(back) for part in parts
    )
    return real, imag


def at(expr: sp.Expr, location: sp.Expr) -> sp.Expr:
    """Return the value of an expression in x and y at a complex location."""
    return expr.subs(dict(zip((x, y), real_parts(location))), simultaneous=expr.has(sp.Derivative))


def is_finite(value: sp.Expr) -> bool:
    return not value.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.AccumBounds)


def _concrete(expr: sp.Expr) -> sp.Expr:
    """Replace each undefined function by a function with no special properties."""
    for k, head in enumerate(sorted({f.func for f in expr.atoms(AppliedUndef)}, key=str)):
        expr = expr.replace(
            head, lambda *a, k=k: 2 + sp.sin(sp.Add(*((v + k) ** (j + 1) for j, v in enumerate(a)))) / (k + 2)
        )
    return expr.doit() if expr.has(sp.Derivative) else expr


def steep_arguments(expr: sp.Expr) -> list[sp.Expr]:
    """Return the exponents a for which parts of `expr` are within about e^-a of zero, or of their limits."""
    folds = [f.args[0] for f in expr.atoms(sp.exp, HyperbolicFunction)]
    folds += [f.args[0] ** 2 for f in expr.atoms(sp.erf, sp.erfc)]
    return folds + [p.exp * sp.log(p.base) for p in expr.atoms(sp.Pow) if p.exp.free_symbols]


def vanishes(expr: sp.Expr, near: sp.Expr = GENERIC_POINT, depth: int = 0) -> bool:
    """Whether an analytic expression is identically zero, for all values of its parameters.

    It is evaluated at a few fixed points beside `near`, at rising precision. Zero is what keeps shrinking.
    Far from a steep bump or step no precision shows it, and there only algebra may say zero.
    """
    if expr.is_Number:
        return bool(expr == 0)
    expr = _concrete(expr)
    random = np.random.default_rng(1)
    symbols = sorted(expr.free_symbols | near.free_symbols | {x, y}, key=sp.default_sort_key)
    numbers = {symbol: random.uniform(0.6, 1.4, _PROBES) for symbol in symbols}
    defined: list[bool] = []
    for spread in (2.0**-6, 2.0**-26):

        def compute(ar: Arithmetic, part: sp.Expr = expr, spread: float = spread) -> Array:
            with ar:
                values = {symbol: ar.array(number) for symbol, number in numbers.items()}
                middle = evaluate(near, ar, values)
                values[x], values[y] = (
                    ar.real(middle) + values[x] * spread,
                    ar.imag(middle) + values[y] * spread,
                )
                result = evaluate(part, ar, values)
                defined.append(bool(ar.finite(result).any()))
                return result

        folds = [np.nan_to_num(np.abs(compute(DOUBLE, part).real)).max() for part in steep_arguments(expr)]
        hidden = _BITS_PER_FOLD * min(max(folds, default=0), _DEEPEST)
        loss = lost_bits(compute, depth + min(literal_bits(expr, near) + int(hidden), _DEEPEST))
        if defined[-1]:
            return loss is None and (
                hidden < _DEEPEST or time_limited(sp.expand, expr, seconds=_TIDY_SECONDS) == 0
            )
    return near != GENERIC_POINT and vanishes(expr, GENERIC_POINT, depth)


def derivative(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Differentiate as `diff` does. That asks of every part whether it is zero, which takes most of its time."""
    if not expr.has(symbol):
        return sp.S.Zero
    if expr.is_Add:
        return sp.Add(*(derivative(term, symbol) for term in expr.args))
    if expr.is_Mul:
        factors = expr.args
        varying = (k for k, factor in enumerate(factors) if factor.has(symbol))
        return sp.Add(
            *(sp.Mul(*factors[:k], derivative(factors[k], symbol), *factors[k + 1 :]) for k in varying)
        )
    if expr.is_Pow and expr.exp.is_Rational:
        return sp.Mul(expr.exp, expr.base ** (expr.exp - 1), derivative(expr.base, symbol))
    if expr.func in (sp.exp, sp.sin, sp.cos, sp.log):
        return expr.fdiff() * derivative(expr.args[0], symbol)
    return sp.S.One if expr == symbol else expr.diff(symbol)


def d_z(expr: sp.Expr) -> sp.Expr:
    return (expr.diff(x) - sp.I * expr.diff(y)) / 2


def d_zbar(expr: sp.Expr) -> sp.Expr:
    return (expr.diff(x) + sp.I * expr.diff(y)) / 2


def laplacian(expr: sp.Expr) -> sp.Expr:
    return expr.diff(x).diff(x) + expr.diff(y).diff(y)


def logarithmic_derivative(expr: sp.Expr, differentiate: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Return differentiate(expr) / expr, computed factor by factor so that nothing is left to cancel."""
    terms = []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(expr)):
        terms.append(power * differentiate(base) / base)
        if not power.is_Number:
            terms.append(differentiate(power) * sp.log(base))
    return sp.Add(*terms)


@lru_cache(maxsize=64)
def logarithmic_gradient(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the gradient of an expression, divided by that expression."""
    along_x, along_y = (logarithmic_derivative(expr, partial(derivative, symbol=symbol)) for symbol in (x, y))
    return along_x, along_y


def positive_root(p: sp.Expr, location: sp.Expr) -> sp.Expr:
    """Return √|p| with no absolute value in it, for a p that keeps its sign around `location`."""
    root = sp.S.One
    for factor in sp.Mul.make_args(p):
        base, power = factor.as_base_exp()
        value = at(base, location)
        root *= (-base if value.is_number and value.evalf(20).is_negative else base) ** (power / 2)
    return root
