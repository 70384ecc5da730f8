"""What is known of a cell before it has functions: its place, its corners, and how fast u varies in it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...errors import OutOfReachError
from ...numerics.expressions.points import few_bits
from ...numerics.numbers.limbs import Array
from ...problems.materials import Material
from ...problems.problem import Problem
from ...protocol import Functions
from . import sizing
from .singularities import Singularity, bisector, singularities
from .tiling import Tiling

_BULGING = 1.01  # the factor on a reach that covers a curve between the points of the rim
_STEEP = 5.0  # e-folds within the reach; a cell with fewer is as cheap with functions as without
_NEGLIGIBLE_BITS = 4  # beyond those asked, by which u must have decayed, since the decay is only estimated

# Gives the paper's formal powers on the whole domain, if the equation has any. The solver knows them as `Functions`.
PaperBasis = Callable[[Problem], Functions | None]


@dataclass(frozen=True, eq=False)
class Setting:
    """What all layouts of one solve share. In an eigenvalue problem, they are sized for about this `eigenvalue`."""

    problem: Problem
    paper_basis: PaperBasis
    eigenvalue: complex = 0.0

    @cached_property
    def singularities(self) -> tuple[Singularity, ...]:
        return singularities(self.problem)


class CornerInCell(NamedTuple):
    """A singular point of a cell. Its branch cut leaves opposite to `bisector`, an angle from its first side.

    An inner point has no cut.
    """

    singularity: Singularity
    bisector: sp.Expr | None


@dataclass(frozen=True, eq=False)
class Cell:
    """A patch, or the whole domain. Its `rim` lies within `reach` of `hub`; these are local positions.

    Within the reach, u varies by `waves` radians or e-folds, of which `folds` are e-folds of growth, and `drift` those
    of the envelope of a drift.
    """

    setting: Setting
    material: Material
    rim: Array
    hub: complex
    reach: float
    waves: float
    corners: tuple[CornerInCell, ...]
    is_whole: bool = False
    folds: float = 0.0
    is_negligible: bool = False
    drift: float = 0.0

    @property
    def problem(self) -> Problem:
        return self.setting.problem


def reach_of(rim: Array, center: complex) -> sp.Rational:
    """Return the radius of a disk about `center` that holds a cell with this rim."""
    return few_bits(_BULGING * np.abs(rim - center).max())


def whole_domain(setting: Setting, with_corners: bool) -> Cell:
    """Describe the domain as one cell. OutOfReachError if a corner has no branch cut that misses the domain."""
    problem = setting.problem
    domain = problem.domain
    corners = []
    for singularity in setting.singularities if with_corners else ():
        middle = bisector(singularity.corner, domain)
        if middle is None or singularity.is_cusp:
            raise OutOfReachError("a corner has no functions that reach across the domain")
        corners.append(CornerInCell(singularity, middle))
    hub = domain.local(domain.middle)
    waves = problem.waves(setting.eigenvalue)
    return Cell(
        setting,
        problem.materials[0],
        domain.outline.tail,
        hub,
        domain.size,
        waves,
        tuple(corners),
        is_whole=True,
    )


def _corners_by_cell(setting: Setting, tiling: Tiling) -> dict[int, CornerInCell]:
    """Find the cell of each singular point. The tip of a slit has two cells, with half of its angle each."""
    domain = setting.problem.domain
    corners = {}
    for singularity in setting.singularities:
        if singularity.is_cusp:
            continue
        if singularity.is_inner:
            (cell,) = tiling.locate(np.array([domain.local(singularity.corner.location)])).tolist()
            corners[cell] = CornerInCell(singularity, None)
            continue
        angle = singularity.wedge.angle
        sides, ends = np.array(domain.ends_at(singularity.corner)).T
        first, second = tiling.cells_at(sides, ends).tolist()
        if first != second and domain.outline.twins[sides[0]] == sides[1]:
            corners[first] = CornerInCell(singularity, angle / 4)
            corners[second] = CornerInCell(singularity, angle * 3 / 4)
        else:
            corners[first] = CornerInCell(singularity, angle / 2)
    return corners


def _potential_ranges(setting: Setting, tiling: Tiling) -> tuple[Array, Array]:
    """Sample the least and the largest V of each cell, on its edges and at the points of the survey."""
    problem = setting.problem
    material_of_cell = problem.beside[tiling.beside]
    low, high = np.full(len(tiling), np.inf), np.full(len(tiling), -np.inf)
    for k, material in enumerate(problem.materials):
        cells = np.flatnonzero(material_of_cell == k)
        rims = [tiling.edges[cell][0] for cell in cells]
        holders = tiling.locate(material.points)
        is_held = material_of_cell[holders] == k
        owners = np.append(np.repeat(cells, list(map(len, rims))), holders[is_held])
        values = material.squared_rates(setting.eigenvalue, np.concatenate([*rims, material.points[is_held]]))
        np.minimum.at(low, owners, values)
        np.maximum.at(high, owners, values)
    return low, high


def _negligible(problem: Problem, tiling: Tiling, decay_rates: Array, reaches: Array) -> Array:
    """Tell which cells lie so deep in a region of decay that u, less its particular solution, is negligible.

    The depth is Agmon's distance from the cells in which u does not decay: the least sum of rate times length.
    """
    is_steep = decay_rates * reaches > _STEEP
    is_origin = decay_rates == 0
    is_origin[tiling.chord_cells[~problem.on_circle[tiling.rim.side]]] |= sizing.has_layers(problem)
    is_driven = problem.incident != 0 or (problem.has_source and not problem.is_uniform)
    if not (is_steep.any() and is_origin.any()) or is_driven:
        return np.zeros(len(tiling), bool)
    pairs = np.unique(np.sort(tiling.interior_edges.cells), axis=0).astype(np.intc)
    folds = decay_rates[pairs].mean(axis=1) * np.abs(np.diff(tiling.middles[pairs]))[:, 0] + 1e-9
    graph = csr_array((folds, tuple(pairs.T)), (len(tiling),) * 2)
    depths = dijkstra(graph, directed=False, indices=np.flatnonzero(is_origin), min_only=True)
    return is_steep & (depths - decay_rates * reaches > (problem.bits + _NEGLIGIBLE_BITS) * math.log(2))


def _surface_wavenumbers(setting: Setting, tiling: Tiling) -> Array:
    """Return the rate at which Steklov's or Robin's condition lets u oscillate along the boundary of each cell."""
    rates = np.zeros(len(tiling))
    np.maximum.at(
        rates, tiling.chord_cells, setting.problem.surface_waves_at(tiling.rim.tail, setting.eigenvalue)
    )
    return rates


def patches(setting: Setting, tiling: Tiling) -> list[Cell]:
    """Describe each cell of a tiling. Its hub is its singular point, or else a point near its middle."""
    problem = setting.problem
    corners = _corners_by_cell(setting, tiling)
    rims = [rim for rim, _ in tiling.edges]
    radii = np.array([np.abs(rim - middle).max() for rim, middle in zip(rims, tiling.middles)])
    units = 2.0 ** np.floor(np.log2(radii / 32))
    hubs = np.round(tiling.middles / units) * units  # short in formulas
    for k, (singularity, _) in corners.items():
        hubs[k] = problem.domain.local(singularity.corner.location)
    reaches = np.array(list(map(reach_of, rims, hubs)), float)
    if tiling.outer is not None:  # its functions matter most on the circle
        hubs[tiling.outer.cell] = tiling.outer.center
        reaches[tiling.outer.cell] = tiling.outer.radius
    low, high = _potential_ranges(setting, tiling)
    waves = np.maximum(np.sqrt(np.maximum(high, -low)), _surface_wavenumbers(setting, tiling)) * reaches
    folds = np.sqrt(np.maximum(high, 0)) * reaches
    shares = np.array([material.decay_share for material in problem.materials])[problem.beside[tiling.beside]]
    decay_rates = np.sqrt(np.maximum(low, 0)) * shares
    decay_rates[[k for k, (singularity, _) in corners.items() if singularity.is_special]] = 0
    is_negligible = _negligible(problem, tiling, decay_rates, reaches)
    if tiling.outer is not None and problem.closure is not None:
        is_negligible[tiling.outer.cell] = problem.closure.well is not None
    return [
        Cell(
            setting,
            problem.material(tiling.beside[k]),
            rims[k],
            hubs[k],
            reaches[k],
            waves[k],
            corners=(corners[k],) if k in corners else (),
            folds=folds[k],
            is_negligible=is_negligible[k],
            drift=min(folds[k], problem.material(tiling.beside[k]).speeds.max() / 2 * reaches[k]),
        )
        for k in range(len(tiling))
    ]
