"""Spectra on the plane. Expected values are roots of Bessel functions, exact levels, and Hermite expansions."""

import mpmath as mp
import pytest
from support import distance

from mpfp_symbolic import Disk, Equation, MPFPError, Plane, Steklov, eigensolve, load


def well_level(depth, n, guess):
    """The level of the round well of radius 1 with n nodal diameters, where the slopes of J and K match."""

    def mismatch(level):
        inner, outer = mp.sqrt(depth + level), mp.sqrt(-level)
        return inner * mp.besselj(n + 1, inner) * mp.besselk(n, outer) - outer * mp.besselk(
            n + 1, outer
        ) * mp.besselj(n, inner)

    with mp.workdps(45):
        return mp.findroot(mismatch, (guess * mp.mpf("0.999"), guess * mp.mpf("1.001")), solver="anderson")


def holds(spectrum, expected, tolerance, known_to=0):
    pairs = zip(spectrum.values, expected, spectrum.errors, strict=True)
    return all(
        distance(value, exact) <= error + known_to and error < tolerance for value, exact, error in pairs
    )


def test_a_well_gives_the_states_that_exist_and_says_so(tmp_path):
    spectrum = eigensolve(Equation().within(Disk(), q=10), Plane(), 8, digits=9)
    exact = [well_level(10, n, value) for n, value in zip((0, 1, 1), spectrum.values)]
    assert holds(spectrum, exact, 1e-8) and spectrum.converged and "only 3" in spectrum.message.lower()
    assert abs(float(spectrum[2].integrate("u^2")) - 1) < 1e-6
    spectrum.save(tmp_path / "well.mpfp")
    again = load(tmp_path / "well.mpfp")
    assert again.indices == (0, 1, 2) and abs(again[0](7, 1) - spectrum[0](7, 1)) < 1e-14


@pytest.mark.slow
def test_the_mode_of_a_weakly_guiding_fibre_to_many_digits():
    spectrum = eigensolve(Equation(q=100).within(Disk(), q=101), Plane(), 1, digits=25)
    with mp.workdps(45):
        assert holds(spectrum, [well_level(1, 0, spectrum.values[0] + 100) - 100], 1e-22)


def test_a_window_and_a_target_among_the_bound_states():
    well = Equation().within(Disk(), q=20)
    window = eigensolve(well, Plane(), between=(-12, -5), digits=7)
    assert window.indices == (1, 2) and holds(window, [well_level(20, 1, window.values[0])] * 2, 1e-5)
    assert eigensolve(well, Plane(), 1, near=-17, digits=7).indices == (0,)


@pytest.mark.slow
def test_a_lossy_well():
    spectrum = eigensolve(Equation().within(Disk(), q="10 + i"), Plane(), 1, digits=7)
    with mp.workdps(30):
        inner = lambda level: mp.sqrt(10 + 1j + level)  # noqa: E731
        exact = mp.findroot(
            lambda s: (
                inner(s) * mp.besselj(1, inner(s)) / mp.besselj(0, inner(s))
                - mp.sqrt(-s) * mp.besselk(1, mp.sqrt(-s)) / mp.besselk(0, mp.sqrt(-s))
            ),
            -6.8 - 0.9j,
        )
    assert holds(spectrum, [exact], 1e-5)


@pytest.mark.slow
def test_resonances_of_the_disk():
    spectrum = eigensolve(Equation(), Plane() - Disk(), 2, near="4.8 - 13.8i", digits=9)
    assert holds(spectrum, [4.76898287583997144714 - 13.81353523375821818713j] * 2, 1e-7, 1e-14)
    assert spectrum.indices is None


def test_steklov_s_problem_outside_the_disk():
    assert holds(eigensolve(Equation(), Plane() - Disk(), 3, boundary=Steklov(), digits=8), [0, 1, 1], 1e-7)


@pytest.mark.parametrize(
    ("potential", "expected"),
    [
        ("x^2 + y^2", [2]),
        pytest.param(
            "x^2 + y^2 + x^2*y^2", [2.19591808520009, 4.526743874391, 4.526743874391], marks=pytest.mark.slow
        ),
        pytest.param("x^2 + y^2 + i*x*y^2", [2.083926769216], marks=pytest.mark.slow),
        pytest.param("-2/r", [-4, -4 / 9, -4 / 9, -4 / 9], marks=pytest.mark.slow),
    ],
)
def test_potentials_need_no_box(potential, expected):
    spectrum = eigensolve(Equation.schrodinger(potential), Plane(), len(expected), digits=7)
    assert spectrum.converged and holds(spectrum, expected, 1e-6, 1e-12)


def test_a_potential_that_falls_for_ever_is_refused():
    with pytest.raises(MPFPError, match="infinity|far out"):
        eigensolve(Equation.schrodinger("x"), Plane())
