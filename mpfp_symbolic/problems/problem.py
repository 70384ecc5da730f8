"""An equation, a domain and conditions, checked against each other and surveyed for narrow features."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.corners import Corner, runs_on
from ..geometry.domain import Domain
from ..geometry.outline import Nearest
from ..geometry.plane import Plane
from ..geometry.sampling import Run, Samples, is_smooth_loop, realise, spread
from ..limits import MAX_BREAKS, whole_number
from ..numerics.expressions.algebra import PIECEWISE
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.scalars import GLOBAL_PRECISION
from ..symbols import nx, ny, x, y
from ..text.expressions import as_complex
from ..text.printer import brief
from . import breaks
from .conditions import Condition, Dirichlet, Flux, Neumann, Periodic, Robin, Steklov, data_of, per_side
from .data import BoundaryFunction, Datum
from .equation import Equation
from .incident import checked_incident
from .infinity import Closure, closure_of
from .interior import Interior, Statement
from .materials import Material
from .periods import Period, fans, period_across, periods_of, require_tiling, transparent_sides
from .singular_points import SAME_POINT
from .zeros import Zeros

_DOUBLE_DATA = 2.0**-49  # the relative error of data in float64, with a few roundings in it
_GAP_EFFECT = 16  # of a gap between two sides on the solution, relative to the size of the domain
_BREAK_BITS = 200  # beyond those asked: residuals are checked very close to a break
# on a side, at which a / b and a Steklov weight are sampled, besides their narrow features
_RATIO_POINTS = 64
_RIGHT_ANGLE = 1e-14  # the cosine of one, after rounding
_FLAT = 1e-12  # radians by which angles that add up to π may miss it, after rounding
_CANCELLED = 1e-9  # of its terms: a sum that may be zero


class Rates(NamedTuple):
    """Samples of the Steklov sides: local positions, w and w / p there, and the lengths that they stand for."""

    points: Array
    weights: Array
    rates: Array
    lengths: Array


def require_equation_and_domain(equation: object, domain: object) -> None:
    """Refuse first arguments of the wrong kind."""
    if not isinstance(equation, Equation):
        raise InputError(f"the first argument must be an Equation, not {type(equation).__name__}")
    if not isinstance(domain, Domain):
        raise InputError(f"the second argument must be a domain, such as Disk(), not {type(domain).__name__}")


class Problem:
    """A problem as the solver needs it. If `spectral`, it has an eigenvalue. `bits` are those asked of the result.

    Its sides and materials are those of its `interior`. The faces of an interface are `glued`, and so are periodic
    sides: of each pair, the one that `leads` has the condition on u, and the other that on its flux. On a Steklov
    side, `g` is the weight.

    An unbounded domain has a `closure`, and its frame is the `given_domain`. The circle is then an interface, and the
    wall a last side that stands for infinity.

    A problem may have `further` lists of conditions, which differ from the first only in g. `all_g` holds each g, and
    one layout serves them all. `stated` holds a, b and each g on each given side, as the user gave them.
    The interior of an `earlier` problem is taken over if it is the same.
    """

    def __init__(
        self,
        equation: Equation,
        domain: Domain,
        conditions: Any,
        spectral: bool,
        bits: float,
        further: Sequence[Sequence[Robin]] = (),
        earlier: Problem | None = None,
        incident: sp.Expr = sp.S.Zero,
        closure: Closure | None = None,
    ) -> None:
        require_equation_and_domain(equation, domain)
        self.given_equation = equation
        self.spectral = spectral
        self.bits = bits
        self.conditions: tuple[Condition, ...] = per_side(conditions, domain)
        self.is_steklov = any(isinstance(condition, Steklov) for condition in self.conditions)
        if self.is_steklov and not spectral:
            raise InputError(
                "a Steklov condition holds an eigenvalue, so it is for eigensolve and not for solve"
            )
        shifted = spectral and not self.is_steklov
        with GLOBAL_PRECISION:
            self._close(domain, shifted, closure, earlier)
            self.stated = [self._stated_on(side, further) for side in range(len(self.given_domain.sides))]
            periodic = tuple(k for k, given in enumerate(self.conditions) if isinstance(given, Periodic))
            outer = None if self.closure is None else self.closure.outer
            statement = Statement(
                equation, self.given_domain, self._cuts(), spectral, shifted, bits, periodic, outer
            )
            is_known = earlier is not None and earlier.interior.statement == statement
            self._attach(earlier.interior if earlier and is_known else Interior(statement))
            self._attach_periods()
            self._attach_data()
            self._attach_incident(incident)
        self.flux = [not self.b.is_zero(side) for side in range(len(self.parents))]
        self.steklov = self._sides_with(Steklov)
        # The sides whose derivative is n · A grad u, and not that along the normal.
        self.natural = self._sides_with(Flux | Steklov) | self.glued
        self.sign = self.materials[0].sign
        self.points, self.p, self.q, self.w, self.potential = (
            np.concatenate([getattr(material, name) for material in self.materials])
            for name in ("points", "p", "q", "w", "potential")
        )
        self.point_sources = {
            as_complex(where): strength for where, strength in equation.point_sources.items()
        }

    def _close(self, domain: Domain, shifted: bool, closure: Closure | None, earlier: Problem | None) -> None:
        """Find the `given_domain`, and the `closure` of an unbounded one unless it is known."""
        self.given_domain = domain
        self.closure = closure
        if isinstance(domain, Plane):
            if closure is None and earlier is not None and earlier.given_equation == self.given_equation:
                closure = earlier.closure
            self.closure = closure or closure_of(self.given_equation, domain, shifted, self.bits)
            self.given_domain = domain.framed(self.closure.circle)

    def with_closure(self, closure: Closure) -> Problem:
        """Return the same unbounded eigenvalue problem, closed in another way."""
        stated = self.given_equation, self.given_domain.stated, self.conditions
        return Problem(*stated, self.spectral, self.bits, earlier=self, closure=closure)

    def _sides_with(self, kind: Any) -> Array:
        """Tell for each side of `domain` whether it was given a condition of this kind."""
        return np.isin(
            self.parents, [k for k, given in enumerate(self.conditions) if isinstance(given, kind)]
        )

    def _stated_on(self, side: int, further: Sequence[Sequence[Robin]]) -> list[Datum]:
        """Return a, b and each g on a given side. The wall of a frame has u = 0, which only finite elements heed."""
        lists = (self.conditions, *further)
        first, *others = (data_of(given[side] if side < len(given) else Dirichlet()) for given in lists)
        named = [*first.items(), *([*data.items()][-1] for data in others)]
        return [Datum(value, self.given_domain, side, name) for name, value in named]

    def _side_data(self, side: int) -> list[Datum]:
        """Return a, b and each g on a side of `domain`. A datum loses its cases only if all its breaks are known."""
        domain = self.domain
        parent = self.parents[side]
        axial = self.material(side).axial
        if self.glued[side] or self.on_axis[side]:
            gives_u = axial.power > 0 if axial and self.on_axis[side] else self.leads[side]
            condition = Dirichlet(-self.periods[side].rise) if gives_u else Neumann()
            a, b, g = (Datum(value, domain, side, name) for name, value in data_of(condition).items())
            return [a, b] + [g] * (len(self.stated[0]) - 2)
        data = []
        for datum, found in zip(self.stated[parent], self._searches[parent]):
            given = breaks.branch(datum.given, domain, side) if found.is_complete else datum.given
            if given is datum.given and self.spans[side] == (0, 1):
                data.append(datum.moved(domain, side))
            else:
                data.append(Datum(given, domain, side, datum.name, datum.given))
        if not self.at_infinity[side] and isinstance(self.conditions[parent], Flux):
            data[1] = Datum(self.material(side).equation.p, domain, side, "p")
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

    def _attach(self, interior: Interior) -> None:
        """Take the sides and the materials of the interior, and check the condition on an axis."""
        self.interior = interior
        self.domain = interior.domain
        self.parents = interior.parents
        self.spans = interior.spans
        self.beside = interior.beside
        self.materials = interior.materials
        self.axis = interior.axis
        self.on_axis = interior.on_axis
        self.pairing = interior.pairing
        self.is_periodic = self._sides_with(Periodic)
        self.glued = (self.parents < 0) | self.is_periodic
        is_first = np.arange(len(self.parents)) < self.pairing.partners
        self.leads = self.glued & np.where(self.is_periodic, is_first, self.domain.outline.orientation > 0)
        self.at_infinity = self.parents == len(self.conditions)
        is_outer = np.array([material.equation.is_outer for material in self.materials])[self.beside]
        self.on_circle = (self.parents < 0) & (is_outer | is_outer[self.pairing.partners])
        for side in np.flatnonzero(self.on_axis).tolist():
            self._require_regularity(side)

    def _attach_periods(self) -> None:
        """Find the rule across each periodic side, and check the equation and the vertices against those."""
        self.periods = periods_of(self.interior, self.conditions)
        self._is_transparent = transparent_sides(self.interior, self.periods)
        for fan in self.fans if self.is_periodic.any() else ():
            if self.glued[fan[0].sides[0]]:
                require_tiling(self.domain, fan, self.periods)

    def _attach_incident(self, incident: sp.Expr) -> None:
        """Check the incident field. It must be regular wherever the equation has no source that could cause it."""
        self.incident = incident
        self._incident_floor = 0.0
        if self.closure is not None:
            faces = self.on_circle & self.leads
            regions = [self.material(side).region for side in np.flatnonzero(faces).tolist()]
            self.incident, self._incident_floor = checked_incident(
                incident, self.closure, self.given_domain, regions, self.bits
            )
        elif incident != 0:
            raise InputError("an incident field needs an unbounded domain, such as Plane() - Disk()")

    def _require_regularity(self, side: int) -> None:
        """Refuse a condition on the axis that does not say that u is regular."""
        parent = self.parents[side]
        axial = self.material(side).axial
        assert axial is not None
        a, b, g = data_of(self.conditions[parent]).values()
        g = None if self.is_periodic[side] else g
        accepted = {"Dirichlet(0)": b == 0} if axial.power > 0 else {}
        if not axial.has_bounded_rival:
            accepted["Neumann(0)"] = a == 0
        line = self.domain.sides[side]
        is_homogeneous = isinstance(g, sp.Expr) and sp.expand(g.xreplace({x: line.x, y: line.y})) == 0
        if not (is_homogeneous and any(accepted.values())):
            raise InputError(
                f"side {parent} is an axis, since p vanishes there or a coefficient has a pole: its condition must "
                f"be {' or '.join(accepted)}, not {brief(self.conditions[parent])}"
            )

    def _attach_data(self) -> None:
        """Give each side of `domain` its a, b and g, and survey them."""
        parts = [self._side_data(side) for side in range(len(self.parents))]
        self.a, self.b, *self.all_g = map(BoundaryFunction, zip(*parts))
        self.g = self.all_g[0]
        self.surveys = [[breaks.survey(datum) for datum in of_side] for of_side in parts]
        for datum, survey in zip(chain(*parts), chain(*self.surveys)):
            datum.settle_zero(survey.narrow.middles)

    def has_operator_of(self, other: Problem) -> bool:
        """Whether another problem on the same domain differs at most in its sources and in g."""
        return self.interior.has_operator_of(other.interior) and all(
            self._data(side)[:2] == other._data(side)[:2]
            and self.natural[side] == other.natural[side]
            and self.periods[side].factor == other.periods[side].factor
            for side in range(len(self.parents))
        )

    @property
    def is_split(self) -> bool:
        """Whether a slit, an interface or a period keeps any one series from serving the whole domain."""
        return bool((self.pairing.partners >= 0).any())

    @property
    def has_no_rows(self) -> Array:
        """For each side, whether the functions beside it meet its condition by themselves."""
        return self.on_axis | self.at_infinity

    @property
    def bears_data(self) -> Array:
        """For each side, whether data can enter there: all but the interfaces between materials."""
        return (self.parents >= 0) | self.on_circle

    @property
    def inner_materials(self) -> list[Material]:
        """The materials that are cut into patches."""
        return [material for material in self.materials if not material.equation.is_outer]

    def material(self, side: int) -> Material:
        """Return the material beside a side."""
        return self.materials[self.beside[side]]

    def opposite(self, samples: Samples) -> Samples:
        """Return the samples, with those of periodic sides moved onto their partners."""
        if not self.is_periodic.any():
            return samples
        partners, is_reversed, _ = self.pairing
        runs = [
            run._replace(side=int(partners[run.side]), end=run.end ^ int(is_reversed[run.side]))
            if self.is_periodic[run.side]
            else run
            for run in samples.runs
        ]
        return realise(self.domain, samples.points.ar, runs)

    def factors_on(self, samples: Samples) -> Array:
        """Return the factor by which a period multiplies u, from each of these points to its partner."""
        with samples.points.ar as ar:
            return ar.constants([period.factor for period in self.periods])[samples.side]

    def p_on(self, samples: Samples, across: bool = False) -> Array:
        """Evaluate p beside points of the boundary; or with `across`, beside the points that they are glued to."""
        values = []
        for part in (self.opposite(samples) if across else samples).by_run:
            side = part.runs[0].side
            if across and self.parents[side] < 0:
                side = self.domain.outline.twins[side]
            values.append(part.points.values_of(self.material(side).equation.p))
        return np.concatenate(values)

    def conormals(self, samples: Samples) -> Array:
        """Return A n at points of the boundary, where p A is the tensor beside them."""
        if self.is_isotropic:
            return samples.normals
        with samples.points.ar as ar:
            tensors = (
                (self.material(part.runs[0].side).equation.anisotropy, part) for part in samples.by_run
            )
            return np.concatenate([anisotropy.times(ar, part.normals) for anisotropy, part in tensors])

    def skews(self, samples: Samples) -> Array:
        """Return the c for which the flux over p is Re c times the derivative in the condition, plus Im c ∂u/∂t.

        The tangent t is the normal turned anticlockwise.
        """
        return np.where(self.natural[samples.side], 1, self.conormals(samples) / samples.normals)

    @cached_property
    def is_isotropic(self) -> bool:
        return all(material.equation.anisotropy.is_identity for material in self.materials)

    @cached_property
    def oblique(self) -> Array:
        """For each side, whether its derivative along the normal is no multiple of the flux, because of a tensor."""
        found = np.array(self.flux) & ~self.natural & (not self.is_isotropic)
        for side in np.flatnonzero(found).tolist():
            normals = self.domain.outline.normal[self.domain.outline.side == side]
            directions = self.material(side).equation.anisotropy.times(DOUBLE, normals)
            found[side] = np.abs((directions / normals).imag).max() > _RIGHT_ANGLE
        return found

    @cached_property
    def is_complex(self) -> bool:
        """Whether a coefficient of the operator is complex."""
        return any(material.equation.is_complex for material in self.materials)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether Green's formula holds with the operator itself, without any conjugate."""
        return not (self.oblique.any() or any(material.equation.has_velocity for material in self.materials))

    @cached_property
    def is_self_adjoint(self) -> bool:
        has_complex_condition = np.iscomplexobj(self.ratios) and self.ratios.imag.any()
        return self.is_symmetric and not (self.is_complex or has_complex_condition or self.radiates)

    @property
    def radiates(self) -> bool:
        return self.closure is not None and self.closure.are_outgoing

    @cached_property
    def has_phases(self) -> bool:
        """Whether a period multiplies u by a complex number."""
        return any(period.factor.has(sp.I) for period in self.periods)

    @property
    def has_complex_rows(self) -> bool:
        """Whether the matrix of the fit is complex even for real conditions and a real eigenvalue."""
        return self.is_complex or self.has_phases or self.radiates

    @property
    def has_drift(self) -> bool:
        return any(material.medium.drift for material in self.materials)

    @property
    def is_classical(self) -> bool:
        """Whether each equation is -Δw + V w = 0 with a real V, for every eigenvalue too."""
        is_real = not self.is_complex and (self.is_self_adjoint or not self.spectral)
        return is_real and self.is_isotropic and not self.has_drift

    @property
    def has_special_points(self) -> bool:
        """Whether there is a point source, or a singular point of a coefficient or the source."""
        return bool(self.point_sources) or any(material.singular_points for material in self.materials)

    def at_same_point(self, location: sp.Expr, others: Iterable[sp.Expr]) -> sp.Expr | None:
        """Return the first of the `others` that is this point, up to rounding."""
        local = self.domain.local(location)
        nearness = SAME_POINT * self.domain.size + 4 * self.domain.gap
        return next((other for other in others if abs(self.domain.local(other) - local) < nearness), None)

    def _data(self, side: int) -> list[Any]:
        return [function.data[side].given for function in (self.a, self.b, *self.all_g)]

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

    def continues(self, corner: Corner, period: Period = Period()) -> bool:
        """Whether one analytic formula gives the data on both sides of a joint, which a period may lie between."""
        first, second = map(self._data, corner.sides)
        if not all(isinstance(given, sp.Expr) and not given.has(nx, ny) for given in (*first, *second)):
            return False
        agrees = first == second
        if period.shift != 0:
            near = corner.location
            agrees = all(period.keeps(*pair, near) for pair in zip(first[:2], second[:2]))
            agrees &= all(period.carries(*pair, first[0], near) for pair in zip(first[2:], second[2:]))
        return agrees and not self._is_break(corner) and not self.root_at(corner)

    @property
    def fans(self) -> list[list[Corner]]:
        """The joints, grouped into the wedges that glued sides join at one point, in anticlockwise order."""
        return list(fans(self.domain, self.pairing, self.glued))

    def _goes_straight_on(self, wedges: Sequence[Corner]) -> bool:
        """Whether one curve, with one condition, passes along these wedges that periodic sides have cut apart."""
        whole = replace(wedges[0], sides=(wedges[0].sides[0], wedges[-1].sides[1]))
        first, second = ((self.domain.sides[side], end) for side, end in self.domain.ends_at(whole))
        opening = sum(DOUBLE.constant(wedge.angle) for wedge in wedges)
        if abs(opening - math.pi) > _FLAT or not runs_on(first, second):
            return False
        is_glued = self.glued[list(whole.sides)]
        if is_glued.any():
            return bool(is_glued.all())
        return self.continues(whole, period_across(wedges[:-1], self.periods))

    def is_smooth(self, fan: Sequence[Corner]) -> bool:
        """Whether the boundary, the interfaces and the data all go on analytically at the point of a fan."""
        if not any(self.is_periodic[wedge.sides[1]] for wedge in fan):
            return all(map(self.is_seam, fan))
        starts = [k for k, wedge in enumerate(fan) if not self._is_transparent[wedge.sides[0]]]
        stops = [*starts[1:], *(start + len(fan) for start in starts[:1])]
        return all(self._goes_straight_on([*fan, *fan][start:stop]) for start, stop in zip(starts, stops))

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

    def surface_waves(self, eigenvalue: complex) -> tuple[Array, Array]:
        """Return places on the boundary, and the wavenumber of the waves that a condition lets run there.

        It is -a / b where that is positive, and Λ w / p on a Steklov side.
        """
        places, ratios = self._robin
        pulls = np.where(np.isfinite(ratios), np.maximum(-ratios.real, 0), 0)
        return np.append(places, self.rates.points), np.append(pulls, np.abs(eigenvalue * self.rates.rates))

    def surface_waves_at(self, places: Array, eigenvalue: complex) -> Array:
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
            a, b = (function.values(samples, checked=False) for function in (self.a, self.b))
            return samples.points.relative(self.domain.origin), a / b

    @cached_property
    def is_dissipative(self) -> bool:
        """Whether the signs of q and a / b are proved to rule out a resonance."""
        mixed = (side for side, flux in enumerate(self.flux) if flux and not self.a.is_zero(side))
        return (
            np.isrealobj(self.ratios)
            and all(material.is_dissipative for material in self.materials)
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
            w = self.g.values(samples, checked=False)
            lengths = np.concatenate([np.gradient(run.fractions) for run in runs]) * samples.speeds
            return Rates(samples.points.relative(self.domain.origin), w, w / self.p_on(samples), lengths)

    @cached_property
    def may_be_analytic(self) -> bool:
        """False if one formula gives all the Dirichlet data and fails to solve the equation at a right angle.

        There the data fixes both second derivatives, so the solution is singular.
        """
        for corner in self.domain.joints:
            right = corner.straight and abs(math.cos(DOUBLE.constant(corner.angle))) < _RIGHT_ANGLE
            a, b, *all_g = self._data(corner.sides[0])
            if right and b == 0 and self.continues(corner):
                formulas = (g / a for g in all_g if not g.has(*PIECEWISE))
                if not all(self._solves_equation_at(corner, formula) for formula in formulas):
                    return False
        return True

    def _solves_equation_at(self, corner: Corner, formula: sp.Expr) -> bool:
        equation = self.materials[0].equation
        terms = (*sp.Add.make_args(equation.left_side(formula)), -equation.source)
        values_of = self.domain.points(DOUBLE, np.array([self.domain.local(corner.location)])).evaluator()
        values = np.concatenate([values_of(term) for term in terms])
        return not abs(values.sum()) > _CANCELLED * np.abs(values).sum() + _CANCELLED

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
        is_driven = bool(self.point_sources) or self.incident != 0
        return is_driven or any(material.source != 0 for material in self.materials)

    @property
    def is_pure_neumann(self) -> bool:
        """Whether a constant solves the problem without its data."""
        walls = np.flatnonzero(~self.glued & ~self.at_infinity).tolist()
        no_q = all(material.equation.q == 0 for material in self.materials)
        no_factors = all(period.factor == 1 for period in self.periods)
        return no_q and no_factors and all(map(self.a.is_zero, walls)) and not self.spectral

    @property
    def gap(self) -> float:
        """The largest distance between points that should be one."""
        return max(self.domain.gap, self.interior.miss)

    @property
    def floor(self) -> float:
        """The relative error that rounded data, sides that do not quite meet, and tails leave in any result."""
        only_doubles = any(function.only_doubles for function in (self.a, self.b, *self.all_g))
        of_data = _DOUBLE_DATA * 2**self.domain.guard if only_doubles else 0
        of_infinity = self._incident_floor + self.closure.neglected if self.closure else 0
        return of_data + of_infinity + _GAP_EFFECT * self.gap / self.domain.size

    @property
    def log2_floor(self) -> float:
        return math.log2(self.floor) if self.floor else -math.inf

    @property
    def floor_cause(self) -> str:
        """The words for the cause of `floor`, with a remedy."""
        if self.gap:
            return (
                f"the sides of the domain meet only to {self.gap:.1g}. "
                "Give their ends exactly, as text such as 'pi/3'"
            )
        if self._incident_floor:
            return "the incident field solves the equation only to its rounding. Give it exactly, as text"
        if self.closure is not None and self.closure.neglected:
            return "the problem amplifies the tails of the coefficients, which were left out. Ask for more digits"
        return "a boundary function gives only double precision (float64). Write it with mpmath, or as an expression"

    def waves(self, eigenvalue: complex = 0.0) -> float:
        """Estimate the radians of oscillation, or the e-folds of growth, from the middle of the domain to its rim."""
        along = abs(eigenvalue) * (np.median(np.abs(self.rates.rates)) if self.is_steklov else 0)
        inside = max(material.waves(eigenvalue) for material in self.materials)
        return max(along, math.hypot(inside, self.surface_waves(0)[1].max(initial=0))) * self.domain.size
