"""Large collections of arrays that are written once and read a few times wait in a temporary file."""

from __future__ import annotations

import tempfile
import threading
import weakref
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from .numbers.limbs import Array

# Bytes of one collection. To read a larger one from a file takes far less time than to compute it.
MOST_IN_MEMORY = 1 << 29


def bytes_in_memory(total: float) -> float:
    """Return the memory that a collection of `total` bytes takes."""
    return total if total <= MOST_IN_MEMORY else 0


class Spill:
    """The place for a collection of about `total` bytes of float64. The file has no name, and goes with its last array.

    Where there is no room for a file, the arrays stay in memory.
    """

    def __init__(self, total: float) -> None:
        self._file: IO[bytes] | None = None
        self._end = 0
        self._lock = threading.Lock()
        if total > MOST_IN_MEMORY:
            with suppress(OSError):
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)

    def keep(self, array: Array) -> Array | Spilled:
        """Store an array, and return it or its stand-in. Either gives the numbers when it is indexed."""
        if self._file is None:
            return array
        with self._lock, suppress(OSError):
            self._file.seek(self._end)
            if self._file.write(array.tobytes()) == array.nbytes:
                self._end += array.nbytes
                return Spilled(self, self._end - array.nbytes, array.shape, array.dtype)
        return array

    def read(self, start: int, array: Array) -> None:
        file: Any = self._file
        with self._lock:
            file.seek(start)
            if file.readinto(array.reshape(-1).view(np.uint8)) != array.nbytes:
                raise OSError("a temporary file of this solve could not be read back")


@dataclass(frozen=True)
class Spilled:
    """An array in the file of a `Spill`. It is read each time that it is indexed."""

    spill: Spill
    start: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: Any) -> Array:
        whole = np.empty(self.shape, self.dtype)
        self.spill.read(self.start, whole)
        part = whole[index]
        return part.copy() if 2 * part.size < whole.size else part  # a view would hold on to the whole
