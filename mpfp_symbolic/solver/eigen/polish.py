"""One attempt at a cluster of eigenvalues: from a few digits to as many as a layout allows, each with its error.

The glued matrix is singular at an eigenvalue. With u pinned at one point for each member of the cluster it is
not, and the residuals R(Λ) of the pinned fits are smooth in Λ. They lose rank at each eigenvalue, by its
multiplicity; the secant method finds where.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...numerics.linear_algebra.least_squares import least_squares
from ...numerics.linear_algebra.linalg import eigenspaces
from ...numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic
from ...numerics.numbers.conversion import as_size, export, fraction, log2_of, scaled
from ...numerics.numbers.limbs import Array
from ..fit.layout import Layout
from ..fit.measure import Accuracy, Measure
from ..fit.system import Combination, Glued, System
from .guesses import Cluster
from .scales import scales

_MOST_STEPS = 16
_PIN_WEIGHT = 40.0  # so that a pin outweighs the residuals that it causes
_FIRST_STEP = Fraction(1, 32)  # of the error of a guess, and of its gap at most: about the true distance
_TRUSTED = -14  # log2 of a relative error that beats the finite elements
_HOPEFUL = 256  # times the tolerance: a trial that is expected to be this near may turn out to be the last
_ROUGHNESS = Fraction(1, 2**34)  # of a step: what the rounding of the residuals leaves of it at best
# Away from an eigenvalue, one cell is fitted with coefficients as huge as the damping allows. With so many bits more of
# it, their rounding leaves the residual smooth in Λ, and each secant step gains as many more.
_SMOOTH_BITS = 12
_CHEAP_CHECK_BITS = 256  # from which the factors cost so much that a check is cheap beside a trial too many
_APART = 1e-3  # of the gap: members that are spread so far have no digits to lose at their mean
_IDLE = 1 / 8  # of its own uncertainty: a first step that does not show in the residuals
_RESOLVED = 4  # a gap must exceed its uncertainty by this factor before a cluster is split there


@dataclass(frozen=True)
class Eigenspace:
    """One eigenvalue, and for each cell a basis with a column of coefficients for each time that it counts.

    The functions are about orthonormal. `residual` is the largest on the edges, relative to `peak`.
    `step` would lead to a better value, though not to a better fit.
    """

    value: Fraction
    error: Any
    parts: dict[int, tuple[Any, Array]]
    size: int
    peak: float
    residual: Any
    accuracy: Accuracy
    worst: complex
    boundary_residual: tuple[Array, Array]
    step: Fraction = Fraction(0)


@dataclass(frozen=True)
class Polished:
    """The eigenspaces of one cluster, in rising order. They share a layout."""

    layout: Layout
    bits: int
    spaces: tuple[Eigenspace, ...]

    @property
    def functions(self) -> int:
        return sum(len(basis) for basis, _ in self.spaces[0].parts.values())

    @property
    def accuracy(self) -> Accuracy:
        """That of the worst, but with the largest residuals of all in each cell."""
        each = [space.accuracy for space in self.spaces]
        worst = np.argmax([seen.residuals for seen in each], axis=0), np.arange(len(self.layout))
        fields = {
            name: np.array([getattr(seen, name) for seen in each])[worst]
            for name in vars(each[0])
            if name not in ("error", "rounding")
        }
        return Accuracy(max(seen.error for seen in each), **fields)

    @property
    def members(self) -> list[Eigenspace]:
        """Each space as often as it counts."""
        return [space for space in self.spaces for _ in range(space.size)]

    @property
    def values(self) -> list[Fraction]:
        return [space.value for space in self.members]


class _Trial(NamedTuple):
    value: Fraction
    glued: Glued
    fit: Combination
    frame: Array  # the combinations of the members that the columns of the fit stand for
    residuals: Array  # of the members, at the points of the fit and without the pins


def pinned(system: System, pins: Array, shapes: Array) -> tuple[System, Array]:
    """The system with these pins, and right sides that give u the values `shapes` there."""
    with system.ar as ar:
        (system := copy.copy(system)).pin(system.problem.domain.points(ar, pins), _PIN_WEIGHT)
        return system, np.concatenate(
            [ar.full((system.edge_rows, len(pins))), ar.array(shapes * _PIN_WEIGHT)]
        )


def _shift_error(measure: Measure, value: float) -> float:
    """The most that the residuals move the eigenvalue of a function of norm 1, in the units of `measure`.

    A jump or a boundary value acts by Moler and Payne's inequality. A flux acts by Green's formula:
    δΛ = ∫ p u δ(∂u/∂n).
    """
    problem, system, layout = measure.layout.problem, measure.glued.system, measure.layout
    (lift, sink, unit, mass), pieces = scales(problem), layout.tiling.pieces
    local = measure.local * (abs(value + lift) + sink + unit / 1000)
    peaks = (2.0**measure.peaks)[measure.line_cells].max(axis=1) + measure.largest * 2.0 ** max(
        measure.exponent, -1000
    )
    # A jump of u meets the flux of the eigenfunction, which is no larger in a stiff material than beside it.
    p = np.array([material.p.max() for material in problem.materials])[layout.kinds]
    p = np.where(measure.is_flux, *(own[measure.line_cells].max(axis=1) for own in (p, p / system.contrasts)))
    weights = 2 * p * measure.line_lengths * peaks / system.lengths[measure.line_edges]
    weights[: len(pieces.side)] *= (problem.flux | problem.glued)[pieces.side]
    return local * math.sqrt(mass) + float(measure.carried(weights[:, None])[0])


class Polisher:
    """Call it with a layout and an arithmetic. Each attempt starts from the best values so far.

    `system` is that of the last attempt, which may have been one at another cluster.
    """

    def __init__(self, cluster: Cluster, target: float, system: System | None = None) -> None:
        self.cluster, self.target, self.best, self.system = cluster, target, math.inf, system
        self.values = [Fraction(value) for value in cluster.values]

    def __call__(self, layout: Layout, ar: Arithmetic) -> Polished:
        if self.system is None or self.system.layout is not layout or self.system.ar is not ar:
            self.system = System(layout, ar)
        attempt, count = (
            _Attempt(self.cluster, self.system, self.target, self.values, self.best),
            len(self.values),
        )
        result = Polished(
            layout, ar.bits, tuple(attempt.spaces(range(count), *attempt.guess(range(count)), np.eye(count)))
        )
        self.remember(result)
        return result

    def remember(self, result: Polished) -> None:
        if result.accuracy.error < min(self.best, _TRUSTED):
            self.best, self.values = result.accuracy.error, [own.value + own.step for own in result.members]


class _Attempt:
    """The `guesses` are one for each member, and have about the relative error 2^`reached`."""

    def __init__(
        self, cluster: Cluster, system: System, target: float, guesses: list[Fraction], reached: float
    ) -> None:
        self.guesses, self.reached = guesses, reached
        self.cluster, self.ar, self.target, self.problem = cluster, system.ar, target, system.problem
        self.system, self.rhs = pinned(system, cluster.pins, cluster.shapes)
        self.lift, self.natural = scales(self.problem).lift, scaled(scales(self.problem).unit)
        self.damping: dict[int, Array] | None = None
        # float64 can spare those bits only until the members have been told apart.
        is_spread = guesses[-1] - guesses[0] > _APART * cluster.gap
        self.margin = _SMOOTH_BITS * (len(system.layout) == 1 and (self.ar.bits > DOUBLE_BITS or is_spread))

    def guess(self, members: range) -> tuple[Fraction, Any]:
        """At their mean; and its likely error. Finite elements are often far better than they can show."""
        value = sum(self.guesses[members.start : members.stop], Fraction(0)) / len(members)
        size = max(as_size(value), self.natural)
        return value, size * scaled(1.0, self.reached) if self.ar.bits > DOUBLE_BITS else 0

    def _start(self, members: range, value: Fraction, room: Any, miss: Any) -> tuple[Fraction, Any]:
        """`value` and its likely `miss`; or the guess, if that lies within `room` of it and may be better."""
        guess, error = self.guess(members)
        return (guess, error) if max(as_size(guess - value), error) < room else (value, miss)

    def _hopeful(self, value: Fraction) -> Any:
        return _HOPEFUL * max(as_size(value), self.natural) * scaled(1.0, self.target)

    def _trial(self, value: Fraction, frame: Array, distance: Any, glued: Glued | None = None) -> _Trial:
        """Away from its eigenvalue a member is fitted with huge coefficients; `frame` keeps those from the others.

        A trial at a `distance` from it that is sure to be too large needs no check between the points of the fit.
        The matrix is built unless it is given.
        """
        checked = distance < self._hopeful(value) or self.ar.bits >= _CHEAP_CHECK_BITS and distance < math.inf
        with self.ar as ar:
            value, rhs, rows = fraction(ar.constant(value)), self.rhs.copy(), self.system.edge_rows
            rhs[rows:] = rhs[rows:] @ frame
        glued = glued or self.system.glued(value, self.damping, checked, margin=self.margin)
        self.damping, fit = glued.damping, glued.fit(rhs)
        with self.ar:
            weighted = (fit.residuals * self.system.row_weights[:, None])[:rows][self.system.fitted[:rows]]
            return _Trial(value, glued, fit, frame, weighted @ frame.T)

    def _measured(self, trial: _Trial, mixing: Array) -> Eigenspace:
        with self.ar as ar:
            at_pins = self.cluster.shapes @ DOUBLE.array(mixing)  # they lie where the functions are largest
            mixing = (
                trial.frame.T
                @ mixing
                * np.sign(at_pins[np.abs(at_pins).argmax(axis=0), np.arange(mixing.shape[1])])
            )
            coefficients = {k: own @ mixing for k, own in trial.fit.coefficients.items()}
            # The columns of other members are far from their eigenvalues, and do not decay.
            shares = {k: own + ar.top(ar.array(mixing), 1) for k, own in trial.fit.shares.items()}
            fit = Combination(coefficients, shares, trial.fit.residuals @ mixing)
        measure, value = Measure(trial.glued, fit, self.rhs), trial.value
        blur = scaled(abs(float(value)) + abs(self.lift), 2 - ar.bits)  # the rounding of Λ - V
        error = scaled(_shift_error(measure, float(value)), measure.exponent) + blur
        # An eigenvalue that cannot be told from zero is measured against the natural unit of the spectrum.
        scale = (
            as_size(value)
            if as_size(value) > max(self.natural * scaled(1.0, self.target), error)
            else self.natural
        )
        if as_size(value) <= error < self.natural * scaled(1.0, self.target - 1):
            value, error = Fraction(0), error + as_size(value)
        peak, residual = 2.0**measure.scale, scaled(measure.local, measure.exponent)
        parts = {
            k: (trial.glued.cells[k].basis, np.frompyfunc(export, 1, 1)(own))
            for k, own in coefficients.items()
        }
        accuracy = measure.accuracy(log2_of(error / scale))
        return Eigenspace(
            value,
            error,
            parts,
            mixing.shape[1],
            peak,
            residual / peak,
            accuracy,
            measure.worst,
            measure.along_boundary(),
        )

    def _roots(
        self, members: range, now: _Trial, slope: Array, span: Fraction
    ) -> tuple[list[tuple[range, Any, Array]], Any]:
        """Those of the linear model, whose slope was taken over `span`; and by how much the residuals blur them."""
        gap = as_size(self.cluster.gap)
        with self.ar as ar:
            shifts = -least_squares(ar, slope, ar.top(slope, 0) - ar.bits, now.residuals)
            own = eigenspaces(ar, shifts, members, lambda size: math.inf)[0][2][:, -len(members) :]
            rest = ar.largest((now.residuals + ar.matmul(slope, shifts)) @ own) / ar.largest(slope @ own)
            # The model is off by the product of the distances over which it is used and was made.
            return eigenspaces(
                ar, shifts, members, lambda size: _RESOLVED * (rest + size * (as_size(span) + size) / gap)
            ), rest

    def spaces(
        self, members: range, start: Fraction, distance: Any, frame: Array, slope: Array | None = None
    ) -> list[Eigenspace]:
        """The secant method for these members of the cluster, until their residuals stop shrinking.

        They may fall apart on the way. The last columns of `frame` are about their combinations.
        """
        ar, gap, now, best = self.ar, Fraction(self.cluster.gap), self._trial(start, frame, distance), None
        # A shorter secant is noise.
        least = span = gap / 2 ** round(0.45 * ar.bits) + abs(start) / 2 ** (ar.bits - 12)
        is_whole = slope is None
        if slope is None:
            if (space := self._measured(now, frame)).accuracy.error <= self.target and now.glued.is_checked:
                return [space]
            # A fit away from an eigenvalue is noisy in proportion to its residual, so a shorter step would be too.
            span = max(min(fraction(space.error), gap) * _FIRST_STEP, least)
            before = self._trial(start + span, frame, math.inf)
            with ar:
                slope = (before.residuals - now.residuals) / ar.constant(before.value - now.value)
            del before
            if self.margin and ar.bits == DOUBLE_BITS:
                self.margin, self.damping = 0, None
        previous: Fraction | float = math.inf
        for count in range(_MOST_STEPS):
            groups, rest = self._roots(members, now, slope, span)
            steps = [max(min(fraction(shift), gap / 3), -gap / 3) for _, shift, _ in groups]
            # What a step leaves; nothing, if the layout or the rounding is about to end the iteration.
            rooms = [as_size(step * max((abs(span) + abs(step)) / gap, _ROUGHNESS)) for step in steps]
            misses = [room * (as_size(step) > _HOPEFUL * rest) for room, step in zip(rooms, steps)]
            if len(groups) > 1:
                return [
                    space
                    for (part, _, own), step, room, miss in zip(groups, steps, rooms, misses)
                    for space in self.spaces(
                        part, *self._start(part, now.value + step, room, miss), own, slope
                    )
                ]
            own = (frame := groups[0][2])[:, -len(members) :]
            gaining = abs(steps[0]) < previous / 2 and count < _MOST_STEPS - 2
            # One that is about to be bettered by far is not worth measuring.
            is_far = gaining and as_size(steps[0]) > max(_HOPEFUL * rest, self._hopeful(now.value))
            if now.glued.is_checked and not is_far:
                space = self._measured(now, own)
                stalled = best is not None and space.accuracy.error > best.accuracy.error - 0.5
                settled = as_size(steps[0]) < rest * (0.5 if count else _IDLE)
                space = replace(space, step=steps[0] * settled)
                if settled and not is_whole:  # a part may still gain from its better frame, at the same value
                    settled, steps = False, [Fraction(0)]
                best = space if best is None or space.accuracy.error < best.accuracy.error else best
                if stalled or settled or space.accuracy.error <= self.target:
                    break
            value, residuals, previous = now.value, now.residuals, abs(steps[0])
            same = now.glued if now.glued.is_checked and not steps[0] else None
            del now  # its tables are large
            now = self._trial(value + steps[0], frame, misses[0] * gaining, same)
            if abs(now.value - value) > least / 2 ** (ar.bits // 4):
                with ar:
                    secant, span = (
                        (now.residuals - residuals) / ar.constant(now.value - value),
                        now.value - value,
                    )
                    slope = slope + (secant - slope) @ own @ own.T
        assert best is not None
        return [best]


def checked(result: Polished, cluster: Cluster) -> tuple[Polished, str]:
    """With what the iteration cannot see: inexact input, and a jump to another eigenvalue; and the cause, if so."""
    problem, spaces, cause, guesses = result.layout.problem, [], "", iter(cluster.values)
    for space in sorted(result.spaces, key=lambda space: space.value):
        error = space.error + problem.floor * abs(float(space.value) + scales(problem).lift)
        cause = problem.floor_cause if error > 2 * space.error else cause
        moved = max(abs(float(space.value) - next(guesses)) for _ in range(space.size))
        if moved > cluster.gap / 2 and moved > space.error:
            error, cause = error + moved + cluster.gap, "the fit and the finite elements count it differently"
        spaces.append(
            replace(
                space,
                error=error,
                accuracy=replace(space.accuracy, error=space.accuracy.error + log2_of(error / space.error)),
            )
        )
    return replace(result, spaces=tuple(spaces)), cause
