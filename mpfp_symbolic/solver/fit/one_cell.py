"""The layout with one cell, which is the paper's method: every function reaches across the whole domain."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import OutOfReachError
from ...protocol import Functions
from ..cells import tiling
from ..cells.cell import Cell, Setting, whole_domain
from ..functions.choice import Choice, choose, given_choice, with_particular_solutions
from .layout import Layout


def _layout(cell: Cell, choice: Choice, degree: int) -> Layout:
    domain = cell.problem.domain
    layout = Layout.of(None, tiling.whole(domain.outline), [cell], [choice._replace(center=domain.middle)])
    return replace(layout, degrees=np.array([degree]))


def one_cell(setting: Setting, degree: int, with_corners: bool) -> Layout:
    """Build the layout, with or without the functions of the corners. OutOfReachError if some do not reach."""
    cell = whole_domain(setting, with_corners)
    (choice,) = choose([cell])
    if choice.failure:
        raise OutOfReachError(choice.failure)
    return _layout(cell, choice, degree)


def one_cell_with_sources(layout: Layout) -> Layout:
    """Give the layout the particular solution of its problem. OutOfReachError if that does not reach."""
    cell = whole_domain(layout.setting, with_corners=False)
    return replace(layout, local_bases=with_particular_solutions([cell], layout.local_bases))


def given_cell(setting: Setting, functions: Functions) -> Layout:
    """Build the layout with just these functions, and a particular solution if there is a source."""
    cell = whole_domain(setting, with_corners=False)
    return _layout(cell, given_choice(cell, functions), len(functions) // 2 + 1)
