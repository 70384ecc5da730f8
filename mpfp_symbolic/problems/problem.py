"""An equation, a domain and conditions, checked against each other and surveyed for narrow features."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.corners import Corner
from ..geometry.domain import Domain
from ..geometry.sampling import Run, realise, spread
from ..limits import MAX_SIDES, whole_number
from ..numerics.arithmetic import DOUBLE, Array
from ..numerics.scalars import GLOBAL_PRECISION
from ..symbols import nx, ny
from ..theory import vekua
from . import breaks
from .admissibility import admissible
from .conditions import Robin, per_side
from .data import BoundaryFunction, Datum
from .enclosure import features, is_nonpositive, rough_values
from .equation import Equation

_DOUBLE_DATA = 2.0**-49  # the relative error of data in float64, with a few roundings in it
_GAP_EFFECT = 16  # of a gap between two sides on the solution, relative to the size of the domain
_BREAK_BITS = 200  # beyond those asked: residuals are checked very close to a break
_RATIO_POINTS = 64
_CANCELLED = 1e-9  # of its terms: a sum that may be zero
_NAMES = ("the coefficient a", "the coefficient b", "the boundary data")


class Problem:
    """With `spectral`, the operator is about to be shifted by multiples of 1. `bits` are those asked of the result.

    `domain` is the given one with its sides cut wherever the data breaks; side k of it is the part `spans[k]` of
    the given side `parents[k]`.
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
        self.given_equation, self.given_domain, self.spectral, self.bits = equation, domain, spectral, bits
        self.conditions: tuple[Robin, ...] = per_side(conditions, domain)
        with GLOBAL_PRECISION:
            self.equation = admissible(equation, domain)
            self.medium = self.equation.medium_at(domain.center_location)
            self._divide()
        self.flux = [not self.b.is_zero(side) for side in range(len(self.parents))]
        self.sign = int(np.sign(rough_values(self.equation.p, domain, domain.outline.tail[:1])[0]))
        self.source = self.equation.source * self.medium.weight * self.sign  # that of w = √|p| u
        self.coefficients = (self.medium.potential, self.medium.density if spectral else self.source)
        self.features, self._features_are_sure = features(self.coefficients, domain)
        middles = self.features.middles
        self.points = np.append(domain.survey_points, middles[domain.outline.encloses(middles)])
        self.p, self.q, self.potential = (
            rough_values(expr, domain, self.points)
            for expr in (self.equation.p, self.equation.q, self.medium.potential)
        )

    def _divide(self) -> None:
        def data(domain: Domain, side: int, parent: int, resolved: bool) -> list[Datum]:
            given = vars(self.conditions[parent]).values()
            names = (
                f"{name} {value}" if isinstance(value, sp.Expr) else name
                for name, value in zip(_NAMES, given)
            )
            values = (breaks.branch(value, domain, side) if resolved else value for value in given)
            return [Datum(value, domain, side, name) for value, name in zip(values, names)]

        domain, bits = self.given_domain, self.bits + _BREAK_BITS
        whole = [data(domain, side, side, False) for side in range(len(domain.sides))]
        found = [
            breaks.stops(domain, side, bits).union(
                *(breaks.breaks(datum, bits + domain.guard) for datum in own)
            )
            for side, own in enumerate(whole)
        ]
        cuts = [_distinct(own - {0, 1}, bits) for own in found]
        # A closed side gets a joint at its start only if it is cut.
        closed = {
            side for side in range(len(found)) if not any(side in joint.sides for joint in domain.joints)
        }
        cuts = [
            [Fraction(1, 2)] if side in closed and found[side] and not own else own
            for side, own in enumerate(cuts)
        ]
        whole_number(
            len(cuts) + sum(map(len, cuts)),
            "the number of smooth pieces of the boundary data",
            1,
            4 * MAX_SIDES,
        )
        self.domain = domain.divided([[sp.Rational(cut) for cut in own] for own in cuts])
        self.parents = np.repeat(np.arange(len(cuts)), [len(own) + 1 for own in cuts])
        self.spans = [pair for own in cuts for pair in pairwise([Fraction(0), *own, Fraction(1)])]
        self._breaks = [
            own | {1 - where for where in own & {0, 1}} if side in closed else own
            for side, own in enumerate(found)
        ]
        self._closed = closed
        parts = [
            whole[parent]
            if self.domain is domain
            and all(datum.is_entire or not datum.is_expression for datum in whole[parent])
            else data(self.domain, side, parent, True)
            for side, parent in enumerate(self.parents.tolist())
        ]
        self.a, self.b, self.g = map(BoundaryFunction, zip(*parts))
        self.surveys = [[breaks.survey(datum) for datum in own] for own in parts]
        for datum, survey in zip(chain(*parts), chain(*self.surveys)):
            datum.settle_zero(survey.narrow.middles)

    def _data(self, side: int) -> list[Any]:
        return [function.data[side].given for function in (self.a, self.b, self.g)]

    def root_at(self, corner: Corner) -> int:
        """0 if the data is analytic up to a joint, and else the n for which it goes in powers of the n-th root."""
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
        if first == second and first in self._closed:
            return not self._is_break(corner)
        return corner.straight and corner.angle == sp.pi and self.continues(corner)

    @cached_property
    def ratios(self) -> Array:
        """a / b, at points all along the sides where both occur."""
        runs = []
        for side, flux in enumerate(self.flux):
            if flux and not self.a.is_zero(side):
                runs += spread(self.domain, side, _RATIO_POINTS, 0.5)
                runs += [Run(side, 0, survey.narrow.middles) for survey in self.surveys[side][:2]]
        if not runs:
            return np.zeros(0)
        with DOUBLE:
            samples = realise(self.domain, DOUBLE, runs)
            a, b = (
                np.concatenate([f.data[s.runs[0].side].values(s, False) for s in samples.by_run])
                for f in (self.a, self.b)
            )
            return a / b

    @cached_property
    def is_dissipative(self) -> bool:
        """Whether the signs of q and a / b are proved to rule out a resonance."""
        mixed = (side for side, flux in enumerate(self.flux) if flux and not self.a.is_zero(side))
        return (
            np.isrealobj(self.ratios)
            and is_nonpositive(self.equation.q * self.sign, self.given_domain)
            and all(breaks.is_nonnegative(self.a.data[side], self.b.data[side]) for side in mixed)
        )

    @cached_property
    def scales(self) -> dict[sp.Expr, float]:
        """The size of each coefficient in the domain. A potential counts from that at which it begins to matter."""
        found = {
            expr: float(np.abs(rough_values(expr, self.domain, self.points)).max())
            for expr in self.coefficients
        }
        return found | {self.medium.potential: max(found[self.medium.potential], self.domain.size**-2)}

    @cached_property
    def may_be_analytic(self) -> bool:
        """False if one formula gives all the Dirichlet data and fails to solve the equation at a right angle.

        There the data fixes both second derivatives, so the solution is singular.
        """
        for corner in self.domain.joints:
            right = corner.straight and (corner.angle / sp.pi - sp.S.Half).is_integer
            a, b, g = self._data(corner.sides[0])
            if right and b == 0 and self.continues(corner):
                terms = (
                    *sp.Add.make_args(vekua.operator(self.equation.p, self.equation.q, g / a)),
                    -self.equation.source,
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
        return self._features_are_sure and all(survey.is_sure for own in self.surveys for survey in own)

    @cached_property
    def narrowest(self) -> float:
        """The width of the narrowest feature of the data or the coefficients, over the size of the domain."""
        lengths = self.domain.outline.side_lengths
        halves = [
            survey.narrow.halves * length for own, length in zip(self.surveys, lengths) for survey in own
        ]
        return (
            2
            * np.concatenate([self.features.halves, *halves]).min(initial=self.domain.size)
            / self.domain.size
        )

    @property
    def is_uniform(self) -> bool:
        """Whether the potential is the same everywhere, whatever the eigenvalue."""
        return self.medium.potential.is_number and (self.medium.density.is_number or not self.spectral)

    @property
    def is_pure_neumann(self) -> bool:
        return self.equation.q == 0 and self.a.is_zero() and not self.spectral

    @property
    def floor(self) -> float:
        """The relative error that data in float64, or sides that do not quite meet, leave in any result."""
        only_doubles = any(function.only_doubles for function in (self.a, self.b, self.g))
        return (
            _DOUBLE_DATA * 2**self.domain.guard * only_doubles
            + _GAP_EFFECT * self.domain.gap / self.domain.size
        )

    @property
    def floor_cause(self) -> str:
        if gap := self.domain.gap:
            return f"the sides of the domain meet only to {gap:.1g}. Give their ends exactly, as text such as 'pi/3'"
        return "a boundary function gives only double precision (float64). Write it with mpmath, or as an expression"

    def waves(self, eigenvalue: float = 0.0) -> float:
        """The radians of oscillation, or the e-folds of growth, from the middle of the domain to its rim."""
        sizes, rim = np.abs(self.potential - eigenvalue / self.p), len(self.given_domain.outline.tail)
        inside = sizes[rim : len(self.given_domain.survey_points)]  # a narrow peak inside adds few waves
        return math.sqrt(max(sizes[:rim].max(), np.quantile(inside, 0.9))) * self.domain.size


def _distinct(fractions: set[Fraction], bits: float) -> list[Fraction]:
    """In rising order, without those that two switches found alike."""
    ordered = sorted(fractions)
    return [
        f
        for f, before in zip(ordered, [Fraction(-1), *ordered])
        if f - before > Fraction(1, 2 ** int(bits // 4))
    ]
