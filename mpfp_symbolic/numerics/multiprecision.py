"""The arithmetic beyond float64, on arrays of Python objects. It is the plain twin of that in `words.py`."""

from __future__ import annotations

import copyreg
import math
from dataclasses import dataclass, replace
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np

from . import accelerators, limbs, products
from .arithmetic import DOUBLE, Arithmetic, Array, active
from .conversion import export, holds_words, is_complex, is_complex_type, is_like_mpf
from .scalars import Scalars

_EXPONENTIAL_LIMIT = 2.0**28  # beyond it exp overflows MPFR
_ANGLE_LIMIT = 2.0**1000  # far beyond it, the reduction of an angle takes forever
# Where FLINT's products beat the plain twin of ours, conversions included (the group `products` of the benchmarks): the
# limbs of an entry of a matrix, and those times its shortest side; and the limbs of a whole polynomial.
# The compiled product of matrices was ahead in every size tried, up to 13,000 bits.
_FLINT_LIMBS = 32 if accelerators.PRODUCTS is None else math.inf
_FLINT_MATRIX, _FLINT_POLYNOMIAL = 4000, 50_000
_LIMBS = 1 << 18  # of the polynomials that are multiplied at once
_OBJECT_BYTES = 100 if accelerators.HAS_SCALARS else 220  # of one number, besides its digits


@dataclass(frozen=True)
class FixedMatrix:
    """Row i is 2^exponents[i] times the fraction that its limbs spell, unless it `is_undefined`."""

    limbs: Array
    exponents: Array
    is_undefined: Array | bool = False  # for each row: whether it holds NaN or an infinity


