"""Names the observations that a robust fit disowns."""

import numpy as np

from solvers.algebra import Array, Mask
from solvers.result import CellSample

DEVIATIONS = 5.0
"""A suspect lies this many standard deviations of the ordinary errors from the fit."""
# Where the fit is exact, rounding alone would be many deviations.
_MIN_SHARE_OF_SPREAD = 0.05
_NORMAL_UPPER_QUARTILE = 1.15


def deviation(errors: Array) -> float:
    """The standard deviation of normal errors, unmoved if up to a quarter are outliers."""
    return float(np.quantile(np.abs(errors), 0.75)) / _NORMAL_UPPER_QUARTILE


def least_gross_error(values: Array) -> float:
    """The size below which an error is not gross, however exact the rest."""
    centre = float(np.median(values))
    spread = deviation(values - centre) or float(np.abs(values - centre).mean())
    return max(_MIN_SHARE_OF_SPREAD * spread, 1e-6 * abs(centre))


def suspect_cells(data: Array, fitted: Array) -> CellSample:
    """The observed cells that lie far from a fit made with the absolute loss."""
    observed = ~np.isnan(data)
    errors = np.abs(data - fitted)
    limit = max(DEVIATIONS * deviation(errors[observed]), least_gross_error(data[observed]))
    return worst_first(data, fitted, errors > limit)


def worst_first(data: Array, fitted: Array, suspects: Mask) -> CellSample:
    observed, predicted = data[suspects], fitted[suspects]
    order = np.argsort(-np.abs(observed - predicted), kind="stable")
    return CellSample(np.argwhere(suspects)[order], observed[order], predicted[order])
