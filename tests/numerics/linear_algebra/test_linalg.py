"""Expected values come from exact rational arithmetic, from mpmath, and from LAPACK."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

from mpfp_symbolic.numerics.linear_algebra.least_squares import LeastSquares, block, least_squares
from mpfp_symbolic.numerics.linear_algebra.linalg import determinant
from mpfp_symbolic.numerics.numbers import limbs
from mpfp_symbolic.numerics.numbers.conversion import fraction
from mpfp_symbolic.numerics.numbers.precision import arithmetic


def fractions(values):
    return np.frompyfunc(fraction, 1, 1)(values)


@pytest.mark.parametrize("bits", [64, 200, 700])
@pytest.mark.parametrize("inner", [7, 500])
def test_products_are_right_to_the_working_precision(bits, inner):
    random = np.random.default_rng(bits)
    with arithmetic(bits) as ar:
        a = ar.array(random.normal(size=(4, inner)) * 0.7 ** np.arange(inner)) / 3
        b = ar.array(random.normal(size=(inner, 3)) * 0.8 ** np.arange(inner)[:, None]) / 7
        assert abs(fractions(ar.matmul(a, b)) - fractions(a) @ fractions(b)).max() < Fraction(4, 2**bits)


def test_columns_of_very_different_sizes_combine_accurately():
    with arithmetic(100) as ar:
        matrix, coefficients = ar.array([[1e40, 1e-40]]) / 3, ar.array([1e-40, 1e40]) / 7
        result = ar.matmul(matrix, coefficients)
        assert abs(fraction(result[0]) - (fractions(matrix) @ fractions(coefficients))[0]) < 1e-30


@pytest.mark.parametrize("bits", [150, 600])
def test_polynomial_products(bits):
    random = np.random.default_rng(3)
    with arithmetic(bits) as ar:
        a, b = (ar.array(random.normal(size=(9, 2, 3))) / 3 for _ in range(2))
        expected = np.convolve(fractions(a[:, 0, 2]), fractions(b[:, 1, 2]))[:9]
        assert abs(fractions(ar.convolve(a, b)[:, 0, 1, 2]) - expected).max() < Fraction(16, 2**bits)


@pytest.mark.parametrize("bits", [80, 600])
def test_compact_matrices_keep_every_number(bits):
    with arithmetic(bits) as ar:
        matrix = ar.array([[0.0, -1.0, 3.0], [np.inf, np.nan, -np.inf]]) / 3
        matrix[0] = ar.ldexp(matrix[0], np.array([0, -5000, 5000]))
        back = ar.array(ar.ldexp(ar.compact(matrix), 7))
        assert (back[0] == matrix[0] * 128).all()
        assert np.array_equal(back[1].astype(float), [np.inf, np.nan, -np.inf], equal_nan=True)


def test_the_hilbert_matrix_is_solved():
    n, hilbert = 30, [Fraction(1, i + j + 1) for i in range(30) for j in range(30)]  # its condition is 1e43
    with arithmetic(400) as ar:
        rhs = ar.constants(np.reshape(hilbert, (n, n)).sum(axis=1))[:, None]
        solution = least_squares(ar, ar.constants(hilbert).reshape(n, n), np.full(n, -400.0), rhs)
        assert abs(fractions(solution) - 1).max() < 1e-70


@pytest.mark.parametrize("bits", [53, 120])
def test_complex_least_squares(bits):
    random = np.random.default_rng(5)
    matrix, rhs = (random.normal(size=(20, k)) + 1j * random.normal(size=(20, k)) for k in (6, 2))
    with arithmetic(bits) as ar:
        found = least_squares(ar, ar.array(matrix), np.full(6, -1.0 * bits), ar.array(rhs))
    assert np.abs(found.astype(complex) - np.linalg.lstsq(matrix, rhs, rcond=None)[0]).max() < 1e-14


def test_determinants_do_not_mind_scaling_or_a_zero_pivot():
    exact = sp.Matrix([[0, 1, 2], [sp.Rational(1, 10**40), 0, 3], [0, 5, sp.Rational(1, 3)]])
    with arithmetic(100) as ar:
        found = determinant(ar, ar.constants(exact).reshape(3, 3))
    assert abs(sp.Rational(fraction(found)) / exact.det() - 1) < 1e-29


def test_the_callers_precision_is_not_involved():
    with mpmath.workdps(3), arithmetic(200) as ar:
        assert abs(fraction(ar.call("sqrt", ar.constant(2))) ** 2 - 2) < 1e-59
        assert mpmath.mp.dps == 3


@pytest.mark.parametrize(
    ("count", "length"), [(5, 7), (60, 900), pytest.param(700, 2500, marks=pytest.mark.slow)]
)
def test_fft_products_of_the_largest_limbs_are_exact(count, length):
    a = np.full((count, 1, 1, length), -32767, np.int16)
    sums = np.outer(np.arange(1, count + 1, dtype=np.int64), np.arange(1, length + 1)) * 32767**2
    assert (limbs.convolve(a, a)[:, 0, 0, 0] == limbs.carry(sums)).all()


def test_ldexp_gets_the_exponents_that_windows_takes(monkeypatch):
    ldexp = np.ldexp
    monkeypatch.setattr(
        np, "ldexp", lambda values, powers: ldexp(values, powers.astype(np.intc, casting="safe"))
    )
    with arithmetic(53) as ar:
        assert ar.ldexp(np.ones(3), np.array([3, -(2**40), 2**40])).tolist() == [8, 0, np.inf]


@pytest.mark.parametrize("bits", [53, 160])
@pytest.mark.parametrize("nearness", [1, 1e-9])
def test_blocks_that_share_rows_even_near_a_dependence_between_them(bits, nearness):
    """The right side is made from known coefficients. Block k has 12 rows, and shares six with the next."""
    random, count = np.random.default_rng(4), 9
    parts, known = random.normal(size=(count, 12, 4)), random.normal(size=(count, 4, 1))
    parts[1, :, 0], parts[0, :, 0] = nearness * parts[1, :, 0], nearness * parts[0, :, 0]
    parts[1, :6, 0] += np.arange(6)
    parts[0, 6:, 0] += np.arange(6)
    with arithmetic(bits) as ar:
        rhs, rows = ar.full((6 * count, 1)), [(6 * k + np.arange(12)) % (6 * count) for k in range(count)]
        for own, part, c in zip(rows, parts, known):
            rhs[own] += ar.array(part) @ ar.array(c)
        blocks = [block(ar, own, ar.array(part), np.full(4, -1.0 * bits)) for own, part in zip(rows, parts)]
        found = np.array([c for c, _ in LeastSquares(ar, blocks, len(rhs)).solve(rhs)])
        assert ar.largest(found - ar.array(known)) < 2.0 ** (12 - bits) / nearness
