"""A time limit for SymPy's searches, such as `integrate` and `simplify`, which may never end.

A search runs in a thread of its own, and is stopped by an exception that the interpreter raises in that thread.
Unlike a signal, that works from any thread and on any system. Unlike a subprocess, it needs no copy of SymPy.
"""

from __future__ import annotations

import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import mpmath
import sympy as sp

from ..numbers.scalars import GLOBAL_PRECISION

# A user waits for each search that fails, and those that succeed are mostly far quicker.
_SEARCH_SECONDS = 2.0
_POLL_SECONDS = 0.02  # between two looks at the clock; a search overruns its limit by no more


class _TimeIsUp(SystemExit):
    """Ends a search. No handler inside SymPy takes it for a failed attempt, and a thread ends on it in silence."""


@contextmanager
def _stopping_in_silence() -> Iterator[None]:
    """Keep Python from printing the exception where it lands in a finaliser, which cannot pass it on."""
    hook = sys.unraisablehook
    sys.unraisablehook = lambda event: None if event.exc_type is _TimeIsUp else hook(event)
    try:
        yield
    finally:
        sys.unraisablehook = hook


class _Search(threading.Thread):
    """Computes `work()`, and keeps its `result` or its `error`."""

    def __init__(self, work: Callable[[], Any]) -> None:
        super().__init__(name="mpfp-search", daemon=True)
        self.work = work
        self.result: Any = None
        self.error: BaseException | None = None
        self.is_working = True

    def run(self) -> None:
        GLOBAL_PRECISION.borrow()
        try:
            self.result = self.work()
        except (_TimeIsUp, RecursionError, NotImplementedError, sp.PolynomialError):
            pass  # these are the ways in which SymPy gives up
        except BaseException as error:
            self.error = error
        self.is_working = False

    def stop(self) -> None:
        """Raise the exception until the thread has ended: a finaliser swallows one."""
        while self.is_alive():
            if self.is_working:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(self.ident or 0), ctypes.py_object(_TimeIsUp)
                )
            self.join(_POLL_SECONDS)


def time_limited(function: Callable[..., Any], *arguments: Any, seconds: float = _SEARCH_SECONDS) -> Any:
    """Return function(*arguments), or None if SymPy gives up or needs more than `seconds`.

    The seconds must pass both on the clock and on the processor, so a busy machine does not shorten a search.
    """
    if isinstance(threading.current_thread(), _Search):
        return function(*arguments)  # within the limit of the search that asks for it
    search = _Search(partial(function, *arguments))
    # A search that is stopped may leave mpmath's global precision changed.
    with GLOBAL_PRECISION, mpmath.workprec(mpmath.mp.prec):
        clock_limit = time.monotonic() + seconds
        processor_limit = time.process_time() + seconds
        search.start()
        try:
            while search.is_alive() and (
                time.monotonic() < clock_limit or time.process_time() < processor_limit
            ):
                search.join(_POLL_SECONDS)
        finally:
            with _stopping_in_silence():
                search.stop()  # after Ctrl-C too
    if search.error is not None:
        raise search.error
    return search.result
