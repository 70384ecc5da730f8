"""Shapes as other programs write them. Expected values are areas by elementary geometry."""

import pytest
import sympy as sp

from mpfp_symbolic import Arc, Dirichlet, Domain, Equation, MPFPError, solve

FRAME = "POLYGON ((0 0, 4 0, 4 3, 0 3, 0 0), (1 1, 2 1, 2 2, 1 2, 1 1))"
SELIG = "NACA 0012 AIRFOILS\n 1.0 0.0\n 0.5 0.06\n 0.0 0.0\n 0.5 -0.04\n 1.0 0.0\n"
LEDNICER = "NACA 0012\n 3. 3.\n\n 0.0 0.0\n 0.5 0.06\n 1.0 0.0\n\n 0.0 0.0\n 0.5 -0.04\n 1.0 0.0\n"
SAVINGS = {
    "plain": lambda text: text.encode(),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: ("\n\n" + text.replace("\n", "\n\n")).encode(),
    "title": lambda text: ("My shape\n" + text).encode(),
    "lower": lambda text: text.lower().encode(),
}


@pytest.fixture
def drawing():
    return pytest.importorskip("ezdxf").new()


def read(drawing, folder):
    drawing.saveas(folder / "shape.dxf")
    return Domain.from_geo(folder / "shape.dxf")


@pytest.mark.parametrize("saved", SAVINGS.values(), ids=SAVINGS)
@pytest.mark.parametrize(
    ("text", "area"),
    [
        (FRAME.replace("), ", "),\n"), 11),
        ("POLYGON Z ((0 0 7, 2 0 7, 0 1 7, 0 0 7))\n", 1),
        ("0,0,1.5\n2,0,1.5\n0,1,1.5\n", 1),
        (SELIG, sp.Rational(1, 20)),
        (LEDNICER, sp.Rational(1, 20)),
    ],
    ids=["wkt", "wkt with heights", "rows with heights", "Selig", "Lednicer"],
)
def test_a_text_reads_the_same_however_it_was_saved(text, area, saved, tmp_path):
    (tmp_path / "shape.txt").write_bytes(saved(text))
    assert Domain.from_geo(tmp_path / "shape.txt").area == area


def test_texts_rings_and_rows_need_no_file():
    assert (
        Domain.from_geo(FRAME).area == Domain.from_geo("SRID=4326;MULTIPOLYGON(" + FRAME[8:] + ")").area == 11
    )
    assert Domain.from_geo([(0, 0, 2), (2, 0, 2), (0, 1, 2)]).area == 1
    assert Domain.from_geo(SELIG).sides == Domain.from_geo(LEDNICER).sides


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ("POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))", r"\(1, 1\)"),
        ("POLYGON ((0 0, 2 0, 2 2, 0 2))", r"open.*\(0, 2\)"),
        ("POLYGON Z ((0 0 1, 2 0 1, 0 1 2, 0 0 1))", "not flat"),
        ("POLYGON ((0 0, 2 0, 0 1, 0 0)", "brackets"),
        ("POLYGON EMPTY", "empty"),
        ("LINESTRING (0 0, 1 1)", "POLYGON"),
        ("MULTIPOLYGON (((0 0, 1 0, 0 1, 0 0)), ((5 5, 6 5, 5 6, 5 5)))", "several"),
        ("no-such-file.wkt", "no-such-file"),
    ],
)
def test_refusals(shape, cause):
    with pytest.raises(MPFPError, match=cause):
        Domain.from_geo(shape)


def test_lines_and_arcs_in_any_order_with_a_circle_for_a_hole(drawing, tmp_path):
    space = drawing.modelspace()
    space.add_circle((1, 0), 0.25)
    space.add_line((0, 1), (2, 1))
    space.add_arc((0, 0), 1, 90, 270)
    space.add_text("a slot")
    space.add_arc((2, 0), 1, -90, 90)
    space.add_line((2, -1), (0, -1))
    domain = read(drawing, tmp_path)
    assert sp.simplify(domain.area - 4 - 15 * sp.pi / 16) == 0 and not domain.corners
    assert sum(isinstance(side, Arc) for side in domain.sides) == 3


@pytest.mark.parametrize("saved", SAVINGS.values(), ids=SAVINGS)
def test_a_polyline_with_bulges(drawing, saved, tmp_path):
    drawing.modelspace().add_lwpolyline([(0, 0, 0), (2, 0, 2**0.5 - 1), (0, 2, 0)], "xyb", close=True)
    drawing.saveas(tmp_path / "plain.dxf")
    (tmp_path / "shape.dxf").write_bytes(saved((tmp_path / "plain.dxf").read_text()))
    assert sp.simplify(Domain.from_geo(tmp_path / "shape.dxf").area - sp.pi) == 0


def test_a_drawing_with_arcs_of_any_angle_can_be_solved_on(drawing, tmp_path):
    drawing.modelspace().add_lwpolyline([(0, 0, 0.3), (2.1, 0.2, 0), (0.7, 1.9, -0.1)], "xyb", close=True)
    u = solve(Equation(), read(drawing, tmp_path), Dirichlet("x*y"), digits=8)
    assert abs(u(1, 0.5) - 0.5) < 1e-7


@pytest.mark.parametrize(
    ("points", "close", "cause"),
    [
        ([(0, 0), (3, 0), (3, 2)], False, r"open at \(0, 0\)"),
        ([(0, 0), (2, 2), (2, 0), (0, 2)], True, r"\(1, 1\)"),
    ],
)
def test_a_faulty_drawing_is_refused_with_the_place(drawing, points, close, cause, tmp_path):
    drawing.modelspace().add_lwpolyline(points, close=close)
    with pytest.raises(MPFPError, match=cause):
        read(drawing, tmp_path)
