"""The one adaptive loop: which cells get a higher degree, which are split, which precision, and when to stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ...errors import OutOfReachError
from ...numerics import budget
from ...numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE_BITS, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ...problems.data import NotRepresentable
from ...problems.problem import Problem
from ..cells.singularities import singularities
from . import patchwork, whole
from .layout import Layout
from .measure import Accuracy

# All in bits, unless they say otherwise.
_DOUBLE_AIM = -48  # the smallest relative residual that float64 can be brought to
# A residual below this shows that the cells suit the problem, and how fast their expansions fall. Until then an attempt
# in float64 is cheap beside the one in a higher precision that a poor forecast would waste.
_SETTLED = -39
_FIRST_AIM = 40  # of the first attempt at most, which is in float64
_MARGIN = 1.5  # by which a step aims below the tolerance
_OVERSHOOT = 0.08  # of a long step beyond float64, since to fall just short costs a whole attempt
_NOISY = 3  # a residual within this of the rounding noise says nothing of convergence
_PLAIN_NOISE = 7  # of a sum that does not cancel
_SPARE = 24  # of working precision; on patches, for each 200 bits that are aimed at
_UNDERSAMPLED = 3.5  # by which the residual between the points of the fit may exceed that at them
_DENSER, _DENSEST = 1.6, 8.0  # factors on the number of points
_BLAME = 3  # a cell whose tail is this far below its neighbour's is not the cause of their common residual
_GROWTH, _CAUTIOUS = 3, 1.15  # the largest factor on a degree in one step; and while other cells are split
_LEAP = 1.4  # times that, if the step may then be the last
_PATCH_RATE, _SLOW_RATE = (
    1.6,
    1.0,
)  # for each degree: what a cell is sized for, and the least that it may gain
_WHOLE_RATE = 2.6  # for each degree, in a cell that is the whole domain and suits the problem
_WHOLE_FUNCTIONS = 200, 10  # that one cell may cost before many are quicker; and more for each bit asked
_WIDE_COST, _SERIES_COST = 3, 2.5  # factors on those for leaving float64, and for a variable potential
_SERIES_WAVES = 10  # across the domain: with a variable potential, twice as many cancel too much for one cell
_SPARE_DEGREES = 8  # beyond those that rise above the noise, which a cell keeps in a higher precision
_PER_FEATURE = 12  # functions that one cell needs, times the width of the narrowest feature
_RATE, _CORNER_RATE = 0.93, 0.7  # the parts of a rate of decay that are expected to last
_RISE = 0.08  # of a rate: more than it varies by chance
_WIDER = 1.5  # the factor on the degrees while a resonance may be hidden
_DAMPED = 12  # bits: a residual this near to the noise may be left by the damping of the fit
_PATIENCE = 4  # attempts in which the error must fall by a bit


class Attempt(Protocol):
    @property
    def layout(self) -> Layout: ...
    @property
    def bits(self) -> int: ...
    @property
    def functions(self) -> int: ...
    @property
    def accuracy(self) -> Accuracy: ...


A = TypeVar("A", bound=Attempt)


class Step(NamedTuple):
    """One attempt: its number of functions, its working precision in digits, and the digits that it reached."""

    functions: int
    precision: int
    digits: float


class Goal(NamedTuple):
    """`error` is log2 of the relative error, and `floor` that of the noise of the data."""

    error: float
    max_functions: int
    deadline: float = math.inf
    floor: float = -math.inf


@dataclass(frozen=True)
class Outcome(Generic[A]):
    """`cause` says why the goal was missed, and what to do about it; it is empty if nothing but a stall is known."""

    best: A
    history: tuple[Step, ...]
    cause: str = ""


_TIME = "the time budget ran out. Raise max_time, or ask for fewer digits"
_SIZE = "the budget of functions ran out. Raise max_functions, or ask for fewer digits"


def _affordable(layout: Layout, degrees: Array, goal: Goal) -> Layout:
    degrees = np.ceil(np.broadcast_to(degrees, len(layout))).astype(int)
    while (over := (layout.sizes(degrees) > goal.max_functions) & (degrees > 0)).any():
        degrees = degrees - over * np.maximum(degrees // 50, 1)
    return replace(layout, degrees=degrees)


def _patch_degree(goal: Goal) -> float:
    return min(-goal.error, _FIRST_AIM) / _PATCH_RATE + 2


def _whole_limit(problem: Problem, goal: Goal, series: bool) -> float:
    """The functions that one cell may have. Those that are `series` of a variable potential cost more."""
    return (_WHOLE_FUNCTIONS[0] - _WHOLE_FUNCTIONS[1] * goal.error) / (
        _SERIES_COST if series and not problem.is_uniform else 1
    )


def first_layout(
    problem: Problem, goal: Goal, eigenvalue: float = 0.0, after: Layout | None = None
) -> Layout:
    """The first that can be built of: one cell, one cell with corner functions, and many cells; or the next one."""
    found, waves = after.singularities if after else singularities(problem), problem.waves(eigenvalue)
    degree = math.ceil(min(-goal.error, _FIRST_AIM) / _WHOLE_RATE + 4 + 1.4 * waves)
    # Data may happen to suit a corner, but an eigenfunction has the singularities that it can have.
    plain = after is None and (
        all(s.exponent >= 2 for s in found) if problem.spectral else problem.may_be_analytic
    )
    plain &= not any(
        s.is_cusp and any(s.flux) and not s.is_axial for s in found
    )  # a flux acts there on a scale that it cannot see
    choices = [False] * plain + [True] * bool(found and not (after and after.kits[0].corners))
    for corners in () if problem.is_split else choices:
        limit = _whole_limit(problem, goal, corners or waves > _SERIES_WAVES)
        limit *= problem.narrowest * limit > _PER_FEATURE and (
            problem.is_uniform or waves < 2 * _SERIES_WAVES
        )
        if (2 * degree + 1) * len(problem.domain.loops) + 2 * degree * corners < limit:
            with suppress(OutOfReachError):
                layout = whole.one_cell(problem, found, eigenvalue, degree, corners)
                if layout.sizes(degree)[0] < limit:
                    return _affordable(layout, layout.degrees, goal)
    layout = patchwork.patchwork(problem, found, eigenvalue)
    return _affordable(layout, _patch_degree(goal) + np.minimum(layout.waves, 10), goal)


def _may_split(goal: Goal) -> bool:
    """A budget of functions that is too small for a patch at a corner keeps the one cell."""
    return goal.max_functions > 4 * _patch_degree(goal)


def _next_layout(layout: Layout, goal: Goal) -> tuple[Layout, float]:
    return first_layout(layout.problem, goal, layout.eigenvalue, after=layout), DOUBLE_BITS


def denser(layout: Layout, seen: Accuracy) -> Array:
    """The densities, raised where the residual between the points of the fit shows that there are too few."""
    sparse = seen.residuals > np.maximum(seen.fit_residuals, seen.noises) + _UNDERSAMPLED
    return layout.densities * np.where(sparse & (layout.densities < _DENSEST), _DENSER, 1)


def _suits_double(last: Attempt, before: Attempt | None, goal: Goal, tolerance: float, spent: Array) -> bool:
    """Whether the next attempt stays in float64: if that can reach the goal, or while the layout is being found.

    The residuals must fall to `tolerance`. The `spent` cells are corners that are down to their rounding noise.
    """
    seen = last.accuracy
    levels = np.maximum(seen.residuals, seen.noises)
    unresolved = levels.max() if len(levels) == 1 else levels[~spent].max(initial=-np.inf)
    if before is not None and levels[spent].max(initial=-np.inf) > max(unresolved, tolerance) + _NOISY:
        return False
    if unresolved > _SETTLED:
        return True
    # Smaller cells cancel less, and so have less noise.
    is_curable = seen.noises.max() > _PLAIN_NOISE - DOUBLE_BITS + _NOISY
    is_in_reach = tolerance > _DOUBLE_AIM and (seen.rounding < goal.error - _MARGIN or is_curable)
    return is_in_reach and (before is None or seen.error < before.accuracy.error - 1)


def _improved(last: Attempt, before: Attempt | None, goal: Goal) -> tuple[Layout, float] | None:
    """The rule. Returns the next layout and its precision, or None if the budget of functions allows no step."""
    layout, seen, degrees = last.layout, last.accuracy, last.layout.degrees
    levels = np.maximum(seen.residuals, seen.noises)
    # An error above 1 says little of the amplification, but the residuals must then fall in any case.
    amplification = min(max(seen.error - levels.max(), 0), max(-goal.error, min(-levels.max(), last.bits)))
    tolerance = goal.error - amplification - _MARGIN
    noisy = seen.residuals < seen.noises + _NOISY
    spent = noisy & [bool(kit.corners) for kit in layout.kits]
    in_double = last.bits == DOUBLE_BITS and _suits_double(last, before, goal, tolerance, spent)
    step = max(levels.max() - tolerance, 0)
    overshoot = _OVERSHOOT * max(min(step, DOUBLE_BITS), step / 2) if len(layout) > 1 else 0
    aim = max(tolerance, _DOUBLE_AIM + _NOISY) if in_double else tolerance - overshoot

    # The degree that each cell needs, by the decay of its own expansion.
    excess = np.maximum(layout.largest_around(seen.tails) - seen.tails - _BLAME, 0)
    own = seen.residuals - excess
    # The functions of a corner come in by their importance, so the first of them gain more than the later ones.
    rates = np.maximum(seen.rates * np.where(spent, _CORNER_RATE, _RATE), 1e-9)
    if not in_double and before is not None and len(layout) == 1 and before.layout.kits is layout.kits:
        rise = seen.rates - before.accuracy.rates  # that of an entire function goes on rising
        rates = np.where(
            (rise > _RISE * seen.rates) & ~noisy, seen.rates + np.minimum(rise, seen.rates / 6) / 2, rates
        )
    # A cell beside a worse one spends its last functions on that one's error, which hides its own decay.
    rates = np.where(excess > 0, np.maximum(rates, _PATCH_RATE), rates)
    needed = np.where(noisy, seen.degrees + (seen.tails - aim) / rates, degrees + (own - aim) / rates)
    least = np.where(
        noisy & (not in_double), np.minimum(seen.degrees + _SPARE_DEGREES, degrees), degrees + 2 * (own > aim)
    )
    needed = np.where(levels > aim, np.maximum(needed, least), degrees)
    densities = np.where(levels > aim, denser(layout, seen), layout.densities)
    cancelling = noisy & (seen.noises > aim) & (seen.noises > _PLAIN_NOISE - last.bits)

    if len(layout) == 1:
        # More functions let a damped fit use smaller coefficients, so its noise often falls too.
        gaining = (
            before is None or before.layout.kits is not layout.kits or seen.error < before.accuracy.error - 2
        )
        gaining &= (
            bool(seen.noises[0] < seen.residuals[0] + _NOISY) and tolerance > _DOUBLE_AIM and seen.error < -10
        )
        in_double &= bool(not cancelling[0] or gaining)
        needed = np.maximum(needed, degrees * 1.15) if in_double or not noisy[0] else needed
        needless = not in_double and tolerance > _DOUBLE_AIM  # many cells would stay in float64
        limit = _whole_limit(layout.problem, goal, needless or bool(layout.kits[0].corners))
        cost = layout.sizes(min(needed[0], limit))[0] * _WIDE_COST**needless
        # Slow convergence is worth waiting for only if no corner lacks its functions, and nothing cancels.
        stuck = seen.rates[0] < _SLOW_RATE and needed[0] > _GROWTH / 2 * degrees[0]
        stuck &= (
            bool(layout.singularities and not layout.kits[0].corners)
            or seen.noises[0] + last.bits > DOUBLE_BITS / 2
        )
        # Beyond float64 the long kernels of the corners of one cell cost more than the short ones of many cells.
        stuck |= not in_double and bool(layout.kits[0].corners) and not layout.problem.is_uniform
        split = np.array([(cost > limit or stuck) and _may_split(goal)])
    else:
        most = (
            np.maximum(-aim / _SLOW_RATE, 2 * _patch_degree(goal)) * (1 if aim <= tolerance else 0.8)
            + layout.waves
        )
        most = np.maximum(most, _CAUTIOUS * degrees)
        dark = (seen.rates == 0) & (seen.residuals > aim)
        split = (
            (needed > most) & (needed > degrees) & (own > layout.largest_around(own) - 2 * _BLAME)
            | dark
            | cancelling & in_double
        )
        # A corner looks alike at every scale. If it is down to its noise and a step gained nothing, it needs bits.
        if not in_double or (before is not None and seen.error > before.accuracy.error - 1):
            split &= ~spent
        # A cell that is too large spoils the fit far around it, so the others wait for their turn.
        most = np.minimum(most, _CAUTIOUS * degrees) if split.any() else most
        needed = np.where(split, degrees, np.minimum(needed, np.maximum(most, degrees)))
    if len(layout) == 1 and split[0]:
        return _next_layout(layout, goal)

    most = _GROWTH * np.maximum(degrees, 4)
    if not in_double:  # an attempt that cannot be the last should be cheap beside it
        most = np.where(needed < _LEAP * most, needed, np.minimum(needed / _GROWTH, most))
    raised = _affordable(layout, np.minimum(needed, most), goal)
    raised = replace(raised, densities=densities)
    changed = split.any() or (densities > layout.densities).any() or (raised.degrees > degrees).any()
    if not changed and (needed > degrees).any() and not noisy[levels.argmax()]:
        return None
    bits: float = DOUBLE_BITS
    if not (in_double and changed):
        # A damped fit may spend half of any new bits on larger coefficients.
        hoped = np.maximum(
            tolerance, np.minimum(seen.tails, 0) - 1.5 * rates * (raised.degrees - seen.degrees) - _SPARE
        ).min()
        lost = (
            np.maximum(seen.noises + last.bits - _PLAIN_NOISE, 0)
            * np.maximum(raised.degrees / np.maximum(degrees, 1), 1)
        ).max()
        # The cost of a series grows like the fifth power of the precision; that of other functions hardly at all.
        has_series = len(layout) > 1 or bool(layout.kits[0].corners and not layout.problem.is_uniform)
        bits = max(
            _PLAIN_NOISE + lost - hoped + _SPARE * (-hoped / 200 if has_series else 1),
            last.bits + (0 if changed else _SPARE) + _SPARE * bool(cancelling.any()),
        )
    if split.any():
        raised = patchwork.split(raised, np.flatnonzero(split))
        raised = _affordable(raised, raised.degrees, goal)
    return raised, bits


def _widened(last: Attempt, goal: Goal) -> tuple[Layout, float] | None:
    """The step while a resonance may be hidden: more bits if rounding may hide it, and else more functions."""
    layout, seen = last.layout, last.accuracy
    if seen.noises.max() > seen.residuals.max() - _DAMPED:
        return layout, last.bits + DOUBLE_BITS
    wider = _affordable(layout, layout.degrees * _WIDER, goal)
    if len(layout) == 1 and _may_split(goal):
        has_corners = bool(layout.kits[0].corners)
        lacks_corners = bool(layout.singularities) and not has_corners
        if lacks_corners or wider.sizes(wider.degrees)[0] > _whole_limit(layout.problem, goal, has_corners):
            return _next_layout(layout, goal)
    return (wider, last.bits) if (wider.degrees > layout.degrees).any() else None


def _attempted(attempt: Callable[[Layout, Arithmetic], A], layout: Layout, bits: float, goal: Goal) -> A:
    """An attempt, in the first arithmetic and the first layout that can hold it."""
    try:
        try:
            return attempt(layout, arithmetic(bits))
        except NotRepresentable:
            return attempt(layout, arithmetic(bits + DOUBLE_BITS))
    except (OutOfReachError, budget.TooLargeError):
        if len(layout) > 1:
            raise
        return _attempted(attempt, *_next_layout(layout, goal), goal)


def stall_cause(layout: Layout, worst: complex) -> str:
    cause = (
        f"the error has stopped falling near {layout.problem.domain.outline.place(worst)}, where the data, a "
        "coefficient or the shape is too rough. Ask for fewer digits"
    )
    return f"{cause}. {layout.problem.doubt}" if layout.problem.doubt else cause


def step_of(result: Attempt) -> Step:
    error = result.accuracy.error
    digits = 0.0 if error == math.inf else round(-error / BITS_PER_DIGIT, 1)
    return Step(result.functions, int(result.bits / BITS_PER_DIGIT), digits)


def refine(
    layout: Layout,
    attempt: Callable[[Layout, Arithmetic], A],
    goal: Goal,
    report: Callable[[Step], None] = lambda step: None,
    first: A | None = None,
) -> Outcome[A]:
    """Attempt and improve until the goal is met. The first result is owed whatever the time, unless it is given."""
    results = [first or _attempted(attempt, layout, DOUBLE_BITS, goal)]
    best, history, errors, cause = results[0], [], list[float](), ""
    while True:
        last = results[-1]
        before = results[0] if results[1:] else None
        history.append(step_of(last))
        report(history[-1])
        if last.accuracy.error < best.accuracy.error or not best.accuracy.error < math.inf:
            best = last
        if before is not None and len(before.layout) == 1 and before.layout.kits is not last.layout.kits:
            errors = []
        errors.append(last.accuracy.error)
        stalled = len(errors) > _PATIENCE and not min(errors[-_PATIENCE:]) < min(errors[:-_PATIENCE]) - 1
        if best.accuracy.error <= goal.error or last.accuracy.residuals.max() < goal.floor + 2:
            break
        if stalled and not (len(last.layout) == 1 and _may_split(goal)):
            break
        try:
            with budget.until(goal.deadline):
                budget.check()
                step: tuple[Layout, float] | None
                if stalled:
                    step = _next_layout(last.layout, goal)
                elif last.accuracy.error == math.inf:
                    step = _widened(last, goal)
                else:
                    step = _improved(last, before, goal)
                if step is None:
                    cause = _SIZE
                    break
                results = [last, _attempted(attempt, *step, goal)]
        except budget.TimeIsUp:
            cause = _TIME
            break
        except (OutOfReachError, budget.TooLargeError, MemoryError) as error:
            cause = str(error) or "the memory ran out. Ask for fewer digits"
            break
    if not cause and stalled and best.layout.sizes(best.layout.degrees + 1).max() > goal.max_functions:
        cause = _SIZE
    return Outcome(best, tuple(history), cause)
