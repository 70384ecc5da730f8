"""The work of one cell, which needs nothing of the others: its functions on its rows, and their factors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from ...numerics import budget
from ...numerics.expressions.points import Points
from ...numerics.linear_algebra.least_squares import Block, block, doubled
from ...numerics.numbers.limbs import Array
from ...numerics.spill import Spilled
from ...numerics.workers import chained
from ...problems.data import NotRepresentable
from ...protocol import Functions, Slopes
from ..functions.joined import prepare_all

PIECE_BYTES = 1 << 23  # of the numbers of one piece of a table, whose work arrays take several times that
_FEWEST_POINTS = 24  # of a piece


class Stencil(NamedTuple):
    """Row k is a[k] u + b[k] ∂u/∂n at points[at[k]], where n is that point's entry of `normals`.

    The three masks say where a is 1, where it is another number than 0, and where b is not 0. Rows on the edges
    have log2 of their `row_weights`, which a and b include; the others have NaN.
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
        used, at = np.unique(self.at[rows], return_inverse=True)
        return Stencil(self.points[used], self.normals[used], at, *(part[rows] for part in self[3:]))

    def with_values(self, points: Points, factors: Array, places: Array) -> Stencil:
        """With rows for `factors` times u at these points, inserted before the rows `places`."""
        ar, at = points.ar, len(self.points) + np.arange(len(points))
        added: Any = at, ar.array(factors), ar.constant(0), factors == 1, factors != 1, False, np.nan
        parts = (np.insert(part, places, new, axis=0) for part, new in zip(self[2:], added))
        return Stencil(
            Points.joined([self.points, points]), np.append(self.normals, ar.full(len(points), 0j)), *parts
        )

    def equals(self, other: Stencil) -> bool:
        mine, theirs = ((own.points.index, own.points.offsets, *own[1:-1]) for own in (self, other))
        return (
            (self.points.ar, self.points.anchors) == (other.points.ar, other.points.anchors)
            and all(map(np.array_equal, mine, theirs))
            and np.array_equal(self.row_weights, other.row_weights, equal_nan=True)
        )

    def applied(self, table: Slopes) -> Array:
        matrix = table.u[self.at].astype(np.result_type(table.u, self.a, self.b), copy=False)
        if len(scaled := np.flatnonzero(self.is_scaled)):
            matrix[scaled] *= self.a[scaled, None]
        if table.slopes:
            fluxes = table.slopes[0][self.at[self.has_flux]] * self.b[self.has_flux, None]
            if len(both := np.flatnonzero((self.is_plain | self.is_scaled)[self.has_flux])):
                fluxes = fluxes.astype(np.result_type(fluxes, matrix), copy=False)
                fluxes[both] += matrix[np.flatnonzero(self.has_flux)[both]]
            matrix[self.has_flux] = fluxes
        return matrix


class Task(NamedTuple):
    """The functions are those of the `parts` in turn. The first `len(order)` are fitted, in that order, and the
    others are a particular solution. The first rows of the stencil are the rows `fitted` of the whole fit.
    The rounding counts as `margin` bits larger than it is."""

    parts: tuple[Functions, ...]
    order: Array
    stencil: Stencil
    fitted: Array
    is_complex: bool
    reach: float
    damping: Array | None
    margin: float


class Built(NamedTuple):
    """The `matrix` is `compact`, and its columns are in the order of the fit.

    `slopes` are log2 of the share of its noise that a function has in a flux. `damping` is the noise with the
    emphasis of the rows.
    """

    matrix: Array | Spilled
    noise: Array
    slopes: Array
    damping: Array
    block: Block | None


class _Sizes(NamedTuple):
    """log2, for each function: of its rounding, its values, its rows without and with emphasis, and its slopes."""

    noise: Array
    values: Array
    rows: Array
    weighted: Array
    gradient: Array


_KINDS_OF_SIZE = 5


