"""The eigenvalues to a few digits, in rising order and in clusters, from finite elements.

They come a stretch at a time, each on a mesh of its own. The inertia of one matrix counts those below the end of
each stretch, so that none is missed or doubled.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh, qr
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, splu

from ...errors import OutOfReachError
from ...numerics import budget
from ...numerics.numbers.limbs import Array
from ...problems.problem import Problem
from ..cells.singularities import Singularity
from .elements import Elements, discretised
from .scales import scales, weyl_count, weyl_value

_STRETCH = 40  # eigenvalues on one mesh, so that a long run has results early
_BEYOND = 5  # more that are computed, to find a gap for the end of a stretch
_DENSE = 350  # unknowns, up to which all eigenvalues are quicker than a few
_CLOSE = 0.06  # of the mean spacing: nearer eigenvalues are polished together
_LARGEST_CLUSTER = 12  # beyond which a chain of close eigenvalues is cut at its widest gaps
_INDISTINCT = 1e-4  # of the mean spacing: a gap at which none is cut
_MOST_MESHES = 8  # for one stretch
_DEGREES = ((80, 5), (400, 6), (1500, 7), (math.inf, 8))  # up to each index; the gaps shrink as it grows
_CORNER_DEGREE = 7  # where there are corners, and a fit is costly
_TOLERANCE = 1e-7  # of the eigenvectors; Rayleigh's quotient has its square


class Cluster(NamedTuple):
    """Close eigenvalues, of which values[0] has this `number` in the spectrum, counted from 0.

    `shapes` holds their orthonormal functions at the local positions `pins`, which tell them apart. No other
    eigenvalue is nearer than `gap`. The mesh was made for eigenvalues up to `top`.
    """

    number: int
    values: Array
    pins: Array
    shapes: Array
    gap: float
    spacing: float
    top: float


class _PivotError(ArithmeticError):
    """A factorisation whose pivots do not tell the inertia of its matrix."""


def _factored(matrix: Any) -> tuple[Any, int]:
    """The factors of a symmetric matrix, and the number of its negative eigenvalues.

    By Sylvester's law that is the number of negative pivots, but only if they all came from the diagonal.
    """
    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # SuperLU's word for a singular matrix
        raise _PivotError from None
    pivots = factors.U.diagonal()
    if not (np.array_equal(factors.perm_r, factors.perm_c) and np.isfinite(pivots).all()):
        raise _PivotError
    return factors, int((pivots < 0).sum())


class _Shifted:
    """The factors of the matrix at one value. By Sylvester's law, `below` eigenvalues are smaller."""

    def __init__(self, elements: Elements, value: float) -> None:
        self.elements, self.value = elements, value / elements.unit
        self.factors, self.below = _factored(elements.stiffness - self.value * elements.mass)
        self.massive = elements.mass.diagonal() > 0
        if not self.massive.all():  # in Steklov's problem, the inertia of the inside belongs to no eigenvalue
            self.below -= _factored(elements.stiffness[~self.massive][:, ~self.massive])[1]

    def _from_the_boundary(self, count: int) -> tuple[Array, Array]:
        """Where the mass lies on the boundary alone, a dense problem there has all eigenvalues."""
        loads = self.elements.mass[:, self.massive].toarray()
        budget.reserve(3 * loads.nbytes)
        responses = self.factors.solve(loads)
        inverses, vectors = eigh(loads.T @ responses, loads[self.massive])
        chosen = np.flatnonzero(inverses > 0)[::-1][:count]
        return self.value + 1 / inverses[chosen], responses @ vectors[:, chosen] / inverses[chosen]

    def above(self, count: int, seed: int) -> tuple[Array, Array]:
        """The next eigenvalues, and the coefficients of their orthonormal functions."""
        values, vectors = self._dimensionless_above(count, seed)
        return values * self.elements.unit, vectors

    def _dimensionless_above(self, count: int, seed: int) -> tuple[Array, Array]:
        if not self.massive.all():
            return self._from_the_boundary(count)
        stiffness, mass = self.elements.stiffness, self.elements.mass
        size = mass.shape[0]
        if size <= max(_DENSE, 3 * count):
            scale = mass.diagonal() ** -0.5
            dense = (
                matrix.toarray() * np.outer(scale, scale) for matrix in (mass, stiffness - self.value * mass)
            )
            if not self.below:  # in this order a graded mesh does not spoil the low eigenvalues
                inverses, vectors = eigh(*dense, subset_by_index=(max(size - count, 0), size - 1))
                return self.value + 1 / inverses[::-1], (vectors * scale[:, None] / np.sqrt(inverses))[
                    :, ::-1
                ]
        inverse, start = (
            LinearOperator(mass.shape, self.factors.solve, dtype=float),
            np.random.default_rng(seed).normal(size=size),
        )
        values, vectors = eigsh(
            stiffness,
            min(count, size - self.below - 1),
            mass,
            self.value,
            "LA",
            start,
            tol=_TOLERANCE,
            OPinv=inverse,
        )
        return np.sort(values), vectors[:, np.argsort(values)]


