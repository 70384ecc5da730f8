"""The choice of an arithmetic by its bits."""

from __future__ import annotations

import copyreg
import math
from functools import cache

from . import limbs
from .arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic
from .multiprecision import Multiprecision
from .words import MOST_BITS, Words, of_bits


def arithmetic(bits: float) -> Arithmetic:
    """Return the cheapest arithmetic with at least `bits` bits."""
    return DOUBLE if bits <= DOUBLE_BITS else _beyond_double(limbs.WIDTH * math.ceil(bits / limbs.WIDTH))


@cache
def _beyond_double(bits: int) -> Multiprecision:
    return of_bits(bits) if bits <= MOST_BITS else Multiprecision(bits)


def widened(ar: Arithmetic, extra: float) -> Arithmetic:
    """Return an arithmetic with so many more bits."""
    return arithmetic(ar.bits + extra)


# There is one arithmetic for each precision, also in a process that receives it.
for _kind in (Arithmetic, Multiprecision, Words):
    copyreg.pickle(_kind, lambda ar: (arithmetic, (ar.bits,)))
