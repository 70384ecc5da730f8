"""The call of `within` that stands for a coefficient with cases, for a message."""

from __future__ import annotations

import math
from contextlib import suppress

import sympy as sp

from ..geometry.domain import Domain
from ..symbols import x, y
from ..text.printer import clipped


def _region(condition: sp.Basic, domain: Domain) -> str | None:
    """A disk, or a rectangle that reaches beyond the domain wherever the condition sets no limit."""
    lower, upper = (corner + domain.outline.origin for corner in (domain.outline.lower, domain.outline.upper))
    limits = {
        v: [math.floor(part(lower)), math.ceil(part(upper))]
        for v, part in ((x, lambda w: w.real), (y, lambda w: w.imag))
    }
    tests = sp.And.make_args(condition)
    for test in tests:
        if not isinstance(test, (sp.Lt, sp.Le, sp.Gt, sp.Ge)):
            return None
        small, large = test.lts, test.gts
        if large.is_number and (isinstance(small, sp.Abs) or small.is_Pow and small.exp == sp.S.Half):
            small, large = small.args[0] ** 2 if isinstance(small, sp.Abs) else small.base, large**2
        if not (excess := sp.expand(small - large)).is_polynomial(x, y):
            return None
        if len(excess.free_symbols) == 1 and sp.degree(excess, v := min(excess.free_symbols)) <= 2:
            inside = sp.solveset(excess <= 0, v, sp.Reals) & sp.Interval(*limits[v])
            if not isinstance(inside, sp.Interval):
                return None
            limits[v] = [inside.start, inside.end]
            continue
        terms = sp.Poly(excess, x, y)
        size, center = terms.coeff_monomial(x**2), [-terms.coeff_monomial(v) / 2 for v in (x, y)]
        square = sp.expand((x - center[0] / size) ** 2 + (y - center[1] / size) ** 2 - excess / size)
        if len(tests) == 1 and size.is_positive and square.is_positive and square.is_number:
            return f"Disk({_text(sp.sqrt(square))}, ({', '.join(_text(c / size) for c in center)}))"
        return None
    return "Rectangle({})".format(
        ", ".join(f"({_text(low)}, {_text(high)})" for low, high in limits.values())
    )


def _text(value: sp.Expr | int) -> str:
    return str(value) if isinstance(value, (int, sp.Integer)) else f'"{clipped(str(value))}"'


def within_call(expr: sp.Expr, name: str, domain: Domain) -> str:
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
