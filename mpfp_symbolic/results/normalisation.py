"""The eigenfunctions of a cluster, made orthonormal with their weight, by quadrature on cells."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE_BITS, Arithmetic
from ..numerics.numbers.conversion import log2_of, scaled
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from ..solver.cells.quadrature import area_rule, boundary_rule, edge_rule, outer_rule
from ..solver.cells.seeds import resolving
from ..solver.cells.tiling import Tiling
from ..solver.eigen.batches import Settled
from ..solver.eigen.spaces import Eigenspace, Polished
from ..solver.functions.joined import join
from .fields import Field

_ROUGH_BITS = 20  # enough for a picture
# The nodes of a rule in each direction. A cell sees its nearest singularity from afar, so each gains over a digit.
_NODES_PER_DIGIT = 0.85
_LEAST_NODES = 3
_MORE = 1.6  # times the bits, for which the next rule is made
_GAIN = 1.35  # its error is then at most this power of the last one's
_MOST_RULES = 3  # the third has six times the points of the first; if it fails, the error says so
_TOLERATED = 4  # bits by which the error of the norm may exceed the residual
_ROUNDING_BITS = 8  # that a long sum loses
_CHUNK = 1 << 12  # points at once, whose tables stay in the cache
_MIXING = 2  # a function takes in a neighbour by this many times the error of its eigenvalue over their gap
_SPREAD = 4  # the error of a function inside the domain, over its residual on the edges


class _Tile(NamedTuple):
    """Cell `number` of a tiling, in which the functions of the layout's `cell` hold; and what its rule needs."""

    cell: int
    tiling: Tiling
    number: int
    nodes: int
    corner: sp.Expr | None
    singular_ends: Sequence[tuple[int, int]]


def _tiles(result: Polished, bits: float) -> Iterator[_Tile]:
    """Yield the tiles in which the functions do not vanish. They are the cells; but an only cell is cut up."""
    layout = result.layout
    domain = layout.problem.domain
    is_whole = len(layout) == 1
    tiling = (
        resolving(layout.problem, layout.singularities, layout.setting.eigenvalue)
        if is_whole
        else layout.tiling
    )
    points = [s.corner for s in layout.singularities if s.is_inner]
    inner = dict(
        zip(tiling.locate(np.array([domain.local(c.location) for c in points], complex)).tolist(), points)
    )
    for number in range(len(tiling)):
        cell = 0 if is_whole else number
        if cell not in result.spaces[0].parts:
            continue
        pieces = [part[tiling.pieces.cell == number] for part in tiling.pieces[:3]]
        ends = {(side, end) for side, *span in zip(*pieces) for end in (0, 1) if span[end] == end}
        corner = next((s.corner for s in layout.singularities if ends & set(domain.ends_at(s.corner))), None)
        corner = corner or inner.get(number)
        reach = np.abs(tiling.edges[number][0] - tiling.middles[number]).max()
        waves = min(layout.waves[cell] * reach / layout.reaches[cell], _NODES_PER_DIGIT * bits)
        nodes = round(_NODES_PER_DIGIT * (bits / BITS_PER_DIGIT + waves) + _LEAST_NODES)
        if corner is None:
            yield _Tile(cell, tiling, number, nodes, None, ())
        else:
            yield _Tile(cell, tiling, number, nodes, corner.location, domain.ends_at(corner))


def _traces(result: Polished, cell: int, points: Points, shift: Fraction | None = None) -> list[Array]:
    """Evaluate all functions of a cluster in one cell; with a `shift` of their eigenvalues, their derivatives too."""
    parts = []
    for basis, coefficients in (space.parts[cell] for space in result.spaces):
        moved = basis.shifted(basis.medium.eigenvalue + shift) if shift else basis
        parts.append(moved.combination(points, points.ar.array(coefficients), shift is not None))
    return [np.concatenate(columns, axis=1) for columns in zip(*parts)]


