"""Boundary conditions a u + b ∂u/∂n = g."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..errors import InputError, public
from ..geometry.domain import Domain
from ..symbols import nx, ny, x, y
from ..text.expressions import expression, parameters_of, require_values
from ..text.latex import shortened
from ..text.printer import brief

Data = Any  # a SymPy expression in x, y, nx, ny; or a Python function of (x, y)


def _data(value: Data, what: str) -> sp.Expr | Callable[..., Any]:
    if isinstance(value, sp.Lambda) and len(value.variables) == 2:
        value = value(x, y)
    if callable(value) and not isinstance(value, sp.Basic):
        return value
    return expression(value, what, (x, y, nx, ny))


@public
@dataclass(frozen=True)
class Robin:
    """a u + b ∂u/∂n = g, with the outward normal n = (nx, ny).

    Each of a, b and g is an expression in x, y, nx and ny, or a Python function of (x, y). A function is
    called with mpmath numbers at the working precision.
    """

    a: Data
    b: Data
    g: Data

    def __init__(self, a: Data, b: Data, g: Data = 0) -> None:
        self.__dict__.update(a=_data(a, "a"), b=_data(b, "b"), g=_data(g, "the boundary data"))
        if self.a == 0 and self.b == 0:
            raise InputError("a and b must not both be zero")

    def _repr_latex_(self) -> str:
        a, b, g = (
            shortened(part) if isinstance(part, sp.Expr) else name + "(x, y)"
            for name, part in vars(self).items()
        )
        terms = [
            symbol if value == 1 else rf"\left({text}\right) {symbol}"
            for value, text, symbol in ((self.a, a, "u"), (self.b, b, r"\partial_n u"))
            if value != 0
        ]
        return f"${' + '.join(terms)} = {g}$"


class Dirichlet(Robin):
    """u = g."""

    def __init__(self, g: Data = 0) -> None:
        super().__init__(1, 0, g)

    def __repr__(self) -> str:
        return f"Dirichlet({self.g})"


class Neumann(Robin):
    """∂u/∂n = g, with the outward normal."""

    def __init__(self, g: Data = 0) -> None:
        super().__init__(0, 1, g)

    def __repr__(self) -> str:
        return f"Neumann({self.g})"


@public
@dataclass(frozen=True)
class Steklov:
    """p ∂u/∂n = Λ w u, for `eigensolve`. The eigenvalue then stands in this condition, and not in the equation."""

    w: Data

    def __init__(self, w: Data = 1) -> None:
        self.__dict__.update(w=_data(w, "w"))

    def __repr__(self) -> str:
        return f"Steklov({self.w})"

    def _repr_latex_(self) -> str:
        w = rf"\left({shortened(self.w)}\right)" if isinstance(self.w, sp.Expr) else "w(x, y)"
        return rf"$p\, \partial_n u = \Lambda {w * (self.w != 1)} u$"


Condition = Robin | Steklov


def functions_of(condition: Condition) -> dict[str, Data]:
    """a, b and g by their names in messages. The weight of a Steklov condition stands in the place of g."""
    if isinstance(condition, Steklov):
        return {"a": sp.S.Zero, "b": sp.S.One, "the Steklov weight": condition.w}
    return {
        "the coefficient a": condition.a,
        "the coefficient b": condition.b,
        "the boundary data": condition.g,
    }


def per_side(conditions: Condition | Iterable[Condition], domain: Domain) -> tuple[Condition, ...]:
    """One condition for each side, from one for all, one for each side, or one for each loop."""
    given = tuple(conditions) if isinstance(conditions, (list, tuple)) else (conditions,) * len(domain.sides)
    for condition in given:
        if not isinstance(condition, Condition):
            raise InputError(
                "a condition must be Dirichlet(g), Neumann(g), Robin(a, b, g) or Steklov(w), "
                f"not {brief(repr(condition))}"
            )
        if missing := parameters_of(
            *(part for part in vars(condition).values() if isinstance(part, sp.Expr))
        ):
            require_values(brief(condition), *missing)
    if len(given) == len(domain.loops) > 1:
        given = tuple(condition for condition, loop in zip(given, domain.loops) for _ in loop)
    if len(given) != len(domain.sides):
        raise InputError(
            f"the domain has {len(domain.sides)} side(s), but there are {len(given)} condition(s)"
        )
    return given  # type: ignore[return-value]
