"""Complete systems of products of special functions, for equations whose formal powers have no closed form."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice
from typing import Any

import numpy as np
import sympy as sp

from ...errors import InputError
from ...numerics.expressions.algebra import is_finite, real_parts
from ...numerics.expressions.evaluation import evaluate_all
from ...numerics.expressions.points import Points
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ...numerics.numbers.rationals import Rational
from ...protocol import Functions, Medium, Values
from ...symbols import r, s, t, tau, theta, x, y
from ...text.expressions import parameters_of
from ...text.latex import free_index
from ..coordinates.systems import Coordinates
from ..families.hypergeometric import Solvable, elementary, regular_factor
from ..families.members import either_root
from ..families.shapes import Exponential
from ..tables.formats import Entry

# values of τ at which nothing special happens, to learn whether a formula is real
_PROBES = np.array([0.0137, 0.411])
_PROBE_BITS = 128  # so that an imaginary part in the first half of the bits is no rounding
_LOST_BITS = 7  # of a value: in a power, an exponential and an interpolated series


@dataclass(frozen=True, repr=False)
class ProductBasis(Functions):
    """The functions u_k = factor · factors[k][0](s) · factors[k][1](t), where each of the two is written in τ.

    `general` holds the same formulas with a symbolic index, for the legend of a table.
    """

    medium: Medium
    center: sp.Expr
    factors: tuple[tuple[sp.Expr, sp.Expr], ...]
    general: tuple[tuple[str, sp.Expr], ...]

    @property
    @abstractmethod
    def _variables(self) -> dict[sp.Expr, sp.Expr]:
        """The names of s and t in a table, and what they are in x and y."""

    @abstractmethod
    def _coordinates(self, points: Points) -> tuple[list[Array], list[list[Any]]]:
        """Compute s and t at the points, and their gradients."""

    def __len__(self) -> int:
        return len(self.factors)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return parameters_of(self.medium.potential, self.medium.factor, self.center)

    def shifted(self, eigenvalue: Rational) -> Any:
        raise InputError("these functions belong to one value of the spectral parameter")

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Any:
        factors = tuple((first.xreplace(values), second.xreplace(values)) for first, second in self.factors)
        if not all(_is_defined(part) for pair in factors for part in pair):
            raise InputError("they are singular there")
        return replace(
            self, medium=self.medium.substituted(values), center=self.center.xreplace(values), factors=factors
        )

    def _written(self, parts: Any, variables: Any) -> sp.Expr:
        written = (f.xreplace({tau: v}) for f, v in zip(parts, variables))
        return sp.powsimp(sp.Mul(self.medium.factor, *written), combine="exp")

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        return self._written(
            self.factors[k] if stable else map(elementary, self.factors[k]), self._variables.values()
        )

    def short_formula(self, k: int) -> sp.Expr:
        return self._written(map(elementary, self.factors[k]), self._variables)

    def legend(self) -> list[Entry]:
        rows = [Entry("", sp.latex(name), value) for name, value in self._variables.items() if name != value]
        return rows + [Entry("", label, self.medium.factor * formula) for label, formula in self.general]

    def series(self, k: int, degree: int) -> sp.Expr:
        raise InputError("a truncated series is for functions with no closed form; take it from eq.basis")

    @cached_property
    def _distinct(self) -> list[tuple[list[sp.Expr], list[int]]]:
        """For s and for t: the factors that differ, and the number of the one that each function has."""
        result = []
        for factors in zip(*self.factors):
            distinct = list(dict.fromkeys(factors))
            result.append((distinct, [distinct.index(factor) for factor in factors]))
        return result

    @cached_property
    def _rates(self) -> list[list[sp.Expr]]:
        return [[f.diff(tau) for f in known] for known, _ in self._distinct]

    @cached_property
    def is_complex(self) -> bool:  # type: ignore[override]
        """Whether a factor takes complex values. A root of a parameter may be complex, and a formula with i real."""
        factors = [part for known, _ in self._distinct for part in known]
        if not any(_may_be_complex(part) for part in factors):
            return False
        with arithmetic(_PROBE_BITS) as ar:
            values = np.array(evaluate_all(factors, ar, {tau: ar.array(_PROBES)}))
            return bool((ar.log2(ar.imag(values)) > ar.log2(values) - _PROBE_BITS / 2).any())

    def tabulate(self, points: Points, gradient: bool = False) -> Values:
        with points.ar as ar:
            variables, slopes = self._coordinates(points)
            values = []
            rates = []
            for axis, (known, chosen) in enumerate(self._distinct):
                formulas = known + (self._rates[axis] if gradient else [])
                table = np.stack(evaluate_all(formulas, ar, {tau: variables[axis]}), axis=1)
                table = table if self.is_complex else ar.real(table)
                values.append(table[:, chosen])
                rates.append(table[:, len(known) :][:, chosen] if gradient else table)
            u = values[0] * values[1]
            noise = ar.top(np.where(ar.finite(u), u, ar.constant(0)), 0) + _LOST_BITS - ar.bits
            if not gradient:
                return self.medium.u_from(Values(u, noise), points)
            along = rates[0] * values[1]
            across = values[0] * rates[1]
            dx, dy = (along * first + across * second for first, second in zip(*slopes))
            return self.medium.u_from(Values(u, noise, dx, dy), points)


def _may_be_complex(factor: sp.Expr) -> bool:
    return factor.has(sp.I) or any(part.is_number and not part.is_real for part in factor.atoms(sp.Pow))


@dataclass(frozen=True, repr=False)
class SeparatedBasis(ProductBasis):
    """The separated solutions X(λ; s) Y(-λ; t), for the λ of an arithmetic progression."""

    axes: tuple[sp.Expr, sp.Expr] = (sp.S.One, sp.S.Zero)  # the gradient of s

    @classmethod
    def of(
        cls, medium: Medium, center: sp.Expr, coordinates: Coordinates, both: list[Solvable], size: int
    ) -> SeparatedBasis:
        """Take the first `size` products, from the solutions of the two ordinary differential equations in `both`."""
        leader = max((0, 1), key=lambda axis: both[axis].rank)

        def products(n: Any) -> list[tuple[sp.Expr, sp.Expr]]:
            shift = (both[leader].start + n * both[leader].step) * (-1) ** leader
            return [(f, g) for g in both[1].solutions(-shift) for f in both[0].solutions(shift)]

        # A value at which a solution would need a logarithm is left out.
        found = (pairs for pairs in map(products, count()) if all(_is_defined(f * g) for f, g in pairs))
        factors = tuple(islice((pair for pairs in found for pair in pairs), size))
        basis = cls(medium, center, factors, (), (coordinates.st[0].diff(x), coordinates.st[0].diff(y)))
        n = free_index(basis.parameters)
        first, second = basis._variables
        rows = [f.xreplace({tau: first}) * g.xreplace({tau: second}) for f, g in products(n)]
        if products(size // len(rows) - 1)[-1:] != list(factors[size // len(rows) * len(rows) - 1 :][:1]):
            return basis
        return replace(
            basis, general=tuple((f"u_{{{sp.latex(len(rows) * n + j)}}}", row) for j, row in enumerate(rows))
        )

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> SeparatedBasis:
        return replace(super().substituted(values), axes=tuple(part.xreplace(values) for part in self.axes))

    def description(self) -> str:
        return f"separated solutions about {real_parts(self.center)}"

    @property
    def _variables(self) -> dict[sp.Symbol, sp.Expr]:
        a, b = self.axes
        dx, dy = real_parts(x + sp.I * y - self.center)
        return {dx: dx, dy: dy} if b == 0 else {s: a * dx + b * dy, t: a * dy - b * dx}

    def _coordinates(self, points: Points) -> tuple[list[Array], list[list[Any]]]:
        ar = points.ar
        offsets = points.relative(self.center)
        a, b = map(ar.constant, self.axes)
        dx = ar.real(offsets)
        dy = ar.imag(offsets)
        return [dx * a + dy * b, dy * a - dx * b], [[a, b], [-b, a]]


def _is_defined(expr: sp.Expr) -> bool:
    """Whether a formula is finite, and none of its hypergeometric series has a pole in its parameters."""
    poles = (b for f in expr.atoms(sp.hyper) for b in f.bq if b.is_Integer and b <= 0)
    return is_finite(expr) and next(poles, None) is None


@dataclass(frozen=True, repr=False)
class ModeBasis(ProductBasis):
    """R_n(r) cos nθ and R_n(r) sin nθ, with the R_n that is regular at the centre."""

    @classmethod
    def of(cls, medium: Medium, pole: sp.Expr, form: Exponential, size: int) -> ModeBasis:
        """Take the first `size` modes about `pole`. `form` is the normal form of r² V, as a function of log r."""

        def radial(n: Any) -> sp.Expr:
            nu = either_root(form.constant + n**2)
            return tau**nu * regular_factor(form, nu, tau**form.rate)

        modes = [radial(n) for n in range(size // 2 + 1)]
        factors = tuple(
            (modes[(k + 1) // 2], (sp.sin if k % 2 == 0 < k else sp.cos)((k + 1) // 2 * tau))
            for k in range(size)
        )
        n = free_index(parameters_of(medium.potential, medium.factor, pole))
        general = tuple(
            (f"u_{{{sp.latex(k)}}}", radial(n).xreplace({tau: r}) * wave(n * theta))
            for k, wave in ((2 * n - 1, sp.cos), (2 * n, sp.sin))
        )
        return cls(medium, pole, factors, general)

    def description(self) -> str:
        return f"angular modes about {real_parts(self.center)}"

    @property
    def _variables(self) -> dict[sp.Symbol, sp.Expr]:
        dx, dy = real_parts(x + sp.I * y - self.center)
        return {r: sp.sqrt(dx**2 + dy**2), theta: sp.atan2(dy, dx)}

    def formula(self, k: int, stable: bool = False) -> sp.Expr:
        """Return u_k, with r^n cos nθ written as the polynomial that it is, so that the formula holds at the centre
        too.
        """
        n = (k + 1) // 2
        radial, _ = self.factors[k]
        if stable:
            return super().formula(k, stable)
        dx, dy = real_parts(x + sp.I * y - self.center)
        radius = self._variables[r]
        powers = range(int(k % 2 == 0 < k), n + 1, 2)
        harmonic = sp.Add(*(math.comb(n, j) * (-1) ** (j // 2) * dx ** (n - j) * dy**j for j in powers))
        return self._written([sp.powsimp(elementary(radial) / tau**n)], [radius]) * harmonic

    def _coordinates(self, points: Points) -> tuple[list[Array], list[list[Any]]]:
        ar = points.ar
        offsets = points.relative(self.center)
        # At the centre itself, take the limit along x.
        offsets = np.where(offsets == 0, ar.ldexp(ar.full(1, 1 + 0j), -8 * ar.bits), offsets)
        dx = ar.real(offsets)[:, None]
        dy = ar.imag(offsets)[:, None]
        radius = abs(offsets)[:, None]
        angle = ar.call("atan2", dy[:, 0], dx[:, 0])
        return [radius[:, 0], angle], [[dx / radius, dy / radius], [-dy / radius**2, dx / radius**2]]
