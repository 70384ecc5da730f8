"""The function `prove`. It hands the checker a stored form, and further guesses if it asks for them."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from ..display.progress import tracked
from ..errors import InputError, MissingExtraError, MPFPError, NotProvedError, public
from ..numerics.numbers.scalars import GLOBAL_PRECISION
from ..results.proof import Proof
from ..results.solution import Eigenfunction, Solution, stored_solution
from ..results.spectrum import Spectrum, stored_spectrum
from ..symbols import x, y
from ..text.expressions import ExprLike, as_complex, expression, point
from .eigensolve import eigensolve

_NEAR = 0.01  # of an eigenvalue: the finest mesh of a count resolves a gap of about half that
_FEWEST_DIGITS = 6  # of a neighbour, whose interval must be far narrower than that gap


def _runner(executor: Executor | None = None) -> Any:
    try:
        context = import_module("flint").ctx
    except ImportError:
        context = None
    if not hasattr(context, "workprec"):
        raise MissingExtraError(
            "a proof needs the ball arithmetic of python-flint 0.9 or later; it comes with the extra `fast`"
        )
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"an executor must have the method submit, and a {type(executor).__name__} has not")
    from ..proofs.jobs import Runner

    return Runner(partial(tracked, "prove"), executor)


def _stored(result: Solution | Spectrum) -> Any:
    try:
        with GLOBAL_PRECISION:
            return (
                stored_solution(result) if isinstance(result, Solution) else stored_spectrum(result, tracked)
            )
    except InputError as error:
        raise NotProvedError(f"every function must have an analytic enclosure: {error}") from None


def _nearby(spectrum: Spectrum, executor: Executor | None) -> Any:
    """Solve for the functions next to the ends of a spectrum, if that cuts a multiple eigenvalue or a close pair."""
    low, high = float(min(spectrum.values)), float(max(spectrum.values))
    margin = _NEAR * max(abs(low), abs(high))
    worst = max(error / abs(value or 1) for value, error in zip(spectrum.values, spectrum.errors))
    digits = max(math.floor(-math.log10(float(worst) or 1e-300)) if worst < 1 else 0, _FEWEST_DIGITS)

    def at_an_end(value: Any) -> bool:
        return bool(min(abs(value - low), abs(value - high)) <= margin)

    try:
        wider = eigensolve(
            spectrum.equation,
            spectrum.domain,
            between=(low - margin, high + margin),
            digits=digits,
            executor=executor,
        )
        chosen = tuple(u for u in wider.functions if at_an_end(u.value))
        is_new = len(chosen) > sum(map(at_an_end, spectrum.values))
        return _stored(replace(wider, functions=chosen)) if is_new else None
    except MPFPError:
        return None


def enclosed_value(solution: Any, a: ExprLike, b: ExprLike) -> tuple[Any, Any]:
    """Do the work of `Proof.enclose`."""
    return solution.value(as_complex(point((a, b), "the point")))  # type: ignore[no-any-return]


def enclosed_integral(solution: Any, g: ExprLike) -> tuple[Any, Any]:
    """Do the work of `Proof.integrate`."""
    weight = expression(g, "the weight g")
    if others := weight.free_symbols - {x, y}:
        raise InputError(
            f"the integral is that of g times u, so g may hold only x and y, and not {min(map(str, others))}"
        )
    return solution.integral(weight, _runner())  # type: ignore[no-any-return]


@public
def prove(result: Solution | Spectrum, *, executor: Executor | None = None) -> Proof:
    """Bound the error of a solution, or enclose and number the eigenvalues of a spectrum, in ball arithmetic.

    It is for Dirichlet problems with analytic coefficients. Where a hypothesis fails, an `MPFPError` names it. It never
    returns an estimate. It needs python-flint, from the extra `fast`. An `executor` of processes checks the cells in
    parallel.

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
    runner = _runner(executor)
    from ..proofs import checker

    stored = _stored(result)
    if isinstance(result, Solution):
        return Proof.of_solution(checker.ProvedSolution(stored, runner))
    return Proof.of_spectrum(
        checker.proved_spectrum(stored, runner, partial(_nearby, result, executor)), result.values
    )
