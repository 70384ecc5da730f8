"""The singular functions of a corner, from its angle and its two conditions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...geometry.corners import Corner
from ...geometry.domain import Domain
from ...numerics.numbers.arithmetic import DOUBLE
from ...problems.problem import Problem
from ...symbols import x, y
from .exponents import Exponents, Junction, cone_exponents, junction_exponents
from .terms import ExponentStep, Term, offset

_NEAR = 0.02  # exponents this close get a logarithm as well, which their difference quotient tends to
_MOST_LOGS = 4
_SHARPEST = 1e-3  # radians; the first exponent of a sharper corner is beyond any series
_CUT_CLEARANCE = 0.05  # radians
_EVEN_LAG = 2
_BLUNT = 0.01, 2.9  # radians: the half angles of a cone between which Legendre's functions are quick to sum


@dataclass(frozen=True)
class Singularity:
    """A corner with its conditions, or one wedge of a `junction`, whose exponents are `known`.

    `flux` says which of the two outer sides has a derivative in its condition. The functions r^α sin or cos αθ
    meet the conditions to leading order only; `lag` is how many orders later they first miss them, or 0 if
    they never do. `forced` says that there is data, and `jump` that Dirichlet data may jump. If the data
    is not analytic there, it goes in powers of the distance that are multiples of 1 / `root`.
    No exponents are known at a cusp, where a wedge has no opening. The tip of a cone `is_axial`,
    and counts as a cusp unless it is of one material with constant coefficients.
    """

    corner: Corner
    flux: tuple[bool, bool]
    lag: int
    forced: bool
    jump: bool
    root: int = 0
    is_cusp: bool = False
    is_axial: bool = False
    junction: Junction | None = None
    known: Exponents | None = None

    @property
    def step(self) -> ExponentStep:
        """At a corner, the exponents are its even multiples between like conditions, and else its odd ones."""
        return self.known.shifts if self.known else sp.pi / (2 * self.corner.angle)

    @property
    def opening(self) -> float:
        """Of all wedges together."""
        return float(
            sum(map(DOUBLE.constant, self.junction.angles if self.junction else [self.corner.angle]))
        )

    @property
    def exponent(self) -> float:
        """The smallest one."""
        return math.inf if self.is_cusp else _exponents(self._rule, 1)[0][2]

    @property
    def roughness(self) -> float:
        """The smallest exponent, with those of the data."""
        return 0.0 if self.jump else min(self.exponent, 1 / self.root if self.root else math.inf)

    @property
    def _rule(self) -> _Rule:
        own = self.known and self.known.rising
        return _Rule(self.step, own, self.opening, self.flux, self.lag, self.forced, self.jump)

    def terms(self, count: int) -> tuple[Term, ...]:
        """The `count` most important singular functions; none if the solution is analytic at the corner."""
        return (
            () if self.is_cusp else self._own(_ranked(self._rule, 16 << (count // 16).bit_length()))[:count]
        )

    @property
    def is_exact(self) -> bool:
        """Whether r^α sin or cos αθ, times a Bessel function, meet both conditions; and no data asks for more."""
        is_plain = not (self.is_cusp or self.known or self.root or self.jump)
        return is_plain and not self.lag and not self.forced

    def exact_terms(self, degree: int) -> tuple[Term, ...]:
        """For a corner that `is_exact`: all that a solution has there up to this degree, with the whole exponents."""
        exponents = _exponents(self._rule, math.ceil(degree * self.opening / math.pi))
        constant = [Term(0, 0, 0, False)] if all(self.flux) else []
        return (*constant, *(Term(steps, whole, 0, not self.flux[0]) for steps, whole, _ in exponents))

    def _own(self, terms: Iterable[Term]) -> tuple[Term, ...]:
        """Of each pair, only one is regular on an axis."""
        return tuple(term for term in terms if not (self.is_axial and term.imaginary))

    def data_terms(self, degree: int) -> tuple[Term, ...]:
        """Those for the powers of the data, with the step 1 / `root`."""
        exponents = [(steps, whole) for whole in range(degree // 3 + 1) for steps in range(self.root)]
        return self._own(
            Term(steps, whole, logs + (not steps), part)
            for steps, whole in exponents[1:]
            for logs in (0, 1)
            for part in (False, True)
        )


class _Rule(NamedTuple):
    """All that decides the terms of a singular point."""

    step: ExponentStep
    rising: tuple[tuple[int, int], ...] | None
    opening: float
    flux: tuple[bool, bool]
    lag: int
    forced: bool
    jump: bool


def _exponents(rule: _Rule, count: int) -> list[tuple[int, int, float]]:
    """The first ones, as steps, a whole number and their value. Those a whole number apart share their steps."""
    step, pairs = rule.step, rule.rising
    if pairs is None:
        assert not isinstance(step, tuple)
        multiples = range(2 if rule.flux[0] == rule.flux[1] else 1, 2 * count + 2, 2)
        pairs = tuple((k % step.q, k // step.q * step.p) if step.is_Rational else (k, 0) for k in multiples)
    return [(steps, whole, float(DOUBLE.constant(offset(step, steps))) + whole) for steps, whole in pairs]


@lru_cache(maxsize=256)
def _ranked(rule: _Rule, count: int) -> tuple[Term, ...]:
    *_, flux, lag, forced, jump = rule
    own, both = _exponents(rule, count), (False, True)
    leading, top = both if rule.rising else (not flux[0],), own[-1][2]
    if lag:
        top = min(top, own[0][2] + 6 + 2.5 * math.sqrt(count * math.pi / 2 / rule.opening) + count * 0.6)
    found: dict[tuple[int, int, int, bool], float] = {}

    def add(steps: int, whole: int, logs: int, parts: tuple[bool, ...], cost: float) -> None:
        for m in range(0 if steps else 1, min(logs, _MOST_LOGS) + 1):
            total = cost - 0.5 * (logs - m if m else 0) + 3 * max(m - 1, 0)
            for part in parts:
                found[steps, whole, m, part] = min(total, found.get((steps, whole, m, part), math.inf))

    # Each chain is a function with its corrections, which follow it at every order from `lag` on; at every second
    # order if they come from constant potentials.
    chains, stride = list[tuple[float, int]](), 2 if lag == _EVEN_LAG else 1
    if jump:
        add(0, 0, 1, (True,), -9)
        for j in range(lag, int(top), stride) if lag else ():
            add(0, j, 1, both, j + 1)
        chains.append((0.0, 1))
    for steps, whole, alpha in own:
        if alpha > top:
            break
        resonant = [
            logs for start, logs in chains if lag and alpha - start > lag - _NEAR and _is_whole(alpha - start)
        ]
        logs = max(resonant, default=0 if forced and _is_whole(alpha) else -1) + 1
        first = 1 if forced and _is_whole(alpha) else 0
        add(steps, whole, first, leading, alpha)
        if logs > first:
            add(steps, whole, logs, leading, alpha + 1)
        for j in range(lag, int(top - alpha) + 1, stride) if lag else ():
            add(steps, whole + j, logs, both, alpha + j + 1)
        chains.append((alpha, logs))
    return tuple(Term(*key) for key in sorted(found, key=lambda key: (found[key], key)))


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < _NEAR and round(value) > 0


def _fans(problem: Problem) -> Iterator[list[Corner]]:
    """The joints, with the wedges that interfaces join at one point together and in anticlockwise order."""
    twins, glued = problem.domain.outline.twins, problem.glued
    waiting = {corner.sides[0]: corner for corner in problem.domain.joints}
    for side in sorted(waiting, key=lambda side: glued[side]):
        fan = []
        while side in waiting:
            fan.append(waiting.pop(side))
            side = twins[fan[-1].sides[1]] if glued[fan[-1].sides[1]] else -1
        if fan:
            yield fan


def _is_smooth_pole(problem: Problem, fan: list[Corner]) -> bool:
    """Whether sides meet the axis at a right angle, and all around them goes on analytically to its mirror image."""
    assert problem.axis is not None
    for corner in fan:
        if (count := problem.on_axis[list(corner.sides)].sum()) < 2:
            is_right = abs(DOUBLE.constant(corner.angle) - math.pi / 2) < 1e-12
            given = (
                own.data[side].given for own in (problem.a, problem.b, problem.g) for side in corner.sides
            )
            steklov = problem.steklov[list(corner.sides)].any()
            even = (problem.axis.parity(own) for own in given)
            # Whatever the coefficients, an eigenfunction is singular there so weakly that plain cells cost less.
            if not (
                count and is_right and (problem.spectral or problem.material(corner.sides[0]).is_mirrored)
            ):
                return False
            if not all(parity == 1 or parity == -1 and steklov for parity in even):
                return False
    return True


def _lag(problem: Problem, fan: list[Corner], walls: Sequence[int]) -> int:
    materials = [problem.material(corner.sides[0]) for corner in fan]
    variable = not all(material.equation.p.is_number for material in materials)
    if problem.on_axis[list(walls)].any():  # the functions of a cone are exact where they are known
        walls, variable, materials = [k for k in walls if not problem.on_axis[k]], False, []
    robin = any(
        problem.flux[k] and (variable or problem.steklov[k] or not problem.a.is_zero(k)) for k in walls
    )
    uniform = all(material.is_uniform for material in materials)
    if robin or not all(corner.straight for corner in fan) or fan[1:] and (variable or not uniform):
        return 1
    if len({(m.medium.potential, m.shifted and m.medium.density) for m in materials}) > 1:
        return _EVEN_LAG
    return 0 if uniform else 3


def _singular(problem: Problem, fan: list[Corner]) -> list[Singularity]:
    outer = replace(fan[0], sides=(fan[0].sides[0], fan[-1].sides[1]))
    walls = () if problem.glued[outer.sides[0]] else outer.sides
    flux = (problem.flux[walls[0]], problem.flux[walls[1]]) if walls else (True, True)
    lag, root = _lag(problem, fan, walls), problem.root_at(outer)
    is_cusp = any(DOUBLE.constant(corner.angle) < _SHARPEST for corner in fan)
    is_axial = bool(problem.on_axis[list(walls)].any())
    if is_axial and not root and _is_smooth_pole(problem, fan):
        return []
    # Between two flux conditions, the value at the corner acts as data does.
    forced = (not problem.spectral and (bool(walls) or problem.has_source)) or (all(flux) and lag > 0)
    jump = not any(flux) and not problem.continues(outer)
    found = Singularity(fan[0], flux, lag, forced, jump, root, is_cusp)
    if is_axial:
        wall, angle = min(walls, key=lambda side: problem.on_axis[side]), fan[0].angle
        if (
            is_cusp
            or fan[1:]
            or problem.material(wall).ratios is None
            or not _BLUNT[0] < DOUBLE.constant(angle) < _BLUNT[1]
        ):
            return [replace(found, corner=corner, is_cusp=True, is_axial=True) for corner in fan]
        found = replace(
            found, is_axial=True, known=cone_exponents(angle, problem.flux[wall], math.ceil(problem.bits))
        )
    elif fan[1:] and not is_cusp:
        place = dict(zip((x, y), outer.point))
        ps = tuple(problem.material(corner.sides[0]).equation.p.xreplace(place) for corner in fan)
        junction = Junction(tuple(corner.angle for corner in fan), ps, flux if walls else None)
        found = replace(found, junction=junction, known=junction_exponents(junction, math.ceil(problem.bits)))
    return [replace(found, corner=corner) for corner in fan] if is_cusp or root or found.terms(1) else []


def singularities(problem: Problem) -> tuple[Singularity, ...]:
    """The joints at which the solution may fail to be analytic."""
    fans = (fan for fan in _fans(problem) if not all(map(problem.is_seam, fan)))
    return tuple(singularity for fan in fans for singularity in _singular(problem, fan))


def bisector(corner: Corner, domain: Domain) -> sp.Expr | None:
    """The direction opposite to a straight branch cut that misses the whole domain, if there is such a cut."""
    outline, opening = domain.outline, float(DOUBLE.constant(corner.angle))
    if outline.loop_of_side[corner.sides[0]] > 0:
        return None
    edges = np.flatnonzero(outline.loop == 0)
    offsets, vertices = (
        (points[edges] - domain.local(corner.location)) / DOUBLE.constant(corner.direction)
        for points in (outline.middle, outline.tail)
    )
    # Walk round the boundary, starting along the first side.
    forwards = outline.orientation[0] > 0
    on_first = np.flatnonzero(outline.side[edges] == corner.sides[0])
    walk = np.roll(offsets, -on_first[0]) if forwards else np.roll(offsets, -on_first[-1] - 1)[::-1]
    vertices = (
        np.roll(vertices, -on_first[0])[1:] if forwards else np.roll(vertices, -on_first[-1] - 1)[:0:-1]
    )
    angles = np.concatenate([np.unwrap(np.angle(walk)), np.unwrap(np.angle(vertices)), [0, opening]])
    if np.ptp(angles) <= opening + 1e-9:
        return corner.angle / 2
    if np.ptp(angles) > 2 * math.pi - _CUT_CLEARANCE:
        return None
    return sp.pi * sp.Rational(round((angles.max() + angles.min()) / 2 / math.pi * 720), 720)
