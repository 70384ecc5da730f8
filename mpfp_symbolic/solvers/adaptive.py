"""The one stopping rule: which plan, level and precision to try next, and when to give up."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from ..errors import OutOfReachError
from ..numerics import budget
from ..numerics.arithmetic import BITS_PER_DIGIT, DOUBLE, DOUBLE_BITS, Arithmetic, arithmetic
from .plans import Plan

_RUNGS_PER_DOUBLING = 8  # levels come from a fixed ladder, so that matrices can be used again
_GROWTH = 1.4  # from one level to the next, while no rate of convergence is known
_SPARE_BITS = 40
_NOISE_MARGIN = 4  # a residual within this many bits of the rounding noise says nothing of convergence
_UNDERSAMPLED = 3.5  # bits by which the residual between the points of the fit may exceed that at them
DENSER, DENSEST = 1.6, 8.0
_DOUBLE_REACH = -45  # log2 of the smallest relative residual that float64 can show
_WIDE_COST = 3  # a fit beyond float64 takes as long as one with this many times the functions
_SUITED = -35  # log2 of a residual that shows a plan to suit its problem
_OWN_NOISE = 3  # bits of noise above the residual, at which more functions will not lower it
_CRAWL = 5  # bits for each doubling of the functions; a corner allows no more than a few
_PATIENCE = 150  # functions before a stall is believed


class Attempt(Protocol):
    """Sizes are log2, relative to that of the result."""

    @property
    def size(self) -> int: ...
    @property
    def log_error(self) -> float: ...
    @property
    def log_residual(self) -> float: ...
    @property
    def log_fit_residual(self) -> float: ...
    @property
    def log_noise(self) -> float: ...


A = TypeVar("A", bound=Attempt)
T = TypeVar("T")


class Step(NamedTuple):
    """One attempt: its number of functions, its working precision in digits, and the digits that it reached."""

    functions: int
    precision: int
    digits: float


def step_of(attempt: Attempt, ar: Arithmetic) -> Step:
    return Step(attempt.size, int(ar.bits / BITS_PER_DIGIT), round(-attempt.log_error / BITS_PER_DIGIT, 1))


@dataclass(frozen=True)
class Goal:
    """`level` is where to start, and `patience` the level below which a lack of progress means nothing."""

    log_error: float
    level: int
    patience: int
    max_functions: int
    deadline: float = math.inf
    least_bits: int = DOUBLE_BITS
    log_floor: float = -math.inf  # the noise of the data


def undersampling(attempt: Attempt) -> float:
    """Above 1, the residual between the points of the fit shows that there are too few of them."""
    return (attempt.log_residual - max(attempt.log_fit_residual, attempt.log_noise)) / _UNDERSAMPLED


def rung(level: float) -> int:
    return math.ceil(
        2 ** (math.ceil(math.log2(max(level, 1)) * _RUNGS_PER_DOUBLING - 0.2) / _RUNGS_PER_DOUBLING)
    )


@dataclass
class _Track:
    """The attempts with one plan."""

    plan: Plan
    goal: Goal
    level: int
    bits: float
    density: float = 1.0
    errors: list[tuple[int, float]] = field(default_factory=list)  # where rounding was not the limit
    rounded: int = 0  # how many of the last of these it did limit after all, in float64
    reached: float = 0.0
    suited: bool = False
    crippled: bool = False
    seconds: float = 0.0
    finished: bool = False

    @property
    def _is_uphill(self) -> bool:
        """Where a corner or a bay has no functions, hope is not worth the price of high precision."""
        return self.crippled and self.bits > DOUBLE_BITS

    def needed_level(self) -> float:
        """From the model log error = a - b level^γ: γ is 1 for geometric convergence, and tends to 0 for a stall."""
        if len(self.errors) < 2:
            return self.level
        (n1, e1), (n2, e2) = self.errors[-2:]
        if e2 > e1 - 0.05:
            return math.inf
        gamma = 1.0
        if len(self.errors) > 2 and (e0 := self.errors[-3][1]) > e1:
            n0 = self.errors[-3][0]
            speeding = (e1 - e2) / math.log(n2 / n1) / ((e0 - e1) / math.log(n1 / n0))
            hope, least = (0.05, 0.05) if self._is_uphill else (0.35, 0.3)
            gamma = min(max(2 * math.log(speeding) / math.log(n2 / n0) + hope, least), 1.0)
        return (n2**gamma + max(e2 - self.goal.log_error, 0) * (n2**gamma - n1**gamma) / (e1 - e2)) ** (
            1 / gamma
        )

    def forecast(self) -> float:
        """The number of functions that the goal would take; optimistic while it is too early to tell."""
        if self.finished:
            return math.inf
        now, needed = self.plan.size(self.level), self.needed_level()
        if not self.errors or self.errors[-1][0] < self.goal.patience:
            return now
        return max(now, now * needed / self.level)

    def suspects_a_corner(self) -> bool:
        """Whether plain functions are about to take high precision for what corner functions may do in float64."""
        if self.bits == DOUBLE_BITS or len(self.errors) < 2 or self.plan.corners:
            return False
        (n1, e1), (n2, e2) = self.errors[-2:]
        return bool(self.plan.toolkit.domain.joints) and e1 - e2 < _CRAWL * math.log2(n2 / n1)

    def cost(self) -> float:
        if self.suited:
            return self.forecast() / 2
        return self.forecast() * (1 if self.bits == DOUBLE_BITS else _WIDE_COST)

    def is_alive(self) -> bool:
        if self.finished or len(self.errors) < 3:
            return not self.finished
        young = self.plan.size(self.errors[-1][0]) < _PATIENCE and self.bits == DOUBLE_BITS
        return young or self.forecast() * (_WIDE_COST if self._is_uphill else 1) <= self.goal.max_functions

    def record(self, attempt: Attempt, ar: Arithmetic) -> None:
        """Choose the next density of points, precision and level."""
        goal, level, self.reached = self.goal, self.level, min(self.reached, attempt.log_error)
        self.suited |= attempt.log_residual < max(_SUITED, goal.log_error + 3)
        floor = max(attempt.log_residual, attempt.log_noise)
        cancellation = max(attempt.log_noise + ar.bits, 0) if math.isfinite(floor) else ar.bits
        amplification = max(attempt.log_error - floor, 0) if math.isfinite(attempt.log_error) else 0
        if undersampling(attempt) > 1 and self.density < DENSEST:
            self.density *= DENSER
            if undersampling(attempt) > 2:
                return
        if not attempt.log_residual > attempt.log_noise + _NOISE_MARGIN and not self._double_may_do(
            attempt, ar, amplification
        ):
            if self.plan.twin is not None:
                self.plan, self.errors = self.plan.twin, self.errors[: len(self.errors) - self.rounded]
                self.rounded = 0
                return
            if ar is DOUBLE and self.rounded:
                self.level = next(
                    (n for n, error in self.errors[-self.rounded :] if error < self.reached + 2), level
                )
            elif ar is DOUBLE and goal.log_error < attempt.log_error - 25 and attempt.log_error < -30:
                self.level = self._affordable(rung(level * _GROWTH), level)
            self.errors = self.errors[: len(self.errors) - self.rounded]
            if self.level > level and not self.errors:
                self.errors = [(level, attempt.log_error)]
            # A damped fit may spend half of any new bits on larger coefficients.
            ceiling = min(
                amplification - goal.log_error + 1.5 * cancellation + _SPARE_BITS / 2,
                ar.bits + 2 * (attempt.log_error - goal.log_error) + 4,
            )
            self.bits, self.rounded = max(min(3 * ar.bits + cancellation, ceiling), 1.2 * ar.bits), 0
            self.finished = ar.bits > 8 * (level - goal.log_error) + 600
            return
        self.rounded += not attempt.log_residual > attempt.log_noise + _NOISE_MARGIN
        self.errors.append((level, attempt.log_error))
        needed = self.needed_level() if len(self.errors) > 1 else math.inf
        growth = (
            _GROWTH
            if math.isinf(needed)
            else min(max(1.06 * needed / level, 1.15), 2 if needed < 6 * level else 1.6)
        )
        self.level = self._affordable(rung(level * growth), level)
        self.finished = self.level <= level
        if ar is not DOUBLE:
            ratio = self.level / level
            hoped = max(goal.log_error, min(attempt.log_error, 0) * ratio * 1.4) - amplification
            spare = _SPARE_BITS * min(max(1.6 * (ratio - 1), 0.3), 1)  # a short step has few surprises
            self.bits = max(ratio * cancellation - hoped + spare, goal.least_bits)

    def _double_may_do(self, attempt: Attempt, ar: Arithmetic, amplification: float) -> bool:
        """More functions let a damped fit use smaller coefficients, so its rounding noise often falls too."""
        if attempt.log_noise > attempt.log_residual + _OWN_NOISE:
            return False
        within_reach = ar is DOUBLE and self.goal.log_error - amplification > _DOUBLE_REACH
        return within_reach and attempt.log_error < min(self.errors[-1][1] - 2 if self.errors else 0, -10)

    def _affordable(self, level: int, above: int = 0) -> int:
        level = self.plan.snapped(level, above)
        while level > 0 and self.plan.size(level) > self.goal.max_functions:
            level -= max(1, level // 50)
        return level


@dataclass(frozen=True)
class Outcome(Generic[A]):
    """`stop` is "converged", "stalled", "size" or "time"; `obstacle` is why a plan could not go on."""

    best: A
    history: tuple[Step, ...]
    stop: str
    obstacle: str | None


def refine(
    plans: Iterable[Plan],
    attempt: Callable[[Plan, int, Arithmetic, float], A],
    goal: Goal,
    report: Callable[[Step], None] = lambda step: None,
) -> Outcome[A]:
    """Climb with the first plan while its forecast is modest; then with the most promising of all plans."""
    waiting: Iterator[Plan] = iter(plans)
    tracks: list[_Track] = []
    best: A | None = None
    history: list[Step] = []
    obstacle, stop = None, "stalled"
    modest = 130 - 3.3 * goal.log_error + 3 * goal.level

    def in_time(work: Callable[..., T], *arguments: Any) -> T:
        """The first result is owed whatever the time."""
        with budget.until(math.inf if best is None else goal.deadline):
            return work(*arguments)

    while True:
        alive = [track for track in tracks if track.is_alive()]
        limit = 0.6 * goal.max_functions if tracks and tracks[-1].plan.has_reserve else modest
        wanted = all(track.cost() > limit * (1 + 0.6 * tracks.index(track)) for track in alive)
        wanted |= len(tracks) == 1 and tracks[0].suspects_a_corner()
        try:
            plan = in_time(next, waiting, None) if wanted else None
        except budget.TimeIsUp:
            stop = "time"
            break
        if plan is not None:
            if all(plan != track.plan for track in tracks):
                tracks.append(_Track(plan, goal, goal.level, goal.least_bits))
                tracks[-1].level = tracks[-1]._affordable(goal.level)
                tracks[-1].finished = len(tracks) > 1 and tracks[-1].level < 2
            for track in tracks:
                track.crippled |= plan.is_crippled
            continue
        if not alive:
            break
        track = min(alive, key=lambda track: (track.cost(), track.plan.size(track.level)))
        ar, started = arithmetic(track.bits), time.monotonic()
        if best is not None and started + track.seconds > goal.deadline:
            stop = "time"
            break
        try:
            result = in_time(attempt, track.plan, track.level, ar, track.density)
        except budget.TimeIsUp:
            stop = "time"
            break
        except OutOfReachError as error:
            if best is None and (plan := next(waiting, None)) is None:
                raise
            if best is None and plan is not None:
                tracks.append(_Track(plan, goal, goal.level, goal.least_bits))
            obstacle, track.finished = str(error), True
            continue
        history.append(step_of(result, ar))
        report(history[-1])
        if best is None or result.log_error < best.log_error or math.isnan(best.log_error):
            best = result
        if result.log_error <= goal.log_error:
            stop = "converged"
            break
        if result.log_residual < goal.log_floor + 2:
            break
        level = track.level
        track.record(result, ar)
        slower = 30 if ar is DOUBLE and track.bits > DOUBLE_BITS else 1
        track.seconds = (time.monotonic() - started) * (track.level / max(level, 1)) ** 2.5 * slower
    assert best is not None
    if stop == "stalled" and any(
        track.finished and track.plan.size(track.level + 2) > goal.max_functions for track in tracks
    ):
        stop = "size"
    return Outcome(best, tuple(history), stop, obstacle)
