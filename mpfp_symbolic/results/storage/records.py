"""A fitted function, with its error and its history, as JSON and back."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.domain import Domain
from ...limits import MAX_BITS, MAX_EIGENVALUES, checked_digits, whole_number
from ...numerics.numbers.arithmetic import DOUBLE_BITS
from ...numerics.numbers.conversion import as_size
from ...numerics.numbers.limbs import Array
from ...solver.fit.adaptive import Step
from ...solver.functions.joined import groups_of, join
from ...solver.functions.patched import PatchedBasis
from ...text.stored import number_of, point_of
from ..fields import Field
from .charts import charted_domain, loaded_chart, stored_chart
from .functions import GroupReader, GroupWriter
from .values import Catalogue, bits_in, decimal_of, point_texts

_RESIDUALS = 600  # points of the plot of the residual: about one for each pixel of its width


class Record(NamedTuple):
    """What is stored of one solution or eigenfunction. The former may have the `digits` that were asked.

    Only the latter has a value, with its error and perhaps its `place` in the whole spectrum.
    """

    field: Field
    converged: bool
    error_kind: str
    history: tuple[Step, ...]
    message: str
    residual: tuple[Array, Array]
    digits: int | None = None
    value: Any = None
    value_error: Any = None
    place: int | None = None


def _peaks(positions: Array, logarithms: Array) -> list[list[float]]:
    """Thin out the residual along the boundary, keeping the largest of each stretch."""
    order = np.argsort(positions)
    order = order[np.isfinite(logarithms[order])]
    chosen = [
        stretch[logarithms[stretch].argmax()] for stretch in np.array_split(order, _RESIDUALS) if len(stretch)
    ]
    return np.column_stack([positions[chosen].round(5), logarithms[chosen].round(2)]).tolist()


def _stored_chart_of(field: Field) -> dict[str, Any]:
    return stored_chart(field.chart, field.domain.circle)


def stored_records(records: Sequence[Record]) -> dict[str, Any]:
    """Return the JSON of some functions, with the charts, media and terms that they share."""
    groups = GroupWriter()
    charts = Catalogue()
    entries = []
    for record in records:
        field, converged, error_kind, history, message, residual, digits, value, value_error, place = record
        bits = max(field.bits, *map(bits_in, field.coefficients), 0 if value is None else bits_in(value))
        patches: list[dict[str, Any]] = [
            {"center": point_texts(center), "groups": []} for center in field.centers
        ]
        for cell, (basis, columns) in field.parts.items():
            numbers = (decimal_of(number, bits) for number in field.coefficients[columns])
            for part in groups_of(basis):
                patches[cell]["groups"].append(
                    groups(part) | {"coefficients": [next(numbers) for _ in range(len(part))]}
                )
        entry = {
            "chart": charts.index(field.plan, partial(_stored_chart_of, field)),
            "patches": patches,
            "bits": bits,
            "working_bits": field.bits,
            "cancellation": float(field.cancellation),
            "size": decimal_of(field.scale, DOUBLE_BITS),
            "error": decimal_of(field.error, DOUBLE_BITS),
            "error_kind": error_kind,
            "converged": converged,
            "message": message,
            "history": [[int(a), int(b), float(c) if np.isfinite(c) else None] for a, b, c in history],
            "residual": _peaks(*residual),
        }
        if digits is not None:
            entry["digits"] = digits
        if value is not None:
            entry |= {
                "eigenvalue": decimal_of(value, bits),
                "eigenvalue_error": decimal_of(value_error, DOUBLE_BITS),
            }
        if place is not None:
            entry["index"] = place
        entries.append(entry)
    return {
        "charts": charts.entries,
        "media": groups.media.entries,
        "terms": groups.terms.entries,
        "functions": entries,
    }


def _loaded_field(entry: Any, domain: Domain, chart: Any, reader: GroupReader, bits: int) -> Field:
    """Build one fitted function from its JSON."""
    listed = [group for patch in entry["patches"] for group in patch["groups"]]
    bases = reader(listed)
    if any(len(basis) != len(group["coefficients"]) for basis, group in zip(bases, listed)):
        raise InputError("a group has the wrong number of coefficients")
    if len(entry["patches"]) not in (1, len(chart.tiling)):
        raise InputError("the patches are not those of the chart")
    remaining = iter(bases)
    parts = {
        k: join([next(remaining) for _ in patch["groups"]])
        for k, patch in enumerate(entry["patches"])
        if patch["groups"]
    }
    return Field(
        parts[0]
        if len(entry["patches"]) == 1
        else PatchedBasis(tuple(parts.values()), tuple(parts), chart.tiling, domain),
        np.array([number_of(text, bits) for group in listed for text in group["coefficients"]], object),
        domain,
        whole_number(entry["working_bits"], "the precision", DOUBLE_BITS, MAX_BITS),
        *(as_size(number_of(entry[name], DOUBLE_BITS)) for name in ("size", "error")),
        cancellation=min(max(float(entry["cancellation"]), 0), MAX_BITS),
        corners=(
            *dict.fromkeys(chart.domain.sides[side].ends[end] for side, end in chart.singular),
            *chart.inner,
        ),
        centers=tuple(point_of(patch["center"]) for patch in entry["patches"]),
        plan=chart,
    )  # type: ignore[misc]


def loaded_records(result: Any, domain: Domain) -> list[Record]:
    """Build all functions of a stored result."""
    reader = GroupReader(result, domain)
    charted = cache(lambda k: charted_domain(result["charts"][k], domain))
    chart = cache(lambda k: loaded_chart(result["charts"][k], charted(k)))
    records = []
    for entry in result["functions"]:
        bits = whole_number(entry["bits"], "the precision", DOUBLE_BITS, MAX_BITS)
        field = _loaded_field(entry, charted(entry["chart"]), chart(entry["chart"]), reader, bits)
        history = tuple(
            Step(int(a), int(b), float("nan" if c is None else c)) for a, b, c in entry["history"]
        )
        positions, logarithms = np.array(entry["residual"], float).reshape(-1, 2).T
        kind = {name: name for name in ("bound", "estimate")}[entry["error_kind"]]
        records.append(
            Record(
                field, bool(entry["converged"]), kind, history, str(entry["message"]), (positions, logarithms)
            )
        )
        if "digits" in entry:
            records[-1] = records[-1]._replace(digits=checked_digits(entry["digits"]))
        if "eigenvalue" in entry:
            value = number_of(entry["eigenvalue"], bits)
            error = number_of(entry["eigenvalue_error"], DOUBLE_BITS)
            records[-1] = records[-1]._replace(value=value, value_error=error)
        if "index" in entry:
            records[-1] = records[-1]._replace(
                place=whole_number(entry["index"], "an index", 0, 2 * MAX_EIGENVALUES)
            )
    return records
