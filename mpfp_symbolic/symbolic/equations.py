"""The symbolic questions about one equation: where it separates, its particular solution, and its bases.

The methods of `Equation` that ask them call in here.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice

import sympy as sp

from ..errors import InputError, NoClosedFormError
from ..limits import MAX_ORDER, whole_number
from ..numerics.expressions.algebra import PIECEWISE, at, is_finite, positive_root, real_parts
from ..numerics.expressions.time_limit import time_limited
from ..protocol import Functions, Medium
from ..text.expressions import PointLike, as_complex, symbolic_point, unify_parameters
from ..text.printer import brief, clipped
from .bases.basis import Basis
from .bases.closed import closed_systems, regular_beside
from .bases.formal import FormalBasis
from .coordinates.detection import find_coordinates, is_product
from .coordinates.systems import Coordinates
from .powers.formal_powers import FormalPowers, formal_powers_of
from .powers.separation import Separation

_TRIAL_CENTERS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 1))  # one of them is regular in each named system


@dataclass(frozen=True)
class SymbolicEquation:
    """div(p grad u) + q u = 0 with its potential V, and the particular solution and coordinates that were given."""

    p: sp.Expr
    q: sp.Expr
    weight: sp.Expr
    potential: sp.Expr
    given_u0: sp.Expr | None
    given_coordinates: Coordinates | None

    def medium_at(self, center: sp.Expr) -> Medium:
        return Medium.of(self.p, self.potential, self.weight, center)

    def location_of(self, center: PointLike) -> sp.Expr:
        """Read a centre as a complex number, in the equation's own symbols for any parameters."""
        return unify_parameters(self.p, self.q, as_complex(symbolic_point(center, "the centre")))[2]

    def _default_separation(self) -> Separation | None:
        """Separate about the first simple centre that is a regular point of the equation and of its coordinates."""
        for center in _TRIAL_CENTERS:
            try:
                separation = paper_separation(self, as_complex(center))
            except InputError:
                if center == _TRIAL_CENTERS[-1]:
                    raise
                continue
            if separation is not None or find_coordinates(self.potential) is None:
                return separation
        return None

    def coordinates(self) -> Coordinates | None:
        """Find the named coordinates in which the equation separates."""
        separation = self._default_separation()
        return None if separation is None else separation.coordinates

    def particular_solution(self) -> sp.Expr | None:
        """Find a u0 in closed form for which √p u0 = S(s) T(t)."""
        separation = self._default_separation()
        if separation is None:
            return None
        try:
            return separation.closed_form(0, False) / positive_root(self.p, separation.center)
        except NoClosedFormError:
            return None

    def formal_basis(self, order: int, center: sp.Expr) -> FormalBasis | None:
        """Return the paper's functions u_0 ... u_order, or None if the equation does not separate."""
        separation = paper_separation(self, center)
        return None if separation is None else FormalBasis(separation, self.medium_at(center), order)

    def formal_powers(self, center: PointLike) -> FormalPowers:
        """Return the formal powers of f = √p u0."""
        separation = paper_separation(self, self.location_of(center))
        if separation is None:
            raise InputError(
                "the equation does not separate in any named coordinates, so no generating sequence is known"
            )
        return formal_powers_of(separation)

    def _closed_systems(self, order: int, wanted: sp.Expr) -> Iterator[Functions]:
        """Yield the systems in closed form, the best first. Each is sought only when it is asked for."""
        center = regular_beside(self.p, self.potential, wanted)
        others = closed_systems(self.medium_at(center), wanted, center, order)
        if center != wanted:  # modes about a pole come before the formal powers beside it
            first = list(islice(others, 1))
            yield from (functions for functions in first if functions.center == wanted)
            others = chain(first, others)
        formal = self.formal_basis(order, center)
        if formal is not None and formal.separation.is_closed:
            yield formal
        yield from others
        with suppress(NoClosedFormError):  # Bers' integrals may yet have closed forms, up to this order
            if formal is not None and time_limited(formal.formula, order) is not None:
                yield formal

    def closed_basis(self, order: int, center: PointLike) -> Basis:
        """Return order + 1 functions of a complete system in closed form, or raise NoClosedFormError."""
        order = whole_number(order, "the order", 0, MAX_ORDER)
        functions = next(self._closed_systems(order, self.location_of(center)), None)
        if functions is None:
            raise NoClosedFormError(
                f"no complete system in closed form was found for the potential {clipped(str(self.potential))}. "
                f"Use basis({order}).series(k, degree) for exact truncated series, or its lambdify and evalf for values"
            )
        return Basis(functions)


def _require_regular(equation: SymbolicEquation, center: sp.Expr) -> None:
    if equation.p.has(*PIECEWISE) or equation.q.has(*PIECEWISE):
        raise InputError("the coefficients must be analytic, with no pieces, absolute values or steps")
    p = at(equation.p, center)
    if not is_finite(p) or p == 0 or not is_finite(at(equation.potential, center)):
        cause = "p vanishes" if p == 0 else "a coefficient is singular"
        raise InputError(f"{cause} at the centre {real_parts(center)}; choose another centre")


def _separation_of_solution(equation: SymbolicEquation, u0: sp.Expr, center: sp.Expr) -> Separation | None:
    """Separate so that f = √p u0 is S(s) T(t). That it cannot be done is an error only if the user asked for it."""
    V = equation.potential
    given = equation.given_coordinates
    f = positive_root(equation.p, center) * u0
    coordinates = given.around(center) if given else find_coordinates(V, f, center)
    if coordinates is not None and is_product(f, coordinates, center):
        try:
            return Separation.from_solution(f, V, coordinates.around(center), center)
        except InputError:
            if given or equation.given_u0 is not None:
                raise
    elif equation.given_u0 is not None and (given or find_coordinates(V, None, center)):
        raise InputError(
            f"√p u0 = {brief(f)} is not a product S(s) T(t); leave u0 out, and one will be found"
        )
    return None


@lru_cache(maxsize=64)
def paper_separation(equation: SymbolicEquation, center: sp.Expr) -> Separation | None:
    """Return the separation whose functions the paper would print, or None if the equation does not separate."""
    _require_regular(equation, center)
    u0 = sp.S.One if equation.given_u0 is None and equation.q == 0 else equation.given_u0
    separation = None if u0 is None else _separation_of_solution(equation, u0, center)
    if separation is not None:
        return separation
    given = equation.given_coordinates
    coordinates = given or find_coordinates(equation.potential, None, center)
    if coordinates is None or (given is None and not coordinates.is_regular_at(center)):
        return None
    return Separation.from_potential(equation.potential, coordinates.around(center), center, halved=False)
