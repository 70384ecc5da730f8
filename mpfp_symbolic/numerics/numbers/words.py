"""The arithmetic on compiled arrays, whose numbers are a few machine words each.

They are NumPy dtypes, so the algorithms run on them as on float64. Inside `with ar` every real operation is rounded
to the bits of `ar`, just as in `Multiprecision`, which is the plain twin of each method here.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from mpmath import libmp

from . import elementary, records
from .accelerators import WORDS, FastScalars
from .arithmetic import Arithmetic, active
from .conversion import export, fraction, holds_words, is_complex
from .limbs import Array
from .multiprecision import Multiprecision

MOST_BITS = records.WORD_BITS * WORDS.MOST_WORDS if WORDS else 0
_LONG = 24  # numbers, from which whole arrays are quicker than the twin


def _types(width: int) -> tuple[Any, Any]:
    """Return the classes of the real and of the complex numbers with so many words."""
    return getattr(WORDS, f"Real{width}"), getattr(WORDS, f"Complex{width}")


class Words(Multiprecision):
    """The arithmetic of up to MOST_BITS bits, on the NumPy dtypes of the compiled part."""

    def __init__(self, bits: int) -> None:
        super().__init__(bits)
        self._real_type, self._complex_type = _types(records.words_for(bits))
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

    full = Arithmetic.full  # memory full of zeros holds the number 0

    def array(self, values: Any) -> Array:
        values = np.asarray(values)
        if records.are_bytes(values):
            values = self._from_records(values)
        kind = self._complex_type if self.is_complex(values) else self._real_type
        if values.dtype.type is kind:
            # One width serves several precisions, so these may hold more bits. A unary plus rounds them.
            return np.positive(values, out=np.empty_like(values))
        return values.astype(kind)

    def _in_any_width(self, values: Any) -> Array:
        """Return an array of words. One that already is keeps its width, and so all its bits."""
        values = np.asarray(values)
        return values if holds_words(values) else self.array(values)

    def _in_this_width(self, values: Any) -> Array:
        """Return an array of words as wide as those of this arithmetic, without a copy if it is one."""
        values = np.asarray(values)
        return values if values.dtype.type in (self._real_type, self._complex_type) else self.array(values)

    def call(self, name: str, *values: Any) -> Any:
        """Apply a function: roots are compiled, long arrays use `elementary.py`, and the twin does all else."""
        if name == "reciprocal" or (name == "sqrt" and not self.is_complex(values[0])):
            return getattr(np, name)(self._in_this_width(values[0]))
        has_guard_bits = self.bits + elementary.GUARD_BITS <= MOST_BITS
        if name in elementary.FUNCTIONS and np.size(values[0]) >= _LONG and has_guard_bits:
            return self._elementary(name, self._in_this_width(values[0]))
        return self._by_twin(name, *values)

    def _by_twin(self, name: str, *values: Any) -> Any:
        return self.array(self._twin.call(name, *map(self._as_objects, values)))[()]

    def _as_objects(self, values: Any) -> Array:
        values = np.asarray(values)
        if values.dtype.kind == "W" and values.size >= _LONG:
            values = values.view(records.dtype(values.itemsize // 8 - 1))  # which convert as whole arrays
        return self._twin.array(values)

    def _elementary(self, name: str, values: Array) -> Array:
        result = np.empty_like(values)
        suits = elementary.suits(name, values)
        with of_bits(self.bits + elementary.GUARD_BITS) as wide:
            found = elementary.FUNCTIONS[name](wide, wide.array(values[suits]))
        result[suits] = self.array(found)
        if not suits.all():
            result[~suits] = self._by_twin(name, values[~suits])
        return result

    def real(self, values: Any) -> Any:
        return _parts(self._in_any_width(values))[..., 0][()]

    def imag(self, values: Any) -> Any:
        values = self._in_any_width(values)
        return (_parts(values)[..., 1] if self.is_complex(values) else np.zeros_like(values))[()]

    def conj(self, values: Any) -> Any:
        return np.conjugate(self._in_this_width(values))

    def complex(self, real: Any, imag: Any) -> Any:
        if self.is_complex(real) or self.is_complex(imag):
            return self._in_this_width(imag) * 1j + self._in_this_width(real)
        return WORDS.from_parts(self._in_this_width(real), self._in_this_width(imag))

    def finite(self, values: Array) -> Array:
        return np.asarray(np.isfinite(self._in_any_width(values)))

    def log2(self, values: Array) -> Array:
        return np.asarray(WORDS.size_exponent(self._in_any_width(values)))

    def _times_power_of_two(self, values: Array, exponents: Any) -> Array:
        return np.ldexp(self._in_this_width(values), np.asarray(exponents, np.int64))

    def _from_records(self, values: Array) -> Array:
        words = values.itemsize // 8 - 1
        if words > WORDS.MOST_WORDS:
            return self.array(self._twin.array(values))
        return values.view(_types(words)[0])

    def compact(self, matrix: Array) -> Array:
        return self.array(matrix) if matrix.dtype == object else matrix

    def pairs(self, values: Array) -> Array:
        if not holds_words(values):
            return super().pairs(values)
        return _parts(values).reshape(*values.shape[:-1], 2 * values.shape[-1])

    def from_pairs(self, values: Array) -> Array:
        return np.ascontiguousarray(values).view(self._complex_type)

    def convolve(self, a: Array, b: Array) -> Array:
        """Multiply term by term, which at these widths is quicker than the FFT."""
        a, b = a.transpose(2, 1, 0), b.transpose(2, 0, 1)
        sums = [a[..., n::-1] @ b[:, : n + 1] for n in range(a.shape[2])]
        return np.array(sums).transpose(0, 2, 3, 1)


@cache
def of_bits(bits: int) -> Words:
    """Return the one arithmetic of this precision."""
    return Words(bits)


def _parts(values: Array) -> Array:
    """Return a view with one more axis, for the real part and, if there is one, the imaginary part."""
    if values.dtype.kind == "W":
        return values[..., None]
    return values[..., None].view(_types(values.itemsize // 16 - 1)[0])


def _as_mpf(number: Any) -> Any:
    """Return the tuple by which mpmath knows a real number."""
    kind, is_negative, mantissa, exponent = number.parts()
    if kind == records.FINITE:
        size = int.from_bytes(mantissa, "little")
        return libmp.from_man_exp(-size if is_negative else size, exponent)
    infinity = libmp.fninf if is_negative else libmp.finf
    return {records.ZERO: libmp.fzero, records.INFINITE: infinity, records.UNDEFINED: libmp.fnan}[kind]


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


for _width in range(1, records.words_for(MOST_BITS) + 1):
    _add_number_methods(*_types(_width))
