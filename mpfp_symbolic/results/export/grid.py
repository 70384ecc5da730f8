"""A solution on a fine mesh of triangles, for ParaView. Of an unbounded domain it covers the frame."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import MissingExtraError
from ...geometry.outline import first_alike
from ...geometry.pairing import pairing_of
from ...numerics.numbers.limbs import Array
from ...solver.cells.mesh import Mesh, triangulate
from ...solver.cells.spacing import Spacing, for_shape
from ..arrays import ArrayEvaluator
from ..chart import Chart
from ..fields import Field
from ..storage.files import replacing

# The sizes of the triangles, chosen so that a picture looks smooth.
_LARGEST = 1 / 24  # of the size of the domain
_SMALLEST = 1e-4  # likewise; no pixel is smaller
_PER_CELL = 1 / 4  # of the reach of a cell
_AT_CORNER = 1 / 100  # likewise, at a singular point
_SLOPE = 0.25  # of the size with the distance
_BEND = 0.1  # radians by which the boundary turns along one triangle
_OFF_SLIT = 1e-14  # of the size of the domain: a step that float64 can make, onto one face of a slit
_OFF_CORNER = 0.05  # of the way to the middle of a triangle: where the gradient of a singular vertex is taken


def require_meshio() -> Any:
    try:
        import meshio
    except ImportError:
        raise MissingExtraError(
            'a .vtu file needs meshio: run `pip install meshio`, or install mpfp-symbolic with the extra "export"'
        ) from None
    return meshio


def _mesh(chart: Chart, apexes: Array, is_singular: Array, size: float) -> Mesh:
    """Triangulate the domain, with triangles that are small beside the cells and smaller still at singular points."""
    outline = chart.domain.outline
    sizes = np.array([tile.reach for tile in chart.tiles]) * np.where(is_singular, _AT_CORNER, _PER_CELL)
    spacing = Spacing.even(_LARGEST * size, _SLOPE).lowered(apexes, np.maximum(sizes, _SMALLEST * size))
    return triangulate(
        outline, for_shape(outline, spacing, _BEND, _BEND), chart.parents < 0, pairing_of(chart.domain, ())
    )


def _point_data(field: Field, mesh: Mesh, singular_places: Array) -> dict[str, Array]:
    """Evaluate u and its gradient at the vertices.

    A vertex of a slit stands twice, once for each face; and at a singular point there is no gradient to show.
    Such vertices are moved a little way into one of their triangles.
    """
    size = field.domain.size
    origin = field.chart.domain.outline.origin
    corners = mesh.vertices[mesh.triangles]
    inward = np.empty(len(mesh.vertices), complex)
    inward[mesh.triangles] = corners.mean(axis=1, keepdims=True) - corners
    alike = first_alike(np.append(singular_places, mesh.vertices), size)[len(singular_places) :]
    points = mesh.vertices + origin
    stands_twice = np.bincount(alike)[alike] > 1
    for_values = np.where(
        stands_twice, points + inward / np.abs(inward) * _OFF_SLIT * (size + abs(origin)), points
    )
    for_gradient = np.where(alike < len(singular_places), points + _OFF_CORNER * inward, for_values)
    on_arrays = ArrayEvaluator(field)
    (u,) = on_arrays(for_values.real, for_values.imag, strict=False)
    at_poles = for_gradient[np.isnan(u)]  # u is infinite at a point source
    u[np.isnan(u)] = on_arrays(at_poles.real, at_poles.imag, strict=False)[0]
    gradient = np.column_stack(
        [*on_arrays(for_gradient.real, for_gradient.imag, gradient=True, strict=False), 0 * u]
    )
    if not field.is_complex:
        return {"u": u, "gradient": gradient}
    return {"u": u.real, "u_imag": u.imag, "gradient": gradient.real, "gradient_imag": gradient.imag}


def write_grid(field: Field, path: str) -> None:
    """Write u, its gradient and the number of the material on a mesh, as a .vtu file."""
    meshio = require_meshio()
    chart = field.chart
    apexes = np.array([chart.domain.local(tile.apex) for tile in chart.tiles])
    is_singular = np.array([tile.exponent is not None for tile in chart.tiles])
    mesh = _mesh(chart, apexes, is_singular, field.domain.size)
    points = mesh.vertices + chart.domain.outline.origin
    grid = meshio.Mesh(
        np.column_stack([points.real, points.imag, 0 * points.real]),
        [("triangle", mesh.triangles)],
        _point_data(field, mesh, apexes[is_singular]),
        {"material": [chart.beside[mesh.beside]]},
    )
    with replacing(path) as draft:
        meshio.write(draft, grid, "vtu")
