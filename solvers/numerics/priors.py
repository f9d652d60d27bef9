"""A factor's rows under a common Gaussian prior: their Newton steps, and the prior they suggest."""

import numpy as np

from solvers.algebra import Array

LONGEST_STEP = 1.0
"""Under a link, Newton's method is trusted to move a row's predictions this far."""

_LEAST_VARIANCE = 1e-12


def newton_steps(
    grams: Array, gradients: Array, precision: Array, offsets: Array, longest: float = LONGEST_STEP
) -> tuple[Array, Array]:
    """Each row's step and posterior covariance. Its first entry is the slice's effect.

    `precision` is the prior's, and `offsets` lead from each row to the prior's mean.
    """
    covariances = np.linalg.inv(grams + precision)
    steps = np.matvec(covariances, gradients + np.matvec(precision, offsets))
    squares = np.abs(np.vecdot(steps, np.matvec(grams, steps))) / (grams[:, 0, 0] + 1e-300)
    return steps / np.maximum(np.sqrt(squares) / longest, 1)[:, None], covariances


def prior_covariance(deviations: Array, mean: Array, doubt: Array) -> Array:
    """From the rows' deviations from the prior's mean, and the sum of their covariances.

    One imagined row of unrelated entries keeps the prior wide where a short mode says little.
    """
    scatter = deviations.T @ deviations + doubt
    squares = np.maximum(np.diag(scatter) / len(deviations), 0) + mean**2 + _LEAST_VARIANCE
    return np.asarray((scatter + np.diag(squares)) / (len(deviations) + 1))
