"""Time and peak memory as the work grows, each size in a process of its own."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mpmath
import numpy as np
import proved
from catalogue import ELL, FIRST_OF_THE_L, PATCHED, SPECTRA, SQUARE, STADIUM, plate
from timing import Run, duration, magnitude, timed

import mpfp_symbolic
from mpfp_symbolic import Dirichlet, Disk, Equation, eigensolve, plot_determinant, solve


def _functions(count: int) -> float:
    basis = Equation.yukawa(1).basis(count - 1)
    return solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)"), basis=basis, points=count).evalf(0, 1) - 1


def _kernel(count: int) -> float:
    """The error is that of the last function, which is the worst."""
    basis = Equation.yukawa(1).basis(count - 1)
    circle = np.exp(1j * np.linspace(0.8, 6, 10_000))
    values = basis.lambdify()(circle.real, circle.imag)[:, -1]
    return values[0] - basis.evalf(circle[0].real, circle[0].imag)[-1]


def _digits(digits: int) -> Any:
    u = solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)"), digits=digits)
    with mpmath.workdps(digits + 50):
        return u.evalf("0.3", "0.2") - mpmath.exp("0.3")


def _eigenvalues(count: int) -> float:
    from scipy.special import jn_zeros

    zeros = np.sort([z for n in range(40) for z in jn_zeros(n, 12) for _ in range(1 + (n > 0))])[:count]
    return float(
        np.abs(np.array(eigensolve(Equation(), Disk(), count).values, dtype=float) / zeros**2 - 1).max()
    )


def _stadium(count: int) -> float:
    """The error is the largest reported one."""
    spectrum = eigensolve(Equation(), STADIUM.domain(), count, digits=10)
    assert spectrum.converged
    return float(max(error / value for error, value in zip(spectrum.errors, spectrum.values)))


def _points(count: int) -> float:
    u = solve(Equation.yukawa(5), Disk(), Dirichlet("exp(5*x)"))
    line = np.linspace(-0.7, 0.7, round(count**0.5))
    return float(np.abs(u(line, line[:, None]).max(axis=0) - np.exp(5 * line)).max() / np.exp(5))


def _holes(count: int) -> float:
    """The error is the reported one; 25 holes are the plate, whose value NGSolve gives as 0.0131098465514."""
    u = solve(Equation(q=-1, source=-1), plate(round(count**0.5)), Dirichlet(0))
    assert count != 25 or abs(u(0.2, 0.2) - 0.0131098465514) < 1e-13
    return float(u.error)


def _ixaru(count: int) -> float:
    case = SPECTRA["Ixaru"]
    return float(abs(eigensolve(case.equation(), case.shape.domain(), count).values[0] - case.reference[0]))


def _square(digits: int) -> Any:
    """The error is the reported one; NGSolve gives the first 13 digits."""
    u = solve(Equation.schrodinger("exp(y)/4"), SQUARE.domain(), Dirichlet(1), digits=digits)
    assert abs(u.evalf("0.3", "0.2") - 0.9262737847854) < 1e-13
    return u.error


def _ell(digits: int) -> Any:
    value = eigensolve(Equation(), ELL.domain(), 1, digits=digits).values[0]
    with mpmath.workdps(120):
        return value / mpmath.mpf(FIRST_OF_THE_L) - 1


def _patched(name: str, digits: int) -> Any:
    """The error is the reported one; NGSolve gives the first 12 digits."""
    case = PATCHED[name]
    u = solve(case.equation(), case.shape.domain(), Dirichlet(case.data), digits=digits)
    assert u.converged and abs(u.evalf(*case.point) - case.reference) < 2e-12
    return u.error


def _patched_points(count: int) -> float:
    case = PATCHED["ell"]
    line = np.linspace(-1, 1, round(count**0.5))
    u = solve(case.equation(), case.shape.domain(), Dirichlet(case.data))
    return u(np.append(line, case.point[0]), np.append(line, case.point[1])[:, None])[-1, -1] - case.reference


def _wavenumber(k: int) -> float:
    """The error is the reported one."""
    outside = mpfp_symbolic.Plane() - SQUARE.domain()  # a name that the release lacks
    u = solve(Equation.helmholtz(k), outside, Dirichlet(0), incident=f"exp({k}*i*x)", digits=10)
    assert u.converged
    return float(u.error)


def _fixed_basis(count: int) -> Any:
    """The paper's experiment with V = e^y/4, by least squares."""
    equation = Equation.schrodinger("exp(y)/4")
    u = solve(
        equation, Disk(), Dirichlet("exp(exp(y/2)*cos(x/2))"), basis=equation.basis(count - 1), digits=30
    )
    with mpmath.workdps(60):
        return u.evalf(0, 0) - mpmath.e


