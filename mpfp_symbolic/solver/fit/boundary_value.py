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
from .glued import Glued, glue, with_particular_solutions
from .layout import Layout
from .measure import Accuracy, Measure
from .system import System

_FAR_ABOVE_NOISE = 20  # bits: beside such a residual, the rounding of the potential does not matter
_BARRIER = 0.3  # the least left side of a barrier, where 1 was aimed at; with less its bound is poor
_SINGULAR_DIGITS = 2  # beyond those asked, and beyond 12: an amplification that cannot be told from infinity
_POTENTIAL_BITS = 6  # that a variable potential loses in a long series or a Chebyshev fit
_SLIGHT = 0.25  # of the error: to add so much costs less than to measure it with a second matrix
_TRIAL_BITS = 10  # above its rounding: a change of the potential whose effect stands out from the noise


@dataclass(frozen=True)
class Fit:
    """One attempt at a boundary value problem, with its error.

    `parts` holds the basis and the coefficients of each cell that has functions, with a column for each g of the
    problem. Column k is the solution over 2^exponents[k]; the other fields describe all columns together. `scale` is
    max |u|. `residual` is the largest that the error counts, in units of u. The error is infinite while a resonance may
    be hidden from the basis.
    """

    layout: Layout
    bits: int
    parts: dict[int, tuple[Any, Array]]
    exponents: Array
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


class Factors:
    """The factored matrix of one layout in one arithmetic, and what it shows of the operator. It serves any data.

    `cache` holds its cells. `amplification` is that of the operator, once it is known that no resonance hides.
    """

    def __init__(self, glued: Glued, cache: CellCache) -> None:
        self.glued = glued
        self.cache = cache
        self.barrier = _barrier(glued)
        self.amplification: float | None = None
        self._perturbed: Glued | None = None

    @property
    def size(self) -> float:
        """About the bytes that they hold, with the second matrix that a possible resonance may need."""
        return self.glued.size * (1 if self.glued.system.problem.is_dissipative else 2)

    def are_of(self, fit: Fit) -> bool:
        """Whether they were made for the layout and the precision of this fit."""
        return self.glued.system.layout is fit.layout and self.glued.system.ar.bits == fit.bits

    def perturbed(self, executor: Executor | None) -> Glued:
        """Return the factored matrix for a potential that is off by a little more than its rounding."""
        if self._perturbed is None:
            system = self.glued.system
            size = np.abs(system.problem.potential * system.problem.p).max()
            step = Fraction(size) / 2 ** (system.ar.bits - _TRIAL_BITS)
            self._perturbed = glue(system, step, self.glued.damping, checked=False, executor=executor)
        return self._perturbed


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
    w = DOUBLE.array(fit.observed[0]).real
    return float(w.max() / least_left_side) if least_left_side > _BARRIER else None


def _is_sensitive(measure: Measure) -> bool:
    """Whether the rounding of the potential, which is the same in all cells, may matter beside the residuals.

    Near a resonance it outweighs every residual; and a mode that is trapped in a well shows in no other way.
    """
    problem = measure.layout.problem
    is_exact = len(measure.layout) == 1 and problem.materials[0].medium.potential.is_number
    is_near_noise = not measure.largest.max() > 2**_FAR_ABOVE_NOISE * measure.noise.max()
    return not problem.is_dissipative and not is_exact and is_near_noise


def _plain_sensitivity(measure: Measure, amplification: float) -> Any:
    """Estimate the same without a second matrix. That needs a constant potential, in which no mode is trapped."""
    problem = measure.layout.problem
    if not problem.is_uniform or len(problem.inner_materials) > 1:
        return scaled(math.inf)
    return scaled(amplification * (1 + problem.waves()), measure.scale + 1 - measure.glued.system.ar.bits)


def _sensitivity(measure: Measure, other: Glued, rhs: Array) -> Any:
    """Estimate how far u moves if the potential is off by its rounding. `other` is the perturbed matrix."""
    system = measure.glued.system
    moved = other.fit(rhs).observed
    with system.ar as ar:
        change = max(ar.largest(moved[k] - values) for k, values in measure.fit.observed.items())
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


