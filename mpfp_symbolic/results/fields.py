"""A combination of basis functions on a domain, evaluated at one exact point or on float64 arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from ..display.svg import Drawing
from ..errors import AccuracyWarning, InputError, warn
from ..geometry.domain import Domain
from ..numerics.approximation.surrogate import Surrogate
from ..numerics.expressions.points import Points, float_arrays, relative_floats
from ..numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic
from ..numerics.numbers.conversion import export, log2_of
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..solver.cells.location import Locator
from ..solver.fit.layout import Layout
from ..solver.functions.patched import PatchedBasis
from ..symbolic.bases.basis import Basis
from ..text.expressions import ExprLike, as_complex, point
from .chart import Chart

_ROUNDING = 2.0**-DOUBLE_BITS
_BATCH = 1 << 20  # points that are sorted into inside and outside at once
_ENTRIES = 1 << 17  # points times functions in one chunk
_EXACT_BATCH = 512
_MANY = 2000  # points, from which it pays to sum the series first
_STEEP = (
    1e4  # on an edge, the error of a gradient is at most about that of u over this part of the domain's size
)
_NEAR_CORNER = 1e-3  # of the size of the domain


def _combined(basis: Basis, coefficients: Array, points: Points, gradient: bool) -> list[Array]:
    return basis.combination(points, coefficients, gradient)


@dataclass(frozen=True, eq=False)
class Field:
    """Σ coefficients[k] basis[k], to be evaluated with `bits` bits. It is of size `scale`, and off by `error`.

    Its terms exceed their sum by `cancellation` bits. It may be singular at `corners`.
    """

    basis: Basis
    coefficients: tuple[Any, ...]
    domain: Domain
    bits: int
    scale: Any
    error: Any
    cancellation: float
    corners: tuple[sp.Expr, ...]
    centers: tuple[sp.Expr, ...]  # of the cells
    plan: Layout | Chart

    @classmethod
    def of(
        cls,
        layout: Layout,
        parts: Mapping[int, tuple[Basis, Array]],
        bits: int,
        scale: Any,
        error: Any,
        noise: float,
    ) -> Field:
        """From the basis and the coefficients of each cell. `noise` is log2 of their rounding, relative to `scale`."""
        domain, bases = layout.problem.given_domain, tuple(basis for basis, _ in parts.values())
        basis = bases[0] if len(layout) == 1 else PatchedBasis(bases, tuple(parts), layout.tiling, domain)
        coefficients = tuple(export(c) for _, own in parts.values() for c in own)
        corners = tuple(dict.fromkeys(singularity.corner.location for singularity in layout.singularities))
        return cls(
            basis,
            coefficients,
            domain,
            bits,
            scale,
            error,
            max(noise + bits, 0),
            corners,
            layout.centers,
            layout,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _coefficients(self, ar: Arithmetic) -> Array:
        known = self.__dict__.setdefault("_converted", {})
        if ar not in known:
            with ar:
                known[ar] = ar.array(np.array(self.coefficients, dtype=object))
        return known[ar]

    @cached_property
    def chart(self) -> Chart:
        return self.plan if isinstance(self.plan, Chart) else Chart.of(self.plan)

    @cached_property
    def parts(self) -> dict[int, tuple[Basis, slice]]:
        """For each patch that has functions: those, and their places among the coefficients."""
        whole = self.basis
        cells, bases = (whole.cells, whole.parts) if isinstance(whole, PatchedBasis) else ((0,), (whole,))
        borders = np.cumsum([0, *map(len, bases)]).tolist()
        return dict(zip(cells, zip(bases, map(slice, borders, borders[1:]))))

    @cached_property
    def is_complex(self) -> bool:
        return any(value.imag for value in self.coefficients) or self.basis.is_complex

    @property
    def relative_error(self) -> float:
        """log2 of it, and no less than the rounding."""
        return max(log2_of(self.error / self.scale), -self.bits) if self.error and self.scale else -self.bits

    def part(self, tile: int) -> tuple[Basis, slice] | None:
        """That which holds in a cell of the chart."""
        return self.parts.get(tile * (len(self.centers) > 1))

    def in_tile(self, tile: int, points: Points, gradient: bool) -> list[Array]:
        """The function of a cell of the chart, and its derivatives, whether the points lie in that cell or not."""
        ar, known = points.ar, self.__dict__.setdefault("_sums", {})
        if (part := self.part(tile)) is None:
            with ar:
                return [ar.full(len(points))] * (1 + 2 * gradient)
        if (key := (ar, part[1].start)) not in known:
            known[key] = part[0].summed(ar, self._coefficients(ar)[part[1]])
        step = max(_ENTRIES * 8 // ar.entry_bytes // len(part[0]) * 4, 512)
        chunks = [known[key](points[k : k + step], gradient) for k in range(0, len(points), step)]
        return [np.concatenate(own) for own in zip(*chunks)]

    def at(self, points: Points, gradient: bool = False) -> Array:
        """One row for each point: u, or its two derivatives. In the arithmetic of the points."""
        # Each point meets the functions of one cell, and each cell should get many points at once.
        step = max(_ENTRIES * len(self.centers) ** 2 // len(self.basis), 128)
        ar, known = points.ar, self.__dict__.setdefault("_sums", {})
        step, coefficients = min(step, _BATCH if ar is DOUBLE else 1 << 12), self._coefficients(ar)
        if len(points) >= _MANY and ar not in known:
            known[ar] = self.basis.summed(ar, coefficients)
        total = known[ar] if len(points) >= _MANY else partial(_combined, self.basis, coefficients)
        chunks = (total(points[k : k + step], gradient) for k in range(0, len(points), step))
        return np.concatenate([np.stack(parts[gradient:], axis=1) for parts in chunks])

    def on_faces(self, points: Points, faces: Array | int) -> list[Array]:
        """u and its two derivatives. Where `faces` is 1 or -1, on the left or the right face of a slit or interface."""
        coefficients = self._coefficients(points.ar)
        if isinstance(self.basis, PatchedBasis):
            return self.basis.combination(points, coefficients, True, faces)
        return self.basis.combination(points, coefficients, True)

    def exactly_at(self, locations: Sequence[sp.Expr], gradient: bool = False) -> list[list[Any]]:
        """`at`, for exact complex locations and in mpmath numbers."""
        self.domain.require_inside(locations)
        ar, rows = arithmetic(self.bits), []
        for start in range(0, len(locations), _EXACT_BATCH):
            anchors = tuple(locations[start : start + _EXACT_BATCH])
            with ar:
                points = Points(
                    ar, anchors, np.arange(len(anchors)), ar.full(len(anchors), 0j), self.domain.guard
                )
            if len(unclear := self._two_faced(points, gradient, 0)):
                raise InputError(self._ambiguous(self.domain.local(anchors[unclear[0]]), gradient))
            rows.append(self.at(points, gradient))
        return [[export(value) for value in row] for part in rows for row in part]

    def evalf(self, x: ExprLike, y: ExprLike, gradient: bool = False) -> list[Any]:
        return self.exactly_at([as_complex(point((x, y), "the point"))], gradient)[0]

    @cached_property
    def _probes(self) -> Points:
        outline = self.domain.outline
        return self.domain.points(
            DOUBLE, np.append(outline.middle[:: len(outline.middle) // 40], self.domain.scattered(8))
        )

    @cached_property
    def _arithmetic(self) -> Arithmetic:
        """The cheapest in which values are as good as float64 and the error allow."""
        if self.bits == DOUBLE_BITS or not self.scale:
            return DOUBLE
        wide = arithmetic(min(self.bits, DOUBLE_BITS + self.cancellation + 12))
        if self.cancellation < DOUBLE_BITS:
            with DOUBLE:
                loss = np.abs(self.at(self._probes) - DOUBLE.array(self.at(self._probes.to(wide)))).max()
            if loss <= max(self.error / 16, 6 * _ROUNDING * self.scale):
                return DOUBLE
        return wide

    def _floats(self, values: Array) -> Array:
        """A complex fit may have come out real."""
        return DOUBLE.array(values) if self.is_complex else DOUBLE.array(values).real

    def _rounded(self, points: Points, gradient: bool) -> Array:
        return self._floats(self.at(points.to(self._arithmetic), gradient))

    def _sampled(self, cell: int | None, gradient: bool, local: Array) -> Array:
        """The function of one cell, or the whole."""
        points = self.domain.points(DOUBLE, local)
        if cell is None:
            return self._rounded(points, gradient)
        parts = self.in_tile(cell, points.to(self._arithmetic), gradient)
        return self._floats(np.stack(parts[gradient:], axis=1))

    @cached_property
    def _slope(self) -> float:
        return np.abs(self._rounded(self._probes, True)).max()

    def _surrogate(self, cell: int | None, rim: Array, gradient: bool) -> Surrogate:
        known = self.__dict__.setdefault("_surrogates", {})
        if (cell, gradient) not in known:
            # Where float64 itself serves, the number of points must not show in the values.
            plain = self._arithmetic is DOUBLE
            share = (
                2.0 ** (self.cancellation - 3) * _ROUNDING if plain else float(self.error / self.scale) / 64
            )
            scale = self._slope if gradient else float(self.scale)
            known[cell, gradient] = Surrogate(
                partial(self._sampled, cell, gradient), rim, scale, max(share, 4 * _ROUNDING)
            )
        return known[cell, gradient]

    def _interpolated(self, local: Array, gradient: bool) -> Array:
        """The functions of two cells differ by the error. If float64 cannot see that, one surrogate spans them."""
        whole, outline = self.basis, self.domain.outline
        if not isinstance(whole, PatchedBasis) or (self._arithmetic is not DOUBLE and self._locator is None):
            return self._surrogate(None, np.array([outline.lower, outline.upper]), gradient)(local)
        cells = whole.locator(self.domain.points(DOUBLE, local)).astype(np.min_scalar_type(len(self.centers)))
        values = np.zeros((len(local), 1 + gradient), complex if self.is_complex else float)
        for cell, rows in enumerate(
            np.split(np.argsort(cells, kind="stable"), np.cumsum(np.bincount(cells)))
        ):
            if len(rows):
                values[rows] = self._surrogate(cell, whole.tiling.edges[cell][0], gradient)(local[rows])
        return values

    @cached_property
    def _locator(self) -> Locator | None:
        """Only if there is a slit or an interface."""
        whole = self.basis
        return whole.locator if isinstance(whole, PatchedBasis) and whole.locator.has_twins else None

    def _two_faced(self, points: Points, gradient: bool, rounding: float) -> Array:
        """The numbers of the points that lie on a slit or an interface whose two faces give different results."""
        if self._locator is None or not len(rows := self._locator.on_twins(points, rounding)):
            return np.zeros(0, int)
        with arithmetic(self.bits) as ar:
            left, right = (np.array(self.on_faces(points[rows].to(ar), face)) for face in (1, -1))
            sizes = ar.log2((left - right)[1:] if gradient else (left - right)[:1]).max(axis=0)
        room = 2 * self.error + self.scale * 2.0 ** (4 - self.bits)
        return rows[~(sizes <= log2_of(room * (_STEEP / self.domain.size if gradient else 1)) + 2)]

    def _delicate(self, X: Array, Y: Array, local: Array) -> tuple[Array, Points]:
        """The points that must not be rounded: the face of a slit may hang on their last bit, and next to a corner
        a solution varies on the scale of the distance."""
        domain, index, offsets = self.domain, np.full(len(X), -1), np.zeros(len(X), complex)
        if self._locator is not None:
            near = self._locator.near_twins(local)
            index[near], offsets[near] = 0, X[near] + 1j * Y[near]
        nearest = np.full(len(X), _NEAR_CORNER * domain.size)
        across = local.real.copy()
        for k, corner in enumerate(self.corners, 1):
            low, high = domain.local(corner).real + np.array([-1, 1]) * _NEAR_CORNER * domain.size
            near = np.flatnonzero((across > low) & (across < high))
            distances = np.abs(local[near] - domain.local(corner))
            near, distances = (part[distances < nearest[near]] for part in (near, distances))
            if len(near):
                own = relative_floats(X[near], Y[near], corner)
                own[np.abs(own) < 2 * _ROUNDING * abs(DOUBLE.constant(corner))] = 0
                index[near], offsets[near], nearest[near] = k, own, distances
        rows = np.flatnonzero(index >= 0)
        return rows, Points(DOUBLE, (sp.S.Zero, *self.corners), index, offsets, domain.guard)[rows]

    def _inside(self, X: Array, Y: Array, local: Array, gradient: bool, strict: bool) -> Array:
        if self._arithmetic is DOUBLE and (len(local) < _MANY or not self.scale):
            values = self._rounded(self.domain.points(DOUBLE, local), gradient)
        else:
            values = self._interpolated(local, gradient)
        rows, points = self._delicate(X, Y, local)
        if len(rows):
            values[rows] = self._rounded(points, gradient)
            if strict and len(rows := rows[self._two_faced(points, gradient, 4 * _ROUNDING)]):
                values[rows] = np.nan
                warn(f"{self._ambiguous(local[rows[0]], gradient)}; it is NaN", AccuracyWarning)
        return values

    def _ambiguous(self, local: complex, gradient: bool) -> str:
        what = (
            "the gradient is ambiguous on a slit or an interface" if gradient else "u is ambiguous on a slit"
        )
        return f"{what}, as at {self.domain.outline.place(local)}, since its two faces differ. Step off it"

    def on_arrays(self, x: Any, y: Any, gradient: bool = False, strict: bool = True) -> list[Any]:
        """u, or its two derivatives; NaN outside the domain, and if `strict` where it is ambiguous."""
        X, Y = float_arrays(x, y)
        kind = complex if self.is_complex else float
        results = [np.full(X.size, np.nan, dtype=kind) for _ in range(1 + gradient)]
        for start in range(0, X.size, _BATCH):
            xs, ys = (
                (own.ravel() if own.flags.c_contiguous else own.flat)[start : start + _BATCH]
                for own in (X, Y)
            )
            local = relative_floats(xs, ys, self.domain.origin)
            if (inside := self.domain.holds(local)).any():
                with DOUBLE:
                    values = self._inside(xs[inside], ys[inside], local[inside], gradient, strict)
                for result, column in zip(results, values.T):
                    result[start : start + _BATCH][inside] = column
        return [result.reshape(X.shape)[()] for result in results]

    @property
    def drawing(self) -> Drawing:
        """With the interfaces."""
        drawing = self.domain.drawing
        return (
            drawing if self._locator is None else drawing._replace(lines=self._locator.tiling.outline.lines)
        )

    def formula(self, degree: int | None) -> sp.Expr:
        """In closed forms that do not cancel, or with a `degree` in truncated series."""
        digits = self.bits * 30103 // 100000 + 3
        numbers = [sp.Float(c.real, digits) + sp.I * sp.Float(c.imag, digits) for c in self.coefficients]
        return self.basis.sum_formula(numbers, degree)

    def float_loss(self, formula: sp.Expr) -> int:
        """The digits that `formula` loses in float64, or 0 if it is as good as float64 and the error allow."""
        probes = self._probes[::6]
        with DOUBLE:
            miss = np.abs(probes.values_of(formula) - self._rounded(probes, False)[:, 0]).max()
        if miss <= max(self.error, 200 * _ROUNDING * self.scale):
            return 0
        return min(round(math.log10(miss / _ROUNDING / float(self.scale))), 16) if math.isfinite(miss) else 16

    def picture(self, X: Array, Y: Array) -> Array:
        """Values that are good enough to look at, from the cheapest arithmetic that gives them."""
        return self._coarse.on_arrays(X, Y, strict=False)[0]

    @cached_property
    def _coarse(self) -> Field:
        return replace(self, error=max(self.error, self.scale / 1000))
