"""Checks of an equation against a domain: its coefficients and its coordinates must be regular there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.domain import Domain
from ..numerics.expressions.algebra import PIECEWISE, real_parts
from ..numerics.expressions.evaluation import is_entire
from ..numerics.expressions.polar import center_of
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..symbols import x, y, z
from ..text.printer import brief
from .axis import Axis
from .branches import one_branch, singular_places, vanishing_factors
from .coefficients import Coefficients
from .enclosure import is_nonpositive, possible_zeros, rough_values
from .entire import entire_form
from .hints import within_call
from .singular_points import SAME_POINT, centers_in

_NEWTON_STEPS = 90  # at a fourfold zero each gains a factor 3/4, and so many reach 10^-11
_NAMES = {"p": "p", "q": "q", "source": "the source", "weight": "the weight", "velocity": "the velocity"}
# at single points; those of p or the velocity would change the exponents
MAY_BE_SINGULAR = ("q", "source", "weight")


class ZeroSearch(NamedTuple):
    """The local position of a zero, if one was found. If none was, the search gave up unless it `is_settled`."""

    place: complex | None
    is_settled: bool


def find_zero(expr: sp.Expr, domain: Domain) -> ZeroSearch:
    """Look in the closed domain for a zero of a function of x and y, or of an analytic one of z."""
    suspects = possible_zeros(expr, domain)
    if not len(suspects):
        return ZeroSearch(None, True)
    place = _zero_near(expr, domain, suspects)
    return ZeroSearch(place, place is not None)


def _newton_zero(expr: sp.Expr, slope: sp.Expr, domain: Domain, points: Array) -> complex | None:
    """Run Newton's method from all these points. It still converges, linearly, where the zero is multiple."""
    for _ in range(_NEWTON_STEPS):
        values = rough_values(expr, domain, points)
        steps = np.where(values == 0, 0, values / rough_values(slope, domain, points))
        points = points - steps
        arrived = points[np.abs(steps) < 1e-8 * domain.size]
        is_inside = domain.holds(arrived, 1e-7 * domain.size)
        if is_inside.any():
            return complex(arrived[is_inside][0])
        is_near = np.abs(points - domain.outline.hub) < 1.5 * domain.size
        points = points[(np.abs(steps) >= 1e-8 * domain.size) & is_near]
        if not len(points):
            break
    return None


def _touching_zero(expr: sp.Expr, slope: sp.Expr, domain: Domain) -> complex | None:
    """Close in on a point at which the zeros of `expr` only touch the boundary."""
    outline = domain.outline

    def distances_to_zero(points: Array) -> Array:
        values = rough_values(expr, domain, points)
        return np.where(values == 0, 0, np.abs(values / rough_values(slope, domain, points)))

    edge = np.nan_to_num(distances_to_zero(outline.middle), nan=np.inf).argmin()
    fraction = (outline.low[edge] + outline.high[edge]) / 2
    reach = 2 * (outline.high[edge] - outline.low[edge])
    for _ in range(9):
        fractions = np.clip(fraction + reach * np.linspace(-1, 1, 21), 0, 1)
        rim = outline.trace(outline.side[edge], fractions)[0]
        distances = distances_to_zero(rim)
        fraction = fractions[distances.argmin()]
        reach /= 10
        if distances.min() > 1e3 * reach * outline.side_lengths[outline.side[edge]]:
            return None
    return complex(rim[distances.argmin()]) if distances.min() < 1e-12 * domain.size else None


def _zero_near(expr: sp.Expr, domain: Domain, suspects: Array) -> complex | None:
    """Locate a zero, starting from the survey points and from places that an enclosure could not clear."""
    points = np.append(domain.survey_points, suspects[domain.holds(suspects)])
    if expr.has(sp.I) and not expr.has(z):
        expr = sp.Add(*(part**2 for part in real_parts(expr)))
    slope = expr.diff(z) if expr.has(z) else expr.diff(x) - sp.I * expr.diff(y)
    with DOUBLE:
        values = rough_values(expr, domain, points)
        if (values == 0).any():
            return complex(points[(values == 0).argmax()])
        place = _newton_zero(expr, slope, domain, points)
        if place is not None:
            return place
        if np.isrealobj(values) and values.min() < 0 < values.max():
            other_sign = np.sign(values) != np.sign(values[0])
            return complex(points[other_sign][np.abs(values[other_sign]).argmin()])
        return _touching_zero(expr, slope, domain)


