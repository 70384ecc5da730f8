"""A solution as plain float64 tables, which a short program can evaluate whatever its functions are.

Each cell has a tree of boxes with a Chebyshev series for u and one for each derivative. Around a singular point the
boxes lie in log(1 + log(reach / r)) and the angle, in which every power and logarithm is smooth. Series do not cancel,
as the functions of a solution may. Those of the cell that reaches to infinity do not either, and are kept as they are.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...errors import OutOfReachError
from ...geometry.curves import Segment
from ...geometry.outline import polygon_encloses
from ...numerics.approximation import chebyshev
from ...numerics.expressions.points import Points, exact, two_floats
from ...numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ...numerics.tracking import Tracker
from ...solver.functions.outer import MultipoleBasis
from ..fields import Field
from .stand_ins import Sampler, stand_in

DEEPEST = 680.0  # e-folds of the distance from a singular point; nearer, float64 has no numbers
_NODES = 26  # of a box in each direction; a series of this length covers about half of a patch
_TAIL = 2.0**-48  # of the size of u: the last coefficients of a series, so that it has 13 digits
_UNIT = 2.0**-53  # and the unit to which all coefficients are rounded, since float64 sees no less
_PLAIN_BITS = 9  # of cancellation, up to which float64 can give the samples
_LOCAL_BITS = 3  # of cancellation in a stand-in, as measured
_GROWTH = 6  # a box may stick out of its cell, but not to where u is this much larger
_FOLDS = 40  # of the distance from a singular point, in which the rounding of a power grows by that of a sum
_MARGIN = 0.02  # of a cell, by which its first box exceeds it
_MOST_BOXES = 600  # in one cell; a function that needs more is not smooth there
_RULE_FOLDS = 38  # by which the trapezoid rule for Macdonald's functions is to miss, in e-folds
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
    outer: list[float]
    incident: sp.Expr


def _split(location: sp.Expr) -> list[float]:
    """Return x and y of a point, each as the sum of two floats."""
    high, low = two_floats(location)
    return [high.real, low.real, high.imag, low.imag]


def _outer(field: Field) -> list[float]:
    """Return the table of the cell that reaches to infinity. A radius of 0 says that there is none."""
    if field.domain.circle is None:
        return [0.0] * 13
    center, radius = field.domain.circle
    groups = [group for group in field.outer_functions if isinstance(group, MultipoleBasis)]
    if not groups:  # u was cut off at the circle
        return [*_split(center), float(radius), *[0.0] * 8]
    # An eigenfunction may hold a trace of those of close eigenvalues, for which one κ will do.
    numbers = DOUBLE.array(field.numbers[field.parts[len(field.centers) - 1][1]])
    order = groups[0].order
    coefficients = sum(numbers[k * len(groups[0]) :][: len(groups[0])] for k in range(len(groups)))
    coefficients = np.insert(coefficients, [1] if groups[0].has_constant else [0, 0], 0).astype(complex)
    rate = field.outer_rate
    # The integrand of that rule is analytic in a strip, which narrows as κ nears the negative axis.
    step = 2 * math.pi * min(math.pi / 4, (math.pi - abs(np.angle(rate))) / 2) / _RULE_FOLDS
    return [*_split(center), float(radius), rate.real, rate.imag, step, order, *coefficients.view(float)]


class _Cell:
    """One tile of the chart, in the variables of its boxes. A box is given by two corners, as complex numbers."""

    def __init__(self, field: Field, number: int) -> None:
        chart = field.chart
        self.field = field
        self.number = number
        self.tile = chart.tiles[number]
        needs_bits = field.cancellation > _PLAIN_BITS
        self.ar = arithmetic(min(field.bits, DOUBLE_BITS + field.cancellation + 8)) if needs_bits else DOUBLE
        tails, heads = (ends - chart.domain.local(self.tile.apex) for ends in chart.tiling.edges[number])
        self.polygon = tails, heads
        self.sample: Sampler = partial(self.evaluate, gradient=True)
        self.cancellation = field.cancellation
        part = field.parts.get(field.cell_of(number))
        if needs_bits and part is not None:
            local = stand_in(self.tile, self.polygon, part[0].medium, self.sample, float(field.scale), _TAIL)
            if local is not None:
                self.sample, self.ar, self.cancellation = local, DOUBLE, _LOCAL_BITS
        self.is_polar = self.tile.exponent is not None
        self.reach = self.tile.reach * (1 + _MARGIN)
        self.power = 0 if self.tile.exponent is None else max(1 - self.tile.exponent, 0)
        rim = (tails + np.linspace(0.01, 0.99, 12)[:, None] * (heads - tails)).ravel()
        self.is_full_turn = self.is_polar and self.tile.apex in chart.inner
        self.at_apex = complex(self.evaluate([0.0], gradient=False)[0][0]) if self.is_polar else 0j
        self.turn = self._direction(rim)
        self.rim = self._inward(rim)
        self.whole = self._first_box()
        # The last coefficients of a series fall no further than the rounding of its samples.
        self.tail = max(_TAIL, 2.0 ** (self.cancellation - self.ar.bits - 1))
        self.slope = np.abs(self.values(self.rim[:: len(self.rim) // 12])[1:]).max()

    def _direction(self, rim: Array) -> complex:
        """Return the direction of the first axis: to the middle of a wedge, or else along the longest extent."""
        if not self.is_polar:
            return np.exp(0.5j * np.angle((rim**2).sum()))
        angles = np.sort(np.angle(rim))
        angles = np.append(angles, angles[0] + 2 * np.pi)
        widest_gap = np.diff(angles).argmax()
        return -np.exp(0.5j * (angles[widest_gap] + angles[widest_gap + 1]))

    def _first_box(self) -> tuple[complex, complex]:
        """Return the box that holds the whole tile."""
        low, high = (complex(pick(self.rim.real), pick(self.rim.imag)) for pick in (np.min, np.max))
        if not self.is_polar:
            return low - _MARGIN * (high - low), high + _MARGIN * (high - low)
        if self.is_full_turn:
            return complex(0, -math.pi), complex(math.log1p(DEEPEST), math.pi)
        chart = self.field.chart
        sides = chart.tiling.rim.side[chart.tiling.chord_cells == self.number]
        is_straight = all(isinstance(chart.domain.sides[k], Segment) for k in sides)
        room = 0 if is_straight else _MARGIN * (high - low).imag / 8
        return complex(0, low.imag - room), complex(math.log1p(DEEPEST), high.imag + room)

    def evaluate(self, offsets: Any, gradient: bool) -> list[Array]:
        """Evaluate the function of this tile at offsets from its apex."""
        points = Points.around(self.ar, self.tile.apex, offsets, self.field.domain.guard)
        return self.field.evaluate.in_cell(self.field.cell_of(self.number), points, gradient)

    def _inward(self, offsets: Array) -> Array:
        """Map offsets from the apex to the variables of the boxes."""
        turned = offsets / self.turn
        return (
            np.log1p(np.log(self.reach / np.abs(turned))) + 1j * np.angle(turned) if self.is_polar else turned
        )

    def _outward(self, places: Array) -> Array:
        """Map the variables of the boxes to offsets from the apex."""
        return self.turn * (
            self.reach * np.exp(1j * places.imag - np.expm1(places.real)) if self.is_polar else places
        )

    def values(self, places: Array) -> Array:
        """Return u, and its derivatives times the power of the distance that keeps them bounded."""
        offsets = self._outward(places)
        u, *rates = map(DOUBLE.array, self.sample(offsets))
        return np.array([u, *(rate * (np.abs(offsets) / self.reach) ** self.power for rate in rates)])

    def touches(self, low: complex, high: complex, grid: Array) -> bool:
        """Whether a box, with this grid of points in it, meets the tile."""
        margin = (high - low) / 16
        rim = self.rim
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
    """Fills the tables of one fitted function."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.cells = [
            _Cell(field, k) for k, tile in enumerate(field.chart.tiles) if not tile.material.is_outer
        ]
        self.size = float(field.scale)
        self.slope = max(cell.slope for cell in self.cells)
        origin = _split(field.chart.domain.origin)
        self.tables = Tables(
            origin, [], [], [], [], [], [], 2 if field.is_complex else 1, _outer(field), field.incident
        )

    def _leaf(self, low: complex, high: complex, series: Array, sizes: Array) -> list[float]:
        """Enter the series of a box into the tables, and return the row of that box."""
        parts = np.stack([series.real, series.imag][: self.tables.parts], axis=1)
        units = 2.0 ** np.floor(np.log2(sizes * _UNIT + 1e-300))
        whole = np.rint(parts / units[:, None, None, None]).astype(np.int64)
        counts = [
            np.flatnonzero((np.abs(whole) > 2).any(axis=axes)).max(initial=0) + 1
            for axes in ((0, 1, 3), (0, 1, 2))
        ]
        middle = (low + high) / 2
        half = (high - low) / 2
        start = len(self.tables.series)
        self.tables.series.extend(whole[..., : counts[0], : counts[1]].ravel().tolist())
        return [-1, middle.real, middle.imag, half.real, half.imag, start, *counts, *units[:2]]

    def _sizes(self, cell: _Cell, low: complex, high: complex, values: Array) -> Array:
        """Return the sizes to which u and its derivatives must be accurate in a box. The radius runs along the
        second axis.
        """
        # The rounding of u shows in its gradient, the more so in a small cell.
        rounding = self.size * 2.0 ** (cell.cancellation - cell.ar.bits - 2) / cell.reach
        slope = max(self.slope, rounding / _TAIL)
        size = self.size
        if cell.is_polar:  # the gradient counts from its own size at each distance, unless that is nearly one
            depths = np.expm1([low.real, high.real])
            if not np.isfinite(cell.at_apex):  # the logarithm of a point source has a rounding of its own
                size = max(size, np.abs(values[0]).max())
            profile = np.abs(values[1:]).max(axis=(0, 2))
            local_size = (
                profile.max() if np.diff(depths)[0] < 1 else min(profile.max(), _GROWTH * profile.min())
            )
            # The leading term is known only to that rounding, even if its coefficient happens to be zero.
            slope = max(slope * math.exp(-cell.power * depths[1]), local_size, rounding) * (
                1 + depths[0] / _FOLDS
            )
        return np.array([size, slope, slope]) + 1e-300

    def _axis_from_lines(self, cell: _Cell, low: complex, high: complex, grid: Array) -> int | None:
        """Return an axis along which a box is too long, if two lines of its grid show that. They cost a tenth of it."""
        transform = chebyshev.grid(DOUBLE, _NODES)[1]
        lines = cell.values(np.append(grid[_NODES // 3 :: _NODES], grid[:_NODES])).reshape(3, 2, _NODES)
        sizes = np.abs(lines).max(axis=(1, 2))[:, None] + self._sizes(cell, low, high, lines)[:, None]
        tails = (np.abs(lines @ transform[-3:].T).max(axis=2) / sizes).max(axis=0)
        return int(tails.argmax()) if tails.max() > cell.tail else None

    def _leaf_or_axis(self, cell: _Cell, low: complex, high: complex, grid: Array) -> list[float] | int:
        """Return the row of a box whose series converge; or else the axis along which to halve it."""
        axis = self._axis_from_lines(cell, low, high, grid) if cell.ar.bits > DOUBLE_BITS else None
        if axis is not None:
            return axis
        values = cell.values(grid).reshape(3, _NODES, _NODES)
        sizes = self._sizes(cell, low, high, values)
        if not (np.abs(values).max(axis=(1, 2)) <= _GROWTH * sizes).all():
            extent = high - low
            return int(extent.imag > (8 * extent.real * math.exp(low.real) if cell.is_polar else extent.real))
        transform = chebyshev.grid(DOUBLE, _NODES)[1]
        series = transform @ values @ transform.T
        tails = np.array(
            [(np.abs(last).max(axis=(1, 2)) / sizes).max() for last in (series[:, -3:], series[..., -3:])]
        )
        return self._leaf(low, high, series, sizes) if tails.max() <= cell.tail else int(tails.argmax())

    def _box(self, cell: _Cell, low: complex, high: complex, limit: int) -> int:
        """Enter a box and its halves into the table. Return its number there, or -1 if it misses the cell."""
        nodes = chebyshev.grid(DOUBLE, _NODES)[0]
        boxes = self.tables.boxes
        half = (high - low) / 2
        middle = low + half
        grid = (middle + half.real * nodes[:, None] + 1j * half.imag * nodes).ravel()
        if not cell.touches(low, high, grid):
            return -1
        if len(boxes) > limit:
            where = self.field.domain.place(cell.tile.apex)
            raise OutOfReachError(
                f"the solution cannot be exported: near {where} no table of it reaches 13 digits"
            )
        number = len(boxes)
        found = self._leaf_or_axis(cell, low, high, grid)
        if isinstance(found, list):
            boxes.append(found)
            return number
        boxes.append([])  # its row must come before those of its halves
        step, border = (half.imag * 1j, middle.imag) if found else (half.real, middle.real)
        halves = self._box(cell, low, high - step, limit), self._box(cell, low + step, high, limit)
        boxes[number] = [found, border, *(part if part >= 0 else max(halves) for part in halves), *[0] * 6]
        return number if max(halves) >= 0 else -1

    def _curve(self, anchor: sp.Expr, trace: tuple[Array, Array], left: int, right: int) -> None:
        """Enter a curve between two cells. `trace` holds its offset over the parameter, and its velocity, at
        Chebyshev's nodes.
        """
        series = (
            chebyshev.grid(DOUBLE, _NODES)[1] @ np.array(trace).T
            if np.ptp(trace[1])
            else np.array(trace)[None, :, 0]
        )
        self.tables.curves.append([*_split(anchor), left, right, len(self.tables.shapes), len(series)])
        self.tables.shapes.extend(series.T.ravel().astype(complex).view(float).tolist())

    def _borders(self, seed: int) -> None:
        """Enter the curves that part the cells of one seed from each other, and from the outside of the domain."""
        chart = self.field.chart
        nodes = (chebyshev.grid(DOUBLE, _NODES)[0] + 1) / 2
        tiling = chart.tiling
        orientation = chart.domain.outline.orientation
        for piece in np.flatnonzero(tiling.cell_seeds[tiling.pieces.cell] == seed).tolist():
            number, low, high, cell, _ = (part[piece].item() for part in tiling.pieces)
            across = tiling.across[piece] if chart.domain.outline.twins[number] >= 0 else -1 - cell
            if max(cell, across) >= len(self.cells):  # the circle, which the programs know by its radius
                continue
            side = chart.domain.sides[number]
            end = chart.singular_end(piece) or 0
            with arithmetic(2 * DOUBLE_BITS) as ar:
                offsets, velocities = side.trace(
                    ar, end, ar.array(np.append(0, nodes)) * (high - low) + low * (1 - end)
                )
                trace = (
                    DOUBLE.array((offsets[1:] - offsets[0]) / nodes),
                    DOUBLE.array(velocities[1:]) * (high - low) * (1 - 2 * end),
                )
            cells = [cell, across][:: orientation[number] * (1 - 2 * end)]
            self._curve(side.ends[end] + exact(complex(offsets[0])), trace, *cells)
        for interior_edge in tiling.from_tips.tolist():
            left, right = tiling.interior_edges.cells[interior_edge]
            start, stop = tiling.interior_edges.ends[interior_edge]
            if tiling.cell_seeds[left] == seed:
                self._curve(chart.tiles[left].apex, (np.full(1, stop - start),) * 2, left, right)

    def built(self, track: Tracker) -> Tables:
        tables = self.tables
        tiling = self.field.chart.tiling
        cell_seeds = tiling.cell_seeds[: len(self.cells)]
        for seed in np.unique(cell_seeds).tolist():
            cells = np.flatnonzero(cell_seeds == seed)
            first_curve = len(tables.curves)
            self._borders(seed)
            point = tiling.seeds.points[seed]
            tables.seeds.append(
                [
                    point.real,
                    point.imag,
                    tiling.seeds.weights[seed],
                    cells[0],
                    first_curve,
                    len(tables.curves),
                ]
            )
        for cell in track("export", self.cells):
            low, high = cell.whole
            root = self._box(cell, low, high, len(tables.boxes) + _MOST_BOXES)
            polar = [0.0] * 4
            if cell.is_polar:
                polar = [cell.reach, cell.power, cell.at_apex.real, cell.at_apex.imag]
            tables.cells.append([*_split(cell.tile.apex), cell.turn.real, cell.turn.imag, *polar, root])
        return tables


def tables_of(field: Field, track: Tracker) -> Tables:
    """Tabulate a fitted function for the exported programs."""
    if not abs(math.log2(float(field.scale) or 1)) < DOUBLE.exponent_range:
        raise OutOfReachError("the solution cannot be exported: it is beyond the range of float64")
    with DOUBLE:
        return _Builder(field).built(track)
