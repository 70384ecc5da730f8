"""Whether loops of sides bound a domain."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from ..errors import InputError
from ..numerics.numbers.arithmetic import DOUBLE
from .corners import Corner
from .curves import Side
from .outline import Outline, polygon_crossing

_LARGEST_GAP = 1e-12  # between sides, relative to the size: room for ends that were typed as floats
_CUSP = 0.2  # radians: two edges at a smaller angle form a cusp
_CUSP_EDGES = 4  # on each side of a cusp, whose chords may cross although the curves do not


def require_length(side: Side, name: str) -> None:
    """Refuse a side that stays at one point."""
    if not side.trace(DOUBLE, 0, np.array([0.3, 0.7]))[0].any():
        x0, y0 = side.ends[0].as_real_imag()
        raise InputError(f"the boundary is degenerate at ({x0}, {y0}): {name} has no length")


def require_closed(outline: Outline, gaps: Sequence[complex]) -> None:
    """Refuse a loop in which a side starts away from the end of the one before it."""
    for k, gap in enumerate(gaps):
        if not abs(gap) <= _LARGEST_GAP * outline.size:
            end, start = outline.place(outline.starts[k] - gap), outline.place(outline.starts[k])
            raise InputError(
                f"the boundary is open: side {k} starts at {start}, but the side before it ends at {end}, "
                f"{abs(gap):.2g} away"
            )


def require_simple(outline: Outline, joints: Sequence[Corner]) -> None:
    """Refuse a boundary that turns back on itself, crosses itself or touches itself."""
    for joint in joints:
        if joint.angle is sp.nan or (
            joint.straight and abs(DOUBLE.constant(joint.angle) - math.pi) > math.pi - 1e-9
        ):
            where = outline.place(DOUBLE.constant(joint.location) - outline.origin)
            raise InputError(f"the boundary is degenerate at {where}: it turns back on itself")
    with DOUBLE:
        along = outline.head - outline.tail
        excused = np.abs(np.angle(along[outline.following] / along)) > math.pi - _CUSP
    for _ in range(_CUSP_EDGES):
        excused[outline.following[excused]] = True
        excused |= excused[outline.following]
    if all(joint.straight for joint in joints):
        excused &= ~outline.straight
    if not along.all():
        raise InputError(
            f"the boundary is degenerate at {outline.place(outline.tail[np.abs(along).argmin()])}"
        )
    crossing = polygon_crossing(outline.tail, outline.head, outline.following, excused)
    if crossing is not None:
        raise InputError(f"the boundary crosses or touches itself at {outline.place(crossing[1])}")


def require_simple_slit(slit: Side) -> None:
    require_length(slit, "the slit")
    outline = Outline([[slit]], slit.ends[0])
    crossing = polygon_crossing(outline.tail, outline.head, outline.following)
    if crossing is not None:
        raise InputError(
            f"the slit cuts the domain in two: it crosses itself at {outline.place(crossing[1])}"
        )


def require_hole(outline: Outline, outer: Outline) -> None:
    """Refuse a last loop that does not lie strictly within `outer`, which has the other loops."""
    last = outline.loop[-1]
    edges = np.flatnonzero(outline.loop == last)
    swallowed = outline.encloses(outline.tail[outline.loop < last], last)
    if swallowed.any():
        raise InputError(f"the hole covers the boundary at {outline.place(outline.tail[swallowed.argmax()])}")
    edge = edges[outer.clearance(outline.middle[edges]).argmin()]
    middle = (outline.low[edge] + outline.high[edge]) / 2
    reach = outline.high[edge] - outline.low[edge]
    for _ in range(8):  # a tangent curve touches between the points of the outline
        fractions = np.clip(middle + reach * np.linspace(-1, 1, 21), 0, 1)
        points = outline.trace(outline.side[edge], fractions)[0]
        clearance = outer.clearance(points)
        middle = fractions[clearance.argmin()]
        reach = reach / 10
    if clearance.min() < _LARGEST_GAP * outline.size:
        where = outline.place(points[clearance.argmin()])
        raise InputError(f"a hole must lie strictly inside the domain, but at {where} it does not")
