"""The columns of coefficients that a list of terms needs.

A solution with m logarithms is Z^α Σ_i L^(m-i) / (m-i)! · g_i. Each factor g_i is one column, and the solutions with
the same α share their columns.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....numerics.numbers.arithmetic import DOUBLE, Arithmetic, frozen
from ....numerics.numbers.limbs import Array
from ...cells.terms import ExponentStep, Term, offsets

_NEARLY_WHOLE = 1e-9  # an exponent this far below a whole number may be that number, rounded
_LOST_BITS = 9  # that an exponent of some hundreds loses when its whole part is taken off


class Arrangement(NamedTuple):
    """The indices that lead from the columns to the complex solutions, and from those to the terms."""

    steps: Array  # for each column, the two parts of its exponent
    wholes: Array
    ranks: Array  # and the i of its g_i
    first: Array  # for each solution, the column of its g_0
    logs: Array  # and its m
    solution: Array  # for each term, its solution
    imaginary: Array  # and whether it is the imaginary part of that


@lru_cache(maxsize=256)
def arranged(terms: tuple[Term, ...]) -> Arrangement:
    """Lay out the columns for these terms."""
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


@lru_cache(maxsize=256)
def exponents_of(terms: tuple[Term, ...], step: ExponentStep, ar: Arithmetic) -> Array:
    """Return the α of each column."""
    distinct, index = np.unique(arranged(terms).steps, return_inverse=True)
    with ar:
        return frozen(offsets(ar, step, distinct.tolist())[index] + arranged(terms).wholes)


@lru_cache(maxsize=256)
def ladders(terms: tuple[Term, ...], step: ExponentStep, ar: Arithmetic) -> tuple[Array, ...]:
    """Group the columns into ladders, whose exponents differ by whole numbers, for Bessel's recurrence.

    Return the α of each column, the lowest α + 1 of each ladder, and for each column its ladder and its rung.
    """
    exponents = exponents_of(terms, step, ar)
    rungs = np.floor(DOUBLE.array(exponents) + _NEARLY_WHOLE).astype(int)
    with ar:
        fractional_parts = exponents - rungs
        # Exponents share a ladder if their fractional parts differ only by rounding.
        order = np.argsort(fractional_parts)
        starts_ladder = ar.log2(np.diff(fractional_parts[order])) > _LOST_BITS - ar.bits
        ladder = np.append(0, np.cumsum(starts_ladder))[np.argsort(order)]
        members = (np.flatnonzero(ladder == k) for k in range(ladder.max() + 1))
        lowest = np.array([columns[rungs[columns].argmin()] for columns in members])
        starts = exponents[lowest] + 1
    return tuple(map(frozen, (exponents, starts, ladder, rungs - rungs[lowest][ladder])))
