"""A straight side on which p vanishes or has a pole, or on which q has one: the axis of a body of revolution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.curves import Segment
from ..geometry.domain import Domain
from ..numerics.expressions.algebra import real_parts
from ..numerics.expressions.evaluation import evaluate, is_entire
from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.conversion import log2_of
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..symbols import nx, ny, x, y
from ..text.printer import brief
from .coefficients import Coefficients
from .enclosure import rough_values

_PROBES = np.array([0.137, 0.411, 0.793])  # fractions of a side with no symmetry between them
_ZERO_BITS = 200  # a value this far below those beside the axis is zero
_BITS = 320  # with which that is told, leaving room for cancellation
# The order of a coefficient is read at the height 2^-60, with bits that tell orders up to 15 and to this accuracy.
_LOW_BITS = 60
_ORDER_BITS = 1000
_WHOLE_ORDER = 1e-6
_LIFT = 0.03  # of the size of the domain: the least height at which sizes are judged, since V has a pole
_ROUNDED = 1e-12  # of the size of the domain: a height that float64 cannot tell from 0


@dataclass(frozen=True)
class Axis:
    """The line through `start` and `stop`, with the domain on its left."""

    start: sp.Expr
    stop: sp.Expr
    domain: Domain

    @property
    def direction(self) -> sp.Expr:
        dx, dy = real_parts(self.stop - self.start)
        return (dx + sp.I * dy) / sp.sqrt(dx**2 + dy**2)

    @property
    def height(self) -> sp.Expr:
        """A multiple of the distance from the axis."""
        dx, dy = real_parts(self.stop - self.start)
        x0, y0 = real_parts(self.start)
        return sp.expand(dx * (y - y0) - dy * (x - x0))

    def turned(self, local: Any) -> Any:
        """Return the distance of local positions along the axis, plus i times their height."""
        return (local - self.domain.local(self.start)) / DOUBLE.constant(self.direction)

    def lifted(self, local: Array) -> Array:
        """Raise the local positions that are too near the axis for the size of V to mean anything."""
        rise = np.maximum(_LIFT * self.domain.size - self.turned(local).imag, 0)
        return local + 1j * rise * DOUBLE.constant(self.direction)

    def below(self, local: complex, step: float) -> sp.Expr:
        """Return an exact point of the axis, within `step` of the foot of a local position."""
        length = abs(DOUBLE.constant(self.stop - self.start))
        unit = sp.Integer(2) ** int(np.floor(np.log2(step / length)))
        return sp.expand(
            self.start + round(self.turned(local).real / length / unit) * unit * (self.stop - self.start)
        )

    def is_zero_of(self, expr: sp.Expr) -> bool:
        """Whether an expression vanishes along the axis, as far as three points at a high precision show."""
        if not expr.free_symbols:
            return False
        with arithmetic(_BITS + self.domain.guard) as ar:
            offsets = ar.array(np.append(_PROBES, _PROBES + 1j / 64)) * ar.constant(self.stop - self.start)
            sizes = ar.log2(Points.around(ar, self.start, offsets).values_of(expr))
        return bool(sizes[:3].max() < sizes[3:].max() - _ZERO_BITS)

    def order_of(self, expr: sp.Expr) -> int:
        """Find the power of the height with which an expression begins at the axis, from two small heights."""
        if not expr.free_symbols:
            return 0
        with arithmetic(_ORDER_BITS + self.domain.guard) as ar:
            heights = ar.ldexp(ar.array([[2j], [1j]]), -_LOW_BITS)
            offsets = (heights + ar.array(_PROBES)).ravel() * ar.constant(self.stop - self.start)
            higher, lower = Points.around(ar, self.start, offsets).values_of(expr).reshape(2, -1)
            order = log2_of(ar.largest(higher)) - log2_of(ar.largest(lower))
        if not abs(order - np.round(order)) < _WHOLE_ORDER:
            if math.isnan(order):
                return 0
            raise InputError(f"{brief(expr)} must go like a whole power of the distance from the axis")
        return round(order)

    def orders(self, equation: Coefficients) -> tuple[int, bool]:
        """Return the order of p at the axis, and whether q / p has a pole there."""
        order = self.order_of(equation.p)
        return order, equation.q != 0 and self.order_of(equation.q) < order

    def belongs_to(self, equation: Coefficients) -> bool:
        """Whether this line is an axis for these coefficients."""
        return any(self.orders(equation))

    def parity(self, given: Any) -> int:
        """Return 1 or -1 if an expression, which may hold the normal, is even or odd about the axis; and else 0."""
        if not isinstance(given, sp.Expr):
            return 0
        with arithmetic(_BITS + self.domain.guard) as ar:
            unit = ar.constant(self.stop - self.start)
            probes = ar.array(_PROBES + 1j * _PROBES[::-1] / 8)
            offsets = np.append(probes, ar.conj(probes)) * unit
            points = offsets + ar.constant(self.start)
            normals = offsets / abs(offsets)
            where = {x: ar.real(points), y: ar.imag(points), nx: ar.real(normals), ny: ar.imag(normals)}
            values, mirrored = (evaluate(given, ar, where) + ar.full(len(points))).reshape(2, -1)
            for sign in (1, -1):
                if ar.top(values - mirrored * sign) <= ar.top(values) - _ZERO_BITS:
                    return sign
        return 0

    def holds(self, domain: Domain) -> Array:
        """Tell for each side whether it lies on the axis."""
        outline = domain.outline
        heights = np.abs(self.turned(outline.tail).imag) + np.abs(self.turned(outline.head).imag)
        return np.bincount(outline.side, (heights > _ROUNDED * self.domain.size) | ~outline.straight) == 0


def _axis_along(domain: Domain, number: int, equation: Coefficients) -> Axis | None:
    """Return the axis through a side, if that side is a straight wall and is one for these coefficients."""
    outline = domain.outline
    side = domain.sides[number]
    is_entire_q = is_entire(equation.q)
    if (equation.p.is_number and is_entire_q) or not isinstance(side, Segment) or outline.twins[number] >= 0:
        return None
    on_side = outline.trace(number, _PROBES)[0]
    beside = on_side + 1j * outline.orientation[number] * (on_side[2] - on_side[0]) / 64

    def seems_to_vanish(expr: sp.Expr) -> bool:
        values = np.nan_to_num(np.abs(rough_values(expr, domain, np.append(on_side, beside))))
        return bool(values[:3].max() < 1e-6 * values[3:].max())

    suspects = [equation.p, 1 / equation.p, *([] if is_entire_q else [1 / equation.q])]
    if not any(map(seems_to_vanish, suspects)):  # spares most sides the costly test
        return None
    start, stop = side.ends[:: outline.orientation[number]]
    axis = Axis(start, stop, domain)
    return axis if axis.belongs_to(equation) else None


def find_axis(domain: Domain, equations: Sequence[Coefficients]) -> Axis | None:
    """Find the axis of a domain whose side k has equations[k] beside it. It must be one for all that lie along it."""
    outline = domain.outline
    axis = next(
        filter(None, (_axis_along(domain, k, equation) for k, equation in enumerate(equations))), None
    )
    if axis is None:
        return None
    on_axis = axis.holds(domain)
    orders = {k: axis.order_of(equations[k].p) for k in np.flatnonzero(on_axis).tolist()}
    for k, order in orders.items():
        if order != max(orders.values(), key=abs) or not axis.belongs_to(equations[k]):
            raise InputError(
                "p must vanish along the whole axis, to the same order in every region, but "
                f"{brief(equations[k].p)} does not at {outline.place(outline.tail[outline.side == k][1])}"
            )
    heights = axis.turned(outline.tail).imag
    ends = np.append(outline.tail, outline.head)[np.tile(on_axis[outline.side], 2)]
    for point in outline.tail[(heights < _ROUNDED * domain.size) & ~on_axis[outline.side]]:
        if np.abs(ends - point).min() > _ROUNDED * domain.size:
            raise InputError(
                f"p vanishes or changes sign in the domain at {outline.place(point)}, off its axis side"
            )
    return axis
