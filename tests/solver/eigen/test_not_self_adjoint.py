"""Eigenvalues of the general operator. Expected values are closed forms, or NGSolve's at two orders."""

import mpmath
import pytest
from support import SQUARE, distance

from mpfp_symbolic import Disk, Ellipse, Equation, MPFPError, Rectangle, eigensolve, load

slow = pytest.mark.slow
UNIT = Rectangle((0, 1), (0, 1))


def assert_values(spectrum, expected, slack=0):
    """`expected` computes the values, at the precision that it is called with."""
    with mpmath.workdps(40):
        values = expected()
    assert spectrum.converged and len(spectrum) == len(values)
    for value, error, true in zip(spectrum.values, spectrum.errors, values):
        assert distance(value, true) <= error + slack


def multiples(*factors):
    return [factor * mpmath.pi**2 for factor in factors]


def test_a_complex_potential_with_real_eigenvalues():
    spectrum = eigensolve(Equation(q="-5i*x"), Ellipse(1.5, 1), 3, digits=10)
    assert_values(spectrum, lambda: ["5.718555114649", "8.17405598246", "13.21692779207"], 1e-11)
    assert "count" in spectrum.message


def test_a_constant_velocity_shifts_the_spectrum():
    spectrum = eigensolve(Equation(velocity=(4, 0)), UNIT, 3, digits=10)
    assert_values(spectrum, lambda: [4 + value for value in multiples(2, 5, 5)])


@pytest.mark.parametrize("digits", [10, pytest.param(22, marks=slow)])
def test_a_rotation_gives_conjugate_pairs(digits, tmp_path):
    spectrum = eigensolve(Equation(velocity=("-3y", "3x")), Disk(), 3, digits=digits)
    assert_values(spectrum, lambda: [mpmath.besseljzero(abs(m), 1) ** 2 + 3j * m for m in (0, -1, 1)])
    spectrum.save(tmp_path / "s")
    assert load(tmp_path / "s").values == spectrum.values


def test_the_values_near_a_number():
    assert_values(eigensolve(Equation(), UNIT, 3, near=100), lambda: multiples(8, 10, 10))
    spectrum = eigensolve(Equation("1 + i/2"), UNIT, 1, near="80 + 40i", digits=10)
    assert_values(spectrum, lambda: multiples(8 + 4j))


def test_a_tensor():
    assert_values(eigensolve(Equation([[4, 0], [0, 1]]), UNIT, 3, digits=10), lambda: multiples(5, 8, 13))


@pytest.mark.parametrize(
    ("equation", "order"), [(Equation("y", "-4/y", weight="y"), 2), (Equation("1/y", weight="1/y"), 1)]
)
def test_the_modes_of_a_cylinder(equation, order):
    spectrum = eigensolve(equation, UNIT, 1, digits=10)
    assert_values(spectrum, lambda: [mpmath.pi**2 + mpmath.besseljzero(order, 1) ** 2])


def test_a_reactor_with_a_reflector():
    """u is J₀(kr) in the core, with k² = 2Λ, and log r in the reflector."""

    def mismatch(k):
        return mpmath.besselj(0, k / 2) - k / 2 * mpmath.log(2) * mpmath.besselj(1, k / 2)

    spectrum = eigensolve(Equation(weight=0).within(Disk(0.5), weight=2), Disk(), 1, digits=10)
    assert_values(spectrum, lambda: [mpmath.findroot(mismatch, 3) ** 2 / 2])


@slow
def test_the_ground_state_of_hydrogen():
    assert_values(eigensolve(Equation.schrodinger("-2/r"), Disk(12), 1, digits=8), lambda: [-4], 1e-15)


@pytest.mark.parametrize(
    ("equation", "options", "cause"),
    [
        (Equation(weight=0), {}, "weight"),
        (Equation(weight="x"), {}, "weight"),
        (Equation(velocity=(1, 0)), {"between": (0, 9)}, "near"),
    ],
)
def test_bad_input_is_refused_by_name(equation, options, cause):
    with pytest.raises(MPFPError, match=cause):
        eigensolve(equation, SQUARE, **options)
