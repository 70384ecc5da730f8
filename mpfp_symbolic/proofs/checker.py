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

_SPARE = 28  # bits that the series and their sums lose; too few would only make the bounds looser
_FEWEST = 32  # bits of a bound, however poor the result is


def _number(value: arb) -> Any:
    """Convert a ball of radius 0 to an mpmath number."""
    return mpmath.mp.make_mpf(libmp.from_man_exp(*map(int, value.man_exp())))


def _check(result: Any, entry: Any, tracker: Tracker) -> tuple[Check, arb]:
    """Prepare the check of one stored function. Also return about the rounding of its sum at the solver's precision.

    What the result says of its accuracy sets the precision. That decides how tight the bounds are, and nothing else.
    """
    problem = Problem(result, entry)
    ctx.prec = entry["bits"] + 256
    size, claimed = (exact(number_of(entry[name], 53)) for name in ("size", "error"))
    cancelled = math.ceil(entry["cancellation"])
    box = Box.around(problem.boundary())
    size = size if size > 0 else arb(1)
    value = abs(exact(number_of(entry.get("eigenvalue", "0"), 53)))
    if value > 0:
        claimed = claimed.min(size * exact(number_of(entry["eigenvalue_error"], 53)) / value)
    rounding = size * arb((1, cancelled - entry["working_bits"]))
    goal = claimed.min(size).max(rounding).mid()
    distance = max(bits(abs(box.center) / box.half), 0)
    ctx.prec = max(bits(size / goal), _FEWEST) + _SPARE + cancelled + distance
    return Check(problem, goal, tracker), rounding


def error_of(result: Any, tracker: Tracker) -> Any:
    """Bound the error of a stored solution: that of its exact sum, with room for the rounding of its values."""
    check, rounding = _check(result, result["functions"][0], tracker)
    error = check.solution() + rounding
    ctx.prec = 53
    return _number(error.upper())


def intervals_of(result: Any, values: Sequence[Any], tracker: Tracker) -> list[tuple[Any, Any]]:
    """Enclose an eigenvalue for each stored function, in an interval that also holds the value given for it."""
    intervals = []
    for entry, value in tracker(list(zip(result["functions"], values, strict=True))):
        ball = _check(result, unmixed(entry), tracker if len(values) == 1 else iter)[0].eigenvalue()
        intervals.append((min(_number(ball.lower()), value), max(_number(ball.upper()), value)))
    return intervals
