"""The tiles of a chart, cut down to their parts inside a region."""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise

import numpy as np
import sympy as sp

from ...errors import InputError
from ...geometry.domain import Domain
from ...geometry.outline import Faces, cross
from ...geometry.partition import Partition
from ...geometry.plane import Circle, Plane, rim_of_shape
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...solver.cells.tiling import InteriorEdges, Pieces
from ..chart import Borders
from ..fields import Field

# of a side of the region; two crossings between them cut off no more than a sliver
_SAMPLES = np.linspace(0, 1, 1025)
_HALVINGS = 44  # of the interval between two of them, down to the rounding of a fraction
_SAME = 1e-12  # of a side or an edge: cuts that are nearer to an end than this lie at that end


def _roomy(field: Field, region: Domain) -> Domain:
    """Return the domain of the chart; for a frame, with its wall moved out beyond the region."""
    domain = field.chart.domain
    plane = field.domain.stated
    if field.domain.circle is None or not isinstance(plane, Plane):
        return domain
    center, radius = field.domain.circle
    reach = np.abs(rim_of_shape(region) - complex(center)).max()
    frame = plane.framed(Circle(center, sp.ceiling(max(reach / float(radius), 1)) * radius))
    wall = domain.sides[int(field.chart.parents.argmax())]
    loops = tuple(tuple(frame.sides[-1] if side is wall else side for side in loop) for loop in domain.loops)
    outline = domain.outline
    return domain.traced(
        loops, Faces(outline.senses, outline.orientation, outline.twins, frame.solid.outline)
    )


class _Clipper:
    """Cuts the sides of the opened part of a domain at the borders of the tiles, and the interior edges at those sides.

    Where an edge is cut, its new end is a fraction of a side, so that the rim of each part closes exactly.
    """

    def __init__(self, field: Field, opened: Domain, partition: Partition) -> None:
        self.field = field
        self.chart = field.chart
        self.opened = opened
        self.partition = partition
        self.edges = self.chart.tiling.interior_edges
        self.sides = [side for side, (is_inside,) in enumerate(partition.kinds) if is_inside]
        self.pieces: list[tuple[int, float, float, int, float]] = []
        # For each interior edge: the parts of it at which it is cut, each with the side and the fraction there.
        self.cuts: dict[int, list[tuple[float, int, float]]] = defaultdict(list)

    def _add_part_of_boundary(self, side: int) -> None:
        """Take over the pieces of the chart that lie along a side, and the ends of the interior edges between them."""
        parent = self.partition.parents[side]
        start, stop = map(float, self.partition.spans[side])

        def own(fractions: Array) -> Array:
            parts = (fractions - start) / (stop - start)
            return np.where(parts < _SAME, 0, np.where(parts > 1 - _SAME, 1, parts))

        known = self.chart.tiling.pieces
        chosen = known.side == parent
        for low, high, cell in zip(own(known.low[chosen]), own(known.high[chosen]), known.cell[chosen]):
            if low < high:
                self.pieces.append((side, low, high, cell, 0.0))
        for edge, end in np.argwhere(self.edges.sides == parent).tolist():
            if start <= self.edges.fractions[edge, end] <= stop:
                self.cuts[edge].append((end, side, float(own(self.edges.fractions[edge, end]))))

    def _crossings(self, side: int) -> tuple[Array, Array, Array]:
        """Find where a side crosses interior edges. Return those edges, the parts of them, and the fractions."""
        trace = self.opened.outline.trace
        starts, steps = self.edges.ends[:, 0], np.diff(self.edges.ends)[:, 0]
        is_left = cross(steps[:, None], trace(side, _SAMPLES)[0] - starts[:, None]) > 0
        edges, gaps = np.nonzero(is_left[:, :-1] != is_left[:, 1:])
        low, high = _SAMPLES[gaps], _SAMPLES[gaps + 1]
        for _ in range(_HALVINGS if len(edges) else 0):
            middle = (low + high) / 2
            is_before = (cross(steps[edges], trace(side, middle)[0] - starts[edges]) > 0) == is_left[
                edges, gaps
            ]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        parts = ((trace(side, high)[0] - starts[edges]) / steps[edges]).real if len(edges) else low
        is_on_both = (parts > 0) & (parts < 1) & (high > _SAME) & (high < 1 - _SAME)
        return edges[is_on_both], parts[is_on_both], high[is_on_both]

    def _add_rim_of_region(self, side: int) -> None:
        """Cut a side of the region where it passes from one tile to the next."""
        edges, parts, fractions = self._crossings(side)
        for edge, part, fraction in zip(edges.tolist(), parts.tolist(), fractions.tolist()):
            self.cuts[edge].append((part, side, fraction))
        ends = np.unique([0, 1, *fractions])
        middles = self.opened.outline.trace(side, (ends[:-1] + ends[1:]) / 2)[0]
        locator = self.field.locator
        points = self.opened.points(DOUBLE, middles)
        cells = self.chart.tiling.locate(middles) if locator is None else locator(points)
        self.pieces += [(side, low, high, cell, 0.0) for (low, high), cell in zip(pairwise(ends), cells)]

    def _interior_edges(self, region: Domain) -> InteriorEdges:
        """Return the parts of the interior edges that lie inside the region."""
        rows = []
        for edge, (start, stop) in enumerate(self.edges.ends):
            marks = {0.0: (-1, 0.0), 1.0: (-1, 0.0)} | {
                part: (side, where) for part, side, where in self.cuts[edge]
            }
            for before, after in pairwise(sorted(marks)):
                ends = [
                    {0.0: start, 1.0: stop}.get(part, start + part * (stop - start))
                    for part in (before, after)
                ]
                rows.append((self.edges.cells[edge], ends, *zip(marks[before], marks[after])))
        if not rows:
            return self.edges
        found = InteriorEdges(*map(np.array, zip(*rows)))
        middles = found.ends.mean(axis=1) + self.opened.outline.origin
        is_inside = region.contains(middles.real, middles.imag)
        return InteriorEdges(*(part[is_inside] for part in found))

    def _singular_end(self, side: int, low: float, high: float, cell: int) -> int | None:
        """Return the end of its side at which a piece meets the singular apex of its tile; or None."""
        tile = self.chart.tiles[cell]
        for end in (end for end in (0, 1) if (low, high)[end] == end and tile.exponent is not None):
            if abs(complex(self.opened.sides[side].ends[end] - tile.apex)) < _SAME * tile.reach:
                return end
        return None

    def borders(self, region: Domain) -> Borders:
        for side in self.sides:
            if self.partition.parents[side] >= 0:
                self._add_part_of_boundary(side)
            else:
                self._add_rim_of_region(side)
        ends = [self._singular_end(*piece[:4]) for piece in self.pieces]
        return Borders(
            self.opened, Pieces(*map(np.array, zip(*self.pieces))), ends, self._interior_edges(region)
        )


def clipped_borders(field: Field, region: object) -> Borders:
    """Return the edges of the parts of the tiles that lie inside a user's region."""
    if not isinstance(region, Domain) or not region.is_bounded:
        raise InputError(f"region must be a bounded domain, such as Disk(), not {repr(region)[:60]}")
    domain = _roomy(field, region)
    try:
        opened, partition = domain.opened([region.solid], tuple, bits=field.bits, points=[*field.chart.inner])
    except InputError as error:
        raise InputError(str(error).replace("region 0 of the equation", "the region")) from None
    return _Clipper(field, opened, partition).borders(region.solid)
