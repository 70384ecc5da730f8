"""Fast float64 values of a function that is costly to evaluate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..numbers.arithmetic import DOUBLE
from ..numbers.limbs import Array
from . import chebyshev

_LONGEST = 24  # nodes in each direction of a cell, which give all digits of float64
# With so many nodes, a cell converges at about its width from a singularity.
_SPARE_NODES = 3
_NODES_PER_DIGIT = 1.4
_GROWTH = 4.0  # a cell may stick out of the domain, but not to where the function is much larger
_DEEPEST = 60  # halvings, 30 in each direction; a smaller cell holds only copies of one point
_CHUNK = 1 << 11  # points whose tables stay in the cache
_CORNERS = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
# times the tolerance, by which an interpolant may miss beyond its nodes, where its error is largest
_AT_CORNERS = 64


class Surrogate:
    """Tensor Chebyshev interpolants on a tree of halved cells, built only where many points are asked for.

    `function` maps complex points in the box around `rim` to rows of values that are right to
    float64. They stay below `scale` at the points of interest, and are reproduced to `tolerance` times
    that. Cells that a singularity keeps from converging end in direct evaluation.
    """

    def __init__(
        self, function: Callable[[Array], Array], rim: Array, scale: float, tolerance: float
    ) -> None:
        self.function = function
        self.scale = scale
        self.tolerance = tolerance
        lower, upper = (complex(end(rim.real), end(rim.imag)) for end in (np.min, np.max))
        self.middle = (lower + upper) / 2
        self.half = (upper - lower) * 0.5005
        self.length = min(_SPARE_NODES + round(_NODES_PER_DIGIT * max(-math.log10(tolerance), 2)), _LONGEST)
        self.cells: dict[tuple[complex, complex], Array | None] = {}

    def __call__(self, points: Array) -> Array:
        offsets = points - self.middle
        held = (np.abs(offsets.real) <= self.half.real) & (np.abs(offsets.imag) <= self.half.imag)
        found = list(self._evaluate(points[held], np.flatnonzero(held), self.middle, self.half, 0))
        known = [(rows, values) for rows, values in found if values is not None]
        rest = np.concatenate([np.flatnonzero(~held), *(rows for rows, values in found if values is None)])
        if len(rest):
            known.append((rest, self.function(points[rest])))
        result = np.empty(
            (len(points), known[0][1].shape[1]), np.result_type(*{part.dtype for _, part in known})
        )
        for rows, values in known:
            result[rows] = values
        return result

    def _interpolant(self, middle: complex, half: complex) -> Array | None:
        if (middle, half) not in self.cells:
            self.cells[middle, half] = self._fit(middle, half)
        return self.cells[middle, half]

    def _fit(self, middle: complex, half: complex) -> Array | None:
        """Interpolate the function on a cell; or return None if that does not converge."""
        nodes, transform = chebyshev.grid(DOUBLE, self.length)
        grid = middle + half.real * nodes[:, None] + 1j * half.imag * nodes
        # The two diagonals reject most unsuitable cells at a twelfth of the cost.
        corners = middle + half.real * _CORNERS.real + 1j * half.imag * _CORNERS.imag
        values = self.function(np.concatenate([np.diag(grid), np.diag(grid[::-1]), corners]))
        lines = values[:-4].reshape(2, self.length, -1)
        at_corners = values[-4:]
        if not (self._bounded(values) and self._converged(np.abs(transform[-2:] @ lines))):
            return None
        values = self.function(grid.ravel()).reshape(self.length, self.length, -1)
        series = (transform @ values.transpose(2, 0, 1) @ transform.T).transpose(1, 2, 0).copy()
        tails = np.abs(np.concatenate([series[-2:], series[:, -2:].swapaxes(0, 1)]))
        # A branch cut that misses all nodes cuts off a corner.
        misses = np.abs(_values(series, _CORNERS) - at_corners) / _AT_CORNERS
        return (
            series if self._bounded(values) and self._converged(tails) and self._converged(misses) else None
        )

    def _bounded(self, values: Array) -> bool:
        return bool((np.abs(values) <= _GROWTH * self.scale).all())

    def _converged(self, tails: Array) -> bool:
        return bool((tails <= self.tolerance * self.scale).all())

    def _evaluate(
        self, points: Array, rows: Array, middle: complex, half: complex, depth: int
    ) -> Iterator[tuple[Array, Array | None]]:
        """Yield some of the `rows` with their values, or with None where a fit would cost more than it saves."""
        if len(points) < 2 * self.length**2 or depth > _DEEPEST:
            yield rows, None
        elif (series := self._interpolant(middle, half)) is not None:
            local = (points - middle).real / half.real + 1j * ((points - middle).imag / half.imag)
            yield (
                rows,
                np.concatenate(
                    [_values(series, local[k : k + _CHUNK]) for k in range(0, len(local), _CHUNK)]
                ),
            )
        else:
            shift = half.real / 2 if half.real >= half.imag else half.imag * 0.5j
            upper = ((points - middle) / shift).real >= 0
            for chosen, sign in ((~upper, -1), (upper, 1)):
                yield from self._evaluate(
                    points[chosen], rows[chosen], middle + sign * shift, half - shift, depth + 1
                )


def _values(series: Array, local: Array) -> Array:
    table = chebyshev.vandermonde(np.append(local.real, local.imag), len(series))
    partial = series.reshape(len(series), -1).T @ table[:, : len(local)]
    return np.einsum("bkm,bm->mk", partial.reshape(len(series), -1, len(local)), table[:, len(local) :])
