"""The one-dimensional families as numbers: g_k = φ_k / τ^k, in which nothing cancels.

A constant potential gives ₀F₁. Any other gives Chebyshev series, by spectral integration.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ...errors import OutOfReachError
from ...numerics.approximation import chebyshev
from ...numerics.approximation.hypergeometric import hyp0f1_ladder
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.evaluation import evaluate, literal_bits, lost_bits
from ...numerics.expressions.subdivision import grain
from ...numerics.linear_algebra.least_squares import least_squares
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic, frozen
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import widened
from ...numerics.numbers.rationals import Rational
from ...symbols import x, y, z
from ...text.printer import brief
from ..coordinates.systems import Coordinates, w

Interval = tuple[float, float]
# from the centre to a point, short enough for Newton's method to stay on its branch of Φ
_CONTINUATION_STEPS = 24
_TAIL_NOISE = 6  # bits above the rounding that the tail of a product of series may have
_TOLERATED_GROWTH = 5  # bits that variation of parameters may lose before it gets a wider arithmetic


@dataclass(frozen=True)
class Line:
    """The coordinate line through the centre along s (axis 0) or t (axis 1), over an interval of τ."""

    coordinates: Coordinates
    center: sp.Expr
    axis: int
    interval: Interval

    def offsets(self, ar: Arithmetic, nodes: Array) -> Array:
        low, high = self.interval
        return nodes * ((high - low) / 2) + (high + low) / 2

    def values(self, expr: sp.Expr, ar: Arithmetic, nodes: Array) -> Array:
        with ar:
            steps = self.offsets(ar, ar.array(nodes))
            if self.coordinates.is_cartesian:
                start = ar.constant(real_parts(self.center)[self.axis])
                return evaluate(
                    _restricted(expr, self.center, self.axis), ar, {(x, y)[self.axis]: steps + start}
                )
            points = self._inverse(ar, steps * ar.constant(sp.I**self.axis))
            return evaluate(expr, ar, {x: ar.real(points), y: ar.imag(points)})

    def points(self, nodes: Array) -> Array:
        """Return the points x + iy at these nodes, in float64."""
        steps = self.offsets(DOUBLE, nodes) * 1j**self.axis
        with DOUBLE:
            return (
                steps + DOUBLE.constant(self.center)
                if self.coordinates.is_cartesian
                else self._inverse(DOUBLE, steps)
            )

    def _inverse(self, ar: Arithmetic, steps: Array) -> Array:
        """Solve Φ(z) = Φ(centre) + steps for z."""
        coordinates = self.coordinates
        start = ar.constant(coordinates.Phi.subs(z, self.center))
        if coordinates.inverse is not None:
            return evaluate(coordinates.inverse, ar, {w: steps + start})

        def newton(ar: Arithmetic, points: Array, targets: Array, count: int) -> tuple[Array, Array]:
            for _ in range(count):
                miss = evaluate(coordinates.Phi, ar, {z: points}) - targets
                points = points - miss * ar.call("reciprocal", evaluate(coordinates.slope, ar, {z: points}))
            return points, miss

        rough = np.full(len(steps), DOUBLE.constant(self.center), complex)
        for part in np.linspace(0, 1, _CONTINUATION_STEPS + 1)[1:]:
            rough, _ = newton(DOUBLE, rough, complex(start) + part * DOUBLE.array(steps), 4)
        points, miss = newton(ar, ar.array(rough), steps + start, 2 + ar.bits.bit_length() - 5)
        if not (ar.log2(miss) < np.maximum(ar.exponent(steps + start), 0) + 12 - ar.bits).all():
            raise OutOfReachError(
                f"Φ = {brief(coordinates.Phi)} cannot be inverted along its coordinate lines"
            )
        return points


def _restricted(expr: sp.Expr, center: sp.Expr, axis: int) -> sp.Expr:
    return expr.subs((y, x)[axis], real_parts(center)[1 - axis])


def _guard(line: Line, expr: sp.Expr) -> int | None:
    probes = np.array([-0.93, -0.41, 0.27, 0.88])
    return lost_bits(lambda ar: line.values(expr, ar, probes), literal_bits(expr, line.center))


@lru_cache(maxsize=256)
def _variation(line: Line, expr: sp.Expr, ar: Arithmetic) -> Array | None:
    """Compute the series of `expr` along the line, less its value at the centre; None if it is constant."""
    if not expr.has(*((x, y)[line.axis : line.axis + 1] if line.coordinates.is_cartesian else (x, y))):
        return None
    guard = _guard(line, expr)
    if guard is None:
        return None
    with widened(ar, guard) as wide:
        series = chebyshev.fit(wide, lambda nodes: line.values(expr, wide, nodes), grain(expr, line.points))
    if series is None:
        raise OutOfReachError(f"a coefficient is singular or not smooth in the range of {'st'[line.axis]}")
    with ar:
        series = ar.array(series)
        series[0] = -(series * _at_center(line, ar, len(series)))[1:].sum()
        return frozen(series) if len(series) > 1 else None


def _at_center(line: Line, ar: Arithmetic, length: int) -> Array:
    low, high = map(Fraction, line.interval)
    return chebyshev.vandermonde(ar.constants([(low + high) / (low - high)]), length)[:, 0]


@dataclass(frozen=True)
class Profile:
    """The family of V(τ) = share + (potential - eigenvalue * density), each measured from its central value."""

    line: Line
    share: sp.Expr
    potential: sp.Expr
    density: sp.Expr
    central_density: sp.Expr
    eigenvalue: Rational
    exact: bool = False  # whether float64 series must be right to their last bit

    def series(self, ar: Arithmetic) -> Array:
        """Compute the Chebyshev series of V. Half of the eigenvalue's constant goes to each direction."""
        eigenvalue = ar.constant(self.eigenvalue)
        series = ar.array([ar.constant(self.share) - eigenvalue * ar.constant(self.central_density) / 2])
        for expr, factor in ((self.potential, 1), (self.density, -eigenvalue)):
            varying = expr.as_independent(x, y, as_Add=True)[
                1
            ]  # one series then serves every constant beside it
            if factor != 0 and (part := _variation(self.line, varying, ar)) is not None:
                length = max(len(series), len(part))
                series = chebyshev.padded(ar, series, length) + chebyshev.padded(ar, part, length) * factor
        return series

    def tabulate(
        self, ar: Arithmetic, offsets: Array, count: int, gradient: bool, integrated: bool
    ) -> tuple[Array, Any, Any]:
        """Evaluate g_k for k < count along the first axis, g_k' if `gradient`, and the bits that each has lost."""
        potential = self.series(ar)
        if len(potential) == 1 and not integrated:
            rung = (np.arange(count) + 1) // 2
            argument = offsets * offsets * (potential[0] / 4)
            length = rung[-1] + 2
            ladder = hyp0f1_ladder(ar, ar.constant(0.5), argument, length)
            if not gradient:
                return ladder[rung], None, 0
            rates = ladder[1:] * (offsets * potential[0]) / (2 * np.arange(length - 1) + 1)[:, None]
            return ladder[rung], rates[rung], 0
        low, high = self.line.interval
        series = family_series(self, ar, 8 * math.ceil(count / 8))[:, :count]
        polynomials = ar.compact(
            chebyshev.vandermonde((offsets * 2 - (high + low)) / (high - low), len(series)).T
        )
        rates = (
            ar.matmul(polynomials, chebyshev.derivative(series) * 2 / (high - low)).T if gradient else None
        )
        lost = np.log2(3.5 + np.arange(count)[:, None] ** 2 / 12) if ar is DOUBLE else 0
        return ar.matmul(polynomials, series).T, rates, lost


