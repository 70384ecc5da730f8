"""What a proof costs beside its solve, and how far its bound lies above the true error."""

from __future__ import annotations

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import mpmath
import numpy as np
import sympy as sp
from catalogue import DISK, ELL, FIRST_OF_THE_L, PATCHED, Case
from timing import Row, Run, duration, magnitude, timed

from mpfp_symbolic import Dirichlet, Equation, eigensolve, prove, solve, t, x, y

_CASES = {"README's Yukawa": Case(DISK, "1", "-100", "0", "exp(10*x)", lambda m, x, y: ()), **PATCHED}
_EIGENVALUE = "first eigenvalue of the L-shape"
ROWS = (
    ("README's Yukawa", 50),
    *((name, 12) for name in ("square", "ell", "star", _EIGENVALUE)),
    *((name, 30) for name in ("square", "ell", _EIGENVALUE)),
)


def _true_error(u: Any, data: Any) -> Any:
    """A lower bound: the largest miss at points of the boundary."""
    misses = []
    for side in u.domain.sides:
        for part in np.linspace(0, 1, 200 // len(u.domain.sides))[1:-1]:
            where = side.t0 + (side.t1 - side.t0) * sp.Rational(f"{part:.4f}")
            point = side.x.subs(t, where), side.y.subs(t, where)
            misses.append(abs(u.evalf(*point) - data.subs(dict(zip((x, y), point))).evalf(90)))
    return max(misses)


def _result(name: str, digits: int) -> Any:
    if name == _EIGENVALUE:
        return eigensolve(Equation(), ELL.domain(), 1, digits=digits)
    case = _CASES[name]
    return solve(case.equation(), case.shape.domain(), Dirichlet(case.data), digits=digits)


def timed_proof(name: str, digits: int) -> tuple[float, Any]:
    """The time of the proof alone, and the proved error."""
    seconds, proof = timed(partial(prove, _result(name, digits)))
    return seconds, proof.error


def proofs() -> Iterator[list[str]]:
    for name, digits in ROWS:
        solving, result = timed(partial(_result, name, digits))
        seconds, proof = timed(partial(prove, result))
        with mpmath.workdps(90):
            if name == _EIGENVALUE:
                true = abs(result.values[0] - mpmath.mpf(FIRST_OF_THE_L))
            else:
                true = _true_error(result, result.conditions[0].g)
        assert true <= proof.error
        yield [
            name,
            str(digits),
            duration(solving),
            duration(seconds),
            magnitude(true),
            magnitude(proof.error),
        ]


def parts() -> Iterator[Row]:
    """What the count adds to ten eigenvalues, and what a second process gains. The errors are the proved ones."""
    spectrum = eigensolve(Equation(), ELL.domain(), 10)
    seconds, proof = timed(partial(prove, spectrum))
    assert proof.indices == tuple(range(10))
    with mock.patch("mpfp_symbolic.proofs.indices.finer_counts", lambda *_: ()):
        uncounted = Run(timed(partial(prove, spectrum))[0], proof.error)
    yield Row(
        "L-shape, proof of ten indices", "the intervals alone", Run(seconds, proof.error), uncounted, 1e-7
    )
    u = _result("ell", 12)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        prove(_result("star", 3), executor=pool)  # the workers start before the clock does
        runs = [timed(partial(prove, u, executor=executor)) for executor in (pool, None)]
    yield Row(
        "ell, proof in two processes", "one process", *(Run(own, found.error) for own, found in runs), 1e-11
    )
