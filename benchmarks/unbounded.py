"""Scattering and period cells, against NGSolve with an absorbing layer or with periodic spaces."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import ngsolve as ng
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from catalogue import SQUARE, Search, Shape, box
from elements import peer_trials
from netgen import occ
from netgen.geom2d import SplineGeometry
from timing import Row, Run, in_turns, race

from mpfp_symbolic import (
    Dirichlet,
    Disk,
    Domain,
    Equation,
    Periodic,
    Plane,
    Polygon,
    Rectangle,
    eigensolve,
    solve,
)

_RIM = np.outer(1j ** np.arange(4), 1.9 + 1.9j * np.linspace(-1, 1, 17)[1:]).ravel()  # where u is compared
_AIR = 2  # the layer begins on the square with this half side
# For each k: a wave that crosses the layer once decays by e to this power. Of 12 to 28, these did best.
_STRENGTHS = {5: 14, 20: 18}


def _kite(t: Any, module: Any = np) -> tuple[Any, Any]:
    return module.cos(t) - 1.3 * module.sin(t) ** 2, 1.5 * module.sin(t)


def _kite_vertices(size: float) -> list[tuple[float, float]]:
    """Edges are shorter where the curve bends."""
    fine = np.linspace(0, 2 * np.pi, 2001)
    steps = np.diff(_kite(fine)[0] + 1j * _kite(fine)[1])
    turns = np.abs(np.angle(steps / np.roll(steps, 1)))
    weight = np.append(0, np.cumsum(np.maximum(np.abs(steps) / size, turns / 0.5)))
    return list(
        zip(*_kite(np.interp(np.linspace(0, weight[-1], math.ceil(weight[-1]) + 1)[:-1], weight, fine)))
    )


def _layered_mesh(body: list[tuple[float, float]], size: float, width: float, layers: int) -> Any:
    """A square around the body, in a frame of eight tiles."""
    geometry = SplineGeometry()
    cuts = (-_AIR - width, -_AIR, _AIR, _AIR + width)
    points = [[geometry.AppendPoint(x, y) for y in cuts] for x in cuts]

    def tile(i: int, j: int) -> int:
        return 1 + 3 * i + j if 0 <= i < 3 and 0 <= j < 3 else 0

    for i in range(3):
        for j in range(4):
            for a, b, left, right in (
                (points[i][j], points[i + 1][j], tile(i, j), tile(i, j - 1)),
                (points[j][i], points[j][i + 1], tile(j - 1, i), tile(j, i)),
            ):
                name = "inner" if left and right else "wall"
                geometry.Append(["line", a, b], leftdomain=left, rightdomain=right, bc=name)
    rim = [geometry.AppendPoint(*point, hpref=int(layers > 0)) for point in body]
    for a, b in zip(rim, rim[1:] + rim[:1]):
        geometry.Append(["line", a, b], leftdomain=0, rightdomain=tile(1, 1), bc="body")
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=size))
    if layers:
        mesh.RefineHP(layers, 0.2)
    return mesh


def _scattered(name: str, k: int, order: int, size: float, layers: int) -> np.ndarray:
    """The total field on the rim. The layer is two elements wide, and stretches x and y by a complex constant."""
    width = 2 * size
    mesh = _layered_mesh(_kite_vertices(size) if name == "kite" else box(1), size, width, layers)
    body = mesh.Boundaries("body")
    points = mesh(_RIM.real, _RIM.imag)  # in elements that are not bent
    if name == "kite":
        bent = ng.GridFunction(ng.VectorH1(mesh, order=order))
        t = ng.atan2(ng.y / 1.5, ng.x + 1.3 * (ng.y / 1.5) ** 2)
        bent.Set(ng.CF(_kite(t, ng)) - ng.CF((ng.x, ng.y)), ng.BND, definedon=body, bonus_intorder=4)
        mesh.SetDeformation(bent)
    stretch = 1 + 1j * _STRENGTHS[k] / (k * width)
    sx, sy = (ng.IfPos(part**2 - _AIR**2, stretch, 1) for part in (ng.x, ng.y))
    space = ng.H1(mesh, order=order, dirichlet="wall|body", complex=True)
    u, v = space.TnT()
    integrand = (
        ng.CF((sy / sx, 0, 0, sx / sy), dims=(2, 2)) * ng.grad(u) * ng.grad(v) - k**2 * sx * sy * u * v
    )
    form = ng.BilinearForm(integrand * ng.dx, condense=True, symmetric=True).Assemble()
    field = ng.GridFunction(space)
    field.Set(-ng.exp(1j * k * ng.x), ng.BND, definedon=body, bonus_intorder=4)
    inverse = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
    field.vec.data -= inverse * (form.mat * field.vec).Evaluate()
    field.vec.data += form.harmonic_extension * field.vec
    mesh.UnsetDeformation()
    return field(points).ravel() + np.exp(1j * k * _RIM.real)


_WAVES = Search(range(11, 22), (0.7, 0.5, 0.35), (7, 8), 15)
BODIES = {
    "kite": Shape(
        lambda: Domain.parametric("cos(t) - 1.3*sin(t)^2", "1.5*sin(t)"), _layered_mesh, search=_WAVES
    ),
    "square": Shape(SQUARE.domain, _layered_mesh, True, search=_WAVES),
}


def _our_waves(name: str, k: int, digits: int = 10) -> Any:
    outside = Plane() - BODIES[name].domain()
    return solve(Equation.helmholtz(k), outside, Dirichlet(0), incident=f"exp({k}*i*x)", digits=digits)


def _relative(expected: Any, found: Any) -> float:
    return float(np.abs(found - expected).max() / np.abs(expected).max())


def scattering() -> Iterator[Row]:
    """The errors are those at 64 points around the body, against our solve at 12 digits."""
    for name, shape in BODIES.items():
        for k in _STRENGTHS:

            def ours(name: str = name, k: int = k, digits: int = 10) -> np.ndarray:
                return _our_waves(name, k, digits)(_RIM.real, _RIM.imag)

            error = partial(_relative, ours(digits=12))
            trials = peer_trials(partial(_scattered, name, k), error, f"{name}, k = {k}", shape, 1e-10)
            sides = race(Run(0, error(ours()), work=ours, cold=True), trials, 1e-10)
            yield Row(f"Scattering by the {name}, k = {k}, 10 digits", "NGSolve", *sides, 1e-10)


def angles() -> Iterator[Row]:
    """The error of the angles is the defect of reciprocity, and that of one solve is the reported one."""
    for name in BODIES:
        u = _our_waves(name, 5)

        def turned(u: Any = u) -> list[Any]:
            waves = (f"exp(5*i*(x*cos({j}*pi/50) + y*sin({j}*pi/50)))" for j in range(100))
            return [u.with_data(incident=wave) for wave in waves]

        defect = abs(turned()[70].far_field("pi").value - u.far_field("2*pi/5").value)
        one = Run(0, float(u.error) / 2, work=partial(_our_waves, name, 5), cold=True)
        sides = in_turns([Run(0, float(defect), work=turned, cold=True), one])
        yield Row(f"100 angles on the {name}, k = 5, 10 digits", "one solve", *sides, 1e-10)


def _cell_mesh(core: str, size: float, order: int, layers: int) -> Any:
    cell = occ.WorkPlane().RectangleC(1, 1).Face()
    for axis in (occ.X, occ.Y):
        cell.edges.Min(axis).Identify(cell.edges.Max(axis), str(axis), occ.IdentificationType.PERIODIC)
    if core:
        inner = (
            occ.Circle((0, 0), 0.4).Face() if core == "disk" else occ.WorkPlane().RectangleC(0.5, 0.5).Face()
        )
        inner.faces.name = "core"
        inner.vertices.hpref = 1
        cell = occ.Glue([cell - inner, inner])
    mesh = ng.Mesh(occ.OCCGeometry(cell, dim=2).GenerateMesh(maxh=size))
    if layers:
        mesh.RefineHP(layers, 0.2)
    return mesh.Curve(order) if core == "disk" else mesh


def _conductivity(core: str, order: int, size: float, layers: int) -> float:
    mesh = _cell_mesh(core, size, order, layers)
    space = ng.Periodic(ng.H1(mesh, order=order))
    u, v = space.TnT()
    p = mesh.MaterialCF({"core": 10}, default=1)
    # The small mass fixes the level of u.
    integrand = p * ng.grad(u) * ng.grad(v) + 1e-11 * u * v
    form = ng.BilinearForm(integrand * ng.dx, condense=True, symmetric=True).Assemble()
    load = ng.LinearForm(p * ng.grad(v)[0] * ng.dx).Assemble().vec
    reduced = (load + form.harmonic_extension_trans * load).Evaluate()
    field = (form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * reduced).Evaluate()
    energy = ng.InnerProduct(reduced, field) + ng.InnerProduct(load, (form.inner_solve * load).Evaluate())
    return ng.Integrate(p, mesh, order=2 * order) - energy


def _bands(order: int, size: float, layers: int) -> np.ndarray:
    mesh = _cell_mesh("", size, order, 0)
    space = ng.Periodic(ng.H1(mesh, order=order, complex=True), phase=[cmath.exp(0.5j), cmath.exp(1j)])
    u, v = space.TnT()
    potential = -20 * ng.cos(2 * math.pi * ng.x) + 10 * ng.cos(2 * math.pi * (ng.x + ng.y))
    terms = (ng.grad(u) * ng.grad(v) + (potential + 10) * u * v) * ng.dx(bonus_intorder=4), u * v * ng.dx
    free = np.flatnonzero(space.FreeDofs())
    stiffness, mass = (
        scipy.sparse.csr_matrix(form.mat.CSR(), copy=True)[free][:, free].tocsc()
        for form in (ng.BilinearForm(term).Assemble() for term in terms)
    )
    return np.sort(scipy.sparse.linalg.eigs(stiffness, 3, mass, sigma=0, return_eigenvectors=False).real) - 10


def period_cells() -> Iterator[Row]:
    """The references are Obnosov's formula, and our solves at 12 digits."""
    unit = partial(Polygon, box(0.5))

    def conductivity(core: Domain, digits: int = 10) -> float:
        return float(
            solve(Equation().within(core, p=10), unit(), Periodic(slope=(1, 0)), digits=digits).energy()
        )

    def bands(digits: int = 10) -> np.ndarray:
        crystal = Equation.schrodinger("20*cos(2*pi*x) + 10*cos(2*pi*(x + y))")
        cell = Rectangle((0, 1), (0, 1))
        return np.array(
            eigensolve(crystal, cell, 3, boundary=Periodic(k=(1, 0.5)), digits=digits).values, float
        )

    array = partial(conductivity, Disk(0.4))
    search = Search(range(4, 19), (1, 0.5, 0.35, 0.25, 0.18), (5, 6, 8))
    for name, ours, expected, peer in (
        ("array", array, array(12), partial(_conductivity, "disk")),
        (
            "Obnosov",
            partial(conductivity, Polygon(box(0.25))),
            (31 / 13) ** 0.5,
            partial(_conductivity, "square"),
        ),
        ("bands", bands, bands(12), _bands),
    ):
        error = partial(_relative, expected)
        trials = peer_trials(
            peer, error, name, Shape(unit, _cell_mesh, name == "Obnosov", search=search), 1e-10
        )
        sides = race(Run(0, error(ours()), work=ours, cold=True), trials, 1e-10)
        yield Row(f"{name}, 10 digits", "NGSolve", *sides, 1e-10)
