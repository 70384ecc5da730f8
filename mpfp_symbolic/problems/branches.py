"""Where an expression may fail to be analytic, read from its form; and its one branch between such places."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations

import sympy as sp

from ..numerics.expressions.algebra import PIECEWISE

_POLES = {sp.tan: sp.cos, sp.sec: sp.cos, sp.cot: sp.sin, sp.csc: sp.sin, sp.coth: sp.sinh, sp.csch: sp.sinh}


def vanishing_factors(expr: sp.Expr) -> Iterator[sp.Expr]:
    """Yield expressions, one of which is zero wherever `expr` is."""
    for factor in sp.Mul.make_args(expr):
        base, power = factor.as_base_exp()
        if base.free_symbols and not power.is_negative:
            yield from vanishing_factors(base) if base.is_Mul else [base]


def singular_places(expr: sp.Expr) -> Iterator[sp.Expr]:
    """Yield the expressions at whose zeros `expr` may fail to be analytic, innermost first."""
    for node in sp.postorder_traversal(expr):
        is_root_or_quotient = node.is_Pow and not (node.exp.is_Integer and node.exp > 0)
        if is_root_or_quotient or node.func is sp.log:
            yield from vanishing_factors(node.args[0])
        elif node.func in _POLES:
            yield _POLES[node.func](node.args[0])
        elif node.func in (sp.asin, sp.acos, sp.atanh, sp.acosh):
            yield from (1 - node.args[0], 1 + node.args[0])
        elif node.func is sp.atan2:
            yield node.args[0] ** 2 + node.args[1] ** 2


def switches(expr: sp.Expr) -> Iterator[sp.Expr]:
    """Yield the expressions at whose zeros `expr` may pass from one branch to another."""
    for node in sp.postorder_traversal(expr):
        if isinstance(node, sp.Rel):
            yield node.lhs - node.rhs
        elif node.func in (sp.Max, sp.Min):
            yield from (a - b for a, b in combinations(node.args, 2))
        elif node.func is sp.floor:
            yield sp.sin(sp.pi * node.args[0])
        elif node.func in (sp.Abs, sp.sign, sp.Heaviside):
            yield from vanishing_factors(node.args[0])


def one_branch(expr: sp.Expr, sign: Callable[[sp.Expr], int], value: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Remove the cases of `expr`, given the sign of each switch and the value of a part at one point."""

    def resolve(node: sp.Expr) -> sp.Expr:
        if node.func is sp.Piecewise:
            return node.xreplace({r: r.func(sign(r.lhs - r.rhs), 0) for r in node.atoms(sp.Rel)})
        if node.func in (sp.Max, sp.Min):
            return node.rewrite(sp.Piecewise).replace(lambda n: n.func is sp.Piecewise, resolve)
        if node.args[0].has(sp.I):
            return node
        if node.func is sp.floor:
            sign(sp.sin(sp.pi * node.args[0]))
            return value(node)
        if node.func is sp.Abs:
            return node.args[0] * sign(node.args[0])
        return node.func(sign(node.args[0]), *node.args[1:])

    return expr.replace(lambda node: node.func in PIECEWISE, resolve)
