"""Proved values and integrals hold the truth, which is a closed form or a classical series."""

import copy
import json
import pickle
import random
from functools import reduce
from operator import getitem
from types import SimpleNamespace

import mpmath as mp
import pytest
import sympy as sp
from support import HALF_DISK, L_SHAPE, distance, operator, value_of

from mpfp_symbolic import (
    Dirichlet,
    Disk,
    Domain,
    Ellipse,
    Equation,
    MPFPError,
    Polygon,
    Rectangle,
    eigensolve,
    load,
    prove,
    solve,
    t,
    x,
    y,
)
from mpfp_symbolic.results.solution import stored_solution
from mpfp_symbolic.results.storage import container

pytest.importorskip("flint")
slow = pytest.mark.slow


def holds(interval, exact, width):
    with mp.workdps(60):
        lower, upper = interval
        return lower <= (exact() if callable(exact) else exact) <= upper < lower + width


def test_a_thin_ring_on_which_evalf_rounds_by_more_than_the_sum_misses():
    u = solve(Equation(), Disk("1.018") - Disk(1), [Dirichlet(1), Dirichlet(0)], digits=6)
    proof = prove(u)

    def exact():
        return mp.log(mp.hypot(mp.mpf("0.0233"), mp.mpf("1.0151"))) / mp.log(mp.mpf("1.018"))

    assert holds(proof.enclose("0.0233", "1.0151"), exact, 1e-12)
    assert distance(u.evalf("0.0233", "1.0151"), exact) < proof.error < 1e-13
    assert "without rounding" in proof.statement and "evalf are not verified" in proof.statement
    assert holds(pickle.loads(pickle.dumps(proof)).enclose(0, 1), 0, 1e-12)
    with pytest.raises(MPFPError, match="outside the domain"):
        proof.enclose(0, "0.999999999999")


def test_a_side_whose_whole_ball_is_infinite():
    u = solve(Equation(), Domain.polar("1/sqrt(cos(t)^2/4+sin(t)^2)"), Dirichlet("x^2"), digits=8)
    assert holds(prove(u).enclose(1, 0), lambda: mp.mpf(8) / 5, 1e-8)


@pytest.mark.slow
def test_a_steep_p_keeps_the_bound_near_the_estimate():
    u = solve(Equation("exp(30*x)"), Disk(), Dirichlet("x"), digits=6)
    assert prove(u).error < 100 * u.error


@slow
def test_a_steep_p_with_a_solution_that_is_known():
    u = solve(Equation("exp(20*x)", source="20*exp(20*x)"), Disk(), Dirichlet("x + y"), digits=6)
    proof = prove(u)
    assert all(holds(proof.enclose(a, 0.25), a + 0.25, 1e-4) for a in (-0.875, 0, 0.875))


def test_splitting_ends_where_only_rounding_is_left():
    """Both sides are 0, with a radius that is above the goal and that no split removes."""
    from flint import acb, arb, fmpq

    from mpfp_symbolic.proofs import residuals, series, shapes, traces

    rounded = series.lifted(acb(arb(0, 1e-12)))
    side = SimpleNamespace(bits=80, on=lambda *_: traces.Values(rounded, series.ZERO, rounded))
    jumps = residuals.across(side, side, shapes.Edge(t, fmpq(0), fmpq(1), (0, 1)), arb(1e-13))
    assert len(jumps) < 20
    assert all(2e-12 <= jump.value < 1e-11 for jump in jumps)


def test_terms_that_a_split_would_cancel_do_not_end_the_splitting():
    """Near a corner, large terms are bounded apart from the series that they cancel. Only the rounding lasts."""
    from flint import acb, arb, fmpq

    from mpfp_symbolic.proofs import residuals, series, shapes

    ball = residuals._Balls(arb(1e-13))
    edge = shapes.Edge(t, fmpq(0), fmpq(1), (0, 1))
    for piece in (edge, edge.parts[0]):
        found = ball(piece, [series.lifted(acb(arb(1e-6, 1e-12)))], loose=arb(1e-6))
        assert found.lower() < 2e-12 and found.upper() > 2e-6


def test_points_at_and_near_a_corner():
    proof = prove(solve(Equation(), HALF_DISK, [Dirichlet(0), Dirichlet(1)], digits=4))
    assert holds(proof.enclose("1 - 1e-30", "1e-30"), 0.5, 1e-3)
    with pytest.raises(MPFPError, match="jump"):
        proof.enclose(1, 0)


