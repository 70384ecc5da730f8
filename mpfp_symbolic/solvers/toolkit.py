"""The kinds of function that a problem can use: formal, regular, and singular at holes, corners and bays."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..bases.bent import BentBasis, bent, best_bend
from ..bases.formal import FormalBasis
from ..bases.powers import PowerBasis, Term, integer_terms
from ..bases.radial import RadialBasis
from ..errors import InputError, OutOfReachError
from ..geometry.corners import Corner
from ..geometry.domain import Domain
from ..numerics.arithmetic import DOUBLE, Array
from ..numerics.evaluation import is_entire
from ..numerics.points import exact
from ..theory.detection import candidates, radial_center, separates
from ..theory.separation import Separation
from . import poles
from .admissibility import regular_on, rough_values, survey_points
from .problem import Problem
from .singularities import Singularity, bisector

_BENDS = np.outer(
    2.0 ** -np.arange(-0.5, 3.5, 0.5), np.exp(2j * np.pi * np.arange(16) / 16)
).ravel()  # over the size
_SHORT_SERIES = 70  # degrees, up to which no other variable is sought for a corner


def few_bits(value: float, up: bool = True) -> sp.Rational:
    """A nearby number with few binary digits."""
    mantissa, exponent = math.frexp(value)
    return sp.Integer((math.ceil if up else math.floor)(mantissa * 32 - 1e-9)) * sp.Integer(2) ** (
        exponent - 5
    )


def _rounded(values: Array | complex) -> Array:
    """Complex numbers to about six bits, so that they are short in formulas."""
    unit = 2.0 ** np.round(np.log2(np.abs(values)) - 6)
    return np.round(values / unit) * unit


def _powers_at(
    problem: Problem, center: sp.Expr, kind: type[PowerBasis] = PowerBasis, **fields: Any
) -> PowerBasis:
    """Powers whose series reach across the domain, or else OutOfReachError."""
    domain = problem.domain
    reach = few_bits(
        np.abs(domain.outline.tail - domain.local(center)).max() * (1.002 if kind is RadialBasis else 1)
    )
    basis = replace(kind(problem.medium, center, integer_terms(range(1)), reach, reach), **fields)
    basis._check_reach(problem.spectral)
    return basis


def _formal_powers(problem: Problem) -> FormalBasis | None:
    """The paper's basis, if the equation separates in coordinates that are regular on the domain."""
    equation, domain, medium = problem.equation, problem.domain, problem.medium
    given, near = equation._coordinates, domain.center_location
    parts = (medium.potential, medium.density) if problem.spectral else (medium.potential,)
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
        return fitted(FormalBasis(separation, medium, 0, turned=False), domain, rescale=True)
    return None


def fitted(basis: FormalBasis, domain: Domain, rescale: bool = False) -> FormalBasis:
    """With numerical families that cover the domain."""
    outline = domain.outline
    rim = domain.points(
        DOUBLE,
        np.append(
            outline.tail, outline.middle + outline.normal * outline.lengths / 50 * (1 - outline.straight)
        ),
    )
    if rescale:
        basis = replace(
            basis, radius=few_bits(np.abs(basis._offsets(domain.points(DOUBLE, outline.tail))[0]).max())
        )
    return basis._covering(rim)


def _image_center(Phi: sp.Expr, domain: Domain) -> sp.Expr:
    """A point of the domain that Φ takes to near the middle of the image."""
    image, count = rough_values(Phi, domain), len(domain.outline.tail)
    best = survey_points(domain)[count + np.abs(image[count:, None] - image[:count]).max(axis=1).argmin()]
    return domain.rounded(best, max(domain.outline.clearance(np.array([best]))[0] / 2, domain.size * 1e-6))


