"""The fit with a basis that the user gave: by least squares, or by collocation at the paper's points."""

from __future__ import annotations

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from ...errors import InputError, OutOfReachError
from ...geometry.sampling import Run, uniform
from ...numerics.expressions.algebra import vanishes
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.precision import arithmetic
from ...problems.problem import Problem
from ...protocol import Functions, Medium
from ...symbols import x, y
from ..cells.cell import Setting
from .adaptive import Outcome, first_layout, refine, step_of
from .boundary_value import Attempts, Fit
from .one_cell import given_cell
from .rule import Goal, denser

# beyond those asked and one for each function, which is about what the paper's bases lose
_FIRST_SPARE_BITS = 64
# bits: noise this far below the residual does not touch the figures of the paper's tables
_BELOW_RESIDUAL = 20
_FAR_BELOW = 300  # bits: so small an error is not worth a second fit to learn how much smaller it is
_MOST_FITS = 6  # each has twice the bits of the last, so the sixth already takes minutes
_ROUGH_GOAL = Goal(error=-4, max_functions=2000)  # of a solve that is run only to learn the amplification
# a collocation is checked as densely as so many functions, for the figures of the paper's tables
_CHECKED = 250


def _monic_form(medium: Medium) -> list[sp.Expr]:
    """Return A, b and c, for which the u of a medium solves div A grad u = b · grad u + c u."""
    rates = medium.factor.diff(x) / medium.factor, medium.factor.diff(y) / medium.factor
    fluxes = medium.anisotropy.exactly_times(rates)
    drift = medium.drift or (0, 0)
    c = medium.exact_potential
    for symbol, rate, flux, speed in zip((x, y), rates, fluxes, drift):
        c += flux.diff(symbol) - rate * (flux + speed)
    return [*medium.anisotropy.entries, *(speed + 2 * flux for speed, flux in zip(drift, fluxes)), c]


def require_same_equation(problem: Problem, functions: Functions) -> None:
    """Refuse functions that do not solve the equation of the problem."""
    if problem.is_split or problem.axis or problem.has_special_points:
        raise InputError(
            "one basis cannot serve a problem with regions, slits, an axis or a singular point; leave basis out"
        )
    medium = problem.materials[0].medium
    mismatches = [mine - its for mine, its in zip(_monic_form(functions.medium), _monic_form(medium))]
    if not all(vanishes(mismatch, problem.domain.center_location) for mismatch in mismatches):
        raise InputError("the basis belongs to another equation")


def _collocation(problem: Problem, count: int, bits: float) -> list[Run]:
    """Return the paper's points, which are uniform in the parameter, on the sides as the data has cut them."""
    runs = []
    with arithmetic(bits) as ar:
        for parent, _, fractions, _ in uniform(problem.given_domain, ar, count):
            for side in np.flatnonzero(problem.parents == parent).tolist():
                start, stop = map(ar.constant, problem.spans[side])
                parts = (fractions - start) / (stop - start)
                runs.append(
                    Run(side, 0, parts[(DOUBLE.array(parts) > -1e-30) & (DOUBLE.array(1 - parts) > 1e-30)])
                )
    return runs


def _amplification(setting: Setting, executor: Executor | None) -> float | None:
    """Find how the problem amplifies a residual, by a rough adaptive solve. A given basis may lack a resonant mode."""
    attempts = Attempts(executor=executor)
    with suppress(OutOfReachError):
        refine(first_layout(setting, _ROUGH_GOAL), attempts, _ROUGH_GOAL)
    return attempts.amplification


def _rounding_is_harmless(fit: Fit, target: float, is_first: bool) -> bool:
    """Whether the noise is far below the residual; or where the basis fits exactly, far below what was asked."""
    noise = fit.accuracy.noises[0]
    if noise < min(fit.accuracy.residuals[0] - _BELOW_RESIDUAL, target):
        return True
    return noise < 3 * target - (_FAR_BELOW if is_first else 0)


def fit_given(
    setting: Setting, functions: Functions, points: int | None, executor: Executor | None
) -> Outcome[Fit]:
    """Fit these functions, with so many bits that rounding touches neither the error nor the coefficients."""
    problem = setting.problem
    layout = given_cell(setting, functions)
    if points is not None:
        layout = replace(layout, densities=layout.densities * max(_CHECKED / len(functions), 1))
    amplification = None if problem.is_dissipative else _amplification(setting, executor)
    bits = len(functions) + problem.bits + _FIRST_SPARE_BITS
    history = []
    while True:
        runs = () if points is None else _collocation(problem, points, bits + 256)
        fit = Attempts(runs, True, executor, amplification)(layout, arithmetic(bits))
        history.append(step_of(fit))
        densities = denser(layout.densities, fit.accuracy)
        if points is None and densities > layout.densities:
            layout = replace(layout, densities=densities)
        elif _rounding_is_harmless(fit, -problem.bits, len(history) == 1) or len(history) >= _MOST_FITS:
            return Outcome(fit, tuple(history), "the basis is fixed")
        else:
            bits *= 2
