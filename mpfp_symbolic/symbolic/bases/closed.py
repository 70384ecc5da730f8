"""The search for a complete system of solutions in closed form."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from ...errors import InputError
from ...numerics.expressions.algebra import at, is_finite, real_parts
from ...numerics.expressions.time_limit import time_limited
from ...protocol import Functions, Medium
from ...symbols import tau, x, y
from ..coordinates import disguises
from ..coordinates.detection import separates
from ..coordinates.systems import Coordinates
from ..families.hypergeometric import solvable
from ..families.shapes import Exponential, exponential
from ..powers.separation import Separation
from .formal import FormalBasis
from .special import ModeBasis, SeparatedBasis


def _radial_form(V: sp.Expr, near: sp.Expr) -> tuple[sp.Expr, Exponential] | None:
    """Return the pole and the normal form of r² V in log r, if V is radial and has modes that are regular there."""
    pole = disguises.pole(V, near) if V.has(x, y) else near
    if pole is None:
        return None
    radius = sp.Dummy(positive=True)
    along = (radius**2 * V).xreplace(dict(zip((x, y), real_parts(pole + radius))))
    along = along.replace(lambda e: e.is_Pow and e.base.is_Add, lambda e: sp.expand(e.base) ** e.exp)
    along = sp.powsimp(sp.expand_power_base(along)).xreplace({radius: sp.exp(tau)})
    form = (
        exponential(along)
        if along.has(tau)
        else Exponential(sp.S.One, sp.S.Zero, along, sp.S.Zero, sp.S.Zero)
    )
    if form is None or form.constant.is_negative or form.rate.is_negative:
        return None
    return pole, form


def _is_smooth_at_pole(form: Exponential) -> bool:
    return form.constant == 0 and bool((form.rate / 2).is_Integer)


def _separating_axes(V: sp.Expr, near: sp.Expr) -> Coordinates | None:
    """Return Cartesian axes in which V separates: the given ones if they do, and else turned ones."""
    if separates(V, Coordinates.cartesian(), near):
        return Coordinates.cartesian()
    return next(disguises.turned_axes(V, near), None)


def _separated_system(medium: Medium, center: sp.Expr, order: int) -> Functions | None:
    """Separate in coordinates that make V constant, or else along straight axes; and solve both directions."""
    V = medium.potential
    coordinates = time_limited(disguises.flattening, V, center) or time_limited(_separating_axes, V, center)
    if coordinates is None:
        return None
    try:
        separation = Separation.from_potential(V, coordinates, center, halved=False)
    except InputError:
        return None
    if separation.is_closed:
        return FormalBasis(separation, medium, order, turned=False)
    both = [time_limited(solvable, separation.potential_along(axis)) for axis in (0, 1)]
    return SeparatedBasis.of(medium, center, coordinates, both, order + 1) if all(both) else None


def closed_systems(medium: Medium, wanted: sp.Expr, center: sp.Expr, order: int) -> Iterator[Functions]:
    """Yield systems of order + 1 functions in closed form, the best first.

    `center` is the `wanted` one, or a regular point beside it if that is singular.
    """
    modes = None
    radial = time_limited(_radial_form, medium.potential, wanted)
    if radial is not None:
        pole, form = radial
        modes = ModeBasis.of(medium, pole, form, order + 1)
        # Coordinates that flatten a radial V wrap around its pole, and serve only domains that keep away from it.
        if pole == wanted or pole.free_symbols or _is_smooth_at_pole(form):
            yield modes
    separated = _separated_system(medium, center, order)
    if separated is not None:
        yield separated
    if modes is not None:
        yield modes


def regular_beside(p: sp.Expr, V: sp.Expr, center: sp.Expr) -> sp.Expr:
    """Return `center`; or if a coefficient is singular there, a point about one unit from it at which none is."""
    for step in (0, 1, sp.I, 1 + sp.I, 2 + sp.I):
        if all(is_finite(at(coefficient, center + step)) for coefficient in (p, 1 / p, V)):
            return center + step
    return center
