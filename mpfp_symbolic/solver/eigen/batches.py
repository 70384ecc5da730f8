"""Clusters of eigenvalues through the adaptive loop, in pieces of work that an executor can run."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

from ...numerics import budget
from ...numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE_BITS
from ...numerics.workers import chained
from ..cells.cell import Setting
from ..fit.adaptive import Step, first_layout, refine, stall_cause
from ..fit.rule import Goal
from .guesses import Cluster
from .polish import Polished, Polisher, checked

_QUICK_BATCH = 6  # clusters in one piece of work, which share the cost of finding a layout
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


def settle(
    request: Request, clusters: Sequence[Cluster], earlier: Sequence[Settled] = ()
) -> Iterator[Settled]:
    """Refine each cluster in turn. It starts from its own `earlier` result, or from the layout of the one before it."""
    goal = request.goal._replace(deadline=time.monotonic() + request.seconds)
    highest = float(max(cluster.values[-1] + cluster.gap / 2 for cluster in clusters))
    setting = replace(request.setting, eigenvalue=highest)
    layout = None
    system = None
    for k, cluster in enumerate(clusters):
        polisher = Polisher(cluster, goal.error, system)
        first = earlier[k].result if earlier else None
        with budget.within(request.memory):
            if first is not None:
                polisher.remember(first)
            start = first.layout if first else layout or first_layout(setting, goal)
            outcome = refine(start, polisher, goal, first=first)
        system = polisher.system
        result, cause = checked(outcome.best, cluster)
        if result.accuracy.error > goal.error:
            cause = cause or outcome.cause or stall_cause(result.layout, result.spaces[0].worst)
            yield Settled(cluster, result, outcome.history, cause)
            continue
        # The next cluster should get its first digits in float64, where they are cheap.
        if result.bits == DOUBLE_BITS:
            layout = result.layout
        yield Settled(cluster, result, outcome.history, "")


def _batches(request: Request, clusters: Sequence[Cluster]) -> list[tuple[Request, Sequence[Cluster]]]:
    size = _QUICK_BATCH if -request.goal.error <= _QUICK_DIGITS * BITS_PER_DIGIT else _SLOW_BATCH
    return [(request, clusters[k : k + size]) for k in range(0, len(clusters), size)]


def settle_all(
    request: Request, deadline: float, found: Iterable[Sequence[Cluster]], executor: Executor | None
) -> Iterator[Settled]:
    """Refine all clusters, and yield them in rising order.

    Under a deadline, all get one attempt before any gets two.
    """
    has_deadline = deadline < math.inf
    first_round = request._replace(seconds=-math.inf if has_deadline else math.inf)
    waiting: list[Settled] = []
    for clusters in found:
        for settled in chained(executor, settle, _batches(first_round, clusters)):
            if waiting or (settled.cause and has_deadline):
                release_series(settled)
                waiting.append(settled)
            else:
                yield settled
    for settled in waiting:
        seconds = deadline - time.monotonic()
        if settled.cause and seconds > 0:
            (settled,) = chained(
                executor, settle, [(request._replace(seconds=seconds), [settled.cluster], [settled])]
            )
        yield settled
