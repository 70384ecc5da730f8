"""The call of `within` that stands for a coefficient with cases, for a message."""

from __future__ import annotations

import math
from contextlib import suppress

import sympy as sp

from ..geometry.domain import Domain
from ..symbols import x, y
from ..text.printer import clipped


def _excess(inequality: sp.Basic) -> sp.Expr | None:
    """Return a polynomial that is negative just where an inequality holds, if there is a plain one."""
    if not isinstance(inequality, (sp.Lt, sp.Le, sp.Gt, sp.Ge)):
        return None
    small, large = inequality.lts, inequality.gts
    if large.is_number and isinstance(small, sp.Abs):
        small, large = small.args[0] ** 2, large**2
    elif large.is_number and small.is_Pow and small.exp == sp.S.Half:
        small, large = small.base, large**2
    excess = sp.expand(small - large)
    return excess if excess.is_polynomial(x, y) else None


def _disk(excess: sp.Expr) -> str | None:
    """Write the disk in which a polynomial is negative, if it is one."""
    terms = sp.Poly(excess, x, y)
    size = terms.coeff_monomial(x**2)
    if not size.is_positive:
        return None
    x0, y0 = (-terms.coeff_monomial(v) / (2 * size) for v in (x, y))
    square = sp.expand((x - x0) ** 2 + (y - y0) ** 2 - excess / size)
    if square.is_positive and square.is_number:
        return f"Disk({_text(sp.sqrt(square))}, ({_text(x0)}, {_text(y0)}))"
    return None


def _region(condition: sp.Basic, domain: Domain) -> str | None:
    """Write a condition as a disk, or as a rectangle that reaches beyond the domain wherever it sets no limit."""
    lower, upper = (corner + domain.outline.origin for corner in (domain.outline.lower, domain.outline.upper))
    limits = {
        x: (math.floor(lower.real), math.ceil(upper.real)),
        y: (math.floor(lower.imag), math.ceil(upper.imag)),
    }
    inequalities = sp.And.make_args(condition)
    for excess in map(_excess, inequalities):
        if excess is None:
            return None
        if len(excess.free_symbols) != 1 or sp.degree(excess) > 2:
            return _disk(excess) if len(inequalities) == 1 else None
        (variable,) = excess.free_symbols
        inside = sp.solveset(excess <= 0, variable, sp.Reals) & sp.Interval(*limits[variable])
        if not isinstance(inside, sp.Interval):
            return None
        limits[variable] = inside.start, inside.end
    return "Rectangle({})".format(
        ", ".join(f"({_text(low)}, {_text(high)})" for low, high in limits.values())
    )


def _text(value: sp.Expr | int) -> str:
    return str(value) if isinstance(value, (int, sp.Integer)) else f'"{clipped(str(value))}"'


def within_call(expr: sp.Expr, name: str, domain: Domain) -> str:
    """Write the call of `Equation` and `within` that states the coefficient `name`, which has cases."""
    cases = sp.piecewise_fold(expr.rewrite(sp.Piecewise) if not expr.has(sp.Piecewise) else expr)
    if not isinstance(cases, sp.Piecewise):
        return f"Equation({name}=...).within(region, {name}=...)"
    calls = ""
    for value, condition in reversed(cases.args[:-1]):
        region = None
        with suppress(sp.PolynomialError, TypeError, ZeroDivisionError):
            region = _region(condition, domain)
        calls += (
            f".within({region or f'<the domain where {clipped(str(condition))}>'}, {name}={_text(value)})"
        )
    return f"Equation({name}={_text(cases.args[-1][0])}){calls}"
