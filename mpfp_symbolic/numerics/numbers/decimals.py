"""Numbers as text, with no more digits than their error allows."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from typing import Any

from .conversion import fraction


def _decimal(value: Any, digits: int, rounding: str) -> Decimal:
    exact = fraction(value)
    context = Context(prec=digits, rounding=rounding, Emax=10**15, Emin=-(10**15))
    return context.divide(Decimal(exact.numerator), Decimal(exact.denominator))


def bound(error: Any) -> str:
    """Write an error with two digits, rounded up."""
    if not error < float("inf"):
        return "inf"
    return f"{_decimal(error, 2, ROUND_CEILING):.1e}" if error else "0"


def vouched(value: Any, error: Any) -> str:
    """Write the digits of `value` that its error vouches for. The last may be off by one.

    It is rounded at a place whose unit is at least twice the error.
    """
    if value.imag:
        imag = vouched(value.imag, error)
        return f"{vouched(value.real, error)}{'' if imag.startswith('-') else '+'}{imag}j"
    if not error < float("inf"):
        return "nan"
    if not error:
        return str(_decimal(value.real, 17, ROUND_HALF_EVEN))
    place = _decimal(2 * fraction(error), 1, ROUND_CEILING).adjusted() + 1
    rough = _decimal(value.real, 3, ROUND_HALF_EVEN)
    context = Context(prec=max(rough.adjusted() - place, 0) + 30, Emax=10**15, Emin=-(10**15))
    rounded = context.quantize(_decimal(value.real, context.prec, ROUND_HALF_EVEN), Decimal((0, (1,), place)))
    if not rounded:
        return f"0e{place}"
    return f"{rounded:f}" if rounded.adjusted() >= -5 and place <= 0 else f"{rounded:e}"


def vouched_with_error(value: Any, error: Any) -> tuple[str, Fraction | float]:
    """Return the text of `vouched`, and an error that holds for that text, with its rounding."""
    text = vouched(value, error)
    if not error < float("inf"):
        return text, float("inf")
    rounding = (
        abs(Fraction(Decimal(vouched(part, error))) - fraction(part)) for part in (value.real, value.imag)
    )
    return text, fraction(error) + sum(rounding)


def outwards(lower: Any, upper: Any) -> tuple[str, str]:
    """Write the ends of an interval, each rounded away from the other at the second digit of their distance."""
    digits = (
        digits_of(fraction(upper) - fraction(lower), max(abs(fraction(end)) for end in (lower, upper))) + 3
    )
    return str(_decimal(lower, digits, ROUND_FLOOR)), str(_decimal(upper, digits, ROUND_CEILING))


def coordinate(value: Any, digits: int) -> str:
    """Write an exact SymPy number as a decimal: whole if it ends, and else with a few more than `digits` digits."""
    if value.is_Rational and pow(10, value.q.bit_length(), value.q) == 0:
        exact = _decimal(
            Fraction(value.p, value.q), value.p.bit_length() + value.q.bit_length(), ROUND_HALF_EVEN
        )
        return f"{exact:f}" if exact.adjusted() > -9 else f"{exact:e}"
    return str(value.evalf(digits + 5))


def digits_of(error: Any, size: Any) -> int:
    """Count the digits of `size` that lie above `error`."""
    if not (0 < error < float("inf") and size):
        return 0
    return max(_decimal(abs(fraction(size)) / fraction(error), 3, ROUND_HALF_EVEN).adjusted(), 0)
