"""Clocks, cold caches, and the row of a comparison."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import mpmath
from sympy.core.cache import clear_cache

_FINALISTS = 3
_ROUNDS = 10
_SECONDS = 15  # after which two rounds are enough


class Run(NamedTuple):
    seconds: float
    error: float
    setting: str = ""
    work: Callable[[], Any] | None = None
    cold: bool = False
    megabytes: float = 0.0


class Row(NamedTuple):
    """`tolerance` is the error that both sides must meet."""

    work: str
    peer_name: str
    ours: Run
    peer: Run
    tolerance: float

    def cells(self) -> list[str]:
        if not (self.ours.error <= self.tolerance and self.peer.error <= self.tolerance):
            raise AssertionError(f"{self.work}: the errors are {self.ours.error} and {self.peer.error}")
        ratio = self.peer.seconds / self.ours.seconds
        sides = [
            f"{duration(run.seconds)}, {magnitude(run.error)}"
            + f", {run.megabytes:.0f} MB" * bool(run.megabytes)
            for run in (self.ours, self.peer)
        ]
        peer = self.peer_name + f" ({self.peer.setting})" * bool(self.peer.setting)
        return [
            self.work,
            peer,
            *sides,
            f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}",
        ]


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def magnitude(error: Any) -> str:
    return mpmath.nstr(mpmath.mpf(error), 1).replace(".0e", "e") if error else "exact"


def forget() -> None:
    """Empty SymPy's cache and every cache of the package."""
    clear_cache()
    for name, module in list(sys.modules.items()):
        if name.startswith("mpfp_symbolic."):
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


def timed(work: Callable[[], Any], repeats: int = 1, cold: bool = False) -> tuple[float, Any]:
    """The shortest time, and the last result."""
    best = math.inf
    result = None
    for _ in range(repeats):
        if cold:
            forget()
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def in_turns(runs: list[Run]) -> list[Run]:
    """Time the runs in turns, so that a slow spell of the machine falls on all of them."""
    rounds = []
    start = time.perf_counter()
    while len(rounds) < _ROUNDS and (len(rounds) < 2 or time.perf_counter() - start < _SECONDS):
        rounds.append([timed(run.work, 1, run.cold)[0] for run in runs])
    return [run._replace(seconds=min(times)) for run, times in zip(runs, zip(*rounds))]


def race(ours: Run, trials: Iterable[Run], tolerance: float) -> tuple[Run, Run]:
    """Ours against the fastest of the trials that meet the tolerance."""
    good = sorted((run for run in trials if run.error <= tolerance), key=lambda run: run.seconds)
    ours, *peers = in_turns([ours, *good[:_FINALISTS]])
    return ours, min(peers, key=lambda run: run.seconds)