@lru_cache(maxsize=32)
def family_series(profile: Profile, ar: Arithmetic, count: int) -> Array:
    """Compute the Chebyshev series of g_0 … g_(count-1), in columns."""
    low, high = profile.line.interval
    with DOUBLE:
        rough = profile.series(DOUBLE)
        values = rough @ chebyshev.vandermonde(np.linspace(-1, 1, 33), len(rough))
        growth = 2 * np.sqrt(values + 0j).real.mean() * max(-low, high) / math.log(2)
    careful = ar is not DOUBLE or growth > _TOLERATED_GROWTH or profile.exact
    guard = growth + 2 * math.log2(count) if careful else 0
    with widened(ar, guard) as wide:
        potential = profile.series(wide)
        waves, variation = (
            math.sqrt(size) * (high - low) / 2
            for size in (np.abs(values).max(), np.abs(values[:, None] - values).max())
        )
        spread = max(1.5 * waves, 2.4 * math.sqrt(wide.bits * max(variation - 1, 0)))
        length = 8 * round((len(potential) * 1.2 + waves + spread + wide.bits / 5) / 8 + 0.3)
        while (series := _integrate(wide, profile.line, potential, length, count)) is None:
            length = length * 3 // 2
            if length > chebyshev.MAX_LENGTH:
                raise OutOfReachError("the particular solution varies too fast for its Chebyshev series")
    with ar:
        return frozen(ar.array(series[: chebyshev.significant_length(wide, series, ar.bits + 2) + 1]))


