"""What a formula must satisfy to be the solution, as expressions that must vanish; and the proof that they do."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from ...geometry.domain import Domain
from ...numerics.expressions.algebra import derivative, vanishes
from ...problems.coefficients import Coefficients
from ...problems.conditions import Flux, Robin
from ...symbols import nx, ny, t, x, y

# Fractions of a side, and offsets from the centre over the size, at which the statement is made into linear equations.
# They are simple, so that the exact solution of those equations is short.
_FRACTIONS = [sp.Rational(k, 12) for k in (0, 6, 3, 9, 12, 2, 4, 8, 10)]
_OFFSETS = [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (2, 1), (1, -2)]


@dataclass(frozen=True)
class Statement:
    """One equation, and a condition for each side. If the problem `is_pinned`, u is 0 at the centre of the domain."""

    equation: Coefficients
    domain: Domain
    conditions: Sequence[Robin]
    is_pinned: bool

    def inside(self, u: sp.Expr) -> sp.Expr:
        """Return the residual of the equation."""
        return self.equation.left_side(u) - self.equation.source

    def on_side(self, u: sp.Expr, number: int) -> sp.Expr:
        """Return the residual of the condition of a side, as a function of its parameter t."""
        condition = self.conditions[number]
        side = self.domain.sides[number]
        gradient = derivative(u, x), derivative(u, y)
        along_x, along_y = self.equation.flux(gradient) if isinstance(condition, Flux) else gradient
        residual = condition.a * u + condition.b * (along_x * nx + along_y * ny) - condition.g
        if residual.has(nx, ny):
            dx, dy = (part * int(self.domain.outline.orientation[number]) for part in side.velocity)
            speed = sp.sqrt(sp.trigsimp(dx**2 + dy**2))
            residual = residual.xreplace({nx: dy / speed, ny: -dx / speed})
        return residual.xreplace({x: side.x, y: side.y})

    def _at_center(self, u: sp.Expr) -> list[sp.Expr]:
        return [u.xreplace(dict(zip((x, y), self.domain.center)))] * self.is_pinned

    def at_points(self, u: sp.Expr) -> Iterator[sp.Expr]:
        """Yield the residuals at some simple points."""
        yield from self._at_center(u)
        for number, side in enumerate(self.domain.sides):
            residual = self.on_side(u, number)
            yield from (residual.xreplace({t: side.t0 + part * (side.t1 - side.t0)}) for part in _FRACTIONS)
        residual = self.inside(u)
        x0, y0 = self.domain.center
        step = sp.nsimplify(self.domain.size / 4, rational=True, tolerance=self.domain.size / 16)
        yield from (residual.xreplace({x: x0 + dx * step, y: y0 + dy * step}) for dx, dy in _OFFSETS)

    def is_solved_by(self, u: sp.Expr) -> bool:
        """Whether algebra shows that all residuals are zero. Numbers only spare it the hopeless cases."""
        residuals = [
            self.inside(u),
            *(self.on_side(u, k) for k in range(len(self.conditions))),
            *self._at_center(u),
        ]
        return all(vanishes(part, self.domain.center_location) for part in residuals) and all(
            map(_is_zero, residuals)
        )


def _with_one_square(expr: sp.Expr) -> sp.Expr:
    """Expand an expression, and its arguments, with sin² written as 1 - cos²."""

    def is_power_of_sine(part: sp.Basic) -> bool:
        return bool(part.is_Pow and isinstance(part.base, sp.sin) and part.exp.is_Integer and part.exp > 1)

    def lowered(power: sp.Expr) -> sp.Expr:
        return (1 - sp.cos(*power.base.args) ** 2) ** (power.exp // 2) * power.base ** (power.exp % 2)

    return sp.expand(sp.expand(expr).replace(is_power_of_sine, lowered))


def _is_zero(expr: sp.Expr) -> bool:
    """Whether an expression is zero by algebra alone. The ways to see that come in the order of their cost."""
    expr = _with_one_square(expr)
    return expr == 0 or sp.expand(sp.numer(sp.together(expr.rewrite(sp.exp)))) == 0 or sp.simplify(expr) == 0
