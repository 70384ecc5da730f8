"""Clusters of eigenvalues through the adaptive loop, in pieces of work that an executor can run.

Where enough of them lie close together, a window finds them all at once. A cluster that no window has brought to its
digits is polished alone.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from ...errors import OutOfReachError
from ...numerics import budget
from ...numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE_BITS
from ...numerics.workers import chained
from ..cells.cell import Setting
from ..fit.adaptive import Outcome, Step, first_layout, refine, stall_cause, step_of
from ..fit.layout import Layout
from ..fit.rule import Goal
from ..fit.system import System
from .guesses import Cluster
from .polish import Polisher
from .scales import scales
from .spaces import Polished, checked
from .window import WindowAttempts, may_fill_window, suits_windows, window_length

# Clusters in one piece of work, which share a layout: so many, or this part of the number of the first, since the
# higher a window lies the more it can hold.
_QUICK_BATCH = 12
_BATCH_SHARE = 0.4
_SLOW_BATCH = 2  # beyond float64, where each takes long and workers need enough pieces
_QUICK_DIGITS = 13  # the most that float64 gives an eigenvalue


class Request(NamedTuple):
    """What a piece of work needs.

    Its deadline is given in `seconds` from now, since a worker has a clock of its own.
    """

    setting: Setting
    goal: Goal
    seconds: float
    memory: float


class Settled(NamedTuple):
    """A cluster of eigenvalues at the end of the adaptive loop. `cause` says why the goal was missed, if it was."""

    cluster: Cluster
    result: Polished
    history: tuple[Step, ...]
    cause: str


def release_series(settled: Settled) -> None:
    """Free the series of the eigenfunctions, which are large. They are rebuilt on demand."""
    for space in settled.result.spaces:
        for k, (basis, columns) in space.parts.items():
            space.parts[k] = basis.shifted(basis.medium.eigenvalue), columns


class _Batch:
    """Settles the clusters of one piece of work. Each starts from the last `layout` that served in float64."""

    def __init__(self, request: Request, clusters: Sequence[Cluster]) -> None:
        self.memory = request.memory
        self.goal = request.goal._replace(deadline=time.monotonic() + request.seconds)
        lift = scales(request.setting.problem).lift
        highest = max(
            (c.values[-1] + c.gap / 2 for c in clusters), key=lambda v: (v + lift).real + abs(v.imag)
        ).item()
        self.setting = replace(request.setting, eigenvalue=highest)
        self._layout: Layout | None = None
        self._patches: Layout | None = None
        self._system: System | None = None

    @property
    def layout(self) -> Layout:
        if self._layout is None:
            self._layout = first_layout(self.setting, self.goal)
        return self._layout

    def _window_layout(self) -> Layout | None:
        """Return patches for a window; or None if one cell without corners serves, whose tables cost little."""
        if len(self.layout) > 1:
            return self.layout
        if self.layout.local_bases[0].corners and self._patches is None:
            self._patches = first_layout(self.setting, self.goal, after=self.layout)
        return self._patches

    def _window(self, clusters: Sequence[Cluster]) -> tuple[Sequence[Polished | None], tuple[Step, ...]]:
        """Try a window from the first of these clusters on. Return what it found of each, and its earlier attempts."""
        if not (_is_quick(self.goal) and may_fill_window(clusters) and suits_windows(self.setting.problem)):
            return (), ()
        length = len(clusters)
        try:
            layout = self._window_layout()
            length = 0 if layout is None else window_length(layout, clusters, self.goal.error)
            if layout is None or not length:
                return (), ()
            outcome = refine(layout, WindowAttempts(clusters[:length], self.goal.error), self.goal)
        except (OutOfReachError, budget.TooLargeError):  # one cluster at a time takes less
            return [None] * length, ()
        self._layout = outcome.best.layout
        return outcome.best.clusters, outcome.history[:-1]

    def _settled(self, cluster: Cluster, outcome: Outcome[Polished]) -> Settled:
        result, cause = checked(outcome.best, cluster)
        if result.accuracy.error > self.goal.error:
            cause = cause or outcome.cause or stall_cause(result.layout, result.spaces[0].worst)
            return Settled(cluster, result, outcome.history, cause)
        if result.bits == DOUBLE_BITS:  # the next cluster should get its first digits where they are cheap
            self._layout = result.layout
        return Settled(cluster, result, outcome.history, "")

    def polished(self, cluster: Cluster, known: Polished | None = None, goes_on: bool = False) -> Settled:
        """Refine one cluster, from any values that are `known`. If it `goes_on`, that result is its first attempt."""
        polisher = Polisher(cluster, self.goal.error, self._system)
        if known is not None:
            polisher.remember(known)
        first = known if goes_on else None
        with budget.within(self.memory):
            outcome = refine(first.layout if first else self.layout, polisher, self.goal, first=first)
        self._system = polisher.system
        return self._settled(cluster, outcome)

    def next_ones(self, clusters: Sequence[Cluster]) -> Iterator[Settled]:
        """Settle a window from the first of these clusters on, or else the first alone."""
        with budget.within(self.memory):
            found, history = self._window(clusters)
        for cluster, result in zip(clusters, found or [None]):
            if result is not None and result.accuracy.error <= self.goal.error:
                yield self._settled(cluster, Outcome(result, (*history, step_of(result))))
            else:
                yield self.polished(cluster, result)


def _is_quick(goal: Goal) -> bool:
    return -goal.error <= _QUICK_DIGITS * BITS_PER_DIGIT


def settle(request: Request, clusters: Sequence[Cluster]) -> Iterator[Settled]:
    """Settle these clusters in rising order."""
    batch = _Batch(request, clusters)
    done = 0
    while done < len(clusters):
        for settled in batch.next_ones(clusters[done:]):
            done += 1
            yield settled


def resume(request: Request, earlier: Settled) -> Iterator[Settled]:
    """Go on with a cluster for which the time had run out."""
    yield _Batch(request, [earlier.cluster]).polished(earlier.cluster, earlier.result, goes_on=True)


def _batches(goal: Goal, stretches: Iterable[Sequence[Cluster]]) -> Iterator[Sequence[Cluster]]:
    """Cut each stretch into pieces of work of about equal length."""
    for clusters in filter(None, stretches):
        size = max(_QUICK_BATCH, _BATCH_SHARE * clusters[0].number) if _is_quick(goal) else _SLOW_BATCH
        count = max(round(len(clusters) / size), 1)
        for start, stop in pairwise(len(clusters) * k // count for k in range(count + 1)):
            yield clusters[start:stop]


def settle_all(
    request: Request, deadline: float, found: Iterable[Sequence[Cluster]], executor: Executor | None
) -> Iterator[Settled]:
    """Refine all clusters, and yield them in rising order.

    Under a deadline, all get one attempt before any gets two.
    """
    has_deadline = deadline < math.inf
    first_round = request._replace(seconds=-math.inf if has_deadline else math.inf)
    waiting: list[Settled] = []
    pieces = ((first_round, clusters) for clusters in _batches(request.goal, found))
    for settled in chained(executor, settle, pieces):
        if waiting or (settled.cause and has_deadline):
            release_series(settled)
            waiting.append(settled)
        else:
            yield settled
    for settled in waiting:
        seconds = deadline - time.monotonic()
        if settled.cause and seconds > 0:
            (settled,) = chained(executor, resume, [(request._replace(seconds=seconds), settled)])
        yield settled
