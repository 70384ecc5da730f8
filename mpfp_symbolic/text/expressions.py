"""Text, numbers and users' SymPy objects, turned into exact expressions in the package's symbols."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Complex, Integral, Rational, Real
from typing import Any

import sympy as sp

from ..errors import InputError
from ..limits import MAX_NUMBER_DIGITS
from ..symbols import VARIABLES, x, y
from .parser import decimal_number, parse
from .printer import brief

ExprLike = Any  # a SymPy expression, a number or text
PointLike = Any  # a pair of ExprLike

_POLAR = {"r": sp.sqrt(x**2 + y**2), "theta": sp.atan2(y, x)}


def _from_binary(raw: tuple[int, int, int, int], what: str) -> sp.Rational:
    sign, mantissa, exponent, length = raw
    if not mantissa and exponent:
        raise InputError(f"{what} is not finite")
    if abs(exponent + length) > 4 * MAX_NUMBER_DIGITS:
        raise InputError(f"{what} is too large or too small: the limit is {MAX_NUMBER_DIGITS} digits")
    return (-1) ** sign * sp.Integer(int(mantissa)) * sp.Integer(2) ** int(exponent)


def _from_float(number: sp.Float) -> sp.Rational:
    return decimal_number(repr(float(number)) if number == sp.Float(float(number)) else str(number))


def _with_visible_i(expr: sp.Basic) -> sp.Basic:
    """Constants such as (-1)^(1/3) and asin(2), written as a + b I. After this, what has no I is real."""
    if not expr.args or (expr.func in (sp.re, sp.im) and expr.is_number):
        return expr
    arguments = tuple(map(_with_visible_i, expr.args))
    expr = expr if arguments == expr.args else expr.func(*arguments)
    if not (expr.is_Pow or expr.is_Function) or not expr.is_number or expr.has(sp.I):
        return expr
    if expr.is_extended_real or not sp.im(expr.evalf(30)).is_nonzero:
        return expr
    return sp.re(expr) + sp.I * sp.im(expr)


def _convert(value: ExprLike, what: str) -> sp.Expr:
    if isinstance(value, str):
        return parse(value, what)
    if isinstance(value, sp.Expr):
        if value.has(sp.oo, -sp.oo, sp.zoo, sp.nan):
            raise InputError(f"{what} is not finite")
        return value.xreplace({number: _from_float(number) for number in value.atoms(sp.Float)})
    if hasattr(value, "_mpf_"):
        return _from_binary(value._mpf_, what)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return sp.Integer(int(value))
    if isinstance(value, Rational) and not isinstance(value, bool):
        return sp.Rational(value.numerator, value.denominator)
    if isinstance(value, (Real, Decimal)) and not isinstance(value, bool):
        if not math.isfinite(value):
            raise InputError(f"{what} is not finite")
        return decimal_number(str(value))
    if isinstance(value, Complex) and not isinstance(value, bool):
        return _convert(value.real, what) + sp.I * _convert(value.imag, what)
    raise InputError(f"{what} must be a number, a text or a SymPy expression, not {type(value).__name__}")


def expression(
    value: ExprLike,
    what: str,
    variables: Iterable[sp.Symbol] = (x, y),
    aliases: Mapping[str, sp.Expr] | None = None,
) -> sp.Expr:
    """Read a user's value as an exact expression in `variables` and free parameters.

    Symbols are matched by name. In the plane, `r`, `theta` and `z` stand for their formulas in x and y.
    """
    expr = _convert(value, what)
    allowed = set(variables)
    names: dict[str, sp.Expr] = dict(VARIABLES)
    if {x, y} <= allowed:
        names |= {**_POLAR, "z": x + sp.I * y}
    names |= aliases or {}
    expr = expr.xreplace({old: names[old.name] for old in expr.free_symbols if old.name in names})
    stray = sorted(v.name for v in expr.free_symbols & (set(VARIABLES.values()) - allowed))
    if stray:
        may = ", ".join(sorted(v.name for v in allowed))
        remedy = f"it may depend on {may}" if may else "it must be a constant"
        raise InputError(f"{what} depends on {', '.join(stray)}, but {remedy}")
    return _with_visible_i(expr)


def parameters_of(*exprs: sp.Basic) -> tuple[sp.Symbol, ...]:
    """Return the free symbols that are not variables, sorted by name."""
    found = set().union(*(expr.free_symbols for expr in exprs)) - set(VARIABLES.values())
    return tuple(sorted(found, key=lambda symbol: symbol.name))


def unify_parameters(*exprs: sp.Expr) -> tuple[sp.Expr, ...]:
    """Make parameters of one name the same symbol; the first one seen stays."""
    first: dict[str, sp.Symbol] = {}
    return tuple(
        expr.xreplace({symbol: first.setdefault(symbol.name, symbol) for symbol in parameters_of(expr)})
        for expr in exprs
    )


def require_values(what: str, *exprs: sp.Basic) -> None:
    missing = parameters_of(*exprs)
    if missing:
        names = ", ".join(repr(symbol.name) for symbol in missing)
        raise InputError(f"{what} has an unknown name, or a parameter left without a value: {names}")


def number(value: ExprLike, what: str, *, real: bool = True) -> sp.Expr:
    """Read a user's value as an exact finite constant."""
    expr = expression(value, what, variables=())
    require_values(what, expr)
    if real and not expr.is_Rational and sp.im(expr.evalf(30)) != 0:
        raise InputError(f"{what} must be real, not {brief(expr)}")
    return expr


