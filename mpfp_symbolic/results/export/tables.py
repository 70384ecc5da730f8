"""A solution as plain float64 tables, which a short program can evaluate whatever its functions are.

Each cell has a tree of boxes with a Chebyshev series for u and one for each derivative. Around a singular point the
boxes lie in log(1 + log(reach / r)) and the angle, in which every power and logarithm is smooth. Series do not cancel,
as the functions of a solution may.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...display.progress import tracked
from ...errors import OutOfReachError
from ...geometry.curves import Segment
from ...geometry.outline import polygon_encloses
from ...numerics.approximation import chebyshev
from ...numerics.expressions.points import Points, exact, two_floats
from ...numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ..fields import Field

DEEPEST = 680.0  # e-folds of the distance from a singular point; nearer, float64 has no numbers
_NODES = 26
_TAIL, _UNIT = (
    2.0**-48,
    2.0**-53,
)  # of the size: the last coefficients of a series, and the unit that all are rounded to
_PLAIN_BITS = 9  # of cancellation, up to which float64 can give the samples
_GROWTH = 6  # a box may stick out of its cell, but not to where u is this much larger
_FOLDS = 40  # of the distance from a singular point, in which the rounding of a power grows by that of a sum
_MARGIN = 0.02  # of a cell, by which its first box exceeds it
_MOST_BOXES = 600  # in one cell
_NEAR = 3.0  # e-folds: nearer to a singular point, every box counts as touching its cell


class Tables(NamedTuple):
    """The rows of each table are described in the programs. `series` holds whole numbers."""

    origin: list[float]
    seeds: list[list[float]]
    curves: list[list[float]]
    cells: list[list[float]]
    boxes: list[list[float]]
    shapes: list[float]
    series: list[int]
    parts: int


def _split(location: sp.Expr) -> list[float]:
    high, low = two_floats(location)
    return [high.real, low.real, high.imag, low.imag]


class _Cell:
    """Its boxes are given by two corners, as complex numbers."""

    def __init__(self, field: Field, number: int) -> None:
        self.field, self.number, self.tile, chart = field, number, field.chart.tiles[number], field.chart
        self.ar = arithmetic(
            min(field.bits, DOUBLE_BITS + field.cancellation + 8) * (field.cancellation > _PLAIN_BITS)
        )
        tails, heads = (own - chart.domain.local(self.tile.apex) for own in chart.tiling.edges[number])
        self.polygon, self.is_polar = (tails, heads), self.tile.exponent is not None
        rim = (tails + np.linspace(0.01, 0.99, 12)[:, None] * (heads - tails)).ravel()
        self.reach, self.power = (
            self.tile.reach * (1 + _MARGIN),
            max(1 - (self.tile.exponent or 0), 0) * self.is_polar,
        )
        self.turn = np.exp(0.5j * np.angle((rim**2).sum()))  # along its longest extent
        if self.is_polar:  # towards the middle of the wedge
            angles = np.sort(np.angle(rim))
            k = np.diff(angles, append=angles[0] + 2 * np.pi).argmax()
            self.turn = -np.exp(0.5j * (angles[k] + np.append(angles, angles[0] + 2 * np.pi)[k + 1]))
        self.rim = self._inward(rim)
        low, high = (complex(f(self.rim.real), f(self.rim.imag)) for f in (np.min, np.max))
        self.whole = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
        if self.is_polar:
            room = (
                _MARGIN
                * (high - low).imag
                / 8
                * any(
                    not isinstance(chart.domain.sides[k], Segment)
                    for k in chart.tiling.rim.side[chart.tiling.chord_cells == number]
                )
            )
            self.whole = complex(0, low.imag - room), complex(math.log1p(DEEPEST), high.imag + room)
        self.slope = np.abs(self.values(self.rim[:: len(self.rim) // 12])[1:]).max()

    def _inward(self, offsets: Array) -> Array:
        turned = offsets / self.turn
        return (
            np.log1p(np.log(self.reach / np.abs(turned))) + 1j * np.angle(turned) if self.is_polar else turned
        )

    def _outward(self, places: Array) -> Array:
        return self.turn * (
            self.reach * np.exp(1j * places.imag - np.expm1(places.real)) if self.is_polar else places
        )

    def values(self, places: Array) -> Array:
        """u, and its derivatives times the power of the distance that keeps them bounded."""
        offsets = self._outward(places)
        points = Points.around(self.ar, self.tile.apex, offsets, self.field.domain.guard)
        u, *rates = map(DOUBLE.array, self.field.in_tile(self.number, points, True))
        return np.array([u, *(rate * (np.abs(offsets) / self.reach) ** self.power for rate in rates)])

    def touches(self, low: complex, high: complex, grid: Array) -> bool:
        margin, rim = (high - low) / 16, self.rim
        beside = [
            (part(rim) >= part(low - margin)) & (part(rim) <= part(high + margin))
            for part in (np.real, np.imag)
        ]
        deep = self.is_polar and high.real > math.log1p(_NEAR)
        return bool(
            deep
            or (beside[0] & beside[1]).any()
            or polygon_encloses(*self.polygon, self._outward(grid)).any()
        )


class _Builder:
    def __init__(self, field: Field) -> None:
        self.field, self.cells = field, [_Cell(field, k) for k in range(len(field.chart.tiling))]
        self.size, self.slope = float(field.scale), max(cell.slope for cell in self.cells)
        origin = _split(field.chart.domain.origin)
        self.tables = Tables(origin, [], [], [], [], [], [], 1 + field.is_complex)

    def _leaf(self, low: complex, high: complex, series: Array, sizes: Array) -> list[float]:
        parts = np.stack([series.real, series.imag][: self.tables.parts], axis=1)
        units = 2.0 ** np.floor(np.log2(sizes * _UNIT + 1e-300))
        whole = np.rint(parts / units[:, None, None, None]).astype(np.int64)
        counts = [
            np.flatnonzero((np.abs(whole) > 2).any(axis=axes)).max(initial=0) + 1
            for axes in ((0, 1, 3), (0, 1, 2))
        ]
        middle, half, start = (low + high) / 2, (high - low) / 2, len(self.tables.series)
        self.tables.series.extend(whole[..., : counts[0], : counts[1]].ravel().tolist())
        return [-1, middle.real, middle.imag, half.real, half.imag, start, *counts, *units[:2]]

    def _sizes(self, cell: _Cell, low: complex, high: complex, values: Array) -> Array:
        """Those to which u and its derivatives must be accurate in a box. The radius runs along the second axis."""
        # The rounding of u shows in its gradient, the more so in a small cell.
        rounding = self.size * 2.0 ** (self.field.cancellation - cell.ar.bits - 2) / cell.reach
        slope = max(self.slope, rounding / _TAIL)
        if cell.is_polar:  # the gradient counts from its own size at each distance, unless that is nearly one
            depths, profile = np.expm1([low.real, high.real]), np.abs(values[1:]).max(axis=(0, 2))
            own = profile.max() if np.diff(depths)[0] < 1 else min(profile.max(), _GROWTH * profile.min())
            # The leading term is known only to that rounding, even if its coefficient happens to be zero.
            slope = max(slope * math.exp(-cell.power * depths[1]), own, rounding) * (1 + depths[0] / _FOLDS)
        return np.array([self.size, slope, slope]) + 1e-300

    def _box(self, cell: _Cell, low: complex, high: complex, limit: int) -> int:
        """Its number in the table, or -1 if it misses the cell."""
        (nodes, transform), boxes, half = chebyshev.grid(DOUBLE, _NODES), self.tables.boxes, (high - low) / 2
        grid = (low + half + half.real * nodes[:, None] + 1j * half.imag * nodes).ravel()
        if not cell.touches(low, high, grid):
            return -1
        if len(boxes) > limit:
            where = self.field.domain.place(cell.tile.apex)
            raise OutOfReachError(
                f"the solution cannot be exported: near {where} no table of it reaches 13 digits"
            )
        number, axis = len(boxes), None
        if cell.ar.bits > DOUBLE_BITS:  # two lines reject most boxes at a tenth of the cost
            lines = cell.values(np.append(grid[_NODES // 3 :: _NODES], grid[:_NODES])).reshape(3, 2, _NODES)
            sizes = np.abs(lines).max(axis=(1, 2))[:, None] + self._sizes(cell, low, high, lines)[:, None]
            tails = (np.abs(lines @ transform[-3:].T).max(axis=2) / sizes).max(axis=0)
            axis = int(tails.argmax()) if tails.max() > _TAIL else None
        if axis is None:
            values = cell.values(grid).reshape(3, _NODES, _NODES)
            series, sizes = transform @ values @ transform.T, self._sizes(cell, low, high, values)
            tails = np.array(
                [(np.abs(own).max(axis=(1, 2)) / sizes).max() for own in (series[:, -3:], series[..., -3:])]
            )
            if not (np.abs(values).max(axis=(1, 2)) <= _GROWTH * sizes).all():
                axis = int(
                    half.imag > half.real
                    and not cell.is_polar
                    or cell.is_polar
                    and half.imag > 8 * half.real * math.exp(low.real)
                )
            elif tails.max() <= max(
                _TAIL, 2.0 ** (self.field.cancellation - cell.ar.bits - 1)
            ):  # the rounding
                boxes.append(self._leaf(low, high, series, sizes))
                return number
            else:
                axis = int(tails.argmax())
        boxes.append([])
        step = half.imag * 1j if axis else half.real
        halves = self._box(cell, low, high - step, limit), self._box(cell, low + step, high, limit)
        middle = ((low + half).real, (low + half).imag)[axis]
        boxes[number] = [axis, middle, *(own if own >= 0 else max(halves) for own in halves), *[0] * 6]
        return number if max(halves) >= 0 else -1

    def _curve(self, anchor: sp.Expr, trace: tuple[Array, Array], left: int, right: int) -> None:
        """`trace` holds the offset over the parameter, and the velocity, at Chebyshev's nodes."""
        series = (
            chebyshev.grid(DOUBLE, _NODES)[1] @ np.array(trace).T
            if np.ptp(trace[1])
            else np.array(trace)[None, :, 0]
        )
        self.tables.curves.append([*_split(anchor), left, right, len(self.tables.shapes), len(series)])
        self.tables.shapes.extend(series.T.ravel().astype(complex).view(float).tolist())

    def _borders(self, seed: int) -> None:
        """The curves that part the cells of one seed."""
        chart, nodes = self.field.chart, (chebyshev.grid(DOUBLE, _NODES)[0] + 1) / 2
        tiling, orientation = chart.tiling, chart.domain.outline.orientation
        for piece in np.flatnonzero(tiling.cell_seeds[tiling.pieces.cell] == seed).tolist():
            number, low, high, cell, _ = (part[piece].item() for part in tiling.pieces)
            side, end, across = (
                chart.domain.sides[number],
                chart.singular_end(piece) or 0,
                tiling.across[piece],
            )
            with arithmetic(2 * DOUBLE_BITS) as ar:
                offsets, velocities = side.trace(
                    ar, end, ar.array(np.append(0, nodes)) * (high - low) + low * (1 - end)
                )
                trace = (
                    DOUBLE.array((offsets[1:] - offsets[0]) / nodes),
                    DOUBLE.array(velocities[1:]) * (high - low) * (1 - 2 * end),
                )
            cells = [cell, cell if across < 0 else across][:: orientation[number] * (1 - 2 * end)]
            self._curve(side.ends[end] + exact(complex(offsets[0])), trace, *cells)
        for ridge in tiling.from_tips.tolist():
            (left, right), (start, stop) = tiling.ridges.cells[ridge], tiling.ridges.ends[ridge]
            if tiling.cell_seeds[left] == seed:
                self._curve(chart.tiles[left].apex, (np.full(1, stop - start),) * 2, left, right)

    def built(self) -> Tables:
        tables, tiling = self.tables, self.field.chart.tiling
        for seed in np.unique(tiling.cell_seeds).tolist():
            own, first, point = (
                np.flatnonzero(tiling.cell_seeds == seed),
                len(tables.curves),
                tiling.seeds.points[seed],
            )
            if len(own) > 1:
                self._borders(seed)
            tables.seeds.append(
                [point.real, point.imag, tiling.seeds.weights[seed], own[0], first, len(tables.curves)]
            )
        for cell in tracked("export", self.cells):
            root = self._box(cell, *cell.whole, len(tables.boxes) + _MOST_BOXES)
            apex = Points.around(cell.ar, cell.tile.apex, [0.0], self.field.domain.guard)
            value = complex(self.field.in_tile(cell.number, apex, False)[0][0]) if cell.is_polar else 0j
            polar = [cell.reach * cell.is_polar, cell.power, value.real, value.imag]
            tables.cells.append([*_split(cell.tile.apex), cell.turn.real, cell.turn.imag, *polar, root])
        return tables


def tables_of(field: Field) -> Tables:
    if not abs(math.log2(float(field.scale) or 1)) < DOUBLE.exponent_range:
        raise OutOfReachError("the solution cannot be exported: it is beyond the range of float64")
    with DOUBLE:
        return _Builder(field).built()
