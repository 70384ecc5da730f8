"""Expressions as text that the parser reads back."""

from __future__ import annotations

import sympy as sp
from sympy.printing.str import StrPrinter

_BRIEF = 80  # characters: enough to recognise a formula, and short enough to leave the cause in sight


class TextPrinter(StrPrinter):
    """Constants in a form that this package and SymPy both read."""

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"

    def _print_EulerGamma(self, expr: sp.Expr) -> str:
        return "(-digamma(1))"

    def _print_Hyp0F1(self, expr: sp.Expr) -> str:
        b, w = map(self._print, expr.args)
        return f"hyper((), ({b},), {w})"

    def _print_Max(self, expr: sp.Expr) -> str:
        """Print a maximum of many as nested maxima of two."""
        first, *others = expr.args
        return f"{expr.func.__name__}({self._print(first)}, {self._print(expr.func(*others))})"

    _print_Min = _print_Max

    def _print_ITE(self, expr: sp.Basic) -> str:
        return f"({self._print(expr.to_nnf())})"


def brief(value: object) -> str:
    """Word an expression, or anything else that a user gave, at a length that suits a message."""
    text = str(value)
    return text if len(text) <= _BRIEF else text[: _BRIEF - 3] + "..."


def clipped(text: str, length: int = 160) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
