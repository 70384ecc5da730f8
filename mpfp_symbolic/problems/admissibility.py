"""Checks of an equation against a domain: its coefficients and its coordinates must be regular there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.domain import Domain
from ..numerics.expressions.algebra import PIECEWISE
from ..numerics.expressions.evaluation import is_entire
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..symbols import x, y, z
from ..text.printer import brief
from .axis import Axis
from .branches import one_branch, singular_places, vanishing_factors
from .enclosure import is_nonpositive, possible_zeros, rough_values
from .entire import entire_form
from .equation import Equation
from .hints import within_call

_NEWTON_STEPS = 90  # at a fourfold zero each gains a factor 3/4, and so many reach 10^-11
_NAMES = {"p": "p", "q": "q", "source": "the source", "weight": "the weight"}


class ZeroSearch(NamedTuple):
    """The local position of a zero, if one was found. If none was, the search gave up unless it `is_settled`."""

    place: complex | None
    is_settled: bool


def find_zero(expr: sp.Expr, domain: Domain) -> ZeroSearch:
    """Look in the closed domain for a zero of a real function of x and y, or of an analytic one of z."""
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


def _singular_point(expr: sp.Expr, domain: Domain) -> ZeroSearch:
    """Search the domain for a point at which the form of `expr` is singular."""
    is_settled = True
    for critical in dict.fromkeys(() if is_entire(expr) else singular_places(expr)):
        if critical.free_symbols:
            search = find_zero(critical, domain)
            if search.place is not None:
                return search
            is_settled &= search.is_settled
    return ZeroSearch(None, is_settled)


def _analytic(expr: sp.Expr, name: str, domain: Domain) -> tuple[sp.Expr, bool]:
    """Bring `expr` into a form that is analytic in the domain, or refuse it. Also tell whether that is proved."""
    name = f"{name} = {brief(expr)}"
    search = _singular_point(expr, domain)
    if search.place is not None:
        expr = entire_form(expr)
        search = _singular_point(expr, domain)
        if search.place is not None:
            raise InputError(f"{name} is singular in the domain at {domain.outline.place(search.place)}")
    for angle in expr.atoms(sp.atan2):
        values = rough_values(angle, domain, domain.outline.tail)
        jumps = np.abs(values - values[domain.outline.following]) > 4
        if jumps.any() and _jumps(expr, angle, domain):
            where = domain.outline.place(domain.outline.tail[jumps.argmax()])
            raise InputError(f"{name} jumps in the domain near {where}, where its angle does")
    finite = np.isfinite(rough_values(expr, domain))
    if not finite.all():
        where = domain.outline.place(domain.survey_points[finite.argmin()])
        raise InputError(f"{name} is not finite and real at {where}, or it is larger there than 1e308")
    return expr, search.is_settled


def _jumps(expr: sp.Expr, angle: sp.Expr, domain: Domain) -> bool:
    """Whether `expr` changes when one of its angles gains a full turn."""
    values = rough_values(expr, domain)
    turned = rough_values(expr.xreplace({angle: angle + 2 * sp.pi}), domain)
    return bool(np.abs(values - turned).max() > 1e-12 * np.abs(values).max())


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


def admissible(equation: Equation, domain: Domain, axis: Axis | None = None) -> tuple[Equation, bool]:
    """Return the equation as it reads in the domain: analytic, with a p of one sign and a positive weight.

    The second result is false if a search for a step, a pole or a zero gave up without having found one.
    """
    given = {name: getattr(equation, name) for name in _NAMES}
    parts = {}
    proofs = []
    for name, part in given.items():
        if part.has(*PIECEWISE):
            part, is_proved = _one_piece(part, name, domain)
            proofs.append(is_proved)
        if part.free_symbols:
            part, is_proved = _analytic(part, _NAMES[name], domain)
            proofs.append(is_proved)
        parts[name] = part
    p = parts["p"]
    weight = parts["weight"]
    proofs.append(_require_no_zero(p, f"p = {brief(p)} vanishes or changes sign in the domain", domain, axis))
    proofs.append(
        _require_no_zero(weight, f"the weight must be positive, but {brief(weight)} vanishes", domain, axis)
    )
    if not rough_values(weight, domain, domain.survey_points[-1:])[0] > 0:
        raise InputError(f"the weight must be positive, but {brief(weight)} is not")
    if parts != given:
        equation = Equation(**parts, coordinates=equation.given_coordinates)
    return equation, all(proofs)
