"""Corner functions in the variable W = Z / (1 + κ Z), for a coefficient that is singular near the domain.

A series in Z = z - ζ converges on a disk around the corner, most of which is wasted outside the domain. One
in W converges on a disk, or a half plane, that has moved away from the singularity. The map is conformal,
so the equation keeps its form, with V |dz/dW|² in place of V.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..numerics.arithmetic import DOUBLE, Array
from ..numerics.points import Points
from ..symbols import x, y
from ..theory.algebra import real_parts
from .coefficients import degree_sizes
from .expansions import Frame, expansion
from .powers import PowerBasis
from .protocol import Medium, Values

_TRIAL_DEGREE = 24  # beyond it, rounding would hide the decay of a series that is moved to W


@dataclass(frozen=True, repr=False)
class BentBasis(PowerBasis):
    """The powers of W, for κ = `bend`. `radius`, `reach` and `bisector` are measured in W."""

    bend: sp.Expr = sp.S.Zero

    @property
    def _straight(self) -> PowerBasis:
        """The same functions, in the plane of W."""
        plain = _bent_medium(self.medium.potential, self.medium.density, self.center, self.bend)
        medium = replace(plain, eigenvalue=self.medium.eigenvalue)
        return PowerBasis(
            medium, sp.S.Zero, self.terms, self.radius, self.reach, self.step, self.direction, self.bisector
        )

    def _reaching(self, offsets: Array) -> PowerBasis:
        return super()._reaching(bent(DOUBLE.array(offsets), DOUBLE.constant(self.bend)))

    def _check_reach(self, spectral: bool) -> int:
        return self._straight._check_reach(spectral)

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar as ar:
            offsets = points.relative(self.center)
            shrink = 1 / (offsets * ar.constant(self.bend) + 1)
            w = self._straight._unweighted(ar, offsets * shrink, gradient)
            if w.dx is not None and w.dy is not None:
                real, imag = (part(shrink * shrink)[:, None] for part in (ar.real, ar.imag))
                w = w._replace(dx=w.dx * real + w.dy * imag, dy=w.dy * real - w.dx * imag)
            return self.medium.weighted(w, points)

    def _series(self, k: int, degree: int) -> sp.Expr:
        real, imag, _ = _moebius(*real_parts(x + sp.I * y - self.center), self.bend)
        return self.medium.weight * self._straight._series(k, degree).xreplace({x: real, y: imag})


def bent(offsets: Array, bend: Any) -> Array:
    return offsets / (1 + bend * offsets)


def _moebius(real: sp.Expr, imag: sp.Expr, bend: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """For Z = real + i imag, the two parts of Z / (1 + bend Z); and |1 + bend Z|²."""
    (a, b), square = real_parts(bend), real**2 + imag**2
    below = 1 + 2 * (a * real - b * imag) + (a**2 + b**2) * square
    return (real + a * square) / below, (imag - b * square) / below, below


@lru_cache(maxsize=256)
def _bent_medium(potential: sp.Expr, density: sp.Expr, center: sp.Expr, bend: sp.Expr) -> Medium:
    *offset, below = _moebius(x, y, -bend)
    back = {name: start + part for name, start, part in zip((x, y), real_parts(center), offset)}
    return Medium(potential.xreplace(back) / below**2, density=density.xreplace(back) / below**2)


def best_bend(coefficients: list[sp.Expr], center: sp.Expr, rim: Array, bends: Array) -> complex:
    """The κ among `bends` for which the series fall fastest, on the disk that holds the offsets `rim`."""
    unit, j = sp.Float(np.abs(rim).max()), np.arange(_TRIAL_DEGREE + 1)
    squares = [expansion(c, Frame(center, unit), DOUBLE, _TRIAL_DEGREE) for c in coefficients if c != 0]
    # The coefficient of W^n in Z^j dZ/dW is C(n + 1, j + 1) κ^(n - j).
    binomials = np.array([[math.comb(n + 1, k + 1) for k in j] for n in j], dtype=float)

    def tail(bend: complex) -> float:
        reach = np.abs(bent(rim, bend)).max() / float(unit)
        move = binomials * (bend * float(unit)) ** np.maximum(j[:, None] - j, 0) * reach ** j[:, None]
        moved = (move[:, : len(a)] @ a @ move[:, : len(a)].conj().T for a in squares)
        sizes = (degree_sizes(DOUBLE.log2(a)) for a in moved)
        return max(size[-len(j) // 4 :].max() - size[: len(j) // 4].max() for size in sizes)

    with DOUBLE:
        return complex(min(bends, key=tail))
