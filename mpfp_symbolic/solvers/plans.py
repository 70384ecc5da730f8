"""Which functions to fit with, and at which points. A plan turns one number, its level, into both."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..bases.formal import FormalBasis
from ..bases.joined import SourceBasis, join
from ..bases.powers import PowerBasis, Term, integer_terms
from ..bases.protocol import Basis
from ..bases.radial import RadialBasis
from ..errors import InputError, OutOfReachError
from ..geometry.domain import Domain
from ..geometry.sampling import Run, clustered, is_smooth_loop, spread
from ..numerics.arithmetic import DOUBLE, Array
from ..theory.detection import candidates, radial_center, separates
from ..theory.separation import Separation
from . import poles
from .admissibility import regular_on, rough_values, survey_points
from .problem import Problem
from .singularities import Singularity, bisector

_OVERSAMPLING = 2.0  # points for each function
_SMOOTH_OVERSAMPLING = 1.35
_LEVELS_PER_ORDER = 11  # of the poles along a bay
_PLAIN_END = (2.0, 10.0)
_DEEPEST = (1e-34, 1e-20, 1e-13, 1e-9)  # fractions of a side at which a corner's limit is checked
_LIGHTNING_DEPTH = 3.0  # times √(number of poles / exponent): how close to a corner its poles go, in e-folds


def _short(value: float, up: bool = True) -> sp.Rational:
    """A nearby number with few binary digits."""
    mantissa, exponent = math.frexp(value)
    return sp.Integer((math.ceil if up else math.floor)(mantissa * 32 - 1e-9)) * sp.Integer(2) ** (
        exponent - 5
    )


def _multipoles(order: int, logs: int = 1) -> tuple[Term, ...]:
    """The fundamental solution, and the poles up to `order`."""
    return integer_terms(range(0, -order - 1, -1), logs)


def _layer_order(level: int) -> int:
    return math.ceil(level / _LEVELS_PER_ORDER)


def _powers_at(
    problem: Problem, center: sp.Expr, kind: type[PowerBasis] = PowerBasis, **fields: Any
) -> PowerBasis:
    """Powers whose series reach across the domain, or else OutOfReachError."""
    domain = problem.domain
    reach = _short(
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
            basis, radius=_short(np.abs(basis._offsets(domain.points(DOUBLE, outline.tail))[0]).max())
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
        inner = _short(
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
            models.append(modes or _powers_at(self.problem, center, radius=_short(depth, up=False)))
        return models

    def corner(self, singularity: Singularity) -> PowerBasis | None:
        """None if no straight cut leaves the domain alone, or if the series does not reach."""
        corner = singularity.corner
        if (middle := bisector(corner, self.domain)) is None:
            return None
        return self._try_powers(
            corner.location, step=singularity.step, direction=corner.direction, bisector=middle
        )

    def sources(self, anchor: sp.Expr, farthest: complex) -> PowerBasis | None:
        """A model for poles near `anchor`, which may stand as far out as the local position `farthest`."""
        reach = _short(np.abs(self.domain.outline.tail - farthest).max())
        return self._try_powers(anchor, radius=reach, reach=reach)


toolkit_of = lru_cache(maxsize=16)(Toolkit)


@dataclass(frozen=True)
class Plan:
    """`regular` has the degree of the level. Holes, corners and poles grow in step with it."""

    toolkit: Toolkit
    regular: FormalBasis | PowerBasis
    corners: tuple[tuple[Singularity, PowerBasis], ...] = ()
    lightning: tuple[tuple[Singularity, PowerBasis, complex], ...] = ()
    layer: PowerBasis | None = None
    has_reserve: bool = False  # the plan after this one is a last resort
    twin: Plan | None = None  # converges alike but cancels less, and takes over when float64 is not enough

    def _corner_count(self, singularity: Singularity, level: int) -> int:
        crowding = min(1.0, math.sqrt(6 / len(self.corners)))
        weight = math.sqrt(float(DOUBLE.constant(singularity.corner.angle)) / math.pi) * (
            1.6 if singularity.lag else 0.8
        )
        if any(singularity is other for other, _, _ in self.lightning):
            return math.ceil(math.sqrt(level) * weight * 2)
        return math.ceil(level * weight * crowding)

    def _pole_depth(self, singularity: Singularity, level: int) -> tuple[int, float]:
        """The number of poles at a corner, and how many e-folds they go towards it."""
        helped = any(singularity is other for other, _ in self.corners)
        exponent = min(singularity.exponent, 2.0) + 2.0 * helped
        count = math.ceil(level / math.sqrt(exponent) * (1 if helped else 2))
        return count, _LIGHTNING_DEPTH * math.sqrt(count / exponent)

    def _layer_counts(self, level: int) -> list[int]:
        """The number of functions along each side."""
        if self.layer is None:
            return []
        return [count * (2 * _layer_order(level) + 1) for count in poles.layer_counts(self.toolkit.domain)]

    def _hole_degree(self, level: int) -> int:
        return level if self.layer is None else math.ceil(level / 3)

    def snapped(self, level: int, above: int = 0) -> int:
        """The nearest level, beyond `above`, at which all kinds of function have just grown."""
        step = 1 if self.layer is None else _LEVELS_PER_ORDER
        return max(round(level / step), above // step + 1) * step

    def size(self, level: int) -> int:
        """About the number of functions, without building them."""
        return (
            2 * level
            + 1
            + len(self.toolkit.holes) * (2 * self._hole_degree(level) + 1)
            + sum(self._corner_count(singularity, level) for singularity, _ in self.corners)
            + sum(2 * self._pole_depth(singularity, level)[0] for singularity, _, _ in self.lightning)
            + sum(self._layer_counts(level))
        )

    def basis(self, level: int) -> Basis:
        return _basis(self, level)

    def runs(self, level: int, density: float, checking: bool = False) -> list[Run]:
        """The points of the fit; with `checking`, more points, between those."""
        domain = self.toolkit.domain
        lengths, extra = domain.outline.side_lengths, np.zeros(len(domain.sides))
        ends: dict[tuple[int, int], tuple[float, float]] = {}
        for singularity, _ in self.corners:
            count = self._corner_count(singularity, level)
            extra += count * 0.5 * lengths / lengths.sum()
            for side, end in domain.ends_at(singularity.corner):
                extra[side] += count * 0.15
                ends[side, end] = 4 + count * (0.3 if singularity.lag else 0.1), 12 + 8 * singularity.jump
        for singularity, _, ray in self.lightning:
            count, depth = self._pole_depth(singularity, level)
            sharpness = 1 / math.sin(
                min(math.pi - float(DOUBLE.constant(singularity.corner.angle)) / 2, math.pi / 2)
            )
            for side, end in domain.ends_at(singularity.corner):
                weight, least = ends.get((side, end), _PLAIN_END)
                ends[side, end] = (
                    weight + 1.5 * count * sharpness,
                    max(depth + max(math.log(lengths[side] / abs(ray)), 0) + 3, least),
                )
        return boundary_runs(domain, level, density, checking, extra, ends, self._layer_counts(level))


def boundary_runs(
    domain: Domain,
    level: int,
    density: float,
    checking: bool = False,
    extra: Array | float = 0.0,
    ends: Mapping[tuple[int, int], tuple[float, float]] | None = None,
    layer_counts: Sequence[int] = (),
) -> list[Run]:
    """Points for regular functions of degree `level`, `extra` functions on each side, and a layer of poles.

    `ends` says how many functions are singular at an end of a side, and to how many e-folds they need points.
    """
    outline, phase, runs = domain.outline, 0.03 if checking else 0.5, []
    density *= (
        _OVERSAMPLING if domain.joints or len(domain.loops) > 1 or layer_counts else _SMOOTH_OVERSAMPLING
    )
    shares = (
        outline.side_lengths / np.bincount(outline.loop_of_side, outline.side_lengths)[outline.loop_of_side]
    )
    functions = (2 * level + 6) * np.where(shares < 1, shares + 0.2 * np.sqrt(shares), 1)
    for side, count in enumerate(functions * (1 + 0.5 * (len(domain.loops) > 1)) + extra):
        runs += spread(domain, side, math.ceil(count * density) + 2 | 1, phase)
        if layer_counts:
            runs += poles.layer_feet(domain, side, math.ceil(layer_counts[side] * density), phase / 2)
        for end in () if is_smooth_loop(domain, side) else (0, 1):
            weight, depth = (ends or {}).get((side, end), _PLAIN_END)
            fractions = clustered(math.ceil(weight * density), depth, phase) / 2
            runs.append(Run(side, end, np.append(_DEEPEST, fractions) if checking else fractions))
    return runs


@lru_cache(maxsize=64)
def _basis(plan: Plan, level: int) -> Basis:
    regular, domain = plan.regular, plan.toolkit.domain
    parts: list[Basis] = [
        replace(regular, order=2 * level)
        if isinstance(regular, FormalBasis)
        else replace(regular, terms=integer_terms(range(level + 1)))
    ]
    parts += [
        replace(hole, terms=_multipoles(plan._hole_degree(level), int(not isinstance(hole, RadialBasis))))
        for hole in plan.toolkit.holes
    ]
    parts += [
        replace(model, terms=singularity.terms(plan._corner_count(singularity, level)))
        for singularity, model in plan.corners
    ]
    for singularity, model, ray in plan.lightning:
        parts.append(
            _sources(
                domain, model, _multipoles(1)[1:], ray * clustered(*plan._pole_depth(singularity, level))
            )
        )
    if plan.layer is not None:
        shifts = poles.layer_poles(domain) - domain.local(plan.layer.center)
        parts.append(_sources(domain, plan.layer, _multipoles(_layer_order(level)), shifts))
    return join(parts)


def _sources(domain: Domain, model: PowerBasis, terms: tuple[Term, ...], shifts: Array) -> SourceBasis:
    rim = domain.outline.tail - domain.local(model.center)
    reaches = tuple(_short(np.abs(rim - shift).max()) for shift in shifts)
    return SourceBasis(replace(model, terms=terms), tuple(shifts.tolist()), reaches)


def plain_plan(toolkit: Toolkit) -> Plan:
    """The paper's formal powers if the equation separates, and else the regular powers."""
    problem = toolkit.problem
    # For Laplace's equation the two are the same polynomials, and the powers form them without cancellation.
    harmonic = (
        problem.medium.potential == 0 and not problem.spectral and problem.equation._coordinates is None
    )
    regular = (None if harmonic else toolkit.formal) or toolkit.regular
    if regular is None:
        raise OutOfReachError(f"the equation does not separate on this domain, and {toolkit.obstacles[0]}")
    return Plan(toolkit, regular)


