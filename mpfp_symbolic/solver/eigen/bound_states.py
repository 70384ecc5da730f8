"""The bound states of an unbounded problem, to a few digits: how far out they reach, and how many there are.

Finite elements work in a box, which grows until the weakest wanted state has decayed in it. With u = 0 on its wall the
box has no more eigenvalues below the continuous spectrum than the plane has, and with a free wall no fewer.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError

from ...errors import InputError, OutOfReachError
from ...limits import MAX_EIGENVALUES
from ...numerics.numbers.limbs import Array
from ...problems.infinity import Closure
from ...problems.problem import Problem
from ..cells.singularities import singularities
from .elements import Elements, discretised
from .guesses import (
    Cluster,
    PivotError,
    Shifted,
    below_all,
    close_groups,
    clusters_of,
    least_degree,
    telling_rows,
)
from .scales import scales, weyl_value

_BOX_FOLDS = 5.0  # by which a state decays within the box; its eigenvalue is then right to about e^-10
_FINAL_FOLDS = 14.0  # likewise in the last box, whose guesses should spare the fit its trials
_CUT_BITS = 6  # beyond those asked, by which it has decayed where it is cut off
_GROWTH = 12  # of the box, while a state is missing from it and the potential is constant outside
_WELL_GROWTH = 3  # the same for a potential that varies outside, where a larger box has more triangles
# Radii of the first circle, that a box may have. In a larger one the rounding of the mass hides the weakest states.
_LARGEST_BOX = 3e4
# likewise where no inertia counts, and Arnoldi's method must pass the states of the box
_LARGEST_OPEN_BOX = 150
# over the square of the box: the margin below the threshold, which a constant on a free box attains
_BELOW = 1e-5
_FAINT = 0.05  # of r² times the depth of the potential: a tail with less binds no further state
_SLICE = 8  # the factor on the distance from the threshold, between two shifts
_SPARE = 6  # eigenvalues beyond those wanted that one slice may hold
_TRIES = 3  # of Lanczos's method on one slice, with more vectors each time
_HALVINGS = 30  # of a slice that holds too many; only a multiple eigenvalue withstands them


@dataclass(frozen=True)
class Wanted:
    """The first `count` states, or so many that are nearest to `near`; but none above `high`."""

    count: float
    high: float = math.inf
    near: float | None = None


class Found(NamedTuple):
    """Clusters in rising order, and the problem on which they are to be polished.

    If fewer exist than were wanted, the `note` says so. If that could not be settled, they are not `is_complete`.
    """

    problem: Problem
    clusters: list[Cluster]
    note: str = ""
    is_complete: bool = True


# Finds the wanted clusters of a bounded problem, and a note on their count.
Guess = Callable[[Problem], tuple[list[Cluster], str]]


def _closure(problem: Problem) -> Closure:
    assert problem.closure is not None
    return problem.closure


def _slice(low: Shifted, high: Shifted) -> tuple[Array, Array]:
    """Find all eigenpairs between two shifts."""
    count = high.below - low.below
    for attempt in range(_TRIES):
        values, vectors = low.above(count + 2 * attempt, attempt)
        if len(values) >= count and values[count - 1] < high.value * high.elements.unit:
            return values[:count], vectors[:, :count]
    raise PivotError


def _lowest(elements: Elements, threshold: float, ceiling: Shifted, count: int) -> list[Cluster]:
    """Find clusters that hold the first `count` eigenvalues, which lie below a ceiling.

    Bound states crowd towards the threshold, so they are taken in slices that shrink in proportion.
    """
    low = below_all(elements, elements.problem)
    values = np.zeros(0)
    vectors = np.zeros((elements.mass.shape[0], 0))
    while True:
        start = low.value * elements.unit
        stop = threshold - (threshold - start) / _SLICE
        high = ceiling if stop >= ceiling.value * elements.unit else Shifted(elements, stop)
        for _ in range(_HALVINGS):
            if high.below <= max(count, low.below) + _SPARE:
                break
            high = Shifted(elements, (start + high.value * elements.unit) / 2)
        if high.below > low.below:
            found, functions = _slice(low, high)
            values, vectors = np.append(values, found), np.hstack([vectors, functions])
        low = high
        if len(values) >= count:
            # The next eigenvalue is no lower than this bound.
            bounds = np.append(values, threshold if low.below == ceiling.below else low.value * elements.unit)
            spacing = np.minimum(np.ptp(bounds) / len(values), threshold - values)
            *groups, last = close_groups(bounds, spacing)
            if last[0] >= count or low.below == ceiling.below:
                groups = [group for group in (*groups, last[:-1]) if len(group) and group[0] < count]
                return clusters_of(elements, 0, bounds, vectors, groups, -math.inf, values[-1])


def _ceiling(elements: Elements, box: float) -> Shifted:
    """Factor the matrix just below the threshold."""
    problem = elements.problem
    speed = scales(problem).unit * problem.domain.size**2
    return Shifted(elements, _closure(problem).threshold - _BELOW * speed / box**2)


def _has_faint_tail(closure: Closure, box: float) -> bool:
    """Whether the potential beyond the box is too shallow to bind."""
    if closure.well is None:
        return True
    rings, levels, densities = closure.well
    radii = rings.radii[1:]
    strengths = (closure.threshold - levels) * densities * radii**2
    return bool(strengths[(radii > box) & (radii < _LARGEST_BOX * box)].max(initial=0) < _FAINT)


class _Count(NamedTuple):
    """The wanted clusters of one box. It `may_lack` some that are bound in the plane."""

    clusters: list[Cluster]
    may_lack: bool
    note: str = ""


def _counted(problem: Problem, wanted: Wanted, box: float) -> _Count:
    """Find the wanted states of a self-adjoint problem in a box, on meshes that are improved until they suit them."""
    closure = _closure(problem)
    found = singularities(problem)
    threshold = closure.threshold
    limit = min(wanted.high, threshold)
    lift = scales(problem).lift
    is_first = wanted.count < math.inf and wanted.near is None
    top = min(weyl_value(problem, 2 * wanted.count + _SPARE), limit) if is_first else limit
    degree = least_degree(wanted.count if is_first else 0, found)
    for _ in range(2 * _TRIES):
        elements = discretised(problem, found, top, degree)
        try:
            ceiling = _ceiling(elements, box)
            count = wanted.count
            if wanted.near is not None:
                count += Shifted(elements, wanted.near).below if wanted.near < threshold else math.inf
            elif limit < threshold:  # with one more, in case the box has raised it
                count = Shifted(elements, limit).below + 1
            taken = int(min(count, ceiling.below))
            if taken > MAX_EIGENVALUES:
                raise InputError(f"there are more than {MAX_EIGENVALUES} bound states in that range")
            clusters = _lowest(elements, threshold, ceiling, taken) if taken else []
            weakest = clusters[-1].values[-1] if taken == count else limit
            if weakest + lift > 1.3 * (top + lift) and top < limit:  # the mesh was made for far lower ones
                top = min(weakest, limit)
                continue
            if taken == count:
                return _Count(clusters, False)
            free = problem.with_closure(replace(closure, layer=closure.layer._replace(is_free=True)))
            at_most = _ceiling(Elements(free, elements.mesh, elements.degree).assemble(), box).below
            return _Count(clusters, at_most > taken or not _has_faint_tail(closure, box))
        except (ArpackError, PivotError):
            degree = elements.degree + 1
    raise OutOfReachError("finite elements could not count the bound states")


def _below(clusters: list[Cluster], threshold: float) -> list[Cluster]:
    """Keep the members of these clusters whose real parts lie below the threshold."""
    kept = []
    for cluster in clusters:
        is_bound = cluster.values.real < threshold
        if is_bound.any():
            values = cluster.values[is_bound]
            pins = telling_rows(cluster.shapes[:, is_bound])
            gap = min(cluster.gap, threshold - values.real.max())
            shapes = cluster.shapes[pins][:, is_bound]
            kept.append(cluster._replace(values=values, pins=cluster.pins[pins], shapes=shapes, gap=gap))
    return kept


def _shortage(closure: Closure, found: int, is_settled: bool, is_counted: bool) -> str:
    """Word the note for fewer states than were wanted."""
    start = f"the continuous spectrum, which begins at {round(closure.threshold, 9) + 0.0:.9g}"
    states = {0: "no bound state", 1: "only 1 bound state"}.get(found, f"only {found} bound states")
    if not is_counted:
        return f"The search found {states} below {start}; a weakly bound one may have escaped it"
    if is_settled:
        return f"There {'are' if found > 1 else 'is'} {states} below {start}"
    return f"Finite elements resolved {states} below {start}; more may be bound so weakly that they lie just below it"


class _Search:
    """The wanted states of one problem, in boxes of any radius."""

    def __init__(self, problem: Problem, wanted: Wanted, guess: Guess) -> None:
        self.problem = problem
        self.wanted = wanted
        self.guess = guess
        self.closure = _closure(problem)
        self.threshold = self.closure.threshold
        self.is_counted = problem.is_self_adjoint and self.threshold < math.inf
        self.meets_continuum = wanted.high >= self.threshold and self.threshold < math.inf
        self.largest = self.closure.radius * (_LARGEST_BOX if problem.is_self_adjoint else _LARGEST_OPEN_BOX)

    def in_box(self, box: float, is_tentative: bool) -> _Count:
        boxed = self.problem.with_closure(replace(self.closure.boxed(box), is_tentative=is_tentative))
        if self.is_counted:
            found = _counted(boxed, self.wanted, box)
        else:
            clusters, note = self.guess(boxed)
            clusters = _below(clusters, self.threshold)
            found = _Count(clusters, len(_values(clusters)) < self.wanted.count, note)
        return found._replace(may_lack=found.may_lack and self.meets_continuum)

    def reach(self, clusters: list[Cluster], folds: float) -> float:
        """Return the radius at which these states, and any others that are wanted, have decayed so far."""
        high, near = self.wanted.high, self.wanted.near
        limits = [limit for limit in (high, near) if limit is not None and limit < self.threshold]
        values = [value for value in _values(clusters) if value.real <= high]
        return max((self.closure.radius_for(value, folds) for value in (*values, *limits)), default=0)

    def smallest_box(self) -> tuple[float, _Count]:
        """Let the box grow until it holds all wanted states, or can grow no more."""
        growth = _GROWTH if self.closure.well is None else _WELL_GROWTH
        box = growth * self.closure.radius
        while True:
            found = self.in_box(box, is_tentative=True)
            needed = math.inf if found.may_lack else self.reach(found.clusters, _BOX_FOLDS)
            if box >= min(needed, self.largest):
                return box, found
            box = min(1.2 * needed, growth * box, self.largest)


def _values(clusters: list[Cluster]) -> list[complex]:
    return [value for cluster in clusters for value in cluster.values.tolist()]


def bound_states(problem: Problem, wanted: Wanted, guess: Guess) -> Found:
    """Find the wanted bound states, and close the problem where the weakest has decayed."""
    search = _Search(problem, wanted, guess)
    closure = search.closure
    if search.meets_continuum and wanted.count == math.inf and not _has_faint_tail(closure, search.largest):
        raise InputError(
            "infinitely many bound states lie in that range; let it end below the continuous spectrum"
        )
    box, (clusters, may_lack, note) = search.smallest_box()
    if clusters:
        box = min(search.reach(clusters, _FINAL_FOLDS) or box, search.largest)
        clusters, _, note = search.in_box(box, is_tentative=False)
    count = len(_values(clusters))
    if count < wanted.count and search.meets_continuum:
        note = ". ".join(filter(None, (_shortage(closure, count, not may_lack, search.is_counted), note)))
    if closure.well is not None and clusters:
        radius = search.reach(clusters, (problem.bits + _CUT_BITS) * math.log(2))
        problem = problem.with_closure(closure.cut_at(radius))
    return Found(problem, clusters, note, not (may_lack and search.is_counted))
