"""Eigenfunctions made orthonormal in L², by integrals over the boundary alone.

Solutions u and v for Λ + h and for Λ' obey (Λ + h - Λ') ∫ u v = ∮ p (u ∂v/∂n - v ∂u/∂n). The area integral
is analytic in h, so a few values of h give it at h = 0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...geometry.sampling import Samples, quadrature
from ...numerics.arithmetic import DOUBLE, DOUBLE_BITS, Arithmetic, Array, arithmetic, log2_of
from ..problem import Problem
from .polish import Eigenspace
from .scan import window_width

_MOST_DOUBLINGS = 4
_ROUGH_BITS = 20


def _traces(space: Eigenspace, shift: Fraction, samples: Samples) -> tuple[Array, Array]:
    """The values and the normal derivatives of the functions, for Λ + shift."""
    with samples.points.ar as ar:
        basis = space.basis._shifted(space.basis.medium.eigenvalue + shift)
        u, dx, dy = basis._combination(samples.points, ar.array(space.coefficients), gradient=True)
        return u, dx * ar.real(samples.normals)[:, None] + dy * ar.imag(samples.normals)[:, None]


def _gram(
    problem: Problem, spaces: Sequence[Eigenspace], ar: Arithmetic, bits: float, count: int, checked: bool
) -> Array | None:
    """If `checked`, None when `count` nodes on each side are too few for `bits` bits."""
    exponent = min([1.0, *(singularity.exponent for singularity in problem.singularities(None))])
    samples, weights = quadrature(
        problem.domain, ar, count, (bits + 6) / (1.5 * exponent if exponent < 1 else 1)
    )
    pairs = 4 if ar is DOUBLE else 2
    step = Fraction(window_width(problem, float(spaces[0].value))) / 2 ** round(
        ar.bits / (2 * pairs + 1) + 0.4
    )
    values = [space.basis.medium.eigenvalue for space in spaces for _ in range(space.size)]
    # Every second node is a rule too, with half the digits; the alternating sum shows its error.
    signs = np.concatenate([(-1) ** (np.arange(len(run.fractions)) + run.end) for run in samples.runs])
    with ar:
        weights = weights * samples.points.values_of(problem.equation.p)

        def traces(shift: Fraction) -> list[Array]:
            return [
                np.concatenate(parts, axis=1) for parts in zip(*(_traces(s, shift, samples) for s in spaces))
            ]

        (v, v_flux), gram = traces(Fraction(0)), ar.full((len(values),) * 2)
        for k in (*range(1, pairs + 1), *range(-pairs, 0)):
            u, u_flux = traces(k * step)
            terms = (u[:, :, None] * v_flux[:, None] - u_flux[:, :, None] * v[:, None]) * weights[
                :, None, None
            ]
            total = terms.sum(axis=0)
            if (
                checked
                and k == 1
                and log2_of(ar.largest((terms * signs[:, None, None]).sum(axis=0)) / ar.largest(total))
                > -0.62 * bits
            ):
                return None
            share = Fraction(
                (-1) ** (abs(k) + 1) * math.comb(2 * pairs, pairs + k), math.comb(2 * pairs, pairs)
            )
            factors = ar.constants([share / (own + k * step - other) for own in values for other in values])
            gram = gram + total * factors.reshape(gram.shape)
        return gram


def orthonormal(problem: Problem, spaces: Sequence[Eigenspace], rough: bool) -> tuple[Array, Arithmetic]:
    """Coefficients for the bases of `spaces` side by side, one column for each function.

    They are as accurate as the functions are, or with `rough` just enough for a picture.
    """
    widest: float = max(space.bits for space in spaces)
    bits = min(max(-max(log2_of(space.residual) for space in spaces), _ROUGH_BITS), widest)
    if rough:
        widest, bits = widest - bits + _ROUGH_BITS, _ROUGH_BITS
    ar = DOUBLE if widest <= DOUBLE_BITS else arithmetic(1.25 * widest)
    sides, size = len(problem.domain.sides), max(len(space.basis) for space in spaces)
    count = int(
        bits * 1.6 * bool(problem.domain.joints)
        + (3 * size + 8 * problem.waves(float(spaces[0].value))) / sides
        + 16
    )
    for doubling in range(_MOST_DOUBLINGS + 1):
        gram = _gram(problem, spaces, ar, bits, count << doubling, doubling < _MOST_DOUBLINGS)
        if gram is not None:
            break
    assert gram is not None
    with ar:
        mixing: list[Any] = []
        for vector in ar.array(np.eye(len(gram))):
            for earlier in mixing:
                vector = vector - earlier * (earlier @ gram @ vector)
            mixing.append(vector / ar.call("sqrt", vector @ gram @ vector))
        blocks = np.split(np.array(mixing).T, np.cumsum([space.size for space in spaces])[:-1])
        return np.concatenate(
            [ar.array(space.coefficients) @ block for space, block in zip(spaces, blocks)]
        ), ar
