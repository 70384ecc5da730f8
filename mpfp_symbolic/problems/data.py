"""Accurate values of the functions on the boundary."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from numbers import Number
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..errors import InputError, users_code
from ..geometry.domain import Domain
from ..geometry.sampling import Run, Samples, realise
from ..numerics.expressions.evaluation import evaluate, is_entire, literal_bits, lost_bits
from ..numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ..numerics.numbers.conversion import export
from ..numerics.numbers.limbs import Array
from ..numerics.numbers.precision import arithmetic, widened
from ..numerics.numbers.scalars import GLOBAL_PRECISION
from ..symbols import nx, ny, x, y
from ..text.printer import brief
from .conditions import Data

_PROBES = np.array([0.0913, 0.3137, 0.5719, 0.8233])  # fractions of a side with no symmetry between them
_FEATURE_PROBES = 256  # at most; a feature takes a few boxes at each of some 30 widths
_ANY_RANGE = 64  # bits of an arithmetic that has no limit on its exponents


class NotRepresentable(Exception):
    """A number is beyond the range of float64."""


def _probes(domain: Domain, ar: Arithmetic, side: int, fractions: Array = _PROBES) -> Samples:
    return realise(domain, ar, [Run(side, 0, fractions)])


def _call(function: Callable[..., Any], ar: Arithmetic, xs: Array, ys: Array) -> Array:
    """Call a user's function at each point, with mpmath numbers if it takes them and with floats if not."""

    def one(first: Any, second: Any) -> Any:
        try:
            try:
                value = function(export(first), export(second))
            except (TypeError, AttributeError):
                value = function(float(first), float(second))
        except (ArithmeticError, ValueError):
            return math.nan
        except TypeError as error:
            raise InputError(f"the boundary function must take (x, y); calling it gave: {error}") from error
        value = value.item() if isinstance(value, (np.ndarray, np.generic)) and value.size == 1 else value
        if isinstance(value, sp.Expr) and value.is_number:
            value = value.xreplace({f: sp.Rational(f) for f in value.atoms(sp.Float)})
        elif not isinstance(value, Number) and not hasattr(value, "_mpf_"):
            raise InputError(f"the boundary function must return a number, not {type(value).__name__}")
        return ar.constant(+value)

    with GLOBAL_PRECISION, mpmath.workprec(ar.bits), users_code():
        return ar.array(np.array([one(*point) for point in zip(xs, ys)], dtype=object))


