"""The domain, the bounds of expressions on it, and the constant T of the maximum principle."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import sympy as sp
from flint import acb, arb

from ..errors import NotProvedError
from ..symbols import x, y
from ..text.printer import clipped
from .claims import Problem, coordinates, rational
from .functions import enclosure
from .series import ZERO
from .shapes import Box, below_or_near, extents, highest

_MILD = 4  # a contrast of p, below which no barrier gains much over Talenti's bound
_BARRIER_SPLITS = 200  # of boxes, after which a barrier is given up; another may serve


class Region:
    """The closed domain of a problem whose p is known to be positive."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.box = Box.around(problem.boundary)
        self.extents = extents(problem.boundary, lambda point: point - self.box.center)
        width, height = map(sum, self.extents)
        self.area = width * height
        self.diameter = abs(acb(width, height))
        self._sizes: dict[sp.Expr, arb] = {}
        self.p = self.size(problem.p, "p")
        self.size(problem.q, "q")
        self.contrast = self.p * self.size(1 / problem.p, "1/p")

    def highest(self, expr: sp.Expr, what: str, goal: arb = ZERO) -> arb:
        """Bound an expression from above on the closed domain, where it is thereby shown to be analytic."""
        return highest([self.box], lambda box: _on(expr, box).real, below_or_near(goal), _named(what, expr))

    def size(self, expr: sp.Expr, what: str, goal: arb = ZERO) -> arb:
        """Bound the modulus of an expression on the closed domain."""
        if expr not in self._sizes:
            self._sizes[expr] = highest(
                [self.box], lambda box: abs(_on(expr, box)), below_or_near(goal), _named(what, expr)
            )
        return self._sizes[expr]

    def span(self, expr: sp.Expr, hull: acb, is_positive: bool = False) -> tuple[arb, arb]:
        """Bound an expression from below and from above on the part of the domain that lies in a ball."""
        high = self.size(expr, "a coefficient")
        low = (1 / self.size(1 / expr, "a reciprocal")).lower() if is_positive else -high
        value = enclosure(expr, coordinates(hull))
        if not value.is_finite():
            return low, high
        return max(low, value.real.lower()), min(high, value.real.upper())

    def factor(self, hull: acb) -> tuple[arb, arb]:
        """Bound F = 1/√p likewise."""
        low, high = self.span(self.problem.p, hull, is_positive=True)
        return (1 / high.max(low).sqrt()).lower(), (1 / low.sqrt()).upper()

    def _barriers(self) -> Iterator[tuple[sp.Expr, arb]]:
        """Yield some functions that may have div(p grad v) < 0, each with a bound of its oscillation."""
        yield -sp.log(self.problem.p), self.contrast.log()
        for v, middle, (below, above) in zip(
            (x, y), (self.box.center.real, self.box.center.imag), self.extents
        ):
            for offset in (-below, ZERO, above):
                barrier = -((v - rational(middle + offset)) ** 2)
                yield barrier, self.size(barrier, "a barrier")

    @cached_property
    def T(self) -> arb:
        """A bound of the solution of div(p grad v) = -p that is 0 on the boundary."""
        best = (self.area * self.contrast / (4 * arb.pi())).upper()
        if self.contrast < _MILD:
            return best
        p = self.problem.p
        for barrier, oscillation in self._barriers():
            image = sum(barrier.diff(v, 2) + barrier.diff(v) * p.diff(v) / p for v in (x, y))
            try:
                top = highest(
                    [self.box],
                    lambda box: _on(image, box).real,  # noqa: B023
                    lambda value: value / 2 if value < 0 else arb("inf"),
                    "a barrier",
                    _BARRIER_SPLITS,
                )
            except NotProvedError:
                continue
            if top < 0:
                best = min(best, (oscillation / -top).upper())
        return best


def _on(expr: sp.Expr, box: Box) -> acb:
    value = enclosure(expr, coordinates(box.hull))
    return value if value.is_finite() else acb("nan")


def _named(what: str, expr: sp.Expr) -> str:
    return f"{what} = {clipped(str(expr))}"
