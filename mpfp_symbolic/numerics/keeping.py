"""Large results that are kept for later use, and given up when memory is wanted for something else."""

from __future__ import annotations

import threading
import weakref
from typing import Any, Generic, TypeVar

T = TypeVar("T")

# Bytes that are kept besides the latest result. A list of many solutions then takes little more than their
# coefficients.
_OLDER_BYTES = 1 << 27

_lock = threading.Lock()
_filled: list[weakref.ref[Slot[Any]]] = []  # from the least recently used on


class Slot(Generic[T]):
    """A place for one result, which may be found empty at any time. It arrives empty in another process."""

    def __init__(self) -> None:
        self._value: T | None = None
        self._bytes = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Slot, ()

    def get(self) -> T | None:
        with _lock:
            if self._value is not None:
                self._mark_as_latest()
            return self._value

    def put(self, value: T, size: float) -> None:
        """Keep a result of `size` bytes."""
        with _lock:
            self._value = value
            self._bytes = size
            self._mark_as_latest()
        shrink(size + _OLDER_BYTES)

    def _mark_as_latest(self) -> None:
        _filled[:] = [ref for ref in _filled if ref() not in (None, self)]
        _filled.append(weakref.ref(self))


def shrink(room: float) -> None:
    """Empty slots, from the least recently used on, until the others take at most `room` bytes."""
    with _lock:
        slots = [slot for ref in _filled if (slot := ref()) is not None]
        total = sum(slot._bytes for slot in slots)
        while slots and total > room:
            oldest = slots.pop(0)
            oldest._value = None
            total -= oldest._bytes
        _filled[:] = map(weakref.ref, slots)
