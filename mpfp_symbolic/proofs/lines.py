"""The groups "formal powers" and "modes", which consist of solutions of ordinary differential equations.

Those are enclosed by Chebyshev series, so no Taylor series has to reach across the domain.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb, ctx

from ..errors import NotProvedError
from ..results.storage.values import constant_of, expr_of, optional, point_of
from ..symbols import s, t, x, y, z
from .functions import chebyshev, enclosure, exp, log, power, powers, real, vanishes
from .series import ZERO, Series, Unresolved, Weights, largest, lifted, solved, substituted
from .shapes import TIGHT, Box, extents, farthest, is_outside
from .traces import Setting, Trace, Values

_SQUARE = sp.Symbol("rho", positive=True)  # of the radius


class Line:
    """Functions of v from `low` to `high`, as series in τ from -1 to 1."""

    def __init__(self, low: arb, high: arb) -> None:
        self.middle = ((low + high) / 2).mid()
        self.half = largest([high - self.middle, self.middle - low])
        self.variable = Series.of([self.half / 2, self.middle, self.half / 2], (0, -1))

    def polynomials(self, v: Series) -> Callable[[int], Series]:
        return chebyshev((v - self.middle) * (1 / self.half))

    def function(self, expr: sp.Expr, values: Callable[[Series], dict[sp.Symbol, Any]]) -> Series:
        try:
            return lifted(enclosure(expr, values(self.variable))).real
        except Unresolved:
            raise NotProvedError(
                "each coefficient must have an enclosure across the domain, and one has not"
            ) from None

    def integral(self, start: arb) -> Callable[[Series], Series]:
        """From that point. In that of Σ a_l Y^l, with a_l = a_-l, Y^l has the coefficient (a_(l-1) - a_(l+1)) / 2l."""
        place, length = (start - self.middle) / self.half, self.half + abs(start - self.middle)
        over_l = Weights(lambda l: self.half / (2 * l) if l else 0, self.half)
        at_start = Weights(lambda l: place.chebyshev_t(abs(l)))

        def integrated(series: Series) -> Series:
            even = series.evened().center
            primitive = (even.shifted(0, 1) - even.shifted(0, -1)).weighted(1, over_l)
            return (primitive - primitive.weighted(1, at_start).summed()).widened(series.radius * length)

        return integrated

    def oscillator(self, V: Series, start: arb) -> tuple[Callable[[Series, Series], Series], arb]:
        """What solves y = first + ∫∫ (V y + right) from that point; and the most that this magnifies a defect."""
        once, length = self.integral(start), self.half + abs(start - self.middle)
        gain = (length * V.norm.sqrt()).cosh()

        def solution(first: Series, right: Series) -> Series:
            return solved([first + once(once(right))], lambda terms: [once(once(terms[0] * V))], gain)[0]

        return solution, gain


class FormalPowers:
    """Σ C(n,k) Re(a i^k) φ_(n-k)(s) ψ_k(t), for s + it = Φ' (z - center) with a constant Φ'."""

    def __init__(self, group: Any, setting: Setting) -> None:
        slope, center = expr_of(group["coordinates"]["Phi"]).diff(z), point_of(group["center"])
        shares, slopes = ([*map(expr_of, group[name])] for name in ("shares", "slopes"))
        if slope.free_symbols or any(own.has(sp.I) for own in shares + slopes):
            raise NotProvedError("formal powers must be real, and in straight coordinates")
        self.slope, self.center = enclosure(slope), enclosure(center)
        where = dict(zip((x, y), sp.expand_complex(center + (s + sp.I * t) / slope).as_real_imag()))
        V, density = (
            own.xreplace(where) / abs(slope) ** 2 for own in (setting.medium.V, setting.medium.density)
        )
        half, origin = setting.medium.shift * density.subs({s: 0, t: 0}) / 2, V.subs({s: 0, t: 0})
        parts = [V.subs(other, 0) - origin + share - half for other, share in zip((t, s), shares)]
        if not vanishes(V - sum(parts)):
            raise NotProvedError(
                "the potential must separate for formal powers, and exact algebra does not show it"
            )
        ranges, top = (
            [extents(setting.edges, self.center, self.slope * turn) for turn in (1, acb(0, -1))],
            len(setting.coefficients) // 2,
        )
        self.scale = largest(end for own in ranges for end in own) * (1 + 1 / arb(TIGHT))
        self.lines = [Line(-low / self.scale, high / self.scale) for low, high in ranges]
        phi, psi = (self._members(*own, top) for own in zip(self.lines, parts, (s, t), slopes))
        table = np.zeros((top + 1, top + 1), object)
        turn = (
            acb(2 * self.scale) / real(constant_of(group["radius"])) / (self.slope if group["turned"] else 1)
        )
        for index, c in enumerate(setting.coefficients):
            n = (index + 1) // 2
            a = turn**n * (acb(0, c) if index and index % 2 == 0 else c)
            for k in range(n + 1):
                table[n - k, k] += math.comb(n, k) * (a * acb(0, 1) ** k).real
        most = largest(own.norm for own in phi) * largest(own.norm for own in psi)
        self.table = substituted(Series.of(table), phi.__getitem__, psi.__getitem__, most, apart=True)
        self.radius = self.table.radius

    def _members(self, line: Line, V: sp.Expr, symbol: sp.Symbol, slope: sp.Expr, top: int) -> list[Series]:
        """φ_k / (2 scale)^k. On a line within ±1, a defect of φ_j / scale^j adds gain C(k, j) of itself to member k."""
        solution, gain = line.oscillator(
            line.function(V, lambda v: {symbol: v * self.scale}) * self.scale**2, ZERO
        )
        members = [solution(line.variable * (real(slope) * self.scale) + 1, lifted(0))]
        members.append(solution(line.variable, lifted(0)))
        for k in range(2, top + 1):
            members.append(solution(lifted(0), members[k - 2].center * (k * (k - 1))))
        # A radius covers a defect and a rounding. That enters the defect of the next but one, through k (k - 1) ∫∫.
        defect = largest(own.radius for own in members) * gain * (2 + top**2)
        return [(own.center * arb((1, -k))).widened(defect) for k, own in enumerate(members)]

    def on(self, trace: Trace, direction: acb | None = None) -> Values:
        offset = (trace.z - self.center) * (self.slope / self.scale)
        left, right = (
            line.polynomials((offset * turn).real) for line, turn in zip(self.lines, (1, acb(0, -1)))
        )
        return Values(substituted(self.table, left, right))


def _radial(V: sp.Expr, center: sp.Expr) -> sp.Expr:
    """V in the square of the distance from the centre."""

    def tidied(expr: sp.Expr) -> sp.Expr:
        if expr.is_Add and expr.is_polynomial(s):
            return sp.expand(expr)
        return expr.func(*map(tidied, expr.args)) if expr.args else expr

    a, b = center.as_real_imag()
    along = tidied(V.xreplace({x: a + s, y: b})).xreplace({s: sp.sqrt(_SQUARE)})
    if not vanishes(V - along.xreplace({_SQUARE: (x - a) ** 2 + (y - b) ** 2})):
        raise NotProvedError(
            "the potential must be radial for angular modes, and exact algebra does not show it"
        )
    return along


def _averaged(series: Series, n: int) -> Series:
    """The b with (n + 1) b + (1 + τ) b' = series, which is no larger. The balls of this recurrence grow by 3 a step."""
    top = (even := series.evened()).indices(1)[-1]
    with ctx.workprec(ctx.prec + 2 * top):
        a = [even.coefficient(0, l).real for l in range(top + 3)]
        b = [ZERO] * (top + 3)
        for i in range(top + 1, 0, -1):
            b[i - 1] = (a[i - 1] - a[i + 1] - 2 * i * b[i] - (i - n) * b[i + 1]) / (n + i)
    return Series.of(b[:0:-1] + b, (0, 1 - len(b))).widened(series.radius)


