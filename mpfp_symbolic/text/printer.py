"""Expressions as text that the parser reads back."""

from __future__ import annotations

import sympy as sp
from sympy.printing.str import StrPrinter


class TextPrinter(StrPrinter):
    """Constants in a form that this package and SymPy both read."""

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"

    def _print_EulerGamma(self, expr: sp.Expr) -> str:
        return "(-digamma(1))"

    def _print_Max(self, expr: sp.Expr) -> str:
        """Two at a time."""
        first, *others = expr.args
        return f"{expr.func.__name__}({self._print(first)}, {self._print(expr.func(*others))})"

    _print_Min = _print_Max

    def _print_ITE(self, expr: sp.Basic) -> str:
        return f"({self._print(expr.to_nnf())})"
