"""A spectrum that is stored as it grows, so that an interrupted run can go on."""

from __future__ import annotations

import os
import time
from dataclasses import replace
from typing import Any

from ..display.progress import tracked
from ..errors import InputError
from ..results.solution import Eigenfunction
from ..results.spectrum import UNFINISHED, Spectrum, stored_spectrum
from ..results.storage import container
from .load import restored

# times as long as the last write took must pass before the next, so writing takes a fifth of the run at most
_PATIENCE = 4


class Journal:
    """The file of a run that is still going on.

    If the file holds an interrupted run with the same `request`, its functions are `earlier`, and `number` is that of
    the next eigenvalue in the spectrum.
    """

    def __init__(self, path: str, request: Any) -> None:
        self.path = path
        self.request = container.checksum(request)
        self.earlier: tuple[Eigenfunction, ...] = ()
        self.number = 0
        self._due = 0.0
        self._waiting: tuple[Spectrum, int] | None = None
        if os.path.exists(path) and os.path.getsize(path):
            self._resume()

    def _resume(self) -> None:
        try:
            result = container.read(self.path)
            stored = restored(self.path, result)
        except InputError as error:
            raise InputError(f"{error}. It is left as it is: remove it, or save under another name") from None
        state = result.get("unfinished")
        if not isinstance(stored, Spectrum) or not isinstance(state, dict):
            return
        if state.get("request") != self.request or type(state.get("next")) is not int:
            raise InputError(
                f"{self.path!r} holds an interrupted run of another command. Repeat that one, remove the file, "
                "or save under another name"
            )
        self.earlier = stored.functions
        self.number = state["next"]

    def record(self, spectrum: Spectrum, number: int) -> None:
        """Note the spectrum so far and the number of the next eigenvalue, and write them if a write is due."""
        self._waiting = spectrum, number
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Write what was last recorded, unless it has been written."""
        if self._waiting is None:
            return
        started = time.monotonic()
        spectrum, number = self._waiting
        state = {"unfinished": {"request": self.request, "next": number}}
        container.write(self.path, stored_spectrum(replace(spectrum, message=UNFINISHED), tracked) | state)
        self._waiting = None
        self._due = time.monotonic() + _PATIENCE * (time.monotonic() - started)
