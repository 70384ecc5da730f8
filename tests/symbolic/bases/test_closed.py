"""Closed forms are checked by exact substitution, against the numeric recursion, and by fitting other solutions."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import distance, operator, value_of

from mpfp_symbolic import Dirichlet, Disk, Equation, MPFPError, NoClosedFormError, solve, x, y

S = Equation.schrodinger
FAMILIES = {
    "exponential": S("c^2 e^(a*x + b*y)"),
    "shifted pole": S("1/sqrt((x - 3)^2 + y^2)"),
    "turned foci": S("c^2/sqrt(((x - 2)^2 + (y - 2)^2)*((x + 2)^2 + (y + 2)^2))"),
    "two poles": S("1/(((x - 3a)^2 + y^2)*((x + 3a)^2 + y^2))"),
    "Airy": S("a*x + b"),
    "Airy twice": S("x - 2y"),
    "isotropic": S("w^2((x - a)^2 + (y - b)^2) + c"),
    "anisotropic": S("a^2 x^2 + b^2 y^2"),
    "turned oscillator": S("x^2 + x*y + y^2"),
    "inverted oscillator": S("y - x^2"),
    "inverse square": S("l*(l + 1)/(x + 2)^2"),
    "inverse squares": S("2/(x + 2)^2 + 6/(y + 2)^2 + c^2"),
    "well": S("c^2 - 6/cosh(x)^2"),
    "shifted well": S("-12a^2 sech(a*(x - b))^2"),
    "turned well": S("-4 + 4tanh(x + y)^2"),
    "any well": S("-l*(l + 1)*sech(x)^2"),
    "secant": S("2/cos(x)^2"),
    "Morse": S("e^(2x) - 3e^x"),
    "Coulomb": S("a/r + b"),
    "power of r": S("c*r^k"),
    "power of x and y": Equation("(x + 2)^m * (y + 2)^n"),
    "logarithms": Equation("(x + 2)*e^y"),
    "square": Equation("(a + b*x)^2 e^(c*y)"),
    "power and exponential": Equation("(x + 2)^m e^(a*x + b*y)"),
}
each_family = pytest.mark.parametrize("equation", FAMILIES.values(), ids=FAMILIES)


def numbers(equation):
    return {symbol: sp.Rational(13 + 4 * k, 10) for k, symbol in enumerate(equation.parameters)}


def named(values):
    return {symbol.name: value for symbol, value in values.items()}


def reduced(expr):
    """With each pFq as an unknown, whose second derivative its own ODE gives."""
    unknowns = {}
    for f in sorted(
        expr.atoms(sp.hyper), key=lambda f: sp.default_sort_key(sp.expand(f.bq[0]).as_coeff_Add()[::-1])
    ):
        lower = [sp.hyper([a - j for a in f.ap], [f.bq[0] - j], f.argument) for j in (2, 1)]
        unknowns[f] = sp.Dummy()
        if all(g in unknowns for g in lower):
            (u, du), b, w, a = (unknowns[g] for g in lower), f.bq[0] - 2, f.argument, [a - 2 for a in f.ap]
            first, second = sp.prod(a) / b, sp.prod(c * (c + 1) for c in a) / (b * (b + 1))
            unknowns[f] = (sp.prod(a) * u - (b - w * len(a)) * first * du) / (w * second)
    expr = expr.xreplace(unknowns).replace(sp.sech, lambda a: sp.sqrt(1 - sp.tanh(a) ** 2))
    expr = sp.expand(sp.together(sp.expand(expr)).as_numer_denom()[0])
    return sp.expand(expr.rewrite([sp.sinh, sp.cosh, sp.sin, sp.cos], sp.exp))


@pytest.mark.parametrize(
    "equation",
    [
        S("e^y/4"),
        S("a*x"),
        S("c^2 - 2sech(x)^2"),
        S("l*(l + 1)/x^2"),
        S("c*r^2"),
        S("x^2 + 9y^2"),
        Equation("x^m e^y"),
        Equation("(1 + b*x)^2"),
    ],
    ids=str,
)
def test_exact_substitution(equation):
    for u in equation.closed_basis(6):
        assert u != 0 and reduced(operator(equation.p, equation.q, u)) == 0


@each_family
def test_formulas_solve_the_equation_and_equal_the_numbers(equation):
    basis, values = equation.closed_basis(13), numbers(equation)
    found = basis.evalf("0.7", "0.4", 30, **named(values))
    for k in (0, 2, 7, 13):
        u = basis[k].xreplace(values)
        assert not u.has(sp.Integral, sp.Sum) and distance(
            found[k], value_of(u, "0.7", "0.4", 35)
        ) < 1e-28 * abs(found[k])
    with mpmath.workdps(60):
        h, p, q = sp.Rational(1, 10**15), equation.p.xreplace(values), equation.q.xreplace(values)
        a, b = sp.Rational(7, 10), sp.Rational(2, 5)
        middle = np.array(basis.evalf(a, b, 50, **named(values)))
        total = middle * value_of(q, a, b)
        for dx, dy in ((h, 0), (-h, 0), (0, h), (0, -h)):
            beside = np.array(basis.evalf(a + dx, b + dy, 50, **named(values)))
            total = total + (beside - middle) * value_of(p, a + dx / sp.S(2), b + dy / sp.S(2)) * 10**30
        assert max(abs(total / middle)) < 1e-17


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (k % 4 > 0)) for k, name in enumerate(FAMILIES)]
)
def test_the_system_fits_data_that_no_solution_was_made_for(name):
    """The expected values are from the adaptive solver, on its own functions."""
    equation = FAMILIES[name].subs(**named(numbers(FAMILIES[name])))
    disk, data = (
        Disk("0.3", ("0.5", "0.1") if name in ("Coulomb", "power of r") else (0, 0)),
        Dirichlet("x*y + e^y"),
    )
    u, v = solve(equation, disk, data, basis=equation.closed_basis(40)), solve(equation, disk, data)
    assert u.error < 1e-6 and distance(u.evalf(*disk.center), v.evalf(*disk.center)) <= u.error + v.error


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (k % 6 > 0)) for k, name in enumerate(FAMILIES)]
)
def test_kernels_keep_13_digits(name):
    """Against the same functions at 30 digits, which the test above ties to the formulas."""
    basis, values = FAMILIES[name].closed_basis(100), named(numbers(FAMILIES[name]))
    points = np.exp(1j * (0.1 + np.arange(400) * np.pi / 200))
    found, chosen = basis.lambdify(**values)(points.real, points.imag), [5, 52, 110, 270]
    expected = [basis.evalf(mpmath.mpf(z.real), mpmath.mpf(z.imag), 18, **values) for z in points[chosen]]
    assert (np.abs(found[chosen] - np.array(expected, float)) < 1e-13 * np.abs(found).max(axis=0)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["anisotropic", "isotropic", "turned oscillator", "exponential"])
def test_kernels_give_gradients(name):
    basis, values = FAMILIES[name].closed_basis(38), numbers(FAMILIES[name])
    found = basis.lambdify(**named(values)).gradient(0.3, -0.6)
    for k in (0, 5, 38):
        for part, v in zip(found, (x, y)):
            assert abs(part[k] / value_of(basis[k].xreplace(values).diff(v), "0.3", "-0.6", 20) - 1) < 1e-11


def test_the_papers_basis_is_kept_and_gains_closed_forms():
    for equation in (Equation.yukawa("c"), S("x"), S("-2sech(x)^2")):
        assert list(equation.closed_basis(6, (1, 0))) == list(equation.basis(6, (1, 0)))
    assert S("x").basis(0)[0].has(sp.airyai) and S("-2sech(x)^2").basis(1)[1] == sp.tanh(x)
    with pytest.raises(NoClosedFormError, match="closed_basis"):
        S("e^y/4").basis(2)[1]


def test_the_exponential_potential_gets_the_papers_coordinates():
    assert S("e^y/4").closed_basis(0)[0] == sp.cosh(sp.exp(y / 2) * sp.sin(x / 2))


def test_modes_hold_at_their_centre():
    basis = S("r^2").closed_basis(2)
    assert [float(u.subs({x: 0, y: 0})) for u in basis] == basis.evalf(0, 0) == [1, 0, 0]
    assert np.allclose(basis.lambdify().gradient(0, 0), [[0, 1, 0], [0, 0, 1]], rtol=0, atol=1e-15)


@pytest.mark.parametrize("equation", [S("x^4"), S("sin(x*y)"), Equation("2 + sin(x)")], ids=str)
def test_a_search_that_finds_nothing_names_the_series(equation):
    with pytest.raises(NoClosedFormError, match="series"):
        equation.closed_basis(40)


def test_values_at_which_the_formulas_are_singular_are_refused():
    with pytest.raises(MPFPError, match="subs"):
        S("a^2 x^2 + b^2 y^2").closed_basis(4).lambdify(a=1, b=0)
