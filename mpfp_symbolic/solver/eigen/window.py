"""One attempt at all eigenvalues of a window, from one factorisation in float64.

The tables are entire functions of Λ. With Λ = middle + radius · s, they are interpolated as A(s) = Σ A_m s^m, and only
A_0 is factored. An eigenpair then solves the polynomial eigenproblem c = -Σ s^m A_0⁺ A_m c over m ≥ 1, whose companion
matrix has the eigenvalues 1/s. Arnoldi's method finds those. Each pair is judged by its residuals, like any other fit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...errors import OutOfReachError
from ...numerics import budget
from ...numerics.linear_algebra.arnoldi import outer_eigenpairs
from ...numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic
from ...numerics.numbers.limbs import Array
from ...problems.problem import Problem
from ..fit.glued import Combination, Glued, glue, tables
from ..fit.layout import Layout
from ..fit.measure import Accuracy, Measure
from ..fit.system import System
from .guesses import Cluster
from .scales import scales
from .spaces import Eigenspace, Polished, eigenspace

_SPARE_BITS = 8  # of the tables and of Arnoldi's method beyond those asked, since residuals are amplified
# The terms A_m are rounded apart from each other. In a direction that the damping barely holds, that makes false roots.
# So the damping is raised by a margin of bits, as far as the bits asked leave room for it.
_BITS_ASKED = (30, 33, 40)
_MARGINS = (14, 11, 5)
# The radians by which the waves of a cell may then change from the middle of a window to its ends. With more, its
# tables there are no longer like those that were factored, and false roots come near.
_PHASES = (0.6, 0.6, 0.48)
_FEWEST_CLUSTERS = 8  # in a window, which takes about as many tables; fewer are quicker one by one
# of the clusters, by which a window is refined; those at its ends may lack digits on any layout
_JUDGED = 0.8
_MOST_BITS = 42  # that float64 gives an eigenvalue: values that agree to these count as one
# the least singular value of the functions of a cluster, which would be 1 if they were orthonormal
_INDEPENDENT = 0.5


class Span(NamedTuple):
    """The values Λ = middle + radius · s for -1 ≤ s ≤ 1. The middle is no eigenvalue."""

    middle: float
    radius: float

    @classmethod
    def of(cls, clusters: Sequence[Cluster]) -> Span:
        """Cover two or more clusters, from the widest of the three gaps that are nearest to their middle."""
        below = np.array([cluster.values[-1] for cluster in clusters[:-1]])
        above = np.array([cluster.values[0] for cluster in clusters[1:]])
        low = clusters[0].values[0] - clusters[0].gap / 4
        high = clusters[-1].values[-1] + clusters[-1].gap / 4
        central = np.argsort(np.abs(below + above - low - high))[:3]
        chosen = central[(above - below)[central].argmax()]
        middle = (below[chosen] + above[chosen]) / 2
        return cls(float(middle), float(max(high - middle, middle - low)))


def _ranges(layout: Layout, span: Span) -> Array:
    """Return for each cell by how much Λ ρ h² / 4 varies from the middle of the span, where h is its reach."""
    densities = np.array([np.abs(material.density).max() for material in layout.problem.materials])
    return span.radius * densities[layout.kinds] * layout.reaches**2 / 4


def _phase(layout: Layout, span: Span) -> float:
    """Estimate the radians by which the rows of any cell turn, from the middle of the span to its ends."""
    inside = _ranges(layout, span) / np.maximum(layout.waves / 2, 1)
    on_steklov_sides = span.radius * layout.problem.rates.rates.max(initial=0) * layout.flux_lengths
    return float((inside + on_steklov_sides).max())


def suits_windows(problem: Problem) -> bool:
    """Whether the eigenvalues and the tables are real, and the tables entire functions of Λ."""
    return problem.is_self_adjoint and not problem.has_complex_rows and problem.closure is None


def may_fill_window(clusters: Sequence[Cluster]) -> bool:
    return len(clusters) >= _FEWEST_CLUSTERS


def window_length(layout: Layout, clusters: Sequence[Cluster], target: float) -> int:
    """Count the clusters, from the first on, that one window on these patches can hold; 0 if they are too few."""
    most = np.interp(-target, _BITS_ASKED, _PHASES)
    lengths = range(len(clusters), _FEWEST_CLUSTERS - 1, -1)
    return next((n for n in lengths if _phase(layout, Span.of(clusters[:n])) <= most), 0)


def _node_counts(layout: Layout, span: Span, target: float) -> Array:
    """Return for each cell an odd number of values of Λ, from which its table can be interpolated over the span.

    The most sensitive function is ₀F₁(; 1; -Λ ρ h² / 4), whose Chebyshev coefficients are known.
    """
    ranges = _ranges(layout, span)
    counts = np.full(len(layout), 3)
    floor = 2.0 ** max(target - _SPARE_BITS, -DOUBLE_BITS)
    for k, extent in enumerate(ranges.tolist()):
        while 2 * (extent / 2) ** (counts[k] - 1) / math.factorial(counts[k] - 1) ** 2 > floor:
            counts[k] += 2
    return counts


@cache
def _interpolation(count: int) -> tuple[Array, Array, Array]:
    """Return Chebyshev's nodes, and the matrices from values to Chebyshev coefficients, and from those to powers."""
    nodes = np.sin(np.pi * (np.arange(count) - count // 2) / count)
    to_powers = np.zeros((count, count))
    for n in range(count):
        to_powers[: n + 1, n] = chebyshev.cheb2poly(np.eye(n + 1)[n])
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, count - 1)), to_powers


