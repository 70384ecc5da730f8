"""Whether Neumann data has a bounded solution."""

from __future__ import annotations

import numpy as np

from ...errors import SingularProblemError
from ...geometry.sampling import Run, realise
from ...numerics.numbers.arithmetic import DOUBLE
from ...problems.problem import Problem
from ..cells.quadrature import area_rule, boundary_rule
from ..cells.tiling import Tiling

_NODES = (24, 40)  # on each edge; the two results show the error of the rule
_AT_TIP = 1e-12  # of a side
_ROUNDING = 1e-11  # of the sum of the sizes of the terms


def require_compatible(problem: Problem, tiling: Tiling) -> None:
    """With Neumann conditions alone, ∮ p ∂u/∂n must equal the integral of the source.

    The cells of `tiling` must resolve the data and the source."""
    domain, totals = problem.domain, []
    singular = {end for joint in domain.joints if problem.root_at(joint) for end in domain.ends_at(joint)}
    with DOUBLE:
        for count in _NODES:
            samples, weights = boundary_rule(domain, tiling, DOUBLE, count, singular)
            given = problem.g.values(samples) / problem.b.values(samples) * problem.p_on(samples) * weights
            given, needed = given[~problem.glued[samples.side]], np.zeros(1)
            for cell, side in enumerate(tiling.beside.tolist()):
                if (source := problem.material(side).equation.source) != 0:
                    points, areas = area_rule(domain, tiling, cell, DOUBLE, count)
                    needed = np.append(needed, points.values_of(source) * areas)
            totals.append(given.sum() - needed.sum())
    if abs(totals[1]) > 20 * abs(totals[1] - totals[0]) + _ROUNDING * (
        np.abs(given).sum() + np.abs(needed).sum()
    ):
        flux, source = (np.real_if_close(part.sum()) + 0.0 for part in (given, needed))
        raise SingularProblemError(
            f"the Neumann data is not compatible: with q = 0 the flux of p ∂u/∂n through the boundary, {flux:.10g}, "
            f"must equal the integral of the source, {source:.10g}"
        )


def require_bounded_cusps(problem: Problem) -> None:
    """A cusp is too narrow to carry away a flux that enters at its very tip."""
    domain = problem.domain
    for corner in domain.joints:
        if corner.angle == 0 and all(
            problem.a.is_zero(k) and not problem.glued[k] and not problem.on_axis[k] for k in corner.sides
        ):
            with DOUBLE:
                runs = [
                    Run(side, end, np.array([_AT_TIP, 0.3, 0.7]), True)
                    for side, end in domain.ends_at(corner)
                ]
                fluxes = problem.g.values(samples := realise(domain, DOUBLE, runs)) / problem.b.values(
                    samples
                )
            if abs(fluxes[::3].sum()) > _AT_TIP**0.25 * np.abs(fluxes).max():
                raise SingularProblemError(
                    f"the solution is unbounded at the cusp {domain.place(corner.location)}: the Neumann data of its "
                    "two sides must add up to 0 at the tip"
                )
