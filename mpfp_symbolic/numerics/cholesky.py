"""Cholesky's factorisation of a sparse matrix of dense blocks, whose diagonal blocks are the identity."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.linalg import blas, lapack

from . import budget
from .arithmetic import Array

SHIFT = 2.0**-42  # on the diagonal: above the rounding of an elimination, so that no pivot is negative


def _elimination(sizes: Sequence[int], pairs: Iterable[tuple[int, int]]) -> list[tuple[int, list[int]]]:
    """The blocks by least degree, each with the later ones that it is linked to."""
    linked: list[set[int]] = [set() for _ in sizes]
    for i, j in pairs:
        linked[i].add(j)
        linked[j].add(i)
    queue, rank = sorted((len(others), k) for k, others in enumerate(linked)), dict[int, int]()
    while queue:
        degree, k = heapq.heappop(queue)
        if k in rank or degree != len(linked[k]):
            continue
        rank[k] = len(rank)
        for i in linked[k]:
            linked[i] = (linked[i] | linked[k]) - {i, k}
            heapq.heappush(queue, (len(linked[i]), i))
    return [(k, sorted(linked[k], key=rank.__getitem__)) for k in rank]


class BlockCholesky:
    """`blocks[i, j]` is given for one of the two orders of each linked pair. `held` bytes are in use already."""

    def __init__(
        self, sizes: Sequence[int], blocks: Mapping[tuple[int, int], Array], held: float = 0
    ) -> None:
        order, starts = _elimination(sizes, blocks), np.cumsum([0, *sizes])
        budget.reserve(
            held + 8 * sum(sizes[k] * (sizes[k] + sum(sizes[j] for j in later)) for k, later in order)
        )
        # The row of a block holds its own columns first, and then those of the later blocks.
        rows, columns = {}, {}
        for k, later in order:
            borders = np.cumsum([0, *(sizes[j] for j in (k, *later))]).tolist()
            columns[k] = dict(zip((k, *later), map(slice, borders, borders[1:])))
            rows[k] = np.eye(sizes[k], borders[-1], order="F") * (1 + SHIFT)
        for (i, j), block in blocks.items():
            if j in columns[i]:
                rows[i][:, columns[i][j]] = block
            else:
                rows[j][:, columns[j][i]] = block.T
        self.steps = []
        for k, later in order:
            budget.check()
            row, own = rows.pop(k), columns[k]
            factor, failed = lapack.dpotrf(row[:, own[k]], lower=True, clean=True)
            if failed:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            inverse = lapack.dtrtri(factor, lower=True)[0]
            # A product with the inverse would lose what a nearly singular block has lost, and that exceeds the shift.
            row = blas.dtrsm(1.0, factor, row, lower=True, overwrite_b=True)
            for place, i in enumerate(later):
                start = own[i].start
                update, target, slots = (row[:, start:].T @ row[:, own[i]]).T, rows[i], columns[i]
                for j in later[place:]:
                    target[:, slots[j]] -= update[:, own[j].start - start : own[j].stop - start]
            others = np.concatenate([np.arange(starts[j], starts[j + 1]) for j in (k, *later)])[sizes[k] :]
            self.steps.append((slice(starts[k], starts[k + 1]), inverse, others, row[:, sizes[k] :]))

    def solve(self, rhs: Array) -> Array:
        result = rhs.copy()
        for own, inverse, others, coupling in self.steps:
            result[own] = part = inverse @ result[own]
            result[others] -= coupling.T @ part
        for own, inverse, others, coupling in reversed(self.steps):
            result[own] = inverse.T @ (result[own] - coupling @ result[others])
        return result
