"""A linear potential. λ only shifts its solutions, so the family consists of their derivatives."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from ...symbols import tau
from .modules import Module, Ring, Series
from .shapes import laurent


@dataclass(frozen=True)
class AiryFamily(Module):
    """The family for V = constant + rate τ, in Airy's functions."""

    constant: sp.Expr
    rate: sp.Expr

    @classmethod
    def recognised(cls, V: sp.Expr, slope: sp.Expr) -> AiryFamily | None:
        form = laurent(V)
        return cls(slope, form(0), form(1)) if form and set(form.terms) | {0} == {0, 1} else None

    def _functions(self) -> list[sp.Expr]:
        """Return the solutions that start as 1 and as τ, each followed by its derivative. Any cube root serves."""
        root = -sp.cbrt(-self.rate) if self.rate.could_extract_minus_sign() else sp.cbrt(self.rate)
        start = self.constant / root**2
        xi = start + root * tau

        def crossed(a: sp.Expr, b: sp.Expr, unit: sp.Expr) -> list[sp.Expr]:
            values = sp.pi * a * sp.airybi(xi) - sp.pi * b * sp.airyai(xi)
            slopes = sp.pi * a * sp.airybiprime(xi) - sp.pi * b * sp.airyaiprime(xi)
            return [sp.Mul(unit, values), sp.Mul(unit * root, slopes)]

        return [
            *crossed(-sp.airyaiprime(start), -sp.airybiprime(start), sp.S.One),
            *crossed(sp.airyai(start), sp.airybi(start), 1 / root),
        ]

    def solutions(self, order: int) -> tuple[Ring, Series, Series]:
        ring = Ring(self._functions(), [self.constant, self.rate])
        t, even, even_rate, odd, odd_rate = ring.generators
        constant, rate = ring.constants
        V = t * rate + constant
        ring.rates = (even_rate, V * even, odd_rate, V * odd)
        ring.central = (1, 0, 0, 1)
        F, G = [even], [odd]
        for j in range(1, order + 1):
            for series in (F, G):
                series.append(ring.derivative(series[-1]) * (1 / (rate * j)))
        return ring, F, G
