"""From a few digits of a group of eigenvalues to all that were asked, each with its error."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...bases.protocol import Basis
from ...numerics.arithmetic import (
    BITS_PER_DIGIT,
    DOUBLE,
    DOUBLE_BITS,
    Arithmetic,
    Array,
    arithmetic,
    as_size,
    export,
    fraction,
    log2_of,
    scaled,
)
from ..adaptive import Goal, Outcome, Step, refine, rung, step_of
from ..collocation import SAFETY, NotRepresentable, rounding_noise
from ..diagnosis import explain
from ..plans import Plan
from ..problem import Problem
from ..toolkit import toolkit_of
from .pencil import Pencil, Trial, plans_for
from .scan import Group

_MOST_STEPS = 14
_SHARED_LEVELS = 4
_PROMISING = 1e-7  # of the unit: a value that is known this well is checked before it is improved
_RESOLVED = 8  # a gap must exceed its uncertainty by this factor before a group is split there


@dataclass(frozen=True)
class Eigenspace:
    """One eigenvalue, and in the columns of `coefficients` a function for each time that it counts.

    The functions have about the norm 1. `residual` is the largest on the boundary, relative to `peak`.
    """

    value: Fraction
    error: Any
    basis: Basis
    coefficients: Array
    bits: int
    peak: float
    residual: Any
    converged: bool = True
    cause: str = ""
    history: tuple[Step, ...] = ()

    @property
    def size(self) -> int:
        return self.coefficients.shape[1]


class Request(NamedTuple):
    """`target` is log2 of the relative error; no eigenvalue lies below `bottom`; `seconds` are left."""

    problem: Problem
    target: float
    bottom: float
    max_functions: int
    seconds: float


class _Result(NamedTuple):
    """An attempt at one eigenvalue, as `refine` reads it."""

    group: Group
    space: Eigenspace
    size: int
    log_error: float
    log_residual: float
    log_fit_residual: float
    log_noise: float
    worst: tuple[int, float]
    plan: Plan
    level: int


def _sensitivity(request: Request, pencil: Pencil, trial: Trial, value: float, unit: Array) -> float:
    """The most that a residual of size 1 moves the eigenvalue of a function of norm 1.

    For values it is Moler and Payne's bound. For fluxes it is Green's formula, δΛ = ∮ p u δ(∂u/∂n).
    """
    problem, samples = pencil.problem, pencil.checks
    total = (abs(value - request.bottom) + 1e-3 * problem.p.min() / problem.domain.size**2) * math.sqrt(
        problem.domain.outline.area
    )
    if not any(problem.flux):
        return total
    with pencil.ar as ar:
        b, p = (
            np.abs(DOUBLE.array(c))
            for c in (problem.b.values(samples), samples.points.values_of(problem.equation.p))
        )
        rim = np.linalg.norm(
            DOUBLE.array(ar.matmul(trial.rows.values[: len(samples)], trial.coefficients)) @ unit, axis=1
        )
    chosen = (b > 0) & (np.minimum(samples.position, 1 - samples.position) > 1e-9)
    flux = (samples.arc_weights * p * rim)[chosen] / np.abs(b * trial.rows.weights)[chosen]
    return 2 * flux.sum() + (0 if b.all() else total)


def _measured(request: Request, pencil: Pencil, group: Group, trial: Trial) -> _Result:
    problem, value, samples = pencil.problem, group.value, pencil.checks
    unit = np.linalg.inv(np.linalg.qr(trial.inside, mode="r")) / math.sqrt(group.probes.area)
    peak = float(np.linalg.norm(trial.inside @ unit, axis=1).max())
    with pencil.ar as ar:
        floats, exponent = ar.normalised(trial.residuals)
        coefficients = ar.matmul(trial.coefficients, ar.array(unit))
        noise = max(rounding_noise(ar, column, trial.rows.noise) for column in coefficients.T)
        coefficients = np.frompyfunc(export, 1, 1)(coefficients) if ar is not DOUBLE else coefficients
    # The rounding of Λ - V shows in the residual, magnified around a deep well.
    blur = scaled(abs(float(value)) + np.abs(problem.q).max(), 1 - ar.bits)
    noise += blur * (group.stiffness / group.unit / 4 / math.sqrt(group.probes.area * len(trial.inside)))
    sizes = np.linalg.norm(floats @ unit, axis=1)
    residual, fit_residual = (scaled(part.max(), exponent) for part in (sizes, sizes[: len(pencil.samples)]))
    error = (residual * SAFETY + noise) * _sensitivity(request, pencil, trial, float(value), unit)
    error += blur
    # An eigenvalue that cannot be told from zero is measured against the natural unit of the spectrum.
    natural = scaled(problem.p.min() / problem.domain.size**2)
    scale = as_size(value) if as_size(value) > max(natural * scaled(1.0, request.target), error) else natural
    if as_size(value) <= error < natural * scaled(1.0, request.target - 1):
        value, error = Fraction(0), error + as_size(value)
    space = Eigenspace(
        value,
        error,
        trial.basis,
        coefficients,
        ar.bits,
        peak,
        (residual * SAFETY + noise) / peak,
    )
    worst = int(samples.side[sizes.argmax()]), float(samples.position[sizes.argmax()])
    logs = log2_of(residual / peak), log2_of(fit_residual / peak), log2_of(noise / peak)
    return _Result(
        group, space, len(trial.basis), log2_of(error / scale), *logs, worst, *pencil.arguments[:2]
    )


def _parts(group: Group, trial: Trial, slope: Array, rest: Array, scale: float, reach: float) -> list[Group]:
    """The group, or its parts if the linear model rest + δ slope has distinct roots. `rest` counts `scale` times."""
    shifts = -np.linalg.lstsq(slope, rest, rcond=None)[0]
    roots = np.sort(np.linalg.eigvals(shifts).real)
    doubt = np.linalg.norm(rest + slope @ shifts, 2) / np.linalg.norm(slope, -2)
    doubt += np.ptp(roots) * (np.ptp(roots) * scale + reach) / group.unit / 2
    parts = []
    for cluster in np.split(
        roots,
        np.flatnonzero(
            np.diff(roots) > min(_RESOLVED * doubt, max(np.ptp(roots) / 2 / group.size, 2 * doubt))
        )
        + 1,
    ):
        vectors = np.linalg.svd(shifts - cluster.mean() * np.eye(group.size))[2][-len(cluster) :].T
        value = group.value + Fraction(cluster.mean()) * Fraction(scale)
        parts.append(
            group._replace(
                value=value,
                spread=(np.ptp(cluster) + doubt) * scale,
                shapes=np.linalg.qr(trial.inside @ vectors)[0],
            )
        )
    return parts if len(parts) > 1 else [group]


def _rounded(value: Fraction, ar: Arithmetic) -> Fraction:
    with ar:
        return fraction(ar.constant(value))


def _iterate(request: Request, pencil: Pencil, group: Group) -> list[_Result]:
    """The secant method on the residuals, until they stop shrinking. A group may fall apart on the way."""
    ar, count, start = pencil.ar, len(pencil.samples), _rounded(group.value, pencil.ar)
    least = Fraction(group.unit) / 2 ** round(0.45 * ar.bits) + abs(start) / 2 ** (ar.bits - 12)
    dampings: list[Array] = []

    def trial_at(value: Fraction, checking: bool) -> Trial:
        basis, rows = pencil.rows(value, checking)
        dampings.append(rows.noise)
        return pencil.pinned(basis, rows, group.shapes, group.stiffness, dampings[0])

    value, best, checking, miss = start, None, group.spread < group.unit * _PROMISING, 0.0
    for step in range(_MOST_STEPS):
        trial = trial_at(value, checking)
        if checking:
            result = _measured(request, pencil, group._replace(value=value), trial)
            stalled = best is not None and result.log_error > best.log_error - 0.5
            best = result if best is None or result.log_error < best.log_error else best
            if stalled or result.log_error < request.target:
                break
        if step == 0:
            previous = _rounded(
                start + max(min(Fraction(group.spread) / 30, Fraction(group.unit) / 100), least), ar
            )
            before = trial_at(previous, False).residuals
        with ar:
            now = trial.residuals[:count]
            if step == 0 or abs(value - previous) > least / 2 ** (ar.bits // 4):
                slope, reach = (now - before) / ar.constant(value - previous), abs(float(value - previous))
            shift = -(slope * now).sum() / (slope * slope).sum()
            (rough, power), (rest, exponent) = ar.normalised(slope), ar.normalised(now + slope * shift)
            settled = ar.largest(slope * shift) < scaled(np.abs(rest).max() / 2, exponent)
        previous, before = value, now
        value = _rounded(
            value + max(min(fraction(shift), Fraction(group.unit) / 4), -Fraction(group.unit) / 4), ar
        )
        if settled and group.size > 1 and exponent - power > -1000:
            parts = _parts(group._replace(value=value), trial, rough, rest, 2.0 ** (exponent - power), reach)
            if len(parts) > 1:
                return [result for part in parts for result in _iterate(request, pencil, part)]
        if checking and (settled or value == previous):
            break
        # The secant leaves about the product of the last two misses. Checks wait until that may do.
        earlier, miss = miss or max(reach, abs(float(value - previous))), abs(float(value - previous))
        checking = (
            settled
            or step > 1
            or log2_of(as_size(miss) * earlier / group.unit / 20 / max(abs(float(value)), group.unit))
            < request.target + 4
        )
    assert best is not None
    return [best._replace(group=best.group._replace(spread=float(min(best.space.error, group.unit))))]


class _Polisher:
    """The best results so far for one group of the scan."""

    def __init__(self, request: Request, group: Group, waves: float) -> None:
        self.request, self.waves = request, waves
        self.pending: list[tuple[Group, _Result | None]] = [(group, None)]
        self.done: list[_Result] = []
        self.levels: list[tuple[Plan, int, float]] = []

    def attempt(self, plan: Plan, level: int, ar: Arithmetic, density: float) -> _Result:
        """Returns the worst of this attempt's results."""
        pencil = Pencil(plan, level, ar, density, self.pending[0][0].probes, self.waves)
        try:
            found = [_iterate(self.request, pencil, group) for group, _ in self.pending]
        except NotRepresentable:
            return self.attempt(plan, level, arithmetic(96 + 3 * self.waves), density)
        kept = []
        for (_, old), results in zip(self.pending, found):
            kept += (
                [old] if old is not None and old.log_error < max(r.log_error for r in results) else results
            )
        self.done += [result for result in kept if result.log_error <= self.request.target]
        self.pending = [
            (result.group, result) for result in kept if not result.log_error <= self.request.target
        ]
        worst = max((result for results in found for result in results), key=lambda result: result.log_error)
        self.levels.append((plan, level, worst.log_error))
        return worst

    def enough(self, best: _Result) -> int:
        """The lowest level that came close to the best result."""
        return min(
            level
            for plan, level, error in self.levels
            if plan == best.plan and error < max(best.log_error, self.request.target) + 2
        )

    def spaces(self, outcome: Outcome[_Result]) -> list[Eigenspace]:
        spaces = [replace(result.space, history=outcome.history) for result in self.done]
        for _, result in self.pending:
            assert result is not None
            cause = explain(toolkit_of(self.request.problem), outcome, result.worst)
            spaces.append(replace(result.space, history=outcome.history, converged=False, cause=cause))
        return sorted(spaces, key=lambda space: space.value)


