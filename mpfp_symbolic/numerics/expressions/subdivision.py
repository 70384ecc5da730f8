"""Questions about an expression on a whole line or region, answered by enclosing it on ever smaller boxes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...symbols import x, y
from ..numbers.arithmetic import DOUBLE
from ..numbers.limbs import Array
from .intervals import Ball, Balls

# the radius of the complex disk around a box, in halves of the box: a series there then gains a bit a term
MARGIN = 2
_GROWTH = 1e3  # on that disk; a wave then has about one length in the box, and a bump fills it
# a part this large, as in a steep sigmoid, is about to overflow; what holds it is judged instead
_HUGE = 1e100
_MOST_BOXES = 1 << 14  # undecided at once; beyond that, the enclosures are too coarse to be of use
_MOST_ON_A_PATH = 512  # undecided boxes; more would need more nodes than a Chebyshev series may have
LOW_DEGREE = 8  # no polynomial up to it has a narrow feature
_FINEST = 2.0**-42  # of the first box; float64 cannot place smaller ones


class Boxes(NamedTuple):
    """Intervals if the middles are real, and squares if they are complex."""

    middles: Array
    halves: Array

    def chosen(self, which: Array) -> Boxes:
        return Boxes(self.middles[which], self.halves[which])

    def split(self) -> Boxes:
        steps = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j] if np.iscomplexobj(self.middles) else [-1, 1]) / 2
        middles = self.middles[:, None] + self.halves[:, None] * steps
        return Boxes(middles.ravel(), np.repeat(self.halves / 2, len(steps)))


def joined(parts: Sequence[Boxes]) -> Boxes:
    return Boxes(*map(np.concatenate, zip(*parts)))


def between(borders: Array) -> Boxes:
    return Boxes((borders[1:] + borders[:-1]) / 2, np.diff(borders) / 2)


def subdivide(
    boxes: Boxes,
    is_settled: Callable[[Boxes], Array],
    matters: Callable[[Boxes], Array] | None = None,
    finest: float = _FINEST,
    most_boxes: int = _MOST_BOXES,
) -> tuple[Boxes, Boxes]:
    """Halve the boxes that matter until they are settled. Return those that are, and those that are not."""
    settled = []
    floor = finest * boxes.halves.max()
    while True:
        done = np.broadcast_to(is_settled(boxes), boxes.halves.shape)
        settled.append(boxes.chosen(done))
        boxes = boxes.chosen(~done)
        if matters is not None and len(boxes.halves):
            boxes = boxes.chosen(matters(boxes))
        if not 0 < len(boxes.halves) <= most_boxes or boxes.halves.max() <= floor:
            return joined(settled), boxes
        boxes = boxes.split()


def degree_bound(expr: sp.Expr) -> int:
    """Bound the degree of the powers in `expr`, below which its series may be zero and still go on."""
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return int(expr.exp) * degree_bound(expr.base)
    degrees = [degree_bound(argument) for argument in expr.args]
    return 1 if expr.is_Symbol else sum(degrees) if expr.is_Mul else max(degrees, default=0)


def is_featureless(expr: sp.Expr) -> bool:
    """Whether an expression is a number or a polynomial of low degree."""
    return expr.is_number or (expr.is_polynomial() is True and degree_bound(expr) <= LOW_DEGREE)


class Tameness:
    """The test of whether expressions are analytic around a box, with no part far above its largest real value.

    By Cauchy's estimate they then have no feature that is much narrower than the box, however faint.
    `place` gives the disks of the variables for the boxes.
    """

    def __init__(self, exprs: Iterable[sp.Expr], place: Callable[[Boxes], Mapping[sp.Symbol, Ball]]) -> None:
        parts = {part for expr in exprs for part in expr.atoms(sp.Function, sp.Pow)}
        self.sizes = {part: 0.0 for part in parts if isinstance(part, sp.Expr) and not is_featureless(part)}
        self.place = place
        self.is_sure = True

    def __call__(self, boxes: Boxes) -> Array:
        tame = np.ones(len(boxes.halves), bool)
        if not self.sizes:
            return tame
        # The middles themselves ride along as boxes of no width.
        balls = Balls(self.place(joined([boxes, Boxes(boxes.middles, 0 * boxes.halves)])))
        with DOUBLE:
            for part, size in self.sizes.items():
                around, at = np.split(np.broadcast_to(balls(part).most, 2 * len(tame)), 2)
                self.sizes[part] = size = at[np.isfinite(at)].max(initial=size)
                tame &= (around <= _GROWTH * size) | (
                    np.broadcast_to(balls(part).least, 2 * len(tame))[: len(tame)] > _HUGE
                )
        self.is_sure &= balls.is_sure
        return tame


def disks(middles: Array, halves: Array) -> dict[sp.Symbol, Ball]:
    """Return the complex disks of x and y around boxes in the plane."""
    return {x: Ball(middles.real, MARGIN * halves), y: Ball(middles.imag, MARGIN * halves)}


def grain(expr: sp.Expr, path: Callable[[Array], Array]) -> float:
    """Find the width of the narrowest feature of `expr` along a path, whose parameter runs from -1 to 1.

    It is measured in the variable in which Chebyshev's nodes are evenly spaced from -1 to 1.
    Where the search gives up, it is the width of the boxes that were still undecided.
    """

    def place(boxes: Boxes) -> dict[sp.Symbol, Ball]:
        first, last = (path(np.sin((boxes.middles + sign * boxes.halves) * np.pi / 2)) for sign in (-1, 1))
        middle = (first + last) / 2
        half = (last - first) / 2
        return {
            symbol: Ball(part(middle), MARGIN * abs(part(half)))
            for symbol, part in ((x, np.real), (y, np.imag))
        }

    settled, rest = subdivide(
        between(np.linspace(-1, 1, 17)), Tameness([expr], place), finest=2.0**-30, most_boxes=_MOST_ON_A_PATH
    )
    return 2 * float(joined([settled, rest]).halves.min())
