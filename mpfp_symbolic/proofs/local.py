"""The function of one cell: the sum of its groups, at the precision that their series need."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, arb, ctx

from ..errors import NotProvedError
from ..text.stored import point_of
from .lines import FormalPowers, Modes
from .powers import Powers
from .series import bits, largest, lifted
from .shapes import Box, place
from .traces import Form, Group, Setting, Trace, Values

_KINDS: dict[str, Callable[[Any, Setting], Group]] = {
    "powers": Powers,
    "formal powers": FormalPowers,
    "modes": Modes,
}
_FINER = 10  # bits by which a series should be finer than the goal, since its derivative loses some
_ON_EDGES = 26  # bits that the powers along an edge may lose; too few would only make the bounds looser
_FEWEST = 32  # bits of any series
_LOST = 6  # bits that the series of powers usually lose
_ON_LINES = 1.4  # times as many bits are usually enough for the others, whose sums cancel
_MOST_BITS = 8  # times the precision of the proof; a series that needs more does not converge in its cell


def _enclosed(entry: Any, setting: Setting, goal: arb, distance: int) -> Group:
    """Enclose one group, with as many bits as it takes to make its series finer than the goal."""
    usual = bits(largest(map(abs, setting.coefficients))) - bits(goal) + _FINER + _LOST
    used = max(usual if entry["kind"] == "powers" else int(_ON_LINES * usual), _FEWEST) + distance
    before = arb("inf")
    while used < _MOST_BITS * ctx.prec:
        with ctx.workprec(used):
            group = _KINDS[entry["kind"]](entry, setting)
        radius, size = (
            largest(getattr(table, name) for table in group.tables) for name in ("radius", "size")
        )
        excess = bits(radius) - bits(goal) + _FINER
        if excess <= _FINER // 2:
            return group
        if not radius < before / 2:  # more bits did not help, so the radius does not come from rounding
            break
        before = radius
        # A ball that is all radius says little of how many bits are missing.
        used += excess if radius < size else min(excess, 3 * used)
    raise NotProvedError(
        f"the functions must have tight enclosures, and near {place(setting.edges[0])} they have not"
    )


def _sum(parts: list[Values]) -> Values:
    return Values(*(sum(values[1:], values[0]) for values in zip(*parts))) if parts else Values(lifted(0))


class Local:
    """The function w of one cell, from its stored groups.

    Only powers have a slope, so only a cell that `is_alone` may have other groups.
    """

    def __init__(self, groups: list[tuple[Any, Setting]], box: Box, goal: arb, is_alone: bool) -> None:
        for entry, _ in groups:
            if entry["kind"] not in (_KINDS if is_alone else ["powers"]):
                raise NotProvedError(f"the functions must be powers or modes, and these are {entry['kind']}")
        self.corners = {point_of(entry["center"]) for entry, _ in groups if entry.get("bisector") is not None}
        distance = max(bits(abs(box.center) / box.half), 0)
        found = [_enclosed(entry, setting, goal, distance) for entry, setting in groups]
        size = largest(table.size for group in found for table in group.tables)
        self.bits = max(bits(size) - bits(goal) + _ON_EDGES, _FEWEST) + distance
        self.forced = [group for group in found if isinstance(group, Powers) and group.source is not None]
        self.groups: list[Group] = []
        with ctx.workprec(self.bits):
            for group in found:
                if not any(isinstance(other, Powers) and other.absorbs(group) for other in self.groups):
                    self.groups.append(group)

    def on(self, trace: Trace, direction: acb | None = None) -> Values:
        """Enclose w on a trace, and its derivative in a direction if one is given."""
        return _sum([group.on(trace, direction) for group in self.groups])

    def form(self, h: sp.Expr) -> Form:
        """Return a form whose integral around the cell is that of h w over it."""
        forms = [group.form(h) for group in self.groups]
        return lambda trace, dz: _sum([form(trace, dz) for form in forms])

    def residual(self, source: sp.Expr, turn: acb) -> arb:
        """Bound |Δw - Vw - Re(turn source)| in the cell."""
        if len(self.forced) != (0 if source == 0 else 1):
            raise NotProvedError(
                "each cell must have one particular solution if there is a source, and else none"
            )
        return largest(group.miss(source, turn) for group in self.forced)
