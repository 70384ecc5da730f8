"""The rows against an earlier release, which is unpacked from the repository's history for the run."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import mpmath
from growth import alone
from timing import Row

RELEASE = "5661939"
# The name and the size of the work, and the digits that both sides must reach.
_ROWS = (
    ("digits, square, V = e^y/4", 30, 30),
    ("digits, first eigenvalue of the L-shape", 30, 30),
    ("digits, disk, c = 1", 500, 500),
    ("functions in the paper's collocation, c = 1", 1001, 300),
)


def against_release() -> Iterator[Row]:
    archive = subprocess.run(
        ["git", "archive", RELEASE, "mpfp_symbolic"],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        check=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for name, size, digits in _ROWS:
            sides = alone(name, size), alone(name, size, Path(folder))
            yield Row(f"{size:,} {name}", f"commit {RELEASE}", *sides, mpmath.mpf(10) ** -digits)
