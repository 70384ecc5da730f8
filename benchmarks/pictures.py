"""Draw the pictures of the manual: python benchmarks/pictures.py"""

from __future__ import annotations

from pathlib import Path

from catalogue import L_SHAPE
from matplotlib import pyplot

from mpfp_symbolic import Dirichlet, Disk, Domain, Equation, Polygon, solve

DOCS = Path(__file__).parent.parent / "docs"


def cells() -> None:
    star = Domain.polar("1 + cos(5t)/5") - Disk("0.25", ("0.2", 0))
    bump = Equation("1 + r^2/4", source="exp(-200((x + 0.4)^2 + (y - 0.4)^2))")
    figure, axes = pyplot.subplots(1, 2, figsize=(8.4, 4), layout="constrained")
    solve(Equation("2 + x"), star, [Dirichlet("|x|"), Dirichlet(0)]).plot("patches", ax=axes[0])
    solve(bump, Polygon(L_SHAPE), Dirichlet(0)).plot("patches", ax=axes[1])
    figure.savefig(DOCS / "cells.png", dpi=150)


if __name__ == "__main__":
    cells()
