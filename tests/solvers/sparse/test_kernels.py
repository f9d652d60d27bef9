"""The compiled loops, against the formulas written out."""

import numpy as np
import pytest

from solvers.numerics.likelihoods import mean_and_slope
from solvers.numerics.priors import newton_steps
from solvers.sparse import kernels
from solvers.sparse.fit import LOSSES, as_table


@pytest.mark.parametrize("loss", ["squared", "poisson", "bernoulli"])
@pytest.mark.parametrize(("size", "others", "cells"), [(1, 1, 5), (8, 2, 128), (19, 3, 300)])
def test_a_row_takes_its_newton_step(loss, size, others, cells):
    rng = np.random.default_rng(size)
    means, variances = rng.normal(0, 0.5, (20, size)), rng.uniform(0, 0.05, (20, size))
    table, precisions = as_table(means, variances), rng.uniform(0.5, 2, 20).astype(np.float32)
    rows = rng.integers(1, 20, (cells, others), dtype=np.int32)
    values = rng.integers(0, 2, cells).astype(np.float32)

    z, squares = means[rows].prod(axis=1), (means**2 + variances)[rows].prod(axis=1)
    z[:, 0] = squares[:, 0] = 1
    eta = z @ means[0] + means[rows, 0].sum(axis=1)
    spread = squares @ (means[0] ** 2 + variances[0]) - z**2 @ means[0] ** 2
    mean, slope = mean_and_slope(loss, eta, spread + variances[rows, 0].sum(axis=1))
    weights = precisions[0] * (precisions[rows].prod(axis=1) if loss == "squared" else 1)
    shrinkage = (weights * slope) @ (squares - z**2)
    gram = (z.T * weights * slope) @ z + np.diag(shrinkage)
    gradient = (weights * (values - mean)) @ z - shrinkage * means[0]
    prior = np.eye(size) + 0.1
    step, expected = newton_steps(gram[None], gradient[None], prior, -means[:1], 0.2)

    width = table.shape[1] // 2
    sums, covariance = np.zeros((1, width * (width + 3) // 2 + 1)), np.zeros((size, size))
    starts, stops = np.array([0]), np.array([cells])
    kernels.accumulate(
        table, precisions, 0, starts, stops, rows.T.copy(), values, LOSSES.index(loss), 0, 1, sums
    )
    kernels.solve(sums, precisions, prior, -means[:1] @ prior, 1, 0.2, table, covariance)
    assert np.allclose(table[0, :size], means[0] + step[0], atol=1e-4)
    assert np.allclose(table[0, width : width + size], np.diag(expected[0]), atol=1e-4)
    assert np.allclose(covariance, np.tril(expected[0]), atol=1e-4)
    assert not table[0, size:width].any()


def test_a_kernel_compiles_where_it_cannot_be_cached():
    # Numba finds no place for the cache of a function without a file, as on a read-only system.
    scope = {}
    exec("def double(values):\n    values[0] *= 2", scope)
    values = np.ones(1)
    kernels._kernel(kernels.f8[::1])(scope["double"])(values)
    assert values[0] == 2
