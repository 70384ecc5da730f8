"""Numbers that are taken from a solution, each with its error."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..display.numbers import vouched
from ..errors import InputError
from ..geometry.domain import Domain
from ..limits import whole_number
from ..numerics.conversion import export
from ..symbols import nx, ny, x, y
from ..text.expressions import ExprLike, expression, require_values
from ..text.parser import parse
from .chart import Coefficients
from .fields import Field
from .integrals import UNKNOWNS, Integral, u, ux, uy

UNKNOWN_NAMES = {symbol.name: symbol for symbol in UNKNOWNS}


@dataclass(frozen=True, repr=False)
class Quantity:
    """An mpmath number `value` that is within `error` of the truth. It prints only the digits that are right."""

    value: Any
    error: Any

    def __float__(self) -> float:
        return float(self.value)

    def __complex__(self) -> complex:
        return complex(self.value)

    def __repr__(self) -> str:
        return vouched(self.value, self.error)

    def __format__(self, spec: str) -> str:
        return format(complex(self) if self.value.imag else float(self), spec) if spec else repr(self)


def side_numbers(domain: Domain, sides: Iterable[Any] | None) -> list[int]:
    count = len(domain.sides)
    listed = range(count) if sides is None else sides if isinstance(sides, Iterable) else [sides]
    numbers = [whole_number(side, "the number of a side", 0, count - 1) for side in listed]
    if len(set(numbers)) < len(numbers):
        raise InputError("a side is listed twice")
    return numbers


def _pieces(field: Field, sides: Iterable[int] | None) -> Any:
    numbers = side_numbers(field.domain, sides)
    return np.flatnonzero(np.isin(field.chart.parents[field.chart.tiling.pieces.side], numbers))


def integrand(f: ExprLike, on_sides: bool) -> sp.Expr:
    f = parse(f, "the integrand", UNKNOWN_NAMES) if isinstance(f, str) else f
    f = expression(f, "the integrand", (x, y, nx, ny) if on_sides else (x, y), UNKNOWN_NAMES)
    require_values("the integrand", *(f.free_symbols - set(UNKNOWNS)))
    return f


def _total(field: Field, *parts: tuple[Callable[[Coefficients], sp.Expr], Any]) -> Quantity:
    """The sum of the integrals of these integrands, each over its pieces or over the domain."""
    if not field.error < mpmath.inf:
        raise InputError("the solution has no right digit, so nothing can be taken from it")
    values, errors = zip(*(Integral(field, *part)() for part in parts))
    value = values[0] if len(values) == 1 else mpmath.fadd(*values, exact=True)
    return Quantity(value if value.imag else value.real, export(sum(errors)))


def integral(field: Field, f: ExprLike, sides: Iterable[int] | None) -> Quantity:
    f = integrand(f, sides is not None)
    return _total(field, (lambda material: f, None if sides is None else _pieces(field, sides)))


def flux(field: Field, sides: Iterable[int] | None) -> Quantity:
    return _total(field, (lambda material: material.p * (ux * nx + uy * ny), _pieces(field, sides)))


def energy(field: Field, eigenvalue: sp.Expr) -> Quantity:
    """By Green's formula, which needs no gradient inside: not at a junction, where its square is barely integrable."""
    other = sp.conjugate(u) if field.is_complex else u

    def part(expr: sp.Expr) -> sp.Expr:
        return sp.re(expr, evaluate=False) if field.is_complex and expr != 0 else expr

    return _total(
        field,
        (lambda material: part(material.p * other * (ux * nx + uy * ny)), _pieces(field, None)),
        (lambda material: part(other * (eigenvalue * material.weight * u - material.source)), None),
    )
