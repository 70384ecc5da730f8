"""The paper's basis: u_0, then Re Z^(n)(1) and Re Z^(n)(i) for n = 1, 2, ..., each times p^(-1/2)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.lib.stride_tricks import sliding_window_view

from ...numerics.expressions.algebra import at, real_parts
from ...numerics.expressions.evaluation import evaluate, is_entire
from ...numerics.expressions.points import Points
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import widened
from ...numerics.numbers.rationals import Rational
from ...protocol import Functions, Medium, Values
from ...symbols import z
from ...text.expressions import parameters_of
from ..powers import formal_tables
from ..powers.separation import Separation
from ..tables.formats import Entry
from ..tables.programs import Program
from .profiles import Interval, Line, Profile
from .transmutation import rule, transmuted

_NOISE_POINTS = 24  # points at which the terms of a binomial sum are measured, for its rounding error
_BINOMIAL_DEGREE = 17  # the sum of degree n cancels by 2^(n/2); up to this one, float64 keeps 13 digits
# The ends of a box have so many bits. It is then hardly larger than its points need, and sums of its ends are exact.
_BOX_BITS = 11
_COARSE_BOX_BITS = 5  # where V is entire a larger box does no harm, and one box then serves many calls


@dataclass(frozen=True, repr=False)
class FormalBasis(Functions):
    """The real parts of the formal powers: Σ C(n,k) Re(a i^k) φ_(n-k)(s) ψ_k(t) / (Φ'(z0) radius)^n, for a = 1, i.

    With `radius` 1 these are the paper's functions. The solver takes the radius of its domain. It also leaves out
    the factor Φ'(z0), which only mixes the two functions of each degree; they are then not `turned`.
    `box` is the range of s and t that the numerical φ and ψ cover. Without one they are built for the points at hand.
    """

    separation: Separation
    medium: Medium
    order: int
    radius: sp.Expr = sp.S.One
    turned: bool = True
    box: tuple[Interval, Interval] | None = None
    integrated: bool = False  # whether φ and ψ come from spectral integration even where ₀F₁ would do
    compiled: bool = False  # whether it is for float64 alone, in which it then keeps its digits at any order

    def __len__(self) -> int:
        return self.order + 1

    @property
    def highest_degree(self) -> int:
        """The n of the last function."""
        return (self.order + 1) // 2

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return parameters_of(self.medium.factor, *self.separation.parameters)

    @property
    def center(self) -> sp.Expr:  # type: ignore[override]
        return self.separation.center

    @property
    def is_complex(self) -> bool:
        return self.separation.is_complex or self.medium.factor.has(sp.I)

    def description(self) -> str:
        return f"formal powers about {real_parts(self.center)} in {self.separation.coordinates}"

    def shifted(self, eigenvalue: Rational) -> FormalBasis:
        """Return the functions for another Λ. The density must separate in the same coordinates as the potential."""
        return replace(self, medium=replace(self.medium, eigenvalue=eigenvalue))

    def of_degree(self, degree: int) -> FormalBasis:
        return replace(self, order=2 * degree)

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> FormalBasis:
        separation = self.separation.substituted(values) if values else self.separation
        return replace(self, separation=separation, medium=self.medium.substituted(values), box=None)

    def for_float64(self) -> FormalBasis:
        return replace(self, compiled=True)

    def covering(self, points: Points) -> FormalBasis:
        separation = self.separation
        offsets = DOUBLE.array(self._offsets(points)[0])
        is_coarse = self.compiled and separation.coordinates.is_cartesian and is_entire(separation.potential)
        bits = _COARSE_BOX_BITS if is_coarse else _BOX_BITS
        return replace(self, box=_box(offsets[np.isfinite(offsets)], self.box, bits))

    def extent(self, points: Points) -> float:
        """Return the largest |Φ(z) - Φ(z0)| of these points."""
        return float(np.abs(DOUBLE.array(self._offsets(points)[0])).max())

    # Formulas

    @property
    def _unit(self) -> sp.Expr:
        """The number whose n-th power divides the functions of degree n."""
        return _slope_at_center(self.separation) * self.radius if self.turned else self.radius

    @property
    def shifted_separation(self) -> Separation:
        """The separation with the eigenvalue taken into its potential."""
        return _with_eigenvalue(self.separation, self.medium)

    def _assemble(self, k: int, real_part: Callable[[int, bool], sp.Expr]) -> sp.Expr:
        """Build u_k from `real_part(n, False)` and `real_part(n, True)`, the sums for a = 1 and a = i."""
        n = (k + 1) // 2
        a = sp.I if k and k % 2 == 0 else sp.S.One
        weights = real_parts(a / self._unit**n)
        total = sp.Add(*(c * real_part(n, bool(j)) for j, c in enumerate(weights) if c != 0))
        if self.medium.factor == 1:
            return total
        terms = sp.Add.make_args(total) if n else [total]
        return sp.Add(*(_times(term, self.medium.factor) for term in terms))

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        separation = self.shifted_separation
        return self._assemble(k, separation.stable_form if stable else separation.closed_form)

    def series(self, k: int, degree: int) -> sp.Expr:
        return self._assemble(k, partial(self.shifted_separation.series, degree=degree))

    def short_formula(self, k: int) -> sp.Expr:
        """Return the closed form of u_k, in the coordinates that `legend` explains."""
        offsets = formal_tables.short_offsets(self.separation)
        return self._assemble(k, partial(self.shifted_separation.closed_form, offsets=offsets))

    def legend(self) -> list[Entry]:
        """Return the lines below a printed table: the coordinates, and the formula for any n if there is one."""
        return formal_tables.legend(self.shifted_separation, self.medium.factor, self._unit)

    def program(self) -> Program:
        """Return the functions in a form that a compiled language can evaluate without cancellation."""
        return formal_tables.program(self.shifted_separation, self.medium.factor, self._unit, self.order)

    # Numbers

    def _offsets(self, points: Points, gradient: bool = False) -> tuple[Array, Array | None]:
        """Compute Φ(z) - Φ(z0), and with `gradient` also Φ'(z) unless that is 1."""
        coordinates = self.separation.coordinates
        if coordinates.is_cartesian:
            return points.relative(self.center), None
        origin = coordinates.Phi.subs(z, self.center)
        # The difference cancels by the distance from the origin of either plane, in radii.
        distance = abs(DOUBLE.constant(origin)) + abs(
            DOUBLE.constant(self.center * _slope_at_center(self.separation))
        )
        distance /= float(self.radius)
        with widened(points.ar, math.log2(distance) if distance > 16 else 0) as wide:
            where = {z: points.to(wide).relative()}
            offsets = evaluate(coordinates.Phi, wide, where) - wide.constant(origin)
            slope = evaluate(coordinates.slope, wide, where) if gradient else None
        with points.ar as ar:
            return ar.array(offsets), None if slope is None else ar.array(slope)

    def _profile(self, axis: int, box: tuple[Interval, Interval]) -> Profile:
        """Return the family φ (axis 0) or ψ (axis 1), as numbers."""
        separation = self.separation
        line = Line(separation.coordinates, separation.center, axis, box[axis])
        density = _density(separation, self.medium.density)
        return Profile(
            line, separation.shares[axis], separation.reduced, *density, self.medium.eigenvalue, self.compiled
        )

    def _members(
        self,
        ar: Arithmetic,
        axis: int,
        box: tuple[Interval, Interval],
        offsets: Array,
        zoom: float,
        gradient: bool,
    ) -> tuple[Array, Any, Array]:
        """Compute zoom^k φ_k / k!, its derivative, and log2 of its size at a few of the points."""
        count = (self.order + 1) // 4 * 2 + 2
        g, rate, lost_bits = self._profile(axis, box).tabulate(ar, offsets, count, gradient, self.integrated)
        few = slice(None, None, max(1, len(offsets) // _NOISE_POINTS, min(len(offsets) // 8, 4)))
        size = ar.log2(g[:, few])
        slope = ar.constant(self.separation.slopes[axis])
        if slope != 0:  # it adds slope φ_(k+1) / (k + 1) to each even φ_k
            shares = (ar.array(np.ones(count // 2)) * slope / np.arange(1, count, 2))[:, None]
            g = g.astype(np.result_type(g, shares))
            if gradient:
                rate = rate.astype(g.dtype)
                rate[::2] += (g[1::2] + rate[1::2] * offsets) * shares
            g[::2] += g[1::2] * offsets * shares
            size = np.maximum(size, ar.log2(g[:, few]))
        powers = np.empty((count, len(offsets)), offsets.dtype)
        powers[0] = ar.constant(1)
        powers[1:] = offsets * (ar.array(np.full(count - 1, zoom)) / np.arange(1, count))[:, None]
        powers = np.cumprod(powers, axis=0)
        if gradient:
            rate = powers * rate
            rate[1:] += powers[:-1] * g[1:] * zoom
        return powers * g, rate, ar.log2(powers[:, few]) + size.max(axis=1, keepdims=True) + lost_bits

    def _by_binomial_sums(
        self, ar: Arithmetic, offsets: Array, gradient: bool
    ) -> tuple[list[Array], Array, Array]:
        """Compute the sums and their derivatives in s and t; a factor for each degree; and log2 of the largest term."""
        top = self.highest_degree
        rough = DOUBLE.array(offsets)
        extent = max(float(np.abs(rough).max()), 1e-300) if rough.any() else 1.0
        # With this zoom, the terms (zoom τ)^k / k! stay within the range of float64 up to any order.
        zoom = max(top / math.e, 1) / extent
        box = self.box or _box(rough, None)
        steps = ar.array(np.arange(top + 1.0)) / (ar.constant(self.radius) * zoom)
        steps[0] = ar.constant(1)
        phi, phi_rate, phi_size = self._members(ar, 0, box, ar.real(offsets), zoom, gradient)
        psi, psi_rate, psi_size = self._members(ar, 1, box, ar.imag(offsets), zoom, gradient)
        pairs = [(phi, psi), (phi_rate, psi), (phi, psi_rate)] if gradient else [(phi, psi)]
        sums = [_binomial_sums(ar, *pair, top) for pair in pairs]
        return sums, np.cumprod(steps), _term_sizes(phi_size, psi_size, top)

    def _by_transmutation(
        self, ar: Arithmetic, offsets: Array, gradient: bool
    ) -> tuple[list[Array], Array, Array]:
        """Compute what `_by_binomial_sums` does, by a quadrature in float64 in which nothing cancels."""
        top = self.highest_degree
        box = self.box or _box(offsets, None)
        radius = ar.constant(self.radius)
        first, second = (
            rule(self._profile(axis, box), ar.constant(self.separation.slopes[axis]), part, top)
            for axis, part in enumerate((offsets.real, offsets.imag))
        )
        sums, *rates = transmuted(first, second, offsets / radius, radius, top, gradient)
        sizes = ar.top(sums.reshape(top + 1, -1), 1) + np.log2(np.arange(top + 1) + 4)
        return [sums, *rates], np.ones(top + 1), sizes

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar as ar:
            offsets, slope = self._offsets(points, gradient)
            finite = np.isfinite(DOUBLE.array(offsets))
            if not finite.all():
                offsets = np.where(finite, offsets, ar.constant(sp.I) * 0)
            if self.compiled and self.order > 2 * _BINOMIAL_DEGREE:
                sums, scales, sizes = self._by_transmutation(ar, offsets, gradient)
            else:
                sums, scales, sizes = self._by_binomial_sums(ar, offsets, gradient)
            tables = [self._columns(ar, part, scales) for part in sums]
            if slope is not None:  # the chain rule, from s and t to x and y
                real, imag = ar.real(slope)[:, None], ar.imag(slope)[:, None]
                tables[1:] = tables[1] * real + tables[2] * imag, tables[2] * real - tables[1] * imag
            if not finite.all():
                for table in tables:
                    table[~finite] = ar.constant(1) * math.nan
            noise = sizes + ar.log2(scales) - ar.bits
            if self.turned:
                noise -= np.arange(len(scales)) * math.log2(
                    abs(DOUBLE.constant(_slope_at_center(self.separation)))
                )
            degrees = (np.arange(len(self)) + 1) // 2
            return self.medium.u_from(Values(tables[0], noise[degrees], *tables[1:]), points)

    def whole_powers(self, points: Points) -> tuple[Array, Array]:
        """Compute the real and the imaginary parts of Z^(n)(1) and Z^(n)(i): [n, a, point]. The radius must be 1.

        The imaginary parts are the same sums for 1 / f, whose members are φ'_(k+1) - φ'_0 φ_(k+1) / φ_0.
        """
        top = self.highest_degree - 1
        with points.ar as ar:
            offsets, _ = self._offsets(points)
            rough = DOUBLE.array(offsets)
            zoom = max(top / math.e, 1) / (float(np.abs(rough).max()) or 1.0)
            members = []
            duals = []
            for axis, part in enumerate((ar.real(offsets), ar.imag(offsets))):
                g, rate, _ = self._members(ar, axis, self.box or _box(rough, None), part, zoom, gradient=True)
                members.append(g)
                duals.append(np.concatenate([(rate[1:] - rate[0] / g[0] * g[1:]) / zoom, g[:1] * 0]))
            steps = ar.array(np.arange(top + 1.0)) / zoom
            steps[0] = ar.constant(1)
            turns = (
                ar.powers(ar.constants([1 / _slope_at_center(self.separation)]), top + 1)
                * np.cumprod(steps)[:, None]
            )
            real, dual = (_binomial_sums(ar, phi, psi, top) for phi, psi in (members, duals))
            c, s = ar.real(turns), ar.imag(turns)
            first, second = (
                np.stack([of_one * c + of_i * s, of_i * c - of_one * s], axis=1)
                for of_one, of_i in ((real[:, 0], real[:, 1]), (-dual[:, 1], dual[:, 0]))
            )
            return first, second

    def _columns(self, ar: Arithmetic, sums: Array, scales: Array) -> Array:
        """Arrange sums[n, 0] for a = 1 and sums[n, 1] for a = i, times their factors, as the columns of the basis."""
        turn = _slope_at_center(self.separation) if self.turned else sp.S.One
        if turn != 1:
            factors = ar.powers(ar.constants([1 / turn]), len(scales)) * scales[:, None]
            real, imag = ar.real(factors), ar.imag(factors)
            sums = np.stack(
                [sums[:, 0] * real + sums[:, 1] * imag, sums[:, 1] * real - sums[:, 0] * imag], axis=1
            )
        else:
            sums *= scales[:, None, None]
        sums[0, 1] = sums[0, 0]  # Re Z^(0)(i) is zero, and its place goes to u_0
        return sums.reshape(-1, sums.shape[2])[1 : len(self) + 1].T


def _times(term: sp.Expr, weight: sp.Expr) -> sp.Expr:
    """Multiply a term by a factor, so that x/2 + 1 cancels against x + 2. Long sums in the term are left alone."""
    long = [
        f for f in sp.Mul.make_args(term) if f.is_Add and (f.args[2:] or any(a.has(sp.Add) for a in f.args))
    ]
    rest = (f for f in sp.Mul.make_args(term) if f not in long)
    factors = (sp.factor_terms(f, clear=True) if len(f.args) == 2 else f for f in rest)
    return sp.Mul(sp.powsimp(sp.Mul(weight, *(part for f in factors for part in sp.Mul.make_args(f)))), *long)


def _binomial_sums(ar: Arithmetic, phi: Array, psi: Array, top: int) -> Array:
    """Compute Σ Re(a i^k) phi[n - k] psi[k] for n <= top and a = 1, i, as four products by the parities of k and n."""
    half = len(phi) // 2
    count = phi.shape[1]
    signed = psi.copy()
    signed[1::4], signed[2::4] = -psi[1::4], -psi[2::4]
    products = ar.convolve(phi.reshape(half, 2, count), signed.reshape(half, 2, count))
    sums = np.empty((2 * half + 1, 2, count), products.dtype)
    sums[0, 1] = phi[0] * 0
    for k in (0, 1):
        sums[k : k + 2 * half, k] = products[:, :, k].reshape(2 * half, count)
    return sums[: top + 1]


def _term_sizes(phi: Array, psi: Array, top: int) -> Array:
    """Estimate log2 of the sum of the sizes of the terms of each binomial sum, at the worst point."""
    windows = sliding_window_view(np.concatenate([np.full_like(phi[1:], -np.inf), phi]), len(phi), axis=0)
    largest = (windows + psi[::-1].T).max(axis=(1, 2))[: top + 1] + np.log2(np.arange(top + 1) + 4) / 2
    return np.maximum(largest, (phi.max(axis=0) + psi.max(axis=0)).max() - top - 32)


def _box(
    offsets: Array, previous: tuple[Interval, Interval] | None, bits: int = _BOX_BITS
) -> tuple[Interval, Interval]:
    """Return intervals of s and t that hold the centre, the points and the `previous` box, with ends of few bits."""
    intervals = []
    for part, known in zip((offsets.real, offsets.imag), previous or ((0.0, 0.0), (0.0, 0.0))):
        low, high = part.min(initial=known[0]), part.max(initial=known[1])
        step = 2.0 ** (math.frexp(high - low)[1] - bits) if high > low else 2.0**-40
        intervals.append(
            (math.floor(low / step) * step, math.ceil(high / step) * step if high > low else step)
        )
    return intervals[0], intervals[1]


def _slope_at_center(separation: Separation) -> sp.Expr:
    return separation.coordinates.slope.subs(z, separation.center)


@lru_cache(maxsize=64)
def _density(separation: Separation, density: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the density over |Φ'|², and the value of that at the centre."""
    reduced = density * separation.coordinates.stretch
    return reduced, at(reduced, separation.center)


@lru_cache(maxsize=16)
def _with_eigenvalue(separation: Separation, medium: Medium) -> Separation:
    """Take -Λ density into the potential, half of its central value in each direction."""
    if not medium.eigenvalue:
        return separation
    half = sp.Rational(medium.eigenvalue) * _density(separation, medium.density)[1] / 2
    shares = separation.shares[0] - half, separation.shares[1] - half
    return replace(separation, potential=medium.exact_potential, shares=shares, f=None)
