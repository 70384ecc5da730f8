"""The rows against plain SymPy, SciPy, mpmath and python-flint."""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

import mpmath
import numpy as np
import scipy.special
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


def bers(f: sp.Expr, top: int) -> list[sp.Expr]:
    """f, and Re Z^(n)(1), Re Z^(n)(i) up to n = top, by Z^(n) = n ∫ Z^(n-1) d(F,G)z.

    For f = f(y), the pair (F, G) = (f, i/f) has the period 1.
    """

    def along(first: sp.Expr, second: sp.Expr) -> sp.Expr:
        return sp.integrate(sp.expand(first), (x, 0, x)) + sp.integrate(
            sp.expand(second.subs(x, 0)), (y, 0, y)
        )

    powers = [(f, sp.S.Zero), (sp.S.Zero, 1 / f)]
    functions = [f]
    for n in range(1, top + 1):
        powers = [
            (sp.expand(n * f * along(u / f, -v / f)), sp.expand(n / f * along(v * f, u * f)))
            for u, v in powers
        ]
        functions += [u for u, _ in powers]
    return functions


def closed_forms() -> Iterator[Row]:
    """Each error is 1 unless both sides give the same functions, at a point and to 30 digits."""
    for work, equation, f, top in (
        ("Yukawa, symbolic c", Equation.yukawa(c), sp.exp(c * y), 20),
        ("V = 2/(1 + y)²", Equation.schrodinger("2/(1 + y)^2", u0="(1 + y)^2"), (1 + y) ** 2, 12),
        ("p = 1 + y", Equation("1 + y"), sp.sqrt(1 + y), 6),
    ):
        seconds, forms = timed(lambda e=equation, top=top: list(e.subs().closed_basis(2 * top)), 3, cold=True)
        peer_seconds, expected = timed(lambda f=f, top=top: bers(f, top), cold=True)
        point = {x: sp.Rational(3, 10), y: sp.Rational(1, 5), c: 2}
        misses = (
            (u * sp.sqrt(equation.p) / v).xreplace(point).evalf(40, maxn=500) - 1
            for u, v in zip(forms, expected)
        )
        ours = Run(seconds, float(bool(max(map(abs, misses)) > 1e-30)))
        yield Row(
            f"Closed forms to n = {top}: {work}",
            "Bers' recursion with `integrate`",
            ours,
            Run(peer_seconds, 0),
            0,
        )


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
        """The same sums, from SciPy's ₀F₁. The expanded closed forms would have no right digit."""
        k = np.arange(52)[:, None]
        even = Y**k * scipy.special.hyp0f1((k + 1 + k % 2) / 2, Y * Y / 4)
        psi = even[:-1] + even[1:] * ((k[:-1] + 1) % 2 / k[1:])
        powers = X ** k[:-1]
        columns = []
        for n in range(51):
            signs = 1j ** np.arange(n + 1) * scipy.special.comb(n, np.arange(n + 1))
            columns += list(
                np.array([signs.real, -signs.imag])[: 1 + (n > 0)] @ (powers[n::-1] * psi[: n + 1])
            )
        return np.array(columns).T

    seconds, values = timed(lambda: Equation.yukawa(c).basis(100).lambdify(c=1)(X, Y), 3, cold=True)
    peer_seconds, peer_values = timed(plain, 3)
    sides = Run(seconds, error(values)), Run(peer_seconds, error(peer_values))
    yield Row("Kernel: 101 functions at 1e5 points", "NumPy and SciPy's `hyp0f1`", *sides, 1e-7)


def _error(u: Callable[..., mpmath.mpf]) -> float:
    with mpmath.workdps(120):
        return float(max(abs(u(*p) - mpmath.exp(5 * mpmath.mpf(p[0]))) for p in PROBES) / mpmath.exp(5))


