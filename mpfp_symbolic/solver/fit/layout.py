"""Cells with their functions and degrees: all that a fit needs to know besides the problem."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ...numerics.numbers.limbs import Array
from ...problems.materials import Material
from ...problems.problem import Problem
from ..cells.singularities import Singularity
from ..cells.spacing import Spacing
from ..cells.tiling import Tiling
from ..functions.local_basis import Kit

_FLUX_WAVES = 6  # a flux times the reach over this many radians, and the cell's own, compares with a value


@dataclass(frozen=True, eq=False)
class Layout:
    """Cell k lies within reaches[k] of the local position hubs[k]. Its functions are about the exact point centers[k],
    which is the same or lies on an axis.

    The layout with one cell has no `spacing`. An `eigenvalue` is about the one that the cells are sized for.
    `densities` multiply the number of points on the edges of each cell.
    """

    problem: Problem
    singularities: tuple[Singularity, ...]
    eigenvalue: float
    spacing: Spacing | None
    tiling: Tiling
    centers: tuple[sp.Expr, ...]
    hubs: Array
    reaches: Array
    waves: Array  # radians of oscillation, or e-folds of growth, within the reach
    kits: tuple[Kit, ...]
    degrees: Array
    densities: Array

    def __len__(self) -> int:
        return len(self.kits)

    def sizes(self, degrees: Any) -> Array:
        return np.array(
            [kit.size(int(degree)) for kit, degree in zip(self.kits, np.broadcast_to(degrees, len(self)))]
        )

    @cached_property
    def neighbours(self) -> Array:
        """Pairs of cells that are glued to each other, in both orders."""
        ridges = self.tiling.ridges.cells
        return np.concatenate(
            [ridges, ridges[:, ::-1], np.column_stack([self.tiling.pieces.cell, self.across])]
        )

    @cached_property
    def across(self) -> Array:
        """For each piece of an interface the cell on its other face; for any other piece, its own."""
        pieces = self.tiling.pieces
        return np.where(self.problem.glued[pieces.side], self.tiling.across, pieces.cell)

    @cached_property
    def flux_lengths(self) -> Array:
        """For each cell, the length by which a normal derivative is multiplied to compare with a value of u."""
        return self.reaches / (_FLUX_WAVES + self.waves)

    @cached_property
    def kinds(self) -> Array:
        """The number of the material of each cell."""
        return self.problem.beside[self.tiling.beside]

    def material(self, cell: int) -> Material:
        return self.problem.materials[self.kinds[cell]]

    def largest_around(self, values: Array) -> Array:
        """For each cell, the largest value of it and its neighbours."""
        result = values.copy()
        np.maximum.at(result, self.neighbours[:, 0], values[self.neighbours[:, 1]])
        return result
