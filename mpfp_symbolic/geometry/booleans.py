"""The loops of the union, the intersection or the difference of two shapes."""

from __future__ import annotations

from collections import Counter

import sympy as sp

from ..errors import InputError
from ..numerics.numbers.arithmetic import DOUBLE
from .corners import corner_between
from .curves import Side
from .overlay import Half, Overlay

Loops = tuple[tuple[Side, ...], ...]


def _joined(first: Side, second: Side) -> Side:
    """Return one side in place of two that continue each other."""
    span = second.t1 - second.t0
    shift = first.t1 - second.t0  # a multiple of the period, if the parameter starts anew
    turns = round(float(DOUBLE.constant(shift / (2 * sp.pi))))
    last = (
        second.t1 + 2 * sp.pi * turns
        if abs(DOUBLE.constant(shift - 2 * sp.pi * turns)) < 1e-9
        else first.t1 + span
    )
    return first.between(first.t0, last, (first.ends[0], second.ends[1]))


def _merged(sides: list[Side]) -> tuple[Side, ...]:
    """Join those sides of a loop that continue each other."""

    def continues(first: Side, second: Side) -> bool:
        return corner_between((second, 0), (first, 1), (0, 1)).smooth

    result = sides[:1]
    for side in sides[1:]:
        result.append(_joined(result.pop(), side) if continues(result[-1], side) else side)
    if len(result) > 1 and continues(result[-1], result[0]):
        result[0] = _joined(result.pop(), result[0])
    return tuple(result)


def combined(overlay: Overlay, name: str) -> Loops:
    """Find the loops of the "union", "intersection" or "difference" of the two shapes of an overlay, outer first."""
    first, second = overlay.inside(0), overlay.inside(1)
    kept = {"union": first | second, "intersection": first & second, "difference": first - second}[name]
    rim = {half for half in kept if Half(half.edge, -half.sense) not in kept}
    if not rim:
        cause = "the hole covers the whole domain" if name == "difference" else "the domains do not overlap"
        raise InputError(f"the {name} is empty: {cause}")
    if overlay.inexact:
        raise InputError(
            f"the {name} has no exact vertex at {overlay.inexact}: only segments and arcs can be cut anywhere"
        )
    loops = sorted(overlay.loops(rim), key=lambda loop: not overlay.is_outer(loop))
    pieces = sum(map(overlay.is_outer, loops))
    if pieces > 1:
        cause = "cuts the domain in two or more" if name == "difference" else "is not connected"
        raise InputError(f"the {name} {cause}: it has {pieces} separate pieces")
    vertex, visits = Counter(map(overlay.tail, rim)).most_common(1)[0]
    if visits > 1:
        raise InputError(f"the boundary of the {name} touches itself at {overlay.place(vertex)}")
    return tuple(_merged([overlay.walked(half) for half in loop]) for loop in loops)
