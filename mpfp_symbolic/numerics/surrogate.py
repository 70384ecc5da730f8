"""Fast float64 values of a function that only high precision can evaluate."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from . import chebyshev
from .arithmetic import DOUBLE, Array

_LONGEST = 24  # nodes in each direction of a cell, for all digits of float64
_SPARE_NODES, _NODES_PER_DIGIT = 3, 1.4  # so that a cell converges at about its own width from a singularity
_GROWTH = 4.0  # a cell may stick out of the domain, but not to where the function is much larger
_DEEPEST = 60
_CHUNK = 1 << 14


class Surrogate:
    """Tensor Chebyshev interpolants on a tree of halved cells, built only where many points are asked for.

    `function` maps complex points in the box from `lower` to `upper` to rows of values that are right to
    float64. They stay below `scale` at the points of interest, and are reproduced to `tolerance` times
    that. Cells that a singularity keeps from converging end in direct evaluation.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        lower: complex,
        upper: complex,
        scale: float,
        tolerance: float,
    ) -> None:
        self.function, self.scale, self.tolerance = function, scale, tolerance
        self.middle, self.half = (lower + upper) / 2, (upper - lower) * 0.5005
        self.length = min(_SPARE_NODES + round(_NODES_PER_DIGIT * max(-math.log10(tolerance), 2)), _LONGEST)
        self.cells: dict[tuple[complex, complex], Array | None] = {}

    def __call__(self, points: Array) -> Array:
        return self._evaluate(points, self.middle, self.half, 0)

    def _interpolant(self, middle: complex, half: complex) -> Array | None:
        if (middle, half) not in self.cells:
            self.cells[middle, half] = self._fit(middle, half)
        return self.cells[middle, half]

    def _fit(self, middle: complex, half: complex) -> Array | None:
        nodes, transform = chebyshev.grid(DOUBLE, self.length)
        grid = middle + half.real * nodes[:, None] + 1j * half.imag * nodes
        # The two diagonals reject most unsuitable cells at a twelfth of the cost.
        for line in (np.diag(grid), np.diag(grid[::-1])):
            values = self.function(line)
            if not (self._bounded(values) and self._converged(np.abs(transform @ values)[-2:])):
                return None
        values = self.function(grid.ravel()).reshape(self.length, self.length, -1)
        series = np.einsum("ai,bj,ijk->abk", transform, transform, values, optimize=True)
        tails = np.abs(np.concatenate([series[-2:], series[:, -2:].swapaxes(0, 1)]))
        return series if self._bounded(values) and self._converged(tails) else None

    def _bounded(self, values: Array) -> bool:
        return bool((np.abs(values) <= _GROWTH * self.scale).all())

    def _converged(self, tails: Array) -> bool:
        return bool((tails <= self.tolerance * self.scale).all())

    def _evaluate(self, points: Array, middle: complex, half: complex, depth: int) -> Array:
        if len(points) < 2 * self.length**2 or depth > _DEEPEST:  # a fit would cost more than it saves
            return self.function(points)
        series = self._interpolant(middle, half)
        if series is not None:
            local = (points - middle).real / half.real + 1j * ((points - middle).imag / half.imag)
            return np.concatenate(
                [_values(series, local[k : k + _CHUNK]) for k in range(0, len(local), _CHUNK)]
            )
        shift = half.real / 2 if half.real >= half.imag else half.imag * 0.5j
        upper = ((points - middle) / shift).real >= 0
        values = np.concatenate(
            [
                self._evaluate(points[chosen], middle + sign * shift, half - shift, depth + 1)
                for chosen, sign in ((~upper, -1), (upper, 1))
                if chosen.any()
            ]
        )
        result = np.empty_like(values)
        result[np.argsort(upper, kind="stable")] = values
        return result


def _values(series: Array, local: Array) -> Array:
    across, up = (chebyshev.vandermonde(part, len(series)) for part in (local.real, local.imag))
    partial = (across.T @ series.reshape(len(series), -1)).reshape(len(local), len(series), -1)
    return np.einsum("mbk,bm->mk", partial, up)
