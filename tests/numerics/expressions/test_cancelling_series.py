"""Series of formulas that cancel. The expected values are SymPy's at 60 digits."""

import numpy as np
import pytest
import sympy as sp
from support import value_of

from mpfp_symbolic import x, y
from mpfp_symbolic.numerics.expressions.expansions import Frame, expansion
from mpfp_symbolic.numerics.numbers.arithmetic import DOUBLE

R = sp.Rational


@pytest.mark.parametrize(
    ("expr", "reach"),
    [
        (sp.atan(1000 * (sp.sqrt(x**2 + y**2) - R(49990, 100000))), R(1, 4096)),
        (sp.exp(10**4 * (sp.cos(x) ** 2 + sp.sin(x) ** 2 - 1) + y), R(1, 4)),
        (sp.exp(x + y / 10**6) - sp.exp(x), R(1, 4)),
    ],
    ids=["at the centre", "inside a function", "in every order"],
)
def test_a_series_keeps_its_digits(expr, reach):
    square = expansion(expr, Frame(R(3, 10) + R(2, 5) * sp.I, reach), DOUBLE)
    powers = (0.6 + 0.8j) ** np.arange(len(square))
    expected = float(value_of(expr, R(3, 10) + R(3, 5) * reach, R(2, 5) + R(4, 5) * reach))
    assert abs(powers @ square @ powers.conj() - expected) < 5e-15 * abs(expected)
