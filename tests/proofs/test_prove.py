"""Proofs hold, are tight, and say no. The truth is a closed form, a published value, or NGSolve's at high order."""

import json
import multiprocessing
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import campaign
import mpmath
import pytest
import sympy as sp
from support import HALF_DISK, L_SHAPE, SQUARE, distance, operator

from mpfp_symbolic import (
    Arc,
    Dirichlet,
    Disk,
    Domain,
    Ellipse,
    Equation,
    MPFPError,
    Neumann,
    Polygon,
    Rectangle,
    Segment,
    eigensolve,
    load,
    prove,
    solve,
    x,
    y,
)
from mpfp_symbolic.cli import main
from mpfp_symbolic.results.solution import stored_solution
from mpfp_symbolic.results.storage import container

flint = pytest.importorskip("flint")
slow = pytest.mark.slow

SQUARED = x**2 + y**2
FIRST_OF_THE_L = "9.6397238440219410527114592623648231562672895258219"  # R. S. Jones, OEIS A262701
BUMP = sp.exp(-(10**12) * ((x - sp.cos(1)) ** 2 + (y - sp.sin(1)) ** 2))
CUSPS = Domain([Segment((0, 0), (1, 0)), Segment((1, 0), (1, 1)), Arc((0, 1), 1, 0, "-pi/2")])
POLE = (x - 2) / ((x - 2) ** 2 + y**2)


@cache
def solved(name):
    return {
        "disk": lambda: solve(Equation(q="-1 - x^2*y^2"), Disk(), Dirichlet("x + 1")),
        "patches": lambda: solve(Equation(source="exp(-30*r^2)"), Disk(), Dirichlet("1/(1.1 - x)"), digits=6),
        "corners": lambda: solve(Equation(source=-1), SQUARE, Dirichlet(0), digits=8),
        "spectrum": lambda: eigensolve(Equation(), Disk(), 2),
    }[name]()


@pytest.fixture
def altered(tmp_path):
    """A result, loaded from a file that was changed and given a new checksum."""

    def change(name, edit):
        solved(name).save(tmp_path / "changed.mpfp")
        stored = container.read(str(tmp_path / "changed.mpfp"))
        edit(stored)
        container.write(tmp_path / "changed.mpfp", stored)
        return load(tmp_path / "changed.mpfp")

    return change


@pytest.mark.parametrize(
    ("p", "q", "domain", "exact", "digits"),
    [
        (1, 0, Domain.polar("1 + cos(3t)/10"), POLE, 12),
        (1, 0, Disk(sp.Rational(1, 1000), (2, 300)), 1000 * POLE, 12),
        (1, -sp.exp(y) / 4, Ellipse(1.3, 0.8), sp.exp(sp.exp(y / 2) * sp.cos(x / 2)), 9),
        pytest.param(1 + SQUARED, 0, Disk(), x * sp.exp(y), 6, marks=slow),
        (SQUARED, 0, Disk(0.5, (-2, 0)), x * SQUARED ** (sp.sqrt(2) / 2 - 1), 8),
        (1, -9, Disk(), sp.exp(3 * x) + sp.I * x * y**2, 9),
        (1, -1 - x * y / 2, Disk(), sp.sin(2 * x + y**2), 30),
        (1, -4, Disk() - Disk(0.3, (0.2, 0)), sp.exp(2 * y), 7),
        (1, 0, HALF_DISK, POLE + x**4, 9),
        pytest.param(2 + x, -(x**2), Ellipse(1, 0.6), sp.cos(x + 2 * y), 30, marks=slow),
        pytest.param(1, -100, Disk(), sp.exp(10 * x), 50, marks=slow),
        pytest.param(2 + sp.sin(x + y), -1, Polygon([(0, 0), (1, 0), (0.3, 0.8)]), POLE, 12, marks=slow),
        pytest.param(1 + SQUARED / 4, 0, L_SHAPE, x**3 * sp.exp(y), 12, marks=slow),
    ],
)
def test_the_bound_holds_and_is_within_1e4_of_the_true_error(p, q, domain, exact, digits):
    source = sp.simplify(operator(sp.S(p), q, exact))
    u = solve(Equation(p, q, source=source), domain, Dirichlet(exact), digits=digits)
    with mpmath.workdps(digits + 40):
        function = sp.lambdify((x, y), exact, "mpmath")
        points = [(mpmath.mpf(z.real), mpmath.mpf(z.imag)) for z in campaign.probes(u, 0)[::23]]
        true = max(abs(u.evalf(*point) - function(*point)) for point in points)
    assert true <= (proof := prove(u)).error <= 1e4 * true
    assert proof.intervals == () and "at most" in proof.statement


