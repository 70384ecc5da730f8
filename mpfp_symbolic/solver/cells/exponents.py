"""The exponents α of the solutions r^α f(θ) where wedges of different materials meet at a point, and at a cone.

In each wedge f = ρ sin φ and f' = α ρ cos φ, so that z = ρ e^(iφ) turns by α times its angle. At an interface f and
p f' are continuous, which stretches z. All together take z to u z + v z̄. By Sturm's theory the turn of z rises with
α, and so do its largest and least values over all z. Each exponent is where one of these reaches a multiple of π / 2.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...numerics.approximation import jets
from ...numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic
from ...numerics.numbers.conversion import fraction
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic

_SPARE_BITS = (
    48  # beyond those asked, to which an exponent is kept; as many again cover what a contrast cancels
)
_MOST_SECANTS = 24
_HIGHEST = 10, 0.6  # the exponent up to which they are found; and more for each bit asked
_SCAN = 0.2137  # of the gap between those of a cone, with no symmetry to them


class Junction(NamedTuple):
    """The angle and the p of each wedge, anticlockwise. `flux` says which of the two outer sides has a derivative in
    its condition; it is None if the wedges go all the way round."""

    angles: tuple[sp.Expr, ...]
    ps: tuple[sp.Expr, ...]
    flux: tuple[bool, bool] | None


class Exponents(NamedTuple):
    """Each of the `rising` ones is shifts[k] + n, for its pair (k, n). The first shift is 0, and all are below 1."""

    shifts: tuple[sp.Expr, ...]
    rising: tuple[tuple[int, int], ...]


def _turns(junction: Junction, ar: Arithmetic, alphas: Array, signs: Array) -> Array:
    """For a full circle, `signs` choose between the largest turn and the least."""

    def phase(values: Array) -> Array:
        return ar.call("atan2", ar.imag(values), ar.real(values))

    u, v, turn = ar.full(len(alphas), 1 + 0j), ar.full(len(alphas), 0j), alphas * 0
    for k, angle in enumerate(junction.angles):
        own = alphas * ar.constant(angle)
        rotation = ar.call("exp", own * 1j)
        u, v, turn = u * rotation, v * rotation, turn + own
        if junction.flux is None or k + 1 < len(junction.ps):
            root = ar.call("sqrt", ar.constants([junction.ps[k] / junction.ps[(k + 1) % len(junction.ps)]]))[
                0
            ]
            a, b = (root + 1 / root) / 2, (root - 1 / root) / 2
            before, u, v = u, u * a + ar.conj(v) * b, v * a + ar.conj(u) * b
            turn = turn + phase(u / before)
    if junction.flux is None:
        return turn + ar.call("atan", abs(v)) * signs
    return turn + phase(v / u * (-1 if junction.flux[0] else 1) + 1)


def _polished(miss: Callable[[Arithmetic, Array], Array], low: Array, high: Array, bits: int) -> Exponents:
    """The zeros of a function, each of which is the only one in its interval."""
    with DOUBLE:
        rising = miss(DOUBLE, high) > 0
        for _ in range(DOUBLE_BITS + 8):
            above = (miss(DOUBLE, middle := (low + high) / 2) > 0) == rising
            low, high = np.where(above, low, middle), np.where(above, middle, high)
    with arithmetic(bits + 2 * _SPARE_BITS + 16) as ar:
        alphas, steps, trials, misses = (
            ar.array(high),
            ar.array(high * 2.0**-DOUBLE_BITS),
            list[Array](),
            list[Array](),
        )
        for _ in range(_MOST_SECANTS):
            trials, misses = [alphas, *trials[:1]], [miss(ar, alphas), *misses[:1]]
            if trials[1:]:
                moving = (misses[0] != misses[1]) & (ar.log2(steps) > _SPARE_BITS - ar.bits)
                if not moving.any():
                    break
                steps = (
                    misses[0] * (trials[0] - trials[1]) / np.where(moving, misses[0] - misses[1], 1) * moving
                )
            alphas = alphas - steps
    shifts, pairs, unit = [0], [], 2 ** (bits + _SPARE_BITS)
    for value in sorted(map(fraction, alphas)):
        whole, part = divmod(round(value * unit) + 2, unit)
        k = next((k for k, shift in enumerate(shifts) if abs(part - 2 - shift) <= 2), len(shifts))
        shifts[k:] = shifts[k:] or [part - 2]
        pairs.append((k, whole))
    return Exponents(tuple(sp.Rational(shift, unit) for shift in shifts), tuple(dict.fromkeys(pairs)))


def _highest(bits: int) -> int:
    return math.ceil(_HIGHEST[0] + _HIGHEST[1] * bits)


@lru_cache(maxsize=64)
def junction_exponents(junction: Junction, bits: int) -> Exponents:
    """All that a result with `bits` bits may need."""
    total = sum(float(DOUBLE.constant(angle)) for angle in junction.angles)
    count = np.arange(math.ceil(_highest(bits) * total / math.pi) + len(junction.angles))
    signs, quarters = 1 - 2 * (count % 2), 4 * (count // 2 + 1)
    if junction.flux is not None:
        quarters = 2 * count + 2 - (junction.flux[0] != junction.flux[1])

    def miss(ar: Arithmetic, alphas: Array) -> Array:
        return _turns(junction, ar, alphas, signs) - ar.array(1.0 * quarters) * ar.constant(sp.pi / 2)

    # Each interface moves the turn by less than a quarter.
    return _polished(miss, 0.0 * count, (quarters + len(junction.angles) + 2) * np.pi / 2 / total, bits)


@lru_cache(maxsize=64)
def cone_exponents(angle: sp.Expr, flux: bool, bits: int) -> Exponents:
    """The ν > 0 for which P_ν(cos angle) vanishes, or with `flux` its derivative. They are about π / angle apart."""

    def miss(ar: Arithmetic, degrees: Array) -> Array:
        return jets.legendre(ar, degrees, ar.constants([(1 - sp.cos(angle)) / 2]), 1)[flux][0, :, 0]

    gap = math.pi / float(DOUBLE.constant(angle))
    grid = np.arange(_SCAN / 16, _highest(bits) / gap + 2, _SCAN) * gap
    with DOUBLE:
        changes = np.flatnonzero(np.diff(miss(DOUBLE, grid) > 0))
    return _polished(miss, grid[changes], grid[changes + 1], bits)
