"""Any known solution, by Bers' own integrals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from ...errors import NoClosedFormError
from ...symbols import tau
from ..calculus.integration import closed_integral
from .members import Family, Terms, as_terms


@dataclass(frozen=True)
class IntegratedFamily:
    """The family of any solution S(τ) with S(0) = 1, as far as SymPy finds φ_k = k S ∫ φ̂_(k-1) / S."""

    S: sp.Expr

    @property
    def slope(self) -> sp.Expr:
        return self.S.diff(tau).subs(tau, 0)

    def dual(self) -> Family:
        return IntegratedFamily(1 / self.S)

    def terms(self, k: int, offset: sp.Expr) -> Terms:
        member = sp.S.One
        for n in range(k + 1):
            member = _integrated(self.S ** (-1) ** (k - n), n, member)
            if member is None:
                raise NoClosedFormError("an integral of the recursion has no closed form")
        return as_terms(member, offset)


@lru_cache(maxsize=256)
def _integrated(S: sp.Expr, k: int, previous: sp.Expr) -> sp.Expr | None:
    integral = closed_integral(k * previous / S, tau, sp.S.Zero) if k else sp.S.One
    return None if integral is None else S * integral
