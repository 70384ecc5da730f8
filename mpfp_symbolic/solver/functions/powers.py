"""Powers of any exponent about one point: regular solutions, corner functions, and those around a hole."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...errors import FormulaWarning, NoClosedFormError, OutOfReachError, warn
from ...frozen import without_caches
from ...numerics.approximation.polynomials import Polynomials, Table
from ...numerics.expressions.algebra import conjugate, real_parts
from ...numerics.expressions.expansions import ExpansionCache, Frame, added, expansion, truncated
from ...numerics.expressions.points import Points
from ...numerics.expressions.taylor import taylor
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ...numerics.numbers.rationals import Rational
from ...protocol import Functions, Medium, Slopes, Sum, Values, axes
from ..cells.terms import ExponentStep, Term, integer_terms, offset, source_terms
from .series import factors, holes, power_forms, riemann
from .series.arrangement import arranged, exponents_of, ladders
from .series.cache import SeriesCache
from .series.chains import Chains, chain_tables
from .series.coefficients import EXACT, Columns, bessel_degree, descending_table, series_table
from .series.factors import Factors
from .series.operator import Operator, complex_drift
from .series.sums import PowerSum

_SHOWN_DEGREE = 6  # beyond the leading power, of the series that stands for a missing closed form
_SOURCE_GUARD = 16  # bits beyond those asked to which the series of a source is kept, for what the sums lose
# bits by which a polynomial solution may exceed the source over the potential; more would cancel
_STEADY = 4
# within the reach, for a solution that starts at zero; its series would be longer than allowed
_MOST_WAVES = 200
_NOISE_POINTS = 16  # from the nearest to the farthest, at which the rounding noise is measured
_FEWEST_RUNGS = 10  # for each ladder: its two series cost about as much as so many columns of a table


class _Geometry(NamedTuple):
    """What the values at some points need. Points run along the last axis."""

    Z: Array
    lead: Array  # Z^α for each solution
    logarithm: Array | None
    exponents: Array
    few: Array  # the numbers of the points at which the rounding noise is measured
    radii: Array  # there, log2 of the distance over the reach
    sizes: Array  # and log2 of the size of Z^α L^m


@dataclass(frozen=True, repr=False)
class PowerBasis(Functions):
    """Solutions that start as Z^α L^m / m!, where Z = (z - center) / (radius * direction).

    At a corner L = log Z, with arg Z within π of `bisector`. With no bisector the exponents are whole and
    L = log |Z|². With a `source`, the one function solves the equation with that right side instead;
    with a `source_degree` too, it is the polynomial solution for that much of the series of the source.
    The series are built to converge out to the distance `reach`, or else as far as the points at hand.

    With a tensor, z - center counts in the isotropic coordinates. With a drift, each solution without a source has the
    envelope exp(drift(center) · (z - center) / 2) as a factor. If the equation is complex, let A be such a solution
    and B the conjugate of that of the conjugate equation: (A + B) / 2 and (A - B) / 2i take the places of Re and Im.
    """

    medium: Medium
    center: sp.Expr
    terms: tuple[Term, ...]
    radius: sp.Expr = sp.S.One
    reach: sp.Expr | None = None
    step: ExponentStep = sp.S.Zero
    direction: sp.Expr = sp.S.One
    bisector: sp.Expr | None = None
    source: sp.Expr | None = None
    source_degree: int | None = None
    expansions: ExpansionCache | None = field(default=None, compare=False)  # of the coefficients, for a patch
    cache: SeriesCache = field(default_factory=SeriesCache, compare=False)

    def __len__(self) -> int:
        return len(self.terms)

    def description(self) -> str:
        if self.bisector is not None:
            kind = "corner functions"
        elif self.source:
            kind = "particular solution"
        elif any(term.logs or term.steps for term in self.terms):
            kind = "singular powers"
        else:
            kind = "regular powers"
        return f"{kind} at {real_parts(self.center)}"

    def of_degree(self, degree: int) -> PowerBasis:
        if self._is_around_hole:
            return replace(self, terms=integer_terms(range(0, -degree - 1, -1), logs=1))
        return replace(self, terms=integer_terms(range(degree + 1)))

    def shifted(self, eigenvalue: Rational) -> PowerBasis:
        return replace(self, medium=replace(self.medium, eigenvalue=eigenvalue), cache=SeriesCache())

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Functions:
        return replace(
            self,
            medium=self.medium.substituted(values),
            center=self.center.xreplace(values),
            reach=None,
            expansions=None,
        )

    def covering(self, points: Points) -> PowerBasis:
        return self._reaching(points.relative(self.center))

    def _reaching(self, offsets: Array) -> PowerBasis:
        """Return the functions with a reach that covers these values of z - center, rounded up to seven bits."""
        if self.expansions is not None:  # they belong to a patch, and hold there alone
            return self
        distances = np.abs(self.medium.anisotropy.to_isotropic(DOUBLE, DOUBLE.array(offsets)))
        mantissa, exponent = math.frexp(float(distances.max()) or 2.0**-40)
        reach = sp.Rational(Fraction(math.ldexp(math.ceil(mantissa * 128), exponent - 7)))
        return replace(self, reach=max(reach, self.reach or 0))

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    @cached_property
    def frame(self) -> Frame:
        """The variable of the series, in which the reach is 1."""
        unit = self.reach if self.direction == 1 else self.reach * self.direction
        return Frame(self.center, unit, self.medium.anisotropy)

    @cached_property
    def is_complex(self) -> bool:
        """Whether the equation is complex, or another wedge has given the corner an exponent without its pair."""
        is_unpaired = self.has_complex_exponents and set(map(conjugate, self.step)) != set(self.step)
        return self.source is None and (self.medium.is_complex or is_unpaired)

    @cached_property
    def conjugate(self) -> PowerBasis:
        """The same functions for the conjugate equation and exponents."""
        step = tuple(map(conjugate, self.step)) if isinstance(self.step, tuple) else self.step
        return replace(self, medium=self.medium.conjugate, step=step)

    def _expansion(self, expr: sp.Expr, frame: Frame, ar: Arithmetic, degree: int | None = None) -> Array:
        """Return the series of a coefficient: exactly up to a `degree`, or else to the working precision."""
        if degree is not None:
            return taylor(expr, frame.center, frame.unit, degree, frame.anisotropy)
        return (
            expansion(expr, frame, ar)
            if self.expansions is None
            else self.expansions.expansion(expr, frame, ar)
        )

    def require_convergence(self, with_density: bool) -> None:
        """Raise OutOfReachError unless the series of the coefficients converge as far as `reach`."""
        for coefficient in self.medium.coefficients(with_density):
            self._expansion(coefficient, self.frame, DOUBLE)

    def particular_solution(self, source: sp.Expr, bits: float) -> PowerBasis:
        """Return a solution with this right side, about the same centre. OutOfReachError if its series does not reach.

        The one that starts at zero grows like the homogeneous solutions. So where a constant V is large, the
        polynomial solution for the first `bits` bits of the source is taken, if that stays small.
        """
        terms = source_terms(source, self.medium.is_complex)
        solution = replace(self, terms=terms, source=source, step=sp.S.Zero, bisector=None)
        self._expansion(source, self.frame, DOUBLE)
        self.require_convergence(with_density=False)
        if not self.medium.is_constant or self.medium.drift:
            return solution
        with DOUBLE:
            quarter = self._potential(self.frame, DOUBLE)[0, 0]
        if abs(quarter) < 1:
            return solution
        with arithmetic(bits + _SOURCE_GUARD if bits + _SOURCE_GUARD > 64 else 0) as ar:
            forcing = self._expansion(source, self.frame, ar)
            table = descending_table(
                ar, ar.constant(self.medium.potential) * self._quarter_square(ar, None), forcing
            )
            growth = ar.log2(table.rows).max() - ar.log2(forcing).max() + math.log2(abs(quarter))
        if growth < _STEADY:
            return replace(solution, source_degree=len(forcing) - 1)
        if 2 * math.sqrt(abs(quarter)) > _MOST_WAVES:
            raise OutOfReachError("the source varies too fast for its particular solution")
        return solution

    def _potential(self, frame: Frame, ar: Arithmetic, degree: int | None = None) -> Array:
        """Return the series of |unit|² V / 4, as the recursion needs it."""
        medium = self.medium
        square = self._expansion(medium.potential, frame, ar, degree)
        if medium.eigenvalue:
            square = added(
                square, self._expansion(medium.density, frame, ar, degree) * ar.constant(-medium.eigenvalue)
            )
        return square * self._quarter_square(ar, degree)

    def _drift(self, frame: Frame, ar: Arithmetic, degree: int | None = None) -> tuple[Array, ...]:
        """Return the series of the factors of w_Z and w_Z̄; none if there is no drift."""
        if not self.medium.drift:
            return ()
        along_x, along_y = (self._expansion(part, frame, ar, degree) for part in self.medium.isotropic_drift)
        return complex_drift(ar, along_x, along_y, ar.constant(frame.unit))

    def _operator(self, frame: Frame, ar: Arithmetic, degree: int | None = None) -> Operator:
        """Return the equation that the series solve: that of w for a source, and else that of w over its envelope."""
        medium = self.medium
        operator = Operator(
            self._potential(frame, ar, degree), self._drift(frame, ar, degree), not medium.is_complex
        )
        return operator.without_envelope(medium.has_constant_drift) if self.source is None else operator

    def _quarter_square(self, ar: Arithmetic, degree: int | None) -> Any:
        """Return |unit|² / 4. The unit is the reach, but in an exact series it is the radius."""
        return ar.constant(self.reach if degree is None else self.radius) ** 2 / 4

    def _exponents(self, ar: Arithmetic) -> Array:
        return exponents_of(self.terms, self.step, ar)

    def columns(self, ar: Arithmetic) -> Columns:
        """Return what defines each factor g: its exponent, its rank, and its value at the centre."""
        arrangement = arranged(self.terms)
        single_valued = self.bisector is None
        # Around a hole, a negative power leads and its logarithm follows; otherwise the logarithm leads.
        leading = arrangement.ranks == ((arrangement.wholes < 0) & single_valued)
        seeds = np.where(leading & (self.source is None), ar.constant(1), ar.constant(0))
        has_logarithms = bool(arrangement.ranks.any())
        return Columns(self._exponents(ar), arrangement.ranks, seeds, single_valued and has_logarithms)

    def _forcing(self, frame: Frame, ar: Arithmetic, degree: int | None = None) -> Array:
        """Return the series of |unit|² source / 4."""
        return self._expansion(self.source, frame, ar, degree) * self._quarter_square(ar, degree)

    def _table(self, ar: Arithmetic, degree: int) -> Table:
        """Compute the coefficients up to `degree`, by the recursion that defines the functions."""
        is_exact = ar is EXACT
        frame = (
            Frame(self.center, self.radius * self.direction, self.medium.anisotropy)
            if is_exact
            else self.frame
        )
        exact_degree = degree if is_exact else None
        operator = self._operator(frame, ar, exact_degree)
        forcing = None if self.source is None else self._forcing(frame, ar, exact_degree)
        if forcing is not None and self.source_degree is not None:
            return descending_table(ar, operator.v[0, 0], truncated(forcing, self.source_degree))
        columns = self.columns(ar)
        if not operator.drift:
            return series_table(ar, operator.v, columns, degree, forcing)
        # A chain takes its right side times Z Z̄.
        length = 0 if forcing is None else len(forcing)
        shifted = ar.full((1, length + 2, length + 2), 0j)
        shifted[0, 1:-1, 1:-1] = 0 if forcing is None else forcing
        chains = Chains(columns, ar.full(len(columns.ranks)), shifted)
        return chain_tables(ar, operator, {}, chains, degree)[0]

    # The series: a kernel for all exponents if V varies, and else a polynomial for each column

    @property
    def _has_kernel(self) -> bool:
        return self.source is None and not self.medium.is_constant

    @property
    def _is_around_hole(self) -> bool:
        arrangement = arranged(self.terms)
        return self.bisector is None and bool(arrangement.ranks.any() or arrangement.wholes.min() < 0)

    def _cache_keys(self, ar: Arithmetic) -> tuple[Any, Any]:
        """Return the slot of the series in the cache, and all that the series depends on. A kernel serves any terms."""
        terms = (
            self._is_around_hole
            if self._has_kernel
            else (self.terms, self.step, self.bisector, self.source_degree)
        )
        slot = self.center, self.source, self.medium, None if self._has_kernel else self.step
        return slot, (ar, self.frame, terms)

    @classmethod
    def prepare(cls, ar: Arithmetic, bases: Sequence[PowerBasis]) -> None:
        """Build the kernels and the particular solutions of many cells, in one run of the recursion for each."""
        wanted = [*bases, *(b.conjugate for b in bases if b.is_complex)]
        groups = defaultdict(list)
        for b in wanted:
            is_plain = b._has_kernel and not b._is_around_hole
            is_forced = b.source is not None and b.source_degree is None
            if (is_plain or is_forced) and b.reach is not None and b.cache.get(*b._cache_keys(ar)) is None:
                groups[
                    is_forced, b.medium.is_complex, bool(b.medium.drift), b.medium.has_constant_drift
                ].append(b)
        if ar is not DOUBLE:  # in float64 the cache expands all its frames at once anyway
            _expand_together(ar, [b for group in groups.values() for b in group])
        for (is_forced, *_), group in groups.items():
            with ar:
                operators = [b._operator(b.frame, ar) for b in group]
                if is_forced:
                    found = riemann.particular_solutions(
                        ar, operators, [b._forcing(b.frame, ar) for b in group]
                    )
                else:
                    found = riemann.kernels(ar, operators, riemann.legendre_step)
                for basis, series in zip(group, found):
                    basis.cache.put(*basis._cache_keys(ar), series)

    def _polynomials(self, ar: Arithmetic) -> Polynomials:
        """Return the series of the functions, or of their kernel, from the cache if it is there."""
        keys = self._cache_keys(ar)
        series = self.cache.get(*keys)
        if series is not None:
            return series
        operator = self._operator(self.frame, ar)
        if self._has_kernel:
            step = holes.power_step if self._is_around_hole else riemann.legendre_step
            (series,) = riemann.kernels(ar, [operator], step)
        elif self.source is not None and self.source_degree is None:
            (series,) = riemann.particular_solutions(ar, [operator], [self._forcing(self.frame, ar)])
        else:
            degree = bessel_degree(ar, operator.v[0, 0]) if self.source_degree is None else self.source_degree
            series = Polynomials(ar, [self._table(ar, degree)])
        self.cache.put(*keys, series)
        return series

    def _kernel_weights(self, kernel: Polynomials, seeds: Array) -> Array:
        """Return the multiples of the kernel's columns that each g has beside its seed."""
        moments = factors.moments(kernel, self.terms, self.step)
        return moments if self.medium.has_constant_drift else np.column_stack([seeds, moments[:, :-1]])

    def coefficient_table(self, ar: Arithmetic) -> Table:
        """Return the coefficients of every g to the working precision, at a centre that is not in a hole."""
        series = self._polynomials(ar)
        if not self._has_kernel:
            return series.table()
        seeds = self.columns(ar).seeds
        return factors.table_from_kernel(series, self._kernel_weights(series, seeds), seeds)

    # Numbers

    @cached_property
    def has_complex_exponents(self) -> bool:
        return isinstance(self.step, tuple) and any(shift.has(sp.I) for shift in self.step)

    def _has_ladders(self, ar: Arithmetic) -> bool:
        """Whether the functions are Bessel functions, to be found from a few by the recurrence in their order.

        That does not cancel where they oscillate. It is also quicker than a table, but beyond float64 only if the
        series at the top of each ladder serves several rungs.
        """
        ranks = arranged(self.terms).ranks
        is_bessel = (
            self.source is None and self.medium.is_constant and (self.bisector is not None or not ranks.any())
        )
        return (
            is_bessel
            and not self.has_complex_exponents
            and (ar is DOUBLE or _FEWEST_RUNGS * len(ladders(self.terms, self.step, ar)[1]) <= len(ranks))
        )

    def has_exact_slopes(self, ar: Arithmetic) -> bool:
        return self._has_ladders(ar) and self.medium.factor.is_number and not self.medium.drift

    def _factors(self, ar: Arithmetic, Z: Array, directions: Sequence[Array], radii: Array) -> Factors:
        """Evaluate every g within the reach |Z| <= 1. A direction is a rate of change of Z; `radii` are log2 |Z|."""
        if self._has_ladders(ar):
            quarter = self._operator(self.frame, ar).v[0, 0]
            quarter = quarter if self.medium.is_complex else ar.real(quarter)
            values = factors.from_ladders(ar, self.terms, self.step, quarter, Z, directions)
            return Factors(values, np.full((len(radii), len(values[0])), -np.inf))
        series = self._polynomials(ar)
        columns = self.columns(ar)
        if not self._has_kernel:
            return Factors(list(series(Z, directions)), series.bound(radii))
        if self._is_around_hole:
            return holes.factors(series, columns, Z, directions, radii)
        weights = self._kernel_weights(series, columns.seeds)
        return factors.from_kernel(series, series(Z, directions), weights, columns.seeds, radii)

    def _powers(self, ar: Arithmetic, Z: Array) -> tuple[Array, Array | None]:
        """Compute Z^α for each column, and the logarithm L if any column needs it."""
        arrangement = arranged(self.terms)
        lowest = min(arrangement.wholes.min(), 0)
        whole_powers = ar.powers(Z, max(arrangement.wholes.max(), 0) + 1)
        if lowest:  # the negative ones come last, where a negative index finds them
            whole_powers = np.concatenate([whole_powers, ar.powers(1 / Z, 1 - lowest)[:0:-1]])
        powers = whole_powers[arrangement.wholes]
        if self.bisector is None:
            return powers, ar.call("log", abs(Z)) * 2 if arrangement.ranks.any() else None
        turn = ar.constant(self.bisector) * 1j
        logarithm = ar.call("log", Z * ar.call("exp", -turn)) + turn
        if not arrangement.steps.any():
            return powers, logarithm
        count = arrangement.steps.max() + 1
        if isinstance(self.step, tuple):
            stepped = ar.call("exp", np.outer(ar.constants(self.step[:count]), logarithm))
        else:
            stepped = ar.powers(ar.call("exp", logarithm * ar.constant(self.step)), count)
        stepped = stepped[arrangement.steps]
        return stepped * powers if arrangement.wholes.any() else stepped, logarithm

    def _geometry(self, ar: Arithmetic, offsets: Array) -> _Geometry:
        arrangement = arranged(self.terms)
        turn = 1 / (ar.constant(self.radius) * ar.constant(self.direction))
        Z = self.medium.anisotropy.to_isotropic(ar, offsets) * turn
        central = offsets == 0
        if central.any():  # there, the limit along the bisector
            Z[central] = ar.ldexp(ar.constants([sp.exp(sp.I * (self.bisector or 0))]) + 0j, -4 * ar.bits)
        few = np.argsort(ar.log2(Z))[np.arange(_NOISE_POINTS) * (len(Z) - 1) // (_NOISE_POINTS - 1)]
        zoom = ar.constant(self.radius) / ar.constant(self.reach)
        radii = np.minimum(np.log2(np.abs(DOUBLE.array(Z[few] * zoom)) + 1e-300), 0)
        powers, logarithm = self._powers(ar, Z)
        lead = powers[arrangement.first]
        exponents = self._exponents(ar)[arrangement.first]
        sizes = ar.log2(lead[:, few])
        if logarithm is not None:
            sizes += np.maximum(ar.log2(logarithm[few]), 0) * arrangement.logs[:, None]
        return _Geometry(Z, lead, logarithm, exponents, few, radii, sizes)

    def _with_logarithms(self, ar: Arithmetic, g: Array, logarithm: Array | None, fewer: int = 0) -> Array:
        """Sum Σ_i L^(m-i) / (m-i)! · g_i for each solution by Horner's rule; with one `fewer`, its derivative in L."""
        first = arranged(self.terms).first
        logs = arranged(self.terms).logs
        if logarithm is None or not logs.any():
            return g
        total = g[first].astype(np.result_type(g, logarithm), copy=False)
        total[logs < fewer] = ar.constant(0)
        divided = np.array([logarithm / k for k in range(1, logs.max() + 1)])
        for i in range(1, logs.max() + 1 - fewer):
            now = np.flatnonzero(logs - fewer >= i)
            total[now] = total[now] * divided[logs[now] - fewer - i] + g[first[now] + i]
        return total

    def _real_functions(self, ar: Arithmetic, solutions: Array) -> Array:
        """Take the real and imaginary parts, and go from the axes [solution, point] to [point, term]."""
        solution = arranged(self.terms).solution
        imaginary = arranged(self.terms).imaginary
        return ar.pairs(solutions).reshape(*solutions.shape, 2)[solution, :, imaginary].T

    def _bicomplex_functions(self, ar: Arithmetic, solutions: Array, of_conjugate: Array) -> Array:
        """Form what stands for those parts if the equation is complex, from its solutions and the conjugate's."""
        mean = ar.ldexp(solutions + of_conjugate, -1)
        turned = ar.times_i(mean - solutions)
        return ar.complex(self._real_functions(ar, mean), self._real_functions(ar, turned))

    def _complex_solutions(self, ar: Arithmetic, offsets: Array, directions: Sequence[Array]) -> Slopes:
        """Evaluate the solutions that start as Z^α L^m / m!, without their envelope: [solution, point]."""
        Z, lead, logarithm, exponents, few, radii, sizes = self._geometry(ar, offsets)
        arrangement = arranged(self.terms)
        first = arrangement.first
        logs = arrangement.logs
        Z = Z * (ar.constant(self.radius) / ar.constant(self.reach))
        central = offsets == 0
        steps = [self.frame.coordinates(ar, direction) for direction in directions]
        (g, *slopes), bound = self._factors(ar, np.where(central, offsets, Z), steps, radii)
        total = self._with_logarithms(ar, g, logarithm)
        w = lead * total
        sizes = sizes + np.max([bound.T[first + np.minimum(i, logs)] for i in range(logs.max() + 1)], axis=0)
        sizes = np.maximum(sizes, ar.log2(w[:, few]) + 1).max(axis=1)
        noise = sizes + np.log2(np.abs(DOUBLE.array(exponents)) + 4) / 2 - ar.bits
        if central.any():  # a small exponent is far from its limit at any distance
            w[np.ix_(DOUBLE.array(exponents).real > 0, central)] = ar.constant(0)
        if directions:
            by_power = total * exponents[:, None]
            by_logarithm = self._with_logarithms(ar, g, logarithm, 1) if logs.any() else None
        for k, step in enumerate(steps):
            rate = step / Z  # of log Z
            slope = by_power * rate + self._with_logarithms(ar, slopes[k], logarithm)
            if by_logarithm is not None:
                slope += by_logarithm * (rate if self.bisector is not None else 2 * ar.real(rate))
            slopes[k] = lead * slope
        return Slopes(w, noise, slopes)

    def _with_envelope(
        self, ar: Arithmetic, table: Slopes, offsets: Array, directions: Sequence[Array]
    ) -> Slopes:
        """Multiply a table by the envelope exp(b(0) Z + a(0) Z̄)."""
        a, b = (square[0, 0] for square in self._drift(self.frame, ar))

        def exponent(vectors: Array) -> Array:
            Z = self.frame.coordinates(ar, vectors)[:, None]
            return Z * b + ar.conj(Z) * a if self.medium.is_complex else 2 * ar.real(Z * b)

        envelope = ar.call("exp", exponent(offsets))
        slopes = [
            (slope + table.u * exponent(way)) * envelope for slope, way in zip(table.slopes, directions)
        ]
        return Slopes(table.u * envelope, table.noise + ar.top(envelope), slopes)

    def _tabulate_w(self, ar: Arithmetic, offsets: Array, directions: Sequence[Array]) -> Slopes:
        """Evaluate the functions w, and their derivatives along the directions, at these values of z - center."""
        if self.reach is None:
            return self._reaching(offsets)._tabulate_w(ar, offsets, directions)
        w, noise, slopes = self._complex_solutions(ar, offsets, directions)
        if self.is_complex:
            twin = self.conjugate._complex_solutions(ar, offsets, directions)
            noise = np.maximum(noise, twin.noise)
            pairs = zip((w, *slopes), (twin.u, *twin.slopes))
            w, *slopes = (self._bicomplex_functions(ar, mine, its) for mine, its in pairs)
        else:
            w, *slopes = (self._real_functions(ar, part) for part in (w, *slopes))
        table = Slopes(w, noise[arranged(self.terms).solution], slopes)
        has_envelope = self.medium.drift and self.source is None
        return self._with_envelope(ar, table, offsets, directions) if has_envelope else table

    def along(self, points: Points, directions: Sequence[Array]) -> Slopes:
        with points.ar as ar:
            w = self._tabulate_w(ar, points.relative(self.center), directions)
            return self.medium.u_and_slopes_from(w, points, directions)

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar:
            u, noise, slopes = self.along(points, axes(points, gradient))
        return Values(u, noise, *slopes)

    def summed(self, ar: Arithmetic, coefficients: Array) -> Sum:
        # A summed series would cancel.
        oscillates = self._has_ladders(ar) and self.medium.exact_potential != 0
        is_plain = self.medium.is_schrodinger and not (self.medium.is_complex or self.has_complex_exponents)
        is_regular = self.source is None and not self._is_around_hole and self.radius == self.reach
        if oscillates or not (is_plain and is_regular):
            return super().summed(ar, coefficients)
        with ar:
            return PowerSum(self, ar, coefficients)

    # Formulas

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        return power_forms.closed_form(self, self.terms[k])

    def formula_or_series(self, k: int) -> sp.Expr:
        try:
            return self.formula(k)
        except NoClosedFormError:
            term = self.terms[k]
            leading = float(sp.re(offset(self.step, term.steps)) + term.whole)
            warn(
                f"this function has no closed form; this is its series to degree {leading + _SHOWN_DEGREE:.4g}. "
                "See .series, and the equation's closed_basis",
                FormulaWarning,
            )
            return self.series(k, _SHOWN_DEGREE)

    def series(self, k: int, degree: int) -> sp.Expr:
        return power_forms.series(self, self.terms[k], degree)

    def leading_table(self, ar: Arithmetic, term: Term, degree: int) -> Table:
        """Return the coefficients of one function up to `degree`, in the frame."""
        table = replace(self, terms=(term,))._table(ar, degree)
        return table.chosen(table.j + table.l <= degree)

    def exact_table(self, term: Term, degree: int) -> Table:
        """Return the exact coefficients of one function up to `degree`, with Z in units of the radius."""
        return replace(self, terms=(term,))._table(EXACT, degree)


def _expand_together(ar: Arithmetic, bases: Sequence[PowerBasis]) -> None:
    """Compute the series of the coefficients for all those bases that belong to patches."""
    caches: defaultdict[tuple[Medium, sp.Expr], dict[Frame, ExpansionCache]] = defaultdict(dict)
    for basis in bases:
        for expr in (*basis.medium.coefficients(with_density=bool(basis.medium.eigenvalue)), basis.source):
            if expr is not None and basis.expansions is not None:
                caches[basis.medium, expr][basis.frame] = basis.expansions
    for (_, expr), by_frame in caches.items():
        ExpansionCache.expand_together(expr, [(cache, frame) for frame, cache in by_frame.items()], ar)
