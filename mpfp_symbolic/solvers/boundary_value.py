"""`solve`: boundary value problems, adaptively or with a given basis."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..bases.formal import FormalBasis
from ..bases.protocol import Basis
from ..display.numbers import bound, digits_of
from ..display.progress import Progress
from ..equation import Equation
from ..errors import AccuracyWarning, InputError, MPFPError, OutOfReachError, SingularProblemError
from ..geometry.domain import Domain
from ..geometry.sampling import quadrature, uniform
from ..limits import MAX_FUNCTIONS, MAX_POINTS, checked_digits, whole_number
from ..numerics.arithmetic import (
    BITS_PER_DIGIT,
    DOUBLE,
    DOUBLE_BITS,
    Arithmetic,
    arithmetic,
    export,
    log2_of,
    scaled,
)
from ..symbols import x, y
from ..text.expressions import positive_number, require_values
from ..theory.algebra import vanishes
from .adaptive import DENSER, DENSEST, Goal, Outcome, Step, refine, rung, step_of, undersampling
from .admissibility import regular_on
from .collocation import Fit, NotRepresentable, System, fit_data
from .conditions import Robin
from .data import BoundaryFunction, Survey
from .diagnosis import explain
from .fields import Field
from .plans import Plan, boundary_runs, enriched_plans, plain_plan
from .problem import Problem, set_up
from .solution import Solution
from .toolkit import Toolkit, fitted, toolkit_of

DOUBLE_DATA = 2.0**-49  # the relative error of data in float64, with a few roundings in it
_RESONANT = 1e3  # an amplification that must be confirmed with a second basis
_SMALL_SYSTEM = 300  # functions, up to which float64 matrices are kept for new data
_ROUGH_DATA_FUNCTIONS = 400
_PLOTTED_STEPS = 6
_FAR_BELOW = -300  # bits: so small an error is not worth a second fit to learn how much smaller it is


def default_functions(digits: int) -> int:
    return min(2000 + 10 * digits, MAX_FUNCTIONS)


def deadline(max_time: Any) -> float:
    return math.inf if max_time is None else time.monotonic() + float(positive_number(max_time, "max_time"))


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
) -> Solution:
    """Solve `eq` in `domain`, with one condition for the whole boundary or a list with one for each side.

    It adapts until the error is below 10^-digits of max |u|, or until `max_functions` or `max_time` (in
    seconds) stops it. With a `basis` it fits just those functions; with `points` too, at that many points,
    uniform in the parameter. `points=len(basis)` is the paper's square collocation.

    If q = 0 and every condition is Neumann's, the solution is the one that is 0 at `domain.center`.

    >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
    >>> u = solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)"))
    >>> round(float(u(0.5, 0.0)), 10)
    1.6487212707
    """
    digits, until = checked_digits(digits), deadline(max_time)
    if max_functions is not None:
        whole_number(max_functions, "max_functions", 1, MAX_FUNCTIONS)
    if points is not None and basis is None:
        raise InputError("points needs a basis: without one, the solver chooses its own points")
    problem, sides = set_up(eq, domain, conditions, spectral=False)
    data = BoundaryFunction([side.g for side in sides], domain, "the boundary data")
    survey, toolkit = data.survey(), toolkit_of(problem)
    if problem.is_pure_neumann:
        _check_compatibility(toolkit, data, survey)
    # Data in float64, or sides that do not quite meet, set a floor that no basis can get under.
    floor = (
        DOUBLE_DATA * 2**domain.guard * (data.only_doubles or problem.only_doubles)
        + 16 * domain.gap / domain.size
    )
    target = -digits * BITS_PER_DIGIT
    if basis is None:
        aim = max(target, math.log2(floor) + 4) if floor else target
        outcome = _adapt(
            toolkit,
            data,
            survey,
            aim,
            floor,
            max_functions or (_ROUGH_DATA_FUNCTIONS if survey.rough_place else default_functions(digits)),
            until,
        )
    else:
        outcome = _fit_given(toolkit, data, survey, basis, points, target)
    fit = outcome.best
    error = fit.error + fit.scale * fit.amplification * floor
    converged, message = bool(error <= fit.scale * scaled(1.0, target)), ""
    if not converged:
        message = f"{digits_of(error, fit.scale)} of {digits} digits reached (error {bound(error)}): "
        if basis is not None:
            message += "the basis is fixed"
        elif floor and (outcome.stop == "converged" or fit.log_residual < math.log2(floor) + 8):
            message += floor_cause(domain)
        else:
            message += explain(toolkit, outcome, fit.worst, survey.rough_place)
        if basis is None:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    field = Field(fit.basis, tuple(map(export, fit.coefficients)), domain, fit.bits, fit.scale, error)
    kind = "bound" if fit.is_bound else "estimate"
    earlier = partial(_smaller_fits, eq, domain, sides, 0 if basis else outcome.history[0].functions)
    return Solution(eq, sides, field, converged, kind, outcome.history, message, earlier)


def _smaller_fits(eq: Equation, domain: Domain, sides: Sequence[Robin], functions: int) -> tuple[Step, ...]:
    """The first attempt is often the last, so a plot of convergence needs some before it."""
    budgets = sorted({functions * k // _PLOTTED_STEPS for k in range(1, _PLOTTED_STEPS)} - set(range(5)))
    steps = []
    for budget in budgets:
        with warnings.catch_warnings(), suppress(MPFPError):
            warnings.simplefilter("ignore", AccuracyWarning)
            steps.append(solve(eq, domain, sides, max_functions=budget).history[0])
    return tuple(steps)


def floor_cause(domain: Domain) -> str:
    if domain.gap:
        return f"the sides of the domain meet only to {domain.gap:.1g}. Give their ends exactly, as text such as 'pi/3'"
    return (
        "a boundary function gives only double precision (float64). Write it with mpmath, or as an expression"
    )


def _system(plan: Plan, level: int, ar: Arithmetic, density: float) -> System:
    toolkit = plan.toolkit
    fit, check = plan.runs(level, density), plan.runs(level, density, checking=True)
    return System(toolkit.problem, plan.basis(level), toolkit.particular, ar, fit, check)


_small_system = lru_cache(maxsize=12)(_system)


def _adapt(
    toolkit: Toolkit,
    data: BoundaryFunction,
    survey: Survey,
    target: float,
    floor: float,
    max_functions: int,
    until: float,
) -> Outcome[Fit]:
    problem, waves = toolkit.problem, toolkit.problem.waves()
    if 2 * waves > MAX_FUNCTIONS:
        raise OutOfReachError(
            f"the solution varies too fast for a domain of this size: it would take more than {MAX_FUNCTIONS} functions"
        )
    amplifications: list[Any] = []

    def plans() -> Iterator[Plan]:
        yield plain_plan(toolkit)
        yield from enriched_plans(toolkit, problem.singularities([datum.given for datum in data.data]))

    def attempt(plan: Plan, level: int, ar: Arithmetic, density: float) -> Fit:
        build = _small_system if ar is DOUBLE and plan.size(level) <= _SMALL_SYSTEM else _system
        try:
            system = build(plan, level, ar, density)
        except NotRepresentable:
            system = _system(plan, level, arithmetic(96 + 3 * waves), density)
        fit = fit_data(system, data, survey.suspects)
        if problem.is_dissipative:
            return fit
        _refuse_resonance(problem, fit, target)
        # A basis sees a resonance only as sharply as it resolves the eigenfunction.
        unconfirmed = fit.amplification > _RESONANT and not any(
            fit.amplification < 1.5 * earlier for earlier in amplifications
        )
        amplifications.append(fit.amplification)
        return (
            replace(fit, doubt=max(_RESONANT, 2.0 ** min(target + 1 - fit.log_error, 900)))
            if unconfirmed
            else fit
        )

    level = rung(4 + 1.3 * min(-target / BITS_PER_DIGIT, 12) + 1.5 * waves)
    patience = int(max(1.2 * waves + 8, 1.5 * survey.waves))
    goal = Goal(
        target,
        level,
        patience,
        max_functions,
        until,
        64 if survey.beyond_doubles else DOUBLE_BITS,
        math.log2(floor) if floor else -math.inf,
    )
    with Progress("solve") as progress:

        def report(step: Step) -> None:
            progress.update(
                -step.digits * BITS_PER_DIGIT / target,
                f"{max(step.digits, 0):.0f} digits with {step.functions} functions",
            )

        return refine(plans(), attempt, goal, report)


def _refuse_resonance(problem: Problem, fit: Fit, target: float) -> None:
    """An amplification beyond the digits asked cannot be told from a singular problem."""
    # With small coefficients a large amplification only reflects the nearby problem of Laplace and Neumann.
    strength = min(
        max(
            np.abs(problem.q / problem.p).max() * problem.domain.size**2,
            np.abs(problem.ratios).max(initial=0) * problem.domain.size,
        ),
        1,
    )
    if log2_of(fit.amplification * strength) > max(-target, 12 * BITS_PER_DIGIT) + 2 * BITS_PER_DIGIT:
        raise SingularProblemError(
            "the problem is singular: it is at a resonance, since 0 is an eigenvalue of the operator with these "
            f"conditions, to the digits asked (errors are amplified by {bound(fit.amplification)}). Change q or the "
            "domain; if it is only near a resonance, ask for more digits"
        )


def _check_compatibility(toolkit: Toolkit, data: BoundaryFunction, survey: Survey) -> None:
    """∮ p ∂u/∂n must equal the integral of the source, which is the flux of a particular solution."""
    problem, totals = toolkit.problem, []
    for count in (600, 1000):
        samples, weights = quadrature(
            problem.domain, DOUBLE, max(count // len(problem.flux), count // 5), DOUBLE_BITS
        )
        with DOUBLE:
            b, weights = problem.b.values(samples), weights * samples.points.values_of(problem.equation.p)
            given, needed = data.values(samples) / b * weights, 0 * weights
            if toolkit.particular is not None:
                rows = problem.rows(toolkit.particular, samples)
                needed = rows.matrix @ np.array([1, 1j][: rows.matrix.shape[1]]) / rows.weights / b * weights
            totals.append(given.sum() - needed.sum())
    size = np.abs(given).sum() + np.abs(needed).sum()
    steps = (
        4
        * np.abs(given).max()
        * sum(len(run.fractions) > 0 for run in survey.suspects)
        * bool(survey.rough_place)
    )
    if abs(totals[1]) > 20 * abs(totals[1] - totals[0]) + 1e-11 * size + steps:
        flux, source = (np.real_if_close(part.sum()) + 0.0 for part in (given, needed))
        raise SingularProblemError(
            f"the Neumann data is not compatible: with q = 0 the flux of p ∂u/∂n through the boundary, {flux:.10g}, "
            f"must equal the integral of the source, {source:.10g}"
        )


def _given_basis(problem: Problem, basis: Basis) -> Basis:
    if not isinstance(basis, Basis):
        raise InputError(f"basis must come from Equation.basis, not be a {type(basis).__name__}")
    require_values("the basis", *basis.parameters)
    medium, domain = basis.medium, problem.domain
    ratio = medium.weight / problem.medium.weight
    mismatches = (medium.exact_potential - problem.medium.potential, ratio.diff(x), ratio.diff(y))
    if not all(vanishes(mismatch, domain.center_location) for mismatch in mismatches):
        raise InputError("the basis belongs to another equation")
    return prepared(basis, domain)


def prepared(basis: Basis, domain: Domain) -> Basis:
    """A user's basis, made ready for a domain."""
    if not isinstance(basis, FormalBasis):
        return basis._covering(domain.points(DOUBLE, domain.outline.tail))
    separation = replace(basis.separation, coordinates=regular_on(basis.separation.coordinates, domain))
    return fitted(replace(basis, separation=separation), domain)


