"""The rules for numbers and symbols are those of the API page."""

from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

from mpfp_symbolic import MPFPError, x
from mpfp_symbolic.text.expressions import expression, number


@pytest.mark.parametrize(
    "tenth", [0.1, np.float64(0.1), np.float32(0.1), "0.1", Fraction(1, 10), Decimal("0.1"), sp.Float(0.1)]
)
def test_a_float_is_the_decimal_that_it_prints_as(tenth):
    assert number(tenth, "it") == sp.Rational(1, 10)


def test_an_mpf_is_taken_exactly():
    assert number(mpmath.mpf(0.1), "it") == sp.Rational(Fraction(0.1))


def test_a_users_own_x_is_ours():
    assert expression(sp.Symbol("x") ** 2, "it").diff(x) == 2 * x


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (float("nan"), "finite"),
        (mpmath.inf, "finite"),
        (None, "must be"),
        ("c", "'c'"),
        ("x", "constant"),
        (1j, "real"),
    ],
)
def test_what_is_no_number_is_named(value, cause):
    with pytest.raises(MPFPError, match=cause):
        number(value, "it")
