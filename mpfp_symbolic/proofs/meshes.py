"""Right isosceles triangles that tile a square around the domain, and are small along its boundary.

They come from bisection, so their corners are exact in float64. Lengths are in units of half the side of the square.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb
from scipy.spatial import KDTree

from ..errors import NotProvedError
from .region import Region
from .shapes import Edge, place

_BLUR = 2.0**-30  # covers the rounding of points and of distances in float64
# of its hypotenuse: a triangle that is nearer to the boundary is split. Beyond 1.21 no vertex hangs
_BAND = 1.25
_DEEPEST = 40  # halvings of a side, beyond which a piece is shorter than that blur
INSIDE, UNDECIDED, OUTSIDE = 1, 0, -1


class Frame(NamedTuple):
    """The square."""

    center: acb
    half: arb

    @classmethod
    def around(cls, region: Region) -> Frame:
        return cls(region.box.center, (region.box.half * 17 / 16).upper())


class Polyline:
    """Chords that stay within `deviation` of the boundary, and can be moved onto it within that distance."""

    def __init__(self, region: Region, frame: Frame, deviation: float) -> None:
        self.frame = frame
        self.deviation = deviation
        ends = [piece.ends for edge in region.problem.boundary for piece in self._pieces(edge)]
        points = [[(end - frame.center) / frame.half for end in pair] for pair in ends]
        if not all((point - point.mid()).abs_upper() < _BLUR / 4 for pair in points for point in pair):
            raise NotProvedError("the boundary must be known to more digits than it is")
        # Ends that meet get the same floats, so that each ray crosses a closed curve.
        floats = np.array([[*map(complex, pair)] for pair in points])
        self.starts = floats[:, 0]
        self.stops = self.starts[KDTree(_rows(self.starts)).query(_rows(floats[:, 1]))[1]]
        if not np.array_equal(np.sort(self.starts), np.sort(self.stops)):
            raise NotProvedError("the corners of the domain must be distinct in float64")
        self.perimeter = float(np.abs(self.stops - self.starts).sum())
        self.area = float(abs((self.starts.conj() * self.stops).imag.sum()) / 2)

    def _pieces(self, edge: Edge) -> Iterator[Edge]:
        """A curve misses its chord by at most a quarter of the diameter of the set of its velocities."""
        velocity = edge.velocity
        if (
            velocity.is_finite()
            and (velocity - velocity.mid()).abs_upper() / 2 < self.frame.half * self.deviation
        ):
            yield edge
        elif edge.depth > _DEEPEST:
            raise NotProvedError(f"each side must be analytic, and one has no enclosure near {place(edge)}")
        else:
            for part in edge.parts:
                yield from self._pieces(part)

    def points(self, spacing: float) -> Any:
        """List points that are at most so far apart along the chords."""
        chords = zip(self.starts, self.stops)
        return np.concatenate([np.linspace(a, b, math.ceil(abs(b - a) / spacing) + 1) for a, b in chords])

    def holds(self, points: Any) -> Any:
        """Tell which points are inside, by the chords that a ray to the right crosses. None may be near a chord."""
        inside = np.zeros(len(points), bool)
        for a, b in zip(self.starts, self.stops):
            spans = (a.imag > points.imag) != (b.imag > points.imag)
            inside ^= spans & ((((b - a).conjugate() * (points - a)).imag > 0) == (b.imag > a.imag))
        return inside


def _rows(points: Any) -> Any:
    return np.column_stack([points.real, points.imag])


class Mesh(NamedTuple):
    """Rows of three corners, the right angle first; and for each triangle, where it is shown to lie."""

    corners: Any
    places: Any


def bisected(polyline: Polyline, coarse: float, fine: float, most: int) -> Mesh | None:
    """Tile the square. Hypotenuses are at most `coarse` in the domain, and `fine` at its boundary.

    Return None if that takes more than the `most` triangles.
    """
    if polyline.perimeter / fine > most:
        return None
    tree = KDTree(_rows(polyline.points(fine / 4)))
    tube = fine / 8 + polyline.deviation + _BLUR  # the boundary lies within this distance of those points
    corners = np.array([[1 - 1j, 1 + 1j, -1 - 1j], [-1 + 1j, -1 - 1j, 1 + 1j]])
    places = np.full(2, UNDECIDED)
    leaves = []
    while len(corners):
        apex, left, right = corners.T
        middle = (left + right) / 2
        length = abs(left[0] - right[0])
        distance = tree.query(_rows(middle), distance_upper_bound=2 * _BAND * length + tube)[0]
        is_clear = (places == UNDECIDED) & (distance > length / 2 + tube)
        places[is_clear] = np.where(polyline.holds(middle[is_clear]), INSIDE, OUTSIDE)
        split = (distance < _BAND * length) & (length > fine) | (places != OUTSIDE) & (length > coarse)
        leaves.append(Mesh(corners[~split], places[~split]))
        corners = np.concatenate([np.column_stack([middle, apex, end])[split] for end in (left, right)])
        places = np.tile(places[split], 2)
        if sum((part != OUTSIDE).sum() for part in (places, *(leaf.places for leaf in leaves))) > most:
            return None
    return Mesh(*map(np.concatenate, zip(*leaves)))
