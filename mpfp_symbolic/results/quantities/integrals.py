"""Integrals of expressions in a solution and its gradient, over its domain or along its sides.

A cell is a fan from its apex to each of its edges. Towards a singular apex the distance is exp(1 - e^(κw)) for w from 0
to 1, in which every power and logarithm is smooth; κ is as large as the decay of the integrand asks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import groupby, pairwise, product
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...errors import InputError
from ...geometry.curves import Segment
from ...geometry.domain import Domain
from ...numerics.approximation.cubature import Box, Cubature, Samples, is_narrowest
from ...numerics.expressions.algebra import PIECEWISE
from ...numerics.expressions.evaluation import evaluate, is_entire
from ...numerics.expressions.hidden import Hidden, hidden
from ...numerics.expressions.points import Points
from ...numerics.expressions.subdivision import is_featureless
from ...numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE
from ...numerics.numbers.conversion import export, scaled
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ...problems.branches import singular_places
from ...problems.enclosure import possible_zeros
from ...solver.cells.quadrature import interior_edge_ends
from ...symbols import nx, ny, x, y
from ..chart import Coefficients
from ..fields import Field

u, ux, uy = UNKNOWNS = sp.symbols("u ux uy", complex=True)
_PER_DIGIT, _NODES = 0.85, 4  # in each direction; a cell sees its nearest singularity from afar
_GUARD = 8  # bits beyond those that the solution has
_ROUNDING_BITS = 6  # that the sum of a rule loses
_PLACE_BITS = 2  # that the coordinates of a node lose
_DEPTHS = np.array(
    [2.0, 4, 6, 9, 13, 18, 24, 32, 48, 64, 96, 128, 192, 256, 384, 640]
)  # e-folds of the distance
_RAYS = np.array([0.13, 0.47, 0.81])
_PANEL = 1.3  # of κ w, for one rule
_SLOWEST = 1e-3  # for each e-fold: an integrand that decays more slowly is taken to diverge
_KNOWN_BITS = 10  # an integrand with so many right bits shows even the slowest decay
_STEEP = (
    3.0  # the error of a gradient acts in an integral as so many times that of u, over the reach of the cell
)
# Of the mass: the error that is no answer, and the part that a mere point may not hold.
_ROUGHEST, _AT_A_POINT = (
    1e-2,
    1e-5,
)


class Strip(NamedTuple):
    """An edge of a tile: a piece of the boundary, or else an interior edge with the tile on its left (1) or its right
    (-1).

    `graded` says whether it starts at a singular apex. It is followed there, and the fan too, over `depth` e-folds.
    """

    tile: int
    edge: int
    interior_edge: int
    graded: bool = False
    depth: float = 0.0


class _Densities(NamedTuple):
    """At some points: the integrand times the measure, what the error of u can do to that, and the measure."""

    values: Array
    doubts: Array
    measures: Array
    variables: dict[sp.Symbol, Array]


class Divergent(InputError):
    def __init__(self, place: str, sure: bool) -> None:
        super().__init__(
            f"the integral diverges at {place}" + ", or its integrand is too rough there" * (not sure)
        )


class Integral:
    """Over the `pieces` of the boundary, or over the domain if there are none. The integrand is by material."""

    def __init__(
        self, field: Field, integrand: Callable[[Coefficients], sp.Expr], pieces: Array | None
    ) -> None:
        self.field, self.chart, self.is_area = field, field.chart, pieces is None
        self.integrands = {material: integrand(material) for material in self.chart.materials}
        bits = max(-field.relative_error, _GUARD)
        self.ar = arithmetic(min(field.bits, bits + field.cancellation + _GUARD))
        self.count, self.tolerance = (
            round(_PER_DIGIT * bits / BITS_PER_DIGIT + _NODES),
            2.0 ** -min(bits + 2, self.ar.bits - _ROUNDING_BITS, 1000),
        )
        self.strips, self._ends = self._strips(pieces), dict[Strip, list[Array]]()
        is_smooth = all(_is_smooth(f, field.domain.solid) for f in self.integrands.values())
        self.cubature = Cubature(self.ar, self.count, is_smooth, self._sample)

    def _strips(self, pieces: Array | None) -> list[Strip]:
        chart, tiling, strips = self.chart, self.chart.tiling, []
        for piece in range(len(tiling.pieces.side)) if pieces is None else pieces.tolist():
            graded, side = (
                chart.singular_end(piece) is not None,
                chart.domain.sides[tiling.pieces.side[piece]],
            )
            if not (self.is_area and graded and isinstance(side, Segment)):  # that fan has no area
                strips.append(Strip(int(tiling.pieces.cell[piece]), piece, 0, graded))
        for interior_edge in np.setdiff1d(
            np.arange(len(tiling.interior_edges.cells) * self.is_area), tiling.from_tips
        ).tolist():
            strips += [
                Strip(int(cell), interior_edge, way)
                for cell, way in zip(tiling.interior_edges.cells[interior_edge], (1, -1))
            ]
        return sorted(own for own in strips if self.integrands[chart.tiles[own.tile].material] != 0)

    def _edge(self, strip: Strip, parts: Array) -> tuple[Array, Array]:
        """The offsets from the apex at these parts of an edge, and the outward normals times the speed."""
        ar, chart, apex = self.ar, self.chart, self.chart.tiles[strip.tile].apex
        if strip.interior_edge:
            if (key := Strip(*strip[:3])) not in self._ends:
                self._ends[key] = interior_edge_ends(chart.domain, chart.tiling, strip.edge, ar, apex)
            start, stop = self._ends[key]
            return start + (stop - start) * parts, np.repeat(
                (stop - start) * (-1j * strip.interior_edge), len(parts)
            )
        number, low, high = (part[strip.edge].item() for part in chart.tiling.pieces[:3])
        side, span, end = (
            chart.domain.sides[number],
            ar.constant(high) - low,
            chart.singular_end(strip.edge) or 0,
        )
        offsets, velocities = side.trace(ar, end, parts * span + (0 if end else low), strip.graded)
        shift = 0 if strip.graded else ar.constant(side.ends[0] - apex)
        return offsets + shift, velocities * span * (-1j * int(chart.domain.outline.orientation[number]))

    def _grid(self, strip: Strip, parts: Array, radii: Array | None = None) -> tuple[Array, Array, Array]:
        """Offsets, normals, and the length or the area for each unit of `parts` and `radii`."""
        offsets, normals = self._edge(strip, parts)
        if radii is None:
            return offsets, normals / abs(normals), abs(normals)
        heights = self.ar.real(offsets * self.ar.conj(normals))
        return np.outer(offsets, radii).ravel(), normals[:0], np.outer(heights, radii).ravel()

    def _variables(self, number: int, offsets: Array, normals: Array) -> dict[sp.Symbol, Array]:
        """Those that the integrand of a tile holds, at these offsets from its apex. There is at least one."""
        ar, tile = self.ar, self.chart.tiles[number]
        f = self.integrands[tile.material]
        points = Points.around(ar, tile.apex, offsets, self.field.domain.guard)
        values_of = points.evaluator()
        known = {symbol: values_of(symbol) for symbol in (x, y) if f.has(symbol)}
        if f.has(nx, ny):
            known |= {nx: ar.real(normals), ny: ar.imag(normals)}
        if f.has(*UNKNOWNS):
            known |= dict(
                zip(UNKNOWNS, self.field.evaluate.in_cell(self.field.cell_of(number), points, f.has(ux, uy)))
            )
        return known or {x: ar.full(len(offsets))}

    def _errors(self, number: int, offsets: Array) -> dict[sp.Symbol, Array]:
        """By how much u, its gradient and the coordinates may be off, at these offsets from the apex of a tile."""
        ar, tile, field = self.ar, self.chart.tiles[number], self.field
        error = ar.constant(export(field.error + field.scale * scaled(1.0, field.cancellation - ar.bits)))
        nearness = np.minimum(np.abs(DOUBLE.array(offsets)) / tile.reach, 1)
        steep = _STEEP / tile.reach * nearness ** -max(1 - (1 if tile.exponent is None else tile.exponent), 0)
        apex = DOUBLE.constant(tile.apex)
        of_x, of_y = (
            ar.ldexp(abs(offsets) + abs(part), _PLACE_BITS - ar.bits) for part in (apex.real, apex.imag)
        )
        of_gradient = ar.array(steep) * error
        return {u: ar.full(len(offsets), 1.0) * error, ux: of_gradient, uy: of_gradient, x: of_x, y: of_y}

    def _densities(self, number: int, grids: Sequence[tuple[Array, Array, Array]]) -> _Densities:
        """On all these grids of one tile."""
        ar, f = self.ar, self.integrands[self.chart.tiles[number].material]
        offsets, normals, measures = map(np.concatenate, zip(*grids))
        known, errors = self._variables(number, offsets, normals), self._errors(number, offsets)
        values, doubts = evaluate(f, ar, known), ar.full(len(offsets))
        # √u has no value where u is zero but for its error. Within that error, it has one.
        for symbol, way in product([symbol for symbol in errors if f.has(symbol)], (1, -1)):
            if len(rows := np.flatnonzero(~ar.finite(values))):
                moved = {name: column[rows] for name, column in known.items()}
                moved[symbol] = moved[symbol] + errors[symbol][rows] * way
                values[rows] = evaluate(f, ar, moved)
                doubts[rows] = abs(values[rows])
        uncertain = [*(UNKNOWNS if self.field.scale else ()), *(() if is_featureless(f) else (x, y))]
        for symbol in filter(f.has, uncertain):
            step = errors[symbol] + ar.ldexp(abs(known[symbol]), -(ar.bits * 3 // 4))
            change = abs(evaluate(f, ar, known | {symbol: known[symbol] + step}) - values)
            doubts = doubts + np.where(ar.finite(change), change * (errors[symbol] / step), abs(values))
        return _Densities(values * measures, doubts * abs(measures), measures, known)

    def _deepened(self, number: int, strips: list[Strip]) -> tuple[list[Strip], Any]:
        """Those of one tile with their depth, and the size of what lies deeper."""
        ar, tile = self.ar, self.chart.tiles[number]
        probed = [own for own in strips if own.graded != self.is_area] if tile.exponent is not None else []
        if not probed:
            return strips, 0
        distances = ar.call("exp", ar.array(-_DEPTHS))
        grids = [
            self._grid(own, ar.array(_RAYS), distances) if self.is_area else self._grid(own, distances)
            for own in probed
        ]
        found: Array = np.array(self._densities(number, grids)[:2]).reshape(2, -1, len(_DEPTHS))
        usable = np.logical_and.accumulate(ar.finite(found).all(axis=(0, 1)))
        if not usable[0]:
            raise _not_finite(f"near {self.chart.domain.place(tile.apex)}")
        sizes, doubts = (
            np.logaddexp2.reduce(ar.log2(own), axis=0) - _DEPTHS[usable] / math.log(2)
            for own in found[..., usable]
        )
        lost = sizes <= np.maximum(doubts, np.maximum.accumulate(sizes) + math.log2(self.tolerance))
        if not is_featureless(self.integrands[tile.material]):
            # A narrow feature may lie at any distance at which there is still room for one that counts.
            lost &= _DEPTHS[usable] * (1 + self.is_area) >= -math.log(self.tolerance)
            lost &= np.arange(len(sizes)) > np.where(sizes > doubts, sizes, -np.inf).argmax()
        if (lost[:-1] & lost[1:]).any():
            last, rate = int((lost[:-1] & lost[1:]).argmax()), _SLOWEST
        else:
            last, rate = len(sizes) - 1, _SLOWEST * (sizes[-1] <= doubts[-1])
        if last > 0:
            rate = max(
                rate,
                np.nan_to_num((sizes[last - 1] - sizes[last]) * math.log(2) / np.diff(_DEPTHS)[last - 1]),
            )
        if rate < _SLOWEST:
            raise Divergent(self.chart.domain.place(tile.apex), True)
        if _lasts_into_doubt(sizes, doubts):
            raise Divergent(self.chart.domain.place(tile.apex), False)
        rest = scaled(2 / (max(rate, 1 / _DEPTHS[last]) if lost[last] else rate), sizes[last])
        return [
            own._replace(depth=_DEPTHS[last]) if own.graded or self.is_area else own for own in strips
        ], rest

    def _mapped(self, nodes: Array, depth: float) -> tuple[Array, Any]:
        """The distances, and their derivatives."""
        if not depth:
            return nodes, nodes * 0 + 1
        rate = math.log1p(depth)
        growth = self.ar.call("exp", nodes * rate)
        return (distances := self.ar.call("exp", 1 - growth)), distances * growth * rate

    def _depths(self, strip: Strip) -> list[float]:
        return [strip.depth * strip.graded, strip.depth][: 1 + self.is_area]

    def _sample_tile(self, tile: int, boxes: list[Box], nodes: list[list[Array]]) -> list[Samples]:
        ar, chart = self.ar, self.chart
        strips = [self.strips[box.strip] for box in boxes]
        maps = [list(map(self._mapped, own, self._depths(strip))) for own, strip in zip(nodes, strips)]
        grids = [self._grid(strip, *(pair[0] for pair in own)) for strip, own in zip(strips, maps)]
        rates = np.array([np.outer(own[0][1], own[1][1]) if self.is_area else own[0][1] for own in maps])
        found = self._densities(tile, grids)
        values, doubts, measures = (part.reshape(rates.shape) * rates for part in found[:3])
        places = DOUBLE.array(np.array([grid[0] for grid in grids])) + chart.domain.local(
            chart.tiles[tile].apex
        )
        if not (finite := ar.finite(values)).all():
            raise _not_finite(f"at {chart.domain.outline.place(places.flat[finite.argmin()])}")
        doubts = np.where(ar.finite(doubts), doubts, abs(values))
        f = self.integrands[chart.tiles[tile].material]
        unseen = Hidden(np.zeros(len(boxes)), np.zeros(len(boxes), int))
        if not is_featureless(f):
            variables = {
                name: DOUBLE.array(column).reshape(rates.shape) for name, column in found.variables.items()
            }
            unseen = hidden(f, DOUBLE.array(self.cubature.nodes), variables, DOUBLE.array(measures))
        return list(map(Samples, values, doubts, places.mean(axis=1), *unseen))

    def _sample(self, boxes: list[Box], nodes: list[list[Array]]) -> list[Samples]:
        found: dict[int, Samples] = {}
        tiles = [self.strips[box.strip].tile for box in boxes]
        for tile, group in groupby(np.argsort(tiles).tolist(), key=tiles.__getitem__):
            numbers = list(group)
            found.update(
                zip(
                    numbers, self._sample_tile(tile, [boxes[k] for k in numbers], [nodes[k] for k in numbers])
                )
            )
        return [found[k] for k in range(len(boxes))]

    def __call__(self) -> tuple[Any, Any]:
        """The value and its error."""
        if not self.strips:
            return export(0.0), scaled(0.0)
        with self.ar as ar:
            tiles = [
                self._deepened(tile, list(own))
                for tile, own in groupby(self.strips, key=lambda own: own.tile)
            ]
            self.strips = [strip for own, _ in tiles for strip in own]
            boxes = [
                Box(k, spans)
                for k, strip in enumerate(self.strips)
                for spans in product(*map(_panels, self._depths(strip)))
            ]
            shares = self.cubature(boxes, self.tolerance)
            mass, doubt, error, unseen = (
                sum(getattr(own, name) for own in shares) for name in ("mass", "doubt", "error", "hidden")
            )
            at_points = [own for own in shares if is_narrowest(own) and own.mass > _AT_A_POINT * mass]
            rest = sum(own for _, own in tiles)
            is_rough = error > max(_ROUGHEST * mass, doubt, unseen) or unseen == math.inf
            is_rough &= any(map(_may_be_unbounded, self.integrands.values()))
            lies_deeper = mass > 4 * doubt and rest > scaled(_ROUGHEST * mass, self.cubature.exponent or 0)
            if at_points or is_rough or lies_deeper:
                worst = max(at_points or shares, key=lambda own: own.miss)
                raise Divergent(self.chart.domain.outline.place(worst.place), False)
            rounding = mass * self.tolerance
            # NumPy sums in pairs. One after the other, thousands of equal shares would all be rounded the same way.
            total = np.array([own.value for own in shares]).sum(keepdims=True)
            value = ar.ldexp(total, self.cubature.exponent)[0]
            return export(value), scaled(
                error + unseen + doubt + rounding, self.cubature.exponent or 0
            ) + rest


def _lasts_into_doubt(sizes: Array, doubts: Array) -> bool:
    """Whether an integrand has not begun to decay at the last depth at which it is known, as 1/u for u = x."""
    known = np.flatnonzero(doubts < sizes - _KNOWN_BITS)
    if len(known) < 2:
        return False
    before, last = known[-2:]
    rate = (sizes[before] - sizes[last]) * math.log(2) / (_DEPTHS[last] - _DEPTHS[before])
    ends_in_doubt = doubts[last + 1 :].max(initial=-math.inf) > sizes[last] - _KNOWN_BITS
    return bool(rate < _SLOWEST and ends_in_doubt)


def _not_finite(where: str) -> InputError:
    return InputError(f"the integrand is not finite (or not real) {where}")


def _panels(depth: float) -> list[tuple[float, float]]:
    count = 2 ** max(round(math.log2(math.log1p(depth) / _PANEL)), 0) if depth else 1
    return list(pairwise(np.arange(count + 1) / count))


def _known_parts(f: sp.Basic) -> list[sp.Expr]:
    """The largest parts of an integrand that are functions of x and y alone."""
    if isinstance(f, sp.Expr) and not f.has(*UNKNOWNS, nx, ny):
        return [f] * bool(f.free_symbols)
    return [part for argument in f.args for part in _known_parts(argument)]


def _may_be_unbounded(f: sp.Expr) -> bool:
    """Away from the singular points of u, towards which an integrand is followed anyway."""
    return any(place.free_symbols for place in singular_places(f))


def _is_smooth(f: sp.Expr, domain: Domain) -> bool:
    """Not if it has cases, a singular point, or a root of u such as |grad u|, which has a kink where that vanishes."""
    plain = f.xreplace({part: sp.Dummy() for part in _known_parts(f)})
    plain = plain.replace(lambda e: e.func in (sp.conjugate, sp.re, sp.im), lambda e: e.args[0])
    places = (own for part in _known_parts(f) for own in singular_places(part) if own.free_symbols)
    return (
        is_entire(plain)
        and not f.has(*PIECEWISE, sp.arg, sp.atan2)
        and not any(len(possible_zeros(own, domain)) for own in places)
    )