def _conjugate(ar: Arithmetic, values: Array) -> Array:
    return ar.conj(values) if ar.is_complex(values) else values


def _products(ar: Arithmetic, values: Array, masses: Array) -> Array:
    """Sum the inner products of the functions in the columns, over points with these masses."""
    return (_conjugate(ar, values) * masses[:, None]).T @ values


def _rule(result: Polished, tile: _Tile, ar: Arithmetic, bits: float) -> tuple[Points, Array]:
    """Return points and areas for a tile. Those of the outer cell reach as far as the products count."""
    problem = result.layout.problem
    if problem.closure is None or not result.layout.is_outer[tile.cell]:
        return area_rule(
            problem.domain, tile.tiling, tile.number, ar, tile.nodes, tile.corner, tile.singular_ends
        )
    rate = min(abs(problem.closure.wavenumber(complex(value)).imag) for value in result.values)
    return outer_rule(problem.domain, tile.tiling, ar, tile.nodes, rate, bits * math.log(2) / 2)


def _over_areas(result: Polished, bits: float, spare: float) -> Array:
    """Integrate the products of the functions and the weight over the domain; for resonances, inside the circle."""
    with arithmetic(result.bits - spare) as ar:
        gram = ar.full((len(result.values),) * 2)
        for tile in _tiles(result, bits):
            equation = result.layout.material(tile.cell).equation
            weight = equation.weight
            if weight == 0 or (equation.is_outer and result.layout.problem.radiates):
                continue
            points, areas = _rule(result, tile, ar, bits)
            for rows in (slice(k, k + _CHUNK) for k in range(0, len(points), _CHUNK)):
                (values,) = _traces(result, tile.cell, points[rows])
                masses = areas[rows] * abs(points[rows].values_of(weight))
                gram = gram + _products(ar, values, masses)
    return gram


def _along_edges(result: Polished, bits: float, spare: float) -> Array:
    """Compute the same products from the edges of the cells alone. That costs bits, but far fewer points.

    By Green's formula, solutions u and v for Λ + h and Λ' - h obey (Λ - Λ' + 2h) ∫ w u v = ∮ p (u ∂v/∂n - v ∂u/∂n).
    The mean over ±h, which is the Hermitian part, is off by h², and the difference cancels by h.
    """
    layout = result.layout
    problem = layout.problem
    values = [next(iter(space.parts.values()))[0].medium.eigenvalue for space in result.members]
    extra = math.ceil((result.bits - spare) / 2)
    scale = 1 / (problem.w / problem.p).max() / layout.reaches.max() ** 2
    if problem.closure is not None:  # multipoles have a branch point at the threshold
        scale = min(scale, problem.closure.threshold - float(max(values)))
    step = Fraction(scale) / 2**extra
    form = np.zeros((1, 1), int)
    with arithmetic(max(result.bits - spare, DOUBLE_BITS) + extra) as ar:
        for tile in _tiles(result, bits):
            points, normals = edge_rule(
                problem.domain, tile.tiling, tile.number, ar, tile.nodes, tile.singular_ends
            )
            kept = len(points)
            if len(layout) == 1:  # inside one cell the borders of its tiles cancel
                kept -= tile.nodes * int((tile.tiling.interior_edges.cells == tile.number).sum())
            if not kept:
                continue
            points = points[:kept]
            equation = layout.material(tile.cell).equation
            ps = points.values_of(equation.p)
            ps = np.where(ar.finite(ps), ps, ar.constant(0))  # on an axis, where u vanishes
            normals = (equation.anisotropy.times(ar, normals[:kept]) * ps)[:, None]
            traces = (_traces(result, tile.cell, points, shift) for shift in (step, -step))
            (u, u_flux), (v, v_flux) = (
                (w, dx * ar.real(normals) + dy * ar.imag(normals)) for w, dx, dy in traces
            )
            form = form + _conjugate(ar, u).T @ v_flux - _conjugate(ar, u_flux).T @ v
        factors = ar.constants([1 / (2 * (a - b + 2 * step)) for a in values for b in values])
        half = form * factors.reshape(form.shape)
        return half + _conjugate(ar, half).T


