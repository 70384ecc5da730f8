"""The function `prove`."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

from ..display.progress import tracked
from ..errors import InputError, MissingExtraError, NotProvedError, public
from ..numerics.numbers.scalars import GLOBAL_PRECISION
from ..results.proof import Proof
from ..results.solution import Eigenfunction, Solution, stored_solution
from ..results.spectrum import Spectrum, stored_spectrum

_BALLS = threading.Lock()  # python-flint has one precision for all threads


@contextmanager
def _balls() -> Iterator[None]:
    """Hold python-flint for one proof, and leave its settings as they were."""
    try:
        context = import_module("flint").ctx
    except ImportError:
        context = None
    if not hasattr(context, "workprec"):
        raise MissingExtraError(
            "a proof needs the ball arithmetic of python-flint 0.9 or later; it comes with the extra `fast`"
        )
    with _BALLS:
        before = context.prec, context.cap
        try:
            yield
        finally:
            context.prec, context.cap = before


def _stored(result: Solution | Spectrum) -> Any:
    try:
        with GLOBAL_PRECISION:
            return (
                stored_solution(result) if isinstance(result, Solution) else stored_spectrum(result, tracked)
            )
    except InputError as error:
        raise NotProvedError(f"every function must have an analytic enclosure: {error}") from None


@public
def prove(result: Solution | Spectrum) -> Proof:
    """Bound the error of a solution, or enclose an eigenvalue for each value of a spectrum, in ball arithmetic.

    It is for Dirichlet problems with analytic coefficients, and for a solution q ≤ 0. Where a hypothesis fails,
    an `MPFPError` names it. It never returns an estimate. It needs python-flint, from the extra `fast`.

    >>> from mpfp_symbolic import Dirichlet, Disk, Equation, prove, solve
    >>> u = solve(Equation(), Disk(), Dirichlet("x^2"))
    >>> prove(u).error < 1e-11
    True
    """
    if not isinstance(result, Solution | Spectrum):
        raise InputError(f"prove needs what solve, eigensolve or load returns, not a {type(result).__name__}")
    if isinstance(result, Eigenfunction):
        raise NotProvedError("an eigenfunction has no bound of its own; pass its spectrum")
    if not result.domain.is_bounded:
        raise NotProvedError("the domain must be bounded")
    with _balls():
        from ..proofs import checker, series

        stored = _stored(result)
        tracker = partial(tracked, "prove")
        try:
            if isinstance(result, Solution):
                return Proof.of_solution(checker.error_of(stored, tracker))
            return Proof.of_spectrum(checker.intervals_of(stored, result.values, tracker), result.values)
        except series.Unresolved:
            raise NotProvedError("every constant and every side must have a finite enclosure") from None
