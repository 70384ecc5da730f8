"""Proved places of eigenvalues. The truth is zeros of Bessel functions, sums of squares, and published values."""

from dataclasses import replace
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import eigh
from support import L_SHAPE

from mpfp_symbolic import Disk, Equation, MPFPError, Rectangle, eigensolve, prove
from mpfp_symbolic.results.spectrum import stored_spectrum

pytest.importorskip("flint")

from flint import arb  # noqa: E402

from mpfp_symbolic.proofs import counts  # noqa: E402
from mpfp_symbolic.proofs.claims import Problem  # noqa: E402
from mpfp_symbolic.proofs.inertia import most_not_positive  # noqa: E402
from mpfp_symbolic.proofs.region import Region  # noqa: E402

slow = pytest.mark.slow
DISK = sorted(
    float(mp.besseljzero(n, m)) ** 2 for n in range(8) for m in (1, 2, 3) for _ in range(1 + (n > 0))
)


@cache
def disk():
    return eigensolve(Equation(), Disk(), 5, digits=6)


def holds(proof, exact):
    return all(
        a - 1e-13 < exact[k] < b + 1e-13 for k, (a, b) in zip(proof.indices, proof.intervals, strict=True)
    )


@pytest.fixture
def small_meshes(monkeypatch):
    monkeypatch.setattr(counts, "MOST_TRIANGLES", 12_000)


def test_the_first_few_with_multiple_values():
    proof = prove(disk())
    assert proof.indices == (0, 1, 2, 3, 4) and holds(proof, DISK)


def test_a_window():
    proof = prove(eigensolve(Equation(), Disk(), between=(28, 45), digits=6))
    assert proof.indices == (5, 6, 7) and holds(proof, DISK)


@slow
def test_a_close_pair_even_where_the_spectrum_cuts_it():
    box = Rectangle((0, 1), (0, "1.00001"))
    exact = sorted(np.pi**2 * (m**2 + (n / 1.00001) ** 2) for m in (1, 2) for n in (1, 2))
    for count in (2, 3):
        proof = prove(eigensolve(Equation(), box, count, digits=9))
        assert proof.indices == tuple(range(count)) and holds(proof, exact)
    assert proof.intervals[1][1] < proof.intervals[2][0]


@slow
def test_variable_coefficients_and_a_weight():
    """With u = w exp(-x), this is -Δw + w = 2Λ w."""
    equation = Equation("exp(2*x)", weight="2*exp(2*x)")
    proof = prove(eigensolve(equation, Disk(), between=(5, 14), digits=6))
    assert proof.indices == (1, 2, 3, 4) and holds(proof, [(value + 1) / 2 for value in DISK])


@slow
def test_the_first_ten_of_the_l_shape():
    proof = prove(eigensolve(Equation(), L_SHAPE, 10, digits=6))
    assert proof.indices == tuple(range(10))
    for k, squares in ((2, 2), (7, 5), (8, 5)):
        assert proof.intervals[k][0] < squares * mp.pi**2 < proof.intervals[k][1]


def test_an_eigenvalue_that_is_left_out_leaves_its_gap_open(small_meshes):
    proof = prove(replace(disk(), functions=tuple(disk()[k] for k in (0, 1, 3, 4))))
    assert proof.indices is None and "stayed open in the gap between 5.78" in proof.statement
    assert "and 14.7" in proof.statement and proof.intervals[1][0] < DISK[1] < proof.intervals[1][1]


@pytest.mark.parametrize("chosen", [(0, 0, 1, 2), (0, 1, 1)])
def test_a_function_that_is_counted_twice_is_seen(chosen, small_meshes):
    proof = prove(replace(disk(), functions=tuple(disk()[k] for k in chosen)))
    assert proof.indices is None and "not shown to be independent" in proof.statement


def test_a_stored_index_is_not_believed():
    assert prove(replace(disk(), functions=(replace(disk()[0], index=4),))).indices == (0,)


def test_a_changed_coefficient_of_the_equation_is_refused():
    with pytest.raises(MPFPError, match="must solve this equation"):
        prove(replace(disk(), equation=Equation(q="x/1000")))


def test_the_counts_lie_on_both_sides_of_the_truth_even_next_to_an_eigenvalue(small_meshes):
    stored = stored_spectrum(disk(), lambda title, items: items)
    problem = Problem(stored, stored["functions"][0])
    for found in counts.finer_counts(Region(problem), problem.weight, arb(50)):
        for level in np.outer(DISK[:10:2], [1 - 1e-9, 1 + 1e-9]).ravel().tolist():
            assert (
                found.at_least(arb(level))
                <= sum(value < level for value in DISK)
                <= found.at_most(arb(level))
            )
    assert found.at_least(arb(35)) == found.at_most(arb(35)) == 6


@pytest.mark.parametrize("seed", range(5))
def test_inertia_is_right_or_says_nothing(seed):
    entries = sparse.random(60, 60, 0.1, random_state=seed)
    matrix = (entries + entries.T + sparse.diags(np.linspace(-3.01, 3, 60))).tocsr()
    values = np.linalg.eigvalsh(matrix.toarray())
    assert most_not_positive(matrix, abs(matrix)) == (values < 0).sum()
    singular = sparse.csr_matrix(np.ones((2, 2)))
    assert most_not_positive(singular, singular) >= 1


def test_liu_s_constant_exceeds_that_of_polynomials_on_our_triangle():
    from math import factorial

    def integral(a, b):
        return factorial(a) * factorial(b) / factorial(a + b + 2) if min(a, b) >= 0 else 0

    degrees = [(a, b) for a in range(6) for b in range(6 - a)]
    mass = np.array([[integral(a + c, b + d) for a, b in degrees] for c, d in degrees])
    stiffness = np.array(
        [
            [a * c * integral(a + c - 2, b + d) + b * d * integral(a + c, b + d - 2) for a, b in degrees]
            for c, d in degrees
        ]
    )
    means = [[(b == 0) / (a + 1), (a == 0) / (b + 1), integral(a, b) * (a + b + 2)] for a, b in degrees]
    free = np.linalg.svd(np.array(means))[0][:, 3:]
    least = eigh(free.T @ stiffness @ free, free.T @ mass @ free, eigvals_only=True)[0]
    assert 0.85 * counts.LIU < (2 * least) ** -0.5 < counts.LIU
