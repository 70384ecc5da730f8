"""Series put into polynomials and tables. The work goes into a few products of FLINT's matrices."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_poly, arb, ctx, fmpz, fmpz_mat, fmpz_poly

from .series import Series, Unresolved, bits, common, complex_product, largest, lifted

_GUARD = 20  # further bits for Chebyshev's polynomials, which are long and magnify their rounding
_NOUGHT = fmpz(0)
Family = Callable[[int], Series]  # gives a series for each index


def powers(base: Series) -> Family:
    """Return the function n -> base^n, or its conjugate for -n. It works by halves, so that radii grow slowly."""

    @cache
    def nth(n: int) -> Series:
        if n < 0:
            return nth(-n).conjugate()
        if n < 2:
            return base if n else lifted(1)
        return nth(n // 2) * nth(n - n // 2)

    return nth


def _matrices(parts: Any) -> list[Any]:
    return [fmpz_mat(*part.shape, part.ravel().tolist()) for part in parts]


def _integers(matrices: Sequence[Any]) -> Any:
    return np.array([[*map(int, part.entries())] for part in matrices], object)


class _Stack:
    """Some series as the rows of one matrix of integers over 2^exponent, each with its own rows laid end to end."""

    def __init__(self, members: Sequence[Series]) -> None:
        self.exponent, self.rows, self.columns = common(members)
        parts, self.radii = zip(
            *(member.placed(self.exponent, self.rows, self.columns) for member in members)
        )
        self.parts = np.stack(parts, axis=1).reshape(2, len(members), -1)
        self.radius = largest(self.radii)
        self.norm = largest(member.norm for member in members)


def polynomial(coefficients: Sequence[acb], h: Series) -> Series:
    """Enclose Σ coefficients[k] h^k, where ‖h‖ is about 1.

    By Paterson and Stockmeyer's method, n terms take only 2 √n products of series.
    """
    width = math.isqrt(len(coefficients)) + 1
    nth = powers(h)
    stack = _Stack([*map(nth, range(width))])
    padded = [*coefficients, *[acb(0)] * (-len(coefficients) % width)]
    table = Series.of(np.array(padded, object).reshape(-1, width))
    rows = range(table.indices(0).stop)
    weights, _ = table.placed(table.exponent, rows, range(width))
    product = complex_product(_matrices(weights), _matrices(stack.parts))
    blocks = _integers(product).reshape(2, len(rows), len(stack.rows), -1)
    exponent = table.exponent + stack.exponent
    floor = table.size / 2**ctx.prec
    total = lifted(0)
    for j in reversed(rows):
        block = Series(blocks[:, j], exponent, (stack.rows.start, stack.columns.start), floor=floor)
        total = total * nth(width) + block
    spread = sum(abs(c) * radius for c, radius in zip(coefficients, cycle(stack.radii)))
    return total.widened((table.radius * (1 + stack.radius) + spread) * h.norm.max(1) ** len(padded))


def _span(tables: Sequence[Series], axis: int) -> range:
    return range(
        min(table.start[axis] for table in tables), max(table.indices(axis).stop for table in tables)
    )


def tensor(table: Series, left: Family, right: Family, most: Any) -> Series:
    """Enclose Σ c_jl left(j)(X) right(l)(Y), where `most` bounds every such product, also beyond the table."""
    a, b = (_Stack([*map(side, table.indices(axis))]) for axis, side in enumerate((left, right)))
    inner = complex_product(_matrices(table.parts), _matrices(b.parts))
    parts = _integers(complex_product(_matrices(a.parts.transpose(0, 2, 1)), inner))
    exponent = table.exponent + a.exponent + b.exponent
    radius = table.radius * most + table.size * (a.radius * (b.norm + b.radius) + a.norm * b.radius)
    return Series(parts.reshape(2, len(a.columns), -1), exponent, (a.columns.start, b.columns.start), radius)


class _Rung(NamedTuple):
    """Y^start (real + i imag), in fixed point."""

    start: int
    real: Any
    imag: Any

    @property
    def stop(self) -> int:
        return self.start + max(len(self.real), len(self.imag))

    def conjugate(self) -> _Rung:
        return self._replace(imag=-self.imag)

    def parts(self, start: int) -> list[Any]:
        """Return both polynomials with Y^start taken out, which is not above the own start."""
        return [part.left_shift(self.start - start) for part in (self.real, self.imag)]


class Ladder:
    """The powers of a series in Y, or Chebyshev's polynomials of a real one. Its true values must be at most 1.

    They stay in FLINT's integers over 2^bits. A negative index stands for the conjugate.
    """

    def __init__(self, base: Series, is_chebyshev: bool = False) -> None:
        self.bits = ctx.prec + _GUARD * is_chebyshev
        self._is_chebyshev = is_chebyshev
        parts, radius = base.placed(-self.bits, range(1), base.indices(1))
        self._rungs = [_Rung(0, fmpz_poly([1 << self.bits]), fmpz_poly())]
        self._rungs.append(_Rung(base.start[1], *(fmpz_poly(part[0].tolist()) for part in parts)))
        self._of_base = radius
        self._sign = 1

    def conjugate(self) -> Ladder:
        other = copy.copy(self)
        other._sign = -self._sign
        return other

    def _rounded(self, start: int, parts: list[Any]) -> _Rung:
        """Round integers over 2^(2 bits) to ones over 2^bits, each by less than 1. Drop the zeros at the start."""
        real, imag = (part // (1 << self.bits) for part in parts)
        zeros = next((k for k in range(max(len(real), len(imag))) if real[k] or imag[k]), 0)
        return _Rung(start + zeros, real.right_shift(zeros), imag.right_shift(zeros))

    def rung(self, index: int) -> _Rung:
        rungs = self._rungs
        while len(rungs) <= abs(index):
            before, last, base = rungs[-2], rungs[-1], rungs[1]
            found = _Rung(last.start + base.start, *complex_product(last[1:], base[1:]))
            if self._is_chebyshev:
                start = min(found.start, before.start)
                pairs = zip(found.parts(start), before.parts(start))
                found = _Rung(start, *(2 * a - b * (1 << self.bits) for a, b in pairs))
            rungs.append(self._rounded(found.start, list(found[1:])))
        return rungs[abs(index)] if index * self._sign >= 0 else rungs[abs(index)].conjugate()

    def radius(self, top: int) -> arb:
        """Bound the error in the values of the members up to this index.

        While that is below 1, a step adds its rounding and four radii of the base at most. Powers pass an error on
        unchanged, and Chebyshev's recurrence magnifies it by less than the index.
        """
        reach = max(max(-rung.start, rung.stop) for rung in self._rungs)
        step = 4 * self._of_base + arb(
            (6 * reach + 2, -self.bits)
        )  # a product has no index beyond twice that
        error = step * top ** (2 if self._is_chebyshev else 1)
        if not error < 1:
            raise Unresolved
        return error


def substituted(tables: Sequence[Series], left: Ladder, right: Ladder) -> list[Series]:
    """Enclose Σ c_jl left_j right_l for each table."""
    rows, columns = (_span(tables, axis) for axis in (0, 1))
    if len(rows) > len(columns):  # each row costs a product of polynomials
        return substituted([table.transposed() for table in tables], right, left)
    lefts, rights = [*map(left.rung, rows)], [*map(right.rung, columns)]
    left_start, right_start = (min(rung.start for rung in side) for side in (lefts, rights))
    width = max(max(rung.stop for rung in rights) - right_start, 1)
    factors = dict(zip(rows, (rung.parts(left_start) for rung in lefts)))
    listed = list(zip(*([_padded(part, width) for part in rung.parts(right_start)] for rung in rights)))
    # On an interval Y^l and Y^-l have one coefficient, so half of the columns are mirror images.
    is_even = width % 2 == 1 and all(row == row[::-1] for part in listed for row in part)
    mirrored = width // 2 if is_even else 0
    matrices = [fmpz_mat([row[mirrored:] for row in part]) for part in listed]
    a, b = (ladder.radius(max(-span[0], span[-1])) for ladder, span in ((left, rows), (right, columns)))
    found = []
    for table in tables:
        weights, _ = table.placed(table.exponent, table.indices(0), columns)
        product = complex_product(_matrices(weights), matrices)
        # Each row's sum loses the bits beyond the precision, which rounds its integers by less than 1.
        dropped = max(bits(table.size) - table.exponent + right.bits - ctx.prec - 2 * _GUARD, 0)
        sums = [fmpz_poly(), fmpz_poly()]
        for j, *inner in zip(table.indices(0), *(part.tolist() for part in product)):
            whole = [fmpz_poly(part[mirrored:0:-1] + part) // (1 << dropped) for part in inner]
            terms = complex_product(factors[j], whole)
            sums = [total + term for total, term in zip(sums, terms)]
        length = max(*map(len, sums), 1)
        parts = np.array([[[*map(int, _padded(total, length))]] for total in sums], object)
        exponent = table.exponent - right.bits + dropped
        rounding = arb((2 * width * len(table.indices(0)), exponent)) * (1 + a) if dropped else 0
        radius = table.radius + table.size * (a + b + a * b) + rounding
        found.append(Series(parts, exponent - left.bits, (0, left_start + right_start), radius))
    return found


def _padded(part: Any, length: int) -> list[Any]:
    return [*part.coeffs(), *[_NOUGHT] * (length - len(part))]


def _at_point(table: Series, Z: acb) -> Series:
    real, imag = ([acb_poly(row)(Z.conjugate()) for row in part.tolist()] for part in table.parts)
    value = acb_poly(real)(Z) + acb_poly(imag)(Z) * acb(0, 1)
    lead = Z ** table.start[0] * Z.conjugate() ** table.start[1] * arb((1, table.exponent))
    return lifted(value * lead).widened(table.radius)


def in_powers(tables: Sequence[Series], Z: Series) -> list[Series]:
    """Enclose Σ c_jl Z^j Z̄^l for each table on the disk, where Z is a series in a real variable and |Z| ≤ 1."""
    reach = min(math.nextafter(float(Z.norm), math.inf), 1.0)
    tables = [table.within(reach) for table in tables]
    if Z.parts.size == 2 and Z.start == (0, 0):
        point = Z.ball
        return [_at_point(table, point) for table in tables]
    ladder = Ladder(Z)
    return substituted(tables, ladder, ladder.conjugate())
