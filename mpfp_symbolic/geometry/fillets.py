"""Corners between segments and arcs, rounded by exact tangent arcs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import sympy as sp

from ..errors import InputError
from ..numerics.expressions.algebra import real_parts
from ..numerics.numbers.arithmetic import DOUBLE
from ..text.expressions import as_complex
from .booleans import Loops
from .corners import Corner, opening
from .crossings import NEAR, Circle, Line, carrier, inner, meetings
from .curves import Arc, Side
from .outline import Outline


class _Touch(NamedTuple):
    """Where a fillet meets a side: the point, its t, and its fraction of the side from the corner."""

    point: sp.Expr
    t: sp.Expr
    fraction: float


def _beside(side: Side, distance: sp.Expr) -> Line | Circle:
    """Return the line or the circle at a distance to the left of a side."""
    base = carrier(side)
    if isinstance(base, Line):
        unit = base.direction / sp.sqrt(inner(base.direction, base.direction))
        return Line(base.point + sp.I * unit * distance, base.direction)
    assert base is not None
    return Circle(base.center, base.radius - distance * side.way)


def _touch(side: Side, end: int, center: sp.Expr, beside: Line | Circle) -> _Touch:
    """Find where the fillet about `center` meets a side. That centre lies on the curve `beside` it."""
    base = carrier(side)
    start = (side.t0, side.t1)[end]
    span = (side.t1 - side.t0) * (-1) ** end
    if isinstance(base, Line):
        where = inner(center - base.point, base.direction) / inner(base.direction, base.direction)
        point = base.point + where * base.direction
    else:
        assert base is not None and isinstance(beside, Circle)
        point = base.center + (center - base.center) * base.radius / beside.radius
        way = side.way * (-1) ** end
        rays = [real_parts(sp.expand(ray - base.center)) for ray in (side.ends[end], point)]
        where = start + way * opening(*rays[::way])
    return _Touch(
        as_complex(real_parts(sp.expand(point))), where, float(DOUBLE.constant((where - start) / span))
    )


def _rounding(outline: Outline, corner: Corner, radius: sp.Expr, place: str) -> tuple[Side, list[_Touch]]:
    """Build the arc from the second side of the corner to the first, and tell where it meets those two."""
    sides = [outline.sides[k] for k in corner.sides]
    signs = outline.orientation[list(corner.sides)].tolist()
    if not all(map(carrier, sides)):
        raise InputError(
            f"a fillet needs segments or arcs on both sides, and the corner at {place} has a curve"
        )
    convex = 1 if DOUBLE.constant(corner.angle) < math.pi else -1
    parallels = [_beside(side, radius * convex * sign) for side, sign in zip(sides, signs)]
    ends = int(signs[0] < 0), int(signs[1] > 0)
    has_room = all(isinstance(curve, Line) or DOUBLE.constant(curve.radius) > 0 for curve in parallels)
    options = []
    for center in meetings(*parallels) if has_room else ():
        touches = [_touch(side, end, center, curve) for side, end, curve in zip(sides, ends, parallels)]
        if all(0 < touch.fraction < 1 + NEAR for touch in touches):
            options.append((center, touches))
    if not options:
        raise InputError(
            f"a fillet of radius {radius} does not fit the corner at {place}: its sides are too short"
        )
    center, touches = min(options, key=lambda option: sum(touch.fraction for touch in option[1]))
    rays = [real_parts(sp.expand(touch.point - center)) for touch in touches[::-1]]
    start = opening((sp.S.One, sp.S.Zero), rays[0]) % (2 * sp.pi)
    arc = Arc(real_parts(center), radius, start, start + convex * opening(*rays[::convex]))
    return arc.between(arc.t0, arc.t1, (touches[1].point, touches[0].point)), touches


def rounded(loops: Loops, outline: Outline, corners: Sequence[tuple[Corner, str]], radius: sp.Expr) -> Loops:
    """Put a fillet between the sides of each corner, and leave out a side that is used up.

    Each corner comes with the words for its place.
    """
    marks = [[_Touch(side.ends[end], (side.t0, side.t1)[end], 0) for end in (0, 1)] for side in outline.sides]
    after: dict[int, tuple[Side, str]] = {}
    for corner, place in corners:
        arc, touches = _rounding(outline, corner, radius, place)
        forwards = bool(outline.orientation[corner.sides[0]] > 0)
        marks[corner.sides[0]][not forwards], marks[corner.sides[1]][forwards] = touches
        after[corner.sides[forwards]] = arc if forwards else arc.reversed(), place
    result = []
    for loop, first in zip(loops, accumulate(map(len, loops), initial=0)):
        sides = []
        for k, side in enumerate(loop, first):
            start, stop = marks[k]
            rest = 1 - start.fraction - stop.fraction
            if rest < -NEAR:
                raise InputError(
                    f"a fillet of radius {radius} does not fit the corner at {after[k][1]}: "
                    f"it overlaps the one at the other end of side {k}"
                )
            if rest > NEAR:
                sides.append(side if rest == 1 else side.between(start.t, stop.t, (start.point, stop.point)))
            if k in after:
                sides.append(after[k][0])
        result.append(tuple(sides))
    return tuple(result)
