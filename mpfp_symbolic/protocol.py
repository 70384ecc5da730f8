"""All that a solver knows of a basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import sympy as sp

from .numerics.expressions.algebra import logarithmic_derivative
from .numerics.expressions.points import Points
from .numerics.numbers.arithmetic import Arithmetic
from .numerics.numbers.limbs import Array
from .symbols import x, y

_F = TypeVar("_F", bound="Functions")
Sum = Callable[[Points, bool], list[Array]]


class Values(NamedTuple):
    """One row for each point, one column for each function. `noise` is log2 of each column's rounding error."""

    u: Array
    noise: Array
    dx: Array | None = None
    dy: Array | None = None


class Slopes(NamedTuple):
    """As `Values`, but with the derivative along each of some directions. A direction is x + iy at each point."""

    u: Array
    noise: Array
    slopes: list[Array]


def axes(points: Points, gradient: bool) -> list[Array]:
    """The directions of x and y, if the gradient is wanted."""
    return [points.ar.full(len(points), unit) for unit in (1 + 0j, 1j)] if gradient else []


@dataclass(frozen=True)
class Medium:
    """u = weight * w, where -Δw + (potential - eigenvalue * density) w = 0."""

    potential: sp.Expr
    weight: sp.Expr = sp.S.One
    density: sp.Expr = sp.S.One
    eigenvalue: Fraction = Fraction(0)

    @property
    def exact_potential(self) -> sp.Expr:
        return self.potential - sp.Rational(self.eigenvalue) * self.density

    @property
    def is_constant(self) -> bool:
        return self.potential.is_number and (not self.eigenvalue or self.density.is_number)

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Medium:
        potential, weight, density = (e.xreplace(values) for e in (self.potential, self.weight, self.density))
        return Medium(potential, weight, density, self.eigenvalue)

    def weighted(self, w: Values, points: Points) -> Values:
        """u from w."""
        slopes = [] if w.dx is None or w.dy is None else [w.dx, w.dy]
        u, noise, slopes = self.weighted_along(
            Slopes(w.u, w.noise, slopes), points, axes(points, bool(slopes))
        )
        return Values(u, noise, *slopes)

    def weighted_along(self, w: Slopes, points: Points, directions: Sequence[Array]) -> Slopes:
        """u from w, with derivatives along these directions."""
        if self.weight == 1:
            return w
        ar, values_of = points.ar, points.evaluator()
        weight = values_of(self.weight)[:, None]
        u, *slopes = (part * weight for part in (w.u, *w.slopes))
        if directions and not self.weight.is_number:
            along_x, along_y = map(values_of, _rates(self.weight))
            for slope, direction in zip(slopes, directions):
                slope += u * (along_x * ar.real(direction) + along_y * ar.imag(direction))[:, None]
        return Slopes(u, w.noise + ar.exponent(weight), slopes)


@lru_cache(maxsize=64)
def _rates(weight: sp.Expr) -> tuple[sp.Expr, ...]:
    return tuple(logarithmic_derivative(weight, lambda e, v=v: e.diff(v)) for v in (x, y))  # type: ignore[misc]


class Functions(ABC):
    """Exact solutions of one equation, as numbers."""

    medium: Medium

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        """All functions at all points, in the arithmetic of the points."""

    def along(self, points: Points, directions: Sequence[Array]) -> Slopes:
        """As `tabulate`, but with derivatives along these directions alone, which a basis may find more quickly."""
        u, noise, dx, dy = self.tabulate(points, bool(directions))
        with points.ar as ar:
            return Slopes(u, noise, [dx * ar.real(d)[:, None] + dy * ar.imag(d)[:, None] for d in directions])

    @classmethod  # noqa: B027
    def prepare(cls, ar: Arithmetic, bases: Sequence[Any]) -> None:
        """Build at once what these bases of this class will need in `ar`, where that is quicker than one by one."""

    @abstractmethod
    def shifted(self: _F, eigenvalue: Fraction) -> _F:
        """The same functions for another value of the spectral parameter, on which they depend analytically."""

    def covering(self: _F, points: Points) -> _F:
        """Prepared for a region that holds these points as well."""
        return self

    @property
    def is_complex(self) -> bool:
        return False

    def has_exact_slopes(self, ar: Arithmetic) -> bool:
        """Whether a derivative is accurate relative to itself, however nearly constant its function is."""
        return False

    def summed(self, ar: Arithmetic, coefficients: Array) -> Sum:
        """`combination` for one list of coefficients, made ready for many points."""
        return lambda points, gradient: self.combination(points, coefficients, gradient)

    def combination(self, points: Points, coefficients: Array, gradient: bool = False) -> list[Array]:
        """The values of a linear combination; with `gradient`, its two derivatives too."""
        table = self.tabulate(points, gradient)
        with points.ar as ar:
            parts = (table.u, table.dx, table.dy)
            return [ar.matmul(part, coefficients) for part in parts if part is not None]
