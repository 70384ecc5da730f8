"""The functions about a point source, or about a point at which a coefficient is r^β times an analytic function."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy as sp

from ...errors import InputError, NoClosedFormError
from ...numerics.approximation.polynomials import Polynomials
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.expansions import Frame, added, expansion
from ...numerics.expressions.polar import PolarTerm, polar_terms
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...protocol import Functions, Slopes, Sum
from ...text.printer import brief
from .powers import PowerBasis
from .series.chains import Chains, chain_tables, summed_classes
from .series.coefficients import Columns
from .series.factors import Factors
from .series.operator import side_by_side

_LOST_BITS = 2  # in a product of powers and a series


def _series_of(term: PolarTerm, frame: Frame, ar: Arithmetic) -> Array:
    """Return the series of a term over Z^a Z̄^b. The frame is not turned, unless a = b."""
    square = expansion(term.factor, frame, ar)
    degrees = np.add.outer(np.arange(len(square)), np.arange(len(square)))
    scale = ar.constant(abs(frame.unit) ** (term.a + term.b))
    return np.where(degrees < term.order, square * 0, square) * scale


@dataclass(frozen=True, repr=False)
class SingularBasis(PowerBasis):
    """The solutions that start as those of a `PowerBasis`, where V is singular at the centre.

    Their series also step by the powers of r that V has.
    """

    def description(self) -> str:
        return f"singular powers at {real_parts(self.center)}"

    def _terms_of(self, expr: sp.Expr, middle: float = 0.0) -> tuple[PolarTerm, ...]:
        terms = polar_terms(expr, self.center, middle)
        if terms is None:
            raise InputError(
                f"{brief(expr)} is not r^β times an analytic function about {real_parts(self.center)}"
            )
        return terms

    def _radial_series(self, expr: sp.Expr, ar: Arithmetic) -> dict[Fraction, Array]:
        """Split a coefficient into |Z|^2σ times series, with σ > -1. That of σ = 0 is always there."""
        found = {Fraction(0): ar.full((1, 1))}
        for term in self._terms_of(expr):
            power = Fraction(term.a.p, term.a.q)
            square = _series_of(term, self.frame, ar)
            if power == -1:  # the factor is a multiple of r²
                power, square = Fraction(0), added(square[1:, 1:], found[Fraction(0)])
            found[power] = added(found.get(power, ar.full((1, 1))), square)
        return found

    def _expansion(self, expr: sp.Expr, frame: Frame, ar: Arithmetic, degree: int | None = None) -> Array:
        """Return the series of the analytic part of a coefficient."""
        return self._radial_series(expr, ar)[Fraction(0)]

    def _singular_parts(self, ar: Arithmetic) -> dict[Fraction, Array]:
        """Return each σ ≠ 0 of |unit|² V / 4 with its series."""
        medium = self.medium
        found: dict[Fraction, Array] = {}
        for expr, weight in ((medium.potential, 1), (medium.density, -medium.eigenvalue)):
            for power, square in self._radial_series(expr, ar).items() if weight else ():
                scaled = square * (ar.constant(weight) * self._quarter_square(ar, None))
                found[power] = added(found.get(power, ar.full((1, 1))), scaled)
        return {power: square for power, square in found.items() if power}

    def _chains(self, ar: Arithmetic) -> Chains:
        columns = self.columns(ar)
        return Chains(columns, ar.full(len(columns.ranks)), ar.full((1, 1, 1)))

    def _classes(self, ar: Arithmetic) -> list[Polynomials]:
        slot = type(self), self.medium, self.step
        key = ar, self.frame, self.terms, self.source
        classes = self.cache.get(slot, key)
        if classes is None:
            tables = chain_tables(
                ar, self._operator(self.frame, ar), self._singular_parts(ar), self._chains(ar)
            )
            size = max(ar.top(table.rows) for table in tables) if self.source is not None else 0.0
            classes = [Polynomials(ar, [table], size) for table in tables]
            self.cache.put(slot, key, classes)
        return classes

    def _factors(self, ar: Arithmetic, Z: Array, directions: Sequence[Array], radii: Array) -> Factors:
        return summed_classes(self._classes(ar), Z, directions, radii)

    def has_exact_slopes(self, ar: Arithmetic) -> bool:
        return False

    @classmethod
    def prepare(cls, ar: Arithmetic, bases: Sequence[PowerBasis]) -> None:
        """Do nothing, since these functions share no kernel."""

    def summed(self, ar: Arithmetic, coefficients: Array) -> Sum:
        return Functions.summed(self, ar, coefficients)

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        raise NoClosedFormError("about a singular point it is known only by its values")

    def formula_or_series(self, k: int) -> sp.Expr:
        return self.formula(k)

    def series(self, k: int, degree: int) -> sp.Expr:
        return self.formula(k)


@dataclass(frozen=True, repr=False)
class ForcedBasis(SingularBasis):
    """One solution for a `source` that may be singular at the centre, and that starts as `logarithm` times log |Z|².

    Its frame is not turned, and the polar angle lies within π of the `bisector`. With a logarithm it is NaN at the
    centre.
    """

    logarithm: sp.Expr = sp.S.Zero

    def description(self) -> str:
        return f"particular solution at {real_parts(self.center)}"

    @cached_property
    def _source_terms(self) -> tuple[PolarTerm, ...]:
        return self._terms_of(self.source, float(self.bisector or 0)) if self.source != 0 else ()

    @cached_property
    def _leads(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """The exponents P and Q of each chain. Each monomial with which a term begins leads one."""
        leads = [
            (term.a + 1 + term.order - l, term.b + 1 + l)
            for term in self._source_terms
            for l in range(term.order + 1)
        ]
        return [*leads, (sp.S.Zero, sp.S.Zero)] if self.logarithm != 0 else leads

    def _forcing_of(self, term: PolarTerm, ar: Arithmetic) -> list[Array]:
        """Share the series of a term among its chains. The last takes all that has Z̄ to its order or more."""
        square = _series_of(term, self.frame, ar) * self._quarter_square(ar, None)
        shares = [ar.full(square.shape, 0j) for _ in range(term.order + 1)]
        for l, share in enumerate(shares):
            block = square[term.order - l :, l : l + 1 if l < term.order else None]
            share[: len(block), : block.shape[1]] = block
        return shares

    def _chains(self, ar: Arithmetic) -> Chains:
        """Give each chain two columns: the factor of L = log |Z|², and the rest."""
        P, Q = (np.repeat(ar.constants(exponents), 2) for exponents in zip(*self._leads))
        nothing = ar.full((1, 1))
        forcing = [share for term in self._source_terms for share in self._forcing_of(term, ar)]
        seeds = ar.full(len(P), 0j)
        if self.logarithm != 0:
            forcing.append(nothing)
            seeds[-2] = ar.constant(self.logarithm)
        columns = Columns(P, np.arange(len(P)) % 2, seeds, single_valued=True)
        return Chains(columns, Q, side_by_side(ar, [part for share in forcing for part in (nothing, share)]))

    def require_convergence(self, with_density: bool) -> None:
        with DOUBLE:
            self._classes(DOUBLE)

    def _complex_solutions(self, ar: Arithmetic, offsets: Array, directions: Sequence[Array]) -> Slopes:
        is_central = offsets == 0
        Z = self.frame.coordinates(ar, offsets)
        steps = [self.frame.coordinates(ar, direction) for direction in directions]
        (g, *slopes), bound = self._factors(ar, Z, steps, np.zeros(1))
        turn = ar.constant(self.bisector or sp.S.Zero) * 1j
        Z = np.where(is_central, ar.call("exp", ar.full(1) + turn), Z)
        log = ar.call("log", Z * ar.call("exp", -turn)) + turn
        L = 2 * ar.real(log)
        P, Q = (ar.constants(exponents)[:, None] for exponents in zip(*self._leads))
        leads = ar.call("exp", P * log + Q * ar.conj(log))
        leads[:, is_central] = ar.constant(0 if self.logarithm == 0 else np.nan)
        totals = g[::2] * L + g[1::2]
        for k, (slope, step) in enumerate(zip(slopes, steps)):
            rate = step / Z  # of log Z
            by_lead = totals * (P * rate + Q * ar.conj(rate)) + g[::2] * (2 * ar.real(rate))
            slopes[k] = (leads * (by_lead + slope[::2] * L + slope[1::2])).sum(axis=0, keepdims=True)
        w = (leads * totals).sum(axis=0, keepdims=True)
        return Slopes(w, np.logaddexp2.reduce(bound, axis=1) + _LOST_BITS - ar.bits, slopes)


def with_singular_potential(powers: PowerBasis) -> SingularBasis:
    """Return the same functions for a centre at which the potential is singular."""
    return SingularBasis(**{name: getattr(powers, name) for name in PowerBasis.__dataclass_fields__})
