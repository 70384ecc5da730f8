"""Formulas as LaTeX: names that stay names, long sums shortened or broken into lines."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence

import sympy as sp
from sympy.printing.latex import LatexPrinter

_PLAIN_NAME = re.compile(r"([A-Za-z]+)(?:([0-9]+)|_([A-Za-z0-9]+))?")
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi "
    "psi omega varepsilon vartheta varphi Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
).split()
_SHORT_TERMS = 4  # of a sum in a notebook, before the dots
_SHORT_LENGTH = 260  # characters of LaTeX, which about fill a line
_LINE_DIGITS = 80  # only a number that is longer than a line is broken


def escaped(text: str) -> str:
    """Any text, safe inside mathematics in LaTeX, MathJax, Markdown and HTML."""
    return "".join(
        c if c.isascii() and c.isalnum() else r"\_" if c == "_" else f"{{(U{ord(c):04X})}}" for c in text
    )


class Verbatim(sp.AtomicExpr):
    """A piece of the package's own LaTeX, as a factor in a formula."""

    is_commutative = True
    is_number = False
    text: str

    def __new__(cls, text: str) -> Verbatim:
        piece = super().__new__(cls)
        piece.text = text
        return piece

    def _hashable_content(self) -> tuple[str]:
        return (self.text,)

    def _latex(self, printer: LatexPrinter) -> str:
        return self.text

    def _sympystr(self, printer: object) -> str:
        return "~" * ("sum" in self.text) + self.text  # a sum sorts last, so that it holds no other factor


