"""The layout with one cell, which is the paper's method: every function reaches across the whole domain."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from ...errors import InputError, OutOfReachError
from ...geometry.domain import Domain
from ...geometry.outline import BULGE, enclosing_circle
from ...numerics.expressions.expansions import radii
from ...numerics.expressions.points import Points
from ...numerics.expressions.subdivision import is_featureless
from ...numerics.numbers.arithmetic import DOUBLE
from ...problems.admissibility import regular_on
from ...problems.enclosure import rough_values
from ...problems.problem import Problem
from ...symbolic.bases.basis import Basis
from ...symbolic.bases.formal import FormalBasis
from ...symbolic.coordinates.detection import candidates, may_separate, radial_center, separates
from ...symbolic.powers.separation import Separation
from ...text.printer import brief
from ..cells import tiling
from ..cells.singularities import Singularity, bisector, singularities
from ..cells.terms import integer_terms
from ..functions.local_basis import FixedKit, Kit, axial_kit, axial_model, few_bits, particular
from ..functions.powers import PowerBasis
from ..functions.radial import RadialBasis
from .layout import Layout

_FORMAL_WAVES = 12  # beyond which the binomial sums of the formal powers cancel too much for float64
# Shares of the radius of convergence that a series may reach from the middle, and from a corner or a hole. With
# longer series one cell is slower than many.
_FROM_MIDDLE, _FROM_RIM = 0.72, 0.55
_RING_MARGIN = 0.002  # by which the ring of the angular modes exceeds the outline


def _powers_at(
    problem: Problem,
    center: sp.Expr,
    kind: type[PowerBasis] = PowerBasis,
    share: float = _FROM_RIM,
    **fields: Any,
) -> PowerBasis:
    """Powers whose series reach across the domain, or else OutOfReachError."""
    domain, (material,) = problem.domain, problem.materials
    distance = np.abs(domain.outline.tail - domain.local(center)).max()
    reach = few_bits(distance * (1 + _RING_MARGIN * (kind is RadialBasis)))
    if kind is PowerBasis:
        point = Points.around(DOUBLE, center, [0.0], domain.guard)
        for expr, scale in material.scales.items():
            mine = (
                share == _FROM_MIDDLE or expr is not material.source
            )  # only the middle has a particular solution
            if (
                mine
                and not is_featureless(expr)
                and distance > share * radii(expr, point, np.array([distance]), scale)[0]
            ):
                raise OutOfReachError(
                    f"the series of {brief(expr)} about {domain.place(center)} does not reach across the domain"
                )
    basis = replace(kind(material.medium, center, integer_terms(range(1)), reach, reach), **fields)
    basis.series_length(problem.spectral)
    return basis


def _fitted(basis: FormalBasis, domain: Domain) -> FormalBasis:
    """With numerical families that cover the domain."""
    outline = domain.outline
    beyond = outline.middle + outline.normal * outline.lengths * BULGE * ~outline.straight
    return basis.covering(domain.points(DOUBLE, np.append(outline.tail, beyond)))


def prepared(basis: Basis, domain: Domain) -> Basis:
    """A user's basis, made ready for a domain."""
    if not isinstance(basis, FormalBasis):
        return basis.covering(domain.points(DOUBLE, domain.outline.tail))
    separation = replace(basis.separation, coordinates=regular_on(basis.separation.coordinates, domain))
    return _fitted(replace(basis, separation=separation), domain)


def _image_center(Phi: sp.Expr, domain: Domain) -> sp.Expr:
    """A point of the domain that Φ takes to near the middle of the image."""
    image, count = rough_values(Phi, domain), len(domain.outline.tail)
    best = domain.survey_points[count + np.abs(image[count:, None] - image[:count]).max(axis=1).argmin()]
    return domain.rounded(best, max(domain.outline.clearance(np.array([best]))[0] / 2, domain.size * 1e-6))


def _formal_powers(problem: Problem) -> FormalBasis | None:
    """The paper's basis, if the equation separates in coordinates that are regular on the domain."""
    domain, medium = problem.given_domain, problem.materials[0].medium
    given, near = problem.materials[0].equation.given_coordinates, domain.center_location
    parts = (medium.potential, medium.density)[: 1 + problem.spectral]
    if not given and not all(
        part.is_number or may_separate(part, domain.points(DOUBLE, domain.survey_points[-40:]))
        for part in parts
    ):
        return None
    for coordinates in [given] if given else candidates(sp.Add(*parts)):
        if not all(separates(part, coordinates, near) for part in parts):
            continue
        try:
            coordinates = regular_on(coordinates, domain)
            center = domain.middle if coordinates.is_cartesian else _image_center(coordinates.Phi, domain)
            separation = Separation.from_potential(medium.potential, coordinates, center, halved=True)
        except OutOfReachError as error:
            if given:
                raise InputError(f"{error}; choose other coordinates, or leave them out") from None
            continue
        except InputError:  # the middle of a bent domain may be a singular point outside it
            separation = Separation.from_potential(medium.potential, coordinates, near, halved=True)
        basis = FormalBasis(separation, medium, 0, turned=False)
        radius = few_bits(basis.extent(domain.points(DOUBLE, domain.outline.tail)))
        return _fitted(replace(basis, radius=radius), domain)
    return None