class Datum:
    """One function on one side. It is evaluated with as many guard bits as it loses to cancellation.

    Messages show its `name`, and the function as it was `stated` if `given` is only a branch of that.
    """

    def __init__(self, given: Data, domain: Domain, side: int, name: str, stated: Data = None) -> None:
        self.given = given
        self.domain = domain
        self.side = side
        self.name = name
        self._stated = given if stated is None else stated
        self.is_expression = isinstance(given, sp.Expr)
        self.is_entire = self.is_expression and is_entire(given)
        self.only_doubles = not self.is_expression and self._gives_doubles()
        self._loss = self._lost_at(_PROBES)
        self.guard = self._loss or 0

    @property
    def what(self) -> str:
        """The words for it in a message."""
        return f"{self.name} {brief(self._stated)}" if self.is_expression else self.name

    def moved(self, domain: Domain, side: int) -> Datum:
        """Return a copy for the same curve as a side of another domain."""
        datum = copy.copy(self)
        datum.domain = domain
        datum.side = side
        return datum

    def _lost_at(self, fractions: Array) -> int | None:
        """Measure the bits that it loses at these fractions; None if it loses all, as zero does."""
        given = self.given
        domain = self.domain
        if self.only_doubles or (self.is_expression and given.is_Number):
            return 0
        depth = literal_bits(given) if self.is_expression else 0
        depth += domain.guard + abs(int(math.log2(domain.size)))
        return lost_bits(lambda ar: self._raw(_probes(domain, ar, self.side, fractions)), depth)

    def settle_zero(self, features: Array) -> None:
        """Replace the datum by 0 if it is analytic, and vanishes at the probes and at these `features`."""
        chosen = features[:: len(features) // _FEATURE_PROBES + 1]
        if self._loss is None and self.is_entire and (not len(chosen) or self._lost_at(chosen) is None):
            self.given = sp.S.Zero

    def _gives_doubles(self) -> bool:
        """Whether the function has float64 inside it. It then moves in steps, and misses a change of 2^-100."""
        with arithmetic(256 + self.domain.guard) as ar:
            where = _probes(self.domain, ar, self.side).points.relative()
            size = self.domain.size

            def at(step: complex) -> Array:
                return _call(self.given, ar, ar.real(where + step), ar.imag(where + step))

            values = at(0)
            if not ar.finite(values).all():
                return False
            for way in (size, 1j * size):
                coarse, fine = ((at(way * 2.0**-bits) - values) * 2.0**bits for bits in (30, 100))
                finer = (at(way * 2.0**-101) - values) * 2.0**101
                misses_change = (
                    ar.largest(coarse - fine) > ar.largest(coarse) / 1000 + ar.largest(values) / 10**7
                )
                has_jumped = ar.largest(fine - finer) > ar.largest(values) + ar.largest(fine)
                if misses_change or has_jumped:
                    return True
            return False

    def _raw(self, samples: Samples) -> Array:
        with samples.points.ar as ar:
            where = samples.points.relative()
            if not self.is_expression:
                return _call(self.given, ar, ar.real(where), ar.imag(where))
            parts = (ar.real(where), ar.imag(where), ar.real(samples.normals), ar.imag(samples.normals))
            return evaluate(self.given, ar, dict(zip((x, y, nx, ny), parts)))

    def guard_on(self, run: Run) -> float:
        """Return the bits that it needs beyond the working precision, on one run of its side."""
        if run.close and not self.is_entire:  # it may vary on the scale of the distance to the end
            return self.guard + self.domain.guard - math.log2(DOUBLE.array(run.fractions).min())
        return self.guard

    def values(self, samples: Samples, checked: bool = True) -> Array:
        """Evaluate it on runs of its side, or of others that have the same formula and guard.

        Unless that is `checked`, the values may be NaN.
        """
        ar = samples.points.ar
        guard = self.guard_on(samples.runs[0])
        values = self._raw(realise(self.domain, widened(ar, guard), samples.runs) if guard else samples)
        with ar:
            values = ar.array(values) if guard else values
            if checked and not ar.finite(values).all():
                if ar.bits < _ANY_RANGE:
                    raise NotRepresentable
                raise self.not_finite(samples.place(int(ar.finite(values).argmin())))
        return values

    def not_finite(self, place: str) -> InputError:
        return InputError(f"{self.what} is not finite (or not real) on the boundary at {place}")


class BoundaryFunction:
    """One datum for each side."""

    def __init__(self, data: Sequence[Datum]) -> None:
        self.data = data
        self.only_doubles = any(datum.only_doubles for datum in data)

    def is_zero(self, side: int | None = None) -> bool:
        return all(datum.given == 0 for datum in (self.data if side is None else [self.data[side]]))

    def values(self, samples: Samples, checked: bool = True) -> Array:
        """Evaluate each datum on its runs. Those in a row that have one formula and guard take one evaluation."""
        data = [self.data[run.side] for run in samples.runs]
        kinds = [(datum.given, datum.guard_on(run)) for datum, run in zip(data, samples.runs)]
        starts = [k for k in range(len(kinds)) if k == 0 or kinds[k] != kinds[k - 1]]
        stretches = pairwise([*starts, len(kinds)])
        return np.concatenate(
            [data[start].values(samples.of_runs(start, stop), checked) for start, stop in stretches]
        )
