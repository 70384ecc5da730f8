"""Whether data has a finite answer: a bounded solution for Neumann data, and a finite energy for Dirichlet data."""

from __future__ import annotations

import math

import numpy as np

from ...errors import SingularProblemError
from ...geometry.sampling import Run, realise
from ...numerics.expressions.algebra import derivative
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from ...problems.problem import Problem
from ...symbols import x, y
from ..cells.quadrature import area_rule, boundary_rule
from ..cells.seeds import resolving
from ..cells.singularities import possible_jumps
from ..cells.tiling import Tiling

_NODES = (24, 40)  # on each edge; the two results show the error of the rule
_AT_TIP = 1e-12  # of a side: near enough to the tip of a cusp to read the limit of the data there
_JUMP_BITS = 16  # beyond those asked: a smaller jump of the data counts as a residual
_ROUNDING = 1e-11  # of the sum of the sizes of the terms: what float64 leaves of a sum that is zero


def _flux_and_source(problem: Problem, tiling: Tiling, nodes: int) -> tuple[Array, Array]:
    """Return the terms of two quadratures: of ∮ p ∂u/∂n as the data gives it, and of the integral of the source."""
    domain = problem.domain
    singular = {end for joint in domain.joints if problem.root_at(joint) for end in domain.ends_at(joint)}
    samples, weights = boundary_rule(domain, tiling, DOUBLE, nodes, singular)
    fluxes = problem.g.values(samples) / problem.b.values(samples) * problem.p_on(samples) * weights
    fluxes = fluxes * problem.skews(samples).real
    if problem.closure is not None:  # far out, only the incident field carries a flux
        values_of = samples.points.evaluator()
        along_x, along_y = (values_of(derivative(problem.incident, symbol)) for symbol in (x, y))
        slopes = along_x * samples.normals.real + along_y * samples.normals.imag
        fluxes = np.where(problem.at_infinity[samples.side], slopes * problem.p_on(samples) * weights, fluxes)
    sources = DOUBLE.constants([0, *problem.point_sources.values()])
    for cell, side in enumerate(tiling.beside.tolist()):
        source = problem.material(side).equation.source
        if source != 0:
            points, areas = area_rule(domain, tiling, cell, DOUBLE, nodes)
            sources = np.append(sources, points.values_of(source) * areas)
    return fluxes[~(problem.glued | problem.on_axis)[samples.side]], sources


def require_compatible(problem: Problem) -> None:
    """Refuse a problem with Neumann conditions alone, unless ∮ p ∂u/∂n equals the integral of the source.

    That is the condition only if the operator is symmetric, and the rule knows no singular source. In the other cases
    data that is not compatible leaves a residual.
    """
    if not problem.is_symmetric or any(material.singular_points for material in problem.materials):
        return
    tiling = resolving(problem)
    with DOUBLE:
        coarse, fine = (_flux_and_source(problem, tiling, nodes) for nodes in _NODES)
        coarse_excess, excess = (fluxes.sum() - sources.sum() for fluxes, sources in (coarse, fine))
    rounding = _ROUNDING * sum(np.abs(terms).sum() for terms in fine)
    if abs(excess) > 20 * abs(excess - coarse_excess) + rounding:
        flux, source = (np.real_if_close(terms.sum()) + 0.0 for terms in fine)
        hint = ""
        if problem.closure is not None:
            growth = np.real_if_close(-excess / (2 * math.pi * complex(problem.closure.outer.p)))
            hint = f". Else u - incident would not stay bounded: add {growth:.10g} log r to the incident field, exactly"
        raise SingularProblemError(
            f"the Neumann data is not compatible: with q = 0 the flux of p ∂u/∂n through the boundary, {flux:.10g}, "
            f"must equal the integral of the source, {source:.10g}{hint}"
        )


def require_bounded_cusps(problem: Problem) -> None:
    """Refuse Neumann data that enters at the very tip of a cusp, which is too narrow to carry it away."""
    domain = problem.domain
    for corner in domain.joints:
        is_neumann = [
            problem.a.is_zero(k) and not problem.glued[k] and not problem.on_axis[k] for k in corner.sides
        ]
        if corner.angle != 0 or not all(is_neumann):
            continue
        runs = [Run(side, end, np.array([_AT_TIP, 0.3, 0.7]), True) for side, end in domain.ends_at(corner)]
        with DOUBLE:
            samples = realise(domain, DOUBLE, runs)
            fluxes = problem.g.values(samples) / problem.b.values(samples)
        if abs(fluxes[::3].sum()) > _AT_TIP**0.25 * np.abs(fluxes).max():
            raise SingularProblemError(
                f"the solution is unbounded at the cusp {domain.place(corner.location)}: the Neumann data of its "
                "two sides must add up to 0 at the tip"
            )


def require_continuous(problem: Problem) -> None:
    """Refuse Dirichlet data that jumps, since its flux then has no integral."""
    domain = problem.domain
    bits = math.ceil(problem.bits) + _JUMP_BITS
    least_jump = max(-bits, problem.log2_floor + _JUMP_BITS / 2)
    with arithmetic(bits + DOUBLE.bits) as ar:
        for corner in possible_jumps(problem):
            # The first point is so near that a root of the distance vanishes there; the others show the size.
            depth = bits * max(problem.root_at(corner), 2)
            fractions = ar.ldexp(ar.array([1.0, 0.29, 0.61]), np.array([-depth, 0, 0]))
            samples = realise(
                domain, ar, [Run(side, end, fractions, True) for side, end in domain.ends_at(corner)]
            )
            for number, g in enumerate(problem.all_g):
                values = g.values(samples)
                if ar.top(values[:1] - values[3:4]) > ar.top(values) + least_jump:
                    raise SingularProblemError(
                        f"data[{number}] jumps at {domain.place(corner.location)}, so its entry is infinite. "
                        "Let it rise over a short stretch instead"
                    )
