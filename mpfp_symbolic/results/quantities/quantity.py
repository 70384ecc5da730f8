"""Numbers that are taken from a solution, each with its error."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ...errors import InputError
from ...geometry.domain import Domain
from ...limits import whole_number
from ...numerics.expressions.algebra import real_parts
from ...numerics.numbers.arithmetic import DOUBLE_BITS
from ...numerics.numbers.conversion import export
from ...numerics.numbers.decimals import vouched
from ...numerics.numbers.rationals import as_expr
from ...problems.coefficients import Coefficients
from ...symbols import nx, ny, x, y
from ...text.expressions import ExprLike, expression, require_values
from ...text.parser import parse
from ..fields import Field
from .integrals import UNKNOWNS, Integral, u, ux, uy

UNKNOWN_NAMES = {symbol.name: symbol for symbol in UNKNOWNS}
_MOST_DEGREE = 4  # of a polynomial that is moved to the boundary; beyond it the terms there cancel too much
_LEAST_EXPONENT = 0.25  # at a corner, for a flux that is well integrable


@dataclass(frozen=True, repr=False)
class Quantity:
    """An mpmath number `value` that is within `error` of the truth. It prints only the digits that are right.

    >>> Quantity(0.33333333, 2e-5)
    0.3333
    """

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
    """Check the numbers of some sides, and list them. None stands for all."""
    count = len(domain.sides)
    listed = range(count) if sides is None else sides if isinstance(sides, Iterable) else [sides]
    numbers = [whole_number(side, "the number of a side", 0, count - 1) for side in listed]
    if len(set(numbers)) < len(numbers):
        raise InputError("a side is listed twice")
    return numbers


def _pieces(field: Field, sides: Iterable[int] | None) -> Any:
    numbers = side_numbers(field.domain.stated, sides)
    return np.flatnonzero(np.isin(field.chart.parents[field.chart.tiling.pieces.side], numbers))


def integrand(f: ExprLike, on_sides: bool) -> sp.Expr:
    """Read a user's integrand, in which u, ux and uy stand for the solution and its derivatives."""
    f = parse(f, "the integrand", UNKNOWN_NAMES) if isinstance(f, str) else f
    f = expression(f, "the integrand", (x, y, nx, ny) if on_sides else (x, y), UNKNOWN_NAMES)
    require_values("the integrand", *(f.free_symbols - set(UNKNOWNS)))
    return f


def _suits_boundary(field: Field, f: sp.Expr, p: sp.Expr, q: sp.Expr, source: sp.Expr) -> bool:
    """Whether the integral of f over the domain can be moved to the boundary, and gains by that.

    It gains on one cell in high precision, where points are dear. Elsewhere the area gives the smaller error.
    """
    is_dear = len(field.centers) == 1 and field.bits > DOUBLE_BITS
    if not is_dear or min(field.chart.singular.values(), default=1) < _LEAST_EXPONENT:
        return False
    has_polynomial_solution = (
        p.is_number and q.is_number and (q == 0 or abs(q / p) * field.domain.size**2 >= 1)
    )
    is_linear = f.is_polynomial(u) and sp.degree(f, u) <= 1 and not f.has(ux, uy)
    are_polynomials = all(part.is_polynomial(x, y) and _degree(part) <= _MOST_DEGREE for part in (f, source))
    return bool(has_polynomial_solution and is_linear and are_polynomials)


