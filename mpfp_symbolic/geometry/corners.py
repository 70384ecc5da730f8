"""The points at which one side meets the next."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
import sympy as sp

from ..numerics.expressions.algebra import real_parts
from ..numerics.expressions.anisotropy import Anisotropy
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.precision import arithmetic
from .curves import Segment, Side

_RECOGNITION_BITS = 256  # an angle that matches a fraction of π this well is that fraction
_LARGEST_DENOMINATOR = 720  # of a fraction of π that is recognised: every quarter of a degree is one
_FOLDED = 1e-3  # of their curvature: tangent sides that differ by less cannot be told apart


@dataclass(frozen=True)
class Corner:
    """A corner of a domain. Seen from `point`, the domain opens anticlockwise by `angle`, from sides[0] to sides[1]."""

    point: tuple[sp.Expr, sp.Expr]
    angle: sp.Expr
    sides: tuple[int, ...]
    direction: sp.Expr  # of sides[0], as a complex number of size 1
    straight: bool
    smooth: bool = False  # one side continues the other analytically

    @property
    def location(self) -> sp.Expr:
        return self.point[0] + sp.I * self.point[1]

    def __repr__(self) -> str:
        return f"Corner(point={self.point}, angle={self.angle}, sides={self.sides})"


def opening(first: tuple[sp.Expr, sp.Expr], second: Sequence[sp.Expr]) -> sp.Expr:
    """Return the exact angle from one direction anticlockwise to another, from 0 to 2π."""
    sine, cosine = first[0] * second[1] - first[1] * second[0], first[0] * second[0] + first[1] * second[1]
    with arithmetic(_RECOGNITION_BITS + 32) as ar:
        turns = 1 - ar.call("atan2", ar.constant(sine), -ar.constant(cosine)) / ar.constant(sp.pi)
        nearest = Fraction(float(turns)).limit_denominator(_LARGEST_DENOMINATOR)
        if abs(turns - ar.constant(nearest)) < 2.0**-_RECOGNITION_BITS:
            return sp.Rational(nearest) * sp.pi
    return sp.pi - sp.atan2(sp.expand(sine), -sp.expand(cosine))


def _cusp(first: tuple[Side, int], second: tuple[Side, int]) -> sp.Expr:
    """Find the angle between two ends of sides with one tangent: 0, 2π, or NaN if the sides lie on each other."""
    rays = [side.trace(DOUBLE, end, np.geomspace(1e-4, 0.05, 200))[0] for side, end in (first, second)]
    radius = min(abs(ray[-1]) for ray in rays)
    turns = [np.interp(radius, np.abs(ray), np.angle(ray / rays[0][0])) for ray in rays]
    if abs(turns[1] - turns[0]) <= _FOLDED * (abs(turns[0]) + abs(turns[1])) + 1e-12:
        return sp.nan
    return sp.S.Zero if turns[1] > turns[0] else 2 * sp.pi


def _same_curve(first: tuple[Side, int], second: tuple[Side, int]) -> bool:
    """Whether two ends of sides, which meet at the angle π, continue each other by one formula."""
    one, other = first[0], second[0]
    are_straight = isinstance(one, Segment) and isinstance(other, Segment)
    return (are_straight or (one.x, one.y) == (other.x, other.y)) and runs_on(first, second)


def runs_on(first: tuple[Side, int], second: tuple[Side, int]) -> bool:
    """Whether two ends of sides with the angle π between them continue each other, once they are moved together."""
    one, end = first
    other, other_end = second
    probes = np.array([0.0, 0.013, 0.29])
    if isinstance(one, Segment) and isinstance(other, Segment):
        return True
    with DOUBLE:
        ratio = abs(DOUBLE.constant(one.t1 - one.t0) / DOUBLE.constant(other.t1 - other.t0))
        here = one.trace(DOUBLE, end, probes)[0]
        beyond = other.trace(DOUBLE, other_end, -probes * ratio)[0]
        return bool(np.abs(here - beyond).max() <= 1e-11 * np.abs(here).max())


def corner_between(first: tuple[Side, int], second: tuple[Side, int], numbers: tuple[int, int]) -> Corner:
    """Describe the corner of two ends of sides. The domain lies anticlockwise from the first."""
    (dx, dy), other = (
        tuple(part * (-1) ** end for part in side.tangent(end)) for side, end in (first, second)
    )
    angle = opening((dx, dy), other)
    if angle in (0, 2 * sp.pi):
        is_tip = first[0] is second[0] and first[1] == second[1]
        angle = 2 * sp.pi if is_tip else _cusp(first, second)
    side, end = second if first[1] else first
    return Corner(
        point=real_parts(side.ends[end]),
        angle=angle,
        sides=numbers,
        direction=(dx + sp.I * dy) / sp.sqrt(dx**2 + dy**2),
        straight=isinstance(first[0], Segment) and isinstance(second[0], Segment),
        smooth=angle == sp.pi and _same_curve(first, second),
    )


def joints(loop: Sequence[Side], first_number: int, orientations: Sequence[int], sense: int) -> list[Corner]:
    """Describe the joint before each side of a loop, whose sides are numbered from `first_number`.

    `sense` is 1 if the domain is on the left when the sides are walked in their order, and else -1.
    """
    if len(loop) == 1 and _same_curve((loop[0], 0), (loop[0], 1)):
        return []
    found = []
    for k in range(len(loop)):
        first, second = (k, (k - 1) % len(loop))[::sense]
        ends = (loop[first], int(orientations[first] < 0)), (loop[second], int(orientations[second] > 0))
        found.append(corner_between(*ends, (first_number + first, first_number + second)))
    return found


def rays_of(corner: Corner) -> tuple[tuple[sp.Expr, sp.Expr], tuple[sp.Expr, sp.Expr]]:
    """Return the directions in which the two sides leave a corner, as vectors of size 1."""
    dx, dy = real_parts(corner.direction)
    cosine, sine = sp.cos(corner.angle), sp.sin(corner.angle)
    return (dx, dy), (dx * cosine - dy * sine, dx * sine + dy * cosine)


@lru_cache(maxsize=1024)
def in_isotropic_coordinates(corner: Corner, anisotropy: Anisotropy) -> Corner:
    """Return a corner with the angle and the direction that it has in the isotropic coordinates of a tensor."""
    if anisotropy.is_identity or not corner.sides:
        return corner
    first, second = rays_of(corner)
    dx, dy = anisotropy.exactly_to_isotropic(first)
    direction = (dx + sp.I * dy) / sp.sqrt(anisotropy.inner_product(first, first))
    if corner.angle in (0, sp.pi, 2 * sp.pi):
        return replace(corner, direction=direction)
    angle = opening((sp.S.One, sp.S.Zero), (anisotropy.inner_product(first, second), sp.sin(corner.angle)))
    return replace(corner, angle=angle, direction=direction)


def is_flat(corner: Corner) -> bool:
    return abs(DOUBLE.constant(corner.angle) - math.pi) < 1e-12
