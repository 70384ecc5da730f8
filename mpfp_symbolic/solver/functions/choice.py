"""Which functions each cell gets. This is the only place that chooses among the bases.

`choose` gives a cell its regular functions from the table `_REGULAR_FUNCTIONS`. It then adds those of its corners and
holes, and a particular solution.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...errors import OutOfReachError
from ...geometry.domain import Domain
from ...geometry.outline import enclosing_circle
from ...numerics import budget
from ...numerics.expressions.algebra import at
from ...numerics.expressions.expansions import ExpansionCache, radii
from ...numerics.expressions.points import Points, exact, few_bits
from ...numerics.expressions.subdivision import is_featureless
from ...numerics.expressions.symmetry import radial_center
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...problems.problem import Problem
from ...protocol import Functions
from ...text.printer import brief
from ..cells import sizing
from ..cells.cell import Cell, CornerInCell, reach_of
from ..cells.terms import CONSTANT_TERM, LOGARITHM_TERM, source_terms
from .axial import AxialBasis
from .conical import ConicalBasis
from .local_basis import CornerFunctions, GivenBasis, LocalBasis, OuterBasis
from .outer import IncidentField, MultipoleBasis
from .powers import PowerBasis
from .radial import RadialBasis
from .series.cache import SeriesCache
from .singular import ForcedBasis, with_singular_potential

# across the domain; with more, the binomial sums of the formal powers cancel too much for float64
_FORMAL_WAVES = 12
# The parts of the radius of convergence that a series on the whole domain may reach: from its middle, and from a
# corner or a hole. With longer series, one cell is slower than many.
_FROM_MIDDLE = 0.72
_FROM_RIM = 0.55
_RING_MARGIN = 0.002  # by which the ring of the angular modes exceeds the outline, which cuts inside a curve
_STEEPEST_SERIES = 16.0  # e-folds within the reach of a patch; a series with more loses all of float64
_STEEPEST_BESSEL = 150.0  # likewise for a constant V, where only the range of float64 sets a limit
# V has a pole on an axis. These are reaches of a patch over the one at which its series of V is as long as usual.
_NEAR_AXIS = 1.15  # from here on, the series about a point of the axis is the shorter one
_TOO_NEAR_AXIS = 1.7  # beyond this, the series of V is too long to use
# reaches between a point of the axis and the tip of a cone, for the series there to converge well
_CLEAR_OF_TIP = 1.3
_MULTIPOLE_RATE = 1.2  # bits that the multipoles of the outer cell are to gain for each degree, at least


def _multipoles(cell: Cell) -> Functions | None:
    """Return the functions that meet the condition at infinity, for the cell that reaches there."""
    problem = cell.problem
    if problem.closure is None or not cell.material.equation.is_outer:
        return None
    medium = cell.material.medium
    medium = replace(medium, factor=sp.S.One, density=medium.density if problem.spectral else sp.S.Zero)
    center, radius = problem.closure.circle
    # Where nothing else fixes the level of u, its limit at infinity does.
    return MultipoleBasis(
        medium, center, radius, 0, problem.radiates, has_constant=not problem.is_pure_neumann
    )


def _outer_basis(cell: Cell, multipoles: Functions) -> LocalBasis:
    """Size the multipoles. They converge like the powers of the extent of the problem over the radius."""
    closure = cell.problem.closure
    assert closure is not None
    rate = math.log2(closure.radius / closure.extent) if closure.extent else math.inf
    return OuterBasis(
        multipoles,
        particular=incident_field(cell.problem, multipoles),
        waves=cell.waves if cell.problem.radiates else min(cell.waves, cell.problem.bits),
        slowness=max(_MULTIPOLE_RATE / rate, 0.5),
    )


def incident_field(problem: Problem, multipoles: Functions) -> Functions | None:
    """Return the particular solution of the outer cell."""
    if problem.incident == 0:
        return None
    return IncidentField(multipoles.medium, multipoles.center, problem.incident)


def _axial_about(cell: Cell, center: sp.Expr | None = None) -> AxialBasis:
    """Return the functions about a point of the axis: this one, or else the one below the middle of the cell."""
    material = cell.material
    axis = material.axis
    assert axis is not None and material.axial is not None
    if center is None:
        along = axis.turned(cell.rim).real
        center = axis.below((cell.rim[along.argmin()] + cell.rim[along.argmax()]) / 2, np.ptp(along) / 32)
    reduced, power, K = material.axial
    return AxialBasis(
        material.medium,
        (reduced.p, reduced.q, reduced.weight),
        center,
        axis.direction,
        reach_of(cell.rim, axis.domain.local(center)),
        velocity=tuple(reduced.velocity) if reduced.has_velocity else (),
        K=K,
        power=power,
        slope=abs(axis.stop - axis.start) if power != 0 else sp.S.One,
    )


def _nearness_to_axis(cell: Cell) -> float:
    """Return the reach of a patch over the one that its height above the axis would suggest."""
    assert cell.material.axis is not None
    height = max(cell.material.axis.turned(cell.hub).imag, 1e-300)
    return cell.reach / (sizing.series_share(cell.problem.bits) * height)


def _axial_powers(cell: Cell) -> Functions | None:
    """Return functions that are regular on the axis, for a cell that touches it or comes near."""
    problem = cell.problem
    axis = cell.material.axis
    if axis is None:
        return None
    if cell.is_whole:
        if cell.corners or problem.domain.loops[1:]:
            raise OutOfReachError("only the regular functions of an axis reach across the domain")
        return _axial_about(cell)
    if cell.corners:
        singularity = cell.corners[0].singularity
        return _axial_about(cell, singularity.corner.location) if singularity.is_axial else None
    outline = problem.domain.outline
    feet = axis.turned(outline.middle[problem.on_axis[outline.side]]).real
    is_above_axis = np.abs(feet - axis.turned(cell.hub).real).min() <= cell.reach + outline.lengths.max()
    if _nearness_to_axis(cell) < _NEAR_AXIS or not is_above_axis:
        return None
    functions = _axial_about(cell)
    tips = np.array(
        [problem.domain.local(s.corner.location) for s in cell.setting.singularities if s.is_axial], complex
    )
    to_tip = np.abs(tips - problem.domain.local(functions.center)).min(initial=np.inf)
    return (
        functions
        if to_tip > _CLEAR_OF_TIP * functions.reach or _nearness_to_axis(cell) > _TOO_NEAR_AXIS
        else None
    )


def _angular_modes(cell: Cell) -> Functions | None:
    """Return the angular modes for the whole domain, if V is radial about a point inside it or inside a hole."""
    if not (cell.is_whole and cell.problem.is_classical):
        return None
    if cell.material.is_uniform or cell.problem.given_equation.given_coordinates:
        return None
    domain = cell.problem.domain
    pole = radial_center(cell.material.medium.coefficients(cell.problem.spectral), domain.center_location)
    if pole is None or abs(domain.local(pole) - domain.outline.hub) > domain.size / 2:
        return None
    place = np.array([domain.local(pole)])
    loops_around = sum(domain.outline.encloses(place, loop)[0] for loop in range(len(domain.loops)))
    if not loops_around:
        return None
    reach = few_bits(np.abs(cell.rim - place).max() * (1 + _RING_MARGIN))
    inner = None if loops_around == 1 else _ring_depth(domain, pole) * sp.Rational(31, 32)
    modes = RadialBasis(cell.material.medium, pole, CONSTANT_TERM, reach, reach, inner=inner)
    try:
        modes.require_convergence(cell.problem.spectral)
    except OutOfReachError:
        return None
    return modes


def _ring_depth(domain: Domain, pole: sp.Expr) -> sp.Rational:
    """Return the radius of a disk about a point in a hole that keeps clear of the domain."""
    return few_bits(
        -domain.outline.clearance(np.array([domain.local(pole)]))[0] * (1 - _RING_MARGIN), up=False
    )


def _formal_powers(cell: Cell) -> Functions | None:
    """Return the paper's functions for the whole domain, if the equation separates and no others do better."""
    problem = cell.problem
    # For Laplace's equation the regular powers are the same polynomials; for a constant V they are Bessel functions.
    suits_bessel = problem.spectral or cell.material.medium.potential == 0 or cell.waves > _FORMAL_WAVES
    has_better = bool(cell.corners) or (problem.is_uniform and suits_bessel)
    if not (cell.is_whole and problem.is_classical) or (
        has_better and not problem.given_equation.given_coordinates
    ):
        return None
    return cell.setting.paper_basis(problem)


