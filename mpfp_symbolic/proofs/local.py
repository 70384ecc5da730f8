"""The function of one cell: the sum of its groups, at the precision that their series need."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, arb, ctx

from ..errors import NotProvedError
from ..results.storage.values import point_of
from .lines import FormalPowers, Modes
from .powers import Powers
from .series import bits, largest, lifted
from .shapes import Box, place
from .traces import Group, Setting, Trace, Values

_KINDS: dict[str, Callable[[Any, Setting], Group]] = {
    "powers": Powers,
    "formal powers": FormalPowers,
    "modes": Modes,
}
_FINER = 14  # bits by which a series should be finer than the goal, since its derivative loses some
_ON_EDGES = 40  # bits that the powers along an edge may lose; too few would only make the bounds looser
_TRIAL = 32  # bits for the first series, which show how many they need
_MOST_BITS = 8  # times the precision of the proof; a series that needs more does not converge in its cell


def _enclosed(entry: Any, setting: Setting, goal: arb, distance: int) -> Group:
    """Enclose one group, with as many bits as it takes to make its series finer than the goal."""
    used = _TRIAL + distance
    while used < _MOST_BITS * ctx.prec:
        with ctx.workprec(used):
            group = _KINDS[entry["kind"]](entry, setting)
        radius, size = (
            largest(getattr(table, name) for table in group.tables) for name in ("radius", "size")
        )
        excess = bits(radius) - bits(goal) + _FINER
        if excess <= _FINER // 2:
            return group
        # A ball that is all radius says little of how many bits are missing.
        used += excess if radius < size else min(excess, 3 * used)
    raise NotProvedError(
        f"the functions must have tight enclosures, and near {place(setting.edges[0])} they have not"
    )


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
        self.groups = [_enclosed(entry, setting, goal, distance) for entry, setting in groups]
        size = largest(table.size for group in self.groups for table in group.tables)
        self.bits = max(bits(size) - bits(goal) + _ON_EDGES, _TRIAL) + distance

    def on(self, trace: Trace, direction: acb | None = None) -> Values:
        """Enclose w on a trace, and its derivative in a direction if one is given."""
        parts = [group.on(trace, direction) for group in self.groups]
        return Values(*(sum(values[1:], values[0]) for values in zip(*parts))) if parts else Values(lifted(0))

    def residual(self, source: sp.Expr, turn: acb) -> arb:
        """Bound |Δw - Vw - Re(turn source)| in the cell."""
        found = [group for group in self.groups if isinstance(group, Powers) and group.source is not None]
        if len(found) != (0 if source == 0 else 1):
            raise NotProvedError(
                "each cell must have one particular solution if there is a source, and else none"
            )
        with ctx.workprec(self.bits):
            misses = [group.on_disk(source) * -turn + group.source for group in found]
            return largest((miss + miss.conjugate().transposed()).norm / 2 for miss in misses)
