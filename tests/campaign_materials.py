"""Seeded random problems with materials, weights, Steklov conditions, slits and an axis, for `campaign.py`."""

import mpmath
import numpy as np
import sympy as sp
from support import HALF_DISK, L_SHAPE, SQUARE, kellogg, operator

from mpfp_symbolic import (
    Arc,
    Curve,
    Dirichlet,
    Disk,
    Domain,
    Ellipse,
    Equation,
    Neumann,
    Polygon,
    Rectangle,
    Robin,
    Segment,
    Steklov,
    nx,
    ny,
    x,
    y,
)

R = sp.Rational


def number(pick, low, high):
    return R(round(100 * pick.uniform(low, high)), 100)


def contrast(pick):
    return number(pick, 1, 9) * R(10) ** pick.choice([-6, -3, -1, 0, 0, 1, 2, 5])


def inclusion(pick):
    """One angular mode around a circle, which may cross the boundary."""
    a, k, n = number(pick, 0.2, 1.3) + R(1, 300), contrast(pick), pick.randint(1, 4)
    Z = x - number(pick, -0.2, 0.2) + sp.I * y
    mode, square = sp.re(sp.expand(Z**n)), sp.expand(Z * sp.conjugate(Z))
    outside = mode * (1 + (1 - k) / (1 + k) * (a**2 / square) ** n)
    u = 1 + sp.Piecewise((2 * mode / (1 + k), square < a**2), (outside, True))
    equation = Equation().within(Disk(a, (x - sp.re(Z), 0)), p=k)
    return equation, pick.choice([SQUARE, Ellipse(1.4, 1.1), L_SHAPE]), Dirichlet(u), u


def layered(pick):
    """u = 1 + φ h / p has a continuous flux where φ = 0, whatever the two p are."""
    c, slope = number(pick, -0.6, 0.6), number(pick, -1, 1)
    phi, h = y - c - slope * x, sp.exp(x) + 1 / (2 - y)
    ps = [pick.choice([sp.S.One, 2 + x, sp.exp(x * y)]) * k for k in (1, contrast(pick))]
    qs, us = [-p * pick.choice([0, 3, 1 + x**2]) for p in ps], [1 + phi * h / p for p in ps]
    below, above = ({"p": p, "q": q, "source": operator(p, q, u)} for p, q, u in zip(ps, qs, us))
    region = Polygon([(-2, c - 2 * slope), (2, c + 2 * slope), (2, 5), (-2, 5)])
    u = sp.Piecewise((us[1], phi > 0), (us[0], True))
    return Equation(**below).within(region, **above), pick.choice([SQUARE, Disk()]), Dirichlet(u), u


def checkerboard(pick):
    equation, u = kellogg(number(pick, 0.05, 0.95))
    return equation, pick.choice([SQUARE, Disk(1, (number(pick, -0.5, 0.5), 0.1))]), Dirichlet(u), u


def crack(pick):
    """The flow round a slit, or the field of a charged one, in a domain through which it may stick out."""
    a = number(pick, 0.2, 1.3) + R(1, 300)
    ends = [(sp.sqrt((x - end) ** 2 + y**2), sp.atan2(y, x - end)) for end in (a, -a)]
    size, angle = sp.sqrt(ends[0][0] * ends[1][0]), (ends[0][1] + ends[1][1]) / 2
    u, face = pick.choice([(size * sp.cos(angle), Dirichlet(0)), (size * sp.sin(angle), Neumann(0))])
    return Equation(), Rectangle((-1.5, 1), (-1, 1)) - Segment((-a, 0), (a, 0)), [Dirichlet(u), face], u


def body(pick):
    return pick.choice(
        [
            HALF_DISK,
            Rectangle((-1, 1), (0, number(pick, 0.3, 1.2))),
            Polygon([(-0.5, 0), (1, 0), (number(pick, 0.3, 1.2), 1), (number(pick, -1.2, 0), 0.8)]),
            Domain([Segment((-1.2, 0), (1.2, 0)), Curve("1.2cos(t)", "0.7sin(t)", (0, "pi"))]),
        ]
    )


