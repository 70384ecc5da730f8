"""What a periodic condition says across each pair of sides, and whether the equation agrees with it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.corners import Corner
from ..geometry.domain import Domain
from ..geometry.pairing import Pairing
from ..numerics.expressions.algebra import real_parts, vanishes
from ..numerics.expressions.points import exact
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..symbols import x, y
from ..text.printer import brief
from .coefficients import Coefficients
from .conditions import Condition, Periodic
from .interior import Interior

# by which the angles and the phases around a vertex may miss, since floats may have given them
_CLOSED = 1e-9
_BESIDE = 1e-6  # of the size of the domain: a step off a side, which stays clear of the next one
_MIDDLE = np.array([0.4371])  # a fraction of a side at which nothing special happens


class Period(NamedTuple):
    """The rule u(z + shift) = factor · u(z) + rise."""

    shift: sp.Expr = sp.S.Zero
    factor: sp.Expr = sp.S.One
    rise: sp.Expr = sp.S.Zero

    @classmethod
    def of(cls, condition: Periodic, shift: sp.Expr) -> Period:
        dx, dy = real_parts(shift)
        phase = sp.expand(condition.k[0] * dx + condition.k[1] * dy)
        return cls(shift, sp.exp(sp.I * phase), sp.expand(condition.slope[0] * dx + condition.slope[1] * dy))

    def then(self, other: Period) -> Period:
        """Return the rule for this shift followed by the other."""
        return Period(
            self.shift + other.shift, self.factor * other.factor, other.factor * self.rise + other.rise
        )

    def moved(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression at z + shift."""
        dx, dy = real_parts(self.shift)
        return expr.xreplace({x: x + dx, y: y + dy})

    def keeps(self, here: sp.Expr, there: sp.Expr, near: sp.Expr) -> bool:
        """Whether `there` at z + shift is `here` at z, around the point `near`."""
        return vanishes(self.moved(there) - here, near)

    def carries(self, here: sp.Expr, there: sp.Expr, of_u: sp.Expr, near: sp.Expr) -> bool:
        """Whether two right sides agree as the rule asks, for a left side that has `of_u` times u in it."""
        return self.keeps(self.factor * here + of_u * self.rise, there, near)


def periods_of(interior: Interior, conditions: Sequence[Condition]) -> list[Period]:
    """Return for each side the rule that leads to its partner; for one that is not periodic, that of no shift."""
    periods = [Period()] * len(interior.parents)
    for side, shift in enumerate(interior.pairing.shifts):
        if shift != 0:
            mine, its = interior.parents[[side, interior.pairing.partners[side]]].tolist()
            condition = conditions[mine]
            if not isinstance(condition, Periodic) or conditions[its] != condition:
                raise InputError(
                    f"the sides {mine} and {its} pair up, so they must have the same periodic condition"
                )
            periods[side] = Period.of(condition, shift)
    return periods


def fans(domain: Domain, pairing: Pairing, glued: Array) -> Iterator[list[Corner]]:
    """Group the joints into fans: the wedges that glued sides join at one point, in anticlockwise order."""
    waiting = {corner.sides[0]: corner for corner in domain.joints}
    for side in sorted(waiting, key=lambda side: glued[side]):
        fan = []
        while side in waiting:
            fan.append(waiting.pop(side))
            side = pairing.partners[fan[-1].sides[1]] if glued[fan[-1].sides[1]] else -1
        if fan:
            yield fan


def period_across(wedges: Sequence[Corner], periods: Sequence[Period]) -> Period:
    """Return the rule that leads out of the last of these wedges of a fan, from the first."""
    total = Period()
    for wedge in wedges:
        total = total.then(periods[wedge.sides[1]])
    return total


def require_tiling(domain: Domain, fan: Sequence[Corner], periods: Sequence[Period]) -> None:
    """Refuse a vertex around which the copies of the cell do not close, or around which u would not."""
    where = domain.place(fan[0].location)
    if abs(sum(DOUBLE.constant(wedge.angle) for wedge in fan) - 2 * math.pi) > _CLOSED:
        raise InputError(
            f"the periodic sides do not pair up: the copies of the cell do not tile the plane at {where}"
        )
    around = period_across(fan, periods)
    rises = sum(abs(DOUBLE.constant(periods[wedge.sides[1]].rise)) for wedge in fan)
    if (
        abs(DOUBLE.constant(around.factor) - 1) > _CLOSED
        or abs(DOUBLE.constant(around.rise)) > _CLOSED * rises
    ):
        raise InputError(f"the periodic conditions contradict each other around the vertex {where}")


def _differing_coefficient(here: Coefficients, there: Coefficients, period: Period, near: sp.Expr) -> str:
    """Name a coefficient that does not go on across a periodic side; or return "" if all do."""
    pairs = {
        "p": (here.p, there.p),
        "q": (here.q, there.q),
        "the weight": (here.weight, there.weight),
        "the first component of the velocity": (here.velocity[0], there.velocity[0]),
        "the second component of the velocity": (here.velocity[1], there.velocity[1]),
    }
    for name, (mine, its) in pairs.items():
        if not period.keeps(mine, its, near):
            return f"{name} = {brief(mine)}"
    if not period.carries(here.source, there.source, here.q, near):
        return (
            f"the source {brief(here.source)}"
            if here.source != 0 or not period.rise
            else "q u, with this slope,"
        )
    return "" if here.anisotropy == there.anisotropy else "the tensor p"


def _require_copies(interior: Interior, side: int, period: Period) -> None:
    """Refuse a region that crosses a part of a periodic side, and has no copy at the partner of that side."""
    outline = interior.domain.outline
    (place,), (velocity,) = outline.trace(side, _MIDDLE)
    beside = place + outline.origin + _BESIDE * outline.size * np.array([1j, -1j]) * velocity / abs(velocity)
    for number, region in enumerate(interior.statement.equation.regions):
        if interior.spans[side] != (0, 1) and region.domain.contains(beside.real, beside.imag).all():
            raise InputError(
                f"the coefficients are not periodic: region {number} crosses side {interior.parents[side]} at "
                f"{outline.place(place)}, and does not come back through its partner. Add its copy, shifted by "
                f"{real_parts(period.shift)}; or keep only its part in the cell, with region & cell"
            )


def transparent_sides(interior: Interior, periods: Sequence[Period]) -> Array:
    """Tell across which periodic sides the equation goes on. The others must lie between two materials."""
    domain = interior.domain
    is_transparent = np.zeros(len(periods), bool)
    for side, partner in enumerate(interior.pairing.partners.tolist()):
        period = periods[side]
        if period.shift == 0 or side > partner:
            continue
        here, there = (interior.materials[interior.beside[k]].equation for k in (side, partner))
        near = exact(domain.outline.trace(side, _MIDDLE)[0][0], domain.origin)
        fault = _differing_coefficient(here, there, period, near)
        is_transparent[[side, partner]] = not fault
        if fault and here == there:
            raise InputError(
                f"the coefficients are not periodic: {fault} changes under the shift {real_parts(period.shift)}, "
                f"which takes side {interior.parents[side]} onto side {interior.parents[partner]}"
            )
        if fault:
            _require_copies(interior, side, period)
            _require_copies(interior, partner, periods[partner])
    return is_transparent
