"""How large the eigenvalues of a problem are, and about how many lie below a value."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...numerics.numbers.arithmetic import DOUBLE
from ...problems.problem import Problem


class Scales(NamedTuple):
    """The natural sizes of an eigenvalue problem.

    Λ + `lift` is about the energy of a mode, unless a Robin condition takes it down by up to `sink`. `unit` is about
    the first such energy, and `mass` is at least the squared norm of u = 1.
    """

    lift: float
    sink: float
    unit: float
    mass: float


def scales(problem: Problem) -> Scales:
    """Estimate the natural sizes from samples of the coefficients."""
    size = problem.domain.size
    pull = -problem.ratios.real.min(initial=0)
    if problem.is_steklov:
        _, weights, rates, lengths = problem.rates
        pull += math.sqrt(max((problem.q / problem.p).real.max(), 0))
        rates = np.abs(rates)
        return Scales(0.0, pull / rates.min(), 1 / (rates.max() * size), float(weights @ lengths))
    mass = sum(np.abs(material.w).max() * material.region.outline.area for material in problem.materials)
    has_mass = problem.w != 0
    p, q, w = (values[has_mass] for values in (problem.p, problem.q, problem.w))
    speeds = np.abs(p / w)
    return Scales((q / w).real.max(), speeds.max() * pull**2, speeds.min() / size**2, mass)


def weyl_count(problem: Problem, value: float) -> float:
    """Estimate by Weyl's law how many eigenvalues lie below `value`. It errs on the high side."""
    with DOUBLE:  # it is infinite for a huge value
        return _weyl_count(problem, max(value, -1e300))


def _weyl_count(problem: Problem, value: float) -> float:
    if problem.is_steklov:
        return max(value, 0) * float(np.abs(problem.rates.rates) @ problem.rates.lengths) / math.pi
    total = 0.0
    lengths = problem.domain.outline.side_lengths * problem.flux
    for k, material in enumerate(problem.materials):
        squares = (value * np.abs(material.w) + material.q.real) / np.abs(material.p) - material.speeds**2 / 4
        squares = np.maximum(squares, 0)
        total += material.region.outline.area * squares[material.inside].mean()
        total += lengths[problem.beside == k].sum() * np.sqrt(squares).mean()
    return total / (4 * math.pi)


def weyl_value(problem: Problem, index: float) -> float:
    """Estimate by Weyl's law the eigenvalue with this index."""
    lift, _, step, _ = scales(problem)
    step *= problem.domain.size**2 / problem.domain.outline.area if not problem.is_steklov else 1 / 8
    while weyl_count(problem, step - lift) < index:
        step *= 1.2
    return float(step - lift)
