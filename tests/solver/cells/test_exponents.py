"""The exponents at corners, junctions and cones. The expected values are from separation of variables."""

import math

import mpmath
import pytest
import sympy as sp
from support import L_SHAPE, SQUARE

from mpfp_symbolic import Dirichlet, Disk, Equation, Neumann, Polygon, Robin, Segment
from mpfp_symbolic.problems.problem import Problem
from mpfp_symbolic.solver.cells.exponents import Junction, cone_exponents, junction_exponents
from mpfp_symbolic.solver.cells.singularities import singularities
from mpfp_symbolic.solver.cells.terms import offset

R = sp.Rational
MOTZ = Polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, 0)])


def found(equation, domain, conditions, spectral=False):
    return singularities(Problem(equation, domain, conditions, spectral, 40))


def at_origin(*problem, **options):
    (singularity,) = (s for s in found(*problem, **options) if s.corner.point == (0, 0))
    return singularity


def orders(singularity, count):
    """The exponent and the power of the logarithm of each of the first terms."""
    return [(offset(singularity.step, t.steps) + t.whole, t.logs) for t in singularity.terms(count)]


def values(exponents, count):
    return [exponents.shifts[k] + whole for k, whole in exponents.rising[:count]]


def test_a_reentrant_corner_has_the_multiples_of_two_thirds_that_are_not_whole():
    corner = at_origin(Equation(), L_SHAPE, Dirichlet(0), spectral=True)
    assert orders(corner, 4) == [(R(2, 3), 0), (R(4, 3), 0), (R(8, 3), 0), (R(10, 3), 0)]
    assert all(term.imaginary for term in corner.terms(4))  # sines, which vanish on the first side


def test_neumann_sides_give_cosines():
    corner = at_origin(Equation(), L_SHAPE, Neumann(0), spectral=True)
    assert orders(corner, 2) == [(R(2, 3), 0), (R(4, 3), 0)]
    assert not any(term.imaginary for term in corner.terms(2))


def test_a_change_of_condition_on_a_straight_side_gives_half_odd_exponents():
    sides = [Neumann(0), Dirichlet(500), Neumann(0), Neumann(0), Dirichlet(0)]
    assert orders(at_origin(Equation(), MOTZ, sides), 3) == [(R(1, 2), 0), (R(3, 2), 0), (R(5, 2), 0)]


def test_the_tip_of_a_slit_has_the_exponent_one_half():
    assert (
        at_origin(Equation(), Disk() - Segment((0, 0), (1, 0)), Dirichlet(0), spectral=True).exponent == 0.5
    )


def test_a_source_brings_logarithms_to_a_right_angle():
    corners = found(Equation(source=1), SQUARE, Dirichlet(0))
    assert len(corners) == 4 and orders(corners[0], 2) == [(2, 1), (4, 1)]


def test_an_eigenfunction_is_analytic_at_a_right_angle():
    assert found(Equation(), SQUARE, Dirichlet(0), spectral=True) == ()


def test_a_jump_of_the_data_begins_with_the_angle_itself():
    sides = [Dirichlet(1), Dirichlet(0), Dirichlet(0), Dirichlet(0), Dirichlet(0)]
    corner = at_origin(Equation(), MOTZ, sides)
    assert orders(corner, 1) == [(0, 1)] and corner.terms(1)[0].imaginary and corner.roughness == 0


@pytest.mark.parametrize(
    ("equation", "condition", "correction"),
    [(Equation(), Robin(1, 1), R(5, 3)), (Equation(q="x"), Dirichlet(0), R(11, 3))],
    ids=["Robin", "variable potential"],
)
def test_functions_that_miss_their_conditions_get_corrections(equation, condition, correction):
    """Robin's condition mixes neighbouring orders. The gradient of V acts on r^α as a source of the order α + 1."""
    plain = {R(2 * k, 3) for k in range(40)}
    exponents = [
        exponent for exponent, _ in orders(at_origin(equation, L_SHAPE, condition, spectral=True), 20)
    ]
    assert (
        min(exponent for exponent in exponents if exponent not in plain and not exponent.is_Integer)
        == correction
    )


def test_the_exponent_of_kelloggs_checkerboard():
    """For the contrast cot²(απ/4) on quadrants, the exponents are α, 2 - α and 2."""
    contrast = sp.cot(sp.pi / 40) ** 2
    exponents = junction_exponents(Junction((sp.pi / 2,) * 4, (contrast, sp.S.One) * 2, None), 100)
    assert max(abs(a - b) for a, b in zip(values(exponents, 3), (R(1, 10), R(19, 10), 2))) < R(1, 2**100)


@pytest.mark.parametrize(("flux", "first"), [((False, False), R(2, 3)), ((True, False), R(1, 3))])
def test_wedges_of_one_material_are_a_plain_corner(flux, first):
    exponents = junction_exponents(Junction((sp.pi, sp.pi / 2), (sp.S.One,) * 2, flux), 60)
    assert max(abs(value - first - R(2 * k, 3)) for k, value in enumerate(values(exponents, 5))) < R(1, 2**60)


def test_the_exponents_of_a_cone_are_zeros_of_legendres_function():
    exponents = values(cone_exponents(2 * sp.pi / 3, False, 60), 4)
    with mpmath.workdps(30):
        assert all(abs(mpmath.legenp(mpmath.mpf(nu.p) / nu.q, 0, -0.5)) < 1e-18 for nu in exponents)
    # They are about π / angle apart, so none is left out.
    assert [math.floor(nu / R(3, 2)) for nu in exponents] == [0, 1, 2, 3]
