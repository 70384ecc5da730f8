"""Problems on the plane. Expected values are Bessel series, conformal maps, Colton and Kress's kite, and identities."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
from support import SQUARE, distance

from mpfp_symbolic import (
    Dirichlet,
    Disk,
    Domain,
    Ellipse,
    Equation,
    MPFPError,
    Neumann,
    Plane,
    Rectangle,
    Robin,
    Segment,
    load,
    prove,
    solve,
)

KITE = Domain.parametric("cos(t) + 0.65*cos(2t) - 0.65", "1.5*sin(t)")
OUTSIDE = Plane() - Disk()
LAPLACE = Equation()


def wave(k, angle=0):
    return f"exp(i*({k})*(x*cos({angle}) + y*sin({angle})))"


def disk_pattern(k, angle, a=1, b=0):
    """The far field of the unit disk with a u + b ∂u/∂n = 0, whose normal points to the centre."""

    def reflected(n):
        bessel = [a * f(n, k) - b * k * f(n, k, derivative=1) for f in (mp.besselj, mp.bessely)]
        return bessel[0] / (bessel[0] + 1j * bessel[1])

    total = reflected(0) + 2 * mp.fsum(reflected(n) * mp.cos(n * angle) for n in range(1, int(k) + 40))
    return -mp.sqrt(2 / (mp.pi * k)) * mp.expjpi(-0.25) * total


def agrees(quantity, expected, tolerance, known_to=0):
    return distance(quantity.value, expected) <= quantity.error + known_to and quantity.error < tolerance


@pytest.mark.parametrize(
    ("k", "expected"),
    [(1, -1.62745750369495 + 0.60222591252477j), (5, -2.47554380143488 + 1.68747937245389j)],
)
def test_the_kite(k, expected):
    u = solve(Equation.helmholtz(k), Plane() - KITE, Dirichlet(0), incident=wave(k), digits=9)
    assert u.converged and agrees(u.far_field(0), expected, 1e-7, 1e-14)


@pytest.mark.parametrize(("a", "b"), [(1, 0), (0, 1), (-3j, 1)])
def test_the_disk_with_each_condition_and_a_new_angle(a, b):
    u = solve(Equation.helmholtz(3), OUTSIDE, Robin(a, b, 0), incident=wave(3))
    turned = u.with_data(incident=wave(3, 1))
    with mp.workdps(25):
        expected = disk_pattern(3, 2, a, b)
    assert agrees(u.far_field(2), expected, 1e-10) and agrees(turned.far_field(3), expected, 1e-10)


def test_a_dirichlet_eigenvalue_of_the_obstacle_is_no_resonance():
    k = "2.40482555769577276862163187932645464312424490914596713570699909"
    u = solve(Equation.helmholtz(k), OUTSIDE, Dirichlet(0), incident=wave(k), digits=20)
    with mp.workdps(35):
        expected = disk_pattern(mp.besseljzero(0, 1), 1)
    assert u.converged and agrees(u.far_field(1), expected, 1e-18)
    k = "pi/sqrt(2)"  # the first of the square
    u = solve(Equation.helmholtz(k), Plane() - SQUARE, Dirichlet(0), incident=wave(k), digits=8)
    assert u.converged and optical_defect(u, mp.pi / mp.sqrt(2), 32) < 1e-6


def optical_defect(u, k, count):
    """∫ |F|² is -√(8π/k) Re(exp(iπ/4) F(0)) for a wave along x, if nothing is absorbed."""
    power = (
        mp.fsum(abs(u.far_field(f"2*pi*{j}/{count}").value) ** 2 for j in range(count)) * 2 * mp.pi / count
    )
    return abs(power + mp.sqrt(8 * mp.pi / k) * (mp.expjpi(0.25) * u.far_field(0).value).real)


@pytest.mark.slow
def test_the_optical_theorem_and_reciprocity_at_thirty_digits():
    body = Plane() - Ellipse(1, "0.7", ("0.2", "0.1"))
    u = solve(Equation.helmholtz(2), body, Dirichlet(0), incident=wave(2), digits=30)
    back = u.with_data(incident=wave(2, "1 + pi"))
    with mp.workdps(40):
        assert optical_defect(u, 2, 64) < 1e-28
        assert abs(u.far_field(1).value - back.far_field("pi").value) < 1e-29


@pytest.mark.slow
def test_a_lens():
    u = solve(Equation(q=9).within(Disk(), q=36), Plane(), incident=wave(3), digits=20)
    with mp.workdps(30):
        expected = mp.mpc("-0.649219307799462280745527", "-0.481121702178010269647641")
    assert distance(u.evalf(2, 0), expected) <= u.error < 1e-19


@pytest.mark.parametrize(
    ("equation", "domain", "conditions"),
    [
        (Equation(q=4), Plane() - Segment((-1, "0.3"), (1, 0)), Dirichlet(0)),
        (Equation(q=4), OUTSIDE - Rectangle((2, 3), (0, 1)), [Neumann(0), Dirichlet(0)]),
        (Equation(q=4).within(SQUARE, p=2, q="9 + 2x + i"), Plane(), None),
    ],
    ids=["slit", "two bodies", "variable and lossy"],
)
def test_reciprocity(equation, domain, conditions):
    u = solve(equation, domain, conditions, incident=wave(2), digits=7)
    there, back = u.far_field(1), u.with_data(incident=wave(2, "1 + pi")).far_field("pi")
    assert abs(there.value) > 0.05 and agrees(there, back.value, 1e-5, back.error)


def test_values_at_any_distance():
    u = solve(Equation.helmholtz(2, point_sources={(0, 0): -1}), Plane())
    for r in ("0.5", "30", "1e30"):
        with mp.workdps(60):
            expected = 0.25j * mp.hankel1(0, 2 * mp.mpf(r))
        assert distance(u.evalf(r, 0), expected) < 1e-11 * abs(expected)
    free = solve(Equation.helmholtz(2), Plane(), incident=wave(2))
    assert distance(free.evalf("1e50", 0), lambda: mp.expj(2 * 10**50)) < 1e-12
    assert abs(u(0, 1e3) - complex(0.25j * mp.hankel1(0, 2e3))) < 1e-12


@pytest.mark.parametrize("digits", [10, pytest.param(30, marks=pytest.mark.slow)])
def test_the_capacity_of_a_square(digits):
    square = Rectangle(("-1/2", "1/2"), ("-1/2", "1/2"))
    u = solve(LAPLACE, Plane() - square, Dirichlet(0), incident="log(r)", digits=digits)
    assert agrees(u.far_field(0), lambda: -mp.log(mp.gamma(0.25) ** 2 / 4 / mp.pi**1.5), 10.0 ** (1 - digits))


def test_a_logarithm_may_have_its_centre_on_a_body_but_not_in_the_domain():
    """The capacity of a segment is a quarter of its length."""
    outside = Plane() - Segment((-3, -4), (3, 4))
    u = solve(LAPLACE, outside, Dirichlet(0), incident="log(r)", digits=10)
    assert agrees(u.far_field(0), lambda: -mp.log(2.5), 1e-9)
    with pytest.raises(MPFPError, match=r"singular in the domain at \(1, 0\)"):
        solve(LAPLACE, outside, Dirichlet(0), incident="log((x - 1)^2 + y^2)")


def test_flow_around_a_cylinder_and_around_joukowski_s_airfoil():
    u = solve(LAPLACE, OUTSIDE, Neumann(0), incident="x")
    assert abs(u(2, 0) - 2.5) < 1e-11
    square = "((-0.1 + 1.2*cos(t))^2 + (1.2*sin(t))^2)"
    foil = Domain.parametric(f"(-0.1 + 1.2*cos(t))*(1 + 1/{square})", f"1.2*sin(t)*(1 - 1/{square})")
    stream = solve(LAPLACE, Plane() - foil, Dirichlet(0), incident="y", digits=6)
    zeta = 0.5 + 1.5j
    z, w = zeta + 1 / zeta, zeta + 0.1
    assert abs(stream(z.real, z.imag) - (w + 1.44 / w).imag) <= stream.error < 1e-5


def test_yukawa_s_equation_with_its_integrals():
    u = solve(Equation.yukawa(2), OUTSIDE, Dirichlet(1))
    assert distance(u.evalf(3, 0), lambda: mp.besselk(0, 6) / mp.besselk(0, 2)) <= u.error < 1e-12
    assert agrees(u.energy(), lambda: 4 * mp.pi * mp.besselk(1, 2) / mp.besselk(0, 2), 1e-8)
    assert agrees(u.integrate("u"), lambda: mp.pi * mp.besselk(1, 2) / mp.besselk(0, 2), 1e-8)
    assert agrees(u.integrate("u", sides=[0]), lambda: 2 * mp.pi, 1e-10)
    with pytest.raises(MPFPError, match="converge|diverge"):
        u.integrate("1")


def test_files_pickles_and_executors(tmp_path):
    problem = Equation.helmholtz(2), Plane() - SQUARE, Neumann(0)
    u = solve(*problem, incident=wave(2), digits=6)
    u.save(tmp_path / "u.mpfp")
    with ThreadPoolExecutor(2) as executor:
        parallel = solve(*problem, incident=wave(2), digits=6, executor=executor)
    for other in (load(tmp_path / "u.mpfp"), pickle.loads(pickle.dumps(u)), parallel):
        assert other.domain == u.domain and abs(other.far_field(1).value - u.far_field(1).value) < 1e-12
        assert np.allclose(other([0, 1.5, 500], 0.3), u([0, 1.5, 500], 0.3), atol=1e-12, equal_nan=True)
    for refused in (u.energy, u.integrate, lambda: prove(u)):
        with pytest.raises(MPFPError, match="infinity|unbounded|bounded"):
            refused()


@pytest.mark.parametrize(
    ("equation", "domain", "incident", "cause"),
    [
        (Equation(q=9), OUTSIDE, wave(2), "does not solve"),
        (Equation(q=9), OUTSIDE, f"{wave(3)} + exp(-1000*((x - 7)^2 + y^2))", "does not solve"),
        (LAPLACE, OUTSIDE, "log((x - 400)^2 + y^2)", "incident field"),
        (LAPLACE, Disk(), "x", "unbounded"),
        (Equation(source=1), OUTSIDE, 0, "source"),
        (Equation(q="x"), OUTSIDE, 0, "constant"),
    ],
)
def test_refusals(equation, domain, incident, cause):
    with pytest.raises(MPFPError, match=cause):
        solve(equation, domain, Dirichlet(0), incident=incident)


@pytest.mark.parametrize("k", [2000, 10**5])
def test_a_wavenumber_that_cannot_fit_is_refused_with_its_size(k, monkeypatch):
    monkeypatch.setattr("mpfp_symbolic.solver.fit.system.System.__init__", None)  # no fit may begin
    with pytest.raises(MPFPError, match=r"\d.* (GB|TB|cells|wavelengths)"):
        solve(Equation.helmholtz(k), Plane() - SQUARE, Dirichlet(0), incident=wave(k), max_memory=2e9)
