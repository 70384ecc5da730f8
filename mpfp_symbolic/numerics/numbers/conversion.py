"""Numbers of any arithmetic as those of mpmath, as fractions, and as sizes of unlimited range."""

from __future__ import annotations

import copyreg
import math
from fractions import Fraction
from functools import cache
from typing import Any

import mpmath
import numpy as np
from mpmath import libmp

from . import accelerators
from .scalars import Scalars


@cache
def is_complex_type(kind: type) -> bool:
    """Whether a class holds complex numbers. Each precision of mpmath has one, and so has each compiled width."""
    return issubclass(kind, complex) or kind.__name__ == "mpc" or hasattr(kind, "__mpc__")


def is_complex(value: Any) -> bool:
    return is_complex_type(value.__class__)


def holds_words(values: Any) -> bool:
    """Whether an array has one of the dtypes of the compiled part."""
    return values.dtype.kind in "WZ"


def is_like_mpf(value: Any) -> bool:
    """Whether it is a real number of mpmath or of the compiled part. The `_mpf_` of gmpy2 fails for NaN."""
    return hasattr(value, "context") or hasattr(value, "parts")


def export(value: Any) -> Any:
    """Convert a number of any arithmetic to an `mpf` or `mpc`, with every bit kept."""
    if isinstance(value, float):
        return mpmath.mp.make_mpf(libmp.from_float(float(value)))
    if is_complex(value):
        return mpmath.mp.make_mpc((export(value.real)._mpf_, export(value.imag)._mpf_))
    if is_like_mpf(value):
        return mpmath.mp.make_mpf(value._mpf_)
    if isinstance(value, int) or not value or not accelerators.FastScalars(0).is_finite(value):
        return mpmath.mp.make_mpf(libmp.from_float(float(value)))
    return mpmath.mp.make_mpf(libmp.from_man_exp(*accelerators.FastScalars.decompose(value)))


def portable(values: Any) -> Any:
    """Return an array that any process can read: of float64 as it is, and else of mpmath's numbers."""
    return values if values.dtype.kind in "fc" else np.frompyfunc(export, 1, 1)(values)


def scaled(value: float, exponent: float = 0) -> mpmath.mpf:
    """Return value · 2^exponent as a 53-bit number of unlimited range, whatever the caller's `mp.dps`."""
    if not math.isfinite(exponent):
        return _SIZES.mpf(value * 2.0**exponent)
    whole = math.floor(exponent)
    return _SIZES.ldexp(_SIZES.mpf(float(value) * 2.0 ** (exponent - whole)), whole)


def log2_of(size: Any) -> float:
    """Return log2 of a number from `scaled`."""
    rough = float(size)
    if 1e-300 < rough < 1e300:
        return math.log2(rough)
    return float(_SIZES.log(size, 2)) if size else -math.inf


def fraction(value: Any) -> Fraction:
    """Convert a real number of any arithmetic to a fraction, exactly."""
    if isinstance(value, Fraction):
        return value
    mantissa, exponent = Scalars.decompose(export(value))
    return mantissa * Fraction(2) ** exponent


def as_size(value: Any) -> mpmath.mpf:
    """Return |value| as a number like those of `scaled`."""
    return abs(_SIZES.convert(value))


_SIZES = Scalars(53).context
copyreg.pickle(_SIZES.mpf, lambda size: (as_size, (export(size),)))
