"""Time and peak memory at the usual size and at ten times that, each in a process of its own."""

from __future__ import annotations

import json
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import mpmath
import numpy as np
from catalogue import SPECTRA, plate
from timing import duration, timed

from mpfp_symbolic import Dirichlet, Disk, Equation, eigensolve, solve


def _functions(count: int) -> float:
    basis = Equation.yukawa(1).basis(count - 1)
    return solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)"), basis=basis, points=count).evalf(0, 1) - 1


def _kernel(count: int) -> float:
    """The error is that of the last function, which is the worst."""
    basis, circle = Equation.yukawa(1).basis(count - 1), np.exp(1j * np.linspace(0.8, 6, 10_000))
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


def _points(count: int) -> float:
    u, line = (
        solve(Equation.yukawa(5), Disk(), Dirichlet("exp(5*x)")),
        np.linspace(-0.7, 0.7, round(count**0.5)),
    )
    return float(np.abs(u(line, line[:, None]).max(axis=0) - np.exp(5 * line)).max() / np.exp(5))


def _holes(count: int) -> float:
    """The error is the reported one; 25 holes are the plate, whose value NGSolve gives as 0.0131098465514."""
    u = solve(Equation(q=-1, source=-1), plate(round(count**0.5)), Dirichlet(0))
    assert count != 25 or abs(u(0.2, 0.2) - 0.0131098465514) < 1e-13
    return float(u.error)


def _ixaru(count: int) -> float:
    case = SPECTRA["Ixaru"]
    return float(abs(eigensolve(case.equation(), case.shape.domain(), count).values[0] - case.reference[0]))


WORKS: dict[str, tuple[Callable[[int], Any], tuple[int, ...]]] = {
    "functions in a kernel, at 1e4 points": (_kernel, (101, 1001)),
    "functions in the paper's collocation, c = 1": (_functions, (101, 1001)),
    "digits, c = 1": (_digits, (50, 500)),
    "eigenvalues of the disk": (_eigenvalues, (20, 200)),
    "holes in a plate, 12 digits": (_holes, (25,)),
    "eigenvalues of Ixaru's potential, 12 digits": (_ixaru, (3,)),
    "evaluation points, c = 5": (_points, (10**6, 10**7)),
}


def growth() -> Iterator[list[str]]:
    for name, (_, sizes) in WORKS.items():
        for size in sizes:
            output = subprocess.run(
                [sys.executable, __file__, name, str(size)], capture_output=True, check=True
            )
            seconds, megabytes, error = json.loads(output.stdout)
            yield [f"{size:,} {name}", duration(seconds), f"{megabytes:.0f} MB", error]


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
    miss = WORKS[sys.argv[1]][0](int(sys.argv[2]))
    # Linux only. The peak of getrusage would include that of the parent process.
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3
    print(
        json.dumps(
            [time.perf_counter() - start, peak, mpmath.nstr(abs(mpmath.mpf(miss)), 1).replace(".0", "")]
        )
    )
