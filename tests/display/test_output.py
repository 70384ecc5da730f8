"""What a notebook or a terminal shows."""

import io
import re
import sys
import threading
from unittest import mock
from xml.etree import ElementTree

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import L_SHAPE

from mpfp_symbolic import (
    Dirichlet,
    Disk,
    Equation,
    FormalPowers,
    MPFPError,
    Plane,
    Rectangle,
    eigensolve,
    plot_determinant,
    solve,
)
from mpfp_symbolic.display import advice, progress
from mpfp_symbolic.numerics.numbers import accelerators
from mpfp_symbolic.numerics.numbers.decimals import bound, vouched, vouched_with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (3.14159265, 4e-5, "3.1416"),
        (3.14159265, 6e-5, "3.142"),
        (-2.5e-9, 1e-12, "-2.50e-9"),
        (1e-20, 1e-12, "0e-11"),
        (1 - 2j, 0.01, "1.0-2.0j"),
    ],
)
def test_only_vouched_digits_are_shown(value, error, text):
    assert vouched(mpmath.mpmathify(value), mpmath.mpf(error)) == text


@pytest.mark.parametrize("value", [mpmath.mpf("1.2345"), mpmath.mpc("1.2345", "-0.004")])
def test_a_printed_error_covers_the_rounding_of_its_value(value):
    text, error = vouched_with_error(value, mpmath.mpf("0.001"))
    assert text.startswith("1.23") and float(error) == pytest.approx(
        0.001 + 0.0045 + abs(value.imag), rel=1e-9
    )


def test_errors_are_rounded_up():
    assert bound(mpmath.mpf("1.201e-500")) == "1.3e-500"


def test_summaries_show_right_digits_only():
    u = solve(
        Equation.yukawa(1), Disk(1, (1, 0)), Dirichlet("e^x"), basis=Equation.yukawa(1).basis(14, (1, 0))
    )
    shown = repr(u).split("u(1, 0): ")[1].split()[0]
    assert 3 < len(shown) < 8 and abs(float(shown) - np.e) < 10.0 ** (2 - len(shown))
    assert shown in "".join(ElementTree.fromstring(u._repr_html_()).itertext())
    spectrum = eigensolve(Equation(), Disk(), 1)
    assert "5.78318596" in repr(spectrum) and "5.78318596" in spectrum._repr_html_()
    assert "Eigenfunction for 5.78318596" in repr(spectrum.functions[0])


def test_text_has_the_digits_asked_and_no_wrong_one():
    text = solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)"), digits=25).text("0.5", 0)
    with mpmath.workdps(60):
        assert len(text) > 25 and abs(mpmath.mpf(text) - mpmath.exp(0.5)) <= 10.0 ** (2 - len(text))


def test_latex_is_shortened_and_escaped():
    powers = FormalPowers("e^(c*y)")
    assert "e^{c y}" in powers._repr_latex_() and "e^{- c y}" in powers.pair(0)._repr_latex_()
    assert len(Equation.yukawa("c").basis(100)._repr_latex_()) < 600
    assert r"\approx" in Equation.schrodinger("x^3 + x").basis(3)._repr_latex_()
    assert r"\cdots" in Equation(q="+".join(f"x^{k}" for k in range(60)))._repr_latex_()
    assert "<b>" not in Equation(q=sp.Symbol("$<b>"))._repr_latex_()


def test_a_domain_draws_itself_with_numbered_sides():
    texts = [
        node.text
        for node in ElementTree.fromstring((L_SHAPE - Disk(0.2, (-0.5, 0.5)))._repr_svg_()).iter()
        if node.text
    ]
    assert texts[:7] == list("0123456")


def test_plots_draw_on_the_axes_given(pyplot):
    u = solve(Equation(), Disk() - Disk(0.5), [Dirichlet(3), Dirichlet(1)])
    _, (first, second, third) = pyplot.subplots(1, 3)
    assert u.plot(ax=first) is first
    levels = first.collections[0].levels
    assert (
        0.9 <= levels[0] < 1.1
        and 2.9 < levels[-1] <= 3.1
        and first.collections[0].get_clip_path() is not None
    )
    assert u.plot("residual", ax=second).lines[0].get_ydata().max() < -13
    assert u.plot("convergence", ax=third).lines[0].get_xdata()[-1] == len(u.basis)


def test_convergence_is_shown_even_if_the_first_attempt_did(pyplot):
    u = solve(Equation.yukawa(1), Disk(), Dirichlet("e^x"))
    functions, errors = u.plot("convergence").lines[0].get_data()
    assert len(u.history) == 1 and len(functions) > 3 and (np.diff(errors[:4]) < -2).all() and errors[0] > -3


