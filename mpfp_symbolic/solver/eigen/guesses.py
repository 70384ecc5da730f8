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
CLOSE = 0.06  # of the mean spacing: nearer eigenvalues are polished together
_LARGEST_CLUSTER = 12  # beyond which a chain of close eigenvalues is cut at its widest gaps
_INDISTINCT = 1e-4  # of the mean spacing: a gap at which none is cut
_MOST_MESHES = 8  # for one stretch; each doubles the range or raises the degree, so more would not help
# The degree of the elements up to each index. The relative gaps shrink as the index grows.
_DEGREES = ((80, 5), (400, 6), (1500, 7), (math.inf, 8))
_CORNER_DEGREE = 7  # at least, where there are corners: a better guess spares trials of a costly fit
_TOLERANCE = 1e-7  # of the eigenvectors; Rayleigh's quotient has its square


class Cluster(NamedTuple):
    """Close eigenvalues, of which values[0] has this `number` in the spectrum, counted from 0.

    `shapes` holds their orthonormal functions at the local positions `pins`, which tell them apart. No other
    eigenvalue is nearer than `gap`. The mesh was made for eigenvalues up to `top`. If the problem is not self-adjoint,
    the values are in the order of `rank_of`, the shapes are an orthonormal basis of their functions, and `condition` is
    the norm of the projector onto those.
    """

    number: int
    values: Array
    pins: Array
    shapes: Array
    gap: float
    spacing: float
    top: float
    condition: float = 1.0


class PivotError(ArithmeticError):
    """A factorisation whose pivots do not tell the inertia of its matrix."""


def _factored(matrix: Any) -> tuple[Any, int]:
    """Factor a Hermitian matrix, and count its negative eigenvalues.

    By Sylvester's law that is the number of negative pivots, but only if they all came from the diagonal.
    """
    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # SuperLU's word for a singular matrix
        raise PivotError from None
    pivots = factors.U.diagonal().real
    if not (np.array_equal(factors.perm_r, factors.perm_c) and np.isfinite(pivots).all()):
        raise PivotError
    return factors, int((pivots < 0).sum())


class Shifted:
    """The factors of stiffness - value · mass. By Sylvester's law, `below` eigenvalues are smaller than the value."""

    def __init__(self, elements: Elements, value: float) -> None:
        self.elements = elements
        self.value = value / elements.unit
        self.factors, self.below = _factored(elements.stiffness - self.value * elements.mass)
        self.massive = elements.mass.diagonal().real > 0
        if not self.massive.all():  # where there is no mass, the inertia belongs to no eigenvalue
            self.below -= _factored(elements.stiffness[~self.massive][:, ~self.massive])[1]

    def _from_the_boundary(self, count: int) -> tuple[Array, Array]:
        """Find the next eigenpairs of Steklov's problem, by a dense problem on the boundary, where all mass lies."""
        loads = self.elements.mass[:, self.massive].toarray()
        budget.reserve(3 * loads.nbytes)
        responses = self.factors.solve(loads)
        inverses, vectors = eigh(loads.conj().T @ responses, loads[self.massive])
        chosen = np.flatnonzero(inverses > 0)[::-1][:count]
        return self.value + 1 / inverses[chosen], responses @ vectors[:, chosen] / inverses[chosen]

    def above(self, count: int, seed: int) -> tuple[Array, Array]:
        """Find the next `count` eigenvalues, and the coefficients of their orthonormal functions."""
        values, vectors = self._dimensionless_above(count, seed)
        return values * self.elements.unit, vectors

    def _dimensionless_above(self, count: int, seed: int) -> tuple[Array, Array]:
        if self.elements.problem.is_steklov:
            return self._from_the_boundary(count)
        count = min(count, int(self.massive.sum()) - self.below - 1)
        stiffness = self.elements.stiffness
        mass = self.elements.mass
        size = mass.shape[0]
        if size <= max(_DENSE, 3 * count):
            scale = np.abs((stiffness - self.value * mass).diagonal()) ** -0.5
            dense = (
                matrix.toarray() * np.outer(scale, scale) for matrix in (mass, stiffness - self.value * mass)
            )
            if not self.below:  # in this order a graded mesh does not spoil the low eigenvalues
                inverses, vectors = eigh(*dense, subset_by_index=(max(size - count, 0), size - 1))
                return self.value + 1 / inverses[::-1], (vectors * scale[:, None] / np.sqrt(inverses))[
                    :, ::-1
                ]
        inverse = LinearOperator(mass.shape, self.factors.solve, dtype=stiffness.dtype)
        start = np.random.default_rng(seed).normal(size=size).astype(stiffness.dtype)
        values, vectors = eigsh(
            stiffness,
            count,
            mass,
            self.value,
            "LA",
            start,
            tol=_TOLERANCE,
            OPinv=inverse,
        )
        if np.iscomplexobj(vectors):  # ARPACK does not know that they are orthogonal
            values, mixing = eigh(*(vectors.conj().T @ (matrix @ vectors) for matrix in (stiffness, mass)))
            vectors = vectors @ mixing
        return np.sort(values), vectors[:, np.argsort(values)]


