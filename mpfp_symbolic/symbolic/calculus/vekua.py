"""The links between div(p grad u) + q u = 0 and the main Vekua equation for f = √p u0."""

from __future__ import annotations

import sympy as sp

from ...numerics.expressions.algebra import GENERIC_POINT, conjugate, d_z, d_zbar, positive_root
from ...symbols import x, y
from ...text.expressions import PointLike
from .integration import antigradient


def factorized(p: sp.Expr, u0: sp.Expr, phi: sp.Expr) -> sp.Expr:
    """Return √p (∂_z + b C)(∂_z̄ - b C) √p φ, where b = f_z̄ / f and C conjugates."""
    root = positive_root(p, GENERIC_POINT)
    b = d_zbar(root * u0) / (root * u0)
    inner = d_zbar(root * phi) - b * conjugate(root * phi)
    return p / root * (d_z(inner) + b * conjugate(inner))


def associated_q(p: sp.Expr, q: sp.Expr, u0: sp.Expr) -> sp.Expr:
    """Return q₁ = -(q/p + 2 <∇p/p, ∇u0/u0> + 2 (∇u0/u0)²) / p, the q of the associated equation."""
    return -(q / p + 2 * sp.Add(*((p.diff(v) / p + u0.diff(v) / u0) * u0.diff(v) / u0 for v in (x, y)))) / p


def conjugate_solution(p: sp.Expr, u0: sp.Expr, u: sp.Expr, start: PointLike) -> sp.Expr:
    """Return v = Ā(i p u0² ∂_z̄(u / u0)) / u0, which vanishes at `start`."""
    return antigradient(sp.I * p * (u0 * d_zbar(u) - u * d_zbar(u0)), start) / u0
