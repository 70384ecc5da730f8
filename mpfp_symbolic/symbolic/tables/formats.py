"""Tables of formulas, as LaTeX, Markdown, Python, Mathematica and CSV; and in C, Fortran and Julia."""

from __future__ import annotations

import csv
import io
import keyword
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import sympy as sp
from sympy.functions.special.bessel import AiryBase
from sympy.printing.mathematica import MCodePrinter
from sympy.printing.pycode import MpmathPrinter

from ...errors import InputError
from ...numerics.tracking import Tracker
from ...text.expressions import expression, parameters_of
from ...text.latex import Verbatim, breakable, latex
from ...text.printer import TextPrinter
from ...text.templates import filled
from .languages import LANGUAGES
from .programs import Program, write_program

_CANCELLATION = "Expanded closed forms cancel: evaluate them with spare digits, never in float64."
_LONGEST_SUM = 40  # terms of a + b + ... in Python, whose compiler recurses once for each


class Entry(NamedTuple):
    """A formula, with its name as an identifier and as LaTeX. A line of a legend has no identifier."""

    name: str
    label: str
    expr: sp.Expr


def _renamed(
    entries: Sequence[Entry], allowed: str, is_taken: Callable[[str], bool], mark: str
) -> list[Entry]:
    """Give the parameters names that are plain identifiers of the target language. `mark` is added to one that is
    taken.
    """
    names: dict[sp.Symbol, sp.Symbol] = {}
    for symbol in parameters_of(*(entry.expr for entry in entries)):
        name = re.sub(f"[^{allowed}]", "", symbol.name)
        name = name if name[:1].isalpha() else "p" + name
        while is_taken(name) or name in ("x", "y") or name in {new.name for new in names.values()}:
            name += mark
        names[symbol] = sp.Symbol(name, real=True)
    return _replaced(entries, names)


def _replaced(entries: Sequence[Entry], names: dict[sp.Symbol, sp.Symbol]) -> list[Entry]:
    names = {old: new for old, new in names.items() if old.name != new.name}
    return [entry._replace(expr=entry.expr.xreplace(names)) for entry in entries] if names else list(entries)


def _distinct_in_print(entries: Sequence[Entry]) -> list[Entry]:
    """Rename a parameter that would look like another, as c1 and c_1 do, or like a constant."""
    taken_names = {"e", "i", r"\pi"}
    names = {}
    for symbol in parameters_of(*(entry.expr for entry in entries)):
        names[symbol] = symbol
        while latex(names[symbol]) in taken_names:
            names[symbol] = sp.Symbol(names[symbol].name + "0", real=True)
        taken_names.add(latex(names[symbol]))
    return _replaced(entries, names)


def _is_airy(total: sp.Expr) -> bool:
    return len(total.args) == 2 and all(
        any(isinstance(f, AiryBase) for f in term.args) for term in total.args
    )


def _abbreviated(entries: Sequence[Entry]) -> list[Entry]:
    """Give each combination of Airy's two functions a name, and a line of the legend."""
    sums = (part for entry in entries for part in sorted(filter(_is_airy, entry.expr.atoms(sp.Add)), key=str))
    names = {part: Verbatim(rf"\mathcal{{A}}_{{{k + 1}}}") for k, part in enumerate(dict.fromkeys(sums))}
    legend = [Entry("", name.text, part) for part, name in names.items()]
    return (
        [entry._replace(expr=entry.expr.xreplace(names)) for entry in entries] + legend
        if names
        else list(entries)
    )


def _latex(template: str, entries: Sequence[Entry], note: str, track: Tracker) -> str:
    entries = _distinct_in_print(_abbreviated(entries))
    body = "\n\n".join(
        rf"\formula{{{entry.label}}}{{%" + "\n" + re.sub(r" ([-+]) ", r"\n\1 ", breakable(entry.expr)) + "}"
        for entry in track("table", entries)
    )
    return filled(__file__, template, note=note, body=body)


def _markdown(entries: Sequence[Entry], note: str, track: Tracker) -> str:
    entries = _distinct_in_print(_abbreviated(entries))
    legend = [f"${e.label} = {breakable(e.expr)}$\n" for e in entries if not e.name]
    rows = (f"| ${e.label}$ | ${breakable(e.expr)}$ |" for e in track("table", entries) if e.name)
    rows = (row.replace(r"\left|", r"\left\vert ").replace(r"\right|", r"\right\vert ") for row in rows)
    return "\n".join(["| Function | Formula |", "| --- | --- |", *rows, "", *legend, note, ""])