@lru_cache(maxsize=32)
def enriched_plans(toolkit: Toolkit, singularities: tuple[Singularity, ...]) -> tuple[Plan, ...]:
    """Plans with singular functions, the leanest first."""
    domain, plain = toolkit.domain, plain_plan(toolkit)
    singular = [
        (singularity, toolkit.corner(singularity)) for singularity in singularities if singularity.terms(1)
    ]
    corners = tuple((singularity, model) for singularity, model in singular if model is not None)

    def lightning(chosen: list[Singularity]) -> tuple[tuple[Singularity, PowerBasis, complex], ...]:
        rays = [(singularity, poles.outward_ray(domain, singularity.corner)) for singularity in chosen]
        models = [
            toolkit.sources(s.corner.location, domain.local(s.corner.location) + ray) for s, ray in rays
        ]
        return tuple(
            (singularity, model, ray) for (singularity, ray), model in zip(rays, models) if model is not None
        )

    # The regular powers have no binomial sum to cancel, and for a constant V they cost next to nothing.
    regular = (
        toolkit.regular if singular or toolkit.problem.medium.potential.is_number else None
    ) or plain.regular
    plans = [Plan(toolkit, regular, corners, lightning([s for s, model in singular if model is None]))]
    if poles.layer(domain) is not None:
        rim = poles.layer_poles(domain)
        farthest = rim[np.abs(rim - domain.outline.hub).argmax()]
        if model := toolkit.sources(domain.rounded(farthest, domain.size / 50), farthest):
            plans[bool(corners) and not plans[0].lightning :] = [
                replace(plans[0], regular=toolkit.regular or regular, layer=model)
            ]
    if corners:
        reserve = replace(plans[-1], lightning=lightning([singularity for singularity, _ in singular]))
        plans[-1:] = [replace(plans[-1], has_reserve=True), reserve]
    return tuple(plan for plan in dict.fromkeys(plans) if plan != plain)
