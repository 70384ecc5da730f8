"""The work of one cell, which needs nothing of the others: its functions on its rows, and their factors."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from ...numerics import budget
from ...numerics.expressions.points import Points
from ...numerics.linear_algebra.least_squares import Block, block
from ...numerics.numbers.limbs import Array
from ...numerics.spill import Spilled
from ...numerics.workers import chained
from ...problems.data import NotRepresentable
from ...protocol import Functions, Slopes
from ..functions.joined import prepare_all

PIECE_BYTES = 1 << 23  # of the numbers of one piece of a table, whose work arrays take several times that
_FEWEST_POINTS = 24  # of a piece; with fewer, the overhead of a call outweighs its work


class Stencil(NamedTuple):
    """The rows of one cell: row k is a[k] u + b[k] ∂u/∂n at points[at[k]], with that point's normal, or conormal.

    The three masks say where a is 1, where it is another number than 0, and where b is not 0. Rows on the edges have
    log2 of their `row_weights`, which a and b include; the others have NaN.
    """

    points: Points
    normals: Array
    at: Array
    a: Array
    b: Array
    is_plain: Array
    is_scaled: Array
    has_flux: Array
    row_weights: Array

    def chosen(self, rows: Array) -> Stencil:
        """Return the stencil of just these rows."""
        used, at = np.unique(self.at[rows], return_inverse=True)
        return Stencil(self.points[used], self.normals[used], at, *(part[rows] for part in self[3:]))

    def with_values(self, points: Points, factors: Array, places: Array) -> Stencil:
        """Return it with rows for `factors` times u at these points, inserted before the rows `places`."""
        ar = points.ar
        at = len(self.points) + np.arange(len(points))
        added: Any = at, ar.array(factors), ar.constant(0), factors == 1, factors != 1, False, np.nan
        parts = (np.insert(part, places, new, axis=0) for part, new in zip(self[2:], added))
        return Stencil(
            Points.joined([self.points, points]), np.append(self.normals, ar.full(len(points), 0j)), *parts
        )

    @property
    def is_complex(self) -> bool:
        return any(map(self.points.ar.is_complex, (self.a, self.b)))

    def equals(self, other: Stencil) -> bool:
        mine, theirs = (
            (stencil.points.index, stencil.points.offsets, *stencil[1:-1]) for stencil in (self, other)
        )
        return (
            (self.points.ar, self.points.anchors) == (other.points.ar, other.points.anchors)
            and all(map(np.array_equal, mine, theirs))
            and np.array_equal(self.row_weights, other.row_weights, equal_nan=True)
        )

    def applied(self, table: Slopes) -> Array:
        """Form the rows from a table of values and normal derivatives at the points."""
        matrix = table.u[self.at].astype(np.result_type(table.u, self.a, self.b), copy=False)
        scaled = np.flatnonzero(self.is_scaled)
        if len(scaled):
            matrix[scaled] *= self.a[scaled, None]
        if table.slopes:
            fluxes = table.slopes[0][self.at[self.has_flux]] * self.b[self.has_flux, None]
            both = np.flatnonzero((self.is_plain | self.is_scaled)[self.has_flux])
            if len(both):
                fluxes = fluxes.astype(np.result_type(fluxes, matrix), copy=False)
                fluxes[both] += matrix[np.flatnonzero(self.has_flux)[both]]
            matrix[self.has_flux] = fluxes
        return matrix


class Task(NamedTuple):
    """The work of one cell: tabulate the functions of its `parts` on its stencil, and factor the table.

    The first `len(order)` functions are fitted, in that order, and the others are a particular solution. The first
    rows of the stencil are the rows `fitted` of the whole fit; with none, nothing is factored. The rounding counts as
    `margin` bits larger than it is.
    """

    parts: tuple[Functions, ...]
    order: Array
    stencil: Stencil
    fitted: Array
    is_complex: bool
    reach: float
    damping: Array | None
    margin: float


class Built(NamedTuple):
    """The table of one cell, with its columns in the order of the fit, and its factors in `block`.

    `noise` is log2 of the rounding error of each function, and `damping` the same on the weighted rows. `slopes` is
    log2 of the share of its noise that a function has in a flux.
    """

    matrix: Array | Spilled
    noise: Array
    slopes: Array
    damping: Array
    block: Block | None


class _Sizes(NamedTuple):
    """For each function, log2 of the size of: its rounding, values, plain rows, weighted rows, and slopes."""

    noise: Array
    values: Array
    rows: Array
    weighted: Array
    gradient: Array


def _pieces(
    basis: Functions, columns: Array, stencils: Sequence[tuple[Array, Stencil]], task: Task
) -> Iterator[tuple[Array, Array, Array, _Sizes]]:
    """Tabulate one basis on each piece of a stencil. Yield the rows, the columns, their entries, and their sizes."""
    ar = task.stencil.points.ar
    is_weighted = np.nanmax(task.stencil.row_weights) > 0
    for rows, stencil in stencils:
        with ar:
            table = basis.along(stencil.points, [stencil.normals] if stencil.has_flux.any() else [])
            matrix = stencil.applied(table)
            values = ar.top(table.u, 0)
            if not ar.finite(matrix).all():
                raise NotRepresentable
            plain = weighted = values
            steepest = np.full(len(values), -np.inf)
            if table.slopes:
                on_edges = np.isfinite(stencil.row_weights)
                plain = weighted = ar.top(matrix[on_edges], 0)
                if is_weighted:
                    plain = (ar.log2(matrix[on_edges]) - stencil.row_weights[on_edges, None]).max(axis=0)
                    steepest = ar.top(table.slopes[0], 0)
            piece = ar.compact(ar.complex(ar.real(matrix), ar.imag(matrix)) if task.is_complex else matrix)
            sizes = _Sizes(table.noise, values, plain, weighted, steepest)
        del table, matrix
        yield rows, columns, piece, sizes


def _cut(stencil: Stencil, width: int) -> list[tuple[Array, Stencil]]:
    """Cut a stencil for `width` functions into pieces that the memory holds with ease, each with its row numbers."""
    most_points = max(PIECE_BYTES // (width * stencil.points.ar.entry_bytes), _FEWEST_POINTS)
    if len(stencil.points) <= most_points:
        return [(np.arange(len(stencil.at)), stencil)]
    count = math.ceil(len(stencil.points) / most_points)
    # Each piece has points from everywhere, so that all see about the same sizes.
    pieces = [np.flatnonzero(stencil.at % count == k) for k in range(count)]
    return [(rows, stencil.chosen(rows)) for rows in pieces]


def _put(matrix: Array, rows: Array, columns: Array, piece: Array) -> None:
    if len(columns) == matrix.shape[1]:  # whole rows are copied many times as fast
        matrix[rows] = piece.take(np.argsort(columns), axis=1)
    else:
        matrix[rows[:, None], columns] = piece


def _tabulated(task: Task, executor: Executor | None) -> tuple[Array, _Sizes]:
    """Compute the table of a cell, and the sizes of its functions.

    An executor gets the parts of the basis, each of which has its series; or else pieces of the only part.
    """
    borders = np.cumsum([0, *map(len, task.parts)])
    places = np.argsort(np.append(task.order, np.arange(len(task.order), borders[-1])))
    without_parts = task._replace(parts=())
    work = [
        (part, np.arange(start, stop), _cut(task.stencil, len(part)), without_parts)
        for part, start, stop in zip(task.parts, borders, borders[1:])
    ]
    if len(work) == 1:
        part, columns, pieces, _ = work[0]
        work = [(part, columns, [piece], without_parts) for piece in pieces]
    sizes = np.full((len(_Sizes._fields), len(places)), -np.inf)
    matrix = None
    for rows, columns, piece, piece_sizes in chained(executor, _pieces, work):
        sizes[:, columns] = np.maximum(sizes[:, columns], piece_sizes)
        if matrix is None:
            matrix = np.empty((len(task.stencil.at), len(places)), piece.dtype)
        _put(matrix, rows, places[columns], piece)
    assert matrix is not None
    return matrix, _Sizes(*sizes)


def _noise_on(rows: Array, sizes: _Sizes, margin: float) -> Array:
    """Return log2 of the rounding of each function on rows of these sizes, which may exceed those of its values."""
    return sizes.noise + margin + np.nan_to_num(np.maximum(rows - sizes.values, 0), posinf=0)


def _noise_shares_of_slopes(task: Task, sizes: _Sizes) -> Array:
    """Return log2 of the share of its noise that each function has in a flux. It matters only with a contrast."""
    if not np.nanmax(task.stencil.row_weights) > 0:
        return np.zeros(len(sizes.values))
    ar = task.stencil.points.ar
    is_exact = (sizes.gradient == -np.inf) | all(part.has_exact_slopes(ar) for part in task.parts)
    return np.where(is_exact, np.fmin(sizes.gradient + np.log2(task.reach) - sizes.values + 1, 0), 0)


def build(task: Task, executor: Executor | None = None) -> Built:
    """Tabulate the functions of one cell on its rows, and factor the fitted part of the table."""
    matrix, sizes = _tabulated(task, executor)
    free = len(task.order)
    with task.stencil.points.ar as ar:
        if not (np.abs(sizes.values[:free]) < ar.exponent_range).all():
            raise NotRepresentable
        noise = _noise_on(sizes.rows, sizes, task.margin)
        damping = _noise_on(sizes.weighted, sizes, task.margin) if task.damping is None else task.damping
        fitted = matrix[: len(task.fitted), :free]
        factors = block(ar, task.fitted, fitted, damping[task.order]) if fitted.size else None
        return Built(matrix, noise, _noise_shares_of_slopes(task, sizes), damping, factors)


def build_all(tasks: Sequence[Task], companions: Sequence[Functions] = ()) -> Iterator[Built]:
    """Build several cells. Their series are computed together, in the order of any `companions` that include them."""
    prepare_all(tasks[0].stencil.points.ar, companions or [part for task in tasks for part in task.parts])
    for task in tasks:
        budget.check()
        yield build(task)


class CellCache:
    """The cells of the last attempt, for those that the next one leaves as they are."""

    def __init__(self) -> None:
        self._local_bases: object = None
        self._cells: dict[int, tuple[Task, Built]] = {}

    def keep(self, local_bases: object, tasks: dict[int, Task], built: dict[int, Built]) -> None:
        """Remember the cells that were built for the layout with these local bases."""
        self._local_bases = local_bases
        self._cells = {k: (task._replace(parts=()), built[k]) for k, task in tasks.items()}

    def copy(self) -> CellCache:
        """Return a cache with the same cells, which can forget them without emptying this one."""
        return copy.copy(self)

    def taken(self, local_bases: object, tasks: dict[int, Task]) -> dict[int, Built]:
        """Return the cells whose task has not changed, and forget all, to free the memory of the others."""
        kept = self._cells if local_bases is self._local_bases else {}
        self._cells = {}
        found = {}
        for k, (old, built) in kept.items():
            task = tasks[k]
            if len(old.order) == len(task.order) and old.stencil.equals(task.stencil):
                found[k] = built._replace(block=built.block and built.block._replace(rows=task.fitted))
        return found