def positive_number(value: ExprLike, what: str) -> sp.Expr:
    expr = number(value, what)
    if not expr.evalf(30) > 0:
        raise InputError(f"{what} must be positive, not {brief(expr)}")
    return expr


def floats_among(*values: ExprLike) -> frozenset[sp.Expr]:
    """Return the exact values of those that are Python floats, and so may have been rounded."""
    return frozenset(_convert(value, "a coordinate") for value in values if isinstance(value, float))


def pair(value: Any, what: str) -> tuple[Any, Any]:
    try:
        first, second = () if isinstance(value, str) else value  # type: ignore[misc]
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a pair of numbers, not {brief(repr(value))}") from None
    return first, second


def point(value: PointLike, what: str) -> tuple[sp.Expr, sp.Expr]:
    first, second = pair(value, what)
    return number(first, what), number(second, what)


def as_complex(coordinates: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
    return coordinates[0] + sp.I * coordinates[1]


def bind(symbols: Iterable[sp.Symbol], values: Mapping[str, ExprLike], *, complete: bool = True) -> dict:
    """Match keyword values to parameters by name. `lambda_` stands for `lambda`."""
    by_name = {symbol.name: symbol for symbol in symbols}
    bound = {}
    for key, value in values.items():
        name = key if key in by_name else key.removesuffix("_")
        if name not in by_name:
            raise InputError(f"unknown parameter {key!r}; the parameters are: {', '.join(by_name) or 'none'}")
        bound[by_name[name]] = number(value, f"the parameter {name}", real=False)
    missing = [name for name, symbol in by_name.items() if symbol not in bound]
    if complete and missing:
        raise InputError(f"the parameter {missing[0]!r} has no value; pass {missing[0]}=...")
    return bound


def place(location: complex, size: float = 1.0) -> str:
    """Word a point for a message. Rounding noise, relative to `size`, is shown as 0."""
    parts = (part if abs(part) > 1e-7 * size else 0.0 for part in (location.real, location.imag))
    digits = 4 + max(0, int(math.log10(abs(location) / size + 1)))
    return "({:.{n}g}, {:.{n}g})".format(*parts, n=digits)


def symbolic_point(value: PointLike, what: str) -> tuple[sp.Expr, sp.Expr]:
    """Read a point whose coordinates may hold parameters."""
    first, second = (expression(part, what, ()) for part in pair(value, what))
    if first.has(sp.I) or second.has(sp.I):
        raise InputError(f"{what} must have real coordinates")
    return first, second
