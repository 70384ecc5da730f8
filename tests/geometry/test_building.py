"""Shapes built from others. Expected values are elementary geometry, and set operations on random points."""

import operator
import pickle
import re

import numpy as np
import pytest
import sympy as sp
from support import L_SHAPE, SQUARE

from mpfp_symbolic import Arc, Curve, Disk, Domain, Ellipse, MPFPError, Polygon, Rectangle, Segment

pi, root3 = sp.pi, sp.sqrt(3)
LENS = 2 * pi / 3 - root3 / 2


@pytest.mark.parametrize(
    ("make", "area", "sides"),
    [
        (lambda: Disk() & Disk(1, (1, 0)), LENS, 2),
        (lambda: Disk() | Disk(1, (1, 0)), 2 * pi - LENS, 2),
        (lambda: Disk() - Disk(1, (1, 0)), pi - LENS, 2),
        (lambda: SQUARE | Disk(1, (1, 0)), 4 + pi / 2, 4),
        (lambda: SQUARE | Rectangle((1, 3), (-1, 1)), 8, 4),
        (lambda: SQUARE - Rectangle((0, 1), (-1, 0)), 3, 6),
        (lambda: SQUARE & SQUARE, 4, 4),
        (lambda: (SQUARE - Disk(0.3)) | Disk(0.5), 4, 4),
        (lambda: SQUARE - Disk(0.3) - Disk(0.5), 4 - pi / 4, 5),
        (lambda: (SQUARE - Rectangle((-0.5, 0.5), (0, 2))) | Rectangle((-1, 1), (0.5, 1.5)), 4.5, 8),
        (lambda: Ellipse(2, 1) & Rectangle((0, 3), (0, 2)), pi / 2, 3),
        (lambda: SQUARE.fillet(0.5), 3 + pi / 4, 8),
        (lambda: SQUARE.fillet(1), pi, 4),
        (lambda: L_SHAPE.fillet(0.5, [0]), 3 + (1 - pi / 4) / 4, 7),
        (lambda: Polygon([(0, 0), (0, 3), (4, 0)]).fillet(1), pi, 3),
        (lambda: (SQUARE - Rectangle((-0.4, 0.4), (-0.4, 0.4))).fillet(0.2), sp.Rational(84, 25), 16),
    ],
)
def test_areas_are_exact_and_sides_are_merged(make, area, sides):
    domain = make()
    assert abs(sp.N(domain.area - area, 50, maxn=100)) < 1e-45
    assert (len(domain.sides), domain.gap) == (sides, 0)
    assert pickle.loads(pickle.dumps(domain)) == domain


@pytest.mark.parametrize("seed", range(6))
def test_random_combinations_hold_the_right_points(seed):
    random = np.random.default_rng(seed)
    a, b, size = np.round(random.uniform((0, -0.6, 0.5), (0.3, -0.2, 0.65)), 2).tolist()
    first = [SQUARE, Disk(), Polygon([(1, -1), (-1, -1), (0.2, 1.3)])][seed % 3]
    second = [Disk(size, (a + 0.7, b)), Polygon([(a, b), (3, b + size), (3, b - 1)])][seed % 2]
    X, Y = random.uniform(-2, 3, (2, 20_000))
    one, other = first.contains(X, Y), second.contains(X, Y)
    assert ((first | second).contains(X, Y) == (one | other)).all()
    assert ((first & second).contains(X, Y) == (one & other)).all()
    assert ((second - first).contains(X, Y) == (other & ~one)).all()


def test_vertices_and_angles_are_exact():
    lens = Disk() & Disk(1, (1, 0))
    half = sp.S.Half
    assert {(c.point, c.angle) for c in lens.corners} == {
        ((half, s * root3 / 2), 2 * pi / 3) for s in (1, -1)
    }
    assert (Disk() | Disk(1, (1, 0))).fillet(0.3).corners == ()
    assert (SQUARE - Disk(1, (1, 1))).fillet(0.1, [2]).sides[2].radius == sp.Rational(1, 10)


