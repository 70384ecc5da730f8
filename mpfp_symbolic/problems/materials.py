"""One equation in the part of the domain where it holds, checked and surveyed for narrow features."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import sympy as sp

from ..errors import OutOfReachError
from ..geometry.domain import Domain
from ..numerics.numbers.limbs import Array
from ..protocol import Medium
from ..symbols import x
from ..text.printer import brief
from .admissibility import admissible
from .axis import Axis
from .enclosure import features, is_nonpositive, rough_values
from .equation import Equation

_LARGEST = 1e307  # of p and of 1/p: float64 ends there


class Material:
    """One equation in its `region`, with samples of its coefficients.

    If it is `shifted`, the eigenvalue adds multiples of the weight to q. The arrays hold values at `points`, of which
    the first lie on the rim and those `inside` are spread evenly. `coefficients` are the expressions that the series
    of the functions are made from.
    """

    def __init__(
        self, equation: Equation, region: Domain, axis: Axis | None, spectral: bool, shifted: bool
    ) -> None:
        self.equation, is_proved = admissible(equation, region, axis)
        self.region = region
        self.axis = axis = axis if axis is not None and axis.is_zero_of(self.equation.p) else None
        self.shifted = shifted
        equation = self.equation
        center = region.center_location
        self.is_spectral = spectral
        self.medium = Medium.of(equation.p, equation.potential, equation.weight, center)
        if spectral and not shifted:
            self.medium = replace(self.medium, density=sp.S.Zero)
        self.sign = int(np.sign(rough_values(equation.p, region, np.array([region.local(center)]))[0]))
        self.source = equation.source * self.medium.factor * self.sign  # that of w = √|p| u
        of_powers = (self.medium.potential, self.medium.density if spectral else self.source)
        self.of_axis = (equation.p, equation.q, equation.weight if spectral else equation.source)
        self.coefficients = self.of_axis if axis else of_powers
        self.features, is_enclosed = features(self.coefficients, region)
        self.is_sure = is_proved and is_enclosed
        middles = self.features.middles
        self.points = np.append(region.survey_points, middles[region.outline.encloses(middles)])
        self.inside = slice(len(region.outline.tail), len(region.survey_points))
        self.p, self.q = self.values(equation.p), self.values(equation.q)
        self.w = self.values(equation.weight if shifted else sp.S.Zero)
        self.potential = self.local_potential(0, self.points)
        self._require_range()
        self.density = self.w / self.p

    def _require_range(self) -> None:
        """Refuse a p beyond the range of float64, in which fluxes and the sizes of cells are compared."""
        sizes = np.abs(self.p)
        if not (sizes.min() > 1 / _LARGEST and sizes.max() < _LARGEST):
            where = self.region.outline.place(self.points[np.abs(np.log(sizes + 1e-320)).argmax()])
            raise OutOfReachError(
                f"p = {brief(self.equation.p)} is too {'small' if sizes.max() < _LARGEST else 'large'} at {where}: "
                f"it must lie between {1 / _LARGEST:.0e} and {_LARGEST:.0e}"
            )

    def values(self, expr: sp.Expr, local: Array | None = None) -> Array:
        """Sample an expression to judge its size. A point too near the axis stands for one above it."""
        local = self.points if local is None else local
        return rough_values(expr, self.region, self.axis.lifted(local) if self.axis else local)

    def local_potential(self, eigenvalue: float, local: Array) -> Array:
        """Return the square of the rate at which solutions grow there, or minus that at which they oscillate."""
        equation = self.equation
        values = self.values(-equation.q / equation.p if self.axis else self.medium.potential, local)
        return values - eigenvalue * self.values(self.medium.density, local) if eigenvalue else values

    @property
    def is_uniform(self) -> bool:
        """Whether the potential is the same everywhere, whatever the eigenvalue."""
        return self.medium.potential.is_number and (self.medium.density.is_number or not self.shifted)

    @cached_property
    def is_dissipative(self) -> bool:
        """Whether it is proved that q / p ≤ 0."""
        return is_nonpositive(self.equation.q * self.sign, self.region)

    @cached_property
    def is_mirrored(self) -> bool:
        """Whether all coefficients are odd about the axis, as they are for a smooth body of revolution."""
        return self.axis is not None and all(
            part == 0 or self.axis.parity(part) == -1 for part in self.of_axis
        )

    @cached_property
    def ratios(self) -> tuple[sp.Expr, sp.Expr] | None:
        """The ratios q / p and weight / p, if they are constant and p is a multiple of the height; else None."""
        p, q = self.equation.p, self.equation.q
        weight = self.equation.weight if self.shifted else sp.S.Zero
        found = [sp.cancel(part / p) for part in (q, weight, self.axis.height if self.axis else x)]
        return (found[0], found[1]) if all(ratio.is_number for ratio in found) else None

    @cached_property
    def scales(self) -> dict[sp.Expr, float]:
        """The size of each coefficient. A potential counts from that at which it begins to matter."""
        found = {expr: float(np.abs(self.values(expr)).max()) for expr in self.coefficients}
        least = {} if self.axis else {self.medium.potential: self.region.size**-2}
        return found | {expr: max(found[expr], size) for expr, size in least.items()}

    def _mean_size(self, values: Callable[[Array], Array]) -> float:
        """Estimate the mean of |values| over the material, in which a narrow feature counts by its area."""
        middles, halves = self.features.chosen(self.region.outline.encloses(self.features.middles))
        if not len(middles):
            return float(np.abs(values(self.points[self.inside])).mean())
        return float(np.abs(values(middles)) @ (2 * halves) ** 2 / self.region.outline.area)

    @cached_property
    def unit_sizes(self) -> dict[sp.Expr, float]:
        """For each coefficient, the least size at which a change of it can change u by about as much as u itself.

        A series may leave out terms that are a rounding error of this. It is not the largest value of the
        coefficient: a tall peak does not excuse an error far from it, and a source counts for more where p is small.
        """
        equation = self.equation
        least_p = np.abs(self.p).min()
        largest_p = np.abs(self.p).max()
        source = self._mean_size(partial(self.values, equation.source))
        source_over_p = self._mean_size(partial(self.values, equation.source / equation.p))
        if self.axis:
            sizes = [least_p, least_p / self.region.size**2, min(source, source_over_p * least_p)]
        else:
            sizes = [self.region.size**-2, min(source / np.sqrt(largest_p), source_over_p * np.sqrt(least_p))]
        if self.is_spectral:
            sizes[-1] = np.abs(self.values(self.coefficients[-1])).min()
        found: dict[sp.Expr, float] = {}
        for expr, size in zip(self.coefficients, sizes):
            found[expr] = min(float(size), found.get(expr, np.inf))
        return found

    def waves(self, eigenvalue: float) -> float:
        """Estimate the usual rate of oscillation or of growth. A narrow peak inside adds few waves."""
        sizes = np.abs(self.potential - eigenvalue * self.density)
        return float(np.sqrt(max(sizes[: self.inside.start].max(), np.quantile(sizes[self.inside], 0.9))))
