"""The exponents and logarithms of a list of solutions Z^α L^m (1 + ...), where L is log Z."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from ...numerics.numbers.arithmetic import Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import widened

_GUARD = 16  # bits beyond the working precision, so that a multiple of a step is rounded only once

# The unit of an exponent's offset, or a list of the offsets.
ExponentStep: TypeAlias = sp.Expr | tuple[sp.Expr, ...]


class Term(NamedTuple):
    """The real or imaginary part of the solution with the exponent offset(step, steps) + whole, times L^logs."""

    steps: int
    whole: int
    logs: int
    imaginary: bool


@lru_cache(maxsize=256)
def integer_terms(exponents: range, logs: int = 0) -> tuple[Term, ...]:
    """Return the real and imaginary parts of the powers with these exponents. Z^0 has only a real part."""
    return tuple(
        Term(0, n, logs, imaginary) for n in exponents for imaginary in (False, True) if n or not imaginary
    )


def source_terms(source: sp.Expr, is_complex: bool = False) -> tuple[Term, ...]:
    """Return the real part of a particular solution, and the imaginary part if the source or the rest has one."""
    parts = (False, True) if is_complex or source.has(sp.I) else (False,)
    return tuple(Term(0, 0, 0, imaginary) for imaginary in parts)


CONSTANT_TERM = (Term(0, 0, 0, False),)  # the first of the regular powers
LOGARITHM_TERM = (Term(0, 0, 1, False),)  # the first of the powers about a hole


def offset(step: ExponentStep, steps: int) -> sp.Expr:
    """Return the part of an exponent that is not its `whole`."""
    return step[steps] if isinstance(step, tuple) else steps * step


def offsets(ar: Arithmetic, step: ExponentStep, steps: Sequence[int]) -> Array:
    """Compute `offset` for many `steps`. A step that is no fraction is evaluated only once, since SymPy is slow."""
    if isinstance(step, tuple):
        return ar.constants([step[k] for k in steps])
    if step.is_Rational:
        return ar.constants([Fraction(k * step.p, step.q) for k in steps])
    with widened(ar, _GUARD) as wide:
        multiples = wide.array(np.array(steps, float)) * wide.constant(step)
    return ar.array(multiples)
