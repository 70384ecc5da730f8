"""Integrals of expressions in a solution and its gradient, over its domain or along its sides.

A cell is a fan from its apex to each of its edges. Towards a singular apex the distance is exp(1 - e^(κw)) for w from 0
to 1, in which every power and logarithm is smooth; κ is as large as the decay of the integrand asks. The cell that
reaches to infinity is a fan outwards from its circle, with the inverse of that distance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import groupby, pairwise, product, repeat
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...errors import InputError
from ...geometry.curves import Segment
from ...geometry.domain import Domain
from ...numerics.approximation.cubature import Box, Cubature, Samples, Share, is_narrowest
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
from ...problems.coefficients import Coefficients
from ...problems.enclosure import possible_zeros
from ...solver.cells.quadrature import interior_edge_ends
from ...symbols import nx, ny, x, y
from ..chart import Borders
from ..fields import Field

u, ux, uy = UNKNOWNS = sp.symbols("u ux uy", complex=True)
# The nodes of a rule in each direction. A cell sees its nearest singularity from afar, so each gains over a digit.
_NODES_PER_DIGIT = 0.85
_LEAST_NODES = 4
_GUARD = 8  # bits beyond those that the solution has, so that the rule adds no error of note
_ROUNDING_BITS = 6  # that the sum of a rule loses
_PLACE_BITS = 2  # that the coordinates of a node lose
# E-folds of the distance from a singular point at which an integrand is probed, to the end of float64's range.
_DEPTHS = np.array([2.0, 4, 6, 9, 13, 18, 24, 32, 48, 64, 96, 128, 192, 256, 384, 640])
_RAYS = np.array([0.13, 0.47, 0.81])  # fractions of an edge, with no symmetry, towards which those probes run
_PANEL = 1.3  # of κ w for one rule, over which the mapped integrand is as smooth as a plain one
_SLOWEST = 1e-3  # for each e-fold: an integrand that decays more slowly is taken to diverge
_KNOWN_BITS = 10  # an integrand with so many right bits shows even the slowest decay
# the error of a gradient acts in an integral as so many times that of u, over the reach of the cell
_STEEP = 3.0

_ROUGHEST = 1e-2  # of the mass: a larger error is no answer
_AT_A_POINT = 1e-5  # of the mass: a point that holds more is a pole


class Strip(NamedTuple):
    """An edge of a tile, and in an integral over the area the fan from the tile's apex to that edge.

    It is a piece of the boundary if `interior_edge` is 0, and else an interior edge with the tile on its left (1) or
    its right (-1). `graded` says whether it starts at a singular apex. It is followed there, and the fan too, over
    `depth` e-folds.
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
    """An integral that has no value, or unless that is `sure`, whose integrand is too rough to show one."""

    def __init__(self, place: str, sure: bool) -> None:
        doubt = "" if sure else ", or its integrand is too rough there"
        super().__init__(f"the integral diverges at {place}{doubt}")


