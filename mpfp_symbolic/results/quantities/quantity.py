"""Numbers that are taken from a solution, each with its error."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ...errors import InputError
from ...geometry.domain import Domain
from ...limits import whole_number
from ...numerics.expressions.algebra import real_parts
from ...numerics.numbers.arithmetic import DOUBLE_BITS
from ...numerics.numbers.conversion import as_size, export
from ...numerics.numbers.decimals import vouched
from ...numerics.numbers.rationals import as_expr
from ...problems.coefficients import Coefficients
from ...problems.equation import Equation
from ...symbols import nx, ny, x, y
from ...text.expressions import ExprLike, expression, require_values
from ...text.parser import parse
from ..chart import Borders
from ..fields import Field
from .clipping import clipped_borders
from .integrals import UNKNOWNS, Integral, u, ux, uy

COEFFICIENT_NAMES = {name: sp.Symbol(name, complex=True) for name in ("p", "q", "weight")}
INTEGRAND_NAMES = {symbol.name: symbol for symbol in UNKNOWNS} | COEFFICIENT_NAMES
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


def pieces_on(field: Field, sides: Iterable[int] | None) -> Any:
    """Return the numbers of the pieces of the chart that lie on these given sides, or on all."""
    numbers = side_numbers(field.domain.stated, sides)
    return np.flatnonzero(np.isin(field.chart.parents[field.chart.tiling.pieces.side], numbers))


def integrand(f: ExprLike, on_sides: bool) -> sp.Expr:
    """Read a user's integrand, in which u, ux and uy stand for the solution, and p, q and weight for coefficients."""
    f = parse(f, "the integrand", INTEGRAND_NAMES) if isinstance(f, str) else f
    f = expression(f, "the integrand", (x, y, nx, ny) if on_sides else (x, y), INTEGRAND_NAMES)
    require_values("the integrand", *(f.free_symbols - set(INTEGRAND_NAMES.values())))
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


Integrand = Callable[[Coefficients], sp.Expr]


def _integral(field: Field, f: Integrand, pieces: Any, part: Borders | None = None) -> Integral:
    moved = _on_boundary(field, f(field.chart.materials[0])) if pieces is None and part is None else None
    if moved is not None:
        return Integral(field, lambda material: moved, pieces_on(field, None))
    return Integral(field, f, pieces, part)


def total(field: Field, *terms: tuple[Any, ...]) -> Quantity:
    """Add up integrals. Each term is an integrand, its pieces or None for the domain, and perhaps a part of that."""
    if not field.error < mpmath.inf:
        raise InputError("the solution has no right digit, so nothing can be taken from it")
    return added([Quantity(*_integral(field, *term)()) for term in terms])


def added(quantities: Sequence[Quantity]) -> Quantity:
    """Add quantities without any rounding."""
    value = reduce(
        partial(mpmath.fadd, exact=True), (quantity.value for quantity in quantities), mpmath.mpf(0)
    )
    error = sum(as_size(quantity.error) for quantity in quantities)
    return Quantity(value if value.imag else value.real, export(error))


def _with_coefficients(f: sp.Expr, material: Coefficients, equation: Equation, is_shifted: bool) -> sp.Expr:
    """Put the coefficients of a material into an integrand that names them."""
    p, q, weight = COEFFICIENT_NAMES.values()
    if f.has(p) and not material.anisotropy.is_identity:
        raise InputError(
            "the integrand names p, which is a tensor; write out its entries, and integrate by regions"
        )
    has_regional_weight = any(name == "weight" for region in equation.regions for name, _ in region.values)
    if f.has(weight) and has_regional_weight and not is_shifted:
        raise InputError(
            "the integrand names the weight, but this solution ignored that of its regions; use region="
        )
    return f.xreplace(
        {p: material.p, q: material.q, weight: material.weight if is_shifted else equation.weight}
    )


def integral(
    field: Field, equation: Equation, f: ExprLike, sides: Iterable[int] | None, region: Any
) -> Quantity:
    """Integrate a user's expression over the domain, over its part in a region, or along these sides."""
    if sides is not None and region is not None:
        raise InputError("give sides or region, not both")
    expr = integrand(f, sides is not None)
    is_shifted = any(material.weight != 0 for material in field.chart.materials)
    of_material = partial(_with_coefficients, expr, equation=equation, is_shifted=is_shifted)
    pieces = None if sides is None else pieces_on(field, sides)
    return total(field, (of_material, pieces, None if region is None else clipped_borders(field, region)))