def below_all(elements: Elements, problem: Problem) -> Shifted:
    """Factor the matrix at a value below the whole spectrum."""
    lift, sink, unit, _ = scales(problem)
    depth = unit + sink
    while (shifted := Shifted(elements, -lift - depth)).below:
        depth = max(2 * depth, abs(lift) / 2)
    return shifted


def _counts(elements: Elements, value: float, count: int) -> bool:
    """Whether the inertia confirms that just `count` eigenvalues lie below `value`."""
    try:
        return Shifted(elements, value).below == count
    except PivotError:
        return False


def close_groups(values: Array, spacing: Any) -> list[Array]:
    """Group the indices of rising values into clusters. The `spacing` is a usual gap, or one for each gap."""
    groups = np.split(np.arange(len(values)), np.flatnonzero(np.diff(values) > CLOSE * spacing) + 1)
    done = []
    while groups:
        group = groups.pop(0)
        gaps = np.diff(values[group])
        if len(group) > _LARGEST_CLUSTER and gaps.max() > _INDISTINCT * np.min(spacing):
            groups[:0] = np.split(group, [gaps.argmax() + 1])
        else:
            done.append(group)
    return done


def telling_rows(shapes: Array) -> Array:
    """Choose as many points as there are functions, at which those differ most. Each function is a column."""
    return qr(shapes.T, mode="r", pivoting=True)[1][: shapes.shape[1]]


def clusters_of(
    elements: Elements,
    index: int,
    values: Array,
    vectors: Array,
    groups: list[Array],
    before: float,
    top: float,
) -> list[Cluster]:
    """Describe each group as a cluster. values[0] has this `index`, and the eigenvalue `before` it."""
    points, functions = elements.sampled(vectors)
    bounds = np.append(before, values)
    spacing = _spacing(values)
    clusters = []
    sharper = elements.quotients(vectors)
    for group in groups:
        shapes = functions[:, group]
        pins = telling_rows(shapes)
        gap = min(values[group[0]] - bounds[group[0]], values[group[-1] + 1] - values[group[-1]])
        clusters.append(
            Cluster(
                index + int(group[0]), np.sort(sharper[group]), points[pins], shapes[pins], gap, spacing, top
            )
        )
    return clusters


def _spacing(values: Array) -> float:
    """Return the mean gap of rising values."""
    return float(np.ptp(values)) / (len(values) - 1)


class _Position(NamedTuple):
    """Where a stretch begins: at the value `start`, or below the whole spectrum if that is None.

    The next eigenvalue has this `number` and follows the one `before`. The number is None in the middle of the
    spectrum, before anything has been counted.
    """

    start: float | None
    number: int | None
    before: float


def _end_of_stretch(values: Array, groups: list[Array], wanted: int, goes_on: bool) -> int | None:
    """Choose the last value of a stretch: it ends a cluster, and if another stretch follows, at a wide gap."""
    ends = [group[-1] for group in groups if group[-1] >= wanted - 1]
    if not ends:
        return None
    return max(ends[:3], key=lambda k: values[k + 1] - values[k]) if goes_on else ends[0]


def least_degree(last_index: float, found: tuple[Singularity, ...]) -> int:
    """Return the degree of the elements that tells the eigenvalues apart, up to this index."""
    degree = next(degree for last, degree in _DEGREES if last_index <= last)
    return max(degree, _CORNER_DEGREE) if found else degree


