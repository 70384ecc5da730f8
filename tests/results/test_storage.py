"""Stored results. Expected values are closed forms, and the results before they were stored."""

import json
import os
import pickle
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from stored_samples import FOLDER, SAMPLES
from support import SQUARE, distance, points_in

from mpfp_symbolic import Arc, Dirichlet, Disk, Equation, MPFPError, Robin, Spectrum, load, solve, x, y
from mpfp_symbolic.results.solution import content_of
from mpfp_symbolic.results.storage import container


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.mpfp")), ids=lambda path: path.stem)
def test_every_sample_of_every_format_opens(path, tmp_path):
    _, point, expected = SAMPLES[path.stem.rpartition("-")[0]]
    result = load(path)
    u = result.functions[0] if isinstance(result, Spectrum) else result
    assert distance(u.evalf(*point), expected) <= u.error < 1e-3
    region, area = (None, u.domain.area) if u.domain.is_bounded else (Disk(2), 3 * mpmath.pi)
    assert abs(u.integrate(1, region).value - float(area)) < 1e-3 and "error" in repr(u)
    result.save(tmp_path / "again")
    again = load(tmp_path / "again")
    assert (again.functions[0] if isinstance(again, Spectrum) else again).coefficients == u.coefficients


def test_the_samples_hold_every_kind_of_function():
    results = [json.loads(path.read_text())["result"] for path in FOLDER.glob("*.mpfp")]
    kinds = {
        g["kind"] for r in results for f in r["functions"] for patch in f["patches"] for g in patch["groups"]
    }
    assert len(results) == len(SAMPLES) and kinds == {
        "formal powers",
        "powers",
        "modes",
        "products",
        "axial",
        "conical",
        "singular powers",
        "forced",
        "multipoles",
        "incident",
    }


def test_a_file_can_be_read_by_its_manual_alone():
    """Powers for Laplace's equation, as docs/format.md defines them."""
    result, z, total = json.loads((FOLDER / "corner-1.mpfp").read_text())["result"], 0.5j, 0

    def number(text):
        return complex(sp.parse_expr(text))

    def point(pair):
        return number(pair[0]) + 1j * number(pair[1])

    for group in result["functions"][0]["patches"][0]["groups"]:
        Z = (z - point(group["center"])) / number(group["radius"]) / point(group["direction"])
        middle, terms = number(group["bisector"] or "0"), result["terms"][group["terms"]]
        L = np.log(Z * np.exp(-1j * middle)) + 1j * middle
        for (steps, whole, logs, part), c in zip(terms["list"], group["coefficients"]):
            value = (
                np.exp((steps * number(terms["step"]) + whole) * L) * L**logs / float(mpmath.factorial(logs))
            )
            total += float(c) * (value.real if part == "re" else value.imag)
    assert abs(total - 0.25 ** (1 / 3) * np.sin(np.pi / 3)) < 1e-8


@pytest.mark.slow
def test_all_comes_back(tmp_path):
    domain = SQUARE.fillet(0.4, [0]) - Arc((0, 0), 0.5, 0, 2)
    equation = Equation("2 + x", source="y").within(Disk(0.3, (1, 0)), q=-2)
    u = solve(equation, domain, [Dirichlet(sp.Max(x, y, 0, x * y, -x - 1)), Robin(1, 1, "nx")], digits=4)
    u.save(tmp_path / "u")
    with mpmath.workdps(5):
        v = pickle.loads(pickle.dumps(load(tmp_path / "u")))
    for name in (
        "equation",
        "domain",
        "conditions",
        "coefficients",
        "error",
        "error_kind",
        "converged",
        "history",
    ):
        assert getattr(v, name) == getattr(u, name), name
    X, Y = points_in(domain)
    rounding = content_of(u).field.scale * 2.0 ** (content_of(u).field.cancellation - 53)
    assert repr(v) == repr(u) and np.abs(v(X, Y) - u(X, Y)).max() < min(rounding, u.error / 1e4)
    assert abs(v.energy().value - u.energy().value) < 1e-10
    assert [own.center for own in v.patches] == [own.center for own in u.patches]
    assert (
        abs(v.corner_terms((0.5, 0))[1].coefficient.value - u.corner_terms((0.5, 0))[1].coefficient.value)
        < 1e-8
    )


def test_a_loaded_result_keeps_its_formula_and_its_pictures():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    u, spectrum = load(FOLDER / "formal-powers-1.mpfp"), load(FOLDER / "spectrum-1.mpfp")
    assert abs(u.expr.subs({x: 0, y: sp.S.Half}).evalf(40) - 1 - 2 * sp.I) < 1e-29
    assert (
        distance(spectrum.values[2], lambda: mpmath.besseljzero(1, 1) ** 2 / 4) < spectrum.errors[2] < 1e-19
    )
    assert all(u.plot(kind).has_data() for kind in ("solution", "residual", "convergence", "patches"))
    assert len(spectrum.plot()) == 3 and spectrum.plot("curve").has_data()
    pyplot.close("all")


def test_what_needs_a_python_function_says_why_it_cannot_run():
    u = load(FOLDER / "python-function-1.mpfp")
    with pytest.raises(MPFPError, match="Python function"):
        solve(u.equation, u.domain, u.conditions)


def test_a_damaged_file_is_refused(tmp_path):
    text, path = (FOLDER / "slit-1.mpfp").read_text(), tmp_path / "u"
    for damaged, cause in (
        (text[: len(text) // 2], "cut short"),
        ("", "cut short"),
        (text.replace('"sqrt(', '"exp(', 1), "altered"),
        (text.replace('"version":1', '"version":3'), "newer"),
        ("x,y\n1,2\n", "not a result"),
        ("[" * 200_000, "not a result"),
    ):
        path.write_text(damaged)
        with pytest.raises(MPFPError, match=cause):
            load(path)
    os.truncate(path, 1 << 29)
    with pytest.raises(MPFPError, match="too large"):
        load(path)
    path.write_text(json.dumps(json.loads(text), indent=2), "utf-16", newline="\r\n")
    assert load(path).converged


def test_a_forged_file_runs_nothing_and_gives_a_clear_error(tmp_path):
    text, pick, refused = (FOLDER / "materials-1.mpfp").read_text(), random.Random(0), 0
    forgeries = [f"__import__('os').mkdir({str(tmp_path / 'ran')!r})", "9^9^9", None, -1, 10**30, [], {}]
    for _ in range(60):
        node = result = json.loads(text)["result"]
        while isinstance(node, (dict, list)) and node:
            parent, key = node, pick.choice(list(node) if isinstance(node, dict) else range(len(node)))
            node = parent[key] if pick.random() < 0.8 else None
        parent[key] = pick.choice(forgeries)
        container.write(tmp_path / "u", result)
        try:
            load(tmp_path / "u")
        except MPFPError:
            refused += 1
    assert refused > 30 and not (tmp_path / "ran").exists()


def test_a_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    u, path = solve(Equation(), Disk(), Dirichlet("x")), tmp_path / "u"
    path.write_text("old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(MPFPError, match="No space"):
        u.save(path)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["old"]
    with pytest.raises(MPFPError, match="cannot write"):
        u.save(tmp_path / "no" / "u")
