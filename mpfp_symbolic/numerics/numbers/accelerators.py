"""The optional accelerators. No other module imports them.

Our compiled part supplies arrays of numbers of a few machine words, and the products of matrices. From the
extra `fast`, gmpy2 supplies elementary functions and still longer numbers. python-flint multiplies the longest
polynomials. Without them the same algorithms run on mpmath's scalars, BLAS and the FFT.
"""

from __future__ import annotations

import importlib
import math
import os
from types import ModuleType
from typing import Any

import numpy as np

from . import records
from .scalars import Scalars

IS_SWITCHED_OFF = bool(os.environ.get("MPFP_NO_ACCELERATORS"))


def _load(name: str) -> ModuleType | None:
    if IS_SWITCHED_OFF:
        return None
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


_gmpy2: Any = _load("gmpy2")
_flint: Any = _load("flint")
# These two are built from the folder `compiled`.
WORDS: Any = _load(f"{__package__}._words")
PRODUCTS: Any = _load(f"{__package__}._products")

# A version that is too old counts as absent.
HAS_SCALARS = _gmpy2 is not None and hasattr(_gmpy2.mpz, "to_bytes")
HAS_PRODUCTS = _flint is not None and hasattr(_flint.fmpz_poly, "mul_low")
_WORD = _gmpy2.mp_limbsize() if HAS_SCALARS else 0  # bits
# The flags in the second of the bytes that gmpy2 makes of a number.
_IS_FINITE = 0x01
_IS_NEGATIVE = 0x02
_IS_UNDEFINED = 0x08
_IS_INFINITE = 0x10
_HAS_NEGATIVE_EXPONENT = 0x20


class FastScalars:
    """MPFR numbers behind the interface of `scalars.Scalars`. Operators round to the active context."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.real_type = _gmpy2.mpfr
        self.complex_type = _gmpy2.mpc
        self.is_finite = _gmpy2.is_finite
        self.from_bytes = _gmpy2.mpz.from_bytes

    def activate(self) -> Any:
        previous = _gmpy2.get_context()
        _gmpy2.set_context(_gmpy2.context(precision=self.bits))
        return previous

    def restore(self, previous: Any) -> None:
        _gmpy2.set_context(previous)

    def function(self, name: str) -> Any:
        return (lambda value: 1 / value) if name == "reciprocal" else getattr(_gmpy2, name)

    @staticmethod
    def compose(mantissa: int, exponent: int) -> Any:
        return mantissa * _gmpy2.exp2(exponent)

    @staticmethod
    def from_mpf(value: Any) -> Any:
        """Convert a real number that mpmath can read. Zero, infinity and NaN have no mantissa."""
        mantissa, exponent = Scalars.decompose(value)
        return FastScalars.compose(mantissa, exponent) if mantissa else _gmpy2.mpfr(float(value))

    @staticmethod
    def decompose(value: Any) -> tuple[int, int]:
        mantissa, exponent = value.as_mantissa_exp()
        return int(mantissa), int(exponent)

    @staticmethod
    def exponents(values: list[Any]) -> list[float]:
        get_exp = _gmpy2.get_exp
        lowest = -np.inf
        return [get_exp(value) if value else lowest for value in values]

    def to_records(self, values: Any) -> Any:
        """Convert through gmpy2's portable bytes: 12 for flags, precision and exponent, and then the mantissa."""
        size = 8 * records.words_for(self.bits)
        # A unary plus gives each number this precision, and so each mantissa one length.
        with _gmpy2.context(precision=self.bits):
            raws = [_gmpy2.to_binary(+value) for value in values.flat]
        used = math.ceil(self.bits / _WORD) * _WORD // 8
        raw = np.array(raws, f"S{12 + used}").view(np.uint8).reshape(-1, 12 + used)
        flags = raw[:, 1]
        exponents = raw[:, 8:12].view("<u4")[:, 0].astype(np.int64)
        has_flag = [flags & flag != 0 for flag in (_IS_FINITE, _IS_UNDEFINED, _IS_INFINITE)]
        kinds = np.select(has_flag, [records.FINITE, records.UNDEFINED, records.INFINITE], records.ZERO)
        exponents = np.where(flags & _HAS_NEGATIVE_EXPONENT, -exponents, exponents)
        words = np.pad(raw[:, 12:], ((0, 0), (size - used, 0))).view("<u8")
        return records.composed(kinds, flags & _IS_NEGATIVE != 0, exponents, words).reshape(values.shape)

    @staticmethod
    def from_integers(integers: Any, shifts: Any) -> Any:
        return integers * _powers_of_two(shifts)


def _powers_of_two(exponents: Any) -> Any:
    distinct, index = np.unique(exponents, return_inverse=True)
    table = np.array([_gmpy2.exp2(k) for k in distinct.tolist()], dtype=object)
    return table[index.reshape(np.shape(exponents))]


def integer_convolution(a: list[Any], b: list[Any], length: int, width: int) -> list[int]:
    """Multiply at each point its two polynomials in `a` with its two in `b`, cut to `length`.

    Both lists run over points, then polynomials, then coefficients; so does the result, over 2^width.
    """
    left, right = (
        [_flint.fmpz_poly(list(map(int, c[k : k + length]))) for k in range(0, len(c), length)]
        for c in (a, b)
    )
    result: list[int] = []
    for k in range(0, len(left), 2):
        for first in left[k : k + 2]:
            for second in right[k : k + 2]:
                coefficients = first.mul_low(second, length).coeffs()
                result += [int(c >> width) for c in coefficients] + [0] * (length - len(coefficients))
    return result
