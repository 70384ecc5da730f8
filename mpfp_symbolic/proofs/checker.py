"""From a stored result to proved numbers. The precision of python-flint is left to the caller to restore."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import mpmath
from flint import arb, ctx
from mpmath import libmp

from ..results.storage.values import number_of
from .claims import Problem, exact, unmixed
from .series import bits
from .shapes import Box
from .theorem import Check, Tracker

_SPARE = 28  # bits that the series and their sums lose
_FEWEST = 32  # bits of a bound, however poor the result is


def _number(value: arb) -> Any:
    """Of an exact ball."""
    return mpmath.mp.make_mpf(libmp.from_man_exp(*map(int, value.man_exp())))


def _check(result: Any, entry: Any, tracker: Tracker) -> tuple[Check, arb]:
    """And about the rounding of the sum at the solver's precision.

    What the result says of its own accuracy sets the precision. It decides how tight the bounds are, and nothing else.
    """
    problem, ctx.prec = Problem(result, entry), entry["bits"] + 256
    size, claimed = (exact(number_of(entry[name], 53)) for name in ("size", "error"))
    cancelled, box = math.ceil(entry["cancellation"]), Box.around(problem.boundary())
    size = size if size > 0 else arb(1)
    if "eigenvalue" in entry and (value := abs(exact(number_of(entry["eigenvalue"], 53)))) > 0:
        claimed = claimed.min(size * exact(number_of(entry["eigenvalue_error"], 53)) / value)
    rounding = size * arb((1, cancelled - entry["working_bits"]))
    goal = claimed.min(size).max(rounding).mid()
    distance = max(bits(abs(box.center) / box.half), 0)
    ctx.prec = max(bits(size / goal), _FEWEST) + _SPARE + cancelled + distance
    return Check(problem, goal, tracker), rounding


def error_of(result: Any, tracker: Tracker) -> Any:
    """A bound for the exact sum, with room on top for the rounding of its values."""
    check, rounding = _check(result, result["functions"][0], tracker)
    error = check.solution() + rounding
    ctx.prec = 53
    return _number(error.upper())


def intervals_of(result: Any, values: Sequence[Any], tracker: Tracker) -> list[tuple[Any, Any]]:
    """Each holds an eigenvalue, and the value that was given for it."""
    intervals = []
    for entry, value in tracker(list(zip(result["functions"], values, strict=True))):
        ball = _check(result, unmixed(entry), tracker if len(values) == 1 else iter)[0].eigenvalue()
        intervals.append((min(_number(ball.lower()), value), max(_number(ball.upper()), value)))
    return intervals
