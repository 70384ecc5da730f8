"""Balls of series: Σ c_jl X^j Y^l with exact coefficients, and a radius that bounds all the rest.

There are three uses, with the same arithmetic.

- On a disk, X = Z and Y = Z̄. The radius bounds Σ |c_jl| of the rest, so it holds for |Z| ≤ 1.
- On an interval, τ = (Y + 1/Y)/2 with |Y| = 1, so that Y^l + Y^-l is 2 T_l(τ). The radius bounds the rest's values.
- Next to a corner, Y runs from 0 to 1.

The coefficients are integers over a common power of two, because FLINT multiplies those ten times faster than balls.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from flint import acb, arb, ctx, fmpz_poly

ZERO = arb(0)
_GUARD = 14  # bits by which a coefficient is rounded more finely than the whole series, which has thousands
_LARGE = 400  # it pays to shorten two factors if the geometric mean of their counts of integers is larger
_ROUNDING = 1 + 2.0**-24  # covers that of a modulus in float64, and of a sum of up to 2^28 of them
_HEADROOM = 64  # bits by which floats are scaled down, so that their sums cannot overflow
_FLOAT_RANGE = 950  # bits to which longer integers are shortened, for the same reason
_LEAST_POWER = 2.0**-900  # stands for any smaller one, so that no product underflows
_SHARE = 256  # what is this much smaller than a radius may be added to it, which loosens it by 0.4 %


class Unresolved(ArithmeticError):
    """There is no finite enclosure on this set. There may be on its parts."""


def bits(value: arb) -> int:
    """Estimate log2 of an upper bound. It only steers the rounding."""
    if not value.is_finite():
        raise Unresolved
    mantissa, exponent = value.upper().man_exp()
    return int(exponent) + int(mantissa).bit_length() if mantissa else -(1 << 62)


def largest(values: Any) -> arb:
    """Return an upper bound of all these balls."""
    return max((value.upper() for value in values), default=ZERO)


def _shifted(parts: Any, exponent: int, new: int) -> tuple[Any, arb]:
    """Write integers over 2^exponent as integers over 2^new. Also return the sum of their errors."""
    if new <= exponent:
        return (parts if new == exponent else parts << (exponent - new)), ZERO
    return parts >> (new - exponent), arb((parts.size, new))


def _moduli(parts: Any) -> tuple[Any, int]:
    """Bound the moduli of the coefficients by floats over 2^-scale, with room for the rounding of their sums."""
    with suppress(OverflowError):
        sizes = np.hypot(*(parts.astype(float) * 2.0**-_HEADROOM))
        return sizes * _ROUNDING, _HEADROOM
    scale = np.abs(parts).max().bit_length() - _FLOAT_RANGE
    return np.hypot(*((np.abs(parts) >> scale) + 1).astype(float)) * _ROUNDING, scale


def _kept(sizes: Any, allowed: float) -> tuple[slice, float]:
    """Return the slice without the two ends that each sum to at most `allowed`; and the sum of those ends."""
    if sizes[0] > allowed and sizes[-1] > allowed:
        return slice(0, len(sizes)), 0.0
    start, stop = (int(ordered.cumsum().searchsorted(allowed, "right")) for ordered in (sizes, sizes[::-1]))
    return slice(start, len(sizes) - stop), sizes[:start].sum() + sizes[max(len(sizes) - stop, start) :].sum()


class Weights:
    """A real number for each index. A radius is multiplied by `most`, the most that they can do to it."""

    def __init__(self, function: Callable[[int], Any], most: Any = 1) -> None:
        self.function = function
        self.most = most
        self.bits = ctx.prec + _GUARD
        self.of = cache(self._rounded)

    def _rounded(self, index: int) -> tuple[int, arb]:
        """Round a weight to an integer over 2^bits. Also return its error."""
        with ctx.workprec(self.bits):
            value = arb(self.function(index))
            integer = int((value * arb((1, self.bits))).mid().floor().unique_fmpz())
            return integer, abs(value - arb((integer, -self.bits))).upper()


class Series:
    """A ball of series. parts[0] + i parts[1], times 2^exponent, are the coefficients from the indices `start` on.

    `size` bounds the sum of their moduli. What is below `floor`, or below the precision, moves into the radius.
    """

    def __init__(
        self, parts: Any, exponent: int, start: Any = (0, 0), radius: arb = ZERO, floor: arb = ZERO
    ) -> None:
        if not radius.is_finite():
            raise Unresolved
        sizes, scale = _moduli(parts)
        by_row = sizes.sum(axis=1)
        total = float(by_row.sum())
        top = math.frexp(total)[1] + scale
        level = max(top - ctx.prec, bits(floor + radius / _SHARE) - exponent)
        allowed = math.ldexp(1, min(level, top) - scale) if level > 0 else 0.0
        (rows, of_rows), (columns, of_columns) = _kept(by_row, allowed), _kept(sizes.sum(axis=0), allowed)
        self.exponent = exponent + max(level - _GUARD, 0)
        self.parts, error = _shifted(parts[:, rows, columns], exponent, self.exponent)
        self.start = start[0] + rows.start, start[1] + columns.start
        if not self.parts.size:
            self.parts = np.zeros((2, 1, 1), object)
            self.start = (0, 0)
            total = 0.0
        unit = arb((1, exponent + scale))
        self.size = (unit * total + error).upper()
        self.radius = (radius + unit * float(of_rows + of_columns) + error).upper()

    @classmethod
    def of(cls, balls: Any, start: tuple[int, int] = (0, 0)) -> Series:
        """Build it from a number, a row or a matrix of balls."""
        table = np.array(balls, object, ndmin=2)
        entries = [*map(acb, table.flat)]
        flat = [ball.real for ball in entries] + [ball.imag for ball in entries]
        if not all(part.is_finite() for part in flat):
            raise Unresolved
        unit = max(bits(abs(part)) for part in flat) - ctx.prec - _GUARD
        pairs = [(int(m), int(e) - unit) for m, e in (part.mid().man_exp() for part in flat)]
        integers = np.array([m << e if e >= 0 else m >> -e for m, e in pairs], object)
        radius = sum((part.rad() for part in flat), arb((sum(e < 0 for m, e in pairs if m), unit)))
        return cls(integers.reshape(2, *table.shape), unit, start, radius)

    def coefficient(self, j: int, l: int) -> acb:
        """Return one coefficient of the centre of the ball."""
        j, l = j - self.start[0], l - self.start[1]
        if not (0 <= j < self.parts.shape[1] and 0 <= l < self.parts.shape[2]):
            return acb(0)
        return acb(*(arb((part, self.exponent)) for part in self.parts[:, j, l]))

    def indices(self, axis: int) -> range:
        return range(self.start[axis], self.start[axis] + self.parts.shape[1 + axis])

    @property
    def norm(self) -> arb:
        return (self.size + self.radius).upper()

    @property
    def ball(self) -> acb:
        """A ball that holds all its values."""
        center = self.coefficient(0, 0)
        spread = arb(0, (self - center).norm)
        return center + acb(spread, spread)

    def if_sharp(self) -> Series:
        """Return it, unless its radius has taken more than half of the digits."""
        if self.radius > self.size / 2 ** (ctx.prec // 2):
            raise Unresolved
        return self

    def shortened(self, floor: arb) -> Series:
        """Move the coefficients below `floor` into the radius."""
        return Series(self.parts, self.exponent, self.start, self.radius, floor)

    def widened(self, more: arb) -> Series:
        """Add to the radius."""
        if not more.is_finite():
            raise Unresolved
        return self._but(radius=(self.radius + more).upper())

    def _but(self, **changes: Any) -> Series:
        """Return a copy with some fields changed. `size` must still bound the sum of the moduli."""
        other = object.__new__(Series)
        other.__dict__ = self.__dict__ | changes
        return other

    @property
    def center(self) -> Series:
        return self._but(radius=ZERO)

    def masked(self, mask: Any) -> Series:
        """Zero the coefficients where the mask is false. The mask must depend on the indices alone."""
        return Series(
            self.parts * np.asarray(mask, int).astype(object), self.exponent, self.start, self.radius
        )

    def shifted(self, j: int, l: int) -> Series:
        """Multiply by X^j Y^l."""
        return self._but(start=(self.start[0] + j, self.start[1] + l))

    def transposed(self) -> Series:
        return self._but(parts=self.parts.transpose(0, 2, 1), start=self.start[::-1])

    def conjugate(self) -> Series:
        """Conjugate each coefficient; in a real variable that conjugates the values."""
        return self._but(parts=np.array([self.parts[0], -self.parts[1]]))

    @property
    def real(self) -> Series:
        return Series(np.array([self.parts[0], self.parts[1] * 0]), self.exponent, self.start, self.radius)

    def evened(self) -> Series:
        """Take the mean with the mirror image, which has 1/Y for Y. It holds the same functions of τ."""
        top = max(-self.start[1], self.indices(1)[-1])
        parts = self.placed(self.exponent, self.indices(0), range(-top, top + 1))[0]
        start = self.start[0], -top
        return self._but(parts=parts + parts[..., ::-1], exponent=self.exponent - 1, start=start)

    def folded(self) -> Series:
        """Write a series on an interval by its coefficients of T_0, T_1, ... in place of Y^0, Y^1, ..."""
        even = self.evened()
        parts = even.parts[..., -even.start[1] :] * 2
        parts[..., 0] = even.parts[..., -even.start[1]]
        return even._but(parts=parts, start=(even.start[0], 0))

    def within(self, reach: float) -> Series:
        """Drop the powers that do not count where |X|, |Y| ≤ reach. The radius then bounds only values there."""
        sizes, scale = _moduli(self.parts)
        degrees = np.add.outer(self.indices(0), self.indices(1))
        sizes = sizes * np.maximum(reach**degrees, _LEAST_POWER) * _ROUNDING
        level = max(bits(self.radius), bits(self.size) - ctx.prec) - 2 - self.exponent - scale
        tails = [sizes.sum(axis=axis)[:0:-1].cumsum() for axis in (1, 0)]
        rows, columns = (int(tail.searchsorted(math.ldexp(1, min(level, _FLOAT_RANGE)))) for tail in tails)
        dropped = sum(tail[count - 1] for tail, count in zip(tails, (rows, columns)) if count)
        parts = self.parts[:, : len(sizes) - rows, : sizes.shape[1] - columns]
        return self._but(parts=parts).widened(float(dropped) * arb((1, self.exponent + scale)))

    def weighted(self, axis: int, weights: Weights) -> Series:
        """Multiply each coefficient by the weight of its index along one axis."""
        integers, errors = zip(*map(weights.of, self.indices(axis)))
        row = np.array([integers], object)
        radius = self.radius * weights.most + self.size * max(errors)
        return Series(self.parts * (row if axis else row.T), self.exponent - weights.bits, self.start, radius)

    def times_index(self, axis: int, most: int) -> Series:
        """Multiply each coefficient by its index along one axis, and the radius by `most`."""
        row = np.array([self.indices(axis)], object)
        return Series(self.parts * (row if axis else row.T), self.exponent, self.start, self.radius * most)

    def summed(self, weights: Weights) -> Series:
        """Replace each power of Y by the weight of its index."""
        integers, errors = zip(*map(weights.of, self.indices(1)))
        radius = self.radius * weights.most + self.size * max(errors)
        sums = self.parts @ np.array([integers], object).T
        return Series(sums, self.exponent - weights.bits, (self.start[0], 0), radius)

    def placed(self, exponent: int, rows: range, columns: range) -> tuple[Any, arb]:
        """Return the coefficients over 2^exponent in a table with these indices, which hold all; and the radius."""
        result = np.zeros((2, len(rows), len(columns)), object)
        parts, error = _shifted(self.parts, self.exponent, exponent)
        if self.size > 0:
            j, l = self.start[0] - rows.start, self.start[1] - columns.start
            result[:, j : j + parts.shape[1], l : l + parts.shape[2]] = parts
        return result, self.radius + error

    def __add__(self, other: Any) -> Series:
        both = [self, lifted(other)]
        if not both[0].size > 0 or not both[1].size > 0:
            nothing, something = sorted(both, key=lambda term: term.size > 0)
            return something.widened(nothing.radius)
        exponent, rows, columns = common(both)
        (a, first), (b, second) = (term.placed(exponent, rows, columns) for term in both)
        return Series(a + b, exponent, (rows.start, columns.start), first + second)

    def __neg__(self) -> Series:
        return self._but(parts=-self.parts)

    def __sub__(self, other: Any) -> Series:
        return self + -other

    def __mul__(self, other: Any) -> Series:
        if isinstance(other, int) and other == 1:
            return self
        a, b = self, lifted(other)
        is_scaling = min(a.parts.size, b.parts.size) == 2  # one factor has a single coefficient
        if not is_scaling and a.parts.size * b.parts.size > _LARGE**2:
            # Neither factor needs more digits than the other has, or than the product keeps.
            a, b = (p.shortened(p.size * q.radius / q.size / _SHARE) for p, q in ((a, b), (b, a)))
        start = a.start[0] + b.start[0], a.start[1] + b.start[1]
        radius = a.radius * b.norm + a.size * b.radius
        exponent = a.exponent + b.exponent
        if is_scaling:
            return Series(_scaled(a.parts, b.parts), exponent, start, radius)
        dropped = max(bits(a.size * b.size) - exponent - ctx.prec - 2 * _GUARD, 0)
        parts = _convolved(a.parts, b.parts, dropped)
        rounding = arb((parts.size, exponent + dropped)) if dropped else ZERO
        return Series(parts, exponent + dropped, start, radius + rounding)

    __radd__ = __add__
    __rmul__ = __mul__


def lifted(value: Any) -> Series:
    """Turn a number or a ball into a constant series."""
    if isinstance(value, Series):
        return value
    return _whole(value) if isinstance(value, int) else Series.of(value)


@cache
def _whole(value: int) -> Series:
    with ctx.workprec(64 + value.bit_length()):
        return Series(np.array([[[value]], [[0]]], object), 0)


def common(series: Sequence[Series]) -> tuple[int, range, range]:
    """Choose an exponent and ranges of indices that serve all these series."""
    used = [one for one in series if one.size > 0] or series
    finest = max(bits(one.norm) for one in series) - ctx.prec - _GUARD
    rows, columns = (
        range(min(one.start[axis] for one in used), max(one.indices(axis).stop for one in used))
        for axis in (0, 1)
    )
    return max(min(one.exponent for one in used), finest), rows, columns


def complex_product(a: Sequence[Any], b: Sequence[Any]) -> list[Any]:
    """Multiply FLINT's polynomials or matrices, each given as its real and its imaginary part."""
    if a[1].is_zero() or b[1].is_zero():
        return [a[0] * b[0], a[0] * b[1] + a[1] * b[0]]
    real, imag = a[0] * b[0], a[1] * b[1]
    return [real - imag, (a[0] + a[1]) * (b[0] + b[1]) - real - imag]


