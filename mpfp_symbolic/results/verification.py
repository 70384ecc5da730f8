"""The last check of a result: u at fresh points, put into the problem as the user stated it.

The fit measures its residuals on a processed problem, with data split into branches and coefficients expanded in
series. It cannot see a fault in that processing. This check takes u from the evaluator that users call, and takes the
data and the coefficients from the user's expressions. Of the layout it uses only the sizes of the cells, to place
its points.

A residual counts as far as it exceeds both what the fit has counted, and the rounding of the check itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..geometry.outline import Nearest
from ..geometry.sampling import Run, Samples, realise
from ..numerics.expressions.evaluation import HARMLESS_BITS
from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ..numerics.numbers.conversion import as_size, export, log2_of, scaled
from ..numerics.numbers.decimals import bound
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic, widened
from ..problems.conditions import Steklov
from ..problems.regions import coefficients_at
from ..solver.cells.location import Locator
from ..solver.eigen.batches import Settled, release_series
from ..solver.fit.boundary_value import Fit
from ..solver.fit.layout import Layout, largest_around
from ..solver.fit.measure import SAFETY
from .fields import Field

# points spread over the whole boundary, besides one on each piece; a fault in the data is not narrow
_AROUND = 24
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall on no grid of the fit
_OFF_THE_ENDS = 0.15  # of a piece: nearer to a corner, the fit gives a flux less weight
_OUTWARDS = 0.9  # of the way from the middle of a cell to the point where its series is likely to be worst
_FURTHER_LOOKS = 12  # at other points, to learn the size of a miss once it has been seen
_SERIES_DEGREE = 12  # what a series leaves out grows at least with this power of the distance
# Central differences of the orders 8 and 6, times 840, for the steps 1 to 4. They differ by the error of the second.
_FINE_WEIGHTS = np.array([672, -168, 32, -3])
_ROUGH_WEIGHTS = np.array([630, -126, 14, 0])
_WEIGHT_UNIT = 840
_STEP_ORDER = 7.5  # a step of this root of the rounding balances that error against the rounding
# the points of a cross for those differences: its middle, and four steps each way
_STEPS = np.concatenate([[0], *(way * np.arange(1, 5) for way in (1, -1, 1j, -1j))])
_GRADIENT_BITS = 5  # by which the rounding of a gradient exceeds that of u, over the size of a cell
_BESIDE = 1e-12  # of the size of the domain: this far from an interface, float64 tells its two faces apart
_SHORTEST_INTERFACE = 1e-4  # likewise; shorter pieces may lie in a cusp that is narrower than that
_CONFIRMING_BITS = 64  # with which the user's expressions are evaluated again, before a miss is believed


class Miss(NamedTuple):
    """The effect on u of a residual that the fit has not counted, before any amplification.

    For an eigenfunction, `load` is the residual of the equation over the weight: over u, that moves the eigenvalue.
    """

    size: Any = 0
    cause: str = ""
    load: Any = 0


class _Values(NamedTuple):
    """u and its gradient at some points, and the rounding error of u there."""

    u: Array
    dx: Array
    dy: Array
    noise: Array

    def rows(self, rows: slice) -> _Values:
        return _Values(*(part[rows] for part in self))


def _along_sides(layout: Layout, is_glued: bool, look: int) -> tuple[Array, Array]:
    """Choose sides of the opened domain and fractions of them: on the boundary, or on the left faces of interfaces."""
    problem = layout.problem
    pieces = layout.tiling.pieces
    outline = problem.domain.outline
    if is_glued:
        chosen = problem.glued[pieces.side] & (outline.orientation[pieces.side] > 0)
        chosen &= pieces.length > _SHORTEST_INTERFACE * problem.domain.size
    else:
        chosen = ~problem.glued[pieces.side] & ~problem.on_axis[pieces.side]
    counts = 1 + (_AROUND * pieces.length / pieces.length.sum()).astype(int)
    piece = np.repeat(np.arange(len(counts)), np.where(chosen, counts, 0))
    parts = (np.arange(1, len(piece) + 1) * _GOLDEN + look / (1 + _FURTHER_LOOKS)) % 1
    margin = _OFF_THE_ENDS / counts[piece]
    parts = margin + (1 - 2 * margin) * parts
    return pieces.side[piece], pieces.low[piece] + (pieces.high - pieces.low)[piece] * parts


def _runs(sides: Array, fractions: Array) -> list[Run]:
    starts = np.flatnonzero(np.diff(sides, prepend=-1))
    return [Run(int(sides[k]), 0, part) for k, part in zip(starts, np.split(fractions, starts[1:]))]


class _Check:
    """The points of one check, and u there. Each `look` has other points; the rest is as for `largest_miss`."""

    def __init__(
        self,
        field: Field,
        layout: Layout,
        noises: Array,
        eigenvalue: Fraction,
        eigenvalue_error: Any,
        look: int,
    ) -> None:
        self.look = look
        self.field = field
        self.layout = layout
        self.problem = layout.problem
        self.noises = np.maximum(noises, HARMLESS_BITS - field.bits)
        self.eigenvalue = eigenvalue
        self.eigenvalue_error = eigenvalue_error
        self.ar = arithmetic(field.bits)
        self.lengths = layout.reaches / (1 + layout.waves)  # on which u varies in each cell
        groups = [self._place_on_boundary(), *self._place_on_interfaces(), self._place_inside()]
        points = Points.joined([points for points, _ in groups if points is not None])
        faces = np.concatenate([faces for _, faces in groups])
        values = self._evaluated(points, faces)
        borders = np.cumsum([0, *(len(faces) for _, faces in groups)])
        self.on_boundary, self.on_left, self.on_right, self.inside = map(
            values.rows, map(slice, borders, borders[1:])
        )

    def _evaluated(self, points: Points, faces: Array) -> _Values:
        """Evaluate u and its gradient at all points, and estimate their rounding."""
        field = self.field
        domain = self.problem.domain
        u, dx, dy = field.evaluate(points, True, faces)
        with self.ar as ar:
            # A point of the rim may belong to a neighbour; a cross is known to lie in its cell.
            on_rim = self.layout.tiling.locate(
                self._local(points)[: len(points) - len(self.cells) * len(_STEPS)]
            )
            levels = np.append(
                largest_around(self.noises, self.layout.neighbours)[on_rim],
                np.repeat(self.noises[self.cells], len(_STEPS)),
            )
            levels = np.ceil(levels).astype(int)
            of_sum = ar.ldexp(ar.full(len(u), 1.0), levels) * ar.constant(export(field.scale))
            of_point = scaled(domain.size, domain.guard + HARMLESS_BITS / 2 - ar.bits)
            noise = (abs(dx) + abs(dy)) * ar.constant(export(of_point)) + of_sum
        return _Values(u, dx, dy, noise)

    def _flux_lengths(self, sides: Array, fractions: Array, places: Array) -> Array:
        """Return by about how many times itself a residual of the normal derivative changes u, at these points."""
        layout = self.layout
        domain = self.problem.domain
        lengths = layout.flux_lengths[layout.tiling.cells_at(sides, fractions)]
        if not layout.singularities:
            return lengths
        corners = Nearest(np.array([domain.local(s.corner.location) for s in layout.singularities]))
        return lengths * np.minimum(corners(places)[0] / lengths / 8, 1)

    def _local(self, points: Points) -> Array:
        return DOUBLE.array(points.relative(self.problem.domain.origin))

    def _place_on_boundary(self) -> tuple[Points, Array]:
        """Place the points on the boundary. Return them, and the face of each that lies on a slit."""
        problem = self.problem
        sides, fractions = _along_sides(self.layout, False, self.look)
        start, stop = np.array(problem.spans, float)[sides].T
        runs = _runs(problem.parents[sides], start + (stop - start) * fractions)
        self.boundary = realise(problem.given_domain, self.ar, runs)
        self.boundary_places = self._local(self.boundary.points)
        self.boundary_lengths = self._flux_lengths(sides, fractions, self.boundary_places)
        outline = problem.domain.outline
        return self.boundary.points, np.where(outline.twins[sides] >= 0, outline.orientation[sides], 0)

    def _place_on_interfaces(self) -> list[tuple[Points | None, Array]]:
        """Place the points on the interfaces. Return them with their faces: once for the left, once for the right."""
        sides, fractions = _along_sides(self.layout, True, self.look)
        self.interface: Samples | None = None
        if not len(sides):
            return [(None, sides)] * 2
        self.interface = realise(self.problem.domain, self.ar, _runs(sides, fractions))
        self.interface_places = self._local(self.interface.points)
        self.interface_lengths = np.minimum(
            *(
                self._flux_lengths(face, fractions, self.interface_places)
                for face in (sides, self.problem.domain.outline.twins[sides])
            )
        )
        return [(self.interface.points, np.full(len(sides), face)) for face in (1, -1)]

    def _weakest_points(self) -> Array:
        """Find on the rim of each cell the point that is far from its middle, and where p is small.

        There its series is likely to be worst, since u is that series over √p.
        """
        tiling = self.layout.tiling
        rims = [rim for rim, _ in tiling.edges]
        owners = np.repeat(np.arange(len(rims)), list(map(len, rims)))
        places = np.concatenate(rims)
        with DOUBLE:
            scores = _SERIES_DEGREE * np.log(np.abs(places - tiling.middles[owners]))
            for k, material in enumerate(self.problem.materials):
                if material.equation.p.free_symbols:
                    rows = self.layout.kinds[owners] == k
                    scores[rows] -= np.log(np.abs(material.values(material.equation.p, places[rows]))) / 2
        order = np.lexsort((scores, owners))
        return places[order[np.cumsum(np.bincount(owners)) - 1]]

    def _inner_points(self) -> Array:
        """Choose a point in each cell: first where its series is likely to be worst, in later looks all over it."""
        tiling = self.layout.tiling
        if not self.look:
            return tiling.middles + _OUTWARDS * (self._weakest_points() - tiling.middles)
        on_rims = np.array([rim[int(self.look * _GOLDEN % 1 * len(rim))] for rim, _ in tiling.edges])
        return tiling.middles + _OUTWARDS * self.look / _FURTHER_LOOKS * (on_rims - tiling.middles)

    def _place_inside(self) -> tuple[Points | None, Array]:
        """Place a cross of points in each cell, for differences. Its steps are powers of two, so that it is exact."""
        tiling = self.layout.tiling
        domain = self.problem.domain
        centers = self._inner_points()
        cells = np.arange(len(centers))
        if len(cells) == 1 and not domain.outline.encloses(centers)[0]:  # the domain is not convex
            centers = np.array([domain.local(domain.center_location)])
        clearances = domain.outline.clearance(centers)
        cells, centers, clearances = (part[clearances > 0] for part in (cells, centers, clearances))
        balanced = np.log2(self.lengths[cells]) + self.noises[cells] / _STEP_ORDER
        to_rim = np.minimum(clearances, (1 - _OUTWARDS) * self.layout.reaches[cells] / 2)
        exponents = np.floor(np.minimum(balanced, np.log2(to_rim / (1 + len(_FINE_WEIGHTS))))).astype(int)
        grid = 2.0 ** np.maximum(exponents, math.floor(math.log2(domain.size)) - DOUBLE.bits + 4)
        centers = np.round(centers / grid) * grid
        cross = centers[:, None] + grid[:, None] * _STEPS
        owners = Locator(tiling, domain.origin)(domain.points(DOUBLE, cross.ravel()))
        in_one_cell = (owners.reshape(cross.shape) == cells[:, None]).all(axis=1)
        self.cells = cells[in_one_cell]
        self.centers = centers[in_one_cell]
        if not in_one_cell.any():
            return None, np.zeros(0, int)
        with self.ar as ar:
            self.steps = ar.ldexp(ar.full(len(self.cells), 1.0), exponents[in_one_cell])
            offsets = ar.array(self.centers)[:, None] + self.steps[:, None] * _STEPS
        self.crosses = domain.points(self.ar, offsets.ravel())
        return self.crosses, np.zeros(len(self.crosses), int)

    def _coefficients(self, names: tuple[str, ...], points: Points, places: Array) -> list[Array]:
        """Evaluate the user's coefficients at `points`, each from the regions that hold its local place."""
        absolute = places + self.problem.domain.outline.origin
        found = [points.ar.full(len(points)) for _ in names]
        for formulas, rows in coefficients_at(self.problem.given_equation, absolute.real, absolute.imag):
            values_of = points[rows].evaluator()
            for k, name in enumerate(names):
                values = values_of(formulas[name])
                found[k] = found[k].astype(np.result_type(found[k], values))
                found[k][rows] = values
        return found

    def _largest(self, ar: Arithmetic, excess: Array, places: Array, what: str) -> Miss:
        """Describe the largest excess. What has no value is left out: the data may have a removable singularity."""
        excess = np.where(ar.finite(excess), excess, ar.constant(0))
        worst = excess.argmax()
        if not excess[worst] > 0:
            return Miss()
        size = as_size(export(excess[worst]))
        place = self.problem.domain.outline.place(places[worst])
        return Miss(size, f"{what} at {place}, which changes u by about {bound(size)}")

    def boundary_miss(self, ar: Arithmetic, counted: Any) -> Miss:
        """Measure a u + b ∂u/∂n - g on the boundary, in units of u."""
        problem = self.problem
        samples = self.boundary
        if ar is not self.ar:
            samples = realise(problem.given_domain, ar, samples.runs)
        u, dx, dy, noise = map(ar.array, self.on_boundary)
        a, b, g = (
            np.concatenate(
                [problem.stated[part.runs[0].side][k].values(part, False) for part in samples.by_run]
            )
            for k in range(3)
        )
        is_steklov = np.array([isinstance(condition, Steklov) for condition in problem.conditions])[
            samples.side
        ]
        if is_steklov.any():
            inward = self.boundary_places - self._beside * DOUBLE.array(samples.normals)
            (p,) = self._coefficients(("p",), samples.points, inward)
            rates = np.where(is_steklov, g / p, ar.constant(0))
            a = a - rates * ar.constant(self.eigenvalue)
            g = np.where(is_steklov, ar.constant(0), g)
            noise = noise + abs(rates * u) * self.boundary_lengths * ar.constant(
                export(self.eigenvalue_error)
            )
        slopes = dx * ar.real(samples.normals) + dy * ar.imag(samples.normals)
        residuals = abs(a * u + b * slopes - g) / (abs(a) + abs(b) / self.boundary_lengths)
        return self._largest(ar, residuals - noise - counted, self.boundary_places, "its boundary condition")

    @property
    def _beside(self) -> float:
        """The distance from a curve at which a point surely lies on one of its faces."""
        domain = self.problem.domain
        return _BESIDE * domain.size * 2**domain.guard + 8 * domain.gap

    def interface_miss(self, ar: Arithmetic, counted: Any) -> Miss:
        """Measure the jumps of u and of p ∂u/∂n across the interfaces, in units of u."""
        if self.interface is None:
            return Miss()
        places = self.interface_places
        points = self.interface.points.to(ar)
        normals = self.interface.normals
        left, right = (_Values(*map(ar.array, face)) for face in (self.on_left, self.on_right))
        fluxes = []
        ps = []
        is_clear = np.ones(len(places), bool)
        for values, way in ((left, -1), (right, 1)):
            beside = places + way * self._beside * DOUBLE.array(normals)
            (p,) = self._coefficients(("p",), points, beside)
            (nearby,) = self._coefficients(("p",), self.problem.domain.points(ar, beside), beside)
            is_clear &= abs(p - nearby) < abs(p) * math.sqrt(_BESIDE)  # a formula with cases may jump here
            fluxes.append(p * (values.dx * ar.real(normals) + values.dy * ar.imag(normals)))
            ps.append(abs(p))
        of_flux = abs(fluxes[0] - fluxes[1]) / np.maximum(*ps) * np.where(is_clear, self.interface_lengths, 0)
        excess = np.maximum(abs(left.u - right.u), of_flux) - left.noise - right.noise - counted
        return self._largest(ar, excess, places, "the conditions of an interface")

    def equation_miss(self, ar: Arithmetic, counted: Any) -> Miss:
        """Measure div(p grad u) + q u - source, times what a source of size 1 in that cell does to u."""
        if not len(self.cells):
            return Miss()
        names = ("p", "q", "source", "weight")
        places = np.repeat(self.centers, len(_STEPS))
        found = (*map(ar.array, self.inside), *self._coefficients(names, self.crosses.to(ar), places))
        u, dx, dy, noise, p, q, source, weight = (part.reshape(len(self.cells), -1) for part in found)
        steps = ar.array(self.steps)
        forth, back, up, down = (slice(k, k + len(_FINE_WEIGHTS)) for k in range(1, len(_STEPS), 4))
        differences = (p * dx)[:, forth] - (p * dx)[:, back] + (p * dy)[:, up] - (p * dy)[:, down]
        fine, rough = (
            differences @ weights / steps / _WEIGHT_UNIT for weights in (_FINE_WEIGHTS, _ROUGH_WEIGHTS)
        )
        u, noise, p, q, source, weight = (part[:, 0] for part in (u, noise, abs(p), q, source, weight))
        if not self.problem.spectral or self.problem.is_steklov:
            weight = ar.full(len(u))
        q = q + weight * ar.constant(self.eigenvalue)
        lengths = self.lengths[self.cells]
        doubt = abs(fine - rough) + noise * (p / steps / lengths * 2**_GRADIENT_BITS + abs(q))
        doubt = doubt + abs(weight * u) * ar.constant(export(self.eigenvalue_error))
        effects = 1 / (p / lengths**2 + abs(q))
        excess = (abs(fine + q * u - source) - doubt) * effects - counted
        worst = self._largest(ar, excess, self.centers, "the equation")
        if not worst.size:
            return worst
        missing = (excess > 0) & (weight != 0)
        load = max((excess / effects)[missing] / weight[missing], default=0)
        total = excess[excess > 0].sum()  # the cells add up
        return Miss(as_size(export(total)), worst.cause, as_size(export(load)))


