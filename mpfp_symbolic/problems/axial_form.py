"""The equation beside an axis, with the powers of the height h taken out.

If p begins as h^k, and q / p as c / h², the solutions begin as h^σ with σ (σ + k - 1) + c = 0. The larger σ gives the
regular ones. With u = h^σ v, the function v is analytic on the axis, and

    div(P grad v) - B · grad v + Q v = F,    P = p h^(1-k),    B = velocity h^(1-k) - (K - 1) (P / h) grad h.

Here K = k + 2σ ≥ 1. It is the equation of a body of revolution in K + 2 dimensions.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from ..errors import InputError
from ..numerics.expressions.algebra import at, tidy
from ..numerics.expressions.time_limit import time_limited
from ..symbols import x, y
from ..text.printer import brief
from .axis import Axis
from .coefficients import Coefficients

_INSIDE = sp.Rational(3, 7)  # a fraction of the axis at which nothing special happens


class AxialForm(NamedTuple):
    """The equation of v, whose velocity is B; the `power` σ; and K. The other solutions begin as h^(σ + 1 - K)."""

    equation: Coefficients
    power: sp.Expr
    K: sp.Expr

    @property
    def has_bounded_rival(self) -> bool:
        """Whether the solutions that are not regular are bounded, and so differ only by their values on the axis."""
        return bool(self.power > 0 and self.power + 1 - self.K >= 0)


def _cancelled(expr: sp.Expr) -> sp.Expr:
    """Cancel the powers of the height. What cannot be cancelled shows later as a singularity."""
    shorter = time_limited(lambda: sp.factor_terms(sp.cancel(expr)))
    return expr if shorter is None else shorter


def _regular_power(equation: Coefficients, axis: Axis, order: int) -> sp.Expr:
    """Return σ, or refuse a pole that is too strong for any solution to be regular."""
    q, p, h = equation.q, equation.p, axis.height
    pole = 0 if q == 0 else order - axis.order_of(q)
    strength = sp.S.Zero
    if pole == 2:
        limit = _cancelled(q * h**2 / p / (h.diff(x) ** 2 + h.diff(y) ** 2))
        strength = tidy(at(limit, axis.start + _INSIDE * (axis.stop - axis.start)))
    discriminant = (order - 1) ** 2 - 4 * strength
    power = (1 - order + sp.sqrt(discriminant)) / 2
    if pole > 2 or not discriminant.is_nonnegative or not power.is_nonnegative:
        raise InputError(
            f"q = {brief(q)} has too strong a pole on the axis, or one of the wrong sign: no solution is regular there"
        )
    return power


def axial_form(equation: Coefficients, axis: Axis) -> AxialForm:
    """Take the powers of the height out of an equation."""
    if not equation.anisotropy.is_identity:
        raise InputError("a material on an axis must have a function for p, not a tensor")
    h = axis.height
    order = axis.order_of(equation.p)
    power = _regular_power(equation, axis, order)
    K = order + 2 * power
    if equation.has_velocity and min(axis.order_of(part) for part in equation.velocity if part != 0) < order:
        raise InputError(
            f"on the axis the velocity must vanish as p does. For p = {brief(equation.p)}, multiply it by that"
        )
    if equation.source != 0 and axis.order_of(equation.source) < order + power - 1:
        raise InputError(
            f"the source {brief(equation.source)} is too strong on the axis for the solution to be regular: it must "
            f"go like the distance to the power {order + power - 1} at least"
        )
    if order == 1 and power == 0:
        return AxialForm(equation, power, K)
    p = equation.p
    scale = h ** (1 - order)
    rise = h.diff(x), h.diff(y)
    along_rise = p.diff(x) * rise[0] + p.diff(y) * rise[1] - equation.convection(rise)
    q = equation.q + power * (power - 1) * p * (rise[0] ** 2 + rise[1] ** 2) / h**2 + power * along_rise / h
    velocity = (
        _cancelled((speed - (K - 1) * p * slope / h) * scale) for speed, slope in zip(equation.velocity, rise)
    )
    reduced = replace(
        equation,
        p=_cancelled(p * scale),
        q=_cancelled(q * scale),
        source=_cancelled(equation.source * scale / h**power),
        weight=_cancelled(equation.weight * scale),
        velocity=sp.Tuple(*velocity),
    )
    return AxialForm(reduced, power, K)
