"""The singular functions of a corner, from its angle and its two conditions."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from ..bases.terms import Term
from ..geometry.corners import Corner
from ..geometry.domain import Domain
from ..numerics.arithmetic import DOUBLE
from ..problems.problem import Problem

_NEAR = 0.02  # exponents this close get a logarithm as well, which their difference quotient tends to
_MOST_LOGS = 4
_SHARPEST = 1e-3  # radians; the first exponent of a sharper corner is beyond any series
_CUT_CLEARANCE = 0.05  # radians


@dataclass(frozen=True)
class Singularity:
    """A corner with its conditions.

    `flux` says which of its two sides has a derivative in its condition. The functions r^α sin or cos αθ
    meet the conditions to leading order only; `lag` is how many orders later they first miss them, or 0 if
    they never do. `forced` says that there is data, and `jump` that Dirichlet data may jump. If the data
    is not analytic there, it goes in powers of the distance that are multiples of 1 / `root`.
    """

    corner: Corner
    flux: tuple[bool, bool]
    lag: int
    forced: bool
    jump: bool
    root: int = 0

    @property
    def is_cusp(self) -> bool:
        """No exponents are known where the domain has no opening."""
        return DOUBLE.constant(self.corner.angle) < _SHARPEST

    @property
    def step(self) -> sp.Expr:
        """The exponents are its even multiples between like conditions, and its odd ones between unlike."""
        return sp.pi / (2 * self.corner.angle)

    @property
    def exponent(self) -> float:
        """The smallest one."""
        return (
            math.inf
            if self.is_cusp
            else float(DOUBLE.constant(self.step)) * (2 if self.flux[0] == self.flux[1] else 1)
        )

    def terms(self, count: int) -> tuple[Term, ...]:
        """The `count` most important singular functions; none if the solution is analytic at the corner."""
        if self.is_cusp:
            return ()
        return _ranked(
            self.step, self.flux, self.lag, self.forced, self.jump, 16 << (count // 16).bit_length()
        )[:count]

    def data_terms(self, degree: int) -> tuple[Term, ...]:
        """Those for the powers of the data, with the step 1 / `root`."""
        exponents = [(steps, whole) for whole in range(degree // 3 + 1) for steps in range(self.root)]
        return tuple(
            Term(steps, whole, logs + (not steps), part)
            for steps, whole in exponents[1:]
            for logs in (0, 1)
            for part in (False, True)
        )


@lru_cache(maxsize=256)
def _ranked(
    step: sp.Expr, flux: tuple[bool, bool], lag: int, forced: bool, jump: bool, count: int
) -> tuple[Term, ...]:
    sine = not flux[0]
    size, exact = float(DOUBLE.constant(step)), (step.p, step.q) if step.is_Rational else None
    own = range(2 if flux[0] == flux[1] else 1, 2 * count + 2, 2)
    top = (
        own[-1] * size
        if not lag
        else min(own[-1] * size, own[0] * size + 6 + 2.5 * math.sqrt(count * size) + count * 0.6)
    )
    # An exponent steps * step + whole is stored once, in the form with the fewest steps.
    found: dict[tuple[int, int, int, bool], float] = {}

    def add(steps: int, whole: int, logs: int, parts: tuple[bool, ...], penalty: float) -> None:
        if exact is not None:
            steps, whole = steps % exact[1], whole + steps // exact[1] * exact[0]
        for m in range(0 if steps else 1, min(logs, _MOST_LOGS) + 1):
            cost = steps * size + whole + penalty - 0.5 * (logs - m if m else 0) + 3 * max(m - 1, 0)
            for part in parts:
                found[steps, whole, m, part] = min(cost, found.get((steps, whole, m, part), math.inf))

    # Each chain is a function with its corrections, which follow it at every whole order from `lag` on.
    chains: list[tuple[float, int]] = []
    if jump:
        add(0, 0, 1, (True,), -9)
        for j in range(lag, int(top)) if lag else ():
            add(0, j, 1, (False, True), 1)
        chains.append((0.0, 1))
    for steps in own:
        alpha = steps * size
        if alpha > top:
            break
        resonant = [
            logs for start, logs in chains if lag and alpha - start > lag - _NEAR and _is_whole(alpha - start)
        ]
        logs = max(resonant, default=0 if forced and _is_whole(alpha) else -1) + 1
        first = 1 if forced and _is_whole(alpha) else 0
        add(steps, 0, first, (sine,), 0)
        if logs > first:
            add(steps, 0, logs, (sine,), 1)
        for j in range(lag, int(top - alpha) + 1) if lag else ():
            add(steps, j, logs, (False, True), 1)
        chains.append((alpha, logs))
    return tuple(Term(*key) for key in sorted(found, key=lambda key: (found[key], key)))


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < _NEAR and round(value) > 0


def singularities(problem: Problem) -> tuple[Singularity, ...]:
    """The joints at which the solution may fail to be analytic."""
    variable, found = not problem.is_uniform, []
    for corner in problem.domain.joints:
        if problem.is_seam(corner):
            continue
        flux = problem.flux[corner.sides[0]], problem.flux[corner.sides[1]]
        robin = any(
            problem.flux[side] and not (problem.a.is_zero(side) and problem.equation.p.is_number)
            for side in corner.sides
        )
        jump = not any(flux) and not problem.continues(corner)
        lag = 1 if robin or not corner.straight else 3 * variable
        # Between two flux conditions, the value at the corner acts as data does.
        forced = not problem.spectral or (all(flux) and lag > 0)
        singularity = Singularity(corner, flux, lag, forced, jump, problem.root_at(corner))
        if singularity.is_cusp or singularity.root or singularity.terms(1):
            found.append(singularity)
    return tuple(found)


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
