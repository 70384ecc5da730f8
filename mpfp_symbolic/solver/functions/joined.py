"""Several bases side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp

from ...numerics.expressions.points import Points
from ...numerics.numbers.arithmetic import Arithmetic
from ...numerics.numbers.limbs import Array
from ...protocol import Functions, Medium, Slopes, Sum, Values
from ...symbolic.bases.basis import Basis


@dataclass(frozen=True, repr=False)
class JoinedBasis(Basis):
    """The functions of each part in turn."""

    parts: tuple[Basis, ...]

    @property
    def medium(self) -> Medium:  # type: ignore[override]
        return self.parts[0].medium

    @property
    def _center(self) -> sp.Expr:
        return self.parts[0]._center

    @property
    def is_complex(self) -> bool:
        return any(part.is_complex for part in self.parts)

    def has_exact_slopes(self, ar: Arithmetic) -> bool:
        return all(part.has_exact_slopes(ar) for part in self.parts)

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def _description(self) -> str:
        kinds: dict[str, list[Basis]] = {}
        for part in self.parts:
            kinds.setdefault(part._description().partition(" at (")[0], []).append(part)
        return "; ".join(
            f"{sum(map(len, parts))} "
            + (f"{kind} at {len(parts)} points" if parts[1:] else parts[0]._description())
            for kind, parts in kinds.items()
        )

    def _locate(self, k: int) -> tuple[Basis, int]:
        for part in self.parts:
            if k < len(part):
                break
            k -= len(part)
        return part, k

    def _formula(self, k: int, stable: bool = False) -> sp.Expr:
        part, k = self._locate(k)
        return part._formula(k, stable)

    def _shown(self, k: int) -> sp.Expr:
        part, k = self._locate(k)
        return part._shown(k)

    def _series(self, k: int, degree: int) -> sp.Expr:
        part, k = self._locate(k)
        return part._series(k, degree)

    def shifted(self, eigenvalue: Fraction) -> JoinedBasis:
        return JoinedBasis(tuple(part.shifted(eigenvalue) for part in self.parts))

    def _bound(self, values: Mapping[sp.Symbol, sp.Expr]) -> Basis:
        return JoinedBasis(tuple(part._bound(values) for part in self.parts))

    def covering(self, points: Points) -> JoinedBasis:
        return JoinedBasis(tuple(part.covering(points) for part in self.parts))

    def summed(self, ar: Arithmetic, coefficients: Array) -> Sum:
        shares = np.split(coefficients, np.cumsum(list(map(len, self.parts)))[:-1])
        sums = [part.summed(ar, own) for part, own in zip(self.parts, shares)]

        def total(points: Points, gradient: bool) -> list[Array]:
            with ar:
                return [sum(parts[1:], parts[0]) for parts in zip(*(own(points, gradient) for own in sums))]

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
    """`prepare` for bases of any classes."""
    for kind in dict.fromkeys(type(basis) for basis in bases):
        kind.prepare(ar, [basis for basis in bases if type(basis) is kind])


def groups_of(basis: Basis) -> tuple[Basis, ...]:
    return basis.parts if type(basis) is JoinedBasis else (basis,)


def join(parts: Sequence[Basis]) -> Basis:
    kept = tuple(group for part in parts for group in groups_of(part) if len(group))
    return kept[0] if len(kept) == 1 else JoinedBasis(kept)
