"""A coarse triangulation of a domain, in float64."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from ...errors import OutOfReachError
from ...geometry.outline import Outline, cross, first_alike
from ...geometry.pairing import Pairing
from ...numerics import budget
from ...numerics.numbers.limbs import Array
from .spacing import Rim, Spacing, inner_trials, rim_of, thinned
from .tiling import components

_JITTER = 1e-5  # of an edge; it keeps four points off one circle, and three off one line
_MOST_SPLITS = 30  # of a chord; it is then 10^-9 of its length, which Qhull cannot resolve
_MARGIN = 0.6  # sizes between the boundary and the vertices inside, so that no triangle there is flat
_PACKING = 0.8  # the least distance between those, in sizes; their mean distance is then about 1


class Mesh(NamedTuple):
    """Triangles, whose vertices run anticlockwise.

    Chord k of `rim` is the edge of the triangle owners[k] that ends at its vertex heads[k]. Each triangle is
    connected to the side beside[k] without crossing another side.
    """

    vertices: Array
    triangles: Array
    rim: Rim
    owners: Array
    heads: Array
    beside: Array


def _coarse(outline: Outline, fine: Rim, spacing: Spacing, pairing: Pairing) -> Rim:
    """Replace a fine rim by chords of about the local size; at least two on a curve or a pair, and three on a loop."""
    known: dict[int, Array] = {}
    weights = np.abs(fine.head - fine.tail) / spacing((fine.head + fine.tail) / 2)
    parts = []
    for chords in np.split(np.arange(len(weights)), np.flatnonzero(np.diff(fine.side)) + 1):
        side = fine.side[chords[0]]
        totals = np.append(0, np.cumsum(weights[chords]))
        alone = (outline.loop_of_side == outline.loop_of_side[side]).sum() == 1
        partner = pairing.partners[side]
        plain = outline.straight[outline.side == side].all() and partner < 0
        count = max(int(totals[-1] + 0.8), 3 if alone else 1 if plain else 2)
        fractions = np.interp(
            np.linspace(0, totals[-1], count + 1),
            totals,
            np.append(fine.start[chords], fine.stop[chords[-1]]),
        )
        if partner in known:
            fractions = pairing.across(partner, known[partner][::-1])[1]
        known[side] = fractions
        parts.append((np.full(len(fractions) - 1, side), fractions[:-1], fractions[1:]))
    side, start, stop = map(np.concatenate, zip(*parts))
    return Rim.in_order(outline, side, start, stop, outline.locate(side, start)[0])


def partner_chords(rim: Rim, pairing: Pairing) -> Array:
    """Return for each chord of a mesh the one that it is glued to, or itself. The two run against each other."""
    numbers = np.arange(len(rim.side))
    found = numbers.copy()
    for side in np.flatnonzero(pairing.partners >= 0).tolist():
        found[rim.side == side] = numbers[rim.side == pairing.partners[side]][::-1]
    return found


def _opened(vertices: Array, triangles: Array, rim: Rim, tails: Array, glued: Array) -> Mesh:
    """Give each face of a slit a vertex of its own. Here an edge has the number of the corner at which it ends."""
    previous = np.roll(np.arange(triangles.size).reshape(-1, 3), 1, axis=1).ravel()
    heads = triangles.ravel()
    keys = heads[previous] * len(vertices) + heads
    order = np.argsort(keys)

    def edges(tail: Array, head: Array) -> Array:
        wanted = tail * len(vertices) + head
        found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        return np.where(keys[found] == wanted, found, -1)

    opposite = edges(heads, heads[previous])
    chords = edges(tails, tails[rim.following])
    inner = np.setdiff1d(np.flatnonzero(opposite >= 0), chords)
    shared = np.append(inner, chords[glued[rim.side]])
    numbers = components(len(heads), shared, previous[opposite[shared]])
    places = np.empty(numbers.max() + 1, complex)
    places[numbers] = vertices[heads]
    parts = components(len(triangles), inner // 3, opposite[inner] // 3)
    sides = np.empty(parts.max() + 1, int)
    sides[parts[chords // 3]] = rim.side
    return Mesh(places, numbers.reshape(-1, 3), rim, chords // 3, chords % 3, sides[parts])


def triangulate(outline: Outline, spacing: Spacing, glued: Array, pairing: Pairing) -> Mesh:
    """Build Delaunay's triangles. A chord of the boundary that is none of their edges is halved until it is one.

    Triangles are joined across the interfaces, which are `glued`. The sides of each pair get matching chords.
    """
    fine = rim_of(outline, spacing)
    rim = _coarse(outline, fine, spacing, pairing)
    inner, sizes, depths = inner_trials(outline, fine, spacing)
    inner = inner[depths > _MARGIN]
    sizes = sizes[depths > _MARGIN]
    inner = inner[thinned(inner, _PACKING * sizes)] if len(inner) else inner
    frame = outline.hub + 4 * outline.size * np.exp(2j * np.pi * (np.arange(3) + 0.1) / 3)
    for _ in range(_MOST_SPLITS):
        budget.check()
        chords, tails = np.unique(first_alike(rim.tail, outline.size), return_inverse=True)
        vertices = np.concatenate([rim.tail[chords], inner, frame])
        moved = vertices.copy()
        moved[: len(chords)] += _JITTER * (rim.head - rim.tail)[chords] * np.exp(1j * chords**2)
        triangles = Delaunay(np.column_stack([moved.real, moved.imag])).simplices.astype(np.int64)
        edges = triangles * len(vertices) + np.roll(triangles, 1, axis=1)
        missing = np.flatnonzero(
            ~np.isin(tails.astype(np.int64) * len(vertices) + tails[rim.following], edges)
        )
        if not len(missing):
            a, b, c = moved[triangles].T
            inside = rim._replace(tail=moved[tails]).encloses((a + b + c) / 3)
            triangles = np.where(cross(b - a, c - a)[:, None] > 0, triangles, triangles[:, ::-1])[inside]
            return _opened(vertices, triangles, rim, tails.astype(np.int64), glued)
        if len(chords) > 10 * len(fine.side):
            break
        missing = np.union1d(missing, partner_chords(rim, pairing)[missing])
        rim = rim.cut(missing, 0.5, outline.locate(rim.side[missing], (rim.start + rim.stop)[missing] / 2)[0])
    raise OutOfReachError("the domain is too narrow to be triangulated")
