"""The functions of one cell: regular ones, those of its corners and holes, and a particular solution.

One number, the degree, says how many of each a fit gets.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...numerics.numbers.limbs import Array
from ...protocol import Functions
from ..cells.singularities import Singularity
from .conical import ConicalBasis
from .joined import join
from .powers import PowerBasis

# The functions of a corner of angle π, for each degree of the cell. With so many, the error of the singular part
# falls about as fast as that of the regular part.
_CORNER_SHARE = 0.8
_FEW_CORNERS = 6  # the functions of more corners in one cell stand in for each other, so each gets fewer


class CornerFunctions(NamedTuple):
    """A singular point, and functions about it whose `terms` are still to be chosen."""

    singularity: Singularity
    model: PowerBasis | ConicalBasis


def _degrees_of(functions: Functions, degree: int) -> Array:
    """Spread the degrees from 0 to `degree` evenly over the functions, which come in the order of their importance."""
    return np.ceil(np.linspace(0, degree, len(functions))).astype(int)


@dataclass(frozen=True)
class LocalBasis:
    """The kinds of function of one cell. `functions(degree)` takes so many of each kind.

    A cell in which u is negligible has no `regular` functions, and at most a particular solution.
    """

    regular: Functions | None
    corners: tuple[CornerFunctions, ...] = ()
    holes: tuple[Functions, ...] = ()
    particular: Functions | None = None

    @property
    def _is_centered_at_corner(self) -> bool:
        """Whether the regular and the singular functions are powers about the same point, as in a corner's patch."""
        return bool(self.corners) and self.regular is self.corners[0].model

    @property
    def _is_exact_corner(self) -> bool:
        """Whether the functions that meet the two conditions of its corner are all that the cell needs."""
        return self._is_centered_at_corner and self.corners[0].singularity.is_exact

    def corner_count(self, singularity: Singularity, degree: int) -> int:
        """Return the number of singular functions of one of the corners."""
        weight = math.sqrt(singularity.opening / math.pi)
        if singularity.lag:  # each function needs corrections
            weight *= 2
        if singularity.junction:  # each exponent has a sine and a cosine
            weight *= 2
        return math.ceil(
            degree * _CORNER_SHARE * weight * min(1.0, math.sqrt(_FEW_CORNERS / len(self.corners)))
        )

    def size(self, degree: int) -> int:
        """Return the number of functions at most, with the particular solution, without building them."""
        if self._is_exact_corner:
            return math.ceil(degree * self.corners[0].singularity.opening / math.pi) + 1
        count = 0 if self.particular is None else len(self.particular)
        if self.regular is not None:
            count += (2 * degree + 1) * (1 + len(self.holes))
        for singularity, _ in self.corners:
            count += self.corner_count(singularity, degree) + len(singularity.data_terms(degree))
        return count

    def functions(self, degree: int) -> tuple[Functions | None, Array]:
        """Return the functions that are fitted, and for each of them the least degree that includes it."""
        if self.regular is None:
            return None, np.zeros(0, int)
        if self._is_exact_corner:
            singularity, model = self.corners[0]
            exact = replace(model, terms=singularity.exact_terms(max(degree, 1)))
            return exact, _degrees_of(exact, degree)
        parts: list[Any] = [model.of_degree(degree) for model in (self.regular, *self.holes)]
        for singularity, model in self.corners:
            parts.append(replace(model, terms=singularity.terms(self.corner_count(singularity, degree))))
            if singularity.root:
                step = sp.Rational(1, singularity.root)
                parts.append(replace(model, terms=singularity.data_terms(degree), step=step))
        degrees = np.concatenate([_degrees_of(part, degree) for part in parts])
        if self._is_centered_at_corner:  # one table of coefficients serves both
            parts[:2] = [replace(parts[0], terms=parts[0].terms + parts[1].terms)]
        return join(parts), degrees


@dataclass(frozen=True)
class GivenBasis(LocalBasis):
    """The functions that a user gave, which are the same at any degree."""

    def size(self, degree: int) -> int:
        return len(self.regular or ())

    def functions(self, degree: int) -> tuple[Functions | None, Array]:
        return self.regular, np.linspace(0, degree, self.size(degree)).astype(int)


@dataclass(frozen=True)
class OuterBasis(LocalBasis):
    """The multipoles of the outer cell. A degree stands for so high an order that it gains as much as in a patch.

    Multipoles begin to decay at the order `waves`. Far beyond it, a degree takes `slowness` orders.
    """

    waves: float = 0.0
    slowness: float = 1.0

    def _order(self, degree: int) -> int:
        return math.ceil(math.hypot(self.waves, self.slowness * degree))

    def size(self, degree: int) -> int:
        return 2 * self._order(degree) + 1 + len(self.particular or ())

    def functions(self, degree: int) -> tuple[Functions | None, Array]:
        assert self.regular is not None
        multipoles = self.regular.of_degree(self._order(degree))
        orders = np.linspace(0, self._order(degree), len(multipoles))
        degrees = np.sqrt(np.maximum(orders**2 - self.waves**2, 0)) / self.slowness
        return multipoles, np.minimum(np.ceil(degrees), degree).astype(int)
