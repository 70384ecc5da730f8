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
from ..symbols import s, t, x, y, z
from ..text.stored import constant_of, expr_of, optional, point_of
from .claims import Medium
from .functions import enclosure, exp, log, power, real, vanishes
from .series import ZERO, Series, Unresolved, Weights, largest, lifted, solved
from .shapes import TIGHT, Box, extents, farthest, highest, is_outside
from .substitution import Ladder, powers, substituted, tensor
from .traces import Form, Setting, Trace, Values

_ORIGIN = {s: sp.Symbol("s0", real=True), t: sp.Symbol("t0", real=True)}
_SQUARE = sp.Symbol("rho", positive=True)  # of the radius


class Line:
    """Functions of v from `low` to `high`, as series in τ from -1 to 1."""

    def __init__(self, low: arb, high: arb) -> None:
        self.middle = ((low + high) / 2).mid()
        self.half = largest([high - self.middle, self.middle - low])
        self.variable = Series.of([self.half / 2, self.middle, self.half / 2], (0, -1))

    def polynomials(self, v: Series) -> Ladder:
        return Ladder((v - self.middle) * (1 / self.half), is_chebyshev=True)

    def function(self, expr: sp.Expr, values: Callable[[Series], dict[sp.Symbol, Any]]) -> Series:
        try:
            return lifted(enclosure(expr, values(self.variable))).real
        except Unresolved:
            raise NotProvedError(
                "each coefficient must have an enclosure across the domain, and one has not"
            ) from None

    def integral(self, start: arb) -> Callable[[Series], Series]:
        """Return the operator that integrates from `start`.

        In the integral of Σ a_l Y^l, with a_l = a_-l, Y^l has the coefficient (a_(l-1) - a_(l+1)) / 2l.
        """
        place = (start - self.middle) / self.half
        length = self.half + abs(start - self.middle)
        over_l = Weights(lambda l: self.half / (2 * l) if l else 0, self.half)
        at_start = Weights(lambda l: place.chebyshev_t(abs(l)))

        def integrated(series: Series) -> Series:
            even = series.evened().center
            primitive = (even.shifted(0, 1) - even.shifted(0, -1)).weighted(1, over_l)
            return (primitive - primitive.summed(at_start)).widened(series.radius * length)

        return integrated

    def oscillator(self, V: Series, start: arb, first: Series) -> tuple[Series, arb]:
        """Solve y = first + ∫∫ V y from `start`. Also return the most that this equation magnifies a defect."""
        once = self.integral(start)
        length = self.half + abs(start - self.middle)
        gain = (length * V.norm.sqrt()).cosh()
        return solved([first], lambda terms: [once(once(terms[0] * V))], gain)[0], gain


def _inverse(coordinates: Any) -> sp.Expr:
    """Return z in s and t, and verify it. Where Φ is analytic, it is therefore one-to-one."""
    Phi = expr_of(coordinates["Phi"])
    w = s + sp.I * t
    if not Phi.diff(z).free_symbols:
        return (w - Phi.subs(z, 0)) / Phi.diff(z)
    a = point_of(coordinates.get("point", ["0", "0"]))
    w = sp.Dummy()
    known = {
        "polar": a + sp.exp(w),
        "parabolic": w**2 / 2,
        "elliptic": a * sp.sin(w),
        "bipolar": a * sp.tanh(w / 2),
    }
    inverse = known.get(coordinates.get("name"), sp.S.Zero)
    if not vanishes(inverse.subs(w, Phi) - z):
        raise NotProvedError(
            f"the coordinates of formal powers must have a known inverse, and {Phi} has none"
        )
    return inverse.subs(w, s + sp.I * t)


def _pulled_back(expr: sp.Expr, inverse: sp.Expr) -> sp.Expr:
    """Write a density in s and t."""
    where = {x: (inverse + inverse.conjugate()) / 2, y: (inverse - inverse.conjugate()) / 2 / sp.I}
    return expr.xreplace(where) * inverse.diff(s) * inverse.diff(s).conjugate()


