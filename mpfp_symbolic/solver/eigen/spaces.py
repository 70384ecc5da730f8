"""Eigenvalues with their functions, and their errors from the residuals of those functions."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ...numerics.linear_algebra.linalg import rank_of
from ...numerics.numbers.conversion import as_size, log2_of, portable, scaled
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.rationals import Rational, as_float
from ..fit.layout import Layout, largest_around
from ..fit.measure import Accuracy, Measure
from .guesses import Cluster
from .scales import scales


@dataclass(frozen=True)
class Eigenspace:
    """One eigenvalue, and for each cell a basis with a column of coefficients for each time that it counts.

    The functions are about orthonormal. `residual` is the largest on the edges, relative to `peak`.
    `step` would lead to a better value, though not to a better fit.
    """

    value: Rational
    error: Any
    parts: dict[int, tuple[Any, Array]]
    size: int
    peak: float
    residual: Any
    accuracy: Accuracy
    worst: complex
    boundary_residual: tuple[Array, Array]
    step: Rational = Fraction(0)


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
        """The accuracy of the worst eigenvalue, with the largest residual of any of them in each cell."""
        each = [space.accuracy for space in self.spaces]
        worst = np.argmax([accuracy.residuals for accuracy in each], axis=0), np.arange(len(self.layout))
        fields = {
            name: np.array([getattr(accuracy, name) for accuracy in each])[worst]
            for name in vars(each[0])
            if name not in ("error", "rounding")
        }
        return Accuracy(max(accuracy.error for accuracy in each), **fields)

    @property
    def members(self) -> list[Eigenspace]:
        """The eigenspaces, each repeated by its multiplicity."""
        return [space for space in self.spaces for _ in range(space.size)]

    @property
    def values(self) -> list[Rational]:
        return [space.value for space in self.members]


def _mass_under_residuals(measure: Measure, mass: float) -> float:
    """Return the mass over which the largest residual may act. From a wall it spreads over the whole domain.

    A bound state fills only a small part of its frame, and a residual decays as fast as it does. So there each cell
    counts with its own residual.
    """
    layout = measure.layout
    if layout.problem.closure is None or layout.problem.is_steklov or not measure.largest.any():
        return mass
    weights = np.array([np.abs(material.w).max() for material in layout.problem.materials])[layout.kinds]
    levels = np.maximum(measure.by_cell(measure.largest), measure.noise)
    return float(
        min(
            weights * layout.tiling.areas @ (largest_around(levels, layout.neighbours) / levels.max()) ** 2,
            mass,
        )
    )


def _shift_error(measure: Measure, value: complex) -> float:
    """Estimate how far the residuals move the eigenvalue of a function of norm 1, in the units of `measure`.

    A jump or a boundary value acts by Moler and Payne's inequality. A flux acts by Green's formula:
    δΛ = ∫ p u δ(∂u/∂n). Unless the problem is self-adjoint, the adjoint's function takes the place of that u, and may
    be large anywhere.
    """
    lift, sink, unit, mass = scales(measure.layout.problem)
    local = measure.local * (abs(value + lift) + sink + unit / 1000)
    peaks = 2.0**measure.peaks + measure.by_cell(measure.largest) * 2.0 ** max(measure.exponent, -1000)
    if not measure.layout.problem.is_self_adjoint:
        peaks[:] = peaks.max()
    weights = measure.green_weights(peaks[:, None])
    weights[measure.is_on_dirichlet_side] = 0
    return local * math.sqrt(_mass_under_residuals(measure, mass)) + float(measure.carried(weights)[0])


def eigenspace(
    measure: Measure, bases: dict[int, Any], value: Rational, target: float, condition: float = 1.0
) -> Eigenspace:
    """Take the columns of a fit as eigenfunctions of about the norm 1, and estimate the error of their value.

    `bases` are the functions of each cell at that value, and `target` is log2 of the relative error that is asked.
    The eigenvalue moves `condition` times as far as that of a normal operator would.
    """
    lift, _, unit, _ = scales(measure.layout.problem)
    natural = scaled(unit)
    ar = measure.glued.system.ar
    blur = scaled(float(abs(value)) + abs(lift), 2 - ar.bits)  # the rounding of Λ - V
    error = (scaled(_shift_error(measure, as_float(value)), measure.exponent) + blur) * condition
    # An eigenvalue that cannot be told from zero is measured against the natural unit of the spectrum.
    is_clear = as_size(value) > max(natural * scaled(1.0, target), error)
    scale = as_size(value) if is_clear else natural
    if as_size(value) <= error < natural * scaled(1.0, target - 1):
        error += as_size(value)
        value = Fraction(0)
    peak = 2.0**measure.scale
    parts = {k: (bases[k], portable(columns)) for k, columns in measure.fit.coefficients.items()}
    return Eigenspace(
        value,
        error,
        parts,
        measure.fit.residuals.shape[1],
        peak,
        scaled(measure.local, measure.exponent) / peak,
        measure.accuracy(log2_of(error / scale)),
        measure.worst,
        measure.along_boundary(),
    )


def checked(result: Polished, cluster: Cluster) -> tuple[Polished, str]:
    """Add to the errors what the iteration cannot see: inexact input, and a jump to another eigenvalue.

    The second result names the cause, if one of them matters.
    """
    problem = result.layout.problem
    spaces = []
    cause = ""
    guesses = iter(cluster.values)
    for space in sorted(result.spaces, key=lambda space: rank_of(space.value)):
        error = space.error + problem.floor * cluster.condition * abs(
            as_float(space.value) + scales(problem).lift
        )
        cause = problem.floor_cause if error > 2 * space.error else cause
        moved = max(abs(as_float(space.value) - next(guesses)) for _ in range(space.size))
        if moved > cluster.gap / 2 and moved > space.error:
            error = error + moved + cluster.gap
            cause = "the fit and the finite elements count it differently"
        spaces.append(
            replace(
                space,
                error=error,
                accuracy=replace(space.accuracy, error=space.accuracy.error + log2_of(error / space.error)),
            )
        )
    return replace(result, spaces=tuple(spaces)), cause
