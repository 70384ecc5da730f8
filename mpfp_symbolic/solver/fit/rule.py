"""The adaptive rule: from what the last fit left, the next degrees, the cells to split, and the precision.

It is the same for solutions and for eigenvalues, and it is a pure function of plain numbers. docs/method.md states it.
Errors, residuals and noise are log2 of their size relative to the result, so differences of them are bits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...numerics.numbers.arithmetic import DOUBLE_BITS
from ...numerics.numbers.limbs import Array
from .layout import largest_around
from .measure import Accuracy

_MARGIN = 1.5  # bits below the tolerance at which a step aims, since to fall just short costs a whole attempt
_OVERSHOOT = 0.08  # of a step on patches beyond float64, by which it aims lower still for the same reason
_NOISY = 3  # bits: a residual this near to the rounding noise says nothing of convergence
_PLAIN_NOISE = 7  # bits that a sum loses even if it does not cancel
_DOUBLE_AIM = -48  # the smallest residual that float64 can be brought to
# A residual below this shows that the cells suit the problem, and how fast their expansions fall. Until then an attempt
# in float64 is cheap beside the one in a higher precision that a poor forecast would waste.
_SETTLED = -39
# Spare precision, for a loss of bits that grows faster than foreseen: this part of the bits asked, but at most so many.
_SPARE_PART = 0.12
_SPARE_BITS = 24
_LUCK = 1.5  # the factor on the expected rate for which the precision allows

_FIRST_AIM = 40  # bits at which the first attempt aims at most, since it is in float64
_PATCH_RATE = 1.6  # bits for each degree that a patch is sized to gain
# A fit gains so many bits more for each degree than Taylor's series would, since a cell does not fill its disk; and
# hardly ever fewer than the second number.
_RATE_BONUS = 0.55
_LEAST_FIRST_RATE = 1.25
_WHOLE_RATE = 2.6  # bits for each degree that one cell gains on a problem that suits it
_SLOW_RATE = 1.0  # bits for each degree; a cell that gains less is cheaper to split than to raise
# The parts of an observed rate that are expected to last. The functions of a corner come in by their importance, so
# the first of them gain more than the later ones.
_LASTING = 0.93
_LASTING_AT_CORNER = 0.7
_RISE = 0.08  # of a rate: more than it varies by chance, and as much as it is expected to rise again
_BLAME = 3  # bits: a cell whose tail is this far below its neighbour's does not cause their common residual
_GROWTH = 3  # the largest factor on a degree in one step; a forecast does not hold further
_LEAP = 1.4  # times that, if the step may then be the last
_SPARE_DEGREES = 8  # beyond those that rise above the noise, which a cell keeps in a higher precision

_UNDERSAMPLED = 3.5  # bits by which the residual between the points of the fit may exceed that at them
_DENSER = 1.6  # the factor on the number of points of a cell that has too few
_DENSEST = 8.0  # beyond it the fault is not with the points, and they only cost time

# The functions that one cell may have before patches are quicker: so many, and more for each bit asked.
_WHOLE_FUNCTIONS = 200
_WHOLE_FUNCTIONS_PER_BIT = 10
_SERIES_COST = 2.5  # of a function that is a series in a variable potential, over a Bessel function

_WIDER = 1.5  # the factor on the degrees while a resonance may be hidden
_DAMPED = 12  # bits: a residual this near to the noise may be left by the damping of the fit


class Goal(NamedTuple):
    """What is asked of a solve. `error` is log2 of the relative error, and `floor` that of the noise of the data."""

    error: float
    max_functions: int
    deadline: float = math.inf
    floor: float = -math.inf


@dataclass(frozen=True)
class Report:
    """All that the rule reads: the last fit, its cells, and two numbers from the fit before it."""

    accuracy: Accuracy
    bits: int
    degrees: Array
    densities: Array
    waves: Array
    has_corners: Array  # whether each cell has the functions of a corner
    neighbours: Array  # the pairs of cells that share an edge, in both orders
    sizes: Callable[[Any], Array]  # the number of functions of each cell at given degrees
    is_singular: bool  # whether the problem has a singular point
    is_uniform: bool  # whether the potential is constant in each material
    earlier_error: float = math.inf
    earlier_rate: float = math.inf  # of the only cell, if the earlier fit had the same one
    is_outer: Any = np.False_  # whether each cell is the one that reaches to infinity, and cannot be split

    @property
    def is_one_cell(self) -> bool:
        return len(self.degrees) == 1

    @property
    def lacks_corners(self) -> bool:
        """Whether the problem has singular points, and no cell has functions for them."""
        return self.is_singular and not self.has_corners.any()

    @property
    def has_corner_series(self) -> bool:
        """Whether it has the functions of corners, and those are series in a variable potential."""
        return bool(self.has_corners.any()) and not self.is_uniform

    @property
    def levels(self) -> Array:
        """The error of each cell: its residual, or its rounding noise if that is larger."""
        return np.maximum(self.accuracy.residuals, self.accuracy.noises)

    @property
    def at_noise(self) -> Array:
        """Whether the residual of each cell is down to its rounding noise."""
        return self.accuracy.residuals < self.accuracy.noises + _NOISY

    @property
    def innocence(self) -> Array:
        """For each cell, the bits of its residual that are due to a neighbour with a longer tail."""
        tails = self.accuracy.tails
        return np.maximum(largest_around(tails, self.neighbours) - tails - _BLAME, 0)


class Plan(NamedTuple):
    """The next attempt. To split the only cell means to take the next kind of layout, and to begin again in float64."""

    degrees: Array
    densities: Array
    split: Array
    bits: float


def first_patch_degree(goal: Goal, clearance: Any = math.inf) -> Any:
    """Return the degree with which a patch should meet the goal, as far as float64 can.

    Its `clearance` is the distance from its hub to the nearest other singular point, over its reach.
    """
    rate = np.clip(np.log2(clearance) + _RATE_BONUS, _LEAST_FIRST_RATE, _PATCH_RATE)
    return min(-goal.error, _FIRST_AIM) / rate + 2


def first_whole_degree(goal: Goal, waves: float) -> int:
    """Return the degree with which one cell should meet the goal, if u varies by `waves` radians from its middle."""
    return math.ceil(min(-goal.error, _FIRST_AIM) / _WHOLE_RATE + 4 + 1.4 * waves)


def first_bits(goal: Goal, drift: float) -> float:
    """Return the precision of a first attempt whose cells lose so many e-folds of a drift twice.

    It is that of float64, unless that would leave too few bits to learn from.
    """
    lost = 2 * drift / math.log(2)
    return DOUBLE_BITS if lost < DOUBLE_BITS / 2 else lost + min(-goal.error, _FIRST_AIM) + _SPARE_BITS / 2


def one_cell_limit(goal: Goal, has_series: bool) -> float:
    """Return the number of functions from which patches are quicker than one cell."""
    limit = _WHOLE_FUNCTIONS - _WHOLE_FUNCTIONS_PER_BIT * goal.error
    return limit / _SERIES_COST if has_series else limit


def may_split(goal: Goal) -> bool:
    """Whether the budget of functions allows a patch at a corner. If not, the one cell stays."""
    return goal.max_functions > 4 * first_patch_degree(goal)


def affordable(degrees: Any, sizes: Callable[[Any], Array], goal: Goal) -> Array:
    """Round degrees up, and lower those that would give a cell more functions than the goal allows."""
    degrees = np.ceil(degrees).astype(int)
    while (is_over := (sizes(degrees) > goal.max_functions) & (degrees > 0)).any():
        degrees = np.where(is_over, degrees - np.maximum(degrees // 50, 1), degrees)
    return degrees


def denser(densities: Array, accuracy: Accuracy) -> Array:
    """Raise the densities where the residual between the points of the fit shows that there are too few points."""
    is_sparse = accuracy.residuals > np.maximum(accuracy.fit_residuals, accuracy.noises) + _UNDERSAMPLED
    return np.where(is_sparse & (densities < _DENSEST), densities * _DENSER, densities)


def _tolerance(last: Report, goal: Goal) -> float:
    """Return the residual that meets the goal, if it is amplified as the last one was."""
    worst = last.levels.max()
    # An error above 1 says little of the amplification, but the residuals must then fall in any case.
    amplification = min(max(last.accuracy.error - worst, 0), max(-goal.error, min(-worst, last.bits)))
    return goal.error - amplification - _MARGIN


def _float64_serves(last: Report, goal: Goal, tolerance: float) -> bool:
    """Whether the next attempt stays in float64: while the layout is being found, or if float64 can reach the goal."""
    if last.bits > DOUBLE_BITS:
        return False
    accuracy = last.accuracy
    is_gaining = accuracy.error < last.earlier_error - 1
    if is_gaining:  # smaller cells may yet lower the noise, but not that of a corner or of the only cell
        is_stuck = last.at_noise & (last.has_corners | last.is_one_cell)
    else:
        is_stuck = accuracy.residuals < largest_around(accuracy.noises, last.neighbours) + _NOISY
    if last.levels[~is_stuck].max(initial=-np.inf) > _SETTLED:
        return True
    is_in_reach = tolerance > _DOUBLE_AIM and accuracy.rounding < goal.error - _MARGIN
    return is_in_reach and is_gaining and not (last.levels[is_stuck] > tolerance).any()


def _aim(last: Report, tolerance: float, in_double: bool) -> float:
    """Return the residual at which the next attempt aims."""
    if in_double:
        return max(tolerance, _DOUBLE_AIM + _NOISY)
    if last.is_one_cell:
        return tolerance
    step = max(last.levels.max() - tolerance, 0)
    return tolerance - _OVERSHOOT * max(min(step, DOUBLE_BITS), step / 2)


def _expected_rates(last: Report) -> Array:
    """Return the bits that each cell is expected to gain for each further degree."""
    lasting = np.where(last.at_noise & last.has_corners, _LASTING_AT_CORNER, _LASTING)
    observed = last.accuracy.rates
    # The terms of an entire function fall ever faster.
    is_rising = (observed * (1 - _RISE) > last.earlier_rate) & ~last.at_noise & (last.bits > DOUBLE_BITS)
    rates = np.maximum(observed * np.where(is_rising, 1 + _RISE, lasting), 1e-9)
    # A cell beside a worse one spends its last functions on that one's error, which hides its decay.
    return np.where(last.innocence > 0, np.maximum(rates, _PATCH_RATE), rates)


def _needed_degrees(last: Report, aim: float, in_double: bool) -> Array:
    """Extrapolate the decay of each cell to the aim: from its residual, or if that is noise, from its tail."""
    accuracy = last.accuracy
    rates = _expected_rates(last)
    residuals = accuracy.residuals - last.innocence
    from_residual = last.degrees + (residuals - aim) / rates
    from_tail = accuracy.degrees + (accuracy.tails - aim) / rates
    least = np.where(residuals > aim, last.degrees + 2, last.degrees)
    if not in_double:
        least = np.where(last.at_noise, np.minimum(accuracy.degrees + _SPARE_DEGREES, last.degrees), least)
    needed = np.maximum(np.where(last.at_noise, from_tail, from_residual), least)
    return np.where(last.levels > aim, needed, last.degrees)


def _one_cell_is_outgrown(last: Report, goal: Goal, needed: float) -> bool:
    """Whether the next kind of layout is expected to be quicker than the one cell at the `needed` degree."""
    accuracy = last.accuracy
    limit = one_cell_limit(goal, last.has_corner_series)
    is_too_large = last.sizes(min(needed, limit))[0] > limit
    # Slow convergence is worth waiting for only if no corner lacks its functions, and nothing cancels.
    is_slow = accuracy.rates[0] < _SLOW_RATE and needed > _GROWTH / 2 * last.degrees[0]
    cancels = accuracy.noises[0] + last.bits > DOUBLE_BITS / 2
    return bool(is_too_large or (is_slow and (last.lacks_corners or cancels)))


def _patches_spare_bits(last: Report, tolerance: float) -> bool:
    """Whether patches are cheaper than one cell that must leave float64, because its corners or its series cancel.

    They are if they can stay in float64, or if their series are far shorter than those of the corners of one cell.
    """
    cancels = last.has_corners[0] or not last.is_uniform
    return bool(cancels and tolerance > _DOUBLE_AIM) or last.has_corner_series


def _cells_to_split(last: Report, goal: Goal, needed: Array, aim: float) -> Array:
    """Tell which patches converge so slowly that smaller ones are cheaper than the `needed` degrees."""
    highest = max(-aim / _SLOW_RATE, 2 * first_patch_degree(goal)) + last.waves
    return (needed > np.maximum(highest, last.degrees)) & ~last.is_outer


def _within_one_step(last: Report, needed: Array, in_double: bool) -> Array:
    """Limit the growth of the degrees. Beyond float64, an attempt that cannot be the last should be cheap beside it."""
    highest = _GROWTH * np.maximum(last.degrees, 4)
    if not in_double:
        highest = np.where(needed < _LEAP * highest, needed, np.minimum(needed / _GROWTH, highest))
    return np.minimum(needed, highest)


def _foreseen_bits(last: Report, degrees: Array, tolerance: float) -> float:
    """Return the precision at which the noise stays below the residual that these degrees may reach."""
    accuracy = last.accuracy
    gains = _LUCK * _expected_rates(last) * (degrees - accuracy.degrees)
    hoped = max(tolerance, (np.minimum(accuracy.tails, 0) - gains).min() - _SPARE_BITS)
    # The bits that are lost to cancellation grow with the degree.
    growth = np.maximum(degrees / np.maximum(last.degrees, 1), 1)
    lost = (np.maximum(accuracy.noises + last.bits - _PLAIN_NOISE, 0) * growth).max()
    return _PLAIN_NOISE + lost - hoped + min(-hoped * _SPARE_PART, _SPARE_BITS)


def _plan_for_resonance(last: Report, goal: Goal) -> Plan | None:
    """Plan the step while a resonance may be hidden: more bits if rounding may hide it, and else more functions."""
    stay = Plan(last.degrees, last.densities, np.zeros(len(last.degrees), bool), last.bits)
    if last.accuracy.noises.max() > last.accuracy.residuals.max() - _DAMPED:
        return stay._replace(bits=last.bits + DOUBLE_BITS)
    degrees = affordable(last.degrees * _WIDER, last.sizes, goal)
    if last.is_one_cell and may_split(goal):
        limit = one_cell_limit(goal, last.has_corner_series)
        if last.lacks_corners or last.sizes(degrees)[0] > limit:
            return next_kind_of_layout(last)
    return stay._replace(degrees=degrees) if (degrees > last.degrees).any() else None


def next_kind_of_layout(last: Report) -> Plan:
    """Plan to give up the one cell."""
    return Plan(last.degrees, last.densities, np.ones(1, bool), DOUBLE_BITS)


def next_plan(last: Report, goal: Goal) -> Plan | None:
    """Choose the next degrees, splits and precision from the last residuals. None if `max_functions` allows no step."""
    if last.accuracy.error == math.inf:
        return _plan_for_resonance(last, goal)
    tolerance = _tolerance(last, goal)
    in_double = _float64_serves(last, goal, tolerance)
    aim = _aim(last, tolerance, in_double)
    needed = _needed_degrees(last, aim, in_double)
    if last.is_one_cell and may_split(goal):
        is_outgrown = _one_cell_is_outgrown(last, goal, needed[0])
        if is_outgrown or (not in_double and _patches_spare_bits(last, tolerance)):
            return next_kind_of_layout(last)
    split = _cells_to_split(last, goal, needed, aim) & (not last.is_one_cell)
    needed = np.where(split, last.degrees, needed)
    degrees = affordable(_within_one_step(last, needed, in_double), last.sizes, goal)
    densities = np.where(last.levels > aim, denser(last.densities, last.accuracy), last.densities)

    is_new = split.any() or (densities > last.densities).any() or (degrees > last.degrees).any()
    if not is_new and (needed > last.degrees).any() and not last.at_noise[last.levels.argmax()]:
        return None
    if is_new and in_double:
        return Plan(degrees, densities, split, DOUBLE_BITS)
    least_bits = last.bits if is_new else last.bits + _SPARE_BITS
    return Plan(degrees, densities, split, max(_foreseen_bits(last, degrees, tolerance), least_bits))
