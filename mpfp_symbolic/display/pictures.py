"""The `plot` methods of bases, solutions and spectra: each collects plain data, and hands it to `plots.py`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..bridge import paper_basis
from ..errors import InputError
from ..geometry.domain import Domain
from ..limits import whole_number
from ..numerics.numbers.arithmetic import DOUBLE_BITS
from ..numerics.numbers.decimals import vouched
from ..numerics.numbers.limbs import Array
from ..problems.problem import Problem
from ..protocol import Functions
from ..results.fields import Field
from ..results.solution import Solution, content_of
from ..results.spectrum import Spectrum
from ..solver.cells.cell import Setting
from ..solver.eigen.curve import residual_curve
from ..symbolic.bases.kernels import Kernel
from . import plots
from .progress import tracked

_MOST_PANELS = 100  # of a gallery; more would be too small to read


def _require_kind(kind: str, kinds: Sequence[str]) -> None:
    if kind not in kinds:
        raise InputError(f"unknown plot {kind!r}; the plots are {', '.join(kinds)}")


def plot_functions(functions: Functions, domain: Domain | None, count: int, ax: Any) -> Any:
    """Draw the first `count` functions of a basis, on the domain or on the unit disk around their centre."""
    count = min(whole_number(count, "count", 1, _MOST_PANELS), len(functions))
    center = complex(functions.center)

    def values(X: Array, Y: Array) -> Array:
        inside = np.hypot(X - center.real, Y - center.imag) <= 1 if domain is None else domain.contains(X, Y)
        return Kernel(functions)(np.where(inside, X, np.nan), Y)[..., :count]

    drawing = plots.circle(center) if domain is None else domain.drawing
    return plots.gallery(drawing, values, [f"$u_{{{k}}}$" for k in range(count)], ax)


def _plot_patches(field: Field, ax: Any) -> Any:
    edges = np.zeros((0, 2), complex)
    if field.locator is not None:
        edges = field.locator.tiling.interior_edges.ends + field.domain.outline.origin
    centers = np.array([complex(center) for center in field.centers], complex)
    corners = np.array([complex(corner) for corner in field.corners], complex)
    return plots.patches(field.drawing, edges, centers, corners, ax)


def plot_solution(u: Solution, kind: str, ax: Any) -> Any:
    """Draw one of the pictures of `Solution.plot`."""
    _require_kind(kind, ("solution", "residual", "convergence", "patches"))
    plots.require_matplotlib()
    content = content_of(u)
    if kind == "residual":
        return plots.residual(*content.residual, len(u.conditions), ax)
    if kind == "convergence":
        return plots.convergence((*content.smaller_fits(), *u.history), ax)
    if kind == "patches":
        return _plot_patches(content.field, ax)
    return plots.field(content.drawing, content.picture, ax)


def plot_spectrum(spectrum: Spectrum, kind: str, count: int, ax: Any) -> Any:
    """Draw one of the pictures of `Spectrum.plot`."""
    _require_kind(kind, ("functions", "curve"))
    if not spectrum.values:
        raise InputError("there is no eigenvalue to plot")
    plots.require_matplotlib()
    if kind == "curve":
        values = [float(value.real) for value in spectrum.values]
        problem = Problem(spectrum.equation, spectrum.domain, spectrum.conditions, True, DOUBLE_BITS)
        return plots.tension(
            *residual_curve(Setting(problem, paper_basis), np.unique(values), tracked), values, ax
        )
    shown = spectrum.functions[: whole_number(count, "count", 1, _MOST_PANELS)]
    contents = [content_of(u) for u in shown]
    titles = [f"Λ = {vouched(u.value, max(u.value_error, abs(u.value) / 10**6))}" for u in shown]

    def pictures(X: Array, Y: Array) -> Array:
        return np.stack([content.picture(X, Y) for content in tracked("plot", contents)], axis=-1)

    return plots.gallery(contents[0].drawing, pictures, titles, ax)
