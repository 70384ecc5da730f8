"""The kinds of function that one cell has. A kit turns one number, the degree, into a basis."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from ..bases.basis import Basis
from ..bases.formal import FormalBasis
from ..bases.joined import join
from ..bases.powers import PowerBasis
from ..bases.radial import RadialBasis
from ..bases.terms import Term, integer_terms
from ..numerics.arithmetic import DOUBLE, Array
from ..problems.problem import Problem
from .singularities import Singularity

_CORNER_SHARE = 0.8  # functions of a corner of angle π for each degree; twice that if they need corrections
_FEW_CORNERS = 6  # beyond which the corners of one cell stand in for each other


def few_bits(value: float, up: bool = True) -> sp.Rational:
    """A nearby number with few binary digits, so that it is short in formulas."""
    mantissa, exponent = math.frexp(value)
    return sp.Integer((math.ceil if up else math.floor)(mantissa * 32 - 1e-9)) * sp.Integer(2) ** (
        exponent - 5
    )


@dataclass(frozen=True)
class Kit:
    """Each member is a model, whose terms grow with the degree. A kit with no `regular` stands for u = 0."""

    regular: Basis | None
    corners: tuple[tuple[Singularity, PowerBasis], ...] = ()
    holes: tuple[PowerBasis, ...] = ()
    particular: PowerBasis | None = None

    def corner_count(self, singularity: Singularity, degree: int) -> int:
        weight = math.sqrt(DOUBLE.constant(singularity.corner.angle) / math.pi) * (1 + bool(singularity.lag))
        return math.ceil(
            degree * _CORNER_SHARE * weight * min(1.0, math.sqrt(_FEW_CORNERS / len(self.corners)))
        )

    def size(self, degree: int) -> int:
        """The number of functions at most, without building them."""
        singular = sum(self.corner_count(s, degree) + len(s.data_terms(degree)) for s, _ in self.corners)
        return (
            (2 * degree + 1) * ((self.regular is not None) + len(self.holes))
            + singular
            + len(self.particular or ())
        )

    def functions(self, degree: int) -> tuple[Basis | None, Array]:
        """The basis without the particular solution; and for each function, the degree at which it joins."""
        if self.regular is None:
            return None, np.zeros(0, int)
        parts: list[Basis] = [self.regular]
        if isinstance(self.regular, PowerBasis):
            parts = [replace(self.regular, terms=integer_terms(range(degree + 1)))]
        elif isinstance(self.regular, FormalBasis):
            parts = [replace(self.regular, order=2 * degree)]
        for hole in self.holes:
            parts.append(
                replace(
                    hole, terms=integer_terms(range(0, -degree - 1, -1), not isinstance(hole, RadialBasis))
                )
            )
        for singularity, model in self.corners:
            parts.append(replace(model, terms=singularity.terms(self.corner_count(singularity, degree))))
            if singularity.root:
                parts.append(
                    replace(
                        model, terms=singularity.data_terms(degree), step=sp.Rational(1, singularity.root)
                    )
                )
        degrees = np.concatenate([np.ceil(np.linspace(0, degree, len(part))).astype(int) for part in parts])
        first, second = parts[0], parts[min(1, len(parts) - 1)]
        if self.corners and self.regular is self.corners[0][1] and isinstance(first, PowerBasis):
            assert isinstance(second, PowerBasis)
            parts[:2] = [
                replace(first, terms=first.terms + second.terms)
            ]  # one table of coefficients serves both
        return join(parts), degrees


@dataclass(frozen=True)
class FixedKit(Kit):
    """A basis that the user gave."""

    def size(self, degree: int) -> int:
        return len(self.regular or ())

    def functions(self, degree: int) -> tuple[Basis | None, Array]:
        return self.regular, np.linspace(0, degree, self.size(degree)).astype(int)


def particular(problem: Problem, model: PowerBasis) -> PowerBasis | None:
    """A solution with the source, about the centre of `model`; OutOfReachError if its series does not reach."""
    if problem.source == 0:
        return None
    terms = (Term(0, 0, 0, False),) + (Term(0, 0, 0, True),) * problem.source.has(sp.I)
    return replace(model, terms=terms, source=problem.source, step=sp.S.Zero, bisector=None).steadiest(
        problem.bits
    )
