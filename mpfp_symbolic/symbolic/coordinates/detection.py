"""Finding the coordinates in which a potential separates."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import sympy as sp

from ...errors import OutOfReachError
from ...numerics.expressions.algebra import GENERIC_POINT, conjugate, vanishes
from ...numerics.expressions.points import Points
from ...numerics.expressions.symmetry import GENERIC_BITS, generic_value, likely_pole, recognised_constant
from ...numerics.expressions.taylor import along_lines
from ...numerics.numbers.arithmetic import DOUBLE
from ...symbols import x, y, z
from ...text.expressions import parameters_of
from .systems import Coordinates, in_plane

_SINGULAR = 1e-8  # a singular value that may be zero, for rows of size 1 from series in float64


def separates(potential: sp.Expr, coordinates: Coordinates, near: sp.Expr = GENERIC_POINT) -> bool:
    """Whether V / |Φ'|² = V₁(s) + V₂(t)."""
    if potential == 0:
        return True
    if coordinates.is_cartesian and not any(
        term.has(x) and term.has(y) for term in sp.Add.make_args(potential)
    ):
        return True
    h = 1 / coordinates.slope**2
    return vanishes(_bracket(sp.expand(h) if h.is_polynomial(z) else h, potential), near)


@lru_cache(maxsize=32)
def _derivatives(V: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Return V, V_z and V_zz."""
    along_x, along_y = V.diff(x), V.diff(y)
    return (
        V,
        (along_x - sp.I * along_y) / 2,
        (along_x.diff(x) - along_y.diff(y) - 2 * sp.I * along_x.diff(y)) / 4,
    )


def _bracket(h: sp.Expr, V: sp.Expr) -> sp.Expr:
    """Return Im(h V_zz + 3/2 h' V_z + 1/2 h'' V), which is ∂²/∂s∂t of V / |Φ'|² for h = 1/Φ'², up to a factor.

    The real and the imaginary part of a complex V each have their own.
    """
    factors = [in_plane(factor) for factor in (h.diff(z).diff(z) / 2, 3 * h.diff(z) / 2, h)]
    value, twin = (sp.Add(*map(sp.Mul, factors, _derivatives(part))) for part in (V, conjugate(V)))
    return (value - conjugate(twin)) / (2 * sp.I)


def is_product(f: sp.Expr, coordinates: Coordinates, near: sp.Expr = GENERIC_POINT) -> bool:
    """Whether f = S(s) T(t)."""
    if coordinates.is_cartesian and not any(
        factor.has(x) and factor.has(y) for factor in sp.Mul.make_args(f)
    ):
        return True
    along_s, along_t = coordinates.derivative(f, 0), coordinates.derivative(f, 1)
    return vanishes(f * coordinates.derivative(along_s, 1) - along_s * along_t, near)


def candidates(V: sp.Expr) -> Iterator[Coordinates]:
    """Yield the named systems, with the pole or the foci that V would need."""
    yield from (system() for system in (Coordinates.cartesian, Coordinates.polar, Coordinates.parabolic))
    if not V.has(x, y):
        return
    pole = likely_pole(V)
    if pole is not None:
        yield Coordinates.polar(pole)
    if vanishes(_bracket(sp.S.One, V)):
        return
    constant, square, fourth = (generic_value(_bracket(z**power, V)) for power in (0, 2, 4))
    root = square**2 - constant * fourth
    root = sp.sqrt(root if parameters_of(root) else abs(root).evalf(GENERIC_BITS // 4))
    # h is α² - z² for elliptic and (α² - z²)² for bipolar coordinates.
    for system, top in (
        (Coordinates.elliptic, square),
        (Coordinates.bipolar, square + root),
        (Coordinates.bipolar, square - root),
    ):
        focus_squared = recognised_constant(top / constant)
        if focus_squared is not None and not focus_squared.is_nonpositive and not focus_squared.has(sp.I):
            yield system(sp.powdenest(sp.sqrt(focus_squared), force=True))


def may_separate(V: sp.Expr, points: Points) -> bool:
    """Whether V may separate in a named system, as far as numbers show. A no spares the search for foci.

    In all of them h is a polynomial of degree 4 at most, and the bracket is linear in its coefficients.
    """
    with DOUBLE:
        Z = points.relative(points.anchors[0])
        unit = np.abs(Z - Z.mean()).max()
        Z, steps = (
            (Z - Z.mean())[:, None] / unit,
            np.tile(unit * np.exp(0.25j * np.pi * np.arange(4)), (len(Z), 1)),
        )
        try:
            value, first, second = (
                0 * steps.real + (0 if c is None else c) for c in along_lines(V, points, steps, 2)[0]
            )
        except OutOfReachError:
            return True
        slope = (first[:, :1] - 1j * first[:, 2:3]) / 2
        bend = (second @ np.array([[1], [-1j], [-1], [1j]])) / 2
        k = np.arange(5)
        rows = Z**k * (bend + 1.5 * k * slope / Z + 0.5 * k * (k - 1) * value[:, :1] / Z**2)
        rows = np.concatenate([rows.real, rows.imag], axis=1) / np.abs(rows).max(axis=1, keepdims=True)
        rows = rows[np.isfinite(rows).all(axis=1)]
    return len(rows) < 2 * rows.shape[1] or bool(np.linalg.norm(rows, -2) < _SINGULAR)


def find_coordinates(
    V: sp.Expr, f: sp.Expr | None = None, near: sp.Expr = GENERIC_POINT
) -> Coordinates | None:
    """Find the first named system in which V separates, and in which f, if given, is a product."""
    for coordinates in candidates(V if f is None or V.has(x, y) else f):
        if separates(V, coordinates, near) and (f is None or is_product(f, coordinates, near)):
            return coordinates
    return None
