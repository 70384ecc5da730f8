"""Values for the gallery from other methods, where we could open no published one: python benchmarks/references.py

Each is computed at two sizes. The gallery quotes the digits on which they agree.
"""

from __future__ import annotations

from typing import Any

import mpmath
import ngsolve as ng
from catalogue import Search, box, polygon, tiled
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh

_ARM = [(1.2, -0.5), (1.2, 0.5), (0.5, 0.5)]
CROSS = [((complex(*point) * 1j**k).real, (complex(*point) * 1j**k).imag) for k in range(4) for point in _ARM]


def cracked_beam(terms: int) -> Any:
    """Fit Σ d_k r^(k + 1/2) cos (k + 1/2) θ, which meets both conditions on y = 0, to the other three sides."""
    with mpmath.workdps(2 * terms):
        exponents = [k + mpmath.mpf(1) / 2 for k in range(terms)]
        rows, values = [], []
        for j in range(terms):
            s = mpmath.cospi((j + mpmath.mpf(1) / 2) / terms)
            rows.append([(mpmath.mpc(s, 1) ** alpha).real for alpha in exponents])
            values.append(500)
            for x in (-1, 1):
                rows.append([(alpha * mpmath.mpc(x, (1 + s) / 2) ** (alpha - 1)).real for alpha in exponents])
                values.append(0)
        return mpmath.nstr(mpmath.lu_solve(mpmath.matrix(rows), mpmath.matrix(values))[0], 17)


def capacitance(half: float, inner: list[tuple[float, float]], order: int) -> float:
    """Integrate |grad u|² for u = 0 on a square and u = 1 on a conductor inside it, by finite elements."""
    mesh = polygon(box(half), inner).mesh(0.2, order, 12)
    space = ng.H1(mesh, order=order, dirichlet=".*")
    u, v = space.TnT()
    stiffness = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx).Assemble().mat
    potential = ng.GridFunction(space)
    limit = (0.95 * half) ** 2
    potential.Set(ng.IfPos(limit - ng.x**2, ng.IfPos(limit - ng.y**2, 1, 0), 0), ng.BND)
    potential.vec.data -= stiffness.Inverse(space.FreeDofs(), "sparsecholesky") @ stiffness * potential.vec
    return ng.Integrate(ng.grad(potential) ** 2, mesh, order=2 * order)


def dielectric_mode(order: int) -> float:
    """Find the first positive Neumann eigenvalue on a checkerboard of p = 2 and p = 1, by finite elements."""
    mesh = tiled([-1, 0, 1], lambda x, y: x == y == 0, Search()).mesh(0.4, order, 10)
    u, v = ng.H1(mesh, order=order).TnT()
    forms = ng.IfPos(ng.x * ng.y, 2, 1) * ng.grad(u) * ng.grad(v) * ng.dx, u * v * ng.dx
    assembled = [ng.BilinearForm(form).Assemble() for form in forms]
    stiffness, mass = (csr_array(form.mat.CSR(), copy=True) for form in assembled)
    return float(eigsh(stiffness, 1, mass, sigma=3)[0][0])


if __name__ == "__main__":
    print("beam", cracked_beam(50), cracked_beam(60))
    print("coax", *(capacitance(1, box(0.5), order) for order in (14, 16)))
    print("cross", *(capacitance(1.5, CROSS, order) for order in (14, 16)))
    print("dielectric", *(dielectric_mode(order) for order in (14, 16)))
