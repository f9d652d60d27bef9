"""TensorLy's masked decompositions as functions from data with NaN gaps to its completion.

Each has the settings that lowered the error soonest in trials on the paper's test tensors, and
runs all of its `iterations` unless given a `tolerance`. Single precision is the default: it is
no slower, and enough for errors down to about 1e-6.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike
from tensorly import cp_to_tensor, decomposition, tucker_to_tensor

from solvers.algebra import Array


def tucker(
    data: Array,
    ranks: Sequence[int],
    iterations: int,
    *,
    tolerance: float = 0.0,
    dtype: DTypeLike = np.float32,
) -> Array:
    """Orthogonal iteration that refills the gaps at every step (EM), from a truncated SVD."""
    filled, mask, scale = _prepare(data, dtype)
    # `tucker` is this function with `svd_mask_repeats` fixed at 5, which costs more than it gains.
    model, _ = decomposition.partial_tucker(
        filled,
        [min(rank, size) for rank, size in zip(ranks, data.shape, strict=True)],
        mask=mask,
        n_iter_max=iterations,
        tol=tolerance,
        svd_mask_repeats=0,
        random_state=0,
    )
    return _fill(data, tucker_to_tensor(model), scale)


def stock_tucker(data: Array, ranks: Sequence[int], iterations: int) -> Array:
    """`tucker` as its manual shows it: float64, with zeros in the gaps."""
    observed = ~np.isnan(data)
    model = decomposition.tucker(
        np.nan_to_num(data), list(ranks), mask=observed, n_iter_max=iterations, tol=0.0
    )
    return _fill(data, tucker_to_tensor(model), 1.0)


def parafac(
    data: Array,
    rank: int,
    iterations: int,
    *,
    tolerance: float = 0.0,
    dtype: DTypeLike = np.float32,
) -> Array:
    """Alternating least squares with line search that refills the gaps at every step (EM)."""
    factors = parafac_factors(data, rank, iterations, tolerance=tolerance, dtype=dtype)
    return _fill(data, cp_to_tensor((None, factors)), 1.0)


def parafac_factors(
    data: Array,
    rank: int,
    iterations: int,
    *,
    tolerance: float = 0.0,
    dtype: DTypeLike = np.float32,
) -> list[Array]:
    """The factors behind `parafac`, with the weights in the first."""
    filled, mask, scale = _prepare(data, dtype)
    weights, (first, *others) = decomposition.parafac(
        filled,
        rank,
        mask=mask,
        n_iter_max=iterations,
        tol=tolerance or 1e-30,  # The line search needs the errors, which a tolerance turns on.
        linesearch=True,
        svd_mask_repeats=0,
        l2_reg=1e-6,  # A rank above the data's would otherwise make the steps singular.
        random_state=0,
    )
    return [first.astype(np.float64) * weights * scale, *others]


def robust_pca(
    data: Array, iterations: int, *, step: float = 0.03, dtype: DTypeLike = np.float32
) -> Array:
    """ADMM on `constraint`'s objective: a high price on outliers turns them off."""
    filled, mask, scale = _prepare(data, dtype)
    low_rank, _ = decomposition.robust_pca(
        filled,
        mask,
        reg_E=1e3,
        mu_init=step,
        learning_rate=1.0,
        n_iter_max=iterations,
        tol=0.0,
        verbose=0,
    )
    return _fill(data, low_rank, scale)


def _prepare(data: Array, dtype: DTypeLike) -> tuple[Array, Array, float]:
    """The data at unit scale with its mean in the gaps, the mask as numbers, and the scale."""
    observed = ~np.isnan(data)
    values = data[observed]
    scale = float(values.std()) or 1.0
    filled = np.where(observed, data, values.mean()) / scale
    return filled.astype(dtype), observed.astype(dtype), scale


def _fill(data: Array, model: Array, scale: float) -> Array:
    return np.where(np.isnan(data), scale * model.astype(np.float64), data)
