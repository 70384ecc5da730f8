"""The points of the last check: on the boundary, on the interfaces, and in a cross in each cell."""

from __future__ import annotations

import math

import numpy as np

from ..geometry.domain import Domain
from ..geometry.outline import Nearest
from ..geometry.sampling import Run, Samples, realise
from ..numerics.expressions.evaluation import HARMLESS_BITS
from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..solver.cells.location import Locator
from ..solver.fit.layout import Layout
from .evaluation import FixedPoints
from .fields import Field

# points spread over the whole boundary, besides one on each piece; a fault in the data is not narrow
_AROUND = 24
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall on no grid of the fit
_OFF_THE_ENDS = 0.15  # of a piece: nearer to a corner, the fit gives a flux less weight
_OUTWARDS = 0.9  # of the way from the middle of a cell to the point where its series is likely to be worst
FURTHER_LOOKS = 12  # at other points, to learn the size of a miss once it has been seen
_SERIES_DEGREE = 12  # what a series leaves out grows at least with this power of the distance
_STEP_ORDER = 7.5  # a step of this root of the rounding balances that error against the rounding
ARM = 4  # steps each way from the middle of a cross, for differences of order 8
CROSS = np.concatenate([[0], *(way * np.arange(1, ARM + 1) for way in (1, -1, 1j, -1j))])
BESIDE = 1e-12  # of the size of the domain: this far from an interface, float64 tells its two faces apart
# of the size of the domain; shorter pieces may lie in a cusp that is narrower than that
_SHORTEST_INTERFACE = 1e-4


def _along_sides(layout: Layout, is_glued: bool, look: int) -> tuple[Array, Array]:
    """Choose sides of the opened domain and fractions of them: on the boundary, or on the glued sides that lead."""
    problem = layout.problem
    pieces = layout.tiling.pieces
    if is_glued:
        chosen = problem.leads[pieces.side]
        chosen &= pieces.length > _SHORTEST_INTERFACE * problem.domain.size
    else:
        chosen = ~problem.glued[pieces.side] & ~problem.has_no_rows[pieces.side]
    counts = 1 + (_AROUND * pieces.length / pieces.length.sum()).astype(int)
    piece = np.repeat(np.arange(len(counts)), np.where(chosen, counts, 0))
    parts = (np.arange(1, len(piece) + 1) * _GOLDEN + look / (1 + FURTHER_LOOKS)) % 1
    margin = _OFF_THE_ENDS / counts[piece]
    parts = margin + (1 - 2 * margin) * parts
    return pieces.side[piece], pieces.low[piece] + (pieces.high - pieces.low)[piece] * parts


def _runs(sides: Array, fractions: Array) -> list[Run]:
    starts = np.flatnonzero(np.diff(sides, prepend=-1))
    return [Run(int(sides[k]), 0, part) for k, part in zip(starts, np.split(fractions, starts[1:]))]


