"""Cells must cover their domain exactly. The expected integrals are elementary."""

import numpy as np
import pytest
import sympy as sp
from support import HALF_DISK, L_SHAPE, SQUARE, points_in

from mpfp_symbolic import Disk, Polygon
from mpfp_symbolic.geometry.outline import polygon_encloses
from mpfp_symbolic.numerics.numbers.precision import arithmetic
from mpfp_symbolic.solver.cells.quadrature import area_rule
from mpfp_symbolic.solver.cells.spacing import Spacing, rim_of
from mpfp_symbolic.solver.cells.tiling import Seeds, tiled

# Its two arms face each other across a narrow gap, so a region has parts in both.
FORK = Polygon([(0, 0), (2, 0), (2, 1), (1.001, 1), (1.001, 0.2), (1, 0.2), (1, 1), (0, 1)])


@pytest.mark.parametrize(
    "domain", [L_SHAPE, HALF_DISK, SQUARE - Disk(0.6), FORK], ids=lambda domain: str(domain)[:20]
)
@pytest.mark.parametrize("seed", range(3))
def test_random_cells_cover_their_domain(domain, seed):
    random, outline = np.random.default_rng(seed), domain.outline
    points = domain.scattered(30) + random.normal(size=30) * (0.02 + 0.03j)
    cells = tiled(outline, rim_of(outline, Spacing.even(0.3, 0.6)), Seeds(points, (np.arange(30) < 3) * 0.01))
    with arithmetic(100) as ar:
        area = sum(area_rule(domain, cells, k, ar, 20)[1].sum() for k in range(len(cells)))
        assert abs(area - ar.constant(sp.S(domain.area))) < 1e-26
    X, Y = points_in(domain, 200)
    local = X + 1j * Y - outline.origin
    local = local[outline.clearance(local) > 1e-3]
    owners = cells.locate(local)
    assert all(polygon_encloses(*cells.edges[k], local[owners == k]).all() for k in range(len(cells)))
