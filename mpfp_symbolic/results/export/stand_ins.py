"""A local sum that equals u on one tile and does not cancel, so that float64 can sample it.

One cell for a whole domain may lose many digits, and high precision is slow at the many points of an export. Regular
solutions about the middle of a tile are fitted to the values and the gradient of u along its edge, which no resonance
can mislead.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lstsq

from ...errors import OutOfReachError
from ...numerics.expressions.points import Points, few_bits
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...protocol import Medium
from ...solver.cells.terms import integer_terms
from ...solver.functions.powers import PowerBasis
from ..chart import Tile

_DEGREES = (48, 72)  # that are tried; a tile is laid out so that the first is usually enough
_POINTS = 100  # along the edge, each with three numbers: twice as many as the unknowns of the higher degree
_BEYOND = 1.45  # reaches of the tile, within which its boxes lie
_DEPENDENT = 1e-15  # a share of a column that is only rounding

Sampler = Callable[[Array], list[Array]]  # gives u and its gradient at offsets from the apex of a tile


def _spread(tails: Array, heads: Array) -> Array:
    """Place points evenly along some chords."""
    lengths = np.abs(heads - tails)
    ends = np.cumsum(lengths)
    places = np.linspace(0, ends[-1], _POINTS, endpoint=False)
    k = ends.searchsorted(places, "right")
    return heads[k] + (tails - heads)[k] * (ends[k] - places) / lengths[k]


def stand_in(
    tile: Tile, polygon: tuple[Array, Array], medium: Medium, sample: Sampler, size: float, tolerance: float
) -> Sampler | None:
    """Return such a sum if one misses u by less than the `tolerance`, relative to its `size`; and else None."""
    if tile.exponent is not None or tile.material.source != 0:
        return None
    reach = few_bits(tile.reach * _BEYOND)
    offsets = _spread(*polygon)
    u, *rates = map(DOUBLE.array, sample(offsets))
    length = min(size / (np.abs(rates).max() or 1), tile.reach)
    data = np.concatenate([u, *(rate * length for rate in rates)])
    for degree in _DEGREES:
        basis = PowerBasis(medium, tile.apex, integer_terms(range(degree)), reach, reach)
        try:
            basis.require_convergence(medium.eigenvalue != 0)
            table = basis.tabulate(Points.around(DOUBLE, tile.apex, offsets), gradient=True)
        except OutOfReachError:
            return None
        assert table.dx is not None and table.dy is not None
        matrix = np.concatenate([table.u, table.dx * length, table.dy * length])
        scales = np.abs(matrix).max(axis=0)
        if not (np.isfinite(scales).all() and np.isfinite(data).all() and scales.all()):
            return None
        weights = np.zeros(len(basis))
        for _ in range(2):  # the second step takes out the rounding of the first
            miss = data - matrix @ weights
            weights = weights + lstsq(matrix / scales, miss, _DEPENDENT, lapack_driver="gelsy")[0] / scales
        if np.abs(data - matrix @ weights).max() < tolerance * size:
            summed = basis.summed(DOUBLE, weights)
            return lambda offsets: summed(Points.around(DOUBLE, tile.apex, offsets), True)
    return None
