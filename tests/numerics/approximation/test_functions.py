"""Expected values come from mpmath and SymPy."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import distance, value_of

from mpfp_symbolic import x, y
from mpfp_symbolic.numerics.approximation import chebyshev
from mpfp_symbolic.numerics.approximation.hypergeometric import hyp0f1_jets, hyp0f1_ladder
from mpfp_symbolic.numerics.approximation.surrogate import Surrogate
from mpfp_symbolic.numerics.expressions.evaluation import evaluate
from mpfp_symbolic.numerics.expressions.expansions import Frame, expansion
from mpfp_symbolic.numerics.numbers.arithmetic import DOUBLE
from mpfp_symbolic.numerics.numbers.conversion import export
from mpfp_symbolic.numerics.numbers.precision import arithmetic

EXPRESSIONS = [
    sp.exp(x * y) / (2 + x) + sp.pi,
    sp.sqrt(1 + x**2) * sp.log(2 + y),
    sp.tan(x) * sp.cosh(y) ** 3 + sp.atan(x - y),
    (2 + x) ** y + sp.erf(x),
]


@pytest.mark.parametrize(
    "expr", [*EXPRESSIONS, sp.besselj(2, x) + sp.Abs(y) + sp.Piecewise((1, x < y), (sp.I, True))], ids=str
)
def test_expressions_on_arrays(expr):
    with arithmetic(170) as ar:
        (found,) = evaluate(expr, ar, {x: ar.array([0.25]), y: ar.array([-0.5])})
    assert distance(export(found), value_of(expr, "0.25", "-0.5")) < 1e-49


@pytest.mark.parametrize("expr", EXPRESSIONS, ids=str)
def test_taylor_series_sum_to_their_function(expr):
    Z, square = 0.4 + 0.2j, expansion(expr, Frame(sp.I / 4, sp.Rational(1, 4)), DOUBLE)
    total = Z ** np.arange(len(square)) @ square @ Z.conjugate() ** np.arange(len(square))
    assert abs(total - value_of(expr, "0.1", "0.3")) < 1e-14


@pytest.mark.parametrize("w", [-300.0, -1e-9, 0.0, 40.0])
def test_the_ladder_of_hyp0f1(w):
    expected = [float(mpmath.hyp0f1(0.5 + j, w)) for j in range(40)]
    assert np.allclose(hyp0f1_ladder(DOUBLE, 0.5, np.array([w]), 40)[:, 0], expected, rtol=1e-12, atol=0)


def test_derivatives_of_hyp0f1_in_its_parameter():
    expected = [float(c) for c in mpmath.taylor(lambda b: mpmath.hyp0f1(b, -60), 1.75, 2)]
    assert np.allclose(
        hyp0f1_jets(DOUBLE, 1.75, np.array([-60.0]), 1, 3)[0, :, 0], expected, rtol=1e-11, atol=0
    )


def test_chebyshev_coefficients_of_the_exponential_are_bessel_functions():
    with arithmetic(140) as ar:
        series = chebyshev.fit(ar, lambda nodes: ar.call("exp", nodes))
        assert all(
            distance(export(series[k]), lambda k=k: 2 * mpmath.besseli(k, 1)) < 1e-41 for k in (1, 2, 20)
        )
    with DOUBLE:
        assert chebyshev.fit(DOUBLE, np.abs) is None


def test_a_surrogate_follows_a_singular_function_with_few_calls():
    calls = []

    def root(points):
        calls.append(len(points))
        return np.sqrt(points).real[:, None]

    points = [1, 1j] @ np.random.default_rng(0).random((2, 200_000))
    assert (
        np.abs(Surrogate(root, np.array([0, 1 + 1j]), 1.2, 1e-15)(points)[:, 0] - np.sqrt(points).real).max()
        < 1e-14
    )
    assert sum(calls) < len(points) / 8