def polish(request: Request, groups: Sequence[Group]) -> Iterator[list[Eigenspace]]:
    """Each group starts from the plan, the level and the precision that served the one before it."""
    problem, deadline, target = request.problem, time.monotonic() + request.seconds, request.target
    last: tuple[Outcome[_Result], int, float] | None = None
    for group in groups:
        waves = problem.waves(float(group.value))
        plans, polisher = plans_for(problem, waves, -target), _Polisher(request, group, waves)
        plans = plans[min(group.plan, len(plans) - 1) :]
        level = rung(5 + 1.15 * min(-target / BITS_PER_DIGIT, 12) + 1.25 * waves)
        goal = Goal(target, level, int(1.2 * waves + 8), request.max_functions, deadline)
        if last is not None:
            best, converged = last[0].best, last[0].stop == "converged"
            start = next((k for k, plan in enumerate(plans) if best.plan in (plan, plan.twin)), None)
            plans = plans if start is None else (best.plan, *plans[start + 1 :])
            # Neighbours that share a level share their points as well.
            shared = _SHARED_LEVELS * math.ceil(max(last[1] + waves - last[2] - 1, level) / _SHARED_LEVELS)
            goal = replace(goal, level=shared, least_bits=best.space.bits)
            if not converged:  # this one will not get further
                plans, goal = plans[:1], replace(goal, max_functions=plans[0].size(best.level + 1))
            if best.space.bits > DOUBLE_BITS:  # the first digits are cheaper in float64
                first = polisher.attempt(
                    plans[0], plans[0].snapped(level if target < -DOUBLE_BITS else goal.level), DOUBLE, 1.0
                )
                if not polisher.pending:
                    yield polisher.spaces(Outcome(first, (step_of(first, DOUBLE),), "converged", None))
                    continue
        outcome = refine(plans, polisher.attempt, goal)
        if (
            as_size(outcome.best.space.value) > outcome.best.space.error
        ):  # a constant says nothing of the next function
            last = outcome, polisher.enough(outcome.best), waves
        yield polisher.spaces(outcome)


def polish_all(request: Request, groups: Sequence[Group]) -> list[list[Eigenspace]]:
    """One piece of work for an executor."""
    return list(polish(request, groups))
