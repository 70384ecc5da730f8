"""The search for a closed form: fit some terms to the solution, make their coefficients exact, and verify."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ...errors import InputError, NoClosedFormError
from ...numerics.expressions.time_limit import time_limited
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...problems.conditions import Condition, Robin
from ...problems.equation import Equation, coefficients_of
from ...symbols import x, y
from ..arrays import ArrayEvaluator
from ..fields import Field
from .statement import Statement
from .terms import families

_SECONDS = 4.0  # for the whole search, which a user waits for
_SAMPLES = 240  # points inside, at which terms are fitted: several for each term of the largest family
_ROUNDING = 2.0**-46  # of the size of u: what float64 leaves of a fit that is exact
_CHANCE = 1e-3  # at most, that an integer relation of the allowed size holds by accident
_DEPENDENT = 1e-9  # of its size: an equation that adds less to those before it says nothing new


def _fit(columns: Array, values: Array) -> tuple[Array, float]:
    """Fit columns of the size 1. Return the coefficients, and the largest residual."""
    coefficients = np.linalg.lstsq(columns, values, rcond=_ROUNDING)[0]
    return coefficients, float(np.abs(columns @ coefficients - values).max())


def _needed(columns: Array, values: Array, tolerance: float) -> list[int] | None:
    """Return the numbers of the columns that the values cannot do without; None if all together do not fit them."""
    kept = list(range(columns.shape[1]))
    if _fit(columns, values)[1] > tolerance:
        return None
    for k in reversed(kept.copy()):  # the later terms are the more special ones
        others = [j for j in kept if j != k]
        if _fit(columns[:, others], values)[1] <= tolerance:
            kept = others
    return kept


def _constants(statement: Statement) -> list[sp.Expr]:
    """List the irrational numbers of the statement, which a coefficient may hold."""
    parts = [
        *statement.equation.parts,
        *(part for side in statement.domain.sides for part in (side.x, side.y)),
    ]
    parts += [part for condition in statement.conditions for part in (condition.a, condition.b, condition.g)]
    atoms = (atom for part in parts for atom in part.atoms(sp.Pow, sp.NumberSymbol, sp.Function))
    return sorted({atom for atom in atoms if atom.is_number and atom.is_real}, key=sp.default_sort_key)


def _recognised(value: float, error: float, constants: Sequence[sp.Expr]) -> sp.Expr | None:
    """Find a number a + b c within `error` of a value, with small fractions a and b and one of these constants c."""
    size = max(abs(value), 1.0)
    nearest = Fraction(value).limit_denominator(max(int(math.sqrt(_CHANCE / error)), 1))
    if abs(nearest - value) <= error:
        return sp.Rational(nearest)
    for constant in constants:
        largest = int((_CHANCE * size / error) ** (1 / 3))
        relation = mpmath.pslq([value, 1, float(constant)], tol=error * largest, maxcoeff=largest)
        if relation and relation[0]:
            found = -(relation[1] + relation[2] * constant) / sp.Integer(relation[0])
            if abs(float(found) - value) <= error:
                return found
    return None


def _by_integer_relations(
    coefficients: Array, errors: Array, constants: Sequence[sp.Expr]
) -> list[sp.Expr] | None:
    found = []
    for coefficient, error in zip(coefficients.tolist(), errors.tolist()):
        real, imag = (_recognised(part, error, constants) for part in (coefficient.real, coefficient.imag))
        if real is None or imag is None:
            return None
        found.append(real + sp.I * imag)
    return found


def _by_elimination(statement: Statement, known: sp.Expr, terms: Sequence[sp.Expr]) -> list[sp.Expr] | None:
    """Solve for coefficients that no small relation gives, such as 1 / sinh π, from the simplest exact equations."""
    unknowns = [sp.Dummy() for _ in terms]
    ansatz = known + sp.Add(*(unknown * term for unknown, term in zip(unknowns, terms)))
    chosen: list[sp.Expr] = []
    rows = np.zeros((0, len(terms)), complex)
    for residual in sorted(statement.at_points(ansatz), key=sp.count_ops):
        try:
            row = DOUBLE.constants([*map(residual.diff, unknowns)])
        except InputError:  # a term is singular at that point
            continue
        rest = row - (row @ rows.conj().T) @ rows
        if np.linalg.norm(rest) > _DEPENDENT * max(float(np.linalg.norm(row)), 1):
            rows = np.vstack([rows, rest / np.linalg.norm(rest)])
            chosen.append(sp.expand(residual))
        if len(chosen) == len(terms):
            matrix, right_side = sp.linear_eq_to_matrix(chosen, unknowns)
            return [*map(sp.simplify, matrix.LUsolve(right_side))]
    return None


def _candidates(field: Field, statement: Statement, places: Array, values: Array) -> Iterator[sp.Expr]:
    """Yield formulas whose terms fit the solution to its error, with exact coefficients."""
    known = field.incident
    tolerance = float(2 * field.error + _ROUNDING * field.scale)
    values_of = cache(field.domain.points(DOUBLE, places).evaluator())
    values = values - values_of(known)
    constants = _constants(statement)
    tried = set()
    has_limit = field.outer_rate == 0 and not all(condition.a == 0 for condition in statement.conditions)
    for family in families(statement, has_limit):
        family = [term for term in family if 0 < np.abs(values_of(term)).max() < math.inf]
        columns = np.array([*map(values_of, family)]).reshape(-1, len(places)).T
        sizes = np.abs(columns).max(axis=0)
        needed = _needed(columns / sizes, values, tolerance)
        if needed is None or (terms := tuple(family[k] for k in needed)) in tried:
            continue
        tried.add(terms)
        inverse = np.linalg.pinv((columns / sizes)[:, needed]) / sizes[needed, None]
        errors = tolerance * np.abs(inverse).sum(axis=1)
        ways = (
            partial(_by_integer_relations, inverse @ values, errors, constants),
            partial(_by_elimination, statement, known, terms),
        )
        for coefficients in (way() for way in ways):
            if coefficients is not None:
                formula = known + sp.Add(*(c * term for c, term in zip(coefficients, terms)))
                if np.abs(values_of(formula) - values_of(known) - values).max() <= 2 * tolerance:
                    yield formula


def _shortest(formula: sp.Expr) -> sp.Expr:
    """Return a polynomial expanded, and any other formula in the shorter of two forms."""
    expanded = sp.expand(formula)
    return expanded if formula.is_polynomial(x, y) else min(formula, expanded, key=sp.count_ops)


def _statement(
    field: Field, equation: Equation, conditions: Sequence[Condition], eigenvalue: Any
) -> Statement:
    """State the problem for the verification, or refuse one that no formula is sought for."""
    sides = [condition for condition in conditions if isinstance(condition, Robin)]
    faults = {
        "it is an eigenfunction, whose eigenvalue is known only as a number": eigenvalue is not None,
        "it has several materials, or point sources": bool(equation.regions or equation.point_sources),
        "it has periodic sides": len(sides) < len(conditions),
        "it radiates waves": field.outer_rate.imag != 0,
        "its data is a Python function, against which nothing can be verified": not all(
            isinstance(part, sp.Expr) for side in sides for part in (side.a, side.b, side.g)
        ),
        "it has no right digit": not field.error < field.scale and field.scale != 0,
    }
    for fault, holds in faults.items():
        if holds:
            raise NoClosedFormError(f"no closed form is sought for this solution, since {fault}")
    is_pinned = equation.q == 0 and all(side.a == 0 for side in sides) and field.domain.circle is None
    return Statement(coefficients_of(equation), field.domain.stated, sides, is_pinned)


def closed_form(
    field: Field, equation: Equation, conditions: Sequence[Condition], eigenvalue: Any
) -> sp.Expr:
    """Return a formula that solves the problem of a fitted function exactly; or raise NoClosedFormError."""
    statement = _statement(field, equation, conditions, eigenvalue)
    places = field.domain.scattered(_SAMPLES)
    absolute = places + field.domain.outline.origin
    (values,) = ArrayEvaluator(field)(absolute.real, absolute.imag, strict=False)

    def search() -> sp.Expr | None:
        with DOUBLE:
            formulas = map(_shortest, _candidates(field, statement, places, values))
            return next(filter(statement.is_solved_by, formulas), None)

    found = time_limited(search, seconds=_SECONDS)
    if found is None:
        raise NoClosedFormError(
            "no short formula was found and verified for this solution; that does not show that it has none. "
            "See .expr and .series for the fitted sum"
        )
    return found
