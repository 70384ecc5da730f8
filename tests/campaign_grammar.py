"""Seeded problems whose data, sources and integrands come from a grammar, in units from 1e-12 to 1e12.

No judge shares code with the solve: each is the data itself, a separated series, a manufactured solution or a
quadrature by mpmath. A case gives the true error, the reported one, and whether the digits were reached.
"""

import math
import random
import warnings
from functools import partial

import grammar
import mpmath
import numpy as np
import sympy as sp
from grammar import Formula, combined
from support import operator, points_in

from mpfp_symbolic import (
    AccuracyWarning,
    Dirichlet,
    Disk,
    Ellipse,
    Equation,
    Neumann,
    Polygon,
    Rectangle,
    Robin,
    eigensolve,
    nx,
    ny,
    solve,
    t,
    x,
    y,
)

R = sp.Rational
DIGITS = 40  # of the judges
SECONDS = 10  # for a solve; one that is cut short must be honest too
SLOPES = {f"{name}prime": partial(getattr(mpmath, name), derivative=1) for name in ("airyai", "airybi")}


def unit(pick):
    return R(10) ** pick.choice([0, pick.randint(-12, 12)])


def coordinates(length):
    return [Formula(f"{name}/({length})", symbol / length) for name, symbol in (("x", x), ("y", y))]


def times(factor, formula):
    return combined(f"({factor})*{{0}}", lambda a: factor * a, formula)


