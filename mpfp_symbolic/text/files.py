"""Files of points, as people type them and as spreadsheets save them. Every digit is kept."""

from __future__ import annotations

import codecs
import csv
import json
import re
import sys
from collections import Counter
from decimal import Decimal
from typing import Any, NamedTuple

import sympy as sp

from ..errors import InputError
from ..limits import MAX_FILE_BYTES
from .expressions import number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
# East Asian keyboards type these for the digits, signs, separators and blank of ASCII.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}
_DECIMAL = re.compile(r"[-+−–]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+−]?\d+)?")
_THOUSANDS = re.compile(r"[-+−–]?[1-9]\d{0,2},\d{3}")
_MEANT_AS_NUMBER = re.compile(r"[-+−–(]?\s*(\.?\d|(nan|inf|infinity|n/a)$)|#[A-Z]", re.IGNORECASE)
_MISSING = ("n/a", "na", "#n/a", "null", "none", "-")
_AXIS = re.compile(r"([xy])(\s*[(\[].*|[\s_-]+(coord\w*|pos\w*|values?))?", re.IGNORECASE)


class FilePoint(NamedTuple):
    x: sp.Expr
    y: sp.Expr
    source: str  # the file and the line


class _Row(NamedTuple):
    line: int
    cells: list[str]


def json_in(text: str, path: str) -> Any:
    """Read the text of a JSON file. Its numbers keep every digit."""
    try:
        return json.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path!r} is not JSON: {str(error)[:100]}") from None


def read_text(path: str) -> str:
    """Read a file of text in any usual encoding. The path "-" is the standard input."""
    try:
        with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path!r}: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path!r} is too large: the limit is {MAX_FILE_BYTES >> 20} MB")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path!r} is a workbook or an archive; save the points as CSV")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * raw.count(0) > len(raw):
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding).translate(_INVISIBLE | _FULL_WIDTH)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path!r} is cut off or damaged: it is not valid {encoding.upper()}") from None
        # Code pages agree on the digits, and a byte that they dispute makes no number.
        return raw.decode("ascii", "replace").translate(_INVISIBLE | _FULL_WIDTH)


def _delimiter(lines: list[str]) -> str:
    """Find the delimiter that most lines with numbers use; a space stands for any run of blanks."""

    def of(line: str) -> str:
        line = line.strip()
        found = next((mark for mark in ";|" if mark in line), None)
        if found:
            return found
        # A comma with a blank on either side separates, and is no decimal mark.
        words = line.split()
        if len(words) > 1 and all(_DECIMAL.fullmatch(w) and w == w.strip(",") for w in words):
            return "\t" if "\t" in line and not re.search(r"\S +\S|\t\s*\t", line) else " "
        return (
            "\t" if "\t" in line and not re.search(r",\s*\t|\t\s*,\s", line) else "," if "," in line else " "
        )

    sample = [line for line in lines if len(re.findall(r"\d+", line)) > 1][-200:] or lines
    return Counter(map(of, sample)).most_common(1)[0][0]


