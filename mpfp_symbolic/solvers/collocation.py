"""One least-squares fit of a basis to boundary data, and the error of that fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..bases.joined import join
from ..bases.protocol import Basis
from ..geometry.domain import Domain
from ..geometry.sampling import Run, Samples, is_smooth_loop, realise
from ..numerics.arithmetic import DOUBLE, Arithmetic, Array, log2_of, scaled
from ..numerics.linalg import Combinations, LeastSquares
from ..numerics.points import Points
from .data import BoundaryFunction
from .problem import Problem, Rows

SAFETY = 1.5  # on a maximum that is taken over samples
_PEAKS = 6  # of the residual, around which it is sampled again more closely
_MOSTLY_NOISE = 4  # up to this ratio, the noise in the error exceeds what a closer look could add
_OBSERVERS = 96  # boundary points at which the amplification is measured, besides the interior ones


@lru_cache(maxsize=32)
def interior(domain: Domain, count: int) -> Array:
    return domain.scattered(count)


def interior_points(domain: Domain, ar: Arithmetic, waves: float) -> Points:
    """The centre, and then points that are dense enough to see waves of the given number."""
    count = 32 + int(min(waves**2 * domain.outline.area / domain.size**2 / 3, 20 * waves))
    center = Points.around(ar, domain.center_location, [0.0], domain.guard)
    return Points.joined([center, domain.points(ar, interior(domain, count))])


def peak_runs(samples: Samples, residual: Array) -> list[Run]:
    """Points close to the largest values of a residual."""
    runs, sizes = [], np.abs(residual)
    starts = np.cumsum([0] + [len(run.fractions) for run in samples.runs])
    for _ in range(_PEAKS):
        peak = int(sizes.argmax())
        which = int(np.searchsorted(starts, peak, side="right")) - 1
        side, end, fractions = samples.runs[which]
        k, rough = peak - starts[which], DOUBLE.array(fractions)
        spacing = np.abs(np.diff(rough[max(k - 1, 0) : k + 2])).max(initial=0.0)
        near = rough[k] + spacing * np.array([-0.6, -0.25, 0.25, 0.6])
        runs.append(
            Run(
                side, end, near % 1 if is_smooth_loop(samples.domain, side) else near[(near > 0) & (near < 1)]
            )
        )
        sizes[max(peak - 2, 0) : peak + 3] = 0
    return runs


class NotRepresentable(Exception):
    """The matrix overflows float64."""


class System:
    """The matrices of a problem for one basis and one set of points. They serve any data."""

    def __init__(
        self,
        problem: Problem,
        basis: Basis,
        particular: Basis | None,
        ar: Arithmetic,
        fit: Sequence[Run],
        check: Sequence[Run],
    ) -> None:
        self.problem, self.ar, self.free = problem, ar, len(basis)
        self.basis = basis if particular is None else join([basis, particular])
        self.count = sum(len(run.fractions) for run in fit)
        self.samples = realise(problem.domain, ar, [*fit, *check])
        inside = interior_points(problem.domain, ar, problem.waves())
        self.rows = problem.rows(self.basis, self.samples, Points.joined([self.samples.points, inside]))
        with ar:
            if ar is DOUBLE and not (
                np.isfinite(self.rows.matrix).all() and np.abs(self.rows.values).max(axis=0).all()
            ):
                raise NotRepresentable
            self.matrix = self.rows.matrix[: self.count]
            if problem.is_pure_neumann:  # u = 0 at the centre
                self.matrix = np.concatenate([self.matrix, self.rows.values[len(self.samples)][None]])
            self.squares = LeastSquares(ar, self.matrix[:, : self.free], self.rows.noise[: self.free])
            stacked = self.rows.values[len(self.samples) :] if problem.is_dirichlet else self.rows.values
            self._prepared = Combinations(ar, np.concatenate([self.rows.matrix, stacked]), self.rows.noise)

    def solve(self, rhs: Array) -> Array:
        """The coefficients; those of the particular solution are fixed."""
        ar = self.ar
        rhs = np.concatenate([rhs[: self.count], ar.full(len(self.matrix) - self.count)])
        fixed = ar.array(np.array([1, 1j][: len(self.basis) - self.free]))
        if len(fixed):
            rhs = rhs - ar.matmul(self.matrix[:, self.free :], fixed)
        return np.concatenate([self.squares.solve(rhs[:, None])[:, 0], fixed])

    def apply(self, coefficients: Array) -> tuple[Array, Array]:
        """The left side of the condition at the samples; and u at the samples and inside."""
        product = self._prepared @ coefficients
        return product[: len(self.samples)], product if self.problem.is_dirichlet else product[
            len(self.samples) :
        ]

    @cached_property
    def amplification(self) -> tuple[Any, bool]:
        """The most that a residual of size 1 can change u; and whether the maximum principle proves it.

        It does if a positive solution w has a positive left side B w, for then |error| <= w max |residual / B w|.
        """
        ar, problem = self.ar, self.problem
        if problem.is_dissipative and not any(problem.flux):
            return scaled(1.0), True
        if not problem.is_pure_neumann and not self.squares.is_complex:
            ones = self.squares.solve(ar.full((self.count, 1), 1.0))[:, 0]
            left, w = self.apply(np.concatenate([ones, ar.full(len(self.basis) - self.free)]))
            if (least := DOUBLE.array(left).min()) > 0.3 and (w > 0).all():
                return ar.largest(w) / least, True
        every = max(1, len(self.samples) // _OBSERVERS)
        observers = np.concatenate(
            [self.rows.values[: len(self.samples) : every], self.rows.values[len(self.samples) :]]
        )
        influence = np.abs(self.squares.influence(observers[:, : self.free])).sum(axis=1)
        return scaled(max(influence.max() * (2 if self.squares.is_complex else 1), 1.0)), False


@dataclass(frozen=True)
class Fit:
    """All sizes are absolute; the `log_` properties are relative to `scale`, which is max |u|."""

    basis: Basis
    coefficients: Array
    bits: int
    scale: Any
    residual: Any
    fit_residual: Any
    noise: Any
    amplification: Any
    is_bound: bool
    worst: tuple[int, float]  # the side, and the fraction of it, with the largest residual
    doubt: float = 1.0

    @property
    def error(self) -> Any:
        return (self.residual * SAFETY + self.noise) * self.amplification * self.doubt

    @property
    def size(self) -> int:
        return len(self.basis)

    def _relative(self, value: Any) -> float:
        return (
            log2_of(value) - log2_of(self.scale) if value and self.scale else math.inf if value else -math.inf
        )

    @property
    def log_error(self) -> float:
        return self._relative(self.error)

    @property
    def log_residual(self) -> float:
        return self._relative(self.residual)

    @property
    def log_fit_residual(self) -> float:
        return self._relative(self.fit_residual)

    @property
    def log_noise(self) -> float:
        return self._relative(self.noise)


def rounding_noise(ar: Arithmetic, coefficients: Array, noise: Array) -> Any:
    """Of the sum of coefficients times functions: twice the root of the sum of the worst squares."""
    return scaled(2.0, float(np.logaddexp2.reduce(2 * (ar.log2(coefficients) + noise))) / 2)


def residual_at(rows: Rows, samples: Samples, data: BoundaryFunction, coefficients: Array) -> Array:
    return (
        Combinations(samples.points.ar, rows.matrix, rows.noise) @ coefficients
        - data.values(samples) * rows.weights
    )


def fit_data(system: System, data: BoundaryFunction, suspects: Sequence[Run]) -> Fit:
    """Fit, and measure the residual: between the points of the fit, at the suspects, and around its peaks."""
    problem, samples = system.problem, system.samples
    with system.ar as ar:
        rhs = data.values(samples) * system.rows.weights
        coefficients = system.solve(rhs)
        left, values = system.apply(coefficients)
        floats, exponent = ar.normalised(left - rhs)
        peak = int(np.abs(floats).argmax())
        residual, worst = scaled(abs(floats[peak]), exponent), (samples.side[peak], samples.position[peak])
        noise = rounding_noise(ar, coefficients, system.rows.noise) + ar.largest(rhs) * scaled(4.0, -ar.bits)
        if suspects or residual > _MOSTLY_NOISE * noise:
            closer = realise(problem.domain, ar, [*suspects, *peak_runs(samples, floats)])
            more, power = ar.normalised(
                residual_at(problem.rows(system.basis, closer), closer, data, coefficients)
            )
            peak = int(np.abs(more).argmax())
            if scaled(abs(more[peak]), power) > residual:
                residual, worst = scaled(abs(more[peak]), power), (closer.side[peak], closer.position[peak])
        fit_residual = scaled(np.abs(floats[: system.count]).max(), exponent)
        return Fit(
            system.basis,
            coefficients,
            ar.bits,
            ar.largest(values),
            residual,
            fit_residual,
            noise,
            *system.amplification,
            (int(worst[0]), float(worst[1])),
        )
