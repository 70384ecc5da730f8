"""Which coefficients hold where, for an equation that has regions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from ..numerics.numbers.limbs import Array
from .equation import COEFFICIENTS, Equation


def coefficients_inside(equation: Equation, is_inside: Sequence[bool]) -> dict[str, sp.Expr]:
    """Return the coefficients, by name, of a point that lies in just those regions for which `is_inside` is true."""
    coefficients = {name: getattr(equation, name) for name in COEFFICIENTS}
    for region, holds in zip(equation.regions, is_inside):
        if holds:
            coefficients.update(region.values)
    return coefficients


def coefficients_at(equation: Equation, is_inside: Array) -> Iterator[tuple[dict[str, sp.Expr], Array]]:
    """Yield the coefficients of each material that holds some points, with the numbers of those points.

    `is_inside` tells for each region, and each point, whether it lies there.
    """
    is_inside = np.vstack([np.ones(is_inside.shape[1], bool), is_inside])
    patterns, pattern_of_point = np.unique(is_inside.T, axis=0, return_inverse=True)
    for k, pattern in enumerate(patterns):
        yield coefficients_inside(equation, pattern[1:]), np.flatnonzero(pattern_of_point == k)


def equation_inside(equation: Equation, is_inside: Sequence[bool], keeps_weight: bool) -> Equation:
    """Return the equation without regions that holds at such a point. Unless it `keeps_weight`, its weight is 1."""
    coefficients = coefficients_inside(equation, is_inside)
    if not keeps_weight:
        coefficients["weight"] = sp.S.One
    if equation.regions:
        return Equation(**coefficients)
    if coefficients["weight"] == equation.weight:
        return equation
    return Equation(**coefficients, coordinates=equation.given_coordinates)
