"""Polynomials in Z and Z̄, many at once, and their values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arithmetic import DOUBLE, Arithmetic, Array

_ENTRIES = 1 << 21  # monomials times points, held at once
_LONG = 300  # monomials, from which it pays to leave out the small ones near the origin
_SPARE_BITS = 5
_NOTHING = -1e9  # log2 of a size that is zero


class Table(NamedTuple):
    """Row r holds the coefficients of Z^j[r] Z̄^l[r], one column for each polynomial. The degrees rise."""

    j: Array
    l: Array
    rows: Array


class Polynomials:
    """A table, ready to be evaluated; with `gradient`, beside it those of ∂/∂Z and ∂/∂Z̄.

    The monomials take the real form r^2m (Re, Im) Z^d. Terms below 2^-bits do not count. For each of `own_degrees`,
    `majorant` holds about log2 of the size of that part of each polynomial at |Z| = 1.
    """

    def __init__(self, ar: Arithmetic, table: Table, gradient: bool, bits: int) -> None:
        self.ar, self.bits, (j, l, rows) = ar, bits, table
        starts = np.flatnonzero(np.diff(j + l, prepend=-1))
        self.own_degrees, counts = (j + l)[starts], np.diff(starts, append=len(j))
        self.majorant = np.maximum.reduceat(ar.log2(rows), starts, axis=0) + np.log2(counts)[:, None] / 2
        parts = [(j, l, rows)]
        if gradient:
            parts += [(j[j > 0] - 1, l[j > 0], rows[j > 0] * j[j > 0, None])]
            parts += [(j[l > 0], l[l > 0] - 1, rows[l > 0] * l[l > 0, None])]
        places, rising = self._arrange([(j, l) for j, l, _ in parts])
        self.is_complex = bool(len(rising)) or ar.is_complex(rows)
        folded = ar.full((len(self.turns), len(parts), rows.shape[1], 1 + self.is_complex))
        for k, (place, (_, _, own)) in enumerate(zip(places, parts)):
            folded[place, k, :, 0] = ar.real(own)
            if self.is_complex:
                folded[place, k, :, 1] = ar.imag(own)
        if len(rising):
            # a Z^d + b Z̄^d = (a + b) Re Z^d + i (a - b) Im Z^d
            forwards, backwards = folded[rising], folded[rising + 1]
            folded[rising] = forwards + backwards
            folded[rising + 1, ..., 0] = backwards[..., 1] - forwards[..., 1]
            folded[rising + 1, ..., 1] = forwards[..., 0] - backwards[..., 0]
        self.matrix = ar.prepared(folded.reshape(len(self.turns), -1).T)

    def _arrange(self, powers: list[tuple[Array, Array]]) -> tuple[list[Array], Array]:
        """Order the real monomials by degree, each sine after its cosine.

        Returns the place of each Z^j Z̄^l, which is that of the sine if j < l; and the cosines that have a sine.
        """
        used = np.zeros((self.own_degrees[-1] + 1,) * 2, bool)
        for j, l in powers:
            used[j + l, np.abs(j - l).astype(int)] = True
        degrees, turns = np.nonzero(used)
        counts, place = 1 + (turns > 0), np.zeros(used.shape, int)
        place[used] = first = np.cumsum(counts) - counts
        self.degrees, self.turns, self.imaginary = (
            np.repeat(degrees, counts),
            np.repeat(turns, counts),
            np.ones(counts.sum(), int),
        )
        self.imaginary[first] = 0
        return [place[j + l, abs(j - l)] + (j < l) for j, l in powers], first[turns > 0]

    def bound(self, radii: Array) -> Array:
        """About log2 of the sum of the sizes of the terms of each polynomial, at these log2 |Z| <= 0."""
        sizes = self.majorant + radii[:, None, None] * self.own_degrees[:, None]
        top = np.maximum(sizes.max(axis=1), _NOTHING)
        return np.log2(np.exp2(sizes - top[:, None]).sum(axis=1)) + top

    def _leading(self, count: int, Z: Array) -> Array:
        """From the first `count` monomials."""
        ar, turns = self.ar, self.turns[:count]
        x, y, powers = ar.real(Z), ar.imag(Z), ar.powers(Z, turns.max() + 1)
        halves = (self.degrees[:count] - turns) // 2
        radial = ar.powers(x * x + y * y, halves.max() + 1)
        angular = np.concatenate([ar.real(powers), ar.imag(powers)])
        monomials = radial.T[:, halves] * angular.T[:, turns + self.imaginary[:count] * len(powers)]
        return ar.dots(ar.prepared(monomials), ar.leading(self.matrix, count))

    def __call__(self, Z: Array) -> Array:
        """One row for each point. Near the origin a long series needs only its beginning."""
        Z, step, chunks = (
            DOUBLE.array(Z) if self.ar is DOUBLE else Z,
            max(_ENTRIES // len(self.turns), 64),
            [],
        )
        radii = np.minimum(np.log2(np.abs(DOUBLE.array(Z)) + 1e-300), 0)
        order, sizes = np.argsort(radii), self.majorant.max(axis=1) + np.log2(self.own_degrees + 1)
        step = min(step, max(len(Z) // 6, 96)) if len(self.turns) > _LONG else step
        for chosen in (order[start : start + step] for start in range(0, len(Z), step)):
            alive = sizes + (self.own_degrees - 1) * radii[chosen[-1]] > -self.bits - _SPARE_BITS
            count = np.searchsorted(self.degrees, self.own_degrees[alive].max(initial=0), "right")
            chunks.append(self._leading(max(int(count), 1), Z[chosen]))
        values = np.concatenate(chunks)[np.argsort(order)]
        return self.ar.complex(values[:, ::2], values[:, 1::2]) if self.is_complex else values