class Integral:
    """An integral over the `pieces` of the boundary, or over the domain if that is None. Call it for its value.

    `integrand` gives the expression for the coefficients of each material. With the borders of a `part` of the domain,
    the integral is over that.
    """

    def __init__(
        self,
        field: Field,
        integrand: Callable[[Coefficients], sp.Expr],
        pieces: Array | None,
        part: Borders | None = None,
    ) -> None:
        self.field = field
        self.chart = field.chart
        self.is_area = pieces is None
        self.is_whole = part is None
        self.borders = part or self.chart.borders
        self.integrands = {material: integrand(material) for material in self.chart.materials}
        bits = max(-field.relative_error, _GUARD)
        self.ar = arithmetic(min(field.bits, bits + field.cancellation + _GUARD))
        self.count = round(_NODES_PER_DIGIT * bits / BITS_PER_DIGIT + _LEAST_NODES)
        self.tolerance = 2.0 ** -min(bits + 2, self.ar.bits - _ROUNDING_BITS, 1000)
        self.strips = self._strips(pieces)
        self._ends = dict[Strip, list[Array]]()
        is_smooth = all(_is_smooth(f, field.domain.solid) for f in self.integrands.values())
        self.cubature = Cubature(self.ar, self.count, is_smooth, self._sample)

    def _strips(self, pieces: Array | None) -> list[Strip]:
        """List the strips on which the integrand is not zero, tile by tile."""
        chart = self.chart
        domain, known, singular_ends, interior_edges = self.borders
        if pieces is None:
            pieces = np.flatnonzero(chart.tiling.is_finite) if self.is_whole else np.arange(len(known.side))
        strips = []
        for piece in pieces.tolist():
            graded = singular_ends[piece] is not None
            is_straight = isinstance(domain.sides[known.side[piece]], Segment)
            if not (self.is_area and graded and is_straight):  # that fan has no area
                strips.append(Strip(int(known.cell[piece]), piece, 0, graded))
        for edge, (left, right) in enumerate(interior_edges.cells.tolist() if self.is_area else ()):
            strips += [Strip(left, edge, 1), Strip(right, edge, -1)]
        return sorted(strip for strip in strips if self.integrands[chart.tiles[strip.tile].material] != 0)

    def _edge(self, strip: Strip, parts: Array) -> tuple[Array, Array]:
        """Return the offsets from the apex at these parts of an edge, and the outward normals times the speed."""
        ar = self.ar
        domain, pieces, singular_ends, interior_edges = self.borders
        apex = self.chart.tiles[strip.tile].apex
        if strip.interior_edge:
            key = Strip(*strip[:3])
            if key not in self._ends:
                self._ends[key] = interior_edge_ends(domain, interior_edges, strip.edge, ar, apex)
            start, stop = self._ends[key]
            return start + (stop - start) * parts, np.repeat(
                (stop - start) * (-1j * strip.interior_edge), len(parts)
            )
        number, low, high = (part[strip.edge].item() for part in pieces[:3])
        side = domain.sides[number]
        span = ar.constant(high) - low
        end = singular_ends[strip.edge] or 0
        offsets, velocities = side.trace(ar, end, parts * span + (0 if end else low), strip.graded)
        shift = 0 if strip.graded else ar.constant(side.ends[0] - apex)
        return offsets + shift, velocities * span * (-1j * int(domain.outline.orientation[number]))

    def _way(self, tile: int) -> int:
        """Return 1 if the fan of a tile runs outwards from its edges, and -1 if it runs in to the apex."""
        return 1 if self.chart.tiles[tile].material.is_outer and self.is_whole else -1

    def _grid(self, strip: Strip, parts: Array, radii: Array | None = None) -> tuple[Array, Array, Array]:
        """Return offsets, normals, and the length or the area for each unit of `parts` and `radii`."""
        offsets, normals = self._edge(strip, parts)
        if radii is None:
            return offsets, normals / abs(normals), abs(normals)
        heights = self.ar.real(offsets * self.ar.conj(normals)) * -self._way(strip.tile)
        tile = self.chart.tiles[strip.tile]
        if tile.material.is_outer and not self.is_whole:  # the fan of a part of it ends at the circle
            spans = 1 - self.ar.constant(self.field.domain.circle.radius) / abs(offsets)  # type: ignore[union-attr]
            shares = 1 - np.outer(spans, radii)
            return (
                (offsets[:, None] * shares).ravel(),
                normals[:0],
                ((heights * spans)[:, None] * shares).ravel(),
            )
        return np.outer(offsets, radii).ravel(), normals[:0], np.outer(heights, radii).ravel()

    def _variables(self, number: int, offsets: Array, normals: Array) -> dict[sp.Symbol, Array]:
        """Evaluate the variables of a tile's integrand at these offsets from its apex. There is at least one."""
        ar = self.ar
        tile = self.chart.tiles[number]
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
        """Estimate by how much u, its gradient and the coordinates are off, at these offsets from a tile's apex."""
        ar = self.ar
        tile = self.chart.tiles[number]
        field = self.field
        error = ar.constant(export(field.error + field.scale * scaled(1.0, field.cancellation - ar.bits)))
        nearness = np.minimum(np.abs(DOUBLE.array(offsets)) / tile.reach, 1)
        steep = _STEEP / tile.reach * nearness ** -max(1 - (1 if tile.exponent is None else tile.exponent), 0)
        apex = DOUBLE.constant(tile.apex)
        of_x, of_y = (
            ar.ldexp(abs(offsets) + abs(part), _PLACE_BITS - ar.bits) for part in (apex.real, apex.imag)
        )
        shares = np.ones(len(offsets))
        if tile.material.is_outer:  # an error on the circle dies down like the slowest multipole
            radii = np.maximum(np.abs(DOUBLE.array(offsets)) / tile.reach, 1)
            rate = field.outer_rate * tile.reach
            shares = np.nan_to_num(np.exp(rate.real * (1 - radii)) / (np.sqrt(radii) if rate else 1))
            steep = shares * (_STEEP / radii / radii + min(abs(rate), 1e300)) / tile.reach
        of_gradient = ar.array(steep) * error
        return {u: ar.array(shares) * error, ux: of_gradient, uy: of_gradient, x: of_x, y: of_y}

    def _densities(self, number: int, grids: Sequence[tuple[Array, Array, Array]]) -> _Densities:
        """Evaluate the integrand of one tile, and its uncertainty, on all these grids."""
        ar = self.ar
        f = self.integrands[self.chart.tiles[number].material]
        offsets, normals, measures = map(np.concatenate, zip(*grids))
        known = self._variables(number, offsets, normals)
        errors = self._errors(number, offsets)
        values = evaluate(f, ar, known)
        doubts = ar.full(len(offsets))
        # √u has no value where u is zero but for its error. Within that error, it has one.
        for symbol, way in product([symbol for symbol in errors if f.has(symbol)], (1, -1)):
            rows = np.flatnonzero(~ar.finite(values))
            if len(rows):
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

    def _probed(self, number: int, strips: list[Strip]) -> tuple[Array, Array]:
        """Return log2 of what each e-fold of the distance from a tile's apex adds to the integral, and of its doubt."""
        ar = self.ar
        distances = ar.call("exp", ar.array(_DEPTHS * self._way(number)))
        grids = [
            self._grid(strip, ar.array(_RAYS), distances) if self.is_area else self._grid(strip, distances)
            for strip in strips
        ]
        found: Array = np.array(self._densities(number, grids)[:2]).reshape(2, -1, len(_DEPTHS))
        usable = np.logical_and.accumulate(ar.finite(found).all(axis=(0, 1)))
        if not usable[0]:
            if self._way(number) > 0:
                raise Divergent("infinity", sure=True)
            raise _not_finite(f"near {self.chart.domain.place(self.chart.tiles[number].apex)}")
        sizes, doubts = (
            np.logaddexp2.reduce(ar.log2(part), axis=0) + self._way(number) * _DEPTHS[usable] / math.log(2)
            for part in found[..., usable]
        )
        return sizes, doubts

    def _deepened(self, number: int, strips: list[Strip]) -> tuple[list[Strip], Any]:
        """Give the strips of a tile the depth to which they are followed. Also return the size of the rest."""
        tile = self.chart.tiles[number]
        probed = [strip for strip in strips if strip.graded != self.is_area]
        if not probed or (tile.exponent is None and not (self.is_area and self._way(number) > 0)):
            return strips, 0
        sizes, doubts = self._probed(number, probed)
        is_lost = sizes <= np.maximum(doubts, np.maximum.accumulate(sizes) + math.log2(self.tolerance))
        if not is_featureless(self.integrands[tile.material]):
            # A narrow feature may lie at any distance at which there is still room for one that counts.
            dimension = 2 if self.is_area else 1
            is_lost &= _DEPTHS[: len(sizes)] * dimension >= -math.log(self.tolerance)
            is_lost &= np.arange(len(sizes)) > np.where(sizes > doubts, sizes, -np.inf).argmax()
        stays_lost = is_lost[:-1] & is_lost[1:]
        last = int(stays_lost.argmax()) if stays_lost.any() else len(sizes) - 1
        rate = _SLOWEST if stays_lost.any() or sizes[-1] <= doubts[-1] else 0.0
        if last > 0:
            decay = (sizes[last - 1] - sizes[last]) * math.log(2) / (_DEPTHS[last] - _DEPTHS[last - 1])
            rate = max(rate, np.nan_to_num(decay))
        if rate < _SLOWEST or _lasts_into_doubt(sizes, doubts):
            where = "infinity" if tile.material.is_outer else self.chart.domain.place(tile.apex)
            raise Divergent(where, sure=rate < _SLOWEST)
        rest = scaled(2 / (max(rate, 1 / _DEPTHS[last]) if is_lost[last] else rate), sizes[last])
        return [
            strip._replace(depth=_DEPTHS[last]) if strip.graded or self.is_area else strip for strip in strips
        ], rest

    def _mapped(self, nodes: Array, depth: float, way: int) -> tuple[Array, Any]:
        """Map nodes to distances from the apex that reach this depth. Return those, and their derivatives."""
        if not depth:
            return nodes, nodes * 0 + 1
        rate = math.log1p(depth)
        growth = self.ar.call("exp", nodes * rate)
        distances = self.ar.call("exp", (growth - 1) * way)
        return distances, distances * growth * rate

    def _depths(self, strip: Strip) -> list[float]:
        """Return the depth of the grading along the edge, and for an area that towards the apex."""
        along = strip.depth if strip.graded else 0.0
        return [along, strip.depth] if self.is_area else [along]

    def _sample_tile(self, tile: int, boxes: list[Box], nodes: list[list[Array]]) -> list[Samples]:
        """Evaluate the integrand at the nodes of some boxes of one tile."""
        ar = self.ar
        chart = self.chart
        strips = [self.strips[box.strip] for box in boxes]
        ways = repeat(self._way(tile))
        maps = [
            list(map(self._mapped, axes, self._depths(strip), ways)) for axes, strip in zip(nodes, strips)
        ]
        grids = [self._grid(strip, *(pair[0] for pair in axes)) for strip, axes in zip(strips, maps)]
        rates = np.array([np.outer(axes[0][1], axes[1][1]) if self.is_area else axes[0][1] for axes in maps])
        found = self._densities(tile, grids)
        values, doubts, measures = (part.reshape(rates.shape) * rates for part in found[:3])
        places = DOUBLE.array(np.array([grid[0] for grid in grids])) + chart.domain.local(
            chart.tiles[tile].apex
        )
        finite = ar.finite(values)
        if not finite.all():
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

    def _require_convergence(self, shares: list[Share], rest: Any) -> None:
        """Refuse an integral whose mass piles up at a point, or whose rule fails on an unbounded integrand."""
        mass, doubt, error, unseen = _totals(shares)
        at_points = [share for share in shares if is_narrowest(share) and share.mass > _AT_A_POINT * mass]
        is_rough = error > max(_ROUGHEST * mass, doubt, unseen) or unseen == math.inf
        may_be_unbounded = any(map(_may_be_unbounded, self.integrands.values()))
        lies_deeper = mass > 4 * doubt and rest > scaled(_ROUGHEST * mass, self.cubature.exponent or 0)
        if at_points or (is_rough and may_be_unbounded) or lies_deeper:
            worst = max(at_points or shares, key=lambda share: share.miss)
            raise Divergent(self.chart.domain.outline.place(worst.place), sure=False)

    def __call__(self) -> tuple[Any, Any]:
        """Compute the value and its error."""
        if not self.strips:
            return export(0.0), scaled(0.0)
        with self.ar as ar:
            by_tile = groupby(self.strips, key=lambda strip: strip.tile)
            deepened, rests = zip(*(self._deepened(tile, list(strips)) for tile, strips in by_tile))
            self.strips = [strip for strips in deepened for strip in strips]
            boxes = [
                Box(k, spans)
                for k, strip in enumerate(self.strips)
                for spans in product(*map(_panels, self._depths(strip)))
            ]
            shares = self.cubature(boxes, self.tolerance)
            self._require_convergence(shares, sum(rests))
            mass, doubt, error, unseen = _totals(shares)
            exponent = self.cubature.exponent or 0
            # NumPy sums in pairs. One after the other, thousands of equal shares would all be rounded the same way.
            total = np.array([share.value for share in shares]).sum(keepdims=True)
            value = export(ar.ldexp(total, exponent)[0])
            return value, scaled(error + unseen + doubt + mass * self.tolerance, exponent) + sum(rests)


