"""Coordinates that were given as Python floats, and differ from others only by rounding.

A float means the decimal that it prints as, so 0.1 + 0.2 is not 0.3. Where shapes are put together, such a coordinate
is moved onto its neighbour. Exact numbers, such as text, never move towards each other.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import sympy as sp

from ..numerics.expressions.algebra import real_parts
from ..numerics.numbers.arithmetic import DOUBLE
from .booleans import Loops
from .curves import Arc, Segment, Side

TOLERANCE = 2.0**-48  # relative: sixteen units in the last place, as a sum of some dozens of floats may lose
_Number = tuple[str, sp.Expr]  # "x", "y" or "radius"; and its value


def _numbers(side: Side) -> Iterator[_Number]:
    if isinstance(side, Segment):
        for end in side.ends:
            yield from zip("xy", real_parts(end))
    elif isinstance(side, Arc):
        yield from zip(("x", "y", "radius"), (*side.center, side.radius))


def _moves(
    numbers: Collection[_Number], floats: Collection[sp.Expr], fixed: Collection[_Number], size: float
) -> dict[_Number, sp.Expr]:
    """Map each number that is to move to its new value: a fixed one, or else an exact one, or else the shortest."""
    by_kind = defaultdict(list)
    for kind, value in numbers:
        by_kind[kind].append((float(DOUBLE.constant(value)), value))
    moves = {}
    for kind, values in by_kind.items():
        clusters: list[list[tuple[float, sp.Expr]]] = []
        for rough, value in sorted(values, key=lambda pair: pair[0]):
            if not clusters or rough - clusters[-1][0][0] > TOLERANCE * max(abs(rough), size):
                clusters.append([])
            clusters[-1].append((rough, value))
        for cluster in (group for group in clusters if len(group) > 1):
            members = [value for _, value in cluster]
            best = min(members, key=lambda v: ((kind, v) not in fixed, v in floats, len(str(v)), str(v)))
            for value in members:
                if value != best and (kind, value) not in fixed and (value in floats or best in floats):
                    moves[kind, value] = best
    return moves


def _moved(side: Side, moves: dict[_Number, sp.Expr]) -> Side:
    numbers = list(_numbers(side))
    if not any(number in moves for number in numbers):
        return side
    values = [moves.get(number, number[1]) for number in numbers]
    return (
        Segment(values[:2], values[2:])
        if isinstance(side, Segment)
        else Arc(values[:2], values[2], side.t0, side.t1)
    )


def aligned(
    shapes: Sequence[Loops], floats: Collection[sp.Expr], size: float, fixed: Loops = ()
) -> list[Loops]:
    """Return the shapes, with each coordinate among the `floats` made equal to any that is within its rounding.

    That is TOLERANCE times the coordinate, or times `size` if this is more. The loops `fixed` do not move.
    """
    if not floats:
        return list(shapes)
    numbers = [
        {number for loop in loops for side in loop for number in _numbers(side)} for loops in (fixed, *shapes)
    ]
    moves = _moves(set().union(*numbers), floats, numbers[0], size)
    return [tuple(tuple(_moved(side, moves) for side in loop) for loop in loops) for loops in shapes]
