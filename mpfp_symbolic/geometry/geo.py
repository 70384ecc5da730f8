"""The loops of a shape as other programs give it: GeoJSON, WKT, DXF, or rows of vertices; in a file or not."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..limits import MAX_SIDES, whole_number
from ..text.expressions import number, point
from ..text.files import json_in, outline_in, read_text
from ..text.printer import clipped
from ..text.wkt import is_wkt, wkt_rings
from .curves import Segment, Side
from .dxf import dxf_loops, is_dxf

_MEMBERS = {
    "FeatureCollection": "features",
    "GeometryCollection": "geometries",
    "MultiPolygon": "coordinates",
}
_DEEPEST = 8  # nesting of features and collections; GeoJSON needs four levels, and a cycle must end


def _listed(value: Any, what: str) -> list[Any]:
    if isinstance(value, (str, Mapping)) or not hasattr(value, "__iter__"):
        raise InputError(f"{what} must be a list, not {type(value).__name__}")
    return list(value)


def _polygon(shape: Any) -> Any:
    """Dig the coordinates of a polygon out of any features and collections with one member."""
    for _ in range(_DEEPEST):
        shape = getattr(shape, "__geo_interface__", shape)
        if not isinstance(shape, Mapping):
            raise InputError(
                f"a shape must have __geo_interface__, or be a GeoJSON mapping; this is a {type(shape).__name__}"
            )
        kind = str(shape.get("type"))
        if kind == "Feature":
            shape = shape.get("geometry")
        elif kind in _MEMBERS:
            members = _listed(shape.get(_MEMBERS[kind]), f"the {_MEMBERS[kind]} of a {kind}")
            if len(members) != 1:
                raise InputError(f"a domain is one polygon, but this {kind} has {len(members)} members")
            shape = {"type": "Polygon", "coordinates": members[0]} if kind == "MultiPolygon" else members[0]
        elif kind == "Polygon":
            return shape.get("coordinates")
        else:
            raise InputError(f"a domain needs a Polygon, not a {kind[:40]}")
    raise InputError("the shape is nested too deeply")


def _flattened(rings: list[Any]) -> list[list[Any]]:
    """Drop the third coordinate of all vertices, or refuse one that varies."""
    listed = [[_listed(vertex, f"vertex {k}") for k, vertex in enumerate(ring)] for ring in rings]
    heights = [
        (k, number(vertex[2], f"vertex {k}"))
        for ring in listed
        for k, vertex in enumerate(ring)
        if len(vertex) == 3
    ]
    for k, height in heights:
        if height != heights[0][1]:
            raise InputError(
                f"the shape is not flat: the third coordinate is {heights[0][1]}, but {height} at vertex {k}"
            )
    return [[vertex[:2] if len(vertex) == 3 else vertex for vertex in ring] for ring in listed]


def _geojson_rings(shape: Any) -> list[list[Any]]:
    """Read the rings of a GeoJSON polygon. Its heights are those of a map, and are dropped."""
    given = [_listed(ring, "a ring") for ring in _listed(_polygon(shape), "the coordinates of a polygon")]
    return [[_listed(vertex, f"vertex {k}")[:2] for k, vertex in enumerate(ring)] for ring in given]


def _polygons(rings: list[list[Any]]) -> list[list[Side]]:
    """Turn rings of vertices into sides. Repeated vertices are dropped."""
    if not rings or not rings[0]:
        raise InputError("the polygon is empty")
    whole_number(sum(len(ring) - 1 for ring in rings), "the number of sides", 0, MAX_SIDES)
    found: list[list[Side]] = []
    for ring in rings:
        points = [point(vertex, f"vertex {k}") for k, vertex in enumerate(ring)]
        found.append([Segment(a, b) for a, b in zip(points, points[1:] + points[:1]) if a != b])
        whole_number(len(found[-1]), "the number of distinct vertices of a ring", 3, MAX_SIDES)
    return found


def _loops_in(text: str, path: str) -> list[list[Side]]:
    """Read a text in whichever format it has."""
    if is_dxf(text):
        return dxf_loops(text, path)
    brace = re.search(r"(?m)^\s*\{", text)
    if brace or path.lower().endswith("json"):
        return _polygons(_geojson_rings(json_in(text[brace.start() if brace else 0 :], path)))
    return _polygons(_flattened(wkt_rings(text)) if is_wkt(text) else [outline_in(text, path)])


def loops(shape: Any) -> list[list[Side]]:
    """Read the outer loop of a shape, and then that of each hole."""
    if (
        isinstance(shape, str)
        and (is_wkt(shape) or re.search(r"[\r\n{]", shape))
        and not os.path.isfile(shape)
    ):
        return _loops_in(shape.lstrip("\ufeff"), "the text")
    if isinstance(shape, str) and shape != "-" and not os.path.exists(shape):
        raise InputError(
            f"{clipped(shape)!r} is no file, no shape in WKT or GeoJSON, and has no __geo_interface__"
        )
    if isinstance(shape, (str, os.PathLike)):
        return _loops_in(read_text(os.fsdecode(shape)), os.fsdecode(shape))
    if isinstance(shape, Mapping) or hasattr(shape, "__geo_interface__") or not hasattr(shape, "__iter__"):
        return _polygons(_geojson_rings(shape))
    rows = [_listed(row, "a vertex") for row in shape]
    are_rings = bool(rows and rows[0]) and hasattr(rows[0][0], "__iter__") and not isinstance(rows[0][0], str)
    return _polygons(_flattened(rows if are_rings else [rows]))
