"""Write docs/gallery.md and its pictures: python benchmarks/gallery.py [FOLDER]

It runs the code that the page shows, and fails if our digits and the published ones disagree.
"""

from __future__ import annotations

import sys
import textwrap
import warnings
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import pyplot

from mpfp_symbolic import AccuracyWarning

INTRODUCTION = """# Gallery of reference values

Standard test problems, each with the call that solves it, our digits and the published ones. We show only the digits
that the reported error vouches for; the last may be off by one. Pass `digits` for more.
`python benchmarks/gallery.py` writes this page, and fails if the two values disagree. The published values and
their references have not been checked against the original papers, so look there before you cite one.

Each example starts with `from mpfp_symbolic import *`.
"""
LU = "T. T. Lu, H. Y. Hu and Z. C. Li, *Engineering Analysis with Boundary Elements* 28 (2004)"
HAKULA = "H. Hakula, A. Rasila and M. Vuorinen, *SIAM Journal on Scientific Computing* 33 (2011)"
DAUGE = "M. Dauge, *Benchmark computations for Maxwell equations for the approximation of highly singular solutions*"
DRUMS = "T. Betcke and L. N. Trefethen, *SIAM Review* 47 (2005)"
FIRST = "value = Quantity(s.values[{0}], s.errors[{0}])"


class Exhibit(NamedTuple):
    """`code` leaves a solution `u` or a spectrum `s`, and the `value`. Of a spectrum, the last function is drawn."""

    name: str
    title: str
    text: str
    code: str
    published: str
    source: str


EXHIBITS = [
    Exhibit(
        "motz",
        "Motz's problem",
        "The condition changes in the middle of a straight side, so u grows like √r there. This is the factor of √r.",
        """
        plate = Polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, 0)])
        u = solve(Equation(), plate, [Neumann(0), Dirichlet(500), Neumann(0), Neumann(0), Dirichlet(0)], digits=20)
        value = u.corner_terms((0, 0))[0].coefficient
        """,
        "401.16245374523442",
        f"{LU}. It is often quoted as 401.162453745234416, which is the nearest number of float64",
    ),
    Exhibit(
        "beam",
        "The cracked beam",
        "The same singularity with the load on the far side. The factor of √r is the stress intensity.",
        """
        plate = Polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, 0)])
        u = solve(Equation(), plate, [Neumann(0), Neumann(0), Dirichlet(500), Neumann(0), Dirichlet(0)])
        value = u.corner_terms((0, 0))[0].coefficient
        """,
        "540.565122713627",
        LU,
    ),
    Exhibit(
        "kellogg",
        "Kellogg's checkerboard",
        "Four squares of two materials meet in a point. The contrast is chosen so that u grows like r^0.1 there.",
        """
        board = Equation().within(Rectangle((0, 1), (0, 1)), p="161.4476387975881")
        board = board.within(Rectangle((-1, 0), (-1, 0)), p="161.4476387975881")
        u = solve(board, Rectangle((-1, 1), (-1, 1)), Dirichlet("x + y"))
        value = u.corner_terms((0, 0))[0].exponent.evalf(15)
        """,
        "0.100000000000000",
        "R. B. Kellogg, *Applicable Analysis* 4 (1974), with the contrast of P. Morin, R. H. Nochetto and "
        "K. G. Siebert, *SIAM Journal on Numerical Analysis* 38 (2000)",
    ),
    Exhibit(
        "corner",
        "Laplace's equation on an L",
        "The value close to a re-entrant corner.",
        """
        u = solve(Equation(), Rectangle((0, 2), (0, 2)) - Rectangle((1, 2), (1, 2)), Dirichlet("x^2"), digits=16)
        value = u.text("0.99", "0.99")
        """,
        "1.0267919261073",
        "L. N. Trefethen's problem in the *NA Digest* (2018)",
    ),
    Exhibit(
        "coax",
        "The square coaxial line",
        "Its capacitance per length, in units of the permittivity.",
        """
        line = Rectangle((-1, 1), (-1, 1)) - Rectangle((-0.5, 0.5), (-0.5, 0.5))
        u = solve(Equation(), line, [Dirichlet(0), Dirichlet(1)])
        value = u.energy()
        """,
        "10.2340925693681",
        HAKULA,
    ),
    Exhibit(
        "cross",
        "A cross in a square",
        "A capacitor with narrow gaps and eight re-entrant corners.",
        """
        cross = Rectangle((-1.2, 1.2), (-0.5, 0.5)) | Rectangle((-0.5, 0.5), (-1.2, 1.2))
        u = solve(Equation(), Rectangle((-1.5, 1.5), (-1.5, 1.5)) - cross, [Dirichlet(0), Dirichlet(1)])
        value = u.energy()
        """,
        "21.947219535156",
        HAKULA,
    ),
    Exhibit(
        "torsion",
        "Torsion of a square bar",
        "The torsion constant is twice the integral of Prandtl's function.",
        """
        u = solve(Equation(source=-2), Rectangle((0, 1), (0, 1)), Dirichlet(0), digits=20)
        value = u.integrate("2u")
        """,
        "0.140577014955154",
        "the sum of Saint-Venant's series (1855)",
    ),
    Exhibit(
        "brownian",
        "A random walk in a long box",
        "The chance that a particle from the middle of a box 10 by 1 first hits one of the ends.",
        """
        walls = [Dirichlet(0), Dirichlet(1), Dirichlet(0), Dirichlet(1)]
        u = solve(Equation(), Rectangle((-5, 5), (-0.5, 0.5)), walls, digits=18)
        value = u.text(0, 0)
        """,
        "3.837587979e-7",
        "F. Bornemann, D. Laurie, S. Wagon and J. Waldvogel, *The SIAM 100-Digit Challenge* (2004), problem 10",
    ),
    Exhibit(
        "membrane",
        "The L-shaped membrane",
        "Its lowest eigenvalue.",
        f"""
        shape = Rectangle((-1, 1), (-1, 1)) - Rectangle((0, 1), (-1, 0))
        s = eigensolve(Equation(), shape, 1, digits=20)
        {FIRST.format(0)}
        """,
        "9.6397238440219410527114593",
        "R. S. Jones, OEIS A262701",
    ),
    *(
        Exhibit(
            f"drum-{number}",
            f"The {ordinal} isospectral drum",
            text,
            f"""
            drum = Polygon({vertices})
            s = eigensolve(Equation(), drum, 1)
            {FIRST.format(0)}
            """,
            "2.537943999798",
            DRUMS,
        )
        for number, ordinal, text, vertices in [
            (
                1,
                "first",
                "Gordon, Webb and Wolpert found two shapes with the same eigenvalues. This is the lowest.",
                [(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)],
            ),
            (
                2,
                "second",
                "Another shape with the same sound.",
                [(2, 0), (2, 2), (4, 2), (6, 4), (4, 6), (4, 4), (0, 4), (0, 2)],
            ),
        ]
    ),
    Exhibit(
        "pentagon",
        "The regular pentagon",
        "Its lowest eigenvalue, for sides of length 1.",
        f"""
        corners = [(f"cos({{k}} pi/5) / (2 sin(pi/5))", f"sin({{k}} pi/5) / (2 sin(pi/5))") for k in range(0, 10, 2)]
        s = eigensolve(Equation(), Polygon(corners), 1, digits=16)
        {FIRST.format(0)}
        """,
        "10.996427084559806648376",
        "OEIS A262823",
    ),
    Exhibit(
        "ixaru",
        "Ixaru's potential",
        "The fourth energy of a quantum particle in the well V = (1 + x²)(1 + y²).",
        f"""
        box = Rectangle((-5.5, 5.5), (-5.5, 5.5))
        s = eigensolve(Equation.schrodinger("(1 + x^2)(1 + y^2)"), box, 4)
        {FIRST.format(3)}
        """,
        "7.5578033",
        "L. Gr. Ixaru, *Computer Physics Communications* 181 (2010)",
    ),
    Exhibit(
        "dielectric",
        "A waveguide with two dielectrics",
        "The lowest mode of Maxwell's equations on a checkerboard of the permittivities 1 and 1/2.",
        f"""
        board = Equation().within(Rectangle((0, 1), (0, 1)), p=2).within(Rectangle((-1, 0), (-1, 0)), p=2)
        s = eigensolve(board, Rectangle((-1, 1), (-1, 1)), 2, boundary=Neumann(0))
        {FIRST.format(1)}
        """,
        "3.317548763415",
        DAUGE,
    ),
]


