"""The rows against plain SymPy and mpmath."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator

import mpmath
import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.pycode import MpmathPrinter
from timing import Row, Run, timed

from mpfp_symbolic import Dirichlet, Disk, Equation, solve, x, y

c = sp.Symbol("c", positive=True)
PROBES = [("0.3", "0.2"), ("-0.7", "0.6"), ("0.99", "0.1"), ("0", "-1")]


def _lambdify(forms: list[sp.Expr], module: str) -> Callable[..., list]:
    """With a printer that does not sort the terms, which would take the peer minutes."""
    printer = {"numpy": NumPyPrinter, "mpmath": MpmathPrinter}[module]
    settings = {"fully_qualified_modules": False, "inline": True, "order": "none"}
    return sp.lambdify((x, y), forms, module, printer(settings), docstring_limit=0)


def bers(top: int) -> list[sp.Expr]:
    """u_0 ... u_(2 top) by Z^(n) = n ∫ Z^(n-1) d(F,G)z for (F, G) = (e^(cy), i e^(-cy)), whose period is 1."""
    f = sp.exp(c * y)

    def along(first: sp.Expr, second: sp.Expr) -> sp.Expr:
        return sp.integrate(sp.expand(first), (x, 0, x)) + sp.integrate(
            sp.expand(second.subs(x, 0)), (y, 0, y)
        )

    powers, functions = [(f, sp.S.Zero), (sp.S.Zero, 1 / f)], [f]
    for n in range(1, top + 1):
        powers = [
            (sp.expand(n * f * along(u / f, -v / f)), sp.expand(n / f * along(v * f, u * f)))
            for u, v in powers
        ]
        functions += [u for u, _ in powers]
    return functions


def closed_forms() -> Iterator[Row]:
    def difference(ours: list[sp.Expr], theirs: list[sp.Expr]) -> float:
        return float(any(sp.expand(a.rewrite(sp.exp) - b) != 0 for a, b in zip(ours, theirs)))

    for work, peer, top, theirs, target in (
        ("Closed forms to n = 20, symbolic c", "Bers' recursion with `integrate`", 20, 20, 100),
        ("All 101 closed forms, caches cold", "the same, to n = 8", 50, 8, 1),
    ):
        seconds, forms = timed(lambda top=top: list(Equation.yukawa(c).basis(2 * top)), 3, cold=True)
        peer_seconds, expected = timed(lambda theirs=theirs: bers(theirs), 1 if theirs > 8 else 3, cold=True)
        yield Row(work, peer, Run(seconds, difference(forms, expected)), Run(peer_seconds, 0), target, 0)


def kernel() -> Iterator[Row]:
    random = np.random.default_rng(0)
    points = np.sqrt(random.random(100_000)) * np.exp(2j * np.pi * random.random(100_000))
    points[:4] = np.exp(1j * np.array([0.3, 1.2, 2.9, 5.0]))
    X, Y = points.real, points.imag
    forms = [sp.expand(u.subs(c, 1)) for u in Equation.yukawa(c).basis(100)]
    with mpmath.workdps(200):
        precise = _lambdify(forms, "mpmath")
        exact = np.array([precise(mpmath.mpf(a), mpmath.mpf(b)) for a, b in zip(X[:4], Y[:4])], dtype=float)

    def error(values: np.ndarray) -> float:
        return float((np.abs(values[:4] - exact) / np.abs(exact).max(axis=0)).max())

    def plain() -> np.ndarray:
        # Floats, since NumPy refuses the huge integers of the exact forms.
        return np.stack(_lambdify(rounded, "numpy")(X, Y), axis=-1)

    rounded = [sp.Add(*(float(k) * term for term, k in u.as_coefficients_dict().items())) for u in forms]
    seconds, values = timed(lambda: Equation.yukawa(c).basis(100).lambdify(c=1)(X, Y), 3, cold=True)
    peer_seconds, peer_values = timed(plain)
    work = "Kernel: 101 functions at 1e5 points, with compilation"
    yield Row(
        work,
        "`lambdify` of the expanded forms",
        Run(seconds, error(values)),
        Run(peer_seconds, error(peer_values)),
        20,
        1e-7,
    )


def _error(u: Callable[..., mpmath.mpf]) -> float:
    with mpmath.workdps(120):
        return float(max(abs(u(*p) - mpmath.exp(5 * mpmath.mpf(p[0]))) for p in PROBES) / mpmath.exp(5))


def _collocate(forms: list[sp.Expr], digits: int) -> Callable[..., mpmath.mpf]:
    with mpmath.workdps(digits):
        row, count = _lambdify(forms, "mpmath"), len(forms)
        points = [mpmath.expjpi(mpmath.mpf(2 * j) / count) for j in range(count)]
        matrix = mpmath.matrix([row(z.real, z.imag) for z in points])
        coefficients = mpmath.lu_solve(matrix, [mpmath.exp(5 * z.real) for z in points])
    return lambda a, b: mpmath.fdot(row(mpmath.mpf(a), mpmath.mpf(b)), coefficients)


def _fifty_digits() -> dict[str, list[object]]:
    """Both sides, in a process whose environment says whether the accelerators are on."""
    forms = [u.subs(c, 5) for u in Equation.yukawa(c).basis(PEER_ORDER)]
    seconds, u = timed(
        lambda: solve(Equation.yukawa(5), Disk(), Dirichlet("exp(5*x)"), digits=50), 3, cold=True
    )
    peer_seconds, peer = timed(lambda: _collocate(forms, PEER_DIGITS))
    return {
        "ours": [seconds, _error(u.evalf)],
        "peer": [peer_seconds, _error(peer), f"N = {PEER_ORDER}, {PEER_DIGITS} digits"],
    }


# The least that give 50 digits: N = 130 leaves 8e-50, and the precision is in steps of 5 above 50.
PEER_ORDER, PEER_DIGITS = 132, 55


def high_precision() -> Iterator[Row]:
    for name, target, settings in (
        ("with `fast`", 30, {}),
        ("without `fast`", 5, {"MPFP_NO_ACCELERATORS": "1", "MPMATH_NOGMPY": "1"}),
    ):
        output = subprocess.run(
            [sys.executable, __file__], env=os.environ | settings, capture_output=True, check=True
        )
        ours, peer = (Run(*side) for side in json.loads(output.stdout).values())
        assert peer.error < 1e-50, peer
        yield Row(f"c = 5, 50 digits, {name}", "`lambdify` and `lu_solve`", ours, peer, target, 1e-50)


if __name__ == "__main__":
    print(json.dumps(_fifty_digits()))
