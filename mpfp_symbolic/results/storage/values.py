"""Expressions and numbers as text. `text/stored.py` reads them back."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import Any

import sympy as sp
from mpmath import libmp

from ...errors import InputError
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.anisotropy import Anisotropy
from ...numerics.numbers.conversion import export
from ...text.printer import TextPrinter
from ...text.stored import constant_of, expr_of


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


def bits_in(value: Any) -> int:
    """Count the bits of the longer mantissa of a number."""
    return max(part._mpf_[3] for part in (export(value).real, export(value).imag))


def decimal_of(value: Any, bits: int) -> Any:
    """Write enough digits to give back a number of `bits` bits; two such texts for a complex one."""
    value = export(value)
    if value.imag:
        return [decimal_of(part, bits) for part in (value.real, value.imag)]
    return libmp.to_str(value.real._mpf_, math.ceil(bits * math.log10(2)) + 1).lstrip("+")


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
