"""A domain as a small SVG picture, which needs no plotting library."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..geometry.drawing import Drawing

_PIXELS = 260  # of the longer extent, so that the picture is about as high as a short cell of a notebook
_MARGIN = 26  # pixels, for the numbers of the sides
_MOST_LABELS = 40  # with more sides, only some get their number, since the numbers would overlap


def domain_svg(drawing: Drawing) -> str:
    """Draw the loops and lines of a domain, with the numbers of its sides and its extent."""
    rim = drawing.loops[0]
    left = rim.real.min()
    top = rim.imag.max()
    width = np.ptp(rim.real)
    height = np.ptp(rim.imag)
    zoom = _PIXELS / max(width, height)

    def pixels(points: NDArray[Any]) -> NDArray[Any]:
        return ((points - complex(left, top)) * zoom).conj() + _MARGIN * (1 + 1j)

    def stroke(points: NDArray[Any]) -> str:
        return "M" + " ".join(f"{p.real:.1f},{p.imag:.1f}" for p in pixels(points))

    # A line is walked there and back, so that it encloses nothing.
    closed = [*drawing.loops, *(np.append(line, line[::-1]) for line in drawing.lines)]
    path = " ".join(stroke(loop) + "Z" for loop in closed)
    labels = pixels(drawing.middles + drawing.normals * 11 / zoom)
    every = math.ceil(len(labels) / _MOST_LABELS)
    texts = "".join(
        f'<text x="{p.real:.1f}" y="{p.imag + 4:.1f}">{k}</text>'
        for k, p in enumerate(labels)
        if k % every == 0
    )
    extent = f"x: {left:.6g} to {left + width:.6g}, y: {top - height:.6g} to {top:.6g}"
    extent = "unbounded" if drawing.is_window else extent
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_PIXELS + 2 * _MARGIN}" '
        f'height="{height * zoom + 2 * _MARGIN + 18:.0f}" font-family="sans-serif" font-size="12" fill="#777">'
        f'<path d="{path}" fill="#4c8cc440" fill-rule="evenodd" stroke="#2d6ca2" stroke-width="1.5"/>'
        f'<g text-anchor="middle">{texts}</g>'
        f'<text x="{_MARGIN}" y="{height * zoom + 2 * _MARGIN + 12:.0f}" font-size="11">{extent}</text></svg>'
    )
