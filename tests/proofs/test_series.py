"""The balls of series hold the values that mpmath computes, and no check of shapes is fooled."""

import random

import mpmath
import numpy as np
import pytest
import sympy as sp

flint = pytest.importorskip("flint")

from flint import acb, arb, ctx, fmpq  # noqa: E402

from mpfp_symbolic import t, x, y  # noqa: E402
from mpfp_symbolic.proofs import shapes  # noqa: E402
from mpfp_symbolic.proofs.functions import enclosure, vanishes  # noqa: E402
from mpfp_symbolic.proofs.lines import Line  # noqa: E402
from mpfp_symbolic.proofs.series import Series, Unresolved  # noqa: E402
from mpfp_symbolic.proofs.substitution import Ladder, in_powers, substituted  # noqa: E402
from mpfp_symbolic.text.parser import parse  # noqa: E402

EXPRESSIONS = [
    "exp(3x - y) * sin(2x y) - cos(x)^3",
    "1/(3 + x + y)^2 + sqrt(2 + x) - log(4 - y) * (3 + y)^(1/3)",
    "tan(x/2) + tanh(y) + sech(x) + cot(2 + x/2) + 2^x",
    "atan(x) + asin(y/3) + acos(x/4) + asinh(x) + atanh(y/3) + acosh(4 + x)",
    "erf(x) + erfc(y) + erfi(x) + airyai(x + y) + airybi(y) + atan2(y, 2 + x)",
]


def value_at(series, X, Y):
    """A ball, at a precision far beyond that of the series."""
    with ctx.workprec(400):
        terms = (series.coefficient(j, l) * X**j * Y**l for j in series.indices(0) for l in series.indices(1))
        return sum(terms, acb(0)) + acb(arb(0, series.radius), arb(0, series.radius))


def true_value(expr, a, b):
    with mpmath.workdps(100), ctx.workprec(400):
        return acb(
            arb(
                str(
                    sp.lambdify((x, y), expr, "mpmath")(
                        *(mpmath.mpf(v.str(90, radius=False)) for v in (a, b))
                    )
                )
            )
        )


@pytest.mark.parametrize("bits", [12, 80])
@pytest.mark.parametrize("text", EXPRESSIONS)
def test_a_series_holds_the_function_on_a_disk_and_on_an_interval(text, bits):
    """With few bits the radius is large, and has to be right."""
    expr, pick = parse(text, "a test"), random.Random(bits)
    with ctx.workprec(bits):
        across, up = Series.of([[0.125, 0.125], [0.125, 0]]), Series.of([[0.25, 0.125j], [-0.125j, 0]])
        on_disk, tau = enclosure(expr, {x: across, y: up}), Series.of([0.5, 0, 0.5], (0, -1))
        on_line = enclosure(expr, {x: tau * 0.25, y: tau * tau * 0.25})
    assert 0 < on_disk.radius < 2.0 ** (14 - bits) > on_line.radius > 0
    with ctx.workprec(400):
        for _ in range(4):
            Z = acb(0, pick.uniform(0, 7)).exp()
            assert value_at(on_disk, Z, Z.conjugate()).overlaps(
                true_value(expr, Z.real / 4 + 0.125, Z.imag / 4 + 0.25)
            )
            assert value_at(on_line, acb(1), Z).overlaps(true_value(expr, Z.real / 4, Z.real**2 / 4))


@pytest.mark.parametrize(
    "text", ["1/x", "sqrt(x)", "log(x + 1/2)", "tan(2x)", "asin(x + 1/2)", "atan2(x, -1)"]
)
def test_a_singularity_or_a_cut_has_no_enclosure(text):
    with pytest.raises(Unresolved):
        enclosure(parse(text, "a test"), {x: Series.of([0.5, 0, 0.5], (0, -1))})


@pytest.mark.parametrize("bits", [30, 100])
def test_an_oscillator_holds_airys_function(bits):
    with ctx.workprec(bits):
        line = Line(arb(-3), arb(2))
        start = line.variable * acb(0).airy_ai(derivative=1).real + acb(0).airy_ai().real
        found = line.oscillator(line.variable, arb(0), start)[0]
    assert found.radius < 2.0 ** (22 - bits)
    with ctx.workprec(400):
        for turn in (acb(1), acb(0, 2).exp(), acb(-1)):
            assert value_at(found, acb(1), turn).overlaps(acb(line.middle + line.half * turn.real).airy_ai())


