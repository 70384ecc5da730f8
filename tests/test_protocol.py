"""One contract for every kind of basis. The expected values are the equation itself, by finite differences."""

import pickle
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import distance, is_tiny, value_of

from mpfp_symbolic import Basis, Equation, FormulaWarning, x, y
from mpfp_symbolic.numerics.expressions.points import Points
from mpfp_symbolic.numerics.numbers.arithmetic import DOUBLE
from mpfp_symbolic.numerics.numbers.precision import arithmetic
from mpfp_symbolic.protocol import Medium
from mpfp_symbolic.solver.cells.terms import Term, integer_terms
from mpfp_symbolic.solver.functions.axial import AxialBasis
from mpfp_symbolic.solver.functions.conical import ConicalBasis
from mpfp_symbolic.solver.functions.joined import join
from mpfp_symbolic.solver.functions.outer import MultipoleBasis
from mpfp_symbolic.solver.functions.powers import PowerBasis
from mpfp_symbolic.solver.functions.radial import RadialBasis
from mpfp_symbolic.symbolic.bases.basis import functions_of

ZERO, TWO, WHERE = sp.S.Zero, sp.Integer(2), sp.Rational(3, 5) + sp.Rational(2, 5) * sp.I
CORNER = {"step": sp.Rational(2, 3), "bisector": sp.pi * 3 / 4}
CORNER_TERMS = (Term(1, 0, 0, True), Term(2, 1, 1, False), Term(0, 2, 2, True), Term(0, 0, 1, True))
POLES = integer_terms(range(0, -3, -1), logs=1)
VARIABLE, WAVES, RADIAL = (
    Medium(1 + x * y + sp.exp(y)),
    Medium(sp.Integer(-60)),
    Medium(1 / (1 + 4 * x**2 + 4 * y**2)),
)
RING = {"reach": TWO, "inner": sp.Rational(1, 3), "descending": True}
ONE, AXIS, CONE = (
    sp.S.One,
    Equation("y*(3 + x + y^2)", "1 + x*y", weight="2 + y"),
    Equation("y", "3y", weight="y"),
)
CONE_TERMS = (Term(1, 0, 0, False), Term(1, 2, 1, False), Term(0, 1, 2, False))
BASES = {
    "constant": functions_of(Equation.yukawa(2).basis(8)),
    "integrated": functions_of(Equation.schrodinger("x^2 + sin(y)").basis(8)),
    "with p": functions_of(Equation("e^x (4 + y)", "e^x", weight="e^x (4 + y)(1 + x^2)").basis(4)),
    "polar": functions_of(Equation.schrodinger("1/r").basis(6, (1, 0))),
    "regular": PowerBasis(VARIABLE, ZERO, integer_terms(range(4))),
    "corner": PowerBasis(VARIABLE, ZERO, CORNER_TERMS, **CORNER),
    "waves at a corner": PowerBasis(WAVES, ZERO, CORNER_TERMS, **CORNER),
    "hole": PowerBasis(VARIABLE, ZERO, POLES),
    "modes": RadialBasis(RADIAL, ZERO, integer_terms(range(4)), reach=TWO),
    "ring": RadialBasis(Medium(1 / sp.sqrt(x**2 + y**2)), ZERO, integer_terms(range(0, -3, -1)), **RING),
    "junction": PowerBasis(VARIABLE, ZERO, CORNER_TERMS, **CORNER | {"step": (ZERO, ONE / 10, ONE * 5 / 7)}),
    "axis": AxialBasis(
        Medium.of(AXIS.p, AXIS.potential, AXIS.weight, WHERE),
        (AXIS.p, AXIS.q, AXIS.weight),
        ONE / 2,
        ONE,
        ONE * 3 / 4,
        3,
    ),
    "cone": ConicalBasis(
        Medium.of(CONE.p, CONE.potential, CONE.weight, WHERE),
        (3 * ONE, ONE),
        ONE,
        -ONE,
        TWO,
        (ZERO, ONE / 3),
        CONE_TERMS,
    ),
    "multipoles": MultipoleBasis(Medium(TWO * 5), ZERO, ONE / 3, 3),
    "outgoing": MultipoleBasis(WAVES, ZERO, ONE / 3, 3, are_outgoing=True),
    "joined": join(
        [functions_of(Equation.yukawa(2).basis(2)), PowerBasis(Medium(sp.Integer(4)), ZERO, POLES)]
    ),
}
each_basis = pytest.mark.parametrize("basis", BASES.values(), ids=BASES)


def table(basis, ar, offsets):
    return basis.tabulate(Points.around(ar, WHERE, offsets), gradient=True)