def _across(expr: sp.Expr, values: dict[sp.Symbol, Series]) -> Series:
    """Enclose a weight on the rectangle of two coordinates that holds the domain."""
    try:
        return lifted(enclosure(expr, values)).if_sharp()
    except Unresolved:
        raise NotProvedError(
            "the weight must have a series across the domain, and no bound shows that"
        ) from None


def _separated(group: Any, medium: Medium) -> list[sp.Expr]:
    """Split V / |Φ'|² into V₁(s) + V₂(t), and verify that. The centre's s and t have the names of `_ORIGIN`."""
    inverse = _inverse(group["coordinates"])
    shares = [*map(expr_of, group["shares"])]
    V, density = (_pulled_back(expr, inverse) for expr in (medium.V, medium.density))
    lines = [V.subs(t, _ORIGIN[t]), V.subs(s, _ORIGIN[s])]
    center = point_of(group["center"])
    slope = expr_of(group["coordinates"]["Phi"]).diff(z).subs(z, center)
    whole = medium.potential.subs(dict(zip((x, y), center.as_real_imag()))) / abs(slope) ** 2
    if not (vanishes(V - sum(lines) + V.subs(_ORIGIN)) and vanishes(sum(shares) - whole)):
        raise NotProvedError(
            "the potential must separate for formal powers, and exact algebra does not show it"
        )
    return [
        expr + share - (V + medium.shift * density / 2).subs(_ORIGIN) for expr, share in zip(lines, shares)
    ]


def _folded(table: Series) -> Series:
    return table.folded().transposed().folded().transposed()


