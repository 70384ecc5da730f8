"""How far the solvers get on hard problems, with the default budgets. These rows have no peer."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

from catalogue import L_SHAPE
from timing import duration, timed

from mpfp_symbolic import (
    AccuracyWarning,
    Arc,
    Dirichlet,
    Disk,
    Domain,
    Equation,
    Neumann,
    Polygon,
    Rectangle,
    Robin,
    Segment,
    eigensolve,
    solve,
)

SQUARE = Rectangle((-1, 1), (-1, 1))
ELL = Polygon(L_SHAPE)
FRAME = SQUARE - Rectangle((-0.4, 0.4), (-0.4, 0.4))
CUSPS = Domain([Segment((0, 0), (1, 0)), Segment((1, 0), (1, 1)), Arc((0, 1), 1, 0, "-pi/2")])
STEEL = Domain(
    [
        Segment((0, 0), (100, 0)),
        Segment((100, 0), (100, 1)),
        Arc((97, 1), 3, 0, "pi/2"),
        Segment((97, 4), (12, 4)),
        Arc((12, 12), 8, "3*pi/2", "pi"),
        Segment((4, 12), (4, 97)),
        Arc((1, 97), 3, 0, "pi/2"),
        Segment((1, 100), (0, 100)),
        Segment((0, 100), (0, 0)),
    ]
)
# A thermal bridge after ISO 10211, case 2.
METAL = Polygon(
    [
        (0, 0),
        (0.5, 0),
        (0.5, 0.0015),
        (0.0015, 0.0015),
        (0.0015, 0.035),
        (0.015, 0.035),
        (0.015, 0.0365),
        (0, 0.0365),
    ]
)
BRIDGE = (
    Equation(0.029)
    .within(Rectangle((0, 0.5), (0.0415, 0.0475)), p=1.15)
    .within(Rectangle((0, 0.015), (0.0365, 0.0415)), p=0.12)
    .within(METAL, p=230),
    Rectangle((0, 0.5), (0, 0.0475)),
    [Robin(1, "0.11*230", 20), Neumann(0), Robin(1, "0.06*1.15", 0), Neumann(0)],
)
LAPLACE = Equation.laplace()
BOWL = "1 + r^2/4"

# Name -> equation, domain, condition, digits asked.
BOUNDARY_VALUES: dict[str, tuple[Equation, Domain, Any, int]] = {
    "Square, V = e^y/4, u = 1": (Equation.schrodinger("e^y/4"), SQUARE, Dirichlet(1), 12),
    "Disk, u = abs(x)": (LAPLACE, Disk(), Dirichlet("|x|"), 12),
    "Disk, u = 1/(1.0001 - x)": (LAPLACE, Disk(), Dirichlet("1/(1.0001 - x)"), 12),
    "Torsion with two cusps": (Equation(source=-2), CUSPS, Dirichlet(0), 12),
    "Steel angle 100 × 100 × 4, torsion": (Equation(source=-2), STEEL, Dirichlet(0), 12),
    "Steel angle, warping": (LAPLACE, STEEL, Neumann("y*nx - x*ny"), 12),
    "Disk, p = 1 + 0.9 sin 6x sin 6y": (Equation("1 + 0.9sin(6x)*sin(6y)"), Disk(), Dirichlet("x"), 12),
    "Disk, Yukawa, c = 1000": (Equation.yukawa(1000), Disk(), Dirichlet(1), 12),
    "L-shape, 20 wavelengths across": (Equation.helmholtz(64), ELL, Dirichlet("x"), 11),
    "The same to 12 digits": (Equation.helmholtz(64), ELL, Dirichlet("x"), 12),
    "A thermal bridge of four materials": (*BRIDGE, 11),
    "The bridge to 12 digits": (*BRIDGE, 12),
    "Square, p = 1 + r²/4, u = x²": (Equation(BOWL), SQUARE, Dirichlet("x^2"), 30),
    "L-shape, p = 1 + r²/4, source -1": (Equation(BOWL, source=-1), ELL, Dirichlet(0), 30),
}
# Name -> domain, the count or the interval, digits asked; all for Laplace's equation.
EIGENVALUES: dict[str, tuple[Domain, dict[str, Any], int]] = {
    "Star, eigenvalues from 2050 to 2075, near the 500th": (
        Domain.polar("1 + cos(5t)/5"),
        {"between": (2050, 2075)},
        12,
    ),
    "L-shape, first eigenvalue": (ELL, {"count": 1}, 30),
    "Frame, first eigenvalue": (FRAME, {"count": 1}, 20),
}


def _quietly(work: Any) -> tuple[float, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        return timed(work, cold=True)


def hard_problems() -> Iterator[list[str]]:
    for name, (*problem, digits) in BOUNDARY_VALUES.items():
        seconds, u = _quietly(partial(solve, *problem, digits=digits))
        yield [name, str(digits), str(u.digits), str(len(u.patches)), str(len(u.basis)), duration(seconds)]
    for name, (domain, which, digits) in EIGENVALUES.items():
        seconds, spectrum = _quietly(partial(eigensolve, LAPLACE, domain, digits=digits, **which))
        reached = min(-math.log10(error / value) for value, error in zip(spectrum.values, spectrum.errors))
        u = spectrum.functions[0]
        yield [
            name,
            str(digits),
            str(math.floor(reached)),
            str(len(u.patches)),
            str(u.history[-1].functions),
            duration(seconds),
        ]
