"""From stored eigenfunctions to intervals, each of which holds as many eigenvalues as it has functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import acb, arb, arb_mat

from ..errors import NotProvedError
from .claims import coordinates
from .functions import enclosure, real
from .jobs import Runner
from .region import Region
from .series import ZERO, largest
from .shapes import Box
from .theorem import Check

_DISKS = 48  # that bound a norm from below, and up to twice as many; they cover about half of the domain
# on the boundary, while those disks are sought; it serves a domain 200 times as long as wide
_MOST_BOXES = 4096
_ASKEW = acb(0.0731, 0.0419)  # moves the disks off the lines of symmetry, on which a function may vanish
_BELOW = 0.98  # of the computed least eigenvalue of a Gram matrix: what is then verified as a lower bound


def disks_in(region: Region) -> list[Box]:
    """Find squares that lie inside the domain and do not overlap. Each stands for the disk in it."""
    root = region.box
    boxes = [Box(root.edges, (root.center + _ASKEW * root.half).mid(), (root.half * 1.09).mid())]
    inside: list[Box] = []
    while 0 < len(boxes) < _MOST_BOXES and len(inside) < _DISKS:
        quarters = [part for box in boxes for part in box.parts]
        inside += [box for box in quarters if box.turns is not None]
        boxes = [box for box in quarters if box.turns is None]
    return inside[: 2 * _DISKS]


class Trial(NamedTuple):
    """A function v in the domain of the operator A: its Λ, a bound of ‖(A - Λ) v‖, and v / F at the disks' centres."""

    shift: arb
    residual: arb
    samples: list[arb]


def trial(check: Check, disks: Sequence[Box], runner: Runner) -> Trial:
    """Take the jumps and the boundary values out of a stored eigenfunction."""
    problem, region, shift = check.problem, check.region, check.medium.shift
    if any(data != 0 for data in problem.data) or not region.highest(-problem.weight, "-weight") <= 0:
        raise NotProvedError("an eigenvalue problem must have zero data and a positive weight")
    E = sum(check.distance(sp.S.Zero, False, runner).values(), ZERO).upper()
    spread = region.size(problem.q / problem.weight + shift, "q / weight + Λ")
    samples = []
    for disk in disks:
        value = check.value(disk.center)
        assert value is not None
        samples.append((value + arb(0, E)) / enclosure(check.medium.factor, coordinates(disk.center)).real)
    return Trial(
        real(shift), spread * E * (region.size(problem.weight, "weight") * region.area).sqrt(), samples
    )


def _least_singular_value(rows: list[list[arb]]) -> arb:
    """Bound it from below: guess, and verify by elimination that the lowered Gram matrix is positive definite."""
    unit = largest(abs(entry) for row in rows for entry in row)
    if not unit > 0:
        return ZERO
    matrix = arb_mat(rows) / unit
    gram = np.array((matrix * matrix.transpose()).tolist(), object)
    guess = max(_BELOW * float(np.linalg.eigvalsh(gram.astype(float))[0]), 0)
    guess = max(guess - len(gram) * max(float(entry.rad()) for entry in gram.flat), 0)
    gram = gram - guess * np.eye(len(gram)).astype(object)
    while len(gram):
        if not gram[0, 0] > 0:
            return ZERO
        gram = gram[1:, 1:] - np.outer(gram[1:, 0], gram[0, 1:] / np.full(len(gram) - 1, gram[0, 0]))
    return (unit * arb(guess).sqrt()).lower()


def interval(region: Region, disks: Sequence[Box], trials: Sequence[Trial]) -> arb | None:
    """Return a ball that holds as many eigenvalues as there are trials; None if they may be dependent."""
    problem = region.problem
    shifts = trials[0].shift
    for other in trials:
        shifts = shifts.union(other.shift)
    weights = []
    b = ZERO
    for disk in disks:
        low, high = region.span(problem.weight / problem.p, disk.hull, is_positive=True)
        potential = region.span(problem.bend - problem.q / problem.p, disk.hull)
        M = abs(potential[0].union(potential[1]) - shifts * low.union(high)).upper()
        kernel = disk.half**2 / arb(8).sqrt()
        weights.append((low * arb.pi()).sqrt() * disk.half / (1 + M * kernel))
        b = largest([b, (low * high).sqrt() * kernel / (1 + M * kernel)])
    sigma = _least_singular_value([[a * w for a, w in zip(weights, one.samples)] for one in trials])
    r = sum((one.residual**2 for one in trials), ZERO).upper().sqrt()
    if not sigma > b * r:
        return None
    return shifts + arb(0, (r * (1 + b * shifts.rad()) / (sigma - b * r)).upper())