def _isotropic_rim(cell: Cell, center: complex) -> Array:
    """Return the offsets of the rim of a cell from a local position, in the isotropic coordinates."""
    return cell.material.equation.anisotropy.to_isotropic(DOUBLE, cell.rim - center)


def _powers_across(cell: Cell, center: sp.Expr, share: float, with_source: bool = False) -> PowerBasis:
    """Return powers about `center` for the whole domain, within `share` of their radius of convergence."""
    material = cell.material
    domain = cell.problem.domain
    distance = np.abs(cell.rim - domain.local(center)).max()
    reach = few_bits(np.abs(_isotropic_rim(cell, domain.local(center))).max())
    point = Points.around(DOUBLE, center, [0.0], domain.guard)
    for expr, scale in material.scales.items():
        is_needed = with_source or expr is not material.source
        if (
            is_needed
            and not is_featureless(expr)
            and distance > share * radii(expr, point, np.array([distance]), scale)[0]
        ):
            raise OutOfReachError(
                f"the series of {brief(expr)} about {domain.place(center)} does not reach across the domain"
            )
    powers = PowerBasis(material.medium, center, CONSTANT_TERM, reach, reach)
    powers.require_convergence(cell.problem.spectral)
    return powers


def _at_corner(powers: PowerBasis, corner: CornerInCell) -> PowerBasis:
    """Give powers the exponents, the direction and the branch cut of a corner."""
    singularity, bisector = corner
    center = singularity.corner.location
    if singularity.is_inner:
        return replace(powers, center=center)
    direction = singularity.wedge.direction
    return replace(powers, center=center, step=singularity.step, direction=direction, bisector=bisector)