def _scaled(a: Any, b: Any) -> Any:
    """Multiply two tables of integer coefficients exactly, of which one holds a single number."""
    (real, imag), table = (a.ravel(), b) if a.size == 2 else (b.ravel(), a)
    return table * real + table[::-1] * np.array([[[-imag]], [[imag]]], object) if imag else table * real


def _convolved(a: Any, b: Any, dropped: int) -> Any:
    """Multiply two tables of integer coefficients, and divide by 2^dropped. That rounds each by less than 1.

    Their rows are laid end to end, with room between.
    """
    height, width = np.add(a.shape[1:], b.shape[1:]) - 1
    factors = []
    result = np.zeros((2, height * width), object)
    for factor in (a, b):
        padded = np.zeros((2, factor.shape[1], width), object)
        padded[..., : factor.shape[2]] = factor
        factors.append([fmpz_poly(part.ravel().tolist()) for part in padded])
    for part, product in zip(result, complex_product(*factors)):
        rounded = product // (1 << dropped)
        part[: len(rounded)] = list(map(int, rounded.coeffs()))
    return result.reshape(2, height, width)


def solved(
    start: list[Series], step: Callable[[list[Series]], list[Series]], gain: arb, scale: arb = ZERO
) -> list[Series]:
    """Enclose the solution of y = start + step(y), for a linear step whose powers' norms sum to at most `gain`.

    The centre is a finite part of Neumann's series. It solves the equation but for a defect, which is summed.
    It need not be more accurate than numbers of size `scale` are.
    """
    total = [lifted(0)] * len(start)
    terms = start
    defect = ZERO
    most_steps = ctx.prec + 2 * bits(gain)  # it needs more only if the rounding keeps it from converging
    for steps_left in reversed(range(most_steps)):
        floor = largest([scale, *(term.size for term in total)]) / 2**ctx.prec
        terms = [term.shortened(floor / gain) for term in terms]
        defect = defect + sum(term.radius for term in terms)
        rest = sum(term.size for term in terms)
        if not (rest > floor and steps_left):
            break
        centers = [term.center for term in terms]
        total = [a + b for a, b in zip(total, centers)]
        needed = bits(rest * gain) - bits(floor) + _GUARD  # small terms need few bits
        with ctx.workprec(min(needed, ctx.prec)):
            terms = step(centers)
    return [term.widened(gain * (defect + rest)) for term in total]
