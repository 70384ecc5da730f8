"""Pieces of a proof, which run in turn or on an executor. python-flint has one precision for a whole process."""

from __future__ import annotations

import copyreg
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, NamedTuple

from flint import acb, arb, ctx

_BALLS = threading.Lock()
_FOUND: list[tuple[int, int]] = []  # the settings that the holder of that lock has found

Tracker = Callable[[Sequence[Any]], Iterable[Any]]  # walks through a long list, and may show how far it is


def _reduced_real(ball: arb) -> tuple[Any, ...]:
    if not ball.is_finite():
        return arb, ("nan",)
    return arb, tuple(tuple(map(int, part.man_exp())) for part in (ball.mid(), ball.rad()))


copyreg.pickle(arb, _reduced_real)
copyreg.pickle(acb, lambda ball: (acb, (ball.real, ball.imag)))


@contextmanager
def held() -> Iterator[None]:
    """Hold python-flint against other threads, and leave its settings as they were."""
    with _BALLS:
        _FOUND.append((ctx.prec, ctx.cap))
        try:
            yield
        finally:
            ctx.prec, ctx.cap = _FOUND.pop()


@contextmanager
def lent() -> Iterator[None]:
    """Let others use python-flint while its holder waits."""
    own = ctx.prec
    ctx.prec, ctx.cap = _FOUND.pop()
    _BALLS.release()
    try:
        yield
    finally:
        _BALLS.acquire()
        _FOUND.append((ctx.prec, ctx.cap))
        ctx.prec = own


def _run(bits: int, function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    with held():
        ctx.prec = bits
        return function(*arguments)


class Runner(NamedTuple):
    """Where the pieces run, and who is told of the progress."""

    tracked: Tracker = iter
    executor: Executor | None = None

    def map(self, function: Callable[..., Any], jobs: Sequence[Sequence[Any]]) -> list[Any]:
        """Call a function on each list of arguments, at the present precision. The caller holds python-flint."""
        if self.executor is None:
            return [function(*arguments) for arguments in self.tracked(jobs)]
        futures = [self.executor.submit(_run, ctx.prec, function, arguments) for arguments in jobs]
        try:
            with lent():
                return [future.result() for future in self.tracked(futures)]
        finally:
            for future in futures:
                future.cancel()