def _regular_powers(cell: Cell) -> Functions:
    """Return the solutions that start as powers of z: about the middle of the cell, or about the corner of a patch."""
    domain = cell.problem.domain
    if cell.is_whole:
        return _powers_across(cell, domain.middle, _FROM_MIDDLE, with_source=True)
    is_isotropic = cell.material.equation.anisotropy.is_identity
    reach = sp.Rational(cell.reach) if is_isotropic else reach_of(_isotropic_rim(cell, cell.hub), 0)
    powers = PowerBasis(cell.material.medium, exact(cell.hub, domain.origin), CONSTANT_TERM, reach, reach)
    if not cell.corners:
        return powers
    powers = _at_corner(powers, cell.corners[0])
    point = cell.corners[0].singularity.point
    return (
        with_singular_potential(replace(powers, center=point.center))
        if point and point.of_operator
        else powers
    )


# A cell gets the first of these that serves it. Each returns None for a cell that it does not serve.
_REGULAR_FUNCTIONS: tuple[Callable[[Cell], Functions | None], ...] = (
    _multipoles,  # the cell reaches to infinity
    _axial_powers,  # the cell touches an axis, or comes near it
    _angular_modes,  # the cell is the whole domain, and V is radial
    _formal_powers,  # the cell is the whole domain, and the equation separates
    _regular_powers,  # any cell
)


