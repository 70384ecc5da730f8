"""What `solve` returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from ..display import plots
from ..display.svg import Drawing
from ..errors import FormulaWarning, InputError, NoClosedFormError, public, warn
from ..geometry.domain import Domain
from ..numerics.numbers.conversion import export
from ..numerics.numbers.decimals import bound, clipped, digits_of, html_table, vouched
from ..numerics.numbers.limbs import Array
from ..problems.conditions import Condition
from ..problems.equation import Equation
from ..solver.fit.adaptive import Step
from ..symbolic.bases.basis import Basis
from ..text.expressions import ExprLike, PointLike
from .export.formats import export_field
from .fields import Field
from .patches import Patch, patch_drawing, patches_of
from .quantities import quantity as quantities
from .quantities.asymptotics import CornerTerm, corner_terms
from .quantities.quantity import Quantity
from .storage import container
from .storage.files import path_of
from .storage.records import Record, stored_records
from .storage.statements import stored_problem

_PLOTS = ("solution", "residual", "convergence", "patches")
_STATED = 4000  # characters of each part of the problem, in an exported file


@public
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Exact solutions of the equation, fitted to the boundary conditions and to each other.

    `error` is absolute, and holds over the whole domain. `error_kind` is "bound" where the maximum principle
    gives it, and "estimate" elsewhere. If `converged` is false, `message` says why. `history` has a step
    for each attempt.
    """

    equation: Equation
    conditions: tuple[Condition, ...]
    _known: Field | None
    converged: bool
    error_kind: str
    history: tuple[Step, ...]
    message: str = ""
    _boundary_residual: Any = None
    _earlier: Callable[[], tuple[Step, ...]] = tuple  # computes steps with fewer functions than the first

    @property
    def _field(self) -> Field:
        assert self._known is not None
        return self._known

    @property
    def domain(self) -> Domain:
        return self._field.domain

    @property
    def basis(self) -> Basis:
        return self._field.basis

    @property
    def coefficients(self) -> tuple[Any, ...]:
        """The mpmath numbers b_k of u = Σ b_k basis[k]."""
        return self._field.coefficients

    @property
    def error(self) -> Any:
        return export(self._field.error)

    @property
    def digits(self) -> int:
        """The number of digits of max |u| that are right."""
        return digits_of(self.error, self._field.scale)

    def __call__(self, X: Any, Y: Any) -> Any:
        """u in float64, on arrays that broadcast. It is NaN outside the domain."""
        return self._field.on_arrays(X, Y)[0]

    def gradient(self, X: Any, Y: Any) -> tuple[Any, Any]:
        """(∂u/∂x, ∂u/∂y) in float64. At a distance d from the boundary it is right to about `error` / d."""
        along_x, along_y = self._field.on_arrays(X, Y, gradient=True)
        return along_x, along_y

    def evalf(self, x: ExprLike, y: ExprLike) -> Any:
        """u at one point, as an mpmath number that is within `error` of the truth."""
        return self._field.evalf(x, y)[0]

    def text(self, x: ExprLike, y: ExprLike) -> str:
        """u at one point in decimals, with just the digits that `error` vouches for."""
        return vouched(self.evalf(x, y), self.error)

    def evalf_gradient(self, x: ExprLike, y: ExprLike) -> tuple[Any, Any]:
        """The gradient at one point, as mpmath numbers."""
        along_x, along_y = self._field.evalf(x, y, gradient=True)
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
        if (lost := self._field.float_loss(formula)) > 0:
            warn(
                f"the terms of this formula cancel: in float64 it loses about {lost} digits. Evaluate it at "
                "exact numbers with evalf, or call the solution itself",
                FormulaWarning,
            )
        return formula

    def series(self, degree: int = 8) -> sp.Expr:
        """u with each basis function replaced by its truncated series. `error` does not cover the truncation."""
        return self._field.formula(degree)

    def integrate(self, f: ExprLike = "u", *, sides: Iterable[int] | None = None) -> Quantity:
        """Over the domain, or along the `sides` listed. `f` may hold x, y, u, ux, uy, and on sides nx, ny."""
        return quantities.integral(self._field, f, sides)

    def flux(self, sides: Iterable[int] | None = None) -> Quantity:
        """∫ p ∂u/∂n ds over these sides, or over all."""
        return quantities.flux(self._field, sides)

    def energy(self) -> Quantity:
        """∫ (p |grad u|² - q |u|²) over the domain."""
        return quantities.energy(self._field, sp.Rational(self._field.basis.medium.eigenvalue))

    def corner_terms(self, point: PointLike, count: int = 3) -> tuple[CornerTerm, ...]:
        """The first `count` terms of u at a corner, a change of condition, a tip or a junction.

        Those that cannot be told from zero are left out, so there may be fewer.
        """
        return corner_terms(self._field, self.conditions, point, count)

    @cached_property
    def patches(self) -> tuple[Patch, ...]:
        """The cells, each with its own functions. The paper's method has one."""
        return patches_of(self._field)

    def _record(self) -> Record:
        return Record(
            self._field, self.converged, self.error_kind, self.history, self.message, self._residuals()
        )

    def _stored(self) -> dict[str, Any]:
        problem = stored_problem(self.equation, self.domain, self.conditions)
        return {"kind": "solution", **problem, **stored_records([self._record()])}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the problem and the result with every digit, for `load`. The file is written whole or not at all."""
        container.write(path, self._stored())

    def export(self, path: str | os.PathLike[str]) -> None:
        """By the suffix: `.py` and `.c` define u(x, y) and gradient(x, y) in float64; `.vtu` is for ParaView."""
        export_field(
            self._field, path_of(path), [self._title(), *(f"{a}: {b}" for a, b in self._summary(_STATED))]
        )

    def _residuals(self) -> tuple[Array, Array]:
        """Numbers of sides plus fractions of them, and log10 of the size of the residual there."""
        return self._boundary_residual

    @property
    def _drawing(self) -> Drawing:
        return self._field.drawing

    def _picture(self, X: Array, Y: Array) -> Array:
        return self._field.picture(X, Y)

    def plot(self, kind: str = "solution", *, ax: Any = None) -> Any:
        """Draw the "solution", its "residual" on the boundary, its "convergence", or its "patches"."""
        if kind not in _PLOTS:
            raise InputError(f"unknown plot {kind!r}; the plots are {', '.join(_PLOTS)}")
        if kind == "residual":
            plots.require_matplotlib()
            return plots.residual(*self._residuals(), len(self.conditions), ax)
        if kind == "convergence":
            return plots.convergence((*self._earlier(), *self.history), ax)
        if kind == "patches":
            return plots.patches(self._field.drawing, *patch_drawing(self._field), ax)
        return plots.field(self._drawing, self._picture, ax)

    def _summary(self, length: int = 160) -> list[tuple[str, str]]:
        center = self.domain.center
        conditions = (
            self.conditions[0] if len(set(map(repr, self.conditions))) == 1 else list(self.conditions)
        )
        rows = [
            ("equation", repr(self.equation)),
            ("domain", repr(self.domain)),
            ("conditions", repr(conditions)),
            ("basis", f"{len(self.basis)} functions: {self.basis._description()}"),
        ]
        rows = [(name, clipped(text, length)) for name, text in rows]
        rows.append(("error", f"{bound(self.error)} ({self.error_kind})"))
        rows.append((f"u{center}", self.text(*center)))
        return rows + [("note", self.message)] * bool(self.message)

    def _accuracy(self) -> str:
        return (f"{self.digits} digits" if self.error else "exact") + (
            "" if self.converged else ", not converged"
        )

    def _title(self) -> str:
        return f"Solution: {self._accuracy()}"

    def __repr__(self) -> str:
        return "\n".join([self._title(), *(f"  {name}: {text}" for name, text in self._summary())])

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._summary())
