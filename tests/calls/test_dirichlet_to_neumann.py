"""Dirichlet-to-Neumann maps against those that separation of variables or a conformal map gives."""

import mpmath
import numpy as np
import pytest
from support import L_SHAPE, SQUARE

from mpfp_symbolic import (
    AccuracyWarning,
    Arc,
    Dirichlet,
    Disk,
    Domain,
    Ellipse,
    Equation,
    MPFPError,
    Neumann,
    Quantity,
    Rectangle,
    Segment,
    SingularProblemError,
    dirichlet_to_neumann,
    solve,
)


@pytest.fixture(autouse=True)
def forty_digits():
    with mpmath.workdps(40):
        yield


def assert_map(entries, exact, digits):
    """Each entry is within its error of the truth, and that error is as small as was asked."""
    exact = np.array(exact, object)
    assert entries.shape == exact.shape
    size = max(map(abs, exact.flat))
    for entry, truth in zip(entries.flat, exact.flat):
        assert isinstance(entry, Quantity)
        assert abs(entry.value - truth) <= entry.error < 2 * size * 10.0**-digits


def modes(count):
    return [f"{wave}({n} theta)" for n in range(1, count + 1) for wave in ("cos", "sin")]


def diagonal(values):
    return np.diag(np.array(list(values), object))


@pytest.mark.parametrize(
    ("p", "digits"),
    [(5, 3), (5, 12), ("1/1000", 10), (10**5, 8), pytest.param(5, 24, marks=pytest.mark.slow)],
)
def test_an_inclusion_in_the_middle_of_a_disk(p, digits):
    entries = dirichlet_to_neumann(Equation().within(Disk("1/2"), p=p), Disk(), modes(3), digits=digits)
    contrast = (mpmath.mpmathify(p) - 1) / (mpmath.mpmathify(p) + 1)
    shares = [(n, contrast / 4**n) for n in (1, 1, 2, 2, 3, 3)]
    assert_map(entries, diagonal(mpmath.pi * n * (1 + share) / (1 - share) for n, share in shares), digits)


def test_an_inclusion_off_the_middle():
    """w = (z - a) / (1 - a z) moves it to |w| < 1/2. The modes of w are exact data, and the energy does not change."""
    inclusion = Disk("16/33", ("5/33", 0))
    data = [f"re(((z - 1/5)/(1 - z/5))^{n})" for n in (1, 2)]
    entries = dirichlet_to_neumann(Equation().within(inclusion, p=3), Disk(), data, digits=10)
    shares = [(n, mpmath.mpf(1) / 2 / 4**n) for n in (1, 2)]
    assert_map(entries, diagonal(mpmath.pi * n * (1 + share) / (1 - share) for n, share in shares), 10)


@pytest.mark.parametrize(("q", "bessel"), [(-4, mpmath.besseli), (4, mpmath.besselj)])
def test_complex_modes_of_yukawa_and_helmholtz_pair_without_a_conjugate(q, bessel):
    entries = dirichlet_to_neumann(Equation(q=q), Disk(), ["exp(i theta)", "exp(-i theta)"], digits=25)
    entry = 4 * mpmath.pi * mpmath.diff(lambda r: bessel(1, r), 2) / bessel(1, 2)
    assert_map(entries, [[0, entry], [entry, 0]], 25)


def test_the_capacitance_matrix_of_an_eccentric_ring():
    entries = dirichlet_to_neumann(Equation(), Disk(2) - Disk("1/2", (1, 0)), [[1, 0], [0, 1]])
    capacitance = 2 * mpmath.pi / mpmath.acosh(mpmath.mpf(13) / 8)
    assert_map(entries, [[capacitance, -capacitance], [-capacitance, capacitance]], 12)


@pytest.mark.parametrize("digits", [10, pytest.param(16, marks=pytest.mark.slow)])
def test_the_capacitance_of_a_slit(digits):
    """The slit joins the foci of the ellipse."""
    entries = dirichlet_to_neumann(
        Equation(), Ellipse(5, 4) - Segment((-3, 0), (3, 0)), [[0, 1]], digits=digits
    )
    assert_map(entries, [[2 * mpmath.pi / mpmath.log(3)]], digits)


