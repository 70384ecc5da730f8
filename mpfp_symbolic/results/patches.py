"""The cells of a solution, as its user sees them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from ..errors import public
from ..numerics.expressions.algebra import real_parts
from ..numerics.expressions.points import Points, float_arrays
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..solver.functions.joined import JoinedBasis
from ..solver.functions.patched import PatchedBasis
from ..symbolic.bases.basis import Basis
from .fields import Field


@public
@dataclass(frozen=True, eq=False, repr=False)
class Patch:
    """In its cell, u = Σ coefficients[k] basis[k]. Where u has decayed to nothing, a patch may have no functions."""

    center: tuple[sp.Expr, sp.Expr]
    basis: Basis
    coefficients: tuple[Any, ...]
    _field: Field = field(compare=False)
    _cell: int = 0

    def contains(self, x: Any, y: Any) -> Any:
        """Whether points lie in the cell. Each point of the closed domain lies in one. Broadcasts like NumPy."""
        domain, whole = self._field.domain, self._field.basis
        X, Y = float_arrays(x, y)
        inside = np.array(domain.contains(X, Y))
        if isinstance(whole, PatchedBasis):
            points = Points.around(DOUBLE, sp.S.Zero, X[inside] + 1j * Y[inside], domain.guard)
            inside[inside] = whole.locator(points) == self._cell
        return inside if inside.shape else bool(inside)

    def __repr__(self) -> str:
        return f"<Patch at ({float(self.center[0]):.6g}, {float(self.center[1]):.6g}): {len(self.basis)} functions>"


def patches_of(field: Field) -> tuple[Patch, ...]:
    parts = (field.parts.get(cell, (JoinedBasis(()), slice(0))) for cell in range(len(field.centers)))
    return tuple(
        Patch(real_parts(center), basis, field.coefficients[columns], field, cell)
        for cell, (center, (basis, columns)) in enumerate(zip(field.centers, parts))
    )


def patch_drawing(field: Field) -> tuple[Array, Array, Array]:
    """The ends of the ridges, the centres, and the singular points, as complex numbers."""
    whole, origin = field.basis, field.domain.outline.origin
    ridges = (
        whole.tiling.ridges.ends + origin if isinstance(whole, PatchedBasis) else np.zeros((0, 2), complex)
    )
    centers, corners = (
        np.array([complex(point) for point in part], complex) for part in (field.centers, field.corners)
    )
    return ridges, centers, corners