def _totals(shares: Sequence[Share]) -> list[float]:
    """Add up the mass, the doubt, the error and the hidden part of all boxes."""
    return [sum(getattr(share, name) for share in shares) for name in ("mass", "doubt", "error", "hidden")]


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
    """Cut the unit interval into as many equal parts as a grading of this depth needs."""
    count = 2 ** max(round(math.log2(math.log1p(depth) / _PANEL)), 0) if depth else 1
    return list(pairwise(np.arange(count + 1) / count))


def _known_parts(f: sp.Basic) -> list[sp.Expr]:
    """List the largest parts of an integrand that are functions of x and y alone."""
    if isinstance(f, sp.Expr) and not f.has(*UNKNOWNS, nx, ny):
        return [f] if f.free_symbols else []
    return [part for argument in f.args for part in _known_parts(argument)]


def _may_be_unbounded(f: sp.Expr) -> bool:
    """Whether an integrand may have a pole away from the singular points of u, where it is followed anyway."""
    return any(place.free_symbols for place in singular_places(f))


def _is_smooth(f: sp.Expr, domain: Domain) -> bool:
    """Whether an integrand is analytic: without cases, a singular point, or a root such as |grad u|."""
    plain = f.xreplace({part: sp.Dummy() for part in _known_parts(f)})
    plain = plain.replace(lambda e: e.func in (sp.conjugate, sp.re, sp.im), lambda e: e.args[0])
    places = (place for part in _known_parts(f) for place in singular_places(part) if place.free_symbols)
    return (
        is_entire(plain)
        and not f.has(*PIECEWISE, sp.arg, sp.atan2)
        and not any(len(possible_zeros(place, domain)) for place in places)
    )
