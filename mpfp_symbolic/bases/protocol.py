"""What a solver needs from a basis, and what every basis offers its user."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..display import plots
from ..display.formulas import aligned, shortened
from ..display.progress import tracked
from ..display.tables import Entry, check_format, write_table
from ..errors import InputError, NoClosedFormError
from ..limits import MAX_SERIES_DEGREE, checked_digits, whole_number
from ..numerics.arithmetic import BITS_PER_DIGIT, DOUBLE, Array
from ..numerics.evaluation import literal_bits, to_digits
from ..numerics.linalg import Combinations
from ..numerics.points import Points
from ..symbols import x, y
from ..text.expressions import ExprLike, as_complex, bind, parameters_of, point
from ..theory.algebra import logarithmic_derivative
from .kernels import Kernel

_SHOWN = 5  # functions in a notebook
_WIDE_BITS = 1 << 27  # in one part of a high-precision table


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
        weight = points.values_of(self.weight)[:, None]
        u, noise = w.u * weight, w.noise + points.ar.exponent(weight)
        if w.dx is None or w.dy is None:
            return Values(u, noise)
        along_x, along_y = (points.values_of(rate)[:, None] for rate in _rates(self.weight))
        return Values(u, noise, w.dx * weight + u * along_x, w.dy * weight + u * along_y)


@lru_cache(maxsize=64)
def _rates(weight: sp.Expr) -> tuple[sp.Expr, ...]:
    return tuple(logarithmic_derivative(weight, lambda e, v=v: e.diff(v)) for v in (x, y))  # type: ignore[misc]


class Basis(ABC):
    """A finite list of exact solutions u_0, u_1, ... of one equation."""

    medium: Medium

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        """All functions at all points, in the arithmetic of the points."""

    @abstractmethod
    def _formula(self, k: int, stable: bool = False) -> sp.Expr:
        """The closed form; if `stable`, one that does not cancel."""

    @abstractmethod
    def _series(self, k: int, degree: int) -> sp.Expr: ...

    @abstractmethod
    def _description(self) -> str: ...

    @abstractmethod
    def _shifted(self, eigenvalue: Fraction) -> Basis:
        """The same functions for another value of the spectral parameter, on which they depend analytically."""

    def _bound(self, values: Mapping[sp.Symbol, sp.Expr]) -> Basis:
        """With values for the parameters, and tied to no region."""
        return self

    def _covering(self, points: Points) -> Basis:
        """Prepared for a region that holds these points as well."""
        return self

    def _compiled(self) -> Basis:
        return self

    def _tabulate_in_parts(self, points: Points, gradient: bool = False) -> Values:
        """`tabulate`, whose work arrays in high precision would take many times the memory of its result."""
        step = max(_WIDE_BITS // (len(self) * points.ar.bits), 128)
        if points.ar is DOUBLE or len(points) <= step:
            return self.tabulate(points, gradient)
        u, noise, dx, dy = zip(
            *(self.tabulate(points[k : k + step], gradient) for k in range(0, len(points), step))
        )
        return Values(
            np.concatenate(u), np.max(noise, axis=0), *map(np.concatenate, (dx, dy)[: 2 * gradient])
        )

    def _combination(self, points: Points, coefficients: Array, gradient: bool = False) -> list[Array]:
        """The values of a linear combination; with `gradient`, its two derivatives too."""
        table = self.tabulate(points, gradient)
        with points.ar as ar:
            return [
                Combinations(ar, part, table.noise) @ coefficients
                for part in (table.u, table.dx, table.dy)
                if part is not None
            ]

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols to which `lambdify` and `evalf` need values."""
        return parameters_of(self.medium.potential, self.medium.weight)

    @property
    def _is_complex(self) -> bool:
        return False

    @property
    def _center(self) -> sp.Expr:
        return sp.S.Zero

    def _index(self, k: Any) -> int:
        if not isinstance(k, Integral) or not -len(self) <= int(k) < len(self):
            raise BasisIndexError(
                f"the basis has the functions 0 to {len(self) - 1}; there is no function {k!r}"
            )
        return int(k) % len(self)

    def __getitem__(self, k: Any) -> Any:
        """The closed form of u_k, a plain SymPy expression."""
        if isinstance(k, slice):
            return [self[j] for j in range(len(self))[k]]
        try:
            return self._shown(self._index(k))
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"u_{k} has no closed form: {error}. Use .series({k}, degree) for a truncated series, "
                "or .evalf and .lambdify for values"
            ) from None

    def _shown(self, k: int) -> sp.Expr:
        return self._formula(k)

    def __iter__(self) -> Iterator[sp.Expr]:
        return (self[k] for k in range(len(self)))

    def series(self, k: int, degree: int = 8) -> sp.Expr:
        """u_k as an exact series about its centre, truncated after `degree`."""
        return self._series(self._index(k), whole_number(degree, "the degree", 0, MAX_SERIES_DEGREE))

    def lambdify(self, /, **parameters: ExprLike) -> Kernel:
        """A NumPy function of (X, Y), with the shape (*broadcast shape, len(basis)). It has a `.gradient`."""
        return Kernel(self._bound(bind(self.parameters, parameters))._compiled())

    def evalf(self, x: ExprLike, y: ExprLike, digits: int = 30, **parameters: ExprLike) -> list[Any]:
        """All functions at one point, each right to `digits` significant digits."""
        values, location = bind(self.parameters, parameters), as_complex(point((x, y), "the point"))
        basis, bits = self._bound(values), checked_digits(digits) * BITS_PER_DIGIT
        depth = 64 + 4 * literal_bits(location, self.medium.potential, *values.values())
        return to_digits(lambda ar: basis.tabulate(Points.around(ar, location, [0.0])).u[0], bits, depth)

    def _entries(self, degree: int | None, powers: bool) -> list[Entry]:
        if powers:
            raise InputError("only the formal powers of a separable equation have a table of Z^(n)")
        formulas = (
            self._formula(k) if degree is None else self.series(k, degree)
            for k in tracked("formulas", range(len(self)))
        )
        return [Entry(f"u_{k}", f"u_{{{k}}}", formula) for k, formula in enumerate(formulas)]

    def table(self, format: str = "latex", *, powers: bool = False, degree: int | None = None) -> str:
        """The functions as "latex", "markdown", "python", "mathematica" or "csv".

        With `powers`, the table holds the complex Z^(n)(1) and Z^(n)(i). With `degree`, it holds series.
        """
        check_format(format)
        try:
            return write_table(self._entries(degree, powers), format, degree)
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"the basis has no closed form: {error}. Give a degree for truncated series"
            ) from None

    def plot(self, domain: Any = None, count: int = 12, *, ax: Any = None, **parameters: ExprLike) -> Any:
        """A gallery of the first `count` functions, on `domain` or on the unit disk around the centre."""
        basis, count = (
            self._bound(bind(self.parameters, parameters)),
            min(whole_number(count, "count", 1, 100), len(self)),
        )
        kernel, center = Kernel(basis), complex(basis._center)
        drawing = plots.circle(center) if domain is None else domain.drawing
        inside = (
            (lambda X, Y: np.hypot(X - center.real, Y - center.imag) <= 1)
            if domain is None
            else domain.contains
        )

        def values(X: Array, Y: Array) -> Array:
            mask = inside(X, Y)
            return kernel(np.where(mask, X, np.nan), Y)[..., :count]

        return plots.gallery(drawing, values, [f"$u_{{{k}}}$" for k in range(count)], ax)

    def __repr__(self) -> str:
        return f"<Basis of {len(self)} functions: {self._description()}>"

    def _repr_latex_(self) -> str:
        rows: list[tuple[str, Any]] = []
        for k in range(min(len(self), _SHOWN)):
            try:
                rows.append((f"u_{{{k}}}", self._formula(k)))
            except NoClosedFormError:
                rows.append((f"u_{{{k}}}", r"\approx " + shortened(self._series(k, 4))))
        if len(self) > _SHOWN:
            rows.append((r"\vdots", rf"\quad \text{{({len(self)} functions)}}"))
        return aligned(rows)


class BasisIndexError(InputError, IndexError):
    """An index past the end of a basis."""
