"""The `plot` methods of bases, solutions and spectra: each collects plain data, and hands it to `plots.py`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from ..bridge import paper_basis
from ..errors import InputError
from ..geometry.domain import Domain
from ..geometry.drawing import Drawing
from ..geometry.outline import enclosing_circle
from ..limits import whole_number
from ..numerics.expressions.points import Points
from ..numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS
from ..numerics.numbers.decimals import vouched
from ..numerics.numbers.limbs import Array
from ..problems.problem import Problem
from ..problems.regions import coefficients_at
from ..protocol import Functions
from ..results.fields import Field
from ..results.quantities.far_field import far_field_pattern
from ..results.solution import Eigenfunction, Solution, content_of
from ..results.spectrum import Spectrum
from ..solver.cells.cell import Setting
from ..solver.eigen.curve import residual_curve
from ..symbolic.bases.kernels import Kernel
from . import plots
from .plots import Style
from .progress import tracked

_MOST_PANELS = 100  # of a gallery; more would be too small to read
# Directions of a far field: so many, and more for each multipole, so that every lobe looks smooth.
_DIRECTIONS = 361
_PER_MULTIPOLE = 4
# Where bound states are sampled to find their window: on so many rays, at these radii of the circle.
_RAYS = 16
_RADII = np.geomspace(0.004, 60, 80)
_VISIBLE = 0.04  # of its peak: a smaller value has the colour of zero
_OTHER_NAMES = {"imag": "imaginary", "abs": "modulus", "flux lines": "flux", "farfield": "far field"}


def _kind(kind: Any, kinds: Sequence[str]) -> str:
    """Read the name of a plot, in which hyphens and underscores count as blanks."""
    name = re.sub("[-_]", " ", str(kind))
    name = _OTHER_NAMES.get(name, name)
    if name not in kinds:
        raise InputError(f"unknown plot {kind!r}; the plots are {', '.join(kinds)}")
    return name


def plot_functions(functions: Functions, domain: Domain | None, count: int, ax: Any) -> Any:
    """Draw the first `count` functions of a basis, on the domain or on the unit disk around their centre."""
    count = min(whole_number(count, "count", 1, _MOST_PANELS), len(functions))
    center = complex(functions.center)

    def values(X: Array, Y: Array) -> Array:
        inside = np.hypot(X - center.real, Y - center.imag) <= 1 if domain is None else domain.contains(X, Y)
        return Kernel(functions)(np.where(inside, X, np.nan), Y)[..., :count]

    drawing = plots.circle(center) if domain is None else domain.drawing
    return plots.gallery(drawing, values, [f"$u_{{{k}}}$" for k in range(count)], ax, None, {})


def _plot_patches(field: Field, ax: Any, style: Style) -> Any:
    edges = np.zeros((0, 2), complex)
    drawing = field.drawing
    if field.locator is not None:
        edges = field.locator.tiling.interior_edges.ends + field.domain.outline.origin
    if field.locator is not None and field.domain.circle is not None:  # the whole frame, with its circle
        drawing = field.domain.drawing._replace(lines=field.locator.tiling.outline.lines)
        drawing = drawing._replace(loops=drawing.loops[::-1])
    centers = np.array([complex(center) for center in field.centers], complex)
    corners = np.array([complex(corner) for corner in field.corners], complex)
    return plots.patches(drawing, edges, centers, corners, ax, style)


def _fluxes(u: Solution, X: Array, Y: Array) -> Array:
    """Return p grad u at some pixels. For a complex u it is the current Im(ū p grad u), which carries its energy."""
    content = content_of(u)
    gradient = np.array(content.picture_of_gradient(X, Y)).reshape(2, -1)
    places = (X + 1j * Y).ravel()
    is_inside = np.array(
        [region.domain.contains(places.real, places.imag) for region in u.equation.regions], bool
    )
    fluxes = gradient.astype(complex)
    with DOUBLE:
        for material, rows in coefficients_at(u.equation, is_inside.reshape(-1, len(places))):
            p = Points.around(DOUBLE, sp.S.Zero, places[rows]).values_of(material.p)
            fluxes[:, rows] = p * (np.array(material.anisotropy.matrix, float) @ gradient[:, rows])
    fluxes = fluxes.reshape(2, *X.shape)
    return (content.picture(X, Y).conj() * fluxes).imag if np.iscomplexobj(gradient) else fluxes.real


def _plot_far_field(field: Field, ax: Any, style: Style) -> Any:
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS + _PER_MULTIPOLE * sum(map(len, field.outer_functions)))
    return plots.polar(angles, np.abs(far_field_pattern(field, angles)), ax, style)


def plot_solution(u: Solution, kind: str, ax: Any, style: Style) -> Any:
    """Draw one of the pictures of `Solution.plot`."""
    kind = _kind(
        kind,
        ("solution", *plots.VIEWS, "gradient", "flux", "far field", "residual", "convergence", "patches"),
    )
    plots.require_matplotlib()
    content = content_of(u)
    if kind == "residual":
        return plots.residual(*content.residual, len(u.conditions) + (not u.domain.is_bounded), ax, style)
    if kind == "convergence":
        return plots.convergence((*content.smaller_fits(), *u.history), ax, style)
    if kind == "patches":
        return _plot_patches(content.field, ax, style)
    if kind == "far field":
        return _plot_far_field(content.field, ax, style)
    if kind == "gradient":
        return plots.gradient(_window([u]), content.picture_of_gradient, ax, style)
    if kind == "flux":
        label = "|Im(ū p grad u)|" if content.sketch.is_complex else "|p grad u|"
        return plots.flux_lines(_window([u]), partial(_fluxes, u), label, ax, style)
    return plots.field(_window([u]), content.picture, plots.VIEWS.get(kind), ax, style)


def _window(functions: Sequence[Solution]) -> Drawing:
    """Return the drawing of the domain. For bound states, a window that holds all that shows of them."""
    contents = [content_of(u) for u in functions]
    drawing = contents[0].drawing
    circle = contents[0].sketch.domain.circle
    if (
        circle is None
        or not isinstance(functions[0], Eigenfunction)
        or not contents[0].sketch.outer_rate.real > 0
    ):
        return drawing
    center, radius = map(complex, circle)
    points = center + np.outer(radius * _RADII, np.exp(2j * np.pi * np.arange(_RAYS) / _RAYS))
    sizes = np.nan_to_num(np.abs([content.picture(points.real, points.imag) for content in contents]))
    shows = (sizes > _VISIBLE * sizes.max(axis=(1, 2), keepdims=True)).any(axis=0)
    rims = np.concatenate([points[shows], *drawing.loops[1:], *drawing.lines])
    middle, half = enclosing_circle(rims)
    return drawing._replace(
        loops=[middle + 1.1 * half * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]), *drawing.loops[1:]]
    )


def plot_spectrum(spectrum: Spectrum, kind: str, count: int, ax: Any, style: Style) -> Any:
    """Draw one of the pictures of `Spectrum.plot`."""
    kind = _kind(kind, ("functions", *plots.VIEWS, "curve"))
    if not spectrum.values:
        raise InputError("there is no eigenvalue to plot")
    plots.require_matplotlib()
    if kind == "curve":
        values = [float(value.real) for value in spectrum.values]
        problem = Problem(spectrum.equation, spectrum.domain, spectrum.conditions, True, DOUBLE_BITS)
        return plots.tension(
            *residual_curve(Setting(problem, paper_basis), np.unique(values), tracked), values, ax, style
        )
    shown = spectrum.functions[: whole_number(count, "count", 1, _MOST_PANELS)]
    contents = [content_of(u) for u in shown]
    titles = [f"Λ = {vouched(u.value, max(u.value_error, abs(u.value) / 10**6))}" for u in shown]

    def pictures(X: Array, Y: Array) -> Array:
        return np.stack([content.picture(X, Y) for content in tracked("plot", contents)], axis=-1)

    return plots.gallery(_window(shown), pictures, titles, ax, plots.VIEWS.get(kind), style)
