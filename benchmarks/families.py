"""Closed forms: the time for 41 of each family, and the catalogue of the manual.

python benchmarks/families.py writes docs/catalogue.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from timing import duration, timed

from mpfp_symbolic import Equation, NoClosedFormError

# Name -> p and V, of which one is trivial.
FAMILIES = {
    "Yukawa's equation": ("1", "c^2"),
    "The paper's exponential potential": ("1", "e^y/4"),
    "Any exponential potential": ("1", "c^2 e^(a*x + b*y)"),
    "Two foci": ("1", "c^2/sqrt(((x - a)^2 + y^2)*((x + a)^2 + y^2))"),
    "A linear potential": ("1", "a*x"),
    "The isotropic oscillator": ("1", "omega^2 r^2 - E0"),
    "An anisotropic oscillator": ("1", "a^2 x^2 + b^2 y^2"),
    "An inverse square": ("1", "l*(l + 1)/x^2"),
    "A reflectionless well": ("1", "c^2 - 2sech(x)^2"),
    "A well of any depth": ("1", "-l*(l + 1)*sech(x)^2"),
    "Coulomb's potential": ("1", "a/r + k^2"),
    "A power of r": ("1", "c*r^k"),
    "A conductivity x^m": ("x^m", "0"),
    "An exponential conductivity": ("e^(a*x + b*y)", "0"),
    "A square times an exponential": ("(a + b*x)^2 e^(c*y)", "0"),
    "A power times an exponential": ("x^m e^(a*x + b*y)", "0"),
}
NONE = {"V = x⁴": ("1", "x^4"), "V = sin xy": ("1", "sin(x*y)"), "p = 2 + sin x": ("2 + sin(x)", "0")}
HEAD = """# Catalogue of closed forms

The first functions of [`closed_basis`](guide.md#closed-forms) for one equation of each family, with the call that gives
them. Shifted, turned and scaled versions are found too, and so are most sums V₁(x) + V₂(y) of these.

Each call needs `from mpfp_symbolic import Equation`. The table shown is its `.table("markdown")`, which
`mpfp table --closed` gives from a shell. `python benchmarks/families.py` writes this page.
"""


def _equation(p: str, V: str) -> Equation:
    return Equation.schrodinger(V) if p == "1" else Equation(p)


def _call(p: str, V: str) -> str:
    """Write what `_equation` does."""
    return f'Equation.schrodinger("{V}")' if p == "1" else f'Equation("{p}")'


def times() -> Iterator[list[str]]:
    for name, parts in (FAMILIES | NONE).items():

        def work(parts: tuple[str, str] = parts) -> int:
            with suppress(NoClosedFormError):
                return len(list(_equation(*parts).closed_basis(40)))
            return 0

        seconds, count = timed(work, cold=True)
        assert count == (41 if name in FAMILIES else 0)
        yield [name, str(count), duration(seconds)]


def catalogue() -> str:
    sections = [HEAD]
    for name, parts in FAMILIES.items():
        equation = _equation(*parts)
        basis = equation.closed_basis(3)
        # Without the note that ends each.
        table = basis.table("markdown").rstrip().rpartition("\n")[0].rstrip()
        kind = repr(basis).partition(": ")[2].removesuffix(">").partition(" in Coordinates")[0]
        call = f"```python\n{_call(*parts)}.closed_basis(3)\n```"
        paragraphs = f"## {name}", equation._repr_latex_(), call, f"{kind[0].upper()}{kind[1:]}.", table
        sections.append("\n\n".join(paragraphs) + "\n")
    return "\n".join(sections)


if __name__ == "__main__":
    (Path(__file__).parent.parent / "docs" / "catalogue.md").write_text(catalogue(), "utf-8")
