"""How an unbounded domain is closed: the circle beyond which one cell serves, and the equation that holds there."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.outline import enclosing_circle
from ..geometry.plane import WALL, Circle, Plane, rim_of_shape
from ..numerics.expressions.algebra import PIECEWISE
from ..numerics.expressions.evaluation import is_entire
from ..numerics.expressions.points import Points
from ..numerics.expressions.polar import center_of
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..numerics.numbers.rationals import as_expr, rational
from ..text.expressions import as_complex, require_values
from ..text.printer import brief
from .branches import singular_places
from .coefficients import Coefficients
from .equation import Equation
from .regions import coefficients_inside
from .tails import Rings, limit_of

# The room between the circle and all that it holds. With more, the outer cell needs fewer functions, and the
# others are more. It is at most these many radii, for these bits asked; and about one cell of so many radians.
_ROOM_BITS = (40, 100)
_ROOMS = (0.6, 1.0)
_ROOM_RADIANS = 9.0
_LEAST_ROOM = 0.1
_TAIL_BITS = 8  # beyond those asked: a smaller effect of a tail is left out, and counted in the error
_BODY = 2.0**-4  # of its largest effect: where a coefficient has less, its tail begins
# radii of its body; an exponential tail has ended by then at a dozen digits, and a power has not
_LONGEST_TAIL = 40
_LIMIT_BITS = 96  # beyond those asked, to which the limit of a coefficient is taken
# An absorbing layer damps the waves that it is made for by so many e-folds. An eigenvalue whose waves it damps by fewer
# than the second number may belong to the layer.
_ABSORBED = 12.0
_TRUSTED = 4.0
_WIDEST_TURN = 2.0  # radians of a complex stretch; with more it would pass near the centre
_WELL = 4.0  # of |grad V| r³: from there on a potential shapes the lowest states


class Layer(NamedTuple):
    """How finite elements end the domain, between the circle of radius R and the wall of its frame.

    Unless the `depth` is 0, they stretch that ring to the radius R + turn · R (e^depth - 1). A complex `turn` absorbs
    waves. The wall has Neumann's condition if it `is_free`, and else Dirichlet's.
    """

    depth: float = 0.0
    turn: complex = 1.0
    is_free: bool = False


class Well(NamedTuple):
    """Lower bounds on the rings, of the real part of the potential over the density, and of that density."""

    rings: Rings
    levels: Array
    densities: Array

    def radius_for(self, eigenvalue: float, folds: float) -> float:
        """Return the radius at which an eigenfunction has decayed by so many e-folds, in Agmon's distance."""
        with DOUBLE:
            rates = np.sqrt(np.maximum(self.levels - eigenvalue, 0) * self.densities)
        rates[: np.flatnonzero(~(rates > 0)).max(initial=0) + 1] = 0
        decayed = np.flatnonzero(np.cumsum(rates * self.rings.widths) > folds)
        return float(self.rings.radii[decayed[0] + 1]) if len(decayed) else math.inf


