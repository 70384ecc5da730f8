"""The rows of the glued fit: the condition on the boundary, and no jump of u or of its flux across an interior edge."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.sampling import Run, Samples
from ...numerics import budget
from ...numerics.expressions.points import Points
from ...numerics.numbers import records
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.spill import bytes_in_memory
from ...problems.problem import Problem
from ..cells.location import Locator
from ..cells.singularities import Singularity
from ..functions.joined import join
from .cell_matrices import PIECE_BYTES, Stencil
from .layout import Layout
from .sites import Sites, singular_ends

_LARGEST_FLUX_WEIGHT = 2.0**13  # beyond it, the rows for values drown in the rounding of the normal equations
_THINNEST = 1e-6  # the area of a cell over its reach squared, below which its chords do not tell it
_SMOOTH_EXPONENT = 1.01  # below it, the flux of a singular solution is unbounded or nearly so
# Observers are points at which the size of u and the effect of a residual are read. A patch holds a few waves of u.
_PATCH_OBSERVERS = 8
_WHOLE_OBSERVERS = 96  # the only cell may hold dozens
_WORK_TABLES = 7  # measured: the memory that building one piece of a table takes, over the size of that piece
_KERNEL_BYTES = 0.75  # measured: those of the kernel of one cell, over the cube of the bits
_FACTOR_BYTES = 10  # for each entry of a table: Q in float64, and a share of R
_PASS_BYTES = 1 / 40  # for each entry and each bit: a square preconditioner for each 42 bits


class StatedCell(NamedTuple):
    """The `rows` of the system that a cell has, the fitted ones first. `mass` is their part that goes with Λ."""

    rows: Array
    stencil: Stencil
    mass: Array | None


def _flux_weights(contrasts: Array) -> Array:
    """Return the weights of the flux rows of materials whose p is `contrasts` times the smallest.

    They are √contrast. With weight 1 the level of u in a stiff inclusion is barely determined; with the full contrast
    their rounding errors dominate the fit.
    """
    return np.minimum(np.sqrt(contrasts), _LARGEST_FLUX_WEIGHT)


def _real_if_possible(ar: Arithmetic, values: Array) -> Array:
    """Drop imaginary parts that are all zero, since a real table costs a quarter of a complex one."""
    return values if ar.is_complex(values) and ar.top(ar.imag(values)) > -np.inf else ar.real(values)


def _taper(singularity: Singularity, distances: Array) -> Array:
    """Return the power of the distance from a corner that keeps the flux of its singular solutions bounded."""
    exponent = 0 if singularity.jump else min(singularity.exponent, 0.5 if singularity.root else np.inf)
    power = min(1.2 - exponent, max(0.9, 1 - exponent)) if exponent < _SMOOTH_EXPONENT else 0
    return np.where((distances > 0) & (distances < 1), distances, 1) ** power


def _flux_lengths(layout: Layout) -> Array:
    """Return for each piece, and then each interior edge, the length that makes a flux comparable with u."""
    tiling = layout.tiling
    cells = tiling.pieces.cell
    lengths = layout.flux_lengths
    # A flux into a thin cell has little room to spread, and changes u so much more.
    areas = np.maximum(tiling.areas, _THINNEST * layout.reaches**2)
    thinness = np.maximum(4 * lengths * layout.reaches / areas, 1)
    on_walls = (lengths * thinness)[cells]
    on_interfaces = np.minimum(lengths[cells], lengths[layout.across])
    on_interior_edges = lengths[tiling.interior_edges.cells].min(axis=1, initial=np.inf)
    return np.append(np.where(layout.across == cells, on_walls, on_interfaces), on_interior_edges)


def reserved(problem: Problem, ar: Arithmetic, sizes: Array) -> tuple[float, float]:
    """Check that the tables and factors of cells with so many functions fit in the budget of memory.

    Return the bytes of the tables, and all that stay in memory.
    """
    entries = 6.0 * sizes * (sizes + 12)  # a cell has about six rows for each function
    entries *= 2 if problem.is_complex else 1
    entry_bytes = 8 if ar is DOUBLE else records.dtype(records.words_for(ar.bits)).itemsize
    table_bytes = entries.sum() * entry_bytes
    tables = bytes_in_memory(table_bytes) if ar is DOUBLE and len(sizes) > 1 else table_bytes
    kernels = 0 if problem.is_uniform else _KERNEL_BYTES * ar.bits**3 * len(sizes)
    held = tables + entries.sum() * (_FACTOR_BYTES + ar.bits * _PASS_BYTES) + kernels
    budget.reserve(held + _WORK_TABLES * min(entries.max() * ar.entry_bytes, PIECE_BYTES))
    return table_bytes, held


class System:
    """The rows of the fit for one layout, in one arithmetic.

    They are, in this order: the conditions on the boundary, the jumps of u across the interior edges, the jumps of
    the flux there, and any pins. A flux is multiplied by the `lengths` of its edge, so that every row is of the size
    of u. In a material with a large p a flux counts for more, by its `row_weights`.
    """

    def __init__(
        self,
        layout: Layout,
        ar: Arithmetic,
        collocation: Sequence[Run] = (),
    ) -> None:
        self.layout = layout
        self.problem = layout.problem
        self.ar = ar
        self.table_bytes, self.held = reserved(self.problem, ar, layout.sizes(layout.degrees))
        self.sites = sites = Sites(layout, ar, collocation)
        self.lengths = _flux_lengths(layout)
        self._interior_lengths = self._tapered_interior_lengths()
        self.edge_rows = 2 * len(sites.edge) - sites.boundary
        self.fitted = np.append(sites.fitted, sites.fitted[sites.boundary :])
        self._scale_conditions()
        self._weigh_fluxes()
        with ar:
            self._cells = [self._cell(k) for k in range(len(layout))]
        self._fitted_cells: list[StatedCell] = []
        self.pin_cells = np.zeros(0, int)
        self.bases = self._functions()

    def _tapered_interior_lengths(self) -> Array:
        """Return the factor on the flux at each point of the interior edges. It vanishes at the tip of a slit."""
        sites = self.sites
        tiling = self.layout.tiling
        edges = sites.edge[sites.boundary :]
        lengths = self.lengths[edges]
        for interior_edge in tiling.from_tips.tolist():
            is_on_it = edges == len(tiling.pieces.cell) + interior_edge
            for singularity, _ in self.layout.local_bases[
                tiling.interior_edges.cells[interior_edge, 0]
            ].corners:
                lengths[is_on_it] *= _taper(singularity, sites.part[sites.boundary :][is_on_it])
        return lengths

    def pinned(self, points: Points, weight: float) -> System:
        """Return the system with further rows of this weight, which prescribe u at these points.

        The pins are also the last observers of their `pin_cells`.
        """
        system = copy.copy(self)
        system.fitted = np.append(self.fitted, np.ones(len(points), bool))
        system.row_weights = np.append(self.row_weights, np.ones(len(points)))
        system._cells = list(self._cells)
        system._fitted_cells = []
        system.pin_cells = owners = Locator(self.layout.tiling, self.problem.domain.origin)(points)
        for k in np.unique(owners).tolist():
            rows, stencil, mass = self._cells[k]
            pins = np.flatnonzero(owners == k)
            # Each pin is fitted, and is an observer too.
            places = np.repeat([self.fitted[rows].sum(), len(stencil.at)], len(pins))
            with self.ar as ar:
                stencil = stencil.with_values(
                    points[np.tile(pins, 2)], np.repeat([weight, 1.0], len(pins)), places
                )
                mass = None if mass is None else np.insert(mass, places, ar.constant(0))
            system._cells[k] = StatedCell(np.insert(rows, places[0], len(self.fitted) + pins), stencil, mass)
        return system

    @property
    def boundary_places(self) -> Array:
        """The local positions of the rows on the boundary."""
        origin = self.problem.domain.origin
        return np.concatenate(
            [DOUBLE.array(samples.points.relative(origin)) for samples in self.sites.groups]
        )

    def on_boundary(self, function: Callable[[Samples], Array]) -> Array:
        """Evaluate a function of boundary samples at all rows on the boundary, in the working arithmetic."""
        parts = [function(samples) for samples in self.sites.groups]
        with self.ar as ar:
            return np.concatenate(
                [part if s.points.ar is ar else ar.array(part) for part, s in zip(parts, self.sites.groups)]
            )

    def _tapers(self, samples: Samples) -> Array:
        """Return the factors that keep the flux bounded at these samples, near singular points."""
        layout = self.layout
        ends = singular_ends(self.layout)
        factors = []
        pieces = layout.tiling.pieces
        for side, end, fractions, _ in samples.runs:
            factors.append(np.ones(len(fractions)))
            if (side, end) in ends:
                piece, k = ends[side, end]
                scale = min(2 * pieces.length[piece] / layout.reaches[pieces.cell[piece]], 1)
                near = DOUBLE.array(fractions) / (pieces.high - pieces.low)[piece] * scale
                factors[-1] = _taper(layout.singularities[k], near)
        return np.concatenate(factors)

    def _scale_conditions(self) -> None:
        """Evaluate a and b of the conditions a u + b ∂u/∂n = g, and find `weights` that give each row the size of u."""
        sites = self.sites
        problem = self.problem
        with self.ar:
            a, b = self.on_boundary(problem.a.values), self.on_boundary(problem.b.values)
            rough_a, rough_b = DOUBLE.array(a), DOUBLE.array(b)
            lengths = self.lengths[sites.edge[: sites.boundary]]
            if any(problem.flux):
                lengths = lengths * np.concatenate([self._tapers(samples) for samples in sites.groups])
            sizes = np.abs(rough_a) + np.abs(rough_b) / lengths
            if not sizes.all():
                where = self.boundary_places[sizes.argmin()]
                raise InputError(f"a and b are both zero at {problem.domain.outline.place(where)}")
            signs = np.where(np.where(rough_b == 0, rough_a, rough_b).real < 0, -1, 1)
            self.weights = signs / sizes
            self._is_plain = (a == 1) & (rough_b == 0)
            self._has_flux = rough_b != 0
            self._a, self._b = a * self.weights, b * self.weights
            self._a_across, self._b_across = self._a, self._b
            if problem.glued.any():  # across an interface, the flux is continuous
                near = self.on_boundary(problem.p_on)
                far = self.on_boundary(partial(problem.p_on, across=True))
                larger = np.where(abs(near) > abs(far), near, far)
                self._b_across = self._b * far / larger
                self._b = self._b * near / larger
            if problem.is_periodic.any():
                factors = self.on_boundary(problem.factors_on)
                self._a_across, self._b_across = self._a / factors, self._b_across / factors
            self._mass = None
            if problem.is_steklov:
                self._mass = (
                    self.on_boundary(problem.g.values) / self.on_boundary(problem.p_on) * self.weights
                )

    def _weigh_fluxes(self) -> None:
        """Find the contrast of each cell, as a power of 4, and from that the `row_weights`."""
        layout = self.layout
        sites = self.sites
        levels = np.log2([np.median(np.abs(material.p)) for material in self.problem.materials])
        self.contrasts = 2.0 ** (2 * np.round((levels - levels.min()) / 2))[layout.kinds]
        stiffer = np.maximum(
            self.contrasts[sites.cell], self.contrasts[layout.across[sites.edge[: sites.boundary]]]
        )
        self.row_weights = np.ones(len(self.fitted))
        self.row_weights[: sites.boundary] = np.where(self._has_flux, _flux_weights(stiffer), 1)
        self.row_weights[len(sites.edge) : self.edge_rows] = _flux_weights(
            self.contrasts[sites.interior_cells[:, 0]]
        )

    def _observers(self) -> Points:
        """Scatter observers inside a cell that is the whole domain, the more the more waves it holds."""
        domain = self.problem.domain
        waves = self.layout.waves[0]
        count = 32 + int(min(waves**2 * domain.outline.area / domain.size**2 / 3, 20 * waves, 400))
        inside = self.problem.points[len(domain.survey_points) :]  # these lie on the narrow features
        return domain.points(self.ar, np.append(domain.scattered(count), inside[:: len(inside) // 24 + 1]))

    def _cell(self, k: int) -> StatedCell:
        """State the rows of one cell: those of the fit, those of the checks, and last the values at its observers."""
        ar = self.ar
        sites = self.sites
        outer, inner, points, normals = sites.of_cell(k)
        on_edges = len(points)
        is_whole = len(self.layout) == 1
        if is_whole:
            points = Points.joined([points, self._observers()])
        stride = math.ceil(on_edges / (_WHOLE_OBSERVERS if is_whole else _PATCH_OBSERVERS)) | 1
        # The size of u leaves out the logarithm of a point source on a side.
        has_pole = any(s.logarithm != 0 for s, _ in self.layout.local_bases[k].corners)
        observers = np.append(
            np.arange(len(outer) if has_pole else 0, on_edges, stride), np.arange(on_edges, len(points))
        )

        # Four groups of rows: conditions, jumps of u, jumps of the flux, and observers.
        rows = np.concatenate([outer, sites.boundary + inner, len(sites.edge) + inner])
        at = np.concatenate([np.arange(on_edges), np.arange(len(outer), on_edges), observers])
        is_near_face = sites.cell[outer] == k  # the others lie on the far face of an interface
        signs = np.where(sites.interior_cells[inner, 0] == k, 1.0, -1.0)
        factors = np.concatenate([signs, np.zeros(len(inner)), np.ones(len(observers))])
        row_weights = np.append(self.row_weights[rows], np.ones(len(observers)))
        a = np.append(np.where(is_near_face, self._a[outer], -self._a_across[outer]), ar.array(factors))
        b = np.concatenate(
            [
                np.where(is_near_face, self._b[outer], -self._b_across[outer]),
                ar.full(len(inner)),
                ar.array(self._interior_lengths[inner]),
                ar.full(len(observers)),
            ]
        )
        has_flux = np.append(self._has_flux[outer], factors == 0)
        is_plain = np.append(self._is_plain[outer] & is_near_face, factors == 1) & (row_weights == 1)
        is_scaled = ~is_plain & np.append(np.ones(len(outer), bool), factors != 0)
        log_weights = np.where(np.arange(len(at)) < len(rows), np.log2(row_weights), np.nan)

        order = np.append(np.argsort(~self.fitted[rows], kind="stable"), np.arange(len(rows), len(at)))
        a, b = (_real_if_possible(ar, factors * row_weights) for factors in (a, b))
        by_row = at, a, b, is_plain, is_scaled, has_flux, log_weights
        anisotropy = self.layout.material(k).equation.anisotropy
        if not anisotropy.is_identity:  # only a condition that is not natural keeps the normal itself
            sides = self.layout.tiling.pieces.side[sites.edge[outer]]
            is_natural = np.append(self.problem.natural[sides], np.ones(len(inner), bool))
            normals = np.where(is_natural, anisotropy.times(ar, normals), normals)
        normals = np.append(normals, ar.full(len(points) - on_edges, 0j))
        stencil = Stencil(points, normals, *(part[order] for part in by_row))
        mass = None
        if self._mass is not None:
            mass = (np.append(self._mass[outer], ar.full(len(factors))) * row_weights)[order]
        return StatedCell(rows[order[: len(rows)]], stencil, mass)

    def cells(self, checked: bool) -> list[StatedCell]:
        """Return the rows of each cell. Unless they are `checked`, they lack those that only check the fit."""
        if checked:
            return self._cells
        if not self._fitted_cells:
            cells = []
            for rows, stencil, mass in self._cells:
                is_fitted = self.fitted[rows]
                kept = np.append(np.flatnonzero(is_fitted), np.arange(len(rows), len(stencil.at)))
                kept_mass = None if mass is None else mass[kept]
                cells.append(StatedCell(rows[is_fitted], stencil.chosen(kept), kept_mass))
            self._fitted_cells = cells
        return self._fitted_cells

    def _functions(self) -> dict[int, tuple[Any, Array, Array]]:
        """Map each cell with functions to all of them, and to the degrees and the order of those that are fitted."""
        found = {}
        for k, (local_basis, degree) in enumerate(zip(self.layout.local_bases, self.layout.degrees.tolist())):
            functions, degrees = local_basis.functions(degree)
            parts = [part for part in (functions, local_basis.particular) if part is not None]
            if parts:
                found[k] = join(parts), degrees, np.argsort(degrees, kind="stable")
        return found