def shape(pick, length):
    corners = pick.choice(
        [[(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]]
    )
    return pick.choice(
        [
            Disk(length),
            Ellipse(length, length * R(3, 5)),
            Polygon([(a * length, b * length) for a, b in corners]),
        ]
    )


def function_of(expr, *symbols):
    return sp.lambdify(symbols, expr, [SLOPES, "mpmath"])


def solved(pick, *problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        return solve(*problem, digits=pick.choice([3, 6, 9, 11]), max_time=SECONDS)


def judged(u, places, truth):
    """float64 finds the worst of the places, and `evalf` measures them."""
    expected = [truth(*place) for place in places]
    found = u(*np.array(places, float).T)
    worst = np.argsort(np.nan_to_num(np.abs(found - np.array(expected, complex))))[-6:]
    true = max(abs(u.evalf(*places[k]) - expected[k]) for k in worst)
    return float(true), float(u.error), u.converged


def inside(domain, seed, count=40):
    places = list(zip(*points_in(domain, count, seed)))
    return [(mpmath.mpf(a), mpmath.mpf(b)) for a, b in places[: 2 * count] + places[2 * count :: 5]]


def sign_changes(switch, places):
    def function(place):
        return mpmath.re(switch(place))

    values = [function(place) for place in places]
    found = []
    for low, high, before, after in zip(places, places[1:], values, values[1:]):
        if before * after <= 0 and before != after:
            for _ in range(3 * DIGITS):
                middle = (low + high) / 2
                low, high = (middle, high) if function(middle) * before > 0 else (low, middle)
            found.append(low)
    return found


def data_case(pick, seed):
    """Dirichlet data against itself: all along the boundary, beside its breaks, and on its narrow features."""
    length = unit(pick)
    variables, domain = coordinates(length), shape(pick, length)
    data = pick.choice([grammar.smooth, grammar.rough, grammar.rough])(pick, variables, pick.randint(1, 2))
    if pick.random() < 0.2:
        data = combined("{0} + {1}", sp.Add, data, grammar.narrow(pick, variables[1], 5))
    data = times(unit(pick), data)
    u = solved(pick, Equation(q=-pick.choice([0, 0, 4]) / length**2), domain, Dirichlet(data.text))
    places = []
    for side in domain.sides:
        along = {
            own: value.subs(t, side.t0 + (side.t1 - side.t0) * t) for own, value in ((x, side.x), (y, side.y))
        }
        fractions = [mpmath.mpf(k + pick.random()) / 60 for k in range(60)]
        for switch, width in [*((own, 1e-9) for own in data.switches), *data.marks]:
            roots = sign_changes(function_of(switch.xreplace(along), t), fractions[:60])
            fractions += [root + step * width for root in roots for step in (-1.1, -0.07, 0.13, 0.4)]
        point = function_of([along[x], along[y]], t)
        places += [point(fraction) for fraction in fractions if 0 < fraction < 1]
    return judged(u, places, function_of(data.expr, x, y))


def manufactured_case(pick, seed):
    """A chosen solution, with a p that varies over up to 13 orders, and Robin coefficients of both signs."""
    length = unit(pick)
    variables, domain = coordinates(length), shape(pick, length)
    exact = unit(pick) * grammar.smooth(pick, variables, pick.randint(1, 2), grammar.WITH_SERIES).expr
    steep = pick.choice([0, 1, 1, 6]) * grammar.linear(pick, variables).expr
    p = unit(pick) * pick.choice([sp.exp(steep), 2 + sp.sin(steep / 3)])
    q = p / length**2 * pick.choice([0, 0, -30, 7]) * (2 + sp.cos(x / length))
    ratio = pick.choice([1, 1, -1]) * grammar.constant(pick, 0.3, 12).expr / length
    slope = exact.diff(x) * nx + exact.diff(y) * ny
    kinds = [Dirichlet(exact), Robin(ratio, 1, ratio * exact + slope), Neumann(slope)]
    conditions = [pick.choice(kinds[:2]), *pick.choices(kinds, k=len(domain.sides) - 1)]
    u = solved(pick, Equation(p, q, source=operator(p, q, exact)), domain, conditions)
    return judged(u, inside(domain, seed), function_of(exact, x, y))


def robin_case(pick, seed):
    """A disk, with data whose Fourier coefficients are a^-n. Most cases lie near the resonance of one mode."""
    length, size, a = unit(pick), unit(pick), pick.choice([2, 4, 9])
    wave = pick.choice([0, 0, 3, 3 * sp.I])

    def radial(n, r, derivative=0):
        if not wave:
            return r**n * n**derivative
        k = mpmath.mpmathify(wave)
        return mpmath.besselj(n, k * r, derivative) * k**derivative / mpmath.besselj(n, k)

    resonant = -mpmath.re(radial(pick.randint(1, 45), 1, 1))
    near = R(mpmath.nstr(resonant, 20)) + pick.choice([-1, 1]) * R(10) ** -pick.randint(1, 9)
    ratio = pick.choice([near, near, grammar.constant(pick, -30, 30).expr + R(1, 300)])
    X, Y = x / length, y / length
    condition = Robin(ratio / length, 1, size / length * a * (a - X) / ((a - X) ** 2 + Y**2))
    u = solved(pick, Equation(q=wave**2 / length**2), Disk(length), condition)
    orders = range(50 + round(25 / math.log10(a)))
    weights = [mpmath.mpf(size) / a**n / (mpmath.mpf(ratio) + radial(n, 1, 1)) for n in orders]
    profiles = {r: [radial(n, r) for n in orders] for r in (mpmath.mpf(1), mpmath.mpf(0.75))}
    places = {
        (r * mpmath.cos(k) * mpmath.mpf(length), r * mpmath.sin(k) * mpmath.mpf(length)): (r, k)
        for r in profiles
        for k in range(25)
    }

    def series(*place):
        r, angle = places[place]
        return mpmath.fsum(w * own * mpmath.cos(n * angle) for n, w, own in zip(orders, weights, profiles[r]))

    return judged(u, list(places), series)


def source_case(pick, seed):
    """A source in x alone between insulated sides, or one in r on a disk. u is then a quadrature."""
    length, size, p = unit(pick), unit(pick), unit(pick)
    is_radial = pick.random() < 0.4
    s = sp.Symbol("s", positive=True)
    if is_radial:
        even = [
            ("cos(3{0})", sp.cos(3 * s)),
            ("sinc{0}", sp.sinc(s)),
            ("besselj(0, 4{0})", sp.besselj(0, 4 * s)),
            ("{0}*sin{0}", s * sp.sin(s)),
        ]
        template, expr = pick.choice(even)
        variable = Formula(template.format(f"(r/({length}))"), expr)
        domain, conditions = Disk(length), Dirichlet(0)
    else:
        variable = Formula(f"x/({length})", s)
        domain, conditions = Rectangle((0, length), (0, length / 2)), [Neumann(0), Dirichlet(0)] * 2
    source = times(size, grammar.smooth(pick, [variable], pick.randint(1, 2), grammar.WITH_SERIES))
    u = solved(pick, Equation(p, source=source.text), domain, conditions)
    f = function_of(source.expr / size, s)  # of order 1, since the tolerance of `quad` is absolute

    def truth(place, _):
        at = place / mpmath.mpf(length)
        if is_radial:
            inner, outer = (lambda s: s * mpmath.log(at)), (lambda s: s * mpmath.log(s))
        else:
            inner, outer = (lambda s: s * (at - 1)), (lambda s: (s - 1) * at)
        with mpmath.workdps(24):
            return mpmath.mpf(size * length**2 / p) * sum(
                mpmath.quad(
                    lambda s, green=green: green(s) * f(s), mpmath.linspace(*span, 4), method="gauss-legendre"
                )
                for green, span in ((inner, (0, at)), (outer, (at, 1)))
            )

    return judged(u, [(mpmath.mpf(length) * k / 8, mpmath.mpf(length) / 2**60) for k in (2, 5, 7)], truth)


def integral_case(pick, seed):
    """For u proportional to x on a square, an integral along its bottom or over its area is one over x."""
    length, size = unit(pick), unit(pick)
    u = solved(pick, Equation(), Rectangle((0, length), (0, length)), Dirichlet(size * x / length))
    variables = [Formula(text, t) for text in (f"u/({size})", f"x/({length})", f"ux*x/({size})")]
    f = pick.choice([grammar.smooth, grammar.rough])(pick, variables, pick.randint(1, 2))
    if pick.random() < 0.6:
        feature = grammar.narrow(pick, pick.choice(variables[:2]), 7)
        f = pick.choice(
            [feature, combined("{0} + {1}", sp.Add, f, feature), combined("{0}*{1}", sp.Mul, f, feature)]
        )
    height, is_area = unit(pick), pick.random() < 0.3
    found = u.integrate(times(height, f).text, sides=None if is_area else [0])
    scan = mpmath.linspace(0, 1, 401)
    borders = [root for switch in f.switches for root in sign_changes(function_of(switch, t), scan)]
    for offset, width in f.marks:
        for root in sign_changes(function_of(offset, t), scan):
            borders += [root + way * width * 3**k for way in (-1, 1) for k in range(-1, 15)]
    borders = sorted({*mpmath.linspace(0, 1, 5), *(border for border in borders if 0 < border < 1)})
    with mpmath.workdps(22):
        true, doubt = mpmath.quad(
            function_of(f.expr, t), borders, error=True, method="gauss-legendre", maxdegree=5
        )
    measure = mpmath.mpf(height * length ** (1 + is_area))
    return float(max(abs(found.value - true * measure) - 10 * doubt * measure, 0)), float(found.error), True


def contrast_case(pick, seed):
    """A round inclusion in a uniform field, with a contrast from 1e-12 to 1e12."""
    length, size, p = unit(pick), unit(pick), unit(pick)
    contrast, radius = R(10) ** pick.randint(-12, 12), grammar.constant(pick, 0.2, 0.7).expr
    equation = Equation(p).within(Disk(radius * length), p=p * contrast)
    u = solved(pick, equation, Disk(length), Dirichlet(size * x / length))
    dipole, square = (1 - contrast) / (1 + contrast) * radius**2, (x**2 + y**2) / length**2
    exact = size * x / length * (1 + dipole / sp.Max(square, radius**2)) / (1 + dipole)
    return judged(u, inside(u.domain, seed), function_of(exact, x, y))


def spectrum_case(pick, seed):
    """A rectangle, with p, the weight and the length in any units."""
    length, p, weight = (unit(pick) for _ in range(3))
    width, shift = grammar.constant(pick, 1, 3).expr, pick.choice([0, 20, -20])
    equation = Equation(p, shift * p / length**2, weight=weight)
    spectrum = eigensolve(
        equation, Rectangle((0, width * length), (0, length)), digits=pick.choice([3, 6, 10])
    )
    waves = sorted(
        mpmath.pi**2 * (m**2 / mpmath.mpf(width) ** 2 + n**2) for m in range(1, 9) for n in range(1, 5)
    )
    misses = [
        abs(value - (own - shift) * mpmath.mpf(p / weight / length**2))
        for value, own in zip(spectrum.values, waves)
    ]
    assert len(misses) == 6, seed
    miss, error = max(zip(misses, spectrum.errors), key=lambda pair: pair[0] / pair[1])
    return float(miss), float(error), spectrum.converged


KINDS = (
    *(data_case, manufactured_case, robin_case, integral_case, source_case),
    *(data_case, manufactured_case, spectrum_case, integral_case, data_case, contrast_case),
)


def case(seed):
    with mpmath.workdps(DIGITS):
        return KINDS[seed % len(KINDS)](random.Random(seed), seed)
