"""Seeded random problems, each with the ratio of its true error to the reported one.

The truth is a closed form, or for data with no known solution a solve at twice the digits. Results that miss their
digits count like all others. `python tests/campaign.py solve 0 1000` runs many, and prints the worst.
"""

import math
import os
import random
import sys
import time
import warnings

from mpfp_symbolic.results.solution import content_of

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import campaign_grammar
import campaign_materials
import campaign_operators
import mpmath
import numpy as np
import sympy as sp
from scipy.optimize import brentq
from scipy.special import jn_zeros, jv
from support import HALF_DISK, L_SHAPE, SQUARE, operator, points_in

from mpfp_symbolic import (
    AccuracyWarning,
    Arc,
    Dirichlet,
    Disk,
    Domain,
    Ellipse,
    Equation,
    MPFPError,
    Neumann,
    PeakedDisk,
    Polygon,
    Rectangle,
    Robin,
    Segment,
    eigensolve,
    nx,
    ny,
    prove,
    solve,
    t,
    x,
    y,
)
from mpfp_symbolic.errors import NotProvedError

R = sp.Rational
KINKS = sp.Abs, sp.sign, sp.Max


def number(pick, low, high):
    return R(round(100 * pick.uniform(low, high)), 100)


def polygon(pick):
    """Star-shaped about the origin, with irrational angles, some of them re-entrant."""
    count = pick.randint(3, 7)
    angles = [2 * math.pi * (k + pick.uniform(-0.2, 0.2)) / count for k in range(count)]
    return Polygon(
        [
            (round(r * math.cos(a), 2), round(r * math.sin(a), 2))
            for a in angles
            for r in [pick.uniform(0.55, 1.2)]
        ]
    )


def shape(pick):
    """Within the disk of radius 1.5."""
    return pick.choice(
        [
            Disk,
            lambda: Ellipse(number(pick, 0.9, 1.4), number(pick, 0.3, 0.9)),
            lambda: Domain.polar(1 + number(pick, 0.05, 0.2) * sp.cos(pick.randint(2, 5) * t)),
            lambda: SQUARE,
            lambda: L_SHAPE,
            lambda: HALF_DISK,
            lambda: PeakedDisk(number(pick, 0.1, 0.4)),
            lambda: polygon(pick),
            lambda: polygon(pick),
            lambda: Disk() - Disk(R(3, 10), (number(pick, 0, 0.68), 0)),
            lambda: SQUARE - Polygon([(-0.3, -0.2), (0.4, -0.3), (number(pick, -0.3, 0.3), 0.5)]),
            lambda: Domain([Segment((0, 0), (1, 0)), Segment((1, 0), (1, 1)), Arc((0, 1), 1, 0, "-pi/2")]),
        ]
    )()


def on_boundary(pick, domain):
    side = pick.choice(domain.sides)
    where = side.t0 + (side.t1 - side.t0) * number(pick, 0.1, 0.9)
    return [R(round(float(part.subs(t, where)) * 10**9), 10**9) for part in (side.x, side.y)]


def conditions_of(pick, domain, u, with_neumann_alone):
    flux = u.diff(x) * nx + u.diff(y) * ny
    kinds = [Dirichlet(u), Robin(2 + x, 1, (2 + x) * u + flux), Neumann(flux)]
    return pick.choice(
        [
            kinds[0],
            pick.choice(kinds[: 2 + with_neumann_alone]),
            [kinds[0], *pick.choices(kinds, k=len(domain.sides) - 1)],
        ]
    )


def smooth(pick):
    """Most have a singularity just outside, so that the basis does not hold them as it holds an entire function."""
    domain, k, angle = shape(pick), number(pick, 1, 9), pick.uniform(0, 7)
    a, b = (R(round(155 * part(angle)), 100) for part in (math.cos, math.sin))
    squared = (x - a) ** 2 + (y - b) ** 2
    p, q, u = pick.choice(
        [
            (1, 0, sp.log(squared) + x * y),
            (1, k**2, sp.cos(k * (3 * x + 4 * y) / 5 + 1)),
            (1, -9 * k**2, sp.exp(3 * k * x) + sp.exp(-3 * k * y)),
            (sp.exp(x), sp.exp(x) / 4, sp.exp(-x / 2) * (x - a) / squared),
            (1, -sp.exp(y) / 4, sp.exp(sp.exp(y / 2) * sp.cos(x / 2))),
            (1, -1 - x * y / 2, sp.sin(2 * x + y**2)),
            (2 + sp.sin(x + y), k, x**3 * sp.exp(y)),
            (1, 0, sp.exp(-(10 ** pick.randint(1, 5)) * ((x - a / 5) ** 2 + (y - b / 5) ** 2)) + x),
        ]
    )
    source = sp.factor_terms(operator(sp.S(p), q, u))
    source = 0 if sp.simplify(source) == 0 else source
    return Equation(p, q, source=source), domain, conditions_of(pick, domain, u, q != 0), u


