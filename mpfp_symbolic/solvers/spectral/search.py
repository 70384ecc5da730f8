"""The groups of eigenvalues in rising order, a stretch at a time, each stretch checked by a count."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import OutOfReachError
from ..problem import Problem
from .counting import count_below
from .scan import Group, merged, scan, weyl_count, window_width

_STRETCH = 30  # eigenvalues between two counts, so that a long run has results early
_FABER_KRAHN = 18.168  # π j₀₁²: the first Dirichlet eigenvalue times the area is no smaller
_MOST_EFFORT = 3
_NARROWEST_GAP = 0.7  # of the mean spacing, for a count to be taken in it

Mapper = Callable[..., Iterable[Any]]


class Stretch(NamedTuple):
    """`doubt` says how the count disagrees with the scan, if it does."""

    groups: list[Group]
    doubt: str


def spectrum_floor(problem: Problem) -> float:
    """A value below all eigenvalues. Only a Robin condition with a / b < 0 takes them below min(-q)."""
    floor, pull = float(-problem.q.max()), -problem.ratios.min(initial=0.0)
    if not pull:
        return floor
    outline = problem.domain.outline
    depth = problem.p.max() * pull * (pull + outline.lengths.sum() / outline.area)
    while count_below(problem, floor - depth):
        depth *= 2
    return float(floor - 1.1 * depth)


class Search:
    """`groups` holds what the windows between `borders` found, and has not been handed out."""

    def __init__(self, problem: Problem, floor: float, mapper: Mapper) -> None:
        self.problem, self.mapper = problem, mapper
        lift = 0.0 if any(problem.flux) else _FABER_KRAHN * problem.p.min() / problem.domain.outline.area
        self.lowest = floor + lift - 0.03 * window_width(problem, floor + lift)
        self.borders: list[float] = []
        self.groups: list[Group] = []

    def _scan(self, first: int, effort: int) -> None:
        lows, highs = self.borders[first:-1], self.borders[first + 1 :]
        found = self.mapper(partial(scan, self.problem), lows, highs, [effort] * len(lows))
        for k, groups in enumerate(found, first):
            width = min(np.diff(self.borders[max(k - 1, 0) : k + 2]))
            self.groups = merged(self.groups, groups, self.borders[k], width) if k else groups

    def _extend(self, more: float, effort: int, until: float = math.inf) -> None:
        """By the windows that Weyl's law expects to hold `more` eigenvalues, and at least one."""
        first, start = len(self.borders) - 1, weyl_count(self.problem, self.borders[-1])
        while True:
            self.borders.append(self.borders[-1] + window_width(self.problem, self.borders[-1]))
            if self.borders[-1] > until or weyl_count(self.problem, self.borders[-1]) - start > more:
                return self._scan(first, effort)

    def _gap(self, low: float, high: float) -> float | None:
        """Near the top of the widest gap between `low` and `high`; None if all are too narrow."""
        inner = [float(group.value) for group in self.groups if low < group.value < high]
        marks, width = np.array([low, *inner, high]), window_width(self.problem, high)
        density = max(weyl_count(self.problem, high) - weyl_count(self.problem, high - width), 3) / width
        widest = int(np.diff(marks).argmax())
        gap = marks[widest + 1] - marks[widest]
        return float(marks[widest] + 0.75 * gap) if gap * density > _NARROWEST_GAP else None

    def _between(self, low: float, high: float) -> list[Group]:
        return [group for group in self.groups if low < group.value <= high]

    def _stretch_end(self, start: float, wanted: int, high: float, effort: int) -> float:
        """A gap after `wanted` more eigenvalues, or after `high`."""
        empty = 0
        while True:
            ahead = self._between(start, math.inf)
            totals = np.cumsum([0, *(group.size for group in ahead)])
            last = min(
                float(ahead[np.searchsorted(totals, wanted) - 1].value) if totals[-1] >= wanted else math.inf,
                high,
            )
            if last < self.borders[-1] and (end := self._gap(last, self.borders[-1])) is not None:
                return end
            # A scan that finds nothing where much is due is left to the count.
            empty = (
                empty + 1
                if weyl_count(self.problem, self.borders[-1]) - weyl_count(self.problem, start)
                > 4 * totals[-1] + 40
                else 0
            )
            if empty > 6:
                return self.borders[-1]
            self._extend(wanted - totals[-1] - 2, effort, high)

    def _start(self, low: float) -> tuple[float, bool]:
        """A gap below `low`, and whether it is below the whole spectrum."""
        for reach in (0.5, 1.5, 3.0, math.inf):
            self.borders = [max(low - reach * window_width(self.problem, max(low, self.lowest)), self.lowest)]
            if self.borders[0] == self.lowest:
                break
            self._extend(math.inf, 0, low)
            if (start := self._gap(self.borders[0], low)) is not None:
                return start, False
        self.groups = []
        return self.lowest, True

    def stretches(self, count: float, low: float, high: float) -> Iterator[Stretch]:
        """Until `count` eigenvalues are found, or all from `low` to `high`. A few more may come with them."""
        start, is_bottom = self._start(low)
        below = 0 if is_bottom else None
        while count > 0 and start < high:
            for effort in range(_MOST_EFFORT):
                if effort:
                    self.borders = self.borders[max(int(np.searchsorted(self.borders, start)) - 1, 0) :]
                    halves = np.interp(
                        np.arange(2 * len(self.borders) - 1) / 2, range(len(self.borders)), self.borders
                    )
                    self.borders = halves.tolist()
                    self._scan(0, effort)
                end = self._stretch_end(start, int(min(count, _STRETCH)), high, effort)
                groups = self._between(start, end)
                found = sum(group.size for group in groups)
                try:
                    if below is None or (effort and not is_bottom):
                        below = count_below(self.problem, start, effort)
                    total = count_below(self.problem, end, effort)
                    counted = total - below
                except OutOfReachError as error:
                    doubt, total = f"the count could not be checked, since {error}", None
                    break
                doubt = (
                    f"between {start:.6g} and {end:.6g} the scan found {found} eigenvalue(s), but finite elements "
                    f"count {counted}"
                ) * (counted != found)
                if not doubt:
                    break
            if doubt and not found:
                raise OutOfReachError(f"no basis resolves the eigenfunctions of this problem: {doubt}")
            yield Stretch(groups, doubt)
            start, below, is_bottom, count = end, total, False, count - found
