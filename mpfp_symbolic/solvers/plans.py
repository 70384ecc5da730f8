"""Which functions to fit with, and at which points. A plan turns one number, its level, into both."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ..bases.formal import FormalBasis
from ..bases.joined import SourceBasis, join
from ..bases.powers import PowerBasis, Term, integer_terms
from ..bases.protocol import Basis
from ..bases.radial import RadialBasis
from ..errors import OutOfReachError
from ..geometry.domain import Domain
from ..geometry.sampling import Run, clustered, is_smooth_loop, spread
from ..numerics.arithmetic import DOUBLE, Array
from . import poles
from .singularities import Singularity, bisector
from .toolkit import Toolkit, few_bits

_OVERSAMPLING = 2.0  # points for each function
_SMOOTH_OVERSAMPLING = 1.35
_LEVELS_PER_ORDER = 11  # of the poles along a bay
_PLAIN_END = (2.0, 10.0)
_DEEPEST = (1e-34, 1e-20, 1e-13, 1e-9)  # fractions of a side at which a corner's limit is checked
_LIGHTNING_DEPTH = 3.0  # times √(number of poles / exponent): how close to a corner its poles go, in e-folds


def _multipoles(order: int, logs: int = 1) -> tuple[Term, ...]:
    """The fundamental solution, and the poles up to `order`."""
    return integer_terms(range(0, -order - 1, -1), logs)


def _layer_order(level: int) -> int:
    return math.ceil(level / _LEVELS_PER_ORDER)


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
    is_crippled: bool = field(default=False, compare=False)  # a corner or a bay is left without functions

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
    reaches = tuple(few_bits(np.abs(rim - shift).max()) for shift in shifts)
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
    """Plans with singular functions, the leanest first. The plain one recurs only to say that it is crippled."""
    domain, plain = toolkit.domain, plain_plan(toolkit)
    singular = toolkit.corners(singularity for singularity in singularities if singularity.terms(1))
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
            # Corner functions may do without the layer, unless the domain wraps around a corner.
            exposed = all(bisector(singularity.corner, domain) is not None for singularity, _ in singular)
            plans[bool(corners) and exposed and not plans[0].lightning :] = [
                replace(plans[0], regular=toolkit.regular or regular, layer=model)
            ]
    unserved = len(singular) > len(corners) + len(plans[0].lightning)
    crippled = unserved or (poles.layer(domain) is not None and plans[-1].layer is None)
    plans = [replace(plan, is_crippled=crippled) for plan in plans]
    if corners:
        reserve = replace(plans[-1], lightning=lightning([singularity for singularity, _ in singular]))
        plans[-1:] = [replace(plans[-1], has_reserve=True), reserve]
    return tuple(plan for plan in dict.fromkeys(plans) if plan != plain or crippled)
