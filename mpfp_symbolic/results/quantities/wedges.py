"""The powers about one corner, fitted once more to a solution and to the conditions beside it.

Powers of whole and of fractional exponents are nearly dependent in a wedge, so the solution alone would leave their
coefficients far less certain than itself. The conditions hold exactly, and weigh more.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from ...errors import MPFPError
from ...geometry.corners import Corner
from ...geometry.sampling import Samples
from ...numerics.expressions.points import Points
from ...numerics.linear_algebra.least_squares import LeastSquares, block
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.conversion import log2_of, scaled
from ...numerics.numbers.limbs import Array
from ...problems.conditions import Condition, Steklov, data_of
from ...problems.data import Datum
from ...solver.cells.cell import reach_of
from ...solver.cells.quadrature import boundary_rule, edge_rule
from ...solver.cells.terms import integer_terms, source_terms
from ...solver.functions.joined import groups_of, join
from ...solver.functions.powers import PowerBasis
from ..fields import Field

AT_CORNER = 1e-12  # of the size of the domain
_BITS_PER_DEGREE = 1.7  # that a cell gains
# Of the distance from the corner: a derivative times that is about as accurate as a value.
_FLUX_LENGTH = 1 / 16
_ROUNDING_BITS = 2
_SAFETY = 2


class Wedge:
    """`parts` are its local functions, of which all but the first `free` are a particular solution."""

    def __init__(self, field: Field, corner: Corner) -> None:
        chart, self.corner = field.chart, corner
        self.ends = chart.domain.ends_at(corner)
        self.tiles = chart.tiling.cells_at(*np.array(self.ends).T).tolist()
        rim = np.concatenate([chart.tiling.edges[k][0] for k in self.tiles])
        self.reach = reach_of(rim, chart.domain.local(corner.location))
        self.p, (free, source) = chart.tiles[self.tiles[0]].material.p, self._functions(field, self.tiles[0])
        self.parts, self.free = free + source, sum(map(len, free))
        self.width = self.free + sum(map(len, source))

    def _functions(self, field: Field, tile: int) -> tuple[list[PowerBasis], list[PowerBasis]]:
        """The regular powers and the singular ones that the solution has there; and a particular solution."""
        corner, material = self.corner, field.chart.tiles[tile].material
        whole = field.parts.get(field.cell_of(tile), [field.basis])[0]
        own = [part for part in groups_of(whole) if isinstance(part, PowerBasis)]
        degree = round(-field.relative_error / _BITS_PER_DEGREE) + 6
        model = PowerBasis(
            whole.medium,
            corner.location,
            integer_terms(range(degree)),
            self.reach,
            self.reach,
            sp.S.Zero,
            corner.direction,
            corner.angle / 2,
        )
        singular = {
            part.step: tuple(term for term in part.terms if term.steps or term.logs)
            for part in own
            if part.bisector is not None and part.source is None
            if abs(DOUBLE.constant(part.center - corner.location))
            + abs(DOUBLE.constant(part.direction - corner.direction))
            < AT_CORNER
        }
        parts = [
            model,
            *(replace(model, terms=terms, step=step) for step, terms in singular.items() if terms),
        ]
        if material.source == 0:
            return parts, []
        source = material.source / (material.p * whole.medium.factor)
        return parts, [replace(model, terms=source_terms(source), source=source)]

    def table(self, half: int, points: Points) -> list[Any]:
        """Values and derivatives beside the first side (0) or the second (1). At a tip each has its own branch cut."""
        middle = self.corner.angle * (
            sp.S.Half if self.tiles[0] == self.tiles[1] else sp.Rational(2 * half + 1, 4)
        )
        u, self.noise, dx, dy = join([replace(part, bisector=middle) for part in self.parts]).tabulate(
            points, True
        )
        return [u, dx, dy]


class LocalFit:
    """`fitted` holds the coefficients of all wedges in turn; those of wedge k begin at starts[k]."""

    def __init__(
        self, field: Field, conditions: Sequence[Condition], corners: Sequence[Corner], ar: Arithmetic
    ) -> None:
        self.field, self.conditions, self.ar = field, conditions, ar
        self.wedges = [Wedge(field, corner) for corner in corners]
        self.starts = np.cumsum([0, *(wedge.width for wedge in self.wedges)])
        self.free = np.concatenate([np.arange(wedge.width) < wedge.free for wedge in self.wedges])
        near = [rows for k in range(len(corners)) for rows in self._on_solution(k)]
        exact = [rows for k in range(len(corners)) for half in (0, 1) for rows in self._on_side(k, half)]
        matrix, rhs = (np.concatenate(parts) for parts in zip(*near, *exact))
        self.fitted = np.concatenate(
            [ar.array([0] * w.free + [1, 1j][: w.width - w.free]) for w in self.wedges]
        )
        self._solve(matrix[:, self.free], rhs - matrix @ self.fitted, sum(len(rows) for rows, _ in near))

    def _placed(self, k: int, rows: Array) -> Array:
        return np.hstack(
            [
                self.ar.full((len(rows), self.starts[k])),
                rows,
                self.ar.full((len(rows), self.starts[-1] - self.starts[k + 1])),
            ]
        )

    def _lengths(self, points: Points) -> Array:
        return np.abs(DOUBLE.array(points.relative(self.wedges[0].corner.location))) * _FLUX_LENGTH

    def _on_solution(self, k: int) -> list[tuple[Array, Array]]:
        wedge, chart, found = self.wedges[k], self.field.chart, []
        for half, tile in enumerate(dict.fromkeys(wedge.tiles)):
            points = edge_rule(chart.domain, chart.tiling, tile, self.ar, wedge.free // 4 + 4, wedge.ends)[0]
            lengths = self._lengths(points)
            pairs = zip(
                wedge.table(half, points),
                self.field.evaluate.in_cell(self.field.cell_of(tile), points, True),
                (lengths * 0 + 1, lengths, lengths),
            )
            found += [(self._placed(k, rows * own[:, None]), values * own) for rows, values, own in pairs]
        return found

    def _traces(self, k: int, half: int, samples: Samples) -> tuple[Array, Array]:
        (u, dx, dy), normals = self.wedges[k].table(half, samples.points), samples.normals[:, None]
        return self._placed(k, u), self._placed(k, dx * self.ar.real(normals) + dy * self.ar.imag(normals))

    def _on_side(self, k: int, half: int) -> list[tuple[Array, Array]]:
        """The rows of its condition, unless that is not known to the working precision."""
        ar, wedge, chart = self.ar, self.wedges[k], self.field.chart
        (side, end), pieces = wedge.ends[half], chart.tiling.pieces
        own = np.flatnonzero((pieces.side == side) & ((pieces.low, pieces.high)[end] == end))
        samples = boundary_rule(chart.domain, chart.tiling, ar, wedge.free // 2 + 4, [(side, end)], own)[0]
        (u, flux), lengths, p = (
            self._traces(k, half, samples),
            self._lengths(samples.points),
            samples.points.values_of(wedge.p),
        )
        if (parent := chart.parents[side]) < 0:
            twin = chart.domain.outline.twins[side], end
            other = next(j for j, wedge in enumerate(self.wedges) if wedge.ends[1 - half] == twin)
            (v, across), q = (
                self._traces(other, 1 - half, samples),
                samples.points.values_of(self.wedges[other].p),
            )
            rows = (
                (flux * p[:, None] - across * q[:, None]) * (lengths / (abs(p) + abs(q)))[:, None]
                if half
                else u - v
            )
            return [(rows, ar.full(len(rows)))]
        with suppress(MPFPError):  # a function that was not stored
            given = data_of(condition := self.conditions[parent]).items()
            data = [Datum(value, chart.domain, side, name) for name, value in given]
            a, b, g = (datum.values(samples) for datum in data)
            if isinstance(condition, Steklov):
                a, g = -g / p * ar.constant(wedge.parts[0].medium.eigenvalue), g * 0
            if not any(datum.only_doubles for datum in data):
                weights = 1 / (abs(a) + abs(b) / lengths)
                return [(u * (a * weights)[:, None] + flux * (b * weights)[:, None], g * weights)]
        return []

    def _solve(self, matrix: Array, rhs: Array, near: int) -> None:
        """With as much weight on the conditions as the functions can meet without leaving the solution.

        It is damped so that a coefficient as large as u costs as much as the error of u.
        """
        ar, field, is_exact = self.ar, self.field, np.arange(len(matrix)) >= near
        noise = np.concatenate([wedge.noise[: wedge.free] for wedge in self.wedges])
        rounding = field.scale * scaled(1.0, _ROUNDING_BITS - ar.bits)
        error, sizes = (
            field.error + field.scale * scaled(1.0, field.cancellation - ar.bits),
            ar.top(matrix, 0),
        )
        for share in (1, 0.5, 0):
            lift = int(share * max(log2_of(error / rounding), 0))
            weighted, sides = ar.ldexp(matrix, lift * is_exact[:, None]), ar.ldexp(rhs, lift * is_exact)
            damping = np.maximum(noise + lift, sizes + field.relative_error) - 2 - math.log2(len(matrix)) / 2
            own = block(ar, np.arange(len(matrix)), weighted, damping, ar.is_complex(weighted))
            found = LeastSquares(ar, [own], len(matrix)).solve(sides[:, None])[0][0][:, 0]
            if (miss := ar.largest(weighted @ found - sides)) < 2 * error:
                break
        self.fitted = self.fitted + found[:1] * 0
        self.fitted[self.free], self._block, self.miss = found, own, error + miss

    def errors(self, k: int, shares: Array) -> Any:
        """Of the sums with these rows of shares of the functions of wedge k, in units of `miss`."""
        rows, columns = self._placed(k, shares)[:, self.free], self._block.columns
        if self._block.is_complex:
            rows = np.stack([rows, rows * 0], axis=2).reshape(len(rows), -1)
        return _SAFETY * np.abs(columns.coordinates(rows) @ columns.q.T).sum(axis=1)
