"""Pictures with matplotlib, from plain data. Each function takes axes, or makes its own, and returns them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, MissingExtraError
from ..geometry.drawing import Drawing

Array = NDArray[Any]
# Samples across a picture; the contours between them look smooth at its size.
_FIELD_PIXELS = 220
_GALLERY_PIXELS = 110
_PADDING = 4  # pixels by which values are carried beyond the boundary, so that the clipped edge is full
_FLAT = 0.35  # height over width, below which the colour bar lies above the picture
_BAR = 0.045  # the width of that bar over its length
_GAP = 0.12  # inches between the picture and the bar
_ARROWS = 18  # along the longer extent of a picture; more would hide its colours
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


Style = Mapping[str, Any]  # a user's keywords for matplotlib


class View(NamedTuple):
    """How the values of a function are shown: `part` makes them real, for a colour bar with this `label`.

    A view with `limits` has those in any picture. The largest values may be left out of the scale, above a `quantile`.
    """

    part: Callable[[Array], Array]
    label: str
    colours: str | None = None
    limits: tuple[float, float] | None = None
    quantile: float = 1.0


VIEWS = {
    "real": View(np.real, "Re u"),
    "imaginary": View(np.imag, "Im u"),
    "modulus": View(np.abs, "|u|", "viridis"),
    "phase": View(np.angle, "arg u", "twilight", (-math.pi, math.pi)),
}
_GRADIENT = View(np.abs, "|grad u|", "viridis", quantile=0.99)  # it may be infinite at a corner


@contextmanager
def _styled() -> Iterator[None]:
    """Name a keyword that matplotlib refuses, or would ignore, as bad input."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "The following kwargs were not used")
            yield
    except (AttributeError, TypeError, ValueError, UserWarning) as error:
        raise InputError(f"matplotlib cannot use these keywords: {str(error)[:160]}") from None


