"""`load`."""

from __future__ import annotations

import os
from typing import Any

from ..errors import InputError, MPFPError, public
from ..numerics.numbers.decimals import clipped
from ..numerics.numbers.scalars import GLOBAL_PRECISION
from ..results.solution import Solution
from ..results.spectrum import Eigenfunction, Spectrum
from ..results.storage import container
from ..results.storage.files import path_of
from ..results.storage.records import loaded_records
from ..results.storage.statements import loaded_problem


def _built(result: Any) -> Solution | Spectrum:
    equation, domain, conditions = loaded_problem(result)
    functions: list[Any] = [
        Solution(equation, conditions, *own[:6])
        if own.value is None
        else Eigenfunction(equation, conditions, *own[:6], value=own.value, _value_error=own.value_error)
        for own in loaded_records(result, domain)
    ]
    if result["kind"] == "spectrum":
        return Spectrum.of(equation, domain, conditions, functions, str(result["message"]))
    return {"solution": functions}[result["kind"]][0]


def restored(path: str, result: Any) -> Solution | Spectrum:
    try:
        with GLOBAL_PRECISION:
            return _built(result)
    except (
        MPFPError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        cause = str(error) if isinstance(error, MPFPError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path!r} is damaged: it does not follow the format ({clipped(cause)})") from None


@public
def load(path: str | os.PathLike[str]) -> Solution | Spectrum:
    """What `save` has written. Nothing in the file is run, and nothing is solved again."""
    return restored(path := path_of(path), container.read(path))
