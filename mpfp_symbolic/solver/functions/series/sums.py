"""A combination of powers about one point, summed before it is evaluated: one series for each fractional exponent.

This is `PowerBasis.summed`. A table of all functions gives the same values, but at many points it takes several
times as long.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ....numerics.approximation.polynomials import Evaluator, Polynomials, Table
from ....numerics.expressions.points import Points
from ....numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ....numerics.numbers.limbs import Array
from ....protocol import Values, axes
from ...cells.terms import offset
from .arrangement import arranged


class PowerSum:
    """The sum Re Σ Z^α L^m / m! G(Z, Z̄) over the chains of `basis`; and the same again for an imaginary part.

    A chain holds the terms whose exponents differ by whole numbers. The radius of the basis must be its reach.
    """

    def __init__(self, basis: Any, ar: Arithmetic, coefficients: Array) -> None:
        self.basis = basis
        self.ar = ar
        arrangement = arranged(basis.terms)
        wholes = arrangement.wholes[arrangement.first]
        steps = arrangement.steps[arrangement.first]
        # A regular chain stays apart from the logarithms, whose derivatives divide by Z.
        keys = [(step, bool(logs and not step)) for step, logs in zip(steps.tolist(), arrangement.logs)]
        chains = list(dict.fromkeys(keys))
        chain_of = np.array([chains.index(key) for key in keys])
        lowest = [int(wholes[chain_of == k].min()) for k in range(len(chains))]
        columns = [
            (k, m) for k in range(len(chains)) for m in range(arrangement.logs[chain_of == k].max() + 1)
        ]
        self.chain, self.logs = np.array(columns).T
        self.exponents = ar.constants(
            [offset(basis.step, key[0]) + whole for key, whole in zip(chains, lowest)]
        )

        self.exponent = int(ar.exponent(coefficients))
        weights = self._of_solutions(ar.ldexp(coefficients, -self.exponent))
        j, l, rows = basis.coefficient_table(ar)
        shifts = wholes - np.array(lowest)[chain_of]
        total = ar.full((len(columns), j.max() + shifts.max() + 1, l.max() + 1, weights.shape[1]), 0j)
        for first, logs, chain, shift, weight in zip(
            arrangement.first, arrangement.logs, chain_of, shifts, weights
        ):
            for m in range(logs + 1):
                total[columns.index((chain, m)), j + shift, l] += rows[:, first + logs - m, None] * weight
        j, l = np.indices(total.shape[1:3]).reshape(2, -1)
        self.series = Polynomials(ar, [Table(j, l, total.transpose(1, 2, 3, 0).reshape(len(j), -1))], 0)
        self._evaluators: dict[bool, Evaluator] = {}

    def _of_solutions(self, coefficients: Array) -> Array:
        """Return the factor of each complex solution, in a column for each real part of the sum."""
        ar = self.ar
        arrangement = arranged(self.basis.terms)
        parts = ar.pairs(coefficients[:, None]) if ar.is_complex(coefficients) else coefficients[:, None]
        weights = ar.full((len(arrangement.first), parts.shape[1]), 0j)
        for solution, is_imaginary, part in zip(arrangement.solution, arrangement.imaginary, parts):
            weights[solution] += part * (-1j if is_imaginary else 1)
        return weights

    def __call__(self, points: Points, gradient: bool) -> list[Array]:
        with self.ar as ar:
            turn = 1 / ar.constant(self.basis.frame.unit)
            Z = points.relative(self.basis.center) * turn
            steps = [direction * turn for direction in axes(points, gradient)]
            if gradient not in self._evaluators:
                self._evaluators[gradient] = Evaluator(self.series, gradient)
            G = self._evaluators[gradient](Z, steps).reshape(1 + len(steps), -1, len(self.chain), len(Z))
            sums = self._with_powers(Z, G, steps) if self.basis.bisector is not None else G[:, :, 0]
            w, *rates = (ar.ldexp(ar.real(part), self.exponent).T for part in sums)
            u, _, *rates = self.basis.medium.u_from(Values(w, np.zeros(1), *rates), points)
            parts = [part for part in (u, *rates) if part is not None]
            return [ar.complex(*part.T) if part.shape[1] > 1 else part[:, 0] for part in parts]

    def _with_powers(self, Z: Array, G: Array, steps: list[Array]) -> Array:
        """Multiply each G by its Z^α L^m / m!, and add up.

        G has the axes: the value or a derivative along a step, the part, the column, the point.
        """
        ar = self.ar
        logs = self.logs
        central = Z == 0
        middle = ar.constant(self.basis.bisector) * 1j
        Z = np.where(central, ar.ldexp(ar.call("exp", ar.full(1) + middle), -4 * ar.bits), Z)
        L = ar.call("log", Z * ar.call("exp", -middle)) + middle
        powers = ar.call("exp", np.outer(self.exponents, L))[self.chain]
        ladder = np.array([L * 0, *(L**m / math.factorial(m) for m in range(logs.max() + 1))])
        lead = powers * ladder[logs + 1] if logs.any() else powers
        sums = (G * lead).sum(axis=2)
        if central.any():
            is_left = DOUBLE.array(self.exponents)[self.chain, None] <= 0
            sums[0][:, central] = (G[0][..., central] * (lead[:, central] * is_left)).sum(axis=1)
        if steps:
            rates = lead * self.exponents[self.chain, None] + (powers * ladder[logs] if logs.any() else 0)
            in_logarithm = (G[0] * rates).sum(axis=1)
            sums[1:] += np.array([in_logarithm * (step / Z) for step in steps])
        return sums
