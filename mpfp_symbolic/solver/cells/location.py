"""The cell of each point. Beside a slit or an interface it is told from the true curve, to any number of digits."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...geometry.outline import BULGE, Nearest, project
from ...numerics.expressions.points import Points
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import widened
from .tiling import Tiling

_RIVALS = 6  # nearest chords whose sides may be the nearest to a point; a junction has about as many
# of the size of the domain: nearer to a curve, float64 does not tell on which face a point is
_ROUNDED = 1e-13
_GUARD = 160  # bits with which that is told, beyond those of the point
# by which a side that a point faces squarely is preferred, where several end at the nearest vertex
_TIE = 1e-6


class Feet(NamedTuple):
    """The projections of some points onto their nearest sides.

    For each: the side and its fraction; the direction there, of size 1; the offset from there, over that direction;
    and the offset from the nearer end of the side.
    """

    side: Array
    fraction: Array
    direction: Array
    offset: Array
    from_end: Array


class Locator:
    """Finds the cell of each point of a tiling."""

    def __init__(self, tiling: Tiling, origin: sp.Expr) -> None:
        self.tiling = tiling
        self.origin = origin
        outline = tiling.outline
        sides = tiling.rim.side
        self.chords = np.flatnonzero((outline.twins[sides] < 0) | (outline.orientation[sides] > 0))
        self.has_twins = bool(outline.is_twin.any())

    @cached_property
    def _nearest(self) -> Nearest:
        return Nearest((self.tiling.rim.tail + self.tiling.rim.head)[self.chords] / 2)

    def _candidates(self, local: Array) -> tuple[Array, Array, Array]:
        """Find the points that the chords may put on the wrong face, each with near chords and parts of them."""
        rim = self.tiling.rim
        outline = self.tiling.outline
        head = rim.head
        rows = np.flatnonzero(self._nearest(local)[0] < 2 * np.abs(head - rim.tail).max())
        chords = self.chords[self._nearest(local[rows], min(_RIVALS, len(self.chords)))[1]]
        parts, distances = project(local[rows, None], rim.tail[chords], head[chords])
        curved = np.bincount(outline.side, ~outline.straight)[rim.side[chords]] > 0
        bands = np.where(curved, BULGE * np.abs(head - rim.tail)[chords].max(axis=1, initial=0)[:, None], 0)
        near = ((distances <= bands + _ROUNDED * outline.size) & (outline.twins[rim.side[chords]] >= 0)).any(
            axis=1
        )
        return rows[near], chords[near], parts[near]

    def near_twins(self, local: Array) -> Array:
        """Return the numbers of the local positions whose face of a slit or an interface needs care."""
        return self._candidates(local)[0] if self.has_twins and len(local) else np.zeros(0, int)

    def _feet(self, points: Points, chords: Array, parts: Array) -> Feet:
        """Project each point onto the sides of its near chords, and keep the nearest."""
        rim = self.tiling.rim
        outline = self.tiling.outline
        sides = rim.side[chords]
        fractions = rim.start[chords] + parts * (rim.stop - rim.start)[chords]
        keys = 2 * sides + (fractions > 0.5)
        found = np.empty((3, *chords.shape), complex)
        for key in np.unique(keys).tolist():
            number, end = divmod(key, 2)
            rows, columns = np.nonzero(keys == key)
            side = outline.sides[number]
            guesses = np.abs(end - fractions[rows, columns])
            from_end = points[rows].relative(side.ends[end])
            where, offsets, velocities = side.foot(points.ar, end, from_end, guesses)
            with points.ar:
                directions = velocities / abs(velocities)
                found[:, rows, columns] = DOUBLE.array(np.array([directions, offsets / directions, from_end]))
            fractions[rows, columns] = np.abs(end - DOUBLE.array(where))
        scores = np.nan_to_num(np.abs(found[1]) - _TIE * np.abs(found[1].imag), nan=np.inf)
        best = np.arange(len(chords)), scores.argmin(axis=1)
        return Feet(sides[best], fractions[best], *(part[best] for part in found))

    def feet(self, points: Points, local: Array, is_told: Array | bool = False) -> tuple[Array, Feet]:
        """Return the numbers of the points whose face needs care, and their feet.

        Where the face `is_told` by the caller, float64 will do.
        """
        rows, chords, parts = self._candidates(local)
        found = (
            self._feet(points[rows].to(DOUBLE), chords, parts)
            if len(rows)
            else Feet(rows, *[local[:0].real] * 4)
        )
        close = np.abs(found.offset) < _ROUNDED * 2**points.guard * self.tiling.outline.size
        close &= ~np.broadcast_to(is_told, len(local))[rows]
        if close.any():
            precise = points[rows[close]].to(widened(points.ar, _GUARD + points.guard))
            for column, refined in zip(found, self._feet(precise, chords[close], parts[close])):
                column[close] = refined
        return rows, found

    def local(self, points: Points) -> Array:
        return DOUBLE.array(points.relative(self.origin))

    def __call__(self, points: Points, faces: Array | int = 0) -> Array:
        """Return the cell of each point. Where `faces` is 1 or -1, one beside a twin counts as on its left or right."""
        local = self.local(points)
        outline = self.tiling.outline
        cells = self.tiling.locate(local)
        if self.has_twins and len(local):
            faces = np.broadcast_to(faces, len(local))
            rows, feet = self.feet(points, local, faces != 0)
            twins = outline.twins[feet.side]
            right = (twins >= 0) & np.where(faces[rows] == 0, feet.offset.imag < 0, faces[rows] < 0)
            cells[rows] = self.tiling.cells_at(np.where(right, twins, feet.side), feet.fraction)
        return cells

    def on_twins(self, points: Points, rounding: float) -> Array:
        """Return the numbers of the points on a slit or an interface, up to this relative `rounding`."""
        rows, feet = self.feet(points, self.local(points))
        if not len(rows):
            return rows
        outline = self.tiling.outline
        noise = 2.0 ** max(-points.ar.bits - _GUARD // 2, -1000)

        def across(vectors: Array) -> Array:
            return np.abs(vectors.real * feet.direction.imag) + np.abs(vectors.imag * feet.direction.real)

        # Beside a line that runs along an axis, the least offset is told from none.
        curved = np.bincount(outline.side, ~outline.straight)[feet.side] > 0
        where = DOUBLE.array(points[rows].relative())
        blur = rounding * across(where) + noise * np.where(
            curved, np.abs(feet.from_end), across(feet.from_end)
        )
        beyond = np.abs(feet.offset.real) > 4 * rounding * np.abs(where) + noise * np.abs(feet.from_end)
        return rows[(np.abs(feet.offset.imag) <= blur) & ~beyond & (outline.twins[feet.side] >= 0)]


def grouped(cells: Array) -> Iterator[tuple[int, Array]]:
    """Yield each cell that holds some points, and the rising numbers of those, from the cell of each point."""
    # NumPy sorts short integers by their digits, which is several times as quick.
    order = np.argsort(cells.astype(np.min_scalar_type(cells.max(initial=0))), kind="stable")
    for cell, rows in enumerate(np.split(order, np.cumsum(np.bincount(cells)))):
        if len(rows):
            yield cell, rows
