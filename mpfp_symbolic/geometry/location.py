"""The cell of each point. Beside a slit or an interface it is told from the true curve, to any number of digits."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..numerics.arithmetic import DOUBLE, Array
from ..numerics.multiprecision import widened
from ..numerics.points import Points
from .outline import BULGE, Nearest, project
from .tiling import Tiling

_RIVALS = 6  # nearest chords whose sides may be the nearest to a point
_ROUNDED = (
    1e-13  # of the size of the domain: nearer to a curve, float64 does not tell on which face a point is
)
_GUARD = 160  # bits with which that is told, beyond those of the point
_TIE = (
    1e-6  # by which a side that a point faces squarely is preferred, where several end at the nearest vertex
)


class Feet(NamedTuple):
    """Of some points: the nearest side, its fraction, and the offset from there, also as a multiple of the velocity."""

    side: Array
    fraction: Array
    offset: Array
    turned: Array
    reach: Array  # the distance of the point from the nearer end of the side


class Locator:
    def __init__(self, tiling: Tiling, origin: sp.Expr) -> None:
        self.tiling, self.origin, outline = tiling, origin, tiling.outline
        sides = tiling.rim.side
        self.chords = np.flatnonzero((outline.twins[sides] < 0) | (outline.orientation[sides] > 0))
        self.has_twins = bool(outline.is_twin.any())

    @cached_property
    def _nearest(self) -> Nearest:
        return Nearest((self.tiling.rim.tail + self.tiling.rim.head)[self.chords] / 2)

    def _candidates(self, local: Array) -> tuple[Array, Array, Array]:
        """The points that the chords may put on the wrong face; and for each, some near chords and parts of them."""
        rim, outline = self.tiling.rim, self.tiling.outline
        head = rim.head
        rows = np.flatnonzero(self._nearest(local)[0] < 2 * np.abs(head - rim.tail).max())
        chords = self.chords[self._nearest(local[rows], min(_RIVALS, len(self.chords)))[1]]
        parts, distances = project(local[rows, None], rim.tail[chords], head[chords])
        curved = np.bincount(outline.side, ~outline.straight)[rim.side[chords]] > 0
        bands = BULGE * np.abs(head - rim.tail)[chords].max(axis=1, initial=0)[:, None] * curved
        near = ((distances <= bands + _ROUNDED * outline.size) & (outline.twins[rim.side[chords]] >= 0)).any(
            axis=1
        )
        return rows[near], chords[near], parts[near]

    def near_twins(self, local: Array) -> Array:
        """The numbers of the local positions whose face needs care."""
        return self._candidates(local)[0] if self.has_twins and len(local) else np.zeros(0, int)

    def _feet(self, points: Points, chords: Array, parts: Array) -> Feet:
        rim, outline = self.tiling.rim, self.tiling.outline
        sides, fractions = rim.side[chords], rim.start[chords] + parts * (rim.stop - rim.start)[chords]
        keys, (offsets, turned, whole) = 2 * sides + (fractions > 0.5), np.empty((3, *chords.shape), complex)
        for key in np.unique(keys).tolist():
            (number, end), chosen = divmod(key, 2), np.nonzero(keys == key)
            side, guesses = outline.sides[number], np.abs(end - fractions[chosen])
            relative = points[chosen[0]].relative(side.ends[end])
            found, whole[chosen] = side.foot(points.ar, end, relative, guesses), DOUBLE.array(relative)
            with points.ar:
                own = DOUBLE.array(found[0]), DOUBLE.array(found[1]), DOUBLE.array(found[1] / found[2])
            fractions[chosen], offsets[chosen], turned[chosen] = np.abs(end - own[0]), own[1], own[2]
        with DOUBLE:
            scores = np.abs(offsets) * (1 - _TIE * np.nan_to_num(np.abs(turned.imag) / np.abs(turned)))
        best = np.arange(len(chords)), scores.argmin(axis=1)
        return Feet(sides[best], fractions[best], offsets[best], turned[best], np.abs(whole[best]))

    def feet(self, points: Points, local: Array) -> tuple[Array, Feet]:
        """The numbers of the points whose face needs care, and their feet."""
        rows, chords, parts = self._candidates(local)
        found = (
            self._feet(points[rows].to(DOUBLE), chords, parts)
            if len(rows)
            else Feet(rows, *[local[:0].real] * 4)
        )
        if (close := np.abs(found.offset) < _ROUNDED * 2**points.guard * self.tiling.outline.size).any():
            precise = points[rows[close]].to(widened(points.ar, _GUARD + points.guard))
            for column, own in zip(found, self._feet(precise, chords[close], parts[close])):
                column[close] = own
        return rows, found

    def local(self, points: Points) -> Array:
        return DOUBLE.array(points.relative(self.origin))

    def __call__(self, points: Points, lean: int = 0) -> Array:
        """With a `lean` of 1 or -1, points beside a twin count as on its left or its right face."""
        local, outline = self.local(points), self.tiling.outline
        cells = self.tiling.locate(local)
        if self.has_twins and len(local):
            rows, feet = self.feet(points, local)
            twins = outline.twins[feet.side]
            right = (twins >= 0) & (lean < 0 if lean else feet.turned.imag < 0)
            cells[rows] = self.tiling.cells_at(np.where(right, twins, feet.side), feet.fraction)
        return cells

    def on_twins(self, points: Points, rounding: float) -> Array:
        """The numbers of the points that lie on a twin, if their coordinates may be off by this part of themselves."""
        rows, feet = self.feet(points, local := self.local(points))
        where, outline = local[rows] + self.tiling.outline.origin, self.tiling.outline
        along = np.abs(where.real * feet.offset.real) + np.abs(where.imag * feet.offset.imag)
        exactly = np.abs(feet.offset) <= 2.0 ** max(-points.ar.bits - _GUARD // 2, -1000) * feet.reach
        on = (exactly | (np.abs(feet.offset) ** 2 <= rounding * along)) & (outline.twins[feet.side] >= 0)
        return rows[on]
