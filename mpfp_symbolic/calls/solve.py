"""`solve`: boundary value problems, adaptively or with a given basis."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..display.advice import advise
from ..display.progress import Progress
from ..errors import AccuracyWarning, InputError, MPFPError, OutOfReachError, public, warn
from ..geometry.domain import Domain
from ..geometry.sampling import Run, uniform
from ..limits import MAX_POINTS, checked_digits, whole_number
from ..numerics import budget
from ..numerics.expressions.algebra import vanishes
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE
from ..numerics.numbers.conversion import scaled
from ..numerics.numbers.decimals import bound, digits_of
from ..numerics.numbers.precision import arithmetic
from ..problems.conditions import Robin
from ..problems.equation import Equation
from ..problems.problem import Problem
from ..results.fields import Field
from ..results.solution import Solution
from ..results.verification import Miss, largest_miss
from ..solver.fit.adaptive import Goal, Outcome, Step, denser, first_layout, refine, stall_cause, step_of
from ..solver.fit.boundary_value import Attempts, Fit
from ..solver.fit.compatibility import require_bounded_cusps, require_compatible
from ..solver.fit.measure import SAFETY
from ..solver.fit.patchwork import resolving
from ..solver.fit.whole import given_cell
from ..symbolic.bases.basis import Basis
from ..symbols import x, y
from ..text.expressions import require_values
from . import options

_PLOTTED_STEPS = 6
_ABOVE_FLOOR = 4  # bits above the noise of the data, at which a fit is content
_GIVEN_BITS = 64  # beyond those asked and one for each function, with which a given basis starts
_BELOW_RESIDUAL = (
    20  # bits: noise this far below the residual does not touch the figures of the paper's tables
)
_FAR_BELOW = -300  # bits: so small an error is not worth a second fit to learn how much smaller it is
_MOST_FITS = 6
_ROUGH_BITS = 4  # asked of a solve that is run only for its amplification
_CHECKED = (
    250  # a collocation is checked as densely as so many functions, for the figures of the paper's tables
)


@public
def solve(
    eq: Equation,
    domain: Domain,
    conditions: Robin | Sequence[Robin],
    *,
    digits: int = 12,
    basis: Basis | None = None,
    points: int | None = None,
    max_functions: int | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
    executor: Executor | None = None,
) -> Solution:
    """Solve `eq` in `domain`, with one condition for the whole boundary or a list with one for each side.

    It adapts until the error is below 10^-digits of max |u|, or until `max_functions` (in one patch), `max_time`
    (in seconds) or `max_memory` (in bytes) stops it. An `executor` builds the patches, and changes no digit.
    With a `basis` it fits just those functions; with `points` too, at that many points,
    uniform in the parameter. `points=len(basis)` is the paper's square collocation.

    If q = 0 and every condition is Neumann's, the solution is the one that is 0 at `domain.center`.

    >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
    >>> u = solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)"))
    >>> round(float(u(0.5, 0.0)), 10)
    1.6487212707
    """
    started = time.monotonic()
    digits, until, memory = checked_digits(digits), options.deadline(max_time), options.memory(max_memory)
    functions, target = options.functions(max_functions, digits), -digits * BITS_PER_DIGIT
    options.require_executor(executor)
    if points is not None and basis is None:
        raise InputError("points needs a basis: without one, the solver chooses its own points")
    with budget.within(memory):
        problem = Problem(eq, domain, conditions, False, -target)
        floor = math.log2(problem.floor) if problem.floor else -math.inf
        require_bounded_cusps(problem)
        if problem.is_pure_neumann:
            require_compatible(problem, resolving(problem))
        goal = Goal(max(target, floor + _ABOVE_FLOOR), functions, until, floor)
        outcome = (
            _adapt(problem, goal, executor) if basis is None else _fit_given(problem, basis, points, executor)
        )
        fit = outcome.best
        field = Field.of(fit.layout, fit.parts, fit.bits, fit.scale, fit.error, fit.accuracy.noises.max())
        inexact_input = fit.scale * problem.floor
        miss = (
            largest_miss(field, fit.layout, fit.accuracy.noises, fit.residual + inexact_input)
            if fit.error < math.inf
            else Miss()
        )
    error = fit.error + (inexact_input + SAFETY * miss.size) * fit.amplification
    if error > fit.scale and not problem.is_dissipative:
        error = scaled(math.inf)  # functions that cannot fit the data cannot show how near a resonance is
    converged, message = bool(error <= fit.scale * scaled(1.0, target)), ""
    if not converged:
        message = f"{digits_of(error, fit.scale)} of {digits} digits reached (error {bound(error)}): "
        if miss.size > fit.residual:
            message += miss.cause
        elif fit.accuracy.residuals.max() < floor + 2 * _ABOVE_FLOOR and basis is None:
            message += problem.floor_cause
        else:
            message += outcome.cause or stall_cause(fit.layout, fit.worst)
        if basis is None:
            warn(message, AccuracyWarning)
    field = replace(field, error=error)
    advise(time.monotonic() - started, fit.bits)
    first = 0 if basis else min(outcome.history[0].functions, int(fit.layout.sizes(fit.layout.degrees).max()))
    earlier = partial(_smaller_fits, eq, domain, problem.conditions, first)
    kind, residual = "bound" if fit.is_bound and not miss.size else "estimate", fit.boundary_residual
    return Solution(
        eq, problem.conditions, field, converged, kind, outcome.history, message, residual, earlier
    )


def _smaller_fits(eq: Equation, domain: Domain, sides: Any, functions: int) -> tuple[Step, ...]:
    """The first attempt is often the last, so a plot of convergence needs some before it."""
    steps = []
    for size in sorted({functions * k // _PLOTTED_STEPS for k in range(1, _PLOTTED_STEPS)} - set(range(5))):
        with warnings.catch_warnings(), suppress(MPFPError):
            warnings.simplefilter("ignore", AccuracyWarning)
            steps.append(solve(eq, domain, sides, max_functions=size, max_time=1e-9).history[0])
    return tuple(steps)


def _adapt(problem: Problem, goal: Goal, executor: Executor | None) -> Outcome[Fit]:
    with Progress("solve") as progress:

        def report(step: Step) -> None:
            note = f"{max(step.digits, 0):.0f} digits with {step.functions} functions"
            progress.update(-step.digits * BITS_PER_DIGIT / goal.error, note)

        return refine(first_layout(problem, goal), Attempts(executor=executor), goal, report)


def _collocation(problem: Problem, count: int, bits: float) -> list[Run]:
    """The paper's points, on the sides as the data has cut them."""
    runs = []
    with arithmetic(bits) as ar:
        for parent, _, fractions, _ in uniform(problem.given_domain, ar, count):
            for side in np.flatnonzero(problem.parents == parent).tolist():
                start, stop = map(ar.constant, problem.spans[side])
                own = (fractions - start) / (stop - start)
                runs.append(Run(side, 0, own[(DOUBLE.array(own) > -1e-30) & (DOUBLE.array(1 - own) > 1e-30)]))
    return runs


