"""The layer potentials that take the jumps out of w, and the bound Φ of F times their sum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from flint import arb

from .region import Region
from .residuals import Jump
from .series import ZERO, largest
from .shapes import Box, highest

# The sum over the pieces is taken in float64, in units of the diameter and of the largest jump. All its terms are
# positive, so one factor covers their rounding. Distances are shortened, and what may underflow is raised.
_ROUNDING = 1 + 2.0**-20
_BLUR = 2.0**-30
_TINY = 2.0**-300
_LARGEST_DECAY = 300.0
_NEAR = 2  # a bound that is this near to a value is good enough
_SPLITS = 300  # of boxes, after which the bound stands as it is


def potential(region: Region, jumps: Sequence[Jump], kappa: arb, goal: arb) -> arb:
    """Bound F |φ| on the domain, where φ is made with the kernel K₀(κ r) / 2π."""
    unit = largest(
        bound for jump in jumps for bound in (jump.value, jump.primitive, jump.slope * region.diameter)
    )
    if not unit > 0:
        return ZERO
    length = region.diameter.upper()
    center = region.box.center
    starts, stops = np.array([[complex((end - center) / length) for end in jump.ends] for jump in jumps]).T
    blur = _BLUR + float(
        largest((end - end.mid()).abs_upper() for jump in jumps for end in jump.ends) / length
    )
    rows = [(jump.value, jump.slope * length, jump.primitive) for jump in jumps]
    values, slopes, primitives = np.array([[float(bound / unit) + _TINY for bound in row] for row in rows]).T
    steps = stops - starts
    lengths = np.abs(steps) + 2 * blur
    cuts = primitives / slopes
    rate = float(kappa * length)

    def at(point: complex, radius: float) -> float:
        shares = np.clip(((point - starts) * steps.conj()).real / np.maximum(np.abs(steps) ** 2, _TINY), 0, 1)
        distances = np.maximum(np.abs(point - starts - shares * steps) - radius * _ROUNDING - blur, _TINY)
        z = np.minimum(rate * distances, _LARGEST_DECAY)
        double = values * np.minimum(np.pi, lengths / distances) / 2 * (1 + z) * np.exp(-z)
        z = np.minimum(rate * np.maximum(distances, cuts), _LARGEST_DECAY)
        single = primitives * np.exp(-z) * (1 + np.log1p(1 / z)) + (distances < cuts) * cuts * slopes
        return float((double + single).sum() / np.pi * _ROUNDING)

    def enclose(box: Box) -> arb:
        point = complex((box.center - center) / length)
        low, high = region.factor(box.hull)
        radius = float(box.half * arb(2).sqrt() / length)
        return (low * at(point, 0)).union(high * at(point, radius)) * unit

    return highest([region.box], enclose, lambda value: max(goal.mid(), value * _NEAR), "p", _SPLITS)
