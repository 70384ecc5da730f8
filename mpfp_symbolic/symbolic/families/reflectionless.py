"""Darboux's ladder over a constant potential: sech², csch², sec², csc² and 1/ξ², of strength l (l + 1).

If w' = K - w², then D - l w takes the solutions for l (l - 1) (w² - K) to those for l (l + 1) (w² - K).
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from ...symbols import tau
from .members import either_root
from .modules import Module, Ring, Series
from .shapes import exponential, laurent, reflectionless

_HIGHEST = 12  # level: the formulas grow with its square, and a higher one is shorter as a ₂F₁


@dataclass(frozen=True)
class ReflectionlessFamily(Module):
    """The family for V = constant + level (level + 1) (w² - K), where w' = K - w²."""

    constant: sp.Expr
    level: int
    w: sp.Expr
    K: sp.Expr

    @classmethod
    def recognised(cls, V: sp.Expr, slope: sp.Expr) -> ReflectionlessFamily | None:
        power = laurent(V)
        form = exponential(V) if power is None else None
        if power is not None and set(power.terms) == {0, -2}:
            constant = power(0)
            strength = power(-2)
            w = 1 / (tau + power.distance)
            K = sp.S.Zero
        elif form is not None and form.pole != 0:
            angle = sp.expand((form.rate * tau + sp.expand_log(sp.log(form.pole), force=True)) / 2)
            constant = form.constant
            strength = -form.linear / form.pole / form.rate**2
            w = form.rate / 2 * sp.tanh(angle)
            K = form.rate**2 / 4
        else:
            return None
        level = reflectionless(strength)
        return cls(slope, constant, level, w, K) if level and level <= _HIGHEST else None

    def solutions(self, order: int) -> tuple[Ring, Series, Series]:
        mu = either_root(self.constant)
        flat = self.constant == 0
        waves = [] if flat else [sp.cosh(mu * tau), sp.sinh(mu * tau) / mu]
        ring = Ring([self.w, *waves], [self.constant, self.K, self.w.subs(tau, 0)])
        t, w, *pair = ring.generators
        constant, K, start = ring.constants
        cosh, sinh = pair or (t**0, t)
        ring.rates = (K - w * w, sinh * constant, cosh)
        ring.central = (start, 1, 0)
        # The series of cosh μτ and sinh μτ / μ, where μ² = constant + λ.
        F = [cosh]
        G = [sinh]
        one = ring.field.one
        for j in range(1, order + 1):
            F.append(t * G[-1] * (one / (2 * j)))
            G.append(
                t * F[j] * (one / (2 * j + 1))
                if flat
                else (t * F[j - 1] - G[-1] * (2 * j - 1)) * (one / (constant * 2 * j))
            )
        for level in range(1, self.level + 1):
            F, G = ([ring.derivative(part) - w * part * level for part in series] for series in (F, G))
        return ring, F, G
