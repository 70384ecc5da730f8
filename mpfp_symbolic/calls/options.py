"""The options that `solve` and `eigensolve` share, checked."""

from __future__ import annotations

import math
import time
from concurrent.futures import Executor
from typing import Any, NamedTuple

from ..errors import InputError
from ..limits import MAX_FUNCTIONS, checked_digits, whole_number
from ..numerics.budget import obtainable_memory
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT
from ..text.expressions import positive_number


class Options(NamedTuple):
    """The digits asked, and the budgets: functions in one cell, a deadline on the monotonic clock, and bytes."""

    digits: int
    max_functions: int
    deadline: float
    memory: float
    executor: Executor | None
    started: float

    @property
    def bits(self) -> float:
        return self.digits * BITS_PER_DIGIT

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started


def default_max_functions(digits: int) -> int:
    return min(2000 + 10 * digits, MAX_FUNCTIONS)


def checked_options(
    digits: Any, max_functions: Any, max_time: Any, max_memory: Any, executor: Any, fewest_functions: int = 1
) -> Options:
    """Check the options as a user gave them, and fill in the defaults."""
    started = time.monotonic()
    digits = checked_digits(digits)
    deadline = math.inf if max_time is None else started + float(positive_number(max_time, "max_time"))
    memory = (
        obtainable_memory() / 2 if max_memory is None else float(positive_number(max_memory, "max_memory"))
    )
    if max_functions is None:
        max_functions = default_max_functions(digits)
    max_functions = whole_number(max_functions, "max_functions", fewest_functions, MAX_FUNCTIONS)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
    return Options(digits, max_functions, deadline, memory, executor, started)