@lru_cache(maxsize=8)
def _integrals(ar: Arithmetic, line: Line, length: int) -> tuple[Array, Array, Array, Any]:
    """Return the matrices of no, one and two integrations from the centre; and the place of the centre."""
    low, high = map(Fraction, line.interval)
    half = ar.constant((high - low) / 2)
    start = _at_center(line, ar, length)
    identity = ar.array(np.eye(length))
    once = chebyshev.integral(ar, identity, start) * half
    return frozen(identity), frozen(once), frozen(chebyshev.integral(ar, once, start) * half), start[1]


def _integrate(ar: Arithmetic, line: Line, potential: Array, length: int, count: int) -> Array | None:
    """Compute the series of the g_k with `length` coefficients; or return None if those are too few."""
    identity, once, twice, origin = _integrals(ar, line, length)
    # φ = a + b τ + ∬ φ'', where φ'' = V φ is an integral equation of the second kind.
    times = chebyshev.product_matrix(ar, potential, length)
    lines = np.stack([identity[0], once[:, 0]], axis=1)
    second = least_squares(
        ar, identity - ar.matmul(times, twice), np.full(length, -2.0 * ar.bits), ar.matmul(times, lines)
    )
    even = identity[0] + ar.matmul(twice, second[:, 0])
    odd = np.array(chebyshev.mean(identity[0] + ar.matmul(once, second[:, 1]), origin, 1))
    # Variation of parameters, with the power of τ divided out of each integral.
    products = ar.compact(np.concatenate([chebyshev.product_matrix(ar, g, length) for g in (even, odd)]))
    # Its two terms cancel, but not in what the products lose to truncation. So the columns are kept short,
    # and a tail that rises above the rounding shows that `length` leaves them too little room.
    columns = [even, odd]
    used = chebyshev.significant_length(ar, np.stack([even, odd], axis=1)) + 2
    if used > 0.8 * length:
        return None
    noise = 2 * max(ar.exponent(even), ar.exponent(odd)) + _TAIL_NOISE - ar.bits
    while len(columns) < count:
        both = ar.matmul(products, np.stack(columns[-2:], axis=1))
        orders = (len(columns), len(columns) + 1)
        means = [chebyshev.mean(both[:length, j], origin, k - 1) for j, k in enumerate(orders)]
        means += [chebyshev.mean(both[length:, j], origin, k) for j, k in enumerate(orders)]
        crossed = ar.matmul(products, np.array(means).T)
        for j, k in enumerate(orders):
            column = (crossed[length:, j] - crossed[:length, 2 + j]) * (k * (k - 1))
            if ar.log2(column[used:]).max() > noise + math.log2(k) + ar.exponent(columns[-2]):
                return None
            columns.append(chebyshev.padded(ar, column[:used], length))
    return np.stack(columns, axis=1)
