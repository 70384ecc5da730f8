"""How far the solvers get on hard problems, with the default budgets. These rows have no peer."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

from elements import L_SHAPE
from timing import duration, timed

from mpfp_symbolic import (
    AccuracyWarning,
    Arc,
    Dirichlet,
    Disk,
    Domain,
    Ellipse,
    Equation,
    PeakedDisk,
    Polygon,
    Rectangle,
    Segment,
    eigensolve,
    solve,
)

SQUARE, ELL = Rectangle((-1, 1), (-1, 1)), Polygon(L_SHAPE)
HALF_DISK = Domain([Segment((-1, 0), (1, 0)), Arc((0, 0), 1, 0, "pi")])
STAR = Domain.polar("1 + cos(5t)/5")
U_SHAPE = Polygon([(0, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2)])
FRAME = SQUARE - Rectangle(("-0.5", "0.5"), ("-0.5", "0.5"))
LAPLACE, EXPONENTIAL = Equation.laplace(), Equation.schrodinger("e^y/4")

# Name -> equation, domain, Dirichlet data, digits asked.
BOUNDARY_VALUES: dict[str, tuple[Equation, Domain, str, int]] = {
    "Disk, c = 50, u = e^(50x)": (Equation.yukawa(50), Disk(), "e^(50x)", 50),
    "Square, V = e^y/4, u = 1": (EXPONENTIAL, SQUARE, "1", 12),
    "The same to 20 digits": (EXPONENTIAL, SQUARE, "1", 20),
    "Half disk, V = e^y/4, u = 1": (EXPONENTIAL, HALF_DISK, "1", 12),
    "Peaked disk of height 0.5, V = e^y/4, u = 1": (EXPONENTIAL, PeakedDisk("0.5"), "1", 12),
    "L-shape, V = e^y/4, u = 1": (EXPONENTIAL, ELL, "1", 12),
    "U-shape, Laplace, u = x²": (LAPLACE, U_SHAPE, "x^2", 12),
    "r = 1 + 0.2 cos 5t, V = e^y/4, u = x²": (EXPONENTIAL, STAR, "x^2", 10),
    "Square with a square hole, Laplace, u = x²": (LAPLACE, FRAME, "x^2", 12),
    "The same with V = 1": (Equation.yukawa(1), FRAME, "x^2", 12),
    "Square, p = 2 + x, u = y²": (Equation("2 + x"), SQUARE, "y^2", 12),
    "Square, p = 1 + r²/4, u = x²": (Equation("1 + r^2/4"), SQUARE, "x^2", 12),
    "r = 1 + 0.2 cos 5t, p = 2 + x, u = y²": (Equation("2 + x"), STAR, "y^2", 10),
    "Disk, Laplace, u = 1/(1.0001 - x)": (LAPLACE, Disk(), "1/(1.0001 - x)", 12),
    "Disk, Laplace, u = abs(x), one side": (LAPLACE, Disk(), "|x|", 12),
}
# Name -> equation, domain, count, digits asked.
EIGENVALUES: dict[str, tuple[Equation, Domain, int, int]] = {
    "First eigenvalue of the L-shape": (LAPLACE, ELL, 1, 30),
    "First 3 of the L-shape, V = e^y": (Equation.schrodinger("e^y"), ELL, 3, 10),
    "First 3 of the half disk, V = e^y/4": (EXPONENTIAL, HALF_DISK, 3, 10),
    "First 3 of a disk with a hole, V = e^y/4": (EXPONENTIAL, Disk() - Disk("0.3", ("0.2", 0)), 3, 10),
    "First 3 of the square with a square hole": (LAPLACE, FRAME, 3, 10),
    "First 3 of a 6 : 4.5 ellipse, V = x² + 4y²": (
        Equation.schrodinger("x^2 + 4y^2"),
        Ellipse(6, "4.5"),
        3,
        10,
    ),
}


def _quietly(work: Any) -> tuple[float, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        return timed(work, cold=True)


def hard_problems() -> Iterator[list[str]]:
    """The last cell is what the paper's basis of 101 functions reaches by itself, where there is one."""
    for name, (equation, domain, data, digits) in BOUNDARY_VALUES.items():
        seconds, u = _quietly(partial(solve, equation, domain, Dirichlet(data), digits=digits))
        plain = ""
        if equation is EXPONENTIAL and digits < 20:
            basis = equation.basis(100, center=domain.center)
            plain = f"{solve(equation, domain, Dirichlet(data), basis=basis, digits=6).digits}"
        yield [name, str(digits), str(u.digits), str(len(u.basis)), duration(seconds), plain]
    for name, (equation, domain, count, digits) in EIGENVALUES.items():
        seconds, spectrum = _quietly(partial(eigensolve, equation, domain, count, digits=digits))
        reached = min(-math.log10(error / value) for value, error in zip(spectrum.values, spectrum.errors))
        size = max(step.functions for u in spectrum.functions for step in u.history)
        yield [name, str(digits), str(math.floor(reached)), str(size), duration(seconds), ""]
