"""The equation div(p grad u) - velocity · grad u + q u = source, as a user states it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError, NoClosedFormError, public
from ..frozen import set_fields
from ..geometry.domain import Domain
from ..limits import MAX_SIDES, whole_number
from ..numerics.expressions.algebra import PIECEWISE, real_parts, tidy, vanishes
from ..symbols import s, t, x, y
from ..text.expressions import (
    ExprLike,
    PointLike,
    bind,
    expression,
    pair,
    parameters_of,
    symbolic_point,
    unify_parameters,
)
from ..text.printer import brief, clipped
from .coefficients import NO_VELOCITY, Coefficients, split_tensor

if TYPE_CHECKING:
    from ..symbolic.bases.basis import Basis
    from ..symbolic.coordinates.systems import Coordinates
    from ..symbolic.equations import SymbolicEquation
    from ..symbolic.powers.formal_powers import FormalPowers

COEFFICIENTS = ("p", "q", "source", "weight", "velocity")


class Region(NamedTuple):
    """A domain, and the names and values of the coefficients that differ inside it."""

    domain: Domain
    values: tuple[tuple[str, Any], ...]


class _Reader:
    """Reads the parts of an equation, which may be written in the s and t of `coordinates`."""

    def __init__(self, coordinates: Coordinates | None) -> None:
        self.coordinates = coordinates

    def function(self, value: ExprLike, what: str) -> sp.Expr:
        if self.coordinates is None:
            return expression(value, what)
        return self.coordinates.to_xy(expression(value, what, (x, y, s, t)))

    def coefficient(self, value: ExprLike, what: str) -> sp.Expr:
        """Read a function. One that is real is written without any i."""
        expr = self.function(value, what)
        real, imag = real_parts(expr)
        return real if vanishes(imag) else expr

    def p(self, value: Any) -> sp.Expr | sp.ImmutableMatrix:
        """Read a function or a symmetric tensor. A multiple of the identity counts as a function."""
        if not isinstance(value, (list, tuple, np.ndarray, sp.MatrixBase)):
            return self.coefficient(value, "p")
        rows = value.tolist() if isinstance(value, (np.ndarray, sp.MatrixBase)) else value
        try:
            entries = [entry for row in pair(rows, "p") for entry in pair(row, "p")]
        except InputError:
            raise InputError(f"a tensor p must be [[a, b], [b, c]], not {brief(repr(value))}") from None
        a, b, other_b, c = unify_parameters(*(self.coefficient(entry, "p") for entry in entries))
        if not vanishes(b - other_b):
            raise InputError(f"the tensor p must be symmetric, but {brief(b)} is not {brief(other_b)}")
        tensor = sp.ImmutableMatrix([[a, b], [b, c]])
        function, anisotropy = split_tensor(tensor)
        return function if anisotropy.is_identity else tensor

    def velocity(self, value: Any) -> sp.Tuple:
        return sp.Tuple(*(self.coefficient(part, "the velocity") for part in pair(value, "the velocity")))

    def point_sources(self, sources: Any) -> sp.Dict:
        """Read points with their strengths. Those at one point add up."""
        if not isinstance(sources, (Mapping, sp.Dict)):
            raise InputError(f"point_sources must be like {{(x0, y0): s}}, not {brief(repr(sources))}")
        whole_number(len(sources), "the number of point sources", 0, MAX_SIDES)
        found: dict[Any, sp.Expr] = {}
        for where, strength in sources.items():
            location = symbolic_point(where, "the place of a point source")
            found[location] = found.get(location, 0) + expression(
                strength, "the strength of a point source", ()
            )
        return sp.Dict({location: strength for location, strength in found.items() if strength != 0})


@public
@dataclass(frozen=True)
class Equation:
    """The equation div(p grad u) - velocity · grad u + q u = source, in x and y. Other names in it are parameters.

    The coefficients may be complex. `p` may be a tensor [[a, b], [b, c]] that is a function times a constant
    positive definite matrix. `point_sources={(x0, y0): s}` adds s δ at each of these points to the source.
    `eigensolve` finds the Λ for which the left side equals -Λ weight u; `solve` ignores the weight.

    `u0` is a particular solution of the equation without its source, such that √p u0 = S(s) T(t) in
    `coordinates`. Both are found when they are not given.

    >>> Equation("1 + x^2", "-k", source="sin(y)")
    Equation(p=x**2 + 1, q=-k, source=sin(y))
    >>> Equation([[2, 1], [1, 3]], velocity=("y", 0), point_sources={(0, 0): 1})
    Equation(p=[[2, 1], [1, 3]], q=0, velocity=(y, 0), point_sources={(0, 0): 1})
    """

    p: Any
    q: sp.Expr
    source: sp.Expr
    weight: sp.Expr
    velocity: sp.Tuple
    point_sources: sp.Dict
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
        velocity: Sequence[ExprLike] = (0, 0),
        point_sources: Mapping[PointLike, ExprLike] | None = None,
        u0: ExprLike | None = None,
        coordinates: Coordinates | None = None,
    ) -> None:
        if coordinates is not None:
            self._require_coordinates(coordinates)
        read = _Reader(coordinates)
        given = {
            "p": read.p(p),
            "q": read.coefficient(q, "q"),
            "source": read.function(source, "the source"),
            "weight": read.coefficient(weight, "the weight"),
            "velocity": read.velocity(velocity),
            "point_sources": read.point_sources({} if point_sources is None else point_sources),
            "given_u0": read.function(1 if u0 is None else u0, "u0"),
        }
        _, *parts = unify_parameters(coordinates.Phi if coordinates else x, *given.values())
        set_fields(self, **dict(zip(given, parts)), given_coordinates=coordinates, regions=())
        if self.p == 0:
            raise InputError("p must not be zero")
        if self.weight.is_negative:
            raise InputError(f"the weight must be positive, not {brief(self.weight)}")
        if u0 is None:
            set_fields(self, given_u0=None)
        elif vanishes(self.given_u0) or not vanishes(coefficients_of(self).left_side(self.given_u0)):
            raise InputError(
                f"u0 = {brief(self.given_u0)} is not a solution of div(p grad u) + q u = 0, other than zero"
            )
        if coordinates is not None and not self.p.has(*PIECEWISE):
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
        is_plain = equation.p == 1 and equation.velocity == NO_VELOCITY
        if not c.has(x, y) and is_plain and equation.given_u0 is None and is_cartesian:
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
        velocity: Sequence[ExprLike] | None = None,
    ) -> Equation:
        """Return the equation with other coefficients inside `region`. Those not named stay, and a later call wins.

        Across the region's boundary, u and the flux n · p grad u are continuous.

        >>> from mpfp_symbolic import Disk
        >>> Equation().within(Disk(), p=10)
        Equation(p=1, q=0).within(Disk(1), p=10)
        """
        if not isinstance(region, Domain) or region.solid is not region:
            raise InputError(
                f"a region must be a domain with no slit, such as Disk(), not {clipped(repr(region))}"
            )
        if not region.is_bounded:
            raise InputError(
                "a region must be bounded; state the outer coefficients first, and the inner ones with within"
            )
        given: dict[str, Any] = {
            name: value
            for name, value in zip(COEFFICIENTS, (p, q, source, weight, velocity))
            if value is not None
        }
        if not given:
            raise InputError("within needs at least one of p, q, source, weight and velocity")
        whole_number(len(self.regions) + 1, "the number of regions", 1, MAX_SIDES)
        checked = Equation(**given)
        known = self.parameters
        values = unify_parameters(*known, *(getattr(checked, name) for name in given))[len(known) :]
        return self._changed(regions=(*self.regions, Region(region, tuple(zip(given, values)))))

    def __repr__(self) -> str:
        optional = {
            "source": self.source or None,
            "weight": None if self.weight == 1 else self.weight,
            "velocity": None if self.velocity == NO_VELOCITY else self.velocity,
            "point_sources": self.point_sources or None,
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
        parts = [*(getattr(self, name) for name in COEFFICIENTS), self.point_sources]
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
            point_sources=self.point_sources.xreplace(values),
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
        return unify_parameters(self.p, self.q, self.velocity, expression(u, what))[-1]

    def apply(self, u: ExprLike) -> sp.Expr:
        """Return div(p grad u) - velocity · grad u + q u.

        >>> Equation.helmholtz(1).apply("x^2")
        x**2 + 2
        """
        return coefficients_of(self).left_side(self._function(u, "u"))

    @property
    def potential(self) -> sp.Expr:
        """The potential V = Δ√p / √p - q / p, for which w = √p u solves -Δw + V w = 0.

        >>> Equation("exp(2x)").potential
        1
        """
        if not has_schrodinger_form(self):
            raise InputError(
                "this needs the form -Δw + V w = 0, which an equation with a velocity or a tensor p does not have. "
                "Its basis(order) gives regular powers"
            )
        return coefficients_of(self).potential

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
        return (
            (self.given_coordinates or self._symbolic.coordinates()) if has_schrodinger_form(self) else None
        )

    @cached_property
    def u0(self) -> sp.Expr | None:
        """The particular solution, or None if it has no closed form."""
        if self.given_u0 is not None:
            return self.given_u0
        if self.q == 0:
            return sp.S.One
        return self._symbolic.particular_solution() if has_schrodinger_form(self) else None

    def basis(self, order: int, center: PointLike = (0, 0)) -> Basis:
        """Return the paper's functions u_0 ... u_order about `center`, where √p u_0 is 1.

        An equation that does not separate gets the solutions that start as 1, Re (z - z0)^n, Im (z - z0)^n.

        >>> Equation.yukawa("c").basis(4)[1]
        x*exp(c*y)
        """
        from ..bridge import regular_basis

        self._require_no_regions()
        return regular_basis(
            coefficients_of(self), self._symbolic if has_schrodinger_form(self) else None, order, center
        )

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
        if self.u0.has(sp.I) or self.potential.has(sp.I) or self.p.has(sp.I):
            raise InputError("this needs a real particular solution u0 of a real equation")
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


def coefficients_of(equation: Equation) -> Coefficients:
    """Return the coefficients that hold outside all regions."""
    return Coefficients.of({name: getattr(equation, name) for name in COEFFICIENTS})


def has_schrodinger_form(equation: Equation) -> bool:
    """Whether p is a function and there is no velocity, as the paper's theory needs."""
    return not equation.p.is_Matrix and equation.velocity == NO_VELOCITY


def with_source(equation: Equation, source: ExprLike) -> Equation:
    """Return the equation with this source in the whole plane, in its regions too."""
    source = _Reader(equation.given_coordinates).function(source, "the source")
    regions = (
        Region(domain, tuple((name, value) for name, value in values if name != "source"))
        for domain, values in equation.regions
    )
    return equation._changed(source=source, regions=tuple(region for region in regions if region.values))


def _listed(values: Iterable[tuple[str, Any]]) -> str:
    return ", ".join(
        f"{name}={value.tolist() if isinstance(value, sp.MatrixBase) else value}" for name, value in values
    )
