"""The function `load`."""

from __future__ import annotations

import os
from typing import Any

from ..errors import InputError, MPFPError, public
from ..numerics.numbers.scalars import GLOBAL_PRECISION
from ..results.solution import Eigenfunction, Solution, from_record
from ..results.spectrum import Spectrum
from ..results.storage import container
from ..results.storage.files import path_of
from ..results.storage.records import loaded_records
from ..results.storage.statements import loaded_problem
from ..text.printer import clipped


def _built(result: Any) -> Solution | Spectrum:
    equation, domain, conditions = loaded_problem(result)
    functions: list[Any] = [
        from_record(equation, conditions, record) for record in loaded_records(result, domain)
    ]
    if result["kind"] == "solution":
        return functions[0]
    if result["kind"] != "spectrum" or not all(isinstance(u, Eigenfunction) for u in functions):
        raise InputError("it holds neither a solution nor a spectrum")
    return Spectrum(equation, domain, conditions, tuple(functions), str(result["message"]))


def restored(path: str, result: Any) -> Solution | Spectrum:
    """Build the result from the JSON of a file. Whatever goes wrong on the way means that the file is damaged."""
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
    """Read a solution or a spectrum that `save` has written. Nothing in the file is run, and nothing is solved again.

    >>> import tempfile
    >>> from mpfp_symbolic import Dirichlet, Disk, Equation, load, solve
    >>> u = solve(Equation(), Disk(), Dirichlet("x*y"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     u.save(folder + "/u.json")
    ...     load(folder + "/u.json").coefficients == u.coefficients
    True
    """
    name = path_of(path)
    return restored(name, container.read(name))
