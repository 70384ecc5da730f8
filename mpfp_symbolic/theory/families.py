"""The one-dimensional families in closed form.

With τ the distance from the centre along one coordinate, φ_0 and φ_1 solve φ'' = V φ, and

    φ_k'' - V φ_k = k (k - 1) φ_(k-2),    φ_k(0) = φ_k'(0) = 0.

φ_0 starts with the value 1 and the slope h; φ_1 starts with 0 and 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import sympy as sp

from ..errors import NoClosedFormError
from .algebra import real_parts, tidy, vanishes
from .exponentials import ExponentialSum
from .integration import closed_integral
from .monomials import sum_of_products
from .special import Hyp0F1

tau = sp.Symbol("tau_", real=True)

# A sum of carrier * monomial * number. Formulas are grouped by their carriers, such as e^(cy).
Terms = list[tuple[sp.Expr, sp.Expr, sp.Expr]]


class Family(Protocol):
    @property
    def slope(self) -> sp.Expr: ...

    def terms(self, k: int, offset: sp.Expr) -> Terms:
        """φ_k at τ = offset."""

    def dual(self) -> Family:
        """The family of 1/φ_0."""


@lru_cache(maxsize=8192)
def _remembered(terms: Callable[..., Terms], *arguments: Any) -> tuple[tuple[sp.Expr, sp.Expr, sp.Expr], ...]:
    """Each member of a family enters every later formal power."""
    return tuple(terms(*arguments))


def total(terms: Terms) -> sp.Expr:
    return sp.Add(*(carrier * monomial * number for carrier, monomial, number in terms))


def _split(expr: sp.Expr, offset: sp.Expr) -> Terms:
    return [(expr.xreplace({tau: offset}), sp.S.One, sp.S.One)] if expr != 0 else []


class _Canonical:
    """The family with slope 0, by variation of parameters in the ring of exponential sums."""

    def __init__(self, even: ExponentialSum, odd: ExponentialSum, measure: ExponentialSum) -> None:
        self.even, self.odd, self.measure = even, odd, measure

    def __getitem__(self, k: int) -> ExponentialSum:
        return [_member(self, n) for n in range(k % 2, k + 1, 2)][
            -1
        ]  # upwards, so that nothing recurses deeply


@lru_cache(maxsize=8192)
def _member(family: _Canonical, n: int) -> ExponentialSum:
    even, odd = family.even, family.odd
    if n < 2:
        return odd if n else even
    source = _member(family, n - 2).scaled(n * (n - 1)) * family.measure
    return odd * (even * source).integral() - even * (odd * source).integral()


def _with_slope(k: int, slope: Any, member: Callable[[int], Any]) -> list[tuple[Any, Any]]:
    """φ_k as a combination of the members with slope 0."""
    return [(sp.S.One, member(k))] + ([(slope / (k + 1), member(k + 1))] if k % 2 == 0 and slope != 0 else [])


@lru_cache(maxsize=1)
def _hyperbolic() -> _Canonical:
    one, half = sp.QQ(1), sp.QQ(1, 2)
    cosh, sinh = (ExponentialSum([(one, 0, half), (-one, 0, sign * half)]) for sign in (1, -1))
    return _Canonical(cosh, sinh, ExponentialSum([(0 * one, 0, one)]))


def _root(value: sp.Expr) -> sp.Expr:
    """Either square root, with no absolute value in it."""
    if value.could_extract_minus_sign():
        return sp.I * _root(-value)
    return sp.powdenest(sp.sqrt(sp.factor_terms(value)), force=True).replace(sp.Abs, lambda a: a)


@dataclass(frozen=True)
class ConstantFamily:
    """V is a constant μ²: polynomials times exponential, hyperbolic or trigonometric functions."""

    potential: sp.Expr
    slope: sp.Expr

    @property
    def _is_exponential(self) -> bool:
        return sp.expand(self.slope**2 - self.potential) == 0

    def dual(self) -> Family:
        return ConstantFamily(self.potential, -self.slope) if self._is_exponential else DarbouxFamily(self)

    def terms(self, k: int, offset: sp.Expr) -> Terms:
        return list(_remembered(_constant_terms, self, k, offset))

    def stable(self, k: int, offset: sp.Expr) -> sp.Expr:
        """φ_k as τ^k ₀F₁(; b; V τ²/4), a form in which nothing cancels."""

        def member(n: int) -> sp.Expr:
            return offset**n * Hyp0F1((n + 1) // 2 + sp.S.Half, self.potential * offset**2 / 4)

        return sp.Add(*(weight * function for weight, function in _with_slope(k, self.slope, member)))


def _constant_terms(family: ConstantFamily, k: int, offset: sp.Expr) -> Terms:
    if family.potential == 0:
        return [(sp.S.One, weight * offset**n, sp.S.One) for weight, n in _with_slope(k, family.slope, int)]
    mu = family.slope if family._is_exponential else _root(family.potential)
    angle = mu * offset
    # Each row writes e^(μτ) and e^(-μτ) in the two carriers.
    if offset.has(sp.log) and not mu.has(sp.I):
        carriers, rows = (
            (sp.exp(sp.expand_mul(angle)), sp.exp(sp.expand_mul(-angle))),
            {1: (1, 0), -1: (0, 1)},
        )
    elif family._is_exponential:
        carriers, rows = (sp.exp(angle), sp.sinh(angle)), {1: (1, 0), -1: (1, -2)}
    else:
        carriers, rows = (sp.cosh(angle), sp.sinh(angle)), {1: (1, 1), -1: (1, -1)}
    sums: dict[tuple[int, int, sp.Expr], Any] = {}
    for weight, member in _with_slope(k, family.slope / mu, _hyperbolic().__getitem__):
        number, symbolic = weight.as_coeff_Mul()
        for rate, power, c in member:
            for which, factor in enumerate(rows[int(rate)]):
                key = which, power, symbolic
                sums[key] = sums.get(key, 0) + c * factor * sp.QQ.convert(number)
    terms = []
    for (which, power, symbolic), c in sums.items():
        if c != 0:
            unit, carrier = (
                carriers[which].as_independent(sp.Function, sp.Pow, as_Add=False)
                if mu.has(sp.I)
                else carriers[which].as_coeff_Mul()
            )
            number, monomial = (unit * symbolic * mu ** (power - k)).as_coeff_Mul()
            terms.append((carrier, monomial * offset**power, number * sp.QQ.to_sympy(c)))
    return terms


@lru_cache(maxsize=32)
def _power_family(m: sp.Expr) -> tuple[_Canonical, Callable[[Any], sp.Expr]]:
    """V = m (m - 1) / ξ² about ξ = 1, as sums in log ξ; and the way back from their field to SymPy."""
    generator = sp.Dummy("m")
    field = sp.QQ if m.is_Rational else sp.QQ.frac_field(generator)
    one, up = field.one, field.convert(m if m.is_Rational else generator)
    down = one - up
    if up == down:
        even, odd = [(up, 0, one), (up, 1, -up)], [(up, 1, one)]
    else:
        gap = up - down
        even, odd = [(up, 0, -down / gap), (down, 0, up / gap)], [(up, 0, one / gap), (down, 0, -one / gap)]

    def to_sympy(value: Any) -> sp.Expr:
        return (
            field.to_sympy(value)
            if m.is_Rational
            else sp.factor(field.to_sympy(value)).xreplace({generator: m})
        )

    return _Canonical(ExponentialSum(even), ExponentialSum(odd), ExponentialSum([(one, 0, one)])), to_sympy


@dataclass(frozen=True)
class PowerFamily:
    """V = strength / (τ + distance)²: powers and logarithms of ξ = 1 + τ / distance."""

    strength: sp.Expr
    distance: sp.Expr
    slope: sp.Expr

    @property
    def _pure_power(self) -> sp.Expr | None:
        m = tidy(self.slope * self.distance)
        return m if vanishes(m * (m - 1) - self.strength) else None

    def dual(self) -> Family:
        m = self._pure_power
        return DarbouxFamily(self) if m is None else PowerFamily(m * (m + 1), self.distance, -self.slope)

    def terms(self, k: int, offset: sp.Expr) -> Terms:
        return list(_remembered(_power_terms, self, k, offset))


def _power_terms(family: PowerFamily, k: int, offset: sp.Expr) -> Terms:
    m = family._pure_power
    m = sp.S.Half + _root(tidy(family.strength + sp.Rational(1, 4))) if m is None else m
    canonical, to_sympy = _power_family(m)
    ratio, sums = 1 + offset / family.distance, dict[tuple[Any, int], sp.Expr]()
    for weight, member in _with_slope(k, family.slope * family.distance, canonical.__getitem__):
        for rate, power, c in member:
            sums[rate, power] = sums.get((rate, power), 0) + weight * to_sympy(c)
    terms = []
    for (rate, power), c in sums.items():
        whole, rest = to_sympy(rate).as_coeff_Add()
        carrier = ratio ** (rest + whole % 1) * sp.log(ratio) ** power
        c = c if c.is_Rational or not c.free_symbols else sp.factor(c)
        terms.append((carrier, ratio ** (whole // 1) * c * family.distance**k, sp.S.One))
    if m.has(sp.I) and not family.slope.has(sp.I):  # conjugate powers: cosines and sines of log ξ
        log = sp.Dummy(real=True)
        real = real_parts(
            total(terms)
            .xreplace({sp.log(ratio): log})
            .replace(lambda e: e.is_Pow and e.base == ratio, lambda e: sp.exp(e.exp * log))
        )[0]
        return [(real.xreplace({log: sp.log(ratio)}), sp.S.One, sp.S.One)]
    return terms


@dataclass(frozen=True)
class DarbouxFamily:
    """The family of 1/S from that of S: (k + 1) φ̂_k = S (φ_(k+1) / S)'."""

    partner: Family

    @property
    def slope(self) -> sp.Expr:
        return -self.partner.slope

    def dual(self) -> Family:
        return self.partner

    def terms(self, k: int, offset: sp.Expr) -> Terms:
        S = total(self.partner.terms(0, tau))
        if k == 0:
            return _split(1 / S, offset)
        following = total(self.partner.terms(k + 1, tau))
        return _split((following.diff(tau) - S.diff(tau) / S * following) / (k + 1), offset)


