"""A size that varies over a domain, and points that are spread at that size."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import OutOfReachError
from ...geometry.outline import Nearest, Outline, polygon_encloses
from ...limits import MAX_CELLS
from ...numerics import budget
from ...numerics.expressions.subdivision import Boxes
from ...numerics.numbers.limbs import Array

SMALLEST = 2.0**-42  # of the size of the domain: float64 still places the points of such a cell
_CHORDS = 5  # of the rim for each size, so that a cell sees the shape of its boundary
_TRIALS = 3  # candidates for a seed, for each size and direction; with fewer the cells are uneven
_MOST_TRIALS = 60 * MAX_CELLS  # a cell takes about 60, so more show that there would be too many cells
_RIM_SAMPLES = 64  # from which the number of cells along the boundary is estimated; a median needs no more


@dataclass(frozen=True, eq=False)
class Spacing:
    """The largest function that is at most `sizes` at the local positions `places`, and no steeper than `slope`."""

    largest: float
    slope: float
    places: Array
    sizes: Array

    @classmethod
    def even(cls, size: float, slope: float) -> Spacing:
        return cls(size, slope, np.zeros(0, complex), np.zeros(0))

    def lowered(self, places: Array, sizes: Array | float) -> Spacing:
        """Return the spacing that is also at most these sizes at these places."""
        sizes = np.broadcast_to(sizes, places.shape)
        kept = sizes < self.largest
        return replace(
            self, places=np.append(self.places, places[kept]), sizes=np.append(self.sizes, sizes[kept])
        )

    def repeated(self, shifts: Array) -> Spacing:
        """Return the spacing that also makes its demands at the places shifted by each of these."""
        return self.lowered((self.places + shifts[:, None]).ravel(), np.tile(self.sizes, len(shifts)))

    @cached_property
    def _octaves(self) -> list[tuple[Nearest, Array]]:
        """The demands, grouped by their size. Within a group, the nearest is about the strictest."""
        octaves = np.floor(1.5 * np.log2(self.sizes + SMALLEST * self.largest))
        return [(Nearest(self.places[octaves == k]), self.sizes[octaves == k]) for k in np.unique(octaves)]

    def __call__(self, points: Array) -> Array:
        result = np.full(len(points), self.largest)
        for nearest, sizes in self._octaves:
            chosen = np.flatnonzero(result > sizes.min())
            if len(chosen):
                distances, index = nearest(points[chosen])
                result[chosen] = np.minimum(result[chosen], sizes[index] + self.slope * distances)
        return np.maximum(result, SMALLEST * self.largest)


def _depths(outline: Outline, bent: Array) -> Array:
    """Return how far behind these edges the continuation of a solution is singular, if they are those of a bay.

    It is at the centre of a circular bay, but at the focus of any other.
    """
    radii = 1 / np.abs(outline.curvature[bent])
    sides = outline.side[bent]
    mean = (np.bincount(sides, radii) / np.maximum(np.bincount(sides), 1))[sides]
    is_circular = np.bincount(sides, np.abs(radii / mean - 1) > 0.01)[sides] == 0
    return np.where(is_circular, radii, radii / 2)


def foci(outline: Outline) -> Array:
    """Return the local positions behind the bays of the boundary where the continuation of a solution is singular."""
    bent = np.flatnonzero(outline.curvature)
    points = outline.middle[bent] + outline.normal[bent] * _depths(outline, bent)
    return points[outline.curvature[bent] < 0]


def for_shape(outline: Outline, spacing: Spacing, convex: float, concave: float) -> Spacing:
    """Lower the spacing until the boundary turns by at most these angles in one size, and near curves stand apart.

    Two curves of radius a at a gap g are alike over the length √(g a).
    """
    bent = np.flatnonzero(outline.curvature)
    if not len(bent):
        return spacing
    curvature = outline.curvature[bent]
    radii = 1 / np.abs(curvature)
    gaps = np.minimum(outline.gaps(False), outline.gaps(True))[bent]
    sizes = np.minimum(
        np.where(curvature > 0, convex * radii, concave * _depths(outline, bent)),
        concave * 1.5 * np.sqrt(gaps * radii),
    )
    # Beside a corner every gap is small, which says nothing; but no size is below that of the edges that show it.
    return spacing.lowered(
        outline.middle[bent], np.maximum(sizes, np.minimum(outline.lengths[bent], convex * radii))
    )


class Rim(NamedTuple):
    """Chords that follow the boundary in order, loop by loop, with the domain on their left.

    Chord k runs from the fraction start[k] of side[k] to the fraction stop[k], and from tail[k] to head[k].
    """

    side: Array
    start: Array
    stop: Array
    tail: Array
    following: Array

    @classmethod
    def in_order(cls, outline: Outline, side: Array, start: Array, stop: Array, tail: Array) -> Rim:
        following = np.arange(1, len(side) + 1)
        last = np.flatnonzero(np.diff(outline.loop_of_side[side], append=-1))
        following[last] = np.append(0, last[:-1] + 1)
        return cls(side, start, stop, tail, following)

    @property
    def head(self) -> Array:
        return self.tail[self.following]

    def cut(self, which: Array, parts: Array | float, points: Array) -> Rim:
        """Put `points` into the chords `which`, at these parts of them."""
        fractions = self.start[which] + parts * (self.stop - self.start)[which]
        moved = np.arange(len(self.side)) + np.searchsorted(which, np.arange(len(self.side)))
        following = np.insert(moved[self.following], which, moved[which] + 1)
        side = np.insert(self.side, which, self.side[which])
        start = np.insert(self.start, which + 1, fractions)
        return Rim(
            side,
            start,
            np.insert(self.stop, which, fractions),
            np.insert(self.tail, which + 1, points),
            following,
        )

    def encloses(self, points: Array) -> Array:
        return polygon_encloses(self.tail, self.head, points)


def rim_of(outline: Outline, spacing: Spacing | None = None) -> Rim:
    """Cut the chords of the outline until they are short beside the spacing."""
    forwards = outline.orientation[outline.side] > 0
    edges = np.arange(len(outline.side))
    order = np.lexsort(
        (np.where(forwards, edges, -edges), outline.side * outline.senses[outline.loop], outline.loop)
    )
    start, stop, tail = (
        np.where(forwards, a, b)[order]
        for a, b in ((outline.low, outline.high), (outline.high, outline.low), (outline.tail, outline.head))
    )
    rim = Rim(outline.side[order], start, stop, tail, outline.following)
    fresh = edges
    while spacing is not None:
        budget.check()
        tail, head = rim.tail[fresh], rim.head[fresh]
        long = fresh[np.abs(head - tail) * _CHORDS > spacing((head + tail) / 2)]
        if not len(long):
            break
        _refuse_too_many(len(rim.side))
        rim = rim.cut(long, 0.5, outline.locate(rim.side[long], (rim.start + rim.stop)[long] / 2)[0])
        fresh = ((long + np.arange(len(long)))[:, None] + [0, 1]).ravel()
    return rim


def _evenly_along(outline: Outline) -> Array:
    lengths = np.cumsum(outline.lengths)
    return outline.middle[
        np.searchsorted(lengths, (np.arange(_RIM_SAMPLES) + 0.5) * lengths[-1] / _RIM_SAMPLES)
    ]


def cell_count(outline: Outline, spacing: Spacing, inside: Array) -> float:
    """Estimate the number of cells, from the sizes along the boundary and at points spread evenly `inside`.

    A point that happens to lie on a narrow feature must not count for much, so the estimate takes the median size.
    """
    in_area = outline.area / np.median(spacing(inside)) ** 2
    along_rim = outline.lengths.sum() / np.median(spacing(_evenly_along(outline)))
    return float(max(in_area, along_rim))


def require_few_cells(outline: Outline, spacing: Spacing, inside: Array) -> None:
    """Refuse at once a spacing that asks for too many cells."""
    count = cell_count(outline, spacing, inside)
    if count > MAX_CELLS:
        raise OutOfReachError(
            f"the solution varies too fast for a domain of this size: it would take about {count:.0g} cells, "
            f"and the limit is {MAX_CELLS}"
        )


def _refuse_too_many(trials: int) -> None:
    if trials > _MOST_TRIALS:
        raise OutOfReachError(
            f"the solution varies too fast for a domain of this size: it would take more than {MAX_CELLS} cells"
        )


def inner_trials(outline: Outline, rim: Rim, spacing: Spacing) -> tuple[Array, Array, Array]:
    """Return many points inside, the smallest sizes first; those sizes; and how many sizes the boundary is away."""
    boxes = Boxes(np.array([outline.hub]), np.array([outline.size])).split()
    near = Nearest(rim.tail)
    found = []
    while len(boxes.halves):
        budget.check()
        _refuse_too_many(len(boxes.halves))
        sizes = spacing(boxes.middles)
        inside = rim.encloses(boxes.middles)
        distances = near(boxes.middles)[0]
        fine = 2 * _TRIALS * boxes.halves <= 1.5 * sizes
        kept = fine & inside
        found.append((boxes.middles[kept], sizes[kept], (distances / sizes)[kept]))
        boxes = boxes.chosen(~fine & (inside | (distances < 1.5 * boxes.halves))).split()
    points, sizes, depths = map(np.concatenate, zip(*found))
    order = np.lexsort((points.real, points.imag, sizes))
    return points[order], sizes[order], depths[order]


def thinned(points: Array, radii: Array, free: Array | None = None) -> Array:
    """Return the indices of the points that are left if each one, in turn, removes the later ones within its radius."""
    alive = np.ones(len(points), bool) if free is None else free.copy()
    near = Nearest(points)
    kept = []
    for k in np.flatnonzero(alive).tolist():
        if alive[k]:
            kept.append(k)
            alive[near.within(points[k], radii[k])] = False
    return np.array(kept, int)
