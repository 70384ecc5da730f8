"""The singular solutions at the tip of a cone, where p is the height above its axis and q / p is constant."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from ...errors import NoClosedFormError
from ...numerics.approximation import jets
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.points import Points
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.rationals import Rational, as_expr
from ...protocol import Functions, Medium, Values
from ...symbols import x, y
from ..cells.terms import ExponentStep, Term, offset
from .series.arrangement import arranged

_LOST_BITS = 2  # in the sum of a series, besides those that grow with the degree


@dataclass(frozen=True, repr=False)
class ConicalBasis(Functions):
    """The solutions r^ν P_ν(cos θ) ₀F₁(; ν + 3/2; κ r²/4), and for each logarithm their next Taylor coefficient in
    ν.

    r counts in units of `reach`, θ from `direction`, and κ = -(ratios[0] + Λ ratios[1]) reach².
    """

    medium: Medium
    ratios: tuple[sp.Expr, sp.Expr]  # of q and of the weight to p
    center: sp.Expr
    direction: sp.Expr
    reach: sp.Expr
    step: ExponentStep
    terms: tuple[Term, ...] = ()

    def __len__(self) -> int:
        return len(self.terms)

    def description(self) -> str:
        return f"cone functions at {real_parts(self.center)}"

    def shifted(self, eigenvalue: Rational) -> ConicalBasis:
        return replace(self, medium=replace(self.medium, eigenvalue=eigenvalue))

    @property
    def quarter(self) -> sp.Expr:
        """κ / 4."""
        return -(self.ratios[0] + as_expr(self.medium.eigenvalue) * self.ratios[1]) * self.reach**2 / 4

    def _radial(self, ar: Arithmetic, degrees: Array, r: Array, depth: int) -> tuple[Array, Array]:
        """Compute the radial factor and r times its derivative, each as `depth` Taylor coefficients in ν."""
        quarter = ar.constant(self.quarter)
        terms = [jets.unit(ar, depth, len(degrees))]
        while ar.top(terms[-1]) > -ar.bits - _LOST_BITS:
            terms.append(jets.over(terms[-1], degrees + (len(terms) + 0.5)) * (quarter / len(terms)))
        F, rate = jets.summed(ar, terms, r * r)
        logarithm = ar.call("log", r)
        power = ar.call("exp", np.outer(degrees, logarithm))
        power = np.array([power * (logarithm**m / math.factorial(m)) for m in range(depth)])
        R = jets.product(power, F)
        return R, jets.times(R, degrees[:, None]) + jets.product(power, rate * (2 * r * r))

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar as ar:
            columns = arranged(self.terms)
            turn = 1 / ar.constant(self.reach * self.direction)
            Z = points.relative(self.center) * turn
            leading = np.flatnonzero(columns.ranks == 0)
            central = Z == 0
            Z[central] = ar.ldexp(ar.full(1, 1 + 0j), -4 * ar.bits)
            degrees = ar.constants([offset(self.step, k) for k in columns.steps[leading].tolist()])
            degrees = degrees + columns.wholes[leading]
            r = abs(Z)
            depth = int(columns.ranks.max()) + 1
            cosine, sine = ar.real(Z) / r, ar.imag(Z) / r
            R, rate = self._radial(ar, degrees, r, depth)
            P, slope = jets.legendre(ar, degrees, (1 - cosine) / 2, depth)
            chosen = columns.logs[columns.solution], np.searchsorted(leading, columns.first)[columns.solution]
            u = jets.product(R, P)[chosen].T
            rough = DOUBLE.array(degrees)[chosen[1]]
            growth = 2 * math.sqrt(max(-DOUBLE.constant(self.quarter), 0)) / math.log(2)
            noise = (
                np.maximum(ar.top(u, 0), growth / (1 + rough / 4))
                + np.log2(rough + 4) / 2
                + _LOST_BITS
                - ar.bits
            )
            u = np.where(np.outer(central, rough > 0), u * 0, u)
            if not gradient:
                return Values(u, noise)
            outward = jets.product(rate, P)[chosen]
            around = jets.product(R, slope)[chosen] * -sine
            both = (ar.complex(outward, around) * (Z / r / r * ar.conj(turn))).T
            return Values(u, noise, ar.real(both), ar.imag(both))

    def _with(self, k: int, radial: Callable[[sp.Expr, sp.Expr], sp.Expr]) -> sp.Expr:
        """Return the formula of function k, with `radial(b, w)` in the place of ₀F₁(; b; w)."""
        term = self.terms[k]
        if term.logs:
            raise NoClosedFormError("it is a derivative of Legendre's function in its degree")
        along, up = real_parts(
            sp.expand((x + sp.I * y - self.center) * sp.conjugate(self.direction) / self.reach)
        )
        nu = offset(self.step, term.steps) + term.whole
        r = sp.sqrt(along**2 + up**2)
        return (
            r**nu
            * sp.hyper([-nu, nu + 1], [1], (1 - along / r) / 2)
            * radial(nu + sp.Rational(3, 2), self.quarter * r**2)
        )

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        return self._with(k, lambda b, w: sp.hyper([], [b], w) if w != 0 else 1)

    def series(self, k: int, degree: int) -> sp.Expr:
        return self._with(
            k, lambda b, w: sum(w**j / (sp.rf(b, j) * math.factorial(j)) for j in range(degree // 2 + 1))
        )
