"""How much of an integrand may lie hidden between the nodes of a rule.

The variables are smooth, so their samples show their range in each cell between neighbouring nodes. From there the
parts of the integrand are enclosed, the innermost first. Where the enclosure of a part goes far beyond its samples, a
narrow feature may hide. Elsewhere the samples show the range of that part too, and narrow its enclosure. So
enclosures do not grow from one part to the next, as they do in plain interval arithmetic.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..numbers.arithmetic import DOUBLE
from ..numbers.limbs import Array
from .evaluation import Evaluator
from .intervals import Ball, Interval, Intervals, as_ball, has_exact_range
from .subdivision import LOW_DEGREE
from .walker import operands

_EXCURSION = 4  # times the variation of its samples, by which a part that they resolve may go beyond them
_ROUNDING = 2.0**-46  # of a part: an excursion that is rounding
_WIDE_ARGUMENT = 0.5  # the radius from which a function with a loose enclosure may have a feature in a cell
_AT_POLE = 4  # times its samples: what a pole counts for, since its neighbours show most of its integral
# Of its size in the box: an argument that may vanish at the rim, for all that a parabola shows.
_NEAR_ZERO = 2.0**-30
_AT_THE_END = 2.0**-26  # of a box: between its end and a node so near, a slope shows only rounding
_WITH_CASES = (sp.Piecewise, sp.Max, sp.Min, sp.Abs)
_WITH_POLES = (sp.Pow, sp.log, sp.tan, sp.cot, sp.sec, sp.csc, sp.coth, sp.csch, sp.atanh)


class Hidden(NamedTuple):
    """For each box: the integral of what may be hidden in it, and the direction in which to halve it."""

    masses: Array
    axes: Array


class _Cells(NamedTuple):
    """What samples show of a real function in each cell. `overshoot` allows for an extremum between them."""

    low: Array
    high: Array
    overshoot: Array
    variations: list[Array]  # along each direction

    @property
    def range(self) -> Interval:
        return Interval(self.low - self.overshoot, self.high + self.overshoot)


def _neighbours(values: Array, axis: int) -> tuple[Array, Array]:
    before = (slice(None),) * axis
    return values[(*before, slice(None, -1))], values[(*before, slice(1, None))]


def _over_corners(pick: Any, values: Array, axes: Any) -> Array:
    for axis in axes:
        values = pick(*_neighbours(values, axis))
    return values


def _with_ends(values: Array, nodes: Array) -> Array:
    """Extend samples at the rising `nodes` of each direction to 0 and 1, by parabolas. Boxes run along axis 0."""
    weights = np.zeros((len(nodes) + 2, len(nodes)))
    weights[1:-1] = np.eye(len(nodes))
    for end, outer in ((0, [0, 1, 2]), (-1, [-1, -2, -3])):
        for k in outer:
            others = nodes[[j for j in outer if j != k]]
            weights[end, k] = np.prod((-end - others) / (nodes[k] - others))
    for axis in range(1, values.ndim):
        values = np.moveaxis(np.moveaxis(values, axis, -1) @ weights.T, -1, axis)
    return values


class _Search:
    """Two enclosures of each part of an integrand, in each cell between the nodes.

    The `full` one holds all its values. The `visible` one takes a part that may hide something for its samples. Their
    difference is what may be hidden.
    """

    def __init__(self, nodes: Array, variables: Mapping[sp.Symbol, Array]) -> None:
        self.nodes = nodes
        self.gaps = np.diff(np.concatenate([[0], nodes, [1]]))
        self.evaluated = Evaluator(DOUBLE, variables)
        self.grid_shape = next(iter(variables.values())).shape
        self.directions = range(1, len(self.grid_shape))
        ranges = {symbol: self._sampled_range(symbol) for symbol in variables}
        self.full = Intervals(ranges)
        self.visible = Intervals(ranges)
        self.may_hide: dict[sp.Basic, Any] = dict.fromkeys(variables, np.False_)
        self.is_sharp = dict(self.may_hide)  # where a part goes beyond its samples, as it does at a kink
        self.variations = np.zeros((len(self.directions), self.grid_shape[0]))  # of what hides something

    def samples(self, part: sp.Basic) -> Array:
        """Evaluate a part at the nodes, and at the ends as the nodes suggest: the rule knows no more than that."""
        values = np.broadcast_to(self.evaluated(part), self.grid_shape)
        if values.dtype == bool:
            return np.pad(1.0 * values, [(0, 0), *[(1, 1)] * len(self.directions)], "edge")
        return _with_ends(values, self.nodes)

    def _cells(self, values: Array) -> _Cells:
        """Find the range and the variation that samples suggest in each cell."""
        overshoot: Any = 0.0
        variations = []
        for axis in self.directions:
            along = np.moveaxis(values, axis, -1)
            steps = np.diff(along)
            slopes = steps / self.gaps
            if self.gaps[0] < _AT_THE_END:
                slopes[..., [0, -1]] = slopes[..., [1, -2]]
            second = np.abs(np.diff(slopes)) * 2 / (self.gaps[1:] + self.gaps[:-1])
            second = np.concatenate([second[..., :1], second, second[..., -1:]], axis=-1)
            bend = np.maximum(second[..., 1:], second[..., :-1]) * self.gaps**2
            others = [other for other in self.directions if other != axis]
            # A parabola has its vertex in a cell only if it rises by less than half of its bend there.
            beyond, variation = (
                _over_corners(np.maximum, np.moveaxis(part, -1, axis), others)
                for part in (np.maximum(bend - np.abs(steps), 0) / 4, np.abs(steps) + bend)
            )
            overshoot = overshoot + beyond
            variations.append(variation)
        low, high = (_over_corners(pick, values, self.directions) for pick in (np.minimum, np.maximum))
        return _Cells(low, high, np.asarray(overshoot), variations)

    def _sampled_range(self, part: sp.Basic) -> Interval | Ball:
        values = self.samples(part)
        if not np.iscomplexobj(values):
            return self._cells(values).range
        real, imag = (as_ball(self._cells(component).range) for component in (values.real, values.imag))
        return Ball(real.middle + 1j * imag.middle, np.hypot(real.radius, imag.radius))

    def _hides_a_case(self, part: sp.Basic) -> Any:
        """Tell where a condition or the sign of a switch may change, although it is the same at all corners."""
        if part.func is sp.Piecewise:
            tests = [condition for _, condition in part.args]
        elif part.func in (sp.Max, sp.Min):
            tests = [sp.Gt(a, b, evaluate=False) for a, b in combinations(part.args, 2)]
        elif part.func is sp.Abs and not np.iscomplexobj(self.samples(part.args[0])):
            tests = [sp.Gt(part.args[0], 0, evaluate=False)]
        else:
            return np.False_
        found = np.False_
        for test in tests:
            switches = [relation.gts - relation.lts for relation in test.atoms(sp.Lt, sp.Le, sp.Gt, sp.Ge)]
            for switch in switches:
                self.visit(switch)
            truth = self.full(test)
            sampled = self._cells(self.samples(test))
            hides = (truth.low < truth.high) & (sampled.low == sampled.high)
            self._note(hides, switches)
            found = found | hides
        return found

    def _hides_a_peak(self, part: sp.Expr, arguments: list[sp.Expr]) -> Any:
        """Tell where the enclosure of a function goes far beyond its samples."""
        if _is_arithmetic(part) or part.func in _WITH_CASES:
            return np.False_
        enclosures = [self.full(argument) for argument in arguments]
        if has_exact_range(part) and all(isinstance(enclosure, Interval) for enclosure in enclosures):
            low, high = self.full(part)
            sampled = self._cells(self.samples(part))
            allowed = _EXCURSION * sum(sampled.variations) + _ROUNDING * np.maximum(
                -sampled.low, sampled.high
            )
            hides = np.maximum(high - sampled.high, sampled.low - low) > allowed
        else:
            hides = (
                reduce(np.maximum, (as_ball(enclosure).radius for enclosure in enclosures)) > _WIDE_ARGUMENT
            )
            hides = hides & (
                as_ball(self.full(part)).radius > _EXCURSION * as_ball(self._sampled_range(part)).radius
            )
        self._note(hides, arguments)
        return hides

    def _note(self, hides: Any, causes: list[sp.Expr]) -> None:
        """Add up along which direction the causes vary, in the cells that hide something."""
        for cause in causes if np.any(hides) else ():
            values = self.samples(cause)
            variations = np.array(self._cells(np.real(values) + np.imag(values)).variations)
            shares = np.where(hides, np.nan_to_num(variations / variations.sum(axis=0)), 0)
            self.variations += shares.reshape(*self.variations.shape, -1).sum(axis=2)

    def _without_poles(self, part: sp.Expr, sampled: Interval | Ball) -> Interval | Ball:
        """Enclose a part. A pole has no enclosure, but shows from afar; one on the rim of a box hides nothing."""
        enclosure = self.full(part)
        if _is_arithmetic(part) or not isinstance(part, _WITH_POLES) or isinstance(enclosure, Ball):
            return enclosure
        argument = as_ball(self.full(part.args[0]))
        scale = np.broadcast_to(argument.most, enclosure.low.shape).max(
            axis=tuple(self.directions), keepdims=True
        )
        is_inside = np.zeros(enclosure.low.shape, bool)
        is_inside[(slice(None), *[slice(1, -1)] * len(self.directions))] = True
        on_rim = ~is_inside & (abs(argument.middle) - argument.radius < _NEAR_ZERO * scale)
        is_pole = ~np.isfinite(enclosure.high - enclosure.low) & np.isfinite(argument.radius)
        size = _AT_POLE * as_ball(sampled).most
        return _chosen(on_rim, sampled, _chosen(is_pole, Interval(-size, size), enclosure))

    def visit(self, part: sp.Expr) -> Any:
        """Enclose a part and those within it. Return the cells in which one of them may hide something."""
        if part.is_number:
            return np.False_
        if part in self.may_hide:
            return self.may_hide[part]
        arguments = _arguments(part)
        inherited = reduce(np.logical_or, map(self.visit, arguments))
        sampled = self._sampled_range(part)
        self.full.known[part] = full = self._without_poles(part, sampled)
        case = self._hides_a_case(part)
        peak = self._hides_a_peak(part, arguments)
        self.may_hide[part] = hides = inherited | case | peak
        sharp = reduce(
            np.logical_or, (self.is_sharp.get(argument, np.False_) for argument in arguments), hides
        )
        self.is_sharp[part] = sharp = sharp | _goes_beyond(part, full, sampled, self.full(arguments[0]))
        resolved = _chosen(sharp, full, _intersection(full, sampled))
        middle = as_ball(sampled).middle
        visible = _chosen(peak, sampled, _chosen(inherited, self.visible(part), resolved))
        self.full.known[part] = resolved
        # A case that is not seen may lie anywhere within the range of the others.
        self.visible.known[part] = _chosen(
            case, Ball(middle, 0.0) if np.iscomplexobj(middle) else Interval(middle, middle), visible
        )
        return hides


def _is_arithmetic(part: sp.Expr) -> bool:
    """Whether a part is a sum, a product or a low power, which has no feature that its arguments lack."""
    return part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer and 0 < part.exp <= LOW_DEGREE)


def _arguments(part: sp.Expr) -> list[sp.Expr]:
    if part.func is sp.Piecewise:
        return [value for value, _ in part.args]
    return list(operands(part))


def _goes_beyond(
    part: sp.Expr, enclosure: Interval | Ball, sampled: Interval | Ball, argument: Interval | Ball
) -> Any:
    """Tell where a function truly takes values beyond the range that its samples show."""
    if isinstance(argument, Ball):
        return abs(argument.middle) <= argument.radius if part.func is sp.Abs else np.False_
    if isinstance(enclosure, Ball) or isinstance(sampled, Ball):
        return np.False_
    if _is_arithmetic(part) or not (has_exact_range(part) or part.func in _WITH_CASES):
        return np.False_
    rounding = _ROUNDING * np.maximum(-sampled.low, sampled.high)
    return np.maximum(enclosure.high - sampled.high, sampled.low - enclosure.low) > rounding


def _chosen(where: Any, first: Interval | Ball, second: Interval | Ball) -> Interval | Ball:
    if isinstance(first, Interval) and isinstance(second, Interval):
        return Interval(*(np.where(where, a, b) for a, b in zip(first, second)))
    return Ball(*(np.where(where, a, b) for a, b in zip(as_ball(first), as_ball(second))))


def _intersection(first: Interval | Ball, second: Interval | Ball) -> Interval | Ball:
    if isinstance(first, Interval) and isinstance(second, Interval):
        low, high = np.fmax(first.low, second.low), np.fmin(first.high, second.high)
        return Interval(np.minimum(low, high), np.maximum(low, high))
    return _chosen(as_ball(second).radius < as_ball(first).radius, second, first)


def hidden(f: sp.Expr, nodes: Array, variables: Mapping[sp.Symbol, Array], measures: Array) -> Hidden:
    """Bound what may be hidden of f times `measures`, on boxes with these `nodes` from 0 to 1 in each direction.

    The arrays are in float64. They have an axis for the boxes, and then one for each direction.
    """
    order = np.argsort(nodes)
    nodes = nodes[order]
    grid: Any = (slice(None), *np.ix_(*[order] * (measures.ndim - 1)))
    with DOUBLE:
        search = _Search(nodes, {symbol: values[grid] for symbol, values in variables.items()})
        hides = search.visit(f)
        if not np.any(hides):
            return Hidden(np.zeros(len(measures)), np.zeros(len(measures), int))
        full, visible = (as_ball(enclosures(f)).radius for enclosures in (search.full, search.visible))
        excess = np.where(hides, np.where(full == np.inf, np.inf, np.fmax(2 * (full - visible), 0)), 0)
        sizes = _over_corners(np.maximum, np.abs(_with_ends(measures[grid], nodes)), search.directions)
        sizes = sizes * reduce(np.multiply.outer, [search.gaps] * len(search.directions))
        masses = np.where(sizes > 0, excess * sizes, 0).reshape(len(measures), -1).sum(axis=1)
    return Hidden(masses, search.variations.argmax(axis=0))
