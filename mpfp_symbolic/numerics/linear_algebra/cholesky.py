"""Cholesky's factorisation of a sparse matrix of dense blocks, whose diagonal blocks are the identity."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from .. import budget
from ..numbers.limbs import Array
from ..spill import Spill, bytes_in_memory
from .mixed import adjoint_times, times

SHIFT = 2.0**-42  # on the diagonal: above the rounding of an elimination, so that no pivot is negative


def _elimination(sizes: Sequence[int], pairs: Iterable[tuple[int, int]]) -> list[tuple[int, list[int]]]:
    """Order the blocks by least degree, and list with each the later ones that it is linked to.

    Each subtree of the elimination is finished before the next is begun, so that few rows are under way at once.
    """
    linked: list[set[int]] = [set() for _ in sizes]
    for i, j in pairs:
        linked[i].add(j)
        linked[j].add(i)
    queue = sorted((len(others), k) for k, others in enumerate(linked))
    rank = dict[int, int]()
    while queue:
        degree, k = heapq.heappop(queue)
        if k in rank or degree != len(linked[k]):
            continue
        rank[k] = len(rank)
        for i in linked[k]:
            linked[i] = (linked[i] | linked[k]) - {i, k}
            heapq.heappush(queue, (len(linked[i]), i))
    later = [sorted(others, key=rank.__getitem__) for others in linked]
    children: defaultdict[int | None, list[int]] = defaultdict(list)
    for k in rank:
        children[later[k][0] if later[k] else None].append(k)
    pending = children[None]
    backwards = []
    while pending:
        k = pending.pop()
        backwards.append(k)
        pending += children[k]
    return [(k, later[k]) for k in reversed(backwards)]


def _most_under_way(order: list[tuple[int, list[int]]], row_bytes: Mapping[int, int]) -> int:
    """Find the peak of the bytes of the rows that have been begun and are not finished."""
    begun = set[int]()
    held = 0
    peak = 0
    for k, later in order:
        held += sum(row_bytes[i] for i in {k, *later} - begun)
        begun.update((k, *later))
        peak = max(peak, held)
        held -= row_bytes[k]
    return peak


def _types_of_rows(
    order: list[tuple[int, list[int]]], blocks: Mapping[tuple[int, int], Array]
) -> dict[int, np.dtype]:
    """Tell which rows are complex, from their own blocks or from the rows before them."""
    rank = {k: place for place, (k, _) in enumerate(order)}
    complex_rows = {
        min(pair, key=rank.__getitem__) for pair, block in blocks.items() if np.iscomplexobj(block)
    }
    for k, later in order:
        if k in complex_rows:
            complex_rows.update(later)
    return {k: np.dtype(complex if k in complex_rows else float) for k in rank}


def _parted(column: Array) -> tuple[Array, Array]:
    """Split what a step keeps: the inverse of its factor, and its coupling to later unknowns, both transposed."""
    return column[: column.shape[1]], column[column.shape[1] :]


class BlockCholesky:
    """The factors of a Hermitian positive definite matrix, given by its blocks off the diagonal.

    `blocks[i, j]` is given for one of the two orders of each linked pair, and is taken out of the dictionary when it
    is needed. `held` bytes of the budget are in use already. A row stays real until a complex block reaches it.
    """

    def __init__(self, sizes: Sequence[int], blocks: dict[tuple[int, int], Array], held: float = 0) -> None:
        order = _elimination(sizes, blocks)
        starts = np.cumsum([0, *sizes])
        # The row of a block holds its own columns first, and then those of the later blocks.
        columns = {}
        for k, later in order:
            borders = np.cumsum([0, *(sizes[j] for j in (k, *later))]).tolist()
            columns[k] = dict(zip((k, *later), map(slice, borders, borders[1:])))
        types = _types_of_rows(order, blocks)
        self.dtype = np.result_type(*set(types.values()))
        widths = {k: sum(sizes[j] for j in columns[k]) for k in columns}
        row_bytes = {k: types[k].itemsize * sizes[k] * widths[k] for k in columns}
        total = sum(row_bytes.values())
        self.size = bytes_in_memory(total)
        budget.reserve(held + max(self.size, _most_under_way(order, row_bytes)))
        spill = Spill(total)
        rows = dict[int, Array]()

        def row_of(i: int) -> Array:
            if i not in rows:
                rows[i] = np.zeros((sizes[i], widths[i]), types[i], order="F")
                np.fill_diagonal(rows[i], 1 + SHIFT)
                for j, place in columns[i].items():
                    if (i, j) in blocks:
                        rows[i][:, place] = blocks.pop((i, j))
                    elif (j, i) in blocks:
                        rows[i][:, place] = blocks.pop((j, i)).conj().T
            return rows[i]

        self.steps = []
        for k, later in order:
            budget.check()
            row = row_of(k)
            places = columns[k]
            del rows[k]
            factorised, inverted = get_lapack_funcs(("potrf", "trtri"), (row,))
            factor, failed = factorised(row[:, places[k]], lower=True, clean=True)
            if failed:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            # A product with the inverse would lose what a nearly singular block has lost, and that exceeds the shift.
            row = get_blas_funcs("trsm", (row,))(1.0, factor, row, lower=True, overwrite_b=True)
            for count, i in enumerate(later):
                start = places[i].start
                update = (row[:, start:].T @ row[:, places[i]].conj()).T
                target = row_of(i)
                if update.shape == target.shape:
                    target -= update
                    continue
                for j in later[count:]:
                    target[:, columns[i][j]] -= update[:, places[j].start - start : places[j].stop - start]
            row[:, places[k]] = inverted(factor, lower=True)[0]
            unknowns = np.concatenate([np.arange(starts[j], starts[j + 1]) for j in (k, *later)])
            self.steps.append((slice(starts[k], starts[k + 1]), unknowns[sizes[k] :], spill.keep(row.T)))

    def solve(self, rhs: Array) -> Array:
        result = rhs.astype(np.result_type(rhs, self.dtype))
        for unknowns, later, column in self.steps:
            inverse, coupling = _parted(column[:])
            result[unknowns] = part = times(inverse.T, result[unknowns])
            result[later] -= adjoint_times(coupling.T, part)
        for unknowns, later, column in reversed(self.steps):
            inverse, coupling = _parted(column[:])
            result[unknowns] = adjoint_times(inverse.T, result[unknowns] - times(coupling.T, result[later]))
        return result
