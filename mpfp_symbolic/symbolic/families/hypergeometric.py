"""Solutions of φ'' = (V + λ) φ for every λ, where the derivatives in λ have no closed form.

Each potential here becomes y'' = (ν² + (B η + C η²) / (1 + d η)²) y for η = e^(mu), with u = τ or u = log ξ.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from ...symbols import tau
from .members import either_root
from .shapes import Exponential, Laurent, exponential, laurent


class Solvable(NamedTuple):
    """The solutions of one direction: `solutions(λ)` gives two, or just the regular one if V has a pole.

    They are simplest at λ = start + n step for n = 0, 1, 2, ... Of two directions, that of the higher `rank` chooses.
    """

    solutions: Callable[[sp.Expr], list[sp.Expr]]
    start: sp.Expr = sp.S.Zero
    step: sp.Expr = sp.S.One
    rank: int = 0


def _series(above: list[sp.Expr], below: list[sp.Expr], w: sp.Expr) -> sp.Expr:
    """Return pFq, or the elementary function that is left if its lower parameter cancels."""
    if below[0] not in above:
        return sp.hyper(above, below, w)
    return sp.exp(w) if len(above) == 1 else (1 - w) ** (below[0] - sum(above))


def regular_factor(form: Exponential, nu: sp.Expr, eta: sp.Expr) -> sp.Expr:
    """Return the solution divided by e^(νu). It is 1 at η = 0."""
    m, d, _, B, C = form
    b = sp.factor(1 + 2 * nu / m)
    if d != 0:
        beta = sp.S.Half + either_root(sp.factor(sp.Rational(1, 4) - B / d / m**2))
        return _series([beta, 1 - beta], [b], d * eta / (1 + d * eta))
    if C == 0:
        return _series([], [b], B * eta / m**2) if B != 0 else sp.S.One
    if B == 0:
        return regular_factor(form._replace(rate=2 * m, linear=C, square=B), nu, eta**2)
    gamma = either_root(C)
    return sp.exp(-gamma * eta / m) * _series(
        [sp.expand(b / 2 + B / (2 * m * gamma))], [b], 2 * gamma * eta / m
    )


def _of_exponential(form: Exponential) -> Solvable:
    eta = sp.exp(form.rate * tau)

    def solutions(shift: sp.Expr) -> list[sp.Expr]:
        nu = either_root(sp.factor(form.constant + shift))
        up, down = (sp.exp(rate * tau) * regular_factor(form, rate, eta) for rate in (nu, -nu))
        return [up, down] if sp.cancel(nu**2 / form.rate**2).is_positive else [up + down, (up - down) / nu]

    # 2ν/m is then the root of 4n + 2, and never a whole number, for which one solution would need a logarithm.
    return Solvable(solutions, form.rate**2 / 2 - form.constant, form.rate**2, 4)


def _of_powers(form: Laurent) -> Solvable | None:
    sign = -1 if form.distance.could_extract_minus_sign() else 1
    xi = sign * (tau + form.distance)
    powers = set(form.terms) - {0}
    zero = sp.S.Zero
    nu = either_root(sp.factor(form(-2) + sp.Rational(1, 4)))

    def solution(nu: sp.Expr, m: int, B: sp.Expr, C: sp.Expr, xi: sp.Expr = xi) -> sp.Expr:
        shape = Exponential(sp.Integer(m), zero, zero, sp.factor(B), sp.factor(C))
        return xi ** sp.expand(nu + sp.S.Half) * regular_factor(shape, nu, xi**m)

    if powers == {1}:
        rate = form(1)
        return Solvable(
            lambda shift: [
                solution(order, 3, rate**-2, zero, sp.expand(rate * tau + form(0) + shift))
                for order in (-sp.S.Half, sp.S.Half)
            ],
            -form(0),
        )
    if powers <= {1, 2}:
        middle = form(1) / (2 * form(2)) if powers else zero
        least = form(0) - form(2) * middle**2
        omega = either_root(form(2))
        step = -2 * omega if powers and not omega.has(sp.I) else sp.S.One
        return Solvable(
            lambda shift: [
                solution(order, 2, least + shift, form(2), tau + sp.factor(middle))
                for order in (-sp.S.Half, sp.S.Half)
            ],
            (step / 2 if powers else zero) - least,
            step,
            2 if powers else 0,
        )
    if nu.has(sp.I):
        return None
    if powers <= {-2, 2}:
        return Solvable(lambda shift: [solution(nu, 2, form(0) + shift, form(2))], -form(0), rank=1)
    if powers <= {-2, -1}:
        return Solvable(
            lambda shift: [solution(nu, 1, sign * form(-1), form(0) + shift)], 1 - form(0), rank=3
        )
    return None


def solvable(V: sp.Expr) -> Solvable | None:
    """Recognise a potential of one variable whose solutions are hypergeometric; or return None."""
    powers = laurent(V)
    if powers is not None:
        return _of_powers(powers)
    form = exponential(V)
    return _of_exponential(form) if form and not form.rate.has(sp.I) else None


def _terminating(f: sp.hyper) -> sp.Expr | None:
    ends = [-a for a in f.ap if a.is_Integer and a <= 0]
    if not ends:
        return None
    ratios = (sp.Mul(*(sp.rf(a, j) for a in f.ap)) / sp.rf(f.bq[0], j).doit() for j in range(min(ends) + 1))
    return sp.Add(*(ratio / sp.factorial(j) * f.argument**j for j, ratio in enumerate(ratios)))


def elementary(expr: sp.Expr) -> sp.Expr:
    """Put polynomials and waves in place of the series that are such."""

    def simpler(f: sp.hyper) -> sp.Expr:
        factor, variable = f.argument.as_independent(tau, as_Add=False)
        if not f.ap and f.bq[0] in (sp.S.Half, 3 * sp.S.Half) and variable == tau**2:
            angle = either_root(4 * factor) * tau
            return sp.cosh(angle) if f.bq[0] < 1 else sp.sinh(angle) / angle
        if len(f.ap) == 1 and f.ap[0] != 0:  # Kummer's transformation may make it terminate
            reflected = _terminating(sp.hyper([f.bq[0] - f.ap[0]], f.bq, -f.argument))
            if reflected is not None:
                return sp.exp(f.argument) * reflected
        return _terminating(f) or f

    return sp.powsimp(expr.replace(lambda f: isinstance(f, sp.hyper), simpler), combine="exp")
