"""A polygon in well-known text, the notation of the Open Geospatial Consortium's simple features."""

from __future__ import annotations

import re

from ..errors import InputError
from .expressions import point
from .printer import clipped

_START = re.compile(
    r"\b(?:(?:MULTI|CURVE)?(?:POLYGON|POINT|LINESTRING)|LINEARRING|GEOMETRYCOLLECTION)\s*(?:ZM|Z|M)?\s*(?:\(|EMPTY)",
    re.IGNORECASE,
)
_POLYGON = re.compile(r"(MULTI)?POLYGON\s*(ZM|Z|M)?\s*(?=\(|EMPTY)", re.IGNORECASE)
_RING = r"\([^()]*\)"
_RINGS = re.compile(rf"\s*\(\s*({_RING}(?:\s*,\s*{_RING})*)\s*\)\s*")


def is_wkt(text: str) -> bool:
    return bool(_START.search(text))


def wkt_rings(text: str) -> list[list[list[str]]]:
    """Read the one polygon in a text, after any title, as the words for the coordinates of each vertex of each ring."""
    starts = list(_START.finditer(text))
    starts = [start for start in starts if not start[0].upper().startswith("GEOMETRYCOLLECTION")] or starts
    head = _POLYGON.match(text, starts[-1].start())
    if head is None:
        raise InputError(f"a domain needs a POLYGON, not a {re.split('[ (]', starts[-1][0])[0].upper()}")
    if text[head.end()] != "(":
        raise InputError("the polygon is empty")
    body = _RINGS.match(text, head.end() + bool(head[1]))
    if body is None:
        raise InputError(
            f"the brackets of the polygon do not close as they should, in {clipped(text[head.start() :])!r}"
        )
    if (head[1] and not text.startswith(")", body.end())) or sum(
        bool(_POLYGON.match(s[0])) for s in starts
    ) > 1:
        raise InputError("a domain is one polygon, but this text holds several")
    has_measure = "M" in (head[2] or "").upper()
    rings = ([vertex.split() for vertex in ring[1:-1].split(",")] for ring in re.findall(_RING, body[1]))
    return [_closed([vertex[: len(vertex) - has_measure] for vertex in ring]) for ring in rings]


def _closed(ring: list[list[str]]) -> list[list[str]]:
    """Refuse a ring that does not end where it began, as a text that was cut short does not."""
    first, last = (point(vertex[:2], "a vertex") for vertex in (ring[0], ring[-1]))
    if first != last:
        raise InputError(f"a ring of the polygon is open: it begins at {first}, and ends at {last}")
    return ring
