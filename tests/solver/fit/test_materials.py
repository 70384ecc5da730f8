"""Materials, weights, Steklov conditions, slits and an axis.

Expected values are closed forms; or, where they are typed, from NGSolve 6.2 at orders 11 and 14 on graded meshes.
"""

import math

import campaign
import mpmath
import numpy as np
import pytest
import sympy as sp
from support import HALF_DISK, SQUARE, distance, kellogg, value_of

from mpfp_symbolic import (
    AccuracyWarning,
    Arc,
    Dirichlet,
    Disk,
    Ellipse,
    Equation,
    MPFPError,
    Neumann,
    Polygon,
    Rectangle,
    Robin,
    Segment,
    Steklov,
    determinant,
    eigensolve,
    solve,
    x,
    y,
)

slow = pytest.mark.slow
CORE, UNIT = Rectangle((-0.4, 0.4), (-0.4, 0.4)), Rectangle((0, 1), (0, 1))
SLIT = SQUARE - Segment((-0.5, 0), (0.5, 0))
CAN = [Neumann(0), Dirichlet(0), Dirichlet(0), Dirichlet(0)]
REFERENCES = {
    "inclusion": (Equation().within(CORE, p=10), SQUARE, Dirichlet("x"), (0.7, 0.2), "0.565926308"),
    "slit": (Equation(), SLIT, [Dirichlet(0), Dirichlet(1)], (0.3, 0.2), "0.68707357"),
    "axis": (Equation("y", source="-y"), UNIT, CAN, (0.5, 0.2), "0.09907329863434"),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_values(name):
    *problem, point, expected = REFERENCES[name]
    u = solve(*problem)
    assert u.digits >= 12 and distance(u.evalf(*point), expected) < 10.0 ** (2 - len(expected))


@slow
def test_a_cylinder_to_30_digits_against_its_series():
    u = solve(*REFERENCES["axis"][:3], digits=30)

    def series():
        terms = (
            mpmath.sinpi(mpmath.mpf(n) / 2)
            / n**3
            * mpmath.besseli(0, n * mpmath.pi / 5)
            / mpmath.besseli(0, n * mpmath.pi)
            for n in range(1, 40, 2)
        )
        return mpmath.mpf(1) / 8 - 4 / mpmath.pi**3 * mpmath.fsum(terms)

    assert distance(u.evalf(0.5, 0.2), series) < u.error < 1e-30


@pytest.mark.parametrize(
    ("k", "digits"), [(10, 12), (10**6, 12), (sp.Rational(1, 10**6), 12), pytest.param(10, 30, marks=slow)]
)
def test_a_circular_inclusion(k, digits):
    u = solve(Equation().within(Disk(0.5), p=k), Disk(), Dirichlet("x + 1"), digits=digits)
    scale = 1 / (1 + k + (1 - k) / sp.S(4))
    exact = 1 + scale * x * sp.Piecewise(
        (2, 4 * (x**2 + y**2) < 1), (1 + k + (1 - k) / (4 * (x**2 + y**2)), True)
    )
    # The last two lie on either side of the circle, nearer to it than its chords and than float64.
    for point in [
        ("0.3", "0.2"),
        ("-0.7", "0.1"),
        ("0.3", "0.4"),
        ("0.3", "0.400001"),
        ("0.3", "0.3" + "9" * 20),
    ]:
        assert distance(u.evalf(*point), value_of(exact, *point)) < u.error


@pytest.mark.parametrize("digits", [12, pytest.param(30, marks=slow)])
def test_kelloggs_checkerboard_down_to_its_centre(digits):
    equation, exact = kellogg(sp.Rational(1, 10))
    u = solve(equation, SQUARE, Dirichlet(exact), digits=digits)
    assert abs(equation.regions[0].values[0][1] - 161.4476387975881) < 1e-12
    for point in [
        (f"{a}e-{k}", f"{b}e-{k}") for k in (1, 9, 40) for a, b in ((1, 2), (-1, 3), (-2, -1), (1, -1))
    ]:
        assert distance(u.evalf(*point), value_of(exact, *point)) < u.error
    assert abs(u.evalf(0, 0)) < u.error and abs(u(-1e-30, 2e-30) - value_of(exact, "-1e-30", "2e-30")) < 1e-13


def test_regions_nest_and_a_later_call_wins():
    """Three rings in series, with a source in the middle one: p r u' = c - r² + 1/16 there."""
    equation = (
        Equation().within(Disk(0.75), p="k", source=-2).within(Disk(0.25), source=0).within(Disk(0.25), p=7)
    )
    u = solve(equation.subs(k=3), Disk(), Dirichlet(0))
    centre = math.log(4 / 3) / 2 + (1 / 4 - math.log(3) / 16) / 3
    assert abs(u(0, 0) - centre) < 1e-13 and "within(Disk(1/4), p=7)" in repr(u.equation)


def test_neumann_data_alone_with_a_coefficient_that_is_singular_in_another_region():
    u = solve(Equation("1/r^2").within(Disk(0.5), p=2, source=-8), Disk(), Neumann(-1))
    assert abs(u(0.6, 0.8) + 1 / 4 + 3 / 8) < 1e-12
    with pytest.raises(MPFPError, match="not compatible"):
        solve(Equation().within(Disk(0.5), source=1), Disk(), Neumann(1))


def test_on_a_slit_a_value_is_given_only_if_both_faces_agree():
    root = sp.sqrt(sp.sqrt(x**2 + y**2) + x)  # Im √-z, up to its sign
    u = solve(Equation(), Disk() - Segment((0, 0), (1, 0)), [Dirichlet(sp.sign(y) * root), Neumann(0)])
    with pytest.raises(MPFPError, match="ambiguous on a slit"):
        u.evalf(0.5, 0)
    with pytest.warns(AccuracyWarning, match="ambiguous on a slit"):
        values = u([0.5, 0.5, 0.5, 0, -0.5], [1e-300, 0, -1e-20, 0, 0])
    assert np.allclose(values, [1, np.nan, -1, 0, 0], rtol=0, atol=1e-12, equal_nan=True)
    assert abs(u.evalf(0.5, "-1e-40") + 1) < u.error
    assert sum(patch.contains(0.5, 1e-30) for patch in u.patches) == 1
    charged = solve(Equation(), Disk() - Arc((0, 0), 0.5, 0, 2), [Dirichlet(0), Dirichlet(1)], digits=6)
    assert abs(charged(np.cos(1) / 2, np.sin(1) / 2) - 1) < 1e-6
    with pytest.raises(MPFPError, match="gradient is ambiguous"):
        charged.evalf_gradient("cos(1)/2", "sin(1)/2")


def test_each_face_of_a_slit_has_its_own_condition():
    u = solve(
        Equation(),
        Disk() - Segment((0, 0), (1, 0)),
        [Dirichlet("1 - atan2(-y, -x)/pi"), Dirichlet(2), Dirichlet(0)],
    )
    assert np.allclose(u([0, -0.3, 0], [0.5, 0, -1e-9]), [1.5, 1, 0.5], rtol=0, atol=1e-11)


@slow
def test_a_dielectric_sphere_and_a_singular_pole():
    u = solve(Equation("y").within(Disk(0.5), p="10y"), HALF_DISK, [Neumann(0), Dirichlet("x")], digits=9)
    assert abs(u(0.3, 0) - 0.9 / (12 - 9 / 8)) < u.error
    # At the centre of a ball u is the mean of its data, which is not smooth at the poles.
    assert abs(solve(Equation("y"), HALF_DISK, [Neumann(0), Dirichlet("x + y")])(0, 0) - np.pi / 4) < 1e-12


@pytest.mark.slow
def test_an_axis_may_slant_and_keeps_a_closed_form():
    triangle = Polygon([(1, 1), (0, 0), (2, 0)])
    exact = (x + y) ** 2 * 2 - (x - y) ** 2
    u = solve(Equation("x - y"), triangle, [Neumann(0), Dirichlet(exact), Dirichlet(exact)])
    assert abs(value_of(u.expr - exact, "1", "0.3")) < 1e-12


def spherical(n):
    return mpmath.besseljzero(n + 0.5, 1) ** 2


SPECTRA = {
    "drum": (
        Equation().within(Disk(0.5, (0.2, 0)), weight=5),
        SQUARE,
        Dirichlet(0),
        [1.449580058026, 4.77567965096, 4.84894498219, 10.32678454416],
    ),
    "ellipse": (Equation(), Ellipse(2, 1), Steklov(), [0, 0.3822991450995, 1.084830751791, 1.095832589683]),
    "disk": (Equation(2), Disk(), Steklov(4), [0, 0.5, 0.5, 1, 1]),
    "ball": (Equation("y", weight="y"), HALF_DISK, [Neumann(0), Dirichlet(0)], [*map(spherical, range(3))]),
    "Steklov's ball": (Equation("y"), HALF_DISK, [Neumann(0), Steklov("y")], [0, 1, 2]),
    "waves": (
        Equation(q=9),
        Disk(),
        Steklov(),
        sorted(3 * mpmath.besselj(n, 3, 1) / mpmath.besselj(n, 3) for n in range(-3, 4))[:5],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SPECTRA)
def test_spectra(name):
    equation, domain, boundary, expected = SPECTRA[name]
    spectrum = eigensolve(equation, domain, len(expected), boundary=boundary)
    assert np.allclose(np.array(spectrum.values, float), np.array(expected, float), rtol=2e-12, atol=1e-12)


@slow
def test_spectra_to_30_digits():
    ball = eigensolve(*SPECTRA["ball"][:2], 2, boundary=SPECTRA["ball"][2], digits=30)
    assert distance(ball.values[1], lambda: spherical(1)) < ball.errors[1] < 1e-28
    assert distance(ball.functions[0].evalf(0, 0), lambda: mpmath.pi) < 1e-27
    tank = eigensolve(Equation(), UNIT, 2, boundary=[Neumann(), Neumann(), Steklov(), Neumann()], digits=30)
    assert distance(tank.values[1], lambda: mpmath.pi * mpmath.tanh(mpmath.pi)) < tank.errors[1] < 1e-29


def test_eigenfunctions_have_the_norm_of_their_weight():
    assert abs(eigensolve(Equation(weight=4), UNIT, 1).functions[0](0.5, 0.5) - 1) < 1e-11
    first = eigensolve(Equation(), Disk(2), 1, boundary=Steklov(3)).functions[0]
    assert abs(first(0.3, 0) - (12 * np.pi) ** -0.5) < 1e-11
    heavy = eigensolve(
        Equation().within(Rectangle((0, 0.3), (-1, 2)), weight=6), UNIT, 1, boundary=Neumann(0)
    )
    assert abs(heavy.functions[0](0.7, 0.2) - 2.5**-0.5) < 1e-11
    assert abs(
        determinant(Equation(weight=4), Disk(), mpmath.besseljzero(0, 1) / 2, order=12, digits=3)
    ) < 1e-6 * abs(determinant(Equation(weight=4), Disk(), 1, order=12, digits=3))


def test_solve_ignores_the_weight():
    u = solve(Equation(weight="x").within(CORE, weight=3), Disk(), Dirichlet("x"))
    assert abs(u(0.3, 0.2) - 0.3) < 1e-14


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [(0, 6), pytest.param((2, *range(7, 32)), marks=slow)], ids=str)
def test_errors_hold_in_the_campaign(seeds):
    true, reported, _ = np.array([campaign.materials_case(seed) for seed in seeds]).T
    assert [seed for seed, bad in zip(seeds, true > reported) if bad] == []


@pytest.mark.parametrize("seeds", [(1, 2, 3), pytest.param(range(4, 16), marks=slow)], ids=str)
def test_errors_of_eigenvalues_hold_in_the_campaign(seeds):
    true, reported, _ = np.array([campaign.modes_case(seed) for seed in seeds]).T
    assert [seed for seed, bad in zip(seeds, true > reported) if bad] == []


def test_pictures_show_the_interfaces():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    u = solve(Equation().within(Disk(0.5, (1, 0)), p=3), SQUARE, Dirichlet("x"), digits=3)
    points = np.concatenate([line.get_xydata() for line in u.plot().lines])
    assert (
        np.allclose(np.hypot(points[:, 0] - 1, points[:, 1]), 0.5, rtol=0, atol=1e-12)
        and points[:, 0].max() < 1 + 1e-9
    )
    assert len(u.plot("residual").lines) == 4
    pyplot.close("all")


def test_a_zero_on_the_border_of_two_boxes_is_found():
    for k in range(1, 10):
        with pytest.raises(MPFPError, match="vanishes"):
            solve(Equation().within(Rectangle(*[(f"-{k}/11", f"{k}/11")] * 2), p="x^2"), SQUARE, Dirichlet(0))


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        (lambda: solve(Equation().within(Disk(1, (5, 0)), p=2), SQUARE, Dirichlet(0)), "misses the domain"),
        (lambda: solve(Equation().within(CORE, p=-2), SQUARE, Dirichlet(0)), "same sign"),
        (lambda: solve(Equation().within(CORE, p="k"), SQUARE, Dirichlet(0)), "'k'"),
        (lambda: solve(Equation().within(CORE, p="x"), SQUARE, Dirichlet(0)), "vanishes"),
        (lambda: Equation().within(CORE), "at least one"),
        (lambda: Equation().within("core", p=1), "must be a domain"),
        (lambda: Equation().within(CORE, p=2).basis(3), "has regions"),
        (lambda: solve(Equation(), SLIT, Dirichlet(0), basis=Equation().basis(3)), "one basis"),
        (lambda: eigensolve(Equation(weight=0), Disk()), "weight"),
        (lambda: Equation().within(CORE, weight=-1), "weight must be positive"),
        (lambda: eigensolve(Equation(weight="x"), Disk()), "weight must be positive"),
        (lambda: eigensolve(Equation(weight="-2 - x"), Disk()), "weight must be positive"),
        (lambda: eigensolve(Equation(weight="1 - 2exp(-1e6 r^2)"), Disk()), "weight must be positive"),
        (lambda: eigensolve(Equation(), Disk(), boundary=Steklov("x")), "weight must be positive"),
        (lambda: solve(Equation(), Disk(), Steklov()), "for eigensolve"),
        (lambda: solve(Equation("y"), UNIT, Dirichlet(0)), r"axis.*Neumann\(0\), not Dirichlet"),
        (lambda: solve(Equation("y"), UNIT, [Neumann(1), *CAN[1:]]), "axis"),
        (lambda: solve(Equation("y"), UNIT, [Robin(1, 1), *CAN[1:]]), "axis"),
        (lambda: solve(Equation("y", "1/y"), UNIT, CAN), "axis"),
        (lambda: solve(Equation("x*y"), UNIT, CAN), "vanishes"),
        (lambda: solve(Equation("y").within(CORE, p=10), UNIT, CAN), "whole axis"),
        (
            lambda: solve(Equation("10 if r < 1/2 else 1"), Disk(), Dirichlet(0)),
            r'Equation\(p=1\).within\(Disk\("1/2", \(0, 0\)\), p=10\)',
        ),
        (
            lambda: solve(Equation(q="x if y > 0 and abs(x) < 0.5 else 2"), SQUARE, Dirichlet(0)),
            r'within\(Rectangle\(\("-1/2", "1/2"\), \(0, 1\)\), q="x"\)',
        ),
        (lambda: solve(Equation(source="sign(x - y^2)"), Disk(), Dirichlet(0)), r"\.within\("),
    ],
)
def test_bad_input_names_its_cause(run, cause):
    with pytest.raises(MPFPError, match=cause):
        run()
