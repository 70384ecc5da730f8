"""Tables in C, Fortran and Julia are compiled and run. Expected values are the bases' own, at 30 digits."""

import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from support import value_of

from mpfp_symbolic import Equation, FormalPowers, MPFPError

S = Equation.schrodinger
POINTS = [(0.6, 0.8), (-0.96, 0.28), (0.05, -0.97), (0.0, 0.0)]


def run(folder, format, text, count, calls):
    """The values of `basis` for each list of arguments."""
    lists = [", ".join(f"{float(a)!r}{'d0' * (format == 'fortran')}" for a in call) for call in calls]
    if format == "c":
        lines = "".join(
            f'basis({a}, u); for (k = 0; k < {count}; k++) printf("%.17e\\n", u[k]);' for a in lists
        )
        text += f"#include <stdio.h>\nint main(void) {{ double u[{count}]; int k; {lines} return 0; }}\n"
        name, command = "main.c", ["cc", "-std=c99", "-pedantic", "-Wall", "-Werror", "main.c", "-lm"]
    elif format == "fortran":
        lines = "".join(f"call basis({a}, u)\nprint '(es26.17e3)', u\n" for a in lists)
        text += f"program main\nuse formal_powers\ndouble precision u({count})\n{lines}end program\n"
        name, command = "main.f90", ["gfortran", "-std=f2008", "main.f90"]
    else:
        text += "".join(f"foreach(println, basis({a}))\n" for a in lists)
        name, command = "main.jl", ["julia", "main.jl"]
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    (folder / name).write_text(text)
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    output = result.stdout if format == "julia" else subprocess.check_output([folder / "a.out"], text=True)
    return np.array(output.split(), float).reshape(len(calls), count)


each_language = pytest.mark.parametrize(
    "format", ["c", "fortran", pytest.param("julia", marks=pytest.mark.slow)]
)


@pytest.mark.slow
@each_language
@pytest.mark.parametrize(
    ("equation", "order", "settings"),
    [
        (Equation.yukawa("c"), 100, [[0.0], [0.001], [10.0]]),
        (S("a*x + y"), 40, [[0.01], [-30.0]]),
        (S("c^2 - 6sech(x)^2"), 40, [[1.0]]),
        (S("c^2 e^(x + y)"), 20, [[0.5]]),
        (Equation("(x + 1.2)^m"), 40, [[3.0]]),
        (S("a^2 x^2 + y^2"), 40, [[2.0]]),
        (S("c/r"), 20, [[-5.0]]),
    ],
    ids=str,
)
def test_programs_do_not_cancel(tmp_path, format, equation, order, settings):
    basis = equation.closed_basis(order)
    for values in settings:
        found = run(tmp_path, format, basis.table(format), order + 1, [[*point, *values] for point in POINTS])
        named = {symbol.name: value for symbol, value in zip(basis.parameters, values)}
        expected = np.array([basis.evalf(*point, 20, **named) for point in POINTS], float)
        assert (np.abs(found - expected) < 1e-13 * np.abs(expected).max(axis=0)).all()


@each_language
def test_complex_powers_and_series(tmp_path, format):
    powers = FormalPowers("e^(x + 2y)")
    found = run(tmp_path, format, powers.table(3, format), 16, POINTS[:1])[0].view(complex)
    expected = [complex(value_of(powers.power(n, a), "0.6", "0.8")) for n in range(4) for a in (1, "i")]
    assert np.allclose(found, expected, rtol=1e-13, atol=0)
    assert run(tmp_path, format, S("x").basis(1).table(format, degree=3), 2, [(3, 0)]).tolist() == [[5.5, 3]]


@each_language
def test_names_stay_names_and_limits_are_named(format):
    assert "system" not in Equation.yukawa(sp.Symbol("a\n*/ sys;tem(")).basis(2).table(format).replace(
        "p1_asystem", ""
    )
    with pytest.raises(MPFPError, match="Python format"):
        Equation.yukawa(1).basis(400).table(format)
    with pytest.raises(MPFPError, match="complex numbers"):
        S("-x^2").closed_basis(3).table(format)
