"""A function that is singular at one point, as a sum of r^β e^(iνθ) times analytic functions.

With ζ = z - center, each term is ζ^a ζ̄^b F(x, y), where β = a + b and ν = a - b.
"""

from __future__ import annotations

import math
from collections import defaultdict
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...symbols import r, theta, x, y
from ..numbers.arithmetic import DOUBLE
from ..numbers.precision import arithmetic
from .algebra import is_finite, real_parts, vanishes
from .evaluation import evaluate, literal_bits

_MOST_TERMS = 64  # of a sum; each costs a series of its own
# The order to which a factor vanishes is read from its values at the distances 2^-40 and 2^-41. With these bits that
# tells orders up to 30.
_NEAR_BITS = 40
_ORDER_BITS = 1400
_RAYS = np.exp(1j * np.array([0.37, 1.91, 4.03]))  # with no symmetry between them

_Terms = dict[
    tuple[sp.Expr, sp.Expr], sp.Expr
]  # (β, ν) -> a function of x, y and r that is analytic in all three


class PolarTerm(NamedTuple):
    """The function ζ^a ζ̄^b · factor. The factor may hold the distance r, but is even in it, and so is analytic.

    Its series begins with the degree `order`.
    """

    a: sp.Expr
    b: sp.Expr
    factor: sp.Expr
    order: int

    @property
    def power(self) -> sp.Expr:
        """The power of the distance with which the term begins."""
        return self.a + self.b + self.order


class _NoPolarForm(Exception):
    """An expression is singular in another way."""