@pytest.mark.parametrize("digits", [6, pytest.param(20, marks=slow)])
def test_the_torsion_constant_of_a_square(digits):
    proof = prove(solve(Equation(source=-2), Rectangle((0, 1), (0, 1)), Dirichlet(0), digits=digits))

    def exact():
        terms = mp.nsum(lambda k: mp.tanh((2 * k + 1) * mp.pi / 2) / (2 * k + 1) ** 5, [0, mp.inf])
        return mp.mpf(1) / 3 - 64 * terms / mp.pi**5

    assert holds(proof.integrate(2), exact, 10.0 ** (1 - digits)) and proof.enclose(1, 1) == (0, 0)
    with pytest.raises(MPFPError, match="only x and y"):
        proof.integrate("2u")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "domain", "data", "g", "exact"),
    [
        (Equation.yukawa(2), Disk(), "exp(2*x)", "x", lambda: mp.pi * mp.besseli(2, 2)),
        (
            Equation(),
            Disk(2) - Disk(1),
            "log(r) + x/r^2",
            "1 + x",
            lambda: mp.pi * (4 * mp.log(2) - 1.5 + 1.5),
        ),
        (Equation("1 + r^2", q="-4 - 12*r^2 - 4*r^4"), Disk(), "e", "x^2", lambda: mp.pi / 2),
        (
            Equation(q="-2/r^2"),
            Disk(2) - Disk(1),
            "r^sqrt(2)",
            "x^2",
            lambda: mp.pi * (2 ** (4 + mp.sqrt(2)) - 1) / (4 + mp.sqrt(2)),
        ),
        (Equation(), Polygon([(0, 0), (0, 1), (1, 0)]), "x*y", "exp(x)", lambda: (11 - 4 * mp.e) / 2),
    ],
    ids=["formal powers", "a hole", "modes", "a ring of modes", "clockwise"],
)
def test_integrals_of_each_kind_of_function(equation, domain, data, g, exact):
    assert holds(prove(solve(equation, domain, Dirichlet(data), digits=7)).integrate(g), exact, 1e-4)


@pytest.mark.parametrize("k", [1, 2, 3, pytest.param(7.3, marks=slow)])
def test_a_positive_q_below_and_above_the_first_eigenvalue(k):
    proof = prove(solve(Equation.helmholtz(k), Disk(), Dirichlet(1)))
    assert holds(proof.enclose(0, 0), lambda: 1 / mp.besselj(0, mp.mpf(str(k))), 1e-7)


@slow
def test_helmholtz_s_equation_on_the_l_shape():
    proof = prove(solve(Equation.helmholtz(10), L_SHAPE, Dirichlet("cos(6*x + 8*y)"), digits=9))
    assert holds(proof.enclose("-0.5", "0.25"), lambda: mp.cos(1), 1e-4)


@pytest.fixture
def small_meshes(monkeypatch):
    monkeypatch.setattr("mpfp_symbolic.proofs.counts.MOST_TRIANGLES", 15_000)


def test_a_resonance_is_refused(small_meshes):
    """The stored sum solves the problem on any disk. On this one, J₀(r) may be added to it."""
    from mpfp_symbolic.proofs.checker import ProvedSolution, Runner

    text = json.dumps(stored_solution(solve(Equation(q=1), Disk("7/3"), Dirichlet("cos(x)"), digits=6)))
    resonant = json.loads(text.replace("7/3", "2.404825557695772768621631879326"))
    with pytest.raises(MPFPError, match="resonance"):
        ProvedSolution(resonant, Runner())


def test_a_spectrum_has_no_values():
    with pytest.raises(MPFPError, match="spectrum"):
        prove(eigensolve(Equation(), Disk(), 1, digits=4)).enclose(0, 0)


