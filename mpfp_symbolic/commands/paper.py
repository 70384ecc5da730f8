"""`mpfp paper`."""

from __future__ import annotations

from argparse import Namespace

from ..display.progress import Progress
from ..paper import EXPERIMENTS, PREFACE
from .writing import check_destinations, write


def run(options: Namespace) -> str:
    check_destinations(options)
    names, tables = options.table or list(EXPERIMENTS), []
    with Progress("paper") as progress:
        for k, name in enumerate(names):
            progress.update(k / len(names), f"table {name}")
            tables.append(EXPERIMENTS[name]())
    text = "\n\n".join([PREFACE, *(table.markdown() for table in tables)]) + "\n"
    write(options, text, {"note": PREFACE, "tables": [table._asdict() for table in tables]})
    return ""
