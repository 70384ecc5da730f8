"""An equation, a domain and conditions, checked against each other and surveyed for narrow features."""

from __future__ import annotations

import copy
import math
from fractions import Fraction
from functools import cache, cached_property, partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.corners import Corner
from ..geometry.domain import Domain
from ..geometry.outline import Nearest
from ..geometry.partition import Partition
from ..geometry.sampling import Run, Samples, is_smooth_loop, realise, spread
from ..limits import MAX_BREAKS, whole_number
from ..numerics.expressions.algebra import PIECEWISE
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.scalars import GLOBAL_PRECISION
from ..symbols import nx, ny
from ..text.expressions import require_values
from ..text.printer import brief
from . import breaks
from .axis import find_axis
from .conditions import Condition, Dirichlet, Neumann, Steklov, data_of, per_side
from .data import BoundaryFunction, Datum
from .enclosure import is_nonpositive
from .equation import Equation, left_side
from .materials import Material
from .regions import equation_inside
from .zeros import Zeros

_DOUBLE_DATA = 2.0**-49  # the relative error of data in float64, with a few roundings in it
_GAP_EFFECT = 16  # of a gap between two sides on the solution, relative to the size of the domain
_BREAK_BITS = 200  # beyond those asked: residuals are checked very close to a break
# on a side, at which a / b and a Steklov weight are sampled, besides their narrow features
_RATIO_POINTS = 64
_CANCELLED = 1e-9  # of its terms: a sum that may be zero


class Rates(NamedTuple):
    """Samples of the Steklov sides: local positions, w and w / p there, and the lengths that they stand for."""

    points: Array
    weights: Array
    rates: Array
    lengths: Array


