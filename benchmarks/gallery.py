"""Write docs/gallery.md and its pictures: python benchmarks/gallery.py [FOLDER]

It runs the code that the page shows, and fails if our digits and the reference disagree.
"""

from __future__ import annotations

import sys
import textwrap
import warnings
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import mpmath
import nist
import proved_row
from matplotlib import pyplot

from mpfp_symbolic import AccuracyWarning

INTRODUCTION = """# Gallery of reference values

Standard test problems, each with the call that solves it, our digits and a reference value. We show only the digits
that the reported error vouches for; the last may be off by one. Pass `digits` for more.
`python benchmarks/gallery.py` writes this page, and fails if the two values disagree.

Each entry says where its reference comes from: a formula, our computation by another method, or a published value.
We read the published values in public programs that quote them, not in the papers. Look there before you cite one.

Each example starts with `import mpmath` and `from mpfp_symbolic import *`.
"""
ELEMENTS = "Our computation with NGSolve's finite elements, in `benchmarks/references.py`"
DRUMS = "T. A. Driscoll, *Eigenmodes of isospectral drums*, SIAM Review 39 (1997), as quoted in an example of libMesh"
FIRST = "value = Quantity(s.values[{0}], s.errors[{0}])"


class Exhibit(NamedTuple):
    """`code` leaves a solution `u` or a spectrum `s`, and the `value`. Of a spectrum, the last function is drawn."""

    name: str
    title: str
    text: str
    code: str
    reference: str
    source: str


def kellogg(z: Any) -> str:
    """Evaluate Kellogg's solution in the second quadrant."""
    angular = mpmath.cos(mpmath.pi / 40) * mpmath.sin(mpmath.arg(z) / 10 - 3 * mpmath.pi / 40)
    return mpmath.nstr(abs(z) ** mpmath.mpf("0.1") * angular, 13)


def square_torsion() -> str:
    """Sum Saint-Venant's series for the unit square."""
    with mpmath.workdps(30):
        terms = mpmath.nsum(
            lambda k: mpmath.tanh((2 * k + 1) * mpmath.pi / 2) / (2 * k + 1) ** 5, [0, mpmath.inf]
        )
        return mpmath.nstr(mpmath.mpf(1) / 3 - 64 * terms / mpmath.pi**5, 22)


