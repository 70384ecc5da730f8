"""All eigenvalues in one window, to a few digits, from a few values of Λ.

The residuals R(Λ) of the pinned functions are smooth, and lose rank at each eigenvalue by its multiplicity.
So they are interpolated, and the eigenvalues are those of a small matrix polynomial.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...errors import OutOfReachError
from ...numerics.arithmetic import DOUBLE, Arithmetic, Array, arithmetic
from ..adaptive import rung
from ..collocation import NotRepresentable, interior, rounding_noise
from ..plans import Plan
from ..problem import Problem
from .pencil import Pencil, Probes, plans_for, probes_for

_NODES = np.cos(np.linspace(np.pi, 0, 5))
_RADIANS = 1.3  # by which the waves change over one window, from the innermost point to the boundary
_CROWD = 8  # eigenvalues in a window, beyond which it is made narrower
_OVERLAP = 0.07  # of a window, into each neighbour
_SHARP = 8e-3  # of half a window: an uncertainty that needs no second look
_CREDIBLE = 0.15  # of half a window: a root with a larger residual is none
_EXTRA_DAMPING = 14  # bits
_MOST_EFFORT = 4
_FORMAL_BITS = 42  # formal powers scan a constant potential only where they would also polish it


class Group(NamedTuple):
    """As many eigenvalues as `shapes` has columns, within about `spread` of `value`.

    R(Λ) is nearly linear over distances much smaller than `unit`.
    """

    value: Fraction
    spread: float
    shapes: Array
    probes: Probes
    stiffness: float
    unit: float
    plan: int  # the number of the plan that found it

    @property
    def size(self) -> int:
        return self.shapes.shape[1]


@lru_cache(maxsize=16)
def _inradius(problem: Problem) -> float:
    domain = problem.domain
    return float(
        domain.outline.clearance(np.append(interior(domain, 48), domain.local(domain.center_location))).max()
    )


@lru_cache(maxsize=256)
def window_width(problem: Problem, value: float) -> float:
    """That of the window which starts at `value`. It is narrow where Λ is near a plateau of the potential."""
    inside, step = slice(len(problem.domain.outline.tail), None), _RADIANS / _inradius(problem)
    p, q = problem.p[inside], problem.q[inside]

    def at(place: float) -> float:
        return float(1 / np.mean(1 / (p * step * (2 * np.sqrt(np.abs(place + q) / p) + step / 2))))

    width = min(at(value), at(value + at(value) / 2), at(value + at(value)))
    crowd = weyl_count(problem, value + width) - weyl_count(problem, value)
    return width / math.sqrt(max(crowd / _CROWD, 1))


def weyl_count(problem: Problem, value: float) -> float:
    """Roughly, and rather too many, the eigenvalues below `value`."""
    outline, squares = problem.domain.outline, np.maximum(value + problem.q, 0) / problem.p
    flux = outline.side_lengths[problem.flux].sum()
    return float(outline.area * squares[len(outline.tail) :].mean() + flux * np.sqrt(squares).mean()) / (
        4 * math.pi
    )


def _usable_plans(problem: Problem, waves: float) -> tuple[Plan, ...]:
    plans = plans_for(problem, waves, _FORMAL_BITS)
    return plans[: next((k + 1 for k, plan in enumerate(plans) if plan.has_reserve), len(plans))]


def first_pencil(
    problem: Problem, low: float, high: float, effort: int = 0, ar: Arithmetic = DOUBLE
) -> tuple[Pencil, int]:
    """A pencil that is good to a few digits on an interval, and the number of modes to follow there."""
    waves, width = max(problem.waves(low), problem.waves(high)), min(high - low, window_width(problem, high))
    count = round(
        (2.2 * (weyl_count(problem, high) - weyl_count(problem, high - width)) + 5) * (1 + effort / 2)
    )
    usable = _usable_plans(problem, waves)
    level = rung(
        max(7 + 1.15 * waves, count * 0.7)
        + (7 + 0.2 * waves) * (1.8 ** max(effort - (len(usable) > 1), 0) - 1)
    )
    probes = probes_for(problem, high, 32 + 16 * math.ceil((count / 5 + waves / 3) * (1 + effort / 2)))
    return Pencil(usable[min(effort, len(usable) - 1)], level, ar, 1.0, probes, waves), count


def _roots(series: Array, sampled: Array) -> Array:
    """Where the polynomial with the coefficients `series` loses rank, as seen along its values at one node."""
    degree, width = len(series) - 1, series.shape[2]
    # In the variable 1 / (x - shift) the leading coefficient is the value at the shift, which can be inverted.
    q, r = np.linalg.qr(sampled)
    best = np.linalg.slogdet(r)[1].argmax()
    shift, square = _NODES[best], q[best].T @ sampled
    shifted = np.tensordot(np.linalg.inv(np.vander(_NODES - shift, increasing=True)), square, 1)
    companion = np.eye(degree * width, k=-width)
    companion[:width] = -np.linalg.solve(shifted[0], np.concatenate(shifted[1:], axis=1))
    inverses = np.linalg.eigvals(companion)
    roots = shift + 1 / inverses[np.abs(inverses) > 0.2]
    return np.sort_complex(roots[(np.abs(roots.real) < 1.02) & (np.abs(roots.imag) < _CREDIBLE)])


def _at(series: Array, x: float, derivative: bool = False) -> Array:
    k = np.arange(len(series))
    weights = k * x ** np.maximum(k - 1, 0) if derivative else x**k
    return (weights @ series.reshape(len(series), -1)).reshape(series.shape[1:])


def _least(series: Array, x: float, count: int) -> Array:
    matrix = _at(series, x)
    return np.linalg.eigh(matrix.T @ matrix)[1][:, :count]


def _look(pencil: Pencil, count: int, low: float, high: float) -> tuple[list[Group], float, float]:
    """The groups; the largest doubt about a root; and the part of that which is rounding. Both in half windows."""
    middle, half = (low + high) / 2, (high - low) / 2
    tables = [pencil.rows(Fraction(middle + half * node)) for node in _NODES]
    # Away from an eigenvalue, a fit would pay for any small gain with huge coefficients.
    central = tables[len(_NODES) // 2][1]
    damping = central.noise + _EXTRA_DAMPING
    shapes, ratios = pencil.modes(central._replace(noise=damping), count)
    stiffness = 30 * np.maximum(ratios, np.median(ratios))
    trials = [pencil.pinned(*table, shapes, stiffness, damping) for table in tables]
    sampled = np.array([DOUBLE.array(trial.residuals) for trial in trials])
    norms = np.linalg.norm(sampled, axis=(0, 1))
    sampled, fitting = sampled / norms, np.linalg.inv(np.vander(_NODES, increasing=True))
    series, inside = (
        np.tensordot(fitting, sampled, 1),
        np.tensordot(fitting, np.array([t.inside for t in trials]) / norms, 1),
    )
    with pencil.ar as ar:
        noise = float(
            rounding_noise(ar, trials[0].coefficients[:, 0], trials[0].rows.noise) / norms[0]
        ) * math.sqrt(len(series[0]))
    clusters: list[list[tuple[float, float]]] = []
    worst = 0.0
    for root in _roots(series, sampled):
        vector = _least(series, root.real, 1)
        miss = np.linalg.norm(_at(series, root.real) @ vector) + np.linalg.norm(series[-1] @ vector) / 100
        doubt = float(miss / np.linalg.norm(_at(series, root.real, True) @ vector) + abs(root.imag)) + 1e-7
        worst = max(worst, doubt if doubt < 4 * _CREDIBLE else 0)
        if doubt < _CREDIBLE:
            if (
                not clusters
                or root.real - clusters[-1][-1][0] > min(4 * (doubt + clusters[-1][-1][1]), 0.1) + 1e-3
            ):
                clusters.append([])
            clusters[-1].append((root.real, doubt))
    groups = []
    for cluster in clusters:
        places, doubts = np.array(cluster).T
        vectors = _least(series, places.mean(), len(places))
        found, sizes = np.linalg.qr(_at(inside, places.mean()) @ vectors)
        slope = _at(series, places.mean(), True) @ vectors @ np.linalg.inv(sizes)
        ratio = float(np.linalg.norm(slope, 2)) * math.sqrt(len(found) / len(slope))
        value, spread = Fraction(middle + half * places.mean()), half * (np.ptp(places) + doubts.max())
        groups.append(Group(value, spread, found, pencil.probes, 4 * ratio, half, 0))
    crowded = sum(group.size for group in groups) > 0.7 * shapes.shape[1]
    return groups, max(worst, crowded * _CREDIBLE, noise), noise


def scan(problem: Problem, low: float, high: float, effort: int) -> list[Group]:
    """The groups from a little below `low` to a little above `high`. It tries harder until they are sharp."""
    margin, ar = _OVERLAP * (high - low), DOUBLE
    best: tuple[list[Group], float] | None = None
    for step in range(effort, max(effort + 1, _MOST_EFFORT)):
        try:
            groups, doubt, noise = _look(
                *first_pencil(problem, low, high, step, ar), low - margin, high + margin
            )
        except NotRepresentable:
            groups, doubt, noise = [], math.inf, math.inf
        except OutOfReachError:
            if best is None:
                raise
            break
        if noise > _SHARP / 10:
            ar = arithmetic(ar.bits + 32 + 2 * problem.waves(low))
        elif best is not None and step > effort + 1 and doubt > best[1] / 1.5:
            break
        if best is None or doubt < best[1]:
            best = (
                [group._replace(plan=min(step, len(_usable_plans(problem, 0.0)) - 1)) for group in groups],
                doubt,
            )
        if doubt < _SHARP:
            break
    assert best is not None
    return best[0]


def merged(below: list[Group], above: list[Group], border: float, width: float) -> list[Group]:
    """Two windows see the eigenvalues near their border twice, so they are joined in the widest gap there."""
    reach = 0.8 * _OVERLAP * width
    near = [float(group.value) for group in below + above if abs(group.value - border) < reach]
    marks = np.sort([border - reach, border + reach, *near])
    widest = int(np.diff(marks).argmax())
    cut = marks[widest : widest + 2].mean()
    return [group for group in below if group.value < cut] + [group for group in above if group.value >= cut]
