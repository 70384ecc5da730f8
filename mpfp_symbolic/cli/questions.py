"""What the command is asked about a solution: values, quantities, files and a picture."""

from __future__ import annotations

import csv
import io
from argparse import Namespace
from typing import Any, NamedTuple

from ..display.summaries import error_scope, is_finite_at_center
from ..errors import InputError
from ..geometry.domain import Domain
from ..numerics.numbers.decimals import bound, coordinate, vouched_with_error
from ..results.quantities.quantity import INTEGRAND_NAMES, Quantity, integrand, side_numbers
from ..results.solution import Solution, content_of
from ..text.expressions import as_complex, number, point
from ..text.files import read_points
from .reading import Reader
from .writing import save_plot, write


class _Asked(NamedTuple):
    kind: str
    text: str = ""
    f: Any = None
    sides: list[int] | None = None
    region: Domain | None = None

    @property
    def name(self) -> str:
        name = f"integral of {' '.join(self.text.split())}" if self.kind == "integrate" else self.kind
        if self.kind == "far-field":
            return f"far field at {self.text}"
        if self.region is not None:
            return f"{name} in {self.region!r}"
        return name if self.sides is None else f"{name} on sides {','.join(map(str, self.sides))}"

    def of(self, u: Solution) -> Quantity:
        if self.kind == "integrate":
            return u.integrate(self.f, self.region, sides=self.sides)
        if self.kind == "far-field":
            return u.far_field(self.f)
        return u.flux(self.sides) if self.kind == "flux" else u.energy()


class Questions:
    """The points and the quantities that the options ask for. They are read and checked before any work starts."""

    def __init__(self, options: Namespace, reader: Reader, domain: Domain) -> None:
        self.options = options
        self.asked = list[_Asked]()
        self.typed = [point(reader.numbers(text, "--at"), "--at") for text in options.at]
        listed = [] if options.points is None else read_points(options.points)
        self.points = [*self.typed, *((x, y) for x, y, _ in listed)]
        sources = ["--at"] * len(self.typed) + [entry.source for entry in listed]
        domain.require_inside([*map(as_complex, self.points)], sources)
        for kind, text in options.quantities or ():
            sides = (
                side_numbers(domain, reader.listed(text, f"--{kind}"))
                if kind in ("along", "flux") and text
                else None
            )
            if kind == "integrate":
                self.asked.append(
                    _Asked(kind, text, reader.expression(text, "the integrand", INTEGRAND_NAMES))
                )
            elif kind == "far-field":
                if domain.is_bounded:
                    raise InputError(
                        "--far-field needs an unbounded domain, such as --domain plane --hole disk"
                    )
                self.asked.append(
                    _Asked(kind, text.strip(), number(reader.expression(text, "the angle"), "the angle"))
                )
            elif kind not in ("along", "region"):
                self.asked.append(_Asked(kind, sides=sides))
            elif self.asked and self.asked[-1].kind == "integrate":
                where: Any = {"sides": sides} if kind == "along" else {"region": reader.shape(text)}
                self.asked[-1] = self.asked[-1]._replace(**where)
            else:
                raise InputError(f"--{kind} must follow an --integrate")
        for asked in self.asked:
            if asked.kind == "integrate":
                integrand(asked.f, asked.sides is not None)

    def answer(self, u: Solution, digits: int, preface: str = "") -> None:
        """Write all answers. A quantity that has no value is an error, but all else is written first."""
        found = []
        faults = []
        for asked in self.asked:
            try:
                quantity = asked.of(u)
                text, miss = vouched_with_error(quantity.value, quantity.error)
                found.append({"quantity": asked.name, "value": text, "error": bound(miss)})
            except InputError as error:
                faults.append(f"{asked.name}: {error}")
        self._report(u, digits, found, preface)
        for path in self.options.export:
            u.export(path)
        save_plot(self.options, u)
        if faults:
            raise InputError("; ".join(faults))

    def _report(self, u: Solution, digits: int, quantities: list[dict[str, str]], preface: str) -> None:
        points = self.points
        if not points and not (self.options.csv and self.asked) and is_finite_at_center(u):
            points = [u.domain.center]
        values = content_of(u).field.exactly_at([*map(as_complex, points)])
        shown = [vouched_with_error(value, u.error) for (value,) in values]
        error = bound(max((miss for _, miss in shown), default=u.error))
        rows = [
            {"x": coordinate(x, digits), "y": coordinate(y, digits), "u": text, "error": bound(miss)}
            for (x, y), (text, miss) in zip(points, shown)
        ]
        if self.options.csv:
            text = "\n".join(_csv(table) for table in (rows, quantities) if table)
        else:
            lines = [f"u({row['x']}, {row['y']}) = {row['u']}" for row in rows]
            lines.append(
                f"error {error} in the whole domain ({u.error_kind}; {len(u.basis)} functions){error_scope(u)}"
            )
            lines += [f"{row['quantity']} = {row['value']}  error {row['error']}" for row in quantities]
            text = preface + "\n".join(lines) + "\n"
        data = {
            "points": rows,
            "error": error,
            "error_kind": u.error_kind,
            "converged": u.converged,
            "message": u.message,
            "functions": len(u.basis),
        }
        write(self.options, text, data | {"quantities": quantities} if self.asked else data)


def _csv(rows: list[dict[str, str]]) -> str:
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows([list(rows[0]), *(row.values() for row in rows)])
    return output.getvalue()