def end_of_box() -> str:
    """Sum the Fourier series for the middle of a box 10 by 1."""
    terms = ((-1) ** k / (2 * k + 1) * mpmath.sech(5 * (2 * k + 1) * mpmath.pi) for k in range(3))
    return mpmath.nstr(4 / mpmath.pi * sum(terms), 13)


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
        "The coefficient that programs for this problem commonly quote, as 401.162453745234416. That is the nearest "
        "number of float64",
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
        "540.5651227136275",
        "Our least-squares fit of the series about the tip in mpmath, in `benchmarks/references.py`",
    ),
    Exhibit(
        "kellogg",
        "Kellogg's checkerboard",
        "Four squares of two materials meet in a point. For the contrast cot²(π/40), about 161.45, Kellogg's solution "
        "grows like r^0.1 there. The solver gets it on the boundary alone. This is u very near that point.",
        '''
        board = Equation().within(Rectangle((0, 1), (0, 1)), p="cot(pi/40)^2")
        board = board.within(Rectangle((-1, 0), (-1, 0)), p="cot(pi/40)^2")
        exact = """r^0.1 * Piecewise(
            (-sin(pi/40)*cos(theta/10 - pi/40), x >= 0 and y >= 0), (cos(pi/40)*sin(theta/10 - 3*pi/40), y >= 0),
            (sin(pi/40)*cos(theta/10 + 3*pi/40), x <= 0), (-cos(pi/40)*sin(theta/10 + pi/40), True))"""
        u = solve(board, Rectangle((-1, 1), (-1, 1)), Dirichlet(exact))
        value = u.text("-3e-6", "1e-6")
        ''',
        kellogg(mpmath.mpc("-3e-6", "1e-6")),
        "The exact solution, which is the formula of the data",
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
        "L. N. Trefethen's problem in the *NA Digest* of November 2018, as quoted in the lightning solver `laplace.m`",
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
        "10.234092569368",
        ELEMENTS,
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
        ELEMENTS,
    ),
    Exhibit(
        "torsion",
        "Torsion of a square bar",
        "The torsion constant is twice the integral of Prandtl's function.",
        """
        u = solve(Equation(source=-2), Rectangle((0, 1), (0, 1)), Dirichlet(0), digits=20)
        value = u.integrate("2u")
        """,
        square_torsion(),
        "The sum of Saint-Venant's series",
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
        end_of_box(),
        "The sum of the Fourier series. This is problem 10 of the SIAM 100-Digit Challenge",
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
        "R. S. Jones, arXiv:1602.08636 and OEIS A262701",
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
            "2.53794399980",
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
                "Its partner, which is no mirror image of it.",
                [(0, 0), (2, 0), (2, 2), (4, 2), (6, 4), (4, 4), (4, 6), (0, 2)],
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
        "10.996427084559806648",
        "R. S. Jones, arXiv:1602.08636 and OEIS A262823",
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
        "L. Gr. Ixaru's value, as quoted in the tests of Matslise",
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
        ELEMENTS,
    ),
    Exhibit(
        "kite",
        "Scattering by a kite",
        "A plane wave with k = 1 meets a body on which u = 0. This is the real part of the far field straight ahead.",
        """
        kite = Domain.parametric("cos(t) + 0.65*cos(2t) - 0.65", "1.5*sin(t)")
        u = solve(Equation.helmholtz(1), Plane() - kite, Dirichlet(0), incident="exp(i*x)")
        ahead = u.far_field(0)
        value = Quantity(ahead.value.real, ahead.error)
        """,
        "-1.62745750",
        "D. Colton and R. Kress's example, -1.62745750 + 0.60222591i, as quoted in a program for their Nyström method",
    ),
    Exhibit(
        "capacity",
        "The capacity of a square",
        "The potential of a charged square of side 1 is log r - log c far out. This is its logarithmic capacity c.",
        """
        square = Rectangle((-0.5, 0.5), (-0.5, 0.5))
        u = solve(Equation(), Plane() - square, Dirichlet(0), incident="log(r)", digits=22)
        limit = u.far_field(0)
        with mpmath.workdps(30):
            value = Quantity(mpmath.exp(-limit.value), limit.error)
        """,
        "0.59017029950804811302",
        "Γ(1/4)² / (4 π^(3/2)), which tables of constants list with these digits as Chebyshev's constant",
    ),
    Exhibit(
        "obnosov",
        "A lattice of squares",
        "The effective conductivity, if squares of p = 10 fill a quarter of each period cell.",
        """
        composite = Equation().within(Rectangle((-0.25, 0.25), (-0.25, 0.25)), p=10)
        u = solve(composite, Rectangle((-0.5, 0.5), (-0.5, 0.5)), Periodic(slope=(1, 0)))
        value = u.energy()
        """,
        f"{(31 / 13) ** 0.5:.14f}",
        "Obnosov's formula √((1 + 3p) / (3 + p))",
    ),
]


def unit(text: str) -> Decimal:
    """Of the last digit."""
    return Decimal(1).scaleb(Decimal(text).as_tuple().exponent)


def draw(names: dict[str, Any], path: Path) -> None:
    figure, ax = pyplot.subplots(figsize=(5.6, 4.2), layout="constrained")
    (names["u"] if "u" in names else names["s"].functions[-1]).plot(ax=ax)
    ax.set(title="")
    figure.savefig(path, dpi=110, bbox_inches="tight")
    pyplot.close(figure)


def section(exhibit: Exhibit, folder: Path) -> str:
    code = textwrap.dedent(exhibit.code).strip()
    names = {}
    exec(f"import mpmath\nfrom mpfp_symbolic import *\n{code}", names)
    ours = str(names["value"])
    reference = exhibit.reference
    print(f"{exhibit.name:12}{ours:30}{reference}", flush=True)
    if abs(Decimal(ours) - Decimal(reference)) > unit(ours) + unit(reference):
        raise SystemExit(f"{exhibit.name}: the values disagree")
    draw(names, folder / "gallery" / f"{exhibit.name}.png")
    return (
        f"## {exhibit.title}\n\n{exhibit.text}\n\n![{exhibit.title}](gallery/{exhibit.name}.png)\n\n"
        f"```python\n{code}\n```\n\n| | Value |\n| --- | --- |\n| Ours | `{ours}` |\n| Reference | `{reference}` |\n\n"
        f"Reference: {exhibit.source}.\n"
    )


def main(folder: Path) -> None:
    warnings.simplefilter("error", AccuracyWarning)
    (folder / "gallery").mkdir(exist_ok=True)
    sections = [section(exhibit, folder) for exhibit in EXHIBITS]
    _, heading, table = nist.PAGE.read_text("utf-8").partition(proved_row.HEADING)  # it has its own scripts
    (folder / "gallery.md").write_text("\n".join([INTRODUCTION, *sections, heading + table]), "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent / "docs")
