"""`eigensolve`."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from fractions import Fraction
from typing import Any

import numpy as np

from ..display.advice import advise
from ..display.progress import Progress
from ..errors import AccuracyWarning, InputError, public, users_code, warn
from ..geometry.domain import Domain
from ..limits import MAX_EIGENVALUES, checked_digits, whole_number
from ..numerics import budget
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT
from ..numerics.numbers.conversion import fraction
from ..numerics.numbers.decimals import bound, digits_of
from ..numerics.numbers.precision import arithmetic
from ..numerics.workers import chained
from ..problems.conditions import Condition, Dirichlet, Robin
from ..problems.equation import Equation
from ..problems.problem import Problem
from ..results.spectrum import Eigenfunction, Spectrum, eigenfunctions
from ..results.verification import verified
from ..solver.cells.singularities import singularities
from ..solver.eigen.batches import Request, Settled, release_series, settle
from ..solver.eigen.guesses import Cluster, stretches
from ..solver.eigen.scales import weyl_count
from ..solver.fit.adaptive import Goal
from ..text.expressions import ExprLike, number, pair
from . import options
from .journal import Journal

_QUICK_BATCH, _SLOW_BATCH = 6, 2  # clusters in one piece of work, within and beyond float64
_QUICK_DIGITS = 13
_LEAST_FUNCTIONS = 9
_ABOVE_FLOOR = 2  # bits above the noise of the input, at which a fit is content


def eigenvalue_problem(eq: Equation, domain: Domain, boundary: object, bits: float) -> Problem:
    problem = Problem(eq, domain, boundary, True, bits)
    if problem.has_source:
        raise InputError("an eigenvalue problem has no source")
    if any(isinstance(side, Robin) and side.g != 0 for side in problem.conditions):
        raise InputError("the conditions of an eigenvalue problem must be homogeneous, such as Dirichlet(0)")
    if problem.sign < 0:
        raise InputError("p must be positive in an eigenvalue problem; change the signs of p and q")
    if np.iscomplexobj(problem.ratios):
        raise InputError("a and b must be real in an eigenvalue problem")
    rates = problem.rates
    if np.iscomplexobj(rates.weights) or not (rates.weights > 0).all():
        where = domain.outline.place(rates.points[np.nan_to_num(rates.weights.real, nan=-np.inf).argmin()])
        raise InputError(f"the Steklov weight must be positive, but at {where} it is not")
    return problem


def _interval(problem: Problem, between: Any, digits: int) -> tuple[Fraction, Fraction]:
    with arithmetic(64 + 2 * digits * BITS_PER_DIGIT) as ar:
        low, high = (
            fraction(ar.constant(number(end, "an end of between"))) for end in pair(between, "between")
        )
    if not low < high:
        raise InputError("between must be (low, high) with low < high")
    if high > 1e300 or weyl_count(problem, float(max(high, Fraction(-1e300)))) > MAX_EIGENVALUES:
        raise InputError(f"between reaches too high: the limit is about eigenvalue number {MAX_EIGENVALUES}")
    return max(low, Fraction(-1e300)), high


def _settled(
    request: Request, until: float, found: Iterator[list[Cluster]], executor: Executor | None
) -> Iterator[Settled]:
    """In rising order. Under a deadline, all get their first attempt before any gets a second."""
    step = _QUICK_BATCH if -request.goal.error <= _QUICK_DIGITS * BITS_PER_DIGIT else _SLOW_BATCH

    first, waiting = request._replace(seconds=math.inf if until == math.inf else -math.inf), list[Settled]()
    for clusters in found:
        pieces = [(first, clusters[k : k + step]) for k in range(0, len(clusters), step)]
        for settled in chained(executor, settle, pieces):
            if waiting or (settled.cause and until < math.inf):
                release_series(settled)
                waiting.append(settled)
            else:
                yield settled
    for settled in waiting:
        if settled.cause and (seconds := until - time.monotonic()) > 0:
            piece = request._replace(seconds=seconds), [settled.cluster], [settled]
            (settled,) = chained(executor, settle, [piece])
        yield settled


@public
def eigensolve(
    eq: Equation,
    domain: Domain,
    count: int = 6,
    *,
    between: tuple[ExprLike, ExprLike] | None = None,
    boundary: Condition | Sequence[Condition] = Dirichlet(0),
    digits: int = 12,
    max_functions: int | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
    executor: Executor | None = None,
    callback: Callable[[Any, Any], object] | None = None,
    _journal: Journal | None = None,
) -> Spectrum:
    """The first `count` eigenvalues Λ of -(div p grad + q) u = Λ weight u, or all in the closed interval `between`.

    `boundary` is one homogeneous condition, or a list with one for each side. If some are `Steklov`, Λ stands there
    and not in the equation. With `max_time`, in seconds, each
    eigenvalue gets one attempt first, and more only while there is time. No step takes more than `max_memory` bytes.
    An `executor` runs the independent pieces of the work.
    `callback(value, error)` is called for each eigenvalue as soon as it is settled.

    >>> from mpfp_symbolic import Equation, Rectangle, eigensolve
    >>> spectrum = eigensolve(Equation.laplace(), Rectangle((0, "pi"), (0, "pi")), 4)
    >>> [round(float(value), 10) for value in spectrum.values]
    [2.0, 5.0, 5.0, 8.0]
    """
    started = time.monotonic()
    digits, until, memory = checked_digits(digits), options.deadline(max_time), options.memory(max_memory)
    count, functions = (
        whole_number(count, "count", 1, MAX_EIGENVALUES),
        options.functions(max_functions, digits, _LEAST_FUNCTIONS),
    )
    options.require_executor(executor)
    problem = eigenvalue_problem(eq, domain, boundary, digits * BITS_PER_DIGIT)
    low, high = (-math.inf, math.inf) if between is None else _interval(problem, between, digits)
    wanted = count if between is None else math.inf
    expected = (
        count if between is None else weyl_count(problem, float(high)) - weyl_count(problem, float(low)) + 1
    )
    goal = Goal(
        max(-problem.bits, math.log2(problem.floor) + _ABOVE_FLOOR if problem.floor else -math.inf), functions
    )

    def needed(cluster: Cluster) -> bool:
        return (
            (_journal.number if _journal else 0) <= cluster.number < wanted
            and cluster.values[0] - cluster.gap / 2 <= high
            and cluster.values[-1] + cluster.gap / 2 >= low
        )

    found = (
        list(filter(needed, own))
        for own in stretches(problem, singularities(problem), wanted, float(low), float(high))
    )
    known, request = list(_journal.earlier if _journal else ()), Request(problem, goal, math.inf, memory)
    with budget.within(memory), Progress("eigensolve") as progress:

        def announce(functions: Sequence[Eigenfunction]) -> None:
            for u in functions if callback is not None else ():
                with progress.paused(), budget.within(math.inf), users_code():
                    callback(u.value, u._value_error)  # type: ignore[misc]

        announce(known)
        for settled in _settled(request, until, found, executor):
            own = [
                u
                for u in eigenfunctions(problem, verified(settled))
                if low - fraction(u._value_error) <= fraction(u.value) <= high + fraction(u._value_error)
            ][: count - len(known) if between is None else None]
            known += own
            with progress.paused():
                advise(time.monotonic() - started, settled.result.bits)
            if _journal is not None:
                so_far = Spectrum.of(eq, domain, problem.conditions, known, "")
                _journal.record(so_far, settled.cluster.number + len(settled.cluster.values))
            announce(own)
            progress.update(len(known) / expected, f"{len(known)} eigenvalues")
    message = ""
    if missed := [u for u in known if not u.converged]:
        worst = min(missed, key=lambda u: digits_of(u._value_error, u.value))
        message = (
            f"{digits_of(worst._value_error, worst.value)} of {digits} digits reached for the eigenvalue near "
            f"{float(worst.value):.6g} (error {bound(worst._value_error)}): {worst.message}"
        )
        warn(message, AccuracyWarning)
    return Spectrum.of(eq, domain, problem.conditions, known, message)
