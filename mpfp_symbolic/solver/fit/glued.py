"""The glued matrix: the tables of all cells on the rows of a system, their factors, and the fits that those give."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...numerics import budget
from ...numerics.linear_algebra.least_squares import Block, LeastSquares, block
from ...numerics.linear_algebra.orthonormal import StaleFactors
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic, frozen
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.rationals import Rational
from ...numerics.spill import Spill
from ...numerics.workers import chained, threads_for
from ..functions.joined import groups_of, join
from ..functions.local_basis import LocalBasis
from .cell_matrices import Built, CellCache, Task, build, build_all
from .system import System

_BATCH = 32  # cells in one piece of work in float64, where a single one is quicker done than sent
_WIDE_BATCH = 4  # beyond float64, where a few cells still share the overhead of their series
_FEWEST_BATCHES = 5  # so that workers have enough pieces of work
_NONE = frozen(np.zeros(0, int))  # of the rows or the functions of a table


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
        """The number of fitted functions."""
        return len(self.degrees)

    def times(self, ar: Arithmetic, coefficients: Array) -> Array:
        """Multiply the cell's table by coefficients that are in the order of its basis."""
        ordered = np.concatenate([coefficients[self.order], coefficients[self.free :]])
        return ar.matmul(self.built.matrix[:], ordered)

    def without_particular(self) -> CellRows:
        """Return the fitted functions alone."""
        if self.free == len(self.basis):
            return self
        matrix, noise, slopes, damping, block = self.built
        free = slice(self.free)
        built = Built(matrix[:, free], noise[free], slopes[free], damping[free], block)
        return self._replace(basis=join(groups_of(self.basis)[:-1]), built=built)

    def followed_by(self, particular: CellRows) -> CellRows:
        """Append a particular solution on the same rows."""
        pairs: Any = zip(self.built[:-1], particular.built[:-1])
        matrix, noise, slopes, damping = (np.hstack([mine[:], its[:]]) for mine, its in pairs)
        built = Built(matrix, noise, slopes, damping, self.built.block)
        return self._replace(basis=join([self.basis, particular.basis]), built=built)


class Combination(NamedTuple):
    """Fitted functions, one in each column: their coefficients in each cell, and their residuals on all rows.

    `shares` is log2 of what each function of a cell adds to the fit of those before it. `observed` holds their values
    at the observers of each cell.
    """

    coefficients: dict[int, Array]
    shares: dict[int, Array]
    residuals: Array
    observed: dict[int, Array]


class Glued(NamedTuple):
    """A factored matrix. Cells with no functions are left out of `cells`."""

    system: System
    cells: dict[int, CellRows]
    squares: LeastSquares
    is_checked: bool
    eigenvalue: Rational

    @property
    def size(self) -> float:
        """About the bytes that it holds."""
        return self.system.held + self.squares.size

    @property
    def damping(self) -> dict[int, Array]:
        return {k: cell.built.damping for k, cell in self.cells.items()}

    def fit(self, rhs: Array, forced: bool = True) -> Combination:
        """Fit the right sides in the columns of `rhs`. The particular solutions are added if `forced`."""
        system = self.system
        count = rhs.shape[1]
        with system.ar as ar:
            fixed = {
                k: ar.array(np.outer([1, 1j][: len(cell.basis) - cell.free], [forced] * count))
                for k, cell in self.cells.items()
            }
            particular = {
                k: np.concatenate([ar.full((self.cells[k].free, count)), c])
                for k, c in fixed.items()
                if len(c) and forced
            }
            misses = self.residuals(self._values(particular), rhs)[system.fitted]
            solutions = iter(self.squares.solve(misses * -system.row_weights[system.fitted, None]))
            coefficients = {}
            shares = {}
            for k, cell in self.cells.items():
                coefficients[k] = fixed[k]
                if cell.free:
                    back = np.argsort(cell.order)
                    found, shares[k] = (part[back] for part in next(solutions))
                    coefficients[k] = np.concatenate([found, fixed[k]])
            values = self._values(coefficients)
            observed = {k: of_cell[len(self.cells[k].rows) :] for k, of_cell in values.items()}
            return Combination(coefficients, shares, self.residuals(values, rhs), observed)

    def _values(self, coefficients: dict[int, Array]) -> dict[int, Array]:
        return {k: self.cells[k].times(self.system.ar, of_cell) for k, of_cell in coefficients.items()}

    def residuals(self, values: dict[int, Array], rhs: Array) -> Array:
        """Add up the `values` of each cell on its rows to the residuals of all rows, without their weights."""
        total = -rhs
        for k, of_cell in values.items():
            rows = self.cells[k].rows
            total = total.astype(np.result_type(total, of_cell), copy=False)
            total[rows] += of_cell[: len(rows)] / self.system.row_weights[rows, None]
        return total

    def influence(self, sizes: Array) -> Array:
        """Compute by how much each fitted row moves u, at the observers that residuals like `sizes` move most."""
        observers = [
            cell.built.matrix[len(cell.rows) :, : cell.free] for cell in self.cells.values() if cell.free
        ]
        row_weights = self.system.row_weights[self.system.fitted, None]
        with self.system.ar:
            return self.squares.influence(observers, sizes[self.system.fitted] * row_weights) * row_weights


