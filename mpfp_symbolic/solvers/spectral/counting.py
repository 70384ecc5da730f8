"""How many eigenvalues lie below a value, by finite elements: a method that shares nothing with the scan."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...errors import OutOfReachError
from ...geometry.mesh import Mesh, triangulate
from ...geometry.sampling import Run, realise
from ...numerics.arithmetic import DOUBLE, Array
from ...numerics.inertia import negative_count
from ..admissibility import rough_values
from ..problem import Problem

_DEGREE = 5
_RADIANS = 5.2  # of a wave along one edge; eigenvalues are then too high by a few parts in 10^4
_BEND = 0.85  # radians that a curved edge may turn
_FEW = 150  # eigenvalues, beyond which their gaps call for a finer mesh


class _Element(NamedTuple):
    """Bernstein polynomials on the reference triangle. Their `powers` of the barycentric coordinates name them."""

    powers: Array
    weights: Array
    values: Array
    slopes: Array  # along the edges from vertex 0 to vertices 1 and 2
    interpolation: Array  # from values at powers / degree to coefficients


def _bernstein(powers: Array, points: Array) -> Array:
    factors = [
        math.factorial(sum(row)) / math.prod(math.factorial(max(k, 0)) for k in row)
        for row in powers.tolist()
    ]
    return (points[:, None] ** np.maximum(powers, 0)).prod(axis=2) * factors * (powers.min(axis=1) >= 0)


def _gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@lru_cache(maxsize=8)
def _element(degree: int) -> _Element:
    powers = np.array([(degree - i - j, i, j) for i in range(degree + 1) for j in range(degree + 1 - i)])
    nodes, weights = _gauss(degree + 2)
    first, second = np.repeat(nodes, len(nodes)), np.outer(1 - nodes, nodes).ravel()
    points = np.stack([1 - first - second, first, second], axis=1)
    lowered = [degree * _bernstein(powers - unit, points) for unit in np.eye(3, dtype=int)]
    return _Element(
        powers,
        np.outer(weights * (1 - nodes), weights).ravel(),
        _bernstein(powers, points),
        np.array([lowered[1] - lowered[0], lowered[2] - lowered[0]]),
        np.linalg.inv(_bernstein(powers, powers / degree)),
    )


def _numbering(triangles: Array, powers: Array) -> Array:
    """Neighbours share an unknown if it has the same powers at the same vertices."""
    degree = powers[0].sum()
    parts = np.sort(np.where(powers > 0, triangles[:, None] * (degree + 1) + powers, 0), axis=2)
    base = parts.max() + 1
    keys = (parts[..., 0] * base + parts[..., 1]) * base + parts[..., 2]
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)


class _Discretisation:
    def __init__(self, problem: Problem, mesh: Mesh, degree: int) -> None:
        self.problem, self.mesh, self.element = problem, mesh, _element(degree)
        middles = mesh.vertices[mesh.triangles].mean(axis=1)
        middles = middles - middles.mean()
        self.triangles = mesh.triangles[
            np.argsort((middles * np.exp(-0.5j * np.angle((middles**2).sum()))).real)
        ]
        owners = {(t[k - 1], t[k]): (e, k) for e, t in enumerate(self.triangles.tolist()) for k in range(3)}
        self.owner, head = np.array([owners[a, b] for a, b in mesh.edges.tolist()]).T
        # For each boundary edge, the powers at its first and its last vertex.
        self.at_tail, self.at_head = self.element.powers.T[head - 1], self.element.powers.T[head]
        self.on_edge = self.at_tail + self.at_head == degree
        self.shape = self._control_points(degree)
        along, across = (self.shape @ slope.T for slope in self.element.slopes)
        self.jacobians = (along.conj() * across).imag
        self.gradients = 1j * (
            along[..., None] * self.element.slopes[1] - across[..., None] * self.element.slopes[0]
        )

    def _control_points(self, degree: int) -> Array:
        """Each curved edge is blended into its triangle."""
        mesh = self.mesh
        nodes = mesh.vertices[self.triangles] @ self.element.powers.T / degree
        along = (1 + (self.at_head - self.at_tail) / degree) / 2
        fractions = mesh.spans[:, :1] + along * np.diff(mesh.spans)
        curve = self.problem.domain.outline.locate(np.repeat(mesh.sides, along.shape[1]), fractions.ravel())[
            0
        ]
        ends = mesh.vertices[mesh.edges]
        bulge = curve.reshape(along.shape) - ends[:, :1] - along * np.diff(ends)
        blend = self.at_head * self.at_tail / degree**2 / np.maximum(along * (1 - along), 1e-9)
        np.add.at(nodes, self.owner, bulge * blend)
        return nodes @ self.element.interpolation.T

    def _add_robin(self, blocks: Array) -> None:
        """∮ p (a / b) u v on the sides with both terms."""
        problem, mesh = self.problem, self.mesh
        degree = int(self.element.powers[0].sum())
        nodes, weights = _gauss(degree + 2)
        binomials = np.array([math.comb(degree, k) for k in range(degree + 1)])
        for side in np.unique(mesh.sides).tolist():
            if not problem.flux[side] or problem.a.is_zero(side):
                continue
            edges = np.flatnonzero(mesh.sides == side)
            spans = np.diff(mesh.spans[edges])
            samples = realise(
                problem.domain, DOUBLE, [Run(side, 0, (mesh.spans[edges, :1] + nodes * spans).ravel())]
            )
            ratios = np.nan_to_num(
                problem.a.values(samples) / problem.b.values(samples), posinf=1e12, neginf=1e12
            )
            density = (ratios * samples.speeds * samples.points.values_of(problem.equation.p)).reshape(
                len(edges), -1
            )
            k = self.at_head[edges, None]
            values = (
                binomials[k]
                * nodes[:, None] ** k
                * (1 - nodes[:, None]) ** (degree - k)
                * self.on_edge[edges, None]
            )
            weighted = values * (density * weights * np.abs(spans))[..., None]
            np.add.at(blocks, self.owner[edges], weighted.transpose(0, 2, 1) @ values)

    def count(self, value: float) -> int:
        problem, element = self.problem, self.element
        points = (self.shape @ element.values.T).ravel()
        p, q = (
            rough_values(c, problem.domain, points).reshape(self.jacobians.shape)
            for c in (problem.equation.p, problem.equation.q)
        )
        rooted = self.gradients * np.sqrt(p * element.weights / self.jacobians)[..., None]
        rooted = np.concatenate([rooted.real, rooted.imag], axis=1)
        blocks = rooted.transpose(0, 2, 1) @ rooted
        blocks -= (
            element.values.T * ((q + value) * element.weights * self.jacobians)[:, None]
        ) @ element.values
        self._add_robin(blocks)
        unknowns = _numbering(self.triangles, element.powers)
        fixed = self.on_edge & ~np.array(problem.flux)[self.mesh.sides, None]
        unknowns[np.isin(unknowns, unknowns[self.owner][fixed])] = -1
        return negative_count(blocks, unknowns)


def count_below(problem: Problem, value: float, effort: int = 0) -> int:
    """The eigenvalues of the elements are a little too high, so `value` should be near the top of a gap."""
    domain, waves = problem.domain, problem.waves(value)
    crowding = max(waves**2 * domain.outline.area / domain.size**2 / (4 * math.pi) / _FEW, 1)
    size = domain.size * min(_RADIANS / (waves + 1) / crowding**0.1, 0.9) * 0.8**effort
    # An exponent α leaves an error like (the size of the innermost layer)^2α.
    layers = {
        s.corner: math.ceil((1.9 + effort) / s.exponent)
        for s in problem.singularities(None)
        if s.exponent < 0.95
    }
    for bend in (_BEND, _BEND / 2, _BEND / 5):
        with DOUBLE:
            elements = _Discretisation(
                problem, triangulate(domain, size, bend, layers), _DEGREE + min(effort, 2)
            )
            if (elements.jacobians > 0).all():
                return elements.count(value)
    raise OutOfReachError("the domain is too narrow to be triangulated")
