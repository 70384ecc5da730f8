"""A fitted function: its basis, its coefficients and its error, and its values at exact points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from ..errors import InputError
from ..frozen import without_caches
from ..geometry.domain import Domain
from ..geometry.drawing import Drawing
from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT
from ..numerics.numbers.conversion import export, log2_of, portable
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..protocol import Functions
from ..solver.cells.location import Locator
from ..solver.fit.layout import Layout
from ..solver.functions.patched import PatchedBasis
from .chart import Chart
from .evaluation import Evaluator

_EXACT_BATCH = 512  # exact points at once; each is an anchor of its own, and sums over many anchors are slow
# on an edge, the error of a gradient is at most about that of u over this part of the domain's size
_STEEP = 1e4


@dataclass(frozen=True, eq=False)
class Field:
    """The function Σ numbers[k] basis[k], to be evaluated with `bits` bits. The numbers are of float64 or of mpmath.

    It is of size `scale`, and off by `error`. Its terms exceed their sum by `cancellation` bits. It may be singular at
    `corners`.
    """

    basis: Functions
    numbers: Array
    domain: Domain
    bits: int
    scale: Any
    error: Any
    cancellation: float
    corners: tuple[sp.Expr, ...]
    centers: tuple[sp.Expr, ...]  # of the cells
    plan: Layout | Chart  # a result that was loaded has only the chart

    @classmethod
    def of(
        cls,
        layout: Layout,
        parts: Mapping[int, tuple[Functions, Array]],
        bits: int,
        scale: Any,
        error: Any,
        noise: float,
    ) -> Field:
        """Build it from the functions and coefficients of each cell. `noise` is log2 of their relative rounding."""
        domain = layout.problem.given_domain
        bases = tuple(basis for basis, _ in parts.values())
        numbers = np.concatenate([coefficients for _, coefficients in parts.values()])
        return cls(
            basis=bases[0] if len(layout) == 1 else PatchedBasis(bases, tuple(parts), layout.tiling, domain),
            numbers=portable(numbers),
            domain=domain,
            bits=bits,
            scale=scale,
            error=error,
            cancellation=max(noise + bits, 0),
            corners=tuple(dict.fromkeys(singularity.corner.location for singularity in layout.singularities)),
            centers=layout.centers,
            plan=layout,
        )

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    @cached_property
    def coefficients(self) -> tuple[Any, ...]:
        """The numbers, as those of mpmath."""
        return tuple(map(export, self.numbers))

    @cached_property
    def chart(self) -> Chart:
        return self.plan if isinstance(self.plan, Chart) else Chart.of(self.plan)

    @cached_property
    def parts(self) -> dict[int, tuple[Functions, slice]]:
        """For each cell that has functions: those, and their slice of the coefficients."""
        basis = self.basis
        if not isinstance(basis, PatchedBasis):
            return {0: (basis, slice(0, len(basis)))}
        return {
            cell: (part, slice(*ends))
            for cell, part, ends in zip(basis.cells, basis.parts, pairwise(basis.borders))
        }

    @property
    def locator(self) -> Locator | None:
        """What finds the patch of a point; None for one cell."""
        return self.basis.locator if isinstance(self.basis, PatchedBasis) else None

    @property
    def has_two_faced_lines(self) -> bool:
        """Whether there is a slit or an interface."""
        return self.locator is not None and self.locator.has_twins

    @cached_property
    def evaluate(self) -> Evaluator:
        """Call it on points for [u], or with `gradient` for [u, ∂u/∂x, ∂u/∂y]."""
        return Evaluator(self.parts, self.numbers, self.locator)

    @cached_property
    def is_complex(self) -> bool:
        return any(value.imag for value in self.numbers) or self.basis.is_complex

    @property
    def relative_error(self) -> float:
        """log2 of the relative error, and no less than that of the rounding."""
        return max(log2_of(self.error / self.scale), -self.bits) if self.error and self.scale else -self.bits

    def cell_of(self, tile: int) -> int:
        """Return the cell whose functions hold in a tile of the chart."""
        return 0 if self.locator is None else tile

    def ambiguous_points(self, points: Points, gradient: bool, rounding: float) -> Array:
        """Return the numbers of the points that lie on a slit or an interface whose two faces give different results.

        A point lies on it if it does so within the relative `rounding` of its coordinates.
        """
        if self.locator is None or not self.locator.has_twins:
            return np.zeros(0, int)
        rows = self.locator.on_twins(points, rounding)
        if not len(rows):
            return rows
        with arithmetic(self.bits) as ar:
            left, right = (np.array(self.evaluate(points[rows].to(ar), gradient, face)) for face in (1, -1))
            sizes = ar.log2((left - right)[1:] if gradient else left - right).max(axis=0)
        allowed = 2 * self.error + self.scale * 2.0 ** (4 - self.bits)
        if gradient:
            allowed *= _STEEP / self.domain.size
        return rows[~(sizes <= log2_of(allowed) + 2)]

    def ambiguity(self, local: complex, gradient: bool) -> str:
        """Word the message for such a point."""
        what = (
            "the gradient is ambiguous on a slit or an interface" if gradient else "u is ambiguous on a slit"
        )
        return f"{what}, as at {self.domain.outline.place(local)}, since its two faces differ. Step off it"

    def exactly_at(self, locations: Sequence[sp.Expr], gradient: bool = False) -> list[list[Any]]:
        """Return [u], or else [∂u/∂x, ∂u/∂y], at each exact complex location, in mpmath numbers."""
        self.domain.require_inside(locations)
        ar = arithmetic(self.bits)
        rows: list[list[Any]] = []
        for start in range(0, len(locations), _EXACT_BATCH):
            anchors = tuple(locations[start : start + _EXACT_BATCH])
            with ar:
                points = Points(
                    ar, anchors, np.arange(len(anchors)), ar.full(len(anchors), 0j), self.domain.guard
                )
            ambiguous = self.ambiguous_points(points, gradient, 0)
            if len(ambiguous):
                raise InputError(self.ambiguity(self.domain.local(anchors[ambiguous[0]]), gradient))
            values = self.evaluate(points, gradient)
            if not ar.finite(values[0]).all():
                where = self.domain.place(anchors[int(ar.finite(values[0]).argmin())])
                raise InputError(f"u is infinite at the point source {where}")
            rows += [list(map(export, row)) for row in zip(*(values[1:] if gradient else values))]
        return rows

    @property
    def drawing(self) -> Drawing:
        """The drawing of the domain, with the interfaces."""
        if self.locator is None or not self.locator.has_twins:
            return self.domain.drawing
        return self.domain.drawing._replace(lines=self.locator.tiling.outline.lines)

    def formula(self, degree: int | None) -> sp.Expr:
        """Return u in closed forms that do not cancel; or with a `degree`, in truncated series."""
        digits = int(self.bits / BITS_PER_DIGIT) + 3
        numbers = [sp.Float(c.real, digits) + sp.I * sp.Float(c.imag, digits) for c in self.coefficients]
        return self.basis.sum_formula(numbers, degree)
