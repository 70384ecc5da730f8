"""The functions of many cells as one list: each is a local function times the indicator of its cell."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy as sp

from ...errors import NoClosedFormError
from ...geometry.domain import Domain
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.points import Points, exact
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...protocol import Functions, Slopes, Sum, Values
from ...symbols import x, y
from ..cells.location import Locator, grouped
from ..cells.tiling import Tiling
from .joined import JoinedBasis


@dataclass(frozen=True, repr=False, eq=False)
class PatchedBasis(JoinedBasis):
    """The functions parts[k] hold in the cell cells[k] of the tiling, and are 0 in the others. Outside, all are NaN."""

    cells: tuple[int, ...]
    tiling: Tiling
    domain: Domain

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.tiling, self.domain.origin)

    def description(self) -> str:
        return f"local powers on {len(self.tiling)} patches"

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Functions:
        return self

    def covering(self, points: Points) -> PatchedBasis:
        return self

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        inside = np.flatnonzero(self.domain.stated.holds(DOUBLE.array(points.relative(self.domain.origin))))
        rows_of_cell = dict(grouped(self.locator(points[inside]))) if len(inside) else {}
        noise = np.full(len(self), -np.inf)
        with points.ar as ar:
            tables = ar.full((3 if gradient else 1, len(points), len(self)), math.nan)
            tables[:, inside] = ar.constant(0)
            for cell, part, (start, stop) in zip(self.cells, self.parts, pairwise(self.borders)):
                if cell in rows_of_cell:
                    rows = inside[rows_of_cell[cell]]
                    u, noise[start:stop], dx, dy = part.tabulate(points[rows], gradient)
                    tables[:, rows, start:stop] = [u, dx, dy] if gradient else [u]
        return Values(tables[0], noise, *tables[1:])

    def along(self, points: Points, directions: Sequence[Array]) -> Slopes:
        return Functions.along(self, points, directions)

    def summed(self, ar: Arithmetic, coefficients: Array) -> Sum:
        return Functions.summed(self, ar, coefficients)

    def condition(self, cell: int) -> sp.Basic:
        """Return inequalities in x and y that hold in the cell, and nowhere else in the domain.

        They say that a point lies in a disk around the cell, and is nearer to its seed than to that of a cell nearby.
        """
        tiling = self.tiling
        seeds = tiling.seeds
        tests = []
        if tiling.outer is not None and self.domain.circle is not None:
            dx, dy = real_parts(x + sp.I * y - self.domain.circle.center)
            tests.append(sp.Le(dx**2 + dy**2, self.domain.circle.radius**2, evaluate=False))
            if cell == tiling.outer.cell:
                return ~tests[0]
        radii = 1.02 * np.array(
            [np.abs(rim - middle).max() for (rim, _), middle in zip(tiling.edges, tiling.middles)]
        )
        near = np.flatnonzero(np.abs(tiling.middles - tiling.middles[cell]) < radii + radii[cell])
        seed = tiling.cell_seeds[cell]
        others = tiling.cell_seeds[np.setdiff1d(near, [cell, tiling.outer.cell if tiling.outer else cell])]
        if seed in others:
            raise NoClosedFormError(
                "two patches face each other across a gap, a slit or an interface, and no simple formula parts them"
            )
        dx, dy = real_parts(x + sp.I * y - self.domain.origin - exact(seeds.points[seed]))
        middle = real_parts(exact(tiling.middles[cell] - seeds.points[seed]))
        tests += [
            sp.Le((dx - middle[0]) ** 2 + (dy - middle[1]) ** 2, exact(radii[cell] ** 2), evaluate=False)
        ]
        for other in np.unique(others).tolist():
            a, b = real_parts(exact(seeds.points[other]) - exact(seeds.points[seed]))
            limit = (a**2 + b**2 + exact(seeds.weights[seed]) - exact(seeds.weights[other])) / 2
            relation = sp.Le if seed < other else sp.Lt  # a common edge belongs to the first of its two cells
            tests.append(relation(a * dx + b * dy, limit, evaluate=False))
        return sp.And(*tests)

    def _in_its_cell(self, k: int, formula: sp.Expr) -> sp.Expr:
        cell = self.cells[self._locate(k)[0]]
        return sp.Piecewise((formula, self.condition(cell)), (0, True), evaluate=False)

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        return self._in_its_cell(k, super().formula(k, stable))

    def formula_or_series(self, k: int) -> sp.Expr:
        return self._in_its_cell(k, super().formula_or_series(k))

    def series(self, k: int, degree: int) -> sp.Expr:
        return self._in_its_cell(k, super().series(k, degree))

    def sum_formula(self, numbers: list[sp.Expr], degree: int | None) -> sp.Expr:
        cases = [
            (part.sum_formula(numbers[start:stop], degree), self.condition(cell))
            for cell, part, (start, stop) in zip(self.cells, self.parts, pairwise(self.borders))
        ]
        return sp.Piecewise(*cases, (0, True), evaluate=False)
