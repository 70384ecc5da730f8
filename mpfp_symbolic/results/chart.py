"""Where the functions of a result hold, and what the equation is there: all that a result keeps of its layout."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..geometry.domain import Domain
from ..numerics.expressions.points import exact
from ..numerics.numbers.limbs import Array
from ..solver.cells.seeds import resolving
from ..solver.cells.tiling import Tiling
from ..solver.fit.layout import Layout


class Coefficients(NamedTuple):
    """The equation in one material. The weight is 0 unless the eigenvalue stands in it."""

    p: sp.Expr
    q: sp.Expr
    source: sp.Expr
    weight: sp.Expr


class Tile(NamedTuple):
    """One cell of a chart, within `reach` of its `apex`: a singular point if it has an `exponent`, or its middle."""

    apex: sp.Expr
    reach: float
    exponent: float | None
    material: Coefficients


@dataclass(frozen=True, eq=False)
class Chart:
    """The opened `domain`, its cells and its materials.

    Side k is a part of the given side parents[k], and has materials[beside[k]] beside it. The cells of `tiling` are
    the patches; or if there is one patch, parts of it that are small beside the features of the solution. `singular`
    gives the least exponent at each side and end where u may not be analytic.
    """

    domain: Domain
    tiling: Tiling
    parents: Array
    beside: Array
    materials: tuple[Coefficients, ...]
    singular: Mapping[tuple[int, int], float]

    @classmethod
    def of(cls, layout: Layout) -> Chart:
        problem = layout.problem
        found = layout.singularities
        tiling = layout.tiling if len(layout) > 1 else resolving(problem, found, layout.setting.eigenvalue)
        materials = tuple(
            Coefficients(
                m.equation.p, m.equation.q, m.equation.source, m.equation.weight if m.shifted else sp.S.Zero
            )
            for m in problem.materials
        )
        singular = {end: s.roughness for s in found for end in problem.domain.ends_at(s.corner)}
        return cls(problem.domain, tiling, problem.parents, problem.beside, materials, singular)

    def singular_end(self, piece: int) -> int | None:
        """Return the end of its side, 0 or 1, at which a piece meets a singular point; or None."""
        side, *span = (part[piece] for part in self.tiling.pieces[:3])
        return next((end for end in (0, 1) if span[end] == end and (side, end) in self.singular), None)

    @cached_property
    def tiles(self) -> list[Tile]:
        tiling = self.tiling
        domain = self.domain
        tiles = []
        corners = {
            tiling.pieces.cell[piece]: (tiling.pieces.side[piece], end)
            for piece in range(len(tiling.pieces.side))
            if (end := self.singular_end(piece)) is not None
        }
        for cell, (rim, _) in enumerate(tiling.edges):
            side, end = corners.get(cell, (0, -1))
            apex = domain.origin + exact(tiling.middles[cell]) if end < 0 else domain.sides[side].ends[end]
            reach = float(np.abs(rim - (tiling.middles[cell] if end < 0 else domain.local(apex))).max())
            material = self.materials[self.beside[tiling.beside[cell]]]
            tiles.append(Tile(apex, reach, self.singular.get((side, end)), material))
        return tiles
