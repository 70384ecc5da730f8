"""`eigensolve`."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ...display.numbers import bound, digits_of
from ...display.progress import Progress
from ...equation import Equation
from ...errors import AccuracyWarning, InputError
from ...geometry.domain import Domain
from ...limits import MAX_EIGENVALUES, MAX_FUNCTIONS, checked_digits, whole_number
from ...numerics.arithmetic import BITS_PER_DIGIT, arithmetic, export, fraction
from ...text.expressions import ExprLike, number, pair
from ..boundary_value import DOUBLE_DATA, deadline, default_functions, floor_cause
from ..conditions import Dirichlet, Robin
from ..problem import Problem, set_up
from .polish import Eigenspace, Request, polish, polish_all
from .scan import Group, weyl_count
from .search import Mapper, Search, spectrum_floor
from .spectrum import Spectrum, as_number

_QUICK_BATCH, _SLOW_BATCH = 10, 3  # groups in one piece of work, within and beyond float64
_QUICK_DIGITS = 13


def eigenvalue_problem(eq: Equation, domain: Domain, boundary: object) -> tuple[Problem, tuple[Robin, ...]]:
    problem, sides = set_up(eq, domain, boundary, spectral=True)
    if eq.source != 0:
        raise InputError("an eigenvalue problem has no source")
    if any(side.g != 0 for side in sides):
        raise InputError("the conditions of an eigenvalue problem must be homogeneous, such as Dirichlet(0)")
    if problem.p.min() < 0:
        raise InputError("p must be positive in an eigenvalue problem; change the signs of p and q")
    if np.iscomplexobj(problem.ratios):
        raise InputError("a and b must be real in an eigenvalue problem")
    return problem, sides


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


def _mapper(executor: Executor | None) -> Mapper:
    if executor is None:
        return map
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")

    def mapped(function: Callable[..., Any], *columns: Sequence[Any]) -> Iterator[Any]:
        futures = [executor.submit(function, *arguments) for arguments in zip(*columns)]
        try:
            for future in futures:
                yield future.result()
        finally:
            for future in futures:
                if not future.done():
                    future.cancel()

    return mapped


def _polished(
    request: Request, groups: list[Group], digits: int, executor: Executor | None
) -> Iterator[list[Eigenspace]]:
    """The batches do not depend on the executor, so neither do the results."""
    step = _QUICK_BATCH if digits <= _QUICK_DIGITS else _SLOW_BATCH
    batches = [groups[k : k + step] for k in range(0, len(groups), step)]
    for batch in _mapper(executor)(partial(polish if executor is None else polish_all, request), batches):
        yield from batch


def _checked(space: Eigenspace, group: Group, neighbours: Sequence[Group], request: Request) -> Eigenspace:
    """With what the iteration cannot see: inexact input, and a jump to another eigenvalue."""
    problem = request.problem
    floor = (
        DOUBLE_DATA * 2**problem.domain.guard * problem.only_doubles
        + 16 * problem.domain.gap / problem.domain.size
    )
    if floor:
        error = space.error + floor * abs(float(space.value) - request.bottom)
        missed = space.converged and floor > 2.0**request.target
        space = (
            replace(space, error=error, converged=False, cause=floor_cause(problem.domain))
            if missed
            else replace(space, error=error)
        )
    moved = abs(float(space.value - group.value))
    if moved > 2 * group.spread and any(
        abs(float(space.value - other.value)) + space.error < moved - group.spread for other in neighbours
    ):
        error = space.error + moved + 4 * group.spread
        return replace(
            space,
            error=error,
            converged=False,
            cause="the scan did not tell this eigenvalue from its neighbour",
        )
    return space


def eigensolve(
    eq: Equation,
    domain: Domain,
    count: int = 6,
    *,
    between: tuple[ExprLike, ExprLike] | None = None,
    boundary: Robin | Sequence[Robin] = Dirichlet(0),
    digits: int = 12,
    max_functions: int | None = None,
    max_time: float | None = None,
    executor: Executor | None = None,
    callback: Callable[[Any, Any], object] | None = None,
) -> Spectrum:
    """The first `count` eigenvalues Λ of -(div p grad + q) u = Λ u, or all those in the closed interval `between`.

    `boundary` is one homogeneous condition, or a list with one for each side. After `max_time` seconds, each
    remaining eigenvalue gets only one attempt. An `executor` runs the independent pieces of the work.
    `callback(value, error)` is called for each eigenvalue as soon as it is settled.

    >>> from mpfp_symbolic import Equation, Rectangle, eigensolve
    >>> spectrum = eigensolve(Equation.laplace(), Rectangle((0, "pi"), (0, "pi")), 4)
    >>> [round(float(value), 10) for value in spectrum.values]
    [2.0, 5.0, 5.0, 8.0]
    """
    digits, until = checked_digits(digits), deadline(max_time)
    count = whole_number(count, "count", 1, MAX_EIGENVALUES)
    budget = (
        default_functions(digits)
        if max_functions is None
        else whole_number(max_functions, "max_functions", 9, MAX_FUNCTIONS)
    )
    problem, sides = eigenvalue_problem(eq, domain, boundary)
    low, high = (-math.inf, math.inf) if between is None else _interval(problem, between, digits)
    wanted, floor = count if between is None else math.inf, spectrum_floor(problem)
    expected = (
        min(wanted, weyl_count(problem, float(high)) - weyl_count(problem, float(low)) + 1)
        if between
        else count
    )
    spaces: list[Eigenspace] = []
    values: list[Any] = []
    doubts, seen = [], []
    with Progress("eigensolve") as progress:
        for groups, doubt in Search(problem, floor, _mapper(executor)).stretches(
            wanted, float(low), float(high)
        ):
            doubts += [doubt] * bool(doubt)
            seen += [float(group.value) for group in groups]
            before = np.cumsum([len(values), *(group.size for group in groups)])
            needed = [
                g
                for g, k in zip(groups, before)
                if k < wanted
                and low - 8 * g.spread - g.unit / 100 <= g.value <= high + 8 * g.spread + g.unit / 100
            ]
            request = Request(problem, -digits * BITS_PER_DIGIT, floor, budget, until - time.monotonic())
            for group, found in zip(needed, _polished(request, needed, digits, executor)):
                for space in (_checked(space, group, groups, request) for space in found):
                    if len(values) >= wanted or not low - fraction(
                        space.error
                    ) <= space.value <= high + fraction(space.error):
                        continue
                    spaces.append(space)
                    for _ in range(int(min(space.size, wanted - len(values)))):
                        values.append(as_number(space.value))
                        if callback is not None:
                            with progress.paused():
                                callback(values[-1], export(space.error))
                progress.update(len(values) / expected, f"{len(values)} eigenvalues")
    message = _message(spaces, doubts, digits)
    if message:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return Spectrum.of(problem, eq, sides, spaces, len(values), seen, message)


def _message(spaces: Sequence[Eigenspace], doubts: Sequence[str], digits: int) -> str:
    parts = [f"eigenvalues may be missing or misnumbered: {doubt}" for doubt in doubts[:1]]
    if missed := [space for space in spaces if not space.converged]:
        worst = min(missed, key=lambda space: digits_of(space.error, space.value))
        parts.append(
            f"{digits_of(worst.error, worst.value)} of {digits} digits reached for the eigenvalue near "
            f"{float(worst.value):.6g} (error {bound(worst.error)}): {worst.cause}"
        )
    return "; ".join(parts)
