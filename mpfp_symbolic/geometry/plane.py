"""The whole plane, less any holes and slits; and the bounded domain that stands for it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError, public
from ..frozen import set_fields
from ..numerics.expressions.algebra import real_parts
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..text.expressions import ExprLike
from .booleans import Loops
from .corners import Corner
from .curves import Arc, Side
from .domain import Domain, floats_of, from_loops
from .drawing import Drawing
from .outline import Outline, enclosing_circle

WALL = sp.Rational(3, 2)  # radii from the centre of a circle to the wall of its frame
_ROOM = 2  # radii of the holes to the circle of a frame that only answers questions of position
_PROBES = np.linspace(0, 1, 129)  # fractions of a slit, which show how far it reaches
_WINDOW = 2.5  # half the width of a picture, in radii of what it shows; waves then have room to form


class Circle(NamedTuple):
    """A circle around all that is not uniform in an unbounded domain."""

    center: sp.Expr
    radius: sp.Expr

    @classmethod
    def around(cls, center: complex, radius: float) -> Circle:
        """Return a circle with short decimals that is about this one, and no smaller."""
        step = sp.Integer(10) ** math.floor(math.log10(radius / 40))
        x0, y0 = (round(part / step) * step for part in (center.real, center.imag))
        return cls(x0 + sp.I * y0, (math.ceil(radius / step) + 1) * step)

    def side(self, factor: sp.Expr = sp.S.One) -> Arc:
        """Return the circle as a side, with its radius times this factor."""
        return Arc(real_parts(self.center), self.radius * factor, 0, 2 * sp.pi)


def rim_of_shape(shape: Domain | Side) -> Array:
    """Return absolute positions all along the boundary of a domain, or along a slit."""
    if isinstance(shape, Side):
        return shape.trace(DOUBLE, 0, _PROBES)[0] + DOUBLE.constant(shape.ends[0])
    outline = shape.outline
    on_own_sides = outline.side < len(shape.sides)
    return np.append(outline.tail[on_own_sides], outline.head[on_own_sides]) + outline.origin


def _roomy_circle(points: Array) -> Circle:
    center, radius = enclosing_circle(points) if len(points) else (0j, 1.0)
    return Circle.around(center, _ROOM * radius)


@public
class Plane(Domain):
    """The whole plane. `Plane() - shape` is the outside of a domain or of a slit, and has the sides of that shape.

    >>> from mpfp_symbolic import Disk, Plane, Segment
    >>> outside = Plane() - Disk() - Segment((2, 0), (3, 0))
    >>> len(outside.sides), outside.contains([0, 1e9], 0).tolist()
    (3, [False, True])
    """

    def __init__(self) -> None:
        self._define((), _name="Plane()")

    @classmethod
    def outside(cls, loops: Loops, name: str, **known: Any) -> Plane:
        """Build the outside of loops that have been checked."""
        plane = cls()
        set_fields(plane, **known, loops=loops, _name=name)
        return plane

    @property
    def is_bounded(self) -> bool:
        return False

    def _in_disk(self, *others: Domain | Side) -> Domain:
        """Return the part in a disk that has room for other shapes too. Its first side is the circle."""
        rim = np.concatenate([rim_of_shape(shape) for shape in (self, *others)])
        return from_loops(((_roomy_circle(rim).side(),), *self.loops), _floats=self._floats)

    def __sub__(self, other: Domain | Side) -> Domain:
        if not (isinstance(other, Side) or (isinstance(other, Domain) and other.is_bounded)):
            raise InputError(f"only a bounded domain or a slit can be cut out of the plane, not {other!r}")
        rest = self._in_disk(other) - other
        text = f"({other!r})" if " - " in repr(other) and isinstance(other, Domain) else repr(other)
        return Plane.outside(rest.loops[1:], f"{self!r} - {text}", _floats=self._floats | floats_of(other))

    def __and__(self, other: Domain) -> Domain:
        raise InputError("an unbounded domain cannot be intersected; cut the holes out of the other domain")

    def __or__(self, other: Domain) -> Domain:
        raise InputError("an unbounded domain cannot be joined to another; change its holes instead")

    def fillet(self, radius: ExprLike, corners: Iterable[int] | None = None) -> Domain:
        rounded = self._in_disk().fillet(radius, corners)
        return Plane.outside(rounded.loops[1:], f"({self!r}).fillet{repr(rounded).rpartition('.fillet')[2]}")

    @cached_property
    def _frames(self) -> dict[Circle, Domain]:
        return {}

    def framed(self, circle: Circle) -> Domain:
        """Return the part within a wall around this circle. It has the same sides, and the wall as a last one."""
        if circle not in self._frames:
            self._frames[circle] = from_loops(
                (*self.loops, (circle.side(WALL),)),
                origin=self.origin,
                stated=self,
                circle=circle,
                _floats=self._floats,
            )
        return self._frames[circle]

    @cached_property
    def _frame(self) -> Domain:
        """The frame that answers questions of position."""
        return self.framed(_roomy_circle(np.concatenate([[], *map(rim_of_shape, self.sides)])))

    @cached_property
    def origin(self) -> sp.Expr:
        return self.loops[0][0].ends[0] if self.loops else sp.S.Zero

    @cached_property
    def outline(self) -> Outline:
        return self._frame.outline

    @cached_property
    def gap(self) -> float:
        return self._frame.gap

    @property
    def corners(self) -> tuple[Corner, ...]:
        return self._frame.corners

    @cached_property
    def area(self) -> sp.Expr:
        return sp.oo

    def _holds(self, local: Array, tolerance: float) -> Array:
        inside = np.abs(local - self.outline.hub) > self.size / WALL.p * WALL.q
        inside[~inside] = self._frame.holds(local[~inside], tolerance)
        return inside

    def window(self, shown: Array) -> Drawing:
        """Return the drawing of a square part that has room around the sides, and around these absolute positions."""
        points = np.append(rim_of_shape(self), shown)
        center, radius = enclosing_circle(points) if len(points) else (0j, 1.0)
        *holes, _ = self._frame.drawing.loops
        _, middles, normals, lines = self._frame.drawing[:4]
        square = center + _WINDOW * radius * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
        return Drawing([square, *holes], middles[:-1], normals[:-1], lines, is_window=True)

    @cached_property
    def drawing(self) -> Drawing:
        return self.window(np.zeros(0))
