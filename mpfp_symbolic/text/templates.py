"""The files that the package writes are plain templates, with `$name` where something is filled in."""

from __future__ import annotations

from pathlib import Path
from string import Template


def filled(module_file: str, name: str, /, **values: object) -> str:
    """Fill in the template with this name, from the folder `templates` beside a module."""
    path = Path(module_file).parent / "templates" / f"{name}.template"
    return Template(path.read_text(encoding="utf-8")).substitute(values)
