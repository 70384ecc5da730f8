"""The solutions that are regular on an axis, where p vanishes, as series of u itself in Z and Z̄.

With p = Σ p_ab Z^a Z̄^b, and q and the source f likewise, the equation reads for each j and l

    Σ 2 p_ab [(j + 1)(l + 1 - b) + (l + 1)(j + 1 - a)] u_(j+1-a, l+1-b) + Σ q_ab u_(j-a, l-b) = f_jl.

Since p_00 = 0 and p_01 = -p_10, the highest degree enters as differences of neighbours. That leaves one solution for
each degree n free, which starts as r^n P_n(cos θ) = Σ c_j c_l Z^j Z̄^l, with c_j = (1/2)_j / j!.

The other forms of an axis have a velocity whose value on the axis puts K/2 in place of that 1/2, and Gegenbauer's
polynomials in place of Legendre's; see `problems/axial_form.py`. The rest of the velocity joins the lower degrees.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...errors import NoClosedFormError, OutOfReachError
from ...frozen import without_caches
from ...limits import MAX_SERIES_DEGREE
from ...numerics import budget
from ...numerics.approximation.convolution import convolution
from ...numerics.approximation.polynomials import Polynomials, Table
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.expansions import ExpansionCache, Frame, added, expansion
from ...numerics.expressions.points import Points
from ...numerics.expressions.taylor import taylor
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.rationals import Rational, rational
from ...protocol import Functions, Medium, Slopes, Values, axes
from ...symbols import x, y
from ..cells.terms import source_terms
from .series.cache import SeriesCache
from .series.coefficients import EXACT
from .series.operator import complex_drift

# so many solutions must converge in float64 within so many further degrees, or the patch is too large
_TRIAL_ORDER = 3
_TRIAL_DEGREES = 70
_HEADROOM = 24  # bits by which the terms may grow, besides what the waves account for
_TOO_FAR = "the series of the solutions about the axis does not reach across its patch"


class _Series(NamedTuple):
    """The equation div(p grad u) + q u = f + 4 (a u_Z + b u_Z̄). The `drift` (a, b) is without its value at 0."""

    p: Array
    q: Array
    f: Array | None
    drift: tuple[Array, ...]
    K: Any
    is_real: bool


def _parts(ar: Arithmetic, equation: _Series, order: int, degree: int | None) -> list[Array]:
    """Run the recursion. Entry [l, k] of part n is the coefficient of Z^(n-l) Z̄^l in solution k.

    With f there is one solution, for that source. p_10 must be of size 1, and f no larger. With no `degree`, the
    recursion runs until its terms are below the rounding.
    """
    p, q, f, drift, K, is_real = equation
    lead = p[1, 0]
    width = order + 1 if f is None else 1
    higher = p.copy()
    higher[0, 0] = higher[1, 0] = higher[0, 1] = zero = lead * 0
    top = _HEADROOM + int(
        3 * math.sqrt(np.exp2(ar.log2(q)).sum()) + sum(6 * np.exp2(ar.log2(a)).sum() for a in drift)
    )
    with_p = convolution(ar, higher[None], is_real)
    with_q = convolution(ar, q[None], is_real)
    with_drift = [convolution(ar, square[None], False) for square in drift]
    slopes: list[list[Array]] = [[] for _ in drift]  # the parts of u_Z and of u_Z̄
    p_length, q_length = (len(square) if (square != 0).any() else 0 for square in (higher, q))
    memory = max(p_length - 2, q_length, 0 if f is None else 1, *map(len, drift))
    c = ar.constants([1])
    parts = list[Array]()
    levels = list[float]()
    rates: list[Array] = []  # the parts of Z̄ ∂u/∂Z̄ and of Z ∂u/∂Z, side by side
    for n in range((order + MAX_SERIES_DEGREE if degree is None else degree) + 1):
        budget.check()
        j, l = np.arange(n)[::-1], np.arange(n)
        sums = np.full((n, width), zero) + (f[j, l][:, None] if f is not None and 0 < n <= len(f) else zero)
        if n and q_length and (product := with_q.part([part[:, None] for part in parts], n - 1)).size:
            sums = sums - product[:, 0]
        if n and p_length and (product := with_p.part(rates, n + 1)).size:
            both = product[1:-1, 0]
            sums = sums - both[:, :width] * (2 * j + 2)[:, None] - both[:, width:] * (2 * l + 2)[:, None]
        for with_factor, of_slope in zip(with_drift, slopes) if n > 1 else ():
            sums = sums + 4 * with_factor.part(of_slope, n - 1)[:, 0]
        steps = sums * (1 / (c[j] * c[l] * ((K + 2 * j) * (K + 2 * l)) * lead))[:, None]
        part = np.cumsum(np.concatenate([np.full((1, width), zero), steps]), axis=0)
        kernel = c * c[::-1]
        part = (part - part[-1] / 2) * kernel[:, None] if memory else part
        if f is None and n <= order:
            part[:, n] += kernel / kernel.sum()  # which is Z^n on the axis
        part = ar.array(part) if ar is EXACT else part
        parts.append(part)
        levels.append(ar.top(part) + math.log2(n + 1))
        c = np.append(c, c[-1] * (K + 2 * n) / (2 * n + 2))
        powers = np.arange(n + 1)[:, None]
        if degree is None:
            if not levels[-1] < top:
                break
            recent = max(levels[max(len(levels) - memory, 0) :], default=-math.inf)
            if n >= (order if f is None else len(f)) and not recent > max(levels) - ar.bits - 2:
                return parts[: max(len(parts) - memory, order + 1)]
        if n and drift:
            slopes[0].append((part * powers[::-1])[:-1, None])
            slopes[1].append((part * powers)[1:, None])
        if p_length:
            rates.append(np.hstack([part * powers, part * powers[::-1]])[:, None])
    if degree is None:
        raise OutOfReachError(_TOO_FAR)
    return parts


def _power(ar: Arithmetic, base: Array, exponent: sp.Expr) -> Array:
    if exponent.is_Integer:
        return ar.powers(base, int(exponent) + 1)[-1]
    return ar.call("exp", ar.call("log", base) * ar.constant(exponent))


@dataclass(frozen=True, repr=False)
class AxialBasis(Functions):
    """The solutions of the degrees 0 to `order` in Z = (z - center) / (reach · direction), where the axis is real.

    `coefficients` are p, q and the weight. With a `source`, the one function solves the equation with that right
    side. If the equation also has a `velocity`, they are those of an `AxialForm` with this `K`, and each function has
    the factor (slope · distance from the axis)^power.
    """

    medium: Medium
    coefficients: tuple[sp.Expr, sp.Expr, sp.Expr]
    center: sp.Expr
    direction: sp.Expr
    reach: sp.Expr
    order: int = 0
    source: sp.Expr | None = None
    velocity: tuple[sp.Expr, ...] = ()
    K: sp.Expr = sp.S.One
    power: sp.Expr = sp.S.Zero
    slope: sp.Expr = sp.S.One
    expansions: ExpansionCache | None = field(default=None, compare=False)
    cache: SeriesCache = field(default_factory=SeriesCache, compare=False)

    def __len__(self) -> int:
        return (
            self.order + 1 if self.source is None else len(source_terms(self.source, self.medium.is_complex))
        )

    @property
    def is_complex(self) -> bool:
        return self.source is None and self.medium.is_complex

    def of_degree(self, degree: int) -> AxialBasis:
        return replace(self, order=degree)

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    def description(self) -> str:
        return (
            f"{'particular solution' if self.source else 'powers on the axis'} at {real_parts(self.center)}"
        )

    def shifted(self, eigenvalue: Rational) -> AxialBasis:
        return replace(self, medium=replace(self.medium, eigenvalue=eigenvalue), cache=SeriesCache())

    @cached_property
    def frame(self) -> Frame:
        return Frame(self.center, self.reach * self.direction)

    def _series_of(self, expr: sp.Expr, ar: Arithmetic, degree: int | None) -> Array:
        if degree is not None:
            return taylor(expr, self.center, self.frame.unit, degree + 1)
        return (
            expansion(expr, self.frame, ar)
            if self.expansions is None
            else self.expansions.expansion(expr, self.frame, ar)
        )

    def _drift(self, ar: Arithmetic, degree: int | None) -> tuple[Array, ...]:
        """Return the series of the factors of u_Z and u_Z̄ without their values at 0; none if they are constant."""
        if all(part.is_number for part in self.velocity):
            return ()
        along_x, along_y = (self._series_of(part, ar, degree) for part in self.velocity)
        drift = complex_drift(ar, along_x, along_y, ar.constant(self.frame.unit))
        return tuple(added(square, -square[:1, :1]) for square in drift)

    def _table(self, ar: Arithmetic, degree: int | None = None) -> Table:
        """Compute the coefficients: exactly up to a `degree`, or else to the working precision."""
        p, q, weight = self.coefficients
        square = ar.constant(self.reach) ** 2
        q = self._series_of(q, ar, degree)
        if self.medium.eigenvalue and self.medium.density != 0:
            q = added(q, self._series_of(weight, ar, degree) * ar.constant(self.medium.eigenvalue))
        f = None if self.source is None else self._series_of(self.source, ar, degree) * square
        p = self._series_of(p, ar, degree)
        unit = abs(p[1, 0])
        size = unit if f is None or degree is not None else ar.ldexp(ar.full(1, 1.0), ar.exponent(f))[0]
        drift = tuple(square / unit for square in self._drift(ar, degree))
        is_real = not any(part.has(sp.I) for part in self.coefficients) and not self.medium.is_complex
        f = None if f is None else f / size
        equation = _Series(p / unit, q * (square / unit), f, drift, ar.constant(self.K), is_real)
        parts = _parts(ar, equation, self.order, degree)
        j, l = np.array([(n - l, l) for n in range(len(parts)) for l in range(n + 1)]).T
        rows = np.concatenate(parts)
        return Table(j, l, rows if size is unit else rows * (size / unit))

    def require_convergence(self, eigenvalue: complex) -> None:
        """Raise OutOfReachError if the series are slow to converge as far as `reach`."""
        with DOUBLE:
            table = self.of_degree(_TRIAL_ORDER).shifted(rational(eigenvalue))._table(DOUBLE)
        if not np.isfinite(table.rows).all() or table.l[-1] > _TRIAL_ORDER + _TRIAL_DEGREES:
            raise OutOfReachError(_TOO_FAR)

    def _polynomials(self, ar: Arithmetic) -> Polynomials:
        key = ar, self.frame, self.medium, self.coefficients, self.order
        series = self.cache.get(self.source, key)
        if series is None:
            series = Polynomials(ar, [self._table(ar)])
            self.cache.put(self.source, key, series)
        return series

    def along(self, points: Points, directions: Sequence[Array]) -> Slopes:
        with points.ar as ar:
            series = self._polynomials(ar)
            turn = 1 / ar.constant(self.frame.unit)
            Z = points.relative(self.center) * turn
            values = series(Z, [direction * turn for direction in directions])
            # A complex source has two functions: the real and the imaginary part of its one solution.
            count = len(self) // series.width
            parts = (values,) if self.is_complex else (ar.real(values), ar.imag(values))[:count]
            u, *slopes = np.concatenate(parts, axis=1).swapaxes(1, 2)
            radius = min(np.log2(np.abs(DOUBLE.array(Z)).max() + 1e-300), 0)
            degrees = np.arange(len(series.majorant))[:, None]
            sizes = series.majorant + radius * degrees + np.log2(degrees + 4) / 2
            table = Slopes(u, np.resize(np.logaddexp2.reduce(sizes) + 1 - ar.bits, len(self)), slopes)
            if self.power == 0:
                return table
            return self._with_power(ar, table, ar.imag(Z), [ar.imag(way * turn) for way in directions])

    def _with_power(self, ar: Arithmetic, table: Slopes, heights: Array, rises: Sequence[Array]) -> Slopes:
        """Multiply a table by the power of the height. `heights` are Im Z, and `rises` its derivatives."""
        unit = ar.constant((self.slope * self.reach) ** self.power)
        heights = (heights if self.power.is_Integer else abs(heights))[:, None]
        power, lower = (_power(ar, heights, self.power - k) * unit for k in (0, 1))
        rate = table.u * (lower * ar.constant(self.power))
        slopes = [slope * power + rate * rise[:, None] for slope, rise in zip(table.slopes, rises)]
        return Slopes(table.u * power, table.noise + ar.top(power), slopes)

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar:
            u, noise, slopes = self.along(points, axes(points, gradient))
        return Values(u, noise, *slopes)

    def series(self, k: int, degree: int) -> sp.Expr:
        order, part = (k, 0) if self.source is None else (0, k)
        table = self.of_degree(order)._table(EXACT, order + degree)
        a, b = sp.symbols("a b", real=True, cls=sp.Dummy)
        total = sp.Add(*(row[-1] * (a + sp.I * b) ** j * (a - sp.I * b) ** l for j, l, row in zip(*table)))
        Z = real_parts(sp.expand((x + sp.I * y - self.center) * sp.conjugate(self.direction) / self.reach))
        total = sp.expand(total) if self.is_complex else real_parts(sp.expand(total))[part]
        return total.xreplace(dict(zip((a, b), Z))) * (self.slope * self.reach * Z[1]) ** self.power

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        """Return the polynomial that the series is if p is linear, q = 0 and the source is a polynomial."""
        p, q, _ = self.coefficients
        has_q = q != 0 or (self.medium.eigenvalue and self.medium.density != 0)
        source = self.source or sp.S.Zero
        is_linear = p.is_polynomial(x, y) and sp.total_degree(p) == 1
        if has_q or not (
            is_linear and source.is_polynomial(x, y) and all(b.is_number for b in self.velocity)
        ):
            raise NoClosedFormError("it is known only as a series")
        return self.series(k, 0 if self.source is None else sp.total_degree(source, x, y) + 1)
