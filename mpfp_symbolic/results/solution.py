"""The public class `Solution`, which `solve` returns."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from ..errors import FormulaWarning, InputError, NoClosedFormError, public, warn
from ..geometry.domain import Domain
from ..limits import checked_degree
from ..numerics.numbers.conversion import export
from ..numerics.numbers.decimals import digits_of, vouched
from ..problems.conditions import Condition, Periodic, Robin
from ..problems.equation import Equation
from ..solver.fit.adaptive import Step
from ..symbolic.bases.basis import Basis
from ..text.expressions import ExprLike, PointLike, as_complex, point
from .content import Content
from .export.formats import export_field
from .fields import Field
from .origin import Asked
from .patches import Patch, patches_of
from .quantities import fluxes, quantity
from .quantities.asymptotics import CornerTerm, corner_terms
from .quantities.far_field import far_field
from .quantities.quantity import Quantity
from .storage import container
from .storage.files import path_of
from .storage.records import Record, stored_records
from .storage.statements import stored_problem


@public
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A function u that solves the equation exactly, and is fitted to the boundary conditions.

    `error` is absolute, and holds over the whole domain. `error_kind` is "bound" where the maximum principle
    gives it, and "estimate" elsewhere. If `converged` is false, `message` says why. `history` has a step
    for each attempt. With point sources, `error` and `digits` refer to u less their logarithms.

    >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
    >>> u = solve(Equation.laplace(source=-4), Disk(), Dirichlet(0))  # u = 1 - x² - y²
    >>> u.converged, u.digits >= 12
    (True, True)
    >>> u([0.0, 0.5, 2.0], 0.0).round(10).tolist()
    [1.0, 0.75, nan]
    >>> round(float(u.evalf("1/2", "1/2")), 10), round(float(u.evalf_gradient("1/2", 0)[0]), 10)
    (0.5, -1.0)
    """

    equation: Equation
    conditions: tuple[Condition, ...]
    _content: Content
    converged: bool
    error_kind: str
    history: tuple[Step, ...]
    message: str = ""

    @property
    def _field(self) -> Field:
        return self._content.field

    @property
    def domain(self) -> Domain:
        """The domain of the problem."""
        return self._content.domain

    @cached_property
    def basis(self) -> Basis:
        """The functions of u = Σ coefficients[k] basis[k]. With many patches, each is zero outside its cell."""
        return Basis(self._field.basis)

    @property
    def coefficients(self) -> tuple[Any, ...]:
        """The mpmath numbers of u = Σ coefficients[k] basis[k]."""
        return self._field.coefficients

    @property
    def error(self) -> Any:
        """The largest absolute error of u in the domain, as an mpmath number."""
        return export(self._field.error)

    @property
    def digits(self) -> int:
        """The number of digits of max |u| that are right."""
        return digits_of(self.error, self._field.scale)

    def __call__(self, X: Any, Y: Any, *, extend: bool = False) -> Any:
        """Return u in float64, on arrays that broadcast. It is NaN outside the domain.

        With `extend`, u is continued a little beyond the boundary, as far as its error grows at most a hundredfold.
        """
        return self._content.on_arrays(X, Y, extend=extend)[0]

    def gradient(self, X: Any, Y: Any, *, extend: bool = False) -> tuple[Any, Any]:
        """Return (∂u/∂x, ∂u/∂y) in float64. At a distance d from the boundary it is right to about `error` / d.

        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
        >>> u = solve(Equation(), Disk(), Dirichlet("x*y"))
        >>> [round(float(part), 10) for part in u.gradient(0.25, 0.5)]
        [0.5, 0.25]
        """
        along_x, along_y = self._content.on_arrays(X, Y, gradient=True, extend=extend)
        return along_x, along_y

    def _exactly_at(self, x: ExprLike, y: ExprLike, gradient: bool) -> list[Any]:
        return self._field.exactly_at([as_complex(point((x, y), "the point"))], gradient)[0]

    def evalf(self, x: ExprLike, y: ExprLike) -> Any:
        """Return u at one point, as an mpmath number that is within `error` of the truth.

        >>> import mpmath
        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
        >>> u = solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)"), digits=30)
        >>> mpmath.nstr(u.evalf("1/2", 0), 25)
        '1.648721270700128146848651'
        """
        return self._exactly_at(x, y, gradient=False)[0]

    def text(self, x: ExprLike, y: ExprLike) -> str:
        """Return u at one point in decimals, with just the digits that `error` vouches for.

        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
        >>> solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)")).text("1/2", 0)[:12]
        '1.6487212707'
        """
        return vouched(self.evalf(x, y), self.error)

    def evalf_gradient(self, x: ExprLike, y: ExprLike) -> tuple[Any, Any]:
        """Return (∂u/∂x, ∂u/∂y) at one point, as mpmath numbers. The point is given as for `evalf`."""
        along_x, along_y = self._exactly_at(x, y, gradient=True)
        return along_x, along_y

    @cached_property
    def expr(self) -> sp.Expr:
        """u as a SymPy expression. A `FormulaWarning` says if float64 cannot evaluate it."""
        try:
            formula = self._field.formula(None)
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"the solution has no closed form: {error}. Use .series(degree)"
            ) from None
        lost = self._content.on_arrays.digits_lost_by(formula)
        if lost > 0:
            warn(
                f"the terms of this formula cancel: in float64 it loses about {lost} digits. Evaluate it at "
                "exact numbers with evalf, or call the solution itself",
                FormulaWarning,
            )
        return formula

    def closed_form(self) -> sp.Expr:
        """Return u as a short exact formula, which was verified symbolically; or raise NoClosedFormError.

        >>> from mpfp_symbolic import Dirichlet, Ellipse, Equation, solve
        >>> solve(Equation(source=-2), Ellipse(2, 1), Dirichlet(0)).closed_form()
        -x**2/5 - 4*y**2/5 + 4/5
        """
        from .formulas.search import closed_form

        return closed_form(self._field, self.equation, self.conditions, getattr(self, "value", None))

    def series(self, degree: int = 8) -> sp.Expr:
        """Return u with each basis function replaced by its truncated series. `error` does not cover the truncation.

        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve, x, y
        >>> u = solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)"))
        >>> round(float(u.series(2).subs({x: 0.1, y: 0})), 10)
        1.105
        """
        return self._field.formula(checked_degree(degree))

    def with_data(
        self,
        conditions: Robin | Periodic | Sequence[Robin | Periodic] | None = None,
        *,
        source: ExprLike | None = None,
        incident: ExprLike | None = None,
    ) -> Solution:
        """Return the solution for other conditions, source or incident field, with the same digits and budgets.

        What is not named stays. A new `source` holds in the whole domain, in regions too. The patches and the factors
        of this solution are used again where they serve, which is many times as quick as `solve`. Data that needs
        more is refined as by `solve`; to reuse that work too, go on from the result. This solution never changes.

        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
        >>> u = solve(Equation(), Disk(), Dirichlet("x*y"))
        >>> round(float(u.with_data(Dirichlet("x^2"))(0.0, 0.0)), 10)
        0.5
        >>> round(float(u.with_data(source=-4)(0.0, 0.0)), 10)
        1.0
        """
        from ..calls.solve import with_data

        return with_data(self, conditions, source, incident)

    def integrate(
        self, f: ExprLike = "u", region: Domain | None = None, *, sides: Iterable[int] | None = None
    ) -> Quantity:
        """Integrate f over the domain, over its part inside `region`, or along the `sides` listed.

        f may hold x, y, u, ux and uy; the coefficients p, q and weight; and on sides nx and ny.

        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
        >>> u = solve(Equation(source=-4), Disk(), Dirichlet(0))
        >>> round(float(u.integrate("2u")), 10)
        3.1415926536
        >>> round(float(u.integrate("p*ux^2", region=Disk("1/2"))), 10)
        0.1963495408
        """
        return quantity.integral(self._field, self.equation, f, sides, region)

    def flux(self, sides: Iterable[int] | None = None) -> Quantity:
        """Return the flux ∫ n · p grad u ds through these sides, or through all.

        >>> from mpfp_symbolic import Dirichlet, Equation, Rectangle, solve
        >>> u = solve(Equation(p=3), Rectangle((0, 1), (0, 2)), Dirichlet("x"))
        >>> round(float(u.flux([1])), 9)
        6.0
        """
        return fluxes.flux(self._field, self.equation, self.conditions, sides)

    def energy(self) -> Quantity:
        """Return the energy ∫ (grad ū · p grad u - q |u|²) over the domain.

        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
        >>> round(float(solve(Equation(), Disk(), Dirichlet("x")).energy()), 10)
        3.1415926536
        """
        if self.equation.point_sources:
            raise InputError("the energy diverges at a point source")
        return fluxes.energy(self._field, self.conditions)

    def far_field(self, angle: ExprLike = 0) -> Quantity:
        """Return the F in u - incident ~ F exp(ikr) / √r, in the direction at this angle in radians.

        Here k² = q / p far out, and r is the distance from the origin. For q = 0 it is the limit of u - incident.

        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, Plane, solve
        >>> u = solve(Equation(), Plane() - Disk(2), Dirichlet(0), incident="log(r)", digits=8)
        >>> round(float(u.far_field(0)), 6)  # it is -log 2
        -0.693147
        """
        return far_field(self._field, angle)

    def corner_terms(self, point: PointLike, count: int = 3) -> tuple[CornerTerm, ...]:
        """Return the first `count` terms of u at a corner, a change of condition, a tip or a junction.

        Those that cannot be told from zero are left out, so there may be fewer.

        >>> from mpfp_symbolic import Dirichlet, Equation, Polygon, solve
        >>> ell = Polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
        >>> u = solve(Equation(source=-1), ell, Dirichlet(0), digits=6)
        >>> u.corner_terms((0, 0))[0].exponent
        2/3
        """
        return corner_terms(self._field, self.conditions, point, count)

    @cached_property
    def patches(self) -> tuple[Patch, ...]:
        """The cells, each with its own functions. The paper's method has one."""
        return patches_of(self._field)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the problem and the result with every digit, for `load`. The file is written whole or not at all.

        `help(load)` shows both calls.
        """
        container.write(path, stored_solution(self))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write u for other programs, by the suffix: `.py`, `.c` and `.f90` define u(x, y); `.vtu` is for ParaView.

        >>> import runpy, tempfile
        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     solve(Equation(), Disk(), Dirichlet("x*y")).export(folder + "/u.py")
        ...     round(float(runpy.run_path(folder + "/u.py")["u"](0.5, 0.5)), 10)
        0.25
        """
        from ..display import progress, summaries

        export_field(self._field, path_of(path), summaries.file_header(self), progress.tracked)

    def plot(self, kind: str = "solution", *, ax: Any = None, **style: Any) -> Any:
        """Draw a picture, and return the axes. Keywords such as `cmap` and `levels` go to matplotlib.

        The kinds are the "solution"; its "real" and "imaginary" part, "modulus" and "phase"; its "gradient", its "flux"
        lines and its "far field"; the "residual" on the boundary, the "convergence", and the "patches".

        >>> from mpfp_symbolic import Dirichlet, Disk, Equation, solve
        >>> solve(Equation(), Disk(), Dirichlet("x*y")).plot().get_xlabel()
        'x'
        """
        from ..display.pictures import plot_solution

        return plot_solution(self, kind, ax, style)

    def __repr__(self) -> str:
        from ..display.summaries import solution_text

        return solution_text(self)

    def _repr_html_(self) -> str:
        from ..display.summaries import solution_html

        return solution_html(self)


