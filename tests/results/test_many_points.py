"""Many points take a route of their own, through a raster and interpolants. Few points are the reference."""

import numpy as np
import pytest
from support import L_SHAPE, SQUARE

from mpfp_symbolic import Arc, Dirichlet, Disk, Equation, Neumann, solve

PROBLEMS = {
    "corners": (Equation("1 + r^2/4", source=-1), L_SHAPE, Dirichlet(0)),
    "interface and slit": (
        Equation().within(Disk(0.4, (1, 0)), p=5),
        SQUARE - Arc((0, 0), 0.4, 1, 4),
        [Dirichlet("y"), Neumann(0)],
    ),
    "one cell with a hole": (Equation.yukawa(2), Disk() - Disk(0.3, (0.2, 0)), Dirichlet("x + i*y^2")),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_many_points_give_what_few_do(name):
    u, generator = solve(*PROBLEMS[name], digits=10), np.random.default_rng(3)
    X, Y = generator.uniform(-1.05, 1.05, (2, 300_000))
    X[:50_000] /= 30  # these crowd around the origin, which is a corner of the L-shape
    Y[:50_000] /= 30
    many, chosen = u(X, Y), generator.choice(len(X), (4, 1500), replace=False)
    few = np.array([u(X[rows], Y[rows]) for rows in chosen])
    assert np.isfinite(few).mean() > 0.5
    np.testing.assert_allclose(many[chosen], few, 0, max(float(u.error) / 10, 1e-13))


def test_many_points_are_inside_exactly_where_the_formula_says():
    X, Y = np.random.default_rng(4).uniform(-1.1, 1.1, (2, 500_000))
    expected = (np.hypot(X, Y) < 1) & (np.hypot(X - 0.2, Y) > 0.3)
    assert (PROBLEMS["one cell with a hole"][1].contains(X, Y) == expected).all()
