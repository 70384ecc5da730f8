"""The package against itself: many digits against 12, two cores against one, exports, and the FFT against FLINT."""

from __future__ import annotations

import math
import multiprocessing
import os
import runpy
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import mpmath
import numpy as np
from catalogue import DISK, ELL, PATCHED, SQUARE
from timing import Row, Run, duration, in_turns, timed

from mpfp_symbolic import Dirichlet, Disk, Equation, Neumann, Rectangle, eigensolve, solve
from mpfp_symbolic.numerics.numbers import multiprecision


def _patched(name: str, digits: int) -> float:
    """The reported error. The reference is good to 1e-12."""
    case = PATCHED[name]
    u = solve(case.equation(), case.shape.domain(), Dirichlet(case.data), digits=digits)
    assert u.converged and abs(u.evalf(*case.point) - case.reference) < 2e-12
    return float(u.error)


def price_of_digits() -> Iterator[list[str]]:
    for name in ("square", "ell", "hole"):
        first, *others = (
            timed(partial(_patched, name, digits), repeats, cold=True)[0]
            for digits, repeats in ((12, 5), (16, 3), (30, 2))
        )
        yield [name, duration(first), *(f"{duration(own)}, {own / first:.2g} times" for own in others)]


def _solution(executor: Any, digits: int = 30) -> float:
    u = solve(Equation(source=-1), ELL.domain(), Dirichlet(0), digits=digits, executor=executor)
    return float(u.error / u.evalf("-0.3", "0.3"))


def _variable(executor: Any, digits: int = 30) -> float:
    equation = Equation.schrodinger("exp(y)/4")
    return float(solve(equation, SQUARE.domain(), Dirichlet(1), digits=digits, executor=executor).error)


def _spectrum(executor: Any, digits: int = 30) -> float:
    spectrum = eigensolve(Equation(), DISK.domain(), 40, digits=digits, executor=executor)
    return float(max(error / value for error, value in zip(spectrum.errors, spectrum.values)))


def cores() -> Iterator[Row]:
    """The workers have started before the clock does. The errors are the reported ones."""
    works = {
        "Square, V = e^y/4": _variable,
        "L-shape, source -1": _solution,
        "Disk, 40 eigenvalues": _spectrum,
    }
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for name, work in works.items():
            work(pool, 12)
            sides = (Run(*timed(partial(work, executor), cold=True)) for executor in (pool, None))
            yield Row(f"{name}, 30 digits, two processes", "one process", *sides, 1e-30)
    sides = in_turns([Run(0, _in_threads(n), work=partial(_in_threads, n), cold=True) for n in (2, 1)])
    yield Row("ell, 30 digits, two threads", "one thread", *sides, 1e-30)


def _in_threads(count: int) -> float:
    with mock.patch.dict(os.environ, OMP_NUM_THREADS=str(count)):
        return _patched("ell", 30)


def _collocation(count: int) -> None:
    basis = Equation.yukawa(1).basis(count - 1)
    u = solve(Equation.yukawa(1), DISK.domain(), Dirichlet("exp(x)"), basis=basis, points=count)
    assert abs(u.evalf(0, 1) - 1) < mpmath.mpf(10) ** (-count // 4)


def products() -> Iterator[list[str]]:
    """Beyond 512 bits, formal powers need products of series. These are the times with the FFT's and with FLINT's."""
    for count in (401, 701):
        times = []
        for limit in (math.inf, 0):
            with mock.patch.object(multiprecision, "_FLINT_POLYNOMIAL", limit):
                times.append(timed(partial(_collocation, count), 2, cold=True)[0])
        yield [f"{count} functions in the paper's collocation, c = 1", *map(duration, times)]


def exports() -> Iterator[Row]:
    """Each export starts from a solution that was never evaluated. Its error is that at 200 points."""
    notched = Rectangle((0, 4), (0, 2)) - Disk("1/2", (2, 2))
    problems = {
        "Helmholtz ring": (Equation.helmholtz(10), Disk(2) - Disk(), [Dirichlet("x"), Neumann(0)]),
        "notched plate": (Equation(source=-1), notched, Dirichlet(0)),
    }
    points = np.random.default_rng(0).uniform(0, 2, (2, 200))
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/u.py"
        for name, problem in problems.items():
            solves = [timed(partial(solve, *problem), cold=True) for _ in range(3)]
            seconds = min(timed(partial(u.export, path))[0] for _, u in solves)
            u = solves[-1][1]
            miss = np.nanmax(np.abs(runpy.run_path(path)["u"](*points) - u(*points)))
            solving = Run(min(run[0] for run in solves), float(u.error))
            yield Row(f"Export of a {name}", "its solve", Run(seconds, miss), solving, 1e-10)
