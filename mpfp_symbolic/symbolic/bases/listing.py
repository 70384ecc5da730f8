"""What goes into the table of a basis: its formulas, a legend, or a program."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import sympy as sp

from ...errors import InputError, NoClosedFormError
from ...limits import checked_degree
from ...numerics.tracking import Tracker
from ...protocol import Functions
from ..powers.formal_powers import table_of_powers
from ..tables.formats import PRINTED, Entry, write_table
from ..tables.languages import LANGUAGES
from ..tables.programs import Program, write_program
from .formal import FormalBasis
from .special import ProductBasis


def _entries(functions: Functions, formula: Callable[[int], sp.Expr], track: Tracker) -> list[Entry]:
    return [Entry(f"u_{k}", f"u_{{{k}}}", formula(k)) for k in track("formulas", range(len(functions)))]


def _program(functions: Functions) -> Program:
    if isinstance(functions, FormalBasis):
        return functions.program()
    return Program([(f"u_{k}", functions.formula(k, stable=True)) for k in range(len(functions))])


def _table(functions: Functions, format: str, degree: int | None, track: Tracker) -> str:
    if degree is not None:
        series = partial(functions.series, degree=checked_degree(degree))
        return write_table(_entries(functions, series, track), format, track, degree)
    if format in LANGUAGES:
        return write_program(_program(functions), format)
    if format in PRINTED and isinstance(functions, FormalBasis | ProductBasis):
        entries = _entries(functions, functions.short_formula, track)
        return write_table([*entries, *functions.legend()], format, track)
    return write_table(_entries(functions, functions.formula, track), format, track)


def table_of(functions: Functions, format: str, powers: bool, degree: int | None, track: Tracker) -> str:
    """Write the table of `Basis.table`."""
    try:
        if not powers:
            return _table(functions, format, degree, track)
        if not isinstance(functions, FormalBasis):
            raise InputError("only the formal powers of a separable equation have a table of Z^(n)")
        return table_of_powers(functions.shifted_separation, functions.highest_degree, format, degree, track)
    except NoClosedFormError as error:
        raise NoClosedFormError(
            f"the basis has no closed form: {error}. Give a degree for truncated series, "
            "or try closed_basis (--closed)"
        ) from None
