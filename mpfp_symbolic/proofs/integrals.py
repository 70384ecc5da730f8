"""The integral of a weight times the stored sum. Stokes' theorem takes it from each cell to its edges."""

from __future__ import annotations

import sympy as sp
from flint import arb, ctx

from .jobs import Runner
from .local import Local
from .series import ZERO
from .shapes import Edge, partition
from .theorem import Check
from .traces import Trace, velocity

_SPLITS = 200  # in one cell, after which the enclosure stands as it is


def _over_cell(local: Local, h: sp.Expr, edges: list[Edge], goal: arb) -> arb:
    """Enclose the integral of h w over one cell. Pieces whose radius is below `goal` are not split."""
    integrals: dict[Edge, arb] = {}

    def enclose(piece: Edge) -> arb:
        turned = piece.reversed() if piece.corners[0] is None else piece
        trace = Trace.of(turned)
        values, loose, _ = form(trace, velocity(turned))
        mean = trace.mean(values) + arb(0, loose.upper())
        integrals[piece] = mean if turned is piece else -mean
        return mean.rad()

    with ctx.workprec(local.bits):
        form = local.form(h)
        starts = [piece for edge in edges for piece in edge.with_one_corner_each()]
        pieces = partition(starts, enclose, lambda _: goal.mid(), "the weight", _SPLITS)
        return sum((integrals[piece] for _, piece in pieces), ZERO)


def integral(check: Check, g: sp.Expr, imaginary: bool, allowance: arb, runner: Runner) -> arb:
    """Enclose the integral of g times a part of the sum, with a radius that need not be far below `allowance`."""
    found = check.locals(range(len(check.cells)), imaginary, runner)
    goal = allowance / sum(len(cell.edges) for cell in check.cells) / 4
    h = g * check.medium.factor
    jobs = [(local, h, check.outline(cell, local), goal) for cell, local in zip(check.cells, found)]
    return sum(runner.map(_over_cell, jobs), ZERO)
