"""An operator on a domain, with the left sides of its boundary conditions: all that data does not change."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..bases.protocol import Basis, Values
from ..equation import Equation
from ..errors import InputError
from ..geometry.domain import Domain
from ..geometry.sampling import Run, Samples, realise, spread
from ..numerics.arithmetic import DOUBLE, Arithmetic, Array
from ..numerics.evaluation import is_entire
from ..numerics.points import Points
from ..symbols import nx, ny
from .admissibility import admissible, rough_values
from .conditions import Data, Robin, per_side
from .data import BoundaryFunction
from .singularities import Singularity


class Rows(NamedTuple):
    """The condition applied to a basis. Row i has been multiplied by weights[i], to be of the size of u."""

    matrix: Array
    weights: Array
    noise: Array
    values: Array


class Problem:
    """With `spectral`, the operator is about to be shifted by multiples of 1."""

    def __init__(
        self, equation: Equation, domain: Domain, left_sides: tuple[tuple[Data, Data], ...], spectral: bool
    ) -> None:
        self.arguments = equation, domain, left_sides, spectral
        self.equation, self.domain, self.spectral = admissible(equation, domain), domain, spectral
        self.medium = self.equation._medium(domain.center_location)
        self.a, self.b = (BoundaryFunction(side, domain, name) for side, name in zip(zip(*left_sides), "ab"))
        self.flux = [not self.b.is_zero(side) for side in range(len(domain.sides))]
        self.p, self.q = rough_values(self.equation.p, domain), rough_values(self.equation.q, domain)
        self.potential = rough_values(self.medium.potential, domain)
        # a / b on the sides where both occur.
        mixed = [side for side, flux in enumerate(self.flux) if flux and not self.a.is_zero(side)]
        self.ratios = np.zeros(0)
        if mixed:
            samples = realise(
                domain, DOUBLE, [run for side in mixed for run in spread(domain, side, 64, 0.5)]
            )
            with DOUBLE:
                self.ratios = self.a.values(samples) / self.b.values(samples)

    def __reduce__(self) -> tuple:
        return problem_of, self.arguments

    @property
    def only_doubles(self) -> bool:
        return self.a.only_doubles or self.b.only_doubles

    @cached_property
    def is_dissipative(self) -> bool:
        """Whether the signs of q and a / b rule out a resonance."""
        return bool((self.q / self.p <= 0).all() and np.isrealobj(self.ratios) and (self.ratios >= 0).all())

    @cached_property
    def is_dirichlet(self) -> bool:
        """Whether the left side of the condition is u itself everywhere."""
        return self.b.is_zero() and self.a.is_one()

    @property
    def is_pure_neumann(self) -> bool:
        return self.equation.q == 0 and self.a.is_zero()

    def waves(self, eigenvalue: float = 0.0) -> float:
        """The radians of oscillation, or the e-folds of growth, from the middle of the domain to its rim."""
        return math.sqrt(np.abs(self.potential - eigenvalue / self.p).max()) * self.domain.size

    def singularities(self, data: Sequence[Data] | None) -> tuple[Singularity, ...]:
        """The corners with their conditions; `data` is None if there is none."""
        variable = not self.medium.potential.is_number or (
            self.spectral and not self.medium.density.is_number
        )
        found = []
        for corner in self.domain.joints:
            first, second = corner.sides
            flux = self.flux[first], self.flux[second]
            robin = any(
                self.flux[side] and not (self.a.is_zero(side) and self.equation.p.is_number)
                for side in corner.sides
            )
            jump = data is not None and not any(flux) and not self._is_continuous(data, first, second)
            lag = 1 if robin or not corner.straight else 3 * variable
            # Between two flux conditions, the value at the corner acts as data does.
            found.append(Singularity(corner, flux, lag, data is not None or (all(flux) and lag > 0), jump))
        return tuple(found)

    def _is_continuous(self, data: Sequence[Data], first: int, second: int) -> bool:
        same = data[first] == data[second] and self.a.data[first].given == self.a.data[second].given
        return (
            same
            and isinstance(data[first], sp.Expr)
            and not data[first].has(nx, ny)
            and is_entire(data[first])
        )

    @cached_property
    def _tapers(self) -> dict[tuple[int, int], float]:
        """For each end of a side, the power of the distance that keeps the flux of a singular solution bounded."""
        tapers = {}
        for singularity in self.singularities(None):
            if singularity.exponent < 1.01:
                for end in self.domain.ends_at(singularity.corner):
                    tapers[end] = min(1.2 - singularity.exponent, 0.9)
        return tapers

    def _lengths(self, runs: Sequence[Run], waves: float) -> Array:
        """The length by which a flux is multiplied to compare with a value."""
        lengths = []
        for side, end, fractions in runs:
            near = DOUBLE.array(fractions) * min(
                1.0, 2 * self.domain.outline.side_lengths[side] / self.domain.size
            )
            lengths.append(np.where(near > 0, near, 1.0) ** self._tapers.get((side, end), 0.0))
        return np.concatenate(lengths) * self.domain.size / (1 + waves)

    def rows(
        self, basis: Basis, samples: Samples, points: Points | None = None, waves: float | None = None
    ) -> Rows:
        """`values` holds u at the `points`. They begin with the samples; others cost little more this way."""
        count, points = len(samples), points or samples.points
        table = basis._tabulate_in_parts(points, gradient=any(self.flux))
        with points.ar as ar:
            if self.is_dirichlet:
                return Rows(table.u[:count], np.ones(count), table.noise, table.u)
            a, b = self.a.values(samples), self.b.values(samples)
            rough_a, rough_b = DOUBLE.array(a), DOUBLE.array(b)
            lengths = self._lengths(samples.runs, self.waves() if waves is None else waves)
            sizes = np.abs(rough_a) + np.abs(rough_b) / lengths
            if not sizes.all():
                raise InputError(f"a and b are both zero at {samples.place(int(sizes.argmin()))}")
            weights = np.where(np.where(rough_b == 0, rough_a, rough_b).real < 0, -1, 1) / sizes
            matrix, noise = table.u[:count] * (a * weights)[:, None], table.noise
            if any(self.flux):
                matrix = matrix + normal_derivative(ar, table, samples) * (b * weights)[:, None]
                with_flux = ar.log2(matrix).max(axis=0) - ar.log2(table.u).max(axis=0)
                noise = noise + np.nan_to_num(np.maximum(with_flux, 0), posinf=0)
            return Rows(matrix, weights, noise, table.u)


def normal_derivative(ar: Arithmetic, table: Values, samples: Samples) -> Array:
    assert table.dx is not None and table.dy is not None
    count, normals = len(samples), samples.normals[:, None]
    return table.dx[:count] * ar.real(normals) + table.dy[:count] * ar.imag(normals)


_cached_problem = lru_cache(maxsize=16)(Problem)


def problem_of(
    equation: Equation, domain: Domain, left_sides: tuple[tuple[Data, Data], ...], spectral: bool
) -> Problem:
    """Problems given by formulas are remembered, so that new data for a known problem costs little."""
    formulas = all(isinstance(part, sp.Expr) for side in left_sides for part in side)
    return (_cached_problem if formulas else Problem)(equation, domain, left_sides, spectral)


def set_up(
    equation: Equation, domain: Domain, conditions: object, spectral: bool
) -> tuple[Problem, tuple[Robin, ...]]:
    if not isinstance(equation, Equation):
        raise InputError(f"the first argument must be an Equation, not {type(equation).__name__}")
    if not isinstance(domain, Domain):
        raise InputError(f"the second argument must be a domain, such as Disk(), not {type(domain).__name__}")
    sides = per_side(conditions, domain)  # type: ignore[arg-type]
    return problem_of(equation, domain, tuple((side.a, side.b) for side in sides), spectral), sides
