"""New data on the layout and the factors of a solution."""

import gc
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from support import L_SHAPE, SQUARE
from sympy.core.cache import clear_cache

from mpfp_symbolic import (
    AccuracyWarning,
    Dirichlet,
    Disk,
    Equation,
    MPFPError,
    Neumann,
    Robin,
    SingularProblemError,
    eigensolve,
    load,
    prove,
    solve,
)
from mpfp_symbolic.numerics import keeping
from mpfp_symbolic.numerics.linear_algebra.least_squares import LeastSquares

POINTS = [("-0.3", "0.2"), ("0.01", "0.02"), ("-0.7", "-0.6"), ("0.5", "0.8")]
VARIABLE = Equation("1 + r^2/4", source=-1)
INCLUSION = Equation(source=1).within(Disk("0.3", ("0.2", 0)), p=10, source=3)


@pytest.fixture(scope="module")
def on_the_l():
    return solve(VARIABLE, L_SHAPE, Dirichlet(0), digits=9)


@pytest.fixture
def factorisations(monkeypatch):
    made = []
    factor = LeastSquares.__init__
    monkeypatch.setattr(LeastSquares, "__init__", lambda *arguments: made.append(factor(*arguments)))
    return made


def assert_agrees_with_a_plain_solve(v, digits):
    w = solve(v.equation, v.domain, v.conditions, digits=digits + 1)
    assert v.converged and v.digits >= digits
    assert all(abs(v.evalf(*point) - w.evalf(*point)) <= v.error + w.error for point in POINTS)


def test_new_data_and_a_new_source_take_no_new_factors(factorisations):
    u = solve(VARIABLE, L_SHAPE, Dirichlet(0), digits=9)
    factorisations.clear()
    # exp(x) cos y is harmonic, so only the gradient of p acts on it.
    v = u.with_data(Dirichlet("exp(x)*cos(y)"), source="exp(x)*(x*cos(y) - y*sin(y))/2")
    assert not factorisations
    assert abs(v(-0.3, 0.2) - np.exp(-0.3) * np.cos(0.2)) <= v.error < 3e-9


def test_what_is_not_named_stays_and_the_first_solution_does_not_change(on_the_l):
    before = on_the_l.coefficients, on_the_l.error, on_the_l.evalf(*POINTS[0])
    v = on_the_l.with_data(Dirichlet("x^2 + i*y"))
    assert v.equation == VARIABLE
    assert_agrees_with_a_plain_solve(v, 9)
    w = v.with_data(source=0)
    assert (w.conditions, w.equation) == (v.conditions, Equation("1 + r^2/4"))
    assert_agrees_with_a_plain_solve(w, 9)
    assert on_the_l.with_data().coefficients == on_the_l.coefficients
    assert (on_the_l.coefficients, on_the_l.error, on_the_l.evalf(*POINTS[0])) == before
    assert abs(on_the_l(-0.3, 0.2) - 0.129360810322) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        {"conditions": Dirichlet("abs(x + 0.4)")},
        {"conditions": Dirichlet("cos(14x)")},
        {
            "conditions": [
                Dirichlet(1),
                Neumann(0),
                Robin(1, 2, "x"),
                Dirichlet(0),
                Dirichlet(1),
                Neumann("y"),
            ]
        },
        {"source": "exp(-60((x + 0.4)^2 + (y - 0.5)^2))"},
        {"source": "i/(2 + x)"},
    ],
    ids=["kink", "waves", "other conditions", "narrow source", "complex source"],
)
def test_data_that_needs_more_gets_it(on_the_l, data):
    assert_agrees_with_a_plain_solve(on_the_l.with_data(**data), 9)


@pytest.mark.slow
@pytest.mark.parametrize("height", ["1", "1e-6"])
@pytest.mark.parametrize("domain", [Disk(), L_SHAPE], ids=["one cell", "patches"])
def test_a_bump_between_the_old_points_is_not_overlooked(domain, height):
    u = solve(Equation("2 + x"), domain, Dirichlet("y"), digits=8)
    v = u.with_data(Dirichlet(f"y + {height}*exp(-10^8 (x + 0.6)^2)"))
    top = "0.8" if domain == Disk() else "1"
    assert abs(v.evalf("-0.6", top) - float(top) - float(height)) <= v.error < 2e-8


def test_a_faint_narrow_source_is_not_overlooked():
    """Its whole weight is π 10^-6. The Green's function of the disk gives u at the middle."""
    u = solve(Equation(), Disk(), Dirichlet(1), digits=9)
    v = u.with_data(source="exp(-10^6 ((x - 0.5)^2 + y^2))")
    assert abs(v(0, 0) - 1 - 1e-6 * np.log(0.5) / 2) <= v.error < 1e-9


def test_a_new_source_holds_in_the_regions_too():
    v = solve(INCLUSION, SQUARE, Dirichlet("x"), digits=8).with_data(source="y")
    assert v.equation == Equation(source="y").within(Disk("0.3", ("0.2", 0)), p=10)
    assert_agrees_with_a_plain_solve(v, 8)


