"""A domain cut into cells: the connected parts of the regions that are nearest to each of some seeds.

A seed may have a weight w. The nearness of z to it is |z - seed|² - w, so that borders stay straight.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...errors import OutOfReachError
from ...geometry.domain import Domain
from ...geometry.outline import Nearest, Outline, cross, dot, polygon_encloses, project
from ...geometry.pairing import Pairing
from ...geometry.plane import Circle
from ...geometry.raster import Raster
from ...numerics import budget
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from .spacing import Rim, rim_of

_RIVALS = 4  # nearest weighted seeds that can own a point, and nearest chords that can be closest to it
_MOST_CUTS = 40  # of one chord, to find all the regions that it passes; each finds at least one
# of a piece: so short a part of it may count for the wrong cell, whose functions reach that far
_SLIVER = 1e-4
_PAIRS = 1 << 19  # of rays and seeds that are compared at once, in some tens of megabytes


def components(count: int, first: Array, second: Array) -> Array:
    """Return for each of `count` things the number of its group, where first[k] is linked to second[k]."""
    links = coo_array((np.ones(len(first)), (first.astype(np.intc), second.astype(np.intc))), (count, count))
    return connected_components(links, False)[1].astype(np.int64)


class Seeds:
    """Weighted points, each of which owns the places that are nearest to it."""

    def __init__(self, points: Array, weights: Array) -> None:
        self.points = points
        self.weights = weights
        groups = (np.flatnonzero(weights == 0), np.flatnonzero(weights > 0))
        self._groups = [(group, Nearest(points[group])) for group in groups if len(group)]

    def power(self, points: Array, seeds: Array) -> Array:
        """Return the nearness |z - seed|² - weight of points to the seeds with these numbers."""
        offsets = points - self.points[seeds]
        return offsets.real**2 + offsets.imag**2 - self.weights[seeds]

    def owners(self, points: Array) -> Array:
        """Return the number of the seed that owns each point."""
        columns = []
        for group, nearest in self._groups:
            count = min(_RIVALS, len(group)) if self.weights[group[0]] else 1
            columns.append(group[nearest(points, count)[1].reshape(len(points), -1)])
        rivals = np.concatenate(columns, axis=1)
        return rivals[np.arange(len(points)), self.power(points[:, None], rivals).argmin(axis=1)]


class Pieces(NamedTuple):
    """The parts of the boundary: each lies between two fractions of one side, and belongs to one cell."""

    side: Array
    low: Array
    high: Array
    cell: Array
    length: Array


class InteriorEdges(NamedTuple):
    """The straight borders between cells. Column 0 is for the start and the cell on the left.

    An end on the boundary lies at `fractions` of `sides`; the side of another is -1.
    """

    cells: Array
    ends: Array
    sides: Array
    fractions: Array


class OuterCell(NamedTuple):
    """The cell that holds all beyond a circle about a local position. The side `wall` stands for infinity."""

    cell: int
    center: complex
    radius: float
    wall: int
    exact_center: sp.Expr

    @classmethod
    def of(cls, cell: int, domain: Domain, circle: Circle, wall: int) -> OuterCell:
        return cls(cell, domain.local(circle.center), float(circle.radius), wall, circle.center)


@dataclass(frozen=True, eq=False)
class Tiling:
    """The cells of a domain. `chord_cells` has the cell of each chord of the rim, `cell_seeds` each cell's seed.

    With a `pairing`, the cells along two glued sides need not match.
    """

    outline: Outline
    rim: Rim
    chord_cells: Array
    interior_edges: InteriorEdges
    seeds: Seeds
    cell_seeds: Array
    pairing: Pairing | None = None
    outer: OuterCell | None = None

    def __len__(self) -> int:
        return len(self.cell_seeds)

    @cached_property
    def pieces(self) -> Pieces:
        """The parts of the boundary. Each has one cell, and one across it if it is glued."""
        return self._runs if self.pairing is None else _cut_alike(self._runs, self.pairing)

    @cached_property
    def _runs(self) -> Pieces:
        rim = self.rim
        cells = self.chord_cells
        first = np.flatnonzero(np.diff(rim.side, prepend=-1) | np.diff(cells, prepend=-1))
        low, high = np.sort([rim.start[first], rim.stop[np.append(first[1:], len(cells)) - 1]], axis=0)
        return Pieces(
            rim.side[first], low, high, cells[first], np.add.reduceat(np.abs(rim.head - rim.tail), first)
        )

    def cells_at(self, sides: Array, fractions: Array) -> Array:
        """Return the cells of the boundary points at these fractions of these sides."""
        pieces = self.pieces
        starts = 2 * pieces.side + pieces.low
        order = np.argsort(starts)
        return pieces.cell[order[np.searchsorted(starts[order], 2 * sides + fractions, "right") - 1]]

    @cached_property
    def across(self) -> Array:
        """For each piece of a slit, an interface or a periodic side the cell across it, and -1 for the others."""
        sides, middles = self.pieces.side, (self.pieces.low + self.pieces.high) / 2
        partners, middles = (
            self.pairing.across(sides, middles) if self.pairing else (self.outline.twins[sides], middles)
        )
        return np.where(partners < 0, -1, self.cells_at(np.maximum(partners, 0), middles))

    @property
    def is_finite(self) -> Array:
        """For each piece, whether it is a true part of the boundary, and does not stand for infinity."""
        return self.pieces.side != (self.outer.wall if self.outer else -1)

    @property
    def from_tips(self) -> Array:
        """The interior edges that start at the tip of a slit."""
        return np.flatnonzero(np.diff(self.cell_seeds[self.interior_edges.cells])[:, 0] == 0)

    @cached_property
    def beside(self) -> Array:
        """For each cell, a side that can be reached from it without crossing another."""
        parts = components(len(self), *self.interior_edges.cells.T)
        sides = np.empty(parts.max() + 1, int)
        sides[parts[self.chord_cells]] = self.rim.side
        return sides[parts]

    @cached_property
    def edges(self) -> list[tuple[Array, Array]]:
        """For each cell, the tails and the heads of its chords and interior edges, with the cell on their left."""
        ends = self.interior_edges.ends
        cells = np.append(self.chord_cells, self.interior_edges.cells)
        order = np.argsort(cells, kind="stable")
        borders = np.cumsum(np.bincount(cells))[:-1]
        tails, heads = np.append(self.rim.tail, ends), np.append(self.rim.head, ends[:, ::-1])
        return list(zip(np.split(tails[order], borders), np.split(heads[order], borders)))

    @cached_property
    def areas(self) -> Array:
        return np.array([cross(tails - tails[0], heads - tails[0]).sum() / 2 for tails, heads in self.edges])

    @cached_property
    def middles(self) -> Array:
        """About the centre of the smallest disk around each cell."""
        turns = np.exp(0.5j * np.pi * np.arange(3) / 3)
        turned = [np.outer(tails, 1 / turns) for tails, _ in self.edges]
        low, high = (np.array([f(z.real, 0) + 1j * f(z.imag, 0) for z in turned]) for f in (np.min, np.max))
        return ((low + high) / 2 * turns).mean(axis=1)

    @cached_property
    def _nearest_chord(self) -> Nearest:
        return Nearest((self.rim.tail + self.rim.head) / 2)

    def _beside_the_rim(self, points: Array) -> Array:
        """Return the cell of the nearest part of the true boundary, which the chords only follow."""
        rim = self.rim
        chords = self._nearest_chord(points, _RIVALS)[1]
        parts = project(points[:, None], rim.tail[chords], rim.head[chords])[0]
        fractions = rim.start[chords] + parts * (rim.stop - rim.start)[chords]
        feet = self.outline.locate(rim.side[chords].ravel(), fractions.ravel())[0].reshape(chords.shape)
        return self.chord_cells[chords[np.arange(len(points)), np.abs(feet - points[:, None]).argmin(axis=1)]]

    def locate(self, points: Array) -> Array:
        """Return the cell of each local position in the closed domain."""
        if len(self) == 1 or not len(points):
            return np.zeros(len(points), int)
        if self.outer is None:
            return self._raster.classified(points, self._located, self.rim.encloses)
        cells = np.full(len(points), self.outer.cell)
        is_near = np.abs(points - self.outer.center) <= self.outer.radius
        if is_near.any():
            cells[is_near] = self._raster.classified(points[is_near], self._located, self.rim.encloses)
        return cells

    @cached_property
    def _raster(self) -> Raster:
        tails, heads = map(np.concatenate, zip(*self.edges))
        return Raster(tails, heads, self.outline.lower, 2 * self.outline.size)

    def _located(self, points: Array) -> Array:
        """Locate points one by one, without the raster."""
        owners = self.seeds.owners(points)
        counts = np.bincount(self.cell_seeds, minlength=len(self.seeds.points))
        only = np.zeros(len(counts), int)
        only[self.cell_seeds] = np.arange(len(self))
        cells = only[owners]
        inside = self.rim.encloses(points) & (counts[owners] > 0)
        # Of the parts of one region, one holds a point; or within rounding, one has the nearest edge.
        for seed in np.flatnonzero(counts > 1):
            chosen = np.flatnonzero(inside & (owners == seed))
            parts = np.flatnonzero(self.cell_seeds == seed)
            held = np.array([polygon_encloses(*self.edges[k], points[chosen]) for k in parts])
            cells[chosen] = parts[held.argmax(axis=0)]
            chosen = chosen[~held.any(axis=0)]
            distances = [project(points[chosen, None], *self.edges[k])[1].min(axis=1) for k in parts]
            cells[chosen] = parts[np.argmin(distances, axis=0)]
        if not inside.all():
            cells[~inside] = self._beside_the_rim(points[~inside])
        return cells


def _cut_alike(pieces: Pieces, pairing: Pairing) -> Pieces:
    """Cut the pieces of each glued side wherever one of its partner ends."""
    partners, borders = pairing.across(np.tile(pieces.side, 2), np.append(pieces.low, pieces.high))
    parts = []
    for side, low, high, cell, length in zip(*pieces):
        margin = _SLIVER * (high - low)
        inner = np.unique(borders[(partners == side) & (borders > low + margin) & (borders < high - margin)])
        ends = np.concatenate([[low], inner, [high]])
        parts += [(side, a, b, cell, length * (b - a) / (high - low)) for a, b in zip(ends, ends[1:])]
    return Pieces(*map(np.array, zip(*parts)))


def with_outer_cell(tiling: Tiling, domain: Domain, circle: Circle, wall: int) -> Tiling:
    """Join the cells between a circle and the side `wall` around it into one, which comes last."""
    edges = tiling.interior_edges
    parts = components(len(tiling), *edges.cells.T)
    is_outer = parts == parts[tiling.chord_cells[tiling.rim.side == wall][0]]
    last = int((~is_outer).sum())
    numbers = np.where(is_outer, last, np.cumsum(~is_outer) - 1)
    kept = InteriorEdges(*(part[~is_outer[edges.cells[:, 0]]] for part in edges))
    return replace(
        tiling,
        chord_cells=numbers[tiling.chord_cells],
        interior_edges=kept._replace(cells=numbers[kept.cells]),
        cell_seeds=np.append(tiling.cell_seeds[~is_outer], tiling.cell_seeds[is_outer][0]),
        outer=OuterCell.of(last, domain, circle, wall),
    )


def whole(outline: Outline) -> Tiling:
    """Return the tiling whose one cell is the whole domain."""
    rim = rim_of(outline)
    none = np.zeros((0, 2), int)
    seeds = Seeds(np.array([outline.hub]), np.zeros(1))
    return Tiling(
        outline, rim, 0 * rim.side, InteriorEdges(none, none + 0j, none, none + 0.0), seeds, np.zeros(1, int)
    )


def _cut_at_borders(outline: Outline, rim: Rim, seeds: Seeds) -> tuple[Rim, Array]:
    """Cut the rim wherever it passes from one seed's region to the next. Return it, and each chord's owner."""
    for _ in range(_MOST_CUTS):
        owners = seeds.owners(rim.tail)
        which = np.flatnonzero(owners != owners[rim.following])
        # Each chord is taken forwards, so that both faces of a curve are cut at the very same point.
        backwards = rim.start[which] > rim.stop[which]
        ends = np.array([which, rim.following[which]])
        ends = np.where(backwards, ends[::-1], ends)
        tail, head = rim.tail[ends]
        a, b = owners[ends]
        before, after = (seeds.power(end, a) - seeds.power(end, b) for end in (tail, head))
        parts = np.clip(before / (before - after), 1e-9, 1 - 1e-9)
        points = tail + parts * (head - tail)
        parts = np.where(backwards, 1 - parts, parts)
        found = seeds.owners(points)
        third = (found != a) & (found != b)
        if not third.any():
            return rim.cut(which, parts, points), np.insert(owners, which + 1, owners[rim.following[which]])
        rim = rim.cut(which[third], parts[third], points[third])
    raise OutOfReachError("the domain could not be cut into cells")


def _ends_ahead(seeds: Seeds, starts: Array, pairs: Array) -> tuple[Array, Array, Array]:
    """Follow rays between two seeds, the first on the left. Return their directions, lengths, and third seeds."""
    across = seeds.points[pairs[:, 1]] - seeds.points[pairs[:, 0]]
    directions = 1j * across / np.abs(across)
    everyone = np.arange(len(seeds.points))
    lengths = []
    thirds = []
    step = max(_PAIRS // len(everyone), 1)
    for rays in (slice(k, k + step) for k in range(0, len(starts), step)):
        rates = 2 * dot(directions[rays, None], seeds.points - seeds.points[pairs[rays, :1]])
        rates[np.arange(len(rates)), pairs[rays, 1]] = 0
        leads = seeds.power(starts[rays, None], everyone) - seeds.power(starts[rays], pairs[rays, 0])[:, None]
        with DOUBLE:
            distances = np.where(rates > 0, leads / rates, np.inf)
        lengths.append(distances.min(axis=1))
        thirds.append(distances.argmin(axis=1))
    return directions, np.concatenate(lengths), np.concatenate(thirds)


def traced(rim: Rim, owners: Array, seeds: Seeds) -> tuple[Array, Array, Array]:
    """Follow the borders inwards from the rim. Return the pairs of seeds, the pairs of nodes, and all nodes.

    Node k is the tail of chord k, and the later nodes are those inside.
    """
    nodes = rim.tail.tolist()
    inner = dict[frozenset[int], int]()
    exits = defaultdict(list)
    changes = np.flatnonzero(owners != owners[rim.following])
    rays = list(
        zip(
            rim.following[changes].tolist(), owners[changes].tolist(), owners[rim.following[changes]].tolist()
        )
    )
    for node, left, right in rays:
        exits[right, left].append(node)
    found = []
    done = set()
    while rays:
        budget.check()
        table = np.array(rays)
        later = []
        ahead = _ends_ahead(seeds, np.array([nodes[node] for node, _, _ in rays]), table[:, 1:])
        for (node, left, right), direction, length, third in zip(rays, *(part.tolist() for part in ahead)):
            if (node, left, right) in done:
                continue
            outs = (((nodes[k] - nodes[node]) / direction).real for k in exits[left, right])
            distance, end = min(
                ((d, k) for d, k in zip(outs, exits[left, right]) if d > 0), default=(np.inf, -1)
            )
            if length == distance == np.inf:
                raise OutOfReachError("the domain could not be cut into cells")
            if length < distance:
                end = inner.setdefault(frozenset((left, right, third)), len(nodes))
                if end == len(nodes):
                    nodes.append(nodes[node] + length * direction)
                    later += [(end, left, third), (end, third, right)]
            done.add((end, right, left))
            found.append((left, right, node, end))
        rays = later
    table = np.array(found, int).reshape(-1, 4)
    return table[:, :2], table[:, 2:], np.array(nodes)


def _halved(rim: Rim, tip: int, links: Array, labels: Array, nodes: Array, label: int) -> tuple[int, int]:
    """Give the new `label` to the edges of the cell at a slit's tip, from straight ahead of it on to the tip.

    Return the ends of the interior edge between the halves. It starts at the tip, with the new label on its left.
    """
    of_cell = np.flatnonzero(labels == labels[tip])
    ahead = dict(zip(links[of_cell, 0].tolist(), of_cell.tolist()))
    chain = [tip]
    while ahead[links[chain[-1], 1]] != tip:
        chain.append(ahead[links[chain[-1], 1]])
    turns = np.abs(np.angle((nodes[links[chain[1:], 0]] - nodes[tip]) / (nodes[tip] - rim.head[tip])))
    later = chain[1 + int(turns.argmin()) :]
    labels[later] = label
    return tip, int(links[later[0], 0])


def tiled(outline: Outline, rim: Rim, seeds: Seeds) -> Tiling:
    """Cut a domain into the cells of these seeds.

    No region may hold a whole hole, and no four seeds may be equally near to a point. The cell at the tip of a slit
    is cut in two, so that the branch cut of each half can miss it.
    """
    rim, owners = _cut_at_borders(outline, rim, seeds)
    pairs, ends, nodes = traced(rim, owners, seeds)
    # A cell is a chain of edges that belong to one seed, and have it on their left.
    links = np.column_stack([np.arange(len(owners)), rim.following])
    links = np.concatenate([links, np.stack([ends, ends[:, ::-1]], axis=1).reshape(-1, 2)])
    labels = np.append(owners, pairs)
    seed_of = list(range(len(seeds.points)))
    before = np.argsort(rim.following)
    for tip in np.flatnonzero(
        (outline.twins[rim.side] == rim.side[before]) & (rim.start == rim.stop[before])
    ):
        interior_edge = _halved(rim, int(tip), links, labels, nodes, len(seed_of))
        links = np.concatenate([links, [interior_edge, interior_edge[::-1]]])
        ends = np.concatenate([ends, [interior_edge]])
        labels = np.append(labels, [len(seed_of), owners[tip]])
        seed_of.append(owners[tip])
    edge_seeds = np.array(seed_of)[labels]
    keys, index = np.unique(links.astype(np.int64) * len(seed_of) + labels[:, None], return_inverse=True)
    first, second = index.reshape(-1, 2).T
    cells = components(len(keys), first, second)[first]
    cell_seeds = np.zeros(cells.max() + 1, int)
    cell_seeds[cells] = edge_seeds
    on_rim = ends < len(owners)
    chords = np.minimum(ends, len(owners) - 1)
    interior_edges = InteriorEdges(
        cells[len(owners) :].reshape(-1, 2),
        nodes[ends],
        np.where(on_rim, rim.side[chords], -1),
        rim.start[chords],
    )
    return Tiling(outline, rim, cells[: len(owners)], interior_edges, seeds, cell_seeds)