def _stretch(
    problem: Problem, found: tuple[Singularity, ...], position: _Position, count: float, high: float
) -> tuple[list[Cluster], _Position]:
    """Find the clusters of one stretch, on meshes that are improved until the inertia confirms their count."""
    start, index, before = position
    is_uncounted = index is None
    passed = weyl_count(problem, start) if index is None and start is not None else index or 0
    below_high = weyl_count(problem, min(high, 1e300)) - passed
    wanted = max(int(min(count - passed, _STRETCH, below_high + _BEYOND)), 1)
    last_index = passed + wanted
    # Dirichlet's condition raises the eigenvalues, by the second term of Weyl's law.
    top = weyl_value(problem, last_index + (0 if all(problem.flux) else 2 * math.sqrt(last_index)) + 2)
    degree = least_degree(last_index, found)
    lift = scales(problem).lift
    beyond = _BEYOND
    for attempt in range(_MOST_MESHES):
        elements = discretised(problem, found, top, degree)
        try:
            if start is None:
                shifted = below_all(elements, problem)
            else:  # without a count it begins a few eigenvalues early, to find a gap below the first
                lead = _BEYOND * (top - start) / (wanted + 2 * math.sqrt(passed) + 2) if is_uncounted else 0
                shifted = Shifted(elements, start - lead * (attempt + 1))
            values, vectors = shifted.above(wanted + beyond + (_BEYOND if is_uncounted else 0), attempt)
        except (ArpackError, PivotError):
            degree = elements.degree + 1
            continue
        groups = close_groups(values, _spacing(values))[:-1]  # the last may be a part of a cluster
        if is_uncounted and groups:  # and so may the first
            before = values[groups.pop(0)[-1]]
        last = _end_of_stretch(values, groups, wanted, goes_on=count > last_index)
        has_too_few = len(values) < wanted + beyond
        begins_late = is_uncounted and start is not None and before > start - _spacing(values) / 4
        if has_too_few or last is None or begins_late:
            if has_too_few:
                top += top + lift
            beyond = 2 * beyond + 1
            continue
        cut = (values[last] + values[last + 1]) / 2
        if values[last] + lift > 1.3 * (top + lift):  # the mesh was made for far lower eigenvalues
            top = values[last]
        elif start is not None and index not in (None, shifted.below):  # one has crossed the start
            degree = elements.degree + 1
        elif _counts(elements, cut, shifted.below + last + 1):
            kept = [group for group in groups if group[-1] <= last]
            clusters = clusters_of(elements, shifted.below, values, vectors, kept, before, values[last])
            return clusters, _Position(cut, shifted.below + last + 1, values[last])
    raise OutOfReachError(f"finite elements could not count the eigenvalues near {top:.6g}")


def stretches(
    problem: Problem, found: tuple[Singularity, ...], count: float, low: float, high: float
) -> Iterator[list[Cluster]]:
    """Yield clusters, a stretch at a time, until `count` eigenvalues are found, or all from `low` to `high`.

    A few beyond either end may come with them.
    """
    is_near_bottom = weyl_count(problem, low) < _STRETCH
    position = _Position(None, 0, -math.inf) if is_near_bottom else _Position(low, None, -math.inf)
    while count > (position.number or 0) and (position.start is None or position.before < high):
        clusters, position = _stretch(problem, found, position, count, high)
        yield clusters


def nearest(problem: Problem, found: tuple[Singularity, ...], count: int, target: float) -> list[Cluster]:
    """Return the clusters that may hold the `count` eigenvalues nearest to `target`, in rising order."""
    middle = weyl_count(problem, target)
    reach = count + _BEYOND  # in eigenvalues, to either side
    while True:
        high = weyl_value(problem, middle + reach)
        low = target - (high - target)
        is_low = weyl_count(problem, low) < _STRETCH
        clusters = [cluster for part in stretches(problem, found, math.inf, low, high) for cluster in part]
        distances = np.sort([abs(value - target) for cluster in clusters for value in cluster.values])
        top = clusters[-1].values[-1]
        if len(distances) >= count and distances[count - 1] <= min(
            top - target, math.inf if is_low else target - low
        ):
            return [
                c for c in clusters if np.abs(c.values - target).min() <= distances[count - 1] + c.gap / 8
            ]
        reach *= 2
