"""The last check of a result: u at fresh points, put into the problem as the user stated it.

The fit measures its residuals on a processed problem, with data split into branches and coefficients expanded in
series. It cannot see a fault in that processing. This check takes u from the functions and coefficients that users get,
and takes the data and the coefficients from the user's expressions. Of the layout it uses only the sizes of the cells,
to place its points.

A residual counts as far as it exceeds both what the fit has counted, and the rounding of the check itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ..geometry.sampling import realise
from ..numerics.expressions.evaluation import HARMLESS_BITS
from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ..numerics.numbers.conversion import as_size, export, log2_of, scaled
from ..numerics.numbers.decimals import bound
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic, widened
from ..numerics.numbers.rationals import Rational
from ..problems.conditions import Flux, Steklov
from ..problems.data import BoundaryFunction
from ..problems.regions import coefficients_at
from ..solver.eigen.batches import Settled, release_series
from ..solver.fit.boundary_value import Fit
from ..solver.fit.layout import Layout, largest_around
from ..solver.fit.measure import SAFETY
from .fields import Field
from .probes import ARM, BESIDE, CROSS, FURTHER_LOOKS, Probes

# Central differences of the orders 8 and 6, times 840, for the steps 1 to 4. They differ by the error of the second.
_FINE_WEIGHTS = np.array([672, -168, 32, -3])
_ROUGH_WEIGHTS = np.array([630, -126, 14, 0])
_WEIGHT_UNIT = 840
_GRADIENT_BITS = 5  # by which the rounding of a gradient exceeds that of u, over the size of a cell
_CONFIRMING_BITS = 64  # with which the user's expressions are evaluated again, before a miss is believed


class Miss(NamedTuple):
    """The effect on u of a residual that the fit has not counted, before any amplification.

    For an eigenfunction, `load` is the residual of the equation over the weight: over u, that moves the eigenvalue.
    """

    size: Any = 0
    cause: str = ""
    load: Any = 0


class Claim(NamedTuple):
    """A function that is said to solve the problem of a layout, but for residuals of the size `counted`.

    `noises` are log2 of the rounding of u in each cell, relative to its size. Its data is the combination `mixing` of
    all the g of the problem. An eigenfunction comes with its eigenvalue, and the error of that.
    """

    field: Field
    layout: Layout
    noises: Array
    counted: Any
    mixing: Sequence[Any] = (1,)
    eigenvalue: Rational = Fraction(0)
    eigenvalue_error: Any = 0


class _Values(NamedTuple):
    """u and its gradient at some points, and the rounding error of u there."""

    u: Array
    dx: Array
    dy: Array
    noise: Array

    def rows(self, rows: slice) -> _Values:
        return _Values(*(part[rows] for part in self))


class _Check:
    """A function at the probes, put into its problem."""

    def __init__(self, claim: Claim, probes: Probes) -> None:
        self.probes = probes
        self.field = claim.field
        self.problem = claim.layout.problem
        self.mixing = claim.mixing
        self.eigenvalue = claim.eigenvalue
        self.eigenvalue_error = claim.eigenvalue_error
        self.ar = probes.ar
        values = self._evaluated(np.maximum(claim.noises, HARMLESS_BITS - self.ar.bits))
        self.on_boundary, self.on_left, self.on_right, self.inside = map(
            values.rows, map(slice, probes.borders, probes.borders[1:])
        )

    def _evaluated(self, noises: Array) -> _Values:
        """Evaluate u and its gradient at all points, and estimate their rounding."""
        probes = self.probes
        domain = self.problem.domain
        u, dx, dy = probes.points.values(self.field.evaluate)
        # A point of the rim may belong to a neighbour; a cross is known to lie in its cell.
        on_rim = largest_around(noises, probes.layout.neighbours)[probes.rim_cells]
        levels = np.ceil(np.append(on_rim, np.repeat(noises[probes.cells], len(CROSS)))).astype(int)
        with self.ar as ar:
            of_sum = ar.ldexp(ar.full(len(u), 1.0), levels) * ar.constant(export(self.field.scale))
            of_point = scaled(domain.size, domain.guard + HARMLESS_BITS / 2 - ar.bits)
            noise = (abs(dx) + abs(dy)) * ar.constant(export(of_point)) + of_sum
        return _Values(u, dx, dy, noise)

    def _coefficients(self, names: tuple[str, ...], points: Points, places: Array) -> list[Array]:
        """Evaluate the user's coefficients at `points`, each from the regions that hold its local place."""
        equation = self.problem.given_equation
        is_inside = np.array([self.probes.lie_in(region.domain, places) for region in equation.regions], bool)
        found = [points.ar.full(len(points)) for _ in names]
        for material, rows in coefficients_at(equation, is_inside.reshape(-1, len(places))):
            values_of = points[rows].evaluator()
            formulas = vars(material) | vars(material.anisotropy) | dict(zip(("bx", "by"), material.velocity))
            for k, name in enumerate(names):
                values = values_of(formulas[name])
                found[k] = found[k].astype(np.result_type(found[k], values))
                found[k][rows] = values
        return found

    def _turned(self, values: _Values, points: Points, places: Array) -> tuple[Array, Array]:
        """Return A grad u, where the user's tensor is p A."""
        if self.problem.is_isotropic:
            return values.dx, values.dy
        xx, xy, yy = self._coefficients(("xx", "xy", "yy"), points, places)
        return xx * values.dx + xy * values.dy, xy * values.dx + yy * values.dy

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
        samples = self.probes.boundary
        if samples is None:
            return Miss()
        if ar is not self.ar:
            samples = realise(problem.given_domain, ar, samples.runs)
        u, dx, dy, noise = values = _Values(*map(ar.array, self.on_boundary))
        a, b, *all_g = (
            BoundaryFunction(data).values(samples, checked=False) for data in zip(*problem.stated)
        )
        g = reduce(add, (data * ar.constant(weight) for data, weight in zip(all_g, self.mixing)))
        is_steklov, is_flux = (
            np.array([isinstance(condition, kind) for condition in problem.conditions])[samples.side]
            for kind in (Steklov, Flux)
        )
        if (is_steklov | is_flux).any():
            inward = self.probes.boundary_places - self.probes.beside * DOUBLE.array(samples.normals)
            (p,) = self._coefficients(("p",), samples.points, inward)
            turned = self._turned(values, samples.points, inward)
            dx, dy = (np.where(is_steklov | is_flux, *pair) for pair in zip(turned, (dx, dy)))
            b = np.where(is_flux, p, b)
            rates = np.where(is_steklov, g / p, ar.constant(0))
            a = a - rates * ar.constant(self.eigenvalue)
            g = np.where(is_steklov, ar.constant(0), g)
            noise = noise + abs(rates * u) * self.probes.boundary_lengths * ar.constant(
                export(self.eigenvalue_error)
            )
        slopes = dx * ar.real(samples.normals) + dy * ar.imag(samples.normals)
        residuals = abs(a * u + b * slopes - g) / (abs(a) + abs(b) / self.probes.boundary_lengths)
        return self._largest(
            ar, residuals - noise - counted, self.probes.boundary_places, "its boundary condition"
        )

    def interface_miss(self, ar: Arithmetic, counted: Any) -> Miss:
        """Measure the jumps of u and of the flux across the interfaces and the periods, in units of u."""
        if self.probes.interface is None:
            return Miss()
        places = self.probes.interface_places
        normals = self.probes.interface.normals
        left, right = (_Values(*map(ar.array, face)) for face in (self.on_left, self.on_right))
        if self.problem.is_periodic.any():  # take u back across the period
            periods = [self.problem.periods[side] for side in self.probes.interface.side.tolist()]
            factors = ar.constants([period.factor for period in periods])
            rises = ar.constants([period.rise for period in periods])
            right = _Values((right.u - rises) / factors, right.dx / factors, right.dy / factors, right.noise)
        fluxes = []
        ps = []
        is_clear = np.ones(len(places), bool)
        faces = (
            (left, -1, self.probes.interface.points, places),
            (right, 1, self.probes.opposite, self.probes.opposite_places),
        )
        for values, way, points, here in faces:
            points = points.to(ar)
            beside = here + way * self.probes.beside * DOUBLE.array(normals)
            (p,) = self._coefficients(("p",), points, beside)
            (nearby,) = self._coefficients(("p",), self.problem.domain.points(ar, beside), beside)
            is_clear &= abs(p - nearby) < abs(p) * math.sqrt(BESIDE)  # a formula with cases may jump here
            dx, dy = self._turned(values, points, beside)
            fluxes.append(p * (dx * ar.real(normals) + dy * ar.imag(normals)))
            ps.append(abs(p))
        of_flux = (
            abs(fluxes[0] - fluxes[1])
            / np.maximum(*ps)
            * np.where(is_clear, self.probes.interface_lengths, 0)
        )
        excess = np.maximum(abs(left.u - right.u), of_flux) - left.noise - right.noise - counted
        return self._largest(ar, excess, places, "the conditions of an interface or a period")

    def equation_miss(self, ar: Arithmetic, counted: Any) -> Miss:
        """Measure the residual of the equation, times what a source of size 1 in that cell does to u."""
        if not len(self.probes.cells):
            return Miss()
        names = ("p", "q", "source", "weight")
        places = np.repeat(self.probes.centers, len(CROSS))
        points = self.probes.crosses.to(ar)
        values = _Values(*map(ar.array, self.inside))
        p, q, source, weight = self._coefficients(names, points, places)
        if not self.problem.is_symmetric:
            bx, by = self._coefficients(("bx", "by"), points, places)
            source = source + bx * values.dx + by * values.dy
        found = values.u, *self._turned(values, points, places), values.noise, p, q, source, weight
        u, dx, dy, noise, p, q, source, weight = (part.reshape(len(self.probes.cells), -1) for part in found)
        steps = ar.array(self.probes.steps)
        forth, back, up, down = (slice(k, k + ARM) for k in range(1, len(CROSS), 4))
        differences = (p * dx)[:, forth] - (p * dx)[:, back] + (p * dy)[:, up] - (p * dy)[:, down]
        fine, rough = (
            differences @ weights / steps / _WEIGHT_UNIT for weights in (_FINE_WEIGHTS, _ROUGH_WEIGHTS)
        )
        u, noise, p, q, source, weight = (part[:, 0] for part in (u, noise, abs(p), q, source, weight))
        if not self.problem.spectral or self.problem.is_steklov:
            weight = ar.full(len(u))
        q = q + weight * ar.constant(self.eigenvalue)
        lengths = self.probes.lengths[self.probes.cells]
        doubt = abs(fine - rough) + noise * (p / steps / lengths * 2**_GRADIENT_BITS + abs(q))
        doubt = doubt + abs(weight * u) * ar.constant(export(self.eigenvalue_error))
        effects = 1 / (p / lengths**2 + abs(q))
        excess = (abs(fine + q * u - source) - doubt) * effects - counted
        worst = self._largest(ar, excess, self.probes.centers, "the equation")
        if not worst.size:
            return worst
        missing = (excess > 0) & (weight != 0)
        load = max((excess / effects)[missing] / abs(weight[missing]), default=0)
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


