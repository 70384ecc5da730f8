"""The arithmetic that every numerical algorithm takes as an argument.

`Arithmetic` is float64 on plain arrays. `Multiprecision` has the same methods, on object arrays. Work in
either happens inside `with arithmetic:`, and numbers cross from one to another through `array`.
"""

from __future__ import annotations

import copyreg
import math
import threading
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from operator import attrgetter
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from mpmath import libmp
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import InputError
from . import accelerators, budget, limbs
from .limbs import Array
from .scalars import GLOBAL_PRECISION, Scalars

DOUBLE_BITS = 53
BITS_PER_DIGIT = math.log2(10)

_NUMPY_NAMES = {"a" + name: "arc" + name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")}
_EXPONENTIAL_LIMIT = 2.0**28  # beyond it exp overflows MPFR, and argument reduction takes mpmath forever
_MANY = 1000  # entries, from which a product is quicker than ldexp
_SAFE_EXPONENT = 1000  # below it, a power of two is a normal float64
_ANY_EXPONENT = 1 << 14  # beyond it, every float64 overflows or underflows
_active = threading.local()


class Arithmetic:
    """float64. Overflow and invalid operations give inf and NaN in silence; callers test for them."""

    bits = DOUBLE_BITS

    def __reduce__(self) -> tuple[Any, ...]:
        return arithmetic, (self.bits,)

    def __enter__(self) -> Arithmetic:
        budget.check()
        state = np.errstate(all="ignore")
        state.__enter__()
        _active.__dict__.setdefault("stack", []).append(state)
        return self

    def __exit__(self, *_: object) -> None:
        _active.stack.pop().__exit__(None, None, None)

    def widened(self, extra: float) -> Arithmetic:
        return arithmetic(self.bits + extra)

    def constant(self, value: Any) -> Any:
        """An exact SymPy number, a Fraction, an int or an mpmath number, rounded."""
        if isinstance(value, sp.Basic):
            return _rounded(self, value)
        if isinstance(value, Fraction):
            value = mpmath.mp.make_mpf(
                libmp.from_rational(value.numerator, value.denominator, self.bits, "n")
            )
        return self._scalar(value)

    def _scalar(self, value: Any) -> Any:
        return np.complex128(value) if _is_complex(value) else np.float64(value)

    def constants(self, values: Any) -> Array:
        return self.array([self.constant(value) for value in values])

    def array(self, values: Any) -> Array:
        """Numbers of any arithmetic, in this one. If one is complex, all become so."""
        values = np.asarray(values)
        if values.dtype == object:
            return values.astype(complex if any(map(_is_complex, values.flat)) else float)
        return values if values.dtype.kind == "c" else values.astype(float, copy=False)

    def full(self, shape: int | tuple[int, ...], value: complex = 0.0) -> Array:
        return np.full(shape, self._scalar(value))

    def call(self, name: str, *values: Any) -> Any:
        """An elementary function, by its name in mpmath, or "reciprocal"."""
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

    def finite(self, values: Array) -> Array:
        return np.isfinite(values)

    def log2(self, values: Array) -> Array:
        """About log2 |values| (never less, at most 1.5 more) in float64, whatever their range."""
        return np.log2(np.abs(values))

    def ldexp(self, values: Array, exponents: Any) -> Array:
        if self.is_complex(values):
            return self.complex(
                self.ldexp(self.real(values), exponents), self.ldexp(self.imag(values), exponents)
            )
        exponents = np.clip(exponents, -_ANY_EXPONENT, _ANY_EXPONENT).astype(
            np.intc
        )  # Windows takes no int64
        if np.size(values) > _MANY and np.abs(exponents).max() < _SAFE_EXPONENT:
            return values * np.ldexp(1.0, exponents)  # as exact, and several times quicker
        return np.ldexp(values, exponents)

    def exponent(self, values: Array, axis: int | None = None) -> Array:
        """The least integers e with |values| <= 2^e along `axis`; 0 where all vanish."""
        top = np.max(self.log2(values), axis=axis, initial=-np.inf)
        return np.where(np.isfinite(top), np.ceil(top), 0).astype(np.int64)

    def normalised(self, values: Array) -> tuple[Array, int]:
        """float64 values of size at most 1, and the e for which they are `values` / 2^e."""
        exponent = int(self.exponent(values))
        return DOUBLE.array(self.ldexp(values, -exponent)), exponent

    def largest(self, values: Array) -> mpmath.mpf:
        """max |values|, to float64 accuracy but with no limit on its range."""
        floats, exponent = self.normalised(values)
        return scaled(np.abs(floats).max(initial=0.0), exponent)

    def powers(self, base: Array, count: int) -> Array:
        """base^0 ... base^(count - 1), along a new first axis."""
        table = np.empty((count, *base.shape), base.dtype)
        table[0], table[1:] = base * 0 + 1, base
        return np.cumprod(table, axis=0)

    def prepared(self, matrix: Array) -> Any:
        """A real matrix, made ready to be the left factor of many products."""
        return matrix

    def prepared_products(self, a: Array, b: Array, first: Array, second: Array) -> Any:
        """`prepared` of the matrix with the columns a[first[k]] * b[second[k]]."""
        return (a[first] * b[second]).T

    def dots(self, a: Any, b: Any) -> Array:
        """a times the transpose of b, both `prepared`."""
        return a @ b.T

    def matmul(self, a: Any, b: Array) -> Array:
        """The matrix product; each entry is accurate relative to its row of a times its column of b."""
        return a @ b

    def convolve(self, a: Array, b: Array) -> Array:
        """c[n, i, j] = Σ a[n - k, i] b[k, j] for n < len(a) and i, j < 2, at each point of the last axis."""
        padded = np.concatenate([np.zeros_like(a[1:]), a])
        return np.einsum("nimk,kjm->nijm", sliding_window_view(padded, len(a), axis=0), b[::-1])


@dataclass(frozen=True)
class FixedMatrix:
    """Row i is 2^exponents[i] times the fraction that its limbs spell."""

    limbs: Array
    exponents: Array


class Multiprecision(Arithmetic):
    """Any number of bits. Products of matrices and of polynomials run in fixed point."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.scalars: Any = (accelerators.FastScalars if accelerators.HAS_SCALARS else Scalars)(bits)
        self.count = bits // limbs.WIDTH + 1
        # Numbers are made by products with these: gmpy2's constructors are twenty times slower.
        self._one, self._i = self.scalars.real_type(1), self.scalars.complex_type(0, 1)

    def __enter__(self) -> Arithmetic:
        super().__enter__()
        _active.stack.append(self.scalars.activate())
        return self

    def __exit__(self, *_: object) -> None:
        self.scalars.restore(_active.stack.pop())
        super().__exit__()

    def _scalar(self, value: Any) -> Any:
        if _is_complex(value):
            return self._scalar(value.imag) * self._i + self._scalar(value.real)
        if hasattr(value, "context"):  # mpmath
            return (
                self.scalars.compose(*Scalars.decompose(value))
                if value._mpf_[1]
                else self._one * float(value)
            )
        return self._one * (value.item() if isinstance(value, np.generic) else value)

    def array(self, values: Any) -> Array:
        values = np.asarray(values)
        if values.dtype.kind in "fc":
            return np.asarray(values.astype(object) * self._one, dtype=object)
        result = _each(self._scalar, values)
        return np.asarray(result + self._i * 0) if any(map(_is_complex, result.flat)) else result

    def full(self, shape: int | tuple[int, ...], value: complex = 0.0) -> Array:
        return np.full(shape, self._scalar(value), dtype=object)

    def call(self, name: str, *values: Any) -> Any:
        function = self.scalars.function(name)
        if name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh"):
            tame = np.abs(DOUBLE.array(values[0])) < _EXPONENTIAL_LIMIT
            if not tame.all():
                rough = self.array(DOUBLE.call(name, DOUBLE.array(values[0])))
                wild = rough * (np.nan if name in ("sin", "cos", "tan") else 1)
                return np.where(tame, self.call(name, np.where(tame, values[0], self._scalar(0))), wild)
        return np.frompyfunc(function, len(values), 1)(*values)

    def is_complex(self, values: Any) -> bool:
        # Each precision of mpmath has a class of its own.
        return any(kind.__name__ == "mpc" for kind in set(map(type, np.asarray(values, dtype=object).flat)))

    def real(self, values: Any) -> Any:
        return np.frompyfunc(attrgetter("real"), 1, 1)(values)

    def imag(self, values: Any) -> Any:
        return np.frompyfunc(attrgetter("imag"), 1, 1)(values)

    def complex(self, real: Any, imag: Any) -> Any:
        if accelerators.HAS_SCALARS:
            return imag * self._i + real
        return np.frompyfunc(self.scalars.complex_type, 2, 1)(real, imag)

    def finite(self, values: Array) -> Array:
        return _each(self.scalars.is_finite, values).astype(bool)

    def log2(self, values: Array) -> Array:
        values = np.asarray(values, dtype=object)
        if self.is_complex(values):
            return np.maximum(self.log2(self.real(values)), self.log2(self.imag(values))) + 0.5
        return np.array(self.scalars.exponents(values.ravel().tolist()), dtype=float).reshape(values.shape)

    def ldexp(self, values: Array, exponents: Any) -> Array:
        return values * self.scalars.from_integers(np.ones(np.shape(exponents), dtype=object), exponents)

    def to_limbs(self, values: Array, exponents: Any, count: int) -> Array:
        """The limbs of the fractions values / 2^exponents, which must be at most 1/4 in size."""
        return limbs.split(
            self.scalars.to_integers(values, limbs.WIDTH * count - exponents), values.shape, count
        )

    def prepared(self, matrix: Array) -> FixedMatrix:
        exponents = self.exponent(matrix, axis=1) + 2
        return FixedMatrix(self.to_limbs(matrix, exponents[:, None], self.count), exponents)

    def prepared_products(self, a: Array, b: Array, first: Array, second: Array) -> FixedMatrix:
        tops = [self.exponent(factor, axis=0) + 2 for factor in (a, b)]
        left, right = (self.to_limbs(c.T, top[:, None], self.count + 1) for c, top in zip((a, b), tops))
        return FixedMatrix(limbs.products(left, right, first, second)[1:-1], tops[0] + tops[1])

    def matmul(self, a: Any, b: Array) -> Array:
        if b.ndim == 1:
            return self.matmul(a, b[:, None])[:, 0]
        if not isinstance(a, FixedMatrix) and self.is_complex(a):
            both = self.matmul(np.concatenate([self.real(a), self.imag(a)]), b)
            return both[: len(a)] + both[len(a) :] * self._scalar(1j)
        if self.is_complex(b):
            both = self.matmul(a, np.concatenate([self.real(b), self.imag(b)], axis=1))
            return self.complex(*np.split(both, 2, axis=1))
        return self.dots(a if isinstance(a, FixedMatrix) else self.prepared(a), self.prepared(b.T))

    def dots(self, a: FixedMatrix, b: FixedMatrix) -> Array:
        product = limbs.matmul(a.limbs, b.limbs.transpose(0, 2, 1), self.count + 1)
        shifts = a.exponents[:, None] + b.exponents - limbs.WIDTH * (self.count + 2)
        return self.scalars.from_integers(limbs.join(product), shifts)

    def convolve(self, a: Array, b: Array) -> Array:
        if self.is_complex(a):
            return self.convolve(self.real(a), b) + self.convolve(self.imag(a), b) * self._scalar(1j)
        if self.is_complex(b):
            return self.convolve(b, a).swapaxes(1, 2)
        # Coefficients like R^k / k! span up to 2 bits for each index, and the small ones matter.
        count, a, b = self.count + 2 + len(a) // 8, a.T, b.T
        width, (top_a, top_b) = limbs.WIDTH * count, (self.exponent(c, axis=2)[..., None] + 2 for c in (a, b))
        shifts = top_a[:, :, None] + top_b[:, None] - width - limbs.WIDTH
        if accelerators.HAS_POLYNOMIALS:
            left, right = (self.scalars.to_integers(c, width - top) for c, top in ((a, top_a), (b, top_b)))
            flat = accelerators.integer_convolution(left, right, a.shape[2], width - limbs.WIDTH)
            product = np.fromiter(flat, object, len(flat)).reshape(len(a), 2, 2, -1)
        else:
            product = limbs.join(
                limbs.convolve(self.to_limbs(a, top_a, count), self.to_limbs(b, top_b, count))
            )
        return self.scalars.from_integers(product, shifts).transpose(3, 1, 2, 0)


DOUBLE = Arithmetic()


def arithmetic(bits: float) -> Arithmetic:
    """The cheapest arithmetic with at least `bits` bits."""
    return DOUBLE if bits <= DOUBLE_BITS else _multiprecision(limbs.WIDTH * math.ceil(bits / limbs.WIDTH))


_multiprecision = lru_cache(maxsize=None)(Multiprecision)


def _is_complex(value: Any) -> bool:
    return isinstance(value, complex) or type(value).__name__ == "mpc"


def _each(function: Any, values: Array) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(values), dtype=object)


@lru_cache(maxsize=8192)
def _rounded(ar: Arithmetic, value: sp.Expr) -> Any:
    with ar:
        if value.is_Rational:
            return ar.constant(Fraction(value.p, value.q))
        parts = (
            value.as_real_imag()
            if value.is_Add and all(a.as_coeff_Mul()[1] in (1, sp.I) for a in value.args)
            else None
        )
        if parts is None:
            digits = int(ar.bits / BITS_PER_DIGIT) + 5
            with GLOBAL_PRECISION:
                parts = value.evalf(digits, maxn=4 * digits + 200).as_real_imag()
        if not all(part.is_Number and part.is_finite for part in parts):
            raise InputError(f"{value} has no finite value")
        real, imag = (ar.constant(part if part.is_Rational else _binary(part)) for part in parts)
        return ar.complex(real, imag) if imag else real


def _binary(number: sp.Float) -> Any:
    """SymPy marks a sum that cancelled completely with a Float that cannot be compared."""
    return mpmath.mpmathify(number) if number.is_comparable else 0


def export(value: Any) -> Any:
    """A number of any arithmetic as mpmath's own `mpf` or `mpc`, with every bit kept."""
    if isinstance(value, float):
        return mpmath.mp.make_mpf(libmp.from_float(float(value)))
    if _is_complex(value):
        return mpmath.mp.make_mpc((export(value.real)._mpf_, export(value.imag)._mpf_))
    if hasattr(value, "context"):
        return mpmath.mp.make_mpf(value._mpf_)
    if isinstance(value, int) or not value or not accelerators.FastScalars(0).is_finite(value):
        return mpmath.mp.make_mpf(libmp.from_float(float(value)))
    return mpmath.mp.make_mpf(libmp.from_man_exp(*accelerators.FastScalars.decompose(value)))


def scaled(value: float, exponent: float = 0) -> mpmath.mpf:
    """value * 2^exponent as a 53-bit number of unlimited range, whatever the caller's `mp.dps`."""
    if not math.isfinite(exponent):
        return _SIZES.mpf(value * 2.0**exponent)
    whole = math.floor(exponent)
    return _SIZES.ldexp(_SIZES.mpf(float(value) * 2.0 ** (exponent - whole)), whole)


def log2_of(size: Any) -> float:
    """log2 of a number from `scaled`."""
    if 1e-300 < (rough := float(size)) < 1e300:
        return math.log2(rough)
    return float(_SIZES.log(size, 2)) if size else -math.inf


def fraction(value: Any) -> Fraction:
    """A real number of any arithmetic, exactly."""
    if isinstance(value, Fraction):
        return value
    mantissa, exponent = Scalars.decompose(export(value))
    return mantissa * Fraction(2) ** exponent


def as_size(value: Any) -> mpmath.mpf:
    """|value| as a number like those of `scaled`."""
    return abs(_SIZES.convert(value))


_SIZES = Scalars(DOUBLE_BITS).context
copyreg.pickle(_SIZES.mpf, lambda size: (as_size, (export(size),)))
