"""Fits one mode's slices to loadings that stay as they are, in NumPy alone.

The cells come in the order of their slices, and are taken a bounded number at a time.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.cells import Observations
from solvers.numerics.blocks import spans
from solvers.numerics.likelihoods import mean_and_slope
from solvers.numerics.priors import LONGEST_STEP, newton_steps
from solvers.sparse.fit import HUBER, Fit, Integers

_NEWTON_STEPS = 12
_SETTLED = 1e-3
_BLOCK_CELLS = 1 << 14
_BLOCK_SLICES = 512
_UNDETERMINED = 1e-10


def update_rows(fit: Fit, mode: int, known: Mask, rows: Integers, values: Array) -> None:
    """The kernels' Newton step, until it settles. A `known` row's posterior is its prior now."""
    prior, longest = fit.priors[mode], LONGEST_STEP if fit.family.linked else np.inf
    for own, blocks in _groups(rows[:, mode]):
        centre = np.where(known[own, None], fit.means[own], prior.mean)
        stored = fit.variances[own, :, None] * np.eye(fit.rank + 1)
        precision = np.linalg.inv(np.where(known[own, None, None], stored, prior.covariance))
        means, variances = centre.copy(), np.zeros_like(centre)
        for _ in range(1 if fit.family.loss == "squared" else _NEWTON_STEPS):
            grams, gradients = np.zeros_like(precision), np.zeros_like(means)
            for block in blocks:
                members = np.searchsorted(own, rows[block, mode])
                posterior = means[members], variances[members]
                terms = _terms(fit, mode, rows[block], values[block], *posterior)
                _accumulate(grams, gradients, members, *terms)
            step, covariances = newton_steps(grams, gradients, precision, centre - means, longest)
            means += step
            variances = np.einsum("rii->ri", covariances)
            if np.abs(step).max() < _SETTLED:
                break
        fit.means[own], fit.variances[own] = means, variances


def slice_scores(
    weights: Array,
    factors: Sequence[Array],
    mode: int,
    cells: Observations,
    sizes: Array,
    nonnegative: bool,
) -> Array:
    """PARAFAC scores by least squares, with each cell divided by its size. They are NaN where a
    slice's cells leave them open."""
    used = weights > 0
    scores = np.where(used, np.nan, np.zeros((cells.shape[mode], len(used))))
    loadings = {k: np.nan_to_num(factor[:, used]) for k, factor in enumerate(factors) if k != mode}
    for own, blocks in _groups(cells.indices[:, mode]) if used.any() else ():
        grams, right = (
            np.zeros((len(own), used.sum(), used.sum())),
            np.zeros((len(own), used.sum())),
        )
        for block in blocks:
            design = weights[used] / sizes[block, None]
            for other, rows in loadings.items():
                design *= rows[cells.indices[block, other]]
            members = np.searchsorted(own, cells.indices[block, mode])
            targets = cells.values[block] / sizes[block]
            _accumulate(grams, right, members, design, design, design * targets[:, None], None)
        norms = np.sqrt(np.einsum("rii->ri", grams)) + 1e-150
        grams /= norms[:, :, None] * norms[:, None, :]
        settled = np.linalg.eigvalsh(grams)[:, 0] > _UNDETERMINED
        solved = _solved(grams[settled], (right / norms)[settled], nonnegative)
        scores[np.ix_(own[settled], used)] = solved / norms[settled]
    return scores


def _solved(grams: Array, right: Array, nonnegative: bool) -> Array:
    solved: Array = np.linalg.solve(grams, right[..., None])[..., 0]
    if nonnegative:
        from scipy.optimize import nnls

        for row in np.flatnonzero((solved < 0).any(axis=1)):
            root = np.linalg.cholesky(grams[row])
            solved[row] = nnls(root.T, np.linalg.solve(root, right[row]))[0]
    return solved


def _groups(slices: Integers) -> Iterator[tuple[Integers, list[slice]]]:
    """Some slices at a time, and the blocks that their cells lie in."""
    firsts = np.append(np.flatnonzero(np.diff(slices, prepend=-1)), len(slices))
    for group in spans(len(firsts) - 1, _BLOCK_SLICES):
        start, stop = firsts[group.start], firsts[group.stop]
        edges = range(start, stop, _BLOCK_CELLS)
        yield slices[firsts[group]], [slice(at, min(at + _BLOCK_CELLS, stop)) for at in edges]


def _terms(
    fit: Fit, mode: int, rows: Integers, values: Array, means: Array, variances: Array
) -> tuple[Array, Array, Array, Array]:
    """By cell: the design, the same weighted, the gradient, and what doubt adds to the diagonal."""
    family = fit.family
    z, v = (array.astype(np.float64) for array in fit.design(np.delete(rows, mode, axis=1)))
    offset, doubt = z[:, 0].copy(), v[:, 0].copy()
    z[:, 0], v[:, 0] = 1, 0
    spread = doubt + (v * (means**2 + variances) + z * z * variances).sum(axis=1)
    mean, slope = mean_and_slope(family.loss, offset + np.vecdot(z, means), spread)
    errors, weights = family.centre + family.scale * values - mean, fit.precision(rows)
    if family.loss == "absolute":
        weights *= np.minimum(1, HUBER / np.sqrt(weights * (errors**2 + spread)))
    curvatures = (weights * slope)[:, None]
    return (
        z,
        z * curvatures,
        z * (weights * errors)[:, None] - curvatures * v * means,
        curvatures * v,
    )


def _accumulate(
    grams: Array,
    sums: Array,
    members: Indices,
    design: Array,
    weighted: Array,
    gradients: Array,
    diagonals: Array | None,
) -> None:
    own, firsts = np.unique(members, return_index=True)
    parts = (np.split(array, firsts[1:]) for array in (weighted, design))
    grams[own] += [left.T @ right for left, right in zip(*parts, strict=True)]
    sums[own] += np.add.reduceat(gradients, firsts)
    if diagonals is not None:
        grams[own] += np.add.reduceat(diagonals, firsts)[:, :, None] * np.eye(design.shape[1])
