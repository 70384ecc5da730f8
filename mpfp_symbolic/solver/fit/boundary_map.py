"""One attempt at a Dirichlet-to-Neumann map: the fit to all its data, their fluxes, and an error for each entry.

Entry (j, k) is ∮ g_j F_k, where F_k = n · p grad u_k. By Green's formula, the residuals of u_k change it by their
integrals against u_j: on the boundary and across the edges, a residual of the value meets F_j, and one of the flux
meets u_j.
"""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...geometry.sampling import Samples
from ...numerics import budget
from ...numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ..cells.location import grouped
from ..cells.quadrature import boundary_rule, graded_depth
from .boundary_value import Attempts, Fit
from .cell_matrices import PIECE_BYTES
from .layout import Layout
from .measure import SAFETY, Accuracy, Measure

# on each piece, over the fitted points of the piece that has most; Gauss's rule needs fewer
_FIRST_NODES = 0.75
_MORE_NODES = 1.4  # the factor from one rule to the next; their difference is the error of the coarser one
_MOST_RULES = 5  # the last has four times the nodes of the first; if it fails, the error says so


@dataclass(frozen=True)
class MapFit:
    """The `entries` of a map with their `errors`, for the data of the fit over 2^exponents, and for p over 2^unit.

    The digits of entry (j, k) count from √(sizes[j] sizes[k]). A residual of size 1 changes row j by up to
    to_data[j] if it lies in the data, and by up to to_any[j] wherever it lies.
    """

    fit: Fit
    unit: int
    entries: Array
    errors: Array
    sizes: Array
    to_data: Array
    to_any: Array
    accuracy: Accuracy

    @property
    def layout(self) -> Layout:
        return self.fit.layout

    @property
    def bits(self) -> int:
        return self.fit.bits

    @property
    def functions(self) -> int:
        return self.fit.functions


class _Integrals(NamedTuple):
    """The entries by one rule. In float64: ∮ |F_j| in each cell, and the size of each diagonal entry."""

    entries: Array
    fluxes: Array
    sizes: Array


def relative_error(ar: Arithmetic, errors: Array, sizes: Array) -> float:
    """Return log2 of the largest error of an entry, over the size from which its digits count."""
    with ar:
        floats, exponent = ar.normalised(errors)
        roots = np.sqrt(np.where(sizes > 0, sizes, 1))
        return float(np.log2((floats / roots / roots[:, None]).max()) + exponent)


def _normal_derivatives(fit: Fit, samples: Samples, cells: Array, factors: Array) -> Array:
    """Evaluate `factors` times n · A grad u of all columns, at samples of the boundary that lie in these cells.

    The factors enter before the sum, since a product beyond float64 needs rows of like size.
    """
    ar = samples.points.ar
    directions = fit.layout.problem.conormals(samples) * abs(factors)
    found = ar.full((len(samples), len(fit.exponents)))
    for cell, rows in grouped(cells):
        if cell not in fit.parts:
            continue
        basis, columns = fit.parts[cell]
        pieces = math.ceil(len(rows) * len(basis) * ar.entry_bytes / PIECE_BYTES)
        for chosen in np.array_split(rows, min(pieces, len(rows))):
            budget.check()
            slopes = ar.matmul(basis.along(samples.points[chosen], [directions[chosen]]).slopes[0], columns)
            found = found.astype(np.result_type(found, slopes), copy=False)
            found[chosen] = slopes
    return found * (factors / abs(factors))[:, None]


def _least_exponent(layout: Layout) -> float:
    """Return the least power of the distance in u at a singular point. The data is known not to jump."""
    exponents = (replace(singularity, jump=False).roughness for singularity in layout.singularities)
    return min([1.0, *exponents])


def _integrals(fit: Fit, ar: Arithmetic, unit: int, nodes: int) -> _Integrals:
    """Integrate each datum against each flux, with so many nodes on each piece of the boundary."""
    layout = fit.layout
    problem = layout.problem
    tiling = layout.tiling
    singular = {end for s in layout.singularities for end in problem.domain.ends_at(s.corner)}
    pieces = np.flatnonzero(~np.array(problem.flux | problem.glued | problem.on_axis)[tiling.pieces.side])
    samples, lengths = boundary_rule(
        problem.domain, tiling, ar, nodes, singular, pieces, _least_exponent(layout)
    )
    cells = tiling.cells_at(samples.side, samples.position)
    with ar:
        data = ar.ldexp(np.column_stack([g.values(samples) for g in problem.all_g]), -fit.exponents)
        p = ar.ldexp(problem.p_on(samples), -unit)
        fluxes = _normal_derivatives(fit, samples, cells, p * lengths)
        entries = ar.matmul(data.T, fluxes)
    data_sizes, flux_sizes = (np.abs(DOUBLE.array(part)) for part in (data, fluxes))
    by_cell = np.zeros((len(layout), data.shape[1]))
    np.add.at(by_cell, cells, flux_sizes)
    # Constant data may have no flux at all.
    least = (data_sizes**2 * np.abs(DOUBLE.array(p))[:, None]).max(axis=0)
    return _Integrals(entries, by_cell, np.maximum((data_sizes * flux_sizes).sum(axis=0), least))


