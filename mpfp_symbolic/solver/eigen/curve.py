"""The curve whose minima are the eigenvalues."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...problems.problem import Problem
from ..fit.adaptive import Goal, first_layout, refine
from ..fit.system import System
from .guesses import Cluster
from .polish import Polisher, pinned

_BITS = 12  # enough for minima that look sharp
_FUNCTIONS = 600
_PINS = 8  # at which no eigenfunction is small all at once


def least_residual(problem: Problem, highest: Cluster, places: Array) -> Callable[[float], float]:
    """For Λ up to that cluster, the least residual of a function that has size 1 at some of the local `places`."""
    goal = Goal(-_BITS, _FUNCTIONS)
    layout = refine(
        first_layout(problem, goal, highest.values[-1] + highest.spacing), Polisher(highest, goal.error), goal
    ).best.layout
    pins = places[:: -(-len(places) // _PINS)]
    system, rhs = pinned(System(layout, DOUBLE), pins, np.eye(len(pins)))

    def ratio(value: float) -> float:
        residuals = system.glued(Fraction(value)).fit(rhs).residuals[: system.edge_rows]
        return float(np.linalg.norm(residuals, -2) * np.sqrt(len(pins) / len(residuals)))

    return ratio
