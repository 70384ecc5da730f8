"""The points on the edges of the cells: every second one is fitted, and those between check the fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.sampling import Run, Samples, clustered, is_smooth_loop, realise
from ...numerics.expressions.points import Points, difference, exact
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import widened
from ..cells.singularities import Singularity
from .layout import Layout

# Fitted points for each half wave along an edge: Chebyshev's are sparse in the middle, and an interior edge has two
# rows.
_ON_PIECES, _ON_LOOPS, _ON_INTERIOR_EDGES = 1.7, 1.35, 1.15
_INSET = 0.12  # of a step, by which the first and the last check keep off the ends
_DEEPEST = (1e-34, 1e-20, 1e-13, 1e-9)  # parts of a piece at which the limit at a singular point is checked
_PLAIN_END = (2.0, 10.0)  # points towards a singular point that has no functions, and e-folds of their depth
_CLOSE = 1e-3  # of a side: nearer to a singular point, the distance from it must keep its digits
_SMALL_CELL = (
    5  # bits: the points of a cell this much smaller than the domain are placed in a wider arithmetic
)
_IN_BOX = np.array([-0.77, -0.23, 0.27, 0.73])  # checks in a box that holds a narrow feature


class _Marks(NamedTuple):
    """Points by their edge, and the part of it before and after them. `width` is the part that each stands for."""

    edge: Array
    before: Array
    after: Array
    width: Array
    fitted: Array


def _spread(counts: Array, periodic: Array) -> _Marks:
    """For each edge, `counts` fitted points: Chebyshev's, or even ones on a smooth loop."""
    totals = 2 * counts + ~periodic
    edge = np.repeat(np.arange(len(counts)), totals)
    k, steps, even = (
        np.arange(len(edge)) - np.repeat(np.cumsum(totals) - totals, totals),
        2 * counts[edge],
        periodic[edge],
    )
    levels = (k + _INSET * (1 - 2 * k / steps) * (k % 2 == 0)) / steps
    before, after = (np.where(even, part, np.sin(part * np.pi / 2) ** 2) for part in (levels, 1 - levels))
    return _Marks(
        edge, before, after, np.where(even, 1, np.sin(levels * np.pi) * np.pi / 2) / steps, k % 2 == 1
    )


def _extra(edge: int, before: Array, after: Array, fitted: bool) -> _Marks:
    return _Marks(np.full(len(before), edge), before, after, 0.0 * before, np.full(len(before), fitted))


def _counts(layout: Layout) -> tuple[Array, Array, Array]:
    """The fitted points of each piece and of each interior edge; and which pieces are smooth loops."""
    domain, pieces, interior_edges = layout.problem.domain, layout.tiling.pieces, layout.tiling.interior_edges
    lengths = np.abs(np.diff(interior_edges.ends))[:, 0]
    # Each loop of a cell has its own share of the functions.
    loops = domain.outline.loop_of_side[pieces.side] * (len(layout) == 1) + pieces.cell
    around = np.bincount(
        np.append(loops, interior_edges.cells), np.append(pieces.length, np.repeat(lengths, 2))
    )
    holes = np.array([len(local_basis.holes) for local_basis in layout.local_bases])
    regular = 2 * layout.degrees + 1
    singular = np.maximum(layout.sizes(layout.degrees) - regular * (1 + holes), 0)
    waves = (regular * (1 + 0.5 * (holes > 0)) + 0.6 * singular + 5) * layout.densities

    def half_waves(cells: Array, shares: Array) -> Array:
        return waves[cells] * np.where(shares < 1, shares + 0.2 * np.sqrt(shares), 1)

    smooth = np.array([is_smooth_loop(domain, side) for side in range(len(domain.sides))])
    periodic = smooth[pieces.side] & (pieces.high - pieces.low == 1)
    density = np.where(periodic & (len(domain.loops) == 1), _ON_LOOPS, _ON_PIECES)
    on_pieces = density * half_waves(pieces.cell, pieces.length / around[loops]) + 2
    if (glued := layout.across != pieces.cell).any():
        beyond = density * half_waves(layout.across, pieces.length / around[layout.across]) + 2
        on_pieces = np.where(
            glued, np.maximum(on_pieces, beyond) * _ON_INTERIOR_EDGES / _ON_PIECES, on_pieces
        )
    on_interior = (
        _ON_INTERIOR_EDGES
        * half_waves(interior_edges.cells, lengths[:, None] / around[interior_edges.cells]).max(axis=1)
        + 1
    )
    return np.ceil(on_pieces).astype(int) | 1, np.ceil(on_interior).astype(int), periodic


