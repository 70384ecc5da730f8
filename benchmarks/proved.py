"""What a proof costs beside its solve, and how far its bound lies above the true error."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from catalogue import DISK, ELL, FIRST_OF_THE_L, PATCHED, Case
from timing import duration, magnitude, timed

from mpfp_symbolic import Dirichlet, Equation, eigensolve, prove, solve, t, x, y

_CASES = {"README's Yukawa": Case(DISK, "1", "-100", "0", "exp(10*x)", lambda m, x, y: ()), **PATCHED}
_ROWS = (("README's Yukawa", 50), ("square", 12), ("ell", 12), ("star", 12), ("square", 30), ("ell", 30))


def _true_error(u: Any, data: Any) -> Any:
    """A lower bound: the largest miss at points of the boundary."""
    misses = []
    for side in u.domain.sides:
        for part in np.linspace(0, 1, 200 // len(u.domain.sides))[1:-1]:
            where = side.t0 + (side.t1 - side.t0) * sp.Rational(f"{part:.4f}")
            point = side.x.subs(t, where), side.y.subs(t, where)
            misses.append(abs(u.evalf(*point) - data.subs(dict(zip((x, y), point))).evalf(90)))
    return max(misses)


def proofs() -> Iterator[list[str]]:
    for name, digits in _ROWS:
        case = _CASES[name]
        condition = Dirichlet(case.data)
        u = solve(case.equation(), case.shape.domain(), condition, digits=digits)
        seconds, proof = timed(partial(prove, u))
        with mpmath.workdps(90):
            true = _true_error(u, condition.g)
        assert true <= proof.error
        yield [
            name,
            str(digits),
            duration(seconds),
            magnitude(true),
            magnitude(proof.error),
        ]
    for digits in (12, 30):
        spectrum = eigensolve(Equation(), ELL.domain(), 1, digits=digits)
        seconds, proof = timed(partial(prove, spectrum))
        with mpmath.workdps(60):
            true = abs(spectrum.values[0] - mpmath.mpf(FIRST_OF_THE_L))
        assert true <= proof.error
        yield [
            "L-shape, first eigenvalue",
            str(digits),
            duration(seconds),
            magnitude(true),
            magnitude(proof.error),
        ]
