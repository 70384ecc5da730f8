"""One attempt at a cluster of eigenvalues: from a few digits to as many as a layout allows, each with its error.

The glued matrix is singular at an eigenvalue. With u pinned at one point for each member of the cluster it is
not, and the residuals R(Λ) of the pinned fits are smooth in Λ. They lose rank at each eigenvalue, by its
multiplicity; the secant method finds where. A step needs the tables at its value of Λ, and beyond float64 as a rule
no new factors.
"""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...numerics.linear_algebra.least_squares import least_squares
from ...numerics.linear_algebra.linalg import eigenspaces
from ...numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic
from ...numerics.numbers.conversion import as_size, fraction, scaled
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.rationals import Rational, rational
from ..fit.glued import Combination, Glued, fit_nearby, glue
from ..fit.layout import Layout
from ..fit.measure import Measure
from ..fit.system import System
from .guesses import Cluster
from .scales import scales
from .spaces import Eigenspace, Polished, eigenspace

_MOST_STEPS = 16  # of the secant method, which gains 1.6 times the digits in each: enough for thousands
_PIN_WEIGHT = 40.0  # so that a pin outweighs the residuals that it causes
_FIRST_STEP = Fraction(1, 32)  # of the error of a guess, and of its gap at most: about the true distance
# log2 of a relative error that beats the finite elements, so that the next attempt starts there
_TRUSTED = -14
_HOPEFUL = 256  # times the tolerance: a trial that is expected to be this near may turn out to be the last
_ROUGHNESS = Fraction(1, 2**34)  # of a step: what the rounding of the residuals leaves of it at best
# Away from an eigenvalue, one cell is fitted with coefficients as huge as the damping allows. With so many bits more of
# it, their rounding leaves the residual smooth in Λ, and each secant step gains as many more.
_SMOOTH_BITS = 12
_CHEAP_CHECK_BITS = 256  # from which the factors cost so much that a check is cheap beside a trial too many
_APART = 1e-3  # of the gap: members that are spread so far have no digits to lose at their mean
_IDLE = 1 / 8  # of its own uncertainty: a first step that does not show in the residuals
_RESOLVED = 4  # a gap must exceed its uncertainty by this factor before a cluster is split there


class _Trial(NamedTuple):
    """The pinned fits at one trial value of Λ."""

    value: Rational
    glued: Glued
    fit: Combination
    frame: Array  # the combinations of the members that the columns of the fit stand for
    residuals: Array  # of the members, at the points of the fit and without the pins


class _Step(NamedTuple):
    """A step of the secant method. It ends within `room` of the eigenvalue, and likely `miss`es it by so much.

    The miss counts as 0 if the layout or the rounding is about to end the iteration.
    """

    size: Rational
    room: Any
    miss: Any


def pinned(system: System, pins: Array, shapes: Array) -> tuple[System, Array]:
    """Pin u at these places. Return that system, and right sides that give u the columns of `shapes` there."""
    with system.ar as ar:
        system = system.pinned(system.problem.domain.points(ar, pins), _PIN_WEIGHT)
        return system, np.concatenate(
            [ar.full((system.edge_rows, len(pins))), ar.array(shapes * _PIN_WEIGHT)]
        )


class Polisher:
    """Makes one attempt at a cluster for each call with a layout and an arithmetic, from the best values so far.

    `system` is that of the last attempt, which may have been one at another cluster.
    """

    def __init__(self, cluster: Cluster, target: float, system: System | None = None) -> None:
        self.cluster = cluster
        self.target = target
        self.best = math.inf
        self.system = system
        self.values = list(map(rational, cluster.values))

    def __call__(self, layout: Layout, ar: Arithmetic) -> Polished:
        if self.system is None or self.system.layout is not layout or self.system.ar is not ar:
            self.system = System(layout, ar)
        attempt = _Attempt(self.cluster, self.system, self.target, self.values, self.best)
        members = range(len(self.values))
        spaces = attempt.spaces(members, *attempt.guess(members), np.eye(len(members)))
        result = Polished(layout, ar.bits, tuple(spaces))
        self.remember(result)
        return result

    def remember(self, result: Polished) -> None:
        """Start the next attempt from these values, if they are the best so far."""
        if result.accuracy.error < min(self.best, _TRUSTED):
            self.best = result.accuracy.error
            self.values = [space.value + space.step for space in result.members]


