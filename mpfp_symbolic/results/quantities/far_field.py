"""What is left of a solution at infinity: the pattern of its waves, or its limit."""

from __future__ import annotations

import math
from typing import Any

import mpmath
import numpy as np

from ...errors import InputError
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.conversion import export, scaled
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ...solver.functions.outer import MultipoleBasis
from ...text.expressions import ExprLike, number
from ..fields import Field
from .quantity import Quantity

_GUARD = 16  # bits beyond those of the solution, so that the sum adds no error of note


def _patterns(field: Field, ar: Arithmetic, angles: Array) -> tuple[Array, Any]:
    """Compute the far field at these angles, and the most that an error of size 1 on the circle can do to it.

    By Parseval's identity, the squares of the errors of the coefficients add up to at most 2.
    """
    if field.domain.circle is None:
        raise InputError("a far field needs an unbounded domain, such as Plane() - Disk()")
    if not field.outer_functions:
        raise InputError(
            "this eigenfunction has no far field: the potential does not become constant far out"
        )
    coefficients = field.evaluate.coefficients_in(ar)[field.parts[len(field.centers) - 1][1]]
    directions = ar.complex(ar.call("cos", angles), ar.call("sin", angles))
    values = ar.full(len(angles))
    gain = scaled(0.0)
    for group in field.outer_functions:
        if isinstance(group, MultipoleBasis):
            patterns, sizes = group.far_fields(ar, directions)
            values = values + patterns @ coefficients[: len(group)]
            floats, exponent = ar.normalised(sizes)
            gain = max(gain, scaled(math.sqrt(2) * np.linalg.norm(floats, axis=1).max(), exponent))
        coefficients = coefficients[len(group) :]
    return values, gain


def far_field(field: Field, angle: ExprLike) -> Quantity:
    """Return the F in u - incident ~ F exp(ikr) / √r in one direction; or for k = 0, the limit of u - incident."""
    exact_angle = number(angle, "the angle")
    turns = max(math.log2(abs(DOUBLE.constant(exact_angle)) + 1), 0)
    with arithmetic(field.bits + _GUARD + turns) as ar:
        (value,), gain = _patterns(field, ar, ar.constants([exact_angle]))
    if not field.error < mpmath.inf:
        raise InputError("the solution has no right digit, so nothing can be taken from it")
    value = export(value)
    return Quantity(value if value.imag else value.real, export(field.error * gain))


def far_field_pattern(field: Field, angles: Array) -> Array:
    """Return the far field at many angles in float64, for a picture."""
    with DOUBLE:
        return _patterns(field, DOUBLE, angles)[0]
