"""What `eigensolve` returns."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
from mpmath import libmp

from ..display import plots
from ..display.progress import tracked
from ..display.svg import Drawing
from ..errors import InputError, public
from ..geometry.domain import Domain
from ..limits import whole_number
from ..numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS
from ..numerics.numbers.conversion import export
from ..numerics.numbers.decimals import bound, clipped, html_table, vouched, vouched_with_error
from ..numerics.numbers.limbs import Array
from ..problems.conditions import Condition
from ..problems.equation import Equation
from ..problems.problem import Problem
from ..solver.cells.singularities import singularities
from ..solver.eigen.batches import Settled
from ..solver.eigen.curve import least_residual
from ..solver.eigen.guesses import stretches
from .fields import Field
from .normalisation import orthonormal
from .solution import Solution
from .storage import container
from .storage.records import Record, stored_records
from .storage.statements import stored_problem

_SHOWN = 24  # rows of a summary
_CURVE_POINTS = 160
_PLOTS = ("functions", "curve")


def as_number(value: Fraction) -> Any:
    """A fraction over a power of two, exactly, as an mpf."""
    return mpmath.mp.make_mpf(libmp.from_man_exp(value.numerator, 1 - value.denominator.bit_length()))


@dataclass(frozen=True, eq=False)
class _Normalised:
    """The functions of one cluster, normalised when they are first needed."""

    settled: Settled
    problem: Problem

    @cached_property
    def fields(self) -> list[Field]:
        return orthonormal(self.settled, rough=False)

    @cached_property
    def sketches(self) -> list[Field]:
        """The same functions, only as accurate as a picture needs."""
        return orthonormal(self.settled, rough=True)


@dataclass(frozen=True, eq=False, repr=False)
class Eigenfunction(Solution):
    """A solution with the norm 1, for the eigenvalue `value`. It is normalised when it is first used."""

    value: Any = None
    _value_error: Any = None
    _place: Any = None  # its cluster and its number there, unless it is known

    @property
    def _field(self) -> Field:
        return self._known or self._place[0].fields[self._place[1]]

    @property
    def domain(self) -> Domain:
        return self._known.domain if self._known else self._place[0].problem.given_domain

    @property
    def _drawing(self) -> Drawing:
        if self._known:
            return self._known.drawing
        return self.domain.drawing._replace(lines=self._place[0].problem.domain.outline.lines)

    def _picture(self, X: Array, Y: Array) -> Array:
        return (self._known or self._place[0].sketches[self._place[1]]).picture(X, Y)

    def _record(self) -> Record:
        return super()._record()._replace(value=self.value, value_error=self._value_error)

    def _title(self) -> str:
        return f"Eigenfunction for {vouched(self.value, self._value_error)}: {self._accuracy()}"


def eigenfunctions(problem: Problem, settled: Settled) -> list[Eigenfunction]:
    cluster, functions = _Normalised(settled, problem), []
    for k, space in enumerate(settled.result.members):
        converged = bool(space.accuracy.error <= -problem.bits)
        cause = "" if converged else settled.cause or problem.floor_cause
        state = None, converged, "estimate", settled.history, cause, space.boundary_residual
        own = {"value": as_number(space.value), "_value_error": export(space.error), "_place": (cluster, k)}
        functions.append(Eigenfunction(problem.given_equation, problem.conditions, *state, **own))
    return functions


@public
@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """`values` ascend, repeated by multiplicity. Each has an absolute error and an eigenfunction.

    The functions are orthonormal in L² with the weight: over the domain, or along the Steklov sides.
    If `converged` is false, `message` says why.
    """

    equation: Equation
    values: tuple[Any, ...]
    errors: tuple[Any, ...]
    functions: tuple[Eigenfunction, ...]
    converged: bool
    message: str
    domain: Domain
    _conditions: tuple[Condition, ...]

    @classmethod
    def of(
        cls,
        equation: Equation,
        domain: Domain,
        conditions: tuple[Condition, ...],
        functions: Sequence[Eigenfunction],
        message: str,
    ) -> Spectrum:
        values, errors = tuple(u.value for u in functions), tuple(u._value_error for u in functions)
        return cls(equation, values, errors, tuple(functions), not message, message, domain, conditions)

    def _stored(self) -> dict[str, Any]:
        problem = stored_problem(self.equation, self.domain, self._conditions)
        records = [u._record() for u in tracked("save", self.functions)]
        return {"kind": "spectrum", "message": self.message, **problem, **stored_records(records)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the problem, the eigenvalues and their functions, for `load`."""
        container.write(path, self._stored())

    def __len__(self) -> int:
        return len(self.values)

    def _curve(self) -> tuple[Array, Array]:
        """The least ratio of the residual to the size of a function, over the range of the eigenvalues."""
        values = np.unique(DOUBLE.array(np.array(self.values, dtype=object)))
        problem = Problem(self.equation, self.domain, self._conditions, True, DOUBLE_BITS)
        found = stretches(problem, singularities(problem), math.inf, values[0], values[-1])
        clusters = [
            c for own in found for c in own if values[0] - c.gap < c.values.mean() < values[-1] + c.gap / 2
        ]
        margin = clusters[0].spacing / 3
        places = np.union1d(
            np.linspace(values[0] - margin, values[-1] + margin, _CURVE_POINTS + 2 * len(values)), values
        )
        pins = np.unique(np.concatenate([cluster.pins for cluster in clusters]))
        ratio = least_residual(problem, clusters[-1], pins)
        return places, np.array([ratio(place) for place in tracked("curve", list(places))])

    def plot(self, kind: str = "functions", *, count: int = 12, ax: Any = None) -> Any:
        """Draw the first `count` "functions", or the "curve" whose minima are the eigenvalues. Returns the axes."""
        if kind not in _PLOTS:
            raise InputError(f"unknown plot {kind!r}; the plots are {', '.join(_PLOTS)}")
        if not self.values:
            raise InputError("there is no eigenvalue to plot")
        plots.require_matplotlib()
        if kind == "curve":
            return plots.tension(*self._curve(), [float(value) for value in self.values], ax)
        shown = self.functions[: whole_number(count, "count", 1, 100)]
        titles = [
            f"Λ = {vouched(v, max(e, abs(v) / 10**6))}"
            for v, e in zip(self.values, self.errors[: len(shown)])
        ]
        return plots.gallery(
            shown[0]._drawing,
            lambda X, Y: np.stack([u._picture(X, Y) for u in tracked("plot", shown)], axis=-1),
            titles,
            ax,
        )

    def _title(self) -> str:
        state = "" if self.converged else ", not converged"
        return clipped(
            f"Spectrum: {len(self)} eigenvalue{'s' * (len(self) != 1)}{state}, of {self.equation} on {self.domain}"
        )

    def _summary(self) -> list[tuple[str, str, str]]:
        numbers = (
            range(len(self))
            if len(self) <= _SHOWN
            else [*range(_SHOWN - 6), -1, *range(len(self) - 4, len(self))]
        )
        rows = []
        for k in numbers:
            text, miss = vouched_with_error(self.values[k], self.errors[k])
            rows.append((str(k), text, bound(miss)) if k >= 0 else ("...", "", ""))
        return rows + [("note", self.message, "")] * bool(self.message)

    def __repr__(self) -> str:
        lines = (f"  {k:>4}  {value}" + f"  ± {error}" * bool(error) for k, value, error in self._summary())
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._summary(), ("index", "Λ", "error"))