def _on_boundary(field: Field, f: sp.Expr) -> sp.Expr | None:
    """Turn the integrand a + b u over the domain into one along the boundary, for polynomials a and b; or return None.

    This is Green's formula with a polynomial w that solves the equation for the right side b.
    """
    material = field.chart.materials[0]
    p, source = material.p, material.source
    q = material.q + as_expr(field.basis.medium.eigenvalue) * material.weight
    if not (field.basis.medium.is_schrodinger and _suits_boundary(field, f, p, q, source)):
        return None
    middle = dict(zip((x, y), real_parts(field.domain.middle)))
    there, back = ({symbol: symbol + sign * value for symbol, value in middle.items()} for sign in (1, -1))
    f = f.xreplace(there)
    source = source.xreplace(there)
    rest = sp.Poly(f.diff(u), x, y, domain="EX")
    w = sp.Poly(0, x, y, domain="EX")
    while not rest.is_zero:
        if q:
            step = rest * (1 / q)
            rest = -(step.diff((x, 2)) + step.diff((y, 2))) * p
        else:
            step = rest.integrate(x).integrate(x) * (1 / p)
            rest = -step.diff((y, 2)) * p
        w += step
    known = (w * source + f.xreplace({u: 0})).integrate(x).as_expr()
    w_x, w_y = w.diff(x).as_expr(), w.diff(y).as_expr()
    return (known * nx + p * (u * (w_x * nx + w_y * ny) - w.as_expr() * (ux * nx + uy * ny))).xreplace(back)


def _degree(polynomial: sp.Expr) -> int:
    return sp.total_degree(polynomial, x, y)


def _integral(field: Field, f: Callable[[Coefficients], sp.Expr], pieces: Any) -> Integral:
    moved = _on_boundary(field, f(field.chart.materials[0])) if pieces is None else None
    if moved is not None:
        return Integral(field, lambda material: moved, _pieces(field, None))
    return Integral(field, f, pieces)


def _total(field: Field, *parts: tuple[Callable[[Coefficients], sp.Expr], Any]) -> Quantity:
    """Add up the integrals of these integrands, each over its pieces or over the domain."""
    if not field.error < mpmath.inf:
        raise InputError("the solution has no right digit, so nothing can be taken from it")
    values, errors = zip(*(_integral(field, *part)() for part in parts))
    value = values[0] if len(values) == 1 else mpmath.fadd(*values, exact=True)
    return Quantity(value if value.imag else value.real, export(sum(errors)))


def integral(field: Field, f: ExprLike, sides: Iterable[int] | None) -> Quantity:
    """Integrate a user's expression over the domain, or along these sides."""
    f = integrand(f, sides is not None)
    return _total(field, (lambda material: f, None if sides is None else _pieces(field, sides)))


def _normal_flux(material: Coefficients) -> sp.Expr:
    along_x, along_y = material.anisotropy.exactly_times((ux, uy))
    return material.p * (along_x * nx + along_y * ny)


def flux(field: Field, sides: Iterable[int] | None) -> Quantity:
    """Integrate n · p grad u along these sides, or along all."""
    return _total(field, (_normal_flux, _pieces(field, sides)))


def _decays(field: Field) -> bool:
    """Whether the gradient of u - incident has a square that can be integrated out to infinity."""
    return field.outer_rate == 0 or field.outer_rate.real > 0


def energy(field: Field) -> Quantity:
    """Compute ∫ grad ū · p grad u - q |u|² by Green's formula.

    That needs no square of the gradient, which is barely integrable at a junction. An axis adds nothing.
    """
    chart = field.chart
    if field.domain.circle is not None and (field.incident != 0 or not _decays(field)):
        raise InputError("the energy diverges at infinity, where there is an incident field or a wave")
    eigenvalue = as_expr(field.basis.medium.eigenvalue)
    other = sp.conjugate(u) if field.is_complex else u
    is_real = not any(material.p.has(sp.I) or material.q.has(sp.I) for material in chart.materials)

    def part(expr: sp.Expr) -> sp.Expr:
        return sp.re(expr, evaluate=False) if field.is_complex and is_real and expr != 0 else expr

    def inside(material: Coefficients) -> sp.Expr:
        return part(
            other * (eigenvalue * material.weight * u - material.source - material.convection((ux, uy)))
        )

    pieces = _pieces(field, None)
    pieces = pieces[~chart.on_axis[chart.tiling.pieces.side[pieces]]]
    return _total(field, (lambda material: part(other * _normal_flux(material)), pieces), (inside, None))
