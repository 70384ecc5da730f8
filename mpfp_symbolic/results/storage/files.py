"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ...errors import InputError


def path_of(path: Any) -> str:
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"the path must be a text or a Path, not {type(path).__name__}")
    return os.fsdecode(path)


@contextmanager
def replacing(path: str) -> Iterator[str]:
    """Provide the name of a new file, which takes the place of `path` once the block has written all of it."""
    draft = ""
    try:
        target = os.path.realpath(path)
        if os.path.exists(target) and not (os.path.isfile(target) and os.access(target, os.W_OK)):
            raise OSError("it is no file that can be written")
        draft = os.path.join(os.path.dirname(target), f".mpfp-{secrets.token_hex(6)}.tmp")
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        if os.path.exists(target):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path!r}: {getattr(error, 'strerror', None) or error}") from None
    finally:
        with suppress(OSError, ValueError):
            os.remove(draft)


def write_text(path: str, text: str) -> None:
    with replacing(path) as draft, open(draft, "x", encoding="ascii", newline="\n") as file:
        file.write(text)
