"""The kernel for all exponents. The expected values are sums of the series that `coefficients.py` defines."""

import numpy as np
import pytest
import sympy as sp

from mpfp_symbolic.numerics.approximation.convolution import ByTerms, OnRays
from mpfp_symbolic.numerics.numbers.precision import arithmetic
from mpfp_symbolic.solver.functions.series import factors, holes, riemann
from mpfp_symbolic.solver.functions.series.coefficients import Columns, series_table
from mpfp_symbolic.solver.functions.series.operator import Operator

POINTS = np.array([0.9 * np.exp(2.2j), -0.4 - 0.7j, 0.01j])
DEGREE = 64  # where the series of these potentials are below 2^-140
each_precision = pytest.mark.parametrize("bits", [53, 130])


def real_function(ar, seed, length=3):
    """The coefficients of Z^a Z̄^b in a real polynomial of degree length - 1."""
    random = np.random.default_rng(seed)
    square = random.normal(size=(length, length)) + 1j * random.normal(size=(length, length))
    is_used = np.add.outer(np.arange(length), np.arange(length)) < length
    return ar.array((square + square.conj().T) * is_used / 64)


def summed(ar, table):
    """[column, point]"""
    powers = ar.powers(ar.array(POINTS), DEGREE + 1)
    return ar.matmul(ar.array(table.rows).T, powers[table.j] * ar.conj(powers[table.l]))


def is_close(ar, found, expected):
    return ar.largest(found - expected) < 2.0 ** (6 - ar.bits) * ar.largest(expected)


@each_precision
def test_one_kernel_serves_every_exponent_and_its_logarithms(bits):
    with arithmetic(bits) as ar:
        third = sp.Rational(1, 3)
        exponents = ar.constants([sp.S.Zero, 2 * third, 2 * third, 2 * third, sp.pi, 100 * third])
        ranks = np.array([0, 0, 1, 2, 0, 0])
        columns = Columns(exponents, ranks, ar.array(ranks == 0), False)
        potential = real_function(ar, 1)
        (kernel,) = riemann.kernels(ar, [Operator(potential)], riemann.legendre_step)
        moments = riemann.legendre_moments(ar, exponents, ranks, kernel.width)
        found = factors.from_kernel(kernel, kernel(ar.array(POINTS)), moments, columns.seeds, np.zeros(1))
        assert is_close(ar, found.values[0], summed(ar, series_table(ar, potential, columns, DEGREE)))


@each_precision
def test_negative_exponents_around_a_hole(bits):
    with arithmetic(bits) as ar:
        exponents, ranks = ar.array([0, 0, -1, -1, -4, -4]), np.array([0, 1] * 3)
        columns = Columns(exponents, ranks, ar.array([1, 0, 0, 1, 0, 1]), True)
        potential = real_function(ar, 2)
        (kernel,) = riemann.kernels(ar, [Operator(potential)], holes.power_step)
        found = holes.factors(kernel, columns, ar.array(POINTS), [], np.zeros(1))
        assert is_close(ar, found.values[0], summed(ar, series_table(ar, potential, columns, DEGREE)))


@each_precision
def test_particular_solutions_of_many_cells_at_once(bits):
    """More cells than one run of the recursion takes, with series of different lengths."""
    with arithmetic(bits) as ar:
        potentials = [real_function(ar, seed, 1 + seed % 3) for seed in range(10)]
        sources = [real_function(ar, 20 + seed, 1 + seed % 4) for seed in range(10)]
        found = list(riemann.particular_solutions(ar, [*map(Operator, potentials)], sources))
        column = Columns(ar.array([0]), np.array([0]), ar.array([0]), False)
        for k in (0, 5, 7, 9):
            expected = summed(ar, series_table(ar, potentials[k], column, DEGREE, sources[k]))
            assert is_close(ar, found[k](ar.array(POINTS))[0], expected)


@each_precision
def test_a_kernel_does_not_depend_on_the_cells_that_are_built_with_it(bits):
    with arithmetic(bits) as ar:
        potentials = [real_function(ar, seed, 2 + seed) * 4.0**seed for seed in range(3)]
        exponents, ranks = ar.array([0, 0.5, 9]), np.zeros(3, int)

        def values(kernel):
            moments = riemann.legendre_moments(ar, exponents, ranks, kernel.width)
            return 1 + ar.matmul(moments, kernel(ar.array(POINTS))[0])

        for together, potential in zip(
            riemann.kernels(ar, [*map(Operator, potentials)], riemann.legendre_step), potentials
        ):
            (alone,) = riemann.kernels(ar, [Operator(potential)], riemann.legendre_step)
            assert is_close(ar, values(together), values(alone))


@each_precision
def test_products_on_rays_are_those_by_terms(bits):
    """Past degree 24 and 34, where the number of rays changes."""
    random = np.random.default_rng(3)
    with arithmetic(bits) as ar:
        squares = np.array([real_function(ar, seed, 5) for seed in range(2)])
        on_rays, by_terms, parts = OnRays(ar, squares, True), ByTerms(ar, squares), []
        for degree in range(40):
            shape = degree + 1, 2, 1 + degree // 4
            parts.append(ar.array(random.normal(size=shape) + 1j * random.normal(size=shape)))
            assert is_close(ar, on_rays.part(parts, degree), by_terms.part(parts, degree))