def revolved(pick):
    """A known solution about the axis y = 0."""
    domain, p, q = body(pick), y * pick.choice([1, 2 + x, 1 + y**2]), pick.choice([0, -4 * y, x])
    u = pick.choice([1 / sp.sqrt((x - R(8, 5)) ** 2 + y**2), sp.exp(x) * sp.cos(2 * y), sp.sin(x + y)])
    flux = u.diff(x) * nx + u.diff(y) * ny
    sides = [
        Neumann(0),
        Dirichlet(u),
        *pick.choices([Dirichlet(u), Robin(1, 1, u + flux)], k=len(domain.sides) - 2),
    ]
    return Equation(p, q, source=operator(p, q, u)), domain, sides, u


def unknown_body(pick):
    domain, equation = (
        body(pick),
        Equation(y, pick.choice([0, -4 * y, 3 * y]), source=pick.choice([0, -y, 1])),
    )
    kinds = [Dirichlet(pick.choice([1, x + y, sp.exp(x) * y**2])), Robin(2, 1, x), Dirichlet(0)]
    return equation, domain, [Neumann(0), kinds[0], *pick.choices(kinds, k=len(domain.sides) - 2)], None


def region(pick):
    a, b = (number(pick, -0.9, 0.6) + R(1, 700) for _ in "ab")
    return pick.choice(
        [
            Disk(number(pick, 0.2, 0.8), (a, b)),
            Rectangle((a, a + number(pick, 0.2, 1.5)), (b, b + number(pick, 0.2, 1.5))),
            Polygon([(a, b), (a + 0.9, b + 0.2), (a + 0.3, b + number(pick, 0.5, 1.5))]),
            Ellipse(0.7, 0.3, (a, b)),
        ]
    )


def unknown_materials(pick):
    """Data that no solution was made for, with regions that meet each other and the boundary."""
    equation, domain = Equation(source=pick.choice([0, -1])), pick.choice([SQUARE, Disk(1.3)])
    for _ in range(pick.randint(1, 2)):
        p = contrast(pick) * pick.choice([1, 1, 2 + x])
        equation = equation.within(
            region(pick), **pick.choice([{"p": p}, {"p": p, "q": -3 * p}, {"source": y}])
        )
    kinds = [Dirichlet(pick.choice([x, sp.exp(x + y), abs(x)])), Neumann(0), Robin(1, 1, 1)]
    return equation, domain, [kinds[0], *pick.choices(kinds, k=len(domain.sides) - 1)], None


def unknown_slit(pick):
    a, b = number(pick, -0.7, 0.2), number(pick, -0.6, 0.6)
    slit = pick.choice(
        [
            Segment((a, b), (number(pick, 0.4, 1.6) + R(1, 300), number(pick, -0.8, 0.8))),
            Arc((a / 2, b / 2), 0.5, 0, number(pick, 1, 5)),
            Curve("t", b + sp.Symbol("t") ** 3 / 4, (a, 0.7)),
        ]
    )
    faces = pick.choices([Dirichlet(1), Dirichlet(x), Neumann(0), Neumann(1), Robin(2, 1, y)], k=2)
    equation = Equation(*pick.choice([(1, 0), (1, -4), (1, 2), (2 + x, 0)]))
    return equation, SQUARE - slit, [Dirichlet(y)] * 4 + faces, None


PROBLEMS = inclusion, unknown_materials, layered, unknown_slit, checkerboard, unknown_body, crack, revolved


def roots(function, top, step):
    """All from 0 to `top`, by a scan."""
    grid = [mpmath.mpf(point) for point in np.arange(step / 7, top, step)]
    values = list(map(function, grid))
    pairs = zip(grid, grid[1:], values, values[1:])
    return [mpmath.findroot(function, (a, b), "anderson", verify=False) for a, b, f, g in pairs if f * g < 0]


