"""Problems that need many cells.

Values with a decimal point are from NGSolve 6.2 at orders 11 and 14 on graded meshes, to the digits on which those
agree; the star's is from a separate program for this method. The others are closed forms.
"""

import pickle
import subprocess
import sys

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import L_SHAPE, SQUARE, distance, points_in

from mpfp_symbolic import (
    AccuracyWarning,
    Arc,
    Curve,
    Dirichlet,
    Disk,
    Domain,
    Equation,
    Neumann,
    Rectangle,
    Robin,
    Segment,
    SingularProblemError,
    solve,
    x,
    y,
)

slow = pytest.mark.slow
FRAME = SQUARE - Rectangle((-0.4, 0.4), (-0.4, 0.4))
CUSPS = Domain([Segment((0, 0), (1, 0)), Segment((1, 0), (1, 1)), Arc((0, 1), 1, 0, "-pi/2")])
STEEL = Domain(
    [
        Segment((0, 0), (100, 0)),
        Segment((100, 0), (100, 1)),
        Arc((97, 1), 3, 0, "pi/2"),
        Segment((97, 4), (12, 4)),
        Arc((12, 12), 8, "3*pi/2", "pi"),
        Segment((4, 12), (4, 97)),
        Arc((1, 97), 3, 0, "pi/2"),
        Segment((1, 100), (0, 100)),
        Segment((0, 100), (0, 0)),
    ]
)
REFERENCES = {
    "square": (Equation("1 + r^2/4"), SQUARE, "x^2", (0.3, 0.2), "0.6189444601169"),
    "sine": (Equation("2 + sin(x)"), SQUARE, "y^2", (0.3, 0.2), "0.5537440591239"),
    "star": (Equation("2 + x"), Domain.polar("1 + cos(5t)/5"), "y^2", (0.3, 0.2), "0.388347650655"),
    "ell": (Equation("1 + r^2/4", source=-1), L_SHAPE, 0, (-0.3, 0.2), "0.129360810322"),
    "hole": (Equation(q=-1), FRAME, "x^2", (0.7, 0.2), "0.559932461406"),
    "bump": (Equation(source="-100exp(-100((x - 0.3)^2 + y^2))"), SQUARE, 0, (0.3, 0.2), "0.801995437752"),
    "steel": (Equation(source=-2), STEEL, 0, (4, 4), "10.11177891605"),
    "waves": (Equation("1 + 0.9sin(6x)*sin(6y)"), Disk(), "x", (0.3, 0.2), "0.2830055027439"),
}


def meets(u, point, text):
    return u.converged and distance(u.evalf(*point), text) <= u.error + 0.6 * 10.0 ** -len(text.split(".")[1])


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name == "waves")) for name in REFERENCES]
)
def test_reference_values(name):
    equation, domain, data, point, expected = REFERENCES[name]
    u = solve(equation, domain, Dirichlet(data))
    assert meets(u, point, expected)


@slow
@pytest.mark.parametrize(("name", "digits"), [("square", 30), ("ell", 20)])
def test_many_digits(name, digits):
    """Both problems are symmetric about a diagonal or an axis; their cells are not."""
    equation, domain, data, point, expected = REFERENCES[name]
    u, mirrored = (
        solve(equation, domain, Dirichlet(data), digits=digits),
        (-0.3, -0.2) if name == "square" else (-0.2, 0.3),
    )
    assert meets(u, point, expected) and distance(u.evalf(*point), u.evalf(*mirrored)) <= 2 * u.error


@pytest.mark.slow
def test_beyond_float64_on_patches():
    u = solve(
        Equation(),
        Disk(),
        Dirichlet("log((x - 1.001)^2 + y^2)"),
        digits=16,
    )
    assert distance(u.evalf(0, 0), lambda: 2 * mpmath.log("1.001")) <= u.error < 2e-15


