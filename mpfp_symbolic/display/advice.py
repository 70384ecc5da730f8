"""What a user is told about the compiled part."""

from __future__ import annotations

import sys
from functools import cache

from ..numerics.numbers import accelerators
from ..numerics.numbers.arithmetic import DOUBLE_BITS

_LONG = 10.0  # seconds; a shorter wait is not worth a new installation


def state_of_compiled_part() -> str:
    if accelerators.IS_SWITCHED_OFF:
        return "compiled part: switched off by MPFP_NO_ACCELERATORS"
    if accelerators.WORDS is None or accelerators.PRODUCTS is None:
        return "compiled part: not built"
    return f"compiled part: in use, with {accelerators.PRODUCTS.instructions().split()[-1]} instructions"


@cache
def _say_how_to_get_it() -> None:
    print(
        "mpfp: digits beyond float64 are several times as quick with the compiled part. "
        "To get it, install a C++17 compiler, and then this package again.",
        file=sys.stderr,
    )


def advise(seconds: float, bits: int) -> None:
    """Say once in a process how to get the compiled part, if a solve with so many bits has taken so long without it."""
    if (
        seconds > _LONG
        and bits > DOUBLE_BITS
        and accelerators.WORDS is None
        and not accelerators.IS_SWITCHED_OFF
    ):
        _say_how_to_get_it()
