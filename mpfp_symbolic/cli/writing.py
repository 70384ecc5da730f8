"""Where the results of a command go. Files are checked before the work starts, and opened after it."""

from __future__ import annotations

import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from ..display import plots
from ..errors import InputError
from ..results.export.formats import checked_suffix


def check_destinations(options: Namespace) -> None:
    given = vars(options)
    shapes = [text for name in ("edits", "regions") for _, text in given.get(name) or ()]
    inputs = [
        given.get("points"),
        given.get("file"),
        *(shape.partition(":")[2] for shape in [given.get("domain", ""), *shapes]),
    ]
    taken = [os.path.realpath(path) for path in inputs if path]
    for path in (given.get("output"), given.get("plot"), given.get("save"), *given.get("export", ())):
        if path is None:
            continue
        full = os.path.realpath(path)
        folder = os.path.dirname(full)
        if full in taken:
            raise InputError(f"{path!r} is already used by this command, and would be overwritten")
        if (
            os.path.isdir(full)
            or not os.path.isdir(folder)
            or not os.access(full if os.path.exists(full) else folder, os.W_OK)
        ):
            raise InputError(
                f"cannot write {path!r}: it must be a file in a folder that exists and can be written"
            )
        taken.append(full)
    for path in given.get("export", ()):
        checked_suffix(path)
    if given.get("plot") is not None:
        pyplot = plots.require_matplotlib()
        pyplot.switch_backend("agg")
        if (
            os.path.splitext(options.plot)[1][1:].lower()
            not in pyplot.FigureCanvasBase.get_supported_filetypes()
        ):
            raise InputError(
                f"--plot needs the name of a picture, such as u.png, u.pdf or u.svg, not {options.plot!r}"
            )


@contextmanager
def destination(options: Namespace) -> Iterator[TextIO]:
    if options.output is None:
        yield sys.stdout
        sys.stdout.flush()
    else:
        with open(options.output, "w", encoding="utf-8") as file:
            yield file


def write(options: Namespace, text: str, data: Any) -> None:
    """Print `data` as JSON if that was asked for, and else `text`."""
    with destination(options) as stream:
        stream.write(json.dumps(data, indent=2) + "\n" if options.json else text)


def save_plot(options: Namespace, result: Any) -> None:
    if options.plot is not None:
        axes = result.plot(options.plot_kind) if options.plot_kind else result.plot()
        figure = (axes.flat[0] if hasattr(axes, "flat") else axes).figure
        figure.savefig(options.plot, dpi=150)
        plots.require_matplotlib().close(figure)
