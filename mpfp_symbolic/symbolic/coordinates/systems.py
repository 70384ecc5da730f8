"""Orthogonal coordinates s + it = Φ(z), for an analytic Φ."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp

from ...errors import InputError, public
from ...frozen import set_fields
from ...numerics.expressions.algebra import conjugate, is_finite, real_parts, vanishes
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...symbols import s, t, x, y, z
from ...text.expressions import ExprLike, PointLike, as_complex, expression, parameters_of, point
from ...text.latex import latex
from ...text.printer import brief
from .branch_cuts import continued

w = sp.Symbol("w_", complex=True)  # s + it, in the formulas of inverse maps


@public
@dataclass(frozen=True)
class Coordinates:
    """The orthogonal coordinates s + it = Φ(z), for an analytic function `Phi` that is written in z.

    >>> Coordinates("z^2").st
    (x**2 - y**2, 2*x*y)
    >>> Coordinates.polar().Phi
    log(z)
    """

    Phi: sp.Expr
    name: str = field(compare=False)
    inverse: sp.Expr | None = field(compare=False)

    def __init__(self, Phi: ExprLike) -> None:
        function = expression(Phi, "Phi", (z,))
        if function.has(sp.conjugate, sp.re, sp.im, sp.Abs, sp.arg, sp.Piecewise, sp.sign, sp.floor):
            raise InputError(f"Phi must be an analytic function of z, and {function} is not")
        if function.diff(z) == 0:
            raise InputError(f"Phi must depend on z, and {function} does not")
        set_fields(self, Phi=function, name="", inverse=None)

    @classmethod
    def cartesian(cls) -> Coordinates:
        """Return the coordinates Φ = z."""
        return known_coordinates("cartesian()", z, w, st=(x, y), stretch=sp.S.One)

    @classmethod
    def polar(cls, center: PointLike = (0, 0)) -> Coordinates:
        """Return the coordinates Φ = log(z - center): s = log r and t = θ."""
        pole = point(center, "the centre")
        dx = x - pole[0]
        dy = y - pole[1]
        origin = as_complex(pole)
        name = "polar()" if origin == 0 else f"polar({pole})"
        st = sp.log(dx**2 + dy**2) / 2, sp.atan2(dy, dx)
        return known_coordinates(name, sp.log(z - origin), origin + sp.exp(w), st=st, stretch=dx**2 + dy**2)

    @classmethod
    def parabolic(cls) -> Coordinates:
        """Return the coordinates Φ = √(2z): s = √(r + x) and t = ±√(r - x)."""
        r = sp.sqrt(x**2 + y**2)
        st = sp.sqrt(r + x), y / sp.sqrt(r + x)
        return known_coordinates("parabolic()", sp.sqrt(2) * sp.sqrt(z), w**2 / 2, st=st, stretch=2 * r)

    @classmethod
    def elliptic(cls, alpha: ExprLike) -> Coordinates:
        """Return the coordinates Φ = arcsin(z / α), with the foci at ±α."""
        a = _focus(alpha)
        left, right = sp.sqrt((x + a) ** 2 + y**2), sp.sqrt((x - a) ** 2 + y**2)
        sine = 2 * x / (left + right)
        st = sp.asin(sine), sp.asinh(y / (a * sp.sqrt(1 - sine**2)))
        return known_coordinates(f"elliptic({a})", sp.asin(z / a), a * sp.sin(w), st=st, stretch=left * right)

    @classmethod
    def bipolar(cls, alpha: ExprLike) -> Coordinates:
        """Return the coordinates Φ = log((α + z) / (α - z)), with the poles at ±α."""
        a = _focus(alpha)
        left, right = (x + a) ** 2 + y**2, (x - a) ** 2 + y**2
        st = sp.log(left / right) / 2, sp.atan2(2 * a * y, a**2 - x**2 - y**2)
        Phi = sp.log((a + z) / (a - z))
        return known_coordinates(
            f"bipolar({a})", Phi, a * sp.tanh(w / 2), st=st, stretch=left * right / (4 * a**2)
        )

    def __repr__(self) -> str:
        return f"Coordinates.{self.name}" if self.name else f"Coordinates({self.Phi})"

    def _repr_latex_(self) -> str:
        return f"$s + it = {latex(self.Phi)}$"

    @property
    def is_cartesian(self) -> bool:
        return self.Phi == z

    @cached_property
    def slope(self) -> sp.Expr:
        """The derivative Φ', in z."""
        slope = self.Phi.diff(z)
        return sp.cancel(slope) if slope.is_rational_function(z) and not slope.is_polynomial(z) else slope

    @cached_property
    def st(self) -> tuple[sp.Expr, sp.Expr]:
        """The coordinates s and t, in x and y."""
        return real_parts(in_plane(self.Phi))

    @cached_property
    def stretch(self) -> sp.Expr:
        """The factor 1 / |Φ'|² from the Laplacian in (x, y) to that in (s, t), in x and y."""
        slope = in_plane(self.slope)
        product = sp.powsimp(sp.expand(slope * conjugate(slope), deep=True))
        return 1 / (product if not product.has(sp.I) else sp.Add(*(part**2 for part in real_parts(slope))))

    @cached_property
    def _axes(self) -> tuple[tuple[sp.Expr, sp.Expr], ...]:
        sx, tx = (part.diff(x) * self.stretch for part in self.st)
        return (sx, -tx), (tx, sx)

    def derivative(self, expr: sp.Expr, axis: int) -> sp.Expr:
        """Differentiate an expression in x and y with respect to s (axis 0) or t (axis 1)."""
        along_x, along_y = self._axes[axis]
        return along_x * expr.diff(x) + along_y * expr.diff(y)

    def to_xy(self, expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(dict(zip((s, t), self.st))) if expr.has(s, t) else expr

    def is_regular_at(self, center: sp.Expr) -> bool:
        slope = self.slope.subs(z, center)
        return is_finite(self.Phi.subs(z, center)) and is_finite(slope) and not vanishes(slope)

    def origin(self, center: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return (s, t) at the centre of the formal powers, which must be a regular point."""
        value = self.Phi.subs(z, center)
        slope = self.slope.subs(z, center)
        if not self.is_regular_at(center):
            cause = "has a critical point" if is_finite(value) and is_finite(slope) else "is singular"
            raise InputError(
                f"Φ = {brief(self.Phi)} {cause} at the centre {real_parts(center)}; choose another centre"
            )
        return real_parts(value)

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Coordinates:
        if not set(values) & set(parameters_of(self.Phi)):
            return self
        Phi = self.Phi.xreplace(values)
        inverse = self.inverse and self.inverse.xreplace(values)
        return known_coordinates("", Phi, inverse, stretch=self.stretch.xreplace(values))

    def continuous_along(self, path: Array) -> Coordinates:
        """Return the same coordinates with their cuts moved off a path of complex float64 points."""
        Phi = self.Phi if self.is_cartesian or parameters_of(self.Phi) else continued(self.Phi, path)
        return (
            self if Phi == self.Phi else known_coordinates(self.name, Phi, self.inverse, stretch=self.stretch)
        )

    def around(self, center: sp.Expr) -> Coordinates:
        """Return the same coordinates with no cut through `center`."""
        if self.is_cartesian or center.free_symbols:
            return self
        location = DOUBLE.constant(center)
        return self.continuous_along(location + 1e-3 * abs(location) * np.array([0, 1j, -1j]))


def in_plane(function: sp.Expr) -> sp.Expr:
    return function.xreplace({z: x + sp.I * y})


def _focus(alpha: ExprLike) -> sp.Expr:
    value = expression(alpha, "alpha", ())
    if value.is_number and not value.is_positive:
        raise InputError(f"alpha must be positive, not {value}")
    return value


def require_coordinates(coordinates: object) -> None:
    """Refuse an argument `coordinates` of another type."""
    if not isinstance(coordinates, Coordinates):
        raise InputError(
            f"coordinates must be a Coordinates, such as Coordinates.polar(), not {coordinates!r}"
        )


def known_coordinates(name: str, Phi: sp.Expr, inverse: sp.Expr | None, **known: object) -> Coordinates:
    """Build coordinates from a Φ that needs no check. `known` may give short forms of `st` and `stretch`."""
    coordinates = object.__new__(Coordinates)
    set_fields(coordinates, **known, Phi=Phi, name=name, inverse=inverse)
    return coordinates


def turned_coordinates(a: sp.Expr, b: sp.Expr) -> Coordinates:
    """Build the Cartesian coordinates s = a x + b y and t = a y - b x."""
    size = a**2 + b**2
    st = a * x + b * y, a * y - b * x
    return known_coordinates("", (a - sp.I * b) * z, w * (a + sp.I * b) / size, st=st, stretch=1 / size)