def test_galleries_and_curves(pyplot):
    assert len(Equation.yukawa("c").basis(5).plot(c=1)) == 6
    spectrum = eigensolve(Equation(), Disk(), 3)
    assert [ax.get_title()[:9] for ax in spectrum.plot()] == ["Λ = 5.783", "Λ = 14.68", "Λ = 14.68"]
    places, ratios = spectrum.plot("curve").lines[0].get_data()
    assert np.allclose(places[ratios < 1e-6], [5.78318596, 14.68197064], rtol=0, atol=1e-8)
    places, sizes = plot_determinant(Equation(), Disk(), (2, 3), order=8, points=6).lines[0].get_data()
    assert places[sizes.argmin()] == pytest.approx(2.4, rel=1e-12)


def test_without_matplotlib_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(MPFPError, match="pip install matplotlib"):
        solve(Equation(), Disk(), Dirichlet(1)).plot()


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_in_a_terminal_and_not_in_a_pipe(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0)
    with progress.Progress("work") as bar:
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.join()
        bar.update(0.5, "half")
    if terminal:
        assert re.search(r"work \|\S{10} {10}\| .*half", stream.getvalue())
        assert not stream.getvalue().rstrip("\r").rpartition("\r")[2].strip()  # it has removed itself
    else:
        assert stream.getvalue() == ""


def test_progress_in_a_notebook_replaces_one_output_and_empties_it(monkeypatch, capsys):
    display = mock.Mock()
    monkeypatch.setitem(sys.modules, "IPython", mock.Mock())
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    monkeypatch.setattr(progress, "_DELAY", 0)
    with progress.Progress("work") as bar:
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.join()
        bar.update(0.5, "half")
    shown = [call.args[0]["text/plain"] for call in display.display.return_value.update.call_args_list]
    assert display.display.call_count == 1 and "half" in shown[-2] and shown[-1] == ""
    assert capsys.readouterr().err == ""


def test_a_long_solve_without_the_compiled_part_says_once_how_to_get_it(monkeypatch, capsys):
    monkeypatch.setattr(accelerators, "WORDS", None)
    monkeypatch.setattr(accelerators, "IS_SWITCHED_OFF", False)
    monkeypatch.setattr(advice, "_LONG", 0)
    advice._say_how_to_get_it.cache_clear()
    for digits, count in ((6, 0), (20, 1), (20, 0)):
        solve(Equation(), Disk(), Dirichlet("x"), digits=digits)
        assert capsys.readouterr().err.count("C++17 compiler") == count


def test_views_show_the_part_that_they_name(pyplot):
    u = solve(Equation(), Disk(), Dirichlet("3 + x + i*(y - 5)"), digits=6)
    for kind, (low, high) in {"real": (2, 4), "imaginary": (-6, -4), "modulus": (4.83, 6.83)}.items():
        picture = u.plot(kind, cmap="magma", levels=7).collections[0]
        assert picture.cmap.name == "magma" and len(picture.levels) <= 9
        assert abs(picture.zmin - low) < 0.1 and abs(picture.zmax - high) < 0.1
    assert np.ptp(u.plot("phase").collections[0].get_array().compressed()) < 0.5
    arrows = u.plot("gradient").collections[-1]
    assert np.abs(arrows.V[~arrows.Umask]).max() < 1e-5
    lines = u.with_data(Dirichlet("x")).plot("flux").collections[0].get_segments()
    assert max(np.ptp(line[:, 1]) for line in lines) < 1e-5
    with pytest.raises(MPFPError, match="colour_map"):
        u.plot(colour_map="magma")


def test_the_colour_bar_of_a_thin_domain_lies_along_it(pyplot):
    ax = solve(Equation(), Rectangle((0, 20), (0, 1)), Dirichlet("x"), digits=4).plot()
    ax.figure.draw_without_rendering()
    picture, bar = ax.get_window_extent(), ax.child_axes[0].get_window_extent()
    assert bar.width * bar.height < picture.width * picture.height


def test_the_plane_is_drawn_in_a_window_and_its_far_field_in_polar_form(pyplot):
    u = solve(Equation(q=1, point_sources={(0, 0): -1}), Plane(), digits=6)
    assert 1 < np.ptp(u.plot().get_xlim()) < 100
    ax = u.plot("far field")
    assert ax.name == "polar" and np.allclose(ax.lines[0].get_ydata(), (8 * np.pi) ** -0.5)
