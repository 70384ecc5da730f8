"""The problems of the sample files, each with a point and its value from a closed form.

`python tests/stored_samples.py` writes a file of the current format for each problem that has none. A file that a
release has written is never written again.
"""

from pathlib import Path

import mpmath as mp

from mpfp_symbolic import (
    Dirichlet,
    Disk,
    Equation,
    Flux,
    Neumann,
    Periodic,
    Plane,
    Polygon,
    Rectangle,
    Segment,
    Steklov,
    eigensolve,
    solve,
)
from mpfp_symbolic.results.storage.container import VERSION

FOLDER = Path(__file__).parent / "results" / "samples"
OSCILLATOR, RADIAL = Equation.schrodinger("x^2 + y^2 + 2"), Equation.schrodinger("2/r^2")
GAUSS, STRIPS = Dirichlet("exp(r^2/2)"), Equation.schrodinger("x^2 + 4y^2 + 3")
HALF = Disk() & Rectangle((-2, 2), (0, 2))
WEDGE = Polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
ANGLE = "(3pi/4 + atan2(-x - y, y - x))"


def given(equation, data):
    return solve(equation, Disk(0.5), data, basis=equation.closed_basis(12))


def number(text):
    return mp.mpf(text)


# Name -> the result, a point, and u there.
SAMPLES = {
    "formal-powers": (
        lambda: solve(Equation.yukawa(1), Disk(), Dirichlet("(1 + 2i) e^x"), digits=30),
        ("0.3", "0.2"),
        lambda: (1 + 2j) * mp.exp(number("0.3")),
    ),
    "polar-coordinates": (
        lambda: solve(RADIAL, Disk(0.5, (-1, 0)), Dirichlet("r^sqrt(2)"), digits=8),
        ("-0.8", "0"),
        lambda: number("0.8") ** mp.sqrt(2),
    ),
    "modes": (
        lambda: solve(RADIAL, Disk(2) - Disk(1), Dirichlet("r^sqrt(2) + r^(-sqrt(2))"), digits=8),
        ("1.5", "0"),
        lambda: 2 * mp.cosh(mp.sqrt(2) * mp.log(1.5)),
    ),
    "polar-products": (lambda: given(OSCILLATOR, GAUSS), ("0", "0.2"), lambda: mp.exp(number("0.02"))),
    "products": (
        lambda: given(STRIPS, Dirichlet("exp(x^2/2 + y^2)")),
        ("0", "0.2"),
        lambda: mp.exp(number("0.04")),
    ),
    "corner": (
        lambda: solve(
            Equation(),
            WEDGE,
            [Dirichlet(0), *[Dirichlet(f"r^(2/3) sin(2*{ANGLE}/3)")] * 4, Dirichlet(0)],
            digits=8,
        ),
        ("0", "0.5"),
        lambda: mp.cbrt(0.25) * mp.sin(mp.pi / 3),
    ),
    "hole-and-source": (
        lambda: solve(
            Equation(source=4),
            Disk() - Disk(0.2, (0.1, 0)),
            Dirichlet("r^2 + log((x - 0.1)^2 + y^2)"),
            digits=6,
        ),
        ("0.6", "0"),
        lambda: number("0.36") + mp.log(0.25),
    ),
    "materials": (
        lambda: solve(
            Equation("2 + x", source=1).within(Rectangle((-1, 2), (0.4, 2)), p="6 + 3x", source=3),
            Rectangle((0, 1), (0, 1)),
            Dirichlet("x + ((y - 0.4)/3 if y > 0.4 else y - 0.4)"),
            digits=4,
        ),
        ("0.3", "0.7"),
        lambda: number("0.4"),
    ),
    "slit": (
        lambda: solve(
            Equation(), Disk() - Segment((0, 0), (1, 0)), [Dirichlet("sqrt(r - x)"), Dirichlet(0)], digits=6
        ),
        ("-0.5", "0"),
        lambda: number(1),
    ),
    "cone": (
        lambda: solve(Equation("y", source="-y"), HALF, [Dirichlet("x + y"), Neumann(0)], digits=5),
        ("0", "0"),
        lambda: mp.pi / 4 + number(1) / 6,
    ),
    "python-function": (
        lambda: solve(Equation(), Disk(), Dirichlet(lambda x, y: x * y)),
        ("0.5", "0.5"),
        lambda: number("0.25"),
    ),
    "spectrum": (
        lambda: eigensolve(Equation(weight=4), Disk(), 3, digits=20),
        ("0", "0"),
        lambda: 1 / (2 * mp.sqrt(mp.pi) * mp.besselj(1, mp.besseljzero(0, 1))),
    ),
    "steklov": (
        lambda: eigensolve(Equation(), Disk(), 3, boundary=Steklov(2)),
        ("0.3", "0"),
        lambda: 1 / mp.sqrt(4 * mp.pi),
    ),
    "general-operator": (
        lambda: solve(
            Equation([[2, 1], [1, 3]], "-3 - i*y", velocity=("-1 - i*y", 5)),
            Disk(),
            Dirichlet("e^x"),
            digits=6,
        ),
        ("0.3", "0.2"),
        lambda: mp.exp(number("0.3")),
    ),
    "point-source": (
        lambda: solve(Equation(point_sources={(0, 0): "-2pi"}), Disk(), Flux(0, 2), digits=6),
        ("0.5", "0"),
        lambda: mp.log(2) + 0.5,
    ),
    "singular-point": (
        lambda: solve(Equation(q="2/r - 4"), Disk(), Dirichlet("exp(-2)"), digits=5),
        ("0.5", "0"),
        lambda: mp.exp(-1),
    ),
    "stream-function": (
        lambda: solve(Equation("1/y"), HALF, Dirichlet("x*y^2"), digits=6),
        ("0.5", "0.5"),
        lambda: number("0.125"),
    ),
    "complex-spectrum": (
        lambda: eigensolve(Equation("1 + i"), Disk(), 1, digits=8),
        ("0", "0"),
        lambda: 1 / (mp.sqrt(mp.pi) * mp.besselj(1, mp.besseljzero(0, 1))),
    ),
    "unbounded": (
        lambda: solve(Equation(), Plane() - Disk(), Neumann(0), incident="x", digits=6),
        ("20", "0"),
        lambda: number("20.05"),
    ),
    "periodic": (
        lambda: solve(Equation(q=5, source="cos(2*pi*x)"), Rectangle((0, 1), (0, 1)), Periodic(), digits=4),
        ("0.5", "0.5"),
        lambda: 1 / (4 * mp.pi**2 - 5),
    ),
}

if __name__ == "__main__":
    for name, (result, _, _) in SAMPLES.items():
        if not any(FOLDER.glob(f"{name}-[0-9].mpfp")):
            result().save(FOLDER / f"{name}-{VERSION}.mpfp")
