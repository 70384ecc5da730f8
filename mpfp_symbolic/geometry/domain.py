"""A bounded plane domain: an outer loop of sides, and a loop for each hole."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from ..display.drawing import Drawing, domain_svg
from ..errors import InputError
from ..limits import MAX_SIDES, whole_number
from ..numerics.arithmetic import DOUBLE, Arithmetic, Array, frozen
from ..numerics.conversion import fraction
from ..numerics.multiprecision import arithmetic
from ..numerics.points import Points, exact, float_arrays, relative_floats
from ..symbols import t
from ..text.expressions import ExprLike, as_complex, number
from .corners import Corner, is_flat, joints
from .curves import Curve, Side, curve_formula
from .outline import Outline, polygon_crossing

_LARGEST_GAP = 1e-12  # between sides, relative to the size: room for ends that were typed as floats
_ROUNDING = 8 * 2.0**-53
_PLASTIC = 1.324717957244746  # its inverse powers spread points evenly over a square
_CUSP, _CUSP_EDGES = 0.2, 4  # radians between two edges at a cusp; and the edges beside them that may cross
_SURVEY_POINTS = 150
_CHUNK = 1 << 16


@dataclass(frozen=True, eq=False)
class Domain:
    """The region inside a closed chain of `Segment`, `Arc` and `Curve`, in either orientation.

    `outer - inner` cuts a hole. The sides are numbered as given, those of the holes last.
    """

    loops: tuple[tuple[Side, ...], ...]

    def __init__(self, sides: Iterable[Side]) -> None:
        chain = tuple(sides) if isinstance(sides, Iterable) else (sides,)
        if not chain or not all(isinstance(side, Side) for side in chain):
            raise InputError("a domain needs a list of sides, each a Segment, an Arc or a Curve")
        whole_number(len(chain), "the number of sides", 1, MAX_SIDES)
        self._define((chain,))
        self._validate()

    def _define(self, loops: tuple[tuple[Side, ...], ...], **known: Any) -> None:
        self.__dict__.update(known, loops=loops)

    @staticmethod
    def parametric(x: ExprLike, y: ExprLike) -> Domain:
        """The inside of the curve (x(t), y(t)), for t from 0 to 2π."""
        return Domain([Curve(x, y)])

    @staticmethod
    def polar(r: ExprLike) -> Domain:
        """The inside of the curve at distance r(t) from the origin, for the angle t from 0 to 2π."""
        radius = curve_formula(r, "r(t)")
        domain = Domain.parametric(radius * sp.cos(t), radius * sp.sin(t))
        domain._define(domain.loops, _name=f"Domain.polar({radius})")
        return domain

    def __sub__(self, hole: Domain) -> Domain:
        if not isinstance(hole, Domain) or len(hole.loops) > 1:
            raise InputError("only a domain without holes can be cut out of another")
        result = object.__new__(Domain)
        result._define(self.loops + hole.loops, _name=f"{self!r} - {hole!r}")
        result._validate()
        result._validate_last_hole(self)
        return result

    def divided(self, cuts: Sequence[Sequence[sp.Expr]]) -> Domain:
        """The same region, with each side cut at these exact, rising fractions of it."""
        if not any(cuts):
            return self
        borders, loops = iter([sp.S.Zero, *own, sp.S.One] for own in cuts), []
        for loop in self.loops:
            pairs = ((side, pair) for side in loop for pair in pairwise(next(borders)))
            loops.append(tuple(side if pair == (0, 1) else side.part(*pair) for side, pair in pairs))
        result = object.__new__(Domain)
        result._define(tuple(loops), center=self.center, middle=self.middle, gap=self.gap)
        return result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Domain) and self.loops == other.loops

    def __hash__(self) -> int:
        return hash(self.loops)

    def __repr__(self) -> str:
        return self.__dict__.get("_name") or f"Domain({list(self.sides)})"

    def _validate(self) -> None:
        for k, side in enumerate(self.sides):
            if not side.trace(DOUBLE, 0, np.array([0.3, 0.7]))[0].any():
                x0, y0 = side.ends[0].as_real_imag()
                raise InputError(f"the boundary is degenerate at ({x0}, {y0}): side {k} has no length")
        outline = self.outline
        for k, gap in enumerate(self._gaps):
            if not abs(gap) <= _LARGEST_GAP * outline.size:
                end, start = outline.place(outline.starts[k] - gap), outline.place(outline.starts[k])
                raise InputError(
                    f"the boundary is open: side {k} starts at {start}, but the side before it ends at {end}, "
                    f"{abs(gap):.2g} away"
                )
        for joint in self.joints:
            if joint.angle is sp.nan or (
                joint.straight and abs(DOUBLE.constant(joint.angle) - math.pi) > math.pi - 1e-9
            ):
                raise InputError(
                    f"the boundary is degenerate at {self.place(joint.location)}: it turns back on itself"
                )
        with DOUBLE:
            along = outline.head - outline.tail
            excused = np.abs(np.angle(along[outline.following] / along)) > math.pi - _CUSP
        for _ in range(_CUSP_EDGES):
            excused[outline.following[excused]] = True
            excused |= excused[outline.following]
        excused &= ~outline.straight | (len(self.joints) > sum(joint.straight for joint in self.joints))
        if not along.all():
            raise InputError(
                f"the boundary is degenerate at {outline.place(outline.tail[np.abs(along).argmin()])}"
            )
        if (crossing := polygon_crossing(outline.tail, outline.head, outline.following, excused)) is not None:
            raise InputError(f"the boundary crosses or touches itself at {outline.place(crossing[1])}")

    def _validate_last_hole(self, outer: Domain) -> None:
        outline, last = self.outline, len(self.loops) - 1
        edges = np.flatnonzero(outline.loop == last)
        swallowed = outline.encloses(outline.tail[outline.loop < last], last)
        if swallowed.any():
            raise InputError(
                f"the hole covers the boundary at {outline.place(outline.tail[swallowed.argmax()])}"
            )
        edge = edges[outer.outline.clearance(outline.middle[edges]).argmin()]
        middle, reach = (outline.low[edge] + outline.high[edge]) / 2, outline.high[edge] - outline.low[edge]
        for _ in range(8):  # a tangent curve touches between the points of the outline
            fractions = np.clip(middle + reach * np.linspace(-1, 1, 21), 0, 1)
            points = outline.trace(outline.side[edge], fractions)[0]
            clearance = outer.outline.clearance(points)
            middle, reach = fractions[clearance.argmin()], reach / 10
        if clearance.min() < _LARGEST_GAP * outline.size:
            where = outline.place(points[clearance.argmin()])
            raise InputError(f"a hole must lie strictly inside the domain, but at {where} it does not")

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        return tuple(side for loop in self.loops for side in loop)

    @property
    def origin(self) -> sp.Expr:
        """The exact point to which the float64 positions of the outline are relative."""
        return self.loops[0][0].ends[0]

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.loops, self.origin)

    @cached_property
    def _gaps(self) -> list[complex]:
        return [
            DOUBLE.constant(side.ends[0] - loop[k - 1].ends[1])
            for loop in self.loops
            for k, side in enumerate(loop)
        ]

    @cached_property
    def gap(self) -> float:
        """The largest distance between the end of a side and the start of the next; 0 if all meet exactly."""
        return float(max(map(abs, self._gaps)))

    @cached_property
    def joints(self) -> tuple[Corner, ...]:
        """Every point where two sides meet, whether they turn there or not."""
        firsts = np.cumsum([0, *map(len, self.loops)]).tolist()
        orientation = self.outline.orientation.tolist()
        return tuple(
            j for loop, first in zip(self.loops, firsts) for j in joints(loop, first, orientation[first])
        )

    def ends_at(self, corner: Corner) -> list[tuple[int, int]]:
        """For both sides of a corner, the side and the end of it (0 or 1) that lies there."""
        return [
            (side, k if self.outline.orientation[side] > 0 else 1 - k) for k, side in enumerate(corner.sides)
        ]

    @property
    def corners(self) -> tuple[Corner, ...]:
        """The corners, each with its exact `point` and interior `angle`."""
        return tuple(joint for joint in self.joints if not is_flat(joint))

    @cached_property
    def area(self) -> sp.Expr:
        """Exact; with a general curve it holds an integral, which `float` and `evalf` work out."""
        return sp.Add(
            *(side.swept_area * int(sign) for side, sign in zip(self.sides, self.outline.orientation))
        )

    def normal(self, side: int, fraction: ExprLike) -> tuple[sp.Expr, sp.Expr]:
        """The exact outward unit normal, at a fraction from 0 to 1 of a side's parameter range."""
        curve = self.sides[whole_number(side, "the side", 0, len(self.sides) - 1)]
        where = curve.t0 + number(fraction, "the fraction") * (curve.t1 - curve.t0)
        dx, dy = (part.subs(t, where) * int(self.outline.orientation[side]) for part in curve.velocity)
        return dy / sp.sqrt(dx**2 + dy**2), -dx / sp.sqrt(dx**2 + dy**2)

    @property
    def size(self) -> float:
        """The radius of a disk that just holds the domain."""
        return self.outline.size

    @cached_property
    def guard(self) -> int:
        """The bits that absolute coordinates spend on the distance from the origin."""
        distance = abs(self.outline.origin) / self.size
        return math.ceil(math.log2(distance)) + 2 if distance > 32 else 0

    def place(self, location: sp.Expr) -> str:
        return self.outline.place(self.local(location))

    def local(self, location: sp.Expr) -> complex:
        """An exact point, relative to `origin`."""
        return complex(DOUBLE.constant(location - self.origin))

    def rounded(self, local: complex, spacing: float) -> sp.Expr:
        """An exact point with short decimal coordinates, within `spacing` of a local position."""
        step = sp.Integer(10) ** math.floor(math.log10(spacing))
        with arithmetic(96 + self.guard + math.log2(self.size / spacing)) as ar:
            value = ar.constant(self.origin + exact(local)) / ar.constant(step)
            return round(fraction(value.real)) * step + sp.I * (round(fraction(value.imag)) * step)

    @cached_property
    def middle(self) -> sp.Expr:
        """About the centre of the smallest disk that holds the domain. It may lie outside the domain."""
        return self.rounded(self.outline.hub, self.size / 10)

    @cached_property
    def center(self) -> tuple[sp.Expr, sp.Expr]:
        """A point well inside: the middle of the domain if that is one."""
        candidates = np.append(self.local(self.middle), self.scattered(200))
        clearance = self.outline.clearance(candidates)
        best = (
            self.middle
            if clearance[0] > clearance.max() / 4
            else self.rounded(candidates[clearance.argmax()], clearance.max() / 4)
        )
        return best.as_real_imag()

    @property
    def center_location(self) -> sp.Expr:
        return as_complex(self.center)

    def scattered(self, count: int, loop: int | None = None) -> Array:
        """Local positions spread evenly over the domain, or over the inside of one loop."""
        outline = self.outline
        rim = outline.tail if loop is None else outline.tail[outline.loop == loop]
        # The box is turned along the longest extent, so that a thin slanted domain still fills it.
        turn = np.exp(0.5j * np.angle(((rim - rim.mean()) ** 2).sum()))
        turned = rim / turn
        lower, extent = (
            complex(turned.real.min(), turned.imag.min()),
            complex(np.ptp(turned.real), np.ptp(turned.imag)),
        )
        tries = 2 * count
        while True:
            k = np.arange(1, tries + 1)
            points = turn * (
                lower + (k / _PLASTIC % 1) * extent.real + 1j * (k / _PLASTIC**2 % 1) * extent.imag
            )
            points = points[outline.encloses(points, loop)]
            if len(points) >= count:
                return points[:count]
            if tries > 4000 * count:
                raise InputError("the domain is degenerate: it has almost no area")
            tries *= 4

    @cached_property
    def survey_points(self) -> Array:
        """Local positions: those of the outline, and then some inside."""
        return frozen(np.append(self.outline.tail, self.scattered(_SURVEY_POINTS)))

    def points(self, ar: Arithmetic, local: Array) -> Points:
        return Points.around(ar, self.origin, local, self.guard)

    @property
    def tolerance(self) -> float:
        """How far outside a point may be, and still count as a rounded point of the boundary."""
        return _ROUNDING * (abs(self.outline.origin) + 8 * self.size) + self.gap

    def holds(self, local: Array, tolerance: float | None = None) -> Array:
        """Whether each local position is in the closed domain."""
        finite = np.isfinite(local)
        inside = self._holds(np.where(finite, local, 0), self.tolerance if tolerance is None else tolerance)
        return inside & finite

    def require_inside(self, locations: Sequence[sp.Expr], names: Sequence[str] = ()) -> None:
        """Refuse an exact point outside the closed domain. `names` say where the points come from."""
        inside = self.holds(np.array([self.local(location) for location in locations], complex))
        if not inside.all():
            k = int(inside.argmin())
            raise InputError(
                f"the point {self.place(locations[k])}{f' ({names[k]})' if names else ''} is outside the domain"
            )

    def _holds(self, local: Array, tolerance: float) -> Array:
        return self.outline.contains(local, tolerance)

    def contains(self, x: Any, y: Any) -> Any:
        """Whether points lie in the domain or on its boundary. Broadcasts like NumPy."""
        xs, ys = float_arrays(x, y)
        inside = np.empty(xs.size, bool)
        for k in range(0, xs.size, _CHUNK):
            inside[k : k + _CHUNK] = self.holds(
                relative_floats(xs.flat[k : k + _CHUNK], ys.flat[k : k + _CHUNK], self.origin)
            )
        return inside.reshape(xs.shape) if xs.shape else bool(inside[0])

    @cached_property
    def drawing(self) -> Drawing:
        """The plain data from which the domain is drawn."""
        outline = self.outline
        loops = [outline.tail[outline.loop == k] + outline.origin for k in range(len(self.loops))]
        signs = outline.orientation[np.unique(outline.loop_of_side, return_index=True)[1]]
        sides = np.arange(len(self.sides))
        middles, velocities = outline.locate(sides, np.full(len(sides), 0.5))
        normals = -1j * outline.orientation * np.exp(1j * np.angle(velocities))
        return Drawing([loop[::sign] for loop, sign in zip(loops, signs)], middles + outline.origin, normals)

    def _repr_svg_(self) -> str:
        return domain_svg(self.drawing)
