"""Complex coefficients, convection, tensors, point sources, singular points and the forms of an axis.

Expected values are closed forms, Fourier series, or NGSolve's at two orders.
"""

import runpy

import campaign
import mpmath
import numpy as np
import pytest
import sympy as sp
from support import HALF_DISK, L_SHAPE, SQUARE, distance, operator, points_in, value_of

from mpfp_symbolic import (
    Dirichlet,
    Disk,
    Equation,
    Flux,
    MPFPError,
    Neumann,
    Polygon,
    Rectangle,
    dirichlet_to_neumann,
    load,
    solve,
    x,
    y,
)

slow = pytest.mark.slow
UNIT = Rectangle((0, 1), (0, 1))
BODY = Rectangle((-1, 1), (0, 1))
ZERO = Dirichlet(0)
r = sp.sqrt(x**2 + y**2)

# Name -> equation, domain, conditions, a point, u there, and how far that reference may be off.
REFERENCES = {
    "skin": (
        Equation(q="-10i"),
        Disk(),
        Dirichlet(1),
        (0, 0),
        lambda: 1 / mpmath.besseli(0, mpmath.sqrt(10j)),
        0,
    ),
    "lossy": (
        Equation("1 + i*x/2", "10 + 5i*y", source=-1),
        L_SHAPE,
        ZERO,
        ("-0.3", "0.2"),
        -0.018054310 + 0.634014941j,
        1e-9,
    ),
    "swirl": (
        Equation(velocity=("20y*(1 - x^2)", "-20x*(1 - y^2)")),
        SQUARE,
        Dirichlet("x^2"),
        ("0.3", "0.2"),
        "0.56832601632730",
        1e-14,
    ),
    "tensor": (
        Equation([[1.5, 0.5], [0.5, 1.5]], source=-1).within(Disk(0.5, (0.2, 0)), p=[[1, -0.5], [-0.5, 4]]),
        SQUARE,
        ZERO,
        ("0.3", "0.2"),
        "0.171046083933",
        1e-12,
    ),
    "NAFEMS T4": (
        Equation(52),
        Rectangle((0, 0.6), (0, 1)),
        [Dirichlet(100), Flux(0, 750), Flux(0, 750), Flux(0)],
        ("0.6", "0.2"),
        "18.2537565",
        1e-7,
    ),
}


def assert_is(u, exact, point=("0.3", "0.2")):
    assert u.converged
    assert distance(u.evalf(*point), value_of(exact, *point)) <= u.error


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_values(name):
    *problem, point, expected, slack = REFERENCES[name]
    u = solve(*problem, digits=10)
    assert distance(u.evalf(*point), expected) <= u.error + slack


@pytest.mark.parametrize("speed", [20, pytest.param(1000, marks=slow)])
def test_a_boundary_layer_of_convection(speed):
    u = solve(Equation(velocity=(speed, 0)), UNIT, [ZERO, ZERO, ZERO, Dirichlet("sin(pi*y)")], digits=10)
    rate = sp.sqrt(sp.Rational(speed, 2) ** 2 + sp.pi**2)
    exact = sp.exp(speed * x / 2) * sp.sinh(rate * (1 - x)) / sp.sinh(rate) * sp.sin(sp.pi * y)
    assert_is(u, exact, ("0.5", "0.5"))
    assert_is(u, exact, ("0.999", "0.3"))


@slow
def test_flux_takes_the_p_of_each_material_on_the_thermal_bridge():
    inner = [(0.5, 0.0015), (0.0015, 0.0015), (0.0015, 0.035), (0.015, 0.035), (0.015, 0.0365)]
    equation = (
        Equation(0.029)
        .within(Rectangle((0, 0.5), (0.0415, 0.0475)), p=1.15)
        .within(Rectangle((0, 0.015), (0.0365, 0.0415)), p=0.12)
        .within(Polygon([(0, 0), (0.5, 0), *inner, (0, 0.0365)]), p=230)
    )
    sides = [Flux("20/0.11", "1/0.11"), Flux(0), Flux(0, "1/0.06"), Flux(0)]
    u = solve(equation, Rectangle((0, 0.5), (0, 0.0475)), sides, digits=9)
    assert distance(u.evalf(0, "0.0475"), "7.06416804") < 3e-8
    assert distance(u.flux([0]).value, "9.49144775") < 1e-6


def test_neumann_is_the_normal_derivative_and_flux_the_conormal_one():
    equation = Equation([[2, 1], [1, 3]])
    exact = x * y - x**2 / 2
    for top in (Neumann("x"), Flux("1 + 2x"), Flux(1 + 2 * x + 5 * exact, 5)):
        u = solve(equation, SQUARE, [Dirichlet(exact), Dirichlet(exact), top, Dirichlet(exact)], digits=9)
        assert_is(u, exact)
    assert distance(u.flux([2]).value, 2) < 1e-8


def test_a_tensor_changes_the_exponent_of_a_corner():
    """In the coordinates that make p isotropic, the right angle has the cosine -p12/√(p11 p22)."""
    u = solve(Equation([[2, 1], [1, 2]], source=-1), UNIT, ZERO, digits=8)
    assert abs(float(u.corner_terms((0, 0))[0].exponent) - 1.5) < 1e-12


@pytest.mark.parametrize("digits", [12, pytest.param(24, marks=slow)])
def test_greens_function_of_a_square(digits):
    u = solve(Equation(point_sources={(0.3, 0.4): -1}), UNIT, ZERO, digits=digits)
    assert distance(u.evalf("0.6", "0.6"), "0.07986260311888019998387145") <= u.error + 1e-26
    assert distance(u.flux().value, -1) < 1e-9
    with pytest.raises(MPFPError, match="diverge"):
        u.energy()