def corner(pick):
    """r^α sin αθ, or its Bessel function, in a sector of any angle; the far side of the wedge may be Neumann's."""
    angle, free, k = number(pick, 0.6, 6.1), pick.random() < 0.5, pick.choice([0, 0, 2])
    end, alpha = (sp.cos(angle), sp.sin(angle)), sp.pi / angle / (1 + free)
    domain = Domain([Segment((0, 0), (1, 0)), Arc((0, 0), 1, 0, angle), Segment(end, (0, 0))])
    theta = angle / 2 + sp.atan2(
        y * sp.cos(angle / 2) - x * sp.sin(angle / 2), x * sp.cos(angle / 2) + y * sp.sin(angle / 2)
    )
    radial = (
        sp.besseli(alpha, k * sp.sqrt(x**2 + y**2)) / sp.besseli(alpha, k)
        if k
        else (x**2 + y**2) ** (alpha / 2)
    )
    sides = [Dirichlet(0), Dirichlet(sp.sin(alpha * theta)), Neumann(0) if free else Dirichlet(0)]
    return Equation(q=-(k**2)), domain, sides, radial * sp.sin(alpha * theta)


def resonant(pick):
    """Helmholtz's equation a little off an eigenvalue, with data that excites its function."""
    nearness, n = R(pick.choice([-1, 1]), 10 ** pick.randint(2, 7)), pick.randint(0, 3)
    if pick.random() < 0.5:
        k = R(round(jn_zeros(n, 2)[pick.randint(0, 1)] * 10**9), 10**9) + nearness
        wave = sp.cos(n * sp.atan2(y, x))
        u = sp.besselj(n, k * sp.sqrt(x**2 + y**2)) / sp.besselj(n, k) * wave
        return Equation.helmholtz(k), Disk(), Dirichlet(sp.re(sp.expand((x + sp.I * y) ** n))), u
    k = sp.pi + nearness  # sin πx sin πy is an eigenfunction of the L-shape
    u = sp.sin(k * x) * sp.sin(sp.pi * y) / nearness + sp.cos(sp.sqrt(k**2 + sp.pi**2) * y)
    return (
        Equation(q=k**2 + sp.pi**2),
        pick.choice([L_SHAPE, SQUARE - Rectangle((-0.5, 0), (0, 0.5))]),
        Dirichlet(u),
        u,
    )


def unknown(pick):
    """Data that no solution was made for: corners are singular, and features are narrow or rough."""
    domain = shape(pick)
    a, b = on_boundary(pick, domain)
    squared, width = (x - a) ** 2 + (y - b) ** 2, R(1, 10 ** pick.randint(1, 5))
    p, q, source = pick.choice(
        [
            (1, 0, 0),
            (1, 0, -1),
            (1, -4, x),
            (1, number(pick, 1, 40), 0),
            (1 + (x**2 + y**2) / 4, 0, -1),
            (2 + sp.sin(x), -(y**2), 0),
            (1, -sp.exp(y), 0),
            (1, -900, -900),
            (1, 0, 100 * sp.exp(-100 * ((x - R(3, 10)) ** 2 + y**2))),
            (1, 30 * sp.exp(-30 * (x**2 + (y - R(1, 5)) ** 2)) - 5, 0),
        ]
    )
    data = [
        x**2,
        1,
        sp.exp(x + y) * sp.sin(3 * y),
        x + sp.exp(-squared / width**2),
        width**2 / (squared + width**2),
        abs(x - a + (y - b) / 3),
        sp.sign(x - a + y - b),
        sp.Max(x, y**2),
        sp.exp(3 * sp.I * x),
    ]
    kinds = [
        Dirichlet(pick.choice(data)),
        Dirichlet(pick.choice(data)),
        Neumann(pick.choice(data)),
        Robin(2 + x, 1, pick.choice(data)),
    ]
    sides = pick.choice(
        [kinds[0], kinds[0], kinds[3], [kinds[0], *pick.choices(kinds, k=len(domain.sides) - 1)]]
    )
    if isinstance(sides, list) and any(corner.angle == 0 for corner in domain.corners):
        sides[2] = kinds[1]  # with a flux into a cusp from both sides, u would be unbounded
    return Equation(p, q, source=source), domain, sides, None


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        return function(*arguments, **options)


