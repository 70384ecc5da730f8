"""Symbolic integrals that never hang, and the operator Ā."""

from __future__ import annotations

import sympy as sp

from ...errors import InputError, public
from ...numerics.expressions.algebra import is_finite, real_parts, vanishes
from ...numerics.expressions.time_limit import time_limited
from ...symbols import x, y
from ...text.expressions import ExprLike, PointLike, expression, symbolic_point
from .exponentials import ExponentialSum


def _as_exponential_sum(expr: sp.Expr, variable: sp.Symbol) -> ExponentialSum | None:
    terms = []
    for term in sp.Add.make_args(sp.expand(expr.rewrite([sp.sinh, sp.cosh, sp.sin, sp.cos], sp.exp))):
        coefficient, rest = term.as_independent(variable, as_Add=False)
        rate = sp.S.Zero
        power = 0
        for factor in sp.Mul.make_args(rest):
            base, exponent = factor.as_base_exp()
            if base == variable and exponent.is_Integer and exponent > 0:
                power = int(exponent)
            elif base is sp.E and not (exponent / variable).has(variable):
                rate += exponent / variable
            elif factor != 1:
                return None
        terms.append((rate, power, coefficient))
    return ExponentialSum(terms)


def _antiderivative(expr: sp.Expr, variable: sp.Symbol) -> sp.Expr | None:
    ring_element = _as_exponential_sum(expr, variable)
    if ring_element is not None:
        total = sp.Add(*(c * variable**j * sp.exp(rate * variable) for rate, j, c in ring_element.integral()))
        return total if expr.has(sp.I) else real_parts(total)[0]
    for rewrite in (sp.expand, sp.together):
        result = sp.integrate(rewrite(expr), variable, conds="none")
        if not result.has(sp.Integral, sp.Piecewise, sp.meijerg, sp.hyper, sp.RootSum):
            return result
    return None


def closed_integral(expr: sp.Expr, variable: sp.Symbol, start: sp.Expr) -> sp.Expr | None:
    """Integrate from `start` to `variable`; or return None if no closed form turns up in time.

    Parameters are taken to be generic: ∫ e^(kx) is e^(kx)/k, with no case for k = 0.
    """
    primitive = time_limited(_antiderivative, expr, variable)
    if primitive is None:
        return None
    initial = primitive.subs(variable, start)
    return primitive - initial if is_finite(initial) else None


def path_integral(along_x: sp.Expr, along_y: sp.Expr, start: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
    """Compute ∫ along_x dx + along_y dy from `start` to (x, y): first parallel to the y axis, then to the x axis.

    A leg with no closed form stays an `Integral`.
    """
    total = sp.S.Zero
    for integrand, variable, lower in ((along_x, x, start[0]), (along_y.subs(x, start[0]), y, start[1])):
        if not is_finite(integrand):
            raise InputError(f"the integrand is singular on the path from {start}; start somewhere else")
        leg = closed_integral(integrand, variable, lower)
        dummy = sp.Dummy("tau", real=True)
        total += (
            sp.Integral(integrand.subs(variable, dummy), (dummy, lower, variable)) if leg is None else leg
        )
    return total


@public
def antigradient(Phi: ExprLike, start: PointLike = (0, 0)) -> sp.Expr:
    """Compute Ā[Φ] = 2 ∫ Re Φ dx + Im Φ dy: the real φ with ∂φ/∂z̄ = Φ that vanishes at `start`.

    >>> antigradient("x + i*y")
    x**2 + y**2
    """
    along_x, along_y = real_parts(expression(Phi, "Phi"))
    origin = symbolic_point(start, "the start")
    if not vanishes(along_x.diff(y) - along_y.diff(x), origin[0] + sp.I * origin[1]):
        raise InputError("Phi is not ∂φ/∂z̄ of a real function: ∂(Re Phi)/∂y differs from ∂(Im Phi)/∂x")
    return path_integral(2 * along_x, 2 * along_y, origin)
