"""Problems whose processing can go wrong: branches, resonances, scales, and forms that only seem singular."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import SQUARE, distance, operator

from mpfp_symbolic import (
    Dirichlet,
    Disk,
    Equation,
    Neumann,
    Polygon,
    Rectangle,
    Robin,
    eigensolve,
    solve,
    t,
    x,
    y,
)
from mpfp_symbolic.calls import solve as solve_call
from mpfp_symbolic.errors import InputError, MPFPError, OutOfReachError, SingularProblemError
from mpfp_symbolic.problems import zeros as zeros_module
from mpfp_symbolic.problems.zeros import zeros

slow = pytest.mark.slow
UNIT = Rectangle((0, 1), (0, 1))


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("max(sin(x),x)", lambda a: max(mpmath.sin(a), a)),
        ("abs(x-tanh(x))", lambda a: abs(a - mpmath.tanh(a))),
        ("1 if sin(x)>x else 0", lambda a: int(a < 0)),
        pytest.param("floor(3x + 0.5)", lambda a: mpmath.floor(3 * a + 0.5), marks=slow),
        ("max(abs(x) - 0.5, 0)", lambda a: max(abs(a) - 0.5, 0)),
    ],
)
def test_data_with_cases_takes_its_own_values(text, data):
    """u(0) is the mean of the data."""
    u = solve(Equation(), Disk(), Dirichlet(text), digits=8)
    assert u.converged
    for a, b in (("1", "0"), ("-1", "0"), ("0.6", "0.8"), ("-0.28", "-0.96")):
        assert abs(u.evalf(a, b) - data(mpmath.mpf(a))) <= u.error
    angles = [mpmath.acos(mpmath.mpf(k) / 6) for k in range(6, -7, -1)]
    assert abs(u.evalf(0, 0) - mpmath.quad(lambda s: data(mpmath.cos(s)), angles) / mpmath.pi) <= u.error


def test_thousands_of_jumps_are_refused_by_name():
    with pytest.raises(InputError, match="too many kinks or jumps|number of kinks and jumps"):
        solve(Equation(), Disk(), Dirichlet("floor(1000x)"))


def test_a_search_says_that_it_gave_up(monkeypatch):
    triple = sp.sin(3 * t - 1) - (3 * t - 1)
    assert zeros(triple, 100) == ({Fraction(1, 3)}, True)
    monkeypatch.setattr(zeros_module, "_HIGHEST_DERIVATIVE", 1)
    assert not zeros(triple, 100).is_complete


@pytest.mark.slow
def test_data_keeps_its_cases_where_the_search_gave_up(monkeypatch):
    monkeypatch.setattr(zeros_module, "_HIGHEST_DERIVATIVE", 1)
    u = solve(Equation(), Disk(), Dirichlet("max(sin(x),x)"), digits=3)
    assert abs(u(1, 0) - 1) <= u.error and abs(u(-1, 0) + math.sin(1)) <= u.error
    assert u.error_kind == "estimate"


def test_a_resonant_mode_that_the_data_hardly_excites():
    u = solve(Equation(), Disk(), Robin("-20.000001", 1, "(4-x)/((4-x)^2+y^2)"), digits=8)

    def series():
        return mpmath.fsum(mpmath.mpf(4) ** (-n - 1) / (n - mpmath.mpf("20.000001")) for n in range(99))

    assert u.converged and distance(u.evalf(1, 0), series) <= u.error < 1e-9


@pytest.mark.parametrize("digits", [4, 12])
def test_a_singular_problem_is_refused_although_its_data_lacks_the_mode(digits):
    with pytest.raises(SingularProblemError):
        solve(Equation(), Disk(), Robin(-40, 1, "x"), digits=digits)


@pytest.mark.slow
def test_a_residual_counts_more_where_p_is_small():
    p, exact = sp.exp(-20 * x - 10 * y), sp.cos(sp.pi * (x + y))
    u = solve(Equation(p, source=operator(p, 0, exact)), SQUARE, Dirichlet(exact), digits=9)
    X, Y = np.meshgrid(*[np.linspace(-1, 1, 41)] * 2)
    assert np.abs(u(X, Y) - np.cos(np.pi * (X + Y))).max() <= u.error + 2e-15  # the rounding of the cosine
    assert u.error < 1e-9


@pytest.mark.parametrize("offset", ["1e-6", "1e-10"])
def test_nearly_equal_exponents_give_the_leading_term(offset):
    """On the square itself u = y, and the corner has the exponent 1."""
    domain = Polygon([(0, 0), (1, 0), (1, 1), (offset, 1)])
    u = solve(Equation(), domain, [Dirichlet(0), Neumann(0), Dirichlet(1), Neumann(0)])
    first = u.corner_terms((0, 0))[0]
    assert abs(first.exponent - 1) < 1e-6 and first.log_power == 0
    assert abs(first.coefficient.value - 1) < 1e-6


@slow
@pytest.mark.parametrize("contrast", [1e12, 1e-12])
def test_an_inclusion_of_extreme_contrast(contrast):
    u = solve(Equation().within(Disk(0.5), p=contrast), Disk(), Dirichlet("x"), digits=6)
    dipole = (1 - contrast) / (1 + contrast) / 4
    assert abs(u(0.7, 0) - (0.7 + dipole / 0.7) / (1 + dipole)) <= u.error < 1e-6


def test_a_coefficient_beyond_the_range_of_floats_is_refused_by_name():
    with pytest.raises(MPFPError, match="p = exp") as refusal:
        solve(Equation("exp(-1000*x)"), UNIT, Dirichlet("x"))
    assert refusal.value.__cause__ is None


def test_eigenvalues_in_any_units():
    tiny = eigensolve(Equation(), Disk("1e-8"), digits=8)
    assert abs(tiny.values[5] - 1e16 * mpmath.besseljzero(0, 2) ** 2) <= tiny.errors[5] + 1e3
    steel = eigensolve(Equation(2e11, weight=7800), Rectangle((0, 0.002), (0, 0.001)), digits=8)
    expected = 2e11 / 7800 * (math.pi * 500) ** 2 * np.array([5, 8, 13, 17, 20, 20])
    assert np.array(steel.values, float) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("source", "exact"),
    [
        (
            "cos(r)",
            mpmath.cos(1) - mpmath.cos(0.5) + mpmath.quad(lambda s: (mpmath.cos(s) - 1) / s, [1, 0.5]),
        ),
        ("r^2*cos(2theta)", (0.5**4 - 0.5**2) / 12),
        ("sinc(r)", mpmath.quad(lambda s: (1 - mpmath.cos(s)) / s, [1, 0.5])),
        ("besselj(0, r)", mpmath.besselj(0, 1) - mpmath.besselj(0, 0.5)),
    ],
)
def test_entire_sources_that_are_written_with_r(source, exact):
    u = solve(Equation(source=source), Disk(), Dirichlet(0))
    assert abs(u.evalf(0.5, 0) - exact) <= u.error + 1e-15 < 1e-12


@pytest.mark.parametrize(
    ("source", "exact"),
    [
        ("r", lambda r: (r**3 - 1) / 9),
        ("sin(r)", lambda r: mpmath.si(r) - mpmath.sin(r) - mpmath.si(1) + mpmath.sin(1)),
        ("cos(2theta)", lambda r: r**2 * mpmath.log(r) / 4),
    ],
)
def test_a_root_or_an_angle_that_does_not_cancel_is_a_singular_point(source, exact):
    u = solve(Equation(source=source), Disk(), Dirichlet(0), digits=9)
    assert abs(u.evalf(0.5, 0) - exact(mpmath.mpf(0.5))) <= u.error + 1e-16


def test_floats_that_differ_in_their_last_bits_are_one_place():
    equation = (
        Equation().within(Rectangle((0, 0.1 + 0.2), (0, 1)), p=2).within(Rectangle((0.3, 1), (0, 1)), p=7)
    )
    u = solve(equation, UNIT, [Neumann(0), Dirichlet(1), Neumann(0), Dirichlet(0)], digits=10)
    assert abs(u(0.3, 0.5) - 0.6) <= u.error + 1e-15


def test_a_hopeless_size_is_refused_from_an_estimate():
    with pytest.raises(OutOfReachError, match="cells"):
        solve(Equation.helmholtz(1e5), Disk(), Dirichlet("x"), max_time=1)


def test_a_function_without_values_is_refused_at_its_first_samples():
    calls = []

    def data(x, y):
        calls.append(1)
        return x * math.nan

    with pytest.raises(InputError, match="finite"):
        solve(Equation(), Disk(), Dirichlet(data))
    assert len(calls) < 5000  # one pass over the boundary


def test_a_message_shortens_a_long_formula():
    source = "1/x + " + " + ".join(f"sin({k}x)" for k in range(1, 100))
    with pytest.raises(InputError, match="singular") as refusal:
        solve(Equation(source=source), Disk(), Dirichlet(0))
    assert len(str(refusal.value)) < 200


def test_a_breakdown_leaves_a_public_call_as_an_error_of_ours(monkeypatch):
    def broken(*arguments, **options):
        raise np.linalg.LinAlgError("planted")

    monkeypatch.setattr(solve_call, "refine", broken)
    with pytest.raises(MPFPError, match="solve broke down.*planted") as breakdown:
        solve(Equation(), Disk(), Dirichlet("x"))
    assert isinstance(breakdown.value.__cause__, np.linalg.LinAlgError)


def test_what_a_users_callback_raises_reaches_the_user():
    with pytest.raises(ZeroDivisionError):
        eigensolve(Equation(), Disk(), 1, digits=4, callback=lambda value, error: 1 / 0)