@pytest.mark.parametrize("exponent", ["-2", "-1/2", "4/3"])
def test_a_power_reaches_nearly_to_its_singularity(exponent):
    """The coefficients of its base sum to more than the constant term, so no series in that converges."""
    expr = parse(f"((x - 2)^2 + y^2)^({exponent})", "a test")
    with ctx.workprec(40):
        found = enclosure(expr, {x: Series.of([[0, 0.5], [0.5, 0]]), y: Series.of([[0, 0.5j], [-0.5j, 0]])})
    assert found.radius < 1e-6
    with ctx.workprec(400):
        Z = acb(0, 0.25).exp()
        assert value_at(found, Z, Z.conjugate()).overlaps(true_value(expr, Z.real, Z.imag))


@pytest.mark.parametrize("bits", [16, 70])
def test_a_table_holds_its_values_along_a_curve(bits):
    """With few bits the rounding of the fixed point is large, and has to be counted."""
    pick = random.Random(bits)
    with ctx.workprec(bits):
        table = Series.of(
            [[complex(pick.gauss(0, 1), pick.gauss(0, 1)) for _ in range(9)] for _ in range(14)]
        ).center
        tau = Series.of([0.5, 0, 0.5], (0, -1))
        (found,) = in_powers([table], tau * acb(0.25, 0.5) + tau * tau * 0.25)
        line = Ladder(tau * tau * tau * 0.75, is_chebyshev=True)
        (waves,) = substituted([table], line, line)
    assert max(found.radius, waves.radius) < 2.0 ** (22 - bits)
    with ctx.workprec(400):
        Y = acb(0, 0.4).exp()
        Z = Y.real * acb(0.25, 0.5) + Y.real**2 / 4
        assert value_at(found, acb(1), Y).overlaps(value_at(table, Z, Z.conjugate()))
        T = (Y.real**3 * 0.75).chebyshev_t
        exact = sum(table.coefficient(j, l) * T(j) * T(l) for j in range(14) for l in range(9))
        assert value_at(waves, acb(1), Y).overlaps(exact)


@pytest.mark.parametrize("bits", [16, 70])
def test_a_product_of_long_series_counts_its_rounding(bits):
    """The factors have more bits than the product keeps. They are positive, so the errors add up at 1."""
    pick = random.Random(bits)
    with ctx.workprec(200):
        a, b = (
            Series.of([[pick.random() / 3.0 ** (j + l) for l in range(n)] for j in range(n)]).center
            for n in (8, 45)
        )
    with ctx.workprec(bits):
        found = [a * a, a * b]
        (along,) = in_powers([a], Series.of([0.25, 0.5, 0.25]))  # next to a corner, where Y runs from 0 to 1
    with ctx.workprec(400):
        one = acb(1)
        at_a, at_b = value_at(a, one, one), value_at(b, one, one)
        for series, exact in zip([*found, along], [at_a * at_a, at_a * at_b, at_a]):
            assert value_at(series, one, one).overlaps(exact) and 0 < series.radius < 2.0 ** (14 - bits)


def test_only_zero_vanishes():
    assert vanishes(sp.sin(x) ** 2 / (1 + sp.cos(x)) + sp.cos(x) - 1)
    assert not vanishes(sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1 + sp.exp(-(10**6) * (x**2 + y**2)))


def polygon(*points):
    pairs = zip(points, points[1:] + points[:1])
    return [shapes.Edge(sp.S(a) + sp.S(b - a) * t, fmpq(0), fmpq(1), (a, b)) for a, b in pairs]


@pytest.mark.slow
def test_a_cell_is_one_simple_curve_with_its_inside_on_the_left():
    i = sp.I
    assert shapes.is_cell(polygon(0, 2, 2 + 2 * i, 1 + i / 1000, 2 * i))
    assert not shapes.is_cell(polygon(0, i, 1))
    assert not shapes.is_cell(polygon(0, 2, 2 + 2 * i, 1 - i / 1000, 2 * i))
    assert not shapes.is_cell(polygon(0, 1, i)[:2])
    assert not shapes.is_cell(polygon(0, 1, i) + polygon(5, 6, 5 + i))
    loop = shapes.Edge(sp.exp(2 * sp.pi * i * t) + sp.exp(4 * sp.pi * i * t), fmpq(0), fmpq(1), (0, 0))
    assert not shapes.is_cell([loop])


def test_a_very_long_series_may_be_multiplied_by_zero():
    long = Series(np.ones((2, 210, 210), object), 0)
    assert (long * 0).norm == 0
