"""Where the two wings meet. Neither imports the other, so what needs both is here.

The solver gets the paper's formal powers from `paper_basis`. A user whose equation does not separate gets the
solver's regular powers from `regular_basis`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy as sp

from .errors import InputError, OutOfReachError
from .geometry.domain import Domain
from .geometry.outline import BULGE, polygon_crossing
from .limits import MAX_ORDER, whole_number
from .numerics.expressions.algebra import at, is_finite, real_parts
from .numerics.expressions.points import few_bits
from .numerics.numbers.arithmetic import DOUBLE
from .problems.admissibility import find_zero
from .problems.branches import singular_places, vanishing_factors
from .problems.coefficients import Coefficients
from .problems.enclosure import rough_values
from .problems.problem import Problem
from .protocol import Functions
from .solver.cells.terms import integer_terms
from .solver.functions.powers import PowerBasis
from .symbolic.bases.basis import Basis
from .symbolic.bases.formal import FormalBasis
from .symbolic.coordinates.detection import candidates, may_separate, separates
from .symbolic.coordinates.systems import Coordinates
from .symbolic.equations import SymbolicEquation
from .symbolic.powers.separation import Separation
from .symbols import z
from .text.expressions import PointLike, as_complex, symbolic_point
from .text.printer import brief

_TRIAL_POINTS = 40  # for the numerical test of separation, which needs twice as many as its ten unknowns


def regular_basis(
    equation: Coefficients, symbolic: SymbolicEquation | None, order: int, center: PointLike
) -> Basis:
    """Return `Equation.basis`: the formal powers if the equation has a `symbolic` form that separates.

    Any other equation gets the regular powers.
    """
    order = whole_number(order, "the order", 0, MAX_ORDER)
    if symbolic is None:
        location = as_complex(symbolic_point(center, "the centre"))
        parts = (1 / equation.p, equation.p, equation.q, *equation.velocity)
        if not all(is_finite(at(part, location)) for part in parts):
            raise InputError(f"the equation is singular at the centre {brief(real_parts(location))}")
    else:
        location = symbolic.location_of(center)
        formal = symbolic.formal_basis(order, location)
        if formal is not None:
            return Basis(formal)
    terms = integer_terms(range(order // 2 + 2))[: order + 1]
    return Basis(PowerBasis(equation.medium(location), location, terms))


def _regular_on(coordinates: Coordinates, domain: Domain) -> Coordinates:
    """Move the branch cuts of the coordinates off the domain.

    OutOfReachError unless Φ is regular and one-to-one on it.
    """
    if coordinates.is_cartesian:
        return coordinates
    outline = domain.outline
    name = f"Φ = {brief(coordinates.Phi)}"
    filled = Domain(domain.loops[0]) if len(domain.loops) > 1 else domain
    for critical in dict.fromkeys(singular_places(coordinates.Phi)):
        if critical.has(z) and (zero := find_zero(critical, filled).place) is not None:
            raise OutOfReachError(f"{name} is singular in the domain at {outline.place(zero)}")
    for factor in vanishing_factors(coordinates.slope):
        zero = find_zero(factor, filled).place
        if zero is not None:
            raise OutOfReachError(f"{name} has a critical point in the domain at {outline.place(zero)}")
    # Follow Φ from the centre to the nearest point of the rim, and then all the way round.
    rim = filled.outline.tail
    start = domain.local(domain.center_location)
    nearest = int(np.abs(rim - start).argmin())
    path = np.append(np.linspace(start, rim[nearest], 32), np.roll(rim, -nearest))
    moved = coordinates.continuous_along(path + outline.origin)
    image = rough_values(moved.Phi, domain, rim)
    edge = polygon_crossing(image, np.roll(image, -1), filled.outline.following)
    if edge is not None:
        raise OutOfReachError(
            f"{name} is not one-to-one on the domain: it takes its value at {outline.place(rim[edge[0]])} twice"
        )
    return moved


def _covering(basis: FormalBasis, domain: Domain) -> FormalBasis:
    """Prepare the functions of one variable for the whole domain, whose curves bulge beyond its outline."""
    outline = domain.outline
    beyond = outline.middle + np.where(outline.straight, 0, outline.normal * outline.lengths * BULGE)
    return basis.covering(domain.points(DOUBLE, np.append(outline.tail, beyond)))


def placed_on(functions: Functions, domain: Domain) -> Functions:
    """Prepare a user's functions for a domain."""
    if not isinstance(functions, FormalBasis):
        return functions.covering(domain.points(DOUBLE, domain.outline.tail))
    coordinates = _regular_on(functions.separation.coordinates, domain)
    return _covering(
        replace(functions, separation=replace(functions.separation, coordinates=coordinates)), domain
    )


def _image_center(Phi: sp.Expr, domain: Domain) -> sp.Expr:
    """Return a point of the domain that Φ takes to near the middle of the image."""
    image = rough_values(Phi, domain)
    on_rim = len(domain.outline.tail)
    best = domain.survey_points[on_rim + np.abs(image[on_rim:, None] - image[:on_rim]).max(axis=1).argmin()]
    return domain.rounded(best, max(domain.outline.clearance(np.array([best]))[0] / 2, domain.size * 1e-6))


def _separation_on(domain: Domain, potential: sp.Expr, coordinates: Coordinates) -> Separation:
    """Separate about the middle of the domain. OutOfReachError if the coordinates do not suit the domain."""
    coordinates = _regular_on(coordinates, domain)
    center = domain.middle if coordinates.is_cartesian else _image_center(coordinates.Phi, domain)
    try:
        return Separation.from_potential(potential, coordinates, center, halved=True)
    except InputError:  # the middle of a bent domain may be a singular point outside it
        return Separation.from_potential(potential, coordinates, domain.center_location, halved=True)


def paper_basis(problem: Problem) -> Functions | None:
    """Return the formal powers, if the equation separates in coordinates that are regular on the whole domain."""
    domain = problem.given_domain
    (material,) = problem.materials
    given = problem.given_equation.given_coordinates
    parts = material.medium.coefficients(problem.spectral)
    trial_points = domain.points(DOUBLE, domain.survey_points[-_TRIAL_POINTS:])
    if not given and not all(part.is_number or may_separate(part, trial_points) for part in parts):
        return None
    for coordinates in [given] if given else candidates(sp.Add(*parts)):
        if not all(separates(part, coordinates, domain.center_location) for part in parts):
            continue
        try:
            separation = _separation_on(domain, material.medium.potential, coordinates)
        except OutOfReachError as error:
            if given:
                raise InputError(f"{error}; choose other coordinates, or leave them out") from None
            continue
        basis = FormalBasis(separation, material.medium, 0, turned=False)
        radius = few_bits(basis.extent(domain.points(DOUBLE, domain.outline.tail)))
        return _covering(replace(basis, radius=radius), domain)
    return None
