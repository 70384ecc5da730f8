"""What the solver and the symbolic toolkit have in common: a list of exact solutions of one equation.

Every basis, the solver's or the user's, is a subclass of `Functions`. The fit knows nothing else of it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import sympy as sp

from .errors import NoClosedFormError
from .numerics.expressions.algebra import conjugate, logarithmic_gradient, positive_root
from .numerics.expressions.anisotropy import ISOTROPIC, Anisotropy
from .numerics.expressions.points import Points
from .numerics.numbers.arithmetic import Arithmetic
from .numerics.numbers.limbs import Array
from .numerics.numbers.rationals import ComplexFraction, Rational, as_expr
from .symbols import x, y
from .text.expressions import parameters_of

_F = TypeVar("_F", bound="Functions")
# A linear combination, ready for evaluation: (points, gradient) -> [u], or [u, ∂u/∂x, ∂u/∂y].
Sum = Callable[[Points, bool], list[Array]]


class Values(NamedTuple):
    """A table of functions, with a row for each point and a column for each function.

    `noise` is log2 of the rounding error of each column. `dx` and `dy` are the derivatives, if they were asked for.
    """

    u: Array
    noise: Array
    dx: Array | None = None
    dy: Array | None = None


class Slopes(NamedTuple):
    """A table as in `Values`, with one table of derivatives for each of some directions."""

    u: Array
    noise: Array
    slopes: list[Array]


def axes(points: Points, gradient: bool) -> list[Array]:
    """Return the directions of x and y at each point, as 1 and i; or no direction if no gradient is wanted."""
    if not gradient:
        return []
    return [points.ar.full(len(points), unit) for unit in (1 + 0j, 1j)]


@dataclass(frozen=True)
class Medium:
    """The equation in its normal form: u = factor · w, and div A grad w = V w + drift · grad w.

    A is the `anisotropy`, and V = potential - eigenvalue · density. Schrödinger's form has no drift: for
    div(p grad u) + (q + Λ weight) u = 0, its factor is 1/√p and its density is weight / p.
    """

    potential: sp.Expr
    factor: sp.Expr = sp.S.One
    density: sp.Expr = sp.S.One
    eigenvalue: Rational = Fraction(0)
    drift: tuple[sp.Expr, ...] = ()  # its two components, or none
    anisotropy: Anisotropy = ISOTROPIC

    @classmethod
    def of(cls, p: sp.Expr, potential: sp.Expr, weight: sp.Expr, center: sp.Expr) -> Medium:
        """Build Schrödinger's form, for the region around `center` in which p keeps its sign."""
        return cls(potential, 1 / positive_root(p, center), weight / p)

    @property
    def exact_potential(self) -> sp.Expr:
        """The potential with the term of the eigenvalue in it."""
        return self.potential - as_expr(self.eigenvalue) * self.density

    @cached_property
    def is_constant(self) -> bool:
        """Whether `exact_potential` and the drift are numbers."""
        return all(part.is_number for part in self.coefficients(bool(self.eigenvalue)))

    @cached_property
    def is_complex(self) -> bool:
        """Whether the equation of w has a complex coefficient."""
        parts = self.coefficients(bool(self.eigenvalue))
        return isinstance(self.eigenvalue, ComplexFraction) or any(part.has(sp.I) for part in parts)

    @cached_property
    def has_constant_drift(self) -> bool:
        return not any(part.has(x, y) for part in self.drift)

    @cached_property
    def isotropic_drift(self) -> tuple[sp.Expr, ...]:
        """The drift in the isotropic coordinates."""
        if not self.drift or self.anisotropy.is_identity:
            return self.drift
        return self.anisotropy.exactly_to_isotropic((self.drift[0], self.drift[1]))

    @property
    def is_schrodinger(self) -> bool:
        """Whether the equation is Δw = V w."""
        return not self.drift and self.anisotropy.is_identity

    @cached_property
    def conjugate(self) -> Medium:
        """The medium with the complex conjugate of each coefficient of the equation of w."""
        return replace(
            self,
            potential=conjugate(self.potential),
            density=conjugate(self.density),
            eigenvalue=self.eigenvalue.conjugate(),
            drift=tuple(map(conjugate, self.drift)),
        )

    def coefficients(self, with_density: bool) -> tuple[sp.Expr, ...]:
        """Return the potential and the drift, and in an eigenvalue problem the density too."""
        return (self.potential, *self.isotropic_drift, *([self.density] if with_density else []))

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Medium:
        """Return the medium with these values for its parameters."""
        return replace(
            self,
            potential=self.potential.xreplace(values),
            factor=self.factor.xreplace(values),
            density=self.density.xreplace(values),
            drift=tuple(part.xreplace(values) for part in self.drift),
            anisotropy=Anisotropy(*(entry.xreplace(values) for entry in self.anisotropy.entries)),
        )

    def u_from(self, w: Values, points: Points) -> Values:
        """Turn a table of w, with or without its gradient, into one of u."""
        gradient = [] if w.dx is None or w.dy is None else [w.dx, w.dy]
        directions = axes(points, bool(gradient))
        u, noise, slopes = self.u_and_slopes_from(Slopes(w.u, w.noise, gradient), points, directions)
        return Values(u, noise, *slopes)

    def u_and_slopes_from(self, w: Slopes, points: Points, directions: Sequence[Array]) -> Slopes:
        """Turn a table of w and its derivatives along `directions` into one of u, by the product rule."""
        if self.factor == 1:
            return w
        ar = points.ar
        values_of = points.evaluator()
        factor = values_of(self.factor)[:, None]
        u = w.u * factor
        slopes = [slope * factor for slope in w.slopes]
        if directions and not self.factor.is_number:
            along_x, along_y = map(values_of, logarithmic_gradient(self.factor))
            for slope, direction in zip(slopes, directions):
                slope += u * (along_x * ar.real(direction) + along_y * ar.imag(direction))[:, None]
        return Slopes(u, w.noise + ar.exponent(factor), slopes)


