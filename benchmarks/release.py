"""The rows against an earlier release, which is unpacked from the repository's history for the run."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import mpmath
import proved
from growth import alone
from timing import Row

RELEASE = "5661939"
# The name of the work, our size, that of the release, and the digits that both sides must reach.
_ROWS = (
    ("digits, square", 30, 30, 30),
    ("digits, ell", 30, 30, 30),
    ("digits, square, V = e^y/4", 30, 30, 30),
    ("digits, first eigenvalue of the L-shape", 45, 45, 45),
    ("digits, first eigenvalue of the L-shape", 100, 45, 45),
    ("digits, disk, c = 1", 500, 500, 500),
    ("functions in the paper's collocation, c = 1", 1001, 1001, 300),
)
_PAPER = (
    ("functions in the paper's collocation, c = 1", 101, 101, 50),
    ("functions in a fixed basis, V = e^y/4", 101, 101, 25),
    ("points of the paper's determinant, V = e^y/4", 150, 150, 2),
)
_PROOFS = tuple((f"digits proved, {name}", digits, digits, digits - 3) for name, digits in proved.ROWS)


def against_release(rows: Sequence[tuple[str, int, int, int]] = _ROWS) -> Iterator[Row]:
    archive = subprocess.run(
        ["git", "archive", RELEASE, "mpfp_symbolic"],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        check=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for name, size, released_size, digits in rows:
            ours = alone(name, size)
            released = alone(name, released_size, Path(folder))._replace(setting=f"{released_size:,}")
            yield Row(f"{size:,} {name}", f"commit {RELEASE}", ours, released, mpmath.mpf(10) ** -digits)


def paper_against_release() -> Iterator[Row]:
    return against_release(_PAPER)


def proofs_against_release() -> Iterator[Row]:
    """Each side proves its own solution, and only the proof is timed. The errors are the proved ones."""
    return against_release(_PROOFS)
