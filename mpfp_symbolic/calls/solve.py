"""The functions `solve` and `with_data`: check the arguments, fit, check the result, and build the `Solution`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import Any

from ..bridge import paper_basis, placed_on
from ..display.advice import advise
from ..display.progress import Progress
from ..errors import AccuracyWarning, InputError, MPFPError, public, warn
from ..geometry.domain import Domain
from ..limits import MAX_DIGITS, MAX_POINTS, whole_number
from ..numerics import budget
from ..numerics.keeping import Slot
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE_BITS, Arithmetic
from ..numerics.numbers.conversion import scaled
from ..numerics.numbers.decimals import bound, digits_of
from ..problems.conditions import Periodic, Robin
from ..problems.equation import Equation, with_source
from ..problems.problem import Problem
from ..results.content import Content
from ..results.origin import Asked, Kept, Start
from ..results.solution import Eigenfunction, Solution, content_of
from ..results.verification import Miss, Verified, verified_fit
from ..solver.cells.cell import Setting
from ..solver.fit.adaptive import A, Outcome, Step, first_layout, refine, restated_layout, stall_cause
from ..solver.fit.boundary_value import Attempts, Factors, Fit
from ..solver.fit.compatibility import require_bounded_cusps, require_compatible
from ..solver.fit.given import fit_given, require_same_equation
from ..solver.fit.layout import Layout
from ..solver.fit.rule import Goal
from ..symbolic.bases.basis import Basis, functions_of
from ..text.expressions import ExprLike, expression, require_values
from .options import Options, checked_options

_PLOTTED_STEPS = 6  # of a plot of convergence, up to the first attempt
_ABOVE_FLOOR = 4  # bits above the noise of the data, at which a fit is content; its residual falls no further


@public
def solve(
    eq: Equation,
    domain: Domain,
    conditions: Robin | Periodic | Sequence[Robin | Periodic] | None = None,
    *,
    incident: ExprLike = 0,
    digits: int = 12,
    basis: Basis | None = None,
    points: int | None = None,
    max_functions: int | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
    executor: Executor | None = None,
) -> Solution:
    """Solve the boundary value problem for an `Equation`, to any number of digits.

    >>> from mpfp_symbolic import Dirichlet, Equation, Neumann, Rectangle, solve
    >>> eq = Equation(p="1 + x", source=-1)
    >>> sides = [Neumann(0), Dirichlet(0), Neumann(0), Neumann(0)]  # bottom, right, top, left
    >>> u = solve(eq, Rectangle((0, 1), (0, 1)), sides, digits=8)
    >>> u.converged, round(float(u(0.0, 0.5)), 7)  # it is 1 - log 2
    (True, 0.3068528)

    Args:
        eq: An `Equation`. Coefficients are numbers, SymPy expressions, or text such as "1 + x^2".
        domain: A `Domain`, such as `Disk()`, `Polygon(vertices)` or `Plane() - Disk(0.2, (1, 0.5))`.
        conditions: `Dirichlet(g)`, `Neumann(g)`, `Robin(a, b, g)`, `Flux(g, h)` or `Periodic()` for the whole boundary;
            or a list with one for each side or each loop. If q = 0 and none fixes the level of u, it is 0 at
            `domain.center`; on an unbounded domain, u - incident then tends to 0.
        incident: On an unbounded domain, a solution of the outer equation. u is the total field, and u - incident
            radiates outwards as exp(ikr), decays, or for q = 0 stays bounded.
        digits: The solver adapts until the error is below 10^-digits of max |u|.
        basis: Fit just these functions, from `eq.basis` or `eq.closed_basis`, and do not adapt.
        points: With a basis, fit at so many points, uniform in the parameter. `points=len(basis)` is the paper's
            square collocation.
        max_functions: Stop adapting before one patch has more functions than this.
        max_time: Stop adapting after so many seconds. The first attempt is always finished.
        max_memory: Start no attempt that needs more bytes. By default it is half of what the process can get.
        executor: A `concurrent.futures.Executor` that builds the patches. It changes no digit.

    Returns:
        A `Solution` u. `u(X, Y)` gives float64 arrays, `u.evalf(x, y)` every digit at one point, and `u.error` the
        absolute error. If the digits were not reached, `u.converged` is false and an `AccuracyWarning` says why.

    Raises:
        SingularProblemError: The problem is at a resonance, or its Neumann data is not compatible.
        MPFPError: An argument cannot be used. The message names the cause.
    """
    asked = Asked(digits, basis, points, max_functions, max_time, max_memory)
    return _solution(eq, domain, conditions, incident, asked, executor)


def with_data(u: Solution, conditions: Any, source: ExprLike | None, incident: ExprLike | None) -> Solution:
    """Solve the problem of u for other conditions, source or incident field, starting where its solve ended."""
    if isinstance(u, Eigenfunction):
        raise InputError("an eigenfunction has no data to change; with_data is for the results of solve")
    content = content_of(u)
    equation = u.equation if source is None else with_source(u.equation, source)
    asked = content.asked or Asked(min(max(u.digits, 1), MAX_DIGITS))
    sides = u.conditions if conditions is None else conditions
    incident = content.field.incident if incident is None else incident
    result = _solution(equation, u.domain, sides, incident, asked, start=content.start)
    if content.start is None:  # a file holds no layout, so the first new solve lends its own
        content.start = content_of(result).start
    return result


def _solution(
    eq: Equation,
    domain: Domain,
    conditions: Any,
    incident: ExprLike,
    asked: Asked,
    executor: Executor | None = None,
    start: Start | None = None,
) -> Solution:
    """Check the arguments, fit, and check the result."""
    options = checked_options(asked.digits, asked.max_functions, asked.max_time, asked.max_memory, executor)
    is_adaptive = asked.basis is None
    if asked.points is not None and is_adaptive:
        raise InputError("points needs a basis: without one, the solver chooses its own points")
    incident = expression(incident, "the incident field")
    require_values("the incident field", incident)
    with budget.within(options.memory):
        earlier = start and start.layout.problem
        problem = Problem(eq, domain, conditions, False, options.bits, earlier=earlier, incident=incident)
        require_bounded_cusps(problem)
        if problem.is_pure_neumann:
            require_compatible(problem)
        setting = Setting(problem, paper_basis)
        if is_adaptive:
            outcome, verified, start = _adapt(setting, options, start)
        else:
            outcome = _fit_basis(setting, asked.basis, asked.points, executor)
            verified = verified_fit(outcome.best)
    fit = outcome.best
    field, miss, _ = verified
    converged = bool(field.error <= field.scale * scaled(1.0, -options.bits))
    message = ""
    if not converged:
        reached = digits_of(field.error, field.scale)
        cause = shortfall_cause(fit, outcome.cause, miss, is_adaptive)
        message = f"{reached} of {options.digits} digits reached (error {bound(field.error)}): {cause}"
        if is_adaptive:
            warn(message, AccuracyWarning)
    advise(options.elapsed, fit.bits)
    largest_cell = int(fit.layout.sizes(fit.layout.degrees).max())
    first_size = min(outcome.history[0].functions, largest_cell) if is_adaptive else 0
    smaller_fits = partial(_smaller_fits, eq, domain, problem.conditions, incident, first_size)
    content = Content(
        field, fit.boundary_residual, smaller_fits, asked._replace(digits=options.digits), start
    )
    error_kind = "bound" if fit.is_bound and not miss.size else "estimate"
    return Solution(eq, problem.conditions, content, converged, error_kind, outcome.history, message)


def goal_of(problem: Problem, options: Options) -> Goal:
    """Return the goal of the adaptive loop: the digits asked, as far as the input has them."""
    floor = problem.log2_floor
    return Goal(max(-options.bits, floor + _ABOVE_FLOOR), options.max_functions, options.deadline, floor)


def refine_with_progress(
    name: str, layout: Layout, attempt: Callable[[Layout, Arithmetic], A], goal: Goal, bits: int = DOUBLE_BITS
) -> Outcome[A]:
    """Run the adaptive loop under a progress bar."""
    with Progress(name) as progress:

        def announce(step: Step) -> None:
            note = f"{max(step.digits, 0):.0f} digits with {step.functions} functions"
            progress.update(-step.digits * BITS_PER_DIGIT / goal.error, note)

        return refine(layout, attempt, goal, announce, bits=bits)


def _adapt(setting: Setting, options: Options, start: Start | None) -> tuple[Outcome[Fit], Verified, Start]:
    """Fit adaptively, from `start` if its layout suits the data. Check the result, and keep its factors."""
    goal = goal_of(setting.problem, options)
    layout = start and restated_layout(start.layout, setting, goal)
    if start is None or layout is None:
        layout = first_layout(setting, goal)
        start = Start(layout, DOUBLE_BITS, Slot())
    attempts = Attempts(executor=options.executor, earlier=_kept_factors(start))
    outcome = refine_with_progress("solve", layout, attempts, goal, start.bits)
    fit = outcome.best
    has_same_cells = fit.layout is layout and fit.bits == start.bits
    end = Start(fit.layout, fit.bits, start.slot if has_same_cells else Slot())
    kept = end.slot.get()
    verified = verified_fit(fit, kept and kept.probes)
    factors = attempts.factors
    if kept is None and factors is not None and factors.are_of(fit):
        end.slot.put(Kept(factors, verified.probes), factors.size)
    return outcome, verified, end


def _kept_factors(start: Start) -> Factors | None:
    kept = start.slot.get()
    return kept and kept.factors


def _fit_basis(setting: Setting, basis: Basis, points: int | None, executor: Executor | None) -> Outcome[Fit]:
    """Check a user's basis and number of points, and fit with them."""
    if not isinstance(basis, Basis):
        raise InputError(
            f"basis must come from Equation.basis or closed_basis, not be a {type(basis).__name__}"
        )
    if setting.problem.closure is not None or setting.problem.is_periodic.any():
        raise InputError(
            "a basis serves one bounded cell; leave it out for an unbounded or a periodic domain"
        )
    require_values("the basis", *basis.parameters)
    require_same_equation(setting.problem, functions_of(basis))
    if points is not None:
        points = whole_number(points, "points", len(basis), MAX_POINTS)
    return fit_given(setting, placed_on(functions_of(basis), setting.problem.given_domain), points, executor)


def shortfall_cause(fit: Fit, loop_cause: str, miss: Miss, is_adaptive: bool = True) -> str:
    """Say why the digits were not reached. `loop_cause` is what the adaptive loop said of it, if anything."""
    problem = fit.layout.problem
    if miss.size > fit.residual:
        return miss.cause
    if is_adaptive and fit.accuracy.residuals.max() < problem.log2_floor + 2 * _ABOVE_FLOOR:
        return problem.floor_cause
    return loop_cause or stall_cause(fit.layout, fit.worst)


def _smaller_fits(
    eq: Equation, domain: Domain, sides: Any, incident: ExprLike, functions: int
) -> tuple[Step, ...]:
    """Make attempts with fewer functions, for a plot of convergence. The first attempt of a solve is often its last."""
    sizes = {functions * k // _PLOTTED_STEPS for k in range(1, _PLOTTED_STEPS)}
    steps = []
    for size in sorted(size for size in sizes if size >= 5):
        with warnings.catch_warnings(), suppress(MPFPError):
            warnings.simplefilter("ignore", AccuracyWarning)
            u = solve(eq, domain, sides, incident=incident, max_functions=size, max_time=1e-9)
            steps.append(u.history[0])
    return tuple(steps)