def two_layers(pick):
    """A unit square whose right part differs; u is a sine in y."""
    c, p, w = number(pick, 0.2, 0.8), number(pick, 0.2, 8), number(pick, 0.2, 5)
    cut, speed, values = mpmath.mpf(c), mpmath.mpf(p / w), []
    for n in range(1, 7):

        def mismatch(value, n=n):
            k, m = (mpmath.sqrt(value / own - (n * mpmath.pi) ** 2) for own in (1, speed))
            left, right = k * cut, m * (1 - cut)
            fluxes = (
                mpmath.cos(left) * mpmath.sin(right) / m,
                mpmath.mpf(p) * mpmath.cos(right) * mpmath.sin(left) / k,
            )
            return sum(fluxes).real

        values += roots(mismatch, 150 * max(speed, 1), min(speed, 1) / 2 + 0.2)
    return (
        Equation().within(Rectangle((c, 2), (-1, 2)), p=p, weight=w),
        Rectangle((0, 1), (0, 1)),
        Dirichlet(0),
        values,
    )


def steklov_ring(pick):
    """Steklov's condition outside and Dirichlet's inside."""
    a, p, w = number(pick, 0.1, 0.6), number(pick, 0.5, 3), number(pick, 0.5, 3)
    values = [
        -1 / sp.log(a),
        *(n * (1 + a ** (2 * n)) / (1 - a ** (2 * n)) for n in range(1, 9) for _ in "cs"),
    ]
    return (
        Equation(p),
        Disk() - Disk(a),
        [Steklov(w), Dirichlet(0)],
        [mpmath.mpf((v * p / w).evalf(30)) for v in values],
    )


def sloshing(pick):
    width, depth = number(pick, 0.7, 3), number(pick, 0.3, 2)
    values = [k * mpmath.tanh(k * depth) for n in range(9) for k in [n * mpmath.pi / width]]
    return (
        Equation(),
        Rectangle((0, width), (-depth, 0)),
        [Neumann(), Neumann(), Steklov(), Neumann()],
        values,
    )


def cracked_disk(pick):
    angle, free = number(pick, 0, 6), pick.random() < 0.5
    values = [mpmath.besseljzero(mpmath.mpf(k - free / 2) / 2, m) ** 2 for k in range(1, 10) for m in (1, 2)]
    domain = Disk() - Segment((0, 0), (sp.cos(angle), sp.sin(angle)))
    return Equation(), domain, [Dirichlet(), Dirichlet(), Neumann() if free else Dirichlet()], values


def spherical_cone(pick):
    """The modes of a ball's sector that do not depend on the turn about its axis."""
    angle = number(pick, 0.5, 2.7)
    degrees = roots(lambda nu: mpmath.legenp(nu, 0, mpmath.cos(angle)), 25, 0.3)[:5]
    values = [mpmath.besseljzero(nu + 0.5, m) ** 2 for nu in degrees for m in range(1, 6)]
    sides = [
        Segment((0, 0), (1, 0)),
        Arc((0, 0), 1, 0, angle),
        Segment((sp.cos(angle), sp.sin(angle)), (0, 0)),
    ]
    return Equation(y, weight=y), Domain(sides), [Neumann(), Dirichlet(), Dirichlet()], values


def mapped_drum(pick):
    """The weight e^(2cx) makes a rectangle a part of a ring, whose radii are Bessel's."""
    c = number(pick, 0.3, 1.2)
    outer, values = mpmath.exp(c), []
    for n in range(1, 5):

        def wall(k, order=n * mpmath.pi / c):
            inner = mpmath.besselj(order, k), mpmath.bessely(order, k)
            return (
                inner[0] * mpmath.bessely(order, k * outer) - inner[1] * mpmath.besselj(order, k * outer)
            ) / mpmath.hypot(*inner)

        values += [(k * c) ** 2 for k in roots(wall, 11 / float(c), 0.5 / float(c))]
    return Equation(weight=sp.exp(2 * c * x)), Rectangle((0, 1), (0, 1)), Dirichlet(0), values


SPECTRA = two_layers, steklov_ring, sloshing, cracked_disk, spherical_cone, mapped_drum
