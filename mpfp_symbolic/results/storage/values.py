"""Expressions and numbers as text, and back. Text is read by the parser, and never run."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp
from mpmath import libmp

from ...errors import InputError
from ...limits import MAX_TEXT
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.anisotropy import Anisotropy
from ...numerics.numbers.conversion import export
from ...symbols import VARIABLES, tau
from ...text.expressions import as_complex
from ...text.parser import parse
from ...text.printer import TextPrinter, clipped

_DECIMAL = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d{1,9})?|inf")
_SYMBOLS = {*VARIABLES.values(), tau}


@lru_cache(maxsize=4096)
def expr_of(text: str) -> sp.Expr:
    expr = parse(text, "a stored expression")
    if not expr.free_symbols <= _SYMBOLS:
        raise InputError(f"the expression {clipped(text)!r} has an unknown name")
    return expr


def text_of(expr: Any) -> str:
    """Write an expression as text, and refuse one that does not read back."""
    try:
        text = TextPrinter({"order": "none"}).doprint(expr)
        expr_of(text)
    except ValueError as error:
        raise InputError(f"an expression of the problem cannot be stored: {error}") from None
    return text


def stored_value(value: sp.Basic) -> Any:
    """Write an expression as text, a pair as a list of texts, and a tensor as a list of such lists."""
    if value.is_Matrix:
        return [[*map(text_of, row)] for row in value.tolist()]
    return [*map(text_of, value)] if isinstance(value, sp.Tuple) else text_of(value)


def loaded_value(entry: Any) -> Any:
    """Read what `stored_value` has written."""
    return [*map(loaded_value, entry)] if isinstance(entry, list) else expr_of(entry)


def loaded_anisotropy(entry: Any) -> Anisotropy:
    """Read the member "anisotropy" of a material or a medium."""
    xx, xy, yy = map(constant_of, entry.get("anisotropy", ("1", "0", "1")))
    if not (xx.is_positive and abs(complex(xx * yy - xy**2) - 1) < 1e-6):
        raise InputError("an anisotropy is not positive definite with the determinant 1")
    return Anisotropy(xx, xy, yy)


def point_texts(location: sp.Expr) -> list[str]:
    return [text_of(part) for part in real_parts(location)]


def point_of(texts: Any) -> sp.Expr:
    first, second = map(constant_of, texts)
    return as_complex((first, second))


def constant_of(text: str) -> sp.Expr:
    value = expr_of(text)
    if value.free_symbols:
        raise InputError(f"{clipped(text)!r} is no constant")
    return value


def optional(convert: Callable[[Any], Any], value: Any) -> Any:
    return None if value is None else convert(value)


def bits_in(value: Any) -> int:
    """Count the bits of the longer mantissa of a number."""
    return max(part._mpf_[3] for part in (export(value).real, export(value).imag))


def decimal_of(value: Any, bits: int) -> Any:
    """Write enough digits to give back a number of `bits` bits; two such texts for a complex one."""
    value = export(value)
    if value.imag:
        return [decimal_of(part, bits) for part in (value.real, value.imag)]
    return libmp.to_str(value.real._mpf_, math.ceil(bits * math.log10(2)) + 1).lstrip("+")


def number_of(text: Any, bits: int) -> Any:
    """Read what `decimal_of` has written."""
    if isinstance(text, list):
        real, imag = (number_of(part, bits)._mpf_ for part in text)
        return mpmath.mp.make_mpc((real, imag))
    if len(text) > MAX_TEXT or not _DECIMAL.fullmatch(text):
        raise InputError(f"{clipped(text)!r} is no decimal number")
    return mpmath.mp.make_mpf(libmp.from_str(text, bits, "n"))


class Catalogue:
    """A list of entries that many others name by their index."""

    def __init__(self) -> None:
        self.entries: list[Any] = []
        self._numbers: dict[Hashable, int] = {}

    def index(self, key: Hashable, entry: Callable[[], Any]) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self.entries)
            self.entries.append(entry())
        return self._numbers[key]
