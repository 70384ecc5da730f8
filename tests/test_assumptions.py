"""What a closed form assumes of a parameter, and what we assume of the libraries."""

import math
import re

import numpy as np
import pytest
from scipy.sparse import csc_matrix

from mpfp_symbolic import Equation, FormulaWarning, x, y
from mpfp_symbolic.numerics.numbers.precision import arithmetic
from mpfp_symbolic.solver.eigen import guesses


@pytest.mark.parametrize("a", [-2, 2])
def test_closed_forms_solve_their_equation_for_either_sign_of_a_parameter(a):
    """By central differences."""
    basis, h = Equation.schrodinger("a*x^2").closed_basis(4), 1e-3
    X, Y = 0.3 + h * np.array([0, 1, -1, 0, 0]), 0.2 + h * np.array([0, 0, 0, 1, -1])
    evaluated = np.array([basis.evalf(*point, 15, a=a) for point in zip(X, Y)], complex)
    for u in (evaluated, basis.lambdify(a=a)(X, Y)):
        assert np.abs(u[0]).min() > 1e-3
        assert np.abs((u[1:].sum(axis=0) - 4 * u[0]) / h**2 - a * 0.3**2 * u[0]).max() < 1e-3


@pytest.mark.parametrize("bits", [128, 700])
@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_matrix_product_does_not_turn_what_is_not_finite_into_zero(bits, value):
    with arithmetic(bits) as ar:
        product = ar.matmul(ar.array([[value, 1.0], [1.0, 2.0]]), ar.array([[1.0], [3.0]]))
        assert ar.finite(product[:, 0]).tolist() == [False, True] and product[1, 0] == 7


def test_inertia_is_not_read_from_pivots_off_the_diagonal():
    """The eigenvalues of the first matrix are ±1, but both of its pivots are positive."""
    with pytest.raises(guesses.PivotError):
        guesses._factored(csc_matrix([[0.0, 1.0], [1.0, 0.0]]))
    assert guesses._factored(csc_matrix([[1.0, 2.0], [2.0, 1.0]]))[1] == 1


def test_flints_cap_does_not_cut_a_series_short(monkeypatch):
    flint = pytest.importorskip("flint")
    from mpfp_symbolic.proofs.functions import _taylor_coefficients

    monkeypatch.setattr(flint.ctx, "cap", 3)
    found = _taylor_coefficients(lambda series: series.exp(), flint.acb(0), flint.arb(1), 20)
    assert float(found[19].real) == pytest.approx(1 / math.factorial(19), rel=1e-10, abs=0)


def test_the_warning_about_a_series_names_its_degree():
    with pytest.warns(FormulaWarning) as caught:
        series = Equation.schrodinger("1 + x*y").basis(4)[3]
    (degree,) = re.findall(r"to degree (\d+)", str(caught[0].message))
    assert series.as_poly(x, y).total_degree() == int(degree)