def _corner_functions(cell: Cell, corner: CornerInCell, regular: Functions) -> PowerBasis | ConicalBasis:
    """Return the singular functions of a corner. Those of a patch have the centre of its regular functions."""
    singularity = corner.singularity
    material = cell.material
    if cell.is_whole:
        return _at_corner(_powers_across(cell, singularity.corner.location, _FROM_RIM), corner)
    if isinstance(regular, PowerBasis):
        return regular
    assert isinstance(regular, AxialBasis) and material.ratios is not None
    # The first side of the corner is the axis if the domain opens to the left of it.
    starts_on_axis = abs(DOUBLE.constant(singularity.corner.direction - regular.direction)) < 1e-9
    direction = regular.direction if starts_on_axis else -regular.direction
    return ConicalBasis(
        material.medium, material.ratios, regular.center, direction, regular.reach, singularity.step
    )


def _hole_functions(cell: Cell, loop: int, regular: Functions) -> Functions:
    """Return functions that are singular inside one hole of the whole domain."""
    domain = cell.problem.domain
    outline = domain.outline
    if (
        isinstance(regular, RadialBasis)
        and outline.encloses(np.array([domain.local(regular.center)]), loop)[0]
    ):
        return replace(regular, radius=_ring_depth(domain, regular.center), descending=True)
    trials = np.append(enclosing_circle(outline.tail[outline.loop == loop])[0], domain.scattered(100, loop))
    depths = -outline.clearance(trials) * outline.encloses(trials, loop)
    # The middle of the hole, unless that is shallow.
    best = 0 if depths[0] > depths.max() / 2 else depths.argmax()
    center = domain.rounded(trials[best], depths[best] / 20)
    depth = float(-outline.clearance(np.array([domain.local(center)]))[0])
    return replace(
        _powers_across(cell, center, _FROM_RIM), terms=LOGARITHM_TERM, radius=few_bits(depth, up=False)
    )


def _forced_at_point(cell: Cell, powers: PowerBasis) -> ForcedBasis | None:
    """Return one solution with the source and the logarithm of a cell whose equation is singular at its hub."""
    material = cell.material
    singularity = cell.corners[0].singularity
    if material.source == 0 and singularity.logarithm == 0:
        return None
    center = singularity.point.center if singularity.point else powers.center
    logarithm = singularity.logarithm / (2 * at(material.medium.factor, center))
    middle = None
    if powers.bisector is not None:
        angle = np.angle(DOUBLE.constant(powers.direction)) + DOUBLE.constant(powers.bisector)
        middle = sp.Rational(round(1000 * angle), 1000)
    terms = source_terms(material.source, material.medium.is_complex or logarithm.has(sp.I))
    solution = ForcedBasis(
        material.medium,
        center,
        terms,
        powers.radius,
        powers.reach,
        bisector=middle,
        source=material.source,
        logarithm=logarithm,
    )
    solution.require_convergence(with_density=False)
    return solution


def _particular_solution(cell: Cell, regular: Functions, share: float = _FROM_MIDDLE) -> Functions | None:
    """Return one solution with the source: about the centre of the regular functions, or the middle of the domain."""
    material = cell.material
    if material.equation.is_outer:
        return incident_field(cell.problem, regular)
    if isinstance(regular, PowerBasis) and cell.corners and cell.corners[0].singularity.is_special:
        return _forced_at_point(cell, regular)
    if material.source == 0:
        return None
    if isinstance(regular, AxialBasis):
        assert material.axial is not None
        solution = replace(regular, source=material.axial.equation.source, cache=SeriesCache())
        solution.require_convergence(0.0)
        return solution
    powers = (
        _powers_across(cell, cell.problem.domain.middle, share, with_source=True)
        if cell.is_whole
        else regular
    )
    assert isinstance(powers, PowerBasis)
    return powers.particular_solution(material.source, cell.problem.bits)


