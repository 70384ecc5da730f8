"""Which coefficients hold where, for an equation that has regions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from ..numerics.numbers.limbs import Array
from .coefficients import Coefficients
from .equation import COEFFICIENTS, Equation


def coefficients_inside(
    equation: Equation, is_inside: Sequence[bool], keeps_weight: bool = True
) -> Coefficients:
    """Return the coefficients of a point that lies in just those regions for which `is_inside` is true.

    Unless it `keeps_weight`, their weight is 1.
    """
    values = {name: getattr(equation, name) for name in COEFFICIENTS}
    for region, holds in zip(equation.regions, is_inside):
        if holds:
            values.update(region.values)
    return Coefficients.of(values if keeps_weight else values | {"weight": sp.S.One})


def coefficients_at(equation: Equation, is_inside: Array) -> Iterator[tuple[Coefficients, Array]]:
    """Yield the coefficients of each material that holds some points, with the numbers of those points.

    `is_inside` tells for each region, and each point, whether it lies there.
    """
    is_inside = np.vstack([np.ones(is_inside.shape[1], bool), is_inside])
    patterns, pattern_of_point = np.unique(is_inside.T, axis=0, return_inverse=True)
    for k, pattern in enumerate(patterns):
        yield coefficients_inside(equation, pattern[1:]), np.flatnonzero(pattern_of_point == k)
