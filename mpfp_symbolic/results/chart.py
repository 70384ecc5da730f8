"""Where the functions of a result hold, and what the equation is there: all that a result keeps of its layout."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..geometry.domain import Domain
from ..numerics.expressions.points import exact
from ..numerics.numbers.limbs import Array
from ..problems.axis import find_axis
from ..problems.coefficients import Coefficients
from ..solver.cells.seeds import resolving
from ..solver.cells.tiling import InteriorEdges, Pieces, Tiling
from ..solver.fit.layout import Layout


class Tile(NamedTuple):
    """One cell of a chart, within `reach` of its `apex`: a singular point if it has an `exponent`, or its middle.

    The tile of the outer material lies beyond that reach instead.
    """

    apex: sp.Expr
    reach: float
    exponent: float | None
    material: Coefficients


class Borders(NamedTuple):
    """The edges of the tiles of a chart, or of their parts in a region: pieces of the sides of `domain`, and others.

    `singular_ends` holds for each piece the end of its side at which it meets a singular point, or None.
    """

    domain: Domain
    pieces: Pieces
    singular_ends: list[int | None]
    interior_edges: InteriorEdges


@dataclass(frozen=True, eq=False)
class Chart:
    """The opened `domain`, its cells and its materials.

    Side k is a part of the given side parents[k], and has materials[beside[k]] beside it. The cells of `tiling` are
    the patches; or if there is one patch, parts of it that are small beside the features of the solution. `singular`
    gives the least exponent at each side and end where u may not be analytic, and `inner` that at each such point
    inside a material. The weight of a material is 0 unless the eigenvalue stands in it.
    """

    domain: Domain
    tiling: Tiling
    parents: Array
    beside: Array
    materials: tuple[Coefficients, ...]
    singular: Mapping[tuple[int, int], float]
    inner: Mapping[sp.Expr, float]

    @classmethod
    def of(cls, layout: Layout) -> Chart:
        problem = layout.problem
        found = layout.singularities
        tiling = layout.tiling if len(layout) > 1 else resolving(problem, found, layout.setting.eigenvalue)
        materials = tuple(
            m.equation if m.shifted else replace(m.equation, weight=sp.S.Zero) for m in problem.materials
        )
        inner = {s.corner.location: s.roughness for s in found if s.is_inner}
        singular = {end: s.roughness for s in found for end in problem.domain.ends_at(s.corner)}
        return cls(problem.domain, tiling, problem.parents, problem.beside, materials, singular, inner)

    def singular_end(self, piece: int) -> int | None:
        """Return the end of its side, 0 or 1, at which a piece meets a singular point; or None."""
        side, *span = (part[piece] for part in self.tiling.pieces[:3])
        return next((end for end in (0, 1) if span[end] == end and (side, end) in self.singular), None)

    @cached_property
    def borders(self) -> Borders:
        """The edges of the tiles. Those that start at the tip of a slit are left out: a fan from there has no area."""
        tiling = self.tiling
        edges = InteriorEdges(*(np.delete(part, tiling.from_tips, axis=0) for part in tiling.interior_edges))
        return Borders(
            self.domain, tiling.pieces, [*map(self.singular_end, range(len(tiling.pieces.side)))], edges
        )

    @cached_property
    def tiles(self) -> list[Tile]:
        tiling = self.tiling
        domain = self.domain
        places = np.array([domain.local(location) for location in self.inner], complex)
        apexes = dict(zip(tiling.locate(places).tolist(), self.inner.items()))
        for piece, (side, cell) in enumerate(zip(tiling.pieces.side, tiling.pieces.cell)):
            if (end := self.singular_end(piece)) is not None:
                apexes[cell] = domain.sides[side].ends[end], self.singular[side, end]
        tiles = []
        for cell, (rim, _) in enumerate(tiling.edges):
            apex, exponent = apexes.get(cell, (domain.origin + exact(tiling.middles[cell]), None))
            reach = float(
                np.abs(rim - (tiling.middles[cell] if exponent is None else domain.local(apex))).max()
            )
            if tiling.outer is not None and cell == tiling.outer.cell:
                apex, reach = tiling.outer.exact_center, tiling.outer.radius
            tiles.append(Tile(apex, reach, exponent, self.materials[self.beside[tiling.beside[cell]]]))
        return tiles

    @cached_property
    def on_axis(self) -> Array:
        """For each side, whether it is an axis. There p is zero, or p or q is infinite."""
        axis = find_axis(self.domain, [self.materials[k] for k in self.beside])
        return axis.holds(self.domain) if axis else np.zeros(len(self.beside), bool)