class Modes:
    """Re Σ c_n Z^n g_n, with Z over the largest radius. Row n of the table is a series in |Z|², or in log |Z|."""

    def __init__(self, group: Any, setting: Setting) -> None:
        center, self.inner = point_of(group["center"]), optional(constant_of, group["inner"])
        self.center, V, edges = enclosure(center), _radial(setting.medium.V, center), setting.edges
        tolerance, direction = Box.around(edges).half / TIGHT, enclosure(point_of(group["direction"]))
        self.reach = farthest(edges, lambda v: abs(v - self.center), tolerance)
        self.unit, zoom = (
            direction.sgn() * self.reach,
            self.reach / real(constant_of(group["radius"])) / abs(direction),
        )
        factors: dict[int, acb] = {}
        for (steps, n, logs, part), c in zip(setting.terms["list"], setting.coefficients, strict=True):
            if steps or logs or (n < 0 and self.inner is None):
                raise NotProvedError("angular modes must have whole exponents, and no pole in the domain")
            factors[n] = factors.get(n, 0) + (acb(0, -c) if part == "im" else acb(c)) * zoom**n
        mode = self._on_disk(V) if self.inner is None else self._on_ring(V, group, setting)
        self.table = sum((mode(n).shifted(n, 0) * factor for n, factor in factors.items()), lifted(0))
        self.radius = self.table.radius

    def _on_disk(self, V: sp.Expr) -> Callable[[int], Series]:
        """g = 1 + ∫ b, where (n + 1) b + ρ b' = V g / 4. k such steps have a norm of at most ‖V/4‖^k / k!²."""
        self.line = Line(ZERO, arb(1))
        once = self.line.integral(ZERO)
        quarter = self.line.function(V, lambda v: {_SQUARE: v * self.reach**2}) * (self.reach**2 / 4)

        def mode(n: int) -> Series:
            def step(terms: list[Series]) -> list[Series]:
                return [once(_averaged(terms[0] * quarter, n))]

            return solved([lifted(1)], step, (2 * quarter.norm.sqrt()).exp())[0]

        return mode

    def _on_ring(self, V: sp.Expr, group: Any, setting: Setting) -> Callable[[int], Series]:
        """h = |Z|^n g solves h'' = (n² + r² V) h in log |Z|."""
        starts = [(real(own) / self.reach).log() for own in (self.inner, constant_of(group["reach"]))]
        nearest = -farthest(setting.edges, lambda v: -abs(v - self.center), real(self.inner) / TIGHT)
        if not (nearest > 0 and is_outside(setting.edges, self.center)):
            raise NotProvedError("the centre of a ring must lie outside the domain")
        self.line = Line(
            (nearest / self.reach).log().min(starts[0]).min(starts[1]), starts[0].max(starts[1]).max(0)
        )
        potential = self.line.function(V * _SQUARE, lambda v: {_SQUARE: exp(v * 2) * self.reach**2})

        def mode(n: int) -> Series:
            start = starts[n < 0]
            offset = self.line.variable - start
            first = offset if group["descending"] and not n else (offset * n + 1) * (n * start).exp()
            return self.line.oscillator(potential + n * n, start)[0](first, lifted(0))

        return mode

    def on(self, trace: Trace, direction: acb | None = None) -> Values:
        Z = (trace.z - self.center) * (1 / self.unit)
        v = (Z * Z.conjugate()).real
        if self.inner is not None:
            Z, v = Z * power(v, acb(-0.5)), log(v) * 0.5
        return Values(substituted(self.table, powers(Z), self.line.polynomials(v)).real)
