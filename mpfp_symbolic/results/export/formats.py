"""The choice of an export by its suffix."""

from __future__ import annotations

import os
from collections.abc import Sequence

from ...errors import InputError
from ...numerics.tracking import Tracker
from ..fields import Field
from ..storage.files import write_text
from . import programs
from .grid import require_meshio, write_grid
from .tables import tables_of

_PROGRAMS = {".py": programs.python, ".c": programs.c, ".f90": programs.fortran}


def checked_suffix(path: str) -> str:
    """Return the suffix of an export in lower case; refuse one that is unknown, or whose library is missing."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix == ".vtu":
        require_meshio()
    elif suffix not in _PROGRAMS:
        raise InputError(f"an exported file must end in .py, .c, .f90 or .vtu, and {path!r} does not")
    return suffix


def export_field(field: Field, path: str, header: Sequence[str], track: Tracker) -> None:
    """Write a fitted function in the format of the path's suffix. A program begins with the lines of `header`."""
    suffix = checked_suffix(path)
    if suffix in _PROGRAMS:
        write_text(path, _PROGRAMS[suffix](tables_of(field, track), header))
    else:
        write_grid(field, path)
