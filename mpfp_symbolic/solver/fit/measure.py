"""What a fit leaves: residuals edge by edge and cell by cell, rounding noise, and the decay of each expansion."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE
from ...numerics.numbers.limbs import Array
from .system import Combination, Glued

SAFETY = 1.5  # on a maximum that is taken over samples
_MEAN_NOISE = 1 / 8  # of the largest noise in a cell: what is left of it in the mean over an edge
_FLUX_EFFECT = (
    2.5  # of a residual flux that varies too fast for the basis to show its effect, in weighted units
)
_DEVIATIONS = 4  # standard deviations of a sum of roundings
_DATA_ROUNDINGS = 2  # bits
_ABOVE_NOISE = 3  # bits: a share nearer to the noise says nothing of the decay
_SYMMETRY = 6  # degrees that a symmetric solution may skip in a cell that is the whole domain
_NOTHING = -1e6  # log2 of a size that is zero
_SLOWEST = 0.02  # bits for each degree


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
    top = np.full(degrees.max() + 1, -np.inf)
    np.maximum.at(top, degrees, shares)
    envelope = np.maximum(np.maximum.accumulate(top[::-1])[::-1], max(noise, _NOTHING))
    clear = int((envelope > noise + _ABOVE_NOISE).sum())
    last = max(min(len(top) - 1 - max(skipped, len(top) // 10), clear), min(1, len(top) - 1))
    return (
        envelope[last],
        last,
        max((envelope[last // 2] - envelope[last]) / max(last - last // 2, 1), _SLOWEST),
    )


class Measure:
    """Of the functions of a fit, taken together. The plain numbers here count in units of 2^exponent."""

    def __init__(self, glued: Glued, fit: Combination, rhs: Array) -> None:
        self.glued, self.fit, system = glued, fit, glued.system
        self.layout, sites, count = system.layout, system.sites, len(system.layout)
        with system.ar as ar:
            self.peaks, self.noises, sloped = np.full((3, count), -np.inf)
            for k, coefficients in fit.coefficients.items():
                floats, exponent = ar.normalised(glued.watched(k, coefficients))
                self.peaks[k] = np.log2(np.abs(floats).max()) + exponent
                # Twice the root of the sum of the worst squares.
                squares = 2 * (ar.log2(coefficients).max(axis=1) + glued.cells[k].built.noise)
                self.noises[k] = 1 + np.logaddexp2.reduce(squares) / 2
                sloped[k] = 1 + np.logaddexp2.reduce(squares + 2 * glued.cells[k].built.slopes) / 2
            levelled = np.nan_to_num(sloped - self.noises, nan=0.0, neginf=_NOTHING)
            cells, data = (
                self.layout.tiling.pieces.cell[sites.edge[: sites.boundary]],
                ar.log2(rhs[: sites.boundary]).max(axis=1),
            )
            rounding = np.full(count, -np.inf)
            np.maximum.at(rounding, cells, data + _DATA_ROUNDINGS - ar.bits)
            # The rounding of a point moves a function in proportion to its waves.
            rounding = np.logaddexp2(rounding, self.peaks + np.log2(self.layout.waves) - ar.bits)
            self.noises, self.scale = np.logaddexp2(self.noises, rounding), float(self.peaks.max())
            floats, exponent = ar.normalised(fit.residuals[: system.edge_rows])
            self.exponent = max(exponent if floats.any() else -math.inf, self.noises.max())
            self.exponent = self.exponent if math.isfinite(self.exponent) else 0.0
            self.residuals = floats * 2.0 ** min(exponent - self.exponent, 0)
            self.noise = 2.0 ** (self.noises - self.exponent)
        # The rows for values and for fluxes on an interior edge count as two lines.
        pieces, interior_edges = self.layout.tiling.pieces, self.layout.tiling.interior_edges
        self.line = np.append(sites.edge, sites.edge[sites.boundary :] + len(interior_edges.cells))
        self.line_edges = np.append(
            np.arange(len(system.lengths)), np.arange(len(pieces.cell), len(system.lengths))
        )
        self.line_cells = np.concatenate(
            [np.column_stack([pieces.cell, self.layout.across]), interior_edges.cells, interior_edges.cells]
        )
        self.line_lengths = np.append(pieces.length, np.tile(np.abs(np.diff(interior_edges.ends))[:, 0], 2))
        self.is_flux = np.concatenate(
            [
                np.array(self.layout.problem.flux)[pieces.side],
                np.repeat([False, True], len(interior_edges.cells)),
            ]
        )
        # What a line takes of the noise of each of its cells. A flux takes none from a constant, and across an
        # interface only a small share from the softer cell.
        contrasts = system.contrasts[self.line_cells]
        shares = 2.0 ** levelled[self.line_cells] * contrasts / contrasts.max(axis=1, keepdims=True)
        pure = np.array([self.layout.problem.a.is_zero(side) for side in pieces.side.tolist()])
        pure = np.append(pure & ~self.layout.problem.steklov[pieces.side], self.is_flux[len(pure) :])
        self.shares = np.where(pure[:, None], shares, 1)
        self.sizes = np.linalg.norm(self.residuals, axis=1)
        self.largest = self._by_line(self.sizes)

    def _by_line(self, sizes: Array) -> Array:
        result = np.zeros(len(self.line_cells))
        np.maximum.at(result, self.line, sizes)
        return result

    def _by_cell(self, by_line: Array) -> Array:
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
        pieces, factors = self.layout.tiling.pieces, np.ones(len(self.largest))
        factors[: len(pieces.side)] = np.where(
            np.array(self.layout.problem.flux)[pieces.side], _FLUX_EFFECT, 1
        )
        return SAFETY * (self.largest * factors).max() + self.noise.max()

    def carried(self, influence: Array) -> Array:
        """The error that lines with these `influence`s, one column for each observer, can add up to.

        Residuals count with the worst signs. Rounding has its own signs on each line, so it adds up in squares.
        """
        systematic = np.maximum(self.lasting - self.rounding, 0)
        return SAFETY * systematic @ influence + self._carried_rounding(influence)

    def _carried_rounding(self, influence: Array) -> Array:
        return _DEVIATIONS * np.linalg.norm(self.rounding[:, None] * influence, axis=0)

    def amplified(self) -> tuple[float, float, float]:
        """The error that the residuals cause far from themselves, and the part of it that is due to rounding.

        The third result is the most that boundary data of size 1 can do.
        """
        on_boundary, fitted = np.zeros(len(self.largest), bool), self.glued.system.fitted
        on_boundary[: len(self.layout.across)] = self.layout.across == self.layout.tiling.pieces.cell
        patterns = np.zeros((len(fitted), 2))
        patterns[: len(self.line)] = np.column_stack([self.lasting + self.rounding, on_boundary])[self.line]
        lines = self.line[fitted[: len(self.line)]]
        by_row = self.glued.influence(patterns)[: len(lines)]
        by_line = np.column_stack([np.bincount(lines, column, len(self.largest)) for column in by_row.T])
        return (
            self.carried(by_line).max(),
            self._carried_rounding(by_line).max(),
            (on_boundary @ by_line).max(),
        )

    def accuracy(self, error: float, rounding: float = 0.0) -> Accuracy:
        """`error` is log2, and relative. Its part that is due to `rounding` counts in units of 2^exponent."""
        glued, scale = self.glued, self.scale if math.isfinite(self.scale) else 0.0
        tails, degrees, rates = (
            np.full(len(self.layout), np.inf),
            np.zeros(len(self.layout), int),
            np.zeros(len(self.layout)),
        )
        for k, shares in self.fit.shares.items():
            shares = (
                shares.max(axis=1) - math.log2(len(glued.cells[k].rows) / (4 if glued.is_checked else 2)) / 2
            )
            tails[k], degrees[k], rates[k] = _decay(
                shares, glued.cells[k].degrees, self.noises[k] - 2, _SYMMETRY if len(self.layout) == 1 else 2
            )
        fitted = self._by_line(self.sizes * glued.system.fitted[: len(self.line)])
        with np.errstate(divide="ignore"):
            residuals, at_fit = (
                np.log2(self._by_cell(part)) + self.exponent for part in (self.largest, fitted)
            )
        tails = np.where(rates > 0, tails, residuals)
        residuals, at_fit, noises, tails = (
            np.maximum(part - scale, _NOTHING) for part in (residuals, at_fit, self.noises, tails)
        )
        floor = math.log2(rounding) + self.exponent - scale if rounding > 0 else -math.inf
        return Accuracy(error, residuals, at_fit, noises, tails, degrees, rates, floor)

    @property
    def worst(self) -> complex:
        """About the local position of the largest residual."""
        tiling, sites, row = self.layout.tiling, self.glued.system.sites, int(self.sizes.argmax())
        if row >= sites.boundary:
            return complex(
                tiling.interior_edges.ends[self.line_edges[self.line[row]] - len(tiling.pieces.cell)].mean()
            )
        side, low, high, _, _ = (part[sites.edge[row]] for part in tiling.pieces)
        return complex(tiling.outline.trace(side, np.array([low + (high - low) * sites.part[row]]))[0][0])

    def along_boundary(self) -> tuple[Array, Array]:
        """The numbers of the given sides plus fractions of them, and log10 of the size of the residual there."""
        sites, problem, pieces = self.glued.system.sites, self.layout.problem, self.layout.tiling.pieces
        edge, part = sites.edge[: sites.boundary], sites.part[: sites.boundary]
        start, stop = np.array(problem.spans, float)[pieces.side[edge]].T
        fractions = start + (stop - start) * (pieces.low[edge] + (pieces.high - pieces.low)[edge] * part)
        with DOUBLE:
            logarithms = (np.log2(self.sizes[: sites.boundary]) + self.exponent) / BITS_PER_DIGIT
        walls = ~problem.glued[pieces.side[edge]]
        return (problem.parents[pieces.side[edge]] + fractions)[walls], logarithms[walls]
