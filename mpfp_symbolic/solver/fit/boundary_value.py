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
_BARRIER = 0.3  # the least that the left side of a barrier may be, where 1 was aimed at
_SINGULAR_DIGITS = 2  # beyond those asked, and beyond 12: an amplification that cannot be told from infinity
_POTENTIAL_BITS = 6  # that a variable potential loses in a long series or a Chebyshev fit
_TRIAL_BITS = 10  # above its rounding: a change of the potential whose effect stands out from the noise


@dataclass(frozen=True)
class Fit:
    """`parts` holds the basis and the coefficients of each cell that has functions. `scale` is max |u|.

    `residual` is the largest that the error counts, in units of u. The error is infinite while a resonance may be
    hidden from the basis.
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
    """The most that a residual of size 1 can change u, if the maximum principle shows it.

    It does if a positive solution w has a positive left side B w, for then |error| <= w max |residual / B w|.
    """
    system, problem = glued.system, glued.system.problem
    if (
        len(system.layout) > 1
        or not problem.is_dissipative
        or problem.is_pure_neumann
        or glued.squares.is_complex
    ):
        return None
    if not any(problem.flux):
        return 1.0
    fit = glued.fit(system.ar.full((len(system.fitted), 1), 1.0), forced=False)
    least, w = (
        1 + DOUBLE.array(fit.residuals).real.min(),
        DOUBLE.array(glued.watched(0, fit.coefficients[0])).real,
    )
    return float(w.max() / least) if least > _BARRIER else None


def _sensitivity(measure: Measure, rhs: Array) -> Any:
    """How far u moves if the potential is off by its own rounding, which is the same in all cells.

    Near a resonance that outweighs every residual; and a mode that is trapped in a well shows in no other way.
    """
    glued, system, problem = measure.glued, measure.glued.system, measure.layout.problem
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
            ar.largest(other.watched(k, moved[k]) - glued.watched(k, own))
            for k, own in measure.fit.coefficients.items()
        )
    return change * 2.0 ** ((_POTENTIAL_BITS if len(system.layout) == 1 else 1) - _TRIAL_BITS)


def _refuse_resonance(problem: Problem, amplification: float) -> None:
    # With small coefficients a large amplification only reflects the nearby problem of Laplace and Neumann.
    size = problem.domain.size
    strength = min(
        max(np.abs(problem.q / problem.p).max() * size**2, np.abs(problem.ratios).max(initial=0) * size), 1
    )
    if (
        math.log2(amplification * strength + 1)
        > max(problem.bits, 12 * BITS_PER_DIGIT) + _SINGULAR_DIGITS * BITS_PER_DIGIT
    ):
        raise SingularProblemError(
            "the problem is singular: it is at a resonance, since 0 is an eigenvalue of the operator with these "
            f"conditions, to the digits asked (errors are amplified by {bound(amplification)}). Change q or the "
            "domain; if it is only near a resonance, ask for more digits"
        )


class Attempts:
    """Call it with a layout and an arithmetic. It remembers the last cells.

    It also remembers the `amplification` of the operator, once a basis has shown it.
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
        problem, domain = layout.problem, layout.problem.domain
        system = System(layout, ar, self.collocation, self.executor)
        if problem.is_pure_neumann:
            system.pin(Points.around(ar, domain.center_location, [0.0], domain.guard), 1.0)
        with ar:
            data = system.on_boundary(problem.g.values) * system.weights
            rhs = np.concatenate([data, ar.full(len(system.fitted) - len(data))])[:, None]
        glued = system.glued(cache=self.cache)
        fit = glued.fit(rhs)
        measure = Measure(glued, fit, rhs)
        if not abs(measure.scale) <= ar.exponent_range and not (
            problem.g.is_zero() and not problem.has_source
        ):
            raise NotRepresentable
        if (barrier := _barrier(glued)) is not None:
            total, amplification = measure.sampled * barrier, barrier
            rounding = 0.0
        else:
            distant, rounding, seen = measure.amplified()
            amplification = max(seen, self.amplification or 0)
            total = measure.local + distant * amplification / seen
        error, scale = scaled(total, measure.exponent), scaled(1.0, measure.scale)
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
        parts = {k: (glued.cells[k].basis, own[:, 0]) for k, own in fit.coefficients.items()}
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
