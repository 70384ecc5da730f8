"""The reported error against the true one, on a slice of the seeded campaign; and rates against theory."""

import math
import threading

import campaign
import campaign_grammar
import mpmath
import numpy as np
import pytest
from support import L_SHAPE, SQUARE, distance

from mpfp_symbolic import (
    AccuracyWarning,
    Dirichlet,
    Disk,
    Equation,
    Neumann,
    Polygon,
    Rectangle,
    Robin,
    Solution,
    solve,
)

slow = pytest.mark.slow


@pytest.mark.slow
@pytest.mark.parametrize(
    "seeds", [range(7), *(pytest.param(range(k, k + 38), marks=slow) for k in (7, 45))], ids=str
)
def test_the_error_is_never_too_small_and_seldom_far_too_large(seeds):
    true, reported, _ = np.array([campaign.solve_case(seed) for seed in seeds]).T
    assert [seed for seed, bad in zip(seeds, true > reported) if bad] == []
    assert np.mean(reported < 100 * true) > 0.6


@pytest.mark.parametrize("seeds", [(0, 1, 3, 4), pytest.param(range(5, 23), marks=slow)], ids=str)
def test_no_eigenvalue_is_missed_or_doubled_and_each_error_holds(seeds):
    true, reported, _ = np.array([campaign.spectrum_case(seed) for seed in seeds]).T
    assert [seed for seed, bad in zip(seeds, true > reported) if bad] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "seeds", [range(100, 104), *(pytest.param(range(k, k + 58), marks=slow) for k in (104, 162))], ids=str
)
def test_the_error_holds_for_expressions_from_the_grammar(seeds):
    true, reported, _ = np.array([campaign_grammar.case(seed) for seed in seeds]).T
    assert [seed for seed, bad in zip(seeds, true > reported) if bad] == []


@pytest.mark.slow
@pytest.mark.parametrize(("case", "seed"), [(campaign.solve_case, 1), (campaign_grammar.case, 104)])
def test_the_campaigns_find_a_planted_fault(monkeypatch, case, seed):
    """Each result is off by twice the error that it reports."""
    true, reported, _ = case(seed)
    assert true <= reported
    evalf = Solution.evalf
    monkeypatch.setattr(Solution, "evalf", lambda u, *place: evalf(u, *place) + 2 * u.error)
    true, reported, _ = case(seed)
    assert true > reported


def test_one_cell_converges_at_the_rate_of_the_nearest_singularity():
    """The data 1/(a - x) has Fourier coefficients that fall like (a + √(a² - 1))^-n."""
    equation, degrees = Equation.yukawa(1), np.array([10, 15, 20, 25])
    errors = [
        solve(equation, Disk(), Dirichlet("1/(1.25 - x)"), basis=equation.basis(2 * n)).error for n in degrees
    ]
    assert np.polyfit(degrees, np.log2(np.array(errors, float)), 1)[0] == pytest.approx(-1, abs=0.03)


def test_without_corner_functions_the_rate_is_algebraic():
    """At a right angle, u = 0 with a source brings r² log r. The outer angle 3π/2 makes the rate n^-3."""
    equation, degrees = Equation(source=-1), np.array([12, 24, 48])
    errors = [
        solve(equation, SQUARE, Dirichlet(0), basis=Equation().basis(2 * n), digits=3).error for n in degrees
    ]
    assert np.polyfit(np.log(degrees), np.log(np.array(errors, float)), 1)[0] == pytest.approx(-3, abs=0.35)


def test_patches_converge_geometrically_in_spite_of_corners():
    """The value is from an independent program, good to 1e-12, and agrees with NGSolve.

    These digits share one layout.
    """
    digits, sizes = np.array([4, 7, 10]), []
    for asked in digits.tolist():
        u = solve(Equation("1 + r^2/4", source=-1), L_SHAPE, Dirichlet(0), digits=asked)
        assert u.error < 0.2 * 10.0**-asked
        assert distance(u.evalf("-0.3", "0.2"), "0.129360810322") <= u.error + 1e-12
        sizes.append(len(u.basis))
    assert np.diff(sizes)[1] < 1.3 * np.diff(sizes)[0]


@slow
def test_a_narrow_well_near_a_resonance():
    """The value is from the radial equation, integrated in high precision."""
    u = solve(Equation(q="965.633*exp(-1000*r^2)-20"), Disk(), Dirichlet(1))
    assert u.error_kind == "estimate" and u.converged
    assert distance(u.evalf(0, 0), "133699.3123965845193") <= u.error + 1e-13