@dataclass(frozen=True, eq=False, repr=False)
class Eigenfunction(Solution):
    """A solution with the norm 1, for the eigenvalue `value`, whose absolute error is `value_error`."""

    value: Any = None
    value_error: Any = None
    index: int | None = None  # its place in the whole spectrum, if the problem is self-adjoint


def content_of(u: Solution) -> Content:
    """Return what stands behind a user's solution."""
    return u._content


def record_of(u: Solution) -> Record:
    """Collect all that is stored of a solution besides its problem."""
    content = u._content
    digits = None if content.asked is None else content.asked.digits
    record = Record(u._field, u.converged, u.error_kind, u.history, u.message, content.residual, digits)
    return (
        record._replace(value=u.value, value_error=u.value_error, place=u.index)
        if isinstance(u, Eigenfunction)
        else record
    )


def from_record(equation: Equation, conditions: tuple[Condition, ...], record: Record) -> Solution:
    """Build a solution, or an eigenfunction, from what was stored of it."""
    state = (
        Content(record.field, record.residual, asked=None if record.digits is None else Asked(record.digits)),
        record.converged,
        record.error_kind,
        record.history,
        record.message,
    )
    if record.value is None:
        return Solution(equation, conditions, *state)
    return Eigenfunction(equation, conditions, *state, record.value, record.value_error, record.place)


def stored_solution(u: Solution) -> dict[str, Any]:
    """Return the JSON of docs/format.md for a solution."""
    return {
        "kind": "solution",
        **stored_problem(u.equation, u.domain, u.conditions),
        **stored_records([record_of(u)]),
    }
