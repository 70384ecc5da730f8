"""The flux through some sides, and the energy, each in the form that loses the fewest digits.

The gradient of u is less accurate than u. A condition with a derivative gives the flux from u alone, and so does the
balance of the whole domain.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ...errors import InputError
from ...numerics.numbers.conversion import export, scaled
from ...numerics.numbers.precision import arithmetic
from ...numerics.numbers.rationals import as_expr
from ...problems.coefficients import Coefficients
from ...problems.conditions import Condition, Flux, Periodic, Robin, Steklov, data_of
from ...problems.equation import Equation
from ...symbols import nx, ny
from ..fields import Field
from .integrals import u, ux, uy
from .quantity import Quantity, added, pieces_on, side_numbers, total


def _from_gradient(material: Coefficients) -> sp.Expr:
    along_x, along_y = material.anisotropy.exactly_times((ux, uy))
    return material.p * (along_x * nx + along_y * ny)


def _gives_flux(condition: Condition) -> bool:
    """Whether a condition holds a derivative, and formulas for its data."""
    a, b, g = data_of(condition).values()
    return b != 0 and all(isinstance(part, sp.Expr) for part in (a, b, g))


class _Fluxes:
    """Integrals of the flux n · p grad u of one solution, times a factor, along its sides."""

    def __init__(self, field: Field, conditions: Sequence[Condition]) -> None:
        self.field = field
        self.conditions = conditions
        self.eigenvalue = as_expr(field.basis.medium.eigenvalue)
        chart = field.chart
        self.axes = set(chart.parents[chart.on_axis].tolist())

    def _from_condition(self, condition: Condition, material: Coefficients) -> sp.Expr:
        if isinstance(condition, Steklov):
            return self.eigenvalue * condition.w * u
        assert isinstance(condition, Robin)
        rest = condition.g - condition.a * u
        if isinstance(condition, Flux):
            return rest
        return (
            material.p * rest / condition.b if material.anisotropy.is_identity else _from_gradient(material)
        )

    def is_stated(self, side: int) -> bool:
        """Whether the condition of a side gives its flux."""
        return side not in self.axes and _gives_flux(self.conditions[side])

    def along(
        self, sides: Iterable[int], weighted: Callable[[sp.Expr], sp.Expr] = lambda flux: flux
    ) -> Quantity:
        """Integrate `weighted(flux)` along these sides."""
        groups = defaultdict(list)
        for side in sides:
            groups[self.conditions[side] if self.is_stated(side) else None].append(side)
        parts = []
        for condition, members in groups.items():
            forms: list[Any] = [] if condition is None else [partial(self._from_condition, condition)]
            # A small b magnifies the error of u, so the gradient may still do better.
            if condition is None or (isinstance(condition, Robin) and condition.a != 0):
                forms.append(_from_gradient)
            pieces = pieces_on(self.field, members)
            terms = ((lambda material, form=form: weighted(form(material)), pieces) for form in forms)
            parts.append(_best(partial(total, self.field, term) for term in terms))
        return added(parts)

    def produced(self, material: Coefficients) -> sp.Expr:
        """Return div(p grad u), as the equation gives it."""
        q = material.q + self.eigenvalue * material.weight
        return material.source + material.convection((ux, uy)) - q * u

    def by_balance(self, others: Sequence[int], equation: Equation) -> Quantity:
        """Return the flux through all sides but these: all that the domain produces, less what leaves through these."""
        with arithmetic(self.field.bits) as ar:
            strength = export(ar.constant(sp.Add(*equation.point_sources.values())))
        of_points = Quantity(strength, abs(strength) * export(scaled(1.0, -self.field.bits)))
        return added(
            [total(self.field, (self.produced, None)), of_points, self.along(others, lambda flux: -flux)]
        )


def _best(ways: Iterable[Callable[[], Quantity]]) -> Quantity:
    """Return the result with the least error. A way that fails is left out, unless it is the last and the only one."""
    *earlier, last = ways
    found = []
    for way in earlier:
        with suppress(InputError):
            found.append(way())
    with suppress(*[InputError] * bool(found)):
        found.append(last())
    return min(found, key=lambda quantity: mpmath.mpf(quantity.error))


def flux(
    field: Field, equation: Equation, conditions: Sequence[Condition], sides: Iterable[int] | None
) -> Quantity:
    """Integrate n · p grad u along these sides, or along all."""
    fluxes = _Fluxes(field, conditions)
    chosen = side_numbers(field.domain.stated, sides)
    others = [side for side in range(len(conditions)) if side not in chosen]
    # Periodic sides without a phase return all that they take.
    periodic = {
        side for side, given in enumerate(conditions) if isinstance(given, Periodic) and not any(given.k)
    }
    if periodic <= set(others):
        others = [side for side in others if side not in periodic]
    ways = [partial(fluxes.along, chosen)]
    is_closed = field.domain.circle is None or (field.incident == 0 and decays(field))
    # The balance does not see a flux diverge at a jump of the data, nor the share of a point source on a side.
    is_tame = 0 not in field.chart.singular.values()
    if (
        is_closed
        and is_tame
        and all(map(fluxes.is_stated, others))
        and not all(map(fluxes.is_stated, chosen))
    ):
        ways.insert(0, partial(fluxes.by_balance, others, equation))
    return _best(ways)


def decays(field: Field) -> bool:
    """Whether the gradient of u - incident falls so fast that it carries nothing to infinity."""
    return field.outer_rate == 0 or field.outer_rate.real > 0


def energy(field: Field, conditions: Sequence[Condition]) -> Quantity:
    """Compute ∫ grad ū · p grad u - q |u|² by Green's formula.

    That needs no square of the gradient, which is barely integrable at a junction. An axis adds nothing.
    """
    if field.domain.circle is not None and (field.incident != 0 or not decays(field)):
        raise InputError("the energy diverges at infinity, where there is an incident field or a wave")
    fluxes = _Fluxes(field, conditions)
    other = sp.conjugate(u) if field.is_complex else u
    is_real = not any(material.p.has(sp.I) or material.q.has(sp.I) for material in field.chart.materials)

    def times_other(expr: sp.Expr) -> sp.Expr:
        return (
            sp.re(other * expr, evaluate=False)
            if field.is_complex and is_real and expr != 0
            else other * expr
        )

    def inside(material: Coefficients) -> sp.Expr:
        return times_other(
            fluxes.eigenvalue * material.weight * u - material.source - material.convection((ux, uy))
        )

    sides = np.setdiff1d(np.arange(len(conditions)), [*fluxes.axes]).tolist()
    return added([fluxes.along(sides, times_other), total(field, (inside, None))])
