"""Cells with their functions and degrees: all that a fit needs to know besides the problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ...numerics.numbers.limbs import Array
from ...problems.materials import Material
from ...problems.problem import Problem
from ..cells.cell import Cell, Setting
from ..cells.singularities import Singularity
from ..cells.spacing import Spacing
from ..cells.tiling import Tiling
from ..functions.choice import Choice
from ..functions.local_basis import LocalBasis

# A typical function of a cell varies by so many radians across its reach, besides the waves of the equation. So its
# derivative times the reach over all those radians compares with its value.
_FLUX_WAVES = 6


def largest_around(values: Array, neighbours: Array) -> Array:
    """Return for each cell the largest of its value and those of its neighbours, which are given as pairs."""
    result = values.copy()
    np.maximum.at(result, neighbours[:, 0], values[neighbours[:, 1]])
    return result


@dataclass(frozen=True, eq=False)
class Layout:
    """The cells of a domain, each with its functions and their degree. The arrays run over the cells.

    Cell k lies within reaches[k] of the local position hubs[k]. Its functions are about the exact point centers[k],
    which is the same or lies on an axis. The layout with one cell has no `spacing`.
    """

    setting: Setting
    spacing: Spacing | None
    tiling: Tiling
    centers: tuple[sp.Expr, ...]
    hubs: Array
    reaches: Array
    waves: Array  # radians of oscillation, or e-folds of growth, within the reach
    drifts: Array  # those of the e-folds that a drift causes
    local_bases: tuple[LocalBasis, ...]
    degrees: Array
    densities: Array  # factors on the number of points on the edges

    @classmethod
    def of(
        cls, spacing: Spacing | None, tiling: Tiling, cells: Sequence[Cell], choices: Sequence[Choice]
    ) -> Layout:
        """Collect the cells of a tiling and the functions that were chosen for them. All degrees are 0."""
        return cls(
            cells[0].setting,
            spacing,
            tiling,
            centers=tuple(choice.center for choice in choices),
            hubs=np.array([cell.hub for cell in cells]),
            reaches=np.array([cell.reach for cell in cells]),
            waves=np.array([cell.waves for cell in cells]),
            drifts=np.array([cell.drift for cell in cells]),
            local_bases=tuple(choice.local_basis for choice in choices),
            degrees=np.zeros(len(cells), int),
            densities=np.ones(len(cells)),
        )

    @property
    def problem(self) -> Problem:
        return self.setting.problem

    @property
    def singularities(self) -> tuple[Singularity, ...]:
        return self.setting.singularities

    def __len__(self) -> int:
        return len(self.local_bases)

    def sizes(self, degrees: Any) -> Array:
        """Return the number of functions that each cell would have at these degrees."""
        degrees = np.broadcast_to(degrees, len(self))
        return np.array([basis.size(int(degree)) for basis, degree in zip(self.local_bases, degrees)])

    @cached_property
    def neighbours(self) -> Array:
        """The pairs of cells that are glued to each other, in both orders."""
        pairs = self.tiling.interior_edges.cells
        return np.concatenate(
            [pairs, pairs[:, ::-1], np.column_stack([self.tiling.pieces.cell, self.across])]
        )

    @cached_property
    def across(self) -> Array:
        """For each piece of a glued side, the cell across it; for any other piece, its own cell."""
        pieces = self.tiling.pieces
        return np.where(self.problem.glued[pieces.side], self.tiling.across, pieces.cell)

    @cached_property
    def flux_lengths(self) -> Array:
        """For each cell, the length by which a normal derivative is multiplied to compare with a value of u."""
        return self.reaches / (_FLUX_WAVES + self.waves)

    @cached_property
    def kinds(self) -> Array:
        """For each cell, the number of its material."""
        return self.problem.beside[self.tiling.beside]

    @property
    def is_outer(self) -> Array:
        """For each cell, whether it is the one that reaches to infinity."""
        return np.array([material.equation.is_outer for material in self.problem.materials])[self.kinds]

    def material(self, cell: int) -> Material:
        return self.problem.materials[self.kinds[cell]]
