"""Domains and checks that many tests share."""

import mpmath
import numpy as np
import sympy as sp

from mpfp_symbolic import Arc, Domain, Equation, Polygon, Rectangle, Segment, x, y

SQUARE = Rectangle((-1, 1), (-1, 1))
L_SHAPE = Polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
HALF_DISK = Domain([Segment((-1, 0), (1, 0)), Arc((0, 0), 1, 0, "pi")])
STEEL_ANGLE = (
    Polygon([(0, 0), (100, 0), (100, 4), (4, 4), (4, 100), (0, 100)]).fillet(8, [3]).fillet(3, [2, 3])
)
PENTAGON = Polygon(
    [[part(2 * sp.pi * k / 5) / (2 * sp.sin(sp.pi / 5)) for part in (sp.cos, sp.sin)] for k in range(5)]
)


def distance(value, expected):
    """|value - expected|, where `expected` is a number, a decimal text or a function that computes it."""
    with mpmath.workdps(260):
        return abs(value - mpmath.mpmathify(expected() if callable(expected) else expected))


def value_of(expr, a, b, digits=60):
    """By SymPy alone."""
    real, imag = expr.subs({x: sp.Rational(a), y: sp.Rational(b)}).evalf(digits, maxn=2000).as_real_imag()
    with mpmath.workdps(digits):
        return mpmath.mpc(real, imag) if imag else mpmath.mpf(real)


def is_zero(expr):
    """Exactly, for sums of polynomials times exponentials."""
    return sp.expand(sp.expand(expr).rewrite(sp.exp)) == 0


def is_tiny(expr, points=(("0.31", "0.17"), ("0.45", "-0.28"), ("0.12", "0.39")), shift=0):
    """To 35 digits at a few points, for forms that SymPy cannot reduce."""
    values = (expr.subs({x: sp.Float(a, 70) + shift, y: sp.Float(b, 70)}).evalf(60) for a, b in points)
    return all(abs(value) < 1e-35 for value in values)


def operator(p, q, u):
    return (p * u.diff(x)).diff(x) + (p * u.diff(y)).diff(y) + q * u


def points_in(domain, count=300, seed=0):
    """Random points inside, and others within 1e-9 of the boundary."""
    random, rim = np.random.default_rng(seed), np.concatenate(domain.drawing.loops)
    box = [random.uniform(part.min(), part.max(), 4 * count) for part in (rim.real, rim.imag)]
    near = rim + 1e-9 * domain.size * np.exp(2j * np.pi * random.random(len(rim)))
    X, Y = np.append(box[0], near.real), np.append(box[1], near.imag)
    inside = domain.contains(X, Y)
    return X[inside], Y[inside]


def kellogg(gamma):
    """R. B. Kellogg's checkerboard (1975) with the exponent gamma: the equation, and a solution."""
    angle, quarter = sp.atan2(y, x), sp.pi / 4
    small, large = sp.cos(quarter * gamma), sp.sin(quarter * gamma)
    profile = sp.Piecewise(
        (-large * sp.cos(gamma * (angle - quarter)), (x >= 0) & (y >= 0)),
        (small * sp.sin(gamma * (angle - 3 * quarter)), y >= 0),
        (large * sp.cos(gamma * (angle + 3 * quarter)), x <= 0),
        (-small * sp.sin(gamma * (angle + quarter)), True),
    )
    p = (small / large) ** 2
    equation = Equation().within(Rectangle((0, 2), (0, 2)), p=p).within(Rectangle((-2, 0), (-2, 0)), p=p)
    return equation, (x**2 + y**2) ** (gamma / 2) * profile
