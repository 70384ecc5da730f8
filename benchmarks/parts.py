"""The package against itself: many digits against 12, two cores against one, and its products against FLINT's."""

from __future__ import annotations

import math
import multiprocessing
import random
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from catalogue import DISK, ELL, PATCHED, SQUARE
from timing import Row, Run, duration, timed

from mpfp_symbolic import Dirichlet, Equation, eigensolve, solve
from mpfp_symbolic.numerics import multiprecision, precision


def _patched(name: str, digits: int, executor: Any = None) -> float:
    """The reported error. The reference is good to 1e-12."""
    case = PATCHED[name]
    u = solve(case.equation(), case.shape.domain(), Dirichlet(case.data), digits=digits, executor=executor)
    assert u.converged and abs(u.evalf(*case.point) - case.reference) < 2e-12
    return float(u.error)


def price_of_digits() -> Iterator[list[str]]:
    for name in ("square", "ell", "hole"):
        first, *others = (
            timed(partial(_patched, name, digits), repeats, cold=True)[0]
            for digits, repeats in ((12, 3), (16, 2), (30, 1))
        )
        yield [name, duration(first), *(f"{duration(own)}, {own / first:.0f} times" for own in others)]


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
    with ThreadPoolExecutor(2) as threads:
        sides = (Run(*timed(partial(_patched, "ell", 30, own), cold=True)) for own in (threads, None))
        yield Row("ell, 30 digits, two threads", "one thread", *sides, 1e-30)


def _both(work: Callable[[], Any]) -> list[str]:
    """The times with FLINT never, and always."""
    names, times = ("_FLINT_LIMBS", "_FLINT_MATRIX", "_FLINT_POLYNOMIAL"), []
    for limit in (math.inf, 0):
        with mock.patch.multiple(multiprecision, **dict.fromkeys(names, limit)):
            times.append(timed(work, 2)[0])
    return list(map(duration, times))


def _numbers(ar: Any, *shape: int) -> np.ndarray:
    generator = random.Random(math.prod(shape))
    integers = [generator.getrandbits(ar.bits) - (1 << ar.bits - 1) for _ in range(math.prod(shape))]
    return ar.array(np.array(integers, object).reshape(shape))


def products() -> Iterator[list[str]]:
    for size, bits in ((300, 144), (60, 512), (300, 512), (20, 1700), (150, 1700)):
        with precision.arithmetic(bits) as ar:
            matrix = _numbers(ar, size, size)
            yield [f"Matrices {size} × {size}, {bits} bits", *_both(partial(ar.matmul, matrix, matrix))]
    for length, bits in ((50, 144), (250, 1100), (400, 6000)):
        with precision.arithmetic(bits) as ar:
            series = _numbers(ar, length, 2, 40)
            yield [f"160 series of {length} terms, {bits} bits", *_both(partial(ar.convolve, series, series))]
