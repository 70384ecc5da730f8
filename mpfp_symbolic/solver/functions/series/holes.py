"""The kernel of `riemann.py` for negative exponents, as around a hole.

There the integral over t diverges, and is continued in α. With K = Σ K_i(Z, Z̄) t^(i-1) it becomes

    w_α = Z^α (1 + Σ_i K_i / (α + i)),

and α = -n takes the residue K_n and the finite part. The moments of Legendre's polynomials would grow like 6^k here.
These partial fractions are not used elsewhere, since they are twice as many and cancel where |v| is large.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....numerics.approximation.polynomials import Polynomials
from ....numerics.numbers.arithmetic import DOUBLE, Arithmetic
from ....numerics.numbers.limbs import Array
from .coefficients import Columns
from .factors import Factors, from_kernel


def power_step(ar: Arithmetic, sums: Array, potential: Array) -> Array:
    """Solve one degree of the recursion for the K_i, which stand in column i - 1.

    The coefficient is s_ijl / ((j - i) l) for i < j, and for i = j what the value at t = 1 lacks.
    """
    n = len(sums) + 1
    width = sums.shape[2]
    l = np.arange(1, n)
    j = n - l
    reciprocals = np.append(ar.full(1), 1 / ar.array(l))
    quotients = sums * reciprocals[np.maximum(j[:, None] - np.arange(1, width + 1), 0)][:, None]
    rows = ar.full((n - 1, sums.shape[1], n - 1), 0j)
    rows[..., :width] = quotients
    rows[l - 1, :, j - 1] = potential - quotients.sum(axis=2) if width else potential
    return rows * reciprocals[l, None, None]


def _cauchy_matrix(ar: Arithmetic, exponents: Array, ranks: Array, width: int) -> Array:
    """Compute in row k the Taylor coefficient of order ranks[k] of 1 / (α + i) at exponents[k], for i = 1 … width.

    At a pole it holds the finite part, 0.
    """
    distances = exponents[:, None] + np.arange(1, width + 1)
    is_pole = distances == 0
    inverses = 1 / np.where(is_pole, ar.constant(1), distances)
    inverses[is_pole] = ar.constant(0)
    matrix = inverses.copy()
    for rank in range(1, ranks.max() + 1):
        matrix[ranks >= rank] *= -inverses[ranks >= rank]
    return matrix


def _weights(ar: Arithmetic, columns: Columns, width: int) -> Array:
    """Return the multiples of K_1, K_2, … that each g has, beside its seed and `_single_valued_rest`."""
    # At α = -n the residue K_n goes with the logarithm, and the finite part follows it.
    orders = -DOUBLE.array(columns.exponents).astype(int)
    matrix = _cauchy_matrix(ar, columns.exponents, np.where(orders > 0, 0, columns.ranks), width)
    has_logarithm = np.append(columns.ranks[1:] > 0, False)
    for k in np.flatnonzero((orders > 0) & has_logarithm):
        matrix[k] = ar.array(np.arange(1, width + 1) == orders[k])
    return matrix


def _single_valued_rest(
    kernel: Polynomials, K: Array, columns: Columns, Z: Array, directions: Sequence[Array]
) -> Array:
    """Compute what each g_1 lacks at α = -n, if its logarithm is to be log Z + log Z̄ and not log Z.

    The factor of log Z is a solution Σ c_l conj(w_l), where c_l = K_nnl. So Σ c_l conj(∂w/∂α at α = l) brings
    the log Z̄. The finite part holds the powers Σ d_l Z̄^l, which by definition g_1 does not; Σ d_l conj(w_l) takes
    them away.
    """
    ar = kernel.ar
    table = kernel.table()
    orders = -DOUBLE.array(columns.exponents[columns.ranks == 1]).astype(int)
    count = table.l.max(initial=0) + 1
    l = np.arange(count)
    finite_parts = _cauchy_matrix(ar, ar.array(-orders), 0 * orders, kernel.width)
    mixture = ar.full((len(orders), 2, count), 0j)  # -d and c
    mixture[orders == 0, 1, 0] = ar.constant(1)
    for k, n in enumerate(orders.tolist()):
        row = table.chosen(table.j == n)
        mixture[k, 0, row.l] = -ar.matmul(row.rows, finite_parts[k])
        if 0 < n <= kernel.width:
            mixture[k, 1, row.l] = row.rows[:, n - 1]
    cauchy = _cauchy_matrix(ar, ar.array(np.tile(l, 2)), np.repeat([0, 1], count), kernel.width)
    g, *slopes = (ar.matmul(cauchy, part, 0).reshape(2, count, -1) for part in K)
    g[0] += 1
    powers = ar.powers(Z, max(count, orders.max() + 1))

    def mixed(factors: Array) -> Array:
        solutions = ar.conj(factors * powers[:count]).reshape(2 * count, -1)
        return ar.matmul(mixture.reshape(len(orders), -1), solutions) * powers[orders]

    rest = mixed(g)
    rates = [direction / Z for direction in directions]  # of log Z
    slopes = [
        mixed(slope + g * np.outer(l, rate)) + rest * np.outer(orders, rate)
        for slope, rate in zip(slopes, rates)
    ]
    return np.array([rest, *slopes])


def factors(
    kernel: Polynomials, columns: Columns, Z: Array, directions: Sequence[Array], radii: Array
) -> Factors:
    """Evaluate the factors g for whole exponents α <= 0, each with one logarithm."""
    K = kernel(Z, directions)
    found = from_kernel(kernel, K, _weights(kernel.ar, columns, kernel.width), columns.seeds, radii)
    for part, rest in zip(found.values, _single_valued_rest(kernel, K, columns, Z, directions)):
        part[columns.ranks == 1] += rest
    return found
