"""A fitted function on float64 arrays of any size: what `u(X, Y)` does.

The values come from the evaluator, in the cheapest arithmetic that keeps them right. For many points they are
interpolated from its values on Chebyshev grids, since a value in high precision costs a thousand times as much as one
of an interpolant, and one in float64 still several times.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..errors import AccuracyWarning, warn
from ..numerics.approximation.surrogate import Surrogate
from ..numerics.expressions.points import Points, float_arrays, relative_floats
from ..numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..solver.cells.location import grouped
from ..solver.functions.joined import groups_of
from .fields import Field

_ROUNDING = 2.0**-DOUBLE_BITS
_BATCH = 1 << 20  # points at once, which limits the memory beyond the result
_MANY = 2000  # points in float64, from which an interpolant is quicker than the functions themselves
_THINNEST = 8  # the square of the reach of a patch over its area, at most, as far as that growth is concerned
_EXTENDED_FOLDS = 4.6  # by which the error of u may grow, where u is continued beyond the boundary
_NEAR_CORNER = 1e-3  # of the size of the domain: nearer to a corner, a rounded position would show in u


class ArrayEvaluator:
    """Gives u, or else its two derivatives, as the columns of float64 arrays."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.domain = field.domain
        self._interpolants: dict[tuple[int | None, bool], Surrogate] = {}

    @cached_property
    def _probes(self) -> Points:
        """Some forty points of the boundary, where the functions cancel most, and a few inside."""
        on_boundary = self.domain.outline.middle
        return self.domain.points(
            DOUBLE, np.append(on_boundary[:: len(on_boundary) // 40], self.domain.scattered(8))
        )

    @cached_property
    def _arithmetic(self) -> Arithmetic:
        """The cheapest arithmetic in which values are as good as float64 and the error allow."""
        field = self.field
        if field.bits == DOUBLE_BITS or not field.scale:
            return DOUBLE
        wide = arithmetic(min(field.bits, DOUBLE_BITS + field.cancellation + 12))
        if field.cancellation >= DOUBLE_BITS:
            return wide
        with DOUBLE:
            rough, fine = (DOUBLE.array(field.evaluate(self._probes.to(ar))[0]) for ar in (DOUBLE, wide))
            loss = np.abs(rough - fine)[np.isfinite(fine)].max()
        return DOUBLE if loss <= max(field.error / 16, 6 * _ROUNDING * field.scale) else wide

    def _rounded(
        self, points: Points, gradient: bool, cell: int | None = None, ar: Arithmetic | None = None
    ) -> Array:
        """Evaluate the function of one cell, or u itself, and round it to float64."""
        points = points.to(ar or self._arithmetic)
        evaluate = self.field.evaluate
        values = evaluate(points, gradient) if cell is None else evaluate.in_cell(cell, points, gradient)
        columns = DOUBLE.array(np.stack(values[1:] if gradient else values, axis=1))
        return columns if self.field.is_complex else columns.real  # a complex fit may have come out real

    @cached_property
    def _steepest(self) -> float:
        return np.nanmax(np.abs(self._rounded(self._probes, gradient=True)))

    def _interpolant(self, cell: int | None, rim: Array, gradient: bool) -> Surrogate:
        """Return that of one cell, or of the whole domain, which has this rim."""
        field = self.field
        if (cell, gradient) not in self._interpolants:
            if self._arithmetic is DOUBLE:  # the number of points must not show in the values
                tolerance = 2.0 ** (field.cancellation - 3) * _ROUNDING
            else:
                tolerance = float(field.error / field.scale) / 64
            self._interpolants[cell, gradient] = Surrogate(
                lambda local: self._rounded(self.domain.points(DOUBLE, local), gradient, cell),
                rim,
                self._steepest if gradient else float(field.scale),
                max(tolerance, 4 * _ROUNDING),
            )
        return self._interpolants[cell, gradient]

    def _interpolated(self, local: Array, gradient: bool) -> Array:
        """Interpolate u.

        The functions of two patches differ by the error; if float64 cannot see that, one interpolant spans them.
        """
        locator = self.field.locator
        if locator is None or (self._arithmetic is not DOUBLE and not locator.has_twins):
            outline = self.domain.outline
            return self._interpolant(None, np.array([outline.lower, outline.upper]), gradient)(local)
        values = np.zeros((len(local), 2 if gradient else 1), complex if self.field.is_complex else float)
        for cell, rows in grouped(locator(self.domain.points(DOUBLE, local))):
            if locator.tiling.outer and cell == locator.tiling.outer.cell:  # multipoles do not cancel
                values[rows] = self._rounded(self.domain.points(DOUBLE, local[rows]), gradient, cell, DOUBLE)
            else:
                values[rows] = self._interpolant(cell, locator.tiling.edges[cell][0], gradient)(local[rows])
        return values

    def _delicate(self, X: Array, Y: Array, local: Array) -> tuple[Array, Points]:
        """Return the numbers of the points whose positions must not be rounded, and those points exactly.

        The face of a slit may hang on their last bit, and next to a corner u varies on the scale of the distance.
        """
        domain = self.domain
        locator = self.field.locator
        anchors = (sp.S.Zero, *self.field.corners)
        anchor_of_point = np.full(len(X), -1)
        offsets = np.zeros(len(X), complex)
        if locator is not None and locator.has_twins:
            near = locator.near_twins(local)
            anchor_of_point[near] = 0
            offsets[near] = X[near] + 1j * Y[near]
        radius = _NEAR_CORNER * domain.size
        nearest = np.full(len(X), radius)
        abscissas = local.real.copy()
        for k, corner in enumerate(self.field.corners, 1):
            place = domain.local(corner)
            near = np.flatnonzero((abscissas > place.real - radius) & (abscissas < place.real + radius))
            near = near[np.abs(local[near] - place) < nearest[near]]
            if len(near):
                from_corner = relative_floats(X[near], Y[near], corner)
                from_corner[np.abs(from_corner) < 2 * _ROUNDING * abs(DOUBLE.constant(corner))] = 0
                anchor_of_point[near] = k
                offsets[near] = from_corner
                nearest[near] = np.abs(local[near] - place)
        rows = np.flatnonzero(anchor_of_point >= 0)
        return rows, Points(DOUBLE, anchors, anchor_of_point, offsets, domain.guard)[rows]

    def _inside(self, X: Array, Y: Array, local: Array, gradient: bool, strict: bool) -> Array:
        """Evaluate at points of the closed domain, which are also given as local positions."""
        if self._arithmetic is DOUBLE and (len(local) < _MANY or not self.field.scale):
            values = self._rounded(self.domain.points(DOUBLE, local), gradient)
        else:
            values = self._interpolated(local, gradient)
        rows, points = self._delicate(X, Y, local)
        if not len(rows):
            return values
        values[rows] = self._rounded(points, gradient)
        ambiguous = rows[self.field.ambiguous_points(points, gradient, 4 * _ROUNDING)] if strict else rows[:0]
        if len(ambiguous):
            values[ambiguous] = np.nan
            warn(f"{self.field.ambiguity(local[ambiguous[0]], gradient)}; it is NaN", AccuracyWarning)
        return values

    def _growth_rates(self, cell: int, local: Array) -> Array:
        """Estimate by how many e-folds per length the error of a cell grows, beyond the boundary at these places.

        A polynomial of degree n that is small on a set of radius h grows like exp(n d / h) at the distance d from it.
        """
        field = self.field
        if cell not in field.parts:
            return np.full(len(local), 1 / self.domain.size)
        if field.locator is not None:
            tiling = field.locator.tiling
            reach = np.abs(tiling.edges[cell][0] - tiling.middles[cell]).max()
            degree = len(field.parts[cell][0]) / 2
            return np.full(len(local), degree * reach / max(tiling.areas[cell], reach**2 / _THINNEST))
        # The regular functions grow fastest at the narrow ends of the domain, and the others near their centres.
        regular, *others = groups_of(field.basis)
        width = self.domain.outline.area / self.domain.outline.lengths.sum() * 2
        rates = [
            len(part) / 2 / np.abs(local - self.domain.local(part.center)) for part in others if len(part) > 2
        ]
        return np.max([np.full(len(local), len(regular) / 2 / width), *rates], axis=0)

    def _continued(self, local: Array, gradient: bool) -> Array:
        """Continue u to these positions outside the domain. It is NaN where they are too far out."""
        field = self.field
        near = np.flatnonzero(np.abs(local - self.domain.outline.hub) < 2 * self.domain.size)
        distances = np.abs(self.domain.solid.outline.clearance(local[near])) if len(near) else np.zeros(0)
        cells = 0 * near if field.locator is None else field.locator.tiling.locate(local[near])
        values = np.full((len(local), 2 if gradient else 1), np.nan, complex if field.is_complex else float)
        for cell, rows in grouped(cells) if len(near) else ():
            rows = near[rows[distances[rows] * self._growth_rates(cell, local[near[rows]]) < _EXTENDED_FOLDS]]
            if len(rows):
                values[rows] = self._rounded(self.domain.points(DOUBLE, local[rows]), gradient, cell)
        return values

    def __call__(
        self, x: Any, y: Any, gradient: bool = False, strict: bool = True, extend: bool = False
    ) -> list[Any]:
        """Return [u], or else [∂u/∂x, ∂u/∂y]: NaN outside the domain, and if `strict` also where it is ambiguous.

        With `extend`, only where it is too far outside.
        """
        X, Y = float_arrays(x, y)
        kind = complex if self.field.is_complex else float
        results = [np.full(X.size, np.nan, dtype=kind) for _ in range(2 if gradient else 1)]
        for start in range(0, X.size, _BATCH):
            batch = slice(start, start + _BATCH)
            xs, ys = ((part.ravel() if part.flags.c_contiguous else part.flat)[batch] for part in (X, Y))
            local = relative_floats(xs, ys, self.domain.origin)
            inside = self.domain.stated.holds(local)
            if inside.any():
                with DOUBLE:
                    values = self._inside(xs[inside], ys[inside], local[inside], gradient, strict)
                for result, column in zip(results, values.T):
                    result[batch][inside] = column
            if extend and not inside.all():
                with DOUBLE:
                    for result, column in zip(results, self._continued(local[~inside], gradient).T):
                        result[batch][~inside] = column
        return [result.reshape(X.shape)[()] for result in results]

    def digits_lost_by(self, formula: sp.Expr) -> int:
        """Return the digits that a formula for u loses in float64; 0 if it is as good as float64 and the error
        allow.
        """
        field = self.field
        probes = self._probes[::6]
        with DOUBLE:
            miss = np.abs(probes.values_of(formula) - self._rounded(probes, False)[:, 0]).max()
        if miss <= max(field.error, 200 * _ROUNDING * field.scale):
            return 0
        return (
            min(round(math.log10(miss / _ROUNDING / float(field.scale))), 16) if math.isfinite(miss) else 16
        )
