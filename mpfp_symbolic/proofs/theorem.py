"""The bound E of docs/proofs.md, in its letters, for one stored function; and the values of that function."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp
from flint import acb, arb, ctx

from ..symbols import x, y
from . import layers, residuals
from .claims import Cell, Problem, coefficients_of, coordinates, rational
from .functions import enclosure
from .jobs import Runner
from .local import Local
from .region import Region
from .series import ZERO, bits, largest, lifted
from .shapes import Box, Edge, is_outside
from .traces import Setting, Trace

_STEADY = 4  # F may vary by this factor along one piece of a ridge, whose largest jump stands for all of it
_STEADY_DEPTH = 7  # halvings that are spent on that at most
_LEAST_RATE = 2  # κ times the diameter: a smaller one would only lengthen the logarithm of the kernel


def _turn(imaginary: bool) -> acb:
    return acb(0, -1) if imaginary else acb(1)


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


class Check:
    """The bounds for one stored function. Those below `goal` are not refined."""

    def __init__(self, problem: Problem, region: Region | None, goal: arb) -> None:
        self.problem = problem
        self.goal = goal
        self.bits = ctx.prec
        self.medium = problem.medium()
        self.region = region or Region(problem)
        self.region.size(self.medium.factor, "1/√p")
        self.cells, self.ridges = problem.cells()
        self.boxes = [Box.around(cell.edges) for cell in self.cells]
        self._locals: dict[tuple[int, bool], Local] = {}

    @cached_property
    def parts(self) -> tuple[bool, ...]:
        """For the real part of u, and perhaps its imaginary part, whether it is the latter."""
        groups = (group for cell in self.cells for group in cell.groups)
        is_complex = any(isinstance(text, list) for group in groups for text in group["coefficients"])
        is_complex |= any(expr.has(sp.I) for expr in (self.problem.source, *self.problem.data))
        return (False, True) if is_complex else (False,)

    def _largest_factor(self, number: int) -> arb:
        return self.region.factor(self.boxes[number].hull)[1]

    def _arguments(self, number: int, imaginary: bool) -> tuple[object, ...]:
        """List what `Local` needs for the real or the imaginary part of w in one cell."""
        cell = self.cells[number]
        disks: dict[sp.Expr, object] = {}
        groups = []
        for group in cell.groups:
            terms = self.problem.result["terms"][group["terms"]] if "terms" in group else None
            numbers = coefficients_of(group, self.problem.entry["bits"], imaginary)
            groups.append((group, Setting(self.medium, cell.edges, numbers, terms, disks)))
        box = self.boxes[number]
        return (
            groups,
            Box([], box.center, box.half),
            self.goal / self._largest_factor(number),
            len(self.cells) == 1,
        )

    def locals(self, numbers: range | list[int], imaginary: bool, runner: Runner) -> list[Local]:
        """Enclose w in these cells."""
        missing = [k for k in numbers if (k, imaginary) not in self._locals]
        found = runner.map(Local, [self._arguments(k, imaginary) for k in missing])
        self._locals |= {(k, imaginary): local for k, local in zip(missing, found)}
        return [self._locals[k, imaginary] for k in numbers]

    def outline(self, cell: Cell, local: Local) -> list[Edge]:
        """Return the edges of a cell, with the ends marked at which its function is singular."""
        marked = []
        for edge in cell.edges:
            ends = (self.problem.vertex(edge, end) for end in (0, 1))
            first, last = (end if end in local.corners else None for end in ends)
            marked.append(replace(edge, corners=(first, last)))
        return marked

    def _steady_pieces(self, edge: Edge) -> Iterator[tuple[Edge, arb]]:
        """Yield pieces of a ridge on which F varies little, each with its goal for w."""
        low, high = self.region.factor(edge.hull)
        if high < _STEADY * low or edge.depth >= _STEADY_DEPTH:
            yield edge, self.goal / high
        else:
            for part in edge.parts:
                yield from self._steady_pieces(part)

    def _of_jumps(self, jumps: list[residuals.Jump]) -> arb:
        """Bound Φ (2 + T max |Δ√p/√p - κ²|), for the better of two κ: a small one, and the rate at which F grows."""
        region, p = self.region, self.problem.p
        least = _LEAST_RATE / region.diameter
        growth = abs(acb(*(region.size(p.diff(v) / (2 * p), "the slope of log p", least) for v in (x, y))))
        found = []
        for kappa in [least, growth] if growth > _LEAST_RATE * least else [least]:
            rest = self.problem.bend - rational(kappa) ** 2
            gain = 2 + region.T * region.size(rest, "Δ√p/√p - κ²", 1 / region.T)
            found.append((gain * layers.potential(region, jumps, kappa.mid(), self.goal / gain)).upper())
        return min(found)

    def distance(self, source: sp.Expr, imaginary: bool, runner: Runner) -> dict[str, arb]:
        """Bound the three terms of E, by their causes, for the real or the imaginary part."""
        F = self.medium.factor
        turn = _turn(imaginary)
        found = self.locals(range(len(self.cells)), imaginary, runner)
        on_sides = [
            (residuals.on_boundary, local, F, self.problem.data[edge.side], turn, edge, self.goal)
            for cell, local in zip(self.cells, found)
            for edge in self.outline(cell, local)
            if edge.side is not None
        ]
        on_ridges = [
            (residuals.across, found[left], found[right], piece, goal)
            for edge, left, right in self.ridges
            for piece, goal in self._steady_pieces(edge)
        ]
        results = runner.map(_call, [*on_sides, *on_ridges])
        jumps = [jump for result in results[len(on_sides) :] for jump in result]
        R = largest(
            local.residual(source * F, turn) * self._largest_factor(k) for k, local in enumerate(found)
        )
        return {
            "the miss of the data": largest(results[: len(on_sides)]),
            "the jumps between the cells": self._of_jumps(jumps) if jumps else ZERO,
            "the miss of the source": R * self.region.T if R > 0 else ZERO,
        }

    def value(self, point: sp.Expr | acb, imaginary: bool = False) -> arb | None:
        """Enclose the sum F w at a point, in all cells that may hold it; or return None if there is none."""

        def located() -> acb:
            return point if isinstance(point, acb) else enclosure(point)

        numbers = [
            k
            for k, (cell, box) in enumerate(zip(self.cells, self.boxes))
            if box.hull.overlaps(located()) and not is_outside(cell.edges, located())
        ]
        value = None
        for local in self.locals(numbers, imaginary, Runner()):
            # Next to a corner, the point must keep its digits as an offset from there.
            offsets = [enclosure(point - corner) for corner in local.corners if not isinstance(point, acb)]
            lost = max((bits(self.region.diameter / abs(offset.mid())) for offset in offsets), default=0)
            with ctx.workprec(local.bits + max(lost, 0)):
                w = local.on(Trace(lifted(located()))).w
                own = w.ball.real * enclosure(self.medium.factor, coordinates(located())).real
                value = own if value is None else value.union(own)
        return value
