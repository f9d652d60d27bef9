"""The scores of new slices on loadings that stay as they are."""

import numpy as np

from solvers.algebra import Array, unfold
from solvers.components import Parafac
from solvers.factors.parafac.model import khatri_rao

_FILL_WEIGHT = 1e-4
"""Enough to settle what the observed cells leave open, and too little to move anything else."""
_UNDETERMINED = 1e-12
_BLOCK_VALUES = 1 << 21


def score_slices(
    parafac: Parafac,
    data: Array,
    mode: int,
    *,
    filled: Array | None = None,
    nonnegative: bool = False,
) -> Array:
    """Further rows of `parafac.factors[mode]`, by least squares on each slice's observed cells.

    `data` has NaN in its gaps, and its other modes are in the model's order. A slice whose cells
    do not determine its scores gets NaN, unless `filled`, a completion of `data`, settles them.
    """
    used = parafac.weights > 0
    scores = np.zeros((data.shape[mode], len(used)))
    if not used.any():
        return scores
    others = [k for k in range(data.ndim) if k != mode]
    design = khatri_rao([parafac.factors[k][:, used].T for k in others])
    precisions = [np.ones((1, data.shape[k])) for k in others]
    if parafac.scales is not None and parafac.scaled_mode in others:
        precisions[others.index(parafac.scaled_mode)][0] = parafac.scales.min() / parafac.scales
    known = np.isfinite(design).all(axis=0)
    precision = khatri_rao(precisions)[0, known]
    design = design[:, known] * precision
    # In an orthonormal basis, a slice's normal matrix shows how much of each direction it saw.
    basis, triangle = np.linalg.qr(design.T)
    triangle = triangle * (parafac.weights[used] / parafac.weights[0])

    values = unfold(data, mode)[:, known]
    weights = 1.0 - np.isnan(values)
    if filled is not None:
        values = np.where(np.isnan(values), unfold(filled, mode)[:, known], values)
        weights = np.maximum(weights, _FILL_WEIGHT * np.isfinite(values))
    values = np.nan_to_num(values) * (precision / parafac.weights[0])
    step = max(1, _BLOCK_VALUES // basis.size)
    for start in range(0, len(values), step):
        rows = slice(start, start + step)
        scores[rows, used] = _solve(basis, triangle, values[rows], weights[rows], nonnegative)
    return scores


def _solve(
    basis: Array, triangle: Array, values: Array, weights: Array, nonnegative: bool
) -> Array:
    normal = (basis.T * weights[:, None, :]) @ basis
    right = (weights * values) @ basis
    scores = np.full((len(values), triangle.shape[1]), np.nan)
    if len(triangle) < triangle.shape[1]:
        return scores
    settled = np.linalg.eigvalsh(normal)[:, 0] > _UNDETERMINED
    coordinates = np.linalg.solve(normal[settled], right[settled, :, None])[..., 0]
    scores[settled] = coordinates @ np.linalg.pinv(triangle).T
    if nonnegative:
        from scipy.optimize import nnls  # Slow to import, and few jobs need it.

        for row in np.flatnonzero((scores < 0).any(axis=1)):
            root = np.linalg.cholesky(normal[row])
            scores[row] = nnls(root.T @ triangle, np.linalg.solve(root, right[row]))[0]
    return scores
