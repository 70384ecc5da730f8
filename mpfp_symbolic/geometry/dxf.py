"""The closed outlines of a drawing in DXF: lines, arcs, circles and polylines with bulges. Arcs stay arcs.

A drawing holds floats, whose ends meet only to their rounding. So each vertex becomes a short decimal, and each arc is
laid exactly through its two vertices.
"""

from __future__ import annotations

import io
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError, MissingExtraError
from ..limits import MAX_SIDES, whole_number
from ..numerics.expressions.algebra import real_parts
from ..text.expressions import place
from .curves import Arc, Segment, Side
from .outline import Nearest

_MEETING = 1e-6  # of the size of the drawing: ends that are nearer are one vertex, as CAD programs take it
_DIGITS = 12  # of a coordinate, relative to that size; floats that were computed are right to about so many
_ROUND_ANGLE = 1e-9  # radians: an arc this near to a multiple of 15 degrees is meant to have it
_DEEPEST = 8  # blocks within blocks; a cycle of them must end
_UNREAD = ("SPLINE", "ELLIPSE", "HELIX", "REGION", "3DSOLID", "MESH")  # they would be part of the outline


class _Stroke(NamedTuple):
    """A line or an arc, which turns anticlockwise by `angle` from its start to its stop."""

    start: complex
    stop: complex
    angle: float


def is_dxf(text: str) -> bool:
    return text.startswith("AutoCAD Binary DXF") or bool(
        re.search(r"(?im)^\s*0\s+SECTION\s+2\s+\w+\s*$", text.replace("\r", "\n"))
    )


def _model_space(text: str, path: str) -> Any:
    try:
        import ezdxf
    except ImportError:
        raise MissingExtraError(
            'a DXF file needs ezdxf: run `pip install ezdxf`, or install mpfp-symbolic with the extra "dxf"'
        ) from None
    try:
        if text.startswith("AutoCAD Binary DXF"):
            return ezdxf.readfile(path).modelspace()
        return ezdxf.read(io.StringIO(_tidied(text))).modelspace()
    except (ezdxf.DXFError, ValueError, LookupError, StopIteration, OSError) as error:
        raise InputError(f"{path!r} is not a DXF file that can be read: {str(error)[:100]}") from None


def _tidied(text: str) -> str:
    """Return the pairs of lines of a DXF text, without a title or blank lines between them, and with their keywords."""
    lines = re.split(r"\r\r\n|\r\n|\r|\n", text)
    if len(lines) > 4 and not any(line.strip() for line in lines[1::2]):  # a blank line after each
        lines = lines[::2]
    pairs: list[str] = []
    remaining = iter(lines)
    for line in remaining:
        code = line.strip()
        if code.isdigit():
            value = next(remaining, "")
            may_be_empty = 0 < int(code) < 10 or int(code) >= 300  # the codes of texts
            while not value.strip() and not may_be_empty:
                value = next(remaining, "EOF")
            is_keyword = code in ("0", "9") or (code == "2" and pairs[-1:] in (["0\nSECTION"], ["0\nTABLE"]))
            pairs.append(f"{code}\n{value.strip().upper() if is_keyword else value}")
    return "\n".join(pairs) + "\n"


def _flat(entities: Iterable[Any], depth: int = 0) -> Iterator[Any]:
    """Yield the entities of a drawing, with those of its blocks in their places."""
    for entity in entities:
        if entity.dxftype() != "INSERT":
            yield entity
        elif depth < _DEEPEST:
            yield from _flat(entity.virtual_entities(), depth + 1)


def _strokes_of(entity: Any) -> tuple[list[Any], list[float]]:
    """Return the points of an entity in space, and the angle of each stroke between them; none if it is no outline."""
    kind = entity.dxftype()
    if kind in _UNREAD or (kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline)):
        raise InputError(f"the drawing holds a {kind}; only lines, arcs, circles and polylines are read")
    if kind == "LINE":
        return [entity.dxf.start, entity.dxf.end], [0.0]
    if kind not in ("ARC", "CIRCLE", "LWPOLYLINE", "POLYLINE"):
        return [], []
    sense = math.copysign(1, entity.dxf.extrusion.z)  # seen from below, an arc turns the other way
    if kind == "CIRCLE":
        return list(entity.vertices([0, 180, 0])), [math.pi] * 2
    if kind == "ARC":
        span = (entity.dxf.end_angle - entity.dxf.start_angle) % 360 or 360
        count = 1 if span < 360 else 2
        angles = entity.dxf.start_angle + np.linspace(0, span, count + 1)
        return list(entity.vertices(angles)), [sense * math.radians(span / count)] * count
    if kind == "LWPOLYLINE":
        points = list(entity.vertices_in_wcs())
        bulges = [bulge for (bulge,) in entity.get_points("b")]
    else:
        points = list(entity.ocs().points_to_wcs(entity.points()))
        bulges = [vertex.dxf.bulge for vertex in entity.vertices]
    points += points[:1] * entity.is_closed
    return points, [4 * math.atan(sense * bulge) for bulge in bulges[: len(points) - 1]]