def _round_quadratic(base: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """Return the centre and the c > 0 for which `base` is c |z - center|², if it is that."""
    if not base.is_Add or base.has(sp.I) or base.is_polynomial(x, y) is not True:
        return None
    polynomial = sp.Poly(base, x, y)
    scale = polynomial.coeff_monomial(x**2)
    if polynomial.total_degree() != 2 or not scale.is_positive:
        return None
    x0, y0 = (-polynomial.coeff_monomial(symbol) / (2 * scale) for symbol in (x, y))
    is_round = sp.expand(base - scale * ((x - x0) ** 2 + (y - y0) ** 2)) == 0
    return (sp.expand(x0 + sp.I * y0), scale) if is_round else None


def center_of(square: sp.Expr) -> sp.Expr | None:
    """Return the point from which an expression is the squared distance, but for a factor; or None."""
    found = _round_quadratic(square)
    return None if found is None else found[0]


def _angle(node: sp.atan2, center: sp.Expr, middle: float) -> sp.Expr:
    """Write an angle about the centre with the polar angle θ, as it reads around θ = `middle`."""
    up, along = node.args
    if center_of(up**2 + along**2) != center:
        return node
    rotation = sp.atan2(up.diff(x), along.diff(x))
    sense = sp.sign(along.diff(x) * up.diff(y) - along.diff(y) * up.diff(x))
    turns = round(float(DOUBLE.constant(rotation) + int(sense) * middle) / (2 * math.pi))
    return sense * theta + rotation - 2 * sp.pi * turns


def _in_polar_symbols(expr: sp.Expr, center: sp.Expr, middle: float) -> sp.Expr:
    """Write the roots and the reciprocals of |z - center|² with r, and the angles about the centre with θ."""

    def power(node: sp.Pow) -> sp.Expr:
        found = None if node.exp.is_Integer and node.exp > 0 else _round_quadratic(node.base)
        return found[1] ** node.exp * r ** (2 * node.exp) if found and found[0] == center else node

    expr = expr.replace(lambda node: node.func is sp.atan2, lambda node: _angle(node, center, middle))
    return expr.replace(lambda node: node.is_Pow, power)


def _at_center(expr: sp.Expr, center: sp.Expr) -> sp.Expr:
    return expr.xreplace(dict(zip((x, y, r), (*real_parts(center), sp.S.Zero))))


def _is_analytic(expr: sp.Expr, center: sp.Expr) -> bool:
    """Whether an expression is analytic in x, y and r at the centre."""
    roots = (node for node in expr.atoms(sp.Pow) if not (node.exp.is_Integer and node.exp > 0))
    arguments = [node.args[0] for node in (*roots, *expr.atoms(sp.log))]
    arguments += [node.args[0] ** 2 + node.args[1] ** 2 for node in expr.atoms(sp.atan2)]
    if expr.has(theta) or any(_at_center(argument, center).is_zero for argument in arguments):
        return False
    return is_finite(_at_center(expr, center))


def _sum(first: _Terms, second: _Terms) -> _Terms:
    return first | {key: factor + first.get(key, 0) for key, factor in second.items()}


def _product(first: _Terms, second: _Terms) -> _Terms:
    total: _Terms = {}
    for (beta, nu), factor in first.items():
        total = _sum(total, {(beta + b, nu + n): factor * other for (b, n), other in second.items()})
    if len(total) > _MOST_TERMS:
        raise _NoPolarForm
    return total


def _wave(expr: sp.Expr, center: sp.Expr) -> _Terms:
    """Split the sine, cosine or exponential of νθ + an analytic function."""
    argument = expr.args[0] / sp.I if expr.func is sp.exp else expr.args[0]
    nu = argument.diff(theta)
    rest = argument.xreplace({theta: 0})
    if not (nu.is_Rational and nu != 0 and _is_analytic(rest, center)):
        raise _NoPolarForm
    weights = {sp.exp: (1, 0), sp.cos: (sp.S.Half, sp.S.Half), sp.sin: (-sp.I / 2, sp.I / 2)}[expr.func]
    return {
        (sp.S.Zero, sign * nu): weight * sp.exp(sign * sp.I * rest)
        for sign, weight in zip((1, -1), weights)
        if weight
    }


def _terms(expr: sp.Expr, center: sp.Expr) -> _Terms:
    """Split an expression in x, y, r and θ into its terms."""
    if _is_analytic(expr, center):
        return {(sp.S.Zero, sp.S.Zero): expr}
    if expr.is_Add or expr.is_Mul:
        return reduce(_sum if expr.is_Add else _product, (_terms(part, center) for part in expr.args))
    if expr.func in (sp.sin, sp.cos, sp.exp):
        return _wave(expr, center)
    if expr.is_Pow and expr.base == r and expr.exp.is_Rational:
        return {(expr.exp, sp.S.Zero): sp.S.One}
    if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= _MOST_TERMS:
        return reduce(_product, [_terms(expr.base, center)] * int(expr.exp))
    raise _NoPolarForm


def _order(factor: sp.Expr, center: sp.Expr) -> int:
    """Find the degree with which the series of a factor begins."""
    with arithmetic(_ORDER_BITS + 2 * literal_bits(factor, center)) as ar:
        offsets = ar.ldexp(ar.array(np.outer([2, 1], _RAYS)), -_NEAR_BITS - 1)
        places = offsets + ar.constant(center)
        values = evaluate(factor, ar, {x: ar.real(places), y: ar.imag(places), r: abs(offsets)})
        return round(math.log2(ar.largest(values[0]) / ar.largest(values[1])))


@lru_cache(maxsize=128)
def polar_terms(expr: sp.Expr, center: sp.Expr, middle: float = 0.0) -> tuple[PolarTerm, ...] | None:
    """Split an expression about a point, with the polar angle within π of `middle`; None if it has no such form.

    The a of two terms never differ by a whole number if their b do too.
    """
    try:
        terms = _terms(_in_polar_symbols(expr, center, middle), center)
    except _NoPolarForm:
        return None
    classes = defaultdict(list)
    for (beta, nu), factor in terms.items():
        mirrored = factor.xreplace({r: -r})
        for power, even in ((beta, (factor + mirrored) / 2), (beta - 1, r * (factor - mirrored) / 2)):
            a, b = (power + nu) / 2, (power - nu) / 2
            classes[a % 1, b % 1].append((a, b, even))
    dx, dy = real_parts(x + sp.I * y - center)
    found = []
    for members in ([member for member in group if member[2] != 0] for group in classes.values()):
        if not members:
            continue
        least_a, least_b = (min(member[k] for member in members) for k in (0, 1))
        factor = sp.Add(
            *(
                f * (dx + sp.I * dy) ** (a - least_a) * (dx - sp.I * dy) ** (b - least_b)
                for a, b, f in members
            )
        )
        if not vanishes(factor.xreplace({r: sp.sqrt(dx**2 + dy**2)}), center):
            found.append(PolarTerm(least_a, least_b, factor, _order(factor, center)))
    return tuple(found)
