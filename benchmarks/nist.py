"""Write the table of Mitchell's problems at the end of docs/gallery.md: python benchmarks/nist.py [NUMBER ...]

With numbers it only prints those rows.
"""

from __future__ import annotations

import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from catalogue import KELLOGG, L_SHAPE, MATERIALS
from timing import duration

from mpfp_symbolic import (
    AccuracyWarning,
    Dirichlet,
    Equation,
    Flux,
    MPFPError,
    Polygon,
    Rectangle,
    solve,
    x,
    y,
)

PAGE = Path(__file__).parent.parent / "docs" / "gallery.md"
HEADING = "## Mitchell's problems for adaptive meshes"
DIGITS = 6
LIMIT = 600  # seconds for one problem
MEMORY = 6e9  # bytes for one problem, so that the table does not depend on the machine's
INTRODUCTION = f"""
These are the scalar problems of W. F. Mitchell, *A collection of 2D elliptic problems for testing adaptive grid
refinement algorithms*, Applied Mathematics and Computation 220 (2013), as `benchmarks/nist.py` states them.
That script writes this table. It asks for {DIGITS} digits, and stops a solve after {LIMIT} s.
The true error is the largest at 2,000 random points. Both errors are absolute.
We have not compared the parameters with the paper, and the battery has fewer layers here.
The battery is refused for its anisotropy, 7 and 10 for a source that is singular along a line,
and the thin layer of 6 for needing more than the 6 GB that it was allowed.

| Problem | Time | Patches | Reported error | True error |
| --- | --- | --- | --- | --- |
"""
UNIT = Rectangle((0, 1), (0, 1))
SQUARE = Rectangle((-1, 1), (-1, 1))
CORNER = "r^(2/3)*sin(2*(atan2(-x - y, y - x) + 3pi/4)/3)"


class Formula(NamedTuple):
    """A function with its Laplacian, which is far shorter when written by hand."""

    u: str
    laplacian: str


def front(steepness: int, a: float, b: float, radius: float) -> Formula:
    distance = f"sqrt((x - ({a}))^2 + (y - ({b}))^2)"
    height = f"({steepness}*({distance} - {radius}))"
    slope = f"{steepness}/(1 + {height}^2)"
    return Formula(f"atan({height})", f"{slope}/{distance} - 2*{height}*({slope})^2")


def peak(a: str, b: str) -> Formula:
    exponent = f"(1000*((x - ({a}))^2 + (y - ({b}))^2))"
    return Formula(f"exp(-{exponent})", f"4000*({exponent} - 1)*exp(-{exponent})")


def poisson(domain: Any, *parts: Formula) -> tuple[Any, ...]:
    u, source = map(" + ".join, zip(*parts))
    return Equation(source=source), domain, Dirichlet(u)


def polynomial() -> tuple[Any, ...]:
    u = "(16x*(1 - x)*y*(1 - y))^10"
    return Equation(source=Equation().apply(u)), UNIT, Dirichlet(u)


def battery() -> tuple[Any, ...]:
    """Its layers are simplified to four; the most anisotropic one is kept."""
    equation = (
        Equation(25)
        .within(Rectangle((0, 8), (0.8, 23.2)), p=0.05)
        .within(Rectangle((6.1, 6.5), (0.8, 21.2)), p=0.2)
        .within(Rectangle((0, 6.1), (1.6, 21.2)), p=[[7, 0], [0, 0.8]], source=-1)
        .within(Rectangle((0, 6.1), (3.6, 18.8)), p=[[5, 0], [0, 0.0001]])
    )
    return equation, Rectangle((0, 8.4), (0, 24)), [Flux(1, 3), Flux(2, 2), Flux(3, 1), Flux(0)]


def layer(rate: int) -> tuple[Any, ...]:
    u = f"(1 - exp(-{rate}(1 - x)))*(1 - exp(-{rate}(1 - y)))*cos(pi*(x + y))"
    operator = {"p": f"1/{rate}", "velocity": (2, 1)}
    return Equation(**operator, source=Equation(**operator).apply(u)), SQUARE, Dirichlet(u)


