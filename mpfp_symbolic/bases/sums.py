"""A combination of powers about one point, summed before it is evaluated: one series for each fractional exponent."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..numerics.arithmetic import DOUBLE, Arithmetic, Array
from ..numerics.points import Points
from ..numerics.polynomials import Polynomials, Table
from .coefficients import Columns, solve_table
from .protocol import Values
from .terms import offset


class PowerSum:
    """Re Σ Z^α L^m / m! G(Z, Z̄), over the chains of `basis`; and the same again for an imaginary part.

    `potential` is its series as the recursion needs it. The radius of the basis must be its reach.
    """

    def __init__(self, basis: Any, ar: Arithmetic, coefficients: Array, potential: Array) -> None:
        self.basis, self.ar, terms = basis, ar, basis.terms
        # A regular chain stays apart from the logarithms, whose derivatives divide by Z.
        keys = [(term.steps, bool(term.logs and not term.steps)) for term in terms]
        chains = {key: [term for term, own in zip(terms, keys) if own == key] for key in dict.fromkeys(keys)}
        lowest = {key: min(term.whole for term in own) for key, own in chains.items()}
        depths = {key: max(term.logs for term in own) for key, own in chains.items()}
        columns = [(key, m) for key in chains for m in range(depths[key], -1, -1)]
        parts = [ar.real(coefficients), ar.imag(coefficients)][: 1 + ar.is_complex(coefficients)]
        seeds = ar.full(
            (max(t.whole - lowest[k] for t, k in zip(terms, keys)) + 2, len(parts), len(columns)), 0j
        )
        for term, key, values in zip(terms, keys, np.transpose(parts)):
            seeds[term.whole - lowest[key], :, columns.index((key, term.logs))] += values * (
                -1j if term.imaginary else 1
            )
        self.exponent, self.width = int(ar.exponent(seeds)), len(columns)
        seeds = ar.ldexp(seeds, -self.exponent).reshape(len(seeds), -1)
        self.chain, self.logs = np.array([(list(chains).index(key), m) for key, m in columns]).T
        self.exponents = ar.constants([offset(basis.step, key[0]) + lowest[key] for key in chains])
        if (potential != 0).any():
            ranks = np.tile([depths[key] - m for key, m in columns], len(parts))
            start = Columns(np.tile(self.exponents[self.chain], len(parts)), ranks, seeds[0], False)
            self.tables = solve_table(ar, potential, start, later=seeds[1:])
        else:
            self.tables = [Table(np.arange(len(seeds)), np.zeros(len(seeds), int), seeds)]
        self._polynomials: dict[bool, list[Polynomials]] = {}

    def __call__(self, points: Points, gradient: bool) -> list[Array]:
        with self.ar as ar:
            if gradient not in self._polynomials:
                pairs = zip((ar, DOUBLE), self.tables)
                self._polynomials[gradient] = [
                    Polynomials(own, table, gradient, ar.bits) for own, table in pairs
                ]
            turn = 1 / ar.constant(self.basis.frame.unit)
            Z = points.relative(self.basis.center) * turn
            head, *tail = self._polynomials[gradient]
            G = sum((part(Z) for part in tail), head(Z)).reshape(len(Z), 1 + 2 * gradient, -1, self.width)
            sums = self._with_powers(Z, G) if self.basis.bisector is not None else G[..., 0]
            parts = [sums[:, 0]]
            if gradient:
                along, across = sums[:, 1] * turn, sums[:, 2] * ar.conj(turn)
                parts += [along + across, (along - across) * 1j]
            w, *rates = (ar.ldexp(ar.real(part), self.exponent) for part in parts)
            u, _, *rates = self.basis.medium.weighted(Values(w, np.zeros(1), *rates), points)
            parts = [part for part in (u, *rates) if part is not None]
            return [ar.complex(*part.T) if part.shape[1] > 1 else part[:, 0] for part in parts]

    def _with_powers(self, Z: Array, G: Array) -> Array:
        ar, logs, central = self.ar, self.logs, Z == 0
        middle = ar.constant(self.basis.bisector) * 1j
        Z = np.where(central, ar.ldexp(ar.call("exp", ar.full(1) + middle), -4 * ar.bits), Z)
        L = ar.call("log", Z * ar.call("exp", -middle)) + middle
        powers = ar.call("exp", np.outer(L, self.exponents))[:, self.chain]
        ladder = np.array([L * 0, *(L**m / math.factorial(m) for m in range(logs.max() + 1))]).T
        lead = powers * ladder[:, logs + 1] if logs.any() else powers
        vanishing = np.outer(central, DOUBLE.array(self.exponents)[self.chain] > 0)
        sums = (G * lead[:, None, None]).sum(axis=3)
        sums[central, 0] = (G[central, 0] * (lead * ~vanishing)[central, None]).sum(axis=2)
        if G.shape[1] > 1:
            rates = lead * self.exponents[self.chain] + (powers * ladder[:, logs] if logs.any() else 0)
            sums[:, 1] += (G[:, 0] * rates[:, None]).sum(axis=2) / Z[:, None]
        return sums
