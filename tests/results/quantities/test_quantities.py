"""Integrals and corner terms. Expected values are closed forms, Green's identities, and published constants."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import HALF_DISK, L_SHAPE, SQUARE, STEEL_ANGLE, distance, kellogg

from mpfp_symbolic import (
    Arc,
    Dirichlet,
    Disk,
    Equation,
    MPFPError,
    Neumann,
    Polygon,
    Rectangle,
    Robin,
    Segment,
    Steklov,
    eigensolve,
    solve,
)

slow = pytest.mark.slow
UNIT = Rectangle((0, 1), (0, 1))
theta = sp.Symbol("theta", real=True)


def holds(quantity, expected, limit):
    return distance(quantity.value, expected) <= quantity.error < limit


def agree(first, second, limit):
    return distance(first.value, second.value) <= first.error + second.error < limit


def saint_venant():
    terms = mpmath.fsum((1 - mpmath.tanh(n * mpmath.pi / 2)) / n**5 for n in range(1, 60, 2))
    return (1 - 192 / mpmath.pi**5 * (mpmath.zeta(5) * 31 / 32 - terms)) / 3


@pytest.mark.parametrize("digits", [4, 12, pytest.param(25, marks=slow)])
def test_the_torsion_constant_of_a_square(digits):
    u, limit = solve(Equation(source=-2), UNIT, Dirichlet(0), digits=digits), 10.0 ** (1 - digits)
    for quantity in (u.integrate("2u"), u.energy(), u.integrate("ux^2 + uy^2")):
        assert holds(quantity, saint_venant, limit)
    assert holds(u.flux(), -2, 10 * limit) and holds(u.flux([1]), -0.5, 10 * limit)
    assert distance(mpmath.mpf(repr(u.energy())), 0.1405770149551536) < max(10 * limit, 1e-13)


@pytest.mark.slow
def test_a_coaxial_line_and_a_steel_angle():
    """From NGSolve 6.2 at orders 11 and 14."""
    u = solve(Equation(), SQUARE - Rectangle((-0.5, 0.5), (-0.5, 0.5)), [Dirichlet(0), Dirichlet(1)])
    for quantity in (u.energy(), u.flux(range(4, 8)), u.integrate("ux^2 + uy^2")):
        assert abs(float(quantity) - 10.23409256937) < 1e-11 and quantity.error < 2e-10
    constant = solve(Equation(source=-2), STEEL_ANGLE, Dirichlet(0)).integrate("2u")
    assert abs(float(constant) - 4600.704834998) < 1e-9 and constant.error < 1e-7


@pytest.mark.slow
def test_greens_identities_across_materials_and_a_slit():
    equation = Equation("2 + x", -1, source="y").within(Disk(0.5, (0.7, 0)), p=9)
    domain = SQUARE - Arc((-0.4, 0), 0.3, 0, 3)
    u = solve(
        equation,
        domain,
        [Dirichlet("x"), Neumann(1), Robin(1, 1, 0), Dirichlet(-1), Dirichlet(1), Neumann(0)],
        digits=9,
    )
    assert agree(u.flux(), u.integrate("u + y"), 1e-6)
    assert agree(u.integrate("ux"), u.integrate("u*nx", sides=range(6)), 1e-6)
    assert holds(u.integrate("1", sides=[5]), 0.9, 1e-8) and holds(u.integrate("x^2"), 4 / 3, 1e-8)


@slow
def test_the_energy_of_kelloggs_solution():
    equation, exact = kellogg(sp.Rational(1, 10))
    u = solve(equation, Disk(), Dirichlet(exact))
    # By Green's formula it is a tenth of the integral of p u² along the circle.
    expected = np.pi / 20 * 2 * np.cos(np.pi / 40) ** 2
    assert holds(u.energy(), expected, 1e-9)
    assert holds(u.integrate("(ux^2 + uy^2) * (cot(pi/40)^2 if x*y > 0 else 1)"), expected, 1e-9)


def test_complex_data_a_body_of_revolution_and_eigenfunctions():
    u = solve(Equation(), Disk(), Dirichlet("x + 2i*y"))
    assert holds(u.energy(), 5 * mpmath.pi, 1e-11) and holds(u.integrate("u*y"), 0.5j * mpmath.pi, 1e-12)
    assert holds(u.integrate("abs(u)^2"), 5 * mpmath.pi / 4, 1e-11)
    ball = solve(Equation("y", source="-y"), HALF_DISK, [Neumann(0), Dirichlet(0)])
    assert holds(ball.flux(), -2 / 3, 1e-12)
    first = eigensolve(Equation(), L_SHAPE, 1).functions[0]
    assert holds(first.integrate("u^2"), 1, 1e-10) and holds(first.energy(), "9.63972384402194", 1e-9)
    assert holds(eigensolve(Equation(), Disk(), 4, boundary=Steklov()).functions[3].energy(), 2, 1e-10)


@pytest.mark.parametrize(
    ("f", "sides", "expected", "limit"),
    [
        ("exp(-1e6((x - 0.3)^2 + y^2))", None, lambda: mpmath.pi / 10**6, 1e-17),
        ("1/r", None, lambda: 2 * mpmath.pi, 1e-8),
        ("abs(u)", None, lambda: mpmath.mpf(4) / 3, 1e-4),
        (
            "abs(u - 0.2)",
            [0],
            lambda: 4 * mpmath.sqrt(24) / 5 + 4 * mpmath.asin(mpmath.mpf(1) / 5) / 5,
            1e-11,
        ),
    ],
)
def test_rough_integrands(f, sides, expected, limit):
    assert holds(solve(Equation(), Disk(), Dirichlet("x")).integrate(f, sides=sides), expected, limit)


@pytest.mark.slow
def test_an_integral_that_diverges_says_so():
    step, ell = (
        solve(Equation(), Disk(), Dirichlet("sign(y)")),
        solve(Equation(source=1), L_SHAPE, Dirichlet(0)),
    )
    for run in (
        step.energy,
        step.flux,
        lambda: step.integrate("1/r^2"),
        lambda: step.integrate("1/x"),
        lambda: ell.integrate("ux^6"),
        lambda: ell.integrate("abs(uy)^3", sides=[0]),
    ):
        with pytest.raises(MPFPError, match="diverges"):
            run()
    assert agree(ell.integrate("ux^4"), ell.integrate("uy^4"), 1e-10)
    # Two formulas that meet leave room for a jump, but there is none.
    corner = solve(Equation(), UNIT, [Dirichlet("x"), Dirichlet("1 - y"), Dirichlet(0), Dirichlet(0)])
    assert holds(corner.energy(), 2 / 3, 1e-11)


@pytest.mark.parametrize("digits", [12, pytest.param(20, marks=slow)])
def test_motzs_problem(digits):
    """The coefficients are from Lu, Hu and Li, Engineering Analysis with Boundary Elements 28 (2004), in float64."""
    domain = Polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, 0)])
    u = solve(
        Equation(), domain, [Neumann(0), Dirichlet(500), Neumann(0), Neumann(0), Dirichlet(0)], digits=digits
    )
    terms = u.corner_terms((0, 0))
    assert [(t.exponent, t.log_power, t.angular) for t in terms] == [
        (k / sp.S(2), 0, sp.cos(k * theta / 2)) for k in (1, 3, 5)
    ]
    first, second, _ = (term.coefficient for term in terms)
    assert distance(first.value, "401.162453745234416") < first.error + 3e-14 and first.error < 10.0 ** (
        4 - digits
    )
    assert distance(second.value, "87.6559201950879") < second.error + 1e-13


@pytest.mark.slow
def test_a_logarithm_a_crack_and_a_junction():
    log = solve(Equation(source=-2), UNIT, Dirichlet(0)).corner_terms((0, 0), 1)[0]
    assert (log.exponent, log.log_power, log.angular) == (2, 1, sp.sin(2 * theta))
    assert holds(log.coefficient, -2 / mpmath.pi, 1e-8)
    # Im √(z² - 1/4), whose factor at the tip is 1.
    flow = "((x^2 - y^2 - 1/4)^2 + 4x^2 y^2)^(1/4) * sin((atan2(y, x - 1/2) + atan2(y, x + 1/2))/2)"
    crack = solve(Equation(), SQUARE - Segment((-0.5, 0), (0.5, 0)), [Dirichlet(flow), Neumann(0)])
    first, second = crack.corner_terms((0.5, 0), 2)
    assert (first.exponent, first.angular) == (sp.S.Half, -sp.sin(theta / 2))
    assert holds(first.coefficient, -1, 1e-9) and holds(second.coefficient, 0.5, 1e-7)
    equation, exact = kellogg(sp.Rational(1, 2))
    (only,) = solve(equation, SQUARE, Dirichlet(exact), digits=9).corner_terms((0, 0), 1)
    for angle in (-3, -1, 0.5, 2):
        expected = exact.subs(dict(zip(sorted(exact.free_symbols, key=str), (np.cos(angle), np.sin(angle)))))
        assert abs(float(only.coefficient) * only.angular.subs(theta, angle) - expected) < 1e-7


def test_terms_add_up_to_a_solution_with_variable_coefficients():
    u = solve(Equation("1 + r^2/4 + x/3", "-1", source=-1), L_SHAPE, Dirichlet("1 + x"))
    r, terms = 1e-3, u.corner_terms((0, 0), 8)
    total = sum(
        float(t.coefficient) * r**t.exponent * np.log(r) ** t.log_power * t.angular.subs(theta, 4)
        for t in terms
    )
    assert abs(total - u(r * np.cos(4), r * np.sin(4))) < r ** float(terms[-1].exponent)


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        (lambda u: u.integrate("nx"), "nx"),
        (lambda u: u.integrate("v"), "'v'"),
        (lambda u: u.integrate("__import__('os')"), "cannot read"),
        (lambda u: u.integrate("log(x - 0.5)"), "not finite"),
        (lambda u: u.flux([4]), "number of a side"),
        (lambda u: u.flux([1, 1]), "twice"),
        (lambda u: u.corner_terms((0.5, 0.5)), "no corner"),
        (lambda u: u.corner_terms((0, 0), 0), "count"),
    ],
)
def test_bad_input_names_its_cause(run, cause):
    with pytest.raises(MPFPError, match=cause):
        run(solve(Equation(), UNIT, Dirichlet("x")))


def test_moments_in_high_precision():
    """For u = 1 - I_0(r) / I_0(1) about (2, 0), ∫u = π (1 - 2 I_1 / I_0) and ∫r²u = π (1/2 - 2 (I_1 - 2 I_2) / I_0)."""
    u = solve(Equation(3, -3, source=-3), Disk(1, (2, 0)), Dirichlet(0), digits=25)
    i0, i1, i2 = (sp.besseli(n, 1) for n in range(3))
    for f, exact in (
        ("x u + y^2", 2 * sp.pi * (1 - 2 * i1 / i0) + sp.pi / 4),
        ("((x - 2)^2 + y^2) u", sp.pi * (sp.S.Half - 2 * (i1 - 2 * i2) / i0)),
    ):
        found = u.integrate(f)
        assert distance(found.value, str(exact.evalf(50))) < found.error < 1e-23
