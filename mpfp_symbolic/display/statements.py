"""An equation or a boundary condition as LaTeX, for a notebook."""

from __future__ import annotations

import sympy as sp

from ..problems.coefficients import NO_VELOCITY
from ..problems.conditions import Data, Flux, Periodic, Robin, Steklov
from ..problems.equation import Equation, Region
from ..text.latex import shortened

_SHOWN_REGIONS = 4  # more would not fit on a line


def _value(value: sp.Basic) -> str:
    """Write an expression, a pair of them, or a tensor."""
    if value.is_Matrix:
        rows = (" & ".join(map(shortened, row)) for row in value.tolist())
        return r"\begin{pmatrix}" + r" \\ ".join(rows) + r"\end{pmatrix}"
    if isinstance(value, sp.Tuple):
        return rf"\left({', '.join(map(shortened, value))}\right)"
    return shortened(value)


def _factor(expr: sp.Expr) -> str:
    if expr == 1:
        return ""
    return rf"\left({shortened(expr)}\right)" if expr.is_Add else _value(expr) + r"\,"


def _region_latex(number: int, region: Region) -> str:
    parts = []
    for name, value in region.values:
        label = name if len(name) == 1 else rf"\text{{{name}}}"
        parts.append(f"{label}={_value(value)}")
    return rf"\text{{in region {number}: }} {', '.join(parts)}"


def equation_latex(equation: Equation) -> str:
    """Write the equation, with its weight and its first regions."""
    p, q = equation.p, equation.q
    left = (
        r"\Delta u" if p == 1 else rf"\operatorname{{div}}\left({_factor(p)} \operatorname{{grad}} u\right)"
    )
    if equation.velocity != NO_VELOCITY:
        left += rf" - {_value(equation.velocity)} \cdot \operatorname{{grad}} u"
    if q.could_extract_minus_sign():
        left += f" - {_factor(-q)} u"
    elif q != 0:
        left += f" + {_factor(q)} u"
    right = [shortened(equation.source)] if equation.source != 0 or not equation.point_sources else []
    sources = list(equation.point_sources.items())
    right += [
        rf"{_factor(strength)} \delta_{{{_value(where)}}}" for where, strength in sources[:_SHOWN_REGIONS]
    ]
    right += [r"\ldots"] * (len(sources) > _SHOWN_REGIONS)
    parts = [rf"$\displaystyle {left} = {' + '.join(right)}"]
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
    derivative = r"n \cdot p \operatorname{grad} u" if isinstance(condition, Flux) else r"\partial_n u"
    terms = [(condition.a, "a", "u"), (condition.b, "b", derivative)]
    left = " + ".join(_term_latex(*term) for term in terms if term[0] != 0)
    return f"${left} = {_datum_latex(condition.g, 'g')}$"


def steklov_latex(condition: Steklov) -> str:
    """Write p ∂u/∂n = Λ w u."""
    return rf"$p\, \partial_n u = \Lambda {_term_latex(condition.w, 'w', 'u')}$"


def periodic_latex(condition: Periodic) -> str:
    """Write what a period a does to u."""
    k, slope = (_value(sp.Tuple(*vector)) for vector in (condition.k, condition.slope))
    factor = rf"e^{{i\, {k} \cdot a}}\, " if any(condition.k) else ""
    rise = rf" + {slope} \cdot a" if any(condition.slope) else ""
    return f"$u(z + a) = {factor}u(z){rise}$"
