"""Write the gallery's table of proved eigenvalues: python benchmarks/proved_row.py [SAVED SPECTRUM]

It takes a quarter of an hour. With a path, the spectrum is kept there, and is not solved for again.
"""

from __future__ import annotations

import sys
from pathlib import Path

import mpmath
import nist

from mpfp_symbolic import Equation, Proof, Rectangle, eigensolve, load, prove
from mpfp_symbolic.numerics.numbers.decimals import outwards

HEADING = "## Proved eigenvalues of an L with a potential"
INTRODUCTION = """
These are the first five eigenvalues of -Δ + e^y on the L-shape, with u = 0 on its boundary. Each lies between its two
numbers, and has that index: both are [proved](proofs.md).
`benchmarks/proved_row.py` writes this table, in a quarter of an hour.
The first three agree with the 14 digits that NGSolve gives.

```python
shape = Rectangle((-1, 1), (-1, 1)) - Rectangle((0, 1), (-1, 0))
proof = prove(eigensolve(Equation.schrodinger("e^y"), shape, 5, digits=33))
```

| Index | From | To |
| --- | --- | --- |
"""
BY_ELEMENTS = (11.002154408777, 16.420333452168, 21.074805810408)


def write(proof: Proof) -> None:
    assert proof.indices == tuple(range(5))
    assert all(mpmath.fsub(upper, lower, exact=True) < 1e-30 * lower for lower, upper in proof.intervals)
    assert all(abs(lower - value) < 2e-12 for (lower, _), value in zip(proof.intervals, BY_ELEMENTS))
    rows = ("| {} | `{}` | `{}` |\n".format(k, *outwards(*ends)) for k, ends in enumerate(proof.intervals))
    before, heading, after = nist.PAGE.read_text("utf-8").partition(nist.HEADING)
    section = f"{HEADING}\n{INTRODUCTION}{''.join(rows)}\n"
    nist.PAGE.write_text(before.partition(HEADING)[0] + section + heading + after, "utf-8")


if __name__ == "__main__":
    saved = Path(sys.argv[1]) if sys.argv[1:] else None
    if saved and saved.exists():
        spectrum = load(saved)
    else:
        shape = Rectangle((-1, 1), (-1, 1)) - Rectangle((0, 1), (-1, 0))
        spectrum = eigensolve(Equation.schrodinger("e^y"), shape, 5, digits=33)
        if saved:
            spectrum.save(saved)
    write(prove(spectrum))
