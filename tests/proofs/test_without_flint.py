import sys

import pytest

from mpfp_symbolic import Dirichlet, Disk, Equation, MPFPError, prove, solve


def test_the_missing_package_is_named(monkeypatch):
    u = solve(Equation(), Disk(), Dirichlet("x"))
    monkeypatch.setitem(sys.modules, "flint", None)
    with pytest.raises(MPFPError, match="python-flint"):
        prove(u)
