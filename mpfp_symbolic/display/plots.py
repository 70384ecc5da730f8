"""Pictures with matplotlib, from plain data. Each function takes axes, or makes its own, and returns them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, MissingExtraError
from ..geometry.drawing import Drawing

Array = NDArray[Any]
# Samples across a picture; the contours between them look smooth at its size.
_FIELD_PIXELS = 220
_GALLERY_PIXELS = 110
_PADDING = 4  # pixels by which values are carried beyond the boundary, so that the clipped edge is full
_LEVELS = 20  # of the contours: as many colours as the eye tells apart


def require_matplotlib() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise MissingExtraError(
            'plots need matplotlib: run `pip install matplotlib`, or install mpfp-symbolic with the extra "plot"'
        ) from None
    return pyplot


def _axes(ax: Any, size: tuple[float, float] = (6.0, 3.4)) -> Any:
    pyplot = require_matplotlib()
    if ax is not None and not isinstance(ax, pyplot.Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return pyplot.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def circle(center: complex) -> Drawing:
    return Drawing([center + np.exp(2j * np.pi * np.arange(200) / 200)], np.zeros(0), np.zeros(0))


def _sampled(
    drawing: Drawing, values: Callable[[Array, Array], Array], pixels: int
) -> tuple[Array, Array, Array]:
    rim = drawing.loops[0]
    axes = []
    for part in (rim.real, rim.imag):
        step = np.ptp(part) / pixels
        axes.append(part.min() + step * (np.arange(-2, pixels + 2) + 0.5))
    X, Y = np.meshgrid(*axes)
    return X, Y, values(X, Y)


def _padded(values: Array) -> Array:
    for _ in range(_PADDING):
        wide = np.pad(values, 1, constant_values=np.nan)
        around = np.array([wide[2:, 1:-1], wide[:-2, 1:-1], wide[1:-1, 2:], wide[1:-1, :-2]])
        known = np.isfinite(around).sum(axis=0)
        values = np.where(
            np.isnan(values) & (known > 0), np.nansum(around, axis=0) / np.maximum(known, 1), values
        )
    return values


def _lines(ax: Any, drawing: Drawing) -> None:
    for line in drawing.lines:
        ax.plot(line.real, line.imag, color="0.1", linewidth=1.1, zorder=3)


def _paint(ax: Any, drawing: Drawing, X: Array, Y: Array, values: Array, signed: bool) -> Any:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path
    from matplotlib.ticker import MaxNLocator

    values = values.real
    low, high = np.nanmin(values), np.nanmax(values)
    top = max(-low, high) or 1.0
    signed = signed or min(-low, high) > top / 5
    if signed:
        low, high = -top, top
    elif high - low < 1e-9 * top:
        low, high = low - top / 10, high + top / 10
    levels = np.linspace(low, high, _LEVELS + 2) if signed else MaxNLocator(_LEVELS).tick_values(low, high)
    filled = np.clip(_padded(values), levels[0], levels[-1])
    picture = ax.contourf(X, Y, filled, levels=levels, cmap="RdBu_r" if signed else "viridis")
    loops = (np.append(loop, loop[0]) for loop in drawing.loops)
    path = Path.make_compound_path(*(Path(np.c_[loop.real, loop.imag], closed=True) for loop in loops))
    edge = ax.add_patch(PathPatch(path, fill=False, edgecolor="0.2", linewidth=0.9, zorder=3))
    picture.set_clip_path(edge)
    _lines(ax, drawing)
    ax.set_aspect("equal")
    return picture


def _shape(drawing: Drawing) -> float:
    """Height over width, within what a page can show."""
    return float(np.clip(np.ptp(drawing.loops[0].imag) / np.ptp(drawing.loops[0].real), 0.3, 1.4))


def field(drawing: Drawing, values: Callable[[Array, Array], Array], ax: Any) -> Any:
    from_scratch = ax is None
    ax = _axes(ax, (5.4, 0.7 + 3.7 * _shape(drawing)))
    X, Y, sampled = _sampled(drawing, values, _FIELD_PIXELS)
    picture = _paint(ax, drawing, X, Y, sampled, False)
    locator = require_matplotlib().MaxNLocator(6)
    ax.figure.colorbar(
        picture,
        ax=ax,
        ticks=locator,
        shrink=1 if from_scratch else 0.85,
        label="Re u" if np.iscomplexobj(sampled) else "u",
    )
    ax.set(xlabel="x", ylabel="y")
    return ax


def patches(drawing: Drawing, interior_edges: Array, centers: Array, corners: Array, ax: Any) -> Any:
    """Draw the cells. `interior_edges` has the two ends of a border between cells in each row."""
    ax = _axes(ax, (5.4, 1.0 + 4.4 * _shape(drawing)))
    lines = np.column_stack([interior_edges, np.full(len(interior_edges), complex(np.nan, np.nan))]).ravel()
    ax.plot(lines.real, lines.imag, color="0.55", linewidth=0.6)
    for loop in drawing.loops:
        ax.plot(
            np.append(loop.real, loop.real[0]), np.append(loop.imag, loop.imag[0]), color="0.2", linewidth=1
        )
    _lines(ax, drawing)
    ax.plot(
        centers.real,
        centers.imag,
        ".",
        color="C0",
        markersize=min(5, 45 / math.sqrt(len(centers))),
        label="centres",
    )
    if len(corners):
        ax.plot(corners.real, corners.imag, "o", color="C3", markersize=6, fillstyle="none", label="corners")
    ax.set(xlabel="x", ylabel="y", aspect="equal")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def gallery(drawing: Drawing, values: Callable[[Array, Array], Array], titles: Sequence[str], ax: Any) -> Any:
    """Draw several functions side by side, one for each title.

    `values` has them along its last axis. `ax` is one Axes to divide, or one for each.
    """
    pyplot = require_matplotlib()
    count = len(titles)
    columns = (
        count if count <= 5 else 3 if count in (6, 9) else 4 if count <= 16 else math.ceil(math.sqrt(count))
    )
    rows = math.ceil(count / columns)
    if ax is None:
        figure = pyplot.figure(
            figsize=(2 * columns, (0.35 + 1.85 * _shape(drawing)) * rows), layout="constrained"
        )
        panels = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    elif isinstance(ax, pyplot.Axes):
        ax.set_axis_off()
        boxes = (
            [k % columns / columns, 1 - (k // columns + 1) / rows, 0.94 / columns, 0.84 / rows]
            for k in range(count)
        )
        panels = [ax] if count == 1 else [ax.inset_axes(box) for box in boxes]
    else:
        panels = [_axes(panel) for panel in np.ravel(ax)[:count]]
    X, Y, sampled = _sampled(drawing, values, _GALLERY_PIXELS)
    for k, (panel, title) in enumerate(zip(panels, titles)):
        _paint(panel, drawing, X, Y, sampled[..., k], True)
        panel.set_title(title, fontsize=9)
        panel.set_axis_off()
    return np.array(panels, dtype=object) if ax is None else ax


def _powers_of_ten(ax: Any, label: str) -> None:
    """Label a vertical axis that holds logarithms, since the numbers may be beyond float64."""
    ax.yaxis.set_major_locator(require_matplotlib().MaxNLocator(6, integer=True))
    ax.yaxis.set_major_formatter(lambda value, _: f"$10^{{{value:g}}}$")
    ax.set_ylabel(label)
    ax.grid(alpha=0.3)


def residual(positions: Array, logarithms: Array, sides: int, ax: Any) -> Any:
    """Draw the residual along the boundary. `positions` are the numbers of the sides plus fractions of them."""
    ax = _axes(ax)
    order = np.argsort(positions)
    finite = logarithms[np.isfinite(logarithms)]
    floor = finite.max() - 5 if len(finite) else -17
    ax.plot(positions[order], np.maximum(logarithms[order], floor), linewidth=0.8)
    for border in range(1, sides if sides <= 40 else 0):
        ax.axvline(border, color="0.6", linewidth=0.6)
    ax.set(
        xlim=(0, sides), xlabel="side, and the fraction of it" if sides > 1 else "fraction of the boundary"
    )
    _powers_of_ten(ax, "|residual|")
    return ax


def convergence(history: Sequence[tuple[int, int, float]], ax: Any) -> Any:
    """Draw the error against the functions, from the functions, working digits and digits reached of each attempt."""
    ax = _axes(ax)
    functions, precision, digits = np.array(history, dtype=float).T
    ax.plot(functions, -digits, color="0.7", linewidth=0.8)
    for chosen, marker, label in ((precision < 16, "o", "float64"), (precision >= 16, "s", "high precision")):
        if chosen.any():
            ax.plot(functions[chosen], -digits[chosen], marker, label=label)
    ax.set_xlabel("functions")
    ax.legend()
    _powers_of_ten(ax, "relative error")
    return ax


def tension(places: Array, ratios: Array, eigenvalues: Sequence[float], ax: Any) -> Any:
    ax = _axes(ax)
    ax.plot(places, ratios)
    ax.plot(
        eigenvalues,
        np.zeros(len(eigenvalues)),
        "o",
        markersize=4,
        clip_on=False,
        zorder=3,
        label="eigenvalues",
    )
    ax.set(xlabel="Λ", ylabel="least boundary residual", ylim=(0, None))
    ax.legend(loc="upper right")
    return ax


def determinant(places: Array, logarithms: Array, ax: Any) -> Any:
    ax = _axes(ax)
    ax.plot(places, logarithms)
    ax.set_xlabel("λ")
    _powers_of_ten(ax, "|det U(λ)|")
    return ax