def _one_piece(expr: sp.Expr, name: str, domain: Domain) -> tuple[sp.Expr, bool]:
    """Remove the cases of `expr`, and refuse any that changes in the domain. Also tell whether that is proved."""
    center = dict(zip((x, y), domain.center))
    unproved = []

    def sign(switch: sp.Expr) -> int:
        suspects = possible_zeros(switch, domain)
        inside = np.append(
            domain.survey_points[len(domain.outline.tail) :], suspects[domain.outline.encloses(suspects)]
        )
        values = rough_values(switch, domain, np.append(domain.outline.tail, inside))
        changes_sign = values.min() < -1e-14 * values.max() and values.max() > -1e-14 * values.min()
        vanishes_inside = values.min() == 0 < values.max() and (values[-len(inside) :] == 0).any()
        if changes_sign or vanishes_inside:
            where = domain.outline.place(find_zero(switch, domain).place or 0j)
            raise InputError(
                f"{_NAMES[name]} must be analytic in the domain, but it has a step or a kink at {where}. "
                f"Give each material its own formula: {within_call(expr, name, domain)}"
            )
        found = int(np.sign(values.mean()))
        if len(suspects) and not is_nonpositive(-found * switch, domain):
            unproved.append(switch)
        return found

    return one_branch(expr, sign, lambda part: part.subs(center)), not unproved


def _singular_point(expr: sp.Expr, domain: Domain, allows_centers: bool = False) -> ZeroSearch:
    """Search the domain for a point at which the form of `expr` is singular; perhaps but for the zeros of distances."""
    is_settled = True
    for critical in dict.fromkeys(() if is_entire(expr) else singular_places(expr)):
        if critical.free_symbols and not (allows_centers and center_of(critical) is not None):
            search = find_zero(critical, domain)
            if search.place is not None:
                return search
            is_settled &= search.is_settled
    return ZeroSearch(None, is_settled)


def analytic_form(expr: sp.Expr, name: str, domain: Domain) -> sp.Expr:
    """Bring a function that is no coefficient into a form that is analytic in the domain, or refuse it."""
    return _analytic(expr, name, domain)[0]


def _analytic(expr: sp.Expr, key: str, domain: Domain) -> tuple[sp.Expr, bool]:
    """Bring a coefficient into a form that is analytic in the domain, or refuse it. Also tell whether that is proved.

    The centres of its roots and angles are left to `singular_points.py`, if it may have any.
    """
    name = f"{_NAMES.get(key, key)} = {brief(expr)}"
    centers = centers_in(expr, domain)
    search = _singular_point(expr, domain)
    if centers or search.place is not None:
        entire = entire_form(expr)
        search = _singular_point(entire, domain)
        if search.place is None and not centers_in(entire, domain):
            expr = entire
            centers = []
        elif key in MAY_BE_SINGULAR:
            search = _singular_point(expr, domain, allows_centers=True)
        elif centers:
            search = ZeroSearch(domain.local(centers[0]), True)
        if search.place is not None:
            hint = ". Only r^β at a point is solved, in q or the source" if key in _NAMES else ""
            raise InputError(
                f"{name} is singular in the domain at {domain.outline.place(search.place)}{hint}"
            )
    for angle in expr.atoms(sp.atan2):
        values = rough_values(angle, domain, domain.outline.tail)
        jumps = np.abs(values - values[domain.outline.following]) > 4
        if jumps.any() and _jumps(expr, angle, domain):
            where = domain.outline.place(domain.outline.tail[jumps.argmax()])
            raise InputError(f"{name} jumps in the domain near {where}, where its angle does")
    finite = np.isfinite(rough_values(expr, domain))
    for center in centers:
        finite |= np.abs(domain.survey_points - domain.local(center)) < SAME_POINT * domain.size
    if not finite.all():
        where = domain.outline.place(domain.survey_points[finite.argmin()])
        raise InputError(f"{name} is not finite and real at {where}, or it is larger there than 1e308")
    return expr, search.is_settled


