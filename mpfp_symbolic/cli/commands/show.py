"""`mpfp show`."""

from __future__ import annotations

from argparse import Namespace
from contextlib import ExitStack

from ...calls.load import load
from ...display.summaries import problem_rows, solution_title, spectrum_title
from ...errors import InputError
from ...limits import whole_number
from ...results.spectrum import Spectrum
from ..questions import Questions
from ..reading import Reader
from ..writing import check_destinations, save_plot
from .eig import Listing


def _printable(text: str) -> str:
    """Replace control characters, so that the text of a file cannot steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def _list(options: Namespace, spectrum: Spectrum) -> None:
    if options.at or options.points or options.quantities or options.export:
        raise InputError("this file holds a spectrum; choose one of its functions with --index")
    with ExitStack() as stack:
        listing = Listing(options, stack)
        if not (options.json or options.csv):
            listing.write(_printable(spectrum_title(spectrum)) + "\n")
        for value, error in zip(spectrum.values, spectrum.errors):
            listing.add(value, error)
        listing.close(_printable(spectrum.message), spectrum.converged)
    if spectrum.values:
        save_plot(options, spectrum)


def run(options: Namespace) -> str:
    check_destinations(options)
    result = load(options.file)
    if options.index is not None:
        if not isinstance(result, Spectrum):
            raise InputError("--index is for a spectrum, and this file holds one solution")
        result = result.functions[whole_number(options.index, "--index", 1, len(result)) - 1]
    if isinstance(result, Spectrum):
        _list(options, result)
    else:
        stated = [solution_title(result), *(f"  {name}: {text}" for name, text in problem_rows(result)), ""]
        Questions(options, Reader(options), result.domain).answer(
            result, result.digits, _printable("\n".join(stated))
        )
    return "" if result.converged else _printable(result.message)
