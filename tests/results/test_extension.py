"""Values beyond the boundary. Expected values are solutions that are known in the whole plane."""

import runpy

import numpy as np
import pytest
from support import SQUARE

from mpfp_symbolic import Dirichlet, Disk, Ellipse, Equation, solve


@pytest.mark.parametrize("domain", [Ellipse(2, 1), SQUARE - Disk("0.4")], ids=["ellipse", "hole"])
def test_u_goes_on_a_little_and_is_nan_further_out(domain, tmp_path):
    u = solve(Equation("1 + x^2/8", source="exp(y)*(1 + x^2/8)"), domain, Dirichlet("exp(y)"), digits=9)
    outline = domain.outline
    near = outline.origin + outline.middle + 2e-3 * outline.normal
    X, Y = near.real, near.imag
    assert np.isnan(u(X, Y)).mean() > 0.9
    assert np.abs(u(X, Y, extend=True) - np.exp(Y)).max() < 100 * u.error
    assert np.abs(u.gradient(X, Y, extend=True)[1] - np.exp(Y)).max() < 1e-5
    assert np.isnan(u(50, 0, extend=True))
    u.export(tmp_path / "u.py")
    exported = runpy.run_path(str(tmp_path / "u.py"))["u"]
    assert np.abs(exported(X, Y, extend=True) - np.exp(Y)).max() < 100 * u.error
    assert np.isnan(exported(50, 0, extend=True))
