"""Functions on the boundary: accurate values of them, and a survey of their rough places."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Number
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..errors import InputError
from ..geometry.domain import Domain
from ..geometry.sampling import Run, Samples, is_smooth_loop, realise
from ..numerics.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic, Array, arithmetic, export, log2_of
from ..numerics.evaluation import evaluate, is_entire, literal_bits, lost_bits
from ..numerics.scalars import GLOBAL_PRECISION
from ..symbols import nx, ny, x, y
from .conditions import Data

_PROBES = np.array([0.0913, 0.3137, 0.5719, 0.8233])
_SURVEY_POINTS = 4096  # on the whole boundary
_SUSPECTS = 8  # rough places that are examined on each side
_ZOOMS = 10  # each narrows a rough place down by a factor of 8
_WIDEST_EXPONENT = 900  # log2 of the largest data, and minus that of the smallest, that float64 can carry


@lru_cache(maxsize=64)
def _realised(domain: Domain, ar: Arithmetic, side: int, count: int) -> Samples:
    """The probes of a side (count 0), or its survey points."""
    return realise(domain, ar, [Run(side, 0, (np.arange(count) + 0.5) / count if count else _PROBES)])


def _call(function: Callable[..., Any], ar: Arithmetic, xs: Array, ys: Array) -> Array:
    """A user's function, with mpmath numbers if it takes them and with floats if not."""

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

    with GLOBAL_PRECISION, mpmath.workprec(ar.bits):
        return ar.array(np.array([one(*point) for point in zip(xs, ys)], dtype=object))


