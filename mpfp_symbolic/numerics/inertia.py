"""The number of negative eigenvalues of a large symmetric matrix that is a sum of small ones."""

from __future__ import annotations

import numpy as np

from .arithmetic import Array

_PIVOTS = 72  # unknowns that are eliminated at once, at least


def negative_count(blocks: Array, unknowns: Array) -> int:
    """Block e belongs to the rows and columns unknowns[e], where -1 stands for none.

    It is a frontal elimination in the order of the blocks. By Sylvester's law the pivots have as many
    negative eigenvalues as the matrix.
    """
    last = np.zeros(unknowns.max() + 2, int)
    np.maximum.at(last, unknowns.ravel(), np.repeat(np.arange(len(unknowns)), unknowns.shape[1]))
    front, matrix, count, start = np.zeros(0, int), np.zeros((0, 0)), 0, 0
    while start < len(blocks):
        stop = start + 1 + 2 * max(_PIVOTS, len(front) // 2) // unknowns.shape[1]
        held, index = np.unique(np.append(front, unknowns[start:stop]), return_inverse=True)
        old, new = index[: len(front)], index[len(front) :].reshape(-1, unknowns.shape[1])
        places = (new[:, :, None] * len(held) + new[:, None]).ravel()
        total: Array = np.bincount(places, blocks[start:stop].ravel(), len(held) ** 2).reshape(len(held), -1)
        total[np.ix_(old, old)] += matrix
        done, rest = (held >= 0) & (last[held] < stop), (held >= 0) & (last[held] >= stop)
        pivot, coupling = total[done][:, done], total[done][:, rest]
        scale = np.abs(pivot).sum(axis=1) ** -0.5
        count += int((np.linalg.eigvalsh(pivot * scale * scale[:, None]) < 0).sum())
        matrix = total[rest][:, rest] - coupling.T @ np.linalg.solve(pivot, coupling)
        front, matrix, start = held[rest], (matrix + matrix.T) / 2, stop  # an asymmetry would grow
    return count
