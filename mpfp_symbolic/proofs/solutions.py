"""The error of a stored solution, and with it enclosures of the values and the integrals of the exact one."""

from __future__ import annotations

import sympy as sp
from flint import acb, arb

from ..errors import InputError, NotProvedError
from ..symbols import x, y
from .counts import finer_counts
from .functions import enclosure, vanishes
from .integrals import integral
from .jobs import Runner
from .region import Region
from .series import ZERO
from .shapes import place
from .theorem import Check

_SLACK = 64  # where q touches 0, balls show only q/p ≤ ε. They are not refined once ε T is one over this
_WEAK = 0.5  # ε T, up to which the maximum principle is used; towards 1 its bound grows without end


def _distance_to_spectrum(region: Region, epsilon: arb) -> arb:
    """Find a d such that -(div p grad + q) u = Λ p u has no eigenvalue from -d to d."""
    found = "the domain needs too fine a mesh for a count"
    for counts in finer_counts(region, region.problem.p, epsilon):
        distance = (epsilon * counts.resolution / 2).mid()
        most, least = counts.at_most(distance), counts.at_least(-distance)
        if most <= least:
            return distance
        found = (
            f"at least {least} eigenvalue(s) of -(div p grad + q)/p lie below {-float(distance):.2g}, but up to "
            f"{most} may lie below {float(distance):.2g}"
        )
    raise NotProvedError(f"the problem must not be at a resonance, and it may be: {found}")


def amplification(region: Region) -> arb:
    """Bound the factor by which a positive q may make the error exceed E."""
    problem = region.problem
    epsilon = region.highest(problem.q / problem.p, "q/p", (1 / (_SLACK * region.T)).mid()).max(0)
    if epsilon * region.T < _WEAK:
        return 1 / (1 - epsilon * region.T)
    resolvent = 1 + epsilon / _distance_to_spectrum(region, epsilon)
    return 1 + epsilon * resolvent * region.area * region.contrast / (arb.pi() * arb(8).sqrt())


def errors(check: Check, size: arb, runner: Runner) -> list[arb]:
    """Bound max |sum - exact| for each part of a solution. A bound beyond its `size` is a failure."""
    if check.medium.shift != 0:
        raise NotProvedError("the functions must solve this equation, and these belong to an eigenvalue")
    gain = amplification(check.region)
    found = []
    for imaginary in check.parts:
        terms = check.distance(check.problem.source, imaginary, runner)
        total = sum(terms.values(), ZERO)
        found.append((total * gain).upper())
        if not found[-1] <= size:
            cause = max(terms, key=lambda name: terms[name].upper())
            grown = f", and a positive q may amplify that {float(gain):.2g} times" if gain > 2 else ""
            raise NotProvedError(
                f"the bound must be smaller than the solution, and it is {_text(found[-1])} against {_text(size)}. "
                f"Most of it comes from {cause}, with {_text(terms[cause])}{grown}. Solve for more digits"
            )
    return found


def _text(bound: arb) -> str:
    return str(bound.upper().str(2, radius=False))


def _at_corner(check: Check, point: sp.Expr) -> acb | None:
    """Enclose the data at a point that is a corner, where the sum has no series."""
    problem = check.problem
    for before, after in enumerate(problem.following):
        corner = problem.vertices[after]
        if enclosure(corner).overlaps(enclosure(point)) and vanishes(corner - point):
            where = dict(zip((x, y), corner.as_real_imag()))
            values = [problem.data[side].xreplace(where) for side in (before, after)]
            if not vanishes(values[0] - values[1]):
                raise InputError(f"u has no value at the corner {place(corner)}, where its data may jump")
            return acb(enclosure(values[0]))
    return None


def values(check: Check, bounds: list[arb], point: sp.Expr) -> list[arb]:
    """Enclose each part of the exact solution at a point of the closed domain."""
    data = _at_corner(check, point)
    if data is not None:
        return [data.real, data.imag][: len(bounds)]
    found = []
    for imaginary, bound in zip(check.parts, bounds):
        value = check.value(point, imaginary)
        if value is None:
            raise InputError(f"the point {place(point)} lies outside the domain")
        found.append(value + arb(0, bound))
    return found


def integrals(check: Check, bounds: list[arb], g: sp.Expr, runner: Runner) -> list[arb]:
    """Enclose the integral of g times each part of the exact solution."""
    if g.has(sp.I):
        raise NotProvedError("the weight of an integral must be real")
    mass = check.region.size(g, "the weight g") * check.region.area
    return [
        integral(check, g, imaginary, mass * bound.max(check.goal), runner) + arb(0, (mass * bound).upper())
        for imaginary, bound in zip(check.parts, bounds)
    ]
