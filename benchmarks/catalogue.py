"""The problems of the benchmarks, stated once for this package and once for NGSolve."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import mpmath
import numpy as np

from mpfp_symbolic import Arc, Disk, Domain, Ellipse, Equation, Polygon, Rectangle, Segment

L_SHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
FIRST_OF_THE_L = (  # to 100 digits, by R. S. Jones, arXiv:1602.08636
    "9.639723844021941052711459262364823156267289525821906456109579700564035647863370390722873165008796788"
)


def box(half: float) -> list[tuple[float, float]]:
    return [(-half, -half), (half, -half), (half, half), (-half, half)]


def plate(holes: int = 5) -> Domain:
    domain: Domain = Rectangle((-1, 1), (-1, 1))
    for i in range(holes):
        for j in range(holes):
            domain -= Disk(f"1/{2 * holes}", (f"{2 * i + 1 - holes}/{holes}", f"{2 * j + 1 - holes}/{holes}"))
    return domain


class Search(NamedTuple):
    """The settings that the peer tries. None is finer than one that took `longest` seconds."""

    orders: range = range(6, 19)
    sizes: tuple[float, ...] = (2, 1, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12)
    layers: tuple[int, ...] = (0, 1, 2, 3, 4, 6, 8, 9, 10, 11, 12)
    longest: float = 1.5


class Shape(NamedTuple):
    """`mesh(size, order, layers)` is graded towards the corners in that many layers.

    `bend(mesh, order)` moves it onto a curve that Netgen cannot mesh. Points are then located only within `core`.
    """

    domain: Callable[[], Domain]
    mesh: Callable[[float, int, int], Any]
    has_corners: bool = False
    bend: Callable[[Any, int], None] = lambda mesh, order: None
    core: float = np.inf
    search: Search = Search()


def polygon(
    *loops: list[tuple[float, float]], graded: Callable[[float, float], bool] = lambda x, y: True
) -> Shape:
    def mesh(size: float, order: int, layers: int) -> Any:
        import ngsolve as ng
        from netgen.geom2d import SplineGeometry

        geometry = SplineGeometry()
        for k, loop in enumerate(loops):
            points = [geometry.AppendPoint(*point, hpref=int(graded(*point))) for point in loop]
            for a, b in zip(points, points[1:] + points[:1]):
                geometry.Append(["line", a, b], leftdomain=int(k == 0), rightdomain=int(k > 0))
        result = ng.Mesh(geometry.GenerateMesh(maxh=size))
        if layers:
            result.RefineHP(layers, 0.2)
        return result

    def domain() -> Domain:
        return Polygon(loops[0]) - Polygon(loops[1]) if loops[1:] else Polygon(loops[0])

    return Shape(domain, mesh, any(graded(*point) for point in loops[0]))


def tiled(cuts: list[float], graded: Callable[[float, float], bool], search: Search) -> Shape:
    """The square [-1, 1]², with a mesh that follows the lines on which x or y is one of `cuts`."""

    def mesh(size: float, order: int, layers: int) -> Any:
        import ngsolve as ng
        from netgen.geom2d import SplineGeometry

        geometry = SplineGeometry()
        last = len(cuts) - 1
        points = [[geometry.AppendPoint(x, y, hpref=int(graded(x, y))) for y in cuts] for x in cuts]

        def tile(i: int, j: int) -> int:
            return 1 + i * last + j if 0 <= i < last and 0 <= j < last else 0

        for i in range(last):
            for j in range(last + 1):
                for a, b, left, right in (
                    (points[i][j], points[i + 1][j], tile(i, j), tile(i, j - 1)),
                    (points[j][i], points[j][i + 1], tile(j - 1, i), tile(j, i)),
                ):
                    name = "inner" if left and right else "wall"
                    geometry.Append(["line", a, b], leftdomain=left, rightdomain=right, bc=name)
        result = ng.Mesh(geometry.GenerateMesh(maxh=size))
        if layers:
            result.RefineHP(layers, 0.2)
        return result

    return Shape(lambda: Polygon(box(1)), mesh, True, search=search)


def _rings(size: float, order: int, layers: int) -> Any:
    """Of [-1, 1]², in ever smaller squares around the origin. Netgen's own grading ends near 1e-16."""
    import ngsolve as ng
    from netgen import meshing

    mesh = meshing.Mesh(dim=2)
    count = 8 * math.ceil(1 / size)
    inside = mesh.AddRegion("inside", dim=2)
    wall = mesh.AddRegion("wall", dim=1)
    rim = np.concatenate([(1 + 1j * np.linspace(-1, 1, count // 4 + 1)[:-1]) * 1j**k for k in range(4)])
    radii = np.append(np.linspace(1, 0.3, count // 8 + 1), 0.3 * 0.2 ** np.arange(1, layers))
    rings = [[mesh.Add(meshing.MeshPoint(meshing.Pnt(z.real, z.imag, 0))) for z in rim * r] for r in radii]
    center = mesh.Add(meshing.MeshPoint(meshing.Pnt(0, 0, 0)))
    for k in range(count):
        mesh.Add(meshing.Element1D([rings[0][k - 1], rings[0][k]], index=wall))
        mesh.Add(meshing.Element2D(inside, [rings[-1][k - 1], rings[-1][k], center]))
        for outer, inner in pairwise(rings):
            mesh.Add(meshing.Element2D(inside, [outer[k - 1], outer[k], inner[k], inner[k - 1]]))
    return ng.Mesh(mesh)


def _oval(a: float, b: float) -> Shape:
    def mesh(size: float, order: int, layers: int) -> Any:
        import ngsolve as ng
        from netgen import occ

        face = occ.Circle((0, 0), a).Face() if a == b else occ.WorkPlane().Ellipse(a, b).Face()
        result = ng.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=size))
        result.Curve(order)
        return result

    return Shape(lambda: Disk(a) if a == b else Ellipse(a, b), mesh)


def _star_mesh(size: float, order: int, layers: int) -> Any:
    """That of a polygon on the curve."""
    fine = np.linspace(0, 2 * np.pi, 2001)
    curve = (1 + np.cos(5 * fine) / 5) * np.exp(1j * fine)
    # Short edges in the bays, where the solution's continuation is singular nearby.
    weight = np.append(
        0, np.cumsum(np.abs(np.diff(curve)) / (size * (0.3 + 0.35 * (1 + np.cos(5 * fine[1:])))))
    )
    angles = np.interp(np.linspace(0, weight[-1], round(weight[-1]) + 1)[:-1], weight, fine)
    rim = (1 + np.cos(5 * angles) / 5) * np.exp(1j * angles)
    return polygon(list(zip(rim.real, rim.imag))).mesh(2 * size, 1, 0)


def _bend_to_star(mesh: Any, order: int) -> None:
    import ngsolve as ng

    deformation = ng.GridFunction(ng.VectorH1(mesh, order=order))
    stretch = (1 + ng.cos(5 * ng.atan2(ng.y, ng.x)) / 5) / ng.sqrt(ng.x**2 + ng.y**2) - 1
    deformation.Set(stretch * ng.CF((ng.x, ng.y)), ng.BND, definedon=mesh.Boundaries(".*"), bonus_intorder=4)
    mesh.SetDeformation(deformation)


def _stadium_mesh(size: float, order: int, layers: int) -> Any:
    """That of a quarter of Bunimovich's stadium, graded towards the point where its curvature jumps."""
    import ngsolve as ng
    from netgen import occ

    face = occ.WorkPlane().MoveTo(0, 0).LineTo(2, 0).ArcTo(1, 1, (0, 1)).LineTo(0, 1).Close().Face()
    for vertex in face.vertices:
        vertex.hpref = int(abs(vertex.p[0] - 1) < 1e-9)
    result = ng.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=size))
    if layers:
        result.RefineHP(layers, 0.2)
    result.Curve(order)
    return result


def _stadium() -> Domain:
    return Domain(
        [Segment((0, 0), (2, 0)), Arc((1, 0), 1, 0, "pi/2"), Segment((1, 1), (0, 1)), Segment((0, 1), (0, 0))]
    )


def _phantom_mesh(size: float, order: int, layers: int) -> Any:
    """That of the unit disk, which follows a circle of radius 0.3 about (0.4, 0)."""
    import ngsolve as ng
    from netgen import occ

    outer = occ.Circle((0, 0), 1).Face()
    outer.edges.name = "wall"
    inner = occ.Circle((0.4, 0), 0.3).Face()
    result = ng.Mesh(occ.OCCGeometry(occ.Glue([outer - inner, inner]), dim=2).GenerateMesh(maxh=size))
    result.Curve(order)
    return result


def _core_mesh(size: float, order: int, layers: int) -> Any:
    """That of [-1, 1]², which follows a circle of radius 0.5 about (0.2, 0)."""
    import ngsolve as ng
    from netgen import occ

    outer = occ.WorkPlane().RectangleC(2, 2).Face()
    outer.edges.name = "wall"
    outer.vertices.hpref = 1
    inner = occ.Circle((0.2, 0), 0.5).Face()
    result = ng.Mesh(occ.OCCGeometry(occ.Glue([outer - inner, inner]), dim=2).GenerateMesh(maxh=size))
    result.RefineHP(layers, 0.2)
    result.Curve(order)
    return result


STADIUM = Shape(_stadium, _stadium_mesh, True, search=Search(range(10, 19), (0.35, 0.25, 0.18), (0, 1), 20))
DISK = _oval(1, 1)
SQUARE = polygon(box(1))
ELL = polygon(L_SHAPE)
FRAME = polygon(box(1), box(0.4))
STAR = Shape(lambda: Domain.polar("1 + cos(5t)/5"), _star_mesh, False, _bend_to_star, 0.6)


class Case(NamedTuple):
    """The texts are for this package. `peer(m, x, y)` gives p, q, the source and the data, from the module m.

    The reference values are from NGSolve 6.2 at orders 11 and 14, but for the star's, which has no second source.
    """

    shape: Shape
    p: Any
    q: str
    source: str
    data: str
    peer: Callable[..., tuple[Any, Any, Any, Any]]
    point: tuple[float, float] = (0.3, 0.2)
    reference: Any = None
    regions: tuple[tuple[Domain, Any], ...] = ()  # with their p
    velocity: tuple[str, str] = ("0", "0")
    peer_velocity: Callable[..., tuple[Any, Any]] | None = None  # of x and y
    is_complex: bool = False

    def equation(self) -> Equation:
        # The release, which runs these cases too, has no argument for a velocity.
        flow = {} if self.velocity == ("0", "0") else {"velocity": self.velocity}
        equation = Equation(self.p, self.q, source=self.source, **flow)
        for region, p in self.regions:
            equation = equation.within(region, p=p)
        return equation


def _choice(m: Any, test: Any, positive: Any, other: Any) -> Any:
    return np.where(test > 0, positive, other) if m is np else m.IfPos(test, positive, other)


def _kellogg(m: Any, x: Any, y: Any) -> tuple[Any, Any, Any, Any]:
    """R. B. Kellogg's checkerboard, with the exponent 0.1."""
    angle = (np.arctan2 if m is np else m.atan2)(y, x)
    small = np.cos(np.pi / 40)
    large = np.sin(np.pi / 40)
    first = -large * m.cos(angle / 10 - np.pi / 40)
    third = large * m.cos(angle / 10 + 3 * np.pi / 40)
    second = small * m.sin(angle / 10 - 3 * np.pi / 40)
    fourth = -small * m.sin(angle / 10 + np.pi / 40)
    profile = _choice(m, angle, _choice(m, x, first, second), _choice(m, x, fourth, third))
    return _choice(m, x * y, (small / large) ** 2, 1), 0, 0, (x * x + y * y) ** 0.05 * profile


KELLOGG = (
    "r^0.1 * Piecewise((-sin(pi/40)*cos(theta/10 - pi/40), x >= 0 and y >= 0), "
    "(cos(pi/40)*sin(theta/10 - 3*pi/40), y >= 0), (sin(pi/40)*cos(theta/10 + 3*pi/40), x <= 0), "
    "(-cos(pi/40)*sin(theta/10 + pi/40), True))"
)


SMOOTH = {
    "c = 1": Case(DISK, "1", "-1", "0", "exp(x)", lambda m, x, y: (1, -1, 0, m.exp(x))),
    "c = 5": Case(DISK, "1", "-25", "0", "exp(5*x)", lambda m, x, y: (1, -25, 0, m.exp(5 * x))),
    "V = e^y/4": Case(
        DISK,
        "1",
        "-exp(y)/4",
        "0",
        "exp(exp(y/2)*cos(x/2))",
        lambda m, x, y: (1, -m.exp(y) / 4, 0, m.exp(m.exp(y / 2) * m.cos(x / 2))),
    ),
}
PATCHED = {
    "square": Case(
        SQUARE,
        "1 + r^2/4",
        "0",
        "0",
        "x^2",
        lambda m, x, y: (1 + (x * x + y * y) / 4, 0, 0, x * x),
        reference=0.6189444601169,
    ),
    "sine": Case(
        SQUARE,
        "2 + sin(x)",
        "0",
        "0",
        "y^2",
        lambda m, x, y: (2 + m.sin(x), 0, 0, y * y),
        reference=0.5537440591239,
    ),
    "star": Case(
        STAR, "2 + x", "0", "0", "y^2", lambda m, x, y: (2 + x, 0, 0, y * y), reference=0.388347650655
    ),
    "ell": Case(
        ELL,
        "1 + r^2/4",
        "0",
        "-1",
        "0",
        lambda m, x, y: (1 + (x * x + y * y) / 4, 0, -1, 0),
        (-0.3, 0.2),
        0.129360810322,
    ),
    "hole": Case(FRAME, "1", "-1", "0", "x^2", lambda m, x, y: (1, -1, 0, x * x), (0.7, 0.2), 0.559932461406),
    "bump": Case(
        SQUARE,
        "1",
        "0",
        "-100*exp(-100*((x - 0.3)^2 + y^2))",
        "0",
        lambda m, x, y: (1, 0, -100 * m.exp(-100 * ((x - 0.3) ** 2 + y * y)), 0),
        reference=0.801995437752,
    ),
}
MATERIALS = {
    "inclusion": Case(
        tiled(
            [-1, -0.4, 0.4, 1],
            lambda x, y: abs(x) == abs(y) == 0.4,
            Search(range(16, 21), (0.5, 0.25, 0.12), (9, 10, 11), 4),
        ),
        "1",
        "0",
        "0",
        "x",
        lambda m, x, y: (_choice(m, 0.16 - x * x, _choice(m, 0.16 - y * y, 10, 1), 1), 0, 0, x),
        (0.7, 0.2),
        0.565926308,
        ((Polygon(box(0.4)), "10"),),
    ),
    "Kellogg": Case(
        Shape(SQUARE.domain, _rings, True, search=Search(range(17, 21), (1,), (60, 64, 68), 8)),
        "1",
        "0",
        "0",
        KELLOGG,
        _kellogg,
        regions=tuple((Rectangle(ends, ends), "cot(pi/40)^2") for ends in ((0, 1), (-1, 0))),
    ),
}


def _tensors(m: Any, x: Any, y: Any) -> tuple[Any, Any, Any, Any]:
    inside = 0.25 - (x - 0.2) ** 2 - y * y
    xx, xy, yy = (m.IfPos(inside, *pair) for pair in ((1, 1.5), (-0.5, 0.5), (4, 1.5)))
    return m.CF((xx, xy, xy, yy), dims=(2, 2)), 0, -1, 0


OPERATORS = {
    "skin": Case(
        DISK,
        "1",
        "-10i",
        "0",
        "1",
        lambda m, x, y: (1, -10j, 0, 1),
        (0, 0),
        complex(1 / mpmath.besseli(0, mpmath.sqrt(10j))),
        is_complex=True,
    ),
    "swirl": Case(
        SQUARE._replace(search=Search(range(10, 19), (1, 0.7, 0.5, 0.35, 0.25), (0, 1, 2, 3))),
        "1",
        "0",
        "0",
        "x^2",
        lambda m, x, y: (1, 0, 0, x * x),
        reference=0.5683260163273,
        velocity=("20y*(1 - x^2)", "-20x*(1 - y^2)"),
        peer_velocity=lambda x, y: (20 * y * (1 - x * x), -20 * x * (1 - y * y)),
    ),
    "tensor": Case(
        Shape(
            SQUARE.domain, _core_mesh, True, search=Search(range(10, 19), (0.25, 0.18, 0.12), (3, 4, 5, 6))
        ),
        [[1.5, 0.5], [0.5, 1.5]],
        "0",
        "-1",
        "0",
        _tensors,
        reference=0.171046083933,
        regions=((Disk(0.5, (0.2, 0)), [[1, -0.5], [-0.5, 4]]),),
    ),
}
# The real and symmetric problems that are most like them.
TWINS = {
    "skin": OPERATORS["skin"]._replace(q="-10"),
    "swirl": PATCHED["square"],
    "lossy": PATCHED["ell"]._replace(p="1 + x/2", q="10 + 5y"),
}
LOSSY = PATCHED["ell"]._replace(p="1 + i*x/2", q="10 + 5i*y")


class MapCase(NamedTuple):
    """An equation with many data: as texts, and from `peer(m, x, y)`."""

    case: Case
    data: list[str]
    peer: Callable[..., list[Any]]


MAPS = {
    "off-centre inclusion": MapCase(
        Case(
            Shape(Disk, _phantom_mesh),
            "1",
            "0",
            "0",
            "0",
            lambda m, x, y: (_choice(m, 0.09 - (x - 0.4) ** 2 - y * y, 5, 1), 0, 0, 0),
            regions=((Disk(0.3, (0.4, 0)), "5"),),
        ),
        [f"{wave}({n} theta)" for n in range(1, 33) for wave in ("cos", "sin")],
        lambda m, x, y: [wave(n * m.atan2(y, x)) for n in range(1, 33) for wave in (m.cos, m.sin)],
    ),
    "ell": MapCase(
        PATCHED["ell"]._replace(source="0"),
        [f"cos({a}x + {b}y + 1)" for a in range(8) for b in range(8)],
        lambda m, x, y: [m.cos(a * x + b * y + 1) for a in range(8) for b in range(8)],
    ),
}


def _spectral(shape: Shape, q: str, peer: Callable[..., Any], reference: Any) -> Case:
    return Case(shape, "1", q, "0", "0", lambda m, x, y: (1, peer(m, x, y), 0, 0), reference=reference)


# A count in place of values: the reference is then our own result at more digits.
SPECTRA = {
    "disk": _spectral(DISK, "0", lambda m, x, y: 0, 20),
    "2:1 ellipse": _spectral(_oval(2, 1), "0", lambda m, x, y: 0, 20),
    "L-shape": _spectral(
        ELL,
        "0",
        lambda m, x, y: 0,
        [9.639723844022, 15.197251926454, 2 * np.pi**2, 29.521481114145, 31.912635957138],
    ),
    "L-shape, V = e^y": _spectral(ELL, "-exp(y)", lambda m, x, y: -m.exp(y), 4),
    "frame": _spectral(FRAME, "0", lambda m, x, y: 0, 4),
    "well": _spectral(
        polygon(box(1), graded=lambda x, y: False),
        "100*exp(-10*((x - 0.2)^2 + 2*y^2))",
        lambda m, x, y: 100 * m.exp(-10 * ((x - 0.2) ** 2 + 2 * y * y)),
        [-39.083842693907, -2.488504755736, 4.323592432548, 10.88484359431],
    ),
    "deep": _spectral(_oval(6, 4.5), "-x^2 - 4*y^2", lambda m, x, y: -x * x - 4 * y * y, 3),
    "Ixaru": _spectral(
        polygon(box(5.5), graded=lambda x, y: False),
        "-(1 + x^2)*(1 + y^2)",
        lambda m, x, y: -(1 + x * x) * (1 + y * y),
        [3.1959180852002, 5.526743874395, 5.526743874395, 7.5578033267864],
    ),
}
MANY_EIGENVALUES = {"quarter stadium": _spectral(STADIUM, "0", lambda m, x, y: 0, 200)}
