"""One equation in the part of the domain where it holds, checked and surveyed for narrow features."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain

import numpy as np
import sympy as sp

from ..errors import InputError, OutOfReachError
from ..geometry.domain import Domain
from ..numerics.expressions.algebra import conjugate, real_parts
from ..numerics.expressions.subdivision import Boxes
from ..numerics.numbers.limbs import Array
from ..text.printer import brief
from .admissibility import admissible, without_cases
from .axial_form import AxialForm, axial_form
from .axis import Axis
from .coefficients import Coefficients
from .enclosure import features, is_nonpositive, rough_values
from .singular_points import analytic_factors, singular_points

_LARGEST = 1e307  # of p and of 1/p: float64 ends there
# Of the size of the material: the least distance from a singular point at which sizes are judged.
_KEEP_OFF = 0.03
_POINT_ZONE = 16  # boxes within so many of their halves from a singular point only show that point


class Material:
    """One equation in its `region`, with samples of its coefficients.

    If it is `shifted`, the eigenvalue adds multiples of the weight to q. The arrays hold values at `points`, of which
    the first lie on the rim and those `inside` are spread evenly. `coefficients` are the expressions that the series
    of the functions are made from. A material on the `axis` has an `axial` form.
    """

    def __init__(
        self, equation: Coefficients, region: Domain, axis: Axis | None, spectral: bool, shifted: bool
    ) -> None:
        self.region = region
        self.shifted = shifted
        self.is_spectral = spectral
        equation, has_no_step = without_cases(equation, region)
        self.axis = axis if axis is not None and axis.belongs_to(equation) else None
        is_analytic = self._admit(equation)
        self._take_normal_form()
        self._find_singular_points()
        factors = (analytic_factors(expr, self.singular_points) for expr in self.coefficients)
        boxes, is_enclosed = features(tuple(chain(*factors)), region)
        self.features = self._away_from_singular_points(boxes)
        self.is_sure = has_no_step and is_analytic and is_enclosed
        self._sample()

    def _admit(self, equation: Coefficients) -> bool:
        """Check the coefficients, and keep them in their analytic form. Return whether the checks are proofs."""
        self.axial: AxialForm | None = None
        if self.axis is None:
            self.equation, is_proved = admissible(equation, self.region)
            return is_proved
        form = axial_form(equation if self.shifted else replace(equation, weight=equation.p), self.axis)
        reduced, is_proved = admissible(form.equation, self.region, self.axis)
        self.axial = form._replace(equation=reduced)
        self.equation = (
            replace(reduced, weight=equation.weight) if form.K == 1 and form.power == 0 else equation
        )
        return is_proved

    def _take_normal_form(self) -> None:
        """Find the `medium`, the `source` of its w, and the `sign` of a real p."""
        equation = self.equation
        center = self.region.center_location
        self.medium = equation.medium(center)
        if self.is_spectral and not self.shifted:
            self.medium = replace(self.medium, density=sp.S.Zero)
        (p,) = rough_values(equation.p, self.region, np.array([self.region.local(center)]))
        self.sign = 1 if equation.p.has(sp.I) else int(np.sign(p))
        if self.sign < 0 and not equation.anisotropy.is_identity:
            raise InputError(f"the tensor p is not positive definite at {self.region.place(center)}")
        is_scaled = not (equation.has_velocity or equation.p.has(sp.I))
        self.source = equation.source * (self.medium.factor * self.sign if is_scaled else 1 / equation.p)
        if self.axial is None:
            last = self.medium.density if self.is_spectral else self.source
            self.coefficients = (self.medium.potential, *self.medium.isotropic_drift, last)
        else:
            reduced = self.axial.equation
            velocity = reduced.velocity if reduced.has_velocity else ()
            last = reduced.weight if self.is_spectral else reduced.source
            self.coefficients = (reduced.p, reduced.q, *velocity, last)

    def _find_singular_points(self) -> None:
        equation = self.axial.equation if self.axial else self.equation
        named = {"q": equation.q, "the weight": equation.weight if self.shifted else sp.S.Zero}
        self.singular_points = singular_points(named, equation.source, self.region)
        if self.singular_points and (self.axis or not equation.anisotropy.is_identity):
            raise InputError(
                f"a coefficient is singular in the domain at {self.region.place(next(iter(self.singular_points)))}, "
                f"which it may not be in a material with {'an axis' if self.axis else 'a tensor p'}"
            )
        self.singular_places = np.array(
            [self.region.local(center) for center in self.singular_points], complex
        )

    def distances_to_singular_points(self, local: Array) -> Array:
        """Return for each local position the distance to the nearest singular point of the coefficients."""
        return np.abs(local[:, None] - self.singular_places).min(axis=1, initial=np.inf)

    def _away_from_singular_points(self, boxes: Boxes) -> Boxes:
        return boxes.chosen(self.distances_to_singular_points(boxes.middles) > _POINT_ZONE * boxes.halves)

    def _sample(self) -> None:
        region = self.region
        equation = self.equation
        middles = self.features.middles
        self.points = np.append(region.survey_points, middles[region.outline.encloses(middles)])
        self.inside = slice(len(region.outline.tail), len(region.survey_points))
        self.p, self.q = self.values(equation.p), self.values(equation.q)
        self.w = self.values(equation.weight if self.shifted else sp.S.Zero)
        self._require_range()
        self.potential = self.values(self._local_potential)
        self.density = self.w / self.p
        self.speeds = self._speeds(self.points)

    def _require_range(self) -> None:
        """Refuse a p beyond the range of float64, in which fluxes and the sizes of cells are compared."""
        sizes = np.abs(self.p)
        if not (sizes.min() > 1 / _LARGEST and sizes.max() < _LARGEST):
            where = self.region.outline.place(self.points[np.abs(np.log(sizes + 1e-320)).argmax()])
            raise OutOfReachError(
                f"p = {brief(self.equation.p)} is too {'small' if sizes.max() < _LARGEST else 'large'} at {where}: "
                f"it must lie between {1 / _LARGEST:.0e} and {_LARGEST:.0e}"
            )

    def lifted(self, local: Array) -> Array:
        """Move the local positions that are too near the axis or a singular point for sizes to mean anything."""
        least = _KEEP_OFF * self.region.size
        for place in self.singular_places:
            offsets = np.where(local == place, self.region.survey_points[-1], local) - place
            local = np.where(np.abs(local - place) < least, place + offsets / np.abs(offsets) * least, local)
        return self.axis.lifted(local) if self.axis else local

    def values(self, expr: sp.Expr, local: Array | None = None) -> Array:
        """Sample an expression to judge its size, at `points` or at other local positions."""
        return rough_values(expr, self.region, self.lifted(self.points if local is None else local))

    @cached_property
    def _local_potential(self) -> sp.Expr:
        """The potential, but without its pole on an axis."""
        return -self.axial.equation.q / self.axial.equation.p if self.axial else self.medium.potential

    def _speeds(self, local: Array) -> Array:
        """Sample the size of the drift in the isotropic coordinates. Beside an axis, that of the velocity alone."""
        equation = self.equation
        drift = self.medium.drift
        if not drift or (self.axis and not equation.has_velocity):
            return np.zeros(len(local))
        if self.axis:
            drift = tuple(speed / equation.p for speed in equation.velocity)
        along_x, along_y = equation.anisotropy.exactly_to_isotropic((drift[0], drift[1]))
        return np.hypot(np.abs(self.values(along_x, local)), np.abs(self.values(along_y, local)))

    def squared_rates(self, eigenvalue: complex, local: Array | None = None) -> Array:
        """Estimate the square of the rate at which solutions grow, or minus that at which they oscillate.

        It is taken at `points`, or at other local positions. Of a complex rate, the larger part decides the sign.
        """
        potential, density, speeds = self.potential, self.density, self.speeds
        if local is not None:
            potential = self.values(self._local_potential, local)
            density = self.values(self.medium.density, local) if eigenvalue else density[:1]
            speeds = self._speeds(local)
        V = potential - eigenvalue * density + speeds**2 / 4
        sizes = np.maximum(np.abs(V), speeds**2 / 4) * self.equation.anisotropy.aspect
        return np.where(V.real < 0, -sizes, sizes)

    @property
    def decay_share(self) -> float:
        """The least share of a rate of growth from `squared_rates` at which solutions decay. A drift leaves none."""
        if self.medium.drift:
            return 0.0
        return (math.sqrt(0.5) if self.equation.is_complex else 1.0) / self.equation.anisotropy.aspect

    @property
    def is_uniform(self) -> bool:
        """Whether the potential and the drift are the same everywhere, whatever the eigenvalue."""
        return all(part.is_number for part in self.medium.coefficients(self.shifted))

    @cached_property
    def is_dissipative(self) -> bool:
        """Whether it is proved that the real part of q / p is not positive. p and the velocity must be real."""
        equation = self.axial.equation if self.axial else self.equation
        if equation.p.has(sp.I) or equation.velocity.has(sp.I):
            return False
        return is_nonpositive(real_parts(equation.q)[0] * self.sign, self.region)

    @cached_property
    def is_mirrored(self) -> bool:
        """Whether the axial form has the symmetry about the axis that a smooth body of revolution has."""
        if self.axis is None or self.axial is None:
            return False
        reduced = self.axial.equation
        along_x, along_y = real_parts(self.axis.direction)
        along = reduced.convection((along_x, along_y))
        odd = (
            reduced.p,
            reduced.q,
            self.coefficients[-1],
            along,
            reduced.convection((-along_y, along_x)) * self.axis.height,
        )
        return all(part == 0 or self.axis.parity(part) == -1 for part in odd)

    @cached_property
    def ratios(self) -> tuple[sp.Expr, sp.Expr] | None:
        """The ratios q / p and weight / p, if they are constant and p is a multiple of the height; else None."""
        if self.axial is None or self.axial.equation.has_velocity or self.axial.power != 0:
            return None
        p, q = self.equation.p, self.equation.q
        weight = self.equation.weight if self.shifted else sp.S.Zero
        found = [sp.cancel(part / p) for part in (q, weight, self.axis and self.axis.height)]
        return (found[0], found[1]) if all(ratio.is_number and ratio.is_real for ratio in found) else None

    @cached_property
    def scales(self) -> dict[sp.Expr, float]:
        """The size of each coefficient. A potential counts from that at which it begins to matter."""
        found = {expr: float(np.abs(self.values(expr)).max()) for expr in self.coefficients}
        least = {} if self.axis else dict.fromkeys(self.medium.isotropic_drift, 1 / self.region.size)
        if not self.axis:
            least[self.medium.potential] = self.region.size**-2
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
        equation = self.axial.equation if self.axial else self.equation
        size = self.region.size
        p = np.abs(self.values(equation.p))
        source = self._mean_size(partial(self.values, equation.source))
        source_over_p = self._mean_size(partial(self.values, equation.source / equation.p))
        if self.axis:
            sizes = [p.min(), p.min() / size**2, *[p.min() / size] * (len(self.coefficients) - 3)]
            of_source = min(source, source_over_p * p.min())
        else:
            sizes = [size**-2, *[1 / size] * len(self.medium.drift)]
            factors = np.abs(self.values(self.medium.factor))
            of_source = min(source / (p * factors).max(), source_over_p / factors.max())
        sizes.append(np.abs(self.values(self.coefficients[-1])).min() if self.is_spectral else of_source)
        found: dict[sp.Expr, float] = {}
        for expr, least in zip(self.coefficients, sizes):
            found[expr] = found[conjugate(expr)] = min(float(least), found.get(expr, np.inf))
        return found

    def waves(self, eigenvalue: complex) -> float:
        """Estimate the usual rate of oscillation or of growth. A narrow peak inside adds few waves."""
        sizes = np.abs(self.squared_rates(eigenvalue))
        return float(np.sqrt(max(sizes[: self.inside.start].max(), np.quantile(sizes[self.inside], 0.9))))
