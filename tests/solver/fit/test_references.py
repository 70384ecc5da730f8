"""Values from outside: NGSolve 6.2 at orders 12 and 14 (13 decimals), published figures, and classical series."""

import mpmath
import numpy as np
import pytest
from support import HALF_DISK, L_SHAPE, SQUARE, distance

from mpfp_symbolic import (
    Dirichlet,
    Disk,
    Domain,
    Ellipse,
    Equation,
    Neumann,
    PeakedDisk,
    Polygon,
    Rectangle,
    Robin,
    solve,
)

EXPONENTIAL = Equation.schrodinger("e^y/4")
TREFETHEN = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])  # L. N. Trefethen, NA Digest, 2018


@pytest.mark.parametrize(
    ("equation", "domain", "data", "point", "expected"),
    [
        (EXPONENTIAL, Disk(), 1, (0.3, 0.2), "0.9393492002935"),
        (Equation.schrodinger("1 + x^2*y^2"), Disk(), "x + 1", (0.3, 0.2), "1.0821308016138"),
        (Equation("1 + r^2/4"), Disk(), "x", (0.3, 0.2), "0.3148419607109"),
        (EXPONENTIAL, SQUARE, 1, (0.3, 0.2), "0.9262737847854"),
        (EXPONENTIAL, Disk() - Disk(0.3, (0.2, 0)), "x + 1", (-0.5, 0.2), "0.4839342654108"),
        (Equation(), TREFETHEN, "x^2", (0.99, 0.99), "1.0267919261073"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_reference_values(equation, domain, data, point, expected):
    u = solve(equation, domain, Dirichlet(data))
    assert u.converged and distance(u.evalf(*point), expected) <= u.error + 6e-14


@pytest.mark.parametrize(
    ("equation", "domain", "data", "point", "expected"),
    [
        (Equation("x"), Polygon([(1, 0), (2, 0), (2, 1), (1, 1)]), "y^2", (1.3, 0.2), "0.12994533959"),
        (Equation("x"), Polygon([(1, 0), (2, 0), (1.25, 1)]), "y^2", (1.3, 0.2), "0.09232958702"),
        (Equation(source="exp(-10r^2)"), SQUARE, 0, (0.3, 0.2), "-0.05145130620"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_series_that_barely_reach(equation, domain, data, point, expected):
    """NGSolve at order 13 on graded meshes; order 11 agrees to 8e-11."""
    u = solve(equation, domain, Dirichlet(data))
    assert u.converged and distance(u.evalf(*point), expected) < 1e-11


def test_an_earlier_solve_does_not_cost_a_later_one_its_corner_functions():
    """By symmetry, u = 1 on the top half of the boundary and 0 on the rest gives 1/2 on the middle line."""
    equation, domain = Equation("x"), Polygon([(1, 0), (2, 0), (2, 0.5), (2, 1), (1, 1), (1, 0.5)])
    solve(equation, domain, Dirichlet("y^2"), digits=8)
    u = solve(equation, domain, [D0, D0, D1, D1, D1, D0], digits=8)
    assert distance(u.evalf(1.3, 0.5), "0.5") <= u.error < 1e-8


def series(term):
    """Over the odd numbers."""
    with mpmath.workdps(45):
        return mpmath.nsum(lambda k: (-1) ** int(k) * term(2 * k + 1), [0, 60])


def torsion():
    with mpmath.workdps(45):
        return 1 - 32 / mpmath.pi**3 * series(lambda n: 1 / (n**3 * mpmath.cosh(n * mpmath.pi / 2)))


def yukawa_on_the_square():
    with mpmath.workdps(45):
        return 8 / mpmath.pi * series(lambda n: 1 / (n * mpmath.cosh(mpmath.hypot(1, n * mpmath.pi / 2))))


def concentric(r):
    """Δu = u with u(1) = 1 and u(1/2) = 0."""
    i, k = (lambda r: mpmath.besseli(0, r)), (lambda r: mpmath.besselk(0, r))
    with mpmath.workdps(45):
        return (i(r) * k(0.5) - k(r) * i(0.5)) / (i(1) * k(0.5) - k(1) * i(0.5))


D0, D1, N0 = Dirichlet(0), Dirichlet(1), Neumann(0)
SPLIT = Polygon([(-1, 0), (0, 0), (1, 0), (1, 1), (-1, 1)])
ROOT = "sqrt((r + x)/2)"  # √r cos(θ/2): Neumann's condition on the positive axis, Dirichlet's on the negative


@pytest.mark.parametrize(
    ("equation", "domain", "conditions", "digits", "point", "expected"),
    [
        (Equation(source=-2), SQUARE, D0, 25, (0, 0), torsion),
        (Equation.yukawa(1), SQUARE, D1, 20, (0, 0), yukawa_on_the_square),
        (Equation(), SQUARE, [D1, D0, D0, D0], 12, (0, 0), "0.25"),  # by symmetry
        (Equation(), HALF_DISK, [D0, D1], 12, (0, 0.5), lambda: 4 * mpmath.atan(0.5) / mpmath.pi),
        (Equation(), SPLIT, [D0, N0, *[Dirichlet(ROOT)] * 3], 11, (0, 0.5), "0.5"),
        (Equation(source=-2), Ellipse(2, 1), D0, 30, (1, 0.5), "0.4"),
        (Equation.yukawa(1), Disk() - Disk(0.5), [D1, D0], 30, (0, 0.75), lambda: concentric(0.75)),
        (Equation.yukawa(3), Disk(), Neumann(1), 30, (0, 0), lambda: 1 / (3 * mpmath.besseli(1, 3))),
        (Equation.helmholtz(10), Disk(), D1, 30, (0, 0), lambda: 1 / mpmath.besselj(0, 10)),
        (
            Equation.helmholtz(2),
            Disk(),
            Robin("-2I", 1, 1),
            20,
            (0, 0),
            lambda: -0.5 / (1j * mpmath.j0(2) + mpmath.j1(2)),
        ),
        (Equation.schrodinger("4r^2"), Disk(), D1, 30, (0, 0), lambda: 1 / mpmath.besseli(0, 1)),
        (
            Equation.schrodinger("8/(1 + r^2)^2"),
            Disk(2),
            D1,
            25,
            (0, 0),
            lambda: (
                1 / mpmath.hyp2f1(0.5 + mpmath.sqrt(-7) / 2, 0.5 - mpmath.sqrt(-7) / 2, 1, mpmath.mpf("0.8"))
            ),
        ),
        (Equation("r^2"), Disk(2) - Disk(1), [D0, Dirichlet(3)], 25, (1.25, 0), "1.56"),  # 4 / r² - 1
    ],
    ids=lambda value: "" if callable(value) else str(value)[:20],
)
def test_classical_solutions(equation, domain, conditions, digits, point, expected):
    u = solve(equation, domain, conditions, digits=digits)
    assert u.converged and distance(u.evalf(*point), expected) <= u.error


def test_the_capacity_of_a_square_frame():
    """Bowman's formula for a square inside a square of twice its size."""
    a, b = (mpmath.sqrt(mpmath.mfrom(q=mpmath.exp(-mpmath.pi * c))) for c in (1 / 3, 3))
    m = ((a - b) / (a + b)) ** 4
    u = solve(Equation(), SQUARE - Rectangle((-0.5, 0.5), (-0.5, 0.5)), [D0, D1])
    nodes, weights = np.polynomial.legendre.leggauss(60)
    flux = -3 * u.gradient(0.75, 0.75 * nodes)[0] @ weights
    assert abs(flux - 8 * mpmath.ellipk(m) / mpmath.ellipk(1 - m)) < 1e-10


def meets_its_data(u, data, side):
    places = [side.t0 + (side.t1 - side.t0) * k / 17 for k in range(17)]
    points = [(side.x.subs(*side.x.free_symbols, t), side.y.subs(*side.x.free_symbols, t)) for t in places]
    return all(abs(u.evalf(*point) - data(*point).evalf(30)) <= u.error for point in points)


@pytest.mark.parametrize(
    ("potential", "wave", "digits"),
    [(1, "0.1", 12), (1, "0.2", 10), pytest.param("e^y/4", "0.2", 10, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_bays_get_as_many_functions_as_they_need(potential, wave, digits):
    domain = Domain.polar(f"1 + {wave} cos(5t)")
    u = solve(Equation.schrodinger(potential), domain, Dirichlet("x^2"), digits=digits)
    assert u.converged and meets_its_data(u, lambda x, y: x**2, domain.sides[0])


def test_curved_corners_reach_twelve_digits():
    u = solve(Equation.yukawa(1), PeakedDisk(0.5), Dirichlet("x^2"))
    assert u.converged and meets_its_data(u, lambda x, y: x**2, u.domain.sides[0])


def test_a_reentrant_corner_has_its_singular_exponent():
    u = solve(Equation(source=-1), L_SHAPE, D0)
    assert u(-1e-12, 1e-12) / u(-8e-12, 8e-12) == pytest.approx(1 / 4, rel=1e-3)
