"""The glued fit: the condition on the boundary, and no jump of u or of its normal derivative across a ridge."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..bases.joined import join
from ..bases.protocol import Functions, Values
from ..errors import InputError
from ..geometry.location import Locator
from ..geometry.sampling import Run, Samples
from ..numerics import budget
from ..numerics.arithmetic import DOUBLE, Arithmetic, Array
from ..numerics.linalg import Combinations
from ..numerics.points import Points
from ..numerics.squares import Block, LeastSquares, block
from ..patches.layout import Layout
from ..patches.singularities import Singularity
from ..patches.sites import Sites, singular_ends
from ..problems.data import NotRepresentable

_FLUX_WAVES = 6  # a flux times the reach over this many radians, and the cell's own, compares with a value
_THINNEST = 1e-6  # the area of a cell over its reach squared, below which its chords do not tell it
_SMOOTH_EXPONENT = 1.01  # below it, the flux of a singular solution is unbounded or nearly so
_PATCH_OBSERVERS, _WHOLE_OBSERVERS = (
    8,
    96,
)  # points on the edges at which the size and the change of u are watched
_WORK_TABLES = 7  # times the table of one cell, while it is built and factored
_SERIES_BYTES = 4  # for each bit, function and degree squared, that the series of one cell keep


class Pins(NamedTuple):
    """Points at which u is prescribed, and the weight of those rows."""

    points: Points
    weight: float


class CellRows(NamedTuple):
    """One cell's functions on its `rows` of the system; `watched` holds their values at its observers.

    The columns from `free` on are a particular solution. `basis` is not shifted to the spectral parameter. `slopes` are
    log2 of the share of its noise that a column has in a flux. `damping` is the noise with the emphasis of the rows.
    """

    basis: Any
    free: int
    degrees: Array
    rows: Array
    matrix: Combinations
    watched: Array
    noise: Array
    slopes: Array
    damping: Array


def _taper(singularity: Singularity, distances: Array) -> Array:
    """The power of the distance from a corner that keeps the flux of its singular solutions bounded."""
    exponent = 0 if singularity.jump else min(singularity.exponent, 0.5 if singularity.root else np.inf)
    power = min(1.2 - exponent, max(0.9, 1 - exponent)) if exponent < _SMOOTH_EXPONENT else 0
    return np.where((distances > 0) & (distances < 1), distances, 1) ** power


class System:
    """The rows of a layout, in one arithmetic: on the boundary, for values on ridges, for fluxes there, and pins.

    A flux is multiplied by the `lengths` of its edge, so that every row is of the size of u. In a material with a
    large p a flux counts for more, and gets an `emphasis` in the fit.
    """

    def __init__(
        self, layout: Layout, ar: Arithmetic, pins: Pins | None = None, collocation: Sequence[Run] = ()
    ) -> None:
        self.layout, self.problem, self.ar, self.pins = layout, layout.problem, ar, pins
        self._reserve(layout.sizes(layout.degrees))
        self.sites = sites = Sites(layout, ar, collocation)
        pieces, ridges = layout.tiling.pieces, layout.tiling.ridges
        own = layout.reaches / (_FLUX_WAVES + layout.waves)
        # A flux into a thin cell has little room to spread, and changes u so much more.
        thinness = np.maximum(
            4 * own * layout.reaches / np.maximum(layout.tiling.areas, _THINNEST * layout.reaches**2), 1
        )
        self.lengths = np.append((own * thinness)[pieces.cell], own[ridges.cells].min(axis=1, initial=np.inf))
        glued = np.flatnonzero(layout.across != pieces.cell)
        self.lengths[glued] = np.minimum(own[pieces.cell], own[layout.across])[glued]
        self._ridge_lengths, edges = self.lengths[sites.edge[sites.boundary :]], sites.edge[sites.boundary :]
        for ridge in layout.tiling.from_tips.tolist():
            on_it = edges == len(pieces.cell) + ridge
            for singularity, _ in layout.kits[ridges.cells[ridge, 0]].corners:
                self._ridge_lengths[on_it] *= _taper(singularity, sites.part[sites.boundary :][on_it])
        self.edge_rows = 2 * len(sites.edge) - sites.boundary
        self.fitted = np.concatenate(
            [sites.fitted, sites.fitted[sites.boundary :], np.ones(len(pins.points) if pins else 0, bool)]
        )
        self._fit_numbers = np.cumsum(self.fitted) - 1
        self._pin_cells = (
            Locator(layout.tiling, self.problem.domain.origin)(pins.points) if pins else np.zeros(0, int)
        )
        self._weigh()
        self._emphasise()
        self._points = [self._cell_points(k) for k in range(len(layout))]

    def _reserve(self, sizes: Array) -> None:
        """A cell has about six rows for each function. Its table is kept in a packed form, and once more as Q."""
        ar, entries = self.ar, 6.0 * sizes * (sizes + 12)
        series = 0 if self.problem.is_uniform else _SERIES_BYTES * ar.bits * ar.bits * sizes.sum() / 2
        self.held = entries.sum() * (ar.bits / 4 + 8) + series
        budget.reserve(self.held + entries.max() * _WORK_TABLES * ar.entry_bytes)

    def _local(self, points: Points) -> Array:
        return DOUBLE.array(points.relative(self.problem.domain.origin))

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
                where = np.concatenate([self._local(samples.points) for samples in sites.groups])[
                    sizes.argmin()
                ]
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

    def _emphasise(self) -> None:
        """By the root of the contrast. With none, a stiff inclusion would all but float; with all, it would drown
        the other rows in its rounding."""
        layout, sites = self.layout, self.sites
        levels = np.log2([np.median(np.abs(material.p)) for material in self.problem.materials])
        self.contrasts = 2.0 ** (2 * np.round((levels - levels.min()) / 2))[layout.kinds]
        stiffer = np.maximum(
            self.contrasts[sites.cell], self.contrasts[layout.across[sites.edge[: sites.boundary]]]
        )
        self.emphasis = np.ones(len(self.fitted))
        self.emphasis[: sites.boundary] = np.where(self._has_flux, np.sqrt(stiffer), 1)
        self.emphasis[len(sites.edge) : self.edge_rows] = np.sqrt(self.contrasts[sites.ridge_cells[:, 0]])

    def _cell_points(self, k: int) -> tuple[Array, Array, Array, Points, Array]:
        """After those of the edges come the pins, and then observers inside a cell that is the whole domain."""
        outer, inner, points, normals = self.sites.of_cell(k)
        pinned, parts, domain = np.flatnonzero(self._pin_cells == k), [points], self.problem.domain
        if self.pins is not None and len(pinned):
            parts.append(self.pins.points[pinned].to(self.ar))
        if len(self.layout) == 1:
            waves = self.layout.waves[0]
            count = 32 + int(min(waves**2 * domain.outline.area / domain.size**2 / 3, 20 * waves, 400))
            inside = self.problem.points[len(domain.survey_points) :]  # these lie on the narrow features
            parts.append(
                domain.points(self.ar, np.append(domain.scattered(count), inside[:: len(inside) // 24 + 1]))
            )
        return outer, inner, pinned, Points.joined(parts), normals

    def _matrix(self, k: int, table: Values, eigenvalue: Fraction) -> Array:
        ar, sites, (outer, inner, pinned, _, normals) = self.ar, self.sites, self._points[k]
        first, last = len(outer), len(outer) + len(inner)

        def derivative(chosen: slice, factors: Array) -> Array:
            assert table.dx is not None and table.dy is not None
            along_x, along_y = (part(normals[chosen]) * factors for part in (ar.real, ar.imag))
            return table.dx[chosen] * along_x[:, None] + table.dy[chosen] * along_y[:, None]

        own = sites.cell[outer] == k
        a, b = (
            np.where(own, near[outer], -far[outer])
            for near, far in ((self._a, self._a), (self._b, self._b_across))
        )
        a = a if self._mass is None else a - self._mass[outer] * ar.constant(eigenvalue)
        parts = [table.u[:first] if (self._is_plain[outer] & own).all() else table.u[:first] * a[:, None]]
        if self._has_flux[outer].any():
            parts[0] = parts[0] + derivative(slice(first), b)
        if len(inner):
            signs = np.where(sites.ridge_cells[inner, 0] == k, 1, -1)
            parts += [
                table.u[first:last] * signs[:, None],
                derivative(slice(first, last), self._ridge_lengths[inner]),
            ]
        if self.pins is not None and len(pinned):
            parts.append(table.u[last : last + len(pinned)] * self.pins.weight)
        return np.concatenate(parts)

    def _cell_rows(
        self, k: int, basis: Functions, free: int, degrees: Array, eigenvalue: Fraction, damping: Array | None
    ) -> tuple[CellRows, Block | None]:
        ar, sites, (outer, inner, pinned, points, _) = self.ar, self.sites, self._points[k]
        table = basis.tabulate_in_parts(points, gradient=bool(len(inner) or self._has_flux[outer].any()))
        matrix, edges = self._matrix(k, table, eigenvalue), len(outer) + len(inner)
        sizes = ar.top(table.u, 0)
        if not ar.finite(matrix.sum(axis=0)).all() or not (np.abs(sizes[:free]) < ar.exponent_range).all():
            raise NotRepresentable
        rows = np.concatenate(
            [outer, sites.boundary + inner, len(sites.edge) + inner, self.edge_rows + pinned]
        )
        emphasis, slopes = self.emphasis[rows, None], np.zeros(len(sizes))

        def noise_of(own: Array) -> Array:
            if table.dx is None:
                return table.noise
            return table.noise + np.nan_to_num(
                np.maximum(ar.top(own[: edges + len(inner)], 0) - sizes, 0), posinf=0
            )

        weighted, noise = matrix, noise_of(matrix)
        if emphasis.max() > 1 and table.dx is not None and table.dy is not None:
            steepest = np.maximum(ar.top(table.dx, 0), ar.top(table.dy, 0)) + np.log2(self.layout.reaches[k])
            exact = (steepest == -np.inf) | basis.has_exact_slopes(ar)
            weighted, slopes = matrix * emphasis, np.where(exact, np.fmin(steepest - sizes + 1, 0), 0)
        if damping is None:
            damping = noise if weighted is matrix else noise_of(weighted)
        every = -(-edges // (_WHOLE_OBSERVERS if len(self.layout) == 1 else _PATCH_OBSERVERS)) | 1
        watched = np.concatenate([table.u[:edges:every], table.u[edges:]])
        fitted, order = self.fitted[rows], np.argsort(degrees, kind="stable")
        found = (
            block(
                ar,
                self._fit_numbers[rows[fitted]],
                weighted[fitted][:, order],
                damping[order],
                self._is_complex or basis.is_complex,
            )
            if free
            else None
        )
        return CellRows(
            basis, free, degrees, rows, Combinations(ar, matrix, noise), watched, noise, slopes, damping
        ), found

    def glued(self, eigenvalue: Fraction = Fraction(0), like: Glued | None = None) -> Glued:
        """The matrix for one value of the spectral parameter. One `like` another is damped as that is."""
        cells, blocks = {}, []
        with self.ar:
            for k, (kit, degree) in enumerate(zip(self.layout.kits, self.layout.degrees.tolist())):
                budget.check()
                functions, degrees = kit.functions(degree)
                if parts := [part for part in (functions, kit.particular) if part is not None]:
                    basis, damping = join(parts), like.cells[k].damping if like else None
                    # A trial value has series of its own, which are large, and go with its copy of the basis.
                    trial = basis.shifted(eigenvalue) if eigenvalue else basis
                    rows, found = self._cell_rows(k, trial, len(degrees), degrees, eigenvalue, damping)
                    cells[k] = rows._replace(basis=basis)
                    blocks += [found] * (found is not None)
            return Glued(self, cells, LeastSquares(self.ar, blocks, int(self.fitted.sum()), self.held))  # type: ignore[arg-type]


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

    def fit(self, rhs: Array, forced: bool = True) -> Combination:
        """To the right sides in the columns of `rhs`; with the particular solutions if `forced`."""
        system, count = self.system, rhs.shape[1]
        with system.ar as ar:
            fixed = {
                k: ar.array(np.outer([1, 1j][: len(cell.noise) - cell.free], [forced] * count))
                for k, cell in self.cells.items()
            }
            driven = {
                k: np.concatenate([ar.full((self.cells[k].free, count)), c])
                for k, c in fixed.items()
                if len(c) and forced
            }
            misses = self._residuals(driven, rhs)[system.fitted]
            solutions = iter(self.squares.solve(misses * -system.emphasis[system.fitted, None]))
            coefficients, shares = {}, {}
            for k, cell in self.cells.items():
                coefficients[k] = fixed[k]
                if cell.free:
                    back = np.argsort(np.argsort(cell.degrees, kind="stable"))
                    found, shares[k] = (part[back] for part in next(solutions))
                    coefficients[k] = np.concatenate([found, fixed[k]])
            return Combination(coefficients, shares, self._residuals(coefficients, rhs))

    def _residuals(self, coefficients: dict[int, Array], rhs: Array) -> Array:
        total = -rhs
        for k, own in coefficients.items():
            product = self.cells[k].matrix @ own
            total = total.astype(np.result_type(total, product), copy=False)
            total[self.cells[k].rows] += product
        return total

    def watched(self, k: int, coefficients: Array) -> Array:
        """Values at the observers of a cell."""
        with self.system.ar as ar:
            return Combinations(ar, self.cells[k].watched, self.cells[k].noise) @ coefficients

    def influence(self, sizes: Array) -> Array:
        """By how much each fitted row moves u, at the observers that changes like `sizes` move most."""
        observers = [
            cell.watched[:, np.argsort(cell.degrees, kind="stable")]
            for cell in self.cells.values()
            if cell.free
        ]
        emphasis = self.system.emphasis[self.system.fitted, None]
        with self.system.ar:
            return self.squares.influence(observers, sizes[self.system.fitted] * emphasis) * emphasis
