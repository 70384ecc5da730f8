"""The leading terms of a solution at a corner.

In each wedge, the powers about the corner are fitted to the solution once more. That fit also shows how far the
error of the solution can move each coefficient.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..bases.expansions import expansion
from ..bases.joined import JoinedBasis, join
from ..bases.powers import PowerBasis
from ..bases.terms import integer_terms, offset, source_terms
from ..errors import InputError
from ..geometry.corners import Corner
from ..geometry.quadrature import edge_rule
from ..limits import whole_number
from ..numerics.arithmetic import BITS_PER_DIGIT, DOUBLE, Arithmetic, Array
from ..numerics.conversion import export, log2_of, scaled
from ..numerics.multiprecision import arithmetic
from ..numerics.points import Points
from ..numerics.squares import LeastSquares, block
from ..patches.kits import few_bits
from ..symbols import theta, x, y
from ..text.expressions import PointLike, as_complex, point
from .fields import Field
from .quantities import Quantity

_MOST_TERMS = 20
_HIGHEST = 14  # the exponent up to which terms are looked for
_AT_CORNER = 1e-12  # of the size of the domain
_BITS_PER_DEGREE = 1.4  # that a cell gains at least
_FLUX_LENGTH = (
    1 / 16
)  # of the distance from the corner: a derivative times that is about as accurate as a value
_SAFETY, _SIGNIFICANT = 2, 2  # on the error of a coefficient; and the errors that a coefficient must exceed
_ANGLES = 65


@dataclass(frozen=True)
class CornerTerm:
    """coefficient · r^exponent · log(r)^log_power · angular, where `angular` is an expression in `theta`."""

    exponent: sp.Expr
    log_power: int
    angular: sp.Expr
    coefficient: Quantity


class _Wave(NamedTuple):
    """φ^power times the cosine or the sine of rate φ, where φ counts from the first side of a wedge."""

    rate: sp.Expr
    power: int
    sine: bool

    def __call__(self, phi: sp.Expr) -> sp.Expr:
        return phi**self.power * (sp.sin if self.sine else sp.cos)(sp.expand(self.rate * phi))

    def values(self, ar: Arithmetic, phi: Array) -> Array:
        return ar.call("sin" if self.sine else "cos", phi * ar.constant(self.rate)) * phi**self.power


_Order = tuple[sp.Expr, int]  # an exponent, and a power of the logarithm


def _monomials(
    basis: PowerBasis, ar: Arithmetic, top: float
) -> Iterator[tuple[int, sp.Expr, sp.Expr, int, Any]]:
    """Function k is the real part of the sum of c |Z|^exponent e^(i rate φ) L^m / m!, for each k, exponent, rate, m, c."""
    factor = expansion(basis.medium.weight, basis.frame, ar)
    for k, term in enumerate(basis.terms):
        alpha = offset(basis.step, term.steps) + term.whole
        room = math.floor(top - float(alpha) + 1e-9)
        for j, l, row in zip(*basis.leading_table(ar, term, room)) if room >= 0 else ():
            for a, b in np.argwhere(factor[: room + 1, : room + 1] != 0).tolist():
                for i, c in enumerate(row) if j + l + a + b <= room else ():
                    powers = alpha + int(j + l + a + b), alpha + int(j - l + a - b)
                    yield k, *powers, term.logs - i, c * factor[a, b] * (-1j if term.imaginary else 1)


class _Wedge:
    """`fitted` holds the coefficients of the local functions, and `columns` the fit."""

    def __init__(self, field: Field, corner: Corner, ar: Arithmetic) -> None:
        chart, self.corner, self.ar = field.chart, corner, ar
        ends = chart.domain.ends_at(corner)
        tiles = list(dict.fromkeys(chart.tiling.cells_at(*np.array(ends).T).tolist()))
        self.reach = few_bits(
            1.01
            * max(np.abs(chart.tiling.edges[k][0] - chart.domain.local(corner.location)).max() for k in tiles)
        )
        self.parts, source = self._functions(field, tiles[0])
        count, rows, sides = len(join(self.parts)), [], []
        for number, tile in enumerate(tiles):
            points = edge_rule(chart.domain, chart.tiling, tile, ar, count // 3 + 8, ends)[0]
            points = Points.around(ar, corner.location, points.relative(corner.location), chart.domain.guard)
            middle = corner.angle * (2 * number + 1) / (2 * len(tiles))
            table = join([replace(part, bisector=middle) for part in self.parts + source]).tabulate(
                points, True
            )
            lengths = (np.abs(DOUBLE.array(points.offsets)) * _FLUX_LENGTH)[:, None]
            rows += [table.u, table.dx * lengths, table.dy * lengths]
            sides += [
                own[:, None] * length
                for own, length in zip(field.in_tile(tile, points, True), (1, lengths, lengths))
            ]
        matrix, rhs = np.concatenate(rows), np.concatenate(sides)
        forced = ar.array([1, 1j][: matrix.shape[1] - count]) if source else ar.full(0)
        rhs = rhs - (matrix[:, count:] @ forced)[:, None] if source else rhs
        self._fit(field, matrix[:, :count], table.noise[:count], rhs)
        self.parts, self.fitted = self.parts + source, np.append(self.fitted, forced)

    def _functions(self, field: Field, tile: int) -> tuple[list[PowerBasis], list[PowerBasis]]:
        """The regular powers and the singular ones that the solution has there; and a particular solution."""
        corner, material = self.corner, field.chart.tiles[tile].material
        whole = (field.part(tile) or [field.basis])[0]
        own = [
            part
            for part in (whole.parts if isinstance(whole, JoinedBasis) else [whole])
            if isinstance(part, PowerBasis)
        ]
        degree = round(-field.relative_error / _BITS_PER_DEGREE) + 6
        model = PowerBasis(
            whole.medium,
            corner.location,
            integer_terms(range(degree)),
            self.reach,
            self.reach,
            sp.S.Zero,
            corner.direction,
            corner.angle / 2,
        )
        singular = {
            part.step: tuple(term for term in part.terms if term.steps or term.logs)
            for part in own
            if part.bisector is not None and part.source is None
            if abs(DOUBLE.constant(part.center - corner.location))
            + abs(DOUBLE.constant(part.direction - corner.direction))
            < _AT_CORNER
        }
        parts = [
            model,
            *(replace(model, terms=terms, step=step) for step, terms in singular.items() if terms),
        ]
        if material.source == 0:
            return parts, []
        source = material.source / (material.p * whole.medium.weight)
        return parts, [replace(model, terms=source_terms(source), source=source)]

    def _fit(self, field: Field, matrix: Array, noise: Array, rhs: Array) -> None:
        """It is damped so that a coefficient as large as u costs as much as the error of u."""
        ar = self.ar
        damping = np.maximum(noise, ar.top(matrix, 0) + field.relative_error - 4 - math.log2(len(matrix)) / 2)
        own = block(ar, np.arange(len(matrix)), matrix, damping)
        self.columns, self.fitted = own.columns, LeastSquares(ar, [own], len(matrix)).solve(rhs)[0][0][:, 0]
        self.miss = (
            field.error
            + ar.largest(matrix @ self.fitted - rhs[:, 0])
            + field.scale * 2.0 ** max(field.cancellation - ar.bits, -1000)
        )

    def orders(self, top: float) -> dict[_Order, dict[_Wave, Array]]:
        """For each order and each wave in it, the share of each local function."""
        ar, start, logarithm = self.ar, 0, self.ar.constant(-sp.log(self.reach))
        found: dict[_Order, dict[_Wave, Array]] = defaultdict(
            lambda: defaultdict(lambda: ar.full(len(self.fitted)))
        )
        for part in self.parts:
            for k, exponent, rate, logs, c in _monomials(part, ar, top):
                c, sign = c * ar.call("exp", ar.constants([exponent]) * logarithm)[0], -1 if rate < 0 else 1
                for m in range(logs + 1):  # L = log r - log reach + iφ
                    for i in range(logs - m + 1):
                        own = (
                            c
                            * 1j**i
                            * logarithm ** (logs - m - i)
                            / math.prod(map(math.factorial, (m, i, logs - m - i)))
                        )
                        found[exponent, m][_Wave(rate * sign, i, False)][start + k] += own.real
                        if rate != 0:
                            found[exponent, m][_Wave(rate * sign, i, True)][start + k] -= own.imag * sign
            start += len(part)
        return found

    def errors(self, shares: Array) -> Array:
        """Of the sums with these rows of shares of the local functions, in units of `miss`."""
        rows = self.columns.coordinates(shares[:, : self.columns.q.shape[1]])
        return _SAFETY * np.abs(rows @ self.columns.q.T).sum(axis=1)


class _Profile:
    """The angular function of one order in one wedge, without the waves that cannot be told from zero."""

    def __init__(self, wedge: _Wedge, waves: dict[_Wave, Array]) -> None:
        self.wedge, self.ar, ar = wedge, wedge.ar, wedge.ar
        self.grid = ar.array(np.linspace(0, 1, _ANGLES)) * ar.constant(wedge.corner.angle)
        shares = np.array([*waves.values(), ar.full(len(wedge.fitted))])[:-1]
        self.waves = dict(zip(waves, shares @ wedge.fitted))
        table = np.array([*(wave.values(ar, self.grid) for wave in waves), self.grid])[:-1].T
        self.error, whole = wedge.miss * wedge.errors(table @ shares).max() if waves else 0, self(self.grid)
        limits = wedge.errors(shares) if waves else ()
        self.waves = {
            w: c for (w, c), limit in zip(self.waves.items(), limits) if abs(export(c)) > wedge.miss * limit
        }
        self.error += ar.largest(whole - self(self.grid))

    def __call__(self, phi: Array) -> Array:
        return sum((wave.values(self.ar, phi) * c for wave, c in self.waves.items()), phi * 0)

    def peak(self) -> Any:
        """The value of the largest size; of equal ones, the first."""
        ar, peaks = self.ar, []
        sizes = np.abs(DOUBLE.array(ar.ldexp(values := self(self.grid), -ar.exponent(values))))
        padded = np.pad(sizes, 1)
        for k in np.flatnonzero((sizes >= padded[2:]) & (sizes >= padded[:-2]) & (sizes > 0.9 * sizes.max()))[
            :8
        ].tolist():
            trials = self.grid[[max(k - 1, 0), min(k + 1, _ANGLES - 1)]]
            for _ in range(ar.bits // 6 + 2):  # the value has twice the digits of its place
                trials = trials[0] + (trials[-1] - trials[0]) * ar.array(np.linspace(0, 1, 17))
                best = int(np.argmax(abs(values := self(trials))))
                trials = trials[[max(best - 1, 0), min(best + 1, 16)]]
            peaks.append(export(values[best]))
        return _first_largest(peaks, self.error)


def _first_largest(values: list[Any], error: Any) -> Any:
    return next(own for own in values if abs(own) >= max(map(abs, values)) * (1 - 2.0**-50) - 2 * error)


def _number(value: Any, digits: int) -> sp.Expr:
    """A whole number if it is one to these digits."""
    parts = (sp.Float(part, max(digits, 15) + 3) for part in (export(value).real, export(value).imag))
    real, imag = (
        sp.Integer(round(part)) if abs(part - round(part)) < sp.Float(10) ** -digits else part
        for part in parts
    )
    return real + sp.I * imag


def _term(order: _Order, profiles: list[_Profile], starts: list[sp.Expr], digits: int) -> CornerTerm | None:
    ar, error = profiles[0].ar, max(profile.error for profile in profiles)
    peak = _first_largest([profile.peak() for profile in profiles], error)
    if not abs(peak) > _SIGNIFICANT * error:
        return None
    known, cases = int(log2_of(abs(peak) / error) / BITS_PER_DIGIT) if error else digits, []
    for profile, start in zip(profiles, starts):
        waves = (
            _number(c / ar.constant(peak), known) * wave(theta - start) for wave, c in profile.waves.items()
        )
        cases.append((sp.Add(*waves), theta <= start + profile.wedge.corner.angle))
    exponent = order[0] if not order[0].is_Rational or order[0].q < 10**6 else order[0].evalf(digits + 8)
    angular = sp.Piecewise(*cases[:-1], (cases[-1][0], True))
    return CornerTerm(
        exponent, order[1], angular, Quantity(peak if peak.imag else peak.real, export(scaled(2.0) * error))
    )


def _wedges(field: Field, location: sp.Expr) -> tuple[list[Corner], list[sp.Expr]]:
    """Those at a point, anticlockwise, and the polar angle at which each starts."""
    chart = field.chart
    domain, twins = chart.domain, chart.domain.outline.twins
    found = [
        c
        for c in domain.joints
        if abs(domain.local(c.location) - domain.local(location)) < _AT_CORNER * domain.size
    ]
    if not found:
        raise InputError(
            f"{domain.place(location)} is no corner, change of condition, tip or junction of the problem"
        )
    if any(chart.singular.get(end) == math.inf for c in found for end in domain.ends_at(c)):
        raise InputError(f"{domain.place(location)} is a cusp, where u is no sum of powers of the distance")
    if any(own.p.subs(dict(zip((x, y), found[0].point))) == 0 for own in chart.materials):
        raise InputError(
            f"{domain.place(location)} lies on the axis, where the terms are not those of a corner"
        )
    angles = {c: sp.atan2(*c.direction.as_real_imag()[::-1]) for c in found}
    angles = {c: -angle if angle == sp.pi else angle for c, angle in angles.items()}
    walls = [c for c in found if twins[c.sides[0]] < 0] or [
        c for c in found if chart.parents[c.sides[0]] >= 0
    ]
    first = min((angles[c] for c in walls or found), key=float)
    starts = {c: angle + 2 * sp.pi * bool(float(angle - first) < -_AT_CORNER) for c, angle in angles.items()}
    found.sort(key=lambda c: float(starts[c]))
    return found, [starts[c] for c in found]


def corner_terms(field: Field, where: PointLike, count: int) -> tuple[CornerTerm, ...]:
    count, terms = whole_number(count, "count", 1, _MOST_TERMS), list[CornerTerm]()
    corners, starts = _wedges(field, as_complex(point(where, "the point")))
    with arithmetic(field.bits) as ar:
        wedges, done = [_Wedge(field, corner, ar) for corner in corners], -1.0
        for top in (_HIGHEST / 4, _HIGHEST / 2, _HIGHEST):
            orders = [wedge.orders(top) for wedge in wedges]
            for order in sorted(
                {key for own in orders for key in own}, key=lambda key: (float(key[0]), -key[1])
            ):
                if float(order[0]) > done + 1e-9 and len(terms) < count:
                    profiles = [_Profile(wedge, own.get(order, {})) for wedge, own in zip(wedges, orders)]
                    terms += filter(
                        None, [_term(order, profiles, starts, int(-field.relative_error / BITS_PER_DIGIT))]
                    )
            if len(terms) == count:
                break
            done = top
    return tuple(terms)
