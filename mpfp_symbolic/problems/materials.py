"""One equation in the part of the domain where it holds, checked and surveyed for narrow features."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from ..geometry.domain import Domain
from ..numerics.arithmetic import Array
from ..symbols import x
from .admissibility import admissible
from .axis import Axis
from .enclosure import features, rough_values
from .equation import Equation


class Material:
    """With `shifted`, q is about to get multiples of the weight. The arrays hold values at `points`, of which the
    first lie on the rim and those `inside` are spread evenly. `coefficients` are what the series are made of.
    """

    def __init__(
        self, equation: Equation, region: Domain, axis: Axis | None, spectral: bool, shifted: bool
    ) -> None:
        self.equation, self.region = admissible(equation, region, axis), region
        self.axis = axis = axis if axis is not None and axis.is_zero_of(self.equation.p) else None
        self.shifted, equation, center = shifted, self.equation, region.center_location
        self.medium = equation.medium_at(center)
        if spectral and not shifted:
            self.medium = replace(self.medium, density=sp.S.Zero)
        self.sign = int(np.sign(rough_values(equation.p, region, np.array([region.local(center)]))[0]))
        self.source = equation.source * self.medium.weight * self.sign  # that of w = √|p| u
        of_powers = (self.medium.potential, self.medium.density if spectral else self.source)
        self.of_axis = (equation.p, equation.q, equation.weight if spectral else equation.source)
        self.coefficients = self.of_axis if axis else of_powers
        self.features, self.is_sure = features(self.coefficients, region)
        middles = self.features.middles
        self.points = np.append(region.survey_points, middles[region.outline.encloses(middles)])
        self.inside = slice(len(region.outline.tail), len(region.survey_points))
        self.p, self.q = self.values(equation.p), self.values(equation.q)
        self.w, self.potential = self.values(equation.weight) * shifted, self.local_potential(0, self.points)

    def values(self, expr: sp.Expr, local: Array | None = None) -> Array:
        """For judging sizes: a point too near the axis stands for one above it."""
        local = self.points if local is None else local
        return rough_values(expr, self.region, self.axis.lifted(local) if self.axis else local)

    def local_potential(self, eigenvalue: float, local: Array) -> Array:
        """The square of the rate at which solutions grow there, or minus that at which they oscillate."""
        equation = self.equation
        values = self.values(-equation.q / equation.p if self.axis else self.medium.potential, local)
        return values - eigenvalue * self.values(self.medium.density, local) if eigenvalue else values

    @property
    def is_uniform(self) -> bool:
        """Whether the potential is the same everywhere, whatever the eigenvalue."""
        return self.medium.potential.is_number and (self.medium.density.is_number or not self.shifted)

    @cached_property
    def is_mirrored(self) -> bool:
        """Whether all coefficients are odd about the axis, as they are for a smooth body of revolution."""
        return self.axis is not None and all(
            part == 0 or self.axis.parity(part) == -1 for part in self.of_axis
        )

    @cached_property
    def ratios(self) -> tuple[sp.Expr, sp.Expr] | None:
        """Those of q and of the weight to p, if they are constant and p is a multiple of the height."""
        p, q, weight = self.equation.p, self.equation.q, self.equation.weight * int(self.shifted)
        found = [sp.cancel(part / p) for part in (q, weight, self.axis.height if self.axis else x)]
        return (found[0], found[1]) if all(ratio.is_number for ratio in found) else None

    @cached_property
    def scales(self) -> dict[sp.Expr, float]:
        """The size of each coefficient. A potential counts from that at which it begins to matter."""
        found = {expr: float(np.abs(self.values(expr)).max()) for expr in self.coefficients}
        least = {} if self.axis else {self.medium.potential: self.region.size**-2}
        return found | {expr: max(found[expr], size) for expr, size in least.items()}

    def waves(self, eigenvalue: float) -> float:
        """The usual rate of oscillation or of growth. A narrow peak inside adds few waves."""
        sizes = np.abs(self.potential - eigenvalue * self.w / self.p)
        return float(np.sqrt(max(sizes[: self.inside.start].max(), np.quantile(sizes[self.inside], 0.9))))