def test_the_integral_of_greens_function_is_the_torsion_function():
    u = solve(Equation(point_sources={(0.5, 0): -1}), Disk(), ZERO, digits=9)
    integral = u.integrate()
    assert distance(integral.value, "0.1875") <= integral.error < 1e-7


def test_a_point_source_on_an_interface_and_on_a_neumann_side():
    layers = Equation(point_sources={(0, 0): -1}).within(Rectangle((-2, 2), (0, 2)), p=5)
    assert_is(solve(layers, Disk(), ZERO, digits=9), -sp.log(r) / (6 * sp.pi))
    half = solve(Equation(point_sources={(0, 0): -1}), HALF_DISK, [Neumann(0), ZERO], digits=9)
    assert_is(half, -sp.log(r) / sp.pi)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("q", "exact"),
    [(2 / r - 4, sp.exp(-2 * r)), (0, r ** sp.Rational(3, 2)), (1 / r, 1 + x * r)],
    ids=["Coulomb", "source", "both"],
)
def test_singular_points_are_found_unaided(q, exact):
    source = sp.simplify(operator(sp.S.One, q, exact))
    u = solve(Equation(q=q, source=source), SQUARE, Dirichlet(exact), digits=10)
    assert_is(u, exact)
    assert_is(u, exact, ("1e-6", "2e-6"))


@slow
def test_a_source_made_from_the_singular_function_of_a_corner():
    angle = sp.atan2(-x - y, y - x) + 3 * sp.pi / 4
    exact = r ** sp.Rational(2, 3) * sp.sin(2 * angle / 3) * (1 - x**2) * (1 - y**2)
    u = solve(Equation(source=operator(sp.S.One, 0, exact)), L_SHAPE, ZERO, digits=10)
    assert_is(u, exact, ("-0.01", "0.02"))


@pytest.mark.parametrize(
    ("equation", "axis", "exact"),
    [
        (Equation("1/y", source="10y"), ZERO, y**4 + x**2 * y**2),
        (Equation("y", "2y - 4/y"), ZERO, sp.besselj(2, y) * sp.cos(x)),
        (Equation("y^3"), Neumann(0), 4 * x**2 - y**2),
    ],
    ids=["Solov'ev", "azimuthal mode", "cube"],
)
def test_the_forms_of_an_axis(equation, axis, exact):
    assert_is(solve(equation, BODY, [axis, *[Dirichlet(exact)] * 3], digits=10), exact)


@slow
def test_all_coefficients_at_once_beyond_float64():
    exact = sp.exp(x * y)
    second = 2 * exact.diff(x, 2) + 2 * exact.diff(x, y) + 3 * exact.diff(y, 2)
    source = second - y * exact.diff(x) - x**2 * exact.diff(y) + sp.I * x * exact
    equation = Equation([[2, 1], [1, 3]], "i*x", velocity=("y", "x^2"), source=source)
    assert_is(solve(equation, Disk() - Disk(0.2, (-0.4, 0)), Dirichlet(exact), digits=20), exact)


def test_the_map_of_a_complex_conductor():
    entries = dirichlet_to_neumann(Equation("2 + i"), Disk(), ["x", "y"]).astype(complex)
    assert np.abs(entries - (2 + 1j) * np.pi * np.eye(2)).max() < 1e-11


@pytest.mark.parametrize(
    "equation",
    [
        Equation([[2, 1], [1, 3]], "i*x", velocity=("y", 1), source=1),
        pytest.param(Equation("2 + x", -1, point_sources={(0.1, 0): -1}), marks=slow),
        pytest.param(Equation(q="1/r", source="r^(-1/2)"), marks=slow),
    ],
    ids=["operator", "point source", "singular point"],
)
def test_files_export_and_new_data(equation, tmp_path):
    u = solve(equation, Disk(), ZERO, digits=7)
    X, Y = points_in(u.domain, 20)
    u.save(tmp_path / "u.mpfp")
    u.export(tmp_path / "u.py")
    loaded = load(tmp_path / "u.mpfp")
    assert loaded.equation == equation
    for copy in (loaded, runpy.run_path(str(tmp_path / "u.py"))["u"]):
        assert np.abs(copy(X, Y) - u(X, Y)).max() < u.error
    again = u.with_data(Dirichlet("x"))
    fresh = solve(equation, Disk(), Dirichlet("x"), digits=9)
    assert np.abs(again(X, Y) - fresh(X, Y)).max() <= again.error + fresh.error


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"p": "x + i*y"}, "vanish"),
        ({"p": [[1, 2], [2, 1]]}, "positive definite"),
        ({"p": [["1 + x^2", 0], [0, 1]]}, "direction"),
        ({"point_sources": {(3, 0): 1}}, "outside"),
        ({"point_sources": {(1, 0): 1}}, "Dirichlet"),
        ({"q": "1/r^2"}, "too strong"),
        ({"source": "r^(-5/2)"}, "too strong"),
        ({"velocity": "x"}, "velocity"),
    ],
    ids=str,
)
def test_bad_input_is_refused_by_name(options, cause):
    with pytest.raises(MPFPError, match=cause):
        solve(Equation(**options), SQUARE, ZERO)


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 25), marks=slow)], ids=str)
def test_errors_hold_in_the_campaign(seeds):
    true, reported, _ = np.array([campaign.operators_case(seed) for seed in seeds]).T
    assert [seed for seed, bad in zip(seeds, true > reported) if bad] == []
