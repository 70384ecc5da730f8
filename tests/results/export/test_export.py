"""Exported programs are run, and compared with closed forms and with the solution itself."""

import runpy
import shutil
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import sympy as sp
from support import L_SHAPE, SQUARE, kellogg, points_in

from mpfp_symbolic import (
    Arc,
    Dirichlet,
    Disk,
    Equation,
    MPFPError,
    Neumann,
    Plane,
    Polygon,
    Segment,
    solve,
    x,
    y,
)
from mpfp_symbolic.numerics.expressions.points import Points
from mpfp_symbolic.numerics.numbers.arithmetic import DOUBLE
from mpfp_symbolic.numerics.numbers.precision import arithmetic
from mpfp_symbolic.results.solution import content_of

DRIVER = """
import sys
sys.modules.update(dict.fromkeys(["mpfp_symbolic", "sympy", "mpmath", "scipy"]))
import numpy as np, reference
X, Y = np.loadtxt(sys.stdin).T
values = np.array([reference.u(X, Y), *reference.gradient(X, Y)], complex)
np.savetxt(sys.stdout, values.T.copy().view(float))
"""
MAIN = """
#include <complex.h>
#include <stdio.h>
#include "reference.c"
static void show(double complex value) { printf("%.17e %.17e ", creal(value), cimag(value)); }
int main(void) {
    double x, y;
    while (scanf("%lf %lf", &x, &y) == 2) { show(u(x, y)); show(gradient(x, y).x); show(gradient(x, y).y); }
    return 0;
}
"""
PROGRAM = """
use mpfp_solution
double precision x, y
do
    read (*, *, end=9) x, y
    print '(6es27.17e3)', cmplx(u(x, y), kind=8), cmplx(gradient(x, y), kind=8)
end do
9 end
"""
each_suffix = pytest.mark.parametrize("suffix", ["py", "c", "f90"])


def run(u, folder, suffix, X, Y):
    u.export(folder / f"reference.{suffix}")
    command = [sys.executable, "-c", DRIVER]
    if suffix == "c":
        if not shutil.which("cc"):
            pytest.skip("needs cc")
        (folder / "main.c").write_text(MAIN)
        subprocess.run(
            "cc -std=c99 -pedantic -Wall -Wextra -Werror main.c -lm".split(), cwd=folder, check=True
        )
        command = [folder / "a.out"]
    if suffix == "f90":
        if not shutil.which("gfortran"):
            pytest.skip("needs gfortran")
        (folder / "main.f90").write_text(PROGRAM)
        subprocess.run(
            "gfortran -std=f2008 -Wall -Werror reference.f90 main.f90".split(), cwd=folder, check=True
        )
        command = [folder / "a.out"]
    points = "".join(f"{a!r} {b!r}\n" for a, b in zip(X.tolist(), Y.tolist()))
    output = subprocess.run(
        command, cwd=folder, input=points, capture_output=True, text=True, check=True
    ).stdout
    return np.array(output.split(), float).view(complex).reshape(-1, 3).T


def with_corners(u):
    X, Y = points_in(u.domain)
    # No direction is straight ahead of a tip, where either of two cells may serve; they differ within u.error.
    near = np.outer(10.0 ** -np.arange(2, 12, 3), np.exp(1j * np.array([0.1, 1, 2, 3, 4, 5]))).ravel()
    points = np.append(X + 1j * Y, [complex(*corner.point) + near for corner in u.domain.corners])
    points = points[u.domain.contains(points.real, points.imag)]
    return points.real, points.imag


PROBLEMS = {
    "cancelling": lambda: solve(Equation.yukawa(0.1), Disk(), Dirichlet("1/(1.5 - x) + i*y"), digits=20),
    "one cell": lambda: solve(Equation(source=-1), L_SHAPE, Dirichlet(0)),
    "waves on a ring": lambda: solve(Equation(q=100), Disk(2) - Disk(), [Dirichlet("x"), Neumann(0)]),
    "patches": lambda: solve(Equation("1 + r^2/4"), SQUARE, Dirichlet("x^2")),
    "interface and slit": lambda: solve(
        Equation().within(Disk(0.4, (1, 0)), p=5),
        SQUARE - Arc((0, 0), 0.4, 1, 4),
        [Dirichlet("y"), Neumann(0)],
    ),
    "scattering": lambda: solve(
        Equation(q=4), Plane() - Disk("0.5"), Neumann(0), incident="exp(2*i*x)", digits=13
    ),
    "cone": lambda: solve(
        Equation("y", source="-y"), Polygon([(0, 0), (1, 0), (0, 1)]), [Neumann(0), *[Dirichlet(0)] * 2]
    ),
}


@cache
def solved(name):
    return PROBLEMS[name]()


