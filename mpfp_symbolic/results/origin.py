"""What a solution remembers of its solve, so that `with_data` can repeat it for other data."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..numerics.keeping import Slot
from ..solver.fit.boundary_value import Factors
from ..solver.fit.layout import Layout
from .probes import Probes


class Asked(NamedTuple):
    """The options of a solve, as the user gave them."""

    digits: int
    basis: Any = None
    points: int | None = None
    max_functions: int | None = None
    max_time: float | None = None
    max_memory: float | None = None


class Kept(NamedTuple):
    """The costly work on one layout that does not depend on the data."""

    factors: Factors
    probes: Probes


class Start(NamedTuple):
    """The layout and the precision at which a solve ended, and the place of their factors."""

    layout: Layout
    bits: int
    slot: Slot[Kept]