def _confirmed(measure: Callable[[Arithmetic, Any], Miss], ar: Arithmetic, counted: Any) -> Miss:
    """Take a measure, and again with more bits if it shows a miss. One that then shrinks was only rounding."""
    with ar:
        rough = measure(ar, ar.constant(export(counted)))
    if not rough.size:
        return rough
    with widened(ar, _CONFIRMING_BITS) as wide:
        fine = measure(wide, wide.constant(export(counted)))
    return fine if fine.size > rough.size * scaled(1.0, -_CONFIRMING_BITS / 2) else Miss()


def largest_miss(
    field: Field,
    layout: Layout,
    noises: Array,
    counted: Any,
    eigenvalue: Fraction = Fraction(0),
    eigenvalue_error: Any = 0,
) -> Miss:
    """Check a function on the boundary, on the interfaces and inside, and return its largest miss.

    `noises` are log2 of the rounding of u in each cell, relative to its size. The fit has `counted` residuals of that
    size already. An eigenfunction comes with its eigenvalue, and the error of that.
    """

    def misses_at(look: int) -> list[Miss]:
        check = _Check(field, layout, noises, eigenvalue, eigenvalue_error, look)
        measures = (check.boundary_miss, check.interface_miss, check.equation_miss)
        return [_confirmed(measure, check.ar, counted) for measure in measures]

    misses = misses_at(0)
    if not max(misses).size:
        return Miss()
    for look in range(1, 1 + _FURTHER_LOOKS):
        misses += misses_at(look)
    worst = max(misses)
    cause = f"in the last check against the problem as stated, the result misses {worst.cause}"
    return Miss(worst.size, cause, max(miss.load for miss in misses))


