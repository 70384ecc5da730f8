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

from ...errors import InputError, MPFPError
from ...geometry.corners import Corner, in_isotropic_coordinates
from ...geometry.sampling import Samples
from ...numerics.expressions.points import Points
from ...numerics.linear_algebra.least_squares import LeastSquares, block
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.conversion import log2_of, scaled
from ...numerics.numbers.limbs import Array
from ...problems.conditions import Condition, Flux, Steklov, data_of
from ...problems.data import Datum
from ...solver.cells.cell import reach_of
from ...solver.cells.quadrature import boundary_rule, edge_rule
from ...solver.cells.terms import integer_terms, source_terms
from ...solver.functions.joined import groups_of, join
from ...solver.functions.powers import PowerBasis
from ...solver.functions.singular import SingularBasis
from ...symbols import theta
from ..fields import Field

AT_CORNER = 1e-12  # of the size of the domain: a point this near to a corner is that corner, rounded
_BITS_PER_DEGREE = 1.7  # that a cell gains, from which the degree of the powers follows
# Of the distance from the corner: a derivative times that is about as accurate as a value.
_FLUX_LENGTH = 1 / 16
_ROUNDING_BITS = 2  # that the rows of the conditions lose
_SAFETY = 2  # on an error that is carried through the fit from samples


