"""What a table says of formal powers besides their formulas: coordinates, a general formula, and programs."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from ...errors import InputError
from ...numerics.expressions.algebra import real_parts
from ...numerics.expressions.special import Hyp0F1
from ...symbols import r, s, t, tau, theta, z
from ...text.expressions import parameters_of
from ...text.latex import Verbatim, free_index
from ..families.constant import ConstantFamily
from ..families.members import binomial_weights
from ..tables.formats import Entry
from ..tables.programs import LONGEST_CHAIN, Chain, Program, member
from .separation import Pair, Separation


def _is_polar(separation: Separation) -> bool:
    return separation.coordinates.name.startswith("polar")


def short_offsets(separation: Separation) -> Pair:
    """Return s - s0 and t - t0, in the letters that `legend` explains."""
    if _is_polar(separation):
        return sp.log(r / sp.exp(separation.origin[0])), theta - separation.origin[1]
    return separation.offsets if separation.coordinates.is_cartesian else (s, t)


def legend(separation: Separation, weight: sp.Expr, unit: sp.Expr) -> list[Entry]:
    """List what a table explains first: the coordinates, and the formula for any n if both families are ₀F₁."""
    rows = []
    first, second = separation.coordinates.st
    if _is_polar(separation):
        rows = [("r", sp.exp(first)), (r"\theta", second)]
    elif not separation.coordinates.is_cartesian:
        rows = list(zip("st", separation.offsets))
    if all(isinstance(family, ConstantFamily) for family in separation.families):
        n = free_index(parameters_of(weight, *separation.parameters))
        sums = [
            Verbatim(
                rf"\sum_{{\kappa}} (-1)^{{\kappa}} \binom{{{n}}}{{2\kappa{up}}} "
                rf"\varphi_{{{n} - 2\kappa{down}}} \psi_{{2\kappa{up}}}"
            )
            for up, down in (("", ""), (" + 1", " - 1"))
        ]
        parts = (sums[0], -sums[1])
        if unit.is_real:
            rows += [
                (f"u_{{2{n}{tail}}}", weight * part / unit**n) for tail, part in zip((" - 1", ""), parts)
            ]
        else:
            mixed = [Verbatim(rf"\operatorname{{{part}}} A^{{-{n}}}") for part in ("Re", "Im")]
            rows += [("A", unit), (f"u_{{2{n} - 1}}", weight * (mixed[0] * parts[0] + mixed[1] * parts[1]))]
            rows += [(f"u_{{2{n}}}", weight * (mixed[0] * parts[1] - mixed[1] * parts[0]))]
        for name, V, slope, offset in zip(
            (r"\varphi", r"\psi"), separation.shares, separation.slopes, short_offsets(separation)
        ):
            even, odd = (offset ** (2 * n + k) * Hyp0F1(n + k + sp.S.Half, V * offset**2 / 4) for k in (0, 1))
            rows += [(f"{name}_{{2{n}}}", even + slope * odd / (2 * n + 1)), (f"{name}_{{2{n} + 1}}", odd)]
    return [Entry("", label, expr) for label, expr in rows]


def _chains(separation: Separation, count: int) -> tuple[Chain, ...]:
    if count > LONGEST_CHAIN:
        raise InputError(
            f"this format keeps its digits up to the degree {LONGEST_CHAIN - 2}; the Python format has no limit"
        )
    potentials = [separation.potential_along(axis) for axis in (0, 1)]
    if None in potentials:
        raise InputError(
            "this format needs the inverse of Φ, unless V / |Φ'|² is constant; use named coordinates"
        )
    return tuple(
        Chain(name, tau, V, slope, offset, count)
        for name, V, slope, offset in zip(("phi", "psi"), potentials, separation.slopes, separation.offsets)
    )


def _sum(first: Callable[[int], sp.Expr], second: Callable[[int], sp.Expr], n: int, a: sp.Expr) -> sp.Expr:
    """Return Re Z^(n)(a), from members that are divided by their factorials."""
    sums = (
        sp.Add(*(sp.sign(c) * first(n - k) * second(k) for k, c in binomial_weights(n, imaginary)))
        for imaginary in (False, True)
    )
    return sp.Add(
        *(
            sp.Mul(sp.factorial(n) * c, total, evaluate=False)
            for c, total in zip(real_parts(a), sums)
            if c != 0
        )
    )


def _plain(name: str) -> Callable[[int], sp.Expr]:
    return lambda k: member(name, k)


def _dual(name: str) -> Callable[[int], sp.Expr]:
    return lambda k: member("d" + name, k + 1) - member("d" + name, 0) * member(name, k + 1) / member(name, 0)


def program(separation: Separation, weight: sp.Expr, unit: sp.Expr, order: int) -> Program:
    """Describe the computation of the basis u_0 … u_order, for a table in a programming language."""
    rows = []
    chains = _chains(separation, (order + 1) // 2 + 1)
    for k in range(order + 1):
        n = (k + 1) // 2
        a = sp.I if k % 2 == 0 < k else sp.S.One
        rows.append((f"u_{k}", weight * _sum(_plain("phi"), _plain("psi"), n, sp.expand(a / unit**n))))
    return Program(rows, chains)


def complex_program(separation: Separation, order: int) -> Program:
    """Describe the computation of the real and the imaginary parts of Z^(n)(1) and Z^(n)(i)."""
    rows = []
    unit = separation.coordinates.slope.subs(z, separation.center)
    chains = _chains(separation, order + 2)
    first, second, unit_name = ("Sc", "Vec", "j") if separation.is_complex else ("Re", "Im", "i")
    for n in range(order + 1):
        for name, a in (("1", sp.S.One), (unit_name, sp.I)):
            a = sp.expand(a / unit**n)
            rows.append((f"{first} Z_{n}_{name}", _sum(_plain("phi"), _plain("psi"), n, a)))
            rows.append((f"{second} Z_{n}_{name}", _sum(_dual("phi"), _dual("psi"), n, -sp.I * a)))
    return Program(rows, chains)