class Probes:
    """The points of one `look` at a function on a layout. They serve all functions with the same cells and precision.

    `noises` are log2 of the rounding of u in each cell, relative to its size; they decide the steps of the crosses.
    `points` holds four groups, which lie between the `borders`: the boundary, the left and the right faces of the
    interfaces, and the crosses.
    """

    def __init__(self, field: Field, layout: Layout, noises: Array, look: int = 0) -> None:
        self.look = look
        self.layout = layout
        self.problem = layout.problem
        self.noises = np.maximum(noises, HARMLESS_BITS - field.bits)
        self.ar = arithmetic(field.bits)
        self.lengths = layout.reaches / (1 + layout.waves)  # on which u varies in each cell
        groups = [self._place_on_boundary(), *self._place_on_interfaces(), self._place_inside()]
        points = Points.joined([points for points, _ in groups if points is not None])
        self.points = FixedPoints(points, np.concatenate([faces for _, faces in groups]), field.locator)
        self.borders = np.cumsum([0, *(len(faces) for _, faces in groups)])
        self.rim_cells = layout.tiling.locate(self._local(points)[: self.borders[-2]])
        self._memberships: dict[tuple[Domain, bytes], Array] = {}

    def lie_in(self, region: Domain, places: Array) -> Array:
        """Tell which of these local positions lie in a region. The answer is remembered."""
        key = region, places.tobytes()
        if key not in self._memberships:
            absolute = places + self.problem.domain.outline.origin
            self._memberships[key] = region.contains(absolute.real, absolute.imag)
        return self._memberships[key]

    @property
    def beside(self) -> float:
        """The distance from a curve at which a point surely lies on one of its faces."""
        domain = self.problem.domain
        return BESIDE * domain.size * 2**domain.guard + 8 * domain.gap

    def _flux_lengths(self, sides: Array, fractions: Array, places: Array) -> Array:
        """Return by about how many times itself a residual of the normal derivative changes u, at these points."""
        layout = self.layout
        domain = self.problem.domain
        lengths = layout.flux_lengths[layout.tiling.cells_at(sides, fractions)]
        if not layout.singularities:
            return lengths
        corners = Nearest(np.array([domain.local(s.corner.location) for s in layout.singularities]))
        return lengths * np.minimum(corners(places)[0] / lengths / 8, 1)

    def _local(self, points: Points) -> Array:
        return DOUBLE.array(points.relative(self.problem.domain.origin))

    def _place_on_boundary(self) -> tuple[Points | None, Array]:
        """Place the points on the boundary. Return them, and the face of each that lies on a slit."""
        problem = self.problem
        sides, fractions = _along_sides(self.layout, False, self.look)
        self.boundary: Samples | None = None
        if not len(sides):
            return None, sides
        start, stop = np.array(problem.spans, float)[sides].T
        runs = _runs(problem.parents[sides], start + (stop - start) * fractions)
        self.boundary = realise(problem.given_domain, self.ar, runs)
        self.boundary_places = self._local(self.boundary.points)
        self.boundary_lengths = self._flux_lengths(sides, fractions, self.boundary_places)
        outline = problem.domain.outline
        return self.boundary.points, np.where(outline.twins[sides] >= 0, outline.orientation[sides], 0)

    def _place_on_interfaces(self) -> list[tuple[Points | None, Array]]:
        """Place the points on the glued sides. Return them with their faces, and then those across them."""
        sides, fractions = _along_sides(self.layout, True, self.look)
        self.interface: Samples | None = None
        if not len(sides):
            return [(None, sides)] * 2
        self.interface = realise(self.problem.domain, self.ar, _runs(sides, fractions))
        self.interface_places = self._local(self.interface.points)
        self.opposite = self.problem.opposite(self.interface).points
        self.opposite_places = self._local(self.opposite)
        self.interface_lengths = np.minimum(
            self._flux_lengths(sides, fractions, self.interface_places),
            self._flux_lengths(*self.problem.pairing.across(sides, fractions), self.opposite_places),
        )
        faces = 1 * ~self.problem.is_periodic[sides]
        return [(self.interface.points, faces), (self.opposite, -faces)]

    def _weakest_points(self) -> Array:
        """Find on the rim of each cell the point that is far from its middle, and where p is small.

        There its series is likely to be worst, since u is that series over √p.
        """
        tiling = self.layout.tiling
        rims = [rim for rim, _ in tiling.edges]
        owners = np.repeat(np.arange(len(rims)), list(map(len, rims)))
        places = np.concatenate(rims)
        with DOUBLE:
            scores = _SERIES_DEGREE * np.log(np.abs(places - tiling.middles[owners]))
            for k, material in enumerate(self.problem.materials):
                if material.equation.p.free_symbols:
                    rows = self.layout.kinds[owners] == k
                    scores[rows] -= np.log(np.abs(material.values(material.equation.p, places[rows]))) / 2
        order = np.lexsort((scores, owners))
        return places[order[np.cumsum(np.bincount(owners)) - 1]]

    def _inner_points(self) -> Array:
        """Choose a point in each cell: first where its series is likely to be worst, in later looks all over it."""
        tiling = self.layout.tiling
        if not self.look:
            return tiling.middles + _OUTWARDS * (self._weakest_points() - tiling.middles)
        on_rims = np.array([rim[int(self.look * _GOLDEN % 1 * len(rim))] for rim, _ in tiling.edges])
        return tiling.middles + _OUTWARDS * self.look / FURTHER_LOOKS * (on_rims - tiling.middles)

    def _place_inside(self) -> tuple[Points | None, Array]:
        """Place a cross of points in each cell, for differences. Its steps are powers of two, so that it is exact."""
        tiling = self.layout.tiling
        domain = self.problem.domain
        centers = self._inner_points()
        cells = np.arange(len(centers))
        if len(cells) == 1 and not domain.outline.encloses(centers)[0]:  # the domain is not convex
            centers = np.array([domain.local(domain.center_location)])
        clearances = domain.outline.clearance(centers)
        cells, centers, clearances = (part[clearances > 0] for part in (cells, centers, clearances))
        balanced = np.log2(self.lengths[cells]) + self.noises[cells] / _STEP_ORDER
        to_rim = np.minimum(clearances, (1 - _OUTWARDS) * self.layout.reaches[cells] / 2)
        exponents = np.floor(np.minimum(balanced, np.log2(to_rim / (1 + ARM)))).astype(int)
        grid = 2.0 ** np.maximum(exponents, math.floor(math.log2(domain.size)) - DOUBLE.bits + 4)
        centers = np.round(centers / grid) * grid
        cross = centers[:, None] + grid[:, None] * CROSS
        owners = Locator(tiling, domain.origin)(domain.points(DOUBLE, cross.ravel()))
        in_one_cell = (owners.reshape(cross.shape) == cells[:, None]).all(axis=1)
        self.cells = cells[in_one_cell]
        self.centers = centers[in_one_cell]
        if not in_one_cell.any():
            return None, np.zeros(0, int)
        with self.ar as ar:
            self.steps = ar.ldexp(ar.full(len(self.cells), 1.0), exponents[in_one_cell])
            offsets = ar.array(self.centers)[:, None] + self.steps[:, None] * CROSS
        self.crosses = domain.points(self.ar, offsets.ravel())
        return self.crosses, np.zeros(len(self.crosses), int)
