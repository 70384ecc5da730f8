"""Enclosures must hold the values that mpmath finds at random points of their boxes."""

import mpmath
import numpy as np
import pytest
import sympy as sp

from mpfp_symbolic import x
from mpfp_symbolic.numerics.expressions.intervals import Ball, Balls, Interval, Intervals

EXPRESSIONS = [
    x**5 - 3 * x**2,
    1 / (1 + x**2),
    sp.exp(-30 * x**2),
    sp.sin(7 * x) * sp.cos(x) ** 2,
    sp.sqrt(3 + x) * sp.log(4 - x),
    sp.tanh(40 * x),
    sp.atan(x) + sp.erf(3 * x),
    sp.tan(x / 2) / sp.cosh(x),
    (3 + x) ** x,
    sp.besselj(2, 5 * x) + sp.besseli(0, x),
]


@pytest.mark.parametrize("expr", EXPRESSIONS, ids=str)
def test_enclosures_hold_every_value_and_shrink_with_their_boxes(expr):
    random, function = np.random.default_rng(0), sp.lambdify(x, expr, "mpmath")
    middles, radii = random.uniform(-2, 2, 150), 10 ** random.uniform(-9, -0.3, 150)
    ball, (low, high) = (
        Balls({x: Ball(middles, radii)})(expr),
        Intervals({x: Interval(middles - radii, middles + radii)})(expr),
    )
    with mpmath.workdps(30):
        on_circle = np.array(
            [function(mpmath.mpf(m) + r * mpmath.expj(random.uniform(0, 7))) for m, r in zip(middles, radii)]
        )
        on_line = np.array(
            [function(mpmath.mpf(m + r * random.choice([-1, 0.3, 1]))) for m, r in zip(middles, radii)]
        )
        assert (abs(on_circle - ball.middle) <= ball.radius).all() and (abs(on_circle) >= ball.least).all()
        assert ((low <= on_line) & (on_line <= high)).all()
    small = radii < 1e-4
    assert (ball.radius[small] < 500 * radii[small]).all() and (
        (high - low)[small] < 1000 * radii[small]
    ).all()


def test_a_pole_makes_an_enclosure_infinite_and_a_square_keeps_its_sign():
    assert Balls({x: Ball(0.0, 1.1)})(1 / (1 + x**2)).radius == np.inf
    assert Intervals({x: Interval(-1.0, 1.0)})(-(x**2)).high == 0
