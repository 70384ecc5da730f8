"""The coefficients of div(p A grad u) - velocity · grad u + q u = source in one material, and their normal form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import sympy as sp

from ..errors import InputError
from ..numerics.expressions.algebra import (
    GENERIC_POINT,
    PIECEWISE,
    at,
    derivative,
    logarithmic_gradient,
    positive_root,
    tidy,
    vanishes,
)
from ..numerics.expressions.anisotropy import ISOTROPIC, Anisotropy
from ..symbols import x, y
from ..text.printer import brief

if TYPE_CHECKING:
    from ..protocol import Medium

NO_VELOCITY = sp.Tuple(0, 0)
_MOST_OPERATIONS = 200  # of a rational potential that is factored; a longer one would take seconds


def _gradient(u: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    return derivative(u, x), derivative(u, y)


@lru_cache(maxsize=64)
def _potential(p: sp.Expr, q: sp.Expr, anisotropy: Anisotropy) -> sp.Expr:
    """Compute div A grad √p / √p - q / p, as a number if it is constant."""
    V = -q / p
    if not p.has(x, y):
        return V
    along_x, along_y = (rate / 2 for rate in logarithmic_gradient(p))
    for symbol, rate, flux in zip((x, y), (along_x, along_y), anisotropy.exactly_times((along_x, along_y))):
        V += derivative(flux, symbol) + rate * flux
    if not V.has(x, y) or V.has(*PIECEWISE):
        return V
    if all(vanishes(derivative(V, variable)) for variable in (x, y)):
        return sp.S.Zero if vanishes(V) else tidy(at(V, GENERIC_POINT))
    return sp.factor(V) if V.is_rational_function(x, y) and sp.count_ops(V) < _MOST_OPERATIONS else V


@lru_cache(maxsize=64)
def split_tensor(p: Any) -> tuple[sp.Expr, Anisotropy]:
    """Write p as a function times a constant matrix with the determinant 1; or refuse a tensor that is not that."""
    if not isinstance(p, sp.MatrixBase):
        return p, ISOTROPIC
    shown = brief(p.tolist())
    if p[0, 0] == 0 or p[0, 0].is_negative:
        raise InputError(f"the tensor p = {shown} is not positive definite")
    ratios = [entry / p[0, 0] for entry in (p[0, 1], p[1, 1])]
    if any(r.has(*PIECEWISE) or not all(map(vanishes, _gradient(r))) for r in ratios):
        raise InputError(
            f"the direction or the shape of the tensor p = {shown} varies. In each material it must be a function "
            "times a constant matrix"
        )
    xy, yy = (tidy(at(ratio, GENERIC_POINT)) if ratio.has(x, y) else ratio for ratio in ratios)
    determinant = yy - xy**2
    if xy.has(sp.I) or yy.has(sp.I) or (determinant.is_number and not determinant.is_positive):
        raise InputError(f"the tensor p = {shown} is not positive definite")
    root = sp.sqrt(determinant)
    return p[0, 0] * root, Anisotropy(1 / root, xy / root, yy / root)


@dataclass(frozen=True)
class Coefficients:
    """The equation of one material. Its tensor is the function `p` times the `anisotropy` A.

    The material that `is_outer` fills an unbounded domain beyond its circle.
    """

    p: sp.Expr
    q: sp.Expr
    source: sp.Expr = sp.S.Zero
    weight: sp.Expr = sp.S.One
    velocity: sp.Tuple = NO_VELOCITY
    anisotropy: Anisotropy = ISOTROPIC
    is_outer: bool = False

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Coefficients:
        """Build them from the values of an equation, by their names."""
        p, anisotropy = split_tensor(values["p"])
        return cls(**{**values, "p": p}, anisotropy=anisotropy)

    @property
    def parts(self) -> tuple[sp.Basic, ...]:
        """All expressions."""
        return self.p, self.q, self.source, self.weight, self.velocity, self.anisotropy.matrix

    @property
    def has_velocity(self) -> bool:
        return self.velocity != NO_VELOCITY

    @property
    def is_complex(self) -> bool:
        """Whether the operator or the weight is complex. The source does not count."""
        return any(part.has(sp.I) for part in (self.p, self.q, self.weight, self.velocity))

    def flux(self, gradient: tuple[sp.Expr, sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
        """Return p A times a gradient."""
        along_x, along_y = self.anisotropy.exactly_times(gradient)
        return self.p * along_x, self.p * along_y

    def convection(self, gradient: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
        """Return the velocity times a gradient."""
        return self.velocity[0] * gradient[0] + self.velocity[1] * gradient[1]

    def left_side(self, u: sp.Expr) -> sp.Expr:
        """Return div(p A grad u) - velocity · grad u + q u."""
        gradient = _gradient(u)
        return sp.Add(*map(derivative, self.flux(gradient), (x, y)), -self.convection(gradient), self.q * u)

    @property
    def potential(self) -> sp.Expr:
        """The potential of Schrödinger's form, which leaves out the velocity."""
        return _potential(self.p, self.q, self.anisotropy)

    def medium(self, center: sp.Expr) -> Medium:
        """Return the normal form for the region around `center`.

        It is Schrödinger's, unless there is a velocity, or p is complex and its root could meet a branch cut.
        """
        from ..protocol import Medium  # not before a solve needs it

        density = self.weight / self.p
        if not self.has_velocity and not self.p.has(sp.I):
            factor = 1 / positive_root(self.p, center)
            return Medium(self.potential, factor, density, anisotropy=self.anisotropy)
        of_p = self.anisotropy.exactly_times(logarithmic_gradient(self.p))
        drift = tuple(speed / self.p - rate for speed, rate in zip(self.velocity, of_p))
        return Medium(
            -self.q / self.p, density=density, drift=drift if any(drift) else (), anisotropy=self.anisotropy
        )
