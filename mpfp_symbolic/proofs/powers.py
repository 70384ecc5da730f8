"""The group "powers", as sums Z^α Σ_m L^m / m! S_m(Z, Z̄) whose series are enclosed on a disk around the cell."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import acb, arb, ctx

from ..errors import NotProvedError
from ..symbols import x, y
from ..text.printer import clipped
from ..text.stored import constant_of, expr_of, optional, point_of
from .functions import enclosure, exp, log, power, real
from .series import ZERO, Series, Unresolved, Weights, largest, lifted, solved
from .shapes import Box, Edge, farthest, is_outside, place
from .substitution import in_powers, powers
from .traces import Form, Setting, Trace, Values

# The disk exceeds the cell by one part in this many. Then n |Z|^(n-1) ≤ _ROOM + 1 there, for the rest's derivative.
_ROOM = 64


class _Term(NamedTuple):
    """The solution Re(factor Z^α L^logs / logs! + ...). α less `steps` times the step of its group is whole."""

    alpha: sp.Expr = sp.S.Zero
    steps: int = 0
    logs: int = 0
    factor: acb = acb(1)


def _integrator(alpha: arb, around_hole: bool) -> Callable[[list[Series]], list[Series]]:
    """Return the map from the S_m of a sum to those of its integral in Z and Z̄, with 0 for each free coefficient."""
    over_p = Weights(lambda j: 0 if alpha + j == 0 else 1 / (alpha + j))
    over_l = Weights(lambda l: 1 / arb(l or 1))

    def integrated(right: list[Series]) -> list[Series]:
        levels = [level.shifted(1, 1).weighted(1, over_l) for level in right]
        if around_hole:  # L = log Z + log Z̄, and where p = α + j is 0 the logarithm takes the term
            rest = levels[1].weighted(0, over_p)
            taken = levels[0].masked([[alpha + j == 0] for j in levels[0].indices(0)])
            return [(levels[0] - rest).weighted(0, over_p) - rest.weighted(1, over_l), rest + taken]
        for m in reversed(range(len(levels))):
            levels[m] = (levels[m] - levels[m + 1] if m + 1 < len(levels) else levels[m]).weighted(0, over_p)
        return levels

    return integrated


class Disk:
    """A disk around a cell. Its series run in (z - center) / radius."""

    def __init__(self, center: sp.Expr, edges: list[Edge]) -> None:
        self.center = center
        middle = enclosure(center)
        reach = farthest(edges, lambda z: abs(z - middle), Box.around(edges).half / _ROOM)
        self.radius = (reach * (1 + 1 / arb(_ROOM))).upper()
        self._known: dict[sp.Expr, tuple[int, Series]] = {}

    def series(self, expr: sp.Expr) -> Series:
        """Enclose an expression, with at least the present precision."""
        if expr not in self._known or self._known[expr][0] < ctx.prec:
            self._known[expr] = ctx.prec, self._enclosed(expr)
        return self._known[expr][1]

    def _enclosed(self, expr: sp.Expr) -> Series:
        center = enclosure(self.center)
        half = self.radius / 2
        values = {
            v: Series.of([[(center * turn).real, (half * turn).conjugate()], [half * turn, 0]])
            for v, turn in ((x, acb(1)), (y, acb(0, -1)))
        }
        try:
            return lifted(enclosure(expr, values))
        except Unresolved:
            cause = (
                f"the series of {clipped(str(expr))} must converge across the cell at {place(self.center)}"
            )
            raise NotProvedError(f"{cause}, and no bound shows that") from None


class Powers:
    """A group of powers. Its series are those of a `Disk`; Z^α and L keep the stored Z, `zoom` times its variable."""

    def __init__(self, group: Any, setting: Setting) -> None:
        self.bits = ctx.prec
        self.center = point_of(group["center"])
        self.bisector = optional(constant_of, group["bisector"])
        if self.center not in setting.disks:
            setting.disks[self.center] = Disk(self.center, setting.edges)
        self.disk = setting.disks[self.center]
        self.zoom = self.disk.radius / enclosure(constant_of(group["radius"]) * point_of(group["direction"]))
        self.quarter = self.disk.radius**2 / 4
        self.potential = self.disk.series(setting.medium.V) * self.quarter
        self.families: list[tuple[_Term, list[Series]]] = []  # the term with the least α, and the S_m
        self.source: Series | None = None  # Δw - Vw is its real part
        if isinstance(setting.terms["step"], list):
            raise NotProvedError("the exponents at a corner must be those between two Dirichlet sides")
        self.step = constant_of(setting.terms["step"])
        rows = setting.terms["list"]
        are_whole = all(type(number) is int for row in rows for number in row[:3])
        if not (are_whole and self.step.is_real and all(row[0] >= 0 and row[2] >= 0 for row in rows)):
            raise NotProvedError("each exponent must be a whole number, plus some real steps")
        terms = [
            _Term(steps * self.step + whole, steps, logs, acb(0, -c) if part == "im" else acb(c))
            for (steps, whole, logs, part), c in zip(rows, setting.coefficients, strict=True)
        ]
        if group["source"] is None:
            self._homogeneous(terms, setting)
        elif group["source_degree"] is None:
            self.source = self._forcing(group, terms)
            self._add(_Term(), _integrator(ZERO, False)([self.source * self.quarter]))
        else:
            self._polynomial(self._forcing(group, terms), group["source_degree"], setting.medium.V)

    @property
    def tables(self) -> list[Series]:
        return [level for _, levels in self.families for level in levels]

    def miss(self, source: sp.Expr, turn: acb) -> arb:
        """Bound |Δw - Vw - Re(turn source)| on the disk, for a particular solution."""
        with ctx.workprec(self.bits):
            miss = self.disk.series(source) * -turn + self.source
            return (miss + miss.conjugate().transposed()).norm / 2

    def absorbs(self, other: Any) -> bool:
        """Add a group that is one plain series on the same disk to such a series of this one, if there are both."""
        if isinstance(other, Powers) and other.disk is self.disk and len(other.tables) == 1:
            for least, levels in self.families:
                if least.alpha == other.families[0][0].alpha == 0 and len(levels) == 1:
                    levels[0] += other.tables[0]
                    return True
        return False

    def _add(self, least: _Term, start: list[Series], scale: arb = ZERO) -> None:
        """Enclose one family of solutions from its start. A step divides by l and by p, so k steps by k!² or more.

        They also mix the n levels, by a factor n k. Around a hole that is 3^k, and so is the cost of p passing 0.
        """
        around_hole = self.bisector is None and len(start) > 1
        root = self.potential.norm.sqrt()
        gain = (6 * root).exp() if around_hole else (1 + len(start) * root) * (2 * root).exp()
        integrated = _integrator(real(least.alpha), around_hole)
        levels = solved(
            start, lambda terms: integrated([term * self.potential for term in terms]), gain, scale
        )
        self.families.append((least, levels))

    def _homogeneous(self, terms: list[_Term], setting: Setting) -> None:
        """Enclose the solutions without a source. Regular or positive exponents a whole number apart share a series."""
        classes = defaultdict(list)
        has_room = cache(lambda: is_outside(setting.edges, enclosure(self.center)))
        for term in terms:
            alpha = term.alpha
            is_regular = alpha.is_Integer and alpha >= 0 and not term.logs
            is_pole = alpha.is_Integer and alpha <= 0 and term.logs == 1
            is_step = alpha == 0 and term.logs == 1 and term.factor.real == 0  # the angle
            if not is_regular and self.bisector is not None and not (alpha > 0 or is_step):
                raise NotProvedError(f"the solution must be bounded, and it is not at {place(self.center)}")
            if not is_regular and self.bisector is None and not (is_pole and has_room()):
                raise NotProvedError(f"the pole at {place(self.center)} must lie outside the domain")
            classes[is_regular, alpha - sp.floor(alpha) if is_regular or alpha > 0 else alpha - 1].append(
                term
            )
        for members in classes.values():
            least = min(members, key=lambda term: term.alpha)
            wholes = [int(term.alpha - least.alpha) for term in members]
            seeds = np.zeros((1 + max(term.logs for term in members), 1 + max(wholes), 1), object)
            for j, term in zip(wholes, members):  # a pole starts with no logarithm
                seeds[0 if term.alpha < 0 else term.logs, j] += term.factor * self.zoom**j
            self._add(least, [*map(Series.of, seeds)], largest(abs(term.factor) for term in terms))

    def _forcing(self, group: Any, terms: list[_Term]) -> Series:
        if any(term.alpha != 0 or term.logs for term in terms):
            raise NotProvedError("a particular solution must have no exponent")
        return self.disk.series(expr_of(group["source"])) * sum((term.factor for term in terms), acb(0))

    def _polynomial(self, forcing: Series, degree: int, V: sp.Expr) -> None:
        """Enclose -Σ Δ^k f / V^(k+1), for the Taylor polynomial f. What the radius stands for has that degree too."""
        if V.free_symbols:
            raise NotProvedError("a polynomial solution must belong to a constant potential")
        self.source = forcing.masked(np.add.outer(forcing.indices(0), forcing.indices(1)) <= degree)
        inverse = 1 / (enclosure(V) * self.quarter)
        total = term = self.source * (-inverse * self.quarter)
        for left in range(degree, 1, -2):
            term = term.times_index(0, left).times_index(1, left).shifted(-1, -1) * inverse
            total = total + term
        self.families.append((_Term(), [total]))

    def _logarithm(self, Z: Series) -> Series:
        """Enclose L. It is Unresolved unless Z stays off the cut; that checks the whole outline, and so the cell."""
        if self.bisector is None:
            return log((Z * Z.conjugate()).real)
        turn = acb(0, real(self.bisector))
        return log(Z * (-turn).exp()) + turn

    def on(self, trace: Trace, direction: acb | None = None, times: Series | int = 1) -> Values:
        """Enclose w and its slope. The complex sum whose real part is w may first be multiplied by `times`."""
        shrink = 1 / self.disk.radius
        inner = (trace.z - enclosure(self.center)) * shrink
        at_corner = trace.chord is not None and trace.corner == self.center
        # At the corner of the group, Z = Y · Z', and the powers and logarithms of Y are dealt with below.
        Z = (trace.chord * shrink if trace.chord is not None and at_corner else inner) * self.zoom
        L = cache(partial(self._logarithm, Z))
        plain = powers(Z)
        inverse = cache(lambda: powers(power(Z, -1)))
        stepped = cache(lambda: powers(exp(L() * real(self.step))))

        def with_logarithms(levels: list[Series]) -> Series:
            total = levels[-1] if levels else lifted(0)
            for m in reversed(range(1, len(levels))):
                total = total * L() * (1 / arb(m) if m > 1 else 1) + levels[m - 1]
            return total

        w = slope = lifted(0)
        loose = ZERO
        rates = [] if direction is None else [_derivative(table, direction * shrink) for table in self.tables]
        found = in_powers(self.tables + rates, inner)
        values, derivatives = iter(found), iter(found[len(self.tables) :])
        for (alpha, steps, _, _), tables in self.families:
            levels = [next(values) for _ in tables]
            steps = 0 if alpha.is_Integer else steps
            whole = int(alpha - steps * self.step)
            lead = (
                (plain(whole) if whole >= 0 else inverse()(-whole))
                * (stepped()(steps) if steps else 1)
                * times
            )
            factor = with_logarithms(levels)
            if not at_corner or alpha.is_Integer:
                w += (lead * factor).shifted(0, int(alpha) if at_corner else 0)
            if at_corner and alpha == 0 and levels[1:]:  # Re S_1 is 0 at the corner, and |Y log Y| ≤ 1/e
                rest = tables[1] - tables[1].coefficient(0, 0).mid()
                loose += rest.norm * lead.norm * Z.norm / abs(self.zoom) / arb.const_e()
            elif at_corner:
                for i in range(1 if alpha.is_Integer else 0, len(levels)):  # Y^α |log Y|^i ≤ (i / eα)^i
                    peak = (i / (arb.const_e() * real(alpha))) ** i / math.factorial(i)
                    loose += peak * (lead * with_logarithms(levels[i:])).real.norm
            if direction is not None:
                rate = with_logarithms([next(derivatives) for _ in tables])
                if alpha != 0 or levels[1:]:
                    ratio = inverse()(1) * (direction * shrink * self.zoom)
                    of_log = ratio if self.bisector is not None else ratio.real * 2
                    rate += factor * ratio * real(alpha) + with_logarithms(levels[1:]) * of_log
                slope += lead * rate
        return Values(w.real, loose, slope.real)

    def form(self, h: sp.Expr) -> Form:
        """Return Re(P dz / 2i), where P is a primitive in z̄ of h times the complex sum."""
        over_l = Weights(lambda l: 1 / arb(l or 1))
        weight = self.disk.series(h)
        primitive = copy.copy(self)
        primitive.families = []
        for least, levels in self.families:
            levels = [(level * weight).shifted(0, 1).weighted(1, over_l) for level in levels]
            if self.bisector is None and levels[1:]:  # L holds log Z̄, which is integrated by parts
                levels[0] -= levels[1].weighted(1, over_l)
            primitive.families.append((least, levels))
        return lambda trace, dz: primitive.on(trace, times=dz * (self.disk.radius / acb(0, 2)))


def _derivative(table: Series, turn: acb) -> Series:
    """Differentiate in the direction `turn`. The radius bounds only the rest's values, and only within the cell."""
    along, across = (table.times_index(axis, _ROOM + 1) for axis in (0, 1))
    return along.shifted(-1, 0) * turn + across.shifted(0, -1) * turn.conjugate()