def oscillation() -> tuple[Any, ...]:
    R = "(1/(10pi) + r)"
    return Equation(q=f"1/{R}^4", source=f"(2/{R} - 1/r)*cos(1/{R})/{R}^2"), UNIT, Dirichlet(f"sin(1/{R})")


PROBLEMS: dict[str, Callable[[], tuple[Any, ...]]] = {
    "1. Analytic solution": polynomial,
    "2. Re-entrant corner": lambda: poisson(Polygon(L_SHAPE), Formula(CORNER, "0")),
    "4. Peak": lambda: poisson(UNIT, peak("0.5", "0.5")),
    "5. Battery": battery,
    "6. Boundary layer, ε = 0.1": lambda: layer(10),
    "6. Boundary layer, ε = 0.001": lambda: layer(1000),
    "7. Singular along the boundary": lambda: poisson(UNIT, Formula("x^0.6", "-0.24 x^(-1.4)")),
    "8. Oscillatory": oscillation,
    "9. Wave front, mild": lambda: poisson(UNIT, front(20, -0.05, -0.05, 0.7)),
    "9. Wave front, well": lambda: poisson(UNIT, front(50, 0.5, 0.5, 0.25)),
    "9. Wave front, steep": lambda: poisson(UNIT, front(1000, -0.05, -0.05, 0.7)),
    "9. Wave front, asymmetric": lambda: poisson(UNIT, front(1000, 1.5, 0.25, 0.92)),
    "10. Singular along a line": lambda: poisson(
        SQUARE, Formula("x^1.5 if x > 0 else 0", "0.75 x^(-0.5) if x > 0 else 0")
    ),
    "11. Intersecting interfaces": lambda: (MATERIALS["Kellogg"].equation(), SQUARE, Dirichlet(KELLOGG)),
    "12. Multiple difficulties": lambda: poisson(
        Polygon(L_SHAPE),
        Formula(CORNER, "0"),
        front(200, 0, -0.75, 0.75),
        peak("-sqrt(5)/4", "-1/4"),
        Formula("exp(-100(1 + y))", "10000 exp(-100(1 + y))"),
    ),
}


def cells_of(name: str) -> list[str]:
    """Solve a problem. Its Dirichlet data is the exact solution."""
    warnings.simplefilter("ignore", AccuracyWarning)
    started = time.perf_counter()
    try:
        equation, domain, condition = PROBLEMS[name]()
        u = solve(equation, domain, condition, digits=DIGITS, max_memory=MEMORY)
    except MPFPError as refusal:
        print(name, refusal, file=sys.stderr)
        return [duration(time.perf_counter() - started), "refused", "", ""]
    seconds = time.perf_counter() - started
    X, Y = np.random.default_rng(0).uniform(-1, 1, (2, 10_000))
    X, Y = (part[domain.contains(X, Y)][:2000] for part in (X, Y))
    true = np.abs(u(X, Y) - sp.lambdify((x, y), condition.g)(X, Y)).max()
    return [duration(seconds), str(len(u.patches)), f"{float(u.error):.0e}", f"{true:.0e}"]


def row(name: str) -> str:
    with multiprocessing.Pool(1) as pool:
        try:
            cells = pool.apply_async(cells_of, (name,)).get(LIMIT)
        except multiprocessing.TimeoutError:
            cells = [f"over {LIMIT} s", "stopped", "", ""]
    line = "| " + " | ".join([name, *cells]) + " |\n"
    print(line, end="", flush=True)
    return line


if __name__ == "__main__":
    rows = [row(name) for name in PROBLEMS if not sys.argv[1:] or name.partition(".")[0] in sys.argv[1:]]
    if not sys.argv[1:]:
        before = PAGE.read_text("utf-8").partition(f"\n{HEADING}")[0]
        PAGE.write_text(f"{before}\n{HEADING}\n{INTRODUCTION}{''.join(rows)}", "utf-8")
