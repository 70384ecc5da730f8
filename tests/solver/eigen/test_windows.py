"""Many eigenvalues from one factorisation, against spectra that are known in closed form."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest

from mpfp_symbolic import Arc, Disk, Domain, Equation, Neumann, Rectangle, Segment, Steklov, eigensolve
from mpfp_symbolic.numerics.linear_algebra.least_squares import LeastSquares
from mpfp_symbolic.solver.eigen import window
from mpfp_symbolic.solver.fit import adaptive


@pytest.fixture
def on_patches(monkeypatch):
    """The shapes with known spectra would each get one cell, which needs no window."""
    monkeypatch.setattr(adaptive, "_cheap_one_cell", lambda *arguments, **options: None)


@pytest.fixture
def factorisations(monkeypatch):
    """The precision of each factorisation of a glued matrix."""
    made = []
    factor = LeastSquares.__init__

    def counted(squares, ar, blocks, *rest):
        factor(squares, ar, blocks, *rest)
        if squares.width > 20:  # the small ones belong to the secant method
            made.append(ar.bits)

    monkeypatch.setattr(LeastSquares, "__init__", counted)
    return made


def box_values(height, low, high, first=1):
    """Those of the rectangle π by `height` π."""
    with mpmath.workdps(40):
        pairs = itertools.product(range(first, 40), repeat=2)
        values = (m * m + (n / mpmath.mpf(height)) ** 2 for m, n in pairs)
        return sorted(value for value in values if low <= value <= high)


def assert_spectrum(spectrum, exact, digits):
    assert spectrum.converged and len(spectrum) == len(exact)
    with mpmath.workdps(40):
        for value, error, truth in zip(spectrum.values, spectrum.errors, exact):
            assert abs(value - truth) <= error <= 10.0**-digits * max(abs(truth), 1)


@pytest.mark.slow
def test_multiple_values_and_those_on_the_edges_of_a_window(on_patches, factorisations):
    """Both ends are eigenvalues, and 125 and 130 count four times each."""
    spectrum = eigensolve(Equation(), Rectangle((0, "pi"), (0, "pi")), between=(100, 145), digits=10)
    exact = box_values(1, 100, 145)
    assert_spectrum(spectrum, exact, 10)
    assert len(factorisations) < len(set(exact)) / 2
    assert len(set(spectrum.values)) == len(set(exact))

    functions = [u for u in spectrum.functions if abs(u.value - 125) < 1e-6]
    nodes, weights = np.polynomial.legendre.leggauss(50)
    X, Y = np.meshgrid(*[(nodes + 1) * np.pi / 2] * 2)
    values = np.array([u(X, Y).ravel() for u in functions])
    gram = values * np.outer(weights, weights).ravel() * np.pi**2 / 4 @ values.T
    assert np.abs(gram - np.eye(4)).max() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(
    "height", ["1.001", "1.0000001", pytest.param("1.00000000003", marks=pytest.mark.slow)]
)
def test_close_pairs_are_split(on_patches, height):
    spectrum = eigensolve(Equation(), Rectangle((0, "pi"), (0, f"{height} pi")), between=(99, 123), digits=10)
    assert_spectrum(spectrum, box_values(height, 99, 123), 10)


def test_steklovs_problem(on_patches, factorisations):
    spectrum = eigensolve(Equation(), Disk(), 21, boundary=Steklov(), digits=9)
    assert_spectrum(spectrum, [(k + 1) // 2 for k in range(21)], 9)
    assert len(factorisations) < 11


@pytest.mark.slow
def test_a_sector_with_a_singular_corner_and_curved_ones(factorisations):
    sector = Domain([Segment((0, 0), (1, 0)), Arc((0, 0), 1, 0, "3pi/2"), Segment((0, -1), (0, 0))])
    spectrum = eigensolve(Equation(), sector, between=(400, 600))
    with mpmath.workdps(20):
        zeros = (mpmath.besseljzero(mpmath.mpf(2 * m) / 3, n) ** 2 for m in range(1, 32) for n in range(1, 9))
        assert_spectrum(spectrum, sorted(value for value in zeros if 400 < value < 600), 12)
    assert len(factorisations) < len(spectrum)


@pytest.mark.slow
def test_a_variable_p_with_a_zero_eigenvalue(on_patches):
    """With p = weight = exp(2x), Neumann's eigenvalues are n² for m = 0, and else 1 + m² + n²."""
    equation = Equation("exp(2x)", weight="exp(2x)")
    spectrum = eigensolve(equation, Rectangle((0, "pi"), (0, "pi")), 30, boundary=Neumann(0), digits=9)
    exact = sorted(n * n + (1 + m * m if m else 0) for m in range(9) for n in range(9))
    assert_spectrum(spectrum, exact[:30], 9)


@pytest.mark.parametrize("fault", ["lost", "doubled"])
def test_a_root_that_a_window_gets_wrong_is_still_found(on_patches, monkeypatch, fault):
    search = window.outer_eigenpairs

    def faulty(*arguments):
        values, vectors = search(*arguments)
        order = np.argsort(values.real)
        kept = order[1:] if fault == "lost" else np.append(order[1], order[1:])
        return values[kept], vectors[kept]

    monkeypatch.setattr(window, "outer_eigenpairs", faulty)
    spectrum = eigensolve(Equation(), Rectangle((0, "pi"), (0, "pi")), between=(99, 123), digits=8)
    assert_spectrum(spectrum, box_values(1, 99, 123), 8)


@pytest.mark.slow
def test_an_executor_changes_no_digit(on_patches):
    problem = Equation(), Rectangle((0, "pi"), (0, 2)), 50
    with ThreadPoolExecutor(2) as threads:
        assert (
            eigensolve(*problem, digits=8, executor=threads).values == eigensolve(*problem, digits=8).values
        )


def test_further_digits_take_no_further_factors(factorisations):
    spectrum = eigensolve(Equation(), Disk(), 1, digits=60)
    with mpmath.workdps(80):
        assert abs(spectrum.values[0] - mpmath.besseljzero(0, 1) ** 2) <= spectrum.errors[0] < 6e-60
    assert sum(bits > 53 for bits in factorisations) <= len(spectrum.functions[0].history) - 1