class FormalPowers:
    """The group Σ C(n,k) Re(a i^k) φ_(n-k)(s) ψ_k(t), where s + it = Φ(z) - Φ(center)."""

    def __init__(self, group: Any, setting: Setting) -> None:
        self.coordinates = group["coordinates"]
        self.Phi = expr_of(self.coordinates["Phi"])
        center = enclosure(point_of(group["center"]))
        if any(expr_of(item).has(sp.I) for item in group["shares"] + group["slopes"]):
            raise NotProvedError("formal powers must be real")
        parts = _separated(group, setting.medium)
        slopes = map(expr_of, group["slopes"])
        self.origin = enclosure(self.Phi, {z: center})
        radius = real(constant_of(group["radius"]))
        highest(
            [Box.around(setting.edges)], lambda box: abs(self._offset(box.hull)), lambda _: arb("inf"), "Φ"
        )
        ranges = extents(setting.edges, self._offset)
        self.scale = largest(end for item in ranges for end in item) * (1 + 1 / arb(TIGHT))
        self.lines = [Line(-low / self.scale, high / self.scale) for low, high in ranges]
        top = len(setting.coefficients) // 2
        phi, psi = (self._members(*item, top) for item in zip(self.lines, parts, (s, t), slopes))
        table = np.zeros((top + 1, top + 1), object)
        turn = (
            acb(2 * self.scale)
            / radius
            / (enclosure(self.Phi.diff(z), {z: center}) if group["turned"] else 1)
        )
        for index, c in enumerate(setting.coefficients):
            n = (index + 1) // 2
            a = turn**n * (acb(0, c) if index and index % 2 == 0 else c)
            for k in range(n + 1):
                table[n - k, k] += math.comb(n, k) * (a * acb(0, 1) ** k).real
        largest_product = largest(item.norm for item in phi) * largest(item.norm for item in psi)
        self.table = tensor(Series.of(table), phi.__getitem__, psi.__getitem__, largest_product)
        self.tables = [_folded(self.table)]

    def _offset(self, points: Any) -> Any:
        return enclosure(self.Phi, {z: points}) - self.origin

    def _members(self, line: Line, V: sp.Expr, symbol: sp.Symbol, slope: sp.Expr, top: int) -> list[Series]:
        """Enclose φ_k / (2 scale)^k for k up to `top`.

        On a line within ±1, a defect of φ_j / scale^j adds gain C(k, j) of itself to member k.
        """
        origin = dict(zip(_ORIGIN.values(), (acb(self.origin.real), acb(self.origin.imag))))
        potential = line.function(V, lambda v: origin | {symbol: v * self.scale + origin[_ORIGIN[symbol]]})
        potential = potential * self.scale**2
        once = line.integral(ZERO)
        even, gain = line.oscillator(potential, ZERO, line.variable * (real(slope) * self.scale) + 1)
        odd, _ = line.oscillator(potential, ZERO, line.variable)
        members = [even.center, odd.center]
        defects = [member.radius for member in (even, odd)]
        for k in range(2, top + 1):  # variation of parameters gives a good guess, and the equation its defect
            right = members[k - 2] * (k * (k - 1))
            members.append(
                (members[1] * once(members[0] * right) - members[0] * once(members[1] * right)).center
            )
            defects.append((once(once(members[k] * potential + right)) - members[k]).norm)
        # The errors of the first two members are like defects, of at most 1 + ‖V‖ times their size.
        defect = largest(defects) * gain * (1 + potential.norm)
        return [(member * arb((1, -k))).widened(defect) for k, member in enumerate(members)]

    def on(self, trace: Trace, direction: acb | None = None) -> Values:
        return Values(self._on(self.tables[0], trace))

    def form(self, h: sp.Expr) -> Form:
        """Return -P ds, where P is a primitive in t of h w times the element of area."""
        first, second = (line.variable * self.scale for line in self.lines)
        places = {s: first.transposed() + self.origin.real, t: second + self.origin.imag}
        weight = _across(_pulled_back(h, _inverse(self.coordinates)), places)
        primitive = _folded(self.lines[1].integral(ZERO)(self.table * weight) * -self.scale)
        slope = self.Phi.diff(z)
        return lambda trace, dz: Values(
            self._on(primitive, trace) * (dz * enclosure(slope, {z: trace.z})).real
        )

    def _on(self, table: Series, trace: Trace) -> Series:
        offset = self._offset(trace.z) * (1 / self.scale)
        left, right = (
            line.polynomials((offset * turn).real) for line, turn in zip(self.lines, (1, acb(0, -1)))
        )
        return substituted([table], left, right)[0]


def _radial(V: sp.Expr, center: sp.Expr) -> sp.Expr:
    """Write V in the square of the distance from the centre, and verify that."""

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
    """Solve (n + 1) b + (1 + τ) b' = series; b is no larger. The balls of this recurrence grow by 3 a step."""
    even = series.evened()
    top = even.indices(1)[-1]
    with ctx.workprec(ctx.prec + 2 * top):
        a = [even.coefficient(0, l).real for l in range(top + 3)]
        b = [ZERO] * (top + 3)
        for i in range(top + 1, 0, -1):
            b[i - 1] = (a[i - 1] - a[i + 1] - 2 * i * b[i] - (i - n) * b[i + 1]) / (n + i)
    return Series.of(b[:0:-1] + b, (0, 1 - len(b))).widened(series.radius)


def _table(rows: dict[int, Series]) -> Series:
    return sum((row.shifted(n, 0) for n, row in rows.items()), lifted(0))


