"""A domain cut open along its slits and along the interfaces between regions."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..numerics.numbers.limbs import Array
from .booleans import Loops
from .outline import Faces
from .overlay import Half, Overlay, Stretch


class Partition(NamedTuple):
    """The sides of a domain that has been cut open, and its parts of each kind.

    Side k of `loops` is the part spans[k] of the side parents[k] of the domain, or an interface if that is -1. It has
    the kind kinds[k] beside it. `parts` holds the loops around each kind, with no slits.
    """

    loops: Loops
    faces: Faces
    parents: Array
    spans: list[tuple[Fraction, Fraction]]
    kinds: list[Any]
    parts: dict[Hashable, Loops]
    pieces: int  # that have no edge in common


def _walls(overlay: Overlay, inside: set[Half]) -> dict[Half, Stretch]:
    """Map each half along the boundary of the first shape, or along one of its slits, to the side there."""
    walls = {}
    for half in inside:
        stretches = overlay.facing(half, 0)
        if len(stretches) > 1:
            where = overlay.shapes[0].place(overlay.probe(overlay.edges[half.edge].curve)[0])
            raise InputError(f"a slit runs along the boundary or along another slit, at {where}")
        if stretches:
            walls[half] = stretches[0]
    return walls


def partition(overlay: Overlay, kind: Callable[[tuple[bool, ...]], Hashable]) -> Partition:
    """Cut the first shape of an overlay along the others.

    `kind` names what lies within some of those others. Equal kinds have no interface between them.
    """
    domain = overlay.shapes[0]
    inside, *regions = map(overlay.inside, range(len(overlay.shapes)))
    kinds = {half: kind(tuple(half in region for region in regions)) for half in inside}
    for k, region in enumerate(regions):
        if not region & inside:
            raise InputError(f"region {k} of the equation misses the domain: they do not overlap")
    borders = {half for half in inside if kinds.get(Half(half.edge, -half.sense), half) != kinds[half]}
    walls = _walls(overlay, inside)
    loops = overlay.loops(borders | set(walls))
    halves = [half for loop in loops for half in loop]
    numbers = {half: k for k, half in enumerate(halves)}
    twins = np.array([numbers.get(Half(k, -sense), -1) for k, sense in halves])
    parts = {}
    for name in dict.fromkeys(kinds[half] for half in halves):
        around = overlay.loops(half for half in borders if kinds[half] == name)
        parts[name] = tuple(tuple(map(overlay.walked, loop)) for loop in around)
    return Partition(
        tuple(tuple(overlay.edges[half.edge].curve for half in loop) for loop in loops),
        Faces(
            np.ones(len(loops), int), np.array([half.sense for half in halves]), twins, domain.hull or domain
        ),
        np.array([walls[half].side if half in walls else -1 for half in halves]),
        [walls[half].span if half in walls else (Fraction(0), Fraction(1)) for half in halves],
        [kinds[half] for half in halves],
        parts,
        sum(map(overlay.is_outer, loops)),
    )
