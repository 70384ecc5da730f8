"""The functions of the cell that reaches to infinity: multipoles, and the incident field."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ...numerics.approximation.macdonald import scaled_k0_and_ratios
from ...numerics.expressions.algebra import derivative, real_parts
from ...numerics.expressions.points import Points
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.rationals import Rational
from ...protocol import Functions, Medium, Values
from ...symbols import x, y

_LOST_BITS = 2  # in a few operations, besides those that grow with the order and with the phase


@dataclass(frozen=True, repr=False)
class MultipoleBasis(Functions):
    """The solutions K_n(κ r) / K_n(κ R) times cos nθ and sin nθ, for n up to `order`, where R is the `radius`.

    The potential is the constant κ². If the functions `are_outgoing`, κ = -ik with Re k > 0, and they are Hankel's;
    else Re κ > 0. For κ = 0 they go like (R / r)^n, and may lack the constant.
    """

    medium: Medium
    center: sp.Expr
    radius: sp.Expr
    order: int = 0
    are_outgoing: bool = False
    has_constant: bool = True

    def __len__(self) -> int:
        return 2 * self.order + self.has_constant

    def description(self) -> str:
        return f"multipoles at {real_parts(self.center)}"

    def of_degree(self, degree: int) -> MultipoleBasis:
        return replace(self, order=degree)

    def shifted(self, eigenvalue: Rational) -> MultipoleBasis:
        return replace(self, medium=replace(self.medium, eigenvalue=eigenvalue))

    @cached_property
    def is_complex(self) -> bool:
        return self.are_outgoing or self.medium.is_complex or DOUBLE.constant(self.medium.exact_potential) < 0

    @property
    def is_harmonic(self) -> bool:
        return bool(self.medium.exact_potential == 0)

    @property
    def orders(self) -> Array:
        """The n of each function. Those with a sine are the second of their order."""
        return np.arange(2 - self.has_constant, 2 * self.order + 2) // 2

    def rate(self, ar: Arithmetic) -> Any:
        """Return κ."""
        potential = ar.constant(self.medium.exact_potential)
        if self.are_outgoing:
            return ar.call("sqrt", ar.array([-potential]) + 0j)[0] * -1j
        return ar.call("sqrt", ar.array([potential]) + (0j if self.is_complex else 0))[0]

    def _profiles(self, ar: Arithmetic, r: Array) -> tuple[Array, Array]:
        """Compute e^(κ(r - R)) K_n(κ r) / K_n(κ R), and the logarithmic derivative of K_n(κ r): [order, point]."""
        radius = ar.constant(self.radius)
        orders = np.arange(self.order + 1)[:, None]
        if self.is_harmonic:
            return ar.powers(radius / r, self.order + 1), -orders / r
        rate = self.rate(ar)
        zeroth, ratios = scaled_k0_and_ratios(ar, np.append(r, radius) * rate, self.order)
        steps = np.concatenate([zeroth[None], ratios[:-1]])
        return np.multiply.accumulate(steps[:, :-1] / steps[:, -1:]), orders / r - ratios[:, :-1] * rate

    def _waves(self, ar: Arithmetic, directions: Array) -> tuple[Array, Array]:
        """Return the cosine or the sine of each function, and its derivative in θ: [function, point]."""
        turns = ar.powers(directions, self.order + 1)
        cosines, sines = ar.real(turns), ar.imag(turns)
        chosen = np.delete(np.arange(2 * self.order + 2), [1] if self.has_constant else [0, 1])
        waves, slopes = (
            np.stack(pair, axis=1).reshape(-1, len(directions))[chosen]
            for pair in ((cosines, sines), (-sines, cosines))
        )
        return waves, slopes * self.orders[:, None]

    def without_envelope(self, ar: Arithmetic, offsets: Array, gradient: bool) -> list[Array]:
        """Tabulate the functions, and perhaps their gradients, over e^(-κ(r - R)) at these values of z - center."""
        r = abs(offsets)
        directions = offsets / r
        profiles, rates = (part[self.orders] for part in self._profiles(ar, r))
        waves, slopes = self._waves(ar, directions)
        u = profiles * waves
        if not gradient:
            return [u.T]
        outward = u * rates
        around = profiles * slopes / r
        cosine, sine = ar.real(directions), ar.imag(directions)
        return [u.T, (outward * cosine - around * sine).T, (outward * sine + around * cosine).T]

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar as ar:
            offsets = points.relative(self.center)
            tables = self.without_envelope(ar, offsets, gradient)
            phase = 0.0
            if not self.is_harmonic:
                envelope = ar.call("exp", (ar.constant(self.radius) - abs(offsets)) * self.rate(ar))
                tables = [table * envelope[:, None] for table in tables]
                phase = abs(self.rate(DOUBLE)) * float(self.radius)
            noise = (
                np.maximum(ar.top(tables[0], 0), 0)
                + np.log2(self.orders + phase + 4) / 2
                + _LOST_BITS
                - ar.bits
            )
            return Values(tables[0], noise, *tables[1:])

    def far_fields(self, ar: Arithmetic, directions: Array) -> tuple[Array, Array]:
        """Return for each function the F in F e^(-κ r) / √r, or for κ = 0 its limit: [direction, function].

        Here r is the distance from the origin. The second result holds the same without the cosines and the sines.
        """
        waves, _ = self._waves(ar, directions)
        if self.is_harmonic:
            sizes = ar.array(np.outer(np.ones(len(directions)), self.orders == 0))
            return sizes, sizes
        rate = self.rate(ar)
        radius = ar.constant(self.radius)
        zeroth, ratios = scaled_k0_and_ratios(ar, ar.array([rate * radius]), self.order)
        inverses = np.multiply.accumulate(1 / np.append(zeroth, ratios[:-1, 0]))[self.orders]
        ahead = ar.real(ar.conj(directions) * ar.constant(self.center)) + radius
        lead = ar.call("exp", ahead * rate) * (
            ar.constant(sp.sqrt(sp.pi / 2)) / ar.call("sqrt", ar.array([rate]))[0]
        )
        sizes = np.outer(lead, inverses)
        return sizes * waves.T, sizes

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        n = int(self.orders[k])
        dx, dy = real_parts(x + sp.I * y - self.center)
        r = sp.sqrt(dx**2 + dy**2)
        is_sine = k > 0 and self.orders[k - 1] == n
        wave = (sp.sin if is_sine else sp.cos)(n * sp.atan2(dy, dx))
        if self.is_harmonic:
            return (self.radius / r) ** n * wave
        potential = self.medium.exact_potential
        rate = -sp.I * sp.sqrt(-potential) if self.are_outgoing else sp.sqrt(potential)
        here, on_circle = (sp.besselk(n, rate * distance, evaluate=False) for distance in (r, self.radius))
        return here / on_circle * wave

    def series(self, k: int, degree: int) -> sp.Expr:
        """Return the closed form, since no series about the centre holds in this cell."""
        return self.formula(k)


@dataclass(frozen=True, repr=False)
class IncidentField(Functions):
    """The real part of the `field`, and its imaginary part if it has one. They stand as a particular solution does."""

    medium: Medium
    center: sp.Expr
    field: sp.Expr

    def __len__(self) -> int:
        return 2 if self.field.has(sp.I) else 1

    def description(self) -> str:
        return "parts of the incident field"

    def shifted(self, eigenvalue: Rational) -> IncidentField:
        return replace(self, medium=replace(self.medium, eigenvalue=eigenvalue))

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        values_of = points.evaluator()
        formulas = [self.field, *(derivative(self.field, symbol) for symbol in (x, y) if gradient)]
        with points.ar as ar:
            found = map(values_of, formulas)
            tables = [np.column_stack([ar.real(part), ar.imag(part)][: len(self)]) for part in found]
            farthest = np.abs(DOUBLE.array(points.relative())).max()
            phase = math.sqrt(abs(DOUBLE.constant(self.medium.potential))) * farthest
            noise = ar.top(tables[0]) + math.log2(phase + 4) / 2 + _LOST_BITS - ar.bits
            return Values(tables[0], np.full(len(self), noise), *tables[1:])

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        return real_parts(self.field)[k]

    def series(self, k: int, degree: int) -> sp.Expr:
        return self.formula(k)