def _hole_center(domain: Domain, loop: int) -> tuple[sp.Expr, float]:
    """A point deep inside a hole, and its distance from the domain."""
    outline = domain.outline
    trials = np.append(enclosing_circle(outline.tail[outline.loop == loop])[0], domain.scattered(100, loop))
    depths = -outline.clearance(trials) * outline.encloses(trials, loop)
    best = 0 if depths[0] > depths.max() / 2 else depths.argmax()
    center = domain.rounded(trials[best], depths[best] / 20)
    return center, float(-outline.clearance(np.array([domain.local(center)]))[0])


def _angular_modes(problem: Problem) -> tuple[PowerBasis, dict[int, PowerBasis]] | None:
    """For a radial equation about a point near the middle: its modes, and those of a hole around that point."""
    domain, medium = problem.domain, problem.materials[0].medium
    pole = radial_center((medium.potential, medium.density)[: 1 + problem.spectral], domain.center_location)
    if pole is None or abs(domain.local(pole) - domain.outline.hub) > domain.size / 2:
        return None
    place = np.array([domain.local(pole)])
    around = [loop for loop in range(len(domain.loops)) if domain.outline.encloses(place, loop)[0]]
    with suppress(OutOfReachError):
        if len(around) == 1:
            return _powers_at(problem, pole, RadialBasis), {}
        if around:
            depth = few_bits(-domain.outline.clearance(place)[0] * (1 - _RING_MARGIN), up=False)
            modes = _powers_at(problem, pole, RadialBasis, inner=depth * sp.Rational(31, 32))
            return modes, {around[1]: replace(modes, radius=depth, descending=True)}  # type: ignore[call-arg]
    return None


def _kit(problem: Problem, corners: tuple[Singularity, ...], eigenvalue: float) -> Kit:
    """The formal powers are the first choice. Others serve where they cancel less, or where there are none."""
    domain, (material,) = problem.domain, problem.materials
    medium, given = material.medium, material.equation.given_coordinates
    if material.axis is not None:
        if corners or domain.loops[1:]:
            raise OutOfReachError("only the regular functions of an axis reach across the domain")
        return axial_kit(material, axial_model(material, domain.outline.tail), eigenvalue)
    middles = [bisector(singularity.corner, domain) for singularity in corners]
    if any(middle is None or s.is_cusp for middle, s in zip(middles, corners)):
        raise OutOfReachError("a corner has no functions that reach across the domain")
    models = tuple(
        (s, _powers_at(problem, s.corner.location, bisector=m, step=s.step, direction=s.corner.direction))
        for s, m in zip(corners, middles)
    )
    central = None if material.source == 0 else _powers_at(problem, domain.middle, share=_FROM_MIDDLE)
    constant = problem.is_uniform
    # For Laplace's equation the powers are the same polynomials; for a constant V they are Bessel functions.
    modal = corners or (
        constant and (problem.spectral or medium.potential == 0 or problem.waves(eigenvalue) > _FORMAL_WAVES)
    )
    regular: Basis | None = _formal_powers(problem) if given or not (modal or problem.spectral) else None
    modes = (
        _angular_modes(problem)
        if not constant and (regular is None or domain.loops[1:]) and not given
        else None
    )
    if modes is not None:
        regular = modes[0]
    elif regular is None and not modal:
        regular = _formal_powers(problem) if problem.spectral else None
    holes = []
    for loop in range(1, len(domain.loops)):
        center, depth = _hole_center(domain, loop)
        known = modes[1].get(loop) if modes else None
        holes.append(known or _powers_at(problem, center, radius=few_bits(depth, up=False)))
    return Kit(
        regular or central or _powers_at(problem, domain.middle, share=_FROM_MIDDLE),
        models,
        tuple(holes),
        central and particular(material, central, problem.bits),
    )


def _layout(
    problem: Problem, found: tuple[Singularity, ...], eigenvalue: float, kit: Kit, degree: int
) -> Layout:
    domain = problem.domain
    numbers = domain.local(domain.middle), domain.size, problem.waves(eigenvalue)
    hubs, reaches, waves, degrees, densities = (np.array([value]) for value in (*numbers, degree, 1.0))
    cell = tiling.whole(domain.outline)
    return Layout(
        problem,
        found,
        eigenvalue,
        None,
        cell,
        (domain.middle,),
        hubs,
        reaches,
        waves,
        (kit,),
        degrees,
        densities,
    )


def one_cell(
    problem: Problem, found: tuple[Singularity, ...], eigenvalue: float, degree: int, corners: bool
) -> Layout:
    """With or without the functions of its corners. OutOfReachError if some of them do not reach."""
    return _layout(problem, found, eigenvalue, _kit(problem, found * corners, eigenvalue), degree)


def given_cell(problem: Problem, basis: Basis) -> Layout:
    """One cell with just these functions, and a particular solution if there is a source."""
    (material,), source = problem.materials, None
    if material.source != 0:
        source = particular(
            material, _powers_at(problem, problem.domain.middle, share=math.inf), problem.bits
        )
    kit = FixedKit(prepared(basis, problem.given_domain), particular=source)
    return _layout(problem, singularities(problem), 0.0, kit, len(basis) // 2 + 1)
