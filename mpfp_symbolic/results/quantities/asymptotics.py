"""The leading terms of a solution at a corner, from the series of the functions that are fitted there."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...errors import InputError
from ...geometry.corners import Corner
from ...limits import whole_number
from ...numerics.expressions.algebra import conjugate, real_parts
from ...numerics.expressions.expansions import expansion
from ...numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE, Arithmetic
from ...numerics.numbers.conversion import as_size, export, log2_of, scaled
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ...problems.conditions import Condition, Periodic
from ...solver.cells.terms import offset
from ...solver.functions.powers import PowerBasis
from ...solver.functions.series.power_forms import full_factor
from ...symbols import theta
from ...text.expressions import PointLike, as_complex, point
from ..fields import Field
from .quantity import Quantity
from .wedges import AT_CORNER, LocalFit, Wedge

_MOST_TERMS = 20  # that may be asked for; later ones drown in the error of the fit
_HIGHEST = 14  # the exponent up to which terms are looked for; a higher one has no right digit
_SIGNIFICANT = 2  # times its error, which a coefficient must exceed to be told from zero
_ANGLES = 65  # at which an angular function is sampled: four for each half wave of the highest exponent
_NEAR = 1e-3  # exponents this close may be impossible to tell apart
_CLEAR = 1e-2  # the relative error of a coefficient, above which its exponent is merged with the near ones
_ORDER_DIGITS = 60  # to which exponents are compared; nearer ones are merged anyway
_MERGING_TERMS = 4  # of the series in the gap, which then leaves out less than 1e-12


@dataclass(frozen=True)
class CornerTerm:
    """One term of u at a corner: coefficient · r^exponent · log(r)^log_power · angular.

    `angular` is an expression in `theta`.
    """

    exponent: sp.Expr
    log_power: int
    angular: sp.Expr
    coefficient: Quantity


class _Wave(NamedTuple):
    """φ^power S^stretches times the cosine or the sine of rate φ. φ and S are the `polar_parts` of a wedge."""

    rate: sp.Expr
    power: int
    stretches: int
    sine: bool

    def __call__(self, phi: sp.Expr, S: sp.Expr) -> sp.Expr:
        return phi**self.power * S**self.stretches * (sp.sin if self.sine else sp.cos)(self.rate * phi)

    def values(self, ar: Arithmetic, phi: Array, S: Array) -> Array:
        wave = ar.call("sin" if self.sine else "cos", phi * ar.constant(self.rate))
        return wave * phi**self.power * S**self.stretches


class _Monomial(NamedTuple):
    """It adds c |Z|^exponent e^(i rate φ) L^logs / logs! to function k, where L = log |Z| + i sense φ."""

    k: int
    exponent: sp.Expr
    rate: sp.Expr
    logs: int
    sense: int
    c: Any


_Order = tuple[sp.Expr, int]  # an exponent, and a power of the logarithm
_Shares = dict[_Order, dict[_Wave, Array]]


def _real(number: sp.Expr) -> float:
    return DOUBLE.constant(number).real


def _monomials(basis: PowerBasis, ar: Arithmetic, top: float) -> Iterator[_Monomial]:
    """Expand the functions of a basis up to the exponent `top`.

    Each is the mean of a solution and of a conjugate one. In a real equation the first stands for both, and the real
    part of it is meant.
    """
    factor = expansion(full_factor(basis), basis.frame, ar)
    halves = (
        [(basis, 1)]
        if _is_real(basis)
        else [(basis, 1), (basis.conjugate if basis.is_complex else basis, -1)]
    )
    for (k, term), (member, sense) in product(enumerate(basis.terms), halves):
        alpha = offset(member.step, term.steps) + term.whole
        alpha = alpha if sense > 0 else conjugate(alpha)
        weight = (-1j * sense if term.imaginary else 1) / len(halves)
        room = math.floor(top - _real(alpha) + 1e-9)
        for j, l, row in zip(*member.leading_table(ar, term, room)) if room >= 0 else ():
            for a, b in np.argwhere(factor[: room + 1, : room + 1] != 0).tolist():
                for i, c in enumerate(row if sense > 0 else ar.conj(row)) if j + l + a + b <= room else ():
                    powers = alpha + int(j + l + a + b), sense * (alpha + int(j - l)) + a - b
                    yield _Monomial(k, *powers, term.logs - i, sense, c * factor[a, b] * weight)


def _is_real(basis: PowerBasis) -> bool:
    return not (basis.medium.is_complex or basis.has_complex_exponents)


def _merged(monomials: Iterable[_Monomial], common: sp.Expr) -> Iterator[_Monomial]:
    """Write the monomials with an exponent near `common` with that one, by Z^(α + δ) = Z^α Σ δ^j L^j / j!."""
    for k, exponent, rate, logs, sense, c in monomials:
        gap = exponent - common
        size = DOUBLE.constant(gap).item()
        if abs(size) < _NEAR:
            for j in range(_MERGING_TERMS if gap != 0 else 1):
                yield _Monomial(
                    k, common, rate - sense * gap, logs + j, sense, c * math.comb(logs + j, j) * size**j
                )


def _orders(wedge: Wedge, ar: Arithmetic, top: float, merged_at: sp.Expr | None = None) -> _Shares:
    """Collect the share of each local function in each order and wave; or only in those merged at an exponent."""
    start = 0
    logarithm = ar.constant(-sp.log(wedge.reach))
    zero = 0.0 if all(map(_is_real, wedge.parts)) else 0j
    found: _Shares = defaultdict(lambda: defaultdict(lambda: ar.full(wedge.width, zero)))
    for part in wedge.parts:
        monomials = _monomials(part, ar, top)
        for k, exponent, rate, logs, sense, c in (
            monomials if merged_at is None else _merged(monomials, merged_at)
        ):
            c = c * ar.call("exp", ar.constants([exponent]) * logarithm)[0]
            sign = -1 if _real(rate) < 0 else 1
            # L = log r + i sense φ + S - log reach
            for m, i, n in product(
                range(logs + 1), range(logs + 1), range(1 if wedge.anisotropy.is_identity else logs + 1)
            ):
                rest = logs - m - i - n
                if rest < 0:
                    continue
                share = (
                    c * (1j * sense) ** i * logarithm**rest / math.prod(map(math.factorial, (m, i, n, rest)))
                )
                for is_sine, value in enumerate([share, share * (1j * sign)][: 1 if rate == 0 else 2]):
                    wave = _Wave(rate * sign, i, n, bool(is_sine))
                    found[exponent, m][wave][start + k] += value.real if _is_real(part) else value
        start += len(part)
    return found


class _Profile:
    """The angular function of one order in one wedge, without the waves that cannot be told from zero."""

    def __init__(self, fit: LocalFit, k: int, exponent: sp.Expr, waves: dict[_Wave, Array]) -> None:
        self.wedge = fit.wedges[k]
        self.exponent = exponent
        self.ar = fit.ar
        ar = fit.ar
        self.grid = ar.array(np.linspace(0, 1, _ANGLES)) * ar.constant(self.wedge.corner.angle)
        self.waves = {}
        self.error = scaled(0.0)
        if waves:
            shares = np.array([*waves.values()])
            table = np.array(self._values(waves, self.grid)).T
            values = shares @ fit.fitted[fit.starts[k] : fit.starts[k + 1]]
            limits = fit.errors(k, shares)
            self.waves = {
                w: c for w, c, limit in zip(waves, values, limits) if as_size(export(c)) > fit.miss * limit
            }
            self.error = fit.miss * fit.errors(k, table[::4] @ shares).max() + ar.largest(
                table @ values - self(self.grid)
            )

    def _values(self, waves: Iterable[_Wave], angles: Array) -> list[Array]:
        ar = self.ar
        phi, S = self.wedge.polar_parts(ar, angles)
        stretch = ar.call("exp", S * ar.constant(self.exponent))
        return [wave.values(ar, phi, S) * stretch for wave in waves]

    def __call__(self, angles: Array) -> Array:
        return sum(
            (values * c for values, c in zip(self._values(self.waves, angles), self.waves.values())),
            angles * 0,
        )

    def peak(self) -> Any:
        """Find the value of the largest size; of equal ones, the first."""
        ar = self.ar
        values = self(self.grid)
        sizes = np.abs(DOUBLE.array(ar.ldexp(values, -ar.exponent(values))))
        padded = np.pad(sizes, 1)
        is_crest = (sizes >= padded[2:]) & (sizes >= padded[:-2]) & (sizes > 0.9 * sizes.max())
        peaks = []
        for k in np.flatnonzero(is_crest)[:8].tolist():
            trials = self.grid[[max(k - 1, 0), min(k + 1, _ANGLES - 1)]]
            for _ in range(ar.bits // 6 + 2):  # the value has twice the digits of its place
                trials = trials[0] + (trials[-1] - trials[0]) * ar.array(np.linspace(0, 1, 17))
                values = self(trials)
                best = int(np.argmax(abs(values)))
                trials = trials[[max(best - 1, 0), min(best + 1, 16)]]
            peaks.append(export(values[best]))
        return _first_largest(peaks, self.error)


def _first_largest(values: list[Any], error: Any) -> Any:
    """Return the first of the values whose size cannot be told from the largest."""
    return next(
        value for value in values if as_size(value) >= max(map(as_size, values)) * (1 - 2.0**-50) - 2 * error
    )


def _number(value: Any, digits: int) -> sp.Expr:
    """Convert to SymPy; to a whole number if it is one to these digits."""
    parts = (sp.Float(part, max(digits, 15) + 3) for part in (export(value).real, export(value).imag))
    real, imag = (
        sp.Integer(round(part)) if abs(part - round(part)) < sp.Float(10) ** -digits else part
        for part in parts
    )
    return real + sp.I * imag


def _short(exponent: sp.Expr, digits: int) -> sp.Expr:
    """Show an exponent that was computed as the decimal that it is."""
    is_computed = any(part.is_Rational and part.q > 10**6 for part in real_parts(exponent))
    return exponent.evalf(digits + 8) if is_computed else exponent


def _term(order: _Order, profiles: list[_Profile], starts: list[sp.Expr], digits: int) -> CornerTerm | None:
    """Normalise the angular functions of one order to a peak of 1; or return None if they cannot be told from 0."""
    ar = profiles[0].ar
    error = max(profile.error for profile in profiles)
    clear = [
        candidate for candidate in profiles if ar.largest(candidate(candidate.grid)) > _SIGNIFICANT * error
    ]
    if not (clear):
        return None
    peak = _first_largest([profile.peak() for profile in clear], error)
    known = int(log2_of(as_size(peak) / error) / BITS_PER_DIGIT) if error else digits
    cases = []
    for profile, start in zip(profiles, starts):
        phi, S = profile.wedge.polar_formulas(start)
        waves = (
            _number(c / ar.constant(peak), known) * wave._replace(rate=_short(wave.rate, digits))(phi, S)
            for wave, c in profile.waves.items()
        )
        stretch = sp.exp(S) ** _short(order[0], digits)
        cases.append((stretch * sp.Add(*waves), theta <= start + profile.wedge.corner.angle))
    angular = sp.Piecewise(*cases[:-1], (cases[-1][0], True))
    return CornerTerm(
        _short(order[0], digits), order[1], angular, Quantity(peak if peak.imag else peak.real, export(error))
    )


def _wedges(field: Field, location: sp.Expr) -> tuple[list[Corner], list[sp.Expr]]:
    """Find the wedges at a point, anticlockwise, and the polar angle at which each starts."""
    chart = field.chart
    domain = chart.domain
    twins = chart.domain.outline.twins
    found = [
        c
        for c in domain.joints
        if abs(domain.local(c.location) - domain.local(location)) < AT_CORNER * domain.size
    ]
    if not found:
        raise InputError(
            f"{domain.place(location)} is no corner, change of condition, tip or junction of the problem"
        )
    if any(chart.singular.get(end) == math.inf for c in found for end in domain.ends_at(c)):
        raise InputError(f"{domain.place(location)} is a cusp, where u is no sum of powers of the distance")
    if any(chart.on_axis[list(c.sides)].any() for c in found):
        raise InputError(
            f"{domain.place(location)} lies on the axis, where the terms are not those of a corner"
        )
    angles = {c: sp.atan2(*c.direction.as_real_imag()[::-1]) for c in found}
    angles = {c: -angle if angle == sp.pi else angle for c, angle in angles.items()}
    walls = [c for c in found if twins[c.sides[0]] < 0] or [
        c for c in found if chart.parents[c.sides[0]] >= 0
    ]
    first = min((angles[c] for c in walls or found), key=float)
    starts = {
        c: angle + 2 * sp.pi if float(angle - first) < -AT_CORNER else angle for c, angle in angles.items()
    }
    found.sort(key=lambda c: float(starts[c]))
    return found, [starts[c] for c in found]


def _clusters(exponents: Iterable[sp.Expr]) -> list[list[sp.Expr]]:
    """Sort exponents, and group those that nearly coincide."""
    clusters: list[list[sp.Expr]] = []
    for exponent in sorted(set(exponents), key=lambda value: value.evalf(_ORDER_DIGITS).as_real_imag()):
        if not clusters or abs(DOUBLE.constant(exponent - clusters[-1][0])) >= _NEAR:
            clusters.append([])
        clusters[-1].append(exponent)
    return clusters


def _leading_error(terms: list[CornerTerm]) -> float:
    """Return the relative error of the coefficient of the first term."""
    return float(terms[0].coefficient.error / abs(terms[0].coefficient.value)) if terms else math.inf


def corner_terms(
    field: Field, conditions: Sequence[Condition], where: PointLike, count: int
) -> tuple[CornerTerm, ...]:
    """Compute the `count` leading terms of a fitted function at the corner `where`."""
    count = whole_number(count, "count", 1, _MOST_TERMS)
    terms = list[CornerTerm]()
    corners, starts = _wedges(field, as_complex(point(where, "the point")))
    parents = field.chart.parents[[side for corner in corners for side in corner.sides]].tolist()
    if any(isinstance(conditions[parent], Periodic) for parent in parents if parent >= 0):
        raise InputError("the point lies on a periodic side; shift the cell, so that it lies inside")
    digits = int(-field.relative_error / BITS_PER_DIGIT)

    def terms_of(shares: list[_Shares], exponents: list[sp.Expr]) -> list[CornerTerm]:
        found = []
        for exponent in exponents:
            for logs in sorted(
                {m for of_wedge in shares for e, m in of_wedge if e == exponent}, reverse=True
            ):
                profiles = [
                    _Profile(fit, k, exponent, of_wedge.get((exponent, logs), {}))
                    for k, of_wedge in enumerate(shares)
                ]
                found.append(_term((exponent, logs), profiles, starts, digits))
        return [term for term in found if term is not None]

    with arithmetic(field.bits) as ar:
        fit = LocalFit(field, conditions, corners, ar)
        done = -1.0
        for top in (_HIGHEST / 4, _HIGHEST / 2, _HIGHEST):
            shares = [_orders(wedge, ar, top + 2 * _NEAR) for wedge in fit.wedges]
            for cluster in _clusters(exponent for of_wedge in shares for exponent, _ in of_wedge):
                if not done < _real(cluster[0]) < top + _NEAR or len(terms) >= count:
                    continue
                found = terms_of(shares, cluster)
                if len(cluster) > 1 and _leading_error(found) > _CLEAR:
                    # Only their sum is known. It gets the exponent that belongs to the corner, if one does.
                    common = min(cluster, key=lambda exponent: (exponent.is_Integer, _real(exponent)))
                    merged = terms_of(
                        [_orders(wedge, ar, top + 2 * _NEAR, common) for wedge in fit.wedges], [common]
                    )
                    found = min(found, merged, key=_leading_error)
                terms += found
            if len(terms) >= count:
                break
            done = top + _NEAR
    return tuple(terms[:count])
