"""One attempt at a boundary value problem: the fit to the data, and the error of that fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..display.numbers import bound
from ..errors import SingularProblemError
from ..geometry.sampling import Run
from ..numerics.arithmetic import BITS_PER_DIGIT, DOUBLE, Arithmetic, Array
from ..numerics.conversion import log2_of, scaled
from ..numerics.points import Points
from ..patches.layout import Layout
from ..problems.data import NotRepresentable
from ..problems.problem import Problem
from .cells import Shelf
from .measure import Accuracy, Measure
from .system import Glued, System

_RESONANT = 1e3  # an amplification that must be confirmed with a second basis
_BARRIER = 0.3  # the least that the left side of a barrier may be, where 1 was aimed at
_SINGULAR_DIGITS = 2  # beyond those asked, and beyond 12: an amplification that cannot be told from infinity
_POTENTIAL_BITS = 6  # that a variable potential loses in a long series or a Chebyshev fit
_TRIAL_BITS = 10  # above its rounding: a change of the potential whose effect stands out from the noise


@dataclass(frozen=True)
class Fit:
    """`parts` holds the basis and the coefficients of each cell that has functions. `scale` is max |u|."""

    layout: Layout
    bits: int
    parts: dict[int, tuple[Any, Array]]
    scale: Any
    error: Any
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
        or measure.largest.max() > 2**_TRIAL_BITS * measure.noise.max() * _RESONANT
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
    """Call it with a layout and an arithmetic. It remembers the last cells, and all amplifications."""

    def __init__(
        self, collocation: Sequence[Run] = (), given: bool = False, executor: Executor | None = None
    ) -> None:
        self.executor, self.shelf = executor, Shelf()
        self.collocation, self.given, self.amplifications = collocation, given, [math.inf] * given

    def __call__(self, layout: Layout, ar: Arithmetic) -> Fit:
        problem, domain = layout.problem, layout.problem.domain
        system = System(layout, ar, self.collocation, self.executor)
        if problem.is_pure_neumann:
            system.pin(Points.around(ar, domain.center_location, [0.0], domain.guard), 1.0)
        with ar:
            data = system.on_boundary(problem.g.values) * system.weights
            rhs = np.concatenate([data, ar.full(len(system.fitted) - len(data))])[:, None]
        glued = system.glued(shelf=self.shelf)
        fit = glued.fit(rhs)
        measure = Measure(glued, fit, rhs)
        if not abs(measure.scale) <= ar.exponent_range and not (
            problem.g.is_zero() and not problem.has_source
        ):
            raise NotRepresentable
        if (barrier := _barrier(glued)) is not None:
            total, amplification = measure.sampled * barrier, barrier
        else:
            distant, amplification = measure.amplified()
            total = measure.local + distant
        error, scale = scaled(total, measure.exponent), scaled(1.0, measure.scale)
        if not self.given:  # a given basis gets so many bits that no rounding matters
            error += _sensitivity(measure, rhs)
        if not problem.is_dissipative:
            _refuse_resonance(problem, amplification)
            # A basis sees a resonance only as sharply as it resolves the eigenfunction.
            if amplification > _RESONANT and not any(
                amplification < 1.5 * earlier for earlier in self.amplifications
            ):
                error = max(error * _RESONANT, scale * scaled(2.0, -problem.bits))
            self.amplifications.append(amplification)
        relative = log2_of(error) - measure.scale if error else -math.inf
        parts = {k: (glued.cells[k].basis, own[:, 0]) for k, own in fit.coefficients.items()}
        is_bound = barrier is not None and problem.is_enclosed
        accuracy = measure.accuracy(relative)
        return Fit(
            layout,
            ar.bits,
            parts,
            scale,
            error,
            max(amplification, 1),
            is_bound,
            accuracy,
            measure.worst,
            measure.along_boundary(),
        )
