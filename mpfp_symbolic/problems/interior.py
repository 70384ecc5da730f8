"""The part of a problem that does not depend on its conditions: the opened domain, its axis, and its materials."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.domain import Domain, from_loops
from ..geometry.pairing import (
    Match,
    Pairing,
    exact_shift,
    has_shift,
    largest_miss,
    matches,
    paired_sides,
    pairing_of,
)
from ..geometry.partition import Partition
from ..numerics.numbers.limbs import Array
from ..symbols import t
from ..text.expressions import as_complex, require_values
from .admissibility import MAY_BE_SINGULAR
from .axis import Axis, find_axis
from .coefficients import Coefficients
from .equation import Equation
from .materials import Material
from .regions import coefficients_inside
from .singular_points import SAME_POINT, lasting_centers


class Statement(NamedTuple):
    """All that decides an interior. `cuts` holds for each side the fractions at which it is cut.

    The problem is `spectral` if it has an eigenvalue, and `shifted` if that stands in the equation. The sides with
    the numbers `periodic` pair up. If the domain is a frame, the equation `outer` holds beyond its circle.
    """

    equation: Equation
    domain: Domain
    cuts: list[list[Fraction]]
    spectral: bool
    shifted: bool
    bits: float
    periodic: tuple[int, ...] = ()
    outer: Coefficients | None = None


class _Opened(NamedTuple):
    """The domain after it was cut and opened, and the equation beside each of its sides."""

    domain: Domain
    parents: Array
    spans: list[tuple[Fraction, Fraction]]
    equations: list[Coefficients]
    partition: Partition | None


def _special_points(equation: Equation, domain: Domain) -> list[sp.Expr]:
    """List the point sources, and the singular points of the coefficients. A side through one is cut there."""
    sources = [as_complex(where) for where in equation.point_sources]
    require_values("the equation", *sources)
    domain.require_inside(sources, ["a point source"] * len(sources))
    formulas = [equation.q, equation.source, equation.weight]
    formulas += [
        value for region in equation.regions for name, value in region.values if name in MAY_BE_SINGULAR
    ]
    points = [*sources, *lasting_centers(formulas, domain)]
    # A closed side gets a joint at its start only if it is cut somewhere else too.
    shapes = (domain, *(region.domain for region in equation.regions)) if points else ()
    for side, *others in (loop for shape in shapes for loop in shape.loops):
        distances = (abs(domain.local(point) - domain.local(side.ends[0])) for point in points)
        if not others and min(distances) < SAME_POINT * domain.size:
            points.append((side.x + sp.I * side.y).subs(t, (side.t0 + side.t1) / 2))
    return points


def _lies_within_a_side(point: sp.Expr, domain: Domain) -> bool:
    local = domain.local(point)
    nearest_end = min((abs(domain.local(joint.location) - local) for joint in domain.joints), default=np.inf)
    return bool(abs(domain.outline.clearance(np.array([local]))[0]) < SAME_POINT * domain.size < nearest_end)


def _opened(statement: Statement, vertices: Sequence[sp.Expr] = ()) -> _Opened:
    """Cut the sides, also at these vertices, and open the domain along slits and interfaces."""
    equation, domain, cuts, _, shifted, bits, _, outer = statement
    regions = [region.domain for region in equation.regions]
    if domain.circle is not None:
        regions.append(from_loops(((domain.circle.side(),),)))

    @cache
    def equation_of(is_inside: tuple[bool, ...]) -> Coefficients:
        if outer is not None and not is_inside[-1]:
            return outer
        return coefficients_inside(equation, is_inside, keeps_weight=shifted)

    partition = None
    points = [*_special_points(equation, domain), *vertices]
    on_a_side = any(_lies_within_a_side(point, domain) for point in points)
    if regions or domain.solid is not domain or on_a_side:
        opened, partition = domain.opened(regions, equation_of, cuts, bits, points)
        if on_a_side or (partition.faces.twins >= 0).any():
            return _Opened(opened, partition.parents, partition.spans, partition.kinds, partition)
    divided = domain.divided([[sp.Rational(cut) for cut in of_side] for of_side in cuts])
    parents = np.repeat(np.arange(len(cuts)), [len(of_side) + 1 for of_side in cuts])
    spans = [span for of_side in cuts for span in pairwise([Fraction(0), *of_side, Fraction(1)])]
    only_equation = equation_of(()) if partition is None else partition.kinds[0]
    return _Opened(divided, parents, spans, [only_equation] * len(parents), partition)


def _opened_in_pairs(statement: Statement, pairs: Sequence[Match]) -> tuple[_Opened, Pairing]:
    """Open the domain so that the sides of each pair are cut alike. Also return what is glued to what."""
    opened = _opened(statement)
    shifts = {pair: exact_shift(statement.domain, pair) for pair in pairs}
    images = [
        end + sign * shift
        for pair, shift in shifts.items()
        for parent, sign in ((pair.first, 1), (pair.second, -1))
        for side in np.flatnonzero(opened.parents == parent)
        for end in opened.domain.sides[side].ends
    ]
    lacking = [image for image in images if _lies_within_a_side(image, opened.domain)]
    if lacking:
        opened = _opened(statement, lacking)
    parts = []
    for pair, shift in shifts.items():
        sides = np.flatnonzero(np.isin(opened.parents, pair[:2])).tolist()
        found = [
            match for match in matches(opened.domain, sides) if has_shift(match, pair.shift, opened.domain)
        ]
        if 2 * len(found) != len(sides):
            raise InputError(
                f"the periodic sides {pair.first} and {pair.second} could not be cut into matching parts"
            )
        parts += [(match, shift) for match in found]
    return opened, pairing_of(opened.domain, parts)


class Interior:
    """The stated domain with its sides cut, and opened along slits and interfaces.

    Side k of that `domain` is the part spans[k] of the given side parents[k], and has materials[beside[k]] beside it.
    The faces of an interface have the parent -1. Periodic sides may miss their partners by `miss`.
    """

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        pairs = paired_sides(statement.domain, statement.periodic)
        self.miss = largest_miss(statement.domain, pairs, statement.bits)
        opened, self.pairing = _opened_in_pairs(statement, pairs)
        self.domain, self.parents, self.spans, equations, partition = opened
        numbers = {equation: k for k, equation in enumerate(dict.fromkeys(equations))}
        for equation in numbers:
            require_values("the equation", *equation.parts)
        require_values("the equation", statement.equation.point_sources)
        self.beside = np.array([numbers[equation] for equation in equations])
        self.axis: Axis | None = find_axis(self.domain, equations)
        self.on_axis = self.axis.holds(self.domain) if self.axis else np.zeros(len(equations), bool)
        materials = []
        for equation in numbers:
            region = statement.domain.solid
            if partition is not None and len(numbers) > 1:
                region = statement.domain.part(partition.parts[equation])
            materials.append(Material(equation, region, self.axis, statement.spectral, statement.shifted))
        self.materials = tuple(materials)
        if len({material.sign for material in materials if not material.equation.p.has(sp.I)}) > 1:
            raise InputError("p must have the same sign in every region")

    def has_operator_of(self, other: Interior) -> bool:
        """Whether another interior of the same domain has the same sides, and the same operator beside each."""
        mine, theirs = (
            (
                part.domain,
                part.pairing.shifts,
                part.parents.tolist(),
                list(part.spans),
                part.beside.tolist(),
                part._operators,
            )
            for part in (self, other)
        )
        return mine == theirs

    @property
    def _operators(self) -> list[Coefficients]:
        return [replace(material.equation, source=sp.S.Zero) for material in self.materials]