class Datum:
    """One function on one side. It gets the guard bits that its own cancellation needs."""

    def __init__(self, given: Data, domain: Domain, side: int, what: str) -> None:
        self.given, self.domain, self.side, self.what = given, domain, side, what
        self.is_expression = isinstance(given, sp.Expr)
        self.is_entire = self.is_expression and is_entire(given)
        self.only_doubles = not self.is_expression and self._gives_doubles()
        self.guard = 0
        if not self.only_doubles and not (self.is_expression and given.is_Number):
            depth = (
                (literal_bits(given) if self.is_expression else 0)
                + domain.guard
                + abs(int(math.log2(domain.size)))
            )
            loss = lost_bits(lambda ar: self._raw(_realised(domain, ar, side, 0)), depth)
            # What vanishes at the probes may be a bump elsewhere, unless it is analytic.
            self.guard = loss or 0
            if loss is None and self.is_entire:
                self.given = sp.S.Zero

    def _gives_doubles(self) -> bool:
        """A function with float64 inside it moves in steps: it misses a change of 2^-100 in its arguments."""
        with arithmetic(256 + self.domain.guard) as ar:
            where, size = _realised(self.domain, ar, self.side, 0).points.relative(), self.domain.size

            def at(step: complex) -> Array:
                return _call(self.given, ar, ar.real(where + step), ar.imag(where + step))

            values = at(0)
            if not ar.finite(values).all():
                return False
            for way in (size, 1j * size):
                coarse, fine = ((at(way * 2.0**-bits) - values) * 2.0**bits for bits in (30, 100))
                finer = (at(way * 2.0**-101) - values) * 2.0**101
                if ar.largest(coarse - fine) > ar.largest(coarse) / 1000 + ar.largest(
                    values
                ) / 10**7 or ar.largest(fine - finer) > ar.largest(values) + ar.largest(fine):
                    return True
            return False

    def _raw(self, samples: Samples) -> Array:
        with samples.points.ar as ar:
            where = samples.points.relative()
            if not self.is_expression:
                return _call(self.given, ar, ar.real(where), ar.imag(where))
            parts = (ar.real(where), ar.imag(where), ar.real(samples.normals), ar.imag(samples.normals))
            return evaluate(self.given, ar, dict(zip((x, y, nx, ny), parts)))

    def values(self, samples: Samples, checked: bool = True) -> Array:
        """On samples of this side."""
        ar, guard = samples.points.ar, float(self.guard)
        if not self.is_entire and not is_smooth_loop(self.domain, self.side):
            # Data may vary on the scale of the distance to a corner.
            nearest = min(
                np.min(f := DOUBLE.array(run.fractions), initial=1.0, where=f > 0) for run in samples.runs
            )
            guard += self.domain.guard - math.log2(nearest) if nearest < 1e-3 else 0
        if guard:
            values = self._raw(realise(self.domain, ar.widened(guard), samples.runs))
            with ar:
                values = ar.array(values)
        else:
            values = self._raw(samples)
        if checked and not (finite := ar.finite(values)).all():
            raise self._not_finite(samples.place(int(finite.argmin())))
        return values

    def _not_finite(self, place: str) -> InputError:
        name = f"{self.what} {self.given}" if self.is_expression else self.what
        return InputError(f"{name} is not finite (or not real) on the boundary at {place}")

    def _scaled(self, samples: Samples) -> tuple[Array, int]:
        """float64 values, and the power of two that they are to be multiplied by."""
        values = self.values(samples, checked=False)
        if (
            np.isfinite(values).all()
            and abs(np.frexp(np.abs(values).max())[1]) < _WIDEST_EXPONENT
            and values.any()
        ):
            return values, 0
        with arithmetic(64 + self.domain.guard) as wide:
            floats, exponent = wide.normalised(self.values(realise(self.domain, wide, samples.runs)))
        return (
            (np.ldexp(floats.real, exponent) + 1j * np.ldexp(floats.imag, exponent), 0)
            if abs(exponent) < _WIDEST_EXPONENT
            else (floats, exponent)
        )

    def survey(self) -> Survey:
        """Look at the data far more closely than a fit would, for what a fit might step over."""
        if self.is_expression and self.given.is_number:
            with arithmetic(64) as ar:
                size = log2_of(ar.largest(ar.constants([self.given])))
            return Survey(beyond_doubles=math.isfinite(size) and abs(size) > _WIDEST_EXPONENT)
        lengths = self.domain.outline.side_lengths
        share = lengths[self.side] / lengths.sum()
        count = max(64, 1 << round(math.log2(_SURVEY_POINTS * share)))
        values, exponent = self._scaled(_realised(self.domain, DOUBLE, self.side, count))
        size = np.abs(values).max()
        fourth, eighth = np.abs(np.diff(values, 4)), np.abs(np.diff(values, 8))
        if eighth.max() <= size * 2.0 ** (18 + self.only_doubles * self.domain.guard - DOUBLE_BITS):
            return Survey(beyond_doubles=exponent != 0)
        radians = (eighth.max() / fourth.max()) ** 0.25  # from one point to the next; about 2 at a kink
        suspects: list[float] = []
        for _ in range(_SUSPECTS):
            worst = int(eighth.argmax())
            if eighth[worst] <= size * 2.0 ** (18 - DOUBLE_BITS):
                break
            eighth[max(worst - 12, 0) : worst + 13] = 0
            suspects += (
                self._closer((worst + 4.5) / count, 5 / count) if radians > 0.5 else [(worst + 4.5) / count]
            )
        rough = radians > 1.2
        place = (
            realise(self.domain, DOUBLE, [Run(self.side, 0, np.array(suspects[:1]))]).place(0)
            if rough
            else None
        )
        waves = 0.0 if rough else radians * count / (2 * math.pi * share)
        return Survey((Run(self.side, 0, np.array(suspects)),), place, waves, exponent != 0)

    def _closer(self, middle: float, reach: float) -> list[float]:
        """Points on both sides of a kink, jump or spike. A pole is an error."""
        sizes, found = [], list[float]()
        for _ in range(_ZOOMS):
            fractions = np.linspace(max(middle - reach, reach / 97), min(middle + reach, 1 - reach / 97), 34)
            samples = realise(self.domain, DOUBLE, [Run(self.side, 0, fractions)])
            values, exponent = self._scaled(samples)
            bends = np.abs(np.diff(values, 2))
            sizes.append(math.log2(np.abs(values).max() + 1e-300) + exponent)
            middle, reach = fractions[bends.argmax() + 1], reach / 8
            found = [middle, *fractions[[bends.argmax(), bends.argmax() + 2]], *found[1:]]
            if bends.max() < 1e-6 * np.abs(values).max():
                return found
        if sizes[-1] > sizes[-5] + 0.2 > sizes[-9] + 0.4:
            raise self._not_finite(samples.place(int(bends.argmax()) + 1))
        return found


@dataclass(frozen=True)
class Survey:
    """`suspects` must be among the points where a residual is checked. `waves` go round the boundary."""

    suspects: tuple[Run, ...] = ()
    rough_place: str | None = None
    waves: float = 0.0
    beyond_doubles: bool = False


class BoundaryFunction:
    """One datum for each side."""

    def __init__(self, given: Sequence[Data], domain: Domain, what: str) -> None:
        self.data = [Datum(value, domain, side, what) for side, value in enumerate(given)]
        self.only_doubles = any(datum.only_doubles for datum in self.data)

    def is_zero(self, side: int | None = None) -> bool:
        return all(datum.given == 0 for datum in (self.data if side is None else [self.data[side]]))

    def is_one(self) -> bool:
        return all(datum.given == 1 for datum in self.data)

    def values(self, samples: Samples) -> Array:
        return np.concatenate([self.data[part.runs[0].side].values(part) for part in samples.by_side])

    def survey(self) -> Survey:
        surveys = [datum.survey() for datum in self.data]
        return Survey(
            tuple(run for survey in surveys for run in survey.suspects),
            next((survey.rough_place for survey in surveys if survey.rough_place), None),
            max(survey.waves for survey in surveys),
            any(survey.beyond_doubles for survey in surveys),
        )
