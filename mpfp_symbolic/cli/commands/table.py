"""`mpfp table`."""

from __future__ import annotations

from argparse import Namespace

from ..reading import Reader
from ..writing import check_destinations, write


def run(options: Namespace) -> str:
    check_destinations(options)
    reader = Reader(options)
    equation = reader.equation()
    build = equation.closed_basis if options.closed else equation.basis
    basis = build(options.order, reader.numbers(options.center, "--center"))
    reader.finish()
    text = basis.table(
        options.format, powers=options.powers, degree=options.degree, fragment=options.fragment
    )
    write(options, text, {"format": options.format, "table": text})
    return ""
