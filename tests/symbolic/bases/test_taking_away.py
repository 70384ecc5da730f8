"""Kernels of formal powers, values for parameters, and fragments. Expected values are the closed forms, or zⁿ."""

import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from support import is_zero, value_of

from mpfp_symbolic import Equation, FormalPowers, MPFPError, x, y


def test_a_kernel_of_formal_powers_agrees_with_their_closed_forms():
    found = FormalPowers("exp(c*y)*(2 + x)").lambdify(3, c=2)(1.25, 0.75)
    powers = FormalPowers("exp(2*y)*(2 + x)")
    expected = [complex(value_of(powers.power(n, a), "1.25", "0.75")) for n in range(4) for a in (1, "i")]
    assert np.allclose(found, expected, rtol=1e-13, atol=0)
    assert abs(FormalPowers(1).lambdify(60)(0.6, 0.8)[-2] - (0.6 + 0.8j) ** 60) < 1e-13


def test_a_kernel_of_bicomplex_powers_has_both_parts():
    powers = FormalPowers("exp(i*y)")
    found, last = powers.lambdify(2)(0.5, 0.25), powers.power(2, "i")
    assert abs(found.scalar[-1] - value_of(last.scalar, "0.5", "0.25")) < 1e-14
    assert abs(found.vector[-1] - value_of(last.vector, "0.5", "0.25")) < 1e-14


def test_a_kernel_needs_no_closed_forms():
    equation = Equation.schrodinger("x^2 + sin(y)")
    X, Y = np.array([0.1, 0.4]), 0.3
    real = equation.formal_powers().lambdify(2)(X, Y).real
    assert np.allclose(real[:, 2:], equation.basis(4).lambdify()(X, Y)[:, 1:], rtol=1e-12, atol=0)


def test_a_basis_takes_values_for_some_parameters():
    basis = Equation(q="-a^2 - b^2").basis(3).subs(a=3)
    assert [symbol.name for symbol in basis.parameters] == ["b"]
    assert is_zero(basis.subs(b=4)[1] - x * sp.cosh(5 * y))
    with pytest.raises(MPFPError, match="k"):
        basis.subs(k=1)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_fragments_can_be_pasted_into_one_paper(tmp_path):
    tables = Equation.yukawa("c").basis(6).table("latex", fragment=True)
    tables += FormalPowers("exp(y)").table(2, "latex", fragment=True)
    paper = rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{tables}\end{{document}}"
    (tmp_path / "paper.tex").write_text(paper)
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "paper.pdf").stat().st_size > 1000
