"""Each format is read back by its own reader, and compared with the closed forms."""

import csv
import io
import runpy
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from support import distance, is_zero, value_of
from sympy.parsing.mathematica import parse_mathematica

from mpfp_symbolic import Equation, FormalPowers, MPFPError
from mpfp_symbolic.text.expressions import expression

BASIS = Equation.yukawa("c").basis(8)


def module(tmp_path, text):
    (tmp_path / "table.py").write_text(text, encoding="utf-8")
    return runpy.run_path(str(tmp_path / "table.py"))


def test_python_runs_by_itself_and_does_not_cancel(tmp_path):
    basis = Equation.yukawa("c").basis(33)
    u = module(tmp_path, basis.table("python"))["u_33"]
    expected = value_of(basis[33].subs(*basis.parameters, sp.Rational(1, 10)), "0.6", "0.8")
    assert abs(u(0.6, 0.8, 0.1) / expected - 1) < 1e-15
    assert distance(u("0.6", "0.8", c="0.1", digits=40), expected) < 1e-40
    assert np.allclose(
        u(np.array([0.6, 1]), 0.8, 0), ((np.array([0.6, 1]) + 0.8j) ** 17).real, rtol=1e-14, atol=0
    )


def test_python_for_the_complex_powers_and_for_series(tmp_path):
    Z = module(tmp_path, BASIS.table("python", powers=True))["Z_2_i"]
    assert abs(Z(0.3, 0.2, 2) - value_of(FormalPowers("e^(2y)").power(2, sp.I), "0.3", "0.2")) < 1e-15
    assert module(tmp_path, Equation.schrodinger("x").basis(1).table("python", degree=3))["u_0"](3, 0) == 5.5


def test_csv_and_mathematica_read_back():
    rows = list(csv.reader(io.StringIO(BASIS.table("csv"))))[1:]
    assert len(rows) == 9 and all(is_zero(expression(row[1], "it") - u) for row, u in zip(rows, BASIS))
    lines = BASIS.table("mathematica").splitlines()[1:]
    assert all(
        is_zero(expression(parse_mathematica(line[7:-1]), "it").subs("c", *BASIS.parameters) - u)
        for line, u in zip(lines, BASIS)
    )


def test_markdown_has_one_row_for_each_function():
    rows = [line for line in BASIS.table("markdown").splitlines() if line.startswith("| $")]
    assert len(rows) == 9 and rows[1] == "| $u_{1}$ | $x e^{c y}$ |"


def test_names_stay_names(tmp_path):
    basis = Equation.yukawa(sp.Symbol("=a}\\input{b};raise<i>")).basis(2)
    for kind in ("latex", "markdown", "python", "mathematica", "csv"):
        assert not any(part in basis.table(kind) for part in ("\\input", ";raise", "<i>", "=a}"))
    assert module(tmp_path, Equation.yukawa("lambda").basis(1).table("python"))["u_1"](2, 0, lambda_=3) == 2


def test_an_unknown_format_is_named():
    with pytest.raises(MPFPError, match="'word'"):
        BASIS.table("word")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(("order", "powers"), [(16, True), pytest.param(100, False, marks=pytest.mark.slow)])
def test_latex_compiles_and_fits_the_page(tmp_path, order, powers):
    (tmp_path / "table.tex").write_text(Equation.yukawa("c").basis(order).table("latex", powers=powers))
    log = subprocess.run(
        ["pdflatex", "-halt-on-error", "table.tex"], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert "Output written" in log and "Overfull" not in log


@pytest.mark.parametrize("name", ["e", "E", "pi", "sin", "r", "xy", "gamma"])
def test_csv_reads_back_with_constants_and_awkward_names(name):
    for c in (sp.E, sp.Symbol(name)) if name != "r" else (sp.E + sp.EulerGamma * sp.gamma(sp.S(1) / 3),):
        basis = Equation.yukawa(c).basis(3)
        for (_, text), u in zip(list(csv.reader(io.StringIO(basis.table("csv"))))[1:], basis):
            found, expected = (
                e.subs({s: 2 for s in e.free_symbols if s.name not in ("x", "y")})
                for e in (expression(text, "it"), u)
            )
            assert distance(value_of(found, "0.3", "0.7"), value_of(expected, "0.3", "0.7")) < 1e-50


def test_mathematica_gets_x_first_in_its_arctan():
    assert "u[2] = -ArcTan[x, y];" in Equation("r^2").basis(2, (1, 0)).table("mathematica")


@pytest.mark.parametrize("name", ["cabs", "local", "kscr", "xbar", "Alpha"])
def test_latex_keeps_the_name_of_a_parameter(name):
    assert rf"e^{{\mathrm{{{name}}} y}}" in Equation.yukawa(name).basis(0).table("latex")


def test_latex_tells_parameters_apart_and_ends_a_series_in_dots():
    assert r"c_{1} + c_{10}" in Equation.yukawa("c1 + c_1").basis(0).table("markdown")
    assert r"+ \cdots\end" in FormalPowers("exp(y^3 + sin(y))")._repr_latex_()


SPECIAL = [
    "a*x + b*y",
    "c^2 e^(a*x + y)",
    "a^2 x^2 + b^2 y^2",
    "c/r + b",
    "c^2 - 6sech(x)^2",
    "l*(l + 1)/x^2",
]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "V", [*SPECIAL, "-l*(l + 1)*sech(x)^2", "1/sqrt(((x - a)^2 + y^2)*((x + a)^2 + y^2))"]
)
@pytest.mark.parametrize("order", [12, pytest.param(40, marks=pytest.mark.slow)])
def test_closed_tables_compile_and_fit_the_page(tmp_path, V, order):
    (tmp_path / "table.tex").write_text(Equation.schrodinger(V).closed_basis(order).table("latex"))
    log = subprocess.run(
        ["pdflatex", "-halt-on-error", "table.tex"], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert "Output written" in log and "Overfull" not in log


@pytest.mark.parametrize("V", SPECIAL)
def test_special_functions_read_back_from_csv_and_python(tmp_path, V):
    basis = Equation.schrodinger(V).closed_basis(4)
    values = {symbol.name: sp.Rational(7 + k, 5) for k, symbol in enumerate(basis.parameters)}
    expected, text = (
        basis.evalf("0.7", "0.4", **values)[4],
        list(csv.reader(io.StringIO(basis.table("csv"))))[5][1],
    )
    read = expression(text, "it")
    read = read.xreplace(
        {symbol: values[symbol.name] for symbol in read.free_symbols if symbol.name in values}
    )
    assert distance(value_of(read, "0.7", "0.4"), expected) < 1e-28
    function = module(tmp_path, basis.table("python"))["u_4"]
    assert abs(function(0.7, 0.4, *map(float, values.values())) / expected - 1) < 1e-14


def test_a_printed_table_has_short_coordinates_and_the_general_formula():
    text = Equation.schrodinger("e^y/4").closed_basis(1).table("markdown")
    assert r"| $u_{1}$ | $s \cosh{\left(t \right)}$ |" in text and "$t = " in text and r"\binom{n}" in text
    assert r"$u_{2 n - 1} = r^{n} \cos" in Equation.schrodinger("1/r").closed_basis(1).table("markdown")