class _Printer(LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        # SymPy's own printer reads endings such as "abs", "cal" and "scr" as decorations.
        match = _PLAIN_NAME.fullmatch(expr.name)
        if match is None:
            return rf"\mathrm{{{escaped(expr.name)}}}"
        word = match[1]
        index = match[2] or match[3]
        text = "\\" + word if word in _GREEK else word if len(word) == 1 else rf"\mathrm{{{word}}}"
        return f"{text}_{{{index}}}" if index else text

    _print_Dummy = _print_Symbol

    def _hprint_airy(self, expr: sp.Expr, exp: str | None = None, notation: str = "") -> str:
        return super()._hprint_airy(expr, exp, rf"\mathrm{{{notation}}}")

    def _hprint_airy_prime(self, expr: sp.Expr, exp: str | None = None, notation: str = "") -> str:
        return super()._hprint_airy_prime(expr, exp, rf"\mathrm{{{notation}}}")

    def _print_hyper(self, expr: sp.hyper, exp: str | None = None) -> str:
        above, below = (", ".join(map(self._print, side)) for side in (expr.ap, expr.bq))
        text = (
            rf"{{}}_{len(expr.ap)}F_{len(expr.bq)}\left({above}; {below}; {self._print(expr.argument)}\right)"
        )
        return text if exp is None else f"{text}^{{{exp}}}"


def latex(expr: sp.Basic) -> str:
    return _Printer().doprint(expr)


def _signed(term: sp.Expr) -> tuple[str, sp.Expr]:
    return ("-", -term) if term.as_coeff_Mul()[0].is_negative else ("+", term)


def shortened(expr: sp.Expr, depth: int = 0) -> str:
    """Return LaTeX in which long sums end in dots."""
    if not expr.args or (sp.count_ops(expr) < 40 and len(text := latex(expr)) < _SHORT_LENGTH):
        return text if expr.args else latex(expr)
    if depth > 2:
        return r"\cdots"
    if expr.is_Add:
        shown = expr.as_ordered_terms()[: _SHORT_TERMS - depth]
        text = " ".join(f"{sign} {shortened(term, depth + 1)}" for sign, term in map(_signed, shown))
        return text.removeprefix("+ ") + (r" + \cdots" if len(shown) < len(expr.args) else "")
    if expr.is_Mul and any(factor.is_Add for factor in expr.args):
        rest = sp.Mul(*(factor for factor in expr.args if not factor.is_Add))
        sums = " ".join(rf"\left({shortened(factor, depth)}\right)" for factor in expr.args if factor.is_Add)
        return (
            sums if rest == 1 else f"-{sums}" if rest == -1 else rf"{sums} \cdot {shortened(rest, depth + 1)}"
        )
    return text if len(text := latex(expr)) < 4 * _SHORT_LENGTH else r"\cdots"


def aligned(rows: Sequence[tuple[str, sp.Expr | str]]) -> str:
    """Equations for a notebook. The left sides, and right sides that are text, are the package's own LaTeX."""
    lines = (
        f"{left} &{right}" if isinstance(right, str) else f"{left} &= {shortened(right)}"
        for left, right in rows
    )
    return r"$\displaystyle\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$"


def breakable(expr: sp.Expr) -> str:
    """Return LaTeX with no long brackets or fractions, so that TeX can break lines wherever it needs to."""
    if expr.is_Add:
        terms = map(
            _signed, sorted(expr.args, key=_term_order) if len(expr.args) > 12 else expr.as_ordered_terms()
        )
        return " ".join(
            f"{sign} {_factor(term) if term.is_Add else breakable(term)}" for sign, term in terms
        ).removeprefix("+ ")
    number, rest = expr.as_coeff_Mul()
    if not _is_long(rest) and (not number.is_Rational or max(abs(number.p), number.q) < 10**24):
        return latex(expr)
    if expr.is_Mul or expr.is_Rational:
        sign = "-" if number.is_negative else ""
        long = [factor for factor in sp.Mul.make_args(rest) if _is_long(factor)]
        short = sp.Mul(*(factor for factor in sp.Mul.make_args(rest) if not _is_long(factor)))
        parts = [_number(abs(number))] * (abs(number) != 1) + [*map(_factor, long)]
        parts += [rf"\left({latex(short)}\right)" if short.is_Add else latex(short)] * (short != 1)
        return sign + r" \, \allowbreak ".join(parts)
    if expr.is_Pow:
        return rf"\bigl({breakable(expr.base)}\bigr)^{{{latex(expr.exp)}}}"
    if isinstance(expr, sp.hyper):
        groups = (", ".join(map(breakable, group)) for group in (expr.ap, expr.bq, [expr.argument]))
        return rf"{{}}_{len(expr.ap)}F_{len(expr.bq)}\bigl(" + r"; \allowbreak ".join(groups) + r"\bigr)"
    arguments = ", ".join(map(breakable, expr.args))
    return rf"\operatorname{{{escaped(expr.func.__name__)}}}\bigl({arguments}\bigr)"


def _term_order(term: sp.Expr) -> list[tuple[str, float]]:
    """Descending powers. SymPy's own order takes seconds on sums with hundreds of terms."""
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(term.as_coeff_Mul()[1]))
    named = [
        (base.name if base.is_Symbol else "~", -float(power) if power.is_Number else 0.0)
        for base, power in powers
    ]
    return sorted(named, key=lambda item: (item[0] not in "xy", item))


def _is_long(expr: sp.Expr) -> bool:
    return any(part.is_Add and (len(part.args) > 4 or sp.count_ops(part) > 24) for part in expr.atoms(sp.Add))


def _factor(expr: sp.Expr) -> str:
    return rf"\bigl({breakable(expr)}\bigr)" if expr.is_Add else breakable(expr)


def _number(number: sp.Expr) -> str:
    if not number.is_Rational or (number.q > 1 and max(number.p, number.q) < 10**40):
        return latex(number)
    digits = [r"\allowbreak ".join(textwrap.wrap(str(part), _LINE_DIGITS)) for part in (number.p, number.q)]
    return digits[0] if number.q == 1 else rf"({digits[0]}/\allowbreak {digits[1]})"


def free_index(parameters: Sequence[sp.Symbol]) -> sp.Symbol:
    """Choose the index of a general formula: n, unless a parameter has that name."""
    taken = {symbol.name for symbol in parameters}
    name = next(
        name for name in ("n", "j", "N", *(f"n{k}" for k in range(len(taken) + 1))) if name not in taken
    )
    return sp.Symbol(name, integer=True, nonnegative=True)
