"""One attempt at a boundary value problem: the fit to the data, and the error of that fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ...errors import OutOfReachError, SingularProblemError
from ...geometry.sampling import Run
from ...numerics.expressions.points import Points
from ...numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE, Arithmetic
from ...numerics.numbers.conversion import log2_of, scaled
from ...numerics.numbers.decimals import bound
from ...numerics.numbers.limbs import Array
from ...problems.data import NotRepresentable
from ...problems.problem import Problem
from . import resonance
from .cell_matrices import CellCache
from .layout import Layout
from .measure import Accuracy, Measure
from .system import Glued, System

_FAR_ABOVE_NOISE = 20  # bits: beside such a residual, the rounding of the potential does not matter
_BARRIER = 0.3  # the least left side of a barrier, where 1 was aimed at; with less its bound is poor
_SINGULAR_DIGITS = 2  # beyond those asked, and beyond 12: an amplification that cannot be told from infinity
_POTENTIAL_BITS = 6  # that a variable potential loses in a long series or a Chebyshev fit
_TRIAL_BITS = 10  # above its rounding: a change of the potential whose effect stands out from the noise


@dataclass(frozen=True)
class Fit:
    """One attempt at a boundary value problem, with its error.

    `parts` holds the basis and the coefficients of each cell that has functions. `scale` is max |u|. `residual` is
    the largest that the error counts, in units of u. The error is infinite while a resonance may be hidden from the
    basis.
    """

    layout: Layout
    bits: int
    parts: dict[int, tuple[Any, Array]]
    scale: Any
    error: Any
    residual: Any
    amplification: float
    is_bound: bool
    accuracy: Accuracy
    worst: complex
    boundary_residual: tuple[Array, Array]

    @property
    def functions(self) -> int:
        return sum(len(basis) for basis, _ in self.parts.values())


def _barrier(glued: Glued) -> float | None:
    """Bound the change of u that a residual of size 1 can cause, if the maximum principle allows that.

    It does if a positive solution w has a positive left side B w, for then |error| <= w max |residual / B w|.
    """
    system = glued.system
    problem = system.problem
    has_principle = problem.is_dissipative and not problem.is_pure_neumann and not glued.squares.is_complex
    if len(system.layout) > 1 or not has_principle:
        return None
    if not any(problem.flux):
        return 1.0
    fit = glued.fit(system.ar.full((len(system.fitted), 1), 1.0), forced=False)
    least_left_side = 1 + DOUBLE.array(fit.residuals).real.min()
    w = DOUBLE.array(glued.watched(0, fit.coefficients[0])).real
    return float(w.max() / least_left_side) if least_left_side > _BARRIER else None


def _sensitivity(measure: Measure, rhs: Array) -> Any:
    """Estimate how far u moves if the potential is off by its rounding, which is the same in all cells.

    Near a resonance that outweighs every residual; and a mode that is trapped in a well shows in no other way.
    """
    glued = measure.glued
    system = measure.glued.system
    problem = measure.layout.problem
    exact_potential = len(system.layout) == 1 and problem.materials[0].medium.potential.is_number
    if (
        problem.is_dissipative
        or exact_potential
        or measure.largest.max() > 2**_FAR_ABOVE_NOISE * measure.noise.max()
    ):
        return 0
    step = Fraction(np.abs(problem.potential * problem.p).max()) / 2 ** (system.ar.bits - _TRIAL_BITS)
    other = system.glued(step, glued.damping, checked=False)
    moved = other.fit(rhs).coefficients
    with system.ar as ar:
        change = max(
            ar.largest(other.watched(k, moved[k]) - glued.watched(k, coefficients))
            for k, coefficients in measure.fit.coefficients.items()
        )
    return change * 2.0 ** ((_POTENTIAL_BITS if len(system.layout) == 1 else 1) - _TRIAL_BITS)


def _refuse_resonance(problem: Problem, amplification: float) -> None:
    """Raise SingularProblemError if the amplification cannot be told from infinity at the digits asked."""
    # With small coefficients a large amplification only reflects the nearby problem of Laplace and Neumann.
    size = problem.domain.size
    of_potential = np.abs(problem.q / problem.p).max() * size**2
    of_conditions = np.abs(problem.ratios).max(initial=0) * size
    strength = min(max(of_potential, of_conditions), 1)
    tolerated_bits = max(problem.bits, 12 * BITS_PER_DIGIT) + _SINGULAR_DIGITS * BITS_PER_DIGIT
    if math.log2(amplification * strength + 1) > tolerated_bits:
        raise SingularProblemError(
            "the problem is singular: it is at a resonance, since 0 is an eigenvalue of the operator with these "
            f"conditions, to the digits asked (errors are amplified by {bound(amplification)}). Change q or the "
            "domain; if it is only near a resonance, ask for more digits"
        )


def _system_and_data(system: System) -> tuple[System, Array]:
    """Return the system, with u fixed at the centre if nothing else fixes its level, and its right side."""
    problem = system.problem
    domain = problem.domain
    if problem.is_pure_neumann:
        system = system.pinned(Points.around(system.ar, domain.center_location, [0.0], domain.guard), 1.0)
    with system.ar as ar:
        data = system.on_boundary(problem.g.values) * system.weights
        return system, np.concatenate([data, ar.full(len(system.fitted) - len(data))])[:, None]


class Attempts:
    """Makes one attempt for each call with a layout and an arithmetic.

    It keeps the cells of the last attempt, and the `amplification` of the operator once a basis has shown it.
    """

    def __init__(
        self,
        collocation: Sequence[Run] = (),
        given: bool = False,
        executor: Executor | None = None,
        amplification: float | None = None,
    ) -> None:
        self.collocation = collocation
        self.given = given
        self.executor = executor
        self.amplification = amplification
        self.cache = CellCache()

    def __call__(self, layout: Layout, ar: Arithmetic) -> Fit:
        problem = layout.problem
        system, rhs = _system_and_data(System(layout, ar, self.collocation, self.executor))
        glued = system.glued(cache=self.cache)
        fit = glued.fit(rhs)
        measure = Measure(glued, fit, rhs)
        is_zero = problem.g.is_zero() and not problem.has_source
        if not is_zero and not abs(measure.scale) <= ar.exponent_range:
            raise NotRepresentable
        barrier = _barrier(glued)
        if barrier is not None:
            total = measure.sampled * barrier
            amplification = barrier
            rounding = 0.0
        else:
            distant, rounding, measured = measure.amplified()
            amplification = max(measured, self.amplification or 0)
            total = measure.local + distant * amplification / measured
        error = scaled(total, measure.exponent)
        scale = scaled(1.0, measure.scale)
        if not self.given:  # a given basis gets so many bits that no rounding matters
            error += _sensitivity(measure, rhs)
        accuracy = measure.accuracy(log2_of(error) - measure.scale if error else -math.inf, rounding)
        if not problem.is_dissipative:
            _refuse_resonance(problem, amplification)
        if glued.squares.is_singular:
            raise OutOfReachError(
                f"the problem amplifies errors by more than {bound(amplification)}, which is beyond what a fit on "
                "patches can measure. It has too high a contrast of p, or is too near a resonance"
            )
        if not problem.is_dissipative and self.amplification is None:
            trial = resonance.trial(glued)
            if trial.is_resolved:
                self.amplification = amplification
            else:
                error = scaled(math.inf)
                accuracy = Measure(glued, trial.fit, trial.rhs).accuracy(math.inf)
        parts = {k: (glued.cells[k].basis, columns[:, 0]) for k, columns in fit.coefficients.items()}
        is_bound = barrier is not None and problem.is_enclosed
        return Fit(
            layout,
            ar.bits,
            parts,
            scale,
            error,
            scaled(measure.local, measure.exponent),
            max(amplification, 1),
            is_bound,
            accuracy,
            measure.worst,
            measure.along_boundary(),
        )
