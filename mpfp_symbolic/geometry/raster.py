"""A grid of pixels over a drawing of straight edges, which answers at once for the points that are not near one."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..numerics.numbers.limbs import Array

# across the drawing: about 1 % of them are then near an edge, and labelling them takes milliseconds
_PIXELS = 512
_BORDER = 4  # pixels around the drawing; the outermost hold all that lies beyond
_MANY = 20_000  # points, from which it pays to find the regions


class Raster:
    """Pixels over edges that lie in the square with this lower left corner and width."""

    def __init__(self, tails: Array, heads: Array, lower: complex, width: float) -> None:
        self.tails = tails
        self.heads = heads
        self.lower = lower
        self.scale = _PIXELS / width

    def pixels(self, points: Array) -> Array:
        """Return the number of the pixel of each point."""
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
        side = _PIXELS + 2 * _BORDER + 1
        along = self.heads - self.tails
        counts = 2 + (np.abs(along) * self.scale).astype(int)
        edges = np.repeat(np.arange(len(counts)), counts)
        parts = (np.arange(len(edges)) - np.repeat(np.cumsum(counts) - counts, counts)) / (counts - 1)[edges]
        marked = self.pixels(self.tails[edges] + parts * along[edges])
        near = np.zeros(side * side, bool)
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
        """Compute `exactly(points)`, a function that is constant between the edges, from one point of each region.

        With `is_even`, it is taken as constant only in the regions whose point passes that test.
        """
        if len(points) < _MANY:
            return exactly(points)
        regions, samples = self._regions
        region_of_point = regions[self.pixels(points)]
        is_constant = np.arange(len(samples)) > 0
        if is_even is not None:
            is_constant &= is_even(samples)
        if not is_constant.any():
            return exactly(points)
        result = exactly(samples[is_constant])[np.cumsum(is_constant) - 1][region_of_point]
        rest = np.flatnonzero(~is_constant[region_of_point])
        if len(rest):
            result[rest] = exactly(points[rest])
        return result
