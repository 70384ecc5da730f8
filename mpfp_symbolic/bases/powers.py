"""Powers of any exponent about one point: regular solutions, corner functions, and those around a hole."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import FormulaWarning, NoClosedFormError
from ..numerics.arithmetic import DOUBLE, Arithmetic, Array
from ..numerics.hypergeometric import hyp0f1_jets
from ..numerics.points import Points
from ..numerics.polynomials import Polynomials, Table
from ..symbols import x, y
from ..theory.algebra import real_parts
from .coefficients import EXACT, Columns, solve_table
from .expansions import Frame, area, expansion, potential_series, source_series
from .protocol import Basis, Medium, Values

_SHOWN_DEGREE = 6
_OSCILLATING = -0.5  # below this value of V r² / 4, the series of a Bessel function begins to cancel
_NOISE_POINTS = 16
_ANY_MEDIUM = Medium(sp.S.Zero)


class Term(NamedTuple):
    """The real or imaginary part of the solution with the exponent steps * step + whole, and `logs` logarithms."""

    steps: int
    whole: int
    logs: int
    imaginary: bool


def integer_terms(exponents: range, logs: int = 0) -> tuple[Term, ...]:
    return tuple(
        Term(0, n, logs, imaginary) for n in exponents for imaginary in (False, True) if n or not imaginary
    )


class _Layout(NamedTuple):
    """The columns of the table; the complex solutions that the terms are parts of; and the terms."""

    steps: Array
    wholes: Array
    layers: Array
    first: Array  # for each solution, the column of its g_0
    logs: Array
    solution: Array  # for each term
    imaginary: Array


@lru_cache(maxsize=256)
def _layout(terms: tuple[Term, ...]) -> _Layout:
    depth: dict[tuple[int, int], int] = {}
    for term in terms:
        depth[term[:2]] = max(depth.get(term[:2], 0), term.logs + 1)
    starts = dict(zip(depth, np.cumsum([0, *depth.values()])))
    steps, wholes, layers = np.array(
        [(*exponent, i) for exponent, count in depth.items() for i in range(count)]
    ).T
    solutions = {key: k for k, key in enumerate(dict.fromkeys(term[:3] for term in terms))}
    first, logs = np.array([(starts[key[:2]], key[2]) for key in solutions]).T
    solution, imaginary = np.array([(solutions[term[:3]], term.imaginary) for term in terms]).T
    return _Layout(steps, wholes, layers, first, logs, solution, imaginary)


@lru_cache(maxsize=256)
def _ladders(terms: tuple[Term, ...], step: sp.Expr) -> tuple[Array, Array, Array, Array]:
    """The exponents α of the columns; the lowest α + 1 of each ladder; and each column's ladder and rung."""
    layout = _layout(terms)
    exponents = layout.steps * DOUBLE.constant(step) + layout.wholes
    rungs = np.floor(exponents + 1e-9).astype(int)
    _, first, ladder = np.unique(np.round(exponents - rungs, 13), return_index=True, return_inverse=True)
    lowest = np.array([rungs[ladder == k].min() for k in range(len(first))])
    return exponents, exponents[first] - rungs[first] + lowest + 1, ladder, rungs - lowest[ladder]


class _Geometry(NamedTuple):
    """What the values at some points need, and the eigenvalue does not change. Points run along the last axis."""

    Z: Array
    lead: Array  # Z^α for each solution
    logarithm: Array | None
    exponents: Array
    few: Array  # points from the nearest to the farthest, at which the rounding noise is measured
    radii: Array
    sizes: Array  # there, log2 of the size of Z^α L^m


