"""The bounds of docs/proofs.md, in its letters, for one function of a stored result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import sympy as sp
from flint import acb, arb, ctx

from ..errors import NotProvedError
from ..symbols import x, y
from ..text.printer import clipped
from .claims import Cell, Problem, coefficients_of, coordinates
from .functions import enclosure, powers, real
from .lines import Line
from .local import Local
from .series import ZERO, Series, largest, lifted, substituted
from .shapes import Box, Edge, bounds, extents
from .traces import Setting, Trace

_LOOSE = 1.5  # a bound may exceed the largest value that was seen by this factor
_SLACK = 64  # where q touches 0, balls show only q ≤ ε. Then ε T may be one over this
_SPLITS = 2000  # of one edge, after which its bound stands as it is
_DISKS = 48  # that bound a norm from below, in all cells together; they cover about half of the domain

Tracker = Callable[[Sequence[Any]], Iterable[Any]]


def _ball(series: Series, loose: arb = ZERO) -> arb:
    """Return a ball whose upper end bounds the values of a series. Its lower end is what splitting would not remove."""
    return (series.size - series.radius - loose).max(0).union(series.norm + loose)


def _enough(goal: arb) -> Callable[[arb], arb]:
    """Return the rule that a bound is good enough if it is below the goal, or near the largest value."""
    return lambda largest_value: max(goal.mid(), (largest_value * _LOOSE).mid())


class Check:
    """The bounds for one stored function. Those below `goal` are not refined. `tracked` walks through long lists."""

    def __init__(self, problem: Problem, goal: arb, tracked: Tracker) -> None:
        self.problem = problem
        self.entry = problem.entry
        self.goal = goal
        self.tracked = tracked
        boundary = problem.boundary()
        self.box = Box.around(boundary)
        width, height = map(sum, extents(boundary, lambda point: point - self.box.center))
        self.area = width * height
        self.diameter = abs(acb(width, height))
        self.p = self.size(problem.p, "p")
        self.size(problem.q, "q")
        self.medium = problem.medium()
        self.F = self.size(self.medium.factor, "1/√p")
        self.T = self.area * self.F**2 / (4 * arb.pi())
        self.local = cache(self._local)

    def highest(self, expr: sp.Expr, what: str, goal: arb = ZERO, modulus: bool = False) -> arb:
        """Bound an expression from above on the closed domain, where it is thereby shown to be analytic."""

        def enclose(box: Box) -> arb:
            value = enclosure(expr, coordinates(box.hull))
            return (abs(value) if modulus else value.real) if value.is_finite() else arb("nan")

        return max(bounds([self.box], enclose, _enough(goal), f"{what} = {clipped(str(expr))}"))

    def size(self, expr: sp.Expr, what: str, goal: arb = ZERO) -> arb:
        """Bound the modulus of an expression on the closed domain."""
        return self.highest(expr, what, goal, modulus=True)

    @cached_property
    def tiling(self) -> tuple[list[Cell], list[tuple[Edge, int, int]]]:
        return self.problem.cells()

    def _local(self, number: int, imaginary: bool) -> Local:
        """Enclose the real or the imaginary part of w in one cell."""
        cells = self.tiling[0]
        groups = []
        for group in cells[number].groups:
            terms = self.problem.result["terms"][group["terms"]] if "terms" in group else None
            numbers = coefficients_of(group, self.entry["bits"], imaginary)
            groups.append((group, Setting(self.medium, cells[number].edges, numbers, terms)))
        return Local(groups, Box.around(cells[number].edges), self.goal / self.F, len(cells) == 1)

    def _on_boundary(self, local: Local, data: sp.Expr, turn: acb, edge: Edge) -> arb:
        """Enclose |F w - Re(turn data)| on a piece of the boundary."""
        with ctx.workprec(local.bits):
            edge = edge.reversed() if edge.corners[0] is None else edge
            trace = Trace.along(edge) if edge.corners[0] is None else Trace.leaving(edge.corners[0], edge)
            F, g = (lifted(enclosure(expr, coordinates(trace.z))) for expr in (self.medium.factor, data))
            w, loose, _ = local.on(trace)
            miss = (w * F - g * turn).real
            if trace.corner is not None:  # into Chebyshev's polynomials, whose coefficients do not cancel
                miss = substituted(miss, lambda j: lifted(1), powers(Series.of([0.25, 0.5, 0.25], (0, -1))))
            return _ball(miss, loose * F.norm)

    def _on_interior_edge(self, left: Local, right: Local, edge: Edge) -> arb:
        """Enclose the potentials of the jumps across a straight piece."""
        with ctx.workprec(max(left.bits, right.bits)):
            trace = Trace.along(edge)
            step = edge.at(acb(edge.stop)) - edge.at(acb(edge.start))
            a, b = (local.on(trace, step.sgn() * acb(0, 1)) for local in (left, right))
            kink = a.slope - b.slope
            if not kink.norm > 0:
                return _ball(a.w - b.w) / 2
            ratio = Line(arb(-1), arb(1)).integral(ZERO)(kink).norm * abs(step) / 2 / kink.norm
            delta = min(ratio.upper(), self.diameter.lower())
            single = (ratio * (self.diameter / delta).log() + delta) / arb.pi()
            return _ball(a.w - b.w) / 2 + _ball(kink) * single

    def _distance(self, source: sp.Expr, imaginary: bool = False) -> arb:
        """Compute the bound E, for the real or the imaginary part."""
        cells, interior_edges = self.tiling
        F = self.medium.factor
        turn = acb(0, -1) if imaginary else acb(1)
        pieces = [
            (edge, k, k) for k, cell in enumerate(cells) for edge in cell.edges if edge.side is not None
        ]
        B = J = ZERO
        for edge, *numbers in self.tracked(pieces + interior_edges):
            left, right = (self.local(k, imaginary) for k in numbers)
            if edge.side is None:
                enclose = partial(self._on_interior_edge, left, right)
                J += sum(bounds([edge], enclose, _enough(self.goal / self.F), "each function", _SPLITS))
            else:
                ends = (self.problem.vertex(edge, end) for end in (0, 1))
                edge = replace(edge, corners=tuple(end if end in left.corners else None for end in ends))
                enclose = partial(self._on_boundary, left, self.problem.data[edge.side], turn)
                B = max(B, *bounds([edge], enclose, _enough(self.goal.max(B)), "the data", _SPLITS))
        R = largest(self.local(k, imaginary).residual(source * F, turn) for k in range(len(cells)))
        bend = sum((self.problem.p * F.diff(v)).diff(v) for v in (x, y))
        inside = J * self.size(bend, "div(p grad 1/√p)", self.F / self.T) if interior_edges else ZERO
        return B + 2 * self.F * J + self.T * (inside + R * self.p.sqrt())

    def solution(self) -> arb:
        """Bound max |u - exact|."""
        problem = self.problem
        allowed = (1 / (_SLACK * self.T)).mid()
        if self.medium.shift != 0:
            raise NotProvedError("the functions must solve this equation, and these belong to an eigenvalue")
        epsilon = self.highest(problem.q, "q", allowed)
        if not epsilon <= allowed:
            raise NotProvedError("q must be at most 0 in the domain, for the maximum principle")
        groups = (group for patch in self.entry["patches"] for group in patch["groups"])
        is_complex = any(isinstance(text, list) for group in groups for text in group["coefficients"])
        is_complex |= any(expr.has(sp.I) for expr in (problem.source, *problem.data))
        parts = [
            self._distance(problem.source, imaginary)
            for imaginary in ((False, True) if is_complex else (False,))
        ]
        return (abs(acb(*parts)) / (1 - epsilon.max(0) * self.T)).upper()

    def _least_norm(self) -> arb:
        """Bound the norm of w in L² from below, by its values at the centres of disjoint disks."""
        total = ZERO
        M = self.size(self.medium.V, "V")
        cells = self.tiling[0]
        for k, cell in enumerate(cells):
            boxes = [Box.around(cell.edges)]
            inside = list[Box]()
            while 0 < len(boxes) < 16 * _DISKS and len(inside) < _DISKS / len(cells):
                quarters = [part for box in boxes for part in box.parts]
                inside += [box for box in quarters if box.turns is not None]
                boxes = [box for box in quarters if box.turns is None]
            for box in inside[: 2 * _DISKS]:
                local = self.local(k, False)
                with ctx.workprec(local.bits):
                    w = local.on(Trace(lifted(box.center))).w
                value = (abs(w.coefficient(0, 0)) - w.radius).lower().max(0)
                total += arb.pi() * (value * box.half / (1 + M * box.half**2 / arb(8).sqrt())) ** 2
        return total.lower().max(0).sqrt()

    def eigenvalue(self) -> arb:
        """Return a ball that holds an eigenvalue."""
        problem = self.problem
        shift = self.medium.shift
        if any(data != 0 for data in problem.data) or not self.highest(-problem.weight, "-weight") <= 0:
            raise NotProvedError("an eigenvalue problem must have zero data and a positive weight")
        miss = self._distance(sp.S.Zero) * (self.size(problem.weight, "weight") * self.area).sqrt()
        norm = self._least_norm() / self.size(1 / self.medium.density, "p / weight").sqrt()
        if not norm > miss:
            raise NotProvedError("the eigenfunction must be larger than its error, and no bound shows that")
        spread = self.size(problem.q / problem.weight + shift, "q / weight + Λ")
        return real(shift) + arb(0, (spread * miss / (norm - miss)).upper())
