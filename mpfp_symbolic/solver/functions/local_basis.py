"""The kinds of function that one cell has. A kit turns one number, the degree, into a basis."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...problems.materials import Material
from ...symbolic.bases.basis import Basis
from ...symbolic.bases.formal import FormalBasis
from ..cells.singularities import Singularity
from ..cells.terms import integer_terms, source_terms
from .axial import AxialBasis
from .conical import ConicalBasis
from .joined import join
from .powers import PowerBasis
from .radial import RadialBasis

_CORNER_SHARE = 0.8  # functions of a corner of angle π for each degree; twice that if they need corrections
BULGING = 1.01  # of the reach, for a curve between the points of the rim
_FEW_CORNERS = 6  # beyond which the corners of one cell stand in for each other


def few_bits(value: float, up: bool = True) -> sp.Rational:
    """A nearby number with few binary digits, so that it is short in formulas."""
    mantissa, exponent = math.frexp(value)
    return sp.Rational(
        *math.ldexp((math.ceil if up else math.floor)(mantissa * 32 - 1e-9), exponent - 5).as_integer_ratio()
    )


@dataclass(frozen=True)
class Kit:
    """Each member is a model, whose terms grow with the degree. A kit with no `regular` stands for u = 0."""

    regular: Basis | None
    corners: tuple[tuple[Singularity, PowerBasis | ConicalBasis], ...] = ()
    holes: tuple[PowerBasis, ...] = ()
    particular: Basis | None = None

    @property
    def _exact_corner(self) -> Singularity | None:
        """The corner of a patch, if the functions that meet its two conditions are all that the patch needs."""
        if self.corners and self.regular is self.corners[0][1] and self.corners[0][0].is_exact:
            return self.corners[0][0]
        return None

    def corner_count(self, singularity: Singularity, degree: int) -> int:
        weight = (
            math.sqrt(singularity.opening / math.pi)
            * (1 + bool(singularity.lag))
            * (1 + bool(singularity.junction))
        )
        return math.ceil(
            degree * _CORNER_SHARE * weight * min(1.0, math.sqrt(_FEW_CORNERS / len(self.corners)))
        )

    def size(self, degree: int) -> int:
        """The number of functions at most, without building them."""
        if (corner := self._exact_corner) is not None:
            return math.ceil(degree * corner.opening / math.pi) + 1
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
        if (corner := self._exact_corner) is not None:
            basis = replace(self.corners[0][1], terms=corner.exact_terms(max(degree, 1)))
            return basis, np.ceil(np.linspace(0, degree, len(basis))).astype(int)
        parts: list[Basis] = [self.regular]
        if isinstance(self.regular, PowerBasis):
            parts = [replace(self.regular, terms=integer_terms(range(degree + 1)))]
        elif isinstance(self.regular, FormalBasis):
            parts = [replace(self.regular, order=2 * degree)]
        elif isinstance(self.regular, AxialBasis):
            parts = [replace(self.regular, order=degree)]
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


def particular(material: Material, model: PowerBasis, bits: float) -> PowerBasis | None:
    """A solution with the source, about the centre of `model`; OutOfReachError if its series does not reach."""
    if material.source == 0:
        return None
    terms = source_terms(material.source)
    return replace(model, terms=terms, source=material.source, step=sp.S.Zero, bisector=None).steadiest(bits)


def axial_model(material: Material, rim: Array, center: sp.Expr | None = None) -> AxialBasis:
    """For a cell with these local positions on its rim; about the point of the axis below it, unless one is given."""
    axis, equation = material.axis, material.equation
    assert axis is not None
    along = axis.turned(rim).real
    if center is None:
        center = axis.below((rim[along.argmin()] + rim[along.argmax()]) / 2, np.ptp(along) / 32)
    reach = few_bits(BULGING * np.abs(rim - axis.domain.local(center)).max())
    return AxialBasis(
        material.medium, (equation.p, equation.q, equation.weight), center, axis.direction, reach
    )


def axial_kit(
    material: Material, model: AxialBasis, eigenvalue: float, tip: Singularity | None = None
) -> Kit:
    """OutOfReachError if its series do not reach."""
    source, corners = material.equation.source, []
    if tip is not None and material.axis and material.ratios:
        # The first side of the corner is the axis if the domain opens to the left of it.
        way = 1 if abs(DOUBLE.constant(tip.corner.direction - model.direction)) < 1e-9 else -1
        corners = [
            (
                tip,
                ConicalBasis(
                    material.medium,
                    material.ratios,
                    model.center,
                    way * model.direction,
                    model.reach,
                    tip.step,
                ),
            )
        ]
    return Kit(
        model.checked(eigenvalue),
        tuple(corners),
        particular=None if source == 0 else replace(model, source=source).checked(0),
    )
