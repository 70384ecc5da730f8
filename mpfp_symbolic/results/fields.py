"""A fitted function: its basis, its coefficients and its error, and its values at exact points."""

from __future__ import annotations

import math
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
from ..geometry.outline import Outline
from ..geometry.plane import Plane
from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE, DOUBLE_BITS
from ..numerics.numbers.conversion import export, log2_of, portable
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..protocol import Functions
from ..solver.cells.location import Locator
from ..solver.fit.layout import Layout
from ..solver.functions.joined import groups_of
from ..solver.functions.outer import IncidentField, MultipoleBasis
from ..solver.functions.patched import PatchedBasis
from .chart import Chart
from .evaluation import Evaluator

_EXACT_BATCH = 512  # exact points at once; each is an anchor of its own, and sums over many anchors are slow
# on an edge, the error of a gradient is at most about that of u over this part of the domain's size
_STEEP = 1e4
_WITHIN = 0.99  # of the radius of the circle: every other line stays inside that
_EMPTY = 0.3  # of that radius: what a picture centres on, if the domain has neither holes nor regions
_FARTHEST_BITS = 900  # of a distance or a growth: float64, which locates the points, ends soon after


def drawing_with_lines(domain: Domain, opened: Outline) -> Drawing:
    """Return the drawing of a domain with the slits and the interfaces of its opened outline.

    For a frame it is a window around those. Where there is nothing else to show, it is the square around the circle.
    """
    if domain.circle is None:
        return domain.drawing._replace(lines=opened.lines)
    assert isinstance(domain.stated, Plane)
    center, radius = map(complex, domain.circle)
    lines = [line for line in opened.lines if np.abs(line - center).max() < _WITHIN * radius.real]
    has_shapes = lines or domain.stated.sides
    shown = np.concatenate([[], *lines]) if has_shapes else center + _EMPTY * radius * np.array([1, -1])
    return domain.stated.window(shown)._replace(lines=lines)


@dataclass(frozen=True, eq=False)
class Field:
    """The function Σ numbers[k] basis[k], to be evaluated with `bits` bits. The numbers are of float64 or of mpmath.

    It is of size `scale`, and off by `error`. Its terms exceed their sum by `cancellation` bits. It may be singular at
    `corners`. The `domain` of an unbounded problem is its frame.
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

    def _bits_for_distance(self, locations: Sequence[sp.Expr]) -> float:
        """Return the bits that a phase, and an incident field that grows, take at the farthest of these points."""
        if self.domain.circle is None:
            return 0
        with arithmetic(DOUBLE_BITS + 1) as ar:
            points = Points(ar, tuple(locations), np.arange(len(locations)), ar.full(len(locations), 0j))
            distance = ar.top(points.relative(self.domain.origin)) - math.log2(self.domain.size)
            if not distance > 1:
                return 0
            growth = ar.top(points.values_of(self.incident)) - log2_of(self.scale or 1)
        if not distance + max(growth, 0) < _FARTHEST_BITS:
            raise InputError("a point is so far out that u cannot be given there to its error")
        return distance + max(growth, 0)

    @property
    def outer_functions(self) -> tuple[Functions, ...]:
        """The multipoles of the cell that reaches to infinity, and any incident field; none if u is 0 there."""
        last = len(self.centers) - 1
        return groups_of(self.parts[last][0]) if self.domain.circle and last in self.parts else ()

    @property
    def incident(self) -> sp.Expr:
        return sp.Add(*(group.field for group in self.outer_functions if isinstance(group, IncidentField)))

    @property
    def outer_rate(self) -> complex:
        """The κ for which u - incident goes like e^(-κ r) far out. It is infinite where u was cut off."""
        rates = (group.rate(DOUBLE) for group in self.outer_functions if isinstance(group, MultipoleBasis))
        with DOUBLE:
            return complex(next(rates, math.inf))

    def exactly_at(self, locations: Sequence[sp.Expr], gradient: bool = False) -> list[list[Any]]:
        """Return [u], or else [∂u/∂x, ∂u/∂y], at each exact complex location, in mpmath numbers."""
        self.domain.stated.require_inside(locations)
        ar = arithmetic(self.bits + self._bits_for_distance(locations))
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
        return drawing_with_lines(self.domain, self.locator.tiling.outline)

    def formula(self, degree: int | None) -> sp.Expr:
        """Return u in closed forms that do not cancel; or with a `degree`, in truncated series."""
        digits = int(self.bits / BITS_PER_DIGIT) + 3
        numbers = [sp.Float(c.real, digits) + sp.I * sp.Float(c.imag, digits) for c in self.coefficients]
        return self.basis.sum_formula(numbers, degree)
