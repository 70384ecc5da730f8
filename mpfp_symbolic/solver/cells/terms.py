"""The exponents and logarithms of a list of powers, and the columns of coefficients that they need."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic, frozen
from ...numerics.numbers.limbs import Array

Step: TypeAlias = sp.Expr | tuple[sp.Expr, ...]  # the unit of an exponent's offset, or a list of the offsets

_NEARLY_WHOLE = 1e-9  # an exponent this far below a whole number may be that number, rounded
_LOST_BITS = 9  # that an exponent of some hundreds loses when its whole part is taken off


class Term(NamedTuple):
    """A part of the solution with the exponent offset(step, steps) + whole, and with `logs` logarithms."""

    steps: int
    whole: int
    logs: int
    imaginary: bool


@lru_cache(maxsize=256)
def integer_terms(exponents: range, logs: int = 0) -> tuple[Term, ...]:
    return tuple(
        Term(0, n, logs, imaginary) for n in exponents for imaginary in (False, True) if n or not imaginary
    )


def source_terms(source: sp.Expr) -> tuple[Term, ...]:
    """The real part of a particular solution, and the imaginary part if it has one."""
    return (Term(0, 0, 0, False), Term(0, 0, 0, True))[: 1 + source.has(sp.I)]


class Arrangement(NamedTuple):
    """The columns of the table; the complex solutions that the terms are parts of; and the terms."""

    steps: Array
    wholes: Array
    ranks: Array  # the i of g_i
    first: Array  # for each solution, the column of its g_0
    logs: Array
    solution: Array  # for each term
    imaginary: Array


@lru_cache(maxsize=256)
def arranged(terms: tuple[Term, ...]) -> Arrangement:
    depth: dict[tuple[int, int], int] = {}
    for term in terms:
        depth[term[:2]] = max(depth.get(term[:2], 0), term.logs + 1)
    starts = dict(zip(depth, np.cumsum([0, *depth.values()])))
    steps, wholes, ranks = np.array(
        [(*exponent, i) for exponent, count in depth.items() for i in range(count)]
    ).T
    solutions = {key: k for k, key in enumerate(dict.fromkeys(term[:3] for term in terms))}
    first, logs = np.array([(starts[key[:2]], key[2]) for key in solutions]).T
    solution, imaginary = np.array([(solutions[term[:3]], term.imaginary) for term in terms]).T
    return Arrangement(*map(frozen, (steps, wholes, ranks, first, logs, solution, imaginary)))


def offset(step: Step, steps: int) -> sp.Expr:
    """The part of an exponent that is not its `whole`."""
    return step[steps] if isinstance(step, tuple) else steps * step


@lru_cache(maxsize=256)
def exponents_of(terms: tuple[Term, ...], step: Step, ar: Arithmetic) -> Array:
    """The α of each column."""
    distinct, index = np.unique(arranged(terms).steps, return_inverse=True)
    with ar:
        return frozen(
            ar.constants([offset(step, steps) for steps in distinct.tolist()])[index] + arranged(terms).wholes
        )


@lru_cache(maxsize=256)
def ladders(terms: tuple[Term, ...], step: Step, ar: Arithmetic) -> tuple[Array, ...]:
    """The exponents α of the columns; the lowest α + 1 of each ladder; and each column's ladder and rung."""
    exponents = exponents_of(terms, step, ar)
    rungs = np.floor(DOUBLE.array(exponents) + _NEARLY_WHOLE).astype(int)
    with ar:
        fractional_parts = exponents - rungs
        # Exponents share a ladder if their fractional parts differ only by rounding.
        order = np.argsort(fractional_parts)
        starts_ladder = ar.log2(np.diff(fractional_parts[order])) > _LOST_BITS - ar.bits
        ladder = np.append(0, np.cumsum(starts_ladder))[np.argsort(order)]
        members = (np.flatnonzero(ladder == k) for k in range(ladder.max() + 1))
        lowest = np.array([own[rungs[own].argmin()] for own in members])
        starts = exponents[lowest] + 1
    return tuple(map(frozen, (exponents, starts, ladder, rungs - rungs[lowest][ladder])))