class _Attempt:
    """The secant method for one cluster on one system.

    There is one of the `guesses` for each member, and they have about the relative error 2^`reached`.
    """

    def __init__(
        self, cluster: Cluster, system: System, target: float, guesses: list[Rational], reached: float
    ) -> None:
        self.guesses = guesses
        self.reached = reached
        self.cluster = cluster
        self.ar = system.ar
        self.target = target
        self.problem = system.problem
        self.system, self.rhs = pinned(system, cluster.pins, cluster.shapes)
        self.natural = scaled(scales(self.problem).unit)
        self.last: Glued | None = None
        self.condition = cluster.condition
        # float64 can spare those bits only until the members have been told apart.
        is_spread = abs(guesses[-1] - guesses[0]) > _APART * cluster.gap
        can_spare = self.ar.bits > DOUBLE_BITS or is_spread
        self.margin = _SMOOTH_BITS if len(system.layout) == 1 and can_spare else 0

    def guess(self, members: range) -> tuple[Rational, Any]:
        """Return the mean of the guesses for these members, and its likely error.

        In float64 that error is taken as 0, since finite elements are often far better than they can show.
        """
        value = sum(self.guesses[members.start : members.stop], Fraction(0)) / len(members)
        size = max(as_size(value), self.natural)
        return value, size * scaled(1.0, self.reached) if self.ar.bits > DOUBLE_BITS else 0

    def _start(self, members: range, value: Rational, room: Any, miss: Any) -> tuple[Rational, Any]:
        """Return `value` and its likely `miss`; or the guess, if that lies within `room` of it and may be better."""
        guess, error = self.guess(members)
        return (guess, error) if max(as_size(guess - value), error) < room else (value, miss)

    def _hopeful(self, value: Rational) -> Any:
        """Return the distance from an eigenvalue within which a trial may turn out to be the last."""
        return _HOPEFUL * max(as_size(value), self.natural) * scaled(1.0, self.target)

    def _adjoint(self, matrix: Array) -> Array:
        with self.ar as ar:
            return ar.conj(matrix).T if ar.is_complex(matrix) else matrix.T

    def _trial(self, value: Rational, frame: Array, distance: Any) -> _Trial:
        """Fit the pinned members at one value of Λ. The factors of the last trial are used while they serve.

        Away from its eigenvalue a member is fitted with huge coefficients; `frame` keeps those from the others. A
        trial at a `distance` that is sure to be too large needs no check between the points of the fit.
        """
        checked = distance < (math.inf if self.ar.bits >= _CHEAP_CHECK_BITS else self._hopeful(value))
        with self.ar as ar:
            value = rational(ar.constant(value))
            rhs = self.rhs.copy()
            rows = self.system.edge_rows
            rhs[rows:] = rhs[rows:] @ frame
        if self.last is None:
            glued = glue(self.system, value, checked=checked, margin=self.margin)
            fit = glued.fit(rhs)
        elif self.last.eigenvalue == value and self.last.is_checked:
            glued = self.last
            fit = glued.fit(rhs)
        else:
            glued, fit = fit_nearby(self.last, value, checked, self.margin, rhs)
        self.last = glued
        with self.ar:
            weighted = (fit.residuals * self.system.row_weights[:, None])[:rows][self.system.fitted[:rows]]
            return _Trial(value, glued, fit, frame, weighted @ self._adjoint(frame))

    def _measured(self, trial: _Trial, mixing: Array) -> Eigenspace:
        """Take the combinations `mixing` of the members as eigenfunctions, and estimate the error of the value."""
        with self.ar as ar:
            at_pins = self.cluster.shapes @ DOUBLE.array(mixing)  # they lie where the functions are largest
            peaks = at_pins[np.abs(at_pins).argmax(axis=0), np.arange(mixing.shape[1])]
            mixing = self._adjoint(trial.frame) @ mixing * (np.abs(peaks) / peaks)
            coefficients = {k: of_cell @ mixing for k, of_cell in trial.fit.coefficients.items()}
            # The columns of other members are far from their eigenvalues, and do not decay.
            shares = {k: of_cell + ar.top(ar.array(mixing), 1) for k, of_cell in trial.fit.shares.items()}
            observed = {k: of_cell @ mixing for k, of_cell in trial.fit.observed.items()}
            fit = Combination(coefficients, shares, trial.fit.residuals @ mixing, observed)
        bases = {k: cell.basis for k, cell in trial.glued.cells.items()}
        return eigenspace(
            Measure(trial.glued, fit, self.rhs), bases, trial.value, self.target, self.condition
        )

    def _roots(
        self, members: range, now: _Trial, slope: Array, span: Rational
    ) -> tuple[list[tuple[range, Any, Array]], Any]:
        """Find where the linear model of the residuals loses rank, and by how much the rest of them blurs that.

        The `slope` of the model was taken over `span`. The roots come in groups that can be told apart.
        """
        gap = as_size(self.cluster.gap)
        with self.ar as ar:
            shifts = -least_squares(ar, slope, ar.top(slope, 0) - ar.bits, now.residuals)
            combinations = eigenspaces(ar, shifts, members, lambda size: math.inf)[0][2][:, -len(members) :]
            rest = ar.largest((now.residuals + ar.matmul(slope, shifts)) @ combinations) / ar.largest(
                slope @ combinations
            )
            # The model is off by the product of the distances over which it is used and was made.
            return eigenspaces(
                ar, shifts, members, lambda size: _RESOLVED * (rest + size * (as_size(span) + size) / gap)
            ), rest

    def _shortest_secant(self, value: Rational) -> Fraction:
        """Return the span below which a difference of residuals is mostly rounding."""
        bits = self.ar.bits
        return Fraction(self.cluster.gap) / 2 ** round(0.45 * bits) + abs(value) / 2 ** (bits - 12)

    def _slope(self, now: _Trial, value: Rational, residuals: Array) -> Array:
        """Return the difference quotient of the residuals between a trial and those at another value."""
        with self.ar as ar:
            return (now.residuals - residuals) / ar.constant(now.value - value)

    def spaces(
        self, members: range, start: Rational, distance: Any, frame: Array, slope: Array | None = None
    ) -> list[Eigenspace]:
        """Run the secant method for these members of the cluster, until their residuals stop shrinking.

        They may fall apart on the way. The last columns of `frame` are about their combinations. A part that has
        split off brings the `slope` of the residuals with it.
        """
        gap = Fraction(self.cluster.gap)
        now = self._trial(start, frame, distance)
        shortest = self._shortest_secant(start)
        span: Rational = shortest
        is_whole_cluster = slope is None
        if slope is None:
            space = self._measured(now, frame)
            if space.accuracy.error <= self.target and now.glued.is_checked:
                return [space]
            # A fit away from an eigenvalue is noisy in proportion to its residual, so a shorter step would be too.
            span = max(min(fraction(space.error), gap) * _FIRST_STEP, shortest)
            slope = self._slope(self._trial(start + span, frame, math.inf), now.value, now.residuals)
            if self.margin and self.ar.bits == DOUBLE_BITS:
                self.margin = 0
                self.last = None
        best = None
        last_step: Fraction | float = math.inf
        for count in range(_MOST_STEPS):
            groups, blur = self._roots(members, now, slope, span)
            steps = [self._step(shift, span, blur) for _, shift, _ in groups]
            if len(groups) > 1:
                if not self.problem.is_self_adjoint:  # eigenfunctions that are nearly parallel are sensitive
                    together = np.hstack(
                        [DOUBLE.array(columns[:, -len(part) :]) for part, _, columns in groups]
                    )
                    self.condition /= np.linalg.norm(together, -2)
                spaces = []
                for (part, _, part_frame), step in zip(groups, steps):
                    value, miss = self._start(part, now.value + step.size, step.room, step.miss)
                    spaces += self.spaces(part, value, miss, part_frame, slope)
                return spaces
            frame = groups[0][2]
            combinations = frame[:, -len(members) :]
            step_size, _, miss = steps[0]
            is_gaining = abs(step_size) < last_step / 2 and count < _MOST_STEPS - 2
            # A trial that is about to be bettered by far is not worth measuring.
            is_far = is_gaining and as_size(step_size) > max(_HOPEFUL * blur, self._hopeful(now.value))
            if now.glued.is_checked and not is_far:
                is_settled = as_size(step_size) < blur * (0.5 if count else _IDLE)
                space = replace(
                    self._measured(now, combinations), step=step_size if is_settled else Fraction(0)
                )
                has_stalled = best is not None and space.accuracy.error > best.accuracy.error - 0.5
                if best is None or space.accuracy.error < best.accuracy.error:
                    best = space
                if has_stalled or (is_settled and is_whole_cluster) or space.accuracy.error <= self.target:
                    break
                if is_settled:  # a part may still gain from its better frame, at the same value
                    step_size = Fraction(0)
            value, residuals = now.value, now.residuals
            last_step = abs(step_size)
            now = self._trial(value + step_size, frame, miss if is_gaining else 0)
            if abs(now.value - value) > shortest / 2 ** (self.ar.bits // 4):
                span = now.value - value
                with self.ar:
                    slope = slope + (
                        self._slope(now, value, residuals) - slope
                    ) @ combinations @ self._adjoint(combinations)
        assert best is not None
        return [best]

    def _step(self, shift: Any, span: Rational, blur: Any) -> _Step:
        """Turn a root of the linear model into a step that stays clear of other eigenvalues."""
        gap = Fraction(self.cluster.gap)
        size = rational(shift.real if self.problem.is_self_adjoint else shift)
        if abs(size) > gap / 3:
            size = size * (gap / 3 / abs(size))
        room = as_size(size * max((abs(span) + abs(size)) / gap, _ROUGHNESS))
        return _Step(size, room, room if as_size(size) > _HOPEFUL * blur else 0)
