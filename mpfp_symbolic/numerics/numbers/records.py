"""Arrays of many-word numbers as plain bytes: what a matrix product reads and writes, and the compact way to keep one.

A record is laid out like `Real` in `compiled/real.hpp`. A finite number is ±2^exponent times the fraction that its
words spell, the least word first; that fraction is at least 1/2. So an array of the compiled real numbers is an array
of records, but the functions here need no compiled code.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from . import limbs
from .limbs import Array

WORD_BITS = 64
ZERO, FINITE, INFINITE, UNDEFINED = range(4)  # the kinds of number


def words_for(bits: int) -> int:
    return math.ceil(bits / WORD_BITS)


def dtype(words: int) -> np.dtype[Any]:
    """Return the dtype of records of so many words. It has no named fields, which NumPy copies slowly."""
    return np.dtype(f"V{8 + 8 * words}")


def are_bytes(values: Array) -> bool:
    """Whether an array holds records on which NumPy has no arithmetic."""
    return values.dtype.kind == "V"


@cache
def _layout(itemsize: int) -> np.dtype[Any]:
    head = [("exponent", "<i4"), ("kind", "<u2"), ("negative", "<u2")]
    return np.dtype([*head, ("mantissa", "<u8", (itemsize // 8 - 1,))])


def fields(records: Array) -> Array:
    """View records with the fields `exponent`, `kind`, `negative` and `mantissa`."""
    return records.view(_layout(records.itemsize))


def composed(kinds: Array, is_negative: Array, exponents: Array, mantissas: Array) -> Array:
    """Build records from their fields. The words of the `mantissas` run along their last axis."""
    records = np.zeros(kinds.shape, dtype(mantissas.shape[-1]))
    parts = fields(records)
    is_finite = kinds == FINITE
    parts["kind"] = kinds
    parts["negative"] = is_negative
    parts["exponent"] = np.where(is_finite, exponents, 0)
    parts["mantissa"] = np.where(is_finite[..., None], mantissas, 0)
    return records


def undefined(words: int) -> Array:
    """Return one record that holds NaN."""
    record = np.zeros(1, dtype(words))
    fields(record)["kind"] = UNDEFINED
    return record


def from_floats(values: Array) -> Array:
    kinds = np.select([np.isnan(values), np.isinf(values), values == 0], [UNDEFINED, INFINITE, ZERO], FINITE)
    fractions, exponents = np.frexp(np.where(kinds == FINITE, np.abs(values), 0))
    mantissas = np.ldexp(fractions, WORD_BITS).astype(np.uint64)
    return composed(kinds, np.signbit(values), exponents, mantissas[..., None])


def to_floats(records: Array) -> Array:
    parts = fields(records)
    sizes = np.ldexp(parts["mantissa"][..., -1].astype(float), parts["exponent"] - WORD_BITS)
    sizes = np.select([parts["kind"] == UNDEFINED, parts["kind"] == INFINITE], [np.nan, np.inf], sizes)
    return np.where(parts["negative"], -sizes, sizes)


def from_integers(integers: Array, shifts: Any, bits: int) -> Array:
    """Return records of Python's integers times 2^shifts, rounded to `bits` bits."""
    words = words_for(bits)
    raws = []
    lengths = []
    for integer in integers.flat:
        size = abs(integer)
        excess = max(size.bit_length() - bits, 0)
        size = (size + (1 << excess) // 2) >> excess
        length = size.bit_length()
        lengths.append(length + excess)
        mantissa = (size << (WORD_BITS * words)) >> length
        raws.append(mantissa.to_bytes(8 * words, "little"))
    mantissas = np.frombuffer(b"".join(raws), "<u8").reshape(*integers.shape, words)
    sizes = np.array(lengths, int).reshape(integers.shape)
    return composed(np.where(sizes > 0, FINITE, ZERO), integers < 0, sizes + shifts, mantissas)


def to_integers(records: Array, from_bytes: Any = int.from_bytes) -> tuple[Array, Array]:
    """Return the integers and shifts that `from_integers` takes. What is not finite becomes 0."""
    parts = fields(records)
    size = records.itemsize - 8
    raws = np.ascontiguousarray(parts["mantissa"]).view(f"V{size}").ravel().tolist()
    integers = np.fromiter((from_bytes(raw, "little") for raw in raws), object, len(raws)).reshape(
        records.shape
    )
    np.negative(integers, out=integers, where=parts["negative"] != 0)
    return integers, parts["exponent"].astype(int) - 8 * size


def ldexp(records: Array, shifts: Any) -> Array:
    result = records.copy()
    parts = fields(result)
    parts["exponent"] = np.where(parts["kind"] == FINITE, parts["exponent"] + shifts, 0)
    return result


def exponents(records: Array) -> Array:
    """Return the least e with |value| < 2^e, in float64; minus infinity for zero and for what is not finite."""
    parts = fields(records)
    return np.where(parts["kind"] == FINITE, parts["exponent"], -np.inf)


def to_limbs(records: Array, scales: Any, count: int) -> Array:
    """Return the limbs of the fractions values / 2^scales, which must be at most 1/4 in size."""
    parts = fields(records)
    halves = np.ascontiguousarray(parts["mantissa"]).view("<u2").reshape(records.size, -1)
    signs = np.where(parts["negative"], -1, 1).ravel()
    shifts = (scales - parts["exponent"]).astype(int).ravel()
    return limbs.from_words(halves, signs, shifts, count).reshape(count, *records.shape)
