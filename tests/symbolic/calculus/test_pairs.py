"""The definitions and theorems of the paper's sections 2 and 3, as identities."""

import pytest
import sympy as sp
from support import is_tiny, is_zero, operator

from mpfp_symbolic import Equation, GeneratingPair, MPFPError, antigradient, x, y

c = sp.Symbol("c", positive=True)
F = (2 + x) * sp.exp(y)


def dz(w):
    return (w.diff(x) - sp.I * w.diff(y)) / 2


def dzbar(w):
    return (w.diff(x) + sp.I * w.diff(y)) / 2


def test_coefficients_of_the_main_pair():
    a, b, A, B = GeneratingPair(F, sp.I / F).coefficients
    assert a == A == 0
    assert sp.simplify(b - dzbar(F) / F) == sp.simplify(B - dz(F) / F) == 0


@pytest.mark.slow
def test_generators_are_pseudoanalytic_with_derivative_zero():
    pair = GeneratingPair(sp.exp(x + sp.I * y / 2), sp.I * (2 + x * y) * sp.exp(sp.I * y / 2))
    assert all(is_tiny(pair.derivative(W)) for W in pair)


def test_the_pair_one_i_gives_complex_analysis():
    pair, z = GeneratingPair(1, sp.I), x + sp.I * y
    assert is_zero(pair.derivative(z**3) - 3 * z**2)
    assert is_zero(pair.integral(3 * z**2, (1, 0)) - z**3 + 1)
    assert not pair.is_pseudoanalytic(x)
    with pytest.raises(MPFPError, match="Vekua"):
        pair.derivative(x)


def test_the_successor_of_a_separable_pair():
    pair, g = GeneratingPair(F, sp.I / F), sp.exp(y) / (2 + x)
    assert GeneratingPair(g, sp.I / g).is_successor_of(pair)
    assert not pair.is_successor_of(pair)


def test_a_derivative_is_pseudoanalytic_for_the_successor_and_integrates_back():
    f, W = sp.exp(c * y), sp.exp(c * x) * (1 + sp.I)
    pair = GeneratingPair(f, sp.I / f)
    derivative = pair.derivative(W)
    assert pair.is_pseudoanalytic(derivative)
    assert is_zero(pair.integral(derivative) - (W - f - sp.I / f))


def test_dependent_functions_are_no_pair():
    with pytest.raises(MPFPError, match="no generating pair"):
        GeneratingPair(x, 2 * x)


def test_the_antigradient_inverts_d_zbar():
    phi = x**2 * sp.sin(y) + sp.exp(x - y)
    assert is_zero(antigradient(dzbar(phi)) - phi + 1)
    with pytest.raises(MPFPError, match="real function"):
        antigradient(y)


def test_an_integral_with_no_closed_form_comes_back():
    result = antigradient(sp.exp(sp.sin(x)) / (2 + sp.cos(x**2)))
    assert result.has(sp.Integral) and is_tiny(result.diff(x) - 2 * sp.exp(sp.sin(x)) / (2 + sp.cos(x**2)))


def test_the_factorisation_of_the_operator():
    p, u0, phi = sp.exp(x + y), 2 + x, sp.Function("phi", real=True)(x, y)
    q = sp.cancel(-operator(p, 0, u0) / u0)
    assert sp.simplify(sp.expand(Equation(p, q, u0=u0).factorized(phi) - operator(p, q, phi) / 4)) == 0


@pytest.mark.parametrize(
    ("equation", "u"),
    [
        (Equation.laplace(), x**2 - y**2),
        (Equation.yukawa(2), sp.sinh(2 * x)),
        (Equation(sp.exp(2 * y)), x * sp.exp(-2 * y)),
    ],
    ids=str,
)
def test_conjugates_in_both_directions(equation, u):
    v, associated, root = equation.conjugate(u), equation.associated(), sp.sqrt(equation.p)
    W, f = root * u + sp.I * v / root, root * equation.u0
    assert is_zero(dzbar(W) - dzbar(f) / f * sp.conjugate(W))
    assert is_zero(operator(1 / equation.p, associated.q, v))
    assert is_zero(equation.inverse_conjugate(v) - u)
