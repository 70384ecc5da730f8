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
_BITS, _ZERO_BITS = 320, 200  # a value this far below those beside the axis is zero
_LIFT = 0.03  # of the size of the domain: the least height at which sizes are judged, since V has a pole
_ROUNDED = 1e-12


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
        (dx, dy), (x0, y0) = real_parts(self.stop - self.start), real_parts(self.start)
        return sp.expand(dx * (y - y0) - dy * (x - x0))

    def turned(self, local: Any) -> Any:
        """The distance along the axis, plus i times the height."""
        return (local - self.domain.local(self.start)) / DOUBLE.constant(self.direction)

    def lifted(self, local: Array) -> Array:
        rise = np.maximum(_LIFT * self.domain.size - self.turned(local).imag, 0)
        return local + 1j * rise * DOUBLE.constant(self.direction)

    def below(self, local: complex, step: float) -> sp.Expr:
        """An exact point of the axis, within `step` of the foot of a local position."""
        length = abs(DOUBLE.constant(self.stop - self.start))
        unit = sp.Integer(2) ** int(np.floor(np.log2(step / length)))
        return sp.expand(
            self.start + round(self.turned(local).real / length / unit) * unit * (self.stop - self.start)
        )

    def is_zero_of(self, expr: sp.Expr) -> bool:
        if not expr.free_symbols:
            return False
        with arithmetic(_BITS + self.domain.guard) as ar:
            offsets = ar.array(np.append(_PROBES, _PROBES + 1j / 64)) * ar.constant(self.stop - self.start)
            sizes = ar.log2(Points.around(ar, self.start, offsets).values_of(expr))
        return bool(sizes[:3].max() < sizes[3:].max() - _ZERO_BITS)

    def parity(self, given: Any) -> int:
        """1 or -1 if an expression, which may hold the normal, is even or odd about the axis; and else 0."""
        if not isinstance(given, sp.Expr):
            return 0
        with arithmetic(_BITS + self.domain.guard) as ar:
            unit, start = ar.constant(self.stop - self.start), ar.constant(self.start)
            turned = ar.array(_PROBES + 1j * _PROBES[::-1] / 8)
            points, normals = (
                np.append(own, ar.conj(own)) * unit for own in (turned, turned / abs(turned * unit))
            )
            parts = (part(own) for own in (points + start, normals) for part in (ar.real, ar.imag))
            values, mirrored = (evaluate(given, ar, dict(zip((x, y, nx, ny), parts))) + ar.full(6)).reshape(
                2, -1
            )
            return next(
                (sign for sign in (1, -1) if ar.top(values - mirrored * sign) <= ar.top(values) - _ZERO_BITS),
                0,
            )

    def holds(self, domain: Domain) -> Array:
        """For each side, whether it lies on the axis."""
        outline = domain.outline
        heights = np.abs(self.turned(outline.tail).imag) + np.abs(self.turned(outline.head).imag)
        return np.bincount(outline.side, (heights > _ROUNDED * self.domain.size) | ~outline.straight) == 0


def find_axis(domain: Domain, ps: Sequence[sp.Expr]) -> Axis | None:
    """Of a domain whose side k has ps[k] beside it. On the whole axis p must vanish, and to first order only."""
    outline, axis = domain.outline, None
    for k, (side, p) in enumerate(zip(domain.sides, ps)):
        if axis is None and p.free_symbols and isinstance(side, Segment) and outline.twins[k] < 0:
            on = outline.trace(k, _PROBES)[0]
            beside = on + 1j * outline.orientation[k] * (on[2] - on[0]) / 64
            values = np.abs(rough_values(p, domain, np.append(on, beside)))
            if values[:3].max() < 1e-6 * values[3:].max():
                start, stop = side.ends[:: outline.orientation[k]]
                own = Axis(start, stop, domain)
                axis = own if own.is_zero_of(p) else None
    if axis is None:
        return None
    on_axis = axis.holds(domain)
    for k in np.flatnonzero(on_axis).tolist():
        points, p = outline.tail[outline.side == k], ps[k]
        if not axis.is_zero_of(p):
            raise InputError(
                f"p must vanish along the whole axis, in every region, but {brief(p)} does not at "
                f"{outline.place(points[1])}"
            )
        if axis.is_zero_of(p.diff(x) ** 2 + p.diff(y) ** 2):
            raise InputError(
                f"p = {brief(p)} vanishes on a side, which it may do to first order only, as y does on y = 0"
            )
    heights, ends = (
        axis.turned(outline.tail).imag,
        np.append(outline.tail, outline.head)[np.tile(on_axis[outline.side], 2)],
    )
    for point in outline.tail[(heights < _ROUNDED * domain.size) & ~on_axis[outline.side]]:
        if np.abs(ends - point).min() > _ROUNDED * domain.size:
            raise InputError(
                f"p vanishes or changes sign in the domain at {outline.place(point)}, off its axis side"
            )
    return axis
