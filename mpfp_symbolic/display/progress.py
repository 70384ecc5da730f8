"""A progress bar that appears once work has taken a while: in notebooks and terminals, never in a pipe."""

from __future__ import annotations

import html
import shutil
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

_DELAY = 2.0  # seconds
_CELLS = 20
T = TypeVar("T")


def _notebook() -> Any:
    """IPython's display module, if this is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return (
        sys.modules.get("IPython.display") if ipython and hasattr(ipython.get_ipython(), "kernel") else None
    )


def tracked(title: str, items: Sequence[T]) -> Iterator[T]:
    """The items, under a bar that counts them."""
    with Progress(title) as progress:
        for k, item in enumerate(items):
            progress.update(k / len(items), f"{k + 1} of {len(items)}")
            yield item


class Progress:
    """Use it in a `with` block, and call `update`. It removes itself at the end."""

    def __init__(self, title: str) -> None:
        self.title, self.part, self.note = title, 0.0, ""
        self.notebook, self.stream = _notebook(), sys.stderr
        self.visible, self.handle, self.lock = False, None, threading.RLock()
        self.timer = threading.Timer(_DELAY, self._appear)
        self.timer.daemon = True

    def __enter__(self) -> Progress:
        if self.notebook or (self.stream is not None and self.stream.isatty()):
            self.timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.timer.cancel()
        if self.timer.is_alive():
            self.timer.join()
        self._erase()

    def update(self, part: float, note: str) -> None:
        with self.lock:
            self.part, self.note = min(max(part, 0.0), 1.0), note
            self._draw()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Step aside while something else writes to the terminal."""
        with self.lock:
            self._erase()
            yield
            self._draw()

    def _appear(self) -> None:
        with self.lock:
            self.visible = True
            self._draw()

    def _draw(self) -> None:
        if not self.visible:
            return
        if self.notebook:
            self._show(
                f'{html.escape(self.title)} <progress value="{self.part:.3f}"></progress> {html.escape(self.note)}'
            )
            return
        bar = ("#" * round(self.part * _CELLS)).ljust(_CELLS, ".")
        self._write(f"{self.title} [{bar}] {self.note}"[: shutil.get_terminal_size().columns - 1])

    def _erase(self) -> None:
        if self.visible:
            self._show("") if self.notebook else self._write("")

    def _show(self, text: str) -> None:
        if self.handle is None:
            self.handle = self.notebook.display({"text/html": text}, raw=True, display_id=True)
        else:
            self.handle.update({"text/html": text}, raw=True)

    def _write(self, text: str) -> None:
        self.stream.write("\r\x1b[K" + text)
        self.stream.flush()