def singular_ends(layout: Layout) -> dict[tuple[int, int], tuple[int, int]]:
    """For each side and end at a singular point: the piece there, and the number of the singularity."""
    pieces, domain = layout.tiling.pieces, layout.problem.domain
    return {
        (side, end): (
            int(np.flatnonzero((pieces.side == side) & ((pieces.low, pieces.high)[end] == end))[0]),
            k,
        )
        for k, singularity in enumerate(layout.singularities)
        for side, end in domain.ends_at(singularity.corner)
    }


def _towards(layout: Layout, cell: int, singularity: Singularity) -> tuple[Array, Array]:
    """The parts of an edge, from a singular point on, that are fitted; and those that are checked."""
    count, depth = _PLAIN_END
    if layout.local_bases[cell].corners:
        functions = layout.local_bases[cell].corner_count(singularity, int(layout.degrees[cell]))
        count = (
            4
            + functions * (0.3 if singularity.lag else 0.1)
            + 0.3 * len(singularity.data_terms(layout.degrees[cell]))
        )
        depth = 12 + 8 * (singularity.jump or singularity.root > 0)
    fitted, checked = (
        clustered(math.ceil(2 * count * layout.densities[cell]), depth, phase) / 2 for phase in (0.5, 0.03)
    )
    return fitted, checked


def _interior_marks(layout: Layout, counts: Array) -> _Marks:
    marks = [_spread(counts, counts < 0)]
    for interior_edge in layout.tiling.from_tips.tolist():
        cell = layout.tiling.interior_edges.cells[interior_edge, 0]
        for singularity, _ in layout.local_bases[cell].corners:
            for near, fitted in zip(_towards(layout, cell, singularity), (True, False)):
                marks.append(_extra(interior_edge, near, 1 - near, fitted))
    return _Marks(*map(np.concatenate, zip(*marks)))


def _boundary_marks(layout: Layout, counts: Array, periodic: Array) -> _Marks:
    pieces, marks = layout.tiling.pieces, [_spread(counts, periodic)]
    for (_, end), (piece, k) in singular_ends(layout).items():
        for near, fitted in zip(_towards(layout, pieces.cell[piece], layout.singularities[k]), (True, False)):
            near = near if fitted else np.append(near, _DEEPEST)
            before, after = (1 - near, near) if end else (near, 1 - near)
            marks.append(_extra(piece, before, after, fitted))
    for side, surveys in enumerate(layout.problem.surveys):
        own = np.flatnonzero(pieces.side == side)
        for middles, halves in (survey.narrow for survey in surveys if len(survey.narrow.halves)):
            for piece in own.tolist():
                low, span = pieces.low[piece], pieces.high[piece] - pieces.low[piece]
                chosen = halves * counts[piece] < span
                parts = ((middles[chosen, None] + halves[chosen, None] * _IN_BOX).ravel() - low) / span
                parts = parts[(parts > 0) & (parts < 1)]
                marks.append(_extra(piece, parts, 1 - parts, False))
    found = _Marks(*map(np.concatenate, zip(*marks)))
    # The functions of an axis meet its condition by themselves.
    return _Marks(*(part[~layout.problem.on_axis[pieces.side[found.edge]]] for part in found))


