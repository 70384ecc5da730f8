"""₀F₁ as a SymPy function that `lambdify` can compile, and the functions that can be written with it."""

from __future__ import annotations

from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..approximation.hypergeometric import hyp0f1_ladder
from ..numbers.arithmetic import DOUBLE, Arithmetic
from ..numbers.limbs import Array


class Hyp0F1(sp.Function):
    """₀F₁(; b; w) = Σ w^k / (k! (b)_k), for a number b > 0. `rewrite(hyper)` gives SymPy's own function."""

    nargs = 2

    @classmethod
    def eval(cls, b: sp.Expr, w: sp.Expr) -> sp.Expr | None:
        return sp.S.One if w == 0 else None

    @staticmethod
    def _imp_(b: Any, w: Any) -> Any:
        if hasattr(w, "context"):
            return mpmath.hyp0f1(b, w)
        with DOUBLE:
            return hyp0f1_ladder(DOUBLE, float(b), DOUBLE.array(np.asarray(w)), 1)[0]

    @staticmethod
    def on_arrays(ar: Arithmetic, b: Any, w: Array) -> Array:
        return hyp0f1_ladder(ar, b, w, 1)[0]

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return self.rewrite(sp.hyper)._eval_evalf(prec)

    def _eval_rewrite_as_hyper(self, b: sp.Expr, w: sp.Expr, **_: Any) -> sp.Expr:
        return sp.hyper([], [b], w)

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        b, w = self.args
        return Hyp0F1(b + 1, w) / b if argindex == 2 else super().fdiff(argindex)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = r"{{}}_0F_1\left(; {}; {}\right)".format(*map(printer._print, self.args))
        return text if exp is None else f"{text}^{{{exp}}}"


def as_hyp0f1(function: sp.Expr) -> sp.Expr | None:
    """Write a wave or a Bessel function of w as a power of w times ₀F₁ of w². None for any other function."""
    head = function.func
    w = function.args[-1]
    half = sp.S.Half
    if head is sp.hyper:
        is_plain = not function.ap and len(function.bq) == 1 and function.bq[0].is_positive
        return Hyp0F1(function.bq[0], w) if is_plain else None
    quarter = (w**2 if head in (sp.cosh, sp.sinh, sp.besseli) else -(w**2)) / 4
    if head in (sp.cos, sp.cosh):
        return Hyp0F1(half, quarter)
    if head in (sp.sin, sp.sinh, sp.sinc):
        return Hyp0F1(3 * half, quarter) * (1 if head is sp.sinc else w)
    order = function.args[0]
    if head in (sp.besselj, sp.besseli) and order.is_number and (order + 1).is_positive:
        return (w / 2) ** order / sp.gamma(order + 1) * Hyp0F1(order + 1, quarter)
    return None