def _amplification(problem: Problem, executor: Executor | None) -> float | None:
    """That of the operator, from an adaptive solve of few digits, since a given basis may lack a resonant mode."""
    attempts = Attempts(executor=executor)
    goal = Goal(-_ROUGH_BITS, options.functions(None, 0))
    with suppress(OutOfReachError):
        refine(first_layout(problem, goal), attempts, goal)
    return attempts.amplification


def _fit_given(problem: Problem, basis: Basis, points: int | None, executor: Executor | None) -> Outcome[Fit]:
    """Raise the precision until rounding matters neither to the error nor to the digits of the coefficients."""
    if not isinstance(basis, Basis):
        raise InputError(
            f"basis must come from Equation.basis or closed_basis, not be a {type(basis).__name__}"
        )
    require_values("the basis", *basis.parameters)
    if problem.is_split or problem.axis:
        raise InputError("one basis cannot serve a problem with regions, slits or an axis; leave basis out")
    medium = problem.materials[0].medium
    ratio = basis.medium.weight / medium.weight
    mismatches = (basis.medium.exact_potential - medium.potential, ratio.diff(x), ratio.diff(y))
    if not all(vanishes(mismatch, problem.domain.center_location) for mismatch in mismatches):
        raise InputError("the basis belongs to another equation")
    count = None if points is None else whole_number(points, "points", len(basis), MAX_POINTS)
    layout, target, history = given_cell(problem, basis), -problem.bits, []
    bits = len(basis) - target + _GIVEN_BITS
    amplification = None if problem.is_dissipative else _amplification(problem, executor)
    if count is not None:
        layout = replace(layout, densities=layout.densities * max(_CHECKED / len(basis), 1))
    while True:
        runs = () if count is None else _collocation(problem, count, bits + 256)
        fit = Attempts(runs, True, executor, amplification)(layout, arithmetic(bits))
        history.append(step_of(fit))
        noise, residual = fit.accuracy.noises[0], fit.accuracy.residuals[0]
        if count is None and (densities := denser(layout, fit.accuracy)) > layout.densities:
            layout = replace(layout, densities=densities)
        elif (
            noise < min(residual - _BELOW_RESIDUAL, target)
            or noise < 3 * target + (0 if history[1:] else _FAR_BELOW)
            or len(history) >= _MOST_FITS
        ):
            return Outcome(fit, tuple(history), "the basis is fixed")
        else:
            bits *= 2
