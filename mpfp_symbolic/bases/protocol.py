"""All that a solver knows of a basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeVar

import sympy as sp

from ..numerics.arithmetic import Arithmetic, Array
from ..numerics.linalg import Combinations
from ..numerics.points import Points
from ..symbols import x, y
from ..theory.algebra import logarithmic_derivative

_F = TypeVar("_F", bound="Functions")
Sum = Callable[[Points, bool], list[Array]]


class Values(NamedTuple):
    """One row for each point, one column for each function. `noise` is log2 of each column's rounding error."""

    u: Array
    noise: Array
    dx: Array | None = None
    dy: Array | None = None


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
        if self.weight == 1:
            return w
        values_of = points.evaluator()
        weight = values_of(self.weight)[:, None]
        u, noise = w.u * weight, w.noise + points.ar.exponent(weight)
        if w.dx is None or w.dy is None:
            return Values(u, noise)
        along_x, along_y = (values_of(rate)[:, None] for rate in _rates(self.weight))
        return Values(u, noise, w.dx * weight + u * along_x, w.dy * weight + u * along_y)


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
            return [Combinations(ar, part, table.noise) @ coefficients for part in parts if part is not None]
