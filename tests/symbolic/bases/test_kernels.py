"""Expected values are the closed forms, evaluated by mpmath with hundreds of digits to spare."""

import tracemalloc
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy.printing.pycode import MpmathPrinter

from mpfp_symbolic import Equation, x, y
from mpfp_symbolic.numerics.expressions.points import Points
from mpfp_symbolic.numerics.numbers.arithmetic import DOUBLE
from mpfp_symbolic.numerics.numbers.precision import arithmetic
from mpfp_symbolic.symbolic.bases.basis import functions_of

BASIS = Equation.yukawa("c").basis(100)
INDICES = [*range(8), 17, 33, 34, 67, 99, 100]
POINTS = np.append(np.exp(1j * np.array([0.1, 0.8, 1.5, 2.3, 4.0, 4.75])), [0.3 + 0.2j, 0])


@cache
def closed_forms():
    printer = MpmathPrinter({"fully_qualified_modules": False, "order": "none"})
    return sp.lambdify(
        (x, y, *BASIS.parameters), [BASIS[k] for k in INDICES], "mpmath", printer, docstring_limit=0
    )


def exact(a, b, c):
    with mpmath.workdps(3000 if float(c) < 1e-10 or 0 < abs(float(b)) < 1e-10 else 800):
        return closed_forms()(mpmath.mpf(a), mpmath.mpf(b), mpmath.mpf(c) or mpmath.mpf("1e-40"))


@pytest.mark.parametrize("c", ["0", "1e-6", "0.1", "1", "10"])
def test_kernels_do_not_cancel(c):
    expected = np.array([exact(point.real, point.imag, c) for point in POINTS], dtype=float)
    found = BASIS.lambdify(c=c)(POINTS.real, POINTS.imag)[:, INDICES]
    errors = np.abs(found - expected).max(axis=0) / np.abs(expected).max(axis=0)
    assert (errors < 1e-13).all()


@pytest.mark.parametrize(
    ("a", "b", "c"), [("0.3", "0.2", "1e-30"), ("1e-25", "-3e-25", "2"), ("0.7", "0.71", "10")]
)
def test_evalf_is_right_to_the_digits_asked(a, b, c):
    found = BASIS.evalf(a, b, digits=40, c=c)
    with mpmath.workdps(60):
        assert all(abs(found[k] / value - 1) < 1e-40 for k, value in zip(INDICES, exact(a, b, c)))


@pytest.mark.parametrize(("order", "tolerance"), [(34, 1e-13), (100, 1e-13), (1000, 1e-11)])
@pytest.mark.parametrize("c", ["1e-6", "10"])
def test_values_and_gradients_keep_their_digits_at_any_order(c, order, tolerance):
    """The expected values are the binomial sums, with as many spare bits as they lose."""
    basis, points = Equation.yukawa(c).basis(order), POINTS[:6]
    table, kernel = (
        functions_of(basis).tabulate(Points.around(arithmetic(80 + order // 3), sp.S.Zero, points), True),
        basis.lambdify(),
    )
    u, dx, dy = (DOUBLE.array(part) for part in (table.u, table.dx, table.dy))
    assert (np.abs(kernel(points.real, points.imag) - u) < tolerance * np.abs(u).max(axis=0)).all()
    misses = np.abs(np.array(kernel.gradient(points.real, points.imag)) - [dx, dy])
    assert (misses < tolerance * np.hypot(dx, dy).max(axis=0)).all()


def test_exact_zeros():
    assert Equation.laplace().basis(4).evalf("0.1", "0.1")[3] == 0
    assert BASIS.evalf(0, 0, c=3) == [1] + [0] * 100


def test_kernels_broadcast_and_give_gradients():
    basis = Equation.yukawa(2).basis(6)
    kernel = basis.lambdify()
    assert kernel(0.1, 0.2).shape == (7,)
    assert kernel(np.zeros((3, 1)), [0, 1]).shape == (3, 2, 7)
    assert kernel([], []).shape == (0, 7)
    expected = [[float(u.diff(v).subs({x: 0.3, y: -0.8})) for u in basis] for v in (x, y)]
    assert np.allclose(kernel.gradient(0.3, -0.8), expected, rtol=1e-12, atol=1e-14)


def test_memory_stays_bounded():
    kernel, line = BASIS.lambdify(c=1), np.linspace(-0.7, 0.7, 250)
    tracemalloc.start()
    values = kernel(line, line[:, None])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - values.nbytes < 20e6
