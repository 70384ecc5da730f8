"""Expected values are zeros of Bessel functions from mpmath, classical spectra, and cited figures."""

import pickle
import time

import mpmath
import numpy as np
import pytest
from support import HALF_DISK, L_SHAPE, PENTAGON, SQUARE, distance

from mpfp_symbolic import (
    AccuracyWarning,
    Arc,
    Curve,
    Dirichlet,
    Disk,
    Domain,
    Ellipse,
    Equation,
    MPFPError,
    Neumann,
    Polygon,
    Rectangle,
    Robin,
    Segment,
    eigensolve,
)
from mpfp_symbolic.numerics.numbers import products
from mpfp_symbolic.results.solution import content_of
from mpfp_symbolic.solver.eigen import guesses

slow = pytest.mark.slow
LAPLACE, BOX = Equation.laplace(), Rectangle((0, "pi"), (0, "pi"))
L_FIRST = (  # to 100 digits, by R. S. Jones, arXiv:1602.08636
    "9.639723844021941052711459262364823156267289525821906456109579700564035647863370390722873165008796788"
)
PENTAGON_FIRST = "10.996427084559806648376217352434650641833"  # OEIS A262823


def disk(count, digits=30, derivative=0, orders=None):
    top = int(2 * count**0.5) + 3
    with mpmath.workdps(digits):
        zeros = (
            (n, mpmath.besseljzero(n, k, derivative) ** 2)
            for n in orders or range(top)
            for k in range(1, (top - n) // 3 + 3)
        )
        return sorted(value for n, value in zeros for _ in range(1 + (n > 0 and not orders)))[:count]


def box(count, first=1, shift=0.0):
    return sorted((j + shift) ** 2 + k**2 for j in range(first - (shift > 0), 12) for k in range(first, 12))[
        :count
    ]


def agrees(spectrum, expected, digits=12, slack=0):
    assert spectrum.converged and len(spectrum.values) == len(spectrum.errors) == len(
        spectrum.functions
    ) == len(expected)
    for value, error, true in zip(spectrum.values, spectrum.errors, expected):
        assert distance(value, true) <= error + slack and error <= max(abs(value), 1) / 10**digits


@pytest.mark.slow
@pytest.mark.parametrize(("count", "digits"), [(100, 12), (10, 50), (1, 200)])
def test_the_disk(count, digits):
    agrees(eigensolve(LAPLACE, Disk(), count, digits=digits), disk(count, 2 * digits + 20), digits)


def test_the_disk_with_neumann_conditions():
    spectrum = eigensolve(LAPLACE, Disk(), 20, boundary=Neumann(0))
    agrees(spectrum, disk(20, derivative=1))
    assert spectrum.values[0] == 0


@pytest.mark.parametrize(
    ("boundary", "expected"),
    [
        (Dirichlet(0), box(34)),
        (Neumann(0), box(12, 0)),
        ([Dirichlet(0), Neumann(0), Dirichlet(0), Dirichlet(0)], box(10, 1, 0.5)),
    ],
    ids=["Dirichlet", "Neumann", "mixed"],
)
def test_the_square_with_its_triple_eigenvalue(boundary, expected):
    assert box(34).count(50) == 3
    agrees(eigensolve(LAPLACE, BOX, len(expected), boundary=boundary), expected)


def test_the_equilateral_triangle_and_the_half_disk():
    with mpmath.workdps(30):
        lame = sorted(
            16 * mpmath.pi**2 / 9 * (j * j + j * k + k * k) for j in range(1, 7) for k in range(1, 7)
        )
    agrees(eigensolve(LAPLACE, Polygon([(0, 0), (1, 0), ("1/2", "sqrt(3)/2")]), 11), lame[:11])
    agrees(eigensolve(LAPLACE, HALF_DISK, 6), disk(12, orders=range(1, 9))[:6])


def test_a_close_pair_needs_no_finer_patches_than_its_neighbours():
    """The fifth and the sixth eigenvalue are an eighth of a percent apart."""
    spectrum = eigensolve(Equation(q="-x^2*y"), Rectangle((0, 2), (0, 1)), 6)
    assert spectrum.converged
    assert spectrum.functions[5].history[-1].functions < 2000


def test_a_small_eigenvalue_gets_more_functions_and_not_more_bits():
    """Its relative error is many times that of the fit. The frame's first eigenvalue is from NGSolve."""
    spectrum = eigensolve(
        Equation(q="24.3"), SQUARE - Rectangle(("-0.4", "0.4"), ("-0.4", "0.4")), 1, digits=2
    )
    assert spectrum.converged and {step.precision for step in spectrum.functions[0].history} == {15}
    assert abs(spectrum.values[0] - 0.02610468) <= spectrum.errors[0] + 1e-8


def test_a_close_pair_in_one_cell_is_split_in_float64():
    """A sector of 2.47 radians, with Neumann's condition on one of its straight sides."""
    corner, conditions = ("cos(2.47)", "sin(2.47)"), [Dirichlet(0), Dirichlet(0), Neumann(0)]
    sector = Domain([Segment((0, 0), (1, 0)), Arc((0, 0), 1, 0, "2.47"), Segment(corner, (0, 0))])
    spectrum = eigensolve(Equation(), sector, between=(92, 93), boundary=conditions, digits=9)
    with mpmath.workdps(20):
        orders = [(k + 0.5) * mpmath.pi / mpmath.mpf("2.47") for k in range(6)]
        squares = (mpmath.besseljzero(order, k) ** 2 for order in orders for k in (1, 2, 3))
        agrees(spectrum, sorted(value for value in squares if 92 < value < 93), 9)
    assert [step.precision for u in spectrum.functions for step in u.history] == [15, 15]


def test_nearly_equal_axes_split_the_pairs():
    # To first order in ε, Λ falls by ε Λ; the first pair splits to 1/2 and 3/2 of that.
    values, circle = eigensolve(LAPLACE, Ellipse(1, "1 + 1e-8"), 3).values, disk(3)
    assert np.allclose(
        [float(1 - v / c) / 1e-8 for v, c in zip(values, circle)], [1, 1.5, 0.5], rtol=0, atol=1e-3
    )
    fine = eigensolve(LAPLACE, Ellipse(1, "1 + 1e-8"), 5, digits=24)
    assert 100 * max(fine.errors) < distance(fine.values[3], fine.values[4]) < 1e-13


@pytest.mark.parametrize(
    ("potential", "domain", "digits", "expected"),
    [
        (0, Ellipse(2, 1), 38, "3.56672660292886917921036090569152457648763"),  # Fourier-Bessel, 90 digits
        # With 12 decimals: NGSolve 6.2 at orders 12 and 14.
        (
            "e^y/4",
            Disk(),
            12,
            "6.046287017646 14.942097350453 14.964219859350 26.650753700120 26.651000596420 30.741340035943",
        ),
        (0, L_SHAPE, 12, "9.639723844022 15.197251926454 19.739208802179 29.521481114145 31.912635957138"),
        ("e^y", L_SHAPE, 10, "11.002154408777 16.420333452168 21.074805810408"),
        (0, PENTAGON, 12, PENTAGON_FIRST),
        pytest.param(0, L_SHAPE, 30, L_FIRST, marks=slow),
        pytest.param(0, L_SHAPE, 100, L_FIRST, marks=slow),
        pytest.param(0, PENTAGON, 30, PENTAGON_FIRST, marks=slow),
    ],
    ids=lambda value: str(value)[:12],
)
def test_reference_values(potential, domain, digits, expected):
    values = expected.split()
    spectrum = eigensolve(Equation.schrodinger(potential), domain, len(values), digits=digits)
    agrees(spectrum, values, digits, 10.0 ** -len(values[0].split(".")[1]))


def test_corners_with_two_neumann_sides():
    """M. Dauge's benchmark of the L-shape has 11 decimals. cos πx and cos πy give the double value π²."""
    spectrum = eigensolve(LAPLACE, L_SHAPE, 5, boundary=Neumann(0), digits=20)
    assert spectrum.converged
    for value, expected in zip(spectrum.values, ["0", "1.47562182408", "3.53403136678"]):
        assert distance(value, expected) < 2e-10
    for value, error in zip(spectrum.values[3:], spectrum.errors[3:]):
        assert distance(value, lambda: mpmath.pi**2) <= error < 1e-19


@pytest.mark.slow
def test_the_tip_of_a_slit():
    """On a disk with a slit along a radius, the first eigenfunction is J_½(πr) sin(θ/2)."""
    spectrum = eigensolve(LAPLACE, Disk() - Segment((0, 0), (1, 0)), 1, digits=20)
    agrees(spectrum, [lambda: mpmath.pi**2], 20)
    term = spectrum.functions[0].corner_terms((0, 0))[0]
    # Normalised, it is √(2/π) sin(πr) sin(θ/2) / √r.
    assert 2 * term.exponent == 1
    assert distance(abs(term.coefficient.value), lambda: mpmath.sqrt(2 * mpmath.pi)) < 1e-14


def roots(function, guesses):
    with mpmath.workdps(30):
        return [mpmath.findroot(function, guess) for guess in guesses]


def test_robin_conditions_give_negative_and_zero_eigenvalues():
    # ∂u/∂n = 2u: the modes I_n(κr) with κ I_n' = 2 I_n, and r² cos 2θ.
    first, second = (
        roots(
            lambda v, n=n: (
                (k := mpmath.sqrt(-v)) * mpmath.besseli(n, k, derivative=1) - 2 * mpmath.besseli(n, k)
            ),
            [-6],
        )[0]
        for n in (0, 1)
    )
    agrees(eigensolve(LAPLACE, Disk(), 5, boundary=Robin(-2, 1, 0)), [first, second, second, 0, 0])


def test_a_negative_well():
    # V = 36 r² - 50 has the modes r^n e^(-3r²) ₁F₁((n + 1)/2 - (Λ + 50)/24; n + 1; 6r²).
    first, second = (
        roots(lambda v, n=n: mpmath.hyp1f1(0.5 * (n + 1) - (v + 50) / 24, n + 1, 6), [12 * n - 38])[0]
        for n in (0, 1)
    )
    agrees(eigensolve(Equation.schrodinger("36r^2 - 50"), Disk(), 3), [first, second, second])


def test_a_variable_p():
    # For p = x², u = sin(jπ log x / log 2) / √x does not depend on y.
    with mpmath.workdps(30):
        expected = [0.25 + (mpmath.pi / mpmath.log(2)) ** 2]
    sides = [Neumann(0), Dirichlet(0)] * 2
    agrees(
        eigensolve(Equation("x^2"), Rectangle((1, 2), (0, "1/2")), 1, boundary=sides, digits=10), expected, 10
    )


def test_an_annulus():
    def cross(n):
        return lambda k: (
            mpmath.besselj(n, k) * mpmath.bessely(n, k / 2) - mpmath.bessely(n, k) * mpmath.besselj(n, k / 2)
        )

    with mpmath.workdps(30):
        expected = [roots(cross(n), [6.3])[0] ** 2 for n in (0, 1, 1, 2, 2)]
    agrees(eigensolve(LAPLACE, Disk() - Disk(0.5), 5), expected)


def test_an_interval_is_closed_and_may_be_empty():
    agrees(eigensolve(LAPLACE, BOX, between=(41, 50)), [41, 41, 45, 45, 50, 50, 50])
    agrees(eigensolve(LAPLACE, Disk(), between=(-5, 5)), [])
    agrees(eigensolve(LAPLACE, Disk(), between=(400, 430)), [v for v in disk(110) if 400 < v < 430])


@pytest.mark.parametrize(
    ("equation", "domain", "digits"),
    [(LAPLACE, Disk(), 12), (LAPLACE, Ellipse(1, "1 + 1e-8"), 12), (Equation("e^x"), Ellipse(1.5, 1), 10)],
    ids=str,
)
def test_eigenfunctions_are_orthonormal(equation, domain, digits):
    nodes, weights = np.polynomial.legendre.leggauss(24)
    radii, turns, a, b = (
        (nodes + 1) / 2,
        np.exp(2j * np.pi * np.arange(40) / 40),
        float(domain.a),
        float(domain.b),
    )
    points, weights = np.outer(radii, turns).ravel(), np.repeat(radii * weights * a * b * np.pi / 40, 40)
    values = np.array(
        [
            u(a * points.real, b * points.imag)
            for u in eigensolve(equation, domain, 5, digits=digits).functions
        ]
    )
    assert np.abs((values * weights) @ values.T - np.eye(5)).max() < 10.0 ** (1 - digits)


def test_pictures_show_the_eigenfunctions_themselves():
    X, Y = np.array([0.1, -0.5, 0.3]), np.array([0.2, 0.4, -0.7])
    for u in eigensolve(LAPLACE, Disk(), 3, digits=25).functions:
        assert np.abs(content_of(u).picture(X, Y) - u(X, Y)).max() < 1e-5


def test_the_modes_take_over_when_formal_powers_outgrow_float64():
    (u,) = eigensolve(LAPLACE, Domain.polar("1 + cos(3t)/10"), 1).functions
    assert {step.precision for step in u.history} == {15}


def test_an_eigenfunction_behaves_like_a_solution():
    u = pickle.loads(pickle.dumps(eigensolve(LAPLACE, BOX, 1, digits=20))).functions[0]
    assert distance(u.evalf(1, 2), lambda: 2 * mpmath.sin(1) * mpmath.sin(2) / mpmath.pi) <= u.error < 1e-18
    assert np.allclose(
        u.gradient(1, 2),
        np.array([np.cos(1) * np.sin(2), np.sin(1) * np.cos(2)]) * 2 / np.pi,
        rtol=0,
        atol=1e-14,
    )


@pytest.mark.parametrize(
    ("q", "domain", "expected"),
    [
        (0, SQUARE - Rectangle((-0.4, 0.4), (-0.4, 0.4)), "24.32610468 25.78711540 25.78711540 28.47694187"),
        pytest.param(
            "100exp(-10((x - 0.2)^2 + 2y^2))",
            SQUARE,
            "-39.083842693907 -2.488504755736 4.323592432548",
            marks=slow,
        ),
        pytest.param("-x^2 - 4y^2", Ellipse(6, 4.5), "3.000000000 5.000000000 7.000000000", marks=slow),
    ],
    ids=["frame", "well", "deep"],
)
def test_spectra_on_patches(q, domain, expected):
    """NGSolve 6.2 at orders 11 and 14; for the deep well, the oscillator in the whole plane."""
    values = expected.split()
    agrees(eigensolve(Equation(q=q), domain, len(values)), values, 12, 10.0 ** -len(values[0].split(".")[1]))


@slow
def test_a_dumbbell_has_a_close_pair_with_an_even_and_an_odd_function():
    """Half of it has the same two eigenvalues, with Neumann's and with Dirichlet's condition on the cut."""
    half = [(0.7, -0.5), (1.7, -0.5), (1.7, 0.5), (0.7, 0.5), (0.7, 0.1), (0, 0.1), (0, -0.1), (0.7, -0.1)]
    right = [half[-1], *half[:5]]
    spectrum = eigensolve(LAPLACE, Polygon(right + [(-a, -b) for a, b in right]), 2)
    for value, error, cut in zip(spectrum.values, spectrum.errors, (Neumann(0), Dirichlet(0))):
        alone = eigensolve(
            LAPLACE, Polygon(half), 1, boundary=[Dirichlet(0)] * 5 + [cut] + [Dirichlet(0)] * 2
        )
        assert distance(value, alone.values[0]) <= error + alone.errors[0]
    assert 10 * sum(spectrum.errors) < spectrum.values[1] - spectrum.values[0] < 1e-9
    (even, odd), (nodes, weights) = spectrum.functions, np.polynomial.legendre.leggauss(60)
    assert (
        abs(even(1.2, 0) - even(-1.2, 0)) <= 2 * even.error < 1
        and abs(odd(1.2, 0) + odd(-1.2, 0)) <= 2 * odd.error < 1
    )
    gram = np.zeros((2, 2))
    for middle, a, b in ((1.2, 0.5, 0.5), (-1.2, 0.5, 0.5), (0, 0.7, 0.1)):
        values = np.array([u(middle + a * nodes[:, None], b * nodes).ravel() for u in (even, odd)])
        gram += (values * np.outer(weights, weights).ravel() * a * b) @ values.T
    assert np.abs(gram - np.eye(2)).max() < 1e-6  # the limit of this rule, which ignores the corners


def test_an_eigenfunction_with_corners_is_normalised_to_its_digits():
    """The third of the L-shape is sin πx sin πy, and each of the three squares holds 1/4."""
    for equation in (LAPLACE, Equation(q="1e-30/(1 + r^2)")):
        u = eigensolve(equation, L_SHAPE, between=(19, 20)).functions[0]
        assert abs(abs(u(0.5, 0.5)) - (4 / 3) ** 0.5) <= u.error < 1e-10


@slow
def test_a_window_high_in_the_spectrum_of_a_star():
    """A fifth of the star, cut along two axes of symmetry, has some of the same eigenvalues."""
    radius, window = "(1 + cos(5t)/5)", (2030, 2130)
    whole = eigensolve(LAPLACE, Domain.polar(radius), between=window, digits=8)
    tip, bay = (1.2, 0), ("0.8cos(pi/5)", "0.8sin(pi/5)")
    wedge = Domain(
        [
            Segment((0, 0), tip),
            Curve(f"{radius} cos(t)", f"{radius} sin(t)", (0, "pi/5")),
            Segment(bay, (0, 0)),
        ]
    )
    parts = [
        eigensolve(LAPLACE, wedge, between=window, boundary=[c, Dirichlet(0), c], digits=8)
        for c in (Dirichlet(0), Neumann(0))
    ]
    single = [v for v in whole.values if sum(abs(v - w) < 1e-4 for w in whole.values) == 1]
    assert whole.converged and len(single) > 2
    assert np.allclose(
        np.array(single, float), sorted(float(v) for part in parts for v in part.values), rtol=2e-8, atol=0
    )


def test_an_eigenvalue_that_the_iteration_misses_is_found_by_the_count(monkeypatch):
    above = guesses.Shifted.above

    def dropping(self, count, seed):
        values, vectors = above(self, count + 1, seed)
        kept = np.arange(count + 1) != (count if seed else 2)
        return values[kept], vectors[:, kept]

    monkeypatch.setattr(guesses.Shifted, "above", dropping)
    agrees(eigensolve(LAPLACE, Disk(), 6), disk(6))


def test_a_guess_that_the_fit_does_not_confirm_is_a_warning(monkeypatch):
    clusters = guesses.clusters_of
    monkeypatch.setattr(
        guesses,
        "clusters_of",
        lambda *given: [c._replace(values=c.values + 1.2, gap=2.0) for c in clusters(*given)],
    )
    with pytest.warns(AccuracyWarning, match="count it differently"):
        assert not eigensolve(LAPLACE, Disk(), 1).converged


def test_under_a_deadline_every_eigenvalue_gets_a_first_result_and_no_work_outlasts_it(monkeypatch):
    # A clock that runs out inside the first product in high precision.
    now, product = [time.monotonic()], products.product
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    monkeypatch.setattr(products, "product", lambda *factors: now.insert(0, now[0] + 99) or product(*factors))
    with pytest.warns(AccuracyWarning, match="time budget"):
        spectrum = eigensolve(LAPLACE, Disk(), 15, digits=30, max_time=5)
    assert len(now) == 2 and len(spectrum) == 15
    assert all(
        distance(v, true) <= e < 1e-9 for v, e, true in zip(spectrum.values, spectrum.errors, disk(15))
    )


def test_missed_digits_have_honest_errors():
    with pytest.warns(AccuracyWarning, match="max_functions"):
        spectrum = eigensolve(LAPLACE, L_SHAPE, 1, max_functions=40)
    assert not spectrum.converged and distance(spectrum.values[0], L_FIRST) <= spectrum.errors[0] < 0.1


def test_values_are_handed_out_as_they_settle():
    seen = []

    def stop_at_two(value, error):
        seen.append(value)
        if len(seen) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        eigensolve(LAPLACE, BOX, 500, callback=stop_at_two)
    assert np.allclose(np.array(seen, dtype=float), [2, 5], rtol=1e-12, atol=0)


def test_the_callers_precision_does_not_matter():
    results = []
    for dps in (3, 60):
        with mpmath.workdps(dps):
            spectrum = eigensolve(LAPLACE, Disk(), 2, digits=20)
            results.append((spectrum.values, spectrum.errors, spectrum.functions[0].evalf(0.1, 0)))
    assert results[0] == results[1]


@pytest.mark.parametrize(
    ("equation", "options", "cause"),
    [
        (Equation(source=1), {}, "source"),
        (Equation(-1), {}, "positive"),
        (LAPLACE, {"boundary": Dirichlet(1)}, "homogeneous"),
        (LAPLACE, {"count": 10**9}, "limit"),
        (LAPLACE, {"between": (0, 1e12)}, "limit"),
        (LAPLACE, {"between": (3, 1)}, "low < high"),
        (LAPLACE, {"executor": 4}, "Executor"),
    ],
    ids=str,
)
def test_bad_input_is_named(equation, options, cause):
    with pytest.raises(MPFPError, match=cause):
        eigensolve(equation, Disk(), **options)


def test_a_window_says_which_eigenvalues_it_holds():
    spectrum = eigensolve(LAPLACE, Disk(), between=(20, 35), digits=6)
    assert spectrum.indices == (3, 4, 5)
    assert list(spectrum) == list(spectrum.functions) and spectrum[-1] is spectrum.functions[2]
    with pytest.raises(IndexError, match="3 function"):
        spectrum[3]