def _require_convergence(cell: Cell, regular: Functions) -> None:
    """Raise OutOfReachError if the series of the regular functions would be too long for their cell."""
    if cell.folds > (_STEEPEST_BESSEL if cell.material.is_uniform else _STEEPEST_SERIES):
        raise OutOfReachError("the solution varies too fast for the smallest cells")
    if isinstance(regular, AxialBasis):
        regular.require_convergence(cell.setting.eigenvalue)
    elif isinstance(regular, PowerBasis) and not cell.is_whole:
        if cell.material.axis and _nearness_to_axis(cell) > _TOO_NEAR_AXIS:
            raise OutOfReachError("a patch is too near the axis for its series")
        regular.require_convergence(cell.problem.spectral)


def _completed(cell: Cell, regular: Functions) -> LocalBasis:
    """Add to the regular functions of a cell all others that it needs."""
    if cell.is_negligible:
        return LocalBasis(None, particular=_particular_solution(cell, regular))
    if cell.material.equation.is_outer:
        return _outer_basis(cell, regular)
    _require_convergence(cell, regular)
    hole_loops = range(1, len(cell.problem.domain.loops)) if cell.is_whole else ()
    return LocalBasis(
        regular,
        tuple(
            CornerFunctions(corner.singularity, _corner_functions(cell, corner, regular))
            for corner in cell.corners
            if not corner.singularity.is_inner
        ),
        tuple(_hole_functions(cell, loop, regular) for loop in hole_loops),
        _particular_solution(cell, regular),
    )


def _sharing_expansions(cells: Sequence[Cell], regular: list[Any]) -> list[Any]:
    """Give the patches of each material one cache for the series of its coefficients, which are computed together."""
    groups = defaultdict(list)
    for k, (cell, functions) in enumerate(zip(cells, regular)):
        if not cell.is_whole and type(functions) in (PowerBasis, AxialBasis):
            groups[cell.material, type(functions)].append(k)
    shared = list(regular)
    for (material, _), members in groups.items():
        cache = ExpansionCache([regular[k].frame for k in members], material.unit_sizes)
        for k in members:
            shared[k] = replace(regular[k], expansions=cache.for_frame(regular[k].frame))
    return shared


class Choice(NamedTuple):
    """The functions of a cell and their centre. If their series do not reach across it, `failure` says so."""

    center: sp.Expr
    local_basis: LocalBasis
    failure: str = ""


def _regular_functions(cell: Cell) -> Functions:
    candidates = (functions_for(cell) for functions_for in _REGULAR_FUNCTIONS)
    return next(functions for functions in candidates if functions is not None)


def choose(cells: Sequence[Cell]) -> list[Choice]:
    """Choose the functions of all cells of one layout."""
    regular = _sharing_expansions(cells, [_regular_functions(cell) for cell in cells])
    choices = []
    for cell, functions in zip(cells, regular):
        budget.check()
        try:
            choices.append(Choice(functions.center, _completed(cell, functions)))
        except OutOfReachError as error:
            choices.append(Choice(functions.center, LocalBasis(None), str(error)))
    return choices


def with_particular_solutions(cells: Sequence[Cell], bases: Sequence[LocalBasis]) -> tuple[LocalBasis, ...]:
    """Give functions that were chosen for other sources the particular solutions of these cells.

    OutOfReachError if a series does not reach across its cell.
    """
    models = [
        basis.regular if cell.is_whole else _regular_functions(cell) for cell, basis in zip(cells, bases)
    ]
    return tuple(
        replace(basis, particular=_particular_solution(cell, model))
        for cell, basis, model in zip(cells, bases, _sharing_expansions(cells, models))
    )


def given_choice(cell: Cell, functions: Functions) -> Choice:
    """Take a user's functions for the whole domain, and add a particular solution however long its series is."""
    return Choice(
        functions.center, GivenBasis(functions, particular=_particular_solution(cell, functions, math.inf))
    )
