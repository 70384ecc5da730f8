"""The equation div(p grad u) + q u = source, as a user states it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy as sp

from ..errors import InputError, NoClosedFormError, public
from ..frozen import set_fields
from ..geometry.domain import Domain
from ..limits import MAX_SIDES, whole_number
from ..numerics.expressions.algebra import (
    GENERIC_POINT,
    PIECEWISE,
    at,
    derivative,
    logarithmic_derivative,
    real_parts,
    tidy,
    vanishes,
)
from ..symbols import s, t, x, y
from ..text.expressions import ExprLike, PointLike, bind, expression, parameters_of, unify_parameters
from ..text.printer import brief, clipped

if TYPE_CHECKING:
    from ..symbolic.bases.basis import Basis
    from ..symbolic.coordinates.systems import Coordinates
    from ..symbolic.equations import SymbolicEquation
    from ..symbolic.powers.formal_powers import FormalPowers

COEFFICIENTS = ("p", "q", "source", "weight")
_MOST_OPERATIONS = 200  # of a rational potential that is factored; a longer one would take seconds


class Region(NamedTuple):
    """A domain, and the names and values of the coefficients that differ inside it."""

    domain: Domain
    values: tuple[tuple[str, sp.Expr], ...]


def left_side(p: sp.Expr, q: sp.Expr, u: sp.Expr) -> sp.Expr:
    """Return div(p grad u) + q u."""
    return sp.Add(*(derivative(p * derivative(u, variable), variable) for variable in (x, y)), q * u)


@lru_cache(maxsize=64)
def _potential(p: sp.Expr, q: sp.Expr) -> sp.Expr:
    """Compute Δ√p / √p - q / p, as a number if it is constant."""
    V = -q / p
    if not p.has(x, y):
        return V
    for variable in (x, y):
        rate = logarithmic_derivative(p, partial(derivative, symbol=variable)) / 2
        V += derivative(rate, variable) + rate**2
    if not V.has(x, y) or V.has(*PIECEWISE):
        return V
    if all(vanishes(derivative(V, variable)) for variable in (x, y)):
        return sp.S.Zero if vanishes(V) else tidy(at(V, GENERIC_POINT))
    return sp.factor(V) if V.is_rational_function(x, y) and sp.count_ops(V) < _MOST_OPERATIONS else V


def _real(coefficient: sp.Expr, name: str) -> sp.Expr:
    """Return a coefficient without any i in it, or refuse it if it is not real."""
    real, imag = real_parts(coefficient)
    if not vanishes(imag):
        raise InputError(f"{name} must be real, and {brief(coefficient)} is not")
    return real


def _in_x_and_y(given: Mapping[str, ExprLike], coordinates: Coordinates | None) -> list[sp.Expr]:
    """Read expressions, which may be written in the s and t of `coordinates`. Equal names become one symbol."""
    if coordinates is None:
        return list(unify_parameters(*(expression(value, name) for name, value in given.items())))
    parts = (coordinates.to_xy(expression(value, name, (x, y, s, t))) for name, value in given.items())
    return list(unify_parameters(coordinates.Phi, *parts)[1:])


@public
@dataclass(frozen=True)
class Equation:
    """The equation div(p grad u) + q u = source, with real p and q in x and y. Other names in them are parameters.

    `u0` is a particular solution of the equation without its source, such that √p u0 = S(s) T(t) in
    `coordinates`. Both are found when they are not given. `eigensolve` finds the Λ for which
    -(div p grad + q) u = Λ weight u; `solve` ignores the weight.

    >>> Equation("1 + x^2", "-k", source="sin(y)")
    Equation(p=x**2 + 1, q=-k, source=sin(y))
    """

    p: sp.Expr
    q: sp.Expr
    source: sp.Expr
    weight: sp.Expr
    given_u0: sp.Expr | None
    given_coordinates: Coordinates | None
    regions: tuple[Region, ...]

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
        if coordinates is not None:
            self._require_coordinates(coordinates)
        given = {"p": p, "q": q, "the source": source, "the weight": weight, "u0": 1 if u0 is None else u0}
        p, q, source, weight, particular = _in_x_and_y(given, coordinates)
        p = _real(p, "p")
        q = _real(q, "q")
        weight = _real(weight, "the weight")
        if p == 0:
            raise InputError("p must not be zero")
        if weight.is_number and not weight.is_positive:
            raise InputError(f"the weight must be positive, not {brief(weight)}")
        if u0 is not None and (vanishes(particular) or not vanishes(left_side(p, q, particular))):
            raise InputError(
                f"u0 = {brief(particular)} is not a solution of div(p grad u) + q u = 0, other than zero"
            )
        given_u0 = None if u0 is None else particular
        set_fields(
            self,
            p=p,
            q=q,
            source=source,
            weight=weight,
            given_u0=given_u0,
            given_coordinates=coordinates,
            regions=(),
        )
        if coordinates is not None and not p.has(*PIECEWISE):
            self._require_separation(coordinates)

    @staticmethod
    def _require_coordinates(coordinates: object) -> None:
        from ..symbolic.coordinates.systems import require_coordinates

        require_coordinates(coordinates)

    def _require_separation(self, coordinates: Coordinates) -> None:
        from ..symbolic.coordinates.detection import separates

        if not separates(self.potential, coordinates):
            raise InputError(f"the equation does not separate in {brief(coordinates)}")

    def _changed(self, **changes: Any) -> Equation:
        """Return a copy with other values of some fields, which are not checked again."""
        result = object.__new__(type(self))
        set_fields(result, **{field.name: getattr(self, field.name) for field in fields(self)} | changes)
        return result

    @classmethod
    def laplace(cls, **options: Any) -> Equation:
        """Return Laplace's equation, Δu = 0. The options are those of `Equation`.

        >>> Equation.laplace(source=-1)
        Equation(p=1, q=0, source=-1)
        """
        return cls(**options)

    @classmethod
    def yukawa(cls, c: ExprLike, **options: Any) -> Equation:
        """Return Yukawa's equation, Δu - c² u = 0, with the paper's particular solution e^(cy).

        >>> Equation.yukawa(2)
        Equation(p=1, q=-4, u0=exp(2*y))
        """
        c = expression(c, "c")
        equation = cls(q=-(c**2), **options)
        is_cartesian = equation.given_coordinates is None or equation.given_coordinates.is_cartesian
        if not c.has(x, y) and equation.p == 1 and equation.given_u0 is None and is_cartesian:
            return equation._changed(given_u0=sp.exp(c * y))
        return equation

    @classmethod
    def helmholtz(cls, k: ExprLike, **options: Any) -> Equation:
        """Return Helmholtz's equation, Δu + k² u = 0.

        >>> Equation.helmholtz(3)
        Equation(p=1, q=9)
        """
        return cls(q=expression(k, "k") ** 2, **options)

    @classmethod
    def schrodinger(cls, V: ExprLike, **options: Any) -> Equation:
        """Return Schrödinger's equation, Δu - V u = 0.

        >>> Equation.schrodinger("exp(y)/4")
        Equation(p=1, q=-exp(y)/4)
        """
        variables = (x, y, s, t) if options.get("coordinates") else (x, y)
        return cls(q=-expression(V, "V", variables), **options)

    def within(
        self,
        region: Domain,
        *,
        p: ExprLike | None = None,
        q: ExprLike | None = None,
        source: ExprLike | None = None,
        weight: ExprLike | None = None,
    ) -> Equation:
        """Return the equation with other coefficients inside `region`. Those not named stay, and a later call wins.

        Across the region's boundary, u and p ∂u/∂n are continuous.

        >>> from mpfp_symbolic import Disk
        >>> Equation().within(Disk(), p=10)
        Equation(p=1, q=0).within(Disk(1), p=10)
        """
        if not isinstance(region, Domain) or region.solid is not region:
            raise InputError(
                f"a region must be a domain with no slit, such as Disk(), not {clipped(repr(region))}"
            )
        given: dict[str, Any] = {
            name: value for name, value in zip(COEFFICIENTS, (p, q, source, weight)) if value is not None
        }
        if not given:
            raise InputError("within needs at least one of p, q, source and weight")
        whole_number(len(self.regions) + 1, "the number of regions", 1, MAX_SIDES)
        checked = Equation(**given)
        known = self.parameters
        values = unify_parameters(*known, *(getattr(checked, name) for name in given))[len(known) :]
        return self._changed(regions=(*self.regions, Region(region, tuple(zip(given, values)))))

    def __repr__(self) -> str:
        optional = {
            "source": self.source or None,
            "weight": None if self.weight == 1 else self.weight,
            "u0": self.given_u0,
            "coordinates": self.given_coordinates,
        }
        arguments = {"p": self.p, "q": self.q} | {
            name: value for name, value in optional.items() if value is not None
        }
        calls = [f"Equation({_listed(arguments.items())})"]
        calls += [f"within({domain!r}, {_listed(values)})" for domain, values in self.regions]
        return ".".join(calls)

    def _repr_latex_(self) -> str:
        from ..display.statements import equation_latex

        return equation_latex(self)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols that have no value yet."""
        parts = [self.p, self.q, self.source, self.weight]
        parts += [value for region in self.regions for _, value in region.values]
        if self.given_u0 is not None:
            parts.append(self.given_u0)
        if self.given_coordinates is not None:
            parts.append(self.given_coordinates.Phi)
        return parameters_of(*parts)

    def subs(self, /, **parameters: ExprLike) -> Equation:
        """Return the equation with values for some of its parameters.

        >>> Equation("a", "b").subs(a=2)
        Equation(p=2, q=b)
        """
        values = bind(self.parameters, parameters, complete=False)
        result = Equation(
            **{name: getattr(self, name).xreplace(values) for name in COEFFICIENTS},
            u0=None if self.given_u0 is None else self.given_u0.xreplace(values),
            coordinates=self.given_coordinates and self.given_coordinates.substituted(values),
        )
        for domain, coefficients in self.regions:
            result = result.within(domain, **{name: value.xreplace(values) for name, value in coefficients})
        return result

    def _require_no_regions(self) -> None:
        if self.regions:
            raise InputError("this needs one formula for the whole plane, and the equation has regions")

    def _function(self, u: ExprLike, what: str) -> sp.Expr:
        """Read a function of x and y, in the equation's own symbols for any parameters."""
        self._require_no_regions()
        return unify_parameters(self.p, self.q, expression(u, what))[2]

    def apply(self, u: ExprLike) -> sp.Expr:
        """Return div(p grad u) + q u.

        >>> Equation.helmholtz(1).apply("x^2")
        x**2 + 2
        """
        return left_side(self.p, self.q, self._function(u, "u"))

    @property
    def potential(self) -> sp.Expr:
        """The potential V = Δ√p / √p - q / p, for which w = √p u solves -Δw + V w = 0.

        >>> Equation("exp(2x)").potential
        1
        """
        return _potential(self.p, self.q)

    # The methods below call into the symbolic toolkit.

    @property
    def _symbolic(self) -> SymbolicEquation:
        from ..symbolic.equations import SymbolicEquation

        return SymbolicEquation(
            self.p, self.q, self.weight, self.potential, self.given_u0, self.given_coordinates
        )

    @cached_property
    def coordinates(self) -> Coordinates | None:
        """The coordinates in which the equation separates, or None if none of the named ones will do.

        >>> Equation.schrodinger("exp(r)").coordinates
        Coordinates.polar()
        """
        return self.given_coordinates or self._symbolic.coordinates()

    @cached_property
    def u0(self) -> sp.Expr | None:
        """The particular solution, or None if it has no closed form."""
        if self.given_u0 is not None:
            return self.given_u0
        return sp.S.One if self.q == 0 else self._symbolic.particular_solution()

    def basis(self, order: int, center: PointLike = (0, 0)) -> Basis:
        """Return the paper's functions u_0 ... u_order about `center`, where √p u_0 is 1.

        An equation that does not separate gets the solutions that start as 1, Re (z - z0)^n, Im (z - z0)^n.

        >>> Equation.yukawa("c").basis(4)[1]
        x*exp(c*y)
        """
        from ..bridge import regular_basis

        self._require_no_regions()
        return regular_basis(self._symbolic, order, center)

    def closed_basis(self, order: int, center: PointLike = (0, 0)) -> Basis:
        """Return order + 1 functions of a complete system in closed form, in whichever coordinates give one.

        It is `basis(order, center)` where that has closed forms.

        >>> Equation.schrodinger("exp(y)/4").closed_basis(40)[0]
        cosh(exp(y/2)*sin(x/2))
        """
        self._require_no_regions()
        return self._symbolic.closed_basis(order, center)

    def formal_powers(self, center: PointLike = (0, 0)) -> FormalPowers:
        """Return the generating sequence and the formal powers for f = √p u0.

        >>> Equation.yukawa(1).formal_powers().f
        exp(y)
        """
        self._require_no_regions()
        return self._symbolic.formal_powers(center)

    def _real_u0(self) -> sp.Expr:
        self._require_no_regions()
        if self.u0 is None:
            raise NoClosedFormError("this needs a particular solution in closed form; pass one as u0")
        if self.u0.has(sp.I):
            raise InputError("this needs a real particular solution u0")
        return self.u0

    def factorized(self, phi: ExprLike) -> sp.Expr:
        """Return √p (∂_z + (f_z̄/f) C)(∂_z̄ - (f_z̄/f) C) √p φ, which equals `apply(φ) / 4` for a real φ.

        >>> Equation.yukawa(1).factorized("x^2").expand()
        1/2 - x**2/4
        """
        from ..symbolic.calculus import vekua

        return vekua.factorized(self.p, self._real_u0(), self._function(phi, "phi"))

    def associated(self) -> Equation:
        """Return div(grad v / p) + q₁ v = 0, the equation of the conjugate solutions.

        >>> Equation.yukawa(1).associated()
        Equation(p=1, q=-1, u0=exp(-y))
        """
        from ..symbolic.calculus import vekua

        u0 = self._real_u0()
        return Equation(1 / self.p, tidy(vekua.associated_q(self.p, self.q, u0)), u0=1 / u0)

    def conjugate(self, u: ExprLike, start: PointLike = (0, 0)) -> sp.Expr:
        """Return the v, zero at `start`, for which √p u + i v/√p solves the main Vekua equation.

        >>> Equation.laplace().conjugate("x^2 - y^2")
        2*x*y
        """
        from ..symbolic.calculus import vekua

        u = self._function(u, "u")
        if not vanishes(self.apply(u), self._symbolic.location_of(start)):
            raise InputError(f"{brief(u)} is not a solution of the equation, so it has no conjugate")
        return vekua.conjugate_solution(self.p, self._real_u0(), u, start)

    def inverse_conjugate(self, v: ExprLike, start: PointLike = (0, 0)) -> sp.Expr:
        """Return the u, zero at `start`, whose conjugate is the solution v of the associated equation.

        >>> Equation.laplace().inverse_conjugate("y")
        x
        """
        return -self.associated().conjugate(v, start)


def with_source(equation: Equation, source: ExprLike) -> Equation:
    """Return the equation with this source in the whole plane, in its regions too."""
    (source,) = _in_x_and_y({"the source": source}, equation.given_coordinates)
    regions = (
        Region(domain, tuple((name, value) for name, value in values if name != "source"))
        for domain, values in equation.regions
    )
    return equation._changed(source=source, regions=tuple(region for region in regions if region.values))


def _listed(values: Iterable[tuple[str, Any]]) -> str:
    return ", ".join(f"{name}={value}" for name, value in values)