class _CodePrinter(MpmathPrinter):
    def _print_Add(self, expr: sp.Add, order: str | None = None) -> str:
        if len(expr.args) <= _LONGEST_SUM:
            return super()._print_Add(expr, order)
        return "mpmath.fsum([" + "".join(f"\n        {self._print(term)}," for term in expr.args) + "\n    ])"

    def _print_Mul(self, expr: sp.Mul) -> str:
        # SymPy writes (1/3) * x as x/3, but pi/3 and sqrt(2)/3 must not meet a Python int division either.
        number, rest = expr.as_coeff_Mul()
        if number.is_Rational and number.q > 1:
            return f"({self._print(number)})*({self._print(rest)})"
        return super()._print_Mul(expr)

    def _print_ImaginaryUnit(self, expr: sp.Expr) -> str:
        return "mpmath.j"

    def _print_AiryBase(self, expr: sp.Expr) -> str:
        name = type(expr).__name__
        return f"mpmath.{name[:6]}({self._print(expr.args[0])}, {int(name.endswith('prime'))})"

    _print_airyai = _print_airybi = _print_airyaiprime = _print_airybiprime = _print_AiryBase

    def _print_hyper(self, expr: sp.hyper) -> str:
        above, below = (", ".join(map(self._print, side)) for side in (expr.ap, expr.bq))
        return f"mpmath.hyper([{above}], [{below}], {self._print(expr.argument)})"


def _python(entries: Sequence[Entry], note: str, track: Tracker) -> str:
    entries = _renamed(
        entries, "A-Za-z0-9_", lambda n: keyword.iskeyword(n) or n in ("mpmath", "digits"), "_"
    )
    arguments = ["x", "y", *(symbol.name for symbol in parameters_of(*(entry.expr for entry in entries)))]
    poles = (-power.exp for entry in entries for power in entry.expr.atoms(sp.Pow) if power.exp.is_Number)
    printer = _CodePrinter({"fully_qualified_modules": True, "order": "none"})
    definitions = [
        f"@_accurate\ndef {entry.name}({', '.join(arguments)}):\n    return {printer.doprint(entry.expr)}\n"
        for entry in track("table", entries)
    ]
    return filled(
        __file__,
        "table.py",
        note=note,
        arguments=arguments,
        pole_order=max(1, int(max(poles, default=1))),
        definitions="\n\n".join(definitions),
        names=", ".join(entry.name for entry in entries),
    )


class _MathematicaPrinter(MCodePrinter):
    def _print_atan2(self, expr: sp.Expr) -> str:
        # Mathematica takes x first, which SymPy 1.13 does not know.
        return "ArcTan[{1}, {0}]".format(*map(self._print, expr.args))


def _means_something_else(name: str) -> bool:
    """Whether the parser would read a name as something other than a parameter."""
    try:
        return expression(name, "a name") != sp.Symbol(name, real=True)
    except InputError:
        return True


def _mathematica(entries: Sequence[Entry], note: str, track: Tracker) -> str:
    # Names with a capital may be Mathematica's own, and an underscore makes a pattern.
    entries = _renamed(
        entries, "A-Za-z0-9", lambda n: n in ("u", "Z") or (n[0].isupper() and n[-1] != "0"), "0"
    )
    printer = _MathematicaPrinter({"order": "none"})
    lines = [f"(* {note} *)"]
    for entry in track("table", entries):
        head, *indices = entry.name.split("_")
        lines.append(f"{head}[{', '.join(indices).replace('i', 'I')}] = {printer.doprint(entry.expr)};")
    return "\n".join(lines) + "\n"


def _csv(entries: Sequence[Entry], note: str, track: Tracker) -> str:
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    printer = TextPrinter({"order": "none"})
    writer.writerow(["function", "formula" if note == _CANCELLATION else "truncated series"])
    for entry in track("table", _renamed(entries, "A-Za-z0-9_", _means_something_else, "_")):
        text = printer.doprint(entry.expr)
        # A spreadsheet would run a cell that starts with a sign.
        writer.writerow([entry.name, f"({text})" if text[0] in "=+-@" else text])
    return output.getvalue()


_FRAGMENT = "latex fragment"
_WRITERS: dict[str, Callable[[Sequence[Entry], str, Tracker], str]] = {
    "latex": partial(_latex, "table.tex"),
    _FRAGMENT: partial(_latex, "fragment.tex"),
    "markdown": _markdown,
    "python": _python,
    "mathematica": _mathematica,
    "csv": _csv,
}
FORMATS = tuple(name for name in (*_WRITERS, *LANGUAGES) if name != _FRAGMENT)
PRINTED = ("latex", _FRAGMENT, "markdown")


def table_format(format: str, fragment: bool) -> str:
    """Check a user's format, and return its name for `write_table`."""
    if format not in FORMATS:
        raise InputError(f"unknown table format {format!r}; the formats are {', '.join(FORMATS)}")
    if fragment and format != "latex":
        raise InputError(f"only the format latex has a fragment, and {format} is whole as it is")
    return _FRAGMENT if fragment else format


def write_table(entries: Sequence[Entry], format: str, track: Tracker, degree: int | None = None) -> str:
    """Write formulas in one of the `FORMATS`. A `degree` says that they are series, cut off there."""
    if format in LANGUAGES:
        return write_program(Program.of([(entry.name, entry.expr) for entry in entries]), format)
    note = _CANCELLATION
    if degree is not None:
        note = f"Taylor series, truncated after degree {degree}. {note}"
    return _WRITERS[format](entries, note, track)
