"""`mpfp prove`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from ...calls.load import load
from ...calls.prove import prove
from ...errors import InputError
from ...numerics.numbers.decimals import bound, outwards
from ...results.solution import Solution
from ...text.expressions import as_complex, point
from ...text.parser import parse
from ..jobs import pool_of
from ..reading import split
from ..writing import check_destinations, write

_FOR_TEX = str.maketrans({sign: rf"\symbol{{{ord(sign)}}}" for sign in "\\{}$&#^_%~"})


def _rounded(lower: Any, upper: Any) -> dict[str, tuple[str, str]]:
    """Round an enclosure outwards; a complex one part by part."""
    found = {"interval": outwards(lower.real, upper.real)}
    return found | ({"imaginary": outwards(lower.imag, upper.imag)} if lower.imag or upper.imag else {})


def _sentence(what: str, text: str, entry: dict[str, Any]) -> str:
    """Word an enclosure. The user's text is set so that TeX reads it as text."""
    typed = " ".join(text.split())
    is_plain = typed.translate(_FOR_TEX) == typed and typed.isascii() and not set("<>|") & set(typed)
    shown = (
        typed if is_plain else rf"\texttt{{{typed.translate(_FOR_TEX).encode('ascii', 'replace').decode()}}}"
    )
    parts = " + i ".join(
        "[{}, {}]".format(*entry[name]) for name in ("interval", "imaginary") if name in entry
    )
    return f"{what.format(shown)} lies in {parts}."


def run(options: Namespace) -> str:
    check_destinations(options)
    result = load(options.file)
    points = [point([parse(part, "--at") for part in split(text)], "--at") for text in options.at]
    weights = [parse(text, "--integrate") for text in options.integrate]
    if (points or weights) and not isinstance(result, Solution):
        raise InputError("--at and --integrate are for a solution, and this file holds a spectrum")
    result.domain.require_inside([*map(as_complex, points)], ["--at"] * len(points))
    with pool_of(options.jobs) as executor:
        proof = prove(result, executor=executor)
    values = [{"x": str(a), "y": str(b)} | _rounded(*proof.enclose(a, b)) for a, b in points]
    integrals = [
        {"weight": text} | _rounded(*proof.integrate(g)) for text, g in zip(options.integrate, weights)
    ]
    lines = [
        f"Proved: {proof.statement}",
        *(_sentence("The exact solution at ({})", text, entry) for text, entry in zip(options.at, values)),
        *(
            _sentence("Its integral with the weight {}", text, entry)
            for text, entry in zip(options.integrate, integrals)
        ),
    ]
    data = {
        "statement": proof.statement,
        "error": bound(proof.error),
        "intervals": [outwards(*interval) for interval in proof.intervals],
        "indices": proof.indices,
        "points": values,
        "integrals": integrals,
    }
    write(options, "\n".join(lines) + "\n", data)
    return ""
