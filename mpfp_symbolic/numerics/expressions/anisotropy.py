"""A constant tensor, and the linear map of the plane that turns its operator into Laplace's."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from ..numbers.arithmetic import DOUBLE, Arithmetic

Vector = tuple[sp.Expr, sp.Expr]


def _as_complex_map(xx: sp.Expr, xy: sp.Expr, yy: sp.Expr) -> Vector:
    """Return the c and d with which a symmetric matrix takes the vector w = x + iy to c w + d w̄."""
    return (xx + yy) / 2, (xx - yy) / 2 + sp.I * xy


@dataclass(frozen=True)
class Anisotropy:
    """The positive definite matrix A = [[xx, xy], [xy, yy]], with the determinant 1.

    In the *isotropic coordinates* A^(-1/2) (x, y), the operator div A grad is Laplace's, and areas stay the same.
    Numerical vectors are complex numbers x + iy.
    """

    xx: sp.Expr = sp.S.One
    xy: sp.Expr = sp.S.Zero
    yy: sp.Expr = sp.S.One

    @cached_property
    def is_identity(self) -> bool:
        return self.xx == 1 and self.xy == 0

    @property
    def entries(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        return self.xx, self.xy, self.yy

    @property
    def matrix(self) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix([[self.xx, self.xy], [self.xy, self.yy]])

    @cached_property
    def aspect(self) -> float:
        """The ratio of the axes of the ellipse that is a circle in the isotropic coordinates."""
        half_trace = float(DOUBLE.constant(self.xx + self.yy)) / 2
        return half_trace + math.sqrt(max(half_trace**2 - 1, 0))

    @property
    def long_axis(self) -> complex:
        """The direction in which A is largest, and which the isotropic coordinates shorten most."""
        return cmath.exp(0.5j * cmath.phase(DOUBLE.constant(self._itself[1])))

    @cached_property
    def _itself(self) -> Vector:
        return _as_complex_map(self.xx, self.xy, self.yy)

    @cached_property
    def _root(self) -> Vector:
        """The map √A = (A + 1) / √(trace + 2). Its inverse has -d in place of d."""
        scale = 1 / sp.sqrt(self.xx + self.yy + 2)
        return _as_complex_map((self.xx + 1) * scale, self.xy * scale, (self.yy + 1) * scale)

    def _mapped(self, ar: Arithmetic, factors: Vector, sign: int, vectors: Any) -> Any:
        if self.is_identity:
            return vectors
        c, d = map(ar.constant, factors)
        return vectors * c + ar.conj(vectors) * (d * sign)

    def times(self, ar: Arithmetic, vectors: Any) -> Any:
        """Multiply vectors by A."""
        return self._mapped(ar, self._itself, 1, vectors)

    def to_isotropic(self, ar: Arithmetic, vectors: Any) -> Any:
        """Multiply vectors by A^(-1/2)."""
        return self._mapped(ar, self._root, -1, vectors)

    def from_isotropic(self, ar: Arithmetic, vectors: Any) -> Any:
        """Multiply vectors by A^(1/2)."""
        return self._mapped(ar, self._root, 1, vectors)

    def exactly_times(self, vector: Vector) -> Vector:
        """Multiply a pair of expressions by A."""
        along_x, along_y = vector
        return self.xx * along_x + self.xy * along_y, self.xy * along_x + self.yy * along_y

    def inner_product(self, first: Vector, second: Vector) -> sp.Expr:
        """Return that of two pairs of expressions in the isotropic coordinates."""
        (a, b), (c, d) = first, second
        return self.yy * a * c - self.xy * (a * d + b * c) + self.xx * b * d

    def exactly_to_isotropic(self, vector: Vector) -> Vector:
        """Multiply a pair of expressions by A^(-1/2)."""
        along_x, along_y = vector
        scale = 1 / sp.sqrt(self.xx + self.yy + 2)
        return (
            ((self.yy + 1) * along_x - self.xy * along_y) * scale,
            ((self.xx + 1) * along_y - self.xy * along_x) * scale,
        )


ISOTROPIC = Anisotropy()
