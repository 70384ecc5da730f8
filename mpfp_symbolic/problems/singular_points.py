"""The points at which a coefficient or the source is r^β times an analytic function, and whether a solution exists."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.domain import Domain
from ..numerics.expressions.algebra import real_parts, vanishes
from ..numerics.expressions.evaluation import is_entire
from ..numerics.expressions.polar import PolarTerm, center_of, polar_terms
from ..symbols import r, x, y
from ..text.printer import brief
from .branches import singular_places
from .entire import entire_form

SAME_POINT = 1e-12  # of the size of the domain: points this near to each other are one, rounded
_FINEST_ROOT = 12  # the largest denominator of β; a cell has up to twice as many series


class SingularPoint(NamedTuple):
    """What the singular coefficients of one point do to u.

    It gains terms in r^`power` and beyond, whose exponents are multiples of 1 / `root`. The functions themselves are
    singular if the point is one of the `operator`; otherwise only the particular solution is.
    """

    center: sp.Expr
    power: float
    root: int
    of_operator: bool


def centers_in(expr: sp.Basic, domain: Domain) -> list[sp.Expr]:
    """List the points of the closed domain about which an expression has a root, a quotient or an angle."""
    squares = () if is_entire(expr) else dict.fromkeys(singular_places(expr))
    centers = dict.fromkeys(center for center in map(center_of, squares) if center is not None)
    numbers = (center for center in centers if center.is_number)
    return [center for center in numbers if domain.holds(np.array([domain.local(center)]))[0]]


def lasting_centers(exprs: Iterable[sp.Expr], domain: Domain) -> list[sp.Expr]:
    """List those of `centers_in` that remain when roots and angles are cancelled, for any of these expressions."""
    singular = (expr for expr in exprs if centers_in(expr, domain))
    return list(
        dict.fromkeys(center for expr in singular for center in centers_in(entire_form(expr), domain))
    )


def analytic_factors(expr: sp.Expr, centers: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Take the powers of the distance from these singular points out of an expression, and list what they multiply."""
    factors = [expr]
    for center in centers:
        dx, dy = real_parts(x + sp.I * y - center)
        terms = (term for factor in factors for term in polar_terms(factor, center) or ())
        factors = [term.factor.xreplace({r: sp.sqrt(dx**2 + dy**2)}) for term in terms]
    return factors


def _is_multiple_of_square(term: PolarTerm, center: sp.Expr) -> bool:
    """Whether the factor of a term is r² times an analytic function. It then vanishes where ζ or ζ̄ does."""
    x0, y0 = real_parts(center)
    lines = ({r: sp.S.Zero, x: x0 + x, y: y0 + sign * sp.I * x} for sign in (1, -1))
    return all(vanishes(term.factor.xreplace(line), sp.S.Zero) for line in lines)


def _checked_terms(expr: sp.Expr, name: str, center: sp.Expr, domain: Domain) -> tuple[PolarTerm, ...]:
    """Split an expression about a point, and refuse one that has another form or is too strong."""
    fault = f"{name} = {brief(expr)} is singular in the domain at {domain.place(center)}"
    terms = polar_terms(expr, center)
    if terms is None:
        raise InputError(f"{fault}, and not as r^β times an analytic function with a fraction β")
    for term in terms:
        if term.power <= -2:
            raise InputError(
                f"{fault}, like r^({term.power}). That is too strong for the problem to have a bounded solution: "
                "the power must be above -2"
            )
        if term.power.q > _FINEST_ROOT:
            raise InputError(
                f"{fault}, like r^({term.power}). The denominator of the power is limited to {_FINEST_ROOT}"
            )
    return terms


def _require_radial(term: PolarTerm, name: str, expr: sp.Expr, center: sp.Expr, domain: Domain) -> None:
    if term.a != term.b or not (term.a > -1 or (term.a == -1 and _is_multiple_of_square(term, center))):
        raise InputError(
            f"{name} = {brief(expr)} is singular in the domain at {domain.place(center)}. Only the source may depend "
            "on the angle there; a coefficient must be r^β times an analytic function, with β > -2"
        )


def singular_points(
    of_operator: dict[str, sp.Expr], source: sp.Expr, domain: Domain
) -> dict[sp.Expr, SingularPoint]:
    """Find and check the singular points of these named coefficients, and of the source."""
    found: dict[sp.Expr, SingularPoint] = {}
    for name, expr in (of_operator | {"the source": source}).items():
        for center in centers_in(expr, domain):
            terms = _checked_terms(expr, name, center, domain)
            for term in terms if name in of_operator else ():
                _require_radial(term, name, expr, center, domain)
            powers = [term.power + 2 for term in terms]
            known = found.get(center, SingularPoint(center, math.inf, 1, False))
            found[center] = SingularPoint(
                center,
                min([known.power, *map(float, powers)]),
                math.lcm(known.root, *(power.q for power in powers)),
                known.of_operator or name in of_operator,
            )
    return found
