"""The programs that evaluate the tables of a solution, in Python, C and Fortran. Their templates agree step by step."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence

import sympy as sp
from sympy.printing.c import C99CodePrinter
from sympy.printing.codeprinter import PrintMethodNotImplementedError
from sympy.printing.fortran import FCodePrinter
from sympy.printing.numpy import NumPyPrinter

from ...errors import InputError
from ...numerics.expressions.algebra import derivative, real_parts
from ...symbols import x, y
from ...text.printer import brief
from ...text.templates import filled
from .tables import DEEPEST, Tables

_WIDTH = 110  # of a line of a comment, which then fits on a screen
_DIGITS = 17  # of a constant in a formula, which give back its float64
_IN_A_LINE = 4  # numbers of Fortran, whose lines have at most 132 characters
_IN_A_STATEMENT = 1000  # likewise, since a statement has at most 255 further lines
_USE = (
    "u(x, y) and gradient(x, y) are those of the solution, to 1e-13 of their sizes. The error above comes on top of "
    "that. They go on a little beyond the domain, and farther out they are NaN; in Python, extend=False makes them "
    "NaN right outside it. On a slit they are those of one face. Written by mpfp-symbolic."
)
_LEGEND = """A point belongs to the nearest of SEEDS (x, y from ORIGIN, weight, cell, first and last curve).
If that has curves, the cell is the one on the point's side of the nearest of them.
CURVES: start (x and y, each in two parts), cell on the left and on the right (outside, -1 - cell), place and
length in SHAPES.
SHAPES: complex Chebyshev series in 2 t - 1, for (point - start) / t and then for the velocity.
CELLS: apex (in two parts), cosine and sine of its axes, reach (0 unless the apex is singular), the power of
r / reach by which the gradient is multiplied, u at the apex (real, imaginary), first box.
BOXES: axis, cut, lower and upper box; or -1, middle, half widths, place in SERIES, lengths, units of u and gradient.
SERIES: Chebyshev coefficients of u, du/dx and du/dy, each with PARTS parts (real, imaginary).
OUTER: centre (in two parts), radius R (0 if the domain is bounded), kappa (real, imaginary), step of the rule for K_0
and K_1, order. Then for each n the complex factors of K_n(kappa r) / K_n(kappa R), or (R / r)^n, times cos and sin.
Beyond the radius R, u is their sum plus the incident field."""


_SETTINGS = {
    "steps": 12,  # of Newton's method, to the foot of a point on a curve
    "beyond": 1.2,  # half widths of a box, out to which its series is trusted
    "tries": 3,  # seeds whose cells are tried for a point
    "rounded": 1e-12,  # of its reach: so near to a corner, rounding can put a point on any side of it
    "deepest": DEEPEST,
}


def _comment(lines: Sequence[str], mark: str) -> str:
    """Write lines as a comment in plain ASCII, with nothing that could end it, join its lines or name an encoding."""
    safe = (
        re.sub(
            r"\?(?=\?)|(?<=coding)(?=[:=])|(?<=\*)(?=/)|(?<=/)(?=\*)",
            r"\g<0> ",
            re.sub(r"[^ -\[\]-~]", "_", line),
        )
        for line in lines
    )
    return "".join(
        f"{mark} {part}\n" for line in safe for part in textwrap.wrap(line, _WIDTH, subsequent_indent="    ")
    )


def _lines(numbers: Iterable[float], separator: str) -> str:
    """Write numbers with every digit, twelve to a line."""
    words = [
        repr(number)
        if isinstance(number, int)
        else repr(float(number)).removesuffix(".0").replace("nan", "NAN")
        for number in numbers
    ] or ["0"]
    return (separator + "\n").join(separator.join(words[k : k + 12]) for k in range(0, len(words), 12))


def _arrays(tables: Tables) -> dict[str, tuple[list[float], int]]:
    """Return each table as a flat list, with the length of its rows, or 0 if it has none."""
    rows = {
        "SEEDS": (tables.seeds, 6),
        "CURVES": (tables.curves or [[0] * 8], 8),
        "CELLS": (tables.cells, 11),
        "BOXES": (tables.boxes, 10),
    }
    flat = {name: ([value for row in table for value in row], width) for name, (table, width) in rows.items()}
    return {
        "ORIGIN": (tables.origin, 0),
        **flat,
        "OUTER": (tables.outer, 0),
        "SHAPES": (tables.shapes, 0),
        "SERIES": ([*tables.series], 0),
    }


def _incident(tables: Tables, printed: Callable[[sp.Expr], str]) -> dict[str, str]:
    """Write the real and the imaginary parts of the incident field and of its gradient."""
    field = tables.incident
    parts = [
        part for whole in (field, derivative(field, x), derivative(field, y)) for part in real_parts(whole)
    ]
    try:
        if not any(part.has(sp.I) for part in parts):
            return {f"incident{k}": printed(part.evalf(_DIGITS)) for k, part in enumerate(parts)}
    except PrintMethodNotImplementedError:
        pass
    raise InputError(
        f"the incident field {brief(field)} is not elementary, so a program cannot hold it; a .vtu file can"
    )


def _program(
    suffix: str,
    mark: str,
    tables: Tables,
    header: Sequence[str],
    arrays: Iterable[str],
    printed: Callable[[sp.Expr], str],
) -> str:
    return filled(
        __file__,
        f"evaluator.{suffix}",
        header=_comment(["A reference solution.", *header, _USE], mark),
        legend=_comment(_LEGEND.splitlines(), mark),
        parts=tables.parts,
        kind="real" if tables.parts == 1 else "complex",
        number="values(1, k)" if tables.parts == 1 else "cmplx(values(1, k), values(2, k), dp)",
        arrays="\n".join(arrays),
        **_incident(tables, printed),
        **_SETTINGS,
    )


def python(tables: Tables, header: Sequence[str]) -> str:
    """Write a module that needs only NumPy."""
    arrays = []
    for name, (numbers, width) in _arrays(tables).items():
        flat = f'{name} = np.array("""\n{_lines(numbers, " ")}\n""".split(), float)'
        arrays.append(f"{flat}.reshape(-1, {width})" if width else flat)
    printer = NumPyPrinter({"strict": True})
    return _program(
        "py", "#", tables, header, arrays, lambda expr: printer.doprint(expr).replace("numpy.", "np.")
    )


def c(tables: Tables, header: Sequence[str]) -> str:
    """Write a file of C99."""
    arrays = [
        f"static const double {name}[] = {{\n{_lines(numbers, ',')}\n}};"
        for name, (numbers, _) in _arrays(tables).items()
    ]
    return _program("c", "//", tables, header, arrays, C99CodePrinter({"strict": True}).doprint)


def _fortran_number(number: float) -> str:
    if not math.isfinite(number):  # DATA takes no NaN, so the program reads this as one
        return "9d307"
    text = repr(number if isinstance(number, int) else float(number))
    return text.replace("e", "d") if "e" in text else text + "d0"


def _fortran_formula(expr: sp.Expr) -> str:
    printer = FCodePrinter({"strict": True, "standard": 2008, "source_format": "free"})
    return printer.doprint(expr).strip()


def fortran(tables: Tables, header: Sequence[str]) -> str:
    """Write a module of Fortran 2008."""
    statements = []
    for name, (numbers, _) in _arrays(tables).items():
        words = [*map(_fortran_number, numbers)] or ["0d0"]
        statements.append(f"real(dp), private, save :: {name}(0:{len(words) - 1})")
        for start in range(0, len(words), _IN_A_STATEMENT):
            part = words[start : start + _IN_A_STATEMENT]
            lines = (",".join(part[k : k + _IN_A_LINE]) for k in range(0, len(part), _IN_A_LINE))
            statements.append(
                f"data {name}({start}:{start + len(part) - 1}) / &\n" + ", &\n".join(lines) + " /"
            )
    return _program("f90", "!", tables, header, statements, _fortran_formula)
