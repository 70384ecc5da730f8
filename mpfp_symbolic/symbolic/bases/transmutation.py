"""Formal powers of high degree in float64, with no binomial sum.

A transmutation writes φ_k(τ) = τ^k Σ w_q(τ) σ_q^k, with nodes 0 < σ_q ≤ 1, and weights that depend only on the
parity of k. So Re Z^(n)(a) is a weighted sum of Re a (σ_p s + i σ_q t)^n, in which no term exceeds |z|^n.
The weights are Gauss's, times an integral kernel; the node 1 has the weight 1.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...numerics.approximation import chebyshev, legendre
from ...numerics.approximation.hypergeometric import hyp0f1_ladder
from ...numerics.numbers.arithmetic import DOUBLE, DOUBLE_BITS, frozen
from ...numerics.numbers.limbs import Array
from ...numerics.numbers.precision import arithmetic
from .profiles import Profile, family_series

_MOMENTS = 56  # from which the Legendre series of a kernel is first tried; enough unless V has many waves
_BITS_PER_MOMENT = 1.3  # the coefficients of P_j add up to (1 + √2)^j
_ENTRIES = 1 << 14  # points times pairs of nodes at once, so that the powers stay in the cache


class Rule(NamedTuple):
    """The nodes of a transmutation in one direction, its `weights[parity, point, node]`, and their derivatives in τ."""

    nodes: Array
    weights: Array
    rates: Array


def _gauss(degree: float) -> tuple[Array, Array]:
    """Return a rule on [0, 1] for even polynomials up to that degree."""
    half = math.ceil((degree + 1) / 4)
    nodes, weights = legendre.gauss(DOUBLE, 2 * half)
    return 2 * nodes[half:] - 1, 2 * weights[half:]


def _constant_kernels(V: Any, offsets: Array, top: int) -> tuple[Array, Array, Array]:
    """Return nodes, the kernels for even k, odd k and the slope, and their rates, for a constant V.

    They are Bessel functions of √(V τ² (1 - σ²)).
    """
    waves = math.sqrt(abs(V)) * np.abs(offsets).max()
    nodes, weights = _gauss(top + waves + 10 * waves ** (1 / 3) + 10)  # the degree that such a wave needs
    tau = offsets[:, None]
    stretch = V * (1 - nodes * nodes) / 4
    first, second, third = hyp0f1_ladder(DOUBLE, 1.0, stretch * tau * tau, 3) * weights
    even = V * tau * tau / 2 * second
    even_rate = V * tau * (second + stretch * tau * tau * third / 2)
    kernels = np.array([even, even * nodes, tau * first])
    return nodes, kernels, np.array([even_rate, even_rate * nodes, first + 2 * stretch * tau * tau * second])


@lru_cache(maxsize=16)
def _kernel_series(profile: Profile, top: int) -> tuple[Array, Array]:
    """Return nodes, and the three kernels there as Chebyshev series, the last over τ. Their moments are the g_k."""
    count = min(top + 2 - top % 2, _MOMENTS)
    while True:
        with arithmetic(DOUBLE_BITS + _BITS_PER_MOMENT * count + 12) as ar:
            g = family_series(profile, ar, count)
            moments = g.copy()
            to_legendre = legendre.coefficients(ar, count)
            moments[0] -= 1
            slopes = g[:, 1::2] / np.arange(1, count, 2)
            parts = (ar.matmul(moments, to_legendre), ar.matmul(slopes, to_legendre[::2]))
            plain, sloped = (DOUBLE.array(part) * (2 * np.arange(count) + 1) for part in parts)
        sizes = np.maximum(np.abs(plain), np.abs(sloped)).max(axis=0)
        degree = int(np.flatnonzero(sizes > 2.0**-DOUBLE_BITS * sizes.max()).max())
        if count > top or degree < count - 4:
            break
        count = min(2 * count, top + 2 - top % 2)
    nodes, weights = _gauss(top + degree)
    values = np.polynomial.legendre.legvander(nodes, count - 1).T * weights
    kernels = [plain[:, ::2] @ values[::2], plain[:, 1::2] @ values[1::2], sloped @ values]
    series = np.stack(kernels, axis=1)
    return frozen(nodes), frozen(
        series[: chebyshev.significant_length(DOUBLE, series.reshape(len(g), -1), 60) + 1]
    )


def _variable_kernels(profile: Profile, offsets: Array, top: int) -> tuple[Array, Array, Array]:
    nodes, series = _kernel_series(profile, top)
    low, high = profile.line.interval
    polynomials = chebyshev.vandermonde((offsets * 2 - (high + low)) / (high - low), len(series)).T
    kernels, rates = (
        np.tensordot(polynomials, part, 1).swapaxes(0, 1)
        for part in (series, chebyshev.derivative(series) * 2 / (high - low))
    )
    rates[2] = kernels[2] + rates[2] * offsets[:, None]
    kernels[2] *= offsets[:, None]
    return nodes, kernels, rates


def rule(profile: Profile, slope: Any, offsets: Array, top: int) -> Rule:
    """Build the rule for φ_0 … φ_top at these offsets, where φ_0 has that `slope`."""
    V = profile.series(DOUBLE)
    ones = np.ones((2, len(offsets), 1))
    if len(V) == 1 and V[0] == 0 == slope:
        return Rule(np.ones(1), ones, 0 * ones)
    nodes, *both = (
        _constant_kernels(V[0], offsets, top) if len(V) == 1 else _variable_kernels(profile, offsets, top)
    )
    weights, rates = (np.array([even + slope * sloped, odd]) for even, odd, sloped in both)
    return Rule(np.append(nodes, 1), np.append(weights, ones, axis=2), np.append(rates, 0 * ones, axis=2))


def _sums(Z: Array, first: Array, second: Array, top: int) -> Array:
    """Compute sums[n, a] = Σ first[., p] second[., q] Re(i^a Z[p, q]^n). Each weight has the parity of its power."""
    weights = [
        np.stack(
            [first[n][:, :, None] * second[0][:, None], -first[1 - n][:, :, None] * second[1][:, None]]
        ).reshape(2, len(Z), -1)
        for n in (0, 1)
    ]
    Z = Z.reshape(len(Z), -1)
    sums = np.empty((top + 1, 2, len(Z)), weights[0].dtype)
    power = np.ones_like(Z)
    for n in range(top + 1):
        sums[n] = np.einsum("apq,pqa->ap", weights[n % 2], power.view(float).reshape(*Z.shape, 2))
        power *= Z
    return sums


def transmuted(
    first: Rule, second: Rule, offsets: Array, unit: float, top: int, gradient: bool
) -> list[Array]:
    """Transmute Re (i^a offsets^n) in both directions: [n, a, point]. With `gradient`, ∂/∂s and ∂/∂t follow.

    The `offsets` are s + it, over `unit`.
    """
    step = max(_ENTRIES // (len(first.nodes) * len(second.nodes)), 1)
    parts = []
    for rows in (slice(k, k + step) for k in range(0, len(offsets), step)):
        s, t = offsets[rows, None, None].real, offsets[rows, None, None].imag
        Z = s * first.nodes[:, None] + 1j * t * second.nodes
        u = first.weights[:, rows]
        v = second.weights[:, rows]
        parts.append([_sums(Z, u, v, top)])
        if gradient:
            along = _sums(Z, first.rates[:, rows], v, top)
            across = _sums(Z, u, second.rates[:, rows], top)
            # A derivative lowers its power, whose weight keeps the parity that it had; that in t turns a by i.
            orders = np.arange(1, top + 1)[:, None, None] / unit
            along[1:] += orders * _sums(Z, u[::-1] * first.nodes, v, top - 1)
            across[1:] += orders * _sums(Z, u, v[::-1] * second.nodes, top - 1)[:, ::-1] * [[1], [-1]]
            parts[-1] += [along, across]
    return [np.concatenate(chunks, axis=2) for chunks in zip(*parts)]
