"""The eigenfunctions of a cluster, made orthonormal with their weight, by quadrature on cells."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ..geometry.corners import Corner
from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE_BITS
from ..numerics.numbers.conversion import log2_of, scaled
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..solver.cells.quadrature import area_rule, boundary_rule, edge_rule
from ..solver.cells.seeds import resolving
from ..solver.cells.tiling import Tiling
from ..solver.eigen.batches import Settled
from ..solver.eigen.polish import Polished
from ..solver.fit.layout import Layout
from ..solver.functions.joined import join
from .fields import Field

_ROUGH_BITS = 20  # enough for a picture
_PER_DIGIT, _NODES = 0.85, 3  # in each direction; a cell sees its nearest singularity from afar
_MORE, _GAIN = 1.6, 1.35  # a rule for that many times the bits has at least this power of the error
_MOST_RULES = 3
_TOLERATED = 4  # bits by which the error of the norm may exceed the residual
_ROUNDING_BITS = 8  # that a long sum loses
_CHUNK = 1 << 12
_MIXING = 2  # a function takes in a neighbour by this many times the error of its eigenvalue over their gap
_SPREAD = 4  # of a residual, inside


def _tiles(layout: Layout, bits: float) -> Iterator[tuple[int, Tiling, int, int, Corner | None]]:
    """The cell of the layout, and a tile of it with its number of nodes and its corner. One cell is cut up."""
    domain, tiling = layout.problem.domain, layout.tiling
    if len(layout) == 1:
        tiling = resolving(layout.problem, layout.singularities, layout.setting.eigenvalue)
    for tile in range(len(tiling)):
        pieces = [part[tiling.pieces.cell == tile] for part in tiling.pieces[:3]]
        ends = {(side, end) for side, *span in zip(*pieces) for end in (0, 1) if span[end] == end}
        corner = next((s.corner for s in layout.singularities if ends & set(domain.ends_at(s.corner))), None)
        cell, reach = tile * (len(layout) > 1), np.abs(tiling.edges[tile][0] - tiling.middles[tile]).max()
        waves = min(layout.waves[cell] * reach / layout.reaches[cell], _PER_DIGIT * bits)
        yield cell, tiling, tile, round(_PER_DIGIT * (bits / BITS_PER_DIGIT + waves) + _NODES), corner


def _traces(result: Polished, cell: int, points: Points, shift: Fraction | None = None) -> list[Array]:
    """The values of all functions; with a `shift` of their eigenvalues, their derivatives too."""
    parts = []
    for basis, coefficients in (space.parts[cell] for space in result.spaces):
        moved = basis.shifted(basis.medium.eigenvalue + shift) if shift else basis
        parts.append(moved.combination(points, points.ar.array(coefficients), shift is not None))
    return [np.concatenate(columns, axis=1) for columns in zip(*parts)]


def _over_areas(result: Polished, bits: float, spare: float) -> Array:
    domain, size = result.layout.problem.domain, len(result.values)
    with arithmetic(result.bits - spare) as ar:
        gram = ar.full((size, size))
        for cell, tiling, tile, count, corner in _tiles(result.layout, bits):
            if cell in result.spaces[0].parts:
                singular = (corner.location, domain.ends_at(corner)) if corner else (None, ())
                weight = result.layout.material(cell).equation.weight
                points, weights = area_rule(domain, tiling, tile, ar, count, *singular)
                for rows in (slice(k, k + _CHUNK) for k in range(0, len(points), _CHUNK)):
                    (values,) = _traces(result, cell, points[rows])
                    gram = (
                        gram + (values * (weights[rows] * points[rows].values_of(weight))[:, None]).T @ values
                    )
    return gram


def _along_edges(result: Polished, bits: float, spare: float) -> Array:
    """By Green's formula: solutions u and v for Λ + h and Λ' obey (Λ + h - Λ') ∫ w u v = ∮ p (u ∂v/∂n - v ∂u/∂n).

    The mean over ±h is off by h², and the difference cancels by h. That costs bits, but far fewer points.
    """
    layout, problem, domain = result.layout, result.layout.problem, result.layout.problem.domain
    values = [next(iter(space.parts.values()))[0].medium.eigenvalue for space in result.members]
    extra = math.ceil((result.bits - spare) / 2)
    step, forms = (
        Fraction((problem.p / problem.w).min() / layout.reaches.max() ** 2) / 2**extra,
        np.zeros((2, 1, 1), int),
    )
    with arithmetic(max(result.bits - spare, DOUBLE_BITS) + extra) as ar:
        for cell, tiling, tile, count, corner in _tiles(layout, bits):
            if cell not in result.spaces[0].parts:
                continue
            points, normals = edge_rule(
                domain, tiling, tile, ar, count, domain.ends_at(corner) if corner else ()
            )
            # Inside one cell the borders of its tiles cancel.
            kept = len(points) - count * int((tiling.interior_edges.cells == tile).sum()) * (len(layout) == 1)
            if kept:
                points, normals = (
                    points[:kept],
                    (normals[:kept] * points[:kept].values_of(layout.material(cell).equation.p))[:, None],
                )
                traces = (_traces(result, cell, points, shift) for shift in (0 * step, step, -step))
                (v, v_flux), *moved = (
                    (u, dx * ar.real(normals) + dy * ar.imag(normals)) for u, dx, dy in traces
                )
                forms = forms + np.array([u.T @ v_flux - u_flux.T @ v for u, u_flux in moved])
        factors = ar.constants([1 / (2 * (a + h - b)) for h in (step, -step) for a in values for b in values])
        return (forms * factors.reshape(forms.shape)).sum(axis=0)


def _on_steklov_sides(result: Polished, bits: float, spare: float) -> Array:
    problem, size = result.layout.problem, len(result.values)
    with arithmetic(result.bits - spare) as ar:
        gram = ar.full((size, size))
        for cell, tiling, tile, count, corner in _tiles(result.layout, bits):
            pieces = np.flatnonzero((tiling.pieces.cell == tile) & problem.steklov[tiling.pieces.side])
            if len(pieces) and cell in result.spaces[0].parts:
                ends = problem.domain.ends_at(corner) if corner else ()
                samples, weights = boundary_rule(problem.domain, tiling, ar, count, ends, pieces)
                (values,) = _traces(result, cell, samples.points)
                gram = gram + (values * (weights * problem.g.values(samples))[:, None]).T @ values
    return gram


def _gram(result: Polished, bits: float, spare: float) -> tuple[Array, Any]:
    """The inner products of the functions, and their error, which a rule with fewer nodes shows.

    `spare` bits of the working precision are not needed. Beyond float64, a point costs too much to fill areas.
    """
    rule = _over_areas if result.bits - spare <= DOUBLE_BITS else _along_edges
    rule = _on_steklov_sides if result.layout.problem.is_steklov else rule
    coarse = rule(result, bits / _MORE, spare + bits - bits / _MORE if rule is _along_edges else spare)
    for step in range(_MOST_RULES):
        gram = rule(result, bits * _MORE**step, spare)
        with arithmetic(result.bits) as ar:
            error = ar.largest(ar.array(gram) - ar.array(coarse)) ** _GAIN
        if log2_of(error) < _TOLERATED - bits:
            break
        coarse = gram
    return gram, error


def orthonormal(settled: Settled, rough: bool) -> list[Field]:
    """They are as accurate as the fit, or with `rough` just enough for a picture."""
    result, spaces, fields = settled.result, settled.result.spaces, []
    bits = min(
        max(-max(log2_of(space.residual) for space in spaces), _ROUGH_BITS), result.bits - _ROUNDING_BITS
    )
    spare = (bits - _ROUGH_BITS) * rough
    gram, norm_error = _gram(result, bits - spare, spare)
    with arithmetic(result.bits) as ar:
        gram, mixing, borders = ar.array(gram), list[Any](), np.cumsum([space.size for space in spaces])[:-1]
        for vector in ar.array(np.eye(len(gram))):
            for earlier in mixing:
                vector = vector - earlier * (earlier @ gram @ vector)
            mixing.append(vector / ar.call("sqrt", vector @ gram @ vector))
        for space, vector in zip(result.members, mixing):
            shares = [
                (other, own) for other, own in zip(spaces, np.split(vector, borders)) if (own != 0).any()
            ]
            parts = {
                cell: (
                    join([other.parts[cell][0] for other, _ in shares]),
                    np.concatenate([ar.array(other.parts[cell][1]) @ own for other, own in shares]),
                )
                for cell in space.parts
            }
            gap = min(
                [
                    settled.cluster.gap,
                    *(
                        abs(float(other.value - space.value))
                        for other in spaces
                        if other.value != space.value
                    ),
                ]
            )
            peak = scaled(space.peak)
            error = peak * (_SPREAD * space.residual + _MIXING * space.error / gap + norm_error)
            fields.append(
                Field.of(result.layout, parts, result.bits, peak, error, space.accuracy.noises.max())
            )
    return fields
