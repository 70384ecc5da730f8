"""The singular functions of a corner, from its angle and its two conditions; and the singular points inside."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...errors import InputError
from ...geometry.corners import Corner, in_isotropic_coordinates, rays_of
from ...geometry.domain import Domain
from ...numerics.expressions.algebra import at, real_parts
from ...numerics.expressions.anisotropy import ISOTROPIC, Anisotropy
from ...numerics.numbers.arithmetic import DOUBLE
from ...problems.materials import Material
from ...problems.periods import period_across
from ...problems.problem import Problem
from ...problems.singular_points import SingularPoint
from .exponents import Exponents, Junction, cone_exponents, junction_exponents
from .terms import ExponentStep, Term, offsets

_NEAR = 0.02  # exponents this close get a logarithm as well, which their difference quotient tends to
# powers of the logarithm; the regular functions stand in for terms with more, which are smooth
_MOST_LOGS = 4
_SHARPEST = 1e-3  # radians; the first exponent of a sharper corner is beyond any series
# radians between a branch cut and the domain; nearer, rounding may put a point across it
_CUT_CLEARANCE = 0.05
_EVEN_LAG = 2  # the lag that constant potentials cause; their corrections come at every second order
_BLUNT = 0.01, 2.9  # radians: the half angles of a cone between which Legendre's functions are quick to sum
# radians by which the boundary turns; the singular part of u is then about a tenth of it at most
_NEARLY_FLAT = 0.6
_UNSTRETCHED = 1e-14  # a stretch this near to 1, or a slant this small, is that of rounding
_BOTH_PARTS = (False, True)  # the real and the imaginary part of a complex solution


@dataclass(frozen=True)
class Singularity:
    """A corner with its conditions, or one wedge of a `junction`, whose exponents are `known`.

    `flux` says which of the two outer sides has a derivative in its condition. The functions r^α sin or cos αθ
    meet the conditions to leading order only; `lag` is how many orders later they first miss them, or 0 if
    they never do. `forced` says that there is data, and `jump` that Dirichlet data may jump. If the data
    is not analytic there, it goes in powers of the distance that are multiples of 1 / `root`.
    No exponents are known at a cusp, where a wedge has no opening. The tip of a cone `is_axial`,
    and counts as a cusp unless it is of one material with constant coefficients.

    A coefficient or the source may have a singular `point` there, and a point source adds `logarithm` times log r to u.
    Inside a material, such a place is a corner without sides.
    """

    corner: Corner
    flux: tuple[bool, bool]
    lag: int
    forced: bool
    jump: bool
    root: int = 0
    is_cusp: bool = False
    is_axial: bool = False
    junction: Junction | None = None
    known: Exponents | None = None
    anisotropy: Anisotropy = ISOTROPIC
    point: SingularPoint | None = None
    logarithm: sp.Expr = sp.S.Zero

    @property
    def is_inner(self) -> bool:
        return not self.corner.sides

    @property
    def is_special(self) -> bool:
        """Whether the equation itself is singular here."""
        return self.point is not None or self.logarithm != 0

    @property
    def has_all_scales(self) -> bool:
        """Whether u varies at every distance from it: by rough data, or as a complex power turns."""
        is_turning = self.junction is not None and not self.junction.is_sturmian
        return self.jump or bool(self.root) or is_turning

    @property
    def wedge(self) -> Corner:
        """The corner as the functions see it."""
        return in_isotropic_coordinates(self.corner, self.anisotropy)

    @property
    def step(self) -> ExponentStep:
        """The unit of the exponents: they are its even multiples between like conditions, and else its odd ones.

        Where the exponents are `known`, it is the list of their fractional parts.
        """
        return self.known.shifts if self.known else sp.pi / (2 * self.wedge.angle)

    @property
    def opening(self) -> float:
        """The angle of all wedges together, in radians."""
        return float(sum(map(DOUBLE.constant, self.junction.angles if self.junction else [self.wedge.angle])))

    @property
    def exponent(self) -> float:
        """The smallest exponent of the corner."""
        return math.inf if self.is_cusp or self.is_inner else _exponents(self._rule, 1)[0][2]

    @property
    def roughness(self) -> float:
        """The smallest exponent, with those of the data and of the equation."""
        if self.jump or self.logarithm != 0:
            return 0.0
        of_data = 1 / self.root if self.root else math.inf
        return min(self.exponent, of_data, self.point.power if self.point else math.inf)

    @property
    def is_weak(self) -> bool:
        """Whether the boundary merely turns a little here, with one condition and one formula for the data."""
        is_plain = (
            not (self.known or self.is_axial or self.root or self.jump) and self.flux[0] == self.flux[1]
        )
        return is_plain and 0 < abs(self.opening - math.pi) < _NEARLY_FLAT

    @property
    def _rule(self) -> _Rule:
        rising = self.known and self.known.rising
        return _Rule(self.step, rising, self.opening, self.flux, self.lag, self.forced, self.jump)

    def terms(self, count: int) -> tuple[Term, ...]:
        """Return the `count` most important singular functions; none if the solution is analytic at the corner."""
        if self.is_cusp or self.is_inner:
            return ()
        enough = 16 << (count // 16).bit_length()  # a power of two, so that few lists are ranked
        return self._admissible(_ranked(self._rule, enough))[:count]

    @property
    def is_exact(self) -> bool:
        """Whether r^α sin or cos αθ, times a Bessel function, meet both conditions; and no data asks for more."""
        is_plain = not (self.is_cusp or self.known or self.root or self.jump or self.is_special)
        return is_plain and not self.lag and not self.forced

    def exact_terms(self, degree: int) -> tuple[Term, ...]:
        """Return all terms that a solution has up to this degree at a corner that `is_exact`, whole exponents too."""
        exponents = _exponents(self._rule, math.ceil(degree * self.opening / math.pi))
        constant = [Term(0, 0, 0, False)] if all(self.flux) else []
        return (*constant, *(Term(steps, whole, 0, not self.flux[0]) for steps, whole, _ in exponents))

    def _admissible(self, terms: Iterable[Term]) -> tuple[Term, ...]:
        """Leave out the imaginary parts at the tip of a cone, where they are not regular on the axis."""
        return tuple(term for term in terms if not (self.is_axial and term.imaginary))

    def data_terms(self, degree: int) -> tuple[Term, ...]:
        """Return the terms for the fractional powers of the data, with the step 1 / `root`."""
        exponents = [(steps, whole) for whole in range(degree // 3 + 1) for steps in range(self.root)]
        return self._admissible(
            Term(steps, whole, logs if steps else logs + 1, part)
            for steps, whole in exponents[1:]
            for logs in (0, 1)
            for part in (False, True)
        )


class _Rule(NamedTuple):
    """All that decides the terms of a singular point."""

    step: ExponentStep
    rising: tuple[tuple[int, int], ...] | None
    opening: float
    flux: tuple[bool, bool]
    lag: int
    forced: bool
    jump: bool


def _exponents(rule: _Rule, count: int) -> list[tuple[int, int, float]]:
    """List the first exponents as (steps, whole, value). Those a whole number apart share their steps."""
    step = rule.step
    pairs = rule.rising
    if pairs is None:
        assert not isinstance(step, tuple)
        multiples = range(2 if rule.flux[0] == rule.flux[1] else 1, 2 * count + 2, 2)
        pairs = tuple((k % step.q, k // step.q * step.p) if step.is_Rational else (k, 0) for k in multiples)
    values = offsets(DOUBLE, step, [steps for steps, _ in pairs]).real.tolist()
    return [(steps, whole, value + whole) for (steps, whole), value in zip(pairs, values)]


class _Ranking:
    """Terms, each with the order of smallness at which it is expected to matter."""

    def __init__(self) -> None:
        self._orders: dict[Term, float] = {}

    def add(self, steps: int, whole: int, logs: int, parts: tuple[bool, ...], order: float) -> None:
        """Add these real or imaginary parts with up to `logs` logarithms. A whole power without any is regular."""
        for m in range(0 if steps else 1, min(logs, _MOST_LOGS) + 1):
            # The lower powers of the logarithm come just before the highest, and each beyond the first is weak.
            total = order - 0.5 * (logs - m if m else 0) + 3 * max(m - 1, 0)
            for part in parts:
                term = Term(steps, whole, m, part)
                self._orders[term] = min(total, self._orders.get(term, math.inf))

    def ranked(self) -> tuple[Term, ...]:
        return tuple(sorted(self._orders, key=lambda term: (self._orders[term], term)))


@lru_cache(maxsize=256)
def _ranked(rule: _Rule, count: int) -> tuple[Term, ...]:
    """List at least `count` singular terms, the most important first.

    Each exponent starts a chain: its function, and the corrections that follow it at every order from `lag` on. Where
    a correction meets a later exponent, that one gains a logarithm.
    """
    lag = rule.lag
    exponents = _exponents(rule, count)
    leading_parts = _BOTH_PARTS if rule.rising else (not rule.flux[0],)
    top = exponents[-1][2]
    if lag:  # the corrections are so many that `count` terms end at a lower order
        top = min(
            top, exponents[0][2] + 6 + 2.5 * math.sqrt(count * math.pi / 2 / rule.opening) + count * 0.6
        )

    def corrections(stop: int) -> range:
        return range(lag, stop, 2 if lag == _EVEN_LAG else 1) if lag else range(0)

    ranking = _Ranking()
    chains: list[tuple[float, int]] = []  # the exponent of each, and its logarithms
    if rule.jump:  # the angle θ = Im log Z carries the jump, and comes before all else
        ranking.add(0, 0, 1, (True,), -math.inf)
        for j in corrections(int(top)):
            ranking.add(0, j, 1, _BOTH_PARTS, j + 1)
        chains.append((0.0, 1))
    for steps, whole, alpha in exponents:
        if alpha > top:
            break
        logs_of_data = 1 if rule.forced and _is_whole(alpha) else 0
        met = [
            logs for start, logs in chains if lag and alpha - start > lag - _NEAR and _is_whole(alpha - start)
        ]
        logs = max(met) + 1 if met else logs_of_data
        ranking.add(steps, whole, logs_of_data, leading_parts, alpha)
        if logs > logs_of_data:
            ranking.add(steps, whole, logs, leading_parts, alpha + 1)
        for j in corrections(int(top - alpha) + 1):
            ranking.add(steps, whole + j, logs, _BOTH_PARTS, alpha + j + 1)
        chains.append((alpha, logs))
    return ranking.ranked()


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < _NEAR and round(value) > 0


def _outer(fan: list[Corner]) -> Corner:
    """Return the corner between the first and the last side of a fan."""
    return replace(fan[0], sides=(fan[0].sides[0], fan[-1].sides[1]))


def possible_jumps(problem: Problem) -> list[Corner]:
    """Find the points at which two Dirichlet sides meet, and no one analytic formula gives the data of both."""
    is_dirichlet = ~(problem.flux | problem.glued)
    between = (fan for fan in problem.fans if is_dirichlet[list(_outer(fan).sides)].all())
    return [_outer(fan) for fan in between if not _continues(problem, fan)]


def _continues(problem: Problem, fan: list[Corner]) -> bool:
    """Whether one analytic formula gives the data on the first and the last side of a fan."""
    return problem.continues(_outer(fan), period_across(fan[:-1], problem.periods))


def _is_smooth_pole(problem: Problem, fan: list[Corner]) -> bool:
    """Whether sides meet the axis at a right angle, and all around them goes on analytically to its mirror image."""
    assert problem.axis is not None
    for corner in fan:
        sides = list(corner.sides)
        if problem.on_axis[sides].all():
            continue
        is_right = abs(DOUBLE.constant(corner.angle) - math.pi / 2) < 1e-12
        # Whatever the coefficients, an eigenfunction is singular there so weakly that plain cells cost less.
        has_mirror = problem.spectral or problem.material(sides[0]).is_mirrored
        if not (problem.on_axis[sides].any() and is_right and has_mirror):
            return False
        allowed = (1, -1) if problem.steklov[sides].any() else (1,)
        axial = problem.material(sides[0]).axial
        for side in (side for side in sides if not problem.on_axis[side]):
            a, b, *all_g = (part.data[side].given for part in (problem.a, problem.b, *problem.all_g))
            # The data must go like u, which has a power of the height as a factor.
            data = [
                g / problem.axis.height**axial.power if axial and isinstance(g, sp.Expr) else g for g in all_g
            ]
            ratio = (
                [a, b] if not problem.natural[side] or b == 0 else [a / b] if isinstance(a, sp.Expr) else [a]
            )
            if not all(problem.axis.parity(expr) in allowed for expr in (*ratio, *data)):
                return False
    return True


def _lag(problem: Problem, fan: list[Corner], walls: Sequence[int]) -> int:
    """Find by how many orders later the functions of a corner first miss its conditions; 0 if they never do."""
    materials = [problem.material(corner.sides[0]) for corner in fan]
    if problem.on_axis[list(walls)].any():  # the functions of a cone are exact where they are known
        walls = [k for k in walls if not problem.on_axis[k]]
        materials = []
    if not all(material.medium.has_constant_drift for material in materials):
        return 1
    # The factor of u varies with p, and its envelope with a drift.
    has_variable_p = any(material.medium.drift or not material.equation.p.is_number for material in materials)
    is_uniform = all(material.is_uniform for material in materials)
    is_robin = any(
        problem.flux[k] and (has_variable_p or problem.steklov[k] or not problem.a.is_zero(k)) for k in walls
    )
    is_curved = not all(corner.straight for corner in fan)
    is_variable_junction = len(fan) > 1 and (has_variable_p or not is_uniform)
    if is_robin or is_curved or is_variable_junction:
        return 1
    potentials = {(m.medium.potential, m.medium.density if m.shifted else 0) for m in materials}
    is_skewed = problem.oblique[list(walls)].any() or len({m.equation.anisotropy for m in materials}) > 1
    if len(potentials) > 1 or (is_skewed and is_uniform and potentials != {(0, 0)}):
        return _EVEN_LAG
    if is_skewed and not is_uniform:
        return 1
    return 0 if is_uniform else 3  # the gradient of V enters at the third order


def _unless_rounded(value: sp.Expr, plain: sp.Expr) -> sp.Expr:
    return plain if abs(DOUBLE.constant(value - plain)) < _UNSTRETCHED else value


def _junction(problem: Problem, fan: list[Corner], flux: tuple[bool, bool] | None) -> Junction:
    """Describe the wedges of a fan, each in its isotropic coordinates."""
    equations = [problem.material(corner.sides[0]).equation for corner in fan]
    ps = tuple(at(equation.p, corner.location) for equation, corner in zip(equations, fan))
    tensors = [equation.anisotropy for equation in equations]
    angles = tuple(in_isotropic_coordinates(*pair).angle for pair in zip(fan, tensors))
    if all(tensor.is_identity for tensor in tensors):
        return Junction(angles, ps, flux)
    if flux is None:
        squares = ([A.inner_product(ray, ray) for ray in rays_of(corner)] for corner, A in zip(fan, tensors))
        stretch = sp.sqrt(sp.Mul(*(last / first for first, last in squares)))
        return Junction(angles, ps, flux, stretch=_unless_rounded(stretch, sp.S.One))
    slants = []
    for k in (0, -1):
        dx, dy = rays_of(fan[k])[k]
        slant = (
            tensors[k].inner_product((-dy, dx), (dx, dy)) if problem.oblique[fan[k].sides[k]] else sp.S.Zero
        )
        slants.append(_unless_rounded(slant, sp.S.Zero))
    return Junction(angles, ps, flux, slants=tuple(slants))


def _point_in(problem: Problem, material: Material, location: sp.Expr) -> SingularPoint | None:
    center = problem.at_same_point(location, material.singular_points) if material.singular_points else None
    return None if center is None else material.singular_points[center]


def _source_at(problem: Problem, location: sp.Expr) -> sp.Expr:
    """Return the strength of the point source at a point, or 0."""
    where = problem.at_same_point(location, problem.point_sources) if problem.point_sources else None
    return problem.point_sources.get(where, sp.S.Zero)


def _logarithm(problem: Problem, fan: list[Corner], walls: Sequence[int]) -> sp.Expr:
    """Return the multiple of log r that carries the flux of a point source at a fan; or refuse that source."""
    location = next((c.location for c in fan if _source_at(problem, c.location) != 0), None)
    if location is None:
        return sp.S.Zero
    sides = list(walls)
    faults = {
        "on a periodic side; shift the cell": any(problem.is_periodic[corner.sides[1]] for corner in fan),
        "on an axis": problem.on_axis[sides].any(),
        "on a Dirichlet side, where it has no effect": not all(problem.flux[side] for side in sides),
        "on a slit, whose face it does not name": (problem.domain.outline.twins[sides] >= 0).any(),
        "on a side where the normal derivative is not the flux of the tensor; use Flux": problem.oblique[
            sides
        ].any(),
        "in a cusp": any(DOUBLE.constant(corner.angle) < _SHARPEST for corner in fan),
    }
    for fault, holds in faults.items():
        if holds:
            raise InputError(f"the point source at {problem.domain.place(location)} lies {fault}")
    junction = _junction(problem, fan, None)
    return _source_at(problem, location) / sp.Add(
        *(angle * p for angle, p in zip(junction.angles, junction.ps))
    )


def _singular(problem: Problem, fan: list[Corner]) -> list[Singularity]:
    """Describe the wedges of a fan as singularities; none if the solution is analytic there."""
    outer = _outer(fan)
    walls = () if problem.glued[outer.sides[0]] else outer.sides
    flux = (problem.flux[walls[0]], problem.flux[walls[1]]) if walls else (True, True)
    materials = [problem.material(corner.sides[0]) for corner in fan]
    points = [_point_in(problem, material, corner.location) for material, corner in zip(materials, fan)]
    logarithm = _logarithm(problem, fan, walls)
    if logarithm == 0 and not any(points) and problem.is_smooth(fan):
        return []
    lag = _lag(problem, fan, walls)
    root = problem.root_at(outer)
    if any(points):  # its powers of r act on the sides as those of data do
        root = math.lcm(root or 1, *(point.root for point in points if point))
    is_cusp = any(DOUBLE.constant(corner.angle) < _SHARPEST for corner in fan)
    is_axial = bool(problem.on_axis[list(walls)].any())
    if is_axial and not root and _is_smooth_pole(problem, fan):
        return []
    # Between two flux conditions, the value at the corner acts as data does.
    forced = (not problem.spectral and (bool(walls) or problem.has_source)) or (all(flux) and lag > 0)
    jump = (not any(flux) and not _continues(problem, fan)) or logarithm != 0
    anisotropy = materials[0].equation.anisotropy
    found = Singularity(
        fan[0], flux, lag, forced, jump, root, is_cusp, anisotropy=anisotropy, logarithm=logarithm
    )
    if is_axial:
        wall = min(walls, key=lambda side: problem.on_axis[side])
        angle = fan[0].angle
        is_plain_cone = len(fan) == 1 and problem.is_classical and problem.material(wall).ratios is not None
        if is_cusp or not is_plain_cone or not _BLUNT[0] < DOUBLE.constant(angle) < _BLUNT[1]:
            return [replace(found, corner=corner, is_cusp=True, is_axial=True) for corner in fan]
        found = replace(
            found, is_axial=True, known=cone_exponents(angle, problem.flux[wall], math.ceil(problem.bits))
        )
    elif (len(fan) > 1 or problem.oblique[list(walls)].any()) and not is_cusp:
        junction = _junction(problem, fan, flux if walls else None)
        found = replace(found, junction=junction, known=junction_exponents(junction, math.ceil(problem.bits)))
    if not (is_cusp or root or found.terms(1)):
        return []
    return [
        replace(found, corner=corner, anisotropy=material.equation.anisotropy, point=point)
        for corner, material, point in zip(fan, materials, points)
    ]


def _inner_points(problem: Problem) -> Iterator[Singularity]:
    """Describe the point sources, and the singular points of the coefficients, that lie on no side."""
    passed = [joint.location for joint in problem.domain.joints]
    for material in problem.materials:
        region = material.region
        for location in (*material.singular_points, *problem.point_sources):
            is_held = region.holds(np.array([region.local(location)]))[0]
            if is_held and problem.at_same_point(location, passed) is None:
                passed.append(location)
                corner = Corner(real_parts(location), 2 * sp.pi, (), sp.S.One, straight=True)
                logarithm = _source_at(problem, location) / (2 * sp.pi * at(material.equation.p, location))
                point = _point_in(problem, material, location)
                yield Singularity(corner, (True, True), 0, False, False, point=point, logarithm=logarithm)


def singularities(problem: Problem) -> tuple[Singularity, ...]:
    """Find the points at which the solution may fail to be analytic."""
    at_joints = [singularity for fan in problem.fans for singularity in _singular(problem, fan)]
    return (*at_joints, *(_inner_points(problem) if problem.has_special_points else ()))


def bisector(corner: Corner, domain: Domain) -> sp.Expr | None:
    """Find the direction opposite to a straight branch cut that misses the whole domain, if there is such a cut."""
    outline = domain.outline
    opening = float(DOUBLE.constant(corner.angle))
    if outline.loop_of_side[corner.sides[0]] > 0:
        return None
    edges = np.flatnonzero(outline.loop == 0)
    offsets, vertices = (
        (points[edges] - domain.local(corner.location)) / DOUBLE.constant(corner.direction)
        for points in (outline.middle, outline.tail)
    )
    # Walk round the boundary, starting along the first side.
    forwards = outline.orientation[0] > 0
    on_first = np.flatnonzero(outline.side[edges] == corner.sides[0])
    walk = np.roll(offsets, -on_first[0]) if forwards else np.roll(offsets, -on_first[-1] - 1)[::-1]
    vertices = (
        np.roll(vertices, -on_first[0])[1:] if forwards else np.roll(vertices, -on_first[-1] - 1)[:0:-1]
    )
    angles = np.concatenate([np.unwrap(np.angle(walk)), np.unwrap(np.angle(vertices)), [0, opening]])
    if np.ptp(angles) <= opening + 1e-9:
        return corner.angle / 2
    if np.ptp(angles) > 2 * math.pi - _CUT_CLEARANCE:
        return None
    return sp.pi * sp.Rational(round((angles.max() + angles.min()) / 2 / math.pi * 720), 720)