def _outline(ax: Any, drawing: Drawing) -> Any:
    """Draw the boundary and the lines. Return the patch to which a picture is clipped."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    loops = [
        Path(np.c_[np.r_[loop.real, loop.real[0]], np.r_[loop.imag, loop.imag[0]]], closed=True)
        for loop in drawing.loops
    ]
    for hole in loops[1:] if drawing.is_window else ():
        ax.add_patch(PathPatch(hole, facecolor="0.82", edgecolor="0.2", linewidth=0.9, zorder=3))
    width = 0 if drawing.is_window else 0.9
    edge = ax.add_patch(
        PathPatch(Path.make_compound_path(*loops), fill=False, edgecolor="0.2", linewidth=width, zorder=3)
    )
    _lines(ax, drawing)
    ax.set_aspect("equal")
    if drawing.is_window:
        lower, _, upper, _ = drawing.loops[0]
        ax.set(xlim=(lower.real, upper.real), ylim=(lower.imag, upper.imag))
    return edge


def _scale(values: Array, view: View, signed: bool, style: Style) -> tuple[Array, str]:
    """Choose the levels and the colours for some real values, as far as the user has not."""
    from matplotlib.ticker import MaxNLocator

    finite = values[np.isfinite(values)]
    low, high = view.limits or (finite.min(), np.quantile(finite, view.quantile))
    top = max(-low, high) or 1.0
    signed = view.colours is None and (signed or min(-low, high) > top / 5)
    if signed:
        low, high = -top, top
    elif high - low < 1e-9 * top:
        low, high = low - top / 10, high + top / 10
    colours = view.colours or ("RdBu_r" if signed else "viridis")
    levels = style.get("levels", _LEVELS + 1 if signed else _LEVELS)
    if not isinstance(levels, Integral):
        return np.asarray(levels, float), colours
    if signed or view.limits or "vmin" in style or "vmax" in style:
        return np.linspace(style.get("vmin", low), style.get("vmax", high), int(levels) + 1), colours
    return MaxNLocator(int(levels)).tick_values(low, high), colours


def _paint(
    ax: Any, drawing: Drawing, samples: tuple[Array, Array, Array], view: View, signed: bool, style: Style
) -> Any:
    X, Y, values = samples
    values = view.part(_padded(values))
    with _styled():
        levels, colours = _scale(np.where(np.isfinite(samples[2]), values, np.nan), view, signed, style)
        own = {} if "colors" in style else {"cmap": colours}
        if view.limits and "levels" not in style:  # contours would run along the jump of a phase
            picture = ax.pcolormesh(
                X, Y, values, **own | dict(zip(("vmin", "vmax"), view.limits)) | dict(style)
            )
        elif "norm" in style and "levels" not in style:  # a norm brings its own levels
            picture = ax.contourf(X, Y, values, **own | dict(style))
        else:
            shown = values if "extend" in style else np.clip(values, levels[0], levels[-1])
            picture = ax.contourf(X, Y, shown, **own | dict(style) | {"levels": levels})
    picture.set_clip_path(_outline(ax, drawing))
    return picture


def _aspect(drawing: Drawing) -> float:
    return float(np.ptp(drawing.loops[0].imag) / np.ptp(drawing.loops[0].real))


def _shape(drawing: Drawing) -> float:
    """Height over width, within what a page can show."""
    return float(np.clip(_aspect(drawing), 0.3, 1.4))


def _axes_for(drawing: Drawing, ax: Any) -> Any:
    """Return the axes for a picture of a domain with a colour bar."""
    aspect = _aspect(drawing)
    size = (
        (7.0, 1.45 + 6.3 * aspect)
        if aspect < _FLAT
        else (min(1.9 + 5.0 / aspect, 5.4), 0.7 + 3.7 * _shape(drawing))
    )
    ax = _axes(ax, size)
    ax.set(xlabel="x", ylabel="y")
    if min(aspect, 1 / aspect) < _FLAT:  # there is room for few numbers across a thin domain
        across = drawing.loops[0].imag if aspect < 1 else drawing.loops[0].real
        ends = [across.min(), across.max()][: 1 + (min(aspect, 1 / aspect) > _BAR / 2)]
        (ax.yaxis if aspect < 1 else ax.xaxis).set_ticks(ends, [f"{end:.3g}" for end in ends])
    return ax


def _colour_bar(ax: Any, picture: Any, drawing: Drawing, label: str) -> None:
    """Put a bar along the longer edge of a picture, and as long as that edge."""
    from matplotlib.transforms import ScaledTranslation

    aspect = _aspect(drawing)
    is_flat = aspect < _FLAT
    box = [0, 1, 1, _BAR / 2 / aspect] if is_flat else [1, 0, _BAR * max(aspect, 0.8), 1]
    gap = ScaledTranslation(*((0, _GAP) if is_flat else (_GAP, 0)), ax.figure.dpi_scale_trans)
    bar = ax.inset_axes(box, transform=ax.transAxes + gap)
    ticks = (
        {} if type(picture.norm).__name__ != "Normalize" else {"ticks": require_matplotlib().MaxNLocator(6)}
    )
    ax.figure.colorbar(picture, cax=bar, label=label, location="top" if is_flat else "right", **ticks)


def field(
    drawing: Drawing, values: Callable[[Array, Array], Array], view: View | None, ax: Any, style: Style
) -> Any:
    """Draw a function in a view; with none, the function itself or else its real part."""
    ax = _axes_for(drawing, ax)
    samples = _sampled(drawing, values, _FIELD_PIXELS)
    view = view or VIEWS["real"]._replace(label="Re u" if np.iscomplexobj(samples[2]) else "u")
    _colour_bar(ax, _paint(ax, drawing, samples, view, False, style), drawing, view.label)
    return ax


def gradient(drawing: Drawing, vectors: Callable[[Array, Array], Any], ax: Any, style: Style) -> Any:
    """Draw the size of a gradient, and arrows for the direction of its real part. `vectors` has both components."""
    ax = _axes_for(drawing, ax)
    X, Y, (along_x, along_y) = _sampled(drawing, vectors, _FIELD_PIXELS)
    sizes = np.hypot(np.abs(along_x), np.abs(along_y))
    _colour_bar(ax, _paint(ax, drawing, (X, Y, sizes), _GRADIENT, False, style), drawing, _GRADIENT.label)
    spacing = max(np.ptp(X), np.ptp(Y)) / _ARROWS
    rows, columns = (
        min(round(_FIELD_PIXELS * spacing / np.ptp(part)), _FIELD_PIXELS // 2) for part in (Y, X)
    )
    chosen = np.s_[rows // 2 :: rows, columns // 2 :: columns]
    with np.errstate(all="ignore"):
        ways = (along_x.real + 1j * along_y.real)[chosen]
        ways = ways / np.abs(ways) * 0.6 * spacing
    ax.quiver(
        X[chosen],
        Y[chosen],
        ways.real,
        ways.imag,
        color="white",
        pivot="middle",
        scale_units="xy",
        scale=1,
        width=0.004,
    )
    return ax


def flux_lines(
    drawing: Drawing, vectors: Callable[[Array, Array], Array], label: str, ax: Any, style: Style
) -> Any:
    """Draw the lines of a real vector field, coloured by its size."""
    from matplotlib.colors import Normalize

    ax = _axes_for(drawing, ax)
    X, Y, (along_x, along_y) = _sampled(drawing, vectors, _FIELD_PIXELS)
    sizes = np.hypot(along_x, along_y)
    if not np.nanmax(sizes) > 0:
        raise InputError("the flux is zero everywhere, so it has no lines")
    aspect = _aspect(drawing)
    own: dict[str, Any] = {
        "linewidth": 0.9,
        "density": tuple(np.clip([1.3 / aspect, 1.3 * aspect], 0.3, 1.3)),
    }
    if "color" not in style:
        own |= {
            "color": sizes,
            "cmap": "viridis",
            "norm": Normalize(0, np.nanquantile(sizes, _GRADIENT.quantile)),
        }
    axes = (np.linspace(line[0], line[-1], len(line)) for line in (X[0], Y[:, 0]))
    with _styled():
        lines = ax.streamplot(
            *axes, *map(np.ma.masked_invalid, (along_x, along_y)), **own | dict(style)
        ).lines
    _outline(ax, drawing)
    if "color" not in style:
        _colour_bar(ax, lines, drawing, label)
    return ax


def polar(angles: Array, sizes: Array, ax: Any, style: Style) -> Any:
    """Draw the size of a far field against its direction."""
    pyplot = require_matplotlib()
    ax = (
        pyplot.subplots(figsize=(4.4, 4.4), layout="constrained", subplot_kw={"projection": "polar"})[1]
        if ax is None
        else _axes(ax)
    )
    if ax.name != "polar":
        raise InputError("the far field needs polar axes, such as those of subplot(projection='polar')")
    with _styled():
        ax.plot(angles, sizes, **style)
    ax.set_title("|far field|")
    ax.yaxis.set_major_locator(pyplot.MaxNLocator(4))
    return ax


def patches(
    drawing: Drawing, interior_edges: Array, centers: Array, corners: Array, ax: Any, style: Style
) -> Any:
    """Draw the cells. `interior_edges` has the two ends of a border between cells in each row."""
    ax = _axes(ax, (5.4, 1.0 + 4.4 * _shape(drawing)))
    lines = np.column_stack([interior_edges, np.full(len(interior_edges), complex(np.nan, np.nan))]).ravel()
    with _styled():
        ax.plot(lines.real, lines.imag, **{"color": "0.55", "linewidth": 0.6, **style})
    _outline(ax, drawing)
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


def gallery(
    drawing: Drawing,
    values: Callable[[Array, Array], Array],
    titles: Sequence[str],
    ax: Any,
    view: View | None,
    style: Style,
) -> Any:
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
        _paint(panel, drawing, (X, Y, sampled[..., k]), view or VIEWS["real"], True, style)
        panel.set_title(title, fontsize=9)
        panel.set_axis_off()
    return np.array(panels, dtype=object) if ax is None else ax


def _powers_of_ten(ax: Any, label: str) -> None:
    """Label a vertical axis that holds logarithms, since the numbers may be beyond float64."""
    ax.yaxis.set_major_locator(require_matplotlib().MaxNLocator(6, integer=True))
    ax.yaxis.set_major_formatter(lambda value, _: f"$10^{{{value:g}}}$")
    ax.set_ylabel(label)
    ax.grid(alpha=0.3)


def residual(positions: Array, logarithms: Array, sides: int, ax: Any, style: Style) -> Any:
    """Draw the residual along the boundary. `positions` are the numbers of the sides plus fractions of them."""
    ax = _axes(ax)
    order = np.argsort(positions)
    finite = logarithms[np.isfinite(logarithms)]
    floor = finite.max() - 5 if len(finite) else -17
    with _styled():
        ax.plot(positions[order], np.maximum(logarithms[order], floor), **{"linewidth": 0.8, **style})
    for border in range(1, sides if sides <= 40 else 0):
        ax.axvline(border, color="0.6", linewidth=0.6)
    ax.set(
        xlim=(0, sides), xlabel="side, and the fraction of it" if sides > 1 else "fraction of the boundary"
    )
    _powers_of_ten(ax, "|residual|")
    return ax


def convergence(history: Sequence[tuple[int, int, float]], ax: Any, style: Style) -> Any:
    """Draw the error against the functions, from the functions, working digits and digits reached of each attempt."""
    ax = _axes(ax)
    functions, precision, digits = np.array(history, dtype=float).T
    ax.plot(functions, -digits, color="0.7", linewidth=0.8)
    for chosen, marker, label in ((precision < 16, "o", "float64"), (precision >= 16, "s", "high precision")):
        if chosen.any():
            with _styled():
                ax.plot(functions[chosen], -digits[chosen], marker, **{"label": label, **style})
    ax.set_xlabel("functions")
    ax.legend()
    _powers_of_ten(ax, "relative error")
    return ax


def tension(places: Array, ratios: Array, eigenvalues: Sequence[float], ax: Any, style: Style) -> Any:
    ax = _axes(ax)
    with _styled():
        ax.plot(places, ratios, **style)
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
