"""Independent pieces of work: here, in threads, or on a user's executor. The results are the same."""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from . import budget
from .numbers.arithmetic import Arithmetic
from .numbers.words import Words

T = TypeVar("T")

_MOST_THREADS = 4  # a quarter of the work holds the interpreter's lock, so more would only wait
_THREADED_BITS = 96  # below them the arrays are so short that threads gain nothing


def _thread_count() -> int:
    """Count one for each core that this process may use, unless OMP_NUM_THREADS asks for fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, _MOST_THREADS, int(asked) if asked.isdecimal() else cores)


@contextmanager
def threads_for(ar: Arithmetic, pieces: int) -> Iterator[Executor | None]:
    """Provide threads for so many pieces of work where they pay, which is in the compiled loops; else None."""
    count = min(_thread_count(), pieces)
    if not isinstance(ar, Words) or ar.bits < _THREADED_BITS or count < 2:
        yield None
        return
    threads = ThreadPoolExecutor(count)
    try:
        yield threads
    finally:
        threads.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for a piece


def _listed(seconds: float, memory: float, work: Callable[..., Iterable[T]], *arguments: Any) -> list[T]:
    """Do one piece of work under these budgets. The time is relative, since a worker has another clock."""
    with budget.until(time.monotonic() + seconds), budget.within(memory):
        return list(work(*arguments))


def chained(
    executor: Executor | None, work: Callable[..., Iterable[T]], pieces: Iterable[tuple[Any, ...]]
) -> Iterator[T]:
    """Yield all that `work` yields for each piece in turn, under the caller's budgets."""
    if executor is None:
        for piece in pieces:
            yield from work(*piece)
        return
    seconds, memory = budget.left()
    futures: deque[Future[list[T]]] = deque()

    def oldest_result() -> Iterator[T]:
        yield from futures[0].result()
        futures.popleft()
        budget.check()

    try:
        for piece in pieces:  # they may take long to come
            futures.append(executor.submit(_listed, seconds, memory, work, *piece))
            while futures and futures[0].done():
                yield from oldest_result()
        while futures:
            yield from oldest_result()
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def mapped(executor: Executor | None, work: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """Do what `map` does, on an executor in this process."""
    return list(chained(executor, lambda *piece: [work(*piece)], zip(*arguments)))
