"""The function `eigensolve`: check the arguments, settle each cluster of eigenvalues, and build the `Spectrum`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..bridge import paper_basis
from ..display.advice import advise
from ..display.progress import Progress
from ..errors import AccuracyWarning, InputError, public, users_code, warn
from ..geometry.domain import Domain
from ..limits import MAX_EIGENVALUES, whole_number
from ..numerics import budget
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT
from ..numerics.numbers.conversion import fraction
from ..numerics.numbers.decimals import bound, digits_of
from ..numerics.numbers.precision import arithmetic
from ..problems.conditions import Condition, Dirichlet, Robin
from ..problems.equation import Equation
from ..problems.problem import Problem
from ..results.solution import Eigenfunction
from ..results.spectrum import Spectrum, eigenfunctions
from ..results.verification import verified_cluster
from ..solver.cells.cell import Setting
from ..solver.eigen.batches import Request, Settled, settle_all
from ..solver.eigen.guesses import Cluster, stretches
from ..solver.eigen.scales import weyl_count
from ..solver.fit.rule import Goal
from ..text.expressions import ExprLike, number, pair
from .journal import Journal
from .options import Options, checked_options

LEAST_FUNCTIONS = 9  # of a budget; with fewer, the members of a cluster cannot be told apart
# bits above the noise of the input, at which a fit is content; its residual falls no further
_ABOVE_FLOOR = 2


def eigenvalue_problem(eq: Equation, domain: Domain, boundary: object, bits: float) -> Problem:
    """State an eigenvalue problem, and refuse one that is not homogeneous and self-adjoint."""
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
    """Read the argument `between` as two fractions."""
    with arithmetic(64 + 2 * digits * BITS_PER_DIGIT) as ar:
        low, high = (
            fraction(ar.constant(number(end, "an end of between"))) for end in pair(between, "between")
        )
    if not low < high:
        raise InputError("between must be (low, high) with low < high")
    if high > 1e300 or weyl_count(problem, float(max(high, Fraction(-1e300)))) > MAX_EIGENVALUES:
        raise InputError(f"between reaches too high: the limit is about eigenvalue number {MAX_EIGENVALUES}")
    return max(low, Fraction(-1e300)), high


@public
@dataclass(frozen=True)
class Search:
    """The eigenvalues that are wanted: the first `count`, or if that is infinite, all from `low` to `high`."""

    problem: Problem
    options: Options
    count: float
    low: Fraction | float = -math.inf
    high: Fraction | float = math.inf

    @classmethod
    def of(
        cls, eq: Equation, domain: Domain, count: Any, between: Any, boundary: Any, options: Options
    ) -> Search:
        """Check the arguments of `eigensolve`."""
        count = whole_number(count, "count", 1, MAX_EIGENVALUES)
        problem = eigenvalue_problem(eq, domain, boundary, options.bits)
        if between is None:
            return cls(problem, options, count)
        return cls(problem, options, math.inf, *_interval(problem, between, options.digits))

    @property
    def expected_count(self) -> float:
        if self.count < math.inf:
            return self.count
        return weyl_count(self.problem, float(self.high)) - weyl_count(self.problem, float(self.low)) + 1

    def _may_hold_wanted(self, cluster: Cluster, first_number: int) -> bool:
        reaches_interval = (
            cluster.values[0] - cluster.gap / 2 <= self.high
            and cluster.values[-1] + cluster.gap / 2 >= self.low
        )
        return first_number <= cluster.number < self.count and reaches_interval

    def is_in_interval(self, u: Eigenfunction) -> bool:
        """Whether the eigenvalue may lie in the interval, for all that its error tells."""
        error = fraction(u.value_error)
        return self.low - error <= fraction(u.value) <= self.high + error

    def clusters(self, first_number: int) -> Iterator[Settled]:
        """Settle the clusters from that of the eigenvalue with this number on, and yield them in rising order."""
        problem = self.problem
        setting = Setting(problem, paper_basis)
        goal = Goal(max(-problem.bits, problem.log2_floor + _ABOVE_FLOOR), self.options.max_functions)
        guessed = stretches(problem, setting.singularities, self.count, float(self.low), float(self.high))
        wanted = (
            [cluster for cluster in stretch if self._may_hold_wanted(cluster, first_number)]
            for stretch in guessed
        )
        request = Request(setting, goal, math.inf, self.options.memory)
        return settle_all(request, self.options.deadline, wanted, self.options.executor)

    def spectrum(self, functions: Sequence[Eigenfunction], message: str = "") -> Spectrum:
        problem = self.problem
        return Spectrum(
            problem.given_equation, problem.given_domain, problem.conditions, tuple(functions), message
        )


def _shortfall(functions: Sequence[Eigenfunction], digits: int) -> str:
    """Word the message about the eigenvalue that has the fewest digits; it is empty if all have enough."""
    missed = [u for u in functions if not u.converged]
    if not missed:
        return ""
    worst = min(missed, key=lambda u: digits_of(u.value_error, u.value))
    return (
        f"{digits_of(worst.value_error, worst.value)} of {digits} digits reached for the eigenvalue near "
        f"{float(worst.value):.6g} (error {bound(worst.value_error)}): {worst.message}"
    )


@public
def run_search(
    search: Search, callback: Callable[[Any, Any], object] | None, journal: Journal | None = None
) -> Spectrum:
    """Find the eigenvalues. A `journal` supplies those of an interrupted run, and is told of each new one."""
    known = list(journal.earlier) if journal else []
    with budget.within(search.options.memory), Progress("eigensolve") as progress:

        def announce(functions: Sequence[Eigenfunction]) -> None:
            if callback is not None:
                for u in functions:
                    with progress.paused(), budget.within(math.inf), users_code():
                        callback(u.value, u.value_error)

        announce(known)
        for settled in search.clusters(journal.number if journal else 0):
            new = list(filter(search.is_in_interval, eigenfunctions(verified_cluster(settled))))
            if search.count < math.inf:
                new = new[: int(search.count) - len(known)]
            known += new
            with progress.paused():
                advise(search.options.elapsed, settled.result.bits)
            if journal is not None:
                journal.record(search.spectrum(known), settled.cluster.number + len(settled.cluster.values))
            announce(new)
            progress.update(len(known) / search.expected_count, f"{len(known)} eigenvalues")
    message = _shortfall(known, search.options.digits)
    if message:
        warn(message, AccuracyWarning)
    return search.spectrum(known, message)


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
) -> Spectrum:
    """Find eigenvalues Λ of -(div p grad + q) u = Λ weight u, to any number of digits.

    >>> from mpfp_symbolic import Equation, Rectangle, eigensolve
    >>> spectrum = eigensolve(Equation.laplace(), Rectangle((0, "pi"), (0, "pi")), 4)
    >>> [round(float(value), 10) for value in spectrum.values]
    [2.0, 5.0, 5.0, 8.0]

    Args:
        eq: An `Equation` with a positive p and no source.
        domain: A `Domain`, as for `solve`.
        count: How many eigenvalues to find, from the lowest on.
        between: (low, high), to find all in that closed interval instead.
        boundary: A homogeneous condition, or a list with one for each side. If some are `Steklov`, Λ stands there
            and not in the equation.
        digits: The significant digits of each eigenvalue.
        max_functions: Stop adapting before one patch has more functions than this.
        max_time: Seconds. Each eigenvalue gets one attempt first, and more only while there is time.
        max_memory: Start no step that needs more bytes. By default it is half of what the process can get.
        executor: A `concurrent.futures.Executor` that runs the independent pieces of the work.
        callback: `callback(value, error)` is called for each eigenvalue as soon as it is settled.

    Returns:
        A `Spectrum`, with `values`, `errors` and `functions`. If digits were missed, its `converged` is false and
        an `AccuracyWarning` says why.
    """
    options = checked_options(digits, max_functions, max_time, max_memory, executor, LEAST_FUNCTIONS)
    return run_search(Search.of(eq, domain, count, between, boundary, options), callback)
