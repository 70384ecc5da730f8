"""Enclosures of an expression on rings that reach out to any distance: how it ends at infinity."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import sympy as sp

from ..numerics.expressions.algebra import derivative, real_parts
from ..numerics.expressions.intervals import Interval, Intervals, as_ball
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..symbols import x, y

_GROWTH = 1.08  # from one ring to the next; a box around a sector is then off by a tenth of its distance
_SECTORS = 64  # of a ring; a multiple of 4, so that x and y are monotone in each
_RANGE = 2.0**40  # the radii reach this far beyond the holes; if there are none, from 1 / this to this
_STRIDE = 40  # rings, over which the trend of the last ones is judged
_STEADY = 0.99  # of the last change: if the next is as large, there is no limit
_NOISE = 1e-9  # of a level: a smaller change is the rounding of its enclosure


class Rings:
    """Rings about a point, from the radius `start` on. Ring k lies between radii[k] and radii[k + 1]."""

    def __init__(self, center: complex, start: float) -> None:
        self.center = center
        count = math.log(_RANGE if start else _RANGE**2, _GROWTH)
        self.radii = (start or 1 / _RANGE) * _GROWTH ** np.arange(count + 1)
        self.widths = np.diff(self.radii)

    @cached_property
    def _boxes(self) -> dict[sp.Symbol, Interval]:
        """The ranges of x and y in each sector: [ring, sector]."""
        points = self.center + np.outer(self.radii, np.exp(2j * np.pi * np.arange(_SECTORS + 1) / _SECTORS))
        corners = np.array([points[:-1, :-1], points[:-1, 1:], points[1:, :-1], points[1:, 1:]])
        parts = {x: corners.real, y: corners.imag}
        return {symbol: Interval(part.min(axis=0), part.max(axis=0)) for symbol, part in parts.items()}

    def _full(self, values: Array) -> Array:
        return np.broadcast_to(values, (len(self.widths), _SECTORS))

    def _sizes(self, expr: sp.Expr) -> Array:
        """Bound |expr| in each sector."""
        enclosure = Intervals(self._boxes)(expr)
        with DOUBLE:
            sizes = (
                np.maximum(-enclosure.low, enclosure.high)
                if isinstance(enclosure, Interval)
                else as_ball(enclosure).most
            )
        return self._full(np.where(np.isnan(sizes), np.inf, sizes))

    def _slopes(self, expr: sp.Expr) -> Array:
        """Bound |grad expr| in each sector."""
        with DOUBLE:
            parts = (derivative(part, symbol) for part in real_parts(expr) for symbol in (x, y))
            return np.hypot.reduce([self._sizes(part) for part in parts])

    def slopes(self, expr: sp.Expr) -> Array:
        """Bound |grad expr| on each ring."""
        return self._slopes(expr).max(axis=1)

    def variations(self, expr: sp.Expr) -> Array:
        """Bound by how much `expr` changes beyond the inner radius of each ring, along a ray and around the ring.

        The gradient shows that even where the change is far below the rounding of a constant in `expr`.
        """
        slopes = self.slopes(expr)
        with DOUBLE:
            return np.cumsum((slopes * self.widths)[::-1])[::-1] + slopes * math.pi * self.radii[:-1]

    def least(self, expr: sp.Expr) -> Array:
        """Bound the real part of `expr` from below on each ring, directly and by the mean value theorem."""
        real = real_parts(expr)[0]
        middles = {symbol: Interval(*[(low + high) / 2] * 2) for symbol, (low, high) in self._boxes.items()}
        with DOUBLE:
            halves = np.hypot(*((high - low) / 2 for low, high in self._boxes.values()))
            direct, central = (Intervals(boxes)(real) for boxes in (self._boxes, middles))
            if not (isinstance(direct, Interval) and isinstance(central, Interval)):
                return -self._sizes(real).max(axis=1)
            lows = np.fmax(self._full(direct.low), central.low - self._slopes(real) * halves)
        return np.where(np.isnan(lows), -np.inf, lows).min(axis=1)


def limit_of(levels: Array) -> float:
    """Return the value to which the levels of the rings tend. It is infinite unless their changes die down."""
    first, second, last = levels[-1 - 2 * _STRIDE :: _STRIDE].tolist()
    if math.isinf(last):
        return last
    change = last - second
    is_lasting = abs(change) > max(_STEADY * abs(second - first), _NOISE * abs(last))
    return math.copysign(math.inf, change) if is_lasting else last
