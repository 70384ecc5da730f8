"""The cells of a result as JSON, and back."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...errors import InputError
from ...geometry.domain import Domain
from ...geometry.outline import Faces
from ...limits import MAX_CELLS, whole_number
from ...numerics.numbers.limbs import Array
from ...solver.cells.spacing import Rim
from ...solver.cells.tiling import InteriorEdges, Seeds, Tiling
from ..chart import Chart, Coefficients
from .statements import loaded_side, stored_side
from .values import expr_of, point_texts, text_of


def _rows(*columns: Array) -> list[Any]:
    parts = [part for own in columns for part in ([own.real, own.imag] if np.iscomplexobj(own) else [own])]
    return [list(row) for row in zip(*(part.tolist() for part in parts))]


def stored_chart(chart: Chart) -> dict[str, Any]:
    tiling, outline = chart.tiling, chart.domain.outline
    rim, interior_edges, seeds = tiling.rim, tiling.interior_edges, tiling.seeds
    names = ("loop", "orientation", "twin", "parent", "material")
    numbers = _rows(outline.loop_of_side, outline.orientation, outline.twins, chart.parents, chart.beside)
    return {
        "origin": point_texts(chart.domain.origin),
        "sides": [
            stored_side(side) | dict(zip(names, own)) for side, own in zip(chart.domain.sides, numbers)
        ],
        "senses": outline.senses.tolist(),
        "materials": [dict(zip(own._fields, map(text_of, own))) for own in chart.materials],
        "singular": [
            [int(side), int(end), None if math.isinf(own) else own]
            for (side, end), own in chart.singular.items()
        ],
        "seeds": _rows(seeds.points, seeds.weights),
        "cells": tiling.cell_seeds.tolist(),
        "chords": _rows(tiling.chord_cells, rim.side, rim.start, rim.stop, rim.tail),
        "ridges": _rows(
            *interior_edges.cells.T,
            *interior_edges.ends.T,
            *interior_edges.sides.T,
            *interior_edges.fractions.T,
        ),
    }


def _indices(values: Any, count: int, least: int = 0) -> Array:
    if not ((values := np.asarray(values, float)) == np.clip(np.round(values), least, count - 1)).all():
        raise InputError("an index is out of range")
    return values.astype(int)


def loaded_chart(entry: Any, given: Domain) -> Chart:
    def column(name: str, count: int, least: int = 0) -> Array:
        return _indices([side[name] for side in entry["sides"]], count, least)

    materials = tuple(
        Coefficients(*(expr_of(own[name]) for name in Coefficients._fields)) for own in entry["materials"]
    )
    sides, count = (
        [*map(loaded_side, entry["sides"])],
        whole_number(len(entry["cells"]), "the cells", 1, 4 * MAX_CELLS),
    )
    loop, twins = column("loop", len(entry["senses"])), column("twin", len(sides), -1)
    sides = [sides[twin] if 0 <= twin < k else sides[k] for k, twin in enumerate(twins)]
    loops = tuple(tuple(sides[k] for k in np.flatnonzero(loop == own)) for own in range(len(entry["senses"])))
    faces = Faces(_indices(entry["senses"], 2, -1), column("orientation", 2, -1), twins, given.solid.outline)
    domain = given.traced(loops, faces, center=given.center)
    seeds, chords = (
        np.array(entry["seeds"], float).reshape(-1, 3).T,
        np.array(entry["chords"], float).reshape(-1, 6).T,
    )
    interior_edges, side = np.array(entry["ridges"], float).reshape(-1, 10), _indices(chords[1], len(sides))
    tiling = Tiling(
        domain.outline,
        Rim.in_order(domain.outline, side, chords[2], chords[3], chords[4] + 1j * chords[5]),
        _indices(chords[0], count),
        InteriorEdges(
            _indices(interior_edges[:, :2], count),
            interior_edges[:, 2:6:2] + 1j * interior_edges[:, 3:6:2],
            _indices(interior_edges[:, 6:8], len(sides), -1),
            interior_edges[:, 8:],
        ),
        Seeds(seeds[0] + 1j * seeds[1], seeds[2]),
        _indices(entry["cells"], len(seeds[0])),
    )
    singular = {
        (int(side), int(end)): math.inf if own is None else float(own) for side, end, own in entry["singular"]
    }
    return Chart(
        domain,
        tiling,
        column("parent", len(given.sides), -1),
        column("material", len(materials)),
        materials,
        singular,
    )
