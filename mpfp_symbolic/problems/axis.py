"""A straight side on which p vanishes: the axis of a body of revolution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.curves import Segment
from ..geometry.domain import Domain
from ..numerics.expressions.algebra import real_parts
from ..numerics.expressions.evaluation import evaluate
from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..symbols import nx, ny, x, y
from ..text.printer import brief
from .enclosure import rough_values

_PROBES = np.array([0.137, 0.411, 0.793])  # fractions of a side with no symmetry between them
_ZERO_BITS = 200  # a value this far below those beside the axis is zero
_BITS = 320  # with which that is told, leaving room for cancellation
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


def _axis_along(domain: Domain, number: int, p: sp.Expr) -> Axis | None:
    """Return the axis through a side, if that side is a straight wall on which p vanishes."""
    outline = domain.outline
    side = domain.sides[number]
    if not p.free_symbols or not isinstance(side, Segment) or outline.twins[number] >= 0:
        return None
    on_side = outline.trace(number, _PROBES)[0]
    beside = on_side + 1j * outline.orientation[number] * (on_side[2] - on_side[0]) / 64
    values = np.abs(rough_values(p, domain, np.append(on_side, beside)))
    if not values[:3].max() < 1e-6 * values[3:].max():  # spares most sides the costly test
        return None
    start, stop = side.ends[:: outline.orientation[number]]
    axis = Axis(start, stop, domain)
    return axis if axis.is_zero_of(p) else None


def find_axis(domain: Domain, ps: Sequence[sp.Expr]) -> Axis | None:
    """Find the axis of a domain whose side k has ps[k] beside it. On all of it p must vanish, to first order only."""
    outline = domain.outline
    axis = next(filter(None, (_axis_along(domain, k, p) for k, p in enumerate(ps))), None)
    if axis is None:
        return None
    on_axis = axis.holds(domain)
    for k in np.flatnonzero(on_axis).tolist():
        p = ps[k]
        if not axis.is_zero_of(p):
            raise InputError(
                f"p must vanish along the whole axis, in every region, but {brief(p)} does not at "
                f"{outline.place(outline.tail[outline.side == k][1])}"
            )
        if axis.is_zero_of(p.diff(x) ** 2 + p.diff(y) ** 2):
            raise InputError(
                f"p = {brief(p)} vanishes on a side, which it may do to first order only, as y does on y = 0"
            )
    heights = axis.turned(outline.tail).imag
    ends = np.append(outline.tail, outline.head)[np.tile(on_axis[outline.side], 2)]
    for point in outline.tail[(heights < _ROUNDED * domain.size) & ~on_axis[outline.side]]:
        if np.abs(ends - point).min() > _ROUNDED * domain.size:
            raise InputError(
                f"p vanishes or changes sign in the domain at {outline.place(point)}, off its axis side"
            )
    return axis
