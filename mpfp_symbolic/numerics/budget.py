"""A time after which long numerical work gives up at its next `check`."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_until = ContextVar("deadline", default=math.inf)


class TimeIsUp(Exception):
    """Caught by whoever set the deadline."""


@contextmanager
def until(moment: float) -> Iterator[None]:
    """`moment` is on the clock of `time.monotonic`."""
    token = _until.set(moment)
    try:
        yield
    finally:
        _until.reset(token)


def check() -> None:
    if time.monotonic() > _until.get():
        raise TimeIsUp
