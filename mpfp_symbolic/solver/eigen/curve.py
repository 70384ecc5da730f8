"""The curve whose minima are the eigenvalues: for each Λ, the least residual of a function of size 1."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from itertools import chain

import numpy as np

from ...errors import InputError
from ...numerics.numbers.arithmetic import DOUBLE
from ...numerics.numbers.limbs import Array
from ...numerics.tracking import Tracker
from ..cells.cell import Setting
from ..fit.adaptive import first_layout, refine
from ..fit.glued import glue
from ..fit.rule import Goal
from ..fit.system import System
from .guesses import stretches
from .polish import Polisher, pinned

_GOAL = Goal(error=-12, max_functions=600)  # enough for minima that look sharp
_PINS = 8  # points at which the size is taken; no eigenfunction is small at all of them
_CURVE_POINTS = 160  # besides the eigenvalues; the curve then looks smooth


def residual_curve(setting: Setting, eigenvalues: Array, track: Tracker) -> tuple[Array, Array]:
    """Return values of Λ over the range of these rising eigenvalues, and the least residual at each."""
    if not setting.problem.is_self_adjoint:
        raise InputError("the curve runs along real eigenvalues, and this problem is not self-adjoint")
    if setting.problem.closure is not None:
        raise InputError(
            "the curve is drawn for bounded domains, since it would end at the continuous spectrum"
        )
    low, high = eigenvalues[0], eigenvalues[-1]
    found = chain.from_iterable(stretches(setting.problem, setting.singularities, math.inf, low, high))
    clusters = [
        cluster for cluster in found if low - cluster.gap < cluster.values.mean() < high + cluster.gap / 2
    ]
    highest = clusters[-1]
    layout = first_layout(replace(setting, eigenvalue=highest.values[-1] + highest.spacing), _GOAL)
    layout = refine(layout, Polisher(highest, _GOAL.error), _GOAL).best.layout
    pins = np.unique(np.concatenate([cluster.pins for cluster in clusters]))
    pins = pins[:: math.ceil(len(pins) / _PINS)]
    system, rhs = pinned(System(layout, DOUBLE), pins, np.eye(len(pins)))

    def least_residual(value: float) -> float:
        residuals = glue(system, Fraction(value)).fit(rhs).residuals[: system.edge_rows]
        return float(np.linalg.norm(residuals, -2) * np.sqrt(len(pins) / len(residuals)))

    margin = clusters[0].spacing / 3
    values = np.union1d(
        np.linspace(low - margin, high + margin, _CURVE_POINTS + 2 * len(eigenvalues)), eigenvalues
    )
    return values, np.array([least_residual(value) for value in track("curve", list(values))])
