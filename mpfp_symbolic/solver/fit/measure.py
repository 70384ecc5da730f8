"""What a fit leaves: residuals edge by edge and cell by cell, rounding noise, and the decay of each expansion."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE
from ...numerics.numbers.limbs import Array
from .glued import Combination, Glued

SAFETY = 1.5  # on a maximum over samples: with four for each wave, the true one is at most √2 times as large
_MEAN_NOISE = 1 / 8  # of the largest noise in a cell: what is left of it in the mean over an edge
# The change of u beside a residual flux of size 1, in weighted units. It counts where the residual varies too fast
# for the basis to show its effect.
_FLUX_EFFECT = 2.5
_DEVIATIONS = 4  # standard deviations that a sum of roundings exceeds once in 15,000 times
_DATA_ROUNDINGS = 2  # bits that the evaluation of the data loses in a few operations
_ABOVE_NOISE = 3  # bits: a share nearer to the noise says nothing of the decay
_SYMMETRY = 6  # degrees that a symmetric solution may skip in a cell that is the whole domain
_NOTHING = -1e6  # stands for log2 of zero, so that differences stay finite
_SLOWEST = 0.02  # bits for each degree; a rate of 0 is kept for a cell without functions


@dataclass(frozen=True)
class Accuracy:
    """What the adaptive loop reads. Sizes are log2, relative to the result; arrays run over the cells.

    An infinite `error` means that a resonance may be hidden; the rest then describes the trial that showed this.
    The expansion of a cell is seen to fall by `rates` bits for each degree, and has `tails` left at `degrees`.
    `rounding` is the part of the error that the working precision alone leaves, where that is known.
    """

    error: float
    residuals: Array
    fit_residuals: Array
    noises: Array
    tails: Array
    degrees: Array
    rates: Array
    rounding: float = -math.inf


def _decay(shares: Array, degrees: Array, noise: float, skipped: int) -> tuple[float, int, float]:
    """Fit a geometric decay to log2 of the shares of a cell's functions, where they stand above the noise.

    Return log2 of the tail, the degree at which it was read, and the bits gained for each degree. The last `skipped`
    degrees are left out, since a symmetric solution may lack them.
    """
    largest = np.full(degrees.max() + 1, -np.inf)
    np.maximum.at(largest, degrees, shares)
    envelope = np.maximum(np.maximum.accumulate(largest[::-1])[::-1], max(noise, _NOTHING))
    clear = int((envelope > noise + _ABOVE_NOISE).sum())
    last = max(min(len(largest) - 1 - max(skipped, len(largest) // 10), clear), min(1, len(largest) - 1))
    rate = (envelope[last // 2] - envelope[last]) / max(last - last // 2, 1)
    return envelope[last], last, max(rate, _SLOWEST)


class Measure:
    """The residuals and the rounding noise of the columns of a fit, taken together.

    `peaks`, `noises` and `scale` are log2 of sizes; all other sizes count in units of 2^exponent. A line is a piece
    of the boundary or an interior edge. The latter counts twice: for its values, and for its fluxes.
    """

    def __init__(self, glued: Glued, fit: Combination, rhs: Array) -> None:
        self.glued = glued
        self.fit = fit
        system = glued.system
        self.layout = system.layout
        with system.ar as ar:
            self.peaks, sum_noises, flux_shares = self._sizes_in_cells()
            self.noises = np.logaddexp2(sum_noises, self._input_noises(rhs))
            self.scale = float(self.peaks.max())
            floats, exponent = ar.normalised(fit.residuals[: system.edge_rows])
            unit = max(exponent if floats.any() else -math.inf, self.noises.max())
            self.exponent = unit if math.isfinite(unit) else 0.0
            self.residuals = floats * 2.0 ** min(exponent - self.exponent, 0)
            self.noise = 2.0 ** (self.noises - self.exponent)
        self._number_lines()
        self.shares = self._noise_shares(flux_shares)
        self.sizes = np.linalg.norm(self.residuals, axis=1)
        self.largest = self._by_line(self.sizes)

    def _sizes_in_cells(self) -> tuple[Array, Array, Array]:
        """Return for each cell log2 of max |u|, of the noise of its sum, and of the share of that in a flux."""
        ar = self.glued.system.ar
        peaks, noises, flux_noises = np.full((3, len(self.layout)), -np.inf)
        for k, coefficients in self.fit.coefficients.items():
            built = self.glued.cells[k].built
            floats, exponent = ar.normalised(self.fit.observed[k])
            peaks[k] = np.log2(np.abs(floats).max()) + exponent
            # The noise is twice the root of the sum of the squares of that of each term.
            squares = 2 * (ar.log2(coefficients).max(axis=1) + built.noise)
            noises[k] = 1 + np.logaddexp2.reduce(squares) / 2
            flux_noises[k] = 1 + np.logaddexp2.reduce(squares + 2 * built.slopes) / 2
        return peaks, noises, np.nan_to_num(flux_noises - noises, nan=0.0, neginf=_NOTHING)

    def _input_noises(self, rhs: Array) -> Array:
        """Return for each cell log2 of the rounding of its data, and of the effect of rounding its points."""
        ar = self.glued.system.ar
        sites = self.glued.system.sites
        of_data = np.full(len(self.layout), -np.inf)
        np.maximum.at(
            of_data, sites.cell, ar.log2(rhs[: sites.boundary]).max(axis=1) + _DATA_ROUNDINGS - ar.bits
        )
        # The rounding of a point moves a function in proportion to its waves.
        return np.logaddexp2(of_data, self.peaks + np.log2(self.layout.waves) - ar.bits)

    def _number_lines(self) -> None:
        """Find the line of each row; and for each line its edge, its two cells, its length and its kind."""
        sites = self.glued.system.sites
        pieces = self.layout.tiling.pieces
        interior = self.layout.tiling.interior_edges
        edges = len(pieces.cell) + len(interior.cells)
        self.line = np.append(sites.edge, sites.edge[sites.boundary :] + len(interior.cells))
        self.line_edges = np.append(np.arange(edges), np.arange(len(pieces.cell), edges))
        on_boundary = np.column_stack([pieces.cell, self.layout.across])
        self.line_cells = np.concatenate([on_boundary, interior.cells, interior.cells])
        self.line_lengths = np.append(pieces.length, np.tile(np.abs(np.diff(interior.ends))[:, 0], 2))
        has_flux = np.array(self.layout.problem.flux)[pieces.side]
        self.is_flux = np.append(has_flux, np.repeat([False, True], len(interior.cells)))

    def _noise_shares(self, flux_shares: Array) -> Array:
        """Return the share that each line takes of the noise of each of its two cells.

        A pure flux takes none from a constant, and across an interface only a small share from the softer cell.
        """
        problem = self.layout.problem
        sides = self.layout.tiling.pieces.side
        contrasts = self.glued.system.contrasts[self.line_cells]
        shares = 2.0 ** flux_shares[self.line_cells] * contrasts / contrasts.max(axis=1, keepdims=True)
        is_neumann = np.array([problem.a.is_zero(side) for side in sides.tolist()]) & ~problem.steklov[sides]
        is_pure_flux = np.append(is_neumann, self.is_flux[len(sides) :])
        return np.where(is_pure_flux[:, None], shares, 1)

    def _by_line(self, sizes: Array) -> Array:
        """Take the largest of these sizes of rows on each line."""
        result = np.zeros(len(self.line_cells))
        np.maximum.at(result, self.line, sizes)
        return result

    def by_cell(self, by_line: Array) -> Array:
        """Take the largest of these sizes of lines around each cell."""
        result = np.zeros(len(self.layout))
        np.maximum.at(result, self.line_cells, by_line[:, None])
        return result

    @cached_property
    def lasting(self) -> Array:
        """For each line, the size of a constant residual that would act as far away as its own does.

        A residual that changes sign all along a line cancels against a Green's function: by parts, what counts is
        its largest integral from the start, times the variation of that function.
        """
        sites = self.glued.system.sites
        part, width = (np.append(values, values[sites.boundary :]) for values in (sites.part, sites.width))
        order = np.lexsort((part, self.line))
        totals = np.cumsum((self.residuals * width[:, None])[order], axis=0)
        before = np.concatenate([0 * totals[:1], totals])[np.searchsorted(self.line[order], self.line[order])]
        integrals = np.empty(len(order))
        integrals[order] = np.linalg.norm(totals - before, axis=1)
        turns = self.line_lengths * ((1 + self.layout.waves) / self.layout.reaches)[self.line_cells].max(
            axis=1
        )
        return np.minimum(self._by_line(integrals) * (1 + turns / 2), self.largest)

    @cached_property
    def rounding(self) -> Array:
        """For each line, the constant that stands for the rounding of its cells, and for their interior residual.

        The series of a cell are cut at the working precision, so they solve the equation to within their noise.
        """
        return (self.noise[self.line_cells] * self.shares).max(axis=1) * _MEAN_NOISE

    @property
    def sampled(self) -> float:
        """The largest residual, with room for what lies between the samples and for rounding."""
        return SAFETY * self.largest.max() + self.noise.max()

    @property
    def local(self) -> float:
        """The error that a residual causes right beside itself."""
        pieces = self.layout.tiling.pieces
        factors = np.ones(len(self.largest))
        factors[: len(pieces.side)] = np.where(
            np.array(self.layout.problem.flux)[pieces.side], _FLUX_EFFECT, 1
        )
        return SAFETY * (self.largest * factors).max() + self.noise.max()

    def carried(self, influence: Array) -> Array:
        """Add up the error that lines with these `influence`s can cause. Each column is one observer.

        Residuals count with the worst signs. Rounding has its own signs on each line, so it adds up in squares.
        """
        systematic = np.maximum(self.lasting - self.rounding, 0)
        return SAFETY * systematic @ influence + self.carried_rounding(influence)

    def carried_rounding(self, influence: Array) -> Array:
        """Add up the error that the rounding alone can cause."""
        return _DEVIATIONS * np.linalg.norm(self.rounding[:, None] * influence, axis=0)

    @property
    def is_on_dirichlet_side(self) -> Array:
        """Whether each line is a piece of the boundary on which u is given."""
        problem = self.layout.problem
        on_pieces = ~(problem.flux | problem.glued)[self.layout.tiling.pieces.side]
        return np.append(on_pieces, np.zeros(len(self.line_cells) - len(on_pieces), bool))

    def green_weights(self, sizes: Array) -> Array:
        """Estimate what a residual of size 1 on each line adds to Green's formula with other solutions.

        Those have these `sizes` in each cell, one in each column. A residual of the flux meets their values, and one
        of the value meets their fluxes, which are no larger in a stiff material than beside it.
        """
        system = self.glued.system
        p = np.array([np.abs(material.p).max() for material in system.problem.materials])[self.layout.kinds]
        for_flux, for_value = (values[self.line_cells].max(axis=1) for values in (p, p / system.contrasts))
        factors = (
            2
            * np.where(self.is_flux, for_flux, for_value)
            * self.line_lengths
            / system.lengths[self.line_edges]
        )
        return factors[:, None] * sizes[self.line_cells].max(axis=1)

    def amplified(self) -> tuple[float, float, float]:
        """Estimate the error that the residuals cause far from themselves, and the part of it due to rounding.

        The third result is the amplification: the most that boundary data of size 1 can change u.
        """
        on_boundary = np.zeros(len(self.largest), bool)
        fitted = self.glued.system.fitted
        on_boundary[: len(self.layout.across)] = self.layout.problem.bears_data[
            self.layout.tiling.pieces.side
        ]
        patterns = np.zeros((len(fitted), 2))
        patterns[: len(self.line)] = np.column_stack([self.lasting + self.rounding, on_boundary])[self.line]
        lines = self.line[fitted[: len(self.line)]]
        by_row = self.glued.influence(patterns)[: len(lines)]
        by_line = np.column_stack([np.bincount(lines, column, len(self.largest)) for column in by_row.T])
        return (
            self.carried(by_line).max(),
            self.carried_rounding(by_line).max(),
            (on_boundary @ by_line).max(),
        )

    def _decays(self) -> tuple[Array, Array, Array]:
        """Return for each cell the tail of its expansion, the degree of that tail, and the rate of decay."""
        glued = self.glued
        tails = np.full(len(self.layout), np.inf)
        degrees = np.zeros(len(self.layout), int)
        rates = np.zeros(len(self.layout))
        skipped = _SYMMETRY if len(self.layout) == 1 else 2
        for k, shares in self.fit.shares.items():
            cell = glued.cells[k]
            # A share is a norm over the fitted rows. A wave of height 1 has the mean square 1/2.
            fitted_rows = len(cell.rows) / 2 if glued.is_checked else len(cell.rows)
            heights = shares.max(axis=1) - math.log2(fitted_rows / 2) / 2
            tails[k], degrees[k], rates[k] = _decay(heights, cell.degrees, self.noises[k] - 2, skipped)
        return tails, degrees, rates

    def accuracy(self, error: float, rounding: float = 0.0) -> Accuracy:
        """Summarise the fit for the adaptive rule.

        `error` is log2 of the relative error. Its part that is due to `rounding` counts in units of 2^exponent.
        """
        scale = self.scale if math.isfinite(self.scale) else 0.0
        tails, degrees, rates = self._decays()
        at_fitted_rows = self._by_line(np.where(self.glued.system.fitted[: len(self.line)], self.sizes, 0))
        with np.errstate(divide="ignore"):
            residuals = np.log2(self.by_cell(self.largest)) + self.exponent
            fit_residuals = np.log2(self.by_cell(at_fitted_rows)) + self.exponent
        tails = np.where(rates > 0, tails, residuals)
        residuals, fit_residuals, noises, tails = (
            np.maximum(part - scale, _NOTHING) for part in (residuals, fit_residuals, self.noises, tails)
        )
        floor = math.log2(rounding) + self.exponent - scale if rounding > 0 else -math.inf
        return Accuracy(error, residuals, fit_residuals, noises, tails, degrees, rates, floor)

    @property
    def worst(self) -> complex:
        """About the local position of the largest residual."""
        tiling = self.layout.tiling
        sites = self.glued.system.sites
        row = int(self.sizes.argmax())
        if row >= sites.boundary:
            return complex(
                tiling.interior_edges.ends[self.line_edges[self.line[row]] - len(tiling.pieces.cell)].mean()
            )
        side, low, high, _, _ = (part[sites.edge[row]] for part in tiling.pieces)
        return complex(tiling.outline.trace(side, np.array([low + (high - low) * sites.part[row]]))[0][0])

    def along_boundary(self) -> tuple[Array, Array]:
        """Return places on the boundary, as the number of a given side plus a fraction, and log10 of the residual.

        The circle of an unbounded domain counts as a last side.
        """
        sites = self.glued.system.sites
        problem = self.layout.problem
        pieces = self.layout.tiling.pieces
        edge = sites.edge[: sites.boundary]
        part = sites.part[: sites.boundary]
        start, stop = np.array(problem.spans, float)[pieces.side[edge]].T
        fractions = start + (stop - start) * (pieces.low[edge] + (pieces.high - pieces.low)[edge] * part)
        with DOUBLE:
            logarithms = (np.log2(self.sizes[: sites.boundary]) + self.exponent) / BITS_PER_DIGIT
        numbers = np.where(problem.on_circle, len(problem.conditions), problem.parents)[pieces.side[edge]]
        return (numbers + fractions)[numbers >= 0], logarithms[numbers >= 0]
