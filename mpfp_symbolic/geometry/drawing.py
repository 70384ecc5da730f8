"""The plain data from which a domain is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray


class Drawing(NamedTuple):
    """The outline of a domain, as complex positions.

    The `loops` have the domain on their left. Each side has its middle, and a normal that points to where its number
    stands. `lines` are the slits and the interfaces. If it `is_window`, the first loop only ends the picture of an
    unbounded domain.
    """

    loops: list[NDArray[Any]]
    middles: NDArray[Any]
    normals: NDArray[Any]
    lines: Sequence[NDArray[Any]] = ()
    is_window: bool = False
