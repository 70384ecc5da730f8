"""Where on the boundary a solver looks: fractions of each side, and the points that they give."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ..numerics.numbers.limbs import Array
from .domain import Domain


class Run(NamedTuple):
    """Points on one side, as fractions of it measured from its start (end 0) or back from its end (1).

    They are `close` if their distance from that end must keep all its digits.
    """

    side: int
    end: int
    fractions: Array
    close: bool = False


@dataclass(frozen=True, eq=False)
class Samples:
    """Runs of boundary points, realised in one arithmetic."""

    domain: Domain
    runs: tuple[Run, ...]
    points: Points
    normals: Array
    speeds: Array  # arc length for each unit of fraction

    def __len__(self) -> int:
        return len(self.points)

    def _repeated(self, values: Sequence[int]) -> Array:
        return np.repeat(values, [len(run.fractions) for run in self.runs])

    @cached_property
    def side(self) -> Array:
        return self._repeated([run.side for run in self.runs])

    @cached_property
    def position(self) -> Array:
        """The fraction of its side at which each point lies, in float64."""
        return np.concatenate([abs(run.end - DOUBLE.array(run.fractions)) for run in self.runs])

    def of_runs(self, start: int, stop: int) -> Samples:
        """Return the samples of the runs from `start` to before `stop`."""
        if stop - start == len(self.runs):
            return self
        rows = slice(self._borders[start], self._borders[stop])
        return Samples(
            self.domain, self.runs[start:stop], self.points[rows], self.normals[rows], self.speeds[rows]
        )

    @cached_property
    def _borders(self) -> Array:
        return np.cumsum([0, *(len(run.fractions) for run in self.runs)])

    @cached_property
    def by_run(self) -> list[Samples]:
        return [self.of_runs(k, k + 1) for k in range(len(self.runs))]

    def place(self, index: int) -> str:
        return self.domain.outline.place(self.points[[index]].to(DOUBLE).relative(self.domain.origin)[0])


def is_smooth_loop(domain: Domain, side: int) -> bool:
    return not any(side in joint.sides for joint in domain.joints)


def realise(domain: Domain, ar: Arithmetic, runs: Sequence[Run]) -> Samples:
    """Compute the points, the outward normals and the speeds of these runs."""
    runs = tuple(run for run in runs if len(run.fractions))
    parts = []
    normals = []
    speeds = []
    with ar:
        for number, end, fractions, close in runs:
            side = domain.sides[number]
            offsets, velocities = side.trace(ar, end, fractions, close)
            parts.append(Points(ar, (side.ends[end],), np.zeros(len(offsets), int), offsets, domain.guard))
            speeds.append(abs(velocities))
            normals.append(velocities * (-1j * int(domain.outline.orientation[number])) / speeds[-1])
    return Samples(domain, runs, Points.joined(parts), np.concatenate(normals), np.concatenate(speeds))


def from_nearer_end(side: int, fractions: Array) -> list[Run]:
    return [Run(side, 0, fractions[fractions <= 0.5]), Run(side, 1, 1 - fractions[fractions > 0.5])]


def spread(domain: Domain, side: int, count: int, phase: float) -> list[Run]:
    """Evenly spaced points on a smooth loop; on any other side, Chebyshev's. `phase` shifts them."""
    fractions = (np.arange(count) + phase) / count
    if is_smooth_loop(domain, side):
        return [Run(side, 0, fractions)]
    return from_nearer_end(side, np.sin(fractions * (np.pi / 2)) ** 2)


def clustered(count: int, depth: float, phase: float = 0.5) -> Array:
    """Return fractions from about 1 down to e^-depth, tapered: in the logarithm they thin out with depth.

    The taper is that of Trefethen, Nakatsukasa and Weideman for exponential node clustering.
    """
    return np.exp(-depth * (1 - np.sqrt((np.arange(count) + phase) / count)) / (1 - math.sqrt(0.5 / count)))


def uniform(domain: Domain, ar: Arithmetic, count: int) -> list[Run]:
    """Return the paper's points: uniform in the parameter from the first point on. Sides share them by length."""
    lengths = domain.outline.side_lengths
    borders = np.round(np.append(0, np.cumsum(lengths)) / lengths.sum() * count, 9)
    runs = []
    with ar:
        for side, (low, high) in enumerate(zip(borders, borders[1:])):
            steps = ar.array(np.arange(math.ceil(low), math.ceil(high), dtype=float))
            runs.append(Run(side, 0, (steps - float(low)) / float(high - low)))
    return runs
