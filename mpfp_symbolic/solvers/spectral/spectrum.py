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

from ...bases.joined import join
from ...display import plots
from ...display.numbers import bound, clipped, html_table, vouched, vouched_with_error
from ...display.progress import tracked
from ...equation import Equation
from ...errors import InputError
from ...geometry.domain import Domain
from ...limits import whole_number
from ...numerics.arithmetic import DOUBLE, Array, export, scaled
from ..collocation import interior
from ..conditions import Robin
from ..fields import Field
from ..problem import Problem
from ..solution import Solution
from .norms import orthonormal
from .polish import Eigenspace
from .scan import first_pencil, window_width

_CLOSE = 1e-4  # of a window: eigenvalues this close have their functions made orthogonal together
_SHOWN = 24  # rows of a summary
_CURVE_POINTS = 160
_CURVE_EFFORTS = 3
_PLOTS = ("functions", "curve")


def as_number(value: Fraction) -> Any:
    """A fraction over a power of two, exactly, as an mpf."""
    return mpmath.mp.make_mpf(libmp.from_man_exp(value.numerator, 1 - value.denominator.bit_length()))


@dataclass(frozen=True, eq=False)
class _Cluster:
    """Eigenvalues that are equal or very close; `gap` is the distance to the others."""

    problem: Problem
    spaces: tuple[Eigenspace, ...]
    gap: float

    @cached_property
    def fields(self) -> list[Field]:
        return self._normalised(rough=False)

    @cached_property
    def sketches(self) -> list[Field]:
        """The same functions, only as accurate as a picture needs."""
        return self._normalised(rough=True)

    def _normalised(self, rough: bool) -> list[Field]:
        domain, spaces = self.problem.domain, self.spaces
        coefficients, ar = orthonormal(self.problem, spaces, rough)
        basis, fields = join([space.basis for space in spaces]), []
        bits = min(ar.bits, max(space.bits for space in spaces))
        with ar:
            points = domain.points(ar, interior(domain, 200))
            inside = DOUBLE.array(basis._combination(points, coefficients)[0])
        for space, column, values in zip(
            (s for s in spaces for _ in range(s.size)), coefficients.T, inside.T
        ):
            # A function takes in a neighbour by as much as its eigenvalue is uncertain, relative to their gap.
            gap = min([self.gap, *(abs(float(s.value - space.value)) or self.gap for s in spaces)])
            peak = max(np.abs(values).max(), space.peak / space.size)
            error = scaled(peak) * (4 * space.residual + 2 * space.error / gap)
            with ar:
                column = column if values[np.abs(values).argmax()] > 0 else -column
            fields.append(Field(basis, tuple(map(export, column)), domain, bits, scaled(peak), error))
        return fields


@dataclass(frozen=True, eq=False, repr=False)
class Eigenfunction(Solution):
    """A solution with the L² norm 1, for the eigenvalue `value`. It is normalised when it is first used."""

    value: Any = None
    _place: Any = None

    @property
    def _field(self) -> Field:
        cluster, index = self._place
        return cluster.fields[index]

    @property
    def domain(self) -> Domain:
        return self._place[0].problem.domain

    def _picture(self, X: Array, Y: Array) -> Array:
        cluster, index = self._place
        return cluster.sketches[index].picture(X, Y)

    def _title(self) -> str:
        error = [s.error for s in self._place[0].spaces for _ in range(s.size)][self._place[1]]
        return f"Eigenfunction for {vouched(self.value, error)}: {self._accuracy()}"


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """`values` ascend, repeated by multiplicity. Each has an absolute error and an eigenfunction.

    The functions are orthonormal in L². If `converged` is false, `message` says why.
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
        cls,
        problem: Problem,
        equation: Equation,
        sides: tuple[Robin, ...],
        spaces: Sequence[Eigenspace],
        count: int,
        seen: Sequence[float],
        message: str,
    ) -> Spectrum:
        """The first `count` eigenvalues of `spaces`. `seen` holds their neighbours as well."""
        clusters: list[list[Eigenspace]] = []
        for space in sorted(spaces, key=lambda space: space.value):
            if not clusters or space.value - clusters[-1][-1].value > _CLOSE * window_width(
                problem, float(space.value)
            ):
                clusters.append([])
            clusters[-1].append(space)
        rows = []
        known = np.array([*seen, *(float(space.value) for space in spaces)])
        for members in clusters:
            width, distances = (
                window_width(problem, float(members[0].value)),
                np.abs(known - float(members[0].value)),
            )
            cluster = _Cluster(
                problem, tuple(members), float(distances[distances > _CLOSE * width].min(initial=width / 4))
            )
            for k, s in enumerate(member for member in members for _ in range(member.size)):
                value = as_number(s.value)
                function = Eigenfunction(
                    equation,
                    sides,
                    None,
                    s.converged,
                    "estimate",
                    s.history,
                    s.cause,
                    value=value,
                    _place=(cluster, k),
                )
                rows.append((value, export(s.error), function))
        values, errors, functions = (tuple(row[k] for row in rows[:count]) for k in range(3))
        return cls(equation, values, errors, functions, not message, message, problem)

    @property
    def domain(self) -> Domain:
        return self._problem.domain

    def __len__(self) -> int:
        return len(self.values)

    def _curve(self) -> tuple[Array, Array]:
        """The least ratio of the residual to the size of a function, over the range of the eigenvalues."""
        problem, values = self._problem, np.unique(DOUBLE.array(np.array(self.values, dtype=object)))
        margin = window_width(problem, values[0]) / 6
        places = np.union1d(
            np.linspace(values[0] - margin, values[-1] + margin, _CURVE_POINTS + 2 * len(values)), values
        )

        def ratio(place: float) -> float:
            return pencil.modes(pencil.rows(Fraction(place))[1], 1)[1][0]

        for effort in range(_CURVE_EFFORTS):
            pencil, _ = first_pencil(problem, places[0], places[-1], effort)
            if ratio(values[-1]) < ratio(places[-1]) / 100:  # the minima look sharp
                break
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
            self.domain.drawing,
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
