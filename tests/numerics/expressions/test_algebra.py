"""The test for zero is not fooled by underflow, and derivatives are SymPy's."""

import pytest
import sympy as sp

from mpfp_symbolic import Equation, x
from mpfp_symbolic.numerics.expressions.algebra import derivative
from mpfp_symbolic.text.expressions import expression


@pytest.mark.parametrize("p", ["2 + tanh(200x)", "2 + tanh(1e5x)", "1 + exp(-1e10r^2)", "2 + erf(1e5x)"])
def test_a_steep_coefficient_is_not_taken_for_a_constant(p):
    """Far from its step or bump, every derivative rounds or underflows to zero."""
    assert Equation(p).potential.free_symbols


@pytest.mark.parametrize(
    "text", ["x^3 y", "exp(x y) sin(x)^2 / sqrt(1 + x^2)", "log(2 + cos(x)) atan2(y, x)", "y^x + erf(x)", "y"]
)
def test_the_quick_derivative_is_that_of_sympy(text):
    expr = expression(text, "it")
    assert sp.simplify(derivative(expr, x) - expr.diff(x)) == 0
