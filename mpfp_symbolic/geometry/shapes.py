"""The named domains."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import sympy as sp

from ..errors import InputError, public
from ..limits import MAX_SIDES, whole_number
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..symbols import t
from ..text.expressions import (
    ExprLike,
    PointLike,
    as_complex,
    floats_among,
    number,
    pair,
    point,
    positive_number,
)
from .curves import Arc, Curve, Segment, Side
from .domain import Domain
from .floats import TOLERANCE


@public
class Ellipse(Domain):
    """The ellipse with the semi-axis `a` along x and `b` along y.

    >>> from mpfp_symbolic import Ellipse
    >>> Ellipse(2, "1/2", center=(1, 0)).area
    pi
    """

    a: sp.Expr
    b: sp.Expr

    def __init__(self, a: ExprLike, b: ExprLike, center: PointLike = (0, 0)) -> None:
        a, b = positive_number(a, "the semi-axis a"), positive_number(b, "the semi-axis b")
        x0, y0 = point(center, "the centre")
        self._define_oval(Curve(x0 + a * sp.cos(t), y0 + b * sp.sin(t)), a, b, (x0, y0), f"Ellipse({a}, {b}")

    def _define_oval(
        self, side: Side, a: sp.Expr, b: sp.Expr, center: tuple[sp.Expr, sp.Expr], name: str
    ) -> None:
        name += ")" if center == (0, 0) else f", center={center})"
        known = {
            "center": center,
            "middle": as_complex(center),
            "area": sp.pi * a * b,
            "joints": (),
            "gap": 0.0,
        }
        self._define(((side,),), a=a, b=b, _name=name, **known)

    def _holds(self, local: Array, tolerance: float) -> Array:
        a, b = DOUBLE.constant(self.a), DOUBLE.constant(self.b)
        with DOUBLE:
            return np.hypot((local.real + a) / (a + tolerance), local.imag / (b + tolerance)) <= 1


@public
class Disk(Ellipse):
    """The disk. Its one side starts on the right and runs anticlockwise.

    >>> from mpfp_symbolic import Disk
    >>> (Disk(2) - Disk(1)).area
    3*pi
    """

    def __init__(self, radius: ExprLike = 1, center: PointLike = (0, 0)) -> None:
        side = Arc(center, radius, 0, 2 * sp.pi)
        self._define_oval(side, side.radius, side.radius, side.center, f"Disk({side.radius}")

    @property
    def radius(self) -> sp.Expr:
        return self.a


@public
class PeakedDisk(Domain):
    """The unit disk with a peak at (0, 1 + height), joined to the circle by its tangents.

    The sides are the arc, the right tangent and the left tangent.

    >>> from mpfp_symbolic import PeakedDisk
    >>> PeakedDisk(1).corners
    (Corner(point=(0, 2), angle=pi/3, sides=(2, 1)),)
    """

    def __init__(self, height: ExprLike) -> None:
        height = positive_number(height, "the height of the peak")
        top = 1 + height
        right = sp.sqrt(1 - 1 / top**2)
        half_angle = sp.acos(1 / top)
        arc = Arc((0, 0), 1, sp.pi / 2 + half_angle, 5 * sp.pi / 2 - half_angle)
        sides = (arc, Segment((right, 1 / top), (0, top)), Segment((0, top), (-right, 1 / top)))
        self._define((sides,), center=(sp.S.Zero, sp.S.Zero), gap=0.0, _name=f"PeakedDisk({height})")


@public
class Polygon(Domain):
    """The polygon whose side j runs from vertex j to vertex j + 1. A last vertex that repeats the first is dropped.

    >>> from mpfp_symbolic import Polygon
    >>> Polygon([(0, 0), (2, 0), (1, "sqrt(3)")]).area
    sqrt(3)
    """

    vertices: tuple[tuple[sp.Expr, sp.Expr], ...]

    def __init__(self, vertices: Iterable[PointLike]) -> None:
        if isinstance(vertices, str) or not isinstance(vertices, Iterable):
            raise InputError("a polygon needs a list of vertices (x, y)")
        given = list(vertices)
        whole_number(len(given), "the number of vertices", 3, MAX_SIDES)
        given = [pair(vertex, f"vertex {k}") for k, vertex in enumerate(given)]
        points = [point(vertex, f"vertex {k}") for k, vertex in enumerate(given)]
        first, last = (DOUBLE.constant(as_complex(end)) for end in (points[0], points[-1]))
        rounding = TOLERANCE * max(abs(DOUBLE.constant(as_complex(vertex))) for vertex in points)
        has_floats = bool(floats_among(*given[0], *given[-1]))
        if points[0] == points[-1] or (has_floats and abs(first - last) <= rounding):
            given = given[:-1]
            points = points[:-1]
        whole_number(len(points), "the number of distinct vertices", 3, MAX_SIDES)
        super().__init__(Segment(a, b) for a, b in zip(given, given[1:] + given[:1]))
        self._define(self.loops, vertices=tuple(points), _name=f"Polygon({points})")


@public
class Rectangle(Polygon):
    """The rectangle x0 < x < x1, y0 < y < y1. Its sides are the bottom, the right, the top and the left.

    >>> from mpfp_symbolic import Rectangle
    >>> Rectangle((0, 2), (0, 1)).normal(1, 0)
    (1, 0)
    """

    def __init__(self, x_range: tuple[ExprLike, ExprLike], y_range: tuple[ExprLike, ExprLike]) -> None:
        left, right = pair(x_range, "the range of x")
        bottom, top = pair(y_range, "the range of y")
        x0, x1 = (number(end, "the range of x") for end in (left, right))
        y0, y1 = (number(end, "the range of y") for end in (bottom, top))
        positive_number(x1 - x0, "the width x1 - x0")
        positive_number(y1 - y0, "the height y1 - y0")
        super().__init__([(left, bottom), (right, bottom), (right, top), (left, top)])
        center = ((x0 + x1) / 2, (y0 + y1) / 2)
        name = f"Rectangle(({x0}, {x1}), ({y0}, {y1}))"
        self._define(self.loops, center=center, middle=as_complex(center), _name=name)