class Functions(ABC):
    """A finite list of exact solutions of the equation `medium`, built about the exact complex point `center`.

    A subclass is a frozen dataclass. It must supply the abstract methods; the others have defaults that are
    right for any basis, and are overridden for speed or for a basis that has more to offer.
    """

    medium: Medium
    center: sp.Expr

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of functions."""

    @abstractmethod
    def description(self) -> str:
        """Say in a few words what the functions are, for a summary."""

    # Numbers

    @abstractmethod
    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        """Evaluate all functions at all points, in the arithmetic of the points."""

    def along(self, points: Points, directions: Sequence[Array]) -> Slopes:
        """Evaluate all functions, and their derivatives along each direction. A direction is x + iy at each point."""
        u, noise, dx, dy = self.tabulate(points, bool(directions))
        with points.ar as ar:
            return Slopes(u, noise, [dx * ar.real(d)[:, None] + dy * ar.imag(d)[:, None] for d in directions])

    def combination(self, points: Points, coefficients: Array, gradient: bool = False) -> list[Array]:
        """Evaluate Σ coefficients[k] u_k, and with `gradient` its two derivatives, from the table of all functions."""
        table = self.tabulate(points, gradient)
        with points.ar as ar:
            parts = (table.u, table.dx, table.dy)
            return [ar.matmul(part, coefficients) for part in parts if part is not None]

    def summed(self, ar: Arithmetic, coefficients: Array) -> Sum:
        """Return `combination` for these coefficients as a function, prepared for many points."""
        return lambda points, gradient: self.combination(points, coefficients, gradient)

    @classmethod  # noqa: B027
    def prepare(cls, ar: Arithmetic, bases: Sequence[Any]) -> None:
        """Compute the series of several bases of this class at once, if that is quicker than one by one."""

    @property
    def is_complex(self) -> bool:
        """Whether the functions take complex values."""
        return False

    def has_exact_slopes(self, ar: Arithmetic) -> bool:
        """Whether each derivative has a small relative error, even where its function is nearly constant."""
        return False

    # Related bases

    @abstractmethod
    def shifted(self: _F, eigenvalue: Rational) -> _F:
        """Return the same functions for another value of Λ. They must depend on it analytically."""

    def of_degree(self: _F, degree: int) -> _F:
        """Return the functions of the same kind up to this degree: 2 · degree + 1 of them at most.

        The adaptive solver raises the degree through this method. A list that cannot grow returns itself.
        """
        return self

    def covering(self: _F, points: Points) -> _F:
        """Return the same functions, prepared for a region that holds these points as well."""
        return self

    def for_float64(self: _F) -> _F:
        """Return the same functions, evaluated in the way that keeps the most digits in float64."""
        return self

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols that need values before the functions have any."""
        return parameters_of(
            self.medium.factor, self.medium.potential, *self.medium.drift, *self.medium.anisotropy.entries
        )

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Functions:
        """Return the functions with these values for their parameters, and prepared for no particular region."""
        return self

    # Formulas

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        """Return the closed form of function k, or raise NoClosedFormError. If `stable`, one that does not cancel."""
        raise NoClosedFormError("it is known only by its values")

    def formula_or_series(self, k: int) -> sp.Expr:
        """Return what `basis[k]` shows: the closed form, unless a subclass offers a series in its place."""
        return self.formula(k)

    def series(self, k: int, degree: int) -> sp.Expr:
        """Return the exact series of function k about the centre, up to `degree` beyond its leading power."""
        raise NoClosedFormError("it is known only by its values")

    def sum_formula(self, numbers: list[sp.Expr], degree: int | None) -> sp.Expr:
        """Return Σ numbers[k] u_k in closed forms that do not cancel; or with a `degree`, in truncated series."""
        terms = []
        for k, number in enumerate(numbers):
            if number:
                function = self.formula(k, stable=True) if degree is None else self.series(k, degree)
                terms.append(number * function)
        return sp.Add(*terms)