def _pieces(
    basis: Functions, columns: Array, stencils: Sequence[tuple[Array, Stencil]], task: Task
) -> Iterator[tuple[Array, Array, Array, _Sizes]]:
    ar = task.stencil.points.ar
    is_weighted = np.nanmax(task.stencil.row_weights) > 0
    for rows, stencil in stencils:
        with ar:
            table = basis.along(stencil.points, [stencil.normals] if stencil.has_flux.any() else [])
            matrix, values = stencil.applied(table), ar.top(table.u, 0)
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
    """In pieces of a size that the memory holds with ease."""
    step = max(PIECE_BYTES // (width * stencil.points.ar.entry_bytes), _FEWEST_POINTS)
    if len(stencil.points) <= step:
        return [(np.arange(len(stencil.at)), stencil)]
    count = -(-len(stencil.points) // step)
    # Each piece has points from everywhere, so that all see about the same sizes.
    return [(rows := np.flatnonzero(stencil.at % count == k), stencil.chosen(rows)) for k in range(count)]


def _put(matrix: Array, rows: Array, columns: Array, piece: Array) -> None:
    if len(columns) == matrix.shape[1]:  # whole rows are copied many times as fast
        matrix[rows] = piece.take(np.argsort(columns), axis=1)
    else:
        matrix[rows[:, None], columns] = piece


def build(task: Task, executor: Executor | None = None) -> Built:
    """An executor gets the parts of the basis, each of which has series of its own; or else pieces of the only one."""
    ar, borders, free = task.stencil.points.ar, np.cumsum([0, *map(len, task.parts)]), len(task.order)
    order, bare = np.append(task.order, np.arange(free, borders[-1])), task._replace(parts=())
    work = [
        (part, np.arange(start, stop), _cut(task.stencil, len(part)), bare)
        for part, start, stop in zip(task.parts, borders, borders[1:])
    ]
    if len(work) == 1:
        work = [(*work[0][:2], [piece], bare) for piece in work[0][2]]
    found, places = np.full((_KINDS_OF_SIZE, len(order)), -np.inf), np.argsort(order)
    matrix = None
    for rows, columns, piece, piece_sizes in chained(executor, _pieces, work):
        found[:, columns] = np.maximum(found[:, columns], piece_sizes)
        if matrix is None:
            matrix = np.empty((len(task.stencil.at), len(order)), piece.dtype)
        _put(matrix, rows, places[columns], piece)
    assert matrix is not None
    sizes = _Sizes(*found)
    with ar:
        if not (np.abs(sizes.values[:free]) < ar.exponent_range).all():
            raise NotRepresentable
        noise, damping = (
            sizes.noise + task.margin + np.nan_to_num(np.maximum(own - sizes.values, 0), posinf=0)
            for own in (sizes.rows, sizes.weighted)
        )
        damping, slopes = damping if task.damping is None else task.damping, np.zeros(len(order))
        if np.nanmax(task.stencil.row_weights) > 0:
            exact = (sizes.gradient == -np.inf) | all(part.has_exact_slopes(ar) for part in task.parts)
            slopes = np.where(exact, np.fmin(sizes.gradient + np.log2(task.reach) - sizes.values + 1, 0), 0)
        fitted = matrix[: len(task.fitted), :free]
        factors = block(ar, task.fitted, fitted, damping[task.order], task.is_complex) if free else None
    return Built(matrix, noise, slopes, damping, factors)


def build_all(tasks: Sequence[Task]) -> Iterator[Built]:
    prepare_all(tasks[0].stencil.points.ar, [part for task in tasks for part in task.parts])
    for task in tasks:
        budget.check()
        yield build(task)


class CellCache:
    """The cells of the last attempt, for those that the next one leaves as they are."""

    def __init__(self) -> None:
        self._kits: object = None
        self._cells: dict[int, tuple[Task, Built]] = {}

    def keep(self, local_bases: object, tasks: dict[int, Task], built: dict[int, Built]) -> None:
        """`kits` stand for the kinds of function of all cells."""
        self._kits, self._cells = (
            local_bases,
            {k: (task._replace(parts=()), built[k]) for k, task in tasks.items()},
        )

    def taken(self, local_bases: object, tasks: dict[int, Task]) -> dict[int, Built]:
        """The others are let go."""
        cells, self._cells, found = self._cells if local_bases is self._kits else {}, {}, {}
        for k, (old, built) in cells.items():
            if len(old.order) == len((task := tasks[k]).order) and old.stencil.equals(task.stencil):
                rows = doubled(task.fitted) if task.is_complex else task.fitted
                found[k] = built._replace(block=built.block and built.block._replace(rows=rows))
        return found