def test_the_square_coaxial_line_of_the_gallery():
    line = SQUARE - Rectangle(("-1/2", "1/2"), ("-1/2", "1/2"))
    (entry,) = dirichlet_to_neumann(Equation(), line, [[0, 1]], digits=10)[0]
    assert abs(entry.value - 10.234092569368) < entry.error + 1e-12 < 2e-9


def test_data_with_kinks_against_its_fourier_series():
    entries = dirichlet_to_neumann(Equation(), Disk(), ["abs(y)", "x^2"], digits=10)
    kinks = mpmath.nsum(lambda k: 32 * k / (4 * k * k - 1) ** 2, [1, mpmath.inf]) / mpmath.pi
    assert_map(entries, [[kinks, -mpmath.mpf(4) / 3], [-mpmath.mpf(4) / 3, mpmath.pi / 2]], 10)


def test_data_of_very_different_sizes_each_keep_their_digits():
    entries = dirichlet_to_neumann(Equation(p="10^-30"), Disk(1000), ["10^200 x", "x*y/10^200"])
    for entry, truth in zip(entries.diagonal(), [mpmath.mpf(10) ** 376, mpmath.mpf(10) ** -418 / 2]):
        assert abs(entry.value - mpmath.pi * truth) <= entry.error < 1e-11 * truth


def test_on_an_l_with_a_variable_p_the_diagonal_is_the_energy_of_a_plain_solve():
    equation = Equation("1 + r^2/4")
    entries = dirichlet_to_neumann(equation, L_SHAPE, ["x^2", lambda x, y: mpmath.exp(y), 1, 0], digits=9)
    energy = solve(equation, L_SHAPE, Dirichlet("x^2"), digits=11).energy()
    assert abs(entries[0, 0].value - energy.value) <= entries[0, 0].error + energy.error < 1e-8
    assert all(abs(entry.value) <= entry.error < 1e-7 for entry in entries[2:].flat)
    assert abs(entries[0, 1].value - entries[1, 0].value) <= entries[0, 1].error + entries[1, 0].error


def test_an_axis_keeps_its_condition():
    half_disk = Domain([Segment((-1, 0), (1, 0)), Arc((0, 0), 1, 0, "pi")])
    entries = dirichlet_to_neumann(Equation("y"), half_disk, [[Neumann(0), "x"], [Neumann(0), "3x^2 - 1"]])
    assert_map(entries, diagonal([mpmath.mpf(2) / 3, mpmath.mpf(16) / 5]), 12)


def test_a_budget_that_is_too_small_gives_a_warning_and_true_errors():
    with pytest.warns(AccuracyWarning, match="of 12 digits reached.*max_functions"):
        (entry,) = dirichlet_to_neumann(Equation(), Disk(), ["1/(2 - x)"], max_functions=21)[0]
    assert abs(entry.value - mpmath.pi / 9) <= entry.error < 1e-2


@pytest.mark.parametrize(
    ("equation", "data", "error", "cause"),
    [
        (Equation(), ["x", "sign(y)"], SingularProblemError, r"data\[1\] jumps"),
        (Equation(), [[0, 1, 0, 0]], SingularProblemError, r"data\[0\] jumps"),
        (Equation(q="pi^2/2"), ["x^2"], SingularProblemError, "resonance"),
        (Equation(source=1), ["x"], MPFPError, "no source"),
        (Equation(), "x", MPFPError, "must be a list"),
        (Equation(), [], MPFPError, "number of data"),
        (Equation(), ["k*x"], MPFPError, "'k'"),
        (Equation(), [[0, 1]], MPFPError, "4 side"),
        (Equation(), [Neumann(1)], MPFPError, "values of u"),
        (Equation(), [Neumann(0)], MPFPError, "at least one side"),
        (Equation(), [[0, Neumann(0), 1, Neumann(0)], "x"], MPFPError, "in all the data"),
        ("x", ["x"], MPFPError, "must be an Equation"),
    ],
)
def test_what_has_no_map_is_refused_by_name(equation, data, error, cause):
    with pytest.raises(error, match=cause):
        dirichlet_to_neumann(equation, SQUARE, data)
