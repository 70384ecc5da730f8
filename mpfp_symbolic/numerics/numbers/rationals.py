"""Exact complex numbers, as `Fraction` is for real ones. They hold the trial values of a complex eigenvalue."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import mpmath
import sympy as sp
from mpmath import libmp

from .conversion import fraction, is_complex


@dataclass(frozen=True)
class ComplexFraction:
    """The number real + i imag. It mixes with whole numbers and fractions."""

    real: Fraction
    imag: Fraction

    def __add__(self, other: Any) -> ComplexFraction:
        return ComplexFraction(self.real + other.real, self.imag + other.imag)

    __radd__ = __add__

    def __neg__(self) -> ComplexFraction:
        return ComplexFraction(-self.real, -self.imag)

    def __sub__(self, other: Any) -> ComplexFraction:
        return self + -other

    def __rsub__(self, other: Any) -> ComplexFraction:
        return -self + other

    def __mul__(self, factor: Fraction | int) -> ComplexFraction:
        return ComplexFraction(self.real * factor, self.imag * factor)

    def __truediv__(self, divisor: Fraction | int) -> ComplexFraction:
        return ComplexFraction(self.real / divisor, self.imag / divisor)

    def __abs__(self) -> Fraction:
        """Return the modulus, to the accuracy of float64."""
        larger = max(abs(self.real), abs(self.imag))
        return larger and larger * Fraction(math.hypot(self.real / larger, self.imag / larger))

    def __bool__(self) -> bool:
        return bool(self.real or self.imag)

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def _mpmath_(self, *_: Any) -> Any:
        """Convert for mpmath, as accurately as a size needs."""
        parts = (libmp.from_rational(part.numerator, part.denominator, 53) for part in (self.real, self.imag))
        return mpmath.mp.make_mpc(tuple(parts))

    def conjugate(self) -> ComplexFraction:
        return ComplexFraction(self.real, -self.imag)


Rational = Fraction | ComplexFraction


def rational(value: Any) -> Rational:
    """Convert a real or complex number of any arithmetic, exactly."""
    return (
        ComplexFraction(fraction(value.real), fraction(value.imag)) if is_complex(value) else fraction(value)
    )


def as_expr(value: Rational) -> sp.Expr:
    """Return the same number in SymPy."""
    return sp.Rational(value.real) + sp.I * sp.Rational(value.imag)


def as_float(value: Rational) -> Any:
    """Round to a float, or to a complex number."""
    return complex(value) if isinstance(value, ComplexFraction) else float(value)
