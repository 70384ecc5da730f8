"""From a stored result to proved numbers, in mpmath's types. This is all that the rest of the package calls."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import mpmath
import sympy as sp
from flint import acb, arb, ctx
from mpmath import libmp

from ..errors import NotProvedError
from ..text.stored import number_of
from . import clusters, indices, solutions
from .claims import Problem, exact, unmixed
from .jobs import Runner, held, lent
from .region import Region
from .series import Unresolved, bits
from .shapes import Box
from .theorem import Check

_SPARE = 28  # bits that the series and their sums lose; too few would only make the bounds looser
_ROOM = 4  # further roundings of the sum that `error` covers, as far as the solver's own error says that they occur
_ABOVE_SAMPLES = 16  # times the sampled residual: a bound that small is not worth refining
_FEWEST = 32  # bits of a bound, however poor the result is
# the members of a result that do not state its problem
_FUNCTIONS = ("charts", "media", "terms", "functions")


@contextmanager
def _balls() -> Iterator[None]:
    with held():
        try:
            yield
        except Unresolved:
            raise NotProvedError("every constant and every side must have a finite enclosure") from None


def _number(value: arb) -> Any:
    """Convert a ball of radius 0 to an mpmath number."""
    if not value.is_finite():
        raise Unresolved
    return mpmath.mp.make_mpf(libmp.from_man_exp(*map(int, value.man_exp())))


def _ends(parts: Sequence[arb]) -> tuple[Any, Any]:
    """Return the ends of a real ball; or of two, the corners of a complex rectangle."""
    lower, upper = ([_number(end(part)) for part in parts] for end in (arb.lower, arb.upper))
    if len(parts) == 1:
        return lower[0], upper[0]
    return mpmath.mp.make_mpc((lower[0]._mpf_, lower[1]._mpf_)), mpmath.mp.make_mpc(
        (upper[0]._mpf_, upper[1]._mpf_)
    )


def _check(result: Any, entry: Any, region: Region | None = None) -> tuple[Check, arb, arb]:
    """Prepare the check of one stored function. Also return about its size, and the rounding of its sum in the solver.

    What the result says of its accuracy sets the precision. That decides how tight the bounds are, and nothing else.
    """
    problem = Problem(result, entry)
    ctx.prec = entry["bits"] + 256
    size, claimed = (exact(number_of(entry[name], 53)) for name in ("size", "error"))
    cancelled = math.ceil(entry["cancellation"])
    box = Box.around(problem.boundary)
    size = size if size > 0 else arb(1)
    value = abs(exact(number_of(entry.get("eigenvalue", "0"), 53)))
    if value > 0:
        claimed = claimed.min(size * exact(number_of(entry["eigenvalue_error"], 53)) / value)
    rounding = size * arb((1, cancelled - entry["working_bits"]))
    goal = claimed.min(size).max(rounding)
    if value > 0:  # an interval owes nothing to that rounding, and can be as narrow as the residual allows
        sampled = arb(10) ** max((height for _, height in entry["residual"]), default=0)
        goal = goal.min(size * (_ABOVE_SAMPLES * sampled).max(arb((1, -entry["working_bits"]))))
    goal = goal.mid()
    distance = max(bits(abs(box.center) / box.half), 0)
    ctx.prec = max(bits(size / goal), _FEWEST) + _SPARE + cancelled + distance
    return Check(problem, region, goal), size, rounding


class ProvedSolution:
    """A stored solution with the bounds of its parts. `error` adds room for the rounding of its values."""

    def __init__(self, result: Any, runner: Runner) -> None:
        self._result = result
        with _balls():
            check, size, rounding = _check(result, result["functions"][0])
            self._kept: Check | None = check
            self._bounds = solutions.errors(check, size, runner)
            error = abs(acb(*self._bounds)) + rounding
            error = error.max(check.goal.min(error + _ROOM * rounding))
            ctx.prec = 53
            self.error = _number(error.upper())

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": None}

    @contextmanager
    def _resumed(self) -> Iterator[Check]:
        with _balls():
            if self._kept is None:
                self._kept = _check(self._result, self._result["functions"][0])[0]
            ctx.prec = self._kept.bits
            yield self._kept

    def value(self, point: sp.Expr) -> tuple[Any, Any]:
        """Enclose the exact solution at a point."""
        with self._resumed() as check:
            return _ends(solutions.values(check, self._bounds, point))

    def integral(self, g: sp.Expr, runner: Runner) -> tuple[Any, Any]:
        """Enclose the integral of g times the exact solution."""
        with self._resumed() as check:
            return _ends(solutions.integrals(check, self._bounds, g, runner))


class ProvedSpectrum(NamedTuple):
    """An interval for each function; and their places, or else the fields of the `indices.Gap` that stayed open."""

    intervals: list[tuple[Any, Any]]
    places: tuple[int, ...] | None
    gap: tuple[Any, Any, int, float | None] | None = None


def _places(found: Sequence[indices.Cluster], first: int, entries: Sequence[Any]) -> tuple[int, ...]:
    """Number the functions. Any place in its cluster is right for one, so the stored guess is followed."""
    places: dict[int, int] = {}
    for cluster in found:
        numbers = cluster.numbers
        if numbers:
            start = min(
                max(entries[numbers[0]].get("index", 0), first), first + cluster.multiplicity - len(numbers)
            )
            places |= {number: start + k for k, number in enumerate(numbers)}
        first += cluster.multiplicity
    return tuple(places[number] for number in range(len(entries)))


def proved_spectrum(result: Any, runner: Runner, nearby: Callable[[], Any] = lambda: None) -> ProvedSpectrum:
    """Enclose and count the eigenvalues of a stored spectrum.

    If the count needs more functions, `nearby` is asked for a stored spectrum. They are guesses like the others.
    """
    entries = result["functions"]
    if not entries:
        return ProvedSpectrum([], ())
    with _balls():
        region = _check(result, unmixed(entries[0]))[0].region
        disks = clusters.disks_in(region)

        def members(stored: Any, are_own: bool) -> list[indices.Member]:
            found = []
            is_alone = len(stored["functions"]) == 1
            for number, entry in enumerate((iter if is_alone else runner.tracked)(stored["functions"])):
                check = _check(stored, unmixed(entry), region)[0]
                trial = clusters.trial(check, disks, runner if is_alone else runner._replace(tracked=iter))
                found.append(indices.member(region, disks, trial, number if are_own else None))
                finest[0] = max(finest[0], ctx.prec)
            ctx.prec = finest[0]
            return found

        def neighbours() -> list[indices.Member]:
            with lent():
                stored = nearby()
            try:
                return (
                    []
                    if stored is None
                    else members(result | {name: stored[name] for name in _FUNCTIONS}, False)
                )
            except NotProvedError:
                return []

        finest = [ctx.prec]
        found, first = indices.placed(region, disks, members(result, True), neighbours)
        balls = {number: cluster.ball for cluster in found for number in cluster.numbers}
        intervals = [_ends([balls[number]]) for number in range(len(entries))]
        if isinstance(first, indices.Gap):
            low = None if first.low is None else _number(first.low)
            return ProvedSpectrum(intervals, None, (low, _number(first.high), first.known, first.most))
        return ProvedSpectrum(intervals, _places(found, first, entries))
