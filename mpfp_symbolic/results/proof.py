"""What `prove` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mpmath

from ..errors import public
from ..numerics.numbers.decimals import bound, outwards


@public
@dataclass(frozen=True, repr=False)
class Proof:
    """What `prove` has shown. `statement` says it in words.

    For a solution, `error` bounds max |u - exact|. For a spectrum, each `(lower, upper)` of `intervals` holds an
    eigenvalue, and `error` bounds the distance from each value to one.

    >>> from mpfp_symbolic import Disk, Equation, eigensolve, prove
    >>> ((lower, upper),) = prove(eigensolve(Equation(), Disk(), 1, digits=6)).intervals
    >>> 5.78318 < lower < upper < 5.78319
    True
    """

    error: Any
    intervals: tuple[tuple[Any, Any], ...]
    statement: str

    @classmethod
    def of_solution(cls, error: Any) -> Proof:
        statement = (
            "The Dirichlet problem has exactly one bounded solution, and u differs from it by at most "
            f"{bound(error)} everywhere in the domain."
        )
        return cls(error, (), statement)

    @classmethod
    def of_spectrum(cls, intervals: Sequence[tuple[Any, Any]], values: Sequence[Any]) -> Proof:
        distances = (
            mpmath.fsub(a, b, prec=53, rounding="c")
            for (lower, upper), value in zip(intervals, values)
            for a, b in ((upper, value), (value, lower))
        )
        statement = (
            "Each interval holds a Dirichlet eigenvalue. Its index comes from a count that is not proved; "
            "nor is it proved that none is missing, or that intervals which overlap hold different ones."
        )
        return cls(max(distances, default=mpmath.mpf(0)), tuple(intervals), statement)

    def _rows(self) -> list[tuple[str, str, str]]:
        return [(str(k), *outwards(*interval)) for k, interval in enumerate(self.intervals)]

    def __repr__(self) -> str:
        rows = (f"  {k:>4}  [{lower}, {upper}]" for k, lower, upper in self._rows())
        return "\n".join([f"Proved: {self.statement}", *rows])

    def _repr_html_(self) -> str:

        from ..display.summaries import html_table

        heads = ("index", "from", "to") if self.intervals else ()
        return html_table(f"Proved: {self.statement}", self._rows(), heads)
