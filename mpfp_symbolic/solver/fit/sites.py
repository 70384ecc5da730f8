"""The points on the edges of the cells: every second one is fitted, and those between check the fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.sampling import Run, Samples, clustered, is_smooth_loop, realise
from ...numerics.expressions.points import Points, difference, exact
from ...numerics.expressions.subdivision import joined
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import widened
from ..cells.singularities import Singularity
from .layout import Layout

# Fitted points for each half wave of the functions along an edge. With 1 the fit would merely interpolate.
_ON_PIECES = 1.7  # Chebyshev's points are π/2 times as sparse in the middle
_ON_LOOPS = 1.35  # on a smooth loop they are evenly spaced
_ON_INTERIOR_EDGES = 1.15  # there each point has two rows
_INSET = 0.12  # of a step: the first and the last check keep off the ends, where a gradient may be infinite
# Fractions of a piece at which the limit of u at a singular point is checked. Functions with a small exponent still
# vary there.
_DEEPEST = (1e-34, 1e-20, 1e-13, 1e-9)
# Towards a singular point that has no functions: the number of fitted points, and the e-folds by which they approach
# it. More would only spoil the fit elsewhere.
_PLAIN_END = (2.0, 10.0)
# Towards a corner with functions, the fitted points approach by so many e-folds. Nearer still, the fit extrapolates,
# which amplifies its residual the more the higher the degree is. So the depth grows with the degree.
_LEAST_DEPTH = 12
_DEPTH_PER_DEGREE = 0.3
_ROUGH_DATA_DEPTH = 8  # more e-folds where u varies on all scales
_CLOSE = 1e-3  # of a side: nearer to a singular point, the distance from it must keep its digits
_SMALL_CELL = 5  # bits: a cell this much smaller than the domain would lose as many in placing its points
# Checks in a box that holds a narrow feature, in halves of its width. They are uneven, so that no symmetry of the
# data hides a residual.
_IN_BOX = np.array([-0.77, -0.23, 0.27, 0.73])


class _Marks(NamedTuple):
    """Points on edges, each given by its edge and by the fractions of that edge before and after it.

    `width` is the fraction that a point stands for in an integral. A point that is not `fitted` checks the fit.
    """

    edge: Array
    before: Array
    after: Array
    width: Array
    fitted: Array


def _spread(counts: Array, periodic: Array) -> _Marks:
    """Place counts[e] fitted points on each edge e, with checks between them.

    They are Chebyshev's points, or evenly spaced ones where the edge is a smooth loop.
    """
    totals = 2 * counts + ~periodic
    edge = np.repeat(np.arange(len(counts)), totals)
    k = np.arange(len(edge)) - np.repeat(np.cumsum(totals) - totals, totals)
    steps = 2 * counts[edge]
    is_even = periodic[edge]
    is_fitted = k % 2 == 1
    levels = (k + np.where(is_fitted, 0, _INSET * (1 - 2 * k / steps))) / steps
    before, after = (np.where(is_even, part, np.sin(part * np.pi / 2) ** 2) for part in (levels, 1 - levels))
    width = np.where(is_even, 1, np.sin(levels * np.pi) * np.pi / 2) / steps
    return _Marks(edge, before, after, width, is_fitted)


def _extra(edge: int, before: Array, after: Array, fitted: bool) -> _Marks:
    """Mark further points on one edge. They have no width, so they count in no integral."""
    return _Marks(np.full(len(before), edge), before, after, 0.0 * before, np.full(len(before), fitted))


def _counts(layout: Layout) -> tuple[Array, Array, Array]:
    """Count the fitted points of each piece and of each interior edge, and tell which pieces are smooth loops."""
    domain = layout.problem.domain
    pieces = layout.tiling.pieces
    interior_edges = layout.tiling.interior_edges
    lengths = np.abs(np.diff(interior_edges.ends))[:, 0]
    # Each loop of a cell has its own share of the functions.
    loops = domain.outline.loop_of_side[pieces.side] if len(layout) == 1 else pieces.cell
    perimeters = np.bincount(
        np.append(loops, interior_edges.cells),
        np.append(pieces.length * layout.tiling.is_finite, np.repeat(lengths, 2)),
    )
    holes = np.array([len(local_basis.holes) for local_basis in layout.local_bases])
    regular = 2 * layout.degrees + 1
    singular = np.maximum(layout.sizes(layout.degrees) - regular * (1 + holes), 0)
    if layout.tiling.outer is not None:  # multipoles vary as fast all around
        regular[layout.tiling.outer.cell] += singular[layout.tiling.outer.cell]
        singular[layout.tiling.outer.cell] = 0
    # The half waves of all functions around a cell. Those of holes and corners vary fast only near them.
    waves = (regular * np.where(holes > 0, 1.5, 1) + 0.6 * singular + 5) * layout.densities

    def half_waves(cells: Array, shares: Array) -> Array:
        return waves[cells] * np.where(shares < 1, shares + 0.2 * np.sqrt(shares), 1)

    smooth = np.array([is_smooth_loop(domain, side) for side in range(len(domain.sides))])
    periodic = smooth[pieces.side] & (pieces.high - pieces.low == 1)
    density = np.where(periodic & (len(domain.loops) == 1), _ON_LOOPS, _ON_PIECES)
    on_pieces = density * half_waves(pieces.cell, pieces.length / perimeters[loops]) + 2
    glued = layout.across != pieces.cell
    if glued.any():
        beyond = density * half_waves(layout.across, pieces.length / perimeters[layout.across]) + 2
        on_pieces = np.where(
            glued, np.maximum(on_pieces, beyond) * _ON_INTERIOR_EDGES / _ON_PIECES, on_pieces
        )
    on_interior = (
        _ON_INTERIOR_EDGES
        * half_waves(interior_edges.cells, lengths[:, None] / perimeters[interior_edges.cells]).max(axis=1)
        + 1
    )
    return np.ceil(on_pieces).astype(int) | 1, np.ceil(on_interior).astype(int), periodic


def singular_ends(layout: Layout) -> dict[tuple[int, int], tuple[int, int]]:
    """Map each side and end at a singular point to the piece there, and to the number of the singularity."""
    pieces = layout.tiling.pieces
    domain = layout.problem.domain
    return {
        (side, end): (
            int(np.flatnonzero((pieces.side == side) & ((pieces.low, pieces.high)[end] == end))[0]),
            k,
        )
        for k, singularity in enumerate(layout.singularities)
        for side, end in domain.ends_at(singularity.corner)
    }


def _towards(layout: Layout, cell: int, singularity: Singularity) -> tuple[Array, Array]:
    """Return fractions of an edge that crowd towards a singular point: the fitted ones, and the checks."""
    count, depth = _PLAIN_END
    if layout.local_bases[cell].corners:
        degree = int(layout.degrees[cell])
        functions = layout.local_bases[cell].corner_count(singularity, degree)
        # Functions that meet the conditions by themselves vanish along the side, and need fewer points.
        count = 4 + functions * (0.3 if singularity.lag else 0.1) + 0.3 * len(singularity.data_terms(degree))
        depth = max(_LEAST_DEPTH, _DEPTH_PER_DEGREE * degree)
        if singularity.has_all_scales:
            depth += _ROUGH_DATA_DEPTH
    points = math.ceil(2 * count * layout.densities[cell])
    return clustered(points, depth, phase=0.5) / 2, clustered(points, depth, phase=0.03) / 2


def _interior_marks(layout: Layout, counts: Array) -> _Marks:
    """Place the points of the interior edges, with more towards the tip of a slit."""
    marks = [_spread(counts, counts < 0)]
    for interior_edge in layout.tiling.from_tips.tolist():
        cell = layout.tiling.interior_edges.cells[interior_edge, 0]
        for singularity, _ in layout.local_bases[cell].corners:
            for near, fitted in zip(_towards(layout, cell, singularity), (True, False)):
                marks.append(_extra(interior_edge, near, 1 - near, fitted))
    return _Marks(*map(np.concatenate, zip(*marks)))


def _on_features(layout: Layout, counts: Array) -> list[_Marks]:
    """Place checks on those features of the data that are narrower than the gaps between the usual points."""
    pieces = layout.tiling.pieces
    marks = []
    for side, surveys in enumerate(layout.problem.surveys):
        middles, halves = joined([survey.narrow for survey in surveys])
        if not len(halves):
            continue
        for piece in np.flatnonzero(pieces.side == side).tolist():
            low = pieces.low[piece]
            span = pieces.high[piece] - pieces.low[piece]
            chosen = halves * counts[piece] < span
            parts = ((middles[chosen, None] + halves[chosen, None] * _IN_BOX).ravel() - low) / span
            parts = np.unique(parts[(parts > 0) & (parts < 1)])
            if len(parts):
                marks.append(_extra(piece, parts, 1 - parts, False))
    return marks


def sees_all_features(layout: Layout) -> bool:
    """Whether the usual points of a layout lie so close that no feature of its data needs further checks."""
    return not _on_features(layout, _counts(layout)[0])


def _boundary_marks(layout: Layout, counts: Array, periodic: Array) -> _Marks:
    """Place the points of the boundary, with more towards singular points and on narrow features of the data."""
    pieces = layout.tiling.pieces
    marks = [_spread(counts, periodic)]
    for (_, end), (piece, k) in singular_ends(layout).items():
        for near, fitted in zip(_towards(layout, pieces.cell[piece], layout.singularities[k]), (True, False)):
            near = near if fitted else np.append(near, _DEEPEST)
            before, after = (1 - near, near) if end else (near, 1 - near)
            marks.append(_extra(piece, before, after, fitted))
    marks += _on_features(layout, counts)
    found = _Marks(*map(np.concatenate, zip(*marks)))
    return _Marks(*(part[~layout.problem.has_no_rows[pieces.side[found.edge]]] for part in found))


def _smallness(layout: Layout) -> Array:
    """Return for each cell the bits by which it is smaller than the domain."""
    return np.log2(layout.problem.domain.size / layout.reaches)


def _in_runs(layout: Layout, marks: _Marks, periodic: Array) -> tuple[_Marks, list[Run], list[Run]]:
    """Sort points of the boundary into runs, each of which is measured from the nearer end of one side.

    Return the sorted marks, the runs for the working arithmetic, and those of small cells for a wider one.
    """
    pieces = layout.tiling.pieces
    low, high = pieces.low[marks.edge], pieces.high[marks.edge]
    side = pieces.side[marks.edge]
    from_start = low + (high - low) * marks.before
    end = ((from_start > 0.5) & ~periodic[marks.edge]).astype(int)
    fractions = np.where(end, 1 - high + (high - low) * marks.after, from_start)
    is_singular = np.zeros((len(layout.problem.domain.sides), 2), bool)
    for side_and_end in singular_ends(layout):
        is_singular[side_and_end] = True
    is_close = is_singular[side, end] & (fractions < _CLOSE)
    smallness = _smallness(layout)
    is_small = np.maximum(smallness[pieces.cell], smallness[layout.across])[marks.edge] > _SMALL_CELL

    order = np.lexsort((is_close, end, side, is_small))
    keys = np.column_stack([is_small, side, end, is_close])[order]
    starts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))
    plain_runs: list[Run] = []
    wide_runs: list[Run] = []
    for key, part in zip(keys[starts].tolist(), np.split(fractions[order], starts[1:])):
        in_small_cell, run_side, run_end, run_is_close = key
        (wide_runs if in_small_cell else plain_runs).append(Run(run_side, run_end, part, bool(run_is_close)))
    return _Marks(*(part[order] for part in marks)), plain_runs, wide_runs


def _with_collocation(marks: _Marks, collocation: Sequence[Run]) -> _Marks:
    """Make checks of all these points, and add the points of the collocation as the fitted ones."""
    parts = [marks._replace(fitted=np.zeros_like(marks.fitted))]
    for run in collocation:
        fractions = DOUBLE.array(run.fractions)
        parts.append(_extra(run.side, fractions, 1 - fractions, True))
    return _Marks(*map(np.concatenate, zip(*parts)))


class Sites:
    """All points at which a layout is fitted or checked.

    Those on the boundary come first, in `groups` of one arithmetic each; then those on the interior edges. For each
    point, `edge` numbers the pieces and then the interior edges, `part` is its fraction along that edge, and `width`
    the fraction that it stands for. With `collocation`, only those runs of points are fitted.
    """

    def __init__(self, layout: Layout, ar: Arithmetic, collocation: Sequence[Run] = ()) -> None:
        self.layout = layout
        self.ar = ar
        pieces = layout.tiling.pieces
        interior_edges = layout.tiling.interior_edges
        on_pieces, on_interior, periodic = _counts(layout)
        outer, plain_runs, wide_runs = _in_runs(
            layout, _boundary_marks(layout, on_pieces, periodic), periodic
        )
        if collocation:
            plain_runs.extend(collocation)
            outer = _with_collocation(outer, collocation)
        wider = widened(ar, 2 * _smallness(layout).max())
        self.groups: list[Samples] = [
            realise(layout.problem.domain, arithmetic, runs)
            for arithmetic, runs in ((ar, plain_runs), (wider, wide_runs))
            if runs
        ]
        self._both_faces = [self._with_opposite(samples) for samples in self.groups]
        inner = _interior_marks(layout, on_interior)
        self.boundary = len(outer.edge)
        self.edge = np.append(outer.edge, len(pieces.side) + inner.edge)
        self.part = np.append(outer.before, inner.before)
        self.width = np.append(outer.width, inner.width)
        self.fitted = np.append(outer.fitted, inner.fitted)
        self.cell = pieces.cell[outer.edge]
        self.interior_cells = interior_edges.cells[inner.edge]
        self._starts = interior_edges.ends[inner.edge, 0]
        self._steps = np.diff(interior_edges.ends)[inner.edge, 0]
        self._members = self._members_by_cell(layout.across[outer.edge])

    def _with_opposite(self, samples: Samples) -> Points:
        """Return the points of these samples; and after them, if any side is periodic, those that they are glued to."""
        opposite = self.layout.problem.opposite(samples)
        return samples.points if opposite is samples else Points.joined([samples.points, opposite.points])

    def _members_by_cell(self, across: Array) -> list[Array]:
        """List the points of each cell. Those of the interior edges are counted once for each of their two cells."""
        on_interface = np.flatnonzero(across != self.cell)
        owners = np.append(self.cell, self.interior_cells.T)
        numbers = np.append(np.arange(len(owners)), on_interface)
        owners = np.append(owners, across[on_interface])
        return np.split(numbers[np.lexsort((numbers, owners))], np.cumsum(np.bincount(owners))[:-1])

    def of_cell(self, k: int) -> tuple[Array, Array, Points, Array]:
        """Return the numbers of a cell's points on the boundary and on interior edges; the points; and their normals.

        The normals point outwards. The points on the other face of an interface belong to it too, and so do the copies
        of those on the partner of a periodic side; but they keep their normals.
        """
        ar = self.ar
        layout = self.layout
        members = self._members[k]
        outer = members[members < self.boundary]
        parts = []
        normals = []
        is_second, inner = np.divmod(members[len(outer) :] - self.boundary, max(len(self._starts), 1))
        center = layout.centers[k]
        domain = layout.problem.domain
        with ar:
            for samples, both_faces, start in zip(self.groups, self._both_faces, (0, len(self.groups[0]))):
                rows = outer[(outer >= start) & (outer < start + len(samples))] - start
                if not len(rows):
                    continue
                is_across = self.cell[start + rows] != k
                points = both_faces[rows + is_across * (len(both_faces) - len(samples))]
                outward = samples.normals[rows]
                if points.ar is not ar:
                    points = Points.around(ar, center, points.relative(center), domain.guard)
                    outward = ar.array(outward)
                parts.append(points)
                normals.append(outward)
            if len(inner):
                hub = layout.hubs[k]
                steps = self._steps[inner]
                offsets = (
                    ar.array(self._starts[inner])
                    - complex(hub)
                    + ar.array(steps * self.part[self.boundary + inner])
                )
                shift = difference(ar, center, exact(hub, domain.origin))
                if shift:  # a corner, or a point of an axis
                    offsets = offsets - shift
                parts.append(Points.around(ar, center, offsets, domain.guard))
                normals.append(ar.array(steps / np.abs(steps) * 1j * (2 * is_second - 1)))
        return outer, inner, Points.joined(parts), np.concatenate(normals)
