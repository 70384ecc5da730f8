"""The public class `Basis`: what a user can do with a list of exact solutions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from ...errors import InputError, NoClosedFormError, public
from ...limits import checked_degree, checked_digits
from ...numerics.expressions.evaluation import literal_bits, to_digits
from ...numerics.expressions.points import Points
from ...numerics.numbers.arithmetic import BITS_PER_DIGIT, DOUBLE, Arithmetic
from ...numerics.numbers.limbs import Array
from ...protocol import Functions
from ...text.expressions import ExprLike, as_complex, bind, point
from ...text.latex import aligned, shortened
from ...text.printer import brief
from ..tables.formats import table_format
from .kernels import Kernel
from .listing import table_of

# Two points at which a formula is tried, nearer to its centre than any sensible singularity.
_BESIDE_CENTER = np.array([3 + 2j, -2 - 3j]) * 2.0**-30
_FIRST_FUNCTIONS = 5  # that a notebook shows, and that are tried beside the centre
_SHOWN_DEGREE = 4  # of a series in a notebook, which then fits on one line


class BasisIndexError(InputError, IndexError):
    """An index past the end of a basis."""


@public
@dataclass(frozen=True, repr=False)
class Basis:
    """A finite list of exact solutions u_0, u_1, ... of one equation.

    It comes from `Equation.basis`, from `Equation.closed_basis`, or from a solution.

    >>> from mpfp_symbolic import Equation
    >>> basis = Equation.laplace().basis(4)
    >>> list(basis)
    [1, x, -y, x**2 - y**2, -2*x*y]
    """

    _functions: Functions

    def __len__(self) -> int:
        return len(self._functions)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols to which `lambdify` and `evalf` need values.

        >>> from mpfp_symbolic import Equation
        >>> Equation.yukawa("c").basis(2).parameters
        (c,)
        """
        return self._functions.parameters

    def _index(self, k: Any) -> int:
        if not isinstance(k, Integral) or not -len(self) <= int(k) < len(self):
            raise BasisIndexError(
                f"the basis has the functions 0 to {len(self) - 1}; there is no function {k!r}"
            )
        return int(k) % len(self)

    def __getitem__(self, k: Any) -> Any:
        """Return the closed form of u_k as a SymPy expression, or a list of them for a slice."""
        if isinstance(k, slice):
            return [self[j] for j in range(len(self))[k]]
        try:
            return self._functions.formula_or_series(self._index(k))
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"u_{k} has no closed form: {error}. The equation's closed_basis may help. "
                f"Use .series({k}, degree) for a truncated series, or .evalf and .lambdify for values"
            ) from None

    def __iter__(self) -> Iterator[sp.Expr]:
        return (self[k] for k in range(len(self)))

    def series(self, k: int, degree: int = 8) -> sp.Expr:
        """Return u_k as an exact series about its centre, truncated after `degree`.

        >>> from mpfp_symbolic import Equation
        >>> Equation.yukawa(1).basis(2).series(0, 2)
        y**2/2 + y + 1
        """
        return self._functions.series(self._index(k), checked_degree(degree))

    def subs(self, /, **parameters: ExprLike) -> Basis:
        """Return the basis with values for some of its parameters.

        >>> from mpfp_symbolic import Equation
        >>> Equation.yukawa("c").basis(2).subs(c=3)[1]
        x*exp(3*y)
        """
        values = bind(self.parameters, parameters, complete=False)
        is_complete = len(values) == len(self.parameters)
        return Basis(
            with_values(self._functions, parameters) if is_complete else self._functions.substituted(values)
        )

    def lambdify(self, /, **parameters: ExprLike) -> Kernel:
        """Return a NumPy function of (X, Y) that gives all functions along a last axis. It also has a `.gradient`.

        >>> from mpfp_symbolic import Equation
        >>> Equation.laplace().basis(2).lambdify()([1.0, 2.0], 3.0).round(12).tolist()
        [[1.0, 1.0, -3.0], [1.0, 2.0, -3.0]]
        """
        return Kernel(with_values(self._functions, parameters).for_float64())

    def evalf(self, x: ExprLike, y: ExprLike, digits: int = 30, **parameters: ExprLike) -> list[Any]:
        """Return all functions at one point as mpmath numbers, each right to `digits` significant digits.

        >>> import mpmath
        >>> from mpfp_symbolic import Equation
        >>> mpmath.nstr(Equation.yukawa("c").basis(2).evalf(0, 1, c=1)[0], 25)
        '2.718281828459045235360287'
        """
        values = bind(self.parameters, parameters)
        location = as_complex(point((x, y), "the point"))
        functions = with_values(self._functions, parameters)
        bits = checked_digits(digits) * BITS_PER_DIGIT
        cancelled_bits = 64 + 4 * literal_bits(location, self._functions.medium.potential, *values.values())

        def at_location(ar: Arithmetic) -> Array:
            return functions.tabulate(Points.around(ar, location, [0.0])).u[0]

        return to_digits(at_location, bits, cancelled_bits)

    def table(
        self,
        format: str = "latex",
        *,
        powers: bool = False,
        degree: int | None = None,
        fragment: bool = False,
    ) -> str:
        """Write the functions as "latex", "markdown", "python", "mathematica", "csv", "c", "fortran" or "julia".

        With `powers`, the table holds the complex Z^(n)(1) and Z^(n)(i). With `degree`, it holds series.
        A `fragment` of LaTeX has no preamble, and can be pasted into a paper that loads amsmath.

        >>> from mpfp_symbolic import Equation
        >>> print(Equation.laplace().basis(1).table("csv"), end="")
        function,formula
        u_0,1
        u_1,x
        """
        from ...display.progress import tracked

        return table_of(self._functions, table_format(format, fragment), powers, degree, tracked)

    def plot(self, domain: Any = None, count: int = 12, *, ax: Any = None, **parameters: ExprLike) -> Any:
        """Draw the first `count` functions, on `domain` or on the unit disk around the centre. Return the axes.

        >>> from mpfp_symbolic import Equation
        >>> len(Equation.yukawa(1).basis(5).plot())
        6
        """
        from ...display.pictures import plot_functions

        return plot_functions(with_values(self._functions, parameters), domain, count, ax)

    def __repr__(self) -> str:
        return f"<Basis of {len(self)} functions: {self._functions.description()}>"

    def _repr_latex_(self) -> str:
        rows: list[tuple[str, Any]] = []
        for k in range(min(len(self), _FIRST_FUNCTIONS)):
            try:
                shown = self._functions.formula(k)
            except NoClosedFormError:
                shown = r"\approx " + shortened(self._functions.series(k, _SHOWN_DEGREE))
            rows.append((f"u_{{{k}}}", shown))
        if len(self) > _FIRST_FUNCTIONS:
            rows.append((r"\vdots", rf"\quad \text{{({len(self)} functions)}}"))
        return aligned(rows)


def functions_of(basis: Basis) -> Functions:
    """Return the functions behind a user's basis, as the solver needs them."""
    return basis._functions


def with_values(functions: Functions, parameters: Mapping[str, ExprLike]) -> Functions:
    """Put in values for the parameters, given by name. Refuse values for which the formulas do not hold."""
    values = bind(functions.parameters, parameters)
    try:
        functions = functions.substituted(values)
        if values:
            _require_values_near_center(functions)
    except InputError as error:
        named = ", ".join(f"{symbol} = {brief(value)}" for symbol, value in values.items())
        raise InputError(
            f"the formulas of this basis do not hold for {named}: {error}. Put the values into the equation "
            "with subs, and take its basis"
        ) from None
    return functions


def _require_values_near_center(functions: Functions) -> None:
    """Refuse functions that have no value: a formula may have assumed the sign that makes a root real."""
    table = functions.tabulate(Points.around(DOUBLE, functions.center, _BESIDE_CENTER))
    if np.isnan(table.u[:, :_FIRST_FUNCTIONS]).all(axis=0).any():
        raise InputError("they have no real value beside their centre")
