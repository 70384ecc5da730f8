"""`mpfp eig`. Each eigenvalue is written as soon as it is settled, in every format."""

from __future__ import annotations

import json
from argparse import Namespace
from contextlib import ExitStack
from typing import Any, TextIO

from ...calls.eigensolve import LEAST_FUNCTIONS, Search, run_search
from ...calls.journal import Journal
from ...calls.options import checked_options
from ...errors import MPFPError
from ...numerics.numbers.decimals import bound, vouched_with_error
from ...problems.conditions import Dirichlet, per_side
from ...results.storage.statements import stored_problem
from ...results.storage.values import text_of
from ..jobs import pool_of
from ..reading import Reader
from ..writing import check_destinations, destination, save_plot


class Listing:
    """Nothing is opened or written before there is a result."""

    def __init__(self, options: Namespace, stack: ExitStack) -> None:
        self.options = options
        self.stack = stack
        self.count = 0
        self.stream: TextIO | None = None

    def write(self, text: str) -> None:
        if self.stream is None:
            self.stream = self.stack.enter_context(destination(self.options))
            self.stream.write(
                '{"eigenvalues": [\n' if self.options.json else "index,value,error\n" * self.options.csv
            )
        self.stream.write(text)
        self.stream.flush()

    def add(self, value: Any, error: Any) -> None:
        self.count += 1
        shown, miss = vouched_with_error(value, error)
        limit = bound(miss)
        if self.options.json:
            self.write(
                (" ," if self.count > 1 else "  ")
                + json.dumps({"index": self.count, "value": shown, "error": limit})
                + "\n"
            )
        else:
            self.write(
                f"{self.count},{shown},{limit}\n"
                if self.options.csv
                else f"{self.count:4}  {shown}  error {limit}\n"
            )

    def close(self, message: str, converged: bool = False) -> None:
        if self.options.json:
            self.write(f'], "converged": {json.dumps(converged)}, "message": {json.dumps(message)}}}\n')
        else:
            self.write("" if self.count or self.options.csv else "no eigenvalue in this interval\n")
            self.write(f"note: {message}\n" if converged and message and not self.options.csv else "")


def run(options: Namespace) -> str:
    check_destinations(options)
    reader = Reader(options)
    equation = reader.equation()
    domain = reader.domain()
    boundary = reader.conditions() or Dirichlet(0)
    between = None if options.between is None else tuple(reader.numbers(options.between, "--between"))
    near = None if options.near is None else reader.expression(options.near, "--near")
    reader.finish()
    count = 6 if options.count is None else options.count
    journal = None
    if options.save is not None:
        stated = stored_problem(equation, domain, per_side(boundary, domain))
        request = [stated, count, between and [*map(text_of, between)], options.digits]
        journal = Journal(options.save, request if near is None else [*request, text_of(near)])
    with ExitStack() as stack:
        listing = Listing(options, stack)
        try:
            with pool_of(options.jobs) as executor:
                budgets = options.max_functions, options.max_time, options.max_memory
                checked = checked_options(options.digits, *budgets, executor, LEAST_FUNCTIONS)
                spectrum = run_search(
                    Search.of(equation, domain, count, between, near, boundary, checked), listing.add, journal
                )
        except (KeyboardInterrupt, MPFPError) as error:
            if journal is not None:
                journal.flush()
            if listing.count:
                listing.close(str(error) or "interrupted")
            raise
        listing.close(spectrum.message, spectrum.converged)
    if options.save is not None:
        spectrum.save(options.save)
    if spectrum.values:
        save_plot(options, spectrum)
    return "" if spectrum.converged else spectrum.message