def verified_fit(fit: Fit) -> tuple[Field, Miss]:
    """Return the fitted function with an error that also covers inexact input and the check; and the check's miss."""
    problem = fit.layout.problem
    field = Field.of(fit.layout, fit.parts, fit.bits, fit.scale, fit.error, fit.accuracy.noises.max())
    inexact_input = fit.scale * problem.floor
    miss = Miss()
    if fit.error < math.inf:
        miss = largest_miss(field, fit.layout, fit.accuracy.noises, fit.residual + inexact_input)
    error = fit.error + (inexact_input + SAFETY * miss.size) * fit.amplification
    if error > fit.scale and not problem.is_dissipative:
        error = scaled(math.inf)  # functions that cannot fit the data cannot show how near a resonance is
    return replace(field, error=error), miss


def verified_cluster(settled: Settled) -> Settled:
    """Raise the error of each eigenvalue in the ratio in which the check raises the residual of its functions."""
    result = settled.result
    cause = settled.cause
    spaces = []
    for space in result.spaces:
        with arithmetic(result.bits) as ar:
            mixing = ar.full(space.size, 1 / math.sqrt(space.size))
            parts = {k: (basis, ar.array(columns) @ mixing) for k, (basis, columns) in space.parts.items()}
        peak = scaled(space.peak)
        residual = peak * (space.residual + result.layout.problem.floor)
        field = Field.of(result.layout, parts, result.bits, peak, residual, space.accuracy.noises.max())
        miss = largest_miss(field, result.layout, space.accuracy.noises, residual, space.value, space.error)
        ratio = 1 + SAFETY * miss.size / residual
        cause = cause or miss.cause
        spaces.append(
            replace(
                space,
                error=space.error * ratio + SAFETY * miss.load / peak,
                residual=space.residual * ratio,
                accuracy=replace(space.accuracy, error=space.accuracy.error + log2_of(ratio)),
            )
        )
    release_series(settled)
    return settled._replace(result=replace(result, spaces=tuple(spaces)), cause=cause)
