"""Powers of any exponent about one point: regular solutions, corner functions, and those around a hole."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import FormulaWarning, NoClosedFormError, OutOfReachError, warn
from ..numerics.arithmetic import DOUBLE, Arithmetic, Array
from ..numerics.hypergeometric import hyp0f1_jets
from ..numerics.points import Points
from ..numerics.polynomials import Polynomials, Table
from ..numerics.precision import arithmetic
from ..numerics.taylor import taylor
from ..theory.algebra import real_parts
from . import power_forms
from .basis import Basis
from .coefficients import EXACT, Columns, descending_table, solve_table
from .expansions import Atlas, Frame, expansion, truncated
from .protocol import Medium, Sum, Values
from .sums import PowerSum
from .terms import Step, Term, arranged, exponents_of, ladders, offset

_SHOWN_DEGREE = 6  # beyond the leading power
_SOURCE_GUARD = 16  # bits beyond those asked, to which the series of a source is kept
_STEADY = 4  # bits by which a polynomial solution may exceed the source over the potential
_MOST_WAVES = 200  # within the reach, for a solution that starts at zero
_NOISE_POINTS = 16
_FEWEST_RUNGS = 10  # for each ladder: its two series cost about as much as so many columns of a table


class _Geometry(NamedTuple):
    """What the values at some points need. Points run along the last axis."""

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
    L = log |Z|². With a `source`, the one function solves the equation with that right side instead;
    with a `source_degree` too, it is the polynomial solution for that much of the series of the source.
    The series are built to converge out to the distance `reach`, or else as far as the points at hand.
    """

    medium: Medium
    center: sp.Expr
    terms: tuple[Term, ...]
    radius: sp.Expr = sp.S.One
    reach: sp.Expr | None = None
    step: Step = sp.S.Zero
    direction: sp.Expr = sp.S.One
    bisector: sp.Expr | None = None
    source: sp.Expr | None = None
    source_degree: int | None = None
    atlas: Atlas | None = field(default=None, compare=False)  # has the series of the coefficients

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

    def shifted(self, eigenvalue: Fraction) -> PowerBasis:
        return replace(self, medium=replace(self.medium, eigenvalue=eigenvalue))

    def _bound(self, values: Mapping[sp.Symbol, sp.Expr]) -> Basis:
        return replace(
            self,
            medium=self.medium.substituted(values),
            center=self.center.xreplace(values),
            reach=None,
            atlas=None,
        )

    def covering(self, points: Points) -> PowerBasis:
        return self._reaching(points.relative(self.center))

    def _reaching(self, offsets: Array) -> PowerBasis:
        if self.atlas is not None:  # it belongs to a cell, and holds there alone
            return self
        mantissa, exponent = math.frexp(float(np.abs(DOUBLE.array(offsets)).max()) or 2.0**-40)
        return replace(
            self,
            reach=max(
                sp.Rational(Fraction(math.ldexp(math.ceil(mantissa * 128), exponent - 7))), self.reach or 0
            ),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def frame(self) -> Frame:
        """That of the series, in which the reach is 1."""
        return Frame(self.center, self.reach if self.direction == 1 else self.reach * self.direction)

    def _expansion(self, expr: sp.Expr, frame: Frame, ar: Arithmetic, degree: int | None = None) -> Array:
        if degree is not None:
            return taylor(expr, frame.center, frame.unit, degree)
        return expansion(expr, frame, ar) if self.atlas is None else self.atlas.expansion(expr, frame, ar)

    def series_length(self, spectral: bool) -> int:
        """The length of the series of the coefficients; OutOfReachError if one does not get as far as `reach`."""
        if self.source is not None:
            self._expansion(self.source, self.frame, DOUBLE)
        coefficients = (self.medium.potential, self.medium.density)[: 1 + spectral]
        return max(len(self._expansion(c, self.frame, DOUBLE)) for c in coefficients)

    def steadiest(self, bits: float) -> PowerBasis:
        """This particular solution, or the polynomial one if that is good to `bits` bits and does not grow."""
        self.series_length(False)
        if self.source is None or not self.medium.is_constant:
            return self
        with DOUBLE:
            quarter = self._potential(self.frame, DOUBLE)[0, 0]
        if abs(quarter) < 1:
            return self
        with arithmetic(bits + _SOURCE_GUARD if bits + _SOURCE_GUARD > 64 else 0) as ar:
            forcing = self._expansion(self.source, self.frame, ar)
            table = descending_table(
                ar, ar.constant(self.medium.potential) * self._quarter_square(ar, None), forcing
            )
            growth = ar.log2(table.rows).max() - ar.log2(forcing).max() + math.log2(abs(quarter))
        if growth < _STEADY:
            return replace(self, source_degree=len(forcing) - 1)
        if 2 * math.sqrt(abs(quarter)) > _MOST_WAVES:
            raise OutOfReachError("the source varies too fast for its particular solution")
        return self

    def _potential(self, frame: Frame, ar: Arithmetic, degree: int | None = None) -> Array:
        """The series of |unit|² V / 4, as the recursion needs it."""
        medium = self.medium
        square = self._expansion(medium.potential, frame, ar, degree)
        if medium.eigenvalue:
            other = self._expansion(medium.density, frame, ar, degree) * ar.constant(-medium.eigenvalue)
            square, other = (square, other) if len(square) >= len(other) else (other, square)
            square = square.copy()
            square[: len(other), : len(other)] += other
        return square * self._quarter_square(ar, degree)

    def _quarter_square(self, ar: Arithmetic, degree: int | None) -> Any:
        return ar.constant(self.reach if degree is None else self.radius) ** 2 / 4

    def _exponents(self, ar: Arithmetic) -> Array:
        return exponents_of(self.terms, self.step, ar)

    def _solve(self, ar: Arithmetic, frame: Frame, degree: int | None = None) -> tuple[list[Table], int]:
        """The tables, and the power of two by which they are to be multiplied."""
        arrangement, single_valued = arranged(self.terms), self.bisector is None
        # Around a hole, a negative power leads and its logarithm follows; otherwise the logarithm leads.
        leading = arrangement.ranks == ((arrangement.wholes < 0) & single_valued)
        seeds = np.where(leading & (self.source is None), ar.constant(1), ar.constant(0))
        columns = Columns(
            self._exponents(ar), arrangement.ranks, seeds, single_valued and bool(arrangement.ranks.any())
        )
        potential = self._potential(frame, ar, degree)
        if self.source is None:
            return solve_table(ar, potential, columns, None, degree), 0
        forcing = self._expansion(self.source, frame, ar, degree) * self._quarter_square(ar, degree)
        if self.source_degree is not None:
            return [descending_table(ar, potential[0, 0], truncated(forcing, self.source_degree))], 0
        if degree is not None:
            return solve_table(ar, potential, columns, forcing, degree), 0
        exponent = int(ar.exponent(forcing))  # fixed point wants the forcing to be of size 1
        return solve_table(ar, potential, columns, ar.ldexp(forcing, -exponent)), exponent

    def _polynomials(self, ar: Arithmetic, gradient: bool) -> tuple[list[Polynomials], int]:
        """The tables ready for evaluation, and their power of two."""
        known = self.__dict__.get("_known", (None, False, None))
        if known[0] is not ar or known[1] < gradient:
            tables, exponent = self._solve(ar, self.frame)
            parts = [Polynomials(own, table, gradient, ar.bits) for own, table in zip((ar, DOUBLE), tables)]
            known = self.__dict__["_known"] = ar, gradient, (parts, exponent)
        return known[2]

    # Numbers

    def _has_ladders(self, ar: Arithmetic) -> bool:
        """A ladder does not cancel where the functions oscillate. It is quicker than a table too, but beyond float64
        only if the series at its top serves several rungs."""
        arrangement = arranged(self.terms)
        is_plain = self.source is None and (self.bisector is not None or not arrangement.ranks.any())
        if not (is_plain and self.medium.is_constant):
            return False
        return ar is DOUBLE or _FEWEST_RUNGS * len(ladders(self.terms, self.step, ar)[1]) <= len(
            arrangement.ranks
        )

    def has_exact_slopes(self, ar: Arithmetic) -> bool:
        return self._has_ladders(ar) and self.medium.weight.is_number

    def _factors(self, ar: Arithmetic, Z: Array, gradient: bool, radii: Array) -> tuple[list[Array], Array]:
        """g, ∂g/∂Z and ∂g/∂Z̄ for each column, where |Z| <= 1 is the reach; and the majorant of g."""
        arrangement = arranged(self.terms)
        if self._has_ladders(ar):
            quarter = self._potential(self.frame, ar)[0, 0]
            return self._bessel_factors(ar, Z, quarter, gradient), np.full(
                (len(radii), len(arrangement.ranks)), -np.inf
            )
        (head, *tail), exponent = self._polynomials(ar, gradient)
        values = sum((part(Z) for part in tail), head(Z))
        bound = head.bound(radii) + exponent
        values, width = ar.ldexp(values, exponent) if exponent else values, len(arrangement.ranks)
        return [values[:, k * width : (k + 1) * width] for k in range(1 + 2 * gradient)], bound

    def _bessel_factors(self, ar: Arithmetic, Z: Array, quarter: Any, gradient: bool) -> list[Array]:
        """For a constant V, g_0 = ₀F₁(; α + 1; quarter |Z|²). Exponents that differ by whole numbers share a ladder."""
        arrangement, (exponents, b, ladder, rungs) = arranged(self.terms), ladders(self.terms, self.step, ar)
        argument = (ar.real(Z) ** 2 + ar.imag(Z) ** 2)[None] * ar.real(quarter)
        jets = hyp0f1_jets(
            ar,
            b[:, None] if len(b) > 1 else b[0],
            argument,
            rungs.max() + 2,
            arrangement.ranks.max() + 1,
        )
        g = jets[rungs, arrangement.ranks, ladder].T
        if not gradient:
            return [g]
        rate = jets[rungs + 1, arrangement.ranks, ladder].T * (quarter / (exponents + 1))
        for rank in range(1, arrangement.ranks.max() + 1):
            now = np.flatnonzero(arrangement.ranks == rank)
            rate[:, now] -= rate[:, now - 1] / (exponents[now] + 1)
        return [g, rate * ar.conj(Z)[:, None], rate * Z[:, None]]

    def _powers(self, ar: Arithmetic, Z: Array) -> tuple[Array, Array | None]:
        """Z^α for each column of the table, and the logarithm."""
        arrangement, logarithm = arranged(self.terms), None
        low = min(arrangement.wholes.min(), 0)
        whole = ar.powers(Z, max(arrangement.wholes.max(), 0) + 1)
        powers = (np.concatenate([whole, ar.powers(1 / Z, 1 - low)[:0:-1]]) if low else whole)[
            arrangement.wholes
        ]
        if self.bisector is not None:
            turn = ar.constant(self.bisector) * 1j
            logarithm = ar.call("log", Z * ar.call("exp", -turn)) + turn
            if arrangement.steps.any():
                count = arrangement.steps.max() + 1
                if isinstance(self.step, tuple):
                    stepped = ar.call("exp", np.outer(ar.constants(self.step[:count]), logarithm))
                else:
                    stepped = ar.powers(ar.call("exp", logarithm * ar.constant(self.step)), count)
                powers = (
                    stepped[arrangement.steps] * powers
                    if arrangement.wholes.any()
                    else stepped[arrangement.steps]
                )
        elif arrangement.ranks.any():
            logarithm = ar.call("log", abs(Z)) * 2
        return powers, logarithm

    def _geometry(self, ar: Arithmetic, offsets: Array) -> _Geometry:
        arrangement, turn = arranged(self.terms), 1 / (ar.constant(self.radius) * ar.constant(self.direction))
        Z = offsets * turn
        if (central := offsets == 0).any():  # there, the limit along the bisector
            Z[central] = ar.ldexp(ar.constants([sp.exp(sp.I * (self.bisector or 0))]) + 0j, -4 * ar.bits)
        few = np.argsort(ar.log2(Z))[np.arange(_NOISE_POINTS) * (len(Z) - 1) // (_NOISE_POINTS - 1)]
        zoom = ar.constant(self.radius) / ar.constant(self.reach)
        radii = np.minimum(np.log2(np.abs(DOUBLE.array(Z[few] * zoom)) + 1e-300), 0)
        powers, logarithm = self._powers(ar, Z)
        lead, exponents = powers[arrangement.first], self._exponents(ar)[arrangement.first]
        sizes = ar.log2(lead[:, few])
        if logarithm is not None:
            sizes += np.maximum(ar.log2(logarithm[few]), 0) * arrangement.logs[:, None]
        return _Geometry(Z, lead, logarithm, exponents, few, radii, sizes)

    def _unweighted(self, ar: Arithmetic, offsets: Array, gradient: bool) -> Values:
        """The functions w, at z - center."""
        if self.reach is None:
            return self._reaching(offsets)._unweighted(ar, offsets, gradient)
        Z, lead, logarithm, exponents, few, radii, sizes = self._geometry(ar, offsets)
        _, _, _, first, logs, solution, imaginary = arranged(self.terms)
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
            real = ar.real(values[solution[imaginary == 0]])
            both = np.empty((len(solution), len(Z)), real.dtype)
            both[imaginary == 0], both[imaginary == 1] = real, ar.imag(values[solution[imaginary == 1]])
            return both.T

        w = lead * with_logarithms(factors[0])
        sizes = sizes + np.max([bound.T[first + np.minimum(i, logs)] for i in range(most + 1)], axis=0)
        sizes = np.maximum(sizes, ar.log2(w[:, few]) + 1).max(axis=1)
        noise = (sizes + np.log2(np.abs(DOUBLE.array(exponents)) + 4) / 2 - ar.bits)[solution]
        values = w
        if (central := offsets == 0).any():  # a small exponent is far from its limit at any distance
            values = np.where(np.outer(DOUBLE.array(exponents) > 0, central), w * 0, w)
        if not gradient:
            return Values(parts(values), noise)
        inverse, turn = 1 / Z, 1 / (ar.constant(self.radius) * ar.constant(self.direction))
        along, across = (lead * with_logarithms(rate) * zoom for rate in factors[1:])
        along = along + w * exponents[:, None] * inverse
        if most:
            lowered = lead * with_logarithms(factors[0], 1)
            along = along + lowered * inverse
            across = across + lowered * ar.conj(inverse) if self.bisector is None else across
        along, across = along * turn, across * ar.conj(turn)
        return Values(parts(values), noise, parts(along + across), parts((along - across) * 1j))

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar as ar:
            return self.medium.weighted(self._unweighted(ar, points.relative(self.center), gradient), points)

    def summed(self, ar: Arithmetic, coefficients: Array) -> Sum:
        around_hole = self.bisector is None and any(term.logs or term.whole < 0 for term in self.terms)
        waves = self._has_ladders(ar) and self.medium.exact_potential != 0
        if self.source is not None or around_hole or waves or self.radius != self.reach:
            return super().summed(ar, coefficients)
        with ar:
            return PowerSum(self, ar, coefficients, self._potential(self.frame, ar))

    # Formulas

    def _formula(self, k: int, stable: bool = False) -> sp.Expr:
        return power_forms.closed_form(self, self.terms[k])

    def _shown(self, k: int) -> sp.Expr:
        try:
            return self._formula(k)
        except NoClosedFormError:
            term = self.terms[k]
            leading = float(offset(self.step, term.steps) + term.whole)
            warn(
                f"this function has no closed form; this is its series to degree {leading + _SHOWN_DEGREE:.4g}. "
                "See .series, and the equation's closed_basis",
                FormulaWarning,
            )
            return self._series(k, _SHOWN_DEGREE)

    def _series(self, k: int, degree: int) -> sp.Expr:
        return power_forms.series(self, self.terms[k], degree)

    def leading_table(self, ar: Arithmetic, term: Term, degree: int) -> Table:
        """The rows of one function up to `degree`, in the frame."""
        known = self.__dict__.setdefault("_tables", {})
        if ar not in known:
            tables, exponent = self._solve(ar, self.frame)
            j, l = (np.concatenate([table[axis] for table in tables]) for axis in (0, 1))
            known[ar] = (
                j,
                l,
                ar.ldexp(np.concatenate([tables[0].rows, *(ar.array(t.rows) for t in tables[1:])]), exponent),
            )
        (j, l, rows), arrangement = known[ar], arranged(self.terms)
        first, kept = arrangement.first[arrangement.solution[self.terms.index(term)]], j + l <= degree
        return Table(j[kept], l[kept], rows[kept, first : first + term.logs + 1])

    def exact_table(self, term: Term, degree: int) -> Table:
        return replace(self, terms=(term,))._solve(
            EXACT, Frame(self.center, self.radius * self.direction), degree
        )[0][0]
