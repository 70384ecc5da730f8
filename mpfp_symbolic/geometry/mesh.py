"""A coarse triangulation of a domain, in float64."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from ..errors import OutOfReachError
from ..numerics import budget
from ..numerics.arithmetic import Array
from .outline import Outline, cross
from .spacing import Rim, Spacing, inner_trials, rim_of, thinned

_JITTER = 1e-5  # of an edge; it keeps four points off one circle, and three off one line
_MOST_SPLITS = 30
_MARGIN = 0.6  # sizes between the boundary and the vertices inside
_PACKING = 0.8  # the least distance between those, in sizes


class Mesh(NamedTuple):
    """Triangles run anticlockwise. The first vertices are the tails of the chords of `rim`."""

    vertices: Array
    triangles: Array
    rim: Rim


def _coarse(outline: Outline, fine: Rim, spacing: Spacing) -> Rim:
    """Chords of about the local size; at least two on a curved side, and three on a loop."""
    weights, parts = np.abs(fine.head - fine.tail) / spacing((fine.head + fine.tail) / 2), []
    for chords in np.split(np.arange(len(weights)), np.flatnonzero(np.diff(fine.side)) + 1):
        side, totals = fine.side[chords[0]], np.append(0, np.cumsum(weights[chords]))
        alone = (outline.loop_of_side == outline.loop_of_side[side]).sum() == 1
        count = max(
            int(totals[-1] + 0.8), 3 if alone else 1 if outline.straight[outline.side == side].all() else 2
        )
        fractions = np.interp(
            np.linspace(0, totals[-1], count + 1),
            totals,
            np.append(fine.start[chords], fine.stop[chords[-1]]),
        )
        parts.append((np.full(count, side), fractions[:-1], fractions[1:]))
    side, start, stop = map(np.concatenate, zip(*parts))
    following = np.arange(1, len(side) + 1)
    last = np.flatnonzero(np.diff(outline.loop_of_side[side], append=-1))
    following[last] = np.append(0, last[:-1] + 1)
    return Rim(side, start, stop, outline.locate(side, start)[0], following)


def triangulate(outline: Outline, spacing: Spacing) -> Mesh:
    """Delaunay's triangles. A chord of the boundary that is none of their edges is halved until it is."""
    fine = rim_of(outline, spacing)
    rim, (inner, sizes, depths) = _coarse(outline, fine, spacing), inner_trials(outline, fine, spacing)
    inner, sizes = inner[depths > _MARGIN], sizes[depths > _MARGIN]
    inner = inner[thinned(inner, _PACKING * sizes)] if len(inner) else inner
    frame = outline.hub + 4 * outline.size * np.exp(2j * np.pi * (np.arange(3) + 0.1) / 3)
    for _ in range(_MOST_SPLITS):
        budget.check()
        chords = np.arange(len(rim.side))
        vertices = np.concatenate([rim.tail, inner, frame])
        moved = np.concatenate(
            [rim.tail + _JITTER * (rim.head - rim.tail) * np.exp(1j * chords**2), inner, frame]
        )
        triangles = Delaunay(np.column_stack([moved.real, moved.imag])).simplices.astype(np.int64)
        edges = triangles * len(vertices) + np.roll(triangles, 1, axis=1)
        missing = np.flatnonzero(~np.isin(chords.astype(np.int64) * len(vertices) + rim.following, edges))
        if not len(missing):
            a, b, c = moved[triangles].T
            inside = rim._replace(tail=moved[chords]).encloses((a + b + c) / 3)
            return Mesh(
                vertices,
                np.where(cross(b - a, c - a)[:, None] > 0, triangles, triangles[:, ::-1])[inside],
                rim,
            )
        if len(chords) > 10 * len(fine.side):
            break
        rim = rim.cut(missing, 0.5, outline.locate(rim.side[missing], (rim.start + rim.stop)[missing] / 2)[0])
    raise OutOfReachError("the domain is too narrow to be triangulated")