def unit(text: str) -> Decimal:
    """Of the last digit."""
    return Decimal(1).scaleb(Decimal(text).as_tuple().exponent)


def draw(names: dict[str, Any], path: Path) -> None:
    figure, ax = pyplot.subplots(figsize=(4, 3), layout="constrained")
    (names["u"] if "u" in names else names["s"].functions[-1]).plot(ax=ax)
    ax.set(title="", xlabel="", ylabel="")
    figure.savefig(path, dpi=80, bbox_inches="tight")
    pyplot.close(figure)


def section(exhibit: Exhibit, folder: Path) -> str:
    code, names = textwrap.dedent(exhibit.code).strip(), {}
    exec(f"from mpfp_symbolic import *\n{code}", names)
    ours, published = str(names["value"]), exhibit.published
    print(f"{exhibit.name:12}{ours:30}{published}", flush=True)
    if abs(Decimal(ours) - Decimal(published)) > unit(ours) + unit(published):
        raise SystemExit(f"{exhibit.name}: the values disagree")
    draw(names, folder / "gallery" / f"{exhibit.name}.png")
    return (
        f"## {exhibit.title}\n\n{exhibit.text}\n\n![{exhibit.title}](gallery/{exhibit.name}.png)\n\n"
        f"```python\n{code}\n```\n\n| | Value |\n| --- | --- |\n| Ours | `{ours}` |\n| Published | `{published}` |\n\n"
        f"Source: {exhibit.source}.\n"
    )


def main(folder: Path) -> None:
    warnings.simplefilter("error", AccuracyWarning)
    (folder / "gallery").mkdir(exist_ok=True)
    sections = [section(exhibit, folder) for exhibit in EXHIBITS]
    (folder / "gallery.md").write_text("\n".join([INTRODUCTION, *sections]), "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent / "docs")