def probes(u, seed):
    """Points inside, all along the boundary, and ever nearer to the corners."""
    domain = u.domain
    outline, parts = domain.outline, [complex(*pair) for pair in zip(*points_in(domain, 100, seed))]
    fractions = np.concatenate(
        [
            np.linspace(0, 1, 1500 // len(domain.sides))[1:-1] + 1e-5,
            0.3 ** np.arange(5, 16),
            1 - 0.3 ** np.arange(5, 16),
        ]
    )
    for side in range(len(domain.sides)):
        points, velocities = outline.trace(side, fractions)
        parts += list(
            points + outline.origin + 1e-13j * outline.orientation[side] * velocities / np.abs(velocities)
        )
    for line in content_of(u).drawing.lines:  # both faces of each interface, and its ends
        ends = [end + (inner - end) * 0.1 ** np.arange(1, 12) for end, inner in (line[:2], line[:-3:-1])]
        parts += [
            point + step
            for point in np.append(line, ends)
            for step in (1e-13 * np.exp(1j), -1e-13 * np.exp(1j))
        ]
    points = np.array(parts)
    for cusp in (corner for corner in domain.corners if corner.angle == 0):
        points = points[
            np.abs(points - complex(*cusp.point)) > 1e-6
        ]  # nearer, the step inside crosses the gap
    return points[domain.contains(points.real, points.imag)]


def solve_case(seed, kinds=(smooth, unknown, corner, unknown, smooth, unknown, resonant)):
    """The true error, the reported one, and whether the digits were reached."""
    pick = random.Random(seed)
    equation, domain, conditions, exact = kinds[seed % len(kinds)](pick)
    digits = pick.choice(
        [3, 4, 5]
        if exact is None
        else [3, 6, 9, 11]
        if domain.joints
        or equation.source != 0
        or kinds in (campaign_materials.PROBLEMS, campaign_operators.PROBLEMS)
        else [3, 6, 11, 18]
    )
    budget = pick.choice([{}, {}, {}, {"max_functions": pick.randint(15, 60)}, {"max_time": 1e-9}])
    u = quietly(solve, equation, domain, conditions, digits=digits, **budget)
    return true_error(u, exact, digits, seed), float(u.error), u.converged


def true_error(u, exact, digits, seed):
    """float64 finds the worst points, and high precision measures them."""
    points = probes(u, seed)[:: 5 if exact is not None and exact.has(sp.besselj, sp.besseli) else 1]
    found = quietly(u, points.real, points.imag)
    assert np.isnan(found).sum() <= 2, seed  # a probe may fall on a slit
    points, found, slack = points[~np.isnan(found)], found[~np.isnan(found)], 0
    with mpmath.workdps(45):
        places = [(mpmath.mpf(z.real), mpmath.mpf(z.imag)) for z in points]
        if exact is None:
            finer = quietly(solve, u.equation, u.domain, list(u.conditions), digits=2 * digits)
            function, expected, slack = finer.evalf, finer(points.real, points.imag), finer.error
        else:
            function = sp.lambdify((x, y), exact, "mpmath")
            expected = np.array([function(*place) for place in places], dtype=complex)
        worst = np.argsort(np.abs(found - expected))[-8:]
        return float(max(max(abs(u.evalf(*places[k]) - function(*places[k])) for k in worst) - slack, 0))


def interval_values(length, first_free, second_free):
    start = R(1) if not (first_free or second_free) else R(0) if first_free and second_free else R(1, 2)
    return [((start + k) * sp.pi / length) ** 2 for k in range(60)]


def rectangle(pick, neumann=0.35):
    """Some have double eigenvalues, and some pairs that differ in the seventh digit."""
    width, free = (
        pick.choice([1, 2, 1 + R(1, 10**7), number(pick, 1, 6)]),
        [pick.random() < neumann for _ in range(4)],
    )
    shift = number(pick, -20, 20)
    across, up = interval_values(width, free[3], free[1]), interval_values(1, free[0], free[2])
    values = sorted(mpmath.mpf((a + b - shift).evalf(30)) for a in across[:25] for b in up[:9])
    return (
        Equation(q=shift),
        Rectangle((0, width), (0, 1)),
        [Neumann(0) if f else Dirichlet(0) for f in free],
        values,
    )


def sector(pick, neumann=0.5):
    angle, free = number(pick, 0.5, 6.1), pick.random() < neumann
    domain = Domain(
        [Segment((0, 0), (1, 0)), Arc((0, 0), 1, 0, angle), Segment((sp.cos(angle), sp.sin(angle)), (0, 0))]
    )
    orders, grid, zeros = (
        [(k - free / 2) * mpmath.pi / mpmath.mpf(angle) for k in range(1, 30)],
        np.linspace(0.5, 60, 300),
        [],
    )
    for order in orders:
        changes = np.flatnonzero(np.diff(np.sign(jv(float(order), grid))) * (grid[1:] > order))
        zeros += [
            (brentq(lambda r, order=order: jv(float(order), r), *grid[k : k + 2]), order) for k in changes
        ]
    values = [
        mpmath.findroot(lambda r, order=order: mpmath.besselj(order, r), zero) ** 2
        for zero, order in sorted(zeros)[:16]
    ]
    return Equation(), domain, [Dirichlet(0), Dirichlet(0), Neumann(0) if free else Dirichlet(0)], values


def element_values(equation, domain, conditions):
    """By scikit-fem: quartic elements on a fan of triangles, refined evenly and towards the vertices."""
    import skfem
    from scipy.sparse.linalg import eigsh
    from skfem.helpers import dot, grad

    corners, count = np.array(domain.vertices, dtype=float), len(domain.vertices)
    fan = np.array([(k, (k + 1) % count, count) for k in range(count)])
    mesh = skfem.MeshTri(np.vstack([corners, [0, 0]]).T.copy(), fan.T.copy()).refined(2)
    for _ in range(9):
        mesh = mesh.refined(
            np.flatnonzero(
                (np.abs(mesh.p[:, mesh.t].T[:, :, None] - corners).sum(axis=3) < 1e-12).any(axis=(1, 2))
            )
        )
    p, q = (sp.lambdify((x, y), c) for c in (equation.p, equation.q))
    basis, fixed = skfem.Basis(mesh, skfem.ElementTriP4()), []
    stiffness = skfem.BilinearForm(
        lambda u, v, w: p(*w.x) * dot(grad(u), grad(v)) - q(*w.x) * u * v
    ).assemble(basis)
    for start, end, condition in zip(corners, np.roll(corners, -1, axis=0), conditions):
        facets = mesh.facets_satisfying(
            lambda z, a=start, b=end: (
                abs((z[0] - a[0]) * (b[1] - a[1]) - (z[1] - a[1]) * (b[0] - a[0])) < 1e-13
            ),
            True,
        )
        if condition.b == 0:
            fixed += list(basis.get_dofs(facets).all())
        elif condition.a != 0:
            robin = skfem.BilinearForm(lambda u, v, w, a=float(condition.a): a * p(*w.x) * u * v)
            stiffness += robin.assemble(skfem.FacetBasis(mesh, basis.elem, facets=facets))
    free, mass = (
        np.setdiff1d(np.arange(basis.N), fixed),
        skfem.BilinearForm(lambda u, v, w: u * v).assemble(basis),
    )
    return np.sort(
        eigsh(stiffness[free][:, free], 8, mass[free][:, free], sigma=-100, return_eigenvectors=False)
    )


def spectrum_case(seed):
    """The largest ratio of a true error to the reported one. A missed or doubled eigenvalue fails an assertion."""
    pick = random.Random(seed)
    if seed % 3 == 2:
        domain, count, digits = polygon(pick), pick.randint(1, 4), pick.choice([3, 4, 5])
        equation = Equation(
            *pick.choice(
                [(1, 0), (1, 0), (2 + x, 0), (1, -sp.exp(2 * y)), (1, 40 * sp.exp(-6 * (x**2 + 2 * y**2)))]
            )
        )
        conditions = pick.choices(
            [Dirichlet(0), Dirichlet(0), Neumann(0), Robin(2, 1, 0), Robin(-1, 1, 0)], k=len(domain.sides)
        )
        spectrum, finer = (
            quietly(eigensolve, equation, domain, count, boundary=conditions, digits=d)
            for d in (digits, 2 * digits)
        )
        independent = element_values(equation, domain, conditions)[:count]
        assert np.allclose(np.array(finer.values, dtype=float), independent, rtol=1e-2, atol=1e-2), seed
        misses = [
            max(abs(a - b) - slack, 0) for a, b, slack in zip(spectrum.values, finer.values, finer.errors)
        ]
    else:
        with mpmath.workdps(30):
            equation, domain, conditions, values = (rectangle, sector)[seed % 3](pick)
            first = pick.choice([0, 0, pick.randint(1, 8)])
            gaps = [k for k in range(1, 15) if values[k] - values[k - 1] > 1e-3]
            first, last = (
                min(k for k in [0, *gaps] if k >= first),
                min(k for k in gaps if k >= first + pick.randint(3, 4)),
            )
            window = (
                tuple((values[k] + values[k - 1]) / 2 for k in (first, last)) if 0 < first < last else None
            )
            budget = pick.choice([{}, {}, {}, {"max_functions": pick.randint(40, 70)}])
            options = {
                "between": window,
                "boundary": conditions,
                "digits": pick.choice([3, 6, 9, 12]),
                **budget,
            }
            spectrum, expected = (
                quietly(eigensolve, equation, domain, last, **options),
                values[first * bool(window) : last],
            )
            assert len(spectrum) == len(expected), seed
            misses = [abs(value - true) for value, true in zip(spectrum.values, expected)]
    miss, error = max(zip(misses, spectrum.errors), key=lambda pair: pair[0] / pair[1])
    return float(miss), float(error), spectrum.converged


def materials_case(seed):
    return solve_case(seed, campaign_materials.PROBLEMS)


def operators_case(seed):
    return solve_case(seed, campaign_operators.PROBLEMS)


def modes_case(seed):
    """As `spectrum_case`, against roots of closed forms."""
    pick, kinds = random.Random(seed), campaign_materials.SPECTRA
    with mpmath.workdps(25):
        equation, domain, conditions, values = kinds[seed % len(kinds)](pick)
        options = {"boundary": conditions, "digits": pick.choice([3, 6, 9, 11])}
        spectrum = quietly(eigensolve, equation, domain, pick.randint(1, 4), **options)
        misses = [abs(value - true) for value, true in zip(spectrum.values, sorted(values))]
    miss, error = max(zip(misses, spectrum.errors), key=lambda pair: pair[0] / pair[1])
    return float(miss), float(error), spectrum.converged


def dirichlet(pick, kind):
    """The next problem of that kind that has q ≤ 0 at the origin, and analytic Dirichlet data alone."""
    while True:
        equation, domain, conditions, exact = kind(pick)
        sides = conditions if isinstance(conditions, list) else [conditions]
        if (
            all(isinstance(side, Dirichlet) and not side.g.has(*KINKS) for side in sides)
            and equation.q.subs({x: 0, y: 0}) <= 0
        ):
            return equation, domain, conditions, exact


def proof_case(seed):
    """The true error, the proved one, and whether there is a proof. Poor fits count like all others."""
    pick = random.Random(seed)
    digits = pick.choice([3, 6, 9, 11])
    try:
        if seed % 4 == 3:
            with mpmath.workdps(30):
                equation, domain, _, values = pick.choice([rectangle, sector])(pick, neumann=0)
                proof = prove(spectrum := quietly(eigensolve, equation, domain, 2, digits=digits))
                assert all(low <= value <= high for (low, high), value in zip(proof.intervals, values)), seed
                return (
                    float(max(abs(a - b) for a, b in zip(spectrum.values, values))),
                    float(proof.error),
                    True,
                )
        *problem, exact = dirichlet(pick, (smooth, corner, unknown)[seed % 4])
        digits = min(digits, 5) if exact is None else digits
        proof = prove(
            u := quietly(solve, *problem, digits=digits, **pick.choice([{}, {}, {"max_time": 1e-9}]))
        )
        return true_error(u, exact, digits, seed), float(proof.error), True
    except NotProvedError as error:
        print(seed, error)
        return 0.0, math.inf, False


if __name__ == "__main__":
    cases = {"solve": solve_case, "eig": spectrum_case, "materials": materials_case, "modes": modes_case}
    cases |= {"proofs": proof_case, "grammar": campaign_grammar.case, "operators": operators_case}
    case, ratios, missed, refused = cases[sys.argv[1]], {}, 0, 0
    for seed in range(*map(int, sys.argv[2:])):
        started = time.monotonic()
        try:
            true, reported, converged = case(seed)
        except MPFPError as error:
            refused += 1
            print(seed, "no answer", f"{time.monotonic() - started:.1f} s", repr(error), flush=True)
            continue
        ratios[seed] = true / reported if reported else math.inf if true else 0.0
        missed += not converged
        print(
            seed,
            f"{ratios[seed]:.3g}",
            "converged" if converged else "missed",
            f"{time.monotonic() - started:.1f} s",
            flush=True,
        )
    if ratios:
        worst = max(ratios, key=ratios.get)
        print(f"worst ratio {ratios[worst]:.3g} at seed {worst}; median {np.median([*ratios.values()]):.2g}")
    print(f"{missed} missed their digits; {refused} gave no answer")