@dataclass(frozen=True)
class IntegratedFamily:
    """Any S(τ) with S(0) = 1, as far as SymPy finds the integrals φ_k = k S ∫ φ̂_(k-1) / S."""

    S: sp.Expr

    @property
    def slope(self) -> sp.Expr:
        return self.S.diff(tau).subs(tau, 0)

    def dual(self) -> Family:
        return IntegratedFamily(1 / self.S)

    def terms(self, k: int, offset: sp.Expr) -> Terms:
        member = sp.S.One
        for n in range(k + 1):
            member = _integrated(self.S ** (-1) ** (k - n), n, member)
            if member is None:
                raise NoClosedFormError("an integral of the recursion has no closed form")
        return _split(member, offset)


@lru_cache(maxsize=256)
def _integrated(S: sp.Expr, k: int, previous: sp.Expr) -> sp.Expr | None:
    integral = closed_integral(k * previous / S, tau, sp.S.Zero) if k else sp.S.One
    return None if integral is None else S * integral


def taylor_members(potential: list[sp.Expr], slope: sp.Expr, count: int, degree: int) -> list[list[sp.Expr]]:
    """The Taylor coefficients of φ_0 ... φ_(count-1) up to `degree`, from those of V."""
    members: list[list[sp.Expr]] = []
    for k in range(count):
        series = [sp.S.One, slope] if k == 0 else [sp.S.Zero, sp.Integer(int(k == 1))]
        for j in range(degree - 1):
            source = k * (k - 1) * members[k - 2][j] if k > 1 else 0
            series.append(
                sp.expand(
                    (source + sum(potential[i] * series[j - i] for i in range(j + 1))) / ((j + 1) * (j + 2))
                )
            )
        members.append(series[: degree + 1])
    return members


def product_sum(
    first: Callable[[int], Terms], second: Callable[[int], Terms], n: int, imaginary: bool
) -> sp.Expr:
    """Σ C(n,k) Re(a i^k) φ_(n-k) ψ_k, for a = i if `imaginary` and otherwise a = 1; grouped by carriers."""
    groups: dict[tuple[sp.Expr, sp.Expr], list[tuple[sp.Expr, sp.Expr, sp.Expr]]] = {}
    for k, weight in binomial_weights(n, imaginary):
        right = second(k)
        for carrier, monomial, number in first(n - k):
            scale = number * weight
            for other_carrier, other_monomial, other_number in right:
                groups.setdefault((carrier, other_carrier), []).append(
                    (scale * other_number, monomial, other_monomial)
                )
    return sp.Add(*(sp.Mul(sum_of_products(terms), *carriers) for carriers, terms in groups.items()))


def binomial_weights(n: int, imaginary: bool) -> list[tuple[int, int]]:
    """The pairs (k, C(n,k) Re(a i^k)) that are not zero."""
    return [(k, math.comb(n, k) * (-1) ** ((k + 1) // 2)) for k in range(int(imaginary), n + 1, 2)]
