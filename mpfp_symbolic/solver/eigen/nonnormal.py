"""The eigenvalues of a problem that is not self-adjoint, to a few digits and in clusters, from finite elements.

No inertia counts them. Arnoldi's method finds all in a disk around a shift, once from the right and once from the
left. The two sets of vectors give the condition of each cluster.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from ...errors import OutOfReachError
from ...numerics.linear_algebra.linalg import rank_of
from ...numerics.numbers.limbs import Array
from ...problems.problem import Problem
from ..cells.singularities import Singularity
from ..cells.tiling import components
from .elements import Elements, discretised
from .guesses import CLOSE, Cluster, least_degree, telling_rows
from .scales import scales, weyl_count, weyl_value

_BEYOND = 8  # eigenvalues more than are wanted, so that those lie well inside the disk
_MOST_BEYOND = 128  # to cover the numerical range; finite elements for more would take longer than the fit
_MOST_PASSED = 32  # eigenvalues of an absorbing layer, before the search for more resonances ends
_MOST_MESHES = 8  # each has twice the spare eigenvalues or a finer mesh, so more would not help
_TOLERANCE = 1e-12  # of Arnoldi's method, so that rounding brings out the twin of a double eigenvalue
_REAL = 1e-5  # of the gap: an imaginary part that the elements cannot tell from 0
_OFF_TARGET = 0.0137  # of the natural unit: the shift keeps so far off a target, which may be an eigenvalue


class Survey(NamedTuple):
    """The wanted clusters, and a `note` on what was checked of their count."""

    clusters: list[Cluster]
    note: str


class _Disk(NamedTuple):
    """All eigenvalues within `radius` of `shift`, with their right vectors; and the same as found from the left."""

    shift: complex
    radius: float
    values: Array
    right: Array
    left_values: Array
    left: Array


def _disk(elements: Elements, shift: complex, count: int) -> _Disk:
    """Find the `count` eigenvalues nearest to a shift."""
    mass = elements.mass
    matrix = (elements.stiffness - shift / elements.unit * mass).tocsc()
    factors = splu(matrix)
    adjoint = mass.conj().T
    count = min(count, int((mass.diagonal() != 0).sum()) - 2)
    found = []
    for seed, product in enumerate(
        (lambda v: factors.solve(mass @ v), lambda v: factors.solve(adjoint @ v, "H"))
    ):
        start = np.random.default_rng(seed).normal(size=matrix.shape[0]).astype(matrix.dtype)
        found.append(
            eigs(LinearOperator(matrix.shape, product, dtype=matrix.dtype), count, v0=start, tol=_TOLERANCE)
        )
    (inverses, right), (left_inverses, left) = found
    values, left_values = (shift + elements.unit / part for part in (inverses, left_inverses.conj()))
    radius = min(np.abs(part - shift).max() for part in (values, left_values))
    return _Disk(shift, radius, values, right, left_values, left)


def _reach_of_range(problem: Problem, shift: complex, last: float) -> float:
    """Estimate how far from the shift the numerical range reaches, where its real part is at most `last`.

    With E = ∫ |p| |grad u|² for a u of norm 1, the velocity and the conditions add at most β √E to an eigenvalue. The
    imaginary part of p, and an oblique condition, add a multiple of E.
    """
    if problem.is_steklov:
        return math.inf
    lift, sink, _, _ = scales(problem)
    has_mass = problem.w != 0
    p, q, w = (values[has_mass] for values in (problem.p, problem.q, problem.w))
    speeds = np.concatenate([material.speeds for material in problem.materials])[has_mass]
    beta = ((speeds + 2 * np.abs(problem.ratios.imag).max(initial=0)) * np.sqrt(np.abs(p / w))).max()
    angle = np.abs(np.angle(problem.p)).max() + np.abs(np.angle(w)).max()
    if angle >= math.pi / 2:
        return math.inf
    slope = math.tan(angle) + problem.oblique.any() * max(
        m.equation.anisotropy.aspect for m in problem.materials
    )
    root = beta / 2 + math.sqrt(beta**2 / 4 + max(last + lift + sink, 0))
    height = np.abs((q / w).imag + shift.imag).max() + beta * root + slope * root**2
    return math.hypot(max(last - shift.real, shift.real + lift + sink + beta**2 / 4), height)


def _orthonormal(elements: Elements, vectors: Array, is_real: bool) -> Array:
    """Return an orthonormal basis of the span of some vectors; a real one if that span `is_real`."""
    count = vectors.shape[1]
    if is_real:
        vectors = np.hstack([vectors.real, vectors.imag])
    gram = vectors.conj().T @ (elements.norm @ vectors)
    squares, mixing = np.linalg.eigh(gram.real if is_real else gram)
    return vectors @ mixing[:, -count:] / np.sqrt(squares[-count:])


def _cluster(elements: Elements, disk: _Disk, members: Array, spacing: float, top: float) -> Cluster | None:
    """Describe some eigenvalues of the disk as a cluster; None if the left vectors do not confirm them."""
    values = np.array(sorted(disk.values[members], key=rank_of))
    others = np.delete(disk.values, members)
    to_rim = disk.radius - np.abs(values - disk.shift).max()
    gap = float(np.abs(others[:, None] - values).min(initial=to_rim))
    partners = np.flatnonzero(np.abs(disk.left_values[:, None] - values).min(axis=1) < gap / 2)
    if len(partners) != len(members):
        return None
    is_real = np.isrealobj(elements.stiffness.data) and np.abs(values.imag).max() < _REAL * gap
    right = _orthonormal(elements, disk.right[:, members], is_real)
    left = _orthonormal(elements, disk.left[:, partners], is_real)
    condition = max(1 / np.linalg.norm(left.conj().T @ (elements.mass @ right), -2), 1)
    points, shapes = elements.sampled(right)
    pins = telling_rows(shapes)
    return Cluster(
        0, values.real if is_real else values, points[pins], shapes[pins], gap, spacing, top, condition
    )


def _clusters(elements: Elements, disk: _Disk, wanted: Array, top: float) -> list[Cluster | None]:
    """Group the close eigenvalues of the disk, and describe the groups that hold a wanted one."""
    distances = np.abs(disk.values - disk.shift)
    spacing = max(np.ptp(distances), np.ptp(disk.values.imag)) / len(distances)
    close = np.nonzero(np.abs(disk.values[:, None] - disk.values) <= CLOSE * spacing)
    labels = components(len(distances), *close)
    groups = (np.flatnonzero(labels == label) for label in dict.fromkeys(labels[wanted].tolist()))
    return [_cluster(elements, disk, members, spacing, top) for members in groups]


def _note(problem: Problem, disk: _Disk, near: complex | None, is_covered: bool) -> str:
    shift = disk.shift if disk.shift.imag else disk.shift.real
    if problem.radiates:
        return (
            f"These are resonances, which no inertia can count. Finite elements searched the disk of radius "
            f"{disk.radius:.4g} around {shift:.4g}, as far as their absorbing layer suits it; to see others, move near"
        )
    note = (
        "The problem is not self-adjoint, so no inertia can count its eigenvalues. Finite elements searched the disk "
        f"of radius {disk.radius:.4g} around {shift:.4g} from the right and from the left, and found these both times"
    )
    if near is not None:
        return note
    if is_covered:
        return f"{note}. By an estimate of the numerical range, none with a lower real part lies outside that disk"
    return f"{note}. One with a lower real part may lie outside that disk; search for it with near"


def survey(problem: Problem, found: tuple[Singularity, ...], count: int, near: complex | None) -> Survey:
    """Find the clusters of the `count` eigenvalues that are nearest to `near`, or else have the least real parts."""
    lift, sink, unit, _ = scales(problem)
    shift = -lift - sink - unit if near is None else (near if near.imag else near.real) + _OFF_TARGET * unit
    last_index = weyl_count(problem, abs(shift + lift) - lift) * (near is not None) + count
    top = weyl_value(problem, last_index + 2 * math.sqrt(last_index) + 2)
    degree = least_degree(last_index, found)
    elements = discretised(problem, found, top, degree)
    beyond = _BEYOND
    for _ in range(_MOST_MESHES):
        try:
            disk = _disk(elements, shift, count + beyond)
        except (ArpackError, RuntimeError):  # the latter is SuperLU's word for a singular matrix
            elements = discretised(problem, found, top, elements.degree + 1)
            continue
        keys = disk.values.real if near is None else np.abs(disk.values - near)
        if problem.closure is not None and problem.radiates:  # the others may belong to the absorbing layer
            keys = np.where([*map(problem.closure.absorbs, disk.values)], keys, np.inf)
            if np.isfinite(keys).sum() < count and beyond < _MOST_PASSED:
                beyond *= 2
                continue
            if not np.isfinite(keys).any():
                return Survey([], _note(problem, disk, near, False))
        last = np.sort(keys[np.isfinite(keys)])[:count][-1]
        wanted = np.flatnonzero(keys <= last + _REAL * disk.radius)
        highest = np.abs(disk.values[wanted] + lift).max()
        if highest > 1.3 * (top + lift) or len(keys) < count + beyond:  # the mesh was made for far lower ones
            top = max(highest, 1.3 * (top + lift)) - lift
            elements = discretised(problem, found, top, degree)
            continue
        reach = 0.0 if near is not None else _reach_of_range(problem, shift, last)
        clusters = _clusters(elements, disk, wanted[np.argsort(keys[wanted])], top)
        lacking = 1.2 * weyl_count(problem, min(reach + shift.real, 1e300)) + _BEYOND - count
        if reach > disk.radius and beyond < _MOST_BEYOND and lacking < _MOST_BEYOND:
            beyond = max(2 * beyond, int(lacking))
        elif any(cluster is None for cluster in clusters):
            beyond *= 2
        else:
            return Survey(list(filter(None, clusters)), _note(problem, disk, near, reach <= disk.radius))
    raise OutOfReachError(
        "finite elements could not find the eigenvalues: the operator is too far from normal for float64"
    )
