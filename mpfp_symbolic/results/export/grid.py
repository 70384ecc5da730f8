"""A solution on a fine mesh of triangles, for ParaView."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import MissingExtraError
from ...geometry.outline import first_alike
from ...solver.cells.mesh import triangulate
from ...solver.cells.spacing import Spacing, for_shape
from ..fields import Field
from ..storage.files import replacing

_LARGEST, _SMALLEST = 1 / 24, 1e-4  # of the size of the domain
_PER_CELL, _AT_CORNER = 1 / 4, 1 / 100  # of the reach of a cell
_SLOPE, _BEND = 0.25, 0.1
_OFF_SLIT, _OFF_CORNER = 1e-14, 0.05  # of the size of the domain; of the way to the middle of a triangle


def require_meshio() -> Any:
    try:
        import meshio
    except ImportError:
        raise MissingExtraError(
            'a .vtu file needs meshio: run `pip install meshio`, or install mpfp-symbolic with the extra "export"'
        ) from None
    return meshio


def write_grid(field: Field, path: str) -> None:
    meshio, chart, size = require_meshio(), field.chart, field.domain.size
    apexes, outline = np.array([chart.domain.local(tile.apex) for tile in chart.tiles]), chart.domain.outline
    singular = np.array([tile.exponent is not None for tile in chart.tiles])
    sizes = np.array([tile.reach for tile in chart.tiles]) * np.where(singular, _AT_CORNER, _PER_CELL)
    spacing = Spacing.even(_LARGEST * size, _SLOPE).lowered(apexes, np.maximum(sizes, _SMALLEST * size))
    mesh = triangulate(outline, for_shape(outline, spacing, _BEND, _BEND), chart.parents < 0)
    vertices, inward = mesh.vertices, np.empty(len(mesh.vertices), complex)
    inward[mesh.triangles] = vertices[mesh.triangles].mean(axis=1, keepdims=True) - vertices[mesh.triangles]
    # A vertex of a slit stands twice, once for each face; and at a singular point there is no gradient to show.
    alike = first_alike(np.append(apexes[singular], vertices), size)[singular.sum() :]
    at_corner, twice = alike < singular.sum(), np.bincount(alike)[alike] > 1
    points = vertices + outline.origin
    stepped = points + twice * inward / np.abs(inward) * _OFF_SLIT * (size + abs(outline.origin))
    beside = np.where(at_corner, points + _OFF_CORNER * inward, stepped)
    u, rates = (
        field.on_arrays(stepped.real, stepped.imag, strict=False)[0],
        field.on_arrays(beside.real, beside.imag, True, False),
    )
    data = {"u": u, "gradient": np.column_stack([*rates, 0 * u])}
    if field.is_complex:
        data = {
            name + suffix: part(own)
            for name, own in data.items()
            for suffix, part in (("", np.real), ("_imag", np.imag))
        }
    grid = meshio.Mesh(
        np.column_stack([points.real, points.imag, 0 * points.real]),
        [("triangle", mesh.triangles)],
        data,
        {"material": [chart.beside[mesh.beside]]},
    )
    with replacing(path) as draft:
        meshio.write(draft, grid, "vtu")
