"""The angular modes of a radial potential, by spectral integration along the radius.

They are the powers Z^n g(|Z|), like those of `PowerBasis`, but no series has to converge: a Chebyshev series
in the radius does not mind complex singularities, nor real ones inside a hole.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import sympy as sp

from ...errors import InputError, NoClosedFormError, OutOfReachError
from ...numerics.approximation import chebyshev
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.points import Points
from ...numerics.expressions.subdivision import grain
from ...numerics.expressions.taylor import taylor_in_x, taylor_members
from ...numerics.linear_algebra.linalg import solve_pencil
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic, frozen
from ...numerics.numbers.limbs import Array
from ...protocol import Functions, Sum
from ...symbols import x, y
from ...text.printer import brief
from ..cells.terms import integer_terms
from .powers import PowerBasis
from .series.factors import Factors
from .series.power_forms import polar


@dataclass(frozen=True, repr=False)
class RadialBasis(PowerBasis):
    """The solutions Z^n g(|Z|) for a radial potential.

    With no `inner`, g is a function of ρ = |Z|² with 4ρ g'' + 4(n + 1) g' = V g and g(0) = 1.

    On a ring from the radius `inner` to `reach` it is one of τ = log |Z|, with g'' + 2n g' = |Z|² V g. It starts as
    1 with slope 0 at the end from which Z^n grows. If `descending`, n <= 0, and the mode n = 0 starts as 0 with
    slope 1.
    """

    inner: sp.Expr | None = None
    descending: bool = False
    strict: bool = False  # whether points off the ring are refused

    def description(self) -> str:
        return f"angular modes about {real_parts(self.center)}"

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> RadialBasis:
        return replace(self, reach=None) if self.inner is None else replace(self, strict=True)

    def _reaching(self, offsets: Array) -> PowerBasis:
        return super()._reaching(offsets) if self.inner is None else self

    def of_degree(self, degree: int) -> RadialBasis:
        exponents = range(0, -degree - 1, -1) if self.descending else range(degree + 1)
        return replace(self, terms=integer_terms(exponents))

    def require_convergence(self, with_density: bool) -> None:
        for coefficient in self.medium.coefficients(with_density):
            _along_radius(coefficient, self.center, self.inner, self.reach, DOUBLE)

    def _factors(self, ar: Arithmetic, Z: Array, directions: Sequence[Array], radii: Array) -> Factors:
        series = _modes(self, ar)
        squares = ar.real(Z) ** 2 + ar.imag(Z) ** 2
        if self.inner is None:
            places = squares * 2 - 1
            rates = squares * 0 + 2
        else:
            half = ar.constant(sp.log(self.reach / self.inner))
            places = ar.call("log", squares) / half + 1
            rates = 1 / (squares * half)
        outside = np.abs(DOUBLE.array(places)) > 1 + 1e-9
        if self.strict and outside.any():
            raise InputError("these functions are known only on the ring that holds their domain")
        polynomials = ar.compact(chebyshev.vandermonde(places, len(series)).T)
        values = [ar.matmul(polynomials, series).T]
        if directions:
            slopes = ar.matmul(polynomials, chebyshev.derivative(series)).T
            values += [slopes * (2 * rates * ar.real(ar.conj(Z) * step)) for step in directions]
        return Factors(values, np.tile(np.logaddexp2.reduce(ar.log2(series), axis=0) + 1, (len(radii), 1)))

    @classmethod
    def prepare(cls, ar: Arithmetic, bases: Sequence[PowerBasis]) -> None:
        """Do nothing, since these functions need no kernel."""

    def summed(self, ar: Arithmetic, coefficients: Array) -> Sum:
        return Functions.summed(self, ar, coefficients)

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        if self.inner is not None:
            raise NoClosedFormError("it is known only as a series")
        return super().formula(k, stable)

    def series(self, k: int, degree: int) -> sp.Expr:
        """Return a series in Z; or on a ring, in the logarithm of the radius over that at which the mode starts."""
        if self.inner is None:
            return super().series(k, degree)
        n = self.terms[k].whole
        r, angle = polar(self)
        x0, y0 = real_parts(self.center)
        start = self.reach if n < 0 else self.inner
        radius = start * sp.exp(x)
        along = radius**2 * self.medium.exact_potential.xreplace({x: x0 + radius, y: y0}) + n * n
        starts_at_zero = self.descending and n == 0
        row = taylor_members(taylor_in_x(along, degree), sp.Integer(n), 2, degree)[1 if starts_at_zero else 0]
        total = sp.Add(*(c * sp.log(r / start) ** j for j, c in enumerate(row))) * (start / self.radius) ** n
        return self.medium.factor * total * (sp.sin if self.terms[k].imaginary else sp.cos)(n * angle)


@lru_cache(maxsize=64)
def _along_radius(
    expr: sp.Expr, center: sp.Expr, inner: sp.Expr | None, reach: sp.Expr, ar: Arithmetic
) -> Array:
    """Fit a Chebyshev series on -1 ... 1 to `expr` times the factor that the equation for g gives it."""

    def values(nodes: Array) -> Array:
        if inner is None:
            radii = ar.call("sqrt", (nodes + 1) / 2) * ar.constant(reach)
            factor = ar.constant(reach**2 / 8)
        else:
            half = ar.constant(sp.log(reach / inner) / 2)
            radii = ar.call("exp", (nodes - 1) * half) * ar.constant(reach)
            factor = (radii * half) ** 2
        return Points.around(ar, center, radii, 16).values_of(expr) * factor

    def path(nodes: Array) -> Array:
        low, high = float(inner or 0), float(reach)
        radii = high * (np.sqrt((nodes + 1) / 2) if inner is None else (high / low) ** ((nodes - 1) / 2))
        return radii + complex(DOUBLE.constant(center))

    with ar:
        series = chebyshev.fit(ar, values, grain(expr, path))
        if series is None:
            raise OutOfReachError(
                f"{brief(expr)} is singular, or varies too fast, along the radius from {real_parts(center)}"
            )
        return frozen(series)


def _solved(ar: Arithmetic, basis: RadialBasis, potential: Array, orders: Array, length: int) -> Array | None:
    """Solve for the Chebyshev series of g for each order n, from (fixed + n rising) g' = forcing; None if that
    fails.
    """
    identity = ar.array(np.eye(length))
    times = chebyshev.product_matrix(ar, potential, length)
    columns = []
    for chosen, end in ((orders >= 0, -1), (orders < 0, 1)):
        if not chosen.any():
            continue
        once = chebyshev.integral(ar, identity, ar.array(float(end) ** np.arange(length)))
        coupling = ar.matmul(times, once)
        forcing = np.tile(times[:, :1], chosen.sum())
        starts = np.tile(identity[:, :1], chosen.sum())
        if basis.inner is None:
            shift = chebyshev.product_matrix(ar, ar.array(np.ones(2)), length)
            fixed = ar.matmul(shift, chebyshev.derivative(identity)) + identity - coupling
            rising = identity
        else:
            span = ar.constant(sp.log(basis.reach / basis.inner))
            fixed = identity - ar.matmul(once, coupling)
            rising = once * span
            forcing = ar.matmul(once, forcing)
            if basis.descending and end < 0:
                forcing = starts * (span / 2)
                starts = starts * 0
        slopes = solve_pencil(ar, fixed, rising, orders[chosen], forcing)
        if slopes is None:
            return None
        columns.append(starts + ar.matmul(once, slopes))
    return np.concatenate(columns, axis=1)


@lru_cache(maxsize=32)
def _modes(basis: RadialBasis, ar: Arithmetic) -> Array:
    """Return the Chebyshev series of all g, as columns that are long enough for the working precision."""
    medium = basis.medium
    orders = np.array(list(dict.fromkeys(term.whole for term in basis.terms)))
    parts = [
        _along_radius(expr, basis.center, basis.inner, basis.reach, ar) * ar.constant(factor)
        for expr, factor in ((medium.potential, 1), (medium.density, -medium.eigenvalue))
        if factor
    ]
    size = max(map(len, parts))
    potential = np.sum([chebyshev.padded(ar, part, size) for part in parts], axis=0)
    length = int(1.1 * size + 3 * math.sqrt(np.abs(DOUBLE.array(potential)).sum()) + ar.bits / 4)
    while length <= chebyshev.MAX_LENGTH // 2:
        series = _solved(ar, basis, potential, orders, length)
        if series is None:
            break
        used = chebyshev.significant_length(ar, series)
        if used < 0.9 * length:
            return frozen(series[: used + 2])
        length = length * 3 // 2
    raise OutOfReachError("the solutions vary too fast along the radius")
