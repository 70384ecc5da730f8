"""The terms that a short formula for a solution may have, in families of rising size."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import sympy as sp

from ...geometry.curves import Arc
from ...numerics.expressions.algebra import PIECEWISE, derivative, real_parts
from ...symbols import nx, ny, x, y
from .statement import Statement

_DEGREES = (1, 2, 3, 4, 6, 8)  # of the polynomials that are tried; a higher one is no short formula
_ORDERS = range(1, 4)  # of the multipoles about the centre of a hole
_MOST_GIVEN = 12  # terms that are taken from the data; data with more has no short solution


def _distinct(terms: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Split expressions into their terms, without constant factors and without repetition."""
    parts = (part for term in terms for part in sp.Add.make_args(sp.expand(term, power_exp=False)))
    found = (part.as_independent(x, y, as_Add=False)[1] for part in parts if part != 0)
    return [term for term in dict.fromkeys(found) if not term.has(*PIECEWISE)]


def _given(statement: Statement) -> list[sp.Expr]:
    """Return the terms of the data and the source that are no polynomials, and those of their derivatives."""
    data = [condition.g.xreplace({nx: 1, ny: sp.pi}) for condition in statement.conditions]
    terms = [term for term in _distinct([*data, statement.equation.source]) if not term.is_polynomial(x, y)]
    rates = (derivative(term, symbol) for term in terms[:_MOST_GIVEN] for symbol in (x, y))
    return _distinct([*terms, *rates])[: 2 * _MOST_GIVEN]


def _along(square: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
    """Return two solutions of w'' = square · w."""
    if square == 0:
        return [sp.S.One, variable]
    if square.is_negative:
        return [wave(sp.sqrt(-square) * variable) for wave in (sp.cos, sp.sin)]
    return [sp.exp(sign * sp.sqrt(square) * variable) for sign in (1, -1)]


def _separated(potential: sp.Expr, given: list[sp.Expr]) -> list[sp.Expr]:
    """Return the solutions that are a given wave or a constant in one variable, times a function of the other."""
    found = []
    for term in (sp.S.One, *given):
        for own, other in ((x, y), (y, x)):
            square = derivative(derivative(term, own), own) / term
            if not term.has(other) and square.is_number:
                found += [term * factor for factor in _along(potential - square, other)]
    return found


def _round(statement: Statement, potential: sp.Expr) -> list[sp.Expr]:
    """Return the radial solutions about the centres of circular sides; and for Laplace's equation, multipoles."""
    domain = statement.domain
    found = []
    for x0, y0 in dict.fromkeys(side.center for side in domain.sides if isinstance(side, Arc)):
        square = (x - x0) ** 2 + (y - y0) ** 2
        is_in_hole = not domain.holds(np.array([domain.local(x0 + sp.I * y0)]))[0]
        if potential == 0 and is_in_hole:
            powers = (real_parts(sp.expand((x - x0 + sp.I * (y - y0)) ** n)) for n in _ORDERS)
            found += [part / square**n for n, parts in zip(_ORDERS, powers) for part in parts]
            found += [sp.log(square)] * domain.is_bounded
        elif potential != 0 and potential.is_real:
            regular, singular = (sp.besseli, sp.besselk) if potential > 0 else (sp.besselj, sp.bessely)
            kinds = [regular] * domain.is_bounded + [singular] * is_in_hole
            found += [kind(0, sp.sqrt(abs(potential)) * sp.sqrt(square)) for kind in kinds]
    return found


def families(statement: Statement, has_limit: bool) -> Iterator[list[sp.Expr]]:
    """Yield lists of terms. On an unbounded domain they all decay, but for a constant if u `has_limit`."""
    equation = statement.equation
    potential = -equation.q / equation.p
    is_constant = equation.p.is_number and potential.is_number and not equation.has_velocity
    radial = _round(statement, potential) if is_constant else []
    if not statement.domain.is_bounded:
        yield [sp.S.One] * has_limit + radial
        return
    given = _given(statement)
    special = [*given, *(_separated(potential, given) if is_constant else ()), *radial]
    special = [term for term in dict.fromkeys(special) if not term.is_polynomial(x, y)]
    x0, y0 = real_parts(statement.domain.middle)
    for degree in _DEGREES:
        monomials = [(x - x0) ** (n - k) * (y - y0) ** k for n in range(degree + 1) for k in range(n + 1)]
        for others in dict.fromkeys([(), tuple(given), tuple(special)]):
            yield [*monomials, *others]
