"""A basis as a function of Λ, and the combinations of it that come nearest to the boundary conditions."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...bases.protocol import Basis
from ...geometry.sampling import Samples, realise
from ...numerics.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic, Array
from ...numerics.linalg import Combinations, LeastSquares
from ...numerics.points import Points
from ..admissibility import rough_values
from ..collocation import NotRepresentable, interior
from ..plans import Plan, enriched_plans, plain_plan
from ..problem import Problem, Rows
from ..toolkit import toolkit_of

_MOST_TRIALS = 40_000  # interior points among which the probes are chosen
_ROOM = 40  # about twice the constant of Faber and Krahn
_FAINT = 1e-7  # a smaller cosine is not accurate
_MOST_BOOSTS = 8
_FORMAL_LOSS = 7  # bits that the binomial sums lose, besides one for each radian of the waves


@dataclass(frozen=True, eq=False)
class Probes:
    """Local positions inside the domain, each of which stands for `area`."""

    positions: Array
    area: float


def probes_for(problem: Problem, value: float, count: int) -> Probes:
    """Points where an eigenfunction below `value` can be large. In a deep well it is tiny elsewhere."""
    domain, trials, floor = problem.domain, count, -problem.q.max()
    while True:
        positions, area = interior(domain, trials), domain.outline.area / trials
        if not problem.equation.q.is_number:
            heights = -rough_values(problem.equation.q, domain, positions) - floor
            order = np.argsort(heights)
            # No eigenfunction fits into a region whose area times its depth is small.
            cramped = heights[order] * area * np.arange(1, trials + 1) < _ROOM * problem.p.min()
            positions = positions[order[cramped | (heights[order] < value - floor)]]
        if len(positions) >= 0.7 * count or trials > _MOST_TRIALS:
            return Probes(positions, area)
        trials = trials * 3 // 2


def plans_for(problem: Problem, waves: float, bits: float) -> tuple[Plan, ...]:
    """The plans in the order to try them, for eigenvalues to `bits` bits.

    Where the formal powers of a constant or radial potential would need more than float64, the regular powers
    take their place. They are then the angular modes, Fourier-Bessel functions for a constant potential, and
    have no binomial sum to cancel.
    """
    return _plans(problem, bits + waves + _FORMAL_LOSS > DOUBLE_BITS)


@lru_cache(maxsize=16)
def _plans(problem: Problem, demanding: bool) -> tuple[Plan, ...]:
    toolkit, medium = toolkit_of(problem), problem.medium
    plain, others = plain_plan(toolkit), enriched_plans(toolkit, problem.singularities(None))
    if (
        others
        and (others[0].corners or others[0].lightning)
        and min(s.exponent for s in problem.singularities(None)) < 1.9
    ):
        return others
    modal = medium.potential.is_number and medium.density.is_number or toolkit.pole is not None
    if modal and problem.equation._coordinates is None and toolkit.regular not in (None, plain.regular):
        modes = Plan(toolkit, toolkit.regular or plain.regular)
        plain, others = (
            modes if demanding else replace(plain, twin=modes),
            tuple(p for p in others if p != modes),
        )
    return tuple(dict.fromkeys((plain, *others)))


class Trial(NamedTuple):
    """Functions for one Λ, in columns: the left side of the condition, and their values at the probes."""

    basis: Basis
    rows: Rows
    coefficients: Array
    residuals: Array
    inside: Array


class Pencil:
    """The rows of one plan at one level, for any Λ."""

    def __init__(
        self, plan: Plan, level: int, ar: Arithmetic, density: float, probes: Probes, waves: float
    ) -> None:
        self.problem, self.ar, self.waves, self.probes = plan.toolkit.problem, ar, waves, probes
        self.basis, self.arguments = plan.basis(level), (plan, level, ar, density)
        self.samples = _samples(*self.arguments, False)

    @cached_property
    def checks(self) -> Samples:
        """The samples of the fit, and as many between them."""
        return _samples(*self.arguments, True)

    def rows(self, value: Fraction, checking: bool = False) -> tuple[Basis, Rows]:
        basis = self.basis._shifted(value)
        samples = self.checks if checking else self.samples
        rows = self.problem.rows(basis, samples, _with_probes(samples, self.probes), self.waves)
        if self.ar is DOUBLE and not np.isfinite(rows.matrix).all():
            raise NotRepresentable
        return basis, rows

    def modes(self, rows: Rows, count: int) -> tuple[Array, Array]:
        """The functions with the least residual for their size: orthonormal values at the probes, and those ratios.

        This is Betcke and Trefethen's angle between subspaces. The ratios are of root mean squares.
        """
        inside, balance, boost = (
            rows.values[-len(self.probes.positions) :],
            math.sqrt(len(rows.matrix) / len(self.probes.positions)),
            1.0,
        )
        for _ in range(_MOST_BOOSTS):
            with self.ar as ar:
                stacked = np.concatenate([rows.matrix, inside * (balance * boost)])
                q = LeastSquares(ar, stacked, rows.noise).orthonormal
            vectors, cosines, _ = np.linalg.svd(q[len(rows.matrix) :], full_matrices=False)
            cosines = cosines[: min(count, (cosines > _FAINT * cosines[0]).sum())]
            ratios = np.sqrt(np.maximum(1 - cosines**2, 1e-16)) / cosines * boost
            if cosines[0] > _FAINT:
                break
            # Around a deep well, every function is far larger on the boundary than inside.
            boost /= cosines[0]
        return vectors[:, : len(ratios)], ratios

    def pinned(self, basis: Basis, rows: Rows, shapes: Array, stiffness: Any, damping: Array) -> Trial:
        """For each of the orthonormal `shapes`, the function with the least residual that has moment 1 with it
        and 0 with the others. It depends smoothly on Λ, and its residual vanishes at an eigenvalue.

        `stiffness` is the weight of each moment, which must exceed its ratio from `modes`. `damping` takes the
        place of the noise of the rows; it must not change with Λ.
        """
        count, width, inside = len(self.samples), shapes.shape[1], rows.values[-len(self.probes.positions) :]
        weight = stiffness * math.sqrt(count / len(inside))
        with self.ar as ar:
            matrix = np.concatenate([ar.matmul(ar.array((shapes * weight).T), inside), rows.matrix[:count]])
            rhs = ar.array(np.eye(len(matrix), width) * weight)
            coefficients = LeastSquares(ar, matrix, damping, once=True).solve(rhs)
            both = Combinations(ar, np.concatenate([rows.matrix, inside]), rows.noise) @ coefficients
        return Trial(basis, rows, coefficients, both[: -len(inside)], DOUBLE.array(both[-len(inside) :]))


@lru_cache(maxsize=4)
def _with_probes(samples: Samples, probes: Probes) -> Points:
    return Points.joined([samples.points, samples.domain.points(samples.points.ar, probes.positions)])


@lru_cache(maxsize=16)
def _samples(plan: Plan, level: int, ar: Arithmetic, density: float, checking: bool) -> Samples:
    runs = plan.runs(level, density) + (plan.runs(level, density, checking=True) if checking else [])
    return realise(plan.toolkit.domain, ar, runs)