@dataclass(frozen=True, eq=False)
class Closure:
    """The `circle`, and the `outer` equation beyond it. All holes, regions and sources lie within the radius `extent`.

    Either the outer coefficients are constant, but for tails whose relative effect is `neglected`; or there is a
    `well`, whose eigenfunctions are cut off at the circle. Solutions radiate if they `are_outgoing`, and else they
    decay or stay bounded. While it `is_tentative`, finite elements spend nothing on digits.
    """

    circle: Circle
    extent: float
    outer: Coefficients
    neglected: float = 0.0
    well: Well | None = None
    are_outgoing: bool = False
    layer: Layer = Layer()
    is_tentative: bool = False

    @property
    def radius(self) -> float:
        return float(self.circle.radius)

    @property
    def threshold(self) -> float:
        """The real part of the eigenvalue from which solutions no longer decay."""
        if self.well is not None:
            return limit_of(self.well.levels)
        return math.inf if self.outer.weight == 0 else complex(-self.outer.q / self.outer.weight).real

    def wavenumber(self, eigenvalue: complex) -> complex:
        """Return the principal root k for which the outer equation is Δu + k² u = 0."""
        p, q, weight = (complex(part) for part in (self.outer.p, self.outer.q, self.outer.weight))
        return complex(np.sqrt((q + eigenvalue * weight) / p + 0j))

    def radius_for(self, eigenvalue: complex, folds: float) -> float:
        """Return the radius at which a bound state has decayed by so many e-folds."""
        if self.well is not None:
            return max(self.well.radius_for(eigenvalue.real, folds), (1 + _LEAST_ROOM) * self.extent)
        rate = abs(self.wavenumber(eigenvalue).imag)
        return self.radius + folds / rate if rate else math.inf

    def absorbing(self, eigenvalue: complex) -> Closure:
        """Return the closure for resonances near this value."""
        k = self.wavenumber(eigenvalue)
        turn = cmath.exp(1j * min(math.pi / 2 - cmath.phase(k), _WIDEST_TURN))
        depth = math.log1p(_ABSORBED / ((k * turn).imag * self.radius))
        return replace(self, are_outgoing=True, layer=Layer(depth, turn))

    def absorbs(self, eigenvalue: complex) -> bool:
        """Whether the layer damps the outgoing waves of this value, and its triangles can follow them."""
        depth, turn, _ = self.layer
        phase = self.wavenumber(eigenvalue) * turn * self.radius * math.expm1(depth)
        return phase.imag > _TRUSTED and abs(phase.real) < _ABSORBED

    def cut_at(self, radius: float) -> Closure:
        """Return the closure of a well with its circle at this radius."""
        return replace(self, circle=Circle.around(complex(self.circle.center), radius))

    def boxed(self, radius: float) -> Closure:
        """Return the closure whose finite elements reach to this radius."""
        if self.well is not None:
            return self.cut_at(max(radius / float(WALL), (1 + _LEAST_ROOM) * self.extent))
        return replace(self, layer=Layer(math.log(radius / self.radius)))


def _named(outer: Coefficients) -> dict[str, sp.Expr]:
    return {"p": outer.p, "q": outer.q, "source": outer.source, "weight": outer.weight}


def _require_plain(outer: Coefficients) -> None:
    """Refuse an outer equation for which no cell reaches to infinity."""
    require_values("the equation", *outer.parts)
    faults = {
        "no velocity": outer.has_velocity,
        "no tensor p": not outer.anisotropy.is_identity,
        "no coefficient with cases": any(part.has(*PIECEWISE) for part in _named(outer).values()),
    }
    for fault, holds in faults.items():
        if holds:
            raise InputError(
                f"on an unbounded domain the equation may have {fault} outside its regions; state that part with within"
            )


def _features(equation: Equation, plane: Plane, outer: Coefficients) -> Array:
    """Return absolute positions on all holes and regions, at the point sources, and at the singular points."""
    places = [as_complex(where) for where in equation.point_sources]
    require_values("the equation", *places)
    for expr in (part for part in _named(outer).values() if not is_entire(part)):
        places += [center for center in map(center_of, singular_places(expr)) if center is not None]
    rims = map(rim_of_shape, (plane, *(region.domain for region in equation.regions)))
    return np.concatenate([np.array([complex(place) for place in places]), *rims])


