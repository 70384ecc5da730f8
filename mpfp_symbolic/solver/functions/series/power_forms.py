"""The functions of a `PowerBasis` as SymPy formulas: closed for a constant potential, and else truncated."""

from __future__ import annotations

import math
from typing import Any

import sympy as sp

from ....errors import NoClosedFormError
from ....numerics.expressions.algebra import at, real_parts
from ....symbols import x, y
from ...cells.terms import Term, offset


def _offsets(basis: Any) -> tuple[sp.Expr, sp.Expr]:
    """Return the parts of z - center, in the isotropic coordinates."""
    return basis.medium.anisotropy.exactly_to_isotropic(real_parts(x + sp.I * y - basis.center))


def polar(basis: Any) -> tuple[sp.Expr, sp.Expr]:
    """Return |z - center| and arg Z, in x and y."""
    dx, dy = _offsets(basis)
    middle = basis.bisector or sp.S.Zero
    cosine, sine = real_parts(sp.expand(basis.direction * (sp.cos(middle) + sp.I * sp.sin(middle))))
    return sp.sqrt(dx**2 + dy**2), sp.atan2(cosine * dy - sine * dx, cosine * dx + sine * dy) + middle


def full_factor(basis: Any) -> sp.Expr:
    """Return u over the series: the factor of the medium, times any envelope."""
    drift = basis.medium.isotropic_drift if basis.source is None else ()
    exponent = sp.Add(*(at(part, basis.center) * offset for part, offset in zip(drift, _offsets(basis))))
    return basis.medium.factor * sp.exp(exponent / 2)


def _exponent(basis: Any, term: Term) -> sp.Expr:
    alpha = offset(basis.step, term.steps) + term.whole
    if alpha.has(sp.I):
        raise NoClosedFormError("its exponent is complex, and it is known only by its values")
    return alpha


def closed_form(basis: Any, term: Term) -> sp.Expr:
    """Return a polynomial for V = 0, or a Bessel function for another constant V; or raise NoClosedFormError."""
    medium = basis.medium
    if not medium.has_constant_drift or (medium.drift and basis.source is not None):
        raise NoClosedFormError("it is known only as a series")
    V = sp.expand(
        medium.exact_potential + sp.Add(*(part**2 / 4 for part in medium.isotropic_drift)), deep=False
    )
    if (V == 0 or basis.source_degree is not None) and (
        basis.source is None or basis.source.is_polynomial(x, y)
    ):
        return series(
            basis, term, 0 if basis.source is None else sp.Poly(basis.source, x, y).total_degree() + 2
        )
    fundamental = term == Term(0, 0, 1, False) and basis.bisector is None
    if (
        V.has(x, y)
        or not (V.is_comparable or V.has(sp.I))
        or basis.source is not None
        or (term.logs and not fundamental)
    ):
        raise NoClosedFormError("it is known only as a series")
    r, angle = polar(basis)
    alpha = _exponent(basis, term)
    oscillates = V.is_comparable and V < 0
    mu = sp.sqrt(-V if oscillates else V)
    regular = (sp.besselj if oscillates else sp.besseli)(alpha, mu * r, evaluate=False)
    if fundamental:
        singular = sp.pi * sp.bessely(0, mu * r) if oscillates else -2 * sp.besselk(0, mu * r)
        return basis.medium.factor * (
            singular - 2 * (sp.log(mu * basis.radius / 2) + sp.EulerGamma) * regular
        )
    scale = sp.gamma(alpha + 1) * (2 / (mu * basis.radius)) ** alpha
    return full_factor(basis) * scale * regular * (sp.sin if term.imaginary else sp.cos)(alpha * angle)


def series(basis: Any, term: Term, degree: int) -> sp.Expr:
    """Return the exact series of one function, up to `degree` beyond its leading power."""
    if not basis.is_complex:
        return full_factor(basis) * _real_series(basis, term, degree)
    same, other = (
        [_real_series(member, term._replace(imaginary=part), degree) for member in (basis, basis.conjugate)]
        for part in (term.imaginary, not term.imaginary)
    )
    turn = -sp.I if term.imaginary else sp.I
    return full_factor(basis) * (same[0] / 2 + same[1] / 2 + turn * (other[0] / 2 - other[1] / 2))


def _real_series(basis: Any, term: Term, degree: int) -> sp.Expr:
    """Return the real or the imaginary part of the series of one complex solution."""
    alpha = _exponent(basis, term)
    table = basis.exact_table(term, degree)
    r, angle = polar(basis)
    size, turn, log = sp.symbols("size turn log", real=True, cls=sp.Dummy)
    if basis.bisector is None and term.logs == 0:
        Z = (size + sp.I * turn) * sp.conjugate(basis.direction) / basis.radius
        total = sp.expand(sp.Add(*(c[0] * Z ** (alpha + j) * Z.conjugate() ** l for j, l, c in zip(*table))))
        return real_parts(total)[term.imaginary].xreplace(dict(zip((size, turn), _offsets(basis))))
    logarithm = 2 * log if basis.bisector is None else log + sp.I * turn
    terms = []
    for j, l, row in zip(*table):
        g = sum(c * logarithm ** (term.logs - i) / math.factorial(term.logs - i) for i, c in enumerate(row))
        real, imag = real_parts(sp.expand(g * (-sp.I if term.imaginary else 1)))
        phase = (alpha + j - l) * turn
        terms.append(size ** (alpha + j + l) * (real * sp.cos(phase) - imag * sp.sin(phase)))
    return sp.Add(*terms).xreplace({size: r / basis.radius, turn: angle, log: sp.log(r / basis.radius)})
