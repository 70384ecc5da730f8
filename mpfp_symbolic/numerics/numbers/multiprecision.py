"""The arithmetic beyond float64, on arrays of Python objects. It is the plain twin of that in `words.py`."""

from __future__ import annotations

import copyreg
import math
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np

from . import accelerators, limbs, products, records
from .arithmetic import DOUBLE, Arithmetic, active
from .conversion import export, holds_words, is_complex, is_complex_type, is_like_mpf
from .limbs import Array
from .scalars import Scalars

_EXPONENTIAL_LIMIT = 2.0**28  # beyond it exp overflows MPFR
_ANGLE_LIMIT = 2.0**1000  # far beyond it, the reduction of an angle takes forever
# The limbs of a whole polynomial, from which FLINT's product beats the FFT (the group `products` of the benchmarks).
_FLINT_POLYNOMIAL = 50_000
_AT_ONCE = 1 << 14  # numbers that are converted between objects and records; more would only take memory
# of the polynomials that are multiplied at once, whose transforms take a hundred times as many bytes
_LIMBS = 1 << 18
_OBJECT_BYTES = 100 if accelerators.HAS_SCALARS else 220  # measured: of one number, besides its digits


class Multiprecision(Arithmetic):
    """Any number of bits. Products of matrices and of polynomials run in fixed point."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.scalars = _scalars(bits)
        self.entry_bytes = _OBJECT_BYTES + bits // 8
        self.exponent_range = math.inf
        # Numbers are made by products with these: gmpy2's constructors are twenty times slower.
        self._one = self.scalars.real_type(1)
        self._i = self.scalars.complex_type(0, 1)
        if not accelerators.HAS_SCALARS:  # pickle cannot find the classes of a private context
            for kind in (self.scalars.real_type, self.scalars.complex_type):
                copyreg.pickle(kind, lambda value: (_restored, (bits, export(value))))

    def __enter__(self) -> Arithmetic:
        super().__enter__()
        active.stack.append(self.scalars.activate())
        return self

    def __exit__(self, *_: object) -> None:
        self.scalars.restore(active.stack.pop())
        super().__exit__()

    def _scalar(self, value: Any) -> Any:
        if is_complex(value):
            return self._scalar(value.imag) * self._i + self._scalar(value.real)
        if is_like_mpf(value):
            return (
                self.scalars.compose(*Scalars.decompose(value))
                if value._mpf_[1]
                else self._one * float(value)
            )
        return self._one * (value.item() if isinstance(value, np.generic) else value)

    def array(self, values: Any) -> Array:
        values = np.asarray(values)
        if records.are_bytes(values):
            return self._from_records(values)
        if values.dtype.kind in "fc":
            return np.asarray(values.astype(object) * self._one, dtype=object)
        result = _each(self._scalar, values)
        return np.asarray(result + self._i * 0) if any(map(is_complex, result.flat)) else result

    def _objects(self, values: Any) -> Array:
        """Return the values as an array of objects; unchanged, unless they are the words of a narrower arithmetic."""
        values = np.asarray(values)
        return (
            Multiprecision.array(self, values) if holds_words(values) else values.astype(object, copy=False)
        )

    def full(self, shape: int | tuple[int, ...], value: complex = 0.0) -> Array:
        return np.full(shape, self._scalar(value))

    def call(self, name: str, *values: Any) -> Any:
        function = self.scalars.function(name)
        if name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh"):
            rough = DOUBLE.array(values[0])
            is_circular = name in ("sin", "cos", "tan")
            angles, exponents = (rough.real, rough.imag) if is_circular else (rough.imag, rough.real)
            has_phase = np.abs(angles) < _ANGLE_LIMIT
            tame = has_phase & (np.abs(exponents) < _EXPONENTIAL_LIMIT)
            if not tame.all():
                wild = self.array(np.where(has_phase, DOUBLE.call(name, rough), np.nan))
                return np.where(tame, self.call(name, np.where(tame, values[0], self._scalar(0))), wild)
        return np.frompyfunc(function, len(values), 1)(*values)

    def is_complex(self, values: Any) -> bool:
        values = np.asarray(values)
        kinds = set(map(type, values.flat)) if values.dtype == object else [values.dtype.type]
        return any(map(is_complex_type, kinds))

    def real(self, values: Any) -> Any:
        return np.frompyfunc(attrgetter("real"), 1, 1)(values)

    def imag(self, values: Any) -> Any:
        return np.frompyfunc(attrgetter("imag"), 1, 1)(values)

    def complex(self, real: Any, imag: Any) -> Any:
        if accelerators.HAS_SCALARS:
            return imag * self._i + real
        return np.frompyfunc(self.scalars.complex_type, 2, 1)(real, imag)

    def times_i(self, values: Array) -> Array:
        return self.complex(-self.imag(values), self.real(values))

    def pairs(self, values: Array) -> Array:
        if values.dtype == complex:
            return super().pairs(values)
        both = np.stack([self.real(values), self.imag(values)], axis=-1)
        return both.reshape(*values.shape[:-1], 2 * values.shape[-1])

    def from_pairs(self, values: Array) -> Array:
        return self.complex(values[..., ::2], values[..., 1::2])

    def finite(self, values: Array) -> Array:
        return _each(self.scalars.is_finite, self._objects(values)).astype(bool)

    def log2(self, values: Array) -> Array:
        if records.are_bytes(np.asarray(values)):
            return records.exponents(values)
        values = self._objects(values)
        if self.is_complex(values):
            return np.maximum(self.log2(self.real(values)), self.log2(self.imag(values))) + 0.5
        return np.array(self.scalars.exponents(values.ravel().tolist()), dtype=float).reshape(values.shape)

    def top(self, values: Array, axis: int | None = None) -> Any:
        return np.max(self.log2(values), axis=axis, initial=-np.inf)

    def ldexp(self, values: Array, exponents: Any) -> Array:
        values = np.asarray(values)
        if records.are_bytes(values):
            return records.ldexp(values, exponents)
        return self._times_power_of_two(values, exponents)

    def _times_power_of_two(self, values: Array, exponents: Any) -> Array:
        ones = np.ones(np.shape(exponents), dtype=object)
        return self._objects(values) * self.scalars.from_integers(ones, exponents)

    def _from_records(self, values: Array) -> Array:
        result = self.scalars.from_integers(*records.to_integers(values, self.scalars.from_bytes))
        is_special = records.fields(values)["kind"] > records.FINITE
        if is_special.any():
            result[is_special] = Multiprecision.array(self, records.to_floats(values[is_special]))
        return result

    def compact(self, matrix: Array) -> Array:
        """Turn real objects into records, which take a third of their memory or less."""
        if matrix.dtype != object or self.is_complex(matrix):
            return matrix
        result = np.empty(matrix.shape, records.dtype(records.words_for(self.bits)))
        for start in range(0, matrix.size, _AT_ONCE):
            chosen = slice(start, start + _AT_ONCE)
            result.reshape(-1)[chosen] = self.scalars.to_records(matrix.flat[chosen])
        return result

    def matmul(self, a: Array, b: Array, size: float = -math.inf) -> Array:
        if b.ndim == 1:
            return self.matmul(a, b[:, None], size)[:, 0]
        if self.is_complex(a) and self.is_complex(b):
            turned = np.stack([b, self.times_i(b)], axis=1)
            return self.matmul(self.pairs(a), turned.reshape(-1, b.shape[1]), size)
        if self.is_complex(a):
            both = self.matmul(np.concatenate([self.real(a), self.imag(a)]), b, size)
            return self.complex(both[: len(a)], both[len(a) :])
        if self.is_complex(b):
            return self.from_pairs(self.matmul(a, self.pairs(b), size))
        floor = math.ceil(max(size, products.NO_FLOOR))
        return self._from_records(products.product(self._factor(a), self._factor(b), self.bits, floor))

    def _factor(self, matrix: Array) -> Array:
        """Bring a matrix into a form that `products.product` reads."""
        return matrix.astype(float) if matrix.dtype.kind in "biu" else self.compact(matrix)

    def convolve(self, a: Array, b: Array) -> Array:
        if self.is_complex(a):
            return self.convolve(self.real(a), b) + self.convolve(self.imag(a), b) * self._scalar(1j)
        if self.is_complex(b):
            return self.convolve(b, a).swapaxes(1, 2)
        # Coefficients like R^k / k! span up to 1.5 bits for each index, and the small ones matter.
        count = self.bits // limbs.WIDTH + 3 + len(a) // 10
        top_a, top_b = (self.exponent(c.T, axis=2)[..., None] + 2 for c in (a, b))
        a, b = self.compact(self._objects(a).T), self.compact(self._objects(b).T)
        shifts = top_a[:, :, None] + top_b[:, None] - limbs.WIDTH * (count + 1)
        result = np.empty((len(a), 2, 2, a.shape[2]), object)
        step = _LIMBS // count // a.shape[2] + 1
        for chosen in (slice(start, start + step) for start in range(0, len(a), step)):
            left = records.to_limbs(a[chosen], top_a[chosen], count)
            right = records.to_limbs(b[chosen], top_b[chosen], count)
            integers = self._convolved_limbs(left, right)
            result[chosen] = self.scalars.from_integers(integers, shifts[chosen])
        return result.transpose(3, 1, 2, 0)

    def _convolved_limbs(self, left: Array, right: Array) -> Array:
        """Do what `limbs.convolve` does, but return integers."""
        count, points, _, length = left.shape
        if not accelerators.HAS_PRODUCTS or count * length <= _FLINT_POLYNOMIAL:
            return limbs.join(limbs.convolve(left, right), self.scalars.from_bytes)
        first, second = (limbs.join(factor).ravel().tolist() for factor in (left, right))
        flat = accelerators.integer_convolution(first, second, length, limbs.WIDTH * (count - 1))
        return np.fromiter(flat, object, len(flat)).reshape(points, 2, 2, length)


@cache
def _scalars(bits: int) -> Any:
    return (accelerators.FastScalars if accelerators.HAS_SCALARS else Scalars)(bits)


def _restored(bits: int, value: Any) -> Any:
    return _scalars(bits).context.convert(value)


def _each(function: Any, values: Array) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(values), dtype=object)