def _on_steklov_sides(result: Polished, bits: float, spare: float) -> Array:
    """Integrate the products of the functions and the weight along the Steklov sides."""
    problem = result.layout.problem
    with arithmetic(result.bits - spare) as ar:
        gram = ar.full((len(result.values),) * 2)
        for tile in _tiles(result, bits):
            tiling = tile.tiling
            pieces = np.flatnonzero((tiling.pieces.cell == tile.number) & problem.steklov[tiling.pieces.side])
            if len(pieces):
                samples, lengths = boundary_rule(
                    problem.domain, tiling, ar, tile.nodes, tile.singular_ends, pieces
                )
                (values,) = _traces(result, tile.cell, samples.points)
                gram = gram + _products(ar, values, lengths * problem.g.values(samples))
    return gram


def _gram(result: Polished, bits: float, spare: float) -> tuple[Array, Any]:
    """Compute the inner products of the functions, and their error, which a rule with fewer nodes shows.

    `spare` bits of the working precision are not needed. Beyond float64, a point costs too much to fill areas.
    """
    has_green_formula = result.layout.problem.is_self_adjoint
    rule = _along_edges if result.bits - spare > DOUBLE_BITS and has_green_formula else _over_areas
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


def _gram_schmidt(ar: Arithmetic, gram: Array) -> list[Array]:
    """Return the combinations of functions with these inner products that are orthonormal."""
    combinations: list[Array] = []
    for vector in ar.array(np.eye(len(gram))):
        for earlier in combinations:
            vector = vector - earlier * (_conjugate(ar, earlier) @ gram @ vector)
        combinations.append(vector / ar.call("sqrt", abs(_conjugate(ar, vector) @ gram @ vector)))
    return combinations


def _combined(ar: Arithmetic, spaces: Sequence[Eigenspace], vector: Array) -> dict[int, tuple[Any, Array]]:
    """Return for each cell the basis and the coefficients of a combination of the functions of all spaces."""
    borders = np.cumsum([space.size for space in spaces])[:-1]
    used = [(space, part) for space, part in zip(spaces, np.split(vector, borders)) if (part != 0).any()]
    return {
        cell: (
            join([space.parts[cell][0] for space, _ in used]),
            np.concatenate([ar.array(space.parts[cell][1]) @ part for space, part in used]),
        )
        for cell in spaces[0].parts
    }


def orthonormal(settled: Settled, rough: bool) -> list[Field]:
    """Return the orthonormal eigenfunctions of a cluster: as accurate as the fit, or if `rough` fit for a picture."""
    result = settled.result
    residual_bits = -max(log2_of(space.residual) for space in result.spaces)
    bits = min(max(residual_bits, _ROUGH_BITS), result.bits - _ROUNDING_BITS)
    spare = bits - _ROUGH_BITS if rough else 0
    gram, norm_error = _gram(result, bits - spare, spare)
    fields = []
    with arithmetic(result.bits) as ar:
        if not result.layout.problem.is_self_adjoint:  # only the functions of one eigenvalue may be mixed
            owners = np.repeat(np.arange(len(result.spaces)), [space.size for space in result.spaces])
            gram = ar.array(gram) * (1.0 * (owners[:, None] == owners))
        for space, vector in zip(result.members, _gram_schmidt(ar, ar.array(gram))):
            gaps = [
                float(abs(other.value - space.value)) for other in result.spaces if other.value != space.value
            ]
            gap = min([settled.cluster.gap, *gaps])
            peak = scaled(space.peak)
            error = peak * (_SPREAD * space.residual + _MIXING * space.error / gap + norm_error)
            parts = _combined(ar, result.spaces, vector)
            fields.append(
                Field.of(result.layout, parts, result.bits, peak, error, space.accuracy.noises.max())
            )
    return fields