@dataclass(frozen=True, repr=False)
class PowerBasis(Basis):
    """Solutions that start as Z^α L^m / m!, where Z = (z - center) / (radius * direction).

    At a corner L = log Z, with arg Z within π of `bisector`. With no bisector the exponents are whole and
    L = log |Z|². With a `source`, the one function solves the equation with that right side instead.
    The series are built to converge out to the distance `reach`, or else as far as the points at hand.
    """

    medium: Medium
    center: sp.Expr
    terms: tuple[Term, ...]
    radius: sp.Expr = sp.S.One
    reach: sp.Expr | None = None
    step: sp.Expr = sp.S.Zero
    direction: sp.Expr = sp.S.One
    bisector: sp.Expr | None = None
    source: sp.Expr | None = None

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def _center(self) -> sp.Expr:
        return self.center

    def _description(self) -> str:
        kind = "singular powers" if any(term.logs or term.steps for term in self.terms) else "regular powers"
        kind = (
            "corner functions"
            if self.bisector is not None
            else "particular solution"
            if self.source
            else kind
        )
        return f"{kind} at {real_parts(self.center)}"

    def _shifted(self, eigenvalue: Fraction) -> PowerBasis:
        return replace(self, medium=replace(self.medium, eigenvalue=eigenvalue))

    def _bound(self, values: Mapping[sp.Symbol, sp.Expr]) -> Basis:
        return replace(
            self, medium=self.medium.substituted(values), center=self.center.xreplace(values), reach=None
        )

    def _covering(self, points: Points) -> PowerBasis:
        return self._reaching(points.relative(self.center))

    def _reaching(self, offsets: Array) -> PowerBasis:
        mantissa, exponent = math.frexp(float(np.abs(DOUBLE.array(offsets)).max()) or 2.0**-40)
        return replace(
            self,
            reach=max(
                sp.Rational(Fraction(math.ldexp(math.ceil(mantissa * 128), exponent - 7))), self.reach or 0
            ),
        )

    def _check_reach(self, spectral: bool) -> int:
        """The length of the series of the coefficients; OutOfReachError if one does not get as far as `reach`."""
        frame = _frame(self.center, self.reach, self.direction)
        if self.source is not None:
            source_series(self.source, frame, DOUBLE)
        coefficients = (self.medium.potential, self.medium.density)[: 1 + spectral]
        return max(1 if c.is_number else len(expansion(c, frame, DOUBLE, None)) for c in coefficients)

    def _exponents(self, ar: Arithmetic) -> Array:
        layout = _layout(self.terms)
        return (ar.full(len(layout.steps), 1) * ar.constant(self.step)) * layout.steps + layout.wholes

    def _solve(self, ar: Arithmetic, frame: Frame, degree: int | None = None) -> tuple[list[Table], int]:
        """The tables, and the power of two by which they are to be multiplied."""
        layout, single_valued = _layout(self.terms), self.bisector is None
        # Around a hole, a negative power leads and its logarithm follows; otherwise the logarithm leads.
        leading = layout.layers == ((layout.wholes < 0) & single_valued)
        seeds = np.where(leading & (self.source is None), ar.constant(1), ar.constant(0))
        columns = Columns(
            self._exponents(ar), layout.layers, seeds, single_valued and bool(layout.layers.any())
        )
        forcing = (
            None if self.source is None else source_series(self.source, frame, ar, degree) * area(frame, ar)
        )
        if forcing is None or degree is not None:
            return solve_table(
                ar, potential_series(self.medium, frame, ar, degree), columns, forcing, degree
            ), 0
        exponent = int(ar.exponent(forcing))  # fixed point wants the forcing to be of size 1
        return solve_table(
            ar, potential_series(self.medium, frame, ar), columns, ar.ldexp(forcing, -exponent)
        ), exponent

    # Numbers

    def _factors(self, ar: Arithmetic, Z: Array, gradient: bool, radii: Array) -> tuple[list[Array], Array]:
        """g, ∂g/∂Z and ∂g/∂Z̄ for each column, where |Z| <= 1 is the reach; and the majorant of g."""
        frame, layout = _frame(self.center, self.reach, self.direction), _layout(self.terms)
        plain = self.bisector is not None or not layout.layers.any()
        if ar is DOUBLE and self.medium.is_constant and plain and self.source is None:
            quarter = potential_series(self.medium, frame, ar)[0, 0]
            if np.isrealobj(quarter) and quarter < _OSCILLATING:
                return self._bessel_factors(Z, quarter, gradient), np.full(
                    (len(radii), len(layout.layers)), -np.inf
                )
        (head, *tail), exponent, (degrees, sizes) = _compiled(self, ar, gradient)
        values = sum((part(Z) for part in tail), head(Z))
        bound = np.logaddexp2.reduce(sizes + radii[:, None, None] * degrees[:, None], axis=1) + exponent
        return np.split(ar.ldexp(values, exponent) if exponent else values, 1 + 2 * gradient, axis=1), bound

    def _bessel_factors(self, Z: Array, quarter: float, gradient: bool) -> list[Array]:
        """For a constant V, g_0 = ₀F₁(; α + 1; quarter |Z|²). Exponents that differ by whole numbers share a ladder."""
        layout, (exponents, b, ladder, rungs) = _layout(self.terms), _ladders(self.terms, self.step)
        argument = (Z.real**2 + Z.imag**2)[None] * quarter
        jets = hyp0f1_jets(
            DOUBLE,
            b[:, None] if len(b) > 1 else float(b[0]),
            argument,
            rungs.max() + 2,
            layout.layers.max() + 1,
        )
        g = jets[rungs, layout.layers, ladder].T
        if not gradient:
            return [g]
        rate = jets[rungs + 1, layout.layers, ladder].T * (quarter / (exponents + 1))
        for layer in range(1, layout.layers.max() + 1):
            now = np.flatnonzero(layout.layers == layer)
            rate[:, now] -= rate[:, now - 1] / (exponents[now] + 1)
        return [g, rate * Z.conj()[:, None], rate * Z[:, None]]

    def _powers(self, ar: Arithmetic, Z: Array) -> tuple[Array, Array | None]:
        """Z^α for each column of the table, and the logarithm."""
        layout, logarithm = _layout(self.terms), None
        low = min(layout.wholes.min(), 0)
        whole = ar.powers(Z, max(layout.wholes.max(), 0) + 1)
        powers = (np.concatenate([whole, ar.powers(1 / Z, 1 - low)[:0:-1]]) if low else whole)[layout.wholes]
        if self.bisector is not None:
            turn = ar.constant(self.bisector) * 1j
            logarithm = ar.call("log", Z * ar.call("exp", -turn)) + turn
            if layout.steps.any():
                stepped = ar.powers(
                    ar.call("exp", logarithm * ar.constant(self.step)), layout.steps.max() + 1
                )
                powers = stepped[layout.steps] * powers if layout.wholes.any() else stepped[layout.steps]
        elif layout.layers.any():
            logarithm = ar.call("log", abs(Z)) * 2
        return powers, logarithm

    def _geometry(self, ar: Arithmetic, offsets: Array) -> _Geometry:
        layout, turn = _layout(self.terms), 1 / (ar.constant(self.radius) * ar.constant(self.direction))
        Z = offsets * turn
        if (central := offsets == 0).any():  # there, the limit along the bisector
            Z[central] = ar.ldexp(ar.constants([sp.exp(sp.I * (self.bisector or 0))]) + 0j, -4 * ar.bits)
        few = np.argsort(ar.log2(Z))[np.arange(_NOISE_POINTS) * (len(Z) - 1) // (_NOISE_POINTS - 1)]
        zoom = ar.constant(self.radius) / ar.constant(self.reach)
        radii = np.minimum(np.log2(np.abs(DOUBLE.array(Z[few] * zoom)) + 1e-300), 0)
        powers, logarithm = self._powers(ar, Z)
        lead, exponents = powers[layout.first], self._exponents(ar)[layout.first]
        sizes = ar.log2(lead[:, few])
        if logarithm is not None:
            sizes += np.maximum(ar.log2(logarithm[few]), 0) * layout.logs[:, None]
        return _Geometry(Z, lead, logarithm, exponents, few, radii, sizes)

    def _unweighted(
        self, ar: Arithmetic, offsets: Array, gradient: bool, known: _Geometry | None = None
    ) -> Values:
        """The functions w, at z - center."""
        if self.reach is None:
            return self._reaching(offsets)._unweighted(ar, offsets, gradient)
        Z, lead, logarithm, exponents, few, radii, sizes = known or self._geometry(ar, offsets)
        _, _, _, first, logs, solution, imaginary = _layout(self.terms)
        zoom, most = ar.constant(self.radius) / ar.constant(self.reach), int(logs.max())
        factors, bound = self._factors(ar, Z * zoom, gradient, radii)

        def with_logarithms(g: Array, fewer: int = 0) -> Array:
            total = g.T[first] if not fewer else np.where(logs[:, None] > 0, g.T[first], g[:1, :1] * 0)
            for i in range(1, most + 1 - fewer):
                assert logarithm is not None
                now = np.flatnonzero(logs - fewer >= i)
                total = total.astype(np.result_type(total, logarithm), copy=False)
                total[now] = total[now] * logarithm / (logs[now, None] - fewer - i + 1) + g.T[first[now] + i]
            return total

        def parts(values: Array) -> Array:
            return np.array([ar.real(values), ar.imag(values)])[imaginary, solution].T

        w = lead * with_logarithms(factors[0])
        sizes = sizes + np.max([bound.T[first + np.minimum(i, logs)] for i in range(most + 1)], axis=0)
        sizes = np.maximum(sizes, ar.log2(w[:, few]) + 1).max(axis=1)
        noise = (sizes + np.log2(np.abs(DOUBLE.array(exponents)) + 4) / 2 - ar.bits)[solution]
        if not gradient:
            return Values(parts(w), noise)
        inverse, turn = 1 / Z, 1 / (ar.constant(self.radius) * ar.constant(self.direction))
        along, across = (lead * with_logarithms(rate) * zoom for rate in factors[1:])
        along = along + w * exponents[:, None] * inverse
        if most:
            lowered = lead * with_logarithms(factors[0], 1)
            along = along + lowered * inverse
            across = across + lowered * ar.conj(inverse) if self.bisector is None else across
        along, across = along * turn, across * ar.conj(turn)
        return Values(parts(w), noise, parts(along + across), parts((along - across) * 1j))

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar as ar:
            offsets, key = points.relative(self.center), replace(self, medium=_ANY_MEDIUM)
            if self.medium.eigenvalue and self.reach is not None and key not in points.memory:
                points.memory[key] = self._geometry(ar, offsets)
            return self.medium.weighted(
                self._unweighted(ar, offsets, gradient, points.memory.get(key)), points
            )

    # Formulas

    def _polar(self) -> tuple[sp.Expr, sp.Expr]:
        """|z - center| and arg Z, in x and y."""
        dx, dy = real_parts(x + sp.I * y - self.center)
        middle = self.bisector or sp.S.Zero
        cosine, sine = real_parts(sp.expand(self.direction * (sp.cos(middle) + sp.I * sp.sin(middle))))
        return sp.sqrt(dx**2 + dy**2), sp.atan2(cosine * dy - sine * dx, cosine * dx + sine * dy) + middle

    def _formula(self, k: int, stable: bool = False) -> sp.Expr:
        term, V = self.terms[k], self.medium.exact_potential
        if V == 0 and (self.source is None or self.source.is_polynomial(x, y)):
            return self._series(
                k, 0 if self.source is None else sp.Poly(self.source, x, y).total_degree() + 2
            )
        fundamental = term == Term(0, 0, 1, False) and self.bisector is None
        if V.has(x, y) or not V.is_comparable or self.source is not None or (term.logs and not fundamental):
            raise NoClosedFormError("it is known only as a series")
        (r, angle), alpha, mu = self._polar(), term.steps * self.step + term.whole, sp.sqrt(abs(V))
        regular = (sp.besseli if V > 0 else sp.besselj)(alpha, mu * r, evaluate=False)
        if fundamental:
            singular = -2 * sp.besselk(0, mu * r) if V > 0 else sp.pi * sp.bessely(0, mu * r)
            return self.medium.weight * (
                singular - 2 * (sp.log(mu * self.radius / 2) + sp.EulerGamma) * regular
            )
        scale = sp.gamma(alpha + 1) * (2 / (mu * self.radius)) ** alpha
        return self.medium.weight * scale * regular * (sp.sin if term.imaginary else sp.cos)(alpha * angle)

    def _shown(self, k: int) -> sp.Expr:
        try:
            return self._formula(k)
        except NoClosedFormError:
            message = (
                f"this function has no closed form; this is its series to degree {_SHOWN_DEGREE}. See .series"
            )
            warnings.warn(message, FormulaWarning, stacklevel=3)
            return self._series(k, _SHOWN_DEGREE)

    def _series(self, k: int, degree: int) -> sp.Expr:
        """`degree` counts from the leading power."""
        term = self.terms[k]
        (table,), _ = replace(self, terms=(term,))._solve(
            EXACT, Frame(self.center, self.radius * self.direction), degree
        )
        alpha, (r, angle) = term.steps * self.step + term.whole, self._polar()
        size, turn, log = sp.symbols("size turn log", real=True, cls=sp.Dummy)
        if self.bisector is None and term.logs == 0:
            Z = (size + sp.I * turn) / self.radius
            total = sp.expand(
                sp.Add(*(c[0] * Z ** (alpha + j) * Z.conjugate() ** l for j, l, c in zip(*table)))
            )
            return self.medium.weight * real_parts(total)[term.imaginary].xreplace(
                dict(zip((size, turn), real_parts(x + sp.I * y - self.center)))
            )
        logarithm, terms = 2 * log if self.bisector is None else log + sp.I * turn, []
        for j, l, row in zip(*table):
            g = sum(
                c * logarithm ** (term.logs - i) / math.factorial(term.logs - i) for i, c in enumerate(row)
            )
            real, imag = real_parts(sp.expand(g * (-sp.I if term.imaginary else 1)))
            phase = (alpha + j - l) * turn
            terms.append(size ** (alpha + j + l) * (real * sp.cos(phase) - imag * sp.sin(phase)))
        return self.medium.weight * sp.Add(*terms).xreplace(
            {size: r / self.radius, turn: angle, log: sp.log(r / self.radius)}
        )


@lru_cache(maxsize=1024)
def _frame(center: sp.Expr, reach: sp.Expr, direction: sp.Expr) -> Frame:
    return Frame(center, reach * direction)


@lru_cache(maxsize=256)
def _compiled(
    basis: PowerBasis, ar: Arithmetic, gradient: bool
) -> tuple[list[Polynomials], int, tuple[Array, Array]]:
    tables, exponent = basis._solve(ar, _frame(basis.center, basis.reach, basis.direction))
    parts = [
        Polynomials(own, [table, *(table.derivatives() if gradient else ())], ar.bits)
        for own, table in zip((ar, DOUBLE), tables)
    ]
    return parts, exponent, tables[0].majorant(ar)