def _has_limit(expr: sp.Expr, rings: Rings) -> bool:
    """Whether the variation of a coefficient dies down at infinity."""
    if expr.is_number:
        return True
    variations = rings.variations(expr)
    return math.isfinite(limit_of(variations)) and bool(
        variations[-1] <= _BODY * variations[len(variations) * 3 // 4]
    )


def _limit(expr: sp.Expr, rings: Rings, bits: float) -> sp.Expr:
    """Return the value of a coefficient on the last ring, or 0 if that is nothing beside its variation."""
    if expr.is_number:
        return expr
    with arithmetic(bits + _LIMIT_BITS) as ar:
        far = Points.around(ar, sp.S.Zero, [rings.center + rings.radii[-1] * (0.6 + 0.8j)])
        value = far.values_of(expr)[0]
    return sp.S.Zero if abs(complex(value)) <= rings.variations(expr)[-1] else as_expr(rational(value))


def _tail_effects(name: str, expr: sp.Expr, rings: Rings, size_of_p: float, growth: float) -> Array:
    """Estimate for each ring by how much u changes, if a coefficient is taken as constant from there on.

    That is relative to u, which may grow at the rate `growth`; for the source and the weight, to their whole effect.
    """
    radii = rings.radii[:-1]
    with DOUBLE:
        variations = rings.variations(expr)
        effects = variations * (1 if name == "p" else radii**2) / size_of_p
        if name in ("source", "weight"):
            effects = effects / effects[np.isfinite(effects)].max(initial=0)
        effects = np.where(variations > 0, np.exp(np.log(effects) + 2 * growth * radii), 0)
    return np.maximum.accumulate(np.nan_to_num(effects, nan=np.inf, posinf=np.inf)[::-1])[::-1]


def _end_of_tail(effects: Array, rings: Rings, bits: float) -> int | None:
    """Return the first ring from which these effects are negligible; None if they fall too slowly."""
    ended = np.flatnonzero(effects < 2.0 ** -min(bits + _TAIL_BITS, 1000))
    if not len(ended):
        return None
    body = np.flatnonzero(effects <= _BODY * min(effects[0], 1))[0]
    return int(ended[0]) if rings.radii[ended[0]] <= _LONGEST_TAIL * rings.radii[body] else None


def _with_well(outer: Coefficients, rings: Rings, extent: float) -> Closure:
    """Close a domain whose potential confines, or tends to its limit slowly. The circle is a first guess."""
    density = outer.weight / outer.p
    densities = rings.least(density)
    if density.has(sp.I) or not densities[-1] > 0:
        raise InputError(
            "where the potential varies out to infinity, the weight over p must stay real and positive"
        )
    well = Well(rings, rings.least(outer.potential / density), np.maximum(densities, 0))
    if limit_of(well.levels) == -math.inf:
        raise InputError(
            f"the potential {brief(outer.potential)} may fall without limit far out, so no state is surely bound"
        )
    with DOUBLE:
        strengths = np.nan_to_num(rings.slopes(outer.potential) * rings.radii[:-1] ** 3, posinf=0)
    scale = rings.radii[np.argmax(np.minimum(strengths, _WELL))]
    circle = Circle.around(rings.center, 2 * max(scale, extent))
    return Closure(circle, extent, replace(outer, is_outer=True), well=well)


def _radius(extent: float, wavenumber: float, bits: float) -> float:
    """Return the radius of the circle around features of this extent."""
    if not extent:  # a point source has no size of its own
        return 1 / wavenumber if wavenumber else 1.0
    room = float(np.interp(bits, _ROOM_BITS, _ROOMS))
    return extent * (1 + max(room / max(wavenumber * extent * room / _ROOM_RADIANS, 1), _LEAST_ROOM))


def closure_of(
    equation: Equation, plane: Plane, is_shifted: bool, bits: float, growth: float = 0.0
) -> Closure:
    """Close an unbounded domain, or refuse its equation. If it `is_shifted`, the eigenvalue stands in that.

    The solutions may grow at the rate `growth`, as those of resonances do.
    """
    outer = coefficients_inside(equation, (), keeps_weight=is_shifted)
    _require_plain(outer)
    places = _features(equation, plane, outer)
    center, extent = enclosing_circle(places) if len(places) else (0j, 0.0)
    rings = Rings(center, extent)
    limits = {
        name: _limit(expr, rings, bits) for name, expr in _named(outer).items() if _has_limit(expr, rings)
    }
    end_of_tails = 0.0
    neglected = 0.0
    for name, expr in _named(outer).items():
        if expr.is_number:
            continue
        end = None
        if name in limits and limits.get("p", 0) != 0:
            effects = _tail_effects(name, expr, rings, abs(complex(limits["p"])), growth)
            end = _end_of_tail(effects, rings, bits)
        if end is None and is_shifted and not growth and name != "source" and limits.get("p", 0) != 0:
            return _with_well(outer, rings, extent)
        if end is None:
            raise InputError(
                f"{name} = {brief(expr)} must become constant far out, but it does not do so exponentially fast. "
                "Give it in a region with within, and a constant outside"
            )
        end_of_tails = max(end_of_tails, rings.radii[end])
        neglected += effects[end]
    if limits["source"] != 0:
        raise InputError(
            "on an unbounded domain the source must vanish far out; give it in a region with within"
        )
    outer = replace(outer, **limits, is_outer=True)
    square = complex(outer.q / outer.p)
    radius = max(
        _radius(extent or end_of_tails / 2, 0 if is_shifted else abs(square) ** 0.5, bits), end_of_tails
    )
    radiates = not is_shifted and square.imag == 0 and square.real > 0
    return Closure(
        Circle.around(center, radius), max(extent, end_of_tails / 2), outer, neglected, are_outgoing=radiates
    )
