"""A piece of an edge as a series, and what a group of functions must provide on it."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import sympy as sp
from flint import acb, arb

from .claims import Medium
from .functions import enclosure
from .series import Series, lifted
from .shapes import Edge


class Trace(NamedTuple):
    """The points z of a piece, as a series. If they start at a `corner`, z - corner = Y `chord` for 0 ≤ Y ≤ 1."""

    z: Series
    corner: sp.Expr | None = None
    chord: Series | None = None

    @classmethod
    def along(cls, edge: Edge) -> Trace:
        middle = (edge.start + edge.stop) / 2
        quarter = (edge.stop - edge.start) / 4
        return cls(lifted(edge.at(Series.of([quarter, middle, quarter], (0, -1)))))

    @classmethod
    def leaving(cls, corner: sp.Expr, edge: Edge) -> Trace:
        z = edge.at(Series.of([edge.start, edge.stop - edge.start]))
        chord = z.masked([l > 0 for l in z.indices(1)]).shifted(0, -1)
        return cls(chord.shifted(0, 1) + enclosure(corner), corner, chord)


class Values(NamedTuple):
    """An enclosure on a trace: the function is within `loose` of `w`, and `slope` is its derivative, if asked for."""

    w: Series
    loose: arb = arb(0)
    slope: Series = lifted(0)


class Setting(NamedTuple):
    """What a group needs besides its entry: its medium, the edges of its cell, its real coefficients, and its terms."""

    medium: Medium
    edges: list[Edge]
    coefficients: list[arb]
    terms: Any


class Group(Protocol):
    """A real sum that solves Δw = Vw exactly in its cell, but for a source. `tables` are all its series."""

    tables: list[Series]

    def on(self, trace: Trace, direction: acb | None = None) -> Values: ...
