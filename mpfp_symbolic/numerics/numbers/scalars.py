"""High-precision scalars from a private mpmath context, which the caller's `mp.dps` cannot reach."""

from __future__ import annotations

import threading
from fractions import Fraction
from typing import Any

import numpy as np
from mpmath import libmp
from mpmath.ctx_mp import MPContext

from . import records


class _LendableLock:
    """A lock that its holder may take again, and may lend to a thread for which it waits."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._borrower = threading.local()

    def borrow(self) -> None:
        """Let this thread pass the lock for the rest of its life. The holder must wait for it to end."""
        self._borrower.lock = threading.RLock()

    def __enter__(self) -> None:
        getattr(self._borrower, "lock", self._lock).acquire()

    def __exit__(self, *_: object) -> None:
        getattr(self._borrower, "lock", self._lock).release()


# `mpmath.mp.prec` is one for all threads. Whoever sets it, or lets SymPy set it, holds this lock meanwhile.
GLOBAL_PRECISION = _LendableLock()


class _Context(MPContext):
    def convert(self, value: Any, strings: bool = True) -> Any:
        # mpmath prints the whole array into its TypeError before NumPy gets its turn at `scalar * array`.
        if isinstance(value, np.ndarray):
            raise TypeError("an array is not a scalar")
        if isinstance(value, Fraction):  # mpmath would swallow a Ctrl-C while it converts one
            return self.make_mpf(libmp.from_rational(value.numerator, value.denominator, self.prec, "n"))
        return super().convert(value, strings)


class Scalars:
    """mpmath numbers of `bits` bits, with NumPy's habits: what has no real value is NaN."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.context = _Context()
        self.context.prec = bits
        self.real_type = self.context.mpf
        self.complex_type = self.context.mpc
        self.is_finite = self.context.isfinite
        self.from_bytes = int.from_bytes

    def activate(self) -> None:
        """Do nothing: these numbers carry their precision with them."""

    def restore(self, previous: None) -> None:
        """Undo `activate`."""

    def function(self, name: str) -> Any:
        context = self.context
        if name == "reciprocal":
            return lambda value: 1 / value if value else context.inf
        function = getattr(context, "ln" if name == "log" else name)

        def real_or_nan(*values: Any) -> Any:
            result = function(*values)
            return context.nan if type(result) is context.mpc and type(values[0]) is context.mpf else result

        return real_or_nan

    def compose(self, mantissa: int, exponent: int) -> Any:
        """Return mantissa · 2^exponent."""
        return self.context.make_mpf(libmp.from_man_exp(mantissa, exponent, self.bits, "n"))

    @staticmethod
    def decompose(value: Any) -> tuple[int, int]:
        sign, mantissa, exponent, _ = value._mpf_
        return int(-mantissa if sign else mantissa), int(exponent)

    @staticmethod
    def exponents(values: list[Any]) -> list[float]:
        """Return for each value the least e with |value| < 2^e."""
        raws = [value._mpf_ for value in values]
        return [exponent + length if mantissa else -np.inf for _, mantissa, exponent, length in raws]

    def to_records(self, values: Any) -> Any:
        """Convert real numbers to the records of `records.py`."""
        raws = [value._mpf_ for value in values.flat]
        size = 8 * records.words_for(self.bits)
        # The leading bits of each mantissa. One that comes from a wider arithmetic is cut.
        leading = (int(mantissa) << 8 * size >> max(length, 0) for _, mantissa, _, length in raws)
        mantissas = b"".join(mantissa.to_bytes(size, "little") for mantissa in leading)
        special = {libmp.fzero: records.ZERO, libmp.fnan: records.UNDEFINED}
        kinds = np.array([records.FINITE if raw[1] else special.get(raw, records.INFINITE) for raw in raws])
        is_negative = np.array([raw[0] for raw in raws])
        exponents = np.array([exponent + length for _, _, exponent, length in raws])
        words = np.frombuffer(mantissas, "<u8").reshape(-1, size // 8)
        return records.composed(kinds, is_negative, exponents, words).reshape(values.shape)

    def from_integers(self, integers: Any, shifts: Any) -> Any:
        """Return integers · 2^shifts."""
        return np.frompyfunc(self.compose, 2, 1)(integers, shifts)
