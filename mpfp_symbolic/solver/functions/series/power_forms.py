"""The functions of a `PowerBasis` as SymPy formulas: closed for a constant potential, and else truncated."""

from __future__ import annotations

import math
from typing import Any

import sympy as sp

from ....errors import NoClosedFormError
from ....numerics.expressions.algebra import real_parts
from ....symbols import x, y
from ...cells.terms import Term, offset


def polar(basis: Any) -> tuple[sp.Expr, sp.Expr]:
    """Return |z - center| and arg Z, in x and y."""
    dx, dy = real_parts(x + sp.I * y - basis.center)
    middle = basis.bisector or sp.S.Zero
    cosine, sine = real_parts(sp.expand(basis.direction * (sp.cos(middle) + sp.I * sp.sin(middle))))
    return sp.sqrt(dx**2 + dy**2), sp.atan2(cosine * dy - sine * dx, cosine * dx + sine * dy) + middle


def closed_form(basis: Any, term: Term) -> sp.Expr:
    """Return a polynomial for V = 0, or a Bessel function for another constant V; or raise NoClosedFormError."""
    V = basis.medium.exact_potential
    if (V == 0 or basis.source_degree is not None) and (
        basis.source is None or basis.source.is_polynomial(x, y)
    ):
        return series(
            basis, term, 0 if basis.source is None else sp.Poly(basis.source, x, y).total_degree() + 2
        )
    fundamental = term == Term(0, 0, 1, False) and basis.bisector is None
    if V.has(x, y) or not V.is_comparable or basis.source is not None or (term.logs and not fundamental):
        raise NoClosedFormError("it is known only as a series")
    r, angle = polar(basis)
    alpha = offset(basis.step, term.steps) + term.whole
    mu = sp.sqrt(abs(V))
    regular = (sp.besseli if V > 0 else sp.besselj)(alpha, mu * r, evaluate=False)
    if fundamental:
        singular = -2 * sp.besselk(0, mu * r) if V > 0 else sp.pi * sp.bessely(0, mu * r)
        return basis.medium.factor * (
            singular - 2 * (sp.log(mu * basis.radius / 2) + sp.EulerGamma) * regular
        )
    scale = sp.gamma(alpha + 1) * (2 / (mu * basis.radius)) ** alpha
    return basis.medium.factor * scale * regular * (sp.sin if term.imaginary else sp.cos)(alpha * angle)


def series(basis: Any, term: Term, degree: int) -> sp.Expr:
    """Return the exact series of one function, up to `degree` beyond its leading power."""
    table = basis.exact_table(term, degree)
    alpha = offset(basis.step, term.steps) + term.whole
    r, angle = polar(basis)
    size, turn, log = sp.symbols("size turn log", real=True, cls=sp.Dummy)
    if basis.bisector is None and term.logs == 0:
        Z = (size + sp.I * turn) / basis.radius
        total = sp.expand(sp.Add(*(c[0] * Z ** (alpha + j) * Z.conjugate() ** l for j, l, c in zip(*table))))
        return basis.medium.factor * real_parts(total)[term.imaginary].xreplace(
            dict(zip((size, turn), real_parts(x + sp.I * y - basis.center)))
        )
    logarithm = 2 * log if basis.bisector is None else log + sp.I * turn
    terms = []
    for j, l, row in zip(*table):
        g = sum(c * logarithm ** (term.logs - i) / math.factorial(term.logs - i) for i, c in enumerate(row))
        real, imag = real_parts(sp.expand(g * (-sp.I if term.imaginary else 1)))
        phase = (alpha + j - l) * turn
        terms.append(size ** (alpha + j + l) * (real * sp.cos(phase) - imag * sp.sin(phase)))
    return basis.medium.factor * sp.Add(*terms).xreplace(
        {size: r / basis.radius, turn: angle, log: sp.log(r / basis.radius)}
    )
