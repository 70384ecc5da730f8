"""Curved finite elements for an eigenvalue problem: a method that shares nothing with the fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse import coo_array

from ...errors import OutOfReachError
from ...geometry.plane import WALL
from ...geometry.sampling import Run, Samples, realise
from ...numerics import budget
from ...numerics.approximation.legendre import gauss
from ...numerics.numbers.arithmetic import DOUBLE, frozen
from ...numerics.numbers.limbs import Array
from ...problems.enclosure import rough_values
from ...problems.materials import Material
from ...problems.problem import Problem
from ..cells import sizing
from ..cells.mesh import Mesh, partner_chords, triangulate
from ..cells.singularities import Singularity
from ..cells.spacing import Spacing, for_shape
from ..cells.tiling import components
from .scales import scales

_RADIANS = 5.0  # of a wave along one edge; at degree 5 eigenvalues are then too high by a few parts in 10^4
_FOLDS = 4.0  # e-folds of a decay along one edge, for the same error
_BEND = 0.85  # radians that a curved edge may turn, so that its triangle rarely folds over
_SLOPE = 0.7  # of the size of the triangles with distance; a steeper grading makes thin ones
_LARGEST = 0.8  # triangle, over the size of the domain: even a disk then has a vertex inside
_CORNER_ERROR = 1e-3  # a corner with the exponent α leaves about (its innermost size)^2α
_BOX_SIZES = 3.0  # of a triangle, in halves of a box of the survey, within which a coefficient is smooth
_SMALLEST = 1e-5  # of the size of the domain; Qhull cannot tell much nearer points apart
_LAYER_FOLDS = 1.5  # e-folds of the stretched radius across a triangle of the ring around the bodies
_ABSORBING_LAYERS = 3  # of triangles at least, in a ring that absorbs waves
_BYTES = 160  # measured: for each entry of the matrix of an element, with the factors
# A guess with all digits spares the secant method. So the degree rises while the elements have at most so many entries,
# which are more where the fit needs series. It rises no further than pays: beside a singular corner, that is little.
_CHEAP_ENTRIES = 3e5
_SERIES_ENTRIES = 4e6
_HIGHEST = 13
_HIGHEST_AT_CORNERS = 9


class _Element(NamedTuple):
    """Bernstein polynomials on the reference triangle. Their `powers` of the barycentric coordinates name them."""

    powers: Array
    weights: Array
    values: Array
    slopes: Array  # along the edges from vertex 0 to vertices 1 and 2
    interpolation: Array  # from values at powers / degree to coefficients


def _bernstein(powers: Array, points: Array) -> Array:
    """Evaluate Bernstein polynomials at barycentric points. One with a negative power is zero."""
    factors = [
        math.factorial(sum(row)) / math.prod(math.factorial(max(k, 0)) for k in row)
        for row in powers.tolist()
    ]
    return (points[:, None] ** np.maximum(powers, 0)).prod(axis=2) * factors * (powers.min(axis=1) >= 0)


@lru_cache(maxsize=8)
def _element(degree: int) -> _Element:
    """Tabulate the polynomials of this degree, and their slopes, at a Gauss rule for the triangle."""
    powers = np.array([(degree - i - j, i, j) for i in range(degree + 1) for j in range(degree + 1 - i)])
    nodes, weights = gauss(DOUBLE, degree + 2)
    first, second = np.repeat(nodes, len(nodes)), np.outer(1 - nodes, nodes).ravel()
    points = np.stack([1 - first - second, first, second], axis=1)
    lowered = [degree * _bernstein(powers - unit, points) for unit in np.eye(3, dtype=int)]
    parts = (
        powers,
        np.outer(weights * (1 - nodes), weights).ravel(),
        _bernstein(powers, points),
        np.array([lowered[1] - lowered[0], lowered[2] - lowered[0]]),
        np.linalg.inv(_bernstein(powers, powers / degree)),
    )
    return _Element(*map(frozen, parts))


def _numbering(triangles: Array, powers: Array) -> Array:
    """Number the unknowns of all triangles. Neighbours share one if it has the same powers at the same vertices."""
    degree = powers[0].sum()
    parts = np.sort(np.where(powers > 0, triangles[:, None] * (degree + 1) + powers, 0), axis=2)
    base = parts.max() + 1
    keys = (parts[..., 0] * base + parts[..., 1]) * base + parts[..., 2]
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)


class Elements:
    """The matrices `stiffness` and `mass`, for the unknowns that no Dirichlet condition fixes.

    They are dimensionless, since the tolerances of ARPACK are absolute: their eigenvalues are Λ / `unit`. The matrix
    `norm` is the mass for the modulus of the weight.
    """

    def __init__(self, problem: Problem, mesh: Mesh, degree: int) -> None:
        self.problem = problem
        self.mesh = mesh
        self.degree = degree
        self.element = _element(degree)
        budget.reserve(_BYTES * len(mesh.triangles) * len(self.element.powers) ** 2)
        self.triangles = mesh.triangles
        self.owner = mesh.owners
        head = mesh.heads
        self.edges = np.column_stack([self.triangles[self.owner, head - 1], self.triangles[self.owner, head]])
        self.spans = np.column_stack([mesh.rim.start, mesh.rim.stop])
        # For each boundary edge, the powers at its first and its last vertex.
        self.at_tail = self.element.powers.T[head - 1]
        self.at_head = self.element.powers.T[head]
        self.on_edge = self.at_tail + self.at_head == degree
        self.shape = self._control_points(degree)
        self.along, self.across = (
            (self.shape - self.shape[:, :1]) @ slope.T for slope in self.element.slopes
        )
        self.jacobians = (self.along.conj() * self.across).imag
        self.points = self.shape @ self.element.values.T

    def _control_points(self, degree: int) -> Array:
        """Return the control points of each triangle, into which its curved edge is blended."""
        mesh = self.mesh
        nodes = mesh.vertices[self.triangles] @ self.element.powers.T / degree
        along = (1 + (self.at_head - self.at_tail) / degree) / 2
        fractions = self.spans[:, :1] + along * np.diff(self.spans)
        curve = self.problem.domain.outline.locate(
            np.repeat(mesh.rim.side, along.shape[1]), fractions.ravel()
        )[0]
        ends = mesh.vertices[self.edges]
        bulge = curve.reshape(along.shape) - ends[:, :1] - along * np.diff(ends)
        blend = self.at_head * self.at_tail / degree**2 / np.maximum(along * (1 - along), 1e-9)
        # Straight triangles need no interpolation, which is ill-conditioned.
        np.add.at(nodes, self.owner, bulge * blend @ self.element.interpolation.T)
        return nodes

    def _add_boundary(
        self, blocks: Array, sides: Any, factor: Callable[[Samples], Array], on_slope: bool = False
    ) -> None:
        """Add ∮ factor u v along these sides to the matrices of the triangles; or `on_slope`, ∮ factor v ∂u/∂t."""
        degree = self.degree
        nodes, weights = gauss(DOUBLE, degree + 2)
        binomials = np.array([math.comb(degree, k) for k in range(degree + 1)])
        for side in np.flatnonzero(sides).tolist():
            edges = np.flatnonzero(self.mesh.rim.side == side)
            spans = np.diff(self.spans[edges])
            samples = realise(
                self.problem.domain, DOUBLE, [Run(side, 0, (self.spans[edges, :1] + nodes * spans).ravel())]
            )
            density = (factor(samples) * samples.speeds).reshape(len(edges), -1)
            k = self.at_head[edges, None]
            values = binomials[k] * nodes[:, None] ** k * (1 - nodes[:, None]) ** (degree - k)
            values = values * self.on_edge[edges, None]
            weighted = values * (density * weights * np.abs(spans))[..., None]
            if on_slope:
                lengths = samples.speeds.reshape(len(edges), -1) * np.abs(spans)
                values = (
                    values * (k / nodes[:, None] - (degree - k) / (1 - nodes[:, None])) / lengths[..., None]
                )
            added = weighted.transpose(0, 2, 1) @ values
            np.add.at(blocks, self.owner[edges], added if np.iscomplexobj(blocks) else added.real)

    def _robin(self, samples: Samples) -> Array:
        """Return the factor p a / b of a Robin condition in the weak form."""
        problem = self.problem
        ratios = problem.a.values(samples) / problem.b.values(samples)
        return (
            np.nan_to_num(ratios, posinf=1e12, neginf=1e12)
            * problem.p_on(samples)
            * problem.skews(samples).real
        )

    def _oblique(self, samples: Samples) -> Array:
        """Return the factor of the derivative along a side, which a condition on the normal one leaves in the flux."""
        return -self.problem.p_on(samples) * self.problem.skews(samples).imag

    def _rooted(self, along: Array, across: Array) -> Array:
        """Combine slopes along two edges into two fields whose squares add up to p |grad|² times the area."""
        first, mixed, second = (factor[..., None] for factor in self._factors)
        return np.concatenate([first * along + mixed * across, second * across], axis=1)

    def _values_of(self, coefficient: Callable[[Material], sp.Expr]) -> Array:
        """Evaluate a coefficient of each material at the quadrature points: [triangle, point]."""
        problem = self.problem
        has_complex_condition = np.iscomplexobj(problem.ratios) and not problem.is_self_adjoint
        is_complex = problem.is_complex or problem.radiates or has_complex_condition
        values = np.empty(self.jacobians.shape, complex if is_complex else float)
        for k, material in enumerate(problem.materials):
            is_inside = problem.beside[self.mesh.beside] == k
            points = self.points[is_inside]
            found = rough_values(coefficient(material), problem.domain, points.ravel())
            values[is_inside] = found.reshape(points.shape)
        return values

    def _isotropic_edges(self) -> Array:
        """Return `along` and `across` in the isotropic coordinates of each triangle."""
        edges = np.array([self.along, self.across])
        for k, material in enumerate(self.problem.materials):
            is_inside = self.problem.beside[self.mesh.beside] == k
            edges[:, is_inside] = material.equation.anisotropy.to_isotropic(DOUBLE, edges[:, is_inside])
        return edges

    @property
    def _in_ring(self) -> Array:
        """For each triangle, whether it lies beyond the circle of an unbounded domain."""
        problem = self.problem
        return np.array([material.equation.is_outer for material in problem.materials])[
            problem.beside[self.mesh.beside]
        ]

    def _metric(self) -> tuple[Array, Array, Array]:
        """Return the products along · across and across · across, and the area of the two, as the equation sees them.

        In the ring of an unbounded domain they are stretched by its layer, and may be complex.
        """
        edges = self._isotropic_edges()
        outward: Any = 1.0
        around: Any = 1.0
        closure = self.problem.closure
        if closure is not None and closure.layer.depth:
            depth, turn, _ = closure.layer
            offsets = self.points - self.problem.domain.local(closure.circle.center)
            radii = np.abs(offsets) / closure.radius
            rate = depth / float(WALL - 1)
            growth = np.exp(rate * (radii - 1))
            in_ring = self._in_ring[:, None]
            outward = np.where(in_ring, turn * rate * growth, 1)
            around = np.where(in_ring, (1 + turn * (growth - 1)) / radii, 1)
            edges = edges * np.where(in_ring, np.abs(offsets) / offsets, 1)
        across = edges[1]
        skew, square = (
            outward**2 * edge.real * across.real + around**2 * edge.imag * across.imag for edge in edges
        )
        return skew, square, self.jacobians * outward * around

    def _convection(self) -> Array:
        """Compute the matrix of ∫ v velocity · grad u on each triangle."""
        element = self.element
        bx, by = (self._values_of(lambda material, k=k: material.equation.velocity[k]) for k in (0, 1))  # type: ignore[misc]
        shares = bx * self.across.imag - by * self.across.real, by * self.along.real - bx * self.along.imag
        first, second = (
            (element.values.T * (share * element.weights)[:, None]) @ slopes
            for share, slopes in zip(shares, element.slopes)
        )
        return first + second

    def _global_matrix(self, blocks: Array) -> Any:
        """Add the matrices of the triangles into a sparse one for the unknowns."""
        rows, columns = np.broadcast_arrays(self.unknowns[:, :, None], self.unknowns[:, None])
        is_kept = (rows >= 0) & (columns >= 0)
        size = int(self.unknowns.max()) + 1
        blocks = blocks * (self._phases.conj()[:, :, None] * self._phases[:, None])
        return coo_array((blocks[is_kept], (rows[is_kept], columns[is_kept])), (size, size)).tocsc()

    def _across_periods(self, numbers: Array) -> tuple[Array, Array]:
        """Give one number to the coefficients that periods link. Also return the factor of each on that unknown."""
        problem = self.problem
        sides = self.mesh.rim.side
        chords = np.flatnonzero(problem.is_periodic[sides])
        partners = partner_chords(self.mesh.rim, problem.pairing)[chords]
        # The coefficients along each edge, from its tail to its head.
        in_order = np.argsort(np.where(self.on_edge, self.at_head, np.inf), axis=1)[:, : self.degree + 1]
        on_edges = np.take_along_axis(numbers[self.owner], in_order, axis=1)
        here, there = on_edges[chords].ravel(), on_edges[partners, ::-1].ravel()
        factors = np.repeat(
            DOUBLE.constants([period.factor for period in problem.periods])[sides[chords]], self.degree + 1
        )
        groups = components(numbers.max() + 1, here, there)
        phases = np.zeros(len(groups), factors.dtype)
        phases[np.unique(groups, return_index=True)[1]] = 1
        while not phases.all():
            is_next = (phases[here] != 0) & (phases[there] == 0)
            phases[there[is_next]] = (phases[here] * factors)[is_next]
        return groups[numbers], phases[numbers]

    def assemble(self) -> Elements:
        """Compute `stiffness` and `mass`, and return the elements themselves."""
        problem = self.problem
        element = self.element
        skew, square, jacobians = self._metric()
        areas = element.weights * jacobians
        p = self._values_of(lambda material: material.equation.p)
        q = self._values_of(lambda material: material.equation.q)
        w = self._values_of(lambda material: material.equation.weight if material.shifted else sp.S.Zero)
        length = np.sqrt(square)
        root = np.sqrt(p * element.weights / jacobians)
        self._factors = root * length, -root * skew / length, root * jacobians / length
        rooted = self._rooted(*element.slopes)
        masses, self._rest = ((element.values.T * (f * areas)[:, None]) @ element.values for f in (w, -q))
        is_robin = [has_flux and not problem.a.is_zero(k) for k, has_flux in enumerate(problem.flux)]
        self._add_boundary(self._rest, is_robin, self._robin)
        self._add_boundary(self._rest, problem.oblique, self._oblique, on_slope=True)
        self._add_boundary(masses, problem.steklov, problem.g.values)
        if any(material.equation.has_velocity for material in problem.materials):
            self._rest += self._convection()

        numbers, self._phases = self._across_periods(_numbering(self.triangles, element.powers))
        is_open = problem.at_infinity & bool(problem.closure and problem.closure.layer.is_free)
        is_dirichlet = ~(problem.flux | problem.glued | is_open)[self.mesh.rim.side]
        is_free = np.ones(numbers.max() + 1, bool)
        is_free[numbers[self.owner][self.on_edge & is_dirichlet[:, None]]] = False
        self.unknowns = np.where(is_free, np.cumsum(is_free) - 1, -1)[numbers].astype(np.intc)

        self.unit = scales(problem).unit
        self._mass_unit = scales(problem).mass
        energies = rooted.transpose(0, 2, 1) @ rooted + self._rest
        self.stiffness = self._global_matrix(energies / (self.unit * self._mass_unit))
        self.mass = self.norm = self._global_matrix(masses / self._mass_unit)
        if (w * areas).imag.any():
            norms = (element.values.T * np.abs(w * areas)[:, None]) @ element.values
            self.norm = self._global_matrix(norms / self._mass_unit)
        return self

    def _coefficients(self, vectors: Array) -> Array:
        """Spread vectors of unknowns over the triangles, with 0 for those that a condition fixes."""
        spread = np.concatenate([vectors, 0 * vectors[:1]])[self.unknowns]
        return spread * self._phases[..., None] / math.sqrt(self._mass_unit)

    def quotients(self, vectors: Array) -> Array:
        """Compute Rayleigh's quotients as sums of squares, which keep the digits that `stiffness` loses."""
        coefficients = self._coefficients(vectors)
        gradients = self._rooted(*(slope @ coefficients for slope in self.element.slopes))
        energies = (np.abs(gradients) ** 2).sum(axis=(0, 1))
        rest = (coefficients.conj() * (self._rest @ coefficients)).sum(axis=(0, 1))
        return (energies + rest.real) / (vectors.conj() * (self.mass @ vectors)).sum(axis=0).real

    def sampled(self, vectors: Array) -> tuple[Array, Array]:
        """Return a few points of each triangle that lies where it seems to, and the functions there."""
        chosen = np.flatnonzero(self.element.values.max(axis=1) < 0.5)[:: len(self.element.weights) // 7]
        kept = ~self._in_ring
        values = self.element.values[chosen] @ self._coefficients(vectors)[kept]
        return self.points[kept][:, chosen].ravel(), values.reshape(-1, vectors.shape[1])


def _for_layer(problem: Problem, spacing: Spacing) -> Spacing:
    """Lower the spacing in the ring of an unbounded domain, so that the triangles follow its stretch."""
    closure = problem.closure
    if closure is None or not closure.layer.depth:
        return spacing
    layers = math.ceil(max(closure.layer.depth / _LAYER_FOLDS, _ABSORBING_LAYERS * problem.radiates))
    radii = closure.radius * np.linspace(1, float(WALL), layers + 1)
    size = radii[1] - radii[0]
    turns = np.exp(2j * np.pi * np.arange(0, 1, size / radii[-1] / (4 * np.pi)))
    return spacing.lowered(problem.domain.local(closure.circle.center) + np.outer(radii, turns).ravel(), size)


def discretised(problem: Problem, found: tuple[Singularity, ...], value: complex, degree: int) -> Elements:
    """Assemble elements of at least this degree, on a mesh that resolves the eigenfunctions up to `value`."""
    domain = problem.domain
    spacing = sizing.for_data(problem, Spacing.even(_LARGEST * domain.size, _SLOPE))
    for material in problem.materials:
        spacing = spacing.lowered(material.features.middles, _BOX_SIZES * material.features.halves)
        spacing = sizing.for_waves(problem, material, spacing, value, _RADIANS, _FOLDS)
    # A singular potential of the power β moves an eigenvalue as the exponent 1 + β/2 does.
    exponents = [min(s.exponent, s.point.power / 2 if s.point else math.inf) for s in found]
    sharp = {s.corner.location: exponent for s, exponent in zip(found, exponents) if exponent < 1}
    if sharp:
        places = np.array(list(map(domain.local, sharp)))
        shares = _CORNER_ERROR ** (0.5 / np.array(list(sharp.values())))
        spacing = spacing.lowered(places, np.maximum(shares * spacing(places), _SMALLEST * domain.size))
    spacing = sizing.for_periods(problem, _for_layer(problem, spacing))
    entries = _CHEAP_ENTRIES if problem.is_uniform else _SERIES_ENTRIES
    entries *= not (problem.closure and problem.closure.is_tentative)
    for bend in (_BEND, _BEND / 2, _BEND / 5):
        with DOUBLE:
            mesh = triangulate(
                domain.outline,
                for_shape(domain.outline, spacing, bend, 1.2 * bend),
                problem.parents < 0,
                problem.pairing,
            )
            # An element has about (degree + 3/2)² / 2 unknowns.
            cheap = int((4 * entries / len(mesh.triangles)) ** 0.25 - 1.5)
            elements = Elements(
                problem, mesh, max(degree, min(cheap, _HIGHEST_AT_CORNERS if sharp else _HIGHEST))
            )
            if (elements.jacobians > 0).all():
                return elements.assemble()
    raise OutOfReachError("the domain is too narrow to be triangulated")
