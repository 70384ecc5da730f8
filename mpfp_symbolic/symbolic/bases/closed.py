"""The search for a complete system in closed form."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from ...errors import InputError
from ...numerics.expressions.algebra import at, bounded, is_finite, real_parts
from ...protocol import Medium
from ...symbols import x, y
from ..coordinates import disguises
from ..coordinates.detection import separates
from ..coordinates.systems import Coordinates
from ..families.hypergeometric import solvable
from ..families.members import tau
from ..families.shapes import Exponential, exponential
from ..powers.separation import SHAPE_CALLS, Separation
from .basis import Basis
from .formal import FormalBasis
from .special import ModeBasis, SeparatedBasis

_SEARCH_CALLS = 2 * SHAPE_CALLS  # for coordinates


def _radial(V: sp.Expr, near: sp.Expr) -> tuple[sp.Expr, Exponential] | None:
    """The pole and the form of r² V in log r, if V is radial and has modes that are regular at that pole."""
    if (pole := disguises.pole(V, near) if V.has(x, y) else near) is None:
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
    return None if form is None or form.constant.is_negative or form.rate.is_negative else (pole, form)


def _axes(V: sp.Expr, near: sp.Expr) -> list[Coordinates]:
    plain = Coordinates.cartesian()
    return [plain] if separates(V, plain, near) else [*disguises.turned_axes(V, near)][:1]


def _separated(medium: Medium, center: sp.Expr, coordinates: Coordinates, order: int) -> Basis | None:
    try:
        separation = Separation.from_potential(medium.potential, coordinates, center, halved=False)
    except InputError:
        return None
    if separation.is_closed:
        return FormalBasis(separation, medium, order, turned=False)
    potentials = [separation.potential_along(axis) for axis in (0, 1)]
    both = [bounded(solvable, V, calls=SHAPE_CALLS) for V in potentials]
    return SeparatedBasis.of(medium, center, coordinates, both, order + 1) if all(both) else None


def closed_systems(medium: Medium, wanted: sp.Expr, center: sp.Expr, order: int) -> Iterator[Basis]:
    """The best first. `center` is `wanted`, or a regular point beside it if that is singular."""
    V = medium.potential
    radial = bounded(_radial, V, wanted, calls=_SEARCH_CALLS)
    modes = [] if radial is None else [ModeBasis.of(medium, radial[0], radial[1], order + 1)]
    # Coordinates that flatten a radial V wrap around its pole, and serve only domains that keep away from it.
    if radial is not None and (radial[0] == wanted or radial[0].free_symbols or _is_smooth(radial[1])):
        yield from modes
    flat = bounded(disguises.flattening, V, center, calls=_SEARCH_CALLS)
    for coordinates in [flat] if flat else bounded(_axes, V, center, calls=_SEARCH_CALLS) or []:
        if (basis := _separated(medium, center, coordinates, order)) is not None:
            yield basis
    yield from modes


def _is_smooth(form: Exponential) -> bool:
    return form.constant == 0 and bool((form.rate / 2).is_Integer)


def regular_beside(p: sp.Expr, V: sp.Expr, center: sp.Expr) -> sp.Expr:
    """`center`, or if a coefficient is singular there, a point one unit from it at which none is."""
    steps = (0, 1, sp.I, 1 + sp.I, 2 + sp.I)
    regular = (center + step for step in steps if all(is_finite(at(c, center + step)) for c in (p, 1 / p, V)))
    return next(regular, center)