def _fit_given(
    toolkit: Toolkit, data: BoundaryFunction, survey: Survey, basis: Basis, points: int | None, target: float
) -> Outcome[Fit]:
    """Raise the precision until rounding matters neither to the error nor to the digits of the coefficients."""
    problem, domain = toolkit.problem, toolkit.domain
    basis = _given_basis(problem, basis)
    count = None if points is None else whole_number(points, "points", len(basis), MAX_POINTS)
    level, bits, history = len(basis) // 2 + 1, len(basis) - target + 64, []
    density = 1.0
    while True:
        ar = arithmetic(bits)
        fit_runs = (
            boundary_runs(domain, level, density)
            if count is None
            else uniform(domain, ar.widened(256), count)
        )
        check = boundary_runs(domain, level, density, checking=True) + boundary_runs(domain, level + 8, 1.5)
        fit = fit_data(System(problem, basis, toolkit.particular, ar, fit_runs, check), data, survey.suspects)
        history.append(step_of(fit, ar))
        if count is None and undersampling(fit) > 1 and density < DENSEST:
            density *= DENSER
            continue
        if (
            fit.log_noise < min(fit.log_residual - 20, target)
            or fit.log_noise < 3 * target + (0 if len(history) > 1 else _FAR_BELOW)
            or len(history) > 5
        ):
            if not problem.is_dissipative:
                _refuse_resonance(problem, fit, target)
            return Outcome(fit, tuple(history), "converged", None)
        bits *= 2
