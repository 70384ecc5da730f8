"""Boundary conditions: a u + b ∂u/∂n = g with its special cases, the natural one, Steklov's, and periods."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..errors import InputError, public
from ..frozen import set_fields
from ..geometry.domain import Domain
from ..symbols import nx, ny, x, y
from ..text.expressions import PointLike, expression, parameters_of, point, require_values
from ..text.printer import brief

Data = Any  # a SymPy expression in x, y, nx, ny; or a Python function of (x, y)


def _data(value: Data, what: str) -> sp.Expr | Callable[..., Any]:
    """Read an expression in x, y, nx and ny; or keep a Python function as it is."""
    if isinstance(value, sp.Lambda) and len(value.variables) == 2:
        value = value(x, y)
    if callable(value) and not isinstance(value, sp.Basic):
        return value
    return expression(value, what, (x, y, nx, ny))


@public
@dataclass(frozen=True)
class Robin:
    """The condition a u + b ∂u/∂n = g, with the outward normal n = (nx, ny).

    Each of a, b and g is an expression in x, y, nx and ny, or a Python function of (x, y). A function is
    called with mpmath numbers at the working precision.

    >>> Robin(1, "1/2", "nx")
    Robin(a=1, b=1/2, g=nx)
    """

    a: Data
    b: Data
    g: Data

    def __init__(self, a: Data, b: Data, g: Data = 0) -> None:
        set_fields(self, a=_data(a, "a"), b=_data(b, "b"), g=_data(g, "the boundary data"))
        if self.a == 0 and self.b == 0:
            raise InputError("a and b must not both be zero")

    def _repr_latex_(self) -> str:
        from ..display.statements import robin_latex

        return robin_latex(self)


class Dirichlet(Robin):
    """The condition u = g. The data is as for `Robin`.

    >>> Dirichlet("exp(x)")
    Dirichlet(exp(x))
    """

    def __init__(self, g: Data = 0) -> None:
        super().__init__(1, 0, g)

    def __repr__(self) -> str:
        return f"Dirichlet({self.g})"


class Neumann(Robin):
    """The condition ∂u/∂n = g, with the outward normal. The data is as for `Robin`.

    >>> Neumann("x*nx")
    Neumann(nx*x)
    """

    def __init__(self, g: Data = 0) -> None:
        super().__init__(0, 1, g)

    def __repr__(self) -> str:
        return f"Neumann({self.g})"


class Flux(Robin):
    """The natural condition n · p grad u + h u = g, with the p of the material at each point.

    The data is as for `Robin`, whose a it calls h.

    >>> Flux("750*20", 750)
    Flux(15000, h=750)
    """

    def __init__(self, g: Data = 0, h: Data = 0) -> None:
        super().__init__(h, 1, g)

    @property
    def h(self) -> Data:
        """The coefficient of u."""
        return self.a

    def __repr__(self) -> str:
        return f"Flux({self.g})" if self.h == 0 else f"Flux({self.g}, h={self.h})"


@public
@dataclass(frozen=True)
class Steklov:
    """The condition n · p grad u = Λ w u, for `eigensolve`. The eigenvalue then stands here, and not in the equation.

    >>> from mpfp_symbolic import Disk, Equation, eigensolve
    >>> [round(float(value), 10) for value in eigensolve(Equation(), Disk(), 4, boundary=Steklov()).values]
    [0.0, 1.0, 1.0, 2.0]
    """

    w: Data

    def __init__(self, w: Data = 1) -> None:
        set_fields(self, w=_data(w, "w"))

    def __repr__(self) -> str:
        return f"Steklov({self.w})"

    def _repr_latex_(self) -> str:
        from ..display.statements import steklov_latex

        return steklov_latex(self)


@public
@dataclass(frozen=True)
class Periodic:
    """For sides that pair up by translations a: u(z + a) = exp(i k·a) u(z) + slope·a, and the fluxes match.

    At most one of Bloch's wave vector `k` and the mean gradient `slope` is not zero.

    >>> from mpfp_symbolic import Equation, Rectangle, eigensolve
    >>> cell = Rectangle((0, 1), (0, 1))
    >>> round(float(eigensolve(Equation(), cell, 1, boundary=Periodic(k=(1, 2)), digits=6).values[0]), 4)
    5.0
    """

    k: tuple[sp.Expr, sp.Expr]
    slope: tuple[sp.Expr, sp.Expr]

    def __init__(self, k: PointLike = (0, 0), slope: PointLike = (0, 0)) -> None:
        set_fields(self, k=point(k, "k"), slope=point(slope, "the slope"))
        if any(self.k) and any(self.slope):
            raise InputError("at most one of k and slope may differ from zero")

    def __repr__(self) -> str:
        return (
            f"Periodic({f'k={self.k}' if any(self.k) else f'slope={self.slope}' if any(self.slope) else ''})"
        )

    def _repr_latex_(self) -> str:
        from ..display.statements import periodic_latex

        return periodic_latex(self)


Condition = Robin | Steklov | Periodic


def data_of(condition: Condition) -> dict[str, Data]:
    """Return a, b and g under their names in messages. The weight of a Steklov condition stands in the place of g.

    A periodic side has no data that varies along it.
    """
    if isinstance(condition, Periodic):
        return data_of(Dirichlet())
    if isinstance(condition, Steklov):
        return {"a": sp.S.Zero, "b": sp.S.One, "the Steklov weight": condition.w}
    return {
        f"the coefficient {'h' if isinstance(condition, Flux) else 'a'}": condition.a,
        "the coefficient b": condition.b,
        "the boundary data": condition.g,
    }


def per_side(conditions: Condition | Iterable[Condition] | None, domain: Domain) -> tuple[Condition, ...]:
    """Return one condition for each side, from one for all, one for each side, or one for each loop."""
    if conditions is None and not domain.sides:
        return ()
    given = tuple(conditions) if isinstance(conditions, (list, tuple)) else (conditions,) * len(domain.sides)
    for condition in given:
        if not isinstance(condition, Condition):
            raise InputError(
                "a condition must be Dirichlet(g), Neumann(g), Robin(a, b, g), Flux(g, h), Periodic() or "
                f"Steklov(w), not {brief(repr(condition))}"
            )
        missing = parameters_of(*(part for part in data_of(condition).values() if isinstance(part, sp.Expr)))
        if missing:
            require_values(brief(condition), *missing)
    if len(given) == len(domain.loops):
        given = tuple(condition for condition, loop in zip(given, domain.loops) for _ in loop)
    if len(given) != len(domain.sides):
        raise InputError(
            f"the domain has {len(domain.sides)} side(s), but there are {len(given)} condition(s)"
        )
    return given  # type: ignore[return-value]
