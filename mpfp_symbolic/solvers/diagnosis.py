"""Why a result missed its digits, and what to do about it."""

from __future__ import annotations

import numpy as np

from . import poles
from .adaptive import Outcome
from .toolkit import Toolkit

_NEAR = 0.03  # of the size of the domain


def explain(
    toolkit: Toolkit, outcome: Outcome, worst: tuple[int, float], rough_place: str | None = None
) -> str:
    """The likely cause and a remedy. `worst` is the side, and the fraction of it, with the largest residual."""
    domain = toolkit.domain
    where = domain.outline.trace(worst[0], np.array([worst[1]]))[0][0]
    corners = [
        corner for corner in domain.joints if abs(domain.local(corner.location) - where) < _NEAR * domain.size
    ]
    if outcome.stop == "time":
        return "the time budget ran out. Raise max_time, or ask for fewer digits"
    if rough_place:
        return (
            f"the boundary data is not smooth at {rough_place}. If it has a jump or a kink there, "
            "split the boundary into two sides at that point"
        )
    if obstacle := outcome.obstacle or next(iter(toolkit.obstacles), None):
        return f"{obstacle}. Ask for fewer digits, or solve on a smaller domain"
    budget = "Raise max_functions, or ask for fewer digits"
    if outcome.stop == "size":
        return f"the budget of functions ran out. {budget}"
    if corners:
        place = domain.place(corners[0].location)
        return f"the solution is singular at the corner {place}, and convergence there is slow. {budget}"
    if poles.layer(domain) is not None or domain.joints:
        return (
            "the shape of the domain (a bay, a corner or a narrow place) makes convergence slow near "
            f"{domain.outline.place(where)}. {budget}"
        )
    return (
        f"the solution has a singularity close to the boundary near {domain.outline.place(where)}, "
        f"from the data, a coefficient or the shape. {budget}"
    )
