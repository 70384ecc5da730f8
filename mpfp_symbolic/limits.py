"""Sizes beyond which input is refused at once. Each is far above real use, so that a typing error fails quickly."""

from __future__ import annotations

from numbers import Integral
from typing import Any

from .errors import InputError

MAX_DIGITS = 2_000
MAX_BITS = 1 << 19  # of the working precision of a stored result
MAX_FUNCTIONS = 10_000
MAX_ORDER = MAX_FUNCTIONS - 1
MAX_POINTS = 100_000  # collocation points
MAX_DATA = 1_000  # of one Dirichlet-to-Neumann map
MAX_EIGENVALUES = 5_000
MAX_DETERMINANT_ORDER = 1_000
MAX_SIDES = 1_000
MAX_CELLS = 20_000
MAX_BREAKS = MAX_CELLS // 8  # kinks and jumps of the data, each of which takes about eight cells
MAX_SERIES_DEGREE = 200
MAX_FILE_BYTES = 64 << 20
MAX_RESULT_BYTES = 256 << 20
MAX_JOBS = 256
MAX_TEXT = 20_000  # characters in one expression
MAX_NESTING = 40  # SymPy recurses about twenty frames deep for each level
MAX_NUMBER_DIGITS = 4_000  # Python refuses to print integers of more than 4300 digits
MAX_EXPONENT = 10_000


def whole_number(value: object, name: str, low: int, high: int) -> int:
    """Return `value` as an int, or explain why it is not one from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    if number < low:
        raise InputError(f"{name} must be at least {low}")
    if number > high:
        raise InputError(f"{name} is too large: the limit is {high}")
    return number


def checked_digits(digits: object) -> int:
    return whole_number(digits, "digits", 1, MAX_DIGITS)


def checked_degree(degree: Any) -> int:
    """Return the degree of an exact series, or refuse it."""
    return whole_number(degree, "the degree", 0, MAX_SERIES_DEGREE)