@pytest.mark.parametrize(
    ("equation", "domain", "data", "point", "value"),
    [
        (Equation("1 + r^2/4"), Disk(), "cos(theta)", (0.3, 0.2), "0.3148419607109"),
        (Equation(q="-1 - x^2*y^2"), Disk(), "x + 1", (0.3, 0.2), "1.0821308016138"),
        pytest.param(
            Equation(q="-e^y/4"),
            Disk() - Disk(0.3, (0.2, 0)),
            "x + 1",
            (-0.5, 0.2),
            "0.4839342654108",
            marks=slow,
        ),
        pytest.param(Equation("1 + r^2/4"), SQUARE, "x^2", (0.3, 0.2), "0.6189444601169", marks=slow),
        pytest.param(Equation("1 + r^2/4", source=-1), L_SHAPE, 0, (-0.3, 0.2), "0.129360810322", marks=slow),
        pytest.param(
            Equation(q=-1),
            SQUARE - Rectangle((-0.4, 0.4), (-0.4, 0.4)),
            "x^2",
            (0.7, 0.2),
            "0.559932461406",
            marks=slow,
        ),
    ],
)
def test_data_with_no_known_solution(equation, domain, data, point, value):
    u = solve(equation, domain, Dirichlet(data))
    error = prove(u).error
    assert distance(u.evalf(*point), value) <= error + 10.0 ** (2 - len(value)) and error < 100 * u.error


@pytest.mark.slow
def test_data_that_jumps_at_the_corners():
    """On the half disk with 1 on the arc, u is 2/π times the argument of (1 + z)/(1 - z)."""
    u = solve(Equation(), HALF_DISK, [Dirichlet(0), Dirichlet(1)], digits=8)
    assert distance(u.evalf(0, 0.5), lambda: 4 * mpmath.atan(0.5) / mpmath.pi) <= prove(u).error < 1e-8
    assert 0.01 < prove(replace(u, conditions=(Dirichlet(0), Dirichlet(1.01)))).error < 0.02


def test_modes_where_no_taylor_series_reaches():
    """The solution is e^(r²)."""
    u = solve(Equation("1 + r^2", q="-4 - 12*r^2 - 4*r^4"), Disk(), Dirichlet("e"))
    assert distance(u.evalf(0.5, 0), lambda: mpmath.exp(0.25)) <= prove(u).error < 1e-12


def test_modes_on_a_ring():
    """Δu = r² u has the solution I₀(r²/2)."""
    rim, hole = (sp.Rational(str(mpmath.besseli(0, r * r / 2))) for r in (1, 0.5))
    u = solve(Equation(q="-r^2"), Disk() - Disk(0.5), [Dirichlet(rim), Dirichlet(hole)], digits=5)
    assert abs(u.evalf(0.75, 0) - mpmath.besseli(0, 0.75**2 / 2)) - 1e-14 <= prove(u).error < 1e-5


def test_the_papers_collocation_has_the_error_that_was_recomputed():
    """c = 1 with 15 functions: 8.52e-5 at 60 digits, by a script of its own."""
    equation = Equation.yukawa(1, u0="exp(y)")
    u = solve(equation, Disk(), Dirichlet("exp(x)"), basis=equation.basis(14), points=15)
    assert 8.5e-5 < prove(u).error < 3e-4


@pytest.mark.parametrize("name", ["disk", "corners", pytest.param("patches", marks=pytest.mark.slow)])
def test_a_spoiled_coefficient_is_covered(name, altered):
    """The first function of a patch is about 1 at its centre. With patches, this one is away from the boundary."""
    u = solved(name)
    number, patch = min(enumerate(u.patches), key=lambda pair: abs(complex(*pair[1].center)))

    def spoil(stored):
        coefficients = stored["functions"][0]["patches"][number]["groups"][0]["coefficients"]
        coefficients[0] = repr(float(coefficients[0]) + 1e-3)

    spoiled = altered(name, spoil)
    change = abs(spoiled.evalf(*patch.center) - u.evalf(*patch.center))
    assert 9e-4 < change < prove(spoiled).error + u.error < 0.1
    assert len(u.patches) > 9 or name != "patches"


