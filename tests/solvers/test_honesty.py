"""The reported error against the true one, over seeded random problems.

The true solutions are formulas. Most have a singularity just outside the domain, so that the basis does not
hold them as it holds an entire function; with a source, any formula is a solution.
"""

import random
import warnings

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import HALF_DISK, L_SHAPE, SQUARE, operator, points_in

from mpfp_symbolic import (
    AccuracyWarning,
    Dirichlet,
    Disk,
    Domain,
    Ellipse,
    Equation,
    Neumann,
    Polygon,
    Robin,
    nx,
    ny,
    solve,
    x,
    y,
)

R = sp.Rational
DOMAINS = [
    Disk(),
    Ellipse(R(5, 4), R(3, 4)),
    Domain.polar("1 + cos(3t)/10"),
    SQUARE,
    L_SHAPE,
    HALF_DISK,
    Polygon([(-1, -1), (0, 1), (1, R(-1, 2))]),
    Disk() - Disk(R(3, 10), (R(1, 5), 0)),
    SQUARE - Ellipse(R(2, 5), R(3, 10), (R(1, 5), 0)),
]


def problem(seed):
    pick, domain = random.Random(seed), DOMAINS[seed % len(DOMAINS)]
    a, b = pick.choice(
        [(R(8, 5), R(1, 3)), (R(-1, 2), R(-3, 2))] if len(domain.loops) == 1 else [(R(1, 4), R(1, 20))]
    )
    squared, k = (x - a) ** 2 + (y - b) ** 2, R(pick.randint(2, 12), 2)
    p, q, u = pick.choice(
        [
            (1, 0, sp.log(squared) + x * y),
            (1, k**2, sp.cos(k * (3 * x + 4 * y) / 5 + 1)),
            (1, -(k**2), sp.cosh(k * x) + sp.exp(k * y)),
            (sp.exp(x), -sp.exp(x) * R(-1, 4), sp.exp(-x / 2) * (x - a) / squared),
            (1, -sp.exp(y) / 4, sp.exp(sp.exp(y / 2) * sp.cos(x / 2))),
            (1, -1 - x * y / 2, sp.sin(2 * x + y**2)),
            (1, k, x**3 * sp.exp(y)),
        ]
    )
    source, flux = sp.factor(sp.expand(operator(sp.S(p), q, u))), u.diff(x) * nx + u.diff(y) * ny
    source = 0 if abs(source.evalf(30, subs={x: R(1, 7), y: R(1, 3)})) < 1e-25 else source
    kinds = [Dirichlet(u), Robin(2 + x, 1, (2 + x) * u + flux), Neumann(flux)]
    conditions = pick.choice(
        [
            kinds[: 2 + (q != 0)][pick.randrange(2 + (q != 0))],
            [kinds[0], *pick.choices(kinds, k=len(domain.sides) - 1)],
        ]
    )
    return (
        Equation(p, q, source=source),
        domain,
        conditions,
        u,
        pick.choice([3, 5, 8, 11] + [18] * (seed % len(DOMAINS) < 2)),
    )


def errors(seed):
    equation, domain, conditions, exact, digits = problem(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        u = solve(equation, domain, conditions, digits=digits, max_functions=600)
    X, Y = (part[:: len(part) // 60] for part in points_in(domain, seed=seed))
    function = sp.lambdify((x, y), exact, "mpmath")
    with mpmath.workdps(60):
        found = u._field.exactly_at([R(a) + sp.I * R(b) for a, b in zip(X, Y)])
        return float(
            max(abs(row[0] - function(mpmath.mpf(a), mpmath.mpf(b))) for row, a, b in zip(found, X, Y))
        ), float(u.error)


@pytest.mark.parametrize(
    "seeds", [range(18), range(18, 36), pytest.param(range(36, 200), marks=pytest.mark.slow)], ids=str
)
def test_the_error_is_never_too_small_and_seldom_far_too_large(seeds):
    true, reported = np.array([errors(seed) for seed in seeds]).T
    assert [seed for seed, bad in zip(seeds, true > reported) if bad] == []
    assert np.mean(reported < 100 * true) > 0.6
