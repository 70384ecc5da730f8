"""Expected values come from the closed forms in mpmath's own `det`, with ample precision."""

import mpmath
import sympy as sp

from mpfp_symbolic import Disk, Equation, determinant, x, y


def plain_determinant(forms):
    with mpmath.workdps(150):
        row, points = sp.lambdify((x, y), forms, "mpmath"), mpmath.unitroots(len(forms))
        return mpmath.det([row(point.real, point.imag) for point in points])


def test_it_is_the_determinant_of_the_papers_functions():
    basis = Equation.yukawa("c").basis(10)
    expected = plain_determinant([u.subs(*basis.parameters, 3 * sp.I) for u in basis])
    with mpmath.workdps(60):
        assert abs(determinant(Equation(), Disk(), 3, order=10, digits=40) / expected - 1) < 1e-40


def test_bad_scaling_does_no_harm():
    # On a disk of radius R, with λ / R, the functions of degree n grow by R^n.
    small, unit = (
        determinant(Equation(), Disk("1e-20"), "3e20", order=20),
        determinant(Equation(), Disk(), 3, order=20),
    )
    with mpmath.workdps(40):
        assert abs(small * mpmath.mpf(10) ** (20 * 110) / unit - 1) < 1e-29


def test_it_changes_sign_at_a_simple_eigenvalue_of_a_potential():
    root = 6.046287017646**0.5  # NGSolve 6.2
    below, above = (
        determinant(Equation.schrodinger("e^y/4"), Disk(), root + step, order=24, digits=6)
        for step in (-1e-6, 1e-6)
    )
    assert abs(below / above + 1) < 0.01
