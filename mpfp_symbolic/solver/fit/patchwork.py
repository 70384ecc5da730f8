"""The layout with many cells, which are called patches; and how some of them are split."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...errors import OutOfReachError
from ...geometry.outline import Nearest
from ...numerics.numbers.limbs import Array
from ..cells import sizing
from ..cells.cell import Setting, patches
from ..cells.seeds import CORNER_SIZES, CUSP_SIZES, tiling_for
from ..cells.spacing import SMALLEST, Spacing, foci
from ..functions.choice import choose, incident_field, with_particular_solutions
from .layout import Layout

# The new size at a cell that is split, over its old one.
_SPLIT = 0.55  # about four cells take its place
_CORNER_SPLIT = 0.3  # at a corner, where a smaller cell costs only one more ring
_TIP_SPLIT = 0.03  # at a cone with no functions, where the error falls only like a low power of the size
# The reach of a cell over the size at its hub, at most. A far smaller size anywhere in the cell would bring that at the
# hub down to the slope times the reach, and this is less than 1 over the slope.
_UNEVEN = 1.3
_MOST_ROUNDS = 12  # of splitting the cells whose series do not reach; they are then a thousand times smaller


def _finer_spacing(layout: Layout, cells: Array) -> Spacing:
    """Return the spacing of the layout, lowered at these cells."""
    spacing = layout.spacing
    assert spacing is not None
    domain = layout.problem.domain
    corners = np.array([domain.local(s.corner.location) for s in layout.singularities], complex)
    for k in cells.tolist():
        size = layout.reaches[k] / sizing.REACH
        if size < 4 * SMALLEST * domain.size:
            continue
        rim = layout.tiling.edges[k][0]
        touching = np.flatnonzero(np.abs(corners[:, None] - rim).min(axis=1, initial=np.inf) < 1e-3 * size)
        if len(touching):
            singularity = layout.singularities[touching[0]]
            share = CUSP_SIZES if singularity.is_cusp else CORNER_SIZES
            factor = _TIP_SPLIT if singularity.is_cusp and singularity.is_axial else _CORNER_SPLIT
            spacing = spacing.lowered(corners[touching], factor * layout.reaches[k] / share)
        else:  # at the hub, and halfway to six points of the rim
            places = np.append((rim[:: math.ceil(len(rim) / 6)] + layout.hubs[k]) / 2, layout.hubs[k])
            spacing = spacing.lowered(places, _SPLIT * min(size, spacing(layout.hubs[k : k + 1])[0]))
    return spacing


def patchwork(setting: Setting, spacing: Spacing) -> Layout:
    """Build patches of degree 0 within `spacing`.

    A patch that is too large for its series is split, and so is one that a period glues to itself.
    """
    for _ in range(_MOST_ROUNDS):
        tiling = tiling_for(setting.problem, setting.singularities, spacing)
        cells = patches(setting, tiling)
        choices = choose(cells)
        layout = Layout.of(spacing, tiling, cells, choices)
        is_glued_to_itself = setting.problem.is_periodic[tiling.pieces.side] & (
            tiling.across == tiling.pieces.cell
        )
        failures = dict.fromkeys(
            tiling.pieces.cell[is_glued_to_itself].tolist(), "a period is too short for the cells"
        )
        failures |= {k: choice.failure for k, choice in enumerate(choices) if choice.failure}
        if not failures:
            return layout
        spacing = _finer_spacing(layout, np.array([*failures]))
    raise OutOfReachError(next(iter(failures.values())))


def clearances(layout: Layout) -> Array:
    """Return for each patch the distance from its hub to the nearest other singular point, over its reach.

    Those are the corners that are not weak, and the foci of bays.
    """
    domain = layout.problem.domain
    corners = [domain.local(s.corner.location) for s in layout.singularities if not s.is_weak]
    places = np.unique(np.append(corners, foci(domain.outline)))
    if len(places) < 2:
        places = np.append(places, [4 * domain.size + domain.outline.hub] * 2)
    nearest, second = Nearest(places)(layout.hubs, 2)[0].T
    return np.where(layout.is_outer, np.inf, np.where(nearest > 0, nearest, second) / layout.reaches)


def with_sources(layout: Layout) -> Layout:
    """Give the patches the particular solutions of their problem. OutOfReachError if they are too large for that."""
    cells = patches(layout.setting, layout.tiling)
    sizes = sizing.first_spacing(layout.problem, 0.0)(layout.hubs)
    was_negligible = np.array([basis.regular is None for basis in layout.local_bases])
    is_negligible = np.array([cell.is_negligible for cell in cells])
    if ((layout.reaches > _UNEVEN * sizes) & ~layout.is_outer).any() or (
        was_negligible & ~is_negligible
    ).any():
        raise OutOfReachError("the patches are too large for the source")
    return replace(layout, local_bases=with_particular_solutions(cells, layout.local_bases))


def with_incident_field(layout: Layout) -> Layout:
    """Give the outer cell the incident field of its problem. OutOfReachError if a cell has no functions for that."""
    *inner, outer = layout.local_bases
    if outer.regular is None or any(basis.regular is None for basis in inner):
        raise OutOfReachError("the patches were made for a solution that decays")
    outer = replace(outer, particular=incident_field(layout.problem, outer.regular))
    return replace(layout, local_bases=(*inner, outer))


def split(layout: Layout, cells: Array) -> Layout:
    """Return a layout with smaller patches in place of these. Each has the degree of the old one at its place."""
    finer = patchwork(layout.setting, _finer_spacing(layout, cells))
    degree_of_seed = np.full(len(layout.tiling.seeds.points), int(np.median(layout.degrees)))
    is_patch = ~layout.is_outer
    degree_of_seed[layout.tiling.cell_seeds[is_patch]] = layout.degrees[is_patch]
    degrees = degree_of_seed[layout.tiling.seeds.owners(finer.tiling.middles)]
    degrees[finer.is_outer] = layout.degrees[layout.is_outer]
    return replace(finer, degrees=degrees)