def test_a_bump_of_width_1e_6_in_the_data_is_covered():
    u = solved("disk")
    assert prove(u).error < 1e-13
    assert 1e-4 <= prove(replace(u, conditions=(Dirichlet(x + 1 + BUMP / 10**4),))).error < 1e-3


def test_another_source_is_covered(altered):
    """Torsion of the square is 0.2946854 at the centre, so a thousandth more source moves u by that much of it."""
    proof = prove(altered("corners", lambda stored: stored["equation"].update(source="-1.001")))
    assert 2.94e-4 < proof.error < 1e-3


def test_a_small_error_in_the_file_is_not_believed(altered):
    def boast(stored):
        stored["functions"][0]["error"] = "1e-300"

    assert prove(altered("corners", boast)).error > solved("corners").error / 10


def shift_all(stored):
    first = stored["functions"][0]
    first["eigenvalue"] = "5.784"
    for group in first["patches"][0]["groups"]:
        group["shift"] = "5.784"


@pytest.mark.slow
@pytest.mark.parametrize(
    "edit", [shift_all, lambda stored: stored["functions"][0].update(eigenvalue="5.784")]
)
def test_a_shifted_eigenvalue_is_covered(edit, altered):
    proof, true = prove(altered("spectrum", edit)), mpmath.besseljzero(0, 1) ** 2
    assert (
        proof.intervals[0][0] < true < 5.784 - 1e-12 < proof.intervals[0][1]
        and 5.784 - true < proof.error < 0.1
    )


def test_eigenvalues_of_the_disk():
    proof = prove(solved("spectrum"))
    with mpmath.workdps(30):
        for n, (lower, upper) in enumerate(proof.intervals):
            assert lower < mpmath.besseljzero(n, 1) ** 2 < upper < lower + 1e-10
    assert proof.indices == (0, 1) and "Number 1 lies in [14.68197064" in proof.statement
    assert "[5.78318596294" in repr(proof) and "<td" in proof._repr_html_()


@pytest.mark.parametrize(
    ("equation", "domain", "digits", "values"),
    [
        (Equation(), L_SHAPE, 12, [FIRST_OF_THE_L]),
        (Equation(4, weight=2), Ellipse(2, 1), 20, ["7.13345320585773835842072181138304915297526"]),
        pytest.param(Equation(), L_SHAPE, 30, [FIRST_OF_THE_L], marks=slow),
        pytest.param(Equation(q="-e^y"), L_SHAPE, 10, ["11.002154408777"], marks=slow),
        pytest.param(
            Equation(q="-e^y/4"),
            Disk(),
            12,
            ["6.046287017646", "14.942097350453", "14.964219859350"],
            marks=slow,
        ),
    ],
)
def test_eigenvalues_that_others_have_computed(equation, domain, digits, values):
    spectrum = eigensolve(equation, domain, len(values), digits=digits)
    with mpmath.workdps(60):
        for (lower, upper), text, error in zip(
            prove(spectrum).intervals, values, spectrum.errors, strict=True
        ):
            unit = mpmath.mpf(10) ** -len(text.partition(".")[2])
            assert lower - unit < mpmath.mpf(text) < upper + unit and upper - lower < 1000 * error


