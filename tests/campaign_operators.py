"""Seeded random problems with the general operator, for `campaign.py`."""

import sympy as sp
from campaign_materials import body, number, region
from support import HALF_DISK, L_SHAPE, SQUARE, operator

from mpfp_symbolic import Dirichlet, Disk, Ellipse, Equation, Flux, Neumann, nx, ny, x, y

R = sp.Rational


def shape(pick):
    return pick.choice([SQUARE, L_SHAPE, Ellipse(1.2, 0.8), Disk() - Disk(0.2, (0.5, -0.3))])


def tensor(pick):
    mixed = number(pick, -0.8, 0.8)
    return sp.Matrix([[number(pick, 1, 4), mixed], [mixed, number(pick, 1, 4)]])


def velocity(pick):
    speed = number(pick, 1, 12)
    return pick.choice([(speed, -speed / 3), (speed * y, -speed * x), (speed * x * y, sp.S.One)])


def known_solution(pick):
    """Every coefficient at once, and a solution with a pole just outside."""
    domain = shape(pick)
    u = sp.exp(x * y) + 1 / (R(17, 10) - x)
    p = tensor(pick) * pick.choice([1, 2 + x, 1 + sp.I * y / 2])
    q = pick.choice([0, -3 * sp.I, x * y])
    b = velocity(pick)
    current = p * sp.Matrix([u.diff(x), u.diff(y)])
    source = current[0].diff(x) + current[1].diff(y) - b[0] * u.diff(x) - b[1] * u.diff(y) + q * u
    natural = Flux(current[0] * nx + current[1] * ny + 2 * u, 2)
    sides = [Dirichlet(u), *pick.choices([Dirichlet(u), natural], k=len(domain.sides) - 1)]
    return Equation(p.tolist(), q, source=source, velocity=b), domain, sides, u


def unknown_operator(pick):
    """Data that no solution was made for."""
    options = pick.choice(
        [
            {"p": tensor(pick).tolist()},
            {"velocity": velocity(pick)},
            {"p": 2 + sp.I * x, "q": number(pick, -20, 20) * sp.I},
        ]
    )
    domain = shape(pick)
    kinds = [Dirichlet(pick.choice([x**2, sp.exp(x + y)])), Flux(0), Flux(1, 2)]
    sides = [kinds[0], *pick.choices(kinds, k=len(domain.sides) - 1)]
    return Equation(source=-1, **options), domain, sides, None


def point_source(pick):
    """A logarithm, and a smooth function that solves the same equation."""
    a = number(pick, -0.7, -0.1) + R(1, 700)
    b = number(pick, 0.1, 0.5) + R(1, 900)
    p = number(pick, 0.5, 3)
    u = sp.log((x - a) ** 2 + (y - b) ** 2) / (4 * sp.pi * p) + sp.exp(x) * sp.cos(y)
    return Equation(p, point_sources={(a, b): 1}), shape(pick), Dirichlet(u), u


def singular_point(pick):
    power = pick.choice([-1, R(-1, 2), R(-4, 3), R(1, 2)])
    singular = ((x + number(pick, 0, 0.5)) ** 2 + (y - R(1, 5)) ** 2) ** (sp.S(power) / 2)
    options = pick.choice([{"q": -singular, "source": 1}, {"source": singular * (1 + x)}])
    return Equation(**options), pick.choice([SQUARE, Disk(), HALF_DISK]), Dirichlet(y), None


def axis(pick):
    """A regular solution for each form of the axis."""
    domain = body(pick)
    p, q, power = pick.choice([(y, -1 / y, 1), (y, -9 / y - y, 3), (1 / y, 0, 2), (y**3, 0, 0)])
    u = y**power * sp.exp(x) * sp.cos(2 * y)
    sides = [Dirichlet(0) if power else Neumann(0), *[Dirichlet(u)] * (len(domain.sides) - 1)]
    return Equation(p, q, source=sp.expand(operator(p, q, u))), domain, sides, u


def unknown_materials(pick):
    inside = pick.choice([{"p": tensor(pick).tolist()}, {"p": 2 + 3 * sp.I}, {"velocity": velocity(pick)}])
    return Equation(source=-1).within(region(pick), **inside), SQUARE, Dirichlet(x), None


PROBLEMS = point_source, unknown_operator, axis, singular_point, known_solution, unknown_materials
