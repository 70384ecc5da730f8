"""The arithmetic that every numerical algorithm takes as an argument.

`Arithmetic` is float64 on plain arrays. Its subclasses in `multiprecision` and `words` have the same methods.
Work in either happens inside `with arithmetic:`, and numbers cross from one to another through `array`.
"""

from __future__ import annotations

import math
import threading
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from mpmath import libmp
from numpy.lib.stride_tricks import sliding_window_view

from ...errors import InputError
from ...text.printer import brief
from .. import budget
from . import records
from .conversion import is_complex, is_complex_type, scaled
from .limbs import Array
from .rationals import ComplexFraction
from .scalars import GLOBAL_PRECISION

DOUBLE_BITS = 53
BITS_PER_DIGIT = math.log2(10)

_NUMPY_NAMES = {"a" + name: "arc" + name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")}
_MANY = 1000  # entries, from which a product is quicker than ldexp
_SAFE_EXPONENT = 1000  # below it, a power of two is a normal float64
_ANY_EXPONENT = 1 << 14  # beyond it, every float64 overflows or underflows
active = threading.local()


class Arithmetic:
    """float64. Overflow and invalid operations give inf and NaN in silence; callers test for them."""

    bits = DOUBLE_BITS
    is_exact = False
    entry_bytes = 8  # that one real entry of an array takes
    exponent_range = 900.0  # log2 of the largest size that is safe, and minus that of the smallest

    def __enter__(self) -> Arithmetic:
        budget.check()
        state = np.errstate(all="ignore")
        state.__enter__()
        active.__dict__.setdefault("stack", []).append(state)
        return self

    def __exit__(self, *_: object) -> None:
        active.stack.pop().__exit__(None, None, None)

    def constant(self, value: Any) -> Any:
        """Round an exact SymPy number, a Fraction, an int or an mpmath number to this arithmetic."""
        if isinstance(value, sp.Basic):
            return _rounded(self, value)
        if isinstance(value, ComplexFraction):
            return self.complex(self.constant(value.real), self.constant(value.imag))
        if isinstance(value, Fraction):
            if self.bits == DOUBLE_BITS and abs(value.numerator).bit_length() < _SAFE_EXPONENT:
                return np.float64(value.numerator / value.denominator)
            value = mpmath.mp.make_mpf(
                libmp.from_rational(value.numerator, value.denominator, self.bits, "n")
            )
        return self._scalar(value)

    def _scalar(self, value: Any) -> Any:
        return np.complex128(value) if is_complex(value) else np.float64(value)

    def constants(self, values: Any) -> Array:
        """Round several such numbers into an array."""
        return self.array([self.constant(value) for value in values])

    def array(self, values: Any) -> Array:
        """Convert numbers of any arithmetic to this one. If one is complex, all become so."""
        values = np.asarray(values)
        if records.are_bytes(values):
            return records.to_floats(values)
        if values.dtype == object:
            return values.astype(complex if any(map(is_complex, values.flat)) else float)
        return values.astype(complex if is_complex_type(values.dtype.type) else float, copy=False)

    def full(self, shape: int | tuple[int, ...], value: complex = 0.0) -> Array:
        number = self._scalar(value)
        return np.zeros(shape, number.dtype) if value == 0 else np.full(shape, number)

    def call(self, name: str, *values: Any) -> Any:
        """Apply an elementary function, given by its name in mpmath, or "reciprocal"."""
        return getattr(np, _NUMPY_NAMES.get(name, name))(*values)

    def is_complex(self, values: Any) -> bool:
        return np.iscomplexobj(values)

    def real(self, values: Any) -> Any:
        return np.real(values)

    def imag(self, values: Any) -> Any:
        return np.imag(values)

    def complex(self, real: Any, imag: Any) -> Any:
        return real + 1j * imag

    def conj(self, values: Any) -> Any:
        return self.complex(self.real(values), -self.imag(values))

    def times_i(self, values: Array) -> Array:
        return values * 1j

    def pairs(self, values: Array) -> Array:
        """View a complex array as a real one: along the last axis, each real part and then its imaginary part."""
        return values[..., None].view(float).reshape(*values.shape[:-1], 2 * values.shape[-1])

    def from_pairs(self, values: Array) -> Array:
        """Undo `pairs`."""
        return np.ascontiguousarray(values).view(complex)

    def finite(self, values: Array) -> Array:
        return np.isfinite(values)

    def log2(self, values: Array) -> Array:
        """Estimate log2 |values| in float64, whatever their range: never less, and at most 1.5 more."""
        return np.log2(np.abs(values))

    def top(self, values: Array, axis: int | None = None) -> Any:
        """Return the largest `log2`, of all values or along an axis."""
        return np.log2(np.abs(values).max(axis=axis, initial=0.0))

    def ldexp(self, values: Array, exponents: Any) -> Array:
        """Multiply by 2^exponents, exactly."""
        # Windows takes no int64.
        exponents = np.maximum(np.minimum(exponents, _ANY_EXPONENT), -_ANY_EXPONENT).astype(np.intc)
        is_complex = self.is_complex(values)
        if (is_complex or np.size(values) > _MANY) and np.abs(exponents).max(initial=0) < _SAFE_EXPONENT:
            return values * np.ldexp(1.0, exponents)  # as exact, and several times quicker
        if is_complex:
            return self.complex(
                np.ldexp(self.real(values), exponents), np.ldexp(self.imag(values), exponents)
            )
        return np.ldexp(values, exponents)

    def exponent(self, values: Array, axis: int | None = None) -> Array:
        """Return the least integers e with |values| <= 2^e along `axis`; 0 where all vanish."""
        top = self.top(values, axis)
        return np.where(np.isfinite(top), np.ceil(top), 0).astype(np.int64)

    def normalised(self, values: Array) -> tuple[Array, int]:
        """Return values / 2^e in float64, with the e that makes them at most 1."""
        exponent = int(self.exponent(values))
        return DOUBLE.array(self.ldexp(values, -exponent)), exponent

    def largest(self, values: Array) -> mpmath.mpf:
        """Return max |values|, to the accuracy of float64 but with no limit on its range."""
        floats, exponent = self.normalised(values)
        return scaled(np.abs(floats).max(initial=0.0), exponent)

    def powers(self, base: Array, count: int) -> Array:
        """Return base^0 … base^(count - 1), along a new first axis."""
        table = np.empty((count, *base.shape), base.dtype)
        table[0] = base * 0 + 1
        for k in range(1, count):  # by squaring, the roundings would grow like k and not like its root
            table[k] = table[k - 1] * base
        return table

    def compact(self, matrix: Array) -> Array:
        """Return the same numbers in the form in which a matrix is best kept for many products.

        That form can be indexed, transposed and joined, and passed to `matmul`, `ldexp`, `top` and `array`.
        """
        return matrix

    def matmul(self, a: Array, b: Array, size: float = -math.inf) -> Array:
        """Multiply two matrices. Beyond float64 the result is as accurate as `products.py` says.

        Errors that are mere rounding beside 2^size are allowed, even where the result is smaller.
        """
        return a @ b

    def convolve(self, a: Array, b: Array) -> Array:
        """Compute c[n, i, j] = Σ a[n - k, i] b[k, j] for n < len(a) and i, j < 2, at each point of the last axis."""
        padded = np.concatenate([np.zeros_like(a[1:]), a])
        return np.einsum("nimk,kjm->nijm", sliding_window_view(padded, len(a), axis=0), b[::-1])


DOUBLE = Arithmetic()


def rational_parts(value: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """Return the real and the imaginary part, if they are plain numbers; and else None."""
    terms = {unit: number for number, unit in (term.as_coeff_Mul() for term in sp.Add.make_args(value))}
    parts = terms.pop(sp.S.One, sp.S.Zero), terms.pop(sp.I, sp.S.Zero)
    return None if terms else parts


@lru_cache(maxsize=8192)
def _rounded(ar: Arithmetic, value: sp.Expr) -> Any:
    with ar:
        if value.is_Rational:
            return ar.constant(Fraction(value.p, value.q))
        parts = rational_parts(value)
        if parts is None:
            digits = int(ar.bits / BITS_PER_DIGIT) + 5
            with GLOBAL_PRECISION:
                parts = value.evalf(digits, maxn=4 * digits + 200).as_real_imag()
        if not all(part.is_Number and part.is_finite for part in parts):
            raise InputError(f"{brief(value)} has no finite value")
        real, imag = (ar.constant(part if part.is_Rational else _binary(part)) for part in parts)
        return ar.complex(real, imag) if imag else real


def _binary(number: sp.Float) -> Any:
    """Convert a Float. SymPy marks a sum that cancelled completely with one that cannot be compared; it is 0."""
    return mpmath.mpmathify(number) if number.is_comparable else 0


def frozen(values: Array) -> Array:
    """Make an array read-only, and return it: what a cache hands out must not change."""
    values.flags.writeable = False
    return values
