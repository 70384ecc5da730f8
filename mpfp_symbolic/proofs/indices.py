"""The place of each eigenvalue: disjoint intervals from below, and a count of all eigenvalues from above."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

from flint import arb

from ..errors import NotProvedError
from .clusters import Trial, interval
from .counts import Counts, finer_counts
from .region import Region
from .shapes import Box

# a relative gap so narrow that a function beyond it is cheaper than the mesh that resolves it
NEIGHBOURLY = 1 / 50


class Member(NamedTuple):
    """A trial with its own interval. It is that `number` of the spectrum, or with none only a neighbour of it."""

    trial: Trial
    ball: arb
    number: int | None


class Cluster(NamedTuple):
    """A ball that holds at least `multiplicity` eigenvalues, and the balls of all its members."""

    ball: arb
    multiplicity: int
    members: tuple[Member, ...]

    @property
    def numbers(self) -> list[int]:
        return sorted(member.number for member in self.members if member.number is not None)


class Gap(NamedTuple):
    """Where the count stayed open: up to `high` there may be `most` eigenvalues, of which `known` are accounted for.

    Up to `low` it is closed. With no `most`, the functions in that range are not shown to be independent.
    """

    low: arb | None
    high: arb
    known: int
    most: float | None


def member(region: Region, disks: Sequence[Box], trial: Trial, number: int | None) -> Member:
    ball = interval(region, disks, [trial])
    if ball is None:
        raise NotProvedError("the eigenfunction must be larger than its error, and no bound shows that")
    return Member(trial, ball, number)


def _joined(region: Region, disks: Sequence[Box], members: tuple[Member, ...]) -> Cluster:
    """Join members whose balls overlap. Neighbours repeat the functions of the spectrum, so only one kind counts."""
    kinds = ([one.trial for one in members if (one.number is None) == kind] for kind in (False, True))
    trials = max(kinds, key=len)
    ball = interval(region, disks, trials)
    multiplicity = 1 if ball is None else len(trials)
    for one in members:
        ball = one.ball if ball is None else ball.union(one.ball)
    return Cluster(ball, multiplicity, members)


def clustered(region: Region, disks: Sequence[Box], members: Sequence[Member]) -> list[Cluster]:
    """Join the members until their balls are disjoint. The result ascends."""
    found: list[Cluster] = []
    for one in sorted(members, key=lambda one: one.ball.mid()):
        cluster = Cluster(one.ball, 1, (one,))
        while found and not found[-1].ball < cluster.ball:
            cluster = _joined(region, disks, found.pop().members + cluster.members)
        found.append(cluster)
    return found


def _first_open(counts: Counts, clusters: Sequence[Cluster], below: int) -> Gap:
    known = list(accumulate((cluster.multiplicity for cluster in clusters), initial=below))[1:]
    tops = [cluster.ball.upper() for cluster in clusters]
    k = bisect_left(range(len(tops) - 1), True, key=lambda k: counts.at_most(tops[k]) > known[k])
    return Gap(tops[k - 1] if k else None, tops[k], known[k], counts.at_most(tops[k]))


def placed(
    region: Region, disks: Sequence[Box], members: list[Member], neighbours: Callable[[], list[Member]]
) -> tuple[list[Cluster], int | Gap]:
    """Return the clusters, and the number of eigenvalues before the first; or the gap that stayed open."""
    problem = region.problem
    clusters = clustered(region, disks, members)
    top = clusters[-1].ball.upper()
    waves = region.size(problem.weight / problem.p, "weight / p") * abs(top) + region.highest(
        problem.q / problem.p, "q/p"
    )
    counts = None
    below = 0
    for counts in finer_counts(region, problem.weight, waves):
        if NEIGHBOURLY / 2 < counts.resolution <= NEIGHBOURLY:
            clusters = clustered(region, disks, members + neighbours())
        for cluster in clusters:
            if cluster.multiplicity < len(cluster.numbers):
                return clusters, Gap(cluster.ball.lower(), cluster.ball.upper(), len(cluster.numbers), None)
        known = sum(cluster.multiplicity for cluster in clusters)
        most = counts.at_most(clusters[-1].ball.upper())
        below = 0 if most == known else counts.at_least(clusters[0].ball.lower())
        if most == below + known:
            return clusters, below
    return clusters, Gap(None, top, 0, float("inf")) if counts is None else _first_open(
        counts, clusters, below
    )
