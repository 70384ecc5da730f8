"""Several lists of functions as one."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import sympy as sp

from ...numerics.expressions.points import Points
from ...numerics.numbers.arithmetic import Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.rationals import Rational
from ...protocol import Functions, Medium, Slopes, Sum, Values


@dataclass(frozen=True, repr=False)
class JoinedBasis(Functions):
    """The functions of each part in turn. All parts solve the same equation."""

    parts: tuple[Functions, ...]

    @property
    def medium(self) -> Medium:  # type: ignore[override]
        return self.parts[0].medium

    @property
    def center(self) -> sp.Expr:  # type: ignore[override]
        return self.parts[0].center

    @property
    def is_complex(self) -> bool:
        return any(part.is_complex for part in self.parts)

    @property
    def borders(self) -> list[int]:
        """The index at which each part begins, and the length of all."""
        return list(accumulate(map(len, self.parts), initial=0))

    def has_exact_slopes(self, ar: Arithmetic) -> bool:
        return all(part.has_exact_slopes(ar) for part in self.parts)

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def description(self) -> str:
        kinds: dict[str, list[Functions]] = {}
        for part in self.parts:
            kinds.setdefault(part.description().partition(" at (")[0], []).append(part)
        texts = []
        for kind, parts in kinds.items():
            text = f"{kind} at {len(parts)} points" if len(parts) > 1 else parts[0].description()
            texts.append(f"{sum(map(len, parts))} {text}")
        return "; ".join(texts)

    def _locate(self, k: int) -> tuple[int, int]:
        """Return the number of the part that holds function k, and its index there."""
        number = bisect_right(self.borders, k) - 1
        return number, k - self.borders[number]

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        number, index = self._locate(k)
        return self.parts[number].formula(index, stable)

    def formula_or_series(self, k: int) -> sp.Expr:
        number, index = self._locate(k)
        return self.parts[number].formula_or_series(index)

    def series(self, k: int, degree: int) -> sp.Expr:
        number, index = self._locate(k)
        return self.parts[number].series(index, degree)

    def shifted(self, eigenvalue: Rational) -> JoinedBasis:
        return replace(self, parts=tuple(part.shifted(eigenvalue) for part in self.parts))

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Functions:
        return JoinedBasis(tuple(part.substituted(values) for part in self.parts))

    def covering(self, points: Points) -> JoinedBasis:
        return JoinedBasis(tuple(part.covering(points) for part in self.parts))

    def summed(self, ar: Arithmetic, coefficients: Array) -> Sum:
        shares = np.split(coefficients, self.borders[1:-1])
        sums = [part.summed(ar, share) for part, share in zip(self.parts, shares)]

        def total(points: Points, gradient: bool) -> list[Array]:
            with ar:
                values = [of_part(points, gradient) for of_part in sums]
                return [sum(terms[1:], terms[0]) for terms in zip(*values)]

        return total

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        tables = (part.tabulate(points, gradient) for part in self.parts)
        return Values(*(np.concatenate(parts, axis=-1) for parts in zip(*tables) if parts[0] is not None))

    def along(self, points: Points, directions: Sequence[Array]) -> Slopes:
        u, noise, slopes = zip(*(part.along(points, directions) for part in self.parts))
        return Slopes(np.hstack(u), np.hstack(noise), [np.hstack(parts) for parts in zip(*slopes)])

    @classmethod
    def prepare(cls, ar: Arithmetic, bases: Sequence[JoinedBasis]) -> None:
        prepare_all(ar, [part for basis in bases for part in basis.parts])


def prepare_all(ar: Arithmetic, bases: Sequence[Functions]) -> None:
    """Call `prepare` of each class for those of the bases that belong to it."""
    for kind in dict.fromkeys(type(basis) for basis in bases):
        kind.prepare(ar, [basis for basis in bases if type(basis) is kind])


def groups_of(basis: Functions) -> tuple[Functions, ...]:
    """Return the parts of a joined basis, or any other basis as its only part."""
    return basis.parts if type(basis) is JoinedBasis else (basis,)


def join(parts: Sequence[Functions]) -> Functions:
    """Join bases into one, leaving out those that are empty."""
    kept = tuple(group for part in parts for group in groups_of(part) if len(group))
    return kept[0] if len(kept) == 1 else JoinedBasis(kept)
