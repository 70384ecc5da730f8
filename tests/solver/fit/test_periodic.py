"""Period cells. Expected values are Obnosov's formula, layers, Fourier series, and NGSolve for the array of disks."""

import mpmath as mp
import pytest
from support import distance

from mpfp_symbolic import (
    Arc,
    Dirichlet,
    Disk,
    Equation,
    MPFPError,
    Neumann,
    Periodic,
    Polygon,
    Rectangle,
    eigensolve,
    load,
    solve,
)

CELL = Rectangle(("-1/2", "1/2"), ("-1/2", "1/2"))
UNIT = Rectangle((0, 1), (0, 1))
HEXAGON = Polygon([(f"cos({k}*pi/3)", f"sin({k}*pi/3)") for k in range(6)])
ALONG_X = Periodic(slope=(1, 0))
LAPLACE = Equation()
ARRAY = "2.4290421921769"


def at_the_corners():
    equation = LAPLACE
    for center in ((0, 0), (0, 1), (1, 0), (1, 1)):
        equation = equation.within(Disk("0.4", center), p=10)
    return equation


@pytest.mark.parametrize(
    ("equation", "cell", "expected"),
    [
        (LAPLACE.within(Disk("0.4"), p=10), CELL, ARRAY),
        (at_the_corners(), UNIT, ARRAY),
        (LAPLACE.within(Rectangle((-0.25, 0.25), (-0.25, 0.25)), p=10), CELL, (31 / 13) ** 0.5),
        (LAPLACE.within(Rectangle((0, 0.5), (0, 0.5)), p=10), UNIT, (31 / 13) ** 0.5),
        (LAPLACE.within(Rectangle((0, 0.5), (0, 1)), p=10), UNIT, 20 / 11),
        (Equation("2 + cos(2*pi*x)"), UNIT, 3**0.5),
    ],
    ids=["array", "across the sides", "Obnosov", "in a corner", "layers", "smooth"],
)
def test_effective_conductivity(equation, cell, expected):
    energy = solve(equation, cell, ALONG_X, digits=8).energy()
    assert distance(energy.value, expected) <= energy.error + 1e-13 and energy.error < 1e-5


def test_a_hexagon_and_a_parallelogram_of_one_lattice_agree_and_are_isotropic(tmp_path):
    rhombus = Polygon([(0, 0), ("3/2", "-sqrt(3)/2"), (3, 0), ("3/2", "sqrt(3)/2")])
    u = solve(LAPLACE.within(Disk("0.6"), p=5), HEXAGON, ALONG_X, digits=8)
    v = solve(LAPLACE.within(Disk("0.6", ("3/2", 0)), p=5), rhombus, ALONG_X, digits=8)
    u.save(tmp_path / "u.mpfp")
    turned = load(tmp_path / "u.mpfp").with_data(Periodic(slope=(0, 1)))
    energies = [float(w.energy()) for w in (u, v, turned)]
    assert max(energies) - min(energies) < 1e-6 and energies[0] > 1.5 * float(HEXAGON.area)


def test_holes_may_cross_the_sides():
    whole = solve(LAPLACE, CELL - Disk("0.3"), [ALONG_X, Neumann(0)], digits=8)
    cut = UNIT - Disk("0.3", (0, "1/2")) - Disk("0.3", (1, "1/2"))
    halves = solve(LAPLACE, cut, [Neumann(0) if isinstance(s, Arc) else ALONG_X for s in cut.sides], digits=8)
    assert abs(float(whole.energy()) - float(halves.energy())) < 1e-7


def test_one_direction_with_other_conditions_on_the_rest():
    strip = Rectangle((0, "2*pi"), (0, 1))
    u = solve(LAPLACE, strip, [Dirichlet("exp(cos(x))"), Periodic(), Dirichlet(0), Periodic()], digits=20)
    with mp.workdps(30):
        terms = (mp.besseli(n, 1) * mp.cos(n) * mp.sinh(n / 2) / mp.sinh(n) for n in range(1, 40))
        expected = mp.besseli(0, 1) / 2 + 2 * mp.fsum(terms)
    assert distance(u.evalf(1, "1/2"), expected) <= u.error < 1e-19


def test_bloch_s_factor_and_a_source():
    bloch = Periodic(k=(1, 0))
    u = solve(Equation(q=9), Rectangle((0, 1), (0, 3)), [Dirichlet("exp(i*x)"), bloch, Neumann(0), bloch])
    assert distance(u.evalf("1/2", 1), lambda: mp.expj(0.5) * mp.cos(32**0.5) / mp.cos(72**0.5)) < 1e-11
    v = solve(Equation(q=5, source="cos(2*pi*x)"), CELL, Periodic())
    assert distance(v.evalf(0, 0), lambda: 1 / (5 - 4 * mp.pi**2)) <= v.error < 1e-12


def test_bands():
    crystal = Equation.schrodinger("20*cos(2*pi*x) + 10*cos(2*pi*(x + y))")
    spectrum = eigensolve(crystal, UNIT, 3, boundary=Periodic(k=(1, "1/2")), digits=8)
    expected = [-4.461907567, 27.72586000524, 29.47423397935]
    assert spectrum.indices == (0, 1, 2)
    assert all(abs(a - b) < e + 1e-9 < 1e-6 for a, b, e in zip(spectrum.values, expected, spectrum.errors))


def test_free_waves_keep_their_multiplicities():
    torus = eigensolve(LAPLACE, UNIT, 5, boundary=Periodic(), digits=8)
    assert [round(float(value / mp.pi**2), 6) for value in torus.values] == [0, 4, 4, 4, 4]
    dirac = eigensolve(LAPLACE, HEXAGON, 3, boundary=Periodic(k=("2*pi/3", "2*pi/sqrt(27)")), digits=8)
    assert all(abs(value - 16 * mp.pi**2 / 27) < 1e-7 for value in dirac.values)


@pytest.mark.parametrize(
    ("equation", "domain", "conditions", "cause"),
    [
        (Equation("2 + x"), CELL, ALONG_X, "not periodic"),
        (LAPLACE.within(Disk("0.3", ("1/2", 0)), p=3), CELL, ALONG_X, "not periodic"),
        (LAPLACE, Disk(), Periodic(), "pair"),
        (LAPLACE, Polygon([(0, 0), (2, 0), (1, 1), (0, 1)]), Periodic(), "pair"),
        (LAPLACE, CELL, [Periodic(), Periodic(k=(1, 0)), Periodic(), Periodic()], "same"),
        (Equation(source=1), CELL, Periodic(), "compatible"),
        (Equation(q=1), CELL, ALONG_X, "slope"),
    ],
)
def test_refusals(equation, domain, conditions, cause):
    with pytest.raises(MPFPError, match=cause):
        solve(equation, domain, conditions)


def test_a_wave_vector_and_a_slope_exclude_each_other():
    with pytest.raises(MPFPError, match="at most one"):
        Periodic(k=(1, 0), slope=(0, 1))
