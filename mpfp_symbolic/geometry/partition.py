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
from .overlay import Half, Overlay


class Partition(NamedTuple):
    """Side k of `loops` is the part spans[k] of the side parents[k] of the domain, or an interface if that is -1.

    It has the kind kinds[k] beside it. `parts` holds the loops around each kind, with no slits.
    """

    loops: Loops
    faces: Faces
    parents: Array
    spans: list[tuple[Fraction, Fraction]]
    kinds: list[Any]
    parts: dict[Hashable, Loops]
    pieces: int  # that have no edge in common


def partition(overlay: Overlay, kind: Callable[[tuple[bool, ...]], Hashable]) -> Partition:
    """Of the first shape by the others. `kind` names what lies within some of those; equal kinds have no interface."""
    domain, (inside, *regions) = overlay.shapes[0], map(overlay.inside, range(len(overlay.shapes)))
    kinds = {half: kind(tuple(half in region for region in regions)) for half in inside}
    for k, region in enumerate(regions):
        if not region & inside:
            raise InputError(f"region {k} of the equation misses the domain: they do not overlap")
    borders = {half for half in inside if kinds.get(Half(half.edge, -half.sense), half) != kinds[half]}
    walls = {half: own for half in inside if (own := overlay.facing(half, 0))}
    for half, own in walls.items():
        if own[1:]:
            where = domain.place(overlay.probe(overlay.edges[half.edge].curve)[0])
            raise InputError(f"a slit runs along the boundary or along another slit, at {where}")
    loops = overlay.loops(borders | set(walls))
    halves = [half for loop in loops for half in loop]
    numbers = {half: k for k, half in enumerate(halves)}
    twins = np.array([numbers.get(Half(k, -sense), -1) for k, sense in halves])
    parts = {
        own: tuple(
            tuple(map(overlay.walked, loop)) for loop in overlay.loops(h for h in borders if kinds[h] == own)
        )
        for own in dict.fromkeys(kinds[half] for half in halves)
    }
    return Partition(
        tuple(tuple(overlay.edges[half.edge].curve for half in loop) for loop in loops),
        Faces(
            np.ones(len(loops), int), np.array([half.sense for half in halves]), twins, domain.hull or domain
        ),
        np.array([walls[half][0].side if half in walls else -1 for half in halves]),
        [walls[half][0].span if half in walls else (Fraction(0), Fraction(1)) for half in halves],
        [kinds[half] for half in halves],
        parts,
        sum(map(overlay.is_outer, loops)),
    )
