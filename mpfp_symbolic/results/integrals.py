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

from ..errors import InputError
from ..geometry.curves import Segment
from ..geometry.domain import Domain
from ..geometry.outline import Nearest
from ..geometry.quadrature import ridge_ends
from ..numerics.arithmetic import BITS_PER_DIGIT, DOUBLE, Array
from ..numerics.conversion import export, scaled
from ..numerics.cubature import Box, Cubature, Samples, is_narrowest
from ..numerics.evaluation import evaluate, is_entire
from ..numerics.multiprecision import arithmetic
from ..numerics.points import Points
from ..numerics.subdivision import Boxes, joined
from ..problems.branches import singular_places, switches
from ..problems.enclosure import features, possible_zeros
from ..problems.equation import PIECEWISE
from ..symbols import nx, ny, x, y
from .chart import Coefficients
from .fields import Field

u, ux, uy = UNKNOWNS = sp.symbols("u ux uy", complex=True)
_PER_DIGIT, _NODES = 0.85, 4  # in each direction; a cell sees its nearest singularity from afar
_GUARD = 8  # bits beyond those that the solution has
_ROUNDING_BITS = 6  # that the sum of a rule loses
_DEPTHS = np.array(
    [2.0, 4, 6, 9, 13, 18, 24, 32, 48, 64, 96, 128, 192, 256, 384, 640]
)  # e-folds of the distance
_RAYS = np.array([0.13, 0.47, 0.81])
_PANEL = 1.3  # of κ w, for one rule
_SLOWEST = 1e-3  # for each e-fold: an integrand that decays more slowly is taken to diverge
_STEEP = (
    3.0  # the error of a gradient acts in an integral as so many times that of u, over the reach of the cell
)
_BOX_SIZES = 8  # halves of a box of the survey, which a rule may span
_ROUGHEST, _HIDDEN = (
    1e-2,
    1e-5,
)  # of the mass: the error that is no answer, and the part that a mere point may not hold


