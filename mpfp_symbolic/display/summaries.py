"""A solution or a spectrum in a few lines: as text for a console, and as a table for a notebook."""

from __future__ import annotations

import html
from collections.abc import Sequence

from ..numerics.numbers.decimals import bound, vouched, vouched_with_error
from ..results.solution import Eigenfunction, Solution, content_of
from ..results.spectrum import Spectrum
from ..text.expressions import as_complex
from ..text.printer import clipped

_LINE = 160  # characters of each part of the problem, in a summary
_LINE_IN_FILE = 4000  # and in an exported file, which should state its problem in full
_SHOWN_VALUES = 24  # rows of a spectrum; a longer one shows its first and its last ones


def html_table(title: str, rows: Sequence[Sequence[str]], header: Sequence[str] = ()) -> str:
    """Write a table in HTML. Every cell is text, and is escaped."""

    def line(cells: Sequence[str], tag: str) -> str:
        styles = ["white-space:nowrap", *["overflow-wrap:anywhere"] * len(cells)]
        parts = (
            f'<{tag} style="text-align:left;{s}">{html.escape(c)}</{tag}>' for c, s in zip(cells, styles)
        )
        return f"<tr>{''.join(parts)}</tr>"

    body = (line(header, "th") if header else "") + "".join(line(row, "td") for row in rows)
    return (
        f'<div class="mathjax_ignore tex2jax_ignore"><b>{html.escape(title)}</b><table>{body}</table></div>'
    )


def solution_title(u: Solution) -> str:
    """Say what kind of result this is, and how accurate."""
    kind = (
        f"Eigenfunction for {vouched(u.value, u.value_error)}" if isinstance(u, Eigenfunction) else "Solution"
    )
    accuracy = f"{u.digits} digits" if u.error else "exact"
    return f"{kind}: {accuracy}" if u.converged else f"{kind}: {accuracy}, not converged"


def problem_rows(u: Solution, length: int = _LINE) -> list[tuple[str, str]]:
    """State the problem of a solution, as names and texts of at most this length."""
    conditions = u.conditions[0] if len(set(map(repr, u.conditions))) == 1 else list(u.conditions)
    parts = {"equation": u.equation, "domain": u.domain, "conditions": conditions}
    if not u.domain.is_bounded and not isinstance(u, Eigenfunction):
        parts["incident"] = content_of(u).field.incident
    return [(name, clipped(repr(part), length)) for name, part in parts.items()]


def error_scope(u: Solution) -> str:
    """Return the words that follow the error of a solution with point sources."""
    return ", of u less the logarithms of its point sources" if u.equation.point_sources else ""


def is_finite_at_center(u: Solution) -> bool:
    return all(as_complex(where) != u.domain.center_location for where in u.equation.point_sources)


def _at_infinity(u: Solution) -> str:
    """Say what was assumed at infinity."""
    field = content_of(u).field
    rate = field.outer_rate
    what = "u" if field.incident == 0 else "u - incident"
    if rate == 0:
        return f"{what} stays bounded, and tends to {u.far_field(0)}" if u.digits else f"{what} stays bounded"
    return f"{what} decays" if rate.real > 0 else f"{what} radiates outwards, as exp(ikr)"


def _solution_rows(u: Solution, length: int = _LINE) -> list[tuple[str, str]]:
    functions = content_of(u).field.basis
    rows = [
        *problem_rows(u, length),
        ("basis", clipped(f"{len(functions)} functions: {functions.description()}", length)),
        ("error", f"{bound(u.error)} ({u.error_kind}){error_scope(u)}"),
    ]
    if not u.domain.is_bounded:
        rows.append(("at infinity", _at_infinity(u)))
    if is_finite_at_center(u):
        rows.append((f"u{u.domain.center}", u.text(*u.domain.center)))
    if u.message:
        rows.append(("note", u.message))
    return rows


def solution_text(u: Solution) -> str:
    return "\n".join([solution_title(u), *(f"  {name}: {text}" for name, text in _solution_rows(u))])


def solution_html(u: Solution) -> str:
    return html_table(solution_title(u), _solution_rows(u))


def file_header(u: Solution) -> list[str]:
    """Return the lines with which an exported file says what it holds."""
    return [solution_title(u), *(f"{name}: {text}" for name, text in _solution_rows(u, _LINE_IN_FILE))]


def spectrum_title(spectrum: Spectrum) -> str:
    count = "1 eigenvalue" if len(spectrum) == 1 else f"{len(spectrum)} eigenvalues"
    state = "" if spectrum.converged else ", not converged"
    return clipped(f"Spectrum: {count}{state}, of {spectrum.equation} on {spectrum.domain}")


def _spectrum_rows(spectrum: Spectrum) -> list[tuple[str, str, str]]:
    def row(k: int) -> tuple[str, str, str]:
        text, error = vouched_with_error(spectrum.values[k], spectrum.errors[k])
        return str(spectrum.indices[k] if spectrum.indices else k), text, bound(error)

    numbers = range(len(spectrum))
    if len(spectrum) <= _SHOWN_VALUES:
        rows = list(map(row, numbers))
    else:
        rows = [*map(row, numbers[: _SHOWN_VALUES - 6]), ("...", "", ""), *map(row, numbers[-4:])]
    if spectrum.message:
        rows.append(("note", spectrum.message, ""))
    return rows


def spectrum_text(spectrum: Spectrum) -> str:
    lines = [spectrum_title(spectrum)]
    for index, value, error in _spectrum_rows(spectrum):
        lines.append(f"  {index:>4}  {value}  ± {error}" if error else f"  {index:>4}  {value}")
    return "\n".join(lines)


def spectrum_html(spectrum: Spectrum) -> str:
    return html_table(spectrum_title(spectrum), _spectrum_rows(spectrum), ("index", "Λ", "error"))
