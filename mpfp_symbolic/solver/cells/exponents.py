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

# beyond those asked, to which an exponent is kept; as many again cover what a contrast cancels
_SPARE_BITS = 48
_MOST_SECANTS = 24  # each gains 1.6 times the digits, so these go from float64 to any precision allowed
# The exponents are found up to the highest degree that a corner can get: so much, and more for each bit asked.
_HIGHEST = 10
_HIGHEST_PER_BIT = 0.6
_SCAN = 0.2137  # of the gap between the exponents of a cone: fine enough to miss none, and no simple fraction

_Miss = Callable[[Arithmetic, Array], Array]  # a function of α that vanishes at the exponents


class Junction(NamedTuple):
    """Wedges that meet at a point: the angle and the p of each, anticlockwise.

    `flux` says which of the two outer sides has a derivative in its condition. It is None if the wedges go all the
    way round.
    """

    angles: tuple[sp.Expr, ...]
    ps: tuple[sp.Expr, ...]
    flux: tuple[bool, bool] | None


class Exponents(NamedTuple):
    """Rising exponents. Each is shifts[k] + n for its pair (k, n); the shifts begin with 0, and are below 1."""

    shifts: tuple[sp.Expr, ...]
    rising: tuple[tuple[int, int], ...]


def _turns(junction: Junction, ar: Arithmetic, alphas: Array, signs: Array) -> Array:
    """Compute the angle by which z turns through all wedges, for each α.

    For a full circle, `signs` choose between the largest turn and the least.
    """

    def phase(values: Array) -> Array:
        return ar.call("atan2", ar.imag(values), ar.real(values))

    u = ar.full(len(alphas), 1 + 0j)
    v = ar.full(len(alphas), 0j)
    turn = alphas * 0
    for k, angle in enumerate(junction.angles):
        angles = alphas * ar.constant(angle)
        rotation = ar.call("exp", angles * 1j)
        u = u * rotation
        v = v * rotation
        turn = turn + angles
        if junction.flux is None or k + 1 < len(junction.ps):
            contrast = junction.ps[k] / junction.ps[(k + 1) % len(junction.ps)]
            (root,) = ar.call("sqrt", ar.constants([contrast]))
            a, b = (root + 1 / root) / 2, (root - 1 / root) / 2
            before = u
            u, v = u * a + ar.conj(v) * b, v * a + ar.conj(u) * b
            turn = turn + phase(u / before)
    if junction.flux is None:
        return turn + ar.call("atan", abs(v)) * signs
    return turn + phase(v / u * (-1 if junction.flux[0] else 1) + 1)


def _bisected(miss: _Miss, low: Array, high: Array) -> Array:
    """Find the only zero of `miss` in each interval, to the precision of float64."""
    with DOUBLE:
        is_rising = miss(DOUBLE, high) > 0
        for _ in range(DOUBLE_BITS + 8):
            middle = (low + high) / 2
            is_beyond = (miss(DOUBLE, middle) > 0) == is_rising
            low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
    return high


def _by_secants(miss: _Miss, guesses: Array, ar: Arithmetic) -> Array:
    """Refine zeros that are right in float64 to the precision of `ar`."""
    steps = ar.array(guesses * 2.0**-DOUBLE_BITS)
    earlier = ar.array(guesses)
    earlier_misses = miss(ar, earlier)
    alphas = earlier - steps
    for _ in range(_MOST_SECANTS):
        misses = miss(ar, alphas)
        is_moving = (misses != earlier_misses) & (ar.log2(steps) > _SPARE_BITS - ar.bits)
        if not is_moving.any():
            break
        changes = np.where(is_moving, misses - earlier_misses, ar.constant(1))
        steps = np.where(is_moving, misses * (alphas - earlier) / changes, ar.constant(0))
        earlier = alphas
        earlier_misses = misses
        alphas = alphas - steps
    return alphas


def _as_exponents(alphas: Array, bits: int) -> Exponents:
    """Round to so many bits, and give one shift to all exponents that are a whole number apart within rounding."""
    unit = 2**bits
    slack = 2  # units in the last place
    shifts = [0]
    pairs = []
    for value in sorted(map(fraction, alphas)):
        whole, part = divmod(round(value * unit) + slack, unit)
        part -= slack
        k = next((k for k, shift in enumerate(shifts) if abs(part - shift) <= slack), len(shifts))
        if k == len(shifts):
            shifts.append(part)
        pairs.append((k, whole))
    return Exponents(tuple(sp.Rational(shift, unit) for shift in shifts), tuple(dict.fromkeys(pairs)))


def _zeros(miss: _Miss, low: Array, high: Array, bits: int) -> Exponents:
    """Find the only zero of `miss` in each interval, well enough for a result with so many bits."""
    guesses = _bisected(miss, low, high)
    with arithmetic(bits + 2 * _SPARE_BITS + 16) as ar:
        alphas = _by_secants(miss, guesses, ar)
    return _as_exponents(alphas, bits + _SPARE_BITS)


def _highest(bits: int) -> int:
    return math.ceil(_HIGHEST + _HIGHEST_PER_BIT * bits)


@lru_cache(maxsize=64)
def junction_exponents(junction: Junction, bits: int) -> Exponents:
    """Compute all exponents of a junction that a result with so many bits may need."""
    total = sum(float(DOUBLE.constant(angle)) for angle in junction.angles)
    count = np.arange(math.ceil(_highest(bits) * total / math.pi) + len(junction.angles))
    signs = 1 - 2 * (count % 2)
    quarters = 4 * (count // 2 + 1)
    if junction.flux is not None:
        quarters = 2 * count + (2 if junction.flux[0] == junction.flux[1] else 1)

    def miss(ar: Arithmetic, alphas: Array) -> Array:
        return _turns(junction, ar, alphas, signs) - ar.array(1.0 * quarters) * ar.constant(sp.pi / 2)

    # Each interface moves the turn by less than a quarter.
    return _zeros(miss, 0.0 * count, (quarters + len(junction.angles) + 2) * np.pi / 2 / total, bits)


@lru_cache(maxsize=64)
def cone_exponents(angle: sp.Expr, flux: bool, bits: int) -> Exponents:
    """Find the ν > 0 for which P_ν(cos angle) vanishes, or with `flux` its derivative."""

    def miss(ar: Arithmetic, degrees: Array) -> Array:
        return jets.legendre(ar, degrees, ar.constants([(1 - sp.cos(angle)) / 2]), 1)[flux][0, :, 0]

    gap = math.pi / float(DOUBLE.constant(angle))
    grid = np.arange(_SCAN / 16, _highest(bits) / gap + 2, _SCAN) * gap
    with DOUBLE:
        changes = np.flatnonzero(np.diff(miss(DOUBLE, grid) > 0))
    return _zeros(miss, grid[changes], grid[changes + 1], bits)
