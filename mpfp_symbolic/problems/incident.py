"""The incident field of an unbounded problem, checked against the equation outside."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.domain import Domain, from_loops
from ..numerics.expressions.algebra import PIECEWISE, derivative, laplacian, steep_arguments, vanishes
from ..numerics.expressions.evaluation import is_entire
from ..numerics.expressions.points import Points
from ..numerics.expressions.polar import center_of
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.precision import arithmetic
from ..symbols import x, y
from ..text.printer import brief
from .admissibility import analytic_form
from .infinity import Closure

# Radii of the circle, from its centre, at which the equation is checked: a spiral that begins on it.
_SPIRAL = 1.5 ** np.linspace(0, 4, 12) * np.exp(2.4j * np.arange(12))
_GUARD = 64  # bits beyond those asked, with which that is done
# bits below the error asked, at which the effect of a miss may stay, as that of rounded floats does
_TOLERATED = 2
_FARTHEST = 2**20  # radii of the circle, out to which singular points are looked for


def _is_logarithm_from_a_body(term: sp.Expr, domain: Domain) -> bool:
    """Whether a term is c log |z - z0| for a z0 on the boundary. A slit has no inside that could hold z0."""
    factor = term.as_independent(x, y, as_Add=False)[1]
    center = center_of(factor.args[0].as_base_exp()[0]) if factor.func is sp.log else None
    if center is None:
        return False
    return bool(domain.outline.clearance(np.array([domain.local(center)]))[0] <= domain.tolerance)


def _analytic(incident: sp.Expr, closure: Closure, domain: Domain, regions: Sequence[Domain]) -> sp.Expr:
    """Return the incident field in a form that is analytic beyond the circle; or refuse it.

    Only there is it used. But a singularity in these regions would pass for a source, which it is not.
    """
    circle = closure.circle
    beyond = from_loops(((circle.side(sp.Integer(_FARTHEST)),), (circle.side(),)))
    try:
        if incident.has(*PIECEWISE):
            raise InputError(f"the incident field {brief(incident)} has cases")
        growth = sp.Add(
            *(term for term in sp.Add.make_args(incident) if _is_logarithm_from_a_body(term, domain))
        )
        rest = incident - growth
        for region in regions:
            rest = analytic_form(rest, "the incident field", region)
        return analytic_form(rest + growth, "the incident field", beyond)
    except InputError as error:
        raise InputError(
            f"{error}, so it does not solve the outer equation there. "
            "A source in the domain belongs in point_sources; the logarithm of a capacity has its centre in a body"
        ) from None


def checked_incident(
    incident: sp.Expr, closure: Closure, domain: Domain, regions: Sequence[Domain], bits: float
) -> tuple[sp.Expr, float]:
    """Refuse an incident field that does not solve the outer equation, which also holds in these regions.

    Return its analytic form, and the relative effect on u of what it misses.
    """
    if incident == 0:
        return incident, 0.0
    if not is_entire(incident):
        incident = _analytic(incident, closure, domain, regions)
    outer = closure.outer
    radius = closure.radius
    with arithmetic(bits + _GUARD) as ar:
        values_of = Points.around(ar, closure.circle.center, radius * _SPIRAL).evaluator()
        slopes = [derivative(incident, symbol) for symbol in (x, y)]
        terms = [*map(values_of, (*map(derivative, slopes, (x, y)), outer.q / outer.p * incident))]
        size = sum(map(abs, terms)) + sum(abs(values_of(slope)) for slope in slopes) / radius
        size = size + abs(values_of(incident)) / radius**2
        shares = np.abs(DOUBLE.array(sum(terms) / np.where(size == 0, 1, size)))
    effect = float(np.nan_to_num(shares, nan=1).max()) * max(abs(closure.wavenumber(0)) * radius, 1)
    # A bump may hide between the points. Plane waves have none, and only they may be rounded.
    has_bumps = not all(
        part.is_polynomial(x, y) and sp.total_degree(part, x, y) <= 1 for part in steep_arguments(incident)
    )
    if has_bumps and not vanishes(
        laplacian(incident) + outer.q / outer.p * incident, closure.circle.side().ends[0]
    ):
        effect = max(effect, 1.0)
    if effect > 2.0 ** -min(bits + _TOLERATED, 1000):
        hint = ". Floats are rounded: give it exactly, as text such as 'cos(pi/5)'" if effect < 1e-9 else ""
        raise InputError(
            f"the incident field {brief(incident)} does not solve the outer equation "
            f"Δu + ({brief(outer.q / outer.p)}) u = 0: the terms do not cancel{hint}"
        )
    return incident, effect if math.log2(effect or 1) > -bits - _GUARD / 2 else 0.0