def _collocate(top: int, digits: int, with_flint: bool) -> Callable[..., mpmath.mpf]:
    """The paper's collocation with u_0 ... u_(2 top), written for this one problem in forms that do not cancel."""
    count = 2 * top + 1
    factorials = [math.factorial(k) for k in range(top + 1)]
    if with_flint:
        import flint

        flint.ctx.dps = digits
        number = flint.arb

        def hyp0f1(b: Any, w: Any) -> Any:
            return w.hypgeom_0f1(b)

        points = [number(2 * j) / count for j in range(count)]
        points = [(angle.cos_pi(), angle.sin_pi()) for angle in points]

        def product(a: list, b: list) -> list:
            return [*(flint.arb_poly(a) * flint.arb_poly(b)).coeffs(), *[0] * len(a)]
    else:
        mpmath.mp.dps = digits
        number = mpmath.mpf
        hyp0f1 = mpmath.hyp0f1
        points = [
            (mpmath.cospi(angle), mpmath.sinpi(angle))
            for j in range(count)
            for angle in [number(2 * j) / count]
        ]

        def product(a: list, b: list) -> list:
            return [mpmath.fdot(a[n::-1], b[: n + 1]) for n in range(len(a))]

    def row(a: Any, b: Any) -> list:
        ladder = [hyp0f1(number(2 * j + 1) / 2, b * b * 25 / 4) for j in range(top // 2 + 3)]
        even = [b**k * ladder[(k + 1) // 2] for k in range(top + 2)]
        psi = [
            (even[k] + (0 if k % 2 else 5 * even[k + 1] / (k + 1))) * (-1) ** (k // 2) / f
            for k, f in enumerate(factorials)
        ]
        phi = [a**k / f for k, f in enumerate(factorials)]
        real, imag = (product(phi, [term * (k % 2 == odd) for k, term in enumerate(psi)]) for odd in (0, 1))
        return [
            part[n] * factorials[n] for part, first in ((real, 0), (imag, 1)) for n in range(first, top + 1)
        ]

    rows = [row(*point) for point in points]
    if with_flint:
        found = (
            flint.arb_mat(rows)
            .solve(flint.arb_mat([[(5 * a).exp()] for a, _ in points]), algorithm="approx")
            .entries()
        )
        return lambda a, b: mpmath.mpf(
            sum(u * v for u, v in zip(row(number(a), number(b)), found)).mid().str(digits, radius=False)
        )
    found = mpmath.lu_solve(mpmath.matrix(rows), [mpmath.exp(5 * a) for a, _ in points])
    return lambda a, b: mpmath.fdot(row(number(a), number(b)), found)


def _fifty_digits() -> dict[str, list[object]]:
    """Both sides, in a process whose environment says whether the accelerators are on."""
    seconds, u = timed(
        lambda: solve(Equation.yukawa(5), Disk(), Dirichlet("exp(5*x)"), digits=50), 3, cold=True
    )
    peer_seconds, peer = timed(
        lambda: _collocate(PEER_DEGREE, PEER_DIGITS, "MPFP_NO_ACCELERATORS" not in os.environ), 2
    )
    return {
        "ours": [seconds, _error(u.evalf)],
        "peer": [peer_seconds, _error(peer), f"N = {2 * PEER_DEGREE}, {PEER_DIGITS} digits"],
    }


# The least that give 50 digits: N = 130 leaves 8e-50, and the precision is in steps of 5 above 50.
PEER_DEGREE = 66
PEER_DIGITS = 55


def high_precision() -> Iterator[Row]:
    for name, solver, settings in (
        ("with the accelerators", "python-flint's `solve`", {}),
        ("without them", "mpmath's `lu_solve`", {"MPFP_NO_ACCELERATORS": "1", "MPMATH_NOGMPY": "1"}),
    ):
        output = subprocess.run(
            [sys.executable, __file__], env=os.environ | settings, capture_output=True, check=True
        )
        ours, peer = (Run(*side) for side in json.loads(output.stdout).values())
        yield Row(f"c = 5, 50 digits, {name}", solver, ours, peer, 1e-50)


if __name__ == "__main__":
    print(json.dumps(_fifty_digits()))
