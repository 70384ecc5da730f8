"""The envelope of a stored result: JSON with a name, a version and a checksum."""

from __future__ import annotations

import hashlib
import json
import os
from typing import Any

from ...errors import InputError
from ...limits import MAX_RESULT_BYTES
from .files import path_of, write_text

FORMAT = "mpfp-symbolic"
# Of docs/format.md. Version 1 lacks some members, which the readers fill in with their plain values.
VERSION = 2
_TOO_LARGE = f"the limit for a stored result is {MAX_RESULT_BYTES >> 20} MB"


def _canonical(content: Any) -> str:
    return json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)


def checksum(content: Any) -> str:
    return hashlib.sha256(_canonical(content).encode()).hexdigest()


def write(path: Any, result: dict[str, Any]) -> None:
    """Write a result with its envelope. Each member has one line, with the short ones first."""
    members = sorted((f'"{name}":{_canonical(value)}' for name, value in result.items()), key=len)
    head = f'"format":"{FORMAT}","version":{VERSION},"sha256":"{checksum(result)}"'
    text = "{" + head + ',"result":{\n' + ",\n".join(members) + "\n}}\n"
    if len(text) > MAX_RESULT_BYTES:
        raise InputError(f"the result is too large: {_TOO_LARGE}")
    write_text(path_of(path), text)


def read(path: str) -> Any:
    """Read the result in a file, and refuse one that is too large, foreign, newer or damaged."""
    try:
        with open(path, "rb") as file:
            large = os.fstat(file.fileno()).st_size > MAX_RESULT_BYTES
            raw = b"" if large else file.read(MAX_RESULT_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path!r}: {getattr(error, 'strerror', None) or error}") from None
    if large or len(raw) > MAX_RESULT_BYTES:
        raise InputError(f"{path!r} is too large: {_TOO_LARGE}")
    try:
        whole = json.loads(raw)
    except (ValueError, RecursionError):
        whole = None
        if FORMAT.encode() in raw[:100] or b'{"format":"mpfp-symbolic"'.startswith(raw):
            raise InputError(f"{path!r} is damaged: it is cut short, or is no longer JSON") from None
    if not isinstance(whole, dict) or whole.get("format") != FORMAT:
        raise InputError(
            f"{path!r} is not a result that mpfp-symbolic has saved, or its beginning is damaged"
        )
    version = whole.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{path!r} has format version {version}, which is newer than the {VERSION} that this release reads. "
            "Upgrade mpfp-symbolic"
        )
    try:
        if type(version) is int and version >= 1 and checksum(whole["result"]) == whole["sha256"]:
            return whole["result"]
    except (KeyError, ValueError, RecursionError):
        pass
    raise InputError(f"{path!r} is damaged: it has been altered, and no longer has its checksum")
