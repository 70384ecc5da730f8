"""What `prove` returns. Its statements are ASCII without a sign that TeX would read, so they can be pasted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import mpmath

from ..errors import InputError, public
from ..numerics.numbers.decimals import bound, outwards
from ..text.expressions import ExprLike


def _open_gap(low: Any, high: Any, known: int, most: float | None) -> str:
    lower, upper = outwards(high - abs(high) / 10**6 if low is None else low, high)
    if most is None:
        return f"The {known} functions between {lower} and {upper} are not shown to be independent."
    if most == math.inf:
        return f"No mesh that fits was fine enough to count the eigenvalues up to {upper}."
    where = f"up to {upper}" if low is None else f"between {lower} and {upper}"
    return (
        f"The count stayed open in the gap {where}: up to its end there may be {most} eigenvalues, and only {known} "
        "are accounted for. One is missing, or lies too near."
    )


@public
@dataclass(frozen=True, repr=False)
class Proof:
    """What `prove` has shown. `statement` says it in words.

    For a solution, `error` bounds the distance of the stored sum from the exact solution. For a spectrum, each
    `(lower, upper)` of `intervals` holds the eigenvalue whose place from 0 is in `indices`, and `error` bounds the
    distance of each value from it. If the count stayed open, `indices` is None, and each holds some eigenvalue.

    >>> from mpfp_symbolic import Disk, Equation, eigensolve, prove
    >>> proof = prove(eigensolve(Equation(), Disk(), 1, digits=6))
    >>> ((lower, upper),) = proof.intervals
    >>> 5.78318 < lower < upper < 5.78319, proof.indices
    (True, (0,))
    """

    error: Any
    intervals: tuple[tuple[Any, Any], ...]
    statement: str
    indices: tuple[int, ...] | None = ()
    _solution: Any = field(default=None, compare=False)

    @classmethod
    def of_solution(cls, solution: Any) -> Proof:
        statement = (
            "The Dirichlet problem has exactly one bounded solution. The stored sum of functions, evaluated without "
            f"rounding, differs from it by at most {bound(solution.error)} everywhere in the domain. The rounded "
            "values of evalf are not verified; the intervals of enclose are."
        )
        return cls(solution.error, (), statement, (), solution)

    @classmethod
    def of_spectrum(cls, proved: Any, values: Sequence[Any]) -> Proof:
        intervals = [
            (min(lower, value), max(upper, value)) for (lower, upper), value in zip(proved.intervals, values)
        ]
        distances = (
            mpmath.fsub(a, b, prec=53, rounding="c")
            for (lower, upper), value in zip(intervals, values)
            for a, b in ((upper, value), (value, lower))
        )
        texts = ["[{}, {}]".format(*outwards(*interval)) for interval in intervals]
        if proved.places is None:
            lines = [
                "Each of these intervals holds a Dirichlet eigenvalue, but its index is not proved.",
                _open_gap(*proved.gap),
                *(f"An eigenvalue lies in {text}." for text in texts),
            ]
        else:
            lines = [
                "Let the Dirichlet eigenvalues be numbered from 0 upwards, each as often as its multiplicity.",
                *(f"Number {place} lies in {text}." for place, text in zip(proved.places, texts)),
            ]
        return cls(max(distances, default=mpmath.mpf(0)), tuple(intervals), "\n".join(lines), proved.places)

    def _of_a_solution(self) -> Any:
        if self._solution is None:
            raise InputError(
                "values and integrals are proved for a solution, and this is the proof of a spectrum"
            )
        return self._solution

    def enclose(self, x: ExprLike, y: ExprLike) -> tuple[Any, Any]:
        """Return a `(lower, upper)` that holds the exact solution at a point; for a complex one, part by part.

        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, prove, solve
        >>> lower, upper = prove(solve(Equation(), Disk(), Dirichlet("x^2"))).enclose("1/2", 0)
        >>> lower < 0.625 < upper < lower + 1e-11
        True
        """
        from ..calls.prove import enclosed_value

        return enclosed_value(self._of_a_solution(), x, y)

    def integrate(self, g: ExprLike = 1) -> tuple[Any, Any]:
        """Return a `(lower, upper)` that holds the integral of g times the exact solution, for a real g in x and y.

        >>> import math
        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, prove, solve
        >>> lower, upper = prove(solve(Equation(source=-2), Disk(), Dirichlet(0))).integrate(2)
        >>> lower < math.pi / 2 < upper < lower + 1e-10
        True
        """
        from ..calls.prove import enclosed_integral

        return enclosed_integral(self._of_a_solution(), g)

    def __repr__(self) -> str:
        return f"Proved: {self.statement}"

    def _repr_html_(self) -> str:
        from ..display.summaries import html_table

        words = [line for line in self.statement.splitlines() if " lies in [" not in line]
        places = self.indices or ["?"] * len(self.intervals)
        rows = [(str(place), *outwards(*interval)) for place, interval in zip(places, self.intervals)]
        return html_table(f"Proved: {' '.join(words)}", rows, ("index", "from", "to") if rows else ())
