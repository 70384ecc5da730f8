"""The series of a potential or a source in Z and Z̄, as long as the working precision needs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..errors import OutOfReachError
from ..limits import MAX_SERIES_DEGREE
from ..numerics.arithmetic import DOUBLE, Arithmetic, Array
from ..numerics.evaluation import is_entire
from ..numerics.taylor import Series, taylor
from ..symbols import x, y
from ..text.expressions import place
from ..theory.algebra import real_parts
from .protocol import Medium

_FIRST_DEGREE = 24
_LONG = 90  # a series whose rate of decay has settled
_SOURCE_DEGREE = 600


@dataclass(frozen=True)
class Frame:
    """The variable Z = (z - center) / unit."""

    center: sp.Expr
    unit: sp.Expr


def _square(ar: Arithmetic, series: Series) -> Array:
    """The coefficients as a matrix, indexed by the powers of Z and Z̄."""
    parts = [(n, part) for n, part in enumerate(series) if part is not None]
    degree = parts[-1][0] if parts else 0
    square = np.zeros((degree + 1, degree + 1), dtype=complex if ar is DOUBLE else object)
    for n, part in parts:
        square[np.arange(n, -1, -1), np.arange(n + 1)] = part
    return ar.array(square)


def _sizes(ar: Arithmetic, series: Series) -> Array:
    return np.array(
        [-np.inf if part is None else ar.log2(part).max() + math.log2(len(part)) / 2 for part in series]
    )


def expansion(expr: sp.Expr, frame: Frame, ar: Arithmetic, degree: int | None = None) -> Array:
    """The series of a coefficient, to the working precision for |Z| <= 1; or to a given degree."""
    return _expansion(expr, frame, ar, degree, MAX_SERIES_DEGREE)


@lru_cache(maxsize=1024)
def _expansion(expr: sp.Expr, frame: Frame, ar: Arithmetic, degree: int | None, most: int) -> Array:
    if degree is not None:
        return _square(ar, taylor(expr, frame.center, frame.unit, degree, ar.constant))
    entire = is_entire(expr)
    # The series in float64 tells the length of this one, at a small part of its cost.
    hopeless = (
        ar is not DOUBLE
        and not entire
        and (rough := len(_expansion(expr, frame, DOUBLE, None, most))) > _LONG
        and rough * ar.bits / DOUBLE.bits > 1.1 * most
    )
    where, length = (
        place(complex(DOUBLE.constant(frame.center)), abs(DOUBLE.constant(frame.unit))),
        _FIRST_DEGREE + _polynomial_degree(expr),
    )
    while not hopeless:
        with ar:
            try:
                series = taylor(expr, frame.center, frame.unit, length, ar.constant)
            except OutOfReachError as error:
                raise OutOfReachError(f"a coefficient has no series about {where}: {error}") from None
            sizes = _sizes(ar, series)
            if np.isnan(sizes).any() or sizes.max() == np.inf:
                break
            floor, quarter = sizes.max() - ar.bits, length // 4
            tail, before = sizes[-quarter:].max(), sizes[-2 * quarter : -quarter].max()
            if tail <= floor:
                return _square(ar, series[: np.flatnonzero(sizes > floor).max(initial=0) + 1])
        # The rate of an entire function still improves, so only a long series is judged by it.
        needed = length + (tail - floor) / (before - tail) * quarter if before > tail else math.inf
        if length >= most or (length > _LONG and needed > 1.5 * most and not entire):
            break
        length = int(min(needed + 4, 2 * length, most))
    cause = "varies too fast" if entire else "has a singularity, real or complex, too near"
    raise OutOfReachError(
        f"the series of a coefficient about {where} does not reach across the domain: {expr} {cause} to "
        f"converge at the distance {abs(DOUBLE.constant(frame.unit)):.3g}"
    )


def source_series(source: sp.Expr, frame: Frame, ar: Arithmetic, degree: int | None = None) -> Array:
    """A source enters the recursion only once, so its series may be longer, if no two long ones multiply."""
    most = _SOURCE_DEGREE if _is_simple(source) else MAX_SERIES_DEGREE
    return _expansion(source, frame, ar, degree, most)


def _is_simple(expr: sp.Expr) -> bool:
    """Whether each term is a polynomial times one function of a polynomial."""
    if expr.is_Add:
        return all(map(_is_simple, expr.args))
    others = [factor for factor in sp.Mul.make_args(expr) if not factor.is_polynomial(x, y)]
    return len(others) < 2 and all(part.is_polynomial(x, y) for other in others for part in other.args)


def _polynomial_degree(expr: sp.Expr) -> int:
    """A bound on the degree of the powers in `expr`, below which a series may be zero and still go on."""
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return min(int(expr.exp) * _polynomial_degree(expr.base), MAX_SERIES_DEGREE)
    degrees = [_polynomial_degree(argument) for argument in expr.args]
    return 1 if expr.is_Symbol else sum(degrees) if expr.is_Mul else max(degrees, default=0)


def potential_series(medium: Medium, frame: Frame, ar: Arithmetic, degree: int | None = None) -> Array:
    """|unit|² V / 4, as the recursion needs it."""
    if medium.is_constant:
        value = ar.constant(medium.potential) - ar.constant(medium.eigenvalue) * ar.constant(
            medium.density if medium.eigenvalue else 0
        )
        return np.array([[value * area(frame, ar)]])
    square = expansion(medium.potential, frame, ar, degree)
    if medium.eigenvalue:
        other = expansion(medium.density, frame, ar, degree) * ar.constant(-medium.eigenvalue)
        square, other = (square, other) if len(square) >= len(other) else (other, square)
        square = square.copy()
        square[: len(other), : len(other)] += other
    return square * area(frame, ar)


def area(frame: Frame, ar: Arithmetic) -> Any:
    return ar.constant(_quarter_square(frame.unit))


@lru_cache(maxsize=256)
def _quarter_square(unit: sp.Expr) -> sp.Expr:
    return sp.expand(sp.Add(*(part**2 for part in real_parts(unit))) / 4)
