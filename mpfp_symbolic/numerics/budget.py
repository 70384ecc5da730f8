"""Limits of time and memory, which long or large numerical work looks up before each step."""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ..errors import MPFPError
from . import keeping

_until = ContextVar("deadline", default=math.inf)
_bytes = ContextVar("memory", default=math.inf)
_UNKNOWN_MEMORY = 8 << 30  # assumed where the system does not tell: that of a small laptop
_CONTROL_GROUPS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TimeIsUp(Exception):
    """The deadline has passed. Whoever set it catches this."""


class TooLargeError(MPFPError):
    """Work that was not started, since it would not fit into memory."""


@contextmanager
def _setting(variable: ContextVar[float], value: float) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def until(moment: float) -> Iterator[None]:
    """Set a deadline, on the clock of `time.monotonic`."""
    with _setting(_until, moment):
        yield


@contextmanager
def within(size: float) -> Iterator[None]:
    """Allow no step to take more than `size` bytes. One that the system refuses counts as too large as well."""
    with _setting(_bytes, size):
        try:
            yield
        except MemoryError:
            raise TooLargeError("the memory ran out. Ask for fewer digits, or free some") from None


def left() -> tuple[float, float]:
    """Return the seconds that are left, and the bytes that a step may take."""
    return _until.get() - time.monotonic(), _bytes.get()


def check() -> None:
    """Raise TimeIsUp if the deadline has passed."""
    if time.monotonic() > _until.get():
        raise TimeIsUp


def reserve(size: float) -> None:
    """Refuse a step that is about to take `size` bytes, if that is too much. What was only kept makes room for it."""
    if size > _bytes.get():
        raise TooLargeError(
            f"the next step would take about {size / 1e6:.3g} MB, and the budget of memory is "
            f"{_bytes.get() / 1e6:.3g} MB. Raise max_memory, or ask for fewer digits"
        )
    keeping.shrink(_bytes.get() - size)


def obtainable_memory() -> float:
    """Find the bytes that this process can still get: the least of its machine's, container's and own limit."""
    if sys.platform == "win32":
        import ctypes

        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its length first, and the free memory third
        return status[2] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else _UNKNOWN_MEMORY
    import resource

    page = resource.getpagesize()
    limits = []
    mapped = 0
    with suppress(ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * page)
    with suppress(ValueError, OSError):
        mapped = int(Path("/proc/self/statm").read_text().split()[0]) * page
    for path in _CONTROL_GROUPS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            limits.append(max(limit - mapped, limit // 16))
    return min(limits, default=_UNKNOWN_MEMORY)
