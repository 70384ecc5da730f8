"""`mpfp solve`."""

from __future__ import annotations

import math
import time
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from ...calls.solve import solve
from ...errors import InputError
from ...limits import MAX_DIGITS
from ...numerics.numbers.arithmetic import BITS_PER_DIGIT
from ...numerics.numbers.conversion import as_size, log2_of
from ...results.solution import Solution, content_of
from ...text.expressions import as_complex
from ..jobs import pool_of
from ..questions import Questions
from ..reading import Reader
from ..writing import check_destinations

_PATIENCE = 20  # times the first solve, for one that gives small values their digits


def _missing_digits(u: Solution, locations: list[sp.Expr], digits: int) -> int:
    """Count the digits that the values at these points lack, since the error is relative to max |u|.

    A value that may be 0 needs none.
    """
    sizes = [as_size(row[0]) for row in content_of(u).field.exactly_at(locations)]
    least = min((size for size in sizes if size > u.error), default=None)
    if least is None or not u.error or content_of(u).field.error * 20 * 10**digits <= least:
        return 0
    return math.ceil(log2_of(20 * content_of(u).field.scale / least) / BITS_PER_DIGIT)


def run(options: Namespace) -> str:
    check_destinations(options)
    reader = Reader(options)
    equation = reader.equation()
    domain = reader.domain()
    conditions = reader.conditions()
    if conditions is None and domain.sides:
        raise InputError(
            "a boundary condition is needed: --dirichlet, --neumann, --robin, --natural or --periodic"
        )
    questions = Questions(options, reader, domain)
    typed = questions.typed
    if options.order is None and options.collocation is not None:
        raise InputError("--collocation needs --order")
    basis = (
        None
        if options.order is None
        else equation.basis(options.order, reader.numbers(options.center, "--center"))
    )
    incident = reader.expression(options.incident, "--incident")
    reader.finish()
    attempt: Any = partial(
        solve,
        equation,
        domain,
        conditions,
        incident=incident,
        basis=basis,
        points=options.collocation,
        max_functions=options.max_functions,
        max_memory=options.max_memory,
    )
    with pool_of(options.jobs) as executor:
        started = time.monotonic()
        u = attempt(digits=options.digits, max_time=options.max_time, executor=executor)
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
                executor=executor,
            )
            u = replace(finer, converged=True, message="") if finer.error < u.error else u
    if options.save is not None:
        u.save(options.save)
    questions.answer(u, options.digits)
    return u.message if basis is None else ""
