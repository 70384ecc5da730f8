"""A grid of pixels over a drawing of straight edges, which answers at once for the points that are not near one."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..numerics.numbers.limbs import Array

_PIXELS = 512
_BORDER = 4  # pixels around the drawing; the outermost hold all that lies beyond
_MANY = 20_000  # points, from which it pays to find the regions


class Raster:
    """The edges lie in the square with this lower left corner and width."""

    def __init__(self, tails: Array, heads: Array, lower: complex, width: float) -> None:
        self.tails, self.heads, self.lower, self.scale = tails, heads, lower, _PIXELS / width

    def pixels(self, points: Array) -> Array:
        column, row = (
            np.clip(
                (part(points) - part(self.lower)) * self.scale + _BORDER, 0, _PIXELS + 2 * _BORDER
            ).astype(int)
            for part in (np.real, np.imag)
        )
        return column * (_PIXELS + 2 * _BORDER + 1) + row

    @cached_property
    def near(self) -> Array:
        """For each pixel, whether an edge passes through it or through a neighbour."""
        side, along = _PIXELS + 2 * _BORDER + 1, self.heads - self.tails
        counts = 2 + (np.abs(along) * self.scale).astype(int)
        edges = np.repeat(np.arange(len(counts)), counts)
        parts = (np.arange(len(edges)) - np.repeat(np.cumsum(counts) - counts, counts)) / (counts - 1)[edges]
        marked, near = self.pixels(self.tails[edges] + parts * along[edges]), np.zeros(side * side, bool)
        for shift in range(9):
            near[marked + (shift % 3 - 1) * side + shift // 3 - 1] = True
        return near

    @cached_property
    def _regions(self) -> tuple[Array, Array]:
        """For each pixel the number of its region, or 0 near an edge; and for each number, a point."""
        from scipy import ndimage

        side = _PIXELS + 2 * _BORDER + 1
        regions, count = ndimage.label(~self.near.reshape(side, side))
        samples = np.zeros(count + 1, int)
        samples[regions.ravel()] = np.arange(side * side)
        column, row = np.divmod(samples, side)
        return regions.ravel(), self.lower + (column + 1j * row + (0.5 - _BORDER) * (1 + 1j)) / self.scale

    def classified(
        self,
        points: Array,
        exactly: Callable[[Array], Array],
        is_even: Callable[[Array], Array] | None = None,
    ) -> Array:
        """`exactly(points)`, which is constant between the edges; or only in the regions whose points are `even`."""
        if len(points) < _MANY:
            return exactly(points)
        regions, samples = self._regions
        own, known = regions[self.pixels(points)], np.arange(len(samples)) > 0
        known &= True if is_even is None else is_even(samples)
        if not known.any():
            return exactly(points)
        result = exactly(samples[known])[np.cumsum(known) - 1][own]
        if len(rest := np.flatnonzero(~known[own])):
            result[rest] = exactly(points[rest])
        return result
