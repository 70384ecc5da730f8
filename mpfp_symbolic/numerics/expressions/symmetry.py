"""Whether expressions in x and y are radial, and about which point."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from ...symbols import x, y
from ...text.expressions import as_complex, parameters_of
from ..numbers.conversion import fraction
from ..numbers.precision import arithmetic
from .algebra import GENERIC_POINT, at, derivative, is_finite, tidy, vanishes
from .points import Points

# As generic as GENERIC_POINT, and apart from it.
_SECOND_POINT = sp.Rational(9, 11) + sp.Rational(13, 11) * sp.I
# of a value at a generic point, so that 40 digits are left of a constant that is computed from it
GENERIC_BITS = 320
# of a focus or a pole that is recognised; 40 digits tell such a fraction from chance
_LARGEST_DENOMINATOR = 10**12


def recognised_constant(value: sp.Expr) -> sp.Expr | None:
    """Return the short exact form of a real constant that was computed the long way, or None."""
    if not is_finite(value):
        return None
    if parameters_of(value):
        return tidy(value)
    digits = value.evalf(40, chop=True)
    if not digits.is_real:
        return None
    return sp.Rational(fraction(arithmetic(160).constant(digits)).limit_denominator(_LARGEST_DENOMINATOR))


def generic_value(expr: sp.Expr, point: sp.Expr = GENERIC_POINT) -> sp.Expr:
    """Return the value at a point: exact if it has parameters, and else to many digits, which is far quicker."""
    if parameters_of(expr):
        return at(expr, point)
    with arithmetic(GENERIC_BITS) as ar:
        value = ar.real(Points.around(ar, point, [0.0]).values_of(expr))[0]
        return sp.Rational(fraction(value)) if ar.finite(np.array([value]))[0] else sp.nan


def likely_pole(V: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """Return the point where the gradients of V at two points meet, as those of a radial V do at its pole."""
    slopes = derivative(V, x), derivative(V, y)
    (ax, ay), (bx, by) = (
        [generic_value(slope, point) for slope in slopes] for point in (GENERIC_POINT, _SECOND_POINT)
    )
    dx, dy = (_SECOND_POINT - GENERIC_POINT).as_real_imag()
    if vanishes(slopes[0] * by - slopes[1] * bx) or ax * by == ay * bx:
        return None
    along = (dx * by - dy * bx) / (ax * by - ay * bx)
    first, second = (
        recognised_constant(start + along * step)
        for start, step in zip(GENERIC_POINT.as_real_imag(), (ax, ay))
    )
    return (first, second) if all(part is not None and part.is_number for part in (first, second)) else None


def radial_center(parts: Sequence[sp.Expr], near: sp.Expr) -> sp.Expr | None:
    """Return the point about which all of `parts` are radial; None if there is none, or if all are constant."""
    varying = [part for part in parts if part.has(x, y)]
    if not varying or not all(part.has(x) and part.has(y) for part in varying):
        return None

    def is_radial(pole: tuple[sp.Expr, sp.Expr] | None) -> bool:
        return pole is not None and all(
            vanishes((x - pole[0]) * derivative(c, y) - (y - pole[1]) * derivative(c, x), near)
            for c in varying
        )

    if is_radial((sp.S.Zero, sp.S.Zero)):
        return sp.S.Zero
    pole = likely_pole(varying[0])
    return as_complex(pole) if pole is not None and is_radial(pole) else None
