"""The paper's method for eigenvalues: the zeros of det U(λ)."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, cast

import numpy as np
import sympy as sp

from ..bridge import placed_on
from ..display import plots
from ..display.progress import tracked
from ..errors import InputError, public
from ..geometry.domain import Domain
from ..geometry.sampling import realise, uniform
from ..limits import MAX_DETERMINANT_ORDER, checked_digits, whole_number
from ..numerics.expressions.algebra import at
from ..numerics.expressions.evaluation import literal_bits, to_digits
from ..numerics.linear_algebra import linalg
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE, DOUBLE_BITS, Arithmetic
from ..numerics.numbers.conversion import as_size, log2_of, scaled
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import widened
from ..problems.conditions import Dirichlet
from ..problems.equation import Equation
from ..protocol import Functions, Medium
from ..symbolic.bases.basis import functions_of
from ..symbolic.bases.formal import FormalBasis
from ..symbolic.coordinates.systems import Coordinates
from ..symbolic.powers.separation import Separation
from ..symbols import x
from ..text.expressions import ExprLike, as_complex, number, pair
from .eigensolve import eigenvalue_problem

_PICTURE_BITS = 10  # of the determinant; a curve of its logarithm shows no more


class _Collocation:
    """The paper's matrix U(λ) of one problem. All that does not depend on λ is built once."""

    def __init__(self, eq: Equation, domain: Domain, order: int) -> None:
        problem = eigenvalue_problem(eq, domain, Dirichlet(0), DOUBLE_BITS)
        self.order = whole_number(order, "the order", 0, MAX_DETERMINANT_ORDER)
        if not problem.is_classical or problem.has_special_points:
            raise InputError(
                "the paper's determinant needs real and analytic coefficients, with no velocity or tensor"
            )
        if problem.is_split or problem.axis:
            raise InputError(
                "the paper's determinant needs one basis for a bounded domain, with no regions or slits"
            )
        self.equation = problem.materials[0].equation
        self.coordinates = eq.given_coordinates
        self.domain = domain
        self.center = (sp.S.Zero, sp.S.Zero) if domain.contains(0, 0) else domain.center
        self._points = cache(lambda ar: realise(domain, ar, uniform(domain, ar, self.order + 1)).points)
        self._placed: FormalBasis | None = None

    def basis(self, lam: sp.Expr) -> Functions:
        """Return the paper's functions for Λ = λ², with the particular solution that the paper takes."""
        eq = self.equation
        if eq.p != 1 or eq.weight != 1 or eq.q.has(x) or self.coordinates is not None:
            shifted = Equation(eq.p, eq.q + sp.expand(lam**2) * eq.weight, coordinates=self.coordinates)
            return placed_on(functions_of(shifted.basis(self.order, self.center)), self.domain)
        location = as_complex(self.center)
        shares = -(lam**2), at(-eq.q, location)
        slopes = sp.I * lam, sp.S.Zero
        if eq.q == 0:  # the wave runs along y
            shares = shares[::-1]
            slopes = slopes[::-1]
        potential = -eq.q - sp.expand(lam**2)
        separation = Separation(Coordinates.cartesian(), location, potential, shares, slopes)
        if self._placed is None:
            self._placed = cast(
                FormalBasis, placed_on(FormalBasis(separation, Medium(potential), self.order), self.domain)
            )
        return replace(self._placed, separation=separation, medium=Medium(potential))

    def determinant(self, basis: Functions, bits: float, depth: int = 0) -> Any:
        """Compute det U to so many bits. `depth` is the number of bits in which λ was given."""

        def compute(ar: Arithmetic) -> Array:
            with widened(ar, self.order) as wide:
                return np.array([linalg.determinant(wide, basis.tabulate(self._points(wide)).u)])

        return to_digits(compute, bits, int(4 * bits) + 8 * self.order + 4 * depth)[0]

    def log10_size(self, lam: float) -> float:
        """Compute log10 |det U(λ)| for a picture. Float64 serves if the rounding of U moves it by little.

        A change E of U changes log det U by the trace of U⁻¹ E.
        """
        basis = self.basis(number(lam, "lam"))
        with DOUBLE, suppress(np.linalg.LinAlgError):
            table = basis.tabulate(self._points(DOUBLE))
            if np.abs(np.linalg.inv(table.u)).sum(axis=1) @ 2.0**table.noise < 2.0**-_PICTURE_BITS:
                return float(np.linalg.slogdet(table.u)[1] / math.log(10))
        return log2_of(as_size(self.determinant(basis, _PICTURE_BITS))) / BITS_PER_DIGIT


@public
def determinant(eq: Equation, domain: Domain, lam: ExprLike, *, order: int, digits: int = 30) -> Any:
    """Return det U(λ), where U_jk = u_k(z_j) for `order` + 1 boundary points that are uniform in the parameter.

    The u_k are the paper's functions for Λ = λ²: from u0 = e^(iλy) for -Δ, from u0 = e^(iλx) h(y) for
    -Δ + V(y), and otherwise those of `Equation.basis`. The result has `digits` significant digits however
    small it is. It is an `mpf` if it is real to those digits, and an `mpc` if not.

    >>> from mpfp_symbolic import Disk, Equation, determinant
    >>> near, far = (abs(determinant(Equation(), Disk(), lam, order=12)) for lam in ("2.4048", "2"))
    >>> near < far / 100  # the first zero of J_0 is 2.404826
    True
    """
    bits = checked_digits(digits) * BITS_PER_DIGIT
    collocation = _Collocation(eq, domain, order)
    lam = number(lam, "lam", real=False)
    number(sp.expand(lam**2), "the square of lam")
    value = collocation.determinant(collocation.basis(lam), bits, literal_bits(lam))
    return value if as_size(value.imag) > as_size(value) * scaled(1.0, -bits) else value.real


@public
def plot_determinant(
    eq: Equation,
    domain: Domain,
    between: tuple[ExprLike, ExprLike],
    *,
    order: int,
    points: int = 150,
    ax: Any = None,
) -> Any:
    """Draw log10 |det U(λ)| for λ in `between`. Its dips are the zeros. Return the axes.

    >>> from mpfp_symbolic import Disk, Equation, plot_determinant
    >>> plot_determinant(Equation(), Disk(), (2, 3), order=8, points=5).get_xlabel()
    'λ'
    """
    plots.require_matplotlib()
    low, high = (float(number(end, "an end of between")) for end in pair(between, "between"))
    if not low < high:
        raise InputError("between must be (low, high) with low < high")
    places = np.linspace(low, high, whole_number(points, "points", 2, 100_000))
    collocation = _Collocation(eq, domain, order)
    return plots.determinant(
        places, np.array([*map(collocation.log10_size, tracked("det U", list(places)))]), ax
    )
