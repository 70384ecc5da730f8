"""The test for zero is not fooled by underflow."""

import pytest

from mpfp_symbolic import Equation


@pytest.mark.parametrize("p", ["2 + tanh(200x)", "2 + tanh(1e5x)", "1 + exp(-1e10r^2)", "2 + erf(1e5x)"])
def test_a_steep_coefficient_is_not_taken_for_a_constant(p):
    """Far from its step or bump, every derivative rounds or underflows to zero."""
    assert Equation(p).potential.free_symbols
