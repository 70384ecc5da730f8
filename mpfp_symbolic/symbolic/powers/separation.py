"""A separated equation -Δw + V w = 0 about a centre: all that the formal powers depend on."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import sympy as sp

from ...errors import InputError, NoClosedFormError
from ...numerics.expressions.algebra import at, is_finite, real_parts, tidy, vanishes
from ...numerics.expressions.taylor import taylor_in_x, taylor_members
from ...numerics.expressions.time_limit import time_limited
from ...symbols import s, t, tau, x, y, z
from ...text.expressions import parameters_of
from ..coordinates.systems import Coordinates, w
from ..families.airy import AiryFamily
from ..families.constant import ConstantFamily
from ..families.integrated import IntegratedFamily
from ..families.inverse_square import PowerFamily
from ..families.members import DarbouxFamily, Family, binomial_weights, product_sum
from ..families.reflectionless import ReflectionlessFamily

Pair = tuple[sp.Expr, sp.Expr]
_SERIES_SECONDS = 15.0  # for the exact series of a potential, which the user has asked for and waits for
_MODULES = (AiryFamily, ReflectionlessFamily)


@dataclass(frozen=True)
class Separation:
    """The equation in coordinates where V / |Φ'|² = V₁(s) + V₂(t), with a solution f = S(s) T(t).

    `shares` are V₁ and V₂ at the centre, and `slopes` are S'/S and T'/T there. `f` is kept where a formula
    for it is known; it may be written in s and t.
    """

    coordinates: Coordinates
    center: sp.Expr
    potential: sp.Expr
    shares: Pair
    slopes: Pair = (sp.S.Zero, sp.S.Zero)
    f: sp.Expr | None = None

    @classmethod
    def from_solution(
        cls, f: sp.Expr, potential: sp.Expr, coordinates: Coordinates, center: sp.Expr
    ) -> Separation:
        """Separate by a known solution f.

        If S or T vanishes at the centre, the solution of its equation with slope 0 takes its place.
        """
        is_in_st = not f.has(x, y)  # then the derivatives are far shorter in s and t
        origin = dict(zip((s, t), coordinates.origin(center)))
        plane = f if is_in_st else coordinates.to_xy(f)

        def d(expr: sp.Expr, axis: int) -> sp.Expr:
            return expr.diff((s, t)[axis]) if is_in_st else coordinates.derivative(expr, axis)

        for orders in ((0, 0), (1, 0), (0, 1), (1, 1)):
            g = d(plane, 0) if orders[0] else plane
            g = d(g, 1) if orders[1] else g
            value = _finite(at(g.subs(origin), center), center)
            if not vanishes(value):
                break
        slopes = []
        shares = []
        for axis in (0, 1):
            slopes.append(sp.S.Zero if orders[axis] else _constant(d(g, axis).subs(origin) / value, center))
            shares.append(_constant(d(d(g, axis), axis).subs(origin) / value, center))
        return cls(
            coordinates,
            center,
            potential,
            (shares[0], shares[1]),
            (slopes[0], slopes[1]),
            None if any(orders) else f,
        )

    @classmethod
    def from_potential(
        cls, potential: sp.Expr, coordinates: Coordinates, center: sp.Expr, halved: bool
    ) -> Separation:
        """Separate by the potential alone. The constant that V₁ and V₂ can trade goes where it gives closed forms.

        Failing that it is `halved`, which converges fastest, or left to the direction in which V varies.
        """
        coordinates.origin(center)
        whole = _constant(potential * coordinates.stretch, center)
        trial = cls(coordinates, center, potential, (whole / 2, whole / 2))
        if halved and not any(
            power.exp.is_negative and power.base.has(x, y) for power in potential.atoms(sp.Pow)
        ):
            return trial
        first, second = (trial._inverse_square(axis) for axis in (0, 1))
        if first is not None:
            share = first[0] / first[1] ** 2
        elif second is not None:
            share = whole - second[0] / second[1] ** 2
        elif halved:
            return trial
        else:
            share = whole if trial.is_uniform(1) and not trial.is_uniform(0) else sp.S.Zero
        return cls(coordinates, center, potential, (tidy(share), tidy(whole - share)))

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return parameters_of(self.coordinates.Phi, self.center, self.potential, *self.shares, *self.slopes)

    @property
    def is_complex(self) -> bool:
        """Whether f is no multiple of a real function."""
        has_complex_potential = self.potential.has(sp.I) and not vanishes(
            real_parts(self.potential)[1], self.center
        )
        return has_complex_potential or any(part.has(sp.I) for part in (*self.slopes, *self.shares))

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Separation:
        def put(expr: sp.Expr) -> sp.Expr:
            return _finite(expr.xreplace(values), self.center.xreplace(values))

        center = put(self.center)
        put(self.coordinates.Phi)
        coordinates = self.coordinates.substituted(values).around(center)
        a, b = self.shares
        c, d = self.slopes
        return Separation(coordinates, center, put(self.potential), (put(a), put(b)), (put(c), put(d)))

    @cached_property
    def reduced(self) -> sp.Expr:
        """V₁ + V₂, in x and y."""
        return self.potential * self.coordinates.stretch

    @cached_property
    def origin(self) -> Pair:
        return self.coordinates.origin(self.center)

    @cached_property
    def offsets(self) -> Pair:
        """s - s0 and t - t0, in x and y."""
        return self.coordinates.st[0] - self.origin[0], self.coordinates.st[1] - self.origin[1]

    def is_uniform(self, axis: int) -> bool:
        """Whether V₁ (axis 0) or V₂ (axis 1) is constant."""
        return vanishes(self.coordinates.derivative(self.reduced, axis), self.center)

    def _inverse_square(self, axis: int) -> Pair | None:
        """Return (A, d) if this direction's potential is A / (τ + d)² up to a constant; and else None."""
        d = partial(self.coordinates.derivative, axis=axis)
        first = d(self.reduced)
        if vanishes(first, self.center) or vanishes(at(first, self.center)):
            return None
        second = d(first)
        if not vanishes(3 * first * d(second) - 4 * second**2, self.center) or vanishes(
            at(second, self.center)
        ):
            return None
        distance = _constant(-3 * first / second, self.center)
        return _constant(-first * distance**3 / 2, self.center), distance

    def _elementary(self, axis: int) -> Family | None:
        if self.is_uniform(axis):
            return ConstantFamily(self.shares[axis], self.slopes[axis])
        found = self._inverse_square(axis)
        if found is not None and vanishes(found[0] / found[1] ** 2 - self.shares[axis]):
            return PowerFamily(*found, self.slopes[axis])
        return None

    def _along(self, expr: sp.Expr, axis: int) -> sp.Expr | None:
        """Write `expr` as a function of τ on a coordinate line; None if that needs an unknown inverse of Φ."""
        line = self.origin[0] + sp.I * self.origin[1] + tau * sp.I**axis
        values = dict(zip((s, t), real_parts(line)))
        if expr.has(x, y):
            if self.coordinates.inverse is None:
                return None
            values |= zip((x, y), real_parts(self.coordinates.inverse.xreplace({w: line})))
        return expr.xreplace(values)

    def factor(self, axis: int) -> sp.Expr | None:
        """Return S or T as a function of τ that is 1 at the centre, if it can be read off f."""
        along = None if self.f is None else self._along(self.f, axis)
        if along is None:
            return None
        factor = sp.powsimp(sp.expand_power_exp(along) / along.subs(tau, 0))
        return factor if self.coordinates.is_cartesian else tidy(factor)

    def potential_along(self, axis: int) -> sp.Expr | None:
        """Return V₁ or V₂ as a function of τ; None if that needs an unknown inverse of Φ."""
        if self.is_uniform(axis):
            return self.shares[axis]
        along = self._along(self.reduced, axis)
        return along if along is None else along - along.subs(tau, 0) + self.shares[axis]

    def _module(self, axis: int) -> Family | None:
        V = self.potential_along(axis)
        if V is None:
            return None
        found = (time_limited(kind.recognised, V, self.slopes[axis]) for kind in _MODULES)
        return next(filter(None, found), None)

    def _family(self, axis: int) -> Family | None:
        """Find the family of one direction: a known one, the Darboux transform of one, or what integration gives."""
        family = self._elementary(axis)
        if family is not None:
            return family
        S = self.factor(axis)
        if S is None:
            return self._module(axis)
        reciprocal = (1 / S).xreplace({tau: x})
        dual = Separation.from_solution(
            reciprocal, reciprocal.diff(x, 2) / reciprocal, Coordinates.cartesian(), sp.S.Zero
        )
        partner = dual._elementary(0)
        family = self._module(axis) if partner is None else None
        if family is not None:
            return family
        partner = partner or dual._module(0)
        return IntegratedFamily(S) if partner is None else DarbouxFamily(partner)

    @cached_property
    def _families(self) -> tuple[Family | None, Family | None]:
        return self._family(0), self._family(1)

    @property
    def is_closed(self) -> bool:
        """Whether every formal power is sure to have a closed form."""
        return not any(family is None or isinstance(family, IntegratedFamily) for family in self._families)

    @property
    def families(self) -> tuple[Family, Family]:
        first, second = self._families
        if first is None or second is None:
            raise NoClosedFormError("it is built from an ODE that is in none of the known families")
        return first, second

    def closed_form(
        self, n: int, imaginary: bool, duals: tuple[bool, bool] = (False, False), offsets: Pair | None = None
    ) -> sp.Expr:
        """Return Re Z^(n)(1), or Re Z^(n)(i) if `imaginary`; with 1/S or 1/T in place of S or T as `duals` says.

        Other `offsets` may stand for s - s0 and t - t0.
        """
        first, second = (
            partial((family.dual() if dual else family).terms, offset=offset)
            for family, dual, offset in zip(self.families, duals, offsets or self.offsets)
        )
        return product_sum(first, second, n, imaginary)

    def stable_form(self, n: int, imaginary: bool) -> sp.Expr:
        """Return the closed form, with ₀F₁ in place of elementary functions that would cancel."""

        def member(axis: int, k: int) -> list:
            family = self.families[axis]
            offset = self.offsets[axis]
            if isinstance(family, ConstantFamily):
                return [(sp.S.One, family.stable(k, offset), sp.S.One)]
            return family.terms(k, offset)

        return product_sum(partial(member, 0), partial(member, 1), n, imaginary)

    def _potential_series(self, axis: int, degree: int) -> list[sp.Expr]:
        reduced = sp.S.Zero if self.is_uniform(axis) else self.reduced
        along = self._along(reduced, axis)
        if along is None:  # the line as a series, from dz/dτ = i^axis / Φ'
            line = sp.S.Zero
            derivative = z
            for j in range(degree + 1):
                line += sp.expand(derivative.subs(z, self.center)) * tau**j / math.factorial(j)
                derivative = sp.together(derivative.diff(z) * sp.I**axis / self.coordinates.slope)
            along = reduced.xreplace(dict(zip((x, y), real_parts(sp.expand(line)))))
        return [self.shares[axis], *taylor_in_x(along.xreplace({tau: x}), degree)[1:]]

    def series(
        self, n: int, imaginary: bool, degree: int, duals: tuple[bool, bool] = (False, False)
    ) -> sp.Expr:
        """Return the function of `closed_form` as its Taylor polynomial in s - s0 and t - t0."""
        members = []
        for axis in (0, 1):
            potential = time_limited(self._potential_series, axis, degree + 2, seconds=_SERIES_SECONDS)
            if potential is None:
                raise InputError(f"the exact series to degree {degree} is too long; ask for a lower degree")
            rows = taylor_members(potential, self.slopes[axis], n + 2, degree + 1)
            members.append(_dual_series(rows, degree) if duals[axis] else rows)
        coefficients: dict[tuple[int, int], sp.Expr] = {}
        for k, weight in binomial_weights(n, imaginary):
            for i in range(n - k, degree + 1):
                for j in range(k, degree + 1 - i):
                    coefficients[i, j] = (
                        coefficients.get((i, j), 0) + weight * members[0][n - k][i] * members[1][k][j]
                    )
        across, up = self.offsets
        return sp.Add(*(sp.expand(c) * across**i * up**j for (i, j), c in coefficients.items()))


def _dual_series(rows: list[list[sp.Expr]], degree: int) -> list[list[sp.Expr]]:
    """Compute the Taylor coefficients of the dual family, by (k + 1) φ̂_k = φ'_(k+1) - (S'/S) φ_(k+1)."""
    S = rows[0]
    rate: list[sp.Expr] = []
    for j in range(degree + 1):
        rate.append(sp.expand((j + 1) * S[j + 1] - sum(rate[i] * S[j - i] for i in range(j))))
    return [
        [
            ((j + 1) * row[j + 1] - sum(rate[i] * row[j - i] for i in range(j + 1))) / (k + 1)
            for j in range(degree + 1)
        ]
        for k, row in enumerate(rows[1:])
    ]


def _finite(value: sp.Expr, center: sp.Expr) -> sp.Expr:
    if not is_finite(value):
        raise InputError(
            f"the equation is singular at the centre {real_parts(center)}; choose another centre"
        )
    return value


def _constant(expr: sp.Expr, center: sp.Expr) -> sp.Expr:
    """Return the value at the centre, in a short form."""
    value = _finite(at(expr, center), center)
    if value.is_Atom:
        return value
    return sp.S.Zero if vanishes(value) else tidy(value)
