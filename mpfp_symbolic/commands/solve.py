"""`mpfp solve`."""

from __future__ import annotations

import math
import time
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from ..calls.solve import solve
from ..display.numbers import bound, coordinate, vouched_with_error
from ..errors import InputError
from ..limits import MAX_DIGITS
from ..numerics.arithmetic import BITS_PER_DIGIT
from ..numerics.conversion import as_size, log2_of
from ..results.solution import Solution
from ..text.expressions import as_complex, point
from ..text.files import read_points
from .reading import Reader
from .writing import check_destinations, save_plot, write

_PATIENCE = 20  # times the first solve, for one that gives small values their digits


def _missing_digits(u: Solution, locations: list[sp.Expr], digits: int) -> int:
    """The error is relative to max |u|, so a smaller value shows fewer digits. One that may be 0 needs none."""
    sizes = [as_size(row[0]) for row in u._field.exactly_at(locations)]
    least = min((size for size in sizes if size > u.error), default=None)
    if least is None or not u.error or u._field.error * 20 * 10**digits <= least:
        return 0
    return math.ceil(log2_of(20 * u._field.scale / least) / BITS_PER_DIGIT)


def _report(options: Namespace, u: Solution, points: list[tuple[sp.Expr, sp.Expr]]) -> None:
    shown = [
        vouched_with_error(value, u.error) for (value,) in u._field.exactly_at([*map(as_complex, points)])
    ]
    error = bound(max(miss for _, miss in shown))
    rows = [
        {
            "x": coordinate(x, options.digits),
            "y": coordinate(y, options.digits),
            "u": text,
            "error": bound(miss),
        }
        for (x, y), (text, miss) in zip(points, shown)
    ]
    if options.csv:
        lines = ["x,y,u,error", *(",".join(row.values()) for row in rows)]
    else:
        lines = [f"u({row['x']}, {row['y']}) = {row['u']}" for row in rows]
        lines.append(f"error {error} in the whole domain ({u.error_kind}; {len(u.basis)} functions)")
    data = {
        "points": rows,
        "error": error,
        "error_kind": u.error_kind,
        "converged": u.converged,
        "message": u.message,
        "functions": len(u.basis),
    }
    write(options, "\n".join(lines) + "\n", data)


def run(options: Namespace) -> str:
    check_destinations(options)
    reader = Reader(options)
    equation, domain, conditions = reader.equation(), reader.domain(), reader.conditions()
    if conditions is None:
        raise InputError("a boundary condition is needed: --dirichlet, --neumann or --robin")
    typed = [point(reader.numbers(text, "--at"), "--at") for text in options.at]
    listed = [] if options.points is None else read_points(options.points)
    points = [*typed, *((x, y) for x, y, _ in listed)] or [domain.center]
    domain.require_inside(
        [as_complex(where) for where in points], ["--at"] * len(typed) + [p.source for p in listed]
    )
    if options.order is None and options.collocation is not None:
        raise InputError("--collocation needs --order")
    basis = (
        None
        if options.order is None
        else equation.basis(options.order, reader.numbers(options.center, "--center"))
    )
    reader.finish()
    attempt: Any = partial(
        solve,
        equation,
        domain,
        conditions,
        basis=basis,
        points=options.collocation,
        max_functions=options.max_functions,
        max_memory=options.max_memory,
    )
    started = time.monotonic()
    u = attempt(digits=options.digits, max_time=options.max_time)
    if (
        u.converged
        and basis is None
        and typed
        and options.max_time is None
        and (more := _missing_digits(u, [*map(as_complex, typed)], options.digits))
    ):
        finer = attempt(
            digits=min(options.digits + more, MAX_DIGITS),
            max_time=_PATIENCE * (time.monotonic() - started + 1),
        )
        u = replace(finer, converged=True, message="") if finer.error < u.error else u
    _report(options, u, points)
    save_plot(options, u)
    return u.message if basis is None else ""
