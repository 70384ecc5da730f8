"""Where a basis keeps the series that it has built."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any


class SeriesCache:
    """Copies of a basis share one. Each `slot` holds only its latest series, since they are large.

    A `key` states all that the series depends on. The cache arrives empty in another process.
    """

    def __init__(self) -> None:
        self._slots: dict[Hashable, tuple[Any, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return SeriesCache, ()

    def get(self, slot: Hashable, key: Any) -> Any:
        known, series = self._slots.get(slot, (None, None))
        return series if known == key else None

    def put(self, slot: Hashable, key: Any, series: Any) -> None:
        self._slots[slot] = key, series
