"""The rows against NGSolve, which gets the fastest of many orders and meshes that meets the same accuracy."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import ngsolve as ng
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from catalogue import (
    LOSSY,
    MANY_EIGENVALUES,
    MAPS,
    MATERIALS,
    OPERATORS,
    PATCHED,
    SMOOTH,
    SPECTRA,
    TWINS,
    Case,
    MapCase,
    Shape,
)
from netgen.meshing import NgException
from timing import Row, Run, in_turns, race, timed

from mpfp_symbolic import Dirichlet, dirichlet_to_neumann, eigensolve, solve

_POINTS = 500
# The orders, sizes and layers that came first in full searches. Without an entry, a problem gets such a search.
BEST: dict[str, list[tuple[int, float, int]]] = {
    "c = 1": [(13, 1, 0), (13, 2, 0)],
    "c = 5": [(13, 0.35, 0), (15, 0.5, 0)],
    "V = e^y/4": [(14, 1, 0), (14, 0.7, 0)],
    "square": [(16, 0.7, 2)],
    "sine": [(14, 0.35, 1)],
    "star": [(9, 0.25, 0)],
    "ell": [(18, 0.5, 8)],
    "hole": [(15, 0.18, 8)],
    "bump": [(12, 0.18, 0)],
    "inclusion": [(18, 0.5, 9)],
    "Kellogg": [(18, 1, 68)],
    "skin": [(10, 0.7, 0)],
    "swirl": [(14, 0.35, 2)],
    "tensor": [(14, 0.18, 3)],
    "disk": [(11, 0.5, 0)],
    "2:1 ellipse": [(12, 1, 0)],
    "L-shape": [(9, 0.5, 8)],
    "L-shape, V = e^y": [(9, 0.5, 8)],
    "frame": [(9, 0.35, 8)],
    "well": [(16, 0.7, 0)],
    "deep": [(9, 0.35, 0)],
    "Ixaru": [(10, 0.35, 0)],
    "quarter stadium": [(12, 0.18, 0)],
    "map: off-centre inclusion": [(15, 0.18, 0)],
    "map: ell": [(10, 0.25, 6)],
    "kite, k = 5": [(14, 0.5, 0)],
    "square, k = 5": [(13, 0.5, 8)],
    "kite, k = 20": [(16, 0.35, 0)],
    "square, k = 20": [(15, 0.25, 8)],
    "array": [(10, 0.35, 0), (10, 0.25, 0)],
    "Obnosov": [(9, 0.18, 8)],
    "bands": [(13, 0.5, 0)],
}


def _points(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Random points, a little inside the domain; the first is that of the reference value."""
    domain = case.shape.domain()
    X, Y = np.random.default_rng(1).uniform(-1.2, 1.2, (2, 12 * _POINTS))
    inside = np.logical_and.reduce(
        [domain.contains(X + step.real, Y + step.imag) for step in 2e-3 * 1j ** np.arange(4)]
    )
    inside &= np.hypot(X, Y) < case.shape.core
    return np.append(case.point[0], X[inside])[:_POINTS], np.append(case.point[1], Y[inside])[:_POINTS]


