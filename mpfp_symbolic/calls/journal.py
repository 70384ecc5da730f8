"""A spectrum that is stored as it grows, so that an interrupted run can go on."""

from __future__ import annotations

import os
import time
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..results.spectrum import Eigenfunction, Spectrum
from ..results.storage import container
from .load import restored

_PATIENCE = 4  # times as long as the last write took, which must pass before the next
_UNFINISHED = "the run was interrupted, and may lack eigenvalues. The same command goes on from this file"


class Journal:
    """A run with the same `request` left the functions `earlier`; the next eigenvalue has this `number`."""

    def __init__(self, path: str, request: Any) -> None:
        self.path, self.request, self.number, self._due = path, container.checksum(request), 0, 0.0
        self.earlier: tuple[Eigenfunction, ...] = ()
        self._waiting: tuple[Spectrum, int] | None = None
        if os.path.exists(path) and os.path.getsize(path):
            try:
                stored = restored(path, result := container.read(path))
            except InputError as error:
                raise InputError(
                    f"{error}. It is left as it is: remove it, or save under another name"
                ) from None
            if isinstance(stored, Spectrum) and isinstance(state := result.get("unfinished"), dict):
                if state.get("request") != self.request or type(state.get("next")) is not int:
                    raise InputError(
                        f"{path!r} holds an interrupted run of another command. Repeat that one, remove the file, "
                        "or save under another name"
                    )
                self.earlier, self.number = stored.functions, state["next"]

    def record(self, spectrum: Spectrum, number: int) -> None:
        self._waiting = spectrum, number
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if self._waiting is not None:
            (spectrum, number), started = self._waiting, time.monotonic()
            state = {"unfinished": {"request": self.request, "next": number}}
            container.write(self.path, replace(spectrum, message=_UNFINISHED)._stored() | state)
            self._waiting, self._due = None, time.monotonic() + _PATIENCE * (time.monotonic() - started)
