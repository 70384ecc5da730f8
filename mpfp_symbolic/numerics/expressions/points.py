"""Points of the plane, stored so that differences between them do not cancel."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ...errors import InputError
from ...symbols import x, y
from ..numbers.arithmetic import DOUBLE, Arithmetic, rational_parts
from ..numbers.limbs import Array
from ..numbers.precision import widened
from .evaluation import Evaluator


@lru_cache(maxsize=8192)
def _fractions(location: sp.Expr) -> tuple[Fraction, Fraction] | None:
    """Return the coordinates as fractions, if they are. SymPy takes a hundred times as long to add them."""
    parts = rational_parts(location)
    if parts is None or not (parts[0].is_Rational and parts[1].is_Rational):
        return None
    return Fraction(parts[0].p, parts[0].q), Fraction(parts[1].p, parts[1].q)


def exact(value: complex, origin: sp.Expr = sp.S.Zero) -> sp.Expr:
    """Return `origin` plus an offset in float64, as the SymPy number that it is exactly."""
    start = _fractions(origin)
    if start is None:
        return origin + exact(value)
    real, imag = (a + Fraction(float(b)) for a, b in zip(start, (value.real, value.imag)))
    real, imag = (sp.Rational(part.numerator, part.denominator) for part in (real, imag))
    if real == 0 or imag in (0, 1):
        return real + sp.I * imag
    return sp.Add(real, sp.Mul(imag, sp.I, evaluate=False), evaluate=False)  # as SymPy would arrange it


@lru_cache(maxsize=8192)
def difference(ar: Arithmetic, location: sp.Expr, origin: sp.Expr) -> Any:
    """Compute location - origin, rounded once."""
    if location == origin:
        return ar.constant(0)
    first = _fractions(location)
    if first is None or (second := _fractions(origin)) is None:
        return ar.constant(location - origin)
    real, imag = (ar.constant(a - b) for a, b in zip(first, second))
    return ar.complex(real, imag) if imag else real


def float_arrays(x: Any, y: Any) -> tuple[Array, Array]:
    """Convert two coordinates to float64 arrays of one shape, with no copy where they already are."""
    try:
        if np.iscomplexobj(x) or np.iscomplexobj(y):
            raise TypeError("they are complex")
        first, second = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"x and y must be real arrays that broadcast together: {error}") from None
    return first, second


def two_floats(location: sp.Expr) -> tuple[complex, complex]:
    leading = complex(DOUBLE.constant(location))
    return leading, complex(difference(DOUBLE, location, exact(leading)))


def relative_floats(x: Array, y: Array, origin: sp.Expr) -> Array:
    """Compute x + iy - origin in float64, with no loss from rounding the exact origin."""
    leading, rest = two_floats(origin)
    with DOUBLE:
        return (x - leading.real - rest.real) + 1j * (y - leading.imag - rest.imag)


@dataclass(frozen=True, eq=False)
class Points:
    """Point j is the exact number anchors[index[j]] plus the complex number offsets[j].

    So a point 1e-30 from a corner, or a small domain far from the origin, keeps all its digits. `guard` is
    the number of bits that are lost by forming the absolute coordinates.
    """

    ar: Arithmetic
    anchors: tuple[sp.Expr, ...]
    index: Array
    offsets: Array
    guard: int = 0

    @classmethod
    def around(cls, ar: Arithmetic, anchor: sp.Expr, offsets: Any, guard: int = 0) -> Points:
        with ar:
            offsets = ar.array(offsets)
            offsets = offsets if ar.is_complex(offsets) else ar.complex(offsets, offsets * 0)
        return cls(ar, (anchor,), np.zeros(len(offsets), int), offsets, guard)

    @classmethod
    def joined(cls, parts: Sequence[Points]) -> Points:
        starts = np.cumsum([0] + [len(part.anchors) for part in parts])
        return cls(
            parts[0].ar,
            tuple(anchor for part in parts for anchor in part.anchors),
            np.concatenate([part.index + start for part, start in zip(parts, starts)]),
            np.concatenate([part.offsets for part in parts]),
            max(part.guard for part in parts),
        )

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, which: Any) -> Points:
        if len(self.anchors) == 1:
            return Points(self.ar, self.anchors, self.index[which], self.offsets[which], self.guard)
        used, index = np.unique(self.index[which], return_inverse=True)
        return Points(self.ar, tuple(self.anchors[k] for k in used), index, self.offsets[which], self.guard)

    def to(self, ar: Arithmetic) -> Points:
        if ar is self.ar:
            return self
        with ar:
            return replace(self, ar=ar, offsets=ar.array(self.offsets))

    def relative(self, origin: sp.Expr = sp.S.Zero) -> Array:
        """Compute z - origin for all points."""
        with self.ar as ar:
            shifts = [difference(ar, anchor, origin) for anchor in self.anchors]
            return self.offsets + ar.array(shifts)[self.index if len(shifts) > 1 else slice(None)]

    def evaluator(self) -> Callable[[sp.Expr], Array]:
        """Return a `values_of` for many expressions, whose common parts are computed once."""
        with widened(self.ar, self.guard) as wide:
            absolute = self.to(wide).relative()
            evaluated = Evaluator(wide, {x: wide.real(absolute), y: wide.imag(absolute)})
            zeros = wide.full(len(self))

        def values_of(expr: sp.Expr) -> Array:
            with wide:
                values = zeros + evaluated(expr)
            with self.ar as ar:
                return values if wide is ar else ar.array(values)

        return values_of

    def values_of(self, expr: sp.Expr) -> Array:
        """Evaluate an expression in x and y."""
        return self.evaluator()(expr)


def few_bits(value: float, up: bool = True) -> sp.Rational:
    """Round a positive number up, or down, to five binary digits, so that it is short in formulas."""
    mantissa, exponent = math.frexp(value)
    return sp.Rational(
        *math.ldexp((math.ceil if up else math.floor)(mantissa * 32 - 1e-9), exponent - 5).as_integer_ratio()
    )
