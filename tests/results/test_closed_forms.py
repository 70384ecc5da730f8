"""Expected formulas are the classical ones."""

import pytest
import sympy as sp
from support import is_tiny

from mpfp_symbolic import (
    Dirichlet,
    Disk,
    Ellipse,
    Equation,
    Neumann,
    NoClosedFormError,
    Plane,
    Polygon,
    Rectangle,
    solve,
    x,
    y,
)

TORSION, UNIT, ROOT = Equation(source=-2), Rectangle((0, 1), (0, 1)), sp.sqrt(3)
R2 = x**2 + y**2


@pytest.mark.parametrize(
    ("equation", "domain", "conditions", "expected"),
    [
        (
            TORSION,
            Ellipse(3, 2, (1, "1/3")),
            Dirichlet(0),
            36 * (1 - (x - 1) ** 2 / 9 - (3 * y - 1) ** 2 / 36) / 13,
        ),
        (
            TORSION,
            Polygon([(0, 0), (2, 0), (1, "sqrt(3)")]),
            Dirichlet(0),
            y * (ROOT * x - y) * (ROOT * (2 - x) - y) / (2 * ROOT),
        ),
        (Equation.yukawa(10), Disk(), Dirichlet("exp(10*x)"), sp.exp(10 * x)),
        (Equation(), Disk(2) - Disk(), [Dirichlet(1), Dirichlet(0)], sp.log(R2) / sp.log(4)),
        (
            Equation(),
            UNIT,
            [Dirichlet(0), Dirichlet(0), Dirichlet("sin(pi*x)"), Dirichlet(0)],
            sp.sin(sp.pi * x) * sp.sinh(sp.pi * y) / sp.sinh(sp.pi),
        ),
        (Equation.yukawa(2), Disk(), Dirichlet(1), sp.besseli(0, 2 * sp.sqrt(R2)) / sp.besseli(0, 2)),
        (Equation(), Disk(), Neumann("x*y"), x * y / 2),
    ],
    ids=["ellipse", "triangle", "exponential", "ring", "square", "Bessel", "Neumann"],
)
def test_a_short_solution_comes_out_exact(equation, domain, conditions, expected):
    found = solve(equation, domain, conditions).closed_form()
    assert not found.has(sp.Float) and is_tiny(found - expected)


def test_flow_around_a_cylinder():
    found = solve(Equation(), Plane() - Disk(), Neumann(0), incident="x").closed_form()
    assert sp.simplify(found - x - x / R2) == 0


@pytest.mark.parametrize(
    ("equation", "domain", "data"),
    [(TORSION, UNIT, 0), (Equation(), Disk(), "x^2 + 10^(-14)*exp(x)")],
    ids=["a series", "within the error of a polynomial"],
)
def test_no_formula_is_returned_that_was_not_verified(equation, domain, data):
    with pytest.raises(NoClosedFormError):
        solve(equation, domain, Dirichlet(data)).closed_form()
