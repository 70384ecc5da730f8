import numpy as np

from mpfp_symbolic.numerics.linear_algebra.arnoldi import outer_eigenpairs


def test_the_eigenvalues_outside_the_unit_circle_come_with_their_multiplicity():
    random = np.random.default_rng(0)
    outer = [-7.0, -1.2, 1.1, 3.0, 3.0, 3.0]
    vectors = np.eye(400) + random.normal(size=(400, 400)) / 60
    matrix = vectors * np.append(outer, 0.8 / np.arange(1, 395)) @ np.linalg.inv(vectors)
    values, rows = outer_eigenpairs(lambda rows: rows @ matrix.T, random.normal(size=(3, 400)), 6, 1e-12)
    assert np.abs(np.sort_complex(values) - outer).max() < 1e-11
    assert np.abs(rows @ matrix.T - values[:, None] * rows).max() < 1e-11
    assert np.linalg.svd(rows, compute_uv=False).min() > 0.01