def _settled_integrals(fit: Fit, measure: Measure, unit: int, target: float) -> tuple[_Integrals, Array]:
    """Raise the nodes until the rule is as good as the fit or as the target. Return the integrals and their errors."""
    system = measure.glued.system
    sites = system.sites
    is_regular = sites.fitted & (sites.width > 0)
    nodes = math.ceil(_FIRST_NODES * np.bincount(sites.edge, is_regular)[: len(fit.layout.across)].max())
    exponent = _least_exponent(fit.layout)
    fine = _integrals(fit, system.ar, unit, nodes)
    for _ in range(_MOST_RULES - 1):
        coarse = fine
        nodes = math.ceil(nodes * _MORE_NODES)
        fine = _integrals(fit, system.ar, unit, nodes)
        with system.ar as ar:
            errors = abs(fine.entries - coarse.entries)
        if relative_error(ar, errors, fine.sizes) < max(target - 2, fit.accuracy.residuals.max()):
            break
    with ar:  # what lies nearer to a singular point than the last node
        depth = math.floor(graded_depth(ar, nodes, exponent) * exponent)
        beyond = ar.ldexp(ar.array(np.sqrt(np.outer(fine.sizes, fine.sizes))), -depth)
        return fine, errors + beyond


def _sizes_in_cells(measure: Measure) -> Array:
    """Return for each cell and column the larger of |u|, and of |∂u/∂n| on its edges times their flux length."""
    system = measure.glued.system
    sizes = np.zeros((len(measure.layout), measure.residuals.shape[1]))
    for k, coefficients in measure.fit.coefficients.items():
        cell = measure.glued.cells[k]
        with system.ar as ar:
            traces = np.abs(DOUBLE.array(cell.times(ar, coefficients)))
        traces[: len(cell.rows)] /= system.row_weights[cell.rows, None]
        sizes[k] = traces.max(axis=0)
    return sizes


def _effects(measure: Measure, weights: Array, fluxes: Array) -> Array:
    """Estimate how far the residuals of each column k change each entry (j, k), in the units of the measure.

    `weights` are those of the lines in Green's formula for each u_j, and `fluxes` is ∮ |F_j| in each cell.
    """
    sites = measure.glued.system.sites
    sizes = np.abs(measure.residuals)
    on_data = measure.is_on_dirichlet_side
    rows = on_data[measure.line]
    largest = np.zeros_like(fluxes)
    np.maximum.at(largest, measure.line_cells[measure.line[rows], 0], sizes[rows])
    means = np.zeros_like(weights)
    np.add.at(means, measure.line, sizes * np.append(sites.width, sites.width[sites.boundary :])[:, None])
    systematic = np.maximum(means - measure.rounding[:, None], 0)[~on_data]
    of_residuals = fluxes.T @ largest + weights[~on_data].T @ systematic
    return SAFETY * of_residuals + measure.carried_rounding(weights)[:, None]


class MapAttempts:
    """Makes one attempt for each call with a layout and an arithmetic. `target` is log2 of the relative error asked."""

    def __init__(self, target: float, executor: Executor | None) -> None:
        self.target = target
        self.attempts = Attempts(executor=executor)

    def __call__(self, layout: Layout, ar: Arithmetic) -> MapFit:
        fit, measure = self.attempts.measured(layout, ar)
        unit = int(DOUBLE.exponent(layout.problem.p))
        integrals, errors = _settled_integrals(fit, measure, unit, self.target)
        # The formula needs the true u_j, which may exceed the fitted one by its error.
        excess = min(float(fit.error), 1.0)
        sizes = _sizes_in_cells(measure) + excess
        fluxes = integrals.fluxes
        if not layout.problem.is_symmetric:  # it needs that of the adjoint, which may be large in other cells
            sizes, fluxes = (np.broadcast_to(part.max(axis=0), part.shape) for part in (sizes, fluxes))
        weights = measure.green_weights(sizes) * 2.0**-unit
        with ar:
            effects = _effects(measure, weights, fluxes)
            errors = errors + ar.ldexp(ar.array(effects), math.ceil(measure.exponent))
            if layout.problem.is_symmetric:  # so is the map, whose two sides were computed apart
                asymmetry = abs(integrals.entries - integrals.entries.T)
                errors = np.where(asymmetry > errors + errors.T, asymmetry, errors)
        accuracy = fit.accuracy
        if accuracy.error < 0:
            accuracy = replace(
                accuracy, error=relative_error(ar, errors, integrals.sizes), rounding=-math.inf
            )
        to_data = integrals.fluxes.sum(axis=0)
        return MapFit(
            fit,
            unit,
            integrals.entries,
            errors,
            integrals.sizes,
            to_data,
            to_data + weights.sum(axis=0),
            accuracy,
        )
