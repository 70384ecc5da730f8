"""Closed forms are checked against the paper's formula (uk), and by putting them into their equation."""

import pickle

import pytest
import sympy as sp
from support import is_tiny, is_zero, operator

from mpfp_symbolic import Coordinates, Equation, MPFPError, NoClosedFormError, x, y

c = sp.Symbol("c", real=True)


def test_the_papers_first_five_functions():
    exp, sinh = sp.exp(c * y), sp.sinh(c * y)
    assert Equation.yukawa("c").basis(100)[:5] == [
        exp,
        x * exp,
        -sinh / c,
        (x**2 - y / c) * exp + sinh / c**2,
        -2 * x * sinh / c,
    ]


def test_an_equation_gives_its_formal_powers():
    # Z^(1)(1) of the paper's first example.
    assert is_zero(
        Equation.yukawa("c").formal_powers().power(1) - x * sp.exp(c * y) - sp.I * sp.sinh(c * y) / c
    )


@pytest.mark.slow
def test_all_101_functions_are_exact_and_plain():
    basis = Equation.yukawa("c").basis(100)
    assert len(basis) == 101
    assert not any(u.has(sp.Piecewise, sp.Float, sp.Integral) for u in basis)
    for k in (*range(21), 51, 100):
        # u = P e^(cy) + Q sinh(cy), with polynomials P and Q; so the coefficients of e^(±cy) must vanish.
        E, H = sp.symbols("E H")
        u = basis[k].xreplace({sp.exp(c * y): E, sp.sinh(c * y): H})
        P, Q = (sp.Poly(u.diff(carrier), x, y, 1 / c) for carrier in (E, H))
        for sign, part in ((1, 2 * P + Q), (-1, Q)):
            assert (
                (part.diff((x, 2)) + part.diff((y, 2))) * sp.Poly(1 / c, x, y, 1 / c)
                + 2 * sign * part.diff(y)
            ).is_zero


def test_laplace_gives_the_harmonic_polynomials():
    expected = [
        1,
        *(sp.expand(sp.re(sp.expand(a * (x + sp.I * y) ** n))) for n in range(1, 8) for a in (1, sp.I)),
    ]
    assert list(Equation.laplace().basis(14)) == expected


@pytest.mark.parametrize(
    ("equation", "center"),
    [
        (Equation.yukawa(2), (1, "1/3")),
        (Equation.helmholtz(3), (0, 0)),
        (Equation.helmholtz(3, u0="exp(3*I*x)"), (0, 0)),
        (Equation.helmholtz(2, u0="sin(2x)"), (0, 0)),
        (Equation("(2 + x)^2 e^y"), (0, 0)),
        (Equation("1 + x"), (0, 0)),
        (Equation("cosh(x)^2"), (0, 0)),
        (Equation("r^2"), (1, 0)),
        (Equation.schrodinger("2/(x + 1)^2"), (0, 0)),
        (Equation.schrodinger("e^y/4", coordinates=Coordinates("exp(-I*z/2)")), (0, 0)),
    ],
    ids=str,
)
def test_closed_forms_solve_their_equation_and_agree_with_the_numbers(equation, center):
    basis = equation.basis(4, center)
    for u, value in zip(basis, basis.evalf("0.6", "0.3", 40)):
        assert not u.has(sp.Piecewise, sp.Float, sp.Integral)
        assert is_tiny(operator(equation.p, equation.q, u))
        assert is_tiny(u - sp.Float(value.real, 50) - sp.I * sp.Float(value.imag, 50), [("0.6", "0.3")])


def test_symbolic_parameters_and_centres():
    k, a = sp.symbols("k a", real=True)
    assert all(is_zero(operator(sp.S.One, k**2, u)) for u in Equation.helmholtz(k).basis(5, (a, 0)))
    assert Equation.helmholtz("lambda").subs(lambda_=2) == Equation(q=4)


@pytest.mark.parametrize(
    ("V", "name"),
    [
        ("x^2 + sin(y)", "cartesian()"),
        ("1/r + cos(theta)/r^2", "polar()"),
        ("exp((x - 1)^2 + y^2)", "polar((1, 0))"),
        ("1/r + x", "parabolic()"),
        ("1/sqrt((x - 2)^2 + y^2) + 3/sqrt((x + 2)^2 + y^2)", "elliptic(2)"),
        ("1/(((x - 2)^2 + y^2)*((x + 2)^2 + y^2))^1 * atan2(4y, 4 - r^2)", "bipolar(2)"),
    ],
)
def test_the_separation_is_found(V, name):
    assert repr(Equation.schrodinger(V).coordinates) == f"Coordinates.{name}"


def test_an_equation_that_does_not_separate_still_has_a_basis():
    equation = Equation.schrodinger("1 + x^2*y^2")
    assert equation.coordinates is None
    rest = sp.Poly(operator(equation.p, equation.q, equation.basis(3).series(3, 8)), x, y)
    assert min(map(sum, rest.monoms())) > 8


def test_with_no_closed_form_there_is_an_error_and_a_series():
    basis = Equation.schrodinger("x^3 + x").basis(2)
    with pytest.raises(NoClosedFormError, match="series"):
        basis[0]
    assert basis.series(0, 6) == 1 + x**3 / 6 + x**5 / 20 + x**6 / 180


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Equation(q=-1, u0="exp(2y)"), "not a solution"),
        (lambda: Equation(p=0), "zero"),
        (lambda: Equation(q="x", coordinates=Coordinates.polar()), "does not separate"),
        (lambda: Equation("r^2").basis(3), "centre"),
        (lambda: Equation().basis(10**9), "limit"),
        (lambda: Equation().basis(2)[3], "no function"),
        (lambda: Equation.yukawa("c").basis(2).lambdify(), "'c' has no value"),
        (lambda: Equation.yukawa("c").basis(2).evalf(0, 0, k=1), "unknown parameter 'k'"),
        (lambda: Equation().basis(2).evalf(0, 0, digits=10**9), "limit"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(MPFPError, match=cause):
        make()


def test_equations_and_bases_are_immutable_and_can_be_pickled():
    equation = Equation.yukawa("c")
    basis = equation.basis(4)
    assert pickle.loads(pickle.dumps(equation)) == equation
    assert list(pickle.loads(pickle.dumps(basis))) == list(basis)
    with pytest.raises(AttributeError):
        equation.q = 0
