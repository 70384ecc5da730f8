"""Integrands with narrow features, and with singular points at which they converge or do not."""

import math

import mpmath
import pytest

from mpfp_symbolic import Dirichlet, Equation, Rectangle, solve
from mpfp_symbolic.errors import InputError

UNIT = Rectangle((0, 1), (0, 1))
NARROW = {
    "1 if abs(u-0.37)<0.002 else 0": 0.004,
    "exp(-1e8*(u-0.37)^2)": math.sqrt(math.pi) * 1e-4,
    "exp(-1e14*(x-0.37)^2)": math.sqrt(math.pi) * 1e-7,
    "sech(1e6(u-0.37))^2": 2e-6,
    "max(x, x + 1e-4 - abs(u-0.37))": 0.5 + 1e-8,
}


@pytest.fixture(scope="module")
def u():
    return solve(Equation(), UNIT, Dirichlet("x"))


@pytest.mark.parametrize("text", NARROW)
def test_a_narrow_feature_is_found_along_a_side(u, text):
    found = u.integrate(text, sides=[0])
    assert abs(found.value - NARROW[text]) <= found.error < 1e-11


@pytest.mark.parametrize("text", [*NARROW][:3])
def test_over_an_area_the_error_admits_what_may_be_missed(u, text):
    found = u.integrate(text)
    assert abs(found.value - NARROW[text]) <= found.error < 1e-2


def test_singular_integrands_that_converge(u):
    root = u.integrate("sqrt(u)")
    assert abs(root.value - 2 / 3) <= root.error < 1e-12
    ratio = solve(Equation(), UNIT, Dirichlet("y^2 - x^2")).integrate("uy/y")
    assert abs(ratio.value - 2) <= ratio.error < 1e-6


@pytest.mark.parametrize("sides", [[0], None])
def test_a_divergence_is_not_hidden_by_the_error_of_u(u, sides):
    with pytest.raises(InputError, match="diverges"):
        u.integrate("1/u", sides=sides)


def test_a_pole_just_outside_is_no_divergence(u):
    found = u.integrate("1/(u + 1e-8)", sides=[0])
    assert abs(found.value - math.log1p(1e8)) <= found.error < 1e-4


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("Chi(2 + u)", lambda s: mpmath.chi(2 + s)),
        ("Shi(u)", mpmath.shi),
        ("digamma(1 + u)", lambda s: mpmath.digamma(1 + s)),
        ("hyper((1,), (2.5,), u)", lambda s: mpmath.hyp1f1(1, 2.5, s)),
    ],
)
def test_special_functions_of_u(u, text, function):
    found = u.integrate(text, sides=[0])
    assert abs(found.value - mpmath.quad(function, [0, 1])) <= found.error < 1e-12
