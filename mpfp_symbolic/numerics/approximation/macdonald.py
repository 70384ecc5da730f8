"""Macdonald's functions K_n(z) of whole order on arrays, for -π < arg z <= π. They include Hankel's functions.

Only K_0 and the ratio K_1 / K_0 are computed directly. The recurrence in the order runs upwards, its stable direction.
"""

from __future__ import annotations

import math

import numpy as np
import sympy as sp
from scipy.special import kve

from ..numbers.arithmetic import DOUBLE, Arithmetic
from ..numbers.limbs import Array
from ..numbers.precision import widened

_GUARD = 12  # bits for the roundings of a long sum


def _ascending(ar: Arithmetic, z: Array) -> tuple[Array, Array]:
    """Sum e^z K_0 and e^z K_1 from their series at 0 (DLMF 10.31), with the bits that those lose."""
    if ar is DOUBLE:
        return kve(0, z), kve(1, z)
    reach = float(np.abs(DOUBLE.array(z)).max())
    with widened(ar, 2 * reach / math.log(2) + _GUARD) as wide:
        z = wide.array(z)
        quarter = z * z / 4
        # Term k of K_0 is (z² / 4)^k / k!², times the harmonic number H_k less log(z / 2) + γ.
        term = z * 0 + 1
        factor = -(wide.call("log", z / 2) + wide.constant(sp.EulerGamma))
        value = factor
        slope = -term  # z times the derivative
        size = 0.0
        k = 0
        while k < reach or size > -wide.bits:
            k += 1
            size += math.log2(max(reach, 1) ** 2 / 4 / k**2)
            term = term * quarter / (k * k)
            factor = factor + 1 / wide.constant(k)
            value = value + term * factor
            slope = slope + term * (factor * (2 * k) - 1)
        growth = wide.call("exp", z)
        zeroth, first = value * growth, -slope / z * growth
    return ar.array(zeroth), ar.array(first)


def _asymptotic(ar: Arithmetic, z: Array) -> tuple[Array, Array]:
    """Sum e^z K_0 and e^z K_1 from Hankel's expansions (DLMF 10.40), whose least terms are about e^(-2|z|)."""
    least = min(float(np.abs(DOUBLE.array(z)).min()), 1e300)
    step = 1 / (8 * z)
    terms = [z * 0 + 1] * 2
    totals = terms
    size = 0.0
    k = 0
    while size > -ar.bits - 2:
        k += 1
        size += math.log2(max((2 * k - 1) ** 2, 3) / (8 * k * least))
        terms = [term * step * (4 * n - (2 * k - 1) ** 2) / k for n, term in enumerate(terms)]
        totals = [total + term for total, term in zip(totals, terms)]
    lead = ar.call("sqrt", ar.constant(sp.pi / 2)) / ar.call("sqrt", z)
    return totals[0] * lead, totals[1] * lead


def scaled_k0_and_ratios(ar: Arithmetic, z: Array, order: int) -> tuple[Array, Array]:
    """Compute e^z K_0(z), and along a new first axis the ratios K_(n+1)(z) / K_n(z) for n up to `order`."""
    is_large = np.abs(DOUBLE.array(z)) > (ar.bits + _GUARD) * math.log(2) / 2
    zeroth, first = np.empty((2, len(z)), z.dtype)
    for chosen, method in ((is_large, _asymptotic), (~is_large, _ascending)):
        if chosen.any():
            zeroth[chosen], first[chosen] = method(ar, z[chosen])
    ratios = np.empty((order + 1, len(z)), z.dtype)
    ratios[0] = first / zeroth
    inverse = 2 / z
    for n in range(1, order + 1):
        ratios[n] = 1 / ratios[n - 1] + inverse * n
    return zeroth, ratios