class Multiprecision(Arithmetic):
    """Any number of bits. Products of matrices and of polynomials run in fixed point."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.scalars = _scalars(bits)
        self.entry_bytes, self.exponent_range = _OBJECT_BYTES + bits // 8, math.inf
        self.count = bits // limbs.WIDTH + 1
        # Numbers are made by products with these: gmpy2's constructors are twenty times slower.
        self._one, self._i = self.scalars.real_type(1), self.scalars.complex_type(0, 1)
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
        if values.dtype.kind in "fc":
            return np.asarray(values.astype(object) * self._one, dtype=object)
        result = _each(self._scalar, values)
        return np.asarray(result + self._i * 0) if any(map(is_complex, result.flat)) else result

    def _objects(self, values: Any) -> Array:
        """As they are, unless they are the words of a narrower arithmetic."""
        values = np.asarray(values)
        return (
            Multiprecision.array(self, values) if holds_words(values) else values.astype(object, copy=False)
        )

    def full(self, shape: int | tuple[int, ...], value: complex = 0.0) -> Array:
        return np.full(shape, self._scalar(value))

    def call(self, name: str, *values: Any) -> Any:
        function = self.scalars.function(name)
        if name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh"):
            is_angle = name in ("sin", "cos", "tan") and not self.is_complex(values[0])
            tame = np.abs(DOUBLE.array(values[0])) < (_ANGLE_LIMIT if is_angle else _EXPONENTIAL_LIMIT)
            if not tame.all():
                rough = self.array(DOUBLE.call(name, DOUBLE.array(values[0])))
                wild = rough * (np.nan if name in ("sin", "cos", "tan") else 1)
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

    def finite(self, values: Array) -> Array:
        return _each(self.scalars.is_finite, self._objects(values)).astype(bool)

    def log2(self, values: Array) -> Array:
        values = self._objects(values)
        if self.is_complex(values):
            return np.maximum(self.log2(self.real(values)), self.log2(self.imag(values))) + 0.5
        return np.array(self.scalars.exponents(values.ravel().tolist()), dtype=float).reshape(values.shape)

    def top(self, values: Array, axis: int | None = None) -> Any:
        return np.max(self.log2(values), axis=axis, initial=-np.inf)

    def ldexp(self, values: Array, exponents: Any) -> Array:
        return self._objects(values) * self.from_integers(
            np.ones(np.shape(exponents), dtype=object), exponents
        )

    def to_limbs(self, values: Array, exponents: Any, count: int) -> Array:
        """The limbs of the fractions values / 2^exponents, which must be at most 1/4 in size."""
        return self.scalars.to_limbs(self._objects(values), exponents, count)

    def from_integers(self, integers: Array, shifts: Any) -> Array:
        """Python's integers, times 2^shifts."""
        return self.scalars.from_integers(integers, shifts)

    def from_limbs(self, digits: Array, shifts: Any) -> Array:
        """The integers that they spell, times 2^shifts."""
        return self.from_integers(limbs.join(digits, self.scalars.from_bytes), shifts)

    def prepared(self, matrix: Array) -> FixedMatrix:
        finite = self.finite(matrix)
        if not finite.all():
            matrix = np.where(finite, matrix, self._scalar(0))
        exponents = self.exponent(matrix, axis=1) + 2
        digits = self.to_limbs(matrix, exponents[:, None], self.count)
        return FixedMatrix(digits, exponents, is_undefined=~np.asarray(finite.all(axis=1)))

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
        product = self._finite_dots(a, b)
        product[np.broadcast_to(a.is_undefined, len(product))] = self._scalar(math.nan)
        product[:, np.broadcast_to(b.is_undefined, product.shape[1])] = self._scalar(math.nan)
        return product

    def _finite_dots(self, a: FixedMatrix, b: FixedMatrix) -> Array:
        count, shifts = self.count + 1, a.exponents[:, None] + b.exponents
        left, right = a.limbs[:count], b.limbs[:count].transpose(0, 2, 1)
        length, thinnest = min(len(left), len(right)), min(*left.shape[1:], right.shape[2])
        if accelerators.HAS_PRODUCTS and length >= _FLINT_LIMBS and length * thinnest >= _FLINT_MATRIX:
            product = accelerators.integer_product(limbs.join(left), limbs.join(right))
            return self.from_integers(product, shifts - limbs.WIDTH * (len(left) + len(right)))
        return self.from_limbs(products.matmul(left, right, count), shifts - limbs.WIDTH * (count + 1))

    def leading(self, prepared: FixedMatrix, count: int) -> FixedMatrix:
        return replace(prepared, limbs=prepared.limbs[..., :count])

    def convolve(self, a: Array, b: Array) -> Array:
        if self.is_complex(a):
            return self.convolve(self.real(a), b) + self.convolve(self.imag(a), b) * self._scalar(1j)
        if self.is_complex(b):
            return self.convolve(b, a).swapaxes(1, 2)
        # Coefficients like R^k / k! span up to 1.5 bits for each index, and the small ones matter.
        count, a, b = self.count + 2 + len(a) // 10, a.T, b.T
        width, (top_a, top_b) = limbs.WIDTH * count, (self.exponent(c, axis=2)[..., None] + 2 for c in (a, b))
        shifts = top_a[:, :, None] + top_b[:, None] - width - limbs.WIDTH
        if accelerators.HAS_PRODUCTS and count * a.shape[2] > _FLINT_POLYNOMIAL:
            first, second = (limbs.join(self.to_limbs(c, top, count)) for c, top in ((a, top_a), (b, top_b)))
            flat = accelerators.integer_convolution(
                first.ravel().tolist(), second.ravel().tolist(), a.shape[2], width - limbs.WIDTH
            )
            product = np.fromiter(flat, object, len(flat)).reshape(len(a), 2, 2, -1)
            return self.from_integers(product, shifts).transpose(3, 1, 2, 0)
        left, right, step = (
            self.to_limbs(a, top_a, count),
            self.to_limbs(b, top_b, count),
            _LIMBS // count // a.shape[2] + 1,
        )
        product = np.concatenate(
            [limbs.convolve(left[:, k : k + step], right[:, k : k + step]) for k in range(0, len(a), step)],
            axis=1,
        )
        return self.from_limbs(product, shifts).transpose(3, 1, 2, 0)


@cache
def _scalars(bits: int) -> Any:
    return (accelerators.FastScalars if accelerators.HAS_SCALARS else Scalars)(bits)


def _restored(bits: int, value: Any) -> Any:
    return _scalars(bits).context.convert(value)


def _each(function: Any, values: Array) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(values), dtype=object)