class Elements:
    """A mesh, a condensed matrix with its factors, and located points: all that new data can use again."""

    def __init__(
        self, case: Case, points: tuple[np.ndarray, np.ndarray], order: int, size: float, layers: int
    ) -> None:
        p, q, source, self.data = case.peer(ng, ng.x, ng.y)
        self.mesh = mesh = case.shape.mesh(size, order, layers)
        self.points = mesh(*points)
        case.shape.bend(mesh, order)
        self.walls = mesh.Boundaries("wall" if case.regions else ".*")
        space = ng.H1(mesh, order=order, dirichlet=self.walls, complex=case.is_complex)
        u, v = space.TnT()
        self.result = ng.GridFunction(space)
        integrand = p * ng.grad(u) * ng.grad(v)
        if case.q != "0":
            integrand -= q * u * v
        is_symmetric = case.peer_velocity is None
        if not is_symmetric:
            integrand += ng.CF(case.peer_velocity(ng.x, ng.y)) * ng.grad(u) * v
        self.form = ng.BilinearForm(integrand * ng.dx, condense=True, symmetric=is_symmetric).Assemble()
        self.load = (
            None
            if case.source == "0"
            else ng.LinearForm(-source * v * ng.dx(bonus_intorder=4)).Assemble().vec
        )
        method = "sparsecholesky" if is_symmetric else "umfpack"
        self.inverse = self.form.mat.Inverse(space.FreeDofs(True), inverse=method)

    def values(self, factor: int = 1) -> np.ndarray:
        form = self.form
        vector = self.result.vec
        self.result.Set(factor * self.data, ng.BND, definedon=self.walls, bonus_intorder=2)
        residual = (-1 * form.mat * vector).Evaluate()
        if self.load is not None:
            residual += self.load + form.harmonic_extension_trans * self.load
        vector += self.inverse * residual
        vector += form.harmonic_extension * vector
        if self.load is not None:
            vector += form.inner_solve * self.load
        return self.result(self.points).ravel() / factor

    def boundary_map(self, data: list[Any]) -> np.ndarray:
        """The energies of all pairs of solutions, from the condensed matrix. Their errors are those of u squared."""
        vector = self.result.vec
        solutions = []
        images = []
        for datum in data:
            self.result.Set(datum, ng.BND, definedon=self.walls, bonus_intorder=2)
            vector -= self.inverse * (self.form.mat * vector).Evaluate()
            solutions.append(vector.FV().NumPy().copy())
            images.append((self.form.mat * vector).Evaluate().FV().NumPy().copy())
        return np.array(solutions) @ np.array(images).T

    def located(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return self.result(self.mesh(X, Y)).ravel()


def _trial(work: Callable[..., Any], error: Callable[[Any], float], shape: Shape, *setting: Any) -> Run:
    order, size, layers = setting
    attempt = partial(work, order, size := size * max(shape.domain().size / 1.5, 1), layers)
    seconds, result = timed(attempt)
    return Run(
        seconds, error(result), f"order {order}, h {size:.2g}" + f", {layers} layers" * bool(layers), attempt
    )


def peer_trials(
    work: Callable[..., Any], error: Callable[[Any], float], name: str, shape: Shape, tolerance: float
) -> list[Run]:
    """For each mesh, the lowest order that meets the tolerance, unless it is already slower than the best so far.

    The layers fall, until the corners keep the error from falling.
    """
    if name in BEST:
        return [
            _trial(work, error, shape, order + k, *mesh) for order, *mesh in BEST[name] for k in (-1, 0, 1)
        ]
    runs: list[Run] = []
    orders, sizes, depths, best = shape.search
    for size in sizes:
        for layers in reversed(depths if shape.has_corners else (0,)):
            previous = np.inf
            stalled = False
            for order in orders:
                try:
                    runs.append(_trial(work, error, shape, order, size, layers))
                except NgException:  # a mesh so coarse that it folds, or misses a point
                    break
                seconds, miss = runs[-1][:2]
                best = min(best, seconds) if miss <= tolerance else best
                stalled = miss > tolerance and order % 3 == 0 and miss > previous / 2
                if miss <= tolerance or seconds > 1.5 * best or stalled:
                    break
                previous = miss if order % 3 == 0 else previous
            if stalled:
                break
    return runs


def _compared(case: Case) -> tuple[tuple[np.ndarray, np.ndarray], Callable[[np.ndarray], float]]:
    """The points, and the relative error there: against the exact solution, or a finer one that meets the reference."""
    points = _points(case)
    if case.reference is None:
        exact = case.peer(np, *points)[3]
    else:
        exact = solve(case.equation(), case.shape.domain(), Dirichlet(case.data), digits=12)(*points)
        assert abs(exact[0] - case.reference) < max(2e-12, 10.0 ** (2 - len(str(case.reference))))
    return points, lambda values: float(np.abs(values - exact).max() / np.abs(exact).max())


def _from_scratch(name: str, case: Case, digits: int) -> tuple[Run, list[Run]]:
    points, error = _compared(case)

    def ours() -> np.ndarray:
        return solve(case.equation(), case.shape.domain(), Dirichlet(case.data), digits=digits)(*points)

    trials = peer_trials(
        lambda *setting: Elements(case, points, *setting).values(), error, name, case.shape, 10.0**-digits
    )
    return Run(0, error(ours()), work=ours, cold=True), trials


def boundary_values() -> Iterator[Row]:
    for name, case in SMOOTH.items():
        ours, trials = _from_scratch(name, case, 12)
        yield Row(f"Disk, 12 digits, {name}: new problem", "NGSolve", *race(ours, trials, 1e-12), 1e-12)
        # Both sides keep what they can, and each run has data that no run has seen.
        points, error = _compared(case)
        known = solve(case.equation(), case.shape.domain(), Dirichlet(case.data))
        factors = itertools.count(2)

        def again(
            known: Any = known, case: Case = case, points: Any = points, factors: Any = factors
        ) -> np.ndarray:
            return known.with_data(Dirichlet(f"{(factor := next(factors))}*{case.data}"))(*points) / factor

        kept = [(run, Elements(case, points, *run.work.args)) for run in trials if run.error <= 1e-12]
        reused = [run._replace(seconds=timed(e.values, 3)[0], work=partial(e.values, 2)) for run, e in kept]
        yield Row(
            f"Disk, 12 digits, {name}: new data",
            "NGSolve",
            *race(Run(0, error(again()), work=again), reused, 1e-12),
            1e-12,
        )


def patches(cases: dict[str, Case] = PATCHED) -> Iterator[Row]:
    for name, case in cases.items():
        yield Row(f"{name}, 10 digits", "NGSolve", *race(*_from_scratch(name, case, 10), 1e-10), 1e-10)


def materials() -> Iterator[Row]:
    return patches(MATERIALS)


def operators() -> Iterator[Row]:
    return patches(OPERATORS)


def twins() -> Iterator[Row]:
    """The errors are against solves at 12 digits."""
    for name, twin in TWINS.items():
        sides = []
        for case in ((OPERATORS | {"lossy": LOSSY})[name], twin):

            def work(digits: int = 10, case: Case = case) -> Any:
                return solve(case.equation(), case.shape.domain(), Dirichlet(case.data), digits=digits)

            points = _points(case)
            exact = work(12)(*points)
            sides.append(Run(0, np.abs(work()(*points) - exact).max() / np.abs(exact).max(), "", work, True))
        yield Row(f"{name}, 10 digits", "our real, symmetric twin", *in_turns(sides), 1e-10)


def new_data() -> Iterator[Row]:
    """Each run has a formula that no run has seen, and neither side evaluates u."""
    numbers = itertools.count(2)
    for name in ("square", "ell", "inclusion"):
        case = (PATCHED | MATERIALS)[name]

        def first(case: Case = case) -> Any:
            return solve(case.equation(), case.shape.domain(), Dirichlet(case.data), digits=10)

        u = first()
        changes = {
            "data": lambda: {"conditions": Dirichlet(f"exp(x)*cos(y + 1/{next(numbers)})")},
            "source": lambda: {"source": f"x + 1/{next(numbers)}"},
        }
        for what, change in changes.items():

            def again(u: Any = u, change: Any = change) -> Any:
                return u.with_data(**change())

            sides = []
            for work in (again, first):
                v = work()
                points = _points(case)
                exact = solve(v.equation, v.domain, v.conditions, digits=12)(*points)
                sides.append(
                    Run(0, np.abs(v(*points) - exact).max() / np.abs(exact).max(), "", work, work is first)
                )
            yield Row(f"{name}, 10 digits: new {what}", "our first solve", *in_turns(sides), 1e-10)


def _peer_map(problem: MapCase, *setting: Any) -> np.ndarray:
    one_point = np.array([-0.3]), np.array([0.2])
    return Elements(problem.case, one_point, *setting).boundary_map(problem.peer(ng, ng.x, ng.y))


def maps() -> Iterator[Row]:
    """The error is that of the worst entry, over the largest entry. The reference is our map at 12 digits."""
    for name, problem in MAPS.items():

        def ours(problem: MapCase = problem, digits: int = 10) -> np.ndarray:
            case = problem.case
            return dirichlet_to_neumann(
                case.equation(), case.shape.domain(), problem.data, digits=digits
            ).astype(float)

        expected = ours(digits=12)

        def error(entries: np.ndarray, expected: np.ndarray = expected) -> float:
            return float(np.abs(entries - expected).max() / np.abs(expected).max())

        trials = peer_trials(partial(_peer_map, problem), error, f"map: {name}", problem.case.shape, 1e-10)
        sides = race(Run(0, error(ours()), work=ours, cold=True), trials, 1e-10)
        yield Row(f"{name}: a map of {len(problem.data)} data, 10 digits", "NGSolve", *sides, 1e-10)


def many_points() -> Iterator[Row]:
    """Both sides have solved to 10 digits. Each run of ours starts from a solution that was never evaluated."""
    for name in ("square", "ell"):
        case = PATCHED[name]
        line = np.linspace(-0.9995, 0.9995, 1300)
        problem = (case.equation(), case.shape.domain(), Dirichlet(case.data))
        grid = np.array(np.meshgrid(line, line))
        grid = grid[:, problem[1].contains(*grid)][:, : 10**6]
        trials = (run for run in _from_scratch(name, case, 10)[1] if run.error <= 1e-10)
        (peer := Elements(case, _points(case), *min(trials, key=lambda run: run.seconds).work.args)).values()
        for order, points in (
            ("in rows", grid),
            ("shuffled", np.random.default_rng(0).permutation(grid, axis=1)),
        ):
            X, Y = map(np.ascontiguousarray, points)
            ours = (timed(partial(solve(*problem, digits=10), X, Y)) for _ in range(3))
            sides = min(ours, key=lambda run: run[0]), timed(partial(peer.located, X, Y), 3)
            # Next to a corner the peer's error is larger than at the 500 points, so the median counts here.
            exact = solve(*problem, digits=12)(X, Y)
            runs = (Run(seconds, float(np.median(np.abs(values - exact)))) for seconds, values in sides)
            yield Row(f"{name}, a million points {order}", "NGSolve, locating included", *runs, 1e-10)


def _eigenvalues(case: Case, count: int, shift: float, order: int, size: float, layers: int) -> np.ndarray:
    space = ng.H1(case.shape.mesh(size, order, layers), order=order, dirichlet=".*")
    u, v = space.TnT()
    free = np.flatnonzero(space.FreeDofs())
    q = case.peer(ng, ng.x, ng.y)[1]
    terms = (
        (ng.grad(u) * ng.grad(v) - (q + shift) * u * v) * ng.dx(bonus_intorder=2 * (case.q != "0")),
        u * v * ng.dx,
    )
    stiffness, mass = (
        scipy.sparse.csr_matrix(form.mat.CSR(), copy=True)[free][:, free].tocsc()
        for form in (ng.BilinearForm(term).Assemble() for term in terms)
    )
    if len(free) <= 2 * count:
        return np.zeros(count)
    factors = scipy.sparse.linalg.splu(stiffness, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    inverse = scipy.sparse.linalg.LinearOperator(stiffness.shape, factors.solve)
    return shift + np.sort(
        scipy.sparse.linalg.eigsh(stiffness, count, mass, sigma=0, OPinv=inverse, return_eigenvectors=False)
    )


def spectra(cases: dict[str, Case] = SPECTRA) -> Iterator[Row]:
    for name, case in cases.items():
        count = case.reference if isinstance(case.reference, int) else len(case.reference)
        digits = 12 if count == 20 else 10

        def ours(case: Case = case, count: int = count, digits: int = digits) -> np.ndarray:
            return np.array(
                eigensolve(case.equation(), case.shape.domain(), count, digits=digits).values, float
            )

        expected = ours(digits=digits + 2) if isinstance(case.reference, int) else np.array(case.reference)

        def error(values: np.ndarray, expected: np.ndarray = expected) -> float:
            return float(np.abs(values / expected - 1).max())

        trials = peer_trials(
            partial(_eigenvalues, case, count, min(1.2 * expected[0], 0)),
            error,
            name,
            case.shape,
            10.0**-digits,
        )
        sides = race(Run(0, error(ours()), work=ours, cold=True), trials, 10.0**-digits)
        yield Row(
            f"{name}: {count} eigenvalues, {digits} digits", "NGSolve and `eigsh`", *sides, 10.0**-digits
        )


def many_eigenvalues() -> Iterator[Row]:
    return spectra(MANY_EIGENVALUES)
