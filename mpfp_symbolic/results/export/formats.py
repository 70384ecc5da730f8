"""The choice of an export by its suffix."""

from __future__ import annotations

import os
from collections.abc import Sequence

from ...errors import InputError
from ..fields import Field
from ..storage.files import write_text
from . import programs
from .grid import require_meshio, write_grid
from .tables import tables_of

_PROGRAMS = {".py": programs.python, ".c": programs.c}


def checked_suffix(path: str) -> str:
    if (suffix := os.path.splitext(path)[1].lower()) == ".vtu":
        require_meshio()
    elif suffix not in _PROGRAMS:
        raise InputError(f"an exported file must end in .py, .c or .vtu, and {path!r} does not")
    return suffix


def export_field(field: Field, path: str, statement: Sequence[str]) -> None:
    if (suffix := checked_suffix(path)) in _PROGRAMS:
        write_text(path, _PROGRAMS[suffix](tables_of(field), statement))
    else:
        write_grid(field, path)
