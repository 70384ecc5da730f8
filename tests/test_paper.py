"""Expected values were recomputed independently, in 60-digit arithmetic; errors over 301 boundary points."""

import pytest

from mpfp_symbolic import Dirichlet, Disk, Equation, solve
from mpfp_symbolic.paper import EXPERIMENTS

slow = pytest.mark.slow


def test_the_coefficients_of_table_1():
    expected = """20.83333333333301 26.04166666666743 15.50099206229714 5.382288952675617
        0.1960495552913286 0.007639379798145811 0.001483592984958224"""
    assert [row[3] for row in EXPERIMENTS["1"]().rows] == expected.split()


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("2", [3.10e-2, 8.52e-5, 6.72e-9, 2.42e-12, 8.78e-15, 2.53e-17, 1.26e-18]),
        pytest.param("3", [3520, 288, 7.73, 2.1e-2, 3.36e-6, 7.6e-10, 3.27e-12], marks=slow),
        pytest.param("4", [4.42e-34, 1.74e-21, 4.84e-16, 1.50e-10, 5.46e-3, 2.69e4], marks=slow),
        pytest.param("5", [795, 300, 111, 39.0, 13.4, 4.49], marks=slow),
        pytest.param("6", [1.49e-13, 1.56e-13, 1.88e-13, 5.85e-13, 2.04e-12, 1.35e-10], marks=slow),
    ],
)
def test_the_error_tables(table, expected):
    assert [float(row[2]) for row in EXPERIMENTS[table]().rows] == pytest.approx(expected, rel=0.05, abs=0)


@pytest.mark.parametrize(
    ("c", "order", "expected"),
    [(1, 100, 1.79e-66), (10, 100, 8.35e-15), pytest.param(10, 140, 1.05e-30, marks=slow)],
)
def test_square_collocation_beyond_float64(c, order, expected):
    equation = Equation.yukawa(c)
    u = solve(equation, Disk(), Dirichlet(f"exp({c}x)"), basis=equation.basis(order), points=order + 1)
    assert expected < u.error < 1.7 * expected


def test_integrated_functions_beat_the_splines():
    assert all(
        float(double) < 1e-13 and float(wide) < 1e-45 for _, _, double, wide in EXPERIMENTS["8"]().rows
    )