def _determinant(count: int) -> float:
    """The error is the distance of the curve's lowest point from the first λ, which `eigensolve` puts at 2.4576."""
    ax = plot_determinant(Equation.schrodinger("exp(y)/4"), Disk(), (2, 3), order=21, points=count)
    places, heights = ax.lines[0].get_data()
    return float(places[np.argmin(heights)] - 2.4576)


WORKS: dict[str, tuple[Callable[[int], Any], tuple[int, ...]]] = {
    "functions in a kernel, at 1e4 points": (_kernel, (101, 1001)),
    "functions in the paper's collocation, c = 1": (_functions, (101, 1001)),
    "functions in a fixed basis, V = e^y/4": (_fixed_basis, (101,)),
    "points of the paper's determinant, V = e^y/4": (_determinant, (150,)),
    "digits, disk, c = 1": (_digits, (50, 150, 500)),
    "digits, square, V = e^y/4": (_square, (30,)),
    "digits, square": (partial(_patched, "square"), (30,)),
    "digits, ell": (partial(_patched, "ell"), (20, 30, 45)),
    "digits, first eigenvalue of the L-shape": (_ell, (15, 30, 45, 70, 100)),
    "eigenvalues of the disk": (_eigenvalues, (20, 200)),
    "eigenvalues of the quarter stadium, 10 digits": (_stadium, (20, 200)),
    "holes in a plate, 12 digits": (_holes, (25, 256)),
    "as the wavenumber outside a square, 10 digits": (_wavenumber, (10, 100)),
    "eigenvalues of Ixaru's potential, 12 digits": (_ixaru, (3,)),
    "evaluation points, c = 5": (_points, (10**6, 10**7)),
    "evaluation points, ell": (_patched_points, (10**6,)),
}


# These time themselves, and return that time beside the error.
PARTS = {f"digits proved, {name}": partial(proved.timed_proof, name) for name, _ in proved.ROWS}


def alone(name: str, size: int, package: Path = Path(__file__).parents[1]) -> Run:
    """One of the WORKS in a new process, with the package that lies in that folder."""
    environment = os.environ | {"PYTHONPATH": str(package)}
    output = subprocess.run(
        [sys.executable, __file__, name, str(size)], env=environment, capture_output=True, check=True
    )
    seconds, megabytes, error, place = json.loads(output.stdout)
    assert Path(place).is_relative_to(package)
    return Run(seconds, mpmath.mpf(error), megabytes=megabytes)


def growth() -> Iterator[list[str]]:
    for name, (_, sizes) in WORKS.items():
        for size in sizes:
            run = alone(name, size)
            yield [f"{size:,} {name}", duration(run.seconds), f"{run.megabytes:.0f} MB", magnitude(run.error)]


def start_up() -> Iterator[list[str]]:
    commands = {
        "`import sympy, numpy`": ["-c", "import sympy, numpy"],
        "`import mpfp_symbolic`": ["-c", "import mpfp_symbolic"],
        "`from mpfp_symbolic import *`": ["-c", "from mpfp_symbolic import *"],
        "`mpfp --help`": ["-m", "mpfp_symbolic", "--help"],
    }
    times = {
        name: timed(
            lambda words=words: subprocess.run([sys.executable, *words], capture_output=True, check=True), 9
        )[0]
        for name, words in commands.items()
    }
    for name, seconds in times.items():
        yield [name, duration(seconds), f"{seconds / next(iter(times.values())):.2f}"]


if __name__ == "__main__":
    start = time.perf_counter()
    if sys.argv[1] in PARTS:
        seconds, miss = PARTS[sys.argv[1]](int(sys.argv[2]))
    else:
        miss = WORKS[sys.argv[1]][0](int(sys.argv[2]))
        seconds = time.perf_counter() - start
    # Linux only. The peak of getrusage would include that of the parent process.
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3
    print(json.dumps([seconds, peak, str(abs(mpmath.mpf(miss))), mpfp_symbolic.__file__]))
