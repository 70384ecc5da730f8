"""How a long loop reports its progress without knowing where that is shown."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

# Called with a title and a list, it yields the items. `display.progress.tracked` also counts them in a bar.
Tracker = Callable[[str, Sequence[Any]], Iterable[Any]]