class Modes:
    """The group Re Σ c_n Z^n g_n, with Z over the largest radius. Each of the `rows` is a series in |Z|² or log |Z|."""

    def __init__(self, group: Any, setting: Setting) -> None:
        center = point_of(group["center"])
        self.inner = optional(constant_of, group["inner"])
        self.center = enclosure(center)
        V = _radial(setting.medium.V, center)
        edges = setting.edges
        tolerance = Box.around(edges).half / TIGHT
        direction = enclosure(point_of(group["direction"]))
        self.reach = farthest(edges, lambda v: abs(v - self.center), tolerance)
        self.unit = direction.sgn() * self.reach
        zoom = self.reach / real(constant_of(group["radius"])) / abs(direction)
        factors: dict[int, acb] = {}
        for (steps, n, logs, part), c in zip(setting.terms["list"], setting.coefficients, strict=True):
            if steps or logs or type(n) is not int or (n < 0 and self.inner is None):
                raise NotProvedError("angular modes must have whole exponents, and no pole in the domain")
            factors[n] = factors.get(n, 0) + (acb(0, -c) if part == "im" else acb(c)) * zoom**n
        mode = self._on_disk(V) if self.inner is None else self._on_ring(V, group, setting)
        self.rows = {n: mode(n) * factor for n, factor in factors.items()}
        self.tables = [_table(self.rows).folded()]

    def _on_disk(self, V: sp.Expr) -> Callable[[int], Series]:
        """Return n -> g_n on a disk: g = 1 + ∫ b, where (n + 1) b + ρ b' = V g / 4.

        k such steps have a norm of at most ‖V/4‖^k / k!².
        """
        self.line = Line(ZERO, arb(1))
        once = self.line.integral(ZERO)
        quarter = self.line.function(V, lambda v: {_SQUARE: v * self.reach**2}) * (self.reach**2 / 4)

        def mode(n: int) -> Series:
            def step(terms: list[Series]) -> list[Series]:
                return [once(_averaged(terms[0] * quarter, n))]

            return solved([lifted(1)], step, (2 * quarter.norm.sqrt()).exp())[0]

        return mode

    def _on_ring(self, V: sp.Expr, group: Any, setting: Setting) -> Callable[[int], Series]:
        """Return n -> h = |Z|^n g_n on a ring, where it solves h'' = (n² + r² V) h in log |Z|."""
        starts = [(real(radius) / self.reach).log() for radius in (self.inner, constant_of(group["reach"]))]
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
            return self.line.oscillator(potential + n * n, start, first)[0]

        return mode

    def on(self, trace: Trace, direction: acb | None = None) -> Values:
        Z = (trace.z - self.center) * (1 / self.unit)
        v = (Z * Z.conjugate()).real
        if self.inner is not None:
            Z = Z * power(v, acb(-0.5))
            v = log(v) * 0.5
        return Values(substituted(self.tables, Ladder(Z), self.line.polynomials(v))[0].real)

    def form(self, h: sp.Expr) -> Form:
        """Return P dθ, where P is a primitive of h w times the element of area: in |Z| from 0, or in log |Z|."""
        line = self.line
        if self.inner is None:
            radius = element = line.variable
            squares = line.polynomials(radius * radius)
            lead = powers(radius)
            rows = {
                n: substituted([row.folded()], Ladder(lifted(1)), squares)[0] * lead(n)
                for n, row in self.rows.items()
            }
        else:
            radius = exp(line.variable)
            element = radius * radius
            rows = self.rows
        outward = (radius * self.unit).shifted(1, 0) + self.center
        mirrored = (radius * self.unit.conjugate()).shifted(-1, 0) + self.center.conjugate()
        weight = _across(h, {x: (outward + mirrored) * 0.5, y: (outward - mirrored) * acb(0, -0.5)})
        primitive = line.integral(ZERO)(_table(rows) * weight * element * self.reach**2).folded()

        def on(trace: Trace, dz: Series) -> Values:
            Z = (trace.z - self.center) * (1 / self.unit)
            square = (Z * Z.conjugate()).real
            inverse = power(square, acb(-0.5))
            v = square * inverse if self.inner is None else log(square) * 0.5
            (P,) = substituted([primitive], Ladder(Z * inverse), line.polynomials(v))
            return Values(P.real * (dz * power(Z, -1) * (acb(0, -1) / self.unit)).real)

        return on
