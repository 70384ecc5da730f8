"""The expressions and numbers of a stored result, from their texts. Text is read by the parser, and never run."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp
from mpmath import libmp

from ..errors import InputError
from ..limits import MAX_TEXT
from ..symbols import VARIABLES, tau
from .expressions import as_complex
from .parser import parse
from .printer import clipped

_DECIMAL = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d{1,9})?|inf")
_SYMBOLS = {*VARIABLES.values(), tau}


@lru_cache(maxsize=4096)
def expr_of(text: str) -> sp.Expr:
    expr = parse(text, "a stored expression")
    if not expr.free_symbols <= _SYMBOLS:
        raise InputError(f"the expression {clipped(text)!r} has an unknown name")
    return expr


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


def number_of(text: Any, bits: int) -> Any:
    """Read what `decimal_of` has written."""
    if isinstance(text, list):
        real, imag = (number_of(part, bits)._mpf_ for part in text)
        return mpmath.mp.make_mpc((real, imag))
    if len(text) > MAX_TEXT or not _DECIMAL.fullmatch(text):
        raise InputError(f"{clipped(text)!r} is no decimal number")
    return mpmath.mp.make_mpf(libmp.from_str(text, bits, "n"))
