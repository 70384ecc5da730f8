"""The options that `solve` and `eigensolve` share."""

from __future__ import annotations

import math
import time
from typing import Any

from ..errors import InputError
from ..limits import MAX_FUNCTIONS, whole_number
from ..numerics.budget import obtainable_memory
from ..text.expressions import positive_number


def functions(max_functions: Any, digits: int, least: int = 1) -> int:
    if max_functions is None:
        return min(2000 + 10 * digits, MAX_FUNCTIONS)
    return whole_number(max_functions, "max_functions", least, MAX_FUNCTIONS)


def deadline(max_time: Any) -> float:
    return math.inf if max_time is None else time.monotonic() + float(positive_number(max_time, "max_time"))


def memory(max_memory: Any) -> float:
    return obtainable_memory() / 2 if max_memory is None else float(positive_number(max_memory, "max_memory"))


def require_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
