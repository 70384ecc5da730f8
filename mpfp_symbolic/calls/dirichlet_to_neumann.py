"""The function `dirichlet_to_neumann`: check the arguments, fit all data together, and build the map."""

from __future__ import annotations

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import mpmath
import numpy as np

from ..bridge import paper_basis
from ..display.advice import advise
from ..errors import AccuracyWarning, InputError, public, warn
from ..geometry.domain import Domain
from ..limits import MAX_DATA, whole_number
from ..numerics import budget
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT
from ..numerics.numbers.conversion import export
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..problems.conditions import Condition, Dirichlet, Robin, per_side
from ..problems.equation import Equation
from ..problems.problem import Problem, require_equation_and_domain
from ..results.quantities.quantity import Quantity
from ..results.verification import Miss, verified_fit
from ..solver.cells.cell import Setting
from ..solver.fit.adaptive import first_layout
from ..solver.fit.boundary_map import MapAttempts, MapFit, relative_error
from ..solver.fit.compatibility import require_continuous
from ..solver.fit.measure import SAFETY
from ..text.printer import brief
from .options import checked_options
from .solve import goal_of, refine_with_progress, shortfall_cause


def _conditions(datum: Any, domain: Domain) -> tuple[Robin, ...]:
    """Read one datum as a condition on each side."""

    def condition(part: Any) -> Condition:
        return part if isinstance(part, Condition) else Dirichlet(part)

    given = [*map(condition, datum)] if isinstance(datum, (list, tuple)) else condition(datum)
    sides = []
    for side in per_side(given, domain):
        if not isinstance(side, Robin) or ((side.a, side.b) != (1, 0) and (side.b == 0 or side.g != 0)):
            raise InputError(
                f"the data must be values of u, or on some sides a condition with no data such as Neumann(0); "
                f"not {brief(side)}"
            )
        sides.append(side)
    return tuple(sides)


def _problem(eq: Equation, domain: Domain, data: Any, bits: float) -> Problem:
    """State the problem with all its data, and refuse one whose map is not linear or not finite."""
    require_equation_and_domain(eq, domain)
    if isinstance(data, str) or not isinstance(data, Iterable):
        raise InputError(
            f"data must be a list of boundary values, such as ['x', 'y'], not a {type(data).__name__}"
        )
    data = list(data)
    whole_number(len(data), "the number of data", 1, MAX_DATA)
    first, *further = (_conditions(datum, domain) for datum in data)
    if any((mine.a, mine.b) != (other.a, other.b) for sides in further for mine, other in zip(first, sides)):
        raise InputError("a side that has another condition than u = data must have it in all the data")
    if all(side.b != 0 for side in first):
        raise InputError("the data must give u on at least one side")
    problem = Problem(eq, domain, first, False, bits, further)
    if problem.has_source:
        raise InputError("a Dirichlet-to-Neumann map is linear, so its equation must have no source")
    require_continuous(problem)
    return problem


def _errors(result: MapFit, miss: Miss) -> Array:
    """Return the errors of the entries, so that they also cover inexact input and what the last check found."""
    fit = result.fit
    problem = fit.layout.problem
    to_input = result.to_any if problem.domain.gap else result.to_data
    # The check saw one combination, in which a column may count for little.
    missed = SAFETY * miss.size * fit.amplification * len(to_input)
    with arithmetic(fit.bits) as ar:
        if fit.error > fit.scale:  # Green's formula needs u_j, and not a digit of it is known
            return ar.full(result.errors.shape, math.inf)
        of_input = ar.array(problem.floor * np.add.outer(to_input, to_input))
        return result.errors + of_input + ar.array(result.to_any[:, None]) * ar.constant(export(missed))


def _quantities(result: MapFit, errors: Array) -> Array:
    """Return the entries with these errors, for the data and the p as they were given."""
    exponents = np.add.outer(result.fit.exponents, result.fit.exponents) + result.unit

    def quantity(entry: Any, error: Any, exponent: int) -> Quantity:
        value = mpmath.fmul(export(entry), mpmath.ldexp(1, exponent), exact=True)
        return Quantity(value if value.imag else value.real, mpmath.ldexp(export(error), exponent))

    return np.frompyfunc(quantity, 3, 1)(result.entries, errors, exponents)


@public
def dirichlet_to_neumann(
    eq: Equation,
    domain: Domain,
    data: Iterable[Any],
    *,
    digits: int = 12,
    max_functions: int | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
    executor: Executor | None = None,
) -> Array:
    """Compute the matrix whose entry (j, k) is ∮ data[j] p ∂u_k/∂n ds, where u_k = data[k] on the boundary.

    >>> from mpfp_symbolic import Disk, Equation, dirichlet_to_neumann
    >>> entries = dirichlet_to_neumann(Equation(), Disk(), ["cos(theta)", "cos(2 theta)"])
    >>> (entries.diagonal().astype(float) / 3.141592653589793).round(10).tolist()
    [1.0, 2.0]

    Args:
        eq: An `Equation` with no source. It may have regions.
        domain: A `Domain`, which may have holes and slits.
        data: A list. Each datum is what `Dirichlet` takes, or a list of those with one for each side or each loop.
            It must not jump. A side that has `Neumann(0)` or `Robin(a, b)` in all the data keeps that condition.
        digits: The error of entry (j, k) is brought below 10^-digits of the geometric mean of the sizes of the
            entries (j, j) and (k, k). The size of (j, j) is ∮ |data[j] p ∂u_j/∂n|, and at least max |p data[j]²|.
        max_functions, max_time, max_memory, executor: As for `solve`.

    Returns:
        A NumPy array of `Quantity`, each with its `value` and its `error`. `.astype(float)` gives plain numbers.
        If the digits were not reached, an `AccuracyWarning` says why.

    Raises:
        SingularProblemError: The problem is at a resonance, or a datum jumps, which makes its entry infinite.
        MPFPError: An argument cannot be used. The message names the cause.
    """
    options = checked_options(digits, max_functions, max_time, max_memory, executor)
    with budget.within(options.memory):
        problem = _problem(eq, domain, data, options.bits)
        goal = goal_of(problem, options)
        layout = first_layout(Setting(problem, paper_basis), goal)
        outcome = refine_with_progress(
            "dirichlet_to_neumann", layout, MapAttempts(goal.error, executor), goal
        )
        fit = outcome.best.fit
        miss = verified_fit(fit).miss
    errors = _errors(outcome.best, miss)
    error = relative_error(arithmetic(fit.bits), errors, outcome.best.sizes)
    if error > -options.bits:
        reached = int(max(-error / BITS_PER_DIGIT, 0))
        cause = shortfall_cause(fit, outcome.cause, miss)
        warn(f"{reached} of {options.digits} digits reached: {cause}", AccuracyWarning)
    advise(options.elapsed, fit.bits)
    return _quantities(outcome.best, errors)