def _strokes(space: Any) -> list[_Stroke]:
    strokes: list[_Stroke] = []
    heights = []
    for points, angles in map(_strokes_of, _flat(space)):
        places = [complex(point.x, point.y) for point in points]
        strokes += map(_Stroke, places, places[1:], angles)
        heights += [point.z for point in points]
        whole_number(len(strokes), "the number of sides", 0, MAX_SIDES)
    if not strokes:
        raise InputError("the drawing holds no line, arc, circle or polyline")
    if not np.isfinite(strokes).all():
        raise InputError("a number of the drawing is not finite")
    if np.ptp(heights) > _MEETING * _size(strokes):
        raise InputError("the drawing is not flat: its third coordinate varies")
    return strokes


def _size(strokes: list[_Stroke]) -> float:
    ends = np.array(strokes)[:, :2]
    return float(max(np.ptp(ends.real), np.ptp(ends.imag)))


def _decimal(value: complex, size: float) -> sp.Expr:
    step = sp.Integer(10) ** (math.floor(math.log10(size)) - _DIGITS + 1)
    real, imag = (round(sp.Rational(part) / step) * step for part in (value.real, value.imag))
    return real + sp.I * imag


def _side(start: sp.Expr, stop: sp.Expr, angle: float) -> Side:
    """Return the segment, or the arc of this angle, between two exact points."""
    if not angle:
        return Segment(real_parts(start), real_parts(stop))
    twelfths = angle / math.pi * 12
    is_round = abs(twelfths - round(twelfths)) < _ROUND_ANGLE and round(twelfths)
    cotangent = (
        sp.cot(round(twelfths) * sp.pi / 24)
        if is_round
        else sp.Rational(f"{1 / math.tan(angle / 2):.{_DIGITS}g}")
    )
    center = sp.expand((start + stop) / 2 + sp.I * (stop - start) / 2 * cotangent)
    spokes = [real_parts(sp.expand(end - center)) for end in (start, stop)]
    first, last = (sp.atan2(dy, dx) for dx, dy in spokes)
    last += 2 * sp.pi * round((angle - float(last - first)) / (2 * math.pi))
    radius = sp.sqrt(sp.expand(spokes[0][0] ** 2 + spokes[0][1] ** 2))
    return Arc(real_parts(center), radius, first, last).between(first, last, (start, stop))


def _joined(sides: list[Side]) -> list[Side]:
    """Return a circle as one side, in place of its two halves."""
    circles = {(side.center, side.radius) if isinstance(side, Arc) else None for side in sides}
    circle = circles.pop()
    return sides if circles or circle is None else [Arc(*circle, 0, 2 * sp.pi)]


def dxf_loops(text: str, path: str) -> list[list[Side]]:
    """Read the closed outlines of a drawing, the widest first. Refuse one that is open, or that branches."""
    strokes = _strokes(_model_space(text, path))
    size = _size(strokes) or 1.0
    ends = np.array(strokes)[:, :2].ravel()
    near = Nearest(ends)
    vertices = np.array([min(near.within(end, _MEETING * size)) for end in ends]).reshape(-1, 2).tolist()
    # A stroke that is drawn twice counts once.
    leaving: dict[int, dict[tuple[int, float], float]] = defaultdict(dict)
    for (first, last), stroke in zip(vertices, strokes):
        if first != last:
            leaving[first][last, round(stroke.angle, 6)] = stroke.angle
            leaving[last][first, -round(stroke.angle, 6)] = -stroke.angle
    for vertex, ways in leaving.items():
        if len(ways) != 2:
            fault = "is open" if len(ways) == 1 else "branches, or crosses itself,"
            raise InputError(f"the outline of the drawing {fault} at {place(ends[vertex], size)}")
    loops = []
    while leaving:
        sides = []
        vertex = next(iter(leaving))
        while vertex in leaving:
            (following, rounded), angle = next(iter(leaving.pop(vertex).items()))
            leaving.get(following, {}).pop((vertex, -rounded), None)
            sides.append(_side(_decimal(ends[vertex], size), _decimal(ends[following], size), angle))
            vertex = following
        loops.append(_joined(sides))
    return sorted(loops, key=lambda sides: -abs(sum(float(side.swept_area) for side in sides)))
