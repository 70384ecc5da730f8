"""Results as a release stored them, each with what that release gave on opening it.

`python tests/released_results.py NAME` writes the folder NAME with the package that Python finds, which must be that
release. The folder is then never written again.
"""

import json
import sys
from pathlib import Path

import mpmath
from stored_samples import SAMPLES, WEDGE

from mpfp_symbolic import (
    Dirichlet,
    Disk,
    Equation,
    MPFPError,
    Rectangle,
    Spectrum,
    eigensolve,
    load,
    prove,
    solve,
)

FOLDER = Path(__file__).parent / "results" / "released"
UNIT = Rectangle((0, 1), (0, 1))
# Name -> the result, and a point. These add long numbers to the kinds of function that the samples have.
PROBLEMS = {name: (result, point) for name, (result, point, _) in SAMPLES.items()} | {
    "long-series": (lambda: solve(Equation(q="-x*y"), UNIT, Dirichlet(1), digits=16), ("0.3", "0.2")),
    "long-bessel": (lambda: solve(Equation(q=-1), UNIT, Dirichlet("x"), digits=20), ("0.3", "0.2")),
    "long-hole": (
        lambda: solve(Equation(q="-x/4", source=1), Disk() - Disk(0.3), Dirichlet(0), digits=16),
        ("0.6", "0.2"),
    ),
    "long-spectrum": (lambda: eigensolve(Equation(), WEDGE, 1, digits=16), ("-0.3", "0.2")),
}


def first_function(result):
    return result.functions[0] if isinstance(result, Spectrum) else result


def written(number):
    with mpmath.workdps(60):
        return [mpmath.nstr(mpmath.mpf(part), 50) for part in (number.real, number.imag)]


def record(result, point):
    u = first_function(result)
    integral = u.integrate("x*u")
    try:
        proved = float(prove(result).error)
    except MPFPError:
        proved = None
    return {
        "point": point,
        "value": written(u.evalf(*point)),
        "error": float(u.error),
        "integral": written(integral.value),
        "integral_error": float(integral.error),
        "proved_error": proved,
    }


if __name__ == "__main__":
    folder, records = FOLDER / sys.argv[1], {}
    folder.mkdir()
    for name, (result, point) in PROBLEMS.items():
        result().save(path := folder / f"{name}.mpfp")
        records[name] = record(load(path), point)
    (folder / "records.json").write_text(json.dumps(records, indent=1) + "\n")