def _system(layout: Layout, ar: Arithmetic, collocation: Sequence[Run]) -> System:
    """Return the system, with u fixed at the centre if nothing else fixes its level; or beside a point source there."""
    system = System(layout, ar, collocation)
    domain = layout.problem.domain
    if layout.problem.is_pure_neumann and layout.problem.closure is None:
        center = domain.center_location
        is_pole = layout.problem.at_same_point(center, layout.problem.point_sources) is not None
        beside = domain.outline.clearance(np.array([domain.local(center)])) / 2 if is_pole else [0.0]
        return system.pinned(Points.around(ar, center, beside, domain.guard), 1.0)
    return system


def _right_sides(system: System, problem: Problem) -> tuple[Array, Array]:
    """Return a right side for each g of a problem. Several are brought to one size, by dividing by 2^exponents."""
    with system.ar as ar:
        data = np.column_stack([system.on_boundary(g.values) * system.weights for g in problem.all_g])
        exponents = ar.exponent(data, axis=0) if data.shape[1] > 1 else np.zeros(1, int)
        others = ar.full((len(system.fitted) - len(data), data.shape[1]))
        return np.concatenate([ar.ldexp(data, -exponents), others]), exponents


class Attempts:
    """Makes one attempt for each call with a layout and an arithmetic.

    It keeps the `factors` of the last attempt, and the `amplification` of the operator once a basis has shown it.
    It may start with the factors of an earlier solve, whose layout differs from the first one here only in its data.
    """

    def __init__(
        self,
        collocation: Sequence[Run] = (),
        given: bool = False,
        executor: Executor | None = None,
        amplification: float | None = None,
        earlier: Factors | None = None,
    ) -> None:
        self.collocation = collocation
        self.given = given
        self.executor = executor
        self.amplification = earlier.amplification if earlier else amplification
        self.factors: Factors | None = None
        self._earlier = earlier

    def _factored(self, layout: Layout, ar: Arithmetic) -> Factors:
        """Factor the matrix. Cells that the last attempt had alike are not built again."""
        earlier = self._earlier
        self._earlier = None
        if earlier is not None:
            return earlier
        cache = self.factors.cache.copy() if self.factors else CellCache()
        self.factors = None  # to free its memory
        glued = glue(_system(layout, ar, self.collocation), cache=cache, executor=self.executor)
        return Factors(glued, cache)

    def __call__(self, layout: Layout, ar: Arithmetic) -> Fit:
        return self.measured(layout, ar)[0]

    def measured(self, layout: Layout, ar: Arithmetic) -> tuple[Fit, Measure]:
        """Make an attempt, and return it with its residuals."""
        problem = layout.problem
        self.factors = factors = self._factored(layout, ar)
        system = factors.glued.system
        rhs, exponents = _right_sides(system, problem)
        glued = with_particular_solutions(factors.glued, layout.local_bases)
        fit = glued.fit(rhs)
        measure = Measure(glued, fit, rhs)
        is_zero = all(g.is_zero() for g in problem.all_g) and not problem.has_source
        if not is_zero and not abs(measure.scale) <= ar.exponent_range:
            raise NotRepresentable
        barrier = factors.barrier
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
        # A given basis gets so many bits that no rounding matters.
        if not self.given and _is_sensitive(measure):
            sensitivity = _plain_sensitivity(measure, amplification)
            if sensitivity > _SLIGHT * error:
                other = with_particular_solutions(factors.perturbed(self.executor), layout.local_bases)
                sensitivity = _sensitivity(measure, other, rhs)
            error += sensitivity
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
        factors.amplification = factors.amplification or self.amplification
        parts = {k: (glued.cells[k].basis, columns) for k, columns in fit.coefficients.items()}
        is_bound = barrier is not None and problem.is_enclosed
        result = Fit(
            layout,
            ar.bits,
            parts,
            exponents,
            scale,
            error,
            scaled(measure.local, measure.exponent),
            max(amplification, 1),
            is_bound,
            accuracy,
            measure.worst,
            measure.along_boundary(),
        )
        return result, measure
