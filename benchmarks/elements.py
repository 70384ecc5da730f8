"""The rows against NGSolve, which gets the fastest of many orders and mesh sizes that meets the accuracy."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import mpmath
import ngsolve as ng
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from netgen import occ
from timing import Row, Run, race, timed

from mpfp_symbolic import Dirichlet, Disk, Ellipse, Equation, Polygon, eigensolve, solve

_RANDOM = np.random.default_rng(1)
_POINTS = 0.999 * np.sqrt(_RANDOM.random(500)) * np.exp(2j * np.pi * _RANDOM.random(500))
X, Y = _POINTS.real.copy(), _POINTS.imag.copy()
L_SHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
# R. S. Jones, OEIS A262701; then NGSolve at orders 12 and 14, and 2π².
L_VALUES = [9.63972384402194105, 15.197251926454, 2 * np.pi**2, 29.521481114145, 31.912635957138]

# Name -> (V as text, V, the solution as text, the solution). `m` is the module that has exp and cos.
PROBLEMS: dict[str, tuple[str, Any, str, Any]] = {
    "c = 1": ("1", lambda m, x, y: 1, "exp(x)", lambda m, x, y: m.exp(x)),
    "c = 5": ("25", lambda m, x, y: 25, "exp(5*x)", lambda m, x, y: m.exp(5 * x)),
    "V = e^y/4": (
        "exp(y)/4",
        lambda m, x, y: m.exp(y) / 4,
        "exp(exp(y/2)*cos(x/2))",
        lambda m, x, y: m.exp(m.exp(y / 2) * m.cos(x / 2)),
    ),
}


def _mesh(face: Any, size: float, order: int) -> Any:
    mesh = ng.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=size))
    mesh.Curve(order)
    return mesh


def _boundary_value(name: str, order: int, size: float) -> np.ndarray:
    _, potential, _, solution = PROBLEMS[name]
    mesh = _mesh(occ.Circle((0, 0), 1).Face(), size, order)
    space = ng.H1(mesh, order=order, dirichlet=".*")
    (u, v), result = space.TnT(), ng.GridFunction(space)
    form = ng.BilinearForm(
        (ng.grad(u) * ng.grad(v) + potential(ng, ng.x, ng.y) * u * v) * ng.dx, condense=True, symmetric=True
    ).Assemble()
    result.Set(solution(ng, ng.x, ng.y), ng.BND, bonus_intorder=2)
    result.vec.data -= form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * (
        form.mat * result.vec
    )
    result.vec.data += form.harmonic_extension * result.vec
    return result(mesh(X, Y)).ravel()


def _trials(
    work: Callable[..., Any], error: Callable[[Any], float], settings: dict[str, Any], tolerance: float
) -> list[Run]:
    """Once each; those that meet the tolerance and may be the fastest, five times more."""
    runs: list[Run] = []
    for values in itertools.product(*settings.values()):
        seconds, result = timed(partial(work, *values))
        if error(result) <= tolerance and seconds < 2 * min(
            (run.seconds for run in runs if run.error <= tolerance), default=np.inf
        ):
            seconds = timed(partial(work, *values), 5)[0]
        setting = ", ".join(f"{k} {v}" for k, v in zip(settings, values))
        runs.append(Run(seconds, error(result), setting, partial(work, *values)))
    return runs


def _error(name: str, values: np.ndarray, factor: int = 1) -> float:
    exact = factor * PROBLEMS[name][3](np, X, Y)
    return float(np.abs(values - exact).max() / np.abs(exact).max())


def element_runs(name: str) -> list[Run]:
    settings = {"order": range(2, 19), "h": (2, 1, 0.7, 0.5, 0.35, 0.2)}
    return _trials(partial(_boundary_value, name), partial(_error, name), settings, 1e-12)


def our_run(name: str, cold: bool, digits: int = 12) -> Run:
    """Warm runs keep the equation and the domain; each has data that no run has seen."""
    potential, _, data, _ = PROBLEMS[name]
    known, factors = (Equation.schrodinger(potential), Disk()), itertools.count(2)

    def work() -> tuple[np.ndarray, int]:
        factor = next(factors)
        equation, domain = (Equation.schrodinger(potential), Disk()) if cold else known
        return solve(equation, domain, Dirichlet(f"{factor}*{data}"), digits=digits)(X, Y), factor

    seconds, (values, factor) = timed(work, 10, cold)
    return Run(seconds, _error(name, values, factor), work=work, cold=cold)


def boundary_values() -> Iterator[Row]:
    for name in PROBLEMS:
        trials = element_runs(name)
        for kind, cold, target in (("new data", False, 5), ("new equation and domain", True, 1)):
            sides = race(our_run(name, cold), trials, 1e-12)
            yield Row(f"Disk, 12 digits, {name}: {kind}", "NGSolve", *sides, target, 1e-12)


def _eigenvalues(mesh: Any, order: int, count: int) -> np.ndarray:
    space = ng.H1(mesh, order=order, dirichlet=".*")
    (u, v), free = space.TnT(), np.flatnonzero(space.FreeDofs())
    forms = (ng.BilinearForm(term * ng.dx).Assemble() for term in (ng.grad(u) * ng.grad(v), u * v))
    stiffness, mass = (
        scipy.sparse.csr_matrix(form.mat.CSR(), copy=True)[free][:, free].tocsc() for form in forms
    )
    factors = scipy.sparse.linalg.splu(stiffness, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    inverse = scipy.sparse.linalg.LinearOperator(stiffness.shape, factors.solve)
    return np.sort(
        scipy.sparse.linalg.eigsh(stiffness, count, mass, sigma=0, OPinv=inverse, return_eigenvectors=False)
    )


def _oval(a: float, order: int, size: float) -> np.ndarray:
    face = occ.Circle((0, 0), 1).Face() if a == 1 else occ.WorkPlane().Ellipse(a, 1).Face()
    return _eigenvalues(_mesh(face, size, order), order, 20)


def _graded(order: int, layers: int, size: float) -> np.ndarray:
    plane = occ.WorkPlane().MoveTo(*L_SHAPE[0])
    for vertex in L_SHAPE[1:]:
        plane.LineTo(*vertex)
    face = plane.Close().Face()
    face.vertices.Nearest((0, 0, 0)).hpref = 1
    mesh = _mesh(face, size, 1)
    mesh.RefineHP(layers, 0.2)
    return _eigenvalues(mesh, order, 5)


def spectra() -> Iterator[Row]:
    zeros = (
        float(mpmath.besseljzero(n, k)) ** 2
        for n in range(9)
        for k in range(1, 5)
        for _ in range(1 + (n > 0))
    )
    smooth = {"order": range(9, 19), "h": (1, 0.7, 0.5, 0.35)}
    graded = {"order": range(7, 14), "layers": (8, 9, 10, 11), "h": (2, 0.7)}
    for work, domain, digits, expected, peer, settings in (
        (
            "First 20 eigenvalues of the disk, 12 digits",
            Disk,
            12,
            sorted(zeros)[:20],
            partial(_oval, 1),
            smooth,
        ),
        (
            "First 20 eigenvalues of the 2:1 ellipse, 12 digits",
            partial(Ellipse, 2, 1),
            12,
            _oval(2, 16, 0.25),
            partial(_oval, 2),
            smooth,
        ),
        (
            "First 5 eigenvalues of the L-shape, 10 digits",
            partial(Polygon, L_SHAPE),
            10,
            L_VALUES,
            _graded,
            graded,
        ),
    ):

        def error(values: Any, expected: Any = expected) -> float:
            return float(np.abs(np.array(values, dtype=float) / expected - 1).max())

        def ours(domain: Any = domain, count: int = len(expected), digits: int = digits) -> Any:
            return eigensolve(Equation.laplace(), domain(), count, digits=digits).values

        tolerance = 10.0**-digits
        sides = race(
            Run(0, error(ours()), work=ours, cold=True), _trials(peer, error, settings, tolerance), tolerance
        )
        yield Row(work, "NGSolve and `eigsh`", *sides, 0.5, tolerance)
