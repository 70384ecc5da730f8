"""The paper's method for eigenvalues: the zeros of det U(λ)."""

from __future__ import annotations

from typing import Any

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
from ..numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE_BITS, Arithmetic
from ..numerics.numbers.conversion import as_size, log2_of, scaled
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import widened
from ..problems.coefficients import Coefficients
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


def _functions(
    eq: Coefficients, coordinates: Coordinates | None, domain: Domain, lam: sp.Expr, order: int
) -> Functions:
    """Return the paper's functions for Λ = λ², with the particular solution that the paper takes."""
    center = (0, 0) if domain.contains(0, 0) else domain.center
    shifted = Equation(eq.p, eq.q + sp.expand(lam**2) * eq.weight, coordinates=coordinates)
    if eq.p != 1 or eq.weight != 1 or eq.q.has(x) or coordinates is not None:
        return functions_of(shifted.basis(order, center))
    location = sp.S.Zero + as_complex(center)
    shares = -(lam**2), at(-eq.q, location)
    slopes = sp.I * lam, sp.S.Zero
    if eq.q == 0:  # the wave runs along y
        shares = shares[::-1]
        slopes = slopes[::-1]
    separation = Separation(Coordinates.cartesian(), location, shifted.potential, shares, slopes)
    return FormalBasis(separation, Medium(shifted.potential), order)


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
    problem = eigenvalue_problem(eq, domain, Dirichlet(0), DOUBLE_BITS)
    order = whole_number(order, "the order", 0, MAX_DETERMINANT_ORDER)
    bits = checked_digits(digits) * BITS_PER_DIGIT
    lam = number(lam, "lam", real=False)
    number(sp.expand(lam**2), "the square of lam")
    if not problem.is_classical or problem.has_special_points:
        raise InputError(
            "the paper's determinant needs real and analytic coefficients, with no velocity or tensor"
        )
    if problem.is_split or problem.axis:
        raise InputError(
            "the paper's determinant needs one basis for the whole domain, with no regions or slits"
        )
    basis = placed_on(
        _functions(problem.materials[0].equation, eq.given_coordinates, domain, lam, order), domain
    )

    def compute(ar: Arithmetic) -> Array:
        with widened(ar, order) as wide:
            points = realise(domain, wide, uniform(domain, wide, order + 1)).points
            return np.array([linalg.determinant(wide, basis.tabulate(points).u)])

    (value,) = to_digits(compute, bits, int(4 * bits) + 8 * order + 4 * literal_bits(lam))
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
    values = (determinant(eq, domain, lam, order=order, digits=3) for lam in tracked("det U", list(places)))
    return plots.determinant(places, np.array([log2_of(as_size(v)) for v in values]) / BITS_PER_DIGIT, ax)