def _jumps(expr: sp.Expr, angle: sp.Expr, domain: Domain) -> bool:
    """Whether `expr` changes when one of its angles gains a full turn."""
    values = rough_values(expr, domain)
    turned = rough_values(expr.xreplace({angle: angle + 2 * sp.pi}), domain)
    is_finite = np.isfinite(values)
    return bool(np.abs(values - turned)[is_finite].max() > 1e-12 * np.abs(values[is_finite]).max())


def _require_no_zero(expr: sp.Expr, fault: str, domain: Domain, axis: Axis | None) -> bool:
    """Refuse an `expr` that vanishes anywhere off the axis. Return whether it is proved that it does not."""
    is_proved = True
    for factor in vanishing_factors(expr):
        if axis is not None and axis.is_zero_of(factor):
            factor = sp.cancel(factor / axis.height)
            if sp.denom(factor).free_symbols:  # such as sin(y) / y, which has no enclosure at the axis
                points = axis.lifted(domain.survey_points)
                values = rough_values(factor, domain, points)
                if not values.min() * values.max() > 0:
                    raise InputError(f"{fault} at {domain.outline.place(points[np.abs(values).argmin()])}")
                is_proved = False
                continue
            if factor.is_number or axis.is_zero_of(factor):
                continue
        search = find_zero(factor, domain)
        if search.place is not None:
            raise InputError(f"{fault} at {domain.outline.place(search.place)}")
        is_proved &= search.is_settled
    return is_proved


def _checked_parts(
    equation: Coefficients, check: Callable[[sp.Expr, str], tuple[sp.Expr, bool]]
) -> tuple[Coefficients, bool]:
    """Apply a check to each coefficient that varies. Return what it made of them, and whether it proved all."""
    proofs = []

    def checked(part: Any, name: str) -> Any:
        if isinstance(part, sp.Tuple):
            return sp.Tuple(*(checked(component, name) for component in part))
        if not part.free_symbols:
            return part
        part, is_proved = check(part, name)
        proofs.append(is_proved)
        return part

    return replace(equation, **{name: checked(getattr(equation, name), name) for name in _NAMES}), all(proofs)


def without_cases(equation: Coefficients, domain: Domain) -> tuple[Coefficients, bool]:
    """Return the coefficients as they read in the domain, in which none of their cases may change.

    The second result is false if a search for a step gave up without having found one.
    """
    return _checked_parts(
        equation, lambda part, name: _one_piece(part, name, domain) if part.has(*PIECEWISE) else (part, True)
    )


def admissible(equation: Coefficients, domain: Domain, axis: Axis | None = None) -> tuple[Coefficients, bool]:
    """Return the coefficients in an analytic form, with a p that does not vanish and a weight that is not negative.

    The second result is false if a search for a pole or a zero gave up without having found one.
    """
    equation, is_proved = _checked_parts(equation, lambda part, name: _analytic(part, name, domain))
    p = equation.p
    weight = equation.weight
    is_proved &= _require_no_zero(p, f"p = {brief(p)} vanishes or changes sign in the domain", domain, axis)
    if weight != 0:
        fault = f"the weight must be positive, or zero in a whole material, but {brief(weight)}"
        is_proved &= _require_no_zero(weight, f"{fault} vanishes", domain, axis)
        if not weight.has(sp.I) and (rough_values(weight, domain, domain.survey_points[-2:]) < 0).any():
            raise InputError(f"{fault} is not")
    return equation, is_proved