@slow
def test_a_plate_with_25_holes_fits_into_a_gigabyte():
    domain = SQUARE
    for k in range(25):
        domain -= Disk(0.1, (sp.Rational(2 * (k % 5) - 4, 5), sp.Rational(2 * (k // 5) - 4, 5)))
    assert meets(
        solve(Equation(q=-1, source=-1), domain, Dirichlet(0), max_memory=1e9), (0.2, 0.2), "0.0131098465514"
    )


def test_the_warping_function_is_conjugate_to_prandtls():
    """grad of the warping function is (Φ_y + y, -Φ_x - x)."""
    warping, prandtl = (
        solve(Equation(), STEEL, Neumann("y*nx - x*ny"), digits=10),
        solve(Equation(source=-2), STEEL, Dirichlet(0)),
    )
    X, Y = np.array([4, 50, 2, 97.0]), np.array([4, 1, 70, 2.0])
    (a, b), (c, d) = warping.gradient(X, Y), prandtl.gradient(X, Y)
    assert warping.converged and np.abs([a - d - Y, b + c + X]).max() < 1e-7


def mean_of(function, *breaks):
    with mpmath.workdps(30):
        return (
            mpmath.quad(lambda t: function(mpmath.cos(t)), [0, *(mpmath.acos(b) for b in breaks), mpmath.pi])
            / mpmath.pi
        )


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("|x|", lambda: 2 / mpmath.pi),
        ("sign(x - 0.3)", lambda: 2 * mpmath.acos("0.3") / mpmath.pi - 1),
        ("max(x, 0.25)", lambda: mean_of(lambda c: max(c, 0.25), 0.25)),
        ("1 if |y| < 1e-9 else 0", lambda: 2 * mpmath.asin("1e-9") / mpmath.pi),
        ("floor(2x)", lambda: -0.5),
        ("sqrt(|x|)", lambda: mean_of(lambda c: mpmath.sqrt(abs(c)), 0)),
        ("theta + 1", lambda: 1),
        ("1/(1.0001 - x)", lambda: 1 / mpmath.sqrt("0.00020001")),
        (lambda x, y: int(x > 0.25), lambda: mpmath.acos(0.25) / mpmath.pi),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_rough_data(data, expected):
    """On the disk, u(0) is the mean of the data."""
    u = solve(Equation(), Disk(), Dirichlet(data), digits=11)
    assert u.converged and distance(u.evalf(0, 0), expected) <= u.error


def test_holes_that_nearly_touch():
    """Bipolar coordinates: both circles are level lines of log |z - a| / |z - 1/a|."""
    center = sp.Rational(4999, 10000)
    middle = (1 + center**2 - sp.Rational(1, 4)) / (2 * center)
    a = middle - sp.sqrt(middle**2 - 1)
    level = sp.log(abs((x - a) / (1 - a * x)))
    u = solve(Equation(), Disk() - Disk(0.5, (center, 0)), [Dirichlet(0), Dirichlet(1)])
    expected = (level.subs(x, -sp.S.Half) / level.subs(x, center - sp.S.Half)).evalf(30)
    assert u.converged and distance(u.evalf(-0.5, 0), str(expected)) <= u.error


@slow
def test_a_long_strip_with_mixed_conditions():
    """Far from its ends the solution is that of one dimension."""
    u = solve(
        Equation("1 + y", source=-1),
        Rectangle((0, 100), (0, 1)),
        [Neumann(0), Dirichlet(0), Dirichlet(0), Robin(1, 1, 0)],
    )
    assert u.converged and distance(u.evalf(50, 0.5), lambda: 0.5 + mpmath.log(0.75)) <= u.error


@pytest.mark.slow
def test_cusps_and_a_spiral():
    """The data has a pole in the gap between two turns, or just outside a cusp."""
    turns = (
        Curve(f"({r} + t/3) cos(t)", f"({r} + t/3) sin(t)", ends)
        for r, ends in ((1, (0, "4pi")), (2, ("4pi", 0)))
    )
    spiral = Domain(
        [next(turns), Segment(("1 + 4pi/3", 0), ("2 + 4pi/3", 0)), next(turns), Segment((2, 0), (1, 0))]
    )
    for domain, (a, b) in ((spiral, (2.6, 0)), (CUSPS, (0.1, 0.1)), (Domain.polar("1 + cos(t)"), (-0.2, 0))):
        u, (X, Y) = (
            solve(Equation(), domain, Dirichlet(f"log((x - {a})^2 + (y - {b})^2)"), digits=10),
            points_in(domain),
        )
        assert u.converged and np.abs(u(X, Y) - np.log((X - a) ** 2 + (Y - b) ** 2)).max() <= u.error


def test_torsion_with_cusps():
    """On the cardioid r = 1 + cos θ, which is z = (1 + w)²/2, u = (1 - |w|²)(5 + |w|² + 4 Re w)/16."""
    u = solve(Equation(source=-1), Domain.polar("1 + cos(t)"), Dirichlet(0))
    assert u.converged and distance(u.evalf(0.5, 0), 5 / 16) <= u.error
    u = solve(Equation(source=-1), CUSPS, Dirichlet(0))
    assert u.converged and abs(u(0.6, 0.1) - u(0.9, 0.4)) <= 2 * u.error < 1e-11 * u(0.6, 0.1)
    with pytest.raises(SingularProblemError, match="cusp"):
        solve(Equation(), CUSPS, [Dirichlet(0), Neumann(1), Neumann(1)])


@pytest.mark.parametrize("c", [100, pytest.param(1000, marks=slow)])
def test_a_boundary_layer(c):
    u = solve(Equation(q=-(c**2), source=-(c**2)), SQUARE, Dirichlet(0), digits=10)
    assert u.converged and distance(u.evalf(1 - sp.Rational(1, c), 0), lambda: 1 - mpmath.exp(-1)) <= u.error
    assert abs(u(0, 0) - 1) <= u.error


@slow
def test_twenty_wavelengths_across_with_complex_data():
    """An outgoing wave from inside the hole."""
    wave = "besselj(0, 20pi*r) + i*bessely(0, 20pi*r)"
    u = solve(
        Equation.helmholtz("20pi"), Disk() - Rectangle((-0.3, 0.3), (-0.2, 0.2)), Dirichlet(wave), digits=8
    )
    assert u.converged and distance(u.evalf(0.5, 0), lambda: mpmath.hankel1(0, 10 * mpmath.pi)) <= u.error


def test_each_point_lies_in_one_patch_whose_functions_give_its_value(pyplot):
    u, (X, Y) = (
        pickle.loads(pickle.dumps(solve(Equation(q=-1), FRAME, Dirichlet("x^2"), digits=6))),
        points_in(FRAME, 100),
    )
    inside = np.array([patch.contains(X, Y) for patch in u.patches])
    assert (inside.sum(axis=0) == 1).all() and not any(patch.contains(0, 0) for patch in u.patches)
    for patch, mask in zip(u.patches, inside):
        assert np.allclose(
            patch.basis.lambdify()(X[mask], Y[mask]) @ np.array(patch.coefficients, float),
            u(X[mask], Y[mask]),
            rtol=0,
            atol=1e-11,
        )
    assert np.allclose(
        u.basis.lambdify()(X, Y) @ np.array(u.coefficients, float), u(X, Y), rtol=0, atol=1e-11
    )
    assert {corner.point for corner in FRAME.corners} <= {patch.center for patch in u.patches}
    (centres,) = (line for line in u.plot("patches").lines if line.get_label() == "centres")
    assert len(centres.get_xdata()) == len(u.patches)
    assert len(solve(Equation(), Disk(), Dirichlet("x")).patches) == 1


@slow
def test_the_formula_of_many_patches_is_piecewise():
    domain = Domain.polar("1 + cos(5t)/4")
    u, (X, Y) = solve(Equation(), domain, Dirichlet("x^2"), digits=2), points_in(domain, 10)
    assert isinstance(u.expr, sp.Piecewise) and isinstance(u.basis[3], sp.Piecewise)
    assert np.abs(sp.lambdify((x, y), u.expr)(X, Y) - u(X, Y)).max() < 1e-6


def test_a_budget_of_memory_gives_the_best_result_so_far():
    with pytest.warns(AccuracyWarning, match="max_memory"):
        u = solve(Equation("1 + r^2/4"), SQUARE, Dirichlet("x^2"), digits=30, max_memory=6e7)
    assert distance(u.evalf(0.3, 0.2), "0.6189444601169") <= u.error + 1e-13 < 1e-11


@slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_ixarus_potential_under_a_cap_of_two_gigabytes():
    code = """if True:
        import resource
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
        from mpfp_symbolic import *
        box = Rectangle((-5.5, 5.5), (-5.5, 5.5))
        print(*eigensolve(Equation.schrodinger("(1 + x^2)*(1 + y^2)"), box, 3).values)"""
    values = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert np.allclose(
        np.array(values, float), [3.1959180852002, 5.526743874395, 5.526743874395], rtol=1e-12, atol=0
    )
