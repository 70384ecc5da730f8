"""The plain data from which a domain is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray


class Drawing(NamedTuple):
    """Complex positions: the loops, with the domain on their left; the middle of each side, and the way to its
    number.

    `lines` are the slits and the interfaces.
    """

    loops: list[NDArray[Any]]
    middles: NDArray[Any]
    normals: NDArray[Any]
    lines: Sequence[NDArray[Any]] = ()
