"""The rings of a polygon that is given in the terms of GeoJSON."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from ..errors import InputError
from ..limits import MAX_SIDES, whole_number
from ..text.expressions import point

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


def rings(shape: Any) -> list[list[tuple[sp.Expr, sp.Expr]]]:
    """Read the vertices of the outer ring, and then of each hole. Heights and repeated vertices are dropped."""
    given = [_listed(ring, "a ring") for ring in _listed(_polygon(shape), "the coordinates of a polygon")]
    if not given or not given[0]:
        raise InputError("the polygon is empty")
    whole_number(sum(len(ring) - 1 for ring in given), "the number of sides", 0, MAX_SIDES)
    found = []
    for ring in given:
        points = [point(_listed(vertex, f"vertex {k}")[:2], f"vertex {k}") for k, vertex in enumerate(ring)]
        found.append([a for a, b in zip(points, points[1:] + points[:1]) if a != b])
        whole_number(len(found[-1]), "the number of distinct vertices of a ring", 3, MAX_SIDES)
    return found