class Problem:
    """A problem as the solver needs it. If `spectral`, it has an eigenvalue. `bits` are those asked of the result.

    `domain` is the given one with its sides cut wherever the data breaks, and opened along slits and interfaces.
    Side k of it is the part spans[k] of the given side parents[k], and has materials[beside[k]] beside it.
    The faces of an interface are `glued`, and have no parent: the left has the condition on u, and the right that
    on its flux. On a Steklov side, `g` is the weight. `stated` holds a, b and g on each given side, as the user
    gave them.
    """

    def __init__(
        self, equation: Equation, domain: Domain, conditions: Any, spectral: bool, bits: float
    ) -> None:
        if not isinstance(equation, Equation):
            raise InputError(f"the first argument must be an Equation, not {type(equation).__name__}")
        if not isinstance(domain, Domain):
            raise InputError(
                f"the second argument must be a domain, such as Disk(), not {type(domain).__name__}"
            )
        self.given_equation = equation
        self.given_domain = domain
        self.spectral = spectral
        self.bits = bits
        self.conditions: tuple[Condition, ...] = per_side(conditions, domain)
        self.is_steklov = any(isinstance(condition, Steklov) for condition in self.conditions)
        if self.is_steklov and not spectral:
            raise InputError(
                "a Steklov condition holds an eigenvalue, so it is for eigensolve and not for solve"
            )
        with GLOBAL_PRECISION:
            self.stated = [
                [Datum(value, domain, side, name) for name, value in data_of(condition).items()]
                for side, condition in enumerate(self.conditions)
            ]
            self._attach_materials(*self._open(self._cuts()))
            self._attach_data()
        self.flux = [not self.b.is_zero(side) for side in range(len(self.parents))]
        self.steklov = (
            np.array([isinstance(given, Steklov) for given in self.conditions])[self.parents] & ~self.glued
        )
        self.sign = self.materials[0].sign
        if any(material.sign != self.sign for material in self.materials):
            raise InputError("p must have the same sign in every region")
        self.points, self.p, self.q, self.w, self.potential = (
            np.concatenate([getattr(material, name) for material in self.materials])
            for name in ("points", "p", "q", "w", "potential")
        )

    def _side_data(self, side: int) -> list[Datum]:
        """Return a, b and g on a side of `domain`. A datum loses its cases only if all its breaks are known."""
        domain = self.domain
        parent = self.parents[side]
        if parent < 0:
            glue = Dirichlet() if domain.outline.orientation[side] > 0 else Neumann()
            return [Datum(value, domain, side, name) for name, value in data_of(glue).items()]
        data = []
        for datum, found in zip(self.stated[parent], self._searches[parent]):
            given = breaks.branch(datum.given, domain, side) if found.is_complete else datum.given
            if given is datum.given and domain is self.given_domain:
                data.append(copy.copy(datum))
            else:
                data.append(Datum(given, domain, side, datum.name, datum.given))
        return data

    def _cuts(self) -> list[list[Fraction]]:
        """Find the fractions at which the data or the curve of each given side breaks."""
        domain = self.given_domain
        bits = self.bits + _BREAK_BITS
        self._searches: list[list[Zeros]] = []
        self._breaks: list[frozenset[Fraction]] = []
        cuts = []
        for side, data in enumerate(self.stated):
            searches = [breaks.breaks(datum, bits + domain.guard) for datum in data]
            searches.append(breaks.stops(domain, side, bits))
            places = frozenset().union(*(found.places for found in searches))
            inner = breaks.distinct(places, bits)
            if places and is_smooth_loop(domain, side):
                places |= {1 - where for where in places & {0, 1}}
                inner = inner or [Fraction(1, 2)]  # a closed side gets a joint at its start only if it is cut
            self._searches.append(searches)
            self._breaks.append(places)
            cuts.append(inner)
        whole_number(sum(map(len, cuts)), "the number of kinks and jumps of the boundary data", 0, MAX_BREAKS)
        return cuts

    def _open(self, cuts: list[list[Fraction]]) -> tuple[list[Equation], Partition | None]:
        """Cut the sides, and open the domain along slits and interfaces. Return the equation beside each side."""
        domain = self.given_domain
        equation_of = cache(partial(equation_inside, self.given_equation, keeps_weight=self._is_shifted))
        regions = [region.domain for region in self.given_equation.regions]
        partition = None
        if regions or domain.solid is not domain:
            self.domain, partition = domain.opened(regions, equation_of, cuts, self.bits)
        if partition is not None and (partition.faces.twins >= 0).any():
            self.parents = partition.parents
            self.spans = partition.spans
            return partition.kinds, partition
        self.domain = domain.divided([[sp.Rational(cut) for cut in of_side] for of_side in cuts])
        self.parents = np.repeat(np.arange(len(cuts)), [len(of_side) + 1 for of_side in cuts])
        self.spans = [span for of_side in cuts for span in pairwise([Fraction(0), *of_side, Fraction(1)])]
        return [equation_of(()) if partition is None else partition.kinds[0]] * len(self.parents), partition

    @property
    def _is_shifted(self) -> bool:
        """Whether the eigenvalue stands in the equation."""
        return self.spectral and not self.is_steklov

    def _find_axis(self, equations: list[Equation]) -> None:
        """Find the sides on which p vanishes, and check their condition."""
        self.axis = find_axis(self.domain, [equation.p for equation in equations])
        self.on_axis = self.axis.holds(self.domain) if self.axis else np.zeros(len(equations), bool)
        for parent in self.parents[self.on_axis].tolist():
            a, _, g = data_of(self.conditions[parent]).values()
            if a != 0 or g != 0:
                raise InputError(
                    f"p vanishes on side {parent}, which makes it an axis: its condition must be Neumann(0), "
                    f"not {brief(self.conditions[parent])}"
                )

    def _attach_materials(self, equations: list[Equation], partition: Partition | None) -> None:
        """Make a material of each of the different equations beside the sides."""
        numbers = {equation: k for k, equation in enumerate(dict.fromkeys(equations))}
        for equation in numbers:
            require_values("the equation", *equation.parameters)
        self.beside = np.array([numbers[equation] for equation in equations])
        self.glued = self.parents < 0
        self._find_axis(equations)
        materials = []
        for equation in numbers:
            region = self.given_domain.solid
            if partition is not None and len(numbers) > 1:
                region = self.given_domain.part(partition.parts[equation])
            materials.append(Material(equation, region, self.axis, self.spectral, self._is_shifted))
        self.materials = tuple(materials)

    def _attach_data(self) -> None:
        """Give each side of `domain` its a, b and g, and survey them."""
        parts = [self._side_data(side) for side in range(len(self.parents))]
        self.a, self.b, self.g = map(BoundaryFunction, zip(*parts))
        self.surveys = [[breaks.survey(datum) for datum in of_side] for of_side in parts]
        for datum, survey in zip(chain(*parts), chain(*self.surveys)):
            datum.settle_zero(survey.narrow.middles)

    @property
    def is_split(self) -> bool:
        """Whether a slit or an interface keeps any one series from serving the whole domain."""
        return bool(self.domain.outline.is_twin.any())

    def material(self, side: int) -> Material:
        """Return the material beside a side."""
        return self.materials[self.beside[side]]

    def p_on(self, samples: Samples, across: bool = False) -> Array:
        """Evaluate p beside points of the boundary; or with `across`, on the other face of those on an interface."""
        values = []
        for part in samples.by_run:
            side = part.runs[0].side
            if across and self.glued[side]:
                side = self.domain.outline.twins[side]
            values.append(part.points.values_of(self.material(side).equation.p))
        return np.concatenate(values)

    def _data(self, side: int) -> list[Any]:
        return [function.data[side].given for function in (self.a, self.b, self.g)]

    def root_at(self, corner: Corner) -> int:
        """Return 0 if the data is analytic up to a joint, and else the n for which it goes in n-th roots."""
        rough = (
            breaks.root_of(given)
            for side, end in self.domain.ends_at(corner)
            for given, survey in zip(self._data(side), self.surveys[side])
            if survey.rough[end]
        )
        return max(rough, default=0)

    def _is_break(self, corner: Corner) -> bool:
        return any(
            self.spans[side][end] in self._breaks[self.parents[side]]
            for side, end in self.domain.ends_at(corner)
        )

    def continues(self, corner: Corner) -> bool:
        """Whether one analytic formula gives the data on both sides of a joint."""
        first, second = map(self._data, corner.sides)
        formulas = all(isinstance(given, sp.Expr) and not given.has(nx, ny) for given in first)
        return first == second and formulas and not self._is_break(corner) and not self.root_at(corner)

    def is_seam(self, corner: Corner) -> bool:
        """Whether the boundary and the data both go on analytically at a joint."""
        first, second = self.parents[list(corner.sides)]
        if not corner.smooth or min(first, second) < 0:
            return corner.smooth and first == second
        return not self._is_break(corner) if first == second else self.continues(corner)

    @property
    def ratios(self) -> Array:
        """The values of a / b, at points all along the sides where both occur."""
        return self._robin[1]

    def surface_waves(self, eigenvalue: float) -> tuple[Array, Array]:
        """Return places on the boundary, and the wavenumber of the waves that a condition lets run there.

        It is -a / b where that is positive, and Λ w / p on a Steklov side.
        """
        places, ratios = self._robin
        pulls = np.where(np.isfinite(ratios), np.maximum(-ratios.real, 0), 0)
        return np.append(places, self.rates.points), np.append(pulls, abs(eigenvalue) * self.rates.rates)

    def surface_waves_at(self, places: Array, eigenvalue: float) -> Array:
        """Return that wavenumber at other local positions of the boundary, from the nearest known one."""
        known, wavenumbers = self.surface_waves(eigenvalue)
        if not wavenumbers.any():
            return np.zeros(len(places))
        search = Nearest(known)
        distances, nearest = search(places)
        gaps = search(known, 3)[0][:, 2]  # each stands for the boundary up to its neighbours
        return np.where(distances < gaps[nearest], wavenumbers[nearest], 0)

    @cached_property
    def _robin(self) -> tuple[Array, Array]:
        """Local positions all along the Robin sides, and a / b there."""
        runs = []
        for side, flux in enumerate(self.flux):
            if flux and not self.a.is_zero(side):
                runs += spread(self.domain, side, _RATIO_POINTS, 0.5)
                runs += [Run(side, 0, survey.narrow.middles) for survey in self.surveys[side][:2]]
        if not runs:
            return np.zeros(0, complex), np.zeros(0)
        with DOUBLE:
            samples = realise(self.domain, DOUBLE, runs)
            a, b = (
                np.concatenate([f.data[s.runs[0].side].values(s, False) for s in samples.by_run])
                for f in (self.a, self.b)
            )
            return samples.points.relative(self.domain.origin), a / b

    @cached_property
    def is_dissipative(self) -> bool:
        """Whether the signs of q and a / b are proved to rule out a resonance."""
        mixed = (side for side, flux in enumerate(self.flux) if flux and not self.a.is_zero(side))
        return (
            np.isrealobj(self.ratios)
            and all(
                is_nonpositive(material.equation.q * self.sign, material.region)
                for material in self.materials
            )
            and all(breaks.is_nonnegative(self.a.data[side], self.b.data[side]) for side in mixed)
        )

    @cached_property
    def rates(self) -> Rates:
        """Samples all along the Steklov sides."""
        runs = []
        for side in np.flatnonzero(self.steklov).tolist():
            fractions = (np.arange(_RATIO_POINTS) + 0.5) / _RATIO_POINTS
            runs.append(Run(side, 0, np.union1d(fractions, self.surveys[side][2].narrow.middles)))
        if not runs:
            return Rates(*np.zeros((4, 0)))
        with DOUBLE:
            samples = realise(self.domain, DOUBLE, runs)
            w = np.concatenate([self.g.data[s.runs[0].side].values(s, False) for s in samples.by_run])
            lengths = np.concatenate([np.gradient(run.fractions) for run in runs]) * samples.speeds
            return Rates(samples.points.relative(self.domain.origin), w, w / self.p_on(samples), lengths)

    @cached_property
    def may_be_analytic(self) -> bool:
        """False if one formula gives all the Dirichlet data and fails to solve the equation at a right angle.

        There the data fixes both second derivatives, so the solution is singular.
        """
        equation = self.materials[0].equation
        for corner in self.domain.joints:
            right = corner.straight and (corner.angle / sp.pi - sp.S.Half).is_integer
            a, b, g = self._data(corner.sides[0])
            if right and b == 0 and self.continues(corner) and not g.has(*PIECEWISE):
                terms = (
                    *sp.Add.make_args(left_side(equation.p, equation.q, g / a)),
                    -equation.source,
                )
                values_of = self.domain.points(
                    DOUBLE, np.array([self.domain.local(corner.location)])
                ).evaluator()
                values = np.concatenate([values_of(term) for term in terms])
                if abs(values.sum()) > _CANCELLED * np.abs(values).sum() + _CANCELLED:
                    return False
        return True

    @property
    def is_enclosed(self) -> bool:
        """Whether it is certain that no feature of the coefficients or the data is narrower than was found."""
        is_sure = all(material.is_sure for material in self.materials)
        return is_sure and all(survey.is_sure for survey in chain(*self.surveys)) and not self.doubt

    @property
    def doubt(self) -> str:
        """Which search for kinks and jumps gave up or only sampled, for a message; empty if none did."""
        for side, searches in enumerate(self._searches):
            names = [*(datum.what for datum in self.stated[side]), "the curve"]
            for name, found in zip(names, searches):
                if not found.is_complete:
                    return f"The kinks and jumps of {name} on side {side} could not all be located"
        return ""

    @cached_property
    def narrowest(self) -> float:
        """The width of the narrowest feature of the data or the coefficients, over the size of the domain."""
        halves = [material.features.halves for material in self.materials]
        for surveys, length in zip(self.surveys, self.domain.outline.side_lengths):
            halves += [survey.narrow.halves * length for survey in surveys]
        return 2 * np.concatenate(halves).min(initial=self.domain.size) / self.domain.size

    @property
    def is_uniform(self) -> bool:
        return all(material.is_uniform for material in self.materials)

    @property
    def has_source(self) -> bool:
        return any(material.source != 0 for material in self.materials)

    @property
    def is_pure_neumann(self) -> bool:
        walls = np.flatnonzero(~self.glued).tolist()
        no_q = all(material.equation.q == 0 for material in self.materials)
        return no_q and all(map(self.a.is_zero, walls)) and not self.spectral

    @property
    def floor(self) -> float:
        """The relative error that data in float64, or sides that do not quite meet, leave in any result."""
        only_doubles = any(function.only_doubles for function in (self.a, self.b, self.g))
        of_data = _DOUBLE_DATA * 2**self.domain.guard if only_doubles else 0
        return of_data + _GAP_EFFECT * self.domain.gap / self.domain.size

    @property
    def log2_floor(self) -> float:
        return math.log2(self.floor) if self.floor else -math.inf

    @property
    def floor_cause(self) -> str:
        """The words for the cause of `floor`, with a remedy."""
        gap = self.domain.gap
        if gap:
            return f"the sides of the domain meet only to {gap:.1g}. Give their ends exactly, as text such as 'pi/3'"
        return "a boundary function gives only double precision (float64). Write it with mpmath, or as an expression"

    def waves(self, eigenvalue: float = 0.0) -> float:
        """Estimate the radians of oscillation, or the e-folds of growth, from the middle of the domain to its rim."""
        along = abs(eigenvalue) * (np.median(self.rates.rates) if self.is_steklov else 0)
        inside = max(material.waves(eigenvalue) for material in self.materials)
        return max(along, math.hypot(inside, self.surface_waves(0)[1].max(initial=0))) * self.domain.size
