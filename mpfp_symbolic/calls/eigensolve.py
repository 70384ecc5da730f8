"""The function `eigensolve`: check the arguments, settle each cluster of eigenvalues, and build the `Spectrum`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..bridge import paper_basis
from ..display.advice import advise
from ..display.progress import Progress
from ..errors import AccuracyWarning, InputError, public, users_code, warn
from ..geometry.domain import Domain
from ..geometry.plane import Plane
from ..limits import MAX_EIGENVALUES, whole_number
from ..numerics import budget
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT
from ..numerics.numbers.conversion import fraction
from ..numerics.numbers.decimals import bound, digits_of
from ..numerics.numbers.precision import arithmetic
from ..numerics.numbers.rationals import Rational, as_float, rational
from ..problems.conditions import Condition, Dirichlet, Periodic, Robin
from ..problems.equation import Equation
from ..problems.infinity import Layer, closure_of
from ..problems.problem import Problem
from ..results.solution import Eigenfunction
from ..results.spectrum import UNSETTLED, Spectrum, eigenfunctions
from ..results.verification import verified_cluster
from ..solver.cells.cell import Setting
from ..solver.eigen.batches import Request, Settled, settle_all
from ..solver.eigen.bound_states import Found, Wanted, bound_states
from ..solver.eigen.guesses import Cluster, nearest, stretches
from ..solver.eigen.nonnormal import survey
from ..solver.eigen.scales import weyl_count
from ..solver.fit.rule import Goal
from ..text.expressions import ExprLike, number, pair
from .journal import Journal
from .options import Options, checked_options

LEAST_FUNCTIONS = 9  # of a budget; with fewer, the members of a cluster cannot be told apart
# bits above the noise of the input, at which a fit is content; its residual falls no further
_ABOVE_FLOOR = 2
# for guesses outside a body; the lowest multipole then misses by e^-12
_STEKLOV_LAYER = Layer(6.0, is_free=True)


def eigenvalue_problem(eq: Equation, domain: Domain, boundary: object, bits: float) -> Problem:
    """State an eigenvalue problem, and refuse one that is not homogeneous or has no lowest eigenvalue."""
    problem = Problem(eq, domain, boundary, True, bits)
    if problem.has_source:
        raise InputError("an eigenvalue problem has no source")
    if any(isinstance(side, Robin) and side.g != 0 for side in problem.conditions):
        raise InputError("the conditions of an eigenvalue problem must be homogeneous, such as Dirichlet(0)")
    if any(isinstance(side, Periodic) and any(side.slope) for side in problem.conditions):
        raise InputError(
            "the conditions of an eigenvalue problem must be homogeneous, so a period has no slope"
        )
    if problem.sign < 0 or (problem.p.real < 0).any():
        raise InputError(
            "p must be positive in an eigenvalue problem, or have no negative real part; change the signs of p and q"
        )
    if not problem.is_steklov and not problem.w.any():
        raise InputError("the weight must be positive somewhere, but it is zero in the whole domain")
    rates = problem.rates
    if np.iscomplexobj(rates.weights) or not (rates.weights > 0).all():
        where = domain.outline.place(rates.points[np.nan_to_num(rates.weights.real, nan=-np.inf).argmin()])
        raise InputError(f"the Steklov weight must be positive, but at {where} it is not")
    if problem.closure is not None and problem.is_steklov:
        if problem.radiates:
            raise InputError(
                "Steklov's problem on an unbounded domain needs a q that is not positive far out"
            )
        return problem.with_closure(replace(problem.closure, layer=_STEKLOV_LAYER))
    return problem


def _for_target(problem: Problem, target: complex) -> Problem:
    """Return the problem of the resonances, if the target lies where no state is bound; and else the same problem."""
    closure = problem.closure
    if closure is None or problem.is_steklov or closure.threshold == math.inf:
        return problem
    if not (target.real > closure.threshold or (target.imag < 0 and problem.is_self_adjoint)):
        return problem
    plane = problem.given_domain.stated
    assert isinstance(plane, Plane)
    # The functions of resonances grow outwards, so the tails of the coefficients count for more.
    growth = max(-closure.wavenumber(target).imag, math.ulp(1)) if closure.well is None else 1.0
    closure = closure_of(problem.given_equation, plane, True, problem.bits, growth)
    return problem.with_closure(closure.absorbing(target))


def _interval(problem: Problem, between: Any, digits: int) -> tuple[Fraction, Fraction]:
    """Read the argument `between` as two fractions."""
    if not problem.is_self_adjoint:
        raise InputError("between needs real eigenvalues, and this problem is not self-adjoint; use near")
    with arithmetic(64 + 2 * digits * BITS_PER_DIGIT) as ar:
        low, high = (
            fraction(ar.constant(number(end, "an end of between"))) for end in pair(between, "between")
        )
    if not low < high:
        raise InputError("between must be (low, high) with low < high")
    if high > 1e300 or weyl_count(problem, float(max(high, Fraction(-1e300)))) > MAX_EIGENVALUES:
        raise InputError(f"between reaches too high: the limit is about eigenvalue number {MAX_EIGENVALUES}")
    return max(low, Fraction(-1e300)), high


def _target(problem: Problem, near: Any, digits: int) -> Rational:
    """Read the argument `near`."""
    with arithmetic(64 + 2 * digits * BITS_PER_DIGIT) as ar:
        target = rational(ar.constant(number(near, "near", real=False)))
    size = target.real if problem.is_self_adjoint else abs(target)
    if abs(target) > 1e300 or weyl_count(problem, float(size)) > MAX_EIGENVALUES:
        raise InputError(f"near is too far out: the limit is about eigenvalue number {MAX_EIGENVALUES}")
    return target


def _in_order(functions: Sequence[Eigenfunction]) -> list[Eigenfunction]:
    """Sort by the real parts of the eigenvalues; and where those agree within their errors, by the imaginary parts."""
    columns: list[list[Eigenfunction]] = []
    for u in sorted(functions, key=lambda u: u.value.real):
        last = columns[-1][-1] if columns else None
        if last is None or fraction(u.value.real) - fraction(last.value.real) > fraction(
            u.value_error + last.value_error
        ):
            columns.append([])
        columns[-1].append(u)
    return [u for column in columns for u in sorted(column, key=lambda u: u.value.imag)]


@public
@dataclass(frozen=True)
class Search:
    """The eigenvalues that are wanted: the first `count`, or so many that are nearest to `near`.

    If the count is infinite, they are all from `low` to `high`.
    """

    problem: Problem
    options: Options
    count: float
    low: Fraction | float = -math.inf
    high: Fraction | float = math.inf
    near: Rational | None = None

    @classmethod
    def of(
        cls,
        eq: Equation,
        domain: Domain,
        count: Any,
        between: Any,
        near: Any,
        boundary: Any,
        options: Options,
    ) -> Search:
        """Check the arguments of `eigensolve`."""
        count = whole_number(count, "count", 1, MAX_EIGENVALUES)
        problem = eigenvalue_problem(eq, domain, boundary, options.bits)
        if near is not None:
            if between is not None:
                raise InputError("give between or near, not both")
            target = _target(problem, near, options.digits)
            return cls(_for_target(problem, complex(target)), options, count, near=target)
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
        return self.low - error <= fraction(u.value.real) <= self.high + error

    @property
    def is_in_rising_order(self) -> bool:
        """Whether each eigenvalue is known to be wanted, and to be the next, as soon as it is settled."""
        return self.near is None and self.problem.is_self_adjoint

    def chosen(self, functions: Sequence[Eigenfunction]) -> list[Eigenfunction]:
        """Take those that are wanted from the functions of all clusters, and put them in order."""
        ordered = _in_order(functions)
        near = self.near
        if near is not None:
            ordered.sort(key=lambda u: abs(rational(u.value) - near))
        return _in_order(ordered[: int(self.count)])

    def _bound_states(self) -> Found:
        def guess(boxed: Problem) -> tuple[list[Cluster], str]:
            found, note = replace(self, problem=boxed).guesses(Setting(boxed, paper_basis), 0)
            return [cluster for stretch in found for cluster in stretch], note

        near = None if self.near is None else float(self.near.real)
        return bound_states(self.problem, Wanted(self.count, float(self.high), near), guess)

    def prepared(self, first_number: int) -> tuple[Setting, Iterable[Sequence[Cluster]], str]:
        """Return the setting of the fits, and `guesses`. Those of bound states decide where the domain is closed."""
        problem = self.problem
        if problem.closure is None or problem.radiates or problem.is_steklov:
            setting = Setting(problem, paper_basis)
            return setting, *self.guesses(setting, first_number)
        problem, clusters, note, is_complete = self._bound_states()
        if self.near is not None:
            distances = [np.abs(cluster.values - complex(self.near)) for cluster in clusters]
            reach = np.sort(np.concatenate([[0], *distances]))[: int(self.count) + 1][-1]
            clusters = [c for c, part in zip(clusters, distances) if part.min() <= reach + c.gap / 8]
        elif problem.is_self_adjoint:
            clusters = [cluster for cluster in clusters if self._may_hold_wanted(cluster, first_number)]
        return Setting(problem, paper_basis), [clusters], note if is_complete else f"{UNSETTLED}: {note}"

    def guesses(self, setting: Setting, first_number: int) -> tuple[Iterable[Sequence[Cluster]], str]:
        """Return stretches of clusters, from that with this number on; and any note on what their count checks."""
        problem = self.problem
        found = setting.singularities
        if not problem.is_self_adjoint:
            near = None if self.near is None else complex(self.near)
            clusters, note = survey(problem, found, int(self.count), near)
            return [clusters], note
        if self.near is not None:
            return [nearest(problem, found, int(self.count), float(self.near.real))], ""
        guessed = stretches(problem, found, self.count, float(self.low), float(self.high))
        return ([c for c in stretch if self._may_hold_wanted(c, first_number)] for stretch in guessed), ""

    def settled(self, setting: Setting, guesses: Iterable[Sequence[Cluster]]) -> Iterator[Settled]:
        """Settle these clusters, and yield them in turn."""
        problem = setting.problem
        goal = Goal(max(-problem.bits, problem.log2_floor + _ABOVE_FLOOR), self.options.max_functions)
        request = Request(setting, goal, math.inf, self.options.memory)
        return settle_all(request, self.options.deadline, guesses, self.options.executor)

    def spectrum(self, functions: Sequence[Eigenfunction], message: str = "") -> Spectrum:
        problem = self.problem
        return Spectrum(
            problem.given_equation, problem.given_domain.stated, problem.conditions, tuple(functions), message
        )


def _shortfall(functions: Sequence[Eigenfunction], digits: int) -> str:
    """Word the message about the eigenvalue that has the fewest digits; it is empty if all have enough."""
    missed = [u for u in functions if not u.converged]
    if not missed:
        return ""
    worst = min(missed, key=lambda u: digits_of(u.value_error, u.value))
    return (
        f"{digits_of(worst.value_error, worst.value)} of {digits} digits reached for the eigenvalue near "
        f"{as_float(rational(worst.value)):.6g} (error {bound(worst.value_error)}): {worst.message}"
    )


@public
def run_search(
    search: Search, callback: Callable[[Any, Any], object] | None, journal: Journal | None = None
) -> Spectrum:
    """Find the eigenvalues. A `journal` supplies those of an interrupted run, and is told of each new one.

    Those that do not come in rising order are chosen, sorted and announced when all are settled.
    """
    journal = journal if search.is_in_rising_order else None
    known = list(journal.earlier) if journal else []
    with budget.within(search.options.memory), Progress("eigensolve") as progress:

        def announce(functions: Sequence[Eigenfunction]) -> None:
            if callback is not None:
                for u in functions:
                    with progress.paused(), budget.within(math.inf), users_code():
                        callback(u.value, u.value_error)

        announce(known)
        setting, guesses, note = search.prepared(journal.number if journal else 0)
        for settled in search.settled(setting, guesses):
            new = list(filter(search.is_in_interval, eigenfunctions(verified_cluster(settled))))
            if search.count < math.inf and search.is_in_rising_order:
                new = new[: int(search.count) - len(known)]
            known += new
            with progress.paused():
                advise(search.options.elapsed, settled.result.bits)
            if journal is not None:
                journal.record(search.spectrum(known), settled.cluster.number + len(settled.cluster.values))
            if search.is_in_rising_order:
                announce(new)
            progress.update(len(known) / search.expected_count, f"{len(known)} eigenvalues")
        if not search.is_in_rising_order:
            known = search.chosen(known)
            announce(known)
    message = _shortfall(known, search.options.digits)
    if message or note.startswith(UNSETTLED):
        warn(message or note, AccuracyWarning)
    return search.spectrum(known, ". ".join(filter(None, (message, note))))


@public
def eigensolve(
    eq: Equation,
    domain: Domain,
    count: int = 6,
    *,
    between: tuple[ExprLike, ExprLike] | None = None,
    near: ExprLike | None = None,
    boundary: Condition | Sequence[Condition] = Dirichlet(0),
    digits: int = 12,
    max_functions: int | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
    executor: Executor | None = None,
    callback: Callable[[Any, Any], object] | None = None,
) -> Spectrum:
    """Find eigenvalues Λ of -(div p grad - velocity · grad + q) u = Λ weight u, to any number of digits.

    >>> from mpfp_symbolic import Equation, Rectangle, eigensolve
    >>> spectrum = eigensolve(Equation.laplace(), Rectangle((0, "pi"), (0, "pi")), 4)
    >>> [round(float(value), 10) for value in spectrum.values]
    [2.0, 5.0, 5.0, 8.0]

    Args:
        eq: An `Equation` with no source. Its p must be positive, or have no negative real part.
        domain: A `Domain`, as for `solve`.
        count: How many eigenvalues to find, from the lowest real part on.
        between: (low, high), to find all in that closed interval instead. The problem must be self-adjoint.
        near: A real or complex number, to find the `count` eigenvalues that are nearest to it instead. On an unbounded
            domain, one above the start of the continuous spectrum or below the real axis finds resonances.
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
        an `AccuracyWarning` says why. If the problem is not self-adjoint, its `message` says what the count checked.
        On an unbounded domain it holds only the bound states that exist, and its `message` says if those are fewer.
    """
    options = checked_options(digits, max_functions, max_time, max_memory, executor, LEAST_FUNCTIONS)
    return run_search(Search.of(eq, domain, count, between, near, boundary, options), callback)
