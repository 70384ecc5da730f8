"""The glued fit: the condition on the boundary, and no jump of u or of its normal derivative across an interior
edge.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.sampling import Run, Samples
from ...numerics import budget
from ...numerics.expressions.points import Points
from ...numerics.linear_algebra.least_squares import LeastSquares
from ...numerics.numbers import records
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.spill import Spill, bytes_in_memory
from ...numerics.workers import chained, threads_for
from ..cells.location import Locator
from ..cells.singularities import Singularity
from ..functions.joined import groups_of, join
from .cell_matrices import PIECE_BYTES, Built, CellCache, Stencil, Task, build, build_all
from .layout import Layout
from .sites import Sites, singular_ends

_LARGEST_FLUX_WEIGHT = 2.0**13  # beyond it, the rows for values drown in the rounding of the normal equations
_THINNEST = 1e-6  # the area of a cell over its reach squared, below which its chords do not tell it
_SMOOTH_EXPONENT = 1.01  # below it, the flux of a singular solution is unbounded or nearly so
# Points on the edges at which the size and the change of u are watched.
_PATCH_OBSERVERS, _WHOLE_OBSERVERS = (
    8,
    96,
)
_BATCH = 32  # cells in one piece of work in float64, where a single one is quicker done than sent
# And beyond float64, where a few cells still share the overhead of their series; but workers need enough pieces.
_WIDE_BATCH, _FEWEST_BATCHES = 4, 5
_WORK_TABLES = 7  # times one piece of a table, while it is built
_KERNEL_BYTES = 0.75  # of one cell, over the cube of the bits
# For each entry of a table: its factors, and for each bit its preconditioners.
_FACTOR_BYTES, _PASS_BYTES = (
    10,
    1 / 40,
)


class CellRows(NamedTuple):
    """One cell's functions on its `rows` of the system, and below those at its observers.

    Those that have `degrees` are fitted, in this `order`; the others are a particular solution.
    """

    basis: Any
    degrees: Array
    order: Array
    rows: Array
    built: Built

    @property
    def free(self) -> int:
        return len(self.degrees)

    def times(self, ar: Arithmetic, coefficients: Array, rows: slice) -> Array:
        ordered = np.concatenate([coefficients[self.order], coefficients[self.free :]])
        return ar.matmul(self.built.matrix[rows], ordered)


class _Cell(NamedTuple):
    """The `rows` of the system that a cell has, the fitted ones first. `mass` is their part that goes with Λ."""

    rows: Array
    stencil: Stencil
    mass: Array | None


def _flux_weights(contrasts: Array) -> Array:
    return np.minimum(np.sqrt(contrasts), _LARGEST_FLUX_WEIGHT)


def _taper(singularity: Singularity, distances: Array) -> Array:
    """The power of the distance from a corner that keeps the flux of its singular solutions bounded."""
    exponent = 0 if singularity.jump else min(singularity.exponent, 0.5 if singularity.root else np.inf)
    power = min(1.2 - exponent, max(0.9, 1 - exponent)) if exponent < _SMOOTH_EXPONENT else 0
    return np.where((distances > 0) & (distances < 1), distances, 1) ** power


class System:
    """The rows of a layout, in one arithmetic: on the boundary, for values on interior edges, for fluxes there, and
    pins.

    A flux is multiplied by the `lengths` of its edge, so that every row is of the size of u. In a material with a
    large p a flux counts for more, and gets an `row_weights` in the fit.
    """

    def __init__(
        self,
        layout: Layout,
        ar: Arithmetic,
        collocation: Sequence[Run] = (),
        executor: Executor | None = None,
    ) -> None:
        self.executor = executor
        self.layout, self.problem, self.ar = layout, layout.problem, ar
        self._reserve(layout.sizes(layout.degrees))
        self.sites = sites = Sites(layout, ar, collocation)
        pieces, interior_edges = layout.tiling.pieces, layout.tiling.interior_edges
        own = layout.flux_lengths
        # A flux into a thin cell has little room to spread, and changes u so much more.
        thinness = np.maximum(
            4 * own * layout.reaches / np.maximum(layout.tiling.areas, _THINNEST * layout.reaches**2), 1
        )
        self.lengths = np.append(
            (own * thinness)[pieces.cell], own[interior_edges.cells].min(axis=1, initial=np.inf)
        )
        glued = np.flatnonzero(layout.across != pieces.cell)
        self.lengths[glued] = np.minimum(own[pieces.cell], own[layout.across])[glued]
        self._interior_lengths, edges = (
            self.lengths[sites.edge[sites.boundary :]],
            sites.edge[sites.boundary :],
        )
        for interior_edge in layout.tiling.from_tips.tolist():
            on_it = edges == len(pieces.cell) + interior_edge
            for singularity, _ in layout.local_bases[interior_edges.cells[interior_edge, 0]].corners:
                self._interior_lengths[on_it] *= _taper(singularity, sites.part[sites.boundary :][on_it])
        self.edge_rows = 2 * len(sites.edge) - sites.boundary
        self.fitted = np.append(sites.fitted, sites.fitted[sites.boundary :])
        self._weigh()
        self._weigh_fluxes()
        with ar:
            self._cells = [self._cell(k) for k in range(len(layout))]
        self._bases = self._functions()

    def pin(self, points: Points, weight: float) -> None:
        """Add rows of that weight, which prescribe u at these points. A copy of the system is left as it was."""
        self.__dict__.pop("_unchecked", None)
        first, self._cells = len(self.fitted), list(self._cells)
        self.fitted = np.append(self.fitted, np.ones(len(points), bool))
        self.row_weights: Array = np.append(self.row_weights, np.ones(len(points)))
        owners = Locator(self.layout.tiling, self.problem.domain.origin)(points)
        for k in np.unique(owners).tolist():
            (rows, stencil, mass), own = self._cells[k], np.flatnonzero(owners == k)
            # Each pin is fitted, and watched too.
            places = np.repeat([self.fitted[rows].sum(), len(stencil.at)], len(own))
            with self.ar as ar:
                stencil = stencil.with_values(
                    points[np.tile(own, 2)], np.repeat([weight, 1.0], len(own)), places
                )
                mass = None if mass is None else np.insert(mass, places, ar.constant(0))
            self._cells[k] = _Cell(np.insert(rows, places[0], first + own), stencil, mass)

    def _reserve(self, sizes: Array) -> None:
        """A cell has about six rows for each function."""
        ar, entries = self.ar, 6.0 * sizes * (sizes + 12)
        entry_bytes = 8 if ar is DOUBLE else records.dtype(records.words_for(ar.bits)).itemsize
        self._table_bytes = entries.sum() * entry_bytes
        tables = bytes_in_memory(self._table_bytes) if ar is DOUBLE and len(sizes) > 1 else self._table_bytes
        kernels = 0 if self.problem.is_uniform else _KERNEL_BYTES * ar.bits**3 * len(sizes)
        self.held = tables + entries.sum() * (_FACTOR_BYTES + ar.bits * _PASS_BYTES) + kernels
        budget.reserve(self.held + _WORK_TABLES * min(entries.max() * ar.entry_bytes, PIECE_BYTES))

    @property
    def boundary_places(self) -> Array:
        """The local positions of the rows on the boundary."""
        origin = self.problem.domain.origin
        return np.concatenate(
            [DOUBLE.array(samples.points.relative(origin)) for samples in self.sites.groups]
        )

    def on_boundary(self, function: Callable[[Samples], Array]) -> Array:
        parts = [function(samples) for samples in self.sites.groups]
        with self.ar as ar:
            return np.concatenate(
                [part if s.points.ar is ar else ar.array(part) for part, s in zip(parts, self.sites.groups)]
            )

    def _tapers(self, samples: Samples) -> Array:
        layout, ends, factors = self.layout, singular_ends(self.layout), []
        pieces = layout.tiling.pieces
        for side, end, fractions, _ in samples.runs:
            factors.append(np.ones(len(fractions)))
            if (side, end) in ends:
                piece, k = ends[side, end]
                scale = min(2 * pieces.length[piece] / layout.reaches[pieces.cell[piece]], 1)
                near = DOUBLE.array(fractions) / (pieces.high - pieces.low)[piece] * scale
                factors[-1] = _taper(layout.singularities[k], near)
        return np.concatenate(factors)

    def _weigh(self) -> None:
        sites, problem = self.sites, self.problem
        with self.ar as ar:
            a, b = self.on_boundary(problem.a.values), self.on_boundary(problem.b.values)
            rough_a, rough_b, lengths = (
                DOUBLE.array(a),
                DOUBLE.array(b),
                self.lengths[sites.edge[: sites.boundary]],
            )
            if any(problem.flux):
                lengths = lengths * np.concatenate([self._tapers(samples) for samples in sites.groups])
            sizes = np.abs(rough_a) + np.abs(rough_b) / lengths
            if not sizes.all():
                where = self.boundary_places[sizes.argmin()]
                raise InputError(f"a and b are both zero at {problem.domain.outline.place(where)}")
            self.weights = np.where(np.where(rough_b == 0, rough_a, rough_b).real < 0, -1, 1) / sizes
            self._is_plain, self._has_flux = (a == 1) & (rough_b == 0), rough_b != 0
            self._a, self._b = a * self.weights, b * self.weights
            self._is_complex, self._b_across, self._mass = ar.is_complex(a) or ar.is_complex(b), self._b, None
            if problem.glued.any():
                near, far = (
                    abs(self.on_boundary(partial(problem.p_on, across=across))) for across in (False, True)
                )
                larger = np.where(near > far, near, far)
                self._b, self._b_across = self._b * near / larger, self._b * far / larger
            if problem.is_steklov:
                self._mass = (
                    self.on_boundary(problem.g.values) / self.on_boundary(problem.p_on) * self.weights
                )

    def _weigh_fluxes(self) -> None:
        """Weight the flux rows by the root of the contrast.

        With weight 1 the level of u in a stiff inclusion is barely determined; with the full contrast their rounding
        errors dominate the fit.
        """
        layout, sites = self.layout, self.sites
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
        """Inside a cell that is the whole domain."""
        domain, waves = self.problem.domain, self.layout.waves[0]
        count = 32 + int(min(waves**2 * domain.outline.area / domain.size**2 / 3, 20 * waves, 400))
        inside = self.problem.points[len(domain.survey_points) :]  # these lie on the narrow features
        return domain.points(self.ar, np.append(domain.scattered(count), inside[:: len(inside) // 24 + 1]))

    def _cell(self, k: int) -> _Cell:
        """Its points are those of the edges, and further observers."""
        ar, sites, (outer, inner, points, normals) = self.ar, self.sites, self.sites.of_cell(k)
        first, edges = len(outer), len(points)
        points = Points.joined([points, self._observers()]) if len(self.layout) == 1 else points
        every = -(-edges // (_WHOLE_OBSERVERS if len(self.layout) == 1 else _PATCH_OBSERVERS)) | 1
        watched = np.append(np.arange(0, edges, every), np.arange(edges, len(points)))
        rows = np.concatenate([outer, sites.boundary + inner, len(sites.edge) + inner])
        at = np.concatenate([np.arange(edges), np.arange(first, edges), watched])
        own, signs = sites.cell[outer] == k, np.where(sites.interior_cells[inner, 0] == k, 1.0, -1.0)
        ones = np.ones(len(watched))
        factors, row_weights = (
            np.concatenate([signs, 0 * signs, ones]),
            np.append(self.row_weights[rows], ones),
        )
        a = np.append(np.where(own, self._a[outer], -self._a[outer]), ar.array(factors))
        b = np.concatenate(
            [
                np.where(own, self._b[outer], -self._b_across[outer]),
                ar.full(len(inner)),
                ar.array(self._interior_lengths[inner]),
                ar.full(len(watched)),
            ]
        )
        has_flux = np.zeros(len(at), bool)
        has_flux[:first], has_flux[edges : edges + len(inner)] = self._has_flux[outer], True
        is_plain = np.append(self._is_plain[outer] & own, factors == 1) & (row_weights == 1)
        is_scaled = ~is_plain & np.append(np.ones(first, bool), factors != 0)
        levels = np.where(np.arange(len(at)) < edges + len(inner), np.log2(row_weights), np.nan)
        mass = (
            None if self._mass is None else np.append(self._mass[outer], ar.full(len(factors))) * row_weights
        )
        order = np.append(np.argsort(~self.fitted[rows], kind="stable"), np.arange(len(rows), len(at)))
        parts_of_rows = (
            at,
            a * row_weights,
            b * row_weights,
            is_plain,
            is_scaled,
            has_flux,
            levels,
        )
        stencil = Stencil(
            points,
            np.append(normals, ar.full(len(points) - edges, 0j)),
            *(part[order] for part in parts_of_rows),
        )
        return _Cell(rows[order[: len(rows)]], stencil, None if mass is None else mass[order])

    @cached_property
    def _unchecked(self) -> list[_Cell]:
        """Without the rows that only check the fit."""
        cells = []
        for rows, stencil, mass in self._cells:
            kept = np.append(np.flatnonzero(self.fitted[rows]), np.arange(len(rows), len(stencil.at)))
            cells.append(
                _Cell(rows[self.fitted[rows]], stencil.chosen(kept), None if mass is None else mass[kept])
            )
        return cells

    def _functions(self) -> dict[int, tuple[Any, Array, Array]]:
        """For each cell with functions: all of them; and the degrees and the order of those that are fitted."""
        found = {}
        for k, (local_basis, degree) in enumerate(zip(self.layout.local_bases, self.layout.degrees.tolist())):
            functions, degrees = local_basis.functions(degree)
            if parts := [part for part in (functions, local_basis.particular) if part is not None]:
                found[k] = join(parts), degrees, np.argsort(degrees, kind="stable")
        return found

    def _task(
        self,
        k: int,
        basis: Any,
        cell: _Cell,
        numbers: Array,
        eigenvalue: Fraction,
        damping: Array | None,
        margin: float,
    ) -> Task:
        """`numbers` are those of all rows among the fitted ones."""
        rows, stencil, mass = cell
        order = self._bases[k][2]
        if mass is not None:
            stencil = stencil._replace(a=stencil.a - mass * self.ar.constant(eigenvalue))
        return Task(
            groups_of(basis) if len(self.layout) == 1 else (basis,),
            order,
            stencil,
            numbers[rows[self.fitted[rows]]],
            self._is_complex or basis.is_complex,
            self.layout.reaches[k],
            damping,
            margin,
        )

    def _built(self, tasks: list[Task]) -> list[Built]:
        if len(self.layout) == 1:
            return [build(task, self.executor) for task in tasks]
        step = _BATCH if self.ar is DOUBLE else min(max(len(tasks) // _FEWEST_BATCHES, 1), _WIDE_BATCH)
        batches = [(tasks[start : start + step],) for start in range(0, len(tasks), step)]
        # Beyond float64 the fit works on the tables themselves, and they stay.
        spill = Spill(self._table_bytes if self.ar is DOUBLE else 0)
        with threads_for(self.ar, len(batches)) as threads:
            cells = chained(self.executor or threads, build_all, batches)
            return [built._replace(matrix=spill.keep(built.matrix[:])) for built in cells]

    def glued(
        self,
        eigenvalue: Fraction = Fraction(0),
        damping: dict[int, Array] | None = None,
        checked: bool = True,
        cache: CellCache | None = None,
        margin: float = 0,
    ) -> Glued:
        """The matrix for one value of the spectral parameter. With the `damping` of another, it is close to that.

        Unless it is `checked`, it lacks the rows between those of the fit. The rounding counts as `margin` bits larger.
        """
        own = self._cells if checked else self._unchecked
        numbers = np.cumsum(self.fitted) - 1
        # A trial value has series of its own, which are large, and go with its copy of the basis.
        bases = {
            k: basis.shifted(eigenvalue) if eigenvalue else basis for k, (basis, _, _) in self._bases.items()
        }
        with self.ar:
            tasks = {
                k: self._task(
                    k, bases[k], own[k], numbers, eigenvalue, damping[k] if damping else None, margin
                )
                for k in self._bases
            }
        found = {} if cache is None else cache.taken(self.layout.local_bases, tasks)
        missing = [k for k in tasks if k not in found]
        found |= zip(missing, self._built([tasks[k] for k in missing]), strict=True)
        if cache is not None:
            cache.keep(self.layout.local_bases, tasks, found)
        cells = {k: CellRows(bases[k], *self._bases[k][1:], own[k].rows, found[k]) for k in tasks}
        blocks = [block for k in tasks if (block := found[k].block) is not None]
        with self.ar:
            return Glued(
                self, cells, LeastSquares(self.ar, blocks, int(self.fitted.sum()), self.held), checked
            )


class Combination(NamedTuple):
    """Functions in columns: the coefficients in each cell, the `shares` of those in the fit, and all residuals."""

    coefficients: dict[int, Array]
    shares: dict[int, Array]
    residuals: Array


class Glued(NamedTuple):
    """A factored matrix. Cells with no functions are left out of `cells`."""

    system: System
    cells: dict[int, CellRows]
    squares: LeastSquares
    is_checked: bool

    @property
    def damping(self) -> dict[int, Array]:
        return {k: cell.built.damping for k, cell in self.cells.items()}

    def fit(self, rhs: Array, forced: bool = True) -> Combination:
        """To the right sides in the columns of `rhs`; with the particular solutions if `forced`."""
        system, count = self.system, rhs.shape[1]
        with system.ar as ar:
            fixed = {
                k: ar.array(np.outer([1, 1j][: len(cell.basis) - cell.free], [forced] * count))
                for k, cell in self.cells.items()
            }
            driven = {
                k: np.concatenate([ar.full((self.cells[k].free, count)), c])
                for k, c in fixed.items()
                if len(c) and forced
            }
            misses = self._residuals(driven, rhs)[system.fitted]
            solutions = iter(self.squares.solve(misses * -system.row_weights[system.fitted, None]))
            coefficients, shares = {}, {}
            for k, cell in self.cells.items():
                coefficients[k] = fixed[k]
                if cell.free:
                    back = np.argsort(cell.order)
                    found, shares[k] = (part[back] for part in next(solutions))
                    coefficients[k] = np.concatenate([found, fixed[k]])
            return Combination(coefficients, shares, self._residuals(coefficients, rhs))

    def _residuals(self, coefficients: dict[int, Array], rhs: Array) -> Array:
        total = -rhs
        for k, own in coefficients.items():
            rows = self.cells[k].rows
            product = (
                self.cells[k].times(self.system.ar, own, slice(len(rows)))
                / self.system.row_weights[rows, None]
            )
            total = total.astype(np.result_type(total, product), copy=False)
            total[rows] += product
        return total

    def watched(self, k: int, coefficients: Array) -> Array:
        """Values at the observers of a cell."""
        with self.system.ar as ar:
            return self.cells[k].times(ar, coefficients, slice(len(self.cells[k].rows), None))

    def influence(self, sizes: Array) -> Array:
        """By how much each fitted row moves u, at the observers that changes like `sizes` move most."""
        observers = [
            cell.built.matrix[len(cell.rows) :, : cell.free] for cell in self.cells.values() if cell.free
        ]
        row_weights = self.system.row_weights[self.system.fitted, None]
        with self.system.ar:
            return self.squares.influence(observers, sizes[self.system.fitted] * row_weights) * row_weights