class _Polynomial:
    """The glued matrix as a polynomial in s. `glued` is its value at 0, with the noise of the interpolation.

    terms[k] holds the A_m of cell k side by side, in the order of the fit.
    """

    def __init__(self, system: System, span: Span, target: float) -> None:
        glued = glue(system, Fraction(span.middle), margin=float(np.interp(-target, _BITS_ASKED, _MARGINS)))
        counts = _node_counts(system.layout, span, target)
        budget.reserve(
            glued.size
            + 2 * sum(8 * counts[k] * math.prod(c.built.matrix.shape) for k, c in glued.cells.items())
        )
        self.terms = {}
        cells = {}
        for k, cell in glued.cells.items():
            nodes, to_series, to_powers = _interpolation(counts[k])
            found = tables(system, k, [Fraction(span.middle) + Fraction(span.radius * s) for s in nodes if s])
            noises = [built.noise for built in found]  # without the margin, which is only for the damping
            found.insert(len(found) // 2, cell.built)
            series = np.tensordot(to_series, [built.matrix[:] for built in found], 1)
            self.terms[k] = np.tensordot(to_powers, series, 1).transpose(1, 0, 2).reshape(series.shape[1], -1)
            with DOUBLE:  # the last coefficient stands for all that follow
                left_out = DOUBLE.top(series[-1], 0)[np.argsort(cell.order)]
            noise = np.max([left_out, *noises], axis=0)
            cells[k] = cell._replace(built=cell.built._replace(noise=noise))
        self.glued = glued._replace(cells=cells)
        self.degree = int(max(counts[k] for k in cells)) - 1

    def roots(self, count: int, width: int, tolerance: float) -> tuple[Array, Array]:
        """Find the s in the unit disk at which A_0⁺ A(s) is singular, and the weights of their null vectors."""
        squares = self.glued.squares
        # The A_m for m ≥ 1 on the fitted rows, as they act on weights.
        rising = []
        for (k, cell), columns, rows in zip(self.glued.cells.items(), squares.parts, squares.rows):
            height = len(rows) - cell.free
            terms = self.terms[k][:height, cell.free :]
            rising.append(
                (rows[:height], columns.coordinates(terms.reshape(-1, cell.free)).reshape(height, -1))
            )

        # A vector holds w, s w, s² w, … of one cell after the other, as far as that cell has terms.
        borders = np.cumsum([0, *(terms.shape[1] for _, terms in rising)])
        firsts = np.concatenate(
            [start + np.arange(span.stop - span.start) for start, span in zip(borders, squares.spans)]
        )
        previous = np.arange(borders[-1]) - np.repeat(
            [span.stop - span.start for span in squares.spans], np.diff(borders)
        )

        def companion(vectors: Array) -> Array:
            """Map such vectors, given as rows, to 1/s times themselves if s is a root."""
            rhs = np.zeros((squares.height, len(vectors)))
            for (rows, terms), start, stop in zip(rising, borders, borders[1:]):
                rhs[rows] -= terms @ vectors[:, start:stop].T
            images = vectors[:, previous]
            images[:, firsts] = squares.rough_weights(rhs).T
            return images

        start = np.zeros((width, borders[-1]))
        start[:, firsts] = squares.rough_weights(
            np.random.default_rng(0).normal(size=(squares.height, width))
        ).T
        inverses, vectors = outer_eigenpairs(companion, start, count, tolerance)
        return 1 / inverses, vectors[:, firsts].T

    def combination(self, places: Array, weights: Array) -> Combination:
        """Return the functions with these weights, each at its own value of s."""
        glued = self.glued
        coefficients = {}
        shares = {}
        values = {}
        powers = np.vander(places, self.degree + 1, increasing=True).T
        for (k, cell), columns, span in zip(glued.cells.items(), glued.squares.parts, glued.squares.spans):
            found = columns.coefficients(weights[span])
            stacked = (powers[:, None] * found).reshape(-1, len(places))
            values[k] = self.terms[k] @ stacked[: self.terms[k].shape[1]]
            back = np.argsort(cell.order)
            coefficients[k] = found[back]
            shares[k] = columns.shares(weights[span])[back]
        residuals = glued.residuals(values, np.zeros((len(glued.system.fitted), len(places))))
        observed = {k: of_cell[len(glued.cells[k].rows) :] for k, of_cell in values.items()}
        return Combination(coefficients, shares, residuals, observed)


def _at_pins(glued: Glued, fit: Combination) -> Array:
    """Return the values of the columns of a fit at the pins of its system."""
    pin_cells = glued.system.pin_cells
    values = np.zeros((len(pin_cells), fit.residuals.shape[1]))
    for k in set(pin_cells.tolist()) & set(fit.observed):
        pins = np.flatnonzero(pin_cells == k)
        values[pins] = fit.observed[k][-len(pins) :]
    return values


def _columns(fit: Combination, chosen: slice) -> Combination:
    coefficients, shares, observed = (
        {k: of_cell[:, chosen] for k, of_cell in part.items()}
        for part in (fit.coefficients, fit.shares, fit.observed)
    )
    return Combination(coefficients, shares, fit.residuals[:, chosen], observed)


@dataclass(frozen=True)
class Window:
    """The clusters of one attempt, with None for one that lacks a member. `accuracy` is that of most of them."""

    layout: Layout
    functions: int
    clusters: tuple[Polished | None, ...]
    accuracy: Accuracy
    bits: int = DOUBLE_BITS


class WindowAttempts:
    """Makes one attempt at neighbouring clusters for each call with a layout, in float64 and as long as that gains."""

    def __init__(self, clusters: Sequence[Cluster], target: float) -> None:
        self.clusters = clusters
        self.target = max(target, -_MOST_BITS)
        self.span = Span.of(clusters)
        self._errors = [math.inf, math.inf]

    def __call__(self, layout: Layout, ar: Arithmetic) -> Window:
        if ar is not DOUBLE or self._errors[-1] > self._errors[-2] - 1:
            raise OutOfReachError("a window has no more digits to give")
        problem = layout.problem
        pins = np.concatenate([cluster.pins for cluster in self.clusters])
        # Pins of no weight only observe. The guesses know the orthonormal functions there.
        system = System(layout, ar).pinned(problem.domain.points(ar, pins), 0.0)
        with ar:
            polynomial = _Polynomial(system, self.span, self.target)
            width = max(len(cluster.values) for cluster in self.clusters)
            places, weights = polynomial.roots(len(pins), width, 2.0 ** (self.target - _SPARE_BITS))
            found = self._clusters(polynomial, places, weights)
        ranked = sorted(filter(None, found), key=lambda polished: polished.accuracy.error)
        if not ranked:
            raise OutOfReachError("the window holds none of the eigenvalues that were counted")
        judged = ranked[: math.ceil(_JUDGED * len(ranked))]
        together = Polished(layout, ar.bits, tuple(space for polished in judged for space in polished.spaces))
        self._errors.append(together.accuracy.error)
        return Window(layout, together.functions, found, together.accuracy)

    def _clusters(
        self, polynomial: _Polynomial, places: Array, weights: Array
    ) -> tuple[Polished | None, ...]:
        """Give each cluster the roots near it that leave the least residuals, and measure them."""
        glued = polynomial.glued
        layout = glued.system.layout
        # Rounding may turn a double root into a complex pair. The parts of its vectors span the same functions.
        weights = np.where(places.imag < 0, weights.imag, weights.real)
        places = places.real
        candidates = polynomial.combination(places, weights)
        peaks = np.max([np.abs(values).max(axis=0) for values in candidates.observed.values()], axis=0)
        residuals = np.abs(candidates.residuals).max(axis=0) / peaks
        at_pins = np.split(_at_pins(glued, candidates), np.cumsum([len(c.pins) for c in self.clusters])[:-1])
        values = self.span.middle + self.span.radius * places
        groups = []  # the number of the cluster, the value of s, and the weights of orthonormal functions
        for number, cluster in enumerate(self.clusters):
            reach = cluster.gap / 2
            near = np.flatnonzero(
                (values > cluster.values[0] - reach) & (values < cluster.values[-1] + reach)
            )
            members = near[np.argsort(residuals[near])[: len(cluster.values)]]
            members = members[np.argsort(values[members])]
            if len(members) == len(cluster.values):
                blur = 2.0**self.target * max(np.abs(values[members]).max(), scales(layout.problem).unit)
                for chosen, mixing in _orthonormal_groups(
                    cluster, values[members], at_pins[number][:, members], blur
                ):
                    groups.append(
                        (number, places[members[chosen]].mean(), weights[:, members[chosen]] @ mixing)
                    )
        if not groups:
            return (None,) * len(self.clusters)
        sizes = [of_group.shape[1] for _, _, of_group in groups]
        all_places = np.repeat([place for _, place, _ in groups], sizes)
        fit = polynomial.combination(all_places, np.hstack([of_group for _, _, of_group in groups]))
        spaces: list[list[Eigenspace]] = [[] for _ in self.clusters]
        for (number, place, _), stop, size in zip(groups, np.cumsum(sizes), sizes):
            budget.check()
            value = Fraction(self.span.middle + self.span.radius * place)
            bases = {k: cell.basis.shifted(value) for k, cell in glued.cells.items()}
            measure = Measure(
                glued, _columns(fit, slice(stop - size, stop)), np.zeros((len(fit.residuals), 1))
            )
            spaces[number].append(eigenspace(measure, bases, value, self.target))
        return tuple(Polished(layout, DOUBLE_BITS, tuple(part)) if part else None for part in spaces)


def _orthonormal_groups(
    cluster: Cluster, values: Array, at_pins: Array, blur: float
) -> list[tuple[Array, Array]]:
    """Group the functions of a cluster whose rising values agree within `blur`. Return none if they are dependent.

    Each group comes as its numbers, and the combinations of them that are orthonormal, as far as the pins tell.
    """
    coordinates = np.linalg.solve(cluster.shapes, at_pins)
    groups = []
    frames = []
    for chosen in np.split(np.arange(len(values)), np.flatnonzero(np.diff(values) > blur) + 1):
        frame, _ = np.linalg.qr(coordinates[:, chosen])
        shapes = cluster.shapes @ frame
        frames.append(frame * np.sign(shapes[np.abs(shapes).argmax(axis=0), np.arange(len(chosen))]))
        groups.append((chosen, np.linalg.lstsq(coordinates[:, chosen], frames[-1], rcond=None)[0]))
    together = np.hstack([coordinates[:, chosen] @ mixing for chosen, mixing in groups])
    return groups if np.linalg.svd(together, compute_uv=False).min() > _INDEPENDENT else []
