"""What `eigensolve` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
from mpmath import libmp

from ..display import plots
from ..display.drawing import Drawing
from ..display.numbers import bound, clipped, html_table, vouched, vouched_with_error
from ..display.progress import tracked
from ..errors import InputError
from ..geometry.domain import Domain
from ..limits import whole_number
from ..numerics.arithmetic import DOUBLE, Array
from ..numerics.conversion import export
from ..problems.equation import Equation
from ..problems.problem import Problem
from ..solvers.spectral.batches import Settled
from ..solvers.spectral.curve import least_residual
from ..solvers.spectral.polish import Eigenspace
from .fields import Field
from .normalisation import orthonormal
from .solution import Solution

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
    _place: Any = None

    @property
    def _field(self) -> Field:
        cluster, index = self._place
        return cluster.fields[index]

    @property
    def domain(self) -> Domain:
        return self._place[0].settled.result.layout.problem.given_domain

    @property
    def _drawing(self) -> Drawing:
        lines = self._place[0].settled.result.layout.problem.domain.outline.lines
        return self.domain.drawing._replace(lines=lines)

    def _picture(self, X: Array, Y: Array) -> Array:
        cluster, index = self._place
        return cluster.sketches[index].picture(X, Y)

    def _title(self) -> str:
        error = [s.error for s in self._place[0].settled.result.spaces for _ in range(s.size)][self._place[1]]
        return f"Eigenfunction for {vouched(self.value, error)}: {self._accuracy()}"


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
    _problem: Problem

    @classmethod
    def of(
        cls, problem: Problem, members: Sequence[tuple[Settled, int, Eigenspace]], message: str
    ) -> Spectrum:
        """Each member is a cluster, the number of one of its functions, and the eigenspace of that."""
        clusters, functions = {id(settled): _Normalised(settled) for settled, _, _ in members}, []
        for settled, k, space in members:
            converged = bool(space.accuracy.error <= -problem.bits)
            state = (
                converged,
                "estimate",
                settled.history,
                "" if converged else settled.cause,
                space.boundary_residual,
            )
            place = clusters[id(settled)], k
            functions.append(
                Eigenfunction(
                    problem.given_equation,
                    problem.conditions,
                    None,
                    *state,
                    value=as_number(space.value),
                    _place=place,
                )
            )
        values, errors = (
            tuple(u.value for u in functions),
            tuple(export(space.error) for _, _, space in members),
        )
        return cls(problem.given_equation, values, errors, tuple(functions), not message, message, problem)

    @property
    def domain(self) -> Domain:
        return self._problem.given_domain

    def __len__(self) -> int:
        return len(self.values)

    def _curve(self) -> tuple[Array, Array]:
        """The least ratio of the residual to the size of a function, over the range of the eigenvalues."""
        values = np.unique(DOUBLE.array(np.array(self.values, dtype=object)))
        clusters = [u._place[0].settled.cluster for u in self.functions]
        margin = clusters[0].spacing / 3
        places = np.union1d(
            np.linspace(values[0] - margin, values[-1] + margin, _CURVE_POINTS + 2 * len(values)), values
        )
        pins = np.unique(np.concatenate([cluster.pins for cluster in clusters]))
        ratio = least_residual(self._problem, clusters[-1], pins)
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