class Sites:
    """The points on the boundary come first, in `groups` of one arithmetic each; then those on the interior edges.

    `edge` counts the pieces and then the interior edges. `from_end` is the distance of a boundary point from the nearer
    end of its side, as a fraction. With `collocation`, only those runs are fitted.
    """

    def __init__(self, layout: Layout, ar: Arithmetic, collocation: Sequence[Run] = ()) -> None:
        self.layout, self.ar = layout, ar
        domain, pieces, interior_edges = (
            layout.problem.domain,
            layout.tiling.pieces,
            layout.tiling.interior_edges,
        )
        on_pieces, on_interior, periodic = _counts(layout)
        marks, inner = _boundary_marks(layout, on_pieces, periodic), _interior_marks(layout, on_interior)
        low, high, side, cell = (
            part[marks.edge] for part in (pieces.low, pieces.high, pieces.side, pieces.cell)
        )
        end = (low + (high - low) * marks.before > 0.5) & ~periodic[marks.edge]
        fractions = np.where(end, 1 - high + (high - low) * marks.after, low + (high - low) * marks.before)
        singular = np.zeros((len(domain.sides), 2), bool)
        for place in singular_ends(layout):
            singular[place] = True
        close = singular[side, 1 * end] & (fractions < _CLOSE)
        smallness = np.log2(domain.size / layout.reaches)
        small = np.maximum(smallness[cell], smallness[layout.across[marks.edge]]) > _SMALL_CELL
        order = np.lexsort((close, end, side, small))
        keys = np.column_stack([small, side, end, close])[order]
        starts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))
        runs: tuple[list[Run], list[Run]] = [], []
        for (group, number, which, is_close), part in zip(
            keys[starts].tolist(), np.split(fractions[order], starts[1:])
        ):
            runs[group].append(Run(number, which, part, bool(is_close)))
        marks = _Marks(*(part[order] for part in marks))
        if collocation:
            runs[0].extend(collocation)
            added = [
                _extra(run.side, DOUBLE.array(run.fractions), 1 - DOUBLE.array(run.fractions), True)
                for run in collocation
            ]
            marks = _Marks(*map(np.concatenate, zip(marks._replace(fitted=marks.fitted & False), *added)))
        arithmetics = ar, widened(ar, 2 * smallness.max())
        self.groups: list[Samples] = [
            realise(domain, own, part) for own, part in zip(arithmetics, runs) if part
        ]
        self.boundary = len(marks.edge)
        self.edge = np.append(marks.edge, len(pieces.side) + inner.edge)
        self.part, self.width, self.fitted = (np.append(marks[k], inner[k]) for k in (1, 3, 4))
        self.interior_cells = interior_edges.cells[inner.edge]
        self._starts, self._steps = (
            interior_edges.ends[inner.edge, 0],
            np.diff(interior_edges.ends)[inner.edge, 0],
        )
        self.cell, across = pieces.cell[marks.edge], layout.across[marks.edge]
        glued, owners = np.flatnonzero(across != self.cell), np.append(self.cell, self.interior_cells.T)
        numbers, owners = np.append(np.arange(len(owners)), glued), np.append(owners, across[glued])
        self._members = np.split(numbers[np.lexsort((numbers, owners))], np.cumsum(np.bincount(owners))[:-1])

    def of_cell(self, k: int) -> tuple[Array, Array, Points, Array]:
        """The numbers of its boundary points and of its interior edge points; then all these points, and outward
        normals.

        The points on the other face of an interface count as its own, but keep their normals.
        """
        ar, layout, members = self.ar, self.layout, self._members[k]
        outer, parts, normals = members[members < self.boundary], [], []
        right, inner = np.divmod(members[len(outer) :] - self.boundary, max(len(self._starts), 1))
        center, domain = layout.centers[k], layout.problem.domain
        with ar:
            for samples, rows in zip(self.groups, (outer, outer - len(self.groups[0]))):
                if not len(rows := rows[(rows >= 0) & (rows < len(samples))]):
                    continue
                points, own = samples.points[rows], samples.normals[rows]
                if points.ar is not ar:
                    points, own = (
                        Points.around(ar, center, points.relative(center), domain.guard),
                        ar.array(own),
                    )
                parts.append(points)
                normals.append(own)
            if len(inner):
                hub, steps = layout.hubs[k], self._steps[inner]
                offsets = (
                    ar.array(self._starts[inner])
                    - complex(hub)
                    + ar.array(steps * self.part[self.boundary + inner])
                )
                if shift := difference(
                    ar, center, exact(hub, domain.origin)
                ):  # a corner, or a point of an axis
                    offsets = offsets - shift
                parts.append(Points.around(ar, center, offsets, domain.guard))
                normals.append(ar.array(steps / np.abs(steps) * 1j * (2 * right - 1)))
        return outer, inner, Points.joined(parts), np.concatenate(normals)