@each_suffix
@pytest.mark.parametrize("name", PROBLEMS)
def test_programs_give_the_solution_to_13_digits(tmp_path, suffix, name):
    X, Y = with_corners(u := solved(name))
    if u.domain == Plane() - Disk("0.5"):
        X, Y = np.outer([0.6, -0.8], np.geomspace(0.6, 100, 50))
    found, values, gradient = run(u, tmp_path, suffix, X, Y), u(X, Y), np.array(u.gradient(X, Y))
    sizes = np.maximum(sizes := np.abs(gradient).max(axis=0), np.quantile(sizes, 0.9))
    # u.gradient rounds about as much as the program, so more bits decide where the two differ.
    if len(rows := np.flatnonzero(np.abs(found[1:] - gradient).max(axis=0) > 1e-13 * sizes)):
        points = Points.around(arithmetic(96), sp.S.Zero, X[rows] + 1j * Y[rows])
        gradient[:, rows] = DOUBLE.array(np.array(content_of(u).field.evaluate(points, gradient=True)[1:]))
    assert np.abs(found[0] - values).max() < 1e-13 * np.abs(values).max()
    assert (np.abs(found[1:] - gradient) < 2e-13 * sizes).all()


@pytest.mark.slow
@each_suffix
def test_programs_keep_a_singularity_and_the_faces_of_a_slit(tmp_path, suffix):
    equation, exact = kellogg(sp.Rational(1, 10))
    X, Y = (
        np.outer([1, -2, -1, 3], [1e-3, 1e-30, 1e-200]).ravel(),
        np.outer([2, 1, -3, -1], [1e-3, 1e-30, 1e-200]).ravel(),
    )
    found = run(
        solve(equation, SQUARE, Dirichlet(exact)),
        tmp_path,
        suffix,
        np.append(X, [0, 9]),
        np.append(Y, [0, 9]),
    )
    expected = [
        [float(f.subs({x: sp.Float(a, 30), y: sp.Float(b, 30)})) for a, b in zip(X, Y)]
        for f in (exact, exact.diff(x))
    ]
    assert np.allclose(found[0, :-1], [*expected[0], 0], rtol=0, atol=1e-13) and np.isnan(found[0, -1])
    assert np.allclose(found[1, :-2], expected[1], rtol=1e-11, atol=0)
    crack = solve(
        Equation(), Disk() - Segment((0, 0), (1, 0)), [Dirichlet("sign(y) sqrt(r + x)"), Neumann(0)]
    )
    assert np.allclose(
        run(crack, tmp_path, suffix, np.full(2, 0.5), np.array([1e-30, -1e-30]))[0],
        [1, -1],
        rtol=1e-11,
        atol=0,
    )


@each_suffix
def test_text_in_the_comment_stays_text(tmp_path, suffix):
    class Data:
        def __call__(self, a, b):
            return a

        def __repr__(self):
            return 'coding: rot13 */ """ \\\nraise SystemExit(3)\r#error é ??/'

    found = run(
        solve(Equation(), Disk(), Dirichlet(Data())), tmp_path, suffix, np.array([0.1, 0.3]), np.zeros(2)
    )
    head = (tmp_path / f"reference.{suffix}").read_text("ascii").split("\n\n")[0]
    assert (
        np.allclose(found[0], [0.1, 0.3], rtol=0, atol=1e-12)
        and "raise SystemExit(3)" in head
        and "error: " in head
    )


def test_a_grid_for_paraview(tmp_path):
    meshio = pytest.importorskip("meshio")
    u = solve(
        Equation(), Disk() - Segment((0, 0), (1, 0)), [Dirichlet("sign(y) sqrt(r + x)"), Neumann(0)], digits=8
    )
    u.export(tmp_path / "u.vtu")
    grid = meshio.read(tmp_path / "u.vtu")
    z, triangles = grid.points @ [1, 1j, 0], grid.cells_dict["triangle"]
    a, b, c = z[triangles].T
    expected = np.sign((a + b + c).imag)[:, None] * np.sqrt(np.maximum(abs(z) + z.real, 0))[triangles]
    assert np.abs(grid.point_data["u"][triangles] - expected)[(a + b + c).real > 0.01].max() < 1e-6
    assert (
        abs(((b - a).conj() * (c - a)).imag.sum() / 2 - np.pi) < 0.01
        and np.isfinite(grid.point_data["gradient"]).all()
    )
    with pytest.raises(MPFPError, match=r"\.py, \.c, \.f90 or \.vtu"):
        u.export(tmp_path / "u.txt")


@pytest.mark.slow
def test_a_sum_that_cancels_beyond_float64_is_exported_to_its_rounding(tmp_path):
    u = solve(Equation(source=-1), L_SHAPE, Dirichlet(0), max_functions=100, digits=11)
    u.export(tmp_path / "u.py")
    exported = runpy.run_path(str(tmp_path / "u.py"))["u"]
    for point in [(-0.3, 0.2), (0.99, 0.99), (0.01, 0.001)]:
        assert abs(exported(*point) - u.evalf(*point)) < u.error