@each_basis
@pytest.mark.parametrize("eigenvalue", [0, 7])
def test_functions_solve_their_equation_and_have_their_gradients(basis, eigenvalue):
    basis, h = basis.shifted(Fraction(eigenvalue)), 2.0**-36
    with arithmetic(160) as ar:
        offsets = np.array([0, h, -h, 1j * h, -1j * h])
        found = table(basis, ar, offsets)
        w = found.u / Points.around(ar, WHERE, offsets).values_of(basis.medium.factor)[:, None]
        V = ar.constant(basis.medium.exact_potential.subs(dict(zip((x, y), WHERE.as_real_imag()))))
        assert ar.largest((w[1:].sum(axis=0) - w[0] * 4) / h**2 - w[0] * V) < 1e-17
        assert ar.largest((found.u[1] - found.u[2]) / (2 * h) - found.dx[0]) < 1e-18
        assert ar.largest((found.u[3] - found.u[4]) / (2 * h) - found.dy[0]) < 1e-18
        assert min(map(abs, w[0])) > 1e-6


@each_basis
def test_float64_is_within_the_noise_that_it_declares(basis):
    offsets = 0.3 * np.exp(1j * np.arange(20))
    rough, fine = table(basis, DOUBLE, offsets), table(basis, arithmetic(100), offsets)
    assert (np.abs(rough.u - DOUBLE.array(fine.u)) <= 4 * 2**rough.noise).all()
    assert (2**rough.noise < 1e-11 * np.abs(rough.u).max(axis=0)).all()
    assert np.allclose(rough.dx, DOUBLE.array(fine.dx), rtol=1e-9, atol=1e-12)


@each_basis
def test_a_combination_is_the_table_times_the_coefficients(basis):
    offsets, coefficients = 0.3 * np.exp(1j * np.arange(20)), np.exp(1j * np.arange(len(basis)))
    fine = DOUBLE.array(table(basis, arithmetic(100), offsets).u)
    (found,) = basis.combination(Points.around(DOUBLE, WHERE, offsets), coefficients)
    assert np.abs(found - fine @ coefficients).max() < 1e-12 * np.abs(fine).max()


@each_basis
def test_slopes_along_a_direction_are_those_of_the_gradient(basis):
    offsets, directions = 0.3 * np.exp(1j * np.arange(7)), np.exp(2j * np.arange(7))
    with arithmetic(100) as ar:
        found = table(basis, ar, offsets)
        u, _, (slope,) = basis.along(Points.around(ar, WHERE, offsets), [ar.array(directions)])
        expected = found.dx * directions.real[:, None] + found.dy * directions.imag[:, None]
        assert ar.largest(u - found.u) < 1e-26 * ar.largest(found.u)
        assert ar.largest(slope - expected) < 1e-26 * ar.largest(expected)


@each_basis
def test_bases_can_be_pickled_and_shown(basis):
    basis = Basis(basis)
    assert pickle.loads(pickle.dumps(basis)).evalf("0.6", "0.4", 10) == basis.evalf("0.6", "0.4", 10)
    assert f"{len(basis)} functions" in repr(basis)


@pytest.mark.parametrize(
    ("name", "a", "b"),
    [
        ("integrated", "0.02", "0.01"),
        ("regular", "0.02", "0.01"),
        ("corner", "-0.02", "0.01"),
        ("hole", "0.02", "0.01"),
        ("modes", "0.02", "0.01"),
        ("ring", "1.99", "0.02"),
    ],
)
def test_series_agree_with_the_numbers_near_their_centre(name, a, b):
    basis = Basis(BASES[name])
    expected = basis.evalf(a, b, 16)[-1]
    assert abs(value_of(basis.series(len(basis) - 1, 6), a, b) / expected - 1) < 1e-6


def test_a_constant_potential_gives_bessel_functions():
    corner = Basis(BASES["waves at a corner"])
    hole = Basis(PowerBasis(Medium(TWO), ZERO, POLES))
    assert corner[0].has(sp.besselj) and hole[0].has(sp.besselk)
    for basis in (corner, hole):
        assert is_tiny(basis[0] - sp.Float(basis.evalf("0.6", "0.4", 45)[0], 50), [("0.6", "0.4")])
    with pytest.warns(FormulaWarning, match="series"):
        assert Basis(BASES["corner"])[0].has(sp.atan2)


def test_spectral_integration_agrees_with_the_closed_forms():
    basis = Equation.yukawa(1).basis(20)
    found = Basis(replace(functions_of(basis), integrated=True)).evalf("0.6", "0.8", 60)
    assert all(distance(value, value_of(u, "0.6", "0.8", 70)) < 1e-59 for value, u in zip(found, basis))


def test_spectral_integration_is_stable_for_a_strong_potential():
    # φ_0 = e^(x²/2) solves φ'' = (x² + 1) φ; an unstable recursion shows in the later functions.
    basis = Equation.schrodinger("x^2 + 1").basis(31)
    rough, fine = basis.lambdify()([-5, 5], 0.5)[1], basis.evalf(5, "0.5", 15)
    assert abs(rough[0] / mpmath.exp(12.5) - 1) < 1e-13
    assert np.allclose(rough, np.array(fine, dtype=float), rtol=1e-10, atol=0)
