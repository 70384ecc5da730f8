"""An equation or a boundary condition as LaTeX, for a notebook."""

from __future__ import annotations

import sympy as sp

from ..problems.conditions import Data, Robin, Steklov
from ..problems.equation import Equation, Region
from ..text.latex import shortened

_SHOWN_REGIONS = 4  # more would not fit on a line


def _factor(expr: sp.Expr) -> str:
    if expr == 1:
        return ""
    return rf"\left({shortened(expr)}\right)" if expr.is_Add else shortened(expr) + r"\,"


def _region_latex(number: int, region: Region) -> str:
    parts = []
    for name, value in region.values:
        label = name if len(name) == 1 else rf"\text{{{name}}}"
        parts.append(f"{label}={shortened(value)}")
    return rf"\text{{in region {number}: }} {', '.join(parts)}"


def equation_latex(equation: Equation) -> str:
    """Write the equation, with its weight and its first regions."""
    p, q = equation.p, equation.q
    left = (
        r"\Delta u" if p == 1 else rf"\operatorname{{div}}\left({_factor(p)} \operatorname{{grad}} u\right)"
    )
    if q.could_extract_minus_sign():
        left += f" - {_factor(-q)} u"
    elif q != 0:
        left += f" + {_factor(q)} u"
    parts = [rf"$\displaystyle {left} = {shortened(equation.source)}"]
    if equation.weight != 1:
        parts.append(rf"\text{{weight }} {shortened(equation.weight)}")
    parts += [_region_latex(k, region) for k, region in enumerate(equation.regions[:_SHOWN_REGIONS])]
    if len(equation.regions) > _SHOWN_REGIONS:
        parts.append(r"\ldots")
    return r";\quad ".join(parts) + "$"


def _datum_latex(datum: Data, name: str) -> str:
    return shortened(datum) if isinstance(datum, sp.Expr) else f"{name}(x, y)"


def _term_latex(coefficient: Data, name: str, unknown: str) -> str:
    return unknown if coefficient == 1 else rf"\left({_datum_latex(coefficient, name)}\right) {unknown}"


def robin_latex(condition: Robin) -> str:
    """Write a u + b ∂u/∂n = g, without a term that is zero."""
    terms = [(condition.a, "a", "u"), (condition.b, "b", r"\partial_n u")]
    left = " + ".join(_term_latex(*term) for term in terms if term[0] != 0)
    return f"${left} = {_datum_latex(condition.g, 'g')}$"


def steklov_latex(condition: Steklov) -> str:
    """Write p ∂u/∂n = Λ w u."""
    return rf"$p\, \partial_n u = \Lambda {_term_latex(condition.w, 'w', 'u')}$"
