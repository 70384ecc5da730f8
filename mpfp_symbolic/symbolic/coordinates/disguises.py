"""Coordinates that make a potential simple, found from its structure. Foci, poles and directions may be symbolic."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from ...numerics.expressions.algebra import at, is_finite, laplacian, real_parts, vanishes
from ...numerics.expressions.symmetry import radial_center
from ...symbols import x, y, z
from ..calculus.integration import closed_integral
from .detection import separates
from .systems import Coordinates, in_plane, known_coordinates, turned_coordinates

_zbar = sp.Symbol("zbar_")


def _polynomials(V: sp.Expr, degree: int) -> list[sp.Poly]:
    """List the parts of V, and their factors, that have this degree in x and y."""
    parts = sorted((part for part in V.atoms(sp.Add) if part.is_polynomial(x, y)), key=sp.default_sort_key)
    factors = (f for part in parts if part.has(x, y) for f in (part, *sp.Mul.make_args(sp.factor(part))))
    found = (sp.Poly(f.as_base_exp()[0], x, y) for f in factors)
    return list(dict.fromkeys(f for f in found if f.total_degree() == degree))


def turned_axes(V: sp.Expr, near: sp.Expr) -> Iterator[Coordinates]:
    """Yield Cartesian axes in which V separates: along a linear form in it, or the principal axes of a quadratic."""
    ways = [(f.coeff_monomial(x), f.coeff_monomial(y)) for f in _polynomials(V, 1)]
    ways += [(g.diff(x), g.diff(y)) for f in V.atoms(sp.Function) if (g := sp.expand(f.args[0])).is_Add]
    for f in (f for part in real_parts(sp.expand(V)) for f in _polynomials(part, 2)):
        difference = f.coeff_monomial(x**2) - f.coeff_monomial(y**2)
        mixed = f.coeff_monomial(x * y)
        ways.append(
            (difference + sp.sqrt(sp.factor(difference**2 + mixed**2)), mixed)
            if difference
            else (sp.S.One, sp.S.One)
        )
    for a, b in dict.fromkeys(ways):
        if a != 0 and b != 0 and not (a + b * sp.I).has(x, y) and not sp.cancel(a / b).has(sp.I):
            a, b = sp.fraction(sp.cancel(a / b))
            coordinates = turned_coordinates(a, b)
            if separates(V, coordinates, near):
                yield coordinates


def pole(V: sp.Expr, near: sp.Expr) -> sp.Expr | None:
    """Find the point about which V is radial, if there is one."""
    for f in _polynomials(V, 2):
        size = f.coeff_monomial(x**2)
        if size != 0:
            a, b = (sp.cancel(-f.coeff_monomial(v) / (2 * size)) for v in (x, y))
            if not (a.has(sp.I) or b.has(sp.I)) and vanishes((x - a) * V.diff(y) - (y - b) * V.diff(x), near):
                return a + sp.I * b
    return radial_center([V], near)


def _analytic_factor(V: sp.Expr) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]]:
    """For V = F(z) F̄(z̄), find g and the power of each root in F = e^g Π (z - root)^power."""
    g = sp.S.Zero
    powers = dict[sp.Expr, sp.Expr]()
    complexified = V.replace(sp.Abs, lambda a: a).xreplace({x: (z + _zbar) / 2, y: (z - _zbar) / (2 * sp.I)})
    for part in sp.Mul.make_args(sp.factor_terms(complexified)):
        base, power = part.as_base_exp()
        if power.has(z):
            g += sp.expand(power * sp.log(base)).as_independent(z, as_Add=True)[1]
        elif base.has(z):
            above, below = sp.fraction(sp.together(base))
            for side, sign in ((above, 1), (below, -1)):
                # Whatever z̄ is, the factors in z are the same.
                in_z = sp.Poly(sp.expand(side), _zbar).LC() if side.is_polynomial(_zbar) else side
                roots = sp.roots(in_z, z) if in_z.is_polynomial(z) else {}
                for root, count in roots.items():
                    root = sp.powdenest(root, force=True).replace(sp.Abs, lambda a: a)
                    powers[root] = powers.get(root, 0) + sign * count * power
    return g, {root: power for root, power in powers.items() if power != 0}


def _map(g: sp.Expr, powers: dict[sp.Expr, sp.Expr], center: sp.Expr) -> sp.Expr | None:
    """Return a multiple of ∫ e^g Π (z - root)^power dz, whose cuts lead away from `center`."""
    if not powers and not g.diff(z).has(z):
        return sp.exp(sp.factor(g))
    scaled = {
        root: z - root if (center - root).is_positive else (z - root) / (center - root) for root in powers
    }
    if g == 0 and len(powers) == 1:
        ((root, power),) = powers.items()
        return sp.log(scaled[root]) if power == -1 else scaled[root] ** sp.factor(power + 1)
    if g == 0 and len(powers) == 2 and len(set(powers.values())) == 1:
        (first, power), (second, _) = sorted(powers.items(), key=sp.default_sort_key)
        if power == -1:
            return sp.log(scaled[first]) - sp.log(scaled[second])
        if power == -sp.S.Half:
            return sp.asin(sp.factor((2 * z - first - second) / (second - first)))
    factors = (
        (z - root if power.is_Integer and power > 0 else scaled[root]) ** power
        for root, power in powers.items()
    )
    return closed_integral(sp.exp(g) * sp.Mul(*factors), z, center)


def flattening(V: sp.Expr, center: sp.Expr) -> Coordinates | None:
    """Find coordinates in which V / |Φ'|² is constant, as in Yukawa's equation. They exist if log V is harmonic."""
    if not V.has(x, y) or not vanishes(V * laplacian(V) - V.diff(x) ** 2 - V.diff(y) ** 2, center):
        return None
    central = at(V, center)
    if not is_finite(central) or central == 0:
        return None
    if V.has(sp.I) and not vanishes(real_parts(V / central)[1], center):  # |Φ'|² is real
        return None
    g, powers = _analytic_factor(V)
    Phi = None if g.has(_zbar) else _map(g, powers, center)
    if Phi is None or not Phi.has(z):
        return None
    found = known_coordinates("", Phi, None).around(center)
    constant = sp.factor(central / sp.Add(*(part**2 for part in real_parts(found.slope.subs(z, center)))))
    if not vanishes(V * found.stretch - constant, center):
        return None
    known = {"stretch": constant / V}
    if found.Phi.func is sp.asin:  # SymPy cannot take it apart
        where = dict(zip((x, y), real_parts(sp.expand(in_plane(found.Phi.args[0])))))
        known["st"] = tuple(part.xreplace(where) for part in Coordinates.elliptic(1).st)
    return known_coordinates("", found.Phi, None, **known)
