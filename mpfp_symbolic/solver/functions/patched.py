"""The functions of many cells as one basis: each is a local function times the indicator of its cell."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np
import sympy as sp

from ...errors import NoClosedFormError
from ...geometry.domain import Domain
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.points import Points, exact
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...protocol import Functions, Slopes, Sum, Values
from ...symbolic.bases.basis import Basis
from ...symbols import x, y
from ..cells.location import Locator
from ..cells.tiling import Tiling
from .joined import JoinedBasis

_ENTRIES = 1 << 18  # points times functions at once
_MANY = 400  # points in one cell, from which it pays to sum its series first


@dataclass(frozen=True, repr=False, eq=False)
class PatchedBasis(JoinedBasis):
    """parts[k] holds in the cell cells[k] of the tiling. Outside the domain there is no value."""

    cells: tuple[int, ...]
    tiling: Tiling
    domain: Domain

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.tiling, self.domain.origin)

    def _description(self) -> str:
        return f"local powers on {len(self.tiling)} patches"

    def shifted(self, eigenvalue: Fraction) -> PatchedBasis:
        return replace(self, parts=tuple(part.shifted(eigenvalue) for part in self.parts))

    def _bound(self, values: Mapping[sp.Symbol, sp.Expr]) -> Basis:
        return self

    def covering(self, points: Points) -> PatchedBasis:
        return self

    def _members(self, points: Points, faces: Array | int = 0) -> list[tuple[Basis, Array, slice]]:
        """Each part that holds some of the points, with their numbers and its columns."""
        cells, borders = self.locator(points, faces), np.cumsum([0, *map(len, self.parts)])
        order = np.argsort(cells, kind="stable")
        starts, stops = (np.searchsorted(cells[order], self.cells, side) for side in ("left", "right"))
        return [
            (self.parts[k], order[starts[k] : stops[k]], slice(borders[k], borders[k + 1]))
            for k in np.flatnonzero(stops > starts)
        ]

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar as ar:
            tables, noise = ar.full((1 + 2 * gradient, len(points), len(self))), np.full(len(self), -np.inf)
            inside = self.domain.holds(DOUBLE.array(points.relative(self.domain.origin)))
            tables[:, ~inside], numbers = ar.constant(1) * np.nan, np.flatnonzero(inside)
            for part, rows, columns in self._members(points[numbers]) if len(numbers) else ():
                u, noise[columns], *rates = part.tabulate(points[numbers[rows]], gradient)
                tables[:, numbers[rows], columns] = [u, *rates[: 2 * gradient]]
        return Values(tables[0], noise, *tables[1:])

    def along(self, points: Points, directions: Sequence[Array]) -> Slopes:
        return Functions.along(self, points, directions)

    def summed(self, ar: Arithmetic, coefficients: Array) -> Sum:
        """A cell's sum is made ready once it gets many points."""
        known: dict[int, Sum] = {}

        def local(part: Basis, columns: slice, points: Points, gradient: bool) -> list[Array]:
            if columns.start not in known and len(points) < _MANY:
                return part.combination(points, coefficients[columns], gradient)
            if columns.start not in known:
                known[columns.start] = part.summed(ar, coefficients[columns])
            return known[columns.start](points, gradient)

        return partial(self._gathered, local, coefficients)

    def combination(
        self, points: Points, coefficients: Array, gradient: bool = False, faces: Array | int = 0
    ) -> list[Array]:
        """Where `faces` is 1 or -1, a point beside a slit or an interface is on its left or its right face."""

        def local(part: Basis, columns: slice, points: Points, gradient: bool) -> list[Array]:
            return part.combination(points, coefficients[columns], gradient)

        return self._gathered(local, coefficients, points, gradient, faces)

    def _gathered(
        self,
        local: Callable[..., list[Array]],
        coefficients: Array,
        points: Points,
        gradient: bool,
        faces: Array | int = 0,
    ) -> list[Array]:
        results = np.zeros((1 + 2 * gradient, len(points), *coefficients.shape[1:]), coefficients.dtype)
        with points.ar as ar:
            results = results + ar.constant(0)
        for part, rows, columns in self._members(points, faces):
            for chunk in np.array_split(rows, 1 + len(rows) * len(part) // _ENTRIES):
                results[:, chunk] = local(part, columns, points[chunk], gradient)
        return list(results)

    def condition(self, cell: int) -> sp.Basic:
        """Inequalities in x and y that hold in the cell, and nowhere else in the domain."""
        tiling, seeds = self.tiling, self.tiling.seeds
        radii = (
            np.array(
                [np.abs(tails - middle).max() for (tails, _), middle in zip(tiling.edges, tiling.middles)]
            )
            * 1.02
        )
        near = np.flatnonzero(np.abs(tiling.middles - tiling.middles[cell]) < radii + radii[cell])
        own, others = tiling.cell_seeds[cell], tiling.cell_seeds[near[near != cell]]
        if own in others:
            raise NoClosedFormError(
                "two patches face each other across a gap, a slit or an interface, and no simple formula parts them"
            )
        dx, dy = real_parts(x + sp.I * y - self.domain.origin - exact(seeds.points[own]))
        middle = real_parts(exact(tiling.middles[cell] - seeds.points[own]))
        tests = [
            sp.Le((dx - middle[0]) ** 2 + (dy - middle[1]) ** 2, exact(radii[cell] ** 2), evaluate=False)
        ]
        for other in np.unique(others).tolist():
            a, b = real_parts(exact(seeds.points[other]) - exact(seeds.points[own]))
            limit = (a**2 + b**2 + exact(seeds.weights[own]) - exact(seeds.weights[other])) / 2
            tests.append((sp.Le if own < other else sp.Lt)(a * dx + b * dy, limit, evaluate=False))
        return sp.And(*tests)

    def _in_its_cell(self, k: int, formula: sp.Expr) -> sp.Expr:
        cell = self.cells[int(np.searchsorted(np.cumsum(list(map(len, self.parts))), k, "right"))]
        return sp.Piecewise((formula, self.condition(cell)), (0, True), evaluate=False)

    def _formula(self, k: int, stable: bool = False) -> sp.Expr:
        return self._in_its_cell(k, super()._formula(k, stable))

    def _shown(self, k: int) -> sp.Expr:
        return self._in_its_cell(k, super()._shown(k))

    def _series(self, k: int, degree: int) -> sp.Expr:
        return self._in_its_cell(k, super()._series(k, degree))

    def sum_formula(self, numbers: list[sp.Expr], degree: int | None) -> sp.Expr:
        remaining = iter(numbers)
        sums = (part.sum_formula([next(remaining) for _ in range(len(part))], degree) for part in self.parts)
        return sp.Piecewise(*zip(sums, map(self.condition, self.cells)), (0, True), evaluate=False)