def _rows(text: str, path: str) -> tuple[list[_Row], str]:
    numbered = [
        (k, line)
        for k, line in enumerate(re.split(r"\r\n|\r|\n", text), 1)
        if line.strip() and not re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|```|\"?sep=)", line)
    ]
    if not numbered:
        raise InputError(f"{path!r} holds no points")
    delimiter = _delimiter([line for _, line in numbered])
    rows = []
    for k, line in numbered:
        line = re.sub(r"^\s*[(\[]([^()\[\]]*)[)\]],?\s*$", r"\1", line)
        try:
            cells = next(
                csv.reader(
                    [" ".join(line.split()) if delimiter == " " else line],
                    delimiter=delimiter,
                    skipinitialspace=True,
                ),
                [],
            )
        except csv.Error as error:
            raise InputError(f"{path}, line {k}: {error}") from None
        cells = [re.sub(r'^="(.*)"$|^\'', r"\1", cell.strip()) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(_Row(k, cells))
    return rows, delimiter


def _value(cell: str, what: str) -> sp.Expr:
    if _DECIMAL.fullmatch(cell):
        cell = re.sub("[dD]", "e", cell.replace(",", "."))
    elif re.fullmatch(r"\d+([-/.])\d+\1\d+", cell):
        raise InputError(f"{what} is {cell!r}, which looks like a date or has thousands separators")
    elif cell[:1] + cell[-1:] == "()" and _DECIMAL.fullmatch(cell[1:-1].strip()):
        raise InputError(f"{what} is {cell!r}, where the brackets may mean a minus; write the sign instead")
    elif cell.lower() in _MISSING:
        raise InputError(f"{what} is missing: the cell says {cell!r}")
    return number(cell, what)


def _is_number(cell: str) -> bool:
    try:
        return bool(_DECIMAL.fullmatch(cell)) or _value(cell, "a cell").is_number
    except InputError:
        return False


def _named_columns(row: _Row) -> list[int] | None:
    names = [match.group(1).lower() if (match := _AXIS.fullmatch(cell)) else "" for cell in row.cells]
    return [names.index("x"), names.index("y")] if names.count("x") == names.count("y") == 1 else None


def _has_one_height(rows: list[_Row], column: int, delimiter: str) -> bool:
    """Whether a third column holds the same number in all rows, and cannot come from a decimal comma."""
    heights = {row.cells[column] if len(row.cells) > column else "" for row in rows}
    if not all(map(_is_number, heights)) or len({_value(cell, "a height") for cell in heights}) > 1:
        return False
    return delimiter != "," or len(rows) > 2 or any("." in cell for row in rows for cell in row.cells)


def _layout(rows: list[_Row], path: str, delimiter: str) -> tuple[list[_Row], list[int], int]:
    """Find the rows of data, the columns of x and y, and the number of columns."""
    first = next((k for k, row in enumerate(rows) if sum(map(_is_number, row.cells)) > 1), len(rows))
    for k, row in reversed(list(enumerate(rows[:first]))):
        columns = _named_columns(row)
        if columns is not None:
            data = [other for other in rows[k + 1 :] if other.cells != row.cells]
            # A row of units may follow the names.
            has_units = len(data) > 1 and not any(
                re.search(r"\d", c) or _is_number(c) or _MEANT_AS_NUMBER.match(c) for c in data[0].cells
            )
            return data[1:] if has_units else data, columns, len(row.cells)
    if first == len(rows):
        raise InputError(f"{path!r} holds no points: each needs a line with two numbers, x and y")
    columns = [k for k, cell in enumerate(rows[first].cells) if _is_number(cell)]
    width = len(rows[first].cells)
    if len(columns) == 3 and _has_one_height(rows[first:], columns[2], delimiter):
        columns.pop()
    if len(columns) > 2:
        raise InputError(
            f"{path}, line {rows[first].line}: there are {len(columns)} numbers, not two, and no constant third. "
            "Name the columns x and y in a header; with decimal commas, separate the columns by semicolons"
        )
    # A damaged first point must not pass for a title.
    while first and any(
        _is_number(c) or (_MEANT_AS_NUMBER.match(c) and " " not in c) for c in rows[first - 1].cells
    ):
        first -= 1
    return rows[first:], columns, width


def _check_marks(cells: list[tuple[str, str]], delimiter: str) -> None:
    commas, points = (
        [pair for pair in cells if mark in pair[0] and _DECIMAL.fullmatch(pair[0])] for mark in ",."
    )
    if commas and points:
        raise InputError(
            f"{commas[0][1]} is {commas[0][0]!r} but {points[0][1]} is {points[0][0]!r}; "
            "use one decimal mark, and no thousands separator"
        )
    if commas and delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for cell, _ in commas):
        raise InputError(
            f"{commas[0][1]} is {commas[0][0]!r}, where the comma may mark decimals or thousands; use a decimal point"
        )


def read_points(path: str) -> list[FilePoint]:
    """Read points from two columns, or from those named x and y. The path "-" is the standard input."""
    return _points_in(read_text(path), path)


def _is_title(line: str) -> bool:
    """Whether a line has words, but is no header and no damaged point. An airfoil's name may be "NACA 2412"."""
    cells = re.split(r"\s*[,;\t|]\s*|\s+", line.strip())
    if not re.search(r"[^\W\d_]{2}", line) or re.search(r"(?i)\b[xy]\b.*\b[xy]\b", line):
        return False
    numbers = [cell for cell in cells if _is_number(cell)]
    is_point = len(cells) <= 3 and (_is_number(cells[0]) or not all(map(str.isdigit, numbers)))
    return not (is_point or len(numbers) == len(cells))


def outline_in(text: str, path: str) -> list[tuple[sp.Expr, sp.Expr]]:
    """Read the vertices of a polygon from a text: in their order, as Selig's airfoils have them, or in Lednicer's.

    That has the numbers of points on the two surfaces in its first row, and then each surface from the leading edge.
    """
    for line in filter(str.strip, text.splitlines()):
        if not _is_title(line):
            break
        text = text.replace(line, "", 1)
    counts, *points = vertices = [point[:2] for point in _points_in(text, path)]
    if all(count.is_Integer and count > 1 for count in counts) and sum(counts) == len(points):
        upper, lower = points[: counts[0]], points[counts[0] :]
        if upper[0][0] == lower[0][0] and not all(part.is_Integer for point in points for part in point):
            return upper[::-1] + lower[upper[0] == lower[0] :]
    return vertices


def read_outline(path: str) -> list[tuple[sp.Expr, sp.Expr]]:
    """Read the vertices of a polygon from a file of points."""
    return outline_in(read_text(path), path)


def _points_in(text: str, path: str) -> list[FilePoint]:
    rows, delimiter = _rows(text, path)
    data, columns, width = _layout(rows, path, delimiter)
    cells = []
    for line, found in data:
        if len(found) > width or len(found) <= max(columns) or not all(found[k] for k in columns):
            may_have_commas = len(found) > width and delimiter == ","
            remedy = "; with decimal commas, separate the columns by semicolons" if may_have_commas else ""
            raise InputError(
                f"{path}, line {line}: expected x and y in {width} columns, but found {repr(found)[:80]}{remedy}"
            )
        cells += [(found[k], f"{name} in {path}, line {line},") for k, name in zip(columns, "xy")]
    if not cells:
        raise InputError(f"{path!r} holds no points")
    _check_marks(cells, delimiter)
    values = [_value(*cell) for cell in cells]
    return [FilePoint(a, b, f"{path}, line {row.line}") for a, b, row in zip(values[::2], values[1::2], data)]
