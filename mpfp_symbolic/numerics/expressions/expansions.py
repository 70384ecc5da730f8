"""The series of a potential or a source in Z and Z̄, as long as the working precision needs.

The part of degree n is a trigonometric polynomial in arg Z. So the series along a fan of rays give it, by one
discrete Fourier transform; and many centres cost little more than one.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ...errors import OutOfReachError
from ...limits import MAX_SERIES_DEGREE
from ...symbols import r, x, y
from ...text.expressions import place
from ...text.printer import brief
from .. import budget
from ..numbers.arithmetic import DOUBLE, Arithmetic, frozen
from ..numbers.limbs import Array
from ..numbers.precision import widened
from .algebra import real_parts
from .anisotropy import ISOTROPIC, Anisotropy
from .evaluation import HARMLESS_BITS, is_entire
from .points import Points
from .subdivision import Boxes, Tameness, degree_bound, disks, is_featureless, joined, subdivide
from .taylor import TermSizes, along_lines

_FIRST_DEGREE = 0.6  # of a first trial, for each bit of precision; it is enough for most cells
_SPARE_DEGREES = 2  # on the length in float64, from which that in a higher precision is foreseen
_LONG = 90  # terms, after which the rate of decay of a series has settled
_NOISE_BITS = 3  # that the transform loses, relative to the largest coefficient of the same degree
_GUARD = 16  # bits for the constant terms of a series far from the origin, besides those of the distance
_ENTRIES = 1 << 18  # coefficients that are computed at once, so that the work arrays stay small
_NARROW = 1 / 8  # of the reach: a feature below it can hide behind the first terms of a series
# points on the narrowest features at which a series is compared with its function; a feature takes dozens
_WITNESSES = 200
_WITNESS_BITS = 16  # that a long sum may lose
# enough terms and rays to judge how fast a series grows
_RADIUS_DEGREE = 24
_RADIUS_RAYS = 6


@dataclass(frozen=True)
class Frame:
    """The variable Z = (z - center) / unit, where z - center counts in the isotropic coordinates of `anisotropy`."""

    center: sp.Expr
    unit: sp.Expr
    anisotropy: Anisotropy = ISOTROPIC

    def offsets(self, ar: Arithmetic, Z: Array) -> Array:
        """Return z - center at these values of Z."""
        return self.anisotropy.from_isotropic(ar, Z * ar.constant(self.unit))

    def coordinates(self, ar: Arithmetic, offsets: Array) -> Array:
        """Return Z at these values of z - center."""
        return self.anisotropy.to_isotropic(ar, offsets) * (1 / ar.constant(self.unit))


def truncated(square: Array, degree: int) -> Array:
    """Cut off a series after this total degree. Entry [j, l] of a series is its coefficient of Z^j Z̄^l."""
    square = square[: degree + 1, : degree + 1]
    return np.where(np.add.outer(*[np.arange(len(square))] * 2) > degree, square[:1, :1] * 0, square)


def added(first: Array, second: Array) -> Array:
    """Add two series of any lengths."""
    longer, shorter = (first, second) if len(first) >= len(second) else (second, first)
    total = longer.astype(np.result_type(longer, shorter))
    total[: len(shorter), : len(shorter)] += shorter
    return total


def _centers(frames: Sequence[Frame], ar: Arithmetic, lost: float = 0) -> Points:
    """Return the centres as points, with more bits if they are far from the origin, or if values there lose some."""
    distance = max(abs(DOUBLE.constant(frame.center) / DOUBLE.constant(frame.unit)) for frame in frames)
    guard = math.ceil(math.log2(distance)) + _GUARD if distance > 2**10 else 0
    guard += math.ceil(lost)
    return Points(
        ar, tuple(frame.center for frame in frames), np.arange(len(frames)), ar.full(len(frames), 0j), guard
    )


def _parts(expr: sp.Expr, frames: Sequence[Frame], ar: Arithmetic, degree: int, scale: float) -> Array:
    """Compute the homogeneous parts of `expr`: entry [k, n, l] is the coefficient of Z^(n-l) Z̄^l in frame k.

    Each is right to a rounding error of the largest, or of `scale`: a formula that cancels gets more bits. Often
    only its values at the centre cancel, as in a steep front, and those alone cost little.
    """
    parts, term_sizes = _rounded_parts(expr, frames, ar, degree)
    sizes = np.maximum(ar.top(parts.reshape(len(frames), -1), 1), np.log2(scale))
    lost = np.nan_to_num(term_sizes.all - sizes, posinf=0)
    cancelling = np.flatnonzero(lost > HARMLESS_BITS)
    if len(cancelling):
        parts[cancelling], term_sizes = _rounded_parts(
            expr, [frames[k] for k in cancelling.tolist()], ar, degree, lost.max()
        )
        with ar:
            sizes = np.maximum(ar.top(parts[cancelling].reshape(len(cancelling), -1), 1), np.log2(scale))
            cancelling = cancelling[~(term_sizes.tail() - sizes <= HARMLESS_BITS)]
    if len(cancelling):
        with widened(ar, lost.max()) as wide:
            finer, _ = _rounded_parts(expr, [frames[k] for k in cancelling.tolist()], wide, degree)
        parts[cancelling] = ar.array(finer)
    return parts


def _rounded_parts(
    expr: sp.Expr, frames: Sequence[Frame], ar: Arithmetic, degree: int, lost: float = 0
) -> tuple[Array, TermSizes]:
    """Compute `_parts` in just this arithmetic, from values at the centres that have `lost` more bits."""
    count = degree + 1
    index = np.arange(degree + 1)
    budget.reserve(8 * len(frames) * count**2 * ar.entry_bytes)
    turns = ar.call("exp", ar.array(np.arange(2.0 * count)) * ar.constant(sp.I * sp.pi / count))
    steps = np.array([frame.offsets(ar, turns[:count]) for frame in frames])
    parts = np.full((len(frames), count, count), turns[0] * 0)
    (start, *series), term_sizes = along_lines(expr, _centers(frames, ar, lost), steps, degree)
    parts[:, 0, 0] += start[:, 0]
    for parity in (0, 1):
        degrees = np.array([n for n in range(2 - parity, count, 2) if series[n - 1] is not None], int)
        if not len(degrees):
            continue
        top = degrees[-1]
        values = np.stack([series[n - 1] for n in degrees], axis=1)
        finite = np.asarray(ar.finite(values).all(axis=2))
        values[~finite] = ar.constant(0)
        transform = (turns / count)[np.outer(index, 2 * index[: top + 1] - top) % (2 * count)]
        found = ar.matmul(values.reshape(-1, count), transform).reshape(*finite.shape, -1)
        # Each degree has the middle ones of these frequencies.
        rows, l = np.nonzero(index[: top + 1] <= degrees[:, None])
        found = found[:, rows, l + (top - degrees[rows]) // 2]
        sizes = ar.log2(found)
        noise = np.maximum.reduceat(sizes, np.flatnonzero(l == 0), axis=1) + _NOISE_BITS - ar.bits
        found[sizes < noise[:, rows]] = turns[0] * 0
        found[~finite[:, rows]] = turns[0] * math.nan
        parts[:, degrees[rows], l] = found
    return parts, term_sizes


def _length_needed(sizes: Array, floor: float, is_harmless_rise: bool) -> float:
    """From log2 of the sizes of the parts of a series, foresee the degree at which they stay below `floor`.

    The result is 0 if they do already. A tail below the floor may still rise if that `is_harmless_rise`.
    """
    length = len(sizes) - 1
    quarter = max(length // 4, 1)
    # A series may skip three degrees in four, as one in r⁴ does.
    tail = sizes[-4:].max()
    before = sizes[-4 - quarter : -quarter].max()
    if tail <= floor and (tail <= before or is_harmless_rise):
        return 0
    return length + (tail - floor) / (before - tail) * quarter if before > tail else math.inf


def _as_square(parts: Array, degree: int) -> Array:
    """Rearrange homogeneous parts up to this degree into a series with the indices [j, l]."""
    j, l = np.ogrid[: degree + 1, : degree + 1]
    return frozen(truncated(parts[np.minimum(j + l, len(parts) - 1), l], degree))


def _expansions(
    expr: sp.Expr, frames: Sequence[Frame], ar: Arithmetic, scale: float = 0.0, likely: float = math.inf
) -> list[Array | None]:
    """Compute the series of `expr` in each frame, or None where it does not converge for |Z| <= 1.

    Terms that are a rounding error of `scale` are left out. `likely` is a guess at the length.
    """
    if expr.is_number:
        return [frozen(ar.constants([expr]).reshape(1, 1))] * len(frames)
    is_polynomial = expr.is_polynomial(x, y, r) is True
    length = degree_bound(expr) + (0 if is_polynomial else round(min(_FIRST_DEGREE * ar.bits, likely)))
    is_complete = is_polynomial and length <= MAX_SERIES_DEGREE
    length = min(length, MAX_SERIES_DEGREE)
    entire = is_entire(expr)
    found: list[Array | None] = [None] * len(frames)
    pending = list(range(len(frames)))
    while pending:
        step = max(_ENTRIES // length**2, 1)
        longer = {}
        for chosen in (pending[start : start + step] for start in range(0, len(pending), step)):
            parts = _parts(expr, [frames[k] for k in chosen], ar, length, scale)
            is_finite = ar.finite(parts[:, :, 0]).all(axis=1)
            all_sizes = ar.log2(parts[is_finite]).max(axis=2) + np.log2(np.arange(length + 1) + 1) / 2
            for k, coefficients, sizes in zip(np.array(chosen)[is_finite], parts[is_finite], all_sizes):
                floor = max(sizes.max(), np.log2(scale)) - ar.bits
                needed = 0 if is_complete else _length_needed(sizes, floor, entire and scale > 0)
                # The rate of an entire function still improves, so only others are judged by it.
                has_hope = entire or length < _LONG or needed < 1.5 * MAX_SERIES_DEGREE
                if not needed:
                    found[k] = _as_square(coefficients, np.flatnonzero(sizes > floor).max(initial=0))
                elif has_hope and length < MAX_SERIES_DEGREE:
                    longer[k] = needed
        pending = list(longer)
        length = int(min(max(longer.values(), default=0) + 6, 2 * length, MAX_SERIES_DEGREE))
    return found


def _unreachable(expr: sp.Expr, frame: Frame) -> OutOfReachError:
    reach = abs(DOUBLE.constant(frame.unit))
    cause = "varies too fast" if is_entire(expr) else "has a singularity, real or complex, too near"
    return OutOfReachError(
        f"the series of a coefficient about {place(complex(DOUBLE.constant(frame.center)), reach)} does not "
        f"reach far enough: {brief(expr)} {cause} to converge at the distance {reach:.3g}"
    )


def _witnesses(expr: sp.Expr, frame: Frame) -> Array:
    """Return values of Z on the narrow features of `expr`, and where the search for them gave up."""
    center = DOUBLE.constant(frame.center)
    length = abs(DOUBLE.constant(frame.unit)) * math.sqrt(frame.anisotropy.aspect)
    tameness = Tameness(
        [expr], lambda boxes: disks(center + frame.offsets(DOUBLE, boxes.middles), length * boxes.halves)
    )
    start = Boxes(np.zeros(1, complex), np.ones(1)).split().split()
    boxes = joined(subdivide(start, tameness, lambda boxes: abs(boxes.middles) < 1 + 2 * boxes.halves))
    boxes = boxes.chosen((boxes.halves < _NARROW / 2) & (abs(boxes.middles) < 1))
    return boxes.middles[np.argsort(boxes.halves, kind="stable")[:_WITNESSES]]


@lru_cache(maxsize=32)  # a few for each basis in use; at many digits each takes megabytes
def expansion(expr: sp.Expr, frame: Frame, ar: Arithmetic) -> Array:
    """Return the series of `expr` to the working precision for |Z| <= 1, checked on its narrow features."""
    with ar:
        (square,) = _expansions(expr, [frame], ar)
        if square is None:
            raise _unreachable(expr, frame)
        dx, dy = real_parts(x + sp.I * y - frame.center) if expr.has(r) else (0, 0)
        expr = expr.xreplace({r: sp.sqrt(dx**2 + dy**2)})
        witnesses = np.zeros(0) if is_featureless(expr) else _witnesses(expr, frame)
        if len(witnesses):
            Z = ar.array(witnesses)
            powers = ar.powers(Z, len(square))
            total = (ar.matmul(square.T, powers) * ar.conj(powers)).sum(axis=0)
            true = Points.around(ar, frame.center, frame.offsets(ar, Z), _centers([frame], ar).guard)
            if (
                not ar.log2(total - true.values_of(expr)).max()
                <= ar.log2(square).max() + _WITNESS_BITS - ar.bits
            ):
                raise _unreachable(expr, frame)
        return square


class ExpansionCache:
    """The series of the coefficients in the frames of many patches. In float64 they are computed together.

    The patches are known to be no wider than the features. Terms that are a rounding error of the `scales`
    of their expression are left out.
    """

    def __init__(self, frames: Sequence[Frame], scales: Mapping[sp.Expr, float]) -> None:
        self.frames = tuple(frames)
        self.scales = scales
        self._pickled_frames = self.frames
        self._known: dict[tuple[sp.Expr, Arithmetic], dict[Frame, Array | None]] = {}

    def for_frame(self, frame: Frame) -> ExpansionCache:
        """Return a view of this cache, of which only this frame goes along to another process."""
        view = ExpansionCache(self.frames, self.scales)
        view._known = self._known
        view._pickled_frames = (frame,)
        return view

    def __getstate__(self) -> dict[str, Any]:
        frames = self._pickled_frames
        known = {
            (expr, ar): {frame: found[frame] for frame in frames if frame in found}
            for (expr, ar), found in list(self._known.items())
            if ar is DOUBLE
        }
        return {"frames": frames, "_pickled_frames": frames, "scales": self.scales, "_known": known}

    def _likely_length(self, expr: sp.Expr, frame: Frame, ar: Arithmetic) -> float:
        """Foresee the length of a series from that in float64, if that is known."""
        rough = self._known.get((expr, DOUBLE), {}).get(frame)
        return math.inf if rough is None else (len(rough) + _SPARE_DEGREES) * ar.bits / DOUBLE.bits

    def _lacks(self, expr: sp.Expr, frame: Frame, ar: Arithmetic) -> bool:
        return frame not in self._known.get((expr, ar), ())

    @staticmethod
    def expand_together(
        expr: sp.Expr, wanted: Sequence[tuple[ExpansionCache, Frame]], ar: Arithmetic
    ) -> None:
        """Compute the series in each of these frames, and enter it into its cache. All must have the same scales."""
        missing = [(cache, frame) for cache, frame in wanted if cache._lacks(expr, frame, ar)]
        if not missing:
            return
        likely = max(cache._likely_length(expr, frame, ar) for cache, frame in missing)
        scale = missing[0][0].scales.get(expr, 0.0)
        with ar:
            found = _expansions(expr, [frame for _, frame in missing], ar, scale, likely)
        for (cache, frame), series in zip(missing, found):
            cache._known.setdefault((expr, ar), {})[frame] = series

    def expansion(self, expr: sp.Expr, frame: Frame, ar: Arithmetic) -> Array:
        """Return the series of `expr` in one of the frames. OutOfReachError if it does not converge there."""
        if self._lacks(expr, frame, ar):
            frames = self.frames if ar is DOUBLE else [frame]
            self.expand_together(expr, [(self, other) for other in frames], ar)
        series = self._known[expr, ar][frame]
        if series is None:
            raise _unreachable(expr, frame)
        return series


def radii(expr: sp.Expr, points: Points, units: Array, scale: float) -> Array:
    """Estimate the radius of convergence at each point: the distance at which late terms grow to `scale`."""
    steps = np.outer(units, np.exp(1j * np.pi * (np.arange(_RADIUS_RAYS) + 0.3) / _RADIUS_RAYS))
    series, _ = along_lines(expr, points, steps, _RADIUS_DEGREE)
    result = np.full(len(points), np.inf)
    with DOUBLE:
        for n in range(_RADIUS_DEGREE - 3, _RADIUS_DEGREE + 1):
            if series[n] is not None:
                result = np.fmin(result, (scale / np.abs(series[n]).max(axis=1)) ** (1 / n))
        return result * units
