"""The exponents α of the solutions r^α f(θ) where wedges of different materials meet at a point, and at a cone.

In each wedge f = ρ sin φ and f' = α ρ cos φ, so that z = ρ e^(iφ) turns by α times its angle. At an interface f and
p f' are continuous, which stretches z. All together take z to u z + v z̄. By Sturm's theory the turn of z rises with
α, and so do its largest and least values over all z. Each exponent is where one of these reaches a multiple of π / 2.

A tensor changes the angle of its wedge. It may also scale r on the way round, or slant a condition. Then, and for a
complex p, Sturm's theory fails and the exponents may be complex. They are searched for as the zeros of a determinant.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...numerics.approximation import jets
from ...numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ...numerics.numbers.rationals import rational
from .spacing import thinned

# beyond those asked, to which an exponent is kept; as many again cover what a contrast cancels
_SPARE_BITS = 48
_MOST_SECANTS = 24  # each gains 1.6 times the digits, so these go from float64 to any precision allowed
# The exponents are found up to the highest degree that a corner can get: so much, and more for each bit asked.
_HIGHEST = 10
_HIGHEST_PER_BIT = 0.6
_SCAN = 0.2137  # of the gap between the exponents of a cone: fine enough to miss none, and no simple fraction
# Of the mean gap between exponents: the distance between the starts of a search for complex ones.
_STARTS = 0.3
_SEARCH_STEPS = 40  # in float64; a start that has not settled by then lies between two zeros
_SAME_ZERO = 1e-5  # in float64 a double zero is known only this well, with room to spare

_Miss = Callable[[Arithmetic, Array], Array]  # a function of α that vanishes at the exponents


class Junction(NamedTuple):
    """Wedges that meet at a point: the angle and the p of each, anticlockwise.

    `flux` says which of the two outer sides has a derivative in its condition. It is None if the wedges go all the
    way round. With tensors, each wedge is in its isotropic coordinates. A distance then grows by the factor `stretch`
    on the way round, and the derivative in a condition has a radial part that is `slants` times its angular one.
    """

    angles: tuple[sp.Expr, ...]
    ps: tuple[sp.Expr, ...]
    flux: tuple[bool, bool] | None
    stretch: sp.Expr = sp.S.One
    slants: tuple[sp.Expr, ...] = (sp.S.Zero, sp.S.Zero)

    @property
    def is_sturmian(self) -> bool:
        """Whether the angular problem is real and self-adjoint."""
        return self.stretch == 1 and not any(self.slants) and not any(p.has(sp.I) for p in self.ps)


class Exponents(NamedTuple):
    """Rising exponents. Each is shifts[k] + n for its pair (k, n). The shifts begin with 0, and have Re < 1."""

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
    shifts = [(0, 0)]
    pairs = []
    for value in sorted(map(rational, alphas), key=lambda value: value.real):
        whole, part = divmod(round(value.real * unit) + slack, unit)
        real, imag = part - slack, round(value.imag * unit)
        is_known = [max(abs(real - a), abs(imag - b)) <= slack for a, b in shifts]
        if not any(is_known):
            shifts.append((real, imag if abs(imag) > slack else 0))
        pairs.append(([*is_known, True].index(True), whole))
    exact = tuple(sp.Rational(real, unit) + sp.I * sp.Rational(imag, unit) for real, imag in shifts)
    return Exponents(exact, tuple(dict.fromkeys(pairs)))


def _determinant(junction: Junction, ar: Arithmetic, alphas: Array) -> Array:
    """Compute a function of α that vanishes at the exponents. It carries f and p f' / α through the wedges."""
    ps = [ar.constant(p / junction.ps[0]) for p in junction.ps]
    first_slant, last_slant = map(ar.constant, junction.slants)
    one = alphas * 0 + 1
    if junction.flux is None:
        f, flux = np.array([one, one * 0]), np.array([one * 0, one])
    else:
        f, flux = (one, one * -first_slant) if junction.flux[0] else (one * 0, one)
    for angle, p in zip(junction.angles, ps):
        rotation = ar.call("exp", alphas * ar.constant(sp.I * angle))
        cosine, sine = (rotation + 1 / rotation) / 2, (rotation - 1 / rotation) * -0.5j
        f, flux = f * cosine + flux * sine / p, flux * cosine - f * sine * p
    if junction.flux is None:
        growth = ar.call("exp", alphas * ar.constant(sp.log(junction.stretch)))
        return (f[0] + flux[1] - growth - 1 / growth) / (alphas * alphas)
    return f * last_slant + flux / ps[-1] if junction.flux[1] else f


