"""Independent pieces of work, here or on a user's executor. The pieces, and so the results, are the same."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from . import budget

T = TypeVar("T")


def _listed(seconds: float, memory: float, work: Callable[..., Iterable[T]], *arguments: Any) -> list[T]:
    """A worker has a clock of its own."""
    with budget.until(time.monotonic() + seconds), budget.within(memory):
        return list(work(*arguments))


def chained(
    executor: Executor | None, work: Callable[..., Iterable[T]], pieces: Iterable[tuple[Any, ...]]
) -> Iterator[T]:
    """All that `work` yields for each piece in turn, under the caller's budgets."""
    if executor is None:
        for piece in pieces:
            yield from work(*piece)
        return
    seconds, memory = budget.left()
    futures: list[Future[list[T]]] = [
        executor.submit(_listed, seconds, memory, work, *piece) for piece in pieces
    ]
    futures.reverse()
    try:
        while futures:
            yield from futures[-1].result()
            futures.pop()
            budget.check()
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
