"""A piece of an edge as a series, and what a group of functions must provide on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import sympy as sp
from flint import acb, arb

from .claims import Medium
from .functions import enclosure
from .series import Series, Weights, lifted
from .shapes import Edge


class Trace(NamedTuple):
    """The points z of a piece, as a series. If they start at a `corner`, z - corner = Y `chord` for 0 ≤ Y ≤ 1."""

    z: Series
    corner: sp.Expr | None = None
    chord: Series | None = None

    @classmethod
    def of(cls, edge: Edge) -> Trace:
        """Trace an edge. If it has a corner, that must be its start."""
        z = lifted(edge.at(_parameter(edge)))
        if edge.corners[0] is None:
            return cls(z)
        chord = z.masked([l > 0 for l in z.indices(1)]).shifted(0, -1)
        return cls(chord.shifted(0, 1) + enclosure(edge.corners[0]), edge.corners[0], chord)

    def mean(self, series: Series) -> arb:
        """Average the real part of a series over the parameter."""
        if self.corner is not None:
            weights = Weights(lambda l: 1 / arb(l + 1))
        else:
            weights = Weights(lambda l: 0 if l % 2 else 1 / arb(1 - l * l))
        return series.summed(weights).ball.real


def _parameter(edge: Edge) -> Series:
    if edge.corners[0] is not None:
        return Series.of([edge.start, edge.stop - edge.start])
    quarter = (edge.stop - edge.start) / 4
    return Series.of([quarter, (edge.start + edge.stop) / 2, quarter], (0, -1))


def velocity(edge: Edge) -> Series:
    """Enclose the derivative of z on the trace of an edge, in a parameter that runs from 0 to 1."""
    return lifted(edge.slope(_parameter(edge))) * acb(edge.stop - edge.start)


class Values(NamedTuple):
    """An enclosure on a trace: the function is within `loose` of `w`, and `slope` is its derivative, if asked for."""

    w: Series
    loose: arb = arb(0)
    slope: Series = lifted(0)


class Setting(NamedTuple):
    """What a group needs besides its entry: its medium, the edges of its cell, its real coefficients, and its terms.

    The groups of one cell share their `disks`, by centre.
    """

    medium: Medium
    edges: list[Edge]
    coefficients: list[arb]
    terms: Any
    disks: dict[sp.Expr, Any]


Form = Callable[[Trace, Series], Values]  # a differential form, on a trace with this velocity


class Group(Protocol):
    """A real sum w that solves Δw = Vw exactly in its cell, but for a source. `tables` are all its series."""

    @property
    def tables(self) -> list[Series]: ...

    def on(self, trace: Trace, direction: acb | None = None) -> Values: ...

    def form(self, h: sp.Expr) -> Form:
        """Return a form whose integral around the cell is that of h w over it, for a real h."""