def _task(
    system: System,
    k: int,
    eigenvalue: Rational,
    checked: bool,
    damping: Array | None = None,
    margin: float = 0,
) -> tuple[Any, Task]:
    """Return the functions of one cell at a value of the spectral parameter, and the task that tabulates them."""
    basis, _, order = system.bases[k]
    if eigenvalue:  # its series are large, and go with this copy of the basis
        basis = basis.shifted(eigenvalue)
    _, stencil, mass = system.cells(checked)[k]
    if mass is not None:
        with system.ar as ar:
            stencil = stencil._replace(a=stencil.a - mass * ar.constant(eigenvalue))
    parts = groups_of(basis) if len(system.layout) == 1 else (basis,)
    is_complex = stencil.is_complex or basis.is_complex
    return basis, Task(parts, order, stencil, _NONE, is_complex, system.layout.reaches[k], damping, margin)


def _fitted_rows(system: System) -> dict[int, Array]:
    """Return for each cell the numbers that its fitted rows have among all fitted rows."""
    numbers = np.cumsum(system.fitted) - 1
    return {
        k: numbers[rows[system.fitted[rows]]] for k, (rows, _, _) in enumerate(system.cells(checked=True))
    }


def _built(
    system: System, tasks: dict[int, Task], executor: Executor | None = None, known: Collection[int] = ()
) -> dict[int, Built]:
    """Carry out the tasks of all cells but the `known` ones, in batches that threads or the executor may share.

    The last bits of a series depend on its batch. So a known cell keeps its place in one, and a worker that has no
    cache gets the same bits.
    """
    ar = system.ar
    missing = [k for k in tasks if k not in known]
    if len(system.layout) == 1:
        return {k: build(tasks[k], executor) for k in missing}
    step = _BATCH if ar is DOUBLE else min(max(len(tasks) // _FEWEST_BATCHES, 1), _WIDE_BATCH)
    cells = list(tasks)
    batches = []
    for batch in (cells[start : start + step] for start in range(0, len(cells), step)):
        wanted = [tasks[k] for k in batch if k not in known]
        if wanted:
            batches.append((wanted, [part for k in batch for part in tasks[k].parts]))
    # Beyond float64 the fit works on the tables themselves, and they stay.
    spill = Spill(system.table_bytes if ar is DOUBLE else 0)
    with threads_for(ar, len(batches)) as threads:
        results = zip(missing, chained(executor or threads, build_all, batches), strict=True)
        return {k: built._replace(matrix=spill.keep(built.matrix[:])) for k, built in results}


def _cell_rows(
    system: System, bases: dict[int, Any], found: dict[int, Built], checked: bool
) -> dict[int, CellRows]:
    stated = system.cells(checked)
    return {k: CellRows(basis, *system.bases[k][1:], stated[k].rows, found[k]) for k, basis in bases.items()}


def _squares(system: System, blocks: Sequence[Block]) -> LeastSquares:
    with system.ar as ar:
        return LeastSquares(ar, blocks, int(system.fitted.sum()), system.held)


def glue(
    system: System,
    eigenvalue: Rational = Fraction(0),
    damping: dict[int, Array] | None = None,
    checked: bool = True,
    cache: CellCache | None = None,
    margin: float = 0,
    executor: Executor | None = None,
) -> Glued:
    """Build and factor the matrix for one value of the spectral parameter.

    With the `damping` of another matrix it depends smoothly on that value. Unless it is `checked`, it lacks the rows
    between those of the fit. The rounding counts as `margin` bits larger than it is.
    """
    fitted = _fitted_rows(system)
    bases = {}
    tasks = {}
    for k in system.bases:
        bases[k], task = _task(system, k, eigenvalue, checked, damping[k] if damping else None, margin)
        tasks[k] = task._replace(fitted=fitted[k])
    found = {} if cache is None else cache.taken(system.layout.local_bases, tasks)
    found |= _built(system, tasks, executor, known=found)
    if cache is not None:
        cache.keep(system.layout.local_bases, tasks, found)
    squares = _squares(system, [factors for k in tasks if (factors := found[k].block) is not None])
    return Glued(system, _cell_rows(system, bases, found, checked), squares, checked, eigenvalue)


def fit_nearby(
    earlier: Glued, eigenvalue: Rational, checked: bool, margin: float, rhs: Array
) -> tuple[Glued, Combination]:
    """Fit at another value of the spectral parameter: with the `earlier` factors, or new ones if those fail."""
    system = earlier.system
    damping = earlier.damping
    pairs = {k: _task(system, k, eigenvalue, checked, damping[k], margin) for k in system.bases}
    found = _built(system, {k: task for k, (_, task) in pairs.items()})
    cells = _cell_rows(system, {k: basis for k, (basis, _) in pairs.items()}, found, checked)
    fitted = _fitted_rows(system)
    matrices = {k: cell.built.matrix[: len(fitted[k])] for k, cell in cells.items()}
    with suppress(StaleFactors):
        glued = Glued(system, cells, earlier.squares.for_nearby(list(matrices.values())), checked, eigenvalue)
        return glued, glued.fit(rhs)
    with system.ar as ar:
        blocks = [block(ar, fitted[k], matrices[k], damping[k][cell.order]) for k, cell in cells.items()]
    glued = Glued(system, cells, _squares(system, blocks), checked, eigenvalue)
    return glued, glued.fit(rhs)


def tables(system: System, k: int, eigenvalues: Sequence[Rational]) -> list[Built]:
    """Tabulate one cell at these values of the spectral parameter, without any factors."""
    return list(build_all([_task(system, k, value, checked=True)[1] for value in eigenvalues]))


def with_particular_solutions(glued: Glued, local_bases: Sequence[LocalBasis]) -> Glued:
    """Put the particular solutions of these local bases into a matrix, in place of its own. Its factors stay."""
    system = glued.system
    if local_bases is system.layout.local_bases:
        return glued
    stated = system.cells(glued.is_checked)
    budget.reserve(system.held + system.table_bytes)
    tasks = {}
    for k, local_basis in enumerate(local_bases):
        particular = local_basis.particular
        if particular is not None:
            parts = (particular.shifted(glued.eigenvalue) if glued.eigenvalue else particular,)
            reach = system.layout.reaches[k]
            stencil = stated[k].stencil
            is_complex = stencil.is_complex or (k in system.bases and system.bases[k][0].is_complex)
            tasks[k] = Task(parts, _NONE, stencil, _NONE, is_complex, reach, None, 0)
    cells = {k: cell.without_particular() for k, cell in glued.cells.items() if cell.free}
    for k, built in _built(system, tasks).items():
        forced = CellRows(tasks[k].parts[0], _NONE, _NONE, stated[k].rows, built)
        cells[k] = cells[k].followed_by(forced) if k in cells else forced
    return glued._replace(cells=dict(sorted(cells.items())))
