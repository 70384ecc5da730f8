"""A progress bar that appears once work has taken a while: in notebooks and terminals, never in a pipe."""

from __future__ import annotations

import io
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

from tqdm import tqdm

_DELAY = 2.0  # seconds; a bar for shorter work would only flicker
T = TypeVar("T")


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _NotebookBar(tqdm):
    """A bar in an output that is replaced in place. tqdm's own needs ipywidgets, and stays in a saved notebook."""

    _output: Any = None

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        shown = {"text/plain": str(self) if msg is None else msg}
        if self._output is None:
            self._output = sys.modules["IPython.display"].display(shown, raw=True, display_id=True)
        else:
            self._output.update(shown, raw=True)
        return True


class Progress:
    """Use it in a `with` block, and call `update`. It removes itself at the end."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._part = 0.0
        self._note = ""
        self._bar: tqdm | None = None
        self._lock = threading.RLock()
        # One attempt may take minutes, so the bar cannot wait for an update to appear.
        self._timer = threading.Timer(_DELAY, self._appear)
        self._timer.daemon = True

    def __enter__(self) -> Progress:
        if _in_notebook() or (sys.stderr is not None and sys.stderr.isatty()):
            self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        if self._timer.is_alive():
            self._timer.join()
        if self._bar is not None:
            self._bar.close()

    def _appear(self) -> None:
        kind, stream = (_NotebookBar, io.StringIO()) if _in_notebook() else (tqdm, sys.stderr)
        with self._lock:
            layout = "{desc} |{bar:20}| {elapsed}{postfix}"
            self._bar = kind(desc=self._title, total=1, file=stream, leave=False, bar_format=layout)
            self.update(self._part, self._note)

    def update(self, part: float, note: str) -> None:
        """Show that this part of the work is done, from 0 to 1."""
        with self._lock:
            self._part = min(max(part, 0.0), 1.0)
            self._note = note
            if self._bar is not None:
                self._bar.n = self._part
                self._bar.set_postfix_str(note)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Step aside while something else writes to the terminal."""
        with self._lock, nullcontext() if self._bar is None else tqdm.external_write_mode():
            yield


def tracked(title: str, items: Sequence[T]) -> Iterator[T]:
    """Yield the items, under a bar that counts them."""
    with Progress(title) as progress:
        for k, item in enumerate(items):
            progress.update(k / len(items), f"{k + 1} of {len(items)}")
            yield item