def largest_miss(claim: Claim, probes: Probes) -> Miss:
    """Check a function on the boundary, on the interfaces and inside, and return its largest miss.

    It is checked at these probes, and at others too if it misses there.
    """

    def misses_at(probes: Probes) -> list[Miss]:
        check = _Check(claim, probes)
        measures = (check.boundary_miss, check.interface_miss, check.equation_miss)
        return [_confirmed(measure, check.ar, claim.counted) for measure in measures]

    misses = misses_at(probes)
    if not max(misses).size:
        return Miss()
    for look in range(1, 1 + FURTHER_LOOKS):
        misses += misses_at(Probes(claim.field, claim.layout, claim.noises, look))
    worst = max(misses)
    cause = f"in the last check against the problem as stated, the result misses {worst.cause}"
    return Miss(worst.size, cause, max(miss.load for miss in misses))


class Verified(NamedTuple):
    """A fitted function, whose error also covers inexact input and the `miss` of the check at these probes."""

    field: Field
    miss: Miss
    probes: Probes


def verified_fit(fit: Fit, probes: Probes | None = None) -> Verified:
    """Check a fit, at the probes of an earlier one on the same cells if there are any.

    Of a fit to several data, one combination with uneven weights is checked. The check is linear, so that stands for
    all.
    """
    problem = fit.layout.problem
    noises = fit.accuracy.noises
    weights = np.cos(np.arange(len(fit.exponents))) / math.sqrt(len(fit.exponents))
    with arithmetic(fit.bits) as ar:
        parts = {k: (basis, columns @ ar.array(weights)) for k, (basis, columns) in fit.parts.items()}
    field = Field.of(fit.layout, parts, fit.bits, fit.scale, fit.error, noises.max())
    probes = probes or Probes(field, fit.layout, noises)
    inexact_input = fit.scale * problem.floor
    miss = Miss()
    if fit.error < math.inf:
        mixing = [export(scaled(weight, -exponent)) for weight, exponent in zip(weights, fit.exponents)]
        miss = largest_miss(Claim(field, fit.layout, noises, fit.residual + inexact_input, mixing), probes)
    error = fit.error + (inexact_input + SAFETY * miss.size) * fit.amplification
    if error > fit.scale and not problem.is_dissipative:
        error = scaled(math.inf)  # functions that cannot fit the data cannot show how near a resonance is
    return Verified(replace(field, error=error), miss, probes)


def verified_cluster(settled: Settled) -> Settled:
    """Raise the error of each eigenvalue in the ratio in which the check raises the residual of its functions."""
    result = settled.result
    cause = settled.cause
    spaces = []
    probes = None
    for space in result.spaces:
        with arithmetic(result.bits) as ar:
            mixing = ar.full(space.size, 1 / math.sqrt(space.size))
            parts = {k: (basis, ar.array(columns) @ mixing) for k, (basis, columns) in space.parts.items()}
        peak = scaled(space.peak)
        residual = peak * (space.residual + result.layout.problem.floor)
        field = Field.of(result.layout, parts, result.bits, peak, residual, space.accuracy.noises.max())
        noises = space.accuracy.noises
        probes = probes or Probes(field, result.layout, noises)
        claim = Claim(
            field, result.layout, noises, residual, eigenvalue=space.value, eigenvalue_error=space.error
        )
        miss = largest_miss(claim, probes)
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
