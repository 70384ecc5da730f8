"""The equation div(p grad u) + q u = source: its separation, its particular solution and its basis."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, tee
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError, NoClosedFormError, public
from ..geometry.domain import Domain
from ..limits import MAX_ORDER, MAX_SIDES, whole_number
from ..numerics.expressions.algebra import (
    GENERIC_POINT,
    at,
    bounded,
    is_finite,
    logarithmic_derivative,
    positive_root,
    real_parts,
    tidy,
    vanishes,
)
from ..numerics.numbers.decimals import clipped
from ..numerics.numbers.limbs import Array
from ..protocol import Medium
from ..solver.cells.terms import integer_terms
from ..solver.functions.powers import PowerBasis
from ..symbolic.bases.basis import Basis
from ..symbolic.bases.closed import closed_systems, regular_beside
from ..symbolic.bases.formal import FormalBasis
from ..symbolic.calculus import vekua
from ..symbolic.calculus.integration import symbolic_point
from ..symbolic.coordinates.detection import find_coordinates, is_product, separates
from ..symbolic.coordinates.systems import Coordinates
from ..symbolic.powers.formal_powers import FormalPowers
from ..symbolic.powers.separation import Separation
from ..symbols import s, t, x, y
from ..text.expressions import (
    ExprLike,
    PointLike,
    as_complex,
    bind,
    expression,
    parameters_of,
    unify_parameters,
)
from ..text.latex import shortened
from ..text.printer import brief

PIECEWISE = (sp.Piecewise, sp.Abs, sp.sign, sp.Heaviside, sp.Max, sp.Min, sp.floor)
_TRIAL_CENTERS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 1))
_SHOWN_REGIONS = 4


class Region(NamedTuple):
    """The coefficients that differ in a domain, with their names."""

    domain: Domain
    values: tuple[tuple[str, sp.Expr], ...]


@public
@dataclass(frozen=True)
class Equation:
    """div(p grad u) + q u = source, with real p and q in x and y. Other names in them are parameters.

    `u0` is a particular solution of the equation without its source, such that √p u0 = S(s) T(t) in
    `coordinates`. Both are found when they are not given. `eigensolve` finds the Λ for which
    -(div p grad + q) u = Λ weight u; `solve` ignores the weight.
    """

    p: sp.Expr
    q: sp.Expr
    source: sp.Expr
    _u0: sp.Expr | None
    given_coordinates: Coordinates | None
    weight: sp.Expr
    _regions: tuple[Region, ...]

    def __init__(
        self,
        p: ExprLike = 1,
        q: ExprLike = 0,
        *,
        source: ExprLike = 0,
        weight: ExprLike = 1,
        u0: ExprLike | None = None,
        coordinates: Coordinates | None = None,
    ) -> None:
        if coordinates is not None and not isinstance(coordinates, Coordinates):
            raise InputError(
                f"coordinates must be a Coordinates, such as Coordinates.polar(), not {coordinates!r}"
            )
        variables = (x, y) if coordinates is None else (x, y, s, t)
        given = {"p": p, "q": q, "the source": source, "the weight": weight, "u0": 1 if u0 is None else u0}
        system = coordinates or Coordinates.cartesian()
        parts = (system.to_xy(expression(value, name, variables)) for name, value in given.items())
        _, p, q, source, weight, particular = unify_parameters(system.Phi, *parts)
        for name, coefficient in (("p", p), ("q", q), ("the weight", weight)):
            if coefficient.has(sp.I) and not vanishes(real_parts(coefficient)[1]):
                raise InputError(f"{name} must be real, and {brief(coefficient)} is not")
        if p == 0:
            raise InputError("p must not be zero")
        p, q, weight = (real_parts(part)[0] for part in (p, q, weight))
        if weight.is_number and not weight.is_positive:
            raise InputError(f"the weight must be positive, not {brief(weight)}")
        self.__dict__.update(weight=weight, _regions=())
        self.__dict__.update(
            p=p, q=q, source=source, _u0=None if u0 is None else particular, given_coordinates=coordinates
        )
        if u0 is not None and (vanishes(particular) or not vanishes(self.apply(particular))):
            raise InputError(
                f"u0 = {brief(particular)} is not a solution of div(p grad u) + q u = 0, other than zero"
            )
        if coordinates is not None and not p.has(*PIECEWISE) and not separates(self.potential, coordinates):
            raise InputError(f"the equation does not separate in {brief(coordinates)}")

    @classmethod
    def laplace(cls, **options: Any) -> Equation:
        """Δu = 0."""
        return cls(**options)

    @classmethod
    def yukawa(cls, c: ExprLike, **options: Any) -> Equation:
        """Δu - c² u = 0, with the paper's particular solution e^(cy)."""
        c = expression(c, "c")
        equation = cls(q=-(c**2), **options)
        if (
            not c.has(x, y)
            and equation.p == 1
            and equation._u0 is None
            and (equation.given_coordinates or Coordinates.cartesian()).is_cartesian
        ):
            equation.__dict__["_u0"] = sp.exp(c * y)
        return equation

    @classmethod
    def helmholtz(cls, k: ExprLike, **options: Any) -> Equation:
        """Δu + k² u = 0."""
        return cls(q=expression(k, "k") ** 2, **options)

    @classmethod
    def schrodinger(cls, V: ExprLike, **options: Any) -> Equation:
        """Δu - V u = 0."""
        return cls(q=-expression(V, "V", (x, y, s, t) if options.get("coordinates") else (x, y)), **options)

    def within(
        self,
        region: Domain,
        *,
        p: ExprLike | None = None,
        q: ExprLike | None = None,
        source: ExprLike | None = None,
        weight: ExprLike | None = None,
    ) -> Equation:
        """The equation with other coefficients inside `region`. Those not named stay, and a later call wins.

        Across the region's boundary, u and p ∂u/∂n are continuous.

        >>> from mpfp_symbolic import Disk
        >>> Equation().within(Disk(), p=10)
        Equation(p=1, q=0).within(Disk(1), p=10)
        """
        if not isinstance(region, Domain) or region.solid is not region:
            raise InputError(
                f"a region must be a domain with no slit, such as Disk(), not {clipped(repr(region))}"
            )
        given = {"p": p, "q": q, "source": source, "weight": weight}
        if not (given := {name: value for name, value in given.items() if value is not None}):
            raise InputError("within needs at least one of p, q, source and weight")
        whole_number(len(self._regions) + 1, "the number of regions", 1, MAX_SIDES)
        checked, known = Equation(**given), self.parameters  # type: ignore[arg-type]
        values = unify_parameters(*known, *(getattr(checked, name) for name in given))[len(known) :]
        result = object.__new__(Equation)
        result.__dict__.update({name: getattr(self, name) for name in self.__dataclass_fields__})
        result.__dict__["_regions"] += (Region(region, tuple(zip(given, values))),)
        return result

    def _formulas(self, flags: Sequence[bool]) -> dict[str, sp.Expr]:
        """The coefficients, by name, of the points that lie in the regions with a true flag and in no other."""
        formulas = {name: getattr(self, name) for name in ("p", "q", "source", "weight")}
        for region, flag in zip(self._regions, flags):
            if flag:
                formulas.update(region.values)
        return formulas

    def _formulas_at(self, X: Array, Y: Array) -> Iterator[tuple[dict[str, sp.Expr], Array]]:
        """The coefficients of each material that holds some of these points, and the numbers of those points."""
        flags = np.array([np.ones(len(X), bool), *(region.domain.contains(X, Y) for region in self._regions)])
        kinds, kind_of_point = np.unique(flags.T, axis=0, return_inverse=True)
        for k, kind in enumerate(kinds):
            yield self._formulas(kind[1:]), np.flatnonzero(kind_of_point == k)

    def _inside(self, flags: Sequence[bool], **changes: ExprLike) -> Equation:
        """The equation of the points that lie in the regions with a true flag, and in no other; with `changes`."""
        new = self._formulas(flags) | changes
        if new == self._formulas(()) and not self._regions:
            return self
        return Equation(**new, coordinates=None if self._regions else self.given_coordinates)

    def _require_plain(self) -> None:
        if self._regions:
            raise InputError("this needs one formula for the whole plane, and the equation has regions")

    def __repr__(self) -> str:
        extras = {"source": self.source or None, "weight": None if self.weight == 1 else self.weight}
        extras |= {"u0": self._u0, "coordinates": self.given_coordinates}
        return (
            f"Equation(p={self.p}, q={self.q}"
            + "".join(f", {k}={v}" for k, v in extras.items() if v is not None)
            + ")"
            + "".join(f".within({domain!r}, {_listed(values, str)})" for domain, values in self._regions)
        )

    def _repr_latex_(self) -> str:
        left = (
            r"\Delta u"
            if self.p == 1
            else rf"\operatorname{{div}}\left({_factor(self.p)} \operatorname{{grad}} u\right)"
        )
        if self.q != 0:
            negative = self.q.could_extract_minus_sign()
            left += f" {'-' if negative else '+'} {_factor(-self.q if negative else self.q)} u"
        notes = [rf"\text{{weight }} {shortened(self.weight)}"] * (self.weight != 1)
        for k, (_, values) in enumerate(self._regions[:_SHOWN_REGIONS]):
            named = [(name if len(name) == 1 else rf"\text{{{name}}}", value) for name, value in values]
            notes.append(rf"\text{{in region {k}: }} {_listed(named, shortened)}")
        notes += [r"\ldots"] * (len(self._regions) > _SHOWN_REGIONS)
        return r";\quad ".join([rf"$\displaystyle {left} = {shortened(self.source)}", *notes]) + "$"

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols that have no value yet."""
        optional = [
            part
            for part in (self._u0, self.given_coordinates and self.given_coordinates.Phi)
            if part is not None
        ]
        optional += [value for region in self._regions for _, value in region.values]
        return parameters_of(self.p, self.q, self.source, self.weight, *optional)

    def subs(self, /, **parameters: ExprLike) -> Equation:
        """The equation with values for some of its parameters."""
        values = bind(self.parameters, parameters, complete=False)
        p, q, source, u0 = (
            part if part is None else part.xreplace(values)
            for part in (self.p, self.q, self.source, self._u0)
        )
        result = Equation(
            p,
            q,
            source=source,
            weight=self.weight.xreplace(values),
            u0=u0,
            coordinates=self.given_coordinates and self.given_coordinates.substituted(values),
        )
        for domain, own in self._regions:
            result = result.within(domain, **{name: value.xreplace(values) for name, value in own})
        return result

    def _function(self, u: ExprLike, what: str) -> sp.Expr:
        self._require_plain()
        return unify_parameters(self.p, self.q, expression(u, what))[2]

    def apply(self, u: ExprLike) -> sp.Expr:
        """div(p grad u) + q u."""
        return vekua.operator(self.p, self.q, self._function(u, "u"))

    @cached_property
    def potential(self) -> sp.Expr:
        """V = Δ√p / √p - q / p, for which w = √p u solves -Δw + V w = 0."""
        if not self.p.has(x, y):
            return -self.q / self.p
        rates = [(logarithmic_derivative(self.p, lambda e, v=v: e.diff(v)) / 2, v) for v in (x, y)]  # type: ignore[misc]
        V = sp.Add(*(rate.diff(v) + rate**2 for rate, v in rates)) - self.q / self.p
        if not V.has(x, y) or V.has(*PIECEWISE):
            return V
        if vanishes(V.diff(x)) and vanishes(V.diff(y)):
            return sp.S.Zero if vanishes(V) else tidy(at(V, GENERIC_POINT))
        return sp.factor(V) if V.is_rational_function(x, y) and sp.count_ops(V) < 200 else V

    def medium_at(self, center: sp.Expr) -> Medium:
        return Medium(self.potential, 1 / positive_root(self.p, center), self.weight / self.p)

    def _solution(self, center: sp.Expr) -> sp.Expr | None:
        """f = √p u0, if a u0 is given or obvious."""
        u0 = sp.S.One if self._u0 is None and self.q == 0 else self._u0
        return None if u0 is None else positive_root(self.p, center) * u0

    def _separation(self, center: sp.Expr) -> Separation | None:
        return _paper_separation(self, center)

    def _default_separation(self) -> Separation | None:
        """About the first simple centre that is a regular point of the equation and of its coordinates."""
        for center in _TRIAL_CENTERS:
            try:
                separation = self._separation(as_complex(center))
            except InputError:
                if center == _TRIAL_CENTERS[-1]:
                    raise
                continue
            if separation is not None or find_coordinates(self.potential) is None:
                return separation
        return None

    @cached_property
    def coordinates(self) -> Coordinates | None:
        """The coordinates in which the equation separates, or None if none of the named ones will do."""
        if self.given_coordinates is not None:
            return self.given_coordinates
        separation = self._default_separation()
        return None if separation is None else separation.coordinates

    @cached_property
    def u0(self) -> sp.Expr | None:
        """The particular solution, or None if it has no closed form."""
        if self._u0 is not None or self.q == 0:
            return sp.S.One if self._u0 is None else self._u0
        separation = self._default_separation()
        try:
            return (
                None
                if separation is None
                else separation.closed_form(0, False) / positive_root(self.p, separation.center)
            )
        except NoClosedFormError:
            return None

    def basis(self, order: int, center: PointLike = (0, 0)) -> Basis:
        """The paper's functions u_0 ... u_order about `center`, where √p u_0 is 1.

        An equation that does not separate gets the solutions that start as 1, Re (z - z0)^n, Im (z - z0)^n.
        """
        order, location = whole_number(order, "the order", 0, MAX_ORDER), self._location(center)
        if (separation := self._separation(location)) is None:
            return PowerBasis(
                self.medium_at(location), location, integer_terms(range(order // 2 + 2))[: order + 1]
            )
        return FormalBasis(separation, self.medium_at(location), order)

    def closed_basis(self, order: int, center: PointLike = (0, 0)) -> Basis:
        """order + 1 functions of a complete system in closed form, in whichever coordinates give one.

        It is `basis(order, center)` where that has closed forms.

        >>> Equation.schrodinger("exp(y)/4").closed_basis(40)[0]
        cosh(exp(y/2)*sin(x/2))
        """
        order, wanted = whole_number(order, "the order", 0, MAX_ORDER), self._location(center)
        location = regular_beside(self.p, self.potential, wanted)
        medium = self.medium_at(location)

        def systems() -> Iterator[Basis]:
            others = closed_systems(medium, wanted, location, order)
            if location != wanted:  # modes about a pole come before the formal powers beside it
                others, copy = tee(others)
                yield from (basis for basis in islice(copy, 1) if basis._center == wanted)
            separation = self._separation(location)
            own = None if separation is None else FormalBasis(separation, medium, order)
            if own is not None and own.separation.is_closed:
                yield own
            yield from others
            with suppress(NoClosedFormError):
                if own is not None and bounded(lambda: own[order]) is not None:
                    yield own

        if (found := next(systems(), None)) is None:
            raise NoClosedFormError(
                f"no complete system in closed form was found for the potential {clipped(str(self.potential))}. "
                f"Use basis({order}).series(k, degree) for exact truncated series, or its lambdify and evalf for values"
            )
        return found

    def _location(self, center: PointLike) -> sp.Expr:
        self._require_plain()
        return unify_parameters(self.p, self.q, as_complex(symbolic_point(center, "the centre")))[2]

    def formal_powers(self, center: PointLike = (0, 0)) -> FormalPowers:
        """The generating sequence and the formal powers for f = √p u0."""
        if (separation := self._separation(self._location(center))) is None:
            raise InputError(
                "the equation does not separate in any named coordinates, so no generating sequence is known"
            )
        return FormalPowers._of(separation)

    def _real_u0(self) -> sp.Expr:
        self._require_plain()
        if self.u0 is None:
            raise NoClosedFormError("this needs a particular solution in closed form; pass one as u0")
        if self.u0.has(sp.I):
            raise InputError("this needs a real particular solution u0")
        return self.u0

    def factorized(self, phi: ExprLike) -> sp.Expr:
        """√p (∂_z + (f_z̄/f) C)(∂_z̄ - (f_z̄/f) C) √p φ, which equals `apply(φ) / 4` for a real φ."""
        return vekua.factorized(self.p, self._real_u0(), self._function(phi, "phi"))

    def associated(self) -> Equation:
        """div(grad v / p) + q₁ v = 0, the equation of the conjugate solutions."""
        u0 = self._real_u0()
        return Equation(1 / self.p, tidy(vekua.associated_q(self.p, self.q, u0)), u0=1 / u0)

    def conjugate(self, u: ExprLike, start: PointLike = (0, 0)) -> sp.Expr:
        """The v, zero at `start`, for which √p u + i v/√p solves the main Vekua equation."""
        u = self._function(u, "u")
        if not vanishes(self.apply(u), self._location(start)):
            raise InputError(f"{brief(u)} is not a solution of the equation, so it has no conjugate")
        return vekua.conjugate_solution(self.p, self._real_u0(), u, start)

    def inverse_conjugate(self, v: ExprLike, start: PointLike = (0, 0)) -> sp.Expr:
        """The u, zero at `start`, whose conjugate is the solution v of the associated equation."""
        return -self.associated().conjugate(v, start)


def _listed(values: Iterable[tuple[str, sp.Expr]], text: Callable[[sp.Expr], str]) -> str:
    return ", ".join(f"{name}={text(value)}" for name, value in values)


def _factor(expr: sp.Expr) -> str:
    return "" if expr == 1 else rf"\left({shortened(expr)}\right)" if expr.is_Add else shortened(expr) + r"\,"


@lru_cache(maxsize=64)
def _paper_separation(equation: Equation, center: sp.Expr) -> Separation | None:
    """The separation whose functions the paper would print; None if the equation does not separate."""
    if equation.p.has(*PIECEWISE) or equation.q.has(*PIECEWISE):
        raise InputError("the coefficients must be analytic, with no pieces, absolute values or steps")
    V, value = equation.potential, at(equation.p, center)
    if not is_finite(value) or value == 0 or not is_finite(at(V, center)):
        cause = "p vanishes" if value == 0 else "a coefficient is singular"
        raise InputError(f"{cause} at the centre {real_parts(center)}; choose another centre")
    f, given = equation._solution(center), equation.given_coordinates
    if f is not None:
        coordinates = given.around(center) if given else find_coordinates(V, f, center)
        if coordinates is not None and is_product(f, coordinates, center):
            try:
                return Separation.from_solution(f, V, coordinates.around(center), center)
            except InputError:
                if given or equation._u0 is not None:
                    raise
        elif equation._u0 is not None and (given or find_coordinates(V, None, center)):
            raise InputError(
                f"√p u0 = {brief(f)} is not a product S(s) T(t); leave u0 out, and one will be found"
            )
    coordinates = given or find_coordinates(V, None, center)
    if coordinates is None or (given is None and not coordinates.is_regular_at(center)):
        return None
    return Separation.from_potential(V, coordinates.around(center), center, halved=False)