REFUSED = {
    "Dirichlet's, and side 0 has Neumann": lambda: solve(Equation(q=-1), Disk(), Neumann("x")),
    "Steklov|Neumann": lambda: eigensolve(Equation(), Disk(), 1, boundary=Neumann(0)),
    "materials": lambda: solve(Equation().within(Disk(0.5), p=2), Disk(), Dirichlet("x"), digits=3),
    "Python function": lambda: solve(Equation(), Disk(), Dirichlet(lambda x, y: x)),
    "smaller than the solution.*miss of the data": lambda: replace(
        solved("disk"), conditions=(Dirichlet(9),)
    ),
    r"enclosure, and gamma\(x \+ 3\)": lambda: solve(Equation(), Disk(), Dirichlet("gamma(x + 3)")),
    "enclosure, and Abs": lambda: solve(Equation(), Disk(), Dirichlet("|x|"), digits=3),
    "slit": lambda: solve(Equation(), Disk() - Segment((0, 0), (1, 0)), Dirichlet("x"), digits=3),
    "no cusp": lambda: solve(Equation(source=-1), CUSPS, Dirichlet(0), digits=6),
    "meet exactly": lambda: solve(
        Equation(), Domain([Segment((-1, 1e-13), (1, 0)), HALF_DISK.sides[1]]), Dirichlet("x"), digits=3
    ),
    "pass its spectrum": lambda: solved("spectrum").functions[0],
    "what solve, eigensolve or load returns": lambda: "u.mpfp",
    "must solve this equation": lambda: replace(solved("disk"), equation=Equation(q=-1 - x**2 * y**2 - BUMP)),
    r"data must be analytic.*\(1, ": lambda: replace(solved("disk"), conditions=(Dirichlet("log(1 - x)"),)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_outside_the_theorem_is_refused_with_the_hypothesis(cause):
    result = REFUSED[cause]()
    with pytest.raises(MPFPError, match=cause):
        prove(result)


def test_cells_that_do_not_tile_the_domain_are_refused():
    from mpfp_symbolic.proofs.checker import ProvedSolution, Runner

    stored = stored_solution(solved("patches"))
    del stored["charts"][0]["ridges"][3]
    with pytest.raises(MPFPError, match="must tile the domain"):
        ProvedSolution(stored, Runner())


def test_the_checker_imports_no_solver():
    code = "import sys, mpfp_symbolic.proofs.checker; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    layers = {name.split(".")[1] for name in modules if name.startswith("mpfp_symbolic.")}
    assert not {name for name in modules if name.startswith("mpfp_symbolic.numerics.numbers")}
    assert "proofs" in layers and not layers & {"solver", "symbolic", "problems", "geometry", "results"}


def test_no_precision_is_changed_or_obeyed():
    u, before = solved("disk"), (flint.ctx.prec, flint.ctx.cap)
    with mpmath.workdps(5), ThreadPoolExecutor(3) as pool:
        errors = [proof.error for proof in pool.map(prove, [u] * 3)]
    assert errors == [prove(u).error] * 3 and (flint.ctx.prec, flint.ctx.cap) == before


def test_the_command(tmp_path, capsys):
    solved("spectrum").save(path := tmp_path / "disk.mpfp")
    assert main(["prove", str(path), "--json"]) == 0
    lower, upper = json.loads(capsys.readouterr().out)["intervals"][0]
    assert float(lower) < mpmath.besseljzero(0, 1) ** 2 < float(upper)
    assert main(["prove", str(path), "--at", "0,0"]) == 2 and "spectrum" in capsys.readouterr().err
    solve(Equation(source=-2), Disk(), Dirichlet(0)).save(path)
    assert main(["prove", str(path), "--at", "-0.5,0", "--integrate", "2", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    for entry, exact in ((found["points"][0], 0.375), (found["integrals"][0], mpmath.pi / 2)):
        lower, upper = map(mpmath.mpf, entry["interval"])
        assert lower <= exact <= upper < lower + 1e-10
    REFUSED["Python function"]().save(path)
    assert main(["prove", str(path)]) == 2 and "not proved: the data" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_what_the_command_prints_can_be_pasted_into_latex(tmp_path, capsys):
    solved("spectrum").save(tmp_path / "spectrum.mpfp")
    solve(Equation(), Disk(), Dirichlet("x + i"), digits=6).save(tmp_path / "u.mpfp")
    assert main(["prove", str(tmp_path / "spectrum.mpfp")]) == 0
    assert main(["prove", str(tmp_path / "u.mpfp"), "--at", "2^(-1),0", "--integrate", "x^2"]) == 0
    text = capsys.readouterr().out
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{text}\end{{document}}")
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, capture_output=True)
    assert "by at most" in text and "+ i [" in text


@slow
def test_cells_run_on_an_executor():
    u = solved("patches")
    serial = prove(u).error
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
        ThreadPoolExecutor(2) as threads,
    ):
        assert [abs(prove(u, executor=one).error / serial - 1) < 1e-3 for one in (pool, threads)] == [
            True
        ] * 2


@slow
@pytest.mark.parametrize("seed", range(12))
def test_no_truth_falls_outside_a_proof_in_the_campaign(seed):
    true, proved, _ = campaign.proof_case(seed)
    assert true <= proved


@slow
def test_a_series_that_more_bits_do_not_narrow_is_given_up(monkeypatch, capsys):
    """The source is a very narrow Gaussian. A third round of bits would admit a series with thousands of terms."""
    from flint import ctx

    from mpfp_symbolic.proofs import local

    def powers(*arguments):
        assert ctx.prec < 400
        return local.Powers(*arguments)

    monkeypatch.setitem(local._KINDS, "powers", powers)
    assert campaign.proof_case(60) == (0, float("inf"), False)
    assert "tight enclosures" in capsys.readouterr().out