def leaves(node, path=()):
    """The paths of all fields. Of a long list only the first, a middle and the last member are followed."""
    if isinstance(node, dict):
        keys = list(node)
    elif isinstance(node, list):
        keys = range(len(node)) if len(node) <= 10 and not any(isinstance(v, list) for v in node) else []
        keys = keys or sorted({0, len(node) // 2, len(node) - 1} & set(range(len(node))))
    else:
        yield path
        return
    for key in keys:
        yield from leaves(node[key], (*path, key))


def changed(value):
    if isinstance(value, bool) or value is None:
        return [not value if value is not None else "1"]
    if isinstance(value, int):
        return [value + 1, -1 - value]
    if isinstance(value, float):
        return [value + 0.01]
    try:
        return [repr(float(value) * 1.01 + 0.01) if "." in value else f"{value} + 1/100"]
    except ValueError:
        return [f"{value} + 1/100"]


@slow
@pytest.mark.parametrize("name", ["formal powers", "corners", "patches"])
def test_a_file_changed_in_any_field_fails_or_stays_true(name, tmp_path):
    """The truth is that of the stated problem. So where that is changed, it is solved anew."""
    from mpfp_symbolic.proofs.checker import ProvedSolution, Runner

    equation, domain, data = {
        "formal powers": (Equation.yukawa(1), Disk(), "x^2"),
        "corners": (Equation(source=-1), Polygon([(0, 0), (1, 0), (0.2, 1)]), "x^2"),
        "patches": (Equation(), Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]), "x^2"),
    }[name]
    u = solve(equation, domain, Dirichlet(data), digits=3)
    assert (len(u.patches) > 1) == (name == "patches")
    a, b = sp.Rational(1, 2), sp.Rational(1, 4)
    fine = solve(equation, domain, Dirichlet(data), digits=10).evalf(a, b)
    stored = stored_solution(u)
    outcomes = []
    for path in leaves(stored):
        if {"residual", "history", "seeds"} & set(path[:3]) and any(path[3:]):
            continue
        if name == "patches" and not {"origin", "chords", "ridges"} & set(path):  # what only patches need
            continue
        for value in changed(reduce(getitem, path, stored)):
            other = copy.deepcopy(stored)
            reduce(getitem, path[:-1], other)[path[-1]] = value
            try:
                lower, upper = ProvedSolution(other, Runner()).value(a + sp.I * b)
            except Exception:  # the checker is called bare here, so a damaged file may raise anything
                outcomes.append(False)
                continue
            truth = fine
            if path[0] in ("equation", "conditions"):
                container.write(tmp_path / "other.mpfp", other)
                try:
                    problem = load(tmp_path / "other.mpfp")
                except MPFPError:
                    continue
                truth = solve(problem.equation, problem.domain, problem.conditions, digits=10).evalf(a, b)
            assert lower - 1e-9 <= truth <= upper + 1e-9, (path, value)
            outcomes.append(True)
    assert outcomes.count(True) > 5 < outcomes.count(False)


def seeded_solution(pick):
    p = pick.choice([sp.S.One, sp.S.One, sp.exp(x / 2), 3 + y])
    q = sp.Integer(pick.choice([0, -1, -7, 2, 9, 20])) * p
    exact = pick.choice([sp.exp(x) * y, sp.sin(x + 2 * y), 1 / (3 - x), x**3 - y + 1]) * pick.randint(1, 5)
    a, b = (sp.Rational(pick.randint(5, 11), 10) for _ in range(2))
    domain = pick.choice([Disk(a), Ellipse(a, b), Rectangle((-a, b), (-b, a))])
    equation = Equation(p, q, source=sp.expand(operator(p, q, exact)))
    try:
        proof = prove(solve(equation, domain, Dirichlet(exact), digits=pick.choice([4, 6, 9])))
    except MPFPError as refusal:  # that is no proof, so another is drawn; but it must be near a resonance
        assert "resonance" in str(refusal)
        assert abs(eigensolve(Equation(p, q, weight=p), domain, 1, near=0, digits=4).values[0]) < q / p / 100
        return seeded_solution(pick)
    point = [sp.Rational(pick.randint(-30, 30), 100) for _ in range(2)]
    return holds(proof.enclose(*point), value_of(exact, *point), 1)


def seeded_spectrum(pick):
    count, shift = pick.randint(1, 3), pick.randint(-20, 5)
    a, b = (sp.Rational(pick.randint(4, 8), 4) for _ in range(2))
    with mp.workdps(40):
        if pick.random() < 0.5:
            domain = Rectangle((0, a), (0, b))
            exact = [
                mp.pi**2 * mp.mpmathify((m / a) ** 2 + (n / b) ** 2) for m in range(1, 5) for n in range(1, 5)
            ]
        else:
            domain = Disk(a, (b, 0))
            exact = [(mp.besseljzero(n, 1) / mp.mpmathify(a)) ** 2 for n in (0, 1, 1)]
        exact = sorted(value - shift for value in exact)
    proof = prove(eigensolve(Equation(q=shift), domain, count, digits=pick.choice([5, 8])))
    return proof.indices == tuple(range(count)) and all(map(holds, proof.intervals, exact, [1] * count))


@slow
@pytest.mark.parametrize("tens", range(20))
def test_two_hundred_seeded_proofs_hold_exact_values(tens):
    for seed in range(10 * tens, 10 * tens + 10):
        assert (seeded_solution if seed % 2 else seeded_spectrum)(random.Random(seed)), seed
