"""Rules for integrals along the boundary and over the cells of a tiling, in any arithmetic."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np
import sympy as sp

from ...geometry.domain import Domain
from ...geometry.sampling import Run, Samples, realise
from ...numerics.approximation.legendre import gauss
from ...numerics.expressions.points import Points, exact
from ...numerics.numbers.arithmetic import Arithmetic
from ...numerics.numbers.limbs import Array
from .tiling import InteriorEdges, Tiling

_FLAT = 2  # bits above the rounding: a triangle of a fan with less height is a straight side through its tip
# of a decay along one panel of the outer cell, which is at most one e-fold of the radius long
_PANEL_FOLDS = 4.0
_GRADED = 2.6  # times as many nodes for a rule that crowds towards a singular end


def graded_depth(ar: Arithmetic, count: int, exponent: float) -> float:
    """Return the bits by which a graded rule approaches its end: as many as the nodes can make use of.

    The integral up to a distance r from that end goes like r^exponent.
    """
    return min(min(ar.bits, 3 * round(_GRADED * count / 2) + 8) / exponent, ar.exponent_range)


def _graded(ar: Arithmetic, count: int, exponent: float = 1.0) -> tuple[Array, Array]:
    """Return a rule on [0, 1] for any power or logarithm at 0, by the tanh-sinh substitution."""
    depth = math.asinh(graded_depth(ar, count, exponent) * math.log(2) / math.pi)
    count = round(_GRADED * count / 2 * (1 - math.log(exponent) / 3))  # the range grows by log(1 / exponent)
    nodes = ar.array(np.arange(-count, count) + 0.5) * (depth / count)
    pi = ar.constant(sp.pi)
    ratios = ar.call("exp", ar.call("sinh", nodes) * pi)
    places = 1 / (ratios + 1)
    return places, places * (ratios * places) * ar.call("cosh", nodes) * pi * (depth / count)


def _on_pieces(
    domain: Domain,
    tiling: Tiling,
    pieces: Array,
    ar: Arithmetic,
    count: int,
    singular: Collection[tuple[int, int]],
    exponent: float = 1.0,
) -> tuple[Samples, Array]:
    """Return nodes and weights for arc length on these pieces of the boundary."""
    runs = []
    weights = []
    for side, low, high in zip(*(part[pieces].tolist() for part in tiling.pieces[:3])):
        ends = [end for end, where in enumerate((low, high)) if where == end and (side, end) in singular]
        nodes, rule_weights = _graded(ar, count, exponent) if ends else gauss(ar, count)
        span = (ar.constant(high) - low) / max(len(ends), 1)
        runs += [Run(side, end, nodes * span, True) for end in ends] or [Run(side, 0, nodes * span + low)]
        weights += [rule_weights * span] * max(len(ends), 1)
    samples = realise(domain, ar, runs)
    return samples, np.concatenate(weights) * samples.speeds


def boundary_rule(
    domain: Domain,
    tiling: Tiling,
    ar: Arithmetic,
    count: int,
    singular: Collection[tuple[int, int]] = (),
    pieces: Array | None = None,
    exponent: float = 1.0,
) -> tuple[Samples, Array]:
    """Return a rule for arc length, with `count` nodes on each of these or all pieces, and more at `singular` ends.

    The integrand may grow there like the power `exponent` - 1 of the distance.
    """
    with ar:
        return _on_pieces(
            domain,
            tiling,
            np.arange(len(tiling.pieces.side)) if pieces is None else pieces,
            ar,
            count,
            singular,
            exponent,
        )


def interior_edge_ends(
    domain: Domain, edges: InteriorEdges, interior_edge: int, ar: Arithmetic, anchor: sp.Expr
) -> list[Array]:
    """Return the ends of an edge relative to `anchor`. One on the boundary lies there to the working precision."""
    _, ends, sides, fractions = (part[interior_edge] for part in edges)
    return [
        (
            domain.points(ar, np.array([end]))
            if side < 0
            else realise(domain, ar, [Run(side, int(where == 1), np.array([where % 1]))]).points
        ).relative(anchor)
        for end, side, where in zip(ends, sides.tolist(), fractions)
    ]


def edge_rule(
    domain: Domain,
    tiling: Tiling,
    cell: int,
    ar: Arithmetic,
    count: int,
    singular: Collection[tuple[int, int]] = (),
) -> tuple[Points, Array]:
    """Return points all around a cell, and at each the outward normal times the length that it stands for."""
    interior_edges = tiling.interior_edges
    parts = []
    normals = []
    with ar:
        pieces = np.flatnonzero((tiling.pieces.cell == cell) & tiling.is_finite)
        if len(pieces):
            samples, weights = _on_pieces(domain, tiling, pieces, ar, count, singular)
            parts.append(samples.points)
            normals.append(samples.normals * weights)
        nodes, weights = gauss(ar, count)
        anchor = domain.origin + exact(tiling.middles[cell])
        for interior_edge, right in np.argwhere(interior_edges.cells == cell).tolist():
            start, stop = interior_edge_ends(domain, interior_edges, interior_edge, ar, anchor)
            parts.append(Points.around(ar, anchor, start + (stop - start) * nodes, domain.guard))
            normals.append((stop - start) * weights * (1j if right else -1j))
    return Points.joined(parts), np.concatenate(normals)


def area_rule(
    domain: Domain,
    tiling: Tiling,
    cell: int,
    ar: Arithmetic,
    count: int,
    corner: sp.Expr | None = None,
    singular: Collection[tuple[int, int]] = (),
) -> tuple[Points, Array]:
    """Return a rule for a cell: a fan from its middle, or its singular `corner`, to each edge. Areas have signs."""
    center = domain.origin + exact(tiling.middles[cell]) if corner is None else corner
    points, normals = edge_rule(domain, tiling, cell, ar, count, singular)
    with ar:
        rim = points.relative(center)
        heights = ar.real(rim * ar.conj(normals))
        # A straight side through the corner has none.
        kept = ar.log2(heights) > ar.top(heights) + _FLAT - ar.bits
        radii, radial = gauss(ar, count) if corner is None else _graded(ar, count)
        offsets = np.outer(rim[kept], radii)
        areas = np.outer(heights[kept], radii * radial)
        return Points.around(ar, center, offsets.ravel(), domain.guard), areas.ravel()


def outer_rule(
    domain: Domain, tiling: Tiling, ar: Arithmetic, count: int, rate: float, folds: float
) -> tuple[Points, Array]:
    """Return a rule for the outer cell, out to where a decay at this rate has made so many e-folds."""
    assert tiling.outer is not None
    cell, _, radius, _, center = tiling.outer
    borders = [1.0]
    while (borders[-1] - 1) * radius * rate < folds:
        borders.append(borders[-1] + min(borders[-1], _PANEL_FOLDS / (rate * radius)))
    points, normals = edge_rule(domain, tiling, cell, ar, count)
    with ar:
        nodes, weights = gauss(ar, count)
        ends = ar.array(np.array(borders))
        widths = ends[1:] - ends[:-1]
        radii = (ends[:-1, None] + np.outer(widths, nodes)).ravel()
        rim = points.relative(center)
        areas = np.outer(-ar.real(rim * ar.conj(normals)), radii * np.outer(widths, weights).ravel())
        return Points.around(ar, center, np.outer(rim, radii).ravel(), domain.guard), areas.ravel()
