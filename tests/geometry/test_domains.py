"""Expected values are elementary geometry."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import HALF_DISK, L_SHAPE, SQUARE

from mpfp_symbolic import (
    Arc,
    Curve,
    Disk,
    Domain,
    Ellipse,
    MPFPError,
    PeakedDisk,
    Polygon,
    Rectangle,
    Segment,
)
from mpfp_symbolic.geometry.pairing import pairing_of
from mpfp_symbolic.numerics.numbers.arithmetic import DOUBLE
from mpfp_symbolic.solver.cells.mesh import triangulate
from mpfp_symbolic.solver.cells.spacing import Spacing, for_shape

AREAS = [
    (Disk(2, (5, 1)), 4 * sp.pi),
    (Ellipse(2, "1/3"), 2 * sp.pi / 3),
    (PeakedDisk(1), sp.sqrt(3) + 2 * sp.pi / 3),
    (Rectangle((0, "1e-6"), (0, "2e-6")), sp.Rational(2, 10**12)),
    (L_SHAPE, 3),
    (Polygon([(0, 0), (0, 1), (1, 0), (0, 0)]), sp.S.Half),
    (HALF_DISK, sp.pi / 2),
    (Domain.polar("1 + 0.2cos(5t)"), sp.pi * sp.Rational(51, 50)),
    (Domain.parametric("1e6 + sin(t)", "2cos(t)"), 2 * sp.pi),
    (Domain([Curve("t", "t^2", (-1, 1)), Segment((1, 1), (-1, 1))]), sp.Rational(4, 3)),
    (SQUARE - Disk("1/4", (0.5, 0)) - Disk("1/4", (-0.5, 0)), 4 - sp.pi / 8),
]
each_domain = pytest.mark.parametrize(("domain", "area"), AREAS, ids=lambda value: str(value)[:30])


@each_domain
def test_areas_are_exact(domain, area):
    assert abs((domain.area / area).evalf(40) - 1) < 1e-38
    assert pickle.loads(pickle.dumps(domain)) == domain


@each_domain
def test_normals_point_outwards(domain, area):
    assert domain.contains(*map(float, domain.center))
    for k, side in enumerate(domain.sides):
        place = {sp.Symbol("t", real=True): side.t0 + (side.t1 - side.t0) * sp.Rational(3, 10)}
        point, normal = (
            np.array(pair, dtype=float)
            for pair in ([side.x.subs(place), side.y.subs(place)], domain.normal(k, "0.3"))
        )
        step = 1e-7 * domain.size * normal
        assert [domain.contains(*(point + j * step)) for j in (-1, 0, 1)] == [True, True, False]


@each_domain
def test_meshes_cover_their_domain(domain, area):
    mesh = triangulate(
        domain.outline,
        for_shape(domain.outline, Spacing.even(domain.size / 8, 0.6), 0.2, 0.2),
        domain.outline.twins > 0,
        pairing_of(domain, []),
    )
    a, b, c = mesh.vertices[mesh.triangles].T
    areas = ((b - a).conj() * (c - a)).imag / 2
    assert areas.min() > 0 and abs(areas.sum() / float(area) - 1) < 0.01


def test_corners_in_either_orientation():
    for domain in (L_SHAPE, Polygon(L_SHAPE.vertices[::-1])):
        angles = {corner.point: corner.angle for corner in domain.corners}
        assert angles.pop((0, 0)) == 3 * sp.pi / 2 and set(angles.values()) == {sp.pi / 2}
    assert [(corner.point, corner.angle) for corner in PeakedDisk(1).corners] == [((0, 2), sp.pi / 3)]
    assert Disk().corners == () and [SQUARE.normal(k, 0) for k in range(4)] == [
        (0, -1),
        (1, 0),
        (0, 1),
        (-1, 0),
    ]


@pytest.mark.parametrize("end", [0, 1])
def test_an_arc_keeps_its_digits_next_to_its_ends(end):
    fractions = np.array([1e-200, 1e-9, 0.01, 0.4, 1])
    offsets, velocities = Arc((10**9, 3), 2, 1000, 995).trace(DOUBLE, end, fractions, closely=True)
    with mpmath.workdps(250):
        for fraction, offset, velocity in zip(fractions.tolist(), offsets.tolist(), velocities.tolist()):
            start = (1000, 995)[end]
            there = 2 * mpmath.expj(start + (-5, 5)[end] * mpmath.mpf(fraction))
            assert abs(offset / (there - 2 * mpmath.expj(start)) - 1) < 2e-15
            assert abs(velocity + 5j * there) < 2e-14


def test_many_points_find_a_long_edge_among_short_ones():
    teeth = [(1 - k / 400, 0.002 + 0.001 * (k % 2)) for k in range(401)]
    outline = Polygon([(0, 0), (1, 0), *teeth]).outline
    points = np.linspace(0.01, 0.99, 5000) + 1j * np.random.default_rng(0).uniform(-0.001, 0.0009, 5000)
    assert np.abs(outline.clearance(points) - points.imag).max() < 1e-15


def test_contains_against_a_formula():
    X, Y = np.random.default_rng(0).uniform(-1.3, 1.3, (2, 50_000))
    expected = (np.hypot(X, Y) <= 1 + 0.2 * np.cos(5 * np.arctan2(Y, X))) & (np.hypot(X, Y) >= 0.3)
    assert ((Domain.polar("1 + 0.2cos(5t)") - Disk(0.3)).contains(X, Y) == expected).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Disk(-1), "radius must be positive"),
        (lambda: Disk("R"), "'R'"),
        (lambda: Rectangle((1, 0), (0, 1)), "width"),
        (lambda: Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), r"crosses.*\(1, 1\)"),
        (lambda: Polygon([(0, 0), (1, 0), (2, 0)]), "degenerate"),
        (lambda: Polygon([(0, 0), (1, 0), (1, 0), (0, 1)]), r"degenerate at \(1, 0\)"),
        (lambda: Domain([Segment((0, 0), (1, 0)), Arc((0, 0), 1, 0, "pi/2")]), r"open.*\(0, 1\)"),
        (lambda: Domain.polar("1 + t"), "open"),
        (lambda: Domain.parametric("cos(t)", "sin(2t)"), r"crosses.*\(0, 0\)"),
        (lambda: Domain.parametric("cos(2t)", "sin(2t)"), "crosses or touches"),
        (lambda: Domain([Arc((0, 0), 1, 0, 2), Arc((0, 0), 1, 2, 0)]), "degenerate"),
        (lambda: Disk() - Disk(0.5, (0.5, 0)), "inside|touches"),
        (lambda: Disk() - Disk(1, (5, 0)), "inside"),
        (lambda: Disk() - Disk(2), "covers"),
    ],
)
def test_bad_boundaries_are_refused_with_the_place(make, cause):
    with pytest.raises(MPFPError, match=cause):
        make()
