"""Several bases side by side, and many fundamental solutions as one basis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy as sp

from ..numerics.points import Points, exact
from .powers import PowerBasis
from .protocol import Basis, Medium, Values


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

    def _shifted(self, eigenvalue: Fraction) -> Basis:
        return JoinedBasis(tuple(part._shifted(eigenvalue) for part in self.parts))

    def _bound(self, values: Mapping[sp.Symbol, sp.Expr]) -> Basis:
        return JoinedBasis(tuple(part._bound(values) for part in self.parts))

    def _covering(self, points: Points) -> Basis:
        return JoinedBasis(tuple(part._covering(points) for part in self.parts))

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        return _side_by_side([part.tabulate(points, gradient) for part in self.parts])


def _side_by_side(tables: Sequence[Values]) -> Values:
    return Values(*(np.concatenate(parts, axis=-1) for parts in zip(*tables) if parts[0] is not None))


def join(parts: Sequence[Basis]) -> Basis:
    groups = (part.parts if isinstance(part, JoinedBasis) else (part,) for part in parts)
    kept = tuple(part for group in groups for part in group if len(part))
    return kept[0] if len(kept) == 1 else JoinedBasis(kept)


@dataclass(frozen=True, repr=False)
class SourceBasis(Basis):
    """The functions of `model`, moved to each of `shifts` from its centre: singular there, outside the domain."""

    model: PowerBasis
    shifts: tuple[complex, ...]
    reaches: tuple[sp.Expr | None, ...]

    @property
    def medium(self) -> Medium:  # type: ignore[override]
        return self.model.medium

    def __len__(self) -> int:
        return len(self.model) * len(self.shifts)

    def _description(self) -> str:
        return f"logarithmic solutions and poles at {len(self.shifts)} points outside"

    @cached_property
    def _parts(self) -> tuple[PowerBasis, ...]:
        return tuple(
            replace(self.model, center=self.model.center + exact(shift), reach=reach)
            for shift, reach in zip(self.shifts, self.reaches)
        )

    @cached_property
    def _members(self) -> JoinedBasis:
        return JoinedBasis(self._parts)

    def _formula(self, k: int, stable: bool = False) -> sp.Expr:
        return self._members._formula(k, stable)

    def _shown(self, k: int) -> sp.Expr:
        return self._members._shown(k)

    def _series(self, k: int, degree: int) -> sp.Expr:
        return self._members._series(k, degree)

    def _shifted(self, eigenvalue: Fraction) -> Basis:
        return replace(self, model=self.model._shifted(eigenvalue))

    def _bound(self, values: Mapping[sp.Symbol, sp.Expr]) -> Basis:
        return replace(self, reaches=(None,) * len(self.shifts))

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar as ar:
            offsets = points.relative(self.model.center)[:, None] - ar.array(np.array(self.shifts))
            if not self.medium.is_constant:
                tables = [
                    member._unweighted(ar, column, gradient) for member, column in zip(self._parts, offsets.T)
                ]
                return self.medium.weighted(_side_by_side(tables), points)
            # One table of coefficients serves every centre.
            model = replace(self.model, reach=None if None in self.reaches else max(self.reaches))  # type: ignore[type-var]
            flat = model._unweighted(ar, offsets.ravel(), gradient)
            u, *rates = (
                part.reshape(len(points), -1) for part in (flat.u, flat.dx, flat.dy) if part is not None
            )
            sizes = ar.log2(u).max(axis=0).reshape(len(self.shifts), -1)
            # Each centre has the noise of its own peak, or of the growth far from it.
            far = model._unweighted(ar, offsets.ravel()[[np.argmax(ar.log2(offsets))]], False).noise
            return self.medium.weighted(
                Values(u, np.maximum(sizes + 1 - ar.bits, far).ravel(), *rates), points
            )
