"""What every basis offers its user: formulas, values, tables and pictures."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from ...display import plots
from ...display.progress import tracked
from ...errors import InputError, NoClosedFormError, public
from ...limits import MAX_SERIES_DEGREE, checked_digits, whole_number
from ...numerics.expressions.evaluation import literal_bits, to_digits
from ...numerics.expressions.points import Points
from ...numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE
from ...numerics.numbers.limbs import Array
from ...protocol import Functions
from ...text.expressions import ExprLike, as_complex, bind, parameters_of, point
from ...text.latex import aligned, shortened
from ...text.printer import brief
from ..tables.formats import PRINTED, Entry, check_format, write_table
from ..tables.languages import LANGUAGES
from ..tables.programs import Program, write_program
from .kernels import Kernel

_NO_POWERS = "only the formal powers of a separable equation have a table of Z^(n)"
_BESIDE_CENTER = np.array([3 + 2j, -2 - 3j]) * 2.0**-30  # nearer than any sensible singularity
_SHOWN = 5  # functions in a notebook


@public
class Basis(Functions):
    """A finite list of exact solutions u_0, u_1, ... of one equation."""

    @abstractmethod
    def _formula(self, k: int, stable: bool = False) -> sp.Expr:
        """The closed form; if `stable`, one that does not cancel."""

    @abstractmethod
    def _series(self, k: int, degree: int) -> sp.Expr: ...

    @abstractmethod
    def _description(self) -> str: ...

    def _bound(self, values: Mapping[sp.Symbol, sp.Expr]) -> Basis:
        """With values for the parameters, and tied to no region."""
        return self

    def _with_values(self, parameters: Mapping[str, ExprLike]) -> Basis:
        """`_bound`, for values by name. Those for which the formulas do not hold are refused."""
        values = bind(self.parameters, parameters)
        try:
            basis = self._bound(values)
            if values:
                basis._require_values_near_center()
        except InputError as error:
            named = ", ".join(f"{symbol} = {brief(value)}" for symbol, value in values.items())
            raise InputError(
                f"the formulas of this basis do not hold for {named}: {error}. Put the values into the equation "
                "with subs, and take its basis"
            ) from None
        return basis

    def _require_values_near_center(self) -> None:
        """A formula may have assumed a sign that makes a root real."""
        table = self.tabulate(Points.around(DOUBLE, self._center, _BESIDE_CENTER))
        if np.isnan(table.u[:, :_SHOWN]).all(axis=0).any():
            raise InputError("they have no real value beside their centre")

    def _compiled(self) -> Basis:
        return self

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols to which `lambdify` and `evalf` need values."""
        return parameters_of(self.medium.potential, self.medium.weight)

    @property
    def _center(self) -> sp.Expr:
        return sp.S.Zero

    def _index(self, k: Any) -> int:
        if not isinstance(k, Integral) or not -len(self) <= int(k) < len(self):
            raise BasisIndexError(
                f"the basis has the functions 0 to {len(self) - 1}; there is no function {k!r}"
            )
        return int(k) % len(self)

    def __getitem__(self, k: Any) -> Any:
        """The closed form of u_k, a plain SymPy expression."""
        if isinstance(k, slice):
            return [self[j] for j in range(len(self))[k]]
        try:
            return self._shown(self._index(k))
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"u_{k} has no closed form: {error}. The equation's closed_basis may help. "
                f"Use .series({k}, degree) for a truncated series, or .evalf and .lambdify for values"
            ) from None

    def _shown(self, k: int) -> sp.Expr:
        return self._formula(k)

    def __iter__(self) -> Iterator[sp.Expr]:
        return (self[k] for k in range(len(self)))

    def series(self, k: int, degree: int = 8) -> sp.Expr:
        """u_k as an exact series about its centre, truncated after `degree`."""
        return self._series(self._index(k), whole_number(degree, "the degree", 0, MAX_SERIES_DEGREE))

    def sum_formula(self, numbers: list[sp.Expr], degree: int | None) -> sp.Expr:
        """Σ numbers[k] u_k, in closed forms that do not cancel; or with a `degree`, in truncated series."""
        terms = ((c, k) for k, c in enumerate(numbers) if c)
        return sp.Add(
            *(
                c * (self._formula(k, stable=True) if degree is None else self.series(k, degree))
                for c, k in terms
            )
        )

    def lambdify(self, /, **parameters: ExprLike) -> Kernel:
        """A NumPy function of (X, Y), with the shape (*broadcast shape, len(basis)). It has a `.gradient`."""
        return Kernel(self._with_values(parameters)._compiled())

    def evalf(self, x: ExprLike, y: ExprLike, digits: int = 30, **parameters: ExprLike) -> list[Any]:
        """All functions at one point, each right to `digits` significant digits."""
        values, location = bind(self.parameters, parameters), as_complex(point((x, y), "the point"))
        basis, bits = self._with_values(parameters), checked_digits(digits) * BITS_PER_DIGIT
        depth = 64 + 4 * literal_bits(location, self.medium.potential, *values.values())
        return to_digits(lambda ar: basis.tabulate(Points.around(ar, location, [0.0])).u[0], bits, depth)

    def _short_formula(self, k: int) -> sp.Expr:
        """The closed form, in the coordinates that `_legend` explains."""
        return self._formula(k)

    def _legend(self) -> list[Entry]:
        return []

    def _program(self, powers: bool) -> Program:
        if powers:
            raise InputError(_NO_POWERS)
        return Program([(f"u_{k}", self._formula(k, stable=True)) for k in range(len(self))])

    def _entries(self, degree: int | None, powers: bool, short: bool = False) -> list[Entry]:
        if powers:
            raise InputError(_NO_POWERS)
        formulas = (
            (self._short_formula if short else self._formula)(k) if degree is None else self.series(k, degree)
            for k in tracked("formulas", range(len(self)))
        )
        return [Entry(f"u_{k}", f"u_{{{k}}}", formula) for k, formula in enumerate(formulas)]

    def table(self, format: str = "latex", *, powers: bool = False, degree: int | None = None) -> str:
        """The functions as "latex", "markdown", "python", "mathematica", "csv", "c", "fortran" or "julia".

        With `powers`, the table holds the complex Z^(n)(1) and Z^(n)(i). With `degree`, it holds series.
        """
        check_format(format)
        try:
            if format in LANGUAGES and degree is None:
                return write_program(self._program(powers), format)
            short = format in PRINTED and degree is None and not powers
            return write_table(
                self._entries(degree, powers, short), format, degree, self._legend() if short else ()
            )
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"the basis has no closed form: {error}. Give a degree for truncated series, "
                "or try closed_basis (--closed)"
            ) from None

    def plot(self, domain: Any = None, count: int = 12, *, ax: Any = None, **parameters: ExprLike) -> Any:
        """A gallery of the first `count` functions, on `domain` or on the unit disk around the centre."""
        basis, count = (
            self._with_values(parameters),
            min(whole_number(count, "count", 1, 100), len(self)),
        )
        kernel, center = Kernel(basis), complex(basis._center)
        drawing = plots.circle(center) if domain is None else domain.drawing
        inside = (
            (lambda X, Y: np.hypot(X - center.real, Y - center.imag) <= 1)
            if domain is None
            else domain.contains
        )

        def values(X: Array, Y: Array) -> Array:
            mask = inside(X, Y)
            return kernel(np.where(mask, X, np.nan), Y)[..., :count]

        return plots.gallery(drawing, values, [f"$u_{{{k}}}$" for k in range(count)], ax)

    def __repr__(self) -> str:
        return f"<Basis of {len(self)} functions: {self._description()}>"

    def _repr_latex_(self) -> str:
        rows: list[tuple[str, Any]] = []
        for k in range(min(len(self), _SHOWN)):
            try:
                rows.append((f"u_{{{k}}}", self._formula(k)))
            except NoClosedFormError:
                rows.append((f"u_{{{k}}}", r"\approx " + shortened(self._series(k, 4))))
        if len(self) > _SHOWN:
            rows.append((r"\vdots", rf"\quad \text{{({len(self)} functions)}}"))
        return aligned(rows)


class BasisIndexError(InputError, IndexError):
    """An index past the end of a basis."""