@pytest.mark.parametrize("height", ["1", "1e-7"])
def test_a_narrow_bump_in_the_data(height):
    """u(0) is the mean of the data, and the bump is a Gaussian in the chord."""
    u = solve(Equation(), Disk(), Dirichlet(f"1 + {height} exp(-1e10((x - 0.6)^2 + (y - 0.8)^2))"))
    with mpmath.workdps(30):
        mean = 1 + mpmath.mpf(height) * mpmath.besseli(0, 2e10) * mpmath.exp(-2e10)
    assert u.converged and distance(u.evalf(0, 0), mean) <= u.error
    assert abs(u.evalf(0.6, 0.8) - 1 - float(height)) <= u.error + 1e-15


@pytest.mark.slow
def test_a_function_without_an_enclosure_does_not_hide_a_bump_beside_it():
    data = Dirichlet("gamma(2 + x/2) + exp(-1e10(y - 0.17)^2)")
    u = solve(Equation(), SQUARE, data, digits=4)
    assert abs(u.evalf(1, "0.17") - 1 - mpmath.gamma(2.5)) <= u.error < 1e-3


def test_a_bump_that_is_all_of_the_data_is_not_taken_for_zero():
    u = solve(Equation(), Disk(), Dirichlet("exp(-1e10((x - 0.6)^2 + (y - 0.8)^2))"), digits=8)
    assert distance(u.evalf(0, 0), mpmath.besseli(0, 2e10) * mpmath.exp(-2e10)) <= u.error < 1e-8


@pytest.mark.slow
def test_the_error_holds_where_the_budget_leaves_a_bump_unresolved():
    with pytest.warns(AccuracyWarning):
        u = solve(Equation(), Disk(), Dirichlet("exp(-1e10((x - 0.6)^2 + (y - 0.8)^2))"), max_functions=9)
    assert abs(u(0.6, 0.8) - 1) <= u.error


@pytest.mark.parametrize(
    "text", ["exp(-1e4((x - 0.5)^2 + y^2))", pytest.param("exp(-1e4(x - 0.53)^2)", marks=slow)]
)
def test_a_narrow_bump_in_a_potential_is_not_stepped_over(text):
    """To first order it lowers u = 1 by the integral of V times Green's function."""
    u = solve(Equation.schrodinger(f"{text}/100"), Disk(), Dirichlet(1), digits=10)
    height = math.sqrt(1 - 0.53**2)
    line = (
        mpmath.quad(lambda s: -mpmath.log(mpmath.hypot(0.53, s)), [-height, height])
        * math.sqrt(math.pi)
        / 100
    )
    expected = (math.log(2) * math.pi / 1e4 if "y" in text else line) / (200 * math.pi)
    assert 1 - u(0, 0) == pytest.approx(float(expected), rel=1e-3)


@pytest.mark.parametrize(
    ("equation", "condition", "kind"),
    [
        (Equation(q="-x^2"), Dirichlet("exp(x)"), "bound"),
        (Equation(q=-1), Robin("x^2", 1, 1), "bound"),
        (Equation(q=-1), Robin("1 - 2exp(-100(x - 1)^2)", 1, 1), "estimate"),
        (Equation(q=1), Dirichlet(1), "estimate"),
        (Equation(), Dirichlet(lambda x, y: mpmath.exp(x)), "estimate"),
        (Equation(), Dirichlet("airyai(x)"), "estimate"),
    ],
)
def test_only_what_is_enclosed_is_called_a_bound(equation, condition, kind):
    assert solve(equation, Disk(), condition, digits=6).error_kind == kind


def test_no_result_depends_on_earlier_calls():
    rectangle = Rectangle((0, "1/3"), (0, "1/3"))
    for domain in (Polygon(rectangle.vertices), rectangle):
        u = solve(Equation(), domain, Neumann("nx"))
        assert abs(u.evalf(*domain.center)) <= u.error and abs(u(0.3, 0.1) - u(0.1, 0.1) - 0.2) < 1e-12


def test_threads_with_python_functions_keep_their_own_precision():
    before, results = mpmath.mp.prec, {}

    def work(digits):
        results[digits] = solve(
            Equation.yukawa(1), Disk(), Dirichlet(lambda x, y: mpmath.exp(x)), digits=digits
        )

    threads = [threading.Thread(target=work, args=(digits,)) for digits in (8, 20, 40)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert mpmath.mp.prec == before and len(results) == 3
    for digits, u in results.items():
        assert distance(u.evalf(0.5, 0), lambda: mpmath.exp(0.5)) <= u.error < 3 * 10.0**-digits


def test_a_fit_with_no_digit_vouches_for_nothing_near_a_resonance():
    """k is within 1e-7 of a zero of J_1, so u = J_1(kr) cos θ / J_1(k) is huge."""
    with pytest.warns(AccuracyWarning, match="0 of 3 digits"):
        u = solve(Equation.helmholtz("7.01558657"), Disk(), Dirichlet("x"), digits=3, max_functions=23)
    assert u.error == mpmath.inf and u.text(0.2, 0) == "nan" and np.isfinite(u(0.2, 0))
