"""Products of series in Z and Z̄, one degree at a time, for a recursion in which each degree needs all before it.

One factor is known from the start: a function for each of several cells. Entry [cell, a, b] of its `squares` is
the coefficient of Z^a Z̄^b. The other factor arrives in parts: entry [l, cell, k] of part n is the coefficient of
Z^(n-l) Z̄^l in function k of that cell. A part may leave out its last functions if they vanish there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from .. import budget
from ..numbers.arithmetic import Arithmetic, frozen
from ..numbers.limbs import Array

_FEWEST_RAYS = 24  # with fewer, the overhead of the calls outweighs their work
_ROOM = 8  # degrees for which the values are laid out ahead; the functions grow half as fast at most
_MORE_RAYS = 1.4  # the factor from one number of rays to the next; each change transforms all parts again


class ByTerms:
    """The definition of the product, term by term. It serves exact numbers, and a constant factor."""

    def __init__(self, ar: Arithmetic, squares: Array) -> None:
        self.ar = ar
        self.squares = squares
        self.terms = np.argwhere((squares != 0).any(axis=0)).tolist()

    def part(self, parts: Sequence[Array], degree: int) -> Array:
        """Compute the part of the product of this degree. The parts that have not yet arrived count as zero."""
        terms = [(a, b, parts[degree - a - b]) for a, b in self.terms if 0 <= degree - a - b < len(parts)]
        width = max((part.shape[2] for _, _, part in terms), default=0)
        total = self.ar.full((degree + 1, len(self.squares), width), 0j)
        for a, b, part in terms:
            total[b : b + len(part), :, : part.shape[2]] += self.ar.array(part) * self.squares[:, a, b, None]
        return total


@lru_cache(maxsize=12)
def _waves(ar: Arithmetic, rays: int) -> tuple[Array, Array]:
    """Tabulate e^(ifθ) on the rays θ = πk / rays, in row `rays` - f; and the inverse of that transform."""
    with ar:
        # An angle is cut into quarter turns and a small rest, which keeps every digit.
        quarters, rest = np.divmod(2 * np.arange(2 * rays) + rays // 2, rays)
        angles = ar.array(rest - rays // 2) * ar.constant(sp.I * sp.pi / (2 * rays))
        roots = ar.call("exp", angles) * np.array([1, 1j, -1, -1j])[quarters % 4]
        turns = np.outer(np.arange(rays, -rays, -1), np.arange(rays)) % (2 * rays)
        return frozen(roots[turns]), frozen((ar.conj(roots) / rays)[turns])


class OnRays:
    """The product by values on rays. On a ray a series has one variable, and n + 1 rays fix the part of degree n.

    So a product to degree m costs m³ operations for each function, and not m⁴. Each coefficient is accurate relative
    to the largest of its function and degree. A known factor that `is_real` takes half of the work.
    """

    def __init__(self, ar: Arithmetic, squares: Array, is_real: bool) -> None:
        self.is_real = is_real
        self.ar = ar
        self.squares = squares
        self.rays = 0
        self.known = ar.full(
            (0, 0, 1, 0)
        )  # [ray, cell, real or imaginary part, degree], with the highest degree first
        # The values of the parts from `first` to `stop`: [ray, cell, degree, function].
        self.values = ar.full((0, 0, 0, 0), 0j)
        self.first = self.stop = 0

    def _on_rays(self, part: Array) -> Array:
        """Evaluate a part on the rays."""
        degree = len(part) - 1
        waves = _waves(self.ar, self.rays)[0][self.rays - degree : self.rays + degree + 1 : 2]
        return self.ar.matmul(waves.T, part.reshape(degree + 1, -1)).reshape(self.rays, *part.shape[1:])

    def _take_more_rays(self, degree: int) -> None:
        """Begin again with enough rays for this degree."""
        ar = self.ar
        cells = len(self.squares)
        self.rays = _FEWEST_RAYS
        while self.rays <= degree:
            self.rays = 2 * math.ceil(self.rays * _MORE_RAYS / 2)
        length = min(self.squares.shape[1], self.rays)
        j, l = np.nonzero(np.add.outer(np.arange(length), np.arange(length)) < length)
        by_frequency = ar.full((2 * self.rays, cells, length), 0j)
        by_frequency[self.rays - j + l, :, length - 1 - j - l] = self.squares[:, j, l].T
        on_rays = ar.matmul(_waves(ar, self.rays)[0].T, by_frequency.reshape(2 * self.rays, -1))
        parts = [ar.real(on_rays)] if self.is_real else [ar.real(on_rays), ar.imag(on_rays)]
        self.known = np.stack([part.reshape(self.rays, cells, length) for part in parts], axis=2)
        self.values = ar.full((self.rays, cells, 0, 0), 0j)
        self.first = self.stop = 0

    def _hold(self, parts: Sequence[Array], start: int, stop: int, width: int) -> Array:
        """Return the values of these parts on the rays. Those that are known are kept, with room for a few more."""
        ar = self.ar
        known = self.values
        if stop - self.first > known.shape[2] or width > known.shape[3]:
            shape = *known.shape[:2], stop - start + _ROOM, width + min(width - 1, _ROOM // 2)
            budget.reserve(2 * math.prod(shape) * ar.entry_bytes)
            kept = known[:, :, start - self.first : self.stop - self.first, : shape[3]]
            self.values = ar.full(shape, 0j)
            self.values[:, :, : kept.shape[2], : kept.shape[3]] = kept
            self.first = start
        for n in range(max(self.stop, start), stop):
            if parts[n].size:
                self.values[:, :, n - self.first, : parts[n].shape[2]] = self._on_rays(ar.array(parts[n]))
        self.stop = stop
        return self.values[:, :, start - self.first : stop - self.first, :width]

    def part(self, parts: Sequence[Array], degree: int) -> Array:
        """Compute the part of the product of this degree, which must rise from call to call."""
        ar = self.ar
        if degree >= self.rays:
            self._take_more_rays(degree)
        length = self.known.shape[3]
        start, stop = max(degree - length + 1, 0), min(degree + 1, len(parts))
        width = max((part.shape[2] for part in parts[start:stop]), default=0)
        if not width:
            return ar.full((degree + 1, len(self.squares), 0), 0j)
        known = self.known[..., length - 1 - degree + start : length - 1 - degree + stop]
        values = ar.from_pairs(known @ ar.pairs(self._hold(parts, start, stop, width)))
        if not self.is_real:
            values = values[:, :, 0] + ar.times_i(values[:, :, 1])
        back = _waves(ar, self.rays)[1][self.rays - degree : self.rays + degree + 1 : 2]
        return ar.matmul(back, values.reshape(self.rays, -1)).reshape(degree + 1, -1, width)


def convolution(ar: Arithmetic, squares: Array, is_real: bool) -> ByTerms | OnRays:
    """Prepare products with these series, of which it is known whether they are those of real functions."""
    return ByTerms(ar, squares) if ar.is_exact or squares.shape[1] == 1 else OnRays(ar, squares, is_real)
