"""A bounded plane domain: an outer loop of sides, and a loop for each hole."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from ..errors import InputError, public
from ..frozen import set_fields
from ..limits import MAX_SIDES, whole_number
from ..numerics.expressions.points import Points, exact, float_arrays, relative_floats
from ..numerics.numbers.arithmetic import DOUBLE, Arithmetic, frozen
from ..numerics.numbers.conversion import fraction
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..symbols import t
from ..text.expressions import ExprLike, as_complex, number, positive_number
from . import geo, validation
from .booleans import Loops, combined
from .corners import Corner, is_flat, joints
from .curves import Curve, Side, curve_formula
from .drawing import Drawing
from .fillets import rounded
from .floats import TOLERANCE, aligned
from .outline import Faces, Outline, enclosing_circle
from .overlay import Overlay
from .partition import Partition, partition

if TYPE_CHECKING:
    from .plane import Circle

_ROUNDING = 8 * 2.0**-53  # relative: what the few operations that compute a point of the boundary may lose
_PLASTIC = 1.324717957244746  # its inverse powers spread points evenly over a square
# inside, at which the sizes of coefficients are sampled; narrow features are searched apart
_SURVEY_POINTS = 150
_NEAR = 1.1  # times the disks around two outlines: if those do not meet, nor do the curves
_CHUNK = 1 << 16  # points at once, whose work arrays still fit in the cache


@public
@dataclass(frozen=True, eq=False)
class Domain:
    """The region inside a closed chain of `Segment`, `Arc` and `Curve`, in either orientation.

    `a | b`, `a & b` and `a - b` join, intersect and cut domains, and `a - side` cuts a slit. The sides are numbered
    as given; each hole adds its sides, and each slit its left and its right face.

    >>> from mpfp_symbolic import Arc, Disk, Domain, Segment
    >>> half_disk = Domain([Segment((-1, 0), (1, 0)), Arc((0, 0), 1, 0, "pi")])
    >>> half_disk.area, len(half_disk.corners)
    (pi/2, 2)
    >>> (half_disk - Disk("1/4", (0, "1/2"))).area
    7*pi/16
    """

    loops: tuple[tuple[Side, ...], ...]

    def __init__(self, sides: Iterable[Side]) -> None:
        chain = tuple(sides) if isinstance(sides, Iterable) else (sides,)
        if not chain or not all(isinstance(side, Side) for side in chain):
            raise InputError("a domain needs a list of sides, each a Segment, an Arc or a Curve")
        whole_number(len(chain), "the number of sides", 1, MAX_SIDES)
        self._define((chain,))
        if self._floats and self.gap:  # ends that differ by rounding are one point
            (loops,) = aligned([self.loops], self._floats, self.size)
            known = {"_floats": self._floats}
            self.__dict__.clear()
            self._define(loops, **known)
        self._validate()

    def _define(self, loops: tuple[tuple[Side, ...], ...], **known: Any) -> None:
        set_fields(self, **known, loops=loops)

    @staticmethod
    def parametric(x: ExprLike, y: ExprLike) -> Domain:
        """Build the inside of the curve (x(t), y(t)), for t from 0 to 2π.

        >>> from mpfp_symbolic import Domain
        >>> Domain.parametric("2 cos(t)", "sin(t)").contains(1.9, 0)
        True
        """
        return Domain([Curve(x, y)])

    @staticmethod
    def polar(r: ExprLike) -> Domain:
        """Build the inside of the curve at the distance r(t) from the origin, for the angle t from 0 to 2π.

        >>> from mpfp_symbolic import Domain
        >>> star = Domain.polar("1 + cos(5t)/5")
        >>> star.contains([1.1, -1.1], 0).tolist()
        [True, False]
        """
        radius = curve_formula(r, "r(t)")
        domain = Domain.parametric(radius * sp.cos(t), radius * sp.sin(t))
        domain._define(domain.loops, _name=f"Domain.polar({radius})")
        return domain

    @staticmethod
    def from_geo(shape: Any) -> Domain:
        """Build a domain from a shape of another program, or from the path of a file that holds one.

        It reads anything with `__geo_interface__`, such as a Shapely polygon; GeoJSON; WKT; DXF; rows of vertices; and
        airfoil tables in Selig's or Lednicer's order.

        >>> from mpfp_symbolic import Domain
        >>> Domain.from_geo({"type": "Polygon", "coordinates": [[(0, 0), (2, 0), (0, 1), (0, 0)]]}).area
        1
        >>> Domain.from_geo("POLYGON Z ((0 0 5, 2 0 5, 0 1 5, 0 0 5))").area
        1
        """
        outer, *holes = map(Domain, geo.loops(shape))
        return _assembled(reduce(Domain._with_hole, holes, outer).loops)

    def __sub__(self, other: Domain | Side) -> Domain:
        if isinstance(other, Side):
            validation.require_simple_slit(other)
            floats = self._floats | other.floats
            (slit,) = aligned([((other, other),)], floats, self.size, self.loops)
            return self.solid._with_slits(self.loops + slit, f"{self!r} - {other!r}")._with_floats(floats)
        name = f"{self!r} - {_operand(other, 'cut out of')}"
        (other,) = self._aligned([other])
        return self._without(other, name)._with_floats(other._floats | self._floats)

    def _without(self, other: Domain, name: str) -> Domain:
        """Cut another domain out: as a hole if it lies inside, and else along the boundary that they share."""
        try:
            return self.solid._with_hole(other)._with_slits(self.loops + other.loops, name)
        except InputError:
            overlay = self._overlay([other])
            if not overlay.inside(0) & overlay.inside(1):
                raise InputError(
                    "a hole must lie inside the domain or overlap it, but this one misses it"
                ) from None
            if (
                not overlay.meet
                and len(other.loops) == 1
                and len(combined(overlay, "difference")) > len(self.solid.loops)
            ):
                raise  # curves that touch without crossing
        return self._combined(overlay, "difference", name)

    def __or__(self, other: Domain) -> Domain:
        name = f"({self!r} | {_operand(other, 'joined to')})"
        _operand(self, "joined to")
        return self._combined(self._overlay(self._aligned([other])), "union", name)._with_floats(
            self._floats | other._floats
        )

    def __and__(self, other: Domain) -> Domain:
        name = f"({self!r} & {_operand(other, 'intersected with')})"
        return self._combined(self._overlay(self._aligned([other])), "intersection", name)._with_floats(
            self._floats | other._floats
        )

    @cached_property
    def _floats(self) -> frozenset[sp.Expr]:
        """The coordinates that were given as Python floats."""
        return frozenset().union(*(side.floats for side in self.sides))

    def _with_floats(self, floats: frozenset[sp.Expr]) -> Domain:
        self._define(self.loops, _floats=floats)
        return self

    def _aligned(self, others: Sequence[Domain]) -> list[Domain]:
        """Move other shapes onto this one, and onto each other, where their floats differ only by rounding."""
        floats = self._floats.union(*(other._floats for other in others))
        # The size takes an outline, which a plate with many holes would build again for each of them.
        if not floats:
            return list(others)
        size = min(shape.size for shape in (self, *others))
        moved = aligned([other.loops for other in others], floats, size, self.loops)
        return [
            other if loops == other.loops else _assembled(loops, _floats=other._floats)
            for other, loops in zip(others, moved)
        ]

    def _rounding(self, others: Sequence[Domain]) -> float:
        """Return the distance by which points of these shapes may miss each other, if any were given as floats."""
        if not any(shape._floats for shape in (self, *others)):
            return 0.0
        return TOLERANCE * min(abs(shape.outline.origin) + 2 * shape.size for shape in (self, *others))

    def _overlay(self, others: Sequence[Domain]) -> Overlay:
        shapes = [self.solid.outline, *(Outline(other.loops, self.origin) for other in others)]
        return Overlay(
            shapes, self.origin, max(shape.gap for shape in (self, *others)), self._rounding(others)
        )

    def _combined(self, overlay: Overlay, operation: str, name: str) -> Domain:
        solid = _assembled(combined(overlay, operation))
        solid._validate()
        return solid._with_slits(solid.loops + tuple(filter(_is_slit, self.loops)), name)

    def _with_hole(self, hole: Domain) -> Domain:
        if len(hole.loops) > 1:
            raise InputError("a hole has no holes of its own")
        hub = hole.outline.hub + DOUBLE.constant(hole.origin - self.origin)
        size = hole.outline.size
        # Only the outer loop and the holes nearby can be in its way, however many there are.
        near = [
            loop
            for loop, (c, r) in zip(self.loops[1:], self._hole_disks)
            if abs(c - hub) < _NEAR * (r + size)
        ]
        around = self if len(near) == len(self.loops) - 1 else _assembled((self.loops[0], *near))
        trial = _assembled(around.loops + hole.loops)
        trial._validate()
        validation.require_hole(trial.outline, around.outline)
        result = trial if around is self else _assembled(self.loops + hole.loops)
        result._define(result.loops, _hole_disks=(*self._hole_disks, (hub, size)))
        return result

    @cached_property
    def _hole_disks(self) -> tuple[tuple[complex, float], ...]:
        return tuple(
            enclosing_circle(self.outline.tail[self.outline.loop == k]) for k in range(1, len(self.loops))
        )

    def _with_slits(self, loops: Loops, name: str) -> Domain:
        """Add slits, and check that they leave one piece. `loops` are those of this domain and those of the slits."""
        if len(loops) == len(self.loops):
            self._define(loops, _name=name)
            return self
        result = _assembled(loops, solid=self, _name=name)
        opened = result._opened[1]
        missing = np.setdiff1d(np.arange(len(result.sides)), opened.parents)
        if len(missing):
            raise InputError(f"the slit {result.sides[missing[0]]} misses the domain")
        if opened.pieces > 1:
            raise InputError(
                f"the slit cuts the domain in two or more: it leaves {opened.pieces} separate pieces"
            )
        return result

    def fillet(self, radius: ExprLike, corners: Iterable[int] | None = None) -> Domain:
        """Round corners by arcs of this radius: those with these indices in `corners`, or else all.

        >>> from mpfp_symbolic import Rectangle
        >>> Rectangle((0, 4), (0, 2)).fillet(1).area
        pi + 4
        """
        radius = positive_number(radius, "the radius of a fillet")
        present = self.corners
        if self.solid is not self:
            raise InputError("round the corners first, and cut the slits last")
        if isinstance(corners, str) or not isinstance(corners, Iterable | None):
            raise InputError("corners must be a list of indices into the domain's corners")
        if not present:
            raise InputError("the domain has no corner to round")
        chosen = range(len(present)) if corners is None else corners
        chosen = sorted(
            {
                whole_number(k, "the index of a corner", -len(present), len(present) - 1) % len(present)
                for k in chosen
            }
        )
        loops = rounded(
            self.loops, self.outline, [(present[k], self.place(present[k].location)) for k in chosen], radius
        )
        try:
            result = reduce(Domain._with_hole, map(Domain, loops))
        except InputError as error:
            raise InputError(f"a fillet of radius {radius} does not fit: {error}") from None
        text = repr(self) if " - " not in repr(self) else f"({self!r})"
        return _assembled(
            result.loops, _name=f"{text}.fillet({radius}{'' if corners is None else f', {chosen}'})"
        )

    def opened(
        self,
        regions: Sequence[Domain] = (),
        kind: Callable[[tuple[bool, ...]], Hashable] = len,
        cuts: Sequence[Sequence[Fraction]] = (),
        bits: float = 0,
        points: Sequence[sp.Expr] = (),
    ) -> tuple[Domain, Partition]:
        """Cut the domain open along its slits and along the interfaces of the regions, whose faces become sides.

        `kind` names the material within some of the regions. The given sides are also cut at the fractions `cuts`,
        and any side at those of the `points` that lie on it.
        """
        regions = self._aligned(regions) if regions else ()
        shapes = [self.outline, *(Outline(region.loops, self.origin) for region in regions)]
        gap = max(shape.gap for shape in (self, *regions))
        overlay = Overlay(shapes, self.origin, gap, self._rounding(regions), bits, cuts, points)
        found = partition(overlay, kind)
        return self.traced(
            found.loops, found.faces, gap=overlay.gap, center=self.center, middle=self.middle
        ), found

    @cached_property
    def _opened(self) -> tuple[Domain, Partition]:
        return self.opened()

    def traced(self, loops: Loops, faces: Faces, **known: Any) -> Domain:
        """Return the domain with these loops and faces, in the same local positions as this one."""
        return _assembled(loops, origin=self.origin, outline=Outline(loops, self.origin, faces), **known)

    def part(self, loops: Loops) -> Domain:
        """Return what lies to the left of these loops, in the same local positions. It may be in several pieces."""
        count = sum(map(len, loops))
        return self.traced(loops, Faces(np.ones(len(loops), int), np.ones(count, int), np.full(count, -1)))

    def divided(self, cuts: Sequence[Sequence[sp.Expr]]) -> Domain:
        """Return the same region, with each side cut at these exact, rising fractions of it."""
        if not any(cuts):
            return self
        borders = iter([sp.S.Zero, *fractions, sp.S.One] for fractions in cuts)
        loops = []
        for loop in self.loops:
            pairs = ((side, pair) for side in loop for pair in pairwise(next(borders)))
            loops.append(tuple(side if pair == (0, 1) else side.part(*pair) for side, pair in pairs))
        return _assembled(tuple(loops), center=self.center, middle=self.middle, gap=self.gap)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Domain) and (self.is_bounded, self.loops) == (other.is_bounded, other.loops)

    def __hash__(self) -> int:
        return hash(self.loops)

    def __repr__(self) -> str:
        return self.__dict__.get("_name") or f"Domain({list(self.sides)})"

    def _validate(self) -> None:
        for k, side in enumerate(self.sides):
            validation.require_length(side, f"side {k}")
        validation.require_closed(self.outline, self._gaps)
        validation.require_simple(self.outline, self.joints)

    @property
    def is_bounded(self) -> bool:
        return True

    @cached_property
    def stated(self) -> Domain:
        """The domain that the user gave: this one, or the unbounded one whose frame it is."""
        return self

    @cached_property
    def circle(self) -> Circle | None:
        """In the frame of an unbounded domain, the circle beyond which one cell reaches to infinity."""
        return None

    @cached_property
    def solid(self) -> Domain:
        """The domain without its slits."""
        return self

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        """All sides, loop by loop, in the order of their numbers."""
        return tuple(side for loop in self.loops for side in loop)

    @cached_property
    def origin(self) -> sp.Expr:
        """The exact point to which the float64 positions of the outline are relative."""
        return self.loops[0][0].ends[0]

    @cached_property
    def outline(self) -> Outline:
        """The polygon in float64 that answers questions of position."""
        if self.solid is self:
            return Outline(self.loops, self.origin)
        hull = self.solid.outline
        slits = np.array(list(map(_is_slit, self.loops)))
        senses = np.ones(len(slits), int)
        counts = list(map(len, self.loops))
        senses[~slits] = hull.senses
        orientation = np.repeat(senses, counts)
        twins = np.full(len(self.sides), -1)
        right = np.cumsum(counts)[slits] - 1
        orientation[right] = -1
        twins[right] = right - 1
        twins[right - 1] = right
        return Outline(self.loops, self.origin, Faces(senses, orientation, twins, hull))

    @cached_property
    def _gaps(self) -> list[complex]:
        return [
            DOUBLE.constant(side.ends[0] - loop[k - 1].ends[1])
            for loop in self.solid.loops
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
        outline = self.outline
        return tuple(
            joint
            for loop, first, sense in zip(self.loops, firsts, outline.senses.tolist())
            for joint in joints(loop, first, outline.orientation[first:].tolist(), sense)
        )

    def ends_at(self, corner: Corner) -> list[tuple[int, int]]:
        """Return for both sides of a corner the side, and the end of it (0 or 1) that lies there."""
        return [
            (side, k if self.outline.orientation[side] > 0 else 1 - k) for k, side in enumerate(corner.sides)
        ]

    @property
    def corners(self) -> tuple[Corner, ...]:
        """The corners, each with its exact `point` and interior `angle`."""
        if self.solid is self:
            return tuple(joint for joint in self.joints if not is_flat(joint))
        opened = self._opened[0]
        parents = self._opened[1].parents.tolist()
        return tuple(replace(c, sides=(parents[c.sides[0]], parents[c.sides[1]])) for c in opened.corners)

    @cached_property
    def area(self) -> sp.Expr:
        """The exact area. With a general curve it holds an integral, which `float` and `evalf` work out."""
        return sp.Add(
            *(side.swept_area * int(sign) for side, sign in zip(self.sides, self.outline.orientation))
        )

    def normal(self, side: int, fraction: ExprLike) -> tuple[sp.Expr, sp.Expr]:
        """Return the exact outward unit normal, at a fraction from 0 to 1 of a side's range of parameters.

        >>> from mpfp_symbolic import Disk
        >>> Disk().normal(0, "1/8")
        (sqrt(2)/2, sqrt(2)/2)
        """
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
        """Word an exact point for a message."""
        return self.outline.place(self.local(location))

    def local(self, location: sp.Expr) -> complex:
        """Return the local position of an exact point: its offset from `origin`, in float64."""
        return complex(DOUBLE.constant(location - self.origin))

    def rounded(self, local: complex, spacing: float) -> sp.Expr:
        """Find an exact point with short decimal coordinates, within `spacing` of a local position."""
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
        """Spread `count` local positions evenly over the domain, or over the inside of one loop."""
        outline = self.outline
        rim = (outline.hull or outline).tail if loop is None else outline.tail[outline.loop == loop]
        # The box is turned along the longest extent, so that a thin slanted domain still fills it.
        turn = np.exp(0.5j * np.angle(((rim - rim.mean()) ** 2).sum()))
        turned = rim / turn
        lower = complex(turned.real.min(), turned.imag.min())
        extent = complex(np.ptp(turned.real), np.ptp(turned.imag))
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
        """Turn local positions into points of an arithmetic."""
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
        """Tell whether points lie in the domain or on its boundary. It broadcasts like NumPy.

        >>> from mpfp_symbolic import Disk
        >>> Disk().contains([0, 1, 2], 0).tolist()
        [True, True, False]
        """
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
        hull = self.solid.outline
        loops = [(hull.tail[hull.loop == k] + hull.origin)[::sense] for k, sense in enumerate(hull.senses)]
        sides = np.arange(len(self.sides))
        fractions = np.full(len(self.sides), 0.5)
        lines = []
        if self.solid is not self:  # a slit may stick out, so its number stands by its longest part
            opened, found = self._opened
            for k in np.argsort(opened.outline.side_lengths):
                fractions[found.parents[k]] = sum(found.spans[k]) / 2
            lines = opened.outline.lines
        middles, velocities = outline.locate(sides, fractions)
        normals = -1j * outline.orientation * np.exp(1j * np.angle(velocities))
        return Drawing(loops, middles + outline.origin, np.where(outline.twins < 0, normals, -normals), lines)

    def _repr_svg_(self) -> str:

        from ..display.svg import domain_svg

        return domain_svg(self.drawing)


def _assembled(loops: Loops, **known: Any) -> Domain:
    """Build a domain from loops without checking them. `known` are properties that need not be computed."""
    domain = object.__new__(Domain)
    domain._define(loops, **known)
    return domain


def floats_of(shape: Domain | Side) -> frozenset[sp.Expr]:
    """Return the coordinates of a shape that were given as floats."""
    return shape._floats if isinstance(shape, Domain) else shape.floats


def from_loops(loops: Loops, **known: Any) -> Domain:
    """Build a domain from loops and slits that have been checked. `known` are properties that need not be computed."""
    if any(map(_is_slit, loops)):
        origin = {"origin": known["origin"]} if "origin" in known else {}
        known["solid"] = _assembled(tuple(loop for loop in loops if not _is_slit(loop)), **origin)
    return _assembled(tuple((loop[0],) * 2 if _is_slit(loop) else loop for loop in loops), **known)


def name_of(domain: Domain) -> str:
    """Return the expression by which a domain was built from others, or "" if it was not."""
    return vars(domain).get("_name", "")


def _is_slit(loop: tuple[Side, ...]) -> bool:
    return len(loop) == 2 and loop[0] == loop[1]


def _operand(domain: Any, use: str) -> str:
    """Return the text of the operand of a union, intersection or difference; or refuse it."""
    if not isinstance(domain, Domain):
        raise InputError(f"only a domain can be {use} another, not a {type(domain).__name__}")
    if not domain.is_bounded:
        raise InputError(f"an unbounded domain cannot be {use} another")
    if domain.solid is not domain:
        raise InputError(f"a domain with a slit cannot be {use} another; cut the slits last")
    return f"({domain!r})" if " - " in domain.__dict__.get("_name", "") else repr(domain)
