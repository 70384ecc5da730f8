"""The points at which one side meets the next."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp

from ..numerics.arithmetic import DOUBLE
from ..numerics.multiprecision import arithmetic
from .curves import Segment, Side

_RECOGNITION_BITS = 256  # an angle that matches a fraction of π this well is that fraction
_LARGEST_DENOMINATOR = 720
_FOLDED = 1e-3  # of their curvature: tangent sides that differ by less cannot be told apart


@dataclass(frozen=True)
class Corner:
    """Seen from `point`, the domain opens anticlockwise by `angle`, from sides[0] to sides[1]."""

    point: tuple[sp.Expr, sp.Expr]
    angle: sp.Expr
    sides: tuple[int, int]
    direction: sp.Expr  # of sides[0], as a complex number of size 1
    straight: bool

    @property
    def location(self) -> sp.Expr:
        return self.point[0] + sp.I * self.point[1]

    def __repr__(self) -> str:
        return f"Corner(point={self.point}, angle={self.angle}, sides={self.sides})"


def _opening(first: tuple[sp.Expr, sp.Expr], second: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
    """The angle from one direction anticlockwise to another, from 0 to 2π."""
    sine, cosine = first[0] * second[1] - first[1] * second[0], first[0] * second[0] + first[1] * second[1]
    with arithmetic(_RECOGNITION_BITS + 32) as ar:
        turns = 1 - ar.call("atan2", ar.constant(sine), -ar.constant(cosine)) / ar.constant(sp.pi)
        nearest = Fraction(float(turns)).limit_denominator(_LARGEST_DENOMINATOR)
        if abs(turns - ar.constant(nearest)) < 2.0**-_RECOGNITION_BITS:
            return sp.Rational(nearest) * sp.pi
    return sp.pi - sp.atan2(sine, -cosine)


def _cusp(first: tuple[Side, int], second: tuple[Side, int]) -> sp.Expr:
    """The angle between two ends of sides with one tangent: 0, 2π, or NaN if the sides lie on each other."""
    rays = [side.trace(DOUBLE, end, np.geomspace(1e-4, 0.05, 200))[0] for side, end in (first, second)]
    radius = min(abs(ray[-1]) for ray in rays)
    turns = [np.interp(radius, np.abs(ray), np.angle(ray / rays[0][0])) for ray in rays]
    if abs(turns[1] - turns[0]) <= _FOLDED * (abs(turns[0]) + abs(turns[1])) + 1e-12:
        return sp.nan
    return sp.S.Zero if turns[1] > turns[0] else 2 * sp.pi


def is_periodic(side: Side) -> bool:
    """Whether a closed side continues into itself analytically, so that its ends are no corner."""
    probes = np.array([0.0, 0.013, 0.29])
    with DOUBLE:
        here, beyond = side.trace(DOUBLE, 0, probes)[1], side.trace(DOUBLE, 1, -probes)[1]
        return bool(np.abs(here - beyond).max() <= 1e-11 * np.abs(here).max())


def joints(loop: Sequence[Side], first_number: int, orientation: int) -> list[Corner]:
    """The joint at the start of each side of a loop, whose sides are numbered from `first_number`."""
    if len(loop) == 1 and is_periodic(loop[0]):
        return []
    found = []
    for k, side in enumerate(loop):
        previous = (k - 1) % len(loop)
        back = loop[previous].tangent(1)
        rays = [(k, side.tangent(0)), (previous, (-back[0], -back[1]))][::orientation]
        (first, (dx, dy)), (second, other) = rays
        angle = _opening((dx, dy), other)
        if angle in (0, 2 * sp.pi):
            angle = _cusp(*[(side, 0), (loop[previous], 1)][::orientation])
        found.append(
            Corner(
                point=side.ends[0].as_real_imag(),
                angle=angle,
                sides=(first_number + first, first_number + second),
                direction=(dx + sp.I * dy) / sp.sqrt(dx**2 + dy**2),
                straight=isinstance(side, Segment) and isinstance(loop[previous], Segment),
            )
        )
    return found


def is_flat(corner: Corner) -> bool:
    return abs(DOUBLE.constant(corner.angle) - math.pi) < 1e-12
