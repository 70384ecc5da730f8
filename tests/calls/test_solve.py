"""Expected values are exact solutions, evaluated by mpmath or NumPy."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import L_SHAPE, SQUARE, distance, points_in, value_of

from mpfp_symbolic import (
    AccuracyWarning,
    Coordinates,
    Dirichlet,
    Disk,
    Domain,
    Ellipse,
    Equation,
    FormulaWarning,
    MPFPError,
    Neumann,
    Polygon,
    Robin,
    SingularProblemError,
    solve,
    x,
    y,
)
from mpfp_symbolic.numerics.numbers import products
from mpfp_symbolic.text.expressions import expression

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("c", "digits"),
    [
        (1, 6),
        (10, 12),
        (10, 50),
        (50, 12),
        pytest.param(50, 50, marks=slow),
        pytest.param(1, 200, marks=slow),
    ],
)
def test_the_papers_problem_at_any_precision(c, digits):
    u = solve(Equation.yukawa(c), Disk(), Dirichlet(f"exp({c}x)"), digits=digits)
    assert u.converged and u.error_kind == "bound" and u.error < mpmath.exp(c) / 10**digits
    assert distance(u.evalf("0.3", "0.2"), lambda: mpmath.exp(c * mpmath.mpf("0.3"))) <= u.error
    X, Y = points_in(Disk(), 20)
    assert np.abs(u(X, Y) - np.exp(c * X)).max() <= u.error + 4e-16 * c * math.exp(c)


@pytest.mark.parametrize(
    ("equation", "domain", "solution"),
    [
        (Equation.schrodinger("e^y/4"), Disk(), "exp(exp(y/2) cos(x/2))"),
        (Equation.schrodinger("x^2 + 1 + cos(y)^2 - sin(y)"), Disk(), "exp(x^2/2 + sin(y))"),
        (Equation("r^2"), Disk(1, (-3, 0)), "1/r^2"),
        (Equation.helmholtz(10), Ellipse(1, 0.5), "sin(6x + 8y)"),
        (Equation(q="1/r", coordinates=Coordinates.parabolic()), Disk(1, (3, 0)), "cos(sqrt(2(r + x)))"),
        (Equation.yukawa(1, coordinates=Coordinates.polar()), Disk(1, (-4, 0)), "exp(x + 4)"),
        (Equation.yukawa(1, coordinates=Coordinates.elliptic(4)), Disk(), "exp(x)"),
        (Equation(coordinates=Coordinates.bipolar(4)), Disk(), "x*y"),
        (
            Equation.schrodinger("e^y/4", coordinates=Coordinates("exp(-I*z/2)")),
            Disk(),
            "exp(exp(y/2) cos(x/2))",
        ),
    ],
    ids=lambda value: str(value)[:32],
)
def test_separable_equations_to_thirty_digits(equation, domain, solution):
    u, point = solve(equation, domain, Dirichlet(solution), digits=30), (domain.center[0] + sp.S.Half, "0.25")
    assert u.converged and distance(u.evalf(*point), value_of(expression(solution, "it"), *point)) <= u.error


@slow
def test_a_potential_with_no_known_solution_has_the_symmetry_of_its_problem():
    u = solve(Equation.schrodinger("x^2 + sin(y)"), Disk(1, (0, 0)), Dirichlet("x"), digits=30)
    mirrored = solve(Equation.schrodinger("y^2 + sin(x)"), Disk(), Dirichlet("y"), digits=30)
    assert distance(u.evalf("0.3", "0.2"), mirrored.evalf("0.2", "0.3")) < 2e-30


@pytest.mark.parametrize(("size", "offset"), [("1e-6", 0), ("1e6", 0), (1, "1e6"), ("1e-6", "1e3")])
def test_sizes_and_distances(size, offset):
    size, offset = sp.Rational(size), sp.Rational(offset)
    triangle = Polygon([(offset, offset), (offset, offset + size), (offset + size, offset)])
    for domain in (Disk(size, (offset, offset)), triangle):
        u = solve(Equation.yukawa(1 / size), domain, Dirichlet(sp.exp((x - offset) / size)))
        assert distance(u.evalf(offset + size / 2, offset), lambda: mpmath.exp(0.5)) <= u.error < 3e-12


@slow
def test_many_points_and_gradients_of_an_ill_conditioned_basis():
    equation = Equation.yukawa(10)
    u = solve(equation, Disk(), Dirichlet("exp(10x)"), basis=equation.basis(110), points=111)
    X, Y = points_in(Disk(), 5000)
    assert np.abs(u(X, Y) - np.exp(10 * X)).max() < 4e-15 * math.exp(10)
    assert np.allclose(u.gradient(0.3, 0.2), (10 * math.exp(3), 0), rtol=1e-14, atol=1e-13)


def test_the_gradient_at_one_point_keeps_its_digits():
    u = solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)"), digits=25)
    along_x, along_y = u.evalf_gradient("0.5", "0.2")
    assert distance(along_x, lambda: mpmath.exp(0.5)) < 1e-23 and abs(along_y) < 1e-23


def test_pure_neumann_data_fixes_the_constant_at_the_centre():
    u = solve(Equation(source=4), Ellipse(2, 1), Neumann("2x*nx + 2y*ny + nx"))
    assert abs(u(1, 0.5) - 2.25) <= u.error
    with pytest.raises(SingularProblemError, match="not compatible"):
        solve(Equation(), Disk(), Neumann("1e-6 + x"))


def test_python_functions_as_data():
    precise = solve(Equation.yukawa(1), Disk(), Dirichlet(lambda x, y: mpmath.exp(x)), digits=30)
    assert distance(precise.evalf(0.5, 0), lambda: mpmath.exp(0.5)) <= precise.error < 1e-29
    for function in (lambda x, y: math.exp(x), lambda x, y: mpmath.mpf(math.exp(x))):
        with pytest.warns(AccuracyWarning, match="double precision"):
            rough = solve(Equation.yukawa(1), Disk(), Dirichlet(function), digits=30)
        assert (
            not rough.converged
            and distance(rough.evalf(0.5, 0), lambda: mpmath.exp(0.5)) <= rough.error < 1e-12
        )


def test_outside_the_domain_there_is_no_value():
    u = solve(Equation(), Disk() - Disk(0.5), Dirichlet("x"))
    assert np.isnan(u([0, 1.001, np.nan], 0)).all() and u(1, 0) == pytest.approx(1, abs=1e-12)
    with pytest.raises(MPFPError, match="outside"):
        u.evalf(0, 0)


@pytest.mark.slow
def test_the_formula_of_a_solution():
    u = solve(Equation.yukawa("1/10"), Disk(), Dirichlet("exp(x/10)"))
    assert sp.lambdify((x, y), u.expr)(0.6, 0.8) == pytest.approx(math.exp(0.06), abs=1e-13)
    u = solve(Equation.yukawa(20), Disk(), Dirichlet("exp(20x)"), basis=Equation.yukawa(20).basis(120))
    with pytest.warns(FormulaWarning, match="cancel"):
        formula = u.expr
    assert formula.free_symbols == {x, y}


def test_results_ignore_the_callers_precision_and_survive_pickling():
    results = []
    for dps in (3, 80):
        with mpmath.workdps(dps):
            u = pickle.loads(pickle.dumps(solve(Equation.yukawa(1), SQUARE, Dirichlet("exp(x)"), digits=20)))
            results.append((u.evalf(0.5, 0), u.error, u.coefficients, u.history))
            assert mpmath.mp.dps == dps
    assert results[0] == results[1] and type(results[0][0]) is type(results[0][1]) is mpmath.mpf


@pytest.mark.parametrize(
    ("equation", "domain", "data", "options", "cause"),
    [
        (Equation(), L_SHAPE, "x^2", {"max_functions": 40}, "max_functions"),
        (Equation(), L_SHAPE, "x^2", {"max_time": 1e-9}, "max_time"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_stall_returns_the_best_result_and_names_the_cause(equation, domain, data, options, cause):
    with pytest.warns(AccuracyWarning, match=cause):
        u = solve(equation, domain, Dirichlet(data), **options)
    assert not u.converged and u.error > 1e-12 and len(u.basis) <= options.get("max_functions", 500)


def test_the_time_budget_interrupts_an_attempt(monkeypatch):
    # A clock that runs out only inside the first product in high precision.
    now, product = [0.0], products.product
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    monkeypatch.setattr(products, "product", lambda *factors: now.insert(0, 99.0) or product(*factors))
    with pytest.warns(AccuracyWarning, match="time budget"):
        u = solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)"), digits=40, max_time=5)
    assert {step.precision for step in u.history} == {15}
    assert distance(u.evalf(0, 0), 1) <= u.error < 1e-12


def test_resonance():
    for k, domain in ((mpmath.besseljzero(1, 1), Disk()), ("pi/sqrt(2)", SQUARE)):
        with pytest.raises(SingularProblemError, match="singular"):
            solve(Equation.helmholtz(k), domain, Dirichlet(1))
    near = solve(Equation.helmholtz("2.404825557"), Disk(), Dirichlet(1))
    assert distance(near.evalf(0, 0), lambda: 1 / mpmath.j0("2.404825557")) <= near.error


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((Equation.yukawa("c"), Disk(), Dirichlet(1)), {}, "'c'"),
        ((Equation(), Disk(), Dirichlet("x + w")), {}, "'w'"),
        ((Equation(), Disk(), Dirichlet("1/(x - 0.6)")), {}, r"not finite.*\(0.6, -?0.8\)"),
        ((Equation(), Disk(), Dirichlet("log(x)")), {}, "not finite"),
        ((Equation("x + 0.5"), Disk(), Dirichlet(1)), {}, r"vanishes or changes sign.*\(-0.5,"),
        ((Equation("(x - 0.1)^2 + y^2"), Disk(), Dirichlet(1)), {}, r"vanishes.*\(0.1, 0\)"),
        ((Equation(q="|x|"), Disk(), Dirichlet(1)), {}, "analytic"),
        ((Equation(q="1/r^2"), Disk(), Dirichlet(1)), {}, "too strong"),
        ((Equation("1 - 2exp(-1e8((x - 0.3)^2 + y^2))"), Disk(), Dirichlet(1)), {}, r"changes sign.*\(0.3"),
        ((Equation(q="1/(1 - 2exp(-1e8r^2))"), SQUARE, Dirichlet(1)), {}, "singular"),
        ((Equation(q="|r^2 - 1e-8|"), SQUARE, Dirichlet(1)), {}, "analytic"),
        ((Equation(), Disk(), Dirichlet("1/(1 - 2exp(-1e10(x - 0.6)^2))")), {}, "not finite"),
        ((Equation(), Disk(), Dirichlet(1)), {"max_memory": 1000}, "max_memory"),
        ((Equation(coordinates=Coordinates.polar()), Disk(), Dirichlet(1)), {}, "singular"),
        ((Equation(coordinates=Coordinates("z^2")), Disk(), Dirichlet(1)), {}, "critical"),
        ((Equation(coordinates=Coordinates("exp(z)")), Disk(4), Dirichlet(1)), {}, "one-to-one"),
        ((Equation(), SQUARE, [Dirichlet(1)] * 3), {}, "4 side"),
        ((Equation(), Domain.polar(2), "x"), {}, "Dirichlet"),
        ((Equation(), Disk(), Robin(lambda x, y: 0, 0, 1)), {}, "both zero"),
        ((Equation(), Disk(), Dirichlet(1)), {"digits": 10**9}, "limit"),
        ((Equation(), Disk(), Dirichlet(1)), {"basis": Equation.yukawa(1).basis(4)}, "another equation"),
        ((Equation(), Disk(), Dirichlet(1)), {"basis": Equation().basis(4), "points": 3}, "at least 5"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(arguments, options, cause):
    with pytest.raises(MPFPError, match=cause):
        solve(*arguments, **options)
