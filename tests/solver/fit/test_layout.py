"""Which cells a problem gets. The expected behaviour is that of "Patches" in docs/method.md."""

import numpy as np
import pytest
from support import L_SHAPE, SQUARE

from mpfp_symbolic import Dirichlet, Disk, Equation, Polygon, Rectangle, Segment, solve
from mpfp_symbolic.bridge import paper_basis
from mpfp_symbolic.problems.problem import Problem
from mpfp_symbolic.solver.cells import sizing
from mpfp_symbolic.solver.cells.cell import Setting
from mpfp_symbolic.solver.fit import patchwork
from mpfp_symbolic.solver.fit.adaptive import first_layout
from mpfp_symbolic.solver.fit.rule import Goal

GOAL = Goal(error=-40, max_functions=2000)


def setting(equation, domain, data="x"):
    return Setting(Problem(equation, domain, Dirichlet(data), False, 40), paper_basis)


def patches(*problem):
    stated = setting(*problem)
    return patchwork.patchwork(stated, sizing.first_spacing(stated.problem, 0.0))


def hubs(layout):
    return layout.hubs + layout.problem.domain.outline.origin


def test_the_three_kinds_of_layout_come_in_turn():
    problem = setting(Equation(), SQUARE)
    plain = first_layout(problem, GOAL)
    with_corners = first_layout(problem, GOAL, after=plain)
    assert [(len(layout), len(layout.local_bases[0].corners)) for layout in (plain, with_corners)] == [
        (1, 0),
        (1, 4),
    ]
    assert len(first_layout(problem, GOAL, after=with_corners)) > 1


def test_each_corner_is_the_centre_of_one_patch_and_no_other_patch_comes_near_it():
    layout = patches(Equation(source=1), L_SHAPE)
    for corner in L_SHAPE.corners:
        distances = np.abs(hubs(layout) - complex(corner.location))
        nearest = distances.argmin()
        assert distances[nearest] < 1e-15 and len(layout.local_bases[nearest].corners) == 1
        assert (np.delete(distances / layout.reaches, nearest) > 1.2).all()


def test_every_cell_lies_within_its_reach():
    layout = patches(Equation("2 + x"), L_SHAPE - Disk(0.2, (-0.5, 0.5)))
    assert all(
        np.abs(rim - hub).max() <= reach
        for (rim, _), hub, reach in zip(layout.tiling.edges, layout.hubs, layout.reaches)
    )


def test_cells_shrink_towards_a_singularity_of_a_coefficient():
    layout = patches(Equation.schrodinger("1/((x - 1.02)^2 + y^2)"), Disk())
    distances = np.abs(hubs(layout) - 1.02)
    # In Z and Z̄ the series converges up to the pole, and should do so quickly.
    assert (layout.reaches < 0.6 * distances).all() and layout.reaches.max() > 10 * layout.reaches.min()


def test_the_number_of_cells_follows_the_wavelength():
    few, many = (patches(Equation.helmholtz(k), SQUARE) for k in (30, 60))
    assert 2.5 < len(many) / len(few) < 5 and many.waves.max() < 12


def test_a_narrow_source_gets_small_cells_at_its_place_only():
    layout = patches(Equation(source="exp(-1e4*((x - 0.3)^2 + y^2))"), SQUARE)
    distances = np.abs(hubs(layout) - 0.3)
    assert layout.reaches[distances.argmin()] < 0.05 and layout.reaches[distances > 0.8].min() > 0.15


def test_cells_deep_behind_a_boundary_layer_get_no_functions():
    layout = patches(Equation.yukawa(300), Disk())
    is_empty = np.array([basis.regular is None for basis in layout.local_bases])
    depths = 1 - np.abs(hubs(layout)) - layout.reaches
    assert is_empty.any() and np.exp(-300 * depths[is_empty]).max() < 2.0**-30


@pytest.mark.parametrize(
    ("equation", "domain"),
    [
        (Equation(), SQUARE - Segment((-0.5, 0), (0.5, 0))),
        (Equation().within(Rectangle((-1, 1), (0, 1)), p=2), SQUARE),
    ],
    ids=["slit", "interface"],
)
def test_no_cell_reaches_across_a_slit_or_an_interface(equation, domain):
    tiling = first_layout(setting(equation, domain), GOAL).tiling
    above, below = (
        tiling.locate(np.linspace(-0.49, 0.49, 50) + height - tiling.outline.origin)
        for height in (1e-3j, -1e-3j)
    )
    assert not set(above) & set(below)


def test_a_split_makes_smaller_cells_there_and_keeps_the_degrees():
    layout = first_layout(setting(Equation("2 + sin(x)", source=1), L_SHAPE), GOAL)
    largest = layout.reaches.argmax()
    finer = patchwork.split(layout, np.array([largest]))
    (successor,) = finer.tiling.locate(layout.tiling.middles[[largest]])
    assert finer.reaches[successor] < 0.8 * layout.reaches[largest]
    assert set(finer.degrees) <= set(layout.degrees)


def test_no_cell_has_more_functions_than_the_budget_allows():
    layout = first_layout(setting(Equation("2 + sin(x)", source=1), L_SHAPE), GOAL._replace(max_functions=30))
    assert 25 < layout.sizes(layout.degrees).max() <= 30


def test_data_in_r_is_constant_on_a_circle_so_a_ring_is_one_cell():
    u = solve(Equation(), Disk(2) - Disk(1), Dirichlet("log(r)"))
    assert len(u.patches) == 1
    assert abs(u(1.5, 0) - np.log(1.5)) <= u.error < 1e-12


def test_nearly_flat_corners_take_few_patches_each():
    """The polygon lies between two ellipses, and so does its torsion function at the middle."""
    angles = np.arange(32) * np.pi / 16
    u = solve(
        Equation(source=-2), Polygon(list(zip(np.cos(angles), 0.15 * np.sin(angles)))), Dirichlet(0), digits=8
    )
    assert u.converged and len(u.patches) < 3 * 32
    assert np.cos(np.pi / 32) ** 2 < u(0, 0) * (1 + 0.15**-2) < 1
