"""Sides that are glued to each other: the two faces of a curve, and sides that a translation takes onto each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from ..numerics.numbers.arithmetic import DOUBLE
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic
from .domain import Domain

# Two sides are compared at these fractions, which read the same backwards.
_FRACTIONS = np.array([0, 0.173, 0.5, 0.827, 1])
_ALIKE = 1e-11  # of the size of the domain: a larger miss is no rounding of floats
_GUARD = 64  # bits beyond those asked, below which a miss is none


class Pairing(NamedTuple):
    """For each side: its partner or -1, whether their parameters run against each other, and the shift onto it."""

    partners: Array
    is_reversed: Array
    shifts: tuple[sp.Expr, ...]

    def across(self, sides: Array, fractions: Array) -> tuple[Array, Array]:
        """Return the sides and the fractions of the points that are glued to these."""
        return self.partners[sides], np.where(self.is_reversed[sides], 1 - fractions, fractions)


class Match(NamedTuple):
    """Two sides that face away from each other, and the rough shift that takes the first onto the second."""

    first: int
    second: int
    is_reversed: bool
    shift: complex


def matches(domain: Domain, sides: Sequence[int]) -> list[Match]:
    """List all pairs of these sides, in both orders, that are translates and could be glued."""
    outline = domain.outline
    traces = np.array([outline.trace(side, _FRACTIONS)[0] for side in sides])
    orientations = outline.orientation[list(sides)]
    found = []
    for first, trace, orientation in zip(sides, traces, orientations):
        is_reversed = orientations == orientation
        shifts = np.where(is_reversed[:, None], traces[:, ::-1], traces) - trace
        is_translate = np.abs(shifts - shifts[:, :1]).max(axis=1) < _ALIKE * domain.size
        is_translate &= np.abs(shifts[:, 0]) > _ALIKE * domain.size
        for k in np.flatnonzero(is_translate).tolist():
            found.append(Match(first, sides[k], bool(is_reversed[k]), complex(shifts[k, 0])))
    return found


def has_shift(match: Match, shift: complex, domain: Domain) -> bool:
    return abs(match.shift - shift) < _ALIKE * domain.size


def paired_sides(domain: Domain, sides: Sequence[int]) -> list[Match]:
    """Pair these sides up, or refuse them. Where there is a choice, one shift serves as much of them as it can."""
    lengths = domain.outline.side_lengths
    candidates = matches(domain, sides) if sides else []
    chosen: list[Match] = []
    while candidates:
        groups = [[m for m in candidates if has_shift(m, match.shift, domain)] for match in candidates]
        best = max(
            groups,
            key=lambda group: (
                round(sum(lengths[m.first] for m in group) / domain.size, 9),
                -abs(group[0].shift),
            ),
        )
        for match in best:
            if match in candidates:
                chosen.append(match)
                candidates = [m for m in candidates if not set(m[:2]) & set(match[:2])]
    lone = sorted(set(sides) - {side for match in chosen for side in match[:2]})
    if lone:
        raise InputError(
            f"the periodic sides do not pair up: no translation takes side {lone[0]} onto another periodic side "
            "that faces the other way. Give each side that has no partner, such as that of a hole, another condition"
        )
    return chosen


def exact_shift(domain: Domain, match: Match) -> sp.Expr:
    """Return the translation that takes the start of the first side onto the second."""
    return domain.sides[match.second].ends[match.is_reversed] - domain.sides[match.first].ends[0]


def largest_miss(domain: Domain, pairs: Sequence[Match], bits: float) -> float:
    """Return the distance by which a shifted side misses its partner, as one that was given in floats may."""
    miss = 0.0
    with arithmetic(bits + _GUARD + DOUBLE.bits) as ar:
        fractions = ar.array(_FRACTIONS)
        for first, second, is_reversed, _ in pairs:
            here = domain.sides[first].trace(ar, 0, fractions)[0]
            there = domain.sides[second].trace(ar, int(is_reversed), fractions)[0]
            miss = max(miss, float(ar.largest(here - there)))
    return miss if miss > domain.size * 2.0 ** -min(bits + _GUARD, 1000) else 0.0


def pairing_of(domain: Domain, pairs: Sequence[tuple[Match, sp.Expr]]) -> Pairing:
    """Pair the faces of the slits and the interfaces of an opened domain, and these sides with their exact shifts."""
    partners = domain.outline.twins.copy()
    is_reversed = np.zeros(len(partners), bool)
    shifts = [sp.S.Zero] * len(partners)
    for match, shift in pairs:
        partners[[match.first, match.second]] = match.second, match.first
        is_reversed[[match.first, match.second]] = match.is_reversed
        shifts[match.first] = shift
        shifts[match.second] = -shift
    return Pairing(partners, is_reversed, tuple(shifts))