def _below_all(elements: Elements, problem: Problem) -> _Shifted:
    lift, sink, unit, _ = scales(problem)
    depth = unit + sink
    while (shifted := _Shifted(elements, -lift - depth)).below:
        depth *= 2
    return shifted


def _counts(elements: Elements, value: float, count: int) -> bool:
    """Whether the inertia confirms that just `count` eigenvalues lie below `value`."""
    try:
        return _Shifted(elements, value).below == count
    except _PivotError:
        return False


def _cut(values: Array, spacing: float) -> list[Array]:
    """The indices, in clusters."""
    groups, done = (
        np.split(np.arange(len(values)), np.flatnonzero(np.diff(values) > _CLOSE * spacing) + 1),
        [],
    )
    while groups:
        group = groups.pop(0)
        gaps = np.diff(values[group])
        if len(group) > _LARGEST_CLUSTER and gaps.max() > _INDISTINCT * spacing:
            groups[:0] = np.split(group, [gaps.argmax() + 1])
        else:
            done.append(group)
    return done


def _clusters(
    elements: Elements,
    index: int,
    values: Array,
    vectors: Array,
    groups: list[Array],
    before: float,
    top: float,
) -> list[Cluster]:
    points, functions = elements.sampled(vectors)
    marks, spacing, clusters = np.append(before, values), _spacing(values), []
    sharper = elements.quotients(vectors)
    for group in groups:
        own = functions[:, group]
        pins = qr(own.T, mode="r", pivoting=True)[1][: len(group)]
        gap = min(values[group[0]] - marks[group[0]], values[group[-1] + 1] - values[group[-1]])
        clusters.append(
            Cluster(
                index + int(group[0]), np.sort(sharper[group]), points[pins], own[pins], gap, spacing, top
            )
        )
    return clusters


def _spacing(values: Array) -> float:
    return float(np.ptp(values)) / (len(values) - 1)


def stretches(
    problem: Problem, found: tuple[Singularity, ...], count: float, low: float, high: float
) -> Iterator[list[Cluster]]:
    """Until `count` eigenvalues are found, or all from `low` to `high`. A few beyond either end may come with them."""
    start, index, before = (
        (None, 0, -math.inf) if weyl_count(problem, low) < _STRETCH else (low, None, -math.inf)
    )
    lift = scales(problem).lift
    while count > (index or 0) and (start is None or before < high):
        expected = weyl_count(problem, low) if index is None else index
        wanted = int(
            min(count - expected, _STRETCH, weyl_count(problem, min(high, 1e300)) - expected + _BEYOND)
        )
        wanted, beyond = max(wanted, 1), _BEYOND
        top = weyl_value(
            problem, expected + wanted + 2 * math.sqrt(expected + wanted) * (not all(problem.flux)) + 2
        )
        degree = next(degree for last, degree in _DEGREES if expected + wanted <= last)
        degree = max(degree, _CORNER_DEGREE * bool(found))
        for attempt in range(_MOST_MESHES):
            elements = discretised(problem, found, top, degree)
            lead = _BEYOND * (top - low) / (wanted + 2 * math.sqrt(expected) + 2) if index is None else 0
            try:
                if start is None:
                    shifted = _below_all(elements, problem)
                else:
                    shifted = _Shifted(elements, start - lead * (attempt + 1))
                values, vectors = shifted.above(wanted + beyond + _BEYOND * (index is None), attempt)
            except (ArpackError, _PivotError):
                degree = elements.degree + 1
                continue
            groups = _cut(values, _spacing(values))[:-1]  # the last may be a part of one
            if index is None and groups:  # and so may the first
                before, groups = values[groups[0][-1]], groups[1:]
            ends = [group[-1] for group in groups if group[-1] >= wanted - 1]
            if (
                len(values) < wanted + beyond
                or not ends
                or (index is None and before > low - _spacing(values) / 4)
            ):
                top, beyond = top + (top + lift) * (len(values) < wanted + beyond), 2 * beyond + 1
                continue
            last = (
                max(ends[:3], key=lambda k: values[k + 1] - values[k])
                if count > expected + wanted
                else ends[0]
            )
            cut = (values[last] + values[last + 1]) / 2
            if values[last] + lift > 1.3 * (top + lift):
                top = values[last]
            elif (
                index not in (None, shifted.below) and start is not None
            ):  # one has crossed the end of the last stretch
                degree = elements.degree + 1
            elif _counts(elements, cut, shifted.below + last + 1):
                break
        else:
            raise OutOfReachError(f"finite elements could not count the eigenvalues near {top:.6g}")
        yield _clusters(
            elements,
            shifted.below,
            values,
            vectors,
            [g for g in groups if g[-1] <= last],
            before,
            values[last],
        )
        start, index, before = cut, shifted.below + last + 1, values[last]