class Wedge:
    """The local functions in one wedge of a corner. All but the first `free` are a particular solution."""

    def __init__(self, field: Field, corner: Corner) -> None:
        chart = field.chart
        self.corner = corner
        self.ends = chart.domain.ends_at(corner)
        self.tiles = chart.tiling.cells_at(*np.array(self.ends).T).tolist()
        rim = np.concatenate([chart.tiling.edges[k][0] for k in self.tiles])
        material = chart.tiles[self.tiles[0]].material
        self.p = material.p
        self.anisotropy = material.anisotropy
        self.isotropic = in_isotropic_coordinates(corner, self.anisotropy)
        self.reach = reach_of(
            self.anisotropy.to_isotropic(DOUBLE, rim - chart.domain.local(corner.location)), 0
        )
        free, source = self._functions(field, self.tiles[0])
        self.parts = free + source
        self.free = sum(map(len, free))
        self.width = self.free + sum(map(len, source))

    def _functions(self, field: Field, tile: int) -> tuple[list[PowerBasis], list[PowerBasis]]:
        """Return the regular powers with the singular ones that the solution has there; and a particular solution."""
        corner = self.isotropic
        material = field.chart.tiles[tile].material
        whole = field.parts.get(field.cell_of(tile), [field.basis])[0]
        powers = [part for part in groups_of(whole) if isinstance(part, PowerBasis)]
        if any(isinstance(part, SingularBasis) for part in powers):
            raise InputError(
                f"{field.domain.place(corner.location)} has a point source or a singular coefficient, so the terms "
                "there are not those of a corner"
            )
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
            for part in powers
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
        return parts, [replace(model, terms=source_terms(source, whole.medium.is_complex), source=source)]

    def polar_parts(self, ar: Arithmetic, angles: Array) -> tuple[Array, Array]:
        """Return arg Z and log(|Z| reach / r), at these angles from the first side. They differ only for a tensor."""
        if self.anisotropy.is_identity:
            return angles, angles * 0
        middle = self.isotropic.angle / 2
        rays = self.anisotropy.to_isotropic(
            ar, ar.call("exp", angles * 1j) * ar.constant(self.corner.direction)
        )
        turned = rays * ar.constant(sp.exp(-sp.I * middle) / self.isotropic.direction)
        logarithm = ar.call("log", turned)
        # A slit has the same ray at both ends.
        turns = np.round(
            (DOUBLE.array(angles) - float(middle) - DOUBLE.array(ar.imag(logarithm))) / (2 * math.pi)
        )
        return ar.imag(logarithm) + ar.constant(middle) + ar.array(turns) * ar.constant(2 * sp.pi), ar.real(
            logarithm
        )

    def polar_formulas(self, start: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return `polar_parts` as expressions in the polar angle, which is `start` on the first side."""
        if self.anisotropy.is_identity:
            return theta - start, sp.S.Zero
        ray = sp.cos(theta), sp.sin(theta)
        square = self.anisotropy.inner_product(ray, ray)
        # The map turns no ray by a quarter, so this angle is continuous.
        slip = sp.atan(self.anisotropy.inner_product((-ray[1], ray[0]), ray) / (square + 1))
        return theta - start + slip - slip.xreplace({theta: start}), sp.log(square) / 2

    def table(self, half: int, points: Points) -> list[Any]:
        """Evaluate the functions and their gradient beside the first side (0) or the second (1).

        At the tip of a slit, each side has a branch cut of its own.
        """
        middle = self.isotropic.angle * (
            sp.S.Half if self.tiles[0] == self.tiles[1] else sp.Rational(2 * half + 1, 4)
        )
        u, self.noise, dx, dy = join([replace(part, bisector=middle) for part in self.parts]).tabulate(
            points, True
        )
        return [u, dx, dy]


class LocalFit:
    """The fit in all wedges of a corner. `fitted` holds their coefficients; those of wedge k begin at starts[k]."""

    def __init__(
        self, field: Field, conditions: Sequence[Condition], corners: Sequence[Corner], ar: Arithmetic
    ) -> None:
        self.field = field
        self.conditions = conditions
        self.ar = ar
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
        """Pad rows for the functions of wedge k with zeros for those of the others."""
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
        """Return the rows that fit u and its gradient all around wedge k, with their right sides."""
        wedge = self.wedges[k]
        chart = self.field.chart
        found = []
        for half, tile in enumerate(dict.fromkeys(wedge.tiles)):
            points = edge_rule(chart.domain, chart.tiling, tile, self.ar, wedge.free // 4 + 4, wedge.ends)[0]
            lengths = self._lengths(points)
            pairs = zip(
                wedge.table(half, points),
                self.field.evaluate.in_cell(self.field.cell_of(tile), points, True),
                (lengths * 0 + 1, lengths, lengths),
            )
            found += [
                (self._placed(k, rows * factor[:, None]), values * factor) for rows, values, factor in pairs
            ]
        return found

    def _traces(self, k: int, half: int, samples: Samples, is_natural: bool = True) -> tuple[Array, Array]:
        """Return the functions of wedge k on a side, and their fluxes over p or else their normal derivatives."""
        wedge = self.wedges[k]
        u, dx, dy = wedge.table(half, samples.points)
        normals = (wedge.anisotropy.times(self.ar, samples.normals) if is_natural else samples.normals)[
            :, None
        ]
        return self._placed(k, u), self._placed(k, dx * self.ar.real(normals) + dy * self.ar.imag(normals))

    def _on_side(self, k: int, half: int) -> list[tuple[Array, Array]]:
        """Return the rows for the condition on one side of wedge k, with their right sides."""
        wedge = self.wedges[k]
        chart = self.field.chart
        pieces = chart.tiling.pieces
        side, end = wedge.ends[half]
        at_corner = np.flatnonzero((pieces.side == side) & ((pieces.low, pieces.high)[end] == end))
        samples, _ = boundary_rule(
            chart.domain, chart.tiling, self.ar, wedge.free // 2 + 4, [(side, end)], at_corner
        )
        if chart.parents[side] < 0:
            return [(self._on_interface(k, half, samples), self.ar.full(len(samples)))]
        with suppress(MPFPError):  # a function that was not stored
            return self._on_wall(k, half, samples)
        return []

    def _on_interface(self, k: int, half: int, samples: Samples) -> Array:
        """Return the jump of u on the first side of a wedge, and that of the flux on the second."""
        side, end = self.wedges[k].ends[half]
        twin = self.field.chart.domain.outline.twins[side], end
        other = next(j for j, wedge in enumerate(self.wedges) if wedge.ends[1 - half] == twin)
        u, slope = self._traces(k, half, samples)
        u_across, slope_across = self._traces(other, 1 - half, samples)
        if not half:
            return u - u_across
        p, p_across = (samples.points.values_of(self.wedges[j].p) for j in (k, other))
        weights = self._lengths(samples.points) / (abs(p) + abs(p_across))
        return (slope * p[:, None] - slope_across * p_across[:, None]) * weights[:, None]

    def _on_wall(self, k: int, half: int, samples: Samples) -> list[tuple[Array, Array]]:
        """Return the rows of a boundary condition, unless it is not known to the working precision."""
        wedge = self.wedges[k]
        chart = self.field.chart
        side, _ = wedge.ends[half]
        condition = self.conditions[chart.parents[side]]
        data = [Datum(value, chart.domain, side, name) for name, value in data_of(condition).items()]
        if any(datum.only_doubles for datum in data):
            return []
        a, b, g = (datum.values(samples) for datum in data)
        if isinstance(condition, Steklov):
            a = -g / samples.points.values_of(wedge.p) * self.ar.constant(wedge.parts[0].medium.eigenvalue)
            g = self.ar.full(len(g))
        if isinstance(condition, Flux):
            b = samples.points.values_of(wedge.p)
        u, slope = self._traces(k, half, samples, isinstance(condition, Flux | Steklov))
        weights = 1 / (abs(a) + abs(b) / self._lengths(samples.points))
        return [(u * (a * weights)[:, None] + slope * (b * weights)[:, None], g * weights)]

    def _solve(self, matrix: Array, rhs: Array, near: int) -> None:
        """Fit, with as much weight on the conditions as the functions can meet without leaving the solution.

        It is damped so that a coefficient as large as u costs as much as the error of u.
        """
        ar = self.ar
        field = self.field
        is_exact = np.arange(len(matrix)) >= near
        noise = np.concatenate([wedge.noise[: wedge.free] for wedge in self.wedges])
        rounding = field.scale * scaled(1.0, _ROUNDING_BITS - ar.bits)
        error = field.error + field.scale * scaled(1.0, field.cancellation - ar.bits)
        sizes = ar.top(matrix, 0)
        for share in (1, 0.5, 0):
            lift = int(share * max(log2_of(error / rounding), 0))
            lifts = np.where(is_exact, lift, 0)
            weighted = ar.ldexp(matrix, lifts[:, None])
            sides = ar.ldexp(rhs, lifts)
            damping = np.maximum(noise + lift, sizes + field.relative_error) - 2 - math.log2(len(matrix)) / 2
            factors = block(ar, np.arange(len(matrix)), weighted, damping)
            found = LeastSquares(ar, [factors], len(matrix)).solve(sides[:, None])[0][0][:, 0]
            miss = ar.largest(weighted @ found - sides)
            if miss < 2 * error:
                break
        self.fitted = self.fitted + found[:1] * 0
        self.fitted[self.free] = found
        self._block = factors
        self.miss = error + miss

    def errors(self, k: int, shares: Array) -> Any:
        """Estimate the errors of the sums with these rows of shares of the functions of wedge k, in units of `miss`."""
        rows, columns = self._placed(k, shares)[:, self.free], self._block.columns
        if np.iscomplexobj(columns.q):
            parts = [rows + 0j]
        else:
            parts = [self.ar.real(rows), self.ar.imag(rows)] if self.ar.is_complex(rows) else [rows]
        adjoint = columns.q.conj().T
        return _SAFETY * sum(np.abs(columns.coordinates(part) @ adjoint).sum(axis=1) for part in parts)
