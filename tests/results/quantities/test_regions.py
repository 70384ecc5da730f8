"""Integrals over regions, and fluxes from conditions. Expected values are areas and closed forms."""

import mpmath as mp
import pytest
from support import L_SHAPE, distance

from mpfp_symbolic import (
    Dirichlet,
    Disk,
    Ellipse,
    Equation,
    Flux,
    MPFPError,
    Neumann,
    Rectangle,
    Robin,
    solve,
)


def agrees(quantity, expected, tolerance):
    return distance(quantity.value, expected) <= quantity.error < tolerance


def test_a_region_may_cut_a_corner_stick_out_or_miss():
    u = solve(Equation(source=-1), L_SHAPE, Dirichlet(0), digits=9)
    assert agrees(u.integrate("1", region=Disk("1/2")), lambda: 3 * mp.pi / 16, 1e-8)
    with pytest.raises(MPFPError, match="misses the domain"):
        u.integrate("u", region=Disk(1, (5, 5)))
    disk = Disk(1, (-1, 0))
    inside, outside = (u.integrate("ux^2 + uy^2", region=part) for part in (disk, Disk(9) - disk))
    assert abs(inside.value + outside.value - u.integrate("u").value) < 1e-7 < inside.value


def test_the_loss_in_one_material():
    """In the core of this composite the field is 4/25 of the applied one."""
    u = solve(Equation().within(Disk("1/2"), p=15), Disk(), Dirichlet("x"), digits=20)
    field = lambda: mp.mpf(2) / (16 - mp.mpf(14) / 4)  # noqa: E731
    loss = u.integrate("p*(ux^2 + uy^2)", region=Disk("1/2"))
    assert agrees(loss, lambda: 15 * field() ** 2 * mp.pi / 4, 1e-15)
    assert agrees(
        u.integrate("p", region=Ellipse("0.9", "0.6")), lambda: mp.pi * (mp.mpf("0.54") + 3.5), 1e-18
    )


def test_q_and_weight_are_those_of_the_equation():
    u = solve(Equation(q="-x^2", weight=3), Disk(), Dirichlet(1), digits=8)
    assert agrees(u.integrate("q + weight"), lambda: 11 * mp.pi / 4, 1e-7)
    with pytest.raises(MPFPError, match="region"):
        u.integrate("u", region="disk")


def test_the_flux_of_a_side_with_a_derivative_has_the_digits_of_u():
    u = solve(Equation.yukawa(3), Disk(), Robin(2, 1, 1), digits=10)
    slope = lambda: 3 * mp.besseli(1, 3)  # noqa: E731
    assert agrees(
        u.flux(), lambda: 2 * mp.pi * slope() / (2 * mp.besseli(0, 3) + slope()), 20 * u.error + 1e-12
    )


def test_conservation_gives_the_flux_of_the_last_side():
    walls = [Dirichlet(100), Flux(0, 750), Flux(0, 750), Neumann(0)]
    u = solve(Equation(52), Rectangle((0, "0.6"), (0, 1)), walls, digits=9)
    fluxes = [u.flux([side]) for side in range(4)]
    assert float(fluxes[3]) == 0 and fluxes[0].error < 2000 * u.error
    by_gradient = u.integrate("52*(nx*ux + ny*uy)", sides=[0])
    assert abs(fluxes[0].value - by_gradient.value) <= by_gradient.error
