"""`mpfp prove`."""

from __future__ import annotations

from argparse import Namespace

from ...calls.load import load
from ...calls.prove import prove
from ...numerics.numbers.decimals import bound, outwards
from ..writing import check_destinations, write


def run(options: Namespace) -> str:
    check_destinations(options)
    proof = prove(load(options.file))
    intervals = [outwards(*interval) for interval in proof.intervals]
    rows = (f"{k:>4}  [{lower}, {upper}]\n" for k, (lower, upper) in enumerate(intervals, 1))
    data = {"statement": proof.statement, "error": bound(proof.error), "intervals": intervals}
    write(options, f"Proved: {proof.statement}\n" + "".join(rows), data)
    return ""
