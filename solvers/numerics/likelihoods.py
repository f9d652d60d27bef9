"""Counts and yes/no data: their links, their deviances, and how to recognise them."""

from math import log

import numpy as np

from solvers.algebra import Array
from solvers.errors import InputError

LARGEST_LOG = 40.0
# Squared-loss models predict 0 and below, where one event would make the deviance infinite.
_LEAST_SHARE = 0.01
# Larger counts are as good as continuous, and most large whole numbers are rounded readings.
_LARGEST_MEDIAN = 20.0
_CROWDED = 0.05


def mean_and_slope(loss: str, eta: Array, variance: Array) -> tuple[Array, Array]:
    """The expected value of a cell whose linear predictor is Gaussian, and its slope in `eta`."""
    if loss == "poisson":
        mean = np.exp(np.minimum(eta + variance / 2, LARGEST_LOG))
        return mean, mean
    if loss == "bernoulli":
        # MacKay's approximation: doubt flattens the logistic curve.
        flattening = 1 / np.sqrt(1 + np.pi / 8 * variance)
        mean = 0.5 + 0.5 * np.tanh(flattening * eta / 2)
        return mean, flattening * mean * (1 - mean)
    return eta, np.ones_like(eta)


def link(loss: str, mean: float) -> float:
    if loss == "poisson":
        return log(max(mean, 1e-9))
    return log(max(mean, 1e-9) / max(1 - mean, 1e-9)) if loss == "bernoulli" else mean


def deviances(loss: str, observed: Array, predicted: Array) -> Array:
    """By cell. No prediction counts as surer than a hundredth of the overall rate."""

    def term(counts: Array, means: Array) -> Array:
        means = np.maximum(means, _LEAST_SHARE * max(float(counts.mean()), 1 / len(counts)))
        logarithms = np.log(np.where(counts > 0, counts, 1) / means)
        return np.asarray(2 * (counts * logarithms - counts + means))

    own = term(observed, predicted)
    return own + term(1 - observed, 1 - predicted) if loss == "bernoulli" else own


def count_loss(asked: str, values: Array) -> str | None:
    """The loss for counts or 0/1 values that was asked for, or else that these values allow."""
    least, greatest = float(values.min()), float(values.max())
    span = f"these run from {least:g} to {greatest:g}"
    if asked == "poisson" and least < 0:
        raise InputError(f"loss 'poisson' is for values of 0 or more, and {span}: remove 'loss'")
    if asked == "bernoulli" and (least < 0 or greatest > 1):
        raise InputError(f"loss 'bernoulli' is for values from 0 to 1, and {span}: remove 'loss'")
    if asked != "squared":
        return None if asked == "absolute" else asked
    if least < 0 or least == greatest or (values != np.rint(values)).any():
        return None
    if greatest == 1:
        return "bernoulli"
    # Ratings are whole numbers too, but they crowd against the top of their scale.
    capped = np.mean(values == greatest) > max(_CROWDED, 2 / len(values))
    return None if capped or np.median(values) > _LARGEST_MEDIAN else "poisson"
