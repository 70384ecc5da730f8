"""The experiments of the method's paper, recomputed, each beside the paper's figure.

R. Castillo Pérez, V. V. Kravchenko and R. Reséndiz Vázquez, "Solution of boundary value and eigenvalue
problems for second order elliptic operators in the plane using pseudoanalytic formal powers".
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

from .calls.determinants import determinant
from .calls.solve import solve
from .geometry.domain import Domain
from .geometry.shapes import Disk, Ellipse, PeakedDisk
from .numerics.expressions.points import Points
from .numerics.numbers.arithmetic import DOUBLE
from .numerics.numbers.precision import arithmetic
from .problems.conditions import Dirichlet
from .problems.equation import Equation
from .results.solution import Solution, content_of
from .symbolic.bases.basis import functions_of
from .symbolic.bases.formal import FormalBasis
from .symbols import x, y
from .text.expressions import number

PREFACE = (
    "Our errors are maxima over the closed domain, for square collocation at N + 1 points that are uniform in "
    "the parameter from 0.\nThe paper does not say where it sampled its errors, nor where its points start; "
    "its figures are not such maxima."
)
_MOST_ORDER = 96  # that is tried to pass a figure; the paper's highest is 60
_SCAN = (2.0, 3.0, 4.4, 5.9, 7.3)  # pieces of the range of λ that holds six distinct eigenvalues of the disk
_SCAN_NODES = 22  # on each piece, with which the interpolant gives the zeros to eight digits


class Table(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    note: str = ""

    def markdown(self) -> str:
        widths = [max(3, *map(len, column)) for column in zip(self.header, *self.rows)]
        rows = [self.header, tuple("-" * width for width in widths), *self.rows]
        lines = [
            "| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths)) + " |" for row in rows
        ]
        return "\n".join([f"### {self.title}", "", *lines, *(("", self.note) if self.note else ())])

    def _repr_markdown_(self) -> str:
        return self.markdown()


class _Case(NamedTuple):
    equation: Equation
    domain: Domain
    solution: sp.Expr


def _yukawa(c: str, domain: Domain = Disk()) -> _Case:
    return _Case(Equation.yukawa(c), domain, sp.exp(number(c, "c") * x))


def _collocation(case: _Case, order: int, digits: int = 12) -> Solution:
    basis = case.equation.basis(order)
    return solve(
        case.equation, case.domain, Dirichlet(case.solution), basis=basis, points=order + 1, digits=digits
    )


@lru_cache(maxsize=256)
def _error(case: _Case, order: int) -> float:
    """Return the largest error of a collocation, which by the maximum principle is its largest residual."""
    return float(10 ** content_of(_collocation(case, order)).residual[1].max())


def _passing(case: _Case, figure: str, start: int) -> str:
    """Find the N from which the error is below `figure`: over even N, where it falls steadily, then one less."""
    low = 0
    high = _MOST_ORDER + 2
    order = start + start % 2
    while high - low > 2:
        excess = math.log10(_error(case, order) / float(figure))
        low, high = (order, high) if excess >= 0 else (low, order)
        order = min(max(order + 2 * round(excess), low + 2), high - 2)  # two functions gain about a digit
    if high > _MOST_ORDER:
        return f"none up to {_MOST_ORDER}"
    return str(high - 1 if _error(case, high - 1) < float(figure) else high)


def _convergence(title: str, case: _Case, figures: dict[int, str], note: str = "") -> Table:
    rows = [(str(order), figure, f"{_error(case, order):.2e}") for order, figure in figures.items()]
    best = min(figures, key=lambda order: float(figures[order]))
    order = _passing(case, figures[best], best)
    passed = f"We pass the paper's best figure, {figures[best]} at N = {best}, at N = {order}."
    return Table(title, ("N", "paper", "ours"), rows, f"{passed} {note}".strip())


def _sweep(
    title: str,
    name: str,
    order: int,
    case_of: Callable[[str], _Case],
    figures: dict[str, str],
    note: str = "",
) -> Table:
    rows = [
        (value, figure, f"{_error(case_of(value), order):.2e}", _passing(case_of(value), figure, order))
        for value, figure in figures.items()
    ]
    return Table(title, (name, "paper", "ours", "N at which we pass it"), rows, note)


def _coefficients() -> Table:
    figures = {
        5: "20.83333333333382",
        8: "26.04166666666448",
        13: "15.50099206509864",
        17: "5.38228885848900",
        25: "0.19601580023149",
        31: "0.00743227875004",
        34: "0.00172611010091",
    }
    found = _collocation(_yukawa("5"), 34, 20).coefficients
    rows = []
    for k, figure in figures.items():
        n = (k + 1) // 2
        rows.append((str(k), f"{5**n / math.factorial(n):.16g}", figure, mpmath.nstr(found[k], 16)))
    return Table(
        "Table 1: the coefficients b_k for c = 5 and N = 34",
        ("k", "Taylor coefficient", "paper", "ours"),
        rows,
    )


def _ellipse(eccentricity: str) -> _Case:
    ratio = (1 - number(eccentricity, "e") ** 2) ** sp.Rational(1, 4)
    return _yukawa("1", Ellipse(1 / ratio, ratio))


def _integrated_functions() -> Table:
    figures = {1: "6.68e-10", 5: "2.27e-08", 11: "1.49e-06", 16: "7.64e-06", 20: "2.25e-05"}
    basis = functions_of(Equation.yukawa(1).basis(20))
    assert isinstance(basis, FormalBasis)
    circle = np.exp(2j * np.pi * np.arange(64) / 64)
    fine = arithmetic(400)
    errors = []
    for ar in (DOUBLE, arithmetic(160)):
        points = Points.around(ar, sp.S.Zero, circle)
        integrated = replace(basis, integrated=True).tabulate(points).u
        with fine:
            errors.append(
                [
                    fine.largest(fine.array(integrated[:, k]) - points.to(fine).values_of(basis.formula(k)))
                    for k in figures
                ]
            )
    rows = [
        (str(k), figure, f"{float(a):.1e}", f"{float(b):.1e}")
        for (k, figure), a, b in zip(figures.items(), *errors)
    ]
    return Table(
        "Table 8: the error of the numerically integrated u_k for c = 1",
        ("k", "paper (splines)", "ours in float64", "ours at 48 digits"),
        rows,
        "Ours are Chebyshev series, compared with the closed forms on the unit circle. No N is involved.",
    )


def _zeros(order: int) -> Any:
    """Find the zeros of det U(λ) on and near the real axis, from its Chebyshev interpolants."""

    def values(places: Any) -> Any:
        return np.array(
            [complex(determinant(Equation(), Disk(), lam, order=order, digits=16)) for lam in places]
        )

    found = []
    for low, high in zip(_SCAN, _SCAN[1:]):
        roots: Any = np.polynomial.Chebyshev.interpolate(values, _SCAN_NODES, (low, high)).roots()
        found += [root for root in roots if low <= root.real < high and abs(root.imag) < 0.1]
    return np.array(found)


def _eigenvalues() -> Table:
    modes = ((0, 1), (1, 1), (2, 1), (0, 2), (3, 1), (1, 2))
    rows = []
    zeros = [_zeros(21), _zeros(23)]
    counts = [0, 0]
    for position, (n, k) in enumerate(modes):
        with mpmath.workdps(20):
            exact = float(mpmath.besseljzero(n, k))
        cells = [f"j({n},{k})", f"{exact:.6f}"]
        for j, found in enumerate(zeros):
            nearest = found[np.argsort(np.abs(found - exact))[: 2 if n else 1]]
            if counts[j] == position and abs(nearest[0] - exact) < 5e-5:
                counts[j] += 1
            texts = (
                f"{root.real:.6f}" + (f"{root.imag:+.6f}i" if abs(root.imag) > 5e-7 else "")
                for root in np.sort_complex(nearest)
            )
            cells += [", ".join(texts), f"{abs(nearest[0] - exact):.0e}"]
        rows.append(tuple(cells))
    return Table(
        "Eigenvalues of the unit disk: the zeros λ of det U(λ)",
        ("mode", "exact λ", "zeros for N = 21", "nearer is off by", "zeros for N = 23", "nearer is off by"),
        rows,
        "The paper reports five distinct eigenvalues to four decimals with N = 21, and six with N = 23. "
        "Taking the nearer zero of each pair, "
        f"we get the first {counts[0]} and the first {counts[1]} values of λ to within 5e-5.",
    )


def _figures(text: str) -> dict[Any, str]:
    return dict(entry.split(":") for entry in text.split())


def _by_order(text: str) -> dict[int, str]:
    return {int(order): figure for order, figure in _figures(text).items()}


EXPERIMENTS: dict[str, Callable[[], Table]] = {
    "1": _coefficients,
    "2": partial(
        _convergence,
        "Table 2: the error for c = 1",
        _yukawa("1"),
        _by_order("8:6.99e-03 14:2.53e-05 22:1.43e-09 28:4.28e-13 32:1.78e-15 36:8.88e-16 38:1.11e-15"),
    ),
    "3": partial(
        _convergence,
        "Table 3: the error for c = 5",
        _yukawa("5"),
        _by_order("6:3.60e+02 14:2.24e+01 22:7.34e-01 32:1.94e-03 44:5.92e-08 54:7.28e-12 60:8.78e-14"),
    ),
    "4": partial(
        _sweep,
        "Table 4: the error for N = 34",
        "c",
        34,
        _yukawa,
        _figures("0.1:8.9e-16 0.5:2.6e-15 1:1.2e-15 2:1.4e-11 5:2.9e-04 10:4.06e+02"),
    ),
    "5": partial(
        _convergence,
        "Table 5: the error for c = 10",
        _yukawa("10"),
        _by_order("42:3.89 44:3.25 46:1.81 48:0.81 50:0.41 52:0.10"),
    ),
    "6": partial(
        _sweep,
        "Table 6: the error on ellipses of area π, for c = 1 and N = 30",
        "eccentricity",
        30,
        _ellipse,
        _figures("0:2.2e-14 0.5:4e-14 0.7:5e-14 0.9:3e-13 0.95:2e-12 0.99:1e-10"),
        "The long axis is along x.",
    ),
    "7": partial(
        _sweep,
        "Table 7: the error on the peaked disk, for c = 1 and N = 31",
        "height",
        31,
        lambda height: _yukawa("1", PeakedDisk(height)),
        _figures("0.5:9.2e-13 0.7:6.2e-12 1.0:7.2e-11"),
        "The paper does not give the base of its peak. "
        "Ours meets the circle along its tangents, and the points are uniform in arc length.",
    ),
    "8": _integrated_functions,
    "9": partial(
        _convergence,
        "Table 9: the error for V = e^y/4",
        _Case(Equation.schrodinger(sp.exp(y) / 4), Disk(), sp.exp(sp.exp(y / 2) * sp.cos(x / 2))),
        _by_order(
            "4:7.9e-02 6:2.1e-02 8:5e-03 10:1e-03 12:4e-04 14:9.9e-05 "
            "16:2.0e-05 18:3.3e-06 20:6.0e-07 28:7.2e-10 32:2.8e-10"
        ),
        "The paper does not give the slope of u0(y) at the centre. Ours is 0.",
    ),
    "eigenvalues": _eigenvalues,
}
