"""The cells of a solution, as its user sees them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..errors import public
from ..numerics.expressions.algebra import real_parts
from ..numerics.expressions.points import Points, float_arrays
from ..numerics.numbers.arithmetic import DOUBLE
from ..solver.functions.joined import JoinedBasis
from ..symbolic.bases.basis import Basis
from .fields import Field


@public
@dataclass(frozen=True, eq=False, repr=False)
class Patch:
    """One cell of a solution, in which u = Σ coefficients[k] basis[k].

    Where u has decayed to nothing, the basis is empty.

    >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
    >>> (patch,) = solve(Equation(), Disk(), Dirichlet("x")).patches
    >>> patch.center, patch.basis[1], round(float(patch.coefficients[1]), 1)
    ((0, 0), x, 1.0)
    """

    center: tuple[sp.Expr, sp.Expr]
    basis: Basis
    coefficients: tuple[Any, ...]
    _field: Field
    _cell: int

    def contains(self, x: Any, y: Any) -> Any:
        """Tell whether points lie in the cell; each point of the domain lies in one. It broadcasts like NumPy."""
        domain = self._field.domain
        X, Y = float_arrays(x, y)
        inside = np.array(domain.stated.contains(X, Y))
        if self._field.locator is not None:
            points = Points.around(DOUBLE, sp.S.Zero, X[inside] + 1j * Y[inside], domain.guard)
            inside[inside] = self._field.locator(points) == self._cell
        return inside if inside.shape else bool(inside)

    def __repr__(self) -> str:
        return f"<Patch at ({float(self.center[0]):.6g}, {float(self.center[1]):.6g}): {len(self.basis)} functions>"


def patches_of(field: Field) -> tuple[Patch, ...]:
    """Return a `Patch` for each cell of a fitted function."""
    patches = []
    for cell, center in enumerate(field.centers):
        functions, columns = field.parts.get(cell, (JoinedBasis(()), slice(0)))
        patches.append(Patch(real_parts(center), Basis(functions), field.coefficients[columns], field, cell))
    return tuple(patches)
