"""Formal powers and bases for complex coefficients, verified by differentiation."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import distance, is_tiny, is_zero, operator

from mpfp_symbolic import Bicomplex, Dirichlet, Disk, Equation, FormalPowers, solve, x, y

I = sp.I  # noqa: E741


def test_the_two_units_commute_and_give_divisors_of_zero():
    j = Bicomplex(0, 1)
    assert (j * j).scalar == -1
    product = (Bicomplex(1, I) * Bicomplex(1, -I)).expand()
    assert (product.scalar, product.vector) == (0, 0)
    assert Bicomplex(I, 2 * I).conjugate().scalar == I


@pytest.mark.parametrize("f", [sp.exp((1 + I) * y), sp.exp(I * x + 2 * y)], ids=str)
def test_the_parts_of_a_power_solve_the_cauchy_riemann_system_of_f(f):
    """With W = f φ + j ψ/f, the main Vekua equation is f² φ_x = ψ_y and f² φ_y = -ψ_x."""
    powers = FormalPowers(f)
    for n, a in ((1, 1), (2, I), (3, 1)):
        W = powers.power(n, a)
        assert isinstance(W, Bicomplex) and powers.pair().is_pseudoanalytic(W)
        phi = W.scalar / f
        psi = W.vector * f
        assert is_zero(f**2 * phi.diff(x) - psi.diff(y))
        assert is_zero(f**2 * phi.diff(y) + psi.diff(x))
    assert not powers.pair().is_pseudoanalytic(Bicomplex(x, y))


def test_bers_derivative_lowers_a_power_and_gives_taylors_coefficients():
    powers = FormalPowers("exp((1 + i) y)")
    difference = powers.derivative(powers.power(2)) - 2 * powers.power(1, 1, 1)
    assert is_zero(difference.scalar) and is_zero(difference.vector)
    coefficients = powers.taylor_coefficients(powers.power(1, "2 + i") + powers.power(2), 2)
    assert [(a.scalar, a.vector) for a in coefficients] == [(0, 0), (2, 1), (1, 0)]


@pytest.mark.parametrize("potential", ["(1 + 2i)^2", "i*x", "i*r^2", "(1 + i)/(1 + y)^2"])
def test_closed_forms_solve_their_equation_and_match_their_kernel(potential):
    equation = Equation.schrodinger(potential)
    basis = equation.closed_basis(3)
    values = basis.lambdify()(0.2, 0.1)
    assert np.abs(values).min() > 1e-6
    for k in range(4):
        assert is_tiny(operator(sp.S.One, equation.q, basis[k]))
        assert abs(complex(basis[k].subs({x: sp.Rational(1, 5), y: sp.Rational(1, 10)})) - values[k]) < 1e-13


def test_the_fit_with_bicomplex_powers_converges():
    equation = Equation.yukawa("1 + 2i")
    errors = [
        distance(
            solve(equation, Disk(), Dirichlet(1), basis=equation.basis(order)).evalf(0, 0),
            lambda: 1 / mpmath.besseli(0, 1 + 2j),
        )
        for order in (8, 32)
    ]
    assert errors[1] < 1e-11 < errors[0] < 0.1
