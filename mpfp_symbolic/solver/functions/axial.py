"""The solutions that are regular on an axis, where p vanishes, as series of u itself in Z and Z̄.

With p = Σ p_ab Z^a Z̄^b, and q and the source f likewise, the equation reads for each j and l

    Σ 2 p_ab [(j + 1)(l + 1 - b) + (l + 1)(j + 1 - a)] u_(j+1-a, l+1-b) + Σ q_ab u_(j-a, l-b) = f_jl.

Since p_00 = 0 and p_01 = -p_10, the highest degree enters as differences of neighbours. That leaves one solution for
each degree n free, which starts as r^n P_n(cos θ) = Σ c_j c_l Z^j Z̄^l, with c_j = (1/2)_j / j!.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ...errors import NoClosedFormError, OutOfReachError
from ...limits import MAX_SERIES_DEGREE
from ...numerics import budget
from ...numerics.approximation.convolution import convolution
from ...numerics.approximation.polynomials import Polynomials, Table
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.expansions import Atlas, Frame, expansion
from ...numerics.expressions.points import Points
from ...numerics.expressions.taylor import taylor
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...protocol import Medium, Slopes, Values, axes
from ...symbolic.bases.basis import Basis
from ...symbols import x, y
from .series.cache import SeriesCache
from .series.coefficients import EXACT

_TRIAL_ORDER, _TRIAL_DEGREES = (
    3,
    70,
)  # so many solutions must converge in float64 within so many further degrees
_HEADROOM = 24  # bits by which the terms may grow, besides what the waves account for
_TOO_FAR = "the series of the solutions about the axis does not reach across its patch"


def _parts(
    ar: Arithmetic, p: Array, q: Array, f: Array | None, order: int, degree: int | None
) -> list[Array]:
    """Entry [l, k] of part n is the coefficient of Z^(n-l) Z̄^l in solution k; with f, in the one for that source.

    p_10 must be of size 1, and f no larger.
    """
    lead, width, higher = p[1, 0], order + 1 if f is None else 1, p.copy()
    higher[0, 0] = higher[1, 0] = higher[0, 1] = zero = lead * 0
    top = _HEADROOM + int(3 * math.sqrt(np.exp2(ar.log2(q)).sum()))
    with_p, with_q = convolution(ar, higher[None]), convolution(ar, q[None])
    p_length, q_length = (len(square) if (square != 0).any() else 0 for square in (higher, q))
    memory = max(p_length - 2, q_length, 0 if f is None else 1)
    c, parts, levels = ar.constants([1]), list[Array](), list[float]()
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
        steps = sums * (1 / (c[j] * c[l] * ((2 * j + 1) * (2 * l + 1)) * lead))[:, None]
        part, kernel = np.cumsum(np.concatenate([np.full((1, width), zero), steps]), axis=0), c * c[::-1]
        part = (part - part[-1] / 2) * kernel[:, None] if memory else part
        if f is None and n <= order:
            part[:, n] += kernel
        parts.append(part := ar.array(part) if ar is EXACT else part)
        levels.append(ar.top(part) + math.log2(n + 1))
        c, powers = np.append(c, c[-1] * (2 * n + 1) / (2 * n + 2)), np.arange(n + 1)[:, None]
        if degree is None:
            if not levels[-1] < top:
                break
            recent = max(levels[max(len(levels) - memory, 0) :], default=-math.inf)
            if n >= (order if f is None else len(f)) and not recent > max(levels) - ar.bits - 2:
                return parts[: max(len(parts) - memory, order + 1)]
        if p_length:
            rates.append(np.hstack([part * powers, part * powers[::-1]])[:, None])
    if degree is None:
        raise OutOfReachError(_TOO_FAR)
    return parts


@dataclass(frozen=True, repr=False)
class AxialBasis(Basis):
    """Those of the degrees 0 to `order` in Z = (z - center) / (reach * direction), where the axis is real.

    `coefficients` are p, q and the weight. With a `source`, the one function solves the equation with that right side.
    """

    medium: Medium
    coefficients: tuple[sp.Expr, sp.Expr, sp.Expr]
    center: sp.Expr
    direction: sp.Expr
    reach: sp.Expr
    order: int = 0
    source: sp.Expr | None = None
    atlas: Atlas | None = field(default=None, compare=False)
    cache: SeriesCache = field(default_factory=SeriesCache, compare=False)

    def __len__(self) -> int:
        return self.order + 1 if self.source is None else 1 + self.source.has(sp.I)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def _center(self) -> sp.Expr:
        return self.center

    def _description(self) -> str:
        return (
            f"{'particular solution' if self.source else 'powers on the axis'} at {real_parts(self.center)}"
        )

    def shifted(self, eigenvalue: Fraction) -> AxialBasis:
        return replace(self, medium=replace(self.medium, eigenvalue=eigenvalue), cache=SeriesCache())

    @cached_property
    def frame(self) -> Frame:
        return Frame(self.center, self.reach * self.direction)

    def _series_of(self, expr: sp.Expr, ar: Arithmetic, degree: int | None) -> Array:
        if degree is not None:
            return taylor(expr, self.center, self.frame.unit, degree + 1)
        return (
            expansion(expr, self.frame, ar)
            if self.atlas is None
            else self.atlas.expansion(expr, self.frame, ar)
        )

    def _table(self, ar: Arithmetic, degree: int | None = None) -> Table:
        (p, q, weight), square = self.coefficients, ar.constant(self.reach) ** 2
        q = self._series_of(q, ar, degree)
        if self.medium.eigenvalue and self.medium.density != 0:
            other = self._series_of(weight, ar, degree) * ar.constant(self.medium.eigenvalue)
            q, other = (q.copy(), other) if len(q) >= len(other) else (other, q)
            q = q + other[0, 0] * 0
            q[: len(other), : len(other)] += other
        f = None if self.source is None else self._series_of(self.source, ar, degree) * square
        p = self._series_of(p, ar, degree)
        unit = abs(p[1, 0])
        size = unit if f is None or degree is not None else ar.ldexp(ar.full(1, 1.0), ar.exponent(f))[0]
        parts = _parts(ar, p / unit, q * (square / unit), None if f is None else f / size, self.order, degree)
        j, l = np.array([(n - l, l) for n in range(len(parts)) for l in range(n + 1)]).T
        return Table(j, l, np.concatenate(parts) if size is unit else np.concatenate(parts) * (size / unit))

    def checked(self, eigenvalue: float) -> AxialBasis:
        """OutOfReachError if the series are slow to get as far as `reach`."""
        with DOUBLE:
            table = replace(self, order=_TRIAL_ORDER).shifted(Fraction(eigenvalue))._table(DOUBLE)
        if not np.isfinite(table.rows).all() or table.l[-1] > _TRIAL_ORDER + _TRIAL_DEGREES:
            raise OutOfReachError(_TOO_FAR)
        return self

    def _polynomials(self, ar: Arithmetic) -> Polynomials:
        key = ar, self.frame, self.medium, self.coefficients, self.order
        if (series := self.cache.get(self.source, key)) is None:
            series = Polynomials(ar, [self._table(ar)])
            self.cache.put(self.source, key, series)
        return series

    def along(self, points: Points, directions: Sequence[Array]) -> Slopes:
        with points.ar as ar:
            series, turn = self._polynomials(ar), 1 / ar.constant(self.frame.unit)
            Z = points.relative(self.center) * turn
            values = series(Z, [direction * turn for direction in directions])
            # A complex source has two functions: the real and the imaginary part of its one solution.
            count = len(self) // series.width
            u, *slopes = (np.vstack([ar.real(part), ar.imag(part)][:count]).T for part in values)
            radius = min(np.log2(np.abs(DOUBLE.array(Z)).max() + 1e-300), 0)
            degrees = np.arange(len(series.majorant))[:, None]
            sizes = series.majorant + radius * degrees + np.log2(degrees + 4) / 2
            return Slopes(u, np.resize(np.logaddexp2.reduce(sizes) + 1 - ar.bits, len(self)), slopes)

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar:
            u, noise, slopes = self.along(points, axes(points, gradient))
        return Values(u, noise, *slopes)

    def _series(self, k: int, degree: int) -> sp.Expr:
        """`degree` counts from the leading power."""
        own = replace(self, order=k * (self.source is None))
        a, b = sp.symbols("a b", real=True, cls=sp.Dummy)
        total = sp.expand(
            sp.Add(
                *(
                    c[-1] * (a + sp.I * b) ** j * (a - sp.I * b) ** l
                    for j, l, c in zip(*own._table(EXACT, own.order + degree))
                )
            )
        )
        Z = real_parts(sp.expand((x + sp.I * y - self.center) * sp.conjugate(self.direction) / self.reach))
        return real_parts(total)[k * (self.source is not None)].xreplace(dict(zip((a, b), Z)))

    def _formula(self, k: int, stable: bool = False) -> sp.Expr:
        p, q, _ = self.coefficients
        shifted, source = self.medium.eigenvalue and self.medium.density != 0, self.source or sp.S.Zero
        if (
            q != 0
            or shifted
            or not (p.is_polynomial(x, y) and source.is_polynomial(x, y))
            or sp.total_degree(p) > 1
        ):
            raise NoClosedFormError("it is known only as a series")
        return self._series(k, 0 if self.source is None else sp.total_degree(source, x, y) + 1)
