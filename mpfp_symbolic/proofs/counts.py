"""Bounds of the number of eigenvalues below a level, from finite elements on meshes that get finer and finer."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb
from scipy import sparse

from .inertia import most_not_positive
from .meshes import INSIDE, OUTSIDE, Frame, Mesh, Polyline, bisected
from .region import Region

# times the longest edge, it bounds ‖v‖ / ‖grad v‖ on a triangle if v has the mean 0 on each edge
LIU = 0.1893
MOST_TRIANGLES = 160_000  # of a mesh; a count then takes some seconds
_FIRST = 1 / 8  # the relative gap that the first mesh is meant to resolve
_DISPERSION = 0.06  # elements miss an eigenvalue by about this times (k h)² of it
_OUTWARD = 2.0**-40  # covers the rounding of a coefficient to float64, and of a few operations on it
_STIFFNESS = np.array([[2, -1, -1], [-1, 1, 0], [-1, 0, 1]]) / 2  # of linear elements, the right angle first
_MASS = (1 + np.eye(3)) / 12  # of the same, over the area


def _assembled(terms: Any, nodes: Any, fixed: Any) -> Any:
    """Add up the 3 by 3 matrices of the triangles. Their `nodes` are points, and those in `fixed` are left out."""
    points, numbers = np.unique(nodes, return_inverse=True)
    numbers = numbers.reshape(nodes.shape)
    rows, columns = np.repeat(numbers, 3, axis=1).ravel(), np.tile(numbers, 3).ravel()
    free = np.flatnonzero(~np.isin(points, fixed))
    return sparse.csr_matrix((terms.ravel(), (rows, columns)), shape=(len(points),) * 2)[free][:, free]


def _middles(corners: Any) -> Any:
    """Return the midpoint of the edge opposite to each corner. No two edges of a mesh have the same."""
    return (corners.sum(axis=1, keepdims=True) - corners) / 2


class Counts:
    """The bounds from one mesh, for -(div p grad + q) u = Λ weight u. It is meant for a relative gap `resolution`."""

    def __init__(self, region: Region, weight: sp.Expr, frame: Frame, mesh: Mesh, resolution: float) -> None:
        self.resolution = resolution
        self._region = region
        self._frame = frame
        kept = mesh.places != OUTSIDE
        self._corners = mesh.corners[kept]
        self._is_inside = mesh.places[kept] == INSIDE
        self._outer_edges = _middles(mesh.corners[~kept])
        self._squares = np.abs(self._corners[:, 1] - self._corners[:, 2]) ** 2  # of the hypotenuses
        self._unit = frame.half**2 / region.p
        self._weight_unit = region.size(weight, "weight")
        self._p = self._spans(region.problem.p, 1 / region.p, True)
        self._q = self._spans(region.problem.q, self._unit, False)
        self._weight = self._spans(weight, 1 / self._weight_unit, True)

    def _spans(self, expr: sp.Expr, factor: arb, is_positive: bool) -> Any:
        """Bound factor · expr on each triangle from below and from above, by a ball on a square that holds it."""
        side = max(np.ptp(self._corners.real, axis=1).max(), np.ptp(self._corners.imag, axis=1).max())
        side = side if expr.free_symbols else 2.0
        offsets = (self._corners.mean(axis=1) + (1 + 1j)) / side
        centers = (np.floor(offsets.real) + 0.5 + 1j * (np.floor(offsets.imag) + 0.5)) * side - (1 + 1j)
        centers, numbers = np.unique(centers, return_inverse=True)
        spread = acb(arb(0, side / 2), arb(0, side / 2))
        hulls = (
            self._frame.center + (acb(center) + spread) * self._frame.half for center in centers.tolist()
        )
        spans = [
            [float(end * factor) for end in self._region.span(expr, hull, is_positive)] for hull in hulls
        ]
        low, high = np.array(spans)[numbers].T
        return low - _OUTWARD * np.abs(low), high + _OUTWARD * np.abs(high)

    def _mass_weights(self, level: arb) -> tuple[Any, Any]:
        """Bound q + level · weight on each triangle from below and from above."""
        ends = np.array(self._weight) * float(level * self._unit * self._weight_unit)
        rounding = _OUTWARD * (np.abs(ends).max(axis=0) + np.abs(self._q).max(axis=0))
        return self._q[0] + ends.min(axis=0) - rounding, self._q[1] + ends.max(axis=0) + rounding

    def at_most(self, level: arb) -> float:
        """Bound the number of eigenvalues up to a level from above, by Crouzeix and Raviart's elements."""
        p = self._p[0]
        m = np.maximum(self._mass_weights(level)[1], 0)
        theta = m * LIU**2 * self._squares / p * (1 + _OUTWARD)
        if not theta.max() < 1 / 2:  # below 1 would do, but not for the rounding of 1 - θ
            return math.inf
        stiffness = np.multiply.outer(p, 4 * _STIFFNESS)
        mass = np.multiply.outer(m / (1 - theta) * self._squares / 12, np.eye(3))
        nodes = _middles(self._corners)
        terms = stiffness - mass, np.abs(stiffness) + mass
        return most_not_positive(*(_assembled(part, nodes, self._outer_edges) for part in terms))

    def at_least(self, level: arb) -> int:
        """Bound the number of eigenvalues below a level from below, by linear elements inside the domain."""
        corners = self._corners[self._is_inside]
        if not len(corners):
            return 0
        stiffness = np.multiply.outer(self._p[1], _STIFFNESS)[self._is_inside]
        mass = np.multiply.outer(self._mass_weights(level)[0] * self._squares / 4, _MASS)[self._is_inside]
        _, edges, uses = np.unique(_middles(corners), return_inverse=True, return_counts=True)
        is_free = uses[edges.reshape(-1, 3)] == 1  # on an edge with no triangle beyond it, the elements are 0
        fixed = corners[np.roll(is_free, 1, axis=1) | np.roll(is_free, 2, axis=1)]
        terms = mass - stiffness, np.abs(stiffness) + np.abs(mass)
        matrix, moduli = (_assembled(part, corners, fixed) for part in terms)
        return int(matrix.shape[0]) - most_not_positive(matrix, moduli)


def finer_counts(region: Region, weight: sp.Expr, squared_wavenumber: arb) -> Iterator[Counts]:
    """Yield the counts of meshes that each resolve half the gap of the last, for as long as they are small enough."""
    frame = Frame.around(region)
    waves = max(float(squared_wavenumber * frame.half**2), 1.0)
    rough = Polyline(region, frame, _FIRST / 16)
    for halvings in count():
        resolution = _FIRST / 2**halvings
        # A variable coefficient is bounded piecewise, which costs an error of the first order.
        coarse = min(math.sqrt(resolution / (_DISPERSION * waves)), resolution ** (2 / 3))
        fine = min(resolution * rough.area / rough.perimeter, coarse)
        mesh = fine > 0 and bisected(Polyline(region, frame, fine / 16), coarse, fine, MOST_TRIANGLES)
        if not mesh:
            return
        yield Counts(region, weight, frame, mesh, resolution)
