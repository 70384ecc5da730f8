"""Whether a basis holds every mode that can resonate, so that its factors show the amplification of the operator.

Where no maximum principle holds, a mode near a resonance amplifies whatever part of a residual lies along it. The
factors of a fit see that only for modes that its functions can represent. So they are also given random data with
every wavelength that can resonate. A mode that they lack leaves its share of that data as a residual. If no such
residual is left, the factors invert the operator on all data that matters.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...geometry.outline import Nearest
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ..cells.spacing import thinned
from .glued import Combination, Glued
from .system import System

_TRIALS = 6  # random data; all of them nearly lack a given mode about once in 5,000 times
_SLOWEST = 2.0  # radians across the radius of the domain: the lowest modes can resonate without any wave
_SPACING = 2.0  # radians between the centres of the random wavelets; below π, so that they span their band
_WINDOW = 10.0  # radians, the width of a wavelet; its band then ends within a third of its wavenumber
_UNFITTED = 0.3  # of the share of one mode: what may be left of it, for 90 % of its amplification to show


class Trial(NamedTuple):
    """The fit to the random data, and whether it leaves no mode of that data unfitted."""

    rhs: Array
    fit: Combination
    is_resolved: bool


def _random_waves(places: Array, wavenumbers: Array, count: int) -> tuple[Array, int]:
    """Evaluate `count` smooth random functions, with all wavenumbers up to the local one, at these places.

    The second result is the number of their degrees of freedom.
    """
    centers = thinned(places, _SPACING / wavenumbers)
    amplitudes = np.random.default_rng(0).normal(size=(len(centers), count))
    nearest = Nearest(places)
    values = np.zeros((len(places), count))
    for center, amplitude in zip(centers.tolist(), amplitudes):
        near = nearest.within(places[center], 3 * _WINDOW / wavenumbers[center])
        phases = np.abs(places[near] - places[center]) * wavenumbers[center]
        values[near] += np.outer(np.sinc(phases / np.pi) * np.exp(-((phases / _WINDOW) ** 2)), amplitude)
    return values, len(centers)


def _random_data(system: System) -> tuple[Array, int]:
    """Return random right sides for the rows on the boundary, and the number of modes that they hold."""
    layout = system.layout
    problem = system.problem
    sites = system.sites
    sides = layout.tiling.pieces.side[sites.edge[: sites.boundary]]
    is_wall = problem.bears_data[sides]
    wavenumbers = (layout.waves / layout.reaches)[sites.cell] + _SLOWEST / problem.domain.size
    # Across a period the data is the jump of a smooth function, since other jumps would not add up at a vertex.
    is_jump = (problem.is_periodic & problem.leads)[sides[is_wall]]
    shifts, factors = (
        np.array([complex(getattr(period, name)) for period in problem.periods])[sides[is_wall][is_jump]]
        for name in ("shift", "factor")
    )
    places, rates = system.boundary_places[is_wall], wavenumbers[is_wall]
    found, modes = _random_waves(
        np.append(places, places[is_jump] + shifts), np.append(rates, rates[is_jump]), 2 * _TRIALS
    )
    waves = found[: len(places)].astype(complex if problem.has_phases else float)
    waves[is_jump] -= found[len(places) :] / (factors if problem.has_phases else factors.real)[:, None]
    # a and b get different functions, since a + b κ vanishes for just the waves that resonate.
    a, b = (DOUBLE.array(system.on_boundary(part.values)) * system.weights for part in (problem.a, problem.b))
    rate = np.median(wavenumbers[is_wall])
    data = np.zeros((sites.boundary, _TRIALS), np.result_type(a, b, waves))
    data[is_wall] = a[is_wall, None] * waves[:, :_TRIALS] + rate * b[is_wall, None] * waves[:, _TRIALS:]
    power = max(float(material.axial.power) if material.axial else 0 for material in problem.materials)
    if (
        problem.axis and power
    ):  # within about so many radians of the axis, every solution falls like that power
        phases = np.abs(problem.axis.turned(system.boundary_places).imag) * rate
        data *= (phases / np.hypot(phases, 2 * power))[:, None] ** power
    return data, modes


def trial(glued: Glued) -> Trial:
    """Fit the random data with these factors."""
    system = glued.system
    sites = glued.system.sites
    data, modes = _random_data(system)
    with system.ar as ar:
        rhs = np.concatenate([ar.array(data), ar.full((len(system.fitted) - len(data), _TRIALS))])
    fit = glued.fit(rhs, forced=False)
    # Mean squares along each edge. On an interior edge the rows for values and for fluxes add up.
    edges, widths = (np.append(part, part[sites.boundary :]) for part in (sites.edge, sites.width))
    with DOUBLE:
        squares = np.abs(DOUBLE.array(fit.residuals[: system.edge_rows])) ** 2
    unfitted = np.bincount(edges, widths * squares.mean(axis=1))
    lengths = system.layout.tiling.pieces.length[edges[: sites.boundary]] * widths[: sites.boundary]
    given = np.average((np.abs(data) ** 2).mean(axis=1), weights=lengths * data.any(axis=1))
    return Trial(rhs, fit, bool(math.sqrt(unfitted.max()) < _UNFITTED * math.sqrt(given / modes)))