def test_a_slit_adds_its_left_and_right_face():
    domain = SQUARE - Segment((0, 0), (2, 0)) - Disk(0.2, (-0.5, 0.5))
    assert [domain.normal(side, 0.2) for side in (4, 5)] == [(0, -1), (0, 1)] and len(domain.sides) == 7
    assert sorted(c.angle for c in domain.corners) == [pi / 2] * 6 + [2 * pi]
    assert domain.contains([0.5, 0.5, 1.5], [0, 1e-20, 0]).tolist() == [True, True, False]
    heights = {int(k): float(v) for v, k in re.findall(r'y="([\d.]+)">(\d)<', domain._repr_svg_())}
    assert heights[2] < heights[4] < heights[5] < heights[0]


def test_shapes_from_geojson():
    class Shape:
        __geo_interface__ = {
            "type": "MultiPolygon",
            "coordinates": [
                [[(0, 0, 9), (4, 0, 9), (4, 0, 9), (0, 3, 9), (0, 0, 9)], [(1, 1), (1.1, 1), (1, 1.2)]]
            ],
        }

    for shape in (
        Shape(),
        {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": Shape()}]},
    ):
        domain = Domain.from_geo(shape)
        assert (domain.area, len(domain.sides)) == (sp.Rational(599, 100), 6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: SQUARE - Rectangle((-0.1, 0.1), (-2, 2)), "cuts the domain in two"),
        (lambda: SQUARE - (Disk(0.8) - Disk(0.3)), "cuts the domain in two"),
        (lambda: SQUARE - Segment((-1, 0), (1, 0)), "cuts the domain in two"),
        (lambda: SQUARE - Arc((0, 0), 0.5, 0, "2pi"), "cuts the domain in two"),
        (lambda: SQUARE - Curve("t^2 - 0.5", "t^3 - t/2", (-1, 1)), "cuts the domain in two"),
        (lambda: SQUARE - Segment((0, 0), (2, 0)) - Segment((0, 0), (0, 1)), "cuts the domain in two"),
        (lambda: SQUARE - Segment((2, 0), (3, 0)), "misses the domain"),
        (lambda: SQUARE - Segment((1, 0), (1, 0.5)), "runs along"),
        (lambda: SQUARE - Segment((0, 0), (0, 0)), "no length"),
        (lambda: Disk() - Segment((0, 0), ("0.5403023058681398", "0.8414709848078965")), "nearly meet"),
        (lambda: SQUARE | Disk(1, (5, 0)), "not connected"),
        (lambda: SQUARE & Disk(1, (2, 0)), "do not overlap"),
        (lambda: Ellipse(2, 1) & Rectangle((-3, 3), (0.3, 2)), "no exact vertex"),
        (lambda: operator.or_(SQUARE - Segment((0, 0), (1, 0)), Disk()), "slits last"),
        (lambda: SQUARE | 3, "only a domain"),
        (lambda: SQUARE.fillet(1.5), "does not fit"),
        (lambda: SQUARE.fillet(3, [0]), "does not fit"),
        (lambda: (SQUARE - Disk(0.05, (0.9, 0.9))).fillet(0.9), "does not fit"),
        (lambda: SQUARE.fillet(0.1, [4]), "index of a corner"),
        (lambda: SQUARE.fillet(-1), "positive"),
        (lambda: Domain.from_geo({"type": "LineString", "coordinates": []}), "needs a Polygon"),
        (lambda: Domain.from_geo({"type": "MultiPolygon", "coordinates": [[], []]}), "2 members"),
        (lambda: Domain.from_geo("POLYGON"), "__geo_interface__"),
    ],
)
def test_what_is_no_domain_is_refused(make, cause):
    with pytest.raises(MPFPError, match=cause):
        make()