class Toolkit:
    """The kinds of function that a problem can use. `obstacles` explains those that it cannot."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.domain = problem, problem.domain
        self.obstacles: list[str] = []

    def __reduce__(self) -> tuple:
        return toolkit_of, (self.problem,)

    def _try_powers(self, center: sp.Expr, **fields: Any) -> PowerBasis | None:
        try:
            return _powers_at(self.problem, center, **fields)
        except OutOfReachError as error:
            self.obstacles.append(str(error))
            return None

    def _near_middle(self, **fields: object) -> PowerBasis | None:
        centers = dict.fromkeys([self.domain.middle, self.domain.center_location])
        return next(filter(None, (self._try_powers(center, **fields) for center in centers)), None)

    @cached_property
    def formal(self) -> FormalBasis | None:
        return _formal_powers(self.problem)

    @cached_property
    def pole(self) -> sp.Expr | None:
        """The centre of a radial equation, if it lies within the outer boundary."""
        problem, medium = self.problem, self.problem.medium
        pole = radial_center(
            (medium.potential, medium.density)[: 1 + problem.spectral], self.domain.center_location
        )
        return (
            pole
            if pole is not None and self.domain.outline.encloses(np.array([self.domain.local(pole)]), 0)[0]
            else None
        )

    def _hole_of_pole(self) -> int | None:
        outline = self.domain.outline
        holes = range(1, len(self.domain.loops)) if self.pole is not None else ()
        return next(
            (k for k in holes if outline.encloses(np.array([self.domain.local(self.pole)]), k)[0]), None
        )

    def _modes(self, descending: bool = False) -> PowerBasis | None:
        if self._hole_of_pole() is None:
            return self._try_powers(self.pole, kind=RadialBasis)
        inner = few_bits(
            -self.domain.outline.clearance(np.array([self.domain.local(self.pole)]))[0] * 0.998, up=False
        )
        fields = {"radius": inner, "descending": True} if descending else {}
        return self._try_powers(self.pole, kind=RadialBasis, inner=inner * sp.Rational(31, 32), **fields)

    @cached_property
    def regular(self) -> PowerBasis | None:
        """The powers about the middle; or the angular modes, if their centre is near it or nothing else reaches."""
        if self.pole is None:
            return self._near_middle()
        central = abs(self.domain.local(self.pole) - self.domain.outline.hub) < self.domain.size / 2
        found = (self._modes() or self._near_middle()) if central else (self._near_middle() or self._modes())
        if found is not None:
            self.obstacles.clear()
        return found

    @cached_property
    def particular(self) -> PowerBasis | None:
        """A solution of the equation with its source."""
        problem = self.problem
        if problem.equation.source == 0:
            return None
        source = problem.equation.source * problem.medium.weight * int(np.sign(problem.p[0]))
        terms = (Term(0, 0, 0, False),)
        basis = self._near_middle(source=source, terms=terms + (Term(0, 0, 0, True),) * source.has(sp.I))
        if basis is None:
            raise OutOfReachError(f"no particular solution for the source: {self.obstacles[-1]}")
        return basis

    @cached_property
    def holes(self) -> list[PowerBasis]:
        models = []
        for loop in range(1, len(self.domain.loops)):
            center, depth = poles.hole_center(self.domain, loop)
            modes = (
                self._modes(descending=True)
                if loop == self._hole_of_pole() and isinstance(self.regular, RadialBasis)
                else None
            )
            models.append(modes or _powers_at(self.problem, center, radius=few_bits(depth, up=False)))
        return models

    def corners(self, singularities: Iterable[Singularity]) -> list[tuple[Singularity, PowerBasis | None]]:
        """One corner that no series serves sets the rate, so the later ones are not worth a new variable."""
        found, may_bend = [], True
        for given in singularities:
            singularity, model = self._corner(given, may_bend)
            found.append((singularity, model))
            may_bend &= model is not None or bisector(given.corner, self.domain) is None
        return found

    def _corner(self, singularity: Singularity, may_bend: bool) -> tuple[Singularity, PowerBasis | None]:
        """With no functions if no straight cut leaves the domain alone, or if no series reaches."""
        corner = singularity.corner
        fields = {"step": singularity.step, "direction": corner.direction}
        if (middle := bisector(corner, self.domain)) is None:
            if self.problem.spectral or self.problem.medium.potential != 0:
                return singularity, None
            # Laplace's equation needs no series, so the cut may end at a pole of W, just outside the corner.
            bend = complex(_rounded(-1 / poles.deepest_behind(self.domain, corner)))
            return replace(singularity, lag=1), self._bent_by(
                bend, corner, bisector=corner.angle / 2, **fields
            )
        model, spectral = self._try_powers(corner.location, bisector=middle, **fields), self.problem.spectral
        length = model._check_reach(spectral) if model else math.inf
        if (
            length > _SHORT_SERIES
            and may_bend
            and not is_entire(self.problem.medium.potential + self.problem.medium.density * int(spectral))
        ):
            with suppress(OutOfReachError):
                if (other := self._bent(corner, **fields)) and other._check_reach(spectral) < 0.7 * length:
                    return replace(singularity, lag=1), other  # its sides are arcs in the new variable
        return singularity, model

    def _bent(self, corner: Corner, **fields: Any) -> BentBasis | None:
        domain, medium, place = self.domain, self.problem.medium, self.domain.local(corner.location)
        bends = _rounded(_BENDS / domain.size)
        infinite, rim = place - 1 / bends, domain.outline.tail - place  # where W is
        bends = bends[
            ~domain.outline.encloses(infinite, 0) & (domain.outline.clearance(infinite) < -domain.size / 5)
        ]
        bend = best_bend(
            [medium.potential, medium.density * int(self.problem.spectral)], corner.location, rim, bends
        )
        if (middle := bisector(corner, domain, bend)) is None:
            return None
        return self._bent_by(bend, corner, bisector=middle, **fields)

    def _bent_by(self, bend: complex, corner: Corner, **fields: Any) -> BentBasis:
        reach = few_bits(
            np.abs(bent(self.domain.outline.tail - self.domain.local(corner.location), bend)).max()
        )
        return BentBasis(
            self.problem.medium,
            corner.location,
            integer_terms(range(1)),
            reach,
            reach,
            bend=exact(bend),
            **fields,
        )

    def sources(self, anchor: sp.Expr, farthest: complex) -> PowerBasis | None:
        """A model for poles near `anchor`, which may stand as far out as the local position `farthest`."""
        reach = few_bits(np.abs(self.domain.outline.tail - farthest).max())
        return self._try_powers(anchor, radius=reach, reach=reach)


toolkit_of = lru_cache(maxsize=16)(Toolkit)
