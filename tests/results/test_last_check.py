"""The last check must be able to fail: each test plants a fault that the fit itself cannot see."""

import mpmath
import pytest
import sympy as sp
from support import L_SHAPE, SQUARE

from mpfp_symbolic import AccuracyWarning, Dirichlet, Disk, Equation, Neumann, Rectangle, eigensolve, solve, x
from mpfp_symbolic.problems import breaks
from mpfp_symbolic.problems.problem import Problem
from mpfp_symbolic.problems.zeros import Zeros
from mpfp_symbolic.results import verification
from mpfp_symbolic.results.verification import Miss

FAULT = sp.Rational(1, 10**6)


def solving_another(monkeypatch, equation):
    """The solver gets this equation, as if it had processed the user's wrongly."""
    prepare = Problem.__init__

    def faulty(problem, given, *rest, **options):
        prepare(problem, equation, *rest, **options)
        problem.given_equation = given

    monkeypatch.setattr(Problem, "__init__", faulty)


def test_the_check_alone_catches_kinks_that_were_overlooked(monkeypatch):
    monkeypatch.setattr(breaks, "zeros", lambda *arguments: Zeros())
    problem = Equation(), Disk(), Dirichlet("max(sin(x),x)")
    with pytest.warns(AccuracyWarning, match="last check.*boundary condition"):
        u = solve(*problem)
    misses = [abs(u(1, 0) - 1), abs(u(-1, 0) - mpmath.sin(-1))]
    assert 0.15 < max(misses) <= u.error
    assert not u.converged and u.error_kind == "estimate"

    monkeypatch.setattr(verification, "largest_miss", lambda *arguments: Miss())
    assert solve(*problem).error < 1e-12


def test_a_branch_that_was_chosen_wrongly_in_a_flux_is_caught(monkeypatch):
    monkeypatch.setattr(breaks, "zeros", lambda *arguments: Zeros())
    with pytest.warns(AccuracyWarning, match="last check.*boundary condition"):
        u = solve(Equation.yukawa(1), Disk(), Neumann("1 if sin(x)>x else 0"), digits=6)
    assert u.error > 0.1


@pytest.mark.parametrize("domain", [Disk(), L_SHAPE], ids=["disk", "L"])
@pytest.mark.parametrize(
    "fault", [{"source": FAULT}, {"q": -1 + FAULT}, {"p": 1 + FAULT * x}], ids=["source", "q", "p"]
)
def test_a_wrong_coefficient_is_caught_inside(monkeypatch, domain, fault):
    """The true solution is exp(x)."""
    solving_another(monkeypatch, Equation(**{"q": -1} | fault))
    with pytest.warns(AccuracyWarning, match="last check.*the equation"):
        u = solve(Equation(q=-1), domain, Dirichlet("exp(x)"), digits=10)
    assert 1e-9 < abs(u(-0.3, 0.3) - mpmath.exp(-0.3)) <= u.error < 1e-4


def test_a_wrong_material_is_caught_on_its_interface(monkeypatch):
    """The true solution is linear in each layer."""
    layer = Rectangle((0, 2), (-2, 2))
    solving_another(monkeypatch, Equation().within(layer, p=3 + FAULT))
    conditions = [Neumann(0), Dirichlet(1), Neumann(0), Dirichlet(0)]
    with pytest.warns(AccuracyWarning, match="last check.*interface"):
        u = solve(Equation().within(layer, p=3), SQUARE, conditions, digits=10)
    assert 1e-8 < abs(u(0, 0) - 0.75) <= u.error < 1e-4


def test_a_wrong_eigenvalue_is_caught(monkeypatch):
    solving_another(monkeypatch, Equation(q=10 * FAULT))
    with pytest.warns(AccuracyWarning, match="last check.*the equation"):
        spectrum = eigensolve(Equation(), Disk(), 1, digits=10)
    assert 1e-6 < abs(spectrum.values[0] - mpmath.besseljzero(0, 1) ** 2) <= spectrum.errors[0] < 1e-2
