"""Balls of series: Σ c_jl X^j Y^l with exact coefficients, and a radius that bounds all the rest.

There are three uses, with the same arithmetic.

- On a disk, X = Z and Y = Z̄. The radius bounds Σ |c_jl| of the rest, so it holds for |Z| ≤ 1.
- On an interval, τ = (Y + 1/Y)/2 with |Y| = 1, so that Y^l + Y^-l is 2 T_l(τ). The radius bounds the rest's values.
- Next to a corner, Y runs from 0 to 1.

The coefficients are integers over a common power of two, because FLINT multiplies those ten times faster than balls.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np
from flint import acb, arb, ctx, fmpz_mat, fmpz_poly

ZERO = arb(0)
_GUARD = 14  # bits by which a coefficient is rounded more finely than the whole series, which has thousands
_LARGE = 400  # integers, from which it pays to shorten the factors of a product
_SHARE = 256  # what is this much smaller than a radius may be added to it, which loosens it by 0.4 %


class Unresolved(ArithmeticError):
    """There is no finite enclosure on this set. There may be on its parts."""


def bits(value: arb) -> int:
    """Estimate log2 of an upper bound. It only steers the rounding."""
    mantissa, exponent = value.upper().man_exp()
    return int(exponent) + int(mantissa).bit_length() if mantissa else -(1 << 62)


def largest(values: Any) -> arb:
    """Return an upper bound of all these balls."""
    return max((value.upper() for value in values), default=ZERO)


def _shifted(parts: Any, exponent: int, new: int) -> tuple[Any, arb]:
    """Write integers over 2^exponent as integers over 2^new. Also return the sum of their errors."""
    if new <= exponent:
        return parts << (exponent - new), ZERO
    return ((parts >> (new - exponent - 1)) + 1) >> 1, arb((parts.size, new))


def _kept(sizes: Any, allowed: int) -> slice:
    """Return the slice without the two ends that each sum to at most `allowed`."""
    start, stop = (bisect_right([*accumulate(ordered)], allowed) for ordered in (sizes, sizes[::-1]))
    return slice(start, len(sizes) - stop)


class Weights:
    """A real number for each index. A radius is multiplied by `most`, the most that they can do to it."""

    def __init__(self, function: Callable[[int], Any], most: Any = 1) -> None:
        self.function = function
        self.most = most
        self.bits = ctx.prec + _GUARD
        self.of = cache(self._rounded)

    def _rounded(self, index: int) -> tuple[int, arb]:
        """Round a weight to an integer over 2^bits. Also return its error."""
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
        real, imag = np.abs(parts)
        sizes = (real + imag + np.maximum(real, imag) + 1) >> 1  # no less than the moduli
        by_row = sizes.sum(axis=1).tolist()
        by_column = sizes.sum(axis=0).tolist()
        total = sum(by_row)
        level = max(total.bit_length() - ctx.prec, bits(floor + radius / _SHARE) - exponent)
        allowed = 1 << min(level, total.bit_length()) if level > 0 else 0
        rows, columns = _kept(by_row, allowed), _kept(by_column, allowed)
        kept = sizes[rows, columns].sum()
        self.exponent = exponent + max(level - _GUARD, 0)
        self.parts, error = _shifted(parts[:, rows, columns], exponent, self.exponent)
        self.start = start[0] + rows.start, start[1] + columns.start
        if not self.parts.size:
            self.parts = np.zeros((2, 1, 1), object)
            self.start = (0, 0)
        self.size = (arb((kept, exponent)) + error).upper()
        self.radius = (radius + arb((total - kept, exponent)) + error).upper()

    @classmethod
    def of(cls, balls: Any, start: tuple[int, int] = (0, 0)) -> Series:
        """Build it from a number, a row or a matrix of balls."""
        table = np.frompyfunc(acb, 1, 1)(np.array(balls, object, ndmin=2))
        flat = [ball.real for ball in table.flat] + [ball.imag for ball in table.flat]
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

    def shortened(self, floor: arb) -> Series:
        """Move the coefficients below `floor` into the radius."""
        return Series(self.parts, self.exponent, self.start, self.radius, floor)

    def widened(self, more: arb) -> Series:
        """Add to the radius."""
        if not more.is_finite():
            raise Unresolved
        return self._but(radius=(self.radius + more).upper())

    def _but(self, **changes: Any) -> Series:
        """Return a copy with some fields changed. The change must not raise the size."""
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
        parts = self.placed(self.exponent, range(1), range(-top, top + 1))[0]
        return self._but(parts=parts + parts[..., ::-1], exponent=self.exponent - 1, start=(0, -top))

    def weighted(self, axis: int, weights: Weights) -> Series:
        """Multiply each coefficient by the weight of its index along one axis."""
        integers, errors = zip(*map(weights.of, self.indices(axis)))
        row = np.array([integers], object)
        radius = self.radius * weights.most + self.size * max(errors)
        return Series(self.parts * (row if axis else row.T), self.exponent - weights.bits, self.start, radius)

    def summed(self) -> Series:
        """Evaluate at X = Y = 1."""
        return Series(self.parts.sum(axis=(1, 2), keepdims=True), self.exponent, (0, 0), self.radius)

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
        exponent, rows, columns = _common(both)
        (a, first), (b, second) = (term.placed(exponent, rows, columns) for term in both)
        return Series(a + b, exponent, (rows.start, columns.start), first + second)

    def __neg__(self) -> Series:
        return self._but(parts=-self.parts)

    def __sub__(self, other: Any) -> Series:
        return self + -other

    def __mul__(self, other: Any) -> Series:
        a, b = self, lifted(other)
        if min(a.parts.size, b.parts.size) > _LARGE:  # neither needs more digits than the other has
            a, b = (p.shortened(p.size * q.radius / q.size / _SHARE) for p, q in ((a, b), (b, a)))
        start = a.start[0] + b.start[0], a.start[1] + b.start[1]
        radius = a.radius * b.norm + a.size * b.radius
        return Series(_convolved(a.parts, b.parts), a.exponent + b.exponent, start, radius)

    __radd__ = __add__
    __rmul__ = __mul__


def lifted(value: Any) -> Series:
    """Turn a number or a ball into a constant series."""
    return value if isinstance(value, Series) else Series.of(value)


def _common(series: Sequence[Series]) -> tuple[int, range, range]:
    """Choose an exponent and ranges of indices that serve all these series."""
    used = [one for one in series if one.size > 0] or series
    finest = max(bits(one.norm) for one in series) - ctx.prec - _GUARD
    rows, columns = (
        range(min(one.start[axis] for one in used), max(one.indices(axis).stop for one in used))
        for axis in (0, 1)
    )
    return max(min(one.exponent for one in used), finest), rows, columns


def _complex_product(a: Sequence[Any], b: Sequence[Any]) -> list[Any]:
    real, imag = a[0] * b[0], a[1] * b[1]
    return [real - imag, (a[0] + a[1]) * (b[0] + b[1]) - real - imag]


def _convolved(a: Any, b: Any) -> Any:
    """Multiply two tables of integer coefficients exactly. Their rows are laid end to end, with room between."""
    if min(a.size, b.size) == 2:
        return np.array(_complex_product(a, b))
    height, width = np.add(a.shape[1:], b.shape[1:]) - 1
    factors = []
    result = np.zeros((2, height * width), object)
    for factor in (a, b):
        padded = np.zeros((2, factor.shape[1], width), object)
        padded[..., : factor.shape[2]] = factor
        factors.append([fmpz_poly(part.ravel().tolist()) for part in padded])
    for part, product in zip(result, _complex_product(*factors)):
        part[: len(product)] = list(map(int, product.coeffs()))
    return result.reshape(2, height, width)


def _stacked(rows: Sequence[Series]) -> tuple[Any, int, int, arb]:
    """Stack series in Y alone as a matrix. Also return its exponent, its first index, and the largest radius."""
    exponent, _, columns = _common(rows)
    parts, radii = zip(*(row.placed(exponent, range(1), columns) for row in rows))
    return np.concatenate(parts, axis=1), exponent, columns.start, largest(radii)


def _matrices(parts: Any) -> list[Any]:
    return [fmpz_mat(*part.shape, part.ravel().tolist()) for part in parts]


def substituted(
    table: Series,
    left: Callable[[int], Series],
    right: Callable[[int], Series],
    most: Any = 1,
    apart: bool = False,
) -> Series:
    """Enclose Σ c_jl left(j) right(l), where `most` bounds every such product, also beyond the table.

    Both are series in Y. With `apart`, the left ones are taken in X instead.
    """
    lefts = [*map(left, table.indices(0))]
    rights = [*map(right, table.indices(1))]
    a, a_exponent, a_start, a_radius = _stacked(lefts)
    b, b_exponent, b_start, b_radius = _stacked(rights)
    a_norm, b_norm = (largest(term.norm for term in side) for side in (lefts, rights))
    radius = table.radius * most + table.size * (a_radius * (b_norm + b_radius) + a_norm * b_radius)
    inner = _complex_product(_matrices(table.parts), _matrices(b))
    exponent = table.exponent + a_exponent + b_exponent
    if apart:
        product = _complex_product(_matrices(a.transpose(0, 2, 1)), inner)
        parts = np.array([[*map(int, part.entries())] for part in product], object)
        return Series(parts.reshape(2, a.shape[2], -1), exponent, (a_start, b_start), radius)
    sums = [fmpz_poly(), fmpz_poly()]
    parts = np.zeros((2, 1, a.shape[2] + b.shape[2] - 1), object)
    for row in zip(a[0].tolist(), a[1].tolist(), inner[0].tolist(), inner[1].tolist()):
        polynomials = [*map(fmpz_poly, row)]
        sums = [total + term for total, term in zip(sums, _complex_product(polynomials[:2], polynomials[2:]))]
    for part, total in zip(parts, sums):
        part[0, : len(total)] = list(map(int, total.coeffs()))
    return Series(parts, exponent, (0, a_start + b_start), radius)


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
        terms = step(centers)
    return [term.widened(gain * (defect + rest)) for term in total]
