"""`mpfp paper`."""

from __future__ import annotations

from argparse import Namespace

from ...display.progress import tracked
from ...paper import EXPERIMENTS, PREFACE
from ..writing import check_destinations, write


def run(options: Namespace) -> str:
    check_destinations(options)
    tables = [EXPERIMENTS[name]() for name in tracked("paper", options.table or list(EXPERIMENTS))]
    text = "\n\n".join([PREFACE, *(table.markdown() for table in tables)]) + "\n"
    write(options, text, {"note": PREFACE, "tables": [table._asdict() for table in tables]})
    return ""
