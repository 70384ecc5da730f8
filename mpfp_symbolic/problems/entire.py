"""An entire function that is written with r or θ, in a form that shows it to be entire.

cos r has a square root in it, but it is ₀F₁(; 1/2; -r²/4), a series in r². And r² cos 2θ is a polynomial.
"""

from __future__ import annotations

import sympy as sp

from ..numerics.expressions.special import Hyp0F1, as_hyp0f1
from ..numerics.expressions.time_limit import time_limited
from ..symbols import x, y

_MOST_TURNS = 64  # the n of cos nθ up to which it is multiplied out; the terms then cancel by 2^n


def _without_waves_of_angle(expr: sp.Expr) -> sp.Expr:
    """Write cos nθ and sin nθ as polynomials over the n-th power of the distance."""
    for angle in expr.atoms(sp.atan2):
        up, along = angle.args
        distance = sp.sqrt(along**2 + up**2)
        written = {}
        for wave in expr.atoms(sp.sin, sp.cos, sp.exp):
            turns = sp.expand(wave.args[0]).coeff(angle) / (sp.I if wave.func is sp.exp else 1)
            if turns.is_Integer and 0 < abs(turns) <= _MOST_TURNS:
                a, b = sp.symbols("a b", real=True, cls=sp.Dummy)
                parts = sp.expand((a + sp.sign(turns) * sp.I * b) ** abs(turns)).as_real_imag()
                cos, sin = (part.xreplace({a: along, b: up}) / distance ** abs(turns) for part in parts)
                rest = sp.expand(wave.args[0]).xreplace({angle: 0})
                written[wave] = {
                    sp.cos: cos * sp.cos(rest) - sin * sp.sin(rest),
                    sp.sin: sin * sp.cos(rest) + cos * sp.sin(rest),
                    sp.exp: (cos + sp.I * sin) * sp.exp(rest),
                }[wave.func]
        expr = expr.xreplace(written)
    return expr


def _without_root(expr: sp.Expr, square: sp.Expr) -> sp.Expr:
    """Write functions of ρ = √square as series in ρ², times powers of ρ; the even powers are then no roots."""
    root = sp.Dummy(positive=True)
    expr = expr.replace(
        lambda part: part.is_Pow and part.base == square and (2 * part.exp).is_Integer,
        lambda part: root ** (2 * part.exp),
    )
    expr = expr.xreplace({square: root**2})

    def is_odd_in_root(argument: sp.Expr) -> bool:
        return argument.has(root) and sp.expand(argument + argument.xreplace({root: -root})) == 0

    expr = expr.replace(
        lambda part: part.func is sp.exp and is_odd_in_root(part.args[0]),
        lambda part: sp.cosh(part.args[0]) + sp.sinh(part.args[0]),
    )
    expr = expr.replace(
        lambda part: part.is_Function and part.func is not Hyp0F1 and is_odd_in_root(part.args[-1]),
        lambda part: as_hyp0f1(part) or part,
    )
    return sp.expand_mul(expr).xreplace({root: sp.sqrt(square)})


def _rewritten(expr: sp.Expr) -> sp.Expr:
    expr = _without_waves_of_angle(expr)
    powers = (part for part in expr.atoms(sp.Pow) if part.base.has(x, y) and part.exp.is_Rational)
    roots = {part.base for part in powers if part.exp.q == 2 or part.exp < 0}
    for square in sorted(roots, key=sp.default_sort_key):
        expr = _without_root(expr, square)
    return expr


def entire_form(expr: sp.Expr) -> sp.Expr:
    """Return the same function, without those roots and angles that only seem to make it singular.

    >>> entire_form(sp.sin(sp.sqrt(x**2 + y**2)) / sp.sqrt(x**2 + y**2))
    Hyp0F1(3/2, -x**2/4 - y**2/4)
    """
    rewritten = time_limited(_rewritten, expr)
    return expr if rewritten is None else rewritten
