"""The arithmetic on compiled arrays, whose numbers are a few machine words each.

They are NumPy dtypes, so the algorithms run on them as on float64. Inside `with ar` every real operation is rounded
to the bits of `ar`, just as in `Multiprecision`, which is the plain twin of each method here.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from mpmath import libmp

from .accelerators import WORDS, FastScalars
from .arithmetic import Arithmetic, Array, active
from .conversion import export, fraction, holds_words, is_complex
from .multiprecision import Multiprecision

WORD_BITS = 64
MOST_BITS = WORD_BITS * WORDS.MOST_WORDS if WORDS else 0
_ZERO, _FINITE, _INFINITE, _UNDEFINED = range(4)  # the kinds of number in `compiled/real.hpp`


def _types(width: int) -> tuple[Any, Any]:
    """Of the real and of the complex numbers with so many words."""
    return getattr(WORDS, f"Real{width}"), getattr(WORDS, f"Complex{width}")


class Words(Multiprecision):
    def __init__(self, bits: int) -> None:
        super().__init__(bits)
        self._real_type, self._complex_type = _types(math.ceil(bits / WORD_BITS))
        self.entry_bytes = np.dtype(self._real_type).itemsize
        self._twin = Multiprecision(bits)

    def __enter__(self) -> Arithmetic:
        super().__enter__()
        active.stack.append(WORDS.set_precision(self.bits))
        return self

    def __exit__(self, *_: object) -> None:
        WORDS.set_precision(active.stack.pop())
        super().__exit__()

    def _scalar(self, value: Any) -> Any:
        return self._complex_type(value) if is_complex(value) else self._real_type(value)

    def array(self, values: Any) -> Array:
        values = np.asarray(values)
        kind = self._complex_type if self.is_complex(values) else self._real_type
        if values.dtype.type is kind:
            # One width serves several precisions, so these may hold more bits. A unary plus rounds them.
            return np.positive(values, out=np.empty_like(values))
        return values.astype(kind)

    def _in_any_width(self, values: Any) -> Array:
        """An array of words. One that already is keeps its width, and so all its bits."""
        values = np.asarray(values)
        return values if holds_words(values) else self.array(values)

    def _in_this_width(self, values: Any) -> Array:
        """An array of words as wide as those of this arithmetic. One that already is, is not copied."""
        values = np.asarray(values)
        return values if values.dtype.type in (self._real_type, self._complex_type) else self.array(values)

    def call(self, name: str, *values: Any) -> Any:
        """The transcendental functions are those of the twin."""
        if name == "reciprocal" or name == "sqrt" and not self.is_complex(values[0]):
            return getattr(np, name)(self._in_this_width(values[0]))
        return self.array(self._twin.call(name, *map(self._twin.array, values)))[()]

    def real(self, values: Any) -> Any:
        return WORDS.real(self._in_any_width(values))

    def imag(self, values: Any) -> Any:
        return WORDS.imag(self._in_any_width(values))

    def complex(self, real: Any, imag: Any) -> Any:
        if self.is_complex(real) or self.is_complex(imag):
            return self._in_this_width(imag) * 1j + self._in_this_width(real)
        return WORDS.from_parts(self._in_this_width(real), self._in_this_width(imag))

    def finite(self, values: Array) -> Array:
        return np.asarray(np.isfinite(self._in_any_width(values)))

    def log2(self, values: Array) -> Array:
        return np.asarray(WORDS.size_exponent(self._in_any_width(values)))

    def ldexp(self, values: Array, exponents: Any) -> Array:
        return np.ldexp(self._in_this_width(values), np.asarray(exponents, np.int64))

    def to_limbs(self, values: Array, exponents: Any, count: int) -> Array:
        digits = np.empty((count, *values.shape), np.int16)
        WORDS.split(
            self._in_any_width(values), np.asarray(exponents, np.int64), out=np.moveaxis(digits, 0, -1)
        )
        return digits

    def from_integers(self, integers: Array, shifts: Any) -> Array:
        return self.ldexp(integers.astype(self._real_type), shifts)

    def from_limbs(self, digits: Array, shifts: Any) -> Array:
        return WORDS.join(np.moveaxis(digits, 0, -1), np.asarray(shifts, np.int64), self._real_type(0))


def _as_mpf(number: Any) -> Any:
    """The tuple by which mpmath knows a real number."""
    kind, is_negative, mantissa, exponent = number.parts()
    if kind == _FINITE:
        size = int.from_bytes(mantissa, "little")
        return libmp.from_man_exp(-size if is_negative else size, exponent)
    infinity = libmp.fninf if is_negative else libmp.finf
    return {_ZERO: libmp.fzero, _INFINITE: infinity, _UNDEFINED: libmp.fnan}[kind]


def _restored(kind: Any, raw: bytes) -> Any:
    return np.frombuffer(raw, kind)[0]


def _add_number_methods(real_type: Any, complex_type: Any) -> None:
    """Give the compiled scalars those methods of a Python number whose speed does not matter."""
    real_type._mpf_ = property(_as_mpf)
    real_type.__int__ = lambda number: int(fraction(number))
    real_type.__floor__ = lambda number: math.floor(fraction(number))
    real_type.__ceil__ = lambda number: math.ceil(fraction(number))
    # Not `_mpc_`: mpmath takes whatever has that for one of its own numbers.
    complex_type._mpmath_ = lambda number, *_: export(number)
    # gmpy2 asks for these where it meets one, and rounds to its own precision.
    real_type.__mpfr__ = lambda number: FastScalars.from_mpf(number)
    complex_type.__mpc__ = lambda number: number.imag.__mpfr__() * 1j + number.real.__mpfr__()
    for kind in (real_type, complex_type):
        kind.__complex__ = lambda number: complex(float(number.real), float(number.imag))
        kind.__hash__ = lambda number: hash(export(number))
        kind.__str__ = kind.__repr__ = lambda number: f"{type(number).__name__}({export(number)})"
        kind.__reduce__ = lambda number: (_restored, (type(number), np.array(number).tobytes()))


for _width in range(1, MOST_BITS // WORD_BITS + 1):
    _add_number_methods(*_types(_width))
