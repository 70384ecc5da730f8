"""The adaptive loop: fit, measure, and follow the rule of `rule.py` until the goal is met or cannot be."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ...errors import OutOfReachError
from ...numerics import budget
from ...numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE_BITS, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ...problems.data import NotRepresentable
from ..cells import sizing
from ..cells.cell import Setting
from ..cells.spacing import Spacing, cell_count
from . import patchwork, rule
from .layout import Layout
from .measure import Accuracy
from .one_cell import one_cell, one_cell_with_sources
from .rule import Goal, Plan, Report
from .sites import sees_all_features
from .system import reserved

_SERIES_WAVES = 10  # across the domain; with a variable potential, twice as many cancel too much for one cell
_DRIFT_WAVES = 5  # likewise with a drift, which loses them twice
# asked, that one cell may have; its work grows with their square, and that of patches does not
_CORNERS_PER_BIT = 0.6
_PER_FEATURE = 12  # the functions that one cell needs, times the relative width of the narrowest feature
# that a patch gets for its waves; one with more is a boundary layer, which needs no more
_MOST_WAVE_DEGREES = 10
_DRIFT_DEGREES = 1.0  # for each e-fold of a drift, which even a constant u needs to cancel the envelope
_MANY_CELLS = 500  # from which it takes seconds to cut the domain, so that the memory is checked first
_PATIENCE = 4  # attempts in which the error must fall by a bit, or it has stalled

_TIME = "the time budget ran out. Raise max_time, or ask for fewer digits"
_SIZE = "the budget of functions ran out. Raise max_functions, or ask for fewer digits"


class Attempt(Protocol):
    """The result of one fit, to a solution or to a cluster of eigenvalues."""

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


@dataclass(frozen=True)
class Outcome(Generic[A]):
    """The best attempt of a loop. `cause` says why it missed the goal; it is empty if nothing but a stall is known."""

    best: A
    history: tuple[Step, ...]
    cause: str = ""


def _with_degrees(layout: Layout, degrees: Array, goal: Goal) -> Layout:
    return replace(layout, degrees=rule.affordable(degrees, layout.sizes, goal))


def _may_be_smooth(setting: Setting) -> bool:
    """Whether one cell is worth a try without the functions of its corners."""
    found = setting.singularities
    if any(s.is_cusp and any(s.flux) and not s.is_axial for s in found):
        return False  # a flux acts in a cusp on a scale that one cell cannot see
    # Data may happen to suit a corner, but an eigenfunction has the singularities that it can have.
    return (
        all(s.exponent >= 2 for s in found) if setting.problem.spectral else setting.problem.may_be_analytic
    )


def _one_cell_limit(setting: Setting, goal: Goal, with_corners: bool) -> float:
    """Return the number of functions up to which one cell is worth a try; 0 if it cannot follow the solution."""
    problem = setting.problem
    waves = problem.waves(setting.eigenvalue)
    limit = rule.one_cell_limit(goal, (with_corners or waves > _SERIES_WAVES) and not problem.is_uniform)
    cancels = waves >= (
        _DRIFT_WAVES if problem.has_drift else math.inf if problem.is_uniform else 2 * _SERIES_WAVES
    )
    is_crowded = with_corners and len(setting.singularities) > -goal.error * _CORNERS_PER_BIT
    is_narrow = problem.narrowest * limit <= _PER_FEATURE
    has_holes = len(problem.domain.loops) > 1
    lacks_functions = (has_holes and not problem.is_classical) or (with_corners and not problem.is_isotropic)
    needs_patches = problem.is_split or problem.has_special_points or lacks_functions
    return 0 if needs_patches or cancels or is_crowded or is_narrow else limit


def _cheap_one_cell(setting: Setting, goal: Goal, with_corners: bool) -> Layout | None:
    """Build one cell for the whole domain, if that can be done and is expected to be quicker than patches."""
    problem = setting.problem
    limit = _one_cell_limit(setting, goal, with_corners)
    degree = rule.first_whole_degree(goal, problem.waves(setting.eigenvalue))
    least_size = (2 * degree + 1) * len(problem.domain.loops) + (2 * degree if with_corners else 0)
    if least_size >= limit:
        return None
    try:
        layout = one_cell(setting, degree, with_corners)
    except OutOfReachError:
        return None
    return _with_degrees(layout, layout.degrees, goal) if layout.sizes(degree)[0] < limit else None


def _wave_degrees(waves: Any, drifts: Any) -> Any:
    """Return the degrees that a patch gets for its waves, and for the e-folds of its drift."""
    return np.maximum(np.minimum(waves, _MOST_WAVE_DEGREES), _DRIFT_DEGREES * drifts)


def _require_room(setting: Setting, spacing: Spacing, goal: Goal) -> None:
    """Refuse patches that the memory cannot hold, before the domain is cut into them."""
    for material in setting.problem.inner_materials:
        inside = material.points[material.inside]
        count = cell_count(material.region.outline, spacing, inside)
        if count > _MANY_CELLS:
            waves, drift = sizing.usual_waves(material, float(np.median(spacing(inside))), setting.eigenvalue)
            functions = min(
                2 * (rule.first_patch_degree(goal) + _wave_degrees(waves, drift)), goal.max_functions
            )
            try:
                reserved(
                    setting.problem, arithmetic(rule.first_bits(goal, drift)), np.full(int(count), functions)
                )
            except budget.TooLargeError as error:
                raise budget.TooLargeError(
                    f"the solution varies so fast that it needs about {count:.0f} cells: {error}"
                ) from None


def first_layout(setting: Setting, goal: Goal, after: Layout | None = None) -> Layout:
    """Build the first kind of layout that suits the problem, or the next kind `after` a layout with one cell.

    The kinds are: one cell, one cell with the functions of its corners, and patches.
    """
    layout = None
    if after is None and _may_be_smooth(setting):
        layout = _cheap_one_cell(setting, goal, with_corners=False)
    if layout is None and setting.singularities and not (after and after.local_bases[0].corners):
        layout = _cheap_one_cell(setting, goal, with_corners=True)
    if layout is not None:
        return layout
    spacing = sizing.first_spacing(setting.problem, setting.eigenvalue)
    _require_room(setting, spacing, goal)
    layout = patchwork.patchwork(setting, spacing)
    degrees = rule.first_patch_degree(goal, patchwork.clearances(layout))
    return _with_degrees(
        layout, degrees + _wave_degrees(layout.waves * ~layout.is_outer, layout.drifts), goal
    )


def _suits(layout: Layout, setting: Setting, goal: Goal) -> bool:
    """Whether the cells of a layout are such as `first_layout` could have chosen for a problem with other data."""
    if not setting.problem.has_operator_of(layout.problem) or setting.singularities != layout.singularities:
        return False
    if len(layout) > 1:
        return True
    with_corners = bool(layout.local_bases[0].corners)
    may_lack_corners = not any(s.is_cusp for s in setting.singularities)
    return _one_cell_limit(setting, goal, with_corners) > 0 and (with_corners or may_lack_corners)


def restated_layout(layout: Layout, setting: Setting, goal: Goal) -> Layout | None:
    """Return the same cells, functions and degrees for a problem with other data; None if that needs others.

    It does if it has other singular points, or features that these cells and their points could miss.
    """
    if not _suits(layout, setting, goal):
        return None
    restated = replace(layout, setting=setting)
    if not sees_all_features(restated):
        return None
    old_sources, new_sources = ([m.source for m in part.problem.materials] for part in (layout, setting))
    try:
        if new_sources == old_sources:
            is_same = setting.problem.incident == layout.problem.incident
            return restated if is_same else patchwork.with_incident_field(restated)
        return one_cell_with_sources(restated) if len(layout) == 1 else patchwork.with_sources(restated)
    except OutOfReachError:
        return None


def _report(last: Attempt, earlier: Attempt | None) -> Report:
    """Collect what the rule reads."""
    layout = last.layout
    earlier_rate = math.inf
    if earlier is not None and len(layout) == 1 and not _is_of_another_kind(layout, earlier.layout):
        earlier_rate = earlier.accuracy.rates[0]
    return Report(
        last.accuracy,
        last.bits,
        layout.degrees,
        layout.densities,
        layout.waves,
        has_corners=np.array([bool(basis.corners) for basis in layout.local_bases]),
        neighbours=layout.neighbours,
        sizes=layout.sizes,
        is_singular=bool(layout.singularities),
        is_uniform=layout.problem.is_uniform and not layout.problem.has_drift,
        earlier_error=math.inf if earlier is None else earlier.accuracy.error,
        earlier_rate=earlier_rate,
        is_outer=layout.is_outer,
    )


def _planned_layout(layout: Layout, plan: Plan, goal: Goal) -> Layout:
    """Build the layout that the rule asks for."""
    if len(layout) == 1 and plan.split[0]:
        return first_layout(layout.setting, goal, after=layout)
    layout = replace(layout, degrees=plan.degrees, densities=plan.densities)
    if not plan.split.any():
        return layout
    finer = patchwork.split(layout, np.flatnonzero(plan.split))
    return _with_degrees(finer, finer.degrees, goal)


def _attempted(attempt: Callable[[Layout, Arithmetic], A], layout: Layout, bits: float, goal: Goal) -> A:
    """Make an attempt. Numbers beyond the range of float64 get more bits, and one cell that fails gives way."""
    try:
        try:
            return attempt(layout, arithmetic(bits))
        except NotRepresentable:
            return attempt(layout, arithmetic(bits + DOUBLE_BITS))
    except (OutOfReachError, budget.TooLargeError):
        if len(layout) > 1:
            raise
        return _attempted(attempt, first_layout(layout.setting, goal, after=layout), DOUBLE_BITS, goal)


def stall_cause(layout: Layout, worst: complex) -> str:
    """Word the message for an error that has stopped falling. The residual is largest at the place `worst`."""
    problem = layout.problem
    cause = (
        f"the error has stopped falling near {problem.domain.outline.place(worst)}, where the data, a "
        "coefficient or the shape is too rough. Ask for fewer digits"
    )
    return f"{cause}. {problem.doubt}" if problem.doubt else cause


def step_of(result: Attempt) -> Step:
    """Summarise an attempt for the history of a result."""
    error = result.accuracy.error
    digits = 0.0 if error == math.inf else round(-error / BITS_PER_DIGIT, 1)
    return Step(result.functions, int(result.bits / BITS_PER_DIGIT), digits)


def _is_of_another_kind(layout: Layout, earlier: Layout) -> bool:
    return len(earlier) == 1 and layout.local_bases is not earlier.local_bases


def _has_stalled(errors: Sequence[float]) -> bool:
    return len(errors) > _PATIENCE and not min(errors[-_PATIENCE:]) < min(errors[:-_PATIENCE]) - 1


def refine(
    layout: Layout,
    attempt: Callable[[Layout, Arithmetic], A],
    goal: Goal,
    announce: Callable[[Step], None] = lambda step: None,
    first: A | None = None,
    bits: int = DOUBLE_BITS,
) -> Outcome[A]:
    """Attempt and improve until the goal is met.

    The first attempt is made whatever the time, with so many `bits`; unless it is given.
    """
    best = last = first or _attempted(
        attempt, layout, max(bits, rule.first_bits(goal, layout.drifts.max())), goal
    )
    earlier: A | None = None
    history = []
    errors: list[float] = []  # since the kind of layout last changed
    while True:
        history.append(step_of(last))
        announce(history[-1])
        if last.accuracy.error < best.accuracy.error or not best.accuracy.error < math.inf:
            best = last
        report = _report(last, earlier)
        if earlier is not None and _is_of_another_kind(last.layout, earlier.layout):
            errors.clear()
        errors.append(last.accuracy.error)
        if best.accuracy.error <= goal.error or last.accuracy.residuals.max() < goal.floor + 2:
            return Outcome(best, tuple(history))
        if _has_stalled(errors) and not (report.is_one_cell and rule.may_split(goal)):
            is_at_limit = best.layout.sizes(best.layout.degrees + 1).max() > goal.max_functions
            return Outcome(best, tuple(history), _SIZE if is_at_limit else "")
        try:
            with budget.until(goal.deadline):
                budget.check()
                plan = (
                    rule.next_kind_of_layout(report) if _has_stalled(errors) else rule.next_plan(report, goal)
                )
                if plan is None:
                    return Outcome(best, tuple(history), _SIZE)
                earlier = last
                last = _attempted(attempt, _planned_layout(last.layout, plan, goal), plan.bits, goal)
        except budget.TimeIsUp:
            return Outcome(best, tuple(history), _TIME)
        except (OutOfReachError, budget.TooLargeError, MemoryError) as error:
            return Outcome(best, tuple(history), str(error) or "the memory ran out. Ask for fewer digits")
