"""Helpers for frozen dataclasses."""

from __future__ import annotations

from dataclasses import fields
from typing import Any


def set_fields(instance: object, **values: Any) -> None:
    """Set attributes of a frozen instance, as a constructor that reads and checks its arguments must."""
    vars(instance).update(values)


def without_caches(instance: Any) -> dict[str, Any]:
    """Return the fields of a dataclass and none of its cached properties, as the state for a pickle."""
    return {field.name: getattr(instance, field.name) for field in fields(instance)}