def test_thirty_digits_stay_thirty():
    v = solve(Equation.yukawa(1), Disk(), Dirichlet("exp(y)"), digits=30).with_data(Dirichlet(1))
    with mpmath.workdps(40):
        assert abs(v.evalf(0, 0) - 1 / mpmath.besseli(0, 1)) <= v.error < 1e-30


def test_near_a_resonance_the_error_holds_for_data_that_excites_it():
    u = solve(Equation.helmholtz("2.404825"), Disk(), Dirichlet("x"), digits=10)
    v = u.with_data(Dirichlet(1))
    with mpmath.workdps(40):
        assert abs(v.evalf(0, 0) - 1 / mpmath.besselj(0, mpmath.mpf("2.404825"))) <= v.error < 1e-3
    assert v.converged


def test_neumann_data_must_still_be_compatible():
    u = solve(Equation(), Disk(), Neumann("x"))
    assert abs(u.with_data(Neumann("2x*y"))(0.5, 0.5) - 0.25) < 1e-12
    with pytest.raises(SingularProblemError, match="not compatible"):
        u.with_data(Neumann(1))


def test_a_given_basis_and_the_budgets_stay():
    equation = Equation.yukawa(1)
    u = solve(equation, Disk(), Dirichlet("exp(x)"), basis=equation.basis(8))
    assert len(u.with_data(Dirichlet(1)).coefficients) == len(u.coefficients)
    u = solve(equation, Disk(), Dirichlet(1), digits=5, max_functions=15)
    with pytest.warns(AccuracyWarning, match="max_functions"):
        u.with_data(Dirichlet("1/(1.2 - x)"))


def test_the_factors_are_only_a_cache(on_the_l):
    data = Dirichlet("sin(x + y)")
    kept = on_the_l.with_data(data)
    size = len(pickle.dumps(on_the_l))
    unpickled = pickle.loads(pickle.dumps(on_the_l)).with_data(data)
    keeping.shrink(0)
    assert len(pickle.dumps(on_the_l)) == size
    assert kept.coefficients == unpickled.coefficients == on_the_l.with_data(data).coefficients


def test_threads_get_what_they_would_get_alone(on_the_l):
    data = [{"conditions": Dirichlet(f"x^2 + {k}y")} for k in range(4)] + [
        {"source": f"x + {k}"} for k in range(3)
    ]
    data.append({"conditions": Dirichlet("cos(7x)")})
    alone = [on_the_l.with_data(**part).coefficients for part in data]
    keeping.shrink(0)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda part: on_the_l.with_data(**part).coefficients, data)) == alone


def test_a_loaded_solution_keeps_its_digits_and_then_its_factors(tmp_path, factorisations):
    solve(Equation.yukawa(1), Disk(), Dirichlet(lambda x, y: mpmath.exp(x)), digits=20).save(
        tmp_path / "u.json"
    )
    u = load(tmp_path / "u.json")
    u.with_data(Dirichlet("exp(y)"))
    factorisations.clear()
    v = u.with_data(Dirichlet(1))
    assert not factorisations
    with mpmath.workdps(40):
        assert abs(v.evalf(0, 0) - 1 / mpmath.besseli(0, 1)) <= v.error < 1e-20
    with pytest.raises(MPFPError, match="Python function"):
        u.with_data(source=1)


def test_the_result_can_be_stored_integrated_and_proved(tmp_path):
    pytest.importorskip("flint")
    v = solve(Equation(source=1), Disk(), Dirichlet("x"), digits=8).with_data(Dirichlet(0), source=-4)
    v.save(tmp_path / "v.json")
    for u in (v, load(tmp_path / "v.json")):
        assert abs(u.integrate().value - mpmath.pi / 2) < 1e-8
        assert prove(u).error < 1e-8


def test_kept_factors_make_room_within_the_budget_of_memory(factorisations):
    u = solve(VARIABLE, L_SHAPE, Dirichlet(0), digits=9)
    solve(VARIABLE, L_SHAPE, Dirichlet(1), digits=9, max_memory=1.5e7)  # which holds one solve, and no more
    factorisations.clear()
    assert u.with_data(Dirichlet("x")).converged
    assert len(factorisations) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["conditions", "source"])
def test_many_calls_do_not_grow_the_process(name):
    def calls(v, numbers):
        for k in numbers:
            v = v.with_data(**{name: Dirichlet(f"x^2 + {k}") if name == "conditions" else f"x + {k}"})
        clear_cache()
        gc.collect()
        return v, tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        v, early = calls(solve(Equation("2 + x*y", source=1), Disk(), Dirichlet(0), digits=6), range(100))
        v, late = calls(v, range(100, 160))
    finally:
        tracemalloc.stop()
    assert late - early < 60 * 3000


def test_bad_calls_are_refused_by_name(on_the_l):
    with pytest.raises(MPFPError, match="6 side"):
        on_the_l.with_data([Dirichlet(0)] * 2)
    with pytest.raises(MPFPError, match="a condition must be"):
        on_the_l.with_data("x")
    with pytest.raises(MPFPError, match="'k'"):
        on_the_l.with_data(source="k")
    with pytest.raises(MPFPError, match="eigenfunction has no data"):
        eigensolve(Equation(), Disk(), 1).functions[0].with_data(Dirichlet(1))
