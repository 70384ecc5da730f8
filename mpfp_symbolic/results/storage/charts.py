"""The cells of a result as JSON, and back."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from ...errors import InputError
from ...geometry.domain import Domain
from ...geometry.outline import Faces
from ...geometry.plane import Circle, Plane
from ...limits import MAX_CELLS, whole_number
from ...numerics.numbers.limbs import Array
from ...problems.coefficients import Coefficients
from ...solver.cells.spacing import Rim
from ...solver.cells.tiling import InteriorEdges, OuterCell, Seeds, Tiling
from ...text.stored import constant_of, expr_of, point_of
from ..chart import Chart
from .statements import loaded_side, stored_side
from .values import loaded_anisotropy, point_texts, stored_value, text_of

_SCALARS = ("p", "q", "source", "weight")


def _rows(*columns: Array) -> list[Any]:
    """Turn columns into a list of rows, with two numbers for a complex one."""
    parts = [
        part
        for column in columns
        for part in ([column.real, column.imag] if np.iscomplexobj(column) else [column])
    ]
    return [list(row) for row in zip(*(part.tolist() for part in parts))]


def _stored_material(material: Coefficients) -> dict[str, Any]:
    entry = {name: stored_value(getattr(material, name)) for name in (*_SCALARS, "velocity")}
    entry["anisotropy"] = [*map(text_of, material.anisotropy.entries)]
    return entry | {"outer": True} if material.is_outer else entry


def _loaded_material(entry: Any) -> Coefficients:
    along_x, along_y = map(expr_of, entry.get("velocity", ("0", "0")))
    p, q, source, weight = (expr_of(entry[name]) for name in _SCALARS)
    velocity = sp.Tuple(along_x, along_y)
    return Coefficients(p, q, source, weight, velocity, loaded_anisotropy(entry), bool(entry.get("outer")))


def stored_chart(chart: Chart, circle: Circle | None) -> dict[str, Any]:
    """Return the JSON of a chart, which has this circle if its domain is unbounded."""
    tiling = chart.tiling
    outline = chart.domain.outline
    rim = tiling.rim
    interior_edges = tiling.interior_edges
    seeds = tiling.seeds
    names = ("loop", "orientation", "twin", "parent", "material")
    numbers = _rows(outline.loop_of_side, outline.orientation, outline.twins, chart.parents, chart.beside)
    return {
        "origin": point_texts(chart.domain.origin),
        "sides": [
            stored_side(side) | dict(zip(names, entry)) for side, entry in zip(chart.domain.sides, numbers)
        ],
        "senses": outline.senses.tolist(),
        "materials": [*map(_stored_material, chart.materials)],
        "inner": [[*point_texts(location), exponent] for location, exponent in chart.inner.items()],
        "singular": [
            [int(side), int(end), None if math.isinf(entry) else entry]
            for (side, end), entry in chart.singular.items()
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
    } | (
        {}
        if circle is None
        else {"circle": {"center": point_texts(circle.center), "radius": text_of(circle.radius)}}
    )


def _indices(values: Any, count: int, least: int = 0) -> Array:
    """Read whole numbers from `least` to below `count`."""
    values = np.asarray(values, float)
    if not (values == np.clip(np.round(values), least, count - 1)).all():
        raise InputError("an index is out of range")
    return values.astype(int)


def _side_column(entry: Any, name: str, count: int, least: int = 0) -> Array:
    return _indices([side[name] for side in entry["sides"]], count, least)


def _loaded_domain(entry: Any, given: Domain) -> Domain:
    """Build the opened domain. The two faces of a slit or an interface share one curve."""
    sides = [*map(loaded_side, entry["sides"])]
    loop_of_side = _side_column(entry, "loop", len(entry["senses"]))
    twins = _side_column(entry, "twin", len(sides), -1)
    sides = [sides[twin] if 0 <= twin < k else sides[k] for k, twin in enumerate(twins)]
    loops = tuple(
        tuple(sides[k] for k in np.flatnonzero(loop_of_side == loop)) for loop in range(len(entry["senses"]))
    )
    orientation = _side_column(entry, "orientation", 2, -1)
    faces = Faces(_indices(entry["senses"], 2, -1), orientation, twins, given.solid.outline)
    return given.traced(loops, faces, center=given.center)


def _loaded_tiling(entry: Any, domain: Domain) -> Tiling:
    cells = whole_number(len(entry["cells"]), "the cells", 1, 4 * MAX_CELLS)
    sides = len(domain.sides)
    seed_x, seed_y, weights = np.array(entry["seeds"], float).reshape(-1, 3).T
    cell, side, start, stop, tail_x, tail_y = np.array(entry["chords"], float).reshape(-1, 6).T
    edges = np.array(entry["ridges"], float).reshape(-1, 10)
    return Tiling(
        domain.outline,
        Rim.in_order(domain.outline, _indices(side, sides), start, stop, tail_x + 1j * tail_y),
        _indices(cell, cells),
        InteriorEdges(
            cells=_indices(edges[:, :2], cells),
            ends=edges[:, 2:6:2] + 1j * edges[:, 3:6:2],
            sides=_indices(edges[:, 6:8], sides, -1),
            fractions=edges[:, 8:],
        ),
        Seeds(seed_x + 1j * seed_y, weights),
        _indices(entry["cells"], len(weights)),
    )


def charted_domain(entry: Any, stated: Domain) -> Domain:
    """Return the domain that the JSON of a chart covers: the stated one, or its frame."""
    if not isinstance(stated, Plane):
        return stated
    return stated.framed(Circle(point_of(entry["circle"]["center"]), constant_of(entry["circle"]["radius"])))


def loaded_chart(entry: Any, given: Domain) -> Chart:
    """Build a chart of the `given` domain, which `charted_domain` has found, from its JSON."""
    domain = _loaded_domain(entry, given)
    materials = tuple(map(_loaded_material, entry["materials"]))
    inner = {point_of((x0, y0)): float(exponent) for x0, y0, exponent in entry.get("inner", ())}
    singular = {
        (int(side), int(end)): math.inf if exponent is None else float(exponent)
        for side, end, exponent in entry["singular"]
    }
    parents = _side_column(entry, "parent", len(given.sides), -1)
    beside = _side_column(entry, "material", len(materials))
    tiling = _loaded_tiling(entry, domain)
    if given.circle is not None:
        tiling = replace(
            tiling, outer=OuterCell.of(len(tiling) - 1, domain, given.circle, int(parents.argmax()))
        )
    return Chart(domain, tiling, parents, beside, materials, singular, inner)