def _parabola_steps(miss: _Miss, ar: Arithmetic, alphas: Array) -> tuple[Array, Array]:
    """Return the steps to the nearer and to the further zero of the parabola that touches `miss` at each α."""
    h = ar.ldexp(ar.full(1, 1.0), -ar.bits // 3)
    before, value, after = (miss(ar, alphas + h * k) for k in (-1, 0, 1))
    slope, bend = (after - before) / (2 * h), (after + before - 2 * value) / (2 * h * h)
    root = ar.call("sqrt", slope * slope - 4 * value * bend)
    larger = np.where(abs(slope + root) > abs(slope - root), slope + root, slope - root)
    return np.where(value == 0, value, -2 * value / larger), -larger / (2 * bend)


def _rough_complex_zeros(miss: _Miss, gap: float, steepest: float, highest: float) -> Array:
    """Search for the zeros with a real part up to `highest`. They lie about `gap` apart, within a sector."""
    along = np.append(np.geomspace(_SAME_ZERO, gap, 12), np.arange(gap, highest + gap, _STARTS * gap))
    across = np.append(
        steepest * np.linspace(-1, 1, 5)[:, None] * along, np.outer([-gap, gap], along**0), axis=0
    )
    alphas = (along + 1j * (across + gap / 16)).ravel()
    with DOUBLE:
        for _ in range(_SEARCH_STEPS):
            steps, _ = _parabola_steps(miss, DOUBLE, alphas)
            alphas = alphas + steps / np.maximum(np.abs(steps) / gap, 1)
        alphas = alphas[
            (np.abs(steps) < _SAME_ZERO) & (alphas.real > _SAME_ZERO**2) & (alphas.real < highest)
        ]
    return alphas[thinned(alphas, np.full(len(alphas), 10 * _SAME_ZERO))]


def _complex_exponents(junction: Junction, total: float, bits: int) -> Exponents:
    """Find the exponents of a junction with this `total` angle that is not Sturmian.

    The search may miss one. The fit would then converge more slowly, and its residual would show that.
    """
    miss = partial(_determinant, junction)
    steepest = abs(math.log(DOUBLE.constant(junction.stretch))) / total
    guesses = _rough_complex_zeros(miss, math.pi / total, steepest, _highest(bits))
    if junction.flux == (True, True) and miss(DOUBLE, np.zeros(1, complex))[0].real > _SAME_ZERO:
        # The first one is what a slant makes of log r. Like that, it would be a source in the corner.
        guesses = np.delete(guesses, np.abs(guesses).argmin())
    # A double zero takes twice the bits, and the parabola loses a third of them.
    with arithmetic(4 * (bits + 2 * _SPARE_BITS)) as ar:
        alphas = ar.array(guesses)
        nearer, further = _parabola_steps(miss, ar, alphas)
        has_twin = ar.log2(further) < math.log2(100 * _SAME_ZERO)
        alphas = np.append(alphas + nearer, (alphas + further)[has_twin])
        for _ in range(_MOST_SECANTS):
            steps, _ = _parabola_steps(miss, ar, alphas)
            alphas = alphas + steps
            if ar.top(steps) < -bits - 2 * _SPARE_BITS:
                break
        if not any(p.has(sp.I) for p in junction.ps):  # the search may have found only one of a pair
            alphas = np.append(alphas, ar.conj(alphas))
        return _as_exponents(alphas, bits + _SPARE_BITS)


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
    if not junction.is_sturmian:
        return _complex_exponents(junction, total, bits)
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
