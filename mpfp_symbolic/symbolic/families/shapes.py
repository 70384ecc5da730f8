"""Normal forms of a potential of one variable, however it was written."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from ...symbols import tau

# power of an exponential that a form may hold; a higher one makes the reduction slow, and fits no family
_HIGHEST = 4
_eta = sp.Symbol("eta_", positive=True)


class Laurent(NamedTuple):
    """The potential V = Σ terms[j] (τ + distance)^j."""

    distance: sp.Expr
    terms: dict[int, sp.Expr]

    def __call__(self, power: int) -> sp.Expr:
        return self.terms.get(power, sp.S.Zero)


class Exponential(NamedTuple):
    """The potential V = constant + (linear η + square η²) / (1 + pole η)², with η = e^(rate τ).

    Either `pole` or `square` is 0.
    """

    rate: sp.Expr
    pole: sp.Expr
    constant: sp.Expr
    linear: sp.Expr
    square: sp.Expr


def _one_pole(V: sp.Expr, variable: sp.Symbol) -> tuple[sp.Expr, dict[int, sp.Expr]] | None:
    """Find d and the c_j of V = Σ c_j (variable + d)^j; or return None if V has no such form."""
    if not V.is_rational_function(variable):
        return None
    above, below = (sp.Poly(part, variable) for part in sp.fraction(sp.cancel(V)))
    order = below.degree()
    distance = sp.cancel(below.nth(order - 1) / below.LC() / order) if order else sp.S.Zero
    top, bottom = (
        {
            j: c
            for (j,), raw in sp.Poly(part.as_expr().subs(variable, variable - distance), variable).terms()
            if (c := sp.factor(raw)) != 0
        }
        for part in (above, below)
    )
    if len(bottom) > 1:
        return None
    return distance, {j - order: sp.factor(c / bottom[order]) for j, c in top.items()}


def laurent(V: sp.Expr) -> Laurent | None:
    """Bring V into the form `Laurent`, if it has that."""
    found = _one_pole(V, tau)
    return found and Laurent(*found)


def exponential(V: sp.Expr) -> Exponential | None:
    """Bring V into the form `Exponential`, with the sign of the rate that makes η small where V tends to a constant."""
    V = V.replace(
        lambda f: isinstance(f, (HyperbolicFunction, TrigonometricFunction)) and f.has(tau),
        lambda f: f.rewrite(sp.exp),
    )
    powers = [p for p in V.atoms(sp.exp, sp.Pow) if p.as_base_exp()[1].has(tau)]
    rates = {p: sp.factor(p.as_base_exp()[1].diff(tau) * sp.log(p.as_base_exp()[0])) for p in powers}
    if not rates or any(rate.has(tau) for rate in rates.values()):
        return None
    first = min(rates.values(), key=lambda rate: (rate.could_extract_minus_sign(), sp.default_sort_key(rate)))
    ratios = {p: sp.cancel(rate / first) for p, rate in rates.items()}
    if not all(ratio.is_Rational and max(abs(ratio.p), ratio.q) <= _HIGHEST for ratio in ratios.values()):
        return None
    unit = sp.gcd(list(ratios.values()))
    V = V.xreplace({p: sp.expand(p.subs(tau, 0)) * _eta ** (ratio / unit) for p, ratio in ratios.items()})
    if V.has(tau) or not V.is_rational_function(_eta):
        return None
    V = sp.cancel(V)
    step = sp.gcd([j for part in sp.fraction(V) for (j,) in sp.Poly(part, _eta).monoms()])
    for sign in (1, -1) if step else ():
        found = _one_pole(V.subs(_eta, _eta ** sp.Rational(sign, step)), _eta)
        if found is None:
            return None
        rate = first * unit * step * sign
        distance, terms = found
        c = Laurent(distance, terms)
        if distance == 0 and set(terms) <= {0, 1, 2}:
            return Exponential(rate, distance, c(0), c(1), c(2))
        if distance != 0 and set(terms) <= {0, -1, -2} and sp.cancel(c(-2) + distance * c(-1)) == 0:
            return Exponential(rate, 1 / distance, c(0), sp.factor(c(-1) / distance**2), sp.S.Zero)
    return None


def reflectionless(strength: sp.Expr) -> int | None:
    """Return the whole l > 0 for which `strength` is l (l + 1), if there is one."""
    level = sp.sqrt(sp.cancel(strength) + sp.Rational(1, 4)) - sp.S.Half
    return int(level) if level.is_Integer and level > 0 else None
