"""Signs, zeros and narrow features of an expression in a domain, by enclosures that nothing can slip through."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from ..geometry.domain import Domain
from ..geometry.outline import BULGE
from ..numerics.expressions.evaluation import evaluate
from ..numerics.expressions.intervals import Ball, Balls, Interval, Intervals
from ..numerics.expressions.subdivision import Boxes, Tameness, disks, subdivide
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..symbols import x, y, z

_OVERLAP = 2.0**-46  # of the coordinates: the roundings of all halvings must leave no gap between two boxes
_MOST_BOXES = 1024  # undecided at once; more lie along a line of zeros, which no subdivision gets rid of


def rough_values(expr: sp.Expr, domain: Domain, local: Array | None = None) -> Array:
    """Evaluate an expression in float64, at local positions or at the survey points."""
    points = domain.points(DOUBLE, domain.survey_points if local is None else local)
    return evaluate(expr, DOUBLE, {z: points.relative()}) if expr.has(z) else points.values_of(expr)


def _covering(domain: Domain) -> Boxes:
    """Return one box around the whole domain."""
    return Boxes(np.array([domain.outline.hub]), np.array([1.01 * domain.size]))


def _touching(domain: Domain) -> Callable[[Boxes], Array]:
    """Return the test of whether boxes meet the domain."""
    return lambda boxes: domain.outline.touches(boxes.middles, 1.42 * boxes.halves)


def _range(expr: sp.Expr, domain: Domain, boxes: Boxes) -> Interval:
    """Enclose `expr` on the parts of the boxes within the bounds of the domain, so that -x ≤ 0 shows for x ≥ 0."""
    outline = domain.outline
    values = {}
    room = BULGE * outline.lengths[~outline.straight].max(initial=0)
    for symbol, part in ((x, np.real), (y, np.imag)):
        bounds = part(outline.lower) - room, part(outline.upper) + room
        halves = boxes.halves + _OVERLAP * (abs(part(outline.hub)) + domain.size)
        ends = (np.clip(part(boxes.middles) + sign * halves, *bounds) for sign in (-1, 1))
        values[symbol] = Interval(*(end + part(outline.origin) for end in ends))
    return Intervals(values)(expr)


def is_nonpositive(expr: sp.Expr, domain: Domain) -> bool:
    """Whether it is proved that `expr` ≤ 0 in the whole domain."""
    if expr.has(sp.I) or (rough_values(expr, domain) > 0).any():
        return False
    _, rest = subdivide(
        _covering(domain),
        lambda boxes: _range(expr, domain, boxes).high <= 0,
        _touching(domain),
        most_boxes=_MOST_BOXES,
    )
    return not len(rest.halves)


def possible_zeros(expr: sp.Expr, domain: Domain) -> Array:
    """Find local positions around which a function of x and y, or of z, may vanish. With none, it has no zero."""

    def is_clear(boxes: Boxes) -> Array:
        if not expr.has(z, sp.I):
            low, high = _range(expr, domain, boxes)
            return (low > 0) | (high < 0)
        middles = boxes.middles + domain.outline.origin
        return (
            Balls({z: Ball(middles, 1.42 * boxes.halves), **disks(middles, boxes.halves / 2)})(expr).least > 0
        )

    return subdivide(_covering(domain), is_clear, _touching(domain), most_boxes=_MOST_BOXES // 4)[1].middles


def features(exprs: Sequence[sp.Expr], domain: Domain) -> tuple[Boxes, bool]:
    """Find boxes that are no wider than the features of the expressions in them; and whether that is certain."""
    tameness = Tameness(exprs, lambda boxes: disks(boxes.middles + domain.outline.origin, boxes.halves))
    if not tameness.sizes:
        return Boxes(np.zeros(0, complex), np.zeros(0)), True
    boxes, rest = subdivide(_covering(domain).split().split(), tameness, _touching(domain))
    return boxes.chosen(_touching(domain)(boxes)), tameness.is_sure and not len(rest.halves)
