"""The one evaluator of u: a combination of local functions, at points of any arithmetic.

Values, integrals, exported tables and the last check all come from here. Only the checker of proofs has its own.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import Arithmetic
from ..numerics.numbers.limbs import Array
from ..protocol import Functions, Sum
from ..solver.cells.location import Locator, grouped
from ..solver.functions.joined import groups_of

_MANY = 100  # points in one cell, from which it pays to sum its series before it is evaluated
_CHUNK_BYTES = 1 << 22  # of the table of one cell at one chunk of points, so that the work arrays stay small
_FEWEST_POINTS = 128  # of a chunk; fewer would spend their time on overhead


class Evaluator:
    """Evaluates Σ coefficients[k] u_k. `parts` gives the functions of each cell and their slice of the coefficients.

    The `locator` finds the cell of a point; there is none if the domain is one cell. Each result is a list: u, and
    with `gradient` its derivatives in x and y.
    """

    def __init__(
        self,
        parts: Mapping[int, tuple[Functions, slice]],
        coefficients: Array,
        locator: Locator | None,
    ) -> None:
        self.parts = parts
        self.coefficients = coefficients
        self.locator = locator
        self._converted: dict[Arithmetic, Array] = {}
        self._sums: dict[tuple[Arithmetic, int], Sum] = {}

    def coefficients_in(self, ar: Arithmetic) -> Array:
        if ar not in self._converted:
            with ar:
                self._converted[ar] = ar.array(self.coefficients)
        return self._converted[ar]

    def _sum(self, cell: int, ar: Arithmetic, point_count: int) -> Sum:
        """Return the function of a cell, in the form that is quickest for so many points."""
        functions, columns = self.parts[cell]
        coefficients = self.coefficients_in(ar)[columns]
        if point_count < _MANY:
            return lambda points, gradient: functions.combination(points, coefficients, gradient)
        if (ar, cell) not in self._sums:
            self._sums[ar, cell] = functions.summed(ar, coefficients)
        return self._sums[ar, cell]

    def in_cell(self, cell: int, points: Points, gradient: bool = False) -> list[Array]:
        """Evaluate the function of one cell, whether the points lie in that cell or not."""
        ar = points.ar
        if cell not in self.parts:  # u is negligible there
            with ar:
                return [ar.full(len(points))] * (3 if gradient else 1)
        total = self._sum(cell, ar, len(points))
        step = max(_CHUNK_BYTES // (ar.entry_bytes * len(self.parts[cell][0])), _FEWEST_POINTS)
        chunks = [total(points[k : k + step], gradient) for k in range(0, len(points), step)]
        return [np.concatenate(parts) for parts in zip(*chunks)]

    def __call__(self, points: Points, gradient: bool = False, faces: Array | int = 0) -> list[Array]:
        """Evaluate u. Where `faces` is 1 or -1, a point of a slit or an interface is on its left or its right face."""
        if self.locator is None:
            return self.in_cell(0, points, gradient)
        with points.ar as ar:
            results = np.zeros(
                (3 if gradient else 1, len(points)), self.coefficients_in(ar).dtype
            ) + ar.constant(0)
        for cell, rows in grouped(self.locator(points, faces)):
            results[:, rows] = self.in_cell(cell, points[rows], gradient)
        return list(results)


class FixedPoints:
    """Points at which many combinations of the same functions are evaluated. The tables of those functions are kept.

    `faces` is as for an `Evaluator`.
    """

    def __init__(self, points: Points, faces: Array, locator: Locator | None) -> None:
        self.ar = points.ar
        self.count = len(points)
        owners = np.zeros(len(points), int) if locator is None else locator(points, faces)
        self._cells = [(cell, rows, points[rows]) for cell, rows in grouped(owners)]
        self._tables: dict[tuple[int, int], tuple[Functions, Array]] = {}

    def _table(self, cell: int, number: int, group: Functions, points: Points) -> Array:
        """Return the values of one group of a cell's functions, and below them their two derivatives."""
        known = self._tables.get((cell, number))
        if known is None or known[0] is not group:
            u, _, dx, dy = group.tabulate(points, True)
            known = self._tables[cell, number] = group, np.concatenate([u, dx, dy])
        return known[1]

    def values(self, evaluator: Evaluator) -> list[Array]:
        """Return the function of an evaluator at the points, and its derivatives in x and y."""
        coefficients = evaluator.coefficients_in(self.ar)
        with self.ar as ar:
            results = np.zeros((3, self.count), coefficients.dtype) + ar.constant(0)
            for cell, rows, points in self._cells:
                if cell in evaluator.parts:
                    functions, columns = evaluator.parts[cell]
                    tables = [
                        self._table(cell, k, group, points) for k, group in enumerate(groups_of(functions))
                    ]
                    values = ar.matmul(np.hstack(tables), coefficients[columns])
                    results = results.astype(np.result_type(results, values), copy=False)
                    results[:, rows] = values.reshape(3, -1)
        return list(results)
