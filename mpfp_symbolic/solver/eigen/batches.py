"""Clusters of eigenvalues through the adaptive loop, in pieces of work that an executor can run."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...numerics import budget
from ...numerics.numbers.arithmetic import DOUBLE_BITS
from ...problems.problem import Problem
from ..fit.adaptive import Goal, Step, first_layout, refine, stall_cause
from .guesses import Cluster
from .polish import Polished, Polisher, checked


class Request(NamedTuple):
    """The goal's deadline is given in `seconds` from now, since a worker has a clock of its own."""

    problem: Problem
    goal: Goal
    seconds: float
    memory: float


class Settled(NamedTuple):
    """`cause` says why the goal was missed, if it was."""

    cluster: Cluster
    result: Polished
    history: tuple[Step, ...]
    cause: str


def release_series(settled: Settled) -> None:
    """Put copies in place of its functions. They lack the series, which are large, and make them again on demand."""
    for space in settled.result.spaces:
        for k, (basis, columns) in space.parts.items():
            space.parts[k] = basis.shifted(basis.medium.eigenvalue), columns


def settle(
    request: Request, clusters: Sequence[Cluster], earlier: Sequence[Settled] = ()
) -> Iterator[Settled]:
    """Each cluster starts from the layout that served the one before it, or from its own `earlier` result."""
    problem, goal = request.problem, request.goal._replace(deadline=time.monotonic() + request.seconds)
    top = float(max(cluster.values[-1] + cluster.gap / 2 for cluster in clusters))
    layout = system = None
    for k, cluster in enumerate(clusters):
        polisher, first = Polisher(cluster, goal.error, system), earlier[k].result if earlier else None
        with budget.within(request.memory):
            if first is not None:
                polisher.remember(first)
            start = first.layout if first else layout or first_layout(problem, goal, top)
            outcome = refine(start, polisher, goal, first=first)
        system = polisher.system
        result, cause = checked(outcome.best, cluster)
        if result.accuracy.error <= goal.error:
            # The next one gets its first digits in float64 too, where they are cheap.
            layout, cause = (result.layout if result.bits == DOUBLE_BITS else layout), ""
        else:
            cause = cause or outcome.cause or stall_cause(result.layout, result.spaces[0].worst)
        yield Settled(cluster, result, outcome.history, cause)