class Strip(NamedTuple):
    """An edge of a tile: a piece of the boundary, or else a ridge with the tile on its left (1) or its right (-1).

    `graded` says whether it starts at a singular apex. It is followed there, and the fan too, over `depth` e-folds.
    """

    tile: int
    edge: int
    ridge: int
    graded: bool = False
    depth: float = 0.0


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
        self.features = _features(list(self.integrands.values()), field.domain.solid)
        self._near = Nearest(self.features.middles)

    def _strips(self, pieces: Array | None) -> list[Strip]:
        chart, tiling, strips = self.chart, self.chart.tiling, []
        for piece in range(len(tiling.pieces.side)) if pieces is None else pieces.tolist():
            graded, side = (
                chart.singular_end(piece) is not None,
                chart.domain.sides[tiling.pieces.side[piece]],
            )
            if not (self.is_area and graded and isinstance(side, Segment)):  # that fan has no area
                strips.append(Strip(int(tiling.pieces.cell[piece]), piece, 0, graded))
        for ridge in np.setdiff1d(
            np.arange(len(tiling.ridges.cells) * self.is_area), tiling.from_tips
        ).tolist():
            strips += [Strip(int(cell), ridge, way) for cell, way in zip(tiling.ridges.cells[ridge], (1, -1))]
        return sorted(own for own in strips if self.integrands[chart.tiles[own.tile].material] != 0)

    def _edge(self, strip: Strip, parts: Array) -> tuple[Array, Array]:
        """The offsets from the apex at these parts of an edge, and the outward normals times the speed."""
        ar, chart, apex = self.ar, self.chart, self.chart.tiles[strip.tile].apex
        if strip.ridge:
            if (key := Strip(*strip[:3])) not in self._ends:
                self._ends[key] = ridge_ends(chart.domain, chart.tiling, strip.edge, ar, apex)
            start, stop = self._ends[key]
            return start + (stop - start) * parts, np.repeat((stop - start) * (-1j * strip.ridge), len(parts))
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

    def _densities(
        self, number: int, grids: Sequence[tuple[Array, Array, Array]]
    ) -> list[tuple[Array, Array]]:
        """For each grid in one tile: the integrand times the measure, and what the error of u can do to that."""
        ar, tile, field = self.ar, self.chart.tiles[number], self.field
        offsets, normals, measures = map(np.concatenate, zip(*grids))
        f, points = self.integrands[tile.material], Points.around(ar, tile.apex, offsets, field.domain.guard)
        values_of = points.evaluator()
        known = {symbol: values_of(symbol) for symbol in (x, y) if f.has(symbol)} or {x: measures}
        known |= {} if self.is_area else {nx: ar.real(normals), ny: ar.imag(normals)}
        if f.has(*UNKNOWNS):
            known |= dict(zip(UNKNOWNS, field.in_tile(number, points, f.has(ux, uy))))
        values, doubts = evaluate(f, ar, known), measures * 0
        error = ar.constant(export(field.error + field.scale * 2.0 ** (field.cancellation - ar.bits)))
        nearness = np.minimum(np.abs(DOUBLE.array(offsets)) / tile.reach, 1)
        steep = _STEEP / tile.reach * nearness ** -max(1 - (1 if tile.exponent is None else tile.exponent), 0)
        for symbol in f.free_symbols & set(UNKNOWNS) if error else ():
            miss = ar.array(np.ones(len(offsets)) if symbol == u else steep) * error
            step = miss + abs(known[symbol]) * 2.0**-20
            doubts = doubts + abs(evaluate(f, ar, known | {symbol: known[symbol] + step}) - values) * (
                miss / step
            )
        borders = np.cumsum([len(grid[0]) for grid in grids])[:-1]
        return list(zip(np.split(values * measures, borders), np.split(doubts * abs(measures), borders)))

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
        found: Array = np.array(self._densities(number, grids)).swapaxes(0, 1).reshape(2, -1, len(_DEPTHS))
        usable = np.logical_and.accumulate(ar.finite(found).all(axis=(0, 1)))
        if not usable[0]:
            raise _not_finite(f"near {self.chart.domain.place(tile.apex)}")
        sizes, doubts = (
            np.logaddexp2.reduce(ar.log2(own), axis=0) - _DEPTHS[usable] / math.log(2)
            for own in found[..., usable]
        )
        lost = sizes <= np.maximum(doubts, np.maximum.accumulate(sizes) + math.log2(self.tolerance))
        if (lost[:-1] & lost[1:]).any():
            last, rate = int((lost[:-1] & lost[1:]).argmax()), _SLOWEST
        else:
            last, rate = len(sizes) - 1, 0.0
        if last > 0:
            rate = max(
                rate,
                np.nan_to_num((sizes[last - 1] - sizes[last]) * math.log(2) / np.diff(_DEPTHS)[last - 1]),
            )
        if rate < _SLOWEST:
            raise Divergent(self.chart.domain.place(tile.apex), True)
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

    def _coarse(self, local: Array) -> int | None:
        """The longer direction of a grid that is too wide for a narrow feature of the integrand."""
        if not len(self.features.halves):
            return None
        lengths = [np.abs(np.diff(local, axis=axis)).sum(axis=axis).max() for axis in range(local.ndim)]
        near = self._near.within(local.mean(), sum(lengths))
        distances = np.abs(self.features.middles[near, None] - local.ravel()).min(axis=1, initial=np.inf)
        halves = self.features.halves[near][distances < 3 * max(lengths) / self.count]
        return int(np.argmax(lengths)) if max(lengths) > _BOX_SIZES * halves.min(initial=np.inf) else None

    def _sample(self, boxes: list[Box], nodes: list[list[Array]]) -> list[Samples]:
        found: dict[int, Samples] = {}
        tiles = [self.strips[box.strip].tile for box in boxes]
        for tile, group in groupby(np.argsort(tiles).tolist(), key=tiles.__getitem__):
            numbers, apex = list(group), self.chart.domain.local(self.chart.tiles[tile].apex)
            strips = [self.strips[boxes[k].strip] for k in numbers]
            maps = [list(map(self._mapped, nodes[k], self._depths(own))) for k, own in zip(numbers, strips)]
            grids = [self._grid(strip, *(pair[0] for pair in own)) for strip, own in zip(strips, maps)]
            for k, own, grid, pair in zip(numbers, maps, grids, self._densities(tile, grids)):
                rates = np.outer(own[0][1], own[1][1]) if self.is_area else own[0][1]
                values, doubts, local = (
                    part.reshape(rates.shape) for part in (*pair, DOUBLE.array(grid[0]) + apex)
                )
                if not (finite := self.ar.finite(values)).all():
                    raise _not_finite(f"at {self.chart.domain.outline.place(local[~finite][0])}")
                doubts = np.where(self.ar.finite(doubts), doubts, abs(values))
                found[k] = Samples(values * rates, doubts * rates, local.mean(), self._coarse(local))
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
            cubature = Cubature(
                ar,
                self.count,
                all(_is_smooth(f, self.field.domain.solid) for f in self.integrands.values()),
                self._sample,
            )
            shares = cubature(boxes, self.tolerance)
            mass, doubt, error = (
                sum(getattr(own, name) for own in shares) for name in ("mass", "doubt", "error")
            )
            hidden = [own for own in shares if is_narrowest(own) and own.mass > _HIDDEN * mass]
            if hidden or error > max(_ROUGHEST * mass, doubt):
                worst = max(hidden or shares, key=lambda own: own.error)
                raise Divergent(self.chart.domain.outline.place(worst.place), False)
            rounding = mass * self.tolerance
            value = ar.ldexp(np.array([sum(own.value for own in shares)]), cubature.exponent)[0]
            return export(value), scaled(error + doubt + rounding, cubature.exponent or 0) + sum(
                own for _, own in tiles
            )


def _not_finite(where: str) -> InputError:
    return InputError(f"the integrand is not finite (or not real) {where}")


def _panels(depth: float) -> list[tuple[float, float]]:
    count = 2 ** max(round(math.log2(math.log1p(depth) / _PANEL)), 0) if depth else 1
    return list(pairwise(np.arange(count + 1) / count))


def _known_parts(f: sp.Basic, kept: Callable[[sp.Expr], bool] = lambda part: True) -> list[sp.Expr]:
    """The largest parts of an integrand that are functions of x and y alone."""
    if isinstance(f, sp.Expr) and not f.has(*UNKNOWNS, nx, ny) and kept(f):
        return [f] * bool(f.free_symbols)
    return [part for argument in f.args for part in _known_parts(argument, kept)]


def _features(integrands: Sequence[sp.Expr], domain: Domain) -> Boxes:
    """Narrow bumps, and small regions of a case. A pole shows from afar by itself."""
    found = [features([part for f in integrands for part in _known_parts(f, is_entire)], domain)[0]]
    for switch in {own for f in integrands for own in switches(f) if own.free_symbols <= {x, y}}:
        if len(places := possible_zeros(switch, domain)) > 1:
            found.append(Boxes(places, Nearest(places)(places, 2)[0][:, 1]))
    boxes = joined(found)
    return boxes.chosen(boxes.halves < domain.size / _BOX_SIZES)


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
